"""Memory of cohorts and of a large group test. Writes reports/cohort.md.

All data are synthetic. The group needs 10 GB in TMPDIR.
"""

import argparse
import os
import platform
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from benchmark_extraction import Cost, measure

import fmri_varme as fv
from fmri_varme.analysis.methods.base import CHECKSUMS

REPORT = Path(__file__).parents[2] / "reports" / "cohort.md"
COMMAND = [sys.executable, "-m", "fmri_varme"]
HCP_SUBJECTS = 1100


def linked(source: Path, copies: list[Path]) -> list[Path]:
    """Make copies of a folder that take no room."""
    for copy in copies:
        shutil.copytree(source, copy, copy_function=os.link)
    return copies


def run_cohort(subject: Path, size: int, folder: Path, *options: str | Path) -> Cost:
    """Run a study of `size` copies of one subject."""
    linked(subject, [folder / "study" / f"{number:06d}" for number in range(size)])
    return measure([[*COMMAND, "run", folder / "study", folder / "out", *options]])[0]


def worker_memory(folder: Path, sizes: list[int], workers: int) -> list[str]:
    """Peak memory against the cohort's size, on subjects small enough to run many."""
    atlas, rows = folder / "atlas.tsv", []
    regions = fv.load_atlas("power264").regions.iloc[::4]
    fv.write_demo(folder / "demo", n_subjects=1, atlas=regions)
    regions[["name", "x", "y", "z", "module"]].to_csv(atlas, sep="\t", index=False)
    options = ("--atlas", atlas, "--no-diagnostics", "--no-report", "--n-jobs", str(workers))
    for size in sizes:
        cost = run_cohort(folder / "demo" / "synthetic01", size, folder / str(size), *options)
        rows.append(f"| {size} | {cost.megabytes:.0f} |")
    return [
        "## Memory against the size of the cohort",
        "",
        "| Subjects | Peak MB of the largest process |",
        "| ---: | ---: |",
        *rows,
        "",
        f"On {workers} workers, with {len(regions)} regions, 4 mm images, and neither diagnostics "
        "nor reports.",
    ]


def group_memory(folder: Path, size: int) -> list[str]:
    """Run `group`, report included, on saved results of 264 regions."""
    rng, members, rows, result = np.random.default_rng(0), [], [], None
    for number in range(size):
        values = fv.simulate_bold("none", 632, n_regions=264, seed=rng).series
        run = fv.RegionSeries.from_array(values, regions=fv.load_atlas("power264").regions, tr=0.72)
        result = result or fv.analyze(run, diagnostics=False)
        # The group fits the other methods again from the series, so one fit of them serves all.
        own = fv.analyze(run, method="correlation")
        details = result.details | {CHECKSUMS: result.details[CHECKSUMS] | own.details[CHECKSUMS]}
        members.append(folder / f"s{number}")
        member = replace(result, runs=(run,), further=own.further, details=details)
        member.save(members[-1], compact=True)
    design = pd.DataFrame(rng.normal(size=(size, 2)), columns=["accuracy", "age"])
    design.index = pd.Index([member.name for member in members], name="participant_id")
    design.to_csv(folder / "design.tsv", sep="\t")
    options = ["--design", folder / "design.tsv", "--effect", "accuracy", "--covariates", "age"]
    for method in ("the default", "correlation"):
        chosen = [] if method == "the default" else ["--method", method]
        (cost,) = measure([[*COMMAND, "group", *members, "-o", folder / method, *chosen, *options]])
        rows.append(f"| {method} | {cost.seconds:,.0f} | {cost.megabytes:,.0f} |")
    return [
        "## A large group",
        "",
        "| Method | Seconds | Peak MB of the largest process |",
        "| --- | ---: | ---: |",
        *rows,
        "",
        f"`fmri-varme group` on {size:,} saved results of 264 regions and 632 frames, with an "
        "effect, a covariate and the report. Each has series of its own, and is read from a "
        "compact folder.",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, nargs="+", default=[4, 16], help="sizes to compare")
    parser.add_argument("--group-size", type=int, default=HCP_SUBJECTS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--scratch", type=Path, help="a folder for the temporary files")
    parser.add_argument("--output", type=Path, default=REPORT)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        small, group = (Path(name) / part for part in ("small", "group"))
        large = group_memory(group, options.group_size)
        memory = worker_memory(small, options.cohorts, options.workers)
    credit = (
        "All data are synthetic, and each figure is from one run of a whole command. Measured by "
        f"`python pipelines/validation/benchmark_cohort.py` on {platform.system()} "
        f"{platform.machine()} with {os.cpu_count()} cores and Python {platform.python_version()}."
    )
    sections = (["# The cost of cohorts and groups"], memory, large, [credit])
    report = "\n\n".join("\n".join(lines) for lines in sections) + "\n"
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(report, encoding="utf-8")
    print(report)


if __name__ == "__main__":
    main()
