"""Each scan's lagged edges, with controls and a level of noise that are common to the group.

docs/derivations.md has the derivation. A scan's estimate is the group's, plus the first-order
effect of its own scores. That is linear in its moments, so no bias of a ratio adds up.
"""

from collections.abc import Sequence

import numpy as np

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.cohort.own_past import fit_own_past
from fmri_varme.core.cohort.row import Row
from fmri_varme.core.cohort.source_bias import SourceBias
from fmri_varme.core.cohort.store import Moments, Scan
from fmri_varme.core.frames import Frames
from fmri_varme.core.robust.constants import SELECTION_MARGIN
from fmri_varme.core.robust.instruments import Instruments, smoothed
from fmri_varme.core.threads import SERIAL


def lagged_moments(frames: Frames, lags: int) -> Moments:
    """What the second pass needs of one scan."""
    known = Instruments(frames, lags, SERIAL)
    p, values = known.p, known.series.values
    order = np.c_[np.arange(p * lags).reshape(p, lags), p * lags + np.arange(p)]
    spread = np.einsum("tja,tjb->jab", values[:, order], values[:, order]) / known.n
    # Then scans count alike, whatever their instruments' smoothing, and so do lags.
    white = np.linalg.inv(np.linalg.cholesky(spread.mean(axis=0)))
    regressors = (white @ known.with_regressors[order]).reshape(p, -1, p, lags)
    targets = white @ known.with_targets[order]
    return Moments(
        {
            "targets": targets.swapaxes(1, 2),
            "regressors": regressors.swapaxes(1, 2),
            "ahead": _ahead(known),
        },
        {"spread": white @ spread @ white.T * constants.RESIDUAL_VAR / known.n},
        {"leak": white[:, :lags] @ known.leak},
    )


def _ahead(known: Instruments) -> Floats:
    """(p, p, 2, 1 + d): each region's slow future, and its next frame, with the same equations."""
    backward = Frames(known.targets[::-1].copy(), known.series.lengths[::-1])
    slow = smoothed(backward.values, backward.position, constants.FUTURE_POLE)[::-1]
    terms = np.dstack([known.targets, known.regressors.reshape(known.n, known.p, -1)])
    products = [np.tensordot(f.T / f.std(), terms, 1) / known.n for f in (slow, known.targets)]
    return np.stack(products, axis=2)


def fit_group_var(scans: Sequence[Scan], contrast: GroupContrast) -> "GroupVAR":
    """The second pass over `scans`, each of which gives its `lagged_moments` when called."""
    return GroupVAR(scans, contrast)


