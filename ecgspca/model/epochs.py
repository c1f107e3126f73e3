"""The used beats in true time: cut from the signal without stretch or baseline, in one band.

So noise stays stationary, and nothing depends on how the paper's matrix was made.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates, maximum_filter1d

from ecgspca._util.arrays import BoolArray, FloatArray, IntArray, row_blocks
from ecgspca.beats import Beats

#: The band of a monitoring ECG. It lies below mains hum, and within a recording made at 100 Hz.
BANDWIDTH_HZ = 40.0
GRID_HZ = 2 * BANDWIDTH_HZ
#: The filtered QRS complex reaches this far beyond its bounds.
QRS_MARGIN_S = 0.02
# The band fades out over this much on either side of its edge, where half the power passes.
_FADE_HZ = 5.0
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
# Samples that are transformed at a time.
_BLOCK_SAMPLES = 2**18
# One step of alignment moves R by at most this: further, a shift is not linear in the slope.
_LARGEST_SHIFT_S = 0.006
# The PR segment is flat for this long, and the T wave is over so many √RR after the QRS complex.
_FLAT_S, _T_OVER = 0.03, 0.45
# The whole cycle has this weight in the baseline, beside 1 for each isoelectric stretch.
_CYCLE_WEIGHT = 0.02
# Sampling changes a beat by about this share of its fastest waves' height, up to this far away.
_ALIASED, _ALIASING_REACH_S = 0.3, 0.04
# A beat's waves lie within this time before its QRS complex, and so many √RR after it. They come
# near a neighbour at the intervals below this quantile.
_LONGEST_PR_S, _LONGEST_T, _SHORT_RR = 0.25, 0.6, 0.05
_FINE_POINTS = 512


@dataclass(frozen=True, eq=False)
class Epochs:
    """Some of the used beats, each without the waves of its neighbours.

    Attributes
    ----------
    rows : ndarray of shape (n_rows, n_lags)
    lags : ndarray of shape (n_lags,)
        Evenly spaced times from R.
    slope : ndarray of shape (n_lags,)
        That of the mean row.
    used : ndarray of shape (n_rows,)
        Which rows of `Beats.matrix` these beats are.
    r_samples : ndarray of shape (n_rows,)
        Where each R lies in the signal, after alignment.
    rr : float
        The median interval.
    qrs : tuple of float
        The lags at which the QRS complex starts and ends.
    """

    rows: FloatArray
    lags: FloatArray
    slope: FloatArray
    used: IntArray
    r_samples: FloatArray
    rr: float
    qrs: tuple[float, float]

    @property
    def scale(self) -> float:
        """The factor that turns a sum over `lags` into a mean over the cycle."""
        return float(self.lags[1] - self.lags[0]) / self.rr

    @cached_property
    def artefacts(self) -> FloatArray:
        """Rows that span a parabola of wander and a shift in time."""
        return np.vstack([np.vander(self.lags - self.lags.mean(), 3).T, self.slope])

    @cached_property
    def in_qrs(self) -> BoolArray:
        """The lags that the filtered QRS complex reaches."""
        return (self.lags > self.qrs[0] - QRS_MARGIN_S) & (self.lags < self.qrs[1] + QRS_MARGIN_S)

    def sines(self, hertz: FloatArray) -> FloatArray:
        """Return rows that span tones of these frequencies."""
        angles = 2 * np.pi * np.outer(hertz, self.lags)
        return np.vstack([np.cos(angles), np.sin(angles)])

    @cached_property
    def steep(self) -> FloatArray:
        """The slope of the QRS complex alone, on which a shift is measured."""
        first, last = min(self.qrs[0], -1 / GRID_HZ), max(self.qrs[1], 1 / GRID_HZ)
        inside = (self.lags >= first) & (self.lags <= last)
        return inside * (self.slope - self.slope[inside].mean())

    @cached_property
    def levelling(self) -> FloatArray:
        """The matrix that takes from a row its shift, and the parabola through its flat stretches.

        Those are the cycle's start, the PR segment and the T-P pause. A parabola fitted to the
        whole cycle would take half of a change in the T wave with it.
        """
        lags, parabolas = self.lags, self.artefacts[:-1]
        flats = [
            lags < lags[0] + _FLAT_S / 2,
            np.abs(lags - self.qrs[0] + _CLEARANCE_S) < _FLAT_S / 2,
            lags >= min(lags[-1] - _FLAT_S / 2, self.qrs[1] + _T_OVER * self.rr**0.5),
        ]
        weights = _CYCLE_WEIGHT / len(lags) + sum(flat / max(flat.sum(), 1) for flat in flats)
        weighted = parabolas * weights
        level = np.eye(len(lags)) - weighted.T @ np.linalg.pinv(weighted @ parabolas.T) @ parabolas
        shift = level @ self.steep
        return level - np.outer(shift, self.slope @ level) / (self.slope @ shift or 1)


@dataclass(frozen=True, eq=False)
class FullBand:
    """What some epochs show at all frequencies.

    Attributes
    ----------
    lags, mean : ndarray of shape (n_fine,)
        The mean beat.
    aliasing : ndarray of shape (n_fine,)
        The change that sampling can be expected to cause, from the mean beat's waves above a
        quarter of the sampling rate. It is 0 except in the steep parts of an aliased beat.
    fast_noise : float
        The variance that the band leaves out, at a typical time in the cycle.
    """

    lags: FloatArray
    mean: FloatArray
    aliasing: FloatArray
    fast_noise: float


def qrs_lags(beats: Beats) -> tuple[float, float]:
    """Return when the QRS complex starts and ends, from R."""
    ms = 1000 * beats.settings.time_scale
    return beats.qrs_onset_ms / ms, beats.qrs_offset_ms / ms


def cut_epochs(beats: Beats, used: IntArray) -> tuple[Epochs, FullBand]:
    """Cut some of the used beats from the signal, and align them within the band."""
    recording, time_scale, qrs = beats.recording, beats.settings.time_scale, qrs_lags(beats)
    fs = recording.fs * time_scale
    r, before, after = (times[used] for times in beats.used_times())
    rr = float(np.median([before, after])) / time_scale
    room = after / time_scale + qrs[0] - _CLEARANCE_S
    lead = min(_LEAD * rr**0.5, _LEAD_SHARE * rr, _EARLIEST_S)
    tail = min(rr - lead + _OVERLAP_S, _LATEST_S, np.quantile(room, _CROWDED, method="lower"))
    first, last = -round((lead + _OVERLAP_S) * GRID_HZ), max(round(tail * GRID_HZ), 1)
    lags = np.arange(first, last + 1) / GRID_HZ
    kept = room >= tail
    r_samples = (r[kept] - recording.start) * recording.fs

    span = lags[0], max(lags[-1], qrs[1])
    turns, spectra, mean, fast_noise = _spectra(recording.signal, fs, r_samples, span, BANDWIDTH_HZ)
    steps = turns[: spectra.shape[1]]
    on_grid = np.exp(np.outer(steps, lags))
    # R may have been rounded to a sample, or be another lead's.
    for remaining in (2, 1, 0):
        rows, slope = (spectra @ on_grid).real, (spectra.mean(axis=0) * steps @ on_grid).real
        epochs = Epochs(rows, lags, slope, used[kept], r_samples, rr, qrs)
        if remaining and epochs.steep.any():
            late = (rows.mean(axis=0) - rows) @ epochs.steep / (epochs.steep @ slope)
            late = np.clip(late, -_LARGEST_SHIFT_S, _LARGEST_SHIFT_S)
            spectra, r_samples = spectra * np.exp(np.outer(late, steps)), r_samples + late * fs
    return _without_neighbours(epochs, beats), _full_band(turns, mean, span, fast_noise)


def near_neighbours(epochs: Epochs, beats: Beats) -> BoolArray:
    """Return the lags that the last beat's T wave or the next one's P wave can reach."""
    rr = np.quantile(beats.used_times()[1:], _SHORT_RR) / beats.settings.time_scale
    early = epochs.qrs[1] + _LONGEST_T * epochs.rr**0.5 - rr
    late = rr + epochs.qrs[0] - _LONGEST_PR_S
    lags = epochs.lags
    return (lags < min(early, epochs.qrs[0] - _FLAT_S)) | (
        lags > max(late, epochs.qrs[1] + _FLAT_S)
    )


def recut_in_full_band(epochs: Epochs, chosen: IntArray, beats: Beats) -> Epochs:
    """Return the chosen rows of some epochs at all frequencies, on a finer grid."""
    recording, r_samples = beats.recording, epochs.r_samples[chosen]
    fs, span = recording.fs * beats.settings.time_scale, (epochs.lags[0], epochs.lags[-1])
    lags = np.linspace(*span, _FINE_POINTS)
    highest_hz = 0.5 / (lags[1] - lags[0])
    turns, spectra, _, _ = _spectra(recording.signal, fs, r_samples, span, highest_hz)
    steps = turns[: spectra.shape[1]]
    on_grid = np.exp(np.outer(steps, lags))
    rows = spectra.view(float) @ np.stack([on_grid.real, -on_grid.imag], 1).reshape(-1, len(lags))
    slope = (spectra.mean(axis=0) * steps @ on_grid).real
    fine = Epochs(rows, lags, slope, epochs.used[chosen], r_samples, epochs.rr, epochs.qrs)
    return _without_neighbours(fine, beats)


def joined(parts: list[Epochs]) -> Epochs:
    """Return consecutive epochs as one, on the lags that they share."""
    first, last = max(part.lags[0] for part in parts), min(part.lags[-1] for part in parts)
    shared = [(part, (part.lags >= first) & (part.lags <= last)) for part in parts]
    return replace(
        parts[0],
        rows=np.vstack([part.rows[:, kept] for part, kept in shared]),
        lags=parts[0].lags[shared[0][1]],
        slope=np.mean([part.slope[kept] for part, kept in shared], axis=0),
        used=np.concatenate([part.used for part in parts]),
        r_samples=np.concatenate([part.r_samples for part in parts]),
        rr=float(np.median([part.rr for part in parts])),
    )


def _spectra(
    signal: FloatArray, fs: float, r_samples: FloatArray, span: tuple[float, float], edge_hz: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Write each beat, between the times `span` from R, as Re Σ c · exp(2πi f t).

    Returns 2πi f; each beat's c up to `edge_hz`; the mean beat's c at all frequencies; and the
    variance above `edge_hz`, at a typical time in the cycle.
    """
    seconds = span[1] - span[0] + 2 * _MARGIN_S
    length = 16 * int(np.ceil(seconds * fs / 16))  # A quick length for the FFT.
    offsets = int((span[0] - _MARGIN_S) * fs) + np.arange(length)
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPER_S * fs), 1)) ** 2
    hertz = np.arange(length // 2) * fs / length
    fade = np.pi / 4 * np.clip((hertz - edge_hz) / _FADE_HZ + 1, 0, 2)
    in_band = hertz < edge_hz + _FADE_HZ
    turns, size = 2j * np.pi * hertz, np.where(hertz > 0, 2, 1) / length
    nearest = np.rint(r_samples).astype(int)
    spectra = np.empty((len(nearest), in_band.sum()), dtype=complex)
    mean, fast = np.zeros(len(hertz), dtype=complex), np.zeros(length)
    for block in row_blocks(len(nearest), max(_BLOCK_SAMPLES // length, 1)):
        samples = signal.take(nearest[block, None] + offsets, mode="clip")
        # A gap can lie beyond the beat's own row. It is filled with the beat's mean level.
        samples = samples - signal[nearest[block], None]
        samples = np.nan_to_num(samples - np.nanmean(samples, axis=1, keepdims=True), copy=False)
        own = np.fft.rfft(samples * taper)[:, :-1]
        if fade.any():
            fast += (np.fft.irfft(own * np.sin(fade), length) ** 2).sum(axis=0)
        late = (r_samples[block] - nearest[block] - offsets[0]) / length
        own *= size * np.vander(np.exp(2j * np.pi * late), len(hertz), increasing=True)
        spectra[block] = (own * np.cos(fade))[:, in_band]
        mean += own.sum(axis=0)
    return turns, spectra, mean / len(nearest), float(np.median(fast[taper == 1])) / len(nearest)


def _full_band(
    turns: np.ndarray, mean: np.ndarray, span: tuple[float, float], fast_noise: float
) -> FullBand:
    """Evaluate the mean beat from its coefficients, and the envelope of its highest frequencies."""
    length = 4 * len(turns)
    step = 2 * np.pi / (turns[1].imag * length)
    places = np.arange(int(span[0] / step), int(span[1] / step) + 1)
    highest = np.clip(2 * np.arange(len(turns)) / len(turns) - 1, 0, 1)
    whole, fast = length * np.fft.ifft([mean, mean * np.sin(np.pi * highest)], length)[:, places]
    # Noise gives the envelope a floor, which is no part of the beat.
    envelope = np.maximum(np.abs(fast) - 4 * np.quantile(np.abs(fast), 0.2), 0)
    aliasing = maximum_filter1d(envelope, 2 * round(_ALIASING_REACH_S / step) + 1)
    return FullBand(places * step, whole.real, _ALIASED * aliasing, fast_noise)


def _without_neighbours(epochs: Epochs, beats: Beats) -> Epochs:
    """Take off the last beat's T wave and the next one's P wave, where RR brings them into a row.

    They would pass for a change that follows the heart rate. Their shape is the mean of the rows
    whose own neighbour is far.
    """
    rows, lags, scale = epochs.rows.copy(), epochs.lags, beats.settings.time_scale
    before, after = (rr[epochs.used] / scale for rr in beats.used_times()[1:])
    for offsets, room, edge in ((before, after, -1), (-after, before, 0)):
        wave = epochs.rows[room >= np.median(room)].mean(axis=0)
        places = (lags + offsets[:, None] - lags[0]) / (lags[1] - lags[0])
        inside = (places > 0) & (places < len(lags) - 1)
        rows[inside] -= map_coordinates(wave - wave[edge], [places[inside]], mode="nearest")
    return replace(epochs, rows=rows)
