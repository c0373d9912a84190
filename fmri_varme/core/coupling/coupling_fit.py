"""From the aligned spectra to every pair's latent partial correlation and its standard error."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.coupling import constants, partial
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.noise import NoiseFloor, removable_share, residual_noise_share
from fmri_varme.core.coupling.spectra import correlation, effective_dof
from fmri_varme.core.stats.shrinkage import james_stein_factor
from fmri_varme.core.threads import Workers


class CouplingFit(NamedTuple):
    """One subject's coupling. The first three are (p, p)."""

    estimate: Floats
    se: Floats
    marginal_z: Floats  # of the plain correlation
    conditioning: Ints  # each region's set, padded with -1
    dof: float  # the median pair's effective degrees of freedom
    noise_removed: float  # a share of the noise covariance
    widening: float  # the largest factor by which the empirical null widened a standard error


class EmpiricalNull(NamedTuple):
    """The normal distribution that fits the centre of a set of z statistics."""

    mean: float
    sd: float


def fit_coupling(timing: Timing, dof_share: float, workers: Workers) -> CouplingFit:
    """Estimate every pair. Confound regression left `dof_share` of the degrees of freedom."""
    floor = timing.floor
    observed = timing.observed_covariance()
    marginal_dof = dof_share * effective_dof(timing.aligned)
    sets = partial.conditioning_sets(observed, marginal_dof)

    # Each region's residual on its own set stands in for its residuals in all of its pairs.
    weights = partial.residual_weights(observed, sets)
    residuals = timing.aligned @ weights.T
    inflation = variance_inflation(timing.spectra.in_time(residuals))
    pair_dof = dof_share * effective_dof(residuals) / inflation
    median_dof = float(np.median(pair_dof[np.triu_indices(len(observed), 1)]))

    removed = 0.0
    if floor.found:
        noise_share = residual_noise_share(weights, floor.covariance, observed)
        removed = removable_share(noise_share, median_dof, floor.dof)
    noise = removed * timing.noise_covariance()

    moments = partial.pair_moments(observed, noise, sets, workers)
    variance = sampling_variance(moments, pair_dof) + inflation * floor_variance(moments, floor)
    se = np.sqrt(variance)
    widening = null_widening(moments.covariance / se)
    marginal_z = _marginal_z(observed, noise, floor, marginal_dof, inflation)
    return CouplingFit(
        estimate=moments.correlation,
        se=se * widening / moments.scale,
        marginal_z=marginal_z / widening.min(),
        conditioning=sets,
        dof=median_dof,
        noise_removed=removed,
        widening=float(widening.max()),
    )


def variance_inflation(residuals: Floats) -> float:
    """The factor by which a covariance varies more when all regions are large at the same times.

    That happens after a movement, and between gaps. For standardised residuals u it is the sum of
    E[u_i^2 u_j^2] over pairs, divided by its Gaussian value, the sum of 1 + 2 r_ij^2 (Isserlis
    1918). It is at least 1.
    """
    p = residuals.shape[1]
    squares = residuals**2 + constants.TINY
    squares /= squares.mean(axis=0)
    observed = np.mean(squares.sum(axis=1) ** 2 - np.sum(squares**2, axis=1))
    squared_correlations = np.sum(correlation(residuals.T @ residuals) ** 2) - p
    gaussian = p * (p - 1) + 2 * squared_correlations
    return max(float(observed / max(gaussian, 1)), 1.0)


def sampling_variance(moments: partial.PairMoments, dof: Floats) -> Floats:
    """Of the residuals' covariance, under the null: (a'Ca)(b'Cb) / ((n - k - 1)(1 + r^2)).

    The pair has n effective degrees of freedom, and k regions in its conditioning set. Given the
    amplitudes, a correlation r has lighter tails than a normal variable. 1 + r^2 allows for that:
    it is Student's 1 / (1 - r^2), to first order.
    """
    r_squared = np.minimum(moments.covariance**2 / moments.observed_variances, 1)
    residual_dof = np.maximum(dof - moments.set_size - 1, 1)
    return moments.observed_variances / (residual_dof * (1 + r_squared))


