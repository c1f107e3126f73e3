"""A second population of beats, told by the whole beat where the QRS complex alone is alike.

Ordinary variation, however large, fills the range between its extremes. Two populations leave a
valley. So each leading principal component of the beats is cut where the variance between the two
sides is largest (Otsu, IEEE Trans. SMC 9(1), 1979), and the direction is refined as Fisher's
discriminant, which discounts what varies within both groups, such as wander. With the beats'
covariance C, a beat x has the position

    z = w·(x - a) / w·(b - a),    w = C⁻¹ (b - a),

on the way from the larger group's mean a (z = 0) to the smaller one's, b (z = 1). The groups are
populations if half-way is outside the larger group's scatter, and fewer beats lie in the middle
third of the way than within a sixth of b.
"""

from collections.abc import Iterator

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, spread
from ecgspca.beats.guide import Guide
from ecgspca.beats.samples import running_percentile, windows
from ecgspca.beats.selection import MAD_TO_SD
from ecgspca.settings import Settings

# A beat is taken from its onset to this long after R, which holds most of any T wave; but only to
# this share of the short intervals, so that the next beat stays out.
_T_END_S, _CYCLE_SHARE, _SHORT_PERCENTILE = 0.45, 0.7, 10
# It is averaged down to about this many points, which keeps the waves and drops most noise.
_POINTS = 48
# Populations are sought in this many beats at a time: half an hour, so they may come and go.
_BLOCK_BEATS = 2500
# Wander and breathing can take the first components, so this many are tried.
_N_COMPONENTS = 4
_REFINEMENTS = 4
# The direction is refined among up to this many components, with so many beats for each: with
# fewer, some direction shows a valley by chance.
_MOST_AXES, _BEATS_PER_AXIS = 8, 25
# This share of the first variance is added to each, so that a faint component cannot decide.
_RIDGE = 0.02
# Fewer beats are no population, and are left to the check for outliers.
_FEWEST_BEATS, _LEAST_SHARE = 8, 0.02
# Half-way must lie this many robust SDs from the larger group. The halves of a sine wave, as in
# breathing, or of any flat or single-peaked spread, reach 2 at most.
_APART_SDS = 2.5
# The valley holds under this share of the beats at the peak beside it, by so many Poisson SDs. A
# long tail has over 1. Where the beats also come early, less evidence will do.
_CLEAR_VALLEY, _EARLY_VALLEY = (0.7, 2.0), (1.0, 0.0)
# Populations whose RMS difference is under this share of the beat's height do not matter.
_LEAST_DIFFERENCE = 0.015
# A population is ectopic if it comes early by this share of `max_prematurity`. Each of its beats
# would pass, but their median is far surer than one interval.
_EARLY_SHARE = 0.5
# Intervals are compared with the median of this many, which a run of ectopic beats does not move.
_RHYTHM_BEATS = 61
# Intervals that spread by less than this share show no trend that could be followed.
_TREND_SPREAD = 0.05
# In bigeminy the ectopic beats can be the larger group by a few, beside this share of others.
_NEARLY_HALF = 0.45
# In alternans, a beat's population returns two beats later this much more often than one later.
_ALTERNATING = 0.5


def ectopic_population(
    guide: Guide, r: FloatArray, onsets: FloatArray, alike: BoolArray, settings: Settings
) -> FloatArray:
    """Return how far each beat lies towards a population that comes early: over 1 if it is in it.

    `r` and `onsets` are samples of the guide. Only the beats that are `alike` by their QRS complex
    are judged. The others get NaN, as do all where there is no such population.
    """
    ratios = np.full(len(r), np.nan)
    judged = np.flatnonzero(alike[1:-1]) + 1
    if len(judged) < 2 * _FEWEST_BEATS:
        return ratios
    logs = np.log(np.maximum(np.diff(r), 1))
    timing = np.append(0, logs - running_percentile(logs, _RHYTHM_BEATS, 50))
    early = -np.log1p(-_EARLY_SHARE * settings.max_prematurity)
    for block in np.array_split(judged, max(round(len(judged) / _BLOCK_BEATS), 1)):
        for z in _splits(_whole_beats(guide, r, onsets, block)):
            second = z > 0.5
            lead = np.median(timing[block[~second]]) - np.median(timing[block[second]])
            if lead < -early and second.mean() > _NEARLY_HALF:
                z, lead = 1 - z, -lead
            if lead <= early or not _has_valley(z, *_EARLY_VALLEY):
                continue
            is_abrupt = _step_in_rhythm(block[z > 0.5], timing) > early
            if is_abrupt and _position_on_time(z, timing[block]) > 0.5:
                ratios[block] = np.fmax(ratios[block], np.maximum(2 * z, 0))
    return ratios


