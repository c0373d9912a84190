"""Reading many results, one at a time, down to what a group test needs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.analysis.agreement import check_same_atlas
from fmri_varme.analysis.design import sessions
from fmri_varme.analysis.design.matching import subject_key
from fmri_varme.analysis.methods import COUPLING, REGISTRY, ROBUST, Method
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.subject.result import ConnectivityResult, as_result
from fmri_varme.analysis.subject.timing import with_timing
from fmri_varme.core.arrays import Bools, with_lag_axis
from fmri_varme.core.cohort.arrows import direction_moments
from fmri_varme.core.cohort.coupling import coupling_moments
from fmri_varme.core.cohort.delays import phase_moments
from fmri_varme.core.cohort.lagged import lagged_moments
from fmri_varme.core.cohort.store import Moments, Scan, Store, Stored
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.frames import prepare, tr_of
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.threads import workers_for
from fmri_varme.display import listing
from fmri_varme.errors import InputError

Source = ConnectivityResult | str | Path
Results = Iterable[Source] | Mapping[str, Source] | Mapping[tuple[str, str], Source]


@dataclass(frozen=True, eq=False)
class Member:
    """One result of a group: a subject, or one of a subject's sessions."""

    subject: str | None
    name: str  # for messages
    regions: pd.DataFrame
    method: Method
    lags: int
    self_edges: bool
    inputs: list[dict[str, Any]]
    measures: dict[str, Any]
    first_pass: Scan  # its own ``estimate`` and, if it has one, ``lead``
    moments: dict[str, Stored]  # for the second pass, of its used regions, if it can have one
    warnings: tuple[str, ...] = ()
    session: str | None = None
    conditions: tuple["Member", ...] = ()  # the two results whose difference it is, if it is one

    @property
    def estimate(self) -> np.ndarray:
        """Its own estimates, as (d, p, p)."""
        if self.conditions:
            return self.conditions[0].estimate - self.conditions[1].estimate
        return np.moveaxis(self.first_pass()["estimate"], -1, 0)

    def moments_of(self, kind: str, used: Bools) -> Stored:
        """One kind of its moments, on the regions that the whole group uses."""
        return self.moments[kind].on(np.flatnonzero(used[self.regions["used"].to_numpy(bool)]))


def read_members(
    results: Results,
    store: Store | None = None,
    method: Method | None = None,
    *,
    second_pass: bool = False,
) -> list[Member]:
    """Read and check every result. Without a `method`, the first result decides it."""
    if isinstance(results, str | Path | ConnectivityResult):
        raise InputError("A group needs several results. Give a list of them, or of their folders.")
    members: list[Member] = []
    keyed = results.items() if isinstance(results, Mapping) else ((None, r) for r in results)
    for number, (key, source) in enumerate(keyed, 1):
        result = as_result(source, with_runs=second_pass)
        if not second_pass and "lead" not in result.arrays:
            result = as_result(source)  # format 1, whose delays come from its series
        folder = None if isinstance(source, ConnectivityResult) else Path(source)
        subject, session = sessions.identify(key, result.subject, result.details, folder)
        name = str(
            folder or (subject and sessions.scan_name(subject, session)) or f"result {number}"
        )
        method = method or (ROBUST if result.tests else COUPLING)
        _check(result, name, method, members[0] if members else None, second_pass=second_pass)
        member = _member(result, name, method, store, second_pass=second_pass)
        members.append(replace(member, subject=subject, session=session))
    if not members:
        raise InputError("No results were given. Give one per subject.")
    return _told_apart(members)


def _check(
    result: ConnectivityResult,
    name: str,
    method: Method,
    first: Member | None,
    *,
    second_pass: bool,
) -> None:
    if method.ordered and method.name not in result.tests:
        raise InputError(
            f"{name} has no robust estimates, which a group test needs. Analyse it again with "
            "method 'both' or 'robust', or test the coupling."
        )
    if not method.ordered and not second_pass:
        raise InputError(
            "A group's coupling always comes from the second pass. Leave second_pass "
            "(--no-second-pass) out."
        )
    if first is None:
        return
    check_same_atlas(first.regions, result.regions, (first.name, name))
    if method.ordered and result.lags != first.lags:
        raise InputError(
            f"{first.name} has {first.lags} lag(s) and {name} {result.lags}. Analyse every subject "
            "with the same number."
        )


