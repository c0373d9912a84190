"""What a result gives its reader: plain answers, intervals and graphs."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fmri_varme as fv
from tests.plotting.builders import (
    AWKWARD,
    awkward,
    coupled,
    numbered,
    planted,
    result_of,
    scattered,
)
from tests.plotting.figures.test_delays import timed

V1 = Path(__file__).parents[1] / "saved" / "v1"


def oriented():
    """r2 drives r0, and r0 and r1 are coupled with no direction."""
    result, z = coupled(numbered(6), {(0, 2): 9.0, (0, 1): 8.0}), np.zeros((6, 6))
    z[0, 2], z[2, 0] = 7, -7
    return replace(result, coupling=replace(result.coupling, direction_z=z, clue_code=3 * (z != 0)))


def without_anatomy(text):
    return re.sub(r"(?:left|right) [a-z -]+ \((r\d+)\)", r"\1", text)


def test_the_answers_name_what_was_planted():
    pairs, arrows = oriented().answers()
    assert pairs.lead == "Of 15 pairs of regions, 2 were directly coupled (FDR 0.05)."
    named = "r2 → r0, partial correlation 0.45, q < 0.001; and r0 with r1, "
    assert named in without_anatomy(pairs.evidence)
    assert arrows.lead == "Of 2 coupled pairs, 1 had a direction."
    (nothing,) = coupled(numbered(6), {}).answers()
    assert nothing.is_empty
    assert "fibre tract" in pairs.caveat
    assert "fibre tract" not in nothing.text


def test_an_answer_is_still_a_lead_and_a_text():
    answer, _ = oriented().answers()
    assert answer == (answer.lead, f"{answer.evidence} {answer.caveat}")
    copy = pickle.loads(pickle.dumps(answer))
    assert (copy, vars(copy)) == (answer, vars(answer))


def test_a_finding_has_the_q_of_its_table():
    result = coupled(numbered(6), {(0, 1): 3.4})
    (q,) = result.pairs().query("significant")["q"]
    assert 0.001 < q < 0.05
    assert f"q = {q:.2g}." in result.answers()[0].evidence


@pytest.mark.parametrize(("partner", "is_near"), [(1, True), (5, False)])
def test_near_neighbours_are_counted_and_draw_a_caveat(partner, is_near):
    regions = numbered(6).assign(x=[0, 10, 40, 50, 80, 90], y=0, z=0)
    (answer,) = coupled(regions, {(0, partner): 9.0, (2, 4): 8.0}).answers()
    assert f"a median of {25 if is_near else 65} mm apart, against 40 mm" in answer.evidence
    assert f"under 25 mm was {50 * is_near}%, against 20%" in answer.evidence
    assert ("--min-distance" in answer.caveat) == is_near


def test_a_lagged_edge_counts_only_once_it_is_checked():
    lead = np.zeros((264, 264))
    (unchecked,), (explained,) = planted().answers(), planted(arrays={"lead_z": lead}).answers()
    assert "not checked" in unchecked.lead
    assert "could explain what was found." in explained.text
    (passed,) = planted(arrays={"lead_z": planted().tests["robust"].z}).answers()
    assert [answer.is_empty for answer in (unchecked, explained, passed)] == [True, True, False]
    assert re.search(r"It was (left|right) [a-z ]+ \(ROI150\) → [a-z ]+ \(ROI106\)", passed.text)


def test_delays_are_not_blamed_for_a_region_s_edge_to_itself():
    z = 9.0 * np.eye(4)
    result = result_of(z, numbered(4), methods=["robust"], arrays={"lead_z": 0 * z})
    test = replace(result.tests["robust"], z=z, tested=np.ones((4, 4), dtype=bool))
    (answer,) = replace(result, tests={"robust": test}).answers()
    assert "They included 4 edges from a region to itself." in answer.text
    assert "could explain" not in answer.text


def test_paired_conditions_go_by_name_with_the_right_sign_and_t():
    rng = np.random.default_rng(0)
    drug, placebo = rng.normal(size=(2, 10, 150, 4))
    placebo[..., 1] += placebo[..., 0]
    group = fv.group_test(
        list(drug), paired=list(placebo), labels=("LSD", "placebo"), method="correlation"
    )
    (answer,) = [answer for answer in group.answers() if answer.topic == "correlation"]
    assert "differed between LSD and placebo in 1 of 6 pairs" in answer.lead
    assert "It was lower for LSD than for placebo." in answer.evidence
    (row,) = group.pairs("correlation").query("significant").itertuples()
    assert f"z {row.estimate:.2f}, t(9) = {row.estimate / row.se:.1f}, q <" in answer.evidence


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
