"""Task events: reading them, modelling their responses, and keeping one condition's frames."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.imaging.files.text import (
    is_numeric,
    numeric_column,
    read_text,
    table_rows,
    typed_table,
)
from fmri_varme.imaging.limits import MAX_VALUES, check_limit
from fmri_varme.imaging.series import (
    RegionSeries,
    check_lag_pairs,
    processing_of,
    series_source,
    warned,
)
from fmri_varme.layouts import companions

TASK_MODELS = ("canonical", "fir")
FIR_TAIL = 18.0  # seconds after an event's end in which its response is still modelled
_COLUMNS = ["onset", "duration", "weight", "trial_type"]
_SLACK = 1e-6  # seconds, so that rounding never moves a frame across an onset


def read_events(events: Any) -> pd.DataFrame:
    """Read task events.

    Parameters
    ----------
    events : str, Path, DataFrame or a list of them
        A BIDS ``events.tsv``, an HCP ``EVs`` folder, or FSL three-column files, each of which is
        a condition named after the file.

    Returns
    -------
    DataFrame
        ``onset`` and ``duration`` in seconds, ``weight`` and ``trial_type``.
    """
    if isinstance(events, pd.DataFrame):
        return _checked(events, "The events", "task")
    if isinstance(events, str | os.PathLike):
        path = Path(events)
        if not path.is_dir():
            return _read_file(path)
        events = companions.condition_files(path)
        if not events:
            raise InputError(f"{path}: no event files (*.txt) here. Give the run's EVs folder.")
    if not isinstance(events, Sequence) or not events:
        raise InputError("Give the events as a file, a folder, a DataFrame or a list of files.")
    tables = [read_events(one) for one in events]
    return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)


def _read_file(path: Path) -> pd.DataFrame:
    # A condition that never occurred, such as an error, has an empty file.
    if (path.is_file() and path.stat().st_size == 0) or not read_text(path).strip():
        return _checked(pd.DataFrame(columns=_COLUMNS), path, path.stem)
    grid, rows = table_rows(path)
    first = [cell for cell in rows[0][1] if cell]
    if not all(map(is_numeric, first)):
        return _checked(typed_table(grid, rows[0][1], rows[1:], ["trial_type"]), path, "task")
    if len(first) != 3:
        raise InputError(
            f"{path}: an event file without a header has three columns (onset, duration, weight), "
            f"but this has {len(first)}."
        )
    return _checked(typed_table(grid, _COLUMNS[:3], rows, ()), path, path.stem)


def _checked(table: pd.DataFrame, source: object, default_type: str) -> pd.DataFrame:
    table = table.rename(columns=lambda name: str(name).lower().replace(" ", "_"))
    table = table.loc[:, ~table.columns.duplicated()].reset_index(drop=True)
    if not {"onset", "duration"} <= set(table.columns):
        raise InputError(
            f"{source}: events need the columns onset and duration, in seconds, "
            f"but there are only {listing(table.columns)}."
        )
    if "weight" not in table:
        table["weight"] = table.get("modulation", 1.0)
    result = pd.DataFrame({name: numeric_column(table, name, source) for name in _COLUMNS[:3]})
    result["duration"] = result["duration"].fillna(0)  # BIDS allows an unknown duration
    bad = np.flatnonzero(~(result.abs() < 1e9).all(axis=1) | (result["duration"] < 0))
    if bad.size:
        raise InputError(
            f"{source}: event {bad[0] + 1} has a missing or impossible onset, duration or weight."
        )
    kinds = table.get("trial_type", [default_type] * len(table))
    result["trial_type"] = ["n/a" if pd.isna(kind) else str(kind) for kind in kinds]
    return result[result["weight"] != 0]  # FSL's placeholder for no event is 0 0 0


def _frame_times(
    series: RegionSeries, events: pd.DataFrame
) -> tuple[NDArray[np.float64], list[str]]:
    """Each frame's time on the events' clock, and a warning if the events overrun it."""
    source = series_source(series)
    if series.tr is None:
        raise InputError(f"{source}: events are in seconds, so give the TR (tr=, or --tr).")
    times = processing_of(series).start_time + series.tr * np.arange(len(series.values))
    late, end = int((events["onset"] > times[-1] + series.tr).sum()), times[-1] + series.tr
    if late == len(events):
        raise InputError(
            f"{source}: no event begins within the run's {end:g} s. "
            "Check that the events are this run's, and in seconds."
        )
    note = f"{source}: {late} events begin after the run's {end:g} s. Check the TR and the events."
    return times, [note] if late else []


def task_regressors(
    series: RegionSeries, events: Any, model: str
) -> tuple[dict[str, NDArray[np.float64]], list[str]]:
    """Return the regressors of every condition's response, by name, and any warnings."""
    table = read_events(events)
    times, notes = _frame_times(series, table)
    check_limit("The events", len(table) * len(times), MAX_VALUES, "events times frames")
    regressors = {}
    for kind, trials in table.groupby("trial_type"):
        since = times[:, None] - trials["onset"].to_numpy()
        durations, weights = trials["duration"].to_numpy(), trials["weight"].to_numpy()
        if model == "canonical":
            regressors[f"task_{kind}"] = _canonical(since, durations) @ weights
            continue
        tr = times[1] - times[0]
        lags = np.floor((since + _SLACK) / tr)
        within = since < durations + FIR_TAIL
        for lag in np.unique(lags[within & (lags >= 0)]):
            regressors[f"task_{kind}_lag{lag:.0f}"] = ((lags == lag) & within) @ weights
            check_limit("The FIR model", len(regressors) * len(times), MAX_VALUES, "values")
    return regressors, notes


