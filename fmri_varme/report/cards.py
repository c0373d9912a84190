"""The card at the head of a test's figures, with its counts."""

from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.records import SubjectSummary
from fmri_varme.display import counted, shortened
from fmri_varme.plotting.drawing import links, panels
from fmri_varme.report.blocks import Card, p_text, span


def card(network: Network, summary: SubjectSummary | None = None) -> Card:
    """One test's counts. A subject's own test also tells of its fit, from its `summary`."""
    test, method = network.test, REGISTRY[network.test.method]
    z = test.z[network.found]
    lines = [f"of {network.n_tested:,} tested, at {network.level}"]
    if z.any() and network.lead_z is not None:
        lines.append(f"{network.beyond_delays().n_significant:,} beyond regional delays")
    if z.any() and links.is_signed(network):
        lines.append(f"{(z > 0).sum():,} positive and {(z < 0).sum():,} negative")
    if z.any() and panels.has_modules(network):
        within, between = network.within_between()["n_significant"]
        lines.append(f"{within:,} within modules and {between:,} between them")
    lines.append(f"global test, by the clearest {network.noun} alone: {p_text(test.global_p)}")
    if summary:
        lines += method.facts(summary.method(method.name))
    if summary and method.lagged and (counts := summary.counts.get(method.name)):
        noise = span(counts.in_noise) if counts.in_noise else "not checked"
        lines.append(f"{noise} in synthetic series with no direction")
    title = f"{method.title}: {shortened(network.label, 60)}"
    return Card(title, method.credit, counted(network.n_significant, network.noun), lines)
