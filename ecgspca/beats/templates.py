"""A QRS shape's template, its onset and end, and the aligning of beats to it.

Positions are samples of the guide. These templates come first, and are made from the guide, because
the baseline hangs on their QRS onset. The template of the whole beat, in `waves`, needs that
baseline and the selection of beats, and so cannot serve here.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._util.arrays import FloatArray, IntArray, row_blocks, spread, unit_length
from ecgspca.beats.guide import Guide
from ecgspca.beats.samples import smoothed, windows, windows_at

# A template reaches this far to each side of R.
_REACH_S = 0.25
# A detector's or an annotator's mark may be this far from where others of its shape are.
_SEARCH_S = 0.11
# Before a complex's bounds are known, beats are compared over this time to each side.
_FIRST_REACH_S = 0.1
# Beats are compared from this long before the onset to this long after the end.
_COMPARED_S = (0.02, 0.04)
# Beats this alike make a template together.
_ALIKE = 0.85
# More beats than this hardly improve a template.
_MOST_BEATS = 200
# A peak is sought on a grid this much finer than the samples.
_FINE = 16
# In the vote for the most typical beat, correlations are raised to this power: 0.9 then counts
# half and 0.7 an eighth, so a beat between two shapes does not win by resembling both a little.
_VOTE_POWER = 6

# The finer scale sees a small Q wave, and the coarser one a slurred start; their mean errs least.
_SCALES_S = (0.004, 0.008)
# The steepest slope lies this near the middle, and any steep part within the wider reach.
_CORE_S, _STEEP_REACH_S = 0.07, 0.13
# Slopes above this share of the steepest belong to the complex without doubt.
_STEEP = 0.35
# A notch or a plateau inside a complex lasts no longer than this.
_STEEP_GAP_S = 0.06
# A complex starts within this share of its height from rest, and this soon before its steep part.
_RESTING, _PLATEAU_S = 0.5, 0.16
# A stretch is flat if the slope stays this long below a share of the steepest: one share for each
# scale before the complex, and one after it.
_FLAT_S, _FLAT_BEFORE, _FLAT_AFTER = 0.015, (0.07, 0.12), 0.08
# A complex begins and ends gently, this far beyond where its slope is that large. The onset is then
# a little before the cardiologists' marks, which is the safe side for an anchor.
_GENTLE_S = 0.011
# Where noise or a P wave leaves nothing that flat, this multiple of the flattest stretch will do.
_NOISE_FACTOR = 1.5
# A complex is unfinished at this share of its height from rest, if so steep a slope follows.
_UNFINISHED, _LATE_STEEP = 0.2, 0.2
# No complex goes on for longer than this beyond its steep part.
_LONGEST_S = 0.09
# A complex that runs into its T wave without an ST segment is ended at this width.
_WIDEST_S = 0.24

# A delta wave begins at the first share of its steepest slope, and has the second near the complex.
_DELTA_FOOT, _DELTA_STEEP = 0.25, 0.8
# Each row has a delta wave's direction beside the largest deflection, that nearness in seconds, and
# its least height as shares of the complex and of the P wave. One that ends in a notch, or points
# away from the complex as a PR segment can, must be taller.
_DELTA_WAVES = ((1, 0.02, 0.04, 0.4), (1, 0.035, 0.07, 1.5), (-1, 0.02, 0.07, 1.5))
# The P wave lies within this time before a delta wave.
_P_WAVE_S = 0.15


@dataclass(frozen=True, eq=False)
class QrsTemplate:
    """The typical beat of one shape, with R in the middle, and its QRS bounds in samples from R."""

    values: FloatArray
    onset: float
    end: float
    fs: float

    @property
    def span(self) -> tuple[int, int]:
        """The first and last sample from R over which beats are compared."""
        reach = len(self.values) // 2 - 1
        first, last = self.onset - _COMPARED_S[0] * self.fs, self.end + _COMPARED_S[1] * self.fs
        return max(round(first), -reach), min(round(last), reach)

    @property
    def complex(self) -> FloatArray:
        """The values over `span`."""
        return self.values[len(self.values) // 2 + np.arange(self.span[0], self.span[1] + 1)]


def commonest_template(guide: Guide, marks: IntArray, weights: FloatArray) -> QrsTemplate:
    """Return the template of the shape that has the most weight among the marked beats."""
    chosen = spread(len(marks), _MOST_BEATS)
    centres = _alike(guide, marks[chosen], weights[chosen])
    template = _centred(guide, centres.astype(float))
    positions = align(guide, centres, template)
    similarity = unit_complexes(guide, positions, template.span) @ unit_rows(template.complex)
    return _centred(guide, positions[similarity >= min(_ALIKE, np.median(similarity))])


def template_at(guide: Guide, positions: FloatArray) -> QrsTemplate:
    """Return the template of aligned beats, with `positions` in the middle."""
    reach = guide.samples(_REACH_S)
    rows = windows_at(guide.signal, positions, -reach, reach)
    rows -= rows.mean(axis=1, keepdims=True)
    values = trimmed_mean(rows, len(rows) // 4)
    return QrsTemplate(values, *qrs_bounds(values, guide.fs), guide.fs)


def trimmed_mean(rows: FloatArray, dropped: int) -> FloatArray:
    """Return each column's mean without so many values at either extreme.

    It is as robust as a median, with less noise.
    """
    return np.sort(rows, axis=0)[dropped : len(rows) - dropped].mean(axis=0)


def align(guide: Guide, marks: IntArray, template: QrsTemplate) -> FloatArray:
    """Return where the template's R fits each marked beat best, between samples."""
    first, last = template.span
    search = guide.samples(_SEARCH_S)
    shape = unit_rows(template.complex)
    # The marks of one shape may all lie to one side of its R.
    lags = np.arange(min(round(template.onset), -search), max(round(template.end), search) + 1)
    shifted = np.zeros((len(lags), len(lags) + last - first))
    for row in range(len(lags)):
        shifted[row, row : row + len(shape)] = shape
    positions = np.empty(len(marks))
    for rows in row_blocks(len(marks)):
        near = windows(guide.signal, marks[rows] + lags[0] + first, shifted.shape[1])
        best = marks[rows] + lags[np.argmax(near @ shifted.T, axis=1)]
        positions[rows] = between_samples(guide, best.astype(float), template)
    return positions


