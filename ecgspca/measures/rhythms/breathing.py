"""Breathing, from the way it turns the heart's axis and so changes the QRS complex.

The constants are a human's. Times are divided by the species' time scale before they meet them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import uniform_filter1d

from ecgspca._util.arrays import FloatArray, row_blocks
from ecgspca.beats import Beats
from ecgspca.beats.samples import windows_at
from ecgspca.beats.templates import detrended
from ecgspca.components.patterns import sampling_terms
from ecgspca.measures.rhythms.series import slow_part, transforms, usual_rr

_MIN_BEATS, _MIN_S = 60, 60.0
# From 6 to 42 breaths a minute. Faster than this many cycles per beat, it could be alternans.
_RATES_HZ, _FASTEST_PER_BEAT = (0.1, 0.7), 0.45
_STEP_HZ, _SEGMENT_S = 0.005, 64.0
# A breathing rate wanders, so power is gathered over this much to each side.
_HALF_BAND_HZ = 0.04
_N_FEATURES, _QRS_POINTS = 3, 32
# Change that is slower than the mean over this many seconds to each side is no breathing.
_SLOW_S = 12.0
# Beyond this many SDs a feature is a noisy beat's.
_WILDEST = 3.0
# A clear peak is this many times the mean power, and this many times the dip on each side.
_OVER_MEAN, _OVER_DIPS = 1.8, 1.5
# It also beats the best that noise would give, by this many of that figure's SDs.
_CHANCE_SDS = 3.0
_TRACE_HZ, _LONGEST_BRIDGE_BEATS = 4.0, 2.5


@dataclass(frozen=True, eq=False)
class Breathing:
    """Breathing derived from the beats' shape. None where `reason` says why.

    Attributes
    ----------
    rate_per_min : float
    time_s, trace : ndarray of shape (n,)
        The trace is in SD, with an arbitrary sign and NaN in gaps.
    """

    rate_per_min: float | None = None
    time_s: FloatArray | None = None
    trace: FloatArray | None = None
    reason: str | None = None


def derive_breathing(beats: Beats) -> Breathing:
    """Find the blend of the QRS complex's modes that has the sharpest peak at a breathing rate."""
    scale = beats.settings.time_scale
    times, rr = _human_times(beats)
    if is_short(beats):
        return Breathing(reason=f"It needs {_MIN_S * scale:g} s and {_MIN_BEATS} usable beats.")
    features = _features(times, _complexes(beats))
    peak = _sharpest_peak(times, features, rr)
    if peak is None:
        return Breathing(reason="The QRS complex shows no clear peak at a breathing rate.")
    grid, trace = _trace(times, features @ peak[1], rr)
    return Breathing(60 * peak[0] / scale, grid * scale, trace)


def breathing_rate(beats: Beats, series: FloatArray) -> float | None:
    """Return the rate per minute of a clear peak in a series with one value a row, if any."""
    times, rr = _human_times(beats)
    if is_short(beats):
        return None
    peak = _sharpest_peak(times, _features(times, series[:, None].copy()), rr)
    return None if peak is None else 60 * peak[0] / beats.settings.time_scale


def _human_times(beats: Beats) -> tuple[FloatArray, float]:
    scale = beats.settings.time_scale
    return beats.used_times()[0] / scale, usual_rr(beats) / scale


def is_short(beats: Beats) -> bool:
    """Tell whether the beats are too few to show breathing."""
    seconds = beats.n_used * usual_rr(beats) / beats.settings.time_scale
    return beats.n_used < _MIN_BEATS or seconds < _MIN_S


def _sharpest_peak(
    times: FloatArray, features: FloatArray, rr: float
) -> tuple[float, FloatArray] | None:
    """Return the frequency of the strongest clear peak, and the blend of features that has it."""
    frequencies = np.arange(0, 0.5 / rr, _STEP_HZ)
    allowed = (frequencies >= _RATES_HZ[0]) & (
        frequencies <= min(_RATES_HZ[1], _FASTEST_PER_BEAT / rr)
    )
    if not features.size or not allowed.any():
        return None
    found = transforms(times, features, _SEGMENT_S, frequencies)
    cross = np.einsum("sfi,sfj->fij", found, found.conj()).real
    bands = _gathered(cross)
    strengths, blends = np.linalg.eigh(bands)
    strengths, blends = strengths[:, -1], blends[:, :, -1]
    freedom = 4 * _HALF_BAND_HZ * len(times) * rr
    chance = (1 + (np.sqrt(features.shape[1]) + _CHANCE_SDS) / np.sqrt(freedom)) ** 2
    strong = np.flatnonzero(allowed & (strengths >= max(chance, _OVER_MEAN)))
    peaks = [i for i in strong.tolist() if _is_peak(bands @ blends[i] @ blends[i], i)]
    if not peaks:
        return None
    best = max(peaks, key=lambda i: strengths[i])
    blend = blends[best]
    near = np.abs(frequencies - frequencies[best]) <= _HALF_BAND_HZ
    return float(np.average(frequencies[near], weights=(cross[near] @ blend @ blend) ** 2)), blend


