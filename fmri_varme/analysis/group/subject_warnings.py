"""The warnings of a group's subjects, each once."""

import re
from collections.abc import Sequence
from typing import Any

from fmri_varme.analysis.group.cohort import Member
from fmri_varme.display import listing


def gathered(members: Sequence[Member]) -> list[dict[str, Any]]:
    """Each warning and who has it. Those that differ only in figures or in the ID are one."""
    kinds: dict[str, dict[str, Any]] = {}
    for member in members:
        who = member.subject or member.name
        for text in member.warnings:
            bare = re.sub(rf"(?<![^\W_]){re.escape(who)}(?![^\W_])", "0", text)
            key = re.sub(r"\d+([.,]\d+)*(e[+-]?\d+)?", "0", bare)
            kind = kinds.setdefault(key, {"warning": text, "subjects": [], "identical": True})
            kind["identical"] &= text == kind["warning"]
            if who not in kind["subjects"]:
                kind["subjects"].append(who)
    return list(kinds.values())


def worded(kind: dict[str, Any], total: int) -> str:
    """One of the `gathered` warnings as the group's own."""
    who = kind["subjects"]
    example = "" if kind["identical"] else f", with the figures of {who[0]}"
    return f"In {len(who)} of {total} subjects ({listing(who)}){example}: {kind['warning']}"
