"""Results read by their labels, wherever they are held.

There are three kinds of `Source`: a store's files, a tree that xarray opened, and solutions in
memory. `open_source` picks the kind.
"""

import json
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ...core.errors import InputError, StoreError
from ...solver.methods.settings import Solver
from ...solver.model.policy import Policy, policy_of
from ...solver.model.problem import Problem
from ...solver.model.record import Record
from ...solver.search.solution import record_of
from ...solver.simulation.settings import SAMPLE
from ...sweeps.sweep import Sweep
from ..store.arrays import Cell, Values
from ..store.files import Files, Location, Options, open_files
from ..store.groups import grid_of, owning_phase
from ..store.inputs import INPUTS, sweep_of
from ..store.metadata import Rewritten
from ..store.points import not_kept
from ..store.store import (
    ANSWERED,
    DONE,
    PENDING,
    TESTS,
    UNREACHABLE,
    Store,
    has_results,
    open_store,
)
from ..store.studies import study_along

if TYPE_CHECKING:
    import xarray as xr

    from ...solver.search.solution import Solution

At = Mapping[str, Any]
"""A label for each of some dimensions."""
StoreOrTree: TypeAlias = "Location | xr.DataTree"
Results: TypeAlias = "StoreOrTree | Solution | Sequence[Solution]"

_RECENT = 16  # How many records are cached, since a figure asks for the same one several times.
_MOST_CELLS_A_SOLUTION = 20
"""If the product of the solutions' settings has more cells than this for each solution, it is
mostly empty, and the solutions are numbered along `case` instead."""
MEAN_SPENDING = {f"mean_spending{end}": f"ew{end}" for end in ("", "_error", "_se")}
"""Numbers that no store holds: EW and its errors, over the years of spending alone."""


@dataclass(frozen=True)
class Node:
    """One group: the labels of each dimension, the dimensions of each variable, the attributes."""

    labels: Mapping[str, list[Any]]
    dimensions: Mapping[str, tuple[str, ...]]
    attributes: Mapping[str, Any]

    @cached_property
    def positions(self) -> dict[str, dict[Any, int]]:
        axes = self.dimensions.get("status") or self.labels
        return {name: {label: k for k, label in enumerate(self.labels[name])} for name in axes}


class View(NamedTuple):
    """A market that the policies were followed in: the solver's own, or a test's."""

    test: str | None
    at: At
    """The test's own labels, such as the bootstrap's block length."""

    @property
    def phase(self) -> str:
        return phase_of(self.test)


def phase_of(test: str | None) -> str:
    """The group with the numbers of a test, or with the solver's own."""
    return f"evaluation/{test}" if test else ""


