import itertools

import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from fmri_varme.core.stats import sum_of_squares as ss
from fmri_varme.core.stats.network_tests import cross_validated, largest_clusters, network_tests


def run(values, design, p, n_tested=1, units=None, n_draws=199, seed=0):
    units = np.arange(len(values)) if units is None else units
    draws = ss.flipped(design, n_tested, units, n_draws, seed)
    member = np.eye(2)[np.arange(p) // (p // 2)]
    return network_tests(values, ~np.tri(p, dtype=bool), member, design, draws)[0]


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 3))
def test_the_covariance_is_recovered_from_its_residuals_mean(seed, size, k):
    rng = np.random.default_rng(seed)
    units = rng.permutation(np.repeat(np.arange(12), size))
    same = units[:, None] == units
    root = rng.standard_normal(same.shape) * same
    held = np.linalg.qr(rng.standard_normal((len(units), k)))[0]
    left = np.eye(len(units)) - held @ held.T
    products = (left @ root @ root.T @ left)[same][:, None]
    found = ss.unbiased_covariance(products, held, *np.nonzero(same))
    np.testing.assert_allclose(found[:, 0], (root @ root.T)[same], atol=2e-2)


def test_for_a_mean_the_statistic_is_chen_and_qin_s():
    values = np.random.default_rng(0).standard_normal((7, 15)) + 0.3
    unit = values / np.linalg.norm(values, axis=0)
    distinct = sum(unit[i] @ unit[j] for i, j in itertools.permutations(range(7), 2))
    found = run(values, np.ones((7, 1)), 6)
    assert found.variance_explained[0] == pytest.approx(distinct / 7 / 15, rel=1e-4)
    exact = stats.permutation_test(
        (np.ones(7),), lambda signs: np.sum((signs @ unit) ** 2), permutation_type="samples",
        alternative="greater", vectorized=False,
    )  # fmt: skip
    assert found.p[0] == pytest.approx(exact.pvalue)


def test_squared_correlations_are_partial_r_squared():
    rng = np.random.default_rng(1)
    design, values = np.c_[np.ones(20), rng.standard_normal((20, 3))], rng.standard_normal((20, 5))
    draws = ss.flipped(design, 2, np.arange(20), 3, 0)
    found = ss.squared_correlations(ss.unit_residuals(values, draws.held), draws.tested)[:, 0]
    full, reduced = (np.linalg.lstsq(x, values, rcond=None)[1] for x in (design, design[:, :2]))
    np.testing.assert_allclose(found, 1 - full / reduced, atol=1e-5)


@given(st.integers(0, 1000))
def test_the_largest_cluster_is_networkx_s(seed):
    first, second = np.triu_indices(14, 1)
    above = np.random.default_rng(seed).random((len(first), 4)) < [0, 0.03, 0.1, 0.3]
    for column, found in zip(above.T, largest_clusters(above, first, second), strict=True):
        graph = networkx.Graph(zip(first[column], second[column], strict=True))
        parts = networkx.connected_components(graph)
        assert found == max((graph.subgraph(part).size() for part in parts), default=0)


def rejections(make, p=16, n=150):
    found = []
    for seed in range(n):
        values, design, units = make(np.random.default_rng(seed), p * (p - 1) // 2)
        tests = run(values, design, p, units=units, seed=seed)
        regions = stats.false_discovery_control(tests.p[1 : 1 + p]).min()
        found.append([tests.p[0], regions, tests.cluster_p.min(initial=1)])
    return np.mean(np.array(found) <= 0.05, axis=0)


def test_a_small_noisy_group_is_no_effect():
    def make(rng, size):
        small = np.arange(60) < 15
        values = rng.standard_normal((60, size)) * np.where(small, 2, 1)[:, None]
        return values, np.c_[np.ones(60), rng.standard_normal(60), small], None

    assert rejections(make).max() <= 0.09


def test_twins_are_no_effect_once_they_are_named():
    def make(rng, size, named=True):
        family = np.arange(40) // 2
        values = rng.standard_normal((20, size))[family] + rng.standard_normal((40, size))
        return (
            values,
            np.c_[np.ones(40), rng.standard_normal(20)[family]],
            family if named else None,
        )

    assert rejections(make).max() <= 0.09
    assert rejections(lambda rng, size: make(rng, size, named=False), n=20)[0] > 0.5


def test_a_planted_effect_is_found_where_it_is():
    rng, (first, second) = np.random.default_rng(2), np.triu_indices(16, 1)
    x, planted = rng.standard_normal(80), (first == 3) & (second < 8)
    values = rng.standard_normal((80, 120)) + np.outer(x, -1.0 * planted)
    tests = run(values, np.c_[np.ones(80), x], 16, n_draws=999)
    assert tests.p[0] == 0.001
    assert tests.z[1:17].argmax() == 3
    within, between, unused, other = tests.p[17:]
    assert within < 0.001 < min(between, other)
    assert np.isnan(unused)
    assert (tests.cluster[planted] == 1).all()
    assert (tests.sign[planted] == -1).all()
    assert tests.cluster_p[0] < 0.05
    assert tests.cv_r > 0.3


def test_the_effect_sizes_are_zero_by_chance():
    sizes = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        design = np.c_[np.ones(30), rng.standard_normal((30, 2))]
        tests = run(rng.standard_normal((30, 120)) + design[:, 1:2], design, 16, n_draws=3)
        sizes.append([tests.cv_r, tests.variance_explained[0]])
    assert np.all(np.abs(np.mean(sizes, axis=0)) < 3 * stats.sem(sizes))


def test_a_prediction_does_not_see_its_own_unit_s_effect():
    rng = np.random.default_rng(3)
    held, x = np.full((20, 1), 20**-0.5), rng.standard_normal((20, 1))
    residuals, units = ss.unit_residuals(rng.standard_normal((20, 50)), held), np.arange(20) // 2
    changed = x + 5 * (units == 4)[:, None]
    before, after = (cross_validated(residuals, held, v, units)[1] for v in (x, changed))
    np.testing.assert_allclose(before[units == 4], after[units == 4], atol=1e-9)
    assert not np.allclose(before, after)


def test_two_copies_of_a_test_combine_to_its_own_p():
    statistics = np.random.default_rng(4).chisquare(3, (2, 500))
    statistics[:, 0] = 9
    alone = ss.significance(statistics[:1], 50).p[0]
    assert ss.combined_p(statistics[[0, 0]]) == alone
    assert 1.2 * alone < ss.combined_p(statistics) < 3 * alone


def test_a_constant_outcome_is_no_finding():
    draws = ss.flipped(np.c_[np.ones(9), np.arange(9.0)], 1, np.arange(9), 99, 0)
    residuals = ss.unit_residuals(np.full((9, 1), 0.3, np.float32), draws.held)
    terms = ss.noise_terms(residuals, sparse.csr_array(np.ones((1, 1))), draws)
    assert ss.significance(ss.squared_correlations(residuals, draws.tested) - terms, 9).p == 1
