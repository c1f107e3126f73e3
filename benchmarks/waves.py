"""The marks of the waves against cardiologists', and QT variability against planted truth.

    ECGSPCA_DATA=DATA python -m benchmarks.waves
    ECGSPCA_DATA=DATA python -m benchmarks.waves --parts marks rebuilt --peer-every 0

DATA holds ludb, qtdb, mitdb, nstdb and ptb-cohort. NeuroKit2 is slow, so it gets one record in
`--peer-every`, and ecgspca is shown again on those. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import wfdb
from scipy.signal import lombscargle

import ecgspca
from benchmarks.accuracy import BEAT_LABELS, QTDB_MARGIN_S
from benchmarks.real_beats import CLEAN, MITDB, data_folder, heart_of, noise, stretch, usual_noise
from benchmarks.targets import missed, show
from ecgspca.errors import kind_of
from ecgspca.measures.qt import measure_qt

#: Each mark's column, NeuroKit2's name for it, and the largest SD of its error in each database.
MARKS = {
    "P onset": ("p_onset_s", "ECG_P_Onsets", {"ludb": 15, "qtdb": 22}),
    "QRS end": ("qrs_end_s", "ECG_R_Offsets", {"ludb": 12, "qtdb": 16}),
    "T end": ("t_end_s", "ECG_T_Offsets", {"ludb": 18, "qtdb": 30}),
}
#: The marks' file and the channel of each lead. The targets are for the first.
LEADS = {
    "ludb": {"II": ("ii", 1), "V5": ("v5", 10), "V1": ("v1", 6)},
    "qtdb": {"first signal": ("q1c", 0), "second signal": ("q1c", 1)},
}
MOST_BIAS_MS, LEAST_GIVEN, MATCH_S = 10, 0.9, 0.15
PEER_METHODS = ("prominence", "dwt")
TALL_T_MV, PLANTED_MS = 0.15, 3.0
#: Mean ± SD of SDQT in lead II of PTB, by two-dimensional signal warping (Schmidt et al., 2014).
PUBLISHED = {"control": "2.4 ± 1.1", "infarction": "5.9 ± 5.2"}
#: Where the capstan of the unit that played the MIT-BIH tapes shows, by that database's notes.
CAPSTAN_HZ = 0.167


def marked_records(database, lead=None):
    """Yield each record's signal, its rate, and the times of each kind of mark."""
    extension, channel = LEADS[database][lead or next(iter(LEADS[database]))]
    for file in sorted((data_folder() / database).glob(f"*.{extension}")):
        path = str(file.with_suffix(""))
        record, given = wfdb.rdrecord(path, channels=[channel]), wfdb.rdann(path, extension)
        margin = round(QTDB_MARGIN_S * record.fs)
        first = max(given.sample[0] - margin, 0)
        times, symbols = (given.sample - first) / record.fs, np.array(given.symbol)
        ends = symbols[1:] == ")"
        truth = {
            "P onset": times[:-1][(symbols[:-1] == "(") & (symbols[1:] == "p")],
            "QRS end": times[1:][ends & np.isin(symbols[:-1], BEAT_LABELS)],
            "T end": times[1:][ends & (symbols[:-1] == "t")],
        }
        yield record.p_signal[first : given.sample[-1] + margin, 0], record.fs, truth


def our_marks(signal, fs):
    try:
        table = ecgspca.extract_beats(signal, fs=fs).table
    except ecgspca.InputError:
        return {}
    return {mark: table[column].to_numpy() for mark, (column, _, _) in MARKS.items()}


def peer_marks(signal, fs, method):
    import neurokit2 as nk

    with warnings.catch_warnings(action="ignore"):
        try:
            clean = nk.ecg_clean(signal, fs)
            peaks = nk.ecg_peaks(clean, fs)[1]["ECG_R_Peaks"]
            waves = nk.ecg_delineate(clean, peaks, fs, method=method)[1]
        except (ValueError, IndexError, ZeroDivisionError):
            return {}
    return {mark: np.array(waves[name], dtype=float) / fs for mark, (_, name, _) in MARKS.items()}


def errors_ms(found, truth, within_s=MATCH_S):
    """Return the error of the mark nearest to each true one; NaN if none is near."""
    found = np.append(found, np.inf)
    differences = found[~np.isnan(found), None] - truth
    nearest = differences[np.abs(differences).argmin(axis=0), np.arange(len(truth))]
    return np.where(np.abs(nearest) <= within_s, 1000 * nearest, np.nan)


