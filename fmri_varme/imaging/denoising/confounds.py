"""Confound tables and motion files, brought to fMRIPrep's names, in mm and radians."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.files.number_tables import read_numbers
from fmri_varme.imaging.files.sidecars import sidecar
from fmri_varme.imaging.files.text import is_numeric, numeric_column, table_rows, typed_table
from fmri_varme.imaging.processing import MOTION as MOTION
from fmri_varme.layouts import companions

HEAD_RADIUS = 50.0  # mm, as in Power's framewise displacement
_DEGREE = np.pi / 180
# The file's columns for x, y, z, pitch, roll and yaw, and its unit of rotation in radians.
MOTION_FORMATS = {
    "hcp": ((0, 1, 2, 3, 4, 5), _DEGREE),
    "spm": ((0, 1, 2, 3, 4, 5), 1.0),
    "fsl": ((3, 4, 5, 0, 1, 2), 1.0),
    "afni": ((4, 5, 3, 1, 2, 0), _DEGREE),
}
_OLD_NAMES = {"x": "trans_x", "y": "trans_y", "z": "trans_z"}
_DIFFERENCE = re.compile(r".*(derivative|dvars|displacement|rmsd).*", re.I)


@dataclass(frozen=True, eq=False)
class Confounds:
    """A row per frame of everything that the confound files hold."""

    source: str
    table: pd.DataFrame
    unnamed: tuple[str, ...] = ()  # the columns of files that had no header and no known format
    other_compcor: tuple[str, ...] = ()  # components that are not of the combined tissue mask
    warnings: tuple[Notice, ...] = ()
    combined_compcor: tuple[str, ...] = ()  # components that a sidecar says are of that mask
    files: tuple["Confounds", ...] = ()  # each input by itself
    used_format: bool = False  # whether a motion format settled an order or a unit

    @property
    def has_motion(self) -> bool:
        """Whether all six motion parameters are there."""
        return set(MOTION) <= set(self.table.columns)

    def matching(self, pattern: str) -> list[str]:
        """The column of that name, in its old or new spelling, or those that a wildcard matches."""
        for name in (pattern, _modern(pattern)):
            if name in self.table:
                return [name]
        return [name for name in self.table.columns if fnmatchcase(name, pattern)]

    def column(self, name: str) -> NDArray[np.float64]:
        """One column, complete. A difference has no first value, which becomes zero."""
        if name not in self.table:
            raise InputError(
                f"{self.source}: there is no column {name}, only {listing(self.table.columns)}. "
                "Choose another strategy, or name the columns to regress (columns=)."
            )
        values = numeric_column(self.table, name, self.source).to_numpy(copy=True)
        if np.isnan(values[0]) and _DIFFERENCE.fullmatch(name):
            values[0] = 0
        if (bad := np.flatnonzero(~(np.abs(values) < 1e100))).size:
            raise InputError(
                f"{self.source}: column {name} has no valid number in row {bad[0] + 1}. "
                "Mend it, or leave that column out."
            )
        return values

    def framewise_displacement(self) -> NDArray[np.float64] | None:
        """Power's framewise displacement in mm, zero in the first frame."""
        if "framewise_displacement" in self.table:
            return self.column("framewise_displacement")
        if not self.has_motion:
            return None
        motion = np.column_stack([self.column(name) for name in MOTION])
        steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
        return steps[:, :3].sum(axis=1) + HEAD_RADIUS * steps[:, 3:].sum(axis=1)

    def non_steady_state(self) -> NDArray[np.bool_]:
        """The frames flagged as acquired before the signal had settled."""
        flags = [self.column(name) != 0 for name in self.matching("non_steady_state_outlier*")]
        return np.logical_or.reduce([np.zeros(len(self.table), dtype=bool), *flags])


def read_confounds(
    confounds: Any,
    n_frames: int,
    series_source: object,
    motion_format: str | None = None,
    n_dropped: int = 0,
) -> Confounds:
    """Read a file, a DataFrame, an array or a list of files, each with a row per frame.

    Each may lack the first `n_dropped` frames, which another tool removed from the series.
    """
    if motion_format is not None and motion_format not in MOTION_FORMATS:
        raise InputError(f"Unknown motion_format {motion_format!r}. Use {listing(MOTION_FORMATS)}.")
    several = (
        isinstance(confounds, Sequence) and not isinstance(confounds, str) and len(confounds) > 0
    )
    several = several and isinstance(confounds[0], str | os.PathLike | pd.DataFrame)
    parts = [_read_one(one, motion_format) for one in (confounds if several else [confounds])]
    parts = [_padded(p, n_dropped) if len(p.table) == n_frames - n_dropped else p for p in parts]
    for part in parts:
        if len(part.table) != n_frames:
            raise InputError(
                f"{part.source} has {len(part.table)} rows, but {series_source} has {n_frames} "
                "frames. Give the confounds of this run, with one row for every frame."
            )
    table = pd.concat([part.table for part in parts], axis=1)
    source = " and ".join(part.source for part in parts)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"{source}: {listing(repeated)} given twice. Give each confound once.")
    return Confounds(
        source,
        table,
        tuple(name for part in parts for name in part.unnamed),
        tuple(name for part in parts for name in part.other_compcor),
        tuple(text for part in parts for text in part.warnings),
        tuple(name for part in parts for name in part.combined_compcor),
        tuple(parts),
        any(part.used_format for part in parts),
    )


