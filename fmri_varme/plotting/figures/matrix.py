"""The region by region matrix, ordered and blocked by module."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from fmri_varme.analysis.network import Network
from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.plotting.drawing import links, panels, style
from fmri_varme.plotting.drawing.marks import draw_boxes, draw_rules, draw_strips
from fmri_varme.plotting.drawing.options import File, Options, Title
from fmri_varme.plotting.drawing.panels import Canvas, Result, Target
from fmri_varme.plotting.drawing.style import INK, MUTED, SMALL, plain

N_FEATURED = 8
_STRIP, _LEADER = 0.022, 0.03  # as shares of the matrix's side
_MOST_NAMED = 20
_PALE, _FEW = 0.65, 40


@dataclass(frozen=True)
class _Look:
    """What all panels share: the colours, and the least side of an edge's mark, in points."""

    scale: ScalarMappable
    mark: float
    palest: float  # the most |z| that an entry shows if it is not significant
    outlined: bool
    label: str

    @classmethod
    def of(cls, shown: Sequence[Network], unthresholded: bool) -> "_Look":
        counts = [int(network.test.significant.sum()) for network in shown]
        most = max(counts)
        mark = 2.2 if most < _FEW else 1.4 if most < 600 else 1.1 if most < 2500 else 0
        if all(counts) and not unthresholded:
            label = f"z of significant {links.plural(shown)}"
            return cls(style.z_scale(shown), mark, palest=0, outlined=False, label=label)
        scale, palest = style.z_colors(shown, _PALE)
        outlined = most < _FEW
        if outlined:
            mark += 1
        return cls(scale, mark, palest, outlined, "z; pale if not significant")


def plot_matrix(
    result: Result,
    other: Result | None = None,
    *,
    method: str | None = None,
    beyond_delays: bool = False,
    unthresholded: bool = False,
    ax: Target = None,
    figure: Figure | None = None,
    axes: Target = None,
    title: Title = None,
    notes: bool = True,
    output_file: File = None,
) -> Figure:
    """Draw the z of every significant edge, with targets as rows and sources as columns.

    Regions are ordered by module. Grey entries were not tested. The matrix of coupled pairs is
    symmetric, and its heading counts each pair once.

    Parameters
    ----------
    result : ConnectivityResult, Comparison, GroupResult or Network
        A comparison is drawn as its two sides.
    other : the same, optional
        A second result, drawn beside the first on one scale.
    method : {"published", "robust", "coupling", "difference"}, optional
        The test to show; by default the published one if it was run. "difference" shows the edges
        or pairs that differ between a comparison's sides.
    beyond_delays : bool
        Show only the lagged edges that regional delays do not explain. Coupled pairs and
        comparisons have no such check.
    unthresholded : bool
        Also show the z of the other entries, in pale colours. That is done in any case if a panel
        has nothing significant.
    ax : Axes, or one per panel, optional
        The same as `axes`.
    figure : Figure, optional
        An empty figure, which is resized and filled. By default a new one of pyplot's.
    axes : Axes, or one per panel, optional
        Your own axes to draw in.
    title : str, or one per panel, optional
        By default each result's label. One title for two panels stands above both, and "" gives
        none.
    notes : bool
        Whether to write the counts, the test and any caution under the title. Without them, they
        belong in your caption.
    output_file : str or Path, optional
        Save the figure here, in the format that the name ends with.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import fmri_varme as fv
    >>> regions = fv.load_atlas("power264").regions[::22]
    >>> bold = fv.simulate_bold("planted", 400, n_regions=12, seed=0)  # synthetic
    >>> series = fv.RegionSeries.from_array(bold.series, tr=bold.tr, regions=regions)
    >>> result = fv.analyze(series, method="coupling", label="synthetic")
    >>> figure = fv.plot_matrix(result, unthresholded=True)
    >>> figure.axes[0].get_title()
    'synthetic'
    """
    options = Options(title, notes, output_file, figure, axes, ax)
    shown = panels.networks(result, other, method, beyond_delays)
    layout = panels.square_layout(len(shown), _region_names(shown[0]) or _tick_names(shown[0]))
    canvas, look = (
        Canvas.of(len(shown), layout, options),
        _Look.of(shown, unthresholded),
    )
    for panel, network in zip(canvas.axes, shown, strict=True):
        _draw_matrix(panel, network, look)
        canvas.heading(
            panel,
            network.label,
            _count_line(network),
            panels.test_line(network),
            warning=panels.caution(network),
        )
    panels.color_bar(canvas.axes[-1], look.scale, look.label)
    return canvas.finish()


