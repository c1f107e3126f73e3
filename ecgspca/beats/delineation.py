"""Where the waves of a template start and end.

The template is smoothed and cut at its turning points into limbs, each of which only rises or only
falls. A P wave starts, and a T wave ends, where the slope of its outer limb has fallen to a share
of that limb's steepest. No rule depends on the sign or the scale of the signal.

Times are in ms of a human heart: the caller divides another species' by its time scale.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.beats.samples import smoothed

#: The distance between a template's points.
STEP_MS = 2.0
# The SD of the Gaussian that smooths the template for each mark.
_P_SCALE_MS, _T_SCALE_MS, _PEAK_SCALE_MS = 8.0, 12.0, 4.0
# A wave is over where its slope is down to this share of its outer limb's steepest.
_FADED = 0.3
# A limb can have two steep parts. The outer one counts if it is this share as steep as the other.
_P_NOTCH, _T_NOTCH = 0.3, 0.8
# A wave is too flat to mark below these shares of the QRS height, or this many standard errors.
_FLAT_P, _FLAT_T, _LEAST_ERRORS = 0.005, 0.025, 4.5

# Slopes above this share of the steepest, and levels above this share of the highest, are QRS.
_QRS_STEEP, _QRS_HIGH = 0.5, 0.6
# The ST segment may slope, but it is straight: its slope changes by less than this share of the
# QRS complex's steepest, or than this multiple of the least that noise allows within this time.
_STRAIGHT, _NOISE_FACTOR, _ST_MS = 0.06, 3.0, 100.0
# Two scales, each an SD of smoothing and a length to be straight for. The fine one sees a small
# last notch, but also noise and plateaus, so it is followed only this far from the coarse one.
_QRS_SCALES_MS, _SCALES_APART_MS = ((8.0, 50.0), (4.0, 30.0)), 20.0
_WIDEST_QRS_MS = 240.0
# The rough end of a paced complex can be its spike's. No T wave is this steep so soon after onset.
_PACED_STEEP, _PACED_MS = 0.5, 200.0

# The PR interval at rest: the usual one, the SD of its logarithm, a short one, and its limits.
_USUAL_PR_MS, _PR_SPREAD, _SHORT_PR_MS, _PR_RANGE_MS = 165.0, 0.28, 140.0, (60.0, 400.0)
#: A P wave lasts about this long.
P_LENGTH_MS = 110.0
# The line before a P wave is quiet for this long: at best, to this share of the wave's height.
_QUIET_MS, _QUIETEST = 30.0, 0.05
# In flutter, no stretch of this length near the wave is level to this share of its height.
_LEVEL_MS, _FLUTTER_RANGE = 50.0, 0.09
# A limb begins a wave only if it is undone by this share.
_LEAST_RETURN = 0.33

# QT at 60 bpm: the usual one, the SD of its logarithm, the shortest, and a suspiciously long one.
_USUAL_QT_MS, _QT_SPREAD, _SHORTEST_QT_MS, _LONG_QT_MS = 410.0, 0.25, 320.0, 600.0
# A QT above this at 60 bpm is rare enough for a warning. A QRS complex counts up to this width.
_RARE_QT_MS, _NARROW_QRS_MS = 520.0, 110.0
# A U wave ends later than this QT at 60 bpm, and falls back by this share of its rise.
_U_END_MS, _U_RETURN = 490.0, 0.6
# A turn back by less than this share of the limbs on both sides is a ripple on one limb.
_RIPPLE = 0.2
# A last lobe is beyond doubt if it is this share of the QRS height, and starts beyond the resting
# level by this share of the main limb. To give a long QT, it must also be this share as steep.
_TALL_LOBE, _OVERSHOOT, _STEEP_LOBE = 0.07, 0.35, 0.33
# a, b, c and d of `_lobe_share`, and the most that its ratio of QTs counts. They were tuned on the
# cardiologists' marks in ludb and qtdb. `benchmarks.waves --parts crossvalidated` chooses them anew
# without each record, as it does the constants of the P onset and the QRS end.
_LOBE_WEIGHTS, _LATEST_LOBE = (1.6, 0.2, 1.0, 3.0), 1.32
# A T end is in doubt if it lies this far from both ends of a lobe that counts in part.
_DOUBT_MS = 25.0
# A T wave is cut short if it is still this share as steep or as high where the next beat begins.
_CUT_SHORT = 0.7
# Without a P wave to bound it, a T wave is seen to end only this long before the next complex.
_CLEAR_MS = 40.0

_NO_P = (
    "No P wave was found. It may be absent, hidden by noise or the T wave, or at a changing "
    "distance from the QRS complex."
)
_FLAT = "The T wave is too flat, or the signal too noisy, to mark its end."
_OVERLAP = "The T wave runs into the next beat before it ends."
_LOBE = (
    "The T wave is followed by a small lobe that may be its own or a U wave, so its end was set "
    "within that lobe. QT may be some tens of ms off: look at other leads."
)
_LONG = (
    "QT is very long for this heart rate. The T wave may have taken in a U or P wave: check its "
    "marked end, and look at other leads."
)
_MERGED = (
    "A tall, late peak was taken for a U or P wave, and the T wave was ended before it. If it "
    "belongs to the T wave, QT is much longer: look at other leads."
)


@dataclass(frozen=True, eq=False)
class Template:
    """The average beat, and what is known of it before its waves are marked.

    `values` and their standard `errors` lie at `lags` from R, `STEP_MS` apart. Most of the beats
    had at least `rr_before` and `rr_after` around them. `qrs` is the onset and a rough end.
    """

    lags: FloatArray
    values: FloatArray
    errors: FloatArray
    rr_before: float
    rr_after: float
    qrs: tuple[float, float]

    def index(self, lag: float) -> int:
        """Return the point nearest to a lag."""
        return round(min(max((float(lag) - self.lags.item(0)) / STEP_MS, 0), len(self.lags) - 1))

    def between(self, first: float, last: float) -> slice:
        """Return the points from one lag to another; at least one."""
        return slice(self.index(first), self.index(max(first, last)) + 1)

    def smoothed(self, scale: float, first: float = -np.inf, last: float = np.inf) -> FloatArray:
        """Return the values smoothed, held level outside two lags so that no neighbour leaks in."""
        inside, held = self.between(first, last), self.values.copy()
        held[: inside.start] = held[inside][:3].mean()
        held[inside.stop :] = held[inside][-3:].mean()
        return smoothed(held, scale / STEP_MS)

    def is_flat(self, height: float, share: float, first: float, last: float) -> bool:
        """Return whether a wave of this height between two lags is too small to be marked."""
        qrs_height = np.ptp(self.values[self.between(*self.qrs)])
        error = self.errors[self.between(first, last)].mean()
        return bool(height <= max(share * qrs_height, _LEAST_ERRORS * error))

    def qt_like(self, at_60_bpm: float) -> float:
        """Return a QT interval at this rate, by an exponent between Fridericia's and Bazett's."""
        return float(at_60_bpm * (self.rr_before / 1000) ** 0.4)

    def qt_at_60_bpm(self, t_end: float, qrs_end: float) -> float:
        """Return the QT that this T end would give at 60 bpm, and without a wide QRS complex."""
        return (t_end - max(self.qrs[0], qrs_end - _NARROW_QRS_MS)) / self.qt_like(1)

    def is_long_qt(self, t_end: float) -> bool:
        """Return whether a T wave that ends then is more likely to have taken in another wave."""
        return t_end - self.qrs[0] > self.qt_like(_LONG_QT_MS)

    def pr_like(self, at_rest: float) -> float:
        """Return a PR interval at this rate. It shortens from about 90 bpm on, as in infants."""
        return float(at_rest * min(self.rr_before / 650, 1) ** 0.7)


@dataclass(frozen=True)
class Waves:
    """The marks on the template of the dominant shape, in ms from R.

    Attributes
    ----------
    p_onset_ms, qrs_end_ms, t_peak_ms, t_end_ms : float or None
    t_amplitude : float or None
        The level at `t_peak_ms` above the baseline, in the recording's unit.
    p_reason, t_reason : str or None
        Why there is no P onset; why there is no T end, or why it is in doubt.
    """

    p_onset_ms: float | None = None
    qrs_end_ms: float | None = None
    t_peak_ms: float | None = None
    t_end_ms: float | None = None
    t_amplitude: float | None = None
    p_reason: str | None = None
    t_reason: str | None = None


@dataclass(frozen=True)
class _Limb:
    """A stretch that only rises or only falls. Positions are points of the template."""

    first: int
    last: int
    steepest: int
    height: float
    slope: float


def mark_template(template: Template, has_p_wave: bool = True) -> Waves:
    """Mark the P onset, the QRS end, and the T wave's peak and end."""
    onset, qrs_end = template.qrs[0], _qrs_end(template)
    p_onset, usual_end = None, onset + template.qt_like(_USUAL_QT_MS)
    if has_p_wave:
        # P and T each bound the search for the other. T is the larger, so it is sought first.
        stop = template.rr_after + onset - template.pr_like(_SHORT_PR_MS)
        rough = _t_end(template, qrs_end, stop)[0] or onset + template.qt_like(_SHORTEST_QT_MS)
        p_onset = _p_onset(template, rough - template.rr_before)
        if p_onset is None:  # Where PR is long, that T wave may have taken in the P wave.
            p_onset = _p_onset(template, min(rough, usual_end) - template.rr_before)
    stop = template.rr_after + free_until(p_onset, onset)
    t_end, t_reason = _t_end(template, qrs_end, stop, _RIPPLE)
    if p_onset is None and t_end is not None:
        # A long T wave that ends where a P wave would is likely to hide one.
        clear = _SHORT_PR_MS if template.is_long_qt(t_end) else _CLEAR_MS
        if t_end > stop - clear:
            t_end, t_reason = None, _OVERLAP
    t_peak, t_amplitude = _t_peak(template, qrs_end, t_end or min(usual_end, stop))
    p_reason = _NO_P if p_onset is None else None
    return Waves(p_onset, qrs_end, t_peak, t_end, t_amplitude, p_reason, t_reason)