def pooled(results, records, mark):
    """Return the errors' mean and SD, and the share of marks that were given."""
    pairs = zip(results, records, strict=True)
    errors = np.concatenate([errors_ms(found.get(mark, []), r[2][mark]) for found, r in pairs])
    return np.nanmean(errors), np.nanstd(errors, ddof=1), np.isfinite(errors).mean()


def in_a_line(results, records):
    return " | ".join(
        "{}: {:+.1f} ± {:.1f}, {:.0%}".format(m, *pooled(results, records, m)) for m in MARKS
    )


def marks(peer_every):
    """The marks' errors in ms, pooled. One counts as given if it is within 150 ms."""
    for database in ("ludb", "qtdb"):
        records = list(marked_records(database))
        ours = [our_marks(signal, fs) for signal, fs, _ in records]
        for mark, (_, _, most) in MARKS.items():
            mean, sd, given = pooled(ours, records, mark)
            show(f"{database}, {mark}: mean", mean, least=-MOST_BIAS_MS, most=MOST_BIAS_MS)
            show(f"{database}, {mark}: SD", sd, most=most[database])
            show(f"{database}, {mark}: given", given, least=LEAST_GIVEN)
        for lead in list(LEADS[database])[1:]:
            others = list(marked_records(database, lead))
            found = [our_marks(signal, fs) for signal, fs, _ in others]
            print(f"  {database}, {lead}:", in_a_line(found, others))
        if not peer_every:
            continue
        some = records[::peer_every]
        results = {"ecgspca": ours[::peer_every]}
        for method in PEER_METHODS:
            results[method] = [peer_marks(signal, fs, method) for signal, fs, _ in some]
        for name, found in results.items():
            print(f"  {len(some)} records of {database}, {name:11}", in_a_line(found, some))


def rebuilt(peer_every):
    """SDQT in ms of real beats rebuilt in usual noise, where the T wave is over 0.15 mV."""
    rng, rows, peers = np.random.default_rng(0), {}, []
    for record in CLEAN:
        heart = heart_of(record)
        waves = ecgspca.extract_beats(heart.lasting(30).ecg(), fs=heart.fs).waves
        if abs(waves.t_amplitude) <= TALL_T_MV:
            continue
        scores = rng.standard_normal(heart.n_beats)
        scores /= scores.std()
        same, t_end_s = heart.ecg(), waves.t_end_ms and waves.t_end_ms / 1000
        cases = {
            "unchanged": same,
            "gain": heart.ecg([(0.2 * scores, heart.beat)]),
            "planted": heart.ecg(qt_change_s=PLANTED_MS / 1000 * scores, t_end_s=t_end_s),
            "motion": same + noise("motion", 20, len(same), heart.fs, rng),
        }
        for case, clean in cases.items():
            signal = clean + usual_noise(len(clean), heart.fs, rng)
            beats = ecgspca.extract_beats(signal, fs=heart.fs)
            qt = measure_qt(beats)
            is_warned = "qt_near_noise" in map(kind_of, qt.warnings)
            given = len(qt.series_ms) / beats.n_used
            rows[case, record] = (qt.sdqt_ms, qt.sdqt_noise_ms, is_warned, given)
            if case == "unchanged" and peer_every and CLEAN.index(record) % peer_every == 0:
                peers.append([qt.sdqt_ms, *peer_sdqt(signal, heart, t_end_s or 0.35)])
    table = pd.DataFrame(rows, ["sdqt", "floor", "warned", "given"], dtype=float).T
    print(f"  {len(table.loc['unchanged'])} records, {table['sdqt'].isna().sum()} runs without QT")
    medians = table["sdqt"].groupby(level=0).median()
    show("QT does not change: median", medians["unchanged"], most=0.6)
    show("QT does not change: highest", table.loc["unchanged", "sdqt"].max())
    show("QT does not change: mitdb 109", table["sdqt"].get(("unchanged", "mitdb/109"), np.nan))
    show("the gain varies by 20%: median", medians["gain"], most=0.6)
    show("3 ms are planted: median", medians["planted"], least=2.7, most=3.3)
    show(
        "3 ms are planted: share read as 2.7 to 3.3",
        table.loc["planted", "sdqt"].between(2.7, 3.3).mean(),
    )
    show("20 µV of electrode motion are added: median", medians["motion"])
    show("share of used beats with a QT: median", table["given"].median())
    for case in ("unchanged", "motion"):
        ratios = (table.loc[case, "floor"] / table.loc[case, "sdqt"]).quantile([0.05, 0.5, 0.95])
        print(
            "  noise floor / SDQT, {}: {:.2f}, {:.2f}, {:.2f} at 5, 50, 95%".format(case, *ratios)
        )
    for case, share in table["warned"].groupby(level=0).mean().items():
        show(f"share warned of noise, {case}", share)
    if peers:
        for name, sd in zip(
            ("ecgspca", *PEER_METHODS), np.nanmedian(np.array(peers, float), axis=0), strict=True
        ):
            show(f"QT does not change, {len(peers)} records: {name}", sd)


