"""The model's breathing trace as a curve over time, and its rate.

The constants are a human's. Times are divided by the species' time scale before they meet them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter1d

from ecgspca._util.arrays import FloatArray
from ecgspca.measures.rhythms.series import transforms
from ecgspca.measures.shape import why_unmeasured
from ecgspca.model import BeatModel
from ecgspca.model.breathing import SLOWEST_HZ
from ecgspca.model.design import MIN_BEATS
from ecgspca.model.modes import why_no_breathing

_STEP_HZ, _SEGMENT_S = 0.005, 64.0
# A breathing rate wanders, so power is gathered over this much to each side.
_HALF_BAND_HZ = 0.04
_TRACE_HZ, _LONGEST_BRIDGE_BEATS = 4.0, 2.5


@dataclass(frozen=True, eq=False)
class Breathing:
    """Breathing, derived from the beats' shape or recorded. None where `reason` says why.

    Attributes
    ----------
    rate_per_min : float
    time_s, trace : ndarray of shape (n,)
        The trace is in SD, with NaN in gaps. The sign of a derived one is arbitrary.
    """

    rate_per_min: float | None = None
    time_s: FloatArray | None = None
    trace: FloatArray | None = None
    reason: str | None = None


def measure_breathing(model: BeatModel) -> Breathing:
    """Return the breathing trace on an even grid, and the rate at which it has the most power."""
    if model.beats.n_used < MIN_BEATS or not model.parts:
        return Breathing(reason=why_unmeasured(model))
    values, reason = model.breathing.values, why_no_breathing(model)
    if values is None or reason:
        return Breathing(reason=reason)
    epochs, scale = model.whole.epochs, model.beats.settings.time_scale
    times = model.beats.used_times()[0][epochs.used] / scale
    grid = np.arange(times[0], times[-1], 1 / _TRACE_HZ)
    places = np.interp(grid, times, np.arange(len(times)))
    trace = map_coordinates(values, [places], mode="nearest")
    trace[np.diff(times)[places.astype(int)] > _LONGEST_BRIDGE_BEATS * epochs.rr] = np.nan
    rate = _rate_hz(times, values * np.sqrt(model.design.weights), epochs.rr)
    return Breathing(60 * rate / scale, grid * scale, trace)


def _rate_hz(times: FloatArray, values: FloatArray, rr: float) -> float:
    hertz = np.arange(0, 0.5 / rr, _STEP_HZ)
    power = (np.abs(transforms(times, values[:, None], _SEGMENT_S, hertz)) ** 2).sum(axis=(0, 2))
    gathered = uniform_filter1d(power, 2 * round(_HALF_BAND_HZ / _STEP_HZ) + 1, mode="mirror")
    near = np.abs(hertz - hertz[(gathered * (hertz >= SLOWEST_HZ)).argmax()]) <= _HALF_BAND_HZ
    return float(np.average(hertz[near], weights=power[near] ** 2))
