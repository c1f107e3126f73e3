"""Sharing independent work among the cores.

A new process would spend longer on its imports than one record takes, so the work goes to forks.
Only the command line allows that: a program that calls the library may hold threads and locks
that a fork would break. Elsewhere, and off Linux, the same work is done in turn.

A study's records go to `study/pools.py` instead, which says why.
"""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from ecgspca._util.running import Progress
from ecgspca.errors import InputError

Outcome = TypeVar("Outcome")

# Each fork holds a task's memory, and a record has few tasks.
_MOST_PROCESSES = 8
# Enough for a fork to pay, and for the cores to finish at about the same time.
_TASKS_PER_FORK = 12
# BLAS splits its sums by its number of threads, which would show in a result's last digits.
_BLAS_BUILDS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
ONE_THREAD = {f"{build}_THREADS": "1" for build in _BLAS_BUILDS}
_POLL_S = 0.25
_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files with a cgroup's quota of CPU time and its period, by the controller's name. That name is
# empty in version 2 of cgroups.
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}
# How many processes may work at once, or 0 where none may be forked.
_allowed = 0


def cores() -> int:
    """Return the number of cores that this process's affinity, SLURM and its cgroups allow it."""
    own = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    slurm = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(own, int(slurm) if slurm.isdecimal() else own, *_cgroup_quotas()))


def _cgroup_quotas() -> Iterator[int]:
    """Yield the quota, in cores, of each cgroup that this process lies in and that has one."""
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text("utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            names = [name for c in controllers.split(",") for name in _QUOTA_FILES.get(c, [])]
            own = Path(group.lstrip("/"))
            for folder in (_CGROUPS / controllers / part for part in (own, *own.parents)):
                with suppress(OSError, ValueError):  # Without a quota there is no file, or "max".
                    text = " ".join((folder / name).read_text("ascii") for name in names)
                    quota, period = map(int, text.split())
                    if quota > 0:
                        yield math.ceil(quota / period)


def check_jobs(jobs: int | None) -> None:
    """Refuse what is no number of processes."""
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(
            f"jobs = {jobs!r} is not allowed: give a whole number from 1, or leave it out to use "
            "every core."
        )


@contextmanager
def processes(count: int | None = None) -> Iterator[None]:
    """Let `in_parallel` use so many processes within a block; one for each core if not given."""
    global _allowed
    check_jobs(count)
    earlier = _allowed
    if sys.platform == "linux":
        _allowed = min(count or _MOST_PROCESSES, cores())
    try:
        yield
    finally:
        _allowed = earlier


def may_fork() -> bool:
    """Tell whether this process may be forked now."""
    return _allowed > 0 and threading.active_count() == 1


def in_parallel(tasks: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
    """Return the tasks' outcomes in order, or raise the error of the first that fails.

    Tasks are started in order, so the longest should come first. One may run in a fork, and so
    can count on nothing but its outcome and the files that it writes to reach the caller.
    """
    count = min(_allowed, len(tasks))
    if count < 2 or not may_fork():
        return [task() for task in tasks]
    from multiprocessing import get_context

    context = get_context("fork")
    # The pipe holds a ticket for each task, and whoever is free takes the next.
    tickets, refill = os.pipe()
    os.write(refill, b"".join(index.to_bytes(2) for index in range(len(tasks))))
    os.close(refill)

    def work() -> dict[int, Any]:
        done = {}
        while ticket := os.read(tickets, 2):
            try:
                done[int.from_bytes(ticket)] = tasks[int.from_bytes(ticket)]()
            except Exception:  # It is done again below, where its error has a traceback.
                os.read(tickets, 2 * len(tasks))
        return done

    def work_and_send(connection: Any, parent: int) -> None:
        follow_parent(parent)
        connection.send(work())

    forks = []
    with processes(1):
        try:
            for _ in range(count - 1):
                receiver, sender = context.Pipe(duplex=False)
                fork = context.Process(target=work_and_send, args=(sender, os.getpid()))
                # Without memory for a fork, there are fewer.
                with sender, interrupts_deferred(), suppress(OSError):
                    fork.start()
                    forks.append((fork, receiver))
            done = work()
            for _, receiver in forks:
                with receiver, suppress(EOFError, OSError):  # A killed fork's tasks are done again.
                    done |= receiver.recv()
        finally:
            os.close(tickets)
            for fork, _ in forks:
                fork.kill()
                fork.join()
        return [done[index] if index in done else task() for index, task in enumerate(tasks)]


def in_batches(
    tasks: Sequence[Callable[[], Outcome]], stage: str, progress: Progress | None
) -> Iterator[Outcome]:
    """Yield the outcomes of any number of tasks, holding few at a time, and report the progress."""
    size = _TASKS_PER_FORK * _allowed if _allowed > 1 and may_fork() else 1
    for first in range(0, len(tasks), size):
        yield from in_parallel(tasks[first : first + size])
        if progress:
            progress(stage, min(first + size, len(tasks)), len(tasks))


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """A worker inherits this, so Ctrl-C during its start-up gets no traceback from it."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it, so that no orphan writes into a later run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # On Windows a launcher may stand between the two, and a parent's id outlives it.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
