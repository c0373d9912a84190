"""Leakage removal, on block means that are a known mixture of planted weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.blocks import remove_leakage
from fmri_varme.core.cohort.contrast import GroupContrast

N, BLOCKS = 40, 6
MEAN = GroupContrast(np.ones((N, 1)))


def mixed(weights, lags, own_diffuse=0.8):
    """Whole and diffuse means with sampling error, and the response that made them."""
    rng = np.random.default_rng(0)
    size = BLOCKS * lags
    own = np.kron(np.eye(BLOCKS), np.ones((lags, lags))) > 0
    on_whole = np.where(own, np.eye(size), rng.uniform(0.1, 0.2, (size, size)))
    on_diffuse = np.where(own, own_diffuse * np.eye(size), 0.5 * on_whole)
    on_whole, on_diffuse = (m.reshape(BLOCKS, lags, BLOCKS, lags) for m in (on_whole, on_diffuse))
    error = rng.normal(0, 0.05, (N, BLOCKS, lags))
    error -= error.mean(axis=0)
    whole, diffuse = (np.tensordot(weights, m, 2) + error for m in (on_whole, on_diffuse))
    return whole, diffuse, lambda block: (on_whole[block], on_diffuse[block])


@pytest.mark.parametrize("lags", [1, 2])
def test_a_block_keeps_its_own_effect_and_loses_the_others(lags):
    weights = np.zeros((BLOCKS, lags))
    weights[1, 0], weights[4, -1] = 1.0, 0.6
    whole, diffuse, response = mixed(weights, lags)
    assert np.abs(whole.mean(axis=0) - weights).max() > 0.15
    assert_allclose(remove_leakage(whole, diffuse, response, MEAN).mean(axis=0), weights, atol=1e-9)


def test_without_an_evident_block_nothing_changes():
    whole, diffuse, _ = mixed(np.full((BLOCKS, 1), 0.005), 1)
    assert remove_leakage(whole, diffuse, None, MEAN) is whole


def test_a_block_whose_weight_hardly_shows_in_its_own_mean_is_not_fitted(monkeypatch):
    whole, diffuse, response = mixed(np.zeros((BLOCKS, 1)), 1, own_diffuse=0.01)
    whole[:, 2] += 0.1
    diffuse[:, 2] += 0.1
    assert_allclose(remove_leakage(whole, diffuse, response, MEAN), whole)
    monkeypatch.setattr(constants, "MIN_SLOPE", 0)
    change = remove_leakage(whole, diffuse, response, MEAN) - whole
    assert np.abs(change.mean(axis=0)).max() > 0.1  # more than the only effect that there is
