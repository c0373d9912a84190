"""Direction from skew: a source and its target's residual are more skewed than the reverse two.

This is Hyvärinen and Smith's (2013) pairwise likelihood ratio, for positively skewed activity,
with checks on its assumptions.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.core.compiled import compiled, inner
from fmri_varme.core.coupling import constants
from fmri_varme.core.threads import Workers
from fmri_varme.errors import Notice

_REACH, _PER_UNIT = 8, 64  # of the table of the log-density, in standard deviations
_MIDDLE = _REACH * _PER_UNIT + 0.5


@dataclass(frozen=True, eq=False)
class Skew:
    """The aligned, whitened series, in blocks that are nearly independent."""

    values: Floats  # (regions, usable frames), z-scored
    bounds: Ints  # of the blocks

    @classmethod
    def of(cls, frames: Floats, freedom: float) -> "Skew":
        """`frames` are worth `freedom` independent ones."""
        values = (frames - frames.mean(axis=0)) / (frames.std(axis=0) + 1e-300)
        count = int(np.clip(freedom / constants.BLOCK, constants.MIN_BLOCKS, len(frames)))
        bounds = np.linspace(0, len(frames), count + 1).astype(np.intp)
        return cls(np.ascontiguousarray(values.T), bounds)

    def ratios(self, noise: Floats, workers: Workers) -> tuple[Floats, Floats]:
        """The log-likelihood ratio per frame, and its z. `noise` is a share of variance.

        Both are antisymmetric, and positive at [i, j] if j drives i.
        """
        p, n = self.values.shape
        reliability = np.maximum(1 - noise, constants.MIN_RELIABILITY)
        table = _log_density()
        places = (self.values.clip(-_REACH, _REACH) * _PER_UNIT + _MIDDLE).astype(np.intp)
        plain = (
            np.add.reduceat(table[places], self.bounds[:-1], axis=1) / reliability[:, None] ** 1.5
        )
        given = self.values, self.values @ self.values.T / n, reliability, plain, self.bounds, table
        total, t = both = np.zeros((2, p, p))
        workers.map(
            lambda i: _ratios(*given, i, np.empty((2, n), np.uint32), both), range(p - 1, 0, -1)
        )
        z = np.copysign(
            special.ndtri(special.stdtr(len(self.bounds) - 2, -np.abs(t)).clip(1e-300)), t
        )
        return (total - total.T) / n, z - z.T

    def check(self, pairs: Bools) -> tuple[str | None, Bools]:
        """The `verdict` on these `pairs`, from the blocks."""
        soft, (first, second) = self._soft, np.nonzero(np.triu(pairs))
        blocks = [self._moments(soft[i], soft[j]) for i, j in zip(first, second, strict=True)]
        return verdict(pairs, np.array(blocks), (soft @ soft.T)[first, second] > 0)

    def residual_moments(self) -> tuple[Floats, Floats]:
        """`_moments` of the whole series, for all pairs. [i, j] has region i as the regressor."""
        soft = self._soft
        r, a2b, a2b2, a3b = (
            soft**m @ (soft**k).T / soft.shape[1] for m, k in ((1, 1), (2, 1), (2, 2), (3, 1))
        )
        a3, a4 = a2b.diagonal()[:, None], a2b2.diagonal()[:, None]
        fourth = a4.T - 4 * r * a3b.T + 6 * r**2 * a2b2 - 4 * r**3 * a3b + r**4 * a4
        spread = np.sqrt((fourth - (1 - r**2) ** 2).clip(1e-12))
        growth = (a2b.T - 2 * r * a2b + r**2 * a3) * np.sign(r)
        volatility = (a2b2 - 2 * r * a3b + r**2 * a4 - (1 - r**2)) / np.sqrt((a4 - 1).clip(1e-12))
        return growth / spread, volatility / spread

    @cached_property
    def _soft(self) -> Floats:
        soft = np.tanh(self.values / constants.SOFT_LIMIT)
        return (soft - soft.mean(axis=1, keepdims=True)) / (
            soft.std(axis=1, keepdims=True) + 1e-300
        )

    def _moments(self, a: Floats, b: Floats) -> Floats:
        """Per block: each squared residual's correlation with its regressor and its square."""
        r = float(a @ b) / len(a)
        regressors = np.array([a, b])
        squares = np.vstack([(regressors[::-1] - r * regressors) ** 2, regressors**2])
        squares -= squares.mean(axis=1, keepdims=True)
        squares /= squares.std(axis=1, keepdims=True) + 1e-300
        products = np.vstack([squares[:2] * regressors * np.sign(r), squares[:2] * squares[2:]])
        return np.add.reduceat(products, self.bounds[:-1], axis=1) / np.diff(self.bounds)


