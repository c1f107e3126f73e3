"""The picture of what changes the beat."""

from collections.abc import Sequence
from textwrap import fill, wrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import small_unit
from ecgspca.report import style
from ecgspca.report.figures.cycle import TIME_LABEL, cycle_axes, draw_overlay, takes
from ecgspca.report.mode_wording import main_modes, mode_title
from ecgspca.report.style import GREY, VERMILION
from ecgspca.results.record import Analysis

# So many letters of a title fit across the figure.
_LETTERS = 78
_OUTLINE = "#a8a8a8"
_HALVES = {True: "Found in both halves", False: "Not found in both halves", None: ""}


@takes(Analysis)
def plot_modes(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw mean ± 2 SD for each of the main modes, above the change alone, enlarged.

    Into a given `ax` goes the beat of the largest mode. Without a mode, the mean beat is drawn.
    """
    modes, time_ms, shown = analysis.modes, analysis.beats.time_ms, main_modes(analysis)
    height = f"Amplitude ({analysis.beats.recording.unit})"
    if ax is not None or not shown:
        figure, ax = style.one_axes(ax)
        if shown:
            draw_overlay(ax, time_ms, modes.mean, modes.curves[0], " SD")
            style.legend(ax, loc="upper right")
        else:
            ax.plot(time_ms, modes.mean, color=style.BLACK, lw=1.0)
        title = mode_title(analysis, 0) if shown else f"No mode was found. {modes.reason}"
        cycle_axes(ax, time_ms, height, fill(title, _LETTERS * 2 // 3))
        return figure
    figure, axes = style.new_figure(2, len(shown), height=4.4, height_ratios=(3, 2), sharex=True)
    _titles(axes[0], [mode_title(analysis, index) for index in shown])
    reach = 2 * np.abs(modes.curves[shown]).max(axis=0)
    low, high = (modes.mean - reach).min(), (modes.mean + reach).max()
    factor, unit = small_unit(analysis.beats.recording.unit)
    for index, (above, below) in zip(shown, axes.T, strict=True):
        draw_overlay(above, time_ms, modes.mean, modes.curves[index], " SD")
        above.set_ylim(low - 0.04 * (high - low), high + 0.18 * (high - low))
        sparsity = "\nBy sparsity alone" * modes.by_sparsity[index]
        text, size = (
            (_HALVES[modes.in_both_halves[index]] + sparsity).strip(),
            style.FONT_SIZE - 1.5,
        )
        above.text(1, 1, text, transform=above.transAxes, ha="right", va="top", size=size, c=GREY)
        _draw_change(below, time_ms, modes.mean, 2 * factor * modes.curves[index])
    style.label(axes[0, 0], y=height)
    style.label(axes[1, 0], y=f"Change ({unit})")
    style.legend_below(figure, [*axes[0, 0].lines, *axes[1, 0].lines], columns=5)
    return figure


def _titles(axes: Sequence[Axes], titles: list[str]) -> None:
    """Write each cause and size in bold, all at one height, and below it what the mode does."""
    causes, changes = zip(*(title.split(": ", 1) for title in titles), strict=True)
    wrapped = [wrap(text.replace(" wave", "\xa0wave"), _LETTERS // len(axes)) for text in changes]
    count, size = max(map(len, wrapped)), style.FONT_SIZE
    for ax, cause, lines in zip(axes, causes, wrapped, strict=True):
        text = "\n".join(["", *lines, *[" "] * (count - len(lines))])
        title = ax.set_title(text, size=size, loc="left")
        ax.annotate(
            style.literal(cause),
            (0, 1.03),
            xycoords=title,
            va="top",
            size=size + 0.5,
            weight="bold",
        )


def _draw_change(ax: Axes, time_ms: FloatArray, mean: FloatArray, change: FloatArray) -> None:
    """Draw a change on its own scale, over an outline of the beat that shows where it lies."""
    outline = 1.15 * np.abs(change).max() * mean / np.abs(mean).max()
    ax.plot(time_ms, outline, color=_OUTLINE, lw=0.8, label="Mean, not to scale")
    ax.fill_between(time_ms, change, color=VERMILION, alpha=0.2, lw=0)
    ax.plot(time_ms, change, color=VERMILION, lw=1.1, label="Change at +2 SD")
    style.label(ax, TIME_LABEL)
