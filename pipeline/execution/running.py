"""Start, resume or extend a sweep's store (`run_sweep`), or say what that takes (`dry_run`)."""

import logging
import os
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ...core.formatting import counted, size_in_words, time_in_words
from ...core.text import printable
from ...outputs.store.extending import refuse_other_folder
from ...outputs.store.files import Files, Location, open_files
from ...outputs.store.lock import locked
from ...outputs.store.store import find_store
from ...outputs.store.writing import record_derived
from ...outputs.tables.status import Status, status_of
from ...sweeps.load import load_sweep
from ...sweeps.sweep import Sweep
from ..clusters.fork_server import preload_workers
from ..clusters.local import local_size
from ..clusters.settings import Cluster, Local, load_cluster
from ..planning.backlog import Backlog, backlog_of, repaired_backlog, request
from ..planning.memory import refuse_too_large, worker_needs
from .batching import Workload
from .tasks import load_code

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster as DaskCluster

SweepSource = str | Path | Mapping[str, Any] | Sweep
ClusterSource = str | Path | Mapping[str, Any] | Cluster | None

logger = logging.getLogger(__name__)


def run_sweep(
    sweep: SweepSource,
    output: Location | None = None,
    *,
    cluster: "ClusterSource | Client | DaskCluster" = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Status:
    """Solve and evaluate whatever of a sweep is missing from its store, on a Dask cluster.

    The same call starts a store, resumes it after any interruption, or extends it to new values.

    Parameters
    ----------
    sweep
        A sweep file, a shipped sweep's name, a dict with a file's keys, or a `Sweep`.
    output
        The store's path or URL; by default results/NAME.zarr.
    cluster
        A cluster file, a dict with its keys, or a Dask client or cluster object, which is left
        open. By default, workers start on this machine.
    storage_options
        For a URL, what fsspec needs to reach it. They are never stored, nor sent to workers.
    progress
        False prints nothing but warnings.

    Returns
    -------
    Status
        How many points are done. A point that fails raises nothing: it is among the `failures`.
        One whose target no policy meets is among the `unreachable`.

    Examples
    --------
    >>> from decumulate.pipeline import run_sweep
    >>> sweep = {"scenario": {"horizon": 5}, "solver": {"grid": 64}, "sweep": {"kappa": [0.5, 2]}}
    >>> status = run_sweep(sweep, "short.zarr", progress=False)
    >>> status.done, status.failures
    (2, ())
    """
    with _connected(cluster) as source:
        return _run(*_read_arguments(sweep, output, source, storage_options), progress)


def _run(sweep: Sweep, cluster: "Cluster | Client", files: Files, progress: bool) -> Status:
    preload_workers(cluster)
    asked = request(sweep)
    load_code(list(sweep.evaluate._code.values()))
    refuse_other_folder(files)
    if not find_store(files):  # Check before locking, so that a refusal leaves no folder behind.
        _checked_workload(backlog_of(asked, files, None), cluster)
    with locked(files) as lock:
        backlog = repaired_backlog(asked, lock)
        work = _checked_workload(backlog, cluster)
        if backlog.reshaping.old:
            _announce(backlog, work, progress)
            _name_changed_code(backlog)
        store = backlog.apply()
        if work.points:
            from .executing import execute  # Deferred: it loads Dask.

            execute(work, cluster, lock, progress=progress)
        record_derived(store)
    return status_of(store, wanted={phase: backlog.wanted(phase) for phase in backlog.missing})


@dataclass(frozen=True, kw_only=True)
class DryRun:
    """What a run would do. `print` it for the text of `decumulate run --dry-run`.

    Parameters
    ----------
    store
        The path or URL that the run would write to.
    axes
        The number of values along each axis.
    points
        How many the sweep has.
    to_solve
        How many of them the store lacks.
    to_evaluate
        The policies and rules to test, once for each test and block length.
    tasks
        Roughly how many batches the work makes.
    seconds
        A rough time on one core.
    memory
        The bytes that a worker needs.
    disk
        Roughly the bytes of the finished store.
    cluster
        The workers in words, with the job script if there is one.

    Examples
    --------
    >>> from decumulate.pipeline import dry_run
    >>> estimate = dry_run("frontier", "new.zarr")
    >>> estimate.points, dict(estimate.axes)
    (64, {'p_max': 4, 'kappa': 16})
    """

    store: str
    axes: Mapping[str, int]
    points: int
    to_solve: int
    to_evaluate: int
    tasks: int
    seconds: float
    memory: int
    disk: int
    cluster: str

    def __str__(self) -> str:
        axes = " × ".join(f"{size:,} {name}" for name, size in self.axes.items())
        done = self.points - self.to_solve
        rows = {
            "Points": f"{self.points:,}"
            + (f" ({axes})" if axes else "")
            + (f": {done:,} done, {self.to_solve:,} to solve" if done else ""),
            "Evaluations": f"{self.to_evaluate:,}" if self.to_evaluate else "",
            "Tasks": f"{self.tasks:,}"
            + (f", roughly {time_in_words(self.seconds)} on one core" if self.tasks else ""),
            "Memory": f"{size_in_words(self.memory)} a worker",
            "Disk": f"about {size_in_words(self.disk)} in {self.store}",
            "Cluster": self.cluster,
        }
        return "\n".join(f"{name:<13}{text}" for name, text in rows.items() if text)


def dry_run(
    sweep: SweepSource,
    output: Location | None = None,
    *,
    cluster: "ClusterSource | Client | DaskCluster" = None,
    storage_options: Mapping[str, Any] | None = None,
) -> DryRun:
    """Say what `run_sweep` would do, and refuse what it would refuse. Nothing is written.

    Parameters
    ----------
    sweep, output, cluster, storage_options
        As for `run_sweep`.

    Returns
    -------
    DryRun
        The points that are left, and the tasks, memory, disk and cluster that they take.

    Examples
    --------
    >>> from decumulate.pipeline import dry_run
    >>> dry_run("frontier", "new.zarr").to_solve
    64
    >>> dry_run("frontier", "results/frontier.zarr").to_solve
    0
    """
    with _connected(cluster) as source:
        return _described(*_read_arguments(sweep, output, source, storage_options))


def _described(sweep: Sweep, settings: "Cluster | Client", files: Files) -> DryRun:
    from ..clusters.start import describe_cluster

    asked = request(sweep)
    refuse_other_folder(files)
    backlog = backlog_of(asked, files, find_store(files))
    work = _checked_workload(backlog, settings)
    _name_changed_code(backlog)
    if isinstance(settings, Cluster):
        words = describe_cluster(settings, task_memory=work.memory, tasks=work.parallelism)
        threads = _count_workers(settings, work)
    else:
        threads = max(1, sum(settings.nthreads().values()))
        words = f"the {counted(threads, 'thread')} of the given client"
    return DryRun(
        store=files.name,
        axes=dict(zip(sweep.axes, sweep.shape, strict=True)),
        points=sweep.size,
        to_solve=work.solves.points,
        to_evaluate=work.points - work.solves.points,
        tasks=sum(batcher.count_tasks(threads) for batcher in work.batchers),
        seconds=sum(batcher.seconds for batcher in work.batchers),
        memory=worker_needs(work.memory),
        disk=backlog.disk_bytes(),
        cluster=words,
    )


def _connected(cluster: Any) -> AbstractContextManager["ClusterSource | Client"]:
    """For a Dask cluster object, a client that lasts as long as the run. Anything else as it is."""
    if not hasattr(cluster, "scheduler_address"):
        return nullcontext(cluster)
    from distributed import Client

    return closing(Client(cluster, set_as_default=False))


def _read_arguments(
    sweep: SweepSource,
    output: Location | None,
    cluster: "ClusterSource | Client",
    storage_options: Mapping[str, Any] | None,
) -> tuple[Sweep, "Cluster | Client", Files]:
    sweep = load_sweep(sweep)
    # A client is recognised by its `submit`, so that Dask need not be imported here.
    settings: Any = cluster if hasattr(cluster, "submit") else load_cluster(cast(Any, cluster))
    options = {**getattr(settings, "storage_options", {}), **(storage_options or {})}
    location = _default_store(sweep.name) if output is None else output
    return sweep, settings, open_files(location, options)


def _default_store(name: str) -> Path:
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # The locale lacks a letter. Take the name that UTF-8 would give.
        name = os.fsdecode(name.encode())
    return Path("results", f"{name}.zarr")


def _checked_workload(backlog: Backlog, cluster: "Cluster | Client") -> Workload:
    """The backlog's workload, after refusing a task that fits no worker.

    Where only the workers know their memory, `execute` makes this check once they have started.
    """
    work = Workload(backlog)
    if isinstance(cluster, Cluster) and work.points:
        from ..clusters.start import worker_memory

        refuse_too_large(work.largest_task, work.memory, worker_memory(cluster, work.memory))
    return work


def _announce(backlog: Backlog, work: Workload, progress: bool) -> None:
    """Say how much of the sweep an existing store has, and warn if versions will be mixed."""
    size, name = backlog.request.sweep.size, backlog.store.files.name
    if progress:
        done = size - work.solves.points
        print(
            printable(f"{name} has {done:,} of {counted(size, 'point')} already."), file=sys.stderr
        )
    versions = backlog.store.groups[""].attributes.get("decumulate_version", "").split()
    if work.points and len(versions) > 1:
        logger.warning(
            "%s mixes the results of decumulate %s, which may differ within their stated error.",
            *(name, " and ".join(versions)),
        )


def _name_changed_code(backlog: Backlog) -> None:
    old = backlog.reshaping.old
    earlier = old.sweep.evaluate._code if old else {}
    for label, code in backlog.request.sweep.evaluate._code.items():
        if earlier.get(label, code).checksum != code.checksum:
            text = f"The {label} ({code.function}) has changed, so its results are computed again."
            logger.warning("%s", printable(text))


def _count_workers(settings: Cluster, work: Workload) -> int:
    if isinstance(settings, Local):
        return local_size(settings, work.memory, work.parallelism)[0]
    adaptive = getattr(settings, "adaptive", None)
    return adaptive.max if adaptive else getattr(settings, "workers", None) or 1
