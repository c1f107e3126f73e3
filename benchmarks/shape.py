"""Shape variability on real beats: what it ignores, what it finds, and how many beats it needs.

    ECGSPCA_DATA=DATA python -m benchmarks.shape
    ECGSPCA_DATA=DATA python -m benchmarks.shape --parts planted hard --every 5

DATA holds mitdb, qtdb and nstdb. Figures are medians over the first five minutes of the clean
records, unless they say otherwise. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter
from scipy.stats import mannwhitneyu, spearmanr

import ecgspca
from benchmarks.real_beats import (
    CLEAN,
    heart_of,
    noise,
    resampled,
    retimed,
    stretch,
    usual_noise,
)
from benchmarks.targets import missed, show
from ecgspca.measures import shape as shape_module
from ecgspca.measures.shape import measure_shape
from ecgspca.model import BeatModel
from ecgspca.model.design import MIN_BEATS

#: The SD of each planted mode's height, in mV.
PLANTED = {"T": 0.03, "ST": 0.03, "QRS": 0.05}
COUNTS = (30, MIN_BEATS, 60, 150, 300)
DRAWS, SPLITS = 2, 1000


def shape_of(beats):
    return measure_shape(BeatModel(beats))


def measured(signal, fs):
    return shape_of(ecgspca.extract_beats(signal, fs=fs))


def in_usual_noise(signal, fs, rng):
    return measured(signal + usual_noise(len(signal), fs, rng), fs)


def microvolts(shapes, name="variability"):
    """Return a field or a wave of each result, with NaN for None."""
    values = [s.by_wave[name] if name in s.by_wave else getattr(s, name) for s in shapes]
    return 1000 * np.array(values, dtype=float)


def planted_ecg(heart, wave, rng, sd=None):
    """Return an ECG with one mode, and that mode's RMS over the cycle."""
    mode, sd = heart.mode(wave), sd or PLANTED[wave]
    size = sd * np.sqrt((mode(np.arange(-0.5, 1, 0.001)) ** 2).sum() * 0.001 / np.median(heart.rr))
    return heart.ecg([(sd * rng.standard_normal(heart.n_beats), mode)]), size


def show_recovery(what, pairs, **target):
    """Print the share of its size that a planted mode reads, and how often it is covered."""
    shapes, sizes = [shape for shape, _ in pairs], 1000 * np.array([size for _, size in pairs])
    low, high = microvolts(shapes, "low"), microvolts(shapes, "high")
    ratios = microvolts(shapes) / sizes
    show(f"{what}: share of its size", np.nanmedian(ratios), **target)
    covered = ((low <= sizes) & (sizes <= high))[~np.isnan(ratios)].mean()
    show(f"{what}: interval covers it", covered, least=0.85)
    show_unmeasured(what, ratios)


def show_unmeasured(what, values):
    if np.isnan(values).any():
        show(f"{what}: share not measured", np.isnan(values).mean())


@cache
def real(record):
    beats = stretch(record)
    return beats, shape_of(beats)


def unchanged(records, rng):
    """A real beat repeated unchanged on its own rhythm, in usual noise"""
    shapes = [in_usual_noise(heart.ecg(), heart.fs, rng) for heart in map(heart_of, records)]
    show("shape variability, µV", np.median(microvolts(shapes)), most=2)
    show("the largest, µV", microvolts(shapes).max())
    show("upper bound, µV", np.median(microvolts(shapes, "high")))
    show("share of intervals that hold 0", (microvolts(shapes, "low") == 0).mean(), least=0.85)
    show("noise_rms, µV (15 were added)", np.median(microvolts(shapes, "noise_rms")))


def invariance(records, rng):
    """Real records, changed in what is not the heart"""
    before = [real(record)[1] for record in records]
    for name in ("variability", "p", "qrs", "stt", "drift", "noise_rms"):
        show(f"as recorded: {name}, µV", np.median(microvolts(before, name)))
    show("as recorded: relative", np.median([shape.relative for shape in before]))

    def plus(kind, rms_uv):
        return lambda x, fs, _: measured(x + noise(kind, rms_uv, len(x), fs, rng), fs)

    changes = {
        "25 µV more muscle noise": plus("muscle", 25),
        "150 µV more wander": plus("wander", 150),
        "RR variation halved": lambda _, fs, beats: measured(retimed(beats, 0.5), fs),
        "resampled to 128 Hz": lambda x, fs, _: measured(resampled(x, fs, 128), 128),
    }
    for what, change in changes.items():
        beats = (real(record)[0] for record in records)
        after = [change(b.recording.signal, b.recording.fs, b) for b in beats]
        percent = 100 * (microvolts(after) / microvolts(before) - 1)
        show(f"{what}: change, %", np.median(percent))
        show(f"{what}: size of the change, %", np.median(np.abs(percent)), most=5)
        if "muscle" in what:
            false_findings(before, after, rng)


