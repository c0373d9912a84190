"""``run ... group``: one group test for each kind of analysis, such as each task."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fmri_varme.analysis.outputs import output_name
from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.workflow import study
from fmri_varme.workflow.commands import group
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import CURRENT, Destination, summaries_of
from fmri_varme.workflow.group_inputs import Cohort
from fmri_varme.workflow.settings import Settings
from fmri_varme.workflow.study import Analysis

_SESSION = "session"


def update(
    console: Console, command: str, cohort: Cohort, output: Path, *, dry_run: bool
) -> list[tuple[str, str]]:
    """Bring every group up to date. Return those that failed, each with the cause."""
    settings = _with_design(cohort.settings, cohort.root)
    pooled = _pools_sessions(settings)

    def kind_of(analysis: Analysis) -> str:
        return analysis.kind_in_any_session if pooled else analysis.kind

    kinds = list(dict.fromkeys(map(kind_of, cohort.finished)))
    for text in cohort.notes:
        console.warn(text)
    if settings.pool_sessions is None and len(kinds) > len(
        {analysis.kind_in_any_session for analysis in cohort.finished}
    ):
        console.note("Each session is tested apart. --pool-sessions tests them in one model.")
    failures = []
    for kind in kinds:
        if lacking := [a.name for a in cohort.lacking if kind_of(a) == kind]:
            console.warn(f"Left out of the group, as they have no result: {listing(lacking)}.")
        results = [a.destination.folder for a in cohort.finished if kind_of(a) == kind]
        try:
            destination = _destination(command, kind, results, output, settings)
            if dry_run:
                destination.check()
                state = CURRENT if destination.needs() == CURRENT else "to do"
                console.say(f"{destination.prefix}: {len(results)} results, {state}")
            else:
                group.update(console, destination, results, settings)
        except InputError as error:
            if len(kinds) == 1:
                raise
            failures.append((kind, str(error)))
    if not dry_run:
        console.say(f"Settings: {study.start_output(output, settings, 'group', cohort.unshared)}")
    return failures


def _named(settings: Settings) -> set[str]:
    """The model's columns. Of a formula, every word."""
    words = re.findall(r"\w+", settings.formula or "")
    names = [settings.effect, *settings.covariates, settings.families, settings.motion, *words]
    return {name for name in names if name} - {"mean"}


def _pools_sessions(settings: Settings) -> bool:
    named = _SESSION in _named(settings)
    return named if settings.pool_sessions is None else settings.pool_sessions


def _with_design(settings: Settings, root: Path) -> Settings:
    """The study's own table, if the model needs one. The results know their sessions."""
    table = root / "participants.tsv"
    if _named(settings) - {_SESSION} and not settings.design and table.exists():
        return replace(settings, design=table)
    return settings


def _destination(
    command: str, kind: str, results: Sequence[Path], output: Path, settings: Settings
) -> Destination:
    effect = settings.effect or ("design" if settings.design or settings.formula else "mean")
    name = f"{kind}_{study.entity('effect', effect)}"
    if settings.contrast:
        name += f"_{study.entity('contrast', 'Minus'.join(settings.contrast))}"
    groups = output / output_name("groups")
    request = {"participant_label": settings.participant_label}
    origin = group.origin_of(settings, request, summaries_of(results, groups))
    if method := origin.options.get("method"):
        name += f"_{study.entity('method', method)}"
    return Destination(groups / name, origin, command, settings.report, settings.overwrite, name)
