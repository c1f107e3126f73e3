"""Where the QRS complex of a template starts and ends."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._typing import FloatArray

# The finer scale sees a small Q wave, and the coarser one a slurred start; their mean errs least.
_SCALES_S = (0.004, 0.008)
# The steepest slope lies this near the template's middle, and any steep part within the wider reach.
_CORE_S, _STEEP_REACH_S = 0.07, 0.1
# Slopes above this share of the steepest belong to the complex without doubt.
_STEEP = 0.35
# The complex ends where the slope stays this long below this share of the steepest. The ST
# segment is seldom as flat as the PR segment.
_FLAT_S, _FLAT_BEFORE, _FLAT_AFTER = 0.015, 0.04, 0.08
# Where noise or a P wave leaves nothing that flat, this multiple of the flattest stretch will do.
_NOISE_FACTOR = 2.5
# No complex goes on for longer than this beyond its steep part.
_LONGEST_S = 0.09


def qrs_bounds(template: FloatArray, fs: float) -> tuple[float, float]:
    """Return the onset and the end of the complex in the template's middle, in samples from it."""
    onset, end = np.mean([_bounds(template, fs, scale) for scale in _SCALES_S], axis=0)
    return float(onset), float(end)


def _bounds(template: FloatArray, fs: float, scale_s: float) -> tuple[float, float]:
    from scipy.ndimage import gaussian_filter1d

    middle = len(template) // 2
    slope = np.abs(gaussian_filter1d(template, scale_s * fs, order=1, mode="nearest"))
    core, reach = round(_CORE_S * fs), round(_STEEP_REACH_S * fs)
    steepest = slope[middle - core : middle + core + 1].max()
    if not steepest:
        return -core, core
    slope = slope / steepest
    steep = middle - reach + np.flatnonzero(slope[middle - reach : middle + reach + 1] > _STEEP)
    longest, length = round(_LONGEST_S * fs), round(_FLAT_S * fs)
    before = _distance_to_flat(slope[steep[0] :: -1][:longest], _FLAT_BEFORE, length)
    after = _distance_to_flat(slope[steep[-1] :][:longest], _FLAT_AFTER, length)
    return steep[0] - before - middle, steep[-1] + after - middle


def _distance_to_flat(slope: FloatArray, flat: float, length: int) -> float:
    """Return how far one must go along `slope` to reach the first flat stretch of this length."""
    steepest_ahead = sliding_window_view(slope, length).max(axis=1)
    level = max(flat, _NOISE_FACTOR * steepest_ahead.min())
    index = int(np.argmax(steepest_ahead <= level))
    if index == 0:
        return 0.0
    return index - (level - slope[index]) / (slope[index - 1] - slope[index])
