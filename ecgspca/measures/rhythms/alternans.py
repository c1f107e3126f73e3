"""T-wave alternans by the spectral method, and a test of whether it is there.

The spectral K score is no calibrated test: the power at 0.5 cycles per beat is one real coefficient
where each frequency of the noise band has two, and the columns are far from independent. So each
stretch's ST-T segment is reduced to k cosines. Their alternating sum a is compared with the m sine
and cosine sums B at the band's Fourier frequencies, which under the null are distributed like it:

    T² = aᵀ (BᵀB / m)⁻¹ a,     T² (m − k + 1) / (m k) ~ F(k, m − k + 1).

This is Hotelling's test. The stretches' p-values are combined by Fisher's method.

It reads the beat matrix, and not the model's rows. Alternans is sought at fast rates, where those
have no pause to be levelled on. It also has its own regression on RR, in stretches: the alternation
must be in that fit, and can change its phase from one stretch to the next.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.beats import Beats
from ecgspca.components.patterns import wave_columns
from ecgspca.measures.rhythms.series import beat_numbers

#: The spectral method's usual limit.
ALTERNANS_K = 3
_MIN_BEATS = 64
# Alternans can change phase, as after an ectopic beat, so a long record's spectra are averaged
# over stretches of up to this many beats.
_SEGMENT_BEATS = 256
# A stretch counts if this share of its beats was used.
_LEAST_USED = 0.4
NOISE_BAND = (0.44, 0.49)
_CYCLES = np.linspace(0, 0.5, _SEGMENT_BEATS + 1)
# From the frequency nearest one edge of the band to that nearest the other.
_IN_BAND = slice(*(np.abs(_CYCLES - np.c_[list(NOISE_BAND)]).argmin(axis=1) + np.array([0, 1])))
# An even number of beats holds no alternans, so their mean can be taken off as slow change.
_SLOW_BEATS = 8
# Stretch dominates if taking it out divides the power by this.
_STRETCH_RATIO = 3.0
_RR_DEGREE = 3
# An RR alternation of this size moves the T wave by about a µV. If it is also this share of the
# intervals' SD, too little other variation is left to tell its effect from alternans.
_RR_ALTERNANS_S, _RR_ALTERNANS_SHARE = 0.001, 0.8
# The test's level, and the cosines that it sees: enough for a level, a slope and a T wave's hump.
_ALPHA, _N_COSINES = 0.005, 4
#: The spectral method's usual least voltage.
ALTERNANS_MV = 0.0019
# Below that voltage a harmonic of breathing can pass the test. It is a broad peak, which reaches
# into the noise band, and so stays under this K.
_SMALL_ALTERNANS_K = 8


@dataclass(frozen=True, eq=False)
class Alternans:
    """Spectral T-wave alternans. None where `reason` says why.

    Attributes
    ----------
    k_score : float
    voltage : float
        In the recording's unit.
    waveform : ndarray of shape (n_points,)
        Half the difference between even and odd beats.
    cycles_per_beat, power : ndarray of shape (n_c,)
        The spectrum, averaged over the ST-T segment.
    present : bool
        Whether the alternation is beyond chance, and large enough for nothing else to explain it.
        Also None in a result that was saved in format 1.
    """

    k_score: float | None = None
    voltage: float | None = None
    waveform: FloatArray | None = None
    cycles_per_beat: FloatArray | None = None
    power: FloatArray | None = None
    reason: str | None = None
    present: bool | None = None


def measure_alternans(beats: Beats) -> Alternans:
    """Compare the ST-T segment's power at 0.5 cycles per beat with the band beside it."""
    waves = wave_columns(beats)
    segment = slice(waves["ST"][0], waves["T"][1])
    if beats.n_used < _MIN_BEATS:
        return Alternans(
            reason=f"It needs {_MIN_BEATS} usable beats, and there are {beats.n_used}."
        )
    if segment.stop <= segment.start:
        return Alternans(reason="The rows end before the ST segment.")
    numbers = beat_numbers(beats)
    intervals = np.column_stack(beats.used_times()[1:])
    rr_alternans = _rr_alternans(intervals[:, 1], numbers)
    if rr_alternans > _RR_ALTERNANS_S * beats.settings.time_scale:
        return Alternans(reason="The RR interval itself alternates, and so stretch would too.")
    stretches = _stretches(numbers)
    if not stretches:
        return Alternans(reason="Too many beats were left out for odd and even to be compared.")
    power, waveform = np.zeros(len(_CYCLES)), np.zeros(len(beats.time_ms))
    inflation, total = 0.0, sum(len(rows) for rows in stretches)
    p_values = []
    for rows in stretches:
        left = _residuals(beats.matrix[rows].astype(float), intervals[rows], numbers[rows], segment)
        inflation += len(rows) / total * left.inflation
        power += len(rows) / total * left.power
        p_values.append(_p_value(numbers[rows], left.values, left.inflation))
        own = left.alternation / total
        waveform += own if own[segment] @ waveform[segment] >= 0 else -own
    band = inflation * power[_IN_BAND]
    if not band.std() > 0:
        return Alternans(reason="The ST-T segment does not vary.")
    excess = power[-1] - band.mean()
    k_score, voltage = excess / band.std(ddof=1), np.sqrt(max(excess, 0))
    is_large = beats.recording.unit == "mV" and voltage >= ALTERNANS_MV
    stands_out = k_score >= ALTERNANS_K if is_large else k_score >= _SMALL_ALTERNANS_K
    p_value = chdtrc(2 * len(p_values), -2 * np.log(np.maximum(p_values, 1e-300)).sum())
    present = bool(p_value < _ALPHA and stands_out and (is_large or not rr_alternans))
    return Alternans(
        float(k_score), float(voltage), waveform, _CYCLES.copy(), power, present=present
    )


