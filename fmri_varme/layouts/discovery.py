"""Searching a study folder, and choosing one form of each run."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fmri_varme.errors import DataWarning, InputError
from fmri_varme.layouts import bids, hcp
from fmri_varme.layouts.runs import Discovery, Run, Skipped, defect, entries

FORMATS = ("nifti", "cifti", "table")


@dataclass(frozen=True)
class _Wishes:
    task: str | None
    session: str | None
    format: str | None
    space: str | None
    atlas: str | None
    cleaned: bool | None

    def other_run(self, run: Run) -> str | None:
        """Why this run is not one that was asked for."""
        tasks = [run.task, *([run.name, run.name.split("_")[1]] if run.layout == "hcp" else [])]
        if self.task and _bare(self.task, "task").lower() not in map(str.lower, tasks):
            return f"task {run.task}, not {self.task}"
        if self.session and _bare(self.session, "ses") != run.session:
            return f"session {run.session or 'unnamed'}, not {self.session}"
        return None

    def other_form(self, run: Run) -> str | None:
        """Why this form of a run is not the one that was asked for."""
        origin = "cifti" if run.space == "fsLR" else "nifti"  # of a table
        if self.format and self.format not in (run.format, origin):
            return f"format {origin}, not {self.format}"
        if self.space and self.space.lower() != (run.space or "").lower():
            return f"space {run.space}, not {self.space}"
        if self.atlas and run.atlas and self.atlas.lower() != run.atlas.lower():
            return f"atlas {run.atlas}, not {self.atlas}"
        if self.cleaned is not None and run.layout == "hcp" and self.cleaned != hcp.is_cleaned(run):
            return "not cleaned by ICA-FIX" if self.cleaned else "cleaned by ICA-FIX"
        return None


def find_runs(
    root: str | Path,
    *,
    participants: Sequence[str] | None = None,
    task: str | None = None,
    session: str | None = None,
    format: str | None = None,
    space: str | None = None,
    atlas: str | None = None,
    cleaned: bool | None = None,
    bids_root: str | Path | None = None,
) -> Discovery:
    """Find the runs of an HCP tree, or of fMRIPrep or XCP-D derivatives. No image is opened.

    Of the forms in which a run was saved, one is chosen: that which the most runs have, then
    NIfTI before CIFTI, MNI152NLin6Asym before other spaces, and cleaned before uncleaned.

    Parameters
    ----------
    root : str or Path
        A study's folder, or one subject's.
    participants : sequence of str, optional
        With or without ``sub-``.
    task, session, space : str, optional
        Keep only these. HCP's task may be ``REST``, ``REST1`` or a run's whole name.
    format : {"nifti", "cifti", "table"}, optional
    atlas : str, optional
        Which of XCP-D's parcellations to take. Images ignore it.
    cleaned : bool, optional
        Insist on HCP's ICA-FIX series, or on the minimally preprocessed ones.
    bids_root : str or Path, optional
        The raw BIDS data, for their events, if `root` is not in their ``derivatives`` folder.

    Returns
    -------
    Discovery
        A subject that cannot be read is among its skipped files, and stops nothing.
    """
    root = Path(os.path.normpath(Path(root).absolute()))
    if not root.is_dir():
        raise InputError(f"{root}: no such folder. Give a study's folder, or one subject's.")
    if format not in (None, *FORMATS):
        raise InputError(f"Unknown format {format!r}. Use {', '.join(FORMATS)}.")
    raw = None if bids_root is None else Path(bids_root)
    found = [item for folder in _subjects(root, participants) for item in _scan(folder, raw)]
    runs, passed = _choose(
        [item for item in found if isinstance(item, Run)],
        _Wishes(task, session, format, space, atlas, cleaned),
    )
    skipped = [item for item in found if isinstance(item, Skipped)] + passed
    skipped.sort(key=lambda skip: skip.path)
    if not runs:
        raise InputError(_nothing_found(root, skipped))
    notes = [*_mixtures(runs), *_unchosen_atlases(found, runs, atlas)]
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return Discovery(root, runs[0].layout, tuple(runs), tuple(skipped), tuple(notes))


def _bare(label: str, key: str) -> str:
    return str(label).removeprefix(f"{key}-")


def _is_subject(folder: Path) -> bool:
    try:
        return hcp.is_subject(folder) or bids.is_subject(folder)
    except OSError:
        return True  # so that the scan reports it


def _subjects(root: Path, participants: Sequence[str] | None) -> list[Path]:
    try:
        folders = [folder for folder in entries(root) if _is_subject(folder)]
    except OSError as error:
        raise InputError(f"{root}: the folder cannot be read ({error.strerror}).") from error
    if not folders and _is_subject(root):
        folders = [root]
    if not participants or not folders:
        return folders
    labels = [participants] if isinstance(participants, str) else participants
    wanted, known = (
        {_bare(label, "sub") for label in labels},
        [_bare(f.name, "sub") for f in folders],
    )
    if missing := sorted(wanted - set(known)):
        raise InputError(
            f"{root}: no participant {', '.join(missing)}. Choose from the {len(known)} here: "
            f"{', '.join(known[:20])}."
        )
    return [folder for folder, label in zip(folders, known, strict=True) if label in wanted]


def _scan(folder: Path, bids_root: Path | None) -> list[Run | Skipped]:
    label = _bare(folder.name, "sub")
    try:
        found = list(hcp.scan(folder) if hcp.is_subject(folder) else bids.scan(folder, bids_root))
    except OSError as error:
        return [Skipped(folder, f"cannot be read: {error}", label, broken=True)]
    if not any(isinstance(item, Run) for item in found):
        found.append(Skipped(folder, "no usable run in this subject's folder", label, broken=True))
    return found


def _form(run: Run) -> tuple[str | None, ...]:
    return run.task, run.format, run.space, run.atlas


def _choose(forms: list[Run], wishes: _Wishes) -> tuple[list[Run], list[Skipped]]:
    reasons: dict[Path, str] = {}
    by_run: dict[tuple[str, str], list[Run]] = defaultdict(list)
    asked: dict[tuple[str, str], list[Run]] = defaultdict(list)
    for form in forms:
        if reason := wishes.other_run(form) or wishes.other_form(form) or defect(form.path):
            reasons[form.path] = reason
        else:
            by_run[form.subject, form.name].append(form)
        if not wishes.other_run(form):
            asked[form.subject, form.name].append(form)
    counts = Counter(kind for group in by_run.values() for kind in set(map(_form, group)))

    def rank(run: Run) -> tuple[object, ...]:
        own = (hcp if run.layout == "hcp" else bids).preference(run)
        return -counts[_form(run)], FORMATS.index(run.format), run.layout, own, run.path.name

    chosen = [min(group, key=rank) for group in by_run.values()]
    for best, group in zip(chosen, by_run.values(), strict=True):
        reasons |= {f.path: f"another form of {best.path.name}" for f in group if f is not best}
    lost = {form.path for key, group in asked.items() if key not in by_run for form in group}
    skipped = [
        Skipped(f.path, reasons[f.path], f.subject, f.path in lost and not wishes.other_form(f))
        for f in forms
        if f.path in reasons
    ]
    return sorted(chosen, key=lambda run: (run.subject, run.name)), skipped


def _mixtures(runs: list[Run]) -> Iterator[str]:
    """Warn where the runs of one task were not prepared alike."""
    for task in dict.fromkeys(run.task for run in runs):
        same = [run for run in runs if run.task == task]
        traits: dict[str, Iterable[object]] = {
            "spaces": (run.space for run in same),
            "atlases": (run.atlas for run in same),
            "HCP releases": (run.release for run in same),
            "kinds of cleaning": ("ICA-FIX" if hcp.is_cleaned(run) else "none" for run in same),
        }
        for trait, values in traits.items():
            if len(kinds := sorted(set(map(str, values)))) > 1:
                yield (
                    f"The runs of {task} mix {trait} ({', '.join(kinds)}). "
                    "Pooling or comparing them confounds that difference with real ones."
                )


def _unchosen_atlases(found: list[Run | Skipped], runs: list[Run], atlas: str | None) -> list[str]:
    offered = sorted({item.atlas for item in found if isinstance(item, Run) and item.atlas})
    if atlas or len(offered) < 2 or not runs[0].atlas:
        return []
    return [f"Of the parcellations {', '.join(offered)}, {runs[0].atlas} was taken as the atlas."]


def _nothing_found(root: Path, skipped: list[Skipped]) -> str:
    lines = [f"{root}: no runs found. Looked for:", hcp.LOOKED_FOR, *bids.LOOKED_FOR]
    reasons = Counter(skip.reason for skip in skipped)
    lines += [f"Skipped {count}: {reason}" for reason, count in reasons.most_common(12)]
    deeper = [
        *root.glob("*/sub-*/"),
        *root.glob("derivatives/*/sub-*/"),
        *root.glob("*/*/MNINonLinear/"),
    ]
    studies = {path.parents[path.name == "MNINonLinear"] for path in deeper}
    lines += [f"Try the folder {study}" for study in sorted(studies)[:5]]
    return "\n  ".join(lines)
