"""The sizes past which an input is refused, before any memory is set aside for it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fmri_varme.errors import InputError, Notice

MIN_FRAMES = 2
MIN_LAG_PAIRS = 10  # after censoring
MAX_FRAMES = 200_000
MAX_REGIONS = 10_000
MAX_RADIUS = 30  # mm
MAX_VALUES = 100_000_000  # frames times regions: 800 MB as float64
MAX_MAGNITUDE = 1e150  # and its inverse: squares and their sums must fit in a float64
MAX_VOXELS = 100_000_000  # in one frame; a 0.5 mm MNI grid has 58 million
MAX_IMAGE_BYTES = 2**40  # uncompressed
MAX_CIFTI_XML_BYTES = 2**26
MAX_TEXT_BYTES = 2**29
MAX_TABLE_BYTES = 2**27  # confounds, events, atlases and designs


def check_limit(source: object, count: int, limit: int, unit: str) -> None:
    """Refuse `source` if it has more than `limit` of `unit`."""
    if count > limit:
        raise InputError(
            f"{source}: {count:,} {unit} is past the limit of {limit:,}. "
            "Check that this is the right file and that it is not damaged."
        )


def check_series_size(source: object, n_frames: int, n_regions: int) -> None:
    """Refuse a series that is too short to vary, or too large."""
    if n_frames < MIN_FRAMES:
        raise InputError(f"{source}: too few frames ({n_frames}). Give a whole run's time series.")
    check_limit(source, n_frames, MAX_FRAMES, "frames")
    check_limit(source, n_regions, MAX_REGIONS, "regions")
    check_limit(source, n_frames * n_regions, MAX_VALUES, "values")


def check_magnitude(source: object, values: NDArray[np.float64]) -> None:
    """Refuse frames by regions in which a region's variance would overflow or vanish."""
    sizes = np.abs(values).max(axis=0, initial=0, where=np.isfinite(values))
    beyond = sizes[(sizes > MAX_MAGNITUDE) | ((sizes > 0) & (sizes < 1 / MAX_MAGNITUDE))]
    if len(beyond):
        extreme = "large" if beyond[0] > 1 else "small"
        text = (
            f"{source}: values of about {beyond[0]:.0e} are too {extreme} to compute with. Check "
            "that the file is not damaged, or rescale the values: their unit changes no result."
        )
        raise InputError(Notice("values_out_of_range", text, source=str(source)))


def check_file(path: Path, max_bytes: int = MAX_IMAGE_BYTES) -> None:
    """Refuse a file that is missing, unreadable, empty or larger than `max_bytes`."""
    try:
        if path.is_symlink() and not path.exists():
            raise InputError(
                f"{path}: this is a link to a file that does not exist. "
                "In a DataLad data set, fetch it with `datalad get`."
            )
        if not path.exists():
            raise InputError(f"{path}: the file does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path}: this is not a file. Give the path of a file.")
        path.open("rb").close()
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror}).") from error
    if size == 0:
        raise InputError(f"{path}: the file is empty. Copy or download it again.")
    check_limit(path, size, max_bytes, "bytes")
