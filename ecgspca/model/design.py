"""What a beat's shape may follow: the blocks of the design, and how much each one explains.

Heart rate has slow changes of its own, so least squares would credit it with any drift that it
happens to resemble. Drift is therefore taken for a random walk: the coefficient of its cosine of
order k has the variance σ² (1 + a / k²), where σ² is that of the quick change. Heart rate's
coefficients and a maximise that likelihood. So heart rate explains a slow change only as far as it
fits it closely, or the same coefficients fit the quick change too.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray, independent, row_blocks
from ecgspca.beats import Beats

#: The causes that the design knows, in the order in which a change is given to them.
CAUSES = ("breathing", "heart rate", "drift")
#: With so many beats, a usual record's shape variability reads about 10% low.
MIN_BEATS = 50
#: Drift is the change with periods of over so many beats.
DRIFT_BEATS = 40
#: RR intervals with a smaller SD are those of a pacemaker, and differ by the error of R alone.
CONSTANT_RR_S = 0.001
# A wave that RR moves by a fair part of its width changes as a polynomial in RR. Each further
# degree needs this many beats, so that chance explains little.
_BEATS_PER_DEGREE, _HIGHEST_DEGREE = 40, 5
# The T wave follows a mean of the earlier intervals, over a time that differs between people.
_MEMORIES_S = (5.0, 10.0, 15.0, 30.0, 60.0, 120.0)
# A longer interval than this many of the usual ones is a gap in the recording.
_LONGEST_INTERVAL = 2.0
# A series follows that mean if this raises twice its log-likelihood by so much. A smooth drift
# often does so by chance, but then loses only about 1% of its size.
_REMEMBERS = 11.0
# A day's series are split a few at a time, so that no temporary array has more values than this.
_BLOCK_VALUES = 2**20
# The values of a that are tried.
_WALKS = np.append(0, 10.0 ** np.arange(0, 7, 0.5))
# Evenly spread places of R give each blend of its harmonics a variance of 0.5. Below this they
# bunch, as when RR is a whole number of samples, and would only measure the error of R.
_LEAST_SPREAD = 0.01
# Sampling's terms need so many beats, and must explain so many times what chance would.
_SAMPLING_BEATS, _SAMPLING_F = 30, 7.0
# R's place stays or moves in regular steps if those steps, as unit vectors, have so long a mean.
_REGULAR = 0.5


def usual_rr(beats: Beats) -> float:
    """Return the median of the used beats' intervals, in seconds, on either timebase."""
    return float(np.median(beats.used_times()[1:]))