def free_until(p_onset: float | None, qrs_onset: float) -> float:
    """Return the lag from a beat's R up to which the signal is left to the beat before it."""
    return qrs_onset - 20 if p_onset is None else p_onset


def flutter_height(template: Template, p_onset: float) -> float:
    """Return the P wave's height if the line around it is nowhere level, as in flutter; else 0."""
    last = template.qrs[0] - _P_SCALE_MS
    level = template.smoothed(_P_SCALE_MS, last=last)
    height = float(np.ptp(level[template.between(p_onset, p_onset + P_LENGTH_MS)]))
    around = level[template.between(p_onset - P_LENGTH_MS, last)]
    flattest = _running_range(around, round(_LEVEL_MS / STEP_MS)).min()
    return height if flattest > _FLUTTER_RANGE * height else 0.0


def _qrs_end(template: Template) -> float:
    """Return the mean of where the ST segment starts on two scales, which errs less than either."""
    coarse, fine = (_straight_from(template, *scale) for scale in _QRS_SCALES_MS)
    return coarse + float(np.clip(fine - coarse, -_SCALES_APART_MS, _SCALES_APART_MS)) / 2


def _straight_from(template: Template, scale: float, straight_ms: float) -> float:
    """Return the first point after the complex's bulk from which the template runs straight."""
    level = template.smoothed(scale)
    slope, core = np.gradient(level), template.between(*template.qrs)
    steepness, height = np.abs(slope[core]), np.abs(level[core])
    bulk = (steepness >= _QRS_STEEP * steepness.max()) | (height >= _QRS_HIGH * height.max())
    late = np.abs(slope[core.stop : template.index(template.qrs[0] + _PACED_MS)])
    bulk = np.append(bulk, late >= _PACED_STEEP * steepness.max())
    first = core.start + int(np.flatnonzero(bulk)[-1])
    last = max(template.index(template.qrs[0] + _WIDEST_QRS_MS), first + 1)
    length = round(straight_ms / STEP_MS)
    bend = _running_range(slope[first : last + length], length)
    limit = max(_STRAIGHT * steepness.max(), _NOISE_FACTOR * bend[: round(_ST_MS / STEP_MS)].min())
    return float(template.lags[first] + STEP_MS * _first_below(bend, limit))


