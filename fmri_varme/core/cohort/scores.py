"""Each scan's scores in each target's equation, linearised about the group's edges.

Write z_k for region k's instruments and x_j for region j's d lags. A scan's moments are
g[k, i] = mean(z_k y_i) and G[k, j] = mean(z_k x_j'), from whose diagonal blocks the measurement
noise is subtracted. Source k's score in target i's equation is

    s[i, k] = g[k, i] - sum_j G[k, j] a[i, j]

which has mean zero at the true coefficients a. These are the moment conditions of core/robust.
Here a[i, i] is each scan's own autoregression, and the other coefficients are the group's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.cohort.store import Scan
from fmri_varme.core.cohort.target_regression import TargetEquation
from fmri_varme.core.robust.constants import MAX_NOISE, START_COUPLING, START_NOISE
from fmri_varme.core.stats.shrinkage import james_stein_factor

_TINY = 1e-300  # keeps 0 / 0 out of a ratio of squares


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Each region's effect on itself, and its measurement noise, in each scan."""

    coefficients: Floats  # (scans, p, d)
    noise: Floats  # (scans, p)
    sensitivity: Floats  # (p, d, d + 1): d coefficients / d moments, averaged over scans


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What all scans share. An axis of length p * d runs over regions, and within them lags."""

    slopes: Floats  # (p * d, p * d): the mean of G
    signal: Floats  # (p, d, d): its diagonal blocks
    absorbed: Floats  # (p, d, p * d): how much of each edge a target's autoregression takes up
    shrunk_slopes: Floats  # (p * d, p * d): `slopes`, after `shrink_pattern`
    # (sources, targets, 2): the covariance of a source's slow future, and of its next frame, with
    # a target's residual, after `shrink_pattern`
    residual_covariance: Floats
    persistence: Floats  # (p * d, 2 * d): per lag, a constant and each source's summed coefficients
    score_variance: Floats  # (p,): of a target's mean scores, averaged over its sources
    noise: Floats  # (scans, p)

    def jacobian(self, target: int) -> Floats:
        """How a target's scores rise with its true coefficients, its autoregression refitted."""
        return self.slopes - self.slopes[:, self._columns(target)] @ self.absorbed[target]

    def source_patterns(self, target: int) -> Floats:
        """(p * d, 2): the bias of a target's scores, per unit of each source's bias terms."""
        return np.repeat(self.residual_covariance[:, target], self.signal.shape[-1], axis=0)

    def equation(self, target: int) -> TargetEquation:
        """A target's linear model, with the patterns of bias that have one size for all sources.

        An error in the target's autoregression adds to each source's score in proportion to their
        covariance. A filter adds in proportion to the covariance of the source's slow future with
        the target's residual, by a factor that we take to be linear in the source's persistence
        (test_a_filter_on_slow_and_fast_regions).
        """
        from_autoregression = self.shrunk_slopes[:, self._columns(target)]
        from_filter = self.source_patterns(target)[:, :1] * self.persistence
        patterns = np.column_stack([from_autoregression, from_filter])
        return TargetEquation(target, self.jacobian(target), patterns, self.signal)

    def _columns(self, region: int) -> slice:
        d = self.signal.shape[-1]
        return slice(region * d, (region + 1) * d)


