"""`Member`: one scan of a group, read from a result or from series down to what the tests need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fmri_varme.analysis.delays import with_timing
from fmri_varme.analysis.design import sessions
from fmri_varme.analysis.design.model import CohortScan
from fmri_varme.analysis.design.table import FRAMES, NOISE
from fmri_varme.analysis.group.measures import CORRELATION
from fmri_varme.analysis.methods import COUPLING, REGISTRY, ROBUST, Method
from fmri_varme.analysis.records import SubjectRecord
from fmri_varme.analysis.scan import Options, Scan, is_edited
from fmri_varme.analysis.subject.inputs import as_series, describe_run, pooled_regions
from fmri_varme.analysis.subject.result import (
    ConnectivityResult,
    as_result,
    scan_of,
    with_delays,
)
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort.coupling import coupling_moments
from fmri_varme.core.cohort.delays import phase_moments
from fmri_varme.core.cohort.measures import signal_covariance
from fmri_varme.core.cohort.store import Moments, Stored
from fmri_varme.core.correlation import pearson
from fmri_varme.core.frames import looks_low_passed, removed_band, tr_of
from fmri_varme.core.threads import workers_for
from fmri_varme.errors import InputError
from fmri_varme.imaging.series import RegionSeries
from fmri_varme.io.ownership import checksum

# A result, its folder, or a subject's series as `analyze` takes them.
Source: TypeAlias = (
    ConnectivityResult | str | Path | RegionSeries | np.ndarray | pd.DataFrame | Sequence[Any]
)
Kept = dict[str, dict[str, Moments]]  # by method and by kind

COMMON = "common"  # among a member's moments, those that belong to no method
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
    moments: dict[str, dict[str, Stored]]  # by method, of its used regions
    fingerprint: str
    warnings: tuple[str, ...] = ()
    conditions: tuple["Member", ...] = ()  # the two scans whose difference it is, if it is one

    def seen_by(self, method: str, used: Bools) -> CohortScan:
        """What a method kept of it, on the regions that the whole group uses."""
        kept = np.flatnonzero(used[self.regions["used"].to_numpy(bool)])
        moments = {kind: stored.on(kept) for kind, stored in self.moments[method].items()}
        return CohortScan(self.name, moments)


@dataclass(frozen=True)
class Request:
    """What is asked of each scan."""

    methods: tuple[Method, ...] = ()  # if empty, those that the scan holds
    second_pass: bool = True
    # For series, which have no result to say so.
    lags: int = 1
    atlas: Any = None
    tr: float | None = None

    @property
    def uses_delays(self) -> bool:
        """Whether the group tests regional delays."""
        return any(method.uses_delays or method.lagged for method in self.methods)


class Read(NamedTuple):
    """A member whose moments are yet to be stored, and the methods that it cannot serve."""

    member: Member
    moments: Kept
    failures: dict[str, InputError]


def read_member(key: Any, source: Source, number: int, request: Request) -> Read:
    """Read one scan. `key` is the user's ID for it, if any. This may run in another process."""
    read = _of_series if isinstance(source, _SERIES) else _of_result
    with workers_for(1, 1):
        return read(key, source, f"result {number}", request)


def _of_result(key: Any, source: Any, place: str, request: Request) -> Read:
    result = with_delays(as_result(source, with_runs=request.second_pass))
    folder = None if isinstance(source, ConnectivityResult) else Path(source)
    subject, session = sessions.identify(key, result.subject, result.details, folder)
    scan = scan_of(result, str(folder or _name(subject, session) or place))
    request = _completed(request, scan)
    default = request.methods[0]
    own = scan.findings.get(default.name) or next(iter(scan.findings.values()))
    # Estimates that a program has changed are not those of the series, and nor may its delays be.
    from_series = bool(scan.runs) and not (default.lagged and is_edited(own.test))
    measures = _of_inputs(scan, result.warnings) | _of_findings(result, request.methods)
    member = _member(scan, subject, session, measures, own.test.estimate, result.warnings)
    return _read(member, scan, result.arrays.get("lead"), request, from_series=from_series)


def _of_series(key: Any, source: Any, place: str, request: Request) -> Read:
    try:
        runs = as_series(source, request.atlas, request.tr)
        regions, notices = pooled_regions(runs)
        scan = Scan(runs, regions, Options(lags=request.lags))
        scan.record = SubjectRecord(
            inputs=[describe_run(run) for run in runs],
            n_pairs=len(scan.frames.with_history(request.lags)),
            low_pass=looks_low_passed(scan.frames),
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
    member = _member(scan, subject, session, _of_inputs(scan, warnings), runs[0].values, warnings)
    return _read(member, scan, arrays.get("lead"), request, from_series=True)


def _member(
    scan: Scan,
    subject: str | None,
    session: str | None,
    measures: dict[str, Any],
    distinctive: Floats,
    warnings: tuple[str, ...],
) -> Member:
    described = scan.name, scan.regions, scan.options, scan.record
    fingerprint = checksum(distinctive.tobytes())
    return Member(subject, session, *described, measures, {}, fingerprint, warnings)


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


def _read(
    member: Member, scan: Scan, lead: Floats | None, request: Request, *, from_series: bool
) -> Read:
    """With what each method, the delays and the whole network's tests need of the scan."""
    kept: Kept = {}
    failures = {}
    for method in request.methods:
        try:
            kept[method.name] = method.group_moments(scan, second_pass=request.second_pass)
        except InputError as error:
            if method is request.methods[0]:
                raise
            kept[method.name] = {}
            failures[method.name] = error
    common = _for_measures(scan, from_series=from_series)
    if lead is not None and any(method.lagged for method in request.methods):
        common["lead"] = Moments({"lead": lead[np.ix_(scan.used, scan.used)]})
    if request.second_pass and from_series and request.uses_delays:
        if tr := tr_of(scan.runs):
            common["phases"] = phase_moments(scan.timing, tr)
        if not kept.get(COUPLING.name):  # the check of lagged edges needs it all the same
            common["covariance"] = coupling_moments(scan.timing)
    return Read(member, kept | {COMMON: common}, failures)


def _for_measures(scan: Scan, *, from_series: bool) -> dict[str, Moments]:
    """What the tests of the whole network need: the correlation, and the signal's covariance."""
    moments = {}
    if own := scan.findings.get(CORRELATION):
        moments[CORRELATION] = Moments({"r": own.test.estimate[np.ix_(scan.used, scan.used)]})
    elif from_series:
        moments[CORRELATION] = Moments({"r": pearson(scan.values)})
    if from_series and not scan.record.low_pass:
        covariance, count = signal_covariance(scan.values, removed_band(scan.runs))
        moments["signal"] = Moments({"covariance": covariance}, overall={"count": np.array(count)})
    return moments


def _noise_level(scan: Scan) -> float:
    """1 minus the regions' mean autocorrelation at one frame. White noise alone gives 1."""
    if not scan.runs or scan.record.low_pass:
        return np.nan
    frames = scan.frames
    later = frames.with_history(1)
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
