"""Figures over time: from beat to beat, and from window to window."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import small_unit
from ecgspca.errors import InputError, did_you_mean
from ecgspca.measures.rhythms.alternans import NOISE_BAND
from ecgspca.report import style
from ecgspca.report.figures.components import MOST_SHOWN
from ecgspca.report.figures.cycle import component_index, cycle_axes, takes
from ecgspca.report.style import BLACK, BLUE, COLOURS, DASHES, GREY, LIGHT, label, legend, one_axes
from ecgspca.results.record import Analysis
from ecgspca.results.windows import WindowsAnalysis

# More points than this are drawn as the median and the 5 to 95% range of this many bins.
_MOST_POINTS, _N_BINS = 5000, 400
_BREATHING_S = 120


@takes(Analysis)
def plot_scores(analysis: Analysis, pc: int = 1, *, ax: Axes | None = None) -> Figure:
    """Draw the scores of PC number `pc` over time."""
    scores = analysis.scores[:, component_index(analysis, pc)]
    figure, ax = one_axes(ax, height=2.2)
    seconds = analysis.beats.used_times()[0]
    factor, name = time_unit(seconds[-1] - seconds[0])
    ax.axhline(0, color=LIGHT, lw=0.8)
    if len(scores) <= _MOST_POINTS:
        ax.plot(factor * seconds, scores, ".", color=BLUE, ms=3.5 if len(scores) < 500 else 1.5)
    else:
        edges = np.linspace(seconds[0], seconds[-1], _N_BINS + 1)
        bins = np.split(scores, np.searchsorted(seconds, edges[1:-1]))
        low, middle, high = np.array([_quantiles(values) for values in bins]).T
        centres = factor * (edges[1:] + edges[:-1]) / 2
        ax.fill_between(centres, low, high, color=BLUE, alpha=0.25, lw=0)
        ax.plot(centres, middle, color=BLUE, lw=0.9)
    ax.margins(x=0.01)
    label(ax, f"Time ({name})", f"PC{pc} (SD)")
    return figure


@takes(Analysis)
def plot_spectra(analysis: Analysis, *, per_beat: bool = False, ax: Axes | None = None) -> Figure:
    """Draw the power spectra of the scores, in Hz or in cycles per beat."""
    spectra = analysis.rhythms.spectra
    frequency = spectra.cycles_per_beat if per_beat else spectra.frequency_hz
    power = spectra.power_per_cycle if per_beat else spectra.power_per_hz
    if frequency is None or power is None:
        raise InputError(f"There are no spectra to draw. {spectra.reason}")
    figure, ax = one_axes(ax)
    for j, row in enumerate(power[:MOST_SHOWN]):
        if row.any():
            ax.semilogy(
                frequency[1:], row[1:], color=COLOURS[j], ls=DASHES[j % 4], lw=1, label=f"PC{j + 1}"
            )
    low, high = ax.get_ylim()
    ax.set_ylim(low * (low / high) ** 0.15, high)  # Room for the legend.
    unit = "cycles per beat" if per_beat else "Hz"
    style.plain_log_axis(ax)
    label(ax, f"Frequency ({unit})", "Power (SD² × beats)" if per_beat else "Power (SD²/Hz)")
    legend(ax, loc="lower left", ncols=3, columnspacing=1)
    return figure


@takes(Analysis)
def plot_breathing(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw the first two minutes of the breathing that the QRS complex shows."""
    breathing = analysis.rhythms.breathing
    if breathing.time_s is None or breathing.trace is None:
        raise InputError(f"There is no derived breathing to draw. {breathing.reason}")
    figure, ax = one_axes(ax, height=1.8)
    shown = breathing.time_s <= breathing.time_s[0] + _BREATHING_S
    ax.plot(breathing.time_s[shown], breathing.trace[shown], color=BLUE, lw=1)
    ax.margins(x=0.01)
    label(ax, "Time (s)", "Breathing (SD)")
    return figure


