"""Stepwise selection of a conditioning set, by any test statistic."""

from collections.abc import Callable

import numpy as np

from fmri_varme.core.arrays import Bools, Floats

Chosen = tuple[int, ...]


def universal_threshold(count: int) -> float:
    """sqrt(2 log count): about the largest of `count` null z (Donoho and Johnstone 1994)."""
    return float(np.sqrt(2 * np.log(count)))


def stepwise_selection(
    evidence: Callable[[Chosen], Floats],
    enter: float,
    limit: int,
    *,
    stay: float = -np.inf,
    start: Chosen = (),
    eligible: Callable[[Chosen], Bools] | None = None,
) -> Chosen:
    """Drop the weakest member or add the strongest candidate, until neither is called for.

    This is Efroymson's (1960) procedure, except that a dropped member never returns, so it cannot
    cycle. Without `stay` it is forward selection. Members are listed in the order of their entry.

    Parameters
    ----------
    evidence : callable
        Gives every candidate's |z|, conditional on a set. A member's is conditional on the rest.
    enter, stay : float
        A candidate enters above `enter`, and a member leaves below `stay`.
    limit : int
        The most members.
    start : tuple of int
        The members to begin with.
    eligible : callable, optional
        Gives the candidates that may join a set. It is called only if one passes `enter`.
    """
    chosen = start
    dropped: Chosen = ()
    while True:
        z = np.array(evidence(chosen))
        weakest = min(chosen, key=z.__getitem__, default=None)
        if weakest is not None and z[weakest] < stay:
            dropped = (*dropped, weakest)
            chosen = tuple(member for member in chosen if member != weakest)
            continue
        if len(chosen) >= limit:
            return chosen
        z[[*chosen, *dropped]] = -np.inf
        if eligible is not None and z.max() > enter:
            z[~eligible(chosen)] = -np.inf
        if z.max() <= enter:
            return chosen
        chosen = (*chosen, int(z.argmax()))
