"""What the data support, in plain words: how a report opens, and what a result prints."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmri_varme.analysis.methods import COUPLING, REGISTRY, Method
from fmri_varme.analysis.network import Network, found_blocks
from fmri_varme.analysis.records import MethodRecord, ReferenceRecord, SubjectSummary
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.coupling.constants import MIN_REMOVED
from fmri_varme.display import counted, joined, shortened
from fmri_varme.errors import Notice

_NAMED = 3  # findings that a sentence names
_UNUSUAL = 95  # the percentile
_POOLED = {"difference": "the difference", "group": "the effect"}
INDIRECT = (
    "These edges were not checked against the coupling, so one can pass without being direct: in "
    "synthetic BOLD up to 79% of such edges were false. Test the group again, with its series."
)
_NO_PROOF = "That does not show that there are none."


class Answer(NamedTuple):
    """One finding: a short sentence, and those that bear it out."""

    lead: str
    text: str


UNTESTED_PAIRS = Answer(
    "Direct connections were not tested here.",
    "For pairs and their arrows, test with --method coupling.",
)


def tally(network: Network, verb: str = "") -> str:
    """As in "3 of 45 pairs differ at FDR 0.05", with the caveat if there is one."""
    found = f"{network.n_significant:,} of {counted(network.n_tested, network.noun)}"
    text = _sentences(found, verb, f"at {network.level}")
    return f"{text} ({network.caveat})" if network.caveat else text


def not_tested(method: str, cause: Exception) -> Notice:
    """The warning that a method could not be added to the default one."""
    return Notice("method_not_tested", f"The {method} was not tested. {cause}", skipped=method)


def of_links(network: Network, record: MethodRecord, who: str = "") -> list[Answer]:
    """Which regions a method links within a frame, and which links have a direction.

    `who` names a group, whose mean was tested.
    """
    method, found = _method(network), network.n_significant
    test = "the test of the mean" if who else f"the {method.name} test"
    text = (
        f"{who or _among(network)}, {test} finds {_edges(network)} of {network.n_tested:,}, at "
        f"{_level(network)}."
    )
    if not found:
        lead = f"No two regions are shown to be {method.relation}."
        return [Answer(lead, _sentences(text, _NO_PROOF, _module_pairs(network)))]
    clearest = _clearest(network, network.found, network.test.z, _estimate_name(network))
    text = _sentences(text, clearest, _module_pairs(network))
    if record.noise_removed is not None and record.noise_removed < MIN_REMOVED:
        text += " Measurement noise was left in, so some pairs may be indirect."
    lead = f"{counted(found, 'pair')} of regions {_verb(found, 'is', 'are')} {method.relation}."
    return [Answer(lead, text), *_direction(network, record.skew_failure)]


def of_lags(tests: Sequence[Network]) -> Answer:
    """Which lagged edges outlast the haemodynamic check, by one subject's tests."""
    counts = joined([f"the {n.method} test finds {_edges(n)}" for n in tests])
    answer = _outlasting(tests, f"From one frame to a later one, {counts}, at {_level(tests[0])}.")
    credits = [REGISTRY[network.method].origin for network in tests]
    return answer._replace(text=_sentences(answer.text, *map(_module_pairs, tests), *credits))


def of_effect(network: Network, who: str, effect: str) -> Answer:
    """Where a group shows an effect, other than in its mean coupling."""
    text = (
        f"{who}, the test of {effect} finds {_edges(network)} of {network.n_tested:,}, at "
        f"{_level(network)}."
    )
    if network.lead_z is not None:
        answer = _outlasting([network], text)
        caution = ""
        if network.beyond_delays().n_significant:
            caution = (
                INDIRECT
                if network.coupling_sign is None
                else "Each joins two regions that are directly coupled, with its sign."
            )
        return answer._replace(text=_sentences(answer.text, caution, _module_pairs(network)))
    found = network.n_significant
    finding = _method(network).finding
    subject = counted(found, finding) if found else f"No single {finding}"
    lead = f"{subject} {_verb(found, 'shows', 'show')} the effect."
    direct = ""
    if found and network.coupling_sign is not None and _method(network) is not COUPLING:
        count = int(np.sum(network.found & (network.coupling_sign != 0)))
        direct = (
            f"Of the {found:,}, {count:,} {_verb(count, 'joins', 'join')} directly coupled regions."
        )
    return Answer(lead, _sentences(text, *_details(network, "effect"), direct))


def of_difference(network: Network, labels: Sequence[str]) -> Answer:
    """Where two scans differ."""
    method, found = _method(network), network.n_significant
    first, second = (shortened(label, 60) for label in labels)
    verb = _verb(found, "differs", "differ")
    text = _sentences(
        f"The test covers {counted(network.n_tested, network.noun)}, at {_level(network)}.",
        *_details(network, "difference"),
        f"A positive difference means a larger {method.estimate_name} in {first}.",
    )
    return Answer(f"{_number(found, method.finding)} {verb} between {first} and {second}.", text)


