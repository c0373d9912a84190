"""`analyze`: from a subject's series to a `ConnectivityResult`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fmri_varme.analysis.methods import COUPLING, ROBUST, Options, chosen
from fmri_varme.analysis.network import on_all_regions, spread_out
from fmri_varme.analysis.protocol import versions
from fmri_varme.analysis.subject.diagnosing import diagnose
from fmri_varme.analysis.subject.fits import Fits
from fmri_varme.analysis.subject.inputs import as_series, describe_run
from fmri_varme.analysis.subject.result import ConnectivityResult, as_result
from fmri_varme.analysis.subject.timing import recorded, with_timing
from fmri_varme.core.arrays import Floats
from fmri_varme.core.stats.thresholds import check_fdr
from fmri_varme.core.threads import workers_for
from fmri_varme.errors import DataWarning, FitWarning, InputError
from fmri_varme.io.atomic import printable

_LOW_PASSED = (
    "The series looks low-pass filtered. That breaks the white-noise assumption of both lagged "
    "tests, so their p-values cannot be trusted. Use data without a low-pass filter (in XCP-D, "
    "--disable-bandpass-filter)."
)


def analyze(
    series: Any,
    fdr: float = 0.05,
    *,
    method: str = "all",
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
    """Find one subject's directly coupled pairs, regional delays and lagged edges.

    A pair is coupled if its regions are partially correlated within a frame. A lagged edge says
    that one region's past predicts another's present, given the other regions. Haemodynamic
    delays alone give lagged edges, so report only those that `edges()` marks as beyond delays.

    Each run of each region is z-scored, so estimates are in standard deviations. Nothing is
    denoised here: call `denoise` first.

    Parameters
    ----------
    series : RegionSeries, array or DataFrame of shape (frames, regions), or a list of them
        One run, or a subject's runs to fit together. A row of NaN is a censored frame.
    fdr : float
        The false discovery rate of each test.
    method : {"all", "both", "published", "robust", "coupling"}
        "published" is the paper's lagged test (`SparseVAR`), "robust" is ours (`RobustVAR`), and
        "both" runs the two. "coupling" tests pairs (`DirectCoupling`). "all" runs all three.
    lags : int or "cv"
        How many earlier frames predict the next, in the lagged tests. "cv" chooses from 1 to 3 by
        held-out prediction.
    self_edges : bool
        Test each region's lagged effect on itself too, as the paper does.
    tau : "cv", float or sequence of float
        How sparse the published estimate is; larger is sparser. See `SparseVAR`.
    refit : bool
        Undo the shrinkage of the published estimate, which is our extension. See `SparseVAR`.
    diagnostics : bool
        Also measure held-out prediction, and count the edges that each lagged test finds in
        series with this subject's spectra, correlation and delays, and no other direction. Takes
        about three times the lagged fits' time.
    atlas : str, Path or Atlas, optional
        Names, modules and coordinates for plain arrays. A `RegionSeries` has its own.
    subject : str, optional
        The subject's ID, which `group_test` looks for in its design.
    label : str, optional
        The name in figures and reports; by default the ID.
    n_jobs : int
        The number of threads; -1 for all cores.
    progress : callable, optional
        Called with a few words as each stage begins.

    Returns
    -------
    ConnectivityResult
        Its `pairs()` lists the pairs, its `edges()` the lagged edges, and its `regions` has the
        delays if the TR is known.

    Examples
    --------
    Synthetic BOLD, in which V1 drives MT and nothing reaches M1. Expect warnings about the
    published test, whose assumptions BOLD does not meet.

    >>> import fmri_varme as fv
    >>> bold = fv.simulate_bold([[0, 0, 0], [0.5, 0, 0], [0, 0, 0]], 2400, seed=0)
    >>> series = fv.RegionSeries.from_array(bold.series, names=["V1", "MT", "M1"], tr=bold.tr)
    >>> result = fv.analyze(series, fdr=0.01)
    >>> result.pairs()[["region_a", "region_b", "significant"]]
      region_a region_b  significant
    0       V1       MT         True
    1       V1       M1        False
    2       MT       M1        False
    >>> len(result.edges())  # a row for each source and target
    6
    """
    check_fdr(fdr)
    methods, tell = chosen(method), progress or (lambda stage: None)
    runs, options = as_series(series, atlas), Options(fdr, lags, self_edges, tau, refit, n_jobs)
    with warnings.catch_warnings(), workers_for(1, 1):
        warnings.simplefilter("ignore", FitWarning)  # the result keeps them, and they follow below
        fits = Fits(runs, methods, options, tell, diagnostics)
        measures, arrays = diagnose(fits, diagnostics, tell)
        lagged = any(method.ordered for method in methods)
        notes = fits.notes + [_LOW_PASSED] * (lagged and measures["low_pass"])
        assembled = _assemble(fits, method, measures, arrays, notes)
    result = replace(
        assembled,
        subject=None if subject is None else printable(str(subject)),
        label=printable(str(label or subject or "subject")),
    )
    for text in result.warnings:
        if not any(text in run.warnings for run in runs):
            warnings.warn(text, DataWarning if text in notes else FitWarning, stacklevel=2)
    return result


def add_coupling(result: ConnectivityResult | str | Path) -> ConnectivityResult:
    """Add the coupling and the delays to a result that lacks them, from the series that it holds.

    Parameters
    ----------
    result : ConnectivityResult, str or Path
        A subject's result, or the folder of one.

    Returns
    -------
    ConnectivityResult
        A result with `pairs()`, and the same lagged tests. Nothing is written until you save it.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> bold = fv.simulate_bold(n_frames=600, n_regions=5, seed=0)
    >>> lagged = fv.analyze(bold.series, method="robust", diagnostics=False)
    >>> lagged.coupling is None
    True
    >>> len(fv.add_coupling(lagged).pairs())
    10
    """
    result = with_timing(as_result(result))
    if result.coupling is not None:
        return result
    if not result.runs:
        raise InputError(f"{result.label} holds no series to find the coupling in. Analyse again.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the result keeps them
        new = analyze(list(result.runs), result.fdr, method=COUPLING.name)
    details = result.details | {
        part: result.details.get(part, {}) | {COUPLING.name: new.details[part][COUPLING.name]}
        for part in ("fit", "diagnostics")
    }
    if details.get("settings", {}).get("method") == "both":
        details["settings"] = details["settings"] | {"method": "all"}
    return replace(
        result,
        details=details,
        arrays=result.arrays | new.arrays,
        notes=tuple(dict.fromkeys([*result.notes, *new.notes])),
        coupling=new.coupling,
        coupling_pooled=new.coupling_pooled,
    )


def _assemble(
    fits: Fits, choice: str, measures: dict[str, Any], arrays: dict[str, Floats], notes: list[str]
) -> ConnectivityResult:
    """The third step: give every region its place, and record what was done."""
    options, models = fits.options, {method: fits.model(method) for method in fits.methods}
    details = {
        "settings": {
            "method": choice,
            "lags": options.lags,
            "self_edges": bool(options.self_edges),
            "refit": bool(options.refit),
            "tau": np.asarray(options.tau).tolist(),
            "standardize": True,
        },
        "versions": versions(),
        "inputs": [describe_run(run) for run in fits.runs],
        "fit": {
            **{method.name: method.describe(model) for method, model in models.items()},
            "n_pairs": len(fits.frames.with_history(options.lags)),
            "n_stretches": len(fits.frames.lengths),
        },
        "diagnostics": measures,
    }
    estimates = {
        method.prefix + name: spread_out(values, fits.used)
        for method, model in models.items()
        for name, values in method.arrays(model).items()
    }
    known = [text for run in fits.runs for text in run.warnings]
    fitting = [f"{m.name.title()} fit: {text}" for m in models for text in models[m].warnings_]
    tests: dict[str, Any] = {
        k: on_all_regions(test, fits.regions) for k, test in fits.tests.items()
    }
    coupling = tests.pop(COUPLING.name, None)
    regions, timing = recorded(fits.timing, fits.runs, fits.regions)
    return ConnectivityResult(
        regions,
        tests,
        fits.runs,
        details,
        pooled=fits.pooled.get(ROBUST.name),
        arrays=estimates | timing | arrays,
        notes=tuple(dict.fromkeys([*known, *notes, *fitting])),
        coupling=coupling,
        coupling_pooled=fits.pooled.get(COUPLING.name),
    )
