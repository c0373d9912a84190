"""Giving every frame of the scan its row again, or saying that it cannot be done."""

import os
import re
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.files.text import is_numeric, table_rows
from fmri_varme.imaging.limits import check_series_size
from fmri_varme.imaging.processing import TOOLS
from fmri_varme.imaging.series import RegionSeries, series_source, warned
from fmri_varme.imaging.timing import start_time
from fmri_varme.imaging.upstream.history import History
from fmri_varme.layouts import names

_NEIGHBOURS = "the frames around them are wrongly taken as neighbours"
_GIVE_FLAGS = "flag them (outliers=, or fit --outliers)"
_GIVE_COUNT = "(dropped_frames=, or --dropped-frames)"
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


def restored(
    series: RegionSeries, history: History, outliers: Any = None, dropped_frames: int | None = None
) -> RegionSeries:
    """Record what was done to a series just read, and give its lost frames rows of NaN.

    What the user says of `outliers` and `dropped_frames` goes before the `history`.
    """
    # tedana's desc-denoised images have a baseline, and XCP-D's do not.
    if history.resembles and not history.writer and _has_baseline(series):
        history = replace(history, resembles=None)
    series = _described(series, history)
    source = series_source(series)
    own = history.outliers
    dropped = history.n_dropped if dropped_frames is None else _checked_count(dropped_frames)
    if outliers is None and own and (own.exists() or own.is_symlink()):
        outliers = own
    if outliers is None:
        series = _with_losses(series, history, dropped)
    else:
        # XCP-D's own flags begin after the dummy frames. Others may include them.
        is_own = (
            isinstance(outliers, str | Path) and own and Path(outliers).absolute() == own.absolute()
        )
        series = _with_flags(series, outliers, 0 if is_own else dropped or 0)
    if history.displacement is not None and len(history.displacement) == len(series.values):
        series = replace(series, framewise_displacement=history.displacement)
    if "n_rows_lost" not in series.provenance:
        series, dropped = _compared_with_scan(series, history, dropped)
    if history.n_joined > 1:
        text = (
            f"{source} concatenates {history.n_joined} runs, so frames on either "
            "side of a join are wrongly taken as neighbours. Give the single runs."
        )
        note = Notice("concatenated_runs", text, source=source, n_runs=history.n_joined)
        series = warned(series, [note])
    return _with_dropped(series, dropped or 0)


def amended(series: RegionSeries, outliers: Any, dropped_frames: int | None) -> RegionSeries:
    """Apply what the user now says of a series that we saved, and so have `restored` before."""
    earlier = series.provenance.get("dropped_frames", 0)
    more = 0
    if dropped_frames is not None:
        if (more := _checked_count(dropped_frames) - earlier) < 0:
            raise InputError(
                f"{series_source(series)} was saved with rows for {earlier} dropped frames. "
                f"For {dropped_frames}, read or extract the original again."
            )
        series = _noted(series, clock_doubt=None)
    return _with_dropped(series if outliers is None else _with_flags(series, outliers, more), more)


def _checked_count(dropped_frames: Any) -> int:
    """Return the user's number of dropped frames, or refuse it."""
    if not isinstance(dropped_frames, Integral) or int(dropped_frames) < 0:
        raise InputError(f"dropped_frames is a whole number, 0 or more, not {dropped_frames!r}.")
    return int(dropped_frames)


def _with_flags(series: RegionSeries, outliers: Any, dropped: int = 0) -> RegionSeries:
    """Censor the flagged frames, whether their rows were deleted or are still there."""
    flags = read_flags(outliers)
    n_rows = len(series.values)
    whole = flags.readings(n_rows)
    later = flags.after(dropped)
    if dropped and later.readings(n_rows) and all(mask[:dropped].all() for mask in whole):
        flags = later
    censored, notes = flags.censored(n_rows, series_source(series))
    if n_rows != len(censored):
        series = _spread(series, ~censored)
    provenance = {key: value for key, value in series.provenance.items() if key != "n_rows_lost"}
    provenance |= {"outliers": flags.source, "n_outliers": int(censored.sum())}
    values = np.where(censored[:, None], np.nan, series.values)
    return warned(replace(series, values=values, provenance=provenance), notes)


def _with_dropped(series: RegionSeries, dropped: int) -> RegionSeries:
    """Begin with a row of NaN for each dummy frame, so that events and confounds line up."""
    if not dropped:
        return series
    check_series_size(series_source(series), dropped + len(series.values), len(series.regions))
    series = _spread(series, np.arange(dropped + len(series.values)) >= dropped)
    return _noted(series, dropped_frames=dropped + series.provenance.get("dropped_frames", 0))


def _has_baseline(series: RegionSeries) -> bool:
    """Whether these cannot be the residuals of a regression."""
    values = np.ma.masked_invalid(series.values)
    return bool((np.abs(values.mean(axis=0)) > 3 * values.std(axis=0)).filled(False).any())


def _spread(series: RegionSeries, present: NDArray[np.bool_]) -> RegionSeries:
    check_series_size(series_source(series), len(present), len(series.regions))

    def spread(rows: NDArray[np.float64]) -> NDArray[np.float64]:
        full = np.full((len(present), *rows.shape[1:]), np.nan)
        full[present] = rows
        return full

    motion = series.framewise_displacement
    motion = None if motion is None else spread(motion)
    return replace(series, values=spread(series.values), framewise_displacement=motion)


