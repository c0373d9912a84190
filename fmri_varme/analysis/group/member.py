"""`Member`: one scan of a group, read from a result or from series down to what the tests need."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fmri_varme.analysis.delays import with_timing
from fmri_varme.analysis.design import sessions
from fmri_varme.analysis.design.model import CohortScan
from fmri_varme.analysis.design.table import DISPLACEMENT, FRAMES, NOISE
from fmri_varme.analysis.edits import Edits, edits_of
from fmri_varme.analysis.group.measures import CORRELATION
from fmri_varme.analysis.methods import COUPLING, REGISTRY, ROBUST, Method
from fmri_varme.analysis.records import SubjectRecord
from fmri_varme.analysis.scan import Options, Scan
from fmri_varme.analysis.subject.inputs import as_series, describe_run, pooled_regions
from fmri_varme.analysis.subject.result import (
    ConnectivityResult,
    as_result,
    scan_of,
    with_delays,
)
from fmri_varme.analysis.task.moments import side_moments
from fmri_varme.analysis.task.result import TaskContrast, as_contrast, check_unedited
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort.coupling import coupling_moments
from fmri_varme.core.cohort.delays import phase_moments
from fmri_varme.core.cohort.measures import signal_covariance
from fmri_varme.core.cohort.store import Moments, Stored
from fmri_varme.core.correlation import pearson
from fmri_varme.core.frames import looks_low_passed, removed_band, stretches_of, tr_of
from fmri_varme.core.threads import workers_for
from fmri_varme.errors import InputError
from fmri_varme.imaging.copies import Signature, signature
from fmri_varme.imaging.series import RegionSeries
from fmri_varme.io.ownership import checksum

# A result, its folder, or a subject's series as `analyze` takes them.
Source: TypeAlias = (
    ConnectivityResult
    | TaskContrast
    | str
    | Path
    | RegionSeries
    | np.ndarray
    | pd.DataFrame
    | Sequence[Any]
)

_SERIES = RegionSeries | np.ndarray | pd.DataFrame | list | tuple


@dataclass(frozen=True, eq=False)
class Member:
    """One scan of a group: a subject, or one of a subject's sessions."""

    subject: str | None
    session: str | None
    name: str  # for messages
    regions: pd.DataFrame
    options: Options
    record: SubjectRecord
    measures: dict[str, Any]  # its row of subjects.tsv
    fingerprint: str  # of its series or, if it has none, of its estimates
    warnings: tuple[str, ...] = ()
    edits: Edits = field(default_factory=Edits)
    # What `ScanMoments` has, once it is stored.
    moments: dict[str, dict[str, Stored]] = field(default_factory=dict)
    shared_moments: dict[str, Stored] = field(default_factory=dict)
    signatures: tuple[Callable[[], Signature], ...] = ()
    conditions: tuple["Member", ...] = ()  # the two scans whose difference it is, if it is one
    task_labels: tuple[str, ...] = ()  # the sides, if it is a task contrast

    def seen_by(self, method: str, used: Bools) -> CohortScan:
        """What a method kept of it, on the regions that the whole group uses."""
        return self._on(self.moments[method], used)

    def seen_by_all(self, used: Bools) -> CohortScan:
        """The same for the moments that belong to no method."""
        return self._on(self.shared_moments, used)

    def _on(self, moments: dict[str, Stored], used: Bools) -> CohortScan:
        kept = np.flatnonzero(used[self.regions["used"].to_numpy(bool)])
        return CohortScan(self.name, {kind: stored.on(kept) for kind, stored in moments.items()})


@dataclass(frozen=True)
class Request:
    """What is asked of each scan."""

    methods: tuple[Method, ...] = ()  # if empty, those that the scan holds
    second_pass: bool = True

    @property
    def uses_delays(self) -> bool:
        """Whether the group tests regional delays."""
        return any(method.uses_delays or method.lagged for method in self.methods)


class SeriesOptions(NamedTuple):
    """The arguments of `analyze` for scans that come as series. A result has its own."""

    lags: int = 1
    atlas: Any = None
    tr: float | None = None


class ScanMoments(NamedTuple):
    """A member, and the arrays of its used regions that the group needs and has yet to store."""

    member: Member
    by_method: dict[str, dict[str, Moments]]  # and then by kind
    shared: dict[str, Moments]  # for the delays and the whole network's tests
    failures: dict[str, InputError]  # the methods that it cannot serve
    signatures: list[Signature]  # of its runs, to find copies by
    second_side: "ScanMoments | None" = None  # of a task contrast, whose first side this is


def read_member(
    key: Any, source: Source, number: int, request: Request, options: SeriesOptions
) -> ScanMoments:
    """Read one scan. `key` is the user's ID for it, if any. This may run in another process."""
    place = f"result {number}"
    with workers_for(1, 1):
        if isinstance(source, _SERIES):
            return _of_series(key, source, place, request, options)
        if contrast := as_contrast(source):
            return _of_contrast(key, contrast, source, place, request)
        return _of_result(key, source, place, request)


