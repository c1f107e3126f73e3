"""Separating modes that a covariance gives only as blends.

Uncorrelated scores Z and their curves A can be turned by any rotation W into the scores Z Wᵀ and
the curves c = W A. Separate changes tend to differ in rhythm, and to lie in a small part of the
cycle each. So W, with rows wⱼ, minimises

    Σⱼ Σ_b s_b log(wⱼᵀ C_b wⱼ)  +  (λ / n p) Σⱼ Σₜ log(cⱼₜ² + ε²).

C_b is the covariance of Z in the frequency band b, which has the share s_b of all frequencies, so
the first term is Whittle's likelihood of independent series (Pham, Signal Processing 81, 2001). The
second favours curves that are flat at most of their p points. It decides where the n beats show no
difference in rhythm. Pairs of modes are turned in turn, as in Jacobi's method.
"""

from functools import cache
from itertools import combinations

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray, unit_length

# λ, and ε as a share of the curves' joint RMS.
_SPARSITY, _FLAT = 100.0, 0.1
# A band has so many cosine coefficients, and every spectrum lies on this white floor.
_BAND, _MOST_BANDS, _FLOOR = 16, 32, 0.05
# The angles by which a pair may be turned, and how often all pairs are gone through at most.
_ANGLES = np.pi / 4 * np.array([0, *np.outer([1, -1], [1, 2, 4, 7, 11, 16, 22, 27, 32]).flat]) / 32
_MOST_SWEEPS = 8
_TURNS = np.array(
    [[np.cos(_ANGLES), np.sin(_ANGLES)], [-np.sin(_ANGLES), np.cos(_ANGLES)]]
).transpose(2, 0, 1)
# What each turn makes of a pair's 2 × 2 covariance: the variances of its two new series.
_FORMS = (_TURNS[..., None] * _TURNS[..., None, :]).reshape(-1, 4)


def unmix(curves: FloatArray, scores: FloatArray, numbers: IntArray) -> FloatArray:
    """Return W for `curves` of shape (k, p) and the `scores` (n, k) of the beats `numbers`."""
    if len(curves) < 2:
        return np.eye(len(curves))
    scaled = curves / np.sqrt(len(curves) * np.mean(curves**2))
    return _rotation(scaled, scores, numbers, _SPARSITY / curves.shape[1] / len(scores))


def rhythm_support(curves: FloatArray, scores: FloatArray, numbers: IntArray) -> FloatArray:
    """Return each unmixed curve's cosine with what it becomes when rhythm alone decides."""
    if len(curves) < 2:
        return np.ones(len(curves))
    by_rhythm = _rotation(curves[:, :0], scores, numbers, 0.0) @ curves
    return np.abs(unit_length(curves) @ unit_length(by_rhythm).T).max(axis=1)


def _rotation(curves: FloatArray, scores: FloatArray, numbers: IntArray, pull: float) -> FloatArray:
    spectra, shares = _band_covariances(scores, numbers)
    rotation = np.eye(len(curves))
    for _ in range(_MOST_SWEEPS):
        gain = 0.0
        for pairs in _rounds(len(curves)):
            vectors = rotation[pairs]
            halves = (vectors.reshape(-1, len(curves)) @ spectra).reshape(
                len(shares), *vectors.shape
            )
            covariances = (halves @ vectors.mT).reshape(len(shares), -1, 4)
            powers = (covariances @ _FORMS.T).astype(np.float32)
            turned = (_TURNS.reshape(-1, 2) @ vectors @ curves).astype(np.float32)
            losses = np.tensordot(shares, np.log(powers), 1)
            losses += pull * np.log(turned**2 + _FLAT**2).sum(axis=2)
            losses = losses[:, ::2] + losses[:, 1::2]
            rotation[pairs] = _TURNS[losses.argmin(axis=1)] @ vectors
            gain += (losses[:, 0] - losses.min(axis=1)).sum()
        # A gain of 1 / n is half a unit of log-likelihood.
        if gain < 1 / len(scores):
            break
    return rotation


@cache
def _rounds(count: int) -> list[IntArray]:
    """Return all pairs of so many modes, in rounds that have no mode twice."""
    pairs = np.array(list(combinations(range(count), 2)))
    rounds = pairs.sum(axis=1) % count
    return [pairs[rounds == number] for number in np.unique(rounds)]


def _band_covariances(scores: FloatArray, numbers: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return C_b, of shape (n_bands, k, k), and s_b. A beat that has no scores counts as 0."""
    length, k = int(np.ptp(numbers)) + 1, scores.shape[1]
    series = np.zeros((length, k))
    series[numbers - numbers[0]] = scores / np.sqrt(2 * len(scores))
    mirrored = np.fft.rfft(np.vstack([series, series[::-1]]), axis=0)[:length]
    cosines = (mirrored * np.exp(-0.5j * np.pi * np.arange(length) / length)[:, None]).real
    count = np.clip(round(length / _BAND), 2, _MOST_BANDS)
    # The slowest band is halved, since drift has most of its power there.
    edges = np.linspace(0, length, count + 1).astype(int)
    bands = np.split(cosines, [edges[1] // 2, *edges[1:-1]])
    spectra = np.array([band.T @ band / len(band) + _FLOOR * np.eye(k) for band in bands])
    return spectra, np.array([len(band) / length for band in bands])
