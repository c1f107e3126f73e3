"""The QT interval of the used beats, its variability, and how much of that noise would give."""

from dataclasses import dataclass, field

import numpy as np

from ecgspca._util.arrays import FloatArray, IntArray, spread
from ecgspca._util.text import counted
from ecgspca.beats import Beats
from ecgspca.beats.delineation import Waves
from ecgspca.beats.waves import (
    FIT_SCALE_MS,
    T_TREND,
    Lead,
    marked,
    t_lags,
    t_window_end,
)
from ecgspca.errors import Caveat
from ecgspca.model import BeatModel

# A ten-second record of a slow heart has about this many used beats.
_FEWEST_BEATS = 5
# Under this multiple of the noise floor, noise is over a quarter of QT's variance.
_NEAR_FLOOR = 2.0
# If more of the used beats than this have no QT, the others may not stand for them.
_MOST_MISSING = 0.2
# A resting heart's STV is mostly under this, and its PR does not correlate with its QT this much.
# Most of the MIT-BIH tapes pass both limits.
_LARGE_STV_MS, _TOGETHER = 5.0, 0.2
_UNEVEN_TIME = (
    "QT changes much from beat to beat, and PR with it. The uneven speed of a tape recorder does "
    "that, as in the MIT-BIH databases. If this ECG was on tape, its QT variability is not the "
    "heart's."
)
# An SD below this share of its mean is rounding.
_CONSTANT = 1e-6
# The floor is that of the mean T wave of so many beats, fitted as far as this share of them allow.
_TEMPLATE_BEATS, _SHORT_RR = 300, 0.3


@dataclass(frozen=True, eq=False)
class QT:
    """The QT interval of the used beats. What cannot be measured is None.

    Attributes
    ----------
    qt_ms, qtc_ms : float or None
        The mean, and that over the cube root of the mean RR in seconds (Fridericia's formula).
    sdqt_ms : float or None
        The SD.
    qt_stv_ms : float or None
        Short-term variability: Σ|QT[i+1] − QT[i]| / (N√2), over the N pairs of adjacent beats.
    qtvi : float or None
        The QT variability index: log₁₀((SDQT / mean QT)² / (SD HR / mean HR)²).
    sdqt_noise_ms : float or None
        The SDQT that this record's noise would give if QT did not change.
    t_amplitude : float or None
        The average beat's T peak above the baseline, with its sign, in the recording's unit.
    reason : str or None
        Why something is None.
    warnings : tuple of str
    times_s, series_ms, rr_ms : ndarray of shape (n_measured,)
        For each used beat that has a QT: its time, its QT, and the RR interval before it.
    """

    qt_ms: float | None = None
    qtc_ms: float | None = None
    sdqt_ms: float | None = None
    qt_stv_ms: float | None = None
    qtvi: float | None = None
    sdqt_noise_ms: float | None = None
    t_amplitude: float | None = None
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    times_s: FloatArray = field(default_factory=lambda: np.empty(0), repr=False)
    series_ms: FloatArray = field(default_factory=lambda: np.empty(0), repr=False)
    rr_ms: FloatArray = field(default_factory=lambda: np.empty(0), repr=False)

    @property
    def sdqt_net_ms(self) -> float | None:
        """SDQT less its noise floor, in quadrature, and at least 0."""
        if self.sdqt_ms is None or self.sdqt_noise_ms is None:
            return None
        return max(self.sdqt_ms**2 - self.sdqt_noise_ms**2, 0) ** 0.5


