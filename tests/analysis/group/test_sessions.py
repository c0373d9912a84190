from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multivariate import test_mvmean as hotelling

import fmri_varme as fv
from fmri_varme.analysis.design.sessions import identify
from fmri_varme.analysis.design.table import DesignTable
from fmri_varme.core.stats.thresholds import two_sided_p
from tests.notices import codes, find

N, EDGES = 8, ~np.eye(9, dtype=bool)
RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(N, 3, 9, 9)) + 2 * RNG.normal(size=(N, 1, 9, 9))
SCANS = [(f"{n:02}", f"{k + 1}") for n in range(N) for k in range(2)]
LONG = pd.DataFrame(SCANS, columns=["participant_id", "session_id"]).assign(age=np.arange(16.0))
SHORT = pd.DataFrame({"participant_id": [f"sub-{n:02}" for n in range(N)], "dx": ["a", "b"] * 4})


@pytest.fixture(scope="module")
def scans(scan):
    return {(who, when): scan(VALUES[int(who), int(when) - 1]) for who, when in SCANS}


def build(table, effect="age", scans=SCANS, families=None, drop_missing=False):
    subjects, visits = zip(*scans, strict=True)
    chosen = DesignTable(table, effect, (), families)
    return chosen.build(subjects, visits=visits, drop_missing=drop_missing)


def test_two_sessions_are_the_paired_t_test(scans, tmp_path):
    found = fv.group_test(dict(sorted(scans.items(), key=lambda s: s[0][::-1])), effect="session")
    wanted = stats.ttest_rel(VALUES[:, 1], VALUES[:, 0])
    assert found.effect == "session: 2 minus 1"
    assert_allclose(found.test.p[EDGES], wanted.pvalue[EDGES], rtol=1e-4)
    assert_allclose(
        (found.test.estimate / found.test.se)[EDGES], wanted.statistic[EDGES], atol=1e-4
    )
    assert_allclose(two_sided_p(found.arrays["lead_z"])[EDGES], wanted.pvalue[EDGES], atol=0.01)
    delays = VALUES[:, :, 0] - VALUES[:, :, 0].mean(axis=-1, keepdims=True)
    wanted = stats.ttest_rel(delays[:, 1], delays[:, 0])
    assert_allclose(found.regions["delay_p"], wanted.pvalue, rtol=1e-4)
    found.save(tmp_path)
    saved = fv.load_result(tmp_path)
    assert (saved.summary()["n_subjects"], saved.summary()["n_scans"]) == (8, 16)
    assert list(saved.subjects["session"]) == ["1"] * N + ["2"] * N
    assert "family_p" not in saved.arrays


def test_three_sessions_are_hotelling_s_test(scan):
    results = {f"sub-{n}_ses-{k}": scan(VALUES[n, k]) for n in range(N) for k in range(3)}
    wanted = hotelling(np.diff(VALUES[:, :, 0, 1])).pvalue
    assert fv.group_test(results, effect="session").test.p[0, 1] == pytest.approx(wanted, rel=1e-4)


def test_groups_are_compared_on_subjects_means_and_changes(scans):
    warned = {key: replace(result, notes=("Short.",)) for key, result in scans.items()}
    found = fv.group_test(warned, SHORT[::-1], effect="dx", covariates=["session"])
    assert found.warnings[-1].startswith("In 8 of 8 subjects")
    change = fv.group_test(scans, SHORT, formula="dx * session", effect="dx:session")
    for result, y in ((found, VALUES[:, :2].mean(axis=1)), (change, VALUES[:, 1] - VALUES[:, 0])):
        wanted = stats.ttest_ind(y[1::2], y[::2]).pvalue
        assert_allclose(result.test.p[EDGES], wanted[EDGES], rtol=1e-4)


