"""Sparse against standard PCA, planted modes, false alarms, artefact shares and rhythms.

    ECGSPCA_DATA=DATA python -m benchmarks.recovery
    ECGSPCA_DATA=DATA python -m benchmarks.recovery --parts modes --draws 10

DATA holds mitdb, qtdb, nstdb, respiration and wfdb-forms. The exit status is 1 if a target is
missed. The first three parts are on real beats, and the next four on simulated ones.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

import ecgspca
from benchmarks.real_beats import CLEAN, heart_of, noise, stretch, usual_noise
from benchmarks.scenarios import (
    MODES,
    WIDE_BEAT,
    breathing_coherence,
    first_p_value,
    scenario,
    squared_sine,
)
from benchmarks.targets import run_parts, show
from ecgspca.components.fit import Rows, fit_components
from ecgspca.components.patterns import wave_columns
from ecgspca.measures.rhythms import measure_alternans
from ecgspca.simulate import Mode, Wave, angle_distance

METHODS = {
    "standard": {"method": "standard"},
    "five steps": {"refine": False},
    "sparse": {},
}
PLANTED = {
    **{name: {"modes": [mode]} for name, mode in MODES.items()},
    "T, wide QRS": {"modes": [MODES["T"]], "beat": WIDE_BEAT},
    "broad ST-T": {"modes": [Mode([Wave("ST-T", 220, 90, 1)], 0.03)]},
    "T, r = 0.7 with RR": {"modes": [Mode("T", 0.03, rr_correlation=0.7)]},
}
QUIET = {"muscle_mv": 0, "wander_mv": 0, "noise_mv": 0.002, "rr_variation": 0}
NULL_DRAWS_PER_DRAW = 5
MODE_MV = 0.03


def rebuilt(_):
    """A 30 µV T mode in rebuilt real beats, in usual noise: median sin² of PC1's error"""
    errors = defaultdict(list)
    for seed, record in enumerate(CLEAN):
        for n_beats in (60, 300):
            heart, rng = heart_of(record).lasting(n_beats), np.random.default_rng(seed)
            clean = heart.ecg(plus=[(MODE_MV * rng.standard_normal(n_beats), heart.mode("T"))])
            recording = ecgspca.Recording(clean + usual_noise(len(clean), heart.fs, rng), heart.fs)
            rows = Rows(beats := ecgspca.extract_beats(recording))
            truth = heart.mode("T")(beats.time_ms / 1000)
            for adjust in (False, True):
                for method, options in METHODS.items():
                    rows.beats = replace(beats, settings=beats.settings.model_copy(update=options))
                    first = fit_components(rows, adjust=adjust).components[0]
                    errors[n_beats, adjust, method].append(angle_distance(first, truth) ** 2)
    for (n_beats, adjust, method), values in errors.items():
        show(f"{n_beats} beats, adjust = {adjust}, {method}", np.median(values))


def subsets(_):
    """PC1 of 60 real beats against that of the others: sin of the error, over standard PCA's"""
    estimators = {
        "five steps": ecgspca.SparsePCA(3, refine=False),
        "sparse": ecgspca.SparsePCA(3),
        "standard": ecgspca.StandardPCA(3),
    }
    ratios = defaultdict(list)
    for seed, record in enumerate(CLEAN):
        beats, rng = stretch(record), np.random.default_rng(seed)
        recording = beats.recording
        muscle = noise("muscle", 50, len(recording.signal), recording.fs, rng)
        more = np.interp(beats.column_times() * recording.fs, np.arange(len(muscle)), muscle)
        adjusted = Rows(beats).adjustment.rows(beats.matrix, slice(None))
        for name, rows, added in (
            ("plain", beats.matrix, 0 * more),
            ("adjusted", adjusted, 0 * more),
            ("plain, 50 µV more muscle noise", beats.matrix, more),
            ("adjusted, 50 µV more muscle noise", adjusted, more),
        ):
            errors = defaultdict(list)
            for _ in range(3):
                few, others = np.split(rng.permutation(len(rows)), [60])
                truth = ecgspca.StandardPCA(1).fit(rows[others]).components_[0]
                for method, pca in estimators.items():
                    first = pca.fit(rows[few] + added[few]).components_[0]
                    errors[method].append(angle_distance(first, truth))
            for method in ("five steps", "sparse"):
                ratios[name, method].append(np.mean(errors[method]) / np.mean(errors["standard"]))
    for (name, method), values in ratios.items():
        show(f"{name}: {method}", np.median(values))


