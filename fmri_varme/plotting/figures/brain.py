"""Edges, pairs and degrees on glass brains."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from fmri_varme.analysis.network import Network
from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing import links, outline, panels, style
from fmri_varme.plotting.drawing.marks import draw_arrows, sign_key
from fmri_varme.plotting.drawing.options import File, Options, Title
from fmri_varme.plotting.drawing.outline import HEIGHT, View
from fmri_varme.plotting.drawing.panels import Canvas, Result, Target
from fmri_varme.plotting.drawing.style import LABEL, MUTED, PAGE, SMALL, plain
from fmri_varme.plotting.figures.matrix import featured_modules

_WIDTH = "width grows with |z|"
_DEGREES = {
    "edge": ["Out-degree: the region as source", "In-degree: the region as target"],
    "pair": ["Degree: the region's number of pairs"],
}
_SMALLEST_DOT, _LARGEST_DOT = 3.0, 90.0  # square points
_GRID_BOOST = 1.19  # the brains of a grid are small


def plot_glass_brain(
    result: Result,
    other: Result | None = None,
    *,
    module: str | None = None,
    method: str | None = None,
    beyond_delays: bool = False,
    max_edges: int | None = 60,
    ax: Target = None,
    figure: Figure | None = None,
    axes: Target = None,
    title: Title = None,
    notes: bool = True,
    output_file: File = None,
) -> Figure:
    """Draw significant edges as arrows from source to target, on projections of the brain.

    The left hemisphere is on the left. A region's edge to itself is not drawn. A coupled pair is a
    plain line, unless it has a direction.

    Parameters
    ----------
    module : str, optional
        Draw only the edges within this module, given by its code or its name.
    max_edges : int or None
        Draw only this many edges, those with the largest |z|.
    result, other, method, beyond_delays, ax, figure, axes, title, notes, output_file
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
    >>> figure = fv.plot_glass_brain(result, max_edges=20)
    >>> figure.axes[0].get_title()
    'synthetic'
    """
    options = Options(title, notes, output_file, figure, axes, ax)
    panels.check_limit("max_edges", max_edges)
    shown = panels.networks(result, other, method, beyond_delays)
    outline.require_coordinates(shown[0])
    members, scope = np.ones(len(shown[0].regions), dtype=bool), ""
    dots = panels.module_dots(shown[0])
    if module is not None:
        number = _module_number(shown[0], module)
        members, dots = shown[0].module_index == number, []
        scope = f" within {style.shortened(style.module_titles(shown[0])[number], 32)}"
    directions = "xz" if len(shown) == 2 else "xyz"
    key = [*sign_key(any(map(links.is_signed, shown))), *dots]
    shape = HEIGHT / outline.width_of(directions)
    layout = panels.Layout(PAGE, shape, 0.6, panels.key_height(key))
    canvas, span = Canvas.of(len(shown), layout, options), _z_span(shown)
    for panel, network in zip(canvas.axes, shown, strict=True):
        outline.frame(panel, outline.width_of(directions), HEIGHT)
        views = outline.draw_brains(panel, directions)
        extent = _draw_edges(panel, views, network, members, max_edges, span, scope)
        marks = f"{links.marks([network])}; {_WIDTH}"
        canvas.heading(
            panel, network.label, extent, test_note(network), marks, warning=panels.caution(network)
        )
    canvas.key(key)
    return canvas.finish()


def plot_brain_grid(
    result: Result,
    other: Result | None = None,
    *,
    modules: Sequence[str] | None = None,
    method: str | None = None,
    beyond_delays: bool = False,
    max_edges: int | None = 40,
    figure: Figure | None = None,
    title: Title = None,
    notes: bool = True,
    output_file: File = None,
) -> Figure:
    """Draw a glass brain per module and result, with the edges within that module.

    This is the paper's second figure of brain data.

    Parameters
    ----------
    modules : sequence of str, optional
        By default up to eight, those with the most edges within them.
    result, other, method, beyond_delays, max_edges, figure, title, notes, output_file
        As in `plot_glass_brain`.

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
    >>> figure = fv.plot_brain_grid(result, modules=["DM"])
    >>> figure.texts[0].get_text()
    'default mode'
    """
    options = Options(title, notes, output_file, figure)
    panels.check_limit("max_edges", max_edges)
    shown = panels.networks(result, other, method, beyond_delays)
    panels.require_modules(shown[0])
    outline.require_coordinates(shown[0])
    wanted = [modules] if isinstance(modules, str) else modules or []
    chosen = [_module_number(shown[0], name) for name in wanted] or featured_modules(shown)
    # In inches. A cell holds one module, with a brain per result; four brains fill a row.
    abreast, brain, row, foot = 4 // len(shown), 1.56, 1.92 + 0.1 * len(shown), 0.5
    if warning := panels.caution(*shown):
        foot += panels.LINE / 72
    height = foot + row * -(-len(chosen) // abreast) + 0.03
    figure, span = panels.sized_figure(figure, PAGE, height), _z_span(shown)
    titles, cell = style.distinct(style.module_titles(shown[0]), 30), PAGE / abreast
    # All the brains share one pair of axes, since axes take longer to make than a brain.
    ax, mm = panels.place(figure, 0, 0, PAGE, height), HEIGHT / brain  # per inch
    outline.frame(ax, PAGE * mm, height * mm)
    for place, number in enumerate(chosen):
        in_row = min(abreast, len(chosen) - place // abreast * abreast)
        middle = PAGE / 2 + cell * (place % abreast - (in_row - 1) / 2)
        top = height - row * (place // abreast)
        name = style.fitted(titles[number], 1.15 * LABEL, cell - 0.06)
        look = plain(LABEL, name)
        figure.text(middle / PAGE, (top - 0.17) / height, name, ha="center", weight="bold", **look)
        for side, network in enumerate(shown):
            x, y = mm * (middle + brain * (side - (len(shown) - 1) / 2)), mm * (top - 0.2 - brain)
            views = outline.draw_brains(ax, "z", (x - outline.width_of("z") / 2, y))
            members = network.module_index == number
            extent = _draw_edges(ax, views, network, members, max_edges, span, boost=_GRID_BOOST)
            if style.widest([extent], SMALL) > brain:
                extent = extent.replace(", ", ",\n")
            text = extent
            if len(shown) == 2:
                text = f"{style.fitted(network.label, SMALL, brain - 0.1)}\n{extent}"
            ax.text(x, y - 0.01 * HEIGHT, text, ha="center", va="top", **plain(SMALL, text))
    tests = " | ".join(dict.fromkeys(map(test_note, shown)))
    if len(shown) == 1:
        tests = f"{style.fitted(shown[0].label, SMALL, 3.8)}: {tests}"
    what = links.plural(shown).capitalize()
    note = f"{tests}\n{what} within each module; {links.marks(shown)}; {_WIDTH}"
    figure.text(0.5, 0.22 / height, note, ha="center", **plain(SMALL, note, color=MUTED))
    if warning:
        look = plain(SMALL, warning, color=style.CAUTION)
        figure.text(0.5, 0.44 / height, warning, ha="center", weight="bold", **look)
    key = sign_key(any(map(links.is_signed, shown)))
    panels.foot_key(figure, key, 2, pad=0.1)
    return options.deliver(figure)


def plot_degree(
    result: Result,
    other: Result | None = None,
    *,
    method: str | None = None,
    beyond_delays: bool = False,
    ax: Target = None,
    figure: Figure | None = None,
    axes: Target = None,
    title: Title = None,
    notes: bool = True,
    output_file: File = None,
) -> Figure:
    """Draw how many significant edges leave and reach each region, by the size of its dot.

    A region's edge to itself does not count. For coupling a region has one degree, its number of
    pairs.

    Parameters
    ----------
    result, other, method, beyond_delays, ax, figure, axes, title, notes, output_file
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
    >>> figure = fv.plot_degree(result)
    >>> figure.axes[0].get_title()
    'synthetic'
    """
    options = Options(title, notes, output_file, figure, axes, ax)
    shown = panels.networks(result, other, method, beyond_delays)
    outline.require_coordinates(shown[0])
    edges = [n.test.significant & ~np.eye(len(n.regions), dtype=bool) for n in shown]
    top = max(1, *(int(found.sum(axis).max()) for found in edges for axis in (0, 1)))
    across, up = outline.width_of("xz"), HEIGHT + 20
    corners = [(0.0, up), (0.0, 0.0)] if len(shown) == 2 else [(0.0, 0.0), (across + 15, 0.0)]
    directions = "xz"
    if not any(network.test.ordered for network in shown):
        directions, corners = "xz" if len(shown) == 2 else "xyz", [(0.0, 0.0)]
        across = outline.width_of(directions)
    width, height = corners[-1][0] + across, corners[0][1] + up
    area = _SMALLEST_DOT + np.arange(top + 1) * (_LARGEST_DOT - _SMALLEST_DOT) / max(top, 8)
    noun = shown[0].noun if shown[0].noun == shown[-1].noun else "link"
    steps = sorted({1, round(top**0.5), top})
    key = [panels.dot(style.counted(n, noun), MUTED, np.sqrt(area[n])) for n in steps]
    key += panels.module_dots(shown[0])
    rows = len(steps) if key[len(steps) :] else 1  # so that the sizes make one column
    layout = panels.Layout(PAGE, height / width, 0.49, panels.key_height(key, rows))
    canvas = Canvas.of(len(shown), layout, options)
    for panel, network, found in zip(canvas.axes, shown, edges, strict=True):
        outline.frame(panel, width, height)
        for axis, (name, (x, y)) in enumerate(zip(_DEGREES[network.noun], corners, strict=False)):
            degree = found.sum(axis)
            for view in outline.draw_brains(panel, directions, (x, y)):
                order = np.argsort(-degree, kind="stable")[: np.count_nonzero(degree)]
                _draw_regions(panel, view, network, order, area[degree[order]])
            panel.text(x + across / 2, y + HEIGHT + 4, name, ha="center", **plain(LABEL))
        count = style.counted(len(links.ends(network)[0]), network.noun)
        canvas.heading(
            panel, network.label, count, test_note(network), warning=panels.caution(network)
        )
    canvas.key(key, rows)
    return canvas.finish()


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


def test_note(network: Network) -> str:
    """The test and its level, and whether it found edges that a brain cannot show."""
    omitted = "; no self-edges drawn" if network.test.significant.trace() else ""
    return panels.test_line(network) + omitted


def _module_number(network: Network, module: str) -> int:
    for names in (network.module_names, style.module_titles(network)):
        if str(module) in names:
            return names.index(str(module))
    raise InputError(
        f"{network.label} has no module {module!r}. Choose from: "
        f"{listing(network.module_names, 30)}."
    )


def _z_span(shown: Sequence[Network]) -> tuple[float, float]:
    """The |z| of the thinnest and of the widest arrow, for all panels alike."""
    high = style.z_scale(shown).get_clim()[1]
    return min(high - 1, *(network.test.threshold for network in shown)), high


def _draw_edges(
    ax: Axes,
    views: Sequence[View],
    network: Network,
    members: Bools,
    limit: int | None,
    span: tuple[float, float],
    scope: str = "",
    boost: float = 1,
) -> str:
    """Draw the regions in `members` and the edges among them, and say how many those are.

    `boost` enlarges the dots, which otherwise grow with the brain.
    """
    target, source, extent = strongest_edges(network, limit, members, scope)
    z, coordinates = network.test.z[target, source], outline.coordinates(network)
    regions = np.flatnonzero(members & network.regions["used"].to_numpy(dtype=bool))
    linked = np.isin(regions, np.r_[target, source])
    mm = boost * panels.points(ax)[0] / ax.get_xlim()[1]  # in points
    areas = np.where(linked, 4.6, 2.2 if len(regions) > 100 else 3.2) ** 2 * mm**2
    for view in views:
        at = view.project(coordinates)
        _draw_regions(ax, view, network, regions, areas)
        draw_arrows(
            ax,
            at[source],
            at[target],
            z,
            np.interp(np.abs(z), span, (0, 1)),
            (4.6 if mm > 0.8 else 3.8) / mm,
            network.arrows[target, source],
        )
    return extent


def _draw_regions(ax: Axes, view: View, network: Network, regions: Ints, areas: Floats) -> None:
    x, y = view.project(outline.coordinates(network)[regions]).T
    colors = to_rgba_array(style.module_colors(network))[network.module_index[regions]]
    ax.scatter(x, y, areas, colors, edgecolors="white", linewidths=0.25, zorder=3)