def _p_onset(template: Template, t_end_before: float) -> float | None:
    """Return the start of the limb that best begins a bump, after a quiet line, at a likely PR."""
    onset, usual_pr = template.qrs[0], template.pr_like(_USUAL_PR_MS)
    earliest, latest = max(onset - _PR_RANGE_MS[1], t_end_before), onset - _PR_RANGE_MS[0]
    level = template.smoothed(_P_SCALE_MS, last=onset - _P_SCALE_MS)
    slope, candidates = np.gradient(level), []
    for limb in _limbs(level, slope, template.between(earliest, onset - 20)):
        lag = _faded(template, slope, limb, -1, _P_NOTCH)
        if not earliest - _T_SCALE_MS <= lag <= latest:
            continue
        wave = level[template.between(lag, lag + P_LENGTH_MS)]
        if bump := np.abs(_less_chord(wave)).max():
            noise = np.ptp(level[template.between(lag - _QUIET_MS, lag)]) + _QUIETEST * np.ptp(wave)
            penalty = _penalty((onset - lag) / usual_pr, _PR_SPREAD)
            candidates.append((math.log(limb.slope * bump**2 / noise) - penalty, lag, limb))
    if not candidates:
        return None
    _, lag, limb = max(candidates, key=lambda candidate: candidate[0])
    wave = level[template.between(lag, lag + P_LENGTH_MS)]
    if template.is_flat(float(np.ptp(wave)), _FLAT_P, lag, lag + P_LENGTH_MS):
        return None
    rise = level[limb.first : template.index(onset)] * np.sign(slope[limb.steepest])
    if (np.maximum.accumulate(rise) - rise).max() >= _LEAST_RETURN * limb.height:
        return lag
    # This limb ends a wave. If no limb before it begins one, P has begun within the T wave.
    for _, start, first in candidates:
        is_like = _LEAST_RETURN < first.height / limb.height < 1 / _LEAST_RETURN
        if first.last == limb.first and is_like and start > lag - _SHORT_PR_MS:
            return start
    return None


