"""Synthetic series with a subject's own spectra, correlation and delays, and no other direction."""

import numpy as np
from scipy import fft

from fmri_varme.core.arrays import Bools, Floats, symmetric_root
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.spectra import Complexes, correlation


class Undirected:
    """The Gaussian null model y_i(f) = a_i(f) exp(-i omega d_i) x_i(f) + b_i(f) e_i(f).

    The drive x is white with the latent correlation, and the noise e is white with the floor's.
    The amplitudes a and b split region i's smoothed spectrum between them, and d_i is its delay.
    """

    def __init__(self, timing: Timing) -> None:
        spectra = timing.spectra
        power = spectra.smoothed(np.abs(spectra.coefficients) ** 2)
        signal_share = _signal_share(timing, power)
        order = np.argsort(spectra.frequency)
        self._frequency = spectra.frequency[order]
        self._signal_amplitude = np.sqrt(power * signal_share)[order]
        self._noise_amplitude = np.sqrt(power * (1 - signal_share))[order]
        self._signal_mixing = _mixing(timing.observed_covariance() - timing.noise_covariance())
        self._noise_mixing = _mixing(timing.floor.covariance)
        self._delays = timing.delays

    def draw(self, usable: Bools, rng: np.random.Generator) -> Floats:
        """One run, frames by regions, with NaN where a frame is not `usable`."""
        length = 2 * len(usable)  # half is kept, so that the run is not periodic

        def white(mixing: Floats) -> Complexes:
            return fft.rfft(rng.standard_normal((length, len(mixing))) @ mixing, axis=0)

        frequency = fft.rfftfreq(length)
        nearest = np.searchsorted(self._frequency, frequency).clip(max=len(self._frequency) - 1)
        delay = np.exp(-2j * np.pi * np.outer(frequency, self._delays))
        signal = self._signal_amplitude[nearest] * (white(self._signal_mixing) * delay)
        noise = self._noise_amplitude[nearest] * white(self._noise_mixing)
        series = fft.irfft(signal + noise, axis=0)[: len(usable)]
        return np.where(usable[:, None], series, np.nan)


def _signal_share(timing: Timing, power: Floats) -> Floats:
    """The share of `power` that is signal, by frequency and region.

    One region's spectrum is too rough to say where its signal ends. So its signal is given the
    shape of the regions' mean signal, and its own size.
    """
    if not timing.floor.found:
        return np.ones(power.shape)
    spectra = timing.spectra
    noise = timing.floor.covariance.diagonal()
    shape = np.where(spectra.floor_band, 0, (spectra.mean_power - noise.mean()).clip(0))
    size = (power.mean(axis=0) - noise).clip(0) / shape.mean()
    return 1 - noise / (np.outer(shape, size) + noise + constants.TINY)


def _mixing(covariance: Floats) -> Floats:
    """M with columns of unit length, such that M'M is near the correlation of `covariance`."""
    # Removing noise can leave a region with less variance than it shares with another, or none.
    largest_shared = np.abs(covariance - np.diag(covariance.diagonal())).max(axis=1)
    least = constants.MIN_VARIANCE_OF_SHARED * largest_shared + constants.ROUNDING
    raised = covariance + np.diag((least - covariance.diagonal()).clip(0))
    root = symmetric_root(correlation(raised))
    return root / np.linalg.norm(root, axis=0)
