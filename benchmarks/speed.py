"""Speed and memory, as ratios to peers in the same run.

    ECGSPCA_DATA=DATA python -m benchmarks.speed
    ECGSPCA_DATA=DATA python -m benchmarks.speed --parts waiting windows --baseline COMMIT

DATA holds mitdb and twadb. The baseline is an older commit of this repository. BLAS gets one
thread, except in `waiting`, which runs each command as a user would. Times are by the wall clock,
so nothing else may run on the machine. The exit status is 1 if a target is missed.
"""

import argparse
import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import wfdb
from sklearn import decomposition
from threadpoolctl import threadpool_limits

import ecgspca
from benchmarks.real_beats import data_folder
from benchmarks.targets import missed, show
from ecgspca._util.parallel import ONE_THREAD
from ecgspca.simulate import sample_components, three_peak_curve

ROOT = Path(__file__).resolve().parents[1]
RECORDS = ("100", "113", "208")
PEER_SCRIPT = """
import sys
import matplotlib.pyplot as plt, neurokit2 as nk, numpy as np, wfdb
from sklearn.decomposition import PCA
record = wfdb.rdrecord(sys.argv[1], channels=[0])
table, info = nk.ecg_process(record.p_signal[:, 0], sampling_rate=record.fs)
beats = nk.ecg_segment(table["ECG_Clean"], info["ECG_R_Peaks"], sampling_rate=record.fs)
rows = np.array([beat["Signal"] for beat in beats.values()])
pca = PCA(3).fit(rows[np.isfinite(rows).all(axis=1)])
component = pca.components_[0] * pca.explained_variance_[0] ** 0.5
plt.plot((pca.mean_ + np.outer([-2, 0, 2], component)).T)
plt.savefig(sys.argv[2])
"""


def best_time(work, repeats):
    """Return the shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run(*arguments, code=ROOT, threads=ONE_THREAD, memory=False):
    """Return the seconds and the peak MB of a Python process and its forks, in `code`."""
    environment = {name: value for name, value in os.environ.items() if name not in ONE_THREAD}
    environment |= threads | {"MPLBACKEND": "agg", "PYTHONPATH": str(code)}
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-W", "ignore", *map(str, arguments)],
        cwd=code,
        env=environment,
        stderr=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    while memory and process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        time.sleep(0.2)
    if process.wait():
        sys.exit(f"{arguments} failed.")
    return time.perf_counter() - start, peak / 1e6


def neurokit(path, *, lean, seconds=None):
    import neurokit2 as nk

    record = wfdb.rdrecord(str(path), channels=[0], sampto=seconds and seconds * 360)
    signal, fs = record.p_signal[:, 0], record.fs
    if lean:
        cleaned = nk.ecg_clean(signal, sampling_rate=fs)
        info = nk.ecg_peaks(cleaned, sampling_rate=fs)[1]
    else:
        table, info = nk.ecg_process(signal, sampling_rate=fs)
        cleaned = table["ECG_Clean"]
    beats = nk.ecg_segment(cleaned, info["ECG_R_Peaks"], sampling_rate=fs)
    rows = np.array([beat["Signal"] for beat in beats.values()])
    decomposition.PCA(3).fit(rows[np.isfinite(rows).all(axis=1)])


def warm(mitdb, _):
    """File to components, in a warm process"""
    neurokit(mitdb / RECORDS[0], lean=False, seconds=20)
    for name in RECORDS:
        path = mitdb / name
        ours = best_time(lambda path=path: ecgspca.analyze(path).components, 5)
        show(f"{name}: ecgspca, s", ours)
        for lean, route, least in ((False, "ecg_process", 50), (True, "lean", 6)):
            peer = best_time(lambda path=path, lean=lean: neurokit(path, lean=lean), 2)
            show(f"{name}: times as fast as NeuroKit2's {route} route", peer / ours, least=least)


def process(mitdb, scratch):
    """A whole process, with diagnostics and report"""
    path = mitdb / RECORDS[0]
    ours = min(run("-m", "ecgspca", "analyze", path, "--out", scratch / "one")[0] for _ in range(3))
    peer = min(run("-c", PEER_SCRIPT, path, scratch / "peer.png")[0] for _ in range(2))
    show("ecgspca analyze, s", ours)
    show("times as fast as an ecg_process script with one figure", peer / ours, least=3)


def waiting(mitdb, scratch):
    """Whole processes, against the baseline"""
    names = sorted(path.stem for path in mitdb.glob("*.hea"))[:24]
    config = scratch / "study.toml"
    records = "".join(
        f"[[records]]\nsource = '{mitdb / name}'\ngroup = '{'ab'[index % 2]}'\n"
        for index, name in enumerate(names)
    )
    config.write_text(f"record_reports = false\n[settings]\nduration = 300\n{records}", "utf-8")
    record, leads = mitdb / RECORDS[0], mitdb.parent / "twadb" / "twa39"
    for work, command, least in (
        ("30 minutes with the report", ("analyze", record), 1),
        ("the same with --no-report", ("analyze", record, "--no-report"), 1),
        ("12 leads with their reports", ("analyze", leads, "--lead", "all"), 1.3),
        ("a study of 24 × 5 minutes", ("study", config), 1.1),
    ):
        times = [
            [
                run("-m", "ecgspca", *command, "--out", tempfile.mkdtemp(dir=scratch), **how)[0]
                for how in ({"threads": {}}, {"threads": {}, "code": scratch / "baseline"})
            ]
            for _ in range(2)
        ]
        ours, older = np.min(times, axis=0)
        show(f"{work}: s", ours)
        show(f"{work}: times as fast", older / ours, least=least)


def pca(*_):
    """One component of 1024 × 2048"""
    rows = sample_components(three_peak_curve(), 1024)
    ours = best_time(lambda: ecgspca.SparsePCA(1).fit(rows), 7)
    show("SparsePCA, s", ours)
    for name, peer, least in (
        ("full-SVD PCA", decomposition.PCA(1, svd_solver="full"), 10),
        ("scikit-learn's SparsePCA", decomposition.SparsePCA(1, random_state=0), 20),
        ("randomized PCA", decomposition.PCA(1, svd_solver="randomized", random_state=0), 1.2),
    ):
        show(
            f"times as fast as {name}",
            best_time(lambda peer=peer: peer.fit(rows), 3) / ours,
            least=least,
        )


def long_record(mitdb, scratch, copies):
    """Write a record's first signal so many times over."""
    name = f"long{copies}"
    record = wfdb.rdrecord(str(mitdb / RECORDS[0]), channels=[0], physical=False)
    samples = record.d_signal.astype("<i2").tobytes()
    with (scratch / f"{name}.dat").open("wb") as file:
        file.writelines([samples] * copies)
    header = f"{name} 1 360 {copies * record.sig_len}\n{name}.dat 16 200(1024)/mV 11 0 0 0 0 MLII\n"
    (scratch / f"{name}.hea").write_text(header, encoding="ascii")
    return scratch / name


