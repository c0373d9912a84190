"""Task events: reading them, modelling their responses, and keeping one condition's frames."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.errors import DataWarning, InputError, Notice
from fmri_varme.imaging.denoising.event_tables import (
    COLUMNS,
    all_rows,
    named_rows,
    of_conditions,
    sources,
    timed,
)
from fmri_varme.imaging.limits import MAX_VALUES, check_limit
from fmri_varme.imaging.series import (
    RegionSeries,
    check_lag_pairs,
    processing_of,
    series_source,
    warned,
)
from fmri_varme.imaging.timing import check_clock

TASK_MODELS = ("canonical", "fir")
FIR_TAIL = 18.0  # seconds after an event's end in which its response is still modelled
_UNKNOWN = {"duration": 0.0, "weight": 1.0}
_SLACK = 1e-6  # seconds, so that rounding never moves a frame across an onset
# What became of some rows of events. Each completes "event 3 was ...".
_INSTANT = Notice("events_taken_as_instant", "modelled as instant, for a duration of n/a")
_UNWEIGHTED = Notice("events_without_weight", "given a weight of 1, for one of n/a")
_UNTYPED = Notice("events_without_type", "taken as one condition: no column is trial_type")
_NO_BLOCK = Notice("events_without_duration", "left out, for a duration of 0 or n/a")
_SWITCHED_OFF = Notice("events_switched_off", "left out, for a weight of 0")
_WEIGHTLESS = Notice("events_with_zero_weight", "kept, despite a weight of 0")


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
        ``onset`` and ``duration`` in seconds, ``weight`` and ``trial_type``. An event with no
        onset is left out, with a warning. An unknown duration is 0, and an unknown weight 1.
    """
    table, notes = timed(all_rows(events))
    for text in notes:
        warnings.warn(text, DataWarning, stacklevel=2)
    return table[COLUMNS].fillna(_UNKNOWN)


def _frame_times(
    series: RegionSeries, events: pd.DataFrame
) -> tuple[NDArray[np.float64], list[Notice]]:
    """Each frame's time on the events' clock, and warnings if the two may not agree."""
    source = series_source(series)
    if series.tr is None:
        raise InputError(f"{source}: events are in seconds, so give the TR (tr=, or --tr).")
    doubts = check_clock(series.provenance, source)
    times = processing_of(series).start_time + series.tr * np.arange(len(series.values))
    end = times[-1] + series.tr
    late = int((events["onset"] > end).sum())
    if late == len(events):
        raise InputError(
            f"{source}: no event begins within the run's {end:g} s. "
            "Check that the events are this run's, and in seconds."
        )
    if late:
        text = (
            f"{source}: {late} events begin after the run's {end:g} s. Check the TR and the events."
        )
        doubts.append(Notice("events_after_run", text, source=source, n_events=late))
    return times, doubts


def modelled_events(
    events: Any, conditions: Sequence[str] = ()
) -> tuple[pd.DataFrame, str, list[Notice]]:
    """Return the events to model, who chose them ("user", "hcp" or "all"), and any warnings."""
    rows = all_rows(events)
    chooser = "user" if conditions else "hcp" if rows["spare"].any() else "all"
    rows, notes = of_conditions(rows, conditions) if conditions else (rows[~rows["spare"]], [])
    table, untimed = timed(rows)
    if table.empty:
        raise InputError(
            f"{sources(rows)}: there is no event with an onset to model. Check that these are "
            "the run's events, or use no task model."
        )
    absent = rows[~rows["trial_type"].isin(table["trial_type"])]
    if chooser == "hcp" and len(absent):
        text = f"{sources(absent)} holds no event, so was not modelled. Check the file."
        notes.append(Notice("condition_empty", text, conditions=sorted(set(absent["trial_type"]))))
    kinds = table.groupby("trial_type")
    # A gap is no surprise in a condition that has none of that value, such as a button press.
    no_end = table["duration"].isna() & (kinds["duration"].transform("max") > 0)
    no_weight = table["weight"].isna() & (kinds["weight"].transform("count") > 0)
    notes += untimed + named_rows(table[no_end], _INSTANT)
    notes += named_rows(table[no_weight], _UNWEIGHTED)
    notes += named_rows(table[table["untyped"]], _UNTYPED)
    return table[COLUMNS].fillna(_UNKNOWN), chooser, notes


