"""A scheduler and workers that were started by hand."""

import pytest
from distributed import Client

from decumulate.markets import InputError
from decumulate.pipeline.clusters.settings import load_cluster
from decumulate.pipeline.clusters.start import open_cluster


def running(address, **settings):
    settings = load_cluster({"type": "scheduler", "address": address, **settings})
    return open_cluster(settings, task_memory=0, tasks=1)


@pytest.fixture
def old_version(tmp_path):
    """Variables under which Python imports decumulate 0.0.1."""
    (tmp_path / "decumulate.py").write_text("__version__ = '0.0.1'")
    return {"PYTHONPATH": str(tmp_path)}


def test_a_scheduler_that_is_not_there(free_port):
    with pytest.raises(InputError, match=f"tcp://127.0.0.1:{free_port} cannot be reached"):
        running(f"127.0.0.1:{free_port}", timeout=0.3).__enter__()


def test_workers_that_never_arrive_end_in_advice(scheduler):
    with pytest.raises(InputError, match=r"No worker came within 0.5 seconds.*dask worker"):
        running(scheduler.address, timeout=0.5).__enter__()


def test_a_worker_of_another_version_is_named(scheduler, old_version):
    with scheduler.worker(**old_version), Client(scheduler.address) as own:
        own.wait_for_workers(1, timeout=60)
        (address,) = own.nthreads()
        with pytest.raises(InputError, match=f"{address} is refused: it has decumulate 0.0.1"):
            running(scheduler.address).__enter__()
        assert list(own.nthreads()) == [address]  # It may have other users, so it is left alone.


def test_one_that_joins_during_a_run_gets_no_task(scheduler, old_version, until, caplog):
    with scheduler.worker(), Client(scheduler.address) as own:
        with open_cluster(own, task_memory=0, tasks=1) as client:
            for_the_late_one = client.submit(abs, -1, resources={"late": 1})
            with scheduler.worker("--resources", "late=1", **old_version) as late:
                late.wait(60)
            until(lambda: "it has decumulate 0.0.1" in caplog.text)
            assert not for_the_late_one.done()
        assert own.submit(abs, -2).result() == 2
        plugins = own.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.worker_plugins))
        assert not any("decumulate" in name for name in plugins)


def test_a_sweep_runs_on_a_scheduler_that_lacks_the_package(scheduler, solves_a_sweep):
    with scheduler.worker(), Client(scheduler.address) as own:
        with pytest.raises(ImportError):
            own.run_on_scheduler(exec, "import decumulate")
        solves_a_sweep({"type": "scheduler", "address": scheduler.address})
        assert list(own.run(abs, -1).values()) == [1]  # It stays up.


def test_a_run_that_waits_stops_when_the_worker_that_comes_is_refused(scheduler, old_version):
    with (
        scheduler.worker(**old_version),
        pytest.raises(InputError, match=r"decumulate 0\.0\.1"),
    ):
        running(scheduler.address).__enter__()


def test_a_worker_may_die_as_the_run_joins(scheduler):
    def die_at_the_next_plugin(dask_worker):
        import os

        dask_worker.handlers["plugin-add"] = lambda **_: os._exit(1)

    with scheduler.worker() as doomed, Client(scheduler.address) as own:
        own.wait_for_workers(1, timeout=60)
        own.run(die_at_the_next_plugin)
        with scheduler.worker(), running(scheduler.address) as client:
            assert doomed.wait(60) == 1
            assert client.submit(abs, -1).result() == 1
