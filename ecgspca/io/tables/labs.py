"""The text that LabChart and BIOPAC's programs export, and LabChart's blocks.

Both name their channels above the rows, and leave the columns of dates and times without a title.
LabChart's comments are its markers. The name of the original file is not read.
"""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby, islice, pairwise, takewhile
from pathlib import Path

import numpy as np

from ecgspca._util.text import counted, listing
from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits, units
from ecgspca.io.contents import Channel, Contents, Pieces, in_memory
from ecgspca.io.events import Event
from ecgspca.io.tables.columns import Column, names_time, seconds_in, table_contents
from ecgspca.io.tables.layout import Unmatched, find_layout
from ecgspca.io.tables.preamble import QUANTITY, Preamble, Title, rate_of_interval
from ecgspca.io.tables.rows import FEWEST_COUNTED, columns_of, read_body
from ecgspca.io.text import SEPARATOR_LINE, WHITESPACE, clean, is_value, number, split

_LABCHART_KEY = re.compile(
    r'\W{0,2}(Interval|ExcelDateTime|(?:Time|Date)Format|ChannelTitle|Range|UnitName|\w+Value)="?'
    r"([\t;,|]?)"
)
#: It opens with the channel's number, or with a star for all channels.
_COMMENT_START = re.compile(r'[\t;,| ]"?#(?:\*|-?\d+)(?![\w/])')
_LABCHART_COMMENT = re.compile(_COMMENT_START.pattern + ".*")
#: The spaces between cells, and not those in "Lead II", "Channel 1" or "5 mV".
_SPACE_BETWEEN = {"ChannelTitle": r"(?<!Lead) (?![\d(\[])", "Range": r" (?=[±\d])"}
_BIOPAC_INTERVAL = re.compile(r'"?\s*([\d.,eE+-]+\s*\S*(?:s|sec|min|Hz))/sample\b')
_BIOPAC_CHANNELS = re.compile(r'"?\s*(\d+) channels?\W*$')
#: A word, but not one that a row of samples or of their counts may have.
_BIOPAC_TITLE = re.compile(r"(?<![#\w/])(?!samples|nan|null|inf)[^\W\d]{2}", re.IGNORECASE)
_SAMPLE_ROW = re.compile(r'[\s"+,;|-]*[.\d]')
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,' ]\d{3})+")
#: Either header starts within this many lines.
_HEADER_LINES = 20
_ROWS_JUDGED = 1000
#: The units, in seconds, in which these programs write their times.
_TIME_UNITS = (1.0, 1e-3, 1e-6, 60.0, 3600.0)
#: They write six digits, so a time is off by at most this share of itself.
_TIME_ERROR = 1e-5
#: A signal that changes this often, and only in every n-th row, does not do so by chance.
_MIN_CHANGES = 50
#: A longer pause between blocks is shortened to this, as a gap takes memory like a signal.
_LONGEST_PAUSE_S = 3600.0


@dataclass(frozen=True)
class Block:
    """A stretch that was recorded without a pause. `day` is its start, in days from any origin."""

    day: float | None
    channels: Sequence[Channel]
    #: With their times from the block's start.
    events: Sequence[Event] = ()


def is_lab_export(head: Sequence[str]) -> bool:
    """Tell from a file's first lines whether `open_lab_export` reads it."""
    keys = {key[1] for key in map(_LABCHART_KEY.match, head[:_HEADER_LINES]) if key}
    return "ChannelTitle" in keys or _biopac_start(head) is not None


def open_lab_export(
    lines: Iterable[str], head: Sequence[str], path: Path, fs: float | None
) -> Contents:
    """Open a LabChart or BIOPAC text, from all its lines and the first of them."""
    if start := _biopac_start(head):
        return _biopac(lines, head, *start, path, fs)
    blocks = list(_labchart_blocks(lines, path, fs))
    if not blocks:
        raise InputError(f"{path} has a LabChart header, but no samples. Export it again.")
    return joined("LabChart text", blocks, fs)


def _rate(interval: str, path: Path) -> float:
    if rate := rate_of_interval(interval):
        return rate
    raise InputError(
        f"The sampling interval in the header of {path} is not a time such as 0.004 s. Correct it."
    )


