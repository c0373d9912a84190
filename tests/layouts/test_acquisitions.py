from pathlib import Path

import pytest

from fmri_varme.errors import InputError
from fmri_varme.layouts.acquisitions import counted_once
from tests.layouts.trees import plant
from tests.notices import find

RESULTS = "100307/MNINonLinear/Results"
TABLE = "space-fsLR_atlas-Gordon_stat-mean_timeseries.tsv"


def hcp(run, ending="_Atlas_MSMAll.dtseries.nii"):
    return f"{RESULTS}/{run}/{run}{ending}"


def counted(*names):
    return counted_once([Path(name) for name in names])


@pytest.mark.parametrize(
    "pair",
    [
        ("sub-1_task-a_echo-1_bold.nii.gz", "sub-1_task-a_echo-2_bold.nii.gz"),
        ("sub-1_task-a_part-mag_bold.nii", "sub-1_task-a_part-phase_bold.nii"),
        ("raw/sub-1_task-a_run-01_bold.nii", "new/sub-1_task-a_rec-nordic_run-1_bold.nii"),
        ("sub-1_task-a_desc-preproc_bold.nii", f"sub-1_task-a_{TABLE}"),
        ("rest_echo-1.nii", "rest_echo-2.nii"),
        (hcp("rfMRI_REST1_LR"), hcp("rfMRI_REST1_LR", "_hp2000_clean.nii.gz")),
    ],
)
def test_two_forms_of_one_scan_are_refused(pair):
    with pytest.raises(InputError, match="forms of one acquisition"):
        counted(*pair)


@pytest.mark.parametrize(
    "pair",
    [
        ("sub-1_task-a_acq-x_bold.nii", "sub-1_task-a_acq-y_bold.nii"),
        ("sub-1_task-a_bold.nii", "sub-1_task-a_run-2_bold.nii"),
        ("sub-1_rest1.tsv", "sub-1_rest2.tsv"),
        ("sub-1_part-1.tsv", "sub-1_part-2.tsv"),
        ("monday/sub-1_task-a_bold.nii", "friday/sub-1_task-a_bold.nii"),
        (hcp("rfMRI_REST1_LR"), hcp("rfMRI_REST1_RL")),
        ("rfMRI_REST1.npy", "rfMRI_REST2.npy"),
    ],
)
def test_different_scans_are_runs(pair):
    assert counted(*pair) == ([0, 1], [])


@pytest.mark.parametrize(
    "names",
    [
        [f"sub-1_task-a_{run}{TABLE}" for run in ("", "dir-AP_run-2_", "dir-PA_run-3_")],
        [f"sub-1_task-a_{run}timeseries.tsv" for run in ("", "run-01_", "run-02_")],
        [hcp(run) for run in ("rfMRI_REST", "rfMRI_REST1_LR", "rfMRI_REST2_RL")],
        [hcp(run) for run in ("tfMRI_WM_MOTOR_RL_LR", "tfMRI_WM_LR", "tfMRI_MOTOR_RL")],
    ],
)
def test_a_concatenation_gives_way_to_its_parts(names):
    kept, (note,) = counted(*names)
    assert kept == [1, 2]
    find([note], "concatenation_left_out", source=str(Path(names[0])))


def test_a_concatenation_of_other_runs_is_kept_with_a_warning():
    kept, (note,) = counted(hcp("rfMRI_REST"), hcp("tfMRI_WM_LR"))
    assert (kept, note.code) == ([0, 1], "concatenated_runs")


def test_xcpds_concatenation_alone_draws_a_warning(tmp_path):
    plant(tmp_path, *(f"sub-1_task-a_{run}{TABLE}" for run in ("", "run-1_", "run-2_")))
    assert "concatenates" in counted(tmp_path / f"sub-1_task-a_{TABLE}")[1][0]
    assert counted(tmp_path / f"sub-1_task-a_run-1_{TABLE}") == ([0], [])