def _noted(series: RegionSeries, **facts: Any) -> RegionSeries:
    return replace(series, provenance=series.provenance | facts)


def _described(series: RegionSeries, history: History) -> RegionSeries:
    source = series_source(series)
    known = series.processing
    record = history.record()
    processing = replace(
        known,
        writer=history.writer or known.writer,
        start_time=start_time(history.metadata, source),
        denoised=known.denoised or history.writer is not None,
        # HCP has no sidecars, so there its documented names must do.
        motion_regressed=known.motion_regressed
        or history.motion_regressed
        or (names.is_motion_regressed(Path(source)) and not history.resembles),
    )
    facts = {key: getattr(processing, key) for key in ("writer", "start_time", "motion_regressed")}
    provenance = series.provenance | facts | ({"upstream": record} if record else {})
    series = replace(series, provenance=provenance, processing=processing)
    if not (record and record["low_pass"]):
        return series
    remedy = "Denoise without it"
    if history.writer == names.XCPD:
        remedy = "Run XCP-D with --disable-bandpass-filter"
    text = (
        f"{record['tool'] or 'An earlier tool'} low-pass filtered the series at "
        f"{record['low_pass']:g} Hz, so the p-values of the lagged tests cannot be trusted. "
        f"{remedy}, and remove drift here (--high-pass auto)."
    )
    note = Notice("low_passed_upstream", text, tool=record["tool"], low_pass=record["low_pass"])
    return warned(series, [note])


def _with_losses(series: RegionSeries, history: History, dropped: int | None) -> RegionSeries:
    """With no flags to go by, say whether rows were deleted, or may have been."""
    source = series_source(series)
    n_rows = len(series.values)
    lost = history.n_deleted
    if lost is None and history.n_frames:
        lost = max(history.n_frames - n_rows, 0)
    if history.n_scanned == n_rows + (dropped or 0):
        lost = 0
    if lost == 0 and history.had_outliers and history.outliers:
        text = (
            f"{source}: {history.outliers.name} was not found, so any frames that XCP-D "
            "interpolated are fitted as if they had been measured. Put that file beside it."
        )
        return warned(series, [Notice("interpolated_frames", text, source=source)])
    if lost == 0 or not history.resembles:
        return series
    tool = TOOLS[history.resembles]
    remedy = f"Put {history.outliers.name} beside it" if history.outliers else "Do not scrub"
    if lost:
        text = (
            f"{source}: {tool} deleted {lost} high-motion frames, and nothing here says which, so "
            f"{_NEIGHBOURS}. {remedy}, or {_GIVE_FLAGS}."
        )
        note = Notice("frames_deleted", text, source=source, tool=tool, n_frames=lost)
        return warned(_noted(series, n_rows_lost=lost), [note])
    missing = f"{history.outliers.name} was not found" if history.outliers else "it has no sidecar"
    proof = "its JSON sidecars and _motion.tsv" if history.outliers else "its JSON sidecar"
    text = (
        f"{source}: {missing}. If {tool} deleted high-motion rows, {_NEIGHBOURS}. Keep the series "
        f"with all that {tool} wrote for the run: {proof} also show when nothing was deleted."
    )
    return warned(series, [Notice("frames_may_be_deleted", text, source=source, tool=tool)])


def _compared_with_scan(
    series: RegionSeries, history: History, dropped: int | None
) -> tuple[RegionSeries, int]:
    """Count the dummy frames if no one has, or keep the doubt for when events are used."""
    source = series_source(series)
    n_rows = len(series.values)
    scanned = history.n_scanned
    counts = {"source": source, "n_frames": n_rows, "n_scanned": scanned}
    if dropped is not None:
        # None dropped is also how users say that their events begin at the first row.
        if dropped and scanned not in (None, n_rows + dropped):
            text = (
                f"{source}: its {n_rows} frames and {dropped} dropped ones are not "
                f"the scan's {scanned}. Check that number {_GIVE_COUNT}, and any outliers."
            )
            note = Notice("dropped_frames_mismatch", text, **counts, n_dropped=dropped)
            series = warned(series, [note])
        return series, dropped
    if scanned is not None and scanned > n_rows:
        lacks = f"it has {n_rows} frames, and the scan {scanned}"
        accounted = "outliers" in series.provenance or history.n_deleted == 0
        if history.writer == names.XCPD and (accounted or history.n_frames == n_rows):
            doubt = (
                f"{lacks}, so the events were placed as if XCP-D had removed the first "
                f"{scanned - n_rows}. Confirm or correct that number {_GIVE_COUNT}."
            )
            return _noted(series, clock_doubt=doubt), scanned - n_rows
        doubt = (
            f"{lacks}. If the first ones were removed, events fall late: give their number "
            f"{_GIVE_COUNT}. If others were, {_NEIGHBOURS}: {_GIVE_FLAGS}."
        )
        return warned(series, [Notice("shorter_than_scan", f"{source}: {doubt}", **counts)]), 0
    if scanned != n_rows and history.resembles:
        doubt = (
            f"{TOOLS[history.resembles]} may have removed dummy frames, and then every event "
            f"is placed too late. Give their number, even if it is 0 {_GIVE_COUNT}."
        )
        return _noted(series, clock_doubt=doubt), 0
    return series, 0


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
        source = str(outliers)
        table = _cells(Path(outliers))
    else:
        source = "The outliers"
        table = pd.DataFrame(outliers)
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
