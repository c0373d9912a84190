"""Measure a group's coupling, arrows and delays, and write reports/calibration_group_coupling.md.

Needs the real series that docs/architecture.md describes. An interrupted run goes on where it
stopped.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bold_cases import FEEDBACKS, stored
from common import (
    HCP_CREDIT,
    Row,
    discoveries,
    markdown,
    mean_se,
    parser,
    percent,
    resumable,
    seed_of,
    summary,
    write_report,
)
from synthetic import real_drive, run_of

import fmri_varme as fv

SCANS = {"TR 0.72 s, 1,200 frames": (0.72, 1200), "TR 2 s, 300 frames, denoised": (2.0, 300)}


def found(group: fv.GroupResult, true: np.ndarray) -> Row:
    """The pairs, module pairs, leans and delays that a group reports, against the `true` pairs."""
    row, modules = discoveries(np.triu(group.test.significant), np.triu(true)), group.modules()
    pairs = np.triu(group.pooled.significant(0.05))
    false_pairs = pairs & (group.network().block_sums(true) == 0)
    return row | {
        "any": row["false"] > 0,
        "any pair": false_pairs.any(),
        "pair fdr": false_pairs.sum() / max(pairs.sum(), 1),
        "any lean": group.pairs()["direction_significant"].any(),
        "any module lean": modules["direction_significant"].any(),
        "any delay": group.regions["delay_significant"].any(),
        "any module delay": modules["delay_significant"].any(),
    }


def oriented(test: Any, edges: np.ndarray) -> Row:
    """The shares of the one-way edges that lean right, are called, and are called backwards."""
    one_way = edges & ~edges.T
    shares = test.direction_z > 0, test.directed, test.directed.T
    return {
        name: values[one_way].mean() if one_way.any() else np.nan
        for name, values in zip(("leans", "called", "backwards"), shares, strict=True)
    }


def synthetic(case: str, scan: str, p: int, size: int, number: int) -> Iterator[Row]:
    """One network, and one map of delays. Every second subject is noisier, or has weaker edges."""
    rng, (tr, frames) = seed_of("cohort", case, scan, p, size, number), SCANS[scan]
    named = "planted" if "planted" in case else "none"
    first = fv.simulate_bold(named, 50, n_regions=p, seed=rng)
    noise, more = rng.uniform(0.2, 1, p), 1.5 * (rng.random(p) < 0.3) * ("noisier" in case)
    changed = (first.network != 0) & (np.arange(p) % 12 == 0)[:, None] & ("weaker" in case)
    x = rng.uniform(0, 1, size) if "slope" in case else np.arange(size) % 2.0
    drive = real_drive(DATA, number, p) if "drive" in case else None
    options = {"tr": tr, "skew": 2, "peaks": first.peaks, "drive": drive, "seed": rng}
    scans = (
        fv.simulate_bold(
            first.network * (1 - k * changed), frames, noise_var=noise + k * more, **options
        )
        for k in x
    )
    runs = [run_of(bold.series, 14, tr, rng if "denoised" in scan else None) for bold in scans]
    mean = fv.group_test(runs, method="coupling")
    effect = fv.group_test(runs, pd.DataFrame({"x": x}), effect="x", method="coupling")
    row = {"case": case, "scans": scan, "regions": p, "subjects": size}
    arrows = oriented(mean.test, first.network != 0) | {"arrows": mean.test.directed.sum()}
    yield row | {"test": "mean"} | found(mean, first.pairs) | arrows
    yield row | {"test": "effect"} | found(effect, changed | changed.T)


def third_party(name: str) -> Iterator[Row]:
    """All of a simulation's subjects as one group."""
    case = stored(DATA, name, 0, 1000)
    test: Any = fv.group_test(case.runs, method="coupling", tr=case.tr).test
    shares = discoveries(np.triu(test.significant), np.triu(case.pairs)) | oriented(
        test, case.edges
    )
    yield {
        "data": name,
        "subjects": len(case.runs),
        "regions": len(case.edges),
        "true pairs": np.triu(case.pairs).sum(),
        "false pairs": shares["false"],
        "TPR": f"{100 * shares['tpr']:.0f}",
        **{key: f"{100 * shares[key]:.0f}" for key in ("leans", "called", "backwards")},
    }


