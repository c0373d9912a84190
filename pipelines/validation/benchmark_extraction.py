"""Extraction against bare reading, and against nilearn. Writes reports/extraction.md.

The images are synthetic. The largest takes about 2.5 GB of disk, under --scratch. Run it on an idle
machine with at least two cores.
"""

import argparse
import io
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from itertools import cycle, islice
from pathlib import Path
from typing import BinaryIO

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip

import fmri_varme as fv
from fmri_varme.errors import DataWarning
from fmri_varme.io import tsv

SHAPE = (91, 109, 91)
AFFINE = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
VERTICES, CORTEX, SUBCORTEX = 32_492, {"left": 29_696, "right": 29_716}, 31_870  # as HCP's
REPORT = Path(__file__).parents[2] / "reports" / "extraction.md"

BARE_PASS = """
import sys
from isal import igzip
buffer = bytearray(2**22)
with igzip.open(sys.argv[1]) as file:
    while file.readinto(buffer):
        pass
"""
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
        return f"| {job} | {frames} | {self.seconds:.2f} | {self.megabytes:.0f} |"


Command = list[str | Path]


def measure(commands: list[Command], repeats: int = 1) -> list[Cost]:
    """The median time and the highest peak memory of each command. They take turns."""

    def launch(command: Command) -> list[float]:
        printed = subprocess.check_output([sys.executable, "-c", LAUNCHER, *command], text=True)
        return [float(word) for word in printed.split()]

    runs = np.array([[launch(command) for command in commands] for _ in range(repeats)])
    unit = 1 if sys.platform == "darwin" else 1024
    seconds, peaks = np.median(runs[..., 0], axis=0), runs[..., 1].max(axis=0) * unit / 1e6
    return [Cost(*cost) for cost in zip(seconds, peaks, strict=True)]


def timed(
    jobs: list[Callable[[], object]], repeats: int, clock: Callable[[], float]
) -> list[float]:
    """The median seconds of each job in this process, after a first call that does the imports."""

    def once(job: Callable[[], object]) -> float:
        start = clock()
        job()
        return clock() - start

    rounds = [[once(job) for job in jobs] for _ in range(1 + repeats)]
    return np.median(rounds[1:], axis=0).tolist()


def drain(file: BinaryIO) -> None:
    """Read to the end, as `BARE_PASS` does, and keep nothing."""
    buffer = bytearray(2**22)
    with file:
        while file.readinto(buffer):
            pass


def world() -> np.ndarray:
    """The position of every voxel, in mm."""
    return nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))


def brain_mask() -> np.ndarray:
    """An ellipsoid the size of a brain, grown to cover every Power sphere."""
    points = world()
    mask = np.linalg.norm((points - [0, -18, 10]) / [72, 90, 68], axis=-1) <= 1
    for centre in fv.load_atlas("power264").regions[["x", "y", "z"]].to_numpy():
        x, y, z = np.rint(nib.affines.apply_affine(np.linalg.inv(AFFINE), centre)).astype(int)
        near = np.s_[x - 4 : x + 5, y - 4 : y + 5, z - 4 : z + 5]
        mask[near] |= np.linalg.norm(points[near] - centre, axis=-1) <= 6
    return mask


def header_of(frames: int) -> bytes:
    """All that precedes the data in a NIfTI file."""
    header = nib.Nifti1Header()
    header.set_data_shape((*SHAPE, frames))
    header.set_data_dtype(np.float32)
    header.set_sform(AFFINE, "mni")
    header.set_zooms((2, 2, 2, 0.72))
    header.set_xyzt_units("mm", "sec")
    header.write_to(file := io.BytesIO())
    return file.getvalue()


def noise_frames(count: int, mask: np.ndarray) -> Iterator[bytes]:
    """Float32 noise around 10,000, and zero outside `mask`."""
    rng, inside = np.random.default_rng(0), np.flatnonzero(mask.ravel(order="F"))
    frame = np.zeros(mask.size, np.float32)
    for _ in range(count):
        frame[inside] = rng.normal(10_000, 100, len(inside))
        yield frame.tobytes()