def rr_terms(beats: Beats) -> tuple[FloatArray, int]:
    """Return orthonormal, centred polynomials in the two RR intervals, and how many are linear."""
    n, least = beats.n_used, CONSTANT_RR_S * beats.settings.time_scale
    intervals = [(rr - rr.mean()) / rr.std() for rr in beats.used_times()[1:] if rr.std() > least]
    degree = min(1 + n // _BEATS_PER_DEGREE, _HIGHEST_DEGREE)
    powers = [rr**power for power in range(1, degree + 1) for rr in intervals]
    n_linear = len(independent(np.array([np.ones(n), *intervals]))) - 1
    return independent(np.array([np.ones(n), *powers]))[1:].T, n_linear


def memories(beats: Beats) -> FloatArray:
    """Return means of all the intervals before each used beat, fading or not, as columns."""
    steps, usual = np.diff(beats.table["time_s"].to_numpy()), usual_rr(beats)
    is_gap = steps > _LONGEST_INTERVAL * usual
    intervals = np.where(is_gap, steps[~is_gap].mean(), steps)
    columns = []
    for memory_s in _MEMORIES_S:
        # Each interval counts alike, so that a premature beat and its pause cancel.
        count = max(round(memory_s * beats.settings.time_scale / usual), 1)
        start = float(intervals[:count].mean())
        fading = accumulate(intervals.tolist(), partial(_renewed, count), initial=start)
        sums = np.cumsum(np.append(np.full(count + 1, start), intervals) - start)
        columns += [list(fading), (sums[count:] - sums[:-count]) / count]
    return np.array(columns).T[beats.table["used"].to_numpy()]


def _renewed(count: int, mean: float, interval: float) -> float:
    return mean + (interval - mean) / count


def drift_terms(numbers: IntArray, period: float = DRIFT_BEATS) -> FloatArray:
    """Return a constant and the cosines down to this period, for beats with these numbers."""
    # A long gap counts as a short one, since cosines that differ only there would have no beats.
    places = np.cumsum(np.minimum(np.diff(numbers, prepend=numbers[0]), period))
    count = min(int(2 * places[-1] / period + 1.5), len(numbers) // 6)
    return np.cos(np.pi * np.outer((places + 0.5) / (places[-1] + 1), np.arange(count + 1)))


def sampling_terms(r_samples: FloatArray) -> FloatArray:
    """Return two harmonics of R's place between two samples, as far as that place varies."""
    turns = np.exp(2j * np.pi * np.outer(r_samples, (1, 2)))
    terms = np.hstack([turns.real, turns.imag])
    if len(terms) < _SAMPLING_BEATS:
        return terms[:, :0]
    spreads, blends = np.linalg.eigh(np.cov(terms.T))
    return (terms - terms.mean(axis=0)) @ blends[:, spreads > _LEAST_SPREAD]


def sampling_share(
    explained: FloatArray, by_chance: FloatArray, aliasing: FloatArray, r_samples: FloatArray
) -> FloatArray:
    """Return, for each column of some rows, how much of its fit to `sampling_terms` is sampling.

    None is, unless the variance that is `explained` is somewhere far beyond that `by_chance`. Where
    RR varies, R's place is random, and only sampling can follow it. At a paced rate that place
    alternates or drifts, as a real change can, or moves only as a real change displaces R. Then it
    explains no more than the beat's `aliasing`.
    """
    if not (explained > _SAMPLING_F * by_chance).any():
        return np.zeros(len(explained))
    places = np.exp(2j * np.pi * r_samples)
    if abs(np.vdot(places[:-1], places[1:])) < _REGULAR * len(places):
        return np.ones(len(explained))
    return aliasing / np.maximum(np.sqrt(explained), np.where(aliasing > 0, aliasing, 1))


def span_of(terms: FloatArray) -> FloatArray:
    """Return orthonormal columns that span some terms, which may depend on each other."""
    sizes, axes = np.linalg.eigh(terms.T @ terms)
    kept = sizes > 1e-10 * sizes.max(initial=0)
    return terms @ (axes[:, kept] / np.sqrt(sizes[kept]))


def regress_out(
    rows: FloatArray, terms: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the residuals of weighted least squares, times √weights, and 1 − each leverage."""
    root = np.sqrt(weights)[:, None]
    span, scaled = span_of(terms * root), rows * root
    return scaled - span @ (span.T @ scaled), 1 - (span**2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Split:
    """Some series, centred and times √weights, and what is left after each of `CAUSES` in turn.

    `counts` holds the number of terms that each cause has used.
    """

    stages: tuple[FloatArray, ...]
    counts: IntArray

    @property
    def freedom(self) -> int:
        """The degrees of freedom of what is left in the end."""
        return max(len(self.stages[0]) - 1 - int(self.counts.sum()), 1)

    def sums(self, blend: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """Return the sum of squares that each cause explains, and what chance would explain.

        Both have shape (n_causes, n_series), for the series or for their products with `blend`.
        """
        left = np.array(
            [((s if blend is None else s @ blend) ** 2).sum(axis=0) for s in self.stages]
        )
        return -np.diff(left, axis=0), np.outer(self.counts, left[-1] / self.freedom)


@dataclass(frozen=True, eq=False)
class Design:
    """The terms of some beats, as columns, and their weights.

    Attributes
    ----------
    numbers : ndarray of shape (n_rows,)
        Each beat's place among all that were found.
    parts : tuple of slice
        The stretches that have cosines of their own for drift.
    rr, memory, breathing : ndarray of shape (n_rows, n_terms)
        The adjacent intervals, RR's recent past, and the breathing trace. Each may have no column.
    """

    numbers: IntArray
    parts: tuple[slice, ...]
    weights: FloatArray
    rr: FloatArray
    memory: FloatArray
    breathing: FloatArray

    def of(self, part: slice) -> "Design":
        """Return the design of one of `parts`."""
        blocks = (self.weights, self.rr, self.memory, self.breathing)
        return Design(self.numbers[part], (slice(None),), *(block[part] for block in blocks))

    def centred(self, series: FloatArray) -> FloatArray:
        """Return series about their weighted mean, times √weights."""
        mean = self.weights @ series / self.weights.sum()
        return (series - mean) * np.sqrt(self.weights)[:, None]

    def slow(self, series: FloatArray) -> FloatArray:
        """Return the part of `centred` series that lies in the span of drift."""
        pieces = zip(self._cosines, self.parts, strict=True)
        return np.vstack([span @ (span.T @ series[part]) for span, part in pieces])

    def split(self, series: FloatArray, *, rr_removed: bool = False) -> Split:
        """Give the change in each series to breathing, heart rate and drift, in that order.

        If what follows RR was removed from the series, breathing is judged by what RR leaves of it.
        """
        rr, breathing = self.centred(self.rr), self.centred(self.breathing)
        if rr_removed:
            breathing = regress_out(breathing, rr, np.ones(len(rr)))[0]
        span = span_of(breathing - self.slow(breathing))
        rr, memory = (x - span @ (span.T @ x) for x in (rr, self.centred(self.memory)))
        stages = np.empty((1 + len(CAUSES), *series.shape))
        for some in row_blocks(series.shape[1], max(_BLOCK_VALUES // len(series), 1)):
            whole = self.centred(series[:, some])
            left = whole - span @ (span.T @ whole)
            stages[:, :, some] = whole, left, *self._after_rate_and_drift(left, rr, memory)
        return Split(tuple(stages), np.array([span.shape[1], rr.shape[1], len(self._orders) - 1]))

    def _after_rate_and_drift(
        self, series: FloatArray, rr: FloatArray, memory: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return what heart rate leaves of `centred` series, and what drift then leaves."""
        plain, misfit = self._fit(series, rr)
        full, less = self._fit(series, np.hstack([rr, memory]))
        effect = np.where(misfit - less > _REMEMBERS, full, plain)
        # Coefficients from the quick change can overshoot in the slow: no more is taken than fits.
        slow, drifting = self.slow(effect), self.slow(series)
        fits = (slow * drifting).sum(axis=0) / np.maximum((slow**2).sum(axis=0), 1e-300)
        taken = slow * np.clip(fits, 0, 1)
        steady = series - effect + slow - taken
        return steady, steady - drifting + taken

    def best_memory(self, series: FloatArray, candidates: FloatArray) -> FloatArray:
        """Return the candidate that the series follow best, as a column, if they follow any."""
        whole, rr, columns = self.centred(series), self.centred(self.rr), self.centred(candidates)
        if not rr.size:
            return candidates[:, :0]
        misfits = np.array([self._fit(whole, np.column_stack([rr, c]))[1] for c in columns.T])
        gains = np.maximum(self._fit(whole, rr)[1] - misfits - _REMEMBERS, 0).sum(axis=1)
        return candidates[:, [gains.argmax()] if gains.any() else []]

    @cached_property
    def _cosines(self) -> list[FloatArray]:
        root = np.sqrt(self.weights)[:, None]
        return [np.linalg.qr(drift_terms(self.numbers[p]) * root[p])[0] for p in self.parts]

    @cached_property
    def _orders(self) -> FloatArray:
        """The order k of each of drift's cosines. A part's mean is slower than its first."""
        return np.maximum(np.concatenate([np.arange(c.shape[1]) for c in self._cosines]), 0.5)

    def _fit(self, series: FloatArray, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return what terms explain of each `centred` series, and −2 × its log-likelihood."""
        span = np.column_stack([np.sqrt(self.weights / self.weights.sum()), span_of(terms)])
        pieces = list(zip(self._cosines, self.parts, strict=True))
        x, y = (np.vstack([c.T @ values[part] for c, part in pieces]) for values in (span, series))
        variances = 1 + _WALKS[:, None] / self._orders**2
        # Each slow coordinate loses this share of its weight in the sums of ordinary least squares.
        lost = 1 - 1 / variances
        products = span.T @ series - (x.T * lost[:, None]) @ y
        slopes = np.linalg.solve(np.eye(x.shape[1]) - (x.T * lost[:, None]) @ x, products)
        totals = np.einsum("ij,ij->j", series, series)
        left = np.maximum(totals - lost @ y**2 - (slopes * products).sum(axis=1), 1e-12 * totals)
        misfits = len(series) * np.log(left + 1e-300) + np.log(variances).sum(axis=1)[:, None]
        best = slopes[misfits.argmin(axis=0), 1:, np.arange(series.shape[1])]
        return span[:, 1:] @ best.T, misfits.min(axis=0)
