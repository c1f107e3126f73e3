"""What a format's reader hands to `Source`: channels whose samples can be read in parts."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

#: Returns the samples from `first` up to `stop`, in the channel's unit, with NaN where missing.
Samples: TypeAlias = Callable[[int, int], np.ndarray]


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


@dataclass(frozen=True)
class Contents:
    """An opened file or object."""

    format: str
    channels: Sequence[Channel]
    #: Lists the files on request: a record may have thousands of segments.
    files: Callable[[], Iterable[Path]] = tuple
    #: For each extension, a function that returns the annotation file, fetching it if need be.
    annotations: Mapping[str, Callable[[], Path]] = field(default_factory=dict)
    credit: str | None = None
    #: The time of the first sample, for a part that was cut from a longer recording.
    origin: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def in_memory(values: np.ndarray) -> Samples:
    """Serve the samples of a 1-D array."""
    return partial(_slice, values)


def _slice(values: np.ndarray, first: int, stop: int) -> np.ndarray:
    return values[first:stop]


@dataclass(frozen=True)
class Pieces:
    """Runs of samples at known places, in order, with gaps between them."""

    starts: Sequence[int]
    lengths: Sequence[int]
    #: Returns, for a piece's index, its samples from `first` up to `stop`.
    read: Callable[[int, int, int], np.ndarray]

    def __call__(self, first: int, stop: int) -> np.ndarray:
        out = np.full(stop - first, np.nan)
        for index in range(max(bisect_right(self.starts, first) - 1, 0), len(self.starts)):
            start = self.starts[index]
            if start >= stop:
                break
            low, high = max(first, start), min(stop, start + self.lengths[index])
            if low < high:
                out[low - first : high - first] = self.read(index, low - start, high - start)
        return out
