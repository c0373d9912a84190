"""`write_report`: one self-contained page about a subject, a comparison or a group."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult, is_mean
from fmri_varme.analysis.methods import PUBLISHED, REGISTRY, ROBUST
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.errors import InputError
from fmri_varme.io import ownership, seals
from fmri_varme.io.atomic import printable
from fmri_varme.plotting.drawing import style
from fmri_varme.report import (
    cards,
    design,
    findings,
    gallery,
    methods,
    quality,
    tables,
    viewer,
)
from fmri_varme.report.blocks import Block, Picture, Sections, sketching

_EDGES, _PAIRS = "Edges", "Pairs"
_TITLES = {PUBLISHED.name: "The paper's test", ROBUST.name: "Lagged edges"}
_LIKE_A_REFERENCE = re.compile(r"&(?=#|\w\w)")


def write_report(result: Result, path: str | Path) -> Path:
    """Write one HTML file that works offline.

    It opens with the result's `answers` and how far to trust them. Each test's figures follow, then
    tables, quality and methods. The file appears whole or not at all. It replaces an earlier
    report, and no other file.

    Parameters
    ----------
    result : ConnectivityResult, Comparison or GroupResult
        What `analyze`, `compare`, `group_test` or `load_result` returned.
    path : str or Path
        The file to write.

    Returns
    -------
    Path
        The same `path`.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> regions = fv.load_atlas("power264").regions[::22]
    >>> bold = fv.simulate_bold("planted", 400, n_regions=12, seed=0)  # synthetic
    >>> series = fv.RegionSeries.from_array(bold.series, tr=bold.tr, regions=regions)
    >>> result = fv.analyze(series, method="coupling", label="synthetic")
    >>> page = fv.write_report(result, "report.html")
    >>> "directly connected" in page.read_text("utf-8")
    True
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file, such as report.html.")
    if not isinstance(result, Result):
        raise InputError(
            f"Cannot report on a {type(result).__name__}. Give what analyze, compare, group_test "
            "or load_result returns."
        )
    claims = seals.claims_of(path := Path(path), even_empty=True)
    ownership.check([path], claims)
    with sketching():
        kind, page_of = _PAGES[result.kind]
        title, sections = page_of(result)
    _after_first_pictures(sections, gallery.legend(result.network()))
    sections["Methods"] = methods.describe(result)
    page = _template().render(
        kind=kind,
        topic="Connectivity" if _PAIRS in sections else "Directed connectivity",
        title=style.shortened(title, 200),
        synthetic=methods.is_synthetic(result),
        sections={name: blocks for name, blocks in sections.items() if blocks},
        versions=result.details.get("versions", {}),
    )
    seals.write({path: seals.sealed(printable(page).encode())}, claims)
    return path


def _after_first_pictures(sections: Sections, added: list[Block]) -> None:
    for blocks in sections.values():
        if pictures := [n for n, block in enumerate(blocks) if isinstance(block, Picture)]:
            blocks[pictures[-1] + 1 : pictures[-1] + 1] = added
            return


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("fmri_varme.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["single_quoted"] = _single_quoted
    return environment.get_template("report.html.jinja")


def _single_quoted(text: str) -> str:
    """An attribute's value with its quotes, escaped no more than it must be: a script has many."""
    return "'" + _LIKE_A_REFERENCE.sub("&amp;", text).replace("'", "&#39;") + "'"


def _subject(result: ConnectivityResult) -> tuple[str, Sections]:
    shown = [result.network(name) for name in result.all_tests]
    coupled, lagged = ([n for n in shown if n.test.ordered == k] for k in (False, True))
    sections, summary = findings.of_subject(result), result.summary()
    name = style.shortened(result.label, 22)
    for network in coupled:
        sections[findings.FINDINGS] += gallery.pictures([network], gallery.BRAIN)
        sections[_title(network.method)] = [
            cards.of_test(network, summary),
            *gallery.pictures([network]),
            *gallery.arrows(network),
        ]
    titled = [replace(network, label=f"{name}, {network.method}") for network in lagged]
    for network in titled[::-1]:
        is_papers = network.method == PUBLISHED.name
        sections[_title(network.method)] = [
            cards.of_test(network, summary),
            *(gallery.papers_figures if is_papers else gallery.pictures)([network]),
            *gallery.beyond_delays([network]),
        ]
    kinds = [alike for alike in (coupled, lagged) if alike]
    return result.label, sections | {
        "Delays": gallery.delays(result),
        "In 3-D": viewer.connectome(*coupled, *lagged[::-1]),
        **{_heading(alike[0]): [tables.edge_table(alike)] for alike in kinds},
        "Modules": [block for alike in kinds for block in tables.module_table(alike)],
        "Quality": quality.of_subject(result),
    }


def _title(method: str) -> str:
    return _TITLES.get(method, REGISTRY[method].title)


def _heading(network: Network) -> str:
    return _EDGES if network.test.ordered else _PAIRS


def _comparison(result: Comparison) -> tuple[str, Sections]:
    difference, sections = result.network(), findings.of_comparison(result)
    sections[findings.FINDINGS] += gallery.pictures([difference], gallery.BRAIN)
    sections["What differs"] = [
        cards.of_difference(difference),
        *gallery.pictures([difference]),
    ]
    methods_shown = list(result.side_tests)[::-1]
    for method in methods_shown:
        sides, is_papers = result.sides(method), method == PUBLISHED.name
        sections[_title(method)] = [
            cards.of_sides(result, method),
            *(gallery.papers_figures(sides) if is_papers else gallery.pictures(sides, ["matrix"])),
        ]
    every_side = [side for method in methods_shown for side in result.sides(method)]
    whose = ["", *("First scan: ", "Second scan: ") * len(methods_shown)]
    return " and ".join(result.labels), sections | {
        "Delays": gallery.delays(result),
        "In 3-D": viewer.connectome(difference, *every_side, whose=whose),
        _heading(difference): [tables.edge_table([difference])],
        "Modules": [*tables.count_table(result), *tables.module_table([difference])],
        "Quality": quality.of_comparison(result),
    }


def _group(result: GroupResult) -> tuple[str, Sections]:
    network, sections = result.network(), findings.of_group(result)
    # Regional delays alone give a group lagged edges, so the opening draws only checked ones.
    sections[findings.FINDINGS] += (
        gallery.pictures([network], gallery.BRAIN)
        if network.lead_z is None
        else gallery.beyond_delays([network])
    )
    return f"Test of {result.effect}", sections | {
        "Design": design.of_group(result),
        "The group test": [
            cards.of_group(result),
            *gallery.pictures([network]),
            *([] if network.test.ordered else gallery.arrows(network)),
        ],
        "Delays": [*gallery.delays(result), *tables.delay_table(result)],
        "In 3-D": viewer.connectome(network),
        _heading(network): [tables.edge_table([network], result.arrays, arrows=is_mean(result))],
        "Modules": tables.module_table([network], [result.modules()]),
        "Subjects": quality.of_group(result),
    }


_PAGES: dict[str, tuple[str, Callable[[Any], tuple[str, Sections]]]] = {
    ConnectivityResult.kind: ("One subject", _subject),
    Comparison.kind: ("Two scans", _comparison),
    GroupResult.kind: ("Group", _group),
}