def of_delays(network: Network, verbs: tuple[str, str]) -> list[Answer]:
    """Whose delay differs between two scans or shows a group's effect, if that was tested."""
    regions = network.regions
    if "delay_significant" not in regions or not (tested := regions["delay_z"].notna().sum()):
        return []
    found = np.flatnonzero(regions["delay_significant"].eq(True))
    z, seconds = (regions[name].to_numpy(dtype=float) for name in ("delay_z", "delay"))
    best = found[np.argsort(-np.abs(z[found]), kind="stable")[:_NAMED]]
    named = [_regions(network, [n], "", f"{seconds[n]:.2f} s") for n in best]
    text = f"The test covers {counted(tested, 'region')}, at an FDR of {network.test.fdr:g}."
    lead = f"{_number(len(found), 'regional delay')} {_verb(len(found), *verbs)}."
    return [Answer(lead, _sentences(text, _listed(named, len(found))))]


def of_reference(record: ReferenceRecord, table: pd.DataFrame, labels: Sequence[str]) -> Answer:
    """How one scan, or the difference of two with these `labels`, ranks in the reference cohort."""
    rank = f"{table['percentile'][0]:.0f}%"
    cohort = f"the reference's {record.n_subjects:,} people"
    lead = f"This network is further from the typical one than those of {rank} of {cohort}."
    if labels:
        lead = f"{joined(list(labels))} differ more than {rank} of pairs of {cohort} do."
    blocks = table[1:].dropna(subset="percentile")
    beyond = blocks[blocks["percentile"] > _UNUSUAL].sort_values("distance", ascending=False)
    ends = zip(beyond["module_a"][:_NAMED], beyond["module_b"], strict=False)
    named = [f"within {a}" if a == b else f"{a} with {b}" for a, b in ends]
    text = "That is by their correlations, in scans of this length."
    if len(blocks):
        text += (
            f" Module pairs beyond the {_UNUSUAL}th percentile: {len(beyond):,} of "
            f"{len(blocks):,}, where chance gives {100 - _UNUSUAL}%."
        )
    return Answer(lead, _sentences(text, _listed(named, len(beyond))))


def of_side(label: str, summary: SubjectSummary, lagged: Sequence[str]) -> list[str]:
    """A sentence on what one side of a comparison holds alone, if it has a coupling."""
    if not (coupling := summary.counts.get(COUPLING.name)):
        return []
    parts = [
        f"{counted(coupling.n_significant, 'directly connected pair')}, "
        f"{coupling.n_directed or 0:,} with a direction"
    ]
    beyond = {name: summary.counts[name].n_beyond_delays for name in lagged}
    if any(beyond.values()):
        shares = joined([f"{count:,} of the {name} test's" for name, count in beyond.items()])
        parts.append(f"{shares} edges outlast the haemodynamic check")
    elif 0 in beyond.values():
        parts.append("none of its lagged edges outlasts the haemodynamic check")
    return [f"{shortened(label, 60)} has {'; '.join(parts)}."]


def _direction(network: Network, skew_failure: str | None) -> list[Answer]:
    z, count = getattr(network.test, "direction_z", None), int(network.arrows.sum())
    if z is None:
        return []
    rest = network.n_significant - count
    skew = f"Skew was no clue, because {skew_failure}." if skew_failure else ""
    if not count:
        text = "These data do not say which end of a pair drives the other."
        return [Answer("No connection is shown to have a direction.", _sentences(text, skew))]
    undecided = f"{counted(rest, 'other')} {_verb(rest, 'is', 'are')} undecided." if rest else ""
    text = _sentences(_clearest(network, network.arrows, z), undecided, skew)
    return [
        Answer(f"{counted(count, 'connection')} {_verb(count, 'has', 'have')} a direction.", text)
    ]


