"""The change by cause and the modes, on real people and on real beats with a planted answer.

    ECGSPCA_DATA=DATA python -m benchmarks.modes
    ECGSPCA_DATA=DATA python -m benchmarks.modes --parts planted unchanged --every 3

DATA holds marsh, ptb-cohort, mitdb, qtdb and nstdb. The exit status is 1 if a target is missed.
"""

from dataclasses import replace

import numpy as np
import wfdb
from scipy.ndimage import gaussian_filter1d

import ecgspca
from benchmarks.real_beats import CLEAN, Heart, data_folder, heart_of, noise, stretch, usual_noise
from benchmarks.targets import run_parts, show
from ecgspca._util.arrays import match_rows, unit_length
from ecgspca.results.record import Analysis

#: Stretches of marsh, as their start and duration in seconds.
REST, DEEP = (0, 180), (418, 65)
MODE_MV, GAIN = 0.03, 0.03


def steady_records():
    """Return the healthy people's records of ptb-cohort."""
    rows = (data_folder() / "ptb-cohort/patients.csv").read_text("utf-8").splitlines()
    column = rows[0].split(",").index("source")
    return [f"ptb-cohort/{row.split(',')[column]}" for row in rows if ",control," in row]


def both_kinds(every):
    """Yield the name and the records of the tapes, and of the steady hearts."""
    yield "tapes", CLEAN[::every]
    yield "steady hearts", steady_records()[::every]


def beats_of(record, **settings):
    if record in CLEAN:
        return stretch(record, **settings)
    return ecgspca.extract_beats(data_folder() / record, lead=0, **settings)


def heart(record):
    return heart_of(record) if record in CLEAN else Heart.from_beats(beats_of(record))


def in_marsh(person, span, **settings):
    start, duration = span
    return ecgspca.analyze(person, lead="ECG", start=start, duration=duration, **settings)


def agreement(analysis, channel):
    """Return the correlation of the breathing mode's scores with a recorded trace."""
    modes, times = analysis.modes, analysis.beats.used_times()[0]
    if "breathing" not in modes.causes:
        return 0.0
    scores = modes.scores[:, modes.causes.index("breathing")]
    # An impedance trace also drifts, more slowly than any breath.
    quick = (
        channel.signal
        - gaussian_filter1d(channel.signal[::8], channel.fs / 2).repeat(8)[: len(channel.signal)]
    )
    trace = np.interp(times, channel.start + np.arange(len(quick)) / channel.fs, quick)
    return abs(np.corrcoef(scores[np.isfinite(scores)], trace[np.isfinite(scores)])[0, 1])


def people(_):
    """marsh: breathing from the ECG alone, against the recorded trace"""
    rows = []
    for person in sorted((data_folder() / "marsh").glob("*.hea")):
        rest, deep = in_marsh(person, REST), in_marsh(person, DEEP)
        recorded = in_marsh(person, REST, respiration="RESP")
        channel = recorded.beats.recording.respiration
        sizes = [one.causes.breathing or 0 for one in (rest, recorded, deep)]
        rows.append([*sizes, agreement(rest, channel), agreement(recorded, channel)])
    derived, true, deep, r, own = np.array(rows).T
    show(f"shape_breathing at rest in {len(r)} people, µV", 1000 * np.median(derived))
    show("the same with the recorded trace, µV", 1000 * np.median(true))
    show(
        "share of people within 20% of that",
        np.mean(np.abs(derived - true) <= 0.2 * true),
        least=0.8,
    )
    show("the breathing mode against the recorded trace: r", np.median(r))
    show("share of people with r ≥ 0.7", np.mean(r >= 0.7), least=0.75)
    show("the same, where the trace is given", np.mean(own >= 0.7))
    show("slow deep breathing over rest", np.median(deep / np.maximum(derived, 1e-9)))
    show("share of people in whom it is larger", np.mean(deep > derived), least=0.75)


def breathing_heart(own, arrhythmia_s, rng, n_beats=300):
    """Return a heart whose RR follows an irregular breath, and each beat's place in the breath."""
    usual = np.median(own.rr)

    def wandering():
        values = gaussian_filter1d(rng.standard_normal(n_beats), 4 / usual)
        return values / values.std()

    phases, depth = 2 * np.pi * usual * np.cumsum(0.25 + 0.03 * wandering()), 1 + 0.2 * wandering()
    trace, delayed = (depth * np.sin(phases - lag) for lag in (0, 0.5))
    rr = usual + arrhythmia_s * delayed / delayed.std() + 0.015 * wandering()
    return replace(own, rr=(rr + 0.003 * rng.standard_normal(n_beats))[:-1]), trace / trace.std()


def with_gain(own, gains, rng):
    """Return the causes in an ECG whose beats are scaled, as shares of the planted size."""
    signal = own.ecg([(GAIN * gains, own.beat)])
    signal += noise("muscle", 5, len(signal), own.fs, rng)
    signal += noise("wander", 50, len(signal), own.fs, rng)
    causes = Analysis(ecgspca.extract_beats(signal, fs=own.fs)).causes
    size = GAIN * gains.std() * np.sqrt((own.curve**2).sum() / 1000 / np.median(own.rr))
    return [(value or 0) / size for value in (causes.breathing, causes.heart_rate, causes.other)]


