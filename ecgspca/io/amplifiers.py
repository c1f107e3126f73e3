"""Laboratory amplifiers: BrainVision and `mne.io.Raw` through MNE, and BIOPAC through bioread."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgspca.errors import InputError
from ecgspca.io import limits
from ecgspca.io.contents import Channel, Contents, ending_early, optional_library, private_copy
from ecgspca.io.events import Event
from ecgspca.io.lead_names import Kind
from ecgspca.io.text import decode, encoding_of

_BRAINVISION, _ACQ = "BrainVision", "BIOPAC AcqKnowledge"
_BRAINVISION_MARK = re.compile(r"\W*Brain\s?Vision.*Header\sFile")
#: Settings of a header that MNE does not look at, and would misread the samples under.
_UNSUPPORTED = {
    "usebigendianorder": "yes",
    "datatype": "frequency.*",
    "dataoffset": "[1-9].*",
    "channeloffset": "[1-9].*",
    "segmentheadersize": "[1-9].*",
    "skipcolumns": "[1-9].*",
    "averaged": "yes",
}
#: A marker's type, description, position from 1, and length in samples.
_MARKER = re.compile(r"(?mi)^ *Mk\d+ *=([^,\n]*),([^,\n]*), *(\d+) *(?:, *(\d*))?")
#: Before version 4 an .acq marker has no type, and a new segment is known by its usual label.
_SEGMENT = re.compile(r"Segment \d+")
#: MNE's code for volts.
_VOLTS = 107
#: MNE gives these types to channels of which it knows no better, so their names decide.
_ANY_TYPE = ("eeg", "misc", "bio")
#: Annotations where MNE or the recorder joined two pieces, and where MNE filled in zeros.
_JOINS, _SKIPS = ("edge", "boundary", "new segment"), ("bad_acq_skip",)


def raw_contents(raw: Any, whose: object = "The mne.io.Raw") -> Contents:
    """Return the channels of an `mne.io.Raw`, which need not be loaded."""
    fs, n_samples = float(raw.info["sfreq"]), int(raw.n_times)
    marks = raw.annotations
    events = [
        Event(str(name), float(onset - raw.first_time), float(duration) or None)
        for name, onset, duration in zip(
            marks.description, marks.onset, marks.duration, strict=True
        )
    ]
    skips = [
        (round(event.onset * fs), round((event.onset + event.duration) * fs))
        for event in events
        if event.duration and event.name.casefold().startswith(_SKIPS)
    ]
    channels = [
        Channel(
            channel["ch_name"],
            fs,
            "V" if channel["unit"] == _VOLTS else None,
            n_samples,
            partial(_read_raw, raw, whose, index, skips),
            kind=None if kind in _ANY_TYPE else Kind.ECG if kind == "ecg" else Kind.OTHER,
        )
        for index, (channel, kind) in enumerate(
            zip(raw.info["chs"], raw.get_channel_types(), strict=True)
        )
    ]
    return Contents("mne.io.Raw", channels, events=partial(list, events), joins=_joins(events))


def _joins(events: list[Event]) -> list[float]:
    return sorted({event.onset for event in events if event.name.casefold().startswith(_JOINS)})


def _read_raw(
    raw: Any, whose: object, index: int, skips: list[tuple[int, int]], first: int, stop: int
) -> np.ndarray:
    with optional_library("mne", whose, "a recording for MNE"):
        values = np.array(raw.get_data([index], first, stop)[0])
    for low, high in skips:
        values[max(low - first, 0) : max(high - first, 0)] = np.nan
    return values


def is_brainvision(path: Path, start: bytes) -> bool:
    """Tell whether a file is a BrainVision header."""
    encoding = path.suffix.lower() == ".vhdr" and encoding_of(start)
    return bool(encoding and _BRAINVISION_MARK.match(start.decode(encoding, errors="replace")))


def brainvision_parts(path: Path) -> list[str]:
    """Return the names of a header's data file and marker file.

    Renaming the three files leaves the old names in the header. Its own stem then stands in.
    """
    fields, names = _fields(path), []
    for key, usual in (("datafile", ".eeg"), ("markerfile", ".vmrk")):
        named = Path(fields.get(key, "").replace("\\", "/").replace("$b", path.stem)).name
        own = path.stem + (Path(named).suffix or usual)
        names.append(named if named and (path.parent / named).is_file() else own)
    return names


def open_brainvision(path: Path, fs: float | None) -> Contents:
    """Open a recording by its .vhdr file. The samples stay on disk."""
    fields = _fields(path)
    data, markers = (path.parent / name for name in brainvision_parts(path))
    if not data.is_file():  # The name in the header is not shown: it may be the patient's.
        raise InputError(
            f"The data file that {path} names is missing, and so is {data.name}. Put it beside "
            "the header."
        )
    # There each channel follows the last, and MNE finds their starts from the file's size.
    is_vectorized = fields.get("dataorientation") == "VECTORIZED"
    for key, value in (
        _UNSUPPORTED | ({"trailersize": "[1-9].*"} if is_vectorized else {})
    ).items():
        if re.fullmatch(value, fields.get(key, ""), re.IGNORECASE):
            raise InputError(
                f"{path} is BrainVision of a kind that is not read, by its line {key}. Export "
                "the raw samples in a binary format, or as EDF."
            )
    text = re.sub(r"(?mi)^Codepage=.*", "Codepage=UTF-8", _settings(path))
    files = {"data_fname": data.absolute(), "marker_fname": False}
    with (
        optional_library("mne.io", path, _BRAINVISION) as library,
        private_copy(text.encode(), ".vhdr") as copy,
    ):
        raw = library.read_raw_brainvision(copy, eog=(), overrides=files)
        contents = raw_contents(raw, path)
        n_samples = int(raw.n_times)
        if trailer := int(fields.get("trailersize") or 0):
            frame = len(contents.channels) * int(fields["binaryformat"][-2:]) // 8
            n_samples = max(data.stat().st_size - trailer, 0) // frame
        n_missing = int(fields.get("datapoints") or n_samples) - n_samples
    if n_missing and is_vectorized:
        raise InputError(
            f"{data} is cut off, or is not the file that {path.name} describes. Copy it again."
        )
    channels = []
    for number, channel in enumerate(contents.channels, start=1):
        stated = fields.get(f"ch{number}", "").split(",")[3:4]
        unit = channel.unit or "".join(stated).strip() or None  # MNE knows few spellings.
        channels.append(
            ending_early(replace(channel, unit=unit, n_samples=n_samples), data, n_missing)
        )
    marked = list(_markers(markers, raw.info["sfreq"])) if markers.is_file() else []
    joins = _joins([replace(event, name=kind) for kind, event in marked])
    events = [event for _, event in marked]
    return Contents(_BRAINVISION, channels, events=partial(list, events), joins=joins)


def _markers(path: Path, fs: float) -> Iterator[tuple[str, Event]]:
    """Yield each marker's type, and the marker. MNE fails on a file that is not in UTF-8."""
    for kind, text, position, length in _MARKER.findall(decode(path.read_bytes(), path)):
        first, count = max(int(position) - 1, 0), int(length or 0)
        # Every recording opens with a new segment, and a point has the length 1.
        if first or text or kind != "New Segment":
            name = (text.strip() or kind).replace(r"\1", ",")
            yield kind, Event(name, first / fs, count / fs if count > 1 else None)


