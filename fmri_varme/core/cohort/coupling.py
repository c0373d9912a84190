"""Each scan's partial correlations, with conditioning sets and noise that are common to the group.

One scan seldom tells noise from signal, but a group's mean covariance does. A scan's estimate is
the group's, plus the first-order effect of its own covariance less its own noise. It is linear in
the scan's moments, so the bias of a ratio does not add up over scans. The method is ours.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort.constants import MAX_CONDITIONING, MIN_SIGNAL, MIN_SLOPE
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.cohort.store import Moments, Scan
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.noise import (
    raw_noise_floor,
    removable_share,
    residual_noise_share,
    residual_variances,
)
from fmri_varme.core.coupling.partial import residual_weights
from fmri_varme.core.coupling.spectra import correlation
from fmri_varme.core.robust.constants import SELECTION_MARGIN
from fmri_varme.core.stats.selection import Chosen, stepwise_selection, universal_threshold


@dataclass(frozen=True, eq=False)
class GroupCoupling:
    """The group's fit, from which each scan's values follow."""

    scans: Sequence[Scan]
    covariance: Floats  # the mean over scans, with `noise_left` in it
    noise_left: Floats  # the part of the mean noise that stays in, and that every scan is given
    conditioning: Bools  # (p, p): row i marks region i's set
    removed: float  # the share of the mean noise that was removed; differences in noise always are
    has_floor: Bools  # per scan, whether its noise could be measured

    def partial(self) -> np.ndarray:
        """(scans, p, p): each scan's partial correlations, to first order.

        From the group's sparse precision K, one Newton step toward the inverse of a scan's
        covariance C gives K + K' - K C K'. This is the de-sparsified estimator of Janková and van
        de Geer (2017), with K from each region's regression on its conditioning set.
        """
        weights = _residual_weights(self.covariance, self.conditioning)
        precision = weights / residual_variances(weights, self.covariance)[:, None]
        doubled = precision + precision.T
        spread = np.sqrt(precision.diagonal())
        scale = np.outer(spread, spread)
        typical = correlation(doubled)

        def estimate(own: Floats) -> Floats:
            stepped = doubled - precision @ own @ precision.T
            return -_linearised_correlation(stepped / scale, typical)

        return self._of_each_scan(estimate)

    def marginal(self) -> np.ndarray:
        """(scans, p, p): each scan's plain correlations, to first order."""
        spread = np.sqrt(self.covariance.diagonal())
        scale = np.outer(spread, spread)
        typical = correlation(self.covariance)
        return self._of_each_scan(lambda own: _linearised_correlation(own / scale, typical))

    def _of_each_scan(self, estimate: Callable[[Floats], Floats]) -> np.ndarray:
        values = np.empty((len(self.scans), *self.covariance.shape), dtype=np.float32)
        for number, scan in enumerate(self.scans):
            values[number] = estimate(scan()["latent"] + self.noise_left)
        return values


def coupling_moments(timing: Timing) -> Moments:
    """A scan's `scaled_moments`."""
    # The floor's correlations are not shrunk here, since their errors average out over scans.
    floor = raw_noise_floor(timing.spectra)
    noise = floor.cross_products(timing.spectra, timing.alignment).real
    dof = float(np.median(timing.dof))
    return scaled_moments(timing.observed_covariance(), noise, dof, floor.dof)


def scaled_moments(
    observed: Floats, noise: Floats, dof: float, floor_dof: float, departure: Floats | float = 0
) -> Moments:
    """The latent and noise covariances, scaled so that each region's signal has one variance.

    Z-scoring counts noise as signal, so without that a noisier region would seem a weaker one.
    A task condition's `departure` from the scan is added on the scan's scale.
    """
    latent = observed - noise
    signal_sd = np.sqrt(np.maximum(1 - noise.diagonal(), MIN_SIGNAL))
    scale = np.outer(signal_sd, signal_sd) * np.mean(latent.diagonal() / signal_sd**2)
    return Moments(
        {"latent": (latent + departure) / scale, "noise": noise / scale},
        overall={"dof": np.array(dof), "floor_dof": np.array(floor_dof)},
    )


