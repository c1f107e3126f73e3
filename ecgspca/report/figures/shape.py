"""The figure of where in the beat the shape varies."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgspca._util.text import amplitude, small_unit
from ecgspca.report.figures.cycle import TIME_LABEL, takes
from ecgspca.report.style import BLACK, BLUE, FONT_SIZE, GREY, label, literal, one_axes
from ecgspca.results.record import Analysis

# Shares of the axes' height: the SD fills the lower part, and the mean beat lies above it.
_SD_TOP, _BEAT_BOTTOM, _BEAT_TOP = 0.56, 0.6, 0.9
_WINDOWS = {"p": ("P", "P", "P"), "qrs": ("QRS", "QRS", "QRS"), "stt": ("ST-T", "ST", "T")}


@takes(Analysis)
def plot_shape(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw the shape variability along the cycle, under the mean beat."""
    figure, ax = one_axes(ax)
    shape, time_ms, unit = analysis.shape, analysis.beats.time_ms, analysis.beats.recording.unit
    factor, small = small_unit(unit)
    across = ax.get_xaxis_transform()
    beat = analysis.modes.mean
    mean = (beat - beat.min()) / (np.ptp(beat) or 1)
    raised = _BEAT_BOTTOM + (_BEAT_TOP - _BEAT_BOTTOM) * mean
    ax.plot(time_ms, raised, transform=across, color=BLACK, lw=1.0, label="Mean beat")
    _note(ax, 0.995, _BEAT_TOP, f"Mean beat, {np.ptp(beat):.3g} {unit} high", "right")

    waves = analysis.variability.waves
    for key, (name, first, last) in _WINDOWS.items():
        start, stop = time_ms[np.minimum([waves[first][0], waves[last][1]], len(time_ms) - 1)]
        if stop > start:
            ax.axvspan(start, stop, color=GREY, alpha=0.12 if key == "qrs" else 0.04, lw=0)
            size = ""
            if shape.variability and shape.by_wave[key]:
                size = f" {amplitude(shape.by_wave[key], unit)}"
            elif shape.variability and shape.by_wave_high[key]:
                size = f" < {amplitude(shape.by_wave_high[key], unit)}"
            middle = np.interp((start + stop) / 2, time_ms[[0, -1]], [0, 1])
            _note(ax, float(middle), 0.99, name + size, "center")

    if shape.profile is not None and shape.variability:
        sd = factor * shape.profile
        ax.fill_between(time_ms, sd, color=BLUE, alpha=0.25, lw=0)
        ax.plot(time_ms, sd, color=BLUE, lw=1.2, label="Shape variability")
        top = max(sd.max(), factor * shape.variability)
        ax.set_ylim(0, top)
        ax.set_yticks([tick for tick in ax.get_yticks()[::2] if tick <= 1.05 * top])
        ax.set_ylim(0, top / _SD_TOP)
        ax.spines["left"].set_bounds(0, 1.05 * top)
        label(ax, y=f"Beat-to-beat SD ({small})")
        ax.yaxis.label.set_y(_SD_TOP / 2)
    else:
        found = f"No change stands out of the noise. It is at most {amplitude(shape.high, unit)}."
        text = f"Shape variability was not measured. {shape.reason}" if shape.reason else found
        _note(ax, 0.5, _SD_TOP / 1.5, fill(text, 70), "center")
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    ax.set_xlim(time_ms[0], time_ms[-1])
    label(ax, TIME_LABEL)
    return figure


def _note(ax: Axes, x: float, y: float, text: str, side: str) -> None:
    ax.text(x, y, literal(text), transform=ax.transAxes, ha=side, va="top", size=FONT_SIZE - 1)
