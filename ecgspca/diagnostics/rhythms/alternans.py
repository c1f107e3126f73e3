"""T-wave alternans by the spectral method."""

import numpy as np

from ecgspca._typing import FloatArray, IntArray
from ecgspca.beats import Beats
from ecgspca.diagnostics.rhythms.results import Alternans
from ecgspca.diagnostics.rhythms.series import beat_numbers, slow_part
from ecgspca.diagnostics.waves import wave_columns

_MIN_BEATS = 64
# Alternans can change phase, as after an ectopic beat, so a long record's spectra are averaged
# over stretches of up to this many beats.
_SEGMENT_BEATS = 256
# A stretch counts if this share of its beats was used.
_LEAST_USED = 0.4
_NOISE_BAND = (0.44, 0.49)
# An even number of beats holds no alternans, so their mean can be taken off as slow change.
_SLOW_BEATS = 8
_N_FREQUENCIES = 257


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
    stretches = _stretches(numbers)
    if not stretches:
        return Alternans(reason="Too many beats were left out for odd and even to be compared.")
    cycles = np.linspace(0, 0.5, _N_FREQUENCIES)
    power, waveform = np.zeros(len(cycles)), np.zeros(len(beats.time_ms))
    total = sum(len(rows) for rows in stretches)
    for rows in stretches:
        # Stretching would turn an alternating RR interval into an alternating T wave.
        values = beats.unstretched(rows)
        values -= slow_part(numbers[rows].astype(float), values, _SLOW_BEATS)
        power += len(rows) / total * _power(numbers[rows], values[:, segment], cycles)
        own = (-1.0) ** numbers[rows] @ values / total
        waveform += own if own[segment] @ waveform[segment] >= 0 else -own
    band = power[(cycles >= _NOISE_BAND[0]) & (cycles <= _NOISE_BAND[1])]
    if not band.std() > 0:
        return Alternans(reason="The ST-T segment does not vary.")
    excess = power[-1] - band.mean()
    k_score, voltage = excess / band.std(ddof=1), np.sqrt(max(excess, 0))
    return Alternans(float(k_score), float(voltage), waveform, cycles, power)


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


def _power(numbers: IntArray, values: FloatArray, cycles: FloatArray) -> FloatArray:
    """Return the mean periodogram of the columns, in which ±a at 0.5 cycles per beat gives a²."""
    series = np.zeros((2 * (len(cycles) - 1), values.shape[1]))
    series[numbers - numbers[0]] = values
    return (np.abs(np.fft.rfft(series, axis=0) / len(numbers)) ** 2).mean(axis=1)
