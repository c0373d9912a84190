"""From a table of participants to a design matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.imaging.files.text import read_table

MEAN = "mean"
_ID_COLUMNS = ("participant_id", "subject", "subject_id", "participant", "sub", "id")


@dataclass(frozen=True, eq=False)
class Design:
    """The model across subjects. The last column of `matrix` is the one tested."""

    kept: Ints  # the subjects in it, by their place among the results
    matrix: Floats
    effect: str  # in words
    covariates: list[str]
    families: Ints | None
    table: pd.DataFrame  # the columns used, a row per kept subject
    notes: list[str]


def subject_key(subject: object) -> str:
    """The form in which IDs are compared: "sub-01" is "01", and 100307.0 is "100307"."""
    if isinstance(subject, float) and subject.is_integer():
        subject = int(subject)
    return str(subject).strip().removeprefix("sub-")


class DesignTable:
    """A participants table and the columns chosen from it, checked before any result is read."""

    def __init__(
        self,
        design: pd.DataFrame | str | Path | None,
        effect: str | None,
        covariates: Sequence[str],
        families: str | None,
    ) -> None:
        self.source = str(design) if isinstance(design, str | Path) else "The design"
        self.covariates = [covariates] if isinstance(covariates, str) else list(covariates)
        self.families = families
        if design is None and (effect not in (None, MEAN) or self.covariates or families):
            raise InputError("An effect, covariates or families need a design table. Give one.")
        self.table = None if design is None else _indexed(design)
        self.effect = MEAN if self.table is None else self._choose_effect(self.table, effect)

    @property
    def columns(self) -> list[str]:
        """The columns that the model uses."""
        tested = [] if self.effect == MEAN else [self.effect]
        return [*self.covariates, *tested, *filter(None, [self.families])]

    def _choose_effect(self, table: pd.DataFrame, effect: str | None) -> str:
        offered = [name for name in table if name not in (*self.covariates, self.families)]
        if effect is None and len(offered) > 1:
            raise InputError(
                f"{self.source} has several columns ({listing(offered)}). Name the effect to test "
                f"(--effect), or give {MEAN!r} for the group mean."
            )
        chosen = effect or (offered[0] if offered else MEAN)
        for name in (*self.covariates, self.families, None if chosen == MEAN else chosen):
            if name is not None and name not in table:
                raise InputError(
                    f"{self.source} has no column {name!r}. It has {listing(list(table))}."
                )
        if chosen in (*self.covariates, self.families):
            raise InputError(f"{chosen!r} is the effect, so it cannot also be held fixed.")
        return chosen

    def build(self, subjects: Sequence[str | None], *, drop_missing: bool) -> Design:
        """Match the table to `subjects`, in which None is a result without an ID."""
        names = [name or f"result {number}" for number, name in enumerate(subjects, 1)]
        rows, notes = self._rows(subjects)
        absent = np.asarray(rows.index.isna())
        rows = rows[list(dict.fromkeys(self.columns))].reset_index(drop=True)
        rows = rows.mask(rows.isin([np.inf, -np.inf]))
        gaps = {"no row": absent}
        gaps |= {f"no value of {name!r}": rows[name].isna().to_numpy() & ~absent for name in rows}
        for what, lacking in gaps.items():
            if lacking.any():
                who = listing([name for name, lacks in zip(names, lacking, strict=True) if lacks])
                text = f"{self.source} has {what} for {who}."
                if not drop_missing:
                    raise InputError(
                        f"{text} Complete it, or leave such subjects out with drop_missing "
                        "(--drop-missing)."
                    )
                notes.append(f"{text} They are left out.")
        kept = np.flatnonzero(~np.any(list(gaps.values()), axis=0))
        rows = rows.iloc[kept].reset_index(drop=True)
        matrix, effect = self._matrix(rows)
        families = None if self.families is None else pd.factorize(rows[self.families])[0]
        return Design(kept, matrix, effect, self.covariates, families, rows, notes)

    def _rows(self, subjects: Sequence[str | None]) -> tuple[pd.DataFrame, list[str]]:
        """A row per subject. One that the table lacks has a missing index."""
        table = pd.DataFrame(index=range(len(subjects))) if self.table is None else self.table
        has_ids = table.index.name is not None
        if has_ids and all(subjects):
            keys = [subject_key(subject) for subject in subjects]
            twice = [key for key in table.index[table.index.duplicated()] if key in keys]
            if twice:
                raise InputError(f"{self.source} has several rows for {listing(twice)}. Keep one.")
            rows = table[~table.index.duplicated()].reindex(keys)
            return rows.set_axis(rows.index.where(rows.index.isin(table.index))), []
        if len(table) != len(subjects):
            raise InputError(
                f"{self.source} has {len(table)} rows for {len(subjects)} results, and they "
                "cannot be matched by ID. Give the table a participant_id column, and each result "
                "a subject."
            )
        by_order = f"{self.source} was matched to the results by row order, not by subject ID."
        return table, [by_order] if self.table is not None and (has_ids or any(subjects)) else []

    def _matrix(self, rows: pd.DataFrame) -> tuple[Floats, str]:
        ones = {"the mean": np.ones(len(rows))}
        held = {k: v for name in self.covariates for k, v in self._coded(rows[name]).items()}
        if self.effect == MEAN:
            columns, words = held | ones, "the group mean"
        elif len(tested := self._coded(rows[self.effect])) == 1:
            columns, words = ones | held | tested, next(iter(tested))
        else:
            raise InputError(
                f"{self.source}: {self.effect!r} has {len(tested) + 1} levels. Test a number, or "
                "two groups."
            )
        matrix = np.column_stack(list(columns.values()))
        if len(matrix) < matrix.shape[1] + 2:
            raise InputError(
                f"{len(matrix)} subjects are too few for a model with {matrix.shape[1]} term(s). "
                f"Give at least {matrix.shape[1] + 2}."
            )
        unit = matrix / np.linalg.norm(matrix, axis=0)
        for count, name in enumerate(columns, 1):
            if np.linalg.matrix_rank(unit[:, :count], tol=1e-8) < count:
                raise InputError(
                    f"{self.source} is rank deficient: {name} follows from "
                    f"{listing(list(columns)[: count - 1])}. Leave one of them out."
                )
        return matrix, words

    def _coded(self, column: pd.Series) -> dict[str, Floats]:
        """Centred regressors by name: a number itself, or each level against the first."""
        levels = sorted(column.astype(str).unique())
        if len(levels) < 2:
            raise InputError(
                f"{self.source} is rank deficient: {column.name!r} is the same for all "
                f"{len(column)} subjects. Leave it out."
            )
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
        if not np.isnan(numbers).any():
            return {f"the slope on {column.name}": numbers - numbers.mean()}
        if np.isnan(numbers).mean() < 0.5 and len(levels) > 2:
            raise InputError(
                f"{self.source}: {column.name!r} holds numbers, but also "
                f"{column[np.isnan(numbers)].iloc[0]!r}. Mend it, or write n/a for a missing value."
            )
        coded = {level: (column.astype(str) == level).to_numpy(dtype=float) for level in levels[1:]}
        return {f"{column.name}: {k} minus {levels[0]}": v - v.mean() for k, v in coded.items()}


def _indexed(design: pd.DataFrame | str | Path) -> pd.DataFrame:
    """The table, with a named index of subject IDs if it has any."""
    table = read_table(design, text=_ID_COLUMNS) if isinstance(design, str | Path) else design
    table = pd.DataFrame(table).rename(columns=str)
    by_name = {name.lower(): name for name in table}
    if found := [by_name[name] for name in _ID_COLUMNS if name in by_name]:
        table = table.set_index(found[0])
    elif str(table.index.name).lower() not in _ID_COLUMNS and table.index.dtype.kind in "iu":
        return table.reset_index(drop=True)
    return table.set_axis(pd.Index([subject_key(key) for key in table.index], name="subject"))