def linearise(
    scans: Sequence[Scan], contrast: GroupContrast, edges: Floats, noise: Floats, future: Floats
) -> tuple[np.ndarray, Linearisation]:
    """Give the (scans, p, p * d) working scores s + J a, and their linear model.

    s is a scan's score at the edges a that the group predicts for it, and J the group's Jacobian.
    To first order their mean is J times the scan's true edges, like the working response of a
    generalised linear model. So one linear map turns every scan's scores into its estimates.

    Parameters
    ----------
    edges : ndarray of shape (axes, p, p, d)
        The group's present edges, as coordinates on `contrast.axes`. The diagonal is zero.
    noise : ndarray of shape (scans, p)
        The present estimates of the measurement noise.
    future : ndarray of shape (p, p, 2, 1 + d)
        The mean of the scans' moments of that name.
    """
    n = len(scans)
    p, d = edges.shape[-2:]
    diagonal = np.arange(p), np.arange(p)
    own = _autoregressions(scans, contrast, edges, noise)
    scores, slopes, slope_variance = _scores(scans, contrast, edges, own)

    mean_coefficients = np.tensordot(contrast.axes.mean(axis=0), edges, 1)
    mean_coefficients[diagonal] = own.coefficients.mean(axis=0)
    predicted = np.einsum("kjal,ijl->kia", future[..., 1:], mean_coefficients, optimize=True)
    residual_covariance = future[..., :1] - predicted[..., None]
    # The sampling variances of the slopes stand in for those of these covariances.
    residual_covariance = shrink_pattern(residual_covariance, slope_variance[:, :, :2, :1])

    between_scans = np.array([scores[:, target].var(axis=0).mean() for target in range(p)])
    model = Linearisation(
        slopes=_as_matrix(slopes),
        signal=slopes[diagonal][:, :d],
        absorbed=np.einsum("iab,ijbc->iajc", own.sensitivity, slopes).reshape(p, d, -1),
        shrunk_slopes=_as_matrix(shrink_pattern(slopes, slope_variance)),
        residual_covariance=residual_covariance[..., 0],
        persistence=persistence_basis(own.coefficients),
        score_variance=between_scans / n + constants.TINY_VARIANCE,
        noise=own.noise,
    )
    for target in range(p):
        expected = edges[:, target].reshape(-1, p * d) @ model.jacobian(target).T
        scores[:, target] += contrast.axes @ expected
    return scores, model


def edges_of_scan(edges: Floats, position: Floats, noise: Floats, mean_noise: Floats) -> Floats:
    """The (p, p, d) edges that the group predicts for a scan at `position` on the contrast's axes.

    A z-scored region with noise share R has signal of standard deviation sqrt(1 - R). So a[i, j]
    is multiplied by sqrt((1 - R_i) / (1 - R_j)), over the same factor at the group's mean noise.
    Otherwise more noise would pass for a difference (test_a_noisier_group).
    """
    signal_sd = np.sqrt((1 - noise) / (1 - mean_noise))
    return np.tensordot(position, edges, 1) * (signal_sd[:, None] / signal_sd)[..., None]


def persistence_basis(autoregression: Floats) -> Floats:
    """(p * d, 2 * d): per lag, a constant and each region's summed coefficients, standardised."""
    _, p, d = autoregression.shape
    persistence = autoregression.sum(axis=-1).mean(axis=0)
    standardised = (persistence - persistence.mean()) / constants.AUTOREGRESSION_SD
    return np.kron(np.column_stack([np.ones(p), standardised]), np.eye(d))


def shrink_pattern(blocks: Floats, variance: Floats) -> Floats:
    """James-Stein shrinkage toward 0 of (p, p, ...) mean covariances with this sampling variance.

    Their sampling errors are correlated with the scores' own, so a pattern that is all error would
    fit the scores too well. The threshold is CLEAR_PATTERN^2 times a block's variance, divided by
    the median z^2 of its column: where most covariances are real, the small ones are kept too.
    """
    square = np.sum(blocks**2, axis=(2, 3), keepdims=True) + _TINY
    error = np.sum(variance, axis=(2, 3), keepdims=True) + _TINY
    median_chi2 = np.median(square / error, axis=0).clip(1)
    return blocks * james_stein_factor(square, constants.CLEAR_PATTERN**2 * error / median_chi2)


