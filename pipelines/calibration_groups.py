"""Measure the levels of `compare` and `group_test`, and write reports/calibration_groups.md.

Needs the real series that docs/architecture.md describes. An interrupted run goes on where it
stopped.
"""

from collections.abc import Iterator
from dataclasses import replace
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
from synthetic import in_modules, template

import fmri_varme as fv

P = 32  # regions, where the question does not depend on their number


def robust(y: Any, modules: int = 4) -> fv.ConnectivityResult:
    """One subject's robust estimates."""
    series = y if isinstance(y, fv.RegionSeries) else in_modules(y, modules)
    return fv.analyze(series, method="robust", diagnostics=False, n_jobs=1)


class Process:
    """A synthetic process with a real subject's spatial correlation, and one source per region."""

    def __init__(self, number: int, rng: np.random.Generator, weight: float = 0.2) -> None:
        coupling = rng.uniform(0.5, 0.75, P)
        self.edges = np.zeros((P, P))
        self.edges[np.arange(P), (np.arange(P) + rng.integers(1, P, P)) % P] = rng.choice(
            [-1, 1], P
        )
        self.transition = np.diag(coupling) + weight * self.edges
        spread = np.sqrt(1 - coupling**2)
        self.state = np.corrcoef(template(DATA, 94, number)[:, ::3].T) * np.outer(spread, spread)
        self.noise, self.rng = rng.uniform(0.1, 1, P), rng

    def result(self, frames: int, change: Any = 0) -> fv.ConnectivityResult:
        """Analyse a new scan of the process, with `change` added to its transition matrix."""
        variances = {"state_var": self.state, "measurement_var": self.noise}
        return robust(
            fv.simulate_series(self.transition + change, frames, seed=self.rng, **variances)
        )


def found(outcome: Any, true: np.ndarray) -> Row:
    """What a comparison or a group test reports, against the edges that are `true`."""
    empty = outcome.network().block_sums(true) == 0
    row = discoveries(outcome.test.significant, true) | {
        "any": (outcome.test.significant & ~true).any()
    }
    return row | {"any pair": outcome.pooled.significant(0.05)[empty].any()}


def scan_pair(case: str, frames: int, number: int) -> Iterator[Row]:
    """Two scans of one process, or with the signs of four edges reversed in one."""
    process = Process(number, seed_of("pair", case, frames, number))
    change = -0.4 * process.edges * (np.arange(P) < 4)[:, None] * (case != "none")
    outcome = fv.compare(process.result(frames), process.result(frames, change))
    yield {"difference": case, "frames": frames} | found(outcome, change != 0)


def covariate(number: int) -> Iterator[Row]:
    """Four edges grow with accuracy, which is correlated with age. Mood has no effect."""
    rng = seed_of("covariate", number)
    process = Process(number, rng)
    age, mood = rng.normal(size=(2, 30))
    accuracy = 0.5 * age + rng.normal(size=30) * 0.75**0.5
    design = pd.DataFrame(
        {"age": age, "sex": rng.choice(["F", "M"], 30), "accuracy": accuracy, "mood": mood}
    )
    slope = -0.06 * process.edges * (np.arange(P) < 4)[:, None]
    results = [process.result(600, slope * (2 + value.clip(-2, 2))) for value in accuracy]
    for effect in ("accuracy", "mood"):
        held = [name for name in design if name != effect]
        for control, count in (("FDR", 0), ("permutations", 200)):
            outcome = fv.group_test(
                results, design, effect=effect, covariates=held, n_permutations=count
            )
            yield {"effect": effect, "control": control} | found(
                outcome, (slope != 0) & (effect != "mood")
            )


def no_edges(p: int, frames: int, high_pass: float) -> Iterator[Row]:
    """100 subjects of the realistic benchmark without edges, whole and in three groups of 30."""
    rng = seed_of("cohort", p, frames)
    series = (
        fv.simulate_realistic(template(DATA, p, n), frames, planted=False, seed=rng)
        for n in range(100)
    )
    runs = (fv.denoise(replace(in_modules(y, 14), tr=0.72), high_pass=high_pass) for y, _ in series)
    results = [robust(run) for run in runs]
    for members in (results[:30], results[30:60], results[60:90], results):
        outcome = fv.group_test(members)
        z = outcome.test.z[outcome.test.tested]
        row = {
            "regions": p,
            "frames": frames,
            "subjects": len(members),
            "mean": z.mean(),
            "sd": z.std(),
        }
        pairs = outcome.pooled.significant(0.05).sum()
        yield (
            row
            | {"high-pass, Hz": high_pass, "pairs": pairs}
            | found(outcome, np.zeros((p, p), dtype=bool))
        )


