from pathlib import Path

import pytest

from fmri_varme.layouts import is_hcp_path
from fmri_varme.layouts.names import is_motion_regressed


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("100307/MNINonLinear/Results/a.nii", True),
        ("C:\\data\\tfMRI_LANGUAGE_LR.nii.gz", True),
        ("/data/HCP_1200/a.tsv", True),
        ("/hcp/HCA6002236_V1_MR/MNINonLinear/Results/rfMRI_REST1_AP/a.nii", False),
        ("/ciftify/sub-01/MNINonLinear/Results/task-rest/task-rest.nii.gz", False),
        ("/data/HCP-Aging/a.tsv", False),
        ("rfMRI_REST1_7T_PA.nii.gz", True),
        ("/data/hcpish/a.tsv", False),
        ("/data/my_rfMRI_run.tsv", False),
    ],
)
def test_hcp_paths_are_told_from_others(text, expected):
    assert is_hcp_path(text) is expected


@pytest.mark.parametrize(
    ("start", "regressed"),
    [
        ("/d/100307/MNINonLinear/Results/rfMRI_REST1_LR/rfMRI_REST1_LR", True),
        ("/d/100307_REST1_LR_Atlas", True),
        ("/d/P07/MNINonLinear/Results/rfMRI_REST1_LR/rfMRI_REST1_LR", False),
        ("/d/240101/MNINonLinear/Results/rfMRI_REST1_AP/rfMRI_REST1_AP", False),
        ("/d/bold1", False),
    ],
)
def test_only_hcp_s_own_fix_is_known_to_regress_motion(start, regressed):
    assert is_motion_regressed(Path(f"{start}_hp2000_clean.nii.gz")) == regressed
