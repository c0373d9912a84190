"""The names of a study's analyses. Different analyses never share one."""

import re

from fmri_varme.analysis.outputs import safe_name
from fmri_varme.layouts import Run
from fmri_varme.layouts.choosing import value_of
from fmri_varme.layouts.entities import OF_THE_FORM, in_order, normal
from fmri_varme.workflow.discovery import selection
from fmri_varme.workflow.provenance import digest
from fmri_varme.workflow.settings import Settings

_LONGEST = 40
_WORDS = re.compile(r"[A-Za-z0-9+]+([ _:-][A-Za-z0-9+]+)*")


def entity(key: str, text: str) -> str:
    """A part of a BIDS name, safe in a path. It ends in a digest if more than spacing is lost."""
    kept = _letters(text)
    whole = _WORDS.fullmatch(text) and len(kept) <= _LONGEST
    return f"{key}-{kept[:_LONGEST]}{'' if whole else digest(text)[:8]}"


def released_entity(key: str, text: str) -> str:
    """The name without a digest, under which the first release saved its results."""
    return f"{key}-{_letters(text)[:_LONGEST] or digest(text)[:8]}"


def _letters(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9+]", "", text)


def subject_folder(subject: str) -> str:
    """With a digest, if the ID is not fit for a path as it is."""
    safe = safe_name(subject)
    return f"sub-{safe}" if safe == subject else f"sub-{safe[:_LONGEST]}{digest(subject)[:8]}"


def parts_of_name(run: Run, settings: Settings) -> tuple[tuple[str, str], ...]:
    """The keys and values that tell a run's analysis from the subject's others."""
    # HCP's REST1 is a part of the task REST, and gets a folder of its own when asked for.
    asked = (settings.task or run.task).removeprefix("task-")
    # So does any other choice among scans. A choice among forms does not, like --space.
    parts = {
        key: "+".join(sorted({normal(key, value) or "none" for value in values}))
        for key, values in selection(settings).items()
        if key not in OF_THE_FORM and settings.pool_runs
    }
    parts |= {key: value_of(run, key) or "none" for key in settings.split_by}
    parts |= {
        "sub": "",
        "ses": run.session or "",
        "task": run.task if asked.lower() == run.task.lower() else asked,
    }
    if not settings.pool_runs:
        parts["run"] = run.label
    # Our own files use desc.
    named = [("from" if key == "desc" else key, parts[key]) for key in in_order(set(parts))]
    return tuple(part for part in (*named, ("cond", "+".join(settings.condition))) if part[1])
