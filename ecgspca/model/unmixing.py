"""Separating modes that a covariance gives only as blends.

Uncorrelated scores Z and their curves A can be turned by any W, with unit rows wⱼ, into the scores
Z Wᵀ and the curves c = W⁻ᵀA. Separate changes tend to differ in rhythm, and to lie in a small part
of the cycle each. So W minimises

    ½ Σⱼ Σ_b s_b log(wⱼᵀ C_b wⱼ)  −  κ log|det W|  +  (λ / n p) Σⱼ Σₜ ½ log(cⱼₜ² + ε²).

C_b is the covariance of Z in the frequency band b, which has the share s_b of all frequencies, so
the first term is Whittle's likelihood of independent series (Pham, IEEE Transactions on Signal
Processing 49, 2001). The second keeps the scores nearly uncorrelated. The third favours curves
that are flat at most of their p points, and decides where the n beats show no difference in rhythm.
"""

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray, unit_length

# κ and λ. ε is a share of the curves' joint RMS.
_UNCORRELATED, _SPARSITY, _FLAT = 3.0, 100.0, 0.1
# A band has so many cosine coefficients, and every spectrum lies on this white floor.
_BAND, _FLOOR = 16, 0.05
_MOST_BANDS = 64
_VARIMAX_STEPS, _MOST_STEPS, _TOLERANCE = 30, 200, 1e-6


def unmix(
    curves: FloatArray, scores: FloatArray, numbers: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return W, and each mode's cosine with what it becomes when rhythm alone decides.

    `curves` has shape (k, p), `scores` (n, k), and `numbers` says which beats those are.
    """
    if len(curves) < 2:
        return np.eye(len(curves)), np.ones(len(curves))
    curves = curves / np.sqrt(len(curves) * np.mean(curves**2))
    spectra, shares = _band_covariances(scores, numbers)
    pull = _SPARSITY / curves.shape[1] / len(scores)
    turn = _minimise(_varimax(curves), curves, spectra, shares, pull)
    by_rhythm = _minimise(turn, curves, spectra, shares, 0.0)
    first, second = (unit_length(np.linalg.solve(w.T, curves)) for w in (turn, by_rhythm))
    return turn, np.abs((first * second).sum(axis=1))


def _band_covariances(scores: FloatArray, numbers: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return C_b and s_b. A beat that has no scores counts as 0."""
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


def _varimax(curves: FloatArray) -> FloatArray:
    turn = np.eye(len(curves))
    for _ in range(_VARIMAX_STEPS):
        turned = turn @ curves
        squares = turned**2
        left, _, right = np.linalg.svd(
            turned * (squares - squares.mean(axis=1)[:, None]) @ curves.T
        )
        turn = left @ right
    return turn


def _minimise(
    turn: FloatArray, curves: FloatArray, spectra: FloatArray, shares: FloatArray, pull: float
) -> FloatArray:
    from scipy.optimize import minimize

    def loss(free: FloatArray) -> tuple[float, FloatArray]:
        lengths = np.linalg.norm(free.reshape(turn.shape), axis=1, keepdims=True)
        w = free.reshape(turn.shape) / lengths
        inverse, filtered = np.linalg.inv(w).T, w @ spectra
        powers, turned = (filtered * w).sum(axis=2), inverse @ curves
        softened = turned**2 + _FLAT**2
        value = (shares @ np.log(powers).sum(axis=1) + pull * np.log(softened).sum()) / 2
        gradient = ((shares[:, None] / powers)[:, :, None] * filtered).sum(axis=0)
        gradient -= (
            _UNCORRELATED * np.eye(len(w)) + pull * turned @ (turned / softened).T
        ) @ inverse
        gradient -= w * (gradient * w).sum(axis=1, keepdims=True)
        return value - _UNCORRELATED * np.linalg.slogdet(w)[1], (gradient / lengths).ravel()

    found = minimize(loss, turn.ravel(), jac=True, method="L-BFGS-B", tol=_TOLERANCE)
    return unit_length(found.x.reshape(turn.shape))
