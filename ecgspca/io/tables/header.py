"""The names and units of a text table's columns, from the lines above its samples."""

import re
from collections.abc import Sequence

from ecgspca.errors import InputError
from ecgspca.io.cells import SEPARATOR_LINE
from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.tables.preamble import Preamble
from ecgspca.io.tables.titles import is_unit, names_time, split_title
from ecgspca.io.tables.values import WHITESPACE, is_missing, number, split

#: The names lie this close above the samples, with room for units, a rule and a comment.
_HEADER_LINES = 4
_ROWS_JUDGED = 20
_TIME_FORMAT = re.compile(r"\[?(h+:)?m+:s+.*|sample (interval|#)", re.IGNORECASE)


def counts_up(rows: Sequence[list[str]]) -> bool:
    """Tell whether the first column numbers the rows."""
    first = [number(row[0]) for row in rows[:_ROWS_JUDGED]]
    return first[0] is not None and first == [first[0] + step for step in range(len(first))]


def find_titles(
    preamble: Preamble, separator: str, body: Sequence[list[str]], width: int, whose: object
) -> list[tuple[str | None, str | None]]:
    """Return the titles in the last line that has one for each column, with any row of units."""
    unit_row: list[str] = []
    is_last = True
    for line in reversed(preamble.other_lines[-_HEADER_LINES:]):
        row = _header_cells(line, separator, width)
        if not any(re.search(r"\w", cell) for cell in row) or SEPARATOR_LINE.match(line):
            continue
        if _is_remark(row, separator):
            continue
        if not unit_row and _is_unit_row(row):
            unit_row = [cell.strip("()[]") for cell in row]
            continue
        if len(row) == width - 1 and counts_up(body) and not names_time(*split_title(row[0])):
            row = ["", *row]  # R writes no title above its row names.
        if width == 1 and not _is_title_of_one_column(row[0], is_last):
            is_last = False
            continue
        if len(row) >= width or (len(row) > 1 and separator != WHITESPACE and "#" not in line[:1]):
            _check_width(row, body, width, separator, whose)
            return _combined(row, unit_row, preamble.unit)
    return _combined([], unit_row, preamble.unit)


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*[#%]+ *(?=[^\s,;|])", "", line)
    if separator != WHITESPACE:
        cells = split(line, separator)
        # A spreadsheet pads a table of one column, and a title is all that its line holds.
        return [cells[0].rstrip(",;\t")] if width == 1 and cells else cells
    attempts = (
        split(line, WHITESPACE),
        split(re.sub(r"\s{2,}", "\t", line.strip()), "\t"),
        split(re.sub(r" (?![(\[#])", "\t", " ".join(line.split())), "\t"),
    )
    return next((cells for cells in attempts if len(cells) == width), None) or next(
        (cells for cells in attempts if len(cells) == width - 1), []
    )


def _is_remark(row: list[str], separator: str) -> bool:
    """Tell a setting, or words that may be a person's name, from a row of titles."""
    if row[0].endswith("="):
        return row[0] != "ChannelTitle="  # LabChart's row of titles.
    if separator != WHITESPACE or _is_unit_row(row):
        return False
    titles = [split_title(cell) for cell in row]
    if any(unit or names_time(name, unit) for name, unit in titles):
        return False
    unknown = all(kind_of(*title) is Kind.UNKNOWN for title in titles)
    return unknown and any(re.fullmatch(r"[^\W\d]{2,}", cell) and cell[0].isupper() for cell in row)


def _is_unit_row(row: list[str]) -> bool:
    cells = [cell.strip("()[]") for cell in row if not is_missing(cell)]
    known = [is_unit(cell) or bool(_TIME_FORMAT.fullmatch(cell)) for cell in cells]
    return any(known) and 2 * sum(known) > len(known) and not any(map(_is_lead_name, cells))


def _is_lead_name(cell: str) -> bool:
    name, unit = split_title(cell)
    return cell.upper() != "V" and kind_of(name, unit) is Kind.ECG


def _is_title_of_one_column(title: str, is_last: bool) -> bool:
    """Any line would fit above one column, and one of several words may be a person's name."""
    name, unit = split_title(title)
    words = len(re.split(r"[\s,;:=]+", name or ""))
    is_known = bool(unit) or kind_of(name, unit) is not Kind.UNKNOWN
    return words < 4 if is_known else words == 1 and is_last


def _check_width(
    header: list[str], body: Sequence[list[str]], width: int, separator: str, whose: object
) -> None:
    only_digits = not any("." in cell for row in body for cell in row)
    if len(header) < width and separator == "," and only_digits:
        raise InputError(
            f"{whose} has {len(header)} column names and {width} numbers in a row, as if commas "
            "marked both decimals and columns. Save it with semicolons, or with decimal points."
        )


def _combined(
    names: list[str], unit_row: list[str], common_unit: str | None
) -> list[tuple[str | None, str | None]]:
    titles = []
    for index in range(max(len(names), len(unit_row))):
        name, unit = split_title(names[index]) if index < len(names) else (None, None)
        below = unit_row[index] if index < len(unit_row) else ""
        unit = unit or (below if not is_missing(below) else None)
        titles.append((name, unit or (None if names_time(name, None) else common_unit)))
    return titles
