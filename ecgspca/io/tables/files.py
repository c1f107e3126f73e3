"""Opening a text table or a workbook of samples."""

from __future__ import annotations

import csv
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import BinaryIO, TextIO, cast

import numpy as np

from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits
from ecgspca.io.cells import read_sheets
from ecgspca.io.clinical import is_xml
from ecgspca.io.contents import Contents
from ecgspca.io.tables.columns import table_contents
from ecgspca.io.tables.labs import is_lab_export, open_lab_export
from ecgspca.io.tables.layout import Unmatched, count_fields, find_layout
from ecgspca.io.tables.preamble import bids_sidecars
from ecgspca.io.tables.rows import columns_of, read_body
from ecgspca.io.tables.withings import has_recording_rows, open_withings
from ecgspca.io.text import encoding_of, is_value, separator_of, split

GZIP_MAGIC = b"\x1f\x8b"
#: The layout is judged from this much of a file's start, but from no fewer lines than that.
_HEAD_LINES, _HEAD_BYTES, _FEWEST_LINES = 1000, 1 << 18, 10
#: A table with rows this long, and fewer rows than that, has one lead in each row.
_WIDE = 500
#: A shorter sheet is a cover or a summary. So is a shorter file among recordings.
MIN_ROWS = 200
_DAMAGED_GZIP = (gzip.BadGzipFile, EOFError, zlib.error)


def open_text(path: Path, fs: float | None) -> Contents:
    """Open a delimited text file, which may be compressed with gzip."""
    last_line = _last_line(path)
    with _text_stream(path) as stream:
        contents = _open_stream(stream, "text table", path, fs, last_line)
    return replace(contents, files=partial(list, bids_sidecars(path)))


def open_workbook(path: Path, fs: float | None) -> Contents:
    """Open the first sheet that is long enough to hold a signal."""
    sheets = read_sheets(path)
    if not sheets:
        raise InputError(f"{path} is empty: no sheet has any content.")
    long = [rows for rows in sheets.values() if max(len(rows), len(rows[0])) >= MIN_ROWS]
    contents = _open_stream(_as_stream((long or list(sheets.values()))[0]), "xlsx", path, fs)
    if len(long) < 2:
        return contents
    warning = f"The workbook has {len(long)} long sheets, and only the first of them was read."
    return replace(contents, warnings=(*contents.warnings, Caveat("sheets", warning)))


def text_parts(path: Path) -> list[str]:
    """Return the name of a BIDS table's own sidecar."""
    stem, found, _ = path.name.partition("_physio.tsv")
    return [f"{stem}_physio.json"] if found else []


def holds_samples(path: Path) -> bool:
    """Tell from its first lines whether a file is a long table of numbers."""
    try:
        if path.suffix.lower().startswith(".xls"):
            heads = [_head(_as_stream(rows)) for rows in read_sheets(path, _HEAD_LINES).values()]
            lines = max(heads, key=len, default=[])
        else:
            with _text_stream(path) as stream:
                if has_recording_rows(_head(stream)):
                    return True
                lines = _head(_upright(stream, path))
        if is_lab_export(lines) or bids_sidecars(path):
            return True
        return len(lines) - find_layout(lines, (), path).first_line >= MIN_ROWS
    except (Unmatched, *_DAMAGED_GZIP):  # It must fail in a study, not vanish from it.
        return True
    except (InputError, OSError, csv.Error):
        return False


