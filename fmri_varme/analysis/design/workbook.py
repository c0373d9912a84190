"""A participants table from an Excel workbook."""

from pathlib import Path

import pandas as pd

from fmri_varme.errors import Notice
from fmri_varme.imaging.files.text import Grid, typed_table
from fmri_varme.imaging.files.workbook import ENDINGS as ENDINGS
from fmri_varme.imaging.files.workbook import read_sheet


def read_workbook(path: Path) -> tuple[pd.DataFrame, list[Notice]]:
    """The table of `read_sheet`, as text, and its notes."""
    cells, notes = read_sheet(path)
    rows = [(number, row) for number, row in enumerate(cells, 1) if any(row)]
    # A title above the header fills one cell.
    start = next((k for k, (_, row) in enumerate(rows) if sum(map(bool, row)) > 1), 0)
    return typed_table(Grid(path, [], None), rows[start][1], rows[start + 1 :], True), notes
