"""A group's test of each region, on the brain."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fmri_varme.analysis.group.levels import MEASURES
from fmri_varme.analysis.group.measures import CORRELATION
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing import dots, outline, panels, style
from fmri_varme.plotting.drawing.options import File, Options, Target, Title
from fmri_varme.plotting.drawing.outline import HEIGHT
from fmri_varme.plotting.drawing.panels import Canvas, Modules
from fmri_varme.plotting.drawing.style import INK, Colors
from fmri_varme.plotting.figures.effect import require_group

# By `value`: the colour bar's label, and the factor to its unit.
_VALUES = {"variance_explained": ("Variance explained per pair (%)", 100), "z": ("z", 1)}


def plot_regions(
    group: GroupResult,
    *,
    method: str | None = None,
    value: str = "variance_explained",
    modules: Modules = None,
    n_labels: int = 6,
    display_mode: str | None = None,
    cmap: Colors = None,
    vmax: float | None = None,
    ax: Target = None,
    figure: Figure | None = None,
    axes: Target = None,
    title: Title = None,
    notes: bool = True,
    output_file: File = None,
) -> Figure:
    """Draw the regions whose pairs show a group's effect, as `GroupResult.region_tests` finds them.

    Only significant regions have a colour. If there are none, all are drawn pale. The test has no
    sign: `plot_seed` shows which of a region's pairs rise and which fall.

    Parameters
    ----------
    group : GroupResult
        A saved one will do.
    method : str, optional
        A measure of `GroupResult.omnibus`. By default the correlation.
    value : {"variance_explained", "z"}
        The column of the table that sets the colour.
    modules : str or sequence of str, optional
        Draw only these modules' regions.
    n_labels : int
        Name this many of the significant regions, those with the largest value.
    display_mode, cmap, vmax, ax, figure, axes, title, notes, output_file
        As in `plot_glass_brain`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import fmri_varme as fv
    >>> atlas = fv.load_atlas("power264").regions[::22]
    >>> scans = [fv.simulate_bold("planted", 200, n_regions=12, seed=n).series for n in range(8)]
    >>> group = fv.group_test(scans, method="correlation", atlas=atlas)  # synthetic
    >>> fv.plot_regions(group, title="Regions").axes[0].get_title()
    'Regions'
    """
    options = Options(title, notes, output_file, figure, axes, ax)
    require_group(group)
    dots.check_labels(n_labels)
    if value not in _VALUES:
        raise InputError(f"value is {value!r}. Choose one of {tuple(_VALUES)}.")
    measure, network = method or CORRELATION, group.network()
    outline.require_coordinates(network)
    label, unit = _VALUES[value]
    table = group.region_tests(measure)
    table["row"] = pd.Index(group.regions["name"]).get_indexer(pd.Index(table["region"]))
    members = panels.members(network, modules)
    table = table[members[table["row"]]]
    n_found = int(table["significant"].sum())
    colored = table[table["significant"]] if n_found else table
    colored = colored.sort_values(value, kind="stable")
    rows, values = colored["row"].to_numpy(), unit * colored[value].to_numpy()
    named = rows[::-1][: min(n_labels, n_found)]
    reach = values.max(initial=0)
    scale = style.color_scale(reach, cmap, vmax, signed=False)
    if not n_found:
        scale, label = style.paled(scale), f"{label}; none is significant"

    directions = outline.directions_of(display_mode, "lzr")
    width = outline.width_of(directions)
    key = dots.numbered_key(network, named)
    canvas = Canvas.of(1, outline.layout(directions, 1, key, has_bar=True), options)
    panel = canvas.axes[0]
    outline.frame(panel, width, HEIGHT)
    across = 7.0 if len(rows) > 60 else 8.5
    others = np.isin(np.arange(len(members)), table["row"][~table["significant"]])
    for view in outline.draw_brains(panel, directions):
        dots.draw_others(panel, view, network, others)
        look = {"c": values, "gid": "regions", **style.colored_by(scale)}
        look["edgecolors"] = INK if n_found else style.RULE
        dots.draw_dots(panel, view, network, rows, across, **look)
        dots.number_regions(panel, view, network, named, across)
    panels.color_bar(panel, scale, label, reach=reach)
    if key:
        canvas.key(key)
    count = f"{n_found:,} of {style.counted(len(table), 'region')}{dots.unplaced(network, rows)}"
    rest = "; the others are grey" if n_found else ", so all are pale"
    lines = [
        f"{count} show the effect at FDR {network.test.fdr:g}{rest}",
        f"sum-of-squares test of each region's pairs, by {MEASURES.get(measure, measure)}",
    ]
    canvas.heading(panel, group.effect, *lines)
    return canvas.finish()
