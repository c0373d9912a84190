"""Leaving out near neighbours, and counting findings by distance and by region."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import fmri_varme as fv
from fmri_varme.analysis.protocol import abridged
from fmri_varme.errors import notice_of

pytestmark = pytest.mark.filterwarnings("ignore")
# On a line. Only a with b, and d with e, are under 20 mm apart, so "front" has no other pair.
ATLAS = pd.DataFrame(
    {
        "name": list("abcdef"),
        "x": 30,
        "y": [60, 50, 20, -10, -20, -60],
        "z": 0,
        "module": ["front"] * 2 + ["back"] * 4,
    }
)
DRIVE = np.zeros((6, 6))
DRIVE[1, 0] = DRIVE[4, 3] = DRIVE[5, 2] = 0.6


def scan(seed):
    return fv.simulate_bold(DRIVE, 400, seed=seed).series


def analysed(seed, **options):
    options = {"atlas": ATLAS, "tr": 0.72, "diagnostics": False, "subject": f"s{seed}"} | options
    return fv.analyze(scan(seed), **options)


@pytest.fixture(scope="module")
def whole():
    return analysed(0, diagnostics=True)


@pytest.fixture(scope="module")
def apart():
    return analysed(0, diagnostics=True, min_distance=20)


def assert_restricted(result, whole, method):
    """The same statistics for the distant pairs, and the FDR over those alone."""
    table, every = result.edges(method), whole.edges(method)
    kept = every[every["distance_mm"] >= 20]
    assert 0 < len(kept) < len(every)
    np.testing.assert_allclose(table["estimate"], kept["estimate"], rtol=1e-5)
    if result.kind != "group":  # whose errors are widened by what its tested pairs show
        np.testing.assert_allclose(table["z"], kept["z"])
    if method != "coupling":
        np.testing.assert_allclose(table["q"], false_discovery_control(table["p"]))
    if method != "published":
        assert list(table["significant"]) == list(table["q"] <= 0.05)
    assert result.min_distance == result.network(method).min_distance == 20


@pytest.mark.parametrize("method", ["published", "robust", "coupling", "correlation"])
def test_a_subject_tests_what_is_left(whole, apart, method):
    assert_restricted(apart, whole, method)
    blocks = apart.modules(method).set_index(list(apart.modules(method))[:2])
    assert blocks.loc[("front", "front"), "n_tested"] == 0
    assert np.isnan(blocks.loc[("front", "front")].get("pooled_p", np.nan))


def test_it_is_saved_and_a_later_method_keeps_to_it(apart, tmp_path):
    apart.save(tmp_path)
    assert fv.load_result(tmp_path).summary()["settings"]["min_distance"] == 20
    later = fv.add_coupling(analysed(0, method="correlation", min_distance=20))
    pd.testing.assert_frame_equal(later.pairs(), apart.pairs())


def test_a_comparison_takes_it_as_an_argument_or_from_either_side(whole, apart):
    other = analysed(1)
    every, given = fv.compare(other, whole), fv.compare(other, whole, min_distance=20)
    taken = fv.compare(other, apart)
    for method in given.methods:
        assert_restricted(given, every, method)
        pd.testing.assert_frame_equal(taken.edges(method), given.edges(method))
        pd.testing.assert_frame_equal(taken.counts(method), given.counts(method))
    assert given.record.sides[1].counts == apart.headlines.counts
    with pytest.raises(fv.InputError, match="only regions 20 mm apart"):
        fv.compare(other, apart, min_distance=10)


def test_a_task_contrast_and_what_is_made_of_it():
    kinds = ["story", "math"] * 5
    events = pd.DataFrame({"onset": range(0, 280, 28), "duration": 26, "trial_type": kinds})

    def contrast(seed, **options):
        options |= {"atlas": ATLAS, "tr": 0.72, "diagnostics": False, "subject": f"s{seed}"}
        return fv.task_contrast(scan(seed), events, ("story", "math"), **options)

    every, given = contrast(0), contrast(0, min_distance=20)
    assert len(given.methods) == 3
    for method in given.methods:
        assert_restricted(given, every, method)
    others = [contrast(seed, method="correlation") for seed in (1, 2, 3)]
    compared = fv.compare(every, others[0], min_distance=20)
    assert_restricted(compared, fv.compare(every, others[0]), "correlation")
    group = fv.group_test([*others, given])
    assert_restricted(group, fv.group_test([*others, given], min_distance=0), "correlation")


@pytest.mark.parametrize("design", [None, pd.DataFrame({"age": [3, 1, 4, 1, 5, 9]})])
def test_a_group_at_every_level(design):
    options = {"atlas": ATLAS, "tr": 0.72}
    scans = [scan(seed) for seed in range(6)]
    every = fv.group_test(scans, design, **options)
    group = fv.group_test(scans, design, min_distance=20, **options)
    for method in group.methods:
        assert_restricted(group, every, method)
    assert set(group.omnibus()["n_pairs"]) == {13}
    assert "a -- b" not in group.subject_values("correlation")
    front = group.modules("correlation").query("module_a == module_b == 'front'")
    assert front[["pooled_p", "omnibus_p"]].isna().all(axis=None)
    direction = every.pairs().query("distance_mm >= 20")["direction_z"]
    assert np.corrcoef(group.pairs()["direction_z"], direction)[0, 1] > 0.9


def test_an_effect_between_neighbours_alone_is_gone_from_the_whole_network():
    rng = np.random.default_rng(0)
    scans = rng.normal(size=(20, 100, 6))
    scans[..., 1] += scans[..., 0]
    options = {"atlas": ATLAS, "method": "correlation"}
    assert fv.group_test(list(scans), **options).omnibus_p < 0.01
    group = fv.group_test(list(scans), min_distance=20, **options)
    assert group.omnibus_p > 0.05
    assert not group.region_tests()["significant"].any()
    assert group.clusters().empty


def test_refusals():
    for code, refused in (
        ("no_coordinates", lambda: fv.analyze(scan(0), min_distance=20)),
        ("no_coordinates", fv.analyze(scan(0), method="correlation").by_distance),
        ("no_distant_pairs", lambda: analysed(0, min_distance=200)),
    ):
        with pytest.raises(fv.InputError) as caught:
            refused()
        assert notice_of(caught.value).code == code
    for bad in (-1, np.nan, "20", True):
        with pytest.raises(fv.InputError, match="Give a distance in mm"):
            analysed(0, min_distance=bad)


def test_findings_by_distance(whole):
    table, pairs = whole.by_distance("correlation", width=30), whole.pairs("correlation")
    assert list(table["low_mm"]) == [0, 30, 60, 90, 120]
    bins = pairs.groupby(pairs["distance_mm"] // 30)
    assert list(table["n_tested"]) == list(bins.size()) == [2, 6, 5, 1, 1]
    assert list(table["n_significant"]) == list(bins["significant"].sum())
    np.testing.assert_allclose(table["mean_estimate"], bins["estimate"].mean())


@pytest.mark.parametrize("method", ["published", "coupling"])
def test_degrees_are_those_of_the_graph(whole, method):
    if method == "published":
        series = fv.simulate_series(0.4 * np.eye(6) + DRIVE, 400, seed=0)
        whole = fv.analyze(series, method=method, self_edges=False, diagnostics=False)
    table, graph = whole.degrees(method).set_index("region"), whole.to_networkx(method)
    assert table["degree"].sum() > 0
    assert table["degree"].to_dict() == dict(graph.degree)
    arrows = whole.to_networkx(method, arrows=method == "coupling")
    assert table["in_degree"].to_dict() == dict(arrows.in_degree)
    assert table["out_degree"].to_dict() == dict(arrows.out_degree)


def test_a_subject_s_files_round_q_up_and_name_the_findings():
    table = pd.DataFrame(
        {"robust_significant": [True, False, False], "q": [0.0123401, 0.0500001, 0.0]}
    ).assign(anatomy_a="insula", anatomy_b="cuneus")
    saved = abridged(table)
    assert list(saved["q"]) == [0.01235, 0.05001, 0]
    assert list(saved["anatomy_a"].notna()) == [True, False, False]
