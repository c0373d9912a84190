import numpy as np
import pytest

from fmri_varme import InputError, RegionSeries
from fmri_varme.imaging.copies import check_distinct
from tests.imaging.builders import autoregression

RUN, OTHER, NOISE = (autoregression(200, 20, seed=seed) for seed in range(3))
FRAMES = np.arange(200)[:, None]
GAINS = np.random.default_rng(0).normal(size=(3, 20))
TASK = 5 * np.c_[FRAMES // 15 % 3 == 0, FRAMES // 15 % 3 == 1, FRAMES / 20] @ GAINS
COPIES = {
    "an echo": 500 + 2 * RUN + 0.2 * NOISE,
    "trimmed": RUN[6:],
    "concatenated": np.r_[OTHER + 1000, RUN],
    "censored": np.where(FRAMES % 7 == 0, np.nan, RUN),
    "without the global signal": RUN - RUN.mean(axis=1, keepdims=True),
}


def check(*arrays):
    return check_distinct([RegionSeries.from_array(values) for values in arrays], "ABCD")


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_is_refused_in_either_order(kind):
    for pair in ((RUN, COPIES[kind]), (COPIES[kind], RUN)):
        with pytest.raises(InputError, match="B repeats A"):
            check(*pair)


def test_a_noisy_copy_draws_a_warning():
    (note,) = check(RUN, OTHER, RUN + NOISE)
    assert (note.code, note.values["runs"]) == ("runs_alike", ["A", "C"])


@pytest.mark.parametrize("regions", [3, 20])
def test_runs_that_share_a_strong_task_and_drift_are_distinct(regions):
    first, second = (RUN + TASK)[:, :regions], (OTHER + TASK)[:, :regions]
    assert np.corrcoef(first[:, 0], second[:, 0])[0, 1] > 0.8
    assert check(first, second) == []


def test_different_frames_of_one_run_are_distinct():
    blocks = FRAMES // 25 % 2 == 0
    assert check(RUN[:100], RUN[100:]) == []
    assert check(np.where(blocks, RUN, np.nan), np.where(blocks, np.nan, RUN)) == []
