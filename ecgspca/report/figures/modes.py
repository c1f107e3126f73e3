"""The picture of what changes the beat."""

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
    titles = [_wrapped(mode_title(analysis, index), _LETTERS // len(shown)) for index in shown]
    factor, unit = small_unit(analysis.beats.recording.unit)
    for index, lines, (above, below) in zip(shown, titles, axes.T, strict=True):
        lines += [" "] * (max(map(len, titles)) - len(lines))  # All begin at one height.
        above.set_title(style.literal("\n".join(lines)), size=style.FONT_SIZE, loc="left")
        above.sharey(axes[0, 0])
        above.label_outer()
        draw_overlay(above, time_ms, modes.mean, modes.curves[index], " SD")
        sparsity = "\nMay be part of a wider change" * modes.by_sparsity[index]
        text, size = (
            (_HALVES[modes.in_both_halves[index]] + sparsity).strip(),
            style.FONT_SIZE - 1.5,
        )
        above.text(1, 1, text, transform=above.transAxes, ha="right", va="top", size=size, c=GREY)
        _draw_change(below, time_ms, modes.mean, 2 * factor * modes.curves[index])
    low, high = axes[0, 0].get_ylim()
    axes[0, 0].set_ylim(low, high + 0.14 * (high - low))  # Room for the notes.
    axes[0, 0].locator_params(nbins=5)
    style.label(axes[0, 0], y=height)
    style.label(axes[1, 0], y=f"Change ({unit})")
    style.legend_below(figure, [*axes[0, 0].lines, *axes[1, 0].lines], columns=5)
    return figure


def _wrapped(title: str, letters: int) -> list[str]:
    """Return a line with the cause and size, and then those with what the mode does."""
    cause, change = title.split(": ", 1)
    return [f"{cause}:", *wrap(change.replace(" wave", "\xa0wave"), letters)]


def _draw_change(ax: Axes, time_ms: FloatArray, mean: FloatArray, change: FloatArray) -> None:
    """Draw a change on its own scale, over an outline of the beat that shows where it lies."""
    outline = 1.15 * np.abs(change).max() * mean / np.abs(mean).max()
    ax.plot(time_ms, outline, color=_OUTLINE, lw=0.8, label="Mean, not to scale")
    ax.fill_between(time_ms, change, color=VERMILION, alpha=0.2, lw=0)
    ax.plot(time_ms, change, color=VERMILION, lw=1.1, label="Change at +2 SD")
    ax.locator_params("y", nbins=5)
    style.label(ax, TIME_LABEL)
