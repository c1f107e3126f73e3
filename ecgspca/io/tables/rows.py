"""The rows of a text table, parsed into columns of numbers."""

from __future__ import annotations

import io
import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray
from ecgspca._util.text import counted
from ecgspca.errors import Caveat, InputError
from ecgspca.io.lead_names import Kind, kind_of
from ecgspca.io.tables.columns import Column, axis_indices, file_column, is_short, names_time
from ecgspca.io.tables.layout import Layout
from ecgspca.io.tables.preamble import UNUSED
from ecgspca.io.text import (
    WHITESPACE,
    clean,
    clock_seconds,
    has_thousands_marks,
    is_missing,
    numbers,
    unwrap_clock,
)

if TYPE_CHECKING:
    import pandas as pd

#: Cells parsed at a time, which bounds the memory that text takes.
_CHUNK_CELLS = 1_000_000
#: Room for separators at the ends of rows.
_SPARE_COLUMNS = 1
#: Lines of text that may follow the samples, such as a total.
_FOOTER_ROWS = 10
#: A smaller whole number in the first row is a sample or a time, and no count of samples.
FEWEST_COUNTED = 50


@dataclass
class Cells:
    """One column: NaN where a cell is empty or is no number, and which are the latter."""

    values: FloatArray
    bad_rows: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))


def read_body(stream: TextIO | io.TextIOBase, layout: Layout, whose: object) -> list[Cells]:
    """Parse from the stream's position to its end."""
    import pandas as pd

    width = len(layout.titles)
    n_fields = max(layout.n_fields, width) + _SPARE_COLUMNS
    parts: list[list[Cells]] = [[] for _ in range(n_fields)]
    done = 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            chunks = pd.read_csv(
                stream,
                sep=r"\s+" if layout.separator == WHITESPACE else layout.separator,
                decimal=layout.decimal,
                header=None,
                names=range(n_fields),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=width > 1,  # In a single column, it is an empty cell.
                low_memory=False,
                chunksize=_CHUNK_CELLS // n_fields + 1,
            )
            for chunk in chunks:
                for index, own in enumerate(parts):
                    cells = _parse(chunk[index], index in layout.clocks)
                    if index >= width:
                        _check_unused(cells, done, width, whose)
                    else:
                        own.append(Cells(cells.values, cells.bad_rows + done))
                done += len(chunk)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        raise _malformed(str(error), layout, whose) from None
    return [_joined(own) for own in parts[:width]]


def _parse(column: pd.Series, is_clock: bool) -> Cells:
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float)
        return Cells(np.where(np.isinf(values), np.nan, values))
    # A signal has few distinct values, and a column of labels fewer still.
    codes, distinct = column.factorize()
    texts = [clean(str(cell)) for cell in distinct.tolist()] + [""]
    parsed = numbers(texts)
    if is_clock:  # Some clocks count plain seconds in their first minute.
        parsed = np.fmax(parsed, clock_seconds(texts))
    bad = np.isnan(parsed)
    bad[bad] = [not is_missing(texts[index]) for index in np.flatnonzero(bad)]
    return Cells(parsed[codes], np.flatnonzero(bad[codes]))


def _check_unused(cells: Cells, done: int, width: int, whose: object) -> None:
    for row in np.flatnonzero(np.isfinite(cells.values))[:1]:
        raise InputError(
            f"In {whose}, row {done + row + 1} of the samples has more numbers than the {width} "
            "of the others. Correct or delete it, or give the extra column a title."
        )


def _joined(parts: list[Cells]) -> Cells:
    joined = Cells(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.bad_rows for part in parts]),
    )
    parts.clear()
    return joined


def _malformed(message: str, layout: Layout, whose: object) -> InputError:
    if line := re.search(r"fields in line (\d+)", message):
        place = f"line {int(line[1]) + layout.first_line}"
        return InputError(
            f"In {whose}, {place} has more cells than the rows above it. Correct or delete it."
        )
    return InputError(
        f"{whose} is cut off or malformed: a quote is never closed, or rows differ in length. "
        "Export it again."
    )


