"""The account of a subject's analysis: whose runs it took, what was done to each, and every guess.

It is read from the runs' records alone, so a dry run and a saved result give the same one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fmri_varme.display import counted, joined, listing
from fmri_varme.imaging.processing import Regression, denoising_of

Record = Mapping[str, Any]  # of one run, as `describe_run` gives it

_TR_SOURCES = {"user": "as given", "sidecar": "from its sidecar", "header": "from its header"}
_CAUSES = {
    "before": "censored in the input",
    "non_steady_state": "before the steady state",
    "motion": "for motion",
    "dvars": "for DVARS",
    "fitted_exactly": "fitted exactly",
}


def account(subject: str | None, runs: Sequence[Record]) -> str:
    """A line on the subject, and then a paragraph for each run."""
    whose = f"Subject {subject}" if subject else "A subject without an ID"
    together = ", fitted together" if len(runs) > 1 else ""
    lines = [f"{whose}: {counted(len(runs), 'run')}{together}"]
    for number, run in enumerate(runs, 1):
        lines.append(f"run {number}: {_source(run)}")
        lines += [f"  {topic}: {text}" for topic, text in facts(run)]
    return "\n".join(lines)


def facts(run: Record) -> list[tuple[str, str]]:
    """What was read, used, missed, done and assumed for one run, each under a word for it."""
    companions = run.get("companions", {})
    found = [("read", _size(run))]
    found += [("used", text) for text in _files(companions.get("used", {}))]
    found += [("not used", text) for text in _files(companions.get("unused", {}))]
    found += [("missing", text) for text in companions.get("missing", ())]
    found += _denoising(run)
    if condition := run.get("condition"):
        blocks = counted(condition["n_blocks"], "block")
        found.append(("kept", f"{condition['n_frames']} frames in {blocks} of {condition['name']}"))
    return found + [("assumed", guess["text"]) for guess in run.get("guesses", ())]


def _source(run: Record) -> str:
    source = str(run.get("table") or run.get("source") or "an array")
    if part := run.get("part") or run.get("run"):
        return f"{source}, its part {part}"
    if place := run.get("split_from"):
        return f"{source}, from frame {place['first_frame']}"
    return source


def _size(run: Record) -> str:
    size = f"{run.get('n_frames')} frames"
    if "n_regions" in run:
        size += f" by {run['n_regions']} regions"
    tr = "no TR"
    if run.get("tr"):
        tr = f"TR {run['tr']:g} s {_TR_SOURCES.get(run.get('tr_source', ''), '')}".strip()
    censored = f"; {counted(run['n_censored'], 'frame')} left out" if run.get("n_censored") else ""
    return f"{size}, {tr}{censored}"


def _files(by_kind: Mapping[str, Sequence[str]]) -> list[str]:
    return [f"{kind} {', '.join(paths)}" for kind, paths in by_kind.items()]


def _denoising(run: Record) -> list[tuple[str, str]]:
    done = denoising_of(dict(run))
    found = []
    if done.upstream:
        found.append(("denoised", f"beforehand, by {done.upstream.tool or 'another program'}"))
    for step in done.passes:
        found.append(("removed", _removed(step)))
        if step.task_model:
            found.append(("modelled", f"{_conditions(step)}; {step.task_model} responses"))
        causes = [f"{n} {_CAUSES.get(cause, cause)}" for cause, n in step.censored.items() if n]
        if causes:
            found.append(("censored", joined(causes)))
    return found or [("removed", "nothing but the mean")]


def _conditions(step: Regression) -> str:
    """Those that the run has, each with its number of events and the time that they span."""
    placed = (
        f"{name} ({counted(own['n_events'], 'event')}, {own['start']:g} to {own['end']:g} s)"
        for name, own in step.task_events.get("conditions", {}).items()
    )
    return listing(placed, 40) or listing(step.task_conditions, 40)


def _removed(step: Regression) -> str:
    columns = listing([name for name in step.columns if name in step.regressors] or step.columns, 6)
    parts = [f"the columns {columns}" if name == "columns" else name for name in step.strategies]
    if step.high_pass:
        parts.append(f"drift below {step.high_pass:g} Hz")
    elif step.removed_drift:
        parts.append("a polynomial trend")
    if step.task_model:
        parts.append("task responses")
    return f"{'; '.join(parts) or 'the mean'} ({counted(len(step.regressors), 'regressor')})"
