"""Running tasks in other processes, here or on a cluster, so that one death costs one task.

`_util/parallel.py` cannot serve here. It shares out the parts of one analysis, as closures over
arrays that only a fork can see, and its caller takes part and repeats whatever failed. A study's
record may kill the process that reads it, so it must never run in the caller, and it needs workers
also where nothing may be forked: in a notebook, on Windows, and under Dask.
"""

import gc
import multiprocessing
import os
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.connection import wait
from typing import Any

from threadpoolctl import threadpool_limits

from ecgspca._util.parallel import (
    ONE_THREAD,
    check_jobs,
    cores,
    follow_parent,
    interrupts_deferred,
    may_fork,
    processes,
)
from ecgspca._util.text import one_line
from ecgspca.errors import InputError
from ecgspca.io.events import UnknownEventError

_POLL_S = 0.25
# Where a worker cannot see that its parent was killed, it ends after this long without work.
_IDLE_S = 300
_CONNECT_S = 10
# Long enough for a batch system to replace a worker. A rerun takes up what is then left.
NO_WORKERS_S = 300
# On a Dask worker: the child process of each of its threads, for each run that uses the cluster.
_CHILDREN: dict[tuple[str, int], "_Processes"] = {}
# Those threads start their children in turn, since two that import loky at once can fail.
_STARTING = threading.Lock()


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that gave none."""

    reason: str


def open_pool(jobs: int | None, scheduler: str | None) -> "closing[Pool]":
    """Return local processes or, with a scheduler's address, a Dask cluster, for a `with` block."""
    check_jobs(jobs)
    return closing(_Processes(jobs) if scheduler is None else _Cluster(scheduler, jobs))


def describe_error(error: BaseException) -> str:
    """Return an error as one line for a table."""
    text = one_line(error)
    if isinstance(error, InputError):
        return text
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer jobs, a shorter duration, or window."
    return f"Unexpected {type(error).__name__}: {text}"


