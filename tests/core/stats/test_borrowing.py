"""Weights, shrinkage and percentiles, on normal statistics with a known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fmri_varme.core.stats import borrowing
from fmri_varme.core.stats.borrowing import CohortMean
from fmri_varme.core.stats.pairs import PairTest


def weighted_test(z, expected):
    """Of the pairs of 80 regions."""
    once = np.triu(np.ones((80, 80), bool), 1)
    matrices = np.zeros((2, 80, 80))
    matrices[:, once] = z, np.where(z > 0, *borrowing.optimal_weights(expected))
    z, weights = matrices + matrices.transpose(0, 2, 1)
    return PairTest("coupling", z, None, z, once | once.T, 0.05, weights=weights)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.05, 40), min_size=1, max_size=60), st.integers(0, 500))
def test_weights_average_one_and_leave_every_pair_some(sizes, n_without):
    expected = np.r_[sizes * (-1) ** np.arange(len(sizes)), np.zeros(n_without)]
    weights = borrowing.optimal_weights(expected)
    assert weights.mean() == pytest.approx(1)
    assert weights.min() == pytest.approx(0.1)
    assert np.all((weights[0] - weights[1]) * expected >= 0)


@pytest.mark.parametrize("is_related", [True, False])
def test_weights_keep_the_fdr_and_add_power_where_they_are_right(is_related):
    rng = np.random.default_rng(0)
    expected = np.where(np.arange(3160) < 100, 2.2, 0)
    shares = []
    for _ in range(150):
        true = (expected > 0) & (rng.random(3160) > 0.2) if is_related else rng.random(3160) < 0.02
        z = rng.standard_normal(3160) + (2.2 if is_related else 4) * true
        test = weighted_test(z, expected)
        found = test.significant[test.once]
        assert np.all(np.abs(z[found]) > 1.959)
        plain = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))) <= 0.05
        shares.append(
            [np.sum(found & ~true) / max(found.sum(), 1), found[true].mean(), plain[true].mean()]
        )
    fdr, power, plain_power = np.mean(shares, axis=0)
    assert fdr < 0.06
    assert power > (5 if is_related else 0.6) * plain_power


def test_shrinkage_comes_close_to_the_posterior_mean():
    rng = np.random.default_rng(1)
    mean = rng.normal(0, 1, 50_000)
    truth = mean + rng.normal(0, 0.3, len(mean))
    estimate = truth + rng.normal(0, 0.4, len(mean))
    cohort = CohortMean(mean, np.full(len(mean), 1e-6))
    shrunk = borrowing.shrunk(estimate, np.full(len(mean), 0.4), cohort)
    posterior = mean + 0.09 / (0.09 + 0.16) * (estimate - mean)
    assert np.sqrt(np.mean((shrunk - posterior) ** 2)) < 0.01


def test_a_new_person_s_percentile_is_uniform():
    draws = np.random.default_rng(2).lognormal(size=(40, 4000))
    ranks = borrowing.percentile(draws[0], draws[1:])
    assert np.mean(ranks > 95) == pytest.approx(0.05, abs=0.01)
    assert np.mean(ranks < 25) == pytest.approx(0.25, abs=0.02)


def test_distances_are_interpolated_in_the_reciprocal_of_length():
    lengths = np.array([[400.0, 200, 100], [300, 150, 75]])
    distances = (1 + 60 / lengths)[..., None]
    np.testing.assert_allclose(borrowing.at_length(distances, lengths, 120), 1.5)
    np.testing.assert_allclose(borrowing.at_length(distances, lengths, 900)[:, 0], [1.15, 1.2])
