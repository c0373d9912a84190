"""The order and the units of motion parameters: what programs write, and what the values show."""

import numpy as np
from numpy.typing import NDArray

from fmri_varme.errors import Notice

HEAD_RADIUS = 50.0  # mm, as in Power's framewise displacement
DEGREE = np.pi / 180
# The file's columns for x, y, z, pitch, roll and yaw, and its unit of rotation in radians.
MOTION_FORMATS = {
    "hcp": ((0, 1, 2, 3, 4, 5), DEGREE),
    "spm": ((0, 1, 2, 3, 4, 5), 1.0),
    "fsl": ((3, 4, 5, 0, 1, 2), 1.0),
    "afni": ((4, 5, 3, 1, 2, 0), DEGREE),
}
WIDTHS = (6, 12)
AFNI_WIDTH = 8  # 3dvolreg's -dfile ends in two columns of residuals
# A head turns about the neck, so its rotations add about as much displacement as its translations.
# A wrong unit makes that ratio 57 or 1 / 57. The upper limit is halfway there on a log scale. The
# lower is further, since breathing adds false translations.
_MOST = DEGREE**-0.5
_LEAST = DEGREE**0.75
_STILL = 0.2  # mm a frame: the strictest usual threshold for censoring (Power et al. 2014)
_UNCORRELATED = 1e-3  # allows for a table's rounding


def standard_motion(values: NDArray[np.float64], motion_format: str) -> NDArray[np.float64]:
    """A program's first six columns as x, y and z in mm, then pitch, roll and yaw in radians."""
    order, unit = MOTION_FORMATS[motion_format]
    return np.asarray(values[:, order] * [1, 1, 1, unit, unit, unit])


def displacements(motion: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each frame's sum of |translation| and of 50 |rotation| changes in mm (Power et al. 2012)."""
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return steps[:, :3].sum(axis=1), HEAD_RADIUS * steps[:, 3:].sum(axis=1)


def _mean_displacements(motion: NDArray[np.float64]) -> tuple[float, float]:
    complete = motion[(np.abs(motion) < 1e100).all(axis=1)]
    shifts, turns = displacements(complete)
    return (float(shifts.mean()), float(turns.mean())) if len(complete) else (0.0, 0.0)


def turns_too_much(motion: NDArray[np.float64]) -> bool:
    """Whether the rotations, as radians, are large and out of proportion to the translations."""
    shift, turn = _mean_displacements(motion)
    return shift > 0 and turn > max(_MOST * shift, _STILL)


def unit_doubts(motion: NDArray[np.float64], source: str) -> tuple[Notice, ...]:
    """A warning if no head moves so, which shows a wrong order or unit."""
    shift, turn = _mean_displacements(motion)
    remedy = "Check their unit and order (motion_format=, or --motion-format)."
    if (np.abs(motion[:, 3:]) > 20 * DEGREE).any():
        text = f"{source}: rotations pass 20 degrees. {remedy}"
        return (Notice("large_rotations", text, source=source),)
    if turns_too_much(motion) or 0 < turn < _LEAST * shift:
        text = (
            f"{source}: as read, rotations move the head by {turn:.2g} mm a frame and translations "
            f"by {shift:.2g} mm, where the two should be alike. If so, framewise displacement is "
            f"wrong. {remedy}"
        )
        return (Notice("rotations_out_of_proportion", text, source=source, ratio=turn / shift),)
    return ()


def are_differences(steps: NDArray[np.float64], values: NDArray[np.float64]) -> bool:
    """Whether `steps` are the changes in `values` from the frame before, apart from their mean."""
    if len(steps) != len(values) or len(values) < 3 or steps.shape[1] < 6:
        return False
    if not (np.abs(np.c_[steps[1:], values[1:], values[:-1]]) < 1e100).all():
        return False
    true = np.diff(values[:, :6], axis=0)
    errors = steps[1:, :6] - true
    return bool(np.abs(errors - errors.mean(axis=0)).sum() <= 0.1 * np.abs(true).sum())


def can_be_motion(values: NDArray[np.float64]) -> bool:
    """Motion is never indicators of 0 and 1, nor uncorrelated as principal components are."""
    if values.any() and np.isin(values, (0, 1)).all():
        return False
    if not (len(values) > 1 and (np.abs(values) < 1e100).all() and values.std(axis=0).all()):
        return True
    return bool(np.abs(np.triu(np.corrcoef(values.T), 1)).max() > _UNCORRELATED)
