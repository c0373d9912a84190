"""The operations of `simd` on vectors of one number, in plain numba: slower, but portable."""

from typing import Any

import numpy as np

from fmri_varme.core.compiled import inner

WIDTH = 1


@inner
def load(array: np.ndarray, index: int) -> Any:
    """The number at a flat `index`."""
    return array.flat[index]


@inner
def store(array: np.ndarray, index: int, value: Any) -> None:
    """Write at a flat `index`."""
    array.flat[index] = value


@inner
def zeros(array: np.ndarray) -> Any:
    """Zero."""
    return 0.0


@inner
def larger(left: Any, right: Any) -> Any:
    """The maximum, and `right` if either is NaN."""
    return left if left > right else right


@inner
def total(number: Any) -> Any:
    """The sum of one number, which is also the largest."""
    return number


largest = total
