"""The cells of a workbook or of a small table, as text, however they were saved."""

import csv
import datetime
import io
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.errors import InputError
from ecgspca.io import limits, text
from ecgspca.io.code_pages import WESTERN, code_page
from ecgspca.io.contents import reading

TEXT_SUFFIXES, WORKBOOK_SUFFIXES = (".csv", ".tsv", ".txt"), (".xlsx", ".xlsm")
#: The files in which people keep a small table. The last two are known only to be refused.
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".xls", ".ods")
#: A wider run of empty columns in a sheet is narrowed to this, so that a far cell costs nothing.
_EMPTY_COLUMNS = 4
#: So few lines are all judged, the header among them.
_LINES_SNIFFED = 199
#: A cover sheet has at most this many lines.
_COVER_LINES = 5
#: What a title may end in, and the unit that this means.
_TIME_UNITS = {
    "": "", "s": "s", "sec": "s", "secs": "s", "seconds": "s", "ms": "ms", "msec": "ms",
    "milliseconds": "ms", "sample": "samples", "samples": "samples",
}  # fmt: skip
_ELAPSED = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d(?:[.,]\d*)?)")
#: The header is looked for in this many rows below a comment that reads like one.
_ROWS_BELOW_COMMENT = 20
ZIP_MAGIC = b"PK\x03\x04"
#: The start of an .xls file, and of an .xlsx file with a password.
OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Table:
    """Equally long rows of text. `separator` is "" for a workbook or a single column."""

    rows: list[list[str]]
    separator: str = ""


@dataclass(frozen=True)
class NamedColumn:
    """One column's cells, with what a message needs to point at one of them."""

    path: Path
    name: str
    #: The unit of time that the title states: "s", "ms", "samples" or "".
    unit: str
    cells: list[str]
    #: What the rows are, such as "beats".
    noun: str

    def refuse(self, row: int, problem: str) -> NoReturn:
        """Raise an `InputError` about one cell."""
        raise InputError(
            f"In {self.path}, {self.name} is {self.cells[row]!r} in row {row + 1} of the "
            f"{self.noun}: {problem}"
        )

    def seconds(self, fs: float | None = None) -> FloatArray:
        """Read the cells as times, with NaN where there is none. Sample numbers are at `fs`."""
        per_second = {"ms": 1000.0, "samples": fs}.get(self.unit, 1.0)
        if per_second is None:
            raise InputError(
                f"{self.path} counts samples, but the recording's leads have several rates. Give "
                "times in seconds from the start of the recording, in a column time_s."
            )
        values = text.numbers(self.cells) / per_second
        for row, cell in enumerate(self.cells):
            if clock := _ELAPSED.fullmatch(cell):
                minutes = 60 * int(clock[1] or 0) + int(clock[2])
                values[row] = 60 * minutes + float(clock[3].replace(",", "."))
            elif not np.isfinite(values[row]) and not text.is_missing(cell):
                self.refuse(row, "it must be a plain number, such as 1234.567.")
        return values


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a CSV file of any usual dialect and encoding, or the first table of an .xlsx file.

    Cells are text, without the spaces around them, so 007 stays 007. Empty rows and titles are
    kept, so that a row's index is its place in a spreadsheet.
    """
    path = Path(path)
    with reading(path):
        limits.check_loaded_size(path.stat().st_size, path)
        data = path.read_bytes()
        if data.startswith((ZIP_MAGIC, OLD_OFFICE_MAGIC)):
            return Table(_first_table(list(read_sheets(path).values())))
        return _text_table(data, path)


def named_columns(
    path: str | os.PathLike[str], names: Mapping[str, Sequence[str]], noun: str
) -> dict[str, NamedColumn]:
    """Find a table's header, under any titles and comments, and return its columns by role.

    `names` has each role's titles, the best first, in lower case and without a unit of time. The
    header is the first row that names the first role. Without one the result is empty, unless
    the table is a bare list of numbers, which then is that role. `noun` says what the rows are.
    Each column without a role follows under its place, as "column 4".
    """
    path, required = Path(path), next(iter(names))
    rows = read_table(path).rows
    rows = [[text.clean(cell) or _quote(cell) for cell in row] for row in filter(any, rows)]
    rows = [row for row in rows if any(row)]
    for index, header in enumerate(rows):
        roles, below = _roles(header, names, path), rows[index + 1 :]
        # numpy.savetxt writes the header as a comment; a real one then does not follow.
        rivals = below[:_ROWS_BELOW_COMMENT] if _is_comment(header) else []
        if required not in roles or any(required in _roles(row, names, path) for row in rivals):
            continue
        body = [row for row in below if row != header and not _is_comment(row)]
        cell = body[0][roles.get("time", roles[required])[0]] if body else ""
        if unit_below := _TIME_UNITS.get(cell.strip("()[]").casefold(), ""):
            body = body[1:]
        body = _under_header(path, header, body, noun)
        taken = [at for at, _ in roles.values()]
        roles |= {f"column {at + 1}": (at, "") for at in range(len(header)) if at not in taken}
        return {
            role: NamedColumn(path, header[at], unit or unit_below, [r[at] for r in body], noun)
            for role, (at, unit) in roles.items()
        }
    filled = [[cell for cell in row if cell] for row in rows if not _is_comment(row)]
    if filled and all(len(row) == 1 for row in filled) and text.is_value(filled[0][0]):
        cells = [row[0] for row in filled]
        return {required: NamedColumn(path, f"the {required}", "", cells, noun)}
    return {}


def _quote(cell: str) -> str:
    """Keep a cell that is just a quotation mark: it is WFDB's symbol for a comment."""
    return cell if cell == '"' else ""


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "```")) and not text.SPREADSHEET_ERROR.fullmatch(row[0])