def fit_autoregression(
    moments: Floats, slopes: Floats, covariance: Floats, leak: Floats, contrast: GroupContrast
) -> Autoregression:
    """Solve m = (G - R L) a for each scan's and region's d coefficients a and noise R.

    This is the generalised method of moments (Hansen 1982) with a normal prior. With theta = (a, R)
    and r = m - (G - R L) a, Gauss-Newton steps minimise

        r' covariance^-1 r + (theta - centre)' P (theta - centre),    0 <= R <= MAX_NOISE

    The centre is at first the mean of all regions, so that one whose own past says nothing is taken
    to be typical. It is then what `contrast` predicts for the same region. Shrinking toward other
    regions to the end, as one subject's fit does, would make a group's noisier region an effect.

    Parameters
    ----------
    moments : ndarray of shape (scans, p, d + 1)
        m: of a region's own instruments with what the other regions leave of it.
    slopes : ndarray of shape (scans, p, d + 1, d)
        G: of the same instruments with its lags.
    covariance : ndarray of shape (scans, p, d + 1, d + 1)
        Of the moments.
    leak : ndarray of shape (scans, 1, d + 1, d)
        L: what a unit of measurement noise adds to G.
    """
    d = slopes.shape[-1]
    # A later lag is hard to tell from noise, so its prior is tighter, as in Litterman (1986).
    prior_sd = np.append(constants.AUTOREGRESSION_SD / np.arange(1, d + 1) ** 2, constants.NOISE_SD)
    prior_precision = np.diag(prior_sd**-2)
    weights = np.linalg.inv(covariance + constants.TINY_VARIANCE * np.eye(d + 1))
    theta = np.broadcast_to(np.r_[START_COUPLING, np.zeros(d - 1), START_NOISE], moments.shape)
    centre = theta
    for step in range(2 * constants.STEPS):
        coefficients = theta[..., :d, None]
        latent_slopes = slopes - theta[..., d, None, None] * leak
        residual = moments[..., None] - latent_slopes @ coefficients
        jacobian = np.concatenate([latent_slopes, -leak @ coefficients], axis=-1)
        weighted = jacobian.swapaxes(-1, -2) @ weights
        posterior = np.linalg.inv(weighted @ jacobian + prior_precision)
        descent = weighted @ residual + prior_precision @ (centre - theta)[..., None]
        theta = _with_bounded_noise(theta + (posterior @ descent)[..., 0], posterior)
        centre = theta.mean(axis=(0, 1)) if step < constants.STEPS else contrast.fitted(theta)
    sensitivity = (posterior @ weighted)[..., :d, :].mean(axis=0)
    return Autoregression(theta[..., :d], theta[..., d], sensitivity)


def _with_bounded_noise(theta: Floats, covariance: Floats) -> Floats:
    """Clip the last parameter, and move the others to their conditional mean at that value."""
    noise = theta[..., -1]
    excess = noise - noise.clip(0, MAX_NOISE)
    return theta - covariance[..., -1] * (excess / covariance[..., -1, -1])[..., None]


def _autoregressions(
    scans: Sequence[Scan], contrast: GroupContrast, edges: Floats, noise: Floats
) -> Autoregression:
    """Fit each scan's autoregressions to what the group's edges leave of its moments."""
    p = noise.shape[1]
    diagonal = np.arange(p), np.arange(p)
    mean_noise = noise.mean(axis=0)
    parts = []
    for scan, position, own_noise in zip(scans, contrast.axes, noise, strict=True):
        moments = scan()
        others = edges_of_scan(edges, position, own_noise, mean_noise)
        explained = np.einsum("ijab,ijb->ia", moments["regressors"], others)
        left = moments["targets"][diagonal] - explained
        own_slopes = moments["regressors"][diagonal]
        parts.append((left, own_slopes, moments["covariance"], moments["leak"][None]))
    left, slopes, covariance, leak = (np.array(part, float) for part in zip(*parts, strict=True))
    return fit_autoregression(left, slopes, covariance, leak, contrast)


def _scores(
    scans: Sequence[Scan], contrast: GroupContrast, edges: Floats, own: Autoregression
) -> tuple[np.ndarray, Floats, Floats]:
    """Each scan's s, the (p, p, d + 1, d) mean of G, and that mean's sampling variance."""
    n, p, d = own.coefficients.shape
    diagonal = np.arange(p), np.arange(p)
    mean_noise = own.noise.mean(axis=0)
    scores = np.empty((n, p, p * d), dtype=np.float32)
    sums, squares = np.zeros((2, p, p, d + 1, d))
    for number, scan in enumerate(scans):
        moments = scan()
        slopes = moments["regressors"].copy()
        slopes[diagonal] -= own.noise[number, :, None, None] * moments["leak"]
        sums += slopes
        squares += slopes**2
        coefficients = edges_of_scan(edges, contrast.axes[number], own.noise[number], mean_noise)
        coefficients[diagonal] = own.coefficients[number]
        scores[number] = moments["targets"][..., :d].swapaxes(0, 1).reshape(p, -1)
        scores[number] -= coefficients.reshape(p, -1).astype(np.float32) @ _as_matrix(slopes).T
    mean = sums / n
    return scores, mean, (squares / n - mean**2).clip(0) / (n - 1)


def _as_matrix(blocks: np.ndarray) -> np.ndarray:
    """From (p, p, d + 1, d) blocks to (p * d, p * d), without each region's oldest instrument."""
    p, _, _, d = blocks.shape
    return blocks[:, :, :d].swapaxes(1, 2).reshape(p * d, p * d)
