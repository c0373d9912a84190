"""Runs that left traces and were not used, and companions that are missing or inferred."""

import pytest

from fmri_varme.errors import Guess
from fmri_varme.layouts import find_runs
from tests.layouts.trees import plant
from tests.notices import codes, find

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")

BOLD = "space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"
TABLE = "space-fsLR_atlas-A_stat-mean_timeseries.tsv"
RUN = "sub-1/func/sub-1_task-a_run-"
RESULTS = "100307/MNINonLinear/Results"
HCP = f"{RESULTS}/rfMRI_REST1_LR/rfMRI_REST1_LR.nii.gz"


def lost(found):
    return [(skip.run.task, skip.reason.code) for skip in found.lost]


@pytest.mark.parametrize(
    ("used", "trace", "cause"),
    [
        (f"{RUN}1_{BOLD}", f"{RUN}2_desc-confounds_timeseries.tsv", "no_series"),
        (f"{RUN}1_{BOLD}", f"{RUN}2_{BOLD}.part", "no_series"),
        (f"{RUN}1_{BOLD}", f"{RUN}2_{BOLD}".replace("bold", "bold (1)"), "name_not_bids"),
        (f"{RUN}1_{BOLD}", "sub-1/figures/sub-1_task-a_run-2_desc-summary_bold.html", "no_series"),
        (f"{RUN}1_{TABLE}", f"{RUN}2_motion.tsv", "no_series"),
        (HCP, f"{RESULTS}/rfMRI_REST1_RL/Movement_Regressors.txt", "no_series"),
        (HCP, f"{RESULTS}/rfMRI_REST1_LR_2/rfMRI_REST1_LR_2.nii.gz", "name_not_hcp"),
        (HCP, f"{RESULTS}/rfMRI_REST3/Movement_Regressors.txt", "name_not_hcp"),
        ("sub-1_run-1.npy", "sub-1_run-2_events.tsv", "no_series"),
        ("sub-1_run-1.npy", "sub-1_run-2.h5", "format_not_taken"),
    ],
)
def test_a_run_that_left_a_trace_is_named(tmp_path, used, trace, cause):
    found = find_runs(plant(tmp_path, used, trace))
    assert [run.path for run in found.runs] == [tmp_path / used]
    assert [skip.reason.code for skip in found.lost] == [cause]
    assert find(found.warnings, "scans_left_out", cause=cause)


@pytest.mark.parametrize(
    "names",
    [
        [f"{RUN}1_{BOLD}", f"{RUN}01_from-boldref_to-T1w_mode-image_xfm.txt"],
        [f"{RUN}1_{BOLD}", "sub-1/func/sub-1_task-a_events.tsv", f"{RUN}1_bold.json"],
        [f"{RUN}1_{BOLD}", "sub-1/func/sub-1_task-b_desc-confounds_timeseries.tsv"],
        [f"sub-1/func/sub-1_task-a_{TABLE}", f"{RUN}1_motion.tsv", f"{RUN}2_motion.tsv"],
        [HCP, f"{RESULTS}/rfMRI_REST/rfMRI_REST.nii.gz", f"{RESULTS}/rfMRI_REST1_LR.ica/a.txt"],
        ["sub-1_run-1.npy", "sub-1_run-1.npy.json", "sub-1_scans.tsv", "aal116.png"],
    ],
)
def test_companions_and_concatenations_are_no_lost_runs(tmp_path, names):
    found = find_runs(plant(tmp_path, *names))
    assert (len(found.runs), found.lost, found.warnings) == (1, (), ())


def test_the_raw_data_tell_of_runs_and_sessions_that_were_never_preprocessed(tmp_path):
    scans = [f"sub-1/ses-{s}/func/sub-1_ses-{s}_task-a_run-{r}" for s, r in ("11", "12", "21")]
    plant(tmp_path, *(f"{scan}_bold.nii.gz" for scan in scans))
    root = plant(tmp_path / "derivatives/fmriprep", f"{scans[0]}_{BOLD}")
    assert [skip.run.session for skip in find_runs(root).lost] == ["1", "2"]
    assert len(find_runs(root, session="1").lost) == 1
    assert find_runs(root, session="1", select={"run": "1"}).lost == ()


def test_a_run_that_lacks_the_form_asked_for_is_lost(tmp_path):
    other = f"{RESULTS}/rfMRI_REST2_LR/rfMRI_REST2_LR_hp2000_clean.nii.gz"
    plant(tmp_path, HCP, other)
    assert lost(find_runs(tmp_path, cleaned=True)) == [("REST", "not_selected")]
    assert lost(find_runs(tmp_path, task="REST2")) == []


def test_folders_that_cannot_be_opened_are_named(tmp_path):
    plant(tmp_path, HCP, "100408/T1w/T1w.nii.gz")
    (tmp_path / "101107").symlink_to("unmounted")
    (tmp_path / RESULTS / "rfMRI_REST1_RL").symlink_to("unmounted")
    found = find_runs(tmp_path)
    assert lost(found) == [("REST", "broken_link")]
    assert find(found.warnings, "subjects_left_out", files=["100408"])
    assert find(found.warnings, "subjects_left_out", files=["101107"])


def test_missing_and_inferred_companions_are_noted(tmp_path):
    plant(tmp_path, f"{RUN}1_{BOLD}", f"{RUN}2_{BOLD}", f"{RUN}1_events.tsv", "task-a_events.tsv")
    plant(tmp_path, f"{RUN}1_desc-confounds_timeseries.tsv")
    mask = BOLD.replace("preproc_bold", "brain_mask")
    plant(tmp_path, f"{RUN}1_{mask}")
    (tmp_path / f"{RUN}2_{mask}").symlink_to("absent")
    whole, lacking = find_runs(tmp_path).runs
    assert whole.notes == ()
    assert codes(lacking.notes) == ["no_confounds", "no_mask", "events_shared"]
    assert "datalad get" in find(lacking.notes, "no_mask")
    assert isinstance(find(lacking.notes, "events_shared", unnamed=["run", "sub"]), Guess)


def test_a_gap_in_the_runs_numbers_is_noted_for_the_account(tmp_path):
    root = plant(tmp_path, "sub-1_run-01.npy", "sub-1_run-03.npy", "sub-1_run-04.npy")
    found = find_runs(root)
    assert [codes(run.notes) for run in found.runs] == [[], ["run_number_skipped"], []]
    assert not found.warnings
    assert not find_runs(root, select={"run": "4"}).runs[0].notes
