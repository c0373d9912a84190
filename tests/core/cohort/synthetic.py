"""Small synthetic cohorts, and the second pass over them without the analysis layer."""

from typing import NamedTuple

import numpy as np
from scipy import signal

import fmri_varme as fv
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.cohort.lagged import GroupVAR, fit_group_var, lagged_moments
from fmri_varme.core.frames import prepare
from fmri_varme.core.stats.regression import fit_effect


def ring(p):
    """One source per target, in another module, with alternating signs."""
    return np.roll(np.eye(p), p // 4 + 1, axis=1) * np.resize([1, -1], p)


def four_modules(p):
    """Innovations that are correlated, and more so within a module."""
    module = np.arange(p) * 4 // p
    return 0.25 + 0.35 * np.equal.outer(module, module) + 0.4 * np.eye(p)


def series(rng, edges, frames=600, noise=0.5, state=None, own=(0.5, 0.75)):
    """A scan with these edges, and self-coupling that is spread over the range `own`."""
    p = len(edges)
    transition = edges + np.diag(np.linspace(*own, p))
    state = four_modules(p) if state is None else state
    return fv.simulate_series(
        transition, frames, state_var=state / 2, measurement_var=noise, seed=rng
    )


def high_passed(y, cutoff=0.03):
    return signal.sosfiltfilt(signal.butter(2, cutoff, "high", output="sos"), y, axis=0)


def scans_of(runs, lags=1):
    return [lagged_moments(prepare(y, standardize=True, lags=lags), lags) for y in runs]


class Findings(NamedTuple):
    fit: GroupVAR
    estimate: np.ndarray
    z: np.ndarray


def second_pass(scans, group=None):
    """Test the mean of every edge, or its difference between two groups."""
    n = len(scans)
    design = np.ones((n, 1)) if group is None else np.column_stack([np.ones(n), group])
    fit = fit_group_var(scans, GroupContrast(design))
    shape = fit.conditioning.shape
    effects = fit_effect(fit.estimates.reshape(n, fit.conditioning.size, -1), design)
    return Findings(fit, effects.estimate.reshape(shape), effects.z.reshape(shape))
