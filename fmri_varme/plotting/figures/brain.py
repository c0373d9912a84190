"""Edges, pairs and degrees on glass brains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fmri_varme.analysis.network import Network
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing import connectome, featured, links, outline, panels, style
from fmri_varme.plotting.drawing.connectome import Pen
from fmri_varme.plotting.drawing.connectome import strongest_edges as strongest_edges
from fmri_varme.plotting.drawing.connectome import test_note as test_note
from fmri_varme.plotting.drawing.marks import sign_key
from fmri_varme.plotting.drawing.options import File, Options, Title
from fmri_varme.plotting.drawing.outline import HEIGHT
from fmri_varme.plotting.drawing.panels import Canvas, Modules, Result, Target
from fmri_varme.plotting.drawing.style import LABEL, MUTED, PAGE, SMALL, Colors, plain

_DEGREES = {
    "edge": ["Out-degree: the region as source", "In-degree: the region as target"],
    "pair": ["Degree: the region's number of pairs"],
}
_SMALLEST_DOT, _LARGEST_DOT = 3.0, 90.0  # square points
_ABREAST, _TALLEST = 4, 2.1  # a grid's brains per row, and the most inches for one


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
    modules: Modules = None,
    display_mode: str | None = None,
    value: str = "z",
    cmap: Colors = None,
    vmax: float | None = None,
) -> Figure:
    """Draw significant edges as arrows from source to target, on projections of the brain.

    The left hemisphere is on the left. A region's edge to itself is not drawn. A coupled pair is a
    plain line, unless it has a direction.

    Parameters
    ----------
    module : str, optional
        Draw only the edges within this module, given by its code or its name.
    max_edges : int or None
        Draw only this many edges, those with the largest |z|. Of two results, the one with fewer
        edges draws the same share of its own.
    result, other, method, beyond_delays, ax, figure, axes, title, notes, output_file
        As in `plot_matrix`.
    modules : sequence of str, optional
        Draw only the edges within and between these modules.
    display_mode : str, optional
        The views, as in nilearn: "ortho", or letters from "x" (sagittal), "y" (coronal), "z"
        (axial), "l" and "r" (one hemisphere, with the edges within it).
    value : {"z", "estimate"}
        What a line's width shows. With "estimate", `cmap` or `vmax`, its colour shows it too.
    cmap, vmax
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
    if module is not None and modules is not None:
        raise InputError("Give module or modules, and not both.")
    modules = modules if module is None else [module]
    members, scope = panels.members(shown[0], modules), ""
    numbers, dots = panels.module_numbers(shown[0], modules), panels.module_dots(shown[0], modules)
    if modules is not None and len(numbers) == 1:
        scope = f" within {style.shortened(style.module_titles(shown[0])[numbers[0]], 32)}"
    elif not members.all():
        scope = f" among {len(numbers)} modules"
    directions = outline.directions_of(display_mode, "xz" if len(shown) == 2 else "xyz")
    pen = Pen.of(shown, value, cmap, vmax)
    key = [*_line_key(shown, pen), *dots]
    layout = outline.layout(directions, len(shown), key, has_bar=pen.scale is not None)
    canvas = Canvas.of(len(shown), layout, options)
    limits = connectome.shared_limits(shown, max_edges, members)
    for panel, network, limit in zip(canvas.axes, shown, limits, strict=True):
        outline.frame(panel, outline.width_of(directions), HEIGHT)
        views = outline.draw_brains(panel, directions)
        extent = connectome.draw_links(panel, views, network, members, limit, pen, scope)
        marks = f"{links.marks([network])}; {pen.note}"
        canvas.heading(
            panel, network.label, extent, test_note(network), marks, warning=panels.caution(network)
        )
    if pen.scale is not None:
        panels.color_bar(canvas.axes[-1], pen.scale, links.quantity(shown, value), reach=pen.reach)
    canvas.key(key)
    return canvas.finish()


