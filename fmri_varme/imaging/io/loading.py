"""Reading region series that were extracted elsewhere."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import Atlas, load_atlas
from fmri_varme.imaging.files.images import open_image
from fmri_varme.imaging.files.number_tables import NumberTable, read_numbers
from fmri_varme.imaging.files.sidecars import sidecar
from fmri_varme.imaging.io import gaps
from fmri_varme.imaging.io.array_files import ARRAY_ENDINGS, DPABI_VARIABLE, read_array
from fmri_varme.imaging.io.orientation import ORIENTATIONS, TRANSPOSED, UPRIGHT, are_names, orient
from fmri_varme.imaging.limits import check_series_size
from fmri_varme.imaging.regions import default_names, region_table
from fmri_varme.imaging.series import RegionSeries, has_sidecar, screened, warned, with_sidecar
from fmri_varme.imaging.timing import HeaderTR, settle_tr, start_time
from fmri_varme.layouts import names

_NUMBERED = re.compile(r"(?:(?:NZ)?Mean_)?(\d{1,9})", re.A)  # as ABIDE and AFNI head their columns


def is_image(path: str | Path) -> bool:
    """Whether a path is for `extract` (NIfTI or dense CIFTI), and not for `read_series`."""
    name = Path(path).name.lower()
    return name.endswith((".nii", ".nii.gz", ".hdr", ".img")) and ".ptseries." not in name


def read_series(
    path: str | Path,
    *,
    atlas: Any = None,
    tr: float | None = None,
    orientation: str | None = None,
    variable: str | None = None,
    outliers: str | Path | None = None,
) -> RegionSeries:
    """Read one run's region series.

    Parameters
    ----------
    path : str or Path
        Delimited text, AFNI ``.1D`` or ``.netts``, ``.npy``, ``.npz``, ``.mat`` or
        ``.ptseries.nii``. A table from `RegionSeries.save` gets its sidecar's content back.
    atlas : str, Path or Atlas, optional
        Gives the columns names, coordinates and modules. They are joined by name, else by
        number, else by order.
    tr : float, optional
        In seconds. Otherwise the JSON sidecar's or the header's, if there is one.
    orientation : {"frames-by-regions", "regions-by-frames"}, optional
        Rows, then columns. Otherwise the format, labels, atlas and values must settle it.
    variable : str, optional
        The array to take from a ``.mat`` or ``.npz`` file that holds several.
    outliers : str or Path, optional
        A column of 0 and 1 that flags frames to censor, whether or not their rows were deleted.
        For XCP-D's tables the default is the ``_outliers.tsv`` beside them.

    Returns
    -------
    RegionSeries
        Frames by regions.
    """
    runs = read_runs(
        path, atlas=atlas, tr=tr, orientation=orientation, variable=variable, outliers=outliers
    )
    if len(runs) > 1:
        raise InputError(
            f"{path}: this 3-D array holds {len(runs)} runs. Read it with read_runs, which "
            "returns a list of them."
        )
    return runs[0]


def read_runs(
    path: str | Path,
    *,
    atlas: Any = None,
    tr: float | None = None,
    orientation: str | None = None,
    variable: str | None = None,
    outliers: str | Path | None = None,
) -> list[RegionSeries]:
    """Like `read_series`, but return a list: an array of runs by frames by regions has several."""
    path = Path(path)
    if orientation not in (None, *ORIENTATIONS):
        raise InputError(f"Unknown orientation {orientation!r}. Use {' or '.join(ORIENTATIONS)}.")
    if is_image(path):
        raise InputError(f"{path} is an image, not a table of region series. Use extract.")
    if path.name.lower().startswith("roicorrelation_"):
        raise InputError(f"{path} holds correlations. Give the ROISignals file beside it.")
    atlas = None if atlas is None else load_atlas(atlas)
    tables, kind, header_tr = _read_tables(path, variable, orientation is not None)
    if outliers is not None and len(tables) > 1:
        raise InputError(f"{path} holds several runs, but {outliers} can describe only one.")
    runs = []
    for number, table in enumerate(tables, 1):
        table, notes = _upright(table, orientation, kind, atlas, path)
        series = _described(table, path, kind, tr, header_tr)
        if len(tables) > 1:
            series.provenance["run"] = number
        if atlas is not None:
            series = _with_atlas(series, table.header, atlas, path)
        if outliers is not None or kind == "xcpd":
            series = gaps.with_outliers(series, path, outliers)
        runs.append(warned(screened(series, path), notes))
    return runs


def _read_tables(
    path: Path, variable: str | None, oriented: bool
) -> tuple[list[NumberTable], str, HeaderTR | None]:
    """Return a table for each run, the name of the format, and the header's TR."""
    ending, parts = path.suffix.lower(), names.entities(path)
    xcpd = {"sub", "space"} <= set(parts) and bool({"atlas", "seg"} & set(parts))
    xcpd = xcpd and names.stem(path).endswith("_timeseries") and not has_sidecar(path)
    if ending in ARRAY_ENDINGS:
        array, variable = read_array(path, variable)
        tables = [NumberTable(run.astype(float)) for run in _split_runs(array, path, oriented)]
        return tables, "dpabi" if variable == DPABI_VARIABLE else ending[1:], None
    if ".ptseries." in path.name.lower():
        table, header_tr = _read_ptseries(path)
        return [table], "xcpd" if xcpd else "ptseries", header_tr
    kinds = {
        "saved": has_sidecar(path),
        "xcpd": xcpd,
        "netts": ending == ".netts",
        "dpabi": path.name.startswith(f"{DPABI_VARIABLE}_"),
        "table": True,
    }
    kind = next(name for name, fits in kinds.items() if fits)
    if kind == "saved":
        with suppress(InputError):  # unless a spreadsheet has saved it again in its own way
            exact = RegionSeries.load(path)
            return [NumberTable(exact.values, exact.names)], kind, None
    return [read_numbers(path, headed=kind in ("saved", "xcpd"))], kind, None


