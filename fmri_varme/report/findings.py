"""A report's opening: what was found, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import replace

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult, is_mean, n_people
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.records import SubjectSummary
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.analysis.task.result import TaskContrast
from fmri_varme.display import counted, listing, shortened
from fmri_varme.errors import as_notice
from fmri_varme.plotting.drawing.links import is_oriented
from fmri_varme.report import group_words
from fmri_varme.report.blocks import Block, Sections, Text, span

FINDINGS, TRUST = "Findings", "How far to trust them"
_MEANING = Text(
    "It says that the source's signal helps to predict the target's later signal, beyond its own "
    "past and its other selected sources. Haemodynamic delays differ between regions and can "
    "mimic, hide or reverse a lag, so direction is less certain than connection. Task responses, "
    "motion and unmeasured regions can drive both ends.",
    "An edge is lagged prediction in BOLD, not proof of neural influence.",
)
_ARROWS = Text(
    "An arrow rests on the skew of the two signals, or on the lead that is left once regional "
    "delays are removed. Both clues were checked on simulations. A pair without an arrow is "
    "undecided, which does not make it mutual.",
    "Nobody has shown that arrows from resting BOLD are anatomically true.",
)
_BEYOND = Text(
    "Regional delays alone give lagged tests false edges, and more of them in longer scans. An "
    "edge is beyond delays if its source still leads once each region's delay is removed. A true "
    "edge can fail this check, an indirect one can pass it, and nobody has shown that arrows from "
    "resting BOLD are anatomically true.",
    "Of the lagged edges, report only those that are beyond delays.",
)
_LEAN = Text(
    "The table's direction z is the effect on how far a pair leans toward one direction. A pair "
    "can lean more toward one end and still run from the other. For arrows, test a group's mean.",
    "A difference or a slope has no arrows.",
)
_SHARED_DRIVE = Text(
    "In simulations of 40 subjects, a skewed signal that drove many regions gave arrows to pairs "
    "with no neural edge. One subject is too little data to show them, but a group is enough.",
    "A common drive can give a group arrows.",
    "caution",
)
_CONDITIONAL = Text(
    "Each subject's estimates allow for the sources that were selected in that subject alone. "
    "A weak effect shared by all subjects can therefore also show at neighbours that are "
    "correlated with its true source.",
    "Group edges are conditional only on each subject's own selected sources.",
)
_PEOPLE = Text(
    "Two scans also differ in motion, noise and state.", "For a claim about people, test a group."
)
_CONDITIONS = Text(
    "Conditions can also differ in motion, breathing and arousal, and one scan shows only large "
    "changes.",
    "For a claim about people, test a group of contrasts.",
)
_INDEPENDENT = Text(
    "If some are relatives, as in the HCP, name their families in the group test.",
    "Subjects were taken to be independent.",
)
_CAUSES = "Regional delays, and regions that fluctuate together, can pass for edges."
_EXPLAINED = ("fdr_fails", "fallback_threshold")  # the warnings that `_checks` gives at length
_MOST_WARNINGS = 30


def opening(result: Result) -> Sections:
    """The answers, and then the warnings, the checks and what each kind of finding means."""
    shown = [result.network(name) for name in result.methods]
    if isinstance(result, GroupResult):
        trust = [*_group_warnings(result), *_of_group(result, shown)]
    elif isinstance(result, Comparison):
        scope = _CONDITIONS if isinstance(result, TaskContrast) else _PEOPLE
        trust = [scope, *_of_comparison(result, shown), *_warnings(result.warnings)]
    else:
        assert isinstance(result, ConnectivityResult)
        checks = _checks(result.headlines, list(result.findings))
        trust = [*_warnings(result.warnings), *_of_pairs(shown), *checks]
        trust += [*_caveats(_lagged(shown)), *_of_edges(shown)]
    answers: list[Block] = [Text(text, lead, "answer") for lead, text in result.answers()]
    return {FINDINGS: answers, TRUST: trust}


def _of_comparison(result: Comparison, shown: Sequence[Network]) -> list[Block]:
    sides = [side for name in result.side_tests for side in result.sides(name)]
    blocks = _caveats([network for network in shown if network not in _lagged(shown)])
    if any(not side.test.ordered and side.arrows.any() for side in sides):
        blocks.append(_ARROWS)
    for label, summary in zip(result.labels, result.record.sides, strict=True):
        blocks += _checks(summary, list(result.side_tests), f"{shortened(label, 60)}: ")
    return blocks + _of_edges(shown)


def _of_group(result: GroupResult, shown: Sequence[Network]) -> list[Block]:
    blocks: list[Block] = [_motion(result)]
    if not result.record.settings.families:
        blocks.append(_INDEPENDENT)
    blocks += _of_pairs(shown)
    if _ARROWS in blocks:
        blocks.append(_SHARED_DRIVE)
    if not is_mean(result) and any(is_oriented(network) for network in shown):
        blocks.append(_LEAN)
    if not all(result.record.methods[n.test.method].second_pass for n in _lagged(shown)):
        blocks.append(_CONDITIONAL)
    return blocks + _of_edges(shown)


def _lagged(shown: Sequence[Network]) -> list[Network]:
    return [network for network in shown if REGISTRY[network.test.method].lagged]


def _caveats(shown: Sequence[Network]) -> list[Block]:
    caveats = (REGISTRY[network.test.method].caveat for network in shown)
    return [Text(*caveat[::-1]) for caveat in caveats if caveat]


def _of_pairs(shown: Sequence[Network]) -> list[Block]:
    """What a link within a frame does and does not show."""
    pairs = [network for network in shown if network not in _lagged(shown)]
    has_arrows = any(not network.test.ordered and network.arrows.any() for network in pairs)
    return [*_caveats(pairs), _ARROWS] if has_arrows else _caveats(pairs)


def _of_edges(shown: Sequence[Network]) -> list[Block]:
    """What a lagged edge does and does not show."""
    if not (lagged := _lagged(shown)):
        return []
    checked = any(network.lead_z is not None and network.n_significant for network in lagged)
    return [_MEANING, _BEYOND] if checked else [_MEANING]


def _checks(summary: SubjectSummary, names: Sequence[str], whose: str = "") -> list[Block]:
    """What each lagged test's count is worth, beside its count on series with no direction."""
    blocks: list[Block] = []
    for name in (name for name in names if REGISTRY[name].lagged and name in summary.counts):
        counts, verdict = summary.counts[name], _verdict(summary, name)
        blocks.append(replace(verdict, lead=whose + verdict.lead))
        if counts.n_significant and counts.fallback_threshold:
            text = (
                f"No threshold met the FDR, so it took |z| > {counts.threshold:.2f}, as the "
                "paper prescribes. That does not control the FDR: its edges may be chance."
            )
            lead = f"{whose}The {name} test used its fall-back threshold."
            blocks.append(Text(text, lead, "caution"))
    return blocks


