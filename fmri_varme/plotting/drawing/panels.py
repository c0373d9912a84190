"""What a figure shows, and its frame: a panel per network, with a heading and a key."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, Transform

from fmri_varme.analysis import protocol
from fmri_varme.analysis.agreement import check_same_atlas, with_shared_modules
from fmri_varme.analysis.network import Network
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing import style
from fmri_varme.plotting.drawing.style import LABEL, MUTED, SMALL, TITLE, plain

Result = protocol.Result | Network
Target = Axes | Sequence[Axes] | None
LINE = 8.0  # points from one line of a heading to the next
# A legend's measures, in units of its font's size.
_KEY_SPACING: dict[str, Any] = {
    "columnspacing": 1.2,
    "handletextpad": 0.4,
    "handlelength": 1.8,
    "labelspacing": 0.5,
    "borderpad": 0.4,
}


def networks(
    result: Result, other: Result | None, method: str | None, beyond_delays: bool = False
) -> list[Network]:
    """The one or two networks that a plot function's arguments name."""
    if beyond_delays:
        return [n if n.checked else n.beyond_delays() for n in networks(result, other, method)]
    if other is None:
        return _networks_of(result, method)
    if method is None:
        shared = (
            n for n in getattr(result, "all_tests", ()) if n in getattr(other, "all_tests", ())
        )
        method = next(shared, None)
    both = [*_networks_of(result, method), *_networks_of(other, method)]
    if len(both) > 2:
        raise InputError("A comparison has two sides already. Give it without another result.")
    check_same_atlas(both[0].regions, both[1].regions, (both[0].label, both[1].label))
    # A result without modules is drawn in the other's, for which it has no pooled test.
    tables = with_shared_modules([network.regions for network in both])
    return [
        network
        if table["module"].isna().equals(network.regions["module"].isna())
        else replace(network, regions=table, pooled=None, pooled_estimate=None)
        for network, table in zip(both, tables, strict=True)
    ]


def _networks_of(result: Result, method: str | None) -> list[Network]:
    if not isinstance(result, Result):
        raise InputError(
            f"Cannot draw a {type(result).__name__}. Give what analyze, compare, group_test or "
            "load_result returns."
        )
    return result.networks(method)


def has_modules(network: Network) -> bool:
    """Whether there are modules to tell apart."""
    return len(network.module_names) > 1


def require_modules(network: Network) -> None:
    """Refuse a figure of modules where there are none."""
    if not has_modules(network):
        raise InputError(
            f"{network.label}: this figure needs regions in two or more modules. Analyse the "
            "series with an atlas that has a module column, or use plot_matrix."
        )


def check_limit(name: str, limit: int | None) -> None:
    """Refuse a cap on what is drawn that is not a count."""
    if limit is not None and (not isinstance(limit, Integral) or limit < 1):
        raise InputError(f"{name} is {limit!r}. Give a positive whole number, or None for all.")


def sized_figure(figure: Figure | None, width: float, height: float) -> Figure:
    """`figure`, or a new one of pyplot's, at this size in inches."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(dpi=150)
    elif figure.axes:
        raise InputError("figure has axes already. Give an empty figure, or ax where it is taken.")
    figure.set_size_inches(width, height)
    figure.set_layout_engine("none")
    return figure


@dataclass(frozen=True)
class Layout:
    """A row of panels in inches. Sizes are set by hand, so that marks and text can be fitted."""

    width: float  # of the figure
    shape: float  # a panel's height over its width
    top: float
    bottom: float
    left: float = 0.05
    right: float = 0.05
    gap: float = 0.15

    def panel_width(self, count: int) -> float:
        """The width of each of `count` panels."""
        return (self.width - self.left - self.right - self.gap * (count - 1)) / count

    def with_caveats(self, shown: Sequence[Network]) -> "Layout":
        """With room for one more line in the headings, if any network has a caveat."""
        if not any(network.caveat for network in shown):
            return self
        return replace(self, top=self.top + LINE / 72)

    def fill(self, figure: Figure | None, count: int) -> tuple[Figure, list[Axes]]:
        """Make the panels, in `figure` or in a new one."""
        across = self.panel_width(count)
        figure = sized_figure(figure, self.width, self.bottom + self.shape * across + self.top)
        lefts = self.left + (across + self.gap) * np.arange(count)
        return figure, [place(figure, x, self.bottom, across, self.shape * across) for x in lefts]


def square_layout(count: int, labels: Sequence[str], lines: int = 2) -> Layout:
    """For matrices with `labels` along two sides, a colour bar, and `lines` below the title."""
    margin = 0.24 + style.widest(labels, SMALL)
    width = style.PAGE if count == 2 else max(style.COLUMN, margin + 2.9)
    return Layout(width, 1, 0.28 + lines * LINE / 72, margin, margin, 0.56, margin + 0.08)


def place(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a place in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


@dataclass(frozen=True)
class Canvas:
    """The panels to draw in. If the figure is not `ours`, nothing goes outside of them."""

    figure: Figure
    axes: list[Axes]
    ours: bool

    @classmethod
    def of(cls, count: int, ax: Target, figure: Figure | None, layout: Layout) -> "Canvas":
        """The user's axes, or `count` new ones in this layout."""
        if ax is None:
            return cls(*layout.fill(figure, count), True)
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if figure is not None or len(axes) != count or not all(isinstance(a, Axes) for a in axes):
            raise InputError(f"Give ax as {count} matplotlib Axes, one per panel, and no figure.")
        return cls(axes[0].figure.figure, axes, False)

    def key(self, handles: Sequence[Any], rows: int = 1) -> None:
        """Put a legend below the panels, in `rows` rows or more."""
        columns = _key_columns(
            handles, rows, style.PAGE if self.ours else points(self.axes[0])[0] / 72
        )
        if self.ours:
            foot_key(self.figure, handles, columns)
        else:
            legend(
                self.axes[0], handles, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, 0)
            )


