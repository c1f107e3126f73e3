"""From titled columns of numbers to channels: which hold times, and which signals."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits, units
from ecgspca.io.contents import Channel, Contents, Samples, in_memory
from ecgspca.io.lead_names import Kind, is_other_unit, kind_of
from ecgspca.io.tables.timing import CLOCKS_AGREE, SAME_RATE, TimeColumn, Timing, find_timing
from ecgspca.io.units import known_unit

#: No ECG rises through this many rows, so they tell a time from a signal.
_ROWS_SNIFFED = 2000
#: Fewer steps one way, or fewer blanks between values, show no pattern.
_MIN_STEPS = 10
#: Times step backwards more rarely than this, and a signal more often than that.
_BACKWARDS, _SWINGING = 0.01, 0.1
#: This share of steps is alike in a regular column; the rest are gaps.
_REGULAR = 0.9
_SECONDS_IN = {
    r"s|secs?|seconds?|sek|sekunden|secondes|segundos|с|сек|秒|초": 1.0,
    r"ms|msecs?|millis|milli-?(secs?|seconds?|sekunden)|мс|毫秒|ミリ秒|밀리초": 1e-3,
    r"[uμ]s|[uμ]secs?|micros|micro-?(secs?|seconds?)": 1e-6,
    r"ns|nsecs?|nanos|nano-?(secs?|seconds?)": 1e-9,
    r"min|mins|minutes?|minuten": 60.0,
    r"h|hrs|hours?": 3600.0,
}
_TIME_WORD = re.compile(
    r"\w*time(s|stamps?)?|t|ts|tm|elapsed|zeit\w*|temps|tiempo|tempo|tijd|tid|aika|czas|время|时间|時間|時刻|시간"
)
#: An input's number, which names no lead, but no person either.
_NUMBERED = re.compile(r"(ch|chan|channel|in|input|a|ai|ex[gt]?)[ _]?\d{1,2}", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{<]\s*(?:in )?([^()\[\]]*?)\s*[)\]}>]")
_SUFFIXED = re.compile(r"(.+?)(\s+in\s+|\s*[,/_:.-]\s*|\s+)([^\s,/_:.-]+)\.?")
_CAMEL_CASE = re.compile(r"(.+[a-z])(Ms|Us|Ns|Sec|Seconds|Millis|Mv|Uv)")


@dataclass(frozen=True)
class Column:
    """One column of numbers. A clock's are in seconds."""

    name: str | None
    unit: str | None
    n_rows: int
    samples: Samples
    assumed_unit: str = units.ARBITRARY
    is_clock: bool = False
    #: Why it cannot serve as a signal, such as a cell that is no number.
    fault: str | None = None
    #: What it is, where that is known better than from its name.
    kind: Kind | None = None

    def rows(self, stop: int | None = None) -> FloatArray:
        """Return the first rows, or all."""
        return np.asarray(self.samples(0, min(stop or self.n_rows, self.n_rows)), dtype=float)


