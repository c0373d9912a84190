import pytest

from fmri_varme.errors import InputError
from fmri_varme.layouts import find_runs
from tests.layouts.trees import plant, reasons
from tests.notices import codes, warns


def run_files(subject, run, *endings):
    folder = f"{subject}/MNINonLinear/Results/{run}"
    return [f"{folder}/Movement_Regressors.txt", *(f"{folder}/{run}{end}" for end in endings)]


@pytest.fixture(scope="module")
def listed(real_data, tmp_path_factory):
    root = tmp_path_factory.mktemp("hcp")
    plant(root / "100307", *(real_data / "hcp_listing" / "100307.txt").read_text().splitlines())
    return root


def test_the_real_listing_has_eighteen_runs(listed):
    found = find_runs(listed)
    assert len(found.runs) == 18
    assert {run.path.name.removeprefix(run.name) for run in found.runs} == {
        ".nii.gz",
        "_hp2000_clean.nii.gz",
    }
    assert all(run.motion_regressed == (run.task == "REST") for run in found.runs)
    assert all(run.confounds.name == "Movement_Regressors.txt" for run in found.runs)
    assert reasons(found)["tfMRI_LANGUAGE"].code == "not_a_single_run"
    assert not any(skip.broken for skip in found.skipped)
    assert (found.warnings, found.lost) == ((), ())
    assert find_runs(listed / "100307").runs == found.runs


def test_real_cifti_runs_get_their_mni_surfaces(listed):
    first, second = find_runs(listed, task="language", format="cifti").runs
    assert (first.label, second.label, first.events.name) == ("LR", "RL", "EVs")
    assert first.path.name == "tfMRI_LANGUAGE_LR_Atlas_MSMAll.dtseries.nii"
    folder = listed / "100307/MNINonLinear/fsaverage_LR32k"
    assert first.surfaces[1] == folder / "100307.R.midthickness_MSMAll.32k_fs_LR.surf.gii"


def test_real_uncleaned_rest_has_tissue_signals(listed):
    runs = find_runs(listed, task="REST1", cleaned=False).runs
    assert [(run.label, run.motion_regressed) for run in runs] == [
        ("REST1LR", False),
        ("REST1RL", False),
    ]
    assert [path.name for path in runs[0].tissue] == [
        "rfMRI_REST1_LR_WM.txt",
        "rfMRI_REST1_LR_CSF.txt",
    ]


@pytest.mark.parametrize(
    ("run", "ending", "expected"),
    [
        ("tfMRI_WM_LR", "_hp0_clean_rclean_tclean.nii.gz", ("WM", "LR", "2025", False)),
        (
            "rfMRI_REST2_RL",
            "_Atlas_MSMAll_hp2000_clean_rclean_tclean.dtseries.nii",
            ("REST", "REST2RL", "2025", False),
        ),
        (
            "tfMRI_CARIT_PA",
            "_Atlas_MSMAll_hp0_clean.dtseries.nii",
            ("CARIT", "PA", "Lifespan", False),
        ),
        (
            "rfMRI_REST1_7T_PA",
            "_Atlas_1.6mm_MSMAll_hp2000_clean.dtseries.nii",
            ("REST", "REST1PA", "7T", True),
        ),
        ("tfMRI_MOVIE2_7T_AP", ".nii.gz", ("MOVIE", "MOVIE2AP", "7T", False)),
    ],
)
def test_other_releases(tmp_path, run, ending, expected):
    subject = "HCA60" if "Lifespan" in expected else "100307"
    folder = "HCA60_V1_MR" if "Lifespan" in expected else subject
    plant(tmp_path, *run_files(folder, run, ending, "_SBRef.nii.gz"))
    for joined in ("rfMRI_REST", "tfMRI_Concat"):
        plant(tmp_path, *run_files(folder, joined, ending))
    (found,) = find_runs(tmp_path).runs
    assert (found.task, found.label, found.release, found.motion_regressed) == expected
    assert (found.subject, found.path.name) == (subject, run + ending)


