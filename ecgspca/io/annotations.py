"""Beats that someone else has marked: a WFDB annotation file, or a table of times."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray
from ecgspca.errors import InputError
from ecgspca.io.cells import TABLE_SUFFIXES, NamedColumn, named_columns
from ecgspca.io.contents import reading
from ecgspca.io.formats import RECORD_SUFFIXES
from ecgspca.io.source import Source
from ecgspca.io.wfdb_header import frame_rate

#: WFDB's symbols for beats. All others mark waves, rhythms, noise or comments.
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
#: No QRS complex starts earlier than this before its beat's mark.
MAX_ONSET_LEAD_S = 0.25
_EXTENSION = re.compile(r"\.?([\w-]+)")
_RESOLUTION = re.compile(rb"## time resolution: *(\d+\.?\d*)")
#: The symbol of each code of the MIT format; a space where the code has none.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'.ljust(64)
#: Codes that move the time, or add a number, a subtype, a channel or a text to the last mark.
_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)
#: A third of all codes have no symbol. A file with this share of them is of another format.
_UNKNOWN_SHARE = 0.05
#: Marks of two channels within the width of the widest QRS complex are one beat.
_SAME_BEAT_S = 0.2
#: So are any two marks this close: a mouse's heart at 900 bpm takes 0.067 s.
_SHORTEST_RR_S = 0.05
#: Each column's names, the best first.
_NAMES = {
    "time": ("time", "times", "r_time", "r_times", "r_peak", "r_peaks", "rpeaks", "ecg_r_peaks",
             "beat_time", "peak", "peaks", "r", "t", "seconds", "sample", "samples"),
    "onset": ("onset", "onsets", "qrs_onset", "qrs_onsets", "onset_time"),
    "label": ("label", "labels", "symbol", "type", "beat_type", "annotation"),
    "used": ("used", "use"),
    "channel": ("chan", "channel", "lead", "signal"),
}  # fmt: skip
# A spreadsheet writes TRUE and FALSE in its own language.
_TRUE = ("true", "1", "1.0", "yes", "y", "t", "wahr", "vrai", "verdadero", "verdadeiro", "vero",
         "waar", "sant", "sand", "sann", "tosi", "prawda", "pravda", "igaz", "истина")  # fmt: skip
_FALSE = ("false", "0", "0.0", "no", "n", "f", "falsch", "faux", "falso", "onwaar", "falskt",
          "falsk", "usann", "epätosi", "fałsz", "nepravda", "hamis", "ложь")  # fmt: skip
#: WFDB's symbols for what is no beat. A table exported from an annotation file has them too.
_NOT_BEATS = frozenset('+~|"=[]!x()ptu^s*@')
#: Beats typically lie this far apart, in seconds; if not, the times are in another unit.
_TYPICAL_RR_S = (_SHORTEST_RR_S, 20.0)
_HOW = "Give one row per beat, with a column time_s in seconds from the start of the recording."


@dataclass(frozen=True, eq=False)
class Annotations:
    """Marked beats, in time order.

    Attributes
    ----------
    times_s : ndarray of shape (n_beats,)
        Seconds from the start of the recording, strictly increasing.
    labels : ndarray of str, of shape (n_beats,), or None
        Each beat's label; "" where a table leaves it out.
    onsets_s : ndarray of shape (n_beats,), or None
        QRS onsets in seconds; NaN for a beat without one.
    used : ndarray of bool, of shape (n_beats,), or None
        False for a beat that the file rules out.
    """

    times_s: FloatArray
    labels: NDArray[np.str_] | None = None
    onsets_s: FloatArray | None = None
    used: BoolArray | None = None

    def __repr__(self) -> str:
        return f"Annotations({len(self.times_s)} beats)"


def annotation_file(spec: str | os.PathLike[str], source: Source) -> Path:
    """Return the local file that `spec` names: an extension of `source`, or a path."""
    text = os.fspath(spec).strip()
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for ~$beats.xlsx)
    extension = _EXTENSION.fullmatch(text)
    if extension and (extension[1] in source.info.annotations or not path.is_file()):
        return source.annotation_path(extension[1])
    if not path.is_file():
        raise InputError(
            f"There is no annotation file {path}. In annotations, give the path of a WFDB "
            "annotation file or of a CSV file of times, or an extension such as atr."
        )
    return path


def read_annotations(
    spec: str | os.PathLike[str], source: Source, lead: int | None = None
) -> Annotations:
    """Read the beats that are marked for a recording.

    Parameters
    ----------
    spec : str or path
        An extension of the record's own annotation file, such as "atr", or the path of a WFDB
        annotation file, or of a table with a column `time_s` and, optionally, `onset_s`,
        `label` and `used`.
    source : Source
        The recording that the marks belong to.
    lead : int, optional
        The channel whose marks are preferred, where a file marks each beat in several.

    Returns
    -------
    Annotations
        Beats only, in time order, in seconds from the start of the recording.
    """
    path = annotation_file(spec, source)
    with reading(path):
        read = _table_beats if path.suffix.lower() in TABLE_SUFFIXES else _wfdb_beats
        annotations = read(path, source, lead)
    if annotations.times_s[0] >= source.last_time:
        raise InputError(
            f"The first beat in {path} is at {annotations.times_s[0]:g} s, but the recording ends "
            f"at {source.last_time:g} s. Check that the annotations belong to this recording, and "
            "are in seconds from its start."
        )
    return annotations


def _once_each(times: FloatArray, channels: np.ndarray, lead: int | None) -> IntArray:
    """Return the marks to keep, in time order, where channels may mark the same beat.

    The lead's own marks come first, or else those of the channel with the most. Each other
    channel adds the beats that lie near none of the marks that are kept so far.
    """
    names, counts = np.unique(channels, return_counts=True)
    ranked = sorted(names[np.argsort(-counts, kind="stable")], key=lambda n: str(n) != str(lead))
    busiest = np.unique(times[channels == names[counts.argmax()]])
    usual_rr = np.median(np.diff(busiest)) if len(busiest) > 1 else np.inf
    reach = min(_SAME_BEAT_S, usual_rr / 2)
    keep = channels == ranked[0]
    for name in ranked[1:]:
        kept = np.sort(times[keep])
        alone = np.searchsorted(kept, times - reach, "right") == np.searchsorted(
            kept, times + reach
        )
        keep |= (channels == name) & alone
    rows = np.flatnonzero(keep)
    return rows[np.argsort(times[rows], kind="stable")]


def _wfdb_beats(path: Path, source: Source, lead: int | None) -> Annotations:
    """Read the beats, their labels, and the onsets that "(" marks just before them.

    Times count ticks of the file's own resolution, else frames of the header beside it or of the
    source's, else samples of the ECG.
    """
    ticks, symbols, channels, resolution = _decode(path)
    headers = [path.with_suffix(".hea"), *(own for own in source.files() if own.suffix == ".hea")]
    fs = resolution or next(filter(None, map(frame_rate, headers)), source.common_fs)
    if not fs:
        raise InputError(
            f"The annotations in {path} count samples, but the recording's leads have several "
            "rates. Put the record's .hea file beside them, or give a CSV file of times."
        )
    # Channel by channel, so that a "(" is followed by the wave that it opens.
    order = np.lexsort((ticks, channels))
    times, symbols, channels = ticks[order] / fs, symbols[order], channels[order]
    beats = np.flatnonzero(np.isin(symbols, list(BEAT_SYMBOLS)))
    if not len(beats):
        others = " ".join(sorted(set(symbols))).strip() or "none"
        raise InputError(
            f"{path} marks no beats (its symbols: {others}). Give another file in annotations, "
            "or leave that setting out to have the beats detected."
        )
    before = np.maximum(beats - 1, 0)
    opened = (symbols[before] == "(") & (channels[before] == channels[beats])
    opened &= times[beats] - times[before] <= MAX_ONSET_LEAD_S
    onsets = np.where(opened, times[before], np.nan)

    rows = _once_each(times[beats], channels[beats], lead)
    rows = rows[np.diff(times[beats[rows]], prepend=-np.inf) >= _SHORTEST_RR_S]
    return Annotations(
        times[beats[rows]], symbols[beats[rows]], onsets[rows] if opened.any() else None
    )


def _decode(path: Path) -> tuple[IntArray, np.ndarray, IntArray, float | None]:
    """Return each annotation's tick, symbol and channel, and the file's own ticks per second."""
    # Not `wfdb.rdann`: it reads on past the end mark, and hangs on an unknown "## " comment.
    data = b"" if path.suffix.lower() in RECORD_SUFFIXES else path.read_bytes()
    # Each word has a code in its top 6 bits, and an interval or a value in the other 10.
    words = np.frombuffer(data, dtype="<u2", count=len(data) // 2).tolist()
    ticks: list[int] = []
    symbols: list[str] = []
    channels: list[int] = []
    at, tick, channel, resolution = 0, 0, 0, None
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code == _SKIP:  # 32 bits, the high half first.
            high, low = data[2 * at : 2 * at + 2], data[2 * at + 2 : 2 * at + 4]
            tick += int.from_bytes(low + high, "little", signed=True)
            at += 2
        elif code == _AUX:
            size = value % 256
            if declared := _RESOLUTION.match(data[2 * at : 2 * at + size]):
                resolution = resolution or float(declared[1])
            at += (size + 1) // 2
        elif code == _CHAN:  # It holds for the later marks too.
            channel = value % 256
            channels[-1:] = [channel] * bool(channels)
        elif code not in (_NUM, _SUB):
            tick += value
            ticks.append(tick)
            symbols.append(_SYMBOLS[code])
            channels.append(channel)
    # Any binary file has a zero word somewhere, but not after known symbols alone.
    is_foreign = any(words[at:]) and symbols.count(" ") >= _UNKNOWN_SHARE * len(symbols)
    if at >= len(words) or is_foreign:
        raise InputError(
            f"{path} is not a WFDB annotation file, or it is cut off. In annotations, give a "
            "whole one (such as 100.atr), or a table of times whose name ends in .csv."
        )
    return np.array(ticks, int), np.array(symbols, str), np.array(channels, int), resolution


def _table_beats(path: Path, source: Source, lead: int | None) -> Annotations:
    """Read times, and any onsets, labels and `used` flags."""
    columns = named_columns(path, _NAMES, "beats")
    if not columns:
        raise InputError(
            f"{path} is empty, or has no column of beat times. {_HOW} Columns onset_s, label and "
            "used are optional."
        )
    times = columns["time"].seconds(source.common_fs)
    for row in np.flatnonzero(~(times >= 0))[:1]:
        columns["time"].refuse(row, "a beat needs a time of 0 or more. Fix or delete the row.")
    rows = np.argsort(times, kind="stable")

    labels = onsets = used = None
    if "label" in columns and any(columns["label"].cells):
        labels = np.array(columns["label"].cells)
        rows = rows[~np.isin(labels[rows], list(_NOT_BEATS))]
    if "channel" in columns and len(rows):
        rows = rows[_once_each(times[rows], np.array(columns["channel"].cells)[rows], lead)]
    _check_intervals(columns["time"], times, rows)
    if "onset" in columns:
        onsets = _onsets(columns["onset"], times, source.common_fs)[rows]
        onsets = onsets if np.isfinite(onsets).any() else None
    if "used" in columns:
        used = _flags(columns["used"])[rows]
    return Annotations(times[rows], None if labels is None else labels[rows], onsets, used)


def _check_intervals(column: NamedColumn, times: FloatArray, rows: np.ndarray) -> None:
    if not len(rows):
        raise InputError(f"{column.path} lists no beats. {_HOW}")
    steps = np.diff(times[rows])
    for at in np.flatnonzero(steps == 0)[:1]:
        column.refuse(
            rows[at + 1],
            f"row {rows[at] + 1} has the same time. Delete one, or save more decimals.",
        )
    if len(steps) and not _TYPICAL_RR_S[0] <= np.median(steps) <= _TYPICAL_RR_S[1]:
        raise InputError(
            f"The beats in {column.path} lie {np.median(steps):.3g} s apart, which is impossible "
            "for heartbeats. Give times, not intervals, and name the column for its unit: time_s, "
            "time_ms or sample."
        )


def _onsets(column: NamedColumn, times: FloatArray, signal_fs: float | None) -> FloatArray:
    onsets = column.seconds(signal_fs)
    lead = times - onsets
    for row in np.flatnonzero((lead < 0) | (lead > MAX_ONSET_LEAD_S))[:1]:
        column.refuse(
            row,
            f"a QRS onset must lie within {MAX_ONSET_LEAD_S} s before its beat, at "
            f"{times[row]:.3f} s. Fix it, or leave the cell empty to have the onset found.",
        )
    return onsets


def _flags(column: NamedColumn) -> BoolArray:
    """Read `used`. An empty cell, as in a row that was added by hand, rules nothing out."""
    words = [cell.casefold() for cell in column.cells]
    for row, word in enumerate(words):
        if word and word not in _TRUE + _FALSE:
            column.refuse(row, "it must be TRUE or FALSE, or 1 or 0.")
    return np.array([word not in _FALSE for word in words], dtype=bool)