def fit_group_coupling(scans: Sequence[Scan]) -> GroupCoupling:
    """Fit the mean of `scans`, each of which gives its `coupling_moments` when it is called."""
    n = len(scans)
    p = len(scans[0]()["latent"])
    latent = np.empty((n, p, p), dtype=np.float32)
    noise = np.zeros((p, p))
    dof = np.empty(n)
    floor_dof = np.empty(n)
    for number, scan in enumerate(scans):
        moments = scan()
        latent[number] = moments["latent"]
        noise += moments["noise"] / n
        dof[number] = moments["dof"]
        floor_dof[number] = moments["floor_dof"]
    has_floor = np.isfinite(floor_dof)
    observed = latent.mean(axis=0, dtype=float) + noise

    # Sets are chosen with all the noise in, to judge how much can be removed, and then again.
    removed = 0.0
    conditioning = _conditioning_sets(latent, observed, noise, removed)
    if has_floor.any():
        weights = _residual_weights(observed, conditioning)
        noise_share = residual_noise_share(weights, noise, observed)
        removed = removable_share(noise_share, _dof_of_mean(dof), _dof_of_mean(floor_dof))
        removed = min(removed, (1 - constants.KEPT_SIGNAL) / noise_share)
        conditioning = _conditioning_sets(latent, observed, noise, removed)
    covariance = observed - removed * noise
    return GroupCoupling(scans, covariance, (1 - removed) * noise, conditioning, removed, has_floor)


def _dof_of_mean(dof: Floats) -> float:
    """The mean of n estimates, each with a variance in proportion to 1 / dof, has this many."""
    return float(len(dof) ** 2 / np.sum(1 / dof))


def _residual_weights(covariance: Floats, conditioning: Bools) -> Floats:
    return residual_weights(covariance, np.where(conditioning, np.arange(len(conditioning)), -1))


def _conditioning_sets(
    latent: np.ndarray, observed: Floats, noise: Floats, removed: float
) -> Bools:
    """Forward selection for each region, with the share `removed` of the mean `noise` taken out.

    A candidate's score in a scan is its covariance with the region, given the set so far. Its mean
    over scans must have a z above sqrt(2 log p), about the largest of p null statistics, by a
    margin. Of such candidates, the one that explains the most variance joins the set.
    """
    n, p, _ = latent.shape
    covariance = observed - removed * noise
    noise_left = (1 - removed) * noise
    group_mean = GroupContrast(np.ones((n, 1)))
    threshold = universal_threshold(p) + SELECTION_MARGIN

    def explained_variance(region: int, members: Chosen) -> Floats:
        """Of `region`, by each candidate; minus infinity if that may not join."""
        chosen = list(members)
        slopes = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen])
        in_model = [region, *chosen]
        weights = np.r_[1, -slopes[:, region]]
        scores = weights.astype(np.float32) @ latent[:, in_model] + weights @ noise_left[in_model]
        scores -= scores[:, chosen] @ slopes
        variance = _variance_given(covariance, chosen, slopes)
        explained = scores.mean(axis=0) ** 2 / np.maximum(variance, constants.ROUNDING)

        eligible = group_mean.evidence(scores[..., None]) > threshold
        eligible[region] = False
        # Neither the candidate nor the region may be left with nearly nothing but noise.
        least = MIN_SLOPE * _variance_given(observed, chosen, slopes)
        eligible &= variance > least
        eligible &= variance[region] - explained > least[region]
        return np.where(eligible, explained, -np.inf)

    conditioning = np.zeros((p, p), dtype=bool)
    for region in range(p):
        criterion = functools.partial(explained_variance, region)
        members = stepwise_selection(criterion, enter=0, limit=MAX_CONDITIONING)
        conditioning[region, list(members)] = True
    return conditioning


def _variance_given(covariance: Floats, chosen: list[int], slopes: Floats) -> Floats:
    """Var(y_j - b_j' y_S) for each region j, where S is `chosen` and b_j a column of `slopes`."""
    change = covariance[np.ix_(chosen, chosen)] @ slopes - 2 * covariance[chosen]
    return covariance.diagonal() + np.sum(slopes * change, axis=0)


def _linearised_correlation(matrix: Floats, typical: Floats) -> Floats:
    """M_ij / sqrt(M_ii M_jj), to first order about the correlation matrix `typical`."""
    excess = matrix.diagonal() - 1
    return matrix - typical * np.add.outer(excess, excess) / 2
