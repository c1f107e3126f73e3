"""The figures of a result.

Each function returns a matplotlib `Figure`, and draws into `ax` if one is given. Components are
counted from 1, as `pc`. Nothing here changes matplotlib's global state.
"""

from ecgspca.report.figures.beats import plot_beats, plot_excluded, plot_strip
from ecgspca.report.figures.components import (
    plot_adjustment,
    plot_against_standard,
    plot_budget,
    plot_component,
    plot_overlay,
    plot_summary,
    plot_variances,
)
from ecgspca.report.figures.leads import plot_leads, plot_mean_beats
from ecgspca.report.figures.modes import plot_modes
from ecgspca.report.figures.qt import plot_qt
from ecgspca.report.figures.series import (
    plot_alternans,
    plot_breathing,
    plot_scores,
    plot_spectra,
    plot_trends,
)
from ecgspca.report.figures.shape import plot_shape

__all__ = [
    "plot_adjustment",
    "plot_against_standard",
    "plot_alternans",
    "plot_beats",
    "plot_breathing",
    "plot_budget",
    "plot_component",
    "plot_excluded",
    "plot_leads",
    "plot_mean_beats",
    "plot_modes",
    "plot_overlay",
    "plot_qt",
    "plot_scores",
    "plot_shape",
    "plot_spectra",
    "plot_strip",
    "plot_summary",
    "plot_trends",
    "plot_variances",
]
