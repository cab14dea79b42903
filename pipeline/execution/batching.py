"""Group a run's missing points into tasks.

There is a `Batcher` for the solves and one for each test, and a `Workload` holds them all. A
batcher makes each task when the dispatcher asks for it, so no list of all tasks is ever held.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby, islice
from typing import Any

import numpy as np

from ...core.errors import StoreError
from ...core.formatting import point_name
from ...outputs.store.arrays import Cell, Values
from ...outputs.store.contents import solving_order
from ...outputs.store.points import Packed, Result
from ...solver.methods import method_for
from ...solver.methods.method import Trial
from ...solver.model.variables import SCAN
from ...solver.search.curves import scan_candidates
from ...solver.simulation.settings import Recording
from ..planning.backlog import Backlog, restricted
from ..planning.costs import TIMING
from .tasks import Answer, Item, Job, Task, evaluate_batch, scan_batch, solve_batch

_CACHE_BYTES = 150_000_000  # Room on the driver for some thousands of default policies.

_TASKS_A_SECOND = 50  # Each task costs the driver and its scheduler some milliseconds.
_CELLS_AT_ONCE = 4096

_PACKING_SECONDS = 0.002
_FEW_POINTS = 32  # With no more than these, a point's scan of W* may be split between workers.
_MOST_COUNTED = 10_000  # Up to so many points, a dry run counts the tasks by making them.
_SCAN_TASK_SECONDS = 0.25

_MOST_SHARING = 32  # With so many points on the same paths, drawing those costs little.
_TASK_SECONDS = 30.0
_TASK_BYTES = 200_000_000

_ALL = np.ones((), bool)


class _PolicyCache:
    """Holds policies that the store does not keep until their tests, to spare a second solve."""

    def __init__(self) -> None:
        self.policies: dict[Cell, Packed] = {}
        self._bytes = 0

    @property
    def has_room(self) -> bool:
        return self._bytes < _CACHE_BYTES

    def add(self, cell: Cell, policy: Packed) -> None:
        if self.has_room:
            self.policies[cell] = policy
            self._bytes += policy.size


def task_seconds(threads: int) -> float:
    """How long a task should last: a second, or more if many workers would swamp the driver."""
    return max(1.0, threads / _TASKS_A_SECOND)


class Batcher(ABC):
    """Makes the tasks for the missing points of one phase.

    A `cell` is a point's position in that phase's group of the store, and an `index` its position
    in the sweep. They differ where the store has more labels, or has them in another order.
    """

    seconds: float
    """The rough time for all the points, on one core."""
    parallelism: int
    """How many tasks could run at once."""
    memory: int
    """The bytes that the largest task needs."""
    largest_task: str
    """That task in words, for a message."""

    def __init__(self, backlog: Backlog, phase: str, missing: Values, cache: _PolicyCache) -> None:
        self.phase, self.missing, self.points = phase, missing, int(np.count_nonzero(missing))
        self._backlog, self._sweep, self._cache = backlog, backlog.request.sweep, cache
        self._axes = backlog.store.groups[phase].axes
        self._positions = [self._positions_along(name) for name in self._sweep.axes]
        self._expected = self._measured = 0.0

    @abstractmethod
    def next_task(self, threads: int) -> Task | None:
        """The next task, or None if there is nothing to start until some running task ends."""

    def finish(self, task: Task, answers: Sequence[Answer]) -> list[tuple[Item, Result]]:
        """Take in a task's answers, and return the points that are finished by them."""
        return [(item, answer.result) for item, answer in zip(task.items, answers, strict=True)]

    def observe(self, task: Task, seconds: float) -> None:
        """Update the moving averages of the estimated and the measured time of a task.

        They are exponential, so that the first tasks, which may have built kernels, soon cease to
        count.
        """
        self._expected = 0.8 * self._expected + sum(item.seconds for item in task.items)
        self._measured = 0.8 * self._measured + seconds

    @property
    def time_ratio(self) -> float:
        """The time that recent tasks took, over the time that was estimated for them."""
        return self._measured / self._expected if self._measured else 1.0

    @abstractmethod
    def count_tasks(self, threads: int) -> int:
        """Roughly how many tasks there will be. Counting may use up the batcher."""

    def _index(self, cell: Cell) -> Cell:
        """A cell's position in the sweep. It is 0 along an axis that the group lacks."""
        return tuple([0 if axis is None else at[cell[axis]] for axis, at in self._positions])

    def _positions_along(self, name: str) -> tuple[int | None, list[int]]:
        """Where a sweep's axis is among the group's, and where each label is in the sweep."""
        if name not in self._axes:
            return None, []
        in_sweep = {label: at for at, label in enumerate(self._sweep.axes[name])}
        labels = self._axes[name].tolist()
        return list(self._axes).index(name), [in_sweep.get(label, -1) for label in labels]

    def _in_order(self, mask: Values, slowest: Iterable[str]) -> Iterator[Cell]:
        """The cells that the mask marks, with the `slowest` axes changing most slowly."""
        names = list(self._axes)
        order = [names.index(name) for name in dict.fromkeys([*slowest, *names]) if name in names]
        turned = mask.transpose(order)
        marked = np.flatnonzero(turned)
        if not order:
            yield from [()] * marked.size
            return
        for start in range(0, marked.size, _CELLS_AT_ONCE):
            places = np.unravel_index(marked[start : start + _CELLS_AT_ONCE], turned.shape)
            yield from zip(*(places[axis].tolist() for axis in np.argsort(order)), strict=True)


