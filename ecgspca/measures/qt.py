"""The QT interval of one lead or of several, its variability, and how much of that is noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, spread
from ecgspca.beats import Beats
from ecgspca.beats.samples import bridged
from ecgspca.beats.selection import in_rhythm
from ecgspca.beats.wave_fit import fit_weights
from ecgspca.beats.waves import (
    FIT_SCALE_MS,
    T_TREND,
    JointWaves,
    Lead,
    t_lags,
    t_window_end,
    with_waves,
)
from ecgspca.errors import Caveat, kind_of
from ecgspca.model import BeatModel
from ecgspca.model.beside_waves import NoiseBesideWaves
from ecgspca.model.design import MIN_BEATS

# So many beats give QT's variability, and so many its mean.
_FEWEST_BEATS, _FEWEST_FOR_MEAN = 5, 2
# Papers take QT variability over about five minutes. Beats that span less than the first of these
# times, in seconds, miss its slow part, and those that span more than the second add drift.
_SHORT_S, _LONG_S = 30.0, 600.0
SHORT_RECORD = (
    "So short a record misses QT's slow changes: ten seconds give about 70% of the SDQT of "
    "two minutes, but the same short-term variability. Compare SDQT and QTVI only between records "
    "of one length."
)
_LONG_RECORD = (
    "QTVI and SDQT were taken over the whole record, so they include slow drift. Published values "
    "are of about five minutes: to compare with them, set window = 300 in one lead, or "
    "duration = 300."
)
# The kinds of warning that hold for a record whatever the lead.
_OF_THE_RECORD = ("short_sdqt", "long_qtvi", "uneven_time")
# Under this multiple of the noise floor, noise is over a quarter of QT's variance.
_NEAR_FLOOR = 2.0
# If more of the beats than this have no QT, the others may not stand for them.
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
# So many weighted sums of several leads hold all but a trace of their fit.
_SUMS_OF_LEADS = 4
# The reasons of a beat that is damaged in some lead.
_DAMAGED = ("gap", "clipping", "noise", "outlier", "other_lead")


@dataclass(frozen=True, eq=False)
class QT:
    """The QT interval of the used beats. What cannot be measured is None.

    In several leads, and in one that has under five used beats with a QT, the beats are all those
    that are of the dominant shape, come on time, and follow such a beat.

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
        In several leads, the tallest.
    reason : str or None
        Why something is None.
    warnings : tuple of str
    times_s, series_ms, rr_ms : ndarray of shape (n_measured,)
        For each beat that has a QT: its time, its QT, and the RR interval before it.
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
    """Summarise one lead's QT intervals, given the beats' model if it is fitted already."""
    beats = beats if beats.waves else with_waves(beats)
    chosen = beats.table["used"].to_numpy()
    if len(_measured(beats, chosen)) < _FEWEST_BEATS:
        chosen = in_rhythm(beats.table, beats.settings)[1]

    def floor(which: IntArray) -> float | None:
        lags, weights = _t_end_weights(JointWaves(beats, [Lead.of(beats)], np.ones((1, 1))), which)
        return _noise_floor(model or BeatModel(beats), beats, lags, weights)

    return _summary(beats, chosen, floor, ", or use a lead with a taller T wave")


def measure_joint_qt(joint: JointWaves) -> QT:
    """Summarise the QT intervals that were fitted to several leads at once."""
    beats = joint.beats

    def floor(which: IntArray) -> float | None:
        # The fit is a sum over weighted sums of the leads, whose noise is uncorrelated and of one
        # size. The sum that weighs most gives the spectrum for them all.
        lags, weights = _t_end_weights(joint, which)
        root = np.linalg.cholesky(joint.noise)
        across, sizes, along = np.linalg.svd(root.T @ weights, full_matrices=False)
        strongest = _sum_of_leads(joint, np.linalg.solve(root.T, across[:, 0]), which)
        rows = (sizes[:, None] * along)[:_SUMS_OF_LEADS]
        return _noise_floor(BeatModel(strongest), strongest, lags, rows)

    qt = _summary(beats, in_rhythm(beats.table, beats.settings)[1], floor, "")
    warnings = (
        text
        if kind_of(text) in _OF_THE_RECORD
        else Caveat(f"joint_{kind_of(text)}", f"Joint QT: {text}")
        for text in qt.warnings
    )
    return replace(qt, warnings=tuple(warnings))


