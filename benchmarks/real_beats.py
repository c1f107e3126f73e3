"""Real beats with a known answer, for the benchmarks and the tests.

A record's mean beat, laid down again and again on its own RR intervals, is an ECG with a real
shape and a real rhythm that does not vary at all. Whatever is then planted in it is the answer.

    heart = heart_of("mitdb/100")
    clean = heart.ecg(plus=[(0.03 * rng.standard_normal(heart.n_beats), heart.mode("T"))])
    ecgspca.analyze(clean + usual_noise(len(clean), heart.fs, rng), fs=heart.fs)

Signals are in mV and times in seconds. The recordings are read from ECGSPCA_DATA.
"""

import os
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter
from scipy.signal import butter, resample_poly, sosfiltfilt

import ecgspca

STRETCH_S = 300
#: The mitdb records that are mostly one kind of beat, in a regular rhythm.
_MITDB = (100, 101, 103, 105, 109, 111, 112, 113, 115, 116, 117, 118, 121, 122, 123, 124, 205, 209,
          212, 220, 222, 230, 231, 234)  # fmt: skip
#: The same of qtdb, without its excerpts of mitdb: nine beats in ten are used.
_QTDB = (30, 33, 42, 45, 51, 306, 808, 873, 14157, 16265, 16420, 16773, 17152, "e0104", "e0110",
         "e0122", "e0166", "e0210", "e0405", "e0604", "e0609")  # fmt: skip
MITDB = tuple(f"mitdb/{name}" for name in _MITDB)
QTDB = tuple(f"qtdb/sel{name}" for name in _QTDB)
CLEAN = MITDB + QTDB
#: Each kind of noise: its record in nstdb, and the band of it that is kept.
_NOISES = {"muscle": ("ma", 5, "highpass"), "wander": ("bw", 1, "lowpass"),
           "motion": ("em", 0.5, "highpass")}  # fmt: skip
#: A rebuilt ECG has this much silence at each end.
_MARGIN_S = 1.5


def data_folder():
    """Return the folder of public recordings."""
    if "ECGSPCA_DATA" not in os.environ:
        raise SystemExit("Set ECGSPCA_DATA to a folder that holds mitdb, nstdb and the others.")
    return Path(os.environ["ECGSPCA_DATA"])


def stretch(record, index=0, **settings):
    """Return the beats of the first lead in a record's five minutes number `index`, from 0."""
    where = {"lead": 0, "start": index * STRETCH_S, "duration": STRETCH_S}
    return ecgspca.extract_beats(data_folder() / record, **where | settings)


def resampled(signal, fs, new_fs):
    """Return a signal at another rate, low-passed so that nothing folds back."""
    ratio = Fraction(new_fs / fs).limit_denominator(1000)
    return resample_poly(signal, ratio.numerator, ratio.denominator, padtype="line")


@cache
def _noise_record(kind, channel, fs):
    name, corner_hz, side = _NOISES[kind]
    recording = ecgspca.read(data_folder() / "nstdb" / name, lead=channel)
    band = butter(2, corner_hz, side, fs=recording.fs, output="sos")
    return resampled(sosfiltfilt(band, recording.signal), recording.fs, fs)


def noise(kind, rms_uv, n_samples, fs, rng):
    """Return a random stretch of recorded "muscle" noise, "wander" or electrode "motion"."""
    whole = _noise_record(kind, int(rng.integers(2)), fs)
    if n_samples >= len(whole):  # Run back and forth, which leaves no step.
        whole = np.pad(whole, (0, n_samples), mode="reflect")
    first = rng.integers(len(whole) - n_samples)
    part = whole[first : first + n_samples]
    return (part - part.mean()) * (rms_uv / 1000 / part.std())


def usual_noise(n_samples, fs, rng):
    """Return the noise of a fair recording: 15 µV from muscle and 100 µV of wander."""
    return noise("muscle", 15, n_samples, fs, rng) + noise("wander", 100, n_samples, fs, rng)


