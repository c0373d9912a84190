"""From settings to the runs that they ask for: the atlas, too, decides which form is taken."""

import re
import warnings
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmri_varme.errors import DataWarning, InputError
from fmri_varme.imaging.atlases.atlas import POWER, load_atlas
from fmri_varme.imaging.files.formats import is_volume
from fmri_varme.imaging.io.loading import read_series
from fmri_varme.layouts import Discovery, find_runs, names
from fmri_varme.workflow.settings import Settings

CHOICES = ("task", "session", "format", "space", "cleaned", "bids_root", "select")


def selection(settings: Settings) -> dict[str, list[str]]:
    """The values that --select allows for each entity."""
    allowed = defaultdict(list)
    for key, _, value in (text.partition("=") for text in settings.select):
        allowed[key].append(value)
    return dict(allowed)


def discover(root: Path, settings: Settings) -> Discovery:
    """Find the runs that the settings ask for."""
    wishes = settings.given(CHOICES) | {
        "select": selection(settings),
        "split_by": settings.split_by,
        "participants": settings.participant_label or None,
    }
    atlas = settings.atlas
    if isinstance(atlas, Path):
        found = _for_file(root, settings, atlas, wishes)
    else:
        found = _quietly(root, wishes, atlas=atlas)
    if isinstance(atlas, str) and atlas.lower() != POWER and found.runs[0].format != "table":
        _check_name(found, atlas)
    for text in found.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return found


def _quietly(root: Path, wishes: dict[str, Any], **more: Any) -> Discovery:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return find_runs(root, **(wishes | more))


def _for_file(root: Path, settings: Settings, atlas: Path, wishes: dict[str, Any]) -> Discovery:
    """The tables that an atlas's file describes, else the images to extract with it."""
    named = names.entities(atlas).get("atlas")
    if atlas.suffix.lower() in (".gii", ".annot") and not settings.format:
        with suppress(InputError):
            return _quietly(root, wishes, format="gifti", atlas=named)
    found = _quietly(root, wishes, atlas=named)
    if named or found.runs[0].format != "table":
        return found
    for name, table in _tables(found).items():
        if name.lower() in re.split(r"[-_.]", atlas.name.lower()) or _describes(
            atlas, settings, table
        ):
            with suppress(InputError):
                return _quietly(root, wishes, atlas=name)
    with suppress(InputError):
        return _quietly(root, wishes, atlas=atlas.name)  # which no table has
    return found


def _tables(found: Discovery) -> dict[str, Path]:
    """One table of each atlas, beginning with the chosen one's."""
    tables: dict[str, Path] = {}
    for path in (*(run.path for run in found.runs), *(skip.path for skip in found.skipped)):
        if name := names.named_atlas(path):
            tables.setdefault(name, path)
    return tables


def _describes(atlas: Path, settings: Settings, table: Path) -> bool:
    """Whether the regions have the names of the table's columns, or are a list of as many."""
    regions = load_atlas(atlas, labels=settings.labels).regions["name"]
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")
        columns = read_series(table).names
        return set(columns) == set(regions) or (
            not is_volume(atlas) and len(columns) == len(regions)
        )
    return False


def _check_name(found: Discovery, atlas: str) -> None:
    if tables := _tables(found):
        raise InputError(
            f"{found.root} has no tables of the atlas {atlas}. Choose from {', '.join(tables)}; or "
            f"give {POWER} or an atlas's file, to extract from the denoised images."
        )
