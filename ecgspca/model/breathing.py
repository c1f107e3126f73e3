"""The breathing trace at each beat, from a recorded channel or from the QRS complex.

Breathing turns the heart's axis, and so changes the QRS complex smoothly from beat to beat. The
derived trace is the blend of the complex's leading scores that the neighbouring beats predict best.
That needs no spectral peak, so it follows irregular breathing too. Nothing that follows RR is taken
out first: with sinus arrhythmia, that would take breathing with it. Where the complex shows no
breathing, the other waves may, but only by a very regular change that RR does not explain.
"""

from dataclasses import dataclass

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray
from ecgspca.beats import Beats
from ecgspca.model.design import MIN_BEATS, Design, drift_terms, regress_out
from ecgspca.model.epochs import Epochs

# No breath lasts longer.
_SLOWEST_S = 25.0
# The complex is read with this much on each side, and reduced to so many scores.
_QRS_MARGIN_S, _N_SCORES = 0.02, 3
# The neighbouring beats predict at least this share of a breathing trace's variance: in the QRS
# complex, and elsewhere. Chance gives so much in at most this share of records.
_PREDICTABLE, _REGULAR, _CHANCE = 0.4, 0.75, 0.001
# A recorded trace is read this long before and after R, since the beat may lead it or lag.
_LAG_S = 0.3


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

    `modes` holds the scores of the strongest changes in the whole beat, as columns.
    """
    none = np.empty((len(epochs.rows), 0))
    if beats.n_used < MIN_BEATS:
        return Trace(none, reason=f"It needs {MIN_BEATS} usable beats, not {beats.n_used}.")
    if beats.recording.respiration is not None:
        terms = _recorded(beats, epochs, design)
        reason = "The respiration channel is flat, or missing at most of the beats."
    else:
        terms = _derived(_complexes(epochs), epochs, design, _PREDICTABLE)
        if terms is None and modes.size:
            known = np.column_stack([np.ones(len(modes)), design.rr, design.memory])
            terms = _derived(_beside(modes, known, design.weights), epochs, design, _REGULAR)
        reason = "No change of the beats is regular enough to be taken for breathing."
    if terms is None:
        return Trace(none, reason=reason)
    return Trace(terms, terms[:, 0] / terms[:, 0].std())


def _recorded(beats: Beats, epochs: Epochs, design: Design) -> FloatArray | None:
    channel, times = beats.recording.respiration, beats.used_times()[0][epochs.used]
    assert channel is not None
    # Each value is a mean from R to twice the lag, which also takes out noise and hum.
    reach = 2 * _LAG_S * beats.settings.time_scale
    places = (times[:, None] + np.linspace(-reach, reach, 64) - channel.start) * channel.fs
    samples = channel.signal.take(np.rint(places).astype(int), mode="clip")
    sides = samples.reshape(len(times), 2, -1).mean(axis=2)
    known = np.isfinite(sides).all(axis=1)
    if known.mean() < 0.5 or not np.ptp(sides[known]) > 1e-9 * np.abs(sides[known]).max():
        return None
    sides = np.where(known[:, None], sides - sides[known].mean(), 0)
    early, late = _quick(sides / sides.std(), epochs, design).T
    return np.column_stack([early + late, late - early, (early + late) ** 2])


def _complexes(epochs: Epochs) -> FloatArray:
    """Return the QRS complexes, each without its straight line and its shift."""
    lags = epochs.lags
    inside = (lags > epochs.qrs[0] - _QRS_MARGIN_S) & (lags < epochs.qrs[1] + _QRS_MARGIN_S)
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
    trace = scores @ np.linalg.eigh(predicted)[1][:, -1:]
    trace *= np.sign(trace[np.abs(trace).argmax()])

    far_before, before, after, far_after = _neighbours(trace, numbers)
    complete = weights * np.min(_neighbours(weights, numbers), axis=0)
    missed, _ = regress_out(trace, np.hstack([before + after, far_before + far_after]), complete)
    total = complete @ trace[:, 0] ** 2
    left = (missed**2).sum() / total if total > 0 else 1.0
    # Each pair of neighbours enters twice, which halves the degrees of freedom.
    if left > 1 - least or left ** max(np.count_nonzero(complete) / 4 - 1, 0) > _CHANCE:
        return None
    return np.hstack([trace, after - before])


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
