"""How much of the variance goes when each artefact in turn is taken out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgspca._typing import FloatArray
from ecgspca.beats import Beats
from ecgspca.diagnostics.adjustment import Adjustment, without
from ecgspca.diagnostics.patterns import independent, mean_slope, timing_patterns
from ecgspca.diagnostics.waves import wave_columns

ARTEFACTS = ("shift", "stretch", "baseline")


@dataclass(frozen=True, eq=False)
class Peeled:
    """A covariance, and what is left of it after each of `ARTEFACTS`: nothing counts twice.

    `other_rate_share` is the part of its variance that follows RR and is no movement of a wave.
    """

    covariances: tuple[FloatArray, ...]
    other_rate_share: float

    def shares(self, component: FloatArray) -> dict[str, float]:
        """Return each artefact's share of the variance along a component."""
        return _drops([float(component @ c @ component) for c in self.covariances])

    def budget(self, components: FloatArray) -> dict[str, float]:
        """Split the total variance between the artefacts, the components and the rest."""
        totals = [float(np.trace(c)) for c in self.covariances]
        budget = _drops(totals)
        clean = 1 - sum(budget.values())
        for number in range(1, len(components) + 1):
            new = independent(components[:number])[len(independent(components[: number - 1])) :]
            variance = float(np.trace(new @ self.covariances[-1] @ new.T))
            budget[f"pc_{number}"] = (
                clean * max(variance, 0) / totals[-1] if totals[-1] > 0 else 0.0
            )
        return budget | {"rest": max(1 - sum(budget.values()), 0.0)}


def peel(
    beats: Beats, adjustment: Adjustment, covariance: FloatArray, by_rate: FloatArray
) -> Peeled:
    """Take the artefacts out of a covariance, whose rows have the curves `by_rate` on RR."""
    slope = mean_slope(beats, adjustment.rate.mean)
    baseline = slice(adjustment.n_baseline)
    gauge = _shift_gauge(beats, slope)
    unshifted = without(covariance, gauge[None], slope[None])
    by_rate = by_rate - np.outer(by_rate @ gauge, slope)
    other = _not_stretch(beats, by_rate, slope, adjustment.rate.n_linear)
    unstretched = unshifted - by_rate.T @ by_rate + other.T @ other
    clean = without(unstretched, adjustment.gauges[baseline], adjustment.patterns[baseline])
    other = other - other @ adjustment.gauges[baseline].T @ adjustment.patterns[baseline]
    share = float((other**2).sum() / np.trace(covariance))
    return Peeled((covariance, unshifted, unstretched, clean), share)


def _shift_gauge(beats: Beats, slope: FloatArray) -> FloatArray:
    """Return the row that measures a shift on the QRS complex alone, whatever its level."""
    first, stop = wave_columns(beats)["QRS"]
    gauge = np.zeros_like(slope)
    if stop > first:
        gauge[first:stop] = slope[first:stop] - slope[first:stop].mean()
    return gauge / (gauge @ slope) if gauge @ slope > 0 else gauge


def _not_stretch(beats: Beats, by_rate: FloatArray, slope: FloatArray, n_linear: int) -> FloatArray:
    """Return what follows RR without being stretch, such as a height that breathing changes.

    The curved terms all count as stretch: a moving wave gives them, and a growing one does not.
    """
    timing = timing_patterns(beats, slope)
    other = by_rate - by_rate @ timing.T @ timing
    other[n_linear:, timing.any(axis=0)] = 0
    return other


def _drops(variances: list[float]) -> dict[str, float]:
    left = np.minimum.accumulate(np.maximum(variances, 0))
    drops = [(a - b) / left[0] if left[0] > 0 else 0.0 for a, b in pairwise(left)]
    return dict(zip(ARTEFACTS, map(float, drops), strict=True))
