"""Whether head motion was regressed out of a series, by the series' own values."""

import numpy as np
from numpy.typing import NDArray

from fmri_varme.errors import Guess

# Of `motion_share`, which is 0 after a regression and 1 by chance. The first lies halfway, since a
# filter blurs the 0. Even for one region, chance is a chi-squared on 6 degrees of freedom over 6,
# and passes the second under once in 100.
REGRESSED = 0.5
PRESENT = 3.0
_MAX_REGIONS = 200
_MIN_FRAMES = 30  # five for each regressor


def motion_share(values: NDArray[np.float64], motion: NDArray[np.float64]) -> float:
    """The variance that the six motion differences explain, as a multiple of that by chance.

    With X an orthonormal basis of the differences and Y the standardised regions, it is |X'Y|²
    over the mean of |X'Y|² under every circular shift in time, which keeps both spectra. The
    measure is ours. It takes differences since they have no drift for a shift to break, and since
    the usual strategies regress them too. It is NaN where the data cannot tell.
    """
    steps = np.diff(motion, axis=0, prepend=motion[:1])
    kept = np.isfinite(values).any(axis=1) & np.isfinite(steps).all(axis=1)
    regions = values[kept][:, :: -(-values.shape[1] // _MAX_REGIONS)]
    regions = regions[:, (np.abs(regions) < 1e100).all(axis=0)]
    if kept.sum() < _MIN_FRAMES:
        return np.nan
    x = _standardised(steps[kept])
    y = _standardised(regions)
    if not (x.size and y.size):
        return np.nan
    basis, sizes, _ = np.linalg.svd(x, full_matrices=False)
    basis = basis[:, sizes > 1e-8 * sizes[0]]
    # By Parseval's theorem, the mean over shifts is the product of the two power spectra.
    chance = _power(basis) @ _power(y) / len(y) ** 2
    return float(((basis.T @ y) ** 2).sum() / chance) if chance > 1e-12 else np.nan


def regressed_guess(source: str, share: float) -> Guess:
    """The guess that a `share` below `REGRESSED` supports."""
    text = f"{source}: motion was taken as regressed already, as the series is orthogonal to it."
    return Guess("motion_regressed", text, source=source, regressed=True, share=share)


def _standardised(columns: NDArray[np.float64]) -> NDArray[np.float64]:
    varying = columns[:, columns.std(axis=0) > 0]
    return np.asarray((varying - varying.mean(axis=0)) / varying.std(axis=0))


def _power(columns: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray((np.abs(np.fft.fft(columns, axis=0)) ** 2).sum(axis=1))
