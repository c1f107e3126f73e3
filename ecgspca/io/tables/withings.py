"""Tables that hold a whole recording in one cell of each row, as Withings' signal.csv does."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from ecgspca.errors import InputError
from ecgspca.io.contents import Channel, Contents, array_channel, ending_early
from ecgspca.io.lead_names import Kind
from ecgspca.io.text import number, separator_of, split

#: A quoted or bracketed list of numbers that follows another cell.
_LIST = re.compile(r'[,;|\t] ?["\[]+ ?(-?[\d.]+[, ]+){200}')
_ROWS_JUDGED = 10
_TITLES = ("frequency", "duration", "wearposition", "signal")


def has_recording_rows(head: Sequence[str]) -> bool:
    """Tell such a table from its first lines."""
    return any(_is_header(line) or _LIST.search(line) for line in head[:_ROWS_JUDGED])


def _is_header(line: str) -> bool:
    return all(title in line.casefold() for title in _TITLES)


def open_withings(stream: TextIO, path: Path) -> Contents:
    """Open Withings' table, which is in µV. Its recordings are told apart by number, not date."""
    lines = [line.strip("\ufeff\n") for line in stream]
    first = next((i for i, line in enumerate(lines) if _is_header(line)), 0)
    separator = separator_of(lines[first : first + 1])
    titles, *rows = (split(line, separator) for line in lines[first:])
    try:
        places = [[title.casefold() for title in titles].index(title) for title in _TITLES]
        channels = [
            _channel(f"recording {count}", [row[place] for place in places], path)
            for count, row in enumerate(filter(None, rows), start=1)
        ]
    except (ValueError, IndexError):
        raise InputError(
            f"{path} holds a recording in each row, but is not a whole Withings export. Export it "
            "again, or save one recording with a row for each sample."
        ) from None
    # They are no leads of one recording, so lead = "all" must not take them together.
    channels[:1] = [replace(channel, kind=Kind.ECG) for channel in channels[:1]]
    several = f"{path} is a Withings export with a recording in each of its {len(channels)} rows."
    return Contents("Withings", channels, needs_lead=several if len(channels) > 1 else None)


def _channel(name: str, cells: list[str], path: Path) -> Channel:
    fs, seconds = number(cells[0]) or 0, number(cells[1]) or 0
    values = np.array(cells[3].strip("[], ").split(","), dtype=float)
    channel = array_channel(name, fs or None, "µV", values)
    # A spreadsheet cuts a long cell short. The duration is in whole seconds.
    missing = round(fs * seconds) - len(values)
    return ending_early(channel, path, missing if missing > fs else 0)
