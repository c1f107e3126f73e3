"""Every burst of energy that could be a QRS complex, and the likeliest sequence among them.

The signal is split into three bands, at one rate whatever the recording's own. Each peak of the
middle band gets log odds of being a beat, and each interval between two peaks gets log odds too.
Viterbi's algorithm then finds the sequence with the largest sum of both.

An interval is likely if the record has others like it nearby, so bigeminy and atrial fibrillation
set their own expectations. A suspicious gap is costly, which draws in a weak candidate that fills
it; a candidate that splits an ordinary interval needs strong evidence.
"""

from collections import deque
from dataclasses import dataclass
from operator import add

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.beats.samples import running_percentile

#: The working rate in Hz, met within a few percent so that the transforms have fast lengths.
RATE = 200
#: Wide ventricular beats are strongest here, and muscle noise is weakest.
_LOW_HZ = (2.5, 12.0)
#: Every kind of QRS complex shows here.
_MIDDLE_HZ = (7.0, 25.0)
#: P waves, T waves and electrode motion hardly reach this band.
_HIGH_HZ = (18.0, 42.0)
#: The gain falls to zero between these frequencies, short of both mains frequencies.
_FADE_HZ = (40.0, 48.0)
#: Adding a signal to itself at each of these lags averages it under a bell 23 samples wide, about
#: one QRS complex, at a tenth of the cost of a convolution.
_ENVELOPE_LAGS = (1, 1, 1, 1, 2, 2, 2, 4, 4, 4)
#: The transform is circular. A ramp of this length keeps the signal's two ends apart.
_RAMP_S = 2.0

#: Peaks of the envelope that are closer than this belong to one complex.
_SAME_COMPLEX_S = 0.065
#: Peaks below this share of the beats around them are not worth weighing.
_MIN_HEIGHT = 0.08

#: The height of the beats nearby is the median, over 8.5 s, of the largest value in 2 s: nearly
#: every 2 s hold a beat, and a median follows a step in gain at once. Lengths are in blocks.
_BLOCK = RATE // 2
_BLOCKS_WITH_A_BEAT, _BLOCKS_IN_MEDIAN = 4, 17
#: In a long pause that height must not sink to the P waves, so it stays above this share of
#: its lower quartile.
_MIN_LEVEL = 0.2

#: The background is the 40th percentile of the envelope over 1.5 s, read every 50 ms.
_STRIDE = RATE // 20
_BACKGROUND_POINTS, _BACKGROUND_PERCENTILE = 31, 40
#: The background is taken to be at least this share of the beats, even in a noiseless signal.
_MIN_BACKGROUND = 0.02
#: A contrast above e³ = 20 is no further evidence.
_MAX_CONTRAST = 3.0
#: A smooth ventricular beat has next to nothing in the high band. So the log height there counts
#: as no more than this below the one in the low band.
_SMOOTHEST = 1.5
#: A peak this soon after a larger one may be its T wave.
_T_WAVE_S = 0.4

#: So may a taller peak, if the high band was this many times higher just before it, and that holds
#: for this share of a run of peaks.
_SHARPER, _T_WAVE_SHARE, _T_WAVE_RUN = 1.3, 0.25, 31
#: Each of the two must reach this share of the beats nearby in its own band, as noise seldom does.
_TALL = 0.7

#: Log odds of a beat: a constant, and a weight for each log ratio in `find_candidates`. These and
#: the intervals' weights were tuned on mitdb and on altered copies of it, and no script gives them.
#: `benchmarks.accuracy` measures them, also on databases that took no part.
_PRIOR = 2.0
_CONTRAST, _SHARP_CONTRAST = 0.9, 1.0
_WEAK_LOW, _WEAK_HIGH, _EXCESS_HIGH, _SHADOW = 0.9, 0.9, 1.9, 1.2
#: No rhythm makes up for log odds below this.
_MIN_ODDS = -3.0

