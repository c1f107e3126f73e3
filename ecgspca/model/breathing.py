"""The breathing trace at each beat, from a recorded channel or from the QRS complex.

Breathing turns the heart's axis, and so changes the QRS complex smoothly from beat to beat. The
derived trace is the blend of the complex's leading scores that the neighbouring beats predict best.
That needs no spectral peak, so it follows irregular breathing too. The part of it that is random
from beat to beat is filtered out.

Nothing that follows RR is taken out first: with sinus arrhythmia, that would take breathing with
it. Where the complex shows no breathing, the other waves may, but only by a very regular change
that RR does not explain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_opening, gaussian_filter1d, median_filter

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.beats import Beats
from ecgspca.model.design import MIN_BEATS, Design, drift_terms, regress_out
from ecgspca.model.epochs import Epochs

#: A slower rhythm than 4 a minute is not taken for breathing.
SLOWEST_HZ = 4 / 60
#: Why there is no derived trace.
IRREGULAR = "No change of the beats is regular enough to be taken for breathing."
# What drift leaves is slow and smooth too, so below this rate a trace must be this predictable.
_SLOW_HZ, _VERY_REGULAR = 5.5 / 60, 0.8
# No single breath lasts longer.
_SLOWEST_S = 25.0
# A trace's spectrum is smoothed by a Gaussian of this SD, and its floor reaches so many medians.
_BLUR_HZ, _FLOOR = 0.015, 1.2
# The complex is reduced to so many scores.
_N_SCORES = 3
# The neighbouring beats predict at least this share of a breathing trace's variance: in the QRS
# complex, and elsewhere. White noise has much of the first, once it has lost its slow and its
# alternating part. Among n beats, chance can add this over n.
_PREDICTABLE, _REGULAR, _BY_CHANCE = 0.22, 0.65, 18.0
# A recorded trace is read this long before and after R, since the beat may lead it or lag.
_LAG_S = 0.3
# It must be known at this share of the beats, since breathing's size falls with that share's root.
_LEAST_KNOWN = 0.9
# It is dead where it stays the same for so many beats. Further than so many times its usual
# distance from its running median, the sensor has moved.
_DEAD_BEATS, _DEEPEST = 9, 6.0


@dataclass(frozen=True, eq=False)
class Trace:
    """Breathing at each beat, in SD, and the terms that it gives the design.

    Where `reason` says why there is none, `values` is None and `terms` has no column.
    """

    terms: FloatArray
    values: FloatArray | None = None
    reason: str | None = None


def breathing_trace(beats: Beats, epochs: Epochs, design: Design, modes: FloatArray) -> Trace:
    """Return the recorded trace if there is one, and else the derived one.

    `modes` holds the scores of all changes that stand above the noise, as columns. Without any,
    nothing is derived.
    """
    none = np.empty((len(epochs.rows), 0))
    if beats.n_used < MIN_BEATS:
        return Trace(none, reason=f"It needs {MIN_BEATS} usable beats, not {beats.n_used}.")
    if beats.recording.respiration is not None:
        terms = _recorded(beats, epochs, design)
        most = 1 - _LEAST_KNOWN
        reason = f"The respiration channel is flat or missing at over {most:.0%} of the beats."
    else:
        terms = _derived(_complexes(epochs), epochs, design, _PREDICTABLE) if modes.size else None
        if terms is None and modes.size:
            known = np.column_stack([np.ones(len(modes)), design.rr, design.memory])
            terms = _derived(_beside(modes, known, design.weights), epochs, design, _REGULAR)
        reason = IRREGULAR
    if terms is None:
        return Trace(none, reason=reason)
    return Trace(terms, terms[:, 0] / terms[:, 0].std())


def _recorded(beats: Beats, epochs: Epochs, design: Design) -> FloatArray | None:
    channel, times = beats.recording.respiration, beats.used_times()[0][epochs.used]
    assert channel is not None
    # Each value is a mean over twice the lag, up to R or from it, which takes out noise and hum.
    reach = 2 * _LAG_S * beats.settings.time_scale
    places = (times[:, None] + np.linspace(-reach, reach, 64) - channel.start) * channel.fs
    valid = np.flatnonzero(np.isfinite(channel.signal))
    if not len(valid):
        return None
    # A gap is bridged by a level line, and so is judged like a dead sensor.
    samples = channel.signal[valid[np.maximum(np.searchsorted(valid, places + 0.5) - 1, 0)]]
    sides = samples.reshape(len(times), 2, -1).mean(axis=2)
    known = ~binary_opening(np.diff(sides[:, 0], prepend=sides[0, 0]) == 0, np.ones(_DEAD_BEATS))
    if known.mean() < _LEAST_KNOWN:
        return None
    sides -= median_filter(sides.mean(axis=1), 2 * round(_SLOWEST_S / epochs.rr) + 1)[:, None]
    sides = np.clip(sides / (np.median(np.abs(sides[known])) or 1), -_DEEPEST, _DEEPEST)
    early, late = _quick(sides * known[:, None], epochs, design).T
    return np.column_stack([early + late, late - early, (early + late) ** 2])


def _complexes(epochs: Epochs) -> FloatArray:
    """Return the QRS complexes, each without its straight line and its shift."""
    inside = epochs.in_qrs
    return _beside(
        epochs.rows[:, inside].T, epochs.artefacts[1:, inside].T, np.ones(inside.sum())
    ).T


def _derived(rows: FloatArray, epochs: Epochs, design: Design, least: float) -> FloatArray | None:
    """Return the rows' most predictable blend and its slope, if it is predictable enough."""
    numbers, weights = design.numbers, design.weights
    rows = _quick(rows, epochs, design)
    # Alternans is predictable too, and is no breathing.
    signs = (-1.0) ** numbers[:, None] * np.sqrt(weights)[:, None]
    rows -= design.slow(signs * rows) / signs
    scores = rows @ np.linalg.eigh((rows.T * weights) @ rows)[1][:, -_N_SCORES:]
    around = np.hstack(_neighbours(scores * weights[:, None], numbers))
    missed, freedom = regress_out(scores, around, weights)
    predicted = (scores.T * weights) @ scores - missed.T @ missed / freedom.mean()
    for trace in (scores @ np.linalg.eigh(predicted)[1][:, ::-1]).T:
        smooth, hertz = _without_white_part(trace * np.sqrt(weights), numbers, epochs.rr)
        needed = least if hertz >= _SLOW_HZ else _VERY_REGULAR
        if hertz >= SLOWEST_HZ and _is_predictable(trace, design, needed):
            smooth *= np.sign(smooth[np.abs(smooth).argmax()])
            _, before, after, _ = _neighbours(smooth, numbers)
            return np.column_stack([smooth, after - before])
    return None