def write_image(path: Path, frames: int, mask: np.ndarray) -> None:
    """One gzip stream, as preprocessing pipelines write."""
    with igzip.open(path, "wb") as file:
        file.write(header_of(frames))
        file.writelines(noise_frames(frames, mask))


def write_long_image(path: Path, frames: int, mask: np.ndarray) -> None:
    """A few frames over and over, each a gzip member, which is far quicker to write."""
    members = [igzip.compress(frame, 2) for frame in noise_frames(20, mask)]
    with path.open("wb") as file:
        file.write(igzip.compress(header_of(frames)))
        file.writelines(islice(cycle(members), frames))


def write_cifti(series: Path, atlas: Path, frames: int) -> None:
    """Noise on as many grayordinates as HCP has, and 360 parcels of its cortex."""
    axes, rng = nib.cifti2.cifti2_axes, np.random.default_rng(0)
    left, right = (
        axes.BrainModelAxis.from_mask(rng.permutation(VERTICES) < count, f"cortex_{side}")
        for side, count in CORTEX.items()
    )
    depth = np.linalg.norm(world() - [0, -35, -15], axis=-1)
    deepest = (depth.ravel().argsort().argsort() < SUBCORTEX).reshape(SHAPE)
    cortex = left + right
    brain = cortex + axes.BrainModelAxis.from_mask(deepest, "brain_stem", AFFINE)
    values = rng.standard_normal((len(brain), frames), dtype=np.float32).T
    labels = 1 + np.arange(len(cortex), dtype=np.float32)[None] * 360 // len(cortex)
    table = {key: (f"area{key}", (0, 0, 0, 1)) for key in range(1, 361)}
    for path, data, header, intent in (
        (series, values, (axes.SeriesAxis(0, 0.72, frames), brain), "ConnDenseSeries"),
        (atlas, labels, (axes.LabelAxis(["areas"], [table]), cortex), "ConnDenseLabel"),
    ):
        image = nib.Cifti2Image(data, header)
        image.nifti_header.set_intent(intent)
        image.to_filename(path)


def volumes(folder: Path, usual: int, long: int, repeats: int) -> list[str]:
    """The part of the report on .nii.gz images, and on tables."""
    image, ours, theirs = (folder / name for name in ("bold.nii.gz", "ours.tsv", "nilearn.txt"))
    extract = [Path(sys.executable).with_name("fmri-varme"), "extract", image, "-o", ours]
    python, mask = [sys.executable, "-c"], brain_mask()
    write_image(image, usual, mask)
    size = image.stat().st_size / 1e6
    measure([extract])  # so that Python has compiled its modules, as it has for an installed copy
    bare, own = measure([[*python, BARE_PASS, image], extract], repeats)
    jobs = [lambda: drain(igzip.open(image)), lambda: fv.extract(image)]
    bare_cpu, own_cpu = timed(jobs, repeats, time.process_time)
    (nilearn,) = measure([[*python, NILEARN, image, theirs]])
    means = pd.read_csv(ours, sep="\t").to_numpy()
    difference = np.abs(means / np.loadtxt(theirs) - 1).max()
    rows = [
        bare.row("bare pass", usual),
        nilearn.row("nilearn `NiftiSpheresMasker`", usual),
        own.row("`extract`", usual),
    ]
    for frames in (long, 10 * usual):
        write_long_image(image, frames, mask)
        rows.append(measure([extract])[0].row("`extract`", frames))
    image.unlink()
    for frames in (long, 10 * long):
        values = np.random.default_rng(0).normal(10_000, 100, (frames, 264))
        tsv.write_tsv(pd.DataFrame(values).add_prefix("roi"), table := folder / "table.tsv")
        (cost,) = measure([[*python, READ_TABLE, table]])
        rows.append(cost.row("`read_series` and `denoise` on a TSV", frames))
    return [
        "## NIfTI",
        "",
        f"`fmri-varme extract IMAGE -o FILE.tsv` takes {own.seconds / bare.seconds:.2f} times as "
        "long as a bare pass by the clock, start-up included.",
        f"On one core and once started, as in `run`, `fv.extract` takes {own_cpu:.2f} CPU seconds "
        f"against the pass's {bare_cpu:.2f}: {own_cpu / bare_cpu:.2f} times as many.",
        "The bare pass is a Python process that imports only `isal.igzip`, and unpacks the same "
        "file into one 4 MiB buffer over and over. It checks the checksum and keeps nothing.",
        "",
        f"The command is {nilearn.seconds / own.seconds:.1f} times as fast as nilearn, in "
        f"{own.megabytes:.0f} MB against {nilearn.megabytes:.0f} MB.",
        f"Their means differ by at most {difference:.1e} of their size.",
        "",
        "| Job, on 264 regions | Frames | Seconds | Peak MB |",
        "| --- | ---: | ---: | ---: |",
        *rows,
        "",
        f"The images are synthetic 91 x 109 x 91 float32 `.nii.gz` files, {size:.0f} MB at {usual} "
        "frames, and zero outside a brain-shaped mask. The longer two repeat 20 frames.",
        f"Each row is a whole process, imports included. The bare pass and `extract` at {usual} "
        f"frames are medians of {repeats} runs in turn, and every other row is one run.",
    ]


