"""What each point of a sweep will cost, and the dates and wealths that its store must hold.

To visit a point is to build its problem and lay out its grid, without solving it. A small sweep has
every point visited. In a sweep of millions a survey looks for the largest points
and interpolates the rest.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core.errors import InputError
from ...core.formatting import point_name
from ...outputs.store.arrays import Cell, Values
from ...outputs.store.contents import Contents, solution_contents
from ...solver.methods import method_for
from ...solver.model.problem import Problem
from ...solver.model.variables import VARIABLES, variables_of
from ...solver.scheme.nodes import Nodes
from ...solver.search.curves import scan_candidates
from ...sweeps.axes import COMPOUND
from ...sweeps.sweep import Sweep

TIMING = ("horizon", "dates_per_year", "final_withdrawal")
_NO_EFFECT_ON_GRIDS = {"kappa", "target_es", "target_risk", "alpha", "delta"}
_MOST_VISITED = 2000  # These take about a second. A larger sweep is surveyed.
_FLOWS_A_VISIT = 200  # So many cash flows, at few dates, double the time of a visit.
_DATES_A_FLOW = 100  # So many dates double the time of each cash flow.
_MARGIN = 10  # A survey may miss the extremes of wealth, so each end is widened by this factor.

# More of either finds a narrow peak more surely, at about half a millisecond a visit.
_PROBES_AN_AXIS = 9
_MOST_CORNERS = 256

# Each grid has a group of its own in the store, and each spacing of nodes adds to its wealths.
MAX_GRIDS = 1000
MAX_WEALTHS = 20_000_000

Sizes = Mapping[str, float]
"""Positive numbers that say how large one point is, by name."""


@dataclass(frozen=True, kw_only=True)
class Costs:
    seconds: Values
    """This, `memory` and `reuses_trials` have the sweep's axes."""
    memory: Values
    reuses_trials: Values
    """Whether the trials of W* on one grid of the sweep save work on the next."""
    policy_bytes: int
    """The size of the largest policy."""
    problems: Sequence[Problem]
    """One of each kind: between them they have all the sweep's dates, variables and assets."""
    contents: dict[str, Contents]
    """What each of the solver's groups in the store must hold, by its path."""


def estimate_costs(sweep: Sweep) -> Costs:
    """Estimate every point's time and memory. A point that is not valid raises InputError."""
    if (grids := len(sweep.axes.get("grid", ()))) > MAX_GRIDS and "controls" in sweep.keep:
        raise InputError(
            f"sweep.grid has {grids:,} values, above the limit of {MAX_GRIDS:,} whose policies a "
            "store keeps. Take fewer, or leave controls out of keep."
        )
    visits = _Visits(sweep)
    survey = _surveyed(sweep, visits)
    if not survey.is_complete:
        visits.widen(1 / survey.greatest("1 / low") / _MARGIN, survey.greatest("high") * _MARGIN)
    reuses_trials = np.full(visits.shape, all(visits.reuses_trials.values()))
    for cell, reuses in visits.reuses_trials.items():
        reuses_trials[cell] = reuses
    problems = list(visits.problems.values())
    time, withdrawal_time = map(_union, zip(*visits.dates.values(), strict=True))
    return Costs(
        seconds=np.broadcast_to(survey.everywhere("seconds"), sweep.shape),
        memory=np.broadcast_to(survey.everywhere("memory"), sweep.shape),
        reuses_trials=np.broadcast_to(reuses_trials, sweep.shape),
        policy_bytes=int(survey.greatest("policy_bytes")),
        problems=problems,
        contents=solution_contents(
            sweep, problems, time, withdrawal_time, visits.wealths(), int(survey.greatest("rungs"))
        ),
    )


