"""One effect in a linear model across subjects, for many outcomes at once."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.stats.thresholds import z_from_log_p

_CHUNK = 4_000_000  # numbers held at once, beside the outcomes themselves


@dataclass(frozen=True, eq=False)
class Effects:
    """Per outcome. With several lags, `estimate` and `se` are those of the sum over lags."""

    estimate: Floats
    se: Floats
    z: Floats  # has the p-value of Student's t, or of Hotelling's T^2 over the lags
    permutation_p: Floats | None = None
    family_p: Floats | None = None  # corrected for all outcomes by the largest statistic


def fit_effect(
    outcomes: np.ndarray,
    design: Floats,
    n_permutations: int = 0,
    families: Ints | None = None,
    seed: int = 0,
) -> Effects:
    """Test the last column of `design`, holding the others fixed.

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
    dof = n - columns
    bases = _rearranged(basis, design[:, -1], n_permutations, families, seed)
    estimate, se, ratio, beaten = np.zeros((4, size))
    largest = np.zeros(n_permutations)
    step = max(_CHUNK // (lags * max(n, n_permutations * columns * lags)), 1)
    for chunk in (slice(first, first + step) for first in range(0, size, step)):
        residuals = outcomes[:, chunk].astype(float)
        residuals -= np.tensordot(basis[:, :-1], np.tensordot(basis[:, :-1].T, residuals, 1), 1)
        effect, error, ratio[chunk] = (part[0] for part in _statistics(basis.T[None], residuals))
        estimate[chunk] = effect.sum(axis=-1) / triangle[-1, -1]
        se[chunk] = np.sqrt(error.sum(axis=(-1, -2)).clip(0) / dof) / abs(triangle[-1, -1])
        if n_permutations:
            permuted = _statistics(bases, residuals)[2]
            largest = np.maximum(largest, permuted.max(axis=1))
            beaten[chunk] = np.sum(permuted >= ratio[chunk] * (1 - 1e-9), axis=0)
    tail = special.betainc((dof - lags + 1) / 2, lags / 2, 1 / (1 + ratio))
    z = np.copysign(z_from_log_p(np.log(tail.clip(1e-300))), estimate)
    if not n_permutations:
        return Effects(estimate, se, z)
    exceeding = n_permutations - np.searchsorted(np.sort(largest), ratio * (1 - 1e-9))
    return Effects(estimate, se, z, *((np.array([beaten, exceeding]) + 1) / (n_permutations + 1)))


def _statistics(bases: Floats, residuals: Floats) -> tuple[Floats, Floats, Floats]:
    """For each (columns, subjects) basis: the effect, the error products, and T^2 / dof."""
    count, columns, n = bases.shape
    fitted = (bases.reshape(-1, n) @ residuals.reshape(n, -1)).reshape(
        count, columns, *residuals.shape[1:]
    )
    total = np.einsum("nea,neb->eab", residuals, residuals)
    effect, error = fitted[:, -1], total - np.einsum("pkea,pkeb->peab", fitted, fitted)
    # An outcome that never varies gets a statistic of zero, not a division by it.
    error += (1e-14 * np.einsum("eaa->e", total) + 1e-300)[:, None, None] * np.eye(total.shape[1])
    if total.shape[1] == 1:
        return effect, error, effect[..., 0] ** 2 / error[..., 0, 0]
    return effect, error, np.sum(effect * np.linalg.solve(error, effect[..., None])[..., 0], -1)


def _rearranged(
    basis: Floats, tested: Floats, count: int, families: Ints | None, seed: int
) -> Floats:
    """Rearranging the basis is the same as rearranging every outcome, and far cheaper."""
    rng, n = np.random.default_rng(seed), len(basis)
    if families is None and np.ptp(tested) > 0:
        return (
            basis[rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)].transpose(0, 2, 1).copy()
        )
    families = np.arange(n) if families is None else families
    return basis.T * rng.choice([-1.0, 1.0], (count, 1, families.max() + 1))[..., families]