def mixing(_):
    """A 30 µV T mode added to real recordings, adjusted: records with a cosine of 0.9"""
    cosines = []
    for seed, record in enumerate(CLEAN):
        beats, mode = stretch(record), heart_of(record).mode("T")
        signal, fs, r = beats.recording.signal.copy(), beats.recording.fs, beats.table["time_s"]
        sizes = MODE_MV * np.random.default_rng(seed).standard_normal(len(r))
        for time, size in zip(r, sizes, strict=True):
            near = np.arange(int(time * fs), min(int((time + 0.8) * fs), len(signal)))
            signal[near] += size * mode(near / fs - time)
        analysis = ecgspca.analyze(ecgspca.Recording(signal, fs), adjust=True)
        truth = mode(analysis.beats.time_ms / 1000)
        each = analysis.fit.pca.directions @ truth / np.linalg.norm(truth)
        cosines.append((np.abs(each).max(), np.linalg.norm(each)))
    one, span = (np.array(cosines) >= 0.9).sum(axis=0)
    show(f"with one component, of {len(cosines)}", one)
    show(f"with the span of three, of {len(cosines)}", span)


def modes(draws):
    """A planted mode in muscle noise and wander"""
    for name, scene in PLANTED.items():
        scenes = [scenario(seed, **scene) for seed in range(draws)]
        pairs = [(ecgspca.analyze(ecg.recording, adjust=True), ecg) for ecg in scenes]
        show(
            f"{name}: adjusted, median sin²",
            np.median([squared_sine(*p) for p in pairs]),
            most=0.02,
        )
        show(
            f"{name}: share with p < 0.05",
            np.mean([first_p_value(a) < 0.05 for a, _ in pairs]),
            least=0.9,
        )
        sizes = [
            np.linalg.norm(a.components[0]) / np.linalg.norm(e.mode_curves(a.beats.time_ms))
            for a, e in pairs
        ]
        show(f"{name}: SD found over SD planted", np.median(sizes))


def null(draws):
    """No planted mode: share with p < 0.05, adjusted"""
    for name, scene, most in (
        ("white noise", {"muscle_mv": 0, "wander_mv": 0, "noise_mv": 0.02}, 0.08),
        ("muscle noise", {"wander_mv": 0}, 0.15),
        ("muscle noise and wander", {}, 0.15),
    ):
        recordings = (
            scenario(seed, **scene).recording for seed in range(NULL_DRAWS_PER_DRAW * draws)
        )
        alarms = [first_p_value(ecgspca.analyze(r, adjust=True)) < 0.05 for r in recordings]
        show(name, np.mean(alarms), most=most)


def artefacts(draws):
    """Artefact shares of PC1, in the worst draw"""

    def shares(scene, **settings):
        recordings = (
            scenario(seed, **QUIET | scene).recording for seed in range(max(draws // 4, 1))
        )
        return [
            ecgspca.analyze(r, **settings).diagnostics.components[0].artefacts for r in recordings
        ]

    for name, scene, settings in (
        ("shift", {"rr_s": 0.8013}, {"preset": "paper"}),
        ("stretch", {"rr_variation": 0.03}, {}),
        ("baseline", {"wander_mv": 0.1}, {}),
    ):
        show(f"only {name}: its share", min(s[name] for s in shares(scene, **settings)), least=0.8)
    for name, mode in MODES.items():
        found = shares({"modes": [mode], "noise_mv": 0.01})
        show(f"only a {name} mode: all artefacts", max(sum(s.values()) for s in found), most=0.2)


def alternans(draws):
    """The voltage of T-wave alternans"""
    for ectopic in (0, 0.05):
        ratios = []
        for seed in range(draws):
            ecg = scenario(seed, [Mode("T", 0.02, "alternans")], ectopic_share=ectopic)
            beats = ecgspca.extract_beats(ecg.recording)
            waves = wave_columns(beats)
            truth = ecg.mode_curves(beats.time_ms)[0, waves["ST"][0] : waves["T"][1]]
            ratios.append(measure_alternans(beats).voltage / np.sqrt(np.mean(truth**2)))
        error = np.abs(np.array(ratios) - 1)
        show(
            f"20 µV planted, {ectopic:.0%} ectopic: median relative error",
            np.median(error),
            most=0.2,
        )


def breathing(_):
    """Derived breathing against the recorded one"""
    for record in ("respiration", "03700181"):
        derived, plain, rate, true_rate = breathing_coherence(record)
        show(f"{record}: peak coherence of the paper preset's PC1", plain)
        show(f"{record}: peak coherence of the derived trace", derived, least=round(plain, 2))
        show(f"{record}: derived rate, per minute", rate)
        show(f"{record}: recorded rate, per minute", true_rate)


if __name__ == "__main__":
    parts = (rebuilt, subsets, mixing, modes, null, artefacts, alternans, breathing)
    run_parts(__doc__, parts, "--draws", 40, "five times as many with no mode")