def _of_contrast(
    key: Any, contrast: TaskContrast, source: Any, place: str, request: Request
) -> ScanMoments:
    """Its two sides, which the group then tests as paired conditions."""
    folder = None if source is contrast else Path(source)
    subject, session = sessions.identify(key, contrast.subject, contrast.details, folder)
    name = str(folder or _name(subject, session) or place)
    check_unedited(contrast, name)
    task = contrast.task
    options = Options(contrast.test.fdr, task.settings.lags, min_distance=contrast.min_distance)
    scan = Scan(contrast.runs, contrast.regions, options, name=name)
    frames = stretches_of(scan.runs, standardize=True, lags=1)
    scan.record = SubjectRecord(inputs=task.inputs, low_pass=looks_low_passed(frames))
    methods = request.methods or [REGISTRY[method] for method in contrast.findings]
    measures = _of_inputs(scan, contrast.warnings)
    measures |= {
        f"n_{method}_changes": contrast.network(method).n_significant
        for method in contrast.findings
    }
    values = [run.values for run in contrast.runs]
    member = _member(scan, subject, session, measures, values, contrast.warnings)
    first, second = (
        ScanMoments(
            replace(
                member, measures=measures | {DISPLACEMENT: motion}, task_labels=contrast.labels
            ),
            *side_moments(contrast, side, methods, name, second_pass=request.second_pass),
            [],
        )
        for side, motion in enumerate(task.motion)
    )
    return first._replace(signatures=[signature(run) for run in contrast.runs], second_side=second)


def _of_result(key: Any, source: Any, place: str, request: Request) -> ScanMoments:
    result, runs = _loaded(source, second_pass=request.second_pass)
    folder = None if isinstance(source, ConnectivityResult) else Path(source)
    subject, session = sessions.identify(key, result.subject, result.details, folder)
    edits = edits_of(result, source)
    scan = scan_of(result, str(folder or _name(subject, session) or place))
    scan.edited = edits.methods
    request = _completed(request, scan)
    default = request.methods[0]
    # Estimates that a program has changed are not those of the series, and nor may its delays be.
    from_series = bool(scan.runs) and not (default.lagged and default.name in scan.edited)
    measures = _of_inputs(scan, result.warnings) | _of_findings(result, request.methods)
    estimates = [test.estimate for test in result.all_tests.values()]
    distinctive: Sequence[Floats] = [run.values for run in runs] if runs else estimates
    member = _member(scan, subject, session, measures, distinctive, result.warnings)
    member = replace(member, edits=edits)
    moments = _moments(scan, result.arrays.get("lead"), request, from_series=from_series)
    return ScanMoments(member, *moments, [signature(run) for run in runs])


def _loaded(
    source: Any, *, second_pass: bool
) -> tuple[ConnectivityResult, tuple[RegionSeries, ...]]:
    """A result, and its series. Without the second pass a folder's serve only to find copies."""
    result = with_delays(as_result(source, with_runs=second_pass))
    if not second_pass and not result.runs:
        with suppress(InputError):  # its series may have been deleted
            return result, as_result(source).runs
    return result, result.runs


def _of_series(
    key: Any, source: Any, place: str, request: Request, options: SeriesOptions
) -> ScanMoments:
    try:
        runs = as_series(source, options.atlas, options.tr)
        regions, notices = pooled_regions(runs)
        scan = Scan(runs, regions, Options(lags=options.lags))
        frames = stretches_of(runs, standardize=True, lags=options.lags)
        scan.record = SubjectRecord(
            inputs=[describe_run(run) for run in runs],
            n_pairs=len(frames.with_history(options.lags)),
            low_pass=looks_low_passed(frames),
        )
        request = _completed(request, scan)
        arrays: dict[str, Floats] = {}
        if request.uses_delays:
            scan.regions, arrays = with_timing(scan)
    except InputError as error:
        raise InputError(f"{place if key is None else key}: {error}") from error
    subject, session = sessions.identify(key, None, {"inputs": scan.record.inputs}, None)
    scan.name = _name(subject, session) or place
    warnings = (*(text for run in runs for text in run.warnings), *notices)
    values = [run.values for run in runs]
    member = _member(scan, subject, session, _of_inputs(scan, warnings), values, warnings)
    moments = _moments(scan, arrays.get("lead"), request, from_series=True)
    return ScanMoments(member, *moments, [signature(run) for run in runs])


def _member(
    scan: Scan,
    subject: str | None,
    session: str | None,
    measures: dict[str, Any],
    distinctive: Sequence[Floats],
    warnings: tuple[str, ...],
) -> Member:
    described = scan.name, scan.regions, scan.options, scan.record
    fingerprint = checksum(b"".join(values.tobytes() for values in distinctive))
    return Member(subject, session, *described, measures, fingerprint, warnings)


def _name(subject: str | None, session: str | None) -> str | None:
    return subject and sessions.scan_name(subject, session)


