"""Figures of the signal and of its beats."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ecgspca._util.arrays import FloatArray, spread
from ecgspca.beats import Beats
from ecgspca.beats.samples import windows_at
from ecgspca.errors import InputError
from ecgspca.report import style
from ecgspca.report.figures.cycle import TIME_LABEL, cycle_axes, takes
from ecgspca.report.figures.qt import draw_marks
from ecgspca.report.style import BLACK, BLUE, GREEN, GREY, VERMILION, label, legend, one_axes
from ecgspca.results.record import Analysis

_MOST_BEATS, _MOST_EXCLUDED = 100, 25
# A strip of more samples than this is drawn as its envelope.
_MOST_SAMPLES = 20_000


@takes(Beats, Analysis)
def plot_strip(
    beats: Beats | Analysis,
    start: float | None = None,
    duration: float = 10.0,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw the ECG with its R peaks, onsets, baseline and excluded beats.

    `start` is in seconds from the start of the recording. If it is not given, a stretch is chosen
    that shows both used and excluded beats.
    """
    beats = _beats(beats)
    recording = beats.recording
    start = _telling_start(beats, duration) if start is None else start
    first = max(round((start - recording.start) * recording.fs), 0)
    signal = recording.signal[
        first : max(round((start + duration - recording.start) * recording.fs), 0)
    ]
    if len(signal) < 2:
        raise InputError(
            f"There is no signal from {start:g} to {start + duration:g} s. The analysed stretch "
            f"runs from {recording.start:g} to {recording.start + recording.duration:g} s."
        )
    times = recording.start + (first + np.arange(len(signal))) / recording.fs
    figure, own = one_axes(ax, height=2.6)
    own.plot(*_thinned(times, signal), color=BLACK, lw=0.7)
    near = (beats.anchor_times_s > times[0] - 3) & (beats.anchor_times_s < times[-1] + 3)
    own.plot(
        beats.anchor_times_s[near],
        beats.anchor_values[near],
        color=GREEN,
        ls="--",
        lw=1,
        label="Baseline",
    )
    table = beats.table[beats.table["time_s"].between(times[0], times[-1])]
    used, left_out = table[table["used"]], table[~table["used"]]
    for marks, name, marker, colour in (
        (table["onset_s"], "QRS onset", "^", GREEN),
        (used["time_s"], "R, used", "o", BLUE),
        (left_out["time_s"], "R, left out", "x", VERMILION),
    ):
        own.plot(marks, np.interp(marks, times, signal), marker, color=colour, ms=4.5, label=name)
    if len(table) <= 2 * _MOST_EXCLUDED:
        for time, reason in zip(left_out["time_s"], left_out["reason"], strict=True):
            own.text(
                time,
                0.99,
                reason,
                transform=own.get_xaxis_transform(),
                rotation=90,
                ha="center",
                va="top",
                color=VERMILION,
                fontsize=style.FONT_SIZE - 2,
            )
        low, high = own.get_ylim()
        own.set_ylim(low, high + (0.45 * (high - low) if len(left_out) else 0))
    own.set_xlim(times[0], times[-1])
    own.ticklabel_format(axis="x", useOffset=False)
    label(own, "Time (s)", f"Amplitude ({recording.unit})")
    if ax is None:
        style.legend_below(figure, own)
    else:
        legend(own, ncols=4)
    return figure


@takes(Beats, Analysis)
def plot_beats(beats: Beats | Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw up to 100 of the used beats over each other, with the mean of all and its marks."""
    beats = _beats(beats)
    if not beats.n_used:
        raise InputError("No beat was used, so there are none to draw. plot_strip shows why.")
    figure, ax = one_axes(ax)
    shown = beats.matrix[spread(beats.n_used, _MOST_BEATS)]
    _draw_rows(ax, beats.time_ms, shown, GREY, f"{len(shown)} of {beats.n_used} used", alpha=0.25)
    ax.plot(
        beats.time_ms, beats.matrix.mean(axis=0, dtype=float), color=BLACK, lw=1.2, label="Mean"
    )
    cycle_axes(ax, beats.time_ms, f"Amplitude ({beats.recording.unit})")
    ax.margins(y=0.12)
    draw_marks(ax, beats)
    legend(ax, loc="lower right", ncols=2, borderaxespad=0.1, frameon=True, edgecolor="none")
    return figure


@takes(Beats, Analysis)
def plot_excluded(
    beats: Beats | Analysis, reason: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw up to 25 of the beats left out for a reason, or for any, over the mean of those used."""
    beats = _beats(beats)
    recording, table = beats.recording, beats.table
    chosen = table[~table["used"] if reason is None else table["reason"] == reason]
    if chosen.empty or not np.isfinite(beats.time_ms).all():
        there = ", ".join(beats.excluded) or "none"
        raise InputError(
            f"No beat was left out for the reason {reason!r}. The reasons here: {there}."
        )
    figure, ax = one_axes(ax)
    times = chosen["time_s"].to_numpy()[spread(len(chosen), _MOST_EXCLUDED)]
    first, last = np.rint(beats.time_ms[[0, -1]] / 1000 * recording.fs).astype(int)
    rows = windows_at(recording.signal, (times - recording.start) * recording.fs, first, last)
    if len(beats.anchor_times_s):
        rows -= np.interp(times, beats.anchor_times_s, beats.anchor_values)[:, None]
    _draw_rows(
        ax,
        1000 * np.arange(first, last + 1) / recording.fs,
        rows,
        VERMILION,
        "Left out",
        alpha=0.45,
    )
    if beats.n_used:
        ax.plot(beats.time_ms, beats.matrix.mean(axis=0, dtype=float), color=BLACK, lw=1.2)
    ax.margins(x=0)
    label(ax, TIME_LABEL, f"Amplitude ({recording.unit})", f"{reason or 'Left out'}: {len(chosen)}")
    return figure


def _beats(given: Beats | Analysis) -> Beats:
    return given.beats if isinstance(given, Analysis) else given


def _draw_rows(
    ax: Axes, x: FloatArray, rows: FloatArray, colour: str, name: str, alpha: float
) -> None:
    lines = [np.column_stack([x, row]) for row in rows]
    ax.add_collection(LineCollection(lines, colors=colour, linewidths=0.5, alpha=alpha))
    ax.plot([], [], color=colour, lw=0.8, label=name)
    ax.autoscale_view()


def _telling_start(beats: Beats, duration: float) -> float:
    """Return the start of the first stretch with about one excluded beat in four."""
    times, recording = beats.table["time_s"].to_numpy(), beats.recording
    left_out = ~beats.table["used"].to_numpy() & (beats.table["reason"] != "edge").to_numpy()
    counts, ends = np.append(0, np.cumsum(left_out)), np.searchsorted(times, times + duration)
    shares = (counts[ends] - counts[:-1]) / np.maximum(ends - np.arange(len(times)), 1)
    best = times[np.argmin(np.abs(shares - 0.25).round(1))] - 0.5
    return max(min(best, recording.start + recording.duration - duration), recording.start)


def _thinned(times: FloatArray, signal: FloatArray) -> tuple[FloatArray, FloatArray]:
    step = 2 * len(signal) // _MOST_SAMPLES
    if step <= 2:
        return times, signal
    bins = signal[: len(signal) // step * step].reshape(-1, step)
    extremes = np.column_stack([bins.min(axis=1), bins.max(axis=1)])
    return np.repeat(times[::step][: len(bins)], 2), extremes.ravel()
