"""How the inner loops are compiled. None can allocate, which keeps them quick to compile."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.extending import register_jitable

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Reordering sums lets them vectorise. Full fast-math would also assume that NaN never occurs.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # private, like a dispatcher's `_cache`: pyproject.toml bounds numba
}


class _OptionalCache:
    """numba's cache, except that a file which cannot be read or written costs only a compilation.

    After either failure the index is emptied. It may be what is damaged, and numba saves it before
    the code, so it may name a file that still holds other code.
    """

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *args: Any) -> Any:
        return self._attempt(self._cache.load_overload, *args)

    def save_overload(self, *args: Any) -> None:
        self._attempt(self._cache.save_overload, *args)

    def _attempt(self, step: Callable[..., Any], *args: Any) -> Any:
        try:
            return step(*args)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self._cache.flush()
            return None


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`, and cache the code if any folder can be written to.

    The cache notices a change only in the function's own file.
    """
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        return numba.njit(**_OPTIONS)(function)
    if hasattr(dispatcher, "_cache"):  # under NUMBA_DISABLE_JIT it is the plain function
        dispatcher._cache = _OptionalCache(dispatcher._cache)
    return dispatcher


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled functions call `function`."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a large one with few callers, whose code each level would optimise again."""
    return numba.njit(inline="always", **_OPTIONS)(function)
