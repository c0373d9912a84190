"""Measure the level of a group's lagged edges, and write reports/calibration_groups.md.

Needs the real series that docs/architecture.md describes. An interrupted run goes on where it
stopped.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import (
    HCP_CREDIT,
    Row,
    discoveries,
    mean_se,
    parser,
    percent,
    resumable,
    seed_of,
    summary,
    write_report,
)
from synthetic import Process, real_drive, run_of, template

import fmri_varme as fv

MODULES = {94: 6, 264: 14}


def found(group: fv.GroupResult, true: np.ndarray) -> Row:
    """What a group reports, against the edges that are `true`."""
    empty = group.network().block_sums(true) == 0
    row = discoveries(group.test.significant, true)
    pairs = group.pooled.significant(0.05)
    return row | {
        "any": row["false"] > 0,
        "any pair": pairs[empty].any() if empty.any() else np.nan,
        "global": group.test.global_p < 0.05,
        "pair tpr": pairs[~empty].mean() if true.any() else np.nan,
    }


def shared(case: str, p: int, weight: float, number: int) -> Iterator[Row]:
    """50 subjects with the same edges."""
    process = Process(DATA, p, number, rng := seed_of("shared", case, p, weight, number))
    weights, true, lags = weight * process.edges, process.edges != 0, 1 + ("lag" in case)
    frames, tr, denoising = (300, 2.0, rng) if "TR 2" in case else (1200, None, None)
    if case == "independent innovations":
        process.state = np.diag(process.state.diagonal())
    elif case == "edges and self-coupling at lag 2":
        process.coupling -= 0.2
        weights = np.array([0 * weights, weights + 0.2 * np.eye(p)])
    elif case == "one module drives another":
        module = np.arange(p) * MODULES[p] // p
        weights = weight * (true := np.outer(module == number % 6, module == (number + 2) % 6))
    # Subjects differ in each weight, by half of it.
    varied = (weights * (1 + 0.5 * rng.normal(size=(p, p)) * ("vary" in case)) for _ in range(50))
    runs = (run_of(process.scan(frames, w), MODULES[p], tr, denoising) for w in varied)
    group = fv.group_test(runs, method="robust", lags=lags)
    yield {"case": case, "regions": p, "weight": weight} | found(group, true)


def no_edges(case: str, p: int, tr: float, frames: int, size: int, number: int) -> Iterator[Row]:
    """The mean of denoised scans without edges."""
    process = Process(DATA, p, number, rng := seed_of("none", case, p, tr, size, number))
    none, templates = np.zeros((p, p)), [template(DATA, p, k) for k in range(3)]
    draw = {
        "differ": lambda k: fv.simulate_realistic(
            templates[k % 3], frames, planted=False, seed=rng
        )[0],
        "alike": lambda k: process.scan(frames, none),
    }[case]
    runs = (run_of(draw(k), MODULES[p], tr, rng) for k in range(size))
    group = fv.group_test(runs, method="robust")
    row = {"subjects' regions": case, "regions": p, "TR": tr, "frames": frames, "subjects": size}
    yield row | found(group, none != 0)


def effects(case: str, p: int, number: int) -> Iterator[Row]:
    """A difference or a slope, beside edges that all subjects share."""
    process = Process(DATA, p, number, rng := seed_of("effect", case, p, number))
    n, noise = 40, 1.5 * (rng.random(p) < 0.3) * ("noisier" in case)
    weights, columns, families = [0.2 * process.edges] * n, {}, None
    x = np.arange(n) < (10 if "10 against 30" in case else 20)
    changed = process.edges * (np.arange(p) % 12 == 0)[:, None]
    if case == "8 edges reversed":
        weights = [w - 0.4 * changed * k for w, k in zip(weights, x, strict=True)]
    elif case == "8 edges with a slope, 2 covariates":
        x = rng.normal(size=n).clip(-2, 2)
        columns = {"age": x + rng.normal(size=n), "sex": rng.permutation(n) % 2}
        weights = [w - 0.06 * changed * (k + 2) for w, k in zip(weights, x, strict=True)]
    else:
        changed = 0 * changed
    if "twins" in case:
        family, families = np.arange(n) // 2, "family"
        columns = {"family": family}
        if "covariates" in case:
            columns |= {name: rng.normal(size=n // 2)[family] for name in ("age", "iq", "motion")}
        deviations = 0.02 * rng.normal(size=(n // 2, p, p)) * (rng.random((p, p)) < 0.1)
        weights = [w + deviations[k] for w, k in zip(weights, family, strict=True)]
    scans = (process.scan(1200, w, noise * k) for w, k in zip(weights, x, strict=True))
    runs = (run_of(y, MODULES[p]) for y in scans)
    group = fv.group_test(
        runs,
        pd.DataFrame(columns | {"x": 1.0 * x}),
        effect="x",
        covariates=[name for name in columns if name != families],
        families=families,
        n_permutations=0,
        method="robust",
    )
    yield {"case": case, "regions": p} | found(group, changed != 0)


def haemodynamic(delays: str, number: int) -> Iterator[Row]:
    """30 subjects of BOLD with a common drive and no neural edge."""
    rng = seed_of("bold", delays, number)
    options = {"drive": real_drive(DATA, number), "seed": rng}
    options |= {"peaks": rng.normal(5, 0.5, 94)} if delays == "shared" else {}
    runs = (run_of(fv.simulate_bold("none", 1200, **options).series, 6, 0.72) for _ in range(30))
    results = [fv.analyze(run, method="robust", diagnostics=False, n_jobs=1) for run in runs]
    for second_pass in (True, False):
        group = fv.group_test(results, method="robust", second_pass=second_pass)
        row = {"delays": delays, "second pass": second_pass}
        beyond = {"beyond": group.network().beyond_delays().n_significant}
        yield row | beyond | found(group, np.zeros((94, 94), dtype=bool))


def sections(options: Any) -> Iterator[str]:
    """Run each experiment, and describe it."""
    any_false = {"any false edge": ("any", percent), "any false module pair": ("any pair", percent)}
    rates = {"FDR": ("fdr", percent), "TPR": ("tpr", percent)}

    def repeated(*cells: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        return [(*cell, number) for *cell, count in cells for number in range(count)]

    yield "## Edges that all of 50 subjects share"
    yield (
        "An autoregression with a real subject's correlation, self-coupling from 0.5 to 0.8, noise "
        "variances from 0.1 to 1, one source per region, and 1,200 frames unless said."
    )
    cases = repeated(
        *(("plain", p, w, n) for p, n in ((94, 20), (264, 1)) for w in (0.05, 0.2)),
        ("weights vary between subjects", 94, 0.1, 5),
        ("TR 2 s, 300 frames, denoised", 94, 0.2, 8),
        ("independent innovations", 94, 0.2, 5),
        ("a spare lag", 94, 0.2, 3),
        ("edges and self-coupling at lag 2", 94, 0.1, 3),
    )
    yield summary(resumable(shared, cases, options), ["case", "regions", "weight"], **rates)
    yield "Where every region of one module drives every region of another, which is not sparse:"
    cases = repeated(*(("one module drives another", 94, w, 8) for w in (0.004, 0.015)))
    pairs = {"the module pair is found": ("pair tpr", percent)} | any_false
    yield summary(resumable(shared, cases, options), ["weight"], **pairs)

    yield "## The mean where there are no edges"
    yield (
        "After the default denoising, with six random walks as motion. Where subjects' regions "
        "differ, each subject is a draw of `simulate_realistic`. Where they are alike, every "
        "subject has the same self-coupling, noise and correlation, so that no bias averages out."
    )
    cases = repeated(
        *(("differ", 94, 2.0, 300, n, 20) for n in (40, 200)),
        *(("alike", 94, 2.0, 300, n, 20) for n in (40, 200)),
        ("differ", 94, 0.72, 316, 100, 20),
        ("differ", 94, 0.72, 316, 1000, 4),
        ("alike", 94, 0.72, 316, 1000, 2),
        *(("differ", 264, 2.0, 300, n, 1) for n in (40, 200)),
        *(("differ", 264, 0.72, 316, n, 1) for n in (100, 1000)),
    )
    by = ["subjects' regions", "regions", "TR", "frames", "subjects"]
    count = {"false edges": ("false", mean_se)}
    yield summary(resumable(no_edges, cases, options), by, **any_false, **count)

    yield "## Differences and slopes"
    yield (
        "40 subjects who share edges of weight 0.2. In a noisier group, 30% of the regions have "
        "1.5 more noise variance. The slope is 0.06 per standard deviation. Twins share their "
        "group, their covariates and small deviations in a tenth of all edges, and are tested at "
        "the FDR. [Families](calibration_families.md) has many more such cohorts."
    )
    nulls = (
        "one group noisier",
        "one group noisier, 10 against 30",
        "twins",
        "twins, 3 covariates",
    )
    cases = repeated(
        *((case, 94, 20) for case in nulls),
        *((case, 94, 20) for case in ("8 edges reversed", "8 edges with a slope, 2 covariates")),
        *((case, 264, 1) for case in nulls[::3]),
    )
    columns = any_false | {"global p < 0.05": ("global", percent)} | rates
    yield summary(resumable(effects, cases, options), ["case", "regions"], **columns)

    yield "## Haemodynamics alone"
    yield (
        "The mean of 30 subjects of `simulate_bold` with a real subject's correlation and no "
        "neural edge, at 94 regions and 1,200 frames. Delays have a spread of 0.5 s."
    )
    rows = resumable(haemodynamic, repeated(("each subject's own", 2), ("shared", 2)), options)
    columns = count | {"of them beyond delays": ("beyond", mean_se)} | any_false
    yield summary(rows, ["delays", "second pass"], **columns)


if __name__ == "__main__":
    chosen = parser(__doc__, real_data=True).parse_args()
    DATA: Path = chosen.data
    write_report(
        chosen.output / "calibration_groups.md",
        "# Calibration of a group's lagged edges",
        "Written by `python pipelines/validation/calibration_groups.py`. Series are synthetic, and "
        "the level is 5%. Rates are percentages of the n cohorts, and brackets hold Monte Carlo "
        "standard errors. There are 6 modules at 94 regions and 14 at 264.",
        *sections(chosen),
        HCP_CREDIT,
    )
