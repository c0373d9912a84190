"""Whether events can be a run's own, and in seconds from its first frame. The rules are ours.

`events` are the rows to be used, and `listed` all those of their files, which show the whole
design. Both have an onset and a duration in every row. `end` is the run's end in seconds.
"""

from pathlib import Path

import pandas as pd

from fmri_varme.display import counted, listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.denoising.event_tables import sources
from fmri_varme.layouts.names import entities

RESPONSE = 32.0  # seconds: the length of SPM's canonical response
_FEWEST_PER_RESTART = 8  # of the orders of 8 events, only 247 in 40,320 go back just once
_UNITS = "Give onsets and durations in seconds from the first frame, not in scans or milliseconds"


def check_events(
    events: pd.DataFrame, listed: pd.DataFrame, source: str, tr: float, end: float
) -> list[Notice]:
    """Refuse events that cannot be this run's in seconds, and warn of those that may not be."""
    _refuse_impossible(events, source, end)
    return [
        *_named_for_another(events, source),
        *_like_afni(events, end),
        *_outside(events, listed, source, end),
        *_ending_early(listed, source, tr, end),
        *_outlasting(events, source, end),
        *(_of_several_runs(events) or _overlapping(events, tr)),
    ]


def within_run(events: pd.DataFrame, end: float) -> pd.Series:
    """Which events have a response that can fall in the run."""
    return (events["onset"] <= end) & (events["onset"] + events["duration"] > -RESPONSE)


def _refuse_impossible(events: pd.DataFrame, source: str, end: float) -> None:
    onsets = events["onset"]
    run = f"{source} lasts {end:g} s"
    # In milliseconds, all but the first tenth of a design lies beyond 100 times the run's end.
    if not within_run(events, end).any() or (onsets > 100 * end).mean() > 0.5:
        text = (
            f"{sources(events)}: the onsets go from {onsets.min():g} to {onsets.max():g}, but "
            f"{run}. {_UNITS}, and check that the events are this run's."
        )
        raise InputError(Notice("events_outside_run", text, source=source))
    # The last event may be given any length, to mean the rest of the run.
    endless = events[(events["duration"] > 2 * end) & (onsets < onsets.max())]
    if len(endless):
        first = endless.iloc[0]
        text = (
            f"{first['source']}: event {first['row']} has a duration of {first['duration']:g}, "
            f"but {run}. {_UNITS}."
        )
        raise InputError(Notice("event_longer_than_run", text, source=source))


def _named_for_another(events: pd.DataFrame, source: str) -> list[Notice]:
    own = entities(Path(source))
    notes = []
    for file in events["source"].unique():
        named = entities(Path(file))
        keys = [key for key in ("sub", "ses", "task", "run") if key in own and key in named]
        if other := [key for key in keys if own[key].lstrip("0") != named[key].lstrip("0")]:
            text = (
                f"{source} was given the events {file}, whose name has another {listing(other)}. "
                "Unless the timing is the same, give each run its own, in the order of the series."
            )
            notes.append(Notice("events_of_another_run", text, source=source, entities=other))
    return notes


def _like_afni(events: pd.DataFrame, end: float) -> list[Notice]:
    """A file's only row of three unnamed numbers, if they could be three onsets in the run."""
    lone = events[events["headerless"] & ~events["source"].duplicated(keep=False)]
    rising = (lone["onset"] < lone["duration"]) & (lone["duration"] < lone["weight"])
    doubtful = lone[rising & (lone["weight"] > 1) & (lone["weight"] <= end)]
    text = (
        f"{sources(doubtful)}: one row of rising numbers was read as an onset, a duration and a "
        "weight, but may be AFNI's three onsets. If so, give each a row under the header onset, "
        "duration and trial_type. If not, write the weight as 1, which changes no result."
    )
    return [Notice("events_may_be_afni", text, source=sources(doubtful))] if len(doubtful) else []