class Source(ABC):
    """A sweep's results, for the tables, the figures and the report.

    It selects by label itself, so that a command that reads a store need not import xarray. Where
    a user's selection has taken axes out of a tree, `fixed` has the label kept on each.
    """

    def __init__(self, name: str, nodes: Mapping[str, Node], fixed: At | None = None) -> None:
        self.name, self.nodes, self.fixed = name, nodes, fixed or {}
        self.axes = self.axes_of("")
        self.tests = [test for test in TESTS if phase_of(test) in nodes]
        self._whole: dict[tuple[Any, ...], Values] = {}

    @abstractmethod
    def read(self, path: str, name: str) -> Values:
        """A whole array of single numbers, as it is held."""

    @abstractmethod
    def has(self, group: str, at: At) -> bool:
        """Whether a point's arrays were kept: its "controls", "distribution", "scan" or test's."""

    @abstractmethod
    def arrays(self, group: str, at: At) -> Record:
        """The record of those arrays, on the point's own dates and nodes."""

    def policy(self, at: At) -> Policy:
        return policy_of(self.arrays("controls", at))

    @cached_property
    def sweep(self) -> Sweep:
        arrays = self.nodes[INPUTS].labels if INPUTS in self.nodes else {}
        return sweep_of(self.nodes[""].attributes["sweep"], arrays)

    @property
    def currency(self) -> str:
        return self.sweep.currency

    def problem(self, at: At) -> Problem:
        return self.settings(at)[0]

    def settings(self, at: At) -> tuple[Problem, Solver]:
        """A point's problem and solver. An axis that `at` leaves open takes its first label."""
        labels = {name: own[0] for name, own in self.axes.items()} | {**self.fixed, **at}
        return self.sweep.point(tuple(own[labels[n]] for n, own in self._in_sweep.items()))

    def changing(self, *settings: str) -> list[str]:
        """The axes along which any of these keys or blocks changes."""
        names = self.sweep.axes_that_change(*settings)
        return [name for name, labels in self.axes.items() if name in names and len(labels) > 1]

    def axes_of(self, phase: str) -> dict[str, list[Any]]:
        node = self.nodes[phase]
        return {name: node.labels[name] for name in node.dimensions["status"]}

    def own_axes(self, phase: str) -> dict[str, list[Any]]:
        """The axes that a test adds to the sweep's."""
        return {name: own for name, own in self.axes_of(phase).items() if name not in self.axes}

    def drawn(self, phase: str) -> dict[str, tuple[str, Values]]:
        """Each drawn setting by name: its axis in a phase, and its number at each label there."""
        axes, found = self.axes_of(phase), {}
        for name, draws in self.sweep._drawn.items() if SAMPLE in axes else ():
            found[name] = SAMPLE, np.array(draws)[axes[SAMPLE]]
        test = self.sweep.evaluate.monte_carlo if "test_market" in axes else None
        for name, own in test._numbers(axes["test_market"]).items() if test else ():
            found["test_" * (name in (*found, *axes)) + name] = "test_market", own
        return found

    def statistics(self, phase: str) -> list[str]:
        """The names of the user's own."""
        return list(json.loads(self.nodes[phase].attributes.get("statistics", "{}")))

    def views(self) -> Iterator[View]:
        """Markets that were drawn are too many to be shown one by one."""
        for test in (None, *self.tests):
            own = self.own_axes(phase_of(test))
            if "test_market" in own and (given := self.sweep.evaluate.monte_carlo) and given.sample:
                own["test_market"] = [name for name in own["test_market"] if name in given.markets]
            for labels in product(*own.values()):
                yield View(test, dict(zip(own, labels, strict=True)))

    def rules_beside(self, view: View) -> tuple[str, At] | None:
        """The group and the labels of the rules to compare with a view, if there are any.

        The solver's own numbers are compared with the rules under Monte Carlo, unless every one of
        that test's markets differs from the one that was solved for.
        """
        if (phase := f"rules/{view.test or 'monte_carlo'}") not in self.nodes:
            return None
        at = view.at if view.test else self.own_market
        return None if at is None else (phase, at)

    @cached_property
    def own_market(self) -> At | None:
        """The labels of the Monte Carlo test in the market that was solved for, if it has one."""
        if "monte_carlo" not in self.tests:
            return None
        test, own = self.sweep.evaluate.monte_carlo, self.own_axes(phase_of("monte_carlo"))
        if not (test and test._labels):
            return {}
        names = own.get("test_market") or [self.fixed["test_market"]]
        return next(({"test_market": name} for name in names if test.markets.get(name) == {}), None)

    def holds(self, path: str, name: str) -> bool:
        return MEAN_SPENDING.get(name, name) in self.nodes[path].dimensions

    def numbers(self, path: str, name: str, at: At | None = None) -> Values:
        """A variable with one value for each point, along the dimensions that `at` leaves open.

        It is NaN where a point is not done, and where the group has no such variable.
        """
        if (path, name) not in self._whole:
            self._whole[path, name] = self._masked(path, name)
        node, at = self.nodes[path], at or {}
        dimensions = node.dimensions[name if name in node.dimensions else "status"]
        index = (node.positions[d][at[d]] if d in at else slice(None) for d in dimensions)
        return self._whole[path, name][(*index, ...)]

    def number(self, path: str, name: str, at: At) -> float:
        """At one point. A variable that is swept, such as w_star, is that point's label."""
        labels = {**self.fixed, **at}
        return float(labels[name] if name in labels else self.numbers(path, name, at).item())

    def study(
        self, axis: str, at: At | None = None, kappa: float | None = None
    ) -> dict[str, Values]:
        """The convergence study along an axis, for the other axes that `at` leaves open."""
        others = {name: label for name, label in (at or {}).items() if name != axis}
        axes = {name: labels for name, labels in self.axes.items() if name not in others}
        return study_along(axis, axes, lambda name: self.numbers("", name, others), kappa)

    def notes(self, phase: str, name: str, *states: int) -> Values:
        """The "warning" or the "failure" of each point that is in one of these states."""
        status, path = self.numbers(phase, "status"), f"{phase}/notes".lstrip("/")
        wanted = np.isin(status, states)
        if path not in self.nodes or not wanted.any():
            return np.broadcast_to(np.array("", object), status.shape)
        return np.where(wanted, self.numbers(path, name), "")

    def kept(self, group: str, name: str, at: At) -> tuple[Values, Mapping[str, Values]]:
        """One of a point's arrays with its labels, or an error that says what to keep."""
        record = self.arrays(group, at)
        if name not in record.values:  # A test may have its sample paths alone.
            raise not_kept(self.name, "distribution")
        return record.values[name], record.labels

    def solved(self, phase: str, at: At | None = None) -> Values:
        """Which points have results: those that are done, and the safest of those out of reach."""
        return has_results(self.numbers(phase, "status", at), self.numbers(phase, "ew", at))

    def is_done(self, phase: str, at: At) -> bool:
        return bool(np.all(self.solved(phase, at)))

    def is_out_of_reach(self, at: At) -> bool:
        return bool(self.numbers("", "status", at) == UNREACHABLE)

    def cell(self, phase: str, at: At) -> Cell:
        node = self.nodes[phase]
        return tuple(node.positions[name][at[name]] for name in node.dimensions["status"])

    def labels_at(self, phase: str, flat: int) -> dict[str, Any]:
        """The labels of the point at that index in a phase's flattened arrays."""
        axes = self.axes_of(phase)
        cell = np.unravel_index(flat, [len(labels) for labels in axes.values()]) if axes else ()
        return {name: labels[k] for (name, labels), k in zip(axes.items(), cell, strict=True)}

    def over(self, names: Sequence[str], measure: Callable[[Problem], Any]) -> Values:
        """`measure` of each point's problem, as an array over the named axes."""
        if (key := (measure, *names)) not in self._whole:
            axes = [self.axes[name] for name in names]
            points = (dict(zip(names, labels, strict=True)) for labels in product(*axes))
            found = [measure(self.problem(at)) for at in points]
            self._whole[key] = np.reshape(found, [len(labels) for labels in axes])
        return self._whole[key]

    @property
    def saves_first(self) -> bool:
        """Whether any point has years without spending, which EW's mean includes."""
        return bool(np.any(self._spending_scale[1] != 1))

    @cached_property
    def _spending_scale(self) -> tuple[list[str], Values]:
        names = self.changing("q_max")
        numeric = all(not isinstance(self.axes[name][0], str) for name in names)
        if numeric and not isinstance(self.problem({}).scenario.q_max, Mapping):
            return [], np.ones(())  # With no schedule, a million problems need not be built.
        names = self.changing("q_max", "horizon", "dates_per_year", "final_withdrawal")
        return names, self.over(names, spending_scale)

    @cached_property
    def _in_sweep(self) -> dict[str, dict[Any, int]]:
        axes = self.sweep.axes.items()
        return {name: {label: k for k, label in enumerate(labels)} for name, labels in axes}

    def _masked(self, path: str, name: str) -> Values:
        if path not in self.nodes:
            raise InputError(
                f"{self.name} has no group {path}. Give the store's path, or all of its tree as "
                "open_results gives it."
            )
        variables = self.nodes[path].dimensions
        if name == "status" or "status" not in variables:
            states = self.read(path, name)
            if name == "status" and path.startswith("evaluation/"):  # No policy, nothing to test.
                lacks = (self.numbers("", "status") == UNREACHABLE) & ~self.solved("")
                return np.where(lacks[..., *[None] * len(self.own_axes(path))], UNREACHABLE, states)
            return states
        if name in MEAN_SPENDING:
            names, scale = self._spending_scale
            spread = (slice(None) if axis in names else None for axis in variables["status"])
            return np.asarray(self.numbers(path, MEAN_SPENDING[name]) * scale[*spread, ...])
        done = np.isin(self.numbers(path, "status"), ANSWERED)  # First, as a run writes it last.
        return np.where(done, self.read(path, name) if name in variables else np.nan, np.nan)


