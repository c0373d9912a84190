import numpy as np
import pytest
import statsmodels.api as sm
from nilearn.mass_univariate import permuted_ols
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.stats.multivariate import test_mvmean as hotelling

from fmri_varme.core.stats.clusters import Clusters
from fmri_varme.core.stats.regression import fit_effect
from fmri_varme.core.stats.tails import RatioTail
from fmri_varme.core.stats.thresholds import two_sided_p
from fmri_varme.errors import InputError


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


def sandwich(y, design, families, n_tested):
    """CR2 as Bell and McCaffrey write it: coefficients, variance, and each family's weights."""
    bread = np.linalg.inv(design.T @ design)
    rest = np.eye(len(y)) - design @ bread @ design.T
    weights = np.array(
        [
            (bread @ design[own].T)[-n_tested:]
            @ np.linalg.inv(linalg.sqrtm(rest[np.ix_(own, own)]))
            @ rest[own]
            for own in (families == label for label in np.unique(families))
        ]
    )
    scores = (weights @ y).reshape(len(weights), -1)
    return (bread @ design.T @ y)[-n_tested:].ravel(), scores.T @ scores, weights


@pytest.fixture
def relatives():
    rng = np.random.default_rng(3)
    families = rng.permutation(np.repeat(3 * np.arange(18), [1, 2, 4] * 6))
    return (
        rng,
        np.c_[np.ones(42), rng.normal(size=42), rng.normal(size=(54, 2))[families]],
        families,
    )


@pytest.mark.parametrize(("n_tested", "lags"), [(1, 1), (1, 3), (2, 1), (2, 2)])
def test_families_get_the_textbook_s_sandwich(relatives, n_tested, lags):
    rng, design, families = relatives
    y, width = rng.normal(size=(42, lags)), n_tested * lags
    found = fit_effect(y[:, None], design, families=families, n_tested=n_tested)
    effect, variance, weights = sandwich(y, design, families, n_tested)
    # Tipton and Pustejovsky's degrees of freedom, with each lag as further columns.
    root = np.linalg.inv(linalg.sqrtm(np.linalg.inv(design.T @ design)[-n_tested:, -n_tested:]))
    p = np.array([np.kron(root @ own, np.eye(lags)) for own in weights])
    inner = np.einsum("gsn,htn->stgh", p, p)
    spread = np.einsum("ssgh,ttgh->", inner, inner) + np.einsum("stgh,sthg->", inner, inner)
    eta = width * (width + 1) / spread
    assert found.dof == pytest.approx(eta - width + 1)
    wald = effect @ np.linalg.solve(variance, effect)
    assert found.f[0] == pytest.approx(wald * found.dof / (eta * width))
    if n_tested == 1:
        assert (found.estimate[0], found.se[0]) == pytest.approx(
            (effect.sum(), variance.sum() ** 0.5)
        )


def test_families_of_one_get_statsmodels_hc2(study):
    outcomes, design = study
    wanted = [sm.OLS(y, design).fit(cov_type="HC2").bse[-1] for y in outcomes[..., 0].T]
    assert_allclose(fit_effect(outcomes, design, families=np.arange(25)).se, wanted)


def test_what_twins_share_is_tested_on_their_means_far_into_the_tail():
    y = np.random.default_rng(4).normal(size=(40, 5, 1)) + np.array([[0], [0.3], [1], [5], [100]])
    found = fit_effect(y, np.ones((40, 1)), families=np.arange(40) // 2)
    wanted = stats.ttest_1samp((y[::2] + y[1::2])[..., 0], 0)
    assert_allclose(two_sided_p(found.z), wanted.pvalue, rtol=1e-4)


@pytest.mark.parametrize("shared", [0, 0.9])
def test_the_exact_tail_is_the_simulated_one(relatives, shared):
    rng, design, families = relatives
    y = shared**0.5 * rng.normal(size=(54, 100_000))[families]
    y += (1 - shared) ** 0.5 * rng.normal(size=y.shape)
    found = fit_effect(y[..., None], design, families=families)
    tail = RatioTail(Clusters(np.linalg.qr(design)[0], families, 1, 1)._covariance(shared))
    for level in (0.2, 0.005):
        assert np.mean(two_sided_p(tail.z(found.f**0.5)) < level) == pytest.approx(level, rel=0.13)
        assert np.mean(two_sided_p(found.z) < level) < 1.13 * level


@pytest.mark.parametrize(("n_tested", "lags"), [(1, 1), (2, 2)])
def test_the_bootstrap_s_products_equal_refitting(relatives, n_tested, lags):
    rng, design, families = relatives
    y, signs = rng.normal(size=(42, 2, lags)), rng.choice([-1.0, 1.0], (3, 18))
    found = Clusters(np.linalg.qr(design)[0], families, n_tested, lags).statistics(signs, y)[2]
    for flips, wald in zip(signs, found[:, 1], strict=True):
        flipped = flips[families // 3, None] * y[:, 1]
        effect, variance, _ = sandwich(flipped, design, families, n_tested)
        assert wald == pytest.approx(effect @ np.linalg.solve(variance, effect))


def test_few_families_give_no_small_permutation_p():
    x = np.array([-1.0, 0, 0.5, 3]).repeat(3)
    y = np.random.default_rng(5).normal(size=12) + 50 * x
    found = fit_effect(y[:, None, None], np.c_[np.ones(12), x], 999, np.arange(12) // 3)
    assert found.family_p[0] > 0.1  # 2 of the 16 flips give the data back


def test_an_effect_of_one_family_is_refused():
    families = np.arange(20) // 2
    with pytest.raises(InputError, match="one family"):
        fit_effect(np.eye(20)[..., None], np.c_[np.ones(20), families == 0], families=families)
