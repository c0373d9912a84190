"""Regions as dots on a brain, with numbers that a key spells out."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from fmri_varme.analysis.network import Network, region_title
from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing import outline, panels, style
from fmri_varme.plotting.drawing.outline import View
from fmri_varme.plotting.drawing.style import INK, SMALL, plain

_AROUND = np.array([(np.cos(a), np.sin(a)) for a in np.pi / 4 * np.array([1, 3, 7, 5, 0, 4, 2, 6])])


def points_per_mm(ax: Axes) -> float:
    """The scale of axes that `outline.frame` has set."""
    across, up = panels.points(ax)
    return min(across / ax.get_xlim()[1], up / ax.get_ylim()[1])


def draw_dots(
    ax: Axes, view: View, network: Network, regions: Ints, mm: Floats | float, **look: Any
) -> None:
    """Draw these regions, the last on top, as dots that are `mm` across."""
    x, y = view.project(outline.coordinates(network)[regions]).T
    look = {"linewidths": 0.3, "zorder": 3, **look}
    ax.scatter(x, y, (mm * points_per_mm(ax)) ** 2, **look)


def draw_others(ax: Axes, view: View, network: Network, others: Bools) -> None:
    """Draw the regions that have no finding, small and grey."""
    regions = np.flatnonzero(others & network.regions["used"].to_numpy(dtype=bool))
    draw_dots(ax, view, network, regions, 2.4, color="#b9b9b9", linewidths=0, zorder=1)


def check_labels(n_labels: int) -> None:
    """Refuse a number of labels that is not a count."""
    if not isinstance(n_labels, Integral) or n_labels < 0:
        raise InputError(f"n_labels is {n_labels!r}. Give a whole number, or 0 for none.")


def number_regions(ax: Axes, view: View, network: Network, regions: Ints, mm: float) -> None:
    """Write 1, 2, 3... beside `regions`, whose dots are up to `mm` across. A -1 skips a number."""
    places = view.project(outline.coordinates(network)[regions])
    places[regions < 0] = np.nan
    letter = 0.5 * SMALL * style.text_scale() / points_per_mm(ax)  # a number's radius
    reach = mm / 2 + 3 + letter
    taken = list(places[np.isfinite(places[:, 0])])
    halo = [withStroke(linewidth=1.3, foreground="white")]
    for number, place in enumerate(places, 1):
        if np.isnan(place).any():
            continue
        choices = place + reach * _AROUND
        room = np.linalg.norm(choices[:, None] - taken, axis=2).clip(0, 2 * reach).sum(axis=1)
        taken.append(choices[np.argmax(room.round(6))])
        pointer = np.array([place, place + (taken[-1] - place) * (1 - letter / reach)])
        ax.add_artist(Line2D(*pointer.T, color=INK, lw=0.5, zorder=4))
        x, y = taken[-1]
        label = ax.text(x, y, str(number), ha="center", va="center", weight="bold", **plain(SMALL))
        label.set(path_effects=halo, zorder=6)


def numbered_key(network: Network, regions: Ints, remarks: Sequence[str] = ()) -> list[Line2D]:
    """The legend of `number_regions`, with a remark on each region if any are given."""
    labels = [
        f"{number}  {style.shortened(region_title(network.regions, region), 80)}"
        for number, region in enumerate(regions, 1)
    ]
    if remarks:
        labels = [f"{label}, {remark}" for label, remark in zip(labels, remarks, strict=True)]
    return [Line2D([], [], ls="", color=INK, label=label) for label in labels]


def unplaced(network: Network, regions: Ints) -> str:
    """A remark on those of `regions` that cannot be drawn, if there are any."""
    count = int(np.isnan(outline.coordinates(network)[regions]).any(axis=1).sum())
    return f" ({count:,} without coordinates)" if count else ""
