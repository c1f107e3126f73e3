"""Work that is shared among forks gives what it gives in turn.

Each test runs in a process of its own, since pytest's workers have threads and are never forked.
"""

import os
import subprocess
import sys

import pytest
from pandas.testing import assert_frame_equal

import ecgspca
from ecgspca._util import parallel

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or parallel.cores() < 2, reason="needs Linux and two cores"
)

TASKS = """
import os, time
from functools import partial
from ecgspca._util.parallel import in_parallel, processes

def task(n, fault=None):
    time.sleep(0.05)
    if fault == "die" and os.getpid() != main:
        os._exit(1)
    if fault == "raise" and n >= 2:
        raise ValueError(n)
    return n, os.getpid()

main = os.getpid()
assert {pid for _, pid in in_parallel([partial(task, n) for n in range(3)])} == {main}
with processes(2):
    for fault in (None, "die"):
        numbers, pids = zip(*in_parallel([partial(task, n, fault) for n in range(12)]))
        print(list(numbers) == list(range(12)), len(set(pids)))
    try:
        in_parallel([partial(task, n, "raise") for n in range(12)])
    except ValueError as error:
        print(error)
"""


def test_outcomes_keep_their_order_and_a_dead_fork_or_an_error_loses_nothing():
    printed = subprocess.check_output([sys.executable, "-c", TASKS], text=True)
    assert printed.splitlines() == ["True 2", "True 1", "2"]


@pytest.mark.parametrize(
    ("slurm", "own", "files", "expected"),
    [
        ("", "0::/", {"cpu.max": "max 100000"}, 16),
        ("4", "0::/", {}, 4),
        ("64", "", {}, 16),
        ("4(x2)", "0::/", {"cpu.max": "150000 100000"}, 2),
        ("8", "0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        ("", "0::/", {"cpu.max": "20000 100000"}, 1),
        ("", "1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        (
            "",
            "3:cpuset:/\n2:cpu,cpuacct:/docker/f00",
            {"cpu,cpuacct/cpu.cfs_quota_us": "500000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            5,
        ),
    ],
)
def test_the_cores_are_the_fewest_that_affinity_slurm_and_cgroups_allow(
    monkeypatch, tmp_path, slurm, own, files, expected
):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n", "ascii")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    monkeypatch.setattr(parallel, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(parallel, "_CGROUPS", tmp_path)
    assert parallel.cores() == expected
    with parallel.processes(12):
        assert parallel._allowed == min(expected, 12)


def test_a_fork_ends_with_a_killed_parent():
    script = (
        "import time; from ecgspca._util.parallel import in_parallel, processes\n"
        "def task(): print('started', flush=True); time.sleep(60)\n"
        "with processes(2): in_parallel([task, task])"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline(), process.stdout.readline()
        process.kill()
        # The output closes only once the fork, which shares it, has gone too.
        process.communicate(timeout=20)
    assert process.returncode == -9


@pytest.mark.parametrize("flags", ["--window 20", "--lead all"])
def test_a_result_does_not_depend_on_the_cores(simulated, write_record, tmp_path, flags):
    signal = simulated.recording.signal[: 60 * 360]
    path = write_record(tmp_path, {"MLII": signal, "V5": 0.5 * signal})
    script = (
        "import os; from ecgspca.cli import run; "
        "os.register_at_fork(after_in_parent=lambda: print('forked', flush=True)); run()"
    )
    command = [sys.executable, "-c", script, "analyze", path, "--out", tmp_path / "out"]
    assert subprocess.check_output([*command, *flags.split()], text=True).count("forked") >= 2
    pages = 1 if "window" in flags else 3
    for name in ("report.html", "figures/*.pdf"):
        assert len(list((tmp_path / "out").rglob(name))) == pages
    in_turn = (
        ecgspca.analyze_windows(path, window=20)
        if "window" in flags
        else ecgspca.analyze_leads(path)
    )
    assert_frame_equal(ecgspca.load(tmp_path / "out").table, in_turn.table, atol=1e-9)
