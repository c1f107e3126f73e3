"""Text as programs and people save it: its encoding, its separator, and what its cells say."""

import codecs
import csv
import datetime
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.errors import InputError
from ecgspca.io.code_pages import WESTERN, code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b]")
_SAMPLE_BYTES = 4096
#: Text may hold a stray control character. In binary data, about one byte in ten is one.
_STRAY_SHARE = 0.01
WHITESPACE = " "
#: Splits no line: a table of one column.
ONE_COLUMN = "\x1f"
#: In order of preference: a comma also occurs inside numbers and sentences.
_SEPARATORS = ";|\t,"
#: Excel's own way to name the separator, on the first line.
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[ \t;,]*$', re.IGNORECASE)
#: This many lines, from all over a file, show what its rows look like.
_TYPICAL_ROWS = 200
_Row = TypeVar("_Row")
_MISSING = frozenset(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "n.a.", "<na>", "nat", "null", "none", "-",
     "--", "---", "?", ".", "inf", "-inf", "+inf", "infinity", "-infinity")
)  # fmt: skip
_PLAIN = re.compile(r"[-+]?(\d+([.,]\d+|\.)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_ONE_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_MARK = re.compile(r"[^.]*(\.)[^.,]*|[^,]*(,)[^.,]*")
#: What a spreadsheet shows for a formula that failed, such as #DIV/0!.
SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV|#+)")
_CLOCK = re.compile(
    r"\[?(?P<date>(?:\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4})[T ,_]+)?"
    r"(?P<a>\d+):(?P<b>\d\d?)(?::(?P<c>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
    r"(?: \d+/\d+/\d+)?\]?"
)


def encoding_of(start: bytes) -> str | None:
    """Return the encoding of a file that starts with these bytes, or None if it is not text."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    sample = start[:_SAMPLE_BYTES]
    if encoding is None and sample.count(0) > _STRAY_SHARE * len(sample):  # UTF-16, if text at all.
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        if max(even, odd) < len(sample) / 4 or min(even, odd) > len(sample) / 20:
            return None
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding is None:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) < _SAMPLE_BYTES)
            encoding = "utf-8"
        except UnicodeDecodeError:  # Digits and separators are alike in all code pages.
            encoding = code_page(start) or WESTERN
    controls = _CONTROL.findall(sample.decode(encoding, errors="replace"))
    return None if len(controls) > _STRAY_SHARE * len(sample) else encoding


def decode(data: bytes, whose: object) -> str:
    """Return the text of a whole file, with "\\n" for every kind of line end."""
    encoding = encoding_of(data)
    if encoding is None:
        raise InputError(f"{whose} is not a text file.")
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    return re.sub(r"\r+\n|\r", "\n", text)


def spread_over(rows: Sequence[_Row]) -> Sequence[_Row]:
    """Return enough rows, evenly spread, to show what all of them look like."""
    return rows[:: len(rows) // _TYPICAL_ROWS + 1]


def separator_of(lines: Sequence[str], *, spaces: bool = False) -> str:
    """Return the separator that splits the most lines into equally many cells, or `ONE_COLUMN`.

    With `spaces`, for a table of numbers, it may also be `WHITESPACE`. Whether "1,5" alone on a
    line is one cell or two depends on the table's header, and is left to the caller.
    """
    declared = SEPARATOR_LINE.match(lines[0]) if lines else None
    # A spreadsheet may have saved numbers with another separator, and kept that line.
    if declared and (not spaces or declared[1] in "".join(lines[1:])):
        return declared[1]
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    rows = spread_over([row for row in filled if not spaces or re.search(r"\d", row)])
    bare = re.sub(r'"[^"]*"', "0", "\n".join(rows)).split("\n")
    bare = [_without_values(re.sub(r"(?<=[,;|])\t(?=\S)", "", line)) for line in bare]

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in bare if separator in line)
        # Rows that leave out their empty last cells agree in part.
        return max(counts.values(), default=0) + counts.total()

    def is_common(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    def share_of_values(separator: str) -> float:
        cells = [cell for row in rows for cell in split(row, separator) if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    best = max(_SEPARATORS, key=agreement)
    if not spaces or (best != "," and is_common(re.escape(best))):
        return best if agreement(best) else ONE_COLUMN
    if is_common(r"^ *-?\d{1,3}( +\d{3})+ *$"):  # Two columns, not one with spaced thousands.
        return WHITESPACE
    candidates = [","] * is_common(",") + [ONE_COLUMN] + [WHITESPACE] * is_common(r"\S[ \t]+\S")
    return max(candidates, key=share_of_values)


def _without_values(line: str) -> str:
    """Blank the numbers and times between other separators: their commas separate nothing."""
    parts = re.split(r"([;|\t])", line)
    if len(parts) == 1:
        return line
    return "".join("0" if is_value(part.strip()) else part for part in parts)


def clean(cell: str) -> str:
    """Return a cell without the quotes, padding and typographic signs around its content."""
    if not cell.isascii():
        cell = re.sub("[−–‐]", "-", unicodedata.normalize("NFKC", cell))
        cell = re.sub("[\u200b-\u200f\ufeff]", "", cell)
    return cell.strip().removeprefix('="').strip("'\"\x1a\0").strip()


def split(line: str, separator: str) -> list[str]:
    """Return a line's clean cells, without the empty ones at its end."""
    if separator == WHITESPACE:
        cells = re.findall(r"\"[^\"]*\"|'[^']*'|[^ \t]+", line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [clean(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str) -> float | None:
    """Read a clean cell. A single point or comma is the decimal mark."""
    if _PLAIN.fullmatch(cell):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED.fullmatch(cell):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    return None


def numbers(cells: Sequence[str]) -> FloatArray:
    """Read a column's clean cells, with NaN for any that is no number.

    Beside 998.5, the comma of 1,007 marks thousands; on its own it is a decimal mark.
    """
    values = [number(cell) for cell in cells]
    doubtful = [index for index, cell in enumerate(cells) if _ONE_MARK.fullmatch(cell)]
    if doubtful:
        read = (cell for cell, value in zip(cells, values, strict=True) if value is not None)
        found = (_DECIMAL_MARK.fullmatch(cell) for cell in read if not _ONE_MARK.fullmatch(cell))
        decimal_marks = {match[1] or match[2] for match in found if match}
        for index in doubtful if len(decimal_marks) == 1 else ():
            if cells[index][-4] not in decimal_marks:
                values[index] = float(cells[index][:-4] + cells[index][-3:])
    return np.array(values, dtype=float)


def is_missing(cell: str) -> bool:
    """Tell whether a clean cell says that there is no value."""
    return cell.casefold() in _MISSING


def is_clock(cell: str) -> bool:
    """Tell whether a clean cell is a time of day, an elapsed time or a timestamp."""
    return _CLOCK.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Tell whether a clean cell is a number or a time."""
    return number(cell) is not None or is_clock(cell)


def has_thousands_marks(values: FloatArray) -> bool:
    """Tell whether 998, 1.002 and 1.010 stand side by side: a signal makes no such jumps."""
    size = np.abs(values[np.isfinite(values)])
    whole = size == np.rint(size)
    marked, hundreds = size[~whole], size[whole & (size >= 100)]
    if not len(marked) or not len(hundreds) or hundreds.max() >= 1000:
        return False
    in_thousandths = np.allclose(marked * 1000, np.rint(marked * 1000), rtol=0, atol=1e-6)
    return bool(in_thousandths and marked.min() > 1 and marked.max() < 100)


def clock_seconds(cells: Iterable[str]) -> FloatArray:
    """Read times as seconds, and NaN for any other cell.

    A date counts only if it is written year first, since 01/02/2024 has two meanings.
    """
    return np.array([_seconds(cell) for cell in cells], dtype=float)


def unwrap_clock(seconds: FloatArray) -> FloatArray:
    """Add a day at each midnight, and an hour where a clock of minutes and seconds runs over."""
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    period = 3600 if seconds[known].max(initial=0) < 3600 else 86400
    seconds = seconds.copy()
    seconds[known[1:]] += period * np.cumsum((steps < -0.9 * period) & (steps > -period))
    return seconds


def _seconds(cell: str) -> float:
    match = _CLOCK.fullmatch(cell)
    if match is None:
        return math.nan
    date, a, b, c, fraction, half, zone, zone_minutes = match.groups()
    if c is None and not date:
        hours, minutes, seconds = 0, int(a), int(b)
    else:
        hours, minutes, seconds = int(a), int(b), int(c or 0)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    if zone:
        minutes -= 60 * int(zone) + int(zone[0] + (zone_minutes or "0"))
    whole = 86400 * _days(date or "") + 3600 * hours + 60 * minutes + seconds
    return whole + float(f"0.{fraction or 0}")


@lru_cache(maxsize=8)
def _days(date: str) -> int:
    match = re.match(r"(\d{4})\D(\d\d?)\D(\d\d?)", date)
    try:
        day = datetime.date(*map(int, match.groups())) if match else None
    except ValueError:
        day = None
    return (day - datetime.date(2000, 1, 1)).days if day else 0
