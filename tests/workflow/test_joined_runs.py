"""--run-lengths and --dvars-threshold, on synthetic series."""

import numpy as np
import pytest

import fmri_varme as fv
from fmri_varme.cli import main
from tests.imaging.test_screening import joined, raw
from tests.notices import codes

QUICK = ["--method", "correlation", "--no-report", "--tr", "2", "--n-jobs", "1"]


@pytest.mark.parametrize("command", ["fit", "run"])
def test_a_split_file_gives_the_result_of_its_runs(command, tmp_path):
    (tmp_path / "in").mkdir()
    np.save(file := tmp_path / "in" / "sub-01.npy", joined())
    where = [file, "-o"] if command == "fit" else [file.parent]
    words = [command, *map(str, [*where, tmp_path / "out"]), *QUICK]
    assert main([*words, "--run-lengths", "100", "140", "120"]) == 0
    result = fv.load_result(next((tmp_path / "out").rglob("*summary.json")).parent)
    apart = fv.analyze(np.split(joined(), [100, 240]), method="correlation")
    np.testing.assert_allclose(result.pairs()["z"], apart.pairs()["z"], rtol=1e-5)
    assert "signal_jumps" not in codes(result.warnings)


def test_fit_censors_by_dvars(tmp_path):
    values = raw()
    values[120] *= 0.9
    np.save(tmp_path / "a.npy", values)
    words = ["fit", str(tmp_path / "a.npy"), "-o", str(tmp_path / "out"), *QUICK]
    assert main([*words, "--dvars-threshold", "3"]) == 0
    assert np.flatnonzero(~fv.load_result(tmp_path / "out").runs[0].usable).tolist() == [120, 121]
