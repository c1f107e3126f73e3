"""Simulated ECGs in recorded noise, shared by the benchmarks and the tests."""

import os
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

import ecgspca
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


def data_folder():
    """Return the folder of public recordings."""
    if "ECGSPCA_DATA" not in os.environ:
        raise SystemExit("Set ECGSPCA_DATA to a folder that holds mitdb, nstdb and the others.")
    return Path(os.environ["ECGSPCA_DATA"])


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