#: No two beats are closer than this.
REFRACTORY_S = 0.19
#: Intervals below this are rare, and the usual distance of a P or T wave from its QRS.
_HURRIED_S = 0.36
#: A first guess drops a candidate if a rival within each distance leads it by these log odds.
_RIVAL_S, _RIVAL_LEAD = (REFRACTORY_S, 0.45, 1.3), (0.0, 3.0, 4.0)
#: A hurried interval is no part of a fast run if both its neighbours are this much longer.
_LONE = 1.25
#: Intervals of the first guess that are consulted on each side.
_NEIGHBOURS = 12
#: Intervals that differ by about this share are alike.
_ALIKE = 0.07
#: The likelihood left to an interval like no other, as after a lone ectopic beat.
_UNSEEN = 0.03
#: Weights of the terms in `_interval_odds`.
_FAMILIAR, _SHORT, _LONG, _HURRIED = 0.7, 1.6, 0.8, 3.1
#: The log odds of an interval too long to judge.
_PAUSE = _FAMILIAR * float(np.log(_UNSEEN)) - _LONG
#: Earlier candidates whose interval to the present one is judged; from others it is a pause.
_REACH = 8


@dataclass(frozen=True)
class Bands:
    """The envelopes of the three bands, and the middle band's waveform, at `RATE`."""

    low: FloatArray
    middle: FloatArray
    high: FloatArray
    wave: FloatArray
    #: Samples of the recording in one working sample.
    step: float


