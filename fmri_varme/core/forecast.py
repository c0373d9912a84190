"""One-step prediction by the Kalman filter, which allows for measurement error."""

import numpy as np

from fmri_varme.core.arrays import Floats, companion, side_by_side
from fmri_varme.core.frames import Frames

_RICCATI_STEPS = 25


def predict_frames(frames: Frames, transition: Floats, state_cov: Floats, noise: Floats) -> Floats:
    """Predict each frame from those before it in its stretch, with the steady Kalman gain."""
    p, forward = frames.n_regions, companion(side_by_side(transition))
    size = len(forward)
    shocks = np.zeros((size, size))
    shocks[:p, :p] = state_cov
    predicted = shocks
    for _ in range(_RICCATI_STEPS):
        gain = np.linalg.solve(predicted[:p, :p] + np.diag(noise), predicted[:p]).T
        predicted = forward @ (predicted - gain @ predicted[:p]) @ forward.T + shocks
        predicted = (predicted + predicted.T) / 2
    predictions, state = np.zeros_like(frames.values), np.zeros(size)
    for t, frame in enumerate(frames.values):
        state = forward @ state if frames.position[t] else np.zeros(size)
        predictions[t] = state[:p]
        state += gain @ (frame - state[:p])
    return predictions
