import numpy as np
import pytest
import statsmodels.api as sm
from nilearn.mass_univariate import permuted_ols
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multivariate import test_mvmean as hotelling

from fmri_varme.core.stats.regression import fit_effect
from fmri_varme.core.stats.thresholds import two_sided_p


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(25), rng.normal(size=(25, 2))]
    return rng.normal(size=(25, 30, 1)) + design[:, 2:, None] * np.linspace(-1, 1, 30)[
        :, None
    ], design


def test_equals_statsmodels(study):
    outcomes, design = study
    found = fit_effect(outcomes, design)
    fits = [sm.OLS(column, design).fit() for column in outcomes[..., 0].T]
    assert_allclose(found.estimate, [fit.params[-1] for fit in fits])
    assert_allclose(found.se, [fit.bse[-1] for fit in fits])
    assert_allclose(two_sided_p(found.z), [fit.pvalues[-1] for fit in fits], rtol=1e-8)


def test_several_lags_give_hotelling_s_test():
    outcomes = np.random.default_rng(1).normal(0.3, size=(15, 4, 2))
    found = fit_effect(outcomes, np.ones((15, 1)))
    assert_allclose(two_sided_p(found.z), [hotelling(outcomes[:, j]).pvalue for j in range(4)])
    assert_allclose(found.se, stats.sem(outcomes.sum(axis=2)))


def test_permutations_agree_with_nilearn(study):
    outcomes, design = study
    options = {"n_perm": 3000, "random_state": 0, "verbose": 0, "output_type": "dict"}
    theirs = permuted_ols(design[:, 2:], outcomes[..., 0], design[:, 1:2], **options)
    assert_allclose(
        fit_effect(outcomes, design, 3000).family_p, 10 ** -theirs["logp_max_t"][0], atol=0.06
    )


def test_flipping_whole_families_keeps_the_level_with_twins():
    rng, families, rejected = np.random.default_rng(2), np.repeat(np.arange(20), 2), []
    for _ in range(150):
        outcomes = rng.normal(size=(20, 10, 1))[families] + 0.2 * rng.normal(size=(40, 10, 1))
        design = np.c_[np.ones(40), rng.normal(size=20)[families]]
        rejected.append(
            [fit_effect(outcomes, design, 99, f).family_p.min() <= 0.05 for f in (families, None)]
        )
    respected, ignored = np.mean(rejected, axis=0)
    assert respected < 0.1
    assert ignored > 0.25
