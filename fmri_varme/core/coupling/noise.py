"""The measurement noise: its level from the spectrum's floor, and how much of it can be removed."""

from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.spectra import Complexes, Spectra, correlation, covariance

_GRID = 65


@dataclass(frozen=True, eq=False)
class Floor:
    """White noise has the same covariance in the signal's band as on the floor."""

    matrix: Floats  # (p, p); zero if there is no floor
    shared: float  # the share of the floor's correlations that is more than chance, and is kept
    freedom: float

    @classmethod
    def of(cls, spectra: Spectra) -> "Floor":
        """Zero if the floor is filtered away, or cannot be told from the signal."""
        top = spectra.coefficients[spectra.floor_band]
        p, freedom = top.shape[1], 2 * len(top)
        if spectra.low_passed or not freedom:
            return cls(np.zeros((p, p)), 0.0, np.inf)
        matrix, distinct = covariance(top) / len(top), ~np.eye(p, dtype=bool)
        shared = max(1 - 1 / (freedom * np.mean(correlation(matrix)[distinct] ** 2) + 1e-300), 0)
        return cls(matrix * np.where(distinct, shared, 1), float(shared), freedom)

    def aligned(self, spectra: Spectra, delays: Floats, emphasis: Floats | float = 1) -> Complexes:
        """The noise's part of the summed cross-products of ``spectra.weighted(delays)``.

        Aligning the signal takes the noise that regions share out of phase. `emphasis` is a
        further weight on each frequency.
        """
        weights = spectra.weights[spectra.band] * emphasis
        if not self.shared:
            return (self.matrix * weights.sum()).astype(complex)
        # The turn depends on the difference of two delays alone, and smoothly.
        grid = np.linspace(-1, 1, _GRID) * (np.ptp(delays) + 1e-9)
        turn = np.exp(1j * np.outer(grid, spectra.omega)) @ weights
        return self.matrix * np.interp(np.subtract.outer(delays, delays), grid, turn)

    def removable(self, observed: Floats, whitening: Floats, freedom: float) -> float:
        """The share of the noise to remove. Each row of `whitening` gives a region's residual.

        A latent partial correlation divides by the signal that its regions have of their own. Where
        the noise accounts for nearly all that the neighbours leave, it is zero over zero.
        """
        if not self.matrix.any():
            return 0.0
        noise, total = (np.sum(whitening @ m * whitening, axis=1) for m in (self.matrix, observed))
        share = float(np.median(noise / np.maximum(total, 1e-300)))
        clear = (1 - share) / np.sqrt(2 / freedom + 2 * share**2 / self.freedom)
        return float(1 - (constants.CLEAR_SIGNAL / max(clear, constants.CLEAR_SIGNAL)) ** 2)
