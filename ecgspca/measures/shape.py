"""Shape variability: how much the beats change, apart from noise, preprocessing, RR and drift.

The beats are cut anew from the signal, without stretch or baseline, in one band and on one grid.
So noise stays stationary, and nothing depends on how the matrix was made. What follows RR, R's
place between two samples or slow drift is regressed out. A shift, a parabola and any strong tone
are projected out, and `stationary.fit_locked` tells the rest from noise.

Times and frequencies in this module are a human's: the recording's times over `time_scale`.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, row_blocks
from ecgspca._util.text import amplitude
from ecgspca.beats import Beats
from ecgspca.components.patterns import cycle_ms, phase_harmonics, wave_times_ms
from ecgspca.errors import Caveat
from ecgspca.measures.stationary import Locked, find_tones, fit_locked, regress_out

#: The band of a monitoring ECG. It lies below mains hum, and within a recording made at 100 Hz.
BANDWIDTH_HZ = 40.0
#: With so many beats a usual record reads about 12% low, and with 30 about 25%.
MIN_BEATS = 50
# The band fades out over this much on either side of its edge, where half the power passes.
_FADE_HZ = 5.0
_GRID_HZ = 2 * BANDWIDTH_HZ
# Signal that is read beyond each end of a cycle for the filter, and the part of it that is tapered.
_MARGIN_S, _TAPER_S = 0.15, 0.1
# A cycle starts before the P wave: at this many √RR before R, but at most this share of RR.
_LEAD, _LEAD_SHARE = 0.3, 0.39
# It reaches this much further at both ends, since a fast heart has little room between T and P.
_OVERLAP_S = 0.0125
# No wave lies further from R than this. The rest of a slow cycle counts as unchanging.
_EARLIEST_S, _LATEST_S = 0.36, 0.9
# A cycle ends this long before the next QRS complex, in all but this share of the beats.
_CLEARANCE_S, _CROWDED = 0.02, 0.1
# Less than this leaves too little to fit even the noise to.
_FEWEST_ROWS, _FEWEST_COLUMNS = 8, 12
# A long record is fitted in parts of at most so many beats, each with its own rate and noise.
_PART_BEATS = 1024
# Samples that are transformed at a time.
_BLOCK_SAMPLES = 2**18
# One step of alignment moves R by at most this: further, a shift is not linear in the slope.
_LARGEST_SHIFT_S = 0.006
# As RR changes, the neighbours' waves move through a cycle's ends. A spline in RR follows them if
# its knots are as close as a P wave is wide. Each knot needs some beats.
_RR_KNOT_S, _BEATS_PER_KNOT = 0.025, 20
# Drift is a spline with knots this many beats apart: it holds periods of over twice as many.
_DRIFT_KNOT_BEATS = 20
# The PR segment is flat for this long, and the T wave is over so many √RR after the QRS complex.
_FLAT_S, _T_OVER = 0.03, 0.45
# Between these RR intervals the pause between T and P vanishes, and the baseline with it. A change
# outside the QRS complex can then be off by a factor that rises to 2. Half way, there is a warning.
_LAST_PAUSE_S, _NO_PAUSE_S = 0.62, 0.44
# The whole cycle has this weight in the baseline, beside 1 for each isoelectric stretch.
_CYCLE_WEIGHT = 0.02
# The SDs of the bell curves that stand for a change in the QRS complex, P, T, and all of ST-T.
_WAVE_WIDTHS_S = (0.01, 0.025, 0.05, 0.08)
# The fitted noise takes up a part of a weak mode, which so hides at this many times the variance.
_ABSORBED = 2.0
# Much of the P wave's change is too faint for a mode, so noise would lower it. If the beats vary
# at all, P is given this share of its window's unexplained variance: the whole scatters too much.
_FAINT_IN_P = 0.5
# A tone is projected out, and takes a little of any change with it. So there is at most one for so
# many columns. Below this frequency, as mains hum is to a mouse, it takes a fair part of a T wave.
_COLUMNS_PER_TONE, _SLOW_TONE_HZ = 12, 10.0
# Changes below this share of the QRS height are rounding.
_RESOLUTION = 1e-4
# The steadiest hearts vary by the first share of the QRS height, and most by less than the second.
_STEADY_HEART, _USUAL_HEART = 0.004, 0.02
# Where noise could hide this many times what was found, a third of the value is usually lost.
_DROWNED = 2.0
_Z_95 = 1.96
_WAVES = {"p": ("P", "P"), "qrs": ("QRS", "QRS"), "stt": ("ST", "T")}


@dataclass(frozen=True, eq=False)
class Shape:
    """The beat-to-beat change that noise, preprocessing, RR and drift do not explain.

    Amplitudes are in the recording's unit. What cannot be measured is None.

    Attributes
    ----------
    variability : float or None
        Its SD, as a root mean square over the cycle. It is 0 if no change stands out of the noise.
    low, high : float or None
        The 95% interval. `high` allows for a change that the noise could hide, and is never 0.
    by_wave, by_wave_high : dict
        `variability` and `high` over the windows "p", "qrs" and "stt".
    relative : float or None
        `variability` / `qrs_height`.
    drift : float or None
        The change that was set aside for being slower than about 40 beats.
    noise_rms : float or None
        What is not locked to the heartbeat, at all frequencies but those of baseline wander.
    qrs_height : float or None
        From the lowest to the highest point of the mean QRS complex.
    sdnn_ms : float or None
        The SD of the RR intervals before the used beats.
    profile : ndarray of shape (n_points,), or None
        The SD at each of `Beats.time_ms`.
    bandwidth_hz : float
        Changes are measured up to this frequency.
    reason : str or None
        Why `variability` is None.
    warnings : tuple of str
    """

    variability: float | None = None
    low: float | None = None
    high: float | None = None
    by_wave: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(_WAVES))
    by_wave_high: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(_WAVES))
    relative: float | None = None
    drift: float | None = None
    noise_rms: float | None = None
    qrs_height: float | None = None
    sdnn_ms: float | None = None
    profile: FloatArray | None = field(default=None, repr=False)
    bandwidth_hz: float = BANDWIDTH_HZ
    reason: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Cycles:
    """Beats in the band, at `lags` from R, with what is known of each."""

    rows: FloatArray
    lags: FloatArray
    slope: FloatArray
    numbers: IntArray
    intervals: FloatArray
    r_samples: FloatArray
    rr: float
    qrs: tuple[float, float]
    # Of the whole band: the mean QRS complex, and the variance of the noise above the rows' band.
    complex: FloatArray
    fast_noise: float


@dataclass(frozen=True, eq=False)
class _Part:
    """The fit to one part of a record. `scale` turns a sum over `lags` into a cycle's mean.

    `hidden`, `drift` and `noise` are variances, as means over the cycle.
    """

    locked: Locked
    lags: FloatArray
    mean: FloatArray
    scale: float
    hidden: float
    drift: float
    noise: float
    tones_hz: FloatArray

    @property
    def variance(self) -> float:
        return max(self.scale * float(self.locked.variances.sum()), 0.0)

    def is_drowned(self, height: float) -> bool:
        """Tell whether the noise could hide both a usual heart and far more than was found."""
        return self.hidden > max(_DROWNED**2 * self.variance, (_USUAL_HEART * height) ** 2)


def measure_shape(beats: Beats) -> Shape:
    """Measure the shape variability of the used beats, whatever `method` and `adjust` say."""
    time_scale, n_used = beats.settings.time_scale, beats.n_used
    shape = Shape(bandwidth_hz=BANDWIDTH_HZ / time_scale)
    parts, complexes = [], []
    if n_used:
        for rows in np.array_split(np.arange(n_used), -(-n_used // _PART_BEATS)):
            cycles = _cut(beats, rows)
            complexes.append(cycles.complex)
            n_rows, n_columns = cycles.rows.shape
            if n_rows >= _FEWEST_ROWS and n_columns >= _FEWEST_COLUMNS and np.ptp(cycles.complex):
                parts.append(_fit(cycles))
        shape = replace(shape, qrs_height=float(np.ptp(np.mean(complexes, axis=0))))
    if n_used > 1:
        shape = replace(shape, sdnn_ms=1000 * float(beats.used_times()[1].std(ddof=1)))
    if parts:
        shape = replace(shape, noise_rms=float(np.sqrt(np.mean([part.noise for part in parts]))))

    if n_used < MIN_BEATS:
        reason = f"It needs {MIN_BEATS} usable beats, not {n_used}."
    elif beats.recording.fs < 2 * shape.bandwidth_hz:
        reason = (
            f"It is measured up to {shape.bandwidth_hz:.0f} Hz, which needs a sampling rate of "
            f"{2 * shape.bandwidth_hz:.0f} Hz, not {beats.recording.fs:g}."
        )
    elif not parts:
        reason = "The cycles are too short to tell a change from noise. For an animal, set species."
    else:
        return _from_clear_parts(shape, parts, beats)
    return replace(shape, reason=reason)


def _from_clear_parts(shape: Shape, parts: list[_Part], beats: Beats) -> Shape:
    """Complete `shape` from the parts that noise does not drown, or say why it forbids that."""
    height = shape.qrs_height or 0.0
    clear = [part for part in parts if not part.is_drowned(height)]
    if 2 * len(clear) < len(parts):
        hidden = float(np.median([part.hidden for part in parts])) ** 0.5
        return replace(shape, reason=f"{_could_hide(hidden, shape, beats)}.")
    if len(clear) < len(parts):
        share = 1 - len(clear) / len(parts)
        text = f"Shape variability leaves out the {share:.0%} of the beats that are too noisy."
        shape = replace(shape, warnings=(*shape.warnings, Caveat("shape_noisy_parts", text)))
    return _pooled(shape, clear, beats)


def _could_hide(size: float, shape: Shape, beats: Beats) -> str:
    return (
        f"The noise could hide a shape variability of {amplitude(size, beats.recording.unit)}, or "
        f"{size / (shape.qrs_height or size):.1%} of the QRS height"
    )


def _pooled(shape: Shape, parts: list[_Part], beats: Beats) -> Shape:
    """Complete `shape` from the parts' variances."""
    locked = [part.locked for part in parts]
    shares = np.array([part.scale for part in parts]) / len(parts)
    variance, hidden = np.mean([(part.variance, part.hidden) for part in parts], axis=0)
    doubtful = shares @ [fit.doubtful for fit in locked]
    margin = _Z_95 * np.linalg.norm(shares * [fit.error for fit in locked])
    height, warnings = shape.qrs_height or 0.0, list(shape.warnings)
    if hidden > max(variance, (_STEADY_HEART * height) ** 2):
        text = (
            f"{_could_hide(hidden**0.5, shape, beats)}. That is more than was found, so the value "
            "may be too low. Quote it with its interval."
        )
        warnings.append(Caveat("shape_in_noise", text))
    slowest = np.median([part.tones_hz.min(initial=np.inf) for part in parts])
    if variance > doubtful and slowest < _SLOW_TONE_HZ:
        text = (
            f"A tone of {slowest / beats.settings.time_scale:.2g} Hz was left out of shape "
            "variability. It is as slow as the T wave, whose value can so be off by a fifth."
        )
        warnings.append(Caveat("shape_slow_tone", text))
    rr = cycle_ms(beats) / 1000 / beats.settings.time_scale
    factor = np.interp(rr, [_NO_PAUSE_S, _LAST_PAUSE_S], [2, 1])
    if variance > doubtful and factor > 1.5:
        text = (
            f"At {60_000 / cycle_ms(beats):.0f} bpm there is hardly a pause between the T and P "
            "waves to take as baseline, so their shape variability can be off by a factor of two."
        )
        warnings.append(Caveat("shape_without_pause", text))

    # A variance's error grows with it, so the interval reaches further up than down, as a χ²'s.
    skew = margin**2 / max(variance, margin) if margin else 0.0
    start, end = _qrs(beats)
    in_qrs = _variance_at(parts, np.linspace(start, end, 128)).mean() * (end - start) / rr
    unsure = max(variance - in_qrs, 0) * (factor**2 - 1)
    low = max(variance - math.hypot(margin - skew / 4, doubtful, unsure / factor**2), 0.0)
    high = variance + math.hypot(margin + skew, hidden, unsure)
    growth = math.hypot(margin + skew, unsure) / variance if variance else 0.0
    by_wave, by_wave_high = _by_wave(parts, beats, growth, hidden)
    lags = beats.time_ms / 1000 / beats.settings.time_scale
    return replace(
        shape,
        variability=float(np.sqrt(variance)),
        low=float(np.sqrt(low)),
        high=float(np.sqrt(high)),
        by_wave=by_wave,
        by_wave_high=by_wave_high,
        relative=float(np.sqrt(variance) / height),
        drift=_drift(parts, beats),
        profile=np.sqrt(np.maximum(_variance_at(parts, lags), 0)),
        warnings=tuple(warnings),
    )


