import numpy as np
import pytest

import fmri_varme as fv
from tests.imaging.builders import autoregression, nifti, noise, spheres
from tests.notices import warns

VALUES = autoregression(100, 4)
BAD = np.isin(np.arange(100), [0, 30, 31, 77])
ZEROED = np.where(BAD[:, None], 0, VALUES + 50)
DESIGN = np.c_[np.ones(100), np.arange(100), np.eye(100)[:, BAD]]
RESIDUALS = VALUES - DESIGN @ np.linalg.lstsq(DESIGN, VALUES, rcond=None)[0]
FILLED = {
    "zeroed": ZEROED,
    "then standardised": (ZEROED - ZEROED.mean(axis=0)) / ZEROED.std(axis=0),
    "spike regressors": RESIDUALS,
    "with the mean put back": RESIDUALS + 1000,
    "beside unusable regions": np.c_[ZEROED, np.full(100, np.nan), np.ones(100)],
}
ORDINARY = {
    "from rest": np.r_[np.zeros((1, 4)), VALUES],
    "counts": np.random.default_rng(0).poisson(0.5, (100, 3)),
    "one spike": VALUES + 1e12 * np.eye(100)[:, [5]],
    "one region is zero": np.c_[VALUES, ZEROED[:, 0]],
}


@pytest.mark.parametrize("kind", FILLED)
def test_filled_frames_are_censored(kind):
    with warns("blank_frames", frames=[1, 31, 32, 78]):
        series = fv.RegionSeries.from_array(FILLED[kind])
    np.testing.assert_array_equal(series.usable, ~BAD)


@pytest.mark.parametrize("kind", ORDINARY)
def test_measured_frames_are_kept(kind):
    assert fv.RegionSeries.from_array(ORDINARY[kind]).usable.all()


def test_an_image_s_zeroed_volumes_are_censored():
    with warns("blank_frames", frames=[1, 31, 32, 78]):
        series = fv.extract(nifti(noise(frames=100) * ~BAD), spheres((0, 0, 0), (6, 6, 6)))
    np.testing.assert_array_equal(series.usable, ~BAD)
