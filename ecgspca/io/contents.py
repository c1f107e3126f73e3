"""What a format's reader hands to `Source`: channels whose samples can be read in parts."""

from __future__ import annotations

import hashlib
import logging
import threading
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from ecgspca._util.arrays import spread
from ecgspca.errors import InputError
from ecgspca.io.events import Event
from ecgspca.io.lead_names import Kind
from ecgspca.io.recording import Recording

#: Returns the samples from `first` up to `stop`, in the channel's unit, with NaN where missing.
Samples: TypeAlias = Callable[[int, int], np.ndarray]
#: A source of more than this many blocks is hashed in that many places, spread over it: 16 MB.
_HASHED_BLOCKS, _BLOCK_BYTES = 256, 1 << 16
#: Files of up to this size are hashed whole as well, which takes a second or two.
_MOST_HASHED_BYTES = 2_000_000_000
# Warnings and logs are switched off for the whole process, so threads must take turns.
_SILENCE = threading.RLock()


@dataclass(frozen=True)
class Cut:
    """A file that ends early: it lacks a channel's samples from `first` up to `stop`."""

    file: Path
    first: int
    stop: int
    #: The channel's samples that a header announces for this file.
    announced: int


def _no_cuts(first: float, stop: float) -> Sequence[Cut]:
    return ()


@dataclass(frozen=True)
class Channel:
    """One signal of a file. `fs` and `unit` are None where the file does not state them."""

    name: str | None
    fs: float | None
    unit: str | None
    n_samples: int
    samples: Samples
    #: The unit to report where neither the file nor the user states one.
    assumed_unit: str = "a.u."
    #: Why the unit is not known, where the format has more to say than that it is missing.
    unit_doubt: str | None = None
    #: Whether the user has picked it as the ECG already, whatever its name.
    is_picked: bool = False
    #: What the format says it is, which overrules its name.
    kind: Kind | None = None
    #: Returns the files that end early, of those that a range of samples needs.
    cuts: Callable[[float, float], Sequence[Cut]] = _no_cuts
    #: Said only when this channel is read.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Contents:
    """An opened file or object."""

    format: str
    channels: Sequence[Channel]
    #: Lists the files on request: a record may have thousands of segments.
    files: Callable[[], Iterable[Path]] = tuple
    #: For each extension, a function that returns the annotation file, fetching it if need be.
    annotations: Mapping[str, Callable[[], Path]] = field(default_factory=dict)
    #: Reads the markers on request.
    events: Callable[[], Iterable[Event]] = tuple
    #: The times at which a pause was cut out, so that two pieces meet without a gap.
    joins: Sequence[float] = ()
    credit: str | None = None
    #: The time of the first sample, for a part that was cut from a longer recording.
    origin: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Returns the warnings that are known only once the samples have been fetched.
    later_warnings: Callable[[], Iterable[str]] = tuple
    #: Looks for an annotation file by extension, where a database does not list all its files.
    unlisted_annotation: Callable[[str], Path | None] | None = None
    from_memory: bool = False
    #: The hash of the source that the samples were read from earlier.
    digest: str | None = None
    #: The breathing that was read with them.
    respiration: Recording | None = None
    #: Why no lead is chosen for the user, if none may be.
    needs_lead: str | None = None


