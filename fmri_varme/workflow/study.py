"""A study's analyses: which runs go together, and where each result belongs."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from fmri_varme.analysis.outputs import output_name, safe_name
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.atlases.atlas import POWER
from fmri_varme.imaging.files.sidecars import inherited_sidecars
from fmri_varme.imaging.files.text import read_json
from fmri_varme.imaging.upstream import files_behind
from fmri_varme.layouts import Discovery, Run, inheritance
from fmri_varme.workflow import dataset
from fmri_varme.workflow.config import config_text
from fmri_varme.workflow.demo import SYNTHETIC, is_demo
from fmri_varme.workflow.destination import Destination, read_summary
from fmri_varme.workflow.discovery import CHOICES
from fmri_varme.workflow.discovery import discover as discover
from fmri_varme.workflow.folder_names import entity as entity
from fmri_varme.workflow.folder_names import parts_of_name, released_entity, subject_folder
from fmri_varme.workflow.provenance import Origin, record_in, with_sidecars
from fmri_varme.workflow.settings import (
    COMMAND_KEYS,
    CONDITION,
    DENOISING,
    MODEL,
    READING,
    Settings,
    keys_of,
)

_PROGRAM = "fmri_varme"


@dataclass(frozen=True)
class Analysis:
    """The runs of one subject that are fitted together. All that a worker needs to know.

    Attributes
    ----------
    kind : str
        The name without the subject, such as ``task-LANGUAGE``. A group shares one.
    settings : Settings
        With this subject's ID and label.
    cache : Path
        The folder of the subject's extracted series.
    notes : tuple of Notice
        Warnings for the result to keep.
    """

    kind: str
    runs: tuple[Run, ...]
    settings: Settings
    destination: Destination
    cache: Path
    notes: tuple[Notice, ...] = ()

    @property
    def name(self) -> str:
        """Such as ``sub-01_task-rest``."""
        return str(self.destination.prefix)

    @property
    def kind_in_any_session(self) -> str:
        """The `kind` without the session."""
        return "_".join(part for part in self.kind.split("_") if not part.startswith("ses-"))


def plan(found: Discovery, out: Path, settings: Settings, command: str) -> list[Analysis]:
    """One analysis per subject, session and task; or more, as the settings split the runs."""
    together: dict[tuple[str, tuple[tuple[str, str], ...]], list[Run]] = defaultdict(list)
    for run in found.runs:
        together[run.subject, parts_of_name(run, settings)].append(run)
    request = {"input": found.root, **settings.given(CHOICES)}
    notes = (Notice("synthetic_data", SYNTHETIC),) if is_demo(found.root) else ()
    analyses = []
    for (subject, parts), runs in together.items():
        top, entities = subject_folder(subject), [entity(*part) for part in parts]
        folder, prefix = _place(out, top, entities)
        released = [released_entity(*part) for part in parts]
        earlier = _place(out, f"sub-{safe_name(subject)}", released)
        if earlier[0] != folder and _is_of(earlier[0], subject, settings):
            folder, prefix = earlier
        words = (
            short.partition("-")[2] if short in prefix.split("_") else text
            for short, (_, text) in zip(released, parts, strict=True)
        )
        label = " ".join([subject, *words])
        own = replace(settings, subject=subject, label=label, participant_label=())
        if runs[0].format != "table":
            own = replace(own, atlas=own.atlas or POWER)
        origin = Origin.of(
            own,
            keys_of(READING, DENOISING, CONDITION, MODEL),
            request,
            with_sidecars(path for run in runs for path in _files(run, settings)),
            [path for run in runs for path in _consulted(run, settings)],
        )
        destination = Destination(folder, origin, command, own.report, own.overwrite, prefix)
        cache = out / output_name("cache") / top
        analyses.append(Analysis("_".join(entities), tuple(runs), own, destination, cache, notes))
    _check_apart(analyses)
    return analyses


def _place(out: Path, top: str, entities: list[str]) -> tuple[Path, str]:
    """An analysis's folder, and the prefix of its files."""
    sessions = [entity for entity in entities if entity.startswith("ses-")]
    folder = out.joinpath(top, *sessions, "_".join(entities[len(sessions) :]))
    return folder, "_".join([top, *entities])


def _is_of(folder: Path, subject: str, settings: Settings) -> bool:
    """Whether a folder holds a result of the same subject and conditions."""
    options = (record_in(read_summary(folder)) or {}).get("options", {})
    made_for = options.get("subject"), options.get("condition", [])
    return made_for == (subject, list(settings.condition))


def _check_apart(analyses: list[Analysis]) -> None:
    counts = Counter(analysis.destination.folder for analysis in analyses)
    for folder in (folder for folder, count in counts.items() if count > 1):
        whose = (a.settings.label for a in analyses if a.destination.folder == folder)
        raise InputError(
            f"{folder} would hold the results of both {' and '.join(map(repr, whose))}. Move that "
            "folder away, or choose another output folder."
        )


def _files(run: Run, settings: Settings) -> list[Path]:
    events = run.events if settings.condition or settings.task_model else None
    files = (run.path, run.partner, run.confounds, run.mask, run.outliers, events, *run.tissue)
    # A result that was made without an image's inherited TR is out of date.
    inherited = [] if run.format == "table" else inherited_sidecars(run.path, settings.bids_root)
    return [path for path in (*files, *(run.surfaces or ()), *inherited) if path]


def _consulted(run: Run, settings: Settings) -> list[Path]:
    """What describes a run from further away."""
    labels = inheritance.atlas_table_of(run.path)
    return [*files_behind(run.path, settings.bids_root), *([labels] if labels else [])]


def unusable(found: Discovery, settings: Settings) -> list[tuple[str, str]]:
    """The data that were asked for and cannot be analysed, each with the cause."""
    broken = [skip for skip in found.skipped if skip.broken]
    failures = [(f"sub-{skip.subject}", f"{skip.path}: {skip.reason}") for skip in broken]
    known = {*found.subjects, *(skip.subject for skip in broken)}
    asked = dict.fromkeys(label.removeprefix("sub-") for label in settings.participant_label)
    cause = "none of its runs fits the options. --dry-run says why."
    return failures + [(f"sub-{subject}", cause) for subject in asked if subject not in known]


def check_output(root: Path, out: Path) -> None:
    """Refuse an output folder that belongs to the input, or to another program."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder for the results.")
    if out.resolve() == root.resolve():
        raise InputError(f"{out} is the input folder. Give another for the results.")
    path = out / output_name("description")
    if path.exists() and _PROGRAM not in str(read_json(path).get("GeneratedBy")):
        raise InputError(f"{path} describes another data set. Give the results their own folder.")


def start_output(out: Path, settings: Settings, level: str, without: Collection[str] = ()) -> Path:
    """Describe the output folder, and save the settings but some. Return the path of those."""
    text = config_text(settings, [key for key in COMMAND_KEYS["run"] if key not in without])
    return dataset.start(out, level, text)