def _is_predictable(trace: FloatArray, design: Design, least: float) -> bool:
    """Tell whether the neighbouring beats predict this share of a trace, and beyond chance."""
    far_before, before, after, far_after = _neighbours(trace, design.numbers)
    complete = design.weights * np.min(_neighbours(design.weights, design.numbers), axis=0)
    beside = np.column_stack([before + after, far_before + far_after])
    total = complete @ trace**2
    left = (regress_out(trace[:, None], beside, complete)[0] ** 2).sum() / total if total else 1.0
    return bool(1 - left >= least + _BY_CHANCE / max(int(np.count_nonzero(complete)), 1))


def _without_white_part(
    trace: FloatArray, numbers: IntArray, rr: float
) -> tuple[FloatArray, float]:
    """Return a trace after Wiener's filter, and its strongest frequency in Hz.

    The floor of its spectrum is a change that is random from beat to beat, and no breathing.
    """
    length = 2 * (numbers[-1] - numbers[0] + 1)
    spectrum = np.fft.rfft(np.bincount(numbers - numbers[0], trace, length))
    power = gaussian_filter1d(np.abs(spectrum) ** 2, _BLUR_HZ * rr * length, mode="mirror")
    gains = np.maximum(1 - _FLOOR * np.median(power) / np.maximum(power, 1e-300), 0)
    return np.fft.irfft(spectrum * gains)[numbers - numbers[0]], float(power.argmax() / length / rr)


def _beside(series: FloatArray, terms: FloatArray, weights: FloatArray) -> FloatArray:
    return regress_out(series, terms, weights)[0] / np.sqrt(weights)[:, None]


def _quick(series: FloatArray, epochs: Epochs, design: Design) -> FloatArray:
    """Return series without the change that is too slow for breathing."""
    period = _SLOWEST_S / epochs.rr
    return np.vstack(
        [
            _beside(series[part], drift_terms(design.numbers[part], period), design.weights[part])
            for part in design.parts
        ]
    )


def _neighbours(series: FloatArray, numbers: IntArray) -> list[FloatArray]:
    """Return the series at the two beats before and the two after; 0 where one is not used."""
    spaced = np.zeros((numbers[-1] + 5, *series.shape[1:]))
    spaced[numbers + 2] = series
    return [spaced[numbers + step] for step in (0, 1, 3, 4)]
