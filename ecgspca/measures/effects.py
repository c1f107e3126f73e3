"""What each component or mode does to the quantities that a cardiologist reads from a beat."""

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.beats import Beats
from ecgspca.beats.waves import marked

# The ST level is read this long after the end of the QRS complex (J + 60), in a human heart.
_ST_MS = 60.0
# Levels are averaged over this time on each side, so that no single column's noise decides.
_REACH_MS = 10.0
# A slope needs at least this many beats with a QT.
_FEWEST_BEATS = 5


def measure_effects(
    beats: Beats, mean: FloatArray, curves: FloatArray, scores: FloatArray
) -> tuple[dict[str, float | None], ...]:
    """Return, for each curve, what a score of +1 SD adds to four quantities.

    `qrs_height` (peak to peak), `st_level` and `t_amplitude` are read from the curve, in the
    recording's unit. `qt_ms` is the slope of the beats' own QT on the score: the rows are stretched
    with RR, so a T wave can move along a row while QT stays as it is. What cannot be measured is
    None.
    """
    table, waves = marked(beats)
    scale, time_ms = beats.settings.time_scale, beats.time_ms
    qrs = (time_ms >= beats.qrs_onset_ms) & (time_ms <= beats.qrs_offset_ms)
    st_ms = None if waves.qrs_end_ms is None else waves.qrs_end_ms + scale * _ST_MS
    qt = table["qt_ms"].to_numpy()[table["used"].to_numpy()]

    def level(component: FloatArray, at_ms: float | None) -> float | None:
        if at_ms is None or not time_ms[0] <= at_ms <= time_ms[-1]:
            return None
        near = at_ms + scale * _REACH_MS * np.linspace(-1, 1, 21)
        return float(np.interp(near, time_ms, component).mean())

    return tuple(
        {
            "qrs_height": _height_change(mean[qrs], component[qrs]),
            "st_level": level(component, st_ms),
            "t_amplitude": level(component, waves.t_peak_ms),
            "qt_ms": _slope(qt, own),
        }
        for component, own in zip(curves, scores.T, strict=True)
    )


def _height_change(mean: FloatArray, component: FloatArray) -> float | None:
    if len(mean) < 2:
        return None
    return float(np.ptp(mean + component) - np.ptp(mean - component)) / 2


def _slope(values: FloatArray, scores: FloatArray) -> float | None:
    known = np.isfinite(values + scores)
    if known.sum() < _FEWEST_BEATS:
        return None
    centred = scores[known] - scores[known].mean()
    return float(centred @ values[known] / (centred @ centred)) if centred.any() else 0.0
