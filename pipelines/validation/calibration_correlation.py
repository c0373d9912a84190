"""Measure the level and the intervals of the correlation's test, and write reports/correlation.md.

Needs the real series that docs/architecture.md describes. An interrupted run goes on where it
stopped.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import (
    HCP_CREDIT,
    Row,
    mean_se,
    parser,
    percent,
    resumable,
    seed_of,
    summary,
    write_report,
)
from scipy import signal, stats
from synthetic import phase_randomised, real_drive

import fmri_varme as fv
from fmri_varme.core.correlation import correlation

LEVEL = 0.05
TARGET = 0.15  # false pairs per data set
CENSORED_SHARE = 0.2
BURST = 10  # frames
SHORT = 316  # frames, as in HCP's language task
STUDIES = {
    "HCP rest, Glasser": "hcp_rest_glasser360",
    "HCP rest, AAL": "hcp_rest_aal94",
    "ADHD-200, low-passed": "adhd200_power264",
    "Pubertal, low-passed": "pubertal_power264",
    "CNI, band-passed": "cni_aal116",
    "LSD, low-passed": "paired_schaefer100",
    "HCP working memory, raw": "hcp_wm_schaefer100",
}
GLASSER, AAL, ADHD, PUBERTAL, CNI, LSD, MEMORY = STUDIES


class Treatment(NamedTuple):
    """What is done to a real run, besides making its regions independent."""

    frames: int | None = None  # keep only the first so many
    n_runs: int = 1  # cut it into so many runs
    burst: int = 0  # censor in bursts of this length
    detrend: bool = False
    shift: bool = False  # move each region by its own number of frames, around the run's end


TREATMENTS = {
    "whole": Treatment(),
    f"{SHORT} frames": Treatment(frames=SHORT),
    "censored in bursts": Treatment(burst=BURST),
    "censored at random": Treatment(burst=1),
    "as 2 runs": Treatment(n_runs=2),
    "as 4 runs": Treatment(n_runs=4),
    "detrended": Treatment(detrend=True),
    "shifted in time": Treatment(shift=True),
}
CELLS = [
    *((study, "whole") for study in STUDIES),
    *((study, f"{SHORT} frames") for study in (GLASSER, AAL)),
    *(
        (study, f"censored {how}")
        for how in ("in bursts", "at random")
        for study in (GLASSER, ADHD, CNI, MEMORY)
    ),
    (GLASSER, "as 4 runs"),
    (ADHD, "as 2 runs"),
    (MEMORY, "as 2 runs"),
    (MEMORY, "detrended"),
]

# Frames, and the options of `simulate_bold`.
SCANS: dict[str, tuple[int, dict[str, Any]]] = {
    "TR 0.72 s, 1,200 frames": (1200, {}),
    f"TR 0.72 s, {SHORT} frames": (SHORT, {}),
    f"TR 0.72 s, {SHORT} frames, low-passed": (SHORT, {"band": (None, 0.08)}),
    "TR 2 s, 150 frames": (150, {"tr": 2.0}),
    "TR 2 s, 150 frames, low-passed": (150, {"tr": 2.0, "band": (None, 0.08)}),
}
REGIONS = 50
NETWORKS = 3
SIZES_OF_R = 0, 0.1, 0.3, 0.5, 0.7, 1


def people_of(study: str) -> list[np.ndarray]:
    """Each person's first run."""
    folder = DATA / STUDIES[study]
    if study == LSD:
        with np.load(folder / "series.npz") as file:
            return list(file["series"][:, 0].astype(float))
    first_files: dict[str, Path] = {}
    for path in sorted(folder.glob("*.npy")):
        first_files.setdefault(path.stem.split("_")[0], path)
    return [np.load(path).astype(float) for path in first_files.values()]


def varying(y: np.ndarray) -> np.ndarray:
    """The regions that are not constant."""
    return y[:, np.ptp(y, axis=0) > 0]