def false_findings(quiet, noisy, rng):
    """Split the patients in two at random, with the noise in one half."""
    halves = [rng.permutation(len(quiet)) < len(quiet) // 2 for _ in range(SPLITS)]
    for name in ("variability", "p", "qrs", "stt"):
        without, added = microvolts(quiet, name), microvolts(noisy, name)
        groups = [added[half] for half in halves], [without[~half] for half in halves]
        found = (mannwhitneyu(*groups, axis=1).pvalue < 0.05).mean()
        show(f"  {name}: change, %", 100 * np.median(added / without - 1))
        bounds = [shape.by_wave_high.get(name, shape.high) for shape in noisy]
        show(
            f"  {name}: the bound holds the quiet value",
            (1000 * np.array(bounds) >= without).mean(),
        )
        show(f"  {name}: noise in half the patients gives p < 0.05", found, most=0.1)


def planted(records, rng):
    """One mode planted in a real beat, in usual noise"""
    for wave in PLANTED:
        pairs = []
        for heart in map(heart_of, records * DRAWS):
            signal, size = planted_ecg(heart, wave, rng)
            pairs.append((in_usual_noise(signal, heart.fs, rng), size))
        show_recovery(wave, pairs, least=0.85, most=1.15)


def stretches(records, _):
    """Minutes 0 to 5 against minutes 10 to 15"""
    first = [real(record)[1] for record in records]
    later = [shape_of(stretch(record, 2)) for record in records]
    for name in ("variability", "p", "qrs", "stt"):
        values = microvolts(first, name), microvolts(later, name)
        rho = spearmanr(*values, nan_policy="omit").statistic
        show(f"{name}: rank correlation", rho, least=0.8 if name == "variability" else None)
    for record, shape in zip(records, later, strict=True):
        if shape.reason:
            print(f"  {record}, later, is left out. {shape.reason}")


def few_beats(records, rng):
    """Fewer beats: a planted T mode, and real records against their whole five minutes"""

    def only(beats, count):
        rows = np.flatnonzero(beats.table["used"])
        first = max(len(rows) - count, 0) // 2
        table = beats.table.assign(used=beats.table.index.isin(rows[first : first + count]))
        with patch.object(shape_module, "MIN_BEATS", 0):
            return shape_of(replace(beats, table=table, matrix=beats.matrix[first:][:count]))

    rebuilt, same = [], []
    for heart in (heart_of(record).lasting(340) for record in records):
        signal, size = planted_ecg(heart, "T", rng)
        added = usual_noise(len(signal), heart.fs, rng)
        beats = ecgspca.extract_beats(signal + added, fs=heart.fs)
        rebuilt.append((beats, size))
        same.append(replace(beats, recording=replace(beats.recording, signal=heart.ecg() + added)))
    whole = microvolts([real(record)[1] for record in records])
    for count in COUNTS:
        pairs = [(only(beats, count), size) for beats, size in rebuilt]
        target = {"least": 0.85, "most": 1.15} if count >= MIN_BEATS else {}
        show_recovery(f"{count} beats, planted", pairs, **target)
        still = microvolts([only(beats, count) for beats in same])
        show(f"{count} beats, unchanged, µV", np.nanmedian(still), most=2)
        ratios = microvolts([only(real(record)[0], count) for record in records]) / whole
        show(f"{count} beats, real: share of the whole", np.nanmedian(ratios), **target)
        for what, level in (("one in ten is below", 0.1), ("one in ten is above", 0.9)):
            show(f"{count} beats, real: {what}", np.nanquantile(ratios, level))
        show_unmeasured(f"{count} beats, real", ratios)


def hard(records, rng):
    """Other noise, rates and rhythms, on every third record: unchanged beats, then a T mode"""

    def pink(t):
        slopes = np.maximum(np.fft.rfftfreq(len(t), t[1]), 0.5) ** -0.5
        values = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(t))) * slopes, len(t))
        return 0.02 * values / values.std()

    def pops(t):
        steps = 0.3 * rng.standard_normal(len(t)) * (rng.random(len(t)) < t[1] / 20)
        return lfilter([1], [1, -np.exp(-t[1] / 0.2)], steps)

    def rhythm(change):
        return lambda h: replace(h, rr=np.median(h.rr) * change(rng.standard_normal(len(h.rr))))

    noises = {
        "30 µV of white noise": lambda t: 0.03 * rng.standard_normal(len(t)),
        "20 µV of pink noise": pink,
        "200 µV of hum": lambda t: 0.2 * np.sin(2 * np.pi * 49.97 * t),
        "a 100 µV tone at 16.7 Hz": lambda t: 0.1 * np.sin(2 * np.pi * 16.7 * t),
        "bursts of 100 µV": lambda t: 0.1 * rng.standard_normal(len(t)) * (t % 7.3 < 0.4),
        "an electrode pop every 20 s": pops,
        "20 µV of electrode motion": lambda t: noise("motion", 20, len(t), round(1 / t[1]), rng),
        "2 s missing in every 30": lambda t: np.where(t % 30 > 28, np.nan, 0),
    }
    hearts = {
        "aliased at 128 Hz": lambda heart: replace(heart, fs=128),
        "1000 Hz": lambda heart: replace(heart, fs=1000),
        "a rate 40% faster": rhythm(lambda z: 0.7 + 0.02 * z),
        "an irregular rhythm": rhythm(lambda z: np.maximum(1 + 0.2 * z, 0.6)),
        "2,000 beats": lambda heart: heart.lasting(2000),
    }
    for what in (*noises, *hearts):
        still, pairs = [], []
        for heart in map(heart_of, records[::3]):
            heart = hearts[what](heart) if what in hearts else heart
            signal, size = planted_ecg(heart, "T", rng)
            extra = noises[what](np.arange(len(signal)) / heart.fs) if what in noises else 0
            still.append(in_usual_noise(heart.ecg() + extra, heart.fs, rng))
            pairs.append((in_usual_noise(signal + extra, heart.fs, rng), size))
        show(f"{what}: unchanged, µV", np.nanmedian(microvolts(still)), most=2)
        show(f"{what}: unchanged, the largest, µV", np.nanmax(microvolts(still)))
        show_recovery(what, pairs)


PARTS = {
    part.__name__: part for part in (unchanged, invariance, planted, stretches, few_beats, hard)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--every", type=int, default=1, help="take one record in so many")
    options = parser.parse_args()
    for seed, (name, part) in enumerate(PARTS.items()):
        if name in options.parts:
            print(part.__doc__)
            part(CLEAN[:: options.every], np.random.default_rng(seed))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
