"""Verdicts, the sampling artefact, alternans and breathing, on real beats with a known answer.

    ECGSPCA_DATA=DATA python -m benchmarks.verdicts
    ECGSPCA_DATA=DATA python -m benchmarks.verdicts --parts memory --every 3

DATA holds mitdb, qtdb, svdb, nstdb and twadb. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace

import numpy as np

import ecgspca
from benchmarks.real_beats import CLEAN, data_folder, heart_of, stretch, usual_noise
from benchmarks.targets import missed, show
from ecgspca.components.patterns import fit_rate_model
from ecgspca.measures.rhythms import measure_alternans
from ecgspca.measures.rhythms.breathing import measure_breathing
from ecgspca.model import BeatModel

ALIASED = ("808", "856", "865")
TWADB = {"34": True, "91": True, "33": True, "88": True, "52": False, "39": False}
#: QT changes by this much of the change in the remembered RR.
QT_SLOPE = 0.2
SLOW_WAVE_HZ, BREATHING_HZ = 0.11, 0.25
MODE_MV = 0.03


def in_noise(heart, rng, **planted):
    """Return a rebuilt ECG in usual noise."""
    clean = heart.ecg(**planted)
    return ecgspca.Recording(clean + usual_noise(len(clean), heart.fs, rng), heart.fs)


def with_qt_memory(heart, rng, memory_s=60):
    """Return an ECG in which nothing changes but QT, which follows a fading mean of RR."""
    remembered = [np.median(heart.rr)]
    for rr in heart.rr:
        remembered.append(rr + (remembered[-1] - rr) * np.exp(-rr / memory_s))
    return in_noise(heart, rng, qt_change_s=QT_SLOPE * (remembered - np.mean(remembered)))


def breaths(heart):
    """Return each beat's place in a steady breath, with an SD of 1."""
    return np.sqrt(2) * np.sin(2 * np.pi * BREATHING_HZ * heart.r_times)


def with_slow_wave(heart):
    """Return the heart with a wave of ± 4% in RR, and no other change of rate."""
    usual, times = np.median(heart.rr), [0.0]
    for _ in heart.rr:
        times.append(times[-1] + usual * (1 + 0.04 * np.sin(2 * np.pi * SLOW_WAVE_HZ * times[-1])))
    return replace(heart, rr=np.diff(times))


def phase_shares(analysis, harmonics=4):
    """Return the share of each component's scores that R's sub-sample phase explains."""
    beats, scores = analysis.beats, analysis.scores
    angles = 2 * np.pi * beats.used_times()[0] * beats.recording.fs
    turns = np.exp(1j * np.outer(angles, np.arange(harmonics + 1)))
    design = np.hstack([turns.real, turns.imag[:, 1:]])
    return (design @ np.linalg.lstsq(design, scores)[0]).var(axis=0) / scores.var(axis=0)


def generators(records, salt):
    """Yield each record's heart, with random numbers of its own."""
    for record in records:
        yield heart_of(record), np.random.default_rng([salt, CLEAN.index(record)])


def sampling(records):
    """R's sub-sample phase: its largest share of a component, by four harmonics"""
    for name in ALIASED:
        source, shares = data_folder() / "svdb" / name, []
        for lead in (0, 1):
            for where in ({}, {"duration": 300}, {"start": 900, "duration": 120}):
                adjusted = ecgspca.analyze(source, lead=lead, adjust=True, **where)
                shares.append(phase_shares(adjusted).max())
        plain = ecgspca.analyze(source, lead=0, duration=300)
        show(f"svdb {name}, plain", phase_shares(plain).max())
        found = max(profile.artefacts["sampling"] for profile in plain.diagnostics.components)
        show(f"svdb {name}, plain: the largest share reported", found)
        show(f"svdb {name}, adjusted: worst of 2 leads and 3 lengths", max(shares), most=0.5)
    aliased = [fit_rate_model(BeatModel(stretch(record))).sampling.any() for record in records]
    show("clean records in which it is found", np.mean(aliased))


def memory(records):
    """QT follows RR with a memory, and nothing else changes: records with any `unexplained`"""
    for memory_s, adjust in ((60, True), (30, True), (60, False)):
        found = [
            ecgspca.analyze(with_qt_memory(heart, rng, memory_s), adjust=adjust).verdicts
            for heart, rng in generators(records, memory_s)
        ]
        unexplained = [any(v.verdict == "unexplained" for v in verdicts) for verdicts in found]
        show(f"{memory_s} s, adjust = {adjust}", np.mean(unexplained), most=0.1)
        print("    PC1:", dict(Counter(verdicts[0].verdict for verdicts in found)))


