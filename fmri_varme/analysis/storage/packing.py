"""A result's arrays as one .npz file, which gives the same values back.

Only arrays that are mostly one value are deflated: it takes long to gain 5% on the others.
"""

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

# The ending of a name says how `compacted` changed the array. Format 2 has the triangles too.
_SIGNS = {":symmetric": 1, ":antisymmetric": -1}
_BYTES = ":bytes"
_RATIO = ":ratio"


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write a file that `numpy.load` opens. The same arrays give the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for name in sorted(arrays):
            values = np.asarray(arrays[name])
            member = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, whenever it is written
            if _deflates_well(values):
                member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, values, allow_pickle=False)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read what `write_arrays` or `numpy.savez` wrote, and undo `compacted`."""
    with zipfile.ZipFile(path) as archive:
        # NumPy reads only as far as a header says, and so might never reach a member's checksum.
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
            for name in archive.namelist()
        }
    for name in [name for name in arrays if name.endswith(_BYTES)]:
        planes = np.ascontiguousarray(np.moveaxis(arrays.pop(name), 0, -1))
        arrays[name.removesuffix(_BYTES)] = planes.view(f"<f{planes.shape[-1]}")[..., 0]
    for ending, sign in _SIGNS.items():
        for name in [name for name in arrays if name.endswith(ending)]:
            arrays[name.removesuffix(ending)] = _mirrored(arrays.pop(name), sign)
    for name in [name for name in arrays if name.endswith(_RATIO)]:
        del arrays[name]
        arrays[name.removesuffix(_RATIO)] = _ratio(name.removesuffix(_RATIO), arrays)
    return arrays


def compacted(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The same numbers in fewer bytes.

    A z that is its estimate over its standard error is left out, and a matrix that mirrors itself
    keeps its upper triangle, by rows. Floats are split into their first bytes, their second bytes
    and so on, as by HDF5's shuffle filter, since signs and exponents then deflate well.
    """
    smaller = {}
    for name, values in arrays.items():
        if values.dtype.kind != "f":
            smaller[name] = values
        elif values.size and np.array_equal(values, _ratio(name, arrays), equal_nan=True):
            smaller[name + _RATIO] = np.empty(0)
        else:
            ending, kept = _halved(values)
            planes = kept.astype(f"<f{kept.itemsize}", order="C")[..., None].view(np.uint8)
            smaller[name + ending + _BYTES] = np.ascontiguousarray(np.moveaxis(planes, -1, 0))
    return smaller


def _ratio(name: str, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """The estimate over the standard error of the test whose z has this name, if there is one."""
    test = name.removesuffix(".z")
    if f"{test}.se" not in arrays or f"{test}.estimate" not in arrays:
        return np.empty(0)
    with np.errstate(all="ignore"):
        return arrays[f"{test}.estimate"] / arrays[f"{test}.se"]


def _halved(values: np.ndarray) -> tuple[str, np.ndarray]:
    if values.ndim == 2 and len(values) == values.shape[1]:
        for ending, sign in _SIGNS.items():
            if np.array_equal(values, sign * values.T, equal_nan=True):
                return ending, values[np.triu_indices(len(values))]
    return "", values


def _mirrored(triangle: np.ndarray, sign: int) -> np.ndarray:
    size = math.isqrt(2 * len(triangle))
    upper = np.tri(size, dtype=bool).T
    values = np.empty((size, size), triangle.dtype)
    values.T[upper] = triangle if sign > 0 else 0 - triangle  # minus would turn 0 into -0
    values[upper] = triangle
    return values


def _deflates_well(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or int(np.sum(np.abs(values) > 0)) < values.size / 2
