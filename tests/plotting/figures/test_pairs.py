"""Unordered pairs: each counted once, and an arrow only where there is a direction."""

import re

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.text import Text

import fmri_varme as fv
from fmri_varme.plotting.catalog import possible_figures
from fmri_varme.plotting.drawing import outline
from tests.plotting.builders import coupled, numbered, scattered, with_arrows

# Even regions are in one module and odd ones in the other.
PAIRS = {(0, 2): 9.0, (0, 1): -8.0, (3, 4): 7.0}


@pytest.fixture(scope="module")
def network():
    return coupled(numbered(8, 2), PAIRS).network()


def words(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def drawn(figure, gid):
    return figure.findobj(lambda artist: artist.get_gid() == gid)


@pytest.mark.parametrize("count", [1, 2])
def test_no_figure_speaks_of_edges_or_their_ends(network, count):
    shown = [network] * count
    for name, plot in possible_figures(shown).items():
        text = words(plot(*shown, figure=Figure()))
        assert "pair" in text, name
        assert not re.search("edge|source|target|arrow", text, re.I), name


@pytest.mark.parametrize(
    ("plot", "phrase"),
    [
        (fv.plot_matrix, "3 of 28 pairs significant"),
        (fv.plot_matrix_detail, "M0\n1/6"),
        (fv.plot_within_between, "\n2/16\n"),
        (fv.plot_flow, "1 module pair; widest: 2 pairs"),
        (fv.plot_glass_brain, "3 pairs\n"),
        (fv.plot_degree, "3 pairs\n"),
    ],
)
def test_a_pair_counts_once(network, plot, phrase):
    assert phrase in words(plot(network))


def test_a_ribbon_has_two_blunt_halves(network):
    halves = fv.plot_flow(network).axes[0].findobj(Polygon)
    assert len({half.get_facecolor() for half in halves}) == len(halves) == 2


def test_boxes_count_a_module_pair_once():
    pairs = {(a, b): 9.0 for a in range(0, 30, 3) for b in range(1, 30, 3)}
    figure = fv.plot_modules(coupled(numbered(30, 3), pairs))
    assert len(drawn(figure, "pooled")[0].get_paths()) == 2
    assert "boxed: 1 module pair richer in pairs than chance" in words(figure)


@pytest.mark.parametrize(("target", "source"), [(0, 2), (2, 0)])
def test_only_a_pair_with_a_direction_gets_an_arrow(network, target, source):
    assert not any(heads.get_paths() for heads in drawn(fv.plot_glass_brain(network), "heads"))
    figure = fv.plot_glass_brain(with_arrows(network, (target, source)))
    assert "3 pairs, 1 with a direction" in words(figure)
    assert [len(shafts.get_paths()) for shafts in drawn(figure, "shafts")] == [3] * 3
    views = outline.draw_brains(Figure().subplots(), "xyz")
    for view, heads in zip(views, drawn(figure, "heads"), strict=True):
        (head,) = heads.get_paths()
        distance = np.linalg.norm(
            view.project(outline.coordinates(network)) - head.vertices[0], axis=1
        )
        assert distance[target] < distance[source]


def test_pairs_stand_beside_edges_but_are_not_subtracted_from_them(network):
    shown = [network, scattered(network.regions, 0.3).network()]
    plots = possible_figures(shown)
    with pytest.raises(fv.InputError, match="cannot be subtracted"):
        plots.pop("moduleDifference")(*shown)
    for plot in plots.values():
        plot(*shown, figure=Figure())


def test_exports_are_undirected(network, tmp_path):
    plain = nx.read_graphml(fv.export_network(network, tmp_path)[-1])
    assert not nx.get_edge_attributes(plain, "from")
    nodes, matrix, graphml = fv.export_network(with_arrows(network, (0, 2), (4, 3)), tmp_path)
    graph = nx.read_graphml(graphml)
    assert type(graph) is nx.Graph
    ends = [(data.get("from"), data.get("to")) for *_, data in graph.edges(data=True)]
    assert sorted(ends, key=str) == [("r2", "r0"), ("r3", "r4"), (None, None)]
    np.testing.assert_allclose(nx.to_numpy_array(graph, weight="z"), np.loadtxt(matrix))
    assert np.loadtxt(nodes, usecols=4).tolist() == [3, 2, 2, 2, 2, 1, 1, 1]


def test_a_result_without_modules_is_drawn_in_the_other_s():
    plain, modular = (coupled(numbered(8, count), {(0, 1): 9.0}) for count in (0, 2))
    first, second = (ax.images[0].get_array() for ax in fv.plot_matrix(plain, modular).axes[:2])
    np.testing.assert_array_equal(first, second)
