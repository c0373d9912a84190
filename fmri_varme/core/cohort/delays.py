"""How each scan's delays depart from the group's, by one linear fit that is common to all scans.

A scan's own delays are shrunk toward zero as far as they are uncertain, so a late region would
seem earlier wherever it is noisier. Here noise changes no expected score. The method is ours.
"""

from collections.abc import Sequence

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.cohort.store import Moments, Scan
from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.delays import CrossSpectrum, Timing, laplacian, lead_weights


def phase_moments(timing: Timing, tr: float) -> Moments:
    """Each pair's lead before alignment: about `slope` times d_j - d_i, for delays d in seconds."""
    cross = CrossSpectrum(timing.spectra, timing.floor, np.zeros(len(timing.dof)))
    omega = timing.spectra.typical_omega / tr  # in radians per second
    return Moments(
        {"lead": cross.lead(cross.linear), "slope": cross.slope(cross.linear) * omega},
        overall={"omega": np.array(omega), "dof": np.array(np.median(timing.dof))},
    )


def delay_departures(scans: Sequence[Scan]) -> Floats:
    """(scans, p), in seconds, with mean zero both ways. `scans` give their `phase_moments`.

    A pair's time difference in the group is its mean lead over its mean slope, whether regional
    delays explain that or not. A scan's residual is its lead, less its own slope times that
    difference. Delays are fitted to the residuals by least squares, with the group's weights.

    A region that is correlated with no other has no delay to speak of, and gets NaN.
    """
    n = len(scans)
    mean = {name: np.zeros(values.shape) for name, values in scans[0]().items()}
    for scan in scans:
        for name, values in scan().items():
            mean[name] += values / n
    p = len(mean["lead"])
    correlation = mean["slope"] / mean["omega"]
    correlated = correlation**2 * mean["dof"] * n > constants.CLEAR_PAIR * np.log(p)
    weights = lead_weights(mean["slope"], correlation, np.where(correlated, mean["dof"], 0))
    time_difference = np.divide(mean["lead"], mean["slope"], out=np.zeros((p, p)), where=correlated)

    scores = np.empty((p, n))
    for number, scan in enumerate(scans):
        moments = scan()
        residual = moments["lead"] - moments["slope"] * time_difference
        scores[:, number] = np.sum(weights * residual, axis=1)
    # The prior counts once for the group. Once per scan, it would spread an effect to neighbours.
    precision = (mean["omega"] / constants.PRIOR_PHASE) ** 2 / n
    delays = -np.linalg.solve(laplacian(weights * mean["slope"], float(precision)), scores).T
    return np.where(correlated.any(axis=1), delays, np.nan)
