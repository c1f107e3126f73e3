"""The cells of an Excel workbook, as text."""

import datetime
import re
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from ecgspca.errors import InputError
from ecgspca.io import limits

ZIP_MAGIC = b"PK\x03\x04"
#: The start of an .xls file, and of an .xlsx file with a password.
OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"


def read_sheets(path: Path, max_rows: int | None = None) -> dict[str, list[list[str]]]:
    """Return the rows of each visible sheet that has content, in the workbook's order."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            limits.check_loaded_size(sum(entry.file_size for entry in archive.infolist()), path)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _rows(sheet, max_rows) for sheet in visible}
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception:  # A damaged workbook raises whatever the zip or XML parser meets first.
        raise InputError(
            f"{path} is not a readable .xlsx workbook: it is cut off, has a password, or is of "
            "another kind. Save it again as .xlsx or CSV."
        ) from None
    return {title: rows for title, rows in sheets.items() if rows}


def _rows(sheet: Any, max_rows: int | None) -> list[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would hide rows.
    rows = [[_text(cell) for cell in row] for row in islice(sheet.iter_rows(), max_rows)]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if value == int(value) and abs(value) < 1e15:
            padded = re.fullmatch("0+", cell.number_format or "")  # 7, shown as 007.
            return f"{int(value):0{len(padded[0]) if padded else 1}d}"
        return repr(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02d}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime) and "h" not in cell.number_format.lower():
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()
