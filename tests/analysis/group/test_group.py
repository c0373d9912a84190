from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fmri_varme as fv
from tests.analysis.subjects import SOURCE, TARGET, subject

N = 16


@pytest.fixture(scope="module")
def design():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "participant_id": [f"sub-{n:03}" for n in range(N)],
            "accuracy": np.linspace(0, 0.6, N),
            "age": rng.choice(["22-25", "26-30", "31-35"], N),
            "sex": ["F", "M"] * (N // 2),
            "family": np.arange(N) // 2,
        }
    )


@pytest.fixture(scope="module")
def results(design):
    return [
        subject(n, w, subject=f"{n:03}", method="robust") for n, w in enumerate(design["accuracy"])
    ]


def estimates(results):
    return np.array([result.edges("robust")["estimate"] for result in results])


def test_without_the_second_pass_they_are_t_tests(results, design):
    others = [subject(100 + n, subject=r.subject, method="robust") for n, r in enumerate(results)]
    values = estimates(results)
    for found, wanted in (
        (fv.group_test(results, second_pass=False), stats.ttest_1samp(values, 0)),
        (
            fv.group_test(results, design[::-1], effect="sex", second_pass=False),
            stats.ttest_ind(values[1::2], values[::2]),
        ),
        (
            fv.group_test(results, paired=others[::-1], second_pass=False),
            stats.ttest_rel(values, estimates(others)),
        ),
    ):
        assert np.allclose(found.edges()["p"], wanted.pvalue, rtol=1e-4, atol=1e-6)
        assert np.allclose(found.edges().eval("estimate / se"), wanted.statistic, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"n_permutations": 500}])
def test_a_covariate_s_edge_is_found(results, design, options):
    found = fv.group_test(
        results, design, effect="accuracy", covariates=["age", "sex"], fdr=0.01, **options
    )
    assert np.argwhere(found.test.significant).tolist() == [[TARGET, SOURCE]]
    assert found.test.estimate[TARGET, SOURCE] == pytest.approx(0.8, abs=0.3)
    top = found.modules().sort_values("pooled_z").iloc[-1]
    assert (top["source_module"], top["target_module"]) == ("B", "A")
    assert list(found.subjects["accuracy"]) == list(design["accuracy"])


def test_families_bring_permutations(results, design):
    found = fv.group_test(results, design, effect="mean", families="family")
    edges = found.edges()
    assert edges["significant"].equals(edges["family_p"] <= 0.05)
    # Eight families can be flipped in 256 ways, and two of those give the data back.
    assert edges["p"].min() > 1 / 256
    assert "family-wise" in found.network().description


def test_random_labels_find_nothing(results):
    rng = np.random.default_rng(1)
    tables = (pd.DataFrame({"arm": rng.permutation(["a", "b"] * 8)}) for _ in range(30))
    unnamed = [replace(result, subject=None) for result in results]
    assert sum(fv.group_test(unnamed, table).test.significant.any() for table in tables) <= 4


def test_folders_and_an_hcp_style_table(results, design, tmp_path):
    for result in results:
        replace(result, subject=None).save(tmp_path / result.subject)
    table = design.assign(Subject=[r.subject for r in results])[["Subject", "accuracy"]]
    table[::-1].to_csv(tmp_path / "behaviour.csv", index=False)
    found = fv.group_test(sorted(tmp_path.glob("0*")), tmp_path / "behaviour.csv")
    assert np.allclose(
        found.test.z, fv.group_test(results, design, effect="accuracy").test.z, equal_nan=True
    )


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda d: d.drop(index=3), {}, "no row for 003"),
        (
            lambda d: d.assign(accuracy=d["accuracy"].mask(d.index == 5)),
            {},
            "no value of 'accuracy' for 005",
        ),
        (lambda d: pd.concat([d, d[:1]]), {}, "several rows for 000"),
        (lambda d: d.assign(twice=2 * d["accuracy"]), {"covariates": ["twice"]}, "rank deficient"),
        (lambda d: d.assign(site=1), {"covariates": ["site"]}, "same for all"),
        (lambda d: d.assign(accuracy=["low", *d["accuracy"][1:]]), {}, "also 'low'"),
        (lambda d: d, {"effect": "age", "contrast": ["22-25", "old"]}, r"has 22-25 \(\d+\), 26"),
        (lambda d: d, {"n_permutations": 10**9}, "--n-permutations.*limit"),
        (lambda d: d, {"effect": "iq"}, "no column 'iq'"),
        (lambda d: d, {"effect": None}, "Name the effect"),
        (lambda d: d, {"n_permutations": 5}, "at least 20"),
        (lambda d: d.drop(columns="participant_id")[1:], {}, "15 rows for 16 results"),
    ],
)
def test_bad_designs(results, design, spoil, options, cause):
    with pytest.raises(fv.InputError, match=cause):
        fv.group_test(results, spoil(design), **{"effect": "accuracy", **options})


def test_missing_subjects_can_be_dropped(results, design):
    with pytest.warns(fv.DataWarning, match="no row for 003"):
        found = fv.group_test(results, design.drop(index=3), effect="accuracy", drop_missing=True)
    wanted = fv.group_test(results[:3] + results[4:], design, effect="accuracy")
    assert np.allclose(found.test.z, wanted.test.z, equal_nan=True)


def test_bad_groups(results):
    for group, cause in (
        (results[:2], "too few"),
        ([*results, results[0]], "several results for 000"),
        ([*results, subject(50, method="published")], "no robust estimates"),
    ):
        with pytest.raises(fv.InputError, match=cause):
            fv.group_test(group)


def test_a_region_that_one_subject_lacks_is_left_out(results):
    with pytest.warns(fv.DataWarning, match=r"c2 \(unusable in odd\)"):
        found = fv.group_test([*results, subject(50, unusable=[8], subject="odd")])
    assert len(found.edges()) == 56