def planted_scores(heart, rng):
    """Return series of scores, each with the verdict that it should get and whether it holds."""
    white, times = rng.standard_normal(heart.n_beats), heart.r_times
    return {
        "random": (white, "unexplained", True),
        "random, in the first half only": (
            2**0.5 * white * (times < times.mean()),
            "unexplained",
            False,
        ),
        "a wave of 130 s": (2**0.5 * np.sin(2 * np.pi * times / 130 + 6 * white[0]), "drift", True),
        "15 a minute": (breaths(heart), "breathing", True),
    }


def causes(records):
    """A planted T mode, adjusted: the share of right answers for the component most like it"""
    answers = {}
    for heart, rng in generators(records, 1):
        for name, (scores, verdict, holds) in planted_scores(heart, rng).items():
            recording = in_noise(heart, rng, plus=[(MODE_MV * scores, heart.mode("T"))])
            analysis = ecgspca.analyze(recording, adjust=True)
            own = scores[heart.rows_of(analysis.beats)]
            found = analysis.verdicts[np.abs(own @ analysis.scores).argmax()]
            answers.setdefault(name, []).append((found.verdict == verdict, found.holds == holds))
    for name, right in answers.items():
        show(f"{name}: verdict", np.mean(right, axis=0)[0], least=0.8)
        show(f"{name}: holds", np.mean(right, axis=0)[1], least=0.8)


def real(records):
    """The records as they are: the verdicts of PC1"""
    for adjust in (False, True):
        where = {"lead": 0, "duration": 300, "adjust": adjust}
        found = [ecgspca.analyze(data_folder() / r, **where).verdicts[0] for r in records]
        print(f"  adjust = {adjust}:", dict(Counter(first.verdict for first in found)))
        show("share that holds", np.mean([first.holds for first in found]))


def alternans(records):
    """Alternans: the share that is `present`"""
    for name, alternates in TWADB.items():
        source = data_folder() / "twadb" / f"twa{name}"
        found = [measure_alternans(ecgspca.extract_beats(source, lead=lead)) for lead in range(12)]
        present = [bool(lead.present) for lead in found]
        print(f"  twa{name}: in {sum(present)} of 12 leads; in V5, K = {found[10].k_score:.1f}")
        if alternates:
            show(f"twa{name}, leads I and V5", present[0] and present[10], least=1)
        else:
            show(f"twa{name}, all leads", np.mean(present), most=0.01)
    found, planted = [], {5: [], 10: [], 20: []}
    for heart, rng in generators(records, 2):
        for n_beats in (80, 128, 128, 200, 256, 256, heart.n_beats, 700):
            beats = ecgspca.extract_beats(in_noise(heart.lasting(n_beats), rng))
            found.append(measure_alternans(beats))
        for size_uv, present in planted.items():
            scores = size_uv / 1000 * (-1.0) ** np.arange(heart.n_beats)
            recording = in_noise(heart, rng, plus=[(scores, heart.mode("T"))])
            present.append(bool(measure_alternans(ecgspca.extract_beats(recording)).present))
    found = [one for one in found if one.present is not None]
    show(f"unchanged beats, {len(found)} draws", np.mean([f.present for f in found]), most=0.01)
    show("unchanged beats: share with K ≥ 3", np.mean([f.k_score >= 3 for f in found]))
    for size_uv, present in planted.items():
        show(f"± {size_uv} µV planted at the T wave's peak", np.mean(present))
    found = [bool(measure_alternans(stretch(record)).present) for record in records]
    show("the records as they are", np.mean(found))


def breathing(records):
    """A wave of 0.11 Hz in RR: the share of records that are given each rate"""
    for name, depth in (("no breathing", 0), ("breathing at 15 a minute", 0.03)):
        rates = []
        for heart, rng in generators(records, 3):
            heart = with_slow_wave(heart)
            recording = in_noise(heart, rng, plus=[(depth * breaths(heart), heart.beat)])
            model = BeatModel(ecgspca.extract_beats(recording))
            rates.append(measure_breathing(model).rate_per_min or np.nan)
        slow, true = (
            np.abs(np.array(rates) - 60 * hz) < 1.5 for hz in (SLOW_WAVE_HZ, BREATHING_HZ)
        )
        show(f"{name}: 6.6 a minute", slow.mean(), most=0.001)
        show(f"{name}: 15 a minute", true.mean(), least=0.9 if depth else None)
        show(f"{name}: no rate", np.isnan(rates).mean())


def main():
    parts = {p.__name__: p for p in (sampling, memory, causes, real, alternans, breathing)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--every", type=int, default=1, help="take every so many of the records")
    options = parser.parse_args()
    for name in options.parts:
        print(parts[name].__doc__)
        parts[name](CLEAN[:: options.every])
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
