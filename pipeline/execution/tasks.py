"""What runs on a worker. A task does a batch of points, and one point's error spares the rest.

The driver imports this module too, so the solver and the simulator are imported on first use.
"""

import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.errors import InputError, UnreachableTarget
from ...outputs.store.arrays import Cell
from ...outputs.store.points import Packed, Packer, Result
from ...solver.methods import method_for
from ...solver.methods.method import Trial
from ...solver.model.policy import Policy, policy_of
from ...solver.model.problem import Problem
from ...solver.search.curves import scan
from ...solver.search.solution import record_of
from ...solver.simulation.code import Code, called
from ...sweeps.sweep import Base, Changes
from ..planning.memory import room_in

if TYPE_CHECKING:
    from ...markets.history.record import History
    from ...solver.search.solution import Solution
    from ...solver.simulation.settings import Recording, RuleSettings, Test
    from ...solver.simulation.simulator import Strategy

_MAX_FAILURE = 1000


@dataclass(kw_only=True)
class Item:
    """One point's part in a task."""

    cell: Cell
    changes: Changes
    seconds: float
    memory: float
    trials: tuple[Trial, ...] = ()
    """For a solve, those to start from."""
    hands_on_trials: bool = False
    candidates: Sequence[float] = ()
    """For a scan, the values of W*."""
    rule: "RuleSettings | Code | None" = None
    controls: Packed | None = None
    """For a test, the rule or the policy. With neither, the point is solved again."""
    kappa: float | None = None
    """For a test of a policy that meets a target, the κ at which it does."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """What the items of a task have in common."""

    base: Base
    packer: Packer
    hands_on_policies: bool = False
    test: "Test | None" = None
    history: "History | None" = None
    recording: "Recording | None" = None


class Answer(NamedTuple):
    result: Result
    trials: tuple[Trial, ...] = ()
    policy: Packed | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    work: Callable[[Job, Sequence[Item]], list[Answer]]
    job: Job
    items: Sequence[Item]
    memory: int


def perform(task: Task) -> bytes:
    """The answers and the seconds that they took, pickled, so that Dask need not look inside."""
    from distributed import get_worker

    with _claims.claimed(task.memory, room_in(get_worker().memory_manager.memory_limit)):
        start = time.perf_counter()
        answers = task.work(task.job, task.items)
        return pickle.dumps((answers, time.perf_counter() - start))


def warm_up() -> None:
    """Load the solver and its compiled loops, as the first task would."""
    from ...solver import Scenario, Solver, solve

    solve(Problem(scenario=Scenario(horizon=2)), Solver(grid=32))


def scan_batch(job: Job, items: Sequence[Item]) -> list[Answer]:
    return [_guarded(_scanned, job, item) for item in items]


def solve_batch(job: Job, items: Sequence[Item]) -> list[Answer]:
    return [_guarded(_solved, job, item) for item in items]


def evaluate_batch(job: Job, items: Sequence[Item]) -> list[Answer]:
    """All on the same paths. If that fails, each by itself."""
    if len(items) > 1:
        with suppress(Exception):
            return _evaluated(job, items)
    return [_guarded(lambda job, item: _evaluated(job, [item])[0], job, item) for item in items]


def _scanned(job: Job, item: Item) -> Answer:
    method = method_for(*job.base.point(item.changes))
    return Answer(Result(cell=item.cell), scan(method, item.candidates))


def _solution(job: Job, item: Item) -> tuple["Solution", str]:
    """The solution, and "". If its target is out of reach: the safest, and the words for that."""
    from ...solver.search import solving

    try:
        return solving.solve(*job.base.point(item.changes), trials=item.trials), ""
    except UnreachableTarget as answer:
        return answer.solution, str(answer)[:_MAX_FAILURE]


def _solved(job: Job, item: Item) -> Answer:
    start = time.perf_counter()
    solution, out_of_reach = _solution(job, item)
    if not np.isfinite([solution.value, solution.ew, solution.es]).all():
        raise ArithmeticError("the value is not a finite number")
    kept = {group: record_of(solution, group) for group in job.packer.groups}
    numbers = {**record_of(solution, "summary").numbers, "warnings": len(solution.warnings)}
    numbers["seconds"] = time.perf_counter() - start
    result = job.packer.result(item.cell, numbers, kept, warning="\n".join(solution.warnings))
    result.failure, result.unreachable = out_of_reach, bool(out_of_reach)
    return Answer(
        result,
        solution.trials if item.hands_on_trials else (),
        _packed_policy(solution) if job.hands_on_policies else None,
    )


def _packed_policy(solution: "Solution") -> Packed:
    # Deferred: it loads the readers of stores and sweep files, which few tasks need.
    from ...outputs.store.contents import packed_policy

    return packed_policy(record_of(solution, "controls"))


def _evaluated(job: Job, items: Sequence[Item]) -> list[Answer]:
    from ...solver.simulation.evaluating import simulate

    assert job.test and job.recording
    problems = [_at_its_kappa(job.base.point(item.changes)[0], item.kappa) for item in items]
    strategies = [_rule(item.rule) if item.rule else _policy(job, item) for item in items]
    names = [item.rule.label if item.rule else "policy" for item in items]
    records = simulate(problems, strategies, job.test, job.history, job.recording, names)
    groups = job.packer.groups
    return [
        Answer(job.packer.result(item.cell, record.numbers, dict.fromkeys(groups, record)))
        for item, record in zip(items, records, strict=True)
    ]


def _at_its_kappa(problem: Problem, kappa: float | None) -> Problem:
    if kappa is None or problem.objective.target is None:
        return problem
    objective = problem.objective.model_copy(
        update={"kappa": kappa, "target_es": None, "target_risk": None}
    )
    return problem.model_copy(update={"objective": objective})


def _rule(rule: "RuleSettings | Code") -> "Strategy":
    return partial(called, rule.load(), rule.label) if isinstance(rule, Code) else rule


def load_code(codes: Sequence[Code]) -> None:
    """Raises InputError if some of the user's code cannot be run here."""
    for code in codes:
        code.load()


def _policy(job: Job, item: Item) -> Policy:
    return policy_of(item.controls.unpack()) if item.controls else _solution(job, item)[0].policy


def _guarded(work: Callable[[Job, Item], Answer], job: Job, item: Item) -> Answer:
    try:
        return work(job, item)
    except Exception as error:
        return failed(item, error)


def failed(item: Item, error: BaseException) -> Answer:
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    cause = text.encode(errors="replace").decode()[:_MAX_FAILURE]
    return Answer(Result(cell=item.cell, failure=cause))


class _MemoryClaims:
    """The memory that the tasks on one worker's threads have claimed."""

    def __init__(self) -> None:
        self._claimed = 0.0
        self._changed = threading.Condition()

    @contextmanager
    def claimed(self, memory: float, limit: float) -> Iterator[None]:
        """Wait until there is room, or until no other task runs."""
        with self._changed:
            self._changed.wait_for(lambda: not self._claimed or self._claimed + memory <= limit)
            self._claimed += memory
        try:
            yield
        finally:
            with self._changed:
                self._claimed -= memory
                self._changed.notify_all()


_claims = _MemoryClaims()