class _Stream(io.TextIOBase):
    """Lines as a file that pandas can read, with LabChart's comments set aside by row."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines, self._n_rows = iter(lines), 0
        self.comments: list[tuple[int, str]] = []

    def read(self, size: int | None = -1) -> str:
        lines = list(islice(self._lines, _ROWS_JUDGED))
        text, rows = "".join(lines), list(filter(str.strip, lines))
        first, self._n_rows = self._n_rows, self._n_rows + len(rows)
        if "#" not in text:
            return text
        for row, line in enumerate(rows, start=first):
            # A spreadsheet may have added quotes and empty cells.
            own = _COMMENT_START.split(line)[1:]
            self.comments += [(row, comment.strip('\t\n\r;,|" ')) for comment in own]
        return _LABCHART_COMMENT.sub("", text)


def _block(
    lines: Iterator[str], header: Preamble, path: Path, fs: float | None, time_unit: str = "s"
) -> Block:
    """Parse rows of samples, which may start with a date and a time, under a known header."""
    first = list(islice(lines, _ROWS_JUDGED))
    head = _Stream(first).read().split("\n")
    layout = find_layout(head, (), path, header)
    limits.check_channel_count(len(layout.titles), path)
    n_titles = len(header.titles or ())
    n_axes = layout.titles.index((header.titles or ())[0])
    layout = replace(
        layout,
        titles=[*[(None, time_unit)] * n_axes, *layout.titles[n_axes:]],
        clocks=layout.clocks | set(range(n_axes) if time_unit == "s" else ()),
    )
    stream = _Stream(chain(first, lines))
    cells = read_body(stream, layout, path)
    columns, warnings = columns_of(cells, layout, path)
    signals = [column for column in columns if column.name]
    times = [c for c in columns if not c.name and names_time(None, c.unit) and not c.fault]
    times = [column for column in times if np.isfinite(column.rows()).any()]
    if signals and not names_time(signals[0].name, None) and _keeps_time(signals[0], header.fs):
        raise Unmatched.of(n_titles, n_titles - 1, path)
    # Times that only repeat the header are left out: in minutes, they have too few digits.
    if any(_keeps_time(column, header.fs) for column in times):
        times = []
    contents = table_contents("", [*times, *signals], path, fs, header.fs)
    channels = [
        replace(_unheld(each), warnings=(*warnings, *each.warnings)) for each in contents.channels
    ]
    own = contents.channels[0]
    rows = np.minimum([row for row, _ in stream.comments], columns[0].n_rows - 1).astype(int)
    onsets = rows / (own.fs or fs or np.nan)
    if times and own.n_samples != times[-1].n_rows:  # Rows are missing, and were kept as gaps.
        onsets = times[-1].rows()[rows] - np.nanmin(times[-1].rows())
    events = list(map(Event, (text for _, text in stream.comments), onsets.tolist()))
    return Block(None, channels, events)


def _keeps_time(column: Column, fs: float | None) -> bool:
    """Tell whether a column rises by one sampling interval in each row, in any unit of time."""
    times = column.rows()
    if not fs or len(times) < 3 or not (np.diff(times) >= 0).all():
        return False
    span, error = (times[-1] - times[0]) * fs, _TIME_ERROR * abs(times[-1]) * fs
    return any(abs(span * s - (len(times) - 1)) < 0.5 + error * s for s in _TIME_UNITS if span)


def _unheld(channel: Channel) -> Channel:
    """Return a slower channel, whose values were repeated to fill the rows, at its own rate."""
    try:
        values = channel.samples(0, channel.n_samples)
    except InputError:  # It is refused if it is read.
        return channel
    runs = np.diff(changes := np.flatnonzero(np.abs(np.diff(values)) > 0))
    every = int(np.gcd.reduce(runs)) if len(runs) >= _MIN_CHANGES else 1
    if every == 1 or not channel.fs or np.median(runs) > 2 * every:
        return channel
    own, fs = values[changes[0] % every :: every], channel.fs / every
    note = f"The export repeats each of this lead's values {every} times. It was read at {fs:g} Hz."
    return replace(
        channel, fs=fs, n_samples=len(own), samples=in_memory(own), notes=(*channel.notes, note)
    )


def _labchart_blocks(lines: Iterable[str], path: Path, fs: float | None) -> Iterator[Block]:
    fields: dict[str, list[str]] = {}
    for is_header, group in groupby(lines, lambda line: "=" in line and _is_field(line)):
        if is_header:
            for line in group:
                if key := _LABCHART_KEY.match(line):
                    fields[key[1]] = _field_cells(line[key.end() :].rstrip("\n"), *key.groups())
            continue
        first = next((line for line in group if re.search(r"\d", line)), None)
        if first is None or "ChannelTitle" not in fields:
            continue
        interval = " ".join(fields.get("Interval", ()))
        rate = _rate(interval, path) if interval else None
        header = Preamble(fs=rate, titles=_titles(fields), may_end_blank=True)
        if not header.titles:
            raise InputError(f"ChannelTitle= in {path} names no channel. Export it again.")
        day = number((fields.pop("ExcelDateTime", None) or [""])[0])
        yield replace(_block(chain([first], group), header, path, fs), day=day)  # noqa: B031
        fields.pop("UnitName", None)


def _field_cells(text: str, key: str, separator: str) -> list[str]:
    if not separator and "\t" not in text:  # An editor has turned the tabs into spaces.
        between = " {2,}" if "  " in text.strip() else _SPACE_BETWEEN.get(key, " ")
        text = re.sub(between, "\t", text.strip())
    return split(text, separator or "\t")


def _is_field(line: str) -> bool:
    return bool(_LABCHART_KEY.match(line) or SEPARATOR_LINE.match(line))


def _titles(fields: dict[str, list[str]]) -> list[Title]:
    """Name each channel. Its unit is its range's, unless it was converted: then it is not "*"."""
    titles: list[Title] = []
    for index, name in enumerate(fields["ChannelTitle"]):
        converted, span = (
            "".join(fields.get(k, [])[index : index + 1]) for k in ("UnitName", "Range")
        )
        quantity = QUANTITY.fullmatch(span.lstrip("±"))
        unit = converted.strip("*") or (quantity[2] if quantity else None)
        titles.append((name or f"Channel {index + 1}", unit))
    return titles


