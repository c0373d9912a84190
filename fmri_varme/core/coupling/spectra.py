"""The runs' Fourier coefficients: how much each says about the signal, and where noise is alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.gaps import Bridged, without_transients
from fmri_varme.core.frames import MIN_PAIRS, Frames, Run, looks_low_passed
from fmri_varme.errors import InputError

Complexes = NDArray[np.complexfloating]
_BINS = 256


@dataclass(frozen=True, eq=False)
class Spectra:
    """The positive frequencies of all runs, end to end. White noise has its variance as power."""

    coefficients: Complexes  # (frequencies, regions)
    frequency: Floats  # in cycles per frame
    usable: list[Bools]  # per run, which frames hold data, from its first such frame to its last
    low_passed: bool

    @classmethod
    def of(cls, runs: list[Run], names: list[Any] | None) -> "Spectra":
        """Detrend, z-score and transform each run."""
        runs = [run for run in runs if run.usable.sum() >= constants.MIN_FRAMES]
        if (n_frames := sum(run.usable.sum() for run in runs)) < MIN_PAIRS:
            raise InputError(
                f"Too few usable frames: {n_frames}, and coupling needs {MIN_PAIRS}. Add runs or "
                "censor less, and check that rows are frames."
            )
        parts, frequencies, usable, low_passed = [], [], [], False
        for run in runs:
            values, kept = run.centred(True, names)[0], run.usable.copy()
            if looks_low_passed(Frames(values, run.stretches)):
                low_passed, settled = True, without_transients(values)
                values, kept[kept] = values[settled] - values[settled].mean(axis=0), settled
            usable.append(kept := np.trim_zeros(kept))
            time = np.flatnonzero(kept) - np.flatnonzero(kept).mean()
            values = values - np.outer(time, time @ values / (time @ time))
            whole = Bridged.of(values / np.maximum(values.std(axis=0), 1e-9), kept)
            parts.append(positive_half(whole.values))
            frequencies.append(np.arange(1, len(parts[-1]) + 1) / len(kept))
            if whole.noise is not None:  # bridging colours white noise, and this undoes it
                gain = np.mean(np.abs(positive_half(whole.noise)) ** 2, axis=1)
                width = 2 * constants.SMOOTHING * len(kept)
                parts[-1] /= np.sqrt(ndimage.gaussian_filter1d(gain, width))[:, None]
        return cls(np.vstack(parts), np.concatenate(frequencies), usable, low_passed)

    @cached_property
    def level(self) -> Floats:
        """The regions' mean spectrum, smoothed."""
        return self.smoothed(np.mean(np.abs(self.coefficients) ** 2, axis=1, keepdims=True))[:, 0]

    def smoothed(self, power: Floats) -> Floats:
        """Average each column over nearby frequencies, of all runs."""
        width = max(constants.SMOOTHING, constants.MIN_AVERAGED / (5 * self.coefficients.size))
        bins, sums = (
            (2 * _BINS * self.frequency).astype(np.intp),
            np.zeros((_BINS, power.shape[1] + 1)),
        )
        np.add.at(sums, bins, np.c_[power, np.ones(len(bins))])
        sums = ndimage.gaussian_filter1d(sums, 2 * _BINS * width, axis=0)[bins]
        return sums[:, :-1] / sums[:, -1:] + 1e-30

    @cached_property
    def floor_band(self) -> Bools:
        """From where the spectrum first falls to the level of its top. Empty if it is flat."""
        top = self.frequency >= min(constants.TOP, self.frequency.max())
        floor, peak = self.level[top].mean(), self.level.argmax()
        if top[peak] or floor > (1 - constants.MIN_COLOUR) * self.level.mean():
            return np.zeros(len(top), dtype=bool)
        fallen = top | ((self.level <= floor) & (self.frequency > self.frequency[peak]))
        return self.frequency >= self.frequency[fallen].min()

    @cached_property
    def weights(self) -> Floats:
        """Each frequency's weight in a covariance. They sum to 1.

        Signal over total power squared is the efficient weight for a coherence that is the same at
        all frequencies. It whitens where there is signal, and leaves out where there is none.
        """
        floor = self.level[self.floor_band].mean() if self.floor_band.any() else 0.0
        signal = (self.level - floor).clip(0) * ~self.floor_band
        typical = np.exp(np.average(np.log(self.level), weights=np.sqrt(self.level)))
        weights = signal / (signal + max(floor, typical / constants.MAX_GAIN)) ** 2
        weights[weights < 1e-3 * weights.max()] = 0
        return weights / weights.sum()

    @cached_property
    def band(self) -> Bools:
        """The frequencies that have a weight."""
        return self.weights > 0

    @cached_property
    def omega(self) -> Floats:
        """Those frequencies, in radians per frame."""
        return 2 * np.pi * self.frequency[self.band]

    def weighted(self, delays: Floats | None = None) -> Complexes:
        """The band's coefficients times their weights' roots, with `delays` (frames) undone."""
        values = self.coefficients[self.band] * np.sqrt(self.weights[self.band])[:, None]
        return values if delays is None else values * np.exp(1j * np.outer(self.omega, delays))

    def in_time(self, values: Complexes) -> Floats:
        """Turn coefficients of the band back into the frames of all runs, gaps included."""
        whole = np.zeros((len(self.band), values.shape[1]), dtype=complex)
        whole[self.band] = values
        lengths = [len(kept) for kept in self.usable]
        parts = np.split(whole, np.cumsum([(n - 1) // 2 for n in lengths])[:-1])
        return np.vstack(
            [
                fft.irfft(np.vstack([0 * part[:1], part]), n, axis=0, norm="ortho")
                for part, n in zip(parts, lengths, strict=True)
            ]
        )


def positive_half(values: Floats) -> Complexes:
    """The Fourier coefficients between frequency zero and the Nyquist frequency."""
    return fft.rfft(values, axis=0, norm="ortho")[1 : (len(values) + 1) // 2]


def covariance(values: Complexes) -> Floats:
    """The real part of the summed cross-products."""
    parts = np.vstack([values.real, values.imag])
    return parts.T @ parts


def correlation(matrix: Floats) -> Floats:
    """A covariance matrix, scaled to a unit diagonal."""
    spread = np.sqrt(matrix.diagonal() + 1e-300)
    return matrix / np.outer(spread, spread)


def freedom(values: Complexes) -> Floats:
    """Per pair of regions, the number of independent frames that their correlation is worth.

    This is Bartlett's formula on the raw periodograms. It is the exact variance given the
    amplitudes, when the phases are unrelated, so it needs no model of the spectrum.
    """
    power = np.abs(values) ** 2 + 1e-300
    power /= power.sum(axis=0)
    return 2 / (power.T @ power)