def _t_end(
    template: Template, qrs_end: float, stop: float, ripple: float = 0.0
) -> tuple[float | None, str | None]:
    """Return the end of the T wave before the lag `stop`, and why there is none or it is in doubt.

    The main limb is the steepest and tallest that ends at a likely QT.
    """
    level = template.smoothed(_T_SCALE_MS, qrs_end + 10, stop)
    slope, onset, inside = np.gradient(level), template.qrs[0], template.between(qrs_end + 40, stop)
    limbs = _limbs(level, slope, inside, ripple)
    if not limbs:
        return None, _FLAT if stop > onset + template.qt_like(_SHORTEST_QT_MS) else _OVERLAP
    ends = [_faded(template, slope, limb, 1, _T_NOTCH) for limb in limbs]
    usual = template.qt_like(_USUAL_QT_MS)
    scores = [
        math.log(limb.slope * limb.height) / 2 - _penalty((end - onset) / usual, _QT_SPREAD)
        for limb, end in zip(limbs, ends, strict=True)
    ]
    index = int(np.argmax(scores))
    main, end = limbs[index], ends[index]
    if template.is_flat(main.height, _FLAT_T, qrs_end, end):
        return None, _FLAT
    if (low_t_end := _before_u_wave(template, qrs_end, limbs, ends, index)) is not None:
        return low_t_end, _MERGED
    warning = None
    if index + 1 < len(limbs):
        early, later = ends[index : index + 2]
        end += (later - early) * _lobe_share(template, level, limbs, index, later)
        warning = _LOBE if early + _DOUBT_MS < end < later - _DOUBT_MS else None
    near_stop = template.index(stop - _T_SCALE_MS)
    unfinished = max(abs(slope[near_stop]) / main.slope, abs(level[near_stop]) / main.height)
    if end > stop - 2 * _T_SCALE_MS and unfinished > _CUT_SHORT:
        return None, _OVERLAP
    if template.is_long_qt(end):
        stretch = template.between(onset + template.qt_like(_SHORTEST_QT_MS), end - 2 * _T_SCALE_MS)
        humps = _limbs(level, slope, stretch)
        # With so long a QT, even the shallowest notch ends the T wave, unless QT would be short.
        if len(humps) > 3 and (notch := float(template.lags[humps[-3].last])) > onset + usual:
            return notch, _MERGED
    if template.qt_at_60_bpm(end, qrs_end) > _RARE_QT_MS:
        return min(end, stop), _LONG
    has_taller = any(limb.height > main.height for limb in limbs if template.lags[limb.first] > end)
    return min(end, stop), _MERGED if has_taller else warning


def _before_u_wave(
    template: Template, qrs_end: float, limbs: list[_Limb], ends: list[float], main: int
) -> float | None:
    """Return the end of a low T wave, if limb number `main` belongs to a U wave after it.

    That takes two humps to the same side, and a notch at least half-way down the first. The first
    must end at a possible QT and the second at a long one. Otherwise they are one notched T wave.
    """
    for last in range(max(main - 2, 1), min(main, len(limbs) - 2)):
        t_rise, t_fall, u_rise, u_fall = (limb.height for limb in limbs[last - 1 : last + 3])
        if (
            template.qt_at_60_bpm(ends[last], qrs_end) > _SHORTEST_QT_MS
            and template.qt_at_60_bpm(ends[last + 2], qrs_end) > _U_END_MS
            and _U_RETURN * u_rise < u_fall < u_rise + t_fall
            and not template.is_flat(min(t_rise, t_fall), _FLAT_P, qrs_end, ends[last])
        ):
            return ends[last]
    return None