def verdict(pairs: Bools, blocks: Floats, positive: Bools) -> tuple[str | None, Bools]:
    """Why the clue fails on `pairs` as a whole, if it does, and on which of them it fails.

    Skew makes a residual grow as its regressor rises, in the wrong direction only. Where
    coupling varies in strength, it grows more with the regressor's size than with its sign.
    Where activity is negatively skewed, it shrinks instead. Either turns the clue round.

    `blocks` has, per pair, the four `Skew._moments` in independent blocks or subjects.
    """
    unfit = np.zeros(pairs.shape, dtype=bool)
    if not len(blocks):
        return None, unfit
    growth, volatility = blocks[:, :2], blocks[:, 2:]
    total, gap = growth.sum(axis=1), np.abs(np.diff(growth.mean(axis=-1)))[:, 0]

    def negative(total: Floats, gap: Floats) -> Bools:
        return (_t(total) < -constants.CLEAR) & (total.mean(axis=-1) < -gap / 2)

    sizes = volatility.mean(axis=-1).max(axis=1)
    varying = (_t(volatility).max(axis=1) > constants.CLEAR) & (sizes > gap)
    unfit[np.triu(pairs)] = negative(total, gap) | varying
    # In a negative pair skew itself gives little growth, so those would fail the rest.
    typical = np.einsum("p,pmb->mb", positive.astype(blocks.dtype), blocks) / max(positive.sum(), 1)
    if not positive.any():
        failure = None
    elif _t(typical[2:].mean(axis=0)) > constants.CLEAR and (
        sizes[positive].mean() > gap[positive].mean()
    ):
        failure = Notice("coupling_varies", "coupling varies in strength")
    else:
        falls = negative(typical[:2].sum(axis=0), gap[positive].mean())
        failure = Notice("negative_skew", "activity is negatively skewed") if falls else None
    return failure, unfit | unfit.T


def _t(blocks: Floats) -> Floats:
    """Along the last axis. A group's blocks are too large to copy."""
    n, mean = blocks.shape[-1], blocks.mean(axis=-1, dtype=float)
    variance = np.einsum("...b,...b->...", blocks, blocks, dtype=float) / n - mean**2
    return mean * np.sqrt((n - 1) / np.maximum(variance, 1e-12 * mean**2 + 1e-300))


@cache
def _log_density() -> Floats:
    """The skewed part of a log-density whose slope is log cosh(max(u, 0)), as a table.

    It is orthogonal to 1, u and u^2 under the normal law, so errors in means, variances and the
    correlation do not reach the statistic.
    """
    u = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
    density = np.cumsum(np.log(np.cosh(u.clip(0)))) / _PER_UNIT
    return density - np.polyval(np.polyfit(u, density, 2, w=np.exp(-(u**2) / 4)), u)


@compiled
def _ratios(
    values: Floats,
    correlation: Floats,
    reliability: Floats,
    plain: Floats,
    bounds: Ints,
    table: Floats,
    i: int,
    places: np.ndarray,
    out: Floats,
) -> None:
    """The log-likelihood of "j drives i" minus the reverse, and its t over blocks, for j < i.

    Gaussian noise adds no third cumulant, but it does dilute the skew, and the noisier region
    would pass for the target. So slopes are latent ones, and each term is scaled back up.
    `plain` holds the regions' own terms, by block.
    """
    y, own, blocks = values[i], reliability[i], len(bounds) - 1
    for j in range(i):
        x, other, r = values[j], reliability[j], correlation[i, j]
        left = max(1 - r**2 / (own * other), constants.KEPT_SIGNAL)
        on_x, on_y = r / other, r / own
        spread_y = np.sqrt(max(1 - 2 * on_x * r + on_x**2, 1e-9))
        spread_x = np.sqrt(max(1 - 2 * on_y * r + on_y**2, 1e-9))
        gain_y, gain_x = (spread_y**2 / (own * left)) ** 1.5, (spread_x**2 / (other * left)) ** 1.5
        # Apart from the look-ups, this loop is vectorised.
        for t in range(len(y)):
            places[0, t] = _place((y[t] - on_x * x[t]) * (1 / spread_y))
            places[1, t] = _place((x[t] - on_y * y[t]) * (1 / spread_x))
        total = squares = 0.0
        for block in range(blocks):
            of_y = of_x = 0.0
            for t in range(np.uintp(bounds[block]), np.uintp(bounds[block + 1])):
                of_y, of_x = of_y + table[places[0, t]], of_x + table[places[1, t]]
            ratio = plain[j, block] - plain[i, block] + gain_y * of_y - gain_x * of_x
            total, squares = total + ratio, squares + ratio**2
        spread = np.sqrt(max(squares - total**2 / blocks, 1e-300) * blocks / (blocks - 1))
        out[0, i, j], out[1, i, j] = total, total / spread


@inner
def _place(u: float) -> Any:
    u = u if u > -_REACH else -_REACH
    return np.int32((u if u < _REACH else _REACH) * _PER_UNIT + _MIDDLE)
