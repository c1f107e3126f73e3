"""The marks of the waves against cardiologists', and QT variability against planted truth.

    ECGSPCA_DATA=DATA python -m benchmarks.waves
    ECGSPCA_DATA=DATA python -m benchmarks.waves --parts marks rebuilt --peer-every 0

DATA holds ludb, qtdb, mitdb, nstdb and ptb-cohort. NeuroKit2 is slow, so it gets one record in
`--peer-every`, and ecgspca is shown again on those. The exit status is 1 if a target is missed.
"""

import warnings
from dataclasses import replace
from itertools import combinations, product
from unittest.mock import patch

import numpy as np
import pandas as pd
import wfdb
from scipy.signal import lombscargle

import ecgspca
from benchmarks.accuracy import BEAT_LABELS, QTDB_MARGIN_S
from benchmarks.real_beats import CLEAN, MITDB, data_folder, heart_of, noise, stretch, usual_noise
from benchmarks.targets import run_parts, show
from ecgspca.beats import delineation
from ecgspca.beats.delineation import mark_template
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
#: Each mark's field of `Waves`, and the values of its rule's constants that the folds choose among.
GRIDS = {
    "P onset": (
        "p_onset_ms",
        {"_P_SCALE_MS": (7, 8, 9), "_P_NOTCH": (0.3, 0.55), "_QUIET_MS": (30, 50)},
    ),
    "QRS end": ("qrs_end_ms", {"_NOISE_FACTOR": (2, 3, 4), "_QRS_STEEP": (0.35, 0.5, 0.65)}),
    "T end": ("t_end_ms", {"_LOBE_WEIGHTS": [*product((1.2, 1.6, 2), (0, 0.2), (1, 1.8), (2, 3))]}),
}
#: In that choice an error counts as at most the first of these, and a lost mark as the second.
N_FOLDS, GROSS_MS, LOST_MS = 10, 100, 40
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


def templates_and_errors():
    """Yield each marked lead's name, fold, arguments to `mark_template`, and our marks' errors."""
    for database, leads in LEADS.items():
        for lead in leads:
            for index, (signal, fs, truth) in enumerate(marked_records(database, lead)):
                with patch("ecgspca.beats.waves.mark_template", wraps=mark_template) as spy:
                    found = our_marks(signal, fs)
                errors = {mark: errors_ms(found.get(mark, []), truth[mark]) for mark in MARKS}
                yield f"{database}, {lead}", index % N_FOLDS, spy.call_args, errors


def crossvalidated(_):
    """The marks' errors in ms, with constants that were chosen on the other records alone."""
    leads = list(templates_and_errors())
    for mark, (field, grid) in GRIDS.items():
        given = [(*lead[:3], lead[3][mark]) for lead in leads if np.isfinite(lead[3][mark]).any()]
        names, folds, calls, errors = zip(*given, strict=True)
        choices = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        lags = []
        for constants in [{}, *choices]:
            with patch.dict(vars(delineation), constants):
                lags.append([getattr(mark_template(*c.args, **c.kwargs), field) for c in calls])
        # Every beat's mark moves with the template's.
        moves = np.array(lags[1:], dtype=float) - np.array(lags[0], dtype=float)
        means = np.abs(moves + [np.nanmean(own) for own in errors])
        losses = np.nan_to_num(np.minimum(means, GROSS_MS), nan=LOST_MS) ** 2
        chosen = [losses[:, np.array(folds) != fold].sum(axis=1).argmin() for fold in folds]
        print(f"  {mark}, chosen on all records: {choices[losses.sum(axis=1).argmin()]}")
        moved = [pd.Series(own + moves[chosen[i], i]) for i, own in enumerate(errors)]
        held_out = pd.concat(moved, keys=names).where(lambda ms: ms.abs() <= 1000 * MATCH_S)
        for name, own in held_out.groupby(level=0, sort=False):
            total = sum(len(lead[3][mark]) for lead in leads if lead[0] == name)
            print(f"    {name}: {own.mean():+.1f} ± {own.std():.1f}, {own.count() / total:.0%}")


