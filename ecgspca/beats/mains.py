"""Measuring and removing mains hum."""

from functools import lru_cache

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.beats.samples import pieces, stretch
from ecgspca.errors import InputError

MAINS_HZ = (50.0, 60.0)
# The hum's amplitude and phase are averaged twice over this time. That follows the drift of a
# power grid, and takes a band of about ± 0.6 Hz from the ECG.
_AVERAGE_S = 0.5
_HARMONICS = (1, 2, 3)
_PROBE_S, _N_PROBES = 2.0, 12
# A line counts as hum if it stands this far above the spectrum beside it.
_PROMINENCE = 4.0
_BESIDE_HZ, _CLEAR_HZ = (-4, -3, -2, 2, 3, 4), 2
# Hum may come and go, so this quantile of the probes is taken.
_UPPER = 0.75
# A fast, steady heart has harmonics as prominent, but they come as a comb. There, hum must also be
# this much higher than every line within this distance.
_ABOVE_COMB, _COMB_HZ = 1.5, 15


def without_hum(signal: FloatArray, fs: float, mains_hz: float) -> FloatArray:
    """Return a copy with the mains frequency and its next two harmonics taken out."""
    if mains_hz >= fs / 2:
        raise InputError(
            f"notch = {mains_hz:g} is too high. At a sampling rate of {fs:g} Hz, it must be below "
            f"{fs / 2:g} Hz."
        )
    cleaned = np.array(signal, dtype=float)
    for start, stop, first, last in pieces(len(signal), round(2 * _AVERAGE_S * fs)):
        samples = stretch(signal, first, last)
        for frequency in (n * mains_hz for n in _HARMONICS if n * mains_hz < fs / 2):
            cleaned[start:stop] -= hum(samples, fs, frequency)[start - first : stop - first]
    return cleaned


def hum(samples: FloatArray, fs: float, frequency: float) -> FloatArray:
    """Return the slowly changing sine of this frequency that finite samples hold."""
    from scipy.ndimage import uniform_filter1d

    width = 2 * round(_AVERAGE_S * fs / 2) + 1
    if len(samples) <= 2 * width:
        return np.zeros(len(samples))
    turn = 2 * np.pi * frequency / fs
    carrier = np.exp(1j * turn * np.arange(len(samples)))
    # Differences keep an offset, however large, from leaking into the average.
    mixed = np.diff(samples, prepend=samples[0]) * carrier.conj() / (1 - np.exp(-1j * turn))
    amplitude = uniform_filter1d(uniform_filter1d(mixed, width), width)
    amplitude[:width], amplitude[-width:] = amplitude[width], amplitude[-width]
    return 2 * (amplitude * carrier).real


def find_hum(signal: FloatArray, fs: float, is_fast: bool = False) -> tuple[float, float] | None:
    """Return the mains frequency and the typical amplitude of its hum, if there is a clear one.

    Where the heart `is_fast`, its own harmonics are told from hum.
    """
    length = round(_PROBE_S * fs)
    if len(signal) < length:
        return None
    starts = np.unique(np.linspace(0, len(signal) - length, _N_PROBES).astype(int))
    taper = np.hanning(length)
    probes = np.array([stretch(signal, start, start + length) for start in starts])
    probes = (probes - probes.mean(axis=1, keepdims=True)) * taper
    found = []
    for mains in MAINS_HZ:
        amplitudes = np.hypot(*(probes @ _sines(mains, fs, length)))
        line, *beside = np.quantile(amplitudes, _UPPER, axis=0)
        if abs(mains - fs / 2) <= _CLEAR_HZ or line <= _PROMINENCE * np.median(beside):
            continue
        if is_fast:
            apart = np.abs(np.fft.rfftfreq(length, 1 / fs) - mains)
            comb = np.fft.rfft(probes)[:, (apart >= _CLEAR_HZ) & (apart <= _COMB_HZ)]
            if line <= _ABOVE_COMB * np.quantile(np.abs(comb), _UPPER, axis=0).max(initial=0):
                continue
        found.append((mains, float(2 * line / taper.sum())))
    return max(found, key=lambda line: line[1], default=None)


@lru_cache(maxsize=4)
def _sines(mains: float, fs: float, length: int) -> FloatArray:
    """Return cosines and sines at the mains frequency and beside it: shape (2, length, 7)."""
    angles = 2 * np.pi / fs * np.outer(np.arange(length), mains + np.array([0, *_BESIDE_HZ]))
    return np.array([np.cos(angles), np.sin(angles)])
