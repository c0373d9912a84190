"""Error rates, power and speed of DirectCoupling, beside its peers. Writes reports/coupling.md."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import bold_cases as cases
import numpy as np
import pandas as pd
from bold_cases import Case
from common import (
    HCP_CREDIT,
    Row,
    discoveries,
    machine,
    markdown,
    mean_se,
    parser,
    percent,
    resumable,
    seed_of,
    summary,
    write_report,
)
from nilearn.connectome import ConnectivityMeasure
from scipy import stats
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import average_precision_score

import fmri_varme as fv

REPLICATIONS, WITH_PEERS = 40, 5
BAND = 0.01, 0.08
Maker = Callable[[Path, int, np.random.Generator], Case]


def planted(frames: int, then: Any = None, network: str = "planted", **options: Any) -> Maker:
    def make(data: Path, number: int, rng: np.random.Generator) -> Case:
        case = cases.simulated(rng, network, frames, **options)
        return then(case, rng) if then else case

    return make


def stored(name: str, n_runs: int) -> Maker:
    return lambda data, number, rng: cases.stored(data, name, number, n_runs)


def feedbacks(n_runs: int) -> Maker:
    return lambda data, number, rng: cases.stored_in_turn(data, cases.FEEDBACKS, number, n_runs)


def randomised(folder: str, tr: float) -> Maker:
    return lambda data, number, rng: cases.randomised(cases.real_run(data, folder, number), tr, rng)


def strong(frames: int) -> Maker:
    """Few direct partners, but correlations as widespread as real ones: a mean of about 0.2."""

    def make(data: Path, number: int, rng: np.random.Generator) -> Case:
        places, links = rng.random((94, 3)), np.zeros((94, 94))
        nearest = np.argsort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)[:, 1:3]
        links[np.arange(94)[:, None], nearest] = rng.uniform(0.5, 1, nearest.shape)
        links[np.arange(31), rng.integers(31, 94, 31)] = rng.uniform(0.5, 1, 31)
        links = np.maximum(links, links.T)
        links /= np.sqrt(np.outer(links.sum(axis=0), links.sum(axis=0)))
        drive = np.linalg.inv(np.eye(94) - 0.98 * links)
        return cases.simulated(rng, "none", frames, drive=drive)._replace(edges=links > 0)

    return make


def unknown_regressors(case: Case, rng: np.random.Generator) -> Case:
    """As XCP-D's default: 36 filtered confounds are regressed out, and the fit is not told."""
    y = case.runs[0]
    x = fv.simulate_bold("none", len(y), n_regions=36, tr=case.tr, band=BAND, seed=rng).series
    return case._replace(runs=[y - x @ np.linalg.lstsq(x, y, rcond=None)[0]])


def with_global_signal(case: Case, rng: np.random.Generator) -> Case:
    common = fv.simulate_bold("none", len(case.runs[0]), n_regions=2, seed=rng).latent[:, :1]
    return case._replace(runs=[case.runs[0] + 0.7 * common])


