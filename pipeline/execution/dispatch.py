"""Keep a bounded number of tasks on a Dask cluster, whatever becomes of its workers.

The `Dispatcher` decides what to send, to which workers, and what to try again. Its `_Connection`
talks to Dask, and fetches each result as it is ready, so that a slow worker holds up no other.
"""

import asyncio
import math
import pickle
import queue
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, cast

import dask
from distributed import Client, Future, KilledWorker

from ...core.errors import ClusterLost, InputError
from ...outputs.store.points import Result
from ..clusters.start import wait_for_a_worker
from ..planning.memory import room_in
from .batching import Batcher, task_seconds
from .tasks import Item, Task, failed, perform

# An adaptive cluster grows only while each thread has several seconds of work waiting.
_SECONDS_AHEAD = 12
_POLL_SECONDS = 5.0
# Tasks that are sent together cost less, but Dask starts them in any order.
_THREADS_TO_A_TASK_SENT = 8
# Workers die routinely, as when their job ends, and any task on one may be what killed it. So a
# task is first sent again as it was, then point by point, and then with nothing else running.
_DEATHS_TO_SPLIT, _DEATHS_TO_ISOLATE, _DEATHS_TO_BLAME = 2, 3, 5
_KILLED = (
    "It killed its worker, even when run alone. If the worker ran out of memory or time, give it "
    "more (memory or walltime, in the cluster file) or take a smaller grid."
)

Finished = tuple[Batcher, Item, Result]

_Reply = bytes | BaseException | None
"""What `perform` returned or raised. None if Dask cancelled it, or lost its result on the way."""

_WAIT_SECONDS = 0.25
_MESSAGE_BYTES = 4_000_000
# A test of one large policy exceeds that by itself, and Dask's advice on it is of no use to a user.
_ANY_SIZE = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
# The limits on results that are fetched but not yet handled. Others wait on their workers, so that
# a slow store cannot fill the driver's memory.
_FETCHED_BYTES, _FEWEST_FETCHED, _MOST_FETCHED = 64_000_000, 8, 1000


@dataclass(frozen=True, eq=False)
class _Attempt:
    """One try at a task."""

    batcher: Batcher
    task: Task
    deaths: int = 0
    """How many workers have died while they held it."""

    @property
    def runs_alone(self) -> bool:
        return self.deaths >= _DEATHS_TO_ISOLATE

    def split(self) -> Iterator["_Attempt"]:
        for item in self.task.items:
            yield replace(self, task=replace(self.task, items=[item], memory=int(item.memory)))


class Dispatcher:
    def __init__(self, client: Client, before_waiting: Callable[[], None]) -> None:
        """`before_waiting` is called when no worker is left, as the next may be long in coming."""
        self._connection, self._before_waiting = _Connection(client), before_waiting
        self._in_flight: dict[Future, _Attempt] = {}
        self._retries: deque[_Attempt] = deque()
        self._suspects: deque[_Attempt] = deque()
        self._start, self._sent = time.monotonic(), 0
        self._poll_workers()

    @property
    def largest_memory(self) -> int:
        """The memory limit of the largest worker, or 0 if some worker has no limit."""
        return max(self._memories.values(), key=room_in, default=0)

    def run(self, batchers: Sequence[Batcher]) -> Iterator[list[Finished]]:
        """Run all the batchers' tasks. Several times a second, yield the points just finished."""
        while True:
            self._fill_window(batchers)
            if not self._in_flight:
                return
            yield [point for ended in self._connection.receive() for point in self._finish(*ended)]
            if time.monotonic() > self._poll_due:
                self._poll_workers()

    def close(self) -> None:
        """Cancel what is in flight."""
        self._connection.cancel_all()

    def _fill_window(self, batchers: Sequence[Batcher]) -> None:
        """Send tasks until enough are in flight.

        A suspect is a task that was on several workers as they died. It is sent only when nothing
        else is in flight, and nothing is sent beside it.
        """
        if len(self._in_flight) == 1 and next(iter(self._in_flight.values())).runs_alone:
            return
        if self._retries:  # They go first, so that a new job has its whole walltime for them.
            self._send(self._retries, priority=0)
            self._retries.clear()
        window = self._threads * max(3, _SECONDS_AHEAD / task_seconds(self._threads))
        together = math.ceil(self._threads / _THREADS_TO_A_TASK_SENT)
        for batcher in batchers:
            while len(self._in_flight) < window and (attempts := self._next(batcher, together)):
                self._sent += 1
                self._send(attempts, priority=-self._sent)
        if self._suspects and not self._in_flight:
            self._send([self._suspects.popleft()], priority=0)

    def _next(self, batcher: Batcher, most: int) -> list[_Attempt]:
        tasks = iter(lambda: batcher.next_task(self._threads), None)
        return [_Attempt(batcher, task) for task in islice(tasks, most)]

    def _send(self, attempts: Iterable[_Attempt], priority: int) -> None:
        """Send each task to the workers with room for it. One that fits none is split up."""
        by_workers = defaultdict(list)
        for attempt in attempts:
            fits = attempt.task.memory <= room_in(self.largest_memory)
            for part in [attempt] if fits else attempt.split():
                by_workers[self._with_room_for(part.task)].append(part)
        for workers, parts in by_workers.items():
            futures = self._connection.send([part.task for part in parts], priority, list(workers))
            self._in_flight.update(zip(futures, parts, strict=True))

    def _with_room_for(self, task: Task) -> tuple[str, ...]:
        """The workers that have room for the task. Empty if all have, or none has."""
        roomy = [name for name, limit in self._memories.items() if room_in(limit) >= task.memory]
        return tuple(roomy) if len(roomy) < len(self._memories) else ()

    def _finish(self, future: Future, reply: _Reply) -> list[Finished]:
        attempt = self._in_flight.pop(future)
        batcher, task = attempt.batcher, attempt.task
        if isinstance(reply, bytes):
            answers, seconds = pickle.loads(reply)
            batcher.observe(task, seconds)
        elif reply is None or isinstance(reply, KilledWorker):
            self._poll_due = 0.0
            if attempt.deaths + 1 < _DEATHS_TO_BLAME:
                self._try_again(replace(attempt, deaths=attempt.deaths + 1))
                return []
            answers = [failed(item, InputError(_KILLED)) for item in task.items]
        else:
            answers = [failed(item, reply) for item in task.items]
        return [(batcher, item, result) for item, result in batcher.finish(task, answers)]

    def _try_again(self, attempt: _Attempt) -> None:
        waiting = self._suspects if attempt.runs_alone else self._retries
        waiting.extend(attempt.split() if attempt.deaths >= _DEATHS_TO_SPLIT else [attempt])

    def _poll_workers(self) -> None:
        while not (workers := self._connection.workers()):
            self._before_waiting()
            self._connection.wait_for_a_worker()
        self._memories: dict[str, int] = {
            address: worker["memory_limit"] for address, worker in workers.items()
        }
        self._threads = max(1, sum(worker["nthreads"] for worker in workers.values()))
        now = time.monotonic()  # Workers come fastest at the start.
        self._poll_due = now + min(_POLL_SECONDS, 0.5 + (now - self._start) / 4)


