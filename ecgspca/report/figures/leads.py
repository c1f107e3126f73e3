"""Figures of several leads: their mean beats with the joint marks, and their overlays."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgspca.beats.waves import average_beat
from ecgspca.errors import InputError
from ecgspca.io.lead_names import bare_name, written_name
from ecgspca.report import style
from ecgspca.report.figures.cycle import (
    TIME_LABEL,
    component_index,
    draw_overlay,
    drawn_mean,
    takes,
)
from ecgspca.report.figures.qt import draw_mark
from ecgspca.results.leads import LeadsAnalysis

_STANDARD = (("i", "avr", "v1", "v4"), ("ii", "avl", "v2", "v5"), ("iii", "avf", "v3", "v6"))
_COLUMNS = 4
# With fewer of the twelve leads than this, their layout would be mostly empty.
_ENOUGH = 7
# Mean beats are stacked so many to a column, and this multiple of their mean height apart.
_STACKED, _APART = 6, 1.3


@takes(LeadsAnalysis)
def plot_mean_beats(leads: LeadsAnalysis) -> Figure:
    """Draw every lead's mean beat, in true time and on one scale, with the joint marks."""
    marks, found = leads.intervals, {lead: average_beat(b) for lead, b in leads.beats.items()}
    averaged = {lead: beat for lead, beat in found.items() if beat}
    if not averaged:
        raise InputError(f"There is no mean beat to draw. {marks.reason}")
    scale = leads.settings.time_scale
    first = (marks.p_onset_ms or marks.qrs_onset_ms - 150 * scale) - 80 * scale
    time_ms = np.linspace(first, (marks.t_end_ms or 400 * scale) + 120 * scale, 400)
    curves = {lead: np.interp(time_ms, *beat) for lead, beat in averaged.items()}
    units = {leads.beats[lead].recording.unit for lead in curves}
    if len(units) > 1:
        curves = {lead: curve / (np.ptp(curve) or 1) for lead, curve in curves.items()}
    height = float(np.mean([np.ptp(curve) for curve in curves.values()]))
    columns = np.array_split(list(curves), -(-len(curves) // _STACKED))
    figure, axes = style.new_figure(1, len(columns), height=1.5 + 0.6 * len(columns[0]))
    for ax, names in zip(axes[0], columns, strict=True):
        levels = -_APART * height * np.arange(len(names))
        for lead, level in zip(names, levels, strict=True):
            ax.plot(time_ms, level + curves[lead], color=style.BLACK, lw=1)
        ax.set_yticks(levels, [style.literal(written_name(lead)) for lead in names])
        ax.tick_params(axis="y", length=0, labelsize=style.FONT_SIZE)
        ax.spines["left"].set_visible(False)
        style.label(ax, TIME_LABEL)
    low, high = min(ax.dataLim.y0 for ax in axes[0]), max(ax.dataLim.y1 for ax in axes[0])
    for ax in axes[0]:
        ax.set(xlim=time_ms[[0, -1]], ylim=(low - 0.1 * height, high + height))
        draw_mark(ax, "P onset", marks.p_onset_ms, "right")
        draw_mark(ax, "QRS onset", marks.qrs_onset_ms, "right")
        draw_mark(ax, "QRS end", marks.qrs_end_ms, "left")
        draw_mark(ax, "T end", marks.t_end_ms, "left")
    if len(units) == 1:
        _scale_bar(axes[0, -1], time_ms[-1], 10 ** np.round(np.log10(height) - 0.2), *units)
    return figure


def _scale_bar(ax: Axes, at_ms: float, size: float, unit: str) -> None:
    top = ax.get_ylim()[1]
    ax.plot([at_ms, at_ms], [top - size, top], color=style.GREY, lw=1.5, clip_on=False)
    ax.annotate(
        style.literal(f"{size:g} {unit}"),
        (at_ms, top - size / 2),
        xytext=(3, 0),
        textcoords="offset points",
        rotation=90,
        va="center",
        color=style.GREY,
        fontsize=style.FONT_SIZE - 1,
    )


@takes(LeadsAnalysis)
def plot_leads(leads: LeadsAnalysis, pc: int = 1) -> Figure:
    """Draw mean ± 2·PC for each lead, on one scale. Each lead has its own PC number `pc`."""
    rows = _layout(leads.leads)
    index = component_index(leads.first or leads[leads.reference_lead], pc)
    units = {analysis.beats.recording.unit for analysis in leads.analyses.values()}
    figure, axes = style.new_figure(
        len(rows), len(rows[0]), height=0.9 + 1.7 * len(rows), sharex=True, sharey=len(units) == 1
    )
    for ax, lead in zip(axes.flat, (lead for row in rows for lead in row), strict=True):
        if lead is None:
            ax.set_visible(False)
        elif lead in leads.failures:
            ax.text(0.5, 0.5, "No result", transform=ax.transAxes, ha="center", color=style.GREY)
            style.label(ax, title=written_name(lead))
        else:
            analysis = leads.analyses[lead]
            draw_overlay(
                ax, analysis.beats.time_ms, drawn_mean(analysis), analysis.components[index]
            )
            style.label(ax, title=f"{written_name(lead)}: {analysis.verdicts[index].verdict}")
            if ax in axes[:, 0] or len(units) > 1:
                style.label(ax, y=f"Amplitude ({analysis.beats.recording.unit})")
    for column in axes.T:
        for lowest in [ax for ax in column if ax.get_visible()][-1:]:
            lowest.tick_params(labelbottom=True)
            style.label(lowest, TIME_LABEL)
    style.legend_below(figure, next(ax for ax in axes.flat if ax.lines))
    return figure


def _layout(names: tuple[str, ...]) -> list[list[str | None]]:
    by_bare = {bare_name(name): name for name in reversed(names)}
    rows = [[by_bare.get(lead) for lead in row] for row in _STANDARD]
    if sum(lead is not None for row in rows for lead in row) < _ENOUGH:
        rows = []
    rest: list[str | None] = [name for name in names if not any(name in row for row in rows)]
    width = _COLUMNS if rows else min(len(rest), _COLUMNS)
    rest += [None] * (-len(rest) % width)
    return rows + [rest[first : first + width] for first in range(0, len(rest), width)]
