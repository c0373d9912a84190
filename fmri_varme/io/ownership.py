"""Checksums, and whether a file may be replaced. An input never is, nor a file that is not ours.

A claim says that we wrote a path, and gives the checksum of what we wrote. A claimed file with
other content was edited or damaged. Nobody can tell which, so it is kept under another name.

A file that holds checksums holds its own too, and is in one of two forms. A JSON file, such as a
result's summary, has them under keys (`json_checksum`). Any other, such as a report or a figure,
has them in a comment, which is its seal (`sealed`).
"""

import hashlib
import json
import math
import os
import re
import warnings
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from fmri_varme.errors import DataWarning, InputError, Notice
from fmri_varme.io.atomic import atomic_path

Claims = Mapping[Path, str]
UNKNOWN = ""  # the checksum of a file that is ours, and may have been changed

_SEAL = re.compile(rb"fmri_varme checksums (\{[^}]*\})")
_SELF = "."
_MAX_BYTES = 2**29
_PNG = b"\x89PNG"
_PNG_HEADER_BYTES = 33
# How to know the files of releases that left no seal.
_EARLIER = {
    ".html": rb'<footer>fmri_varme |<p class="kind">(Directed c|C)onnectivity \xc2\xb7 ',
    ".toml": rb"\A# Saved by fmri-varme ",
    ".graphml": rb'<key id="graph_test" for="graph"',
    **dict.fromkeys([".png", ".svg", ".pdf"], rb"Matplotlib v"),
}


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


def digest(content: Any) -> str:
    """The `checksum` of JSON values, whatever the order of their keys."""
    return checksum(json.dumps(content, sort_keys=True).encode())


def json_checksum(content: Mapping[str, Any], own_key: str) -> str:
    """The `digest` of JSON values, for them to hold under `own_key`."""
    return digest({key: value for key, value in content.items() if key != own_key})


def is_intact(content: Mapping[str, Any], own_key: str) -> bool:
    """Whether JSON values match the `json_checksum` that they hold."""
    return content.get(own_key) == json_checksum(content, own_key)


def claim_as_found(path: Path, written: float = math.inf) -> str:
    """Claim a file as it is now, unless it was modified after the time `written`."""
    if path.is_file() and path.stat().st_mtime <= written:
        return checksum_of(path) or UNKNOWN
    return UNKNOWN


def sealed(content: bytes, companions: Mapping[str, str] | None = None) -> bytes:
    """Add the checksum, and those of `companions`: files beside it that have no comments."""
    record = json.dumps({_SELF: checksum(content), **(companions or {})})
    record = record.replace("--", r"-\u002d")  # which an XML comment must not hold
    comment = _comment(b"fmri_varme checksums " + record.encode(), content)
    if content.startswith(_PNG):
        at = _PNG_HEADER_BYTES
    elif content.startswith(b"%PDF"):
        at = content.rindex(b"startxref")  # behind all that the file finds by its offset
    else:
        at = content.index(b"\n") + 1  # where a file that is cut short still has it
    return content[:at] + comment + content[at:]


def _comment(text: bytes, content: bytes) -> bytes:
    if content.startswith(_PNG):
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    forms = {b"<": b"<!-- %s -->\n", b"%": b"%% %s\n"}
    return forms.get(content[:1], b"# %s\n") % text


def claims_of(path: Path, *, even_empty: bool = False) -> dict[Path, str]:
    """What a file's seal claims: the file itself, and its companions.

    With `even_empty`, an empty file is ours too: mktemp leaves one, and so does a full disk.
    """
    content = b""
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= _MAX_BYTES:
            content = path.read_bytes()
            if even_empty and not content:
                return {path: UNKNOWN}
    seal = _SEAL.search(content)
    if seal:
        with suppress(ValueError, KeyError):
            record = json.loads(seal[1])
            bare = content.replace(_comment(seal[0], content), b"", 1)
            own = checksum(content) if record.pop(_SELF) == checksum(bare) else UNKNOWN
            return {path.parent / name: value for name, value in record.items()} | {path: own}
    is_earlier = path.suffix in _EARLIER and re.search(_EARLIER[path.suffix], content)
    return {path: UNKNOWN} if seal or is_earlier else {}


def is_sealed(path: Path) -> bool:
    """Whether the file has a seal, broken or whole."""
    return path.is_file() and bool(_SEAL.search(path.read_bytes()))


def is_whole(page: Path) -> bool:
    """Whether a report is as we wrote it. Of one without a seal, only its end can tell."""
    if is_sealed(page):
        return bool(claims_of(page)[page])
    return page.is_file() and page.read_bytes().rstrip().endswith(b"</html>")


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
    foreign = [path for path in present if is_foreign(path, claims)]
    if foreign:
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
        folder = str(kept[0].parent)
        names = [path.name for path in kept]
        notice = Notice(
            "files_kept",
            "Files that may have been edited or damaged were not replaced, but kept in "
            f"{folder} as {', '.join(names)}.",
            folder=folder,
            files=names,
        )
        warnings.warn(notice, KeptWarning, stacklevel=2)


def write(files: Mapping[Path, bytes], claims: Claims) -> None:
    """Write all the files, or none if something of the user's is in the way."""
    # Nothing is lost by replacing a file that holds just what we would write.
    same = [path for path, content in files.items() if checksum_of(path) == checksum(content)]
    claims = {**dict.fromkeys(same, UNKNOWN), **claims}
    check(files, claims)
    keep_changed({path: _unsealed_checksum(content) for path, content in files.items()}, claims)
    for path, content in files.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)


def _unsealed_checksum(content: bytes) -> str:
    seal = _SEAL.search(content)
    return json.loads(seal[1])[_SELF] if seal else checksum(content)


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