def from_different_people(people: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """As many regions as there are people, if the atlas has them, each from another person."""
    frames = min(len(y) for y in people)
    owners = rng.permutation(len(people))
    regions = rng.permutation(people[0].shape[1])
    columns = [people[k][:frames, j] for k, j in zip(owners, regions, strict=False)]
    return np.column_stack(columns)


def cut(y: np.ndarray, treatment: Treatment, rng: np.random.Generator) -> list[np.ndarray]:
    """The runs that a treatment makes of `y`, before any censoring."""
    y = varying(y[: treatment.frames])
    if treatment.detrend:
        y = signal.detrend(y, axis=0)
    if treatment.shift:
        y = np.column_stack([np.roll(column, rng.integers(len(y))) for column in y.T])
    return np.array_split(y, treatment.n_runs)


def censored(y: np.ndarray, burst: int, rng: np.random.Generator) -> np.ndarray:
    """`y` with NaN in bursts of this length, which may overlap. With 0, `y` as it is."""
    missing = np.zeros(len(y), dtype=bool)
    while burst and missing.mean() < CENSORED_SHARE:
        first = rng.integers(len(y))
        missing[first : first + burst] = True
    return np.where(missing[:, None], np.nan, y)


def both_tests(runs: list[np.ndarray]) -> tuple[fv.PairTest, fv.PairTest]:
    """Our test without the rest of `analyze`, and Student's t as if frames were independent."""
    found = correlation(runs)
    dof = sum(np.isfinite(run[:, 0]).sum() - 1 for run in runs) - 1
    r = np.where(found.tested, found.estimate, 0)
    t = np.abs(r) * np.sqrt(dof / (1 - r**2))
    naive_z = np.sign(r) * stats.norm.isf(stats.t.sf(t, dof))
    ours = fv.PairTest("correlation", r, found.se, found.z, found.tested, LEVEL)
    naive = fv.PairTest("correlation", r, None, naive_z, found.tested, LEVEL)
    return ours, naive


def correlation_null(null: str, study: str, name: str, count: int) -> Iterator[Row]:
    """`count` data sets whose regions are "randomised", or come from different "people"."""
    people = people_of(study)
    treatment = TREATMENTS[name]
    for number in range(count):
        rng = seed_of("correlation", null, study, name, number)
        if null == "people":
            runs = cut(from_different_people(people, rng), treatment, rng)
        else:
            real = cut(people[number % len(people)], treatment, rng)
            runs = [phase_randomised(y, rng) for y in real]
        runs = [censored(y, treatment.burst, rng) for y in runs]
        ours, naive = both_tests(runs)
        if number == 0:
            public = fv.analyze(runs, method="correlation", n_jobs=1).network("correlation").test
            np.testing.assert_allclose(public.p[ours.once], ours.p[ours.once], rtol=1e-6)
            np.testing.assert_array_equal(public.significant, ours.significant)
        false = ours.significant[ours.once].sum()
        yield {
            "Data": study,
            "Series": name,
            "regions": len(ours.z),
            "false": false,
            "any": false > 0,
            "p < 0.05": np.mean(ours.p[ours.once] < 0.05),
            "naive": naive.significant[naive.once].sum(),
        }


def correlation_scans(name: str, network: int, count: int) -> Iterator[Row]:
    """`count` pairs of scans, cut from one long series whose correlation serves as the truth."""
    frames, options = SCANS[name]
    rng = seed_of("correlation scans", name, network)
    series = fv.simulate_bold(
        "planted",
        2 * count * frames,
        drive=real_drive(DATA, network, REGIONS),
        noise_var=rng.uniform(0.05, 1, REGIONS),
        seed=rng,
        **options,
    ).series
    # Tables of pairs follow the upper triangle, row by row.
    true = np.corrcoef(series.T)[np.triu_indices(REGIONS, 1)]
    results = [fv.analyze(y, method="correlation", n_jobs=1) for y in np.split(series, 2 * count)]
    for first, second in zip(results[:count], results[count:], strict=True):
        difference = fv.compare(first, second, method="correlation").intervals("correlation")
        false = difference["significant"].sum()
        row = {"Scans": name, "false": false, "any": false > 0}
        row["p < 0.05"] = np.mean(difference["p"] < 0.05)
        row["zero covered"] = np.mean((difference["low"] <= 0) & (difference["high"] >= 0))
        tables = [result.intervals("correlation") for result in (first, second)]
        covered = np.mean([(t["low"] <= true) & (true <= t["high"]) for t in tables], axis=0)
        for least, most in pairwise(SIZES_OF_R):
            within = (least <= np.abs(true)) & (np.abs(true) < most)
            row[f"{least} to {most}"] = covered[within].mean() if within.any() else np.nan
        yield row


def fine(values: pd.Series) -> str:
    """A mean with two decimals, and its standard error."""
    return mean_se(values, digits=2)


FALSE = {
    "False pairs": ("false", fine),
    "Any": ("any", percent),
    "p < 0.05": ("p < 0.05", percent),
}


def null_table(rows: pd.DataFrame) -> Iterator[str]:
    """A line for each cell, and how the cells stand to the target."""
    regions = {"Regions": ("regions", lambda values: f"{values.median():.0f}")}
    naive = {"False pairs, naive": ("naive", lambda values: f"{values.mean():,.0f}")}
    yield summary(rows, ["Data", "Series"], **regions, **FALSE, **naive)
    means = rows.groupby(["Data", "Series"])["false"].mean()
    yield (
        f"False pairs range from {means.min():.2f} to {means.max():.2f} a data set, and exceed "
        f"{TARGET} in {np.sum(means > TARGET)} of the {len(means)} rows."
    )


def sections(options: Any) -> Iterator[str]:
    """Run each experiment, and describe it."""

    def null(kind: str, cells: list[tuple[str, str]]) -> pd.DataFrame:
        return resumable(correlation_null, [(kind, *c, options.sets) for c in cells], options)

    yield "## Real series, phase-randomised region by region"
    yield (
        "Each data set is one person's first run, with new phases, and the people are taken in "
        "turn. A run is shortened, cut into runs or detrended before that, and censored after it: "
        f"{CENSORED_SHARE:.0%} of its frames, singly or in bursts of {BURST}. The naive test is "
        "Student's t as if frames were independent. Our null variance is exact for uncensored "
        "series of this kind, so the next section is the harder test."
    )
    yield from null_table(null("randomised", CELLS))

    yield "## Each region from another person"
    yield (
        "The series are as recorded, and people and regions are matched anew for each data set. "
        "The same people serve throughout, so the standard errors hold for these people only. The "
        "AAL series are of three people, which is too few."
    )
    cells = [cell for cell in CELLS if cell[0] != AAL]
    yield from null_table(null("people", [*cells, (MEMORY, "shifted in time")]))
    yield (
        "**A task correlates regions that have no connection.** The working-memory runs are raw, "
        "and their people share a time course, so their regions are truly correlated and the test "
        "says so. Shifting each region in time, around the run's end, removes what they share."
    )

    cases = [(name, k, options.pairs) for name in SCANS for k in range(NETWORKS)]
    rows = resumable(correlation_scans, cases, options)
    yield "## Two scans of one network"
    yield (
        f'`compare(method="correlation")` on synthetic scans from `simulate_bold`: {NETWORKS} '
        f"planted networks of {REGIONS} regions, each driven with a real subject's correlation, "
        "with noise variances from 0.05 to 1. The low-pass filter is at 0.08 Hz."
    )
    yield summary(rows, ["Scans"], **FALSE, **{"Interval holds 0": ("zero covered", percent)})
    yield "## Coverage of the 95% intervals"
    yield (
        "The same scans, by the true |r|. The truth is the correlation of the one long series "
        f"from which a network's {2 * options.pairs} scans are cut. Intervals that cover more "
        "than 95% are too wide: the standard error takes its effective number of frames from "
        "independent regions."
    )
    sizes = [f"{least} to {most}" for least, most in pairwise(SIZES_OF_R)]
    yield summary(rows, ["Scans"], **{size: (size, percent) for size in sizes})


if __name__ == "__main__":
    arguments = parser(__doc__, real_data=True)
    arguments.add_argument("--sets", type=int, default=400, help="data sets per row")
    arguments.add_argument("--pairs", type=int, default=60, help="pairs of scans per network")
    chosen = arguments.parse_args()
    DATA: Path = chosen.data
    write_report(
        chosen.output / "correlation.md",
        "# Correlation: error rates and intervals",
        "Written by `python pipelines/validation/calibration_correlation.py`, at FDR 5%. `n` "
        "counts data sets or pairs of scans, and brackets hold Monte Carlo standard errors. *Any* "
        "is the percentage of them with a false pair, which should be at most 5, and *p < 0.05* "
        "that of all pairs of regions, before any correction.",
        *sections(chosen),
        "Real data: ADHD-200 (NYU) and the pubertal study by way of BrainMapINB, the CNI challenge "
        f"(Schirmer et al. 2021), the LSD study (OpenNeuro ds003059), and HCP. {HCP_CREDIT}",
    )
