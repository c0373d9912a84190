"""``compare``: two subjects or conditions, side by side."""

from pathlib import Path
from typing import Any

from fmri_varme._version import __version__
from fmri_varme.analysis.comparison import SCOPE, Comparison, compare
from fmri_varme.analysis.loading import load_result
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.reference.reference import Reference
from fmri_varme.workflow.console import Console
from fmri_varme.workflow.destination import Destination, summaries_of
from fmri_varme.workflow.provenance import EVERY_METHOD, Origin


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
    reference: Path | None = None,
) -> int:
    """Compare, and print the tests of the difference and the paper's table."""
    summaries = summaries_of(results, output)
    request = {"results": [str(path.parent.resolve()) for path in summaries]}
    options: dict[str, Any] = {"labels": labels, "version": __version__}
    options |= {"method": method} if method else {EVERY_METHOD: True}
    cohort = Reference.load(reference) if reference else None
    options |= {"reference": cohort.checksum} if cohort else {}
    origin = Origin(options, request, tuple(summaries), fdr)
    destination = Destination(output, origin, command, report, overwrite, kind=Comparison.kind)
    with console.working() as tell:

        def compute() -> Comparison:
            tell("Testing the difference")
            names = (labels[0], labels[1]) if labels else None
            first, second = results
            return compare(first, second, fdr=fdr, labels=names, method=method, reference=cohort)

        state, summary = destination.update(compute, tell)
    _describe(console, load_result(output))
    destination.announce(console, state, summary)
    return 0


def _describe(console: Console, comparison: Comparison) -> None:
    for name in comparison.methods:
        network = comparison.network(name)
        found = f"{network.n_significant} of {network.n_tested} {network.noun}s"
        if network.pooled is not None:
            found += f" and {comparison.modules(name)['pooled_significant'].sum()} module pair(s)"
        console.say(f"{network.label}: {found} differ by the {name} test, at {network.level}.")
        if network.caveat:
            console.say(f"  Caution: its {network.caveat}.")
    if comparison.record.reference:
        console.say(" ".join(comparison.answers()[0]))
    console.say(SCOPE)
    for name in sorted(comparison.side_tests, key=lambda name: REGISTRY[name].lagged):
        counts = comparison.counts(name)[["module", "n_first", "n_second", "n_tested"]]
        side = comparison.sides(name)[0]
        console.say(f"\n{side.noun.title()}s within each module ({side.description})")
        console.table([("module", *comparison.labels, "of"), *counts.to_numpy().tolist()])
