"""A study's analyses: which runs are taken, which go together, and where each result belongs."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import filterfalse
from pathlib import Path
from typing import Any

from fmri_varme.analysis.outputs import output_name, safe_name
from fmri_varme.display import listing
from fmri_varme.errors import DataWarning, InputError, Notice
from fmri_varme.imaging.atlases.atlas import POWER, load_atlas
from fmri_varme.imaging.files.formats import is_volume
from fmri_varme.imaging.files.sidecars import inherited_sidecars
from fmri_varme.imaging.files.text import read_json
from fmri_varme.imaging.io.loading import count_regions, read_series
from fmri_varme.imaging.upstream import files_behind
from fmri_varme.layouts import Discovery, Run, find_runs, inheritance, missing, names
from fmri_varme.layouts.choosing import value_of
from fmri_varme.layouts.entities import OF_THE_FORM, in_order, normal
from fmri_varme.layouts.series import SERIES
from fmri_varme.workflow import dataset
from fmri_varme.workflow.config import config_text
from fmri_varme.workflow.demo import SYNTHETIC, is_demo
from fmri_varme.workflow.destination import Destination, read_summary
from fmri_varme.workflow.provenance import Origin, digest, record_in, with_sidecars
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
_LONGEST = 40
_WORDS = re.compile(r"[A-Za-z0-9+]+([ _:-][A-Za-z0-9+]+)*")
CHOICES = ("task", "session", "format", "space", "cleaned", "bids_root", "select")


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
    n_regions : int or None
        In a folder of series with no atlas, the number that its files' shapes show.
    """

    kind: str
    runs: tuple[Run, ...]
    settings: Settings
    destination: Destination
    cache: Path
    notes: tuple[Notice, ...] = ()
    n_regions: int | None = None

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
    n_regions = _regions_by_shape(found, settings)
    in_use = cache(partial(_is_in_use, out, settings.condition))
    analyses = []
    for (_, parts), runs in together.items():
        subject, folder, prefix, label = _naming(runs, out, settings, in_use)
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
        destination = Destination(
            folder,
            origin,
            command,
            own.report,
            own.overwrite,
            prefix,
            kind=own.result_kind,
            compact=own.compact,
        )
        store = out / output_name("cache") / subject_folder(_as_released(runs[0]).subject)
        kind = "_".join(entity(*part) for part in parts)
        noted = tuple(_with_unused(run, settings) for run in runs)
        notes = _notes(found, runs[0])
        analyses.append(Analysis(kind, noted, own, destination, store, notes, n_regions))
    _check_apart(analyses)
    for notice in _two_names(analyses, out):
        warnings.warn(notice, DataWarning, stacklevel=2)
    return analyses


def _notes(found: Discovery, run: Run) -> tuple[Notice, ...]:
    """The warnings of the search that concern a run's subject, session and task."""
    notes = [Notice("synthetic_data", SYNTHETIC)] if is_demo(found.root) else []
    notes += [
        note
        for note in found.warnings
        if note.code == "subjects_numbered" or run.subject in note.values.get("subjects", ())
    ]
    lost = (
        skip
        for skip in found.lost
        if skip.run
        and (skip.run.subject, skip.run.session) == (run.subject, run.session)
        and skip.run.task in (run.task, "")
    )
    return *notes, *missing.left_out(lost)


def _with_unused(run: Run, settings: Settings) -> Run:
    """With a note, if the run has confounds that the settings leave unused."""
    if run.confounds is None or confounds_of(run, settings):
        return run
    text = f"{run.confounds.name} is not used without --strategy, --columns or --fd-threshold"
    return replace(run, notes=(*run.notes, Notice("confounds_not_asked_for", text)))


def _regions_by_shape(found: Discovery, settings: Settings) -> int | None:
    if found.layout != SERIES or found.runs[0].regions or settings.orientation:
        return None
    if settings.participant_label:  # a subject is read alike, alone or with the others
        found = _quietly(found.root, _wishes(settings), participants=None)
    return count_regions([run.path for run in found.runs], settings.variable)


def _place(out: Path, top: str, entities: list[str]) -> tuple[Path, str]:
    """An analysis's folder, and the prefix of its files."""
    sessions = [entity for entity in entities if entity.startswith("ses-")]
    folder = out.joinpath(top, *sessions, "_".join(entities[len(sessions) :]))
    return folder, "_".join([top, *entities])


def _as_released(run: Run) -> Run:
    """The run under the subject and session that earlier releases gave it."""
    subject, session = run.released_as or (run.subject, run.session)
    return replace(run, subject=subject, session=session)


