"""Simulated ECGs in recorded noise, shared by the benchmarks and the tests."""

from functools import cache

import numpy as np
from scipy.signal import butter, coherence, sosfiltfilt, welch

import ecgspca
from benchmarks.real_beats import data_folder
from ecgspca.components.significance import p_values
from ecgspca.measures.profiles import lock_test
from ecgspca.simulate import Mode, Wave, angle_distance, simulate_ecg

FS = 360
MODES = {"T": Mode("T", 0.03), "ST": Mode("ST", 0.03), "QRS": Mode("QRS", 0.06)}
#: A wide, mostly negative complex with a tall T wave, as in left bundle-branch block.
WIDE_BEAT = (
    Wave("P", -200, 25, 0.1),
    Wave("Q", -45, 10, 0.15),
    Wave("R", 0, 20, -1.2),
    Wave("S", 45, 14, -0.3),
    Wave("T", 290, 60, 0.55),
)


@cache
def noise_record(name):
    """Return nstdb's wander (bw), or its muscle noise (ma) above 5 Hz."""
    signal = ecgspca.read(data_folder() / "nstdb" / name, lead=0).signal
    if name == "ma":
        return sosfiltfilt(butter(4, 5, "highpass", fs=FS, output="sos"), signal)
    return signal


def recorded_noise(length, seed, muscle_mv, wander_mv):
    """Return a random stretch of each noise record, scaled to these SDs, and added."""
    generator = np.random.default_rng([seed, 1])
    total = np.zeros(length)
    for name, sd in (("ma", muscle_mv), ("bw", wander_mv)):
        if sd:
            start = generator.integers(len(noise_record(name)) - length)
            stretch = noise_record(name)[start : start + length]
            total += sd * (stretch - stretch.mean()) / stretch.std()
    return total


def scenario(seed, modes=(), *, muscle_mv=0.02, wander_mv=0.1, noise_mv=0.0, **options):
    """Return 256 beats at 75 bpm, with 3% of RR variation, in recorded noise."""
    length = int(1.1 * (options.get("n_beats", 256) + 2) * options.get("rr_s", 0.8) * FS)
    noise = recorded_noise(length, seed, muscle_mv, wander_mv)
    return simulate_ecg(fs=FS, modes=modes, noise=noise, noise_mv=noise_mv, seed=seed, **options)


def squared_sine(analysis, simulated):
    """Return sin² of the angle between PC1 and the first planted mode."""
    truth = simulated.mode_curves(analysis.beats.time_ms)[0]
    return angle_distance(analysis.components[0], truth) ** 2


def first_p_value(analysis):
    """Return PC1's p-value, without the cost of the other diagnostics."""
    test = lock_test(analysis.beats, analysis._rows.adjustment)
    return p_values(test, analysis.components[:1], analysis.settings.seed)[0]


def breathing_coherence(record):
    """Compare the derived breathing of "respiration" or "03700181" with the recorded one.

    Returns its peak coherence, that of the paper preset's PC1, its rate and the recorded rate.
    """
    if record == "respiration":
        source, channel = next((data_folder() / record).glob("*.csv")), "RSP"
    else:
        source, channel = data_folder() / "wfdb-forms" / record, "RESP"
    given = {"fs": 100} if record == "respiration" else {}
    belt = ecgspca.read(source, lead=channel, **given)
    breathing = ecgspca.analyze(source, **given).rhythms.breathing
    paper = ecgspca.analyze(source, preset="paper", **given)
    grid = breathing.time_s

    def on_grid(times, values):
        return np.interp(grid, times[np.isfinite(values)], values[np.isfinite(values)])

    truth = on_grid(np.arange(len(belt.signal)) / belt.fs, belt.signal)
    frequency, power = welch(truth, 4, nperseg=256)
    band = frequency >= 0.15
    peaks = []
    for times, values in (
        (grid, breathing.trace),
        (paper.beats.used_times()[0], paper.scores[:, 0]),
    ):
        hertz, agreement = coherence(on_grid(times, values), truth, 4, nperseg=128)
        peaks.append(agreement[(hertz >= 0.1) & (hertz <= 0.5)].max())
    return *peaks, breathing.rate_per_min, 60 * frequency[band][power[band].argmax()]
