"""The rows with stretch, shift, baseline error and the effect of sampling taken out.

Row i is modelled as

    xᵢ = μ + Bᵀtᵢ + Pᵀaᵢ + Σⱼ sᵢⱼ cⱼ + noise,

with tᵢ polynomials in its two RR intervals and any harmonics of R's sub-sample phase, P the
orthonormal patterns of baseline error and shift, aᵢ their sizes, and cⱼ the heart's modes. μ and B
come from weighted least squares, which leaves the residuals rᵢ, of weighted covariance C. The
terms and the weights are those of the model of the beats. The coefficients and the patterns are
not, because the matrix is stretched with RR and has had a baseline taken off.

P cannot simply be projected out: a T wave's mode overlaps it, and would be bent. So the modes are
first found without it, as the leading eigenvectors mⱼ of (I − PᵀP) C (I − PᵀP). Each is then given
back its own part bⱼ of the patterns, so that cⱼ = mⱼ + Pᵀbⱼ. For a mode that is locked to the
heartbeat, bⱼ starts from the regression P C mⱼ / (mⱼᵀ C mⱼ). For any other, it is what brings the
curve's flat parts to zero. The filters

    F = P − Σⱼ bⱼ mⱼᵀ     have     F Pᵀ = I  and  F cⱼ = 0,

so they measure aᵢ and are blind to the modes. The adjusted row is the oblique projection
(I − PᵀF) rᵢ.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray, independent, row_blocks
from ecgspca.components.patterns import (
    RateModel,
    baseline_patterns,
    fit_rate_model,
    floor_of,
    mean_slope,
)
from ecgspca.components.significance import Chance, LockTest, tested_rows
from ecgspca.model import BeatModel
from ecgspca.pca.eigen import leading_modes

# At least this many modes keep their shape, so that PC1 does not depend on n_components.
_N_MODES = 6
# A mode is locked to the heartbeat if it is stronger than all of this many random draws.
_LOCK_DRAWS = 30
# A part of a curve is flat within this share of its RMS, and its errors are smooth enough for
# this many of its points to count as independent.
_FLAT, _INDEPENDENT_POINTS, _FLATTENING_ROUNDS = 0.08, 25, 10


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What is needed to adjust the rows of one beat matrix.

    Attributes
    ----------
    plain_rate, rate : RateModel
        Without weights, and with them.
    patterns : ndarray of shape (n_patterns, n_points)
        Orthonormal: the first `n_baseline` are baseline error, and any other is a shift.
    filters : ndarray of shape (n_patterns, n_points)
        A row's inner products with these are its artefacts' sizes.
    weights : ndarray of shape (n_used,)
        1 for a quiet beat, less for a noisy one.
    covariance : ndarray of shape (n_points, n_points)
        Weighted, of the adjusted rows.
    """

    plain_rate: RateModel
    rate: RateModel
    patterns: FloatArray
    n_baseline: int
    filters: FloatArray
    weights: FloatArray
    covariance: FloatArray

    @property
    def n_effective(self) -> float:
        """The number of equally weighted rows that would be as precise."""
        return effective_count(self.weights)

    def rows(self, matrix: FloatArray, rows: slice | IntArray) -> FloatArray:
        """Return adjusted rows, less the mean."""
        residuals = self.rate.residuals(matrix, rows)
        return residuals - residuals @ self.filters.T @ self.patterns


def fit_adjustment(model: BeatModel) -> Adjustment:
    """Estimate the artefacts of a beat matrix."""
    beats, weights = model.beats, model.weights
    plain, baseline = fit_rate_model(model), baseline_patterns(beats)
    patterns = independent(np.vstack([baseline, mean_slope(beats, plain.mean)]))
    rate = plain.weighted(beats.matrix, weights)
    factors, n = row_factors(weights), effective_count(weights)
    blocks = (rate.residuals(beats.matrix, b) * factors[b] for b in row_blocks(beats.n_used))
    covariance = reduce(np.add, (block.T @ block for block in blocks))
    count = max(_N_MODES, beats.settings.n_components)
    modes = leading_modes(project_out(covariance, patterns, patterns), count)
    rows = tested_rows(beats.n_used)
    test = LockTest(beats, rows, rate.residuals(beats.matrix, rows), patterns)
    # The draws are fixed, so that the components do not depend on the seed.
    chance = Chance(test, _LOCK_DRAWS, np.random.default_rng(0))
    filters = patterns.copy()
    for mode in modes:
        if chance.count_above(test.strength(mode)) == 0:
            own = _by_regression(mode, patterns, covariance, n)
        else:  # It may be wander, whose arches a regression would bring back.
            own = np.pad(-floor_of(mode, baseline), (0, len(patterns) - len(baseline)))
        filters -= np.outer(own, mode)
    adjusted = project_out(covariance, filters, patterns)
    return Adjustment(plain, rate, patterns, len(baseline), filters, weights, adjusted)


def project_out(covariance: FloatArray, filters: FloatArray, patterns: FloatArray) -> FloatArray:
    """Return (I − PᵀF) C (I − PᵀF)ᵀ: the covariance of x − PᵀF x, given that of x."""
    along = filters @ covariance
    half = along - (along @ filters.T / 2) @ patterns
    change = np.vstack([half, patterns]).T @ np.vstack([patterns, half])
    return np.subtract(covariance, change, out=change)


def row_factors(weights: FloatArray) -> FloatArray:
    """Return a column of factors that make the rows' scatter their weighted covariance."""
    n = effective_count(weights)
    return np.sqrt(weights * (n / (n - 1) / weights.sum()))[:, None]


def effective_count(weights: FloatArray) -> float:
    """Return Kish's effective sample size."""
    return max(float(weights.sum() ** 2 / (weights @ weights)), 2.0)


def _by_regression(
    mode: FloatArray, patterns: FloatArray, covariance: FloatArray, n: float
) -> FloatArray:
    """Return a mode's part of the patterns from their regression on its scores.

    That suits a mode of any width, but it is noisy. So, as far as its errors allow, it is moved to
    bring the curve's nearly flat parts to zero. With b̂ the regression, E its covariance and
    c = m + Pᵀ(b̂ − d), the move d minimises

        dᵀE⁻¹d + (k / p) Σₜ log(cₜ² + ε²),

    for k independent points among p and a tolerance ε, by reweighted least squares.
    """
    variance = mode @ covariance @ mode
    regression = patterns @ covariance @ mode / variance
    errors = (patterns @ covariance @ patterns.T / variance - np.outer(regression, regression)) / n
    curve = mode + regression @ patterns
    tolerance = _FLAT**2 * np.mean(curve**2)
    move: FloatArray = np.zeros(len(patterns))
    for _ in range(_FLATTENING_ROUNDS):
        weights = _INDEPENDENT_POINTS / len(curve) / (tolerance + (curve - move @ patterns) ** 2)
        pull = errors @ (patterns * weights)
        move = np.linalg.solve(np.eye(len(patterns)) + pull @ patterns.T, pull @ curve)
    return regression - move
