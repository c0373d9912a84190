"""Laying the columns of a series out as the regions of an atlas."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.atlases.atlas import Atlas, load_atlas
from fmri_varme.imaging.atlases.matching import rows_of_columns
from fmri_varme.imaging.regions import XYZ, default_names, is_background, region_table
from fmri_varme.imaging.series import RegionSeries, as_matrix, screened, warned
from fmri_varme.layouts.inheritance import atlas_table_of


def with_atlas(
    series: RegionSeries, header: Sequence[str] | None, atlas: Atlas, path: str | Path
) -> RegionSeries:
    """Put the columns in the atlas's order, with an empty one for each region that is absent."""
    width = series.values.shape[1]
    regions = atlas.regions
    first = regions.iloc[0]
    if atlas.kind == "names" and width < len(regions) and is_background(first["name"]):
        listed = {first["name"], str(first["id"])} & set(header or ())
        regions = regions if listed else regions[1:].reset_index(drop=True)
    rows, notes = rows_of_columns(header, width, regions, atlas.aliases or {}, path, atlas.name)
    values = np.full((len(series.values), len(regions)), np.nan)
    values[:, rows] = series.values
    own = series.regions.set_axis(rows).reindex(regions.index)
    regions = regions.assign(**own[["n_voxels", "coverage", "used", "reason"]])
    regions[XYZ] = regions[XYZ].fillna(own[XYZ])
    provenance = series.provenance | {"atlas": atlas.name}
    joined = replace(
        series, values=values, regions=region_table(regions, path), provenance=provenance
    )
    return warned(joined, [*atlas.warnings, *atlas.guesses, *notes])


def from_values(values: object, atlas: Atlas) -> RegionSeries:
    """An array or a DataFrame as a series of the atlas's regions."""
    source = "The series"
    array = as_matrix(values, source)
    header = [str(name) for name in values.columns] if isinstance(values, pd.DataFrame) else None
    if header == [str(n) for n in range(array.shape[1])]:
        header = None  # pandas counts unnamed columns from zero
    regions = region_table({"name": default_names(range(array.shape[1]))}, source)
    bare = RegionSeries(array, regions, provenance={"format": "array", "tr_source": None})
    return screened(with_atlas(bare, header, atlas, source), source)


def with_own_labels(series: RegionSeries, path: Path) -> RegionSeries:
    """Add the modules that the series' own tree lists for it. Names and order stay as they are."""
    if series.regions["module"].notna().any() or (table := atlas_table_of(path)) is None:
        return series
    try:
        atlas = load_atlas(table)
        regions = atlas.regions
        names = series.names
        aliases = atlas.aliases or {}
        rows, notes = rows_of_columns(names, len(names), regions, aliases, path, table.name)
    except InputError as error:
        text = f"The regions have no modules, as {table} was not used. {error}"
        return warned(series, [Notice("label_table_unused", text, source=table)])
    known = regions.iloc[rows].reset_index(drop=True)
    known = known.filter(["id", "module", "module_name", "side", "anatomy"])
    series = replace(series, regions=region_table(series.regions.assign(**known), path))
    return warned(series, [*atlas.guesses, *notes])
