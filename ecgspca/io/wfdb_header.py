"""A WFDB header, and the folder of the files that it names.

Comments, which may name the patient, and dates are not read.
"""

import math
import os
import posixpath
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Protocol

from ecgspca.errors import InputError
from ecgspca.io import limits
from ecgspca.io.text import decode

#: A header of 100,000 segments is smaller.
_MAX_BYTES = 8_000_000
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]+)(?:\(([-+]?\d+)\))?(?:/(.*))?")
_INTEGER = re.compile(r"[-+]?\d+")
#: The name of a segment, or of a signal file, that holds no samples.
NULL = "~"


@dataclass(frozen=True)
class Signal:
    """One signal line. A `gain` of 0 means that the signal is not calibrated."""

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    initial: int
    name: str | None


@dataclass(frozen=True)
class Header:
    """A record of signals, or of segments, each a name and a number of frames."""

    path: Path
    frame_rate: float | None
    n_frames: int | None
    signals: tuple[Signal, ...]
    segments: tuple[tuple[str, int], ...]


def frame_rate(path: Path) -> float | None:
    """Return the rate on a header's first line, if there is such a file and it gives one."""
    with suppress(FileNotFoundError, ValueError, IndexError):
        return _record_line(_lines(path)[0][1])[2]
    return None


def _lines(path: Path) -> list[tuple[int, str]]:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is too large to be a WFDB header.")
    lines = enumerate(map(str.strip, decode(path.read_bytes(), path).splitlines()), start=1)
    return [(number, line) for number, line in lines if line and not line.startswith("#")]


def read_header(path: Path) -> Header:
    """Parse a header, or say which of its lines is wrong."""
    lines = _lines(path)
    if not lines:
        raise InputError(f"The WFDB header {path} is empty. Copy or download it again.")
    number = lines[0][0]
    try:
        n_segments, n_signals, rate, n_frames = _record_line(lines[0][1])
        signals, segments = [], []
        for number, line in lines[1 : 1 + (n_segments or n_signals)]:  # noqa: B007
            if n_segments:
                segments.append((line.split()[0], _count(line.split()[1])))
            else:
                signals.append(_signal_line(line))
    except (ValueError, IndexError):
        _refuse(path, f"line {number} does not follow the format")
    limits.check_channel_count(n_signals, path)
    if len(lines) - 1 < (n_segments or n_signals):
        kind = "segments" if n_segments else "signals"
        _refuse(path, f"it announces {n_segments or n_signals} {kind} and lists {len(lines) - 1}")
    return Header(path, rate, n_frames, tuple(signals), tuple(segments))


def _refuse(path: Path, problem: str) -> NoReturn:
    raise InputError(
        f"{path} is not a valid WFDB header: {problem}. Copy or download it again."
    ) from None


def _record_line(line: str) -> tuple[int, int, float | None, int | None]:
    name, n_signals, *rest = line.split()
    _, _, n_segments = name.partition("/")
    rate = _finite(re.split(r"[/(]", rest[0])[0]) if rest else 0
    if rate < 0:
        raise ValueError("negative rate")
    n_frames = _count(rest[1]) if len(rest) > 1 else 0
    return _count(n_segments or "0"), _count(n_signals), rate or None, n_frames or None


def _signal_line(line: str) -> Signal:
    file, layout, *rest = line.split()
    form, scale = _FORMAT.fullmatch(layout), _GAIN.fullmatch(rest[0] if rest else "0")
    if not form or not scale:
        raise ValueError("no format or gain")
    # Resolution, ADC zero, initial value, checksum and block size; then the description.
    numbers: list[int] = []
    words = rest[1:]
    while words and len(numbers) < 5 and _INTEGER.fullmatch(words[0]):
        numbers.append(_sample_value(words.pop(0)))
    zero = numbers[1] if len(numbers) > 1 else 0
    return Signal(
        file=file,
        format=int(form[1]),
        per_frame=_count(form[2] or "1") or 1,
        skew=_count(form[3] or "0"),
        offset=_count(form[4] or "0"),
        gain=_finite(scale[1]),
        baseline=zero if scale[2] is None else _sample_value(scale[2]),
        unit=scale[3] or "mV",  # The format's own default.
        initial=numbers[2] if len(numbers) > 2 else zero,
        name=" ".join(words) or None,
    )


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 30:
        raise ValueError("not a count")
    return int(text)


def _sample_value(text: str) -> int:
    if abs(int(text)) >= 2**53:
        raise ValueError("too large")
    return int(text)


def _finite(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ValueError("not finite")
    return float(text)


class Folder(Protocol):
    """The folder of a record's header. Names are as the header writes them."""

    @property
    def is_local(self) -> bool:
        """Whether looking at a file is free."""

    def path(self, name: str) -> Path:
        """Return the file on disk."""

    def names(self, prefix: str) -> list[str]:
        """Return the names in the folder that start with `prefix`."""


@dataclass(frozen=True)
class LocalFolder:
    """A folder on disk."""

    root: Path
    is_local = True

    def path(self, name: str) -> Path:
        path = self.root / inside("", name, self.root)
        if not path.exists():
            # Copies through Windows or a CD change the case of names, and headers keep theirs.
            alike = [each for each in self.names("") if each.casefold() == name.casefold()]
            path = self.root / alike[0] if len(alike) == 1 else path
        if not path.is_file():
            raise InputError(
                f"{path} is missing. A WFDB record needs its header and the files that the header "
                "names, together in one folder."
            )
        return path

    def names(self, prefix: str) -> list[str]:
        try:
            return [name for name in os.listdir(self.root) if name.startswith(prefix)]  # noqa: PTH208
        except PermissionError:  # A shared folder may let its files be read, and not listed.
            return []


def inside(folder: str, name: str, database: object) -> str:
    """Return `folder`/`name` within a database, and refuse a name that leads out of it."""
    path = posixpath.normpath(posixpath.join(folder, name))
    if path.split("/")[0] in ("", ".", "..") or any(sign in path for sign in "\\:\0"):
        raise InputError(
            f"The file name {name!r} leads outside {database}. A record's files must lie in its "
            "own folder, under relative names."
        )
    return path