def spending_scale(problem: Problem) -> float:
    """The factor that turns a mean over all years into one over the years of spending."""
    if not isinstance(problem.scenario.q_max, Mapping) or problem.states:
        return 1.0
    budget = problem.budget()
    return budget.withdrawal_years / (budget.spending_years or budget.withdrawal_years)


def open_source(results: "Results | Store | Source", storage_options: Options = None) -> Source:
    if isinstance(results, Source):
        return results
    if isinstance(results, str | PathLike):
        try:
            return StoreSource(open_store(results, storage_options))
        except Rewritten:
            files = open_files(results, storage_options)
        if "status" not in (tree := open_tree(files, storage_options)):
            raise InputError(
                f"{files.name} is a part of a store, without the status that says which points "
                "are done. Give the whole store."
            )
        return TreeSource(tree, files.name)
    if isinstance(results, Store):
        return StoreSource(results)
    import xarray as xr

    from ...solver.search.solution import Solution

    if isinstance(results, xr.Dataset):
        results = xr.DataTree(results)
    if isinstance(results, xr.DataTree) and "sweep" in results.attrs and "status" in results:
        return TreeSource(results)
    listed: Sequence[Any] = results if isinstance(results, list | tuple) else [results]
    if listed and all(isinstance(each, Solution) for each in listed):
        return SolutionsSource(listed)
    raise InputError(
        f"This {type(results).__name__} is not a store's results. Give the store's path or URL, "
        "the root of its tree as open_results gives it, a Solution or a list of them."
    )


