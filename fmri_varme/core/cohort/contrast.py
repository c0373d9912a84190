"""`GroupContrast`: what a group is asked, as far as choosing its controls needs to know."""

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Floats
from fmri_varme.core.stats.thresholds import z_from_log_p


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
        self._basis, self._n_tested, self._paired = np.linalg.qr(design)[0], n_tested, paired
        tested = self._basis[:, -n_tested:]
        tested = np.vstack([tested, -tested]) if paired else tested
        axes, sizes, _ = np.linalg.svd(np.c_[np.ones(len(tested)), tested], full_matrices=False)
        self.axes = axes[:, sizes > 1e-8]

    def fitted(self, values: Floats) -> Floats:
        """What the mean and the effect predict of each scan's values."""
        return np.tensordot(self.axes, np.tensordot(self.axes.T, values, 1), 1)

    def evidence(self, values: np.ndarray) -> Floats:
        """For (scans, outcomes, lags) values, the larger |z| of the mean and of the effect.

        The effect's is lowered from the bar for one row to that for all rows. Controls that were
        chosen for a chance effect would give it a second look.
        """
        n = len(self._basis)
        mean = _z(values[:n] + values[n:] if self._paired else values, np.full((n, 1), n**-0.5), 1)
        if self.axes.shape[1] == 1:
            return mean
        stricter = (np.sqrt(2) - 1) * np.sqrt(2 * np.log(values.shape[1]))
        return np.maximum(mean, self._effect_z(values) - stricter)

    def beyond_chance(self, along: Floats, values: np.ndarray) -> Floats:
        """Keep the mean of (axes, outcomes, lags) sizes, and as much of the effect as is evident.

        An effect that is fed back is followed along its own scans' slopes, while its spread is
        measured along everyone's. For a chance effect in noisy scans, that would inflate its z.
        """
        if self.axes.shape[1] == 1:
            return along
        level = self.axes.sum(axis=0) / np.sqrt(len(self.axes))
        mean = np.multiply.outer(level, np.tensordot(level, along, 1))
        chance = 4 * np.log(values.shape[1])
        share = 1 - chance / np.maximum(self._effect_z(values) ** 2, chance)
        return mean + share[:, None] * (along - mean)

    def _effect_z(self, values: np.ndarray) -> Floats:
        n = len(self._basis)
        return _z(values[:n] - values[n:] if self._paired else values, self._basis, self._n_tested)


def _z(values: np.ndarray, basis: Floats, n_tested: int) -> Floats:
    """Of Hotelling's trace, as an F. That is exact for one lag or one tested column."""
    (n, size, lags), dof = values.shape, len(basis) - basis.shape[1]
    fitted = (basis.T.astype(values.dtype) @ values.reshape(n, -1)).reshape(-1, size, lags)
    total = np.einsum("nea,neb->eab", values, values)
    error = total - np.einsum("kea,keb->eab", fitted, fitted) + 1e-5 * total * np.eye(lags)
    tested = np.moveaxis(fitted[-n_tested:], 0, -1)
    if lags == 1:
        trace = np.sum(tested**2, axis=(1, 2)) / (error[:, 0, 0] + 1e-30)
    else:
        trace = np.sum(tested * np.linalg.solve(error + 1e-30 * np.eye(lags), tested), axis=(1, 2))
    share = 1 / (1 + trace.astype(float).clip(0))
    tail = special.betainc((dof - lags + 1) / 2, lags * n_tested / 2, share)
    # The last term keeps the order of those whose tail underflows.
    return z_from_log_p(np.log(tail.clip(1e-300))) + (tail < 1e-300) / share
