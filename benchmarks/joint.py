"""The intervals and the QT series of all leads at once, against planted truth and cardiologists.

    ECGSPCA_DATA=DATA python -m benchmarks.joint
    ECGSPCA_DATA=DATA python -m benchmarks.joint --parts steady marks --every 4

DATA holds ptb-leads and ludb. The exit status is 1 if a target is missed.
"""

import numpy as np
import pandas as pd
import wfdb
from scipy.interpolate import CubicSpline
from scipy.signal import butter, sosfiltfilt

import ecgspca
from benchmarks.real_beats import data_folder
from benchmarks.targets import run_parts, show

PLANTED_MS = 2.0
#: Two halves of the eight independent leads. Each has a limb lead and three chest leads.
HALVES = (["i", "v1", "v3", "v5"], ["ii", "v2", "v4", "v6"])
#: The largest SD of each interval's error against cardiologists' median over 12 leads, and bias.
MOST_SD_MS, MOST_BIAS_MS = {"qt": 9, "qrs": 10, "pr": 8}, 15
#: The median of fewer leads' marks has a larger error of its own, so the SD may be this much more.
FEWER_LEADS = 1.25
LUDB_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")


def records(database, every):
    return [path.with_suffix("") for path in sorted((data_folder() / database).glob("*.hea"))][
        ::every
    ]


