"""Where the beats are, and which of them are of the kind to analyse."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray
from ecgspca._util.running import Progress
from ecgspca.beats.corrections import MATCH_S, Corrected, Corrector
from ecgspca.beats.detection import detect_beats
from ecgspca.beats.detection.candidates import REFRACTORY_S
from ecgspca.beats.selection import beside, timing_ratios
from ecgspca.beats.shapes import Alignment, match_shapes
from ecgspca.errors import InputError
from ecgspca.io import Recording
from ecgspca.io.annotations import Annotations
from ecgspca.settings import Settings

# Two marks that align this near each other are one complex, marked twice.
_SAME_BEAT_S = 0.1
# Below this median interval (150 bpm), the waves close in on each other, and an adult's time
# constants would take a P or T wave for a part of the QRS complex. They shrink in step from here.
_FAST_RR_S = 0.4
# The species to suggest for a rate up to each of these, in bpm.
_LIKELY_SPECIES = ((330, "rabbit"), (450, "rat"), (np.inf, "mouse"))


class TooFastError(InputError):
    """A heart rate that the species cannot have."""


@dataclass(frozen=True, eq=False)
class Marks:
    """The beats of a recording before any row is cut.

    Attributes
    ----------
    shapes : Alignment
    faults : dict
        For each code in `REASONS` that shape, timing or annotations give, the beats that have it.
    ratios : dict
        For each of those codes that has a limit, each beat's value as a multiple of it.
    labels : ndarray of str, or None
    is_settled : bool
        The user has chosen the beats, so noise rules none out.
    time_scale : float
        From `time_scale_of`.
    corrected : Corrected or None
    """

    shapes: Alignment
    faults: dict[str, BoolArray]
    ratios: dict[str, FloatArray]
    labels: NDArray[np.str_] | None
    is_settled: bool
    time_scale: float
    corrected: Corrected | None


def mark_beats(
    recording: Recording,
    settings: Settings,
    annotations: Annotations | None,
    corrections: pd.DataFrame | None,
    progress: Progress | None = None,
) -> Marks:
    """Detect the beats or take them from annotations, then align, correct and classify them."""
    if annotations is None:
        marks = detected_marks(recording, settings, settings.detector, progress)
        annotations = Annotations(recording.start + marks / recording.fs)
    given = _within(annotations, recording)
    _require_possible_rate(given.times_s, recording, settings)
    scale = time_scale_of(given.times_s, settings)
    shapes, kept = _aligned(recording, given, settings, scale)
    given, corrected = _subset(given, kept), None
    if corrections is not None:
        corrector = Corrector(corrections, recording, settings)
        shapes, given, corrected = _corrected(corrector, recording, shapes, given, settings, scale)
    wanted = _wanted(given, settings)
    if corrected is not None and given.labels is not None:  # An added beat has no label to go by.
        wanted = np.where(corrected.added >= 0, shapes.unlike <= 1, wanted)
    faults, ratios = _faults(shapes, given, wanted, settings)
    is_settled = given.used is not None or not settings.selection
    return Marks(shapes, faults, ratios, given.labels, is_settled, scale, corrected)


def detected_marks(
    recording: Recording, settings: Settings, detector: str, progress: Progress | None = None
) -> IntArray:
    """Return a sample in each QRS complex. A refusal names the channel that was taken."""
    channel = f" in channel {recording.lead!r}" if recording.lead else ""
    return detect_beats(
        recording.signal,
        recording.fs,
        detector,
        progress,
        time_scale=settings.time_scale,
        name=f"The signal{channel} of {recording.source}",
    )


def time_scale_of(times_s: FloatArray, settings: Settings) -> float:
    """Return the factor on an adult human's wave durations, for beats at these times.

    It is the species' `Settings.time_scale`, or less where the heart is fast for its species.
    """
    return min(settings.time_scale, _median_interval(times_s) / _FAST_RR_S)


def _median_interval(times_s: FloatArray) -> float:
    return float(np.median(np.diff(times_s))) if len(times_s) > 1 else np.inf


def _require_possible_rate(times_s: FloatArray, recording: Recording, settings: Settings) -> None:
    interval = _median_interval(times_s)
    if interval < REFRACTORY_S * settings.time_scale:
        rate = 60 / interval
        likely = next(species for most, species in _LIKELY_SPECIES if rate <= most)
        advice = f"For another animal, set species, such as species = '{likely}'. "
        advice *= likely != settings.species
        raise TooFastError(
            f"The heart rate in {recording.source} is {rate:.0f} bpm, which is too fast for "
            f"a {settings.species}. {advice}Check that fs = {recording.fs:g} Hz is the true "
            "sampling rate."
        )


def _aligned(
    recording: Recording,
    given: Annotations,
    settings: Settings,
    time_scale: float,
    before: tuple[Alignment, IntArray] | None = None,
) -> tuple[Alignment, BoolArray]:
    """Return the shapes of the marked beats that are distinct, and which those are.

    After corrections, `before` has the earlier shapes and each mark's index in them; -1 if added.
    """
    signal, fs = recording.signal, recording.fs
    wanted = _wanted(given, settings)
    eligible = wanted if given.used is None or not given.used.any() else given.used
    marks = np.rint((given.times_s - recording.start) * fs).astype(int)
    is_chosen = given.labels is not None or given.used is not None
    shapes = match_shapes(signal, fs, marks, eligible if is_chosen else None, settings, time_scale)
    if given.onsets_s is not None:
        onsets = (given.onsets_s - recording.start) * fs
        onsets = np.where(np.isfinite(onsets), onsets, shapes.onsets)
        onset = float(np.median((onsets - shapes.r)[eligible]))
        shapes = replace(shapes, onsets=onsets, onset=onset)
    if before is not None:
        shapes = _with_others_in_place(shapes, *before)
        shapes = _with_added_at_marks(shapes, marks, before[1] < 0, fs * time_scale, settings)
    kept = _distinct(shapes.r, shapes.correlation, fs * time_scale, len(signal))
    return shapes.subset(kept), kept


def _with_others_in_place(shapes: Alignment, earlier: Alignment, index: IntArray) -> Alignment:
    """Keep the beats of other shapes where they were, since corrections name them by that time.

    Their templates are made from few beats, so one mark more or less can move them by 0.1 s.
    """
    moved = (index >= 0) & (np.abs(shapes.r - earlier.r[index]) > 1)
    other = shapes.unlike > 1
    if (moved & ~other).sum() > (~other).sum() / 2:  # The dominant shape itself has another R.
        return shapes
    stays = moved & other
    return replace(
        shapes,
        r=np.where(stays, earlier.r[index], shapes.r),
        onsets=np.where(stays, earlier.onsets[index], shapes.onsets),
    )


def _with_added_at_marks(
    shapes: Alignment, marks: IntArray, is_added: BoolArray, fs: float, settings: Settings
) -> Alignment:
    """Put an added beat back at its mark if it has aligned far away, or with another beat."""
    strayed = np.abs(shapes.r - marks) > MATCH_S * fs
    met = np.diff(shapes.r, prepend=-np.inf, append=np.inf) < _SAME_BEAT_S * fs
    held = is_added & (strayed | met[:-1] | met[1:])
    return replace(
        shapes,
        r=np.where(held, marks, shapes.r),
        onsets=np.where(held, marks + shapes.onset, shapes.onsets),
        # Whatever it fitted is not at the mark, so it counts as nothing like the dominant shape.
        correlation=np.where(held, 0, shapes.correlation),
        unlike=np.where(held, 1 / (1 - settings.min_correlation), shapes.unlike),
    )


def _corrected(
    corrector: Corrector,
    recording: Recording,
    shapes: Alignment,
    given: Annotations,
    settings: Settings,
    time_scale: float,
) -> tuple[Alignment, Annotations, Corrected]:
    """Delete and add marks, and align them all again if any has changed."""
    times = recording.start + shapes.r / recording.fs
    deleted = corrector.deletions(times)
    rows, new_times = corrector.additions(times, deleted)
    stays = deleted < 0
    added = np.append(np.full(stays.sum(), -1), rows)
    if len(rows) or not stays.all():
        given = _extended(_subset(given, stays), new_times)
        order = np.argsort(given.times_s, kind="stable")
        given = _within(_subset(given, order), recording)
        index = np.append(np.flatnonzero(stays), np.full(len(rows), -1))[order]
        shapes, kept = _aligned(recording, given, settings, time_scale, (shapes, index))
        given, added = _subset(given, kept), added[order][kept]
    final = recording.start + shapes.r / recording.fs
    return shapes, given, corrector.choices(final, added, times[~stays], deleted[~stays])


def _extended(given: Annotations, times: FloatArray) -> Annotations:
    """Append beats with no label and no onset, which nothing rules out."""
    blank = {"labels": "", "onsets_s": np.nan, "used": True}
    columns: dict[str, Any] = {
        name: np.append(column, np.full(len(times), value))
        for name, value in blank.items()
        if (column := getattr(given, name)) is not None
    }
    return replace(given, times_s=np.append(given.times_s, times), **columns)


def _within(annotations: Annotations, recording: Recording) -> Annotations:
    times = annotations.times_s - recording.start
    inside = (times >= 0) & (times < recording.duration)
    if not inside.any():
        raise InputError(
            f"No beat is marked from {recording.start:g} to "
            f"{recording.start + recording.duration:g} s of {recording.source}."
        )
    return _subset(annotations, inside)


def _subset(annotations: Annotations, kept: BoolArray | IntArray) -> Annotations:
    columns = {field.name: getattr(annotations, field.name) for field in fields(annotations)}
    return replace(annotations, **{k: v[kept] for k, v in columns.items() if v is not None})


def _wanted(given: Annotations, settings: Settings) -> BoolArray:
    if given.labels is None:
        if settings.labels:
            raise InputError(
                f"labels = {', '.join(settings.labels)} needs labelled beats. Name a file that "
                "has them in annotations, such as atr, or leave out labels."
            )
        return np.ones(len(given.times_s), dtype=bool)
    counts = Counter(given.labels.tolist()).most_common()
    wanted = np.isin(given.labels, settings.labels or counts[0][0])
    if not wanted.any():
        there = ", ".join(f"{label} ({count})" for label, count in counts)
        raise InputError(
            f"No beat has the label {' or '.join(settings.labels or ())}. There are: {there}."
        )
    return wanted


def _distinct(r: FloatArray, correlation: FloatArray, fs: float, length: int) -> BoolArray:
    """Keep the beats whose R is in the recording, and the better of two that have met."""
    kept = (r >= 0) & (r <= length - 1)
    while True:
        index = np.flatnonzero(kept)
        close = np.flatnonzero(np.diff(r[index]) < _SAME_BEAT_S * fs)
        if not len(close):
            return kept
        first, second = index[close], index[close + 1]
        kept[np.where(correlation[first] < correlation[second], first, second)] = False


def _faults(
    shapes: Alignment, given: Annotations, wanted: BoolArray, settings: Settings
) -> tuple[dict[str, BoolArray], dict[str, FloatArray]]:
    """Return the `faults` and `ratios` of `Marks`."""
    chosen = {"label": ~wanted} if settings.labels else {}
    if given.used is not None:
        return chosen | {"annotation": ~given.used}, {}
    if not settings.selection:
        return chosen, {}
    if given.labels is not None:  # The labels say which beats are ectopic.
        faults, ratios, odd = {"label": ~wanted}, {}, ~wanted
        late = timing_ratios(shapes.r, odd, settings)[1]
    else:
        other = (shapes.unlike > 1) | (shapes.ectopic > 1)
        early, late = timing_ratios(shapes.r, other, settings)
        ratios = {"shape": shapes.unlike, "premature": early, "population": shapes.ectopic}
        faults, odd = {code: ratio > 1 for code, ratio in ratios.items()}, other | (early > 1)
    ratios["pause"] = np.maximum(late, np.append(late[1:], 0))
    if settings.require_neighbours:
        faults["neighbour"] = beside(odd)
    else:  # The long interval after an ectopic beat is what this setting accepts.
        ratios["pause"][odd | beside(odd)] = np.nan
    return faults | {"pause": ratios["pause"] > 1}, ratios
