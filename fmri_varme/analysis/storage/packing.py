"""A result's arrays as one small .npz file, which gives the same values back.

Only arrays that are mostly one value are deflated: it takes long to gain 5% on the others.
"""

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

# Earlier releases kept a matrix that mirrors itself as its upper triangle, by rows, under a name
# with one of these endings.
_SIGNS = {":symmetric": 1, ":antisymmetric": -1}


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
    """Read what `write_arrays` or `numpy.savez` wrote, with triangles made whole."""
    with zipfile.ZipFile(path) as archive:
        # NumPy reads only as far as a header says, and so might never reach a member's checksum.
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
            for name in archive.namelist()
        }
    for ending, sign in _SIGNS.items():
        for name in [name for name in arrays if name.endswith(ending)]:
            arrays[name.removesuffix(ending)] = _mirrored(arrays.pop(name), sign)
    return arrays


def _mirrored(triangle: np.ndarray, sign: int) -> np.ndarray:
    size = math.isqrt(2 * len(triangle))
    upper = np.tri(size, dtype=bool).T
    values = np.empty((size, size), triangle.dtype)
    values.T[upper] = triangle if sign > 0 else 0 - triangle  # minus would turn 0 into -0
    values[upper] = triangle
    return values


def _deflates_well(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or int(np.sum(np.abs(values) > 0)) < values.size / 2
