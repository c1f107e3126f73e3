"""Rank tests with their estimates and intervals, an allowance for noise, and Holm's correction."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgspca._util.arrays import FloatArray

#: The level of every test; intervals cover 1 - ALPHA.
ALPHA = 0.05
# All pairs of 10,000 patients a side would take a gigabyte. This many evenly spaced quantiles of
# a side give the same estimate and limits, to a hundredth of the interval's width.
_MOST_PAIRED = 1000


class Effect(NamedTuple):
    """What a test or a model's term says."""

    estimate: float
    ci_low: float
    ci_high: float
    p_value: float


@dataclass(frozen=True)
class RankTest:
    """A two-sided test of sample b against sample a.

    Attributes
    ----------
    statistic, p_value : float
        As SciPy gives them.
    difference : float
        The Hodges-Lehmann estimate of b minus a.
    ci_low, ci_high : float
        The shifts that the test does not reject. NaN where it can reject none.
    rank_biserial : float
        From -1 (b is always the lower) to 1 (always the higher).
    smallest_p : float
        The least p-value that samples of this size can give without ties.
    """

    statistic: float
    p_value: float
    difference: float
    ci_low: float
    ci_high: float
    rank_biserial: float
    smallest_p: float

    @property
    def effect(self) -> Effect:
        """With the effect on the ranks as its estimate: among many zeros the difference is 0."""
        return Effect(self.rank_biserial, self.ci_low, self.ci_high, self.p_value)


def rank_sum_test(a: FloatArray, b: FloatArray) -> RankTest:
    """Compare two independent samples by the Mann-Whitney test."""
    from scipy.stats import mannwhitneyu

    pairs = len(a) * len(b)
    statistic, p_value = mannwhitneyu(b, a) if np.ptp(np.append(a, b)) else (pairs / 2, 1.0)
    shifts = np.subtract.outer(_thinned(b), _thinned(a)).ravel()
    effect = 2 * statistic / pairs - 1
    return _result(statistic, p_value, effect, shifts, pairs, partial(_rank_sum_p, len(a), len(b)))


def signed_rank_test(a: FloatArray, b: FloatArray) -> RankTest:
    """Compare paired samples by Wilcoxon's signed-rank test."""
    from scipy.stats import rankdata, wilcoxon

    changes = b - a
    moved = changes[changes != 0]
    statistic, p_value, effect = 0.0, 1.0, 0.0
    if len(moved):
        statistic, p_value = wilcoxon(moved)  # With zeros, SciPy is slow or approximate.
        effect = float(np.average(np.sign(moved), weights=rankdata(np.abs(moved))))
    some, n = _thinned(changes), len(changes)
    averages = np.add.outer(some, some)[np.tri(len(some), dtype=bool)] / 2  # Walsh's
    pairs = n * (n + 1) // 2
    return _result(statistic, p_value, effect, averages, pairs, partial(_signed_rank_p, n))


def effective_noise(rows: pd.DataFrame) -> pd.Series:
    """Scale noise as the change that it hides, whose variance falls with the root of the beats."""
    return rows["noise_rms"] / rows["n_used"] ** 0.25


def allow_for_noise(values: Effect, limits: Effect, noisier: float) -> Effect:
    """Return an effect on a measure that lies anywhere between its value and its upper limit.

    Noise hides change, so it lowers the values and raises the limits. Where it goes with a group
    or a term, the true effect lies between the effects on the two. So the interval grows at one
    end, and a lower value on the noisier side counts only if its limit is lower too.

    Gehan's test compares the intervals directly, but they are wide in clean records too, which
    costs power where the noise is equal. This serves pairs and models as well.

    Parameters
    ----------
    values, limits : Effect
    noisier : float
        Positive if the second side, or a larger term, has more noise, and negative if less.
    """
    p_value = values.p_value
    if values.estimate * noisier < 0:
        p_value = max(p_value, limits.p_value) if limits.estimate * noisier < 0 else 1.0
    if noisier > 0:
        return values._replace(ci_high=np.maximum(values.ci_high, limits.ci_high), p_value=p_value)
    return values._replace(ci_low=np.minimum(values.ci_low, limits.ci_low), p_value=p_value)


def holm(p_values: FloatArray) -> FloatArray:
    """Return Holm's adjusted p-values. A NaN is no test, and stays NaN.

    statsmodels gives the same, but runs the garbage collector in every call, which with its import
    would add about half a second to a study.
    """
    count = int(np.isfinite(p_values).sum())
    order = np.argsort(p_values, kind="stable")[:count]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(count, 0, -1))
    return np.minimum(adjusted, 1.0)


def _thinned(values: FloatArray) -> FloatArray:
    if len(values) <= _MOST_PAIRED:
        return values
    return np.quantile(values, (np.arange(_MOST_PAIRED) + 0.5) / _MOST_PAIRED, method="hazen")


def _result(
    statistic: float,
    p_value: float,
    effect: float,
    shifts: FloatArray,
    pairs: int,
    p_of_statistic: Callable[[int], float],
) -> RankTest:
    """Invert the test: drop as many shifts from each end as it has statistics that reject."""
    shifts.sort()
    rejected = bisect_right(range(pairs // 2), ALPHA, key=p_of_statistic) * len(shifts) // pairs
    low, high = (shifts[rejected - 1], shifts[-rejected]) if rejected else (np.nan, np.nan)
    values = (statistic, p_value, np.median(shifts), low, high, effect, p_of_statistic(0))
    return RankTest(*map(float, values))


# SciPy does not publish the null distributions. Asking it about samples that are built to have a
# given statistic also keeps an interval in step with its p-value, exact or approximate.
@cache
def _rank_sum_p(n_a: int, n_b: int, statistic: int) -> float:
    from scipy.stats import mannwhitneyu

    places = np.arange(n_b)
    exceeded = np.clip(statistic - places * n_a, 0, n_a)
    return float(mannwhitneyu(exceeded - (places + 1) / (n_b + 1), np.arange(n_a)).pvalue)


@cache
def _signed_rank_p(n: int, statistic: int) -> float:
    from scipy.stats import wilcoxon

    changes = []
    for rank in range(n, 0, -1):
        changes.append(rank if rank <= statistic else -rank)
        statistic -= max(changes[-1], 0)
    return float(wilcoxon(changes).pvalue)