@takes(Analysis)
def plot_alternans(analysis: Analysis, *, spectrum: bool = False, ax: Axes | None = None) -> Figure:
    """Draw half the difference between odd and even beats, or the ST-T segment's spectrum."""
    alternans = analysis.rhythms.alternans
    if alternans.waveform is None or alternans.power is None or alternans.cycles_per_beat is None:
        raise InputError(f"There is no alternans to draw. {alternans.reason}")
    figure, ax = one_axes(ax)
    factor, unit = small_unit(analysis.beats.recording.unit)
    if spectrum:
        shown = alternans.cycles_per_beat >= 0.1
        ax.axvspan(*NOISE_BAND, color=GREY, alpha=0.15, lw=0, label="Noise band")
        ax.semilogy(
            alternans.cycles_per_beat[shown], factor**2 * alternans.power[shown], color=BLACK, lw=1
        )
        ax.plot(
            0.5,
            factor**2 * alternans.power[-1],
            "o",
            color=BLUE,
            label=f"K = {alternans.k_score:.1f}",
        )
        style.plain_log_axis(ax)
        label(ax, "Frequency (cycles per beat)", f"ST-T power ({unit}²)")
    else:
        time_ms, waves = analysis.beats.time_ms, analysis.variability.waves
        ax.axvspan(
            *time_ms[[waves["ST"][0], waves["T"][1] - 1]],
            color=GREY,
            alpha=0.15,
            lw=0,
            label="ST-T",
        )
        ax.axhline(0, color=LIGHT, lw=0.8)
        ax.plot(time_ms, factor * alternans.waveform, color=BLUE, lw=1)
        cycle_axes(ax, time_ms, f"Alternation ({unit})")
    legend(ax)
    return figure


def time_unit(span_s: float) -> tuple[float, str]:
    """Return the factor from seconds, and the unit, in which a span reads well."""
    if span_s <= 600:
        return 1.0, "s"
    return (1 / 60, "min") if span_s <= 4 * 3600 else (1 / 3600, "h")


def _quantiles(values: FloatArray) -> FloatArray:
    return np.quantile(values, [0.05, 0.5, 0.95]) if len(values) else np.full(3, np.nan)


_MARKED_WINDOWS = 60


@takes(WindowsAnalysis)
def plot_trends(
    windows: WindowsAnalysis, column: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the main measures from window to window, or one `column` of the table."""
    table = windows.table
    factor, name = time_unit(table["end_s"].iloc[-1] - table["start_s"].iloc[0])
    times = factor * (table["start_s"] + table["end_s"]) / 2
    if column is None and ax is None:
        panels = [
            (title, scale, present)
            for title, scale, columns in _panels(windows)
            if (
                present := {
                    k: v for k, v in columns.items() if k in table and table[k].notna().any()
                }
            )
        ]
        figure, grid = style.new_figure(len(panels), height=1.35 * len(panels), sharex=True)
        axes = list(grid[:, 0])
    else:
        column = column or "total_variability"
        numeric = list(table.select_dtypes("number").columns)
        if column not in numeric:
            raise InputError(
                f"The windows have no measure {column!r}.{did_you_mean(column, numeric)}"
            )
        panels = [(column, 1.0, {column: column})]
        figure, ax = style.one_axes(ax)
        axes = [ax]
    marker = "." if len(table) <= _MARKED_WINDOWS else None
    for panel, (title, scale, columns) in zip(axes, panels, strict=True):
        for j, (key, text) in enumerate(columns.items()):
            panel.plot(
                times,
                scale
                * table[key]
                .astype(float)
                .where(windows.is_full | (column is not None or key.startswith("n_"))),
                color=COLOURS[j],
                ls=DASHES[j % 4],
                lw=1.1,
                marker=marker,
                label=text,
            )
        label(panel, y=title)
        if len(columns) > 1:
            legend(panel, loc="center left", bbox_to_anchor=(1, 0.5))
    label(axes[-1], f"Time ({name})")
    return figure


def _panels(windows: WindowsAnalysis) -> list[tuple[str, float, dict[str, str]]]:
    scale, unit = small_unit(windows.unit)
    numbers = range(1, min(windows.settings.n_components, MOST_SHOWN) + 1)
    return [
        (
            f"Shape\nvariability ({unit})",
            scale,
            {
                "shape_variability": "Cycle",
                "shape_variability_qrs": "QRS",
                "shape_variability_stt": "ST-T",
            },
        ),
        ("QT (ms)", 1, {"qt_ms": "QT", "qtc_ms": "QTc"}),
        ("SDQT (ms)", 1, {"sdqt_ms": "SDQT", "sdqt_noise_ms": "Noise alone"}),
        ("Heart rate\n(bpm)", 1, {"heart_rate_bpm": ""}),
        ("Beats", 1, {"n_used": "Used", "n_detected": "Found"}),
        (f"SD ({unit})", scale, {"total_variability": "Total", "noise_rms": "Noise"}),
        (f"Component SD\n(RMS, {unit})", scale, {f"pc_{n}_rms": f"PC{n}" for n in numbers}),
    ]
