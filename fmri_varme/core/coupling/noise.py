"""The measurement noise: its level from the spectrum's floor, and how much of it can be removed."""

from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.spectra import Spectra, correlation, covariance


@dataclass(frozen=True, eq=False)
class Floor:
    """White noise has the same covariance in the signal's band as on the floor."""

    matrix: Floats  # (p, p); zero if there is no floor
    shared: float  # the share of the floor's correlations that is more than chance, and is kept
    freedom: float

    @classmethod
    def none(cls, p: int) -> "Floor":
        """For a series whose floor is filtered away, or cannot be told from its signal."""
        return cls(np.zeros((p, p)), 0.0, np.inf)

    @classmethod
    def of(cls, spectra: Spectra, delays: Floats) -> "Floor":
        """The noise in ``spectra.weighted(delays)``."""
        top = spectra.coefficients[spectra.floor_band]
        p, freedom = len(delays), 2 * len(top)
        if not freedom:
            return cls.none(p)
        matrix, distinct = covariance(top) / len(top), ~np.eye(p, dtype=bool)
        shared = max(1 - 1 / (freedom * np.mean(correlation(matrix)[distinct] ** 2) + 1e-300), 0)
        # Aligning the signal takes the noise that regions share out of phase.
        turns = np.exp(1j * np.outer(spectra.omega, delays))
        in_phase = covariance(turns * np.sqrt(spectra.weights[spectra.band])[:, None])
        return cls(matrix * np.where(distinct, shared * in_phase, 1), float(shared), freedom)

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
