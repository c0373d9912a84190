"""The E-step: a Kalman filter and Rauch-Tung-Striebel smoother that use their steady state.

Covariances do not depend on the data, only on a frame's position in its stretch, and they settle
geometrically. They are computed once for all stretches, until they stop changing. The backward
recursion is linear, so it runs on sums over stretches. Gaps therefore cost nothing, and memory
is O(p^2 + pT).
"""

from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from fmri_varme.core.arrays import Floats, Ints, companion
from fmri_varme.core.compiled import compiled
from fmri_varme.core.frames import Frames
from fmri_varme.core.threads import SERIAL, Workers

_SETTLED = 1e-10  # relative change; leaves the result within 1e-8 of the full recursions
_SPARSE = 0.1


@dataclass(frozen=True, eq=False)
class Parameters:
    """One point of the model: A as (p, d * p), and the variances of eta and epsilon."""

    transition: Floats
    state_var: float
    measurement_var: float


@dataclass(frozen=True, eq=False)
class Moments:
    """Means over lag pairs, with X(t) the state (x(t), ..., x(t - d + 1))."""

    s0: Floats  # E[X(t) X(t)']
    s1: Floats  # E[X(t) x(t + 1)']
    s2_trace: float  # E[x(t + 1)' x(t + 1)]
    n_pairs: int

    def __add__(self, other: "Moments") -> "Moments":
        n_pairs = self.n_pairs + other.n_pairs
        mine, theirs = self.n_pairs / n_pairs, other.n_pairs / n_pairs
        return Moments(
            mine * self.s0 + theirs * other.s0,
            mine * self.s1 + theirs * other.s1,
            mine * self.s2_trace + theirs * other.s2_trace,
            n_pairs,
        )


@dataclass(frozen=True, eq=False)
class Smoothed:
    """What the data say about the states."""

    means: Floats  # E[X(t) | all y], a row per frame
    uncertainty: Moments  # the part of the moments that is posterior covariance
    measurement_var: float  # the mean of E[(y - x)^2]

    def moments(self, later: Ints) -> Moments:
        """The moments over the lag pairs that end in the frames `later`."""
        before, after = self.means[later - 1], self.means[later, : self.uncertainty.s1.shape[1]]
        n = len(later)
        return Moments(
            before.T @ before / n + self.uncertainty.s0,
            before.T @ after / n + self.uncertainty.s1,
            float(np.vdot(after, after)) / n + self.uncertainty.s2_trace,
            n,
        )


@dataclass(frozen=True, eq=False)
class _Step:
    """The covariances at one position. The last step stands for all later positions."""

    filtered: Floats  # P(t | t)
    predicted: Floats  # P(t + 1 | t)
    cross: Floats  # P(t | t) A'
    smoother_gain: Future[Floats]  # P(t | t) F' P(t + 1 | t)^-1


def smooth(
    frames: Frames, at: Parameters, prior: Floats | None = None, workers: Workers = SERIAL
) -> Smoothed:
    """Smooth every stretch of `frames`.

    `prior` is the covariance of a stretch's first state. Without it the filter starts from
    x(1 | 1) = y(1), with the measurement variance as its uncertainty.
    """
    steps = _covariance_steps(at, prior, int(frames.lengths.max()), workers)
    sums = workers.submit(_covariance_sums, steps, frames.lengths, frames.n_regions)
    filtered = _filter(frames, at, steps)
    predicted = np.zeros_like(filtered)
    np.matmul(filtered[:-1], companion(at.transition).T, out=predicted[1:])
    means = filtered - predicted
    _smooth_back(frames, steps, means)
    means += predicted
    uncertainty, variance = sums.result()
    noise = frames.values - means[:, : frames.n_regions]
    return Smoothed(means, uncertainty, (np.vdot(noise, noise) + variance) / noise.size)


