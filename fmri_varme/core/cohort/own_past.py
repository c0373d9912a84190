"""Each scan's self-coupling and measurement noise, from each region's own instruments."""

from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.robust.constants import MAX_NOISE, START_COUPLING, START_NOISE


@dataclass(frozen=True, eq=False)
class OwnPast:
    """Per scan and region."""

    coupling: Floats  # (scans, p, d)
    noise: Floats  # (scans, p)
    response: Floats  # (p, d, d + 1): of the typical scan's coupling to its own moments


def fit_own_past(
    moments: Floats, slopes: Floats, spread: Floats, leak: Floats, question: GroupContrast
) -> OwnPast:
    """Solve ``moments = (slopes - noise * leak) @ coupling`` by Gauss and Newton's method.

    A subject's own fit shrinks a noisy region toward the other regions, which in a group would
    show as an effect. Here it is shrunk toward the same region in the other scans like it.

    Parameters
    ----------
    moments : ndarray of shape (scans, p, d + 1)
        Of the instruments with what the other regions leave of the target.
    slopes : ndarray of shape (scans, p, d + 1, d)
    spread : ndarray of shape (scans, p, d + 1, d + 1)
        The moments' covariance.
    leak : ndarray of shape (scans, 1, d + 1, d)
    """
    d = slopes.shape[-1]
    # A later lag is hard to tell from noise, so it may stray less, as in Litterman's prior.
    prior = np.diag(
        np.r_[constants.SELF_SPREAD / np.arange(1, d + 1) ** 2, constants.NOISE_SPREAD] ** -2
    )
    values = centre = np.broadcast_to(
        np.r_[START_COUPLING, np.zeros(d - 1), START_NOISE], moments.shape
    )
    weights = np.linalg.inv(spread + 1e-12 * np.eye(d + 1))
    for step in range(2 * constants.STEPS):
        coupling, latent = values[..., :d, None], slopes - values[..., d, None, None] * leak
        jacobian = np.concatenate([latent, -leak @ coupling], axis=-1)
        weighted = jacobian.swapaxes(-1, -2) @ weights
        inverse = np.linalg.inv(weighted @ jacobian + prior)
        pull = weighted @ (moments[..., None] - latent @ coupling)
        pull += prior @ (centre - values)[..., None]
        change = (inverse @ pull)[..., 0]
        # Where the noise meets a bound, the coupling takes what is best at that bound.
        beyond = (noise := values[..., d] + change[..., d]) - noise.clip(0, MAX_NOISE)
        values = values + change - inverse[..., d] * (beyond / inverse[..., d, d])[..., None]
        # All regions first, so that one whose own past says nothing is taken to be typical.
        centre = values.mean(axis=(0, 1)) if step < constants.STEPS else question.fitted(values)
    return OwnPast(values[..., :d], values[..., d], (inverse @ weighted)[..., :d, :].mean(axis=0))
