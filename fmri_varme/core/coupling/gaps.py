"""Filling a run's gaps and joining its ends, before the Fourier transform.

A step leaks power into every frequency. Whitening magnifies the leak, and a few steps would then
dominate every covariance. All regions get the same linear filter, so none is mixed with another.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import splu

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.coupling import constants


class FilledRun(NamedTuple):
    """A run without gaps, and white noise of unit variance whose gaps were filled alike."""

    values: Floats  # (frames, regions)
    probes: Floats | None  # (frames, probes); None if there was no gap


def fill_gaps(values: Floats, usable: Bools) -> FilledRun:
    """Place `values` at the `usable` frames, and give the others their conditional means.

    With Q the precision over time of an autoregression, the missing frames m follow from the known
    ones k as x_m = -inv(Q_mm) Q_mk x_k. Starting from straight lines, the autoregression and x_m
    are estimated in turn (Janssen, Veldhuis and Vries 1986).
    """
    if usable.all():
        return FilledRun(values, None)
    missing = ~usable
    time = np.arange(len(usable))
    filled = np.column_stack([np.interp(time, time[usable], column) for column in values.T])
    for _ in range(constants.FILL_STEPS):
        precision = _autoregressive_precision(filled)[missing]
        solve = splu(precision[:, missing].tocsc()).solve
        with_known = precision[:, usable]
        filled[missing] = -solve(with_known @ values)
    probes = np.zeros((len(usable), constants.NOISE_PROBES))
    probes[usable] = np.random.default_rng(0).standard_normal((len(values), probes.shape[1]))
    probes[missing] = -solve(with_known @ probes[usable])
    return FilledRun(filled, probes)


def join_ends(values: Floats) -> Floats:
    """Make the first frame follow on from the last, as the Fourier transform assumes.

    The step x(T) - x(1) is added to the start, and decays as exp(-t / tau). The time constant tau
    is the lag at which the autocorrelation falls to 1 / e.
    """
    autocovariance = _mean_autocovariance(values)
    tau = max(int(np.argmax(autocovariance <= autocovariance[0] / np.e)), 1)
    decay = np.exp(-np.arange(1, len(values) + 1) / tau)
    return values + np.outer(decay, values[-1] - values[0])


def settled_frames(values: Floats) -> Bools:
    """Which z-scored frames are free of a filter's ringing, which all regions have at both ends.

    From each end, the stretch with the largest cumulative sum of excess power is dropped.
    """
    power = np.mean(values**2, axis=1)
    excess = power / np.median(power) - constants.TRANSIENT_POWER
    longest = int(constants.MAX_TRANSIENT * len(values))
    at_start = np.argmax(np.r_[0, excess[:longest].cumsum()])
    at_end = np.argmax(np.r_[0, excess[::-1][:longest].cumsum()])
    frame = np.arange(len(values))
    return (frame >= at_start) & (frame < len(values) - at_end)


def _autoregressive_precision(values: Floats) -> sparse.csr_matrix:
    """The inverse covariance over time, up to a factor, of the regions' mean Yule-Walker fit."""
    n = len(values)
    order = min(constants.FILL_ORDER, n // constants.FRAMES_PER_LAG)
    autocovariance = _mean_autocovariance(values)[: order + 1]
    autocovariance[0] = autocovariance[0] * (1 + constants.FILL_NUGGET) + constants.TINY_VARIANCE
    polynomial = np.r_[1, -linalg.solve_toeplitz(autocovariance[:-1], autocovariance[1:])]
    # Innovations of both directions count, so that a gap near either end is held from both sides.
    forward = sparse.diags(list(polynomial[::-1]), range(order + 1), (n - order, n))
    backward = sparse.diags(list(polynomial), range(order + 1), (n - order, n))
    ridge = constants.TINY_SCALE * sparse.identity(n)
    return (forward.T @ forward + backward.T @ backward + ridge).tocsr()


def _mean_autocovariance(values: Floats) -> Floats:
    """By lag, averaged over regions, and up to a factor."""
    periodograms = np.abs(fft.rfft(values, 2 * len(values), axis=0)) ** 2
    return fft.irfft(np.mean(periodograms, axis=1))
