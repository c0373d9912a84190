"""Which program wrote a table, and what it did, by the evidence. The trees are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.workflow.preparing import cleaned
from fmri_varme.workflow.settings import Settings
from tests.imaging.builders import autoregression, nifti, noise, saved
from tests.imaging.denoising.test_denoising import FRAMES, MOVES, STEPS, residuals
from tests.imaging.denoising.test_denoising import TABLE as MOTION_TABLE
from tests.imaging.upstream.test_restoring import EVENTS, RUN, SCAN, TABLE
from tests.imaging.upstream.test_restoring import put as put
from tests.notices import codes, find

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")

MOVED = autoregression(FRAMES, 3) + 20 * MOVES[:, :3]
STILL = residuals(MOVED, MOVES, STEPS)


def made_by(path, description):
    (path.parents[2] / "dataset_description.json").write_text(json.dumps(description))
    return path


def of_xcpd(put, values, motion=MOTION_TABLE):
    given = put("motion.tsv", motion)
    path = made_by(put(TABLE, values), {"GeneratedBy": [{"Name": "xcp_d"}]})
    return fv.read_series(path, tr=2), given


def prepared(series, **options):
    return cleaned(series, Settings(**options), by_default=False)


def test_with_no_record_of_regressors_motion_is_regressed_or_missed_aloud(put):
    series, motion = of_xcpd(put, MOVED)
    find(series.guesses, "motion_regressed", regressed=False)
    np.testing.assert_allclose(prepared(series, confounds=(motion,)).values, STILL, atol=1e-8)
    assert codes(prepared(series).warnings) == ["no_confounds_removed"]
    told = prepared(series, motion_regressed=True)
    assert told.processing.motion_regressed
    assert not told.warnings
    assert not told.guesses


def test_a_series_that_is_orthogonal_to_its_motion_is_left_alone(put):
    series, motion = of_xcpd(put, STILL)
    find(series.guesses, "motion_regressed", regressed=True)
    assert not prepared(series).warnings
    again = prepared(series, confounds=(motion,))
    np.testing.assert_array_equal(again.values, series.values)
    assert "confounds_unused" in codes(again.warnings)
    assert "denoised_again" not in codes(again.warnings)


def test_a_design_table_needs_no_guess(put):
    put("design.tsv", MOTION_TABLE)
    series, _ = of_xcpd(put, MOVED)
    assert series.processing.motion_regressed
    assert not series.guesses


@pytest.mark.parametrize("ending", ["", "_hash-1a"])
def test_the_displacement_is_the_one_that_xcpd_censored_by(put, ending):
    motion = MOTION_TABLE.assign(framewise_displacement=0.4, framewise_displacement_filtered=0.1)
    series, _ = of_xcpd(put, STILL, motion.add_suffix(ending))
    assert set(series.framewise_displacement) == {0.1}
    assert series.processing.motion_regressed


@pytest.mark.parametrize(
    ("description", "writer"),
    [
        ({"GeneratedBy": [{"Name": "giga_connectome"}]}, "giga_connectome"),
        ({"GeneratedBy": [{"Name": "fMRIPrep"}, {"Name": "XCP-D"}]}, "xcpd"),
        ({"PipelineDescription": {"Name": "xcp_d"}}, "xcpd"),
        ({"GeneratedBy": [{"Name": "C-PAC"}]}, None),
        ({"GeneratedBy": [3, None]}, None),
        ({}, None),
    ],
)
def test_a_data_set_s_maker_is_believed_over_a_name(put, description, writer):
    path = made_by(put("space-MNI_atlas-A_desc-Mean_timeseries.tsv", SCAN), description)
    series = fv.read_series(path)
    assert series.processing.writer == writer
    assert [note.values["tool"] for note in series.warnings] == {
        "giga_connectome": ["giga_connectome"],
        "xcpd": ["XCP-D"],
    }.get(writer, [])


@pytest.mark.parametrize(
    ("told", "has_raw", "start"),
    [
        ({"DummyScans": 5, "ScanStart": 10.0}, False, 0),
        ({"DummyScans": 5, "ScanStart": 10.96}, False, 0.96),
        ({"n_volumes_removed": 5}, True, 0),
    ],
)
def test_dummy_frames_that_a_sidecar_counts_get_their_rows(put, tmp_path, told, has_raw, start):
    if has_raw:
        saved(nifti(noise((2, 2, 2), 60)), tmp_path / f"sub-1/func/{RUN}_bold.nii.gz")
    put("atlas-A_timeseries.json", {"RepetitionTime": 2} | told)
    series = fv.read_series(put("atlas-A_timeseries.tsv", SCAN[5:]))
    np.testing.assert_allclose(series.values[5:], SCAN[5:])
    assert series.processing.start_time == pytest.approx(start)
    find(series.guesses, "frames_dropped", n_frames=5)
    assert codes(fv.select_condition(series, EVENTS, "go").warnings) == ["activation_left_in"]


@pytest.mark.parametrize(
    ("key", "in_doubt"),
    [
        ("DummyScans", True),
        ("NumberOfVolumesDiscardedByUser", True),
        ("NumberOfVolumesDiscardedByScanner", False),
    ],
)
def test_a_count_that_nothing_confirms_is_asked_about_when_events_are_used(put, key, in_doubt):
    put("atlas-A_timeseries.json", {"RepetitionTime": 2, key: 5})
    series = fv.read_series(put("atlas-A_timeseries.tsv", pd.DataFrame(SCAN)))
    assert len(series.values) == 60
    assert not series.warnings
    found = codes(fv.select_condition(series, EVENTS, "go").warnings)
    assert sorted(found) == ["activation_left_in"] + ["dropped_frames_unconfirmed"] * in_doubt
