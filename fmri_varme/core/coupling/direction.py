"""A pair's direction statistic, from two sources of evidence: skew, and the lead beyond delays."""

from typing import NamedTuple

import numpy as np

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.coupling import constants, skew
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.spectra import covariance
from fmri_varme.core.stats.pairs import CLUES
from fmri_varme.core.threads import Workers
from fmri_varme.errors import Notice


class Direction(NamedTuple):
    """Per pair. Each z is antisymmetric, and positive at [i, j] if j drives i."""

    z: Floats
    clue: np.ndarray  # the source of evidence, as a place in `CLUES`
    skew_z: Floats  # this and the next are NaN where the source cannot be used
    lead_z: Floats
    skew_failure: Notice | None
    weights: Floats  # (2, p, p): of `skew_z` and of `lead_z`, in `z`


def aligned_series(timing: Timing, dof: float) -> skew.BlockedSeries:
    """The usable frames of the whitened series, with the delays undone."""
    frames = timing.spectra.in_time(timing.aligned)
    return skew.in_blocks(frames[np.concatenate(timing.spectra.usable)], dof)


def reliability(timing: Timing) -> Floats:
    """The share of each region's variance in that series which is signal."""
    variance = np.sum(np.abs(timing.aligned) ** 2, axis=0) + constants.TINY
    noise_share = timing.floor.covariance.diagonal() / variance
    return np.maximum(1 - noise_share, constants.MIN_RELIABILITY)


def fit_direction(timing: Timing, coupled: Bools, dof: float, workers: Workers) -> Direction:
    """One subject's direction statistics."""
    series = aligned_series(timing, dof)
    check = skew.check_subject(series, coupled)
    if check.failure:
        skew_z = np.full(coupled.shape, np.nan)
    else:
        skew_z = skew.likelihood_ratio(series, reliability(timing), workers).z
    # A lead has the sign of the source's effect, which in a negative pair is negative.
    upper = np.triu(np.sign(covariance(timing.aligned)), 1) * timing.lead.z
    return combine(skew_z, upper - upper.T, coupled, timing.unabsorbed, check)


def combine(
    skew_z: Floats, lead_z: Floats, coupled: Bools, unabsorbed: Floats, check: skew.SkewCheck
) -> Direction:
    """The weighted sum z = (w1 z1 + w2 z2) / sqrt(w1^2 + w2^2) (Lipták 1958), and its source.

    The source is "none" where the larger term fails its assumption check, and "conflict" where
    the two are clear and opposite. Neither case gets an arrow. `unabsorbed` is as in `Timing`.
    """
    is_tree = not coupled.any() or np.median(unabsorbed[coupled]) < constants.TREE_UNABSORBED
    lead_z = np.where(is_tree | ~(unabsorbed > 0), np.nan, lead_z)
    weights = np.array([evidence_weight(skew_z, coupled), evidence_weight(lead_z, coupled)])
    by_source = np.nan_to_num(np.array([skew_z, lead_z]))
    terms = weights * by_source
    z = terms.sum(axis=0) / np.maximum(np.linalg.norm(weights, axis=0), constants.TINY)

    absorbed = unabsorbed < constants.MIN_UNABSORBED
    skew_is_larger = np.abs(terms[0]) > np.abs(terms[1])
    both_clear = np.abs(by_source).min(axis=0) > constants.CLEAR_Z
    opposite = by_source[0] * by_source[1] < 0
    cases = {  # the first that holds decides
        "none": (z == 0) | np.where(skew_is_larger, check.violated, absorbed),
        "conflict": both_clear & opposite & ~absorbed,
        "both": both_clear & ~check.violated & ~absorbed,
        "skew": skew_is_larger,
    }
    codes = [CLUES.index(name) for name in cases]
    clue = np.select(list(cases.values()), codes, default=CLUES.index("lead"))
    return Direction(z, clue.astype(np.int8), skew_z, lead_z, check.failure, weights)


def evidence_weight(z: Floats, coupled: Bools) -> Floats:
    """Per pair, the root mean square of E[z] in the m other `coupled` pairs; 0 where z is NaN.

    The most powerful weights are in proportion to E[z]. The sum of z^2 - 1 estimates that of
    E[z]^2. It is lowered by its standard deviation under the null, sqrt(2 m), and PRIOR_PAIRS pairs
    with E[z] = 1 are added. Leaving out a pair's own z keeps the weighted sum standard normal.
    """
    counted = coupled & ~np.isnan(z)
    excess = np.where(counted, z**2 - 1, 0)
    # The matrices hold each pair twice.
    n_others = counted.sum() / 2 - counted
    others_excess = excess.sum() / 2 - excess
    evident = (others_excess - np.sqrt(2 * n_others)).clip(0)
    mean_square = (evident + constants.PRIOR_PAIRS) / (n_others + constants.PRIOR_PAIRS)
    return np.where(np.isnan(z), 0, np.sqrt(mean_square))
