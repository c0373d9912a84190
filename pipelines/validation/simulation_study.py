"""Repeat Section 5 of Lyu, Kang and Li on synthetic series, and write reports/simulation.md.

An interrupted run goes on where it stopped. paper_tables.tsv holds the paper's two tables.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import (
    Row,
    discoveries,
    markdown,
    mean_se,
    parser,
    percent,
    resumable,
    seed_of,
    write_report,
)
from matplotlib.figure import Figure

import fmri_varme as fv

PAPER = pd.read_csv(Path(__file__).with_name("paper_tables.tsv"), sep="\t")
BATCH = 20
METHODS = {"sparse EM": "-", "standard EM": ":", "Lasso": "-.", "Dantzig": "--"}
VARIED = {"size": "(p, T)", "norm": "spectral norm", "noise": "both standard deviations"}


class Cell(NamedTuple):
    network: str
    p: int = 50
    frames: int = 1000
    norm: float = 0.97
    noise_sd: float = 0.2
    ratio: float = 1.0  # measurement_var / state_var, at the same sum


PAPER_CELLS = [Cell(*row) for row in PAPER[list(Cell._fields[:-1])].itertuples(index=False)]
BASE_CELLS = [Cell(network) for network in PAPER["network"].unique()]
EXTRA_CELLS = [Cell("banded", ratio=r) for r in (0.25, 0.5, 2.0, 3.0)] + [Cell("banded", 264, 316)]


def estimators(job: str, y: np.ndarray) -> dict[str, Any]:
    """The estimators of one job, all with default settings."""
    if job == "baselines":
        return {"standard EM": fv.DenseEM(), "Lasso": fv.LassoVAR(), "Dantzig": fv.DantzigVAR()}
    if job == "sparse":
        return {"sparse EM": fv.SparseVAR(n_jobs=1)}
    if job == "refit":
        return {"refit": fv.SparseVAR(refit=True, n_jobs=1)}
    # The true variances are on the raw scale, so the starts are compared there.
    starts = {
        share: (0.1 * np.eye(y.shape[1]), (1 - share) * y.var(), share * y.var())
        for share in (0.2, 0.7)
    }
    return {
        f"refit from {share:.0%} noise": fv.SparseVAR(
            refit=True, init=init, standardize=False, n_jobs=1
        )
        for share, init in starts.items()
    }


def replications(job: str, first: int, *fields: Any) -> Iterator[Row]:
    """Run one batch. Each replication draws a new network and series, the same in every job."""
    cell = Cell(*fields)
    state_var = 2 * cell.noise_sd**2 / (1 + cell.ratio)
    for number in range(first, first + BATCH):
        rng = seed_of(*cell, number)
        truth = fv.simulate_network(cell.network, cell.p, spectral_norm=cell.norm, seed=rng)
        y = fv.simulate_series(
            truth,
            cell.frames,
            state_var=state_var,
            measurement_var=cell.ratio * state_var,
            seed=rng,
        )
        for name, model in estimators(job, y).items():
            model.fit(y)
            scale = y.std(axis=0) if model.standardize else np.ones(cell.p)
            units = scale / scale[:, None]
            row = cell._asdict() | {"method": name, "number": number}
            row["error"] = np.linalg.norm(model.transition_ / units - truth)
            row["state"] = model.state_var_ / np.mean(state_var / scale**2)
            row["noise"] = model.measurement_var_ / np.mean(cell.ratio * state_var / scale**2)
            if isinstance(model, fv.SparseVAR):
                test = model.test(subset="all")
                row["size"] = model.test(null=truth * units, subset="all").global_p < 0.05
                row |= {"power": test.global_p < 0.05, "warned": bool(model.warnings_)}
                row |= discoveries(test.significant, truth != 0)
            yield row


def plan(count: int, base_count: int) -> list[tuple[Any, ...]]:
    """Every batch to run."""
    cells = list(dict.fromkeys(PAPER_CELLS + EXTRA_CELLS))
    jobs = [("sparse", cell, base_count if cell in BASE_CELLS else count) for cell in cells]
    jobs += [("baselines", cell, count) for cell in dict.fromkeys(PAPER_CELLS)]
    jobs += [("refit", cell, count // 5) for cell in BASE_CELLS + EXTRA_CELLS[:-1]]
    jobs += [("starts", BASE_CELLS[0], count // 5), ("refit", EXTRA_CELLS[-1], count // 10)]
    return [(job, first, *cell) for job, cell, n in jobs for first in range(0, max(n, 1), BATCH)]


def setting(cell: Cell, varied: str) -> str:
    """The value that a row of the paper's tables varies."""
    values = {"size": f"({cell.p}, {cell.frames})", "norm": cell.norm, "noise": cell.noise_sd}
    return str(values[varied])