def beats_in_noise(heart, rng):
    clean = heart.lasting(30).ecg()
    return ecgspca.extract_beats(clean + usual_noise(len(clean), heart.fs, rng), fs=heart.fs)


def with_delta_wave(heart, lead_s, share):
    """Return the heart with a ramp that starts `lead_s` early, and has this share of R's height."""
    corners = heart.qrs_onset_s - lead_s, heart.qrs_onset_s + 0.015, heart.qrs_end_s
    ramp = np.interp(heart.lags, corners, [0, share * heart.beat(0), 0])
    return replace(heart, curve=heart.curve + ramp)


def with_u_wave(heart, waves, t_mv, u_mv, delay_s):
    """Return the heart with its T wave lowered to `t_mv`, and a U wave's peak after the T end."""
    lags = np.append(heart.lags, heart.lags[-1] + np.arange(1, 250) / 1000)
    gain = np.interp(1000 * lags - waves.qrs_end_ms, [-10, 20], [1, t_mv / abs(waves.t_amplitude)])
    u_wave = np.exp(-0.5 * ((lags - waves.t_end_ms / 1000 - delay_s) / 0.035) ** 2)
    curve = gain * heart.beat(lags) + np.sign(waves.t_amplitude) * u_mv * u_wave
    return replace(heart, lags=lags, curve=curve)


def planted(_):
    """Delta waves, and U waves taller than a low T wave, in rebuilt hearts of the tapes and PTB."""
    rng, onsets, ends = np.random.default_rng(0), [], []
    sources = pd.read_csv(data_folder() / "ptb-cohort" / "patients.csv")["source"]
    for record in (*CLEAN, *("ptb-cohort/" + sources)):
        heart = heart_of(record)
        plain = beats_in_noise(heart, rng)
        waves = plain.waves
        if waves.p_onset_ms is None or plain.qrs_onset_ms - waves.p_onset_ms < 140:
            continue  # No PR segment leaves room for a delta wave.
        for lead_s, share in product((0.03, 0.05), (0.15, 0.3)):
            table = beats_in_noise(with_delta_wave(heart, lead_s, share), rng).table
            truth = heart.lasting(30).r_times + heart.qrs_onset_s - lead_s
            error = np.nanmedian(errors_ms(table["onset_s"], truth))
            onsets.append((error, share * abs(heart.beat(0))))
        room = 1000 * np.median(heart.rr) + waves.p_onset_ms - (waves.t_end_ms or np.inf)
        if waves.t_reason or abs(waves.t_amplitude) < TALL_T_MV or room < 200:
            continue
        for u_mv, delay_s in product((0.12, 0.2), (0.07, 0.11)):
            found = beats_in_noise(with_u_wave(heart, waves, 0.08, u_mv, delay_s), rng).waves
            ends.append(
                (abs((found.t_end_ms or np.inf) - waves.t_end_ms) < 40, bool(found.t_reason))
            )
    errors, heights = np.transpose(onsets)
    show(f"{len(errors)} delta waves: share with the onset within 15 ms", np.mean(abs(errors) < 15))
    tall = errors[heights > TALL_T_MV]
    show(f"the same of the {len(tall)} over {TALL_T_MV} mV", np.mean(abs(tall) < 15), least=0.9)
    is_right, is_warned = np.transpose(ends)
    show(f"{len(ends)} U waves: share with the T end within 40 ms", is_right.mean())
    show("share that is right, or has a warning", np.mean(is_right | is_warned), least=0.95)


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


if __name__ == "__main__":
    parts = (marks, crossvalidated, planted, rebuilt, cohort, tapes)
    run_parts(__doc__, parts, "--peer-every", 5, "0 leaves NeuroKit2 out")