def columns_of(cells: list[Cells], layout: Layout, path: Path) -> tuple[list[Column], list[Caveat]]:
    """Return the columns of numbers, without the rows that hold no sample."""
    numeric = [index for index, own in enumerate(cells) if _is_numeric(own, layout, index)]
    if not numeric:
        raise InputError(
            f"{path} has no column of plain numbers. Write them as -0.375 or -0,375, without units."
        )
    empty = np.logical_and.reduce([np.isnan(cells[index].values) for index in numeric])
    sound = (cells[i] for i in numeric if len(cells[i].bad_rows) < len(empty) / 2)
    keep = np.arange(len(empty)) < _end_of_samples(next(sound, cells[numeric[0]]), empty)
    keep[0] &= not _are_counts([cells[index].values[0] for index in numeric], int(keep.sum()) - 1)
    columns = [_column(cells, layout, index, keep, path) for index in numeric]
    warnings = []
    if (empty & keep).any():
        # Times will show whether a sample is missing there.
        if any(np.isfinite(columns[index].rows()).any() for index in axis_indices(columns)):
            keep &= ~empty
        elif _is_double_spaced(empty[keep]):
            keep[1::2] = False
        else:
            count = np.count_nonzero(empty & keep)
            text = (
                f"The table has {counted(count, 'row')} without a value. Each was taken "
                "for a missing sample."
            )
            warnings.append(Caveat("empty rows", text))
        columns = [_column(cells, layout, index, keep, path) for index in numeric]
    if period := layout.preamble.counter_period:
        columns.insert(0, _sequence_numbers(cells[0].values[keep], period))
    return columns, warnings


def _is_numeric(cells: Cells, layout: Layout, index: int) -> bool:
    name, unit = layout.titles[index]
    if (name, unit) == UNUSED:
        return False
    count = int(np.isfinite(cells.values).sum())
    # An unreadable lead or time stays, to be reported: else another would silently take its place.
    is_time = names_time(name, unit) and not is_short(name)
    return count > len(cells.bad_rows) or is_time or kind_of(name, unit) is Kind.ECG


def _end_of_samples(first_column: Cells, empty: BoolArray) -> int:
    """Return the row after the last sample. A footer's rows are empty or start with a word."""
    footer = empty.copy()
    tail = first_column.bad_rows[first_column.bad_rows >= len(empty) - _FOOTER_ROWS]
    footer[tail] = True
    return len(footer) - int(np.argmin(footer[::-1]))


def _are_counts(row: list[float], n_below: int) -> bool:
    """Tell a row that counts the samples below it, as BIOPAC's does, from a row of samples."""
    counts = [value for value in row if np.isfinite(value)]
    are_whole = all(count >= FEWEST_COUNTED and count.is_integer() for count in counts)
    return are_whole and max(counts, default=-1) == n_below


def _is_double_spaced(empty: BoolArray) -> bool:
    return len(empty) > 2 * _FOOTER_ROWS and bool(empty[1::2].all())


def _column(cells: list[Cells], layout: Layout, index: int, keep: BoolArray, path: Path) -> Column:
    name, unit = layout.titles[index]
    own = cells[index]
    values = own.values if keep.all() else own.values[keep]
    if index in layout.clocks:
        return replace(file_column(name, unit, unwrap_clock(values)), is_clock=True)
    title = f"the column {name!r}" if name else f"column {index + 1}"
    if has_thousands_marks(values):
        raise InputError(
            f"In {path}, {title} mixes numbers such as 998 and 1.002, as if a mark separated "
            "thousands. Save it without thousands separators."
        )
    bad = own.bad_rows[keep[own.bad_rows]]
    if not len(bad):
        return file_column(name, unit, values)
    fault = (
        f"In {path}, {title} has {counted(len(bad), 'cell')} with something other "
        f"than a number, first in row {bad[0] + 1} of the samples. Give plain numbers, and leave "
        "the cell of a missing sample empty."
    )
    return replace(file_column(name, unit, values), fault=fault)


def _sequence_numbers(counter: FloatArray, period: int) -> Column:
    """Count on where a device's counter starts again, so that lost samples become gaps."""
    steps = np.nan_to_num((np.diff(counter) - 1) % period) + 1
    if 2 * np.count_nonzero(steps == 1) < len(steps):  # It counts something else.
        steps[:] = 1
    return file_column("nSeq", None, np.concatenate([[0], np.cumsum(steps)]))
