"""Decisions on unordered pairs, and their counts per module pair."""

import numpy as np
import pytest
from scipy import stats

import fmri_varme as fv
from fmri_varme.core.stats.pairs import PairTest, enrichment


def pair_test(z):
    z = np.triu(z, 1) + np.triu(z, 1).T
    return fv.PairTest("coupling", z, z * 0 + 1, z, ~np.eye(len(z), dtype=bool), 0.05, marginal_z=z)


@pytest.mark.parametrize(("share", "positive"), [(0, 1), (0.05, 1), (0.05, 0.5), (0.5, 0.9)])
def test_the_two_stages_keep_the_fdr(share, positive):
    rng, shares = np.random.default_rng(0), []
    for _ in range(600):
        true = rng.random((20, 20)) < share
        signs = np.where(rng.random((20, 20)) < positive, 1, -1)
        found = np.triu(pair_test(rng.normal(size=(20, 20)) + 3.5 * true * signs).significant)
        shares.append((found & ~true).sum() / max(found.sum(), 1))
    assert 0.025 < np.mean(shares) < 0.05 + 2 * stats.sem(shares)


def test_enrichment_of_one_pair_is_its_chance_of_falling_in_the_block():
    z = np.zeros((10, 10))
    z[0, 1] = 9
    pooled = enrichment(pair_test(z), np.eye(3)[[0] * 4 + [1] * 5 + [2]])
    assert pooled.p[0, 0] == pytest.approx(6 / 45, abs=0.02)
    assert pooled.p[0, 1] == pooled.p[1, 1] == 1
    assert np.isnan(pooled.p[2, 2])


def test_a_block_is_not_enriched_for_having_more_tested_pairs():
    module = np.repeat(np.arange(4), 20)
    tested = np.abs(module[:, None] - module) > 1  # half of the blocks, as if the rest were near
    z = np.triu(5.0 * (np.random.default_rng(0).random(tested.shape) < 0.2), 1)
    test = PairTest("coupling", z + z.T, None, z + z.T, tested, 0.05)
    assert np.nanmin(enrichment(test, np.eye(4)[module]).p) > 0.02
    z[:20, 60:] = 5
    test = PairTest("coupling", z + z.T, None, z + z.T, tested, 0.05)
    assert enrichment(test, np.eye(4)[module]).p[0, 3] < 0.001