def grayordinates(folder: Path, frames: int, repeats: int) -> list[str]:
    """The part of the report on CIFTI."""
    series, atlas = folder / "bold.dtseries.nii", folder / "areas.dlabel.nii"
    write_cifti(series, atlas, frames)
    jobs = {
        "plain read: `numpy.fromfile` of the whole file": lambda: np.fromfile(series, np.uint8),
        "reading into one 4 MiB buffer, keeping nothing": lambda: drain(series.open("rb")),
        "`fv.extract`, 264 spheres": lambda: fv.extract(series),
        "`fv.extract`, a dlabel of 360 parcels": lambda: fv.extract(series, atlas),
    }
    seconds = timed(list(jobs.values()), repeats, time.perf_counter)
    return [
        "## CIFTI",
        "",
        "| Job | Seconds | Times a plain read |",
        "| --- | ---: | ---: |",
        *(
            f"| {job} | {s:.2f} | {s / seconds[0]:.2f} |"
            for job, s in zip(jobs, seconds, strict=True)
        ),
        "",
        f"The series is synthetic: {sum(CORTEX.values()) + SUBCORTEX:,} grayordinates by "
        f"{frames:,} frames, {series.stat().st_size / 1e6:.0f} MB. Each figure is the median of "
        f"{repeats} calls by the clock, with the imports done. Every call reads the header, the "
        "surfaces and any dlabel anew.",
    ]


def benchmark(folder: Path, usual: int, long: int, repeats: int) -> str:
    """Run every measurement, and return the report."""
    lines = [
        "# Extraction: time and memory",
        "",
        *volumes(folder, usual, long, repeats),
        "",
        *grayordinates(folder, long, repeats),
        "",
        f"Measured by `python pipelines/validation/benchmark_extraction.py` on {platform.system()} "
        f"{platform.machine()} with {os.cpu_count()} cores, Python {platform.python_version()} "
        f"and nilearn {version('nilearn')}. Each file was read just after it was written, so "
        "from the system's cache where it fitted.",
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=516, help="frames of the usual run")
    parser.add_argument("--long-frames", type=int, default=1200, help="frames of a long run")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scratch", type=Path, help="a folder for the temporary images")
    parser.add_argument("--output", type=Path, default=REPORT)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        report = benchmark(Path(folder), options.frames, options.long_frames, options.repeats)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(report, encoding="utf-8")
    print(report)


if __name__ == "__main__":
    main()