XCPD: dict[str, Any] = {"tr": 2.0, "band": BAND, "n_regions": 100}
SCATTERED, BLOCKS = partial(cases.censored, share=0.2), partial(cases.censored, share=0.5, block=30)
NULLS: dict[str, Maker] = {
    "HCP, 94 regions, phase-randomised": randomised("hcp_rest_aal94", 0.72),
    "HCP, 360 regions, phase-randomised": randomised("hcp_rest_glasser360", 0.72),
    "ADHD-200, low-passed, phase-randomised": randomised("adhd200_power264", 2.0),
    "264 regions, T 316": planted(316, None, "none", n_regions=264),
    "TR 2 s, T 300, default denoising": planted(300, cases.denoised, "none", tr=2.0),
    "shared noise 30%": planted(1200, None, "none", shared_noise=0.3),
    "band-passed": planted(1200, None, "none", band=BAND),
    "band-passed, 20 regions, T 400": planted(400, None, "none", band=BAND, n_regions=20),
    "band-passed, 20% censored": planted(1200, SCATTERED, "none", band=BAND),
    "half censored, in blocks": planted(1200, BLOCKS, "none"),
    "band-passed, 36 unknown regressors, TR 2 s, T 300": planted(
        300, unknown_regressors, "none", **XCPD
    ),
}
TARGETS: dict[str, tuple[Maker, int]] = {
    **{
        f"planted, {speed}, T {frames}": (planted(frames, tau=tau), REPLICATIONS)
        for frames in (1200, 4800, 19200)
        for speed, tau in (("fast", 0.1), ("slow", 1.0))
    },
    **{f"NetSim {n}, one run": (stored(f"netsim/sim0{n}", 1), 50) for n in (1, 2, 4)},
    **{f"NetSim {n}, ten runs": (stored(f"netsim/sim0{n}", 10), 5) for n in (1, 2, 4)},
    "feedbacks, one run": (feedbacks(1), 60),
    "feedbacks, ten runs": (feedbacks(10), 36),
}
STRAINS: dict[str, Maker] = {
    "264 regions, T 316": planted(316, n_regions=264),
    "TR 2 s, T 300, default denoising": planted(300, cases.denoised, tr=2.0),
    "shared noise 30%, T 4800": planted(4800, shared_noise=0.3),
    "band-passed, T 4800": planted(4800, band=BAND),
    "band-passed, T 19200": planted(19200, band=BAND),
    "band-passed, 20% censored": planted(1200, SCATTERED, band=BAND),
    "20% censored": planted(1200, SCATTERED),
    "half censored, in blocks": planted(1200, BLOCKS),
    "delays spread 1 s, widths 20%, T 4800": planted(4800, delay_spread=1, width_spread=0.2),
    "a global signal of half a region's variance": planted(1200, with_global_signal),
    "band-passed, 36 unknown regressors, TR 2 s, T 300": planted(300, unknown_regressors, **XCPD),
    **{f"strongly correlated, T {frames}": strong(frames) for frames in (316, 1200, 4800)},
}
GROUPS = {
    "null": {name: (make, REPLICATIONS) for name, make in NULLS.items()},
    "target": TARGETS,
    "strain": {name: (make, REPLICATIONS) for name, make in STRAINS.items()},
}
COMPARED = [
    *(("target", f"planted, slow, T {frames}") for frames in (1200, 4800, 19200)),
    *(("target", name) for name in ("NetSim 2, one run", "NetSim 4, one run")),
    ("target", "feedbacks, ten runs"),
    *(
        ("strain", name)
        for name in ("TR 2 s, T 300, default denoising", "shared noise 30%, T 4800")
    ),
]
Found = tuple[np.ndarray, np.ndarray]  # the pairs found, and a score that ranks all pairs


def stacked(runs: list[Any]) -> np.ndarray:
    return np.vstack(cases.z_scored(runs))


def ours(runs: list[Any]) -> Found:
    test = fv.DirectCoupling(n_jobs=1).fit(runs).test()
    return test.significant, test.evidence


def graphical_lasso(runs: list[Any]) -> Found:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        precision = GraphicalLassoCV().fit(stacked(runs)).precision_
    return precision != 0, np.abs(precision)


def partial_correlation(runs: list[Any]) -> Found:
    y = stacked(runs)
    r = ConnectivityMeasure(kind="partial correlation", standardize=False).fit_transform([y])[0]
    np.fill_diagonal(r, 0)
    z = np.arctanh(r) * np.sqrt(len(y) - len(r) - 1)
    return fv.PairTest("peer", r, None, z, ~np.eye(len(r), dtype=bool), 0.05).significant, np.abs(r)


def lagged(kind: Any, runs: list[Any]) -> Found:
    test = kind(n_jobs=1).fit(runs).test()
    return test.significant | test.significant.T, np.maximum(np.abs(test.z), np.abs(test.z.T))


METHODS: dict[str, Callable[[list[Any]], Found]] = {
    "DirectCoupling": ours,
    "GraphicalLassoCV": graphical_lasso,
    "nilearn's partial correlation": partial_correlation,
    "robust lagged test": partial(lagged, fv.RobustVAR),
    "published lagged test": partial(lagged, fv.SparseVAR),
}


