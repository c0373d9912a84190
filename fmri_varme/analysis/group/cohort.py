"""Reading many results or series, one at a time, down to what a group test needs."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fmri_varme.analysis.agreement import check_same_atlas
from fmri_varme.analysis.answers import not_tested
from fmri_varme.analysis.delays import with_timing
from fmri_varme.analysis.design import sessions
from fmri_varme.analysis.design.matching import subject_key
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
from fmri_varme.core.cohort.store import Moments, Store, Stored
from fmri_varme.core.correlation import pearson
from fmri_varme.core.frames import looks_low_passed, removed_band, tr_of
from fmri_varme.display import listing, progress_bar
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.series import RegionSeries
from fmri_varme.io.ownership import checksum

# A result, its folder, or a subject's series as `analyze` takes them.
Source: TypeAlias = (
    ConnectivityResult | str | Path | RegionSeries | np.ndarray | pd.DataFrame | Sequence[Any]
)
Results = Iterable[Source] | Mapping[str, Source] | Mapping[tuple[str, str], Source]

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


@dataclass(eq=False)
class Reading:
    """How a group's scans are read, and the methods that all of them so far can serve."""

    store: Store
    methods: list[Method] = field(default_factory=list)  # if empty, the first scan decides
    second_pass: bool = True
    # For series, which have no result to say so.
    lags: int = 1
    atlas: Any = None
    tr: float | None = None
    notices: list[Notice] = field(default_factory=list)
    progress: Callable[[str], object] = lambda stage: None

    @property
    def uses_delays(self) -> bool:
        """Whether the group tests regional delays."""
        return any(method.uses_delays or method.lagged for method in self.methods)

    def give_up(self, method: Method, cause: Exception) -> None:
        """Go on without a method, unless it is the default one."""
        if method is self.methods[0]:
            raise cause
        self.methods.remove(method)
        self.notices.append(not_tested(method.name, cause))


def read_members(results: Results, reading: Reading) -> list[Member]:
    """Read and check every scan."""
    one_series = isinstance(results, np.ndarray) and results.ndim == 2
    if one_series or isinstance(
        results, str | Path | ConnectivityResult | RegionSeries | pd.DataFrame
    ):
        raise InputError(
            "A group needs several results. Give a list of them, of their folders, or of each "
            "subject's series."
        )
    members: list[Member] = []
    keyed = results.items() if isinstance(results, Mapping) else ((None, r) for r in results)
    for number, (key, source) in enumerate(keyed, 1):
        read = _of_series if isinstance(source, _SERIES) else _of_result
        members.append(read(key, source, f"result {number}", reading, members[:1]))
        if isinstance(results, Sized) and (bar := progress_bar(number, len(results))):
            reading.progress(f"Reading the scans {bar}")
    if not members:
        raise InputError("No results were given. Give one per subject.")
    return _told_apart(members)


def _of_result(key: Any, source: Any, place: str, reading: Reading, first: list[Member]) -> Member:
    result = with_delays(as_result(source, with_runs=reading.second_pass))
    folder = None if isinstance(source, ConnectivityResult) else Path(source)
    subject, session = sessions.identify(key, result.subject, result.details, folder)
    scan = scan_of(result, str(folder or _name(subject, session) or place))
    reading.methods = reading.methods or _held(scan, second_pass=reading.second_pass)
    default = reading.methods[0]
    own = scan.findings.get(default.name) or next(iter(scan.findings.values()))
    # Estimates that a program has changed are not those of the series, and nor may its delays be.
    from_series = not (default.lagged and is_edited(own.test))
    moments = _moments(scan, result.arrays.get("lead"), reading, first, from_series=from_series)
    measures = _of_inputs(scan, result.warnings) | _of_findings(result, reading.methods)
    return Member(
        subject,
        session,
        scan.name,
        scan.regions,
        scan.options,
        scan.record,
        measures,
        moments,
        checksum(own.test.estimate.tobytes()),
        result.warnings,
    )


def _of_series(key: Any, source: Any, place: str, reading: Reading, first: list[Member]) -> Member:
    try:
        runs = as_series(source, reading.atlas, reading.tr)
        regions, notices = pooled_regions(runs)
        scan = Scan(runs, regions, Options(lags=reading.lags))
        n_pairs = len(scan.frames.with_history(reading.lags))
        reading.methods = reading.methods or _held(scan, second_pass=reading.second_pass)
        arrays: dict[str, Floats] = {}
        if reading.uses_delays:
            scan.regions, arrays = with_timing(scan)
    except InputError as error:
        raise InputError(f"{place if key is None else key}: {error}") from error
    inputs = [describe_run(run) for run in runs]
    subject, session = sessions.identify(key, None, {"inputs": inputs}, None)
    scan.name = _name(subject, session) or place
    scan.record = SubjectRecord(
        inputs=inputs, n_pairs=n_pairs, low_pass=looks_low_passed(scan.frames)
    )
    warnings = (*(text for run in runs for text in run.warnings), *notices)
    return Member(
        subject,
        session,
        scan.name,
        scan.regions,
        scan.options,
        scan.record,
        _of_inputs(scan, warnings),
        _moments(scan, arrays.get("lead"), reading, first, from_series=True),
        checksum(b"".join(run.values.tobytes() for run in runs)),
        warnings,
    )


def _name(subject: str | None, session: str | None) -> str | None:
    return subject and sessions.scan_name(subject, session)