def usual_rr(beats: Beats) -> float:
    """Return the median RR of all beats in seconds, by pairs, so that it holds in bigeminy too."""
    return float(beats.table["rr_s"].rolling(2).mean().median())


def _measured(beats: Beats, chosen: BoolArray) -> IntArray:
    return np.flatnonzero(chosen & beats.table["qt_ms"].notna() & beats.table["rr_s"].notna())


def _summary(
    beats: Beats, chosen: BoolArray, floor_of: Callable[[IntArray], float | None], advice: str
) -> QT:
    table, waves, which = beats.table, beats.waves, _measured(beats, chosen)
    assert waves is not None
    few = (
        f"QT variability needs {_FEWEST_BEATS} beats with a T end in a regular rhythm, and there "
        f"are {len(which)}."
    )
    has_variability = len(which) >= _FEWEST_BEATS
    if len(which) < _FEWEST_FOR_MEAN:  # As in bigeminy: beats after an ectopic one will do.
        which = _measured(beats, in_rhythm(table, beats.settings)[0])
    if len(which) < _FEWEST_FOR_MEAN:
        none = f"QT needs {_FEWEST_FOR_MEAN} beats with a T end, and there are {len(which)}."
        return QT(t_amplitude=waves.t_amplitude, reason=waves.t_reason or none)
    times, qt, rr = (table[name].to_numpy()[which] for name in ("time_s", "qt_ms", "rr_s"))
    # A few beats may all follow a pause, while QT follows the rate of the whole rhythm.
    mean_rr = rr.mean() if has_variability else usual_rr(beats)
    mean, sd = float(qt.mean()), float(qt.std(ddof=1))
    mean_only = QT(
        qt_ms=mean,
        qtc_ms=mean / float(np.cbrt(mean_rr)),
        t_amplitude=waves.t_amplitude,
        reason=few,
        warnings=(Caveat("t_end_in_doubt", waves.t_reason),) if waves.t_reason else (),
        times_s=times,
        series_ms=qt,
        rr_ms=1000 * rr,
    )
    if not has_variability:
        return mean_only
    steps, floor = np.diff(qt)[np.diff(which) == 1], floor_of(which)
    rate_variation = float((1 / rr).std(ddof=1) / (1 / rr).mean())
    varies = min(rate_variation, sd / mean) > _CONSTANT
    reasons = ["QT's short-term variability needs adjacent used beats."] * (not len(steps))
    reasons += ["QTVI needs a heart rate and a QT that vary."] * (not varies)
    reasons += ["Too few beats are undamaged to give QT's noise floor."] * (floor is None)
    warnings = list(_warnings(beats, chosen, which))
    if floor and sd < _NEAR_FLOOR * floor:
        text = (
            f"SDQT is {sd:.2g} ms, and this record's noise alone would give {floor:.2g} ms. Take "
            f"QT variability as an upper bound{advice}."
        )
        warnings.insert(0, Caveat("qt_near_noise", text))
    return replace(
        mean_only,
        sdqt_ms=sd,
        qt_stv_ms=float(np.abs(steps).mean() / np.sqrt(2)) if len(steps) else None,
        qtvi=2 * float(np.log10(sd / mean / rate_variation)) if varies else None,
        sdqt_noise_ms=floor,
        reason=" ".join(reasons) or None,
        warnings=(*warnings, *mean_only.warnings),
    )


def _warnings(beats: Beats, chosen: BoolArray, which: IntArray) -> Iterator[Caveat]:
    """Yield what speaks against the variability of the `chosen` beats, of `which` QT is known."""
    times, qt, p_onsets = beats.table[["time_s", "qt_ms", "p_onset_s"]].to_numpy()[which].T
    if (n_missing := chosen[1:-1].sum() - len(which)) > _MOST_MISSING * chosen.sum():
        yield Caveat(
            "qt_missing",
            f"QT is missing in {n_missing:,} of {chosen.sum():,} beats: their T wave is unlike the "
            "average one, noisy, or cut short by the next beat.",
        )
    seconds = np.ptp(times) / beats.settings.time_scale
    if seconds < _SHORT_S:
        yield Caveat("short_sdqt", SHORT_RECORD)
    if np.ptp(times) > _LONG_S:
        yield Caveat("long_qtvi", _LONG_RECORD)
    pr_steps, qt_steps = np.diff([times - p_onsets, qt])[:, np.diff(which) == 1]
    if _is_time_uneven(pr_steps, qt_steps / Lead.of(beats).scale):
        yield Caveat("uneven_time", _UNEVEN_TIME)


