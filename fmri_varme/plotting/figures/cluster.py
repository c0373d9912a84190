"""A group's cluster of pairs: by region on the brain, and by module pair beside it."""

from numbers import Integral

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from fmri_varme.analysis.group.levels import MEASURES
from fmri_varme.analysis.group.measures import CORRELATION
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.network import Network
from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.core.stats.network_tests import CLUSTER_THRESHOLD
from fmri_varme.errors import InputError
from fmri_varme.plotting.drawing import dots, outline, panels, style
from fmri_varme.plotting.drawing.options import File, Options, Target, Title
from fmri_varme.plotting.drawing.outline import HEIGHT, View
from fmri_varme.plotting.drawing.panels import Canvas, Modules
from fmri_varme.plotting.drawing.style import (
    LABEL,
    NEGATIVE,
    PAGE,
    POSITIVE,
    SMALL,
    Colors,
    plain,
)
from fmri_varme.plotting.figures.effect import require_group

_COLORS = {1: POSITIVE, -1: NEGATIVE, 0: "#25867c"}  # by the effect's sign; an F test has none
_DARK = {1: "#8f2a00", -1: "#093f85", 0: "#0b3c49"}  # for the dots, to stand out from the lines
_LARGEST_DOT, _MATRIX = 12.0, 150.0  # in the brains' millimetres
_MOST_MODULES = 20
_LEAST_INCHES = 5.0  # across the user's axes, for the matrices' labels to fit
_OWN_ROW = 0.05  # a sign with a smaller share of the pairs is drawn over the other's


