"""How a run scales with its points and its workers.

    python benchmarks/scaling.py [million] [points] [crowd] [files] [durability] [whole]

With no names, all trials but `whole` run, in about twelve minutes on two cores. Each run has a
fresh driver process and a new store. Times are of the whole call of `run_sweep`, on workers that
have started.
"""

import argparse
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import psutil

# With W* fixed, one date and the coarsest grid, a run is mostly the pipeline's own work.
CHEAP = {
    "scenario": {"horizon": 1, "initial_wealth": 100},
    "objective": {"w_star": 20},
    "solver": {"grid": 32},
}
MILLION = {
    "initial_wealth": {"from": 500, "to": 2000, "points": 100},
    "q_min": {"from": 20, "to": 40, "points": 100},
    "q_max": {"from": 50, "to": 80, "points": 100},
}
CROWD, CROWD_SECONDS = 200, 90


class Run(NamedTuple):
    points: int
    seconds: float
    driver_cpu: float
    """With the scheduler, which shares its process."""
    workers_cpu: float
    driver_bytes: int
    disk_bytes: int
    files: int
    waited: float
    """By all workers, where a wait stands in for the solve."""


def frontier(points: int, **fixed: Any) -> dict[str, Any]:
    kappa = {"from": 0.05, "to": 50, "points": points // 4, "scale": "log"}
    return {**fixed, "sweep": {"p_max": [0.5, 0.8, 1.0, 1.3], "kappa": kappa}}


@contextmanager
def peak_memory(process: psutil.Process) -> Iterator[list[int]]:
    """Sampled, since the system's own record of the peak starts from the parent process's."""
    peak, stop = [0], threading.Event()

    def sample() -> None:
        with suppress(psutil.Error):
            while not stop.wait(0.05):
                peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=sample, daemon=True).start()
    yield peak
    stop.set()


def drive(sweep: dict[str, Any], workers: int, wait: float) -> Run:
    from decumulate.pipeline import run_sweep
    from decumulate.pipeline.clusters.settings import load_cluster
    from decumulate.pipeline.clusters.start import open_cluster

    def wait_instead_of_solving(dask_worker: Any) -> None:
        from decumulate.solver.search import solving
        from decumulate.sweeps import load_sweep

        solution, dask_worker.waits = solving.solve(*load_sweep(CHEAP).point(())), 0

        def waiting(*_: Any, **__: Any) -> Any:
            time.sleep(wait)
            dask_worker.waits += 1
            return solution

        solving.solve = waiting
        os.nice(10)  # On a cluster, workers do not take the driver's core.

    settings = load_cluster({"workers": workers, "memory": "2GB"})
    with (
        tempfile.TemporaryDirectory() as store,
        open_cluster(settings, task_memory=0, tasks=workers) as client,
        peak_memory(psutil.Process()) as peak,
    ):
        if wait:
            client.run(wait_instead_of_solving)
        before = client.run(time.process_time)
        start, cpu = time.perf_counter(), time.process_time()
        status = run_sweep(sweep, store, cluster=client, progress=False)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        assert not (status.failures or status.pending)
        waits = client.run(lambda dask_worker: getattr(dask_worker, "waits", 0))
        assert waits.keys() == before.keys() and len(waits) == workers
        worked = sum(client.run(time.process_time).values()) - sum(before.values())
        stats = [path.stat() for path in Path(store).rglob("*") if path.is_file()]
    disk = sum(file.st_blocks * 512 for file in stats)
    waited = wait * sum(waits.values())
    return Run(status.done, seconds, cpu, worked, peak[0], disk, len(stats), waited)


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def measure(sweep: dict[str, Any], workers: int = 2, wait: float = 0) -> Run:
    run: Run = alone(drive, sweep, workers, wait)
    print(
        f"  {run.points:,} points on {workers} worker(s): {run.seconds:.1f} s. Driver: "
        f"{1e3 * run.driver_cpu / run.points:.3f} ms a point, {run.driver_bytes / 1e6:.0f} MB. "
        f"Store: {run.disk_bytes / run.points / 1e3:.2f} kB and {run.files / run.points:.3f} "
        "files a point",
        flush=True,
    )
    return run


def compare(few: Run, many: Run) -> None:
    times = many.points / few.points
    print(f"  Time a point, at {times:.0f} times as many: {many.seconds / few.seconds / times:.2f}")
    cpu = (many.driver_cpu + many.workers_cpu) / (few.driver_cpu + few.workers_cpu)
    print(f"  CPU time a point, of driver and workers: {cpu / times:.2f}")
    print(f"  Driver's memory: {many.driver_bytes / few.driver_bytes:.2f} times")


