"""The regressors of a model, given as one effect and its covariates or as a formula.

formulaic evaluates Python, so it gets only the text that the user gave as the formula. A table's
headings and cells reach it as data, and are never joined into that text.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.analysis.design.coding import in_order, level_counts, levels_of
from fmri_varme.core.arrays import Floats
from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice

MEAN = "mean"
_NAME = re.compile(r"""`([^`]+)`|"[^"]*"|'[^']*'|([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))""")
_AS_CATEGORIES = re.compile(r"C\(\s*(?:`([^`]+)`|(\w+))\s*[,)]")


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
    column = rows[effect]
    levels = levels_of(rows[effect])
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


class ModelFormula:
    """A formula, such as "group * age + sex", and the term of it that is tested."""

    def __init__(
        self, text: str, effect: str | None, headings: Collection[str], source: str
    ) -> None:
        import formulaic

        self.text = text
        self.source = source
        self._headings = headings
        try:
            self._parsed: Any = formulaic.Formula(text)
        except Exception as error:  # the parser raises Python's own errors too
            raise self._failure(error) from error
        if not isinstance(self._parsed, formulaic.SimpleFormula) or "1" not in map(
            str, self._parsed
        ):
            raise InputError(
                f"The formula {text!r} has an outcome, several parts or no intercept. Give only "
                "the terms, as in 'group * age + sex'."
            )
        self._terms = {_name(term): term for term in self._parsed if str(term) != "1"}
        factors = [factor for term in self._terms.values() for factor in term.factors]
        self.columns = list(dict.fromkeys(name for f in factors for name in self._columns_in(f)))
        self.categorical = [a or b for f in factors for a, b in _AS_CATEGORIES.findall(f.expr)]
        self.effect = self._choose(effect)
        self.others = [name for name in self._terms if name != self.effect]

    def _failure(self, error: Exception) -> InputError:
        cause = str(error).partition("\n")[0]
        return InputError(
            f"The formula {self.text!r} cannot be applied to {self.source} ({cause}). Write it as "
            "in 'group * age + sex', with `backticks` round a name that holds spaces or signs."
        )

    def _columns_in(self, factor: Any) -> list[str]:
        if factor.eval_method.value == "lookup":
            return [factor.expr]
        names = (quoted or bare for quoted, bare in _NAME.findall(factor.expr))
        return [name for name in names if name in self._headings]

    def _choose(self, effect: str | None) -> str:
        if effect == MEAN or not (effect or self._terms):
            return MEAN
        found = list(self._terms)
        if effect is not None:
            wanted = {_bare(part) for part in effect.split(":")}
            found = [k for k in found if {_bare(part) for part in k.split(":")} == wanted]
        if len(found) != 1:
            raise InputError(
                f"The formula {self.text!r} has the terms {listing(self._terms)}. Name one of "
                f"them as the effect (--effect), or give {MEAN!r} for the group mean."
            )
        return found[0]

    def regressors(self, rows: pd.DataFrame, contrast: Sequence[str]) -> Regressors:
        """The columns that formulaic makes of `rows`, which are `typed`."""
        if self.effect == MEAN:
            matrix = self._matrix(rows).drop(columns="Intercept")
            held = {name: v.to_numpy(dtype=float) - v.mean() for name, v in matrix.items()}
            return Regressors(held, {"Intercept": np.ones(len(rows))}, "the group mean")
        term = self._terms[self.effect]
        if contrast:
            factor, name = self._contrasted(term, rows, contrast)
            rows = rows.assign(**{name: with_reference(rows[name], contrast, self.source)})
        matrix = self._matrix(rows)
        columns = {name: values.to_numpy(dtype=float) for name, values in matrix.items()}
        names = [list(columns)[k] for k in matrix.model_spec.term_indices[term]]
        words = f"the term {self.effect}"
        if contrast:
            names = [name for name in names if f"{factor.expr}[T.{contrast[0]}]" in name]
            words += f", {contrast[0]} minus {contrast[1]}"
        elif len(names) == 1:
            words = f"the coefficient {names[0]}"
        if not names:
            raise InputError(
                f"The formula {self.text!r} gives {words} no column of its own. Include the main "
                "effects, as 'a * b' does, in their default coding."
            )
        tested = {name: columns.pop(name) for name in names}
        return Regressors(columns, tested, words, self._conditions(term))

    def _contrasted(self, term: Any, rows: pd.DataFrame, contrast: Sequence[str]) -> Any:
        """The term's factor that has the contrast's levels, and its column."""
        pairs = [(factor, name) for factor in term.factors for name in self._columns_in(factor)]
        fitting = [pair for pair in pairs if set(contrast) <= set(levels_of(rows[pair[1]]))]
        if len(fitting) > 1 or not pairs:
            raise InputError(
                f"{self.source}: the contrast does not single out one column of {self.effect}. "
                "Give each column's levels names of their own."
            )
        return (fitting or pairs)[0]

    def _matrix(self, rows: pd.DataFrame) -> Any:
        try:
            with np.errstate(all="ignore"):
                matrix = self._parsed.get_model_matrix(rows, context={}, na_action="raise")
            if not np.isfinite(matrix.to_numpy(dtype=float)).all():
                raise ValueError("it gives values that are not finite")
        except Exception as error:  # a formula can call any function
            raise self._failure(error) from error
        return matrix

    def _conditions(self, term: Any) -> list[Notice]:
        wider = [k for k, other in self._terms.items() if set(term.factors) < set(other.factors)]
        text = (
            f"{self.effect} is also in {listing(wider)}, so it is tested where the other columns "
            "there are 0 or at their reference level. For its effect at their mean, write "
            "center(age) for a number and C(site, Sum) for categories."
        )
        note = Notice("effect_in_interaction", text, effect=self.effect, terms=wider)
        return [note] if wider else []


def _name(term: Any) -> str:
    return ":".join(factor.expr for factor in term.factors)


def _bare(factor: str) -> str:
    """A factor without what only says how to code it, so that "site" finds "C(site)"."""
    factor = re.sub(r"[\s`]", "", factor)
    return re.sub(r"^(?:C|center|scale)\(([^,()]+)(,.*)?\)$", r"\1", factor)
