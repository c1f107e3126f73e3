"""Which columns hold the P wave, the QRS complex, the ST segment and the T wave."""

import numpy as np

from ecgspca.beats import Beats

WAVES = ("P", "QRS", "ST", "T")
# Conventional lengths in ms at 60 bpm, scaled with the root of RR as in Bazett's formula. They are
# a little long, so that the waves fit. Unlike a wave's own ends, they do not move with noise.
_PR_MS, _ST_MS, _T_MS = 230, 100, 350


def wave_columns(beats: Beats) -> dict[str, tuple[int, int]]:
    """Return each wave's first column, and the one after its last."""
    scale = np.sqrt(cycle_ms(beats) / 1000)
    onset, end = beats.qrs_onset_ms, beats.qrs_offset_ms
    times = [onset - _PR_MS * scale, onset, end, end + _ST_MS * scale]
    times.append(times[-1] + _T_MS * scale)
    edges = np.searchsorted(beats.time_ms, times).tolist()
    return {wave: (edges[i], edges[i + 1]) for i, wave in enumerate(WAVES)}


def cycle_ms(beats: Beats) -> float:
    """Return the median RR interval of the used beats."""
    return float(beats.time_ms[1] - beats.time_ms[0]) * len(beats.time_ms)
