import pytest

from fmri_varme.layouts import is_hcp_path


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("100307/MNINonLinear/Results/a.nii", True),
        ("C:\\data\\tfMRI_LANGUAGE_LR.nii.gz", True),
        ("/data/HCP_1200/a.tsv", True),
        ("/data/hcpish/a.tsv", False),
        ("/data/my_rfMRI_run.tsv", False),
    ],
)
def test_hcp_paths_are_told_from_others(text, expected):
    assert is_hcp_path(text) is expected
