"""The cells of an Excel workbook, as text."""

import warnings
import zipfile
import zlib
from pathlib import Path

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.files.formats import XLSX, refuse_foreign
from fmri_varme.imaging.limits import MAX_TABLE_BYTES, MAX_TEXT_BYTES, check_file, check_limit

ENDINGS = (".xlsx", ".xlsm")
_COVER_LINES = 2
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, KeyError, ValueError, TypeError, SyntaxError)


def is_workbook(path: str | Path) -> bool:
    """Whether a file's name is that of a workbook."""
    return Path(path).suffix.lower() in ENDINGS


def read_sheet(path: Path) -> tuple[list[list[str]], list[Notice]]:
    """The first visible sheet that holds more than a title, and a note if others hold anything.

    The rows are of one length, without the empty columns on either side.
    """
    sheets = _sheets(path)
    if not sheets:
        raise InputError(f"{path}: the workbook holds no table. Check that it is the right file.")
    name = min(sheets, key=lambda name: _is_cover(sheets[name]))
    rows = sheets[name]
    others = [other for other in sheets if other != name]
    filled = {column for row in rows for column, cell in enumerate(row) if cell}
    start, stop = min(filled), max(filled) + 1
    text = (
        f"{path}: the sheet {name!r} was read, and not {listing(others)}. To use another, "
        "move it to the front."
    )
    note = Notice("sheets_unused", text, source=path, sheet=name, others=others)
    return [(row + [""] * (stop - len(row)))[start:stop] for row in rows], [note] if others else []


def _is_cover(rows: list[list[str]]) -> bool:
    counts = [sum(map(bool, row)) for row in rows]
    return max(counts) == 1 and sum(counts) <= _COVER_LINES


def _sheets(path: Path) -> dict[str, list[list[str]]]:
    import openpyxl

    check_file(path, MAX_TABLE_BYTES)
    refuse_foreign(path, but=(XLSX,))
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
    except _DAMAGE as error:
        raise InputError(
            f"{path}: not a readable workbook ({error}). Save it again as .xlsx with no password, "
            "or as tab-separated text."
        ) from error
    return sheets
