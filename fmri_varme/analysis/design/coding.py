"""What a column of a participants table holds: numbers or categories, and missing values."""

import re
import unicodedata
from collections.abc import Collection
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.files.text import check_decimal_commas, is_missing, is_numeric, to_number

# Not "none", which is a real answer to a question on medication.
_MISSING_WORDS = re.compile(
    r"[-–—?.]+|n\.a\.?|n\\a|nat|pending|missing|unknown|not (available|applicable|collected)"
    r"|#(div/0!|name\?|null!|num!|ref!|value!)",
    re.I,
)
_MISSING_NUMBERS = (-999, -9999, -99999, np.inf, -np.inf)
# Codes in some studies, and measurements in others.
_POSSIBLE_CODES = (-888, -777, -99, -88, -77, -9, -4, -1, 99, 555, 777, 888, 999, 9999, 99999)
_WITH_UNIT = re.compile(r"[<>~]?\s*[+-]?\d+([.,]\d+)?\s*([^\W\d]+\.?|%)?")
_OF_CATEGORIES = re.compile(r"(?<![a-z])(site|scanner|cent(er|re)|dx|diagnosis|group)(?![a-z])")
_MARK = "categorical (--categorical)"


def label(cell: object) -> str:
    """A cell as text, in which 1.0 is "1"."""
    text = str(cell).strip()
    return re.sub(r"^(-?\d+)\.0$", r"\1", text)


def lacks_value(cell: object) -> bool:
    """Whether a cell is empty, or holds a code for a missing value."""
    text = label(cell)
    if is_missing(text) or cell is None or _MISSING_WORDS.fullmatch(text):
        return True
    return is_numeric(text) and to_number(text) in _MISSING_NUMBERS


def typed(column: pd.Series, categorical: bool, source: str) -> pd.Series:
    """A column without missing values, as numbers or as a Categorical with its reference first."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    text = column.astype(object).map(label)
    numeric = text.map(is_numeric)
    if not (categorical or declared):
        if all(isinstance(cell, Real | np.bool_) for cell in column):
            return _varying(pd.to_numeric(column).astype(float), source)
        if numeric.all():
            check_decimal_commas(list(text), Path(source))
            return _varying(text.map(to_number).astype(float), source)
        _refuse_spoilt_numbers(text, numeric, source)
    levels = in_order(set(text))
    if declared:
        levels = [k for k in dict.fromkeys(map(label, column.cat.categories)) if k in levels]
    coded = pd.Series(pd.Categorical(text, levels), name=column.name)
    if len(set(map(_spelling, levels))) < len(levels):
        raise InputError(
            f"{source}: {column.name!r} has levels that differ only in case, spacing or form: "
            f"{level_counts(coded)}. Spell each one way."
        )
    return _varying(coded, source)


def _spelling(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")


def in_order(levels: Collection[str]) -> list[str]:
    """Numbered levels by size, and others by the alphabet."""
    return sorted(levels, key=to_number) if all(map(is_numeric, levels)) else sorted(levels)


def _varying(column: pd.Series, source: str) -> pd.Series:
    if column.nunique() < 2:
        raise InputError(
            f"{source} is rank deficient: {column.name!r} is the same for all {len(column)} "
            "results. Leave it out."
        )
    return column


def _refuse_spoilt_numbers(text: pd.Series, numeric: pd.Series, source: str) -> None:
    if text.nunique() <= 2:
        return
    first = text[~numeric].iloc[0]
    remedy = f"or mark the column as {_MARK}"
    if numeric.mean() > 0.5:
        raise InputError(
            f"{source}: {text.name!r} holds numbers, but also {first!r}. Mend it, write n/a for a "
            f"missing value, {remedy}."
        )
    if np.mean([bool(_WITH_UNIT.fullmatch(level)) for level in set(text)]) > 2 / 3:
        raise InputError(
            f"{source}: {text.name!r} holds numbers written as text, such as {first!r}. Write the "
            f"bare numbers, {remedy}."
        )


def levels_of(column: pd.Series) -> list[str]:
    """The categories of a `typed` column. Numbers have none."""
    return list(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else []


def level_counts(column: pd.Series) -> str:
    """As in "control (31), patient (28)"."""
    return listing((f"{k} ({(column == k).sum()})" for k in levels_of(column)), 30)


def described(column: pd.Series, centred: bool) -> str:
    """How a `typed` column enters the model."""
    if levels_of(column):
        return f"categories {level_counts(column)}"
    about = f", centred on {column.mean():.4g}" if centred else ""
    return f"a number from {column.min():g} to {column.max():g}{about}"


def cautions(column: pd.Series, source: str) -> list[Notice]:
    """Warnings about a `typed` column that may not mean what it was taken to."""
    start = f"{source}: {column.name!r}"
    where = {"source": source, "column": column.name}
    notes = []
    if levels := levels_of(column):
        if lone := [level for level in levels if (column == level).sum() == 1]:
            text = f"{start} has only one subject at {listing(lone)}. Check the spelling."
            notes.append(Notice("level_of_one_subject", text, **where, levels=lone))
        values = np.unique([to_number(level) for level in levels if is_numeric(level)])
    else:
        values = np.unique(column)
        few = values.min() >= 0 and values.max() <= min(2 * len(values), 30)
        named = _OF_CATEGORIES.search(str(column.name).lower())
        whole = len(values) > 2 and np.all(values % 1 == 0)
        if whole and (named or (few and 2 * len(values) <= len(column))):
            text = (
                f"{start} was fitted as one slope, but holds only "
                f"{listing(f'{value:g}' for value in values)}. If these number categories, mark "
                f"it as {_MARK}."
            )
            notes.append(Notice("numbers_may_be_categories", text, **where, numbers=values))
    if codes := _stray_codes(values):
        text = (
            f"{start} holds {listing(codes)}, far from its other values. If that stands for a "
            "missing value, write n/a."
        )
        notes.append(Notice("numbers_may_be_missing", text, **where, numbers=codes))
    return notes


def _stray_codes(values: np.ndarray) -> list[int]:
    others = values[~np.isin(values, _POSSIBLE_CODES)]
    if len(others) < 2:
        return []
    low, high = others.min(), others.max()
    reach = 2 * (high - low)
    return [
        code
        for code in _POSSIBLE_CODES
        if code in values and (not low - reach <= code <= high + reach or code < -1 < 0 <= low)
    ]
