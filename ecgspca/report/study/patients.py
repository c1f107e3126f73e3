"""A study's figures of groups and conditions. Every patient is shown, unless there are many."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from ecgspca._util.arrays import FloatArray
from ecgspca._util.text import listing
from ecgspca.errors import InputError, did_you_mean
from ecgspca.io.lead_names import written_name
from ecgspca.report import style
from ecgspca.report.study import wording
from ecgspca.report.wording import label_of
from ecgspca.results.study import StudyResult
from ecgspca.study.records import MOST_LEVELS
from ecgspca.study.tables import is_joint, levels, limit_of

#: Beyond this many patients a figure shows distributions, and the report lists no records.
MOST_DRAWN = 200
# A distribution is drawn as bars of falling width, which hold these shares of the patients.
_CENTRAL_SHARES = (0.5, 0.8, 0.95, 0.99)
_MARKERS = "os^Dp"
_LIMIT: dict[str, Any] = {"marker": "v", "markerfacecolor": "none", "markeredgewidth": 0.7}
_ALL = "all patients"
_PANEL_HEIGHT = 2.2
# Inches: a line of text, a small gap, and the room for a y axis between two panels.
_LINE, _GAP, _BETWEEN = 0.155, 0.085, 0.62
_LONGEST_LABEL = 60
# Beyond this ratio of the largest value to the median, a linear axis flattens most patients.
_LOG_FROM = 6
# Up to this range, the powers of ten alone may give an axis a single tick.
_DENSE_TICKS_TO = 200
# Up to this one, so may 1, 2 and 5.
_EVEN_TICKS_TO = 6
# Up to this many patients, dots and lines stay apart at full size.
_FEW = 30


def plot_groups(
    result: StudyResult, measures: str | Sequence[str] | None, lead: str | None, ax: Axes | None
) -> Figure:
    """Draw each group's patients, median and quartiles, condition by condition."""
    values, lead = one_lead(result, lead)
    slots = drawn_labels(result, "condition")
    return _panels(
        result, values, measures, lead, ax, partial(_dots, column="condition", slots=slots)
    )


def plot_conditions(
    result: StudyResult, measures: str | Sequence[str] | None, lead: str | None, ax: Axes | None
) -> Figure:
    """Draw a line through each patient's conditions, and each group's medians."""
    conditions = drawn_labels(result, "condition")
    if len(conditions) < 2:
        raise InputError(f"Plotting conditions needs 2 to {MOST_LEVELS} of them in the study.")
    values, lead = one_lead(result, lead)
    return _panels(result, values, measures, lead, ax, partial(_lines, conditions=conditions))


def plot_leads(result: StudyResult, measure: str) -> Figure:
    """Draw one measure in every lead, with a panel for each condition."""
    conditions, leads = drawn_labels(result, "condition"), levels(result.by_patient, "lead")
    figure, axes = style.new_figure(len(conditions), height=0.5 + 2.4 * len(conditions))
    for ax, condition in zip(axes.flat, conditions, strict=True):
        values = result.by_patient
        values = values[values["condition"] == condition] if condition else values
        draw = partial(_dots, column="lead", slots=leads)
        _panel(result, ax, values, measure, draw)
        style.label(ax, title=", ".join(filter(None, [label_of(measure), short(condition)])))
    group_legend(figure, group_handles(result, result.by_patient, [measure]))
    return figure


def is_large(result: StudyResult) -> bool:
    """Tell whether a study has too many patients for a dot each."""
    return result.by_patient["patient"].nunique() > MOST_DRAWN


def groups_caption(result: StudyResult, measures: list[str]) -> str:
    """Return the key to `plot_groups`."""
    if is_large(result):
        shares = listing(f"{share:.0%}" for share in _CENTRAL_SHARES)
        return f"The bars hold the middle {shares} of the patients, and the line is the median."
    has_limits = any(_limits(result.by_patient, name).notna().any() for name in measures)
    return "Each dot is a patient. The bars show the median and the quartiles." + has_limits * (
        " An open triangle is the upper limit of a patient in whom no change stood out of the "
        "noise. In the bars, that patient counts as 0."
    )


def _limits(values: pd.DataFrame, measure: str) -> pd.Series:
    """Return the upper limits of those values that are 0. An older study may have none."""
    limits = values.reindex(columns=[limit_of(measure)]).iloc[:, 0]
    return limits.where(values[measure] == 0)