def _outside(events: pd.DataFrame, listed: pd.DataFrame, source: str, end: float) -> list[Notice]:
    # A row that is not used may well mark something just after the last frame.
    late = listed.index[listed["onset"] > end + RESPONSE].union(events.index[events["onset"] > end])
    early = events.index[~within_run(events, end)].difference(late)
    notes = []
    for code, rows, when in (
        ("events_after_run", late, f"after the {end:g} s"),
        ("events_before_run", early, "long before the first frame"),
    ):
        if len(rows):
            text = (
                f"{sources(listed.loc[rows])}: {counted(len(rows), 'event')} would fall {when} of "
                f"{source}. {_UNITS}, and check the TR."
            )
            notes.append(Notice(code, text, source=source, n_events=len(rows)))
    return notes


def _ending_early(listed: pd.DataFrame, source: str, tr: float, end: float) -> list[Notice]:
    """Times in scans fill the first 1 / TR of a run, and leave room for more of the design."""
    listed = listed.sort_values("onset")
    reached = (listed["onset"] + listed["duration"]).cummax()
    last = reached.iloc[-1]
    longest_rest = (listed["onset"] - reached.shift(fill_value=0)).clip(lower=0).max()
    has_room = end - last > longest_rest + listed["duration"].max() + RESPONSE
    # Some tables have their onsets in scans and their durations in seconds.
    fits_as_scans = tr > 1 and (listed["onset"] * tr + listed["duration"]).max() <= end + RESPONSE
    if not (has_room and (fits_as_scans or last <= end / 2)):
        return []
    hint = f" That would fit times in scans of {tr:g} s." if fits_as_scans else ""
    text = (
        f"{sources(listed)}: the last event ends at {last:g} s, but {source} lasts {end:g} s."
        f"{hint} {_UNITS}, and check the TR and that no events are missing."
    )
    return [Notice("events_end_early", text, source=source, last=last, run_end=end)]


def _outlasting(events: pd.DataFrame, source: str, end: float) -> list[Notice]:
    """A run may stop during its last block, but not before the middle of most of them."""
    begun = events[within_run(events, end)]
    cut = begun[begun["onset"] + begun["duration"] / 2 > end]
    if 2 * len(cut) <= len(begun):
        return []
    text = (
        f"{sources(cut)}: the events go on until {(cut['onset'] + cut['duration']).max():g} s, "
        f"but {source} lasts {end:g} s. {_UNITS}."
    )
    return [Notice("events_outlast_run", text, source=source, n_events=len(cut))]


def _of_several_runs(events: pd.DataFrame) -> list[Notice]:
    """A condition whose clock starts again in another file, under a label, or in a later row."""
    kinds = events.groupby("trial_type")["onset"]
    spans = events.groupby(["trial_type", "source", "run"])["onset"].agg(["min", "max"])
    spans = spans.sort_values("min")
    parts_overlap = (spans["min"] <= spans.groupby("trial_type")["max"].shift()).any()
    # Stacked runs take most conditions back to the start a few times. In a table that is in no
    # order, every second row goes back.
    spread = kinds.transform("max") - kinds.transform("min")
    n_back = (kinds.diff() < 0).sum()
    n_restarts = (kinds.diff() < -spread / 2).sum()
    is_stacked = kinds.ngroups / 2 < n_restarts == n_back <= len(events) / _FEWEST_PER_RESTART
    if not (parts_overlap or is_stacked):
        return []
    text = (
        f"{sources(events)}: these seem to be the events of several runs, and all were laid on "
        "one. Give each run a table of its own rows, in the order of their onsets."
    )
    return [Notice("events_of_several_runs", text, source=sources(events))]


def _overlapping(events: pd.DataFrame, tr: float) -> list[Notice]:
    """Blocks that last more than a frame into the next of their own condition."""
    events = events.sort_values("onset")
    following = events.groupby("trial_type")["onset"].shift(-1)
    long = events[events["onset"] + events["duration"] > following + tr]
    if long.empty:
        return []
    kinds = sorted(set(long["trial_type"]))
    text = (
        f"{sources(long)}: in {listing(kinds)}, the next event begins before the end of "
        f"{counted(len(long), 'event')}. {_UNITS}, and check that no duration is an end time "
        "and no row is repeated."
    )
    return [Notice("events_overlap", text, conditions=kinds, n_events=len(long))]
