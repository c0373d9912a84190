"""Matching the columns of a table to the regions of an atlas."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import Atlas
from fmri_varme.imaging.io.orientation import are_names
from fmri_varme.imaging.regions import region_table
from fmri_varme.imaging.series import RegionSeries, warned

_NUMBERED = re.compile(r"(?:(?:NZ)?Mean_)?(\d{1,9})", re.A)  # as ABIDE and AFNI head their columns


def column_numbers(header: list[str] | None) -> list[int] | None:
    """The regions' numbers, if every column is headed by one."""
    matches = [_NUMBERED.fullmatch(name) for name in header or [""]]
    return [int(match[1]) for match in matches if match] if all(matches) else None


def with_atlas(
    series: RegionSeries, header: list[str] | None, atlas: Atlas, path: Path
) -> RegionSeries:
    """Put the columns in the atlas's order, with an empty one for each region that is absent."""
    rows, notes = _atlas_rows(series, header, atlas, path)
    values = np.full((len(series.values), len(atlas.regions)), np.nan)
    values[:, rows] = series.values
    own = series.regions.set_axis(rows).reindex(atlas.regions.index)
    regions = atlas.regions.assign(**own[["n_voxels", "coverage", "used", "reason"]])
    regions[["x", "y", "z"]] = regions[["x", "y", "z"]].fillna(own[["x", "y", "z"]])
    provenance = series.provenance | {"atlas": atlas.name}
    joined = replace(
        series, values=values, regions=region_table(regions, path), provenance=provenance
    )
    return warned(joined, [*atlas.warnings, *notes])


def _atlas_rows(
    series: RegionSeries, header: list[str] | None, atlas: Atlas, path: Path
) -> tuple[NDArray[np.intp], list[str]]:
    width, total = series.values.shape[1], len(atlas.regions)
    if header is not None:
        ids = column_numbers(header)
        rows = pd.Index(atlas.regions["name"]).get_indexer(series.names)
        if (rows < 0).any() and ids and len(set(ids)) == width:
            rows = pd.Index(atlas.regions["id"]).get_indexer(ids)
        if (rows >= 0).all():
            return rows, []
        counts = ids == list(range(1, width + 1)) and width == total
        if (rows >= 0).any() and not counts:
            raise InputError(
                f"{path}: the columns {listing(np.array(header)[rows < 0])} are not in the atlas "
                f"{atlas.name}, though others are. Remove or rename them, or check the atlas."
            )
    if width != total:
        raise InputError(
            f"{path} has {width} regions, but the atlas {atlas.name} has {total}. "
            "Give the atlas that the series was extracted with, or none."
        )
    note = f"{path}: its column names are not those of {atlas.name}, so they were joined by order."
    return np.arange(width), [note] if are_names(header) else []
