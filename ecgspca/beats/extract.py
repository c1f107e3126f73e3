"""From a source to its beats."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ecgspca import io
from ecgspca.beats.baseline import draw_baseline
from ecgspca.beats.beats import Beats
from ecgspca.beats.detection import detect_beats
from ecgspca.beats.reasons import REASONS, first_reasons
from ecgspca.beats.resampling import column_phases, cycles_of, resample
from ecgspca.beats.samples import windows
from ecgspca.errors import InputError
from ecgspca.progress import Progress
from ecgspca.settings import Settings, resolve_settings


def extract_beats(source: Any, **settings: Any) -> Beats:
    """Cut one lead into beats."""
    resolved = resolve_settings(settings)
    return read_beats(io.open_source(source, resolved), resolved)


def read_beats(source: io.Source, settings: Settings, progress: Progress | None = None) -> Beats:
    """Read the lead and stretch that `settings` name, and cut it into beats."""
    return _cut(source.read(settings.lead, settings.start, settings.duration), settings, progress)


def shared_beats(
    source: io.Source, leads: list[int], settings: Settings
) -> tuple[int, dict[int, Beats | InputError]]:
    """Cut several leads on the R times of the first."""
    first = _cut(source.read(leads[0], settings.start, settings.duration), settings, None)
    return leads[0], {
        lead: _cut(source.read(lead, settings.start, settings.duration), settings, None, first)
        for lead in leads
    }


def require_usable(beats: Beats) -> None:
    """Raise `InputError` if fewer than 5 beats are usable."""
    if beats.n_used < 5:
        causes = ", ".join(REASONS[code] for code in beats.table["reason"].unique() if code)
        raise InputError(f"Only {beats.n_used} beats are usable: {causes}. Try selection = false.")


def _cut(
    recording: io.Recording, settings: Settings, progress: Progress | None, like: Beats | None = None
) -> Beats:
    signal, fs = recording.signal, recording.fs
    marks = detect_beats(signal, fs, settings.detector, progress)
    half = round(0.06 * fs)
    rows = windows(signal, marks - half, 2 * half + 1)
    rows = rows - rows[:, :1]
    template = np.median(rows, axis=0)
    peaks = marks - half + np.argmax(rows * np.sign(template[np.argmax(abs(template))]), axis=1)
    rows = windows(signal, peaks - half, 2 * half + 1)
    rows = rows - rows.mean(axis=1, keepdims=True)
    template = np.median(rows, axis=0)
    other = rows @ template < 0.9 * np.linalg.norm(rows, axis=1) * np.linalg.norm(template)
    r = peaks.astype(float)
    if settings.alignment == "subsample":
        slope = np.gradient(template)
        r -= np.clip((rows - template) @ slope / (slope @ slope), -1, 1)
    if like is not None:
        r = (like.table["time_s"].to_numpy() - recording.start) * fs
    onsets = np.rint(r - 0.05 * fs).astype(int)
    baseline, is_anchor = draw_baseline(signal, onsets, settings.anchor_points)
    actual = cycles_of(r, "cycle")
    cycles = cycles_of(r, settings.timebase)
    faults = {"edge": np.isnan(actual.before + actual.after), "gap": ~is_anchor}
    if settings.selection and like is None:
        early = actual.before < 0.85 * actual.median_interval()
        faults |= {"shape": other, "premature": early}
        faults["pause"] = np.fmax(actual.before, actual.after) > 1.6 * actual.median_interval()
        faults["neighbour"] = np.roll(other | early, 1) | np.roll(other | early, -1)
    reasons = first_reasons(faults, len(r)) if like is None else like.table["reason"].to_numpy()
    used = reasons == ""
    table = pd.DataFrame(
        {
            "beat": np.arange(len(r)),
            "time_s": recording.start + r / fs,
            "onset_s": np.where(is_anchor, recording.start + onsets / fs, np.nan),
            "rr_s": actual.before / fs,
            "used": used,
            "reason": reasons,
        }
    )
    return Beats(
        resample(signal, baseline, cycles[used], settings, progress),
        1000 * column_phases(settings) * cycles[used].median_interval() / fs,
        table,
        recording,
        recording.start + baseline.positions / fs,
        baseline.values,
        -50.0,
        50.0,
        settings,
    )
