"""Rows of NaN for the frames that a series lacks."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fmri_varme.imaging.limits import check_series_size
from fmri_varme.imaging.series import RegionSeries, series_source


def with_gaps(series: RegionSeries, rows: NDArray[np.intp], n_frames: int) -> RegionSeries:
    """Move each frame and its displacement to its place in `rows`, and censor the other rows."""
    check_series_size(series_source(series), n_frames, len(series.regions))

    def spread(values: NDArray[np.float64]) -> NDArray[np.float64]:
        full = np.full((n_frames, *values.shape[1:]), np.nan)
        full[rows] = values
        return full

    motion = series.framewise_displacement
    motion = None if motion is None else spread(motion)
    return replace(series, values=spread(series.values), framewise_displacement=motion)
