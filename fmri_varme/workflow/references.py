"""``--reference``: a file for every subject, or for each the study's other subjects."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_varme.analysis.design.table import MEAN, DesignTable
from fmri_varme.analysis.storage.folder import summaries_in
from fmri_varme.analysis.subject.reference.reference import Reference, of_people
from fmri_varme.analysis.subject.reference.summaries import FEWEST_PEOPLE, Cohort
from fmri_varme.analysis.subject.result import as_result
from fmri_varme.errors import InputError
from fmri_varme.layouts.series import PARTICIPANTS
from fmri_varme.workflow.settings import OTHERS, Settings
from fmri_varme.workflow.study import Analysis

_MOST_REFERENCES = 50  # in a larger study, several families are left out at a time


def named_reference(settings: Settings) -> Reference | None:
    """The reference in the file that the settings name, if they name one."""
    return Reference.load(settings.reference) if isinstance(settings.reference, Path) else None


def first_pass(analyses: Sequence[Analysis], settings: Settings, root: Path) -> list[Analysis]:
    """With the named reference. For the others' sake, all are first fitted, and not reported."""
    if settings.reference != OTHERS:
        reference = named_reference(settings)
        return [_with_destination(one, reference=reference) for one in analyses]
    for members in _by_kind(analyses):
        _folds(members, settings, root)  # which refuses too few, before any work
    return [_with_destination(one, report=False, keeps_reference=True) for one in analyses]


def beside_the_others(
    analyses: Sequence[Analysis], settings: Settings, root: Path
) -> list[Analysis]:
    """Each finished analysis, with a reference of those of its kind that are not its relatives."""
    referred = []
    for members in _by_kind([one for one in analyses if summaries_in(one.destination.folder)]):
        cohort = Cohort.of((one.name, as_result(one.destination.folder)) for one in members)
        folds = _folds(members, settings, root)
        for fold in np.unique(folds):
            others = [
                person for person, own in zip(cohort.people, folds, strict=True) if own != fold
            ]
            reference = of_people(cohort.regions, others)
            left_out = (members[number] for number in np.flatnonzero(folds == fold))
            referred += [_with_destination(one, reference=reference) for one in left_out]
    return referred


def _with_destination(analysis: Analysis, **changes: object) -> Analysis:
    return replace(analysis, destination=replace(analysis.destination, **changes))  # type: ignore[arg-type]


def _by_kind(analyses: Sequence[Analysis]) -> list[list[Analysis]]:
    kinds = defaultdict(list)
    for analysis in analyses:
        kinds[analysis.kind].append(analysis)
    return list(kinds.values())


def _folds(members: Sequence[Analysis], settings: Settings, root: Path) -> np.ndarray:
    """A number for each analysis, which relatives share."""
    subjects = [one.settings.subject for one in members]
    families = np.arange(len(members))
    if settings.families:
        table = DesignTable(settings.design or root / PARTICIPANTS, MEAN, (), settings.families)
        families = pd.factorize(table.build(subjects, drop_missing=False).families)[0]
    folds = families % _MOST_REFERENCES
    if (fewest := len(folds) - np.bincount(folds).max()) < FEWEST_PEOPLE:
        raise InputError(
            f"--reference {OTHERS} needs {FEWEST_PEOPLE} other subjects with a result like "
            f"{members[0].name}, and there are {fewest}. Analyse more subjects together, or give "
            "a file that 'fmri-varme reference' made."
        )
    return folds