def shared_edges(weight: float) -> Iterator[Row]:
    """60 subjects with the same edges."""
    process = Process(0, seed_of("shared"), weight)
    outcome = fv.group_test([process.result(1200) for _ in range(60)])
    true, size = process.edges != 0, np.abs(outcome.test.estimate)
    false = outcome.test.significant & ~true
    sizes = {
        "true size": np.median(size[true]),
        "false size": np.median(size[false]) if false.any() else np.nan,
    }
    yield {"weight": weight} | found(outcome, true) | sizes


def random_labels(draws: int) -> Iterator[Row]:
    """Real subjects, split into two groups at random."""
    results = [robust(template(DATA, 360, n), 14) for n in range(16)]
    for number in range(draws):
        labels = seed_of("labels", number).permutation(np.repeat(["a", "b"], 8))
        outcome = fv.group_test(results, pd.DataFrame({"group": labels}))
        yield {"subjects": 16} | found(outcome, np.zeros((360, 360), dtype=bool))


def sections(options: Any) -> Iterator[str]:
    """Run each experiment, and describe it."""
    any_false = {"any false edge": ("any", percent), "any false module pair": ("any pair", percent)}
    rates = any_false | {"FDR": ("fdr", percent), "TPR": ("tpr", percent)}
    cases = [("none", t, n) for t, count in ((316, 100), (1200, 40)) for n in range(count)]
    cases += [("four edges reversed", 1200, n) for n in range(20)]
    yield "## Two scans"
    yield f"{P} regions with a real subject's correlation, and one source each with weight ±0.2."
    yield summary(resumable(scan_pair, cases, options), ["difference", "frames"], **rates)

    yield "## A covariate"
    yield (
        "30 subjects of the same kind, 600 frames each. Four edges change by 0.06 per standard "
        "deviation of accuracy. Each effect is tested with the other three columns held fixed."
    )
    yield summary(
        resumable(covariate, [(n,) for n in range(10)], options), ["effect", "control"], **rates
    )

    yield "## Real subjects with random labels"
    yield "16 HCP subjects, 360 parcels, split 8 against 8."
    yield summary(resumable(random_labels, [(100,)], options), ["subjects"], **any_false)

    yield "## The group mean where there are no edges"
    yield (
        "The realistic benchmark, as one cohort of 100 and as three parts of it. "
        "A bias in single subjects "
        "would show as a mean z away from 0. One of about 0.03 standard errors remains. It "
        "cancels from differences and slopes, but a mean over 100 subjects or more begins to show "
        "it, first in module pairs. The high-pass is `denoise`'s default at TR 0.72 s, whose own "
        "bias `analyze` corrects."
    )
    rows = resumable(no_edges, [(94, 316, 0), (94, 1200, 0), (94, 1200, 0.008)], options)
    count = {
        "false edges": "false",
        "false module pairs": "pairs",
        "mean z": "mean",
        "sd of z": "sd",
    }
    columns = {title: (name, lambda v: f"{v.mean():.2f}") for title, name in count.items()}
    yield summary(rows, ["regions", "frames", "high-pass, Hz", "subjects"], **columns)

    yield "## A limit: edges that every subject shares"
    yield (
        "Each subject's estimates are conditional on that subject's evident sources only. A "
        "shared edge that is too weak to be evident leaks into sources that resemble its own, and "
        "a group is large enough to see that. **The group mean then does not control the FDR of "
        "direct edges.** The leaks are smaller than the true effects: read the estimates. 60 "
        "subjects, 1200 frames, the same edges in each."
    )
    sizes = {
        f"median size of {k} findings": (f"{k} size", lambda v: mean_se(v, digits=3))
        for k in ("true", "false")
    }
    rows = resumable(shared_edges, [(0.04,), (0.2,)], options)
    yield summary(rows, ["weight"], FDR=rates["FDR"], TPR=rates["TPR"], **sizes)


if __name__ == "__main__":
    chosen = parser(__doc__, real_data=True).parse_args()
    DATA: Path = chosen.data
    write_report(
        chosen.output / "calibration_groups.md",
        "# Calibration of comparisons and group tests",
        "Written by `python pipelines/calibration_groups.py`. Series are synthetic unless called "
        "real, and the level is 5%. Rates are percentages of the n repetitions, and brackets hold "
        "Monte Carlo standard errors.",
        *sections(chosen),
        HCP_CREDIT,
    )