@dataclass(frozen=True, eq=False)
class Heart:
    """One real beat and a real rhythm. `dataclasses.replace` gives it another `rr` or `fs`.

    `curve` is the beat at `lags` from R, and is 0 at both ends. The QRS complex runs from
    `qrs_onset_s` to `qrs_end_s`.
    """

    lags: np.ndarray
    curve: np.ndarray
    rr: np.ndarray
    fs: float
    qrs_onset_s: float
    qrs_end_s: float

    @classmethod
    def from_beats(cls, beats):
        """Average the used beats without stretching them, and keep their regular intervals."""
        r, _, after = beats.used_times()
        usual = np.median(after)
        lags = np.arange(-0.3 * usual**0.5, min(0.62 * usual**0.5, usual - usual**0.5 / 4), 0.001)
        recording = beats.recording
        times = recording.start + np.arange(len(recording.signal)) / recording.fs
        level = recording.signal - np.interp(times, beats.anchor_times_s, beats.anchor_values)
        roomy = r[after >= np.quantile(after, 0.3)]  # The next P wave is out of the way.
        curve = CubicSpline(times, np.nan_to_num(level))(roomy[:, None] + lags).mean(axis=0)
        curve -= np.linspace(curve[:20].mean(), curve[-20:].mean(), len(lags))
        fade = np.minimum(np.minimum(lags - lags[0], lags[-1] - lags) / 0.04, 1)
        curve *= (1 - np.cos(np.pi * fade)) / 2
        regular = np.abs(after / median_filter(after, 9, mode="mirror") - 1) < 0.2
        qrs = beats.qrs_onset_ms / 1000, beats.qrs_offset_ms / 1000
        return cls(lags, curve, after[regular], recording.fs, *qrs)

    @property
    def n_beats(self):
        return len(self.rr) + 1

    @property
    def r_times(self):
        """When each R falls in the rebuilt ECG."""
        return _MARGIN_S + np.append(0, np.cumsum(self.rr))

    @property
    def t_peak_s(self):
        """Where a T wave usually peaks at this heart rate, from R."""
        return self.qrs_end_s + 0.22 * np.median(self.rr) ** 0.5

    def lasting(self, n_beats):
        """Return this heart with so many beats, its rhythm run back and forth if need be."""
        return replace(self, rr=np.pad(self.rr, (0, n_beats), mode="reflect")[: n_beats - 1])

    def beat(self, lags):
        """Return the beat at these times from R."""
        inside = np.clip(lags, self.lags[0], self.lags[-1])
        return CubicSpline(self.lags, self.curve)(inside)

    def mode(self, wave):
        """Return a change of height 1 in "P", "QRS", "ST" or "T", as a function of time from R.

        That of the QRS complex is the complex itself. The others are Gaussian.
        """
        if wave == "QRS":
            inward = np.minimum(self.lags - self.qrs_onset_s, self.qrs_end_s - self.lags)
            own = self.curve * np.sin(np.pi / 2 * np.clip(inward / 0.015, 0, 1)) ** 2
            return replace(self, curve=own / np.abs(own).max()).beat
        centre, width = {
            "P": (self.qrs_onset_s - 0.1, 0.02),
            "ST": (self.qrs_end_s + 0.06, 0.03),
            "T": (self.t_peak_s, 0.045),
        }[wave]
        return lambda lags: np.exp(-(((lags - centre) / width) ** 2) / 2)

    def ecg(self, plus=(), qt_change_s=0.0, t_end_s=None):
        """Return the ECG without noise.

        `plus` holds pairs of scores, one for each beat, and a function of time from R. Each
        beat's time after the QRS complex is stretched so that the point `t_end_s` from R, by
        default where a T wave usually ends, comes `qt_change_s` later.
        """
        r = self.r_times[:, None]
        reach = np.arange(int((self.lags[0] - 0.1) * self.fs), int((self.lags[-1] + 0.3) * self.fs))
        samples = (r * self.fs).astype(int) + reach
        lags = samples / self.fs - r
        span = (self.t_peak_s + 0.1 if t_end_s is None else t_end_s) - self.qrs_end_s
        late = np.maximum(lags - self.qrs_end_s, 0)
        values = self.beat(lags - late + late / (1 + np.reshape(qt_change_s, (-1, 1)) / span))
        for scores, mode in plus:
            values += np.reshape(scores, (-1, 1)) * mode(lags)
        length = int((r[-1, 0] + _MARGIN_S) * self.fs)
        return np.bincount(samples.ravel(), values.ravel(), length)[:length]

    def rows_of(self, beats):
        """Return which of this heart's beats each row is, for beats found in its ECG."""
        between = (self.r_times[:-1] + self.r_times[1:]) / 2
        return np.searchsorted(between, beats.used_times()[0])


@cache
def heart_of(record, index=0):
    """Return the mean beat and the rhythm of one of a record's five-minute stretches."""
    return Heart.from_beats(stretch(record, index))


def drawn(n_beats=250, rr=0.8, variation=0.03, fs=360):
    """Return a heart of Gaussian waves, which needs no recording."""
    lags = np.arange(-0.3, 0.5, 0.001)
    waves = ((-0.16, 0.02, 0.12), (0, 0.011, 1.2), (0.03, 0.009, -0.3), (0.25, 0.045, 0.3))
    curve = sum(height * np.exp(-(((lags - at) / sd) ** 2) / 2) for at, sd, height in waves)
    intervals = rr * (1 + variation * np.random.default_rng(0).standard_normal(n_beats - 1))
    return Heart(lags, curve, intervals, fs, -0.04, 0.06)


def with_white(signal, sd=0.01):
    """Return a signal with the same draw of white noise each time."""
    return signal + sd * np.random.default_rng(1).standard_normal(len(signal))


def retimed(beats, rr_variation):
    """Return the signal with its RR variation times this factor. Only the T-P pauses change."""
    recording, used = beats.recording, beats.table["used"].to_numpy()
    r = beats.table["time_s"].to_numpy() - recording.start
    usual = np.median(beats.used_times()[2])
    pauses = np.column_stack([r[:-1] + 0.5 * usual**0.5, r[1:] - 0.22 * usual**0.5])
    spare = pauses[:, 1] - pauses[:, 0] - 0.02
    can_change = (used[:-1] | used[1:]) & (spare > 0)
    change = np.maximum((rr_variation - 1) * (np.diff(r) - usual), -spare)[can_change]
    delays = np.column_stack([np.cumsum(change) - change, np.cumsum(change)]).ravel()
    old = np.arange(len(recording.signal)) / recording.fs
    if not len(change):
        return recording.signal
    new = np.arange(int((old[-1] + delays[-1]) * recording.fs)) / recording.fs
    source = new - np.interp(new, pauses[can_change].ravel() + delays, delays)
    return CubicSpline(old, recording.signal)(source)
