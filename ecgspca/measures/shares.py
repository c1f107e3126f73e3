"""How much of the variance goes when each artefact in turn is taken out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgspca._util.arrays import FloatArray, independent
from ecgspca.beats import Beats
from ecgspca.components.adjustment import Adjustment, project_out
from ecgspca.components.patterns import mean_slope, shift_filter, timing_patterns

ARTEFACTS = ("stretch", "shift", "baseline", "sampling")
# Where R falls between two samples also moves R and the anchors, so sampling is taken out first.
_ORDER = ("stretch", "sampling", "shift", "baseline")


@dataclass(frozen=True, eq=False)
class Partition:
    """A covariance, and what is left of it after each artefact in turn: nothing counts twice.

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


def partition(
    beats: Beats, adjustment: Adjustment, covariance: FloatArray, curves: FloatArray
) -> Partition:
    """Take the artefacts out of a covariance, whose rows have these `curves` on their timing."""
    slope = mean_slope(beats, adjustment.plain_rate.mean)
    shift = (shift_filter(beats, slope)[None], slope[None])
    first = slice(adjustment.n_baseline)
    baseline = (adjustment.filters[first], adjustment.patterns[first])
    by_rate, by_phase = np.split(curves, [adjustment.rate.n_rate])
    other = by_rate - _stretch(beats, by_rate, slope, adjustment.rate.n_linear)
    unstretched = covariance - np.vstack([by_rate, other]).T @ np.vstack([by_rate, -other])
    unaliased = unstretched - by_phase.T @ by_phase if len(by_phase) else unstretched
    unshifted = project_out(unaliased, *shift)
    covariances = (covariance, unstretched, unaliased, unshifted, project_out(unshifted, *baseline))
    for filters, patterns in (shift, baseline):
        other = other - other @ filters.T @ patterns
    return Partition(covariances, float((other**2).sum() / (np.trace(covariance) or 1)))


def _stretch(beats: Beats, by_rate: FloatArray, slope: FloatArray, n_linear: int) -> FloatArray:
    """Return the part of the curves on RR that is a movement of the waves.

    A height that follows RR, as with breathing, is no stretch. Nor is a shift, which follows RR
    because a misplaced R also changes its intervals. The curved terms count whole, shift aside: a
    moving wave gives them, and a growing one does not.
    """
    timing, limits = timing_patterns(beats, slope)
    weights = by_rate @ np.linalg.pinv(np.vstack([slope, timing]))
    stretch = (by_rate - np.outer(weights[:, 0], slope)) * timing.any(axis=0)
    stretch[:n_linear] = np.clip(weights[:n_linear, 1:], -limits, limits) @ timing
    return stretch


def _drops(variances: list[float]) -> dict[str, float]:
    left = np.minimum.accumulate(np.maximum(variances, 0))
    drops = [(a - b) / left[0] if left[0] > 0 else 0.0 for a, b in pairwise(left)]
    return {name: float(drops[_ORDER.index(name)]) for name in ARTEFACTS}
