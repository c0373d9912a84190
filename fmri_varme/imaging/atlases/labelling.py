"""Naming an atlas's regions from a table, and what the table leaves in doubt."""

import re
import unicodedata

import pandas as pd

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.atlases.atlas_tables import LabelTable
from fmri_varme.imaging.atlases.matching import with_labels, with_labels_by_place
from fmri_varme.imaging.regions import XYZ, is_background, region_table, with_distinct_names


def labelled(
    regions: pd.DataFrame, table: LabelTable, *, spheres: bool, keep_absent: bool
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return `regions` with the table's names and modules, and any warnings.

    With `keep_absent`, a label that one subject's image lacks stays, so that subjects line up.
    """
    rows = table.rows
    source = table.source
    notes = []
    if spheres and "x" in rows:
        joined = with_labels_by_place(regions, rows, source)
    else:
        _check_numberings(regions, table)
        joined = with_labels(regions, rows, source, table.aliases())
    if keep_absent and "id" in rows:
        absent = rows[(rows["id"] > 0) & ~rows["id"].isin(regions["id"])]
        zero = rows[rows["id"] == 0]
        # FreeSurfer's table lists the labels of all its atlases, from 0 for none of them.
        if table.has_colours and len(absent) > len(regions) and len(zero):
            absent = absent[:0]
        elif len(zero):
            notes += _zero_notes(zero, table, "name" if "name" in rows else "module")
        if "name" in rows:
            absent = absent.drop(columns=XYZ, errors="ignore")
            joined = pd.DataFrame([*joined.to_dict("records"), *absent.to_dict("records")])
            joined = joined.sort_values("id")
    if joined["module"].isna().all():
        notes += table.module_notes()
    return region_table(with_distinct_names(joined), source), notes


def _zero_notes(zero: pd.DataFrame, table: LabelTable, column: str) -> list[Notice]:
    if column not in zero or is_background(zero[column].iloc[0]):
        return []
    name = zero[column].iloc[0]
    message = (
        f"{table.source}: label 0 is {name!r}, but 0 is an image's background. If "
        "the table counts regions from 0, every name is off by one: add 1 to its numbers."
    )
    return [Notice("label_zero_named", message, source=table.source, name=str(name))]


def _check_numberings(regions: pd.DataFrame, table: LabelTable) -> None:
    """Refuse to join by order while a column of the regions' numbers gives another order."""
    if "name" in table.rows and set(regions["name"]) <= set(table.rows["name"]):
        return
    ids = list(regions["id"])
    for heading, numbers in table.numberings().items():
        counts = max(numbers) - min(numbers) < len(numbers)
        if numbers != sorted(numbers) and numbers != ids and (counts or set(ids) <= set(numbers)):
            raise InputError(
                f"{table.source}: its column {heading} seems to number the regions, in another "
                "order than its rows. Head it 'id' if it holds the atlas's numbers, or remove it."
            )


def check_module_spelling(regions: pd.DataFrame, source: object) -> None:
    """Refuse modules that differ only in case, white space, hyphens or a full stop."""
    spellings: dict[str, str] = {}
    for module in regions["module"].dropna().unique():
        plain = unicodedata.normalize("NFKC", module).casefold()
        plain = re.sub(r"[\s\u200b-\u200d\ufeff]|(?<=[^\W\d])[-_\u2010-\u2014]", "", plain)
        if (other := spellings.setdefault(plain.rstrip("."), module)) != module:
            raise InputError(
                f"{source}: the modules {other!r} and {module!r} look like one module. "
                "Spell them alike, or give them distinct names."
            )
