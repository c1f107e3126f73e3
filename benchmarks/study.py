"""Whether a study's findings can be trusted, and what a second core gains.

    ECGSPCA_DATA=DATA python -m benchmarks.study
    ECGSPCA_DATA=DATA python -m benchmarks.study --parts steady --draws 200

steady   Healthy people of PTB, with added noise or shorter records in a random half or a condition.
power    The same people, with a true 1.5-fold difference in equal noise.
guide    How much the measures depend on the lead, the time and the recorder's filters.
qt       SDQT in infarction and in health, of real beats and of steady ones in the same noise.
noise    Tape recordings, split at random, with muscle noise added to one half.
models   Real beats in which age sets the size of a T mode, and the cases are older.
modes    Cohort modes of real records, when one patient has ten times the gain.
cores    One core against two, and a rerun.

The last times whole processes by the wall clock, so nothing else may run on the machine. The
exit status is 1 if a target is missed.
"""

import argparse
import platform
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.signal import butter, iirnotch, sosfilt, sosfiltfilt, tf2sos

import ecgspca
from benchmarks.real_beats import CLEAN, STRETCH_S, Heart, data_folder, heart_of, noise, usual_noise
from benchmarks.targets import missed, show
from ecgspca.settings import Settings
from ecgspca.study.comparisons import compare
from ecgspca.study.config import Options
from ecgspca.study.models import Design, fit_models
from ecgspca.study.statistics import ALPHA, rank_sum_test

SHAPE = "shape_variability"
ADDED_NOISE_UV = 25
ADDED_UV = {"muscle": ADDED_NOISE_UV, "motion": 10}
FAMILIES = Options().families
PRIMARY = tuple(name for name, family in FAMILIES.items() if family == "primary")
# What release 0.2.0 compared, as plain values.
FORMER = (SHAPE, f"{SHAPE}_qrs", f"{SHAPE}_stt", f"relative_{SHAPE}", "sdqt_ms")
FOLD = 1.5
SHORT_S = 60
# The planted T mode: its SD at the age of 55, its growth in a year, and the SDs of its logarithm
# between patients of one age and between one patient's conditions.
MODE_MV, PER_YEAR, BETWEEN, WITHIN = 0.04, 1.02, 0.25, 0.1
AGES, AGE_SD = {"control": 45, "case": 65}, 10
LEAST_SPEEDUP = 1.6
MOST_RERUN_SHARE = 0.1


def study_of(signals, folder, jobs, *, folders=True):
    """Analyse named signals, each with its rate, as a study. An unchanged one is analysed once."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, (signal, _) in signals.items():
        np.save(folder / f"{name}.npy", signal)
    config = {
        "records": [{"source": f"{name}.npy", "fs": fs} for name, (_, fs) in signals.items()],
        "source_root": folder,
        "record_reports": False,
        "record_results": folders,
        "settings": {"unit": "mV", "adjust": True},
    }
    return ecgspca.run_study(config, out=folder / "study", jobs=jobs)


def measured(signals, folder, jobs):
    """Return a study's row for each signal, by the tuple that is its key."""
    named = {"-".join(map(str, key)): signal for key, signal in signals.items()}
    results = study_of(named, folder, jobs, folders=False).results
    return results.set_axis(pd.MultiIndex.from_tuples(signals)).sort_index()


def healthy(database="ptb-cohort", lead="ii"):
    """One recording of each healthy person."""
    people = pd.read_csv(data_folder() / database / "patients.csv").drop_duplicates("patient")
    sources = people["source"][people["group"] == "control"]
    return [ecgspca.read(data_folder() / database / name, lead=lead) for name in sources]


def findings(rows, measures):
    """Return whether the tests find a difference, whether the models do, and the share modelled."""
    tests = compare(rows, dict.fromkeys(measures, "primary"), defaultdict(Settings)).table
    labels = (tuple(filter(None, rows[column].unique())) for column in ("group", "condition"))
    models = fit_models(rows.drop(columns="lead"), Design(measures, *labels, {}, "mV"))[0]
    found = [(table["p_holm"] < ALPHA).any() for table in (tests, models)]
    return [*found, len(models) / len(measures)]


