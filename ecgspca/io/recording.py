"""One lead's samples, with what is needed to interpret them."""

from dataclasses import dataclass

import numpy as np

from ecgspca._typing import FloatArray


@dataclass(frozen=True, eq=False)
class Recording:
    """One ECG lead.

    Attributes
    ----------
    signal : ndarray of shape (n_samples,)
        In `unit`. NaN marks a missing sample.
    fs : float
        Sampling rate in Hz.
    lead : str or None
        The lead's name.
    unit : str
        "mV", or "counts" or "a.u." where the scale is not known.
    start : float
        Time of the first sample, in seconds from the start of the recording.
    source : str
        Where the samples came from.
    credit : str or None
        Whom to cite for the data, or that it is simulated.
    notes : tuple of str
        Choices that were made for the user, such as the lead.
    warnings : tuple of str
        Doubts about the input.
    """

    signal: FloatArray
    fs: float
    lead: str | None = None
    unit: str = "mV"
    start: float = 0.0
    source: str = "array"
    credit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "signal", np.asarray(self.signal, dtype=float))

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return len(self.signal) / self.fs
