import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real fMRI data, which cannot be kept in this repository."""
    folder = os.environ.get("FMRI_VARME_TEST_DATA")
    if not folder:
        pytest.skip("FMRI_VARME_TEST_DATA is not set")
    return Path(folder)
