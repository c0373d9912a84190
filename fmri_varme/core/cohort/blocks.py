"""Holding fixed the module pairs whose many weak edges would show in other module pairs too."""

from collections.abc import Callable

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Floats
from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast


def remove_leakage(
    whole: Floats,
    diffuse: Floats,
    response: Callable[[int], tuple[Floats, Floats]],
    question: GroupContrast,
) -> Floats:
    """Take from each block what the evident diffuse effects of the other blocks add to it.

    Parameters
    ----------
    whole, diffuse : ndarray of shape (scans, blocks, d)
        Mean estimates: of all edges, and of those that are no controls.
    response : callable
        Gives the same two for an effect of 1 on every edge of a block, with a row per lag.
    """
    n, size, d = whole.shape
    threshold = -special.ndtri(constants.EVIDENT_BLOCK / (2 * size))
    if question.evidence(whole).max() < threshold:
        return whole
    chosen: list[int] = []
    on_whole, on_diffuse = np.empty((2, 0, size * d))
    left, sizes, tried = diffuse, np.empty((n, 0)), np.zeros(size, dtype=bool)
    for _ in range(constants.MAX_CONDITIONING):
        z = np.where(tried, 0, question.evidence(left))
        if z[block := int(z.argmax())] < threshold:
            break
        tried[block] = True
        to_whole, to_diffuse = (values.reshape(d, -1) for values in response(block))
        columns = (d * np.array([*chosen, block])[:, None] + np.arange(d)).ravel()
        wider = np.vstack([on_diffuse, to_diffuse])
        # A block that the patterns or the other blocks account for cannot be told from them.
        if np.linalg.svd(wider[:, columns], compute_uv=False)[-1] > constants.MIN_SLOPE:
            chosen.append(block)
            on_whole, on_diffuse = np.vstack([on_whole, to_whole]), wider
            on_whole[-d:, columns[-d:]] = 0
            sizes = diffuse.reshape(n, -1)[:, columns] @ np.linalg.inv(wider[:, columns])
            left = diffuse - (sizes @ on_diffuse).reshape(diffuse.shape)
    return whole - (sizes @ on_whole).reshape(whole.shape)
