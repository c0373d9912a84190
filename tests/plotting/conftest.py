import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import fmri_varme as fv


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def small_runs():
    """Makes a synthetic run of 12 Power regions in which the first drives the second."""
    regions = fv.load_atlas("power264").regions.iloc[[149, 105, *range(150, 155), *range(95, 100)]]
    transition = 0.5 * np.eye(12)
    transition[1, 0] = 0.5

    def make(seed, lags=1):
        stack = np.array([transition, *[-0.2 * np.eye(12)] * (lags - 1)])
        values = fv.simulate_series(stack, 400, measurement_var=0.01, seed=seed)
        return fv.RegionSeries.from_array(values, tr=0.72, regions=regions)

    return make


@pytest.fixture(scope="session")
def fitted(small_runs):
    return [
        fv.analyze(small_runs(n), subject=f"s{n}", diagnostics=n < 2, n_jobs=1) for n in range(6)
    ]


@pytest.fixture(scope="session")
def comparison(fitted):
    return fv.compare(*fitted[:2])


@pytest.fixture(scope="session")
def group(fitted):
    design = pd.DataFrame(
        {"participant_id": [r.subject for r in fitted], "age": [21, 34, 25, 29, 31, 22]}
    )
    return fv.group_test(fitted, design, effect="mean", covariates=["age"], n_permutations=99)
