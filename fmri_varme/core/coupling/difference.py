"""Bringing two scans' coupling to one level of measurement noise. The method is ours."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.coupling import constants, partial
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.spectra import effective_dof
from fmri_varme.core.threads import Workers


class _Side(NamedTuple):
    """What one scan's coupling came from. The last two are of the `shared` regions."""

    observed: Floats
    removed_noise: Floats
    conditioning: Ints
    shared: Ints
    variance: Floats  # without the removed noise
    noise_share: Floats  # of that variance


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
    first, second = (_side(*own) for own in zip(scans, shared, removed, strict=True))
    larger_share = np.maximum(first.noise_share, second.noise_share)
    return [_correction(side, larger_share, workers) for side in (first, second)]


def _side(runs: Any, shared: Ints, removed: float) -> _Side:
    timing = Timing.of(runs)
    observed = timing.observed_covariance()
    noise = timing.noise_covariance()
    removed_noise = removed * noise
    noise_left = np.diag(noise - removed_noise)[shared]
    variance = np.maximum(np.diag(observed - removed_noise)[shared], noise_left)
    noise_share = np.minimum(noise_left / variance, constants.MAX_NOISE_SHARE)
    sets = partial.conditioning_sets(observed, effective_dof(timing.aligned))
    return _Side(observed, removed_noise, sets, shared, variance, noise_share)


def _correction(side: _Side, target_share: Floats, workers: Workers) -> Floats:
    """The change in the partial correlations when white noise is added up to `target_share`.

    The signal v (1 - s) stays, so at the share s* the variance is v (1 - s) / (1 - s*).
    """

    def coupling(observed: Floats) -> Floats:
        moments = partial.pair_moments(observed, side.removed_noise, side.conditioning, workers)
        return moments.correlation[np.ix_(side.shared, side.shared)]

    added = np.zeros(len(side.observed))
    added[side.shared] = side.variance * ((1 - side.noise_share) / (1 - target_share) - 1)
    return coupling(side.observed + np.diag(added)) - coupling(side.observed)
