"""A report's figures of networks, with their captions. None of them is ever empty."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fmri_varme.analysis.delays import undetermined
from fmri_varme.analysis.group.result import GroupResult, is_mean
from fmri_varme.analysis.methods import COUPLING, PUBLISHED
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.protocol import Result
from fmri_varme.errors import InputError
from fmri_varme.plotting.catalog import possible_figures
from fmri_varme.plotting.drawing import links, outline, panels, style
from fmri_varme.plotting.figures.cluster import plot_cluster
from fmri_varme.plotting.figures.delays import has_delays, in_seconds, plot_delays
from fmri_varme.plotting.figures.effect import plot_effect
from fmri_varme.plotting.figures.matrix import featured_modules
from fmri_varme.plotting.figures.percentiles import plot_percentiles
from fmri_varme.plotting.figures.regions import plot_regions
from fmri_varme.report.blocks import Block, Picture, Text, blank

_MARKS = "Strong colours are significant, pale ones are not, and grey was not tested."
_SIDES = "Seen through the brain; L, R, A and P mark its sides."
_OF_EDGES = {
    "matrix": ("Every edge", f"From the column's region to the row's. {_MARKS}"),
    "matrixDetail": (
        "Every edge",
        f"From the column's region to the row's. {_MARKS} The modules "
        "with the most edges within them are enlarged above, with their significant and tested "
        "edges.",
    ),
    "moduleEffect": (
        "Module pairs",
        "The effect of all edges from the column's module to the row's, with no check against "
        "regional delays. Edges of mixed sign cancel, so a boxed pair can be pale.",
    ),
    "glassBrain": ("The strongest edges", _SIDES),
    "brainGrid": (
        "Edges within modules",
        "The modules with the most edges within them.",
    ),
}
_OF_PAIRS = {
    "matrix": ("Every pair", f"A pair stands on both sides of the diagonal. {_MARKS}"),
    "moduleEffect": (
        "Module pairs",
        "The effect over all pairs with one region in the row's module and the other in the "
        "column's. It is noisier in small modules.",
    ),
    "matrixDetail": ("Every pair", f"{_MARKS} The modules with most pairs are enlarged above."),
    "glassBrain": ("The strongest pairs", _SIDES),
    "brainGrid": ("Pairs within modules", "The modules with the most pairs within them."),
}
_DELAYS = {
    "subject": "How much later than the mean region each region's signal comes.",
    "comparison": "Each region's delay in the first scan, minus its delay in the second.",
    "group": "The effect on each region's delay, which is relative to the mean region.",
}
_CAPTIONS = {"edge": _OF_EDGES, "pair": _OF_PAIRS}


def legend(network: Network) -> list[Block]:
    """Spell out the modules' codes."""
    pairs = zip(network.module_names, network.module_titles, strict=True)
    words = "; ".join(f"{code}\xa0{title}" for code, title in pairs if code != title)
    return [Text(f"{style.shortened(words, 2000)}.")] if words else []


def pictures(shown: Sequence[Network], names: Sequence[str]) -> list[Block]:
    """The named figures, except those that the regions do not allow or that would be empty."""
    plots, captions = possible_figures(list(shown)), _CAPTIONS[shown[0].noun]
    for name in {"matrix", "matrixDetail"} & set(plots):
        plots[name] = partial(plots[name], unthresholded=True)
    if "modules" in plots:
        plots["moduleEffect"] = partial(plots["modules"], value="effect")
    # Alone, a module has room for three views, and an edge that is short from above still shows.
    if "brainGrid" in plots and len(featured := featured_modules(shown)) == 1:
        plots["brainGrid"] = partial(plots["glassBrain"], module=shown[0].module_names[featured[0]])
    blocks: list[Block] = []
    for name in (name for name in names if name in plots):
        if drawn := [network for network in shown if _has_content(network, name)]:
            figure = plots[name](*drawn, figure=blank())
            blocks.append(Picture.of(figure, *captions[name]))
    return blocks


def of_test(network: Network, *, on_brain: bool = True) -> list[Block]:
    """A test's figures, led by the one that shows its usable findings."""
    if network.method == PUBLISHED.name:
        return [*beyond_delays([network]), *by_module([network])]
    if network.lead_z is not None or network.caveat:
        return [*beyond_delays([network]), *pictures([network], ["matrix"])]
    has_modules = network.pooled is not None and network.pooled.significant(network.test.fdr).any()
    maps = ["moduleEffect", "matrix"] if has_modules else ["matrix"]
    return pictures([network], ["glassBrain", *maps] if on_brain else maps)