def draw_errors(groups: Any, path: Path) -> None:
    """The paper's Figure 2."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    axes = figure.subplots(3, 4, sharey="row")
    panels = PAPER.groupby(["network", "varied"], sort=False)
    for ax, ((network, varied), rows) in zip(axes.T.flat, panels, strict=True):
        cells = [PAPER_CELLS[index] for index in rows.index]
        labels = [setting(cell, varied).replace(", ", ",\n") for cell in cells]
        for method, style in METHODS.items():
            errors = [groups[(*cell, method)]["error"] for cell in cells]
            means, spreads = [e.mean() for e in errors], [2 * e.sem() for e in errors]
            ax.errorbar(labels, means, spreads, linestyle=style, marker=".", label=method)
        ax.set(xlabel=VARIED[varied], title=network.replace("_", " ") if varied == "size" else "")
    figure.supylabel("Frobenius error of the transition matrix (synthetic series)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=110)


def paper_rows(groups: Any) -> Iterator[Row]:
    """Our tests beside the paper's."""
    for cell, paper in zip(PAPER_CELLS, PAPER.to_dict("records"), strict=True):
        if cell in BASE_CELLS and paper["varied"] != "size":
            continue
        ours = groups[(*cell, "sparse EM")]
        row = {"network": cell.network, "p, T": f"{cell.p}, {cell.frames}", "norm": cell.norm}
        row |= {"sd": cell.noise_sd, "n": len(ours)}
        for name, title in (("size", "size"), ("power", "power"), ("fdr", "FDR"), ("tpr", "TPR")):
            row[f"{title}: ours / paper"] = f"{percent(ours[name])} / {paper[name]:g}"
        yield row


def extra_rows(groups: Any, cells: list[Cell]) -> Iterator[Row]:
    """The published estimator and the refit, with their variances."""
    for cell in cells:
        for key in (key for key in groups if key[:-1] == cell and key[-1] not in list(METHODS)[1:]):
            rows = groups[key]
            yield {
                "network": cell.network,
                "p, T": f"{cell.p}, {cell.frames}",
                "noise : state": f"{cell.ratio:g}",
                "estimator": key[-1],
                "n": len(rows),
                "error": mean_se(rows["error"], digits=2),
                "state variance / true": f"{rows['state'].mean():.2f} ± {rows['state'].std():.2f}",
                "noise variance / true": f"{rows['noise'].mean():.2f} ± {rows['noise'].std():.2f}",
                **{name: percent(rows[name.lower()]) for name in ("size", "power", "FDR", "TPR")},
            }


def findings(groups: Any) -> str:
    """The ranges over the paper's cells, beside the paper's own."""
    cells = list(dict.fromkeys(PAPER_CELLS))
    ours = pd.DataFrame(
        [groups[(*c, "sparse EM")][["size", "power", "fdr", "tpr"]].mean() for c in cells]
    )
    rows = [
        {
            "%": name.upper() if len(name) == 3 else name,
            "ours": f"{100 * ours[name].min():.1f} to {100 * ours[name].max():.1f}",
            "paper": f"{PAPER[name].min():.1f} to {PAPER[name].max():.1f}",
        }
        for name in ours
    ]
    wins = sum(
        min(METHODS, key=lambda m: groups[(*c, m)]["error"].mean()) == "sparse EM" for c in cells
    )
    return f"{markdown(rows)}\n\nSparse EM has the lowest error in {wins} of {len(cells)} cells."


def main() -> None:
    """Run what is missing, and write the report."""
    options = parser(__doc__)
    options.add_argument("--replications", type=int, default=200)
    options.add_argument("--base-replications", type=int, default=1000, help="for (50, 1000)")
    chosen = options.parse_args()
    rows = resumable(replications, plan(chosen.replications, chosen.base_replications), chosen)
    groups = dict(list(rows.groupby([*Cell._fields, "method"], sort=False)))
    chosen.output.mkdir(parents=True, exist_ok=True)
    draw_errors(groups, chosen.output / "simulation_error.png")
    write_report(
        chosen.output / "simulation.md",
        "# The paper's simulation study",
        "Written by `python pipelines/validation/simulation_study.py`. All series are synthetic "
        "and all settings are the defaults. Each of the n replications draws a new network from "
        "`simulate_network`. Tests cover all p² entries at level 5%. Size tests the true matrix, "
        "rescaled as the series is, and power tests zero. Rates are percentages, with Monte Carlo "
        "standard errors in brackets.",
        findings(groups),
        "## Where we differ from the paper",
        "- The paper gives no densities or weights, so its TPRs and ours are for different "
        "matrices and only roughly comparable.\n"
        "- Our stopping rule and tolerance grid have no units, so the noise level changes "
        "nothing but the random draws. The paper's rule is absolute; at its lowest noise level "
        "its size and FDR rise, and Lasso and Dantzig win.\n"
        "- Our FDR is lower than the paper's. An early stop leaves the variances a little high, "
        "which makes the statistic conservative.\n"
        "- Standard EM stops by the same early rule as sparse EM, which regularises it.",
        f"## Estimation error\n\n![Error of four estimators](simulation_error.png)\n\nMeans of at "
        f"least {chosen.replications} replications, with bars of two standard errors. "
        "Lasso and Dantzig coincide.",
        "## Global and simultaneous tests",
        markdown(list(paper_rows(groups))),
        "## The refit (our extension)",
        "Variances are given as mean ± standard deviation over replications. Z-scoring makes "
        "the true ones differ between regions, and the reference is then their mean.",
        markdown(list(extra_rows(groups, BASE_CELLS))),
        "## Unequal variances, and the size of the paper's application",
        "The paper has neither. The two variances keep their sum. Where measurement noise "
        "dominates, or p is near T, most edges are too weak to find. **Where it dominates, the "
        "published estimator's test of a null other than zero fails**: it stops before its "
        "variances are right. Use `refit=True` there. Tests of zero keep their FDR.",
        markdown(list(extra_rows(groups, EXTRA_CELLS))),
    )


if __name__ == "__main__":
    main()
