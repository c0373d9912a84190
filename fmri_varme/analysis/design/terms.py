"""The regressors of a model that is given as one effect and its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fmri_varme.analysis.design.coding import in_order, level_counts, levels_of
from fmri_varme.core.arrays import Floats
from fmri_varme.errors import InputError, Notice

MEAN = "mean"


@dataclass(frozen=True, eq=False)
class Regressors:
    """The columns of a design matrix, by name."""

    held: dict[str, Floats]
    tested: dict[str, Floats]
    effect: str  # in words
    notes: list[Notice] = field(default_factory=list)


def with_reference(column: pd.Series, contrast: Sequence[str], source: str) -> pd.Series:
    """Make the second level of `contrast` the one that the others are measured from."""
    levels = levels_of(column)
    if not set(contrast) <= set(levels):
        has = f"has {level_counts(column)}. Name two of them"
        if not levels:
            has = "is read as a number. Mark it as categorical (--categorical)"
        raise InputError(
            f"{source}: the contrast is {' minus '.join(contrast)}, but {column.name!r} {has}."
        )
    return column.cat.reorder_categories(sorted(levels, key=lambda level: level != contrast[1]))


def plain_regressors(
    rows: pd.DataFrame, effect: str, covariates: list[str], contrast: Sequence[str], source: str
) -> Regressors:
    """An intercept and centred columns, so that the intercept is the group mean."""
    ones: dict[str, Floats] = {"the mean": np.ones(len(rows))}
    held = {k: v for name in covariates for k, v in _centred(rows[name]).items()}
    if effect == MEAN:
        return Regressors(held, ones, "the group mean")
    column, levels = rows[effect], levels_of(rows[effect])
    if contrast:
        others = _centred(with_reference(column, contrast, source))
        words = f"{effect}: {contrast[0]} minus {contrast[1]}"
        tested = {words: others.pop(words)}
        return Regressors(ones | held | others, tested, words)
    if len(levels) == 2:
        # The sign of a difference between two groups is a promise, whatever order was declared.
        column = column.cat.reorder_categories(in_order(levels))
    tested = _centred(column)
    words = next(iter(tested)) if len(tested) == 1 else f"any difference by {effect}"
    return Regressors(ones | held, tested, words)


def _centred(column: pd.Series) -> dict[str, Floats]:
    """A number itself, or each level against the first."""
    if levels := levels_of(column):
        coded = {f"{column.name}: {k} minus {levels[0]}": column == k for k in levels[1:]}
    else:
        coded = {f"the slope on {column.name}": column}
    return {name: v.to_numpy(dtype=float) - v.mean() for name, v in coded.items()}
