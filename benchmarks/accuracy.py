"""Detection, QRS onsets and selection against the databases' own marks, beside the peers.

    ECGSPCA_DATA=DATA python -m benchmarks.accuracy
    ECGSPCA_DATA=DATA python -m benchmarks.accuracy --parts onsets selection --no-peers

DATA holds the folders mitdb, nstdb, ludb, qtdb, svdb and animals. The peers take about ten minutes,
so --cache keeps their results. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy.signal import resample_poly
from wfdb.processing import compare_annotations, xqrs_detect

import ecgspca
from benchmarks.real_beats import data_folder
from ecgspca.beats.detection import detect_beats

BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")
UNWANTED_LABELS = ["V", "E", "F", ""]
MATCH_S = 0.15
# qtdb marks some 30 beats of each record. Every method gets this much signal on each side.
QTDB_MARGIN_S = 30
LEAST_F1 = {"mitdb": 0.997, "nstdb": 0.955}
MOST_ONSET_SD_MS = {"ludb": 10, "qtdb": 15}
MOST_ONSET_BIAS_MS, LEAST_GIVEN = 6, 0.98
MOST_UNWANTED, LEAST_KEPT = 0.002, 0.85
LEAST_ANIMAL_F1 = 0.99
# These rates are reached by playing the first minutes of each mitdb record faster.
FAST_BPM, FAST_SECONDS = (180, 220, 250, 355, 600), 120
PACKAGES = ("ecgspca", "neurokit2", "sleepecg", "wfdb")


@dataclass(frozen=True)
class Record:
    """One signal and its marks. All times are in seconds."""

    name: str
    signal: np.ndarray
    fs: float
    beats: np.ndarray
    labels: np.ndarray
    onsets: np.ndarray
    unscored: list[tuple[float, float]]

    def scored(self, times: np.ndarray) -> np.ndarray:
        mask = np.ones(len(times), dtype=bool)
        for start, stop in self.unscored:
            mask &= (times < start) | (times > stop)
        return mask


Method = Callable[[Record], np.ndarray]


def records(folder: Path, extension: str = "atr", lead: int = 0) -> Iterator[Record]:
    """Yield each record that has marks. Ventricular flutter has no beats to score."""
    files = sorted(folder.glob(f"*.{extension}"))
    if not files:
        sys.exit(f"There is no .{extension} file in {folder}.")
    for file in files:
        path = str(file.with_suffix(""))
        record, marks = wfdb.rdrecord(path, channels=[lead]), wfdb.rdann(path, extension)
        times, symbols = marks.sample / record.fs, np.array(marks.symbol)
        is_beat = np.isin(symbols, BEAT_LABELS)
        flutter = zip(times[symbols == "["], [*times[symbols == "]"], np.inf], strict=False)
        yield Record(
            f"{folder.name}/{file.stem}",
            record.p_signal[:, 0],
            record.fs,
            times[is_beat],
            symbols[is_beat],
            times[:-1][(symbols[:-1] == "(") & is_beat[1:]],
            list(flutter),
        )


def partly_marked(record: Record, skips_beats: bool = False) -> Record:
    """Score only between the marks, and not across a stretch that the annotators skipped."""
    edges = np.concatenate([[-np.inf], record.beats, [np.inf]])
    longest = 1.4 * np.percentile(np.diff(record.beats), 25) if skips_beats else np.inf
    gaps = np.flatnonzero(np.diff(edges) >= longest)
    return replace(record, unscored=[(edges[i] + MATCH_S, edges[i + 1] - MATCH_S) for i in gaps])


def excerpt(record: Record) -> Record:
    first = max(0, round((record.beats[0] - QTDB_MARGIN_S) * record.fs))
    signal = record.signal[first : round((record.beats[-1] + QTDB_MARGIN_S) * record.fs)]
    start = first / record.fs
    return replace(record, signal=signal, beats=record.beats - start, onsets=record.onsets - start)


def resampled(record: Record, fs: int) -> Record:
    ratio = Fraction(fs, round(record.fs))
    signal = resample_poly(record.signal, ratio.numerator, ratio.denominator, padtype="line")
    return replace(record, signal=signal, fs=fs)


def matches(truth: np.ndarray, found: np.ndarray, within_s: float = MATCH_S) -> np.ndarray:
    """Return the index in `found` of each true time, one to one, or -1."""
    if not len(truth) or not len(found):
        return np.full(len(truth), -1)
    ticks = [np.rint(1e4 * times).astype(int) for times in (truth, found)]
    return compare_annotations(*ticks, round(1e4 * within_s)).matching_sample_nums


def our_beats(record: Record) -> np.ndarray:
    try:
        return detect_beats(record.signal, record.fs) / record.fs
    except ecgspca.InputError:
        return np.empty(0)


def our_table(record: Record) -> pd.DataFrame:
    """Return the table of beats. A refused record has none, and counts against us."""
    try:
        return ecgspca.extract_beats(ecgspca.Recording(record.signal, record.fs)).table
    except ecgspca.InputError:
        return pd.DataFrame({"time_s": [], "onset_s": [], "used": np.empty(0, dtype=bool)})


def our_onsets(record: Record) -> np.ndarray:
    return our_table(record)["onset_s"].dropna().to_numpy()


def neurokit_beats(record: Record) -> np.ndarray:
    import neurokit2 as nk

    _, found = nk.ecg_peaks(nk.ecg_clean(record.signal, record.fs), record.fs)
    return found["ECG_R_Peaks"] / record.fs


def sleepecg_beats(record: Record) -> np.ndarray:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(record.signal, record.fs) / record.fs


def xqrs_beats(record: Record) -> np.ndarray:
    return xqrs_detect(record.signal, record.fs, verbose=False) / record.fs


def neurokit_onsets(record: Record, method: str) -> np.ndarray:
    import neurokit2 as nk

    peaks = np.rint(neurokit_beats(record) * record.fs).astype(int)
    try:
        _, waves = nk.ecg_delineate(
            nk.ecg_clean(record.signal, record.fs), peaks, record.fs, method=method
        )
    except (ValueError, IndexError, ZeroDivisionError):
        return np.empty(0)
    onsets = np.array(waves["ECG_R_Onsets"], dtype=float)
    return np.sort(onsets[np.isfinite(onsets)]) / record.fs


PEER_BEATS = {"neurokit2": neurokit_beats, "sleepecg": sleepecg_beats, "xqrs": xqrs_beats}
PEER_ONSETS = {name: partial(neurokit_onsets, method=name) for name in ("dwt", "prominence")}


def cached(folder: Path, name: str, method: Method, record: Record) -> np.ndarray:
    file = folder / name / f"{record.name}.npy"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        np.save(file, method(record))
    return np.load(file)


def with_peers(ours: Method, peers: dict[str, Method], options: argparse.Namespace) -> dict:
    if options.cache:
        peers = {name: partial(cached, options.cache, name, peer) for name, peer in peers.items()}
    return {"ecgspca": ours, **({} if options.no_peers else peers)}


def count(record: Record, found: np.ndarray, within_s: float = MATCH_S) -> pd.Series:
    truth, found = record.beats[record.scored(record.beats)], found[record.scored(found)]
    hits = np.count_nonzero(matches(truth, found, within_s) >= 0)
    return pd.Series({"beats": len(truth), "false": len(found) - hits, "missed": len(truth) - hits})


def with_f1(counts: pd.DataFrame) -> pd.DataFrame:
    hits = counts["beats"] - counts["missed"]
    return counts.assign(F1=2 * hits / (2 * hits + counts["false"] + counts["missed"]))


def show(title: str, table: pd.DataFrame, digits: int = 4) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


def detection(options: argparse.Namespace) -> dict[str, bool]:
    methods, verdicts = with_peers(our_beats, PEER_BEATS, options), {}
    for database, least in LEAST_F1.items():
        counts = pd.DataFrame(
            {
                (record.name, name): count(record, method(record))
                for record in records(data_folder() / database)
                for name, method in methods.items()
            }
        ).T
        errors = counts["false"].astype(str) + "/" + counts["missed"].astype(str)
        show(f"Detection, {database}: false/missed beats", errors.unstack())
        pooled = with_f1(counts.groupby(level=1).sum())
        show(f"Detection, {database}, pooled", pooled)
        verdicts[f"F1 on {database} >= {least}"] = pooled.loc["ecgspca", "F1"] >= least
    return verdicts


def transfer(options: argparse.Namespace) -> dict[str, bool]:
    """Detection on other leads, rates and databases. There are no targets here."""
    data = data_folder()
    sets = {
        "mitdb, second signal": records(data / "mitdb", lead=1),
        "nstdb, second signal": records(data / "nstdb", lead=1),
        "mitdb at 128 Hz": (resampled(record, 128) for record in records(data / "mitdb")),
        "mitdb at 1000 Hz": (resampled(record, 1000) for record in records(data / "mitdb")),
        "qtdb, both signals": (
            partly_marked(record, skips_beats=True)
            for lead in range(2)
            for record in records(data / "qtdb", "q1c", lead)
        ),
        "ludb, 12 leads": (
            partly_marked(record)
            for lead in range(12)
            for record in records(data / "ludb", "ii", lead)
        ),
    }
    counts = {name: sum(count(r, our_beats(r)) for r in members) for name, members in sets.items()}
    show("Detection elsewhere", with_f1(pd.DataFrame(counts).T))
    return {}


def played_at(record: Record, bpm: float) -> Record:
    beats = record.beats[record.beats < FAST_SECONDS]
    speed = bpm * np.median(np.diff(beats)) / 60
    signal = record.signal[: round(FAST_SECONDS * record.fs)]
    unscored = [(start / speed, stop / speed) for start, stop in record.unscored]
    return replace(
        record, signal=signal, fs=record.fs * speed, beats=beats / speed, unscored=unscored
    )


def count_fast(record: Record, found: np.ndarray) -> pd.Series:
    """Marks match within a quarter of the interval, since 150 ms can be a whole cycle."""
    return count(record, found, np.median(np.diff(record.beats)) / 4)


def fast(options: argparse.Namespace) -> dict[str, bool]:
    """Animals with their species given, and the detector on fast hearts with no setting."""
    counts = {}
    for record in records(data_folder() / "animals", "qrs"):
        species = Path(record.name).name
        beats = ecgspca.extract_beats(ecgspca.Recording(record.signal, record.fs), species=species)
        counts[species] = count_fast(record, beats.table["time_s"].to_numpy())
    animals = with_f1(pd.DataFrame(counts).T)
    show("Detection, animals", animals)
    played = (
        (bpm, played_at(r, bpm)) for r in records(data_folder() / "mitdb") for bpm in FAST_BPM
    )
    each = pd.DataFrame({(bpm, r.name): count_fast(r, our_beats(r)) for bpm, r in played}).T
    scores = with_f1(each)["F1"]
    pooled = with_f1(each.groupby(level=0).sum())
    show("Detection, mitdb played at these bpm", pooled.assign(worst=scores.groupby(level=0).min()))
    show("Of those, under 0.95", scores[scores < 0.95].to_frame())
    return {f"F1 on each animal >= {LEAST_ANIMAL_F1}": animals["F1"].min() >= LEAST_ANIMAL_F1}


def onset_errors_ms(record: Record, method: Method) -> np.ndarray:
    """Return the error at each marked onset; NaN where the method gave none."""
    found = method(record)
    return 1000 * (np.append(found, np.nan)[matches(record.onsets, found)] - record.onsets)


def onsets(options: argparse.Namespace) -> dict[str, bool]:
    methods, verdicts = with_peers(our_onsets, PEER_ONSETS, options), {}
    sets = {
        "ludb": list(records(data_folder() / "ludb", "ii", lead=1)),
        "qtdb": [excerpt(record) for record in records(data_folder() / "qtdb", "q1c")],
    }
    for database, members in sets.items():
        errors = pd.concat(
            {
                record.name: pd.DataFrame(
                    {name: onset_errors_ms(record, method) for name, method in methods.items()}
                )
                for record in members
            }
        )
        show(f"Onsets, {database}: mean error in ms", errors.groupby(level=0).mean(), 1)
        pooled = pd.DataFrame(
            {"mean_ms": errors.mean(), "sd_ms": errors.std(), "given": errors.notna().mean()}
        )
        show(f"Onsets, {database}, pooled over {len(errors)} marks", pooled, 3)
        (bias, sd, given), most = pooled.loc["ecgspca"], MOST_ONSET_SD_MS[database]
        verdicts |= {
            f"onset SD on {database} <= {most} ms": sd <= most,
            f"onset bias on {database} <= {MOST_ONSET_BIAS_MS} ms": abs(bias) <= MOST_ONSET_BIAS_MS,
            f"onsets given on {database} >= {LEAST_GIVEN:.0%}": given >= LEAST_GIVEN,
        }
    return verdicts


def count_selected(record: Record) -> pd.Series:
    """An eligible beat has the record's commonest label, as have both its neighbours."""
    table = our_table(record)
    used, rows = table["used"].to_numpy(), matches(record.beats, table["time_s"].to_numpy())
    labels = np.full(len(table), "")
    labels[rows[rows >= 0]] = record.labels[rows >= 0]
    common = record.labels == pd.Series(record.labels).mode()[0]
    eligible = common[:-2] & common[1:-1] & common[2:]
    return pd.Series(
        {
            "used": used.sum(),
            "unwanted": np.isin(labels[used], UNWANTED_LABELS).sum(),
            "eligible": eligible.sum(),
            "kept": np.append(used, False)[rows[1:-1][eligible]].sum(),
        }
    )