def _told_apart(members: list[Member]) -> list[Member]:
    """Check that a subject's results are different sessions, and spell its ID one way."""
    earlier: dict[str, list[Member]] = {}
    for index, member in enumerate(members):
        if not member.subject:
            continue
        same = earlier.setdefault(subject_key(member.subject), [])
        for other in same:
            start = f"There are several results for {subject_key(member.subject)}"
            if np.array_equal(member.estimate, other.estimate, equal_nan=True):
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


def _member(
    result: ConnectivityResult, name: str, method: Method, store: Store | None, *, second_pass: bool
) -> Member:
    result = with_timing(result)
    shown = method.name if method.name in result.all_tests else None
    test = result.all_tests[result.network(shown).method]
    own = {"estimate": np.moveaxis(with_lag_axis(test.estimate), 0, -1)}
    if method.ordered and "lead" in result.arrays:
        own["lead"] = result.arrays["lead"]
    moments = {}
    # Estimates that a program has changed, to harmonise sites say, are not those of the series.
    if store and second_pass and result.runs and not (method.ordered and _is_edited(test)):
        moments = {kind: store.put(values) for kind, values in _moments(result, method).items()}
    return Member(
        None,
        name,
        result.regions,
        method,
        result.lags if method.ordered else 1,
        bool(test.joint.tested.diagonal().any()),
        result.details.get("inputs", []),
        _measures(result, result.network(shown)),
        store.put(Moments(own)) if store else Moments(own),
        moments,
        _relevant_warnings(result, method),
    )


def _is_edited(test: EdgeTest) -> bool:
    return test.se is None or not np.allclose(test.estimate, test.z * test.se, equal_nan=True)


def _moments(result: ConnectivityResult, method: Method) -> dict[str, Moments]:
    runs, moments = result.runs, {}
    tr = tr_of(runs)
    with workers_for(-1, int(result.regions["used"].sum())) as workers:
        timing = Timing.of(runs) if tr or not method.ordered else None
        if method.ordered:
            frames = prepare(runs, standardize=True, lags=result.lags)
            moments["lagged"] = lagged_moments(frames, result.lags)
        elif timing:
            moments = {
                "coupling": coupling_moments(timing),
                "clues": direction_moments(timing, workers),
            }
        return moments | ({"phases": phase_moments(timing, tr)} if timing and tr else {})


def _relevant_warnings(result: ConnectivityResult, method: Method) -> tuple[str, ...]:
    """All but those about the other methods' fits and tests."""
    others = [name for name in REGISTRY if name != method.name]
    starts = (
        *(f"{name.title()} fit:" for name in others),
        *(f"The {name} test " for name in others),
    )
    return tuple(text for text in result.warnings if not text.startswith(starts))


def _measures(result: ConnectivityResult, network: Network) -> dict[str, Any]:
    runs = result.details.get("inputs", [])
    motion = pd.Series([run.get("mean_framewise_displacement") for run in runs], dtype=float)
    checks = result.details.get("diagnostics", {})
    found, tested = network.block_sums(network.test.significant), network.block_sums(1)
    density = found.diagonal() / np.where(tested > 0, tested, np.nan).diagonal()
    return {
        "n_runs": len(runs),
        "n_frames": sum(run["n_frames"] for run in runs),
        "n_censored": sum(run["n_censored"] for run in runs),
        "n_pairs": result.details.get("fit", {}).get("n_pairs", np.nan),
        "mean_framewise_displacement": motion.mean(),
        "n_regions_used": int(result.regions["used"].sum()),
        "noise_share": checks.get(ROBUST.name, {}).get("noise_share", np.nan),
        "held_out_r2": (checks.get("held_out") or {}).get("r2", np.nan),
        "n_warnings": len(result.warnings),
        **{f"n_{name}_edges": int(t.joint.significant.sum()) for name, t in result.tests.items()},
        **({"n_coupled_pairs": network.n_significant} if network.noun == "pair" else {}),
        **{f"{k}_density": v for k, v in network.within_between()["density"].items()},
        **{f"within_density_{k}": v for k, v in zip(network.module_names, density, strict=True)},
    }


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
    if len(members) != len(others) or members[0].lags != others[0].lags:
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
        inputs=[*member.inputs, *other.inputs],
        warnings=(*member.warnings, *other.warnings),
        measures=member.measures | {f"paired_{k}": v for k, v in other.measures.items()},
        conditions=(member, other),
    )


def scans_of(members: list[Member]) -> list[Member]:
    """The results themselves. Of pairs, all the first conditions and then all the second."""
    return [m.conditions[side] for side in (0, 1) for m in members if m.conditions] or members