def _variance_at(parts: list[_Part], lags: FloatArray, faint: float = 0.0) -> FloatArray:
    """Return the locked variance between the grid's points, and 0 outside the cycle."""
    total = np.zeros(len(lags))
    for part in parts:
        # A bell half a step wide keeps the integral. A sinc would ring on either side of the QRS.
        steps = (lags[:, None] - part.lags) * _GRID_HZ
        variances = part.locked.variances + faint * part.locked.faint
        total += np.exp(-2 * steps**2) @ variances / np.sqrt(np.pi / 2)
    return total / len(parts)


def _by_wave(
    parts: list[_Part], beats: Beats, growth: float, hidden: float
) -> tuple[dict[str, float | None], dict[str, float | None]]:
    """Return the RMS over each window, as far as it lies in the cycle, and its upper bound.

    For the bound the variance grows as the whole cycle's may, and all that is `hidden` lies there.
    """
    times, ms = wave_times_ms(beats), 1000 * beats.settings.time_scale
    earliest, latest = np.median([part.lags[[0, -1]] for part in parts], axis=0)
    found, high = Shape().by_wave, Shape().by_wave_high
    for name, (first, last) in _WAVES.items():
        start, stop = max(times[first][0] / ms, earliest), min(times[last][1] / ms, latest)
        if stop > start:
            faint = _FAINT_IN_P if name == "p" and growth else 0.0
            variance = max(_variance_at(parts, np.linspace(start, stop, 128), faint).mean(), 0)
            share = (stop - start) * ms / cycle_ms(beats)
            found[name] = float(np.sqrt(variance))
            high[name] = float(np.sqrt(variance * (1 + growth) + hidden / share))
    return found, high


