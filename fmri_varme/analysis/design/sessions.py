"""Which session a result is of, and which row of a table goes with it."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fmri_varme.analysis.design import matching
from fmri_varme.analysis.design.matching import Matches, loose_key, plain_heading, subject_key
from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.layouts.identity import split_visit

SESSION = "session"
# Without case, spaces and punctuation. Of several, the one that names most sessions is used.
_HEADINGS = (
    *("sessionid", "session", "ses", "sesid", "sessionlabel", "visit", "visitid", "viscode"),
    *("eventname", "eventid", "redcapeventname", "timepoint", "wave"),
)
_ENTITY = re.compile(r"(?:^|[_/\\])ses-([^\W_]+)")
_JOINED = re.compile(r"(.+?)[_/]ses-([^\W_]+)(_.*)?")


def split(name: object) -> tuple[str, str | None]:
    """The subject and session in "sub-01_ses-2" or ("01", "2"). A plain ID has no session."""
    if isinstance(name, tuple):
        if len(name) != 2:
            raise InputError(f"A result has the key {name!r}. Give an ID, or (ID, session).")
        return str(name[0]), None if name[1] is None else str(name[1]).removeprefix("ses-")
    found = _JOINED.fullmatch(str(name).strip())
    return (found[1], found[2]) if found else split_visit(str(name))


def session_key(session: object) -> str | None:
    """The form in which sessions are compared: "ses-01" is 1, and "Year_1" is "year1"."""
    if pd.isna(session):
        return None
    return loose_key(re.sub(r"^ses[-_]", "", str(session).strip(), flags=re.I))


def labels(sessions: Sequence[str | None]) -> list[str | None]:
    """The sessions, each in the first of its spellings."""
    spelt = {session_key(session): session for session in sessions[::-1]}
    return [spelt[session_key(session)] for session in sessions]


def scan_name(subject: str, session: str | None) -> str:
    """As in "01_ses-2"."""
    return subject if session is None else f"{subject}_ses-{session}"


def identify(
    key: object, subject: str | None, details: Mapping[str, Any], folder: Path | None
) -> tuple[str | None, str | None]:
    """A result's subject and session: by the user's key, else by its record, else by its folder."""
    # ``run`` saves to sub-01/ses-2/task-rest.
    places = folder.resolve().parts[::-1][:2] if folder else ()
    name = subject if key is None else key
    if name in (None, ""):
        if not places:
            return None, None
        name = "_".join(places[::-1]) if places[0].startswith("ses-") else places[0]
    subject, session = split(name)
    return subject, session or _recorded(details) or _nearest(places)


def _recorded(details: Mapping[str, Any]) -> str | None:
    """The session in the runs' paths. Runs pooled from two have one of their own, such as "1+2"."""
    sources = (re.split(r"[/\\]", str(run.get("source"))) for run in details.get("inputs", []))
    found = {_nearest(parts[::-1][:3]) or "" for parts in sources}  # ses-2/func/file
    return "+".join(sorted(found - {""})) or None


def _nearest(names: Sequence[str]) -> str | None:
    return next((found[1] for name in names if (found := _ENTITY.search(name))), None)


def repeated(subjects: Sequence[str | None]) -> bool:
    """Whether any subject has several results."""
    keys = [subject_key(subject) for subject in subjects if subject]
    return len(set(keys)) < len(keys)


