"""Each scan's moments, kept out of memory while a large group is read again and again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import SEEK_END
from tempfile import SpooledTemporaryFile
from typing import IO, Self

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
