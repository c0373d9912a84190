"""Each scan's partial correlations, with neighbours and noise that are common to the group.

One scan seldom tells noise from signal, but a group's mean covariance does. A scan's estimate is
the group's, plus the first-order effect of its own covariance less its own noise.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.cohort.store import Moments, Scan
from fmri_varme.core.coupling.constants import KEPT_SIGNAL
from fmri_varme.core.coupling.coupling_fit import whitening
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.noise import Floor
from fmri_varme.core.coupling.spectra import correlation, covariance
from fmri_varme.core.robust.constants import SELECTION_MARGIN


def coupling_moments(timing: Timing) -> Moments:
    """What the second pass needs of one scan, with every region's signal at one variance."""
    spectra, floor = timing.spectra, timing.floor
    top = spectra.coefficients[spectra.floor_band]
    # The floor's correlations are not shrunk here, since their errors average out.
    whole = Floor(covariance(top) / len(top), 1.0, floor.freedom) if floor.matrix.any() else floor
    observed, noise = covariance(timing.aligned), whole.aligned(spectra, timing.alignment).real
    signal = np.sqrt(np.maximum(1 - noise.diagonal(), constants.MIN_SIGNAL))
    scale = np.outer(signal, signal) * np.mean((observed - noise).diagonal() / signal**2)
    return Moments(
        {"latent": (observed - noise) / scale, "noise": noise / scale},
        overall={"freedom": np.array([np.median(timing.freedom), floor.freedom])},
    )


def fit_group_coupling(scans: Sequence[Scan]) -> "GroupCoupling":
    """The second pass over `scans`, each of which gives its `coupling_moments` when called."""
    return GroupCoupling(scans)


class GroupCoupling:
    """The second pass over `scans`, each of which gives its `coupling_moments` when it is called.

    Attributes
    ----------
    conditioning : ndarray of bool, of shape (p, p)
    removed : float
        The share of the group's mean noise that was removed. Differences in noise always are.
    has_floor : ndarray of bool, of shape (scans,)
        Whose noise could be measured.
    """

    def __init__(self, scans: Sequence[Scan]) -> None:
        self._scans, n, p = scans, len(scans), len(scans[0]()["latent"])
        self._latent = np.empty((n, p, p), dtype=np.float32)
        self._noise, freedom = np.zeros((p, p)), np.empty((n, 2))
        for number, scan in enumerate(scans):
            held = scan()
            self._latent[number], freedom[number] = held["latent"], held["freedom"]
            self._noise += held["noise"] / n
        self.has_floor: Bools = np.isfinite(freedom[:, 1])
        self._mean, self._question = (
            self._latent.mean(axis=0, dtype=float),
            GroupContrast(np.ones((n, 1))),
        )
        self._observed = self._mean + self._noise
        self.removed = 0.0
        self.conditioning = self._neighbours()
        if self.has_floor.any():
            self.removed = self._removable(*(n**2 / np.sum(1 / freedom, axis=0)))
            self.conditioning = self._neighbours()
        del self._latent

    def partial(self) -> np.ndarray:
        """(scans, p, p): one Newton step from the group's sparse precision to each scan's own."""
        weights = self._whitening()
        precision = weights / np.sum(weights @ self._covariance * weights, axis=1)[:, None]
        both, spread = precision + precision.T, np.sqrt(precision.diagonal())
        scale, typical = np.outer(spread, spread), correlation(both)
        return self._each(
            lambda own: -_on_unit_scale((both - precision @ own @ precision.T) / scale, typical)
        )

    def marginal(self) -> np.ndarray:
        """(scans, p, p): each scan's plain correlations, to first order."""
        spread = np.sqrt(self._covariance.diagonal())
        scale, typical = np.outer(spread, spread), correlation(self._covariance)
        return self._each(lambda own: _on_unit_scale(own / scale, typical))

    def _each(self, estimate: Callable[[Floats], Floats]) -> np.ndarray:
        values = np.empty((len(self._scans), *self._mean.shape), dtype=np.float32)
        for number, scan in enumerate(self._scans):
            values[number] = estimate(scan()["latent"] + (1 - self.removed) * self._noise)
        return values

    @property
    def _covariance(self) -> Floats:
        return self._observed - self.removed * self._noise

    def _removable(self, freedom: float, floor_freedom: float) -> float:
        """As for one subject, but never so much that a typical region is left with nothing."""
        weights = self._whitening()
        clear = Floor(self._noise, 1.0, floor_freedom).removable(self._observed, weights, freedom)
        noise, total = (
            np.sum(weights @ m * weights, axis=1) for m in (self._noise, self._observed)
        )
        return min(clear, (1 - KEPT_SIGNAL) / float(np.median(noise / total)))

    def _whitening(self) -> Floats:
        return whitening(
            self._covariance, np.where(self.conditioning, np.arange(len(self.conditioning)), -1)
        )

    def _neighbours(self) -> Bools:
        p, matrix = len(self._mean), self._covariance
        chosen = np.zeros((p, p), dtype=bool)
        for region in range(p):
            chosen[region, self._select(region, matrix)] = True
        return chosen

    def _select(self, region: int, matrix: Floats) -> list[int]:
        """Of the regions that are clearly related to the residual, add the best predictor."""
        p, added = len(matrix), (1 - self.removed) * self._noise
        threshold = np.sqrt(2 * np.log(p)) + SELECTION_MARGIN
        chosen: list[int] = []
        while len(chosen) < min(constants.MAX_CONDITIONING, p - 1):
            slopes, both = (
                np.linalg.solve(matrix[np.ix_(chosen, chosen)], matrix[chosen]),
                [region, *chosen],
            )
            weights = np.r_[1, -slopes[:, region]]
            scores = weights.astype(np.float32) @ self._latent[:, both] + weights @ added[both]
            scores -= scores[:, chosen] @ slopes
            left, seen = (_left(m, chosen, slopes) for m in (matrix, self._observed))
            gain = scores.mean(axis=0) ** 2 / np.maximum(left, 1e-12)
            can = self._question.evidence(scores[..., None]) > threshold
            # Neither may be left with nearly nothing beside its noise.
            can &= (left > constants.MIN_SLOPE * seen) & (
                left[region] - gain > constants.MIN_SLOPE * seen[region]
            )
            can[both] = False
            if not can.any():
                break
            chosen.append(int(np.where(can, gain, -1).argmax()))
        return chosen


def _left(matrix: Floats, chosen: list[int], slopes: Floats) -> Floats:
    """Each region's variance once the `chosen` are taken from it, with these `slopes`."""
    taken = matrix[np.ix_(chosen, chosen)] @ slopes - 2 * matrix[chosen]
    return matrix.diagonal() + np.sum(slopes * taken, axis=0)


def _on_unit_scale(matrix: Floats, typical: Floats) -> Floats:
    """To first order, the correlations of a `matrix` that is near the correlations `typical`."""
    excess = matrix.diagonal() - 1
    return matrix - typical * np.add.outer(excess, excess) / 2