def _is_peak(power: FloatArray, index: int) -> bool:
    """Tell whether the power falls away on both sides; that of a slow drift only rises."""
    slowest = round((_RATES_HZ[0] - _HALF_BAND_HZ) / _STEP_HZ)
    return bool(power[index] >= _OVER_DIPS * max(power[slowest:index].min(), power[index:].min()))


def _complexes(beats: Beats) -> FloatArray:
    """Return the QRS complexes, free of all that would give them a rhythm other than breathing.

    They are read from the signal at fixed times from R: the matrix stretches them with RR, and so
    has any wave that RR has. Each loses its straight line, for wander, and its sampling artefact.
    """
    recording = beats.recording
    first, last = (
        round(ms * recording.fs / 1000) for ms in (beats.qrs_onset_ms, beats.qrs_offset_ms)
    )
    if last - first < 3:
        return np.empty((beats.n_used, 0))
    r = (beats.used_times()[0] - recording.start) * recording.fs
    step = max((last - first) // _QRS_POINTS, 1)
    rows = np.vstack(
        [
            detrended(windows_at(recording.signal, r[block], first, last)[:, ::step])
            for block in row_blocks(len(r))
        ]
    )
    phases = np.linalg.qr(sampling_terms(beats))[0]
    rows -= phases @ (phases.T @ rows)
    return rows


def _features(times: FloatArray, rows: FloatArray) -> FloatArray:
    """Return the leading modes' scores, without slow change: uncorrelated, with variance 1."""
    if not rows.size:
        return rows
    # In place and in pieces, since a day's rows are tens of megabytes.
    for columns in row_blocks(rows.shape[1], 8):
        rows[:, columns] -= slow_part(times, slow_part(times, rows[:, columns], _SLOW_S), _SLOW_S)
    scores = _whitened(rows)
    return _whitened(np.clip(scores, -_WILDEST, _WILDEST)) if scores.size else scores


def _whitened(rows: FloatArray) -> FloatArray:
    rows -= rows.mean(axis=0)
    values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
    kept = np.flatnonzero(values > 1e-9 * values[-1])[-_N_FEATURES:]
    return rows @ vectors[:, kept] / np.sqrt(values[kept])


def _gathered(spectra: FloatArray) -> FloatArray:
    return uniform_filter1d(spectra, 2 * round(_HALF_BAND_HZ / _STEP_HZ) + 1, axis=0, mode="mirror")


def _trace(times: FloatArray, values: FloatArray, rr: float) -> tuple[FloatArray, FloatArray]:
    grid = np.arange(times[0], times[-1], 1 / _TRACE_HZ)
    trace = _spline(times, values * np.sign(values[np.argmax(np.abs(values))]), grid)
    gaps = np.diff(times)[np.searchsorted(times, grid, side="right") - 1]
    return grid, np.where(gaps > _LONGEST_BRIDGE_BEATS * rr, np.nan, trace)


def _spline(times: FloatArray, values: FloatArray, grid: FloatArray) -> FloatArray:
    """Evaluate the natural cubic spline. SciPy's would add to every command's start-up."""
    steps = np.diff(times)
    bands = np.array([steps[:-1], 2 * (steps[:-1] + steps[1:])])
    bends = np.pad(solveh_banded(bands, np.diff(np.diff(values) / steps)), 1)
    i = np.searchsorted(times, grid, side="right") - 1
    t = (grid - times[i]) / steps[i]
    bow = steps[i] ** 2 * t * (1 - t) * ((2 - t) * bends[i] + (1 + t) * bends[i + 1])
    return (1 - t) * values[i] + t * values[i + 1] - bow
