"""One acquisition counts once: telling runs from their forms and concatenations, by name."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.layouts import hcp, names
from fmri_varme.layouts.entities import acquisition, differing, shown
from fmri_varme.layouts.inheritance import files_in
from fmri_varme.layouts.makers import peek


def counted_once(paths: Sequence[Path]) -> tuple[list[int], list[str]]:
    """Which of the files, by position, are to be pooled as runs; and warnings.

    A concatenation gives way to its parts, and a right hemisphere to its left, with which it is
    read. Other forms of one acquisition are refused, since only the user knows which is meant.
    """
    kept = []
    notes: list[str] = []
    for number, path in enumerate(paths):
        if parts := parts_of(path, paths):
            text = (
                f"{path} was left out: by its name it concatenates runs that were also given "
                f"singly ({listing([part.name for part in parts], 3)})."
            )
            notes.append(Notice("concatenation_left_out", text, source=path, parts=parts))
        elif not any(names.right_hemisphere(other) == path for other in paths):
            kept.append(number)
            beside = [file.path for file in files_in(path.parent) if file.is_series]
            if hcp.is_concatenation(path) or (is_xcpd_name(path) and parts_of(path, beside)):
                text = (
                    f"{path}: by its name it concatenates several runs, so frames on either side "
                    "of a join are wrongly taken as neighbours. Give the single runs."
                )
                notes.append(Notice("concatenated_runs", text, source=path))
    forms = defaultdict(list)
    for number in kept:
        forms[_scan(paths[number])].append(paths[number])
    for same in forms.values():
        # Files of one name in different folders are people's own way to keep runs apart.
        if len({path.name for path in same}) > 1:
            raise InputError(_repeated(same))
    return kept, notes


def _repeated(same: list[Path]) -> str:
    apart = differing([names.entities(path) for path in same])
    how = "; ".join(f"{key}: {shown(values)}" for key, values in apart.items())
    return (
        f"{listing([str(path) for path in same], 4)} are forms of one acquisition"
        f"{f' ({how})' if how else ''}. Pooled as runs they would count its frames more than once, "
        "and give false edges. Give one of them; or, if they are different scans, give each name "
        "its own run- number."
    )


def _scan(path: Path) -> Hashable:
    """What is the same for all forms of one acquisition."""
    if run := hcp.run_name(path):
        return path.absolute().parent, run
    entities = names.entities(path)
    if not entities:
        return path
    place = None if "sub" in entities else path.absolute().parent
    return place, acquisition(entities), _words(path)


def _words(path: Path) -> tuple[str, ...]:
    """The parts of a name that are neither entities nor the suffix of a series."""
    words = names.stem(path).split("_")
    return tuple(word for word in words if not re.fullmatch(r"[a-z]+-.+|bold|timeseries", word))


def parts_of(whole: Path, others: Sequence[Path]) -> list[Path]:
    """Those of `others` that `whole` concatenates."""
    if not (entities := names.entities(whole)):
        return [other for other in others if hcp.holds(whole, other)]
    if "run" in entities:
        return []
    own = acquisition(entities)
    more = {
        other: dict(scan - own)
        for other in others
        if own < (scan := acquisition(names.entities(other))) and _words(other) == _words(whole)
    }
    parts = [other for other, extra in more.items() if set(extra) <= {"run", "dir"}]
    if parts and is_xcpd_name(whole):
        return parts
    # Elsewhere, a name without a number beside run-2 is simply the first run.
    has_first = any(more[part].get("run", "1") in ("0", "1") for part in parts)
    if has_first and len({_scan(part) for part in parts}) > 1:
        return parts
    sources = str(peek(whole.with_name(f"{names.stem(whole)}.json")).get("Sources")) if more else ""
    return [other for other in more if other.name in sources]


def is_xcpd_name(path: Path) -> bool:
    """Whether a series is named as XCP-D, which concatenates runs, names its own."""
    kind = names.entities(path).get("desc", "")
    return names.is_xcpd_table(path) or kind in ("denoised", "denoisedSmoothed", "interpolated")
