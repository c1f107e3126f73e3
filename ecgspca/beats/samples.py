"""Reading stretches of a signal that may have gaps: missing samples, or a flat line."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray

# Samples worked on at a time: few enough to stay in the processor's cache.
_PIECE = 2**17
# Lagrange interpolation through six samples.
_NODES = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_NODES))

#: Longer than any clipped QRS complex, so a value held this long is a dead line.
FLAT_S = 0.3
#: What is left of a long gap. It keeps the beats on its two sides apart.
KEPT_GAP_S = 2.0
#: A beat is kept if a sample this close to its mark was recorded.
_NEAR_S = 0.02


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
    if not (known := np.isfinite(rows)).all():
        for row in np.flatnonzero(~known.all(axis=1)):
            rows[row] = bridged(rows[row])
    return rows


def pieces(length: int, margin: int, multiple: int = 1) -> Iterator[tuple[int, int, int, int]]:
    """Yield the start and stop of each piece of a signal, and of that piece with its margins."""
    size = _PIECE // multiple * multiple
    for start in range(0, length, size):
        stop = min(start + size, length)
        yield start, stop, max(start - margin, 0), min(stop + margin, length)


def windows_at(signal: FloatArray, centres: FloatArray, first: int, last: int) -> FloatArray:
    """Return the signal at `first` to `last` samples from each centre, whole or not."""
    whole = np.floor(centres).astype(int)
    length = last - first + 1
    rows = windows(signal, whole + first + _NODES[0], length + len(_NODES) - 1)
    weights = np.vander(centres - whole, len(_NODES)) @ _LAGRANGE
    shifted = sliding_window_view(np.asarray(rows, dtype=float), length, axis=1)
    return (weights[:, None] @ shifted)[:, 0]


def smoothed(values: FloatArray, width: float) -> FloatArray:
    """Return a short curve smoothed by a Gaussian whose SD is `width` points, with its ends held.

    On a template, scipy's filter takes far longer to set up than to run.
    """
    reach = int(4 * width + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    held = values.take(np.arange(-reach, len(values) + reach), mode="clip")
    return np.convolve(held, kernel / kernel.sum(), "valid")


def running_percentile(values: FloatArray, size: int, percentile: float) -> FloatArray:
    """Return the percentile of the `size` values around each; of all, if there are no more."""
    from scipy.ndimage import percentile_filter

    if len(values) <= size:
        return np.full(len(values), np.percentile(values, percentile))
    return percentile_filter(values, percentile, size, mode="mirror")


def runs(mask: BoolArray) -> IntArray:
    """Return the (start, stop) of each run of True, as rows."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def dead_samples(signal: FloatArray, fs: float) -> BoolArray:
    """Mark the samples that are missing or lie on a flat line."""
    dead = ~np.isfinite(signal)
    held = runs(signal[1:] == signal[:-1])
    for start, stop in held[held[:, 1] - held[:, 0] >= FLAT_S * fs]:
        dead[start : stop + 1] = True
    return dead


def close_gaps(signal: FloatArray, dead: BoolArray, fs: float) -> tuple[FloatArray, IntArray]:
    """Shorten each gap and bridge it with a line, so that no detector adapts to silence.

    Returns the new signal, and the index in `signal` of each of its samples.
    """
    if not dead.any():
        return signal.copy(), np.arange(len(signal))
    kept = np.ones(len(signal), dtype=bool)
    half = round(KEPT_GAP_S * fs / 2)
    gaps = runs(dead)
    for start, stop in gaps[gaps[:, 1] - gaps[:, 0] > 2 * half]:
        kept[start + half : stop - half] = False
    origin = np.flatnonzero(kept)
    return bridged(np.where(dead[origin], np.nan, signal[origin])), origin


def inside_gaps(beats: IntArray, dead: BoolArray, fs: float) -> BoolArray:
    """Mark the beats that lie in a gap, and not merely on a lost sample or two."""
    near = round(_NEAR_S * fs)
    return np.all(dead.take(beats[:, None] + np.arange(-near, near + 1), mode="clip"), axis=1)
