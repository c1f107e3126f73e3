"""WFDB records.

The wfdb package is the tests' oracle, not the reader: it reads µV as V, invents a missing rate,
rejects some dates, and cannot read a part of a record whose header gives no length.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.errors import InputError
from ecgspca.io import units
from ecgspca.io.contents import Channel, Contents, Cut, Pieces, Samples
from ecgspca.io.wfdb_header import NULL, Folder, Header, Signal, read_header

#: What WFDB divides an uncalibrated signal by.
DEFAULT_GAIN = 200.0
#: Samples of all signals that are unpacked at a time.
_BLOCK = 1 << 20
_UNCALIBRATED = (
    f"The header gives no gain, and WFDB's default of {DEFAULT_GAIN:g} counts per unit was applied"
)


@dataclass(frozen=True)
class Packing:
    """`n_samples` samples of `bits` bits fill a group of `n_bytes` bytes."""

    bits: int
    n_samples: int
    n_bytes: int
    unpack: Callable[[np.ndarray], IntArray]


def _signed(values: IntArray, bits: int) -> IntArray:
    sign = 1 << (bits - 1)
    return (values ^ sign) - sign


def unpack_24(data: np.ndarray) -> IntArray:
    """Read little-endian 24-bit integers from bytes."""
    low, middle, high = data.reshape(-1, 3).astype(np.int32).T
    return _signed(low | middle << 8 | high << 16, 24)


def _unpack_212(data: np.ndarray) -> IntArray:
    first, shared, second = (data[i::3].astype(np.int16) for i in range(3))
    pairs = np.stack([first | (shared & 0x0F) << 8, second | (shared & 0xF0) << 4], axis=1)
    return _signed(pairs.ravel(), 12)


def _unpack_310(data: np.ndarray) -> IntArray:
    first, second = data.view("<u2").reshape(-1, 2).astype(np.int32).T
    triples = [first >> 1 & 0x3FF, second >> 1 & 0x3FF, first >> 11 | second >> 11 << 5]
    return _signed(np.stack(triples, axis=1).ravel(), 10)


def _unpack_311(data: np.ndarray) -> IntArray:
    words = data.view("<i4")
    return _signed(np.stack([words, words >> 10, words >> 20], axis=1).ravel() & 0x3FF, 10)


#: Each byte is the difference from the signal's last sample.
DIFFERENCES = 8
PACKINGS = {
    DIFFERENCES: Packing(8, 1, 1, lambda data: data.view(np.int8)),
    16: Packing(16, 1, 2, lambda data: data.view("<i2")),
    24: Packing(24, 1, 3, unpack_24),
    32: Packing(32, 1, 4, lambda data: data.view("<i4")),
    61: Packing(16, 1, 2, lambda data: data.view(">i2")),
    80: Packing(8, 1, 1, lambda data: data.astype(np.int16) - 128),
    160: Packing(16, 1, 2, lambda data: data.view("<u2").astype(np.int32) - 32768),
    212: Packing(12, 2, 3, _unpack_212),
    310: Packing(10, 3, 4, _unpack_310),
    311: Packing(10, 3, 4, _unpack_311),
}
#: Bits per sample of the formats that are FLAC streams.
FLAC_BITS = {508: 8, 516: 16, 524: 24}


class SignalFile:
    """Reads one signal of a single-segment record. The file is first touched when needed."""

    def __init__(self, folder: Folder, header: Header, index: int) -> None:
        self._folder, self._header = folder, header
        self.signal = signal = header.signals[index]
        sharing = [i for i, other in enumerate(header.signals) if other.file == signal.file]
        self._place = sharing.index(index)
        widths = [header.signals[i].per_frame for i in sharing]
        self._frame_width, self._column = sum(widths), sum(widths[: self._place])
        self._n_sharing = len(sharing)
        self._offset = header.signals[sharing[0]].offset

    @property
    def is_null(self) -> bool:
        """Whether the header says that no samples are stored."""
        return self.signal.file == NULL or self.signal.format == 0

    @cached_property
    def n_stored(self) -> int:
        """The number of whole frames in the file."""
        form, announced = self.signal.format, self._header.n_frames or 0
        if self.is_null:
            return announced
        if form in FLAC_BITS:
            stored = self._flac_length()
        elif form in PACKINGS:
            n_bytes = max(self._path.stat().st_size - self._offset, 0)
            packing = PACKINGS[form]
            stored = n_bytes * packing.n_samples // packing.n_bytes // self._frame_width
            if stored < announced:  # Then a last, short group may hold only part of a sample.
                stored = n_bytes // packing.n_bytes * packing.n_samples // self._frame_width
        else:
            known = ", ".join(map(str, [*PACKINGS, *FLAC_BITS]))
            raise InputError(f"{self._header.path} names signal format {form}. WFDB has {known}.")
        if not stored:
            raise InputError(
                f"{self._path} is empty or cut off: it holds no sample of each signal that "
                f"{self._header.path.name} lists. Copy or download it again."
            )
        return stored

    def cuts(self, n_frames: int, start: int = 0) -> list[Cut]:
        """Return what the file lacks of `n_frames`, for a record in which it is at `start`."""
        if self.is_null or self.n_stored >= n_frames:
            return []
        stored, announced = (n * self.signal.per_frame for n in (self.n_stored, n_frames))
        return [Cut(self._path, start + stored, start + announced, announced)]

    def __call__(self, first: int, stop: int) -> FloatArray:
        """Return samples in the signal's unit. They count at its own rate, not in frames."""
        signal = self.signal
        out = np.full(stop - first, np.nan)
        if self.is_null:
            return out
        # A skewed signal lies later in the file, which may end before the signal does.
        first, stop = (sample + signal.skew * signal.per_frame for sample in (first, stop))
        stop = min(stop, self.n_stored * signal.per_frame)
        step = max(_BLOCK // self._frame_width, 1) * signal.per_frame
        for low in range(first, stop, step):
            digital = self._digital(low, min(low + step, stop))
            part = out[low - first : low - first + len(digital)]
            np.subtract(digital, float(signal.baseline), out=part)
            part /= signal.gain or DEFAULT_GAIN
            if signal.format != DIFFERENCES:
                bits = FLAC_BITS.get(signal.format) or PACKINGS[signal.format].bits
                part[digital == -(1 << (bits - 1))] = np.nan
        return out

    @cached_property
    def _path(self) -> Path:
        return self._folder.path(self.signal.file)

    def _digital(self, first: int, stop: int) -> IntArray:
        if self.signal.format in FLAC_BITS:
            return self._flac(first, stop)
        values = self._unpacked(first, stop)
        if self.signal.format != DIFFERENCES:
            return values
        earlier = (self._unpacked(at, min(at + _BLOCK, first)) for at in range(0, first, _BLOCK))
        level = self.signal.initial + sum(int(part.sum(dtype=np.int64)) for part in earlier)
        return level + np.cumsum(values, dtype=np.int64)

    def _unpacked(self, first: int, stop: int) -> IntArray:
        packing, per_frame = PACKINGS[self.signal.format], self.signal.per_frame
        first_frame, stop_frame = first // per_frame, -(-stop // per_frame)
        group, skip = divmod(first_frame * self._frame_width, packing.n_samples)
        count = (stop_frame - first_frame) * self._frame_width
        # The file's last group may lack the bytes of samples that are not there.
        data = np.zeros(-(-(skip + count) // packing.n_samples) * packing.n_bytes, np.uint8)
        with self._path.open("rb") as file:
            file.seek(self._offset + group * packing.n_bytes)
            if file.readinto(data.data) <= len(data) - packing.n_bytes:
                raise InputError(f"{self._path} was cut off while it was being read.")
        frames = packing.unpack(data)[skip : skip + count].reshape(-1, self._frame_width)
        own = frames[:, self._column : self._column + per_frame].reshape(-1)
        return own[first - first_frame * per_frame :][: stop - first]

    def _flac_length(self) -> int:
        import soundfile

        def is_lost(frame: int) -> bool:
            with (
                suppress(soundfile.SoundFileError),
                self._path.open("rb") as file,
                soundfile.SoundFile(file) as stream,
            ):
                stream.seek(frame)
                return not len(stream.read(1))
            return True

        try:
            with self._path.open("rb") as file, soundfile.SoundFile(file) as stream:
                if stream.format != "FLAC" or stream.channels != self._n_sharing:
                    raise self._damaged_flac()
                length = stream.frames
        except soundfile.SoundFileError:
            raise self._damaged_flac() from None
        # The stream's own header gives its length; only decoding shows how much of it is there.
        if is_lost(length - 1):
            length = bisect_left(range(length), True, key=is_lost)
        if not length:
            raise self._damaged_flac()
        return max(length - self._offset, 0) // self.signal.per_frame

    def _flac(self, first: int, stop: int) -> IntArray:
        import soundfile

        try:
            with self._path.open("rb") as file, soundfile.SoundFile(file) as stream:
                stream.seek(self._offset + first)
                values = stream.read(stop - first, dtype="int32", always_2d=True)
                bits = {"PCM_S8": 8, "PCM_16": 16}.get(stream.subtype, 24)
        except soundfile.SoundFileError:
            raise self._damaged_flac() from None
        if len(values) < stop - first:
            raise self._damaged_flac()
        return values[:, self._place] >> (32 - bits)  # They arrive in the top bits.

    def _damaged_flac(self) -> InputError:
        return InputError(
            f"{self._path} is cut off, or is not the FLAC file that {self._header.path.name} "
            "describes. Copy or download it again."
        )


def open_record(folder: Folder, header: Header) -> Contents:
    """Open the record that a header describes."""
    if header.segments:
        form, channels = "WFDB, multi-segment", _Segments(folder, header).channels()
    else:
        form, channels = "WFDB", _channels(folder, header)
    return Contents(form, channels, partial(_files, folder, header))


def _files(folder: Folder, header: Header) -> Iterator[Path]:
    yield header.path
    if not folder.is_local:  # The database's version stands for the files that are not fetched.
        return
    for name in dict.fromkeys(name for name, _ in header.segments if name != NULL):
        with suppress(InputError):  # Reading that segment will report it.
            segment = read_header(folder.path(f"{name}.hea"))
            yield from _files(folder, replace(segment, segments=()))
    for name in dict.fromkeys(signal.file for signal in header.signals if signal.file != NULL):
        with suppress(InputError):  # Reading one of its signals will report it.
            yield folder.path(name)


def _channels(folder: Folder, header: Header) -> list[Channel]:
    readers = [SignalFile(folder, header, index) for index in range(len(header.signals))]
    n_frames = header.n_frames or 0
    if readers and (folder.is_local or not n_frames):
        stored = _stored_frames(readers)
        n_frames = n_frames or stored
    channels = []
    for reader in readers:
        own = n_frames
        if folder.is_local and not reader.is_null:
            with suppress(InputError):  # Reading this signal will report it.
                own = min(n_frames, reader.n_stored)
        channel = _channel(header, reader.signal, own, reader)
        channels.append(replace(channel, cuts=partial(_cuts_of_file, reader, n_frames)))
    return channels


def _cuts_of_file(reader: SignalFile, n_frames: int, first: float, stop: float) -> list[Cut]:
    return reader.cuts(n_frames)


def _stored_frames(readers: list[SignalFile]) -> int:
    """Check the files. A fault in one leaves the signals of the others readable."""
    counts, faults = [], []
    for reader in {reader.signal.file: reader for reader in readers}.values():
        try:
            counts.append(reader.n_stored)
        except InputError as fault:
            faults.append(fault)
    if not counts:
        raise faults[0]
    return min(filter(None, counts), default=0)


def _channel(header: Header, signal: Signal, n_frames: int, samples: Samples) -> Channel:
    fs = header.frame_rate * signal.per_frame if header.frame_rate else None
    unit, doubt = (signal.unit, None) if signal.gain else (None, _UNCALIBRATED)
    return Channel(signal.name, fs, unit, n_frames * signal.per_frame, samples, unit_doubt=doubt)


class _Segments:
    """A multi-segment record. A segment is opened when a read first reaches it."""

    def __init__(self, folder: Folder, header: Header) -> None:
        self._folder, self._header = folder, header
        self._opened: dict[str, Header] = {}
        self._names = [name for name, _ in header.segments]
        self._lengths = [length for _, length in header.segments]
        stored = [name for name in self._names if name != NULL]
        if not stored:
            raise InputError(f"{header.path} is empty: all its segments are gaps.")
        # A first segment without samples lists the signals, and each other has some of them.
        self._by_name = self._lengths[0] == 0
        self._layout = self._open(stored[0])

    def channels(self) -> list[Channel]:
        """Return the signals, with gaps where a segment lacks them."""
        ends = list(accumulate(self._lengths))
        if self._header.n_frames not in (None, ends[-1]):
            raise InputError(
                f"{self._header.path} announces {self._header.n_frames:,} samples, but its "
                f"segments add up to {ends[-1]:,}. Copy or download it again."
            )
        channels = []
        for index, signal in enumerate(self._layout.signals):
            starts = [signal.per_frame * end for end in [0, *ends[:-1]]]
            lengths = [signal.per_frame * length for length in self._lengths]
            readers = [partial(self._read, index, segment) for segment in range(len(starts))]
            samples = Pieces(starts, lengths, readers)
            channel = _channel(self._header, signal, ends[-1], samples)
            channels.append(replace(channel, cuts=partial(self._cuts, index, starts)))
        return channels

    def _open(self, name: str) -> Header:
        if name not in self._opened:
            header = read_header(self._folder.path(f"{name}.hea"))
            if header.segments:
                raise InputError(f"The segment {header.path} has segments itself; WFDB has none.")
            self._opened[name] = header
        return self._opened[name]

    def _reader(self, index: int, segment: int) -> tuple[SignalFile, float] | None:
        """Return a segment's part of a signal, if it has one, and the factor to the right unit."""
        name, wanted = self._names[segment], self._layout.signals[index]
        header = None if name == NULL else self._open(name)
        own = None if header is None else self._find(header, index)
        if header is None or own is None:
            return None
        reader = SignalFile(self._folder, header, own)
        is_calibrated = reader.signal.gain or not wanted.gain
        scale = units.conversion(reader.signal.unit, wanted.unit) if is_calibrated else None
        same_rate = header.frame_rate in (None, self._header.frame_rate)
        if not (scale and same_rate and reader.signal.per_frame == wanted.per_frame):
            raise InputError(
                f"In the segment {header.path}, {wanted.name or 'the signal'} has another rate or "
                "unit than in the rest of the record. Open that segment on its own."
            )
        return reader, scale

    def _read(self, index: int, segment: int, first: int, stop: int) -> FloatArray:
        if found := self._reader(index, segment):
            reader, scale = found
            return reader(first, stop) * scale
        return np.full(stop - first, np.nan)

    def _cuts(self, index: int, starts: list[int], first: float, stop: float) -> list[Cut]:
        cuts = []
        for segment in range(max(bisect_right(starts, first) - 1, 0), bisect_left(starts, stop)):
            with suppress(InputError):  # Reading that segment will report it.
                if self._lengths[segment] and (found := self._reader(index, segment)):
                    cuts += found[0].cuts(self._lengths[segment], starts[segment])
        return cuts

    def _find(self, header: Header, index: int) -> int | None:
        """Return where a segment has the layout's signal; of equal names, the nth for the nth."""
        names = [signal.name for signal in self._layout.signals]
        found = [i for i, signal in enumerate(header.signals) if signal.name == names[index]]
        repeat = names[:index].count(names[index])
        if repeat < len(found):
            return found[repeat]
        if self._by_name:
            return None
        raise InputError(
            f"The segment {header.path} lacks {names[index] or 'a signal'}, which every segment "
            f"of {self._header.path.name} must have. Open that segment on its own."
        )
