"""Series with gaps: their beat numbers, Fourier transforms and spectra."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.beats import Beats
from ecgspca.model.design import usual_rr

# Beside the usual interval: a short one, one that hides a beat, and how near two halves add up.
_SHORT, _DOUBLE, _WHOLE = 0.8, 1.6, 0.2
_NEAR_BEATS = 21
_WAVES_PER_BLOCK = 12


def beat_numbers(beats: Beats) -> IntArray:
    """Return each row's place in the heart's own count of beats.

    A beat that was left out keeps its number, one that was never found is given one, and a false
    detection gets none. Otherwise each would swap odd and even.
    """
    from scipy.ndimage import median_filter

    used = beats.table["used"].to_numpy()
    intervals = np.diff(beats.table["time_s"].to_numpy())
    ratios = intervals / median_filter(intervals, _NEAR_BEATS, mode="mirror")
    left_out = ~(used[:-1] | used[1:])
    compensating = np.append(False, ratios[:-1] < _SHORT)
    steps = np.where(left_out & (ratios > _DOUBLE) & ~compensating, np.rint(ratios), 1)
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

    The frequencies rise from 0 in equal steps. The shape is (n_segments, n_frequencies, n_series).
    For white noise, the squared magnitudes summed over the segments average its variance.
    """
    found, weight = [], 0.0
    for inside, taper in segments(places, length):
        centred = values[inside] - values[inside].mean(axis=0)
        turns = frequencies[1] * (places[inside] - places[inside.start])
        found.append(_waves(turns, len(frequencies)) @ (centred * taper[:, None]))
        weight += float(taper @ taper)
    return np.array(found).reshape(-1, len(frequencies), values.shape[1]) / np.sqrt(weight or 1)


def _waves(turns: FloatArray, count: int) -> NDArray[np.complex128]:
    """Return exp(−2πi k · turns) for k from 0 to `count` − 1, by products, which are quicker."""
    fine = np.vander(np.exp(-2j * np.pi * turns), _WAVES_PER_BLOCK + 1, increasing=True).T
    coarse = np.vander(fine[-1], -(-count // _WAVES_PER_BLOCK), increasing=True).T
    return np.multiply(coarse[:, None], fine[:-1], order="C").reshape(-1, len(turns))[:count]


_MIN_BEATS = 32
_SEGMENT_BEATS = 128


@dataclass(frozen=True, eq=False)
class ScoreSpectra:
    """Power spectra of the scores. The arrays are None where `reason` says why.

    Attributes
    ----------
    frequency_hz, power_per_hz : ndarray of shape (n_f,) and (n_components, n_f)
    cycles_per_beat, power_per_cycle : ndarray of shape (n_c,) and (n_components, n_c)
    """

    frequency_hz: FloatArray | None = None
    power_per_hz: FloatArray | None = None
    cycles_per_beat: FloatArray | None = None
    power_per_cycle: FloatArray | None = None
    reason: str | None = None


def score_spectra(beats: Beats, scores: FloatArray) -> ScoreSpectra:
    """Return one-sided densities, over time and over beats, that integrate to the variance."""
    if beats.n_used < _MIN_BEATS:
        return ScoreSpectra(
            reason=f"A spectrum needs {_MIN_BEATS} beats; {beats.n_used} were used."
        )
    rr = usual_rr(beats)
    cycles = np.linspace(0, 0.5, _SEGMENT_BEATS + 1)

    def density(places: FloatArray, step: float) -> FloatArray:
        found = transforms(places, scores, _SEGMENT_BEATS * step, cycles / step)
        return 2 * step * (np.abs(found) ** 2).sum(axis=0).T

    by_beat = density(beat_numbers(beats).astype(float), 1)
    return ScoreSpectra(cycles / rr, density(beats.used_times()[0], rr), cycles, by_beat)
