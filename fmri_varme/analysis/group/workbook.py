"""A participants table from an Excel workbook."""

import warnings
import zipfile
from pathlib import Path

import pandas as pd

from fmri_varme.display import listing
from fmri_varme.errors import InputError
from fmri_varme.imaging.files.text import Grid, typed_table
from fmri_varme.imaging.limits import MAX_TABLE_BYTES, MAX_TEXT_BYTES, check_file, check_limit

ENDINGS = (".xlsx", ".xlsm")


def read_workbook(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The first visible sheet that holds anything, as text, and a note if others do too."""
    sheets = _sheets(path)
    if not sheets:
        raise InputError(f"{path}: the workbook holds no table. Check that it is the right file.")
    (name, cells), *others = sheets.items()
    width = max(map(len, cells))
    rows = [(n, row + [""] * (width - len(row))) for n, row in enumerate(cells, 1) if any(row)]
    # A title above the header fills one cell.
    start = next((k for k, (_, row) in enumerate(rows) if sum(map(bool, row)) > 1), 0)
    table = typed_table(Grid(path, [], None), rows[start][1], rows[start + 1 :], True)
    note = (
        f"{path}: the sheet {name!r} was read, and not {listing(dict(others))}. To use another, "
        "move it to the front."
    )
    return table, [note] if others else []


def _sheets(path: Path) -> dict[str, list[list[str]]]:
    import openpyxl

    check_file(path, MAX_TABLE_BYTES)
    sheets = {}
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
        check_limit(path, size, MAX_TEXT_BYTES, "bytes, unpacked,")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record the wrong size
                cells = [["" if v is None else str(v).strip() for v in row] for row in sheet.values]
                if sheet.sheet_state == "visible" and any(map(any, cells)):
                    sheets[sheet.title] = cells
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, KeyError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(
            f"{path}: not a readable workbook ({error}). Save it again as .xlsx with no password, "
            "or as tab-separated text."
        ) from error
    return sheets