def joined(form: str, blocks: Sequence[Block], given_fs: float | None) -> Contents:
    """Lay LabChart's blocks one after another, with the pauses between them as gaps."""
    if len(blocks) == 1:
        return Contents(form, blocks[0].channels, events=partial(list, blocks[0].events))
    starts, is_seamed = [0.0], False
    for block, following in pairwise(blocks):
        length = max(each.n_samples / (each.fs or given_fs or 1) for each in block.channels)
        pause = 0.0
        if block.day is not None and following.day is not None:
            pause = min((following.day - block.day) * 86400 - length, _LONGEST_PAUSE_S)
        is_seamed |= not pause > 0
        starts.append(starts[-1] + length + (pause if pause > 0 else 0))
    pieces: dict[tuple[str | None, int], list[tuple[float, Channel]]] = {}
    for start, block in zip(starts, blocks, strict=True):
        seen: Counter[str | None] = Counter()
        for channel in block.channels:
            seen[channel.name] += 1
            pieces.setdefault((channel.name, seen[channel.name]), []).append((start, channel))
    how = (
        "Blocks with no known pause between them were joined, so a beat at a join may be false."
        if is_seamed
        else "The pauses between them were kept as gaps, of at most an hour."
    )
    times = listing(f"{start:.7g}" for start in starts)
    text = (
        f"The recording has {len(blocks)} blocks, which start at {times} s. {how} Choose one with "
        "start and duration."
    )
    channels = [_joined_channel(each, len(blocks), given_fs) for each in pieces.values()]
    events = [
        replace(event, onset=start + event.onset)
        for start, block in zip(starts, blocks, strict=True)
        for event in block.events
    ]
    warnings = (Caveat("blocks", text),)
    return Contents(form, channels, events=partial(list, events), warnings=warnings)


def _joined_channel(
    pieces: list[tuple[float, Channel]], n_blocks: int, given_fs: float | None
) -> Channel:
    """Join the blocks that have the rate and the kind of unit at which most was recorded."""

    def setting(channel: Channel) -> tuple[float | None, str | None]:
        is_voltage = units.known_unit(channel.unit) in units.TO_MILLIVOLTS
        return channel.fs, units.MILLIVOLTS if is_voltage else channel.unit

    def seconds(wanted: tuple[float | None, str | None]) -> float:
        return sum(c.n_samples / (c.fs or 1) for _, c in pieces if setting(c) == wanted)

    usual = max((setting(channel) for _, channel in pieces), key=seconds)
    times, kept = zip(*(piece for piece in pieces if setting(piece[1]) == usual), strict=True)
    starts, end = [], 0
    for time, channel in zip(times, kept, strict=True):
        starts.append(max(round(time * (channel.fs or given_fs or 1)), end))
        end = starts[-1] + channel.n_samples
    warnings = list(dict.fromkeys(text for channel in kept for text in channel.warnings))
    if left_out := n_blocks - len(kept):
        text = (
            f"In {counted(left_out, 'block')}, this lead is absent or has another name, sampling "
            "rate or unit. To analyse what was left out there, export it alone."
        )
        warnings.append(Caveat("blocks left out", text))
    readers = [partial(_in_unit, each, kept[0].unit) for each in kept]
    samples = Pieces(starts, [each.n_samples for each in kept], readers)
    return replace(kept[0], n_samples=end, samples=samples, warnings=tuple(warnings))


