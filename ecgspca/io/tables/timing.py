"""A table's sampling rate and gaps, fitted to times that are rounded, jitter or repeat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray
from ecgspca._util.text import counted
from ecgspca.errors import Caveat, InputError
from ecgspca.io import limits

#: Rates this close are one rate, rounded.
SAME_RATE = 1e-3
#: A rate in the header and one from a computer's clock may differ by this much.
CLOCKS_AGREE = 0.01
#: ECG recorders sample in this range. It spans less than a factor of 1000, so at most one unit
#: of time fits a step.
_USUAL_FS = (50.0, 5000.0)
_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_ROWS_JUDGED = 2000
#: A step this many times the usual one has lost a sample, and one this short shares its time.
_JUMP, _SHARED = 1.5, 0.5
#: Where times are rounded to about one step, double steps rarer than this are lost samples.
_RARE = 0.01
#: Rounding moves a time by half its resolution; the rest allows for the error of the fit.
_ROUNDING = 0.6
#: A time this many steps off its place is nearly as close to its neighbour's.
_ASTRAY = 0.4
#: Two fits whose residuals differ by this many steps are equally good.
_AS_GOOD = 0.1
#: Times may stray from the line by a packet of this many samples, and by a clock's drift.
_JITTER_STEPS, _DRIFT = 25, 1e-3
#: Times that step back by more samples than this have started again.
_LONGEST_DELAY = 250
#: With fewer ticks of the clock than this, the rate is uncertain by more than about 0.5%.
_MIN_TICKS = 20
#: Fewer rows under one time are rounding, and fewer packets show no usual interval.
_MIN_PACKET_ROWS, _MIN_PACKETS = 4, 8
#: Lateness that is not made up within this many packets, or rows, is loss and not a stall.
_CATCH_UP_PACKETS, _CATCH_UP_ROWS = 16, 64
#: Lasting lateness of this many steps is more than the fitted step's error can build up.
_LASTING = 0.25
#: The longest ticks, this share of them, may be gaps, and do not show an ordinary one.
_LONG_TICKS = 0.1
#: A gap this close to a whole number of packets is that number; the rest is jitter.
_WHOLE_PACKETS = 0.25
#: Even exact times are not trusted to less than this many steps.
_LEAST_SCATTER = 0.01
#: Room for the error of floats, where a step lies exactly on a threshold.
_EPSILON = 1e-3


@dataclass(frozen=True)
class TimeColumn:
    """Times or sample numbers. `seconds` is the length of their unit, where that is stated."""

    title: str
    values: FloatArray
    seconds: float | None
    #: Whether its title says that it holds times.
    is_named: bool


@dataclass(frozen=True)
class Timing:
    """The rate, if known, and each row's sample number, if there are gaps."""

    fs: float | None
    places: IntArray | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[Caveat, ...] = ()


def find_timing(
    columns: Sequence[TimeColumn], header_fs: float | None, given_fs: float | None, whose: object
) -> Timing:
    """Use the first column that fits. Without one, the rows are consecutive samples."""
    known_fs, faults = header_fs or given_fs, []
    for column in columns:
        try:
            timing = _timing(column, known_fs)
        except UnevenTimes as fault:
            faults.append(f"the times in {column.title} {fault}")
            continue
        if timing.fs is None and faults:
            break
        return _reconciled(timing, header_fs, given_fs, whose)
    if not faults:
        return Timing(header_fs)
    if known_fs is None:
        raise InputError(
            f"In {whose}, {faults[0]}. Correct them or, if the rows are consecutive samples, give "
            "the sampling rate with fs."
        )
    warning = f"The rows were taken as consecutive samples at {known_fs:g} Hz, since {faults[0]}."
    return Timing(known_fs, warnings=(Caveat("uneven times", warning),))