def _canonical(since: NDArray[np.float64], durations: NDArray[np.float64]) -> NDArray[np.float64]:
    """SPM's double-gamma response to each event (frames, events), integrated exactly."""
    from scipy.special import gammainc

    after, ended = np.maximum(since, 0), np.maximum(since - durations, 0)
    response = np.zeros_like(since)
    for shape, height in ((6, 1.0), (16, -1 / 6)):
        block = gammainc(shape, after) - gammainc(shape, ended)
        impulse = after ** (shape - 1) * np.exp(-after) / math.gamma(shape)
        response += height * np.where(durations > 0, block, impulse)
    return response


def select_condition(
    series: RegionSeries, events: Any, condition: str | Sequence[str], *, delay: float = 5.0
) -> RegionSeries:
    """Censor every frame outside a condition's blocks. Denoise the whole run first.

    Parameters
    ----------
    series : RegionSeries
        It must have a TR.
    events : str, Path, DataFrame or a list of them
        Anything that `read_events` takes.
    condition : str or sequence of str
        A ``trial_type``, or an EV file's name without its ending.
    delay : float
        Seconds by which the BOLD response follows the task. A frame is kept from
        ``onset + delay`` up to, but not including, ``onset + duration + delay``.

    Returns
    -------
    RegionSeries
        With the same frames, those outside the blocks being rows of NaN.
    """
    if not 0 <= delay <= 60:
        raise InputError(f"The delay is in seconds, between 0 and 60, not {delay}.")
    wanted = [condition] if isinstance(condition, str) else list(condition)
    table = read_events(events)
    blocks = table[table["trial_type"].isin([_spelled(name, table, events) for name in wanted])]
    times, notes = _frame_times(series, blocks)
    keep = np.zeros(len(times), dtype=bool)
    for onset, duration in zip(blocks["onset"], blocks["duration"], strict=True):
        since = times - onset - delay + _SLACK
        keep |= (since >= 0) & (since < duration)
    keep &= series.usable
    name = "+".join(wanted)
    pairs = check_lag_pairs(keep, f"{series_source(series)}, in the blocks of {name}")
    record = {
        "name": name,
        "delay": float(delay),
        "n_blocks": len(blocks),
        "n_frames": int(keep.sum()),
    }
    provenance = series.provenance | {"condition": record | {"n_lag_pairs": pairs}}
    values = np.where(keep[:, None], series.values, np.nan)
    return warned(replace(series, values=values, provenance=provenance), notes)


def _spelled(name: str, table: pd.DataFrame, events: Any) -> str:
    """The condition as the events spell it."""
    kinds = sorted(set(table["trial_type"]))
    matches = [name] if name in kinds else [kind for kind in kinds if kind.lower() == name.lower()]
    if len(matches) != 1:
        source = events if isinstance(events, str | os.PathLike) else "The events"
        raise InputError(f"{source}: no events of {name!r}. Choose from: {listing(kinds, 30)}.")
    return matches[0]
