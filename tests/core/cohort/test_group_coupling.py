"""A group's partial correlations, against matrix inverses and planted noise."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fmri_varme as fv
from fmri_varme.core.cohort import coupling
from fmri_varme.core.cohort.coupling import GroupCoupling, coupling_moments, fit_group_coupling
from fmri_varme.core.cohort.store import Moments
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.spectra import correlation

LINKS = np.eye(5, k=1) + np.eye(5, k=-1)
CHAIN = correlation(np.linalg.inv(np.eye(5) - 0.45 * LINKS))
UPPER = np.triu_indices(5, 1)


def scan(latent, noise, dof=1e4):
    floor_dof = dof if noise.any() else np.inf
    overall = {"dof": np.array(dof), "floor_dof": np.array(floor_dof)}
    return Moments({"latent": latent, "noise": noise}, overall=overall)


def jitter(rng, size):
    values = rng.normal(0, size, (5, 5))
    return values + values.T


def partial_correlations(matrix):
    return -correlation(np.linalg.inv(matrix))[UPPER]


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_a_scan_s_values_are_exact_to_first_order(seed):
    own = CHAIN + jitter(np.random.default_rng(seed), 3e-4)
    zero = np.zeros((5, 5))
    group = GroupCoupling([scan(own, zero)], CHAIN, zero, LINKS > 0, 0.0, np.zeros(1, dtype=bool))
    exact = partial_correlations(own)
    change = np.abs(exact - partial_correlations(CHAIN)).max()
    np.testing.assert_allclose(group.partial()[0][UPPER], exact, atol=0.02 * change)
    np.testing.assert_allclose(group.marginal()[0][UPPER], correlation(own)[UPPER], atol=1e-5)


@pytest.mark.parametrize("noise", [0, 0.4])
def test_the_mean_is_the_latent_chain_whatever_each_scan_s_noise(noise):
    rng = np.random.default_rng(0)
    errors = [jitter(rng, 0.02) for _ in range(10)]
    scans = [
        scan(CHAIN + sign * error, noise * np.diag(rng.uniform(0, 2, 5)))
        for error in errors
        for sign in (1, -1)
    ]
    group = fit_group_coupling(scans)
    np.testing.assert_array_equal(group.conditioning, LINKS > 0)
    np.testing.assert_array_equal(group.has_floor, noise > 0)
    assert group.removed == pytest.approx(1 if noise else 0, abs=0.01)
    np.testing.assert_allclose(group.partial().mean(axis=0)[UPPER], 0.45 * LINKS[UPPER], atol=0.003)


def test_a_noisier_region_keeps_its_latent_covariances():
    def latent(noise_var):
        bold = fv.simulate_bold(
            "none", 12_000, drive=CHAIN, noise_var=noise_var, delay_spread=0, seed=0
        )
        return coupling_moments(Timing.of(bold.series))()["latent"]

    np.testing.assert_allclose(latent([0.2, 0.2, 2, 0.2, 0.2]), latent(0.2), atol=0.08)


def test_a_region_of_noise_is_not_scaled_up():
    options = {"drive": CHAIN, "noise_var": [0.3, 0.3, 100, 0.3, 0.3]}
    timings = [
        Timing.of(fv.simulate_bold("none", 600, seed=n, **options).series) for n in range(12)
    ]

    def largest_noise():
        return max(coupling_moments(timing)()["noise"][2, 2] for timing in timings)

    assert largest_noise() < 10
    with patch.object(coupling, "MIN_SIGNAL", 1e-6):
        assert largest_noise() > 100


def noisy_group(latent):
    rng = np.random.default_rng(0)
    scans = [scan(latent + jitter(rng, 0.002), 0.5 * np.eye(5), 1e6) for _ in range(20)]
    return fit_group_coupling(scans)


def test_regions_that_are_nearly_one_keep_some_noise():
    latent = 0.99 + 0.01 * np.eye(5)

    def error():
        found = noisy_group(latent).partial().mean(axis=0)[UPPER]
        return np.abs(found - partial_correlations(latent)).max()

    assert error() < 0.1
    with patch.object(constants, "KEPT_SIGNAL", -np.inf):
        assert error() > 0.5


def test_two_twins_are_not_conditioned_on_each_other():
    latent = 0.3 + 0.7 * np.eye(5)
    latent[[0, 1], [1, 0]] = 0.99

    def spread():
        return noisy_group(latent).partial().std(axis=0).max()

    usual = spread()
    with patch.object(coupling, "MIN_SLOPE", -1e9):
        assert spread() > 5 * usual
