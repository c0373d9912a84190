import numpy as np
import pytest

import fmri_varme as fv
from fmri_varme.report.methods import describe
from tests.workflow.studies import command

QUICK = ("--method", "correlation", "--no-report")


@pytest.fixture
def folder(tmp_path):
    """A study of series on four regions, of which the first two are neighbours."""
    (study := tmp_path / "study").mkdir()
    (study / "regions.tsv").write_text("x\ty\tz\n30\t0\t0\n30\t10\t0\n30\t50\t0\n30\t-50\t0\n")
    for number in range(4):
        np.save(study / f"sub-{number}.npy", np.random.default_rng(number).normal(size=(60, 4)))
    return tmp_path


def n_tested(folder):
    return fv.load_result(folder).network().n_tested


def test_run_and_its_group(folder):
    run = ("run", folder / "study", folder / "out")
    command(*run, "--min-distance", 20, "--n-jobs", 1, *QUICK)
    command(*run, "group", "--no-report")
    assert n_tested(folder / "out" / "sub-0") == n_tested(folder / "out" / "group") == 5


def test_compare(folder):
    command("run", folder / "study", folder / "out", "--n-jobs", 1, *QUICK)
    compare = ("compare", folder / "out" / "sub-0", folder / "out" / "sub-1", "-o", folder / "c")
    command(*compare, "--min-distance", 20, *QUICK)
    assert n_tested(folder / "c") == 5
    assert "20 mm apart" in describe(fv.load_result(folder / "c"))[0].text
    assert "min_distance was 20" in command(*compare, *QUICK, status=2).err


def test_a_group_has_its_own(folder):
    run = ("run", folder / "study", folder / "out")
    command(*run, "--n-jobs", 1, *QUICK)
    command(*run, "group", "--min-distance", 20, "--no-report")
    command(*run, "group", "--no-report")
    groups = sorted((folder / "out" / "group").iterdir())
    assert [n_tested(group) for group in groups] == [6, 5]
    subjects = [folder / "out" / f"sub-{number}" for number in range(4)]
    command("group", *subjects, "-o", folder / "g", "--min-distance", 45, "--no-report")
    assert n_tested(folder / "g") == 4