def _timing(column: TimeColumn, known_fs: float | None) -> Timing:
    known = column.values[:_ROWS_JUDGED][np.isfinite(column.values[:_ROWS_JUDGED])]
    # Whole numbers that nothing calls times count samples, packets or epochs: they give no rate.
    only_counts = not (column.seconds or column.is_named or (known % 1).any())
    if only_counts and (np.diff(known) == 0).any():
        return Timing(None)
    spacing = fit_spacing(column.values)
    if column.seconds:
        timing = _in_stated_unit(column, spacing, column.seconds, known_fs)
    else:
        timing = Timing(None) if only_counts else _in_unstated_unit(column, spacing, known_fs)
    warnings = list(timing.warnings)
    if spacing.scatter > _ASTRAY * spacing.step + _ROUNDING * spacing.resolution:
        text = (
            f"The times in {column.title} stray from even spacing by up to "
            f"{spacing.scatter / spacing.step:.1f} samples. The rows were taken as evenly spaced."
        )
        warnings.append(Caveat("uneven times", text))
    if spacing.places is not None and (lost := spacing.places[-1] + 1 - len(spacing.places)):
        count = np.count_nonzero(np.diff(spacing.places) > 1)
        text = (
            f"The times in {column.title} jump in {counted(count, 'place')}, by "
            f"{counted(lost, 'sample')} in all. Each jump was kept as a gap."
        )
        warnings.append(Caveat("time jumps", text))
    return replace(timing, places=spacing.places, warnings=tuple(warnings))


def _in_stated_unit(
    column: TimeColumn, spacing: Spacing, seconds: float, known_fs: float | None
) -> Timing:
    fs = _rounded_rate(spacing, seconds, len(column.values))
    if not limits.MIN_FS <= fs <= limits.MAX_FS:
        raise UnevenTimes(f"give a sampling rate of {fs:.6g} Hz, which is implausible for an ECG")
    if known_fs and abs(known_fs / fs - 1) < SAME_RATE:
        return Timing(known_fs)
    return Timing(fs, notes=(f"The sampling rate, {fs:.6g} Hz, was fitted to {column.title}.",))


def _in_unstated_unit(column: TimeColumn, spacing: Spacing, known_fs: float | None) -> Timing:
    if abs(spacing.step - 1) < SAME_RATE:  # Sample numbers, unless they are ms at 1000 Hz.
        return Timing(None)
    for unit, seconds in _UNITS.items():
        fs = _rounded_rate(spacing, seconds, len(column.values))
        if not _USUAL_FS[0] <= fs <= _USUAL_FS[1]:
            continue
        reading = f"No unit is stated for {column.title}. Read as {unit}, it gives {fs:.6g} Hz"
        if known_fs and abs(known_fs / fs - 1) > CLOCKS_AGREE:
            text = f"{reading}, but {known_fs:g} Hz was used, as stated."
            return Timing(None, warnings=(Caveat("rate", text),))
        if known_fs:
            break
        if unit == "s":
            return Timing(fs, notes=(f"{reading}.",))
        text = f"{reading}. Give fs to confirm or correct that."
        return Timing(fs, warnings=(Caveat("time unit", text),))
    return Timing(None)


def _rounded_rate(spacing: Spacing, seconds: float, n_rows: int) -> float:
    """Return the roundest rate that moves no sample by more than the times' own scatter."""
    fs = 1 / (spacing.step * seconds)
    n_samples = n_rows if spacing.places is None else spacing.places[-1]
    allowed = max(spacing.scatter / spacing.step, _LEAST_SCATTER) / n_samples
    candidates = (round(fs, decimals) for decimals in range(5))
    return next((rate for rate in candidates if abs(rate / fs - 1) <= allowed), fs)


def _reconciled(
    timing: Timing, header_fs: float | None, given_fs: float | None, whose: object
) -> Timing:
    if not header_fs or not timing.fs:
        return replace(timing, fs=timing.fs or header_fs)
    if abs(header_fs / timing.fs - 1) <= CLOCKS_AGREE:
        return replace(timing, fs=header_fs, notes=())
    conflict = f"states a sampling rate of {header_fs:g} Hz, but its times give {timing.fs:.6g} Hz"
    if given_fs is None:
        raise InputError(f"{whose} {conflict}. Give the right one with fs.")
    warning = Caveat("rate", f"The file {conflict}. fs = {given_fs:g} was used.")
    return replace(timing, fs=given_fs, notes=(), warnings=(*timing.warnings, warning))