def split_bands(signal: FloatArray, fs: float) -> Bands:
    """Filter without delay and resample, both in one Fourier transform."""
    from scipy import fft

    n_in = fft.next_fast_len(len(signal) + round(_RAMP_S * fs), real=True)
    n_out = fft.next_fast_len(round(n_in * RATE / fs), real=True)
    ramp = np.linspace(signal[-1], signal[0], n_in - len(signal))
    spectrum = fft.rfft(np.concatenate([signal, ramp], dtype=np.float32))
    spectrum = spectrum[: int(_FADE_HZ[1] * n_in / fs)]
    hz = np.arange(len(spectrum), dtype=np.float32) * np.float32(fs / n_in)
    spectrum *= np.minimum(1, (_FADE_HZ[1] - hz) / (_FADE_HZ[1] - _FADE_HZ[0]))
    low, middle, high = (
        fft.irfft(spectrum * _gain(hz, *band), n_out)[: len(signal) * n_out // n_in]
        for band in (_LOW_HZ, _MIDDLE_HZ, _HIGH_HZ)
    )
    return Bands(_envelope(low), _envelope(middle), _envelope(high), middle, n_in / n_out)


def around(values: FloatArray, centres: IntArray, seconds: float) -> FloatArray:
    """Return the working samples within `seconds` of each centre as rows, zero past the ends."""
    half = round(seconds * RATE)
    zeros = np.zeros(half, values.dtype)
    return sliding_window_view(np.concatenate([zeros, values, zeros]), 2 * half + 1)[centres]


def _gain(hz: FloatArray, low: float, high: float) -> FloatArray:
    """Butterworth high-pass of order 2 and low-pass of order 4, each run both ways."""
    rise = np.square(np.square(hz / low))
    fall = np.square(np.square(np.square(hz / high)))
    return rise / ((1 + rise) * (1 + fall))


def _envelope(wave: FloatArray) -> FloatArray:
    """Running root mean square. It stays above zero, so that its ratios have logarithms."""
    power = np.pad(wave * wave, sum(_ENVELOPE_LAGS) // 2)
    for lag in _ENVELOPE_LAGS:
        power = power[lag:] + power[:-lag]
    return np.sqrt(power / 2 ** len(_ENVELOPE_LAGS) + 1e-24)


@dataclass(frozen=True)
class Candidates:
    """Possible beats, in time order."""

    #: Index in the bands.
    position: IntArray
    #: Log odds of being a beat, rhythm aside.
    odds: FloatArray
    #: Log of the height over the background, in the band where that is greater.
    contrast: FloatArray


def find_candidates(bands: Bands) -> Candidates:
    """Find the peaks of the middle band, and weigh them by the other two."""
    low_level, level, high_level = map(_beat_level, (bands.low, bands.middle, bands.high))
    peaks = _peaks(bands.middle, level)
    low, low_contrast = _heights(bands.low, low_level, peaks)
    high, high_contrast = _heights(bands.high, high_level, peaks)
    contrast = np.maximum(low_contrast, high_contrast)
    before = around(bands.middle, peaks, _T_WAVE_S)[:, : round(_T_WAVE_S * RATE) + 1]
    odds = (
        _PRIOR
        + _CONTRAST * contrast
        + _SHARP_CONTRAST * high_contrast
        + _WEAK_LOW * np.minimum(low, 0)
        + _WEAK_HIGH * np.minimum(np.maximum(high, low - _SMOOTHEST), 0)
        - _EXCESS_HIGH * np.maximum(high, 0)
        - _SHADOW * np.log(before.max(axis=1) / bands.middle[peaks])
    )
    kept = np.flatnonzero(odds > _MIN_ODDS)
    positions = _off_t_waves(bands, level, high_level, peaks[kept])
    order = np.argsort(positions, kind="stable")
    return Candidates(positions[order], odds[kept[order]], contrast[kept[order]])


def _peaks(envelope: FloatArray, level: FloatArray) -> IntArray:
    inner = envelope[1:-1]
    peaks = np.flatnonzero((inner > envelope[:-2]) & (inner >= envelope[2:])) + 1
    peaks = peaks[envelope[peaks] > _MIN_HEIGHT * level[peaks // _BLOCK]]
    return peaks[envelope[peaks] >= around(envelope, peaks, _SAME_COMPLEX_S).max(axis=1)]


def _off_t_waves(
    bands: Bands, level: FloatArray, high_level: FloatArray, peaks: IntArray
) -> IntArray:
    """Move the peaks that lie on a tall, early T wave back to their QRS complex.

    Such a wave outweighs the complex in all but the high band. A burst of noise before one beat
    looks the same, so it must be so for many of the peaks around.
    """
    if not len(peaks):
        return peaks
    reach = round(REFRACTORY_S * RATE)
    before = around(bands.high, peaks, REFRACTORY_S)[:, : reach + 1]
    sharpest = peaks - reach + before.argmax(axis=1)
    is_t_wave = (
        (before.max(axis=1) > _SHARPER * before[:, -1])
        & (peaks - sharpest > _SAME_COMPLEX_S * RATE)
        & (bands.middle[peaks] > bands.middle[sharpest])
        & (bands.middle[peaks] > _TALL * level[peaks // _BLOCK])
        & (bands.high[sharpest] > _TALL * high_level[peaks // _BLOCK])
    )
    often = running_percentile(is_t_wave.astype(float), _T_WAVE_RUN, 100 * (1 - _T_WAVE_SHARE)) == 1
    return np.where(is_t_wave & often, sharpest, peaks)


def _beat_level(envelope: FloatArray) -> FloatArray:
    """Return the height of the beats around each block."""
    from scipy.ndimage import maximum_filter1d, median_filter

    blocks = np.maximum.reduceat(envelope, np.arange(0, len(envelope), _BLOCK))
    level = median_filter(maximum_filter1d(blocks, _BLOCKS_WITH_A_BEAT), _BLOCKS_IN_MEDIAN)
    return np.maximum(level, _MIN_LEVEL * np.percentile(level, 25))


def _heights(
    envelope: FloatArray, levels: FloatArray, peaks: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the log of each peak's height over the beats nearby, and over the background."""
    from scipy.ndimage import percentile_filter

    height = around(envelope, peaks, _SAME_COMPLEX_S / 4).max(axis=1)
    level = levels[peaks // _BLOCK]
    background = percentile_filter(envelope[::_STRIDE], _BACKGROUND_PERCENTILE, _BACKGROUND_POINTS)
    background = np.maximum(background[peaks // _STRIDE], _MIN_BACKGROUND * level)
    return np.log(height / level), np.minimum(np.log(height / background), _MAX_CONTRAST)


def choose_beats(times: FloatArray, odds: FloatArray) -> IntArray:
    """Return the indices of the candidates that are beats, given their times in seconds."""
    guess = _first_guess(times, odds)
    if len(guess) < 2:
        return guess
    earlier = np.arange(len(times))[:, None] - np.arange(1, _REACH + 1)
    intervals = times[:, None] - times[np.maximum(earlier, 0)]
    links = _interval_odds(np.maximum(intervals, REFRACTORY_S), _usual(times, times[guess]))
    links[(earlier < 0) | (intervals < REFRACTORY_S)] = -np.inf
    return _best_path(odds, links)


def _first_guess(times: FloatArray, odds: FloatArray) -> IntArray:
    taken = odds > 0
    for lag in range(1, _REACH):
        apart, lead = times[lag:] - times[:-lag], odds[lag:] - odds[:-lag]
        margin = np.take([*_RIVAL_LEAD, np.inf], np.searchsorted(_RIVAL_S, apart))
        taken[:-lag] &= lead <= margin
        taken[lag:] &= -lead < margin
    guess = np.flatnonzero(taken)
    # A P or T wave counted with every beat would make its own interval look familiar.
    intervals = np.diff(times[guess], prepend=-np.inf, append=np.inf)
    inner, outer = intervals[1:-1], np.minimum(intervals[:-2], intervals[2:])
    pairs = np.flatnonzero((inner < _HURRIED_S) & (outer > _LONE * inner))
    return np.delete(guess, pairs + (odds[guess[pairs + 1]] < odds[guess[pairs]]))


def _usual(times: FloatArray, guess: FloatArray) -> FloatArray:
    """Return, as a row for each time, the logs of the guessed intervals around it."""
    logs = np.log(np.diff(guess), dtype=np.float32)
    rows = sliding_window_view(np.pad(logs, _NEIGHBOURS, mode="symmetric"), 2 * _NEIGHBOURS + 1)
    return rows[np.clip(np.searchsorted(guess, times) - 1, 0, len(logs) - 1)]


def _interval_odds(intervals: FloatArray, usual: FloatArray) -> FloatArray:
    logs = np.log(intervals, dtype=np.float32)
    # The cap keeps the exponential clear of underflow, where it is slow.
    distance = np.minimum(np.square((logs - usual.T[:, :, None]) / _ALIKE), 50)
    ratio = logs - np.median(usual, axis=1, keepdims=True)
    return (
        _FAMILIAR * np.log(_UNSEEN + np.exp(-0.5 * distance).mean(axis=0))
        + _SHORT * np.minimum(ratio, 0)
        - _LONG * np.clip(ratio, 0, 1)
        - _HURRIED * np.maximum(np.log(_HURRIED_S / intervals), 0)
    )


def _best_path(odds: FloatArray, links: FloatArray) -> IntArray:
    """Viterbi's algorithm. `links[i, k]` is the log odds of a step from i - 1 - k to i."""
    recent = deque([-np.inf] * _REACH, maxlen=_REACH)
    totals, origins = [], []
    far_total, far = 0.0, -1
    for i, (own, steps) in enumerate(zip(odds.tolist(), links.tolist(), strict=True)):
        options = list(map(add, recent, steps))
        best = max(options)
        origin = i - 1 - options.index(best)
        if far_total > best:
            best, origin = far_total, far
        if recent[-1] + _PAUSE > far_total:
            far_total, far = recent[-1] + _PAUSE, i - _REACH
        recent.appendleft(best + own)
        totals.append(best + own)
        origins.append(origin)
    path = [int(np.argmax(totals))]
    while origins[path[-1]] >= 0:
        path.append(origins[path[-1]])
    return np.array(path[::-1])