class Study:
    """The tasks of `resumable`, which need to know where the data are."""

    def __init__(self, data: Path) -> None:
        self.data = data

    def case(self, group: str, name: str, number: int) -> Case:
        return GROUPS[group][name][0](self.data, number, seed_of("coupling", group, name, number))

    def coupling(self, group: str, name: str) -> Iterator[Row]:
        for number in range(GROUPS[group][name][1]):
            case = self.case(group, name, number)
            model = fv.DirectCoupling(case.tr, n_jobs=1).fit(case.runs)
            test = model.test()
            found = discoveries(test.significant[test.once], case.pairs[test.once])
            yield {"group": group, "Case": name, "removed": model.noise_removed_, **found}

    def coupling_peers(self, group: str, name: str, number: int) -> Iterator[Row]:
        case = self.case(group, name, number)
        once = np.triu_indices(len(case.edges), 1)
        for method, run in METHODS.items():
            found, score = run(case.runs)
            ranking = average_precision_score(case.pairs[once], score[once])
            scores = discoveries(found[once], case.pairs[once])
            yield {"Case": name, "Method": method, "ranking": ranking, **scores}

    def coupling_tracer(self, method: str) -> Iterator[Row]:
        with np.load(self.data / "macaque_tracer" / "macaque.npz") as file:
            series, weights = file["series"].astype(float), file["fln"] + file["fln"].T
        maps = {
            "DirectCoupling": lambda y: fv.DirectCoupling(1.6).fit(y).coupling_,
            "plain correlation": lambda y: np.corrcoef(y.T),
        }
        draw = maps.get(method, lambda y: METHODS[method]([y])[1])
        once = np.triu_indices(len(weights), 1)
        rho = stats.spearmanr(np.mean([draw(y) for y in series], axis=0)[once], weights[once])[0]
        yield {"Method": method, "Rank correlation with tracer weight": f"{rho:.2f}"}

    def coupling_differences(self, frames: int) -> Iterator[Row]:
        for number in range(REPLICATIONS):
            rng = seed_of("coupling differences", frames, number)
            network, noise = fv.simulate_bold(n_frames=2, seed=rng).network, rng.uniform(0.2, 1, 50)
            runs = [fv.simulate_bold(network, frames, noise_var=noise, seed=rng) for _ in range(2)]
            sides = [fv.analyze(run.series, method="coupling") for run in runs]
            difference = fv.compare(*sides, method="coupling")
            yield {"T": frames, "false": difference.network().n_significant}


def real_runs(data: Path) -> str:
    """What is found in real runs, and how well the HCP map repeats."""
    image, power = data / "spm_face" / "bold.nii.gz", fv.load_atlas("power264").regions
    adhd = sorted((data / "adhd200_power264").glob("*.npy"))
    sets = {
        "spm_face": [fv.denoise(fv.extract(image), image.with_name("rp_bold.txt"))],
        "ADHD-200": [fv.RegionSeries.from_array(np.load(f), tr=2, regions=power) for f in adhd],
        "HCP, 360 regions": [cases.real_run(data, "hcp_rest_glasser360", n) for n in range(16)],
    }
    rows = []
    for name, runs in sets.items():
        results = [fv.analyze(run, method="coupling") for run in runs]
        counts = [result.network().within_between() for result in results]
        found = [table["n_significant"].sum() for table in counts]
        within = sum(counts).loc["within"] / sum(counts).sum()
        removed = max(r.details["diagnostics"]["coupling"]["noise_removed"] for r in results)
        shares = f"{within['n_significant']:.0%} ({within['n_tested']:.0%})"
        rows.append(
            {
                "Data": name,
                "Runs": len(runs),
                "Pairs: least, median, most": ", ".join(
                    f"{n:.0f}" for n in np.percentile(found, [0, 50, 100])
                ),
                "Within modules (chance)": shares if within["n_tested"] < 1 else "",
                "Noise removed, at most": f"{removed:.0%}",
            }
        )
    maps = np.array([result.pairs()["estimate"] for result in results])
    r = np.corrcoef(maps[:8].mean(axis=0), maps[8:].mean(axis=0))[0, 1]
    return f"{markdown(rows)}\n\nThe mean maps of HCP's two halves of 8 subjects correlate {r:.2f}."


