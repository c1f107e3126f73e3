"""Telling the ECG in a cart's rhythm strip from what the cart adds: padding, and calibration."""

from dataclasses import replace

import numpy as np

from ecgspca._util.arrays import FloatArray
from ecgspca.io import units
from ecgspca.io.contents import Channel

#: A filtered lead of LUDB rests on one count for up to 0.51 s, and any lead may for 0.02 s.
_LONGEST_REST_S, _BRIEF_S = 0.6, 0.02
#: It rests on its baseline up to 2.7 times as long as on any other count.
_BASELINE_RESTS = 4
#: A calibration pulse lies in this last part of a strip, and lasts at least that long.
_TAIL_S, _PULSE_S = 2.0, 0.04
#: In mV: its levels are flat to two or three counts, and its edges are steeper for each sample.
_FLAT, _EDGE = 0.015, 0.15


def with_true_gaps(counts: FloatArray, padding: int, fs: float) -> FloatArray:
    """Put back the samples that only passed through the padding value, such as 0.

    In `counts`, all samples of that value are NaN. A gap lasts longer than the lead ever rests.
    """
    if not np.nanmin(counts) - 1 <= padding <= np.nanmax(counts) + 1:
        return counts
    filled = np.nan_to_num(counts, nan=padding)
    starts = np.flatnonzero(np.diff(filled, prepend=np.nan))
    lengths, is_padding = np.diff(starts, append=len(filled)), filled[starts] == padding
    rest = np.clip(_BASELINE_RESTS * lengths[~is_padding].max() / fs, _BRIEF_S, _LONGEST_REST_S)
    return np.where(np.repeat(is_padding & (lengths > rest * fs), lengths), np.nan, filled)


def without_pulse(channels: list[Channel]) -> list[Channel]:
    """End the leads before a calibration pulse. Philips appends one, which other formats keep."""
    stops = [stop for stop in map(_pulse_start, channels) if stop]
    if not stops:
        return channels
    note = "The strip ends in a calibration pulse of 1 mV, which was left out."
    return [replace(c, n_samples=min(c.n_samples, max(stops)), notes=(note,)) for c in channels]


def _pulse_start(channel: Channel) -> int | None:
    """Return the sample from which a lead only takes two levels that lie 1 mV apart, if it does."""
    scale = units.conversion(channel.unit, units.MILLIVOLTS)
    if not scale or not channel.fs or not 1 < _TAIL_S * channel.fs < channel.n_samples:
        return None
    tail = scale * channel.samples(0, channel.n_samples)[-round(_TAIL_S * channel.fs) :][::-1]
    height = np.abs(tail - tail[0])
    is_high = np.abs(height - 1) < _FLAT
    length = int(np.argmin([*is_high | (height < _FLAT) | (abs(np.gradient(tail)) > _EDGE), False]))
    return channel.n_samples - length if is_high[:length].sum() >= _PULSE_S * channel.fs else None
