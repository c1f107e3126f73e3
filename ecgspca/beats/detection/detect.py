"""Beat detection in overlapping chunks, and the refusal of what is no ECG.

Every time constant is an adult human's. A faster heart is met by telling the detector a lower
sampling rate, `fs * time_scale`, as if the recording were played slowly.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import NoReturn

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, spread
from ecgspca._util.parallel import in_batches
from ecgspca._util.running import Progress
from ecgspca.beats.detection.candidates import (
    RATE,
    REFRACTORY_S,
    choose_beats,
    find_candidates,
    split_bands,
)
from ecgspca.beats.detection.libraries import library_beats
from ecgspca.beats.detection.screening import (
    beat_features,
    centres_of_energy,
    in_noise,
    recurrence,
    template_correlation,
    why_not_ecg,
)
from ecgspca.beats.guide import remove_spikes
from ecgspca.beats.mains import find_hum, without_hum
from ecgspca.beats.samples import (
    close_gaps,
    dead_samples,
    inside_gaps,
    running_percentile,
    runs,
    windows,
)
from ecgspca.errors import InputError
from ecgspca.settings.groups import detector_name

#: Less holds too few beats to tell a heart from noise.
_MIN_DURATION_S = 5.0
#: Fewer beats give no interval to compare with another.
_MIN_BEATS = 3
#: Noise can pass the check for a few beats. Where most of a record is noise, this many must pass.
_MIN_BEATS_AMID_NOISE = 30
#: Few samples are enough to find the offset.
_OFFSET_STRIDE = 97

#: Enough beats of a chunk for the median of their features.
_BEATS_MEASURED = 50

#: A heart is fast where its complexes recur within this time: 167 bpm. From about there, an
#: adult's time constants begin to lose narrow complexes.
_FAST_S = 0.36
#: It must be so for this share of the beats in a run of this length. Half is too few: the two
#: spikes of a dual-chamber pacemaker recur as fast.
_FAST_SHARE, _FAST_RUN = 0.7, 15
#: Time scales that are tried for a fast heart: those of a wide tachycardia, an infant and a rodent.
#: Each counts rightly over about a threefold range of rates.
_FAST_SCALES = (0.7, 0.45, 0.18)
#: They are tried on a few pieces of this length, which hold a dozen fast beats or more.
_N_PROBES, _PROBE_S = 3, 5.0
#: Beats may have been missed where the slope, over the first time, reaches this share of a
#: complex's further than the second time from any mark, in most of a run of intervals.
_SLOPE_S, _AS_STEEP, _BESIDE_S, _SUSPECT_RUN = 0.006, 0.6, 0.1, 7
#: Marks are on the complexes if, within this share of the interval, the slope reaches this share of
#: that at the marks of a shorter time scale.
_AT_MARK, _NEARLY_AS_STEEP = 0.15, 0.8
#: At a lower rate, the high band lies wholly above half the sampling rate.
_LOWEST_RATE_HZ = 36
#: Slowed below this rate, a small heart's R wave is a sample or two, and would pass for a spike.
_SPIKE_RATE_HZ = 150
#: A shorter time scale serves the whole chunk if this share of its beats is in fast runs, and
#: the median interval is under this time. Ectopic beats break up the runs.
_OFTEN_FAST, _MOSTLY_FAST_S = 0.2, 0.42

#: Long enough to learn a rare beat shape, short enough to follow posture and electrodes.
CHUNK_S = 300.0
#: Read on each side of a chunk, for filters and running estimates to settle.
MARGIN_S = 8.0
#: How far a join may move to stay clear of beats.
_JOIN_S = 1.0


@dataclass(frozen=True)
class Detection:
    """What the default detector saw in a signal without gaps."""

    #: Sample index of each beat, those in noise included.
    marks: IntArray
    in_noise: BoolArray
    #: The mean log of the beats' height over the background.
    contrast: float
    #: Samples until the next complex like each; only measured in the search for a fast heart.
    recurrence: FloatArray | None
    #: Rows for `why_not_ecg`, from beats outside noise if there are any.
    features: FloatArray
    time_scale: float

    @property
    def beats(self) -> IntArray:
        """The marks outside noise."""
        return self.marks[~self.in_noise]


def detect_beats(
    signal: FloatArray,
    fs: float,
    detector: str = "default",
    progress: Progress | None = None,
    *,
    time_scale: float = 1.0,
    name: str = "The signal",
) -> IntArray:
    """Find the heartbeats of one lead.

    Parameters
    ----------
    signal : ndarray of shape (n_samples,)
        Any scale or polarity, with NaN for gaps. It is read five minutes at a time.
    fs : float
        Sampling rate in Hz.
    detector : str
        "default", "xqrs", or the name of a NeuroKit2 method.
    progress : callable, optional
        Called as chunks are done.
    time_scale : float
        The length of the species' waves, as a share of a human's.
    name : str
        What a refusal calls the signal, at the start of a sentence.

    Returns
    -------
    ndarray of int, of shape (n_beats,)
        The sample at each QRS complex's centre of energy, strictly increasing.

    Raises
    ------
    InputError
        If the signal is too short, missing, flat or no ECG, whichever the detector; or if a
        library's detector fails.
    """
    detector = detector_name(detector)
    slowed = fs * time_scale
    if len(signal) < _MIN_DURATION_S * slowed:
        raise InputError(
            f"{name} is too short: it lasts {len(signal) / fs:.3g} s, and finding beats needs "
            f"at least {_MIN_DURATION_S * time_scale:g} s. Check fs, start and duration."
        )
    bounds = chunk_bounds(len(signal), slowed)
    margin = round(MARGIN_S * slowed)

    def search(start: int, stop: int) -> tuple[IntArray, Detection | None]:
        first = max(0, start - margin)
        chunk = np.asarray(signal[first : stop + margin], dtype=float)
        beats, seen = _search(chunk, fs, time_scale, detector)
        return first + beats, seen

    searches = [partial(search, *bound) for bound in bounds]
    found, seen = zip(*in_batches(searches, "Finding beats", progress), strict=True)
    detections = [own for own in seen if own is not None]
    if not detections:
        _refuse_empty(signal, fs, name)
    _require_ecg(detections, name)
    beats = join_beats(list(found), [start for start, _ in bounds[1:]], slowed)
    if len(beats) < _MIN_BEATS:
        raise InputError(
            f"The detector {detector!r} found {len(beats)} beats in {len(signal) / fs:.0f} s, "
            f"and at least {_MIN_BEATS} are needed. Try a longer stretch or another detector."
        )
    return beats


def _search(
    chunk: FloatArray, fs: float, time_scale: float, detector: str
) -> tuple[IntArray, Detection | None]:
    """Return the beats of a chunk, and what the default detector saw, which vets every other."""
    slowed = fs * time_scale
    dead = dead_samples(chunk, fs)
    nothing = np.empty(0, dtype=np.int64)
    if dead.all():
        return nothing, None
    closed, origin = close_gaps(chunk, dead, slowed)
    if len(closed) < _MIN_DURATION_S * slowed:
        return nothing, None
    # The filters work in single precision, where a large offset would swamp the beats.
    closed -= np.median(closed[::_OFFSET_STRIDE])
    seen, beats = _at_any_rate(closed, fs, time_scale)
    if seen is None or not len(beats):
        return nothing, seen
    if detector != "default":
        cleaned = _without_spikes(closed, fs, seen.time_scale)
        beats = library_beats(cleaned, fs * seen.time_scale, detector)
    return origin[beats][~inside_gaps(origin[beats], dead, slowed)], seen


def _at_any_rate(
    signal: FloatArray, fs: float, time_scale: float
) -> tuple[Detection | None, IntArray]:
    """Find the beats on the species' time scale, and on a shorter one where the heart is fast."""
    # Hum lies above an adult's bands, but inside those of a shorter time scale.
    mains = find_hum(signal, fs, is_fast=True)
    quiet = without_hum(signal, fs, mains[0]) if mains and mains[0] < fs / 2 else signal
    seen = _find(quiet if time_scale < 1 else signal, fs, time_scale)
    beats = np.empty(0, dtype=np.int64) if seen is None else seen.beats
    fast = _on_shorter_scale(quiet, fs, time_scale, beats)
    if fast is None:
        return seen, beats
    if _is_mostly_fast(fast, fs * time_scale):
        was_right = seen is not None and _is_as_good(quiet, fs, seen, fast)
        return (seen, beats) if was_right else (fast, fast.beats)
    for first, stop in runs(_is_fast(fast, fs * time_scale)):
        run, clear = fast.marks[first:stop], REFRACTORY_S * fs * fast.time_scale
        outside = (beats < run[0] - clear) | (beats > run[-1] + clear)
        if len(run) > max(int((~outside).sum()), _FAST_RUN):
            beats = np.union1d(beats[outside], run)
    return seen, beats


