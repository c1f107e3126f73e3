"""From a source to the beats of one lead, or of several leads on one set of R times."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ecgspca._util.arrays import BoolArray
from ecgspca._util.running import Progress
from ecgspca.beats.beats import REASONS, Beats
from ecgspca.beats.corrections import CorrectionError, named_corrections, unapplied_warnings
from ecgspca.beats.cutting import cut_beats, keep_rows
from ecgspca.beats.mains import without_hum
from ecgspca.beats.marking import Marks, TooFastError, detected_marks, mark_beats
from ecgspca.beats.shapes import shapes_at
from ecgspca.beats.waves import with_waves
from ecgspca.errors import Caveat, InputError
from ecgspca.io import Recording, Source, open_source
from ecgspca.io.annotations import Annotations, read_annotations
from ecgspca.settings import Settings, settings_with_config

# The lead to find the beats on is chosen on this much of the recording.
_PROBE_S = 60.0
# Beats are sought in so many leads for that: those that look cleanest at another lead's R times.
_PROBED_LEADS = 3
# A lead that has lost more than this share of the beats may not take them from all the others.
_MOST_LOST = 0.3
# A mean beat smaller than this beside the beats' scatter may be no heartbeat at all.
_LEAST_SIGNAL = 0.5
# Enough rows to measure that scatter.
_SCATTER_ROWS = 500


def extract_beats(
    source: Any, *, config: str | os.PathLike[str] | None = None, **settings: Any
) -> Beats:
    """Find the beats of one lead, and cut the usable ones into rows of equal length.

    Parameters
    ----------
    source, config, **settings
        As for `analyze`.

    Returns
    -------
    Beats
        Also where too few beats are usable for PCA; its table then says why.

    Raises
    ------
    InputError
        If the source or a setting cannot be used, or the signal holds no heartbeats.
    """
    resolved = settings_with_config(config, settings)
    if resolved.window is not None or resolved.several_leads:
        raise InputError("extract_beats takes one lead, and no window.")
    return with_waves(read_beats(open_source(source, resolved), resolved))


def read_beats(
    source: Source,
    settings: Settings,
    progress: Progress | None = None,
    annotations: Annotations | None = None,
    corrections: pd.DataFrame | None = None,
) -> Beats:
    """Cut the lead and stretch that `settings` name. The waves are not marked yet.

    Given `annotations` and `corrections` are not read again. The stretch is then taken for a part
    of a run, and `unapplied_warnings` is left to the caller.
    """
    annotations = annotations or named_annotations(source, settings)
    is_whole_run = corrections is None
    corrections = named_corrections(source, settings) if is_whole_run else corrections
    recording = read_lead(source, settings.lead, settings)
    marks = mark_beats(recording, settings, annotations, corrections, progress)
    beats = cut_beats(recording, marks, settings, progress)
    return _with_unapplied(beats) if is_whole_run else beats


def _with_unapplied(beats: Beats) -> Beats:
    return replace(beats, warnings=beats.warnings + unapplied_warnings(beats.corrections))


def read_lead(source: Source, lead: Any, settings: Settings) -> Recording:
    """Read the stretch that `settings` name, with any notch applied."""
    recording = source.read(lead, settings.start, settings.duration)
    if settings.notch is None:
        return recording
    return replace(recording, signal=without_hum(recording.signal, recording.fs, settings.notch))


def named_annotations(source: Source, settings: Settings) -> Annotations | None:
    """Read the annotations that `settings` name, if any."""
    if not settings.annotations:
        return None
    lead = None if settings.several_leads else source.lead_index(settings.lead)
    return read_annotations(settings.annotations, source, lead)


def shared_beats(
    source: Source, leads: list[int], settings: Settings, progress: Progress | None = None
) -> tuple[int, dict[int, Beats | InputError]]:
    """Return the lead that the beats were found on, and each lead's beats or what is wrong with it.

    Shape and timing are judged on that one lead. A beat that is damaged in any lead is left out of
    all, so that row i is the same heartbeat everywhere. The waves are not marked yet.
    """
    reference, recording, marks = _reference(source, leads, settings)
    first = cut_beats(recording, marks, settings)
    by_lead: dict[int, Beats | InputError] = {reference: first}
    used = first.table["used"].to_numpy().copy()
    for done, lead in enumerate(leads, start=1):
        if progress:
            progress("Leads", done, len(leads))
        if lead == reference:
            continue
        try:
            by_lead[lead] = beats = _cut_like(read_lead(source, lead, settings), first, marks)
        except InputError as error:
            by_lead[lead] = error
        else:
            used &= beats.table["used"].to_numpy()
    corrections = _shared_corrections(marks, used, by_lead.values())
    return reference, {
        lead: _restricted(beats, used, first, corrections) if isinstance(beats, Beats) else beats
        for lead, beats in by_lead.items()
    }


def _reference(
    source: Source, leads: list[int], settings: Settings
) -> tuple[int, Recording, Marks]:
    annotations = named_annotations(source, settings)
    corrections = named_corrections(source, settings)
    # Corrections take no part in the choice: they were made on the beats that it gives.
    qualities, probes = _probe(source, leads, settings, annotations)
    errors = []
    for lead in sorted(leads, key=lambda lead: -qualities.get(lead, 0)):
        try:
            recording = read_lead(source, lead, settings)
            if lead in probes and corrections is None and recording.duration < _PROBE_S - 1:
                return lead, recording, probes[lead]  # It was probed from end to end.
            return lead, recording, mark_beats(recording, settings, annotations, corrections)
        except CorrectionError:
            raise
        except InputError as error:
            errors.append(error)
    raise InputError(
        f"No lead of {source.info.label} can be analysed. The first lead failed for this reason: "
        f"{errors[0]}"
    )


def _probe(
    source: Source, leads: list[int], settings: Settings, annotations: Annotations | None
) -> tuple[dict[int, float], dict[int, Marks]]:
    """Return how clean the beats of some leads are at first (-1 without any), and their marks."""
    probe = settings.model_copy(update={"duration": min(settings.duration or np.inf, _PROBE_S)})
    starts: dict[int, Recording] = {}
    for lead in leads:
        with suppress(InputError):
            starts[lead] = read_lead(source, lead, probe)

    def quality(lead: int, marks: Marks) -> float:
        beats = cut_beats(starts[lead], marks, probe)
        return beats.n_used / beats.n_detected * np.log1p(_signal_to_scatter(beats))

    waiting, qualities, too_fast = list(starts), {}, []
    found: dict[int, Marks] = {}
    while waiting and len(found) <= _PROBED_LEADS:
        lead = waiting.pop(0)
        try:
            found[lead] = marks = mark_beats(starts[lead], probe, annotations, None)
        except InputError as error:
            too_fast += [error] * isinstance(error, TooFastError)
            qualities[lead] = -1.0
            continue
        qualities[lead] = quality(lead, marks)
        if len(found) == 1 and len(waiting) > _PROBED_LEADS:
            alike = [other for other in waiting if starts[other].fs == starts[lead].fs]
            promise = {other: quality(other, marks) for other in alike}
            waiting.sort(key=lambda other: -promise.get(other, np.inf))
    # The leads that do pass may show only every second or third beat.
    if too_fast and len(too_fast) >= len(found):
        raise too_fast[0]
    return qualities, found


def _cut_like(recording: Recording, first: Beats, marks: Marks) -> Beats:
    settings = first.settings
    times = first.table["time_s"].to_numpy()
    if not np.fmax.reduce(recording.signal) > np.fmin.reduce(recording.signal):
        raise InputError("Its signal is flat or missing.")
    used = first.table["used"].to_numpy()
    r = (times - recording.start) * recording.fs
    shapes = shapes_at(
        recording.signal, recording.fs, r, used, first.qrs_onset_ms / 1000, marks.time_scale
    )
    beats = cut_beats(recording, replace(marks, shapes=shapes), settings)
    if _lost(beats, used) > _MOST_LOST:  # Noise alone is no reason to give up a lead.
        beats = cut_beats(recording, replace(marks, shapes=shapes, is_settled=True), settings)
        note = Caveat(
            "noisy_lead",
            "Many beats of this lead are noisy or clipped. They were kept so that all leads use "
            "the same beats. To leave them out, analyse this lead on its own.",
        )
        beats = replace(beats, warnings=(*beats.warnings, note))
    if (lost := _lost(beats, used)) > _MOST_LOST:
        raise InputError(
            f"{lost:.0%} of the beats are {REASONS['gap']}. Analyse this lead on its own."
        )
    if beats.n_used and _signal_to_scatter(beats) < _LEAST_SIGNAL:
        detected_marks(recording, settings, "default")  # Raises, with the reason, if it is no ECG.
    return beats


def _lost(beats: Beats, used: BoolArray) -> float:
    return float((used & ~beats.table["used"].to_numpy()).sum() / max(used.sum(), 1))


def _signal_to_scatter(beats: Beats) -> float:
    if beats.n_used < 2:
        return 0.0
    rows = beats.matrix[:: max(beats.n_used // _SCATTER_ROWS, 1)]
    scatter = np.sqrt(rows.var(axis=0).mean())
    return float(rows.mean(axis=0).std() / scatter) if scatter else np.inf


def _shared_corrections(
    marks: Marks, used: BoolArray, leads: Iterable[Beats | InputError]
) -> pd.DataFrame | None:
    """Count for each row the most beats that it has changed in a lead, as far as all use them."""
    if marks.corrected is None:
        return None
    tables = (beats.corrections for beats in leads if isinstance(beats, Beats))
    most = np.max([table["n_beats"] for table in tables if table is not None], axis=0)
    table = marks.corrected.including(used).counted()
    return table.assign(n_beats=np.minimum(table["n_beats"], most))


def _restricted(
    beats: Beats, used: BoolArray, first: Beats, corrections: pd.DataFrame | None
) -> Beats:
    table = beats.table.copy()
    own = table["used"].to_numpy().copy()
    table.loc[own & ~used, "reason"] = "other_lead"
    table["used"] = used
    matrix = keep_rows(beats.matrix, used[own])
    return _with_unapplied(
        replace(beats, matrix=matrix, table=table, time_ms=first.time_ms, corrections=corrections)
    )