def _padded(part: Confounds, count: int) -> Confounds:
    """With rows for the censored frames before its own: the head at rest, and all else zero."""
    if not count:
        return part
    table = part.table.copy()
    differences = [name for name in table.columns if _DIFFERENCE.fullmatch(name)]
    for name in differences:
        table.loc[(table.index == 0) & table[name].isna(), name] = 0
    top = {name: [table[name][0] if name in MOTION else 0] * count for name in table.columns}
    return replace(part, table=pd.concat([pd.DataFrame(top), table], ignore_index=True))


def _read_one(confounds: Any, motion_format: str | None) -> Confounds:
    if isinstance(confounds, pd.DataFrame) and not isinstance(confounds.columns, pd.RangeIndex):
        return _headed(confounds.reset_index(drop=True), "The confounds", motion_format, {})
    if not isinstance(confounds, str | os.PathLike):
        try:
            values = np.asarray(confounds, dtype=float)
            values = values[:, None] if values.ndim == 1 else values
            if values.ndim != 2:
                raise ValueError(f"the shape is {values.shape}")
        except (TypeError, ValueError) as error:
            raise InputError(f"The confounds must be frames by regressors ({error}).") from error
        return _bare(values, "The confounds", "confound", motion_format)
    path = Path(confounds)
    known = companions.motion_format(path.name)
    if known is None:
        grid, rows = table_rows(path)
        if not any(cell and is_numeric(cell) for cell in rows[0][1]):
            table = typed_table(grid, rows[0][1], rows[1:], ())
            return _headed(table, str(path), motion_format, sidecar(path))
    return _bare(read_numbers(path).values, str(path), path.name, motion_format or known)


def _modern(name: str) -> str:
    """Turn the names of early fMRIPrep, such as ``RotX`` and ``aCompCor00``, into today's."""
    snake = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=Cor)(?=\d)", "_", name).lower().replace(" ", "_")
    known = re.fullmatch(
        r"(trans|rot)_[xyz].*|csf.*|white_matter.*|global_signal.*|framewise_displacement"
        r"|[at]_comp_cor_\d+|cosine_?\d+|non_steady_state_outlier.*",
        snake,
    )
    return snake if known else _OLD_NAMES.get(snake, name)


def _headed(
    table: pd.DataFrame, source: str, motion_format: str | None, metadata: dict[str, Any]
) -> Confounds:
    table = table.rename(columns=lambda name: _modern(str(name)))
    if motion_format and table.shape[1] in (6, 12) and not set(MOTION) <= set(table.columns):
        columns = [numeric_column(table, name, source) for name in table.columns]
        return _bare(np.column_stack(columns), source, "confound", motion_format)
    from_fmriprep = "framewise_displacement" in table  # and so in radians already
    used_format = False
    if motion_format and set(MOTION) <= set(table.columns) and not from_fmriprep:
        # The names settle the order, which leaves the format to settle the unit.
        unit = MOTION_FORMATS[motion_format][1]
        used_format = True
        table = table.assign(**{n: numeric_column(table, n, source) * unit for n in MOTION[3:]})
    masks = {
        _modern(name): entry["Mask"]
        for name, entry in metadata.items()
        if isinstance(entry, dict) and "Mask" in entry
    }
    return Confounds(
        source,
        table,
        other_compcor=tuple(name for name, mask in masks.items() if mask != "combined"),
        warnings=_doubts(table, source),
        combined_compcor=tuple(name for name, mask in masks.items() if mask == "combined"),
        used_format=used_format,
    )


def _bare(
    values: NDArray[np.float64], source: str, name: str, motion_format: str | None
) -> Confounds:
    width = values.shape[1]
    if width == 1 and (tissue := companions.tissue(name)):
        return Confounds(source, pd.DataFrame({tissue: values[:, 0]}))
    if motion_format is None and width in (6, 12):
        raise InputError(
            f"{source}: {width} unnamed columns look like motion, but their order and units differ "
            f"between programs. Say which wrote them (motion_format: {listing(MOTION_FORMATS)})."
        )
    if motion_format is None:
        columns = [f"{name}_{number}" for number in range(1, width + 1)]
        return Confounds(source, pd.DataFrame(values, columns=columns), tuple(columns))
    if width not in (6, 12):
        raise InputError(f"{source}: a motion file has 6 or 12 columns, but this has {width}.")
    order, unit = MOTION_FORMATS[motion_format]
    table = pd.DataFrame(values[:, order] * [1, 1, 1, unit, unit, unit], columns=MOTION)
    notes = _doubts(table, source)
    if companions.is_detrended_motion(name):
        text = (
            f"{source} is detrended, which alters framewise displacement. "
            f"Prefer {companions.HCP_MOTION}."
        )
        notes += (Notice("motion_detrended", text, source=source),)
    if width == 12 and motion_format != "hcp" and not _are_differences(values):
        text = (
            f"{source}: only the first six columns were read, as motion, and the rest are not "
            "their differences. To regress those, give them in a file of their own, with a header."
        )
        notes += (Notice("motion_columns_unread", text, source=source),)
    return Confounds(source, table, warnings=notes, used_format=True)


def _are_differences(values: NDArray[np.float64]) -> bool:
    steps = np.diff(values[:, :6], axis=0)
    return bool(np.abs(values[1:, 6:] - steps).sum() <= 0.1 * np.abs(steps).sum())


def _doubts(table: pd.DataFrame, source: str) -> tuple[Notice, ...]:
    rotations = table.loc[:, table.columns.isin(MOTION[3:])].select_dtypes("number")
    if not (rotations.abs() > 0.35).any(axis=None):
        return ()
    text = f"{source}: rotations pass 20 degrees. Check their unit and order (motion_format)."
    return (Notice("large_rotations", text, source=source),)
