"""``compare``: two subjects or conditions, side by side."""

from pathlib import Path

from fmri_varme._version import __version__
from fmri_varme.analysis.comparison import SCOPE, Comparison, compare
from fmri_varme.analysis.loading import load_result
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import Destination, summaries_of
from fmri_varme.workflow.origin import Origin


def main(
    console: Console,
    command: str,
    *,
    results: list[Path],
    output: Path,
    fdr: float | None = None,
    labels: list[str] | None = None,
    report: bool = True,
    overwrite: bool = False,
) -> int:
    """Compare, and print the paper's table and the test of the difference."""
    summaries = summaries_of(results, output)
    request = {"results": [str(path.parent.resolve()) for path in summaries]}
    origin = Origin({"labels": labels, "version": __version__}, request, tuple(summaries), fdr)
    destination = Destination(output, origin, command, report, overwrite)
    with console.working() as tell:

        def compute() -> Comparison:
            tell("Testing the difference")
            names = (labels[0], labels[1]) if labels else None
            return compare(results[0], results[1], fdr=fdr, labels=names)

        state, summary = destination.update(compute, tell)
    _describe(console, load_result(output))
    destination.announce(console, state, summary)
    return 0


def _describe(console: Console, comparison: Comparison) -> None:
    for method in comparison.side_tests:
        counts = comparison.counts(method)[["module", "n_first", "n_second", "n_tested"]]
        console.say(f"Edges within each module ({comparison.sides(method)[0].description})")
        console.table([("module", *comparison.labels, "of"), *counts.to_numpy().tolist()])
        console.say()
    network, pairs = comparison.network(), comparison.modules()
    pairs = pairs[pairs["pooled_significant"]]
    console.say(
        f"{network.label}: {network.test.significant.sum()} of {network.test.tested.sum()} edges "
        f"and {len(pairs)} module pair(s) differ ({network.description})."
    )
    console.say(SCOPE)
