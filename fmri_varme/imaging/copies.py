"""Noticing that two series are one acquisition: a copy, a part, an echo, or denoised otherwise.

Two runs of a task share its responses, and drift, but those are slow and lie in a few spatial
patterns. Copies also share their noise. So the measure is the correlation of the changes from
frame to frame, in the median over many spatial patterns, at the best shift in time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.series import RegionSeries

_PATTERNS = 20
_FEW_PATTERNS = 12
# The correlations of a likely copy and of a sure one. A strong task can fill a few patterns.
_LEVELS = (0.4, 0.8)
_LEVELS_IF_FEW = (0.8, 0.97)
_MIN_OVERLAP = 20
_MIN_Z = 7.0  # far past chance, even at the best of thousands of shifts
_CLIP = 5.0  # usual deviations, so that no spike or join of runs decides


@dataclass(frozen=True)
class Likeness:
    """How alike two runs are, where frame t of the first meets frame t + `shift` of the other."""

    correlation: float = 0.0
    shift: int = 0
    n_frames: int = 0
    n_patterns: int = 0

    @property
    def is_copy(self) -> bool:
        """Whether no two real runs could be so alike."""
        return self.correlation >= self._levels[1]

    @property
    def is_suspect(self) -> bool:
        """Whether they are more alike than a task would make them."""
        return self.correlation >= self._levels[0]

    @property
    def _levels(self) -> tuple[float, float]:
        return _LEVELS_IF_FEW if self.n_patterns < _FEW_PATTERNS else _LEVELS


def check_distinct(runs: Sequence[RegionSeries], names: Sequence[str]) -> list[Notice]:
    """Refuse runs of the same regions that repeat each other. Return warnings of those that may."""
    notes = []
    for (first, second), alike in likenesses(runs).items():
        if alike.is_copy or np.array_equal(runs[first].values, runs[second].values, equal_nan=True):
            raise InputError(
                f"{names[second]} repeats {names[first]}{_evidence(alike)}, which would count the "
                "same evidence twice. Give each acquisition once, in one form."
            )
        if alike.is_suspect:
            text = (
                f"{names[second]} may be the same acquisition as {names[first]}{_evidence(alike)}. "
                "If so, its evidence counts twice and the p-values are too small: give only one."
            )
            pair = [names[first], names[second]]
            notes.append(Notice("runs_alike", text, runs=pair, correlation=alike.correlation))
    return notes


def likenesses(runs: Sequence[RegionSeries]) -> dict[tuple[int, int], Likeness]:
    """Compare every two runs, in the regions that all can use."""
    if len(runs) < 2:
        return {}
    used = np.all([run.used for run in runs], axis=0)
    changes = [_changes(run.values[:, used]) for run in runs]
    patterns = [_patterns(one) for one in changes[:-1]]
    return {
        (i, j): _likeness(changes[i] @ patterns[i], changes[j] @ patterns[i])
        for i, j in combinations(range(len(runs)), 2)
    }


def _evidence(alike: Likeness) -> str:
    if not alike.correlation:
        return ""
    shifted = f", {abs(alike.shift)} frames apart" if alike.shift else ""
    return f" (their changes correlate at {alike.correlation:.2f}{shifted})"


def _changes(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each region's scaled steps from frame to frame, with zeros beside a censored frame."""
    steps = np.diff(values / 2, axis=0)
    known = np.isfinite(steps).all(axis=1)
    scaled = np.zeros_like(steps)
    if known.any():
        centred = steps[known] - np.median(steps[known], axis=0)
        usual = 1.5 * np.median(np.abs(centred), axis=0)
        scaled[known] = np.clip(centred / np.where(usual > 0, usual, np.inf), -_CLIP, _CLIP)
    return scaled


def _patterns(changes: NDArray[np.float64]) -> NDArray[np.float64]:
    """The leading principal axes, regions by patterns."""
    if not changes.size:
        return np.zeros((changes.shape[1], 0))
    sample = changes[:: max(len(changes) // 500, 1)]
    _, sizes, axes = np.linalg.svd(sample, full_matrices=False)
    return axes[sizes > 1e-6 * sizes[0]][:_PATTERNS].T


def _likeness(first: NDArray[np.float64], second: NDArray[np.float64]) -> Likeness:
    if not (first.any() and second.any()):
        return Likeness()
    size = 1 << (len(first) + len(second)).bit_length()
    a, b = (np.fft.rfft(x / (x.std(axis=0) + 1e-300), size, axis=0) for x in (first, second))
    there = [np.fft.rfft(x.any(axis=1), size) for x in (first, second)]
    overlap = np.rint(np.fft.irfft(there[0].conj() * there[1], size))
    if overlap.max() < _MIN_OVERLAP:
        return Likeness()
    score = np.fft.irfft((a.conj() * b).sum(axis=1), size) / np.sqrt(np.maximum(overlap, 1))
    best = int(np.where(overlap >= _MIN_OVERLAP, score, -np.inf).argmax())
    shift = best if best < len(second) else best - size
    x, y = first[max(-shift, 0) :], second[max(shift, 0) :]
    x, y = x[: len(y)], y[: len(x)]
    both = x.any(axis=1) & y.any(axis=1)
    x, y = x[both], y[both]
    each = (x * y).sum(axis=0) / (np.linalg.norm(x, axis=0) * np.linalg.norm(y, axis=0) + 1e-300)
    correlation = float(np.sort(each)[(len(each) - 1) // 2])
    # Bartlett's formula: a smooth series has fewer independent frames.
    power_a, power_b = (np.mean(np.abs(x) ** 2, axis=1) for x in (a, b))
    inflation = np.mean(power_a * power_b) / (power_a.mean() * power_b.mean())
    z = np.arctanh(np.clip(correlation, 0, 1 - 1e-9)) * np.sqrt(x.size / max(inflation, 1) / 1.6)
    return Likeness(correlation, shift, len(x), len(each)) if z >= _MIN_Z else Likeness()
