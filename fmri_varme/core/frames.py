"""From what a user passes as `y` to checked, centred stretches of consecutive frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.errors import InputError

MIN_PAIRS = 20
MAX_STATE_SIZE = 5000
# A region whose spread is this small beside its level holds only rounding error.
_FLAT = 1e-12


@dataclass(frozen=True, eq=False)
class Frames:
    """The usable frames of all runs, end to end.

    A stretch is a maximal sequence of consecutive usable frames. Nothing in the core ever
    relates two frames of different stretches, so no lag crosses a gap or a join.
    """

    values: Floats  # (frames, regions)
    lengths: Ints  # of the stretches
    names: list[Any] | None = None

    @property
    def n_regions(self) -> int:
        return self.values.shape[1]

    @cached_property
    def starts(self) -> Ints:
        """The first frame of each stretch."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def position(self) -> Ints:
        """How many frames of its stretch come before each frame."""
        return np.arange(len(self.values)) - np.repeat(self.starts, self.lengths)

    def with_history(self, depth: int) -> Ints:
        """The frames that follow at least `depth` consecutive frames."""
        return np.flatnonzero(self.position >= depth)

    def lagged(self, rows: Ints, lags: int) -> Floats:
        """The `lags` frames before each of `rows`, side by side, the latest first."""
        return np.hstack([self.values[rows - lag] for lag in range(1, lags + 1)])

    def residuals(self, wide: Floats) -> "Frames":
        """y(t) minus its prediction from earlier frames, for a (p, d * p) transition matrix."""
        lags = wide.shape[1] // self.n_regions
        rows = self.with_history(lags)
        errors = self.values[rows] - self.lagged(rows, lags) @ wide.T
        return Frames(errors, self.lengths[self.lengths > lags] - lags, self.names)

    def part(self, first: int, stop: int) -> "Frames":
        """The frames from `first` up to `stop`."""
        lengths = np.diff(np.clip(np.append(self.starts, len(self.values)), first, stop))
        return replace(self, values=self.values[first:stop], lengths=lengths[lengths > 0])

    def as_gapped(self) -> Floats:
        """One array with a censored frame between stretches, as the estimators accept it."""
        return np.insert(self.values, self.starts[1:], np.nan, axis=0)


def prepare(y: Any, *, standardize: bool, lags: int = 1) -> Frames:
    """Check `y`, centre each run on its usable frames, and scale it too if `standardize`."""
    runs = as_runs(y)
    names = _names(runs)
    arrays = [_as_array(run, number, len(runs)) for number, run in enumerate(runs, 1)]
    _check_widths(arrays, lags)
    values: list[Floats] = []
    lengths: list[int] = []
    for number, run in enumerate(arrays, 1):
        usable = np.asarray(~np.isnan(run).all(axis=1))
        stretches = _stretch_lengths(usable)
        if (stretches > lags).any():
            where = f" of run {number}" if len(runs) > 1 else ""
            _check_values(run, usable, names, where)
            centred = run[usable] - run[usable].mean(axis=0)
            if standardize:
                centred /= centred.std(axis=0)
            values.append(centred[np.repeat(stretches > lags, stretches)])
            lengths.extend(stretches[stretches > lags])
    check_enough(np.array(lengths, dtype=np.intp), lags)
    return Frames(np.concatenate(values), np.array(lengths), names)


def as_runs(y: Any) -> list[Any]:
    """Return the runs in `y`, which is one run, a list of them, or a 3-D array."""
    if isinstance(y, np.ndarray) and y.ndim == 3:
        return list(y)
    if isinstance(y, Sequence) and not isinstance(y, str) and len(y) and np.ndim(y[0]) == 2:
        return list(y)
    return [y]


def _names(runs: list[Any]) -> list[Any] | None:
    named = [list(run.columns) for run in runs if isinstance(run, pd.DataFrame)]
    if any(names != named[0] for names in named):
        raise InputError(
            "The runs have different column names, or the same in another order. Give every run "
            "the same columns."
        )
    return named[0] if named else None


def _as_array(run: Any, number: int, n_runs: int) -> Floats:
    what = f"Run {number}" if n_runs > 1 else "The series"
    try:
        if np.iscomplexobj(run):
            raise TypeError("it is complex")
        if isinstance(run, pd.DataFrame):
            run = run.to_numpy(dtype=float, na_value=np.nan)
        array: Floats = np.ma.filled(np.ma.asarray(run, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} is not a table of real numbers ({error}). Give frames by regions."
        ) from error
    if array.ndim != 2:
        raise InputError(f"{what} has shape {array.shape}. Give frames by regions.")
    return np.ascontiguousarray(array)


def _check_widths(runs: list[Floats], lags: int) -> None:
    widths = [run.shape[1] for run in runs]
    if len(set(widths)) > 1:
        raise InputError(f"The runs have {widths} regions. Give every run the same regions.")
    if widths[0] < 2:
        raise InputError(f"The series has {widths[0]} region(s). Give at least two, as columns.")
    if widths[0] * lags > MAX_STATE_SIZE:
        raise InputError(
            f"{widths[0]} regions at {lags} lag(s) exceed the limit of {MAX_STATE_SIZE} regions "
            "times lags. Check that rows are frames, or use a coarser atlas."
        )


def _stretch_lengths(usable: np.ndarray) -> Ints:
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def _check_values(run: Floats, usable: np.ndarray, names: list[Any] | None, where: str) -> None:
    def region(column: int) -> str:
        return f"Region {names[column]!r}" if names else f"Column {column} (from 0)"

    bad = np.argwhere(~np.isfinite(run) & usable[:, None])
    if len(bad):
        frame, column = bad[0]
        raise InputError(
            f"{region(column)}{where} is {run[frame, column]} in frame {frame} (from 0). Drop "
            "the region, or censor the frame by setting its whole row to NaN."
        )
    kept = run[usable]
    flat = np.flatnonzero(np.ptp(kept, axis=0) <= _FLAT * np.abs(kept).max(axis=0))
    if len(flat):
        raise InputError(f"{region(flat[0])}{where} is constant. Drop it from every run.")


def check_enough(lengths: Ints, lags: int) -> None:
    """Refuse stretches that hold too few lag pairs for a fit."""
    # The tests multiply residuals `lags` frames apart, so they reach back twice as far.
    pairs = int(np.maximum(lengths - 2 * lags, 0).sum())
    if pairs < MIN_PAIRS * lags:
        raise InputError(
            f"Too few usable frames: {pairs} follow {2 * lags} uncensored frames in a row, and "
            f"{lags} lag(s) need at least {MIN_PAIRS * lags}. Add runs or censor less, and check "
            "that rows are frames."
        )
