"""An image whose data are still on disk, and are read a few rows at a time."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, cast
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.arrayproxy import ArrayProxy
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging import limits
from fmri_varme.imaging.files.formats import COMPRESSIONS, GZIP_MAGIC, POINTERS, identify, refusal
from fmri_varme.layouts.names import named_space

# By the NIfTI-1 standard's codes. Code 2, aligned to some other image, names no space.
_HEADER_SPACES = {1: "scanner", 3: "Talairach", 4: "MNI", 5: "non-MNI template"}
_BLOCK_BYTES = 2**22
MEAN_FRAMES = 32  # enough for a picture; summing every frame would slow each pass by a tenth
_MAX_GZIP_RATIO = 1100  # deflate cannot do better than 1032 to 1
_DAMAGE = (OSError, EOFError, zlib.error, cast(type[Exception], isal_zlib.error))
# nibabel's parsers let many kinds of error through when a file is not what it claims to be.
PARSE_ERRORS: tuple[type[Exception], ...] = (
    *_DAMAGE,
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, AssertionError),
    *(ExpatError, struct.error, HeaderDataError, Cifti2HeaderError, ImageFileError),
)


@dataclass(frozen=True, eq=False)
class Image:
    """An image whose data have not been read.

    Attributes
    ----------
    source : str
        What to call it in messages.
    path : Path or None
    header : NIfTI header
        Another format's place and TR are put into one.
    data : array, or nibabel's proxy for one
    axes : tuple
        The two axes of a CIFTI file, or of GIFTI files laid out like one.
    format : str
        One of `IMAGE_FORMATS`.
    template : str or None
        The space that the header names, as only AFNI's does.
    notes : tuple of Notice
        Warnings about how it was read.
    files : tuple of Path
        Those of a run that is spread over several.
    means : list of ndarray
        Each whole pass of `frames_at` leaves here the mean of up to `MEAN_FRAMES` frames.
    """

    source: str
    path: Path | None
    header: Any
    data: Any
    axes: tuple[Any, ...] = ()
    format: str = "nifti"
    template: str | None = None
    notes: tuple[Notice, ...] = ()
    files: tuple[Path, ...] = ()
    means: list[NDArray[np.float64]] = field(default_factory=list, kw_only=True)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        return tuple(int(size) for size in self.data.shape)

    @property
    def space(self) -> str | None:
        """The space that the header or the name declares."""
        return self.template or named_space(self.path)

    @property
    def header_space(self) -> str | None:
        """The kind of space that the code of the sform, or else of the qform, declares."""
        return _HEADER_SPACES.get(int(self.header["sform_code"] or self.header["qform_code"]))

    @property
    def is_one_volume(self) -> bool:
        """Whether this is a 3-D image."""
        return not self.axes and len(self.shape) >= 3 and math.prod(self.shape[3:]) == 1

    def blocks(self) -> Iterator[NDArray[Any]]:
        """Yield the stored values in the order of the file, a few rows at a time.

        A row is one frame of a NIfTI, with x varying fastest, or the whole series of one
        grayordinate or parcel. `scaled` turns stored values into real ones. Each block may
        overwrite the one before it.
        """
        width = self.shape[0] if self.axes else math.prod(self.shape[:3])
        n_rows = math.prod(self.shape) // width
        step = max(1, _BLOCK_BYTES // (width * self.data.dtype.itemsize))
        if not self._is_on_disk:
            data = np.asanyarray(self.data).reshape(*self.shape[: 1 if self.axes else 3], n_rows)
            for start in range(0, n_rows, step):
                yield data[..., start : start + step].T.reshape(-1, width)
            return
        with opened(Path(self.data.file_like)) as file:
            file.seek(self.data.offset)
            buffer = np.empty((min(step, n_rows), width), self.data.dtype)
            for start in range(0, n_rows, step):
                block = buffer[: n_rows - start]
                if file.readinto(block.view(np.uint8).data) < block.nbytes:  # type: ignore[attr-defined]
                    raise EOFError("it ends before its last frame")
                yield block
            file.read(1)  # gzip checks its checksum only on reaching the end

    def frames_at(self, locations: NDArray[np.intp]) -> Iterator[NDArray[Any]]:
        """Yield a volume's stored values (frames, locations), in batches that are the caller's."""
        # Frames enough to be worth NumPy's while, and few enough to stay in the cache.
        size = max(1, _BLOCK_BYTES // (32 * max(1, len(locations))))
        parts = []
        total = np.zeros(math.prod(self.shape[:3]), dtype=np.float32)
        count = 0
        step = -(-self.shape[3] // MEAN_FRAMES)
        done = 0
        for block in self.blocks():
            parts.append(taken := block.take(locations, axis=1))
            for frame in range(-done % step, len(block), step):
                if np.isfinite(taken[frame]).any():  # or else it was censored
                    with np.errstate(all="ignore"):
                        total += block[frame]
                    count += 1
            done += len(block)
            if len(parts) * len(block) >= size:
                yield np.concatenate(parts)
                parts = []
        if parts:
            yield np.concatenate(parts)
        self.means[:] = [self.scaled(total / max(count, 1)).reshape(self.shape[:3], order="F")]

    def scaled(self, stored: NDArray[Any]) -> NDArray[np.float64]:
        """Apply the file's slope and intercept to values from `blocks`, in float64."""
        with np.errstate(invalid="ignore"):
            values = stored.astype(float)
        if self._is_on_disk and (self.data.slope, self.data.inter) != (1, 0):
            values = values * float(self.data.slope) + float(self.data.inter)
        return values

    def read(self) -> NDArray[np.float64]:
        """Read a small image whole."""
        limits.check_limit(self.source, math.prod(self.shape), limits.MAX_VALUES, "values")
        return np.concatenate(list(map(self.scaled, self.blocks()))).reshape(self.shape[::-1]).T

    @property
    def _is_on_disk(self) -> bool:
        name = self.data.file_like if type(self.data) is ArrayProxy else None
        return isinstance(name, str) and not name.lower().endswith((".bz2", ".zst"))