def _naming(
    runs: list[Run], out: Path, settings: Settings, in_use: Callable[[Path], bool]
) -> tuple[str, Path, str, str]:
    """An analysis's ID, folder, prefix and label. A saved result keeps those that it has."""
    run = runs[0]
    place = _saved_place(run, out, settings)
    if not place and run.released_as:
        earlier = _saved_place(_as_released(run), out, settings)
        if earlier and _was_made_from(earlier[0], runs):
            run = _as_released(run)
            place = earlier
    if not place:
        _, short, current = _places(run, out, settings)
        joins = short != current and in_use(_inner(short[0], out)) and not read_summary(short[0])
        place = short if joins else current
    folder, prefix = place
    parts = (part for part in parts_of_name(run, settings) if part[0] != "contrast")
    shortened = ((released_entity(*part), part[1]) for part in parts)
    words = (
        name.partition("-")[2] if name in prefix.split("_") else text for name, text in shortened
    )
    return run.subject, folder, prefix, " ".join([run.subject, *words])


def _places(run: Run, out: Path, settings: Settings) -> list[tuple[Path, str]]:
    """Where the first release saved a run's result, where a new subject joins those, and now."""
    parts = parts_of_name(run, settings)
    short = [released_entity(*part) for part in parts]
    top = subject_folder(run.subject)
    current = _place(out, top, [entity(*part) for part in parts])
    if settings.task_contrast:  # which no earlier release saved
        return [current] * 3
    return [_place(out, f"sub-{safe_name(run.subject)}", short), _place(out, top, short), current]


def _saved_place(run: Run, out: Path, settings: Settings) -> tuple[Path, str] | None:
    places = dict.fromkeys(_places(run, out, settings))
    if len(places) == 1 and not run.released_as:
        return next(iter(places))  # there is nowhere else to look
    wanted = run.subject, settings.condition
    return next((place for place in places if _made_for(place[0]) == wanted), None)


def _made_for(folder: Path) -> tuple[str | None, tuple[str, ...]]:
    """The subject and conditions of the result in a folder."""
    options = (record_in(read_summary(folder)) or {}).get("options", {})
    return options.get("subject"), tuple(options.get("condition", ()))


def _was_made_from(folder: Path, runs: list[Run]) -> bool:
    """Whether a result is of any of these runs. The study may have been moved since."""
    inputs = (read_summary(folder) or {}).get("inputs", ())
    sources = {Path(str(one.get("source"))).parts[-3:-1] for one in inputs}
    return any(run.path.parts[-3:-1] in sources for run in runs)


def _inner(folder: Path, out: Path) -> Path:
    """A result's folder below its subject's."""
    return Path(*folder.relative_to(out).parts[1:])


def _is_in_use(out: Path, condition: tuple[str, ...], inner: Path) -> bool:
    """Whether any subject has a result of these conditions in a folder of this name."""
    made_for = (_made_for(subject / inner) for subject in out.glob("sub-*"))
    return any(subject and own == condition for subject, own in made_for)


def _has_earlier_id(analysis: Analysis) -> bool:
    run = analysis.runs[0]
    lacks_session = run.session is not None and "_ses-" not in analysis.name
    return analysis.settings.subject != run.subject or lacks_session


def _two_names(analyses: list[Analysis], out: Path) -> Iterator[Notice]:
    """Warn where one pattern of folders does not find each kind of analysis, or only that."""
    if earlier := list(filter(_has_earlier_id, analyses)):
        run = earlier[0].runs[0]
        folders = [str(a.destination.folder.relative_to(out)) for a in earlier]
        whose = ", session ".join(filter(None, [run.subject, run.session]))
        text = (
            f"An earlier release saved {listing(folders, 3)} under other IDs: the first is of the "
            f"subject {whose}. These results stay where they are, and the group level of run "
            "counts each once. For one pattern of names, run into a new output folder."
        )
        yield Notice("earlier_ids", text, folders=folders)
    used = defaultdict(set)
    for analysis in filterfalse(_has_earlier_id, analyses):
        used[analysis.kind].add(_inner(analysis.destination.folder, out).as_posix())
    for folders in (sorted(own) for own in used.values() if len(own) > 1):
        text = (
            f"{out} holds one analysis under two names, {' and '.join(folders)}, as releases named "
            "it differently. The group level of run takes both; give both to the command group."
        )
        yield Notice("two_folder_names", text, folders=folders)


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
    confounds = confounds_of(run, settings)
    files = (run.path, run.partner, confounds, run.mask, run.outliers, events, *run.tissue)
    # A result that was made without an image's inherited TR is out of date.
    inherited = [] if run.format == "table" else inherited_sidecars(run.path, settings.bids_root)
    regions = None if names_atlas(run, settings) else run.regions
    return [path for path in (*files, *(run.surfaces or ()), *inherited, regions) if path]


def confounds_of(run: Run, settings: Settings) -> Path | None:
    """A run's confounds. A plain series may be denoised already, so its own wait to be named."""
    is_asked = settings.strategy or settings.columns or settings.fd_threshold
    return run.confounds if run.layout != SERIES or is_asked else None


def names_atlas(run: Run, settings: Settings) -> bool:
    """Whether --atlas describes a table's regions, and does not just choose among the tables."""
    if not isinstance(settings.atlas, str):
        return settings.atlas is not None
    return run.layout == SERIES and (run.atlas is None or settings.atlas.lower() == POWER)