def test_families_without_permutations(scan):
    results = {"".join(key): scan(VALUES[int(key[0]), int(key[1])]) for key in SCANS}
    table = pd.DataFrame({"participant_id": list(results), "family": np.arange(16) // 2})
    found = fv.group_test(results, table, families="family", n_permutations=0)
    wanted = stats.ttest_1samp(VALUES[:, 1:].mean(axis=1), 0).pvalue
    assert_allclose(found.edges()["p"], wanted[EDGES], rtol=1e-4)


def test_paired_conditions_are_matched_by_session(scans, scan):
    others = {key: scan(VALUES[int(key[0]), 2] * int(key[1]) ** 2) for key in SCANS[::-1]}
    found = fv.group_test(scans, paired=others, effect="session")
    wanted = stats.ttest_rel(VALUES[:, 1] - 4 * VALUES[:, 2], VALUES[:, 0] - VALUES[:, 2])
    assert_allclose(found.test.p[EDGES], wanted.pvalue[EDGES], rtol=1e-4)


@pytest.mark.parametrize(
    ("key", "subject", "sources", "folder", "wanted"),
    [
        (None, "01", ["in/sub-01_ses-b_bold.tsv"], "ses-a", ("01", "b")),
        (None, "01", ["in\\ses-b\\func\\rest.tsv"], None, ("01", "b")),
        (None, "01", ["ses-1.tsv", "ses-2.tsv"], None, ("01", "1+2")),
        (None, "01", ["doses-2.tsv"], None, ("01", None)),
        (None, "01", [None], "sub-01/ses-7T/task-REST", ("01", "7T")),
        (None, None, [], "sub-01/ses-2", ("sub-01", "2")),
        (None, None, [], "sub-01_ses-2_task-rest", ("sub-01", "2")),
        ((1, "ses-2"), "x", ["ses-9.tsv"], None, ("1", "2")),
    ],
)
def test_where_the_session_comes_from(key, subject, sources, folder, wanted):
    details = {"inputs": [{"source": source} for source in sources]}
    assert identify(key, subject, details, folder and Path(folder)) == wanted


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.assign(session_id="ses-0" + LONG["session_id"]),
        LONG.rename(columns={"session_id": "Visit"}).astype(
            {"Visit": float, "participant_id": int}
        ),
        LONG.assign(participant_id=[f"sub-{a}_ses-{b}" for a, b in SCANS], session_id=None),
    ],
)
def test_a_row_per_session(table):
    assert list(build(table[::-1]).table["age"]) == list(range(16))
    assert list(build(table[::-1], scans=SCANS[1::2]).table["age"]) == list(range(1, 16, 2))
    model = build(table.drop(index=3), drop_missing=True)
    find(model.notes, "subjects_without_row", subjects=["01_ses-2"])
    assert model.record["matching_code"] == "by_id_and_session"
    assert list(model.families[:5]) == [0, 0, 1, 2, 2]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (LONG[["age"]], {}, "never matched by order"),
        (LONG.drop(columns="session_id"), {}, "several rows for 00.*session_id"),
        (pd.concat([LONG, LONG[:1]]), {}, "several rows for 00_ses-1"),
        (LONG[::2], {}, "no row for 00_ses-2"),
        (LONG, {"scans": [(who, None) for who, _ in SCANS[::2]]}, "no one known session"),
        (LONG.assign(kin=np.arange(16) // 3), {"families": "kin"}, "between the sessions of 01"),
        (None, {"effect": "session", "scans": [("a", None)]}, "ses- in its runs' paths"),
    ],
)
def test_tables_that_do_not_fit(table, options, cause):
    with pytest.raises(fv.InputError, match=cause):
        build(table, **options)


def test_a_row_of_another_session_is_pointed_out():
    assert codes(build(LONG[::2], scans=SCANS[1::2]).notes) == ["row_of_other_session"]


def test_results_that_cannot_be_told_apart(scans, scan):
    for extra, cause in (
        ({("00", "3"): scans["00", "1"]}, "are the same"),
        ({"sub-00_ses-01": scan(VALUES[0, 2])}, "not known to be different sessions"),
        ({"00": scan(VALUES[0, 2])}, "not known to be different sessions"),
    ):
        with pytest.raises(fv.InputError, match=cause):
            fv.group_test(scans | extra)
