import os
import sys
import threading
import time

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ecgspca import InputError
from ecgspca.study import pools
from ecgspca.study.pools import Failure, open_pool


def work(task):
    import numpy  # noqa: F401

    if task == "die":
        os._exit(9)
    if task == "refuse":
        raise InputError("No beats.\nNone at all.")
    if task == "fault":
        raise KeyError("x")
    time.sleep(0.05)
    return task, max(library["num_threads"] for library in threadpool_info())


def own_pid(_):
    return os.getpid()


def outcomes(pool, tasks):
    results = dict(pool.run(work, tasks))
    return [results[index] for index in range(len(tasks))]


@pytest.mark.parametrize("forks", [False, True][: 1 + (sys.platform == "linux")])
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_death_or_an_error_costs_one_task(monkeypatch, forks):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setattr(pools, "may_fork", lambda: forks)
    threads = set(threading.enumerate())
    with threadpool_limits(2), open_pool(2, None) as pool:
        first, died, refused, fault, *rest = outcomes(pool, [0, "die", "refuse", "fault", 1, 2, 3])
        assert set(threading.enumerate()) <= threads
    assert [first, *rest] == [(0, 1), (1, 1), (2, 1), (3, 1)]
    assert "worker process died (exit status 9)" in died.reason
    assert refused == Failure("No beats. None at all.")
    assert fault == Failure("Unexpected KeyError: 'x'")


def test_a_worker_that_dies_while_idle_fails_no_task_and_none_outlives_its_pool():
    with open_pool(1, None) as pool:
        ((_, first),) = pool.run(own_pid, [0])
        psutil.Process(first).kill()
        while psutil.pid_exists(first) and psutil.Process(first).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
        time.sleep(0.2)  # Its other threads end a moment later.
        ((_, second),) = pool.run(own_pid, [0])
        assert psutil.pid_exists(second)
    assert not psutil.pid_exists(second)


@pytest.mark.parametrize("jobs", [0, -1, 1.5, True, "2"])
def test_jobs_must_be_a_positive_whole_number(jobs):
    with pytest.raises(InputError, match="jobs ="), open_pool(jobs, None):
        pass


def test_a_fatal_task_costs_a_cluster_neither_its_worker_nor_another_task(cluster):
    with cluster(1, threads=2) as own:
        worker = psutil.Process(own.workers[0].pid)
        with open_pool(None, own.scheduler_address) as pool:
            died, first, again, *rest = outcomes(pool, ["die", 1, "die", 2, 3])
            children = len(worker.children())
        assert worker.is_running() and own.workers[0].pid == worker.pid
        assert len(worker.children()) < children
    assert "worker process died (exit status 9)" in died.reason and again == died
    assert [first, *rest] == [(1, 1), (2, 1), (3, 1)]


def test_a_cluster_without_workers_fails_its_tasks_and_does_not_hang(cluster, monkeypatch):
    monkeypatch.setattr(pools, "NO_WORKERS_S", 0.5)
    with cluster(0) as own, open_pool(1, own.scheduler_address) as pool:
        assert all("no worker" in failure.reason for failure in outcomes(pool, [1, 2]))


def test_a_scheduler_that_goes_away_is_reported(cluster, monkeypatch):
    monkeypatch.setattr(pools, "_CONNECT_S", 1)
    with cluster(0) as own, open_pool(None, own.scheduler_address) as pool:
        own.close()
        with pytest.raises(InputError, match="scheduler was lost"):
            outcomes(pool, [1])


def test_an_address_that_is_none_is_refused():
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="Cannot reach"), open_pool(None, "nonsense://"):
        pass
