"""Directed connectivity in fMRI, from a sparse vector autoregression with measurement error.

Series are frames by regions. Every matrix has targets as rows and sources as columns:
``A[i, j]`` is the effect of region j at frame t on region i at frame t + 1.
"""

import lazy_loader

from fmri_varme import _moved  # noqa: F401 (keeps released module names importable)

# __init__.pyi lists the public names. Each loads on first use, so that extracting one image never
# pays for numba or matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
