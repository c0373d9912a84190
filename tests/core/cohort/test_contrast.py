"""The statistics by which sources are selected, against scipy's and statsmodels's tests."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

from fmri_varme.core.cohort.contrast import GroupContrast, hotelling_z

N = 24
GROUP = np.arange(N) % 2
TWO_GROUPS = np.column_stack([np.ones(N), GROUP])


def z_of(p):
    return stats.norm.isf(p / 2)


def test_several_columns_at_one_lag_give_the_analysis_of_variance():
    level = np.arange(N) % 3
    values = np.random.default_rng(0).normal(size=(N, 6)) + 0.5 * level[:, None]
    basis = np.linalg.qr(np.column_stack([np.ones(N), level == 1, level == 2]))[0]
    wanted = stats.f_oneway(*(values[level == k] for k in range(3))).pvalue
    assert_allclose(hotelling_z(values[..., None], basis, 2), z_of(wanted), atol=1e-3)


def test_one_column_at_several_lags_gives_hotelling_s_test():
    values = np.random.default_rng(0).normal(size=(N, 3)) + 0.7 * GROUP[:, None]
    table = MANOVA(values, TWO_GROUPS).mv_test().results["x1"]["stat"]
    found = hotelling_z(values[:, None], np.linalg.qr(TWO_GROUPS)[0], 1)
    assert found[0] == pytest.approx(z_of(table.loc["Wilks' lambda", "Pr > F"]), abs=1e-3)


@pytest.mark.parametrize("paired", [False, True])
def test_evidence_is_the_mean_s_z_or_the_effect_s_less_a_penalty(paired):
    first, second = np.random.default_rng(1).normal(size=(2, N, 30))
    first[:, :10] += 2
    second[:, :5] -= 2
    values = np.vstack([first, second])
    if paired:
        contrast = GroupContrast(np.ones((N, 1)), paired=True)
        mean = stats.ttest_1samp(first + second, 0)
        effect = stats.ttest_rel(first, second)
    else:
        contrast = GroupContrast(np.column_stack([np.ones(2 * N), np.arange(2 * N) < N]))
        mean = stats.ttest_1samp(values, 0)
        effect = stats.ttest_ind(first, second)
    penalty = np.sqrt(4 * np.log(30)) - np.sqrt(2 * np.log(30))
    wanted = np.maximum(z_of(mean.pvalue), z_of(effect.pvalue) - penalty)
    assert_allclose(contrast.evidence(values[..., None]), wanted, atol=1e-3)
    halves = np.repeat([first.mean(axis=0), second.mean(axis=0)], N, axis=0)
    assert_allclose(contrast.fitted(values), halves, atol=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(1e-3, 1e3))
def test_evidence_depends_on_neither_units_nor_the_order_of_scans(seed, lags, scale):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(N, 4, lags))
    order = rng.permutation(N)
    found = GroupContrast(TWO_GROUPS[order]).evidence(-scale * values[order])
    assert_allclose(found, GroupContrast(TWO_GROUPS).evidence(values), atol=1e-7)


def test_zeros_are_no_evidence_and_overwhelming_evidence_keeps_its_order():
    values = np.random.default_rng(0).normal(size=(1000, 1, 1)) + np.array([[5], [9], [7], [0]])
    values[:, 3] = 0
    z = GroupContrast(np.ones((1000, 1))).evidence(values)
    assert z[1] > z[2] > z[0] > z[3] == 0


def test_only_an_evident_effect_enters_the_linearisation():
    small = np.arange(40) < 10
    contrast = GroupContrast(np.c_[np.ones(40), small])
    values = 1 + 0.1 * np.random.default_rng(0).normal(size=(40, 94, 1))
    values[small, 0] += 1
    coordinates = contrast.shrink_effect(np.tensordot(contrast.axes.T, values, 1), values)
    fitted = np.tensordot(contrast.axes, coordinates, 1)
    assert_allclose(fitted.mean(axis=0), values.mean(axis=0))
    assert_allclose(np.ptp(fitted[:, 1:], axis=0), 0, atol=1e-12)
    assert fitted[0, 0] - fitted[-1, 0] == pytest.approx(1, abs=0.2)