def _on_shorter_scale(
    signal: FloatArray, fs: float, time_scale: float, beats: IntArray
) -> Detection | None:
    """Return the first scale's detection that is a fast ECG throughout, or else the best one's."""
    best = None
    for scale in _fast_scales(signal, fs, time_scale, beats):
        found = _find(signal, fs, scale, recurring=True)
        if found and _is_mostly_fast(found, fs * time_scale) and not why_not_ecg(found.features):
            return found
        best = best or found
    return best


def _is_as_good(signal: FloatArray, fs: float, slow: Detection, fast: Detection) -> bool:
    """Tell whether the longer time scale has found as many beats, and marked their complexes.

    It can take a small heart's R wave for a pacing spike, and then marks every T wave.
    """
    if len(slow.beats) < len(fast.beats) or why_not_ecg(slow.features):
        return False
    near, lag = round(_AT_MARK * np.median(np.diff(fast.marks))), max(round(_SLOPE_S * fs), 1)
    rows = (windows(signal, found.beats - near, 2 * near + lag) for found in (slow, fast))
    own, other = (np.median(np.abs(r[:, lag:] - r[:, :-lag]).max(axis=1)) for r in rows)
    return bool(own > _NEARLY_AS_STEEP * other)


def _places_to_probe(signal: FloatArray, fs: float, beats: IntArray) -> IntArray:
    """Return a few places where the beats come fast, or something as steep lies between them."""
    near, lag = round(_BESIDE_S * fs), max(round(_SLOPE_S * fs), 1)
    beats = beats[(beats >= near) & (beats < len(signal) - near - lag)]
    if len(beats) < _MIN_BEATS:
        return np.array([len(signal) // 2])
    slope = np.abs(signal[lag:] - signal[:-lag])
    at, between = (
        np.maximum.reduceat(slope, (beats[:, None] + np.array([-near, near])).ravel())
        .reshape(-1, 2)[:-1]
        .T
    )
    odd = (between > _AS_STEEP * at) | (np.diff(beats) < _MOSTLY_FAST_S * fs)
    places = beats[:-1][running_percentile(odd.astype(float), _SUSPECT_RUN, 50) > 0]
    return places[spread(len(places), _N_PROBES)]


def _fast_scales(signal: FloatArray, fs: float, time_scale: float, beats: IntArray) -> list[float]:
    """Return the time scales that show a fast heart, if `beats` may hide one; the best first."""
    half = round(_PROBE_S * fs * time_scale / 2)
    centres = np.unique(
        np.clip(_places_to_probe(signal, fs * time_scale, beats), half, len(signal) - half)
    )
    shown = []
    for centre, scale in product(centres, time_scale * np.array(_FAST_SCALES)):
        if fs * scale < _LOWEST_RATE_HZ:
            continue
        probe = _find(signal[max(centre - half, 0) : centre + half], fs, scale, recurring=True)
        if probe is None or _is_fast(probe, fs * time_scale).mean() <= _OFTEN_FAST:
            continue
        if not why_not_ecg(probe.features):
            shown.append((probe.contrast, float(scale)))
    return list(dict.fromkeys(scale for _, scale in sorted(shown, reverse=True)))


def _is_mostly_fast(found: Detection, fs: float) -> bool:
    is_often = _is_fast(found, fs).mean() > _OFTEN_FAST
    return bool(is_often and np.median(np.diff(found.marks)) < _MOSTLY_FAST_S * fs)


def _is_fast(found: Detection, fs: float) -> BoolArray:
    """Mark the runs of beats whose complexes recur fast. A P or T wave recurs once in a cycle."""
    assert found.recurrence is not None
    if len(found.marks) < _FAST_RUN / 2:
        return np.zeros(len(found.marks), dtype=bool)
    typical = running_percentile(found.recurrence, _FAST_RUN, 100 * _FAST_SHARE)
    return (typical < _FAST_S * fs) & ~found.in_noise


def _without_spikes(signal: FloatArray, fs: float, time_scale: float) -> FloatArray:
    copy = signal.copy()
    if time_scale == 1 or fs * time_scale >= _SPIKE_RATE_HZ:
        remove_spikes(copy, fs * time_scale)
    return copy


def _find(
    signal: FloatArray, fs: float, time_scale: float, recurring: bool = False
) -> Detection | None:
    """Weigh the candidates, choose among them and check the choice. None if nothing is chosen."""
    scaled = _without_spikes(signal, fs, time_scale)
    scaled /= np.ptp(scaled) or 1.0
    bands = split_bands(scaled, fs * time_scale)
    candidates = find_candidates(bands)
    chosen = choose_beats(candidates.position / RATE, candidates.odds)
    if not len(chosen):
        return None
    centres = centres_of_energy(bands, candidates.position[chosen])
    nearest, contrast = np.rint(centres).astype(int), candidates.contrast[chosen]
    noisy = in_noise(contrast, template_correlation(bands.wave, nearest), bands.middle[nearest])
    typical = np.flatnonzero(~noisy | noisy.all())
    typical = typical[spread(len(typical), _BEATS_MEASURED)]
    return Detection(
        np.minimum(np.rint(centres * bands.step).astype(np.int64), len(signal) - 1),
        noisy,
        float(contrast.mean()),
        bands.step * recurrence(bands.wave, nearest) if recurring else None,
        beat_features(scaled, fs * time_scale, bands, nearest[typical], contrast[typical]),
        time_scale,
    )


def _require_ecg(detections: list[Detection], name: str) -> None:
    noisy = np.concatenate([seen.in_noise for seen in detections])
    clear = [seen for seen in detections if not seen.in_noise.all()]
    reason = why_not_ecg(np.concatenate([seen.features for seen in clear or detections]))
    if not reason and np.count_nonzero(~noisy) < min(len(noisy) / 2, _MIN_BEATS_AMID_NOISE):
        reason = "it looks like noise, with no repeating complexes that stand out from the rest"
    if reason:
        raise InputError(
            f"{name} does not look like an ECG: {reason}. Check lead, fs and species. If it is "
            "an ECG, give the times of its beats with annotations."
        )


def _refuse_empty(signal: FloatArray, fs: float, name: str) -> NoReturn:
    missing = dead = 0
    for start, stop in chunk_bounds(len(signal), fs):
        missing += int(np.count_nonzero(~np.isfinite(signal[start:stop])))
        dead += int(np.count_nonzero(dead_samples(signal[start:stop], fs)))
    if missing == len(signal):
        cause = "every sample is missing (NaN)"
    elif dead == len(signal):
        cause = "it is a flat line, with a constant value"
    elif dead:
        cause = f"{dead / fs:.1f} s of its {len(signal) / fs:.1f} s are missing or flat"
    else:
        cause = "nothing in it resembles a QRS complex"
    raise InputError(f"{name} holds no heartbeats: {cause}. Check lead, start and duration.")


def chunk_bounds(n_samples: int, fs: float) -> list[tuple[int, int]]:
    """Return the (start, stop) of chunks of equal length that cover the signal, without margins."""
    n_chunks = max(1, round(n_samples / fs / CHUNK_S))
    return list(pairwise(n_samples * i // n_chunks for i in range(n_chunks + 1)))


def join_beats(found: list[IntArray], joins: list[int], fs: float) -> IntArray:
    """Join the beats of overlapping chunks; `joins[i]` is where chunk i + 1 starts.

    Two chunks may place one beat a few samples apart, on both sides of the join. So the cut is
    made in the middle of the widest stretch nearby where neither found a beat.
    """
    cuts = [-np.inf]
    for (before, after), join in zip(pairwise(found), joins, strict=True):
        low, high = join - _JOIN_S * fs, join + _JOIN_S * fs
        marks = np.unique(np.clip(np.concatenate([before, after, [low, high]]), low, high))
        widest = np.argmax(np.diff(marks))
        cuts.append(marks[widest : widest + 2].mean())
    limits = pairwise([*cuts, np.inf])
    return np.concatenate(
        [beats[(beats >= a) & (beats < b)] for beats, (a, b) in zip(found, limits, strict=True)]
    )