def gains(every):
    """A gain of 3% planted in real beats: the share of its size that each cause gets"""
    for kind, records in both_kinds(every):
        hearts, rng = list(map(heart, records)), np.random.default_rng(0)
        for arrhythmia_s in (0, 0.03):
            found = [with_gain(*breathing_heart(own, arrhythmia_s, rng), rng) for own in hearts]
            what = f"{kind}, breathing with {1000 * arrhythmia_s:.0f} ms of arrhythmia"
            show(what, np.median(found, axis=0)[0], least=0.85, most=1.15)
            show("  called heart rate", np.median(found, axis=0)[1])
        found = [with_gain(own, rng.standard_normal(own.n_beats), rng) for own in hearts]
        show(f"{kind}, random: called breathing, at worst", np.max(found, axis=0)[0], most=0.25)
        show("  called other", np.median(found, axis=0)[2], least=0.85)


def with_mode(beats, mode, rng):
    """Return the signal of some beats with a mode of random size added to each."""
    recording = beats.recording
    signal, r = recording.signal.copy(), beats.table["time_s"] - recording.start
    for time, size in zip(r, MODE_MV * rng.standard_normal(len(r)), strict=True):
        near = np.arange(int(time * recording.fs), int((time + 0.8) * recording.fs))
        near = near[near < len(signal)]
        signal[near] += size * mode(near / recording.fs - time)
    return signal


def planted(every):
    """A 30 µV mode added to real recordings: the share in which one mode has a cosine of 0.9"""
    for kind, records in both_kinds(every):
        cosines = {"T": [], "ST": []}
        for seed, record in enumerate(records):
            beats = beats_of(record)
            for wave, found in cosines.items():
                mode = Heart.from_beats(beats).mode(wave)
                signal = with_mode(beats, mode, np.random.default_rng(seed))
                changed = Analysis(ecgspca.extract_beats(signal, fs=beats.recording.fs))
                truth = unit_length(mode(changed.beats.time_ms / 1000))
                found.append(np.abs(unit_length(changed.modes.curves) @ truth).max(initial=0))
        for wave, found in cosines.items():
            show(f"{kind}, {wave}", np.mean(np.array(found) >= 0.9), least=0.75)


def unchanged(every):
    """Real beats that do not change, in usual noise: the share with a mode, or a false verdict"""
    for kind, records in both_kinds(every):
        for n_beats, most in ((300, 0.05), (60, 0.1)):
            modes, verdicts = [], []
            for seed, own in enumerate(map(heart, records)):
                signal = own.lasting(n_beats + 2).ecg()
                signal += usual_noise(len(signal), own.fs, np.random.default_rng(seed))
                analysis = ecgspca.analyze(signal, fs=own.fs, adjust=True)
                modes.append(len(analysis.modes) > 0)
                verdicts.append(
                    any(v.verdict not in ("noise", "artefact") for v in analysis.verdicts)
                )
            show(f"{kind}, {n_beats} beats: a mode", np.mean(modes), most=most)
            show(f"{kind}, {n_beats} beats: a verdict", np.mean(verdicts), most=0.1)


def later(every):
    """The three largest, ten minutes later: the mean cosine of the best pairing"""

    def alike(first, second, times):
        second = [np.interp(times[0], times[1], curve) for curve in second[:3]]
        count = min(len(first), len(second), 3)
        return np.abs(match_rows(np.array(second), first[:count])[1]).mean() if count else np.nan

    modes, components, halves = [], [], []
    for record in CLEAN[::every]:
        one, other = (Analysis(stretch(record, index, adjust=True)) for index in (0, 2))
        times = one.beats.time_ms, other.beats.time_ms
        modes.append(alike(one.modes.curves, other.modes.curves, times))
        components.append(alike(one.components, other.components, times))
        halves += [flag for flag in one.modes.in_both_halves[:3] if flag is not None]
    show("adjusted components", np.median(components))
    show("modes", np.nanmedian(modes), least=round(np.median(components) - 0.03, 2))
    show("share of those modes that come back in both halves", np.mean(halves))


def st_episodes():
    """Yield the record, lead, sign, onset and peak in seconds of each annotated ST episode."""
    for path in sorted((data_folder() / "qtdb").glob("sele*.atr")):
        notes = wfdb.rdann(str(path.with_suffix("")), "atr")
        onsets = {}
        for sample, note in zip(notes.sample, notes.aux_note, strict=True):
            if note.startswith("(ST"):
                onsets[note[3:5]] = sample / notes.fs
            elif note.startswith("AST") and note[3:5] in onsets:
                sign = 1 if note[4] == "+" else -1
                yield (
                    path.with_suffix(""),
                    int(note[3]) - 1,
                    sign,
                    onsets.pop(note[3:5]),
                    sample / notes.fs,
                )


def episodes(_):
    """qtdb's annotated ST episodes: a mode moves the ST level by 25 µV towards the peak"""
    shown = {"drift": [], "any": []}
    for record, lead, sign, onset, peak in st_episodes():
        analysis = ecgspca.analyze(record, lead=lead)
        modes, times = analysis.modes, analysis.beats.used_times()[0]
        before, during = (np.abs(times - time) < 20 for time in (onset - 40, peak))
        if not (before.any() and during.any()):
            continue
        moves = np.nanmean(modes.scores[during], axis=0) - np.nanmean(modes.scores[before], axis=0)
        moves *= [effects["st_level"] or 0 for effects in modes.effects]
        drifts = np.array(modes.causes) == "drift"
        for name, own in (("drift", moves[drifts]), ("any", moves)):
            shown[name].append(bool(len(own)) and sign * own[np.abs(own).argmax()] > 0.025)
    show(
        f"of {len(shown['any'])} episodes, shown with their sign by a drift mode",
        sum(shown["drift"]),
    )
    show("by a mode of any cause", sum(shown["any"]))


if __name__ == "__main__":
    parts = (people, gains, planted, unchanged, later, episodes)
    run_parts(__doc__, parts, "--every", 1, "take one record in so many")