def _is_time_uneven(pr_steps: FloatArray, qt_steps_ms: FloatArray) -> bool:
    """Return whether QT changes much from beat to beat, and PR with it."""
    steps = np.array([pr_steps, qt_steps_ms])[:, np.isfinite(pr_steps)]
    if not (steps.size and np.ptp(steps, axis=1).all()):
        return False
    by_chance = 3 / np.sqrt(steps.shape[1])
    is_large = np.abs(steps[1]).mean() / np.sqrt(2) > _LARGE_STV_MS
    return bool(is_large and np.corrcoef(steps)[0, 1] > max(_TOGETHER, by_chance))


def _t_end_weights(joint: JointWaves, which: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the fit's times in seconds from R, and its weights in each lead: (n_leads, n_times).

    For small changes, the fitted T end in ms is this weighted sum of a beat's samples.
    """
    marks, scale = joint.beats.intervals, joint.leads[0].scale
    assert marks.qrs_end_ms is not None and marks.t_end_ms is not None
    onset, qrs_end, t_end = np.array([marks.qrs_onset_ms, marks.qrs_end_ms, marks.t_end_ms]) / scale
    p_onset = None if marks.p_onset_ms is None else marks.p_onset_ms / scale
    after = joint.leads[0].intervals()[1][which]
    shortest = float(np.nanquantile(after, _SHORT_RR))
    lags = t_lags(qrs_end, float(t_window_end(t_end, shortest, p_onset, onset)))
    roomy = which[after >= shortest]
    roomy = roomy[spread(len(roomy), _TEMPLATE_BEATS)]
    wave = np.array([lead.read(roomy, lags, FIT_SCALE_MS).mean(axis=0) for lead in joint.leads])
    per_ms = -np.gradient(wave, lags, axis=1) * (lags - qrs_end) / (t_end - qrs_end) / scale
    return scale * lags / 1000, fit_weights(wave, per_ms, T_TREND, joint.noise)


def _noise_floor(
    model: BeatModel, marked: Beats, times_s: FloatArray, weights: FloatArray
) -> float | None:
    """Return the SD of the fit, if each row of its weights meets the model's noise independently.

    The fit's own residuals would not do, since they lack just the part of the noise that matters.
    """
    if model.beats.n_used < MIN_BEATS:  # Too few for the model to tell modes from noise.
        model = NoiseBesideWaves(marked)
    if not model.parts:
        return None
    smoothing_s = Lead.of(model.beats).scale * FIT_SCALE_MS / 1000
    variance = sum(model.noise_in_sum(row, times_s, smoothing_s) for row in weights)
    # The noisiest beats have no QT, and so add nothing to its SD.
    table = marked.table
    used = np.concatenate([part.epochs.used for part in model.parts])
    energies = np.concatenate([part.noise.energies for part in model.parts])
    has_qt = table.loc[table["used"], "qt_ms"].notna().to_numpy()[used]
    share = energies[has_qt].mean() / energies.mean() if has_qt.any() else 1
    return float(np.sqrt(share * variance))


def _sum_of_leads(joint: JointWaves, mix: FloatArray, which: IntArray) -> Beats:
    """Return some of the beats in a weighted sum of the leads, for its model, with no matrix."""
    beats, first = joint.beats, joint.leads[0]
    signal, samples = np.zeros(len(first.signal)), np.arange(len(first.signal))
    for weight, lead in zip(mix, joint.leads, strict=True):
        own = bridged(lead.signal)
        if lead.per_ms != first.per_ms or len(own) != len(signal):
            own = np.interp(samples * (lead.per_ms / first.per_ms), np.arange(len(own)), own)
        signal += weight * own
    used = np.isin(np.arange(beats.n_detected), which[which < beats.n_detected - 1])
    # The fit has left out a beat's damaged leads, which the sum cannot do.
    used &= ~beats.table["reason"].isin(_DAMAGED).to_numpy()
    return replace(
        beats,
        matrix=np.empty((used.sum(), 0)),
        table=beats.table.assign(used=used),
        recording=replace(beats.recording, signal=signal),
    )
