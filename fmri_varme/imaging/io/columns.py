"""The columns of a table that are no regions: labels of runs or subjects, and frame counters."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.display import listing
from fmri_varme.errors import Guess, InputError, Notice
from fmri_varme.imaging.files.number_tables import INDEX_NAME, NumberTable
from fmri_varme.imaging.limits import MIN_LAG_PAIRS
from fmri_varme.imaging.regions import plain_name

_NUMBER = "(number|num|no|nr|id|idx|index|label)?"
_RUN = re.compile(f"(run|session|sess?){_NUMBER}")
_SUBJECT = re.compile(f"(subject|subj|participant|patient){_NUMBER}")  # SUB is the subiculum
_NUISANCE = re.compile(
    r"(mean)?(csf|wm|gm|(white|gr[ae]y)matter|gs|global(signal|mean)?|fd|framewisedisplacement"
    r"|(std)?dvars|(trans|rot)[xyz]|[at]compcor\d+)"
)
_REMEDY = (
    "If the rows are runs of one subject, number them in a column headed 'run'. Otherwise save "
    "each run as a file of its own or, if it is all one run, remove the column."
)


def split_runs(table: NumberTable, path: Path) -> list[NumberTable]:
    """Cut a table of frames by regions at each change in a column of runs or sessions.

    Columns that label or count the rows are taken out. Stacked rows that no such column explains
    are refused: their joins would pass for lag pairs, and several subjects for one.
    """
    values = table.values
    names = table.header or [""] * values.shape[1]
    titles = [name or f"number {n}" for n, name in enumerate(names, 1)]
    counters = [n for n, name in enumerate(names) if _is_counter(values[:, n], name)]
    labels = [n for n, name in enumerate(names) if _is_label(values[:, n], name)]
    counters = [n for n in counters if n not in labels]
    regions = np.setdiff1d(np.arange(len(names)), [*counters, *labels])
    if not regions.size:
        return [table]
    notes = list(table.notes)
    starts = {0}
    for title, column in [*table.labels, *((titles[n], values[:, n]) for n in labels)]:
        changes, doubts = _run_starts(title, pd.Series(column), path)
        starts.update(changes)
        notes += doubts
    parts = [slice(*ends) for ends in pairwise([*sorted(starts), len(values)])]
    for n in counters:
        if any((np.diff(_filled(values[part, n])) <= 0).any() for part in parts):
            is_long = regions.size == 1
            remedy = "Give each region a column, and each frame a row." if is_long else _REMEDY
            raise InputError(
                f"{path}: the column {titles[n]} is not a region. It counts frames, and repeats "
                f"or starts again. {remedy}"
            )
    left_out = [title for title, _ in table.labels] + [titles[n] for n in sorted(labels + counters)]
    if left_out:
        text = f"{path.name}: these columns label or count rows, and are no regions: "
        notes.append(Guess("columns_left_out", f"{text}{listing(left_out)}.", names=left_out))
    if len(parts) > 1:
        text = f"{path.name} was cut into {len(parts)} runs, where its run or session changes."
        notes.append(Guess("split_into_runs", text, n_runs=len(parts)))
    index = table.index
    if index is None and counters and np.isfinite(values[:, counters[0]]).all():
        index = values[:, counters[0]]
    if len(regions) < len(names):
        values = values.take(regions, axis=1)
    header = table.header and [names[n] for n in regions]
    whole = NumberTable(values, header, notes=tuple(notes))
    return [
        replace(whole, values=values[part], index=None if index is None else index[part])
        for part in parts
    ]


def _filled(column: NDArray[np.float64]) -> NDArray[np.float64]:
    return column[np.isfinite(column)]


def _is_counter(column: NDArray[np.float64], name: str) -> bool:
    """Whether a column rises as frame numbers or times do, and as no measured signal does."""
    with np.errstate(over="ignore"):
        steps = np.diff(_filled(column))
    if len(steps) < MIN_LAG_PAIRS or not steps.any():
        return False
    if INDEX_NAME.fullmatch(name):
        return bool(np.mean(steps >= 0) > 0.9)
    if np.mean(steps > 0) <= 0.9:
        return False
    return bool(np.isclose(steps, np.median(steps), rtol=1e-3, atol=0).mean() > 0.5)


def _is_label(column: NDArray[np.float64], name: str) -> bool:
    """Whether a column holds whole numbers that name runs or subjects, by heading or by values."""
    column = _filled(column)
    if not column.size or (column % 1).any():
        return False
    heading = plain_name(name)
    if _RUN.fullmatch(heading) or _SUBJECT.fullmatch(heading):
        return True
    return _is_stacked(column)


def _changes(column: NDArray[np.generic]) -> NDArray[np.intp]:
    return np.flatnonzero(column[1:] != column[:-1]) + 1


def _is_stacked(column: NDArray[np.generic]) -> bool:
    """Whether each of several values fills one stretch of rows, long enough to be a run."""
    lengths = np.diff([0, *_changes(column), len(column)])
    return bool(1 < len(lengths) == len(set(column)) and lengths.min() > MIN_LAG_PAIRS)


def _run_starts(title: str, labels: pd.Series, path: Path) -> tuple[list[int], list[Notice]]:
    """The rows at which a column of labels begins a new run, and any doubt about it."""
    column = labels.mask(labels == "").ffill().bfill().to_numpy()  # a censored row may be empty
    changes = _changes(column)
    heading = plain_name(title)
    if not changes.size:
        return [], []
    if _SUBJECT.fullmatch(heading) or all(re.match(r"sub-\w+$", str(cell)) for cell in column):
        raise InputError(
            f"{path}: the column {title} lists {len(set(column))} subjects, who must not be "
            "fitted as one. Save each subject's rows as a file of its own."
        )
    if _RUN.fullmatch(heading):
        if len(column) <= MIN_LAG_PAIRS * (len(changes) + 1):
            raise InputError(
                f"{path}: the column {title} changes every few rows. Sort the rows by run and "
                "then by frame or, if it does not number runs, remove it."
            )
        return changes.tolist(), []
    if not _is_stacked(column):
        return [], []
    cause = (
        f"the column {title} changes only at row {listing(changes + 1)}, as if runs were stacked"
    )
    if column.dtype.kind == "f":
        raise InputError(f"{path}: {cause}, and is not a region. {_REMEDY}")
    # Words may as well be the conditions of one run.
    text = f"{path}: {cause}, but the rows were read as one run. {_REMEDY}"
    return [], [Notice("rows_may_be_stacked", text, source=path, column=title, rows=changes + 1)]


def nuisance_notes(header: list[str] | None, path: Path) -> list[Notice]:
    """The warning, if one is due, that columns headed as confounds are taken for regions."""
    found = [name for name in header or () if _NUISANCE.fullmatch(plain_name(name))]
    text = (
        f"{path}: the columns {listing(found)} are named like confounds, but are fitted as "
        "regions. If they are confounds, move them to a file of their own (--confounds)."
    )
    return [Notice("confounds_as_regions", text, source=path, names=found)] if found else []
