"""Beat detection, chunk by chunk."""

import numpy as np

from ecgspca._typing import FloatArray, IntArray
from ecgspca.beats.detection.chunks import MARGIN_S, chunk_bounds, join_beats
from ecgspca.beats.detection.gaps import close_gaps, dead_samples
from ecgspca.errors import InputError
from ecgspca.progress import Progress


def detect_beats(
    signal: FloatArray, fs: float, detector: str = "default", progress: Progress | None = None
) -> IntArray:
    """Return one sample index inside each QRS complex."""
    from sleepecg import detect_heartbeats

    bounds = chunk_bounds(len(signal), fs)
    margin = round(MARGIN_S * fs)
    found = []
    for start, stop in bounds:
        first = max(0, start - margin)
        chunk = np.asarray(signal[first : stop + margin], dtype=float)
        dead = dead_samples(chunk, fs)
        beats = np.empty(0, dtype=np.int64)
        if np.count_nonzero(~dead) >= 4 * fs:
            closed, origin = close_gaps(chunk, dead, fs)
            beats = origin[detect_heartbeats(closed, fs)]
        found.append(first + beats[~dead[beats]])
        if progress:
            progress("Finding beats", stop, len(signal))
    beats = join_beats(found, [start for start, _ in bounds[1:]], fs)
    if not len(beats):
        raise InputError("The signal is too short, flat or missing.")
    return beats
