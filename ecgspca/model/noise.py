"""Telling the modes of some rows from stationary noise of unknown spectrum.

The rows' covariance is modelled as C = N + L. Noise does not know where a row starts, so N is a
Toeplitz matrix, of any spectrum. What is locked to the rows' own time is L, of low rank. Both are
fitted by Gaussian maximum likelihood, in turns:

1. Given N, the modes are the solutions of C v = λ N v whose λ is above (1 + √γ)², the largest that
   noise gives, with γ = columns / rows (Marchenko and Pastur, 1967).
2. Given the modes, the spectrum at each frequency f is multiplied by Σ λ |v̂(f)|² / Σ |v̂(f)|²,
   summed over the other solutions. At the maximum that factor is 1.

A mode of variance ℓ, in units of the noise, has λ = (1 + ℓ)(1 + γ/ℓ). Its estimated shape N v has a
squared cosine of c² = (1 − γ/ℓ²) / (1 + γ/ℓ) with the true one, and the rest of it is noise (Paul,
Statistica Sinica 17, 2007). L is corrected for both, so that it does not grow with the noise.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.model.design import regress_out

# A mode must exceed the noise's largest eigenvalue by so many times that value's own scatter
# (Johnstone, Annals of Statistics 29, 2001). That is wide, since real noise comes in bursts.
_MARGIN = 6.0
# Each pass weighs the rows anew. Its rounds set aside what has so many times the excess of the
# weakest mode. All starts as noise (∞): a tone or wander that was once taken for a mode would stay
# one. Strong modes go first, since a spectrum that still holds them makes weak modes of noise.
_PASSES = ((np.inf,) * 12, (np.inf,) * 4 + (4.0,) * 6, (1.0,) * 4)
# The noise is fitted to the directions that are no modes, so most must be left.
_MOST_MODES = 1 / 3
# The spectrum is far finer than a row can resolve, or a pure tone would fall between its lines.
_LINES_PER_COLUMN = 8
# Its weakest line, beside the strongest, which keeps N invertible.
_SPECTRUM_RANGE = 1e-10
# A row counts for less once its noise is this many times the median row's.
_NOISY = 1.3
# Among few rows, a noisy one makes a weak mode of its own. So a mode is left out of a row's noise
# only if it exceeds the threshold by this many times γ, relative to the threshold's own excess.
_STRONG = 2.0
# A row also counts for less if its score is this many SDs, or one electrode pop would be a mode.
_OUTLYING_SDS = 4.0
# A tone has this many times the power of the frequencies that a row can just tell from it.
_PROMINENCE = 20.0
# Tones are sought among so many frequencies, from so many periods in a row: a slower one is wander.
_TONE_LINES, _TONE_PERIODS = 4096, 2.5


@dataclass(frozen=True, eq=False)
class Noise:
    """The stationary noise of some rows, and the weight that each row deserves.

    Attributes
    ----------
    spectrum : ndarray of shape (n_lines,)
        The variance at evenly spaced frequencies up to half a period a column, in a typical row.
    weights : ndarray of shape (n_rows,)
        1 for a quiet row, and less for a noisy or extreme one.
    energies : ndarray of shape (n_rows,)
        Each row's own noise, as a multiple of `spectrum`.
    floor : float
        The SD of white noise that is added to the rows', so that rows without any can be fitted.
    """

    spectrum: FloatArray
    weights: FloatArray
    energies: FloatArray
    floor: float

    def resampled(self, n_lines: int) -> FloatArray:
        """Return the spectrum on another number of lines."""
        edges = np.linspace(0, len(self.spectrum), n_lines + 1)
        below = np.append(0, np.cumsum(self.spectrum[::-1]))
        return np.diff(np.interp(edges, np.arange(len(below)), below))[::-1]

    def covariance(self, basis: FloatArray) -> FloatArray:
        """Return N in the directions of `basis`."""
        columns = np.arange(len(basis))
        by_lag = self.spectrum @ _cosines(len(self.spectrum), len(basis))
        return basis.T @ by_lag[np.abs(columns[:, None] - columns)] @ basis

    def solve(self, residuals: FloatArray, freedom: FloatArray, basis: FloatArray) -> "Solutions":
        """Return the solutions for what `regress_out` leaves of `rows @ basis`."""
        covariance, n_rows = self.moments(residuals, freedom)
        return Solutions.of(covariance, self.covariance(basis), n_rows)

    def moments(self, residuals: FloatArray, freedom: FloatArray) -> tuple[FloatArray, float]:
        """Return C, and the number of equally noisy rows that would scatter its eigenvalues so."""
        covariance = residuals.T @ residuals / (self.weights @ freedom)
        loads = self.weights * self.energies
        n_rows = freedom.sum() * loads.mean() ** 2 / (loads**2).mean()
        return covariance + self.floor**2 * np.eye(len(covariance)), float(n_rows)


@dataclass(frozen=True, eq=False)
class Locked:
    """The part of some rows that is not stationary noise. Sizes are variances, summed over columns.

    Attributes
    ----------
    variances : ndarray of shape (n_columns,)
        L's diagonal. The correction for noise can leave an entry a little below 0.
    faint : ndarray of shape (n_columns,)
        The variance that neither N nor L accounts for: modes below the threshold, and chance.
    error : float
        The standard error of L's trace.
    sensitivity : ndarray of shape (n_directions, n_columns)
        A mode that is `x` at one SD stands out of the noise if `sensitivity @ x` is longer than 1.
    """

    variances: FloatArray
    faint: FloatArray
    error: float
    sensitivity: FloatArray


@dataclass(frozen=True, eq=False)
class Solutions:
    """The solutions of C v = λ N v, largest first: `filters` holds v, and `shapes` N v."""

    values: FloatArray
    filters: FloatArray
    shapes: FloatArray
    ratio: float

    @classmethod
    def of(cls, covariance: FloatArray, noise: FloatArray, n_rows: float) -> "Solutions":
        root = np.linalg.cholesky(noise)
        whiten = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(whiten @ covariance @ whiten.T)
        vectors = vectors.T[::-1]
        return cls(values[::-1], vectors @ whiten, vectors @ root.T, len(noise) / n_rows)

    @property
    def threshold(self) -> float:
        roots = np.sqrt([len(self.values), len(self.values) / self.ratio])
        scatter = (1 / roots).sum() ** (1 / 3) / roots.sum()
        return float((1 + _MARGIN * scatter) * (1 + self.ratio**0.5) ** 2)

    def n_modes(self, strictness: float = 1.0) -> int:
        above = self.values - 1 > strictness * (self.threshold - 1)
        return min(int(above.sum()), int(_MOST_MODES * len(self.values)))

    def variances(self, values: FloatArray) -> FloatArray:
        """Return the ℓ that gives each λ."""
        excess = values - 1 - self.ratio
        return (excess + np.sqrt(excess**2 - 4 * self.ratio)) / 2


def fit_noise(rows: FloatArray, terms: FloatArray, basis: FloatArray, floor: float) -> Noise:
    """Fit the noise of rows, whatever modes they have and whatever follows `terms`.

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_columns)
        In time order, with evenly spaced columns.
    terms : ndarray of shape (n_rows, n_terms)
        Regressed out. They include a constant, and may depend on each other.
    basis : ndarray of shape (n_columns, n_directions)
        Orthonormal. The rows are looked at in these directions only.
    floor : float
        As in `Noise`.
    """
    inner, n_lines = rows @ basis, _LINES_PER_COLUMN * len(basis)
    spectrum = np.full(n_lines, (inner.var(axis=0).mean() + floor**2) / n_lines)
    noise = Noise(spectrum, np.ones(len(rows)), np.ones(len(rows)), floor)
    for number, rounds in enumerate(_PASSES, start=1):
        residuals, freedom = regress_out(inner, terms, noise.weights)
        covariance, n_rows = noise.moments(residuals, freedom)
        spectrum, found = _fit_spectrum(covariance, basis, n_rows, noise.spectrum, rounds)
        # A row that has a term to itself leaves no residual to judge it by.
        own = residuals / np.sqrt(noise.weights * np.maximum(freedom, 0.05))[:, None]
        energies, weights = _weigh(own @ found.filters.T, found)
        noise = Noise(
            spectrum, weights if number < len(_PASSES) else noise.weights, energies, floor
        )
    return noise


def find_locked(
    rows: FloatArray, terms: FloatArray, basis: FloatArray, report: FloatArray, noise: Noise
) -> Locked:
    """Find what is locked to the rows' time and does not follow `terms`, all as in `fit_noise`.

    Sizes are those of `rows @ report`, which must depend on the directions of `basis` only.
    """
    weights = noise.weights
    residuals, freedom = regress_out(rows @ basis, terms, weights)
    found, total = noise.solve(residuals, freedom, basis), weights @ freedom
    scores, shapes = residuals @ found.filters.T, found.shapes @ basis.T @ report
    n_modes = found.n_modes()
    modes, rest = shapes[:n_modes], shapes[n_modes:]
    variances = found.variances(found.values[:n_modes])
    cosines = (1 - found.ratio / variances**2) / (1 + found.ratio / variances)
    gains, leaks = variances / cosines, variances / cosines - variances
    typical = (rest**2).mean(axis=0)
    by_mode = gains[:, None] * modes**2 - leaks[:, None] * typical
    # To first order, the trace is a mean over the rows: of each one's part in the modes, and of
    # the turn that its noise gives their shapes.
    in_modes = scores[:, :n_modes] @ modes
    parts = (in_modes * (2 * scores @ shapes - in_modes)).sum(axis=1)
    parts -= weights * freedom * parts.sum() / total
    weakest = found.variances(np.array(found.threshold))
    return Locked(
        variances=by_mode.sum(axis=0),
        faint=(found.values[n_modes:] - found.values[n_modes:].mean()) @ rest**2,
        error=float(np.sqrt(parts @ parts / freedom.mean()) / total),
        sensitivity=found.filters @ basis.T / np.sqrt(weakest),
    )


def find_tones(rows: FloatArray, basis: FloatArray) -> FloatArray:
    """Return the frequencies, in periods per column, of the tones in centred rows, strongest first.

    A tone is sharper than `fit_noise` can follow, and would be taken for two modes. It is a peak
    of Capon's spectrum, ‖e‖² / e*C⁻¹e for the complex sine e, seen in `basis`. That is high only if
    the rows hold the sine in both its phases, which a change in one wave does not.
    """
    inner = rows @ basis
    values, vectors = np.linalg.eigh(inner.T @ inner)
    # Few rows leave directions empty, which would decide the inverse.
    level = np.median(values[-min(len(rows) - 1, len(values)) :])
    if not level > 0:
        return np.empty(0)
    columns = np.arange(len(basis))
    lags, axes = np.abs(columns[:, None] - columns).ravel(), basis @ vectors
    sizes, inverses = (
        np.fft.rfft(np.bincount(lags, (axes * weights @ axes.T).ravel()), 2 * _TONE_LINES).real
        for weights in (1.0, level / np.maximum(values, level))
    )
    step = 2 * _TONE_LINES // len(basis)
    power = np.pad(sizes / np.maximum(inverses, np.finfo(float).eps), (0, step), mode="reflect")
    at = np.arange(int(_TONE_PERIODS * step), _TONE_LINES + 1)
    at = at[power[at] >= np.maximum(power[at - 1], power[at + 1])]
    at = at[power[at] > _PROMINENCE * np.maximum(power[at - step], power[at + step])]
    # At the very last frequency, a sine would have only one phase.
    return np.minimum(at[np.argsort(-power[at])], _TONE_LINES - 1) / (2 * _TONE_LINES)


@lru_cache(maxsize=4)
def _cosines(n_lines: int, n_columns: int) -> FloatArray:
    """Return the matrix from a spectrum to its covariance at each lag."""
    return np.cos(np.pi * np.outer(np.arange(n_lines) + 0.5, np.arange(n_columns)) / n_lines)


def _fit_spectrum(
    covariance: FloatArray,
    basis: FloatArray,
    n_rows: float,
    spectrum: FloatArray,
    rounds: tuple[float, ...],
) -> tuple[FloatArray, Solutions]:
    """Improve the noise's spectrum once for each strictness in `rounds`."""
    columns = np.arange(len(basis))
    lags = np.abs(columns[:, None] - columns)
    cosines = _cosines(len(spectrum), len(basis))

    def noise() -> FloatArray:
        return basis.T @ (spectrum @ cosines)[lags] @ basis

    def by_frequency(form: FloatArray) -> FloatArray:
        power = np.abs(cosines @ np.bincount(lags.ravel(), (basis @ form @ basis.T).ravel()))
        return power + 1e-12 * power.max()  # Frequencies outside the basis stay as they are.

    for strictness in rounds:
        if np.isinf(strictness):
            expected = np.linalg.inv(noise())
            seen = expected @ covariance @ expected
        else:
            found = Solutions.of(covariance, noise(), n_rows)
            first = found.n_modes(strictness)
            rest = found.filters[first:]
            expected = rest.T @ rest
            seen = (rest.T * found.values[first:]) @ rest
        spectrum = spectrum * by_frequency(seen) / by_frequency(expected)
        spectrum = np.maximum(spectrum, _SPECTRUM_RANGE * spectrum.max())
    return spectrum, Solutions.of(covariance, noise(), n_rows)


def _weigh(scores: FloatArray, found: Solutions) -> tuple[FloatArray, FloatArray]:
    """Return each row's noise, in units of the fitted noise, and the weight that it deserves."""
    n_modes, strong = found.n_modes(), found.n_modes(1 + _STRONG * found.ratio)
    energies = (scores[:, strong:] ** 2).mean(axis=1) + np.finfo(float).eps
    weights = np.minimum(_NOISY * np.median(energies) / energies, 1)
    furthest = weights * (scores[:, :n_modes] ** 2 / found.values[:n_modes]).max(axis=1, initial=0)
    return energies, weights / np.maximum(furthest / _OUTLYING_SDS**2, 1) ** 2
