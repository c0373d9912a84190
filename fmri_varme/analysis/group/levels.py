"""Whether a group's network shows the effect, and where, in plain words."""

from collections.abc import Mapping

import pandas as pd

from fmri_varme.analysis.answers import Answer
from fmri_varme.analysis.group.measures import NOISE_CORRECTED
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.records import GroupRecord, GroupSettings
from fmri_varme.display import counted, joined, shortened

MEASURES = {"tangent": "the tangent space", NOISE_CORRECTED: "noise-corrected correlation"}
_NAMED = 3  # findings that a sentence names


def whether(record: GroupRecord, rows: pd.DataFrame, level: float, who: str, effect: str) -> Answer:
    """The headline. `rows` is `GroupResult.omnibus`, indexed by measure."""
    omnibus, (shown, not_shown) = record.omnibus, _relation(record.settings)
    is_found = omnibus.p <= level
    lead = f"Connectivity {shown if is_found else not_shown} (p = {omnibus.p:.2g})."
    own = [
        f"by {MEASURES.get(name, name)} (p = {rows.loc[name, 'p']:.2g}; "
        f"cross-validated r = {rows.loc[name, 'cv_r']:.2f})"
        for name in omnibus.measures
    ]
    pairs = counted(int(rows.loc[omnibus.measures[0], "n_pairs"]), "pair")
    text = f"{who}, all {pairs} were tested together for {effect}, {joined(own)}."
    if (least := 1 / (omnibus.n_draws + 1)) > level:
        return Answer(lead, f"{text} So few subjects cannot give a p-value under {least:.2g}.")
    if not is_found:
        return Answer(lead, f"{text} That does not show that there is no effect.")
    if NOISE_CORRECTED not in rows.index:
        cause = (
            "the series are low-pass filtered" if record.low_pass else "it could not be measured"
        )
        return Answer(lead, f"{text} A difference in noise is not ruled out, since {cause}.")
    p = rows.loc[NOISE_CORRECTED, "p"]
    verdict = (
        "shows it too" if p <= level else "does not show it, so it may be a difference in noise"
    )
    return Answer(
        lead, f"{text} A correlation that white noise cannot change {verdict} (p = {p:.2g})."
    )


def _relation(settings: GroupSettings) -> tuple[str, str]:
    """What connectivity does if the effect is there, and what to say otherwise."""
    names = [shortened(name, 60) for name in settings.labels]
    difference = f"between {joined(names) or 'the two conditions'}"
    if settings.effect == "mean":
        return f"differs {difference}", f"is not shown to differ {difference}"
    effect = shortened(settings.effect, 60)
    if settings.paired:
        return f"differs {difference} in a way that goes with {effect}", (
            f"is not shown to differ {difference} in a way that goes with {effect}"
        )
    if settings.contrast:
        groups = f"between {joined([shortened(name, 60) for name in settings.contrast])}"
        return f"differs {groups}", f"is not shown to differ {groups}"
    return f"is related to {effect}", f"is not shown to be related to {effect}"


def where(
    network: Network,
    tables: Mapping[str, tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]],
    is_found: bool,
) -> Answer:
    """From each measure's tables of regions, module pairs and clusters."""
    titles = dict(zip(network.module_names, network.module_titles, strict=True))
    sentences, levels = [], set()
    for name, (regions, modules, clusters) in tables.items():
        parts = {
            "regions": _regions(regions),
            "module pairs": _module_pairs(modules, titles) if len(titles) > 1 else "",
            "clusters of pairs": _clusters(clusters),
        }
        levels |= {level for level, text in parts.items() if text}
        if found := [f"in {text}" for text in parts.values() if text]:
            sentences.append(f"By {MEASURES.get(name, name)}, it shows {joined(found)}.")
    level = network.test.fdr
    control = (
        f"Each measure's regions and module pairs have an FDR of {level:g}, and its clusters a "
        "family-wise error of that size."
    )
    if not levels:
        why = "The effect may be spread too thinly for any one to stand out. " if is_found else ""
        return Answer("No region, module pair or cluster stands out.", why + control)
    if not is_found:
        sentences.append("As the whole network does not show it, these need replication.")
    places = joined([level for level in parts if level in levels])
    return Answer(f"The effect shows in {places}.", " ".join([*sentences, control]))


def _clearest(names: list[str], total: int, noun: str) -> str:
    if not names:
        return ""
    start = "most clearly " if len(names) > _NAMED else ""
    return f"{len(names):,} of {counted(total, noun)} ({start}{'; '.join(names[:_NAMED])})"


def _regions(table: pd.DataFrame) -> str:
    found = table[table["significant"]].sort_values("z", ascending=False)
    return _clearest([shortened(name, 40) for name in found["region"]], len(table), "region")


def _module_pairs(table: pd.DataFrame, titles: Mapping[str, str]) -> str:
    found = table[table["omnibus_significant"]].sort_values("omnibus_z", ascending=False)
    ends = found[["module_a", "module_b"]].map(lambda name: shortened(titles[name], 40))
    names = [f"within {a}" if a == b else f"{a} with {b}" for a, b in ends.to_numpy()]
    return _clearest(names, table["omnibus_p"].notna().sum(), "module pair")


def _clusters(table: pd.DataFrame) -> str:
    found = table[table["significant"]]
    if found.empty:
        return ""
    first = found.iloc[0]
    start = "a cluster of" if len(found) == 1 else f"{len(found)} clusters, the largest of"
    size = f"{counted(first['n_pairs'], 'pair')} among {first['n_regions']} regions"
    return f"{start} {size} (p = {first['p']:.2g})"
