"""The figure of regional delays, and figures of the edges beyond them."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from matplotlib.text import Text

import fmri_varme as fv
from fmri_varme.cli import main
from tests.plotting.builders import numbered, result_of

DELAYS = np.array([-0.4, 0.1, np.nan, 0.3])


def timed(placed=True, tr=2.0):
    """Two edges, of which only r0 to r1 leads beyond the delays."""
    z, lead = np.zeros((2, 4, 4))
    z[1, 0] = z[3, 1] = lead[1, 0] = 9
    regions = numbered(4, 2, placed).assign(delay=DELAYS * tr, delay_se=0.05 * tr)
    return result_of(z, regions, arrays={"delay_frames": DELAYS, "lead_z": lead - lead.T})


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def marks(figure, gid="delays"):
    return next(c for c in figure.axes[0].collections if c.get_gid() == gid)


@pytest.mark.parametrize(("tr", "unit", "factor"), [(2.0, "(s)", 2), (np.nan, "(frames)", 1)])
def test_the_brain_shows_seconds_or_frames(tr, unit, factor):
    figure = fv.plot_delays(timed(tr=tr))
    np.testing.assert_allclose(marks(figure).get_array(), factor * np.array([0.1, 0.3, -0.4]))
    assert marks(figure).norm(0) == 0.5
    assert all(word in words(figure) for word in (f"Delay {unit}", "later", "earlier"))


def test_two_results_share_a_unit_and_a_scale():
    assert "(frames)" in words(fv.plot_delays(timed(), timed(tr=np.nan)))
    assert marks(fv.plot_delays(timed(), timed(tr=4))).norm.vmax == pytest.approx(1.6)


def test_without_coordinates_delays_have_error_bars():
    first = marks(fv.plot_delays(timed(placed=False)), "bars").get_segments()[0]
    np.testing.assert_allclose(first, [[1, -0.996], [1, -0.604]], atol=1e-5)


def test_a_group_s_error_bars_are_student_s(group):
    regions = group.regions.assign(x=np.nan, delay=0.0, delay_se=1.0)
    first = marks(fv.plot_delays(replace(group, regions=regions)), "bars").get_segments()[0]
    np.testing.assert_allclose(first[:, 1], [-2.776, 2.776], atol=1e-3)  # on 4 degrees of freedom


def test_significant_regions_are_ringed(comparison, group):
    for result, name in ((comparison, "Difference in delay"), (group, "Effect on delay")):
        regions = result.regions.assign(
            delay=np.linspace(-1, 1, 12), delay_significant=np.arange(12) < 2
        )
        figure = fv.plot_delays(replace(result, regions=regions))
        assert np.sum(np.array(marks(figure).get_linewidths()) > 1) == 2
        assert name in words(figure)
        assert "2 of 12 regions significant" in words(figure)


def test_what_has_no_delays_or_no_check_is_refused(fitted, comparison, tmp_path):
    old = result_of(np.zeros((4, 4)), numbered(4))
    for results in ([old], [fitted[0].network()], [fitted[0], comparison]):
        with pytest.raises(fv.InputError, match="delays"):
            fv.plot_delays(*results)
    for result, method in ((old, None), (comparison, None), (fitted[0], "coupling")):
        for write in (fv.save_figures, fv.export_network):
            with pytest.raises(fv.InputError, match="no check against regional delays"):
                write(result, tmp_path, method=method, beyond_delays=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "name",
    [
        "matrix",
        "matrix_detail",
        "modules",
        "within_between",
        "flow",
        "glass_brain",
        "brain_grid",
        "degree",
    ],
)
def test_a_figure_says_which_edges_it_shows(name):
    assert "beyond delays" in words(getattr(fv, f"plot_{name}")(timed(), beyond_delays=True))


def test_each_set_of_edges_has_its_own_files(tmp_path):
    timed(placed=False).save(tmp_path / "result")
    command = ["plot", str(tmp_path / "result"), "--all", "--export", "--formats", "svg", "-o"]
    assert main([*command, str(tmp_path / "all")]) == 0
    assert main([*command, str(tmp_path / "beyond"), "--beyond-delays"]) == 0
    full, beyond = ({p.name for p in (tmp_path / name).iterdir()} for name in ("all", "beyond"))
    assert "desc-delays_figure.svg" in full
    assert not full & beyond
    graph = nx.read_graphml(tmp_path / "beyond/desc-publishedBeyondDelays_network.graphml")
    assert list(graph.edges) == [("r0", "r1")]