class _SolveBatcher(Batcher):
    """Batches of solves that take about a second, in an order that reuses kernels.

    In a sweep over `grid`, a point that searches for W* is warm-started: it waits for the same
    point on the grid before, and starts from that one's trials of W*. Where points are few and
    costly, each one's first trials, its scan, are split into tasks of their own.
    """

    def __init__(self, backlog: Backlog, missing: Values, cache: _PolicyCache) -> None:
        super().__init__(backlog, "", missing, cache)
        self._costs, self._wanted = backlog.request.costs, backlog.wanted("")
        seconds = self._by_cell(self._costs.seconds).sum(where=missing)
        self.seconds = self._unsent = float(seconds) + _PACKING_SECONDS * self.points
        memory = self._by_cell(self._costs.memory) * missing
        self.memory = int(memory.max())
        where = point_name(self._axes, np.unravel_index(memory.argmax(), memory.shape))
        self.largest_task = f"The solve at {where}" if where else "The solve"

        # `first` marks the points that wait for no coarser grid.
        self._grid_axis = list(self._axes).index("grid") if "grid" in self._axes else None
        self._warm_started, first = np.zeros(missing.shape, bool), missing
        if self._grid_axis is not None:
            self._warm_started = self._by_cell(self._costs.reuses_trials) & missing
            place_in_chain = self._warm_started.cumsum(self._grid_axis, "i4")
            first = missing & ~(self._warm_started & (place_in_chain > 1))
        self.parallelism = int(np.count_nonzero(first))
        self._splits_scans = self.parallelism <= _FEW_POINTS
        if self._splits_scans:
            items = map(self._item, self._in_order(first, ()))
            self.parallelism = sum(len(self._scan_parts(item)) or 1 for item in items)
        # A point goes from `_unstarted` to `_ready`. If its scan is split, it waits between them
        # in `_scanning`, with the number of its parts that `_scans` or the workers still have.
        self._unstarted = self._in_order(first, solving_order(self._sweep))
        self._ready: deque[Item] = deque()
        self._scans: deque[Item] = deque()
        self._scanning: dict[Cell, tuple[Item, int]] = {}

    def next_task(self, threads: int) -> Task | None:
        # As in guided self-scheduling, a batch takes at most 1 / (2·threads) of the work left, so
        # that the workers finish together. A floor keeps the rate below 2·_TASKS_A_SECOND.
        shrunk = max(self._unsent * self.time_ratio, threads**2 / _TASKS_A_SECOND) / (2 * threads)
        room = min(task_seconds(threads), shrunk) / self.time_ratio
        items: list[Item] = []
        while item := self._next_item():
            if items and (item.seconds > room or not self._on_one_grid(item, items[0])):
                self._ready.appendleft(item)
                break
            items.append(item)
            room -= item.seconds
        if items:
            self._unsent -= sum(item.seconds for item in items)
            return self._task(items)
        if self._scans:
            return replace(self._task([self._scans.popleft()]), work=scan_batch)
        return None

    def finish(self, task: Task, answers: Sequence[Answer]) -> list[tuple[Item, Result]]:
        if task.work is scan_batch:  # If a scan failed, the solve makes its trials itself.
            (answer,) = answers
            item, awaited = self._scanning.pop(answer.result.cell)
            item.trials += answer.trials
            if awaited > 1:
                self._scanning[item.cell] = item, awaited - 1
            else:
                self._ready.append(item)
            return []
        for item, answer in zip(task.items, answers, strict=True):
            if item.hands_on_trials:
                self._ready.append(self._item(self._finer(item.cell)[0], answer.trials))
            if answer.policy:
                self._cache.add(item.cell, answer.policy)
        return super().finish(task, answers)

    def count_tasks(self, threads: int) -> int:
        if self.points > _MOST_COUNTED:
            return min(self.points, math.ceil(self.seconds / task_seconds(threads)))
        count = 0
        while task := self.next_task(threads):
            count += 1
            self.finish(task, [Answer(Result(cell=item.cell)) for item in task.items])
        return count

    def _task(self, items: list[Item]) -> Task:
        needed = bool(self._backlog.request.tests) and "controls" not in self._sweep.keep
        job = Job(
            base=self._sweep.base,
            packer=self._backlog.packer("", items[0].cell),
            hands_on_policies=needed and self._cache.has_room,
        )
        memory = int(max(item.memory for item in items))
        return Task(work=solve_batch, job=job, items=items, memory=memory)

    def _next_item(self) -> Item | None:
        while not self._ready:
            if (cell := next(self._unstarted, None)) is None:
                return None
            item = self._item(cell, self._stored_trials(cell) if self._warm_started[cell] else ())
            parts = self._scan_parts(item) if self._splits_scans and not item.trials else []
            if not parts:
                return item
            self._scans.extend(parts)
            self._scanning[cell] = item, len(parts)
        return self._ready.popleft()

    def _item(self, cell: Cell, trials: tuple[Trial, ...] = ()) -> Item:
        index = self._index(cell)
        return Item(
            cell=cell,
            changes=self._sweep.changes(index),
            seconds=self._costs.seconds.item(index) + _PACKING_SECONDS,
            memory=self._costs.memory.item(index),
            trials=trials,
            hands_on_trials=self._warm_started.item(cell) and bool(self._finer(cell)),
        )

    def _scan_parts(self, item: Item) -> list[Item]:
        """The point's scan of W* in parts, or none if it is not worth more than one task."""
        method = method_for(*self._sweep.base.point(item.changes))
        candidates, seconds = scan_candidates(method), method.scan_seconds
        count = min(len(candidates), int(len(candidates) * seconds / _SCAN_TASK_SECONDS))
        if count < 2:
            return []
        scan = replace(item, memory=method.memory(method.scan_grid))
        return [
            replace(scan, candidates=part.tolist(), seconds=part.size * seconds)
            for part in np.array_split(candidates, count)
        ]

    def _stored_trials(self, cell: Cell) -> tuple[Trial, ...]:
        """The trials of W* on the next coarser grid, if an earlier run solved and kept them."""
        store = self._backlog.store
        coarser = next((c for c in self._along_grid(cell, -1) if self._wanted[c]), None)
        try:
            if coarser is None or not store.has("scan", coarser):
                return ()
            columns = store.point("scan", coarser).values
        except StoreError:  # The trials would only have saved time.
            return ()
        rows = np.column_stack([columns[name] for name in SCAN]).tolist()
        return tuple(Trial(int(grid), w_star, value) for grid, w_star, value in rows)

    def _finer(self, cell: Cell) -> list[Cell]:
        return [finer for finer in self._along_grid(cell, 1) if self._warm_started[finer]]

    def _along_grid(self, cell: Cell, step: int) -> Iterator[Cell]:
        if (axis := self._grid_axis) is not None:
            for at in range(cell[axis] + step, self.missing.shape[axis] if step > 0 else -1, step):
                yield (*cell[:axis], at, *cell[axis + 1 :])

    def _on_one_grid(self, one: Item, other: Item) -> bool:
        return self._grid_axis is None or one.cell[self._grid_axis] == other.cell[self._grid_axis]

    def _by_cell(self, by_index: Values) -> Values:
        """Lay an array with the sweep's axes over the store's. Only wanted cells are right."""
        return np.asarray(by_index[np.ix_(*(in_sweep for _, in_sweep in self._positions))])


