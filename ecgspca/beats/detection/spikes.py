"""Removing pacing spikes, which any filter would turn into something like a QRS complex."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._typing import FloatArray

#: A stimulus lasts at most 2 ms, and a recorder's filters spread it over a few more.
_HALF_WIDTH_S = 0.006
#: Read on each side of a spike. A QRS complex is still moving there.
_FLANK_S = 0.012
#: A spike's height over the range of its flanks. The narrowest R waves reach about 3.
_MIN_PROMINENCE = 4.0
#: Only bends this many times sharper than the average are examined, to save time.
_MIN_BEND = 10.0


def remove_spikes(signal: FloatArray, fs: float) -> None:
    """Replace, in place, each deflection that is too brief to come from the heart."""
    half = int(_HALF_WIDTH_S * fs)
    reach = half + max(2, round(_FLANK_S * fs))
    bend = np.abs(np.diff(signal, 2))
    tips = np.flatnonzero(bend > _MIN_BEND * bend.mean()) + 1
    tips = tips[(tips > reach) & (tips < len(signal) - reach - 1)]
    tips = tips[(bend[tips - 1] >= bend[tips - 2]) & (bend[tips - 1] > bend[tips])]

    rows = sliding_window_view(signal, 2 * reach + 1)[tips - reach]
    offsets = np.arange(-reach, reach + 1)
    inside = np.abs(offsets) <= half
    flanks = rows[:, ~inside]
    base = flanks.mean(axis=1, keepdims=True)
    spike = np.abs(rows[:, inside] - base).max(axis=1) > _MIN_PROMINENCE * np.ptp(flanks, axis=1)
    signal[tips[spike, None] + offsets[inside]] = base[spike]
