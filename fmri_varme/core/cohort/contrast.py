"""`GroupContrast`: what is tested in a group, as far as choosing conditioning sets must know."""

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.stats.selection import universal_threshold
from fmri_varme.core.stats.shrinkage import james_stein_factor
from fmri_varme.core.stats.tails import LARGEST_Z, f_test

_RANK_TOLERANCE = 1e-8  # a smaller singular value means that the tested effect is the mean itself
# A residual sum of squares is a difference of single-precision sums, and so is uncertain by about
# this share of the total. Adding that keeps it positive.
_ROUNDING = 1e-5
_TINY = 1e-30  # gives an outcome that is always 0 a statistic of 0


class GroupContrast:
    """The mean over scans, and the effect of the last `n_tested` columns of `design`.

    If `paired`, there are two scans per row of the design: all the first, then all the second.
    The effect is then one on their differences.

    Attributes
    ----------
    axes : ndarray of shape (scans, axes)
        An orthonormal basis of the mean and the effect.
    """

    def __init__(self, design: Floats, n_tested: int = 1, *, paired: bool = False) -> None:
        self._basis = np.linalg.qr(design)[0]
        self._n_tested = n_tested
        self._paired = paired
        tested = self._basis[:, -n_tested:]
        if paired:
            tested = np.vstack([tested, -tested])
        spanning = np.column_stack([np.ones(len(tested)), tested])
        axes, singular_values, _ = np.linalg.svd(spanning, full_matrices=False)
        self.axes = axes[:, singular_values > _RANK_TOLERANCE]

    @property
    def is_mean(self) -> bool:
        """Whether nothing but the mean over scans is tested."""
        return self.axes.shape[1] == 1

    def fitted(self, values: Floats) -> Floats:
        """The least-squares fit of the mean and the effect to (scans, ...) values."""
        return np.tensordot(self.axes, np.tensordot(self.axes.T, values, 1), 1)

    def evidence(self, values: np.ndarray) -> Floats:
        """Per outcome of (scans, outcomes, lags) values, the |z| by which it is selected.

        That is the larger of the mean's |z|, and the effect's less `effect_penalty`.
        """
        n = len(self._basis)
        sums = values[:n] + values[n:] if self._paired else values
        mean_z = hotelling_z(sums, np.full((n, 1), n**-0.5), 1)
        if self.is_mean:
            return mean_z
        return np.maximum(mean_z, self._effect_z(values) - effect_penalty(values.shape[1]))

    def shrink_effect(self, coordinates: Floats, values: np.ndarray) -> Floats:
        """Keep the mean of (axes, outcomes, lags) `coordinates`, and shrink the effect toward 0.

        The James-Stein factor is 1 - 4 log p / z^2, with the effect's z in `values`. Only an effect
        that stands out among all p^2 edges thus enters the point about which the scores are
        linearised. The expansion uses the slopes of all scans alike, so in a small noisy group an
        effect that is only sampling error would come back with too large a z. This is tuned, and no
        small scenario is known that fails without it.
        """
        if self.is_mean:
            return coordinates
        mean_axis = self.axes.sum(axis=0) / np.sqrt(len(self.axes))
        mean = np.multiply.outer(mean_axis, np.tensordot(mean_axis, coordinates, 1))
        threshold = universal_threshold(values.shape[1] ** 2)
        factor = james_stein_factor(self._effect_z(values) ** 2, threshold**2)
        return mean + factor[:, None] * (coordinates - mean)

    def _effect_z(self, values: np.ndarray) -> Floats:
        n = len(self._basis)
        rows = values[:n] - values[n:] if self._paired else values
        return hotelling_z(rows, self._basis, self._n_tested)


def effect_penalty(p: int) -> float:
    """Raises the threshold for an effect from that of a target's p sources to that of p^2 edges.

    A source that is selected for a chance effect is tested again with other nuisance terms, which
    gives the same chance a second opportunity. Without the penalty, 27% of shuffles of ADHD-200's
    labels found an edge. No small synthetic scenario is known that fails without it.
    """
    return universal_threshold(p**2) - universal_threshold(p)


def hotelling_z(values: np.ndarray, basis: Floats, n_tested: int) -> Floats:
    """Per outcome, the |z| of the last `n_tested` columns of an orthonormal `basis`.

    The statistic is the Lawley-Hotelling trace tr(H E^-1), with H and E the (lags, lags) sums of
    products of the hypothesis and of the error. It is referred to F on lags * n_tested and
    dof - lags + 1 degrees of freedom. For one lag that is the usual F test, and for one tested
    column Hotelling's (1931) T^2. Otherwise it is approximate, which suffices to select by.
    """
    n, n_outcomes, lags = values.shape
    coordinates = basis.T.astype(values.dtype) @ values.reshape(n, -1)
    coordinates = coordinates.reshape(-1, n_outcomes, lags)
    total = np.einsum("nea,neb->eab", values, values)
    explained = np.einsum("kea,keb->eab", coordinates, coordinates)
    error = total - explained + _ROUNDING * total * np.eye(lags)
    tested = np.moveaxis(coordinates[-n_tested:], 0, -1)
    if lags == 1:
        trace = np.sum(tested**2, axis=(1, 2)) / (error[:, 0, 0] + _TINY)
    else:
        trace = np.sum(tested * np.linalg.solve(error + _TINY * np.eye(lags), tested), axis=(1, 2))
    trace = trace.astype(float).clip(0)
    dof = n - basis.shape[1]
    z = f_test(trace, lags * n_tested, dof - lags + 1).z
    # Selection takes the strongest first, so those whose p-value underflows must keep their order.
    return np.where(z < LARGEST_Z, z, z + 1 + trace)