def between_samples(guide: Guide, positions: FloatArray, template: QrsTemplate) -> FloatArray:
    """Move each position, by a sample at most, until no shift is left in a least-squares fit."""
    first, last = template.span
    slope = np.gradient(template.values)[len(template.values) // 2 + np.arange(first, last + 1)]
    duals = np.linalg.pinv(detrended(np.array([template.complex, slope])))
    moved = positions
    for _ in range(2):
        gain, tilt = (windows_at(guide.signal, moved, first, last) @ duals).T
        step = np.divide(tilt, gain, out=np.zeros_like(tilt), where=gain > 0)
        moved = np.clip(moved - step, positions - 1, positions + 1)
    return moved


def unit_complexes(guide: Guide, positions: FloatArray, span: tuple[int, int]) -> FloatArray:
    """Return each beat over `span`, so scaled that an inner product is a correlation."""
    blocks = row_blocks(len(positions))
    return np.vstack(
        [unit_rows(windows_at(guide.signal, positions[r], *span)).astype("f4") for r in blocks]
    )


def unit_rows(rows: FloatArray) -> FloatArray:
    """Return rows without their straight line, at length 1; or 0 where nothing is left."""
    return unit_length(detrended(rows))


def detrended(rows: FloatArray, degree: int = 1) -> FloatArray:
    """Return rows less the polynomial that fits each best."""
    basis = _polynomials(rows.shape[-1], degree)
    return rows - rows @ basis @ basis.T


@lru_cache(maxsize=256)
def _polynomials(length: int, degree: int) -> FloatArray:
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), degree + 1))[0]


def peak_position(values: FloatArray, low: float, high: float, sign: float) -> float:
    """Return where the curve through `values`, times `sign`, is highest between two positions."""
    grid = np.linspace(low, high, round((high - low) * _FINE) + 1)
    return float(grid[np.argmax(sign * windows_at(values, grid, 0, 0))])


