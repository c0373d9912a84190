"""Images that are several files: .hdr, .img and .mat; .HEAD and .BRIK; or two hemispheres."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fmri_varme.errors import InputError
from fmri_varme.imaging.files.formats import ending, is_gifti

_PAIRS = ((".hdr", ".img"), (".HEAD", ".BRIK"))
LEFT, RIGHT = "CIFTI_STRUCTURE_CORTEX_LEFT", "CIFTI_STRUCTURE_CORTEX_RIGHT"
_STRUCTURES = {"cortexleft": LEFT, "cortexright": RIGHT}
# hemi-L (BIDS), lh. (FreeSurfer), .L. (HCP) and _left (nilearn)
_SIDE = re.compile(r"(?<![A-Za-z0-9])(?:[LR]|(?i:[lr]h|left|right))(?![A-Za-z0-9])")
_ENTITY = re.compile(r"(?<![A-Za-z0-9])(?:sub|ses|task|acq|dir|run|rec|desc)-$")
_OTHER = {"l": "r", "r": "l", "lh": "rh", "rh": "lh", "left": "right", "right": "left"}


def header_and_data(path: Path) -> tuple[Path, Path]:
    """The two files of a pair, given either, whether or not the other exists. Else `path` twice."""
    for header, data in _PAIRS:
        if ending(path) == header.lower():
            return path, beside(path, data)
        if ending(path) == data.lower():
            return beside(path, header), path
    return path, path


def beside(path: Path, suffix: str) -> Path:
    """The file of the same name with another ending, in either case and perhaps compressed."""
    base = path.name[: path.name.lower().rindex(ending(path))]
    names = [
        path.with_name(base + spelling + packing)
        for packing in ("", ".gz", ".bz2")
        for spelling in (suffix, suffix.swapcase())
    ]
    return next((name for name in names if os.path.lexists(name)), names[0])


def companion_files(path: Path) -> list[Path]:
    """The other files that reading an image reads, of those that exist."""
    parts = list(header_and_data(path))
    if ending(path) in _PAIRS[0]:
        parts.append(beside(path, ".mat"))
    if is_gifti(path):
        parts.append(other_hemisphere(path) or path)
    return [part for part in parts if part != path and os.path.lexists(part)]


def _marks(name: str) -> list[re.Match[str]]:
    """The words of a name that give a side. That of task-left is not the brain's."""
    marks = [mark for mark in _SIDE.finditer(name) if not _ENTITY.search(name[: mark.start()])]
    return [mark for mark in marks if name[: mark.start()].endswith("hemi-")] or marks


def hemisphere(path: Path | None, gifti: Any = None) -> str:
    """`LEFT` or `RIGHT`, from a GIFTI image's metadata and the file's name, which must agree.

    Nothing else tells, since left and right meshes often have the same size.
    """
    marks = _marks(path.name) if path else []
    named = {LEFT if mark[0][0] in "lL" else RIGHT for mark in marks}
    parts: Iterable[Any] = () if gifti is None else (gifti, *gifti.darrays)
    stated = {part.meta.get("AnatomicalStructurePrimary", "").lower() for part in parts}
    stated -= {"", "invalid", "unknown", "other", "cortex"}
    source = path or "The surface image"
    if foreign := stated - set(_STRUCTURES):
        raise InputError(
            f"{source}: its structure is {min(foreign)}, not one hemisphere's cortex. "
            "Give a file for each hemisphere, or a CIFTI file."
        )
    sides = {_STRUCTURES[name] for name in stated} | (named if len(named) == 1 else set())
    if len(sides) > 1:
        raise InputError(
            f"{source}: its name and its metadata disagree on the hemisphere. Find out which is "
            "right, then rename it or correct it with wb_command -set-structure."
        )
    if not sides:
        raise InputError(
            f"{source}: nothing says which hemisphere this is. Put hemi-L or hemi-R (or lh or rh) "
            "in its name."
        )
    return sides.pop()


def other_hemisphere(path: Path) -> Path | None:
    """The name that the other hemisphere's file would have, whether or not it exists."""
    name = path.name
    for mark in reversed(_marks(name)):
        word = mark[0]
        other = _OTHER[mark[0].lower()]
        other = other.upper() if word.isupper() else other.title() if word.istitle() else other
        name = name[: mark.start()] + other + name[mark.end() :]
    return None if name == path.name else path.with_name(name)