class _Connection:
    """Sends tasks to Dask and collects their replies. A lost scheduler raises ClusterLost."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._loop = cast(Any, client.loop).asyncio_loop
        self._collecting: dict[Future, Any] = {}
        self._ended: queue.SimpleQueue[tuple[Future, _Reply]] = queue.SimpleQueue()
        self._slots = _FEWEST_FETCHED
        self._fetching = asyncio.Semaphore(self._slots)

    def send(self, tasks: Sequence[Task], priority: int, workers: Sequence[str]) -> list[Future]:
        """Submit the tasks. `workers` is a preference, which Dask drops if they have all left."""
        where: dict[str, Any] = {"workers": workers, "allow_other_workers": True} if workers else {}
        calls, futures = [pickle.dumps(_Call(task)) for task in tasks], []
        keys = [f"{task.work.__name__}-{uuid.uuid4().hex}" for task in tasks]
        step = max(1, _MESSAGE_BYTES // max(map(len, calls)))
        for start in range(0, len(calls), step):
            some = slice(start, start + step)
            try:
                with dask.config.set(_ANY_SIZE):
                    futures += self._client.map(
                        pickle.loads, calls[some], key=keys[some], priority=priority, **where
                    )
            except Exception:
                self._check_connection()
                raise
        for future in futures:
            collection = asyncio.run_coroutine_threadsafe(self._collect(future), self._loop)
            self._collecting[future] = collection
        return futures

    def receive(self) -> list[tuple[Future, _Reply]]:
        """The tasks that have ended, with their replies, after a short wait for the first."""
        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=_WAIT_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        self._check_connection()
        for future, reply in ended:
            self._forget(future)
            self._free_slot(len(reply) if isinstance(reply, bytes) else 1)
        return ended

    def cancel_all(self) -> None:
        for future in list(self._collecting):
            self._forget(future)

    def workers(self) -> dict[str, Any]:
        """Dask's record of each worker, by its address."""
        self._check_connection()
        with _connected():
            return dict(self._client.scheduler_info(n_workers=-1)["workers"])

    def wait_for_a_worker(self) -> None:
        with _connected():
            wait_for_a_worker(self._client)

    async def _collect(self, future: Future) -> None:
        reply = None
        with suppress(Exception):
            reply = await future.exception()
        await self._fetching.acquire()
        with suppress(Exception):
            reply = reply or await future
        self._ended.put((future, reply))

    def _free_slot(self, size: int) -> None:
        """Let another result be fetched, now that one of `size` bytes has been handled.

        The number of slots also moves by one towards as many such results as fit in _FETCHED_BYTES,
        so that many small results travel at once, and few large ones.
        """
        wanted = min(max(_FETCHED_BYTES // size, _FEWEST_FETCHED), _MOST_FETCHED)
        step = (wanted > self._slots) - (wanted < self._slots)
        self._slots += step
        for _ in range(1 + step):
            self._loop.call_soon_threadsafe(self._fetching.release)

    def _forget(self, future: Future) -> None:
        self._collecting.pop(future).cancel()
        future.release()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ClusterLost


@contextmanager
def _connected() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise ClusterLost from None


class _Call:
    """Unpickling this runs the task, so a task can travel as plain bytes for `pickle.loads`.

    The scheduler then needs neither this package nor the time to unpickle every item.
    """

    def __init__(self, task: Task) -> None:
        self._task = task

    def __reduce__(self) -> tuple[Any, ...]:
        return perform, (self._task,)
