"""Giving deleted rows their place back, so that no lag pair spans them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fmri_varme.errors import InputError
from fmri_varme.imaging.files.number_tables import read_numbers
from fmri_varme.imaging.limits import check_series_size
from fmri_varme.imaging.series import RegionSeries, warned
from fmri_varme.layouts import companions


def spread_by_index(
    values: NDArray[np.float64], index: NDArray[np.float64], path: Path
) -> tuple[NDArray[np.float64], list[str]]:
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
    return spread, [
        f"{path}: its index skips {total - len(values)} frames, which count as censored."
    ]


def with_outliers(series: RegionSeries, path: Path, outliers: str | Path | None) -> RegionSeries:
    """Censor the flagged frames, whether XCP-D deleted their rows or interpolated them."""
    if outliers is None:
        outliers = companions.outliers_of(path)
        if not outliers.exists() and not outliers.is_symlink():
            note = (
                f"{path}: {outliers.name} was not found. If XCP-D deleted high-motion rows, the "
                "frames around them are wrongly taken as neighbours. Give that file (outliers=)."
            )
            return warned(series, [note])
    flagged, n_rows = _read_flags(outliers), len(series.values)
    if n_rows not in (len(flagged), (~flagged).sum()):
        raise InputError(
            f"{path} has {n_rows} rows, but {outliers} lists {len(flagged)} frames and keeps "
            f"{(~flagged).sum()}. Give the outliers of this run."
        )
    check_series_size(path, len(flagged), series.values.shape[1])
    values = np.full((len(flagged), series.values.shape[1]), np.nan)
    whole = n_rows == len(flagged)
    values[~flagged] = series.values[~flagged] if whole else series.values
    return replace(
        series,
        values=values,
        framewise_displacement=series.framewise_displacement if whole else None,
        provenance=series.provenance
        | {"outliers": str(outliers), "n_outliers": int(flagged.sum())},
    )


def _read_flags(path: str | Path) -> NDArray[np.bool_]:
    table = read_numbers(path)
    values = table.values
    if table.header and "framewise_displacement" in table.header:
        values = values[:, [table.header.index("framewise_displacement")]]
    if values.shape[1] != 1 or not np.isin(values, (0, 1)).all():
        raise InputError(f"{path}: outliers are one column, with 1 for a frame to censor, else 0.")
    return values[:, 0] == 1