def _held(scan: Scan, *, second_pass: bool) -> list[Method]:
    """The methods that a result holds, or all for series. Tests of edges come first."""
    names = {REGISTRY[name].compared_by for name in scan.findings or REGISTRY}
    methods = [method for name, method in REGISTRY.items() if name in names]
    methods.sort(key=lambda method: not method.directed)
    return [m for m in methods if second_pass or m is not COUPLING or m is methods[0]]


def _moments(
    scan: Scan, lead: Floats | None, reading: Reading, first: list[Member], *, from_series: bool
) -> dict[str, dict[str, Stored]]:
    """Check a scan against the `first`, and store what each method and the delays need of it."""
    for other in first:
        check_same_atlas(other.regions, scan.regions, (other.name, scan.name))
    kept: dict[str, dict[str, Moments]] = {COMMON: {}}
    for method in list(reading.methods):
        try:
            kept[method.name] = method.group_moments(scan, second_pass=reading.second_pass)
        except InputError as error:
            reading.give_up(method, error)
    if any(method.lagged for method in reading.methods):
        if first and first[0].options.lags != scan.options.lags:
            raise InputError(
                f"{first[0].name} has {first[0].options.lags} lag(s) and {scan.name} "
                f"{scan.options.lags}. Analyse every subject with the same number."
            )
        if lead is not None:
            kept[COMMON]["lead"] = Moments({"lead": lead[np.ix_(scan.used, scan.used)]})
    from_series = from_series and bool(scan.runs)
    kept[COMMON] |= _for_measures(scan, from_series=from_series)
    if reading.second_pass and from_series and reading.uses_delays:
        if tr := tr_of(scan.runs):
            kept[COMMON]["phases"] = phase_moments(scan.timing, tr)
        if COUPLING not in reading.methods:  # which the check of lagged edges needs
            kept[COMMON]["covariance"] = coupling_moments(scan.timing)
    return {
        name: {kind: reading.store.put(moments) for kind, moments in own.items()}
        for name, own in kept.items()
    }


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
    if COUPLING in methods and result.coupling is not None:
        counts["n_coupled_pairs"] = result.network(COUPLING.name).n_significant
    network = result.network(methods[0].name if methods[0].name in result.findings else None)
    tested = network.n_tested_by_block.diagonal()
    within = network.n_significant_by_block.diagonal() / np.where(tested > 0, tested, np.nan)
    return {
        **counts,
        **{f"{k}_density": v for k, v in network.within_between()["density"].items()},
        **{f"within_density_{k}": v for k, v in zip(network.module_names, within, strict=True)},
    }


def _told_apart(members: list[Member]) -> list[Member]:
    """Check that a subject's results are different sessions, and spell its ID one way."""
    earlier: dict[str, list[Member]] = {}
    for index, member in enumerate(members):
        if not member.subject:
            continue
        same = earlier.setdefault(subject_key(member.subject), [])
        for other in same:
            start = f"There are several results for {subject_key(member.subject)}"
            if member.fingerprint == other.fingerprint:
                raise InputError(f"{start}: {other.name} and {member.name} are the same. Give one.")
            keys = {sessions.session_key(m.session) for m in (member, other)}
            if None in keys or len(keys) == 1:
                raise InputError(
                    f"{start} that are not known to be different sessions: {other.name} and "
                    f"{member.name}. Give one per session, with ses-1, ses-2... in the folders' "
                    "names or the keys, and a second condition as paired (--paired)."
                )
        same.append(member)
        members[index] = replace(member, subject=same[0].subject)
    return members


def subtract(members: list[Member], others: list[Member]) -> list[Member]:
    """Each subject's first condition minus the second, matched by ID or, without any, by order."""
    if all(member.subject for member in (*members, *others)):
        several = any(sessions.repeated([m.subject for m in side]) for side in (members, others))
        first, second = ({_key(m, several): m for m in side} for side in (members, others))
        if lone := sorted(first.keys() ^ second.keys()):
            raise InputError(
                f"Only one of the paired conditions has {listing(lone)}. Give both, or neither."
            )
        others = [second[key] for key in first]
    is_lagged = any(REGISTRY[name].lagged for name in others[0].moments if name != COMMON)
    same_lags = members[0].options.lags == others[0].options.lags
    if len(members) != len(others) or (is_lagged and not same_lags):
        raise InputError(
            "The paired conditions differ in their number of results or of lags. Give the "
            "same subjects, analysed alike."
        )
    check_same_atlas(members[0].regions, others[0].regions, (members[0].name, others[0].name))
    return [_pair(member, other) for member, other in zip(members, others, strict=True)]


def _key(member: Member, by_session: bool) -> str:
    session = sessions.session_key(member.session) if by_session else None
    return sessions.scan_name(subject_key(member.subject), session)


def _pair(member: Member, other: Member) -> Member:
    used: Bools = member.regions["used"].to_numpy() & other.regions["used"].to_numpy()
    return replace(
        member,
        session=member.session if _key(member, True) == _key(other, True) else None,
        regions=member.regions.assign(used=used),
        record=replace(member.record, inputs=[*member.record.inputs, *other.record.inputs]),
        warnings=(*member.warnings, *other.warnings),
        measures=member.measures | {f"paired_{k}": v for k, v in other.measures.items()},
        conditions=(member, other),
    )


def measure_by_row(members: Sequence[Member], name: str) -> Floats:
    """A measure of each member's data, less that of its paired condition."""
    return np.array([m.measures[name] - m.measures.get(f"paired_{name}", 0) for m in members])


def scans_of(members: list[Member]) -> list[Member]:
    """The scans themselves. Of pairs, all the first conditions and then all the second."""
    return [m.conditions[side] for side in (0, 1) for m in members if m.conditions] or members
