"""BIDS derivatives of fMRIPrep and XCP-D."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fmri_varme.layouts import names
from fmri_varme.layouts.runs import Run, Skipped, defect, entries

LOOKED_FOR = (
    "fMRIPrep: sub-*/[ses-*/]func/*_space-MNI*_desc-preproc_bold.nii.gz or "
    "*_space-fsLR_den-91k_bold.dtseries.nii",
    "XCP-D: sub-*/[ses-*/]func/*_atlas-*_stat-mean_timeseries.tsv or .ptseries.nii",
)
# These entities tell the forms of a run apart. All the others tell runs apart.
_OF_THE_FORM = ("space", "cohort", "res", "den", "desc", "atlas", "seg", "stat", "hemi")
_WELL_FORMED = re.compile(r"([a-z]+-[A-Za-z0-9+]+_)+[A-Za-z0-9]+")
_NIFTI = (".nii.gz", ".nii")


@dataclass(frozen=True)
class _File:
    path: Path
    entities: dict[str, str]
    suffix: str
    ending: str

    @property
    def run(self) -> dict[str, str]:
        return {key: value for key, value in self.entities.items() if key not in _OF_THE_FORM}

    @property
    def stem(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.run.items())


def is_subject(folder: Path) -> bool:
    """Whether a folder is one BIDS subject's."""
    return folder.name.startswith("sub-") and folder.is_dir()


def _parse(paths: list[Path]) -> list[_File]:
    return [
        _File(path, names.entities(path), stem.rpartition("_")[2], path.name[len(stem) :].lower())
        for path in paths
        if _WELL_FORMED.fullmatch(stem := names.stem(path))
    ]


def scan(subject: Path, bids_root: Path | None) -> Iterator[Run | Skipped]:
    """Yield every form of every run of one subject."""
    label = subject.name.removeprefix("sub-")
    sessions = [folder for folder in entries(subject) if folder.name.startswith("ses-")]
    for folder in (subject, *sessions):
        files = _parse(entries(folder / "func"))
        event_files = _event_files(subject.parent, folder / "func", bids_root)
        for file in files:
            if not (_is_image(file) or _is_table(file)):
                continue
            if reason := _unusable(file, files):
                yield Skipped(file.path, reason, label)
            else:
                yield _run(label, file, files, event_files)


def _is_image(file: _File) -> bool:
    return file.suffix == "bold" and file.ending in (*_NIFTI, ".dtseries.nii")


def _is_table(file: _File) -> bool:
    parcellated = "atlas" in file.entities or "seg" in file.entities
    return parcellated and file.suffix == "timeseries" and file.ending in (".tsv", ".ptseries.nii")


def _unusable(file: _File, files: list[_File]) -> str | None:
    space, kind = file.entities.get("space"), file.entities.get("desc")
    if "task" not in file.entities:
        return "its name has no task"
    if _is_table(file):
        joined = not {"run", "dir"} & set(file.run) and any(
            _is_table(other)
            and file.run.items() < other.run.items()
            and set(other.run) - set(file.run) <= {"run", "dir"}
            for other in files
        )
        return "concatenates runs that are also there singly" if joined else None
    if kind != "preproc" and (kind or file.ending in _NIFTI):
        return f"desc-{kind} is not fMRIPrep's preprocessed series" if kind else "not preprocessed"
    if not (space or "").startswith("MNI" if file.ending in _NIFTI else "fsLR"):
        return f"in {space or 'native'} space, not MNI"
    return None


def _run(subject: str, file: _File, files: list[_File], event_files: list[_File]) -> Run:
    table = _is_table(file)
    same_run = [other for other in files if other.run == file.run]
    tables = [other for other in same_run if other.ending == ".tsv"]
    if table:
        found = [other.path for other in tables if other.suffix == "outliers"]
        companion, notes = _only(found, "outliers", f"{file.stem}_outliers.tsv")
    else:
        found = [
            other.path
            for other in tables
            if other.entities.get("desc") == "confounds"
            and other.suffix in ("timeseries", "regressors")
        ]
        tried = f"{file.stem}_desc-confounds_timeseries.tsv and _regressors.tsv"
        companion, notes = _only(found, "confounds", tried)
    others = {key: value for key, value in file.run.items() if key not in ("sub", "ses", "task")}
    label = "".join(v if list(others) == ["run"] else f"{k}{v}" for k, v in others.items())
    return Run(
        subject=subject,
        session=file.entities.get("ses"),
        task=file.entities["task"],
        label=label.replace("+", "") or "1",
        name=file.stem,
        path=file.path,
        format="table" if table else "nifti" if file.ending in _NIFTI else "cifti",
        layout=names.XCPD if table else "fmriprep",
        space=file.entities.get("space"),
        atlas=names.named_atlas(file.path),
        confounds=None if table else companion,
        outliers=companion if table else None,
        events=_events(file, event_files),
        mask=_mask(file, same_run),
        motion_regressed=table,
        denoised=table,
        notes=notes,
    )


def _only(found: list[Path], what: str, tried: str) -> tuple[Path | None, tuple[str, ...]]:
    if not found:
        return None, (f"no {what}: looked for {tried}",)
    if len(found) > 1:
        return None, (f"no {what}: {' and '.join(p.name for p in found)} both match; keep one",)
    if problem := defect(found[0]):
        return None, (f"no {what}: {found[0].name}: {problem}",)
    return found[0], ()


def _mask(file: _File, same_run: list[_File]) -> Path | None:
    if file.ending not in _NIFTI:
        return None
    wanted = file.entities | {"desc": "brain"}
    masks = [
        f.path
        for f in same_run
        if (f.entities, f.suffix) == (wanted, "mask") and f.ending in _NIFTI
    ]
    return next((mask for mask in masks if not defect(mask)), None)


def _event_files(root: Path, func: Path, bids_root: Path | None) -> list[_File]:
    """The events that could apply in `func`. They stay with the raw data, at any level."""
    roots = [root, root / "sourcedata" / "raw", root / "sourcedata"]
    roots += [parent.parent for parent in (root, root.parent) if parent.name == "derivatives"]
    inner = func.relative_to(root)
    return [
        file
        for raw in ([bids_root] if bids_root else roots)
        for level in (inner, *inner.parents)
        for file in _parse(sorted((raw / level).glob("*_events.tsv")))
    ]


def _events(file: _File, event_files: list[_File]) -> Path | None:
    def unpadded(entities: dict[str, str]) -> set[tuple[str, str]]:
        # Some versions of fMRIPrep write run-1 for the raw data's run-01.
        return {(k, v.lstrip("0") if k == "run" else v) for k, v in entities.items()}

    fitting = [other for other in event_files if unpadded(other.entities) <= unpadded(file.run)]
    return max(fitting, key=lambda other: len(other.entities)).path if fitting else None


def preference(run: Run) -> tuple[object, ...]:
    """Sorts a run's forms, best first: HCP's MNI space, text over ptseries, and 2 mm or 91k."""
    name = run.path.name
    spaces = ("MNI152NLin6Asym", "MNI152NLin2009cAsym")
    return (
        spaces.index(run.space) if run.space in spaces else len(spaces),
        not name.endswith(".tsv"),
        not re.search(r"_(res-0?2|den-91k)_", name),
    )
