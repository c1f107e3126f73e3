"""What each component is: an artefact, noise, or a change that follows something known.

A component's scores y are modelled as

    y = βᵀ(heart rate's terms) + drift + breathing + rest.

Heart rate's terms are polynomials in the RR intervals before and after a beat; perhaps m, the mean
of the earlier intervals, fading with a time constant τ; and perhaps also m², m times cosines in RR,
and finer cosines alone, which a wave that m moves and RR stretches gives to later components. Drift
is a smooth curve in time, and breathing a sine near the breathing rate whose height and phase
change slowly.

Heart rate has slow and breathing parts of its own, so least squares would credit it with any drift
that it happens to resemble. So the series are split into four orthogonal time scales (trend, slow,
breathing and rest), and the residual has a variance of its own in each. β, τ and the k terms
minimise Schwarz's criterion

    Σₛ dₛ log(RSSₛ / dₛ) + k log n,

over the scales s with dₛ degrees of freedom. Heart rate thus explains slow change only as far as
the same coefficients fit the quick change too. Drift and breathing share what it leaves.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import fdtrc

from ecgspca._util.arrays import FloatArray, IntArray, independent, row_blocks
from ecgspca.beats import Beats
from ecgspca.components.fit import Fit
from ecgspca.components.patterns import CONSTANT_RR_S, baseline_patterns, rate_terms
from ecgspca.components.significance import ALPHA
from ecgspca.measures.profiles import MOSTLY, ComponentProfile, Diagnostics
from ecgspca.measures.rhythms import Rhythms
from ecgspca.measures.rhythms.breathing import breathing_rate, is_short
from ecgspca.measures.rhythms.series import usual_rr

_CAUSES = ("heart_rate", "drift", "breathing")
#: A component holds if each half of the record has it at half its size or more, in the same shape.
HOLDS = 0.8
# QT follows RR with a time constant of about a minute, which differs between people.
_MEMORIES_S = (15.0, 30.0, 60.0, 120.0)
# A wave that RR moves far needs this many cosines in RR; so many of them are multiplied by m.
_RR_WAVES, _MEMORY_WAVES = 10, 4
# A longer interval than this many of the usual ones is a gap in the recording.
_LONGEST_INTERVAL = 2.0
# Drift is a parabola in each minute, which follows periods from about 40 s. The trend is one in
# each five minutes.
_SLOW_S, _TREND_S, _DRIFT_DEGREE = 60.0, 300.0, 2
# In each minute, breathing's height and phase have this degree: about 3 breaths a minute each way.
_BREATHING_DEGREE = 7
# Rounds of reweighting, and the variance below which scores of SD 1 fit exactly.
_ROUNDS, _ROUNDING = 5, 1e-10
# Beyond this many SDs a score is a noisy beat's.
_WILDEST = 3.0
# A share that chance gives more often than this is 0. It matters with few beats.
_CHANCE = 0.01
# With fewer beats, chance gives large shares, and a half's SD is uncertain by more than a fifth.
_MIN_BEATS = 30


@dataclass(frozen=True)
class Verdict:
    """What one component is, and whether it lasts through the record.

    Attributes
    ----------
    verdict : str
        "artefact", "noise", "heart rate", "drift", "breathing" or "unexplained".
    follows : dict
        The shares of its scores' variance that go with "heart_rate", "drift" and "breathing",
        beyond chance. Nothing is counted twice. None where the record is too short to tell.
    persistence : float or None
        From 0 to 1: how well the first and the second half of the record both show the component,
        in shape and in size. None with under 30 beats.
    holds : bool or None
        Whether `persistence` is at least 0.8.
    """

    verdict: str
    follows: dict[str, float | None]
    persistence: float | None
    holds: bool | None


def judge(
    beats: Beats, fit: Fit, diagnostics: Diagnostics, rhythms: Rhythms
) -> tuple[Verdict, ...]:
    """Give each component its verdict."""
    scores = np.clip(fit.scores - np.median(fit.scores, axis=0), -_WILDEST, _WILDEST)
    shares = what_follows(beats, scores, rhythms.breathing.rate_per_min)
    return tuple(
        Verdict(
            _verdict(profile, follows), follows, lasts, None if lasts is None else lasts >= HOLDS
        )
        for profile, follows, lasts in zip(
            diagnostics.components, shares, _persistence(beats, fit), strict=True
        )
    )


def _verdict(profile: ComponentProfile, follows: dict[str, float | None]) -> str:
    if profile.is_artefact:
        return "artefact"
    if profile.p_value is None or profile.p_value >= ALPHA:
        return "noise"
    shares = {name: share or 0.0 for name, share in follows.items()}
    if sum(shares.values()) < MOSTLY:
        return "unexplained"
    return max(shares, key=shares.__getitem__).replace("_", " ")


def what_follows(
    beats: Beats, scores: FloatArray, breaths_per_min: float | None
) -> list[dict[str, float | None]]:
    """Return, for each column of `scores`, the shares of heart rate, drift and breathing.

    Where the QRS complex has shown no breathing, a column may show it by a clear peak of its own
    that heart rate does not explain.
    """
    scale, count = beats.settings.time_scale, scores.shape[1]
    if beats.n_used < _MIN_BEATS:
        return [dict.fromkeys(_CAUSES) for _ in range(count)]
    times = beats.used_times()[0] / scale
    terms, choices = _heart_rate_terms(beats)
    series = np.column_stack([scores, terms])
    series -= series.mean(axis=0)
    models = [count + np.array(choice) for choice in choices]

    def split(per_min: float | None) -> _TimeScales:
        return _TimeScales.of(times, series, per_min and per_min / 60 * scale)

    scales, found = split(breaths_per_min), []
    for column in range(count):
        own, blend = scales, scales.less_heart_rate(column, models)
        if breaths_per_min is None and (peak := breathing_rate(beats, series @ blend)):
            own = split(peak)
            blend = own.less_heart_rate(column, models)
        found.append(own.shares(column, blend))
    return [shares | {"breathing": None} for shares in found] if is_short(beats) else found


def _heart_rate_terms(beats: Beats) -> tuple[FloatArray, list[list[int]]]:
    """Return heart rate's terms as columns, and the sets of them to try; none if RR is constant."""
    # All that adjusting regresses on, since it leaves a trace of those terms in any slow score.
    adjacent = rate_terms(beats)[0] * np.sqrt(beats.n_used)
    if not adjacent.size:
        return adjacent, []
    after = beats.used_times()[2]
    angles = np.pi * (after - after.min()) / (np.ptp(after) or 1)
    waves = np.cos(np.outer(np.arange(1, _RR_WAVES + 1), angles))
    # The cosines start where the polynomials end, whose degree grows with the number of beats.
    columns = [*adjacent.T, *waves[max(adjacent.shape[1] // 2 - 1, 0) :]]
    always, finer = np.split(np.arange(len(columns)), [adjacent.shape[1]])
    choices = [[*always]]
    for memory_s in _MEMORIES_S:
        m = _standardised(_remembered_rr(beats, memory_s * beats.settings.time_scale))
        first = len(columns)
        columns += [m, m**2, *(m * waves[:_MEMORY_WAVES])]
        choices += [[*always, first], [*always, *finer, *range(first, len(columns))]]
    return np.column_stack(columns), choices


def _remembered_rr(beats: Beats, memory_s: float) -> FloatArray:
    """Return for each row the fading mean of all intervals before it, used or not."""
    steps, usual = np.diff(beats.table["time_s"].to_numpy()), usual_rr(beats)
    is_gap = steps > _LONGEST_INTERVAL * usual
    intervals = np.where(is_gap, steps[~is_gap].mean(), steps)
    # Each interval counts alike, so that a premature beat and its pause cancel.
    renewal, start = min(usual / memory_s, 1), intervals[: int(memory_s / usual) + 1].mean()
    means = accumulate(
        intervals.tolist(), lambda m, rr: m + renewal * (rr - m), initial=float(start)
    )
    return np.array(list(means))[beats.table["used"].to_numpy()]


def _standardised(values: FloatArray) -> FloatArray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), CONSTANT_RR_S)


@dataclass(frozen=True, eq=False)
class _TimeScales:
    """The inner products of some series within the trend, slow, breathing and rest scales."""

    products: FloatArray
    freedom: FloatArray

    @classmethod
    def of(cls, times: FloatArray, series: FloatArray, breathing_hz: float | None) -> "_TimeScales":
        span = times[-1] - times[0]
        n_trends = max(round(span / _TREND_S), 1)
        n_slow = n_trends * max(round(span / n_trends / _SLOW_S), 1)
        # Each of these spans holds the one before it.
        spans = [(n_trends, None), (n_slow, None), (n_slow, breathing_hz)]
        products, ranks = zip(*(_within(times, series, *span) for span in spans), strict=True)
        return cls(
            np.diff([0 * products[0], *products, series.T @ series], axis=0),
            np.diff([1.0, *ranks, len(times)]),
        )

    def less_heart_rate(self, column: int, models: list[IntArray]) -> FloatArray:
        """Return the weights of the series that give one of them less its best model's fit."""
        plain = np.eye(self.products.shape[1])[column]
        models = [terms for terms in models if 2 * len(terms) <= self.freedom[-1]]
        if not models or not self.products[-1, column, column] > 0:
            return plain
        effect = plain - min((self._fit(column, terms) for terms in models), key=self._criterion)
        # Coefficients from the quick change can overshoot in the slow: no more is taken than fits.
        whole = self.products.sum(axis=0)
        size = effect @ whole @ effect
        return plain - effect * np.clip(plain @ whole @ effect / size if size > 0 else 0, 0, 1)

    def shares(self, column: int, blend: FloatArray) -> dict[str, float | None]:
        """Return the shares of a series, given the weights that take heart rate out of it."""
        total = self.products[:, column, column].sum()
        trend, slow, breathing, rest = np.maximum(self.products @ blend @ blend, 0)
        n_rates = np.count_nonzero(blend) - 1
        left = self.freedom[-1] - n_rates
        parts = {
            "heart_rate": (total - trend - slow - breathing - rest, n_rates),
            "drift": (trend + slow, self.freedom[:2].sum()),
            "breathing": (breathing, self.freedom[2]),
        }
        if left < 1 or not total > 0:
            return dict.fromkeys(_CAUSES)
        noise = max(rest, _ROUNDING * total) / left
        return {
            name: float(max(part - dof * noise, 0) / total)
            if dof and fdtrc(dof, left, part / dof / noise) < _CHANCE
            else 0.0
            for name, (part, dof) in parts.items()
        }

    def _criterion(self, blend: FloatArray) -> float:
        fit = self.freedom @ np.log(self._variances(self.products @ blend @ blend))
        return float(fit + np.count_nonzero(blend) * np.log(self.freedom.sum()))

    def _variances(self, sums: FloatArray) -> FloatArray:
        """Return each scale's variance. None is taken to lie below that of the rest."""
        variances = sums / np.maximum(self.freedom, 1)
        return np.maximum(variances, max(variances[-1], _ROUNDING))

    def _fit(self, column: int, terms: IntArray) -> FloatArray:
        """Fit by reweighted least squares, from a start that ignores trend and breathing."""
        chosen = np.append(column, terms)
        products = self.products[:, chosen[:, None], chosen]
        own, weights = np.ones(len(chosen)), np.array([0.0, 1.0, 0.0, 1.0])
        for _ in range(_ROUNDS):
            normal = products.T @ weights
            normal.flat[:: len(chosen) + 1] += _ROUNDING * (normal.trace() or 1)
            own[1:] = -np.linalg.solve(normal[1:, 1:], normal[0, 1:])
            weights = 1 / self._variances(products @ own @ own)
        return own @ np.eye(self.products.shape[1])[chosen]


def _within(
    times: FloatArray, series: FloatArray, n_pieces: int, breathing_hz: float | None
) -> tuple[FloatArray, int]:
    """Return the series' inner products within a span of piecewise curves, and its dimension."""
    edges = np.linspace(times[0], times[-1], n_pieces + 1)
    cuts = np.searchsorted(times, edges[1:-1])
    numbers = np.searchsorted(cuts, np.arange(len(times)), side="right")
    places = 2 * (times - edges[numbers]) / (edges[1] - edges[0]) - 1
    polynomials = legvander(places, _BREATHING_DEGREE)
    curves = polynomials[:, : _DRIFT_DEGREE + 1]
    if breathing_hz is not None:
        angles = 2 * np.pi * breathing_hz * times[:, None]
        curves = np.hstack([curves, polynomials * np.cos(angles), polynomials * np.sin(angles)])
    pieces = zip(np.split(curves, cuts), np.split(series, cuts), strict=True)
    coordinates = np.vstack([np.linalg.qr(own)[0].T @ values for own, values in pieces if len(own)])
    return coordinates.T @ coordinates, len(coordinates)


def _persistence(beats: Beats, fit: Fit) -> list[float | None]:
    """Return each component's agreement with the half of the record that shows it least.

    A half shows the curve h = cov(row, score) / SD(score), about its own mean. Its agreement with
    the component c is 2 h·c / (‖h‖² + ‖c‖²), which is 1 only for the same shape and the same size.
    Scores are clipped, so that a few noisy beats do not decide, and c is computed like h.
    """
    n = beats.n_used
    if n < _MIN_BEATS:
        return [None] * len(fit.components)
    adjusted = beats.settings.adjust
    terms = rate_terms(beats)[0] if adjusted else np.empty((n, 0))
    clipped = np.clip(fit.scores, -_WILDEST, _WILDEST)
    curves = []
    for part in (slice(0, n), slice(0, n // 2), slice(n // 2, n)):
        rows = beats.matrix[part]
        known = independent(np.vstack([np.ones(len(rows)), terms[part].T]))
        scores = clipped[part].T - clipped[part].T @ known.T @ known
        products = sum(scores[:, b] @ (rows[b] - fit.mean) for b in row_blocks(len(rows)))
        sizes = np.linalg.norm(scores, axis=1, keepdims=True) * np.sqrt(len(rows) - len(known))
        curves.append(products / np.where(sizes > 0, sizes, np.inf))
    shown = np.array(curves)
    if adjusted:
        patterns = baseline_patterns(beats)
        shown -= shown @ patterns.T @ patterns
    energies = (shown**2).sum(axis=-1)
    shared = 2 * (shown[1:] * shown[0]).sum(axis=-1)
    return [
        float(np.clip(shared[:, j] / (energies[1:, j] + energy), 0, 1).min())
        if energy > 0
        else None
        for j, energy in enumerate(energies[0])
    ]