def _drift(parts: list[_Part], beats: Beats) -> float:
    """Return the slow change within the parts, and that from each part to the next."""
    first, last = max(part.lags[0] for part in parts), min(part.lags[-1] for part in parts)
    shared = [(part.lags >= first) & (part.lags <= last) for part in parts]
    means = np.array([part.mean[kept] for part, kept in zip(parts, shared, strict=True)])
    scale = float(np.mean([part.scale for part in parts]))
    levelled = means @ _levelling(parts[0].lags[shared[0]], _qrs(beats), 1 / (scale * _GRID_HZ))
    within = np.mean([part.drift for part in parts])
    return float(np.sqrt(max(within + scale * levelled.var(axis=0).sum(), 0)))


def _qrs(beats: Beats) -> tuple[float, float]:
    ms = 1000 * beats.settings.time_scale
    return beats.qrs_onset_ms / ms, beats.qrs_offset_ms / ms


def _cut(beats: Beats, rows: IntArray) -> _Cycles:
    """Cut some of the used beats from the signal, and align them within the band."""
    recording, time_scale, qrs = beats.recording, beats.settings.time_scale, _qrs(beats)
    fs = recording.fs * time_scale
    r, before, after = (times[rows] for times in beats.used_times())
    intervals = np.array([before, after]) / time_scale
    rr = float(np.median(intervals))
    room = intervals[1] + qrs[0] - _CLEARANCE_S
    lead = min(_LEAD * rr**0.5, _LEAD_SHARE * rr, _EARLIEST_S)
    tail = min(rr - lead + _OVERLAP_S, _LATEST_S, np.quantile(room, _CROWDED, method="lower"))
    first, last = -round((lead + _OVERLAP_S) * _GRID_HZ), max(round(tail * _GRID_HZ), 1)
    lags = np.arange(first, last + 1) / _GRID_HZ
    kept = room >= tail
    r_samples = (r[kept] - recording.start) * recording.fs

    reach = (lags[0] - _MARGIN_S, max(lags[-1], qrs[1]) + _MARGIN_S)
    turns, spectra, whole, fast_noise = _spectra(recording.signal, fs, r_samples, reach)
    steps = turns[: spectra.shape[1]]
    on_grid = np.exp(np.outer(steps, lags))
    # R may have been rounded to a sample, or be another lead's.
    for remaining in (2, 1, 0):
        cycles = (spectra @ on_grid).real
        slope = (spectra.mean(axis=0) * steps @ on_grid).real
        steep = _steep(slope, lags, qrs)
        if remaining and steep.any():
            late = (cycles.mean(axis=0) - cycles) @ steep / (steep @ slope)
            late = np.clip(late, -_LARGEST_SHIFT_S, _LARGEST_SHIFT_S)
            spectra, r_samples = spectra * np.exp(np.outer(late, steps)), r_samples + late * fs
    return _Cycles(
        rows=cycles,
        lags=lags,
        slope=slope,
        numbers=np.flatnonzero(beats.table["used"].to_numpy())[rows][kept],
        intervals=intervals[:, kept],
        r_samples=r_samples,
        rr=rr,
        qrs=qrs,
        complex=(whole @ np.exp(np.outer(turns, np.linspace(*qrs, 128)))).real,
        fast_noise=fast_noise,
    )


