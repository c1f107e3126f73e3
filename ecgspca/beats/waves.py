"""P onset, QRS end and T end for every beat of the dominant shape.

Marks that are set on each beat alone scatter far more than a heart does. So they are set once, on
an average beat, and each beat is fitted to that template. The P wave is shifted. The ST-T segment
is stretched from the end of the QRS complex J, as by Berger et al. (Circulation 96, 1997):

    beat(t) = gain * template(J + (t - J) / stretch) + parabola(t) + noise

The free gain keeps a change of height from passing for one of QT, and the parabola takes up
baseline wander. The beat's T wave then ends at J + stretch * (the template's T end - J).

Several leads are marked in the same way, all at once: each mark is the median of the leads' own,
and a beat has one shift and one stretch for all of them.

Lags are in ms of a human heart, as in `delineation`.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, spread, unit_length
from ecgspca.beats.delineation import (
    P_LENGTH_MS,
    STEP_MS,
    Template,
    Waves,
    flutter_height,
    free_until,
    mark_template,
)
from ecgspca.beats.marking import time_scale_of
from ecgspca.beats.samples import windows_at
from ecgspca.beats.templates import detrended, qrs_bounds, trimmed_mean
from ecgspca.beats.wave_fit import accepted, fit_wave

if TYPE_CHECKING:
    from ecgspca.beats.beats import Beats

# A Gaussian of this many samples is the narrowest that also interpolates evenly.
_LEAST_WIDTH = 0.6
_BLOCK_BEATS = 512

_TEMPLATE_BEATS, _FEWEST_BEATS = 300, 3
# The template reaches this far from R, and its beats have intervals of at least this share of the
# median on both sides, so that no early neighbour is averaged in.
_TEMPLATE_MS, _ROOMY = (-600.0, 1100.0), 0.92
# At each lag this share of the beats, and at least one, is dropped at either extreme of the mean.
_TRIMMED = 0.2
# A beat's waves lie within these lags, where no sample may be missing.
_BEAT_MS = np.array([-350.0, 700.0])
# A QRS complex has the dominant shape from this correlation on; a used beat's from the lower one.
_SAME_SHAPE, _SAME_SHAPE_IF_USED = 0.85, 0.6

#: Beats are fitted at points this far apart, after smoothing by a Gaussian of this SD.
FIT_STEP_MS, FIT_SCALE_MS = 6.0, 6.0
#: The degree of the polynomial under a T wave.
T_TREND = 2
# The shifts of a P wave that are tried, and the SD that is expected of them.
_P_SHIFTS_MS, _PR_SD_MS = np.arange(-60.0, 61, 2), 8.0
# In several leads: how far from R a complex's onset is sought, and the shifts that are tried.
_QRS_REACH_MS, _QRS_SHIFTS_MS = 250.0, np.arange(-8.0, 8.5)
# The logarithms of the stretches that are tried, and how far one may be from what the rate implies.
_STRETCHES, _STRETCH_REACH = np.arange(-0.7, 0.705, 0.01), 0.25
# QT follows the mean of many intervals, and hardly the last one.
_RECENT_BEATS = 30
# A fit takes in this much beside the wave. After the T wave, a longer stretch steadies the
# baseline, but is safe only if the next P wave's place is known.
_AFTER_QRS_MS, _MARGIN_MS, _AFTER_T_MS = 20.0, 40.0, 150.0
# It needs the T wave up to this long before its end, and this much after the QRS complex.
_LAST_NEEDED_MS, _SHORTEST_FIT_MS = 50.0, 100.0
# A ventricular complex starts no earlier than this from its R.
_WIDE_ONSET_MS = -110.0

# A beat lacks the wave if its correlation is this low.
_LEAST_P_CORRELATION, _LEAST_T_CORRELATION = 0.4, 0.7
# Several leads have a mark if this share of them do.
_FEWEST_LEADS = 0.25
# The quartiles of their T ends lie within the first time in 97 of 100 records of ludb. An infarct
# can take them beyond the second, but if most are then in doubt, they are of different waves.
_DOUBTFUL_APART_MS, _MOST_APART_MS = 50.0, 100.0
# A wave of the template stands for the beats only if this share of them have it.
_STEADY = 0.6
# A conducted P wave's PR has a smaller SD than this in 99 of 100 leads of ludb and qtdb. Several
# leads average their noise, but share so much of it that they count as no more than this many.
_UNSTEADY_PR_MS, _INDEPENDENT_LEADS = 10.0, 4

_MARKS = ("p_onset_ms", "qrs_end_ms", "t_peak_ms", "t_end_ms")
_UNLIKE = (
    "The T wave of most beats is unlike the average one, lost in noise, or cut short by the next "
    "beat."
)
_DISPUTED = "The leads disagree on where the T wave ends. Look at their mean beats."
_FLUTTER = (
    "Waves follow each other without a level line between them, as in atrial flutter or "
    "fibrillation or at a high rate, so P and T cannot be told apart."
)


@dataclass(frozen=True, eq=False)
class Lead:
    """A lead's beats, read at lags from R.

    `r` is in samples. A unit of lag is `scale` ms, or `per_ms` samples.
    """

    signal: FloatArray
    r: FloatArray
    scale: float
    per_ms: float

    @classmethod
    def of(cls, beats: "Beats") -> "Lead":
        """Return the lead that `beats` were cut from."""
        recording, times = beats.recording, beats.table["time_s"].to_numpy()
        scale = time_scale_of(times, beats.settings)
        r = (times - recording.start) * recording.fs
        return cls(recording.signal, r, scale, recording.fs * scale / 1000)

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        """Return the time from the beat before and to the beat after; NaN where there is none."""
        between = np.diff(self.r) / self.per_ms
        return np.append(np.nan, between), np.append(between, np.nan)

    def read(self, which: IntArray, lags: FloatArray, scale: float) -> FloatArray:
        """Return these beats at these lags, smoothed by a Gaussian of SD `scale`."""
        at, width = lags * self.per_ms, float(np.hypot(scale * self.per_ms, _LEAST_WIDTH))
        merged = max(int(width / 2), 1)  # At a high rate, means of neighbouring samples will do.
        first, taps = int(at[0] - 4 * width) - 1, int(8 * width / merged) + 2
        starts = ((at - at[0]) / merged).astype(int)
        count = starts[-1] + taps
        rows = windows_at(self.signal, self.r[which], first, first + count * merged - 1)
        if merged > 1:
            rows = rows.reshape(len(rows), count, merged).mean(axis=2)
        near = starts[:, None] + np.arange(taps)
        kernel = np.exp(
            -0.5 * ((first + (merged - 1) / 2 + merged * near - at[:, None]) / width) ** 2
        )
        kernel /= kernel.sum(axis=1, keepdims=True)
        return np.einsum("lkb,lk->bl", np.ascontiguousarray(rows.T)[near], kernel)

    def is_whole(self, first: float, last: float) -> BoolArray:
        """Return which beats lie within the recording from one lag to another."""
        starts, ends = self.r + first * self.per_ms, self.r + last * self.per_ms
        return (starts >= 0) & (ends <= len(self.signal) - 1)


@dataclass(frozen=True, eq=False)
class _Leads:
    """The leads that are marked together, their templates, and the beats that each has whole."""

    each: list[Lead]
    templates: list[Template]
    possible: BoolArray

    def curves(self, first: float, last: float, lags: FloatArray) -> FloatArray:
        """Return the templates at `lags`, as smooth as a beat that is read for a fit."""
        more = float(np.sqrt(FIT_SCALE_MS**2 - STEP_MS**2))
        return np.stack(
            [np.interp(lags, one.lags, one.smoothed(more, first, last)) for one in self.templates]
        )

    def fit(
        self, lags: FloatArray, lengths: IntArray, shapes: FloatArray, degree: int, costs: "_Costs"
    ) -> tuple[FloatArray, FloatArray]:
        """Return `fit_wave` of the beats whose length is not 0. The noise is taken by blocks."""
        fits, noises = np.full((4, len(lengths)), np.nan), []
        for which in _blocks(lengths > 0):
            rows = np.stack([lead.read(which, lags, FIT_SCALE_MS) for lead in self.each])
            each = np.broadcast_to(costs(which), (len(which), shapes.shape[1]))
            fits[:, which], noise = fit_wave(
                rows, shapes, degree, each, lengths[which], self.possible[:, which]
            )
            noises.append(noise)
        return fits, np.mean(noises or [np.eye(len(shapes))], axis=0)


_Costs = Callable[[IntArray], FloatArray]


@dataclass(frozen=True, eq=False)
class JointWaves:
    """Beats with the marks of several leads, those leads, and their noise under the T wave.

    `noise` is the covariance between the leads, by whose inverse the fit has weighted them.
    """

    beats: "Beats"
    leads: list[Lead]
    noise: FloatArray


def with_waves(beats: "Beats") -> "Beats":
    """Return the beats with `waves`, and with each beat's marks in the table.

    The new columns are `p_onset_s`, `qrs_end_s`, `t_end_s` and `qt_ms`. QT starts at the
    template's QRS onset, which, unlike `onset_s`, is not rounded to a sample.
    """
    return joint_waves([beats]).beats


def joint_waves(by_lead: Sequence["Beats"]) -> JointWaves:
    """Give the first lead's beats the marks of all the leads, which share its R times."""
    beats, first = by_lead[0], Lead.of(by_lead[0])
    scale, times = first.scale, beats.table["time_s"].to_numpy()
    onset = beats.qrs_onset_ms
    lags: FloatArray = np.full((3, beats.n_detected), np.nan)
    shifts: FloatArray = np.zeros(len(times))
    noise: FloatArray = np.ones((1, 1))
    if (leads := _averaged(by_lead)) is None:
        reason = f"Fewer than {_FEWEST_BEATS} whole beats have the dominant shape."
        waves = Waves(p_reason=reason, t_reason=reason)
    else:
        dominant = _dominant(beats, leads)
        if len(leads.each) > 1:
            onset = scale * float(np.median([_own_onset(one) for one in leads.templates]))
            shifts = _qrs_shifts(leads, dominant, onset / scale)
            moved = [replace(lead, r=lead.r + shifts * lead.per_ms) for lead in leads.each]
            leads = replace(leads, each=moved)
        waves, lags, noise = _mark_beats(leads, dominant, onset / scale)
    p_onset, qrs_end, t_end = times + scale * (lags + shifts) / 1000
    table = beats.table.assign(
        p_onset_s=p_onset, qrs_end_s=qrs_end, t_end_s=t_end, qt_ms=scale * lags[2] - onset
    )
    in_ms = {name: scale * lag for name in _MARKS if (lag := getattr(waves, name)) is not None}
    beats = replace(beats, table=table, waves=replace(waves, **in_ms), qrs_onset_ms=onset)
    return JointWaves(beats, leads.each if leads else [first], noise)


