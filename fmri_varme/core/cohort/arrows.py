"""A group's arrows: each scan's two clues, and the checks on them with subjects as blocks."""

from collections.abc import Callable, Sequence

import numpy as np

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort.store import Moments, Scan
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.direction import joined, skew_of
from fmri_varme.core.coupling.skew import verdict
from fmri_varme.core.threads import Workers


def direction_moments(timing: Timing, workers: Workers) -> Moments:
    """One scan's clues, as sizes that neither its length nor its noise should change."""
    skew, noise = skew_of(timing, float(np.median(timing.freedom)))
    signal = np.sqrt(np.maximum(1 - noise, constants.MIN_RELIABILITY))
    growth, volatility = skew.residual_moments()
    return Moments(
        {
            "skew": skew.ratios(noise, workers)[0],
            "lead": timing.lead.estimate / np.outer(signal, signal),
            "free": timing.free,
            "growth": growth,
            "volatility": volatility,
        }
    )


def fit_group_direction(
    scans: Sequence[Scan], coupled: Bools, sign: Floats, mean_z: Callable[[np.ndarray], Floats]
) -> "GroupDirection":
    """The direction of the group's mean, from `scans` that give their `direction_moments`."""
    return GroupDirection(scans, coupled, sign, mean_z)


class GroupDirection:
    """The direction of the group's mean, from `scans` that give their `direction_moments`.

    `sign` is that of each pair's plain correlation, and `mean_z` gives the z of the mean of
    (scans, pairs) values. Pairs are those above the diagonal.

    Attributes
    ----------
    direction : Direction
    """

    def __init__(
        self,
        scans: Sequence[Scan],
        coupled: Bools,
        sign: Floats,
        mean_z: Callable[[np.ndarray], Floats],
    ) -> None:
        p = len(coupled)
        self._upper, pairs = np.triu_indices(p, 1), np.triu(coupled)
        self._clues = np.empty((2, len(scans), len(self._upper[0])), dtype=np.float32)
        checks, free = np.empty((pairs.sum(), 4, len(scans)), dtype=np.float32), np.zeros((2, p, p))
        for number, scan in enumerate(scans):
            held = scan()
            self._clues[:, number] = held["skew"][self._upper], (held["lead"] * sign)[self._upper]
            moments = held["growth"], held["growth"].T, held["volatility"], held["volatility"].T
            checks[..., number] = np.transpose([values[pairs] for values in moments])
            free += held["free"], held["free"] > 0
        failure, unfit = verdict(coupled, checks, sign[pairs] > 0)
        del checks
        skew_z, lead_z = (_antisymmetric(mean_z(values), p) for values in self._clues)
        skew_z = np.full((p, p), np.nan) if failure else skew_z
        self.direction = joined(skew_z, lead_z, coupled, free[0] / free[1].clip(1), unfit, failure)

    def per_scan(self) -> np.ndarray:
        """Each scan's lean in every pair: its clues, weighted as they are in `direction`."""
        leans = np.zeros_like(self._clues[0])
        for values, weights in zip(self._clues, self.direction.weights, strict=True):
            leans += values * (weights[self._upper] / (values.std(axis=0) + 1e-30)).astype(
                np.float32
            )
        return leans


def _antisymmetric(upper: Floats, p: int) -> Floats:
    """From the values above the diagonal to the matrix."""
    matrix = np.zeros((p, p))
    matrix[np.triu_indices(p, 1)] = upper
    return matrix - matrix.T
