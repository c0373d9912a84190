"""``plot``: figures and exports from saved results, without fitting again."""

from pathlib import Path
from typing import Any

from fmri_varme.analysis.loading import load_result
from fmri_varme.analysis.protocol import Result
from fmri_varme.display import joined
from fmri_varme.errors import InputError
from fmri_varme.plotting.export import export_network, save_figures
from fmri_varme.workflow.console import Console


def main(
    console: Console,
    command: str,
    *,
    result: Path,
    other: Path | None,
    output: Path,
    method: str | None,
    formats: list[str] | None,
    prefix: str | None,
    export: bool,
    beyond_delays: bool = False,
) -> int:
    """Draw one result, or two side by side."""
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file. Give a folder for the figures.")
    if export and other is not None:
        raise InputError("--export writes one network. Give one result at a time.")
    first, second = load_result(result), None if other is None else load_result(other)
    which: dict[str, Any] = {
        "method": method or "all",
        "beyond_delays": beyond_delays,
        "prefix": prefix,
    }
    with console.working() as tell:
        tell("Drawing")
        # First, because it is the step that a result without coordinates can refuse.
        paths = export_network(first, output, **which) if export else []
        endings = tuple(dict.fromkeys(formats or ["png"]))
        paths += save_figures(first, output, other=second, formats=endings, **which)
    for path in paths:
        console.say(str(path))
    if method is None:
        _advise(console, first)
    return 0


def _advise(console: Console, result: Result) -> None:
    """Say which figures to look at first, where some show a test whose error rate does not hold."""
    networks = {name: result.network(name) for name in result.methods}
    holding = [name for name, network in networks.items() if not network.caveat]
    if holding and len(holding) < len(networks):
        console.note(f"Start with the figures of the {joined(holding)} tests.")
    for name, network in networks.items():
        if network.caveat:
            console.note(f"The {name} test's {network.caveat}, and its figures say so.")