def task_regressors(
    series: RegionSeries, events: Any, model: str
) -> tuple[dict[str, NDArray[np.float64]], list[Notice]]:
    """Return the regressors of each modelled condition's response, by name, and any warnings."""
    table, _, notes = modelled_events(events)
    times, late = _frame_times(series, table)
    check_limit("The events", len(table) * len(times), MAX_VALUES, "events times frames")
    regressors = {}
    for kind, trials in table.groupby("trial_type"):
        since = times[:, None] - trials["onset"].to_numpy()
        durations = trials["duration"].to_numpy()
        weights = trials["weight"].to_numpy()
        if model == "canonical":
            regressors[f"task_{kind}"] = _canonical(since, durations) @ weights
            continue
        tr = times[1] - times[0]
        lags = np.floor((since + _SLACK) / tr)
        within = since < durations + FIR_TAIL
        for lag in np.unique(lags[within & (lags >= 0)]):
            regressors[f"task_{kind}_lag{lag:.0f}"] = ((lags == lag) & within) @ weights
            check_limit("The FIR model", len(regressors) * len(times), MAX_VALUES, "values")
    return regressors, notes + late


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
    """Keep the frames in one task condition's blocks, and censor the rest.

    Denoise the whole run first.

    Parameters
    ----------
    series : RegionSeries
        One run, which must have a TR.
    events : str, Path, DataFrame or a list of them
        A BIDS `events.tsv` or a table like it, an HCP `EVs` folder, or FSL three-column files.
    condition : str or sequence of str
        A `trial_type`, or an FSL or HCP file's name without its ending. Several are kept together.
    delay : float
        Seconds by which the BOLD response follows the task. A frame is kept from
        `onset + delay` up to, but not including, `onset + duration + delay`.

    Returns
    -------
    RegionSeries
        A copy with as many frames. Those outside the blocks are rows of NaN.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> import pandas as pd
    >>> bold = fv.simulate_bold(n_frames=150, n_regions=4, tr=2, seed=0)
    >>> series = fv.denoise(fv.RegionSeries.from_array(bold.series, tr=2))
    >>> events = pd.DataFrame(
    ...     {"onset": [0, 80, 160], "duration": 60, "trial_type": ["story", "math", "story"]}
    ... )
    >>> story = fv.select_condition(series, events, "story")
    >>> print(len(story.values), story.usable.sum())  # two blocks of 30 frames
    150 60
    """
    if not 0 <= delay <= 60:
        raise InputError(f"The delay is in seconds, between 0 and 60, not {delay}.")
    wanted = [condition] if isinstance(condition, str) else list(condition)
    blocks, notes = _blocks(events, wanted)
    times, late = _frame_times(series, blocks)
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
    return warned(replace(series, values=values, provenance=provenance), notes + late)


def _blocks(events: Any, conditions: Sequence[str]) -> tuple[pd.DataFrame, list[Notice]]:
    """The conditions' blocks, and a warning for each row of theirs that is not plainly one."""
    rows, notes = of_conditions(all_rows(events), conditions)
    table, untimed = timed(rows)
    lasting = table["duration"] > 0
    if not lasting.any():
        raise InputError(
            f"{sources(rows)}: no events of "
            f"{'+'.join(conditions)!r} have an onset and a duration, so there are too few frames. "
            "Choose a condition with blocks, or regress brief events out (task_model)."
        )
    notes += untimed + named_rows(table[~lasting], _NO_BLOCK)
    notes += named_rows(rows[rows["off"] & (rows["duration"] > 0)], _SWITCHED_OFF)
    notes += named_rows(table[lasting & (table["weight"] == 0)], _WEIGHTLESS)
    return table[lasting], notes
