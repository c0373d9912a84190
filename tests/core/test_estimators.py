"""What `SparseVAR` and `RobustVAR` both promise."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import fmri_varme as fv

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")


@pytest.fixture(params=["SparseVAR", "RobustVAR"])
def model(request):
    return getattr(fv, request.param)()


@pytest.fixture(scope="module")
def y():
    transition = 0.5 * np.eye(6)
    transition[4, 1] = 0.5
    return fv.simulate_series(transition, 700, measurement_var=0.02, seed=0)


def test_a_planted_edge_points_from_source_to_target(model, y):
    test = model.fit(pd.DataFrame(y, columns=list("abcdef"))).test(fdr=0.001)
    assert model.transition_[4, 1] > 0.2
    strongest = test.to_frame().sort_values("p").iloc[0]
    assert (strongest["source"], strongest["target"], strongest["significant"]) == ("b", "e", True)
    assert len(test.to_frame()) == 30
    assert test.global_p < 1e-6


def test_subsets_and_nulls(model, y):
    model.fit(y)
    mask = np.zeros((6, 6), dtype=bool)
    mask[:3, 3:] = True
    assert model.test(subset=mask).global_p > 0.01
    assert not model.test(subset=mask).significant[4, 1]
    assert model.test(subset="all").significant.diagonal().all()
    null = np.zeros((6, 6))
    null[4, 1] = 0.5 * y[:, 1].std() / y[:, 4].std()
    assert abs(model.test(null=null).z[4, 1]) < 3


@pytest.mark.parametrize("standardize", [True, False])
def test_units_and_levels_do_not_matter(model, y, standardize):
    model.set_params(standardize=standardize)
    z, n_iter = model.fit(y).test().z, model.n_iter_
    assert_allclose(model.fit(y * 1e5 + 3e4).test().z, z, atol=1e-6)
    assert model.n_iter_ == n_iter


def test_the_order_of_regions_and_runs_does_not_matter(model, y):
    model.set_params(**({"tau": 0.02} if isinstance(model, fv.SparseVAR) else {}))
    order = [3, 1, 5, 0, 2, 4]
    z = model.fit([y[:300], y[300:]]).test().z
    other = model.fit([y[300:, order] * 4, y[:300, order] - 9]).test().z
    assert_allclose(other, z[np.ix_(order, order)], atol=0.15)


def test_no_lag_crosses_a_gap_or_a_join(model):
    # Region 0 ends each stretch with the spike that region 1 begins the next with.
    rng = np.random.default_rng(0)
    runs = rng.normal(size=(60, 12, 4))
    spikes = 4 * rng.choice([-1, 1], 59)
    runs[:-1, -1, 0], runs[1:, 0, 1] = spikes, spikes
    assert model.fit(np.vstack(runs)).test().z[1, 0] > 4
    gapped = np.vstack([np.vstack([run, np.full(4, np.nan)]) for run in runs])
    assert abs(model.fit(gapped).test().z[1, 0]) < 3
    assert model.n_pairs_ == 60 * 11
    assert abs(model.fit(list(runs)).test().z[1, 0]) < 3


def test_the_fdr_holds_with_runs_and_censoring(model):
    shares, powers = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        truth = fv.simulate_network("banded", 20, seed=rng)
        runs = [fv.simulate_series(truth, n, seed=rng) + n for n in (250, 300, 350, 400)]
        for run in runs:
            run[np.repeat(rng.random(len(run) // 5) < 0.15, 5)] = np.nan
        found = model.fit(runs).test().significant
        shares.append((found & (truth == 0)).sum() / found.sum())
        powers.append((found & (truth != 0)).sum() / 38)
    assert np.mean(shares) < 0.07
    assert np.mean(powers) > 0.8


def test_two_lags(model):
    truth = np.array([0.4 * np.eye(12), 0.3 * np.roll(np.eye(12), 5, axis=1)])
    test = model.set_params(lags=2).fit(fv.simulate_series(truth, 2000, seed=1)).test()
    assert model.transition_.shape == test.z.shape == test.significant.shape == (2, 12, 12)
    assert test.significant[1][truth[1] != 0].mean() > 0.9
    assert test.significant[truth == 0].sum() <= 2
    assert test.joint.significant[truth[1] != 0].all()
    assert set(test.to_frame()["lag"]) == {1, 2}


def test_lags_are_chosen_by_prediction(model):
    one, two = np.array([0.6 * np.eye(8)]), np.array([0.3 * np.eye(8), 0.5 * np.eye(8)[::-1]])
    model.set_params(lags="cv")
    assert [model.fit(fv.simulate_series(a, 1500, seed=2)).lags_ for a in (one, two)] == [1, 2]


def test_more_regions_than_frames_and_any_number_of_threads(model):
    y = fv.simulate_series(fv.simulate_network("banded", 110, seed=0), 80, seed=0)
    one, two = (model.set_params(n_jobs=n).fit(y).test().z for n in (1, 2))
    assert np.array_equal(one, two)
    assert 0.7 < one.std() < 1.3


def test_scikit_learn_conventions(model, y):
    with pytest.raises(NotFittedError):
        model.test()
    before = y.copy()
    fitted = clone(model).fit(y)
    assert np.array_equal(y, before)
    assert fitted.get_params() == model.get_params()
    assert np.array_equal(pickle.loads(pickle.dumps(fitted)).test().z, fitted.test().z)
    assert fitted.converged_
    assert len(fitted.history_) == fitted.n_iter_
    with pytest.warns(ConvergenceWarning):
        assert not model.set_params(max_iter=1).fit(y).converged_


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y: y[:15], "Too few usable frames"),
        (lambda y: np.where(np.arange(700)[:, None] % 3, y, np.nan), "Too few usable frames"),
        (lambda y: y * np.nan, "Too few usable frames"),
        (lambda y: y[:, 0], "frames by regions"),
        (lambda y: [y, y[:, :3]], "same regions"),
        (lambda y: np.c_[y, np.ones(700)], "Column 6 .* constant"),
        (lambda y: np.where(y == y[5, 2], np.inf, y), "Column 2 .* frame 5"),
        (lambda y: [pd.DataFrame(y), pd.DataFrame(y).iloc[:, ::-1]], "column names"),
        (lambda y: y.astype(complex), "real numbers"),
        (lambda y: np.zeros((30, 6000)), "limit"),
    ],
)
def test_bad_series(model, y, spoil, cause):
    with pytest.raises(fv.InputError, match=cause):
        model.fit(spoil(y))


@pytest.mark.parametrize(
    "options", [{"fdr": 5}, {"subset": "some"}, {"subset": np.eye(6)}, {"null": np.eye(3)}]
)
def test_bad_test_options(model, y, options):
    with pytest.raises(fv.InputError, match=next(iter(options))):
        model.fit(y).test(**options)
