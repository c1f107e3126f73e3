"""The waves' windows, the shapes that preprocessing leaves in a row, and their fit to RR."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecgspca._util.arrays import FloatArray, IntArray, independent, row_blocks
from ecgspca.beats import Beats
from ecgspca.model import BeatModel
from ecgspca.model.design import sampling_share, sampling_terms

WAVES = ("P", "QRS", "ST", "T")
# Conventional lengths in ms at 60 bpm, scaled with the root of RR as in Bazett's formula. They are
# a little long, so that the waves fit. Unlike a wave's own ends, they do not move with noise.
_PR_MS, _ST_MS, _T_MS = 230, 100, 350


def wave_times_ms(beats: Beats) -> dict[str, tuple[float, float]]:
    """Return where each wave's window starts and ends, from R, also beyond the row's ends."""
    species = beats.settings.time_scale
    scale = species * float(np.sqrt(cycle_ms(beats) / 1000 / species))
    onset, end = beats.qrs_onset_ms, beats.qrs_offset_ms
    times = [onset - _PR_MS * scale, onset, end, end + _ST_MS * scale]
    times.append(times[-1] + _T_MS * scale)
    return dict(zip(WAVES, pairwise(times), strict=True))


def wave_columns(beats: Beats) -> dict[str, tuple[int, int]]:
    """Return each wave's first column, and the one after its last."""
    return {
        wave: tuple(np.searchsorted(beats.time_ms, times).tolist())
        for wave, times in wave_times_ms(beats).items()
    }


def cycle_ms(beats: Beats) -> float:
    """Return the time that a row spans."""
    return float(beats.time_ms[1] - beats.time_ms[0]) * len(beats.time_ms)


# Outside the QRS complex the mean's slope is taken over this time, or it would be mostly noise.
_SLOW_SLOPE_MS = 8.0
# Reweighting rounds, and the residual below which a point fits, as a share of the curve's RMS.
_ROBUST_ROUNDS, _FITS = 30, 0.03


@dataclass(frozen=True, eq=False)
class RateModel:
    """The regression of the rows on their timing: the RR intervals, and R's sub-sample phase.

    Attributes
    ----------
    mean : ndarray of shape (n_points,)
    terms : ndarray of shape (n_used, n_terms)
        Uncorrelated, with variance 1. The first `n_rate` are polynomials in the intervals before
        and after a beat, of which `n_linear` are linear. Any others are of the phase.
    curves : ndarray of shape (n_terms, n_points)
    sampling : ndarray of shape (n_points,)
        The share of the fit to the phase that is sampling. `curves` holds only that.
    """

    mean: FloatArray
    terms: FloatArray
    curves: FloatArray
    n_linear: int
    n_rate: int
    sampling: FloatArray

    def residuals(self, matrix: FloatArray, rows: slice | IntArray) -> FloatArray:
        """Return rows less the mean and what their timing predicts."""
        return matrix[rows] - (self.mean + self.terms[rows] @ self.curves)

    def weighted(self, matrix: FloatArray, weights: FloatArray) -> "RateModel":
        """Refit with weights. Without them, a noisy beat would leave its trace in every row."""
        design = np.column_stack([np.ones(len(weights)), self.terms])
        scaled = design * weights[:, None]
        products = sum(scaled[rows].T @ matrix[rows] for rows in row_blocks(len(matrix)))
        fit = np.linalg.lstsq(scaled.T @ design, products, rcond=None)[0]
        fit[1 + self.n_rate :] *= self.sampling
        return replace(self, mean=fit[0], curves=fit[1:])


