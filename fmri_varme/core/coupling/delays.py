"""One delay per region, from the phases of the cross-spectrum."""

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.spectra import Spectra, correlation, covariance, freedom


def regional_delays(spectra: Spectra) -> Floats:
    """The delays, in frames, that bring the clearly correlated pairs into phase.

    Pairs that are not clearly correlated take no part, so that aligning cannot make them so.
    """
    values, omega = spectra.weighted(), spectra.omega
    p, n = values.shape[1], freedom(values)
    linked = (correlation(covariance(values)) ** 2 * n > 4 * np.log(p)) & ~np.eye(p, dtype=bool)
    scale = np.linalg.norm(values, axis=0) + 1e-150
    mean_square = np.mean(np.abs(values / scale) ** 2, axis=1) @ omega**2
    prior, delays = np.eye(p) / constants.DELAY_PHASE**2, np.zeros(p)
    for _ in range(constants.DELAY_STEPS):
        aligned = spectra.weighted(delays) / scale
        real, lead = covariance(aligned), ((aligned.T * omega) @ aligned.conj()).imag / mean_square
        weights = linked * n * real / np.maximum(1 - real**2, 1 / n)
        information = np.diag(np.sum(weights * real, axis=1)) - weights * real
        delays -= np.linalg.solve(
            information + prior, np.sum(weights * lead, axis=1) + prior @ delays
        )
    return delays
