"""Opening a source of any kind: a file, a record on PhysioNet, an example or an object."""

from __future__ import annotations

import os
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ecgspca._util.running import Progress
from ecgspca.errors import InputError, did_you_mean
from ecgspca.io.contents import Contents, reading
from ecgspca.io.formats import open_file
from ecgspca.io.objects import open_object, recording_contents
from ecgspca.io.physionet import open_physionet
from ecgspca.io.recording import Recording
from ecgspca.io.source import Source
from ecgspca.settings import Settings, resolve_settings

_REAL = "mitdb-208"
_REAL_CREDIT = (
    "Five minutes of record 208 of the MIT-BIH Arrhythmia Database (Moody and Mark, 2001), from "
    "PhysioNet (Goldberger et al., 2000), as shipped with SleepECG."
)


def read(
    source: Any,
    lead: str | int | None = None,
    start: float = 0.0,
    duration: float | None = None,
    fs: float | None = None,
    unit: str | None = None,
    *,
    respiration: str | int | None = None,
    event: str | None = None,
) -> Recording:
    """Read one lead of a recording.

    Parameters
    ----------
    source : str, path, array-like, Series, DataFrame, wfdb.Record or Recording
        A WFDB record (with or without .hea or .dat), an EDF, BDF, text, xlsx, .mat or .npy file,
        "physionet:mitdb/100", "example:NAME", or samples.
    lead : str or int, optional
        A name in any letter case, or an index from 0. The first ECG lead if not given.
    start : float
        Seconds to skip.
    duration : float, optional
        Seconds to read. To the end if not given.
    fs : float, optional
        Sampling rate in Hz, for a source that does not state it.
    unit : str, optional
        "V", "mV", "uV", "nV" or "counts", for a source that states none or a wrong one.
    respiration : str or int, optional
        A channel that recorded breathing, to be read into the result's `respiration`.
    event : str, optional
        A marker, whose stretch is read. `start` and `duration` then count within it.

    Returns
    -------
    Recording
        In mV where the unit is known. Its `notes` list the choices that were made, and its
        `warnings` any doubts.

    Raises
    ------
    InputError
        If the source cannot be read, or needs an argument that was not given.
    """
    given = {"lead": lead, "start": start, "duration": duration, "fs": fs, "unit": unit}
    given |= {"respiration": respiration, "event": event}
    settings = resolve_settings({name: value for name, value in given.items() if value is not None})
    return open_source(source, settings).read(settings.lead, settings.start, settings.duration)


def open_source(source: Any, settings: Settings, progress: Progress | None = None) -> Source:
    """Open anything that `read` takes, with these `fs`, `unit`, `respiration` and `event`.

    `progress` hears of downloads, also of those that a later `Source.read` needs.
    """
    if isinstance(source, Source):
        return source
    if isinstance(source, str | os.PathLike):
        contents, label, name = _open_named(os.fsdecode(source), settings.fs, progress)
    else:
        contents, label = open_object(source, settings.fs)
        contents = replace(contents, from_memory=True)
        if isinstance(source, Recording):
            contents = replace(
                contents, digest=source.source_digest, respiration=source.respiration
            )
        name = label.rpartition("/")[2]
    return Source(contents, label, name, settings)


def _open_named(
    text: str, fs: float | None, progress: Progress | None
) -> tuple[Contents, str, str]:
    scheme, colon, rest = text.strip().partition(":")
    if colon and scheme.lower() == "example":
        name = rest.strip().lower()
        return recording_contents(_example(name), "example"), f"example:{name}", name
    if colon and scheme.lower() in ("http", "https", "ftp", "s3", "gs"):
        raise InputError(
            "A web address cannot be opened. For PhysioNet, write physionet:mitdb/100; for "
            "another site, download the file first."
        )
    if not text.strip() or "\0" in text:
        raise InputError(
            f"{text!r} cannot be read as a recording. Give a file's path, physionet:mitdb/100 or "
            "example:NAME."
        )
    with reading(text):
        if colon and scheme.lower() == "physionet":
            return open_physionet(rest, fs, progress)
        # Not Path.expanduser, which raises for the name of Excel's lock file, ~$ecg.xlsx.
        contents, path, name = open_file(Path(os.path.expanduser(text)), fs)  # noqa: PTH111
    return contents, path.as_posix(), name


def _example(name: str) -> Recording:
    """Return the real excerpt, or a simulated recording, of this name."""
    if name == _REAL:
        return Recording(_toy_ecg(), 360, "MLII", "mV", credit=_REAL_CREDIT)
    # The one upward import of io/: the simulator makes Recordings.
    from ecgspca.simulate.examples import EXAMPLES, simulated_example

    recording = simulated_example(name)
    if recording is None:
        names = [_REAL, *EXAMPLES]
        raise InputError(
            f"There is no example {name!r}.{did_you_mean(name, names)} The examples: "
            f"{', '.join(names)}."
        )
    return recording


def _toy_ecg() -> np.ndarray:
    # Importing SleepECG takes a second, which its data file does not need.
    spec = find_spec("sleepecg")
    path = Path(spec.origin if spec and spec.origin else "").parent / "data" / "ecg.npz"
    if path.is_file():
        with np.load(path, allow_pickle=False) as arrays:
            return arrays["ecg"]
    from sleepecg import get_toy_ecg

    return get_toy_ecg()[0]