def second_population(matrix: FloatArray, used: BoolArray) -> BoolArray | None:
    """Mark the rows of the smaller of two populations, if there are two and they do not alternate.

    `used` marks the rows' beats among all beats.
    """
    chosen = spread(len(matrix), _BLOCK_BEATS)
    for z in _splits(matrix[:, :: max(matrix.shape[1] // _POINTS, 1)], chosen):
        member = np.full(len(used), np.nan)
        member[used] = z > 0.5
        after_one, after_two = (member[lag:][member[:-lag] == 1] for lag in (1, 2))
        alternates = _share(after_two) - _share(after_one) >= _ALTERNATING
        if _has_valley(z, *_CLEAR_VALLEY) and not alternates:
            return z > 0.5
    return None


def _step_in_rhythm(members: IntArray, timing: FloatArray) -> float:
    """Return how abruptly the interval shortens into a run of these beats, and lengthens after it.

    Breathing also makes runs of early beats with another shape, but there the rate glides.
    """
    first, last = (members[~np.isin(members + side, members)] for side in (-1, 1))
    into, out_of = timing[first - 1] - timing[first], timing[last + 1] - timing[last]
    return float(min(np.median(into), np.median(out_of)))


def _position_on_time(z: FloatArray, timing: FloatArray) -> float:
    """Return where the early group would lie if it were on time, by the trend in its later half.

    In atrial fibrillation the T wave follows the interval, and short intervals can look like a
    group. But their trend leads back to the other beats, and that of ectopic beats does not.
    """
    second = z > 0.5
    later = second & (timing >= np.median(timing[second]))
    centred = timing[later] - timing[later].mean()
    slope = np.mean(z[later] * centred) / (centred.var() + _TREND_SPREAD**2)
    return float(z[later].mean() + slope * (np.median(timing[~second]) - timing[later].mean()))


def _share(members: FloatArray) -> float:
    return float(np.nansum(members) / max(np.isfinite(members).sum(), 1))


def _whole_beats(guide: Guide, r: FloatArray, onsets: FloatArray, beats: IntArray) -> FloatArray:
    """Return the beats in true time, less the line from each one's onset to the next."""
    short = np.percentile(r[beats + 1] - r[beats], _SHORT_PERCENTILE)
    first = round(np.median((onsets - r)[beats]))
    length = max(round(min(_T_END_S * guide.fs, _CYCLE_SHARE * short)) - first, 1)
    step = max(length // _POINTS, 1)
    starts = np.rint(r[beats]).astype(int) + first
    rows = windows(guide.signal, starts, length // step * step)
    rows = rows.reshape(len(beats), -1, step).mean(axis=2, dtype=float)
    own, following = (np.rint(onsets[i]).astype(int) for i in (beats, beats + 1))
    level, next_level = (guide.signal.take(at, mode="clip") for at in (own, following))
    slope = (next_level - level) / np.maximum(following - own, 1)
    return rows - level[:, None] - slope[:, None] * step * np.arange(rows.shape[1])


def _splits(rows: FloatArray, chosen: IntArray | slice = slice(None)) -> Iterator[FloatArray]:
    """Yield every row's z for each split of the `chosen` rows whose groups lie well apart."""
    sample = np.asarray(rows[chosen], dtype=float)
    fewest = max(_FEWEST_BEATS, round(_LEAST_SHARE * len(sample)))
    if len(sample) < 2 * fewest:
        return
    mean = sample.mean(axis=0)
    centred = sample - mean
    variances, axes = np.linalg.eigh(centred.T @ centred / len(sample))
    n_axes = min(max(len(sample) // _BEATS_PER_AXIS, 1), _MOST_AXES)
    variances, axes = variances[::-1][:n_axes], axes[:, ::-1][:, :n_axes]
    if not variances[0] > 0:
        return
    scores = centred @ axes
    for direction in np.eye(n_axes)[:_N_COMPONENTS]:
        for _ in range(_REFINEMENTS):
            smaller = _smaller_side(scores @ direction, fewest)
            origin = scores[~smaller].mean(axis=0)
            difference = scores[smaller].mean(axis=0) - origin
            direction = difference / (variances + _RIDGE * variances[0])
        if np.sqrt(np.mean((axes @ difference) ** 2)) <= _LEAST_DIFFERENCE * np.ptp(mean):
            continue
        weights = axes @ direction / (direction @ difference)
        z = rows @ weights.astype(rows.dtype) - (mean + axes @ origin) @ weights
        larger = z[chosen][~smaller]
        if _APART_SDS * MAD_TO_SD * np.median(np.abs(larger - np.median(larger))) < 0.5:
            yield z


def _has_valley(z: FloatArray, depth: float, sds: float) -> bool:
    """Tell whether the middle holds under `depth` of the beats at the smaller group's mean."""
    valley, peak = (np.count_nonzero(np.abs(z - at) < 1 / 6) for at in (0.5, 1))
    return bool(depth * peak - valley > sds * np.sqrt(depth**2 * peak + valley))


def _smaller_side(scores: FloatArray, fewest: int) -> BoolArray:
    """Cut centred scores where the variance between the sides is largest."""
    order = np.argsort(scores, kind="stable")
    below = np.arange(fewest, len(scores) - fewest + 1)
    between = np.cumsum(scores[order])[below - 1] ** 2 / (below * (len(scores) - below))
    cut = below[np.argmax(between)]
    lower = np.zeros(len(scores), dtype=bool)
    lower[order[:cut]] = True
    return lower if 2 * cut <= len(scores) else ~lower
