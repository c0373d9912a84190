"""The arrays of a small MATLAB or NumPy file that goes with a run, such as a mask or confounds."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmri_varme.errors import InputError
from fmri_varme.imaging.files import formats
from fmri_varme.imaging.limits import MAX_TABLE_BYTES, check_file

_ENDINGS = {".mat": formats.MAT, ".npy": formats.NPY}
_DAMAGE = (ValueError, TypeError, LookupError, OSError, EOFError, SyntaxError, RuntimeError)


def is_array_file(path: Path) -> bool:
    """Whether the name is that of a MATLAB or NumPy file."""
    return path.suffix.lower() in _ENDINGS


def named_arrays(path: Path, remedy: str) -> list[tuple[str, NDArray[np.float64]]]:
    """Each vector and matrix of numbers, also within structures and cells, with its own name.

    `remedy` says what to write in place of a file that cannot be read.
    """
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    check_file(path, MAX_TABLE_BYTES)
    kind = _ENDINGS[path.suffix.lower()]
    if formats.identify(path) != kind:
        raise InputError(f"{path}: only .npy, and .mat up to version 7, are read here. {remedy}")
    try:
        if kind == formats.MAT:
            content = loadmat(path, simplify_cells=True)
        else:
            content = np.load(path, mmap_mode="r", allow_pickle=False)
        return list(_arrays("", content))
    except (*_DAMAGE, MatReadError, TokenError, zlib.error) as error:
        raise InputError(f"{path}: the file cannot be read ({error}). {remedy}") from error


def _arrays(name: str, content: Any) -> Iterator[tuple[str, NDArray[np.float64]]]:
    is_array = isinstance(content, np.ndarray)
    if isinstance(content, dict):
        for field, value in content.items():
            if not field.startswith("__"):
                yield from _arrays(field, value)
    elif isinstance(content, list) or (is_array and content.dtype == object and content.ndim):
        for cell in content:
            yield from _arrays(name, cell)
    elif is_array and content.dtype.kind in "biuf" and content.ndim in (1, 2) and content.size > 1:
        yield name, np.array(content, dtype=float)
