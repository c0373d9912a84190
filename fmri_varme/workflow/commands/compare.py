"""``compare``: two subjects or conditions, side by side."""

from pathlib import Path

from fmri_varme._version import __version__
from fmri_varme.analysis.comparison import SCOPE, Comparison, compare
from fmri_varme.analysis.loading import load_result
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import Destination, summaries_of
from fmri_varme.workflow.provenance import Origin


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
    method: str | None = None,
) -> int:
    """Compare, and print the paper's table and the test of the difference."""
    summaries = summaries_of(results, output)
    request = {"results": [str(path.parent.resolve()) for path in summaries]}
    options = {"labels": labels, "version": __version__} | ({"method": method} if method else {})
    origin = Origin(options, request, tuple(summaries), fdr)
    destination = Destination(output, origin, command, report, overwrite, kind=Comparison.kind)
    with console.working() as tell:

        def compute() -> Comparison:
            tell("Testing the difference")
            names = (labels[0], labels[1]) if labels else None
            return compare(results[0], results[1], fdr=fdr, labels=names, method=method)

        state, summary = destination.update(compute, tell)
    _describe(console, load_result(output))
    destination.announce(console, state, summary)
    return 0


def _describe(console: Console, comparison: Comparison) -> None:
    for method in comparison.side_tests:
        counts = comparison.counts(method)[["module", "n_first", "n_second", "n_tested"]]
        side = comparison.sides(method)[0]
        console.say(f"{side.noun.title()}s within each module ({side.description})")
        console.table([("module", *comparison.labels, "of"), *counts.to_numpy().tolist()])
        console.say()
    network, pairs = comparison.network(), comparison.modules()
    pairs = pairs[pairs["pooled_significant"]]
    console.say(
        f"{network.label}: {network.n_significant} of {network.n_tested} {network.noun}s "
        f"and {len(pairs)} module pair(s) differ ({network.description})."
    )
    console.say(SCOPE)
