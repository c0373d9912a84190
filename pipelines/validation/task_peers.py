"""The two usual measures of task-modulated connectivity, written from their papers.

Each gives a value per pair, for condition a minus condition b, in the order of the upper triangle.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from fmri_varme.core.haemodynamics import boxcar, canonical_response
from fmri_varme.imaging.denoising.nuisance import cosine_drift

BEFORE = 30  # seconds of neural activity before the run
NOISE = 0.6  # the noise's variance over the signal's, which the deconvolution is told


def _model(n_frames: int, tr: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The neural times, the convolution from those to the frames, and the mean and drift."""
    clock = np.arange(-int(BEFORE / tr), n_frames) * tr
    response = canonical_response(tr) / canonical_response(tr).sum()
    convolution = linalg.convolution_matrix(response, len(clock))[: len(clock)][-n_frames:]
    drift = np.column_stack([np.ones(n_frames), *cosine_drift(n_frames, tr, 0.008).values()])
    return clock, convolution, drift


def gppi(y: np.ndarray, events: pd.DataFrame, tr: float) -> np.ndarray:
    """Generalised PPI (McLaren et al., 2012), with ridge deconvolution and centred conditions.

    Each region is the seed in turn, and a pair's two directions are added.
    """
    clock, convolution, drift = _model(len(y), tr)
    y = y - drift @ np.linalg.lstsq(drift, y)[0]
    y = y / y.std(axis=0)
    boxes = [
        boxcar(own["onset"], own["duration"], clock) for _, own in events.groupby("trial_type")
    ]
    held = np.column_stack([drift, convolution @ np.transpose(boxes)])
    signal = convolution @ convolution.T
    noise = NOISE * signal.diagonal().max() * np.eye(len(y))
    neural = convolution.T @ np.linalg.solve(signal + noise, y)
    change = np.zeros((y.shape[1],) * 2)
    for seed in range(y.shape[1]):
        interactions = [convolution @ ((box - box.mean()) * neural[:, seed]) for box in boxes]
        slopes = np.linalg.lstsq(np.column_stack([*interactions, y[:, seed], held]), y)[0]
        change[seed] = slopes[0] - slopes[1]
    return (change + change.T)[np.triu_indices(len(change), 1)]


def beta_series(y: np.ndarray, events: pd.DataFrame, tr: float) -> np.ndarray:
    """Correlations of trials' amplitudes, by least squares separate (Mumford et al., 2012)."""
    clock, convolution, drift = _model(len(y), tr)
    timing = zip(events["onset"], events["duration"], strict=True)
    trials = convolution @ np.transpose([boxcar([on], [length], clock) for on, length in timing])
    is_a = (events["trial_type"] == "a").to_numpy()
    amplitudes = np.empty((len(events), y.shape[1]))
    for trial in range(len(events)):
        others = np.arange(len(events)) != trial
        design = np.column_stack(
            [trials[:, trial], trials @ (others & is_a), trials @ (others & ~is_a), drift]
        )
        amplitudes[trial] = np.linalg.lstsq(design, y)[0][0]
    pairs = np.triu_indices(y.shape[1], 1)
    first, second = (np.corrcoef(amplitudes[side].T)[pairs] for side in (is_a, ~is_a))
    return np.arctanh(first) - np.arctanh(second)
