"""Figures of the components of one lead."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import small_unit
from ecgspca.errors import InputError
from ecgspca.report import style
from ecgspca.report.figures.cycle import (
    TIME_LABEL,
    component_index,
    cycle_axes,
    draw_overlay,
    drawn_mean,
    position_axis,
    takes,
    zoomed,
)
from ecgspca.report.style import BLACK, BLUE, GREY, LIGHT, VERMILION, label, legend, one_axes
from ecgspca.report.wording import component_size, verdict_text
from ecgspca.results.measures import ARTEFACT_NAMES
from ecgspca.results.record import Analysis

#: More components than this make a figure too tall to read.
MOST_SHOWN = 6
# Two lines of text in an overlay's corner leave this share of its height free.
_BELOW_TEXT = 0.78


@takes(Analysis)
def plot_summary(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw mean ± 2·PC for each component, with its verdict; into a given `ax`, for the first.

    Beside each is its QRS complex enlarged or, for an artefact, what `adjust` would give.
    """
    if ax is not None:
        return plot_overlay(analysis, ax=ax)
    count, adjusted = min(len(analysis.components), MOST_SHOWN), adjusted_beside(analysis)
    widths = (1 if adjusted else 2, 1)
    figure, axes = style.new_figure(
        count, 2, height=1.2 + 1.85 * count, width_ratios=widths, sharey=True
    )
    time_ms, mean, qrs = analysis.beats.time_ms, drawn_mean(analysis), zoomed(analysis.settings)
    for index, (whole, beside) in enumerate(axes):
        draw_overlay(whole, time_ms, mean, analysis.components[index])
        label(whole, y=f"Amplitude ({analysis.beats.recording.unit})")
        _corner(whole, _title(analysis, index, "\n"))
        beside.locator_params("x", nbins=4)
        if index in adjusted:
            draw_overlay(beside, time_ms, analysis.modes.mean, adjusted[index])
            _corner(beside, f"Adjusted PC{index + 1}\nartefacts taken out")
        else:
            draw_overlay(beside, time_ms[qrs], mean[qrs], analysis.components[index, qrs])
    low, high = axes[0, 0].get_ylim()
    axes[0, 0].set_ylim(low, high + _headroom(analysis, low, high))
    axes[0, 0].locator_params("y", nbins=4)
    for upper in axes[:-1, 0]:
        upper.tick_params(labelbottom=False)
    for bottom in axes[-1]:
        label(bottom, TIME_LABEL)
    position_axis(axes[0, 0], time_ms)
    style.legend_below(figure, axes[0, 0])
    return figure


def adjusted_beside(analysis: Analysis) -> dict[int, FloatArray]:
    """Return, by its index, the adjusted component that stands beside each plain artefact."""
    diagnostics = analysis.diagnostics
    # Format 1 has only the first.
    curves = (
        [diagnostics.other_pc1]
        if diagnostics.adjusted_components is None
        else list(diagnostics.adjusted_components)
    )
    return {
        index: curve
        for index, (curve, profile) in enumerate(zip(curves, diagnostics.components, strict=False))
        if curve is not None and profile.is_artefact and not analysis.settings.adjust
    }


def _corner(ax: Axes, text: str) -> None:
    ax.text(0.99, 0.98, text, transform=ax.transAxes, ha="right", va="top", size=style.FONT_SIZE)


def _headroom(analysis: Analysis, low: float, high: float) -> float:
    """Return what the y axis lacks for the waves after the QRS complex to clear the text."""
    late = analysis.beats.time_ms > analysis.beats.qrs_offset_ms
    reach = 2 * np.abs(analysis.components).max(axis=0)
    highest = (drawn_mean(analysis) + reach)[late].max(initial=low)
    return max(low + (highest - low) / _BELOW_TEXT - high, 0)


@takes(Analysis)
def plot_overlay(
    analysis: Analysis, pc: int = 1, *, zoom: bool = False, ax: Axes | None = None
) -> Figure:
    """Draw mean ± 2·PC for PC number `pc`, over the cycle or zoomed in on the QRS complex."""
    index, time_ms = component_index(analysis, pc), analysis.beats.time_ms
    figure, ax = one_axes(ax)
    cycle_axes(ax, time_ms, f"Amplitude ({analysis.beats.recording.unit})", _title(analysis, index))
    position_axis(ax, time_ms)
    columns = zoomed(analysis.settings) if zoom else slice(None)
    mean = drawn_mean(analysis)
    draw_overlay(ax, time_ms[columns], mean[columns], analysis.components[index, columns])
    legend(ax, loc="upper right")
    return figure