def speed(data: Path) -> str:
    y = cases.real_run(data, "hcp_rest_glasser360", 0)[:, :264]
    times = []
    for run in (ours, ours, graphical_lasso):  # the first may compile
        start = time.perf_counter()
        run([y])
        times.append(time.perf_counter() - start)
    return (
        f"On a real run of 264 regions and {len(y)} frames, a fit and test takes {times[1]:.2f} s, "
        f"and GraphicalLassoCV {times[2]:.0f} s: {times[2] / times[1]:.0f} times as long "
        f"({machine()})."
    )


def main() -> None:
    options = parser(__doc__, real_data=True).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    study = Study(options.data)
    rows = resumable(study.coupling, [(g, name) for g in GROUPS for name in GROUPS[g]], options)
    sets = [(*case, n) for case in COMPARED for n in range(WITH_PEERS)]
    peers = resumable(study.coupling_peers, sets, options)
    names = [(name,) for name in (*METHODS, "plain correlation")]
    tracer = resumable(study.coupling_tracer, names, options)
    differences = resumable(study.coupling_differences, [(1200,), (4800,)], options)
    rates: dict[str, Any] = {"FDR %": ("fdr", percent), "TPR %": ("tpr", percent)}
    removed: dict[str, Any] = {"Noise removed": ("removed", lambda v: f"{v.mean():.0%}")}
    false: dict[str, Any] = {"False pairs": ("false", partial(mean_se, digits=2))}

    def table(group: str, **columns: Any) -> str:
        return summary(pd.DataFrame(rows[rows["group"] == group]), ["Case"], **columns)

    write_report(
        options.output / "coupling.md",
        "# Direct coupling: error rates, power and speed",
        "Written by `python pipelines/validation/calibration_coupling.py`. The level is 5%, `n` "
        "counts data sets, and brackets hold standard errors. Cases without a source are "
        "synthetic, from `simulate_bold`: 50 regions, 1200 frames, TR 0.72 s, slow dynamics and "
        "delays spread by 0.5 s, unless said. The constants were chosen on the same generator with "
        "other seeds, and on these NetSim, feedbacks and real runs.",
        "## No coupling",
        table("null", **false),
        "## Known networks",
        "NetSim is by Smith et al. (2011), and feedbacks by Sanchez-Romero et al. (2019). Two of "
        "the latter's six networks have cycles that couple some unconnected pairs given any set of "
        "regions.",
        table("target", **rates, **removed),
        "## Planted networks under strain",
        table("strain", **rates, **removed),
        "## Beside other methods",
        "GraphicalLassoCV finds the pairs that it leaves non-zero. nilearn's Ledoit-Wolf partial "
        "correlation gets Fisher's z and Benjamini-Hochberg. A lagged test finds a pair by either "
        "edge. Average precision judges the ranking alone.",
        summary(peers, ["Case", "Method"], **rates, **{"Average precision": ("ranking", percent)}),
        "## Two scans of one network",
        "`compare` on planted runs with the same network and noise levels, and their own delays.",
        summary(differences, ["T"], **false),
        "## Real runs",
        real_runs(options.data),
        "The mean map of 19 macaques' rest, against tracer weights summed over both directions. "
        "One macaque's run is its first half twice, which the estimators were given as it is. "
        "Methods other than the two signed ones are taken by the size of their statistic.",
        markdown(tracer),
        "## Speed",
        speed(options.data),
        "Real data: SPM's face repetition (Henson et al. 2002), ADHD-200 (NYU), the macaques of "
        f"COMBINE-SKKU/SignalFlow_Hierarchy, and HCP. {HCP_CREDIT}",
    )


if __name__ == "__main__":
    main()
