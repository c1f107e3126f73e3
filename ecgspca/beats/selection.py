"""Beats of another kind, by their QRS shape or their timing.

Each check gives a beat's value as a multiple of the limit, so that over 1 fails.
"""

import numpy as np
import pandas as pd

from ecgspca._util.arrays import BoolArray, FloatArray
from ecgspca.beats.samples import running_percentile
from ecgspca.settings import Settings

# Rhythm and noise are judged against this many beats around each one.
_NEAR_BEATS, _WIDE_BEATS = 9, 61
# A beat is of another shape if its misfit is this many times that of the beats around it.
_MISFIT_RATIO = 4.0
# A stretch that misfits by more than this multiple of the median may be a run of another shape.
_NOISIEST = 1.5
# Above this correlation, a difference is the ordinary variation that is to be measured.
_SAME_SHAPE = 0.95
# A beat that also comes early is given less benefit of the doubt.
_EARLY_MISFIT_RATIO, _EARLY_SAME_SHAPE = 3.0, 0.985
# A fusion beat lies at least this far towards another shape, and this many robust SDs.
_FUSED, _FUSED_SDS = 0.1, 3.0
# An interval is out of rhythm only beyond this many robust SDs of the rhythm's own irregularity.
_IRREGULAR_SDS = 3.0
# However irregular the rhythm, this many usual intervals are a pause.
_LONGEST_PAUSE = 2.5
# The usual misfit is this percentile, as the median in bigeminy lies between two shapes.
_USUAL_PERCENTILE = 35
# With a smaller share of intervals between two dominant beats, those do not show the rhythm.
_FEW_REGULAR = 0.2
# In a normal distribution, this percentile lies one SD below the median.
_ONE_SD_BELOW = 16
MAD_TO_SD = 1.4826
# These reasons say that a beat is of another kind, or that the user has ruled it out.
_RULED_OUT = ("correction", "label", "shape", "premature", "population", "annotation")


def shape_ratios(
    r: FloatArray, correlation: FloatArray, fusion: FloatArray, settings: Settings
) -> FloatArray:
    """Return over 1 for a beat that fits the dominant shape badly, or worse than those around it.

    `fusion` is how far each lies on the way from the dominant shape (0) to the other shapes (1).
    """
    unlike = 1 - np.clip(correlation.astype(float), 0, 1)
    ratios = unlike / (1 - settings.min_correlation)
    alike = ratios <= 1
    if not alike.any() or not settings.min_correlation:
        return ratios
    unlike, fusion = unlike[alike], fusion[alike]
    misfit = np.sqrt(unlike * (2 - unlike))
    usual = running_percentile(misfit, _WIDE_BEATS, _USUAL_PERCENTILE)
    misfit = over(misfit, np.minimum(usual, _NOISIEST * np.median(misfit)))
    intervals = np.diff(r, prepend=0)
    soonest = (1 - settings.max_prematurity) * running_percentile(intervals, _WIDE_BEATS, 50)
    early = (intervals < soonest)[alike]
    unusual = np.minimum(
        misfit / np.where(early, _EARLY_MISFIT_RATIO, _MISFIT_RATIO),
        unlike / (1 - np.where(early, _EARLY_SAME_SHAPE, _SAME_SHAPE)),
    )
    # The lower half gives the ordinary scatter, since fusion beats lie in the upper one.
    low, middle = np.percentile(fusion, [_ONE_SD_BELOW, 50])
    fused = (fusion - middle) / max(_FUSED, _FUSED_SDS * (middle - low))
    ratios[alike] = np.maximum.reduce([ratios[alike], unusual, fused])
    return ratios


def timing_ratios(
    r: FloatArray, other: BoolArray, settings: Settings
) -> tuple[FloatArray, FloatArray]:
    """Return over 1 for a premature beat, and over 1 for a beat that ends a pause.

    The limits widen with the irregularity of the intervals between dominant beats, so that atrial
    fibrillation and sinus arrhythmia keep their beats.
    """
    intervals = np.diff(r)
    if not len(intervals):
        return np.zeros(len(r)), np.zeros(len(r))
    regular = ~other[1:] & ~other[:-1]
    # With few such pairs, as in bigeminy, all intervals make the rhythm.
    basis = np.flatnonzero(regular | (regular.mean() < _FEW_REGULAR))
    logs, everywhere = np.log(np.maximum(intervals, 1)), np.arange(len(intervals))
    usual = np.interp(everywhere, basis, running_percentile(logs[basis], _NEAR_BEATS, 50))
    change = logs - usual
    scatter = MAD_TO_SD * running_percentile(np.abs(change[basis]), _WIDE_BEATS, 50)
    allowed = _IRREGULAR_SDS * np.interp(everywhere, basis, scatter)
    soonest = np.maximum(-np.log1p(-settings.max_prematurity), allowed)
    longest = np.maximum(np.log(settings.max_pause), np.minimum(allowed, np.log(_LONGEST_PAUSE)))
    early, late = np.maximum(-change / soonest, 0), np.maximum(change / longest, 0)
    return np.append(0, early), np.append(0, late)


def in_rhythm(table: pd.DataFrame, settings: Settings) -> tuple[BoolArray, BoolArray]:
    """Return the marked beats that are dominant and on time, and those that also follow such a one.

    The used beats are among both. Unlike a row of the matrix, these need no sound beat after them.
    """
    used = table["used"].to_numpy()
    odd = (table["reason"].isin(_RULED_OUT) | table["qrs_end_s"].isna()).to_numpy()
    early, late = timing_ratios(1000 * table["time_s"].to_numpy(), odd, settings)
    on_time = used | ~odd & (early <= 1)
    return on_time, used | on_time & np.append(False, on_time[:-1]) & (late <= 1)


def over(values: FloatArray, limit: FloatArray | float) -> FloatArray:
    """Return values as multiples of a limit, which is 0 in a signal without noise."""
    return np.divide(values, limit, out=np.where(values > 0, np.inf, 0), where=np.greater(limit, 0))


def beside(marked: BoolArray) -> BoolArray:
    """Mark the beats that have a marked neighbour."""
    padded = np.pad(marked, 1)
    return padded[:-2] | padded[2:]