def marked(beats: "Beats") -> tuple[pd.DataFrame, Waves]:
    """Return the table and the template's marks, made now if the beats were saved without them."""
    if beats.waves is None:
        beats = with_waves(beats)
    assert beats.waves is not None
    return beats.table, beats.waves


def average_beat(beats: "Beats") -> tuple[FloatArray, FloatArray] | None:
    """Return the template that is marked, if there is one: its times in ms from R, and values."""
    if (leads := _averaged([beats])) is None:
        return None
    return leads.each[0].scale * leads.templates[0].lags, leads.templates[0].values


def t_window_end(
    t_end: FloatArray | float, rr: FloatArray | float, p_onset: float | None, qrs_onset: float
) -> FloatArray:
    """Return the last lag of the fit of a T wave that ends about then, `rr` before the next R."""
    wanted = t_end + (_MARGIN_MS if p_onset is None else _AFTER_T_MS)
    return np.fmin(wanted, rr + free_until(p_onset, qrs_onset) - FIT_SCALE_MS)


def t_lags(qrs_end: float, last: float) -> FloatArray:
    """Return the lags at which the ST-T segment is fitted."""
    return np.arange(qrs_end + _AFTER_QRS_MS, last, FIT_STEP_MS)


def _averaged(by_lead: Sequence["Beats"]) -> _Leads | None:
    """Return the leads that have a template; None unless the first has one."""
    found = []
    for beats in by_lead:
        lead = Lead.of(beats)
        possible = _possible(beats, lead)
        if template := _template(beats, lead, possible):
            found.append((lead, template, possible))
        elif not found:
            return None
    each, templates, whole = zip(*found, strict=True)
    return _Leads(list(each), list(templates), np.array(whole))


