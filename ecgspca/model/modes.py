"""The model's separate changes: those that the design explains, and those that it leaves.

Breathing and heart rate each get the main pattern of what they explain, if that is beyond chance.
The rest keeps its drift, is set against the noise, and what stands above that is unmixed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ecgspca._util.arrays import FloatArray, spread, unit_length
from ecgspca.model.design import CAUSES, MIN_BEATS, regress_out
from ecgspca.model.epochs import near_neighbours, recut_in_full_band
from ecgspca.model.fit import BeatModel
from ecgspca.model.noise import Solutions
from ecgspca.model.unmixing import unmix
from ecgspca.pca.refinement import denoise_regression

# An effect is beyond chance if it exceeds the largest that noise gives by so many of its SDs.
_MARGIN = 2.0
# A polynomial can fit one noisy beat with an extreme RR, so an effect must rest on about so many.
_FEWEST_BEATS = 5
# More modes than this cannot be unmixed from a few hundred beats.
_MOST_UNMIXED = 10
# A mode is drift if this share of its scores' variance is slow.
_MOSTLY_SLOW = 0.5
# Two curves have about the same shape from this cosine on.
_ALIKE = 0.8
# The curves at full bandwidth are read from so many beats.
_CURVE_BEATS = 1024


@dataclass(frozen=True, eq=False)
class Separated:
    """The modes of the beats of `BeatModel.whole`, in no order.

    Attributes
    ----------
    scores : ndarray of shape (n_rows, k)
        In SD.
    curves : ndarray of shape (k, n_lags)
        Within the model's band, and of length 1.
    causes : tuple of str
    purity : ndarray of shape (k,)
        The share of the scores' variance that is no noise.
    support : ndarray of shape (k,)
        The cosine between each curve and what it would be if sparsity had no say.
    """

    scores: FloatArray
    curves: FloatArray
    causes: tuple[str, ...]
    purity: FloatArray
    support: FloatArray


def caused(model: BeatModel, cause: str) -> FloatArray:
    """Return the scores of a cause's main pattern as a column, times √weights; or no column.

    With each series in units of what the design leaves of it, chance gives the effect of q terms on
    p series a largest singular value of about √p + √q. Heart rate must show in the middle of the
    cycle: at its ends, some of the neighbours' waves are always left, and move with RR.
    """
    split, index = model.split, CAUSES.index(cause)
    effect = split.stages[index] - split.stages[index + 1]
    # Sorting by strength has left the weakest series below their true noise.
    left = np.maximum((split.stages[-1] ** 2).sum(axis=0) / split.freedom, 1)
    scaled = effect / np.sqrt(left)
    if cause == "heart rate":
        whole = model.whole
        ends = whole.basis[near_neighbours(whole.epochs, model.beats)] @ model.solutions.filters.T
        scaled = regress_out(scaled.T, (ends / np.sqrt(left)).T, np.ones(len(left)))[0].T
    values, blends = np.linalg.eigh(scaled.T @ scaled)
    real = values > (len(left) ** 0.5 + split.counts[index] ** 0.5 + _MARGIN) ** 2
    series = scaled @ (blends[:, real] / np.sqrt(values[real]))
    series = series[:, (series**4).sum(axis=0) < 1 / _FEWEST_BEATS]
    main = np.linalg.svd(series.T @ effect @ model.shapes, full_matrices=False)[0][:, :1]
    return series @ main


def separate(model: BeatModel) -> Separated:
    """Find the changes that stand above the noise, and the cause of each."""
    design, noise = model.design, model.whole.noise
    explained = {cause: caused(model, cause) for cause in CAUSES[:2]}
    rest = model.split.stages[2]
    freedom = np.full(len(rest), 1 - (1 + model.split.counts[:2].sum()) / len(rest))
    # The model's series are in units of the noise already.
    covariance, n_rows = replace(noise, floor=0).moments(rest, freedom)
    found = Solutions.of(covariance, np.eye(len(covariance)), n_rows)
    count = found.n_modes()
    values = found.values[:count]
    scores = unit_length(found.filters[:count] @ rest.T).T
    curves = np.sqrt(1 - 1 / values)[:, None] * (scores.T @ rest) @ model.shapes
    largest = np.linalg.svd(curves, full_matrices=False)[0][:, :_MOST_UNMIXED]
    turn, support = unmix(largest.T @ curves, scores @ largest * len(rest) ** 0.5, design.numbers)
    blends = turn @ largest.T
    scores = scores @ blends.T
    is_slow = (design.slow(scores) ** 2).sum(axis=0) > _MOSTLY_SLOW
    causes = [cause for cause, series in explained.items() if series.size]
    exact = np.ones(len(causes))
    scores = np.hstack([*explained.values(), scores])
    return Separated(
        scores=scores * np.sqrt(design.weights.sum() / design.weights)[:, None],
        curves=unit_length(np.linalg.pinv(scores) @ model.split.stages[0] @ model.shapes),
        causes=(*causes, *("drift" if slow else "other" for slow in is_slow)),
        purity=np.append(exact, blends**2 @ (1 - 1 / values)),
        support=np.append(exact, support),
    )


def in_both_halves(model: BeatModel, modes: Separated) -> list[bool | None]:
    """Tell for each mode whether each half of the beats, analysed alone, has one of like shape."""
    n = len(modes.scores)
    if n < 2 * MIN_BEATS:
        return [None] * len(modes.causes)
    halves = (separate(model.of_rows(rows)) for rows in (slice(0, n // 2), slice(n // 2, n)))
    cosines = [np.abs(modes.curves @ half.curves.T).max(axis=1, initial=0) for half in halves]
    return (np.min(cosines, axis=0) >= _ALIKE).tolist()


def full_curves(model: BeatModel, modes: Separated) -> tuple[FloatArray, FloatArray]:
    """Return fine lags and each mode at one SD, at all frequencies.

    Each curve is the regression of the beats on its scores, denoised by the refinement of the
    sparse PCA. Scores that are partly noise bring their own noise back, which is taken off.
    """
    chosen = spread(len(modes.scores), _CURVE_BEATS)
    fine = recut_in_full_band(model.whole.epochs, chosen, model.beats)
    weights = model.design.weights[chosen]
    mean = weights @ fine.rows / weights.sum()
    terms = (
        np.column_stack([np.ones(len(chosen)), modes.scores[chosen]]) * np.sqrt(weights)[:, None]
    )
    rows = (fine.rows - mean) @ fine.levelling * np.sqrt(weights)[:, None]
    inverse = np.linalg.pinv(terms.T @ terms)
    curves = inverse @ (terms.T @ rows)
    curves = denoise_regression(curves[1:], rows - terms @ curves, inverse.diagonal()[1:])
    return fine.lags, curves * np.sqrt(modes.purity)[:, None]
