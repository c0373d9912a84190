"""Directed connectivity in fMRI, from a sparse vector autoregression with measurement error.

Series are frames by regions. Every matrix has targets as rows and sources as columns:
``A[i, j]`` is the effect of region j at frame t on region i at frame t + 1.
"""

from importlib import import_module
from typing import Any

from fmri_varme._version import __version__ as __version__

# Names load on first use, so that extracting one image never pays for numba or matplotlib.
_HOMES = {
    "InputError": "errors",
    "DataWarning": "errors",
    "FitWarning": "errors",
    "RegionSeries": "imaging.series",
    "load_atlas": "imaging.atlas",
    "extract": "imaging.extraction",
    "read_series": "imaging.series_files",
    "read_runs": "imaging.series_files",
    "denoise": "imaging.denoising",
    "select_condition": "imaging.events",
    "SparseVAR": "core.sparse_var",
    "RobustVAR": "core.robust_var",
    "EdgeTest": "core.edges",
    "edge_test": "core.statistic",
    "dantzig": "core.selector",
    "choose_lags": "core.prediction",
    "DenseEM": "core.baselines",
    "LassoVAR": "core.baselines",
    "DantzigVAR": "core.baselines",
    "simulate_network": "core.simulate",
    "simulate_series": "core.simulate",
    "simulate_realistic": "core.simulate",
    "ConnectivityResult": "analysis.result",
    "analyze": "analysis.fitting",
    "load_result": "analysis.storage",
    "Comparison": "analysis.comparison",
    "compare": "analysis.comparison",
    "GroupResult": "analysis.group_result",
    "group_test": "analysis.group",
    "Network": "analysis.network",
    "plot_matrix": "plotting.matrix",
    "plot_matrix_detail": "plotting.matrix",
    "plot_modules": "plotting.modules",
    "plot_within_between": "plotting.modules",
    "plot_flow": "plotting.flow",
    "plot_glass_brain": "plotting.brain",
    "plot_brain_grid": "plotting.brain",
    "plot_degree": "plotting.brain",
    "save_figures": "plotting.export",
    "export_network": "plotting.export",
    "write_report": "plotting.report",
    "write_demo": "workflow.demo",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
