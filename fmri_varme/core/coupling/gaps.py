"""Bridging a run's gaps and its two ends, whose steps would leak into every frequency.

Whitening magnifies that leak, and a few edges then dominate every covariance. All regions get the
same linear bridge, so none is mixed with another.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import splu

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.coupling import constants


@dataclass(frozen=True, eq=False)
class Bridged:
    """A whole run, and white noise of unit variance that was bridged in the same way."""

    values: Floats  # (frames, regions)
    noise: Floats | None  # (frames, probes); None if there is no gap

    @classmethod
    def of(cls, values: Floats, usable: Bools) -> "Bridged":
        """Place the usable frames `values`, and give the others their expected values.

        That is Janssen's iteration: fit an autoregression, and minimise its innovations.
        """
        if usable.all():
            return cls(_closed(values), None)
        time, probes = np.arange(len(usable)), np.zeros((len(usable), constants.NOISE_PROBES))
        probes[usable] = np.random.default_rng(0).standard_normal((len(values), probes.shape[1]))
        whole = np.column_stack([np.interp(time, time[usable], column) for column in values.T])
        for _ in range(constants.BRIDGE_STEPS):
            precision = _precision(whole)[~usable]
            solve, known = splu(precision[:, ~usable].tocsc()).solve, precision[:, usable]
            whole[~usable] = -solve(known @ values)
        probes[~usable] = -solve(known @ probes[usable])
        return cls(_closed(whole), probes)


def without_transients(values: Floats) -> Bools:
    """Which z-scored frames to keep. A filter rings at both ends, in every region at once."""
    power, kept = np.mean(values**2, axis=1), np.ones(len(values), dtype=bool)
    excess = power / np.median(power) - constants.TRANSIENT
    reach = int(constants.MAX_TRANSIENT * len(values))
    for step in (1, -1):
        kept[::step][: np.argmax(np.r_[0, excess[::step][:reach].cumsum()])] = False
    return kept


def _precision(whole: Floats) -> sparse.csr_matrix:
    """The inverse covariance over time of the typical region's autoregression, up to a factor."""
    n, order = len(whole), min(constants.BRIDGE_ORDER, len(whole) // 4)
    memory = _autocovariances(whole)[: order + 1]
    memory[0] = memory[0] * (1 + constants.BRIDGE_NOISE) + 1e-30
    polynomial = np.r_[1, -linalg.solve_toeplitz(memory[:-1], memory[1:])]
    # Forward and backward, so that a gap near either end is held from both sides.
    forward, backward = (
        sparse.diags(list(side), range(order + 1), (n - order, n))
        for side in (polynomial[::-1], polynomial)
    )
    return (forward.T @ forward + backward.T @ backward + 1e-9 * sparse.identity(n)).tocsr()


def _closed(whole: Floats) -> Floats:
    """Let the start follow on from the end, as the Fourier transform supposes that it does."""
    memory = _autocovariances(whole)
    decay = max(int(np.argmax(memory <= memory[0] / np.e)), 1)
    return whole + np.outer(np.exp(-np.arange(1, len(whole) + 1) / decay), whole[-1] - whole[0])


def _autocovariances(whole: Floats) -> Floats:
    """Of the typical region, by lag."""
    return fft.irfft(np.mean(np.abs(fft.rfft(whole, 2 * len(whole), axis=0)) ** 2, axis=1))
