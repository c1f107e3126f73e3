"""What the beats show as a series in time."""

from dataclasses import dataclass

from ecgspca._typing import FloatArray


@dataclass(frozen=True, eq=False)
class ScoreSpectra:
    """Power spectra of the scores. The arrays are None where `reason` says why.

    Attributes
    ----------
    frequency_hz, power_per_hz : ndarray of shape (n_f,) and (n_components, n_f)
    cycles_per_beat, power_per_cycle : ndarray of shape (n_c,) and (n_components, n_c)
    """

    frequency_hz: FloatArray | None = None
    power_per_hz: FloatArray | None = None
    cycles_per_beat: FloatArray | None = None
    power_per_cycle: FloatArray | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class Breathing:
    """Breathing derived from the beats' shape. None where `reason` says why.

    Attributes
    ----------
    rate_per_min : float
    time_s, trace : ndarray of shape (n,)
        The trace is in SD, with an arbitrary sign and NaN in gaps.
    """

    rate_per_min: float | None = None
    time_s: FloatArray | None = None
    trace: FloatArray | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class Alternans:
    """Spectral T-wave alternans. None where `reason` says why.

    Attributes
    ----------
    k_score : float
    voltage : float
        In the recording's unit.
    waveform : ndarray of shape (n_points,)
        Half the difference between even and odd beats.
    cycles_per_beat, power : ndarray of shape (n_c,)
        The spectrum, averaged over the ST-T segment.
    """

    k_score: float | None = None
    voltage: float | None = None
    waveform: FloatArray | None = None
    cycles_per_beat: FloatArray | None = None
    power: FloatArray | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class Rhythms:
    """The score spectra, breathing and alternans of one analysis."""

    spectra: ScoreSpectra
    breathing: Breathing
    alternans: Alternans
    warnings: tuple[str, ...] = ()
