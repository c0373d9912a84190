"""Arrows, delays and lagged edges on BOLD, beside their peers. Writes reports/direction.md.

The peers need ``pip install lingam tigramite``.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import bold_cases as cases
import numpy as np
import pandas as pd
from bold_cases import Case
from common import (
    HCP_CREDIT,
    Row,
    markdown,
    mean_se,
    parser,
    percent,
    resumable,
    seed_of,
    summary,
    write_report,
)
from synthetic import real_drive, template

import fmri_varme as fv

REPLICATIONS, WITH_LAGS, WITH_PEERS = 40, 20, 5
# No neural edge: frames, and the options of `simulate_bold`.
COMMON_DRIVE: dict[str, tuple[int, dict[str, Any]]] = {
    **{
        f"spread {spread:g} s{name}, T {frames}": (frames, {"delay_spread": spread, **options})
        for frames in (1200, 4800)
        for spread, name, options in (
            (0, "", {}),
            (0.5, "", {}),
            (1, "", {}),
            (0.5, ", shared noise 30%", {"shared_noise": 0.3}),
            (1, ", shared noise 30%", {"shared_noise": 0.3}),
        )
    },
    "TR 2 s, T 300, default denoising": (300, {"tr": 2.0}),
}
ARROWS_ONLY: dict[str, tuple[int, dict[str, Any]]] = {
    "widths spread 20%, T 4800": (4800, {"width_spread": 0.2}),
    "band-passed, T 1200": (1200, {"band": (0.01, 0.08)}),
    "skewed drive, T 1200": (1200, {"skew": 4}),
    "skewed drive, T 4800": (4800, {"skew": 4}),
}
PLANTED: dict[str, tuple[str, int, dict[str, Any]]] = {
    "planted under common drive, slow, T 4800": ("one_source", 4800, {}),
    "planted, slow, T 4800": ("planted", 4800, {}),
    "planted, slow, T 19200": ("planted", 19200, {}),
    "planted, fast, skewed, T 4800": ("planted", 4800, {"tau": 0.1, "skew": 4}),
    "planted, fast, negatively skewed, T 4800": ("planted", 4800, {"tau": 0.1, "skew": -4}),
    "planted, fast, very skewed, T 4800": ("planted", 4800, {"tau": 0.1, "skew": 12}),
}
# Files, runs pooled, and data sets in each file.
STORED = {
    **{f"NetSim {n}, ten runs": ([f"netsim/sim{n:02}"], 10, 5) for n in (1, 2, 4, 22)},
    **{f"NetSim {n}, one run": ([f"netsim/sim{n:02}"], 1, 50) for n in (1, 2, 4, 22)},
    "feedbacks, ten runs": (cases.FEEDBACKS, 10, 6),
    "hrf_offsets, ten runs": ([f"hrf_offsets/offset{n}" for n in (0, 3, 6)], 10, 5),
}
COMPARED = {
    "NetSim 2, one run": 20,
    "NetSim 2, ten runs": WITH_PEERS,
    "feedbacks, ten runs": 6,
    "hrf_offsets, ten runs": 6,
}
Oriented = tuple[np.ndarray, np.ndarray]  # how far [i, j] leans toward "j drives i", and the arrows


def ours(runs: list[Any]) -> Oriented:
    test = fv.DirectCoupling(n_jobs=1).fit(runs).test()
    return np.asarray(test.direction_z), test.directed


def direct_lingam(runs: list[Any]) -> Oriented:
    from lingam import DirectLiNGAM

    model = DirectLiNGAM().fit(np.vstack(cases.z_scored(runs)))
    place = np.argsort(model.causal_order_)
    return np.subtract.outer(place, place), model.adjacency_matrix_ != 0


def robust_skew(runs: list[Any]) -> Oriented:
    """Hyvärinen and Smith's measure has no test, so it orients every pair that we find coupled."""
    y = np.vstack(cases.z_scored(runs))
    moments = y.T @ np.log(np.cosh(y.clip(0))) / len(y)
    lean = np.sign(np.corrcoef(y.T)) * (moments - moments.T)
    return lean, fv.DirectCoupling(n_jobs=1).fit(runs).test().significant & (lean > 0)


def pcmci_plus(runs: list[Any]) -> Oriented:
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    frame = DataFrame(np.array(cases.z_scored(runs)), analysis_mode="multiple")
    graph = PCMCI(frame, ParCorr()).run_pcmciplus(tau_max=1, pc_alpha=0.01)["graph"]
    arrows = (graph == "-->").any(axis=2).T
    return arrows.astype(int) - arrows.T, arrows & ~np.eye(len(arrows), dtype=bool)


METHODS: dict[str, Callable[[list[Any]], Oriented]] = {
    "DirectCoupling": ours,
    "DirectLiNGAM": direct_lingam,
    "plain robust skew": robust_skew,
    "PCMCI+": pcmci_plus,
}