def selection(options: argparse.Namespace) -> dict[str, bool]:
    counts = pd.DataFrame({r.name: count_selected(r) for r in records(data_folder() / "mitdb")}).T
    counts.loc["pooled"] = counts.sum()
    counts["unwanted_share"] = counts["unwanted"] / counts["used"]
    counts["kept_share"] = counts["kept"] / counts["eligible"]
    show("Selection, mitdb (unwanted: V, E, F or no beat)", counts)
    svdb = {r.name: count_selected(r) for r in records(data_folder() / "svdb")}
    show("Selection, svdb", pd.DataFrame(svdb).T)
    unwanted, kept = counts.loc["pooled", ["unwanted_share", "kept_share"]]
    return {
        f"unwanted beats <= {MOST_UNWANTED:.1%}": unwanted <= MOST_UNWANTED,
        f"eligible beats kept >= {LEAST_KEPT:.0%}": kept >= LEAST_KEPT,
    }


PARTS = {part.__name__: part for part in (detection, transfer, fast, onsets, selection)}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--no-peers", action="store_true", help="measure ecgspca alone")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peers' results")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="wfdb|neurokit2")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    verdicts = {}
    for part in options.parts:
        verdicts |= PARTS[part](options)
    print()
    for target, met in verdicts.items():
        print(f"{'met   ' if met else 'MISSED'} {target}")
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