def plot_brain_grid(
    result: Result,
    other: Result | None = None,
    *,
    modules: Modules = None,
    method: str | None = None,
    beyond_delays: bool = False,
    max_edges: int | None = 40,
    figure: Figure | None = None,
    title: Title = None,
    notes: bool = True,
    output_file: File = None,
    display_mode: str | None = None,
    value: str = "z",
    cmap: Colors = None,
    vmax: float | None = None,
    difference: bool = True,
) -> Figure:
    """Draw a glass brain per module and result, with the edges within that module.

    This is the paper's second figure of brain data.

    Parameters
    ----------
    modules : sequence of str, optional
        By default up to eight, those with the most edges within them, and never "uncertain". A
        comparison with its difference shows four, led by those that differ.
    result, other, method, beyond_delays, max_edges, figure, title, notes, output_file
        As in `plot_glass_brain`.
    display_mode : str, optional
        As in `plot_glass_brain`. By default each module is seen from where its regions spread most.
    value, cmap, vmax
        As in `plot_glass_brain`.
    difference : bool
        As in `plot_matrix_detail`.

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
    shown = featured.with_difference(result, shown) if difference else shown
    stacked = len(shown) == 3  # a module is then a column: first, second, and their difference
    chosen = panels.module_numbers(shown[0], modules)
    if modules is None:
        chosen = featured.featured_modules(shown, _ABREAST if stacked else featured.N_FEATURED)
    members = {number: shown[0].module_index == number for number in chosen}
    directions = {
        number: outline.directions_of(display_mode, connectome.best_view(shown[0], own))
        for number, own in members.items()
    }
    pen = Pen.of(shown, value, cmap, vmax)
    key = _line_key(shown, pen)

    # In inches. All brains share one pair of axes, since axes take longer to make than a brain.
    scale, line = style.text_scale(), panels.LINE * style.text_scale() / 72
    layout = panels.Layout(PAGE, 1, bottom=panels.key_height(key))
    layout = replace(layout, right=0.05 if pen.scale is None else panels.BAR)
    width, margin = layout.panel_width(1), 3 * line if stacked else 0
    columns, rows = (1, 3) if stacked else (len(shown), 1)
    n_views = max(map(len, directions.values()))
    abreast = min(max(_ABREAST // (columns * n_views), 1), len(chosen))
    cell = (width - margin) / abreast
    brain = cell / columns
    tall = min(_TALLEST, brain * HEIGHT / max(map(outline.width_of, directions.values())))
    row = tall + line * (2 * notes + (len(shown) == 2) + (stacked and not notes))
    band = 0.3 * scale + rows * row
    height = band * -(-len(chosen) // abreast)
    canvas = Canvas.of(1, replace(layout, shape=height / width), options)
    (ax,), mm = canvas.axes, HEIGHT / tall  # per inch
    outline.frame(ax, width * mm, height * mm)

    def write(x: float, y: float, text: str, size: float, **look: Any) -> None:
        look = {"ha": "center", "va": "top", **plain(size, text), **look}
        canvas.figure.text(x * mm, y * mm, text, transform=ax.transData, **look)

    names = style.distinct(style.module_titles(shown[0]), 40)
    for place, number in enumerate(chosen):
        in_row = min(abreast, len(chosen) - place // abreast * abreast)
        middle = (margin + width) / 2 + cell * (place % abreast - (in_row - 1) / 2)
        top = height - band * (place // abreast) - 0.3 * scale
        name = style.wrapped(names[number], style.BOLD * LABEL, cell - 0.15)
        write(middle, top, name, LABEL, va="bottom", weight="bold")
        limits = connectome.shared_limits(shown[:2], max_edges, members[number])
        for side, (network, limit) in enumerate(zip(shown, [*limits, max_edges], strict=False)):
            x = middle + brain * (side % columns - (columns - 1) / 2)
            y = top - tall - row * (side // columns)
            corner = x * mm - outline.width_of(directions[number]) / 2, y * mm
            views = outline.draw_brains(ax, directions[number], corner)
            own = replace(pen, least=0.8) if side == 2 else pen  # to stand out from the trends
            extent = connectome.draw_links(ax, views, network, members[number], limit, own)
            if style.widest([extent], SMALL) * scale > brain:
                extent = extent.replace(", ", ",\n")
            lines = [extent] if notes else []
            if len(shown) == 2:
                lines.insert(0, style.fitted(network.label, SMALL, brain - 0.1))
            if side == 2:
                connectome.draw_trends(ax, views, network, members[number], pen)
                lines.append(featured.verdict(network, number))
            write(x, y, "\n".join(lines), SMALL)
            if stacked and place % abreast == 0:
                label = style.wrapped(featured.row_name(shown, side), style.BOLD * LABEL, row)
                at = middle - (cell + margin) / 2, y + tall / 2
                write(*at, label, LABEL, va="center", rotation=90, weight="bold")
    what = f"{links.plural(shown).capitalize()} within each module"
    lines = [" | ".join(dict.fromkeys(map(test_note, shown)))]
    lines.append(f"{what}; {links.marks(shown)}; {pen.note}")
    lines += featured.verdict_note(shown[2]) if stacked else []
    label = shown[0].label if len(shown) == 1 else ""
    canvas.heading(ax, label, *lines, warning=panels.caution(*shown))
    if pen.scale is not None:
        panels.color_bar(ax, pen.scale, links.quantity(shown, value), reach=pen.reach)
    canvas.key(key)
    return canvas.finish()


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
    modules: Modules = None,
    display_mode: str | None = None,
) -> Figure:
    """Draw how many significant edges leave and reach each region, by the size of its dot.

    A region's edge to itself does not count. For coupling a region has one degree, its number of
    pairs.

    Parameters
    ----------
    result, other, method, beyond_delays, ax, figure, axes, title, notes, output_file
        As in `plot_matrix`.
    modules : sequence of str, optional
        Draw only these modules' regions. Their degrees still count every edge.
    display_mode : str, optional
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
    >>> figure = fv.plot_degree(result)
    >>> figure.axes[0].get_title()
    'synthetic'
    """
    options = Options(title, notes, output_file, figure, axes, ax)
    shown = panels.networks(result, other, method, beyond_delays)
    outline.require_coordinates(shown[0])
    edges = [n.test.significant & ~np.eye(len(n.regions), dtype=bool) for n in shown]
    top = max(1, *(int(found.sum(axis).max()) for found in edges for axis in (0, 1)))
    ordered = any(network.test.ordered for network in shown)
    directions = outline.directions_of(display_mode, "xz" if ordered or shown[1:] else "xyz")
    across, up = outline.width_of(directions), HEIGHT + 20 * style.text_scale()
    corners = [(0.0, 0.0)]
    if ordered:
        corners = [(0.0, up), (0.0, 0.0)] if len(shown) == 2 else [(0.0, 0.0), (across + 15, 0.0)]
    members = panels.members(shown[0], modules)
    width, height = corners[-1][0] + across, corners[0][1] + up
    area = _SMALLEST_DOT + np.arange(top + 1) * (_LARGEST_DOT - _SMALLEST_DOT) / max(top, 8)
    noun = shown[0].noun if shown[0].noun == shown[-1].noun else "link"
    steps = sorted({1, round(top**0.5), top})
    key = [panels.dot(style.counted(n, noun), MUTED, np.sqrt(area[n])) for n in steps]
    key += panels.module_dots(shown[0], modules)
    rows = len(steps) if key[len(steps) :] else 1  # so that the sizes make one column
    layout = outline.layout(directions * (1 + (corners[-1][0] > 0)), len(shown))
    layout = replace(
        layout, shape=height / width, bottom=panels.key_height(key, rows, layout.width)
    )
    canvas = Canvas.of(len(shown), layout, options)
    for panel, network, found in zip(canvas.axes, shown, edges, strict=True):
        outline.frame(panel, width, height)
        for axis, (name, (x, y)) in enumerate(zip(_DEGREES[network.noun], corners, strict=False)):
            degree = found.sum(axis) * members
            for view in outline.draw_brains(panel, directions, (x, y)):
                order = np.argsort(-degree, kind="stable")[: np.count_nonzero(degree)]
                connectome.draw_regions(panel, view, network, order, area[degree[order]])
            panel.text(x + across / 2, y + HEIGHT + 4, name, ha="center", **plain(LABEL))
        count = style.counted(len(links.ends(network)[0]), network.noun)
        canvas.heading(
            panel, network.label, count, test_note(network), warning=panels.caution(network)
        )
    canvas.key(key, rows)
    return canvas.finish()


def _line_key(shown: Sequence[Network], pen: Pen) -> list[Line2D]:
    """The kinds of line. Beside a colour bar they tell only the dashes apart."""
    key = sign_key(any(map(links.is_signed, shown)))
    if pen.scale is not None:
        for line in key:
            line.set_color(MUTED)
    return key
