"""The cards at the head of each test's section, with its counts."""

from collections.abc import Sequence

import numpy as np

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult, is_mean
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.network import Network, found_blocks
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.records import SubjectSummary
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.display import counted, shortened
from fmri_varme.plotting.drawing import links, panels
from fmri_varme.report.blocks import Card, Cards, p_text, span

_POOLED = "Our own extension: pools weak evidence across all edges between two modules"


def of_test(result: Result, network: Network) -> Cards:
    """One of a result's tests, and its test per module pair."""
    method = REGISTRY[network.test.method]
    if isinstance(result, GroupResult):
        values = method.group_estimate_name or method.estimate_name
        credit = f"Random effects on each subject's {values}, by the {method.name} method"
        card = _card("Group test", credit, network, _counts(network, arrows=is_mean(result)))
    elif isinstance(result, Comparison):
        credit = f"The difference in each {method.estimate_name}, by the {method.name} method"
        card = _card(f"{network.noun.capitalize()}s that differ", credit, network, _counts(network))
    else:
        assert isinstance(result, ConnectivityResult)
        card = _of_subject(network, result.headlines)
    return Cards([card, *_pooled_card(network)])


def of_sides(result: Comparison, method: str) -> Cards:
    """Each side's own test."""
    sides = zip(result.sides(method), result.record.sides, strict=True)
    return Cards([_of_subject(side, own, f": {shortened(side.label, 60)}") for side, own in sides])


def _of_subject(network: Network, summary: SubjectSummary, whose: str = "") -> Card:
    method = REGISTRY[network.method]
    record, counts = summary.method(method.name), summary.counts.get(method.name)
    lines = _counts(network)
    if record.skew_failure:
        lines.append(f"skew was no clue: {record.skew_failure}")
    if counts and counts.in_noise:
        lines.append(f"{span(counts.in_noise)} in synthetic series with no direction")
    return _card(method.title + whose, method.credit, network, lines, method.facts(record))


def _counts(network: Network, *, arrows: bool = True) -> list[str]:
    """How many were tested, and how many of the findings pass a further check."""
    lines = [f"of {network.n_tested:,} tested, at {network.level}"]
    if not network.n_significant:
        return lines
    if network.lead_z is not None:
        lines.append(f"{network.beyond_delays().n_significant:,} beyond regional delays")
    is_oriented = links.is_oriented(network) or network.arrows.any()
    if arrows and not network.test.ordered and is_oriented:
        lines.append(f"{network.arrows.sum():,} with a direction")
    return lines


def _card(
    title: str, credit: str, network: Network, lines: list[str], facts: Sequence[str] = ()
) -> Card:
    test = network.test
    z = test.z[network.found]
    if z.any() and links.is_signed(network):
        lines.append(f"{(z > 0).sum():,} positive and {(z < 0).sum():,} negative")
    if test.tested.diagonal().any():
        lines.append(f"{test.significant.trace():,} of them from a region to itself")
    if z.any() and panels.has_modules(network):
        within, between = (
            f"{row.n_significant:,} {row.Index} modules"
            + (f" ({100 * row.density:.2g}%)" if 0 < row.density < 0.995 else "")
            for row in network.within_between().itertuples()
        )
        lines.append(f"{within}, {between}")
    lines.append(f"global test, by the clearest {network.noun} alone: {p_text(test.global_p)}")
    return Card(title, credit, counted(network.n_significant, network.noun), [*lines, *facts])


def _pooled_card(network: Network) -> list[Card]:
    pooled = network.pooled
    if pooled is None or not panels.has_modules(network):
        return []
    ordered, tested = network.test.ordered, np.isfinite(pooled.p)
    tested = tested if ordered else np.tril(tested)
    target, source = found_blocks(pooled, network.test)
    names = [shortened(name, 24) for name in network.module_names]
    lines = [f"of {tested.sum():,} tested, at {network.level}"]
    if len(target):
        sign, key = ("→", " (source → target)") if ordered else ("and", "")
        ends = [(names[a], names[b]) for a, b in np.c_[source, target][:4]]
        pairs = [
            f"{a}\xa0{sign}\xa0{b}" if ordered or a != b else f"within\xa0{a}" for a, b in ends
        ]
        lines.append(f"clearest{key}: {', '.join(pairs)}")
    title, credit = "Pooled module test", _POOLED
    if richer := links.enrichment(network):
        title = f"Module pairs {richer}"
        credit = "Our own extension: counts of pairs, weaker ones too, against random module labels"
        if within := int(np.sum(target == source)):
            lines.insert(1, f"{within:,} of them within a module")
    elif network.method == "group":
        extent = "from one module to another" if ordered else "per module pair"
        credit = f"Our own extension: each subject's mean estimate {extent}"
    return [Card(title, credit, counted(len(target), "module pair"), lines)]
