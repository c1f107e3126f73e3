"""How a study scales: with cores, on a rerun, and with the number of records.

    python benchmarks/study.py DATA/mitdb
    python benchmarks/study.py DATA/mitdb --records 4 --sizes 10 40     (a quick trial)

Every figure is of a whole `ecgspca study` process, by the wall clock, so nothing else may run on
the machine. The exit status is 1 if a target is missed.
"""

import argparse
import json
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

LEAST_SPEEDUP = 1.6
MOST_RERUN_SHARE = 0.1
# Linear time: a record of the large study may cost this many times one of the small.
MOST_COST_GROWTH = 1.2
# Nearly flat memory: the tables and the report's pictures must grow, but nothing else.
MOST_MEMORY_GROWTH = 1.3
SHORT_S = 20
MITDB_S = 1800


@dataclass(frozen=True)
class Run:
    seconds: float
    main_mb: float
    n_failed: int


def run(config: Path, out: Path, jobs: int) -> Run:
    """Time the command, and watch the memory of its own process, without the workers'."""
    command = [sys.executable, "-m", "ecgspca", "study", str(config), "--out", str(out)]
    log = config.with_suffix(".log")
    with log.open("wb") as stream:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [*command, "--jobs", str(jobs)], stdout=stream, stderr=subprocess.STDOUT
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        seconds = time.perf_counter() - start
    if not (out / "summary.json").is_file():
        sys.exit(log.read_text("utf-8", "replace"))
    return Run(seconds, peak / 1e6, json.loads((out / "summary.json").read_bytes())["n_failed"])


def write_config(path: Path, entries: list[dict[str, object]], *, reports: bool) -> Path:
    lines = [f"record_reports = {json.dumps(reports)}"]
    for number, entry in enumerate(entries):
        labels = {"id": str(number), "patient": str(number), "group": "ab"[number % 2]}
        lines.append("[[records]]")
        lines += [f"{key} = {json.dumps(value)}" for key, value in (labels | entry).items()]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def verdict(name: str, value: float, sign: str, target: float) -> bool:
    met = value >= target if sign == ">=" else value <= target
    print(f"  {name}: {value:.3g} (target {sign} {target}: {'met' if met else 'MISSED'})")
    return met


def cores_and_rerun(sources: list[str], folder: Path) -> list[bool]:
    config = write_config(folder / "whole.toml", [{"source": s} for s in sources], reports=True)
    print(f"{len(sources)} whole records, with a report for each")
    one, two = (run(config, folder / f"jobs-{jobs}", jobs) for jobs in (1, 2))
    again = run(config, folder / "jobs-2", 2)
    print(f"  1 job {one.seconds:.1f} s, 2 jobs {two.seconds:.1f} s, rerun {again.seconds:.1f} s")
    tables = [(folder / f"jobs-{jobs}" / "results.csv").read_bytes() for jobs in (1, 2)]
    print(f"  {two.n_failed} failed; results.csv is the same: {tables[0] == tables[1]}")
    return [
        tables[0] == tables[1] and not two.n_failed,
        verdict("speed on 2 cores / on 1", one.seconds / two.seconds, ">=", LEAST_SPEEDUP),
        verdict("rerun / first run", again.seconds / two.seconds, "<=", MOST_RERUN_SHARE),
    ]


def growth(sources: list[str], sizes: list[int], folder: Path, jobs: int) -> list[bool]:
    print(f"Records of {SHORT_S} s, without their own reports, {jobs} at a time")
    runs = []
    for size in sizes:
        starts = (SHORT_S * (n // len(sources)) % MITDB_S for n in range(size))
        entries: list[dict[str, object]] = [
            {"source": sources[n % len(sources)], "start": start, "duration": SHORT_S}
            for n, start in enumerate(starts)
        ]
        out = folder / f"short-{size}"
        runs.append(run(write_config(out.with_suffix(".toml"), entries, reports=False), out, jobs))
        print(
            f"  {size} records ({runs[-1].n_failed} failed): {runs[-1].seconds:.1f} s, "
            f"main process {runs[-1].main_mb:.0f} MB, "
            f"report {(out / 'report.html').stat().st_size / 1e6:.1f} MB"
        )
    small, large = runs
    cost = (large.seconds / sizes[1]) / (small.seconds / sizes[0])
    return [
        verdict("time per record, large / small", cost, "<=", MOST_COST_GROWTH),
        verdict("memory, large / small", large.main_mb / small.main_mb, "<=", MOST_MEMORY_GROWTH),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mitdb", type=Path, help="a copy of the MIT-BIH Arrhythmia Database")
    parser.add_argument("--records", type=int, help="use only this many of its records")
    parser.add_argument("--sizes", type=int, nargs=2, default=[200, 2000], help="short records")
    parser.add_argument("--jobs", type=int, default=2, help="jobs for the short records")
    parser.add_argument("--only", choices=("cores", "growth"))
    arguments = parser.parse_args()
    headers = sorted(arguments.mitdb.resolve().glob("*.hea"))[: arguments.records]
    if not headers:
        parser.error(f"{arguments.mitdb} holds no WFDB record")
    sources = [str(header) for header in headers]
    print(f"{platform.platform()}, {psutil.cpu_count()} cores, Python {platform.python_version()}")
    met = []
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.only != "growth":
            met += cores_and_rerun(sources, Path(scratch))
        if arguments.only != "cores":
            met += growth(sources, arguments.sizes, Path(scratch), arguments.jobs)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
