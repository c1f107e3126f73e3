"""What a notebook shows: compact summaries, and sliders along the components."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgspca._util.arrays import FloatArray
from ecgspca.beats import Beats
from ecgspca.errors import InputError
from ecgspca.report import style, wording
from ecgspca.report.figures.components import MOST_SHOWN
from ecgspca.report.figures.cycle import cycle_axes, drawn_mean
from ecgspca.results.record import Analysis


def beats_html(beats: Beats) -> str:
    """Summarise a beat matrix."""
    rows, points = beats.matrix.shape
    shape = f"The matrix has {rows:,} rows of {points} points, in {beats.recording.unit}."
    warnings = (*beats.recording.warnings, *beats.warnings)
    return _box("Beats", beats, [wording.about_beats(beats), shape], warnings)


def analysis_html(analysis: Analysis) -> str:
    """Summarise an analysis in a few lines."""
    lines = [*wording.summary_lines(analysis), wording.about_beats(analysis.beats)]
    return _box("Analysis", analysis.beats, lines, analysis.warnings)


def _box(kind: str, beats: Beats, lines: Iterable[str], warnings: Iterable[str]) -> str:
    recording = beats.recording
    title = f"{kind} of {recording.source}{f', lead {recording.lead}' if recording.lead else ''}"
    items = "".join(
        f"<li>{escape(line)}</li>" for line in (*lines, *(f"Warning: {w}" for w in warnings))
    )
    # These classes keep a notebook from reading a user's dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><ul>{items}</ul></div>'
    )


_N_NEAREST = 8
_REACH_SD = 3.0


def explore(analysis: Analysis) -> Any:
    """Return a slider for each component, above the beat that their scores give."""
    try:
        import ipywidgets
    except ImportError:
        raise InputError('The explorer needs ipywidgets: install "ecgspca[notebook]".') from None
    sliders = [
        ipywidgets.FloatSlider(
            0,
            min=-_REACH_SD,
            max=_REACH_SD,
            step=0.25,
            description=f"PC{j + 1} (SD)",
            continuous_update=False,
        )
        for j in range(min(len(analysis.components), MOST_SHOWN))
    ]
    image = ipywidgets.Image(format="png", layout={"max_width": "760px"})

    def redraw(_: object = None) -> None:
        image.value = style.png_bytes(figure_at(analysis, np.array([s.value for s in sliders])))

    for slider in sliders:
        slider.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*sliders, image])


def figure_at(analysis: Analysis, scores: FloatArray) -> Figure:
    """Draw the beat with these scores, and the real beats whose scores are nearest."""
    beats, components = analysis.beats, analysis.components[: len(scores)]
    mean = drawn_mean(analysis)
    distances = np.linalg.norm(analysis.scores[:, : len(scores)] - scores, axis=1)
    nearest = np.argsort(distances)[:_N_NEAREST]
    figure, ax = style.one_axes(None, height=3.4)
    lines = ax.plot(beats.time_ms, beats.matrix[nearest].T, color=style.SKY, lw=0.6)
    lines[0].set_label(f"{len(nearest)} real beats within {distances[nearest[-1]]:.1f} SD")
    ax.plot(beats.time_ms, mean, color=style.BLACK, lw=0.9, label="Mean")
    ax.plot(
        beats.time_ms,
        mean + scores @ components,
        "--",
        color=style.VERMILION,
        label="At these scores",
    )
    # One scale for every position of the sliders.
    reach = _REACH_SD * np.sqrt((components**2).sum(axis=0))
    ax.update_datalim([(0, (mean - reach).min()), (0, (mean + reach).max())])
    cycle_axes(ax, beats.time_ms, f"Amplitude ({beats.recording.unit})")
    style.legend(ax, loc="upper right")
    return figure
