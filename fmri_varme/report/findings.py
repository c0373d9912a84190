"""A report's opening: what was found, and how far to trust it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from fmri_varme.analysis.comparison import SCOPE, Comparison
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.methods import PUBLISHED, REGISTRY
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.plotting.drawing import links, panels
from fmri_varme.plotting.drawing.style import counted, shortened
from fmri_varme.report.blocks import Block, Card, Cards, Sections, Text, p_text

FINDINGS, TRUST = "Findings", "How far to trust them"
_POOLED = "Our own extension: pools weak evidence across all edges between two modules"
_MEANING = Text(
    "It says that the source's signal helps to predict the target's later signal, beyond its own "
    "past and its other evident sources. Haemodynamic delays differ between regions and can "
    "mimic, hide or reverse a lag, so direction is less certain than connection. Task responses, "
    "motion and unmeasured regions can drive both ends.",
    "An edge is lagged prediction in BOLD, not proof of neural influence.",
)
_ASSUMPTION = (
    "The test assumes that regions have independent noise of one size. In real fMRI they "
    "fluctuate together, and it can report that as edges."
)
# The warnings that `_published_trust` gives at more length.
_EXPLAINED = re.compile(r"The published test (finds \d+ edges here|used its fall-back)")
_MOST_WARNINGS = 30


def of_subject(result: ConnectivityResult) -> Sections:
    """The opening for one analysis."""
    # Pairs come first: a scan holds far more evidence about them than about lagged edges.
    names = sorted(result.all_tests, key=lambda name: REGISTRY[name].ordered)
    shown, summary = [result.network(name) for name in names], result.summary()
    kinds = [list(alike) for _, alike in groupby(shown, lambda network: network.noun)]
    first, *others = map(_counts, kinds)
    used = counted(int(result.regions["used"].sum()), "usable region")
    lead = f"Among {used}, at a false discovery rate (FDR) of {result.fdr:g}, {first}"
    lead += "".join(f" From one frame to a later one, {counts}" for counts in others)
    blocks: list[Block] = [Text(lead, tone="lead")]
    trust: list[Block] = []
    for alike in kinds:
        cards = [_method_card(network, summary) for network in alike]
        blocks.append(Cards(cards + [card for network in alike for card in _pooled_card(network)]))
        if alike[0].test.ordered:
            trust += _published_trust(summary, "")
            trust += _caveats([network.method for network in alike])
        trust += _meaning(alike[0])
    return {FINDINGS: blocks, TRUST: [*trust, *_warnings(result.warnings)]}


def of_comparison(result: Comparison) -> Sections:
    """The opening for two scans."""
    network, sides = result.network(), result.details.get("sides", [{}, {}])
    first, second = (shortened(label, 60) for label in result.labels)
    found, noun, ordered = network.n_significant, network.noun, network.test.ordered
    estimate = "coefficient" if ordered else "partial correlation"
    lead = (
        f"At a false discovery rate (FDR) of {network.test.fdr:g}, {counted(found, noun)} "
        f"{'differs' if found == 1 else 'differ'} between {first} and {second}. A positive "
        f"difference means a larger {estimate} in {first}."
    )
    estimates = "robust estimates" if ordered else f"{estimate}s"
    credit = f"Our own extension: the difference of {estimates}, with Benjamini-Hochberg"
    blocks: list[Block] = [
        Text(lead, tone="lead"),
        Cards(
            [_card(f"{noun.capitalize()}s that differ", credit, network), *_pooled_card(network)]
        ),
    ]
    for method in result.side_tests:
        cards = [
            _method_card(side, summary, f": {shortened(side.label, 60)}")
            for side, summary in zip(result.sides(method), sides, strict=True)
        ]
        blocks.append(Cards(cards))
    scope, _, detail = SCOPE.partition(". ")
    trust: list[Block] = [Text(f"{detail} For a claim about people, test a group.", f"{scope}.")]
    for label, summary in zip((first, second), sides, strict=True):
        trust += _published_trust(summary, f"{label}: ") if ordered else []
    return {FINDINGS: blocks, TRUST: [*trust, *_meaning(network), *_warnings(result.warnings)]}


def of_group(result: GroupResult) -> Sections:
    """The opening for a group."""
    network = result.network()
    lead = (
        f"Across {counted(len(result.subjects), 'subject')}, the test of {result.effect} finds "
        f"{_edges(network)} ({network.description})."
    )
    estimates = "robust estimates" if network.test.ordered else "partial correlations"
    credit = f"Our own extension: random effects on each subject's {estimates}"
    conditional = Text(
        "Each subject's estimates allow for the sources that were evident in that subject alone. "
        "A weak effect shared by all subjects can therefore also show at neighbours that are "
        "correlated with its true source.",
        "Group edges are conditional only on each subject's evident sources.",
    )
    trust: list[Block] = [conditional] if network.test.ordered else []
    if not result.details.get("settings", {}).get("families"):
        text = "If some are relatives, as in the HCP, name their families in the group test."
        trust.append(Text(text, "Subjects were taken to be independent."))
    cards = [_card("Group test", credit, network), *_pooled_card(network)]
    return {
        FINDINGS: [Text(lead, tone="lead"), Cards(cards)],
        TRUST: [*trust, *_meaning(network), *_warnings(result.warnings)],
    }


def _edges(network: Network) -> str:
    noun = "directed edge" if network.test.ordered else "pair"
    return counted(network.n_significant, noun)


def _counts(alike: Sequence[Network]) -> str:
    """The end of a sentence on what the tests of one kind find."""
    text = " and ".join(f"the {network.method} test finds {_edges(network)}" for network in alike)
    if len(alike) != 2:
        return f"{text}."
    both = links.once(alike[0]) & alike[1].test.significant
    return f"{text}. They have {both.sum():,} in common."


def _caveats(names: Sequence[str]) -> list[Block]:
    return [Text(*caveat[::-1]) for name in names if (caveat := REGISTRY[name].caveat)]


def _meaning(network: Network) -> list[Block]:
    """What an edge, or a pair, does and does not show."""
    if network.test.ordered:
        return [_MEANING]
    return _caveats([name for name, method in REGISTRY.items() if not method.ordered])


def _method_card(network: Network, summary: dict[str, Any], whose: str = "") -> Card:
    method, checks = REGISTRY[network.method], summary.get("diagnostics", {})
    card = _card(method.title + whose, method.credit, network, checks.get("edges_in_noise") or ())
    return replace(card, lines=[*card.lines, *method.facts(summary)])


def _card(title: str, credit: str, network: Network, in_noise: Sequence[int] = ()) -> Card:
    test, z = network.test, network.test.z[links.once(network)]
    lines = [f"of {network.n_tested:,} tested, at {network.description.partition(', ')[2]}"]
    if network.method == PUBLISHED.name and in_noise:
        lines.append(f"{_span(in_noise)} in synthetic series with this noise and no edges")
    if z.any():
        lines.append(f"{(z > 0).sum():,} positive and {(z < 0).sum():,} negative")
    if not test.ordered and network.arrows.any():
        lines.append(f"{network.arrows.sum():,} with a direction")
    if test.tested.diagonal().any():
        lines.append(f"{test.significant.trace():,} of them from a region to itself")
    if z.any() and panels.has_modules(network):
        within, between = (
            f"{row.n_significant:,} {row.Index} modules"
            + (f" ({100 * row.density:.2g}%)" if 0 < row.density < 0.995 else "")
            for row in network.within_between().itertuples()
        )
        lines.append(f"{within}, {between}")
    lines.append(f"global test: {p_text(test.global_p)}")
    return Card(title, credit, counted(network.n_significant, network.noun), lines)


def _pooled_card(network: Network) -> list[Card]:
    pooled = network.pooled
    if pooled is None or not panels.has_modules(network):
        return []
    ordered, tested = network.test.ordered, np.isfinite(pooled.p)
    tested = tested if ordered else np.tril(tested)
    target, source = np.nonzero(pooled.significant(network.test.fdr) & tested)
    names = [shortened(name, 24) for name in network.module_names]
    level = network.description.partition(", ")[2]
    lines = [f"of {tested.sum():,} tested, at {level}"]
    # Permutation p-values tie at their floor.
    if best := np.lexsort((-np.abs(pooled.z[target, source]), pooled.p[target, source]))[
        :4
    ].tolist():
        sign, key = ("→", " (source → target)") if ordered else ("and", "")
        ends = [(names[source[n]], names[target[n]]) for n in best]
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
        span = "from one module to another" if ordered else "per module pair"
        credit = f"Our own extension: each subject's mean estimate {span}"
    return [Card(title, credit, counted(len(target), "module pair"), lines)]


def _span(counts: Sequence[int]) -> str:
    low, high = min(counts), max(counts)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _published_trust(summary: dict[str, Any], whose: str) -> list[Block]:
    """What the published test's count is worth, from one analysis's summary."""
    if PUBLISHED.name not in summary:
        return []
    published, verdict = summary[PUBLISHED.name], _noise_verdict(summary)
    blocks: list[Block] = [replace(verdict, lead=whose + verdict.lead)]
    if published["n_significant"] and published["fallback_threshold"]:
        text = (
            f"No threshold met the FDR, so it took |z| > {published['threshold']:.2f}, as the "
            "paper prescribes. That does not control the FDR: its edges may be chance."
        )
        lead = f"{whose}The published test used its fall-back threshold."
        blocks.append(Text(text, lead, "caution"))
    return blocks


def _noise_verdict(summary: dict[str, Any]) -> Text:
    checks = summary["diagnostics"]
    found, in_noise = checks["edges_in_data"], checks["edges_in_noise"]
    if not in_noise:
        text = f"{_ASSUMPTION} Analyse with diagnostics on to see how many."
        return Text(text, "The published test was not checked on noise alone.", "caution")
    evidence = (
        f"It finds {counted(found, 'edge')} between regions in the data, and {_span(in_noise)} "
        f"in each of {len(in_noise)} synthetic series with this subject's own noise and no edges."
    )
    if checks["published_fdr_fails"]:
        text = f"{evidence} {_ASSUMPTION} Rely on the robust test."
        return Text(text, "The published test's FDR does not hold on these data.", "caution")
    extent = "more" if found > max(in_noise) else "no more"
    text = f"{evidence} This is a rough check, not a guarantee of its FDR."
    return Text(text, f"The published test finds {extent} edges than noise alone gives it.")


def _warnings(warnings: Sequence[str]) -> list[Block]:
    warnings = [text for text in warnings if not _EXPLAINED.search(text)]
    blocks: list[Block] = [
        Text(shortened(text, 1500), "Warning.", "caution") for text in warnings[:_MOST_WARNINGS]
    ]
    if rest := len(warnings[_MOST_WARNINGS:]):
        blocks.append(Text(f"{counted(rest, 'more warning')}: see summary.json.", tone="caution"))
    return blocks
