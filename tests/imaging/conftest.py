import re
import shutil
import subprocess
import warnings

import pytest

from fmri_varme.errors import DataWarning
from fmri_varme.imaging.denoising.events import ACTIVATION_LEFT_IN


@pytest.fixture(autouse=True)
def no_needless_warning(request):
    """A warning that a test does not expect fails it, unless the test sets its own filter."""
    if request.node.get_closest_marker("filterwarnings") is None:
        warnings.simplefilter("error", DataWarning)
        # Tests of which frames are selected leave the task's responses in.
        warnings.filterwarnings("ignore", re.escape(ACTIVATION_LEFT_IN), DataWarning)


@pytest.fixture(scope="session")
def workbench():
    """Runs Connectome Workbench, the independent reference for CIFTI."""
    if shutil.which("wb_command") is None:
        pytest.skip("wb_command is not installed")
    return lambda *words: subprocess.run(["wb_command", *map(str, words)], check=True)