def _verdict(summary: SubjectSummary, name: str) -> Text:
    counts = summary.counts[name]
    in_noise, found = counts.in_noise, counts.in_data
    if not in_noise:
        text = f"{_CAUSES} Analyse again with diagnostics on to see how many."
        return Text(text, f"The {name} test was not checked on noise alone.", "caution")
    kept = "spectra, correlation and delays" if summary.noise_keeps_delays else "noise"
    evidence = (
        f"It finds {counted(found or 0, 'edge')} between regions in the data, and {span(in_noise)} "
        f"in each of {len(in_noise)} synthetic series that have this subject's own {kept}, "
        "and no direction."
    )
    if not found:
        return Text(evidence, f"The {name} test finds no edge between regions.")
    if counts.fdr_fails:
        lead = f"The {name} test's FDR does not hold on these data."
        return Text(f"{evidence} {_CAUSES}", lead, "caution")
    # Counts vary by about their square root, so one or two edges against none show nothing.
    clear = found > max(in_noise) + 2 * (max(in_noise) + 1) ** 0.5
    extent = "more edges than noise alone gives it" if clear else "too few edges to tell from noise"
    text = f"{evidence} This is a rough check, not a guarantee of its FDR."
    return Text(text, f"The {name} test finds {extent}.")


def _motion(result: GroupResult) -> Text:
    if not (words := group_words.motion(result)):
        text = "It can pass for an effect. To check, name the design's column of it with --motion."
        return Text(text, "The findings were not checked against head motion.")
    if group_words.may_be_motion(result):
        return Text(words, "The findings may be due to motion.", "caution")
    return Text(words, "Motion.")


def _group_warnings(result: GroupResult) -> list[Block]:
    """The group's own, then its subjects', the commonest first. Nothing else explains them here."""
    notices = [as_notice(text) for text in result.warnings]
    leads = {str(notice): "Warning." for notice in notices if "carried" not in notice.values}
    kinds = [notice.values["carried"] for notice in notices if "carried" in notice.values]
    total = n_people(result)
    for kind in sorted(kinds, key=lambda kind: -len(kind["subjects"])):
        who = kind["subjects"]
        example = "" if kind["identical"] else f" The figures are those of {who[0]}."
        names = f" It concerns {listing(who)}." if len(who) < total else ""
        leads[kind["warning"] + example + names] = f"Warning in {len(who):,} of {total:,} subjects."
    return _cautions(leads)


def _warnings(warnings: Sequence[str]) -> list[Block]:
    unexplained = (text for text in warnings if as_notice(text).code not in _EXPLAINED)
    return _cautions(dict.fromkeys(unexplained, "Warning."))


def _cautions(leads: dict[str, str]) -> list[Block]:
    """A paragraph for each text, after its lead."""
    shown = list(leads.items())[:_MOST_WARNINGS]
    blocks: list[Block] = [Text(shortened(text, 1500), lead, "caution") for text, lead in shown]
    if rest := len(leads) - len(shown):
        blocks.append(Text(f"{counted(rest, 'more warning')}: see summary.json.", tone="caution"))
    return blocks
