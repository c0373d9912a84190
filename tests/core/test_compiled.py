"""Compiled code gives the right value whatever state numba's cache is in, and without numba."""

import errno
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

import fmri_varme as fv
from fmri_varme.core.compiled import compiled

INTERPRETED = """
import pickle, sys
import fmri_varme as fv

pickle.dump(fv.dantzig(*pickle.load(sys.stdin.buffer), 0.02), sys.stdout.buffer)
"""


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled(double)(2) == 4
    return tmp_path


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
def test_a_damaged_file_is_skipped_and_written_anew(cache, ending):
    (path,) = cache.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[:40])
    assert compiled(double)(3) == 6
    again = compiled(double)
    assert (again(4), len(again.stats.cache_hits)) == (8, 1)


def test_a_full_disk_leaves_no_index_that_names_other_code(cache, monkeypatch):
    def full(*_):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    next(cache.rglob("*.nbi")).unlink()  # the code for integers stays, as after an upgrade
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert compiled(double)(1.25) == 2.5
    assert compiled(double)(1.25) == 2.5


def test_the_solver_runs_with_compilation_switched_off():
    series = np.random.default_rng(0).normal(size=(60, 5))
    moments = series.T @ series / 60, series[:-1].T @ series[1:] / 60
    printed = subprocess.check_output(
        [sys.executable, "-c", INTERPRETED],
        input=pickle.dumps(moments),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    expected = fv.dantzig(*moments, 0.02, "highs")
    np.testing.assert_allclose(pickle.loads(printed), expected, atol=1e-8)
