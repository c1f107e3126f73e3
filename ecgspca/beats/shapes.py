"""Each beat's R, its QRS onset, and how well it fits the dominant shape."""

from dataclasses import dataclass, replace

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, spread
from ecgspca.beats.guide import Guide, make_guide, spikes
from ecgspca.beats.populations import ectopic_population
from ecgspca.beats.samples import windows, windows_at
from ecgspca.beats.selection import shape_ratios
from ecgspca.beats.templates import (
    QrsTemplate,
    align,
    commonest_template,
    peak_position,
    template_at,
    trimmed_mean,
    unit_complexes,
    unit_rows,
)
from ecgspca.settings import Settings

# Above the first correlation a beat has a template's shape; below the second it is nothing alike.
_OWN_SHAPE, _UNLIKE = 0.9, 0.6
# Templates are made for this many other shapes, and compared this far to each side of R.
_MOST_SHAPES, _WIDE_REACH_S = 5, 0.15
# The dominant template is renewed in steps of this many beats, from those this like the last one.
_STEP_BEATS, _RENEWING = 64, 0.9
# Fewer beats than this could be a run of another shape.
_RENEWING_SHARE = 0.4
# A new template less like the last than this is another shape, and no slow change.
_GRADUAL = 0.975
# Beats can fuse with a second shape if it has this share of the beats, and a shape of its own.
_RIVAL_SHARE, _RIVAL_COHERENCE = 0.02, 0.3
# A beat's own extreme sample is sought this near its aligned R.
_PEAK_SEARCH_S = 0.008
# A pacing spike this shortly before the onset would reach into the anchor.
_SPIKE_LEAD_S = 0.04
# More beats than this hardly improve a mean.
_AVERAGED_BEATS = 400
# A beat is early if its interval is under this share of the next, which ordinary sinus arrhythmia
# does not reach. It then counts this much: enough to lose a tie, not to lose a clear majority.
_EARLY, _EARLY_WEIGHT = 0.8, 0.6


@dataclass(frozen=True, eq=False)
class Alignment:
    """What the templates say of the beats. Positions are samples of the recording.

    Attributes
    ----------
    r, onsets : ndarray of shape (n_beats,)
    correlation : ndarray of shape (n_beats,)
        With the dominant shape, as it is at that time.
    unlike, ectopic : ndarray of shape (n_beats,)
        Over 1 for a beat of another QRS shape, and for one of an early second population.
    onset, end : float
        The dominant complex's bounds, from R.
    height : float
        Its peak-to-peak amplitude.
    drift : float
        The lowest correlation of the dominant shape, as it changes, with its overall template.
    """

    r: FloatArray
    onsets: FloatArray
    correlation: FloatArray
    unlike: FloatArray
    ectopic: FloatArray
    onset: float
    end: float
    height: float
    drift: float

    def subset(self, kept: BoolArray) -> "Alignment":
        """Return the same for some of the beats."""
        names = ("r", "onsets", "correlation", "unlike", "ectopic")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})


def match_shapes(
    signal: FloatArray,
    fs: float,
    marks: IntArray,
    chosen: BoolArray | None,
    settings: Settings,
    time_scale: float,
) -> Alignment:
    """Align the marked beats. The dominant shape is the commonest of those `chosen`, or of all."""
    eligible = np.ones(len(marks), dtype=bool) if chosen is None else chosen
    guide = make_guide(signal, fs, marks, time_scale)
    fs *= time_scale
    near = np.rint(marks * guide.ratio).astype(int)
    template = commonest_template(guide, near[eligible], _on_time(marks)[eligible])
    positions = align(guide, near, template)
    complexes = unit_complexes(guide, positions, template.span)
    correlation, drift = _follow(complexes, template)
    fusion = _fusion(complexes, correlation >= _OWN_SHAPE, template)
    unlike = shape_ratios(positions, correlation, fusion, settings)
    # A beat that may become a row keeps the dominant R and onset, unless it is nothing alike.
    left_out = settings.selection if chosen is None else ~chosen
    own = ~((unlike > 1) & left_out) & (correlation >= _UNLIKE) | (correlation == correlation.max())
    onsets = positions + template.onset
    signs = np.full(len(marks), _polarity(template))
    others = np.flatnonzero(~own)
    positions[others], onsets[others], signs[others] = _other_shapes(guide, near[others])
    ectopic = np.full(len(marks), np.nan)
    if chosen is None and settings.selection and settings.min_correlation:
        ectopic = ectopic_population(guide, positions, onsets, unlike <= 1, settings)
    r, onsets = positions / guide.ratio, onsets / guide.ratio
    if guide.spike_height is None:
        r[own] += _to_raw_peak(signal, fs, r[own], _polarity(template))
    else:
        onsets = _before_spikes(signal, fs, onsets, guide.spike_height)
    if settings.alignment == "sample":
        r = np.rint(r) if guide.spike_height else _extreme_samples(signal, fs, r, signs)
    return Alignment(
        r,
        onsets,
        correlation,
        unlike,
        ectopic,
        float(np.median((onsets - r)[own])),
        template.end / guide.ratio,
        float(np.ptp(template.complex)),
        drift,
    )


