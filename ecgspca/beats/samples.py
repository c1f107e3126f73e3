"""Reading stretches of a signal that may have gaps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._typing import FloatArray, IntArray


def bridged(values: FloatArray) -> FloatArray:
    """Return `values` with a straight line across each gap; zeros if all are missing."""
    known = np.isfinite(values)
    if known.all():
        return values
    if not known.any():
        return np.zeros_like(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def stretch(signal: FloatArray, start: int, stop: int) -> FloatArray:
    """Return signal[start:stop] as float64, with gaps bridged and the ends held beyond it."""
    inside = bridged(np.asarray(signal[max(start, 0) : stop], dtype=float))
    beyond = (max(-start, 0), max(stop - len(signal), 0))
    return np.pad(inside, beyond, mode="edge") if any(beyond) else inside


def windows(signal: FloatArray, starts: IntArray, length: int) -> FloatArray:
    """Return `length` samples from each start, as rows, with gaps bridged and the ends held."""
    if starts.min() >= 0 and starts.max() + length <= len(signal):
        rows = sliding_window_view(signal, length)[starts]
    else:
        rows = signal.take(starts[:, None] + np.arange(length), mode="clip")
    for row in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
        rows[row] = bridged(rows[row])
    return rows
