"""Our own test per block of edges, which pools evidence too weak for any single edge."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.core.stats.thresholds import benjamini_hochberg, chi2_log_p, z_from_log_p

N_DRAWS = 300


def sample_targets(p: int) -> Ints:
    """Enough rows, spread evenly, to estimate what the null draws of all rows have in common."""
    return np.unique(np.linspace(0, p - 1, 32).astype(np.intp))


@dataclass(frozen=True, eq=False)
class Pooled:
    """Per pair of groups, with target groups as rows. NaN where no entry is tested."""

    z: Floats  # of the block's summed statistics: its sign is the net direction
    p: Floats  # of the hypothesis that the whole block is null
    family_wise: bool = False  # whether `p` is already corrected for the number of blocks
    symmetric: bool = False  # whether each block stands twice, as those of unordered pairs do

    def significant(self, level: float) -> Bools:
        """The blocks that are discoveries, with the FDR or the family-wise error at `level`."""
        if self.family_wise:
            return self.p <= level
        if not self.symmetric:
            return benjamini_hochberg(self.p, level)
        found = benjamini_hochberg(np.where(np.tri(len(self.p), dtype=bool), self.p, np.nan), level)
        return found | found.T


def pooled_test(
    z: Floats,
    tested: Bools,
    member: Floats,
    null_draws: Callable[[int], Floats],
    n_independent: int,
    controls: Bools,
) -> Pooled:
    """Test each block by the sum of its z, for effects of one sign, and of z^2, for mixed ones.

    Parameters
    ----------
    z, tested : ndarray of shape (d, p, p)
    member : ndarray of shape (p, groups)
        1 where a region belongs to a group, else 0.
    null_draws : callable
        Gives (N_DRAWS, d, p) null statistics for a target, drawn jointly across targets.
    n_independent : int
        How many of the draws are independent.
    controls : ndarray of shape (p, p)
        The entries that the other statistics of their row are already conditional on.
    """
    covariance, n_groups = _source_covariance(null_draws, controls), member.shape[1]
    spill, spread = _spill(covariance, member), np.sqrt(covariance.diagonal() + 1e-12)
    kinship = covariance / np.outer(spread, spread) * (member @ member.T - np.eye(len(member)))
    # The first entry of each is the data's, and the rest are the null draws'.
    linear, squares = np.zeros((2, 1 + N_DRAWS, n_groups, n_groups))
    for target, group in enumerate(member.argmax(axis=1)):
        values = np.vstack([z[None, :, target], null_draws(target)]) * tested[:, target]
        values -= (values * ~controls[target]) @ member @ spill * ~controls[target]
        # A control absorbs the weak effects of its own group. Give them back.
        values += values[..., controls[target]] @ kinship[controls[target]]
        values *= tested[:, target]
        linear[:, group] += values.sum(axis=1) @ member
        squares[:, group] += np.sum(values**2, axis=1) @ member

    with np.errstate(divide="ignore", invalid="ignore"):
        net = linear[0] / np.sqrt(np.mean(linear[1:] ** 2, axis=0))
        size = _chi2_score(squares[0], squares[1:])
    # The null moments are estimates, so both statistics are referred to Student's t. All draws
    # come from one series, so they are worth fewer than they seem, and fewer still for squares.
    p_net = 2 * special.stdtr(n_independent / 3, -np.abs(net))
    p_size = special.stdtr(n_independent / 12, -size)
    # Simes's rule for two tests.
    p = np.minimum(2 * np.minimum(p_net, p_size), np.maximum(p_net, p_size))
    return Pooled(np.copysign(z_from_log_p(np.log(p_net.clip(1e-300))), net), p)


def _source_covariance(null_draws: Callable[[int], Floats], controls: Bools) -> Floats:
    """How sources' statistics vary together within a typical row, up to a factor."""
    p = len(controls)
    covariance = np.zeros((p, p))
    for target in sample_targets(p):
        draws = null_draws(target).reshape(-1, p) * ~controls[target]
        covariance += draws.T @ draws
    return covariance


def _spill(covariance: Floats, member: Floats) -> Floats:
    """The regression of each source's statistic on the other groups' sums, as (groups, p).

    Sources fluctuate together, so weak effects of one group show in its neighbours' statistics
    just as its sampling errors do. Subtracting this makes each block conditional on the others.
    """
    p, n_groups = member.shape
    cross = member.T @ covariance
    gram, spill = cross @ member, np.zeros((n_groups, p))
    for group in range(n_groups):
        others = np.arange(n_groups) != group
        block = np.ix_(others, member[:, group] > 0)
        spill[block] = np.linalg.lstsq(gram[np.ix_(others, others)], cross[block], rcond=None)[0]
    return spill


def _chi2_score(observed: Floats, draws: Floats) -> Floats:
    """The normal score of `observed` under a shifted chi-square with the draws' three moments."""
    mean, spread = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    # No weighted sum of squared normals is less skewed than a plain chi-square, or more than one.
    skew = np.mean((draws - mean) ** 3, axis=0) / spread**3
    dof = 8 / np.minimum(np.maximum(skew, 2 * spread / mean), np.sqrt(8)) ** 2
    log_p = chi2_log_p(dof + np.sqrt(2 * dof) * (observed - mean) / spread, dof)
    return -special.ndtri_exp(log_p)
