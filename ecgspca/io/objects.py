"""Signals that are already in Python: arrays, Series, `wfdb.Record` and `Recording`."""

from typing import Any

from ecgspca.io.contents import Channel, Contents, in_memory
from ecgspca.io.recording import Recording, default_unit, numeric_array


def open_object(source: Any, fs: float | None) -> tuple[Contents, str]:
    """Return an object's contents and a label for it."""
    if isinstance(source, Recording):
        return recording_contents(source, "Recording"), source.source
    values = numeric_array(source)
    channel = Channel(None, None, None, len(values), in_memory(values), default_unit(values))
    return Contents("array", [channel]), "array"


def recording_contents(recording: Recording, form: str) -> Contents:
    """Return a recording as a source of one channel."""
    signal = recording.signal
    channel = Channel(recording.lead, recording.fs, recording.unit, len(signal), in_memory(signal))
    return Contents(
        form,
        [channel],
        credit=recording.credit,
        origin=recording.start,
        notes=recording.notes,
        warnings=recording.warnings,
    )
