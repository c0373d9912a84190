"""One effect in a linear model across subjects, for many outcomes at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.stats.thresholds import z_from_log_p

_CHUNK = 4_000_000  # numbers held at once, beside the outcomes themselves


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
    Where the tested column is constant, or subjects have `families`, they flip the signs of whole
    families instead. nilearn's ``permuted_ols`` can do neither families nor several lags.

    Parameters
    ----------
    outcomes : ndarray of shape (subjects, outcomes, lags)
    design : ndarray of shape (subjects, columns)
        Of full rank.
    """
    (n, size, lags), columns = outcomes.shape, design.shape[1]
    basis, triangle = np.linalg.qr(design)
    dof, held = n - columns, basis[:, :-n_tested]
    estimate, se, ratio, beaten = np.zeros((4, size))
    for chunk, residuals in _residuals(outcomes, held, columns * lags):
        effect, error, ratio[chunk] = (
            p[0] for p in _statistics(basis.T[None], residuals, n_tested)
        )
        if n_tested == 1:
            estimate[chunk] = effect[0].sum(axis=-1) / triangle[-1, -1]
            se[chunk] = np.sqrt(error.sum(axis=(-1, -2)).clip(0) / dof) / abs(triangle[-1, -1])
        else:
            estimate[chunk] = np.linalg.norm(effect.sum(axis=-1), axis=0) / np.sqrt(n)
            se[chunk] = np.nan
    f, tail = _rao(ratio, lags, n_tested, dof)
    z = np.copysign(z_from_log_p(np.log(tail.clip(1e-300))), estimate)
    if not n_permutations:
        return Effects(estimate, se, z, f=f)
    rng, largest = np.random.default_rng(seed), np.zeros(n_permutations)
    batch = max(_CHUNK // (n * columns), 1)
    for most in (largest[first : first + batch] for first in range(0, n_permutations, batch)):
        bases = _rearranged(basis, design[:, -1], len(most), families, rng)
        for chunk, residuals in _residuals(outcomes, held, len(most) * columns * lags):
            permuted = _statistics(bases, residuals, n_tested)[2]
            np.maximum(most, permuted.max(axis=1), out=most)
            beaten[chunk] += np.sum(permuted >= ratio[chunk] * (1 - 1e-9), axis=0)
    exceeding = n_permutations - np.searchsorted(np.sort(largest), ratio * (1 - 1e-9))
    own_p, family_p = (np.array([beaten, exceeding]) + 1) / (n_permutations + 1)
    return Effects(estimate, se, z, own_p, family_p, f)


def _residuals(outcomes: np.ndarray, held: Floats, width: int) -> Iterator[tuple[slice, Floats]]:
    """Chunks of the outcomes without the `held` basis, with room for `width` numbers each."""
    n, size, lags = outcomes.shape
    step = max(_CHUNK // (lags * max(n, width)), 1)
    for chunk in (slice(first, first + step) for first in range(0, size, step)):
        residuals = outcomes[:, chunk].astype(float)
        residuals -= np.tensordot(held, np.tensordot(held.T, residuals, 1), 1)
        yield chunk, residuals


def _rao(ratio: Floats, lags: int, n_tested: int, dof: int) -> tuple[Floats, Floats]:
    """F and its tail, for a Wilks's lambda of 1 / (1 + ratio)."""
    first = lags * n_tested
    root = np.sqrt((first**2 - 4) / (lags**2 + n_tested**2 - 5)) if first > 2 else 1.0
    second = (dof - (lags - n_tested + 1) / 2) * root - (first - 2) / 2
    odds = ratio if root == 1 else np.expm1(np.log1p(ratio) / root)
    return odds * second / first, special.betainc(second / 2, first / 2, 1 / (1 + odds))


def _statistics(bases: Floats, residuals: Floats, n_tested: int) -> tuple[Floats, Floats, Floats]:
    """For each (columns, subjects) basis: the effects, the error products, and 1 / lambda - 1."""
    count, columns, n = bases.shape
    fitted = (bases.reshape(-1, n) @ residuals.reshape(n, -1)).reshape(
        count, columns, *residuals.shape[1:]
    )
    total = np.einsum("nea,neb->eab", residuals, residuals)
    effect, error = fitted[:, -n_tested:], total - np.einsum("pkea,pkeb->peab", fitted, fitted)
    # An outcome that never varies gets a statistic of zero, not a division by it.
    error += (1e-14 * np.einsum("eaa->e", total) + 1e-300)[:, None, None] * np.eye(total.shape[1])
    if total.shape[1] == 1:
        return effect, error, np.sum(effect[..., 0] ** 2, axis=1) / error[..., 0, 0]
    tested = np.moveaxis(effect, 1, -1)
    products = tested.swapaxes(-1, -2) @ np.linalg.solve(error, tested)
    if n_tested == 1:
        return effect, error, products[..., 0, 0]
    return effect, error, (np.linalg.det(products + np.eye(n_tested)) - 1).clip(0)


def _rearranged(
    basis: Floats, tested: Floats, count: int, families: Ints | None, rng: np.random.Generator
) -> Floats:
    """Rearranging the basis is the same as rearranging every outcome, and far cheaper."""
    n = len(basis)
    if families is None and np.ptp(tested) > 0:
        return (
            basis[rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)].transpose(0, 2, 1).copy()
        )
    families = np.arange(n) if families is None else families
    return basis.T * rng.choice([-1.0, 1.0], (count, 1, families.max() + 1))[..., families]
