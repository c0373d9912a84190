"""Opening NIfTI and CIFTI files, with every size checked before anything is read."""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.arrayproxy import ArrayProxy
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.cifti2.parse_cifti2 import Cifti2Parser
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from fmri_varme.errors import InputError
from fmri_varme.imaging import limits

_BLOCK_BYTES = 2**22
_MAX_GZIP_RATIO = 1100  # deflate cannot do better than 1032 to 1
_CIFTI_EXTENSION = 32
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

    `data` is an array or nibabel's proxy for one. `axes` holds a CIFTI file's two axes.
    """

    source: str
    path: Path | None
    header: Any
    data: Any
    axes: tuple[Any, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        return tuple(int(size) for size in self.data.shape)

    def blocks(self) -> Iterator[NDArray[Any]]:
        """Yield the stored values in the order of the file, a few rows at a time.

        A row is one frame of a NIfTI, with x varying fastest, or the whole series of one
        grayordinate or parcel. `scaled` turns stored values into real ones.
        """
        width = self.shape[0] if self.axes else math.prod(self.shape[:3])
        n_rows = math.prod(self.shape) // width
        step = max(1, _BLOCK_BYTES // (width * self.data.dtype.itemsize))
        if not self._is_on_disk:
            data = np.asanyarray(self.data).reshape(*self.shape[: 1 if self.axes else 3], n_rows)
            for start in range(0, n_rows, step):
                yield data[..., start : start + step].T.reshape(-1, width)
            return
        with _opened(Path(self.data.file_like)) as file:
            file.seek(self.data.offset)
            for start in range(0, n_rows, step):
                block = np.empty((min(step, n_rows - start), width), self.data.dtype)
                if file.readinto(block.view(np.uint8).data) < block.nbytes:  # type: ignore[attr-defined]
                    raise EOFError("it ends before its last frame")
                yield block
            file.read(1)  # gzip checks its checksum only on reaching the end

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
        return self.scaled(np.concatenate(list(self.blocks()))).reshape(self.shape[::-1]).T

    @property
    def _is_on_disk(self) -> bool:
        name = self.data.file_like if isinstance(self.data, ArrayProxy) else None
        return isinstance(name, str) and name.lower().endswith((".nii", ".img", ".gz"))


def open_image(image: Any) -> Image:
    """Open a path, or adopt a loaded nibabel image."""
    if isinstance(image, str | os.PathLike):
        opened = _open_file(Path(image))
    elif isinstance(image, nib.Nifti1Pair | nib.Cifti2Image):
        name = image.get_filename()
        source, path = name or "The image", Path(name) if name else None
        if isinstance(image, nib.Cifti2Image):
            axes = tuple(image.header.get_axis(n) for n in range(image.ndim))
            opened = Image(source, path, image.nifti_header, image.dataobj, axes)
        else:
            image.update_header()
            opened = Image(source, path, image.header, image.dataobj)
    else:
        raise InputError(
            f"Expected a NIfTI or CIFTI image or its path, not {type(image).__name__}."
        )
    if opened.data.dtype.kind not in "biuf" or 0 in opened.shape:
        raise InputError(f"{opened.source}: the image holds no real numbers. Give a BOLD series.")
    if not opened.axes:
        limits.check_limit(opened.source, math.prod(opened.shape[:3]), limits.MAX_VOXELS, "voxels")
    return opened


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with igzip.open(path, "rb") if _is_gzipped(path) else path.open("rb") as file:
            yield cast(BinaryIO, file)
    except _DAMAGE as error:
        raise _damaged(path, str(error)) from error


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _damaged(path: Path, detail: str) -> InputError:
    return InputError(
        f"{path}: the file is truncated or damaged ({detail}). Copy or download it again."
    )


def _open_file(path: Path) -> Image:
    limits.check_file(path)
    data_path = path
    if path.suffix in (".hdr", ".img"):
        path, data_path = path.with_suffix(".hdr"), path.with_suffix(".img")
        limits.check_file(path)
        limits.check_file(data_path)
    try:
        with _opened(path) as file:
            header = _read_header(file, path)
            data = _proxy(header, data_path)
            if not 3000 <= header["intent_code"] < 3100:
                return Image(str(path), path, header, data)
            axes = _cifti_axes(file, header, path)
        if tuple(map(len, axes)) != data.shape[4:]:
            raise ValueError("its CIFTI axes do not match its shape")
        return Image(str(path), path, header, data.reshape(data.shape[4:]), axes)
    except InputError:
        raise
    except PARSE_ERRORS as error:
        raise _damaged(path, f"bad header: {error}") from error


def _read_header(file: BinaryIO, path: Path) -> Any:
    """Read the header alone: nibabel's loader refuses real CIFTI files whose pixdim is zero."""
    block = file.read(nib.Nifti2Header.sizeof_hdr)
    for kind in (nib.Nifti1Header, nib.Nifti2Header):
        size = kind.sizeof_hdr
        for order in "<>":
            if block[:4] == struct.pack(f"{order}i", size):
                if len(block) < size:
                    raise EOFError("it ends within its header")
                header = kind(block[:size], order, check=False)
                if header["magic"].item()[:2] in (b"n+", b"ni"):
                    return header
    raise InputError(f"{path}: this is not a NIfTI or CIFTI image. Check the path, or convert it.")


