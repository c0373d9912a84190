"""The JSON file beside an input: another program's, or the one that a saved series has."""

import json
from pathlib import Path
from typing import Any

from fmri_varme.imaging.files.text import read_json
from fmri_varme.imaging.limits import MAX_TEXT_BYTES, check_file
from fmri_varme.layouts.names import stem

SIDECAR_KEY = "RegionSeriesVersion"


def sidecar(path: Path | None) -> dict[str, Any]:
    """The content of the JSON file beside `path`, if there is one."""
    if path is None:
        return {}
    for candidate in (path.with_name(f"{stem(path)}.json"), path.with_suffix(".json")):
        if candidate.exists():
            content = read_json(candidate)
            return {} if SIDECAR_KEY in content else content  # ours describes a saved table
    return {}


def has_sidecar(path: Path) -> bool:
    """Whether `RegionSeries.save` wrote a sidecar for this table."""
    return any(own_sidecar(sidecar) is not None for sidecar in sidecar_paths(path))


def sidecar_paths(path: Path) -> tuple[Path, Path]:
    """The usual name of a saved table's sidecar, and the one for when that is taken."""
    return path.with_suffix(".json"), path.with_name(f"{path.name}.json")


def own_sidecar(path: Path) -> dict[str, Any] | None:
    """The content of `path`, if `RegionSeries.save` wrote it."""
    try:
        check_file(path, MAX_TEXT_BYTES)
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) and SIDECAR_KEY in content else None
