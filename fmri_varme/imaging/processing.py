"""What has been done to a series: the one reading of the record in its provenance."""

from dataclasses import dataclass
from typing import Any

from fmri_varme.layouts import names

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
GIGA = "giga_connectome"
TOOLS = {names.XCPD: "XCP-D", GIGA: GIGA}  # what to call each writer


@dataclass(frozen=True)
class Processing:
    """What has been done to one run, as far as later steps must allow for it.

    It is a `RegionSeries`'s `processing`, which the readers and `denoise` fill in.

    Attributes
    ----------
    writer : str or None
        The program that denoised the input, where its sidecars tell: "xcpd" or "giga_connectome".
    start_time : float
        The time of the first frame on the events' clock, in seconds.
    denoised : bool
        Whether `denoise` or another program has denoised the run.
    motion_regressed : bool
        Whether head motion was regressed out, in which case `denoise` does not do so again.
    high_pass : float or None
        The highest cut-off that `denoise` was run with, in Hz.
    drift_cycles : float
        The cycles per run up to which `denoise` removed drift, by its own terms or by cosines
        among the confounds. Over the number of frames, it is the cut-off in cycles per frame.
    n_regressors : int
        The degrees of freedom that `denoise` took, summed over its passes. In each the mean takes
        one, and a constant or repeated regressor none.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> bold = fv.simulate_bold(n_frames=300, n_regions=4, seed=0)
    >>> done = fv.denoise(fv.RegionSeries.from_array(bold.series, tr=bold.tr)).processing
    >>> done.denoised, done.high_pass, done.motion_regressed
    (True, 0.008, False)
    """

    writer: str | None = None
    start_time: float = 0.0
    denoised: bool = False
    motion_regressed: bool = False
    high_pass: float | None = None
    drift_cycles: float = 0.0
    n_regressors: int = 0


UNPROCESSED = Processing()


def cycles_removed(n_terms: int) -> float:
    """The cycles per run that so many of the slowest drift terms reach."""
    # Cosine k spans k - 1/2 to k + 1/2 half-cycles a run, and one of the terms is the line.
    return max(n_terms - 0.5, 0) / 2


@dataclass(frozen=True)
class Regression:
    """One pass of `denoise`, as a provenance records it. What an old record lacks is empty.

    Attributes
    ----------
    strategies : tuple of str
        Such as "motion12". "columns" stands for the confounds that were named, which are `columns`.
    regressors : tuple of str
        The names of all that were removed: confounds, drift and task responses.
    task_chosen : str or None
        Who chose the `task_conditions`: "user", "hcp" or "all".
    censored : dict
        The number of frames that each cause removed.
    rank : int
        The degrees of freedom that the pass took.
    task_events : dict
        The events' files, and each condition's number of events and the time that they span.
    """

    strategies: tuple[str, ...]
    columns: tuple[str, ...]
    regressors: tuple[str, ...]
    high_pass: float | None
    task_model: str | None
    task_conditions: tuple[str, ...]
    task_chosen: str | None
    fd_threshold: float | None
    censored: dict[str, int]
    rank: int
    task_events: dict[str, Any]
    dvars_threshold: float | None = None

    @property
    def removed_drift(self) -> bool:
        """Whether `denoise` added drift terms of its own, a high-pass or a polynomial."""
        return any(name.startswith("drift_") for name in self.regressors)


@dataclass(frozen=True)
class Upstream:
    """Another program's denoising, as far as its sidecars state it. Cut-offs are in Hz."""

    tool: str | None = None
    version: str | None = None
    strategy: str | None = None
    high_pass: float | None = None
    low_pass: float | None = None


@dataclass(frozen=True)
class Denoising:
    """All the denoising in a run's provenance: another program's, then our passes in order."""

    writer: str | None
    upstream: Upstream | None
    passes: tuple[Regression, ...]
    motion_regressed: bool

    @property
    def motion_regressed_before(self) -> bool:
        """Whether motion was regressed out, and not by one of the `passes`."""
        by_us = any(set(MOTION) <= set(one.regressors) for one in self.passes)
        return self.motion_regressed and not by_us


def denoising_of(provenance: dict[str, Any]) -> Denoising:
    """Read the provenance of a series, or of a run in summary.json, of any release."""
    # An older record has no writer, and its format stood for one.
    implied = names.XCPD if provenance.get("format") == names.XCPD else None
    writer = provenance.get("writer", implied)
    upstream = None
    if isinstance(stated := provenance.get("upstream"), dict):
        upstream = Upstream(**{key: stated.get(key) for key in vars(Upstream())})
    elif writer:
        upstream = Upstream(tool=TOOLS.get(writer, writer))
    passes: list[Regression] = []
    record = provenance.get("denoising")
    while isinstance(record, dict):
        passes.insert(0, _regression(record))
        record = record.get("earlier")
    return Denoising(writer, upstream, tuple(passes), bool(provenance.get("motion_regressed")))


def _regression(record: dict[str, Any]) -> Regression:
    strategies = str(record.get("strategy") or "none").split("+")
    rank = 0
    if {"n_frames", "n_censored", "degrees_of_freedom"} <= set(record):
        rank = record["n_frames"] - record["n_censored"] - record["degrees_of_freedom"]
    return Regression(
        strategies=tuple(name for name in strategies if name != "none"),
        columns=tuple(record.get("columns") or ()),
        regressors=tuple(record.get("regressors") or ()),
        high_pass=record.get("high_pass"),
        task_model=record.get("task_model"),
        task_conditions=tuple(record.get("task_conditions") or ()),
        task_chosen=record.get("task_chosen"),
        fd_threshold=record.get("fd_threshold"),
        censored=record.get("censored") or {},
        rank=rank,
        task_events=record.get("task_events") or {},
        dvars_threshold=record.get("dvars_threshold"),
    )


def from_provenance(provenance: dict[str, Any]) -> Processing:
    """The fields that a provenance implies, for files and programs that give nothing else.

    Drift is told by the names of the last pass's regressors, so that their numbers stay the same.
    """
    done = denoising_of(provenance)
    last = done.passes[-1].regressors if done.passes else ()
    return Processing(
        writer=done.writer,
        start_time=float(provenance.get("start_time") or 0),
        denoised=bool(done.writer or provenance.get("denoising")),
        motion_regressed=done.motion_regressed,
        high_pass=max((one.high_pass for one in done.passes if one.high_pass), default=None),
        drift_cycles=cycles_removed(sum(name.startswith(("drift_", "cosine")) for name in last)),
        n_regressors=sum(one.rank for one in done.passes),
    )


def from_json(content: dict[str, Any]) -> Processing:
    """Read the fields back from a sidecar, which may have been edited."""
    kinds = {"writer": str, "high_pass": float}
    for name, default in vars(UNPROCESSED).items():
        kind = kinds.get(name, type(default))
        if not isinstance(content[name], (type(default), int | float if kind is float else kind)):
            raise ValueError(f"its {name} is {content[name]!r}")
    return Processing(**{name: content[name] for name in vars(UNPROCESSED)})