def open_tree(files: Files, storage_options: Options) -> "xr.DataTree":
    """Open a store with xarray, lazily and without Dask, which would make a task of each point."""
    import xarray as xr

    is_remote = storage_options and "://" in files.address
    options: dict[str, Any] = {"storage_options": dict(storage_options or {})} if is_remote else {}
    try:
        # xarray warns that a copy without consolidated metadata is slower to open.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            tree = xr.open_datatree(files.address, engine="zarr", chunks=None, **options)
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        cause = files.without_secrets(str(error)).partition("\n")[0].rstrip(".")
        raise StoreError(
            f"{files.name} cannot be opened by xarray: {cause:.200}. Undo what another program "
            "changed in it, or restore it from a copy."
        ) from None
    # xarray would write a selection in the shards of the whole array, which do not fit it.
    for variable in (own for node in tree.subtree for own in node.variables.values()):
        if variable.encoding.get("shards"):
            for name in ("shards", "chunks", "preferred_chunks"):
                variable.encoding.pop(name, None)
    return tree


class StoreSource(Source):
    def __init__(self, store: Store) -> None:
        nodes = {
            path: Node(
                {name: labels.tolist() for name, labels in group.axes.items()},
                {name: a.dimensions for name, a in group.variables.items() if not a.inner},
                group.attributes,
            )
            for path, group in store.groups.items()
        }
        super().__init__(store.files.name, nodes)
        self._store, self._point = store, lru_cache(_RECENT)(store.point)

    @cached_property
    def sweep(self) -> Sweep:
        return self._store.sweep

    def read(self, path: str, name: str) -> Values:
        return self._store.read(path, name)

    def has(self, group: str, at: At) -> bool:
        return self._store.has(group, self.cell(owning_phase(group), at))

    def arrays(self, group: str, at: At) -> Record:
        return self._point(group, self.cell(owning_phase(group), at))


