"""The table that describes the regions of an atlas or a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.display import listing
from fmri_varme.errors import InputError

REGION_COLUMNS = ("name", "id", "x", "y", "z", "module", "n_voxels", "coverage", "used", "reason")
_TEXT_COLUMNS = ("name", "module", "reason", "module_name")
_WHOLE_COLUMNS = ("id", "n_voxels")
_REAL_COLUMNS = ("x", "y", "z", "coverage")


def default_names(ids: Sequence[int]) -> list[str]:
    """Name regions after their numbers, as in ``region_007``."""
    return [f"region_{number:03d}" for number in ids]


def region_table(columns: pd.DataFrame | dict[str, Any], source: object) -> pd.DataFrame:
    """Complete a table that has at least ``name`` to the layout of `REGION_COLUMNS`."""
    table = pd.DataFrame(columns).reset_index(drop=True)
    extras = [name for name in table.columns if name not in REGION_COLUMNS]
    table = table.reindex(columns=[*REGION_COLUMNS, *extras])
    for name in table.columns.intersection(_TEXT_COLUMNS):
        cells = [None if pd.isna(cell) else str(cell) for cell in table[name]]
        table[name] = pd.Series(cells, dtype=object)
    table["used"] = [bool(pd.isna(cell) or cell) for cell in table["used"]]
    _check_names(table["name"], source)
    types = dict.fromkeys(_WHOLE_COLUMNS, "Int64") | dict.fromkeys(_REAL_COLUMNS, "float64")
    try:
        return table.astype(types)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{source}: the regions' {', '.join(_WHOLE_COLUMNS)} must be whole numbers, and "
            f"{', '.join(_REAL_COLUMNS)} numbers ({error})."
        ) from error


def _check_names(names: pd.Series, source: object) -> None:
    blank = np.flatnonzero([not (name or "").strip() for name in names])
    if blank.size:
        raise InputError(f"{source}: region {blank[0] + 1} has no name. Name every region.")
    repeated = names[names.duplicated()].unique()
    if len(repeated):
        raise InputError(
            f"{source}: duplicate region names: {listing(repeated)}. Give each region its own name."
        )


def describe_unused(regions: pd.DataFrame) -> list[str]:
    """Return the warning, if one is due, that names the unused regions with their places."""
    unused = regions[~regions["used"]]
    if unused.empty:
        return []
    entries = [
        f"{row.name}{'' if np.isnan(row.x) else f' at ({row.x:.0f}, {row.y:.0f}, {row.z:.0f})'}"
        f" [{row.reason}]"
        for row in unused.itertuples()
    ]
    return [f"{len(unused)} of {len(regions)} regions are left out: {listing(entries)}."]
