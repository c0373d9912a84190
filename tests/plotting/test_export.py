from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure

import fmri_varme as fv
from fmri_varme.plotting.catalog import rendered
from fmri_varme.plotting.drawing import style
from tests.plotting.builders import AWKWARD, awkward, numbered, regions_of, scattered


def test_formats_keep_their_text_and_leave_settings_alone(tmp_path):
    label, settings = "$a^{b$ <b>&'\" зрение", dict(matplotlib.rcParams)
    result = scattered(numbered(6, placed=False), 0.3, label=label)
    png, svg, pdf = fv.save_figures(result, tmp_path, formats=("png", "svg", "pdf"), prefix="../a")
    assert sorted(tmp_path.iterdir()) == sorted([png, svg, pdf])
    assert png.name == "a_desc-publishedMatrix_figure.png"
    assert pyplot.imread(png).shape[1] == 300 * style.COLUMN
    assert label in ElementTree.parse(svg).getroot().itertext()
    assert b"/FontFile2" in pdf.read_bytes()
    assert b"/Type3" not in pdf.read_bytes()
    assert dict(matplotlib.rcParams) == settings
    assert not pyplot.get_fignums()


@pytest.mark.filterwarnings("error")
def test_svg_keeps_letters_that_no_installed_font_has():
    figure = fv.plot_matrix(scattered(regions_of(["视觉", "\x00聴覚"]), 1), figure=Figure())
    assert "视觉" in ElementTree.fromstring(rendered(figure, "svg")).itertext()


def test_a_comparison_gives_its_sides_and_its_difference(comparison, tmp_path):
    names = [path.name for path in fv.save_figures(comparison, tmp_path, formats="svg")]
    assert len(set(names)) == len(list(tmp_path.iterdir())) == 10 + 9 + 1
    assert "desc-publishedBrainGrid_figure.svg" in names
    assert "desc-differenceGlassBrain_figure.svg" in names
    assert fv.export_network(comparison, tmp_path)[-1].name == "desc-difference_network.graphml"
    sides = fv.export_network(comparison, tmp_path, method="robust")[2::3]
    assert [nx.read_graphml(path).graph["label"] for path in sides] == ["s0", "s1"]


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(fv.InputError, match="formats"):
        fv.save_figures(awkward(), tmp_path, formats=("png", "doc"))
    assert not list(tmp_path.iterdir())


def test_awkward_names_survive_export(tmp_path):
    result = awkward()
    nodes, edges, graphml = fv.export_network(result, tmp_path)
    assert [len(row.split()) for row in nodes.read_text("utf-8").splitlines()] == [6] * 12
    graph = nx.read_graphml(graphml)
    assert list(graph)[:5] == [f"{name}0" for name in AWKWARD[:5]]
    adjacency = nx.to_numpy_array(graph, weight="z")  # networkx has sources as rows
    np.testing.assert_allclose(adjacency.T, np.loadtxt(edges), rtol=1e-5)
    assert graph.number_of_edges() == result.tests["published"].significant.sum() > 0


def test_graphml_has_the_edges_of_to_networkx(fitted, tmp_path):
    for method in ("robust", "coupling"):
        saved = nx.read_graphml(fv.export_network(fitted[0], tmp_path, method=method)[-1])
        graph = fitted[0].to_networkx(method)
        assert saved.is_directed() == graph.is_directed()
        assert saved.number_of_edges() == graph.number_of_edges() > 0
        for source, target, values in graph.edges(data=True):
            shared = {k: v for k, v in values.items() if k not in ("weight", "beyond_delays")}
            assert saved.edges[source, target] == shared


def test_graphml_keeps_names_apart_that_xml_forbids(tmp_path):
    result = scattered(regions_of(["a\x01", "a\x02", "--><b>"]), 1, label="c\x00d")
    graph = nx.read_graphml(fv.export_network(result, tmp_path)[-1])
    assert dict(graph.nodes(data="name")) == {r"a\x01": "a ", r"a\x02": "a ", "--><b>": "--><b>"}
    assert graph.graph["label"] == "c d"


def test_brainnet_leaves_out_what_it_cannot_place(tmp_path):
    (only,) = fv.export_network(scattered(numbered(4, placed=False), 0.5), tmp_path)
    assert only.suffix == ".graphml"
    result = scattered(numbered(4).assign(x=[0, np.nan, 5, 9]), 1)
    nodes, edges, _ = fv.export_network(result, tmp_path)
    assert list(np.loadtxt(nodes, dtype=str, usecols=5)) == ["r0", "r2", "r3"]
    assert np.loadtxt(edges)[1, 2] == pytest.approx(result.tests["published"].z[2, 3], rel=1e-5)


@given(st.lists(st.text(max_size=40), unique=True, max_size=6), st.integers(9, 30))
def test_shortened_names_stay_distinct_and_on_one_line(names, limit):
    short = style.distinct(names, limit)
    assert len(set(short)) == len(names)
    assert all(len(name) <= limit and "\n" not in name for name in short)
