"""The model's separate changes: those that the design explains, and those that it leaves.

Breathing and heart rate each get the main pattern of what they explain, if that is beyond chance.
The rest keeps its drift, is set against the noise, and what stands above that is unmixed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ecgspca._util.arrays import FloatArray, spread, unit_length
from ecgspca.beats.mains import MAINS_HZ
from ecgspca.model.breathing import IRREGULAR
from ecgspca.model.design import CAUSES, MIN_BEATS, regress_out, span_of
from ecgspca.model.epochs import BANDWIDTH_HZ, near_neighbours, recut_in_full_band
from ecgspca.model.fit import BeatModel
from ecgspca.model.noise import Solutions
from ecgspca.model.unmixing import rhythm_support, unmix
from ecgspca.pca.refinement import denoise_regression

# An effect is beyond chance if it exceeds the largest that noise gives by so many of its SDs.
_MARGIN = 1.0
# A polynomial can fit one noisy beat with an extreme RR, so an effect must rest on about so many.
_FEWEST_BEATS = 5
# What is left of the neighbours' waves is under this share of the QRS height.
_NEIGHBOURS_LEAVE = 0.005
# More modes than this cannot be unmixed from a few hundred beats.
_MOST_UNMIXED = 10
# A mode is drift if this share of its scores' variance is slow.
_MOSTLY_SLOW = 0.5
#: Two curves are alike from this `agreement` on, as if one has the other's shape at half its size.
ALIKE = 0.8
# The curves at full bandwidth are read from so many beats.
_CURVE_BEATS = 1024


@dataclass(frozen=True, eq=False)
class Separated:
    """The modes of the beats of `BeatModel.whole`, in no order.

    Attributes
    ----------
    scores : ndarray of shape (n_rows, k)
        In SD.
    causes : tuple of str
    purity : ndarray of shape (k,)
        The share of the scores' variance that is no noise.
    support : ndarray of shape (k,)
        The cosine between each curve and what it would be if sparsity had no say.
    """

    scores: FloatArray
    causes: tuple[str, ...]
    purity: FloatArray
    support: FloatArray


def caused(model: BeatModel, cause: str) -> FloatArray:
    """Return the scores of a cause's main pattern as a column, times √weights; or no column.

    A small effect of heart rate must show in the middle of the cycle. At its ends, some of the
    neighbours' waves are always left, and they move with RR.
    """
    split, index = model.split, CAUSES.index(cause)
    effect, count = split.stages[index] - split.stages[index + 1], split.counts[index]
    # Sorting by strength has left the weakest series below their true noise.
    errors = np.sqrt(np.maximum((split.stages[-1] ** 2).sum(axis=0) / split.freedom, 1))
    scaled, whole = effect / errors, model.whole
    series = _beyond_chance(scaled, count)
    if cause == "heart rate" and model.sizes[cause] < _NEIGHBOURS_LEAVE * (model.qrs_height or 0):
        ends = whole.solutions.filters @ whole.basis[near_neighbours(whole.epochs, model.beats)].T
        span = span_of(ends / errors[:, None])
        if not _beyond_chance(scaled - scaled @ span @ span.T, count).size:
            return series[:, :0]
    return series @ np.linalg.svd(series.T @ effect @ whole.shapes, full_matrices=False)[0][:, :1]


def why_no_breathing(model: BeatModel) -> str | None:
    """Return why there is no breathing trace, if there is none.

    Noise that has lost its slow and its alternating part can be regular enough for a derived
    trace. It is known by changing the beats no more than chance would.
    """
    if model.breathing.reason or model.beats.recording.respiration is not None:
        return model.breathing.reason
    return None if caused(model, "breathing").size else IRREGULAR


def _beyond_chance(effect: FloatArray, n_terms: int) -> FloatArray:
    """Return the orthonormal series of an effect that chance does not give.

    In units of the errors, the chance effect of q terms on p series has a largest singular value
    of about √p + √q.
    """
    values, blends = np.linalg.eigh(effect.T @ effect)
    real = values > (len(values) ** 0.5 + n_terms**0.5 + _MARGIN) ** 2
    series = effect @ (blends[:, real] / np.sqrt(values[real]))
    return series[:, (series**4).sum(axis=0) < 1 / _FEWEST_BEATS]


def separate(model: BeatModel) -> Separated:
    """Find the changes that stand above the noise, and the cause of each."""
    design, explained = model.design, {cause: caused(model, cause) for cause in CAUSES[:2]}
    causes = [cause for cause, series in explained.items() if series.size]
    scores, curves, purity = _unmixed(model, slice(None))
    support = rhythm_support(curves, scores * len(scores) ** 0.5, design.numbers)
    is_slow = (design.slow(scores) ** 2).sum(axis=0) > _MOSTLY_SLOW
    to_sd = np.sqrt(design.weights.sum() / design.weights)[:, None]
    return Separated(
        scores=np.hstack([*explained.values(), scores]) * to_sd,
        causes=(*causes, *("drift" if slow else "other" for slow in is_slow)),
        purity=np.append(np.ones(len(causes)), purity),
        support=np.append(np.ones(len(causes)), support),
    )


def _unmixed(model: BeatModel, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the modes that breathing and heart rate leave in some rows.

    They are given as scores of length 1 (times √weights), curves within the band, and `purity`.
    """
    noise, n_terms = model.whole.noise, 1 + model.split.counts[:2].sum()
    weights, series = noise.weights[rows], model.split.stages[2][rows]
    series = regress_out(series / np.sqrt(weights)[:, None], np.ones((len(series), 1)), weights)[0]
    freedom = np.full(len(series), 1 - n_terms / len(noise.weights))
    # The model's series are in units of the noise already.
    own = replace(noise, weights=weights, energies=noise.energies[rows], floor=0)
    covariance, n_rows = own.moments(series, freedom)
    found = Solutions.of(covariance, np.eye(len(covariance)), n_rows)
    purity = 1 - 1 / found.values[: found.n_modes()]
    scores = unit_length(found.filters[: len(purity)] @ series.T).T
    curves = np.sqrt(purity)[:, None] * (scores.T @ series) @ model.whole.shapes
    largest = np.linalg.svd(curves, full_matrices=False)[0][:, :_MOST_UNMIXED].T
    in_sd = len(series) ** 0.5 * scores @ largest.T
    blends = unmix(largest @ curves, in_sd, model.design.numbers[rows]) @ largest
    return scores @ blends.T, blends @ curves, blends**2 @ purity