def file_column(name: str | None, unit: str | None, values: np.ndarray) -> Column:
    """Return a column of a file. Whole numbers without a unit are taken for counts."""
    sample = values[:: max(len(values) // _ROWS_SNIFFED, 1)]
    whole = np.array_equal(sample, np.rint(sample), equal_nan=True)
    assumed = units.COUNTS if whole else units.ARBITRARY
    return Column(name, unit, len(values), in_memory(values), assumed)


def table_contents(
    form: str,
    columns: Sequence[Column],
    whose: object,
    given_fs: float | None,
    header_fs: float | None = None,
) -> Contents:
    """Return the signals among equally long columns, timed by the others."""
    limits.check_channel_count(len(columns), whose)
    axes = axis_indices(columns)
    signals = [index for index in range(len(columns)) if index not in axes]
    if not signals:
        raise InputError(f"{whose} has times but no column of samples.")
    times = {index: _time_column(columns[index], index) for index in axes}
    try:
        table = find_timing(list(times.values()), header_fs, given_fs, whose)
    except InputError:  # The rows of leads with several rates, merged, have no rate of their own.
        table = None
        if not any(map(_is_thinned, (columns[index] for index in signals))):
            raise
    channels = []
    for index in signals:
        column, timing, is_stated = columns[index], table, bool(header_fs or given_fs)
        before = max((axis for axis in axes if axis < index), default=-1)
        beside = [times[before]] if before >= 0 and times[before].is_named else []
        if beside and signals[0] < max(axes) < signals[-1]:  # Each lead follows its own times.
            timing = _other_rate(beside, table, CLOCKS_AGREE, is_stated) or table
        if _is_thinned(column):
            own = beside if timing is not table else list(times.values())
            column, timing = _at_own_rate(column, own, timing, given_fs, is_stated)
        if timing is None:
            fault = f"In {whose}, the times of {column.name or 'this column'} fit no sampling rate."
            column, timing = replace(column, fault=fault), Timing(None)
        channels.append(_channel(column, timing))
    return Contents(form, channels)


def _channel(column: Column, timing: Timing) -> Channel:
    n_samples, samples = column.n_rows, column.samples
    if timing.places is not None:
        n_samples, samples = int(timing.places[-1]) + 1, partial(_spread, samples, timing.places)
    return Channel(
        column.name,
        timing.fs,
        column.unit,
        n_samples,
        partial(_refuse, column.fault) if column.fault else samples,
        column.assumed_unit,
        kind=column.kind,
        notes=timing.notes,
        warnings=timing.warnings,
    )


def _is_thinned(column: Column) -> bool:
    """Tell whether blanks keep coming between the values, at the start or in the middle."""
    for first in (0, column.n_rows // 2):
        blank = np.isnan(column.samples(first, min(first + _ROWS_SNIFFED, column.n_rows)))
        if np.count_nonzero(blank[1:] > blank[:-1]) >= _MIN_STEPS:
            return True
    return False


def _other_rate(
    times: Sequence[TimeColumn], table: Timing | None, tolerance: float, is_stated: bool
) -> Timing | None:
    """Return what these times give, if that is a rate and not the table's."""
    with suppress(InputError):
        own = find_timing(times, None, None, "")
        if own.fs and not (table and table.fs and abs(own.fs / table.fs - 1) < tolerance):
            settled = "time unit" if is_stated else None
            return replace(own, warnings=tuple(w for w in own.warnings if w.kind != settled))
    return None


def _at_own_rate(
    column: Column,
    times: Sequence[TimeColumn],
    table: Timing | None,
    given_fs: float | None,
    is_stated: bool,
) -> tuple[Column, Timing | None]:
    """Leave out a slower lead's blanks. Its rate comes from its rows' times, or from their step."""
    values = column.rows()
    rows = np.flatnonzero(np.isfinite(values))
    own_times = [replace(each, values=each.values[rows]) for each in times]
    own = _other_rate(own_times, table, SAME_RATE, is_stated)
    if own is None and table and (rows_fs := table.fs or given_fs):
        steps = np.diff(rows if table.places is None else table.places[rows])
        every = int(np.median(steps))
        if every > 1 and np.mean(steps % every == 0) > _REGULAR:
            places = np.cumsum([0, *np.maximum(np.rint(steps / every), 1)], dtype=np.int64)
            own = replace(table, fs=rows_fs / every, places=places)
            if not table.fs:
                text = (
                    f"fs = {rows_fs:g} was taken for the rate of the table's rows. This lead has a "
                    f"value in one row of {every}, so its own rate is {own.fs:g} Hz."
                )
                own = replace(own, warnings=(*own.warnings, Caveat("rate", text)))
    if own is None:
        return column, table
    late = int(rows[0] / np.diff(rows[:_ROWS_SNIFFED]).mean())
    numbers = np.arange(len(rows)) if own.places is None else own.places
    note = f"The lead has a value in only some rows, and was read at its own {own.fs:.6g} Hz."
    column = replace(column, n_rows=len(rows), samples=in_memory(values[rows]))
    return column, replace(own, places=late + numbers, notes=(*own.notes, note))


def axis_indices(columns: Sequence[Column]) -> list[int]:
    """Return the columns of times or sample numbers, the most telling first."""
    ranks: dict[int, int] = {}
    for index, column in enumerate(columns):
        named = names_time(column.name, column.unit)
        if column.is_clock:  # A device's own count of time is steadier than a computer's clock.
            ranks[index] = 1
        elif named and seconds_in(column.unit):
            ranks[index] = 0
        elif named and (_runs_one_way(column) or not (is_short(column.name) or _swings(column))):
            ranks[index] = 3 if _counts_rows(column) else 2
        elif len(ranks) == index < len(columns) - 1 and _is_unnamed_axis(column):
            ranks[index] = 0 if seconds_in(column.unit) else 3 if _counts_rows(column) else 2
    return sorted(ranks, key=ranks.__getitem__)


def _is_unnamed_axis(column: Column) -> bool:
    is_lead = kind_of(column.name, column.unit) is Kind.ECG and column.name != "i"
    return not is_lead and not units.known_unit(column.unit) and _runs_one_way(column)


def _steps(column: Column) -> FloatArray:
    rows = column.rows(_ROWS_SNIFFED)
    return np.diff(rows[np.isfinite(rows)])


def _runs_one_way(column: Column) -> bool:
    steps = _steps(column)
    fewer, more = sorted([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
    # Steps backwards are a fault of the times, which their fit reports.
    return bool(more >= _MIN_STEPS and fewer <= _BACKWARDS * more)


def _swings(column: Column) -> bool:
    """Tell whether it goes up and down as a signal does, such as one named "time series"."""
    steps = _steps(column)
    returns = steps.sum() < _SWINGING * abs(steps).sum()
    return bool(len(steps) and np.mean(steps < 0) > _SWINGING and returns)


def _counts_rows(column: Column) -> bool:
    steps = _steps(column)
    return bool(len(steps) and np.mean(steps == 1) > _REGULAR)


def _time_column(column: Column, index: int) -> TimeColumn:
    name = column.name or column.unit
    title = f"the column {name!r}" if name else f"column {index + 1}"
    seconds = 1.0 if column.is_clock else seconds_in(column.unit)
    return TimeColumn(title, column.rows(), seconds, names_time(column.name, column.unit))


def _spread(samples: Samples, places: IntArray, first: int, stop: int) -> FloatArray:
    low, high = map(int, np.searchsorted(places, [first, stop]))
    out = np.full(stop - first, np.nan)
    if high > low:
        out[places[low:high] - first] = samples(low, high)
    return out


def _refuse(message: str, first: int, stop: int) -> FloatArray:
    raise InputError(message)


def seconds_in(unit: str | None) -> float | None:
    """Return the length of a unit of time, or None for any other text."""
    folded = unicodedata.normalize("NFKC", unit or "").casefold()
    factor = 1.0
    if multiple := re.fullmatch(r"(\d*\.?\d+) (\w+)", folded):  # A sample interval: "0.004 sec".
        factor, folded = float(multiple[1]), multiple[2]
    sizes = (factor * size for form, size in _SECONDS_IN.items() if re.fullmatch(form, folded))
    return next(sizes, None) or None


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit of any kind."""
    return bool(known_unit(text) or seconds_in(text) or is_other_unit(text))


def names_time(name: str | None, unit: str | None) -> bool:
    """Tell whether a title announces the time of each sample."""
    if unit and known_unit(unit):
        return False
    words = re.findall(r"[^\W\d_]+", (name or "").casefold())
    return any(map(_TIME_WORD.fullmatch, words)) or bool(not name and seconds_in(unit))


def is_plain(text: str) -> bool:
    """Tell whether a text has only the words of channels' names, as "ECG (.05 - 35 Hz)" has."""
    words = re.findall(r"[^\W\d_]{3,}", text)
    is_known = all(kind_of(word, None) is not Kind.UNKNOWN for word in words)
    return bool(_NUMBERED.fullmatch(text)) or (is_known and kind_of(text, None) is not Kind.UNKNOWN)


def is_short(name: str | None) -> bool:
    """Tell whether a name, such as "T", may stand for anything."""
    return name is not None and len(name) <= 2


def split_title(title: str) -> tuple[str | None, str | None]:
    """Return the name and unit in a title such as "ECG [µV]", "time_s" or "II in mV"."""
    title = " ".join(title.split())
    if (match := _BRACKETED.fullmatch(title)) and is_unit(match[2]):
        return match[1] or None, match[2]
    if title.casefold() not in ("v", "raw") and (known_unit(title) or seconds_in(title)):
        return None, title
    if (match := _SUFFIXED.fullmatch(title)) and _is_unit_suffix(*match.groups()):
        return match[1], match[3]
    if match := _CAMEL_CASE.fullmatch(title):
        return match[1], match[2]
    return title or None, None


def _is_unit_suffix(name: str, joint: str, suffix: str) -> bool:
    # "ECG_Raw" means not filtered, and "ECG (10 uV)" is not in µV.
    if suffix.casefold() == "raw" or suffix.endswith((")", "]")):
        return False
    if suffix.casefold() == "v":  # "Lead V" and "ECG V" are a chest lead.
        return joint not in (" ", "-") and not name.casefold().endswith("lead")
    return bool(known_unit(suffix) or seconds_in(suffix))