def fit_rate_model(model: BeatModel) -> RateModel:
    """Regress the beat matrix on the design's terms of the adjacent intervals and of sampling."""
    beats, (by_rate, n_linear) = model.beats, model.rr
    matrix, n, n_rate, recording = beats.matrix, beats.n_used, by_rate.shape[1], beats.recording
    r_samples = (beats.used_times()[0] - recording.start) * recording.fs
    phases = sampling_terms(r_samples)
    terms = independent(np.vstack([np.ones(n), by_rate.T, phases.T]))[1:].T
    mean = matrix.mean(axis=0, dtype=float)
    curves, variances = np.zeros((terms.shape[1], len(mean))), np.zeros(len(mean))
    for rows in row_blocks(n):
        centred = (matrix[rows] - mean) / np.sqrt(n - 1)
        curves += terms[rows].T @ centred
        variances += np.einsum("ij,ij->j", centred, centred)
    by_chance = (variances - (curves**2).sum(axis=0)) * (len(curves) - n_rate) / n
    aliasing = model.aliasing(beats.time_ms / 1000 / beats.settings.time_scale)
    share = sampling_share((curves[n_rate:] ** 2).sum(axis=0), by_chance, aliasing, r_samples)
    curves[n_rate:] *= share
    kept = slice(None if share.any() else n_rate)
    return RateModel(mean, terms[:, kept] * np.sqrt(n - 1), curves[kept], n_linear, n_rate, share)


def mean_slope(beats: Beats, mean: FloatArray) -> FloatArray:
    """Return the change in a row when it is shifted by one column."""
    step_ms = beats.time_ms[1] - beats.time_ms[0]
    columns = max(_SLOW_SLOPE_MS * beats.settings.time_scale / step_ms, 0.5)
    first, stop = wave_columns(beats)["QRS"]
    slope = np.gradient(mean)
    fast = np.zeros_like(slope)
    fast[first:stop] = slope[first:stop]
    return fast + gaussian_filter1d(slope - fast, columns, mode="nearest")


def shift_filter(beats: Beats, slope: FloatArray) -> FloatArray:
    """Return the row that measures a shift on the QRS complex alone, whatever its level."""
    first, stop = wave_columns(beats)["QRS"]
    row = np.zeros_like(slope)
    if stop > first:
        row[first:stop] = slope[first:stop] - slope[first:stop].mean()
    return row / (row @ slope) if row @ slope > 0 else row


def baseline_patterns(beats: Beats) -> FloatArray:
    """Return orthonormal rows that span the errors of a piecewise-linear baseline.

    A wrong anchor leaves a tent on it, and wander leaves an arch between two anchors.
    """
    from_onset = beats.time_ms - beats.qrs_onset_ms
    before, after = np.minimum(from_onset, 0), np.maximum(from_onset, 0)
    return independent(np.array([np.ones_like(before), before, after, before**2, after**2]))


def timing_patterns(beats: Beats, slope: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the change in each zone of a row for a cycle twice as long, to first order.

    Also returns the most that stretch can give of each, for one SD of RR. At the row's ends the
    neighbours' waves move, by more, and on a fixed timebase only those do.
    """
    waves, r = wave_columns(beats), beats.settings.r_position
    edges = [0, waves["P"][0], waves["QRS"][0], r, waves["QRS"][1], waves["T"][1], len(slope)]
    zones = np.searchsorted(np.sort(edges), np.arange(len(slope)), side="right") - 1
    patterns = (zones == np.arange(6)[:, None]) * (np.arange(len(slope)) - r) * slope
    variation = max(rr.std() / rr.mean() for rr in beats.used_times()[1:])
    limits = np.full(6, np.inf)
    limits[2:4] = variation  # The QRS complex, whose change in height looks a little like stretch.
    moving = [0, 5] if beats.settings.timebase == "fixed" else slice(None)
    return patterns[moving], limits[moving]


def floor_of(curve: FloatArray, patterns: FloatArray) -> FloatArray:
    """Return the weights of the patterns that the flat parts of a curve lie on.

    Least squares would also take a good part of any broad wave for baseline.
    """
    smallest = _FITS * np.sqrt(np.mean(curve**2))
    weights = np.ones(len(curve))
    fit: FloatArray = np.zeros(len(patterns))
    for round_ in range(_ROBUST_ROUNDS if smallest else 0):
        fit = np.linalg.solve((patterns * weights) @ patterns.T, (patterns * weights) @ curve)
        # Least absolute deviations first; then weights that let go of a wave altogether.
        power = 1 if round_ < _ROBUST_ROUNDS / 2 else 2
        weights = np.maximum(np.abs(curve - fit @ patterns) / smallest, 1) ** -power
    return fit
