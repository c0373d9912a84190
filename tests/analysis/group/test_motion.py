import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fmri_varme as fv
from fmri_varme.core.stats.thresholds import two_sided_p

N, RNG = 24, np.random.default_rng(0)
DX = np.arange(N) % 2
MOVED = 0.2 + 0.1 * DX + 0.05 * RNG.normal(size=N)
TABLE = pd.DataFrame({"participant_id": [f"s{n}" for n in range(N)], "dx": DX, "mean_fd": MOVED})
VALUES = RNG.normal(size=(N, 9, 9))
VALUES[:, 0, 1] += 10 * DX
VALUES[:, 2, 3:6] += 100 * MOVED[:, None]


@pytest.fixture(scope="module")
def results(scan):
    return [scan(values, f"s{n}") for n, values in enumerate(VALUES)]


@pytest.fixture(scope="module")
def moving(scan):
    return [scan(values, f"s{n}", moved=MOVED[n]) for n, values in enumerate(VALUES)]


def test_findings_that_motion_explains(results, tmp_path):
    with pytest.warns(fv.DataWarning, match="tied to head motion.*1 of 4 findings.*'mean_fd'"):
        fv.group_test(results, TABLE[::-1], effect="dx", fdr=0.01).save(tmp_path)
    found = fv.load_result(tmp_path)
    edges, tie = found.edges(), stats.pearsonr(DX, MOVED)
    assert found.details["motion"] == {
        "source": "the design's column 'mean_fd'",
        "held_fixed": False,
        "effect_r": pytest.approx(tie.statistic),
        "effect_p": pytest.approx(tie.pvalue),
        "map_r": pytest.approx(edges["z"].corr(edges["motion_z"])),
        "n_related": 3,
        "n_surviving": 1,
    }
    fit = smf.ols("y ~ dx + mean_fd", TABLE.assign(y=VALUES[:, 0, 1])).fit()
    assert two_sided_p(edges["motion_z"][0]) == pytest.approx(fit.pvalues["mean_fd"], rel=1e-4)


def test_motion_that_is_held_fixed_or_tested(results, moving):
    own = "mean_framewise_displacement"
    for found in (
        fv.group_test(moving, TABLE, formula="dx + mean_fd", effect="dx"),
        fv.group_test(moving, TABLE.drop(columns="mean_fd"), covariates=[own]),
    ):
        record = found.details["motion"]
        assert record["held_fixed"]
        assert record["effect_r"] == pytest.approx(np.corrcoef(DX, MOVED)[0, 1])
        assert not any("motion" in text for text in found.warnings)
    found = fv.group_test(results, TABLE, effect="mean_fd")
    assert np.array_equal(found.arrays["motion_z"], found.test.z, equal_nan=True)
    assert not any("motion" in text for text in found.warnings)


def test_the_mean_has_no_tie_to_motion(moving):
    record = fv.group_test(moving).details["motion"]
    assert (record["effect_r"], record["effect_p"], record["held_fixed"]) == (None, None, False)


def test_paired_conditions_that_differ_in_motion(moving, scan):
    still = [scan(np.zeros((9, 9)), f"s{n}", moved=0.0, seed=n) for n in range(N)]
    with pytest.warns(fv.DataWarning, match="tied to head motion"):
        found = fv.group_test(moving, paired=still, fdr=0.001)
    record = found.details["motion"]
    assert record["effect_p"] == pytest.approx(stats.ttest_1samp(MOVED, 0).pvalue)
    assert found.test.significant[2, 3:6].all()
    assert record["n_surviving"] == 0


def test_motion_that_is_unknown_or_unusable(results):
    table = TABLE.rename(columns={"mean_fd": "wobble"})
    found = fv.group_test(results, table, effect="dx")
    assert "motion" not in found.details
    assert "motion_z" not in found.edges()
    with pytest.warns(fv.DataWarning, match="in 22 of 24 scans"):
        found = fv.group_test(
            results, table.assign(wobble=[-999, None, *MOVED[2:]]), motion="wobble"
        )
    assert found.details["motion"]["effect_r"] == pytest.approx(
        np.corrcoef(DX[2:], MOVED[2:])[0, 1]
    )
    with pytest.warns(fv.DataWarning, match="not checked.*2 scans have it"):
        fv.group_test(results, TABLE.assign(mean_fd=TABLE["mean_fd"][:2]), effect="dx")
    with pytest.warns(fv.DataWarning, match="'mean_fd' holds 999"):
        fv.group_test(results, TABLE.assign(mean_fd=[999, *MOVED[1:]]), effect="dx")
    for name, cause in (("shake", "no column 'shake'"), ("word", "holds no numbers")):
        with pytest.raises(fv.InputError, match=cause):
            fv.group_test(results, table.assign(word=["lo", "hi"] * 12), effect="dx", motion=name)
