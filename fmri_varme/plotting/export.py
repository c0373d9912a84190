"""Writing figures, and networks for other programs."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.graph import graphml
from fmri_varme.analysis.methods import ROBUST
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.outputs import output_name
from fmri_varme.errors import InputError
from fmri_varme.io import ownership
from fmri_varme.io.atomic import printable
from fmri_varme.plotting import catalog
from fmri_varme.plotting.drawing import links, outline, panels, style
from fmri_varme.plotting.drawing.panels import Result


def save_figures(
    result: Result,
    folder: str | Path,
    *,
    other: Result | None = None,
    method: str | None = None,
    beyond_delays: bool = False,
    formats: Sequence[str] = ("png",),
    prefix: str | None = None,
) -> list[Path]:
    """Write every standard figure that the result's regions allow.

    Parameters
    ----------
    result, other, method
        As in `plot_matrix`. Without `method`, a comparison gives the figures of its two sides and
        those of their difference. "all" draws every method in that way, as the command does.
    beyond_delays : bool
        Draw only the lagged edges that regional delays do not explain, in files named
        ``BeyondDelays``. The figure of the delays themselves is then left out.
    folder : str or Path
        Where the files go. It is made if need be.
    formats : sequence of {"png", "svg", "pdf"}
        PNG has 300 dots per inch. In SVG and PDF the text can be edited.
    prefix : str, optional
        Goes before every file's name, as in `ConnectivityResult.save`.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> regions = fv.load_atlas("power264").regions[::22]
    >>> bold = fv.simulate_bold("planted", 400, n_regions=12, seed=0)  # synthetic
    >>> series = fv.RegionSeries.from_array(bold.series, tr=bold.tr, regions=regions)
    >>> result = fv.analyze(series, method="coupling", label="synthetic")
    >>> fv.save_figures(result, "figures", formats=["svg"])[0].name
    'desc-couplingMatrix_figure.svg'
    """
    kinds = list(dict.fromkeys([formats] if isinstance(formats, str) else formats))
    if not kinds or not set(kinds) <= set(catalog.FORMATS):
        raise InputError(f"formats is {formats!r}. Choose from {tuple(catalog.FORMATS)}.")
    sets = _sets(result, other, method, beyond_delays)
    pair = "" if other is None else "Pair"
    drawings = {}
    for shown in sets:
        for name, plot in catalog.possible_figures(shown).items():
            drawings[_desc(shown[0]) + pair + name[0].upper() + name[1:]] = partial(plot, *shown)
    if not beyond_delays:
        for name, plot in catalog.result_figures(result, other).items():
            drawings[name + pair] = partial(plot, result, other)
    paths = {
        (desc, kind): Path(folder) / output_name("figure", prefix, desc=desc, format=kind)
        for desc in drawings
        for kind in kinds
    }
    claims = {
        file: own for path in paths.values() for file, own in ownership.claims_of(path).items()
    }
    ownership.check(paths.values(), claims)
    for desc, draw in drawings.items():
        figure = draw(figure=Figure())
        files = {
            paths[desc, kind]: ownership.sealed(catalog.rendered(figure, kind)) for kind in kinds
        }
        ownership.write(files, claims)
    return list(paths.values())


def export_network(
    result: Result,
    folder: str | Path,
    *,
    method: str | None = None,
    beyond_delays: bool = False,
    prefix: str | None = None,
) -> list[Path]:
    """Write the significant edges as GraphML and for BrainNet Viewer.

    The .edge file holds the z of each significant edge, and zero elsewhere, with targets as rows
    and sources as columns. BrainNet Viewer 1.6 and 1.7 put the arrowhead at the row's node, which
    is right; releases from before March 2017 put it at the column's. BrainNet's files need
    coordinates, and leave out the regions that have none.

    For coupling the matrix is symmetric and the graph undirected, with each pair once. A pair that
    has a direction names its ends in the attributes ``from`` and ``to``.

    Parameters
    ----------
    result, method, beyond_delays
        As in `plot_matrix`, except that a comparison gives its difference unless `method` asks
        for its two sides. "all" writes every method in that way, as the command does.
    folder : str or Path
        Where the files go. It is made if need be.
    prefix : str, optional
        Goes before every file's name.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> regions = fv.load_atlas("power264").regions[::22]
    >>> bold = fv.simulate_bold("planted", 400, n_regions=12, seed=0)  # synthetic
    >>> series = fv.RegionSeries.from_array(bold.series, tr=bold.tr, regions=regions)
    >>> result = fv.analyze(series, method="coupling", label="synthetic")
    >>> [path.suffix for path in fv.export_network(result, "network")]
    ['.node', '.edge', '.graphml']
    """
    sets = _sets(result, None, method, beyond_delays)
    if method in (None, "all") and result.difference():
        sets = [shown for shown in sets if len(shown) == 1]
    files: dict[Path, bytes] = {}
    claims: dict[Path, str] = {}
    named = {
        _desc(network) + side: network
        for shown in sets
        for network, side in zip(shown, ("First", "Second") if shown[1:] else ("",), strict=True)
    }
    for desc, network in named.items():
        texts = _brainnet(network) if outline.has_coordinates(network) else {}
        plain = {
            Path(folder) / output_name(kind, prefix, desc=desc): printable(text).encode()
            for kind, text in texts.items()
        }
        # BrainNet's files are read as bare numbers, so the graph holds their checksums.
        graph = Path(folder) / output_name("graphml", prefix, desc=desc)
        companions = {path.name: ownership.checksum(content) for path, content in plain.items()}
        notes = panels.test_line(network), panels.caution(network)
        content = graphml(network, "; ".join(filter(None, notes)))
        files |= plain | {graph: ownership.sealed(content, companions)}
        if found := ownership.claims_of(graph):
            claims |= dict.fromkeys(plain, ownership.UNKNOWN) | found
    ownership.write(files, claims)
    return list(files)


def _sets(
    result: Result, other: Result | None, method: str | None, beyond_delays: bool
) -> list[list[Network]]:
    """The networks of each set of files. For "all" they follow the order of `Result.methods`."""
    if method != "all" or isinstance(result, Network) or isinstance(other, Network):
        method = None if method == "all" else method
        sets = [panels.networks(result, other, method, beyond_delays)]
        difference = None if method else result.difference()
        return [*sets, [difference]] if difference else sets
    default = _sets(result, other, None, beyond_delays)
    sets = []
    names = result.methods
    if isinstance(result, Comparison):
        sets += [[result.network(name)] for name in names]
        names = list(result.side_tests)
    for name in names:
        if other is None or name in other.findings:
            shown = panels.networks(result, other, name)
            if not beyond_delays:
                sets.append(shown)
            elif all(network.lead_z is not None for network in shown):
                sets.append([network.beyond_delays() for network in shown])
    first_of_each: dict[str, list[Network]] = {}
    for shown in (*sets, *default):
        first_of_each.setdefault(_desc(shown[0]), shown)
    return list(first_of_each.values())


def _desc(network: Network) -> str:
    """Names the set of edges, so that one set's files never replace another's."""
    desc = network.method
    is_groups = network.method == "group" and network.test.method != ROBUST.name
    is_further = network.method == "difference" and not network.is_default
    if is_groups or is_further:
        desc += network.test.method.capitalize()
    if network.checked:
        desc += "BeyondDelays"
    return desc


def _brainnet(network: Network) -> dict[str, str]:
    at, z = outline.coordinates(network), style.signed_edges(network)
    placed = np.flatnonzero(np.isfinite(at).all(axis=1))
    found = links.between_regions(network)
    sizes = 1 + found.sum(axis=0) + found.sum(axis=1)
    nodes = []
    for region in placed:
        # BrainNet splits its rows at any white space, and takes # for a comment.
        label = re.sub(r"[\s#\x00-\x1f]+", "_", network.regions["name"].iloc[region])
        numbers = *at[region], network.module_index[region] + 1, sizes[region]
        nodes.append("\t".join([*(f"{number:g}" for number in numbers), label]))
    rows = ["\t".join(f"{value:.6g}" for value in row) for row in z[np.ix_(placed, placed)]]
    return {"brainnet_nodes": "\n".join(nodes) + "\n", "brainnet_edges": "\n".join(rows) + "\n"}
