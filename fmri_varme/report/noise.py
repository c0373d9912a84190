"""What a report says of the lagged tests' counts on series that have no direction."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.subject.noise_check import NoiseCheck
from fmri_varme.plotting.drawing.style import counted
from fmri_varme.report.blocks import Block, Text

Summary = dict[str, Any]

# The warnings that `trust` gives at more length.
EXPLAINED = re.compile(r"The \w+ test (finds [\d,]+ edges? here|used its fall-back)")
_CAUSES = "Regional delays, and regions that fluctuate together, can pass for edges."


def check_of(summary: Summary, method: str) -> NoiseCheck:
    """One test's check, from an analysis's summary. It is empty if there was none."""
    checks, prefix = summary.get("diagnostics", {}), REGISTRY[method].prefix
    return NoiseCheck(
        checks.get(f"{prefix}edges_in_noise") or [],
        checks.get(f"{prefix}edges_in_data"),
        checks.get(f"{method}_fdr_fails"),
    )


def span(counts: Sequence[int]) -> str:
    """As in "3 to 8"."""
    low, high = min(counts), max(counts)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def trust(summary: Summary, whose: str) -> list[Block]:
    """What each lagged test's count is worth, from one analysis's summary."""
    blocks: list[Block] = []
    for name in _lagged(summary):
        own, verdict = summary[name], _verdict(summary, name)
        blocks.append(replace(verdict, lead=whose + verdict.lead))
        if own["n_significant"] and own["fallback_threshold"]:
            text = (
                f"No threshold met the FDR, so it took |z| > {own['threshold']:.2f}, as the "
                "paper prescribes. That does not control the FDR: its edges may be chance."
            )
            lead = f"{whose}The {name} test used its fall-back threshold."
            blocks.append(Text(text, lead, "caution"))
    return blocks


def keeps_delays(summary: Summary) -> bool:
    """Whether the synthetic series had the subject's delays.

    In format 1 they had not: it has no check beyond delays, and ran only one test on them.
    """
    names = _lagged(summary)
    return all("n_beyond_delays" in summary[n] and check_of(summary, n).in_noise for n in names)


def _lagged(summary: Summary) -> list[str]:
    return [name for name, method in REGISTRY.items() if method.ordered and name in summary]


def _verdict(summary: Summary, name: str) -> Text:
    in_noise, found, fails = check_of(summary, name)
    if not in_noise:
        text = f"{_CAUSES} Analyse again with diagnostics on to see how many."
        return Text(text, f"The {name} test was not checked on noise alone.", "caution")
    kept = "spectra, correlation and delays" if keeps_delays(summary) else "noise"
    evidence = (
        f"It finds {counted(found or 0, 'edge')} between regions in the data, and {span(in_noise)} "
        f"in each of {len(in_noise)} synthetic series that have this subject's own {kept}, "
        "and no direction."
    )
    if not found:
        return Text(evidence, f"The {name} test finds no edge between regions.")
    if fails:
        lead = f"The {name} test's FDR does not hold on these data."
        return Text(f"{evidence} {_CAUSES}", lead, "caution")
    # Counts vary by about their square root, so one or two edges against none show nothing.
    clear = found > max(in_noise) + 2 * (max(in_noise) + 1) ** 0.5
    extent = "more edges than noise alone gives it" if clear else "too few edges to tell from noise"
    text = f"{evidence} This is a rough check, not a guarantee of its FDR."
    return Text(text, f"The {name} test finds {extent}.")