class UnevenTimes(Exception):
    """The times fit no sampling rate. The message says how they fail."""


@dataclass(frozen=True)
class Spacing:
    """The fit, in the unit of the times.

    Attributes
    ----------
    step : float
        The time between samples.
    places : ndarray of int, or None
        Each row's sample number; None where there are no gaps.
    scatter : float
        The largest distance of a time from the fit.
    resolution : float
        What the times are rounded to, or two packets where rows share their times, or 0.
    """

    step: float
    places: IntArray | None
    scatter: float
    resolution: float


def fit_spacing(times: FloatArray) -> Spacing:
    """Fit one step to all rows, with a free offset after each jump. NaN is a row without a time."""
    known = np.isfinite(times)
    if np.count_nonzero(known) < 2:
        raise UnevenTimes("are missing, or are not plain numbers")
    if np.ptp(times[known]) == 0:
        raise UnevenTimes("do not advance")
    resolution = _resolution(times[known])
    times = times if known.all() else _filled(times, np.flatnonzero(known))
    steps = np.diff(times)
    tick = float(np.median(steps[steps > 0])) if steps.max() > 0 else 0.0
    span = times[-1] - times[0]
    # A packet that is late shows as a long step, and then as a step back.
    delay = max(min(-steps.min(), 2 * (steps.max() - tick), _LONGEST_DELAY * tick), 0)
    if span <= 0 or steps.min() < -delay - _JITTER_STEPS * tick:
        raise UnevenTimes(f"go backwards at row {np.argmin(steps) + 2} of the samples")
    packets = _packets(times, steps, known)
    is_exact = packets is not None and _MIN_TICKS * resolution <= tick
    if span < min(_MIN_TICKS, len(steps) / 2) * tick and not is_exact:
        raise UnevenTimes("are rounded too coarsely to give a sampling rate")
    if packets is None:
        jumps = _jumps(times, steps, tick, resolution)
    else:
        times, jumps, tick = _unpacked(*packets)
        resolution = max(resolution, 2 * tick)  # A short packet may be off by a whole one.
    del steps  # A day's table has no memory to spare.
    step, offsets, scatter = _fit(times, jumps)
    if not step > 0 or scatter > tick + delay + _JITTER_STEPS * step + _DRIFT * step * len(times):
        raise UnevenTimes("are not evenly spaced")
    if not jumps.any():
        return Spacing(step, None, scatter, resolution)
    lost = np.zeros(len(times))
    lengths = np.diff(offsets) / step
    if packets is not None:
        lengths = _in_whole_packets(lengths, packets[1])
    lost[1:][jumps] = np.clip(np.rint(lengths), 0, 2**40)
    places = np.arange(len(times)) + np.cumsum(lost).astype(np.int64)
    # If the clock ran on through the gaps, all rows lie on one line, which fits more exactly.
    slope, largest_residual = _line(places - places.mean(), times - times.mean())
    if largest_residual <= scatter + _AS_GOOD * step:
        step = slope
    return Spacing(step, places, scatter, resolution)


def _resolution(times: FloatArray) -> float:
    """Return the largest power of ten of which all times are multiples."""
    sample = np.concatenate([times[:1000], times[-1000:]])
    for power in range(9, -7, -1):
        ticks = sample / 10.0**power
        if np.ptp(ticks) >= 1 - _EPSILON and np.abs(ticks - np.rint(ticks)).max() < _EPSILON:
            return 10.0**power
    return 0.0


def _filled(times: FloatArray, known: IntArray) -> FloatArray:
    rows = np.arange(len(times))
    step = np.median(np.diff(times[known]) / np.diff(known))
    return np.interp(rows, known, times[known] - step * known) + step * rows