def files() -> None:
    """Default points, with their arrays."""
    measure(frontier(200))


def time_writing(sync: bool) -> tuple[float, float]:
    """The seconds of a whole run of `frontier`, and those that the driver spends on writing."""
    from decumulate.outputs.store.files import Folder
    from decumulate.pipeline import run_sweep

    write, spent = Folder.write, []

    def timed(*arguments: Any, **options: Any) -> None:
        start = time.perf_counter()
        write(*arguments, **options)
        spent.append(time.perf_counter() - start)

    with (
        tempfile.TemporaryDirectory() as store,
        patch.object(Folder, "write", timed),
        patch("os.fsync", os.fsync if sync else lambda descriptor: None),
    ):
        start = time.perf_counter()
        run_sweep("frontier", store, progress=False)
        return time.perf_counter() - start, sum(spent)


def durability() -> None:
    """`frontier` with and without fsync, start-up included: the least of three runs of each."""
    runs = [alone(time_writing, sync) for _ in range(3) for sync in (True, False)]
    (run, writing), (unsafe_run, unsafe_writing) = (min(runs[first::2]) for first in (0, 1))
    print(f"  With: {run:.2f} s, of which the driver writes for {writing:.2f}")
    print(f"  Without: {unsafe_run:.2f} s, of which the driver writes for {unsafe_writing:.2f}")
    print(f"  The further time in writing, over the run's: {(writing - unsafe_writing) / run:.1%}")


def points() -> None:
    """Cheap points, with keep: []."""
    compare(*(measure(frontier(count, **CHEAP, keep=[])) for count in (10_000, 100_000)))


def million() -> None:
    """`decumulate run` on 1,000,000 default points, each with its own scenario, then stopped."""
    from decumulate.markets import InputError
    from decumulate.pipeline import store_status

    def done(store: Path) -> int:
        with suppress(InputError):
            return store_status(store).done
        return 0

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "million.yaml").write_text(json.dumps({"sweep": MILLION}))
        store, before = Path(folder, "results/million.zarr"), 0
        words = [sys.executable, "-m", "decumulate.pipeline", "run", "million.yaml"]
        for name in ("Starting", "Resuming"):
            start = time.perf_counter()
            with (
                psutil.Popen(words, cwd=folder, stderr=subprocess.DEVNULL) as driver,
                peak_memory(driver) as peak,
            ):
                while done(store) == before:
                    assert driver.poll() is None
                    time.sleep(0.5)
                first = time.perf_counter() - start
                time.sleep(5)
                driver.send_signal(signal.SIGINT)
                driver.wait()
            before = done(store)
            print(f"  {name}: a result stored after {first:.1f} s. Driver: {peak[0] / 1e6:.0f} MB")


def whole() -> None:
    """1,000,000 cheap points to their end, with keep: []. It takes an hour or two."""
    sweep = frontier(4000, **CHEAP, keep=[])
    sweep["sweep"]["epsilon"] = {"from": 0, "to": 0.001, "points": 250}
    run = measure(sweep)
    print(f"  Workers' CPU: {1e3 * run.workers_cpu / run.points:.2f} ms a point")
    print(f"  Store: {run.disk_bytes / 1e6:.0f} MB in {run.files:,} files")


def default_point_seconds() -> float:
    """The mean over a row of `frontier`, whose first point builds the kernels and is left out."""
    from decumulate.solver import solve
    from decumulate.sweeps import load_sweep

    sweep = load_sweep("frontier")
    first, *others = (sweep.point((2, k)) for k in range(sweep.shape[1]))
    solve(*first)
    start = time.process_time()
    for point in others:
        solve(*point)
    return (time.process_time() - start) / len(others)


def crowd() -> None:
    """Worker processes whose solve is replaced by a wait of a default point's length; keep: []."""
    wait = default_point_seconds()
    run = measure(frontier(int(CROWD * CROWD_SECONDS / wait), keep=[]), CROWD, wait)
    print(f"  Busy, with waits of {1e3 * wait:.0f} ms: {run.waited / CROWD / run.seconds:.1%}")
    print(f"  Cores taken by the workers themselves: {run.workers_cpu / run.seconds:.2f}")


TRIALS: dict[str, Callable[[], None]] = {
    trial.__name__: trial for trial in (million, points, crowd, files, durability, whole)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", help=f"of {', '.join(TRIALS)}")
    for name in parser.parse_args().trials or list(TRIALS)[:-1]:
        print(TRIALS[name].__doc__, flush=True)
        TRIALS[name]()
