import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmri_varme.errors import InputError
from fmri_varme.imaging.denoising.confounds import MOTION, read_confounds
from fmri_varme.imaging.denoising.regression import denoise
from fmri_varme.imaging.extraction.region_means import extract
from fmri_varme.imaging.series import RegionSeries
from tests.imaging.builders import autoregression, nifti, noise, saved, spheres
from tests.notices import codes, warns

FRAMES = 120
MOVES = autoregression(FRAMES, 6, 0.9, seed=1) * [0.03, 0.03, 0.03, 5e-4, 5e-4, 5e-4]
STEPS = np.diff(MOVES, axis=0, prepend=MOVES[:1])
DISPLACEMENT = np.abs(STEPS) @ [1, 1, 1, 50, 50, 50]
TABLE = pd.DataFrame(MOVES, columns=MOTION)
VALUES = 1000 + autoregression(FRAMES, 4) + 30 * MOVES[:, :1] + np.linspace(0, 9, FRAMES)[:, None]
SERIES = RegionSeries.from_array(VALUES, tr=2)


def record(series):
    return series.provenance["denoising"]


def residuals(values, *columns):
    design = np.column_stack([np.ones(len(values)), *columns])
    return values - design @ np.linalg.lstsq(design, values)[0]


@pytest.mark.parametrize("threshold", [None, 0.2])
@pytest.mark.parametrize("count", [6, 12, 24])
def test_the_regression_equals_nilearn(count, threshold):
    from nilearn.signal import clean

    keep = (threshold or np.inf) >= DISPLACEMENT
    terms = np.column_stack([np.arange(FRAMES), MOVES, STEPS, MOVES**2, STEPS**2])[:, : count + 1]
    options = {"detrend": False, "standardize": None, "t_r": 2, "high_pass": 0.01}
    expected = clean(
        VALUES, confounds=terms, filter="cosine", sample_mask=np.flatnonzero(keep), **options
    )
    result = denoise(
        SERIES, TABLE, strategy=f"motion{count}", high_pass=0.01, fd_threshold=threshold
    )
    np.testing.assert_allclose(result.values[keep], expected - expected.mean(axis=0), atol=1e-7)
    np.testing.assert_array_equal(result.usable, keep)
    assert record(result)["degrees_of_freedom"] == keep.sum() - count - 4 - 2
    assert record(result)["n_lag_pairs"] == (keep[1:] & keep[:-1]).sum()
    assert json.loads(json.dumps(result.provenance)) == result.provenance


@given(st.sets(st.integers(0, FRAMES - 1), max_size=30))
def test_censored_frames_keep_their_place_and_have_no_influence(frames):
    censored = np.isin(np.arange(FRAMES), list(frames))
    table = TABLE.assign(framewise_displacement=censored * 1.0)
    spiked = replace(SERIES, values=VALUES + 1e6 * censored[:, None])
    one, other = (denoise(series, table, fd_threshold=0.5) for series in (SERIES, spiked))
    np.testing.assert_array_equal(one.values, other.values)
    np.testing.assert_array_equal(one.usable, ~censored)


DEGREES = np.column_stack([MOVES[:, :3], np.degrees(MOVES[:, 3:])])
MOTION_FILES = {
    "Movement_Regressors.txt": (np.hstack([DEGREES, np.diff(DEGREES, axis=0, prepend=0)]), None),
    "rp_bold.txt": (MOVES, None),
    "mc.par": (MOVES[:, [3, 4, 5, 0, 1, 2]], None),
    "dfile.1D": (DEGREES[:, [5, 3, 4, 2, 0, 1]], "afni"),
    "motion.txt": (DEGREES, "hcp"),
}


@pytest.mark.parametrize("name", MOTION_FILES)
def test_every_motion_format_gives_the_same_displacement_and_residuals(tmp_path, name):
    values, motion_format = MOTION_FILES[name]
    np.savetxt(tmp_path / name, values)
    result = denoise(SERIES, tmp_path / name, motion_format=motion_format, high_pass=None)
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT)
    np.testing.assert_allclose(result.values, residuals(VALUES, MOVES, STEPS), atol=1e-8)