def _proxy(header: Any, path: Path) -> Any:
    shape = tuple(int(size) for size in header.get_data_shape())
    if min(shape) < 1:
        raise ValueError(f"a shape of {shape}")
    dtype, offset = header.get_data_dtype(), header.get_data_offset()
    if path.suffix != ".img":
        offset = max(offset, header.single_vox_offset)
    claimed = offset + math.prod(shape) * dtype.itemsize
    limits.check_limit(path, claimed, limits.MAX_IMAGE_BYTES, "bytes, as the header claims,")
    if claimed > path.stat().st_size * (_MAX_GZIP_RATIO if _is_gzipped(path) else 1):
        raise _damaged(path, f"it is too small for the shape {shape} that its header claims")
    slope, inter = header.get_slope_inter()
    return ArrayProxy(str(path), (shape, dtype, offset, slope or 1.0, inter or 0.0))


def _cifti_axes(file: BinaryIO, header: Any, path: Path) -> tuple[Any, ...]:
    position = header.sizeof_hdr + 4
    while position < header.get_data_offset():
        file.seek(position)
        size, code = struct.unpack(f"{header.endianness}ii", file.read(8))
        if code == _CIFTI_EXTENSION and size > 8:
            limits.check_limit(path, size, limits.MAX_CIFTI_XML_BYTES, "bytes of header")
            return _parse_cifti(file.read(size - 8).rstrip(b"\0"), path)
        position += max(size, 16)
    raise ValueError("it has no CIFTI extension")


def _parse_cifti(xml: bytes, path: Path) -> tuple[Any, ...]:
    parser = Cifti2Parser()
    try:
        parser.parse(string=xml)
    except ValueError as error:
        if "version 1" not in str(error):
            raise
        raise InputError(
            f"{path}: this is a CIFTI-1 file. Convert it to CIFTI-2 with Connectome Workbench: "
            f"wb_command -file-convert -cifti-version-convert {path.name} 2 new_{path.name}"
        ) from error
    return parser.header.get_axis(0), parser.header.get_axis(1)


def world_affine(image: Image) -> tuple[NDArray[np.float64], list[str]]:
    """Return a NIfTI's voxel-to-mm affine, the sform before the qform, and any warnings."""
    header, notes = image.header, []
    sform = header.get_sform() if header["sform_code"] > 0 else None
    try:
        qform = header.get_qform() if header["qform_code"] > 0 else None
    except (ValueError, HeaderDataError):
        qform = None
    affine = qform if sform is None else sform
    if affine is None or not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-9:
        raise InputError(
            f"{image.source}: the header has neither a valid sform nor a qform, so its voxels have "
            "no place in MNI space. Use the image that your normalisation wrote."
        )
    if qform is not None and not np.allclose(affine, qform, atol=0.05):
        notes.append(f"{image.source}: the qform and the sform disagree. The sform is used.")
    return affine, notes


def read_volume(image: Image, role: str) -> NDArray[np.float64]:
    """Read a NIfTI that must be one volume, as a mask or a label image must. NaN becomes 0."""
    if image.axes or len(image.shape) < 3 or math.prod(image.shape[3:]) != 1:
        raise InputError(
            f"{image.source}: {role} must be a single 3-D NIfTI volume, but the shape is "
            f"{image.shape}."
        )
    return np.nan_to_num(image.read().reshape(image.shape[:3]), copy=False)


def look_up(volume: NDArray[Any], affine: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    """The value of the voxel nearest each of `points` (n, 3), in mm; zero outside the volume."""
    voxels = np.floor(nib.affines.apply_affine(np.linalg.inv(affine), points) + 0.5 + 1e-6)
    inside = ((voxels >= 0) & (voxels < volume.shape)).all(axis=1)
    values = np.zeros(len(points), volume.dtype)
    values[inside] = volume[tuple(voxels[inside].astype(int).T)]
    return values
