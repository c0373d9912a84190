"""Which confounds are regressed, with a warning wherever that may not be what was meant."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.denoising import nuisance
from fmri_varme.imaging.denoising.confounds import MOTION, Confounds
from fmri_varme.imaging.denoising.nuisance import Regressors

DEFAULT_STRATEGY = "motion12"


class Chosen(NamedTuple):
    """The strategies that apply, the columns taken by name, and the regressors of both."""

    strategies: list[str]
    columns: list[str]
    regressors: Regressors
    notes: list[Notice]


def confound_terms(
    table: Confounds | None,
    strategy: str | Sequence[str],
    columns: list[str],
    motion_regressed: bool,
    source: str,
) -> Chosen:
    """Settle the strategy, and take its regressors and the named columns from the confounds."""
    automatic = strategy == "auto"
    parts = [] if automatic else nuisance.parse_strategy(strategy)
    notes = list(table.warnings) if table else []
    if automatic and table and not columns:
        columns = list(table.unnamed)
        if (table.has_motion or not columns) and not motion_regressed:
            parts = [DEFAULT_STRATEGY]
    if motion_regressed and any(part.startswith("motion") for part in parts):
        parts = [part for part in parts if not part.startswith("motion")]
        notes.append(_not_again(source))
    if table is None:
        if parts or columns:
            raise InputError(
                f"{source}: regressing {', '.join([*parts, *columns])} needs a confounds file. "
                "Give one, or use the strategy none."
            )
        return Chosen([], [], {}, notes)
    regressors: Regressors = {}
    for part in parts:
        regressors |= nuisance.strategy_regressors(part, table)
    named = nuisance.column_regressors(columns, table)
    has_motion = any(name.startswith(MOTION) for name in named)
    if motion_regressed and has_motion:
        named = {name: x for name, x in named.items() if not name.startswith(MOTION)}
        notes.append(_not_again(source))
    elif automatic and table.has_motion and not (parts or has_motion or motion_regressed):
        text = (
            f"{source}: motion was not regressed, because named columns replace the default "
            f"strategy. Add the strategy {DEFAULT_STRATEGY} to regress it, or none to confirm."
        )
        notes.append(Notice("motion_not_regressed", text, source=source))
    regressors |= named
    notes += _without_effect(table, regressors)
    if "compcor" in parts:
        notes += _compcor_doubts(table)
    if named:
        parts.append("columns")
    return Chosen(parts, list(named), regressors, notes)


def _not_again(source: str) -> Notice:
    text = (
        f"{source}: motion was regressed from these data already, and is not regressed again. "
        "If it was not, give motion_regressed=False (--no-motion-regressed)."
    )
    return Notice("motion_regressed_already", text, source=source)


def _without_effect(table: Confounds, regressors: Regressors) -> Iterator[Notice]:
    for file in table.files:
        names = list(file.table.columns)
        censors = "framewise_displacement" in names or file.matching("non_steady_state_outlier*")
        if not (censors or file.has_motion or regressors.keys() & names):
            remedy = "name each as a column (columns=, or --columns)"
            if nuisance.wants_tissue(None, names):
                remedy = "add tissue to the strategy"
            text = f"{file.source} was not used. To regress {listing(names)}, {remedy}."
            yield Notice("confounds_unused", text, source=file.source, columns=names)
    flat = [n for n, x in regressors.items() if not np.ptp(x) and not n.startswith(MOTION)]
    if flat:
        text = f"{table.source}: regressing {listing(flat)} removed nothing, as it never varies."
        yield Notice("confounds_constant", text, source=table.source, columns=flat)


def _compcor_doubts(table: Confounds) -> Iterator[Notice]:
    taken = nuisance.compcor_components(table)
    # Since fMRIPrep has named each tissue's components apart, a_comp_cor is the combined mask.
    if not (set(taken) <= set(table.combined_compcor) or table.matching("[cw]_comp_cor_*")):
        text = (
            f"{table.source}: {listing(taken)} were regressed, but no JSON file says that they are "
            "of the combined mask, and older fMRIPrep gives these names to CSF or white matter "
            "alone too. Keep the table's JSON file beside it, or name the columns yourself."
        )
        yield Notice("compcor_mask_unknown", text, source=table.source, columns=taken)
    if len(taken) < nuisance.N_COMPCOR:
        text = f"{table.source} has only {len(taken)} of compcor's {nuisance.N_COMPCOR} components."
        yield Notice("few_compcor_components", text, source=table.source, n_components=len(taken))
