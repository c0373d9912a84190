"""Time whole jobs against a release in one run, and write reports/whole_job.md.

Run it in a clone, on an idle machine. Both versions are installed afresh beside this Python's
libraries. With FMRI_VARME_TEST_DATA set, it also times fits to real HCP series.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from benchmark_cohort import linked
from benchmark_extraction import Command, measure
from common import HCP_CREDIT, ROOT, machine, markdown, parser, write_report

import fmri_varme as fv
from fmri_varme.workflow import demo

RELEASE, HCP_SUBJECTS, ROUNDS = "9025195", 1100, 3
FIT = """
import sys, time, warnings
import numpy as np
import fmri_varme as fv
warnings.simplefilter("ignore")
y, found = np.load(sys.argv[1]), {}
for name in ("SparseVAR", "RobustVAR"):
    getattr(fv, name)().fit(y[:300, :10])
    start = time.perf_counter()
    test = getattr(fv, name)().fit(y).test()
    found[name + " s"], found[name] = time.perf_counter() - start, [test.estimate, test.z]
np.savez(sys.argv[2], **found)
"""


def installed(folder: Path) -> dict[str, Command]:
    """For each version, the Python that runs it."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    pythons: dict[str, Command] = {}
    for name, source in {RELEASE: f"git+{ROOT.as_uri()}@{RELEASE}", "this version": ROOT}.items():
        subprocess.run([*pip, folder / name, source], check=True, capture_output=True)
        pythons[name] = ["env", f"PYTHONPATH={folder / name}", sys.executable, "-P"]
    return pythons


def first_run(folder: Path, pythons: dict[str, Command]) -> Iterator[str]:
    """A small fit twice, of which the first compiles."""
    np.save(series := folder / "small.npy", fv.simulate_bold("planted", 600, n_regions=20).series)
    rows = []
    for name, python in pythons.items():
        command = [*python, "-m", "fmri_varme"]
        fits = [[*command, "fit", series, "-o", folder / name / n, "--no-report"] for n in "ab"]
        first, second, asked = (cost.seconds for cost in measure([*fits, [*command, "--help"]]))
        times = {"first": first, "second": second, "compiling": first - second, "`--help`": asked}
        rows.append({"seconds": name} | {key: f"{value:.2f}" for key, value in times.items()})
    yield "## The first run"
    yield "`fit --no-report` on 20 regions, twice. Compiled code is kept until the next install."
    yield markdown(rows)


def cohort(folder: Path, pythons: dict[str, Command], size: int, frames: int) -> Iterator[str]:
    """The default analysis, reports included, on images as large as HCP's."""
    atlas, rng = fv.load_atlas("power264"), np.random.default_rng(0)
    transition = demo.planted_networks(atlas.regions, 0)[0]
    for name in demo.RUNS:
        run = folder / "subject" / "MNINonLinear" / "Results" / name
        signal = demo.start_run(run, transition, frames, rng)
        demo.write_volume(run / f"{name}.nii.gz", signal, atlas, voxel_size=2, whole_brain=True)
    megabytes = (run / f"{name}.nii.gz").stat().st_size / 1e6
    linked(folder / "subject", [folder / "study" / f"{number:06d}" for number in range(size)])
    rates: dict[str, list[float]] = {name: [] for name in pythons}
    rows, out = {}, folder / "out"
    # In turns, since a shared machine's speed drifts from one minute to the next.
    for name in list(pythons) * ROUNDS:
        (cost,) = measure([[*pythons[name], "-m", "fmri_varme", "run", folder / "study", out]])
        disk = sum(path.stat().st_size for path in out.rglob("*")) / size / 1e6
        shutil.rmtree(out)
        rates[name].append(3600 * size / cost.seconds)
        rows[name] = {
            "": name,
            "subjects an hour": ", ".join(f"{rate:.0f}" for rate in rates[name]),
            f"hours for {HCP_SUBJECTS:,}": f"{HCP_SUBJECTS / np.median(rates[name]):.1f}",
            "peak MB of a process": round(cost.megabytes),
            "MB on disk a subject": f"{disk:.1f}",
        }
    before, now = np.array(list(rates.values()))
    yield "## A cohort"
    yield (
        f"`fmri-varme run` with default settings analyses **{now.min():,.0f} to {now.max():,.0f} "
        f"subjects an hour**, {min(now / before):.2f} to {max(now / before):.2f} times as many as "
        f"{RELEASE}, the last release, which has no correlation. They took {ROUNDS} turns each on "
        f"{size} copies of a synthetic subject, start-up included. It has two runs of "
        f"91 x 109 x 91 x {frames} voxels, {megabytes:.0f} MB each, in the disk cache. Real series "
        "take longer to fit."
    )
    yield markdown(list(rows.values()))


def real_series(folder: Path, pythons: dict[str, Command], files: list[Path]) -> Iterator[str]:
    """Each lagged fit and its test."""
    rows, out = [], folder / "fit.npz"
    for file in files:
        both = []
        for python in pythons.values():
            subprocess.run([*python, "-c", FIT, file, out], check=True)
            both.append(dict(np.load(out)))
        for name in ("SparseVAR", "RobustVAR"):
            before, now = (found[f"{name} s"] for found in both)
            gaps = np.abs(both[0][name] - both[1][name]).max(axis=(1, 2))
            rows.append(
                {"estimator": name, "subject": file.stem, f"{RELEASE}, s": f"{before:.2f}"}
                | {"this version, s": f"{now:.2f}", "ratio": f"{before / now:.1f}"}
                | {"estimates differ by": f"{gaps[0]:.0e}", "z by": f"{gaps[1]:.0e}"}
            )
    yield "## Real HCP series"
    yield (
        "A default fit and test of 360 regions and 1,195 frames, on all cores. Regions fluctuate "
        "together, so cross-validation chooses a dense estimate, and the solver's paths are long."
    )
    yield markdown(sorted(rows, key=lambda row: row["estimator"], reverse=True))
    yield HCP_CREDIT


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--subjects", type=int, default=16)
    arguments.add_argument("--frames", type=int, default=316)
    chosen, data = arguments.parse_args(), os.environ.get("FMRI_VARME_TEST_DATA")
    with tempfile.TemporaryDirectory() as scratch:
        versions = installed(here := Path(scratch))
        real = sorted(Path(data, "hcp_rest_glasser360").glob("*.npy"))[:4] if data else []
        compiling = list(first_run(here, versions))
        write_report(
            chosen.output / "whole_job.md",
            "# The time of a whole job",
            f"Written by `python pipelines/validation/benchmark_release.py` on {machine()}.",
            *cohort(here, versions, chosen.subjects, chosen.frames),
            *compiling,
            *(real_series(here, versions, real) if real else ()),
        )
