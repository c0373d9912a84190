import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fmri_varme as fv
from fmri_varme.core.robust.robust_var import debiased
from fmri_varme.core.stats import pooling
from fmri_varme.core.stats.pooling import N_DRAWS, pooled_test
from tests.core.cohort.synthetic import series

P, MEMBER = 24, np.repeat(np.eye(4), 6, axis=0)
TESTED = ~np.eye(P, dtype=bool)
# All sources are correlated, and those of the first two groups the most.
CORRELATION = 0.3 + 0.3 * np.outer(*[np.arange(P) < 12] * 2)
np.fill_diagonal(CORRELATION, 1)


def pooled(effects, seed, threshold=2.8):
    """Draw statistics that show `effects` in all like sources, and condition on each row's best."""
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((1 + N_DRAWS, P, P)) @ np.linalg.cholesky(CORRELATION).T
    draws[0] += effects @ CORRELATION
    controls, doubt = ~TESTED, np.ones((P, P))
    for target in range(P):
        chi2 = draws[0, target] ** 2 * TESTED[target]
        rival, source = np.argsort(chi2)[-2:]
        if chi2[source] > threshold**2:
            alike = CORRELATION[source] * (np.arange(P) != source)
            draws[:, target] -= draws[:, target, [source]] * alike
            draws[:, target] /= np.sqrt(1 - alike**2)
            controls[target, source] = True
            doubt[target, source] = np.sqrt(chi2[source] / max(chi2[source] - chi2[rival], 1))
    z = draws[:1]
    return pooled_test(
        z, TESTED[None], MEMBER, lambda i: draws[1:, None, i], N_DRAWS, controls, z / doubt
    )


def test_sources_selected_by_chance_make_no_block():
    results = [pooled(np.zeros((P, P)), seed) for seed in range(40)]
    assert sum(result.significant(0.05).any() for result in results) <= 3
    assert 0.01 < np.mean([result.p < 0.05 for result in results]) < 0.06


def test_weak_effects_are_not_credited_to_a_group_that_resembles_theirs():
    effects = np.zeros((P, P))
    effects[18:, :6] = 0.6
    found = sum(pooled(effects, seed).significant(0.05).astype(int) for seed in range(20))
    assert found[3, 0] >= 8
    assert found.sum() - found[3, 0] <= 3


def test_one_clear_edge_makes_its_block_and_gives_it_its_sign():
    effects = np.zeros((P, P))
    effects[20, 14] = -7
    results = [pooled(effects, seed) for seed in range(8)]
    assert all(result.significant(0.05)[3, 2] and result.z[3, 2] < -3 for result in results)


def test_a_block_with_nothing_tested_has_no_p_value():
    member, rng = np.eye(3)[[0, 0, 1, 1, 2]], np.random.default_rng(0)
    draws, own = rng.standard_normal((1 + N_DRAWS, 5, 5)), np.eye(5, dtype=bool)
    result = pooled_test(draws[:1], ~own[None], member, lambda i: draws[1:, None, i], 100, own)
    assert np.argwhere(np.isnan(result.p)).tolist() == [[2, 2]]
    assert np.argwhere(np.isnan(result.z)).tolist() == [[2, 2]]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9))
def test_simes_gives_the_least_adjusted_p_value(p):
    found = pooling.simes(np.array([np.nan, *p]))
    assert found == pytest.approx(stats.false_discovery_control(p).min())


@given(st.integers(0, 10**6), st.lists(st.integers(0, 4), max_size=3, unique=True))
def test_a_conditional_z_is_a_least_squares_residual_over_its_sd(seed, chosen):
    rng = np.random.default_rng(seed)
    sums = rng.normal(size=(50, 5)) + rng.normal(size=(50, 1))
    left = sums - sums[:, chosen] @ np.linalg.pinv(sums[1:, chosen]) @ sums[1:]
    left[:, chosen] = np.nan
    wanted = left[0] / np.sqrt(np.mean(left[1:] ** 2, axis=0))
    assert_allclose(pooling.conditional_z(sums, tuple(chosen)), wanted, atol=1e-9)


@given(st.integers(0, 10**6), st.integers(1, P - 1))
def test_unconditioning_gives_back_the_sums_before_selection(seed, source):
    before = np.random.default_rng(seed).normal(size=P)
    tested = TESTED[0]
    free = tested & (np.arange(P) != source)
    r = CORRELATION[source] * free
    after = (before - r * before[source]) / np.sqrt(1 - r**2)
    weights = pooling.unconditioning(source, free[None], tested[None], CORRELATION, MEMBER)
    assert_allclose(after * free @ MEMBER + after @ weights, before * tested @ MEMBER, atol=1e-5)


def test_what_the_leakage_slopes_leave_is_uncorrelated_with_the_other_modules_sums():
    left = np.eye(P) - MEMBER @ pooling.leakage_slopes(CORRELATION, MEMBER)
    covariance = left.T @ CORRELATION @ MEMBER
    assert_allclose(covariance[MEMBER == 0], 0, atol=1e-12)
    assert_allclose(np.diag(left), 1)


