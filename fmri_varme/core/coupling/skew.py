"""Direction from skew, and the checks of its assumptions.

If x drives y and activity is positively skewed, then x and the residual of y on x are more skewed
than y and the residual of x on y. The statistic is Hyvärinen and Smith's (2013) pairwise
likelihood ratio. Its correction for noise, its variance from blocks and the checks are ours.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.core.compiled import compiled, inner
from fmri_varme.core.coupling import constants
from fmri_varme.core.threads import Workers
from fmri_varme.errors import Notice

# These are compiled in, and numba's cache notices a change only in this file.
_TABLE_RANGE = 8  # of the table of the log-density, in standard deviations on each side
_TABLE_DENSITY = 64  # its entries per standard deviation
_TABLE_CENTRE = _TABLE_RANGE * _TABLE_DENSITY + 0.5  # the half makes truncation round
_THIRD_MOMENT = 1.5  # the power of a variance that scales a third moment
_MIN_VARIANCE = 1e-9  # of a residual, which is divided by
_TINY = 1e-300


class BlockedSeries(NamedTuple):
    """Z-scored series, cut into blocks of frames that are nearly independent."""

    values: Floats  # (regions, frames)
    bounds: Ints  # where each block begins, and the last one ends


class SkewRatio(NamedTuple):
    """Both are antisymmetric, and positive at [i, j] if j drives i."""

    per_frame: Floats  # the log-likelihood ratio
    z: Floats


class SkewCheck(NamedTuple):
    """Where the assumptions of the skew statistic do not hold."""

    failure: Notice | None  # why they fail for the coupled pairs as a whole, if they do
    violated: Bools  # (p, p): the pairs for which they fail


def in_blocks(frames: Floats, dof: float) -> BlockedSeries:
    """Z-score `frames`, which have `dof` effective degrees of freedom, and cut them."""
    values = (frames - frames.mean(axis=0)) / (frames.std(axis=0) + constants.TINY)
    count = int(np.clip(dof / constants.DOF_PER_BLOCK, constants.MIN_BLOCKS, len(frames)))
    bounds = np.linspace(0, len(frames), count + 1).astype(np.intp)
    return BlockedSeries(np.ascontiguousarray(values.T), bounds)


def likelihood_ratio(series: BlockedSeries, reliability: Floats, workers: Workers) -> SkewRatio:
    """The mean of g(x) + g(y given x) - g(y) - g(x given y), for x = region j and y = region i.

    Here g is `log_density`, and "y given x" is the standardised residual. Gaussian noise adds no
    third cumulant, but it dilutes the skew, and the noisier region would pass for the target. So
    slopes are those of the latent signal, and each term is divided by its series' reliability (the
    share of variance that is signal) to the power 3/2. The z is that of Student's t over blocks.
    """
    values, bounds = series
    p, n = values.shape
    table = log_density()
    entries = values.clip(-_TABLE_RANGE, _TABLE_RANGE) * _TABLE_DENSITY + _TABLE_CENTRE
    marginal = np.add.reduceat(table[entries.astype(np.intp)], bounds[:-1], axis=1)
    marginal /= reliability[:, None] ** _THIRD_MOMENT
    correlation = values @ values.T / n
    given = values, bounds, correlation, reliability, constants.MIN_UNEXPLAINED, marginal, table
    total = np.zeros((p, p))
    t = np.zeros((p, p))

    def fill_row(i: int) -> None:
        _row_ratios(*given, i, np.empty((2, n), np.uint32), total, t)

    workers.map(fill_row, range(p - 1, 0, -1))  # the longest rows first
    n_blocks = len(bounds) - 1
    tail = special.stdtr(n_blocks - 1, -np.abs(t)).clip(constants.TINY)
    z = np.copysign(special.ndtri(tail), t)
    return SkewRatio((total - total.T) / n, z - z.T)


@cache
def log_density() -> Floats:
    """The skewed part of a log-density whose slope is log cosh(max(u, 0)), as a table.

    It is orthogonal to 1, u and u^2 under the normal distribution, so errors in the means, the
    variances and the correlation do not reach the statistic.
    """
    last = _TABLE_RANGE * _TABLE_DENSITY
    u = np.arange(-last, last + 1) / _TABLE_DENSITY
    integral = np.cumsum(np.log(np.cosh(u.clip(0)))) / _TABLE_DENSITY
    root_of_normal_density = np.exp(-(u**2) / 4)
    quadratic = np.polyfit(u, integral, 2, w=root_of_normal_density)
    return integral - np.polyval(quadratic, u)


def check_subject(series: BlockedSeries, coupled: Bools) -> SkewCheck:
    """`check_assumptions`, with a series' blocks as the independent units."""
    values = _bounded(series.values)
    first, second = np.nonzero(np.triu(coupled))
    moments = [
        _moments_by_block(values[i], values[j], series.bounds)
        for i, j in zip(first, second, strict=True)
    ]
    positive = (values @ values.T)[first, second] > 0
    return check_assumptions(coupled, np.array(moments), positive)


