"""One target's equation, solved by instrumental variables with a few controls.

docs/method.md has the derivation. In short: choose the target's evident sources as controls, and
project them and the target's own past out of every other source's instrument.
"""

from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Floats, Ints
from fmri_varme.core.robust import constants
from fmri_varme.core.robust.instruments import Instruments


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients of the target's own past and its controls."""

    columns: Ints  # their regressors
    coefficients: Floats
    covariance: Floats
    used: Ints  # their instruments
    solver: Floats  # how the coefficients depend on those instruments' moments


@dataclass(frozen=True, eq=False)
class Projection:
    """Every source's moment conditions, with the controls projected out."""

    used: Ints  # the controls' instruments
    weights: Floats  # (p, d, used): what is subtracted from each source's instruments
    scores: Floats  # (p, d)
    covariance: Floats  # (p, d, d), of the scores

    def wald(self) -> Floats:
        """Each source's chi-square statistic. A source that the controls explain away has 0."""
        ridge = 1e-12 * np.eye(self.scores.shape[1])
        if self.scores.shape[1] == 1:
            return self.scores[:, 0] ** 2 / (np.abs(self.covariance) + ridge)[:, 0, 0]
        solved = np.linalg.solve(self.covariance + ridge, self.scores[..., None])[..., 0]
        return np.sum(self.scores * solved, axis=1)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Debiased estimates of one target's coefficients."""

    values: Floats  # (p, d)
    covariance: Floats  # (p, d, d)
    ambiguity: Floats  # (p,): a factor on it, for the chance that a source stands in for another
    projection: Projection  # with all the controls
    inverse_slopes: Floats  # (p, d, d): turns its scores into estimates; zero for a control