def plot_cluster(
    group: GroupResult,
    cluster: int = 1,
    *,
    method: str | None = None,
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
    """Draw one of `GroupResult.clusters`, with a row for each sign of the effect.

    Every pair is a line, fainter the more there are. A dot's area is its region's number of pairs,
    and a matrix gives the share of each module pair that is in the cluster.

    Parameters
    ----------
    group : GroupResult
        A saved one will do.
    cluster : int
        Its number, from 1 for the largest.
    method : str, optional
        A measure of `GroupResult.omnibus`. By default the correlation.
    modules : str or sequence of str, optional
        Draw only the pairs among these modules' regions.
    n_labels : int
        Name this many regions, those with the most pairs.
    cmap, vmax
        Of the matrices, which are in percent.
    display_mode, ax, figure, axes, title, notes, output_file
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
    >>> fv.plot_cluster(group).axes[0].get_title()
    'the group mean: cluster 1'
    """
    options = Options(title, notes, output_file, figure, axes, ax)
    require_group(group)
    dots.check_labels(n_labels)
    measure, network = method or CORRELATION, group.network()
    outline.require_coordinates(network)
    lines, warning = _described(group, measure, cluster)
    members = panels.members(network, modules)
    tested = group.measures[measure].places
    by_sign = {
        sign: pairs & np.outer(members, members)
        for sign, pairs in _pairs_by_sign(group, measure, cluster).items()
    }
    if not members.all():
        lines.append(f"{sum(p.sum() for p in by_sign.values()):,} lie among the modules drawn")
    degrees = {sign: pairs.sum(axis=0) + pairs.sum(axis=1) for sign, pairs in by_sign.items()}
    total = np.sum(list(degrees.values()), axis=0)
    few = {s: by_sign.pop(s) for s in degrees if degrees[s].sum() < _OWN_ROW * total.sum()}
    most = max(1, *(int(degree.max()) for degree in degrees.values()))
    named = np.argsort(-total, kind="stable")[: min(n_labels, np.sum(total > 1))]
    lines[0] += dots.unplaced(network, np.flatnonzero(total))
    chosen = panels.module_numbers(network, modules)
    given = options.given_axes(1)
    room = panels.points(given[0])[0] / 72 if given else PAGE
    has_matrix = 1 < len(chosen) <= _MOST_MODULES and room >= _LEAST_INCHES
    shares = {sign: _shares(network, pairs, tested, chosen) for sign, pairs in by_sign.items()}
    reach = float(np.nan_to_num(list(shares.values())).max())
    scales = {sign: _scale(sign, reach, cmap, vmax) for sign in by_sign}

    directions = outline.directions_of(display_mode, "xz" if has_matrix else "xyz")
    brains = outline.width_of(directions)
    names = [style.module_labels(network)[number] for number in chosen]
    margin = 12 + 90 * style.widest(names, SMALL) * style.text_scale()
    width = brains + (margin + _MATRIX + 50 * style.text_scale() if has_matrix else 0)
    inches = room if given else float(np.clip(width / 72, style.COLUMN, PAGE))
    line = 9 * style.text_scale() * width / inches / 72  # of a row's heading
    head = line * (1.4 + len(few))
    row = head + (max(HEIGHT, margin + _MATRIX) if has_matrix else HEIGHT)
    key = dots.numbered_key(network, named, [style.counted(int(total[n]), "pair") for n in named])
    foot = panels.key_height(key, inches=inches) if key else 0.05
    layout = panels.Layout(inches, row * len(by_sign) / width, bottom=foot)
    canvas = Canvas.of(1, layout, options)
    panel = canvas.axes[0]
    outline.frame(panel, width, row * len(by_sign))
    for place, (sign, pairs) in enumerate(by_sign.items()):
        top = row * (len(by_sign) - place)
        drawn = {sign: pairs} | few
        for number, own in enumerate(drawn, 1):
            text = f"{_sign_words(group, own)}: {style.counted(int(drawn[own].sum()), 'pair')}"
            look = plain(LABEL, text, color=_COLORS[own])
            panel.text(brains / 2, top - line * number, text, ha="center", weight="bold", **look)
        for view in outline.draw_brains(panel, directions, (0, top - head - HEIGHT)):
            for own in drawn:
                _draw_pairs(panel, view, network, drawn[own], _COLORS[own])
            _draw_degrees(panel, view, network, degrees[sign], most, _DARK[sign])
            here = np.where(degrees[sign][named] > 0, named, -1)
            dots.number_regions(panel, view, network, here, _LARGEST_DOT)
        if has_matrix:
            box = (brains + margin, top - head - _MATRIX, _MATRIX, _MATRIX)
            inset = panel.inset_axes(box, transform=panel.transData)
            _draw_shares(inset, shares[sign], names, scales[sign], reach)
    if key:
        canvas.key(key)
    lines.append(f"a dot's area is its region's number of pairs, up to {most:,}")
    canvas.heading(panel, f"{group.effect}: cluster {cluster}", *lines, warning=warning)
    return canvas.finish()


def _described(group: GroupResult, measure: str, cluster: int) -> tuple[list[str], str]:
    """The cluster's size and test, and a warning unless it is significant."""
    table = group.clusters(measure)
    if table.empty:
        raise InputError(f"No pair has p < {CLUSTER_THRESHOLD:g}, so there is no cluster to draw.")
    if not isinstance(cluster, Integral) or not 1 <= cluster <= len(table):
        raise InputError(f"cluster is {cluster!r}. Give a number from 1 to {len(table)}.")
    row = table.iloc[cluster - 1]
    lines = [
        f"{style.counted(row['n_pairs'], 'pair')} among {row['n_regions']:,} regions",
        f"network-based statistic by {MEASURES.get(measure, measure)}, on pairs with p < "
        f"{CLUSTER_THRESHOLD:g}: family-wise p = {row['p']:.2g}, for the cluster as a whole",
    ]
    return lines, "" if row["significant"] else "This cluster is not significant"


def _pairs_by_sign(group: GroupResult, measure: str, cluster: int) -> dict[int, Bools]:
    """The cluster's pairs above the diagonal, for each sign that any of them has."""
    places, tests = group.measures[measure].places, group.measures[measure].tests
    assert tests is not None
    by_sign = {}
    for sign in _COLORS:
        pairs = np.zeros_like(places)
        pairs[places] = (tests.cluster == cluster) & (tests.sign == sign)
        if pairs.any():
            by_sign[sign] = pairs
    return by_sign


def _sign_words(group: GroupResult, sign: int) -> str:
    settings = group.record.settings
    sides = settings.labels if settings.effect == "mean" else settings.contrast
    if sign and sides and not settings.formula:
        first, second = (style.shortened(side, 24) for side in sides)
        return f"{first} {'>' if sign > 0 else '<'} {second}"
    return {1: "Positive", -1: "Negative", 0: "Any difference"}[sign]


def _shares(network: Network, pairs: Bools, tested: Bools, modules: list[int]) -> Floats:
    """The percentage of each module pair's `tested` pairs that are among `pairs`."""
    member = np.eye(len(network.module_names))[network.module_index][:, modules]
    inside, possible = (member.T @ (half | half.T) @ member for half in (pairs, tested))
    return 100 * inside / np.where(possible > 0, possible, np.nan)


def _scale(sign: int, reach: float, cmap: Colors, vmax: float | None) -> ScalarMappable:
    if cmap is None and sign:
        cmap = LinearSegmentedColormap.from_list("half", style.SIGNED(0.5 + sign * np.r_[:9] / 16))
    return style.color_scale(reach, cmap, vmax, signed=False)


def _draw_pairs(ax: Axes, view: View, network: Network, pairs: Bools, color: str) -> None:
    """The more lines, the fainter each, so that only bundles of them are dark."""
    segments = view.project(outline.coordinates(network))[np.argwhere(pairs)]
    alpha = float(np.clip(9 / max(len(segments), 1) ** 0.65, 0.02, 0.8))
    seen = list(segments[np.isfinite(segments).all(axis=(1, 2))])
    lines = LineCollection(seen, colors=color, alpha=alpha, lw=0.4 + 0.5 * alpha, gid="pairs")
    ax.add_collection(lines, autolim=False)


def _draw_degrees(
    ax: Axes, view: View, network: Network, degree: Ints, most: int, color: str
) -> None:
    order = np.argsort(-degree, kind="stable")[: np.count_nonzero(degree)]
    across = _LARGEST_DOT * np.sqrt(degree[order] / max(most, 4))
    dots.draw_dots(ax, view, network, order, across, color=color, edgecolors="white", gid="degrees")


def _draw_shares(
    ax: Axes, shares: Floats, names: list[str], scale: ScalarMappable, reach: float
) -> None:
    ax.imshow(shares, **style.colored_by(scale), **style.CELLS)
    panels.tidy(ax, "left", "right", "top", "bottom")
    panels.name_ticks(ax.xaxis, np.arange(len(names)), names, 90)
    panels.name_ticks(ax.yaxis, np.arange(len(names)), names)
    ax.tick_params(length=0)
    panels.color_bar(ax, scale, "Pairs in the cluster (%)", reach=reach)
