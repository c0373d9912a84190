"""Which program made a data set, by its own description."""

import json
import os
from pathlib import Path
from typing import Any

_MAX_JSON_BYTES = 2**22


def absolute(path: Path) -> Path:
    """The whole path. Links are not followed, since DataLad's lead out of the tree."""
    return Path(os.path.normpath(path.absolute()))


def dataset_root(path: Path) -> Path:
    """The folder above the subject's, or for a loose file its own."""
    path = absolute(path)
    return next((up.parent for up in path.parents[:3] if up.name.startswith("sub-")), path.parent)


def generated_by(path: Path) -> str:
    """The programs that the file's data set names as its makers, the last step first."""
    description = peek(dataset_root(path) / "dataset_description.json")
    makers = description.get("GeneratedBy") or [description.get("PipelineDescription")]
    listed = makers if isinstance(makers, list) else [makers]
    return " ".join(str(one.get("Name")) for one in listed if isinstance(one, dict)).lower()


def peek(path: Path) -> dict[str, Any]:
    """A JSON file's content, or nothing: a search must not stop at a damaged file."""
    try:
        readable = path.is_file() and path.stat().st_size <= _MAX_JSON_BYTES
        content = json.loads(path.read_bytes()) if readable else None
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
