"""What a result gives its reader: plain answers, intervals and graphs."""

from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fmri_varme as fv
from tests.plotting.builders import AWKWARD, awkward, coupled, numbered, planted, scattered
from tests.plotting.figures.test_delays import timed

V1 = Path(__file__).parents[1] / "saved" / "v1"


def oriented():
    """r2 drives r0, and r0 and r1 are coupled with no direction."""
    result, z = coupled(numbered(6), {(0, 2): 9.0, (0, 1): 8.0}), np.zeros((6, 6))
    z[0, 2], z[2, 0] = 7, -7
    return replace(result, coupling=replace(result.coupling, direction_z=z, clue_code=3 * (z != 0)))


def test_the_answers_name_what_was_planted():
    pairs, arrows = oriented().answers()
    assert pairs.lead == "2 pairs of regions are directly connected."
    assert "r2 → r0 (partial correlation 0.45) and r0 with r1 (0.40)" in pairs.text
    assert arrows.lead == "1 connection has a direction."
    (nothing,) = coupled(numbered(6), {}).answers()
    assert nothing.lead == "No two regions are shown to be directly connected."


def test_a_lagged_edge_counts_only_once_it_is_checked():
    lead = np.zeros((264, 264))
    (unchecked,), (explained,) = planted().answers(), planted(arrays={"lead_z": lead}).answers()
    assert "not checked" in unchecked.lead
    assert explained.lead == "No lagged edge outlasts the haemodynamic check."
    assert "could explain it." in explained.text
    (passed,) = planted(arrays={"lead_z": planted().tests["robust"].z}).answers()
    assert "It is ROI150 → ROI106 (visual → default mode)." in passed.text


def test_delays_are_not_blamed_for_a_region_s_edge_to_itself(small_runs):
    result = fv.analyze(small_runs(0), method="robust", self_edges=True, diagnostics=False)
    result = replace(result, arrays={"lead_z": np.zeros((12, 12))})
    (answer,) = result.answers()
    assert "They include 12 edges from a region to itself." in answer.text
    assert "could explain the rest." in answer.text


def test_an_older_group_s_checked_edges_come_with_a_caution(group):
    z = np.where(np.eye(12, k=-1), 30.0, 0)
    group = replace(group, test=replace(group.test, z=z), further={})
    for lead_z, cautioned in ((z - z.T, True), (0 * z, False)):
        answer, *_ = replace(group, arrays={"lead_z": lead_z}).answers()
        assert ("without being direct" in answer.text) == cautioned


@pytest.mark.parametrize("name", ["subject", "comparison", "group", "two_lags"])
def test_format_1_prints_and_gives_a_graph(name):
    result = fv.load_result(V1 / name)
    assert result.answers()[0].lead in " ".join(str(result).split())
    assert result.to_networkx().number_of_edges() == result.network().n_significant


def test_names_stay_text_in_a_notebook():
    result = replace(awkward(), arrays={"lead_z": awkward().tests["robust"].z})
    assert "<script>" not in result._repr_html_()
    assert "\x01" not in str(result)
    assert AWKWARD[1] in str(result)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_subject_s_intervals_cover_a_planted_truth():
    transition = 0.5 * np.eye(6)
    transition[[1, 2, 4], [0, 1, 3]] = 0.3
    precision = np.eye(6) - 0.4 * (np.eye(6, k=1) + np.eye(6, k=-1))
    rng, covered = np.random.default_rng(0), {"robust": [], "coupling": []}
    for seed in range(40):
        lagged = fv.simulate_series(transition, 1500, measurement_var=0.01, seed=seed)
        scale = lagged.std(axis=0)
        same_frame = rng.multivariate_normal(np.zeros(6), np.linalg.inv(precision), 600)
        for method, series, truth in (
            ("robust", lagged, (transition * scale / scale[:, None])[~np.eye(6, dtype=bool)]),
            ("coupling", same_frame, -precision[np.triu_indices(6, 1)]),
        ):
            result = fv.analyze(series, method=method, diagnostics=False, n_jobs=1)
            table = result.intervals(level=0.8)
            covered[method].append(((table["low"] < truth) & (truth < table["high"])).mean())
    for shares in covered.values():
        assert 0.75 < np.mean(shares) < 0.93, covered


def test_a_group_s_intervals_are_student_s(fitted):
    table = fv.group_test(fitted, second_pass=False).intervals(level=0.9)
    estimates = np.array([result.edges("robust")["estimate"] for result in fitted])
    low, high = stats.ttest_1samp(estimates, 0).confidence_interval(0.9)
    np.testing.assert_allclose(table[["low", "high"]].T, [low, high], atol=1e-6)


def test_an_interval_leaves_out_zero_just_where_p_is_small(fitted, comparison):
    paired = fv.group_test(fitted, method="coupling")
    for result in (fitted[0], comparison, paired):
        table = result.intervals(level=0.7)
        assert list(table["low"] * table["high"] > 0) == list(table["p"] < 0.3)


def test_intervals_that_cannot_be_had_are_refused(fitted):
    with pytest.raises(fv.InputError, match="no standard errors"):
        fitted[0].intervals("published")
    with pytest.raises(fv.InputError, match="between 0 and 1"):
        fitted[0].intervals(level=95)
    with pytest.raises(fv.InputError, match="Run the group test again"):
        fv.load_result(V1 / "group").intervals()


def test_a_graph_runs_from_source_to_target(tmp_path):
    result = scattered(numbered(15, 3), 0.2)
    graph, table = result.to_networkx("robust"), result.edges("robust").query("significant")
    assert list(graph) == list(result.regions["name"])
    assert graph.nodes["r4"]["module"] == "M1"
    columns = ["source", "target", "estimate", "se", "z", "p"]
    pd.testing.assert_frame_equal(
        *(
            own[columns].sort_values(columns[:2], ignore_index=True)
            for own in (nx.to_pandas_edgelist(graph), table)
        ),
        check_dtype=False,
    )
    nx.write_graphml(graph, tmp_path / "graph.graphml")
    assert set(nx.read_graphml(tmp_path / "graph.graphml").edges) == set(graph.edges)
    assert list(timed().to_networkx(beyond_delays=True).edges) == [("r0", "r1")]
    with pytest.raises(fv.InputError, match="arrows belong to coupled pairs"):
        result.to_networkx(arrows=True)


def test_pairs_give_an_undirected_graph_or_their_arrows():
    graph = oriented().to_networkx()
    assert not graph.is_directed()
    assert (graph["r0"]["r2"]["from"], graph["r0"]["r2"]["to"]) == ("r2", "r0")
    assert "from" not in graph["r0"]["r1"]
    assert list(oriented().to_networkx(arrows=True).edges) == [("r2", "r0")]