def scores(oriented: Oriented, case: Case) -> Row:
    """Shares of the one-way edges, and the arrows on pairs with no edge. A tie leans half right."""
    (lean, arrows), one_way = oriented, case.edges & ~case.edges.T
    return {
        "leans": np.mean((np.sign(lean[one_way]) + 1) / 2),
        "right": arrows[one_way].mean(),
        "backwards": arrows.T[one_way].mean(),
        "other": (arrows & ~case.pairs).sum(),
    }


class Study:
    """The tasks of `resumable`, which need to know where the data are."""

    def __init__(self, data: Path) -> None:
        self.data = data

    def case(self, name: str, number: int) -> Case:
        rng, drive = seed_of("direction", name, number), real_drive(self.data, number)
        if name in STORED:
            files, n_runs, _ = STORED[name]
            return cases.stored_in_turn(self.data, files, number, n_runs)
        if name in PLANTED:
            network, frames, options = PLANTED[name]
            shared = drive if network == "one_source" else None
            return cases.simulated(rng, network, frames, drive=shared, **options)
        frames, options = (COMMON_DRIVE | ARROWS_ONLY)[name]
        case = cases.simulated(rng, "none", frames, drive=drive, **options)
        return cases.denoised(case, rng) if "denoising" in name else case

    def arrows(self, name: str) -> Iterator[Row]:
        count = len(STORED[name][0]) * STORED[name][2] if name in STORED else WITH_LAGS
        for number in range(count):
            case = self.case(name, number)
            yield {"Case": name, **scores(ours(case.runs), case)}

    def common_drive(self, name: str) -> Iterator[Row]:
        for number in range(REPLICATIONS):
            case = self.case(name, number)
            model = fv.DirectCoupling(case.tr, n_jobs=1).fit(case.runs)
            spread = np.std(case.peaks) > 0
            r = np.corrcoef(model.delays_, case.peaks)[0, 1] if spread else np.nan
            row = {"Case": name, "arrows": model.test().directed.sum(), "r": r}
            if name in COMMON_DRIVE and number < WITH_LAGS:
                row |= lagged_counts(case.runs, checked=number == 0)
            yield row

    def realistic(self, number: int) -> Iterator[Row]:
        y, _ = fv.simulate_realistic(template(self.data, 94, number), 1200, seed=seed_of(number))
        yield lagged_counts(y, checked=number < WITH_PEERS)

    def direction_peers(self, name: str, number: int) -> Iterator[Row]:
        case = self.case(name, number)
        for method, orient in METHODS.items():
            yield {"Case": name, "Method": method, **scores(orient(case.runs), case)}

    def group_check(self, number: int) -> Iterator[Row]:
        """Twenty subjects with the same delays and no edges."""
        rng, drive = seed_of("group delays", number), real_drive(self.data, number)
        peaks = rng.normal(5, 0.5, len(drive))
        runs = (fv.simulate_bold("none", drive=drive, peaks=peaks, seed=rng) for _ in range(20))
        edges = fv.group_test((run.series for run in runs), method="robust").edges()
        yield {"found": edges["significant"].sum(), "beyond": edges["beyond_delays"].sum()}

    def direction_tracer(self, method: str) -> Iterator[Row]:
        with np.load(self.data / "macaque_tracer" / "macaque.npz") as file:
            runs, fln = list(file["series"]), file["fln"]
        stronger = (fln > 10 * fln.T) & (fln > 0.01)
        (lean, arrows), total = METHODS[method](runs), stronger.sum()
        yield {
            "Method": method,
            "Leans with the tracer": f"{np.mean((np.sign(lean[stronger]) + 1) / 2):.0%} of {total}",
            "Arrows with it": arrows[stronger].sum(),
            "Arrows against it": arrows.T[stronger].sum(),
        }


def lagged_counts(series: Any, *, checked: bool) -> Row:
    result, row = fv.analyze(series, method="both", diagnostics=checked, n_jobs=1), {}
    for name in result.tests:
        found, noise = result.network(name).summary(), result.noise_check(name).in_noise
        row |= {name: found["n_significant"], f"{name} beyond": found["n_beyond_delays"]}
        row[f"{name} noise"] = f"{min(noise)} to {max(noise)} ({row[name]})" if noise else None
    return row


def real_runs(data: Path) -> str:
    """How the delays repeat, and how many arrows real runs get."""

    def fitted(y: Any) -> fv.DirectCoupling:
        return fv.DirectCoupling(0.72).fit(y)

    def agreement(pairs: Any) -> str:
        r = [np.corrcoef(a.delays_, b.delays_)[0, 1] for a, b in pairs]
        return f"{np.median(r):.2f} ({min(r):.2f} to {max(r):.2f})"

    runs = [cases.real_run(data, "hcp_rest_glasser360", n) for n in range(16)]
    whole, halves = [*map(fitted, runs)], [[*map(fitted, np.array_split(y, 2))] for y in runs]
    ica = [[*map(fitted, np.load(f))] for f in sorted((data / "hcp_rest_ica25").glob("*.npy"))]
    maps = np.array([model.delays_ for model in whole])
    z = [(a.delays_ - b.delays_) / np.hypot(a.delays_se_, b.delays_se_) for a, b in halves]
    halved = np.corrcoef(maps[:8].mean(axis=0), maps[8:].mean(axis=0))[0, 1]
    table = {
        "two halves of a run, 360 regions": agreement(halves),
        "two runs of a subject, 25 components": agreement(
            pair for subject in ica for pair in combinations(subject, 2)
        ),
        "two subjects, 360 regions": agreement(combinations(whole, 2)),
        "the means of two sets of 8 subjects": f"{halved:.2f}",
    }
    arrows, spread = [model.test().directed.sum() for model in whole], maps.std(axis=1)
    return (
        markdown([{"Between": k, "r: median (range)": v} for k, v in table.items()])
        + f"\n\nA run's delays spread by {spread.min():.2f} to {spread.max():.2f} s. Two halves of "
        f"a run differ by {np.std(z):.1f} times their standard error. Each of the 16 runs gets "
        f"{min(arrows)} to {max(arrows)} arrows, and skew fails its checks in "
        f"{sum(model.skew_failure_ is not None for model in whole)} of them."
    )