class Equation:
    """The moment conditions of one target.

    Parameters
    ----------
    instruments : Instruments
    jacobian : ndarray
        The moments of instruments with regressors, corrected for the measurement noise `noise`.
    moments : ndarray
        Those of the instruments with the target.
    noise : ndarray of shape (p,)
    target : int
    autocovariance : ndarray
        Of the target's residual, by lag.
    coupling, typical : ndarray of shape (d,)
        The last estimate of the target's effect on itself, and that of a typical region.
    noise_spread : float
        How much the regions' noise levels differ.
    """

    def __init__(
        self,
        instruments: Instruments,
        jacobian: Floats,
        moments: Floats,
        noise: Floats,
        target: int,
        autocovariance: Floats,
        coupling: Floats,
        typical: Floats,
        noise_spread: float,
    ) -> None:
        self._in, self._jacobian, self._noise, self.target = instruments, jacobian, noise, target
        self._weights = autocovariance / instruments.n
        self._moments = moments
        self._typical = typical
        self._rows: dict[int, Floats] = {}
        p, d = instruments.p, instruments.lags
        blocks = instruments.autocovariances[:, : p * d, : p * d].reshape(-1, p, d, p, d)
        self._blocks = np.einsum("h,hjajb->jab", self._weights, blocks)
        self._own = np.append(instruments.columns([target]), instruments.older(target))

        # The target's own measurement error is in both its instruments and its residual, along
        # one known direction. Weighting that direction down makes the noise level a nuisance.
        direction = np.append(instruments.leak @ coupling, 0)
        # A noisy region's coupling can look weak when it is not, so allow it the typical one.
        length = max(float(np.linalg.norm(direction)), 1e-12)
        doubt = noise_spread * max(length, float(np.linalg.norm(instruments.leak @ typical)))
        direction *= max(doubt, constants.MIN_SELF_DOUBT) / length
        self._doubt = np.outer(direction, direction)
        spread = self._omega(self._own)[:, self._own] + self._doubt
        self._mix = np.linalg.solve(spread, jacobian[np.ix_(self._own, self._own[:d])]).T

    def _omega(self, instruments: Ints) -> Floats:
        """Rows of the covariance of the moment conditions."""
        for index in instruments:
            if index not in self._rows:
                self._rows[index] = self._weights @ self._in.autocovariances[:, index]
        return np.array([self._rows[index] for index in instruments])

    def fit(self, controls: list[int]) -> Solution:
        """Solve for the target's own past and `controls`."""
        d = self._in.lags
        columns = self._in.columns([self.target, *controls])
        used = np.concatenate([self._own, columns[d:]])
        mix = np.eye(len(columns), len(used), 1)
        mix[:d, : d + 1] = self._mix
        system = mix @ self._jacobian[used][:, columns]
        system[:d, :d] += np.eye(d) / constants.SELF_SPREAD**2
        inverse = np.linalg.inv(system)
        solver, prior = inverse @ mix, inverse[:, :d] / constants.SELF_SPREAD
        spread = self._omega(used)[:, used]
        spread[: d + 1, : d + 1] += self._doubt
        coefficients = solver @ self._moments[used] + prior @ self._typical / constants.SELF_SPREAD
        return Solution(
            columns, coefficients, solver @ spread @ solver.T + prior @ prior.T, used, solver
        )

    def project(self, controls: list[int]) -> Projection:
        """Project the target's own past and `controls` out of every source's instruments."""
        p, d, fit = self._in.p, self._in.lags, self.fit(controls)
        through = self._jacobian[: p * d, fit.columns].reshape(p, d, -1)
        scores = self._moments[: p * d].reshape(p, d) - through @ fit.coefficients
        shared = (fit.solver @ self._omega(fit.used)[:, : p * d]).T.reshape(p, d, -1)
        half = np.einsum("jak,jbk->jab", through, through @ fit.covariance / 2 - shared)
        covariance = self._blocks + half + half.transpose(0, 2, 1)
        return Projection(fit.used, through @ fit.solver, scores, covariance)

    def select(self, threshold: float, limit: int) -> list[int]:
        """Add the strongest source, again and again, while its statistic passes `threshold`."""
        chosen: list[int] = []
        while len(chosen) < limit and (best := self._strongest(chosen, threshold)) is not None:
            chosen.append(best)
        return chosen

    def _strongest(self, controls: list[int], threshold: float) -> int | None:
        projection = self.project(controls)
        wald = projection.wald()
        wald[[self.target, *controls]] = 0
        passing = np.flatnonzero(wald > threshold)
        if not len(passing):
            return None
        # A source whose signal the controls already carry would make the system singular.
        passing = passing[self._slopes(projection, passing)[1] == 1]
        ceiling = constants.MAX_RESIDUAL_RISE * min(
            self._residual_var([]), self._residual_var(controls)
        )
        ranked = passing[np.argsort(-wald[passing])][: constants.MAX_TRIES].tolist()
        return next((j for j in ranked if self._residual_var([*controls, j]) < ceiling), None)

    def _residual_var(self, controls: list[int]) -> float:
        fit = self.fit(controls)
        prediction = self._in.regressors[:, fit.columns] @ fit.coefficients
        return float(np.mean((self._in.targets[:, self.target] - prediction) ** 2))

    def _slopes(self, projection: Projection, sources: Ints) -> tuple[Floats, Floats]:
        """How the scores fall as coefficients rise, and the share of the noise correction made."""
        p, d = self._in.p, self._in.lags
        by_source = self._jacobian.reshape(-1, p, d)
        own = by_source[: p * d].reshape(p, d, p, d)[sources, :, sources]
        through = by_source[projection.used][:, sources].transpose(1, 0, 2)
        correction = self._noise[sources, None, None] * self._in.leak
        raw = own - projection.weights[sources] @ through + correction
        ratio = np.linalg.solve(raw + 1e-12 * np.eye(d), correction)
        taken = np.abs(ratio[:, 0, 0]) if d == 1 else np.abs(np.linalg.eigvals(ratio)).max(axis=1)
        share = constants.MAX_CORRECTION / np.maximum(taken, constants.MAX_CORRECTION)
        return raw - share[:, None, None] * correction, share

    def noise_evidence(self, controls: list[int]) -> tuple[Floats, Floats]:
        """What this equation says about the measurement noise of the target and `controls`.

        Returns each one's precision, and the precision times a Gauss-Newton step.
        """
        regions, d = [self.target, *controls], self._in.lags
        columns, older = self._in.columns(regions), np.array([self._in.older(j) for j in regions])
        inverse = np.linalg.pinv(self._jacobian[np.ix_(columns, columns)])
        coefficients = inverse @ self._moments[columns]
        weights = self._jacobian[np.ix_(older, columns)] @ inverse
        contrast, used = np.hstack([-weights, np.eye(len(older))]), np.concatenate([columns, older])
        variance = np.einsum("ja,ab,jb->j", contrast, self._omega(used)[:, used], contrast)
        leaked = coefficients.reshape(-1, d) @ self._in.leak.T
        slope = np.einsum("jja,ja->j", weights.reshape(len(regions), -1, d), leaked)
        return slope**2 / variance, slope * (contrast @ self._moments[used]) / variance

    def estimates(self, chosen: list[int], noise_doubt: Floats) -> Estimates:
        """Estimate every source's coefficients, with the other `chosen` sources as controls.

        `noise_doubt` holds the variances of the measurement noise estimates.
        """
        p, d = self._in.p, self._in.lags
        values, covariance, inverse = np.empty((p, d)), np.empty((p, d, d)), np.zeros((p, d, d))
        rest, shared = np.setdiff1d(np.arange(p), [self.target, *chosen]), self.project(chosen)
        values[rest], covariance[rest], inverse[rest] = self._solve(shared, rest, noise_doubt)
        ambiguity = np.ones(p)
        for source in chosen:
            others = [k for k in chosen if k != source]
            projection = self.project(others)
            values[source], covariance[source], _ = self._solve(
                projection, np.array([source]), noise_doubt
            )
            ambiguity[source] = self._ambiguity(projection, others, source)
        values[self.target], covariance[self.target] = self._self_coupling(chosen)
        return Estimates(values, covariance, ambiguity, shared, inverse)

    def _solve(
        self, projection: Projection, sources: Ints, noise_doubt: Floats
    ) -> tuple[Floats, Floats, Floats]:
        inverse = np.linalg.inv(self._slopes(projection, sources)[0])
        # A slope near zero says nothing, and would give an estimate that swamps any group mean.
        # Capping the standard error at 1, the range of a coefficient, leaves z as it is.
        spread = np.einsum("jab,jbc,jac->ja", inverse, projection.covariance[sources], inverse)
        inverse /= np.sqrt(np.maximum(spread.max(axis=1), 1))[:, None, None]
        values = np.einsum("jab,jb->ja", inverse, projection.scores[sources])
        covariance = inverse @ projection.covariance[sources] @ inverse.transpose(0, 2, 1)
        # An error in a source's noise level moves its effect at one lag into the other lags.
        across = inverse @ self._in.leak * (1 - np.eye(self._in.lags))
        moved = np.einsum("jab,jb->ja", across, values) ** 2 * noise_doubt[sources, None]
        return values, covariance + moved[..., None] * np.eye(self._in.lags), inverse

    def _ambiguity(self, projection: Projection, controls: list[int], source: int) -> float:
        """The factor on a chosen source's variance for the chance that it stands in for another."""
        wald = projection.wald()
        own, wald[[self.target, source, *controls]] = wald[source], -np.inf
        allowance = np.interp(
            np.log(self._in.n),
            np.log(list(constants.ALLOWANCE)),
            list(constants.ALLOWANCE.values()),
        )
        lead = own - 2 * np.logaddexp.reduce(wald / 2) + allowance
        if lead >= min(own, constants.CLEAR_LEAD):
            return 1.0
        # A strong source that is unlike this one is no rival: controlling for it changes nothing.
        beside_rival = self.project([*controls, int(wald.argmax())]).wald()[source]
        return max(own / max(lead, beside_rival, 1), 1)

    def _self_coupling(self, chosen: list[int]) -> tuple[Floats, Floats]:
        """Self-coupling absorbs a missed source, so allow for the likeliest one."""
        d, runner_up = self._in.lags, self._strongest(chosen, 0)
        fit = self.fit(chosen)
        wider = fit if runner_up is None else self.fit([*chosen, runner_up])
        shift = wider.coefficients[:d] - fit.coefficients[:d]
        return fit.coefficients[:d], wider.covariance[:d, :d] + np.outer(shift, shift)
