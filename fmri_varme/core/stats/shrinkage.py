"""Positive-part James-Stein shrinkage of an estimate toward zero."""

import numpy as np
from numpy.typing import ArrayLike

from fmri_varme.core.arrays import Floats


def james_stein_factor(square: ArrayLike, threshold: ArrayLike) -> Floats:
    """The factor max(1 - threshold / square, 0), by which an estimate is multiplied.

    `square` is the estimate's squared size, and `threshold` the squared size up to which it is
    taken for sampling error and set to zero. Both may be on the scale of z^2. The factor rises
    continuously from 0 to 1, so a large estimate is nearly unbiased.

    For k normal estimates with variance v, the threshold (k - 2) v gives the estimator of James and
    Stein (1961) in its positive-part form (Efron and Morris 1973). Our callers choose thresholds of
    their own. For one estimate, (c se)^2 makes it the non-negative garrote (Breiman 1995), which
    leaves nothing of an estimate within c standard errors of zero.
    """
    larger = np.maximum(square, threshold)
    return 1 - np.divide(threshold, np.where(larger > 0, larger, 1))
