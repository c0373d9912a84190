"""Small synthetic subjects with one edge, from region b0 to region a1."""

import warnings

import numpy as np
import pandas as pd

import fmri_varme as fv

REGIONS = pd.DataFrame(
    [
        (f"{m.lower()}{k}", m, 10.0 * k, 20.0 * n, 0.0)
        for n, m in enumerate("BAC")
        for k in range(3)
    ],
    columns=["name", "module", "x", "y", "z"],
)
SOURCE, TARGET = 0, 4


def series(seed, weight=0.4, frames=500, unusable=(), **options):
    transition = 0.5 * np.eye(9)
    transition[TARGET, SOURCE] = weight
    y = fv.simulate_series(transition, frames, measurement_var=0.02, seed=seed)
    y[:, list(unusable)] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fv.DataWarning)
        return fv.RegionSeries.from_array(y, **{"regions": REGIONS, **options})


def subject(seed, weight=0.4, frames=500, unusable=(), **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fv.analyze(
            series(seed, weight, frames, unusable), **{"diagnostics": False, **options}
        )