def test_a_broken_subject_stops_nothing(tmp_path):
    plant(tmp_path, *run_files("1", "tfMRI_WM_LR", ".nii.gz"), *run_files("2", "tfMRI_WM_LR"))
    plant(tmp_path, run_files("3", "tfMRI_WM_LR", ".nii.gz")[1])
    (tmp_path / run_files("2", "tfMRI_WM_LR", ".nii.gz")[1]).symlink_to("absent")
    found = find_runs(tmp_path)
    assert found.subjects == ["1", "3"]
    assert [(s.subject, s.broken, "datalad" in s.reason) for s in found.skipped] == [
        ("2", True, True)
    ]
    assert found.skipped[0].reason.code == "broken_link"
    assert found.runs[1].confounds is None
    assert codes(found.runs[1].notes) == [
        "no_confounds",
        "no_mask",
        "no_events",
        "subject_from_folder",
    ]
    assert found.to_frame()["chosen"].tolist() == [True, True, False]
    assert "Movement_Regressors.txt" in found.to_frame()["note"][1]


def test_mixed_releases_are_noted(tmp_path):
    plant(tmp_path, *run_files("1", "rfMRI_REST1_LR", "_hp2000_clean.nii.gz"))
    plant(tmp_path, *run_files("2", "rfMRI_REST1_LR", "_hp2000_clean_rclean_tclean.nii.gz"))
    with warns("mixed_runs", kinds=["2025", "S1200"]):
        find_runs(tmp_path)
    assert find_runs(tmp_path, participants=["sub-2"]).subjects == ["2"]


def test_when_nothing_is_found_the_error_says_what_was_looked_for(tmp_path):
    plant(tmp_path / "study", *run_files("1", "tfMRI_WM_LR", ".nii.gz"))
    with pytest.raises(
        InputError, match=r"(?s)MNINonLinear.*fMRIPrep.*XCP-D.*Try the folder .*study"
    ):
        find_runs(tmp_path)
    with pytest.raises(InputError, match="task WM, not MOTOR"):
        find_runs(tmp_path / "study", task="MOTOR")
    with pytest.raises(InputError, match="no participant 9"):
        find_runs(tmp_path / "study", participants=["1", "9"])


def test_concatenations_with_directions_are_not_runs(tmp_path):
    joined = ("tfMRI_LANGUAGE_SOCIAL_RL_LR", "tfMRI_7T_RETCCW_AP_RETCW_PA")
    for run in ("tfMRI_LANGUAGE_LR", *joined):
        plant(tmp_path, *run_files("1", run, ".nii.gz"))
    assert [run.name for run in find_runs(tmp_path).runs] == ["tfMRI_LANGUAGE_LR"]


@pytest.mark.parametrize(
    ("ending", "kept"),
    [
        ("_hppd2_clean.nii.gz", True),
        ("_hp0_clean.nii.gz", True),
        ("_hp2000_clean_rclean_tclean.nii.gz", True),
        ("_hp2000_clean.nii.gz", False),
    ],
)
def test_cleaned_forms_know_whether_motion_was_left_in(tmp_path, ending, kept):
    odd = "_Atlas_s4.dtseries.nii"
    found = find_runs(plant(tmp_path, *run_files("1", "rfMRI_REST1_AP", ".nii.gz", ending, odd)))
    (run,) = found.runs
    assert (run.path.name, run.motion_kept) == (run.name + ending, kept)
    assert reasons(found)[run.name + odd].code == "format_not_taken"


def test_real_runs_are_selected_by_entities(listed):
    wishes = {"dir": "RL", "run": "2", "reg": "MSMSulc", "desc": "preproc"}
    (run,) = find_runs(listed, select=wishes).runs
    assert run.path.name == "rfMRI_REST2_RL_Atlas.dtseries.nii"
