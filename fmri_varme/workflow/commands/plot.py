"""``plot``: figures and exports from saved results, without fitting again."""

from pathlib import Path
from typing import Any

from fmri_varme.analysis.loading import load_result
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
    which: dict[str, Any] = {"method": method, "beyond_delays": beyond_delays, "prefix": prefix}
    with console.working() as tell:
        tell("Drawing")
        # First, because it is the step that a result without coordinates can refuse.
        paths = export_network(first, output, **which) if export else []
        endings = tuple(dict.fromkeys(formats or ["png"]))
        paths += save_figures(first, output, other=second, formats=endings, **which)
    for path in paths:
        console.say(str(path))
    return 0
