"""How a text table is laid out, judged from its first lines and a sample of the rest."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import TypeVar

from ecgspca.errors import InputError
from ecgspca.io.cells import SEPARATOR_LINE
from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.tables.header import counts_up, find_titles
from ecgspca.io.tables.preamble import Preamble, read_preamble
from ecgspca.io.tables.titles import is_unit, split_title
from ecgspca.io.tables.values import (
    ONE_COLUMN,
    SPREADSHEET_ERROR,
    WHITESPACE,
    is_clock,
    is_missing,
    is_value,
    split,
)

#: This many lines, from all over the file, show what a row of samples looks like.
_TYPICAL_ROWS = 200
#: Fewer rows than this with a further number are faults, not a further column.
_MIN_ROWS = 3
#: Samples start where most of this many rows are numbers.
_RUN = 20
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_Row = TypeVar("_Row")


@dataclass(frozen=True)
class Layout:
    """What is needed to parse the rows, and what is known of the columns."""

    separator: str
    decimal: str
    first_line: int
    #: Each column's name and unit.
    titles: Sequence[tuple[str | None, str | None]]
    clocks: frozenset[int]
    preamble: Preamble


def separator_of(lines: Sequence[str]) -> str:
    """Return the separator of the rows of samples."""
    if lines and (declared := SEPARATOR_LINE.match(lines[0])):
        return declared[1]
    typical = _typical([line for line in lines if re.search(r"\d", line)])
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in typical]

    def is_common(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in unquoted) > len(unquoted)

    def share_of_values(separator: str) -> float:
        cells = [cell for line in typical for cell in split(line, separator) if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    for separator in ";|\t":
        if is_common(re.escape(separator)):
            return separator
    candidates = [","] * is_common(",") + [ONE_COLUMN] + [WHITESPACE] * is_common(r"\S[ \t]+\S")
    if is_common(r"^ *-?\d{1,3}( +\d{3})+ *$"):  # Two columns, not one with spaced thousands.
        return WHITESPACE
    return max(candidates, key=share_of_values)


def find_layout(head: Sequence[str], later: Sequence[str], whose: object) -> Layout:
    """Find the separator, the header and the first row, from the head and some later lines."""
    lines = [*head, *later]
    separator = separator_of(lines)
    rows = [split(line, separator) for line in lines]
    first = min(_first_row(rows, whose), len(head))
    if first == len(head) and rows[first - 1]:
        raise _no_table(whose)
    preamble = read_preamble([line for line in lines[:first] if split(line, separator)])
    if separator == "," and _commas_are_decimal(rows[first:], preamble, whose):
        separator = ONE_COLUMN
        rows = [split(line, separator) for line in lines]
    body = [row for row in rows[first:] if any(map(is_value, row))]
    widths = Counter(map(len, body))
    width = max(
        size for size, count in widths.items() if count >= min(_MIN_ROWS, max(widths.values()))
    )
    if preamble.names is not None:
        titles = [(name, preamble.unit) for name in preamble.names]
    else:
        titles = find_titles(preamble, separator, body, width, whose)
        if any(name or unit for name, unit in titles):
            first -= _empty_cells_above(lines[:first], separator)
    typical = [(i, cell) for row in _typical(body) for i, cell in enumerate(row)]
    clocks = Counter(i for i, cell in typical if is_clock(cell))
    commas = any(_DECIMAL_COMMA.fullmatch(cell) for _, cell in typical)
    return Layout(
        separator,
        "," if commas and separator != "," else ".",
        first,
        [*titles, *[(None, preamble.unit)] * (width - len(titles))],
        frozenset(i for i, count in clocks.items() if 2 * count > len(_typical(body))),
        preamble,
    )


def _typical(rows: Sequence[_Row]) -> Sequence[_Row]:
    return rows[:: len(rows) // _TYPICAL_ROWS + 1]


def _first_row(rows: Sequence[list[str]], whose: object) -> int:
    typical = _typical([row for row in rows if any(map(is_value, row))])
    votes: Counter[int] = Counter()
    for row in typical:
        votes.update({i: 1 if is_value(c) else -1 for i, c in enumerate(row) if not is_missing(c)})
    numeric = [i for i, count in votes.items() if count >= min(_MIN_ROWS, len(typical))]
    filled = [index for index, row in enumerate(rows) if row]

    def holds_samples(index: int) -> bool:
        cells = [cell for i, cell in enumerate(rows[index]) if i in numeric and cell]
        return bool(cells) and all(is_value(cell) or is_missing(cell) for cell in cells)

    flags = [holds_samples(index) for index in filled]
    for at, flag in enumerate(flags):
        run = flags[at : at + _RUN]
        if not flag or len(run) < 2 or sum(run) < 0.8 * len(run):
            continue
        # A lone number above the header is a title, and pandas numbers unnamed columns from 0.
        names_follow = not run[1] and not any(map(is_value, rows[filled[at + 1]]))
        if not (names_follow and len(numeric) > 1) and not _is_numbering(rows[filled[at]]):
            while at and _is_damaged_sample(rows[filled[at - 1]], numeric):
                at -= 1
            return filled[at]
    raise _no_table(whose)


def _empty_cells_above(lines: Sequence[str], separator: str) -> int:
    """Count the missing samples under a header. One blank line there only sets it off."""
    empty = list(takewhile(lambda line: not split(line, separator), reversed(lines)))
    return 0 if empty == [""] else len(empty)


def _no_table(whose: object) -> InputError:
    return InputError(
        f"{whose} holds no table of samples. A text file or workbook needs one row per sample and "
        "one column per lead."
    )


def _is_damaged_sample(row: list[str], numeric: Sequence[int]) -> bool:
    """Tell a first row with a bad cell from a header, and from a line such as "Age,61"."""
    cells = [cell for i, cell in enumerate(row) if i in numeric and cell]
    if any(map(SPREADSHEET_ERROR.fullmatch, cells)):
        return True
    if len(cells) < 2 or all(map(is_value, cells)) or not any(map(is_value, cells)):
        return False
    return bool(re.search(r"(?<![\w/])\d", cells[0])) and len(row) <= max(numeric) + 1


def _is_numbering(row: list[str]) -> bool:
    cells = row[1:] if row[0] == "" else row
    return len(row) > 1 and cells == [str(index) for index in range(len(cells))]


def _commas_are_decimal(rows: Sequence[list[str]], preamble: Preamble, whose: object) -> bool:
    """Tell one column of "-0,375" from two columns of whole numbers."""
    pairs = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
    if not pairs or not all(_DECIMAL_COMMA.fullmatch(",".join(row)) for row in pairs):
        return False
    if preamble.names is not None:
        return len(preamble.names) == 1
    if any(row[0] == "-0" or re.fullmatch(r"0\d+", row[1]) for row in pairs):
        return len(_last_header(preamble)) != 2 or is_unit(_last_header(preamble)[1])
    if header := _last_header(preamble):
        return len(header) == 1 and kind_of(*split_title(header[0])) is Kind.ECG
    if all(len(row[1]) == 1 for row in pairs) and not counts_up(pairs):
        raise InputError(
            f"In {whose}, {','.join(pairs[0])!r} may be one number with a decimal comma, or two "
            "columns. Add a first line that names each column, such as ECG."
        )
    return False


def _last_header(preamble: Preamble) -> list[str]:
    return split(preamble.other_lines[-1], ",") if preamble.other_lines else []
