"""Whether a file may be replaced. An input never is, nor a file that we did not write.

A claim says that we wrote a path, and gives the checksum of what we wrote. A claimed file with
other content was edited or damaged. Nobody can tell which, so it is kept under another name.
"""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from fmri_varme.errors import DataWarning, InputError

Claims = Mapping[Path, str]
UNKNOWN = ""  # the checksum of a file that is ours, and may have been changed


class KeptWarning(DataWarning):
    """A changed file of ours was renamed to make room."""


def checksum(content: bytes) -> str:
    """A short fingerprint. It ignores the line ends that git and FTP convert."""
    if b"\r" in content:  # each of these two steps is several times faster than bytes.replace
        content = re.sub(b"\r\n", b"\n", content)
    return hashlib.sha256(content).hexdigest()[:16]


def checksum_of(path: Path) -> str | None:
    """The `checksum` of a file, if it can be read."""
    try:
        return checksum(path.read_bytes()) if path.is_file() else None
    except OSError:
        return None


def json_checksum(content: Mapping[str, Any], own_key: str) -> str:
    """The `checksum` of JSON values, for them to hold under `own_key`."""
    rest = {key: value for key, value in content.items() if key != own_key}
    return checksum(json.dumps(rest, sort_keys=True).encode())


def is_foreign(path: Path, claims: Claims) -> bool:
    """Whether something that we did not write is at `path`. We write no links."""
    if path.is_symlink() and ".git/annex/objects" not in path.readlink().as_posix():
        return True
    return os.path.lexists(path) and (path not in claims or path.is_dir())


def check(paths: Iterable[Path], claims: Claims, inputs: Iterable[Path] = ()) -> None:
    """Refuse to replace or remove `paths` if one is an input, or is not ours."""
    present = [path for path in paths if os.path.lexists(path)]
    read = set(map(_identity, inputs)) - {None} if present else set()
    for path in present:
        if _identity(path) in read:
            raise InputError(
                f"{path} is one of the inputs, and the output would replace it. Choose another "
                "output, or give a copy as the input."
            )
    if foreign := [path for path in present if is_foreign(path, claims)]:
        more = f" (and {', '.join(path.name for path in foreign[1:6])})" if foreign[1:] else ""
        raise InputError(
            f"{foreign[0]}{more} is in the way of the output, and nothing shows that fmri_varme "
            "wrote it, so it is never replaced. Choose another output, or move it away."
        )


def keep_changed(successors: Mapping[Path, str | None], claims: Claims) -> None:
    """Rename each file whose content is neither what we wrote nor its successor's checksum."""
    kept = []
    for path, successor in successors.items():
        if path.is_file() and path.stat().st_size:
            found = checksum_of(path)
            if found is None or found not in (claims.get(path), successor):
                kept.append(path.rename(_spare_name(path)))
    if kept:
        text = (
            f"Files that may have been edited or damaged were not replaced, but kept in "
            f"{kept[0].parent} as {', '.join(path.name for path in kept)}."
        )
        warnings.warn(text, KeptWarning, stacklevel=2)


def _spare_name(path: Path) -> Path:
    """Such as edges.kept-1.tsv, which no pattern for our own files matches."""
    names = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """The same for every link to a file, and for every spelling of its name."""
    with suppress(OSError, ValueError):
        status = path.stat()
        return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
    return None
