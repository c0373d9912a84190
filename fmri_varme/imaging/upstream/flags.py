"""Which frames to censor, from flags of either polarity."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.files.text import is_numeric, table_rows

# In order of precedence: XCP-D's `denoising` joins its other columns. The word "censor" is left
# out, since AFNI's censor files have 1 for a frame to keep.
_ONE_CENSORS = (
    r"denoising",
    r"(motion|non_?steady_?state)_?outlier_?\d*",
    r"framewise_displacement",
    r"(is_)?(outliers?|censored|scrub(bed)?|excluded?|bad|spikes?)_?\d*",
)
_ONE_KEEPS = r"keep|kept|good|valid|included?|retained|usable|sample_mask|tmask"
_WORDS = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Flags:
    """A mark for some of a run's frames. `censors` is what a mark means, if the source tells."""

    source: str
    marked: NDArray[np.bool_]
    censors: bool | None

    def after(self, n_frames: int) -> "Flags":
        """Without the first frames."""
        return replace(self, marked=self.marked[n_frames:])

    def readings(self, n_rows: int) -> list[NDArray[np.bool_]]:
        """The frames to censor, for each meaning of a mark that fits a series of so many rows."""
        meanings = (True, False) if self.censors is None else (self.censors,)
        masks = [self.marked == meaning for meaning in meanings]
        return [mask for mask in masks if n_rows in (len(mask), (~mask).sum())]

    def censored(self, n_rows: int, series: str) -> tuple[NDArray[np.bool_], list[Notice]]:
        """The frames to censor, and a warning if the meaning of a mark had to be guessed."""
        fitting = self.readings(n_rows)
        total = len(self.marked)
        ones = int(self.marked.sum())
        if not fitting:
            raise InputError(
                f"{series} has {n_rows} rows, but {self.source} lists {total} frames, {ones} as 1 "
                f"and {total - ones} as 0. Give the outliers of this run and, if dummy frames "
                "were removed too, their number (dropped_frames=, or --dropped-frames)."
            )
        if len(fitting) == 1:
            return fitting[0], []
        remedy = "head the column with outlier if 1 means censor, or with keep if 1 means keep"
        if 2 * ones == total:
            raise InputError(f"{self.source}: half the frames are 1 and half are 0, so {remedy}.")
        if 3 * ones < total:
            return self.marked, []
        mark = int(2 * ones < total)
        text = (
            f"{self.source}: the {min(ones, total - ones)} frames marked {mark} were censored, as "
            f"they are the fewer of {total}. To settle it, {remedy}."
        )
        note = Notice("outlier_mark_guessed", text, source=self.source, mark=mark)
        return self.marked == mark, [note]


def read_flags(outliers: Any) -> Flags:
    """Read a file, a DataFrame or an array with a 0 or 1 for every frame."""
    if isinstance(outliers, str | os.PathLike):
        source, table = str(outliers), _cells(Path(outliers))
    else:
        source, table = "The outliers", pd.DataFrame(outliers)
    if len(table) == 1:
        table = table.T.set_axis([0], axis=1)
    # XCP-D can add a hash of its settings to every column's name.
    heads = [re.sub(r"_hash-.*", "", str(name).lower()).replace(" ", "_") for name in table]
    chosen, censors = _columns(heads)
    cells = table.iloc[:, chosen].astype(str).map(lambda cell: _WORDS.get(cell.lower(), cell))
    values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    # FSL and SPM give each outlier a column of its own.
    spikes = len(chosen) > 1 and bool(((values == 1).sum(axis=0) == 1).all())
    if not (np.isin(values, (0, 1)).all() and (len(chosen) == 1 or censors or spikes)):
        raise InputError(
            f"{source}: outliers are a column with 1 for each frame to censor and 0 for each "
            "other, or a column for each such frame. Turn frame numbers or displacements into that."
        )
    return Flags(source, np.asarray(values.any(axis=1)), True if spikes else censors)


def _columns(heads: list[str]) -> tuple[list[int], bool | None]:
    for pattern in (*_ONE_CENSORS, _ONE_KEEPS):
        if found := [n for n, head in enumerate(heads) if re.fullmatch(pattern, head)]:
            return found, pattern != _ONE_KEEPS
    return [n for n, head in enumerate(heads) if head], None  # pandas's index has no head


def _cells(path: Path) -> pd.DataFrame:
    rows = [cells for _, cells in table_rows(path)[1]]
    if all(is_numeric(cell) or cell.lower() in _WORDS for cell in rows[0]) and all(rows[0]):
        return pd.DataFrame(rows)
    return pd.DataFrame(rows[1:]).rename(columns=dict(enumerate(rows[0])))
