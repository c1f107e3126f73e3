"""The sizes past which input is refused, before any memory is set aside for it."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ecgspca.errors import InputError

#: Below this a QRS complex has under five samples; above it lie not even sound cards.
MIN_FS, MAX_FS = 50.0, 50_000.0
#: Body-surface maps have a few hundred.
MAX_CHANNELS = 1024
#: Patches and bedside monitors record for up to a month.
MAX_DAYS = 100
#: One read is 512 MB of float64 at most: 48 h at 360 Hz fits.
MAX_READ_SAMPLES = 64_000_000
#: The beat matrix grows with time, whatever the rate. A "48 h" Holter runs a little over.
MAX_READ_HOURS = 50
#: Tables and MATLAB files are held in memory whole.
MAX_LOADED_BYTES = 2_000_000_000
#: A table's cell takes this much memory, however little it takes in the file.
CELL_BYTES = 8
#: A smaller file that exhausts the memory does so because a size in it is damaged.
_SMALL_BYTES = 10_000_000


def check_rate(fs: float, whose: str) -> None:
    """Refuse a sampling rate at which no ECG is recorded."""
    if not MIN_FS <= fs <= MAX_FS:
        hint = f" If {fs:g} is the interval in seconds, fs is {1 / fs:g}." if 0 < fs < 0.1 else ""
        raise InputError(
            f"The sampling rate of {whose} is {fs:g} Hz. An ECG needs an fs from {MIN_FS:g} to "
            f"{MAX_FS:g} Hz.{hint}"
        )


def check_channel_count(count: int, whose: object) -> None:
    """Refuse more channels than any recorder has."""
    if count > MAX_CHANNELS:
        raise InputError(
            f"{whose} claims {count} channels; the limit is {MAX_CHANNELS}. Check that the file "
            "is whole, or export only the ECG."
        )


def check_length(seconds: float, whose: object) -> None:
    """Refuse a recording that claims to be longer than any is."""
    if seconds > MAX_DAYS * 86400:
        raise InputError(
            f"{whose} claims to last {seconds / 86400:.4g} days; the limit is {MAX_DAYS}. Check "
            "its length and sampling rate."
        )


def check_read(n_samples: int, fs: float, whose: str) -> None:
    """Refuse a stretch that is too long to analyse in one piece."""
    hours = n_samples / fs / 3600
    if n_samples > MAX_READ_SAMPLES or hours > MAX_READ_HOURS:
        raise InputError(
            f"{hours:.1f} h of {whose} ({n_samples:,} samples) are too much for one analysis: "
            f"the limit is {MAX_READ_HOURS} h or {MAX_READ_SAMPLES:,} samples. Choose a part with "
            "start and duration, or go through it all with window, such as window = 300."
        )


def check_loaded_size(n_bytes: int, whose: object) -> None:
    """Refuse a file that would have to be held in memory whole, and is too large for that."""
    if n_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{whose} is too large: in memory it would take more than the limit for this format, "
            f"which is {MAX_LOADED_BYTES / 1e9:g} GB. Split it, or save it as WFDB, EDF or .npy, "
            "which are read in parts."
        )


def zip_size(file: BinaryIO) -> int:
    """Return the size of a ZIP archive's content, unpacked."""
    with zipfile.ZipFile(file) as archive:
        return sum(entry.file_size for entry in archive.infolist())


@contextmanager
def loading(path: Path, damaged: str, size_of: Callable[[BinaryIO], int]) -> Iterator[BinaryIO]:
    """Open a file for a library to load whole, unless `size_of` finds it too large unpacked.

    A damaged file raises whatever its parser meets first, and is refused with the text `damaged`.
    """
    size = 0
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about parts that are not used, such as styles.
        try:
            size = max(size_of(file), path.stat().st_size)
            check_loaded_size(size, path)
            file.seek(0)
            yield file
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, MemoryError) and size > _SMALL_BYTES:
                raise
            raise InputError(damaged) from None
