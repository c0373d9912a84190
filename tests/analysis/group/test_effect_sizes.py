import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fmri_varme as fv

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")
SCANS = list(np.random.default_rng(0).normal(size=(12, 60, 3)))


def first_pair(design=None):
    group = fv.group_test(SCANS, design and pd.DataFrame(design), method="correlation")
    return group.pairs().iloc[0], group.subject_values().iloc[:, 0].to_numpy(float)


def test_a_mean():
    row, values = first_pair()
    assert row["dof"] == 11
    assert row["t"] == pytest.approx(stats.ttest_1samp(values, 0).statistic, rel=1e-4)
    assert row["cohens_d"] == pytest.approx(values.mean() / values.std(ddof=1))


def test_two_groups():
    row, values = first_pair({"dx": ["a", "b"] * 6})
    a, b = values[::2], values[1::2]
    pooled_sd = np.sqrt((a.var(ddof=1) + b.var(ddof=1)) / 2)
    assert row["cohens_d"] == pytest.approx((b.mean() - a.mean()) / pooled_sd)
    assert row["p"] == pytest.approx(2 * stats.t.sf(abs(row["t"]), row["dof"]))


def test_a_slope_has_a_correlation_and_no_d():
    age = np.arange(12.0) ** 1.5
    row, values = first_pair({"age": age})
    assert row["partial_r"] == pytest.approx(np.corrcoef(age, values)[0, 1])
    assert "cohens_d" not in row


def test_three_groups_have_no_t():
    row, values = first_pair({"dx": ["a", "b", "c"] * 4})
    f = stats.f_oneway(*values.reshape(4, 3).T).statistic
    assert row["partial_r"] ** 2 == pytest.approx(2 * f / (2 * f + 9))
    assert "t" not in row
