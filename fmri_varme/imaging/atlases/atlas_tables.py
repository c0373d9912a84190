"""Tables that list an atlas's regions: numbers, names, coordinates and modules."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.imaging.files.text import is_numeric, numeric_column, table_rows, typed_table
from fmri_varme.imaging.limits import MAX_REGIONS, check_limit

XYZ = ["x", "y", "z"]
# Headings in order of preference, compared without case, spaces or punctuation.
_HEADINGS = {
    "id": ("id", "index", "roiid", "regionid", "labelid", "number", "roinumber", "key", "value"),
    "name": ("name", "regionname", "roiname", "labelname", "parcelname"),
    "module": ("module", "network", "networklabel", "networkname", "system", "community"),
    "module_name": ("modulename",),
    **{
        axis: (axis, f"mni{axis}", f"{axis}mni", f"{axis}mm", f"{axis}coord", ras)
        for axis, ras in zip(XYZ, "ras", strict=True)
    },
}
_ID_OR_NAME = ("roi", "label", "roilabel", "labels", "region", "parcel", "node")
_KNOWN = {*_ID_OR_NAME, *(heading for group in _HEADINGS.values() for heading in group)}


def _key(heading: object) -> str:
    return re.sub(r"[\W_]", "", str(heading).lower())


def read_atlas_table(table: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Return those of id, name, module, module_name, x, y and z that a table has."""
    source = "The atlas table" if isinstance(table, pd.DataFrame) else table
    cells = table.reset_index(drop=True) if isinstance(table, pd.DataFrame) else _read(Path(table))
    check_limit(source, len(cells), MAX_REGIONS, "regions")
    found = _recognise(cells)
    if cells.empty or not found:
        raise InputError(
            f"{source}: no regions found under the headings {listing(cells.columns)}. "
            "An atlas table has a row per region, and columns x, y, z, or id, name and module."
        )
    if 0 < len(set(XYZ) & set(found)) < 3:
        raise InputError(f"{source}: coordinates need all three columns, x, y and z.")
    result = pd.DataFrame({role: cells[heading] for role, heading in found.items()})
    for role in result.columns.intersection(["id", *XYZ]):
        result[role] = numeric_column(cells, found[role], source)
    if "id" in result:
        ids = result["id"]
        if not (ids.abs() < 2**31).all() or (ids % 1 != 0).any() or ids.duplicated().any():
            raise InputError(f"{source}: column {found['id']} must hold distinct whole numbers.")
        result["id"] = ids.astype(int)
    return result


def _recognise(cells: pd.DataFrame) -> dict[str, str]:
    headings = {_key(heading): heading for heading in reversed(cells.columns)}
    found = {
        role: next(headings[key] for key in keys if key in headings)
        for role, keys in _HEADINGS.items()
        if any(key in headings for key in keys)
    }
    if "id" in found and not all(is_numeric(str(cell)) for cell in cells[found["id"]]):
        found.setdefault("name", found.pop("id"))
    for heading in (headings[key] for key in _ID_OR_NAME if key in headings):
        numbered = all(is_numeric(str(cell)) for cell in cells[heading])
        found.setdefault("id" if numbered else "name", heading)
    return found


def _read(path: Path) -> pd.DataFrame:
    grid, rows = table_rows(path)
    for position, (_, cells) in enumerate(rows[:2]):  # a header may have group titles over it
        if any(cell and is_numeric(cell) for cell in cells):
            break
        if any(_key(cell) in _KNOWN for cell in cells):
            return typed_table(grid, cells, rows[position + 1 :], text=True)
    first = rows[0][1]
    numeric = [is_numeric(cell) for cell in first if cell]
    if numeric == [True] * 3:
        return typed_table(grid, XYZ, rows, text=True)
    if numeric == [False]:
        return typed_table(grid, ["name"], rows, text=True)
    if numeric[:2] == [True, False]:  # a look-up table, whose other columns are colours
        return typed_table(grid, ["id", "name"], [(n, cells[:2]) for n, cells in rows], text=True)
    raise InputError(
        f"{path}: the columns cannot be told from the first row ({listing(first)}). "
        "Add a header that names them: x, y, z, and any of id, name and module."
    )


def with_labels(regions: pd.DataFrame, labels: pd.DataFrame, source: object) -> pd.DataFrame:
    """Give `regions` the names and modules of `labels`, joined by number, name or order."""
    if "id" in labels:
        rows = pd.Index(labels["id"]).get_indexer(regions["id"])
    elif (
        "name" in labels
        and labels["name"].is_unique
        and set(regions["name"]) <= set(labels["name"])
    ):
        rows = pd.Index(labels["name"]).get_indexer(regions["name"])
    else:
        skip = int("name" in labels and str(labels["name"].iloc[0]).lower() == "background")
        if len(labels) - skip != len(regions):
            raise InputError(
                f"{source} has {len(labels)} rows but the atlas has {len(regions)} regions. "
                "List every region, or add an id column."
            )
        rows = np.arange(len(regions)) + skip
    return _joined(regions, labels, rows, source)


def with_labels_by_place(
    regions: pd.DataFrame, labels: pd.DataFrame, source: object
) -> pd.DataFrame:
    """Like `with_labels`, by coordinate: the same points are often numbered differently."""
    return _joined(regions, labels, rows_by_place(regions, labels), source)


def rows_by_place(regions: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    """For each region, the row of `other` at the same place to within rounding, or -1."""
    points, rows = other[XYZ].to_numpy(float), []
    for centre in regions[XYZ].to_numpy(float):
        distance = np.nan_to_num(np.abs(points - centre).max(axis=1), nan=np.inf)
        rows.append(distance.argmin() if distance.min() <= 0.51 else -1)
    return np.array(rows)


def _joined(
    regions: pd.DataFrame, labels: pd.DataFrame, rows: np.ndarray, source: object
) -> pd.DataFrame:
    if (rows < 0).any():
        raise InputError(
            f"{source} has no row for the atlas's regions {listing(regions['id'][rows < 0])}. "
            "Check that it belongs to this atlas."
        )
    if "module" in labels:
        regions = regions.drop(columns="module_name", errors="ignore")
    given = labels.columns.intersection(["name", "module", "module_name"])
    return regions.assign(**{name: labels[name].to_numpy()[rows] for name in given})
