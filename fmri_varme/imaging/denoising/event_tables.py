"""Event files as they were written, and the choice of conditions among them."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice, reworded
from fmri_varme.imaging.files.text import (
    is_blank,
    is_numeric,
    numeric_column,
    table_rows,
    typed_table,
)
from fmri_varme.layouts import companions, hcp

COLUMNS = ["onset", "duration", "weight", "trial_type"]
_NO_EVENT = pd.DataFrame([[0, 0, 0]], columns=COLUMNS[:3])  # as FSL writes it
_LIKE_TRIAL_TYPE = ("condition", "trialtype", "trial-type", "event_type", "type")


def all_rows(events: Any) -> pd.DataFrame:
    """Every row, with its gaps, its ``source`` and ``row``, and whether it is switched ``off``."""
    if isinstance(events, pd.DataFrame):
        return _checked(events, "The events", "task")
    if isinstance(events, str | os.PathLike):
        path = Path(events)
        if not path.is_dir():
            return _read_file(path)
        if not (files := companions.condition_files(path)):
            raise InputError(f"{path}: no event files (*.txt) here. Give the run's EVs folder.")
        table = all_rows(files)
        spare = hcp.outside_model(set(table["trial_type"]))
        return table.assign(spare=table["trial_type"].isin(spare))
    if not isinstance(events, Sequence) or not events:
        raise InputError("Give the events as a file, a folder, a DataFrame or a list of files.")
    tables = [all_rows(one) for one in events]
    return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)


def of_conditions(table: pd.DataFrame, wanted: Sequence[str]) -> tuple[pd.DataFrame, list[Notice]]:
    """The rows of the named conditions, and a warning for those that are only spelled otherwise."""
    kinds = table["trial_type"]
    taken = kinds.isin([_spelled(str(name), table) for name in wanted])
    alike = ~taken & kinds.map(_folded).isin({_folded(kind) for kind in kinds[taken]})
    spellings = sorted(set(kinds[alike]))
    fault = Notice(
        "events_spelled_otherwise",
        f"left out, being of {listing(spellings)}. If that is the same condition, "
        "mend the spelling or name both",
        spellings=spellings,
    )
    return table[taken], named_rows(table[alike], fault)


def timed(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """The events that took place at a known time, and a warning for those whose time is not."""
    table = table[~table["off"]]
    unknown = table["onset"].isna()
    notes = named_rows(
        table[unknown], Notice("events_without_onset", "left out, for an onset of n/a")
    )
    return table[~unknown], notes


def named_rows(rows: pd.DataFrame, fault: Notice) -> list[Notice]:
    """`fault`, as a warning for each file that these rows come from."""
    notes = []
    for source, own in rows.groupby("source", sort=False):
        numbers = own["row"].tolist()
        which = f"events {listing(numbers)} were" if len(own) > 1 else f"event {numbers[0]} was"
        notes.append(reworded(fault, f"{source}: {which} {fault}.", source=source, rows=numbers))
    return notes


def sources(rows: pd.DataFrame) -> str:
    """What to call these rows' files in a message."""
    return listing(dict.fromkeys(rows["source"]), 2) or "The events"


def _read_file(path: Path) -> pd.DataFrame:
    if is_blank(path):  # a condition that never occurred, such as an error
        return _checked(_NO_EVENT, path, path.stem)
    grid, rows = table_rows(path)
    first = [cell for cell in rows[0][1] if cell]
    if not all(map(is_numeric, first)):
        table = _checked(typed_table(grid, rows[0][1], rows[1:], True), path, "task")
        return table if len(table) else _checked(_NO_EVENT, path, "task")
    if len(first) != 3:
        raise InputError(
            f"{path}: an event file without a header has three columns (onset, duration, weight), "
            f"but this has {len(first)}."
        )
    table = _checked(typed_table(grid, COLUMNS[:3], rows, ()), path, path.stem)
    return table.assign(off=table["weight"] == 0)  # in FSL's files a weight is also a switch


def _checked(table: pd.DataFrame, source: object, default_type: str) -> pd.DataFrame:
    table = table.rename(columns=lambda name: "_".join(str(name).lower().split()))
    table = table.loc[:, ~table.columns.duplicated()].reset_index(drop=True)
    if not {"onset", "duration"} <= set(table.columns):
        raise InputError(
            f"{source}: events need the columns onset and duration, in seconds, "
            f"but there are only {listing(table.columns)}."
        )
    if "weight" not in table:
        table["weight"] = table.get("modulation", 1.0)
    result = pd.DataFrame({name: numeric_column(table, name, source) for name in COLUMNS[:3]})
    bad = np.flatnonzero((result.abs() >= 1e9).any(axis=1) | (result["duration"] < 0))
    if bad.size:
        raise InputError(
            f"{source}: event {bad[0] + 1} has an impossible onset, duration or weight. Mend it."
        )
    kinds = table.get("trial_type", [default_type] * len(table))
    unread = [name for name in _LIKE_TRIAL_TYPE if name in table and "trial_type" not in table]
    return result.assign(
        trial_type=["n/a" if pd.isna(kind) else str(kind).strip() for kind in kinds],
        source=str(source),
        row=result.index + 1,
        off=(result == 0).all(axis=1),
        spare=False,  # shipped by HCP, but not in its model
        untyped=bool(unread),
    )


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+|\.$", "", unicodedata.normalize("NFKC", name).casefold())


def _spelled(name: str, table: pd.DataFrame) -> str:
    """The condition as the events spell it."""
    kinds = sorted(set(table["trial_type"]))
    matches = [name] if name in kinds else [k for k in kinds if _folded(k) == _folded(name)]
    if len(matches) != 1:
        untyped = table["untyped"].any()
        hint = " Conditions are read from a column called trial_type." if untyped else ""
        raise InputError(
            f"{sources(table)}: no events of {name!r}. Choose from: {listing(kinds, 30)}.{hint}"
        )
    return matches[0]
