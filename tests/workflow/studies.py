"""Small synthetic studies, and a way to give commands."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import fmri_varme as fv
from fmri_varme.cli import main

REPOSITORY = Path(__file__).parents[2]
QUICK = ("--no-report", "--no-diagnostics", "--n-jobs", "1")


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str


def command(*words, status=0):
    """Run a command in this process, and check its exit status."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        ended = Ended(main([str(word) for word in words]), out.getvalue(), err.getvalue())
    assert ended.status == status, ended.err
    return ended


def started(*words, **options):
    """Start a command as a process of its own."""
    line = [sys.executable, "-m", "fmri_varme", *map(str, words)]
    return subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


@cache
def small_atlas():
    """Fifteen Power regions: six of DM, five of VS and four of SMH."""
    regions = fv.load_atlas("power264").regions[["name", "x", "y", "z", "module"]]
    sizes = {"DM": 6, "VS": 5, "SMH": 4}
    parts = [regions[regions["module"] == name].iloc[3::4][:n] for name, n in sizes.items()]
    return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class Study:
    root: Path
    atlas: Path
    truth: pd.DataFrame

    def words(self, out, *options):
        return ["run", self.root, out, "--atlas", self.atlas, *QUICK, *options]

    def run(self, out, *options, status=0):
        return command(*self.words(out, *options), status=status)

    def file(self, number=1, way="LR", name=None):
        run = f"tfMRI_LANGUAGE_{way}"
        folder = self.root / f"synthetic{number:02d}" / "MNINonLinear" / "Results" / run
        return folder / (name or f"{run}.nii.gz")


def only(*numbers):
    return ["--participant-label", *(f"synthetic{number:02d}" for number in numbers)]


def result_folder(out, number=1, kind="task-LANGUAGE"):
    return out / f"sub-synthetic{number:02d}" / kind


def summary(folder):
    (path,) = folder.glob("*summary.json")
    return json.loads(path.read_text())


def snapshot(folder):
    """Tells whether any file was added, removed or written again."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def assert_same_numbers(folder, other):
    first, second = fv.load_result(folder), fv.load_result(other)
    assert list(first.tests) == list(second.tests)
    for name, test in first.tests.items():
        np.testing.assert_array_equal(test.z, second.tests[name].z)


def assert_tidy(folder):
    assert not [*folder.rglob(".partial-*"), *folder.rglob(".lock")]


def series_with_edge(seed=0, weight=0.45, frames=300):
    """Six regions, of which the first drives the second."""
    transition = 0.5 * np.eye(6)
    transition[1, 0] = weight
    return fv.simulate_series(transition, frames, measurement_var=0.01, seed=seed)
