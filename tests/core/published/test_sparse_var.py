import numpy as np
import pytest
from numpy.testing import assert_allclose

import fmri_varme as fv
from fmri_varme.core.frames import prepare
from fmri_varme.core.published.tuning import Holdout
from tests.notices import find, warns


def banded(seed, p=50, frames=1000, **variances):
    truth = fv.simulate_network("banded", p, seed=seed)
    return truth, fv.simulate_series(truth, frames, seed=seed + 1000, **variances)


def error(model, truth):
    return np.linalg.norm(model.transition_ - truth)


def test_size_fdr_and_power_with_default_settings():
    rejected, shares, powers = [], [], []
    for seed in range(30):
        truth, y = banded(seed, 30)
        model = fv.SparseVAR(standardize=False).fit(y)
        rejected.append(model.test(null=truth, subset="all").global_p < 0.05)
        found = model.test(subset="all").significant
        shares.append(found[truth == 0].sum() / found.sum())
        powers.append(found[truth != 0].mean())
    assert sum(rejected) <= 4
    assert np.mean(shares) < 0.065
    assert np.mean(powers) > 0.9


def test_the_start_follows_unequal_variances():
    truth, y = banded(0, state_var=4, measurement_var=1)
    even = (0.1 * np.eye(50), y.var() / 2, y.var() / 2)
    ours, plain = (fv.SparseVAR(init=i, standardize=False).fit(y) for i in (None, even))
    spreads = [model.test(null=truth).z[truth != 0].std() for model in (ours, plain)]
    assert spreads[0] < 1.3 < 2 < spreads[1]


@pytest.mark.parametrize("share", [0.2, 0.7])
def test_the_refit_converges_to_the_truth_from_far(share):
    truth, y = banded(1)
    start = (0.1 * np.eye(50), (1 - share) * y.var(), share * y.var())
    model = fv.SparseVAR(refit=True, init=start, standardize=False).fit(y)
    assert model.converged_
    assert_allclose([model.state_var_, model.measurement_var_], 0.04, rtol=0.1)
    assert error(model, truth) < 0.6 * error(fv.SparseVAR(standardize=False).fit(y), truth)


def test_the_refit_does_not_collapse_with_p_near_t():
    model = fv.SparseVAR(refit=True, standardize=False).fit(banded(2, 200, 240)[1])
    assert_allclose([model.state_var_, model.measurement_var_], 0.04, rtol=0.4)


def test_sparse_em_beats_the_baselines():
    truth, y = banded(3)
    best = error(fv.SparseVAR(standardize=False).fit(y), truth)
    for baseline in (fv.DenseEM, fv.LassoVAR, fv.DantzigVAR):
        assert best < error(baseline(standardize=False).fit(y), truth) < np.linalg.norm(truth)


@pytest.mark.parametrize("name", ["LassoVAR", "DantzigVAR"])
def test_without_a_penalty_the_baselines_are_least_squares(name):
    y = banded(4, 5)[1]
    y -= y.mean(axis=0)
    model = getattr(fv, name)(1e-9, standardize=False).fit(y)
    assert_allclose(model.transition_, np.linalg.lstsq(y[:-1], y[1:])[0].T, atol=1e-3)


def test_cross_validation_splits_as_the_paper_does():
    frames = prepare(banded(5, 3, 101)[1], standardize=False)
    holdout = Holdout.of(frames, 1)
    assert np.array_equal(holdout.after, frames.values[1:26])
    assert np.array_equal(holdout.train, np.arange(41, 101))


def test_the_early_end_of_the_search_finds_the_best_tau():
    y = banded(6, 20, 400)[1]
    grid = np.sqrt(np.log(20) / 399) * 2.0 ** (2 - np.arange(17) / 2)
    assert_allclose(
        fv.SparseVAR().fit(y).transition_, fv.SparseVAR(grid).fit(y).transition_, atol=1e-9
    )


def test_warnings():
    y = banded(7, 10, 600, measurement_var=0)[1]
    with warns("tau_at_grid_end", fv.FitWarning, end="smallest"):
        fv.SparseVAR([0.2, 0.15]).fit(y)
    with warns("variance_at_boundary", fv.FitWarning, noise="measurement"):
        fv.SparseVAR(refit=True).fit(y[2:] + y[1:-1] + y[:-2])
    growing = y + 1.02 ** np.arange(600)[:, None] / 1000
    with warns("unstable", fv.FitWarning):
        model = fv.SparseVAR(1e-4).fit(growing)
    assert find(model.warnings_, "unstable").values["spectral_radius"] >= 1


@pytest.mark.parametrize(
    "options",
    [
        {"tau": "best"},
        {"max_iter": 0},
        {"tol": -1},
        {"init": (np.eye(5), 0, 1)},
        {"lags": 0},
        {"n_jobs": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(fv.InputError, match=next(iter(options))):
        fv.SparseVAR(**options).fit(banded(0, 5, 100)[1])


def test_the_statistic_for_two_lags_is_standard_normal_at_the_truth():
    truth = np.array([[[0.6, 0.4], [-0.3, 0.5]], [[-0.4, 0.2], [0.3, 0.2]]])
    tests = [
        fv.edge_test(
            fv.simulate_series(truth, 400, seed=seed), truth, 0.04, 0.04, null=truth, subset="all"
        )
        for seed in range(600)
    ]
    z = np.array([test.z for test in tests])
    assert np.abs(z.mean(axis=0)).max() < 0.2
    assert_allclose(z.std(axis=0), 1, atol=0.1)
    assert_allclose(
        np.mean(z[:, 0] * z[:, 1], axis=0), tests[0].lag_correlation[..., 0, 1], atol=0.13
    )
    assert np.mean([test.joint.p < 0.05 for test in tests]) == pytest.approx(0.05, abs=0.015)


def test_the_statistic_for_two_lags_forgives_a_slightly_wrong_estimate():
    truth = np.array([[[0.6, 0.4], [-0.3, 0.5]], [[-0.4, 0.2], [0.3, 0.2]]])
    y = fv.simulate_series(truth, 40_000, seed=0)
    exact, off = (fv.edge_test(y, a, 0.04, 0.04, null=truth).z for a in (truth, truth * 0.98))
    shifted = fv.edge_test(y, truth, 0.04, 0.04, null=truth * 0.98).z
    assert np.abs(off - exact).max() < 0.15 * np.abs(shifted - exact).max()


def test_the_statistic_for_many_lags_is_standard_normal_at_the_truth():
    transition = np.zeros((25, 6, 6))
    transition[0], transition[24] = 0.4 * np.eye(6), 0.3 * np.eye(6, k=1)
    y = fv.simulate_series(transition, 4000, state_var=1.0, measurement_var=0.5, seed=0)
    z = fv.edge_test(y, transition, 1.0, 0.5, null=transition, subset="all").z
    assert z.std() == pytest.approx(1, abs=0.1)
