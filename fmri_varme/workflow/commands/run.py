"""``run``: the whole pipeline on a study's folder."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from fmri_varme.display import counted, listing
from fmri_varme.errors import DataWarning, InputError, Notice, as_notice
from fmri_varme.layouts import Discovery
from fmri_varme.layouts.entities import acquisition, differing, shown
from fmri_varme.workflow import executors, group_inputs, preparing, study
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import (
    COMPUTED,
    CURRENT,
    EXTENDED,
    RETESTED,
    REWRITTEN,
)
from fmri_varme.workflow.settings import GROUP, Settings, flag, keys_of
from fmri_varme.workflow.study import Analysis
from fmri_varme.workflow.subject import FAILED, Outcome, atlas_for

Failures = list[tuple[str, str]]  # what failed, and why

_PLANNED = {
    CURRENT: CURRENT,
    RETESTED: "to test at the new level",
    COMPUTED: "to do",
    EXTENDED: "to add the missing methods to",
    REWRITTEN: "to save in the other form",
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
    with warnings.catch_warnings():
        if level == "group":  # which looks again, with the settings that made the results
            warnings.simplefilter("ignore", DataWarning)
        found = study.discover(input, settings)
    analyses = study.plan(found, output, settings, command)
    if level == "group":
        from fmri_varme.workflow.commands import group_level  # and with it the report

        cohort = group_inputs.gather(input, output, found, analyses, settings)
        failures = group_level.update(console, command, cohort, output, dry_run=dry_run)
    elif dry_run:
        _note_runs(console, analyses, settings)
        _list_plan(console, found, analyses)
        return 0
    else:
        _note_group_settings(console, settings)
        _note_runs(console, analyses, settings)
        failures = study.unusable(found, settings) + _subjects(console, analyses, output, settings)
    for name, cause in failures:
        console.note(f"failed: {name}: {cause}")
    if failures:
        console.note("Mend these and give the same command again. It redoes only what is missing.")
    return 1 if failures else 0


def _note_group_settings(console: Console, settings: Settings) -> None:
    if idle := [key for key in keys_of(GROUP) if getattr(settings, key) != getattr(Settings, key)]:
        console.note(f"For the group level, so not used now: {', '.join(map(flag, idle))}.")


def _note_runs(console: Console, analyses: Sequence[Analysis], settings: Settings) -> None:
    for analysis in analyses:
        for key, values in _pooled(analysis).items():
            selected = any(choice.startswith(f"{key}=") for choice in settings.select)
            if key not in ("run", "dir") and not selected:
                text = f"Runs that differ in {key} ({shown(values)}) are pooled."
                text += f" {_apart(key, values)}"
                console.warn(Notice("unlike_runs_pooled", text, entity=key, found=values))
    kept = any(run.motion_kept for analysis in analyses for run in analysis.runs)
    if kept and not (settings.strategy or settings.columns):
        console.note(
            "HCP cleaned these runs without regressing motion, on purpose, so only drift is "
            "removed. --strategy motion12 regresses it."
        )


def _pooled(analysis: Analysis) -> dict[str, list[str]]:
    """The entities in which an analysis's scans differ."""
    return differing([dict(acquisition(run.entities)) for run in analysis.runs])


def _apart(key: str, values: list[str]) -> str:
    return f"--split-by {key} analyses them apart, and --select {key}={values[-1]} takes one kind."


def _cause(outcome: Outcome, analysis: Analysis) -> str:
    """Why an analysis failed. Runs that cannot be pooled get the flags that part them."""
    pooled = _pooled(analysis)
    if pooled and as_notice(outcome.message).code == "runs_differ_in_tr":
        return f"{outcome.message} {_apart(*next(iter(pooled.items())))}"
    return outcome.message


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
    by_name = {analysis.name: analysis for analysis in analyses}
    return [(o.name, _cause(o, by_name[o.name])) for o in outcomes if o.state == FAILED]


def _list_warnings(console: Console, outcomes: Sequence[Outcome]) -> None:
    concerned = defaultdict(list)
    for outcome in outcomes:
        for text in outcome.warnings:
            concerned[text].append(outcome.name)
    for text, names in concerned.items():
        console.warn(f"{listing(names)}: {text}")


def _of_another_task(reason: Notice) -> bool:
    """Whether a file was skipped for its task or its session."""
    return reason.code == "not_selected" and reason.values["by"] in ("task", "session")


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
    # Other tasks' files would bury those that the user has to judge.
    unasked = Counter(skip.reason for skip in found.skipped if _of_another_task(skip.reason))
    for skip in found.skipped:
        if skip.reason not in unasked:
            console.say(f"skipped: {os.path.relpath(skip.path, found.root)} ({skip.reason})")
    for reason, count in unasked.items():
        console.say(f"skipped: {counted(count, 'file')} ({reason})")