class GroupVAR:
    """The second pass over `scans`, each of which gives its `lagged_moments` when it is called.

    Attributes
    ----------
    estimates : ndarray of shape (scans, p, p, d)
        Targets first. The diagonal is zero.
    conditioning : ndarray of bool, of shape (p, p)
    noise : ndarray of shape (scans, p)
    """

    def __init__(self, scans: Sequence[Scan], question: GroupContrast) -> None:
        self._scans, self._question = scans, question
        self._p, _, _, self._d = scans[0]()["regressors"].shape
        p, d = self._p, self._d
        self._threshold = np.sqrt(2 * np.log(p)) + SELECTION_MARGIN
        # The controls' coefficients that the question predicts, along each of its axes.
        self._edges = np.zeros((question.axes.shape[1], p, p, d))
        self.noise: Floats = np.zeros((len(scans), p))
        self._scores = scores = np.empty((len(scans), p, p * d), dtype=np.float32)
        self._rows: list[Row] = []
        self._spread = constants.TARGET_SPREAD
        self._ahead = np.zeros((p, p, 2, 1 + d))
        for scan in scans:
            self._ahead += scan()["ahead"] / len(scans)
        for _ in range(constants.ROUNDS):
            self._score()
            # With the patterns removed from the start, they could absorb a hub's true edges.
            chosen = [row.controls for row in self._rows] or [
                self._select(i, [], np.inf).controls for i in range(p)
            ]
            self._rows = [self._row(i, self._jacobian(i), chosen[i]) for i in range(p)]
            self._remove_source_bias()
            self._settle([self._select(i, chosen[i], self._ridge[i]) for i in range(p)])
            along = np.tensordot(question.axes.T.astype(np.float32), scores, 1).astype(float)
            self._edges = self._solved(along) * self.conditioning[..., None]
            for i, row in enumerate(self._rows):
                left = row.solved(scores[:, i]).reshape(len(scans), p, d)
                self._edges[:, i] = question.beyond_chance(self._edges[:, i], left)
        self._score()
        self._remove_source_bias()
        self._settle([self._with_rivals(i, row.controls) for i, row in enumerate(self._rows)])
        self.estimates = self._solved(scores)

    def response(self, edges: Bools) -> Floats:
        """(d, p, p, d): what a weight of 1 on these edges, at each lag, adds to `estimates`."""
        scores = np.zeros((self._d, self._p, self._p * self._d))
        for i in np.flatnonzero(edges.any(axis=1)).tolist():
            scores[:, i] = (
                self._jacobian(i).reshape(-1, self._p, self._d)[:, edges[i]].sum(axis=1).T
            )
        self._source_bias.remove(scores)
        return self._solved(scores)

    def _settle(self, rows: list[Row]) -> None:
        self._rows = rows
        self.conditioning: Bools = np.array([np.isin(range(self._p), row.controls) for row in rows])
        self._inverses = [
            r.inverse_slopes(self._jacobian(i), self._whole) for i, r in enumerate(rows)
        ]

    def _on_own_scale(self, scan: int) -> Floats:
        """The edges predicted for a scan, on the scale that z-scoring gave its noisy series."""
        signal = np.sqrt((1 - self.noise[scan]) / (1 - self.noise.mean(axis=0)))
        edges = np.tensordot(self._question.axes[scan], self._edges, 1)
        return edges * (signal[:, None] / signal)[..., None]

    def _score(self) -> None:
        """Fit every scan's own past, and score it against the group's edges."""
        p, d, regions = self._p, self._d, np.arange(self._p)
        parts = []
        for number, scan in enumerate(self._scans):
            held = scan()
            explained = np.einsum("ijab,ijb->ia", held["regressors"], self._on_own_scale(number))
            targets, slopes = (held[name][regions, regions] for name in ("targets", "regressors"))
            parts.append((targets - explained, slopes, held["spread"], held["leak"][None]))
        moments, slopes, spread, leak = (np.array(part, float) for part in zip(*parts, strict=True))
        own = fit_own_past(moments, slopes, spread, leak, self._question)
        self.noise, (total, squares) = own.noise, np.zeros((2, p, p, d + 1, d))
        for number, scan in enumerate(self._scans):
            held, coefficients = scan(), self._on_own_scale(number)
            latent = held["regressors"].copy()
            latent[regions, regions] -= own.noise[number, :, None, None] * held["leak"]
            coefficients[regions, regions] = own.coupling[number]
            total += latent
            squares += latent**2
            self._scores[number] = held["targets"][..., :d].swapaxes(0, 1).reshape(p, -1)
            self._scores[number] -= coefficients.reshape(p, -1).astype(np.float32) @ _wide(latent).T
        total /= len(self._scans)
        typical = np.tensordot(self._question.axes.mean(axis=0), self._edges, 1)
        typical[regions, regions] = own.coupling.mean(axis=0)
        later = self._ahead[..., 0] - np.einsum(
            "kjal,ijl->kia", self._ahead[..., 1:], typical, optimize=True
        )
        persistence = own.coupling.sum(axis=-1).mean(axis=0)
        slowness = (persistence - persistence.mean()) / constants.SELF_SPREAD
        self._slowness = np.kron(np.c_[np.ones(p), slowness], np.eye(d))
        self._latent, self._whole = _wide(total), total[regions, regions, :d]
        self._taken = np.einsum("iab,ijbc->iajc", own.response, total).reshape(p, d, -1)
        variance = np.array([self._scores[:, i].var(axis=0).mean() for i in regions])
        self._variance = variance / len(self._scans) + 1e-12
        error = (squares / len(self._scans) - total**2).clip(0) / (len(self._scans) - 1)
        self._patterns = _wide(_beyond_chance(total, error))
        self._later = _beyond_chance(later[..., None], error[:, :, :2, :1])[..., 0]
        for i in range(p):
            predicted = self._edges[:, i].reshape(-1, p * d) @ self._jacobian(i).T
            self._scores[:, i] += self._question.axes @ predicted

    @property
    def _ridge(self) -> Floats:
        """Per target, the variance of a mean score over that of a pattern's size."""
        return self._variance / max(self._spread, constants.TARGET_SPREAD) ** 2

    def _own(self, target: int) -> Floats:
        return self._patterns[:, target * self._d : (target + 1) * self._d]

    def _shared(self, target: int) -> Floats:
        """(p * d, 2): how far each source follows the target's innovations, slowly and at once."""
        return np.repeat(self._later[:, target], self._d, axis=0)

    def _jacobian(self, target: int) -> Floats:
        """How scores rise with coefficients, once each scan's self-coupling has taken its part."""
        own = self._latent[:, target * self._d : (target + 1) * self._d]
        return self._latent - own @ self._taken[target]

    def _row(
        self, target: int, jacobian: Floats, controls: list[int], ridge: float | None = None
    ) -> Row:
        ridge = self._ridge[target] if ridge is None else ridge
        # What a filter takes from a pair depends on how slow the source is, beside the target.
        own = np.c_[self._own(target), self._shared(target)[:, :1] * self._slowness]
        return Row(jacobian, own, self._d, target, controls, ridge)

    def _evidence(self, row: Row, scores: np.ndarray) -> Floats:
        return self._question.evidence(row.solved(scores).reshape(len(scores), self._p, -1))

    def _beyond_bias(self, target: int, scores: np.ndarray) -> Bools:
        """The sources whose scores are larger than the patterns are likely to make them."""
        size = np.linalg.norm(self._question.axes.T @ scores, axis=0) / np.sqrt(len(scores))
        beyond = size > constants.USUAL_BIAS * np.abs(self._shared(target)[:, 1])
        return np.asarray(beyond.reshape(self._p, -1).any(axis=1))

    def _can_join(self, target: int, jacobian: Floats, controls: list[int]) -> Bools:
        plain = self._row(target, jacobian, controls, np.inf).slopes(jacobian)
        can = plain[:, 0, 0] > constants.MIN_OWN * self._whole[:, 0, 0]
        can[[target, *controls]] = False
        return can

    def _with_rivals(self, target: int, controls: list[int]) -> Row:
        """Add each source that would explain the scores about as well as some control does.

        The two then share the effect, and neither is a finding unless it is one beside the other.
        """
        jacobian, scores = self._jacobian(target), np.ascontiguousarray(self._scores[:, target])
        held = controls
        for control in controls:
            others = [c for c in held if c != control]
            z = self._evidence(self._row(target, jacobian, others), scores)
            z[[target, *held]] = 0
            leads = {}
            for rival in np.argsort(-z)[: constants.MAX_RIVALS].tolist():
                if z[rival] > self._threshold - constants.SLACK:
                    both = self._evidence(self._row(target, jacobian, [*held, rival]), scores)
                    leads[rival] = both[control] ** 2 - both[rival] ** 2
            if leads and min(leads.values()) < constants.CLEAR_LEAD:
                held = [*held, min(leads, key=leads.__getitem__)]
        return self._row(target, jacobian, held)

    def _select(self, target: int, controls: list[int], ridge: float) -> Row:
        """Drop the weakest control, or add the strongest source, until neither is called for."""
        jacobian, scores = self._jacobian(target), np.ascontiguousarray(self._scores[:, target])
        tried = [target]
        while True:
            row = self._row(target, jacobian, controls, ridge)
            z = self._evidence(row, scores)
            if (
                controls
                and z[weakest := min(controls, key=z.__getitem__)]
                < self._threshold - constants.SLACK
            ):
                tried.append(weakest)
                controls = [c for c in controls if c != weakest]
                continue
            z[[*tried, *controls]] = 0
            if z.max() > self._threshold and np.isinf(ridge):
                z[~self._beyond_bias(target, row.solved(scores))] = 0
            if z.max() > self._threshold:
                z[~self._can_join(target, jacobian, controls)] = 0
            if z.max() <= self._threshold or len(controls) == constants.MAX_CONDITIONING:
                return row
            controls = [*controls, int(z.argmax())]

    def _remove_source_bias(self) -> None:
        patterns = [self._shared(i) for i in range(self._p)]
        self._source_bias = SourceBias(self._rows, patterns, self._variance, self._scores)
        self._spread = self._source_bias.spread
        self._source_bias.remove(self._scores)

    def _solved(self, scores: np.ndarray) -> np.ndarray:
        """Turn scores into estimates, in place."""
        estimates = scores.reshape(len(scores), self._p, self._p, self._d)
        for i, (row, inverse) in enumerate(zip(self._rows, self._inverses, strict=True)):
            left = row.solved(scores[:, i]).reshape(len(scores), self._p, -1)
            estimates[:, i] = np.einsum("jab,sjb->sja", inverse.astype(left.dtype), left)
        return estimates


def _beyond_chance(moments: Floats, variance: Floats) -> Floats:
    """Shrink what could be chance, as far as a region's typical covariance is chance.

    The moments' errors go with the scores' own, so a pattern of errors alone would fit too well.
    """
    size, error = (np.sum(m, axis=(2, 3), keepdims=True) + 1e-300 for m in (moments**2, variance))
    chance = constants.CLEAR_PATTERN**2 * error / np.median(size / error, axis=0).clip(1)
    return moments * (1 - chance / np.maximum(size, chance))


def _wide(blocks: np.ndarray) -> np.ndarray:
    """From (p, p, d + 1, d) blocks to a matrix, without the older instruments."""
    p, d = len(blocks), blocks.shape[-1]
    return blocks[:, :, :d].swapaxes(1, 2).reshape(p * d, p * d)
