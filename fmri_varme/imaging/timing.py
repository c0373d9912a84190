"""Settling the repetition time, which has no default."""

import math

from fmri_varme.errors import InputError

TR_RANGE = (0.02, 30.0)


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
