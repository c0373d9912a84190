"""The standard figures, and how they are rendered without touching pyplot."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from fmri_varme.analysis.network import Network
from fmri_varme.plotting.drawing.options import DPI, TRUE_TYPE
from fmri_varme.plotting.drawing.outline import has_coordinates
from fmri_varme.plotting.drawing.panels import Result, has_modules
from fmri_varme.plotting.figures.brain import plot_brain_grid, plot_degree, plot_glass_brain
from fmri_varme.plotting.figures.delays import has_delays, plot_delays
from fmri_varme.plotting.figures.flow import plot_flow
from fmri_varme.plotting.figures.matrix import plot_matrix, plot_matrix_detail
from fmri_varme.plotting.figures.modules import plot_modules, plot_within_between
from fmri_varme.plotting.figures.percentiles import plot_percentiles

Plot = Callable[..., Figure]

# Each figure's name, its function, and what it needs.
STANDARD: dict[str, tuple[Plot, set[str]]] = {
    "matrix": (plot_matrix, set()),
    "matrixDetail": (plot_matrix_detail, {"modules"}),
    "modules": (plot_modules, {"modules"}),
    "moduleDensity": (partial(plot_modules, value="density"), {"modules"}),
    "moduleDifference": (partial(plot_modules, value="difference"), {"modules", "two"}),
    "withinBetween": (plot_within_between, {"modules"}),
    "flow": (plot_flow, {"modules"}),
    "glassBrain": (plot_glass_brain, {"coordinates"}),
    "brainGrid": (partial(plot_brain_grid, max_edges=100), {"modules", "coordinates"}),
    "degree": (plot_degree, {"coordinates"}),
}
# Without dates, the same result gives the same file.
FORMATS: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_EDITABLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fmri_varme",
    "svg.image_inline": True,
    **TRUE_TYPE,
    "savefig.bbox": "standard",
}


def possible_figures(shown: list[Network]) -> dict[str, Plot]:
    """The standard figures that these networks' regions allow."""
    facts = {
        "modules": has_modules(shown[0]),
        "coordinates": has_coordinates(shown[0]),
        "two": len(shown) == 2,
    }
    return {name: plot for name, (plot, needs) in STANDARD.items() if all(facts[n] for n in needs)}


def result_figures(result: Result, other: Result | None = None) -> dict[str, Plot]:
    """The standard figures that show a whole result, whichever test is drawn."""
    figures: dict[str, Plot] = {"delays": plot_delays} if has_delays(result, other) else {}
    if other is None and "reference" in getattr(result, "details", {}):
        figures["percentiles"] = plot_percentiles
    return figures


def rendered(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    """`figure` as the content of a PNG, SVG or PDF file, with its text kept as text."""
    content = io.BytesIO()
    with rc_context(_EDITABLE), warnings.catch_warnings():
        if kind == "svg":  # the reader's fonts draw it, not ours
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(content, format=kind, dpi=dpi, metadata=FORMATS[kind], facecolor="white")
    return content.getvalue()
