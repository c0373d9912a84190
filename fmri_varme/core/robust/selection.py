"""Forward selection of each target's conditioning set.

Unlike core/stats/selection.py, it takes each step for a whole batch of targets at once.
"""

import numpy as np

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.robust import constants
from fmri_varme.core.robust.equations import Equations, Projections

NONE = -1


def select(equations: Equations, threshold: float, limit: int) -> dict[int, list[int]]:
    """Add the strongest source, again and again, while its statistic passes `threshold`."""
    chosen: dict[int, list[int]] = {target: [] for target in equations.targets.tolist()}
    alone = equations.residual_var()
    for _ in range(limit):
        best = strongest(equations, equations.project(), threshold, alone)
        going = best != NONE
        if not going.any():
            break
        equations = equations[going].adding(best[going])
        alone = alone[going]
        chosen |= zip(equations.targets.tolist(), equations.controls.tolist(), strict=True)
    return chosen


def strongest(
    equations: Equations, projections: Projections, threshold: float, alone: Floats
) -> Ints:
    """Each target's next control, or NONE. `alone` is its residual variance without any."""
    wald = projections.wald()
    np.put_along_axis(wald, equations.regions, 0, axis=1)
    best = np.full(len(wald), NONE)
    passing = wald > threshold
    if not passing.any():
        return best
    # A source whose signal the controls already carry would make the system singular.
    passing[passing] = projections.slopes(passing)[1] == 1
    ceiling = constants.MAX_RESIDUAL_RISE * np.minimum(alone, equations.residual_var())
    for _ in range(constants.MAX_TRIES):
        rows = np.flatnonzero(passing.any(axis=1) & (best == NONE))
        if not len(rows):
            break
        tried = np.where(passing[rows], wald[rows], 0).argmax(axis=1)
        fits = equations[rows].adding(tried).residual_var() < ceiling[rows]
        best[rows[fits]] = tried[fits]
        passing[rows, tried] = False
    return best
