"""How the inner loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering sums lets them vectorise. Full fast-math would also assume that NaN never occurs.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`, and cache the code if any folder can be written to."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
