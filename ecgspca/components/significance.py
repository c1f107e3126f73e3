"""Is a component locked to the heartbeat, or could the record's own noise have made it?

The rows, less their mean and with the baseline put back, join up into one continuous residual.
Cutting that at random places keeps the colour and the bursts of the noise, and breaks any lock to
the heartbeat. Real and random rows then get the same treatment, so under the null they are alike:
the ignored patterns are projected out, the mean is taken off, and each row z is divided by
max(‖z‖, median ‖z‖). With Z the real rows so treated, and Z₁ … Z_N the random sets, a unit
direction u outside the ignored patterns has

    strength = ‖Z u‖²,     chance of draw k = 1.07 λ_max(Zₖᵀ Zₖ),

    p = (1 + the number of draws whose chance is at least the strength) / (1 + N).

This is a Monte Carlo test against the largest eigenvalue, as in parallel analysis. It is the
largest because u was itself chosen for its variance. That makes the test conservative.

The test does not use the model of the beats. It judges directions of the stretched matrix at all
frequencies, from as few as 5 beats, and its random rows need weights that are made like the real
ones'.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import spotrf, ssyevx

from ecgspca._util.arrays import FloatArray, IntArray, gram_schmidt, independent, row_blocks
from ecgspca.beats import Beats

ALPHA = 0.05
N_DRAWS = 199
# A long record is tested on this many runs of this many beats, and on about this many columns.
_N_RUNS, _RUN_BEATS, _COLUMNS = 8, 48, 100
_BATCH = 5
# After k draws, a strength that is 4 + 40 / k of their SDs from their mean is on the same side of
# all the others, which are then not made. The second term allows for the error of that SD.
_SETTLED_SDS, _SETTLED_EARLY = 4.0, 40.0
# That is asked after every so many draws, up to a limit. The rest need only a yes or no.
_SETTLED_STEP, _MOST_EIGENVALUES = 10, 30
# With less than this share outside the ignored patterns, a direction is marked down: that sliver
# could be locked to the heartbeat while the component is nothing but wander.
_LEAST_OWN = 0.1
# Recorded noise is not quite stationary, and its bursts can keep step with the heart for a while.
# In muscle noise, that makes the real rows some 5% stronger than the random ones.
_ALLOWANCE = 1.07


def tested_rows(n_rows: int) -> IntArray:
    """Return the rows that stand for a matrix: all, or some runs spread over it."""
    if n_rows <= _N_RUNS * _RUN_BEATS:
        return np.arange(n_rows)
    starts = np.linspace(0, n_rows - _RUN_BEATS, _N_RUNS).astype(int)
    return (starts[:, None] + np.arange(_RUN_BEATS)).ravel()


class LockTest:
    """The test for one set of residual rows, in which the `ignored` patterns do not count."""

    def __init__(
        self, beats: Beats, rows: IntArray, residuals: FloatArray, ignored: FloatArray
    ) -> None:
        self._factor = max(residuals.shape[1] // _COLUMNS, 1)
        self._rows = self._coarse(residuals)
        self._ignored = independent(self._coarse(ignored))
        times = self._coarse(beats.column_times(rows))
        self._baseline = np.interp(times, beats.anchor_times_s, beats.anchor_values)
        numbers = np.flatnonzero(beats.table["used"].to_numpy())[rows]
        self._joins = (np.diff(numbers) == 1) & (beats.settings.timebase == "cycle")
        self._real = self._treated(self._rows + self._baseline)

    def strength(self, direction: FloatArray) -> float:
        """Return the real rows' variance along a direction."""
        unit, coarse = self._unit(direction), self._coarse(direction)
        scores = self._real @ unit
        own = float((unit @ coarse) ** 2 / (coarse @ coarse or 1))
        return float(scores @ scores * min(own / _LEAST_OWN, 1))

    def draws(self, count: int, generator: np.random.Generator) -> Iterator[FloatArray]:
        """Return 1.07 ZₖᵀZₖ for each set of random rows, or 1.07 ZₖZₖᵀ if smaller, lazily."""
        n, length = self._rows.shape
        windows = sliding_window_view(self._continued().astype(np.float32), length, axis=1)
        # All are drawn now, so that later numbers do not depend on how many of these are used.
        starts = generator.integers(windows.shape[1], size=(count, n))
        return (
            _ALLOWANCE * (rows.T @ rows if n > length else rows @ rows.T)
            for batch in row_blocks(count, _BATCH)
            for rows in self._treated(windows[np.arange(n), starts[batch]])
        )

    def remove(self, direction: FloatArray) -> None:
        """Take out a component, so that it does not pass for noise in the next one's test."""
        scores = self._rows @ self._unit(direction)
        if scores.any():
            self._rows = self._rows - np.outer(scores, scores @ self._rows / (scores @ scores))
            self._real = self._treated(self._rows + self._baseline)

    def _coarse(self, rows: FloatArray) -> FloatArray:
        length = rows.shape[-1] // self._factor
        kept = rows[..., : length * self._factor]
        return kept.reshape(*rows.shape[:-1], length, self._factor) @ np.full(
            self._factor, 1 / self._factor
        )

    def _unit(self, direction: FloatArray) -> FloatArray:
        return gram_schmidt(np.vstack([self._ignored, self._coarse(direction)]))[-1]

    def _continued(self) -> FloatArray:
        """Return each row with half a row on each side: its neighbour's, or its mirror image."""
        rows = self._rows + self._baseline
        half = rows.shape[1] // 2
        wide = np.pad(rows, ((0, 0), (half, half)), mode="reflect")
        wide[1:][self._joins, :half] = rows[:-1][self._joins, -half:]
        wide[:-1][self._joins, -half:] = rows[1:][self._joins, :half]
        return wide - wide.mean(axis=1, keepdims=True)

    def _treated(self, rows: FloatArray) -> FloatArray:
        """Remove the ignored patterns, and give a noisy row no more weight than the median one.

        The given array is overwritten.
        """
        ignored = self._ignored.astype(rows.dtype)
        rows = np.ascontiguousarray(rows)
        flat = rows.reshape(-1, rows.shape[-1])
        flat -= flat @ ignored.T @ ignored
        rows -= np.full((1, rows.shape[-2]), 1 / rows.shape[-2], rows.dtype) @ rows
        energy = np.einsum("...j,...j->...", rows, rows)
        scale = np.sqrt(np.maximum(energy, np.median(energy, axis=-1, keepdims=True)))
        rows *= 1 / np.where(scale > 0, scale, 1)[..., None]
        return rows


