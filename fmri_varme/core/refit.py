"""Our own extension of sparse EM: a fit that converges.

The published M-step shrinks A, the shrinkage leaks into the variances, and the iteration drifts.
Here the Dantzig selector only chooses the support. On a fixed support EM is exact, so it climbs
to the maximum of the likelihood, and Anderson acceleration takes it there in a few steps.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.em import Iteration, Problem, relative_change
from fmri_varme.core.selector import solve_on_support
from fmri_varme.core.smoother import Moments, Parameters, Smoothed

_MEMORY = 5  # iterations that the acceleration looks back
_MAX_JUMP = 0.3  # beyond a plain EM step, in any coefficient or log variance
_SETTLED = 5e-3  # the change at which the support is chosen again
_MAX_ROUNDS = 8  # after which the support stays, in case an entry keeps coming and going
_KEEP = 0.85  # share of the entry threshold that a coefficient needs to stay


def refitted_em(problem: Problem, at: Parameters) -> Iterator[Iteration]:
    """Yield the iterations of the refitted estimator, without end."""
    smoothed, moments, train = problem.expect(at, None)
    support = np.zeros(at.transition.shape, dtype=bool)
    tau, change, rounds, final = np.nan, 0.0, 0, False
    anderson = _Anderson()
    for step in count():
        # The first steps choose every time: the start knows nothing of the support.
        if not final and (step < 3 or change < _SETTLED):
            chosen, tau = _select(problem, at, smoothed, moments, train, prune=step >= 3)
            rounds += step >= 3
            final = step >= 3 and (rounds == _MAX_ROUNDS or np.array_equal(chosen, support))
            if not np.array_equal(chosen, support):
                support, anderson = chosen, _Anderson()
        plain = problem.complete(
            solve_on_support(moments.s0, moments.s1, support), smoothed, moments
        )
        proposal = anderson.step(_pack(at, support), _pack(plain, support))
        new = _unpack(problem, proposal, support)
        change = max(
            relative_change(new.transition, at.transition),
            abs(new.state_var - at.state_var) / (at.state_var + at.measurement_var),
            abs(new.measurement_var - at.measurement_var) / (at.state_var + at.measurement_var),
        )
        # A plain EM step is small however far the optimum is, so it proves nothing.
        change = change if anderson.informed else max(change, _SETTLED)
        at = new
        yield problem.iteration(at, tau, change if final else max(change, _SETTLED))
        smoothed, moments, train = problem.expect(at, moments.s0)


def _select(
    problem: Problem,
    at: Parameters,
    smoothed: Smoothed,
    moments: Moments,
    train: Moments,
    *,
    prune: bool,
) -> tuple[Bools, float]:
    """Return the support and the tolerance that chose it."""
    p, size = at.transition.shape
    rows = problem.frames.with_history(1)
    states = smoothed.means[rows - 1]
    shocks = smoothed.means[rows, :p] - states @ at.transition.T
    # At a zero of A, the Yule-Walker residual has the variance `power` / n.
    power = float(np.mean(states**2) * np.mean(shocks**2))
    if problem.tau_given:
        tau = problem.tau(train)
    else:
        tau = float(np.sqrt((2 * np.log(size) + 2) * power / moments.n_pairs))
    support = problem.path(moments).descend(tau) != 0
    if prune:
        # The smoothed states echo every coefficient in the model, so the selector alone would
        # never let one go. This is the residual that it would leave if it were dropped.
        residual = np.abs(at.transition) * power / at.state_var
        support &= (at.transition == 0) | (residual > _KEEP * tau)
    return support, tau


def _pack(at: Parameters, support: Bools) -> Floats:
    return np.r_[at.transition[support], np.log([at.state_var, at.measurement_var])]


def _unpack(problem: Problem, vector: Floats, support: Bools) -> Parameters:
    transition = np.zeros(support.shape)
    transition[support] = vector[:-2]
    return problem.bounded(transition, *np.exp(vector[-2:]))


class _Anderson:
    """Extrapolates a fixed-point iteration from its last few steps (Anderson 1965)."""

    def __init__(self) -> None:
        self._images: list[Floats] = []
        self._steps: list[Floats] = []

    @property
    def informed(self) -> bool:
        """Whether enough steps are known to have seen the slow direction."""
        return len(self._steps) > 3

    def step(self, point: Floats, image: Floats) -> Floats:
        """Return where to go next, given that the plain iteration takes `point` to `image`."""
        step = image - point
        # EM also stalls as a variance nears zero. Rescaling keeps that from passing for a root.
        step[-2:] *= np.exp(np.logaddexp(*point[-2:]) - point[-2:])
        self._images = [*self._images[-_MEMORY:], image]
        self._steps = [*self._steps[-_MEMORY:], step]
        if len(self._steps) < 2:
            return image
        weights = np.linalg.lstsq(np.diff(self._steps, axis=0).T, step, rcond=1e-6)[0]
        jump = -weights @ np.diff(self._images, axis=0)
        # Where the likelihood is not concave, the nearest root lies downhill: go the other way.
        if np.dot(jump + image - point, image - point) < 0:
            jump = -jump
        return image + jump * _MAX_JUMP / max(np.abs(jump).max(), _MAX_JUMP)
