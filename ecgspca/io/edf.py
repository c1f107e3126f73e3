"""EDF, EDF+ and BDF files. The fields that identify the patient are never read.

edfio is the tests' oracle, not the reader: it loads a BDF file whole, closes the gaps of EDF+D,
and passes off counts as voltages where a range cannot be parsed.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import counted
from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits, units
from ecgspca.io.contents import Channel, Contents, Pieces, Samples, ending_early
from ecgspca.io.events import Event
from ecgspca.io.wfdb import PACKINGS

EDF_MAGIC, BDF_MAGIC = b"0       ", b"\xffBIOSEMI"
_HEADER_BYTES = 256
#: The header lists each of these for all signals, then the next. The widths are in bytes.
_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filters": 80, "per_record": 8, "reserved": 32,
}  # fmt: skip
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ONSET = re.compile(rb"([-+]\d+\.?\d*)\x14\x14")
#: A time-stamped annotation list: its onset, any duration, and its texts.
_TAL = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d*\.?\d+|\d+\.)?)?\x14([^\0]*)")
#: Some recorders leave out the zero byte that should end the list which keeps the time.
_RUN_ON = re.compile(rb"(?<=\x14\x14)(?=[-+][\d.\x15]+\x14[^\0])")
#: Bytes of all signals that are read at a time.
_BLOCK = 1 << 22


@dataclass(frozen=True)
class _Records:
    """The data records: `count` blocks of `size` bytes, each of `seconds`."""

    path: Path
    offset: int
    count: int
    size: int
    seconds: float
    sample_bytes: int
    #: How many more the header announces.
    n_missing: int


@dataclass(frozen=True)
class _Signal:
    """Reads one signal, whose `per_record` samples start at byte `place` of each record."""

    records: _Records
    place: int
    per_record: int
    gain: float
    zero: float

    def __call__(self, first: int, stop: int) -> FloatArray:
        records, width = self.records, self.per_record * self.records.sample_bytes
        low, high = first // self.per_record, -(-stop // self.per_record)
        own = np.empty((high - low, width), dtype=np.uint8)
        step = max(_BLOCK // records.size, 1)
        with records.path.open("rb") as file:
            for at in range(low, high, step):
                count = min(step, high - at)
                file.seek(records.offset + at * records.size + self.place)
                data = file.read((count - 1) * records.size + width)
                if len(data) < (count - 1) * records.size + width:
                    raise InputError(f"{records.path} was cut off while it was being read.")
                own[at - low :][:count] = np.ndarray(
                    (count, width), np.uint8, data, strides=(records.size, 1)
                )
        digital = PACKINGS[8 * records.sample_bytes].unpack(own.reshape(-1))
        return digital[first - low * self.per_record :][: stop - first] * self.gain + self.zero


def is_edf(path: Path, start: bytes) -> bool:
    """Tell whether a file starts as EDF or BDF does. A padded table may start with "0" too."""
    return start.startswith(BDF_MAGIC) or (
        start.startswith(EDF_MAGIC) and not re.search(rb"[\r\n]", start[:_HEADER_BYTES])
    )


def open_edf(path: Path, fs: float | None) -> Contents:
    """Open a file by its header."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
        signals = _signal_headers(file, head, path)
    sample_bytes = 3 if head.startswith(BDF_MAGIC) else 2
    lengths = [int(_number(each["per_record"], "samples per record", path)) for each in signals]
    places = [sample_bytes * sum(lengths[:index]) for index in range(len(signals))]
    records = _records(path, head, lengths, sample_bytes)
    is_text = [signal["label"] in _ANNOTATIONS for signal in signals]
    if all(is_text) or not records.seconds:
        raise InputError(f"{path} holds only annotations. Give the file with the signals.")
    variant = head[195:197].decode("latin-1") if head[193:196] == b"DF+" else ""
    runs = None
    spans = [(places[i], lengths[i] * sample_bytes) for i, text in enumerate(is_text) if text]
    if variant == "+D":
        if not any(is_text):
            raise InputError(
                f"{path} says that it has gaps (EDF+D), but lacks the annotation signal that "
                "says where. Export it again."
            )
        runs = _runs(_onsets(records, *spans[0]), records)
    channels = [
        _channel(signal, records, place, length, runs)
        for signal, place, length, text in zip(signals, places, lengths, is_text, strict=True)
        if not text and length
    ]
    gaps = len(runs) - 1 if runs else 0
    warning = Caveat(
        "gaps", f"The recording was interrupted {counted(gaps, 'time')}. The gaps were kept."
    )
    form = ("BDF" if sample_bytes == 3 else "EDF") + variant
    events = partial(_events, records, spans)
    return Contents(form, channels, events=events, warnings=(warning,) if gaps else ())


def _text(field: bytes) -> str:
    try:
        text = field.decode("utf-8")
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return text.replace("\0", " ").strip()


