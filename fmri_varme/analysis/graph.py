"""A network's findings as a NetworkX graph, and as GraphML."""

import io
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmri_varme.analysis.network import Network
from fmri_varme.errors import InputError

if TYPE_CHECKING:
    import networkx

_OF_NODES = ("module", "x", "y", "z", "used", "delay")
# Gephi takes x, y and z for places on its canvas, and edges have a z of their own.
_MNI = {"x": "mni_x", "y": "mni_y", "z": "mni_z"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def graph_of(network: Network, *, beyond_delays: bool, arrows: bool) -> "networkx.Graph":
    """What `Result.to_networkx` describes."""
    if arrows and network.test.ordered:
        raise InputError(
            f"{network.label}: arrows belong to coupled pairs, and this is a test of lagged edges. "
            "Use method='coupling', or beyond_delays=True for the edges that delays do not explain."
        )
    network = network.beyond_delays() if beyond_delays else network
    names = network.regions["name"].to_numpy(dtype=object)
    nodes = network.regions.reindex(columns=list(_OF_NODES)).set_axis(names)
    extra: dict[str, np.ndarray] = {"weight": network.test.estimate}
    if network.lead_z is not None:
        extra["beyond_delays"] = network.beyond_delays().test.significant
    edges = _edge_table(network, names, extra, arrows=arrows)
    graph = _graph(nodes, edges, directed=network.test.ordered or arrows)
    graph.graph.update(name=network.label, test=network.description)
    return graph


def graphml(network: Network, test: str) -> bytes:
    """The GraphML file of the discoveries, with `test` as the description of their test.

    A character that XML forbids becomes a space. In a node's id it is spelled out, as in ``\\x01``,
    so that ids stay distinct.
    """
    import networkx

    ids = network.regions["name"].map(_spelled_out).to_numpy(dtype=object)
    nodes = network.regions[["name", "module", "x", "y", "z", "used"]].rename(columns=_MNI)
    nodes = nodes.map(_blanked).set_axis(ids)
    graph = _graph(nodes, _edge_table(network, ids, {}), directed=network.test.ordered)
    graph.graph.update(label=_blanked(network.label), test=_blanked(test))
    content = io.BytesIO()
    networkx.write_graphml_xml(graph, content)  # the same bytes, whether or not lxml is installed
    return content.getvalue()


def _edge_table(
    network: Network, names: np.ndarray, extra: dict[str, np.ndarray], *, arrows: bool = False
) -> pd.DataFrame:
    """A row per discovery or per arrow, indexed by the `names` of its source and its target."""
    test = network.test
    target, source = np.nonzero(network.arrows if arrows else network.found)
    matrices = {"estimate": test.estimate, "se": test.se, "z": test.z, "p": network.p}
    matrices |= {"family_p": network.family_p} | extra
    table = pd.DataFrame({k: v[target, source] for k, v in matrices.items() if v is not None})
    if not test.ordered and not arrows:
        # An undirected graph does not keep the order of an edge's ends.
        has_direction = network.arrows[target, source]
        table["from"] = np.where(has_direction, names[source], np.nan)
        table["to"] = np.where(has_direction, names[target], np.nan)
    return table.set_axis(pd.MultiIndex.from_arrays([names[source], names[target]]))


def _graph(nodes: pd.DataFrame, edges: pd.DataFrame, *, directed: bool) -> "networkx.Graph":
    import networkx

    graph = networkx.DiGraph() if directed else networkx.Graph()
    graph.add_nodes_from(zip(nodes.index, _records(nodes), strict=True))
    graph.add_edges_from(
        (*ends, values) for ends, values in zip(edges.index, _records(edges), strict=True)
    )
    return graph


def _spelled_out(name: str) -> str:
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], name)


def _blanked(value: Any) -> Any:
    return _NOT_XML.sub(" ", value) if isinstance(value, str) else value


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Each row, without what it lacks: NetworkX cannot write a missing value."""
    return [{k: v for k, v in row.items() if pd.notna(v)} for row in table.to_dict("records")]
