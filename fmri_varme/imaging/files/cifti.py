"""The axes in the XML header of a CIFTI file."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.cifti2 import BrainModelAxis, Cifti2Extension
from numpy.typing import ArrayLike, NDArray

from fmri_varme.errors import InputError


def parse_axes(xml: bytes, path: Path) -> tuple[Any, ...]:
    """The two axes that the header describes."""
    try:
        header = Cifti2Extension("cifti", xml).get_content()
    except ValueError as error:
        if "version 1" not in str(error):
            raise
        raise InputError(
            f"{path}: this is a CIFTI-1 file. Convert it to CIFTI-2 with Connectome Workbench: "
            f"wb_command -file-convert -cifti-version-convert {path.name} 2 new_{path.name}"
        ) from error
    return axis_of(header, 0), axis_of(header, 1)


def axis_of(header: Any, number: int) -> Any:
    """As nibabel's ``header.get_axis``."""
    mapping = header.get_index_map(number)
    if mapping.indices_map_to_data_type == "CIFTI_INDEX_TYPE_BRAIN_MODELS":
        # The quicker class depends on how nibabel's constructor sets its attributes.
        with suppress(AttributeError, TypeError):
            return Grayordinates.from_index_mapping(mapping)
    return header.get_axis(number)


class Grayordinates(BrainModelAxis):
    """A brain-model axis that looks at each structure's name once, not at each element's.

    That is what a pickled `Atlas` of grayordinates holds, so its name and attributes must stay.
    """

    @property
    def name(self) -> NDArray[np.str_]:
        """The structure of each element."""
        return self._names

    @name.setter
    def name(self, values: ArrayLike) -> None:
        given = np.asarray(values)
        starts = np.flatnonzero(np.r_[len(given) > 0, given[1:] != given[:-1]])
        self._structures = [self.to_cifti_brain_structure_name(name) for name in given[starts]]
        self._sizes = np.diff(starts, append=len(given))
        self._names = np.repeat(self._structures, self._sizes)

    @property
    def surface_mask(self) -> NDArray[np.bool_]:
        """Which elements are vertices."""
        on_surface = np.array([name in self.nvertices for name in self._structures], dtype=bool)
        return on_surface.repeat(self._sizes)

    @property
    def volume_mask(self) -> NDArray[np.bool_]:
        """Which elements are voxels."""
        return ~self.surface_mask