def _float(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _number(text: str, meaning: str, path: Path, least: float = 0) -> float:
    value = _float(text)
    if not least <= value < math.inf:
        raise InputError(
            f"{path} is cut off, or is not a valid EDF or BDF file: its header gives no {meaning}. "
            "Copy or export it again."
        )
    return value


def _signal_headers(file: BinaryIO, head: bytes, path: Path) -> list[dict[str, str]]:
    count = int(_number(_text(head[252:256]), "number of signals", path, least=1))
    limits.check_channel_count(count, path)
    fields = {
        name: [_text(file.read(width)) for _ in range(count)] for name, width in _FIELDS.items()
    }
    return [{name: texts[index] for name, texts in fields.items()} for index in range(count)]


def _records(path: Path, head: bytes, lengths: list[int], sample_bytes: int) -> _Records:
    offset, size = _HEADER_BYTES * (1 + len(lengths)), sample_bytes * sum(lengths)
    # A recorder writes -1 until it closes the file.
    announced = int(_number(_text(head[236:244]), "number of records", path, least=-1))
    seconds = _number(_text(head[244:252]), "length of a record", path)
    stored = max(path.stat().st_size - offset, 0) // size if size else 0
    if announced > 0 and not stored:
        raise InputError(
            f"{path} is cut off: it holds none of the {announced:,} data records that its header "
            "announces. Copy or export it again."
        )
    count = min(announced, stored) if announced > 0 else stored
    return _Records(path, offset, count, size, seconds, sample_bytes, max(announced - count, 0))


def _annotations(records: _Records, place: int, width: int) -> Iterator[bytes]:
    """Yield each record's part of one annotation signal."""
    with records.path.open("rb", buffering=0) as file:
        for index in range(records.count):
            file.seek(records.offset + index * records.size + place)
            yield file.read(width)


def _events(records: _Records, spans: list[tuple[int, int]]) -> Iterator[Event]:
    """Yield the annotations. The file counts from a whole second, and not from its first sample."""
    zero = None
    for data in (data for span in spans for data in _annotations(records, *span)):
        if zero is None:
            zero = float(match[1]) if (match := _ONSET.match(data)) else 0.0
        for onset, duration, texts in _TAL.findall(_RUN_ON.sub(b"\0", data.rstrip(b"\0"))):
            for text in filter(None, texts.split(b"\x14")):
                yield Event(_text(text), float(onset) - zero, float(duration or 0) or None)


def _onsets(records: _Records, place: int, width: int) -> FloatArray:
    """Return when each record starts, which opens its first annotation."""
    onsets = np.empty(records.count)
    for index, data in enumerate(_annotations(records, place, width)):
        if (match := _ONSET.match(data)) is None:
            raise InputError(
                f"{records.path} has gaps (EDF+D), but its record {index + 1} does not say "
                "when it starts. Export it again."
            )
        onsets[index] = float(match[1])
    return onsets - onsets[:1]


def _runs(onsets: FloatArray, records: _Records) -> list[tuple[int, int, float]]:
    """Return the first record, the number of records and the time of each unbroken run."""
    lateness = np.diff(onsets) - records.seconds
    tolerance = 1e-3  # Onsets are often written in whole ms.
    for index in np.flatnonzero(lateness < -tolerance - 1e-9)[:1]:
        raise InputError(
            f"In {records.path}, record {index + 2} starts before record {index + 1} ends, which "
            "EDF+ forbids. Export it again."
        )
    firsts = [0, *(np.flatnonzero(lateness > tolerance + 1e-9) + 1).tolist()][: len(onsets)]
    stops = [*firsts[1:], records.count]
    return [(a, b - a, float(onsets[a])) for a, b in zip(firsts, stops, strict=False)]


def _channel(
    header: dict[str, str],
    records: _Records,
    place: int,
    per_record: int,
    runs: list[tuple[int, int, float]] | None,
) -> Channel:
    low, high, digital_low, digital_high = (
        _float(header[f"{kind}_{end}"])
        for kind in ("physical", "digital")
        for end in ("min", "max")
    )
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0
    if gain and math.isfinite(gain):
        unit, zero = header["unit"] or None, low - gain * digital_low
    else:
        unit, gain, zero = units.COUNTS, 1.0, 0.0
    signal = _Signal(records, place, per_record, gain, zero)
    samples: Samples = signal
    fs, n_samples = per_record / records.seconds, per_record * records.count
    if runs:
        starts = [round(onset * fs) for _, _, onset in runs]
        lengths = [count * per_record for _, count, _ in runs]
        readers = [replace(signal, place=place + first * records.size) for first, _, _ in runs]
        samples = Pieces(starts, lengths, readers)
        n_samples = starts[-1] + lengths[-1]
    channel = Channel(header["label"] or None, round(fs, 9), unit, n_samples, samples)
    return ending_early(channel, records.path, records.n_missing * per_record)
