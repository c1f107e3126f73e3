"""Fitting a wave of each beat by the best of a set of shapes, in one lead or in several at once.

Each lead has its own gain and its own polynomial, and all share the choice of shape. The leads are
weighted by the inverse covariance of their noise, which cancels the noise that they share.

Rows have the shape (n_leads, n_beats, n_lags), and shapes (n_leads, n_shapes, n_lags).
"""

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, unit_length
from ecgspca.beats.templates import detrended

# About so many independent values of noise lie under a smoothed wave.
_DEGREES_OF_FREEDOM = 6
# A beat lacks the wave if its gain is under a third or over three.
_MOST_GAIN = 3.0
# A fit is spoilt if it leaves this multiple of the median residual, and correlates less than this.
_SPOILT, _SOUND_CORRELATION = 3.0, 0.995
# This share of each lead's noise is taken for its own, so that a lead may repeat others.
_OWN_NOISE = 0.05


def fit_wave(
    rows: FloatArray,
    shapes: FloatArray,
    degree: int,
    costs: FloatArray,
    lengths: IntArray,
    recorded: BoolArray,
) -> tuple[FloatArray, FloatArray]:
    """Fit each beat over its first `lengths` lags, in the `recorded` leads that are not spoilt.

    `costs`, of shape (n_beats, n_shapes), are negative log prior chances; NaN rules a shape out.
    They weigh only as much as noise leaves the fit in doubt.

    Returns the fits, for `accepted`, and the covariance of the noise between the leads.
    """
    sound, noise = _noise_of_leads(rows, shapes, degree, lengths, recorded)
    fits = np.empty((4, len(lengths)))
    kinds = np.vstack([lengths, sound]).T
    for kind in np.unique(kinds, axis=0):  # Beats of one length and set of leads go together.
        same, length, leads = (kinds == kind).all(axis=1), kind[0], kind[1:] > 0
        fits[:, same] = _best_fits(
            detrended(rows[leads, :, :length][:, same], degree),
            detrended(shapes[leads, :, :length], degree),
            costs[same],
            np.linalg.inv(noise[leads][:, leads]),
        )
    return fits, noise


def accepted(fits: FloatArray, tried: FloatArray, least_correlation: float) -> FloatArray:
    """Return the fitted values; NaN where a beat lacks the wave, or noise has spoilt it."""
    index, gain, correlation, residual = fits
    good = (gain > 1 / _MOST_GAIN) & (gain < _MOST_GAIN) & (correlation > least_correlation)
    if good.any():
        usual = np.median(residual[good])
        good &= (residual <= _SPOILT * usual) | (correlation >= _SOUND_CORRELATION)
    return np.where(good, np.interp(index, np.arange(len(tried)), tried), np.nan)


def fit_weights(wave: FloatArray, change: FloatArray, degree: int, noise: FloatArray) -> FloatArray:
    """Return the weights by which the fit reads how much of a small `change` a beat holds.

    The wave, its change and the weights have the shape (n_leads, n_lags).
    """
    wave, change = detrended(wave, degree), detrended(change, degree)
    precision = np.linalg.inv(noise)
    as_gains = np.linalg.pinv(precision * (wave @ wave.T)) @ (precision @ change * wave).sum(axis=1)
    weights = precision @ (change - as_gains[:, None] * wave)
    return weights / (weights * change).sum()


def _noise_of_leads(
    rows: FloatArray, shapes: FloatArray, degree: int, lengths: IntArray, recorded: BoolArray
) -> tuple[BoolArray, FloatArray]:
    """Return the leads in which each beat is sound, and the covariance of their noise.

    Each lead is fitted on its own for this, so that damage in one does not show in the others.
    """
    if len(rows) == 1:
        return recorded, np.ones((1, 1))
    left, heights = np.zeros(rows.shape), np.zeros(recorded.shape)
    for length in np.unique(lengths):
        same = lengths == length
        own = detrended(rows[:, same, :length], degree)
        units = unit_length(detrended(shapes[:, :, :length], degree))
        match = own @ units.swapaxes(1, 2)
        best = np.take_along_axis(units, match.argmax(axis=2)[:, :, None], axis=1)
        left[:, same, :length] = (own - match.max(axis=2, keepdims=True) * best) / length**0.5
        heights[:, same] = own.std(axis=2)
    residuals = np.linalg.norm(left, axis=2)
    sound = recorded & (residuals <= _SPOILT * np.median(residuals, axis=1, keepdims=True))
    sound &= heights >= np.median(heights, axis=1, keepdims=True) / _MOST_GAIN
    flat = (left * sound[:, :, None]).reshape(len(rows), -1)
    noise = flat @ flat.T / len(lengths)
    own_noise = _OWN_NOISE * np.diag(noise) + (1e-6 * heights.mean(axis=1)) ** 2
    # What shows in most leads is left to the fit of them all to judge.
    sound = np.where(sound.mean(axis=0) >= 0.5, sound, recorded)
    return sound, noise + np.diag(np.where(own_noise > 0, own_noise, 1))


def _best_fits(
    rows: FloatArray, shapes: FloatArray, costs: FloatArray, precision: FloatArray
) -> FloatArray:
    """Fit by generalised least squares.

    The result has shape (4, n_beats): the best shape's index, which lies between two, or is NaN at
    an end of those allowed; the gain; the correlation; and the RMS residual.
    """
    weighted = np.tensordot(precision, rows, 1)
    inner = (weighted @ shapes.swapaxes(1, 2)).T
    gram = precision * (shapes.swapaxes(0, 1) @ shapes.transpose(1, 2, 0))
    is_level = np.einsum("sll->sl", gram) == 0
    gains = inner @ np.linalg.inv(gram + is_level[:, None] * np.eye(len(rows)))
    together = inner.sum(axis=2).T
    match = np.sign(together) * np.sqrt(np.abs((gains * inner).sum(axis=2))).T
    energy, top = (weighted * rows).sum(axis=(0, 2)), np.abs(match).max(axis=1)
    doubt = (energy - top**2) / np.where(top > 0, _DEGREES_OF_FREEDOM * len(rows) * top, 1)
    score = np.full((len(match), match.shape[1] + 2), np.nan)
    score[:, 1:-1] = match - doubt[:, None] * costs
    each, best = np.arange(len(match)), np.nanargmax(score, axis=1) - 1
    left, middle, right = score[each, best + np.arange(3)[:, None]]
    peak = match[each, best]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.stack(
            [
                best + (left - right) / (left - 2 * middle + right) / 2,
                together[each, best] / gram.sum(axis=(1, 2))[best],
                peak / np.sqrt(energy),
                np.sqrt(np.maximum(energy - peak**2, 0) / rows[:, 0].size),
            ]
        )