def peer_sdqt(signal, heart, t_end_s):
    """Yield the SD of each NeuroKit2 method's T ends from the true R, in the first two minutes."""
    r = heart.r_times[heart.r_times < 118]
    for method in PEER_METHODS:
        found = peer_marks(signal[: round(120 * heart.fs)], heart.fs, method).get("T end", [])
        yield pd.Series(errors_ms(found, r + t_end_s)).std()


def cohort(_):
    """The PTB cohort: lead II by group, and the agreement of the leads' QT series."""
    folder, rows, pairs = data_folder() / "ptb-cohort", [], []
    for patient in pd.read_csv(folder / "patients.csv").itertuples():
        series = {}
        for lead in ("ii", "v2", "v5"):
            qt = measure_qt(ecgspca.extract_beats(folder / patient.source, lead=lead))
            series[lead] = pd.DataFrame({"time": qt.times_s, lead: qt.series_ms})
            if lead == "ii":
                numbers = np.array([qt.sdqt_ms, qt.sdqt_noise_ms, qt.t_amplitude], dtype=float)
                rows.append((patient.group, patient.patient, *np.abs(numbers)))
        for one, other in combinations(series, 2):
            both = pd.merge_asof(
                series[one], series[other], "time", direction="nearest", tolerance=0.1
            )
            if len(both := both.dropna()) > 30:
                pairs.append((patient.group, f"{one}, {other}", both[one].corr(both[other])))
    table = pd.DataFrame(rows, columns=["group", "patient", "sdqt", "floor", "t"])
    for group, people in table.groupby(["group", "patient"]).mean().groupby(level=0):
        sdqt = people["sdqt"].dropna()
        print(
            f"  {group}, {len(sdqt)} of {len(people)} people: SDQT {sdqt.mean():.1f} ± "
            f"{sdqt.std():.1f} ms (published {PUBLISHED[group]}); median {sdqt.median():.1f}; "
            f"noise floor {people['floor'].median():.1f}, T wave {people['t'].median():.2f} mV"
        )
    agreement = pd.DataFrame(pairs, columns=["group", "leads", "r"])
    for (group, leads), r in agreement.groupby(["group", "leads"])["r"]:
        show(f"{group}, leads {leads}: median correlation of {len(r)} records", r.median())


def tapes(_):
    """Whether the large SDQT of the first five minutes of the clean mitdb records is real."""
    rows, frequencies = [], np.arange(0.02, 0.45, 0.001)
    for record in MITDB:
        qt, other = (measure_qt(stretch(record, lead=lead)) for lead in (0, 1))
        if qt.sdqt_ms is None:
            continue
        power = lombscargle(qt.times_s, qt.series_ms - qt.qt_ms, 2 * np.pi * frequencies)
        second = np.nan
        if other.sdqt_ms:
            second = np.corrcoef(
                qt.series_ms, np.interp(qt.times_s, other.times_s, other.series_ms)
            )[0, 1]
        is_capstan = abs(frequencies[power.argmax()] - CAPSTAN_HZ) < 0.003
        is_warned = "uneven_time" in map(kind_of, qt.warnings)
        rows.append((qt.sdqt_ms, qt.sdqt_noise_ms, second, is_capstan, is_warned))
    table = pd.DataFrame(rows, columns=["sdqt", "floor", "second", "capstan", "warned"])
    show(f"median SDQT of {len(table)} records, ms", table["sdqt"].median())
    show("median noise floor, ms", table["floor"].median())
    show("median correlation with the second lead's QT", table["second"].median())
    show(f"records whose QT spectrum peaks at {CAPSTAN_HZ} Hz", table["capstan"].sum())
    show("records warned of uneven speed", table["warned"].sum())


PARTS = {part.__name__: part for part in (marks, rebuilt, cohort, tapes)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--peer-every", type=int, default=5, help="0 leaves NeuroKit2 out")
    options = parser.parse_args()
    for name in options.parts:
        print(PARTS[name].__doc__)
        PARTS[name](options.peer_every)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
