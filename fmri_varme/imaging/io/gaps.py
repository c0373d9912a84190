"""Giving deleted rows their place back, so that no lag pair spans them."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.limits import check_series_size
from fmri_varme.imaging.series import RegionSeries
from fmri_varme.imaging.upstream import history_of, restored


def spread_by_index(
    values: NDArray[np.float64], index: NDArray[np.float64], path: Path
) -> tuple[NDArray[np.float64], list[Notice]]:
    """Insert a row of NaN wherever a column of frame numbers or times skips one."""
    steps = np.diff(index)
    # The median of the shortest steps is one frame, even when times were rounded.
    ratios = steps / np.median(steps[steps < 1.5 * steps.min()])
    if not np.allclose(ratios, np.rint(ratios), atol=0.25):
        raise InputError(
            f"{path}: its first column looks like time, but is not evenly spaced. "
            "Give one row per frame."
        )
    total = int(np.rint(ratios).sum()) + 1
    if total == len(values):
        return values, []
    check_series_size(path, total, values.shape[1])
    spread = np.full((total, values.shape[1]), np.nan)
    spread[np.r_[0, np.cumsum(np.rint(ratios))].astype(int)] = values
    skipped = total - len(values)
    text = f"{path}: its index skips {skipped} frames, which count as censored."
    return spread, [Notice("index_skips_frames", text, source=path, n_frames=skipped)]


def with_outliers(series: RegionSeries, path: Path, outliers: str | Path | None) -> RegionSeries:
    """Censor the flagged frames of the series from `path`: by default, those flagged beside it."""
    return restored(series, history_of(path), outliers)