def _outlasting(tests: Sequence[Network], counts: str) -> Answer:
    """The lagged edges that regional delays do not explain, after a sentence of `counts`."""
    significant = np.any([test.found for test in tests], axis=0)
    own = int(significant.trace())
    found = int(significant.sum()) - own
    if own:
        counts += f" They include {counted(own, 'edge')} from a region to itself."
    if tests[0].lead_z is None:
        lead = "The lagged edges were not checked against haemodynamics."
        remedy = "add_coupling adds the check to an older result."
        return Answer(lead, _sentences(counts, remedy))
    passed = [test.beyond_delays() for test in tests]
    either = np.any([test.found for test in passed], axis=0)
    total = int(either.sum())
    verb = _verb(total, "outlasts", "outlast")
    lead = f"{_number(total, 'lagged edge')} {verb} the haemodynamic check."
    if not total:
        them = "the rest" if own else "it" if found == 1 else "them all"
        paths = "" if tests[0].coupling_sign is None else ", or paths through other regions,"
        why = f"Regional delays in the blood response{paths} could explain {them}."
        if not found:
            why = "" if own else _NO_PROOF
        return Answer(lead, _sentences(counts, why))
    shares = joined([f"{n.n_significant:,} of the {n.method} test's" for n in passed])
    text = _sentences(
        counts,
        f"Once each region's delay is removed, the source still leads in {shares} edges.",
        _clearest(tests[0], either, np.fmax.reduce([np.abs(n.test.z) for n in tests])),
    )
    return Answer(lead, text)


def _details(network: Network, estimate: str) -> list[str]:
    """The clearest findings and module pairs of a difference or an effect."""
    if not network.n_significant:
        return [_NO_PROOF, _module_pairs(network)]
    unchecked = "These edges have no check against haemodynamics." if _is_lagged(network) else ""
    if network.caveat:
        unchecked += f" Their {network.caveat}."
    clearest = _clearest(network, network.found, network.test.z, estimate)
    return [clearest, unchecked, _module_pairs(network)]


def _clearest(network: Network, found: Bools, z: Floats, estimate: str = "") -> str:
    """Name the entries of `found` with the largest |z|, with their `estimate` if it is named."""
    target, source = np.nonzero(found)
    best = np.argsort(-np.abs(z[target, source]), kind="stable")[:_NAMED]
    named, arrows = list[str](), network.arrows | network.test.ordered
    for row, column in zip(target[best], source[best], strict=True):
        link, ends = (" → ", [column, row]) if arrows[row, column] else (" with ", [row, column])
        size = f"{network.test.estimate[row, column]:.2f}" if estimate else ""
        named.append(_regions(network, ends, link, size if named else _sentences(estimate, size)))
    return _listed(named, len(target))


def _listed(named: Sequence[str], total: int) -> str:
    if not named:
        return ""
    start = "The clearest" if total > len(named) else "They" if total > 1 else "It"
    return f"{start} {_verb(total, 'is', 'are')} {joined(list(named))}."


def _module_pairs(network: Network) -> str:
    """The module pairs that the pooled test finds, if it finds any."""
    if network.pooled is None or len(network.module_names) < 2:
        return ""
    ordered, titles = network.test.ordered, network.module_titles
    target, source = found_blocks(network.pooled, network.test)
    if not len(target):
        return ""
    link = "→" if ordered else "with"
    best = np.c_[source, target][:_NAMED]
    ends = [(shortened(titles[a], 40), shortened(titles[b], 40)) for a, b in best]
    named = [f"within {a}" if a == b else f"{a} {link} {b}" for a, b in ends]
    total = counted(len(target), "module pair")
    start = "Pooled by module, " + _POOLED.get(network.method, "lagged prediction")
    start += f" shows in {total}"
    if _is_lagged(network):
        start += ", with no check against haemodynamics"
    elif network.method not in _POOLED:
        start = f"Connections are denser than chance in {total}"
    if len(target) > len(named):
        start += ", most clearly"
    return f"{start}: {'; '.join(named)}."


def _regions(network: Network, numbers: Sequence[int], link: str, size: str) -> str:
    """As in "ROI1 → ROI2 (visual → salience; 0.31)"."""
    names = link.join(shortened(network.regions["name"].iloc[n], 40) for n in numbers)
    titles = (shortened(network.module_titles[network.module_index[n]], 32) for n in numbers)
    modules = link.join(dict.fromkeys(titles)) if len(network.module_names) > 1 else ""
    aside = "; ".join(filter(None, [modules, size]))
    return f"{names} ({aside})" if aside else names


def _method(network: Network) -> Method:
    return REGISTRY[network.test.method]


def _is_lagged(network: Network) -> bool:
    return _method(network).lagged


def _estimate_name(network: Network) -> str:
    method = _method(network)
    of_group = method.group_estimate_name if network.method == "group" else ""
    return of_group or method.estimate_name


def _among(network: Network) -> str:
    return f"Among {counted(int(network.regions['used'].sum()), 'usable region')}"


def _level(network: Network) -> str:
    rate = "family-wise error" if network.family_wise else "false discovery rate (FDR)"
    return f"a {rate} of {network.test.fdr:g}"


def _edges(network: Network) -> str:
    return counted(network.n_significant, "directed edge" if network.test.ordered else "pair")


def _number(count: int, noun: str) -> str:
    return counted(count, noun) if count else f"No {noun}"


def _verb(count: int, one: str, several: str) -> str:
    return several if count > 1 else one


def _sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
