"""``group``: one effect across subjects' results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fmri_varme.analysis.answers import INDIRECT
from fmri_varme.analysis.group.result import GroupResult, is_mean, sample
from fmri_varme.analysis.group.testing import group_test
from fmri_varme.analysis.loading import load_result
from fmri_varme.analysis.methods import COUPLING, PUBLISHED, REGISTRY, ROBUST
from fmri_varme.errors import InputError
from fmri_varme.report import group_words
from fmri_varme.workflow.config import config_text
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import Destination, read_summary, summaries_of
from fmri_varme.workflow.provenance import Origin, record_in
from fmri_varme.workflow.settings import COMMAND_KEYS, GROUP, Settings, keys_of

_SHOWN_ROWS = 8
_TESTS = (ROBUST.name, COUPLING.name)


def main(
    console: Console, command: str, *, results: list[Path], output: Path, settings: Settings
) -> int:
    """Test the folders that the user named."""
    request = {"results": tuple(path.absolute() for path in results), "paired": settings.paired}
    origin = origin_of(settings, request, summaries_of([*results, *settings.paired], output))
    keys = [key for key in COMMAND_KEYS["group"] if key != "method" or settings.method in _TESTS]
    destination = Destination(
        output,
        origin,
        command,
        settings.report,
        settings.overwrite,
        config=config_text(settings, keys),
    )
    update(console, destination, results, settings)
    return 0


def origin_of(settings: Settings, request: dict[str, Any], summaries: Sequence[Path]) -> Origin:
    """What a group is made from. Only a test of the coupling names its method, asked for or not."""
    if settings.method == PUBLISHED.name:
        raise InputError(
            "The published method has no group test. Give --method robust or coupling, or none."
        )
    origin = Origin.of(settings, keys_of(GROUP, without=["paired"]), request, summaries)
    coupled = settings.method == COUPLING.name
    if settings.method not in _TESTS:
        coupled = not all(map(_has_lagged_test, summaries))
    return replace(origin, options=origin.options | ({"method": COUPLING.name} if coupled else {}))


def _has_lagged_test(path: Path) -> bool:
    summary = read_summary(path.parent) or {}
    return any(method.ordered and name in summary for name, method in REGISTRY.items())


def update(
    console: Console, destination: Destination, results: Sequence[Path], settings: Settings
) -> None:
    """Bring a group's folder up to date, and print its findings."""
    destination = replace(destination, kind=GroupResult.kind)
    earlier = record_in(read_summary(destination.folder))
    with console.working() as tell:

        def compute() -> GroupResult:
            if earlier and destination.origin.supersedes(earlier):
                console.note(f"{destination.folder} is from before the second pass: made again.")
            tell(f"Reading and testing {len(results)} results")
            return group_test(results, **_arguments(settings))

        state, summary = destination.update(compute, tell)
    result = load_result(destination.folder)
    if isinstance(result, GroupResult):
        if settings.paired:
            console.say("Each difference is a RESULT minus the same subject's in --paired.")
        _show_design(console, result)
        _show_findings(console, result)
    destination.announce(console, state, summary)


def _arguments(settings: Settings) -> dict[str, Any]:
    """What the user chose. The rest is left to `group_test`."""
    chosen = settings.given([*keys_of(GROUP, without=["second_pass"]), "fdr"])
    if settings.method in _TESTS:
        chosen["method"] = settings.method
    return chosen if settings.second_pass else chosen | {"second_pass": False}


def _show_design(console: Console, result: GroupResult) -> None:
    matrix = group_words.design_matrix(result)
    if matrix is None:
        return
    console.say(group_words.matching(result))
    for name, words in result.coding.items():
        console.say(f"  {name}: {words}")
    shown = matrix.drop(columns=group_words.TABLE_COLUMNS, errors="ignore")[:_SHOWN_ROWS]
    console.say(f"Design matrix, {len(shown)} of {len(matrix)} rows (* is tested):")
    rows = shown.map(lambda value: f"{value:.3g}" if isinstance(value, float) else value)
    console.table([list(shown), *rows.to_numpy().tolist()])


def _show_findings(console: Console, result: GroupResult) -> None:
    network = result.network()
    found = network.summary()
    more = {"n_directed": "with a direction", "n_beyond_delays": "beyond delays"}
    if not is_mean(result):
        del more["n_directed"]
    console.say(
        f"{sample(result)}, {result.effect}: {network.n_significant} of "
        f"{network.n_tested} {network.noun}s at {network.description.partition(', ')[2]}; "
        f"global p {found['global_p']:.2g}"
        + "".join(f"; {found[key]} {words}" for key, words in more.items() if key in found)
    )
    for line in (
        INDIRECT * bool(found.get("n_beyond_delays")),
        group_words.modules(result),
        group_words.delays(result),
        group_words.motion(result),
    ):
        if line:
            console.say(line)