def _mark_beats(
    leads: _Leads, dominant: BoolArray, onset: float
) -> tuple[Waves, FloatArray, FloatArray]:
    """Return the templates' marks, the beats' lags, of shape (3, n_detected), and the noise."""
    lags = np.full((3, len(dominant)), np.nan)
    noise: FloatArray = np.eye(len(leads.each))
    waves = _median_marks([mark_template(template) for template in leads.templates])
    if waves.p_onset_ms is not None:
        lags[0] = _p_onsets(leads, dominant, waves.p_onset_ms, onset)
        if np.isfinite(lags[0]).sum() < _STEADY * dominant.sum():
            waves = _median_marks([mark_template(one, has_p_wave=False) for one in leads.templates])
            lags[0] = np.nan
    assert waves.qrs_end_ms is not None
    lags[1, dominant] = waves.qrs_end_ms
    if waves.t_end_ms is not None and dominant.any():
        lags[2], noise = _t_ends(leads, dominant, waves, onset)
        if np.isfinite(lags[2]).sum() < _STEADY * dominant.sum():
            waves, lags[2] = replace(waves, t_end_ms=None, t_reason=_UNLIKE), np.nan
    # A P wave on a line that is nowhere level is believed only after a T end, and with a steady PR.
    unsteady = _UNSTEADY_PR_MS / np.sqrt(min(len(leads.each), _INDEPENDENT_LEADS))
    if waves.p_onset_ms is not None and (waves.t_end_ms is None or np.nanstd(lags[0]) > unsteady):
        height = np.median([flutter_height(one, waves.p_onset_ms) for one in leads.templates])
        if height:
            waves, lags[0] = replace(waves, p_onset_ms=None, p_reason=_FLUTTER), np.nan
        if height > abs(waves.t_amplitude or 0):  # Then the T wave is likely one of them too.
            waves = Waves(qrs_end_ms=waves.qrs_end_ms, p_reason=_FLUTTER, t_reason=_FLUTTER)
            lags[2] = np.nan
    return waves, lags, noise