def _perform(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        return function(task)
    except UnknownEventError as error:  # Its message lists the markers, which may name a patient.
        return Failure(one_line(error.public))
    except Exception as error:
        return Failure(describe_error(error))


class _Worker:
    """A process that performs the tasks that are sent down its pipe, one at a time.

    A fork has the analysis imported already. Where none is allowed, loky starts the process, since
    that does not run the caller's script again, which so needs no main guard.
    """

    def __init__(self) -> None:
        self.pipe, its_end = multiprocessing.Pipe()
        start: Any
        if may_fork():
            start = multiprocessing.get_context("fork").Process
        else:
            from joblib.externals.loky.backend.process import LokyProcess

            start = partial(LokyProcess, env=ONE_THREAD)
        self._process = start(target=_serve, args=(its_end, os.getpid()))
        with its_end, interrupts_deferred():
            self._process.start()

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def result(self) -> Any:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self._process.join(_CONNECT_S)
            code = self.stop()
            return _death(f"signal {-code}" if code < 0 else f"exit status {code}")

    def stop(self) -> int:
        self._process.terminate()
        self._process.join()
        self.pipe.close()
        return int(self._process.exitcode)


class _Processes:
    """Workers on this machine. No thread tends them, so that this process can still be forked."""

    def __init__(self, jobs: int | None) -> None:
        self._workers: list[_Worker | None] = [None] * int(jobs or cores())

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        waiting = enumerate(tasks)
        running: dict[Any, tuple[_Worker, int, int]] = {}

        def start_next(slot: int) -> None:
            for index, task in islice(waiting, 1):
                worker = self._workers[slot]
                if worker is None or not worker.is_alive():
                    with _STARTING:
                        worker = self._workers[slot] = _Worker()
                with suppress(OSError):  # If it has just died, its result says so.
                    worker.pipe.send((function, task))
                running[worker.pipe] = worker, slot, index

        for slot in range(len(self._workers)):
            start_next(slot)
        while running:
            # Without a timeout, Windows does not deliver Ctrl-C to a waiting thread.
            for pipe in wait(list(running), _POLL_S):
                worker, slot, index = running.pop(pipe)
                result = worker.result()
                start_next(slot)
                yield index, result

    def close(self) -> None:
        workers, self._workers = self._workers, [None] * len(self._workers)
        for worker in filter(None, workers):
            worker.stop()


def _serve(pipe: Any, parent: int) -> None:
    follow_parent(parent)
    gc.freeze()  # The libraries' objects need never be walked.
    with processes(1), threadpool_limits(1), suppress(EOFError, ConnectionError):
        while pipe.poll(_IDLE_S):
            pipe.send(_perform(*pipe.recv()))


def _death(cause: str) -> Failure:
    return Failure(
        f"The worker process died ({cause}). The usual cause is too little memory: run again "
        "with fewer jobs, a shorter duration, or window."
    )


def _perform_in_child(run: str, function: Callable[[Any], Any], task: Any) -> Any:
    """Do a task in a child of this Dask worker, so that a fatal one costs only the child.

    Dask would give the task to one worker after another, and close those that die again and again.
    """
    # A nanny starts its worker as a daemon, which may have no children, lest they be orphaned.
    # Ours end with their parent.
    multiprocessing.current_process().daemon = False
    child = _CHILDREN.setdefault((run, threading.get_ident()), _Processes(1))
    ((_, result),) = child.run(function, [task])
    return result


def _stop_children(run: str) -> None:
    for key in [key for key in _CHILDREN if key[0] == run]:
        _CHILDREN.pop(key).close()


class _Cluster:
    """A Dask cluster whose workers see the same files as this process."""

    def __init__(self, address: str, jobs: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'ecgspca[cluster]'"
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that "
                "the scheduler printed, such as tcp://HOST:8786."
            ) from None
        self._jobs, self._run = jobs, uuid.uuid4().hex

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):  # A child that is not reached ends when it has been idle.
                self._client.run(_stop_children, self._run, on_error="ignore")
        self._client.close()

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        waiting = enumerate(tasks)
        running: dict[int, Any] = {}
        finished: queue.SimpleQueue[int] = queue.SimpleQueue()

        def start(count: int | None) -> None:
            for index, task in islice(waiting, count):
                key = f"ecgspca-{uuid.uuid4().hex}"
                running[index] = self._client.submit(
                    _perform_in_child, self._run, function, task, key=key, priority=-index
                )
                running[index].add_done_callback(lambda _, index=index: finished.put(index))

        start(self._jobs)
        while running:
            index = self._next_finished(finished)
            if index is None:
                failure = Failure(f"The cluster had no worker for {NO_WORKERS_S:g} s. Run again.")
                self._client.cancel(list(running.values()))
                yield from ((index, failure) for index in [*running, *dict(waiting)])
                return
            # A worker that dies with a finished result makes Dask compute it again.
            future = running[index]
            try:
                result = self._result(future)
            except TimeoutError:
                future.add_done_callback(lambda _, index=index: finished.put(index))
                continue
            del running[index]
            start(1)
            yield index, result

    def _next_finished(self, finished: "queue.SimpleQueue[int]") -> int | None:
        deadline = time.monotonic() + NO_WORKERS_S
        while time.monotonic() < deadline:
            try:
                return finished.get(timeout=4 * _POLL_S)
            except queue.Empty:
                self._require_scheduler()
                if self._client.nthreads():
                    deadline = time.monotonic() + NO_WORKERS_S
        return None

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result(timeout=_CONNECT_S)
        except KilledWorker:
            return _death("on the cluster")
        except TimeoutError:
            raise
        except Exception as error:
            self._require_scheduler(future.cancelled())
            return Failure(describe_error(error))

    def _require_scheduler(self, cancelled: bool = False) -> None:
        if cancelled or self._client.status != "running":
            raise InputError(
                "The Dask scheduler was lost, or it cancelled the study. Finished records are "
                "kept: run the study again."
            )


#: `run` yields each task's index with its result or a `Failure`, as they finish. `close` stops all.
Pool = _Processes | _Cluster
