"""Time and peak memory of extraction, against nilearn. Writes reports/extraction.md.

The images are synthetic. The largest takes about 3 GB of disk, under --scratch.
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip

import fmri_varme as fv

SHAPE = (91, 109, 91)
AFFINE = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
REPORT = Path(__file__).parents[1] / "reports" / "extraction.md"

NILEARN = """
import sys, numpy as np
from nilearn.datasets import fetch_coords_power_2011
from nilearn.maskers import NiftiSpheresMasker
seeds = fetch_coords_power_2011().rois[["x", "y", "z"]].to_numpy()
masker = NiftiSpheresMasker(seeds, radius=5, standardize=None)
np.savetxt(sys.argv[2], masker.fit_transform(sys.argv[1]))
"""
READ_TABLE = "import sys, fmri_varme as fv; fv.denoise(fv.read_series(sys.argv[1], tr=0.72))"
# A child's peak memory starts from its parent's, so a small process does the launching.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Cost:
    """Of a whole process, from start to exit."""

    seconds: float
    megabytes: float

    def row(self, job: str, frames: int) -> str:
        return f"| {job} | {frames} | {self.seconds:.1f} | {self.megabytes:.0f} |"


def measure(command: list[str | Path], repeats: int) -> Cost:
    """The median time and the highest peak memory of a command."""
    launch = [sys.executable, "-c", LAUNCHER, *command]
    runs = [subprocess.check_output(launch, text=True).split() for _ in range(repeats)]
    unit = 1 if sys.platform == "darwin" else 1024
    seconds = statistics.median(float(seconds) for seconds, _ in runs)
    return Cost(seconds, max(int(peak) for _, peak in runs) * unit / 1e6)


def brain_mask() -> np.ndarray:
    """An ellipsoid the size of a brain, grown to cover every Power sphere."""
    world = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
    mask = np.linalg.norm((world - [0, -18, 10]) / [72, 90, 68], axis=-1) <= 1
    for centre in fv.load_atlas("power264").regions[["x", "y", "z"]].to_numpy():
        mask |= np.linalg.norm(world - centre, axis=-1) <= 6
    return mask


def write_image(path: Path, frames: int, mask: np.ndarray) -> None:
    """Write float32 noise around 10,000, zero outside `mask`, one frame at a time."""
    header = nib.Nifti1Header()
    header.set_data_shape((*SHAPE, frames))
    header.set_data_dtype(np.float32)
    header.set_sform(AFFINE, "mni")
    header.set_zooms((2, 2, 2, 0.72))
    header.set_xyzt_units("mm", "sec")
    rng, inside = np.random.default_rng(0), mask.ravel(order="F")
    frame = np.zeros(inside.size, np.float32)
    with igzip.open(path, "wb") as file:
        header.write_to(file)
        for _ in range(frames):
            frame[inside] = rng.normal(10_000, 100, inside.sum())
            file.write(frame.tobytes())


def benchmark(folder: Path, usual: int, long: int, repeats: int) -> str:
    """Run every measurement, and return the report."""
    image, ours, theirs = (folder / name for name in ("bold.nii.gz", "ours.tsv", "nilearn.txt"))
    extract = [Path(sys.executable).with_name("fmri-varme"), "extract", image, "-o", ours]
    mask = brain_mask()
    write_image(image, usual, mask)
    size = image.stat().st_size / 1e6
    own = measure(extract, repeats)
    nilearn = measure([sys.executable, "-c", NILEARN, image, theirs], 1)
    means = pd.read_csv(ours, sep="\t").to_numpy()
    difference = np.abs(means / np.loadtxt(theirs) - 1).max()
    rows = [nilearn.row("nilearn `NiftiSpheresMasker`", usual), own.row("`extract`", usual)]
    for frames in (long, 10 * usual):
        write_image(image, frames, mask)
        rows.append(measure(extract, 1).row("`extract`", frames))
    table = folder / "table.tsv"
    for frames in (long, 10 * long):
        values = np.random.default_rng(0).normal(10_000, 100, (frames, 264))
        pd.DataFrame(values).add_prefix("roi").to_csv(table, sep="\t", index=False)
        cost = measure([sys.executable, "-c", READ_TABLE, table], 1)
        rows.append(cost.row("`read_series` and `denoise` on a TSV", frames))
    lines = [
        "# Extraction: time and memory",
        "",
        f"`fmri-varme extract IMAGE -o FILE.tsv` is {nilearn.seconds / own.seconds:.1f} times as "
        f"fast as nilearn, in {own.megabytes:.0f} MB against {nilearn.megabytes:.0f} MB.",
        f"Their means differ by at most {difference:.1e} of their size.",
        "",
        "| Job, on 264 regions | Frames | Seconds | Peak MB |",
        "| --- | ---: | ---: | ---: |",
        *rows,
        "",
        f"The images are synthetic 91 x 109 x 91 float32 `.nii.gz` files, {size:.0f} MB at {usual} "
        "frames, and zero outside a brain-shaped mask.",
        f"Each figure is for a whole process, imports included. `extract` at {usual} frames is the "
        f"median of {repeats} runs, and every other row is one run.",
        "",
        f"Measured by `python pipelines/benchmark_extraction.py` on {platform.system()} "
        f"{platform.machine()} with {os.cpu_count()} cores, Python {platform.python_version()} "
        f"and nilearn {version('nilearn')}.",
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=316, help="frames of the usual run")
    parser.add_argument("--long-frames", type=int, default=1200, help="frames of a long run")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scratch", type=Path, help="a folder for the temporary images")
    parser.add_argument("--output", type=Path, default=REPORT)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        report = benchmark(Path(folder), options.frames, options.long_frames, options.repeats)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(report, encoding="utf-8")
    print(report)


if __name__ == "__main__":
    main()
