"""Series with gaps: their beat numbers, slow parts and Fourier transforms."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ecgspca._typing import FloatArray, IntArray
from ecgspca.beats import Beats

# Beside the usual interval: a short one, one that hides a beat, and how near two halves add up.
_SHORT, _DOUBLE, _WHOLE = 0.8, 1.6, 0.2
_NEAR_BEATS = 21


def beat_numbers(beats: Beats) -> IntArray:
    """Return each row's place in the heart's own count of beats.

    A beat that was left out keeps its number, one that was never found is given one, and a false
    detection gets none. Otherwise each would swap odd and even.
    """
    from scipy.ndimage import median_filter

    used = beats.table["used"].to_numpy()
    intervals = np.diff(beats.table["time_s"].to_numpy())
    ratios = intervals / median_filter(intervals, _NEAR_BEATS, mode="mirror")
    doubted = ~(used[:-1] | used[1:])
    compensating = np.append(False, ratios[:-1] < _SHORT)
    steps = np.where(doubted & (ratios > _DOUBLE) & ~compensating, np.rint(ratios), 1)
    halves = (np.abs(ratios[:-1] + ratios[1:] - 1) < _WHOLE) & ~used[1:-1]
    halves[1:] &= ~halves[:-1]
    steps[:-1][halves] = 0
    return np.append(0, np.cumsum(steps)).astype(int)[used]


def segments(places: FloatArray, length: float) -> Iterator[tuple[slice, FloatArray]]:
    """Yield half-overlapping stretches of a series, each with the taper at its points."""
    span = places[-1] - places[0]
    length = min(length, span)
    for start in places[0] + np.linspace(0, span - length, int(np.ceil(2 * span / length)) - 1):
        inside = slice(*np.searchsorted(places, [start, start + length]))
        if inside.stop - inside.start > 2:
            yield inside, np.sin(np.pi * (places[inside] - start) / length) ** 2


def transforms(
    places: FloatArray, values: FloatArray, length: float, frequencies: FloatArray
) -> NDArray[np.complex128]:
    """Return Welch's transforms at the points themselves, so that no gap is filled in.

    The shape is (n_segments, n_frequencies, n_series). For white noise, the squared magnitudes
    summed over the segments average its variance.
    """
    found, weight = [], 0.0
    for inside, taper in segments(places, length):
        centred = values[inside] - values[inside].mean(axis=0)
        waves = np.exp(-2j * np.pi * np.outer(frequencies, places[inside] - places[inside.start]))
        found.append(waves @ (centred * taper[:, None]))
        weight += float(taper @ taper)
    return np.array(found).reshape(-1, len(frequencies), values.shape[1]) / np.sqrt(weight or 1)


def slow_part(places: FloatArray, values: FloatArray, reach: float) -> FloatArray:
    """Return, for each row of `values`, the mean of the rows within `reach` of it."""
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
    first, stop = np.searchsorted(places, places - reach), np.searchsorted(places, places + reach)
    return (sums[stop] - sums[first]) / (stop - first)[:, None]
