"""What both the command and the report say of a group, in plain text."""

import pandas as pd

from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.records import MotionRecord
from fmri_varme.display import counted
from fmri_varme.report.blocks import p_text

TABLE_COLUMNS = ["table_row", "table_id"]


def matching(result: GroupResult) -> str:
    """How the results found their rows."""
    if not result.record.design.has_table:
        return "No design table was given."
    return f"Rows were matched {result.matching}."


def design_matrix(result: GroupResult) -> pd.DataFrame | None:
    """The matrix with a star on what is tested, unless it is only the mean of no table."""
    design = result.record.design
    if result.design is None or not (design.has_table or design.coding):
        return None
    return result.design.rename(columns={name: f"{name}*" for name in design.tested})


def modules(network: Network) -> str:
    """How many module pairs show the effect, if there are modules."""
    if network.pooled is None or len(network.module_names) < 2:
        return ""
    table = network.modules()
    found, tested = table["pooled_significant"].sum(), table["pooled_p"].notna().sum()
    return f"The effect shows in {found:,} of {tested:,} module pairs."


def delays(result: GroupResult) -> str:
    """How many regions' delays show the effect, if they were tested."""
    regions = result.regions
    if "delay_significant" not in regions or not (tested := regions["delay_z"].notna().sum()):
        return ""
    found = regions["delay_significant"].eq(True).sum()
    return (
        f"The delay shows the effect in {found:,} of {tested:,} regions (FDR {result.test.fdr:g})."
    )


def motion_checks(result: GroupResult) -> list[tuple[Network, MotionRecord]]:
    """Each test that was checked against head motion, with the record of that."""
    records = {name: result.record.methods[name].motion for name in result.methods}
    return [(result.network(name), record) for name, record in records.items() if record]


def motion(result: GroupResult) -> str:
    """How the effect relates to head motion, if that is known."""
    if not (checks := motion_checks(result)):
        return ""
    first = checks[0][1]
    sentences = [
        f"Head motion ({first.source}) was {'' if first.held_fixed else 'not '}held fixed."
    ]
    if first.effect_p is not None:
        size = "" if first.effect_r is None else f"r = {first.effect_r:.2f}, "
        sentences.append(f"Its relation to what was tested has {size}{p_text(first.effect_p)}.")
    telling = [check for check in checks if check[0].n_significant or check[1].n_related]
    for network, record in telling or checks[:1]:
        start = f"By the {network.test.method} test, it" if checks[1:] else "It"
        related = counted(record.n_related or 0, network.noun)
        sentences.append(f"{start} is related to {related} at FDR {result.test.fdr:g}.")
        if record.map_r is not None:
            sentences.append(
                f"The effect's z map correlates with motion's at r = {record.map_r:.2f}."
            )
        staying = record.n_surviving
        if staying is not None and network.n_significant and not record.held_fixed:
            sentences.append(
                f"With motion held fixed, {staying:,} of the "
                f"{counted(network.n_significant, network.noun)} found "
                f"{'stays' if staying == 1 else 'stay'}."
            )
    return " ".join(sentences)


def may_be_motion(result: GroupResult) -> bool:
    """Whether there are findings, and motion goes with the effect or takes most of them away."""
    for network, record in motion_checks(result):
        found = network.n_significant
        if record.held_fixed or not (found or result.omnibus_p <= result.test.fdr):
            continue
        is_tied = record.effect_p is not None and record.effect_p < 0.05
        if is_tied or (record.n_surviving is not None and record.n_surviving < found / 2):
            return True
    return False
