"""Where the QRS complex of a template starts and ends."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._typing import FloatArray

# The finer scale sees a small Q wave, and the coarser one a slurred start; their mean errs least.
_SCALES_S = (0.004, 0.008)
# The steepest slope lies this near the middle, and any steep part within the wider reach.
_CORE_S, _STEEP_REACH_S = 0.07, 0.13
# Slopes above this share of the steepest belong to the complex without doubt.
_STEEP = 0.35
# A notch or a plateau inside a complex lasts no longer than this.
_STEEP_GAP_S = 0.06
# The complex ends where the slope stays this long below this share of the steepest. The ST
# segment is seldom as flat as the PR segment.
_FLAT_S, _FLAT_BEFORE, _FLAT_AFTER = 0.015, 0.04, 0.08
# Where noise or a P wave leaves nothing that flat, this multiple of the flattest stretch will do.
_NOISE_FACTOR = 2.5
# No complex goes on for longer than this beyond its steep part.
_LONGEST_S = 0.09


def qrs_bounds(template: FloatArray, fs: float) -> tuple[float, float]:
    """Return the onset and the end of the complex in the template's middle, in samples from it."""
    middle = len(template) // 2
    core = slice(middle - round(_CORE_S * fs), middle + round(_CORE_S * fs) + 1)
    if not np.ptp(template[core]):
        return core.start - middle, core.stop - middle
    fine, coarse = (_relative_slope(template, scale * fs, core) for scale in _SCALES_S)
    first, last = _steep_part(fine, core, fs)
    longest, length = round(_LONGEST_S * fs), round(_FLAT_S * fs)
    before = [
        _distance_to_flat(s[first::-1][:longest], _FLAT_BEFORE, length) for s in (fine, coarse)
    ]
    # On the coarser scale, an early T wave is as steep as a narrow complex.
    after = _distance_to_flat(fine[last:][:longest], _FLAT_AFTER, length)
    return first - float(np.mean(before)) - middle, last + after - middle


def _relative_slope(template: FloatArray, scale: float, core: slice) -> FloatArray:
    from scipy.ndimage import gaussian_filter1d

    slope = np.abs(gaussian_filter1d(template, scale, order=1, mode="nearest"))
    return slope / slope[core].max()


def _steep_part(slope: FloatArray, core: slice, fs: float) -> tuple[int, int]:
    """Return the first and last of the steep samples that hang together with the steepest."""
    steepest, reach = core.start + np.argmax(slope[core]), round(_STEEP_REACH_S * fs)
    steep = np.flatnonzero(slope > _STEEP)
    steep = steep[np.abs(steep - len(slope) // 2) <= reach]
    parts = np.split(steep, np.flatnonzero(np.diff(steep) > _STEEP_GAP_S * fs) + 1)
    part = next(part for part in parts if steepest in part)
    return int(part[0]), int(part[-1])


def _distance_to_flat(slope: FloatArray, flat: float, length: int) -> float:
    """Return how far one must go along `slope` to reach the first flat stretch of this length."""
    steepest_ahead = sliding_window_view(slope, length).max(axis=1)
    level = max(flat, _NOISE_FACTOR * steepest_ahead.min())
    index = int(np.argmax(steepest_ahead <= level))
    if index == 0:
        return 0.0
    return index - (level - slope[index]) / (slope[index - 1] - slope[index])
