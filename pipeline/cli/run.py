"""`decumulate run`: solve a sweep into its store, and print the results."""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from ...core.errors import InputError
from ...core.text import printable
from ..clusters.fork_server import preload_workers
from ..clusters.loading import load_dask, without_collections

_MOST_ROWS = 200


def run(
    sweep: Annotated[
        str,
        typer.Argument(
            metavar="SWEEP",
            help="A sweep file, or the name of a shipped sweep, such as frontier or household.",
            show_default=False,
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="STORE", help="A path or URL; by default results/NAME.zarr."
        ),
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A cluster file; by default workers on this machine."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the points, tasks, memory, disk and cluster.")
    ] = False,
) -> None:
    """Run a sweep, or resume or extend it.

    Only what the store lacks is computed. The exit status is 0 when all is done, 1 if some points
    failed, 2 for bad input and 130 if interrupted.
    """
    _stop_on_signals()
    try:
        failed = _run(sweep, output, cluster, dry_run)
    except KeyboardInterrupt:
        print(
            "\nInterrupted. Finished points are kept: run the same command to resume.",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
    raise typer.Exit(failed)


def _run(source: str, output: str | None, cluster_file: str | None, only_describe: bool) -> int:
    """Return the exit status. Imports come late, so that the workers start loading first."""
    with without_collections():
        from ...sweeps.load import load_sweep
        from ..clusters.settings import load_cluster

    sweep, cluster = load_sweep(source), load_cluster(cluster_file)
    if not only_describe:
        preload_workers(cluster)
    if cluster_file is None:
        _mention_unused_cluster_file()
    with without_collections():
        if cluster_file is None:  # A cluster file may ask for the dashboard, which needs all Dask.
            load_dask()
        from ...outputs.tables.source import open_source
        from ...outputs.tables.status import failure_lines, warning_lines
        from ...outputs.tables.terminal import summary_text
        from ..execution.running import dry_run, run_sweep

    if only_describe:
        print(*map(printable, str(dry_run(sweep, output, cluster=cluster)).split("\n")), sep="\n")
        return 0
    status = run_sweep(sweep, output, cluster=cluster)
    results = open_source(status.store, cluster.storage_options)
    print(summary_text(results, most_rows=_MOST_ROWS))
    print(f"\nResults are in {printable(status.store)}", flush=True)
    for line in warning_lines(results) + failure_lines(status.failures):
        print(printable(line), file=sys.stderr)
    if status.failures:
        print("Run the same command to try the failed points again.", file=sys.stderr)
    return int(bool(status.failures))


def _mention_unused_cluster_file() -> None:
    """A cluster file can start jobs and run commands, so it is used only if it is named."""
    from ..clusters.settings import load_cluster

    with suppress(InputError):
        if Path("cluster.yaml").is_file() and load_cluster("cluster.yaml") != load_cluster():
            print(
                "cluster.yaml is not used. To use it, add --cluster cluster.yaml", file=sys.stderr
            )


def _stop_on_signals() -> None:
    """Treat SIGTERM and a closed terminal as Ctrl-C."""

    def interrupt(number: int, frame: Any) -> NoReturn:
        for ending in endings:  # A second signal must not interrupt the clean-up.
            signal.signal(ending, lambda number, frame: None)
        raise KeyboardInterrupt

    endings = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, SIGHUP is ignored and must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        endings.append(signal.SIGHUP)
    for ending in endings:
        signal.signal(ending, interrupt)
