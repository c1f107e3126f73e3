"""Beats of another kind: by their label, their shape or their timing."""

import numpy as np

from ecgspca._typing import BoolArray, FloatArray
from ecgspca.settings import Settings

# Rhythm and noise are judged against this many beats around each one.
_NEAR_BEATS, _WIDE_BEATS = 9, 61
# A beat is of another shape if its misfit is this many times that of the beats around it.
_MISFIT_RATIO = 3.0
# Above this correlation, a difference is the ordinary variation that is to be measured.
_SAME_SHAPE = 0.975
# An interval is out of rhythm only beyond this many robust SDs of the rhythm's own irregularity.
_IRREGULAR_SDS = 3.0
_LONGEST_PAUSE = 2.5
_MAD_TO_SD = 1.4826


def other_shapes(correlation: FloatArray, settings: Settings) -> BoolArray:
    """Mark the beats that fit the dominant shape badly, or much worse than those around them."""
    other = correlation < settings.min_correlation
    if not other.all():
        misfit = np.sqrt(np.maximum(1 - correlation[~other] ** 2, 0))
        unusual = misfit > _MISFIT_RATIO * _running(misfit, _WIDE_BEATS, 35)
        other[~other] = unusual & (correlation[~other] < max(_SAME_SHAPE, settings.min_correlation))
    return other


def mistimed(r: FloatArray, other: BoolArray, settings: Settings) -> tuple[BoolArray, BoolArray]:
    """Mark the premature beats, and the beats that end a pause.

    The limits widen with the irregularity of the intervals between dominant beats, so that atrial
    fibrillation and sinus arrhythmia keep their beats.
    """
    intervals = np.diff(r)
    if not len(intervals):
        return np.zeros(len(r), dtype=bool), np.zeros(len(r), dtype=bool)
    regular = ~other[1:] & ~other[:-1]
    # With few such pairs, as in bigeminy, all intervals make the rhythm.
    basis = np.flatnonzero(regular | (regular.mean() < 0.2))
    logs, everywhere = np.log(np.maximum(intervals, 1)), np.arange(len(intervals))
    usual = np.interp(everywhere, basis, _running(logs[basis], _NEAR_BEATS, 50))
    change = logs - usual
    scatter = _MAD_TO_SD * _running(np.abs(change[basis]), _WIDE_BEATS, 50)
    allowed = _IRREGULAR_SDS * np.interp(everywhere, basis, scatter)
    early = -change > np.maximum(-np.log1p(-settings.max_prematurity), allowed)
    longest = np.maximum(np.log(settings.max_pause), np.minimum(allowed, np.log(_LONGEST_PAUSE)))
    return np.append(False, early), np.append(False, change > longest)


def beside(marked: BoolArray) -> BoolArray:
    """Mark the beats that have a marked neighbour."""
    padded = np.pad(marked, 1)
    return padded[:-2] | padded[2:]


def _running(values: FloatArray, size: int, percentile: float) -> FloatArray:
    from scipy.ndimage import percentile_filter

    if len(values) <= size:
        return np.full(len(values), np.percentile(values, percentile))
    return percentile_filter(values, percentile, size, mode="mirror")
