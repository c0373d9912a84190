"""The table that describes the regions of an atlas or a series."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice

REGION_COLUMNS = ("name", "id", "x", "y", "z", "module", "n_voxels", "coverage", "used", "reason")
_TEXT_COLUMNS = ("name", "module", "reason", "module_name", "side", "anatomy")
_WHOLE_COLUMNS = ("id", "n_voxels")
XYZ = ["x", "y", "z"]
_REAL_COLUMNS = (*XYZ, "coverage")
_BACKGROUND = re.compile(
    r"([lr]h?)?(background.*|unknown|unclassified|unlabell?ed|unassigned|undefined|none|nan?|null"
    r"|empty|outside|air|bg|clearlabel|nolabel|medialwall|0|)"
)
# Schaefer et al. (2018) name a parcel by hemisphere and network, as in 7Networks_LH_Vis_1. Without
# that prefix, as XCP-D writes them, only the names of Yeo's 7 and 17 networks count.
SCHAEFER_NAME = re.compile(
    r"(?<!\d)1?7[Nn]etworks_[LR]H_([A-Za-z]+)_"
    r"|^[LR]H_((?:Vis(?:Cent|Peri)?|SomMot|DorsAttn|SalVentAttn|Limbic|Cont|Default|TempPar)[ABC]?)"
    r"_(?:\w+_)?\d+$"
)


def default_names(ids: Sequence[int]) -> list[str]:
    """Name regions after their numbers, as in ``region_007``."""
    return [f"region_{number:03d}" for number in ids]


def plain_name(name: object) -> str:
    """A name without the case, spaces and punctuation that programs and people change."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def is_background(name: Any) -> bool:
    """Whether a name is one that atlases give to what lies in no region."""
    return bool(pd.isna(name) or _BACKGROUND.fullmatch(plain_name(name)))


def with_distinct_names(regions: pd.DataFrame) -> pd.DataFrame:
    """Add its number to each region's name that another has too, as in ``Vermis_2``."""
    names = regions["name"].astype(object)
    repeated = names.duplicated(keep=False) & names.notna()
    numbered = [f"{name}_{number}" for name, number in zip(names, regions["id"], strict=True)]
    return regions.assign(name=np.where(repeated, numbered, names))


def with_named_modules(regions: pd.DataFrame) -> pd.DataFrame:
    """Where no region has a module, give those with Schaefer's names the networks in them."""
    found = [SCHAEFER_NAME.search(name) for name in regions["name"]]
    if regions["module"].notna().any() or not any(found):
        return regions
    modules = [match and (match[1] or match[2]) for match in found]
    return regions.assign(module=pd.Series(modules, index=regions.index, dtype=object))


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


def describe_unused(regions: pd.DataFrame) -> list[Notice]:
    """Return the warning, if one is due, that names the unused regions with their places."""
    unused = regions[~regions["used"]]
    if unused.empty:
        return []
    entries = [
        f"{row.name}{'' if np.isnan(row.x) else f' at ({row.x:.0f}, {row.y:.0f}, {row.z:.0f})'}"
        f" [{row.reason}]"
        for row in unused.itertuples()
    ]
    text = f"{len(unused)} of {len(regions)} regions are left out: {listing(entries)}."
    return [Notice("regions_left_out", text, regions=unused["name"], n_regions=len(regions))]
