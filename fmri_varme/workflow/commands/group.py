"""``group``: one effect across subjects' results."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fmri_varme.analysis.group.design import ROW_COLUMNS
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.group.testing import group_test
from fmri_varme.analysis.loading import AnyResult, load_result
from fmri_varme.workflow.config import config_text
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import Destination, summaries_of
from fmri_varme.workflow.origin import Origin
from fmri_varme.workflow.settings import COMMAND_KEYS, DENOISING, GROUP, Settings, keys_of

_SHOWN_ROWS = 8


def main(
    console: Console, command: str, *, results: list[Path], output: Path, settings: Settings
) -> int:
    """Test the folders that the user named."""
    request = {"results": tuple(path.absolute() for path in results), "paired": settings.paired}
    summaries = summaries_of([*results, *settings.paired], output)
    origin = Origin.of(settings, keys_of(GROUP, without=["paired"]), request, summaries)
    config = config_text(settings, COMMAND_KEYS["group"])
    destination = Destination(
        output, origin, command, settings.report, settings.overwrite, config=config
    )
    update(console, destination, results, settings)
    return 0


def update(
    console: Console, destination: Destination, results: Sequence[Path], settings: Settings
) -> None:
    """Bring a group's folder up to date, and print its findings."""
    with console.working() as tell:

        def compute() -> GroupResult:
            tell(f"Reading and testing {len(results)} results")
            result = group_test(results, **settings.given([*keys_of(GROUP), "fdr"]))
            notes = _mixed_denoising(summaries_of([*results, *settings.paired], destination.folder))
            return replace(result, warnings=(*result.warnings, *notes))

        state, summary = destination.update(compute, tell)
    if settings.design and "design" in summary:
        _show_design(console, load_result(destination.folder))
    used = summary["settings"]
    level = "family-wise error" if used["n_permutations"] else "FDR"
    console.say(
        f"{summary['n_subjects']} subjects, {summary['effect']}: {summary['n_significant']} of "
        f"{summary['n_tested']} edges at {level} {used['fdr']:g}; "
        f"global p {summary['global_p']:.2g}"
    )
    destination.announce(console, state, summary)


def _show_design(console: Console, result: AnyResult) -> None:
    if not isinstance(result, GroupResult) or result.design is None:
        return
    console.say(f"Rows were matched {result.matching}.")
    for name, words in result.coding.items():
        console.say(f"  {name}: {words}")
    shown = result.design.set_index("subject").drop(columns=list(ROW_COLUMNS[1:]))[:_SHOWN_ROWS]
    tested = result.details["design"]["tested"]
    console.say(f"Design matrix, {len(shown)} of {len(result.design)} rows (* is tested):")
    header = ["subject", *(name + "*" * (name in tested) for name in shown)]
    console.table([header, *([who, *(f"{v:.3g}" for v in row)] for who, row in shown.iterrows())])


def _mixed_denoising(summaries: Sequence[Path]) -> list[str]:
    """Warn if the commands that made the results were told to denoise them differently."""
    keys, examples = keys_of(DENOISING), {}
    for path in summaries:
        if origin := json.loads(path.read_bytes()).get("origin"):
            examples[str([origin["options"].get(key) for key in keys])] = str(path.parent)
    if len(examples) < 2:
        return []
    shown = " against ".join(list(examples.values())[:2])
    return [f"The results were denoised differently, which can look like an effect: {shown}."]