def _p_value(numbers: IntArray, values: FloatArray, inflation: float) -> float:
    """Return the p-value of Hotelling's test for one stretch."""
    span, length = numbers[-1] - numbers[0] + 1, values.shape[1]
    low, high = NOISE_BAND
    steps = np.arange(max(round((0.5 - high) * span), 1), round((0.5 - low) * span) + 1)
    k = min(_N_COSINES, length, len(steps))
    series = values @ np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(k)))
    series *= (-1.0) ** numbers[:, None]
    angles = 2 * np.pi / span * np.outer(steps, numbers)
    band = np.sqrt(2 * inflation) * np.vstack([np.cos(angles), np.sin(angles)]) @ series
    whitened = series.sum(axis=0) @ np.linalg.pinv(band, 1e-9)
    freedom = len(band) - k + 1
    return float(fdtrc(k, freedom, whitened @ whitened * freedom / k))


def _rr_alternans(intervals: FloatArray, numbers: IntArray) -> float:
    """Return the size of the intervals' alternation, or 0 unless it is most of their change."""
    change = _detrended(numbers, intervals[:, None])[:, 0]
    alternation = abs(np.mean((-1.0) ** numbers * change))
    return float(alternation) if alternation > _RR_ALTERNANS_SHARE * change.std() else 0.0


def _stretches(numbers: IntArray) -> list[IntArray]:
    span = numbers[-1] - numbers[0] + 1
    count = -(-span // _SEGMENT_BEATS)
    cuts = np.searchsorted(numbers, numbers[0] + np.arange(1, count) * span / count)
    least = max(_LEAST_USED * span / count, _MIN_BEATS / 2)
    return [
        rows for rows in np.split(np.arange(len(numbers)), cuts) if _is_mixed(numbers[rows], least)
    ]


def _is_mixed(numbers: IntArray, least: float) -> bool:
    """Tell whether there are enough odd beats and enough even ones; in bigeminy there are not."""
    return len(numbers) >= least and np.bincount(numbers % 2, minlength=2).min() >= least / 3


class _Residuals(NamedTuple):
    """A stretch's ST-T columns, their spectrum, and the alternating sum of its whole rows.

    The more the RR intervals alternate, the more their removal inflates the noise at 0.5.
    """

    values: FloatArray
    power: FloatArray
    alternation: FloatArray
    inflation: float


def _residuals(
    rows: FloatArray, intervals: FloatArray, numbers: IntArray, segment: slice
) -> _Residuals:
    """Take off the rows' slow change and, where stretch dominates, that too.

    Stretch can bury alternans, and an alternating RR interval can fake it. The alternation is in
    the fit, so the intervals take none that is not theirs.
    """
    change = intervals - intervals.mean(axis=0)
    change /= np.maximum(change.std(axis=0), 1e-7)
    terms = np.hstack([change**power for power in range(1, _RR_DEGREE + 1)])
    rows, terms = _detrended(numbers, rows), _detrended(numbers, terms)
    signs = (-1.0) ** numbers
    inverse = np.linalg.pinv(np.column_stack([terms, signs]), 1e-9)
    curves, values = inverse[:-1] @ rows, rows[:, segment]
    unstretched = values - terms @ curves[:, segment]
    before, after = (_power(numbers, x) for x in (values, unstretched))
    dominates = _STRETCH_RATIO * after[_IN_BAND].mean() < before[_IN_BAND].mean()
    if not dominates and _STRETCH_RATIO * after[-1] >= before[-1]:
        return _Residuals(values, before, signs @ rows, 1.0)
    inflation = float(len(numbers) * (inverse[-1] @ inverse[-1]))
    return _Residuals(unstretched, after, signs @ rows - signs @ terms @ curves, inflation)


def _detrended(numbers: IntArray, values: FloatArray) -> FloatArray:
    """Return each row of `values` less the mean of the rows around it."""
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
    first, stop = np.searchsorted(numbers, [numbers - _SLOW_BEATS, numbers + _SLOW_BEATS])
    return values - (sums[stop] - sums[first]) / (stop - first)[:, None]


def _power(numbers: IntArray, values: FloatArray) -> FloatArray:
    """Return the mean periodogram of the columns, in which ±a at 0.5 cycles per beat gives a²."""
    # As the transform of the products summed by lag, which is quicker than one for each column.
    lags = np.abs(numbers[:, None] - numbers).ravel()
    sums = np.bincount(lags, (values @ values.T).ravel())
    power = np.fft.rfft(sums, 2 * (len(_CYCLES) - 1)).real
    return np.maximum(power, 0) / (len(numbers) ** 2 * values.shape[1])
