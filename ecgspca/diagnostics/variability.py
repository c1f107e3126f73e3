"""How much the beats vary, in physical units, before any component is estimated."""

from dataclasses import dataclass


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