def _roles(
    header: list[str], names: Mapping[str, Sequence[str]], path: Path
) -> dict[str, tuple[int, str]]:
    """Return the column and the unit of each role that a row names."""
    keys = ["_".join(re.findall(r"[^\W_]+", cell.casefold())) for cell in header]
    roles = {}
    for role, titles in names.items():
        spellings = (
            (f"{title}_{suffix}".rstrip("_"), unit or _TIME_UNITS.get(title, ""))
            for title in titles
            for suffix, unit in _TIME_UNITS.items()
        )
        for key, unit in spellings:
            if keys.count(key) > 1:
                raise InputError(f"{path} has two columns named {key}. Delete or rename one.")
            if key in keys:
                roles[role] = keys.index(key), unit
                break
    return roles


def _under_header(
    path: Path, header: list[str], body: list[list[str]], noun: str
) -> list[list[str]]:
    """Leave out remarks beyond the header, but refuse numbers: a decimal comma may split one."""
    width = max(index for index, cell in enumerate(header) if cell) + 1
    for index, row in enumerate(body):
        if any(map(text.is_value, row[width:])):
            raise InputError(
                f"In {path}, row {index + 1} of the {noun} has more numbers than the header has "
                "names. Name every column, and write decimals with a point."
            )
    return [row for row in body if any(row[:width])]


def _first_table(sheets: list[list[list[str]]]) -> list[list[str]]:
    """Pass over a cover sheet, which has a few lines and no two rows of several cells."""
    for rows in sheets:
        if len(rows) > _COVER_LINES or sum(sum(map(bool, row)) > 1 for row in rows) > 1:
            return rows
    return sheets[0] if sheets else []


def _text_table(data: bytes, path: Path) -> Table:
    encoding = text.encoding_of(data)
    if encoding is None:
        raise InputError(f"{path} is not a table. Save it as CSV or .xlsx.")
    content = text.decode(data, path)
    if encoding == WESTERN and code_page(data) is None:
        line = 1 + [line.isascii() for line in content.split("\n")].index(False)
        raise InputError(
            f"Line {line} of {path} has letters in a code page that the file does not name. Save "
            'it as "CSV UTF-8" or as .xlsx.'
        )
    lines = content.split("\n", _LINES_SNIFFED)[:_LINES_SNIFFED]
    separator = text.separator_of(lines)
    if text.SEPARATOR_LINE.match(lines[0]):
        content = content.partition("\n")[2]
    elif separator == "," and _is_one_column_with_decimal_commas(lines):
        separator = text.ONE_COLUMN
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        rows.extend([cell.strip().strip("\u200b\ufeff") for cell in row] for row in reader)
    except csv.Error:
        raise _open_quote(path, len(rows) + 1) from None
    if content.count('"') % 2 and rows and rows[-1] and "\n" in rows[-1][-1]:
        raise _open_quote(path, len(rows))
    width = max(map(len, rows), default=0)
    limits.check_loaded_size(limits.CELL_BYTES * len(rows) * width, path)
    return Table(
        [row + [""] * (width - len(row)) for row in rows], separator.strip(text.ONE_COLUMN)
    )


def _open_quote(path: Path, row: int) -> InputError:
    return InputError(f'In row {row} of {path}, a quote (") is never closed. Close or delete it.')


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """Tell whether commas occur only inside numbers, and not in a header above them."""
    bare = (re.sub(r'"[^"]*"', "", line) for line in lines if not line.startswith("#"))
    return all(re.fullmatch(r"\s*-?[\d:]+,\d+\s*", line) for line in bare if "," in line)


def read_sheets(path: Path, max_rows: int | None = None) -> dict[str, list[list[str]]]:
    """Return the equally long rows of each visible sheet that has content, in their order."""
    import openpyxl

    damaged = (
        f"{path} is not a readable .xlsx workbook: it is cut off, has a password, or is of another "
        "kind. Save it again as .xlsx or CSV."
    )
    with limits.loading(path, damaged, limits.zip_size) as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets = {sheet.title: _rows(sheet, max_rows, path) for sheet in visible}
    return {title: rows for title, rows in sheets.items() if rows}


def _rows(sheet: Any, max_rows: int | None, path: Path) -> list[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would hide rows.
    columns: defaultdict[int, dict[int, str]] = defaultdict(dict)
    for index, row in enumerate(islice(sheet.iter_rows(), max_rows)):
        for cell in row:
            if cell.value is not None and (content := _text(cell)):
                columns[cell.column][index] = content
    kept = {max(column - step, 1) for column in columns for step in range(_EMPTY_COLUMNS + 1)}
    height = 1 + max(map(max, columns.values()), default=-1)
    limits.check_loaded_size(limits.CELL_BYTES * height * len(kept), path)
    filled = [columns[column] for column in sorted(kept)]
    return [[column.get(index, "") for column in filled] for index in range(height)]


def _text(cell: Any) -> str:
    value = cell.value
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