class _EvaluationBatcher(Batcher):
    """Batches of policies or rules to test. Those in one batch share their simulated paths."""

    def __init__(self, backlog: Backlog, phase: str, missing: Values, cache: _PolicyCache) -> None:
        super().__init__(backlog, phase, missing, cache)
        sweep, costs = self._sweep, backlog.request.costs
        self._simulation = simulation = backlog.request.tests[phase]
        self._recording = Recording(
            **{n: getattr(sweep.evaluate, n) for n in Recording.model_fields}
        )
        self._rules = {rule.label: rule for rule in sweep.evaluate.rules}
        variants = math.prod(map(len, simulation.variants.values()))
        self._point_seconds = (simulation.seconds(2) - simulation.seconds(1)) / variants
        self._bytes, self._solve_bytes = simulation.memory(1), 0
        if "strategy" not in self._axes:
            self._bytes += 2 * costs.policy_bytes
            if "controls" not in sweep.keep:  # At worst, the task solves each point again.
                self._point_seconds += float(costs.seconds.mean())
                self._solve_bytes = int(costs.memory.max())
        limits = _MOST_SHARING, _TASK_SECONDS // self._point_seconds, _TASK_BYTES // self._bytes
        self._largest_batch = max(1, int(min(limits)))
        self.parallelism, self.seconds = self.points, self._point_seconds * self.points
        self.memory = self._bytes + self._solve_bytes if self.points else 0
        self.largest_task = f"The test evaluate.{phase.partition('/')[2]}"

        # A task never mixes labels of the axes in `apart`. Ordering by `same_paths` next brings
        # together the points that can share their simulated returns.
        apart = [name for name in (*simulation.variants, "grid") if name in self._axes]
        same_paths = sweep.axes_that_change(*TIMING, "market")
        positions = [list(self._axes).index(name) for name in apart]
        cells = self._in_order(missing, [*apart, *same_paths])
        self._groups = (group for _, group in groupby(cells, lambda c: [c[at] for at in positions]))
        self._group = next(self._groups, None)

    def next_task(self, threads: int) -> Task | None:
        while self._group:
            if cells := list(islice(self._group, self._batch_size(threads))):
                return self._task(cells)
            self._group = next(self._groups, None)
        return None

    def count_tasks(self, threads: int) -> int:
        return math.ceil(self.points / self._batch_size(threads)) if self.points else 0

    def _batch_size(self, threads: int) -> int:
        """One size for all batches, such that their number is near a multiple of `threads`."""
        rounds = math.ceil(self.points / (threads * self._largest_batch))
        return math.ceil(self.points / (threads * rounds))

    def _task(self, cells: list[Cell]) -> Task:
        job = Job(
            base=self._sweep.base,
            packer=self._backlog.packer(self.phase, cells[0]),
            test=self._simulation.narrowed(self._labels(cells[0])),
            history=self._simulation.history,
            recording=self._recording,
        )
        memory = self._bytes * len(cells) + self._solve_bytes
        return Task(work=evaluate_batch, job=job, items=list(map(self._item, cells)), memory=memory)

    def _item(self, cell: Cell) -> Item:
        changes = self._sweep.changes(self._index(cell))
        item = Item(cell=cell, changes=changes, seconds=self._point_seconds, memory=self.memory)
        store, solved = self._backlog.store, cell[: len(self._sweep.axes)]
        if "strategy" in self._axes:
            item.rule = self._rules[self._labels(cell)["strategy"]]
            return item
        item.kappa = float(self._kappas[solved])
        if store.has("controls", solved):
            item.controls = store.packed("controls", solved)
        else:
            item.controls = self._cache.policies.get(solved)
        return item

    @cached_property
    def _kappas(self) -> Values:
        """Those that the solves found. A swept κ is no variable, and needs no finding."""
        store = self._backlog.store
        return (
            np.full(store.groups[""].shape, np.nan)
            if "kappa" in self._axes
            else store.read("", "kappa")
        )

    def _labels(self, cell: Cell) -> dict[str, Any]:
        named = zip(self._axes.items(), cell, strict=True)
        return {name: labels.item(at) for (name, labels), at in named}


class Workload:
    """All the batchers of a run, and the most that any of them asks of a worker.

    It must be made before the backlog is applied, because it reads the store as it was.
    """

    def __init__(self, backlog: Backlog) -> None:
        self.backlog, self._cache = backlog, _PolicyCache()
        self.solves, tests = _SolveBatcher(backlog, backlog.missing[""], self._cache), self.tests()
        self.batchers = [self.solves, *tests]
        self.points = sum(batcher.points for batcher in self.batchers)
        self.parallelism = max(1, self.solves.parallelism, sum(test.parallelism for test in tests))
        """How many tasks could run at once."""
        largest = max(self.batchers, key=lambda batcher: batcher.memory)
        self.memory, self.largest_task = largest.memory, largest.largest_task

    def tests(self, solved: Values = _ALL) -> list[Batcher]:
        """A batcher for each test of the rules, and of the policies at the `solved` points."""
        backlog = self.backlog
        return [
            _EvaluationBatcher(backlog, phase, restricted(phase, missing, solved), self._cache)
            for phase, missing in backlog.missing.items()
            if phase
        ]
