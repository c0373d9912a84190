"""Whose data these are: copies, visits, misplaced files, and subjects pooled as runs."""

from pathlib import Path

import pytest

from fmri_varme.errors import Guess
from fmri_varme.layouts import find_runs
from fmri_varme.layouts.identity import subject_of
from tests.layouts.trees import plant
from tests.notices import codes, find

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")

BOLD = "task-a_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"
HCP = "MNINonLinear/Results/rfMRI_REST1_AP/rfMRI_REST1_AP.nii.gz"


def whose(found):
    return [(run.subject, run.session) for run in found.runs]


@pytest.mark.parametrize(
    ("original", "copy"),
    [
        (f"sub-01/func/sub-01_{BOLD}", f"sub-01 copy/func/sub-01_{BOLD}"),
        (f"sub-01/func/sub-01_{BOLD}", f"sub-01_old/func/sub-01_{BOLD}"),
        (f"sub-01/func/sub-01_{BOLD}", f"sub-01redo/func/sub-01_{BOLD}"),
        (f"sub-01/func/sub-01_{BOLD}", f"sub-07/func/sub-01_{BOLD}"),
        (f"sub-01/ses-1/func/sub-01_ses-1_{BOLD}", f"sub-01/ses-2/func/sub-01_ses-1_{BOLD}"),
        (f"100307/{HCP}", f"100307 (1)/{HCP}"),
        (f"100307/{HCP}", f"backup_100307/{HCP}"),
        (f"HCA60_V1_MR/{HCP}", f"HCA60_V1_MR.bak/{HCP}"),
        ("sub-01/series.csv", "sub-01 - Copy/series.csv"),
        ("sub-01.npy", "sub-01-backup.npy"),
    ],
)
def test_a_copy_is_no_subject(tmp_path, original, copy):
    found = find_runs(plant(tmp_path, original, copy))
    assert [run.path for run in found.runs] == [tmp_path / original]
    assert not any(skip.broken for skip in found.skipped)
    assert codes(found.warnings) == ["not_of_this_subject"]


def test_a_copy_is_known_to_a_job_that_takes_it_alone(tmp_path):
    surface = "MNINonLinear/fsaverage_LR32k/100307.L.midthickness.32k_fs_LR.surf.gii"
    plant(tmp_path, f"100307/{HCP}", f"100408/{HCP}", f"pilot/{HCP}", f"pilot/{surface}")
    assert find_runs(tmp_path, participants=["pilot", "100408"]).subjects == ["100408"]


def test_a_misplaced_file_is_not_pooled_but_a_renamed_folder_is_taken(tmp_path):
    plant(tmp_path, f"sub-1/func/sub-1_{BOLD}", f"sub-1/func/sub-9_{BOLD}")
    found = find_runs(plant(tmp_path, f"sub-2/func/sub-8_{BOLD}"))
    assert [(run.subject, run.path.name[:5]) for run in found.runs] == [
        ("1", "sub-1"),
        ("2", "sub-8"),
    ]
    find(found.warnings, "not_of_this_subject", files=[f"sub-9_{BOLD}"], subjects=["1"])
    find(found.warnings, "subjects_renamed", subjects=["2"])


def test_two_versions_of_a_folder_are_one_subject(tmp_path):
    found = find_runs(plant(tmp_path, *(f"sub-1_{v}/func/sub-1_{BOLD}" for v in ("new", "old"))))
    assert whose(found) == [("1", None)]
    assert find(found.warnings, "scans_left_out", cause="same_name")