def match(
    table: pd.DataFrame,
    subjects: Sequence[str | None],
    sessions: Sequence[str | None],
    modelled: Collection[str],
    source: str,
) -> tuple[Matches, str | None]:
    """Match a table with a row per subject, or per subject and session. Also name its sessions."""
    named = [subject for subject in subjects if subject]
    column = matching.id_column(table, named, modelled, source)
    if column is None or len(named) < len(subjects):
        if repeated(subjects):
            raise InputError(
                f"{source} cannot be matched by ID, and several sessions are never matched by "
                "order. Give the table a participant_id column, and each result a subject."
            )
        return matching.match(table, subjects, modelled, source), None
    cells = table[column].dropna().astype(object)
    parts = {
        row: split(cell) if isinstance(cell, str) else (cell, None) for row, cell in cells.items()
    }
    rows_of = defaultdict(list)
    for row, (subject, _) in parts.items():
        rows_of[subject_key(subject)].append(row)
    firsts = {rows[0]: parts[rows[0]][0] for rows in rows_of.values()}
    people = list({subject_key(subject): subject for subject in named}.values())
    ids = pd.Series([firsts.get(row) for row in table.index], dtype=object, name=column)
    found = matching.by_id(ids, people, source)
    own = {
        subject_key(person): [] if row is None else rows_of[subject_key(firsts[row])]
        for person, row in zip(people, found.rows, strict=True)
    }
    offered = [own[subject_key(subject)] for subject in named]
    keys = [session_key(session) for session in sessions]
    heading, written = _sessions_in(table, column, {k: v[1] for k, v in parts.items()}, keys)
    in_table = [session_key(cell) for cell in written]
    long = any(len(rows) > 1 for rows in offered)
    # A single row that names one of its subject's sessions does not describe the others.
    if heading and (long or (repeated(named) and set(in_table) & set(keys) - {None})):
        offered = _of_session(offered, named, keys, in_table, f"{source} ({heading!r})")
        text = f"{found.how}, and the sessions in {heading!r}"
        how = Notice("by_id_and_session", text, **found.how.values, session_column=heading)
        found = replace(found, how=how)
    elif heading:
        found = replace(
            found, notes=_other_sessions(offered, named, keys, in_table, heading, source)
        )
        heading = None
    names = [scan_name(*scan) if heading else scan[0] for scan in zip(named, sessions, strict=True)]
    if twice := [name for name, rows in zip(names, offered, strict=True) if len(rows) > 1]:
        remedy = "" if heading else ", or tell them apart in a session_id column"
        raise InputError(
            f"{source} has several rows for {listing(dict.fromkeys(map(subject_key, twice)))}. "
            f"Keep one{remedy}."
        )
    chosen = [rows[0] if rows else None for rows in offered]
    shown = {row: str(cell).strip() for row, cell in cells.items()}
    if heading not in (None, column):
        shown = {row: f"{text} {written[row]}" for row, text in shown.items()}
    taken = set(chosen)
    spare = [text for row, text in shown.items() if row not in taken]
    return replace(found, rows=chosen, ids=[shown.get(r) for r in chosen], spare=spare), heading


def _sessions_in(
    table: pd.DataFrame, ids: str, within: dict[int, str | None], keys: list[str | None]
) -> tuple[str | None, list[Any]]:
    """The column that tells sessions, and its cells. IDs such as sub-01_ses-2 tell their own."""
    if any(within.values()):
        return ids, [within.get(row) for row in table.index]
    found = [name for known in _HEADINGS for name in table if plain_heading(name) == known]
    if not found:
        return None, []
    best = max(found, key=lambda name: len(set(keys) & set(map(session_key, table[name].dropna()))))
    return best, list(table[best])


def _of_session(
    offered: list[list[int]],
    subjects: list[str],
    keys: list[str | None],
    in_table: list[str | None],
    source: str,
) -> list[list[int]]:
    """Of each result's rows, those of its session."""
    scans = list(zip(offered, subjects, keys, strict=True))
    if unknown := [subject for rows, subject, key in scans if key is None and len(rows) > 1]:
        raise InputError(
            f"{source} has several rows for {listing(unknown)}, whose results are of no one known "
            "session. Keep one row each, or put the session in the folders' names, as ses-2."
        )
    return [[row for row in rows if key in (None, in_table[row])] for rows, _, key in scans]


def _other_sessions(
    offered: list[list[int]],
    subjects: list[str],
    keys: list[str | None],
    in_table: list[str | None],
    heading: str,
    source: str,
) -> list[Notice]:
    other = [
        subject
        for rows, subject, key in zip(offered, subjects, keys, strict=True)
        if rows and key and in_table[rows[0]] not in (None, key)
    ]
    other = list(dict.fromkeys(other))
    text = (
        f"{source} has one row per subject, which was used although {heading!r} names another "
        f"session than the result's for {listing(other)}. Check that it applies."
    )
    note = Notice("row_of_other_session", text, source=source, column=heading, subjects=other)
    return [note] if other else []