def _median_marks(by_lead: list[Waves]) -> Waves:
    """Return each mark's median over the leads, the tallest T wave, and most leads' reasons."""
    joint: dict[str, Any] = {}
    for name in _MARKS:
        lags = [lag for waves in by_lead if (lag := getattr(waves, name)) is not None]
        joint[name] = float(np.median(lags)) if len(lags) >= _FEWEST_LEADS * len(by_lead) else None
    for name, mark in (("p_reason", "p_onset_ms"), ("t_reason", "t_end_ms")):
        agreeing = (w for w in by_lead if (getattr(w, mark) is None) == (joint[mark] is None))
        joint[name] = Counter(getattr(waves, name) for waves in agreeing).most_common(1)[0][0]
    if joint["t_end_ms"] is not None:
        ended = [waves for waves in by_lead if waves.t_end_ms is not None]
        apart = np.ptp(np.quantile([waves.t_end_ms or 0 for waves in ended], [0.25, 0.75]))
        if apart > _DOUBTFUL_APART_MS:
            joint["t_reason"] = _DISPUTED
        if apart > _MOST_APART_MS and np.mean([bool(waves.t_reason) for waves in ended]) > 0.5:
            joint["t_end_ms"] = None
    tallest = max(by_lead, key=lambda waves: abs(waves.t_amplitude or 0))
    return replace(tallest, **joint)


