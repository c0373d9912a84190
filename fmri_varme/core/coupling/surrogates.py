"""Series with a subject's own spectra, correlation and delays, and no other direction."""

import numpy as np
from scipy import fft

from fmri_varme.core.arrays import Bools, Floats, symmetric_root
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.spectra import correlation, covariance


class Undirected:
    """A Gaussian model: one drive that each region colours and delays, and the noise beside it."""

    def __init__(self, timing: Timing) -> None:
        spectra, floor = timing.spectra, timing.floor.matrix
        order, own_floor = np.argsort(spectra.frequency), floor.diagonal()
        total = spectra.smoothed(np.abs(spectra.coefficients) ** 2)
        share = np.ones(total.shape)
        if floor.any():
            # One region's spectrum is too rough to say where its signal ends.
            typical = (spectra.level - own_floor.mean()).clip(0) * ~spectra.floor_band
            size = (total.mean(axis=0) - own_floor).clip(0) / typical.mean()
            share = 1 - own_floor / (np.outer(typical, size) + own_floor + 1e-300)
        self._frequency, self._delays = spectra.frequency[order], timing.delays
        self._signal, self._noise = (np.sqrt(total * part)[order] for part in (share, 1 - share))
        latent = covariance(timing.aligned) - timing.floor.aligned(spectra, timing.alignment).real
        roots = (symmetric_root(correlation(_positive(m))) for m in (latent, floor))
        self._signal_root, self._noise_root = (
            root / np.linalg.norm(root, axis=0) for root in roots
        )

    def draw(self, usable: Bools, rng: np.random.Generator) -> Floats:
        """One run, frames by regions, with NaN where a frame is not `usable`."""
        frequency = fft.rfftfreq(2 * len(usable))  # twice as long, so that it is not periodic
        nearest = np.searchsorted(self._frequency, frequency).clip(max=len(self._frequency) - 1)
        drive, noise = (
            fft.rfft(rng.standard_normal((2 * len(usable), len(root))) @ root, axis=0)
            for root in (self._signal_root, self._noise_root)
        )
        delayed = drive * np.exp(-2j * np.pi * np.outer(frequency, self._delays))
        series = fft.irfft(self._signal[nearest] * delayed + self._noise[nearest] * noise, axis=0)
        return np.where(usable[:, None], series[: len(usable)], np.nan)


def _positive(matrix: Floats) -> Floats:
    """Removing noise can leave a region less variance than it shares with another."""
    least = np.abs(matrix - np.diag(matrix.diagonal())).max(axis=1) / 2 + 1e-12
    return matrix + np.diag((least - matrix.diagonal()).clip(0))
