"""Signs that a column's numbers are not all measurements on one scale. The rules are ours."""

import numpy as np
from scipy import stats

from fmri_varme.core.arrays import Floats

PER_CATEGORY = 3  # subjects per distinct value, from which values repeat as categories do
# Codes for a missing value in some studies, and measurements in others.
_POSSIBLE_CODES = (-888, -777, -99, -88, -77, -9, -4, -1, 99, 555, 777, 888, 999, 9999, 99999)
_FALSE_ALARMS = 0.01  # at most, per column of normal values
UNIT_RATIO = 5  # half the least step between usual units, such as cm and mm


def usual_codes(values: Floats) -> list[int]:
    """The values that studies often write for a missing one."""
    return [code for code in _POSSIBLE_CODES if code in values]


def stray_codes(values: Floats) -> list[int]:
    """The usual codes that lie well outside the other values, however many subjects have them."""
    others = np.unique(values[~np.isin(values, _POSSIBLE_CODES)])
    if len(others) < 2:
        return []
    low, high = others[0], others[-1]
    reach = 2 * (high - low)
    return [
        code
        for code in usual_codes(values)
        if not low - reach <= code <= high + reach or code < -1 < 0 <= low
    ]


def far_values(values: Floats) -> list[float]:
    """The distinct values that lie apart from the rest: strays, or those in another unit."""
    far = _outliers(values)
    if not len(far):
        far = _in_other_unit(values)
    return np.union1d(far, _negative_codes(values)).tolist()


def _negative_codes(values: Floats) -> Floats:
    """Up to three negative whole numbers, such as -1 and -3, below a scale that has none.

    They lie further from it than any of its values from the next. Or there is one, which
    repeats, below a scale that reaches ten times as far.
    """
    negative, counts = np.unique(values[values < 0], return_counts=True)
    others = np.unique(values[values >= 0])
    if not 0 < len(negative) <= 3 < len(others) or np.any(negative % 1):
        return values[:0]
    apart = others[0] > 0 and others[0] - negative[-1] > np.diff(others).max()
    repeated = len(negative) == 1 and counts[0] > 1 and others[-1] > -10 * negative[0]
    return negative if apart or repeated else values[:0]


def _outliers(values: Floats) -> Floats:
    """The values beyond the first wide gap, going outward from the median.

    The next value x must be outside the prediction interval of the m nearer ones,
    |x - mean| > t(m - 1) sd sqrt(1 + 1 / m), with Bonferroni's correction. Skewed measures such
    as motion would often fail that alone. So the gap to x must also exceed three times their
    range. For the farthest value, their range is enough if it is exceeded on the logarithmic
    scale too, and so is a 0 among positive values. That value may be repeated in up to half of
    the rows, as a code is. Several values may fill a quarter.
    """
    middle = np.median(values)
    ordered = values[np.argsort(np.abs(values - middle), kind="stable")]
    x = ordered[1:]
    m = np.arange(1, len(values))
    low = np.minimum.accumulate(ordered)[:-1]
    high = np.maximum.accumulate(ordered)[:-1]
    mean = np.cumsum(ordered - middle)[:-1] / m
    squares = np.cumsum((ordered - middle) ** 2)[:-1] - m * mean**2
    gap = np.maximum(x - high, low - x)
    with np.errstate(all="ignore"):
        error = np.sqrt(squares / (m - 1) * (1 + 1 / m))
        limit = stats.t.isf(_FALSE_ALARMS / (2 * len(values)), m - 1)
        unexpected = np.abs(x - middle - mean) > limit * error
        by_ratio = (gap > high - low) & (np.maximum(x / high, low / x) > high / low)
    is_last = x == ordered[-1]
    wide = (gap > 3 * (high - low)) | (is_last & (low > 0) & (by_ratio | (x == 0)))
    few = (4 * m >= 3 * len(values)) | (is_last & (2 * m > len(values)))
    cuts = m[unexpected & wide & few & (high > low)]
    return ordered[cuts[0] :] if len(cuts) else ordered[:0]


def _in_other_unit(values: Floats) -> Floats:
    """The smaller of two sets of positive values, whose ratio exceeds that within either."""
    distinct = np.unique(values)
    if len(distinct) < 6 or distinct[0] <= 0:
        return values[:0]
    logs = np.log(distinct)
    cut = np.argmax(np.diff(logs)) + 1
    within = max(np.ptp(logs[:cut]), np.ptp(logs[cut:]), np.log(UNIT_RATIO))
    if min(cut, len(logs) - cut) < 3 or logs[cut] - logs[cut - 1] <= within:
        return values[:0]
    return min(values[values >= distinct[cut]], values[values < distinct[cut]], key=len)


def may_be_labels(values: Floats) -> bool:
    """Whether repeated numbers are only three, or count up from about 0, or are scattered.

    A measurement in whole numbers that repeats often also fills most of its range.
    """
    distinct, sizes = np.unique(values, return_counts=True)
    count = len(distinct)
    if np.median(sizes) == 1:  # as in a measure that is 0 for most subjects
        return False
    if 2 * count > len(values) or np.any(distinct % 1):
        return count == 3 and 2 * count <= len(values)
    counted = distinct[0] >= 0 and distinct[-1] <= min(2 * count, 30)
    scattered = np.ptp(distinct) > 3 * count and len(values) >= PER_CATEGORY * count
    return bool(count == 3 or counted or scattered)