def _settings(path: Path) -> str:
    """Return a header without its free text, which may name the patient."""
    return decode(path.read_bytes(), path).partition("[Comment]")[0]


def _fields(path: Path) -> dict[str, str]:
    """Return a header's keys, in lower case, with their values; the first of each."""
    pairs = re.findall(r"(?m)^(\w+) *= *(.*)", _settings(path))
    return {key.casefold(): value.strip() for key, value in reversed(pairs)}


def is_acq(path: Path, start: bytes) -> bool:
    """The format has no mark of its own."""
    return path.suffix.lower() == ".acq" and b"\0" in start


def open_acq(path: Path, fs: float | None) -> Contents:
    """Open a BIOPAC file. A channel is loaded, whole, when it is first read."""

    @lru_cache(maxsize=2)  # A difference of two electrodes reads both in turns.
    def loaded(index: int) -> Any:
        with optional_library("bioread", path, _ACQ) as bioread:
            return bioread.read(path, [index]).channels[index]

    def samples(index: int, first: int, stop: int) -> np.ndarray:
        own = loaded(index)
        if len(own.raw_data) < stop:
            raise InputError(f"{path} is cut off. Copy or save it again.")
        return own.raw_data[first:stop] * float(own.raw_scale_factor) + own.raw_offset

    with optional_library("bioread", path, _ACQ) as bioread:
        file = bioread.read_headers(path)
        headers, markers = file.channels, file.event_markers or ()
        limits.check_loaded_size(max(each.data_length for each in headers), path)
        channels = [
            Channel(
                each.name.strip() or None,
                round(each.samples_per_second, 9),
                each.units.strip() or None,
                each.point_count,
                partial(samples, index),
            )
            for index, each in enumerate(headers)
        ]
    # AcqKnowledge's own analyses put a marker without text on each wave of a channel.
    events = [
        Event(each.text.strip() or "(no text)", each.time_index)
        for each in markers
        if each.text.strip() or each.channel_number is None
    ]
    joins = [
        each.time_index
        for each in markers
        if each.type_code == "apnd" or (each.type_code is None and _SEGMENT.match(each.text))
    ]
    return Contents(_ACQ, channels, events=partial(list, events), joins=joins)
