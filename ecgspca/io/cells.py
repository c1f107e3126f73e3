"""A small table's cells as text, however it was saved."""

import csv
import io
import os
import re
from collections import Counter
from pathlib import Path

from ecgspca.errors import InputError
from ecgspca.io import limits
from ecgspca.io.text import LEGACY, decode, encoding_of
from ecgspca.io.workbook import OLD_OFFICE_MAGIC, ZIP_MAGIC, read_sheets

#: In order of preference: a comma also occurs inside numbers and sentences.
SEPARATORS = "\t;|,"
#: Excel's own way to name the separator, on the first line.
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[ \t;,]*(?:\n|$)', re.IGNORECASE)
_LINES_SNIFFED = 200
_COVER_LINES = 5
#: What text in another code page looks like as Windows-1252: a run of accented letters, a sign
#: or an accented capital inside a word, or a byte without a meaning.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[a-z][À-ÖØ-ÞŠŒŽŸ]|[A-Z][ŠŽŸ][a-z]|\ufffd|[ƒˆ˜¤¦¨¬¯¸]"
    r"|[A-Za-z][‚„†‡‰‹›”¡¢£¥§©«®±³¶¹»¼½¾¿÷][a-z]"
)


def read_cells(path: str | os.PathLike[str]) -> list[list[str]]:
    """Read a CSV file of any usual dialect and encoding, or the first table of an .xlsx file.

    Cells are text, without the spaces around them, so 007 stays 007. All rows are equally long.
    Empty rows and titles are kept, so that a row's index is its place in a spreadsheet.
    """
    path = Path(path)
    try:
        limits.check_loaded_size(path.stat().st_size, path)
        data = path.read_bytes()
        if data.startswith((ZIP_MAGIC, OLD_OFFICE_MAGIC)):
            rows = _first_table(list(read_sheets(path).values()))
        else:
            rows = _text_rows(data, path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _first_table(sheets: list[list[list[str]]]) -> list[list[str]]:
    """Pass over a cover sheet, which has a few lines and no two rows of several cells."""
    for rows in sheets:
        if len(rows) > _COVER_LINES or sum(sum(map(bool, row)) > 1 for row in rows) > 1:
            return rows
    return sheets[0] if sheets else []


def _text_rows(data: bytes, path: Path) -> list[list[str]]:
    encoding = encoding_of(data)
    if encoding is None:
        raise InputError(f"{path} is not a table. Save it as CSV or .xlsx.")
    text = decode(data, path)
    if encoding == LEGACY and (odd := _NOT_WESTERN.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"Line {line} of {path} has letters in a code page that the file does not name. Save "
            'it as "CSV UTF-8" or as .xlsx.'
        )
    declared = SEPARATOR_LINE.match(text)
    text = text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        rows.extend([cell.strip().strip("\u200b\ufeff") for cell in row] for row in reader)
    except csv.Error:
        raise _open_quote(path, len(rows) + 1) from None
    if text.count('"') % 2 and rows and rows[-1] and "\n" in rows[-1][-1]:
        raise _open_quote(path, len(rows))
    return rows


def _open_quote(path: Path, row: int) -> InputError:
    return InputError(f'In row {row} of {path}, a quote (") is never closed. Close or delete it.')


def _separator(text: str) -> str:
    """Return the separator that splits the most lines into equally many cells."""
    unquoted = re.sub(r'"[^"]*"', "x", "\n".join(text.split("\n", _LINES_SNIFFED)[:_LINES_SNIFFED]))
    lines = [line for line in unquoted.split("\n") if line.strip() and not line.startswith("#")]

    def agreement(separator: str) -> float:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        # Rows that leave out their empty last cells agree in part.
        return max(counts.values(), default=0) + counts.total()

    best = max(SEPARATORS, key=agreement)
    if best == "," and _is_one_column_with_decimal_commas(lines):
        return "\t"
    return best if agreement(best) else ","


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """Tell whether commas occur only inside numbers, and not in a header above them."""
    return all(re.fullmatch(r"\s*-?[\d:]+,\d+\s*", line) for line in lines if "," in line)
