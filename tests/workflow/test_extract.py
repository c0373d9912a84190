import subprocess
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.imaging.builders import within
from tests.workflow.studies import QUICK, assert_same_numbers, command, small_atlas

HEAVY = {"numba", "sklearn", "matplotlib", "nilearn", "scipy.stats"}


def test_plain_means_without_heavy_imports(study, tmp_path):
    code = "import sys; from fmri_varme.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    words = ["extract", study.file(), "--atlas", study.atlas, "-o", tmp_path / "means.tsv"]
    loaded = subprocess.check_output([sys.executable, "-c", code, *words], text=True).split()
    assert "nibabel" in loaded
    assert not HEAVY & set(loaded)
    image, region = nib.load(study.file()), small_atlas().iloc[0]
    voxels = within(region[["x", "y", "z"]].to_numpy(float), 5, image.shape[:3], image.affine)
    table = pd.read_csv(tmp_path / "means.tsv", sep="\t")
    np.testing.assert_allclose(table[region["name"]], image.get_fdata()[voxels].mean(axis=0))


def test_extract_then_fit_equals_fit_and_never_denoises_twice(study, tmp_path):
    options = ["--atlas", study.atlas, "--confounds", study.file(name="Movement_Regressors.txt")]
    command("extract", study.file(), *options, "-o", tmp_path / "clean.tsv")
    command("fit", study.file(), *options, "-o", tmp_path / "image", *QUICK)
    ended = command("fit", tmp_path / "clean.tsv", *options, "-o", tmp_path / "table", *QUICK)
    assert ended.err.count("denoised already") == 1
    assert_same_numbers(tmp_path / "image", tmp_path / "table")


def test_fitting_plain_means_draws_a_warning(study, tmp_path):
    command("extract", study.file(), "--atlas", study.atlas, "-o", tmp_path / "raw.tsv")
    assert (
        "with its drift" in command("fit", tmp_path / "raw.tsv", "-o", tmp_path / "out", *QUICK).err
    )


@pytest.mark.parametrize(("name", "message"), [("x.csv", "ending in .tsv"), (None, "the inputs")])
def test_a_harmful_output_name_is_refused(study, tmp_path, name, message):
    output = tmp_path / name if name else study.atlas
    assert (
        message
        in command("extract", study.file(), "--atlas", study.atlas, "-o", output, status=2).err
    )
