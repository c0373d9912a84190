"""Atlases: spheres around coordinates, NIfTI label images and CIFTI label files."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import nibabel as nib
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases import atlas_tables
from fmri_varme.imaging.atlases.atlas_tables import XYZ, read_atlas_table
from fmri_varme.imaging.atlases.surfaces import (
    AVERAGE_VERTICES,
    grayordinate_positions,
)
from fmri_varme.imaging.files.images import Image, open_image, read_volume, world_affine
from fmri_varme.imaging.limits import MAX_RADIUS, MAX_REGIONS, check_limit
from fmri_varme.imaging.regions import default_names, region_table
from fmri_varme.layouts import names
from fmri_varme.layouts.hcp import average_surfaces

POWER = "power264"
DEFAULT_RADIUS = 5.0
_IMAGE_ENDINGS = (".nii", ".nii.gz", ".hdr", ".img")


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """A set of regions, from `load_atlas`.

    Attributes
    ----------
    name : str
    kind : {"spheres", "volume", "grayordinates", "names"}
        An atlas of names alone describes the columns of a series, but cannot extract one.
    regions : DataFrame
        As in `RegionSeries`. The coordinates of a labelled region are its centroid.
    radius : float or None
        Of the spheres, in mm.
    space : str or None
        The template, where the file's name gives it.
    labels : ndarray or None
        The region's number at each voxel or grayordinate, 0 outside every region.
    geometry : ndarray of shape (4, 4), BrainModelAxis or None
        Where the elements of `labels` lie.
    warnings : tuple of str
    """

    name: str
    kind: Literal["spheres", "volume", "grayordinates", "names"]
    regions: pd.DataFrame
    radius: float | None = None
    space: str | None = None
    labels: NDArray[np.int32] | None = None
    geometry: Any = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        modules = self.regions["module"].nunique()
        return f"<Atlas {self.name}: {len(self.regions)} regions ({self.kind}), {modules} modules>"


def load_atlas(
    spec: Any = POWER,
    *,
    labels: str | Path | pd.DataFrame | None = None,
    radius: float | None = None,
) -> Atlas:
    """Load an atlas.

    Parameters
    ----------
    spec : str, Path, DataFrame, nibabel image or Atlas
        ``"power264"``; a table with MNI ``x``, ``y``, ``z`` and any of ``id``, ``name`` and
        ``module``; a NIfTI label image; a CIFTI dlabel; or a table of names and modules alone.
    labels : str, Path or DataFrame, optional
        A table of names and modules. It is joined by coordinate for spheres, else by ``id``,
        else by ``name``, else by order. A label image's default is the TSV of the same name.
    radius : float, optional
        Of spheres, in mm. The default is 5.
    """
    atlas = spec if isinstance(spec, Atlas) else _load(spec)
    if labels is None and atlas.labels is not None and isinstance(spec, str | os.PathLike):
        beside = Path(spec).with_name(f"{names.stem(Path(spec))}.tsv")
        labels = beside if beside.exists() else None
    if labels is not None:
        atlas = _labelled(atlas, labels)
    _check_module_spelling(atlas)
    if radius is None:
        return atlas
    if atlas.kind != "spheres":
        raise InputError(
            f"{atlas.name}: only an atlas of coordinates takes a radius. Leave it out."
        )
    if not 0 <= radius <= MAX_RADIUS:
        raise InputError(f"A radius of {radius} is not between 0 and {MAX_RADIUS} mm.")
    return replace(atlas, radius=float(radius))


def _check_module_spelling(atlas: Atlas) -> None:
    spellings: dict[str, str] = {}
    for module in atlas.regions["module"].dropna().unique():
        if (other := spellings.setdefault(module.casefold().rstrip("."), module)) != module:
            raise InputError(
                f"{atlas.name}: the modules {other!r} and {module!r} look like one module. "
                "Spell them alike, or give them distinct names."
            )


def _load(spec: Any) -> Atlas:
    if isinstance(spec, pd.DataFrame):
        return _with_power_modules(_from_table(read_atlas_table(spec), "table"))
    if isinstance(spec, str | os.PathLike):
        path = Path(spec)
        if str(spec).lower().replace("-", "") == POWER:
            return _power()
        if not path.suffix and not path.exists():
            raise InputError(f"Unknown atlas {str(spec)!r}. Give {POWER}, or an atlas file's path.")
        if not path.name.lower().endswith(_IMAGE_ENDINGS):
            return _with_power_modules(_from_table(read_atlas_table(path), path))
    image = open_image(spec)
    return _from_dlabel(image) if image.axes else _from_volume(image)


def _power() -> Atlas:
    package = Path(__file__).parents[2]
    places = (package.parent / "atlases", package / "_atlases")
    in_checkout = (package.parent / "pyproject.toml").exists() and places[0].is_dir()
    table = read_atlas_table(places[0 if in_checkout else 1] / f"{POWER}.tsv")
    return _from_table(table, POWER)


def _with_power_modules(atlas: Atlas) -> Atlas:
    """Give their modules to the Power points, in whatever order a table lists them."""
    if (
        atlas.kind != "spheres"
        or len(atlas.regions) != 264
        or atlas.regions["module"].notna().any()
    ):
        return atlas
    power = _power().regions[[*XYZ, "module", "module_name"]]
    if (atlas_tables.rows_by_place(atlas.regions, power) < 0).any():
        return atlas
    return replace(atlas, regions=atlas_tables.with_labels_by_place(atlas.regions, power, POWER))


def _from_table(table: pd.DataFrame, source: str | Path) -> Atlas:
    if "id" not in table:
        table["id"] = np.arange(1, len(table) + 1)
    if "name" not in table:
        table["name"] = default_names(table["id"])
    regions, name = region_table(table, source), Path(source).name
    if "x" not in table:
        return Atlas(name, "names", regions)
    unplaced = ~(regions[XYZ].abs() < 1000).all(axis=1)
    if unplaced.any():
        raise InputError(
            f"{source}: {regions['name'][unplaced].iloc[0]} has no valid coordinates. "
            "Give x, y and z in mm for every region."
        )
    return Atlas(name, "spheres", regions, DEFAULT_RADIUS, names.named_space(Path(source)))


def _whole_labels(values: NDArray[np.float64], source: str) -> NDArray[np.int32]:
    rounded = np.rint(values)
    if not (np.abs(values - rounded) < 0.01).all() or rounded.min() < 0 or rounded.max() >= 2**31:
        raise InputError(
            f"{source}: labels must be whole numbers, with 0 for the background. Probabilistic "
            "maps are not supported, and a label image must be resampled by nearest neighbour."
        )
    if not rounded.any():
        raise InputError(f"{source}: the atlas has no labels. Check that it is the right file.")
    return rounded.astype(np.int32)


def _centroids(labels: NDArray[np.int32], points: NDArray[Any], source: str) -> pd.DataFrame:
    ids, which, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    check_limit(source, len(ids), MAX_REGIONS, "regions")
    centres = {axis: np.bincount(which, points[:, n]) / sizes for n, axis in enumerate(XYZ)}
    return pd.DataFrame({"name": default_names(ids.tolist()), "id": ids, **centres})


def _from_volume(image: Image) -> Atlas:
    labels = _whole_labels(read_volume(image, "a label atlas"), image.source)
    affine, notes = world_affine(image)
    points = nib.affines.apply_affine(affine, np.argwhere(labels))
    regions = region_table(_centroids(labels[labels > 0], points, image.source), image.source)
    name, space = image.path.name if image.path else "image", names.named_space(image.path)
    return Atlas(name, "volume", regions, None, space, labels, affine, tuple(notes))


def _from_dlabel(image: Image) -> Atlas:
    maps, axis = image.axes[0], image.axes[-1]
    if not isinstance(maps, nib.cifti2.LabelAxis) or not isinstance(
        axis, nib.cifti2.BrainModelAxis
    ):
        raise InputError(f"{image.source}: a CIFTI atlas must be a dense label file (.dlabel.nii).")
    notes = [f"{image.source} has {len(maps)} maps. The first is used."] if len(maps) > 1 else []
    titles = {key: title for key, (title, _) in maps.label[0].items()}
    values = np.nan_to_num(image.read()[0])
    values[np.isin(values, [key for key, title in titles.items() if title == "???"])] = 0
    labels = _whole_labels(values, image.source)
    points = np.full((len(axis), 3), np.nan)
    if set(axis.nvertices.values()) <= {AVERAGE_VERTICES}:
        points = grayordinate_positions(axis, average_surfaces(), image.source)
    table = _centroids(labels[labels > 0], points[labels > 0], image.source)
    given = pd.Series([titles.get(key) or None for key in table["id"]]).fillna(table["name"])
    table["name"] = given.mask(given.duplicated(keep=False), given + "_" + table["id"].astype(str))
    name = image.path.name if image.path else "image"
    regions = region_table(table, image.source)
    return Atlas(name, "grayordinates", regions, None, "fsLR", labels, axis, tuple(notes))


def _labelled(atlas: Atlas, labels: str | Path | pd.DataFrame) -> Atlas:
    source = "The table of labels" if isinstance(labels, pd.DataFrame) else labels
    table, regions = read_atlas_table(labels), atlas.regions
    if atlas.kind == "spheres" and "x" in table:
        regions = atlas_tables.with_labels_by_place(regions, table, source)
    else:
        regions = atlas_tables.with_labels(regions, table, source)
    if atlas.labels is not None and "id" in table and "name" in table:
        # A label that one subject's image lacks keeps its column, so that subjects line up.
        absent = table[(table["id"] > 0) & ~table["id"].isin(regions["id"])]
        absent = absent.drop(columns=XYZ, errors="ignore")
        regions = pd.DataFrame([*regions.to_dict("records"), *absent.to_dict("records")])
        regions = regions.sort_values("id")
    return replace(atlas, regions=region_table(regions, source))
