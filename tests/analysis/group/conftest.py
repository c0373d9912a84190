import zlib
from dataclasses import replace

import numpy as np
import pytest

from tests.analysis.subjects import series, subject


@pytest.fixture(scope="package")
def scan():
    """Makes a result with the given (9, 9) estimates, which are also its leads and delays.

    To a group they are edited estimates, which it tests as they are. Each has series of its own.
    """
    one = subject(0, method="robust")

    def make(values, name=None, source=None, moved=None, seed=0):
        run = one.details["inputs"][0] | {"source": source, "mean_framewise_displacement": moved}
        return replace(
            one,
            subject=name,
            runs=(series(zlib.crc32(values.tobytes(), seed)),),
            tests={"robust": replace(one.tests["robust"], estimate=values)},
            regions=one.regions.assign(delay=values[0]),
            arrays=one.arrays | {"lead": values.astype(np.float16)},
            details=one.details | {"inputs": [run]},
            notes=(),
        )

    return make