def plot_matrix_detail(
    result: Result,
    other: Result | None = None,
    *,
    method: str | None = None,
    beyond_delays: bool = False,
    unthresholded: bool = False,
    figure: Figure | None = None,
    title: Title = None,
    notes: bool = True,
    output_file: File = None,
) -> Figure:
    """Draw the matrix below enlargements of up to eight modules with the most edges within them.

    This is the paper's first figure of brain data.

    Parameters
    ----------
    result, other, method, beyond_delays, unthresholded, figure, title, notes, output_file
        As in `plot_matrix`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import fmri_varme as fv
    >>> regions = fv.load_atlas("power264").regions[::22]
    >>> bold = fv.simulate_bold("planted", 400, n_regions=12, seed=0)  # synthetic
    >>> series = fv.RegionSeries.from_array(bold.series, tr=bold.tr, regions=regions)
    >>> result = fv.analyze(series, method="coupling", label="synthetic")
    >>> figure = fv.plot_matrix_detail(result)
    >>> figure.axes[0].get_title()
    'synthetic'
    """
    options = Options(title, notes, output_file, figure)
    shown = panels.networks(result, other, method, beyond_delays)
    panels.require_modules(shown[0])
    featured, look = featured_modules(shown), _Look.of(shown, unthresholded)
    names = _tick_names(shown[0])
    # Each result takes a column, with its blocks up to four abreast above its matrix.
    layout = panels.square_layout(len(shown), names)
    side = layout.panel_width(len(shown))
    abreast = max(min(len(featured), 4), 3)
    block = (0.95 * side - 0.08 * (abreast - 1)) / abreast
    row, indent = block + 0.28, max(abreast - len(featured), 0) / 2
    above = row * -(-len(featured) // 4) + 0.06
    canvas = Canvas.of(len(shown), layout, options)
    figure, axes = canvas.figure, canvas.axes
    top = layout.bottom + side + above
    for column, (whole, network) in enumerate(zip(axes, shown, strict=True)):
        left = layout.left + (side + layout.gap) * column
        _draw_matrix(whole, network, look, featured)
        for number, module in enumerate(featured):
            x = left + side * 0.05 + (number % 4 + indent) * (block + 0.08)
            panel = panels.place(figure, x, top - row * (number // 4 + 1) + 0.03, block, block)
            _draw_block(panel, network, module, names[module], look)
        lines = _count_line(network), panels.test_line(network)
        canvas.heading(
            whole, network.label, *lines, warning=panels.caution(network), lift=72 * (above + 0.01)
        )
    panels.color_bar(whole, look.scale, look.label)
    return canvas.finish()


def featured_modules(shown: Sequence[Network]) -> list[int]:
    """The modules with the most edges within them, over all networks, the richest first.

    Modules with none are left out, unless all are.
    """
    counts = np.sum([n.n_significant_by_block.diagonal() for n in shown], axis=0)
    order = np.argsort(-counts, kind="stable")[:N_FEATURED]
    return order[: np.count_nonzero(counts) or None].tolist()


def _region_names(network: Network) -> list[str]:
    """The regions' names, if they are few enough to be shown."""
    names = list(network.regions["name"])
    return style.distinct(names, 16) if len(names) <= _MOST_NAMED else []


def _tick_names(network: Network) -> list[str]:
    if panels.has_modules(network):
        return style.module_labels(network)
    return [str(len(network.regions))]


def _count_line(network: Network) -> str:
    return (
        f"{network.n_significant:,} of {style.counted(network.n_tested, network.noun)} significant"
    )


def _draw_cells(ax: Axes, network: Network, regions: Ints, look: _Look) -> None:
    test, cells = network.test, np.ix_(regions, regions)
    rest = test.z[cells].clip(-look.palest, look.palest) if look.palest else 0.0
    found, z = test.significant[cells], np.where(test.tested[cells], rest, np.nan)
    target, source = np.nonzero(found)
    z[found] = test.z[regions[target], regions[source]].clip(*look.scale.get_clim())
    colors = style.colored_by(look.scale)
    ax.imshow(z, origin="upper", aspect="equal", **style.CELLS, **colors)
    # A cell of a large matrix is too small to see, so sparse edges are marked a little larger.
    if (cell := min(panels.points(ax)) / len(regions)) < look.mark:
        rim = {"lw": 0.5, "edgecolors": INK} if look.outlined else {"lw": 0}
        ax.scatter(source, target, look.mark**2, z[found], marker="s", zorder=3, **rim, **colors)
    elif look.palest and cell > 3:
        ax.scatter(source, target, min(cell / 3, 3) ** 2, "white", lw=0, zorder=3)


def _draw_block(ax: Axes, network: Network, module: int, name: str, look: _Look) -> None:
    regions = np.flatnonzero(network.module_index == module)
    _draw_cells(ax, network, regions, look)
    ax.set(xlim=(-0.5, len(regions) - 0.5), ylim=(len(regions) - 0.5, -0.5))
    ax.set_axis_off()
    out = 0.9 / panels.points(ax)[0]  # so that the frame hides no edge
    frame = Rectangle((-out, -out), 1 + 2 * out, 1 + 2 * out, fill=False, lw=1.2, clip_on=False)
    frame.set(edgecolor=style.module_colors(network)[module], transform=ax.transAxes)
    ax.add_artist(frame)
    tested = network.test.once[np.ix_(regions, regions)]
    found = network.test.significant[np.ix_(regions, regions)] & tested
    name = style.fitted(name, SMALL, panels.points(ax)[0] / 68)
    title = f"{name}\n{found.sum():,}/{tested.sum():,}"
    ax.set_title(title, pad=3.5, y=1, linespacing=1.05, **plain(SMALL, title))


def _draw_matrix(
    ax: Axes, network: Network, look: _Look, boxed: Sequence[int] | None = None
) -> None:
    order = np.argsort(network.module_index, kind="stable")
    p, room = len(order), max(int(0.9 * min(panels.points(ax)) / (SMALL + 1)), 1)
    _draw_cells(ax, network, order, look)
    panels.tidy(ax)
    ax.add_artist(Rectangle((-0.5, -0.5), p, p, fill=False, ec=MUTED, lw=0.5, clip_on=False))
    margin, unit = 0.0, "region"
    if panels.has_modules(network):
        bounds = np.r_[0, np.bincount(network.module_index).cumsum()] - 0.5
        _draw_modules(ax, network, bounds, range(len(bounds) - 1) if boxed is None else boxed)
        margin = _STRIP * p
    if (names := _region_names(network)) and p <= room + 2 and boxed is None:
        _set_ticks(ax, np.arange(p), [names[region] for region in order])
    elif panels.has_modules(network):
        _name_modules(ax, network, bounds, room)
        margin, unit = margin + _LEADER * p, "region, by module"
    else:
        ticks = np.array([1, *(t for t in MaxNLocator(6).tick_values(0, p) if 1 < t <= p)], int)
        _set_ticks(ax, ticks - 1, [str(t) for t in ticks], rotation=0)
        ax.tick_params(length=2)
        unit = "region, by number"
    ax.set(xlim=(-0.5 - margin, p - 0.5), ylim=(p - 0.5 + margin, -0.5))
    panels.label_matrix(ax, network, unit)


def _set_ticks(ax: Axes, at: np.ndarray, names: list[str], rotation: float = 90) -> None:
    panels.name_ticks(ax.xaxis, at, names, rotation)
    panels.name_ticks(ax.yaxis, at, names)
    ax.tick_params(length=0)


def _draw_modules(ax: Axes, network: Network, bounds: Floats, boxed: Sequence[int]) -> None:
    """Rule the blocks, and lay a strip of the modules' colours along two sides."""
    colors = style.module_colors(network)
    if len(bounds) <= 40:
        draw_rules(ax, bounds[1:-1], bounds[-1])
    draw_strips(ax, bounds, _STRIP * (bounds[-1] + 0.5), colors)
    chosen = sorted(boxed)
    starts, sizes, edges = bounds[chosen], np.diff(bounds)[chosen], [colors[n] for n in chosen]
    draw_boxes(ax, starts, starts, sizes, sizes, fc="none", ec=edges, lw=0.7, zorder=2.5)


def _name_modules(ax: Axes, network: Network, bounds: Floats, room: int) -> None:
    """Name as many modules as fit, moved apart where needed and tied to their strips."""
    from scipy.optimize import isotonic_regression

    end, p = bounds[-1], bounds[-1] + 0.5
    named = np.arange(len(bounds) - 1)
    if len(named) > room:
        named = np.unique(np.searchsorted(bounds, (np.arange(room) + 0.5) * p / room - 0.5) - 1)
    centres, steps = (bounds[named] + bounds[named + 1]) / 2, np.arange(len(named)) * p / room
    # The nearest positions that are a step apart: least squares, with an order constraint.
    at = isotonic_regression(centres - steps).x.clip(0, p - 1 - steps[-1]) + steps
    near, far = _STRIP * p, (_STRIP + _LEADER) * p
    pairs = list(zip(centres, at, strict=True))
    leaders = [[(centre, end + near), (label, end + far)] for centre, label in pairs]
    leaders += [[(-0.5 - near, centre), (-0.5 - far, label)] for centre, label in pairs]
    ax.add_collection(LineCollection(leaders, colors=MUTED, linewidths=0.35), autolim=False)
    names = _tick_names(network)
    _set_ticks(ax, at, [names[module] for module in named])