def test_fmriprep_s_radians_are_never_converted():
    table = TABLE.assign(framewise_displacement=DISPLACEMENT)
    confounds = read_confounds(table, FRAMES, "run", motion_format="hcp")
    np.testing.assert_array_equal(confounds.column("rot_x"), MOVES[:, 3])


def test_anonymous_motion_needs_its_convention_but_other_numbers_do_not(tmp_path):
    np.savetxt(tmp_path / "six.txt", MOVES)
    with pytest.raises(InputError, match=r"six\.txt.*motion_format"):
        denoise(SERIES, tmp_path / "six.txt")
    result = denoise(SERIES, MOVES[:, :2], high_pass=None)
    np.testing.assert_allclose(result.values, residuals(VALUES, MOVES[:, :2]), atol=1e-8)


def test_hcp_tissue_files_join_the_motion_file(tmp_path):
    tissue = autoregression(FRAMES, 2, seed=5) + 9000
    files = [tmp_path / name for name in ("rp_a.txt", "run_WM.txt", "run_CSF.txt")]
    for path, values in zip(files, (MOVES, *tissue.T), strict=True):
        np.savetxt(path, values)
    result = denoise(SERIES, files, strategy="motion6+tissue", high_pass=0)
    np.testing.assert_allclose(result.values, residuals(VALUES, MOVES, tissue), atol=1e-6)


def test_old_fmriprep_names_and_free_columns():
    old = TABLE.set_axis(["X", "Y", "Z", "RotX", "RotY", "RotZ"], axis=1)
    old = old.assign(GlobalSignal=VALUES.mean(axis=1), unused=np.nan)
    result = denoise(SERIES, old, strategy="global", columns=["RotX", "trans_*"], high_pass=None)
    expected = residuals(VALUES, VALUES.mean(axis=1), MOVES[:, :4])
    np.testing.assert_allclose(result.values, expected, atol=1e-7)


def test_only_the_first_row_of_a_difference_may_be_missing():
    table = pd.DataFrame({"a_derivative1": np.r_[np.nan, STEPS[1:, 0]], "b": MOVES[:, 1]})
    result = denoise(SERIES, table, columns=["*"], high_pass=None)
    np.testing.assert_allclose(
        result.values, residuals(VALUES, STEPS[:, 0], MOVES[:, 1]), atol=1e-8
    )
    table.loc[0, "b"] = np.nan
    with pytest.raises(InputError, match="column b has no valid number in row 1"):
        denoise(SERIES, table, columns=["b"])


def test_confounds_of_another_length_name_both_files(tmp_path):
    np.savetxt(tmp_path / "rp_a.txt", MOVES[:-1])
    with pytest.raises(InputError, match=r"rp_a\.txt has 119 rows, but bold\.nii has 120"):
        denoise(replace(SERIES, provenance={"source": "bold.nii"}), tmp_path / "rp_a.txt")


def test_dummy_frames_and_spikes_are_censored_whatever_the_strategy():
    table = TABLE.assign(non_steady_state_outlier00=np.eye(FRAMES)[2], spike=np.eye(FRAMES)[50])
    result = denoise(SERIES, table, strategy="none", columns=["spike"], dummy_frames=1)
    assert np.flatnonzero(~result.usable).tolist() == [0, 2, 50]
    assert record(result)["censored"] == {"before": 0, "non_steady_state": 2, "motion": 1}


@pytest.mark.parametrize(
    ("confounds", "options", "cause"),
    [
        (TABLE, {"fd_threshold": 1e-6}, "0 lag pairs"),
        (TABLE, {"strategy": "motion24", "dummy_frames": 85}, "degrees of freedom"),
        (TABLE, {"strategy": "tissue"}, "no column white_matter"),
        (TABLE, {"strategy": "motion36"}, "Unknown denoising strategy"),
        (TABLE, {"high_pass": 128}, "in Hz"),
        (None, {"strategy": "motion6"}, "needs a confounds file"),
        (None, {"fd_threshold": 0.5}, "needs the motion"),
        (None, {"task_model": "fir"}, "both the events"),
    ],
)
def test_what_cannot_be_done_is_refused(confounds, options, cause):
    with pytest.raises(InputError, match=cause):
        denoise(SERIES, confounds, **options)