def floor_variance(moments: partial.PairMoments, floor: NoiseFloor) -> Floats:
    """Of the noise a'Nb that is subtracted, because N is an estimate on m degrees of freedom.

    It is about (a'Na)(b'Nb) / m for a full N, and 2 sum_k (a_k b_k N_kk)^2 / m for a diagonal one.
    Shrinking the entries off the diagonal by c gives these the weights c^2 and 1 - c^2.
    """
    full = floor.shrinkage**2
    return (full * moments.noise_variances + 2 * (1 - full) * moments.common_noise) / floor.dof


def _marginal_z(
    observed: Floats, noise: Floats, floor: NoiseFloor, dof: Floats, inflation: float
) -> Floats:
    """Student's t = r sqrt((n - 2) / (1 - r^2)) for the latent covariance, with the floor's error.

    It is read as a z. It only vetoes, and at the level of a whole search that is strict enough.
    """
    latent = observed - noise
    variances = np.outer(observed.diagonal(), observed.diagonal())
    unexplained = np.maximum(variances - latent**2, constants.ROUNDING * variances)
    sampling = unexplained / np.maximum(dof / inflation - 2, 1)
    noise_variances = np.outer(noise.diagonal(), noise.diagonal())
    from_floor = inflation * floor.shrinkage**2 * noise_variances / floor.dof
    return latent / np.sqrt(sampling + from_floor)


def empirical_null(z: Floats) -> EmpiricalNull | None:
    """Fit a truncated normal distribution to the central statistics (after Efron 2004), if any.

    In a sparse network nearly all of those are null. Both departures from N(0, 1) get James-Stein
    shrinkage, so few pairs leave the theoretical null as it is. The sd is at least 1.
    """
    cut = constants.NULL_RANGE
    # The variance of a standard normal variable, given that it lies within -cut and cut.
    truncated_variance = special.chdtr(3, cut**2) / special.chdtr(1, cut**2)
    mean = 0.0
    sd = 1.0
    for _ in range(constants.NULL_STEPS):
        central = z[np.abs(z - mean) < cut * sd]
        if len(central) < 2:
            return None
        mean = float(np.clip(central.mean(), -constants.MAX_NULL_MEAN, constants.MAX_NULL_MEAN))
        sd = float(np.clip(central.std() / np.sqrt(truncated_variance), 1, constants.MAX_NULL_SD))
    # Truncation about doubles the variance of the mean, sd^2 / n, and the standard error of the
    # sd, which is sd / sqrt(2 n). So the two have the same standard error.
    se = sd * np.sqrt(2 / len(central))
    threshold = (constants.NULL_EVIDENCE * se) ** 2
    mean *= float(james_stein_factor(mean**2, threshold))
    excess = (sd - 1) * float(james_stein_factor((sd - 1) ** 2, threshold))
    return EmpiricalNull(mean, 1 + excess)


def null_widening(z: Floats) -> Floats:
    """Per pair, the factor on its standard error that gives the empirical null a normal's tail.

    The null is too wide where unknown regressors took degrees of freedom. It is off centre where
    predictors too weak to select leave a little of each indirect path. Among m pairs, the tail
    that matters is at t = sqrt(2 log m). The null's is at mean + t sd, so the factor is
    sd + |mean| / t on the side of the mean, and sd on the other.
    """
    pairs = z[np.triu_indices(len(z), 1)]
    null = empirical_null(pairs)
    if null is None:
        return np.ones(z.shape)
    tail = np.sqrt(2 * np.log(len(pairs)))
    widening = null.sd + np.maximum(np.sign(z) * null.mean, 0) / tail
    return np.minimum(widening, constants.MAX_WIDENING)
