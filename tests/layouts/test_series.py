"""Plain folders of series: what is a run, whose it is, and what goes with it."""

import numpy as np
import pytest

from fmri_varme.errors import InputError
from fmri_varme.layouts import find_runs
from tests.layouts.trees import plant, reasons
from tests.notices import warns


def named(root, **wishes):
    return [run.name for run in find_runs(root, **wishes).runs]


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("sub-01_ses-a_task-go_run-02.npy", "sub-01_ses-a_task-go_run-02"),
        ("sub-01/ses-a/func/sub-01_task-go_timeseries.csv", "sub-01_ses-a_task-go"),
        ("sub-01/ses-a/series.mat", "sub-01_ses-a"),
        ("sub-01_Session2_run_1_rois_aal.1D", "sub-01_ses-2_run-1"),
        ("sub-01_condition-LSD.ptseries.nii", "sub-01_cond-LSD"),
    ],
)
def test_names_and_folders_tell_whose_run_it_is(tmp_path, file, name):
    found = find_runs(plant(tmp_path, file))
    assert (found.layout, [run.name for run in found.runs]) == ("series", [name])


def test_companions_and_strays_are_no_series(tmp_path):
    runs = ["sub-1_task-a_run-1.tsv", "sub-1_task-a_run-2.tsv"]
    events = ["sub-1_task-a_run-01_events.tsv", "task-a_events.tsv"]
    strays = ["sub-1_scans.tsv", "sub-1_task-a_run-1_motion.tsv", "rp_sub-1.txt", "notes2.txt"]
    strays += ["sub-2_task-a_events.tsv", "sub-3_task-a_desc-confounds_timeseries.tsv"]
    plant(tmp_path, *runs, *events, *strays, "regions.tsv", "participants.tsv")
    with warns("scans_left_out", files=strays[-2:]):
        found = find_runs(tmp_path)
    assert [run.path.name for run in found.runs] == runs
    assert [run.events.name for run in found.runs] == events
    assert found.runs[0].regions == tmp_path / "regions.tsv"
    assert set(reasons(found)) == set(strays)
    assert len(found.warnings) == 1


def test_a_file_that_may_have_been_meant_is_not_lost_unsaid(tmp_path):
    doubtful = ["sub-1 copy.npy", "sub-1.csv", "sub-2_fixed.npy"]
    plant(tmp_path, "sub-1.npy", *doubtful, "sub-3/notes.md")
    with warns("files_passed_over", files=doubtful):
        found = find_runs(tmp_path)
    assert [run.path.name for run in found.runs] == ["sub-1.npy"]
    assert [skip.subject for skip in found.skipped if skip.broken] == ["3"]


def test_free_words_never_decide_what_is_pooled(tmp_path):
    plant(tmp_path, "sub-1/LSD.npy", "sub-1/placebo.npy")
    with pytest.raises(InputError, match="--select desc=placebo"):
        find_runs(tmp_path)
    assert [run.path.name for run in find_runs(tmp_path, select={"desc": "LSD"}).runs] == [
        "LSD.npy"
    ]
    plant(tmp_path, "sub-2/sub-3.npy")
    with pytest.raises(InputError, match="says sub-3, and its folder sub-2"):
        find_runs(tmp_path)


def test_bare_ids(tmp_path):
    plant(tmp_path, "NYU_0050952_rois_aal.1D", "UM_1_0050272_rois_aal.1D", "phenotype2.csv")
    assert named(tmp_path) == ["sub-0050272", "sub-0050952"]
    assert named(tmp_path, participants=["0050952"]) == ["sub-0050952"]
    with pytest.raises(InputError, match="no participant 7"):
        find_runs(tmp_path, participants=["7"])
    other = plant(tmp_path / "other", "s1_run1.txt", "s1_run2.txt", "s2_run1.txt", "aal116.txt")
    with warns("files_passed_over", files=["aal116.txt"]):
        assert named(other) == ["sub-s1_run-1", "sub-s1_run-2", "sub-s2_run-1"]
    visits = plant(tmp_path / "visits", "pre1.npy", "pre2.npy", "post1.npy", "post2.npy")
    with warns("ids_share_number", subjects=["post1", "pre1"]):
        find_runs(visits)


def test_the_tables_in_another_layout_are_left_alone(tmp_path):
    plant(tmp_path, "sub-1/func/sub-1_task-a_space-T1w_desc-preproc_bold.nii.gz", "sub-1.csv")
    with pytest.raises(InputError, match="in T1w space"):
        find_runs(tmp_path)
    plant(tmp_path, "sub-2/func/sub-2_task-a_space-fsLR_atlas-A_stat-mean_timeseries.tsv")
    assert (find_runs(tmp_path).layout, named(tmp_path)) == ("xcpd", ["sub-2_task-a"])


def test_a_subject_s_array_of_runs(tmp_path):
    np.save(tmp_path / "sub-1.npy", np.zeros((3, 40, 5)))
    runs = find_runs(tmp_path, select={"run": ["1", "3"]}).runs
    assert [(run.label, run.variable) for run in runs] == [("1", "[0]"), ("3", "[2]")]


def test_one_array_is_a_study_only_if_its_axes_are_named(tmp_path):
    path = tmp_path / "all.npz"
    np.savez(path, y=np.zeros((2, 3, 40, 5)), conditions=["on", "off"])
    with warns("subjects_numbered", axes=["conditions", "subjects"]):
        parts = {run.name: run.variable for run in find_runs(tmp_path).runs}
    assert (len(parts), parts["sub-03_cond-on"]) == (6, "y[0, 2]")
    np.savez(path, y=np.zeros((2, 40, 5)), subjects=[17, 4])
    assert [(r.subject, r.variable) for r in find_runs(tmp_path).runs] == [
        ("17", "y[0]"),
        ("4", "y[1]"),
    ]
    np.savez(path, y=np.zeros((2, 2, 40, 5)), conditions=["on", "off"])
    with pytest.raises(InputError, match="do not tell the axes"):
        find_runs(tmp_path)
    np.savez(path, y=np.zeros((3, 2, 40, 5)))
    with pytest.raises(InputError, match="no runs found"):
        find_runs(tmp_path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("folder", "n_subjects", "n_runs", "n_events"),
    [
        ("adhd200_power264", 59, 59, 0),
        ("hcp_rest_ica25", 6, 24, 0),
        ("msc_schaefer100", 2, 100, 100),
        ("paired_schaefer100", 10, 20, 0),
        ("pubertal_power264", 89, 137, 0),
    ],
)
def test_real_studies(real_data, folder, n_subjects, n_runs, n_events):
    found = find_runs(real_data / folder)
    assert (len(found.subjects), len(found.runs)) == (n_subjects, n_runs)
    assert len({run.events for run in found.runs} - {None}) == n_events
    assert not found.lost
    assert {note.code for note in found.warnings} <= {"subjects_numbered"}
