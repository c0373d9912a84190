"""Each scan's moments, kept out of memory while a large group is read again and again."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import SEEK_END
from tempfile import SpooledTemporaryFile, TemporaryFile
from typing import IO, Any, Self

import numpy as np

from fmri_varme.core.arrays import Ints
from fmri_varme.core.cohort import constants

Arrays = dict[str, np.ndarray]
Scan = Callable[[], Arrays]
_STORED = np.dtype(np.float32)


@dataclass(frozen=True, eq=False)
class Moments:
    """Arrays whose first two axes run over regions, those whose first does, and the others."""

    by_pair: Arrays
    by_region: Arrays = field(default_factory=dict)
    overall: Arrays = field(default_factory=dict)

    def __call__(self) -> Arrays:
        """All of them."""
        return self.by_pair | self.by_region | self.overall


@dataclass(frozen=True, eq=False)
class Stored:
    """One scan's place in a `Store`."""

    file: IO[bytes]
    start: int
    layout: dict[str, tuple[tuple[int, ...], int]]  # each array's shape, and its axes of regions
    regions: Ints | None = None

    def on(self, regions: Ints) -> "Stored":
        """The same, of these regions only."""
        return replace(self, regions=regions)

    def __call__(self) -> Arrays:
        """Read the arrays back."""
        self.file.seek(self.start)
        arrays = {}
        for name, (shape, axes) in self.layout.items():
            n_bytes = _STORED.itemsize * int(np.prod(shape))
            values = np.frombuffer(self.file.read(n_bytes), _STORED).reshape(shape)
            if self.regions is not None and axes and len(self.regions) < len(values):
                values = values[np.ix_(*[self.regions] * axes)]
            arrays[name] = values
        return arrays


class Store:
    """A context in which moments can be put away."""

    def __enter__(self) -> Self:
        self._file = SpooledTemporaryFile(constants.IN_MEMORY)
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def put(self, moments: Moments) -> Stored:
        """Keep them, in single precision."""
        start = self._file.seek(0, SEEK_END)
        layout = {}
        for axes, arrays in enumerate((moments.overall, moments.by_region, moments.by_pair)):
            for name, values in arrays.items():
                self._file.write(values.astype(_STORED).tobytes())
                layout[name] = values.shape, axes
        return Stored(self._file, start, layout)


class OnDisk:
    """A large array in a temporary file. `numpy.asarray` reads it, and it pickles as an array."""

    def __init__(self, values: np.ndarray) -> None:
        self.shape = values.shape
        self._file = TemporaryFile()  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._file.close)
        for row in values:
            self._file.write(row.astype(np.float32).tobytes())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        values = np.empty(self.shape, np.float32)
        self._file.seek(0)
        self._file.readinto(values.data.cast("B"))
        return values if dtype is None else values.astype(dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def set_aside(values: np.ndarray) -> np.ndarray | OnDisk:
    """A copy in single precision, which is kept out of memory if it is large."""
    if 4 * values.size < constants.IN_MEMORY / 4:  # a group has four or five of them
        return values.astype(np.float32, order="C")
    return OnDisk(values)
