"""The clock of a run: its repetition time, which has no default, and its start."""

import math
from dataclasses import dataclass
from typing import Any

from fmri_varme.errors import InputError, Notice
from fmri_varme.layouts.names import is_hcp_7t

TR_RANGE = (0.02, 30.0)
_SECONDS = {"sec": 1.0, "second": 1.0, "unknown": 1.0, "msec": 1e-3, "usec": 1e-6}


def is_plausible(tr: float) -> bool:
    """Whether `tr` could be the seconds between two fMRI frames."""
    return TR_RANGE[0] <= tr <= TR_RANGE[1]


def checked_tr(tr: object, source: object) -> float:
    """Return a stated TR as a float, or refuse it."""
    seconds = _as_float(tr)
    if not is_plausible(seconds):
        raise InputError(
            f"{source}: a TR of {tr!r} is not plausible. Give the TR in seconds, between "
            f"{TR_RANGE[0]:g} and {TR_RANGE[1]:g} (tr=, or --tr)."
        )
    return seconds


@dataclass(frozen=True)
class HeaderTR:
    """The step between frames as a header gives it, with the name of its unit."""

    step: float
    unit: str

    @property
    def seconds(self) -> float:
        """The step in seconds, rid of the rounding that float32 adds."""
        return float(f"{self.step * _SECONDS.get(self.unit, math.nan):.7g}")

    @property
    def is_placeholder(self) -> bool:
        """Whether this is what programs write when nobody set a TR."""
        return self.unit == "unknown" and self.step == 1


def settle_tr(
    source: object, user: float | None, sidecar: object, header: HeaderTR | None = None
) -> tuple[float | None, str | None, list[Notice]]:
    """Prefer the user's TR, then the sidecar's, then the header's.

    Returns the TR in seconds, where it came from, and any warnings.
    """
    stored = None if header is None or header.is_placeholder else header.seconds
    claims = {"user": user, "sidecar": sidecar, "header": stored}
    origin = next((name for name, claim in claims.items() if claim is not None), None)
    if origin is None:
        unset = f"{source}: the header has no TR. Give it (tr=, or --tr) for steps that use one."
        return None, None, [Notice("no_tr", unset, source=str(source))] if header else []
    tr = checked_tr(claims[origin], source if origin == "user" else f"{source} (its {origin})")
    notes = []
    for name, claim in claims.items():
        if isinstance(claim, int | float) and 0 < claim < 1e9 and abs(claim - tr) > 1e-3 * tr:
            used = f"the {origin}'s {tr:g} s is used"
            text = f"{source}: the {name} gives a TR of {claim:g} s, but {used}."
            notes.append(Notice("tr_overridden", text, source=str(source), tr=tr, other_tr=claim))
    if origin == "header" and header is not None:
        if header.unit == "unknown":
            text = f"{source}: the header's TR of {tr:g} has no unit, and is read as seconds."
            notes.append(Notice("tr_without_unit", text, source=str(source), tr=tr))
        elif tr == 1 and not is_hcp_7t(str(source)):
            text = (
                f"{source}: the header's TR is exactly 1 s, which some programs write by default. "
                "Confirm or correct it (tr=, or --tr)."
            )
            notes.append(Notice("tr_may_be_default", text, source=str(source), tr=tr))
    return tr, origin, notes


def stated_number(sidecar: dict[str, Any], key: str, source: object) -> float | None:
    """A sidecar's number, even if it is in quotes. Anything else but n/a is refused."""
    value = sidecar.get(key)
    if value is None or value == "n/a":
        return None
    if not abs(number := _as_float(value)) < 1e6:
        raise InputError(f"{source}: its sidecar's {key} is {value!r}. Make it a number.")
    return number


def start_time(sidecar: dict[str, Any], source: object = "The series") -> float:
    """The time of the first frame in seconds, which slice-timing correction moves from zero."""
    return stated_number(sidecar, "StartTime", source) or 0.0


def check_clock(provenance: dict[str, Any], source: object) -> list[Notice]:
    """Refuse to place events on frames whose times are lost. Return warnings if they may be."""
    if lost := provenance.get("n_rows_lost"):
        raise InputError(
            f"{source}: {lost} frames were deleted at unknown places, so events cannot be matched "
            "to its rows. Flag those frames (outliers=, or fit --outliers), or do not scrub."
        )
    if doubt := provenance.get("clock_doubt"):
        return [Notice("dropped_frames_unconfirmed", f"{source}: {doubt}", source=str(source))]
    return []


def _as_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
