"""``run``: the whole pipeline on a study's folder."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fmri_varme.analysis.outputs import output_name
from fmri_varme.analysis.storage.folder import summaries_in
from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.layouts import Discovery
from fmri_varme.workflow import executors, preparing, study
from fmri_varme.workflow.commands import group
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import (
    COMPUTED,
    CURRENT,
    EXTENDED,
    RETESTED,
    Destination,
    summaries_of,
)
from fmri_varme.workflow.origin import Origin
from fmri_varme.workflow.settings import GROUP, Settings, keys_of
from fmri_varme.workflow.study import Analysis
from fmri_varme.workflow.subject import FAILED, Outcome, atlas_for

Failures = list[tuple[str, str]]  # what failed, and why

_PLANNED = {
    CURRENT: CURRENT,
    RETESTED: "to test at the new level",
    COMPUTED: "to do",
    EXTENDED: "to add the coupling to",
}


def main(
    console: Console,
    command: str,
    *,
    input: Path,
    output: Path,
    settings: Settings,
    level: str = "participant",
    dry_run: bool = False,
) -> int:
    """Analyse every subject, or test the group. Return 1 if any analysis failed."""
    output = output.absolute()
    preparing.check_settings(settings)
    study.check_output(input, output)
    found = study.discover(input, settings)
    analyses = study.plan(found, output, settings, command)
    if dry_run:
        _list_plan(console, found, analyses)
        return 0
    if level == "group":
        failures = _groups(console, command, analyses, found.root, output, settings)
    else:
        failures = study.unusable(found, settings) + _subjects(console, analyses, output, settings)
    for name, cause in failures:
        console.note(f"failed: {name}: {cause}")
    if failures:
        console.note("Mend these and give the same command again. It redoes only what is missing.")
    return 1 if failures else 0


def _subjects(
    console: Console, analyses: Sequence[Analysis], output: Path, settings: Settings
) -> Failures:
    atlas_for(analyses[0].runs[0], settings)  # a bad atlas is one mistake, not one per subject
    for analysis in analyses:
        analysis.destination.check()
    config = study.start_output(output, settings, "participant")
    outcomes: list[Outcome] = []
    with console.working() as tell:
        tell(f"Analysing {sum(len(a.runs) for a in analyses)} run(s) in {len(analyses)} fit(s)")
        for outcome in (
            executors.on_cluster(analyses, settings.scheduler, tell)
            if settings.scheduler
            else executors.on_cores(analyses, settings.n_jobs, tell)
        ):
            outcomes.append(outcome)
            said = FAILED if outcome.state == FAILED else f"{outcome.state}; {outcome.message}"
            console.say(f"[{len(outcomes)}/{len(analyses)}] {outcome.name}: {said}")
    outcomes.sort(key=lambda outcome: outcome.name)
    _list_warnings(console, outcomes)
    states = Counter(outcome.state for outcome in outcomes)
    console.say(f"Results: {output} ({', '.join(f'{n} {state}' for state, n in states.items())})")
    console.say(f"Settings: {config}")
    return [(outcome.name, outcome.message) for outcome in outcomes if outcome.state == FAILED]


def _list_warnings(console: Console, outcomes: Sequence[Outcome]) -> None:
    concerned = defaultdict(list)
    for outcome in outcomes:
        for text in outcome.warnings:
            concerned[text].append(outcome.name)
    for text, names in concerned.items():
        console.warn(f"{listing(names)}: {text}")


def _list_plan(console: Console, found: Discovery, analyses: Sequence[Analysis]) -> None:
    console.say(f"{found.root}: {found.layout} layout, {len(found.subjects)} subject(s)")
    for analysis in analyses:
        try:
            analysis.destination.check()
            state = _PLANNED[analysis.destination.needs()]
        except InputError as error:
            state = str(error)
        console.say(f"{analysis.name}: {state}")
        for run in analysis.runs:
            notes = "".join(f" ({note})" for note in run.notes)
            console.say(f"  chosen: {os.path.relpath(run.path, found.root)}{notes}")
    for skip in found.skipped:
        console.say(f"skipped: {os.path.relpath(skip.path, found.root)} ({skip.reason})")


def _groups(
    console: Console,
    command: str,
    analyses: Sequence[Analysis],
    root: Path,
    output: Path,
    settings: Settings,
) -> Failures:
    """One group test for each kind of analysis that has results, such as each task."""
    finished = {a.name for a in analyses if summaries_in(a.destination.folder)}
    kinds = list(dict.fromkeys(a.kind for a in analyses if a.name in finished))
    if not kinds:
        raise InputError(
            f"{output} holds no results such as {analyses[0].name}. Run the participant level "
            "first, and give both levels the same --task, --condition and --no-pool-runs."
        )
    wants_design = settings.effect not in (None, "mean") or settings.covariates or settings.families
    wants_design = wants_design or settings.formula
    if wants_design and not settings.design and (root / "participants.tsv").exists():
        settings = replace(settings, design=root / "participants.tsv")
    failures = []
    for kind in kinds:
        if lacking := [a.name for a in analyses if a.kind == kind and a.name not in finished]:
            console.warn(f"Left out of the group, as they have no result: {listing(lacking)}.")
        results = [a.destination.folder for a in analyses if a.kind == kind and a.name in finished]
        try:
            destination = _group_destination(command, kind, results, output, settings)
            group.update(console, destination, results, settings)
        except InputError as error:
            if len(kinds) == 1:
                raise
            failures.append((kind, str(error)))
    console.say(f"Settings: {study.start_output(output, settings, 'group')}")
    return failures


def _group_destination(
    command: str, kind: str, results: Sequence[Path], output: Path, settings: Settings
) -> Destination:
    effect = settings.effect or ("design" if settings.design else "mean")
    name = f"{kind}_{study.entity('effect', effect)}"
    if settings.contrast:
        name += f"_{study.entity('contrast', 'Minus'.join(settings.contrast))}"
    folder = output / output_name("groups") / name
    request = {"participant_label": settings.participant_label}
    origin = Origin.of(settings, keys_of(GROUP), request, summaries_of(results, folder))
    return Destination(folder, origin, command, settings.report, settings.overwrite, name)