class SteadyHeart:
    """A person's mean beat in all leads, on their own rhythm and in their own noise.

    The noise is what is left of the used beats without their mean and without their strongest
    changes. Played backwards, it keeps its spectrum and its covariance between the leads, and is
    locked to no beat.
    """

    def __init__(self, leads):
        beats, self.marks = leads.reference, leads.intervals
        self.fs, (self.r, before, after) = beats.recording.fs, beats.used_times()
        self.all_r = beats.table["time_s"].to_numpy()
        signals = np.array([own.recording.signal for own in leads.beats.values()])
        self.times = np.arange(signals.shape[1]) / self.fs
        rr = np.median(after)
        self.lags = np.arange(-min(0.3 * rr**0.5, 0.36), min(rr - 0.3 * rr**0.5, 0.9), 1 / self.fs)
        at = self.r[:, None] + self.lags
        mean = CubicSpline(self.times, signals, axis=1)(at).mean(axis=1)
        mean -= np.linspace(mean[:, :10].mean(axis=1), mean[:, -10:].mean(axis=1), at.shape[1]).T
        from_end = np.minimum(self.lags - self.lags[0], self.lags[-1] - self.lags)
        taper = np.sin(np.pi / 2 * np.minimum(from_end / 0.04, 1)) ** 2
        self.beat = CubicSpline(self.lags, mean * taper, axis=1)

        left = signals - self.train(self.r, lambda _, lags: self.beat(lags))
        fast = sosfiltfilt(butter(2, 0.6, "highpass", fs=self.fs, output="sos"), left)
        rows = CubicSpline(self.times, fast, axis=1)(at).swapaxes(0, 1)
        in_qrs = np.abs(self.lags) < 0.06
        by_qrs = np.linalg.svd(rows[:, :, in_qrs].reshape(len(rows), -1), full_matrices=False)[0]
        drift = np.cos(np.pi * np.outer(self.r / self.r[-1], np.arange(len(rows) // 20 + 1)))
        terms = np.column_stack([drift, before, after, before**2, after**2, by_qrs[:, :5]])
        locked = np.tensordot(terms @ np.linalg.pinv(terms), rows, 1) * taper
        left -= self.train(
            self.r, lambda i, lags: [np.interp(lags, self.lags, own) for own in locked[i]]
        )
        sound = np.zeros(len(self.times), dtype=bool)
        for first, last in zip(self.r - 0.4 * before, self.r + 0.6 * after, strict=True):
            sound[int(first * self.fs) : int(last * self.fs) + 2] = True
        steps = np.diff(left)[:, sound[1:] & sound[:-1]]
        noise = np.cumsum(steps, axis=1)[:, ::-1]
        self.noise = np.pad(noise, ((0, 0), (0, len(sound))), mode="reflect")[:, : len(sound)]

    def train(self, r_times, beat):
        """Return signals without noise, in which beat(i, lags) lies around each R."""
        signals = np.zeros((len(self.beat(0)), len(self.times)))
        for i, r in enumerate(r_times):
            near = slice(*np.searchsorted(self.times, r + self.lags[[0, -1]]))
            signals[:, near] += beat(i, self.times[near] - r)
        return signals

    def ecg(self, qt_change_ms):
        """Return all leads as columns, with each beat's ST-T segment stretched to change its QT."""
        j, length = self.marks.qrs_end_ms / 1000, self.marks.t_end_ms - self.marks.qrs_end_ms

        def beat(i, lags):
            late = np.maximum(lags - j, 0)
            return self.beat(
                np.minimum(lags - late + late / (1 + qt_change_ms[i] / length), self.lags[-1])
            )

        return (self.train(self.all_r, beat) + self.noise).T


def correlation(one, other):
    """Return that of two QT series, over the beats that both have."""
    apart = np.abs(one.times_s[:, None] - other.times_s)
    first, second = np.nonzero(apart < 0.15)
    if len(first) < 5:
        return np.nan
    return np.corrcoef(one.series_ms[first], other.series_ms[second])[0, 1]


def steady(every):
    """ptb-leads: a steady beat in the person's own noise, and the same with 2 ms planted."""
    rng, rows = np.random.default_rng(0), []
    for path in records("ptb-leads", every):
        heart = SteadyHeart(ecgspca.analyze_leads(path))
        change = PLANTED_MS * rng.standard_normal(len(heart.all_r))
        change *= PLANTED_MS / change.std()
        same, planted = heart.ecg(0 * change), heart.ecg(change)
        qt, read, two, ten = (
            ecgspca.analyze_leads(signals, fs=heart.fs).qt
            for signals in (same, planted, same[:, [1, 3]], same[: round(10 * heart.fs)])
        )
        truth = change[np.abs(read.times_s[:, None] - heart.all_r).argmin(axis=1)]
        rows.append(
            {
                "steady": qt.sdqt_ms,
                "floor": qt.sdqt_noise_ms / qt.sdqt_ms,
                "floor in ten seconds": ten.sdqt_ms and ten.sdqt_noise_ms / ten.sdqt_ms,
                "read": read.sdqt_ms,
                "net": read.sdqt_net_ms,
                "r": np.corrcoef(truth, read.series_ms)[0, 1],
                "two": two.sdqt_ms,
                "one": ecgspca.analyze(same[:, 1], fs=heart.fs).qt.sdqt_ms,
            }
        )
    table = pd.DataFrame(rows, dtype=float)
    show(f"steady: median SDQT of {len(table)} people, ms", table["steady"].median(), most=0.45)
    show("steady: 90th percentile", table["steady"].quantile(0.9), most=1)
    show("steady, leads II and V2: median", table["two"].median())
    show("steady, lead II: median", table["one"].median())
    for name in ("floor", "floor in ten seconds"):
        ratios = table[name].quantile([0.1, 0.5, 0.9])
        print("  steady: {} / SDQT: {:.2f}, {:.2f}, {:.2f} at 10, 50, 90%".format(name, *ratios))
    show("planted: median SDQT", table["read"].median(), least=1.85, most=2.25)
    show("planted: median net SDQT", table["net"].median())
    show("planted: median correlation with the truth", table["r"].median(), least=0.95)


def halves(every):
    """The median correlation between the QT series of two disjoint halves of the leads."""
    for database, least in (("ptb-leads", 0.9), ("ludb", 0.75)):
        found = []
        for path in records(database, every):
            try:
                found.append(correlation(*(ecgspca.analyze_leads(path, lead=h).qt for h in HALVES)))
            except ecgspca.InputError:
                continue
        show(f"{database}, {np.isfinite(found).sum()} records", np.nanmedian(found), least=least)


def short(every):
    """ptb-leads: ten seconds against the whole two minutes, as the median ratio."""
    names, rows = ("sdqt_ms", "qt_stv_ms", "sdqt_noise_ms"), []
    for path in records("ptb-leads", every):
        whole = ecgspca.analyze_leads(path).qt
        for start in (10, 50, 90):
            part = ecgspca.analyze_leads(path, start=start, duration=10).qt
            if part.qt_stv_ms and part.sdqt_noise_ms:
                rows.append([getattr(part, name) / getattr(whole, name) for name in names])
    for name, ratio in zip(names, np.median(rows, axis=0), strict=True):
        show(name, ratio)


def cardiologists(path):
    """Return QT, QRS and PR in ms, in each lead that has marks: the median over its beats."""
    by_lead = {}
    for lead in (lead for lead in LUDB_LEADS if path.with_suffix(f".{lead}").exists()):
        given = wfdb.rdann(str(path), lead)
        symbols, ms = "".join(given.symbol), 1000 * given.sample / (given.fs or 500)
        beats = [
            {
                "qt": ms[at + 5] - ms[at] if symbols[at:].startswith("(N)(t)") else np.nan,
                "qrs": ms[at + 2] - ms[at],
                "pr": ms[at] - ms[at - 3] if symbols[:at].endswith("(p)") else np.nan,
            }
            for at in range(len(symbols))
            if symbols[at:].startswith("(N)")
        ]
        by_lead[lead] = pd.DataFrame(beats, columns=list(MOST_SD_MS), dtype=float).median()
    return pd.DataFrame(by_lead).T


def marks(every):
    """ludb: the joint intervals less the cardiologists' median over the leads, in ms."""
    errors, has_qt, scatter, n_leads = [], [], [], 0
    for path in records("ludb", every):
        try:
            found = ecgspca.analyze_leads(path).joint_measures()
        except ecgspca.InputError:
            has_qt.append(False)
            continue
        given = cardiologists(path)
        ours = pd.Series({name: found[f"joint_{name}_ms"] for name in MOST_SD_MS}, dtype=float)
        errors.append(ours - given.median())
        has_qt.append(found["joint_qt_ms"] is not None)
        scatter.append(given.var())
        n_leads = len(given)
    show(f"share of {len(has_qt)} records with a QT", np.mean(has_qt), least=0.97)
    between_leads = pd.DataFrame(scatter).mean() ** 0.5
    for name, error in pd.DataFrame(errors).items():
        most = MOST_SD_MS[name] * (1 if n_leads == len(LUDB_LEADS) else FEWER_LEADS)
        what = f"{name.upper()}, {error.count()} records, {n_leads} leads' marks"
        show(f"{what}: mean", error.mean(), least=-MOST_BIAS_MS, most=MOST_BIAS_MS)
        show(f"{what}: SD", error.std(), most=most)
        robust = 1.4826 * (error - error.median()).abs().median()
        show(f"{what}: robust SD", robust)
        show(f"{name.upper()}: the cardiologists' SD between leads", between_leads[name])


if __name__ == "__main__":
    parts = (steady, halves, short, marks)
    run_parts(__doc__, parts, "--every", 1, "take one record in so many")
