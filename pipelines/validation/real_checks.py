"""How often each check of a series fires on real data. Writes reports/checks.md."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from common import HCP_CREDIT, Row, markdown, parser, write_report

import fmri_varme as fv
from fmri_varme.errors import notice_of
from fmri_varme.imaging.screening import screen

# Each study's folder and TR.
STUDIES = {
    "adhd200_power264": 2,
    "cni_aal116": 2.5,
    "hcp_language_5roi": 0.72,
    "hcp_rest_aal94": 0.72,
    "hcp_rest_glasser360": 0.72,
    "hcp_rest_ica25": 0.72,
    "hcp_wm_schaefer100": 0.72,
    "macaque_tracer": 1.6,
    "msc_schaefer100": 2.2,
    "multitask_craddock157": 1.5,
    "paired_schaefer100": None,
    "pubertal_power264": 2,
    "spm_face": 2,
}
VERDICT = """
The verdicts are model-labelled, from plots of the runs.

- All eight runs with `wild_frames` have frames about 9 to 30 robust standard deviations out in many
  regions at once, as large head movements give. Censoring them does not make such a run clean:
  slower artefacts stay, and the count of edges can rise as well as fall.
- The `wild_values` are four drops of 15 to 30 standard deviations in one region.
- The second half of the macaque run equals its first half exactly. Refusing it is right.
- Each other macaque scan has `runs_joined` at that same frame, so it is two runs of 245 frames.
- In the ADHD-200 and the pubertal run with `signal_jumps`, the signal all but vanishes for the last
  and the first 20 frames or so. That is a fault, though no join.
- The jump in the working-memory run is doubtful. It is head motion nine frames before the end.
- The one `orientation_in_doubt` was read the right way round.
"""


def readers(folder: Path, tr: float | None) -> Iterator[tuple[str, Callable[[], fv.RegionSeries]]]:
    """Each run's name, and a function that reads it with no hint but the TR."""
    for file in sorted(folder.glob("*.nii.gz")):
        yield file.name, lambda file=file: fv.extract(file, "power264", tr=tr)
    for file in sorted(folder.glob("*.np[yz]")):
        is_archive = file.suffix == ".npz"
        shape = (np.load(file)["series"] if is_archive else np.load(file, mmap_mode="r")).shape
        for index in np.ndindex(shape[:-2]):
            part = f"{'series' if is_archive else ''}{list(index)}" if index else None
            yield (
                file.stem + (str(list(index)) if index else ""),
                lambda file=file, part=part: fv.read_series(file, tr=tr, variable=part),
            )


def screened(series: fv.RegionSeries) -> list[fv.Notice]:
    """The screen's warnings, or its refusal."""
    try:
        return screen(series)
    except fv.InputError as error:
        return [notice_of(error)]


def analysed(series: fv.RegionSeries) -> list[fv.Notice]:
    """The warnings of every method on the denoised run, or the refusal."""
    try:
        return list(fv.analyze(fv.denoise(series), diagnostics=False).warnings)
    except fv.InputError as error:
        return [notice_of(error)]


def finding(study: str, name: str, series: fv.RegionSeries, notice: fv.Notice) -> Row:
    """What the screen found in a run, and what its remedy does to the robust test's edges."""
    frames = notice.values.get("frames", [])
    row = {
        "study": study,
        "run": name,
        "code": f"`{notice.code}`",
        "frames": ", ".join(map(str, frames[:3])) + (f"… ({len(frames)})" if frames[3:] else ""),
    }
    if notice.code == "wild_frames":
        pair = [fv.denoise(series, dvars_threshold=limit) for limit in (None, 3)]
        edges = [fv.RobustVAR(n_jobs=1).fit(run).test().significant for run in pair]
        before, after = (int(found.sum() - found.trace()) for found in edges)
        row["largest DVARS"] = f"{notice.values['dvars']:.0f}"
        row["robust edges, before and after censoring"] = f"{before}, {after}"
    return row


def listed(counts: Counter[str]) -> str:
    """Each code with its count, the commonest first."""
    return ", ".join(f"`{code}` {count}" for code, count in counts.most_common()) or "none"


def check_study(data: Path, study: str, n_fits: int) -> tuple[Row, Row, list[Row]]:
    """A study's counts from reading and screening, those from fitting, and what was found."""
    counts = {step: Counter() for step in ("reading", "screen", "screen after denoising")}
    fitted = Counter()
    findings = []
    runs = list(readers(data / study, STUDIES[study]))
    for number, (name, read) in enumerate(runs):
        try:
            series = read()
        except fv.InputError as error:
            counts["reading"][f"{error.code} (refused)"] += 1
            continue
        found = screened(series)
        steps = series.warnings, found, screened(fv.denoise(series))
        for count, notices in zip(counts.values(), steps, strict=True):
            count.update(list(dict.fromkeys(notice.code for notice in notices)))
        findings += [finding(study, name, series, notice) for notice in found]
        if number < n_fits:
            fitted.update(list(dict.fromkeys(notice.code for notice in analysed(series))))
    row = {"study": study, "runs": len(runs)} | {k: listed(v) for k, v in counts.items()}
    return row, {"study": study, "runs": min(n_fits, len(runs)), "codes": listed(fitted)}, findings


def main() -> None:
    """Check every study, and write the page."""
    arguments = parser(__doc__, real_data=True)
    arguments.add_argument("--fits", type=int, default=0, help="also analyse so many runs a study")
    options = arguments.parse_args()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        results = [check_study(options.data, study, options.fits) for study in STUDIES]
    rows, fits, findings = zip(*results, strict=True)
    fitting = [
        "## Warnings of a whole analysis",
        "Each study's first runs, denoised for drift and given to `analyze` without diagnostics.",
        markdown(list(fits)),
    ]
    write_report(
        options.output / "checks.md",
        "# Checks on real data",
        f"From `pipelines/validation/real_checks.py --fits {options.fits}`. Each cell counts the "
        "runs on which a [check](../docs/checks.md) fired. The files were read with no atlas and "
        "no orientation, and denoising removed drift alone.",
        markdown(list(rows)),
        "## What the screen found",
        markdown([row for study in findings for row in study]),
        VERDICT,
        *(fitting if options.fits else []),
        f"[The architecture page](../docs/architecture.md#checks) names the sources. {HCP_CREDIT}",
    )


if __name__ == "__main__":
    main()
