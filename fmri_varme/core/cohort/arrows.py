"""A group's direction statistics, with subjects as the units of the tests and assumption checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort.store import Moments, Scan
from fmri_varme.core.coupling import constants, skew
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.direction import Direction, aligned_series, combine, reliability
from fmri_varme.core.threads import Workers


@dataclass(frozen=True, eq=False)
class GroupDirection:
    """The direction of the group's mean, and the scans' values behind it."""

    direction: Direction
    by_source: np.ndarray  # (2, scans, pairs above the diagonal): of skew, and of the lead

    def per_scan(self) -> np.ndarray:
        """(scans, pairs): the sum of the two sources, standardised and weighted as in the mean."""
        upper = np.triu_indices(len(self.direction.z), 1)
        total = np.zeros_like(self.by_source[0])
        for values, weights in zip(self.by_source, self.direction.weights, strict=True):
            spread = values.std(axis=0) + constants.TINY_VARIANCE
            total += values * (weights[upper] / spread).astype(np.float32)
        return total


def direction_moments(timing: Timing, workers: Workers) -> Moments:
    """A scan's evidence of direction, as sizes that neither its length nor its noise should change.

    The lead is a covariance, so it is divided by the root of both regions' reliability
    (Spearman's correction for attenuation).
    """
    series = aligned_series(timing, float(np.median(timing.dof)))
    signal_share = reliability(timing)
    signal_sd = np.sqrt(signal_share)
    growth, volatility = skew.growth_and_volatility(series)
    return Moments(
        {
            "skew": skew.likelihood_ratio(series, signal_share, workers).per_frame,
            "lead": timing.lead.estimate / np.outer(signal_sd, signal_sd),
            "unabsorbed": timing.unabsorbed,
            "growth": growth,
            "volatility": volatility,
        }
    )


def fit_group_direction(
    scans: Sequence[Scan], coupled: Bools, sign: Floats, mean_z: Callable[[np.ndarray], Floats]
) -> GroupDirection:
    """Test the mean of each source of evidence, and combine the two as for one subject.

    Parameters
    ----------
    scans : sequence of callables
        Each gives its `direction_moments`.
    coupled, sign : ndarray of shape (p, p)
        The group's coupled pairs, and the sign of each pair's plain correlation.
    mean_z : callable
        Gives the z of the mean of (scans, pairs) values.
    """
    p = len(coupled)
    upper = np.triu_indices(p, 1)
    checked = np.triu(coupled)
    by_source = np.empty((2, len(scans), len(upper[0])), dtype=np.float32)
    check_moments = np.empty((checked.sum(), 4, len(scans)), dtype=np.float32)
    unabsorbed_sum = np.zeros((p, p))
    n_correlated = np.zeros((p, p))
    for number, scan in enumerate(scans):
        moments = scan()
        by_source[0, number] = moments["skew"][upper]
        by_source[1, number] = (moments["lead"] * sign)[upper]
        growth = moments["growth"]
        volatility = moments["volatility"]
        for row, matrix in enumerate((growth, growth.T, volatility, volatility.T)):
            check_moments[:, row, number] = matrix[checked]
        unabsorbed_sum += moments["unabsorbed"]
        n_correlated += moments["unabsorbed"] > 0
    check = skew.check_assumptions(coupled, check_moments, sign[checked] > 0)
    del check_moments  # to lower the peak of memory

    skew_z = np.full((p, p), np.nan) if check.failure else _antisymmetric(mean_z(by_source[0]), p)
    lead_z = _antisymmetric(mean_z(by_source[1]), p)
    unabsorbed = unabsorbed_sum / n_correlated.clip(1)
    return GroupDirection(combine(skew_z, lead_z, coupled, unabsorbed, check), by_source)


def _antisymmetric(upper: Floats, p: int) -> Floats:
    """From the values above the diagonal to the matrix."""
    matrix = np.zeros((p, p))
    matrix[np.triu_indices(p, 1)] = upper
    return matrix - matrix.T