def _spectra(
    signal: FloatArray, fs: float, r_samples: FloatArray, reach: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Write each beat, between the times `reach` from R, as Re Σ c · exp(2πi f t).

    Returns 2πi f; each beat's c within the band; the mean beat's c at all frequencies; and the
    variance that the band leaves out, at a typical time in the cycle.
    """
    length = 16 * int(np.ceil((reach[1] - reach[0]) * fs / 16))  # A quick length for the FFT.
    offsets = int(reach[0] * fs) + np.arange(length)
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPER_S * fs), 1)) ** 2
    hertz = np.arange(length // 2) * fs / length
    fade = np.pi / 4 * np.clip((hertz - BANDWIDTH_HZ) / _FADE_HZ + 1, 0, 2)
    in_band = hertz < BANDWIDTH_HZ + _FADE_HZ
    turns, size = 2j * np.pi * hertz, np.where(hertz > 0, 2, 1) / length
    nearest = np.rint(r_samples).astype(int)
    spectra = np.empty((len(nearest), in_band.sum()), dtype=complex)
    whole, fast = np.zeros(len(hertz), dtype=complex), np.zeros(length)
    for block in row_blocks(len(nearest), max(_BLOCK_SAMPLES // length, 1)):
        samples = signal.take(nearest[block, None] + offsets, mode="clip")
        # A gap can lie beyond the beat's own row. It is filled with the beat's mean level.
        samples = samples - signal[nearest[block], None]
        samples = np.nan_to_num(samples - np.nanmean(samples, axis=1, keepdims=True), copy=False)
        own = np.fft.rfft(samples * taper)[:, :-1]
        fast += (np.fft.irfft(own * np.sin(fade), length) ** 2).sum(axis=0)
        own *= size * np.exp(np.outer(r_samples[block] - nearest[block] - offsets[0], turns / fs))
        spectra[block] = (own * np.cos(fade))[:, in_band]
        whole += own.sum(axis=0)
    return turns, spectra, whole / len(nearest), float(np.median(fast[taper == 1])) / len(nearest)


def _steep(slope: FloatArray, lags: FloatArray, qrs: tuple[float, float]) -> FloatArray:
    """Return the slope of the QRS complex alone, on which a shift is measured."""
    inside = (lags >= min(qrs[0], -1 / _GRID_HZ)) & (lags <= max(qrs[1], 1 / _GRID_HZ))
    return inside * (slope - slope[inside].mean())


def _parabolas(lags: FloatArray) -> FloatArray:
    return np.vander(lags - lags.mean(), 3).T


def _levelling(lags: FloatArray, qrs: tuple[float, float], rr: float) -> FloatArray:
    """Return the matrix that takes from a row the parabola through its isoelectric stretches.

    Those are the cycle's start, the PR segment and the T-P pause. A parabola fitted to the whole
    cycle would take half of a change in the T wave with it.
    """
    flats: list[BoolArray] = [
        lags < lags[0] + _FLAT_S / 2,
        np.abs(lags - qrs[0] + _CLEARANCE_S) < _FLAT_S / 2,
        lags >= min(lags[-1] - _FLAT_S / 2, qrs[1] + _T_OVER * rr**0.5),
    ]
    weights = _CYCLE_WEIGHT / len(lags) + sum(flat / max(flat.sum(), 1) for flat in flats)
    parabolas = _parabolas(lags)
    weighted = parabolas * weights
    return np.eye(len(lags)) - weighted.T @ np.linalg.pinv(weighted @ parabolas.T) @ parabolas


def _splines(values: FloatArray, n_pieces: int) -> FloatArray:
    """Return the cubic B-splines on evenly spaced knots, as columns. They sum to a constant."""
    places = (values - values.min()) * n_pieces / max(np.ptp(values), 1e-4)
    distance = np.abs(places[:, None] - np.arange(-1, n_pieces + 2))
    return np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3


def _terms(cycles: _Cycles) -> tuple[FloatArray, FloatArray]:
    """Return the terms of RR and of R's place between two samples, and those of drift."""
    n_rows = len(cycles.rows)
    most_knots = n_rows // _BEATS_PER_KNOT
    if not most_knots:  # Only the noise is asked of so few.
        return np.column_stack([np.ones(n_rows), *cycles.intervals]), np.empty((n_rows, 0))
    fast = [phase_harmonics(cycles.r_samples)]
    for rr in np.minimum(cycles.intervals, 2 * cycles.rr):
        fast.append(_splines(rr, min(int(np.ptp(rr) / _RR_KNOT_S) + 1, most_knots)))
    # A long gap counts as a short one, since knots in it would have no beats.
    places = np.cumsum(np.minimum(np.diff(cycles.numbers, prepend=0), 2 * _DRIFT_KNOT_BEATS))
    n_pieces = min(round(np.ptp(places) / _DRIFT_KNOT_BEATS), 3 * most_knots)
    return np.hstack(fast), _splines(places, n_pieces)


def _beside(patterns: FloatArray) -> FloatArray:
    """Return orthonormal columns that span all directions but those of some rows."""
    return np.linalg.qr(patterns.T, mode="complete")[0][:, len(patterns) :]


def _fit(cycles: _Cycles) -> _Part:
    rows, lags = cycles.rows - cycles.rows.mean(axis=0), cycles.lags
    patterns = np.vstack([_parabolas(lags), cycles.slope])
    whole = _beside(patterns)
    tones_hz = find_tones(rows, whole)[: len(lags) // _COLUMNS_PER_TONE] * _GRID_HZ
    angles = 2 * np.pi * np.outer(tones_hz, lags)
    basis = _beside(np.vstack([patterns, np.cos(angles), np.sin(angles)]))
    report = _levelling(lags, cycles.qrs, cycles.rr)
    shift, slope = report @ _steep(cycles.slope, lags, cycles.qrs), cycles.slope @ report
    report -= np.outer(shift, slope) / (cycles.slope @ shift)
    report = basis @ basis.T @ report
    fast, slow = _terms(cycles)
    terms = np.hstack([fast, slow])
    locked = fit_locked(rows, terms, basis, report, _RESOLUTION * float(np.ptp(cycles.complex)))

    # Drift is what its terms explain, less what as many terms would explain by chance.
    fits = [regress_out(rows @ report, some, locked.weights) for some in (fast, terms)]
    drifting, steady = ((left**2).sum() / (locked.weights @ freedom) for left, freedom in fits)
    scale = 1 / (_GRID_HZ * cycles.rr)
    hum = (((rows @ whole) ** 2).sum() - ((rows @ basis) ** 2).sum()) / rows.size
    noise = locked.noise + cycles.fast_noise + hum
    mean, drift = cycles.rows.mean(axis=0), scale * (drifting - steady)
    hidden = scale * _hidden(locked, lags)
    return _Part(locked, lags, mean, scale, hidden, drift, noise, tones_hz)


def _hidden(locked: Locked, lags: FloatArray) -> float:
    """Return the largest variance that a change in one wave could have, and pass for noise."""
    largest = 0.0
    for width in _WAVE_WIDTHS_S:
        centres = lags[(lags > lags[0] + 2 * width) & (lags < lags[-1] - 2 * width)]
        waves = np.exp(-(((lags[:, None] - centres) / width) ** 2) / 2)
        sizes = (waves**2).sum(axis=0) / ((locked.sensitivity @ waves) ** 2).sum(axis=0)
        largest = sizes.max(initial=largest)
    return _ABSORBED * float(largest)
