"""The waves in a cardiologist's terms: their marks, and QT from beat to beat."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgspca.beats import Beats
from ecgspca.beats.waves import marked
from ecgspca.components.patterns import cycle_ms
from ecgspca.errors import InputError
from ecgspca.report.figures.cycle import takes
from ecgspca.report.figures.series import time_unit
from ecgspca.report.style import BLACK, BLUE, FONT_SIZE, GREEN, GREY, label, legend, one_axes
from ecgspca.results.leads import LeadsAnalysis
from ecgspca.results.record import Analysis

# More points than this are drawn as an image within a PDF, which keeps it small.
_MOST_VECTOR_POINTS = 5000
# A mark's name takes about this share of the axes' width, and turns inwards near an edge.
_LABEL_ROOM = 0.05


@takes(Analysis, LeadsAnalysis)
def plot_qt(
    analysis: Analysis | LeadsAnalysis, *, against_rr: bool = False, ax: Axes | None = None
) -> Figure:
    """Draw each beat's QT over time, or against the RR interval before it; of leads, the joint QT.

    The band is the mean ± 2 × the noise floor: where noise alone would put nearly all beats.
    """
    qt = analysis.qt
    if qt.qt_ms is None:
        raise InputError(f"There is no QT to draw. {qt.reason}")
    figure, ax = one_axes(ax, height=3.2 if against_rr else 2.4)
    factor, name = time_unit(qt.times_s[-1] - qt.times_s[0])
    if qt.sdqt_noise_ms is not None:
        noise = qt.qt_ms + 2 * qt.sdqt_noise_ms * np.array([-1, 1])
        ax.axhspan(*noise, color=GREY, alpha=0.2, lw=0, label="Noise alone (± 2 SD)")
    ax.axhline(qt.qt_ms, color=BLACK, lw=0.7, label=f"Mean, {qt.qt_ms:.0f} ms")
    count = len(qt.series_ms)
    ax.plot(
        qt.rr_ms if against_rr else factor * qt.times_s,
        qt.series_ms,
        ".",
        color=BLUE,
        ms=3.5 if count < 500 else 1.5,
        alpha=min(1, np.sqrt(_MOST_VECTOR_POINTS / count)),
        rasterized=count > _MOST_VECTOR_POINTS,
    )
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.18 * (high - low))  # Room for the legend.
    ax.margins(x=0.02)
    ax.ticklabel_format(useOffset=False)
    label(ax, "RR before the beat (ms)" if against_rr else f"Time ({name})", "QT (ms)")
    legend(ax, loc="upper left", ncols=2, borderaxespad=0.1)
    return figure


def draw_marks(ax: Axes, beats: Beats) -> None:
    """Draw the template's marks on axes that show the mean beat against `beats.time_ms`.

    The template and those columns are both at the median RR, so the marks hold on either timebase.
    """
    waves = marked(beats)[1]
    next_p_ms = None if waves.p_onset_ms is None else waves.p_onset_ms + cycle_ms(beats)
    for name, at_ms, side in (
        ("P onset", waves.p_onset_ms, "right"),
        ("Next P onset", next_p_ms, "right"),  # Where the P wave starts before the row does.
        ("QRS onset", beats.qrs_onset_ms, "right"),
        ("QRS end", waves.qrs_end_ms, "left"),
        ("T end", waves.t_end_ms, "left"),
    ):
        if at_ms is None or not beats.time_ms[0] <= at_ms <= beats.time_ms[-1]:
            continue
        share = (at_ms - beats.time_ms[0]) / np.ptp(beats.time_ms)
        if not _LABEL_ROOM < share < 1 - _LABEL_ROOM:
            side = "left" if share < 0.5 else "right"
        draw_mark(ax, name, at_ms, side)


def draw_mark(ax: Axes, name: str, at_ms: float | None, side: str) -> None:
    """Draw a mark, if there is one, as a line with its name at the top, aligned to that `side`."""
    if at_ms is None:
        return
    ax.axvline(at_ms, color=GREEN, lw=0.8, ls="--", zorder=1)
    ax.annotate(
        name,
        (at_ms, 0.98),
        xycoords=ax.get_xaxis_transform(),
        xytext=(2 if side == "left" else -1, 0),
        textcoords="offset points",
        rotation=90,
        ha=side,
        va="top",
        color=GREEN,
        fontsize=FONT_SIZE - 2,
    )
