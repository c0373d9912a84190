"""Runs whose sidecars list each frame's time."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from tests.imaging.builders import AFFINE, nifti, noise, saved
from tests.notices import warns

ATLAS = fv.load_atlas(nib.Nifti1Image(np.int16([[[1]], [[2]]]), AFFINE), labels=["a", "b"])
CLUSTERS = (16.0 * np.arange(12)[:, None] + 2.0 * np.arange(5)).ravel()


@pytest.fixture
def extracted(tmp_path):
    def extract(times, n_frames=None, header_tr=2.0, **options):
        (tmp_path / "bold.json").write_text(json.dumps({"VolumeTiming": list(times)}))
        image = nifti(noise((2, 1, 1), n_frames or len(times)), tr=header_tr)
        return fv.extract(saved(image, tmp_path / "bold.nii"), ATLAS, **options)

    return extract


@pytest.mark.parametrize("options", [{}, {"tr": 2}])
def test_pauses_are_censored_rows(extracted, options):
    with warns("pauses_censored", n_pauses=11):
        series = extracted(CLUSTERS, **options)
    np.testing.assert_array_equal(np.flatnonzero(series.usable) * series.tr, CLUSTERS)
    np.testing.assert_allclose(series.values[series.usable], noise((2, 1, 1), 60)[:, 0, 0].T)
    events = pd.DataFrame({"onset": [32, 128], "duration": 32})
    kept = fv.select_condition(series, events, "task", delay=0).usable
    assert np.flatnonzero(kept).tolist() == [k + n for k in (16, 24, 64, 72) for n in range(5)]


def test_a_pause_need_not_be_whole_frames(extracted):
    times = (10.3 * np.arange(20)[:, None] + 1.2 * np.arange(3)).ravel()
    with warns("pauses_censored", n_pauses=19):
        series = extracted(times + 7, header_tr=1.2)
    assert series.tr == 1.2
    assert (series.usable[1:] & series.usable[:-1]).sum() == 40
    assert np.abs(np.flatnonzero(series.usable) * 1.2 - times).max() < 0.6 + 1e-9


def test_flags_and_dropped_frames_count_the_frames_that_were_taken(extracted):
    with pytest.raises(fv.InputError, match="--dropped-frames"):
        extracted(CLUSTERS, 58)
    with warns("pauses_censored"):
        series = extracted(CLUSTERS, 58, dropped_frames=2, outliers=np.arange(58) == 4)
    assert np.flatnonzero(series.usable)[:5].tolist() == [2, 3, 4, 8, 10]


def test_a_table_has_pauses_too_and_its_confounds_a_row_for_each_frame_taken(tmp_path):
    values, confound = np.split(np.random.default_rng(0).normal(size=(60, 4)), [3], axis=1)
    pd.DataFrame(values + 5 * confound, columns=list("abc")).to_csv(tmp_path / "y.csv", index=False)
    (tmp_path / "y.json").write_text(json.dumps({"VolumeTiming": list(CLUSTERS)}))
    with warns("pauses_censored", n_pauses=11):
        series = fv.read_series(tmp_path / "y.csv")
    clean = fv.denoise(series, pd.DataFrame({"c": confound[:, 0]}), columns=["c"], high_pass=None)
    design = np.c_[np.ones(60), confound]
    expected = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    np.testing.assert_allclose(clean.values[clean.usable], expected, atol=1e-9)


def test_even_times_give_the_tr(extracted):
    with warns("tr_overridden"):
        series = extracted(9.0 * np.arange(30))
    assert series.tr == 9
    assert series.usable.all()


def test_irregular_times_are_refused_until_a_tr_is_given(extracted):
    times = np.cumsum(np.random.default_rng(0).uniform(4, 14, 40))
    with pytest.raises(fv.InputError, match="--tr") as caught:
        extracted(times)
    assert caught.value.code == "uneven_frames"
    with warns("uneven_frames_taken_as_even"):
        series = extracted(times, tr=9)
    assert (series.tr, len(series.values)) == (9, 40)


@pytest.mark.parametrize("times", [[0, 2, 2, 4], [0, None, 4], ["a", "b"], [[0, 2], [4]]])
def test_a_damaged_list_is_refused(extracted, times):
    with pytest.raises(fv.InputError, match="VolumeTiming"):
        extracted(times, 10)