def shapes_at(
    signal: FloatArray, fs: float, r: FloatArray, used: BoolArray, onset_s: float, time_scale: float
) -> Alignment:
    """Return one lead's shapes at the R times of another, whose onset is `onset_s` from R.

    The complex starts at the same moment in all leads, so the earlier of the two onsets is taken.
    """
    guide = make_guide(signal, fs, np.rint(r).astype(int), time_scale)
    chosen = r[used] if used.any() else r
    template = template_at(guide, guide.ratio * chosen[spread(len(chosen), _AVERAGED_BEATS)])
    onset, end = min(template.onset / guide.ratio, onset_s * fs), template.end / guide.ratio
    onsets = r + onset
    if guide.spike_height is not None:
        onsets = _before_spikes(signal, fs * time_scale, onsets, guide.spike_height)
    height = float(np.ptp(template.complex))
    unjudged = np.full(len(r), np.nan)
    return Alignment(r, onsets, np.ones(len(r)), unjudged, unjudged, onset, end, height, 1.0)


def _on_time(marks: IntArray) -> FloatArray:
    """Weigh early beats less, so that in bigeminy the ectopic shape is not the dominant one."""
    intervals = np.diff(marks)
    early = intervals[:-1] < _EARLY * intervals[1:]
    return np.pad(np.where(early, _EARLY_WEIGHT, 1.0), 1, constant_values=1)[: len(marks)]


def _polarity(template: QrsTemplate) -> float:
    middle = len(template.values) // 2
    return 1.0 if template.values[middle] >= template.values[middle + round(template.onset)] else -1


def _follow(complexes: FloatArray, template: QrsTemplate) -> tuple[FloatArray, float]:
    """Return each beat's correlation with a template that follows slow change, and its drift."""
    overall = unit_rows(template.complex)
    correlation = complexes @ overall
    steps = np.array_split(np.arange(len(complexes)), max(len(complexes) // _STEP_BEATS, 1))
    home = int(np.argmax([np.median(correlation[step]) for step in steps]))
    drift = 1.0
    for outwards in (steps[home:], steps[home::-1]):
        current = overall
        for step in outwards:
            rows = complexes[step]
            alike = np.maximum(rows @ current, rows @ overall) >= _RENEWING
            if alike.mean() >= _RENEWING_SHARE:
                renewed = unit_rows(trimmed_mean(rows[alike], (alike.sum() - 1) // 2))  # A median.
                if max(renewed @ current, renewed @ overall) >= _GRADUAL:
                    current, drift = renewed, min(drift, float(renewed @ overall))
            correlation[step] = np.maximum(correlation[step], rows @ current)
    return correlation, drift


def _fusion(complexes: FloatArray, own: BoolArray, template: QrsTemplate) -> FloatArray:
    if (~own).mean() < _RIVAL_SHARE:
        return np.zeros(len(own))
    dominant, rival = unit_rows(template.complex), complexes[~own].mean(axis=0)
    towards = rival - (rival @ dominant) * dominant
    length = np.linalg.norm(towards)
    return complexes @ towards / length**2 if length >= _RIVAL_COHERENCE else np.zeros(len(own))


def _other_shapes(guide: Guide, marks: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return R, onset and polarity of beats, each by the best of a few templates made from them."""
    r, onsets, signs = np.zeros((3, len(marks)))
    best = np.full(len(marks), -np.inf)
    for _ in range(_MOST_SHAPES):
        left = np.flatnonzero(best < _OWN_SHAPE)
        if not len(left):
            break
        template = commonest_template(guide, marks[left], np.ones(len(left)))
        positions = align(guide, marks[left], template)
        # Over one wide span for all, or a short template would fit a part of any complex.
        reach, middle = guide.samples(_WIDE_REACH_S), len(template.values) // 2
        whole = unit_rows(template.values[middle - reach : middle + reach + 1])
        fit = unit_complexes(guide, positions, (-reach, reach)) @ whole
        better = fit > best[left]
        won = left[better]
        best[won], r[won], signs[won] = fit[better], positions[better], _polarity(template)
        onsets[won] = r[won] + template.onset
    return r, onsets, signs


def _to_raw_peak(signal: FloatArray, fs: float, r: FloatArray, sign: float) -> float:
    """Return the distance to the unsmoothed mean's peak, which smoothing moves if it is skewed."""
    search = _PEAK_SEARCH_S / 2 * fs
    reach = int(search) + 4
    mean = windows_at(signal, r[spread(len(r), _AVERAGED_BEATS)], -reach, reach).mean(axis=0)
    return peak_position(mean, reach - search, reach + search, sign) - reach


def _extreme_samples(signal: FloatArray, fs: float, r: FloatArray, signs: FloatArray) -> FloatArray:
    reach = max(round(_PEAK_SEARCH_S * fs), 1)
    starts = np.rint(r).astype(int) - reach
    rows = signs[:, None] * windows(signal, starts, 2 * reach + 1)
    # Of equal samples, as on a clipped peak, the one nearest the aligned R is taken.
    distance = np.abs(starts[:, None] + np.arange(2 * reach + 1) - r[:, None])
    distance[rows < rows.max(axis=1, keepdims=True)] = np.inf
    return (starts + distance.argmin(axis=1)).astype(float)


def _before_spikes(signal: FloatArray, fs: float, onsets: FloatArray, height: float) -> FloatArray:
    """Move an onset to just before a pacing spike that lies at it."""
    lead = round(_SPIKE_LEAD_S * fs)
    starts = np.rint(onsets).astype(int) - lead
    spiked = spikes(windows(signal, starts, lead + lead // 2), fs, height) != 0
    return np.where(spiked.any(axis=1), np.minimum(starts + spiked.argmax(axis=1), onsets), onsets)