def day(mitdb, scratch):
    """24 hours of one lead, as a whole process"""
    (short, _), (seconds, peak) = (
        run(
            "-m",
            "ecgspca",
            "analyze",
            long_record(mitdb, scratch, n),
            "--out",
            scratch / f"day{n}",
            memory=True,
        )
        for n in (5, 48)
    )
    show("time, s", seconds)
    show("time, as a multiple of that for 2.5 h", seconds / short, most=10)
    show("peak memory, MB", peak, most=1000)
    show("report, MB", (scratch / "day48" / "report.html").stat().st_size / 1e6, most=5)


def windows(mitdb, scratch):
    """Windows of five minutes, as a whole process"""
    peaks = []
    for copies in (48, 144):
        source, out = long_record(mitdb, scratch, copies), scratch / f"windows{copies}"
        seconds, peak = run(
            "-m", "ecgspca", "analyze", source, "--out", out, "--window", 300, memory=True
        )
        show(f"{copies // 2} h: time, s", seconds)
        show(f"{copies // 2} h: peak memory, MB", peak)
        peaks.append(peak)
        if copies == 48:
            command = ("analyze", source, "--out", scratch / "older", "--window", 300)
            older = run("-m", "ecgspca", *command, code=scratch / "baseline")[0]
            show("24 h: time, as a multiple of the baseline's", seconds / older, most=1.5)
    show("memory at 72 h, as a multiple of that at 24 h", peaks[1] / peaks[0], most=1.25)


def unpack(commit, folder):
    """Put a commit's package in a folder. It and today's get their bytecode, as on installing."""
    archive = subprocess.check_output(["git", "archive", commit, "ecgspca"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for code in (folder, ROOT):
        compileall.compile_dir(code / "ecgspca", quiet=1)


def main():
    parts = {part.__name__: part for part in (warm, process, waiting, pca, day, windows)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--baseline", default="985ba0f", help="by default, version 0.2.0")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        unpack(options.baseline, Path(scratch) / "baseline")
        for name in options.parts:
            print(parts[name].__doc__)
            parts[name](data_folder().resolve() / "mitdb", Path(scratch))
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