def _split_runs(array: NDArray[Any], path: Path, oriented: bool) -> list[NDArray[Any]]:
    array = array.squeeze() if array.ndim > 2 else array
    if array.ndim == 2 and array.size:
        return [array]
    if array.ndim != 3 or not array.size or (len(array) > min(array.shape[1:]) and not oriented):
        raise InputError(
            f"{path}: an array of shape {array.shape} is not frames by regions, nor plainly runs "
            "by frames by regions. Save it so; if runs do come first, give the orientation."
        )
    return list(array)


def _read_ptseries(path: Path) -> tuple[NumberTable, HeaderTR]:
    image = open_image(path)
    if [type(axis) for axis in image.axes] != [nib.cifti2.SeriesAxis, nib.cifti2.ParcelsAxis]:
        raise InputError(f"{path}: not a parcellated series. Check the file, or use extract.")
    time, parcels = image.axes
    check_series_size(path, *image.shape)
    values = image.read()
    values[:, ~values.any(axis=0)] = np.nan  # Workbench fills an empty parcel with zeros
    header = [str(name) for name in parcels.name]
    return NumberTable(values, header), HeaderTR(float(time.step), time.unit.lower())


def _upright(
    table: NumberTable, orientation: str | None, kind: str, atlas: Atlas | None, path: Path
) -> tuple[NumberTable, list[str]]:
    """Return the table as frames by regions, with a row for every frame, and any warnings."""
    notes: list[str] = []
    check_series_size(path, max(table.values.shape), min(table.values.shape))
    if orientation is None and kind in ("saved", "xcpd", "ptseries", "dpabi", "netts"):
        orientation = TRANSPOSED if kind == "netts" else UPRIGHT
    if orientation is None:
        orientation, notes = orient(table, None if atlas is None else len(atlas.regions), path)
    values, header = table.values, table.header
    if orientation == TRANSPOSED:
        numbers = None if table.index is None else [f"{number:.0f}" for number in table.index]
        values, header = values.T, table.row_names or numbers
    elif table.index is not None:
        values, skipped = gaps.spread_by_index(values, table.index, path)
        notes += skipped
    check_series_size(path, *values.shape)
    if kind != "saved" and header == [str(n) for n in range(values.shape[1])]:
        header = None  # pandas counts unnamed columns from zero
    return NumberTable(values, header), notes


def _numbers(header: list[str] | None) -> list[int] | None:
    matches = [_NUMBERED.fullmatch(name) for name in header or [""]]
    return [int(match[1]) for match in matches if match] if all(matches) else None


def _described(
    table: NumberTable, path: Path, kind: str, tr: float | None, header_tr: HeaderTR | None
) -> RegionSeries:
    """Add what the file and its sidecar say about the numbers."""
    if kind == "saved" and (saved := with_sidecar(path, table.values, table.header or [])):
        seconds, origin, notes = settle_tr(path, tr, saved.tr)
        provenance = saved.provenance | {"table": str(path), "tr_source": origin}
        if origin == "sidecar":
            provenance["tr_source"] = saved.provenance.get("tr_source")
        provenance["source"] = saved.provenance.get("source") or str(path)
        return warned(replace(saved, tr=seconds, provenance=provenance), notes)
    metadata, ids = sidecar(path), _numbers(table.header)
    seconds, origin, notes = settle_tr(path, tr, metadata.get("RepetitionTime"), header_tr)
    labels = table.header or default_names(range(1, table.values.shape[1] + 1))
    regions = region_table({"name": labels, "id": ids or [None] * len(labels)}, path)
    provenance = {
        "source": str(path),
        "format": kind,
        "atlas": names.entities(path).get("atlas") or names.entities(path).get("seg"),
        "space": names.entities(path).get("space"),
        "tr_source": origin,
        "start_time": start_time(metadata),
        "motion_regressed": kind == "xcpd" or names.is_motion_regressed(path),
    }
    return warned(RegionSeries(table.values, regions, seconds, None, provenance), notes)


def _with_atlas(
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
        ids = _numbers(header)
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