def with_measure(result: StudyResult, values: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return those of a lead's rows that have a measure or, for a joint one, those of any lead."""
    if is_joint(measure):
        values = result.by_patient.drop_duplicates(["patient", "condition"])
    return values.dropna(subset=measure)


def one_lead(result: StudyResult, lead: str | None) -> tuple[pd.DataFrame, str | None]:
    """Return the patients' values in a lead, or the first, and its name if there are several."""
    values = result.by_patient
    leads = levels(values, "lead") if "lead" in values else []
    if lead is None and not leads:
        return values, None
    chosen = [name for name in leads if lead is None or name.casefold() == str(lead).casefold()]
    if not chosen:
        raise InputError(
            f"The study has no lead {lead!r} to choose. "
            + (f"Its leads: {', '.join(leads)}." if leads else "Each record has only one.")
        )
    return values[values["lead"] == chosen[0]], chosen[0]


def drawn_labels(result: StudyResult, column: str) -> list[str]:
    """Return the groups or conditions to draw; [""] stands for all records alike."""
    labels = levels(result.results, column)
    return labels if 0 < len(labels) <= MOST_LEVELS else [""]


def by_group(result: StudyResult, values: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the rows of each group that is drawn."""
    return [values[values["group"] == g] if g else values for g in drawn_labels(result, "group")]


def panel_grid(
    measures: list[str], most_columns: int, lead: str | None, height: float = _PANEL_HEIGHT
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a panel for each measure, in rows that are evenly filled."""
    count = len(measures)
    rows = -(-count // most_columns)
    size = (height * rows + 0.4, style.WIDTH) if count > 1 else (3.4, 4.0)
    figure, axes = style.new_figure(rows, -(-count // rows), height=size[0], width=size[1])
    for ax in axes.flat[count:]:
        ax.remove()
    if lead and not all(map(is_joint, measures)):
        title_lead(figure, lead)
    return figure, list(axes.flat[:count])


def title_lead(figure: Figure, lead: str) -> None:
    """Name the lead above a figure."""
    title = style.literal(f"Lead {short(written_name(lead))}")
    figure.suptitle(title, fontsize=style.FONT_SIZE + 1)


def for_page(figure: Figure, *, between: float = _BETWEEN) -> Figure:
    """Give a grid of panels margins from its lines of text, which halves the time to draw it."""
    axes = figure.axes
    figure.set_figwidth(style.WIDTH)  # The page would enlarge a narrower one, and its text.
    ticks = [label for ax in axes[-1:] for label in ax.get_xticklabels()]
    if any(label.get_rotation() for label in ticks):
        return figure
    width, height = figure.get_size_inches()
    titles = max(len(ax.get_title("left").splitlines()) for ax in axes)
    lines = max((len(label.get_text().splitlines()) for label in ticks), default=0)
    above = _LINE * titles + _GAP
    below = _LINE * (lines + bool(axes[-1].get_xlabel())) + 2 * _GAP
    top = above + 2 * _LINE * bool(figure.get_suptitle())
    bottom = below + sum(key.get_window_extent().height / figure.dpi for key in figure.legends)
    rows, columns = cast(GridSpec, axes[0].get_gridspec()).get_geometry()
    shares_x = axes[0].get_shared_x_axes().joined(axes[0], axes[-1])
    gap = 2 * _GAP if shares_x else above + below
    style.plain_margins(figure)
    figure.subplots_adjust(
        left=_BETWEEN / width,
        top=1 - top / height,
        bottom=bottom / height,
        wspace=between * columns / (width - _BETWEEN - 2 * _GAP - between * (columns - 1)),
        hspace=gap * rows / (height - top - bottom - gap * (rows - 1)),
    )
    return figure


def title_panel(ax: Axes, measure: str) -> None:
    """Name a panel's measure, on as many lines as its width needs."""
    title = textwrap.fill(label_of(measure), _letters(ax, style.FONT_SIZE), break_on_hyphens=False)
    ax.set_title(title, fontsize=style.FONT_SIZE, loc="left")


def log_axis(ax: Axes, unit: str) -> None:
    """Make the y axis logarithmic, and say so."""
    ax.set_yscale("log")
    style.plain_log_axis(ax)
    low, high = ax.get_ylim()
    if high < _EVEN_TICKS_TO * low:
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif high < _DENSE_TICKS_TO * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
    style.label(ax, y=f"{unit} (log scale)")


def _panels(
    result: StudyResult,
    values: pd.DataFrame,
    chosen: str | Sequence[str] | None,
    lead: str | None,
    ax: Axes | None,
    draw: Callable[..., None],
) -> Figure:
    available = [name for name in result.measures if values[name].notna().any()]
    if not available:
        raise InputError("There is nothing to plot: no record of the study has a value.")
    measures = [chosen] if isinstance(chosen, str) else list(chosen or available)
    if unknown := [name for name in measures if name not in available]:
        raise InputError(
            f"The study has no values of {unknown[0]!r}.{did_you_mean(unknown[0], available)} "
            f"Choose from {', '.join(available)}."
        )
    if ax is not None:
        _panel(result, ax, values, measures[0], draw)
        if len(drawn_labels(result, "group")) > 1:
            style.legend(ax, group_handles(result, values, measures[:1]))
        return style.one_axes(ax)[0]
    slots = len(drawn_labels(result, "group")) * len(drawn_labels(result, "condition"))
    columns = 4 if slots <= 4 else 3 if slots <= 6 else 2
    figure, axes = panel_grid(measures, columns, lead)
    all_log = _is_skewed(result, measures)  # So that the panels have one kind of axis if they can.
    for panel, name in zip(axes, measures, strict=True):
        _panel(result, panel, values, name, draw, all_log)
    group_legend(figure, group_handles(result, values, measures))
    return figure


def _panel(
    result: StudyResult,
    ax: Axes,
    values: pd.DataFrame,
    measure: str,
    draw: Callable[..., None],
    all_log: bool = False,
) -> None:
    scale, unit = wording.column_unit(result, measure)
    values = with_measure(result, values, measure)
    values = values.assign(value=scale * values[measure], limit=scale * _limits(values, measure))
    draw(ax, by_group(result, values), drawn_labels(result, "group"), is_large(result))
    style.label(ax, y=unit)
    title_panel(ax, measure)
    top = ax.dataLim.ymax
    if all_log or _is_skewed(result, [measure]):
        log_axis(ax, unit)
    elif values["value"].min() >= 0 and top > 0:
        # From zero, so that a small difference looks small beside a large one in the next panel.
        ax.set_ylim(-0.03 * top, 1.07 * top)


def _is_skewed(result: StudyResult, measures: list[str]) -> bool:
    """Tell whether these measures all can have a log axis, and one of them needs it."""
    values = result.by_patient[measures]
    return bool((values.min() > 0).all() and (values.max() > _LOG_FROM * values.median()).any())


def _dots(
    ax: Axes,
    parts: list[pd.DataFrame],
    groups: list[str],
    is_many: bool,
    column: str,
    slots: list[str],
) -> None:
    """Draw the groups side by side in each slot or, where there is one slot, on the axis itself."""
    width = 1.0 if slots == [""] else 0.8 / len(groups)
    for place, slot in enumerate(slots):
        for index, part in enumerate(parts):
            own = (part[part[column] == slot] if slot else part).sort_values("value")
            y, limits = own["value"].to_numpy(), own["limit"].to_numpy()
            x = index if slots == [""] else place + (index - (len(groups) - 1) / 2) * width
            if len(y) and is_many:
                for step, share in enumerate(_CENTRAL_SHARES):
                    ends = x + 0.3 * width / 2**step * np.array([-1, 1])
                    low, high = np.quantile(y, [0.5 - share / 2, 0.5 + share / 2])
                    ax.fill_between(ends, low, high, color=look(index)["color"], linewidth=0)
            elif len(y):
                size = 3.5 * min(1.25, max(0.35, (_FEW / len(y)) ** 0.5))
                spread = x + 0.3 * width * _offsets(len(y))
                dots = look(index)
                dots |= {"linestyle": "none", "markersize": size, "alpha": 0.8}
                is_value = np.isnan(limits)
                ax.plot(spread[is_value], y[is_value], **dots)
                ax.plot(spread[~is_value], limits[~is_value], **dots | _LIMIT)
                ax.plot([x, x], np.percentile(y, [25, 75]), color=style.BLACK, linewidth=0.9)
            if len(y):
                ends = x + 0.36 * width * np.array([-1, 1])
                ax.plot(ends, [np.median(y)] * 2, color=style.BLACK, linewidth=1.5)
    if slots == [""]:
        _ticks(ax, [group or _ALL for group in groups], in_legend=True)
    else:
        _ticks(ax, list(map(written_name, slots)) if column == "lead" else slots)


def _lines(
    ax: Axes, parts: list[pd.DataFrame], groups: list[str], is_many: bool, conditions: list[str]
) -> None:
    x = np.arange(len(conditions))
    for index, part in enumerate(parts):
        table = part.groupby(["patient", "condition"])["value"].mean().unstack()
        table = table.reindex(columns=conditions)
        if len(table) and is_many:
            quartiles = table.quantile([0.25, 0.75]).to_numpy()
            ax.fill_between(x, *quartiles, color=look(index)["color"], alpha=0.2, linewidth=0)
        elif len(table):
            # One line with a gap after each patient draws all of them at once.
            y = np.column_stack([table.to_numpy(), np.full(len(table), np.nan)]).ravel()
            faint = 0.45 * min(1, max(0.25, _FEW / len(table)))
            xs = np.tile([*x, np.nan], len(table))
            ax.plot(xs, y, linewidth=0.7, markersize=2.5, alpha=faint, **look(index))
        if len(table):
            ax.plot(x, table.median(), linewidth=2.2, markersize=5, zorder=3, **look(index))
    _ticks(ax, conditions, margin=0.35)


def _offsets(count: int) -> FloatArray:
    """Spread sorted values between -1 and 1 without chance, and so that neighbours lie apart."""
    golden = (5**0.5 - 1) / 2
    return 2 * ((np.arange(count) * golden + 0.5) % 1) - 1


def look(index: int) -> dict[str, Any]:
    """Return the colour and marker of a group."""
    colour, marker = style.COLOURS[index % len(style.COLOURS)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markeredgewidth": 0}


def _letters(ax: Axes, font_size: float) -> int:
    """Return about how many letters fit across a panel."""
    columns = grid.ncols if (grid := ax.get_gridspec()) else 1
    inches = ax.figure.figure.get_figwidth() / columns - _BETWEEN
    return int(inches * 72 / (0.56 * font_size))


def _ticks(ax: Axes, labels: list[str], margin: float = 0.6, in_legend: bool = False) -> None:
    letters = max(3, _letters(ax, style.FONT_SIZE - 1) // len(labels))
    lines = [textwrap.wrap(short(label), letters, break_long_words=False) for label in labels]
    fits = all(len(parts) <= 3 and max(map(len, parts)) <= letters for parts in lines)
    if fits:
        ax.set_xticks(range(len(labels)), [style.literal("\n".join(parts)) for parts in lines])
    elif in_legend:
        ax.set_xticks([])
    else:
        texts = [style.literal(short(label, 18)) for label in labels]
        ax.set_xticks(range(len(labels)), texts, rotation=40, ha="right", rotation_mode="anchor")
    ax.set_xlim(-margin, len(labels) - 1 + margin)


def short(label: str, most: int = _LONGEST_LABEL) -> str:
    """Return a user's label, cut to a length that a figure can hold."""
    return label if len(label) <= most else f"{label[: most - 1]}…"


def group_name(group: str, counts: Iterable[int]) -> str:
    """Return a group's name in a legend."""
    return style.literal(f"{short(group) or _ALL} (n = {wording.span_text(counts) or 0})")


def group_handles(result: StudyResult, values: pd.DataFrame, measures: list[str]) -> list[Line2D]:
    """Return each group's marker, with the numbers of its patients who have the measures."""
    handles, groups = [], drawn_labels(result, "group")
    parts = [by_group(result, with_measure(result, values, measure)) for measure in measures]
    for index, own in enumerate(zip(*parts, strict=True)):
        counts = (part["patient"].nunique() for part in own)
        name = group_name(groups[index], counts)
        handles.append(Line2D([], [], linestyle="none", label=name, **look(index)))
    return handles


def group_legend(figure: Figure, handles: list[Line2D]) -> None:
    """Name the groups under a figure, in as many columns as their names allow."""
    longest = max(len(str(handle.get_label())) for handle in handles)
    fitting = int(figure.get_figwidth() * 14 / (longest + 6))
    style.legend_below(figure, handles, max(1, min(len(handles), fitting)))