def _possible(beats: "Beats", lead: Lead) -> BoolArray:
    """Return which beats have all their samples, and are not known to be of another shape."""
    reasons = beats.table["reason"].to_numpy()
    possible = reasons != "shape"
    for beat in np.flatnonzero(np.isin(reasons, ["edge", "gap", "correction"])):
        first, last = np.maximum(lead.r[beat] + _BEAT_MS * lead.per_ms, 0).astype(int)
        possible[beat] = np.isfinite(lead.signal[first:last]).all()
    return possible


def _template(beats: "Beats", lead: Lead, possible: BoolArray) -> Template | None:
    """Average the used beats or, if they are too few, all that may have the dominant shape."""
    before, after = lead.intervals()
    chosen = beats.table["used"].to_numpy() & np.isfinite(before + after)
    if chosen.sum() < _FEWEST_BEATS:
        chosen = possible & ~beats.table["reason"].isin(["edge", "label"]).to_numpy()
        chosen &= np.isfinite(before + after)
    which = np.flatnonzero(chosen)
    if len(which) < _FEWEST_BEATS or not len(beats.anchor_values):
        return None
    room = np.minimum(*(rr[which] / np.median(rr[which]) for rr in (before, after)))
    which = which[room >= min(_ROOMY, np.median(room), np.sort(room)[-_FEWEST_BEATS])]
    which = which[spread(len(which), _TEMPLATE_BEATS)]
    scale, lags = lead.scale, np.arange(*_TEMPLATE_MS, STEP_MS)
    times = beats.table["time_s"].to_numpy()[which, None] + scale * lags / 1000
    rows = lead.read(which, lags, STEP_MS)
    rows -= np.interp(times, beats.anchor_times_s, beats.anchor_values)
    values = trimmed_mean(rows, max(int(_TRIMMED * len(rows)), 1))
    # The error of a wave's height. Over 100 ms, hum of 50 or 60 Hz cancels, and wander nearly.
    apart = round(100 / STEP_MS)
    rises = (rows - values)[:, apart:] - (rows - values)[:, :-apart]
    errors = np.pad(np.abs(rises).mean(axis=0) / np.sqrt(len(rows)), apart // 2, mode="edge")
    rr_before, rr_after = np.quantile([before[which], after[which]], _TRIMMED, axis=1).tolist()
    qrs = beats.qrs_onset_ms / scale, beats.qrs_offset_ms / scale
    return Template(lags, values, errors, rr_before, rr_after, qrs)


def _dominant(beats: "Beats", leads: _Leads) -> BoolArray:
    """Tell by the QRS complex in most leads, since a beat's first reason can hide its shape."""
    qrs = leads.templates[0].qrs
    lags, judged = np.arange(*qrs, FIT_STEP_MS), leads.possible & leads.each[0].is_whole(*qrs)
    shapes = unit_length(detrended(leads.curves(-np.inf, np.inf, lags)))
    correlations = np.zeros(judged.shape)
    for lead, shape, own, correlation in zip(leads.each, shapes, judged, correlations, strict=True):
        for which in _blocks(own):
            rows = lead.read(which, lags, FIT_SCALE_MS)
            correlation[which] = unit_length(detrended(rows)) @ shape
    alike = correlations >= np.where(beats.table["used"], _SAME_SHAPE_IF_USED, _SAME_SHAPE)
    return alike.any(axis=0) & (2 * alike.sum(axis=0) >= judged.sum(axis=0))


def _own_onset(template: Template) -> float:
    """Return a lead's own QRS onset. That of its `Beats` is an anchor, and can lie earlier."""
    around_r = template.values[template.between(-_QRS_REACH_MS, _QRS_REACH_MS)]
    return STEP_MS * qrs_bounds(around_r, 1000 / STEP_MS)[0]


def _qrs_shifts(leads: _Leads, dominant: BoolArray, onset: float) -> FloatArray:
    """Return how much later than R each complex comes in all the leads: R was set in one alone."""
    end = np.median([template.qrs[1] for template in leads.templates])
    lags = np.arange(onset - FIT_SCALE_MS, end + FIT_SCALE_MS, FIT_STEP_MS)
    shapes = leads.curves(-np.inf, np.inf, lags - _QRS_SHIFTS_MS[:, None])
    fits = leads.fit(lags, len(lags) * dominant, shapes, 1, lambda _: np.zeros(1))[0]
    return np.nan_to_num(np.interp(fits[0], np.arange(len(_QRS_SHIFTS_MS)), _QRS_SHIFTS_MS))


def _p_onsets(leads: _Leads, dominant: BoolArray, onset: float, qrs_onset: float) -> FloatArray:
    last = qrs_onset - 2 * FIT_SCALE_MS
    lags = np.arange(onset - _MARGIN_MS, min(onset + P_LENGTH_MS + _MARGIN_MS, last), FIT_STEP_MS)
    shapes = leads.curves(lags[0], last, lags - _P_SHIFTS_MS[:, None])
    lengths = len(lags) * (dominant & leads.each[0].is_whole(lags[0], 0))
    fits = leads.fit(lags, lengths, shapes, 1, lambda _: (_P_SHIFTS_MS / _PR_SD_MS) ** 2 / 2)[0]
    return onset + accepted(fits, _P_SHIFTS_MS, _LEAST_P_CORRELATION)


def _t_ends(
    leads: _Leads, dominant: BoolArray, waves: Waves, qrs_onset: float
) -> tuple[FloatArray, FloatArray]:
    """Fit each beat as far as the template is known, and the next P wave stays out."""
    p_onset, qrs_end, t_end = waves.p_onset_ms, waves.qrs_end_ms, waves.t_end_ms
    assert qrs_end is not None and t_end is not None
    lead, rr_after = leads.each[0], leads.templates[0].rr_after
    before, after = lead.intervals()
    expected = _expected_stretches(before, dominant)
    ends = qrs_end + (t_end - qrs_end) * np.exp(expected)
    if p_onset is not None:  # A beat of another shape has no P wave to keep out, but starts early.
        after[:-1][~dominant[1:]] += max(_WIDE_ONSET_MS - p_onset, 0)
    room = np.fmin(after, rr_after + ends - t_end)
    to_last_sample = (len(lead.signal) - 1 - lead.r) / lead.per_ms
    last = np.minimum(t_window_end(ends, room, p_onset, qrs_onset), to_last_sample)
    possible = dominant & (last >= np.maximum(ends - _LAST_NEEDED_MS, qrs_end + _SHORTEST_FIT_MS))
    lags = t_lags(qrs_end, last[possible].max(initial=0))
    warped = qrs_end + (lags - qrs_end) / np.exp(_STRETCHES[:, None])
    shapes = leads.curves(-np.inf, rr_after + free_until(p_onset, qrs_onset), warped)
    lengths = np.searchsorted(lags, last) * possible

    def costs(which: IntArray) -> FloatArray:  # No pull towards the usual QT: it would lower SDQT.
        return np.where(np.abs(_STRETCHES - expected[which, None]) <= _STRETCH_REACH, 0, np.nan)

    fits, noise = leads.fit(lags, lengths, shapes, T_TREND, costs)
    stretches = np.exp(accepted(fits, _STRETCHES, _LEAST_T_CORRELATION))
    return qrs_end + (t_end - qrs_end) * stretches, noise


def _expected_stretches(before: FloatArray, dominant: BoolArray) -> FloatArray:
    """Return the log stretch that the recent heart rate implies. It only guides the search."""
    from scipy.ndimage import uniform_filter1d

    usual = float(np.nanmedian(before))
    without_pauses = np.minimum(np.nan_to_num(before, nan=usual), 2 * usual)
    recent = uniform_filter1d(without_pauses, _RECENT_BEATS, mode="mirror")
    return np.clip(np.log(recent / np.median(recent[dominant])) / 2, -0.5, 0.5)


def _blocks(chosen: BoolArray) -> list[IntArray]:
    which = np.flatnonzero(chosen)
    return np.array_split(which, -(-len(which) // _BLOCK_BEATS)) if len(which) else []
