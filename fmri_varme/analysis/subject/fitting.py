"""`analyze`: from a subject's series to a `ConnectivityResult`."""

import platform
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme._version import __version__
from fmri_varme.analysis.agreement import common_regions, differences
from fmri_varme.analysis.network import module_members, on_all_regions, spread_out
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.core import diagnostics as checks
from fmri_varme.core.arrays import Floats, check_count, with_lag_axis
from fmri_varme.core.frames import Frames, as_runs, prepare
from fmri_varme.core.published.sparse_var import SparseVAR
from fmri_varme.core.robust.prediction import choose_lags
from fmri_varme.core.robust.robust_var import RobustVAR, debiased
from fmri_varme.core.stats.edges import EdgeTest, Subset
from fmri_varme.core.stats.pooling import Pooled, pooled_test
from fmri_varme.core.stats.thresholds import check_fdr
from fmri_varme.core.threads import workers_for
from fmri_varme.errors import DataWarning, FitWarning, InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.series import RegionSeries

METHODS = ("both", "published", "robust")
_NOISE_SERIES = 3
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "nibabel", "highspy")
_LOW_PASSED = (
    "The series looks low-pass filtered. That breaks the white-noise assumption of both tests, "
    "so their p-values cannot be trusted. Use data without a low-pass filter."
)


def analyze(
    series: Any,
    fdr: float = 0.05,
    *,
    method: str = "both",
    lags: int | str = 1,
    self_edges: bool = False,
    tau: str | float | Sequence[float] = "cv",
    refit: bool = False,
    diagnostics: bool = True,
    atlas: Any = None,
    subject: str | None = None,
    label: str | None = None,
    n_jobs: int | None = -1,
    progress: Callable[[str], object] | None = None,
) -> ConnectivityResult:
    """Fit one subject's series and test every directed edge.

    Each run of each region is z-scored, so estimates are in standard deviations.

    Parameters
    ----------
    series : RegionSeries, array or DataFrame of shape (frames, regions), or a list of them
        The runs of a list are pooled. A row of NaN is a censored frame.
    fdr : float
    method : {"both", "published", "robust"}
        The paper's test (`SparseVAR`), ours (`RobustVAR`), or both.
    lags : int or "cv"
        "cv" chooses by held-out prediction.
    self_edges : bool
        Test the diagonal too, as the paper does.
    tau, refit
        As in `SparseVAR`.
    diagnostics : bool
        Also measure held-out prediction, and count the edges that the published test finds in
        synthetic series with this subject's noise and no edges. Takes about twice the fits' time.
    atlas : str, path or Atlas, optional
        Names, modules and coordinates for plain arrays.
    subject, label : str, optional
        The subject's ID, for group analyses, and the name in figures; by default the ID.
    n_jobs : int
        Threads; -1 for all cores.
    progress : callable, optional
        Called with a few words as each stage begins.
    """
    check_fdr(fdr)
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Choose one of {METHODS}.")
    tell = progress or (lambda stage: None)
    runs = _as_series(series, atlas)
    regions, notes = _pooled_regions(runs)
    y = usable_values(runs, regions)
    lags, choice = _resolve_lags(y, lags, tell)
    frames = prepare(y, standardize=True, lags=lags)
    notes += [_LOW_PASSED] if checks.looks_low_passed(frames) else []

    wanted = [name for name in METHODS[1:] if method in ("both", name)]
    published = SparseVAR(tau=tau, refit=refit, lags=lags, n_jobs=n_jobs)
    robust = RobustVAR(lags=lags, n_jobs=n_jobs, high_pass=removed_band(runs))
    models: dict[str, SparseVAR | RobustVAR] = {"published": published, "robust": robust}
    subset: Subset = "all" if self_edges else None
    arrays: dict[str, Floats] = {}
    with warnings.catch_warnings(), workers_for(1, 1):
        warnings.simplefilter("ignore", FitWarning)
        # The robust fit also describes the noise that the published test is checked on.
        for name in models if diagnostics and method == "published" else wanted:
            tell(f"Fitting the {name} model")
            models[name].fit(y)
        tests = {name: models[name].test(fdr, subset=subset) for name in wanted}
        measures: dict[str, Any] = {
            name: checks.describe_fit(frames, models[name]) for name in wanted
        }
        measures |= {"low_pass": _LOW_PASSED in notes, "lag_choice": choice, "held_out": None}
        pooled = None
        if "robust" in tests:
            tell("Testing module pairs")
            pooled = _pool(robust, tests["robust"], regions)
            arrays |= _robust_arrays(robust, regions)
        if diagnostics:
            tell("Predicting held-out frames")
            measures["held_out"] = checks.held_out_prediction(frames, lags)
        if diagnostics and "published" in tests:
            tell("Running the published test on noise alone")
            noise_z = checks.edges_in_noise(frames, robust, published, subset, _NOISE_SERIES)
            arrays["noise_z"] = np.array(noise_z, dtype=np.float32)

    known = [text for run in runs for text in run.warnings]
    fitting = [f"{name.title()} fit: {text}" for name in wanted for text in models[name].warnings_]
    settings = {
        "method": method,
        "lags": lags,
        "self_edges": bool(self_edges),
        "refit": bool(refit),
    }
    details = {
        "settings": settings | {"tau": np.asarray(tau).tolist(), "standardize": True},
        "versions": versions(),
        "inputs": [_describe_run(run) for run in runs],
        "fit": {name: _describe_model(models[name]) for name in wanted}
        | _describe_frames(frames, lags),
        "diagnostics": measures,
    }
    result = ConnectivityResult(
        regions,
        {name: on_all_regions(test, regions) for name, test in tests.items()},
        runs,
        details,
        None if subject is None else str(subject),
        str(label or subject or "subject"),
        pooled,
        arrays,
        tuple(dict.fromkeys([*known, *notes, *fitting])),
    )
    for text in result.warnings:
        if text not in known:
            warnings.warn(text, DataWarning if text in notes else FitWarning, stacklevel=2)
    return result