@takes(Analysis)
def plot_component(analysis: Analysis, pc: int = 1, *, ax: Axes | None = None) -> Figure:
    """Draw PC number `pc` at one SD, with its pointwise 95% band and the waves' windows."""
    index, time_ms = component_index(analysis, pc), analysis.beats.time_ms
    figure, ax = one_axes(ax)
    factor, unit = small_unit(analysis.beats.recording.unit)
    ax.axhline(0, color=LIGHT, lw=0.8)
    for order, (wave, (first, stop)) in enumerate(analysis.variability.waves.items()):
        if stop > first:
            start, end = time_ms[first], time_ms[min(stop, len(time_ms) - 1)]
            ax.axvspan(start, end, color=GREY, alpha=0.12 if order % 2 else 0.04, lw=0)
            ax.text(
                (start + end) / 2,
                0.99,
                wave,
                transform=ax.get_xaxis_transform(),
                ha="center",
                va="top",
                color=GREY,
                fontsize=style.FONT_SIZE - 1,
            )
    if (band := analysis.diagnostics.components[index].band) is not None:
        ax.fill_between(time_ms, *(factor * band), color=BLUE, alpha=0.25, lw=0)
    ax.plot(time_ms, factor * analysis.components[index], color=BLUE, lw=1.2)
    ax.margins(y=0.18)
    cycle_axes(ax, time_ms, f"PC{index + 1} ({unit})")
    return figure


@takes(Analysis)
def plot_against_standard(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw PC1 over the first component of standard PCA on the same rows."""
    figure, ax = one_axes(ax)
    factor, unit = small_unit(analysis.beats.recording.unit)
    time_ms, method = analysis.beats.time_ms, analysis.settings.method.capitalize()
    ax.plot(
        time_ms,
        factor * analysis.diagnostics.standard_pc1,
        color=style.ORANGE,
        lw=2,
        alpha=0.7,
        label="Standard PCA",
    )
    ax.plot(time_ms, factor * analysis.components[0], color=BLACK, lw=0.9, label=f"{method} PCA")
    cycle_axes(ax, time_ms, f"PC1 ({unit})")
    legend(ax)
    return figure


@takes(Analysis)
def plot_adjustment(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw PC1 with the artefacts left in, and with them taken out."""
    figure, ax = one_axes(ax)
    factor, unit = small_unit(analysis.beats.recording.unit)
    own, other = analysis.components[0], analysis.diagnostics.other_pc1
    plain, adjusted = (other, own) if analysis.settings.adjust else (own, other)
    for curve, name, colour, dashes in (
        (plain, "Not adjusted", VERMILION, "--"),
        (adjusted, "Adjusted", BLUE, "-"),
    ):
        if curve is not None:
            ax.plot(
                analysis.beats.time_ms, factor * curve, color=colour, ls=dashes, lw=1.2, label=name
            )
    cycle_axes(ax, analysis.beats.time_ms, f"PC1 ({unit})")
    legend(ax)
    return figure


@takes(Analysis)
def plot_budget(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw how the record's variance divides between artefacts, components and the rest."""
    budget = analysis.diagnostics.budget
    figure, ax = one_axes(ax, height=0.8 + 0.22 * len(budget))
    names = [
        ARTEFACT_NAMES.get(key, "the rest" if key == "rest" else f"PC{key[3:]}, without artefacts")
        for key in budget
    ]
    colours = [
        VERMILION if key in ARTEFACT_NAMES else LIGHT if key == "rest" else BLUE for key in budget
    ]
    bars = ax.barh(
        [n[0].upper() + n[1:] for n in names], 100 * np.array(list(budget.values())), color=colours
    )
    ax.bar_label(bars, fmt="%.0f%%", padding=3, fontsize=style.FONT_SIZE - 1)
    ax.invert_yaxis()
    ax.margins(x=0.1)
    label(ax, "Share of the beat-to-beat variance (%)")
    return figure


@takes(Analysis)
def plot_variances(analysis: Analysis, *, ax: Axes | None = None) -> Figure:
    """Draw the wavelet coordinates' variances in order, with the noise level and the cut at k."""
    pca = analysis.fit.pca.fitted
    if "coordinate_variances_" not in pca:
        raise InputError(
            f"Only method = 'sparse' selects coordinates, not {analysis.settings.method!r}."
        )
    figure, ax = one_axes(ax)
    factor, unit = small_unit(analysis.beats.recording.unit)
    ordered = np.sort(pca["coordinate_variances_"])[::-1] * factor**2
    ordered = ordered[ordered > 0]
    ax.semilogy(np.arange(1, len(ordered) + 1), ordered, color=BLACK, lw=1.2)
    if pca["noise_variance_"] > 0:
        ax.axhline(
            pca["noise_variance_"] * factor**2,
            color=VERMILION,
            ls="--",
            lw=1,
            label="Noise (median)",
        )
    ax.axvline(pca["n_selected_"], color=BLUE, ls=":", lw=1.3, label=f"k = {pca['n_selected_']}")
    style.plain_log_axis(ax)
    label(ax, "Wavelet coordinate, by rank", f"Variance ({unit}²)")
    legend(ax, loc="upper right")
    return figure


def _title(analysis: Analysis, index: int, joint: str = "; ") -> str:
    return f"PC{index + 1}: {component_size(analysis, index)}{joint}{verdict_text(analysis, index)}"
