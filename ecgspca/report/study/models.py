"""The figures of a study's models: a forest plot, and each measure against a predictor."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from ecgspca.errors import InputError, did_you_mean
from ecgspca.report import style
from ecgspca.report.study import wording
from ecgspca.report.study.patients import (
    by_group,
    group_handles,
    group_legend,
    is_large,
    log_axis,
    look,
    one_lead,
    panel_grid,
    short,
    title_lead,
    title_panel,
    with_measure,
)
from ecgspca.report.wording import label_of
from ecgspca.results.study import StudyResult
from ecgspca.study.statistics import ALPHA

# More than fit on a page are left to the table.
_MOST_PANELS, _COLUMNS = 12, 3
_ROW_INCHES, _MARGIN_INCHES = 0.24, 0.95
# Ratios within this factor of 1 are ticked as on a linear axis, which theirs then nearly is.
_NEAR_ONE = 1.6


def plot_models(result: StudyResult, lead: str | None) -> Figure:
    """Draw a panel for each term, those of interest first, with a row for each measure."""
    lead = one_lead(result, lead)[1]
    models = wording.shown_models(result)
    models = models[models["lead"].isin([lead, ""])].dropna(subset="estimate")
    if models.empty:
        raise InputError(
            "The study has no model to draw. Name covariates or predictors in its config; its "
            "warnings say why a model could not be fitted."
        )
    models = models.sort_values("kind", key=lambda kinds: kinds == "covariate", kind="stable")
    # Ratios share an axis, but a difference has the unit of its own measure.
    scales = models["measure"].where(models["unit"] != "ratio", "")
    panels = [rows for _, rows in models.groupby([models["title"], scales], sort=False)]
    panels = panels[:_MOST_PANELS]
    measures = [name for name in result.measures if name in set(models["measure"])]
    columns = min(len(panels), 2 if len(panels) == 4 else _COLUMNS)
    rows = -(-len(panels) // columns)
    height = rows * (_MARGIN_INCHES + _ROW_INCHES * len(measures)) + 0.25 * bool(lead)
    width = min(style.WIDTH, 2.3 + 2.6 * columns)
    figure, axes = style.new_figure(rows, columns, height=height, width=width, sharey=True)
    figure.set_layout_engine("constrained", hspace=0.1, wspace=0.06)
    for ax, panel in zip(axes.flat, panels, strict=False):
        _forest(ax, panel, measures)
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    sizes = models.groupby("measure")["n"].first()
    names = [f"{label_of(name)} (n = {sizes[name]})" for name in measures]
    axes[0, 0].set_yticks(range(len(measures)), names)
    axes[0, 0].set_ylim(len(measures) - 0.5, -0.5)
    if lead and models["lead"].any():
        title_lead(figure, lead)
    return figure


def plot_predictor(result: StudyResult, name: str, lead: str | None) -> Figure:
    """Draw each primary measure against a variable, with the model's slope through each group."""
    values, lead = one_lead(result, lead)
    names = [x for x in (*result.predictors, *result.covariates) if values[x].dtype.kind in "fi"]
    if name not in names:
        raise InputError(
            f"{name!r} is no predictor or numeric covariate of the study."
            f"{did_you_mean(str(name), names)} It has: {', '.join(names) or 'none'}."
        )
    values = values.dropna(subset=name)
    primary = [m for m in result.measures if m not in (*result.secondary, name)]
    measures = [measure for measure in primary if values[measure].notna().any()]
    if not measures:
        raise InputError(f"There is nothing to plot: no patient has both {name} and a measure.")
    figure, axes = panel_grid(measures, 3, lead, height=2.3)
    models = result.models
    slopes = models[models["kind"].isin(("covariate", "predictor")) & (models["term"] == name)]
    slopes = slopes[slopes["lead"].isin([lead, ""])].set_index("measure")
    for ax, measure in zip(axes, measures, strict=True):
        _scatter(
            ax,
            result,
            with_measure(result, values, measure).dropna(subset=name),
            name,
            measure,
            slopes,
        )
    group_legend(figure, group_handles(result, values, measures))
    return figure