def main() -> None:
    options = parser(__doc__, real_data=True).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    study = Study(options.data)

    def run(task: Any, *keys: Any) -> pd.DataFrame:
        return resumable(task, [key if isinstance(key, tuple) else (key,) for key in keys], options)

    arrows = run(study.arrows, *STORED, *PLANTED)
    null = run(study.common_drive, *reversed([*COMMON_DRIVE, *ARROWS_ONLY]))
    null = pd.concat([null[null["Case"] == name] for name in (*COMMON_DRIVE, *ARROWS_ONLY)])
    realistic = run(study.realistic, *range(WITH_LAGS))
    groups = run(study.group_check, *range(WITH_PEERS))
    peers = run(study.direction_peers, *((k, n) for k, m in COMPARED.items() for n in range(m)))
    tracer = run(study.direction_tracer, *list(METHODS)[:3])

    count, fine = partial(mean_se, digits=1), partial(mean_se, digits=2)
    rates: dict[str, Any] = {
        "Leans right %": ("leans", percent),
        "Called right %": ("right", percent),
        "Backwards %": ("backwards", percent),
        "Arrows without an edge": ("other", fine),
    }
    lagged: dict[str, Any] = {}
    for name in ("published", "robust"):
        lagged |= {name.title(): (name, count), f"{name}, beyond delays": (f"{name} beyond", fine)}
    noise: dict[str, Any] = {
        name.title(): (f"{name} noise", lambda values: "; ".join(values.dropna()))
        for name in ("published", "robust")
    }
    with_lags = null.dropna(subset="robust")
    checked = pd.concat([with_lags, realistic.assign(Case="`simulate_realistic`, planted edges")])
    write_report(
        options.output / "direction.md",
        "# Direction, delays and lagged edges on BOLD",
        "Written by `python pipelines/validation/calibration_direction.py`. The level is 5%, `n` "
        "counts data sets, and brackets hold standard errors. Cases without a source are "
        "synthetic, from `simulate_bold`, at a TR of 0.72 s unless said. The statistics and "
        "constants were chosen on the same generator with other seeds, and on these third-party "
        "simulations.",
        "## Arrows on known edges",
        "Shares are of the true one-way edges. A pair on which no clue speaks leans half right. "
        "NetSim is by Smith et al. (2011), feedbacks by Sanchez-Romero et al. (2019) and "
        "hrf_offsets by Schwab et al. (2018). In the last and in NetSim 22, coupling varies in "
        "strength.",
        summary(arrows, ["Case"], **rates),
        "## Common drive and no edge",
        "94 regions with a real subject's correlation. Every arrow and every lagged edge is false. "
        "`r` is the correlation of the delays with the true peak times.",
        summary(null, ["Case"], Arrows=("arrows", fine), r=("r", fine)),
        "Lagged edges, and those of them that pass the check against delays:",
        summary(with_lags, ["Case"], **lagged),
        f"In {len(groups)} groups of 20 subjects that share their delays, the mean has "
        f"{groups['found'].min()} to {groups['found'].max()} false edges, and "
        f"{groups['beyond'].min()} to {groups['beyond'].max()} pass. Of the robust test's findings "
        f"in {len(realistic)} series of `simulate_realistic` with planted edges (94 regions, T "
        f"1200), {percent(realistic['robust beyond'] / realistic['robust'])}% pass.",
        "## The check on noise alone",
        "Edges in the three series with no direction, and in brackets those in the data.",
        summary(checked.dropna(subset="robust noise"), ["Case"], **noise),
        "## Beside other methods",
        "DirectLiNGAM's arrows are its non-zero weights. Plain robust skew orients every pair that "
        "we find coupled. PCMCI+ uses partial correlation, one lag and a level of 0.01.",
        summary(peers, ["Case", "Method"], **rates),
        "## Real data",
        "On 19 macaques' rest, pooled. A connection counts if its tracer weight is over 0.01, and "
        "over ten times that of the reverse.",
        markdown(tracer),
        "How the map of delays repeats in HCP:",
        real_runs(options.data),
        f"The macaques are from COMBINE-SKKU/SignalFlow_Hierarchy. {HCP_CREDIT}",
    )


if __name__ == "__main__":
    main()