class Chance:
    """The draws of one test, of which no more is worked out than a comparison needs."""

    def __init__(self, test: LockTest, count: int, generator: np.random.Generator) -> None:
        self._count, self._waiting = count, test.draws(count, generator)
        self._largest: list[float] = []
        self._others: list[FloatArray] = []

    def count_above(self, strength: float) -> int:
        """Return the number of draws whose largest eigenvalue is at least `strength`."""
        largest = self._largest
        while not largest or not min(largest) < strength <= max(largest):
            if largest:
                margin = (_SETTLED_SDS + _SETTLED_EARLY / len(largest)) * np.std(largest, ddof=1)
                if abs(strength - np.mean(largest)) >= margin:
                    return self._count if strength <= largest[0] else 0
            if self._others or len(largest) >= min(_MOST_EIGENVALUES, self._count):
                break
            largest += map(_largest_eigenvalue, islice(self._waiting, _SETTLED_STEP))
        self._others += self._waiting
        reached = sum(_reaches(gram, strength) for gram in self._others)
        return reached + sum(value >= strength for value in largest)


def _largest_eigenvalue(gram: FloatArray) -> float:
    values, _, count, _, _ = ssyevx(gram.T, compute_v=0, range="I", lower=1, il=len(gram))
    # LAPACK's bisection can come back empty where eigenvalues are equal.
    return float(values[0] if count else np.linalg.eigvalsh(gram)[-1])


def _reaches(gram: FloatArray, strength: float) -> bool:
    """Tell whether λ_max ≥ strength: only if not has strength · I − gram a Cholesky factor."""
    shifted = -gram
    shifted.flat[:: len(gram) + 1] += strength
    return bool(spotrf(shifted.T, lower=1, clean=0, overwrite_a=1)[1])


def p_values(test: LockTest, components: FloatArray, seed: int) -> list[float | None]:
    """Test components in turn, each against the noise that the significant ones before it leave."""
    generator = np.random.default_rng(seed)
    found: list[float | None] = []
    chance = None
    for component in components:
        if not component.any():
            found.append(None)
            continue
        chance = chance or Chance(test, N_DRAWS, generator)
        p_value = (1 + chance.count_above(test.strength(component))) / (1 + N_DRAWS)
        found.append(p_value)
        if p_value < ALPHA:
            test.remove(component)
            chance = None
    return found
