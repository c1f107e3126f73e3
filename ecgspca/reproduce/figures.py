"""The paper's figures, and that of the angle against n."""

from string import ascii_lowercase

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ecgspca.report import style
from ecgspca.reproduce.accuracy import Trial
from ecgspca.reproduce.consistency import ASPECT, SUBSET_ONLY
from ecgspca.reproduce.ecg import EcgSample
from ecgspca.reproduce.paper import (
    HEAVILY_SMOOTHED,
    LABELS,
    LIGHTLY_SMOOTHED,
    REFINED,
    SPARSE,
    STANDARD,
)

QUANTITIES = {"norm": "‖ρ‖", "noise_sd": "σ"}
ANGLE_LABELS = LABELS | {SUBSET_ONLY: "Rule (a), no threshold"}
#: The positions that the paper magnifies.
MAGNIFIED = (120, 220)

_COLOURS = {
    STANDARD: style.VERMILION,
    LIGHTLY_SMOOTHED: style.ORANGE,
    HEAVILY_SMOOTHED: style.PURPLE,
    SUBSET_ONLY: style.PURPLE,
    SPARSE: style.BLUE,
    REFINED: style.GREEN,
}


def curve_panels(trial: Trial) -> Figure:
    """Draw the truth, two rows of data, and each method's estimate from the first draw."""
    figure, axes = style.new_figure(4, 2, height=7.0, sharex=True)
    truth_ax, paths_ax = axes[0, 0], axes[0, 1]
    positions = np.arange(1, len(trial.truth) + 1)
    truth_ax.plot(positions, trial.truth, color=style.BLACK, linewidth=1)
    style.label(truth_ax, title="(a) True component ρ")
    for ax, path, title in zip(
        (paths_ax, axes[1, 0]), trial.paths, ("(b) One curve", "(c) Another curve"), strict=True
    ):
        ax.plot(positions, path, color=style.GREY, linewidth=0.3)
        style.label(ax, title=f"{title} of the data")
    axes[1, 0].sharey(paths_ax)
    for letter, ax, (method, curve) in zip(
        "defgh", axes.flat[3:], trial.curves.items(), strict=True
    ):
        ax.sharey(truth_ax)
        ax.plot(positions, trial.truth, color=style.LIGHT, linewidth=2)
        ax.plot(positions, curve, color=_COLOURS[method], linewidth=0.9)
        size = f", k = {trial.of(SPARSE, 'n_selected')[0]:.0f}" if method == SPARSE else ""
        style.label(ax, title=f"({letter}) {LABELS[method]}{size}")
    for ax in axes[-1]:
        ax.set_xlim(0, len(positions))
        style.label(ax, x="Position")
    return figure


def error_boxes(trials: list[Trial]) -> Figure:
    """Draw each method's ASE over the draws, with the paper's mean."""
    figure, axes = style.new_figure(1, len(trials), height=3.4, sharey=True)
    for letter, ax, trial in zip(ascii_lowercase, axes[0], trials, strict=False):
        places = {method: index for index, method in enumerate(trial.curves)}
        ax.boxplot(
            [trial.of(method, "ase") for method in places],
            positions=list(places.values()),
            widths=0.45,
            medianprops={"color": style.BLUE},
            flierprops={"markersize": 3},
            label="The median here",
        )
        published = trial.example.table
        ax.plot(
            [places[method] + 0.36 for method in published],
            [ase for ase, _ in published.values()],
            "<",
            color=style.VERMILION,
            markersize=5,
            label="The paper's mean",
        )
        ax.set_yscale("log")
        ax.set_xticks(range(len(places)), [LABELS[name].replace(", ", "\n") for name in places])
        style.label(ax, title=f"({letter}) The {trial.example.name} curve")
    style.label(axes[0, 0], y="ASE")
    style.legend_below(figure, axes[0, 0])
    return figure


