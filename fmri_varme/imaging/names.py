"""What a file's name and its BIDS sidecar say about it."""

import re
from pathlib import Path
from typing import Any

from fmri_varme.imaging.files.text import read_json
from fmri_varme.imaging.series import SIDECAR_KEY

HCP_SPACE = "MNI152NLin6Asym"
_ENDING = re.compile(r"(\.(dtseries|ptseries|dlabel|dscalar))?\.[a-z0-9]+(\.gz)?$", re.I)


def stem(path: Path) -> str:
    """The name without endings such as ``.nii.gz`` and ``.dtseries.nii``."""
    return _ENDING.sub("", path.name)


def entities(path: Path) -> dict[str, str]:
    """The ``key-value`` parts of a BIDS name."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", stem(path)))


def sidecar(path: Path | None) -> dict[str, Any]:
    """The content of the JSON file beside `path`, if there is one."""
    if path is None:
        return {}
    for candidate in (path.with_name(f"{stem(path)}.json"), path.with_suffix(".json")):
        if candidate.exists():
            content = read_json(candidate)
            return {} if SIDECAR_KEY in content else content  # ours describes a saved table
    return {}


def hcp_folder(path: Path | None) -> Path | None:
    """The ``MNINonLinear`` folder that holds `path`. Links are not followed, for DataLad's sake."""
    parents = () if path is None else path.absolute().parents
    return next((folder for folder in parents if folder.name == "MNINonLinear"), None)


def named_space(path: Path | None) -> str | None:
    """The space that a file's name or folder declares."""
    if path is None:
        return None
    parts = entities(path)
    if space := parts.get("space") or parts.get("tpl"):
        return space
    if parts.get("desc") == "preproc" and "sub" in parts:
        return "native"  # fMRIPrep names every other space
    return HCP_SPACE if hcp_folder(path) or re.match(r"[rt]fMRI_", path.name) else None


def is_mni(space: str) -> bool:
    """Whether MNI coordinates mean anything in a named space."""
    return space.upper().startswith(("MNI", "ICBM", "IXI549", "FSLR"))


def is_motion_regressed(path: Path | None) -> bool:
    """Whether the name is that of a series from which motion was regressed already.

    ICA-FIX did so in HCP's S1200 and 7T releases, but not in the 2025 one. XCP-D does too.
    """
    if path is None:
        return False
    fixed = "_hp2000_clean" in path.name and not re.search(r"_[rt]clean", path.name)
    return fixed or entities(path).get("desc", "").startswith("denoised")
