"""Regions and their links on a brain: which links are drawn, in which view, and how."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array

from fmri_varme.analysis.network import Network
from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing import links, outline, panels, style
from fmri_varme.plotting.drawing.marks import draw_arrows
from fmri_varme.plotting.drawing.outline import View

_VALUES = ("z", "estimate")
# An arrowhead's length in mm of brain, and its limits in points, so that it shows in print.
_HEAD, _HEAD_LIMITS = 6.5, (4.2, 5.5)


@dataclass(frozen=True)
class Pen:
    """How a link's `value` sets its width and its colour, in all panels alike."""

    value: str
    span: tuple[float, float]  # the sizes of the thinnest and of the widest line
    scale: ScalarMappable | None  # without one, the colour shows only the sign
    reach: float
    least: float = 0  # the thinnest line's weight, from 0 to 1

    @classmethod
    def of(
        cls, shown: Sequence[Network], value: str, cmap: style.Colors, vmax: float | None
    ) -> "Pen":
        """The pen for a plot function's arguments."""
        if value not in _VALUES:
            raise InputError(f"value is {value!r}. Choose one of {_VALUES}.")
        sizes = np.abs(np.concatenate([getattr(n.test, value)[links.ends(n)] for n in shown]))
        sizes = sizes[np.isfinite(sizes)]
        reach = float(sizes.max(initial=0))
        if value == "z" and cmap is None and vmax is None:
            low = sizes.min(initial=reach)
            return cls(value, (low, max(reach, low + 1)), None, reach)
        scale = style.color_scale(reach, cmap, vmax, signed=any(map(links.is_signed, shown)))
        return cls(value, (0, scale.get_clim()[1]), scale, reach)

    @property
    def note(self) -> str:
        """What the widths mean."""
        return f"width grows with |{self.value}|"


def strongest_edges(
    network: Network, limit: int | None, members: Bools | None = None, scope: str = ""
) -> tuple[Ints, Ints, str]:
    """The targets and sources of the edges to draw, weakest first, and their extent in words.

    A pair comes once, and the right way round if it has a direction. `scope` names the `members`.
    """
    target, source = links.ends(network)
    if members is not None:
        inside = members[target] & members[source]
        target, source = target[inside], source[inside]
    total, n_arrows = len(target), network.arrows[target, source].sum()
    placed = np.all(np.isfinite(outline.coordinates(network)), axis=1)
    seen = placed[target] & placed[source]
    target, source = target[seen], source[seen]
    kept = np.argsort(-np.abs(network.test.z[target, source]), kind="stable")[:limit][::-1]
    extent = style.counted(total, network.noun)
    if len(kept) < len(target):
        extent = f"strongest {len(kept):,} of {extent}"
    if len(target) < total:
        extent += f" ({total - len(target):,} without coordinates)"
    target, source, extent = target[kept], source[kept], extent + scope
    if not network.test.ordered and n_arrows:
        drawn = network.arrows[target, source].sum()
        extent += f", {n_arrows:,} with a direction"
        if drawn < n_arrows:
            extent += f" ({drawn:,} drawn)"
    return target, source, extent


def shared_limits(shown: Sequence[Network], limit: int | None, members: Bools) -> list[int | None]:
    """How many links each panel draws: the same share of its own, so that more looks like more."""
    counts = [len(strongest_edges(network, None, members)[0]) for network in shown]
    if limit is None or max(counts) <= limit:
        return [limit] * len(shown)
    return [max(round(count * limit / max(counts)), 1) for count in counts]


def best_view(network: Network, members: Bools) -> str:
    """The direction from which these regions spread over the largest area."""
    at = outline.coordinates(network)[members]
    at = at[np.isfinite(at).all(axis=1)]
    if len(at) < 2:
        return "z"
    # The ridge, in square mm, lets the longest projection win where regions lie on one line.
    spread = np.cov(at.T) + 25 * np.eye(3)
    planes = {"z": [0, 1], "y": [0, 2], "x": [1, 2]}
    return max(planes, key=lambda name: np.linalg.det(spread[np.ix_(planes[name], planes[name])]))


def test_note(network: Network) -> str:
    """The test and its level, and whether it found edges that a brain cannot show."""
    omitted = "; no self-edges drawn" if network.test.significant.trace() else ""
    return panels.test_line(network) + omitted


def draw_links(
    ax: Axes,
    views: Sequence[View],
    network: Network,
    members: Bools,
    limit: int | None,
    pen: Pen,
    scope: str = "",
) -> str:
    """Draw the regions in `members` and the links among them, and say how many those are."""
    target, source, extent = strongest_edges(network, limit, members, scope)
    coordinates, values = outline.coordinates(network), getattr(network.test, pen.value)
    values = values[target, source]
    regions = np.flatnonzero(members & network.regions["used"].to_numpy(dtype=bool))
    linked = np.isin(regions, np.r_[target, source])
    across, up = panels.points(ax)
    mm = min(across / ax.get_xlim()[1], up / ax.get_ylim()[1])  # in points
    areas = (mm * np.where(linked, 4.8, 2.2 if len(regions) > 100 else 3.2)) ** 2
    unseen = np.ones(len(target), dtype=bool)
    for view in views:
        at = view.project(coordinates)
        unseen &= np.isnan(at[source] + at[target]).any(axis=1)
        draw_regions(ax, view, network, regions, areas)
        draw_arrows(
            ax,
            at[source],
            at[target],
            network.test.z[target, source],
            np.interp(np.abs(values), pen.span, (pen.least, 1)),
            np.clip(_HEAD * mm, *_HEAD_LIMITS) / mm,
            network.arrows[target, source],
            None if pen.scale is None else pen.scale.to_rgba(values),
        )
    return f"{extent}; {unseen.sum():,} not in these views" if unseen.any() else extent


def draw_trends(
    ax: Axes, views: Sequence[View], network: Network, members: Bools, pen: Pen
) -> None:
    """Draw the `links.trends` among `members` as faint lines."""
    target, source = np.nonzero(
        links.trends(network) & network.test.once & np.outer(members, members)
    )
    colors = np.where(network.test.z[target, source] > 0, style.POSITIVE, style.NEGATIVE).tolist()
    if pen.scale is not None:
        colors = pen.scale.to_rgba(getattr(network.test, pen.value)[target, source])
    for view in views:
        lines = view.project(outline.coordinates(network))[np.c_[source, target]]
        look = LineCollection(list(lines), colors=colors, linewidths=0.45, alpha=0.45, gid="trends")
        ax.add_collection(look, autolim=False)


def draw_regions(ax: Axes, view: View, network: Network, regions: Ints, areas: Floats) -> None:
    """Draw `regions` as dots in their modules' colours, with these areas in square points."""
    x, y = view.project(outline.coordinates(network)[regions]).T
    colors = to_rgba_array(style.module_colors(network))[network.module_index[regions]]
    ax.scatter(x, y, areas, colors, edgecolors="white", linewidths=0.25, zorder=3)