def header_for(affine: Any, code: str | int, step: float = 0, unit: str = "unknown") -> Any:
    """A NIfTI header with another format's place and TR. A `step` of 0 says that it has no TR."""
    header = nib.Nifti2Header()
    if affine is not None:
        header.set_sform(affine, code)
    if step:
        header["pixdim"][4] = step
        header.set_xyzt_units("mm", unit)
    return header


def proxy(
    path: Path, shape: Any, dtype: Any, offset: int = 0, scale: tuple[Any, Any] = (1, 0)
) -> Any:
    """Point at the values in a file, if it is large enough to hold what its header claims."""
    shape = tuple(int(size) for size in shape)
    if min(shape) < 1:
        raise ValueError(f"a shape of {shape}")
    claimed = offset + math.prod(shape) * dtype.itemsize
    limits.check_limit(path, claimed, limits.MAX_IMAGE_BYTES, "bytes, as the header claims,")
    if claimed > path.stat().st_size * (_MAX_GZIP_RATIO if is_gzipped(path) else 1):
        # Only now, because raw values can begin like any format.
        found = identify(path)
        if found and found in (*POINTERS, *COMPRESSIONS):
            raise refusal(path, found)
        raise damaged(path, f"it is too small for the shape {shape} that its header claims")
    return ArrayProxy(str(path), (shape, dtype, offset, scale[0] or 1.0, scale[1] or 0.0))


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a file, unpacking it if it is gzipped, whatever its name."""
    try:
        with igzip.open(path, "rb") if is_gzipped(path) else path.open("rb") as file:
            yield cast(BinaryIO, file)
    except _DAMAGE as error:
        raise damaged(path, str(error)) from error


def is_gzipped(path: Path) -> bool:
    """Whether a file's content is gzipped."""
    with path.open("rb") as file:
        return file.read(len(GZIP_MAGIC)) == GZIP_MAGIC


def damaged(path: object, detail: str) -> InputError:
    """The error for a file that breaks its own format."""
    return InputError(
        f"{path}: the file is truncated or damaged ({detail}). Copy or download it again."
    )