def in_both_halves(model: BeatModel, modes: Separated) -> list[bool | None]:
    """Tell for each mode whether each half of the beats has one like it.

    The curves of breathing and heart rate are estimated anew in each half, and the other modes are
    found and unmixed anew.
    """
    n, root = len(modes.scores), np.sqrt(model.design.weights)[:, None]
    if n < 2 * MIN_BEATS:
        return [None] * len(modes.causes)
    terms, series = np.hstack([root, modes.scores * root]), model.split.stages[0]

    def curves(rows: slice) -> FloatArray:
        return np.linalg.lstsq(terms[rows], series[rows], rcond=None)[0][1:] @ model.whole.shapes

    whole, is_caused = curves(slice(None)), np.isin(modes.causes, CAUSES[:2])
    alike = np.ones(len(whole), dtype=bool)
    for half in (slice(0, n // 2), slice(n // 2, n)):
        found = _unmixed(model, half)[1] / np.sqrt(model.design.weights[half].sum())
        own = agreement(whole, curves(half))
        best = np.abs(agreement(whole[:, None], found)).max(axis=1, initial=0)
        alike &= np.where(is_caused, own, best) >= ALIKE
    return alike.tolist()


def agreement(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return 2 a·b / (‖a‖² + ‖b‖²) for curves a and b: 1 only for the same shape and size."""
    energies = (first**2).sum(axis=-1) + (second**2).sum(axis=-1)
    return 2 * (first * second).sum(axis=-1) / np.where(energies > 0, energies, 1)


def full_curves(model: BeatModel, modes: Separated) -> tuple[FloatArray, FloatArray]:
    """Return fine lags and each mode at one SD, at all frequencies.

    Each curve is the regression of the beats on its scores, denoised by the refinement of the
    sparse PCA. Scores that are partly noise bring their own noise back, which is taken off.
    Hum is measured outside the QRS complex, which has those frequencies too, and taken off first.
    """
    chosen = spread(len(modes.scores), _CURVE_BEATS)
    fine = recut_in_full_band(model.whole.epochs, chosen, model.beats)
    weights = model.design.weights[chosen]
    mean = weights @ fine.rows / weights.sum()
    terms = (
        np.column_stack([np.ones(len(chosen)), modes.scores[chosen]]) * np.sqrt(weights)[:, None]
    )
    mains_hz = np.array(MAINS_HZ) * model.beats.settings.time_scale
    # Within the band, any hum is among the model's tones.
    tones = fine.sines(np.append(model.whole.tones_hz, mains_hz[mains_hz > BANDWIDTH_HZ]))
    patterns, rows = np.vstack([tones, fine.artefacts[:-1]]) * ~fine.in_qrs, fine.rows - mean
    rows -= rows @ np.linalg.pinv(patterns)[:, : len(tones)] @ tones
    rows = rows @ fine.levelling * np.sqrt(weights)[:, None]
    inverse = np.linalg.pinv(terms.T @ terms)
    curves = inverse @ (terms.T @ rows)
    curves = denoise_regression(curves[1:], rows - terms @ curves, inverse.diagonal()[1:])
    return fine.lags, curves * np.sqrt(modes.purity)[:, None]
