"""Regressors for the responses that events evoke: one shape, a flexible basis, or any shape."""

import math
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmri_varme.imaging.limits import MAX_VALUES, check_limit

Floats = NDArray[np.float64]

FLEXIBLE = "flexible"
TASK_MODELS = ("canonical", "fir", FLEXIBLE)
FIR_TAIL = 18.0  # seconds after an event's end in which its response is still modelled
SLACK = 1e-6  # seconds, so that rounding never moves a frame across an onset

# The double-gamma responses that the flexible basis is made to fit.
_PEAKS = np.arange(3.0, 8.1)  # seconds
_WIDTHS = 0.7, 1.0, 1.4  # relative to the canonical response's
_UNDERSHOOTS = 0.0, 1 / 6, 1 / 3
_RANK = 12  # they differ in few ways, and convolving only those saves time
_STEP = 0.1  # seconds, the grid on which they are convolved
_LONGEST = 50.0  # seconds, by which the slowest has died away
# Regressors per condition. Each costs about 3% of a contrast's z. With one fewer, what is left of a
# strong activation shows in a group of 200, and in real blocks a transient's worth is left.
_N_SHAPES = 4
_N_SHAPES_OF_BLOCKS = 5
SHORTEST_BLOCK = 8.0  # seconds; a briefer event's response hides how its activity rose or fell
_TRANSIENT = 2.0  # seconds of doubled activity, at a block's start or after its end


def response_regressors(events: pd.DataFrame, times: Floats, model: str) -> dict[str, Floats]:
    """Each condition's regressors at the frames' `times`, by name."""
    check_limit("The events", len(events) * len(times), MAX_VALUES, "events times frames")
    regressors = {}
    for kind, trials in events.groupby("trial_type"):
        since = times[:, None] - trials["onset"].to_numpy()
        durations = trials["duration"].to_numpy()
        weights = trials["weight"].to_numpy()
        if model == "canonical":
            regressors[f"task_{kind}"] = _canonical(since, durations) @ weights
            continue
        if model == FLEXIBLE:
            own = _flexible(trials, times)
        else:
            own = _finite_impulse(since, durations, weights, times[1] - times[0])
        regressors |= {f"task_{kind}_{name}": values for name, values in own.items()}
        check_limit("The task model", len(regressors) * len(times), MAX_VALUES, "values")
    return regressors


def _canonical(since: Floats, durations: Floats) -> Floats:
    """SPM's double-gamma response to each event (frames, events), integrated exactly."""
    from scipy.special import gammainc

    after = np.maximum(since, 0)
    ended = np.maximum(since - durations, 0)
    response = np.zeros_like(since)
    for shape, height in ((6, 1.0), (16, -1 / 6)):
        block = gammainc(shape, after) - gammainc(shape, ended)
        impulse = after ** (shape - 1) * np.exp(-after) / math.gamma(shape)
        response += height * np.where(durations > 0, block, impulse)
    return response


def _finite_impulse(
    since: Floats, durations: Floats, weights: Floats, tr: float
) -> dict[str, Floats]:
    """A regressor for each frame after an onset."""
    lags = np.floor((since + SLACK) / tr)
    within = (lags >= 0) & (since < durations + FIR_TAIL)
    seen = np.unique(lags[within])
    check_limit("The FIR model", len(seen) * len(since), MAX_VALUES, "values")
    return {f"lag{lag:.0f}": ((lags == lag) & within) @ weights for lag in seen}


def _flexible(trials: pd.DataFrame, times: Floats) -> dict[str, Floats]:
    """The leading singular vectors of many plausible responses to these events.

    Woolrich et al. (2004) build a basis of responses in this way. Ours is taken after convolution,
    so that it fits the design, and in a block activity may also have transients or adapt.
    """
    from scipy.signal import fftconvolve

    onsets = trials["onset"].to_numpy()
    durations = np.maximum(trials["duration"].to_numpy(), _STEP)
    weights = trials["weight"].to_numpy()
    clock = np.arange(times[0] - _LONGEST, times[-1] + _STEP, _STEP)
    frames = np.rint((times - clock[0]) / _STEP).astype(int)

    def activity(starts: Floats, lengths: Floats | float, heights: Floats | float = 1) -> Floats:
        elapsed = np.clip(clock[:, None] + _STEP / 2 - starts, 0, lengths)
        return np.diff(np.sum(elapsed * heights, axis=1), prepend=0) / _STEP

    def shapes(activities: list[Floats], count: int) -> Floats:
        basis, mixtures = _responses()
        evoked = np.hstack(
            [fftconvolve(one[:, None], basis, axes=0)[frames] @ mixtures for one in activities]
        )
        evoked -= evoked.mean(axis=0)
        sizes = np.linalg.norm(evoked, axis=0)
        seen = sizes > SLACK  # an event may lie beyond the run
        return np.linalg.svd(evoked[:, seen] / sizes[seen], full_matrices=False)[0].T[:count]

    steady = activity(onsets, durations)
    if np.median(durations) < SHORTEST_BLOCK:
        found = shapes([steady], _N_SHAPES)
    else:
        early = np.mean([activity(onsets, share * durations) for share in (0.1, 0.2, 0.4, 0.6)], 0)
        at_start = activity(onsets, _TRANSIENT)
        at_end = activity(onsets + durations, _TRANSIENT)
        activities = [steady, steady + at_start, steady + at_end, steady + 2 * early]
        found = shapes(activities, _N_SHAPES_OF_BLOCKS)
    regressors = {f"shape{number}": shape for number, shape in enumerate(found, 1)}
    if np.ptp(weights):  # an event evokes a response whatever its weight, so this comes on top
        weighted = shapes([activity(onsets, durations, weights - weights.mean())], _N_SHAPES)
        regressors |= {f"weighted{number}": shape for number, shape in enumerate(weighted, 1)}
    return regressors


@cache
def _responses() -> tuple[Floats, Floats]:
    """Two gamma densities, stretched and widened: as a basis, and each one's mixture of it."""
    from scipy.stats import gamma

    responses = []
    for peak, width in product(_PEAKS, _WIDTHS):
        stretched = np.arange(0, _LONGEST, _STEP) * 5 / peak
        rise, dip = (gamma.pdf(stretched, 1 + mode / width**2, scale=width**2) for mode in (5, 15))
        responses += [rise - undershoot * dip for undershoot in _UNDERSHOOTS]
    basis = np.linalg.svd(np.transpose(responses), full_matrices=False)[0][:, :_RANK]
    return basis, basis.T @ np.transpose(responses)
