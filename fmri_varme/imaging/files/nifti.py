"""NIfTI and CIFTI files, with every size checked before anything is read."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import nibabel as nib

from fmri_varme.errors import InputError
from fmri_varme.imaging import limits
from fmri_varme.imaging.files.cifti import parse_axes
from fmri_varme.imaging.files.stored import Image, opened, proxy

_CIFTI_EXTENSION = 32


def open_nifti(path: Path, data_path: Path) -> Image:
    """Open a single file, or the header and the data of a pair."""
    with opened(path) as file:
        header = _read_header(file, path)
        offset = max(header.get_data_offset(), header.single_vox_offset if path == data_path else 0)
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        data = proxy(data_path, shape, dtype, offset, header.get_slope_inter())
        if not 3000 <= header["intent_code"] < 3100:
            return Image(str(path), path, header, data)
        axes = _cifti_axes(file, header, path)
    if tuple(map(len, axes)) != data.shape[4:]:
        raise ValueError("its CIFTI axes do not match its shape")
    if any(None in getattr(axis, "nvertices", {}).values() for axis in axes):
        raise ValueError("a surface has no number of vertices")
    return Image(str(path), path, header, data.reshape(data.shape[4:]), axes, "cifti")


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
    raise InputError(
        f"{path}: this is not a NIfTI, CIFTI, GIFTI, Analyze, AFNI or MGH image. Check the path, "
        "or convert it to NIfTI."
    )


def _cifti_axes(file: BinaryIO, header: Any, path: Path) -> tuple[Any, ...]:
    position = header.sizeof_hdr + 4
    while position < header.get_data_offset():
        file.seek(position)
        size, code = struct.unpack(f"{header.endianness}ii", file.read(8))
        if code == _CIFTI_EXTENSION and size > 8:
            limits.check_limit(path, size, limits.MAX_CIFTI_XML_BYTES, "bytes of header")
            return parse_axes(file.read(size - 8).rstrip(b"\0"), path)
        position += max(size, 16)
    raise ValueError("it has no CIFTI extension")