def _in_unit(channel: Channel, unit: str | None, first: int, stop: int) -> np.ndarray:
    return channel.samples(first, stop).astype(float) * (units.conversion(channel.unit, unit) or 1)


def _biopac_start(head: Sequence[str]) -> tuple[int, int] | None:
    """Return the lines that give the sampling interval and the number of channels."""
    lines = head[:_HEADER_LINES]
    found = [
        next((index for index, line in enumerate(lines) if pattern.match(line)), -1)
        for pattern in (_BIOPAC_INTERVAL, _BIOPAC_CHANNELS)
    ]
    return (found[0], found[1]) if 0 <= found[0] < found[1] else None


def _biopac(
    lines: Iterable[str],
    head: Sequence[str],
    interval: int,
    count: int,
    path: Path,
    fs: float | None,
) -> Contents:
    """Read a name and a unit for each channel, then any row of titles and one of sample counts."""
    rate = _rate(_BIOPAC_INTERVAL.findall(head[interval])[0], path)
    n_channels = int(_BIOPAC_CHANNELS.findall(head[count])[0])
    step = 1 if head[count - 1].strip() else 2  # A unit may be blank, so no line can be skipped.
    at = count + step * (2 * n_channels + 1)
    texts = [clean(line.rstrip(",;|\t ")) for line in head[count + step : at : step]]
    if not n_channels or len(head) <= at or any(map(is_value, texts[1::2])):
        raise InputError(
            f"The BIOPAC header of {path} does not have a name and a unit for each of its "
            "channels, with samples below. Export it again."
        )
    titles = [
        (texts[i] or f"CH{i // 2 + 1}", texts[i + 1] or None) for i in range(0, len(texts), 2)
    ]
    time_unit, counts = "s", []
    above = takewhile(lambda i: not _SAMPLE_ROW.match(head[i]), range(at, len(head)))
    if (row := max((i for i in above if _BIOPAC_TITLE.search(head[i])), default=None)) is not None:
        separator = next((mark for mark in "\t;|," if mark in head[row]), WHITESPACE)
        time_unit = next(filter(seconds_in, split(head[row], separator)), time_unit)
        at = _next_numbers(head, row + 1)
        cells = split("".join(head[at : at + 1]).replace("samples", ""), separator)
        found = [_count(cell) for cell in cells[-n_channels:]]
        is_sample = any((number(cell) or 0) % 1 and not _count(cell) for cell in cells)
        if any(found) and not is_sample:  # A spreadsheet may have spoilt some of them.
            counts, at = found if all(found) else [], at + 1
    at = _next_numbers(head, at)
    header = Preamble(fs=rate, titles=titles)
    channels = _block(islice(lines, at, None), header, path, fs, time_unit).channels
    if len(counts) == len(channels):
        pairs = zip(channels, counts, strict=True)
        channels = [_as_counted(channel, own, max(counts), rate) for channel, own in pairs]
    return Contents("BIOPAC text", channels)


def _next_numbers(head: Sequence[str], at: int) -> int:
    return next((i for i in range(at, len(head)) if re.search(r"\d", head[i])), at)


def _count(cell: str) -> int:
    """Read a number of samples, or return 0 for a cell that is rather a sample."""
    value = number(re.sub(r"\D", "", cell) if _THOUSANDS.fullmatch(cell) else cell) or 0.0
    return int(value) if value >= FEWEST_COUNTED and value.is_integer() else 0


def _as_counted(channel: Channel, count: int, most: int, rate: float) -> Channel:
    """Apply the header's count of samples. A slower channel may fill only the first rows."""
    if channel.n_samples < count - 1:
        text = (
            f"The header counts {count:,} samples of this lead, but the file has only "
            f"{channel.n_samples:,}. It may be cut off."
        )
        return replace(channel, warnings=(*channel.warnings, Caveat("cut off", text)))
    if channel.fs != rate or count >= min(most, channel.n_samples):
        return channel
    try:
        rest = channel.samples(count, channel.n_samples)
    except InputError:
        return channel
    if len(np.unique(rest[np.isfinite(rest)])) > 1:  # It was interpolated to fill the rows.
        return channel
    every = round(most / count)
    if every == 1 or abs(count * every - most) > every:  # It is only shorter.
        return replace(channel, n_samples=count)
    text = (
        f"This lead has 1/{every} as many samples as the longest, so it was read at "
        f"{rate / every:g} Hz. Check that against the recording's settings."
    )
    warnings = (*channel.warnings, Caveat("rate", text))
    return replace(channel, fs=rate / every, n_samples=count, warnings=warnings)