def _forest(ax: Axes, panel: pd.DataFrame, measures: list[str]) -> None:
    is_ratio = panel["unit"].iloc[0] == "ratio"
    y = panel["measure"].map(measures.index)
    ax.axvline(float(is_ratio), color=style.GREY, linewidth=0.8, linestyle=":")
    ax.hlines(y, panel["ci_low"], panel["ci_high"], color=style.BLACK, linewidth=1.1)
    faces = np.where(panel["p_holm"] < ALPHA, style.BLACK, "white")
    ax.scatter(panel["estimate"], y, 22, faces, marker="s", edgecolors=style.BLACK, zorder=3)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    unit = wording.shown_unit(panel["unit"].iloc[0])[1]
    style.label(ax, x="Ratio (95% CI)" if is_ratio else wording.with_unit("Difference", unit))
    title = textwrap.fill(short(panel["title"].iloc[0]), 22)
    ax.set_title(style.literal(title), fontsize=style.FONT_SIZE, fontweight="bold")
    ends = panel[["ci_low", "ci_high"]].to_numpy()
    if is_ratio and (ends := ends[np.isfinite(ends) & (ends > 0)]).size:
        # Around 1, so that a ratio and its inverse look equally large.
        reach = float(np.exp(1.08 * np.abs(np.log(ends)).max()))
        ax.set_xscale("log")
        ax.set_xlim(1 / reach, reach)
        ax.set_xticks(_ratio_ticks(reach))
        ax.xaxis.set_major_formatter("{x:.4g}")
        ax.xaxis.set_minor_locator(NullLocator())


def _ratio_ticks(reach: float) -> list[float]:
    if reach < _NEAR_ONE:
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(1 / reach, reach)
        return [tick for tick in ticks if 1 / reach <= tick <= reach]
    decade = 10.0 ** np.floor(np.log10(reach))
    top = max(tick for tick in (1.5, decade, 2 * decade, 5 * decade) if tick <= reach)
    return [0.7 if top == 1.5 else 1 / top, 1, top]


def _scatter(
    ax: Axes,
    result: StudyResult,
    values: pd.DataFrame,
    name: str,
    measure: str,
    slopes: pd.DataFrame,
) -> None:
    (x_scale, x_unit), (y_scale, y_unit) = (wording.column_unit(result, n) for n in (name, measure))
    has_slope = measure in slopes.index
    is_ratio = has_slope and slopes.loc[measure, "unit"] == "ratio"
    measured = values[measure]
    # As in the model, 0 stands at half the smallest other value.
    floor = measured[measured > 0].min() / 2
    values = values.assign(**{measure: measured.clip(lower=floor) if is_ratio else measured})
    for index, part in enumerate(by_group(result, values)):
        x, y = part[name].to_numpy(float), part[measure].to_numpy()
        if is_large(result) and len(part):
            tenths = pd.DataFrame({"x": x_scale * x, "y": y_scale * y}).groupby(
                np.ceil(10 * part[name].rank(pct=True).to_numpy(float))
            )
            q1, median, q3 = (tenths.quantile(share) for share in (0.25, 0.5, 0.75))
            bars = [median["y"] - q1["y"], q3["y"] - median["y"]]
            ax.errorbar(median["x"], median["y"], bars, linestyle="none", lw=0.7, **look(index))
        else:
            ax.plot(x_scale * x, y_scale * y, ls="none", markersize=3.5, alpha=0.8, **look(index))
        if has_slope and len(part):
            ends, slope = np.array([x.min(), x.max()]), slopes["estimate"][measure]
            line = (
                np.exp(np.log(y).mean()) * slope ** (ends - x.mean())
                if is_ratio
                else y.mean() + slope * (ends - x.mean())
            )
            ax.plot(x_scale * ends, y_scale * line, color=look(index)["color"], linewidth=1.2)
    style.label(ax, x=wording.with_unit(short(label_of(name), 30), x_unit), y=y_unit)
    title_panel(ax, measure)
    if is_ratio:
        log_axis(ax, y_unit)
