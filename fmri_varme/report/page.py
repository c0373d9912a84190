"""`write_report`: one self-contained page about a subject, a comparison or a group."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.methods import PUBLISHED, REGISTRY, ROBUST
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.analysis.task.result import TaskContrast
from fmri_varme.display import shortened
from fmri_varme.errors import InputError
from fmri_varme.io import ownership
from fmri_varme.io.atomic import printable
from fmri_varme.report import cards, findings, gallery, methods, quality, tables, viewer
from fmri_varme.report.blocks import Block, Picture, Sections, sketching

_TITLES = {PUBLISHED.name: "The paper's test", ROBUST.name: "Lagged edges"}
_LIKE_A_REFERENCE = re.compile(r"&(?=#|\w\w)")


def write_report(result: Result, path: str | Path) -> Path:
    """Write one HTML file that works offline.

    It opens with the result's `answers` and how far to trust them. Each test's figures follow, then
    tables, quality and methods. The file appears whole or not at all. It replaces an earlier
    report, and no other file.

    Parameters
    ----------
    result : ConnectivityResult, TaskContrast, Comparison or GroupResult
        What `analyze`, `task_contrast`, `compare`, `group_test` or `load_result` returned.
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
    claims = ownership.claims_of(path := Path(path), even_empty=True)
    ownership.check([path], claims)
    with sketching():
        sections = _sections(result)
    kind, title = _headings(result)
    has_pairs = not all(REGISTRY[name].directed for name in result.findings)
    _after_first_pictures(sections, gallery.legend(result.network()))
    sections["Methods"] = methods.describe(result)
    page = _template().render(
        kind=kind,
        topic="Connectivity" if has_pairs else "Directed connectivity",
        title=shortened(title, 200),
        synthetic=methods.is_synthetic(result),
        sections={name: blocks for name, blocks in sections.items() if blocks},
        versions=result.details.get("versions", {}),
    )
    ownership.write({path: ownership.sealed(printable(page).encode())}, claims)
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


def _sections(result: Result) -> Sections:
    """The opening, a section per method in the order of `Result.methods`, and what they share."""
    shown = [result.network(name) for name in result.methods]
    sections = findings.opening(result)
    sections[findings.FINDINGS] += [*gallery.percentiles(result), *gallery.opening_figure(shown)]
    if isinstance(result, GroupResult):
        sections["Whether and where"] = tables.of_levels(result)
        sections["Design"] = quality.design(result)
    for network in shown:
        sections[_title(network)] = [cards.of_test(result, network), *_figures(result, network)]
    sides: list[Network] = []
    side = "condition" if isinstance(result, TaskContrast) else "scan"
    if isinstance(result, Comparison):
        for name in sorted(result.side_tests, key=lambda name: _place(result, name)):
            sections[f"{_title(result.sides(name)[0])} in each {side}"] = _each_scan(result, name)
            sides += result.sides(name)
    whose = [""] * len(shown) + [f"First {side}: ", f"Second {side}: "] * (len(sides) // 2)
    sections["Delays"] = [*gallery.delays(result), *tables.delay_table(result)]
    sections["In 3-D"] = viewer.connectome(*shown, *sides, whose=whose)
    sections |= tables.of_links(result)
    sections["Modules"] = tables.of_modules(result)
    return sections | quality.sections(result)


def _title(network: Network) -> str:
    name = network.test.method
    title = _TITLES.get(name, REGISTRY[name].title)
    return f"{title}: what differs" if network.method == "difference" else title


def _place(result: Comparison, name: str) -> tuple[int, bool]:
    """Each scan's own tests follow the order of their differences."""
    compared_by = REGISTRY[name].compared_by
    return result.methods.index(compared_by), compared_by != name


def _figures(result: Result, network: Network) -> list[Block]:
    """A test's maps, and those of its findings that have a direction."""
    if isinstance(result, ConnectivityResult) and network.test.ordered:
        network = replace(network, label=f"{shortened(result.label, 22)}, {network.method}")
    if network.method == PUBLISHED.name:
        maps = gallery.papers_figures([network])
    else:  # module pairs are drawn where they were tested
        maps = gallery.pictures([network], gallery.MAPS if network.pooled else ["matrix"])
    return [*maps, *gallery.arrows(network), *gallery.beyond_delays([network])]


def _each_scan(result: Comparison, name: str) -> list[Block]:
    sides = result.sides(name)
    if name == PUBLISHED.name:
        return [cards.of_sides(result, name), *gallery.papers_figures(sides)]
    return [cards.of_sides(result, name), *gallery.pictures(sides, ["matrix"])]


def _headings(result: Result) -> tuple[str, str]:
    """What kind of result the page is about, and its title."""
    if isinstance(result, TaskContrast):
        return "Task contrast", f"{result.label}: {result.network().label}"
    if isinstance(result, Comparison):
        return "Two scans", " and ".join(result.labels)
    label = result.network().label
    return (
        ("Group", f"Test of {label}") if isinstance(result, GroupResult) else ("One subject", label)
    )