class TreeSource(Source):
    def __init__(self, tree: "xr.DataTree", name: str = "The tree") -> None:
        self._groups = {node.path.strip("/"): node.dataset for node in tree.subtree}
        nodes = {
            path: Node(
                {str(name): index.tolist() for name, index in group.indexes.items()},
                {str(name): tuple(map(str, own.dims)) for name, own in group.data_vars.items()},
                group.attrs,
            )
            for path, group in self._groups.items()
        }
        labels = (item for group in self._groups.values() for item in group.coords.items())
        super().__init__(name, nodes, {str(n): own.item() for n, own in labels if not own.dims})

    def read(self, path: str, name: str) -> Values:
        values = self._groups[path].variables[name].values
        return values.astype(object) if values.dtype.kind in "TU" else values

    def has(self, group: str, at: At) -> bool:
        return bool(self._point(group, at).values)

    def arrays(self, group: str, at: At) -> Record:
        if not (point := self._point(group, at)).values:
            if len(self.nodes) == 1:
                raise InputError(
                    f"This is only the root of a store, without its {group}. Give the store's "
                    "path, or all of its tree as open_results gives it."
                )
            raise not_kept(self.name, "distribution" if owning_phase(group) else group)
        return point

    def _point(self, group: str, at: At) -> Record:
        """One point's record of a group, which is empty if the point has no such arrays."""
        paths, grid = [group], {**self.fixed, **at}.get("grid")
        if group == "controls":
            paths = [f"controls/grid_{grid}"] if grid else list(filter(grid_of, self._groups))
        phase = owning_phase(group)
        place = dict(zip(self.axes_of(phase), self.cell(phase, at), strict=True))
        for data in (self._groups[path] for path in paths if path in self._groups):
            record = Record.from_xarray(data.isel(place, missing_dims="ignore")).without_padding()
            if record.values:
                return record
        return Record({}, {}, {})


class SolutionsSource(Source):
    """Solutions in memory, shown as a sweep.

    Each number or text that differs between their settings is an axis. All other differences
    together make the axis `case`.
    """

    def __init__(self, solutions: "Sequence[Solution]") -> None:
        self._points = _points(solutions)
        axes = {
            name: sorted({at[name] for at in self._points}, key=_order) for name in self._points[0]
        }
        self._solutions = {
            tuple(at.values()): own for at, own in zip(self._points, solutions, strict=True)
        }
        names = {name for solution in solutions for name in _single_values(solution)}
        root = Node(axes, dict.fromkeys(names - axes.keys(), tuple(axes)), {})
        super().__init__("The list of solutions" if axes else "The solution", {"": root})

    def read(self, path: str, name: str) -> Values:
        shape = [len(labels) for labels in self.axes.values()]
        values = np.full(shape, PENDING if name == "status" else np.nan)
        for at in self._points:
            values[self.cell("", at)] = _single_values(self._solution(at)).get(name, np.nan)
        return values

    def has(self, group: str, at: At) -> bool:
        return True

    def arrays(self, group: str, at: At) -> Record:
        return record_of(self._solution(at), group)

    @property
    def currency(self) -> str:
        return ""

    def settings(self, at: At) -> tuple[Problem, Solver]:
        """Those of the solution with the most of these labels."""
        nearest = max(self._points, key=lambda own: sum(own.get(n) == at[n] for n in at))
        return self._solution(nearest).problem, self._solution(nearest).solver

    def changing(self, *settings: str) -> list[str]:
        return [name for name in self.axes if name in (*settings, "case")]

    def _solution(self, at: At) -> "Solution":
        return self._solutions[tuple(at[name] for name in self.axes)]


def _single_values(solution: "Solution") -> dict[str, float]:
    """What the root of a store would hold for it."""
    return record_of(solution, "summary").numbers | {
        "status": DONE,
        "warnings": len(solution.warnings),
    }


def _order(label: Any) -> Any:
    return (len(label), label) if isinstance(label, str) else label  # "case 10" follows "case 9".


def _points(solutions: "Sequence[Solution]") -> list[dict[str, Any]]:
    """The labels of each solution."""
    settings = [
        {**dict(own.problem.scenario), **dict(own.problem.objective), **dict(own.solver)}
        | {"market": own.problem.market, "states": own.problem.states}
        for own in solutions
    ]
    differing = [key for key in settings[0] if any(s[key] != settings[0][key] for s in settings)]
    kinds = {key: {type(own[key]) for own in settings} for key in differing}
    named = [key for key in differing if kinds[key] <= {int, float} or kinds[key] == {str}]
    cells = math.prod(len({own[key] for own in settings}) for key in named)
    if cells > _MOST_CELLS_A_SOLUTION * len(solutions):
        named = []
    points = [{key: own[key] for key in named} for own in settings]
    rests = [[own[key] for key in differing if key not in named] for own in settings]
    if rests[0]:
        distinct = [rest for k, rest in enumerate(rests) if rests.index(rest) == k]
        for point, rest in zip(points, rests, strict=True):
            point["case"] = f"case {distinct.index(rest) + 1}"
    return points
