"""White measurement noise: its covariance, and the share of it that can safely be removed."""

from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.spectra import Complexes, Spectra, correlation, covariance
from fmri_varme.core.stats.shrinkage import james_stein_factor


@dataclass(frozen=True, eq=False)
class NoiseFloor:
    """The covariance of the noise. White noise has the same one at every frequency."""

    covariance: Floats  # (p, p); zero if the spectrum shows no floor
    shrinkage: float  # the factor by which the entries off the diagonal were multiplied
    dof: float  # of the estimate; infinite if there is no floor

    @property
    def found(self) -> bool:
        """False if the floor was filtered away, or cannot be told from the signal."""
        return bool(self.covariance.any())

    def cross_products(
        self, spectra: Spectra, delays: Floats, emphasis: Floats | float = 1
    ) -> Complexes:
        """The noise's expected part of the summed cross-products of ``spectra.weighted(delays)``.

        That is N_ij sum_f w(f) e(f) exp(i omega (d_i - d_j)), for the weights w and a further
        `emphasis` e. Shared noise has no delay, so aligning the signal takes it out of phase.
        """
        weights = spectra.weights[spectra.band] * emphasis
        if not self.shrinkage:
            return (self.covariance * weights.sum()).astype(complex)
        # The sum is a smooth function of d_i - d_j, so it is interpolated.
        grid = np.linspace(-1, 1, constants.DELAY_GRID) * (np.ptp(delays) + constants.TINY_SCALE)
        sums = np.exp(1j * np.outer(grid, spectra.omega)) @ weights
        return self.covariance * np.interp(np.subtract.outer(delays, delays), grid, sums)


Floor = NoiseFloor  # its name in the pickles of earlier releases


def raw_noise_floor(spectra: Spectra) -> NoiseFloor:
    """The mean cross-periodogram over the floor. Each frequency gives two degrees of freedom."""
    coefficients = spectra.coefficients[spectra.floor_band]
    n, p = coefficients.shape
    if spectra.low_passed or n == 0:
        return NoiseFloor(np.zeros((p, p)), 0.0, np.inf)
    return NoiseFloor(covariance(coefficients) / n, 1.0, 2 * n)


def noise_floor(spectra: Spectra) -> NoiseFloor:
    """The same, with James-Stein shrinkage of the correlations r by 1 - 1 / (dof mean(r^2))."""
    raw = raw_noise_floor(spectra)
    if not raw.found:
        return raw
    distinct = ~np.eye(len(raw.covariance), dtype=bool)
    mean_square = np.mean(correlation(raw.covariance)[distinct] ** 2)
    shrinkage = float(james_stein_factor(raw.dof * mean_square, 1))
    return NoiseFloor(raw.covariance * np.where(distinct, shrinkage, 1), shrinkage, raw.dof)


def residual_variances(weights: Floats, matrix: Floats) -> Floats:
    """The diagonal of W C W', for residuals with the `weights` W and the covariance `matrix` C."""
    return np.sum(weights @ matrix * weights, axis=1)


def residual_noise_share(weights: Floats, noise: Floats, observed: Floats) -> float:
    """The median over regions of the share of their residual variance that is noise."""
    total = np.maximum(residual_variances(weights, observed), constants.TINY)
    return float(np.median(residual_variances(weights, noise) / total))


def removable_share(noise_share: float, dof: float, floor_dof: float) -> float:
    """The share of the noise covariance to subtract: 1 - (CLEAR_SIGNAL / z)^2, or none.

    A latent partial correlation divides by its regions' residual signal, which is the share
    1 - `noise_share` of their residual variance. Where that is near zero, so is the numerator.
    Here z is that share over its standard error. A variance with n degrees of freedom has the
    relative variance 2 / n, and both the residual's and the floor's count. The rule is ours.
    """
    se = np.sqrt(2 / dof + 2 * noise_share**2 / floor_dof)
    z = max((1 - noise_share) / se, 0)
    return float(james_stein_factor(z**2, constants.CLEAR_SIGNAL**2))