def content_digest(contents: Contents) -> str:
    """Return the SHA-256 of a source's files or, if it has none, of its samples.

    Of a large source it covers only some places. A hyphen then follows, and after it a hash of the
    whole files, unless they are too large for that.
    """
    if files := list(dict.fromkeys(contents.files())):
        sizes = [file.stat().st_size for file in files]
        step, readers = _BLOCK_BYTES, [partial(_file_bytes, file) for file in files]
    else:
        sizes = [channel.n_samples for channel in contents.channels]
        step, readers = _BLOCK_BYTES // 8, [partial(_sample_bytes, c) for c in contents.channels]
    firsts = [0, *accumulate(-(-size // step) for size in sizes)]
    digest = hashlib.sha256(repr(list(map(int, sizes))).encode())
    for block in spread(firsts[-1], _HASHED_BLOCKS).tolist():
        index = bisect_right(firsts, block) - 1
        first = (block - firsts[index]) * step
        digest.update(readers[index](first, min(first + step, sizes[index])))
    if firsts[-1] <= _HASHED_BLOCKS:
        return digest.hexdigest()
    whole = ""
    if files and sum(sizes) <= _MOST_HASHED_BYTES:
        states = ((file, file.stat()) for file in files)
        whole = _whole_digest(*((f, (s.st_ino, s.st_mtime_ns, s.st_ctime_ns)) for f, s in states))
    return f"{digest.hexdigest()}-{whole}"


@lru_cache(maxsize=8)  # A program may read one large file in many stretches.
def _whole_digest(*files_with_states: tuple[Path, object]) -> str:
    digest = hashlib.sha256()
    for path, _ in files_with_states:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _file_bytes(path: Path, first: int, stop: int) -> bytes:
    with path.open("rb") as file:
        file.seek(first)
        return file.read(stop - first)


def _sample_bytes(channel: Channel, first: int, stop: int) -> bytes:
    with suppress(InputError):  # A faulty column is refused when it is the lead.
        return np.asarray(channel.samples(first, stop), "<f8").tobytes()
    return b""


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """Return the start of a file, by which its format is known."""
    return _file_bytes(path, 0, count)


def ending_early(channel: Channel, file: Path, n_missing: int) -> Channel:
    """Return a channel of whose samples the file lacks a further `n_missing`, if any."""
    announced = channel.n_samples + n_missing
    cuts = [Cut(file, channel.n_samples, announced, announced)]
    return replace(channel, cuts=lambda first, stop: cuts) if n_missing > 0 else channel


def in_memory(values: np.ndarray) -> Samples:
    """Serve the samples of a 1-D array."""
    return partial(_slice, values)


def _slice(values: np.ndarray, first: int, stop: int) -> np.ndarray:
    return values[first:stop]


def array_channel(
    name: str | None, fs: float | None, unit: str | None, values: np.ndarray, **facts: Any
) -> Channel:
    """Return a channel whose samples are in memory."""
    return Channel(name or None, fs, unit or None, len(values), in_memory(values), **facts)


def read_interleaved(
    path: Path, dtype: str, offset: int, n_channels: int, index: int, first: int, stop: int
) -> np.ndarray:
    """Read a channel of a file that, from byte `offset`, has one sample of each in turn."""
    frame = np.dtype((dtype, (n_channels,)))
    frames = np.fromfile(path, frame, stop - first, offset=offset + first * frame.itemsize)
    if len(frames) < stop - first:
        raise InputError(f"{path} was cut off while it was being read.")
    return frames[:, index]


@dataclass(frozen=True)
class Pieces:
    """Runs of samples at known places, in order, with gaps between them."""

    starts: Sequence[int]
    lengths: Sequence[int]
    samples: Sequence[Samples]

    def __call__(self, first: int, stop: int) -> np.ndarray:
        out = np.full(stop - first, np.nan)
        for index in range(max(bisect_right(self.starts, first) - 1, 0), len(self.starts)):
            start = self.starts[index]
            if start >= stop:
                break
            low, high = max(first, start), min(stop, start + self.lengths[index])
            if low < high:
                out[low - first : high - first] = self.samples[index](low - start, high - start)
        return out


@contextmanager
def reading(label: object) -> Iterator[None]:
    """Refuse a file that the system would not read."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot read {error.filename or label}: {cause}.") from None


@contextmanager
def private_copy(data: bytes, suffix: str) -> Iterator[Path]:
    """Yield a temporary file, for a library that cannot read the user's as it is."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, f"copy{suffix}")
        copy.write_bytes(data)
        yield copy


@contextmanager
def optional_library(name: str, whose: object, what: str) -> Iterator[Any]:
    """Yield a module of the extra `formats`, to read `what`, such as "a DICOM file", with.

    A library's errors, warnings and logs may quote the patient's fields, so none gets out.
    """
    with _SILENCE, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        disabled = logging.root.manager.disable
        logging.disable()
        try:
            yield import_module(name)
        except ImportError:
            raise InputError(
                f"{whose} is {what}, whose reader is not installed. In the folder of your clone "
                'of ecgspca, run: pip install ".[formats]"'
            ) from None
        except (InputError, PermissionError, MemoryError):
            raise
        except Exception:  # A damaged file raises whatever its parser meets first.
            raise InputError(
                f"{whose} cannot be read as {what}: it is cut off or damaged, or of a version "
                "that is not supported. Copy it again, or export it as EDF or CSV."
            ) from None
        finally:
            logging.disable(disabled)