def log_likelihood(frames: Frames, at: Parameters, prior: Floats) -> float:
    """Return the log-likelihood, less its constant. `prior` is as in `smooth`."""
    y, p, lengths = frames.values, frames.n_regions, frames.lengths
    steps = _covariance_steps(at, prior, int(lengths.max()), None)
    filtered = _filter(frames, at, steps)
    surprise, later = y.copy(), frames.with_history(1)
    surprise[later] -= filtered[later - 1] @ at.transition.T
    # What filtering leaves of a frame is its surprise times R / (P + R).
    deviance = np.vdot(surprise, y - filtered[:, :p]) / at.measurement_var
    counts = np.bincount(np.minimum(frames.position, len(steps)))
    for count, predicted in zip(counts, [prior, *(s.predicted for s in steps)], strict=False):
        deviance += count * np.linalg.slogdet(predicted[:p, :p] + at.measurement_var * np.eye(p))[1]
    return -float(deviance) / 2


def _inverse(matrix: Floats) -> Floats:
    """Invert a positive definite matrix by halves: thrice LAPACK's speed, and without the GIL."""
    size = len(matrix)
    if size <= 40:
        return np.linalg.inv(matrix)
    half = size // 2
    top = _inverse(matrix[:half, :half])
    solved = top @ matrix[:half, half:]
    inverse = np.empty_like(matrix)
    inverse[half:, half:] = bottom = _inverse(matrix[half:, half:] - matrix[half:, :half] @ solved)
    inverse[:half, half:] = corner = solved @ -bottom
    inverse[half:, :half] = corner.T
    inverse[:half, :half] = top - corner @ solved.T
    return inverse


def _times(transition: Floats, matrix: Floats) -> Floats:
    """Multiply, skipping the zeros of `transition` if it has enough to beat BLAS."""
    sparse = np.count_nonzero(transition) < _SPARSE * transition.size
    return _sparse_times(transition, matrix) if sparse else transition @ matrix


@compiled
def _sparse_times(transition: Floats, matrix: Floats) -> Floats:
    product = np.zeros((len(transition), matrix.shape[1]))
    for i in range(len(transition)):
        for k in range(len(matrix)):
            weight = transition[i, k]
            if weight != 0:
                for j in range(matrix.shape[1]):
                    product[i, j] += weight * matrix[k, j]
    return product


def _divide(left: Floats, right: Floats) -> Floats:
    return left @ _inverse(right)


def _observe(predicted: Floats, p: int, measurement_var: float) -> Floats:
    """Return P(t | t) from P(t | t - 1)."""
    total = predicted[:p, :p].copy()
    total.flat[:: p + 1] += measurement_var
    precision = _inverse(total)
    if len(predicted) > p:
        filtered = predicted - predicted[:, :p] @ precision @ predicted[:p]
        return (filtered + filtered.T) / 2
    precision *= -(measurement_var**2)
    precision.flat[:: p + 1] += measurement_var
    return precision


def _covariance_steps(
    at: Parameters, prior: Floats | None, longest: int, workers: Workers | None
) -> list[_Step]:
    """Without `workers`, the smoother's gains are never computed: a filter needs none."""
    p, size = at.transition.shape
    forward = companion(at.transition)
    if prior is None:
        unobserved = np.full(size - p, at.state_var + at.measurement_var)
        filtered = np.diag(np.r_[np.full(p, at.measurement_var), unobserved])
    else:
        filtered = _observe(prior, p, at.measurement_var)
    steps: list[_Step] = []
    while True:
        cross = _times(forward, filtered).T
        predicted = _times(forward, np.ascontiguousarray(cross))
        predicted.flat[: p * (size + 1) : size + 1] += at.state_var
        gain = workers.submit(_divide, cross, predicted) if workers else Future()
        settled = bool(steps) and _negligible(filtered - steps[-1].filtered, filtered)
        steps.append(_Step(filtered, predicted, cross[:, :p], gain))
        if settled or len(steps) == longest:
            return steps
        filtered = _observe(predicted, p, at.measurement_var)


def _negligible(change: Floats, covariance: Floats) -> bool:
    return bool(max(change.max(), -change.min()) <= _SETTLED * covariance.diagonal().max())


