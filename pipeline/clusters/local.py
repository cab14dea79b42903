"""Workers on this machine: processes that listen on loopback alone and stop at once."""

import asyncio
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from distributed import Nanny, SpecCluster

from .machine import local_size
from .scheduler import LOOPBACK, SILENT, Launch, own_scheduler
from .settings import Local
from .workers import CONFIGURATION, ENVIRONMENT

_ADVICE = "Check that this machine has memory to spare, or raise timeout in the cluster file."


class _PromptNanny(Nanny):
    """Dask's keeper of one worker process, which here does not wait for a solve to end."""

    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        if self.pid:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(self.pid).kill()
        await super().kill(timeout=timeout, reason=reason)


@contextmanager
def local_cluster(settings: Local, task_memory: int, tasks: int) -> Iterator[Launch]:
    workers, memory = local_size(settings, task_memory, tasks)
    nannies: list[Nanny] = []
    with _environment_for_workers(), _script_hidden(), own_scheduler(settings) as cluster:
        launch = Launch(cluster, _ADVICE, awaited=workers)

        async def start_worker(name: int) -> None:
            _leave_interrupts_to_the_driver()
            try:
                nannies.append(nanny := _nanny(cluster, name, memory))
                await nanny
            except Exception as error:
                launch.failures.append(f"A worker could not start: {error.__cause__ or error}")

        async def stop_workers() -> None:
            await asyncio.gather(*(nanny.close() for nanny in nannies), return_exceptions=True)
            await asyncio.gather(*map(asyncio.wrap_future, starts))

        loop = cluster.loop.asyncio_loop
        starts = []
        try:
            for name in range(workers):
                starts.append(asyncio.run_coroutine_threadsafe(start_worker(name), loop))
            yield launch
        finally:
            cluster.sync(stop_workers)


def _nanny(cluster: SpecCluster, name: int, memory: int) -> Nanny:
    nanny = _PromptNanny(
        cluster.scheduler_address,
        name=name,
        nthreads=1,
        memory_limit=memory,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        security=cluster.security,
        silence_logs=SILENT,
        env=ENVIRONMENT,
    )
    # BLAS reads these as it loads. numba's must not reach this process, where it may be running.
    nanny.pre_spawn_env |= {key: value for key, value in ENVIRONMENT.items() if "NUMBA" not in key}
    return nanny


@contextmanager
def _environment_for_workers() -> Iterator[None]:
    """Workers inherit Dask's configuration, and the variables that Dask sets in this process."""
    names = [*ENVIRONMENT, *dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        with dask.config.set({**CONFIGURATION, "distributed.worker.http.routes": []}):
            yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no __main__ guard.

    A spawned process imports its parent's main module, unless that is called "__main__", as a
    package's is. Workers have no use for it: Dask sends what a script defines by value.
    """
    script: Any = sys.modules["__main__"]
    spec = getattr(script, "__spec__", None)
    script.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = spec


def _leave_interrupts_to_the_driver() -> None:
    """Ctrl-C reaches every process of a terminal. Those started from this thread will not see it."""
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # Its first start would lift the block.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