def points(ax: Axes) -> tuple[float, float]:
    """The width and height of `ax` in points."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return 72 * box.width / ax.figure.dpi, 72 * box.height / ax.figure.dpi


def legend(parent: Axes | Figure, handles: Sequence[Any], **placement: Any) -> None:
    """A frameless legend whose labels stay text."""
    labels = [handle.get_label() for handle in handles]
    # Legends pass over a label that begins with an underscore, so the text is set afterwards.
    made = parent.legend(
        handles, ["-"] * len(handles), frameon=False, fontsize=SMALL, **_KEY_SPACING, **placement
    )
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set(text=label, **plain(SMALL, label))


def foot_key(figure: Figure, handles: Sequence[Line2D], columns: int, pad: float = 0.2) -> None:
    """A legend at the foot of `figure`, `pad` font sizes above the edge."""
    legend(figure, handles, ncols=columns, loc="lower center", borderaxespad=pad)


def key_height(handles: Sequence[Any], rows: int = 1) -> float:
    """The inches that a legend takes across a page, in `rows` rows or more."""
    return 0.14 + 0.13 * -(-len(handles) // _key_columns(handles, rows, style.PAGE))


def _key_columns(handles: Sequence[Any], rows: int, inches: float) -> int:
    entry = 0.3 + style.widest([handle.get_label() for handle in handles], SMALL)
    rows = max(rows, -(-len(handles) // max(int(inches / entry), 1)))
    return -(-len(handles) // rows)


def dot(label: str, color: str, size: float = 4.5) -> Line2D:
    """A round mark for a legend."""
    return Line2D([], [], ls="", marker="o", ms=size, mew=0, color=color, label=label)


def module_dots(network: Network) -> list[Line2D]:
    """The modules' colours for a legend, unless they are too many to tell apart."""
    if not 1 < len(network.module_names) <= 24:
        return []
    names = style.module_labels(network)
    return [dot(*entry) for entry in zip(names, style.module_colors(network), strict=True)]


def test_line(network: Network) -> str:
    """The test and its level, and whether that level failed to apply."""
    fell_back = network.test.fallback and network.test.significant.any()
    line = network.description
    if network.method != network.test.method:  # a difference or a group
        line = f"{network.test.method} {line}"
    return f"{line} (fall-back threshold)" if fell_back else line


def caution(*shown: Network) -> str:
    """What a figure says of the tests whose error rate does not hold. It is empty if all hold."""
    caveats = dict.fromkeys(network.caveat for network in shown if network.caveat)
    return f"Caution: {'; '.join(caveats)}" if caveats else ""


def heading(ax: Axes, title: str, *lines: str, warning: str = "", lift: float = 0) -> None:
    """Put a title above `ax`, with smaller lines and a `warning` between, `lift` points higher."""
    if warning:
        above = shifted(ax, ax.transAxes, 0, lift + 3)
        look = plain(SMALL, warning, color=style.CAUTION)
        ax.text(0.5, 1, warning, ha="center", va="bottom", transform=above, weight="bold", **look)
        lift += LINE
    title = style.fitted(title, 1.15 * TITLE, points(ax)[0] / 72)  # bold is that much wider
    pad = lift + 5 + LINE * len(lines)
    ax.set_title(title, pad=pad, y=1, fontweight="bold", loc="center", **plain(TITLE, title))
    above = shifted(ax, ax.transAxes, 0, lift + 3)
    look = plain(SMALL, *lines, color=MUTED)
    ax.text(0.5, 1, "\n".join(lines), ha="center", va="bottom", transform=above, **look)


def shifted(ax: Axes, transform: Transform, right: float, up: float) -> Transform:
    """`transform`, moved by these points at any resolution."""
    return transform + ScaledTranslation(right / 72, up / 72, ax.figure.dpi_scale_trans)


def label_axes(ax: Axes, x: str, y: str) -> None:
    """Name both axes."""
    ax.set_xlabel(x, labelpad=3, **plain(LABEL))
    ax.set_ylabel(y, labelpad=3, **plain(LABEL))


def name_ticks(axis: Axis, at: np.ndarray, names: Sequence[str], rotation: float = 0) -> None:
    """Put ticks `at` these places, with `names` as they are typed."""
    axis.set_ticks(at, names, rotation=rotation, **plain(SMALL, *names))


def label_matrix(ax: Axes, network: Network, unit: str) -> None:
    """Name the axes of a matrix, which for pairs are alike."""
    if network.test.ordered:
        label_axes(ax, f"Source {unit}", f"Target {unit}")
    else:
        label_axes(ax, unit.capitalize(), unit.capitalize())


def tidy(ax: Axes, *spines: str) -> None:
    """Thin lines and small ticks, with only the named spines."""
    for name, spine in ax.spines.items():
        spine.set(visible=name in spines, linewidth=0.5, color=MUTED)
    ax.tick_params(labelsize=SMALL, length=2, width=0.5, pad=1.5, color=MUTED)
    ax.grid(False)


def color_bar(ax: Axes, scale: ScalarMappable, label: str, *, whole: bool = False) -> None:
    """Put a colour bar at the right of `ax`, without taking room from it."""
    slot = ax.inset_axes((1.03, 0.25, 0.03, 0.5))
    bar = ax.figure.colorbar(
        scale, cax=slot, ticks=MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10])
    )
    tidy(slot, "outline")
    bar.set_label(label, labelpad=2, **plain(SMALL))
