"""Files that stand alone, such as a report or a figure, hold their own checksum in a comment."""

import json
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fmri_varme.io import ownership
from fmri_varme.io.atomic import atomic_path
from fmri_varme.io.ownership import UNKNOWN, Claims, checksum

_SEAL = re.compile(rb"fmri_varme checksums (\{[^}]*\})")
_SELF = "."
_MAX_BYTES = 2**29
_PNG, _PNG_HEADER_BYTES = b"\x89PNG", 33
# How to know the files of releases that left no seal.
_EARLIER = {
    ".html": rb'<footer>fmri_varme |<p class="kind">(Directed c|C)onnectivity \xc2\xb7 ',
    ".toml": rb"\A# Saved by fmri-varme ",
    ".graphml": rb'<key id="graph_test" for="graph"',
    **dict.fromkeys([".png", ".svg", ".pdf"], rb"Matplotlib v"),
}


def sealed(content: bytes, companions: Mapping[str, str] | None = None) -> bytes:
    """Add the checksum, and those of `companions`: files beside it that have no comments."""
    record = json.dumps({_SELF: checksum(content), **(companions or {})})
    comment = _comment(
        b"fmri_varme checksums " + record.replace("--", r"-\u002d").encode(), content
    )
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
    if seal := _SEAL.search(content):
        with suppress(ValueError, KeyError):
            record = json.loads(seal[1])
            bare = content.replace(_comment(seal[0], content), b"", 1)
            own = checksum(content) if record.pop(_SELF) == checksum(bare) else UNKNOWN
            return {path.parent / name: value for name, value in record.items()} | {path: own}
    known = seal or (path.suffix in _EARLIER and re.search(_EARLIER[path.suffix], content))
    return {path: UNKNOWN} if known else {}


def is_sealed(path: Path) -> bool:
    """Whether the file has a seal, broken or whole."""
    return path.is_file() and bool(_SEAL.search(path.read_bytes()))


def is_whole(page: Path) -> bool:
    """Whether a report is as we wrote it. Of one without a seal, only its end can tell."""
    if is_sealed(page):
        return bool(claims_of(page)[page])
    return page.is_file() and page.read_bytes().rstrip().endswith(b"</html>")


def write(files: Mapping[Path, bytes], claims: Claims) -> None:
    """Write all the files, or none if something of the user's is in the way."""
    # What holds just what we would write costs nobody anything.
    claims = {p: UNKNOWN for p in files if ownership.checksum_of(p) == checksum(files[p])} | {
        **claims
    }
    ownership.check(files, claims)
    ownership.keep_changed({path: _bare_checksum(new) for path, new in files.items()}, claims)
    for path, content in files.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)


def _bare_checksum(content: bytes) -> str:
    seal = _SEAL.search(content)
    return json.loads(seal[1])[_SELF] if seal else checksum(content)