def test_a_region_that_is_all_confound_does_not_become_a_signal():
    values = np.column_stack([VALUES, np.float32(9000 + 100 * MOVES[:, 1])])
    with warns("regions_left_out", naming="region_005 [flat after denoising]"):
        result = denoise(RegionSeries.from_array(values, tr=2), TABLE)
    assert np.isnan(result.values[:, 4]).all()
    assert result.used.tolist() == [True] * 4 + [False]


def test_without_a_tr_drift_is_a_quadratic():
    with warns("drift_without_tr"):
        result = denoise(VALUES)
    ramp = np.arange(FRAMES)
    np.testing.assert_allclose(result.values, residuals(VALUES, ramp, ramp**2), atol=1e-7)
    with pytest.raises(InputError, match="needs the TR"):
        denoise(VALUES, high_pass=0.01)


@pytest.mark.parametrize(
    ("ending", "again"),
    [("", True), ("_hp2000_clean", False), ("_hp2000_clean_rclean_tclean", True)],
)
def test_motion_is_regressed_once(tmp_path, ending, again):
    path = saved(nifti(noise(frames=FRAMES)), tmp_path / f"rfMRI_REST1_LR{ending}.nii")
    series = extract(path, spheres((0, 0, 0)))
    if not again:
        series = replace(series, values=residuals(series.values, MOVES, STEPS))
    result = denoise(series, TABLE)
    assert ("trans_x" in record(result)["regressors"]) == again
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT)
    with warns("motion_regressed_already"):
        assert record(denoise(result, TABLE, strategy="motion24"))["strategy"] == "none"


@pytest.mark.filterwarnings("ignore:.*(no JSON file|too little freedom)")
@pytest.mark.parametrize(
    ("name", "dummies"),
    [
        ("test_desc-confounds_regressors", 1),
        ("test-v21_desc-confounds_timeseries", 3),
        ("no_nonsteady_desc-confounds_regressors", 0),
    ],
)
def test_real_fmriprep_tables(real_data, name, dummies):
    path = real_data / "fmriprep_confounds" / f"{name}.tsv"
    table, series = pd.read_csv(path, sep="\t"), RegionSeries.from_array(VALUES[:30], tr=2)
    result = denoise(series, path, strategy="compcor+global")
    assert record(result)["n_censored"] == dummies
    assert ("compcor_mask_unknown" in codes(result.warnings)) == name.startswith("no_")
    assert {"a_comp_cor_04", "cosine00", "global_signal"} <= set(record(result)["regressors"])
    ours = denoise(series, table[list(MOTION)], strategy="none").framewise_displacement
    agree = np.isclose(ours[1:], table["framewise_displacement"][1:], atol=1e-5)
    assert agree.sum() >= 27  # of 29: in one table, two values do not follow from its own motion


def test_real_hcp_motion_matches_its_own_differences(real_data):
    path = real_data / "hcp_emotion_run" / "Movement_Regressors.txt"
    result = denoise(RegionSeries.from_array(autoregression(176, 2), tr=0.72), path)
    expected = np.abs(np.loadtxt(path)[:, 6:]) @ ([1] * 3 + [50 * np.pi / 180] * 3)
    np.testing.assert_allclose(result.framewise_displacement, expected, atol=1e-5)


def test_confounds_may_lack_the_frames_that_another_tool_dropped():
    table = TABLE.assign(framewise_displacement=np.r_[np.nan, DISPLACEMENT[1:]])
    table = table.assign(spike=np.eye(FRAMES)[0])
    longer = RegionSeries.from_array(np.vstack([np.full((3, 4), np.nan), VALUES]), tr=2)
    longer = replace(longer, provenance={"dropped_frames": 3})
    options = {"strategy": "motion12", "columns": "spike", "high_pass": None, "fd_threshold": 0.2}
    ours, expected = denoise(longer, table, **options), denoise(SERIES, table, **options)
    np.testing.assert_allclose(ours.values[3:], expected.values, atol=1e-8)
    np.testing.assert_allclose(ours.framewise_displacement[3:], DISPLACEMENT)