def _packets(
    times: FloatArray, steps: FloatArray, known: BoolArray
) -> tuple[FloatArray, IntArray] | None:
    """Return each packet's time and number of rows, if the rows come in packets.

    A packet's rows share one time, or arrive in a burst, or only one of them has a time.
    """
    is_stamped_last = True
    if np.count_nonzero(known) * _MIN_PACKET_ROWS <= len(times):
        stamped = np.flatnonzero(known)
        if np.ptp(np.diff(stamped)):
            return None
        is_stamped_last = bool(known[-1] and not known[0])
        starts = stamped + is_stamped_last
    else:
        lag = max(min(_ROWS_JUDGED, len(steps) // 4), 1)
        step = np.median(times[lag::lag] - times[:-lag:lag]) / lag
        if np.mean(steps <= _SHARED * step) < 1 / 2:
            return None
        starts = np.flatnonzero(steps > _JUMP * step) + 1
    edges = np.unique([0, *starts, len(times)])
    sizes = np.diff(edges)
    if len(sizes) < _MIN_PACKETS or np.median(sizes) < _MIN_PACKET_ROWS:
        return None
    return times[edges[1:] - 1 if is_stamped_last else edges[:-1]], sizes


def _unpacked(stamps: FloatArray, sizes: IntArray) -> tuple[FloatArray, BoolArray, float]:
    """Return a time for each row, the steps in which packets were lost, and a packet's length.

    A packet's lateness is its time less step × its row. Delays on the way only add to that, and
    are made up, so the least lateness of the next packets rises only where some were lost. The
    time may be the first row's or the last's; a loss shows either way, a short packet one way.
    """
    firsts = np.cumsum(sizes) - sizes
    intervals, rows = np.diff(stamps), (sizes[:-1] + sizes[1:]) / 2
    step = np.median(intervals / rows)
    sound = np.abs(intervals / rows - step) <= (_JUMP - 1) * step
    for _ in range(2):  # The first step serves to find the losses, and the rest give a better one.
        if not sound.any():
            raise UnevenTimes("are not evenly spaced")
        step = intervals[sound].sum() / rows[sound].sum()
        length = float(step * np.median(sizes))
        lateness = stamps - stamps[0] - step * np.array([firsts, firsts + sizes])
        padded = np.pad(lateness, [(0, 0), (0, _CATCH_UP_PACKETS - 1)], mode="edge")
        least = sliding_window_view(padded, _CATCH_UP_PACKETS, axis=1).min(axis=2)
        sound = np.diff(least).min(axis=0) < length / 2
    jumps = np.zeros(sizes.sum() - 1, dtype=bool)
    jumps[firsts[1:][~sound] - 1] = True
    steadier = np.abs(np.diff(lateness))[:, sound].sum(axis=1).argmin()
    times = np.repeat(lateness[steadier], sizes)
    return times + step * np.arange(len(times)), jumps, length


def _in_whole_packets(lengths: FloatArray, sizes: IntArray) -> FloatArray:
    """Round the gaps, in samples, to whole packets, if all packets are of one size."""
    size = int(np.median(sizes))
    whole = size * np.rint(lengths / size)
    fits = (np.abs(whole - lengths) < _WHOLE_PACKETS * size) & ~(sizes[1:-1] % size).any()
    return np.where(fits, whole, lengths)


def _jumps(times: FloatArray, steps: FloatArray, tick: float, resolution: float) -> BoolArray:
    """Mark the steps in which samples were lost."""
    is_short = steps < (_SHARED - _EPSILON) * tick
    jumps = steps > (_JUMP + _EPSILON) * tick
    is_even = ~(is_short | jumps)
    is_jitter = np.mean(is_short) > _RARE
    # Rounding makes short steps too, but none that goes back.
    if np.mean(is_even) > 1 - 1 / _MIN_PACKET_ROWS and (steps.min() < 0 or not is_jitter):
        around = steps.take(np.flatnonzero(is_short)[:, None] + np.arange(-1, 2), mode="clip")
        if jumps.any() and (around.sum(axis=1) < (2 + _SHARED) * tick).any():
            return _beyond_delays(times, steps, is_even)
    if is_jitter:
        return _lasting_jumps(times, steps, tick)
    # One late time is followed by a short step, and nothing was lost.
    not_made_up = steps[:-1] + steps[1:] > (_JUMP + 1 - _EPSILON) * tick
    jumps[:-1] &= not_made_up
    jumps[1:] &= not_made_up
    longer = steps > (_JUMP + 1) * tick
    if tick < _JUMP * resolution and np.mean(jumps & ~longer) > _RARE:
        # 800 Hz in whole ms steps by 1, 1, 1, 2. That is rounding if a line explains it.
        if _fit(times, longer)[2] < _ROUNDING * resolution:
            return longer
        return jumps | _lasting_jumps(times, steps, tick)
    return jumps


def _beyond_delays(times: FloatArray, steps: FloatArray, is_even: BoolArray) -> BoolArray:
    """Where a packet's rows are timed from its arrival, mark the steps that no delay explains."""
    step = float(steps[is_even].mean())
    rows = np.quantile(np.diff(np.flatnonzero(~is_even)), 1 / 4)
    width = round(max(_CATCH_UP_ROWS, _CATCH_UP_PACKETS * rows))
    is_ordinary = steps - step <= 2 * (step - steps.min())
    is_large = ~is_ordinary | (steps > step * max(rows / 2, _JUMP))
    return _never_made_up(times, step, width, is_ordinary) & is_large


def _lasting_jumps(times: FloatArray, steps: FloatArray, tick: float) -> BoolArray:
    """Where times jitter or a few rows share one, mark the jumps that time never makes up."""
    rows_per_tick = len(steps) / np.count_nonzero(steps > _SHARED * tick)
    width = round(max(_CATCH_UP_ROWS, _MIN_PACKET_ROWS * rows_per_tick))
    lag = max(min(8 * width, len(steps) // 4), 1)  # Long, so that jitter hardly moves the step.
    step = np.median(times[lag:] - times[:-lag]) / lag
    is_ordinary = steps <= _JUMP * np.quantile(steps, 1 - _LONG_TICKS / rows_per_tick)
    return _never_made_up(times, step, width, is_ordinary) & (steps > _JUMP * step)


def _never_made_up(times: FloatArray, step: float, width: int, is_ordinary: BoolArray) -> BoolArray:
    """Mark the steps after which `width` rows are all later than as many were before."""
    import pandas as pd

    lateness = pd.Series(times - times[0] - step * np.arange(len(times)))
    before = lateness.rolling(width, min_periods=1).max().to_numpy()[:-1]
    after = lateness[::-1].rolling(width, min_periods=1).min().to_numpy()[::-1][1:]
    jumps = after > before + _LASTING * step
    # Near either end, too few rows remain to show that an ordinary step is made up.
    jumps[:width] &= ~is_ordinary[:width]
    jumps[-width:] &= ~is_ordinary[-width:]
    return jumps


def _fit(times: FloatArray, jumps: BoolArray) -> tuple[float, FloatArray, float]:
    """Return the least-squares step, each run's offset, and the largest residual."""
    starts = np.concatenate([[0], np.flatnonzero(jumps) + 1])
    counts = np.diff(starts, append=len(times))
    y = times - times[0]
    mean_rows, mean_times = starts + (counts - 1) / 2, np.add.reduceat(y, starts) / counts
    y -= np.repeat(mean_times, counts)
    x = np.repeat(-mean_rows, counts)
    x += np.arange(len(times), dtype=np.uint32)
    step, largest_residual = _line(x, y)
    return step, mean_times - step * mean_rows, largest_residual


def _line(x: FloatArray, y: FloatArray) -> tuple[float, float]:
    """Return the slope and largest residual of centred values, which are overwritten."""
    slope = float(x @ y / (x @ x)) if x.any() else 0.0
    x *= slope
    y -= x
    return slope, float(max(y.max(), -y.min()))
