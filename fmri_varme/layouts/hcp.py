"""HCP trees: Young Adult (S1200 and 2025), Lifespan and 7T."""

import re
from collections.abc import Iterator
from pathlib import Path

from fmri_varme.layouts.runs import Run, Skipped, defect, entries, present

LOOKED_FOR = (
    "HCP: <subject>/MNINonLinear/Results/<run>/<run>.nii.gz or <run>_Atlas[_MSMAll].dtseries.nii, "
    "cleaned or not, where <run> is like tfMRI_LANGUAGE_LR or rfMRI_REST1_AP"
)
_RUN = re.compile(r"[rt]fMRI_(?P<task>[A-Za-z0-9]+)(?P<more>(_[A-Za-z0-9]+)*)_(?P<way>LR|RL|AP|PA)")
_FORM = re.compile(
    r"(?P<atlas>_Atlas(?P<fine>_1\.6mm)?(?P<msm>_MSMAll)?)?"
    r"(?P<clean>_hp(?P<cutoff>\d+)_clean(?P<new>(_rclean)?(_tclean)?))?"
    r"(?(atlas)\.dtseries\.nii|\.nii(\.gz)?)"
)


def is_subject(folder: Path) -> bool:
    """Whether a folder is one HCP subject's."""
    return (folder / "MNINonLinear").is_dir()


def scan(subject: Path) -> Iterator[Run | Skipped]:
    """Yield every form of every run of one subject."""
    for folder in entries(subject / "MNINonLinear" / "Results"):
        if not folder.is_dir():
            continue
        parts = _RUN.fullmatch(folder.name)
        if parts is None or "concat" in folder.name.lower():
            reason = "not a single run: concatenated runs or statistics across runs"
            yield Skipped(folder, reason, subject.name)
            continue
        files = [path for path in entries(folder) if path.name.startswith(folder.name)]
        forms = [(path, _FORM.fullmatch(path.name.removeprefix(folder.name))) for path in files]
        yield from (_run(subject, path, parts, form) for path, form in forms if form)
        if not any(form for _, form in forms):
            yield Skipped(folder, "no time series in this run's folder", subject.name)


def _run(subject: Path, path: Path, parts: re.Match[str], form: re.Match[str]) -> Run:
    folder, high_field = path.parent, "_7T" in parts["more"]
    task = re.sub(r"^(REST|MOVIE)\d+[a-z]?$", r"\1", parts["task"])
    label = parts["task"] * (task != parts["task"]) + parts["more"].replace("_7T", "")
    motion = folder / "Movement_Regressors.txt"
    notes = [f"no confounds: {motion.name}: {defect(motion)}"] if defect(motion) else []
    surfaces = _surfaces(subject, form) if form["atlas"] else None
    if form["atlas"] and surfaces is None:
        notes.append("no midthickness surfaces of this subject under MNINonLinear")
    masks = (folder / f"brainmask_fs.{size}.nii.gz" for size in ("2", "2.0", "1.60", "1.6"))
    # These are means of the uncleaned volume, and would put noise back into cleaned data.
    tissue = () if form["clean"] else (folder / f"{folder.name}_{t}.txt" for t in ("WM", "CSF"))
    return Run(
        subject=subject.name,
        session="7T" if high_field else None,
        task=task,
        label=label.replace("_", "") + parts["way"],
        name=folder.name,
        path=path,
        format="cifti" if form["atlas"] else "nifti",
        layout="hcp",
        space="fsLR" if form["atlas"] else "MNI152NLin6Asym",
        release=_release(parts, form),
        confounds=None if defect(motion) else motion,
        events=present(folder / "EVs"),
        mask=None if form["atlas"] else next((mask for mask in masks if not defect(mask)), None),
        surfaces=surfaces,
        tissue=tuple(file for file in tissue if not defect(file)),
        motion_regressed=form["cutoff"] == "2000" and not form["new"],
        notes=tuple(notes),
    )


def _release(parts: re.Match[str], form: re.Match[str]) -> str:
    if "_7T" in parts["more"]:
        return "7T"
    if parts["way"] in ("AP", "PA"):
        return "Lifespan"
    return "2025" if form["new"] else "S1200"


def _surfaces(subject: Path, form: re.Match[str]) -> tuple[Path, Path] | None:
    """The surfaces under MNINonLinear. Those of the same names under T1w are not in MNI space."""
    mesh = "59k" if form["fine"] else "32k"
    files = entries(subject / "MNINonLinear" / f"fsaverage_LR{mesh}")
    name = rf"midthickness(_1\.6mm)?{form['msm'] or ''}\.{mesh}_fs_LR\.surf\.gii"
    left, right = (
        [
            path
            for path in files
            if re.fullmatch(rf".*\.{side}\.{name}", path.name) and not defect(path)
        ]
        for side in "LR"
    )
    return (left[0], right[0]) if left and right else None


def is_cleaned(run: Run) -> bool:
    """Whether ICA-FIX has cleaned this form of the run."""
    return "_clean" in run.path.name


def preference(run: Run) -> tuple[object, ...]:
    """Sorts a run's forms, best first: cleaned, newest, aligned by MSMAll, and 2 mm."""
    name = run.path.name
    return (not is_cleaned(run), "_tclean" not in name, "_MSMAll" not in name, "_1.6mm" in name)