def _lobe_share(
    template: Template, level: FloatArray, limbs: list[_Limb], index: int, later: float
) -> float:
    """Return how much of the limb after the main one, number `index`, belongs to the T wave.

    That limb fades out at `later`. If it is a tall way back from beyond the resting level,
    it is the T wave's own. A smaller one may be a last lobe or a U wave, and cardiologists take it
    for either. A choice would let QT jump by 100 ms between like recordings, so it counts in part:

        share = a + b ln(its slope / the main limb's) − c peak − d ln(QT to `later` / usual QT)

    within 0 and 1, where peak is the share of the main limb's height that was gained just before.
    """
    main, back = limbs[index : index + 2]
    along = level / (level[main.last] - level[main.first])
    overshoot = along[main.last] - np.median(along[back.last : limbs[-1].last + 1])
    steepness = back.slope / main.slope
    is_tall = not template.is_flat(back.height, _TALL_LOBE, template.lags[back.first], later)
    is_drift = steepness < _STEEP_LOBE and template.is_long_qt(later)
    if is_tall and overshoot > _OVERSHOOT and not is_drift:
        return 1.0
    peak = min(along[limbs[0].first : main.first + 1].max() - along[main.first], 1)
    lateness = (later - template.qrs[0]) / template.qt_like(_USUAL_QT_MS)
    terms = 1, np.log(steepness), -peak, -np.log(min(lateness, _LATEST_LOBE))
    return float(np.clip(np.dot(_LOBE_WEIGHTS, terms), 0, 1))


def _t_peak(template: Template, qrs_end: float, t_end: float) -> tuple[float, float]:
    """Return the lag and level of the lobe that stands out most, whatever the ST level is."""
    level, inside = template.smoothed(_PEAK_SCALE_MS), template.between(qrs_end + 20, t_end)
    lobe = _less_chord(level[inside])
    extreme = lobe[np.argmax(np.abs(lobe))]
    top = inside.start + np.flatnonzero(np.abs(lobe - extreme) <= abs(extreme) / 4)
    peak = top[np.argmax(level[top] * np.sign(extreme))]
    return float(template.lags[peak]), float(level[peak])


def _limbs(level: FloatArray, slope: FloatArray, inside: slice, ripple: float = 0.0) -> list[_Limb]:
    """Cut a stretch at its turning points, but not at a turn under this share of its neighbours."""
    first, last = inside.start, inside.stop - 1
    turns = [first, *(first + 1 + np.flatnonzero(np.diff(slope[first:last] > 0))).tolist(), last]
    while ripple and len(turns) > 3:
        heights = np.abs(np.diff(level[turns]))
        is_ripple = heights[1:-1] < ripple * np.minimum(heights[:-2], heights[2:])
        if not is_ripple.any():
            break
        at = 1 + int(np.argmax(is_ripple))
        del turns[at : at + 2]
    limbs = []
    for start, end in pairwise(turns):
        rise = float(level[end] - level[start])
        along = slope[start : end + 1]
        steepest = start + int(along.argmax() if rise > 0 else along.argmin())
        if end - start > 1 and slope[steepest] * rise > 0:
            limbs.append(_Limb(start, end, steepest, abs(rise), abs(float(slope[steepest]))))
    return limbs


def _faded(template: Template, slope: FloatArray, limb: _Limb, way: int, notch: float) -> float:
    """Return the lag at which a limb fades out, going forwards (1) or backwards (-1)."""
    steepness = (slope[limb.first : limb.last + 1] / slope[limb.steepest]).tolist()[::-way]
    # Coming from outside, find the first peak of the slope that is steep enough to count.
    pairs = enumerate(pairwise([*steepness, 0]))
    inwards = next(at for at, (own, inner) in pairs if own >= max(notch, inner))
    top = limb.last - inwards if way > 0 else limb.first + inwards
    distance = _first_below(slope[top::way] / slope[top], _FADED)
    return template.lags.item(top) + way * STEP_MS * distance


def _first_below(values: FloatArray, limit: float) -> float:
    """Return where the values first fall to the limit, between points; else their last point."""
    at = int((values <= limit).argmax())
    if not at:
        return 0.0 if values[0] <= limit else len(values) - 1.0
    before, after = values[at - 1 : at + 1].tolist()
    return at - (limit - after) / (before - after)


def _running_range(values: FloatArray, length: int) -> FloatArray:
    runs = values[np.arange(length)[:, None] + np.arange(len(values) - length + 1)]
    return runs.max(axis=0) - runs.min(axis=0)


def _less_chord(values: FloatArray) -> FloatArray:
    step = (values[-1] - values[0]) / max(len(values) - 1, 1)
    return values - values[0] - step * np.arange(len(values))


def _penalty(ratio: float, spread: float) -> float:
    """Return minus the log density of an interval's ratio to the usual one, if log-normal."""
    return (math.log(ratio) / spread) ** 2 / 2