def sections(options: Any) -> Iterator[str]:
    """Run each experiment, and describe it."""
    long, short = SCANS
    cells = [
        ("planted, one group noisier", long, 94, 40, 20),
        ("planted, one group noisier", short, 94, 40, 20),
        ("planted, one group noisier", short, 94, 200, 2),
        ("planted, one group noisier", long, 264, 40, 1),
        ("no coupling", short, 94, 40, 60),
        ("no coupling", short, 94, 200, 1),
        ("common drive, one group noisier", long, 94, 40, 8),
        ("planted, weaker edges in one group", long, 94, 40, 3),
        ("planted, weaker edges with a slope", long, 94, 40, 3),
    ]
    rows = resumable(synthetic, [(*cell, k) for *cell, n in cells for k in range(n)], options)
    means, effects = (rows[rows["test"] == test] for test in ("mean", "effect"))
    by, driven = ["case", "scans", "regions", "subjects"], means["case"].str.contains("drive")

    def shares(**titles: str) -> dict[str, Any]:
        return {title.replace("_", " "): (name, percent) for title, name in titles.items()}

    yield "## The mean"
    yield (
        "`simulate_bold` with skew 2, and one network and one map of delays for all subjects. In a "
        "noisier group, 30% of the regions have 1.5 more noise variance. There are 14 modules. The "
        "last three columns are shares of the true one-way edges."
    )
    columns = shares(FDR="fdr", TPR="tpr", FDR_of_module_pairs="pair fdr", leans_right="leans")
    yield summary(means[~driven], by, **columns, **shares(called="called", backwards="backwards"))
    yield (
        "Under a skewed common drive with no neural edge, regions are coupled and every arrow is "
        f"false. There were {mean_se(means['arrows'][driven])} a cohort."
    )
    yield "## Differences and slopes"
    yield "Where the groups have one network, the share of cohorts with any finding in:"
    changed = effects["case"].str.contains("weaker")
    columns = shares(pairs="any", module_pairs="any pair", leans="any lean", delays="any delay")
    columns |= shares(modules_leans="any module lean", modules_delays="any module delay")
    yield summary(effects[~changed], by, **columns)
    yield (
        "Where the edges into every twelfth region fade to nothing. That changes the partial "
        "correlation of those regions' other pairs a little too, and such findings count as false."
    )
    yield summary(effects[changed], by, **shares(FDR="fdr", TPR="tpr"))

    yield "## Other people's simulations, as groups"
    yield (
        "NetSim (Smith et al. 2011), response offsets (Schwab et al. 2018) and networks with "
        "cycles (Sanchez-Romero et al. 2019). The last three columns are percentages of the "
        "one-way edges. Where coupling varies in strength, as in the offsets and NetSim 22, the "
        "test abstains."
    )
    names = [f"netsim/sim{n:02}" for n in (1, 2, 4, 5, 8, 10, 19, 22)]
    names += [f"hrf_offsets/offset{n}" for n in (0, 3, 6)] + FEEDBACKS
    yield markdown(resumable(third_party, [(name,) for name in names], options))


if __name__ == "__main__":
    chosen = parser(__doc__, real_data=True).parse_args()
    DATA: Path = chosen.data
    write_report(
        chosen.output / "calibration_group_coupling.md",
        "# Calibration of a group's coupling, arrows and delays",
        "Written by `python pipelines/validation/calibration_group_coupling.py`. Series are "
        "synthetic, and the level is 5%. Rates are percentages, n counts cohorts, and brackets "
        "hold Monte Carlo standard errors.",
        *sections(chosen),
        HCP_CREDIT,
    )