def versions() -> dict[str, str]:
    """The versions of what the numbers depend on."""
    ours = {"fmri_varme": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def usable_values(runs: Sequence[RegionSeries], regions: pd.DataFrame) -> list[pd.DataFrame]:
    """Each run's columns for the regions that are used."""
    return [run.to_frame().loc[:, regions["used"].to_numpy(dtype=bool)] for run in runs]


def removed_band(runs: Sequence[RegionSeries]) -> float:
    """The cut-off, in cycles per frame, of the drift that `denoise` removed from the runs."""
    terms = [
        sum(name.startswith(("drift_", "cosine")) for name in record.get("regressors", ()))
        for record in (run.provenance.get("denoising") or {} for run in runs)
    ]
    # Cosine k spans k - 1/2 to k + 1/2 half-cycles a run, and one of the terms is the line.
    return sum(max(count - 0.5, 0) for count in terms) / (2 * sum(len(run.values) for run in runs))


def _as_series(series: Any, atlas: Any) -> tuple[RegionSeries, ...]:
    labelled = isinstance(series, list | tuple) and any(isinstance(r, RegionSeries) for r in series)
    regions = None if atlas is None else load_atlas(atlas).regions
    runs = []
    for run in series if labelled else as_runs(series):
        if isinstance(run, str) or hasattr(run, "__fspath__"):
            raise InputError(f"{run}: analyze takes series. Read it with extract or read_series.")
        if isinstance(run, RegionSeries) and atlas is not None:
            raise InputError("A RegionSeries has its regions. Give the atlas when reading it.")
        if regions is not None and isinstance(run, pd.DataFrame):
            # Columns that carry the atlas's names are matched by name, not by position.
            run = run[list(regions["name"])] if set(run.columns) == set(regions["name"]) else run
        labelled_run = isinstance(run, RegionSeries)
        runs.append(run if labelled_run else RegionSeries.from_array(run, regions=regions))
    return tuple(runs)


def _pooled_regions(runs: Sequence[RegionSeries]) -> tuple[pd.DataFrame, list[str]]:
    names = [
        f"run {number}" + (f" ({source})" if (source := run.provenance.get("source")) else "")
        for number, run in enumerate(runs, 1)
    ]
    regions, notes = common_regions([run.regions for run in runs], names)
    timed = {name: run.tr for name, run in zip(names, runs, strict=True) if run.tr is not None}
    if timed and max(timed.values()) > 1.01 * min(timed.values()):
        raise InputError(
            f"The runs have different TRs, so a lag means different times: {timed}. Analyse "
            "them apart."
        )
    for later, run in enumerate(runs):
        for earlier in range(later):
            if np.array_equal(run.values, runs[earlier].values, equal_nan=True):
                raise InputError(
                    f"{names[later]} repeats {names[earlier]}, which would count the same "
                    "evidence twice. Give each run once."
                )
    inputs = {name: [run.provenance] for name, run in zip(names, runs, strict=True)}
    return regions, notes + differences(inputs)


def _resolve_lags(y: Any, lags: Any, tell: Callable[[str], object]) -> tuple[int, Any]:
    if not (isinstance(lags, str) and lags == "cv"):
        check_count("lags", lags)
        return int(lags), None
    tell("Choosing the number of lags")
    choice = choose_lags(y)
    return choice.lags, {"r2": choice.r2.tolist(), "se": choice.se.tolist()}


def _pool(model: RobustVAR, test: EdgeTest, regions: pd.DataFrame) -> Pooled:
    found = debiased(model)
    return pooled_test(
        found.estimate / found.sampling_se,
        with_lag_axis(test.tested),
        module_members(regions)[regions["used"].to_numpy(dtype=bool)],
        lambda target: found.null_draws(target) / found.sampling_se[:, target],
        found.n_independent,
        found.controls,
    )


def _robust_arrays(model: RobustVAR, regions: pd.DataFrame) -> dict[str, Floats]:
    used = regions["used"].to_numpy(dtype=bool)
    return {
        "robust_transition": spread_out(model.transition_, used),
        "robust_state_cov": spread_out(model.state_cov_, used),
        "robust_measurement_var": spread_out(np.diag(model.measurement_var_), used).diagonal(),
    }


def _describe_run(run: RegionSeries) -> dict[str, Any]:
    motion = run.framewise_displacement
    return {
        **run.provenance,
        "tr": run.tr,
        "n_frames": len(run.values),
        "n_censored": int((~run.usable).sum()),
        "mean_framewise_displacement": None if motion is None else float(np.nanmean(motion)),
    }


def _describe_frames(frames: Frames, lags: int) -> dict[str, int]:
    return {"n_pairs": len(frames.with_history(lags)), "n_stretches": len(frames.lengths)}


def _describe_model(model: SparseVAR | RobustVAR) -> dict[str, Any]:
    """The variances are means over regions where each region has its own."""
    return {
        "state_var": float(np.mean(model.state_var_)),
        "measurement_var": float(np.mean(model.measurement_var_)),
        **({"tau": model.tau_} if isinstance(model, SparseVAR) else {}),
        "n_iter": model.n_iter_,
        "converged": model.converged_,
        "history": model.history_,
    }