def measure_qt(beats: Beats, model: BeatModel | None = None) -> QT:
    """Summarise the QT intervals of the used beats, given their model if it is fitted already."""
    table, waves = marked(beats)
    which = np.flatnonzero(table["used"] & table["qt_ms"].notna() & table["rr_s"].notna())
    if len(which) < _FEWEST_BEATS:
        few = f"QT needs {_FEWEST_BEATS} used beats with a T end, and there are {len(which)}."
        return QT(t_amplitude=waves.t_amplitude, reason=waves.t_reason or few)
    times, qt, rr = (table[name].to_numpy()[which] for name in ("time_s", "qt_ms", "rr_s"))
    mean, sd = float(qt.mean()), float(qt.std(ddof=1))
    is_adjacent = np.diff(which) == 1
    steps = np.diff(qt)[is_adjacent]
    rate_variation = float((1 / rr).std(ddof=1) / (1 / rr).mean())
    varies = min(rate_variation, sd / mean) > _CONSTANT
    reasons = ["QT's short-term variability needs adjacent used beats."] * (not len(steps))
    reasons += ["QTVI needs a heart rate and a QT that vary."] * (not varies)
    lead = Lead.of(beats)
    floor = _noise_floor(model or BeatModel(beats), lead, waves, which)
    warnings = _warnings(sd, floor, beats.n_used - len(which), beats.n_used)
    if waves.t_reason:
        warnings.append(Caveat("t_end_in_doubt", waves.t_reason))
    pr = (table["time_s"] - table["p_onset_s"]).to_numpy()[which]
    if _is_time_uneven(np.diff(pr)[is_adjacent], steps / lead.scale):
        warnings.append(Caveat("uneven_time", _UNEVEN_TIME))
    return QT(
        qt_ms=mean,
        qtc_ms=mean / float(np.cbrt(rr.mean())),
        sdqt_ms=sd,
        qt_stv_ms=float(np.abs(steps).mean() / np.sqrt(2)) if len(steps) else None,
        qtvi=2 * float(np.log10(sd / mean / rate_variation)) if varies else None,
        sdqt_noise_ms=floor,
        t_amplitude=waves.t_amplitude,
        reason=" ".join(reasons) or None,
        warnings=tuple(warnings),
        times_s=times,
        series_ms=qt,
        rr_ms=1000 * rr,
    )


def _warnings(sd: float, floor: float | None, n_missing: int, n_used: int) -> list[Caveat]:
    warnings = []
    if floor and sd < _NEAR_FLOOR * floor:
        text = (
            f"SDQT is {sd:.2g} ms, and this record's noise alone would give {floor:.2g} ms. Take "
            "QT variability as an upper bound, or use a lead with a taller T wave."
        )
        warnings.append(Caveat("qt_near_noise", text))
    if n_missing > _MOST_MISSING * n_used:
        text = (
            f"QT is missing in {n_missing:,} of {counted(n_used, 'used beat')}: their T wave is "
            "unlike the average one, noisy, or cut short by the next beat."
        )
        warnings.append(Caveat("qt_missing", text))
    return warnings


def _is_time_uneven(pr_steps: FloatArray, qt_steps_ms: FloatArray) -> bool:
    """Return whether QT changes much from beat to beat, and PR with it."""
    steps = np.array([pr_steps, qt_steps_ms])[:, np.isfinite(pr_steps)]
    if not (steps.size and np.ptp(steps, axis=1).all()):
        return False
    by_chance = 3 / np.sqrt(steps.shape[1])
    is_large = np.abs(steps[1]).mean() / np.sqrt(2) > _LARGE_STV_MS
    return bool(is_large and np.corrcoef(steps)[0, 1] > max(_TOGETHER, by_chance))


def _noise_floor(model: BeatModel, lead: Lead, waves: Waves, which: IntArray) -> float | None:
    """Return the SD, in ms, that the model's noise gives the fitted T end.

    For small changes the fit is a weighted sum of a beat's samples. The fit's own residuals would
    not do, since they lack just the part of the noise that matters.
    """
    assert waves.qrs_end_ms is not None and waves.t_end_ms is not None
    if not model.parts:
        return None
    scale, onset = lead.scale, model.beats.qrs_onset_ms / lead.scale
    qrs_end, t_end = waves.qrs_end_ms / scale, waves.t_end_ms / scale
    p_onset = None if waves.p_onset_ms is None else waves.p_onset_ms / scale
    after = lead.intervals()[1][which]
    shortest = float(np.nanquantile(after, _SHORT_RR))
    lags = t_lags(qrs_end, float(t_window_end(t_end, shortest, p_onset, onset)))
    roomy = which[~(after < shortest)]
    wave = lead.read(roomy[spread(len(roomy), _TEMPLATE_BEATS)], lags, FIT_SCALE_MS).mean(axis=0)
    per_ms = -np.gradient(wave, lags) * (lags - qrs_end) / (t_end - qrs_end)
    trend = np.vander(np.linspace(-1, 1, len(lags)), T_TREND + 1)
    weights = np.linalg.pinv(np.column_stack([per_ms, wave, trend]))[0]
    seconds = scale / 1000
    return scale * model.noise_in_sum(weights, seconds * lags, seconds * FIT_SCALE_MS) ** 0.5
