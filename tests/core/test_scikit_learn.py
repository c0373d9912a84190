"""The estimators compose as scikit-learn's do, and predict."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import fmri_varme as fv

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.FitWarning")
every_estimator = pytest.mark.parametrize(
    "kind", [fv.SparseVAR, fv.RobustVAR, fv.DenseEM, fv.LassoVAR, fv.DantzigVAR]
)
TRUTH = 0.7 * np.eye(5) + 0.25 * np.eye(5, k=-1)
Y = 100 + fv.simulate_series(TRUTH, 500, measurement_var=0.02, seed=0) * np.arange(1, 6)


@every_estimator
def test_every_way_to_pass_the_series_gives_one_fit(kind):
    expected = kind().fit(Y)
    pipeline = make_pipeline(StandardScaler(), kind()).fit(Y)
    labelled = fv.RegionSeries.from_array(Y)
    for model in (kind().fit(y=Y), kind().fit(Y, Y[:, 0]), kind().fit(labelled), pipeline[-1]):
        np.testing.assert_allclose(model.transition_, expected.transition_, atol=1e-7)
    assert pipeline.score(Y) == pytest.approx(expected.score(Y))
    assert 0.3 < expected.score(Y) < 0.8
    with pytest.raises(fv.InputError, match="needs a series"):
        kind().fit()


def test_predictions_are_those_of_statsmodels_kalman_filter():
    model = fv.SparseVAR(standardize=False).fit(Y)
    eye, centred = np.eye(5), Y - Y.mean(axis=0)
    peer = KalmanFilter(5, 5, design=eye, selection=eye, transition=model.transition_)
    peer["state_cov"], peer["obs_cov"] = model.state_var_ * eye, model.measurement_var_ * eye
    peer.bind(centred)
    peer.initialize_stationary()
    expected = peer.filter().forecasts.T + Y.mean(axis=0)
    np.testing.assert_allclose(model.predict(Y)[50:], expected[50:], atol=1e-6)


@every_estimator
def test_residuals_keep_runs_and_gaps(kind):
    runs = [Y[:300].copy(), Y[300:]]
    runs[0][100:110] = np.nan
    model = kind().fit(runs)
    for run, guess, rest in zip(runs, model.predict(runs), model.residuals(runs), strict=True):
        np.testing.assert_allclose(guess + rest, run)
    np.testing.assert_allclose(model.predict(runs[0])[110], np.nanmean(runs[0], axis=0))


def test_a_grid_search_finds_the_second_lag():
    series = fv.simulate_series([0.5 * np.eye(4), -0.6 * np.eye(4)], 900, seed=1)
    search = GridSearchCV(fv.RobustVAR(), {"lags": [1, 2]}, cv=TimeSeriesSplit(2))
    assert search.fit(series).best_params_ == {"lags": 2}


def test_region_series_give_the_numbers_of_analyze():
    runs = [Y[:250].copy(), Y[250:]]
    runs[0][:, 2] = np.nan
    with pytest.warns(fv.DataWarning):
        runs = [fv.denoise(fv.RegionSeries.from_array(run, tr=2.0)) for run in runs]
    with pytest.warns(fv.DataWarning, match="Left out"):
        result = fv.analyze(runs, method="robust", diagnostics=False)
    model, kept = fv.RobustVAR().fit(runs), [0, 1, 3, 4]
    assert list(model.feature_names_in_) == [runs[0].names[j] for j in kept]
    np.testing.assert_array_equal(model.test().z, result.tests["robust"].z[np.ix_(kept, kept)])
    assert model.predict(runs[1]).shape == (250, 4)
    unaware = fv.RobustVAR().fit([run.values[:, kept] for run in runs])
    assert np.abs(unaware.test().z - model.test().z).max() > 0.01
    with pytest.raises(fv.InputError, match="different TRs"):
        fv.RobustVAR().fit([runs[0], replace(runs[1], tr=1.0)])


def test_prediction_needs_a_fit_to_the_same_regions():
    table = pd.DataFrame(Y, columns=list("abcde"))
    with pytest.raises(NotFittedError):
        fv.RobustVAR().predict(Y)
    for other in (Y[:, :4], table[list("bacde")]):
        with pytest.raises(fv.InputError, match="same regions"):
            fv.RobustVAR().fit(table).predict(other)
