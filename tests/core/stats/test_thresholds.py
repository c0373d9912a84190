import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fmri_varme as fv
from fmri_varme.core.stats import thresholds


def statistics(seed, n, shifted):
    z = np.random.default_rng(seed).normal(size=n)
    z[:shifted] += 3.5
    return z


cases = given(
    st.integers(0, 10**6),
    st.integers(2, 400),
    st.integers(0, 60),
    st.sampled_from([0.001, 0.05, 0.3]),
)


@cases
def test_step_up_is_benjamini_hochberg(seed, n, shifted, fdr):
    z = statistics(seed, n, shifted)
    p = 2 * stats.norm.sf(np.abs(z))
    wanted = stats.false_discovery_control(p) <= fdr
    assert np.array_equal(np.abs(z) > thresholds.step_up_threshold(z, fdr), wanted)
    assert np.array_equal(
        thresholds.benjamini_hochberg(np.r_[p, np.nan], fdr), np.r_[wanted, False]
    )


@cases
def test_published_threshold_is_algorithm_2(seed, n, shifted, fdr):
    z = statistics(seed, n, shifted)
    grid = np.linspace(0, np.sqrt(2 * np.log(n)), 4000)[1:]
    rejected = np.maximum((np.abs(z) > grid[:, None]).sum(axis=1), 1)
    passing = grid[2 * stats.norm.sf(grid) * n / rejected <= fdr]
    threshold, fallback = thresholds.published_threshold(z, fdr)
    # A grid can step over a narrow interval that the exact search finds.
    assert threshold <= (passing[0] if len(passing) else grid[-1]) + 1e-12
    share = 2 * stats.norm.sf(threshold) * n / max((np.abs(z) > threshold).sum(), 1)
    assert threshold == pytest.approx(grid[-1]) if fallback else share == pytest.approx(fdr)


def test_tiny_p_values_keep_their_logarithm():
    z = np.r_[60.0, np.zeros(999)]
    assert thresholds.gumbel_log_p(z) == pytest.approx(-1800 + np.log(1000), abs=2)
    assert thresholds.max_log_p(z) == pytest.approx(stats.norm.logsf(60) + np.log(2000))
    assert thresholds.chi2_log_p(4000, 2) == pytest.approx(-2000)
    assert thresholds.z_from_log_p(thresholds.chi2_log_p(2500, 1)) == pytest.approx(50, abs=1e-4)


@pytest.mark.parametrize("n", [1, 2, 12])
def test_a_small_set_has_an_exact_global_level(n):
    draws = np.random.default_rng(n).normal(size=(4000, n))
    rate = np.mean([thresholds.gumbel_log_p(z) < np.log(0.05) for z in draws])
    assert rate == pytest.approx(0.05, abs=0.012)


def test_the_rule_decides_and_not_the_methods_name():
    z, tested = np.full((12, 12), 0.5), ~np.eye(12, dtype=bool)
    z[0, 1] = 3.3  # above the fall-back threshold, and below Benjamini-Hochberg's
    for method in ("published", "robust", "another"):
        for rule, found in ((thresholds.ALGORITHM_2, 1), (thresholds.STEP_UP, 0)):
            assert (
                fv.EdgeTest(method, z, None, z, tested, 0.05, rule=rule).significant.sum() == found
            )
