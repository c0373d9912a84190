import numpy as np
import pandas as pd
import pytest

from fmri_varme.imaging.denoising.regression import denoise
from fmri_varme.imaging.series import RegionSeries
from tests.notices import warns

NOISE = RegionSeries.from_array(np.random.default_rng(0).normal(size=(200, 150)), tr=2)


def fir(onsets, duration, **options):
    events = pd.DataFrame({"onset": onsets, "duration": duration})
    return denoise(NOISE, events=events, task_model="fir", **options)


@pytest.mark.filterwarnings("ignore:.*too little freedom")
def test_frames_that_fir_fits_exactly_are_censored():
    # The run ends 10 frames into the second block, so the first's later lags are seen once.
    with warns("frames_fitted_exactly", n_frames=9):
        result = fir([20, 380], 20, high_pass=None)
    assert np.flatnonzero(~result.usable).tolist() == list(range(20, 29))
    half = (NOISE.values[10:20] - NOISE.values[190:]) / 2
    np.testing.assert_allclose(result.values[10:20], half, atol=1e-10)
    assert result.provenance["denoising"]["degrees_of_freedom"] == 200 - 19 - 1


@pytest.mark.parametrize("n_blocks", [2, 4])
def test_the_inflation_is_that_of_lagged_correlations_in_noise(n_blocks):
    period = 400 / n_blocks
    with warns("denoising_inflates_z", naming="flexible"):
        result = fir(period * np.arange(n_blocks), period - 20, fd_threshold=None, high_pass=None)
    y = result.values / result.values.std(axis=0)
    z = (y[1:].T @ y[:-1])[~np.eye(150, dtype=bool)] / np.sqrt(199)
    assert result.provenance["denoising"]["lag_inflation"] == pytest.approx(z.std(), rel=0.02)


def test_as_many_unrelated_regressors_draw_no_warning():
    result = denoise(NOISE, np.random.default_rng(1).normal(size=(200, 100)))
    assert result.provenance["denoising"]["degrees_of_freedom"] < 100
    assert not result.warnings
