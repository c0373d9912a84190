"""NumPy and MATLAB files, read without running anything in them."""

import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.imaging.files import formats
from fmri_varme.imaging.files.images import PARSE_ERRORS
from fmri_varme.imaging.limits import MAX_VALUES, check_file, check_limit
from fmri_varme.layouts.series import npy_header

_CONTENT = {".npy": [formats.NPY], ".npz": [formats.NPZ], ".mat": [formats.MAT, formats.HDF5]}
ARRAY_ENDINGS = tuple(_CONTENT)
DPABI_VARIABLE = "ROISignals"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_PART = re.compile(r"(.*)\[((?: *(?:\d+|:) *,)* *(?:\d+|:) *)\]")
_DAMAGE: tuple[type[Exception], ...] = (
    *PARSE_ERRORS,
    zipfile.BadZipFile,
    TokenError,
    SyntaxError,
    RuntimeError,
)

Shapes = dict[str, tuple[int, ...]]


def read_array(path: Path, variable: str | None) -> tuple[NDArray[Any], str | None]:
    """Return a file's numeric array, with the axes as its author saw them, and its name.

    A `variable` such as "series[3, 0]" or "series[:, :, 3]" picks a part of it, counting from 0.
    """
    if part := _PART.fullmatch(variable or ""):
        array, name = read_array(path, part[1] or None)
        index = tuple(slice(None) if ":" in item else int(item) for item in part[2].split(","))
        try:
            return array[index], f"{name or ''}[{part[2]}]"
        except IndexError as error:
            raise InputError(
                f"{path}: {variable} is outside the array, whose shape is {array.shape}. Count "
                "from 0."
            ) from error
    with reading(path):
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                _check_size(path, _npy_shape(file))
            array = np.load(path, allow_pickle=False)
            variable = None
        else:
            array, variable = (_npz if path.suffix.lower() == ".npz" else _mat)(path, variable)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path}: it holds {array.dtype}, not real numbers. Save a numeric array.")
    return array, variable


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Check that a file is what its name says, and turn its parser's errors into ours."""
    from scipy.io.matlab import MatReadError

    check_file(path)
    formats.refuse_foreign(path, but=_CONTENT.get(path.suffix.lower(), ()))
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, MatReadError) as error:
        raise InputError(
            f"{path}: the file is damaged or is not a plain array of numbers ({error}). "
            "Save the series again as one numeric array."
        ) from error


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    check_limit(path, math.prod(shape), MAX_VALUES, "values")


def _npy_shape(file: Any) -> tuple[int, ...]:
    """The shape in a .npy header. An array of anything but numbers has none."""
    shape, dtype = npy_header(file)
    if dtype.kind not in "iuf":
        raise TypeError(f"it holds {dtype}")
    return shape


def _choose(path: Path, shapes: Shapes, variable: str | None, nested: Sequence[str] = ()) -> str:
    tables = [name for name, shape in shapes.items() if sum(size > 1 for size in shape) >= 2]
    if variable is None and (DPABI_VARIABLE in tables or len(tables) == 1):
        variable = DPABI_VARIABLE if DPABI_VARIABLE in tables else tables[0]
    if nested and (variable in nested or (variable is None and not tables)):
        raise InputError(
            f"{path}: cell arrays and structures ({variable or listing(nested)}) are not read, "
            "except in CONN's ROI files. Save the series as one numeric array, as with cell2mat."
        )
    if variable is None or variable not in shapes:
        found = listing(f"{name} {shape}" for name, shape in shapes.items()) or "none"
        raise InputError(
            f"{path}: say which variable is the series (variable=). Its arrays are: {found}."
        )
    _check_size(path, shapes[variable])
    return variable


def _npz(path: Path, variable: str | None) -> tuple[NDArray[Any], str]:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file, suppress(TypeError):
                shapes[name.removesuffix(".npy")] = _npy_shape(file)
    variable = _choose(path, shapes, variable)
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[variable], variable


def _mat(path: Path, variable: str | None) -> tuple[NDArray[Any], str]:
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        # MATLAB 7.3 writes column by column, so HDF5 sees the axes reversed.
        with h5py.File(path, "r") as file:
            stored = [
                name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)
            ]
            shapes = {
                name: file[name].shape[::-1]
                for name in stored
                if isinstance(file[name], h5py.Dataset)
                and file[name].dtype.kind in "iuf"
                and file[name].attrs.get("MATLAB_class") not in (b"char", b"logical")
            }
            kinds = {name: file[name].attrs.get("MATLAB_class") for name in stored}
            nested = [name for name, kind in kinds.items() if kind in (b"cell", b"struct")]
            variable = _choose(path, shapes, variable, nested)
            return file[variable][()].T, variable
    found = whosmat(path)
    shapes = {name: shape for name, shape, kind in found if kind.startswith(_MATLAB_NUMBERS)}
    nested = [name for name, _, kind in found if kind in ("cell", "struct")]
    variable = _choose(path, shapes, variable, nested)
    return loadmat(path, variable_names=[variable])[variable], variable
