"""Reading a table of participants, and telling it from a matrix without headings."""

import re
from pathlib import Path

import pandas as pd

from fmri_varme.analysis.design import matching
from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice, notice_of, reworded
from fmri_varme.imaging.files.text import Grid, Row, is_numeric, table_rows, typed_table
from fmri_varme.imaging.files.workbook import is_workbook, read_sheet

_WANTED = (
    "A design is a table with a row of headings, a participant_id column, and a column for each "
    "variable, such as group or age. Its matrix is made from those."
)


def read_design(design: pd.DataFrame | str | Path) -> tuple[pd.DataFrame, list[Notice]]:
    """The table and notes on it. A file's cells stay text until it is known which of them count."""
    if not isinstance(design, str | Path):
        return _of_frame(design), []
    path = Path(design)
    try:
        grid, rows, notes = _workbook_rows(path) if is_workbook(path) else (*table_rows(path), [])
        cells = [row for _, row in rows]
        if any(line.strip() == "/Matrix" for line in grid.lines):
            raise InputError(f"{path}: this is FSL's design matrix, without headings or IDs.")
        if _lacks_headings(cells):
            raise InputError(
                f"{path}: its first row ({listing(cells[0], 4)}) is like the others, so this is a "
                "design matrix or a table without headings."
            )
        return typed_table(grid, cells[0], rows[1:], True), notes
    except InputError as error:
        if not path.is_file():
            raise
        raise InputError(reworded(notice_of(error), f"{error} {_WANTED}")) from error


def _of_frame(design: pd.DataFrame) -> pd.DataFrame:
    try:
        table = pd.DataFrame(design).rename(columns=str)
    except (TypeError, ValueError) as error:
        raise InputError(f"The design is not a table ({error}). {_WANTED}") from error
    if table.columns.nlevels > 1 or table.columns.has_duplicates:
        raise InputError(
            f"The design has the columns {listing(table)}. Give each one heading of its own."
        )
    return matching.with_index_as_column(table)


def _workbook_rows(path: Path) -> tuple[Grid, list[Row], list[Notice]]:
    cells, notes = read_sheet(path)
    rows = [(number, row) for number, row in enumerate(cells, 1) if any(row)]
    # A title above the header fills one cell.
    start = next((k for k, (_, row) in enumerate(rows) if sum(map(bool, row)) > 1), 0)
    return Grid(path, [], None), rows[start:], notes


def _lacks_headings(rows: list[list[str]]) -> bool:
    """Whether each cell of the first row recurs in its column, but for its digits."""
    first, *others = rows
    if matching.id_columns(first):
        return False
    numbered = first == [str(number) for number in range(len(first))]  # pandas' own headings
    if numbered and first not in others:
        return False
    columns = zip(*others, strict=False)
    recurs = [
        _form(cell) in map(_form, column) for cell, column in zip(first, columns, strict=False)
    ]
    return bool(recurs) and all(recurs)


def _form(cell: str) -> str:
    return "0" if is_numeric(cell) else re.sub(r"\d+", "0", cell)