def _opened(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        is_packed = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    return cast(BinaryIO, gzip.open(path)) if is_packed else path.open("rb")


def _text_stream(path: Path) -> TextIO:
    with _opened(path) as file:
        start = file.read(_HEAD_BYTES)
    encoding = encoding_of(start)
    if encoding is None or is_xml(path, start):
        raise InputError(f"{path} is an archive that holds no text table. Unpack it first.")
    return io.TextIOWrapper(_opened(path), encoding=encoding, errors="replace")


def _last_line(path: Path) -> str:
    """Return what follows the last line end. A file that is too large, unpacked, is refused."""
    size = path.stat().st_size
    limits.check_loaded_size(size, path)
    tail, n_cells = b"", 0
    try:
        with _opened(path) as file:
            is_small = limits.CELL_BYTES * size <= limits.MAX_LOADED_BYTES
            if is_small and not isinstance(file, gzip.GzipFile):
                file.seek(max(size - _HEAD_BYTES, 0))
            while block := file.read(_HEAD_BYTES):
                tail = tail[-_HEAD_BYTES:] + block
                n_cells += max(map(block.count, b"\r\n")) + max(map(block.count, b",;|\t"))
                limits.check_loaded_size(max(limits.CELL_BYTES * n_cells, file.tell()), path)
    except _DAMAGED_GZIP:
        raise InputError(
            f"{path} is an archive that is cut off or damaged. Copy or download it again."
        ) from None
    return tail.replace(b"\0", b"").replace(b"\r", b"\n").rpartition(b"\n")[2].decode("latin-1")


def _as_stream(rows: Sequence[Sequence[str]]) -> TextIO:
    stream = io.StringIO()
    width = max(map(len, rows))
    cells = ([c and " ".join(c.split()) for c in row] + [""] * (width - len(row)) for row in rows)
    csv.writer(stream, delimiter="\t", lineterminator="\n").writerows(cells)
    stream.seek(0)
    return stream


def _head(stream: TextIO) -> list[str]:
    lines: list[str] = []
    size = 0
    for line in islice(stream, _HEAD_LINES):
        lines.append(line.rstrip("\n").lstrip("\ufeff"))
        size += len(line)
        if size > _HEAD_BYTES and len(lines) >= _FEWEST_LINES:
            break
    stream.seek(0)
    return lines


def _later_lines(stream: Iterator[str]) -> list[str]:
    """Sample the rest: a lead that was off at the start has no numbers in the head."""
    near = list(islice(stream, 0, 20 * _HEAD_LINES, 23))
    far = islice(stream, 0, 1000 * _HEAD_LINES, 1999)
    return [line.rstrip("\n") for line in (*near, *far)]


def _open_stream(
    stream: TextIO, form: str, path: Path, fs: float | None, last_line: str = ""
) -> Contents:
    try:
        if has_recording_rows(_head(stream)):
            return open_withings(stream, path)
        stream = _upright(stream, path)
        head = _head(stream)
        if is_lab_export(head):
            return open_lab_export(stream, head, path, fs)
        later = _later_lines(islice(stream, len(head), None))
        layout = find_layout(head, later, path)
    except csv.Error:
        raise InputError(f"{path} holds no table of samples that can be read.") from None
    limits.check_channel_count(len(layout.titles), path)
    stream.seek(0)
    for _ in range(layout.first_line):
        stream.readline()
    cells = read_body(stream, layout, path)
    if len(cells) > 1 and not np.isnan(cells[0].values[-1]):
        _check_last_line(last_line, head[layout.first_line :] + later, layout.separator, path)
    columns, warnings = columns_of(cells, layout, path)
    contents = table_contents(
        layout.preamble.format or form, columns, path, fs, header_fs=layout.preamble.fs
    )
    return replace(contents, warnings=tuple(warnings))


def _upright(stream: TextIO, path: Path) -> TextIO:
    """Return the table with a column for each lead, if it has a row for each."""
    lines = [line for line in _head(stream) if line.strip()]
    if len(lines) >= MIN_ROWS or max(map(len, lines), default=0) < 2 * _WIDE:
        return stream
    separator = separator_of([max(lines, key=len)[: 10 * _WIDE]], spaces=True)
    if sum(map(is_value, split(max(lines, key=len), separator)[: 2 * _WIDE])) < _WIDE:
        return stream
    rows = [split(line.rstrip("\n"), separator) for line in islice(stream, limits.MAX_CHANNELS + 1)]
    limits.check_channel_count(len(rows), path)
    above = [[" ".join(row)] for row in rows if 0 < len(row) < _WIDE]
    leads = [row for row in rows if len(row) >= _WIDE]
    return _as_stream([*above, *zip_longest(*leads, fillvalue="")])


def _check_last_line(line: str, body: list[str], separator: str, path: Path) -> None:
    """Refuse a file that stops in the middle of a row."""
    usual = min((count_fields(row, separator) for row in body[:-1] if row.strip()), default=0)
    if line.strip(" \x1a") and count_fields(line, separator) < usual:
        raise InputError(
            f"{path} is cut off: it ends in the middle of a row. Export it again, or delete its "
            "last line."
        )
