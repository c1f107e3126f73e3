"""One lead's samples, with what is needed to interpret them."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.errors import InputError
from ecgspca.io import limits, units


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """One ECG lead.

    Parameters
    ----------
    signal : array-like of shape (n_samples,)
        Any numbers; kept as float64, in `unit`. NaN marks a missing sample, and masked or
        infinite samples become NaN.
    fs : float
        Sampling rate in Hz.
    lead : str, optional
        The lead's name.
    unit : str, optional
        A signal in V, uV or nV is converted, so this ends as "mV", or as "counts" or "a.u." where
        the scale is not known. If not given, floats are mV and integers are counts.
    start : float
        Time of the first sample, in seconds from the start of the recording.
    source : str
        Where the samples came from.
    credit : str, optional
        Whom to cite for the data, or that it is simulated.
    notes : tuple of str
        Choices that were made for the user, such as the lead.
    warnings : tuple of str
        Doubts about the input.
    from_memory : bool
        Whether the samples came as a Python object, so that `source` cannot be opened for them.
    source_digest : str, optional
        A hash of the whole source's content, the same for each of its leads and stretches.
    respiration : Recording, optional
        A channel that recorded breathing over the same stretch, with its own `fs` and `start`.
    is_ecg : bool
        False for such a channel, which may have any sampling rate and any unit.
    """

    signal: FloatArray
    fs: float
    lead: str | None = None
    unit: str = ""
    start: float = 0.0
    source: str = "array"
    credit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    from_memory: bool = False
    source_digest: str | None = None
    respiration: Recording | None = None
    is_ecg: bool = True

    def __post_init__(self) -> None:
        values = _one_lead(numeric_array(self.signal))
        fs, start = _number("fs", self.fs), _number("start", self.start)
        unit = self.unit or default_unit(values)
        if self.is_ecg or not fs:
            limits.check_rate(fs, "the recording")
            unit = units.stated_unit(unit)
        if not isinstance(self.respiration, Recording | None):
            raise InputError("Give respiration as Recording(samples, fs, is_ecg=False).")
        signal = np.asarray(values, dtype=np.float64)
        if np.isinf([np.fmin.reduce(signal), np.fmax.reduce(signal)]).any():
            signal = np.where(np.isinf(signal), np.nan, signal)
        if unit != units.MILLIVOLTS and unit in units.TO_MILLIVOLTS:
            signal, unit = signal * units.TO_MILLIVOLTS[unit], units.MILLIVOLTS
        checked = {"signal": signal, "fs": fs, "start": start, "unit": unit}
        checked["lead"] = None if self.lead is None else str(self.lead)
        checked |= {"notes": tuple(self.notes), "warnings": tuple(self.warnings)}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return len(self.signal) / self.fs

    def __repr__(self) -> str:
        return (
            f"Recording({self.source!r}, lead={self.lead!r}, {self.duration:g} s at "
            f"{self.fs:g} Hz, in {self.unit})"
        )

    def _repr_html_(self) -> str:
        rows = [
            ("Recording", self.source),
            ("Lead", self.lead or "not named"),
            ("Samples", f"{len(self.signal):,} at {self.fs:g} Hz, in {self.unit}"),
            ("Time", f"{self.start:g} to {self.start + self.duration:g} s"),
            *([("Credit", self.credit)] if self.credit else []),
            *(("Note", note) for note in self.notes),
            *(("Warning", warning) for warning in self.warnings),
        ]
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(str(text))}</td></tr>"
            for name, text in rows
        )
        return f"<table>{body}</table>"


def numeric_array(values: Any) -> np.ndarray:
    """Return an array of integers or floats, with NaN for what is masked or missing."""
    try:
        if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
            return np.where(values.mask, np.nan, values.data) if values.mask.any() else values.data
        array = np.asarray(values)
        if array.dtype.kind == "O" and array.ndim:
            import pandas as pd

            array = np.array(np.where(pd.isna(array), np.nan, array).tolist())
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not array.ndim:
        held = f" of {array.dtype.type.__name__.rstrip('_')}" if array.ndim else ""
        raise InputError(
            f"A signal must be a sequence of real numbers; this is a {type(values).__name__}"
            f"{held}. To open a file, pass its path to ecgspca.read."
        )
    if not array.size:
        raise InputError("The signal is empty: it has no samples.")
    return array


def default_unit(values: np.ndarray) -> str:
    """Return the unit of an array from Python whose owner gave none."""
    return units.MILLIVOLTS if values.dtype.kind == "f" else units.COUNTS


def _one_lead(values: np.ndarray) -> np.ndarray:
    if values.size != max(values.shape):
        raise InputError(
            f"A Recording holds one lead, as a 1-D array; this signal has shape {values.shape}. "
            "Pass one column or row of it."
        )
    return values.reshape(-1)


def _number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:  # As scipy.io.loadmat gives scalars.
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        meaning = "the sampling rate in Hz" if name == "fs" else "a time in seconds, from 0"
        raise InputError(f"{name} = {value!r} is not allowed. Give a number: {meaning}.")
    return float(value)
