"""`write_report`: one self-contained page about a subject, a comparison or a group."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import style as matplotlib_style
from matplotlib.figure import Figure

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.atomic import write_text
from fmri_varme.errors import InputError
from fmri_varme.plotting.catalog import possible_figures
from fmri_varme.plotting.drawing import panels, style
from fmri_varme.report import findings, methods, quality, tables, viewer
from fmri_varme.report.blocks import Block, Picture, Sections, Text

_CAPTIONS = {
    "matrix": (
        "Every edge",
        "Each mark is a significant edge from its column's region to its row's; grey was not "
        "tested.",
    ),
    "matrixDetail": (
        "Every edge",
        "Each mark is a significant edge from its column's region to its row's; grey was not "
        "tested. The modules with the most edges within them are enlarged above, with their "
        "significant and tested edges.",
    ),
    "modules": ("Module pairs", "Significant edges from each column's module to each row's."),
    "withinBetween": (
        "Within and between modules",
        "The share of tested edges that are significant. Beside each bar are the two counts.",
    ),
    "flow": ("Flow between modules", "A ribbon is as wide as its module pair has edges."),
    "glassBrain": ("The strongest edges", "Seen through the brain; L, R, A and P mark its sides."),
    "brainGrid": ("Edges within modules", "The modules with the most edges, seen from above."),
    "degree": ("Senders and receivers", "A dot grows with its region's number of edges."),
}
_BRIEF = ("matrix", "modules", "glassBrain")


def write_report(result: Result, path: str | Path) -> Path:
    """Write one HTML file that works offline, and return its path.

    It gives the findings and how far to trust them, then figures, tables, quality and methods.
    The file appears whole or not at all.
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file, such as report.html.")
    if not isinstance(result, Result):
        raise InputError(
            f"Cannot report on a {type(result).__name__}. Give what analyze, compare, group_test "
            "or load_result returns."
        )
    # A user's dark theme or large fonts must not reach the page.
    with matplotlib_style.context("default"):
        kind, page_of = _PAGES[result.kind]
        title, sections = page_of(result)
    sections["Methods"] = methods.describe(result)
    environment = Environment(
        loader=PackageLoader("fmri_varme.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html.jinja").render(
        kind=kind,
        title=style.shortened(title, 200),
        synthetic=methods.is_synthetic(result),
        sections={name: blocks for name, blocks in sections.items() if blocks},
        versions=result.details.get("versions", {}),
    )
    write_text(path, page)
    return Path(path)


def _subject(result: ConnectivityResult) -> tuple[str, Sections]:
    shown = [result.network(name) for name in result.tests]
    name = style.shortened(result.label, 22)
    titled = [replace(network, label=f"{name}, {network.method}") for network in shown]
    return result.label, findings.of_subject(result) | {
        "Figures": [*_legend(shown[0]), *_pictures(titled)],
        "In 3-D": viewer.connectome(shown[0]),
        "Edges": [tables.edge_table(shown)],
        "Modules": tables.module_table(shown),
        "Quality": quality.of_subject(result),
    }


def _comparison(result: Comparison) -> tuple[str, Sections]:
    difference = result.network()
    sections = findings.of_comparison(result)
    sections["What differs"] = [*_legend(difference), *_pictures([difference], _BRIEF)]
    for number, method in enumerate(result.side_tests):
        pictures = _pictures(result.sides(method), _BRIEF if number else None)
        sections[REGISTRY[method].title] = pictures
    return " and ".join(result.labels), sections | {
        "In 3-D": viewer.connectome(difference),
        "Edges": [tables.edge_table([difference])],
        "Modules": [*tables.count_table(result), *tables.module_table([difference])],
        "Quality": quality.of_comparison(result),
    }


def _group(result: GroupResult) -> tuple[str, Sections]:
    network = result.network()
    return f"Test of {result.effect}", findings.of_group(result) | {
        "Figures": [*_legend(network), *_pictures([network])],
        "In 3-D": viewer.connectome(network),
        "Edges": [tables.edge_table([network], result.arrays)],
        "Modules": tables.module_table([network], [result.modules()]),
        "Subjects": quality.of_group(result),
    }


_PAGES: dict[str, tuple[str, Callable[[Any], tuple[str, Sections]]]] = {
    ConnectivityResult.kind: ("One subject", _subject),
    Comparison.kind: ("Two scans", _comparison),
    GroupResult.kind: ("Group", _group),
}


def _legend(network: Network) -> list[Block]:
    """Spell out the modules' codes."""
    pairs = zip(network.module_names, style.module_titles(network), strict=True)
    words = "; ".join(f"{code}\xa0{title}" for code, title in pairs if code != title)
    return [Text(f"{style.shortened(words, 2000)}.", "Modules:", "aside")] if words else []


def _pictures(shown: Sequence[Network], names: Sequence[str] | None = None) -> list[Block]:
    plots, blocks = possible_figures(list(shown)), []
    if names is None:
        spare = "matrix" if panels.has_modules(shown[0]) else None
        names = [name for name in _CAPTIONS if name != spare]
    if not any(network.test.significant.any() for network in shown):
        names = [name for name in names if name in ("matrix", "matrixDetail", "modules")]
        blocks.append(Text("No edge is significant, so there are none to draw on the brain."))
    return [
        *blocks,
        *(
            Picture.of(plots[name](*shown, figure=Figure()), *_CAPTIONS[name])
            for name in names
            if name in plots
        ),
    ]
