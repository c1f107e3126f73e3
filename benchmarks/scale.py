"""Studies of ten-second ECGs by the thousand, with `record_results = false`.

    python -m benchmarks.scale
    python -m benchmarks.scale --parts growth --sizes 2000 20000 --measures joint

The records are those of ludb, under ECGSPCA_DATA, laid out as PTB-XL is. They are studied with the
joint measures of configs/ptb-xl.toml, and with the default measures, lead by lead. All times are
CPU times of whole processes, on Linux. The exit status is 1 if a target is missed.

`growth` lists each recording many times, under other names. Every copy is opened, hashed and
stored, but a worker analyses each recording only once, unless --analyse-copies is given.
"""

import argparse
import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed import ROOT, unpack
from benchmarks.targets import missed, show

STUDY = """
import json, re, sys, time
from pathlib import Path
from ecgspca import cli
usage, analyse_copies = Path(sys.argv.pop()), sys.argv.pop() == "True"
if not analyse_copies:
    from ecgspca.study import worker
    analyze, results = worker.dispatch.analyze_any, {}
    def analyze_once(source, settings):
        if (samples := source.files()[-1].stat().st_ino) not in results:
            try:
                results[samples] = analyze(source, settings)
            except ValueError as error:
                results[samples] = error
        if isinstance(results[samples], ValueError):
            raise results[samples].with_traceback(None)
        return results[samples]
    worker.dispatch.analyze_any = analyze_once
    outcome_of, outcomes = worker.outcome_of, {}
    worker.outcome_of = lambda result, row: (
        outcomes.get(id(result)) or outcomes.setdefault(id(result), outcome_of(result, row))
    )
status = cli.run()
peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
usage.write_text(json.dumps({"main_s": time.process_time(), "main_mb": peak_kb / 1e3}))
sys.exit(status)
"""


def lay_out(headers, count, folder):
    """Write a database of so many records, whose signal files are links to a few."""
    rng, rows = np.random.default_rng(0), []
    folder.mkdir(parents=True)
    for header in headers:
        shutil.copy(header.with_suffix(".dat"), folder)
    for number in range(1, count + 1):
        header = headers[(number - 1) % len(headers)]
        record = Path("records500", f"{number // 1000 * 1000:05d}", f"{number:05d}_hr")
        (folder / record).parent.mkdir(parents=True, exist_ok=True)
        text = re.sub(rf"(?m)^{header.stem}\b", record.name, header.read_text("utf-8"))
        (folder / f"{record}.hea").write_text(text, "utf-8")
        (folder / f"{record}.dat").hardlink_to(folder / f"{header.stem}.dat")
        patient = number - (number % 7 == 0)
        rows.append([number, float(patient), float(rng.integers(18, 90)), patient % 2, record])
    table = pd.DataFrame(rows, columns=["ecg_id", "patient_id", "age", "sex", "filename_hr"])
    table.to_csv(folder / "ptbxl_database.csv", index=False)


def config_text(measures):
    if measures == "baseline":
        return 'records = "records500/*/*.hea"\nrecord_reports = false\n[settings]\nlead = "all"\n'
    text = (ROOT / "configs" / "ptb-xl.toml").read_text("utf-8")
    text = text.replace("physionet:ptb-xl/1.0.3/", "")
    return text if measures == "joint" else re.sub(r"(?m)^measures = .*", "", text)


def study(database, measures, code=ROOT, analyse_copies=True):
    """Run a study as the command does, and return what it cost."""
    config, out, usage = (database / f"{measures}{suffix}" for suffix in (".toml", "", ".json"))
    config.write_text(config_text(measures), "utf-8")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = ["study", config, "--out", out, str(analyse_copies), usage]
    subprocess.run(
        [sys.executable, "-c", STUDY, *command],
        cwd=code,
        env=os.environ | {"PYTHONPATH": str(code)},
        stdout=subprocess.DEVNULL,
        check=False,  # A failed record gives status 1. After any other error, `usage` is missing.
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    files = [file for file in out.rglob("*") if file.is_file()]
    return pd.Series(
        json.loads(usage.read_bytes())
        | {
            "all_s": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
            "kb": sum(file.stat().st_size for file in files) / 1e3,
            "report_mb": (out / "report.html").stat().st_size / 1e6,
            "analysed": (pd.read_csv(out / "results.csv")["status"] == "ok").sum(),
        }
    )


def cost(headers, scratch, options):
    """One record: a whole study, less a rerun that only makes the tables and the report again"""
    database = scratch / "each"
    unpack(options.baseline, scratch / "baseline")
    lay_out(headers, len(headers), database)

    def each_record(measures, code=ROOT):
        whole = study(database, measures, code)
        (database / measures / ".ecgspca-study" / "finished.json").unlink()
        seconds = (whole["all_s"] - study(database, measures, code)["all_s"]) / whole["analysed"]
        show(f"{measures}: records analysed, of {len(headers)}", whole["analysed"])
        show(f"{measures}: CPU for each, s", seconds)
        return seconds

    older = each_record("baseline", scratch / "baseline")
    for measures in options.measures:
        share = each_record(measures) / older
        show(f"{measures}: as a share of the baseline's", share, most=0.25)


def growth(headers, scratch, options):
    """Whole studies"""
    for size in options.sizes:
        lay_out(headers, size, scratch / str(size))
    for measures in options.measures:
        runs = {}
        for size in options.sizes:
            run = runs[size] = study(scratch / str(size), measures, ROOT, options.analyse_copies)
            title = f"{measures}, {size} records"
            show(f"{title}: kB for each", run["kb"] / size, most=50)
            show(f"{title}: report, MB", run["report_mb"])
            show(f"{title}: CPU of the workers, s", run["all_s"] - run["main_s"])
            show(f"{title}: CPU of the main process, s", run["main_s"])
            show(f"{title}: its peak memory, MB", run["main_mb"], most=1000)
        least, most = (runs[size]["all_s"] / size for size in (min(runs), max(runs)))
        show(f"{measures}: CPU a record, largest over smallest study", most / least, most=1.1)


def main():
    parts = {part.__name__: part for part in (cost, growth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    kinds = ["joint", "default"]
    parser.add_argument("--measures", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--recordings", type=int, default=100, help="how many of ludb's to use")
    parser.add_argument("--sizes", nargs="+", type=int, default=[2000, 20000])
    parser.add_argument("--analyse-copies", action="store_true", help="takes hours")
    parser.add_argument("--baseline", default="985ba0f", help="by default, version 0.2.0")
    parser.add_argument("--keep", type=Path, help="a new folder in which the studies stay")
    options = parser.parse_args()
    headers = sorted(Path(os.environ["ECGSPCA_DATA"], "ludb").glob("*.hea"))[: options.recordings]
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.parts:
            print(parts[name].__doc__)
            parts[name](headers, (options.keep or Path(scratch)).resolve(), options)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
