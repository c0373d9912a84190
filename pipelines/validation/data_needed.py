"""Measure what is found by TR, scan length and number of subjects, for docs/data_needed.md.

Only the page's marked tables are rewritten: check its text against them. Needs no real data. An
interrupted run goes on where it stopped.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import ROOT, Row, markdown, parser, resumable, seed_of, write_report
from synthetic import run_of

import fmri_varme as fv

PAGE = ROOT / "docs" / "data_needed.md"
SCANS = list(product((0.72, 2.0), (5, 15, 60)))  # TR in seconds, and minutes
SIZES = 10, 25, 50
REGIONS, MANY_REGIONS, MODULES = 50, 264, 5
SKEW, PEAK, DELAY_SPREAD = 2, 5.0, 0.35  # the spread is that of each of a delay's two parts
WEAKENED = 10  # edges that have half their weight in the second group
NETWORKS = {"subject": 20, "many regions": 4, "group": 4}


class Population:
    """Subjects who share their edges and half the variance of their delays."""

    def __init__(self, tr: float, minutes: float, p: int, skew: float, *key: object) -> None:
        self.rng = seed_of("data needed", tr, minutes, p, skew, *key)
        self.tr, self.frames, self.skew = tr, round(60 * minutes / tr), skew
        self.network = fv.simulate_bold("planted", 50, n_regions=p, seed=self.rng).network
        self.edges = self.network != 0
        self.peaks = self.rng.normal(PEAK, DELAY_SPREAD, p)
        self.cell = {"TR (s)": tr, "Minutes": minutes, "Regions": p, "Skew": skew}

    def scan(self, scale: Any = 1) -> fv.RegionSeries:
        """A new subject's denoised run, with the population's weights multiplied by `scale`."""
        bold = fv.simulate_bold(
            self.network * scale * self.rng.uniform(0.5, 1.5, self.network.shape),
            self.frames,
            tr=self.tr,
            skew=self.skew,
            peaks=self.rng.normal(self.peaks, DELAY_SPREAD),
            seed=self.rng,
        )
        return run_of(bold.series, MODULES, self.tr, self.rng)


def counted(name: str, found: np.ndarray, true: np.ndarray) -> Row:
    """The share of the truth that is found, and the counts of all findings and of false ones."""
    return {
        name: found[true].mean(),
        f"{name} all": found.sum(),
        f"{name} false": (found & ~true).sum(),
    }


def coupling_scores(test: Any, edges: np.ndarray) -> Row:
    """A pair is true with an edge either way. Shares of arrows are of the one-way edges."""
    one_way = edges & ~edges.T
    return (
        counted("pairs", np.triu(test.significant), np.triu(edges | edges.T))
        | counted("arrows", test.directed, edges)
        | {"arrows": test.directed[one_way].mean(), "backwards": test.directed.T[one_way].mean()}
    )


def lagged_scores(network: Any, edges: np.ndarray) -> Row:
    """A lagged edge is true only in the neural one's direction. Indirect ones skip a region."""
    beyond = network.beyond_delays().test.significant
    pairs = edges | edges.T
    return (
        counted("lagged", network.test.significant, edges)
        | counted("beyond", beyond, edges)
        | {"indirect": (beyond & ~pairs & (pairs @ pairs)).sum()}
    )


def needed_by_subject(tr: float, minutes: float, p: int, number: int) -> Iterator[Row]:
    """One subject. With many regions only the coupling is fitted, which is much quicker."""
    people = Population(tr, minutes, p, SKEW, "subject", number)
    run, row = people.scan(), people.cell | {"Subjects": 1}
    options: dict[str, Any] = {"diagnostics": False, "n_jobs": 1}
    if p < MANY_REGIONS:
        row |= lagged_scores(fv.analyze(run, method="robust", **options).network(), people.edges)
    coupling = fv.analyze(run, method="coupling", **options).network("coupling")
    yield row | coupling_scores(coupling.test, people.edges)


def needed_by_group(
    tr: float, minutes: float, p: int, skew: float, number: int, sizes: Sequence[int] = SIZES
) -> Iterator[Row]:
    """The mean of groups of one population. The smaller groups are part of the larger."""
    people = Population(tr, minutes, p, skew, "group", number)
    runs = [people.scan() for _ in range(max(sizes))]
    for size in sizes:
        group = fv.group_test(runs[:size])
        row = coupling_scores(group.network("coupling").test, people.edges)
        row |= lagged_scores(group.network("robust"), people.edges)
        yield people.cell | {"Subjects": size} | row