def check_assumptions(coupled: Bools, moments: Floats, positive: Bools) -> SkewCheck:
    """Test for the two things that reverse the skew statistic, in each pair and in all together.

    Let e be the residual of one region on the other, x. Two correlations describe its variance:

    - *growth* is corr(e^2, x), times the sign of the pair's correlation. Positive skew makes it
      positive in the wrong direction of regression, and leaves it 0 in the right one. Negative
      skew makes it negative.
    - *volatility* is corr(e^2, x^2). Coupling that varies in strength makes it larger than the
      difference between the two directions' growth.

    Parameters
    ----------
    coupled : ndarray of bool, of shape (p, p)
    moments : ndarray of shape (pairs, 4, units)
        For the coupled pairs above the diagonal: both directions' growth, then their volatility.
        The units are independent: blocks of frames, or subjects.
    positive : ndarray of bool, of shape (pairs,)
        Whether the pair's correlation is positive.
    """
    violated = np.zeros(coupled.shape, dtype=bool)
    if not len(moments):
        return SkewCheck(None, violated)
    growth = moments[:, :2]
    volatility = moments[:, 2:]
    asymmetry = np.abs(np.diff(growth.mean(axis=-1)))[:, 0]
    larger_volatility = volatility.mean(axis=-1).max(axis=1)
    negative = _negatively_skewed(growth.sum(axis=1), asymmetry)
    varying = _varies(_t(volatility).max(axis=1), larger_volatility, asymmetry)
    violated[np.triu(coupled)] = negative | varying
    violated = violated | violated.T

    # In a negative pair even positive skew gives little growth, so those would fail the rest.
    if not positive.any():
        return SkewCheck(None, violated)
    pooled = np.einsum("p,pmu->mu", positive.astype(moments.dtype), moments) / positive.sum()
    mean_asymmetry = asymmetry[positive].mean()
    if _varies(_t(pooled[2:].mean(axis=0)), larger_volatility[positive].mean(), mean_asymmetry):
        return SkewCheck(Notice("coupling_varies", "coupling varies in strength"), violated)
    if _negatively_skewed(pooled[:2].sum(axis=0), mean_asymmetry):
        return SkewCheck(Notice("negative_skew", "activity is negatively skewed"), violated)
    return SkewCheck(None, violated)


def _negatively_skewed(total_growth: Floats, asymmetry: Floats) -> Bools:
    """The two directions' summed growth is significantly negative, and not slightly so."""
    significant = _t(total_growth) < -constants.CLEAR_Z
    return significant & (total_growth.mean(axis=-1) < -constants.NEGATIVE_GROWTH * asymmetry)


def _varies(t: Floats, volatility: Floats, asymmetry: Floats) -> Bools:
    """The volatility is significant, and more than skew itself would give."""
    return (t > constants.CLEAR_Z) & (volatility > asymmetry)


def growth_and_volatility(series: BlockedSeries) -> tuple[Floats, Floats]:
    """Those of `check_assumptions` over a whole series, for all pairs. Row i has x = region i.

    With e = y - r x, each moment of e is expanded into moments of x and y: matrix products.
    """
    values = _bounded(series.values)

    def moment(of_x: int, of_y: int) -> Floats:
        return values**of_x @ (values**of_y).T / values.shape[1]

    r = moment(1, 1)
    x2y = moment(2, 1)
    x2y2 = moment(2, 2)
    x3y = moment(3, 1)
    x3 = x2y.diagonal()[:, None]
    x4 = x2y2.diagonal()[:, None]
    e2 = 1 - r**2
    e2x = x2y.T - 2 * r * x2y + r**2 * x3
    e2x2 = x2y2 - 2 * r * x3y + r**2 * x4
    e4 = x4.T - 4 * r * x3y.T + 6 * r**2 * x2y2 - 4 * r**3 * x3y + r**4 * x4
    sd_of_e2 = np.sqrt((e4 - e2**2).clip(constants.ROUNDING))
    sd_of_x2 = np.sqrt((x4 - 1).clip(constants.ROUNDING))
    return e2x * np.sign(r) / sd_of_e2, (e2x2 - e2) / sd_of_x2 / sd_of_e2


