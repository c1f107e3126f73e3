from contextlib import contextmanager

import pytest


@pytest.fixture
def cluster(tmp_path):
    """Start a real Dask cluster, of processes, on the loopback interface alone."""
    distributed = pytest.importorskip("distributed")
    import dask

    @contextmanager
    def start(n_workers, threads=1, allowed_failures=3):
        with (
            dask.config.set({"distributed.scheduler.allowed-failures": allowed_failures}),
            distributed.LocalCluster(
                n_workers=n_workers,
                threads_per_worker=threads,
                processes=True,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=str(tmp_path / "dask"),
                silence_logs=50,
            ) as own,
        ):
            yield own

    return start
