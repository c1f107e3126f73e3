"""How much the beats vary, in physical units, before any component is estimated."""

from dataclasses import dataclass

import numpy as np

from ecgspca.components.fit import Rows
from ecgspca.components.patterns import wave_columns
from ecgspca.pca.wavelets import wavelet_basis


@dataclass(frozen=True, eq=False)
class Variability:
    """Beat-to-beat SD, as a root mean square over columns, in the recording's unit.

    Attributes
    ----------
    total : float
        Over the whole cycle.
    by_wave : dict
        Over each of "P", "QRS", "ST" and "T"; None where the wave is not in the cycle.
    waves : dict
        Each wave's first column, and the one after its last.
    noise_sd : float
        The paper's σ̂: the root of the median variance of the wavelet coordinates.
    heart_rate_bpm : float
        From the median RR interval of the used beats.
    """

    total: float
    by_wave: dict[str, float | None]
    waves: dict[str, tuple[int, int]]
    noise_sd: float
    heart_rate_bpm: float


def measure_variability(rows: Rows) -> Variability:
    """Measure the beat matrix as it is, whatever `method` and `adjust` say."""
    beats, root, settings = rows.beats, rows.plain.root, rows.beats.settings
    variances = (root**2).sum(axis=0)
    coordinates = wavelet_basis(settings.wavelet, settings.wavelet_level, len(variances)).forward(
        root
    )
    waves = wave_columns(beats)
    return Variability(
        total=float(np.sqrt(variances.mean())),
        by_wave={
            wave: float(np.sqrt(variances[first:stop].mean())) if stop > first else None
            for wave, (first, stop) in waves.items()
        },
        waves=waves,
        noise_sd=float(np.sqrt(np.median((coordinates**2).sum(axis=0)))),
        heart_rate_bpm=60 / float(np.median(beats.used_times()[1:])),
    )