def rates(a, b, design, count, rng, measures=PRIMARY):
    """Return the mean of `findings` over random splits, in %."""
    a, b = (rows.assign(patient=rows.index.astype(str)) for rows in (a, b))
    if measures == FORMER:  # Without the noise, nothing allows for it.
        a, b = (rows.assign(noise_rms=np.nan) for rows in (a, b))
    found = []
    for _ in range(count):
        order = rng.permutation(len(a))
        if design == "groups":
            first, second = np.array_split(order, 2)
            rows = pd.concat([a.iloc[first].assign(group="a"), b.iloc[second].assign(group="b")])
        else:  # With everyone in both conditions there would be only one split.
            some = order[: 4 * len(a) // 5]
            rows = pd.concat(
                [a.iloc[some].assign(condition="a"), b.iloc[some].assign(condition="b")]
            )
        found.append(findings(rows.reset_index(drop=True), measures))
    return 100 * np.mean(found, axis=0)


def steady_hearts(folder, options):
    people, rng = healthy(lead=options.lead), np.random.default_rng(options.seed)
    signals = {("none", 0, n): (r.signal, r.fs) for n, r in enumerate(people)}
    for (kind, uv), draw, (n, r) in product(
        ADDED_UV.items(), range(options.noises), enumerate(people)
    ):
        signals[kind, draw, n] = r.signal + noise(kind, uv, len(r.signal), r.fs, rng), r.fs
    for draw, n in product(range(options.noises), range(len(people))):
        whole, fs = signals["muscle", draw, n]
        signals["short", draw, n] = whole[: round(SHORT_S * fs)], fs
    rows, count = (
        measured(signals, folder / "steady", options.jobs),
        options.draws // options.noises,
    )
    for kind, design in product([*ADDED_UV, "short"], ("groups", "conditions")):
        change = f"{ADDED_UV[kind]} µV of {kind} noise" if kind in ADDED_UV else f"only {SHORT_S} s"
        print(f"{len(people)} people, {change} in one of two {design}")
        # Short records are set against whole ones in the same muscle noise.
        pairs = [
            (rows.loc[("muscle", draw) if kind == "short" else ("none", 0)], rows.loc[kind, draw])
            for draw in range(options.noises)
        ]
        splits = count if design == "groups" else max(count // 4, 1)
        for measures in (PRIMARY, FORMER)[: 1 + options.former]:
            found = np.transpose([rates(a, b, design, splits, rng, measures) for a, b in pairs])
            least = 50 if kind in ADDED_UV else None  # A minute in such noise mostly gives 0.
            show("measures with few enough zeros for a model, %", found[2].mean(), least=least)
            for name, own in zip(("tests", "models"), found[:2], strict=True):
                what = f"{name}{' as in 0.2.0' * (measures == FORMER)}: splits with a finding, %"
                show(what, own.mean(), most=8 if measures == PRIMARY else None)
                print(f"    by draw of noise: {own.round()}")


def power(folder, options):
    """The change is planted in each person's steady beat, or is the person's own times a gain."""
    people, rng, signals = healthy(lead=options.lead), np.random.default_rng(options.seed), {}
    for n, recording in enumerate(people):
        heart = Heart.from_beats(ecgspca.extract_beats(recording))
        scores = rng.lognormal(0, BETWEEN) * rng.standard_normal(heart.n_beats)
        for fold, uv in product((1, FOLD), (10, ADDED_NOISE_UV)):
            for what, ecg in {
                "T wave": heart.ecg(plus=[(0.012 * fold * scores, heart.mode("T"))]),
                "QT": heart.ecg(qt_change_s=0.002 * fold * scores),
                "gain": fold * recording.signal,
            }.items():
                added = noise("muscle", uv, len(ecg), heart.fs, rng)
                signals[what, uv, fold, n] = ecg + added, heart.fs
    rows = measured(signals, folder / "power", options.jobs)
    for what, uv in dict.fromkeys(key[:2] for key in signals):
        print(f"A {FOLD}-fold difference in the {what}, in {uv} µV of muscle noise")
        a, b = (rows.loc[what, uv, fold] for fold in (1, FOLD))
        now, former = (
            rates(a, b, "groups", options.draws // 2, np.random.default_rng(options.seed), measures)
            for measures in (PRIMARY, FORMER)
        )
        for name, own, before in zip(("tests", "models"), now[:2], former[:2], strict=True):
            show(f"{name}: splits that find it, %", own, least=round(max(before - 5, 0), 1))
            show(f"{name} as in 0.2.0: splits that find it, %", before)


def guide(folder, options):
    names = [SHAPE, f"{SHAPE}_stt", f"relative_{SHAPE}", "sdqt_ms", "sdqt_net_ms", "qt_stv_ms"]

    def agreement(title, table):
        """`table` has two levels of index, of which the last is the person."""
        print(f"{title}: rank correlation")
        for name in names:
            pairs = table[name].unstack(0).corr("spearman").to_numpy()
            show(name, np.nanmedian(pairs[np.triu_indices(len(pairs), 1)]))

    leads, signals = ("i", "ii", "v1", "v2", "v3", "v4", "v5", "v6"), {}
    for lead in leads:
        for n, r in enumerate(healthy("ptb-leads", lead)):
            parts = {"whole": r.signal} | dict(zip("ab", np.array_split(r.signal, 2), strict=True))
            signals |= {(lead, part, n): (x, r.fs) for part, x in parts.items()}
    rows = measured(signals, folder / "leads", options.jobs)
    whole = rows.xs("whole", level=1)
    agreement("Between the eight leads of healthy people, as a median", whole)
    print("Shape variability of each lead over lead II's, and its rank correlation between halves")
    for lead in leads:
        ratio = (whole.loc[lead, SHAPE] / whole.loc["ii", SHAPE]).median()
        halves = rows.loc[lead, "a"][SHAPE].corr(rows.loc[lead, "b"][SHAPE], "spearman")
        print(f"  {lead:4} {ratio:5.2f} {halves:5.2f}")

    signals = {}
    for n, header in enumerate(sorted((data_folder() / "marsh").glob("*.hea"))):
        for start in (0, 700):  # Both are at rest.
            r = ecgspca.read(header, lead="ECG", start=start, duration=180)
            signals[start, n] = r.signal, r.fs
    agreement("Twelve minutes apart, in MARSH", measured(signals, folder / "later", options.jobs))

    people = healthy()
    fs = people[0].fs
    filters = {
        "none": lambda x: x,
        "low-pass 150 Hz": partial(sosfilt, butter(2, 150, fs=fs, output="sos")),
        "low-pass 40 Hz": partial(sosfilt, butter(2, 40, fs=fs, output="sos")),
        "notch 50 Hz": partial(sosfilt, tf2sos(*iirnotch(50, 30, fs))),
        "zero-phase high-pass 0.67 Hz": partial(
            sosfiltfilt, butter(1, 0.67, "high", fs=fs, output="sos")
        ),
        **{
            f"causal high-pass {hz} Hz, order {order}": partial(
                sosfilt, butter(order, hz, "high", fs=fs, output="sos")
            )
            for hz, order in ((0.05, 1), (0.67, 1), (0.67, 2))
        },
    }
    signals = {
        (place, n): (apply(r.signal - r.signal[0]), fs)
        for (place, apply), (n, r) in product(enumerate(filters.values()), enumerate(people))
    }
    rows = measured(signals, folder / "filters", options.jobs)[names]
    plain = rows.loc[0].where(rows.loc[0] > 0)
    ratios = {name: (rows.loc[place] / plain).median() for place, name in enumerate(filters)}
    print("After a recorder's filter, as a median ratio to the value without it")
    print(pd.DataFrame(ratios).T.round(2).to_string())


def own_noise(beats, length):
    """Return a record less its mean beat and QRS complexes, backwards so that nothing is locked."""
    recording = beats.recording
    r = np.rint((beats.table["time_s"].to_numpy() - recording.start) * recording.fs).astype(int)
    samples = np.arange(r[0], r[-1])
    own = np.searchsorted(r[:-1] + 0.65 * np.diff(r), samples)
    lags, values = samples - r[own], pd.Series(recording.signal[samples])
    level = np.interp(
        samples / recording.fs, beats.anchor_times_s - recording.start, beats.anchor_values
    )
    mean = (values - level).groupby(lags).transform("median")
    in_qrs = (1000 * lags / recording.fs >= beats.qrs_onset_ms) & (
        1000 * lags / recording.fs <= beats.qrs_offset_ms
    )
    left = (values - mean).mask(in_qrs).interpolate(limit_direction="both").to_numpy()
    return np.pad(left[::-1], (0, length), mode="reflect")[:length]


def flat_t_waves(folder, options):
    """Lay each person's mean beat down unchanged, in what is left of the record without it."""
    people, signals = pd.read_csv(data_folder() / "ptb-cohort/patients.csv"), {}
    for person in people.drop_duplicates("patient").itertuples():
        beats = ecgspca.extract_beats(data_folder() / "ptb-cohort" / person.source, lead="ii")
        recording, steady = beats.recording, Heart.from_beats(beats).ecg()
        signals["real", person.group, person.patient] = recording.signal, recording.fs
        signals["steady", person.group, person.patient] = (
            steady + own_noise(beats, len(steady)),
            recording.fs,
        )
    rows = measured(signals, folder / "flat", options.jobs)
    for beats, name in product(("real", "steady"), ("sdqt_ms", "sdqt_net_ms")):
        a, b = (rows.loc[beats, group][name].dropna() for group in ("control", "infarction"))
        print(
            f"{name} of {beats} beats: {a.median():.2f} in health, {b.median():.2f} in infarction"
        )
        show(
            "area under the ROC curve",
            (rank_sum_test(a.to_numpy(), b.to_numpy()).rank_biserial + 1) / 2,
        )


def real_signals():
    """The first five minutes of each clean record."""
    recordings = (ecgspca.read(data_folder() / r, lead=0, duration=STRETCH_S) for r in CLEAN)
    pairs = zip(CLEAN, recordings, strict=True)
    return {Path(name).name: (recording.signal, recording.fs) for name, recording in pairs}


def noisy_half(folder, options):
    rng, plain = np.random.default_rng(0), real_signals()
    noisy = {
        f"{name}-noisy": (x + noise("muscle", ADDED_NOISE_UV, len(x), fs, rng), fs)
        for name, (x, fs) in plain.items()
    }
    results = study_of(plain | noisy, folder / "real", options.jobs).results
    count = len(plain)
    print(f"{count} records in {options.draws} splits, {ADDED_NOISE_UV} µV of noise in one half")
    outcomes = []
    for _ in range(options.draws):
        is_noisy = rng.permutation(count) < count // 2
        rows = results.iloc[np.arange(count) + count * is_noisy]
        rows = rows.assign(group=np.where(is_noisy, "noisy", "plain"))
        found = compare(rows, FAMILIES, defaultdict(Settings))
        table = found.table.assign(
            found=found.table["p_holm"] < ALPHA,
            noted=[any(note.kind == "noise_rms" for note in notes) for notes in found.notes],
        )
        primary, secondary = (rows for _, rows in table.groupby("family"))
        outcomes.append(
            [primary["found"].any(), secondary["found"].any(), secondary["noted"].all()]
        )
    primary, secondary, noted = 100 * np.mean(outcomes, axis=0)
    show("splits with a primary finding, %", primary, most=8)
    show("splits with a secondary finding, %", secondary)
    show("splits with a note on noise at every secondary measure, %", noted, least=95)


def planted_pool(folder, jobs):
    """Return planted SDs of a T mode in real beats, and the shape variability that each gave."""
    rng, signals = np.random.default_rng(1), {}
    sizes = MODE_MV * np.exp(rng.uniform(-1, 1, 2 * len(CLEAN)))
    for index, size in enumerate(sizes):
        heart = heart_of(CLEAN[index // 2]).lasting(200)
        ecg = heart.ecg(plus=[(size * rng.standard_normal(heart.n_beats), heart.mode("T"))])
        signals[f"p{index}"] = ecg + usual_noise(len(ecg), heart.fs, rng), heart.fs
    values = study_of(signals, folder / "planted", jobs).results[SHAPE].to_numpy()
    return sizes[np.isfinite(values)], values[np.isfinite(values)]


def cohort(pool, n, conditions, rng):
    """Draw patients. Each has the error of measurement of one of the ECGs nearest its own size."""
    sizes, values = pool
    groups = np.repeat(list(AGES), n)
    ages = rng.normal([AGES[group] for group in groups], AGE_SD)
    own = MODE_MV * PER_YEAR ** (ages - 55) * rng.lognormal(0, BETWEEN, 2 * n)
    nearest = np.argsort(np.abs(np.log(own[:, None] / sizes)), axis=1)
    chosen = nearest[np.arange(2 * n), rng.integers(len(sizes) // 5, size=2 * n)]
    patients = pd.DataFrame({"patient": np.arange(2 * n), "group": groups, "age": ages})
    patients[SHAPE] = values[chosen] * own / sizes[chosen]
    rows = patients.merge(pd.DataFrame({"condition": conditions or ("",)}), how="cross")
    rows[SHAPE] *= rng.lognormal(0, WITHIN * bool(conditions), len(rows))
    return rows.assign(noise_rms=np.nan, n_used=np.nan)


def age_and_group(folder, options):
    pool, rng = planted_pool(folder, options.jobs), np.random.default_rng(2)
    truth = {"case": 1, "age": PER_YEAR, "case × exercise": 1}
    for n, conditions in ((10, ()), (40, ()), (10, ("rest", "exercise"))):
        print(
            f"{n} patients a group{' in two conditions' * bool(conditions)}, {options.draws} draws"
        )
        design = Design((SHAPE,), tuple(AGES), conditions, {"age": "covariate"}, "mV")
        cohorts = [cohort(pool, n, conditions, rng) for _ in range(options.draws)]
        sides = (rows.groupby("patient")[SHAPE].mean().to_numpy().reshape(2, n) for rows in cohorts)
        crude = np.mean([rank_sum_test(*pair).p_value < ALPHA for pair in sides])
        show(
            "draws in which the crude test finds a difference, %",
            100 * crude,
            least=90 if n > 10 else None,
        )
        models = pd.concat(fit_models(rows, design)[0] for rows in cohorts)
        for term, own in models[models["term"].isin(truth)].groupby("term", sort=False):
            covered = (own["ci_low"] <= truth[term]) & (truth[term] <= own["ci_high"])
            print(f"  {term}: median ratio {own['estimate'].median():.4f}, planted {truth[term]}")
            show(f"{term}: intervals that cover it, %", 100 * covered.mean(), least=92, most=98)


def gain(folder, options):
    signals = real_signals()
    study = study_of(signals, folder / "real", options.jobs)
    modes = study.cohort_modes
    print(f"Cohort modes of {modes.n_patients} records")
    for j, agreement in enumerate(modes.agreement, start=1):
        show(f"mode {j}: cosine between halves", agreement)
    show("mode 1: largest share of one patient, %", 100 * modes.largest_patient_share[0])
    # The patient who is least like the cohort is the one who could move its mode most.
    shares = study.results["cohort_1_sd"] / study.results["total_variability"]
    name = study.results["id"][shares.idxmin()]
    louder = signals | {name: (10 * signals[name][0], signals[name][1])}
    a = modes.components[0]
    b = study_of(louder, folder / "real", options.jobs).cohort_modes.components[0]
    cosine = abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)
    show(f"mode 1: cosine after ten times the gain in {name}", cosine, least=0.98)


def run(config, out, jobs):
    """Return the seconds that the command takes."""
    command = [sys.executable, "-m", "ecgspca", "study", config, "--out", out, "--jobs", str(jobs)]
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def cores_and_rerun(folder, options):
    sources = sorted((data_folder() / "mitdb").resolve().glob("*.hea"))[: options.records]
    rows = pd.DataFrame({"source": sources, "group": np.resize(["a", "b"], len(sources))})
    rows.to_csv(folder / "whole.csv", index=False)
    config = folder / "whole.toml"
    config.write_text('records = "whole.csv"', "utf-8")
    print(f"{len(sources)} whole records, with a report for each")
    one, two, again = (run(config, folder / f"jobs-{jobs}", jobs) for jobs in (1, 2, 2))
    print(f"  1 job {one:.1f} s, 2 jobs {two:.1f} s, rerun {again:.1f} s")
    tables = [(folder / f"jobs-{jobs}" / "results.csv").read_bytes() for jobs in (1, 2)]
    show("different versions of results.csv", len(set(tables)), most=1)
    show("speed on 2 cores / on 1", one / two, least=LEAST_SPEEDUP)
    show("rerun / first run", again / two, most=MOST_RERUN_SHARE)


PARTS = {
    "steady": steady_hearts,
    "power": power,
    "guide": guide,
    "qt": flat_t_waves,
    "noise": noisy_half,
    "models": age_and_group,
    "modes": gain,
    "cores": cores_and_rerun,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--draws", type=int, default=400, help="splits, or cohorts")
    parser.add_argument(
        "--noises", type=int, default=5, help="draws of noise, which share the splits"
    )
    parser.add_argument("--lead", default="ii", help="of the steady hearts: ii, v2 or v5")
    parser.add_argument("--seed", type=int, default=0, help="of their noise and splits")
    parser.add_argument("--former", action="store_true", help="also split them as 0.2.0 did")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the analyses for next time")
    parser.add_argument("--records", type=int, help="time only this many records of mitdb")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    print(f"{platform.platform()}, {psutil.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.parts:
            is_kept = options.keep and part != "cores"
            PARTS[part](options.keep.resolve() if is_kept else Path(scratch), options)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