def _moments_by_block(a: Floats, b: Floats, bounds: Ints) -> Floats:
    """(4, blocks): one pair's growth with x = a and with x = b, and then its volatility."""
    r = float(a @ b) / len(a)
    x = np.array([a, b])
    residuals = x[::-1] - r * x
    squares = _z_scored(np.vstack([residuals**2, x**2]))
    growth = squares[:2] * x * np.sign(r)
    volatility = squares[:2] * squares[2:]
    return np.add.reduceat(np.vstack([growth, volatility]), bounds[:-1], axis=1) / np.diff(bounds)


def _bounded(values: Floats) -> Floats:
    """Limit each z-scored row softly, so that no one frame decides a check."""
    return _z_scored(np.tanh(values / constants.SOFT_LIMIT))


def _z_scored(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred /= centred.std(axis=1, keepdims=True) + constants.TINY
    return centred


def _t(values: Floats) -> Floats:
    """Student's one-sample t along the last axis. A group's values are too large to copy."""
    n = values.shape[-1]
    mean = values.mean(axis=-1, dtype=float)
    variance = np.einsum("...u,...u->...", values, values, dtype=float) / n - mean**2
    variance = np.maximum(variance, constants.ROUNDING * mean**2 + constants.TINY)
    return mean * np.sqrt((n - 1) / variance)


@compiled
def _row_ratios(
    values: Floats,
    bounds: Ints,
    correlation: Floats,
    reliability: Floats,
    min_unexplained: float,
    marginal: Floats,
    table: Floats,
    i: int,
    entries: np.ndarray,
    totals: Floats,
    t_values: Floats,
) -> None:
    """For each j < i, write the summed `likelihood_ratio` and its t over blocks.

    `marginal` holds each region's own term, by block.
    """
    y = values[i]
    n_blocks = len(bounds) - 1
    for j in range(i):
        x = values[j]
        r = correlation[i, j]
        # The latent slopes, and the observed spread of the residuals that they leave.
        y_on_x = r / reliability[j]
        x_on_y = r / reliability[i]
        sd_y = np.sqrt(max(1 - 2 * y_on_x * r + y_on_x**2, _MIN_VARIANCE))
        sd_x = np.sqrt(max(1 - 2 * x_on_y * r + x_on_y**2, _MIN_VARIANCE))
        # A residual's reliability is its latent variance over its observed one.
        unexplained = max(1 - r**2 / (reliability[i] * reliability[j]), min_unexplained)
        gain_y = (sd_y**2 / (reliability[i] * unexplained)) ** _THIRD_MOMENT
        gain_x = (sd_x**2 / (reliability[j] * unexplained)) ** _THIRD_MOMENT
        # This loop is kept apart from the look-ups, so that it is vectorised.
        for t in range(len(y)):
            entries[0, t] = _table_entry((y[t] - y_on_x * x[t]) * (1 / sd_y))
            entries[1, t] = _table_entry((x[t] - x_on_y * y[t]) * (1 / sd_x))
        total = squares = 0.0
        for block in range(n_blocks):
            of_y = of_x = 0.0
            for t in range(np.uintp(bounds[block]), np.uintp(bounds[block + 1])):
                of_y += table[entries[0, t]]
                of_x += table[entries[1, t]]
            ratio = marginal[j, block] - marginal[i, block] + gain_y * of_y - gain_x * of_x
            total += ratio
            squares += ratio**2
        variance = max(squares - total**2 / n_blocks, _TINY) * n_blocks / (n_blocks - 1)
        totals[i, j] = total
        t_values[i, j] = total / np.sqrt(variance)


@inner
def _table_entry(u: float) -> Any:
    u = u if u > -_TABLE_RANGE else -_TABLE_RANGE
    u = u if u < _TABLE_RANGE else _TABLE_RANGE
    return np.int32(u * _TABLE_DENSITY + _TABLE_CENTRE)