def _completed(request: Request, scan: Scan) -> Request:
    """If no method was named: those that a result holds, or all for series, edges first."""
    if request.methods:
        return request
    names = {REGISTRY[name].compared_by for name in scan.findings or REGISTRY}
    methods = [method for name, method in REGISTRY.items() if name in names]
    methods.sort(key=lambda method: not method.directed)
    if not request.second_pass and COUPLING in methods[1:]:
        methods.remove(COUPLING)
    return replace(request, methods=tuple(methods))


def _moments(
    scan: Scan, lead: Floats | None, request: Request, *, from_series: bool
) -> tuple[dict[str, dict[str, Moments]], dict[str, Moments], dict[str, InputError]]:
    """The `by_method`, `shared` and `failures` of `ScanMoments`."""
    by_method = {}
    failures = {}
    for method in request.methods:
        try:
            by_method[method.name] = method.group_moments(scan, second_pass=request.second_pass)
        except InputError as error:
            if method is request.methods[0]:
                raise
            by_method[method.name] = {}
            failures[method.name] = error
    shared = _for_measures(scan, from_series=from_series)
    if lead is not None and any(method.lagged for method in request.methods):
        shared["lead"] = Moments({"lead": lead[np.ix_(scan.used, scan.used)]})
    if request.second_pass and from_series and request.uses_delays:
        if tr := tr_of(scan.runs):
            shared["phases"] = phase_moments(scan.timing, tr)
        if not by_method.get(COUPLING.name):  # the check of lagged edges needs it all the same
            shared["covariance"] = coupling_moments(scan.timing)
    return by_method, shared, failures


def _for_measures(scan: Scan, *, from_series: bool) -> dict[str, Moments]:
    """What the tests of the whole network need: the correlation, and the signal's covariance."""
    moments = {}
    if own := scan.findings.get(CORRELATION):
        r = own.test.estimate[np.ix_(scan.used, scan.used)]
        if CORRELATION in scan.edited:
            r = _checked_correlation(r, scan.name)
        moments[CORRELATION] = Moments({"r": r})
    elif from_series:
        moments[CORRELATION] = Moments({"r": pearson(scan.values)})
    if from_series and not scan.record.low_pass:
        covariance, count = signal_covariance(scan.values, removed_band(scan.runs))
        moments["signal"] = Moments({"covariance": covariance}, overall={"count": np.array(count)})
    return moments


def _checked_correlation(edited: Floats, name: str) -> Floats:
    """With the diagonal, which a program may have left out."""
    r = np.where(np.eye(len(edited), dtype=bool), 1.0, edited)
    if not (np.all(np.abs(r) <= 1) and np.allclose(r, r.T, atol=1e-6)):
        raise InputError(
            f"The edited correlations of {name} are not a symmetric matrix of values from -1 to 1. "
            "Give every pair of used regions its r, which is the tanh of Fisher's z."
        )
    return r


def _noise_level(scan: Scan) -> float:
    """1 minus the regions' mean autocorrelation at one frame. White noise alone gives 1."""
    if not scan.runs or scan.record.low_pass:
        return np.nan
    frames = stretches_of(scan.runs, standardize=True, lags=scan.options.lags)
    later = frames.with_history(1)
    if not len(later):
        return np.nan
    return float(np.mean((frames.values[later] - frames.values[later - 1]) ** 2) / 2)


def _of_inputs(scan: Scan, warnings: Sequence[str]) -> dict[str, Any]:
    """The measures of a scan's data and of its fit."""
    record, runs = scan.record, scan.record.inputs
    motion = pd.Series([run.get("mean_framewise_displacement") for run in runs], dtype=float)
    return {
        "n_runs": len(runs),
        "n_frames": sum(run["n_frames"] for run in runs),
        "n_censored": sum(run["n_censored"] for run in runs),
        "n_pairs": record.n_pairs or np.nan,
        "mean_framewise_displacement": motion.mean(),
        "n_regions_used": int(scan.used.sum()),
        "noise_share": record.method(ROBUST.name).measures.get("noise_share", np.nan),
        "held_out_r2": record.held_out.get("r2", np.nan),
        "n_warnings": len(warnings),
        FRAMES: sum(run["n_frames"] - run["n_censored"] for run in runs),
        NOISE: _noise_level(scan),
    }


def _of_findings(result: ConnectivityResult, methods: Sequence[Method]) -> dict[str, Any]:
    """A subject's own counts, and its density per module by the group's default method."""
    counts = {f"n_{name}_edges": result.network(name).n_significant for name in result.tests}
    if COUPLING.name in [method.name for method in methods] and result.coupling is not None:
        counts["n_coupled_pairs"] = result.network(COUPLING.name).n_significant
    network = result.network(methods[0].name if methods[0].name in result.findings else None)
    tested = network.n_tested_by_block.diagonal()
    within = network.n_significant_by_block.diagonal() / np.where(tested > 0, tested, np.nan)
    return {
        **counts,
        **{f"{k}_density": v for k, v in network.within_between()["density"].items()},
        **{f"within_density_{k}": v for k, v in zip(network.module_names, within, strict=True)},
    }
