"""Compute a run's missing points on a cluster, and record them in the store as they come."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from ...core.errors import InputError, StoreError
from ...outputs.store.lock import Lock
from ...outputs.store.points import Result
from ...outputs.store.store import Store, has_results
from ...outputs.store.writing import Writer
from ...solver.simulation.code import Code
from ..clusters.settings import Cluster
from ..clusters.signals import uninterrupted
from ..clusters.start import open_cluster
from ..planning.memory import refuse_too_large
from .batching import Batcher, Workload
from .dispatch import Dispatcher
from .progress import showing_progress
from .tasks import load_code

if TYPE_CHECKING:
    from distributed import Client

# The pause after a commit is a multiple of the time that it took, so that the driver spends a
# twentieth of its time on writing. The longest pause bounds the work that a kill can lose.
_PAUSE_OVER_COMMIT, _SHORTEST_PAUSE, _LONGEST_PAUSE = 19, 0.5, 10.0
_MOST_BYTES = 64_000_000


class Recorder:
    """Collects results and commits them to the store in groups, since points share files."""

    def __init__(self, store: Store, lock: Lock) -> None:
        self._writer = Writer(store, lock)
        self._results: dict[str, list[Result]] = defaultdict(list)
        self._bytes, self._due = 0, time.monotonic() + _SHORTEST_PAUSE

    def add(self, phase: str, result: Result) -> None:
        self._results[phase].append(result)
        self._bytes += result.size

    def commit_if_due(self) -> None:
        if time.monotonic() >= self._due or self._bytes > _MOST_BYTES:
            self.commit()

    def commit(self) -> None:
        if not self._results:
            return
        start = time.monotonic()
        for phase in list(self._results):
            self._writer.commit(phase, self._results[phase])
            del self._results[phase]
        self._bytes = 0
        end = time.monotonic()
        pause = max(_SHORTEST_PAUSE, _PAUSE_OVER_COMMIT * (end - start))
        self._due = end + min(pause, _LONGEST_PAUSE)


def execute(work: Workload, cluster: "Cluster | Client", lock: Lock, *, progress: bool) -> None:
    """Solve, then test the policies that were found and the rules."""
    store = work.backlog.store
    with open_cluster(cluster, task_memory=work.memory, tasks=work.parallelism) as client:
        recorder = Recorder(store, lock)
        dispatcher = Dispatcher(client, before_waiting=recorder.commit)
        refuse_too_large(work.largest_task, work.memory, dispatcher.largest_memory)
        _refuse_workers_that_cannot_run(
            list(work.backlog.request.sweep.evaluate._code.values()), client
        )
        try:
            _run(dispatcher, recorder, "Solving", [work.solves], progress)
            if work.backlog.request.tests:
                tests = work.tests(has_results(store.read("", "status"), store.read("", "ew")))
                _run(dispatcher, recorder, "Evaluating", tests, progress)
        finally:
            # Keep what has finished before the cluster is taken down, which may take a while.
            with uninterrupted(), suppress(StoreError):
                dispatcher.close()
                recorder.commit()


def _refuse_workers_that_cannot_run(codes: Sequence[Code], client: "Client") -> None:
    """A worker may lack a library that the code imports. One that joins later fails its tasks."""
    answers = client.run(load_code, codes, on_error="return") if codes else {}
    for worker, answer in sorted(answers.items()):
        if isinstance(answer, InputError):
            raise InputError(
                f"The worker at {worker} cannot run your code: {answer}. Install there what it "
                "imports, and run again."
            )


def _run(
    dispatcher: Dispatcher, recorder: Recorder, verb: str, batchers: Sequence[Batcher], shown: bool
) -> None:
    points = sum(batcher.points for batcher in batchers)
    if not points:
        return
    cost = sum(batcher.seconds for batcher in batchers)
    with showing_progress(verb, points, cost, shown=shown) as progress:
        for finished in dispatcher.run(batchers):
            for batcher, item, result in finished:
                recorder.add(batcher.phase, result)
                progress.advance(item.seconds, failed=result.has_failed)
            recorder.commit_if_due()
            progress.refresh()
        recorder.commit()