def _consulted(run: Run, settings: Settings) -> list[Path]:
    """What describes a run from further away."""
    labels = inheritance.atlas_table_of(run.path)
    return [*files_behind(run.path, settings.bids_root), *([labels] if labels else [])]


def unusable(found: Discovery, settings: Settings) -> list[tuple[str, str]]:
    """The data that were asked for and cannot be analysed, each with the cause."""
    broken = [skip for skip in found.skipped if skip.broken]
    failures = [(f"sub-{skip.subject}", f"{skip.path}: {skip.reason}") for skip in broken]
    labels = [*found.subjects, *(_as_released(run).subject for run in found.runs)]
    labels += [str(skip.subject) for skip in broken]
    known = {label.removeprefix("sub-") for label in labels}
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
    # So does any other choice among scans. A choice among forms does not, like --space,
    # but for XCP-D's hash, which has always named a folder.
    parts = {
        key: "+".join(sorted({normal(key, value) or "none" for value in values}))
        for key, values in selection(settings).items()
        if (key not in OF_THE_FORM or key == "hash") and settings.pool_runs
    }
    parts |= {key: value_of(run, key) or "none" for key in settings.split_by}
    parts |= {
        "sub": "",
        "ses": run.session or "",
        "task": run.task if asked.lower() == run.task.lower() else asked,
    }
    if not settings.pool_runs:
        parts["run"] = run.label
    conditions = list(settings.condition)
    if run.layout == SERIES and "cond" in run.entities:  # a scan of its own, as under a drug
        parts["cond"] = ""
        conditions.insert(0, run.entities["cond"])
    # Our own files use desc.
    named = [("from" if key == "desc" else key, parts[key]) for key in in_order(set(parts))]
    named += [("cond", "+".join(conditions)), ("contrast", "Minus".join(settings.task_contrast))]
    return tuple(part for part in named if part[1])


def selection(settings: Settings) -> dict[str, list[str]]:
    """The values that --select allows for each entity."""
    allowed = defaultdict(list)
    for key, _, value in (text.partition("=") for text in settings.select):
        allowed[key].append(value)
    return dict(allowed)


def _wishes(settings: Settings) -> dict[str, Any]:
    return settings.given(CHOICES) | {
        "select": selection(settings),
        "split_by": settings.split_by,
        "participants": settings.participant_label or None,
    }


def discover(root: Path, settings: Settings) -> Discovery:
    """Find the runs that the settings ask for."""
    wishes = _wishes(settings)
    atlas = settings.atlas
    if isinstance(atlas, Path):
        found = _for_file(root, settings, atlas, wishes)
    else:
        found = _quietly(root, wishes, atlas=atlas)
    if isinstance(atlas, str) and atlas.lower() != POWER and found.runs[0].format != "table":
        _check_name(found, atlas)
    for text in found.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return found


def _quietly(root: Path, wishes: dict[str, Any], **more: Any) -> Discovery:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return find_runs(root, **(wishes | more))


def _for_file(root: Path, settings: Settings, atlas: Path, wishes: dict[str, Any]) -> Discovery:
    """The tables that an atlas's file describes, else the images to extract with it."""
    named = names.entities(atlas).get("atlas")
    if atlas.suffix.lower() in (".gii", ".annot") and not settings.format:
        with suppress(InputError):
            return _quietly(root, wishes, format="gifti", atlas=named)
    found = _quietly(root, wishes, atlas=named)
    if named or found.runs[0].format != "table" or not any(run.atlas for run in found.runs):
        return found
    for name, table in _tables(found).items():
        if name.lower() in re.split(r"[-_.]", atlas.name.lower()) or _describes(
            atlas, settings, table
        ):
            with suppress(InputError):
                return _quietly(root, wishes, atlas=name)
    with suppress(InputError):
        return _quietly(root, wishes, atlas=atlas.name)  # which no table has
    return found


def _tables(found: Discovery) -> dict[str, Path]:
    """One table of each atlas, beginning with the chosen one's."""
    tables: dict[str, Path] = {}
    for path in (*(run.path for run in found.runs), *(skip.path for skip in found.skipped)):
        if name := names.named_atlas(path):
            tables.setdefault(name, path)
    return tables


def _describes(atlas: Path, settings: Settings, table: Path) -> bool:
    """Whether the regions have the names of the table's columns, or are a list of as many."""
    regions = load_atlas(atlas, labels=settings.labels).regions["name"]
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")
        columns = read_series(table).names
        return set(columns) == set(regions) or (
            not is_volume(atlas) and len(columns) == len(regions)
        )
    return False


def _check_name(found: Discovery, atlas: str) -> None:
    if tables := _tables(found):
        raise InputError(
            f"{found.root} has no tables of the atlas {atlas}. Choose from {', '.join(tables)}; or "
            f"give {POWER} or an atlas's file, to extract from the denoised images."
        )