class Survey:
    """The points visited so far, each with its sizes. Those of other points are estimated."""

    def __init__(self, shape: Cell, measure: Callable[[Cell], Sizes]) -> None:
        self._shape, self._measure = shape, measure
        self._centre = tuple(size // 2 for size in shape)
        self._known: dict[Cell, Sizes] = {}

    @property
    def is_complete(self) -> bool:
        return len(self._known) == math.prod(self._shape)

    def visit_along(self, axes: Collection[int]) -> None:
        """Visit every combination of these axes' labels, with the other axes at their middle."""
        choices = [
            range(size) if axis in axes else [self._centre[axis]]
            for axis, size in enumerate(self._shape)
        ]
        for cell in product(*choices):
            self._at(cell)

    def seek_maxima(self, unordered: Collection[int]) -> None:
        """Seek each size's maximum: try the corners, then climb by coordinate ascent.

        Along an `unordered` axis, a label says nothing of its neighbours, so all are tried once.
        """
        names = list(self._at(self._centre))
        probes, ends = [], []
        for axis, size in enumerate(self._shape):
            spaced = np.linspace(0, size - 1, size if axis in unordered else _PROBES_AN_AXIS)
            labels = np.unique(spaced.round().astype(int)).tolist()
            line = list(_line(self._centre, axis, labels))
            maxima = sorted({self._best(line, name)[axis] for name in names})
            probes.append(maxima if axis in unordered else labels)
            ends.append(maxima if axis in unordered else sorted({0, size - 1}))
        for corner in _corners(ends):
            self._at(corner)
        for name in names:
            peak, start = self._best(self._known, name), None
            while peak != start:
                start = peak
                for axis, labels in enumerate(probes):
                    peak = self._best([peak, *_line(peak, axis, labels)], name)

    def greatest(self, name: str) -> float:
        return max(sizes[name] for sizes in self._known.values())

    def everywhere(self, name: str) -> Values:
        """One size at every point, with the survey's axes.

        Where a point was not visited, the size is taken to be a product of one factor for each
        axis, interpolated along the line through the centre. No estimate reaches the greatest size
        seen.
        """
        values = np.zeros(self._shape)
        if not self.is_complete:
            values += self._known[self._centre][name]
            for axis, size in enumerate(self._shape):
                line = _line(self._centre, axis, range(size))
                seen = {c[axis]: self._known[c][name] for c in line if c in self._known}
                along = np.interp(np.arange(size), list(seen), list(seen.values()))
                np.moveaxis(values, axis, -1)[...] *= along / seen[self._centre[axis]]
            values.clip(max=np.nextafter(self.greatest(name), 0), out=values)
        for cell, sizes in self._known.items():
            values[cell] = sizes[name]
        return values

    def _at(self, cell: Cell) -> Sizes:
        if cell not in self._known:
            self._known[cell] = self._measure(cell)
        return self._known[cell]

    def _best(self, cells: Iterable[Cell], name: str) -> Cell:
        return max(cells, key=lambda cell: self._at(cell)[name])


def _line(through: Cell, axis: int, labels: Iterable[int]) -> Iterator[Cell]:
    """The cells that differ from `through` along one axis only, at these positions."""
    return ((*through[:axis], at, *through[axis + 1 :]) for at in labels)


def _corners(ends: Sequence[Sequence[int]]) -> Iterable[Cell]:
    """All the corners, or if they are too many the first, the last and a fixed random choice."""
    if math.prod(map(len, ends)) <= _MOST_CORNERS:
        return product(*ends)
    random = np.random.default_rng(0)
    picks = [[own[0], own[-1], *random.choice(own, _MOST_CORNERS).tolist()] for own in ends]
    return zip(*picks, strict=True)


def _surveyed(sweep: Sweep, visits: "_Visits") -> Survey:
    """Visit every point, or enough of them.

    The store needs every date and every spacing of the wealth nodes, so all that can change those
    is visited. Of the other sizes only the maxima are needed.
    """

    def numbered(names: Iterable[str]) -> list[int]:
        return [list(sweep.axes).index(name) for name in names]

    survey = Survey(visits.shape, visits.measure)
    scenario = sweep.point((0,) * len(sweep.axes))[0].scenario
    flows = len(scenario.cash_flows) * (1 + scenario.periods / _DATES_A_FLOW)
    if math.prod(visits.shape) * (1 + flows // _FLOWS_A_VISIT) > _MOST_VISITED:
        survey.visit_along(numbered(sweep.axes_that_change(*TIMING)))
        survey.visit_along(numbered(sweep.axes_that_change("solver")))
        lattices = visits.lattices()
        texts = (name for name, labels in sweep.axes.items() if isinstance(labels[0], str))
        survey.seek_maxima(unordered=numbered({*texts, *sweep.axes.keys() & COMPOUND}))
        if visits.lattices() == lattices or "controls" not in sweep.keep:
            return survey
    survey.visit_along(numbered(sweep.axes))
    return survey


class _Visits:
    """What the visited points have shown, in memory that hardly grows with their number."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self.shape = tuple(
            1 if {key for _, key in sweep.settings_of(name)} <= _NO_EFFECT_ON_GRIDS else len(labels)
            for name, labels in sweep.axes.items()
        )
        self.problems: dict[object, Problem] = {}
        self.dates: dict[object, tuple[Values, Values]] = {}
        self.reuses_trials: dict[Cell, bool] = {}
        self._nodes: dict[tuple[int, float], Nodes] = {}
        self._wealth_count = 0

    def measure(self, cell: Cell) -> Sizes:
        """Visit a point: note its dates, kind and nodes, and return its sizes."""
        # Along an axis that changes no grid, take the last label. For α that is the largest, at
        # which a test needs the most memory.
        sizes = zip(cell, self.shape, self._sweep.shape, strict=True)
        index = tuple(at + whole - visited for at, visited, whole in sizes)
        try:
            problem, solver = self._sweep.point(index)
            method = method_for(problem, solver)
        except InputError as error:
            where = f"At {point_name(self._sweep.axes, index)}: " if index else ""
            raise InputError(f"{where}{error}") from None
        if "grid" in self._sweep.axes:
            self.reuses_trials[cell] = bool(scan_candidates(method))
        timing = tuple(getattr(problem.scenario, key) for key in TIMING)
        self.dates[timing] = method.budget.time, method.time
        kind = timing, _kind(problem)
        if problem.objective.alpha >= self.problems.get(kind, problem).objective.alpha:
            self.problems[kind] = problem
        nodes = method.nodes(method.grid)
        self._cover(method.grid, nodes)
        states, rungs = len(method.chain.living), method.rungs.size
        by_state = 3 + len(problem.market.assets) + method.chain.has_second
        tables = rungs * (states * by_state + len(method.chain.switches))
        return {
            "seconds": method.seconds,
            "memory": method.memory(method.grid),
            "policy_bytes": 8 * tables * method.time.size * 2 * nodes.count,
            "grid": method.grid,
            "high": method.high,
            "1 / low": 1 / method.low,  # A survey seeks maxima, and the least `low` is wanted.
            "thresholds": 1 + problem.has_thresholds,  # Such a point has further variables.
            "rungs": rungs,
            "states": states,
            "1 / states": 1 / states,
        }

    def lattices(self) -> set[float]:
        """The spacings of nodes seen so far.

        Two that differ by a power of two count as one, since the finer holds the nodes of the
        coarser.
        """
        return {math.frexp(per_decade)[0] for _, per_decade in self._nodes}

    def widen(self, low: float, high: float) -> None:
        for grid, per_decade in list(self._nodes):
            self._cover(grid, Nodes.covering(low, high, per_decade))

    def wealths(self) -> dict[int, Values]:
        """The wealths that the store needs, by grid.

        Unless `grid` is swept, all points share one array, under the finest grid that the solver
        chose.
        """
        if "controls" not in self._sweep.keep:
            return {}
        finest = max(grid for grid, _ in self._nodes)
        by_grid = defaultdict(list)
        for (grid, _), nodes in self._nodes.items():
            by_grid[grid if "grid" in self._sweep.axes else finest].append(nodes.wealth)
        return {grid: _union(by_grid[grid]) for grid in sorted(by_grid)}

    def _cover(self, grid: int, nodes: Nodes) -> None:
        if (grid, nodes.per_decade) not in self._nodes and "controls" in self._sweep.keep:
            self._wealth_count += 2 * nodes.count
            if self._wealth_count > MAX_WEALTHS:
                raise InputError(
                    f"The sweep's grids have more nodes in all than the limit of {MAX_WEALTHS:,}. "
                    "Take fewer or coarser grids, or leave controls out of keep."
                )
        known = self._nodes.get((grid, nodes.per_decade), nodes)
        self._nodes[grid, nodes.per_decade] = Nodes(
            per_decade=nodes.per_decade,
            first=min(nodes.first, known.first),
            last=max(nodes.last, known.last),
        )


def _kind(problem: Problem) -> object:
    """What decides a point's variables, and which rules and test markets go with it."""
    market = problem.market
    variables = tuple(variables_of(VARIABLES, [problem]))
    states = repr(problem._labels()), len(problem._markets) > 1, problem._moves_by_chance
    return variables, states, market.names, market.resample is None, bool(problem.scenario.lives)


def _union(arrays: Iterable[Values]) -> Values:
    return np.unique(np.concatenate(list(arrays)))