def needed_for_difference(
    tr: float, minutes: float, p: int, number: int, sizes: Sequence[int] = SIZES
) -> Iterator[Row]:
    """Two groups of each size, where some edges have half their weight in the second."""
    people = Population(tr, minutes, p, SKEW, "difference", number)
    weakened, x = np.zeros((p, p), dtype=bool), np.arange(2 * max(sizes)) % 2.0
    weakened.flat[people.rng.choice(np.flatnonzero(people.edges), WEAKENED, replace=False)] = True
    runs = [people.scan(1 - k * weakened / 2) for k in x]
    changed = np.triu(weakened | weakened.T)
    for size in sizes:
        design = pd.DataFrame({"x": x[: 2 * size]})
        test: Any = fv.group_test(runs[: 2 * size], design, effect="x", method="coupling").test
        d = -np.mean(test.estimate[changed] / test.se[changed]) * np.sqrt(2 / size)
        found = counted("pairs", np.triu(test.significant), changed)
        yield people.cell | {"Subjects": size, "d": d} | found


def entry(cell: pd.DataFrame, name: str) -> str:
    """One score of a cell: what is found as a mean and range, and what is false as a total."""
    if name == "d":
        return f"{cell[name].mean():.1f}"
    if name == "indirect":
        false = cell["beyond false"].sum()
        return f"{cell[name].sum():.0f} of {false:.0f}" if false else ""
    if name.endswith(" false"):
        total = cell[name.replace(" false", " all")].sum()
        return f"{cell[name].sum() / total:.0%} of {total:,.0f}" if total else "no findings"
    mean, least, most = 100 * cell[name].agg(["mean", "min", "max"])
    spread = f" ({least:.0f}-{most:.0f})" if round(least) < round(most) else ""
    return f"{mean:.0f}%{spread}"


def table(rows: Any, by: list[str], columns: dict[str, str]) -> str:
    """A line for each cell. `columns` maps titles to scores."""
    return markdown(
        [
            {name: f"{value:g}" for name, value in zip(by, key, strict=True)}
            | {"Networks": len(cell)}
            | {title: entry(cell, name) for title, name in columns.items()}
            for key, cell in rows.groupby(by)
        ]
    )


def tables(options: Any) -> dict[str, str]:
    """Run each experiment. The keys are the names that mark the tables in the page."""

    def run(task: Any, kind: str, scans: list[Any], *more: float) -> pd.DataFrame:
        cases = [(*scan, *more, number) for number in range(NETWORKS[kind]) for scan in scans]
        return resumable(task, cases, options)

    middling = [scan for scan in SCANS if scan[1] == 15]
    alone = run(needed_by_subject, "subject", SCANS, REGIONS)
    grid = pd.concat([alone, run(needed_by_group, "group", SCANS, REGIONS, SKEW)])
    symmetric = run(needed_by_group, "group", middling[:1], REGIONS, 0)
    differences = run(needed_for_difference, "group", middling, REGIONS)
    many = run(needed_by_subject, "many regions", SCANS, MANY_REGIONS)

    by = ["TR (s)", "Minutes", "Subjects"]
    pairs = {"Pairs found": "pairs", "False pairs": "pairs false"}
    arrows = {"Right arrow": "arrows", "Wrong arrow": "backwards", "False arrows": "arrows false"}
    lagged = {"Edges found": "lagged", "False edges": "lagged false"}
    lagged |= {"Found beyond delays": "beyond", "False beyond delays": "beyond false"}
    return {
        "coupling": table(grid, by, pairs | arrows),
        "symmetric": table(symmetric, by, pairs | arrows),
        "many regions": table(many, by[:2], pairs | arrows),
        "lagged": table(grid, by, lagged | {"Of those, indirect": "indirect"}),
        "difference": table(differences, by, {"Cohen's d": "d"} | pairs),
    }


def filled(page: str, new: dict[str, str]) -> str:
    """The page, with each table between its marks."""
    for name, text in new.items():
        start, end = f"<!-- table: {name} -->", "<!-- end -->"
        page, count = re.subn(f"{start}.*?{end}", f"{start}\n\n{text}\n\n{end}", page, flags=re.S)
        if count != 1:
            raise fv.InputError(f"{PAGE.name} needs {start} once, and then {end}. Put them back.")
    return page


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.set_defaults(output=PAGE.parent)
    chosen = arguments.parse_args()
    measured = tables(chosen)
    write_report(chosen.output / PAGE.name, filled(PAGE.read_text(encoding="utf-8"), measured))
