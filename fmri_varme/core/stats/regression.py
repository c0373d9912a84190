"""One effect in a linear model across subjects, for many outcomes at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.stats.clusters import Clusters, cr2_adjustment
from fmri_varme.core.stats.tails import FTest, f_test

_CHUNK = 4_000_000  # numbers held at once, beside the outcomes themselves
_TIE = 1 - 1e-9  # a permuted statistic that equals the data's up to rounding counts against it


@dataclass(frozen=True, eq=False)
class Effects:
    """Per outcome. With several lags, `estimate` and `se` are those of the sum over lags.

    Several tested columns have no one coefficient. `estimate` is then the root mean square over
    subjects of what they add to the fit, `se` is NaN, and `z` is never negative.
    """

    estimate: Floats
    se: Floats
    z: Floats  # has the p-value of Student's t or of F; over lags, of Hotelling's T^2 or Wilks's L
    permutation_p: Floats | None = None
    family_p: Floats | None = None  # corrected for all outcomes by the largest statistic
    f: Floats | None = None  # Rao's, which is exact for up to two lags or tested columns
    dof: float | None = None  # of the error; with families, Satterthwaite's for F's denominator


def fit_effect(
    outcomes: np.ndarray,
    design: Floats,
    n_permutations: int = 0,
    families: Ints | None = None,
    seed: int = 0,
    n_tested: int = 1,
) -> Effects:
    """Test the last `n_tested` columns of `design` together, holding the others fixed.

    Permutations follow Freedman and Lane: they rearrange the residuals of the other columns.
    Where the tested column is constant they flip signs instead. With `families` the estimate is the
    same, its error and test are cluster-robust, and permutations are a wild bootstrap of that test,
    which flips whole families. nilearn's ``permuted_ols`` can do neither families nor several lags.

    Parameters
    ----------
    outcomes : ndarray of shape (subjects, outcomes, lags)
    design : ndarray of shape (subjects, columns)
        Of full rank.
    families : ndarray of shape (subjects,), optional
        Rows with one label may be correlated, as relatives or one person's sessions are.
    """
    n, size, lags = outcomes.shape
    columns = design.shape[1]
    basis, triangle = np.linalg.qr(design)
    dof = n - columns
    held = basis[:, :-n_tested]
    clusters = None if families is None else Clusters(basis, families, n_tested, lags)
    statistics: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
    if clusters is None:
        statistics = partial(_statistics, n_tested=n_tested)
        unchanged = basis.T[None]
        width = least = columns * lags
    else:
        statistics = clusters.statistics
        unchanged = np.ones((1, clusters.count))
        width = (columns + lags) * n_tested**2 * lags
        least = columns * clusters.count
    estimate, se, ratio, beaten = np.zeros((4, size))
    for chunk, residuals in _residuals(outcomes, held, max(width, least)):
        effect, error, ratio[chunk] = (part[0] for part in statistics(unchanged, residuals))
        if n_tested == 1:
            estimate[chunk] = effect[0].sum(axis=-1) / triangle[-1, -1]
            variance = error.sum(axis=(-1, -2)).clip(0) / (1 if clusters else dof)
            se[chunk] = np.sqrt(variance) / abs(triangle[-1, -1])
        else:
            estimate[chunk] = np.linalg.norm(effect.sum(axis=-1), axis=0) / np.sqrt(n)
            se[chunk] = np.nan
    f, z = clusters.test(ratio) if clusters else _rao(ratio, lags, n_tested, dof)
    z = np.copysign(z, estimate)
    error_dof = clusters.dof if clusters else dof
    if not n_permutations:
        return Effects(estimate, se, z, f=f, dof=error_dof)
    rng = np.random.default_rng(seed)
    largest = np.zeros(n_permutations)
    restoring = None if families is None else cr2_adjustment(held, families)
    batch = max(_CHUNK // (n * columns * (n_tested if clusters else 1)), 1)
    for most in (largest[first : first + batch] for first in range(0, n_permutations, batch)):
        if clusters:
            draws = rng.choice([-1.0, 1.0], (len(most), clusters.count))
        else:
            draws = _rearranged(basis, design[:, -1], len(most), rng)
        for chunk, residuals in _residuals(outcomes, held, max(len(most) * width, least)):
            if restoring is None:
                permuted = statistics(draws, residuals)[2]
            else:
                # Shrunk residuals would give too light a tail where a family has much leverage.
                restored = (restoring @ residuals.reshape(n, -1)).reshape(residuals.shape)
                permuted = statistics(draws, restored)[2]
                # Flipping all or none stands for the data, so few families give no small p-value.
                permuted[np.ptp(draws, axis=1) == 0] = ratio[chunk]
            np.maximum(most, permuted.max(axis=1), out=most)
            beaten[chunk] += np.sum(permuted >= ratio[chunk] * _TIE, axis=0)
    exceeding = n_permutations - np.searchsorted(np.sort(largest), ratio * _TIE)
    own_p, family_p = (np.array([beaten, exceeding]) + 1) / (n_permutations + 1)
    return Effects(estimate, se, z, own_p, family_p, f, error_dof)


def _residuals(outcomes: np.ndarray, held: Floats, width: int) -> Iterator[tuple[slice, Floats]]:
    """Chunks of the outcomes without the `held` basis, with room for `width` numbers each."""
    n, size, lags = outcomes.shape
    step = max(_CHUNK // (lags * max(n, width)), 1)
    for chunk in (slice(first, first + step) for first in range(0, size, step)):
        residuals = outcomes[:, chunk].astype(float)
        residuals -= np.tensordot(held, np.tensordot(held.T, residuals, 1), 1)
        yield chunk, residuals


def _rao(ratio: Floats, lags: int, n_tested: int, dof: int) -> FTest:
    """Rao's (1951) F for a Wilks's lambda of 1 / (1 + ratio)."""
    first = lags * n_tested
    root = np.sqrt((first**2 - 4) / (lags**2 + n_tested**2 - 5)) if first > 2 else 1.0
    second = (dof - (lags - n_tested + 1) / 2) * root - (first - 2) / 2
    odds = ratio if root == 1 else np.expm1(np.log1p(ratio) / root)
    return f_test(odds, first, second)


def _statistics(bases: Floats, residuals: Floats, n_tested: int) -> tuple[Floats, Floats, Floats]:
    """For each (columns, subjects) basis: the effects, the error products, and 1 / lambda - 1."""
    count, columns, n = bases.shape
    fitted = (bases.reshape(-1, n) @ residuals.reshape(n, -1)).reshape(
        count, columns, *residuals.shape[1:]
    )
    total = np.einsum("nea,neb->eab", residuals, residuals)
    effect = fitted[:, -n_tested:]
    error = total - np.einsum("pkea,pkeb->peab", fitted, fitted)
    # An outcome that never varies gets a statistic of zero, not a division by it.
    error += (1e-14 * np.einsum("eaa->e", total) + 1e-300)[:, None, None] * np.eye(total.shape[1])
    if total.shape[1] == 1:
        return effect, error, np.sum(effect[..., 0] ** 2, axis=1) / error[..., 0, 0]
    tested = np.moveaxis(effect, 1, -1)
    products = tested.swapaxes(-1, -2) @ np.linalg.solve(error, tested)
    if n_tested == 1:
        return effect, error, products[..., 0, 0]
    return effect, error, (np.linalg.det(products + np.eye(n_tested)) - 1).clip(0)


def _rearranged(basis: Floats, tested: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Rearranging the basis is the same as rearranging every outcome, and far cheaper."""
    n = len(basis)
    if np.ptp(tested) > 0:
        return (
            basis[rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)].transpose(0, 2, 1).copy()
        )
    return basis.T * rng.choice([-1.0, 1.0], (count, 1, n))