def _alike(guide: Guide, marks: IntArray, weights: FloatArray) -> IntArray:
    """Return the marks of the beats that resemble the most typical one, moved to match it."""
    reach, search = guide.samples(_FIRST_REACH_S), guide.samples(_SEARCH_S)
    wide = windows(guide.signal, marks - reach - search, 2 * (reach + search) + 1)
    # Slopes, because a tall T wave or wander would outweigh the complex in the samples.
    slopes = np.diff(wide[:, ::2], axis=1)
    shifted = unit_rows(sliding_window_view(slopes, reach, axis=1).swapaxes(0, 1)).astype("f4")
    similarity = shifted @ shifted[search // 2].T
    best = similarity.max(axis=0)
    typical = int(np.argmax(weights @ np.maximum(best, 0) ** _VOTE_POWER))
    lags = 2 * (similarity[:, :, typical].argmax(axis=0) - search // 2)
    others = np.sort(best[:, typical])[:-1]
    return (marks + lags)[best[:, typical] >= _ALIKE * others.max(initial=0)]


def _centred(guide: Guide, positions: FloatArray) -> QrsTemplate:
    """Return the template of aligned beats, with its largest QRS deflection in the middle."""
    template = template_at(guide, positions)
    values, middle = template.values, len(template.values) // 2
    inside = middle + np.arange(round(template.onset), round(template.end) + 1)
    heights = values[inside] - values[inside[0]]
    top = np.argmax(np.abs(heights))
    r = peak_position(values, inside[top] - 1, inside[top] + 1, np.sign(heights[top]))
    moved = windows_at(values, np.array([r]), -middle, middle)[0]
    return QrsTemplate(moved, template.onset + middle - r, template.end + middle - r, guide.fs)


def qrs_bounds(template: FloatArray, fs: float) -> tuple[float, float]:
    """Return the onset and the end of the complex in the template's middle, in samples from it."""
    middle = len(template) // 2
    core = slice(middle - round(_CORE_S * fs), middle + round(_CORE_S * fs) + 1)
    if not np.ptp(template[core]):
        return core.start - middle, core.stop - middle
    fine, coarse = (_relative_slope(template, scale * fs, core) for scale in _SCALES_S)
    first, last = _steep_part(fine, core, fs)
    first = _before_plateau(template, first, core, fs)
    longest, length = round(_LONGEST_S * fs), round(_FLAT_S * fs)
    before = np.mean(
        [
            _distance_to_flat(slope[first::-1][:longest], flat, length)
            for slope, flat in zip((fine, coarse), _FLAT_BEFORE, strict=True)
        ]
    )
    # On the coarser scale, an early T wave is as steep as a narrow complex.
    after = _distance_to_flat(fine[last:][:longest], _FLAT_AFTER, length)
    # A sharp spike that ends far from rest, as in a paced beat, is not the whole complex.
    level = template - template[max(first - round(float(before)), 0)]
    height = np.abs(level)
    end = last + round(after)
    ahead = np.flatnonzero(
        coarse[end : min(end + longest, len(template) - 2 * length)] > _LATE_STEEP
    )
    # But a wave that rises from near rest to outgrow the complex is a tall T wave.
    own, following = height[first:end].max(), np.sign(level[end]) * level[end : end + longest]
    outgrown = height[end] < _RESTING * own and following.max() > own
    if len(ahead) and height[end] > _UNFINISHED * height[core].max() and not outgrown:
        last = end + int(ahead[-1])
        after = _distance_to_flat(coarse[last:][:longest], _FLAT_BEFORE[1], length)
        after = min(after, end + longest - last)
    onset = _before_delta_wave(template, first - float(before) - _GENTLE_S * fs, core, fs) - middle
    return onset, min(last + after + _GENTLE_S * fs - middle, onset + _WIDEST_S * fs)


def _before_delta_wave(template: FloatArray, onset: float, core: slice, fs: float) -> float:
    """Return the foot of a ramp that leads up to the onset, as in pre-excitation; else the onset.

    A delta wave is so much less steep than the rest of the complex that it passes for flat. The
    last limb of a P wave differs from it: that limb levels off before the complex begins.
    """
    width = _SCALES_S[0] * fs
    if (start := round(onset + width)) < _COMPARED_S[0] * fs:
        return onset
    level = smoothed(template, width)
    level -= level[start]
    upright = np.sign(level[core][np.abs(level[core]).argmax()])
    for sign, near_s, of_qrs, of_p in _DELTA_WAVES:
        back = sign * upright * level[start::-1]
        slope = -np.gradient(back)[: round(_LONGEST_S * fs)]
        top = round(width) + int(slope[round(width) : round(near_s * fs)].argmax())
        foot = top + int(np.argmax(slope[top:] < _DELTA_FOOT * slope[top]))
        if foot == top or slope[top] < _DELTA_STEEP * slope[top:foot].max():
            continue
        p_height = np.ptp(back[foot : foot + round(_P_WAVE_S * fs)])
        if back[:foot].max() - back[foot] > max(of_qrs * np.ptp(level[core]), of_p * p_height):
            return min(start - foot, onset)
    return onset


def _relative_slope(template: FloatArray, scale: float, core: slice) -> FloatArray:
    from scipy.ndimage import gaussian_filter1d

    slope = np.abs(gaussian_filter1d(template, scale, order=1, mode="nearest"))
    return slope / slope[core].max()


def _steep_part(slope: FloatArray, core: slice, fs: float) -> tuple[int, int]:
    """Return the first and last of the steep samples that hang together with the steepest."""
    steepest, reach = core.start + np.argmax(slope[core]), round(_STEEP_REACH_S * fs)
    steep = np.flatnonzero(slope > _STEEP)
    steep = steep[np.abs(steep - len(slope) // 2) <= reach]
    parts = np.split(steep, np.flatnonzero(np.diff(steep) > _STEEP_GAP_S * fs) + 1)
    part = next(part for part in parts if steepest in part)
    return int(part[0]), int(part[-1])


def _before_plateau(template: FloatArray, first: int, core: slice, fs: float) -> int:
    """Go back to near the resting level: the flat top of a wide or clipped complex is no onset."""
    height = np.abs(template - np.median(template))
    earliest = max(first - round(_PLATEAU_S * fs), round(2 * _FLAT_S * fs))
    resting = np.flatnonzero(height[earliest : first + 1] < _RESTING * height[core].max())
    return earliest + int(resting[-1]) if len(resting) else first


def _distance_to_flat(slope: FloatArray, flat: float, length: int) -> float:
    """Return how far one must go along `slope` to reach the first flat stretch of this length."""
    steepest_ahead = sliding_window_view(slope, length).max(axis=1)
    level = max(flat, _NOISE_FACTOR * steepest_ahead.min())
    index = int(np.argmax(steepest_ahead <= level))
    if index == 0:
        return 0.0
    return index - (level - slope[index]) / (slope[index - 1] - slope[index])
