"""Region means that are kept between runs of a study. Whatever is in the cache is ours to replace.

A series is one .npz file, whose own checksums show damage. Another release may read an image
differently, so its series are made again.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from fmri_varme.analysis.storage.manifest import UNREADABLE
from fmri_varme.analysis.storage.packing import read_arrays, write_arrays
from fmri_varme.imaging.series import RegionSeries, described, description_of
from fmri_varme.io.atomic import atomic_path, remove_partials
from fmri_varme.workflow.locking import locked
from fmri_varme.workflow.provenance import release

_RELEASE = "Release"


def cached(path: Path, make: Callable[[], RegionSeries]) -> RegionSeries:
    """The series at `path`, which is made first if there is none that is whole."""
    with locked(path.parent):
        with suppress(*UNREADABLE):
            return _load(path)
        remove_partials(path.parent)
        series = make()
        text = json.dumps(description_of(series) | {_RELEASE: release()})
        description = np.frombuffer(text.encode(), np.uint8)
        with atomic_path(path) as scratch:
            write_arrays(scratch, {"values": series.values, "description": description})
        return _load(path)  # so that a resumed job starts from the very same series


def _load(path: Path) -> RegionSeries:
    arrays = read_arrays(path)
    description = json.loads(arrays["description"].tobytes())
    if description.pop(_RELEASE) != release():
        raise ValueError(f"{path} is of another release.")
    return described(arrays["values"], description["Regions"]["name"], description, path)