def _covariance_sums(steps: list[_Step], lengths: Ints, p: int) -> tuple[Moments, float]:
    """Return the mean posterior covariances over lag pairs, and their total trace over frames.

    With W(t) = P(t | T) - P(t | t) and D(t) = P(t | t) - P(t | t - 1), the smoother is
    W(t) = G(t) (W(t + 1) + D(t + 1)) G(t)', and W is zero at the end of a stretch.
    """
    last = len(steps) - 1
    excess, excess_sum, s1 = _steady_sums(steps[-1], np.maximum(lengths - last, 0), p)
    total = excess_sum + np.maximum(lengths - last, 0).sum() * steps[-1].filtered
    ends = np.sum(lengths > last) * steps[-1].filtered
    for position in reversed(range(last)):
        step, gain = steps[position], steps[position].smoother_gain.result()
        reaching, continuing = (int(np.sum(lengths > position + k)) for k in (0, 1))
        carried = gain @ (excess + continuing * (steps[position + 1].filtered - step.predicted))
        s1 += carried[:, :p]
        s1 += continuing * step.cross
        excess = carried @ gain.T
        total += excess
        total += reaching * step.filtered
        if reaching > continuing:
            ends += (reaching - continuing) * step.filtered
    trace = float(total.diagonal()[:p].sum())
    first_trace = (excess.diagonal() + len(lengths) * steps[0].filtered.diagonal())[:p].sum()
    n = int(lengths.sum() - len(lengths))
    s0 = total - ends
    return Moments((s0 + s0.T) / (2 * n), s1 / n, (trace - first_trace) / n, n), trace


def _steady_sums(step: _Step, lengths: Ints, p: int) -> tuple[Floats, Floats, Floats]:
    """Sum over stretches of `lengths` in the steady state, where W is a power series in G.

    Returns W at their first frames, W at all frames, and the covariance of their lag pairs.
    """
    gain = step.smoother_gain.result()
    first, total = np.zeros_like(gain), np.zeros_like(gain)
    term = step.filtered - step.predicted
    for power in range(1, lengths.max()):
        term = gain @ term @ gain.T
        first += np.sum(lengths > power) * term
        total += np.maximum(lengths - power, 0).sum() * term
        if _negligible(term, step.filtered):
            break
    later = total - first + np.maximum(lengths - 1, 0).sum() * step.filtered
    return first, total, gain @ later[:, :p]


def _filter(frames: Frames, at: Parameters, steps: list[_Step]) -> Floats:
    y, (p, size) = frames.values, at.transition.shape
    forward = companion(at.transition)
    filtered = y @ (steps[-1].filtered[:p] / at.measurement_var)
    for position, step in enumerate(steps):
        rows = frames.starts[frames.lengths > position] + position
        guess = filtered[rows - 1] @ forward.T if position else np.zeros((len(rows), size))
        surprise = (y[rows] - guess[:, :p]) / at.measurement_var
        filtered[rows] = guess + surprise @ step.filtered[:p]
    carry = forward - steps[-1].filtered[:, :p] @ at.transition / at.measurement_var
    _carry(carry, filtered, frames.with_history(len(steps)), -1)
    return filtered


def _smooth_back(frames: Frames, steps: list[_Step], shifts: Floats) -> None:
    """Turn x(t | t) - x(t | t - 1) into x(t | T) - x(t | t - 1), in place."""
    steady = frames.with_history(len(steps))[::-1] - 1
    _carry(steps[-1].smoother_gain.result(), shifts, steady, 1)
    for position in reversed(range(len(steps) - 1)):
        rows = frames.starts[frames.lengths > position + 1] + position
        shifts[rows] += shifts[rows + 1] @ steps[position].smoother_gain.result().T


@compiled
def _carry(matrix: Floats, states: Floats, rows: Ints, offset: int) -> None:
    """For each of `rows` in turn, add ``matrix @ states[row + offset]`` to it."""
    for row in rows:
        states[row] += matrix @ states[row + offset]