@pytest.mark.parametrize(
    ("pattern", "subject", "sessions"),
    [
        (f"HCA6002236_{{}}_MR/{HCP}", "HCA6002236", ["V1", "V2"]),
        (f"1001_{{}}_MR/{HCP}", "1001", ["01", "02"]),
        (f"103818_{{}}/{HCP}", "103818", ["retest", "test"]),
        (f"P07-{{}}/{HCP}", "P07", ["visit1", "visit2"]),
        (f"sub-01/ses-{{}}/func/sub-01_{BOLD}", "01", ["1", "2"]),
        (f"sub-01_ses-{{0}}/ses-{{0}}/func/sub-01_ses-{{0}}_{BOLD}", "01", ["a", "b"]),
        ("sub-01_ses-{}/series.csv", "01", ["1", "2"]),
    ],
)
def test_visits_are_sessions_of_one_subject(tmp_path, pattern, subject, sessions):
    found = find_runs(plant(tmp_path, *map(pattern.format, sessions)))
    assert whose(found) == [(subject, session) for session in sessions]
    assert found.warnings == ()
    assert whose(find_runs(tmp_path, participants=[subject], session=sessions[1])) == [
        (subject, sessions[1])
    ]


def test_a_visit_is_a_guess_and_answers_to_its_folder_s_name(tmp_path):
    plant(tmp_path, f"HCA60_V1_MR/{HCP}", f"HCA60_V2_MR/{HCP}")
    (run,) = find_runs(tmp_path, participants=["HCA60_V2_MR"]).runs
    assert isinstance(find(run.notes, "subject_from_folder", session="V2"), Guess)


@pytest.mark.parametrize(
    ("labels", "is_doubted"),
    [
        ("01pre 01post 02pre 02post", True),
        ("01 01b 02 03", True),
        ("control01 control02 patient01 patient02", False),
        ("site1x01 site1x02 site1x03 site2x01 site2x02", False),
        ("NDARAA075AMK NDARAA075XYZ NDARAB112DMH", False),
    ],
)
def test_ids_that_may_be_visits(tmp_path, labels, is_doubted):
    plant(tmp_path, *(f"sub-{label}/func/sub-{label}_{BOLD}" for label in labels.split()))
    assert codes(find_runs(tmp_path).warnings) == (["ids_like_visits"] if is_doubted else [])


def test_dual_regression_s_files_are_a_study(tmp_path):
    found = find_runs(plant(tmp_path, *(f"dr_stage1_subject0000{n}.txt" for n in "01")))
    assert found.subjects == ["subject00000", "subject00001"]
    assert codes(found.runs[0].notes) == ["subject_from_name"]


@pytest.mark.parametrize(
    "names",
    [
        "dr_stage1_subject00000.txt dr_stage1_subject00001.txt",
        "Site_0050001_rois_aal.1D Site_0050002_rois_aal.1D",
        "sub-01/rest.txt sub-02/rest.txt",
        "ROISignals_Sub_001.mat ROISignals_Sub_002.mat",
        "100307/rest/aal.npy 100408/rest/aal.npy",
        "20240101_subj1.txt 20240101_subj2.txt",
        "002_S_0295_aal.csv 002_S_0413_aal.csv",
        "rest_CTRL03.txt rest_PAT03.txt",
        "NDARAA075AMK/series.csv NDARAB112DMH/series.csv",
    ],
)
def test_subjects_that_are_pooled_draw_a_warning(names):
    subject, notes = subject_of([Path(name) for name in names.split()])
    assert (subject, codes(notes)) == (None, ["subjects_pooled"])


@pytest.mark.parametrize(
    ("names", "subject"),
    [
        ("sub-01_s01.txt sub-01_s02.txt", "01"),
        ("100307_20240101.txt 100307_20240315.txt", "100307"),
        ("sub-01/20240101.txt sub-01/20240315.txt", None),
        ("subject1_run01.txt subject1_run02.txt", None),
        ("RUN01.txt RUN02.txt", None),
        ("schaefer100_rest01.txt schaefer100_rest02.txt", None),
        (f"HCA60_V1_MR/{HCP} HCA60_V2_MR/{HCP}", "HCA60"),
    ],
)
def test_one_subject_s_runs_draw_none(names, subject):
    assert subject_of([Path(name) for name in names.split()]) == (subject, [])
