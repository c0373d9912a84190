"""Settling the repetition time, which has no default."""

import math
from dataclasses import dataclass
from typing import Any

from fmri_varme.errors import InputError
from fmri_varme.layouts.names import is_hcp_7t

TR_RANGE = (0.02, 30.0)
_SECONDS = {"sec": 1.0, "second": 1.0, "unknown": 1.0, "msec": 1e-3, "usec": 1e-6}


def is_plausible(tr: float) -> bool:
    """Whether `tr` could be the seconds between two fMRI frames."""
    return TR_RANGE[0] <= tr <= TR_RANGE[1]


def checked_tr(tr: object, source: object) -> float:
    """Return a stated TR as a float, or refuse it."""
    try:
        seconds = math.nan if isinstance(tr, bool) else float(tr)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        seconds = math.nan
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
) -> tuple[float | None, str | None, list[str]]:
    """Prefer the user's TR, then the sidecar's, then the header's.

    Returns the TR in seconds, where it came from, and any warnings.
    """
    stored = None if header is None or header.is_placeholder else header.seconds
    claims = {"user": user, "sidecar": sidecar, "header": stored}
    origin = next((name for name, claim in claims.items() if claim is not None), None)
    if origin is None:
        unset = f"{source}: the header has no TR. Give it (tr=, or --tr) for steps that use one."
        return None, None, [unset] if header else []
    tr = checked_tr(claims[origin], source if origin == "user" else f"{source} (its {origin})")
    notes = [
        f"{source}: the {name} gives a TR of {claim:g} s, but the {origin}'s {tr:g} s is used."
        for name, claim in claims.items()
        if isinstance(claim, int | float) and 0 < claim < 1e9 and abs(claim - tr) > 1e-3 * tr
    ]
    if origin == "header" and header is not None:
        if header.unit == "unknown":
            notes.append(
                f"{source}: the header's TR of {tr:g} has no unit, and is read as seconds."
            )
        elif tr == 1 and not is_hcp_7t(str(source)):
            notes.append(
                f"{source}: the header's TR is exactly 1 s, which some programs write by default. "
                "Confirm or correct it (tr=, or --tr)."
            )
    return tr, origin, notes


def start_time(sidecar: dict[str, Any]) -> float:
    """The time of the first frame in seconds, which slice-timing correction moves from zero."""
    start = sidecar.get("StartTime")
    return float(start) if isinstance(start, int | float) and abs(start) < 1e6 else 0.0
