"""Region means in one forward pass, keeping only the sums.

A location is live if it is finite in every frame and not constant. Only live ones are averaged.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from fmri_varme.imaging.files.images import Image

Progress = Callable[[int, int], object]
Sums = tuple[NDArray[np.float64], NDArray[np.bool_]]


def live_sums(
    image: Image, locations: NDArray[np.intp], weights: csc_array, progress: Progress | None
) -> Sums:
    """Sum each region's live locations in every frame.

    `locations` is sorted, and `weights` (regions, locations) holds a one for each member.
    Returns the sums (frames, regions) and which locations are live.
    """
    report = progress or (lambda done, total: None)
    if image.axes:
        return _by_location(image, locations, weights, report)
    return _by_frame(image, locations, weights, report, np.ones(len(locations), dtype=bool))


def _by_frame(
    image: Image,
    locations: NDArray[np.intp],
    weights: csc_array,
    report: Progress,
    finite: NDArray[np.bool_],
) -> Sums:
    # Each voxel enters as its change since the first frame, so a constant one adds exactly
    # nothing, although we learn only at the end that it was constant.
    sums = np.empty((image.shape[3], weights.shape[0]))
    varies, first = np.zeros(len(locations), dtype=bool), np.zeros(len(locations))
    done, spoiled = 0, False
    for block in image.blocks():
        values = image.scaled(block[:, locations])
        lost = finite & ~np.isfinite(values).all(axis=0)
        spoiled |= bool((lost & varies).any())
        finite = finite & ~lost
        values[:, ~finite] = 0
        if done == 0:
            first = values[0].copy()
        first[lost] = 0
        values -= first
        varies |= values.any(axis=0)
        sums[done : done + len(values)] = (weights @ values.T).T
        done += len(values)
        report(done, len(sums))
    if spoiled:  # a voxel turned NaN after entering the sums, which is rare enough to read twice
        return _by_frame(image, locations, weights, report, finite)
    live = finite & varies
    return sums + weights @ (first * live), live


def _by_location(
    image: Image, locations: NDArray[np.intp], weights: csc_array, report: Progress
) -> Sums:
    sums = np.zeros((weights.shape[0], image.shape[0]))
    live = np.zeros(len(locations), dtype=bool)
    done = 0
    for block in image.blocks():
        part = slice(*np.searchsorted(locations, [done, done + len(block)]))
        values = image.scaled(block[locations[part] - done])
        live[part] = np.isfinite(values).all(axis=1) & (values != values[:, :1]).any(axis=1)
        values[~live[part]] = 0
        sums += weights[:, part] @ values
        done += len(block)
        report(done, image.shape[1])
    return sums.T, live
