"""Bringing two scans' coupling to one level of measurement noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.coupling import constants, partial
from fmri_varme.core.coupling.coupling_fit import CouplingFit
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.spectra import covariance
from fmri_varme.core.threads import Workers

_MOST_NOISE = 0.9  # of a region's variance; sampling error can put its floor above all of it


def noise_corrections(
    scans: Sequence[Any], shared: Sequence[Ints], removed: Sequence[float], workers: Workers
) -> list[Floats]:
    """What to add to each scan's coupling, had it the other's noise where that is more.

    Noise that is left in weakens a pair and couples the neighbours of a noisy region. Removing it
    would divide by little, but adding it is safe, and gives both scans the same of either fault.

    Parameters
    ----------
    scans : two sequences of runs
    shared : two arrays of int
        The places, among each scan's usable regions, of those that both can use.
    removed : two floats
        The share of the noise that each scan's own fit removed.
    """
    sides = [_Covariance(*own, workers) for own in zip(scans, shared, removed, strict=True)]
    level = np.maximum(sides[0].share, sides[1].share)
    return [side.correction(level) for side in sides]


class _Covariance:
    """What one side's coupling came from. `share` is the noise left in each region that is used."""

    def __init__(self, runs: Any, kept: Ints, removed: float, workers: Workers) -> None:
        timing = Timing.of(runs)
        self._workers, self._neighbours = workers, CouplingFit(timing, 1, workers).neighbours
        self._kept = kept
        floor = timing.floor.aligned(timing.spectra, timing.alignment).real
        self._observed = covariance(timing.aligned)
        self._removed = floor * removed
        total, left = (np.diag(m - self._removed)[self._kept] for m in (self._observed, floor))
        self._total = np.maximum(total, left)
        self.share = np.minimum(left / self._total, _MOST_NOISE)

    def correction(self, level: Floats) -> Floats:
        """The change in the estimates, with noise added up to the shares `level`."""
        added = np.zeros(len(self._observed))
        added[self._kept] = self._total * ((1 - self.share) / (1 - level) - 1)
        before, after = (self._partial(self._observed + np.diag(v)) for v in (0 * added, added))
        return after - before

    def _partial(self, observed: Floats) -> Floats:
        p = len(observed)
        moments = np.zeros((6, p, p))
        given = observed, self._removed, self._neighbours, constants.KEPT_SIGNAL
        self._workers.map(lambda i: partial.pair_moments(*given, i, moments), range(p - 1, 0, -1))
        cross, latent = (m + m.T for m in moments[[partial.CROSS, partial.LATENT]])
        values = cross / np.maximum(np.sqrt(latent + np.eye(p)), np.abs(cross))
        return values[np.ix_(self._kept, self._kept)]