def test_the_sources_correlation_is_that_of_the_draws():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(P), CORRELATION, (P, N_DRAWS, 1))
    found = pooling.source_correlation(lambda target: 3 * draws[target], np.zeros((P, P), bool))
    assert_allclose(found, CORRELATION, atol=0.05)


@pytest.mark.parametrize("dof", [1, 4, 30])
def test_a_scaled_chi_square_gets_its_own_normal_score(dof):
    draws = 3 * stats.chi2.ppf((np.arange(20_000) + 0.5) / 20_000, dof)
    tails = np.array([0.3, 0.01, 1e-4])
    found = pooling.chi2_score(3 * stats.chi2.isf(tails, dof), draws)
    assert_allclose(found, stats.norm.isf(tails), atol=0.02)


# Each tuned part of the test: a case with it, and then without it.


def counts(effects, repeats=20, **options):
    """How many true blocks are found in all, and how many false ones."""
    true = MEMBER.T @ np.abs(effects) @ MEMBER > 0
    found = np.array(
        [pooled(effects, seed, **options).significant(0.05) for seed in range(repeats)]
    )
    return found[:, true].sum(), found[:, ~true].sum()


def test_weak_effects_beside_a_similar_module(monkeypatch):
    effects = np.zeros((P, P))
    effects[18:, :6] = 0.6
    true, false = counts(effects)
    assert false <= 3
    monkeypatch.setattr(pooling, "_CLEAR_ALPHA", 0)
    assert counts(effects)[0] <= true - 3
    monkeypatch.setattr(pooling, "stepwise_selection", lambda *given, limit: ())
    assert counts(effects)[1] >= 10


def test_single_edges_beside_similar_sources(monkeypatch):
    effects = np.zeros((P, P))
    effects[[2, 8, 14, 20], 3] = 4.5
    true, false = counts(effects)
    assert false <= 1
    monkeypatch.setattr(pooling, "half_discounted", lambda z, edge_z: edge_z)
    assert counts(effects)[0] < true / 2
    monkeypatch.setattr(pooling, "half_discounted", lambda z, edge_z: z)
    assert counts(effects)[1] >= 4


def test_effects_of_mixed_signs(monkeypatch):
    effects = np.zeros((P, P))
    effects[18:, :6] = np.resize([0.6, -0.6], 6)[:, None]
    monkeypatch.setattr(pooling, "half_discounted", lambda z, edge_z: 0 * z)  # leaves the sums
    assert counts(effects, threshold=np.inf)[1] <= 3
    monkeypatch.setattr(pooling, "leakage_slopes", lambda correlation, member: 0 * member.T)
    assert counts(effects, threshold=np.inf)[1] >= 10


def test_a_clear_edge_among_weak_ones_of_the_other_sign(monkeypatch):
    draws = np.random.default_rng(0).standard_normal((N_DRAWS, P, P))
    z = np.full((1, P, P), 0.3)
    z[0, 20, 2] = -7

    def block_z():
        given = z, TESTED[None], MEMBER, lambda i: draws[:, None, i], N_DRAWS, ~TESTED
        return pooled_test(*given).z[3, 0]

    assert block_z() < -6
    monkeypatch.setattr(pooling, "strongest_edges_sign", lambda z, _, m: m.T @ z[0] @ m)
    assert block_z() > 6


def test_draws_that_are_symmetric_by_chance():
    draws = 8 + 4 * stats.norm.ppf((np.arange(N_DRAWS) + 0.5) / N_DRAWS)  # as a chi-square on 8
    observed = stats.chi2.isf(1e-4, 8)  # which lies 6 standard deviations out
    assert pooling.chi2_score(observed, draws) == pytest.approx(stats.norm.isf(1e-4), abs=0.02)


@pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")
def test_short_series_without_edges(monkeypatch):
    rng = np.random.default_rng(0)
    cases = []
    for _ in range(100):
        y = series(rng, np.zeros((P, P)), 120, noise=0.2, own=(0.9, 0.95))
        fit = debiased(fv.RobustVAR(n_jobs=1).fit(y))
        draws = [fit.null_draws(i) / fit.sampling_se[:, i] for i in range(P)]
        null = draws.__getitem__, fit.n_independent, fit.controls, fit.estimate / fit.se
        cases.append((fit.estimate / fit.sampling_se, TESTED[None], MEMBER, *null))

    def with_a_false_block():
        return sum(pooled_test(*case).significant(0.05).any() for case in cases)

    assert with_a_false_block() <= 10
    for name in ("_DRAWS_PER_DOF_SUM", "_DRAWS_PER_DOF_SQUARES"):
        with monkeypatch.context() as patch:
            patch.setattr(pooling, name, 1e-6)
            assert with_a_false_block() >= 14


def test_weak_effects_that_a_selected_source_absorbs(monkeypatch):
    effects = np.zeros((P, P))
    effects[18:, 12:18] = 0.7

    def mean_z():
        return np.mean([pooled(effects, seed).z[3, 2] for seed in range(10)])

    found = mean_z()
    weights = pooling.unconditioning
    monkeypatch.setattr(pooling, "unconditioning", lambda *given: 0 * weights(*given))
    assert mean_z() < found - 0.7
