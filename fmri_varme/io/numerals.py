"""Rows of floats as text: the very characters that Python gives, several times sooner.

orjson spells a whole array with the fewest digits that read back exactly, as `repr` does. It has
its own style for exponents and for what is not finite, so Python spells those.
"""

import re
from collections.abc import Iterable

import numpy as np
import orjson
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Cells = NDArray[np.object_]  # of bytes

_TO_TEMPLATE = bytes.maketrans(b",nu", b"\t%b")
_SMALLEST_PLAIN = 1e-4  # below this Python writes an exponent
_MAX_DIGITS = 15  # a decimal of so many is the shortest spelling of its nearest float
_POWERS = np.array([float(10**n) for n in range(_MAX_DIGITS + 4)])  # all are exact


def split(values: Floats, float_format: str | None, missing: bytes) -> tuple[Floats, Cells]:
    """Prepare for `lines` to write ``float_format % value``, or without a format the `repr`."""
    if float_format is None:
        shown, plain = values, _is_plain(values, _MAX_DIGITS)
    elif (form := re.fullmatch(r"%\.(\d+)g", float_format)) and 0 < int(form[1]) <= _MAX_DIGITS:
        shown, plain = _rounded(values, int(form[1]))
    else:
        shown, plain = values, np.zeros(values.shape, dtype=bool)
    cells = np.empty(values.shape, dtype=object)
    cells[~plain] = _by_python(values[~plain], float_format or "%r", missing)
    return np.where(plain, shown, np.nan), cells


def lines(numbers: Floats, cells: Cells) -> bytes:
    """Tab-separated rows of `numbers`, with the bytes of `cells` wherever a number is NaN."""
    rows = orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY)
    # From [[1.5,null],[null,2.5]], with a placeholder made of each null.
    template = b"\n".join(rows[2:-2].split(b"],[")).translate(_TO_TEMPLATE, delete=b"l")
    return template % tuple(cells[np.isnan(numbers)].tolist()) + b"\n"


def _is_plain(values: Floats, digits: int) -> NDArray[np.bool_]:
    """Which values take no exponent, and are not zero."""
    size = np.abs(values)
    return (size >= _SMALLEST_PLAIN) & (size < _POWERS[digits])


def _rounded(values: Floats, digits: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Round to significant digits, and tell where the result's `repr` is surely what %g gives."""
    plain = _is_plain(values, digits)
    size = np.where(plain, np.abs(values), 1.0)
    scale = _POWERS.take(digits - 1 - np.floor(np.log10(size)).astype(np.intp), mode="clip")
    scaled = size * scale
    whole = np.rint(scaled)
    rounded = whole / scale
    # The logarithm can be one off beside a power of ten.
    plain &= (scaled > _POWERS[digits - 1]) & (scaled < _POWERS[digits])
    # The product is rounded, so it can land on a half from either side, but never cross one.
    plain &= np.abs(scaled - whole) < 0.5
    plain &= rounded != np.rint(rounded)  # %g writes no ".0"
    return np.copysign(rounded, values), plain


def _by_python(values: Floats, form: str, missing: bytes) -> Cells:
    # Each once, since most are zero or NaN. By their bits, since -0.0 equals 0.0.
    bits, places = np.unique(values.view(np.int64), return_inverse=True)
    distinct = bits.view(np.float64)
    cells = as_cells((form % value).encode() for value in distinct.tolist())
    cells[np.isnan(distinct)] = missing
    return cells[places]


def as_cells(texts: Iterable[bytes]) -> Cells:
    """An array of the texts as they are, where `numpy.array` would pad them to one length."""
    return np.fromiter(texts, dtype=object)
