"""Each tuned part of the lagged second pass: a synthetic cohort with it, and then without it."""

import numpy as np
import pytest

from fmri_varme.core.cohort import constants, contrast, lagged, scores
from tests.core.cohort.synthetic import (
    four_modules,
    high_passed,
    ring,
    scans_of,
    second_pass,
    series,
)

FOUND = 3.5  # a null z passes this once in 2,000 times


def null(edges):
    return (edges == 0) & ~np.eye(len(edges), dtype=bool)


def n_false(found, edges):
    return np.sum(np.abs(found.z[null(edges)]) > FOUND)


def n_true(found, edges):
    return np.sum(np.abs(found.z[edges != 0]) > FOUND)


def n_needless(found, edges):
    """The members of conditioning sets that are no true source."""
    return np.sum(found.fit.conditioning[null(edges)])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_filter_beside_edges(rng, monkeypatch):
    edges = 0.2 * ring(48)
    runs = [high_passed(series(rng, edges, 400), 0.04) for _ in range(50)]
    scans = scans_of(runs)
    assert n_false(second_pass(scans), edges) < 15  # of 2,208
    with monkeypatch.context() as patch:
        patch.setattr(constants, "TARGET_BIAS_SD", 1e-6)
        assert n_false(second_pass(scans), edges) > 35
    monkeypatch.setattr(constants, "FUTURE_POLE", 0)
    assert n_false(second_pass(scans_of(runs)), edges) > 35


def test_a_filter_in_some_regions_only(rng, monkeypatch):
    none = np.zeros((32, 32))
    runs = [series(rng, none, 1000) for _ in range(80)]
    for y in runs:
        y[:, ::3] = high_passed(y[:, ::3])
    scans = scans_of(runs)
    assert n_false(second_pass(scans), none) < 15  # of 992
    monkeypatch.setattr(constants, "SOURCE_BIAS_SDS", np.array([1e-6]))
    assert n_false(second_pass(scans), none) > 25


def test_a_filter_on_slow_and_fast_regions(rng, monkeypatch):
    none = np.zeros((24, 24))
    scans = scans_of(high_passed(series(rng, none, 1000, own=(0.2, 0.9)), 0.06) for _ in range(100))
    assert n_false(second_pass(scans), none) <= 6  # of 552
    basis = scores.persistence_basis
    monkeypatch.setattr(scores, "persistence_basis", lambda own: basis(np.zeros_like(own)))
    assert n_false(second_pass(scans), none) >= 10


def test_a_mild_filter_in_many_scans(rng, monkeypatch):
    none = np.zeros((24, 24))
    scans = scans_of(high_passed(series(rng, none, 1500), 0.02) for _ in range(150))
    assert n_needless(second_pass(scans), none) <= 2
    monkeypatch.setattr(constants, "USUAL_BIAS", 0)
    assert n_needless(second_pass(scans), none) >= 6


def test_short_scans_of_independent_regions(rng, monkeypatch):
    none = np.zeros((48, 48))
    scans = scans_of(series(rng, none, 60, state=np.eye(48)) for _ in range(20))
    assert second_pass(scans).z[null(none)].std() == pytest.approx(1, abs=0.07)
    monkeypatch.setattr(constants, "CLEAR_PATTERN", 0)
    assert second_pass(scans).z[null(none)].std() < 0.88


def test_a_hub(rng, monkeypatch):
    edges = np.zeros((16, 16))
    edges[0, 4:8] = edges[15, 8:12] = 0.15
    scans = scans_of(series(rng, edges) for _ in range(30))
    assert n_true(second_pass(scans), edges) == 8
    monkeypatch.setattr(lagged, "first_set", lambda *given: ())
    assert n_true(second_pass(scans), edges) <= 6


def test_strong_edges(rng, monkeypatch):
    edges = 0.4 * ring(16)
    scans = scans_of(series(rng, edges, 2000, own=(0.4, 0.55)) for _ in range(40))
    found = second_pass(scans)
    assert n_needless(found, edges) < 20
    with monkeypatch.context() as patch:
        patch.setattr(constants, "ROUNDS", 1)
        assert n_needless(second_pass(scans), edges) > 30
    monkeypatch.setattr(constants, "MAX_CONDITIONING", 0)
    assert n_false(found, edges) <= 1
    assert n_false(second_pass(scans), edges) > 20


def test_near_twins(rng, monkeypatch):
    state = four_modules(16)
    state[np.kron(np.eye(8), [[0, 1], [1, 0]]) > 0] = 0.97
    edges = np.zeros((16, 16))
    edges[8:, :8:2] = 0.1 * np.repeat(np.eye(4), 2, axis=0)
    scans = scans_of(series(rng, edges, state=state, own=(0.6, 0.6)) for _ in range(30))
    found = second_pass(scans)
    assert n_false(found, edges) <= 1
    assert np.abs(found.estimate).max() < 0.3
    with monkeypatch.context() as patch:
        patch.setattr(constants, "MAX_RIVALS", 0)
        assert n_false(second_pass(scans), edges) >= 4
    monkeypatch.setattr(constants, "MIN_SLOPE", -np.inf)
    assert np.abs(second_pass(scans).estimate).max() > 1


def test_a_noisier_group(rng, monkeypatch):
    group = np.arange(40) % 2
    noisier = 2.0 * (np.arange(16) % 3 == 0)
    scans = scans_of(series(rng, 0.25 * ring(16), 1500, 0.2 + k * noisier) for k in group)
    no_difference = np.zeros((16, 16))
    assert n_false(second_pass(scans, group), no_difference) <= 1
    monkeypatch.setattr(
        scores, "edges_of_scan", lambda edges, at, *noise: np.tensordot(at, edges, 1)
    )
    assert n_false(second_pass(scans, group), no_difference) >= 7


def autoregressions(scans, design):
    moments = [scan() for scan in scans]
    own = np.diag_indices(len(moments[0]["targets"]))
    return scores.fit_autoregression(
        np.array([m["targets"][own] for m in moments]),
        np.array([m["regressors"][own] for m in moments]),
        np.array([m["covariance"] for m in moments]),
        np.array([m["leak"][None] for m in moments]),
        contrast.GroupContrast(design),
    )


def test_a_region_that_is_nearly_all_noise(rng, monkeypatch):
    noise = [200, 0.5, 0.5, 0.5]
    scans = scans_of(series(rng, np.zeros((4, 4)), 300, noise) for _ in range(30))
    mean = np.ones((30, 1))
    assert np.abs(autoregressions(scans, mean).coefficients).max() < 1
    monkeypatch.setattr(constants, "AUTOREGRESSION_SD", 100)
    monkeypatch.setattr(constants, "NOISE_SD", 100)
    assert np.abs(autoregressions(scans, mean).coefficients).max() > 2


def test_a_region_that_is_noisy_in_one_group(rng, monkeypatch):
    # Every signal has variance 0.98, so the second group's first region is 75% noise.
    group = np.arange(60) % 2
    options = {"state": np.eye(8), "own": (0.7, 0.7)}
    noises = (0.2 + 2.8 * k * np.eye(8)[0] for k in group)
    scans = scans_of(series(rng, np.zeros((8, 8)), 300, noise, **options) for noise in noises)
    design = np.column_stack([np.ones(60), group])
    assert autoregressions(scans, design).noise[group == 1, 0].mean() == pytest.approx(
        0.75, abs=0.05
    )
    monkeypatch.setattr(contrast.GroupContrast, "fitted", lambda self, x: x.mean(axis=(0, 1)))
    assert autoregressions(scans, design).noise[group == 1, 0].mean() < 0.69