def estimate_histograms(trials: list[Trial], estimates: pd.DataFrame) -> Figure:
    """Draw the estimates of ‖ρ‖ and σ over the draws."""
    figure, axes = style.new_figure(len(trials), len(QUANTITIES), height=4.4)
    by_name = {trial.example.name: trial for trial in trials}
    for letter, ax, row in zip(ascii_lowercase, axes.flat, estimates.itertuples(), strict=False):
        values = by_name[row.curve].of(SPARSE, row.quantity)
        span = (min(*values, row.truth), max(*values, row.truth))
        ax.hist(values, bins=12, range=span, color=style.SKY, edgecolor="white")
        ax.axvline(row.truth, color=style.BLACK, linewidth=1, label="True value")
        ax.axvline(row.paper_mean, color=style.VERMILION, linestyle="--", label="The paper's mean")
        ax.ticklabel_format(useOffset=False)
        ax.xaxis.set_major_locator(MaxNLocator(5))
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        name = QUANTITIES[row.quantity]
        style.label(ax, f"Estimate of {name}", "Draws", f"({letter}) {name}, {row.curve} curve")
    style.legend_below(figure, axes[0, 0])
    return figure


def angle_figure(table: pd.DataFrame) -> Figure:
    """Draw the sine of the angle against n, with Theorem 1's bound."""
    figure, axes = style.new_figure(height=3.8)
    ax = axes[0, 0]
    bound = table["bound"].max()
    ax.axhline(bound, color=style.BLACK, linestyle=":", label="Theorem 1's bound on standard PCA")
    for marker, (method, rows) in zip("osD^", table.groupby("method", sort=False), strict=True):
        ax.errorbar(
            rows["n"],
            rows["sine"],
            rows["sine_se"].fillna(0),
            color=_COLOURS[method],
            marker=marker,
            markersize=4,
            linewidth=1.2,
            label=ANGLE_LABELS[method],
        )
    ax.set(xscale="log", yscale="log", ylim=(0.01, 1))
    sizes, sines = table["n"].unique(), (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
    ax.set_xticks(sizes, [str(n) for n in sizes])
    ax.set_yticks(sines, [f"{sine:g}" for sine in sines])
    ax.minorticks_off()
    style.label(ax, f"Number of curves n, each of p = {ASPECT}n points", "Sine of the angle to ρ")
    style.legend_below(figure, ax, columns=3)
    return figure


def ecg_panels(samples: list[EcgSample]) -> Figure:
    """Draw the paper's six panels: a column for each sample."""
    figure, axes = style.new_figure(3, len(samples), height=7.0)
    for number, (sample, column) in enumerate(zip(samples, axes.T, strict=True), start=1):
        whole, magnified, components = column
        _overlay(whole, sample, slice(None))
        _overlay(magnified, sample, slice(MAGNIFIED[0], MAGNIFIED[1] + 1))
        components.plot(sample.sparse, color=style.SKY, linewidth=2.4, label="Sparse")
        components.plot(sample.standard, color=style.BLACK, linewidth=0.6, label="Standard")
        titles = (f"Sample {number}, {sample.n_beats} beats", "Magnified", "First component ρ")
        letters = ascii_lowercase[3 * (number - 1) :]
        for letter, ax, title in zip(letters, column, titles, strict=False):
            ax.margins(x=0)
            style.label(ax, "Position", sample.beats.recording.unit, f"({letter}) {title}")
        style.legend(whole)
        style.legend(components)
    return figure


def _overlay(ax: Axes, sample: EcgSample, part: slice) -> None:
    positions = np.arange(len(sample.mean))[part]
    for multiple, colour, dashes, name in (
        (0, style.BLUE, "-", "Mean"),
        (2, style.GREEN, "--", "Mean + 2ρ"),
        (-2, style.VERMILION, "-.", "Mean − 2ρ"),
    ):
        curve = (sample.mean + multiple * sample.sparse)[part]
        ax.plot(positions, curve, color=colour, linestyle=dashes, linewidth=1, label=name)