def of_sides(tests: Sequence[Sequence[Network]]) -> list[Block]:
    """Two scans' own findings. One sparse test is drawn by module: if possible, one that holds."""
    sparse = [sides for sides in tests if sides[0].method in (PUBLISHED.name, COUPLING.name)]
    sparse.sort(key=lambda sides: (any(side.caveat for side in sides), not sides[0].test.ordered))
    blocks = by_module(sparse[0]) if sparse else []
    for sides in tests:
        is_drawn = bool(sparse) and sides is sparse[0]
        if not is_drawn and not (sparse and sides[0].test.ordered):
            blocks += pictures(sides, ["matrix"])
    return blocks


def by_module(shown: Sequence[Network]) -> list[Block]:
    """The two figures of Lyu, Kang and Li: modules enlarged above the matrix, and on the brain."""
    if not panels.has_modules(shown[0]):
        return pictures(shown, ["matrix", "glassBrain"])
    is_enlarged = any(_has_content(network, "brainGrid") for network in shown)
    return pictures(shown, ["matrixDetail" if is_enlarged else "matrix", "brainGrid"])


def whole_network(result: GroupResult) -> list[Block]:
    """Each subject's cross-validated score, by the measure that shows the effect most clearly."""
    if is_mean(result) or not (names := result.record.omnibus.measures):
        return []
    measure = result.omnibus().set_index("measure").loc[list(names), "p"].idxmin()
    try:
        figure = plot_effect(result, method=measure, figure=blank())
    except InputError:  # an effect of several columns has no one axis
        return []
    caption = "Each subject is scored by a model fitted without them, in the clearest measure."
    return [Picture.of(figure, "The whole network", caption)]


def places(result: GroupResult) -> list[Block]:
    """The regions that show a group's effect or, if none does, its largest cluster."""
    if is_mean(result) or not outline.has_coordinates(result.network()):
        return []
    for plot, table_of, title in (
        (plot_regions, result.region_tests, "The regions that show the effect"),
        (plot_cluster, result.clusters, "The largest cluster"),
    ):
        for name in result.record.omnibus.measures:
            if table_of(name)["significant"].any():
                return [Picture.of(plot(result, method=name, figure=blank()), title, _SIDES)]
    return []


def arrows(network: Network) -> list[Block]:
    """The coupled pairs that have a direction, if any has."""
    directed = network.only_arrows()
    if network.test.ordered or not _has_content(directed, "glassBrain"):
        return []
    return _on_brain([directed], "Pairs with a direction", "Only the pairs that have an arrow.")


def beyond_delays(shown: Sequence[Network]) -> list[Block]:
    """The lagged edges that pass the check against regional delays, if any do."""
    passed = [network.beyond_delays() for network in shown if network.lead_z is not None]
    caption = "Only the edges whose source still leads once each region's delay is removed."
    drawn = [network for network in passed if _has_content(network, "glassBrain")]
    return _on_brain(drawn, "Edges beyond delays", caption) if drawn else []


def percentiles(result: Result) -> list[Block]:
    """The modules in front of the reference's range, if the result has a reference."""
    if "reference" not in result.details:
        return []
    caption = (
        "Grey spans the middle 90% of the reference's people. The percentile ranks the module's "
        "whole pattern of correlations, and not only their mean."
    )
    return [Picture.of(plot_percentiles(result, figure=blank()), "Beside the cohort", caption)]


def delays(result: Result) -> list[Block]:
    """The regions' delays, if the result has them."""
    seconds = in_seconds(result)
    known = seconds[np.isfinite(seconds)]
    if result.kind == "subject" and len(known) and undetermined(known).all():
        return [Text("No two regions are coherent enough to show a delay between them.")]
    if not has_delays(result):
        return []
    caption = (
        f"{_DELAYS[result.kind]} Blood vessels can set it as well as neurons, so an early region "
        "need not drive a late one."
    )
    return [Picture.of(plot_delays(result, figure=blank()), "Regional delays", caption)]


def _on_brain(shown: list[Network], title: str, caption: str) -> list[Block]:
    figure = possible_figures(shown)["glassBrain"](*shown, figure=blank())
    return [Picture.of(figure, title, caption)]


def _has_content(network: Network, name: str) -> bool:
    """Maps show every estimate. The other figures show only what is significant."""
    if name in ("matrix", "matrixDetail", "moduleEffect"):
        return bool(network.n_tested)
    ends = np.array(links.ends(network))
    within = np.equal(*network.module_index[ends])
    placed = np.isfinite(outline.coordinates(network))[ends].all(axis=(0, 2))
    return bool((placed & within if name == "brainGrid" else placed).any())
