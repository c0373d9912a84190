"""The second step of an analysis: how far the series meets the methods' assumptions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fmri_varme.analysis.methods import PUBLISHED, ROBUST
from fmri_varme.analysis.subject.fits import Fits
from fmri_varme.core import diagnostics as checks
from fmri_varme.core.arrays import Floats
from fmri_varme.core.frames import looks_low_passed

_NOISE_SERIES = 3


def diagnose(
    fits: Fits, thorough: bool, tell: Callable[[str], object]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return the measures, and the arrays behind those that follow the level of the tests."""
    frames, arrays = fits.frames, {}
    measures: dict[str, Any] = {m.name: m.diagnose(fits.model(m), frames) for m in fits.methods}
    measures |= {
        "low_pass": looks_low_passed(frames),
        "lag_choice": fits.lag_choice,
        "held_out": None,
    }
    if thorough and any(method.ordered for method in fits.methods):
        tell("Predicting held-out frames")
        measures["held_out"] = checks.held_out_prediction(frames, fits.options.lags)
    if thorough and PUBLISHED in fits.methods:
        # The robust fit describes the noise that the published test is checked on.
        models = fits.model(ROBUST), fits.model(PUBLISHED)
        tell("Running the published test on noise alone")
        noise_z = checks.edges_in_noise(frames, *models, fits.options.subset, _NOISE_SERIES)
        arrays["noise_z"] = np.array(noise_z, dtype=np.float32)
    return measures, arrays
