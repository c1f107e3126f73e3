"""What the figures of one cycle share: the axes, and the three curves of an overlay."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from matplotlib.axes import Axes

from ecgspca._util.arrays import FloatArray
from ecgspca.errors import InputError
from ecgspca.report.style import BLACK, BLUE, FONT_SIZE, GREY, VERMILION, label
from ecgspca.results.record import Analysis
from ecgspca.settings import Settings

Plot = TypeVar("Plot", bound=Callable[..., Any])

TIME_LABEL = "Time from R (ms)"
# The paper zooms in on positions 120 to 220 of 512, with R at 150.
_ZOOM = (-30 / 512, 70 / 512)


def takes(*kinds: type) -> Callable[[Plot], Plot]:
    """Make a plotting function refuse another kind of result by name."""

    def decorate(plot: Plot) -> Plot:
        @wraps(plot)
        def checked(*arguments: Any, **options: Any) -> Any:
            if arguments and not isinstance(arguments[0], kinds):
                raise InputError(
                    f"{plot.__name__} takes {' or '.join(kind.__name__ for kind in kinds)}, not "
                    f"{type(arguments[0]).__name__}. Every result has its own plot(), and "
                    'result["V5"] is the Analysis of one of several leads.'
                )
            return plot(*arguments, **options)

        return cast(Plot, checked)

    return decorate


def drawn_mean(analysis: Analysis) -> FloatArray:
    """Return the beat around which the components are drawn.

    Stretching the cycles flattens their mean. Adjusted components hold no stretch, and so belong
    around the mean in true time.
    """
    return analysis.modes.mean if analysis.settings.adjust else analysis.mean


def draw_overlay(
    ax: Axes, time_ms: FloatArray, mean: FloatArray, component: FloatArray, name: str = "·PC"
) -> None:
    """Draw the mean, and the mean ± 2 × a component or mode, which the legend calls `name`."""
    ax.fill_between(
        time_ms, mean - 2 * component, mean + 2 * component, color=GREY, alpha=0.15, lw=0
    )
    ax.plot(time_ms, mean, color=BLACK, lw=1.0, label="Mean")
    ax.plot(
        time_ms, mean + 2 * component, color=VERMILION, lw=1.1, ls="--", label=f"Mean + 2{name}"
    )
    ax.plot(time_ms, mean - 2 * component, color=BLUE, lw=1.3, ls=":", label=f"Mean − 2{name}")
    ax.set_xlim(time_ms[0], time_ms[-1])


def zoomed(settings: Settings) -> slice:
    """Return the columns around the QRS complex."""
    first, last = (settings.r_position + round(share * settings.n_points) for share in _ZOOM)
    return slice(max(first, 0), last + 1)


def position_axis(ax: Axes, time_ms: FloatArray) -> None:
    """Give the position in the row along the top."""
    first, step = time_ms[0], time_ms[1] - time_ms[0]
    top = ax.secondary_xaxis(
        "top",
        functions=(
            lambda t: (np.asarray(t) - first) / step,
            lambda c: first + step * np.asarray(c),
        ),
    )
    top.tick_params(labelsize=FONT_SIZE - 1, colors=GREY)
    top.spines["top"].set_color(GREY)
    top.set_xlabel("Position", fontsize=FONT_SIZE - 1, color=GREY)


def cycle_axes(ax: Axes, time_ms: FloatArray, y: str, title: str | None = None) -> None:
    """Label axes that span one cycle."""
    ax.set_xlim(time_ms[0], time_ms[-1])
    label(ax, TIME_LABEL, y, title)


def component_index(analysis: Analysis, pc: int) -> int:
    """Return the row of PC number `pc`, counted from 1."""
    if pc not in range(1, len(analysis.components) + 1):
        raise InputError(
            f"pc = {pc!r} is not allowed: it counts from 1 to {len(analysis.components)}."
        )
    return int(pc) - 1
