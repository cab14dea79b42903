"""Which portfolios `fourier1d` applies by FFT, and how it searches between them.

A transform for every portfolio would take most of the time, and with further assets there are far
too many. So the search is a multistart steepest ascent. The portfolios of a coarse lattice are
tried at every node by FFT. From each that is a local maximum there, the ascent climbs the fine
lattice, and each value that it needs is one dot product at that node. This is done at every eighth
node. The nodes between are taken in the order of bisection, and each starts from its own best
coarse portfolio and from the winners at the nodes on either side.

With two assets there are two exceptions. Every fraction is transformed where that is no dearer, and
where few scenarios or a wild stock give the value many narrow peaks. And the coarse pass needs no
climb, since it puts parabolas through a few fractions.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.compiled import compiled, vectorised
from ...core.settings import Array
from ..scheme.portfolios import Choices, Lattice, Limits, Portfolio, fraction_levels
from .kernels import Indices, Kernels, with_room

STRIDE = 8
_NEAR = 0.04
"""A node needs no climb if the settled nodes around it are this close in log wealth, and have the
same winner as it."""
_UNKNOWN, _BLOCKED = 0, -1

_GRADED_STEPS = 20  # Fewer graded steps cannot include every tenth.
_FEW_CELLS, _FINE_GRID = 2500, 0.03
"""Transforms cost no more than climbs where steps / spacing is under the first, so that there is
little work at all, and where steps · spacing is under the second, since the cost of a climb grows
with the square of the nodes."""
_COARSE_STEPS = {False: 10, True: 5}
"""The steps of the coarse lattice, from 0 to the most that may be held, in the pass that is
reported and in the coarse pass. More steps take longer, and see narrower peaks."""
_ROUGH_STEPS = {1: 50, 2: 20, 3: 10}
"""The same, by the number of further assets, for a law of so few scenarios that the value has many
narrow peaks."""

_lattice = lru_cache(16)(Lattice)  # The grids share a lattice, and the neighbours found in it.

# These are plain tuples, which numba takes in far faster than named ones.
Value = tuple[Array, int, Array, Array, float]
"""The padded value function less its asymptotes, the index of its lowest node, the positive nodes,
the slopes beyond the ends, and the round-off by which a portfolio must win."""
Table = tuple[Array, Indices, Array, Array]
"""The weights, spans, means and portfolios of `Kernels`."""
Graph = tuple[Indices, Indices, Indices, float]
"""Each point's row among the kernels, each point's neighbours on the fine lattice, each coarse
point's neighbours on the coarse lattice, and the widest step of that."""


class Shortlist(NamedTuple):
    rows: Choices
    """The kernels that are applied at every node by FFT."""
    ascent: "Ascent | None" = None


def shortlist(kernels: Kernels, limits: Limits, steps: int, coarse: bool) -> Shortlist:
    """For fractions in `steps` steps from 0 to 1, in the coarse pass or in the monotone one."""
    caps, knee = kernels.regimes[0].caps, min(own.knee for own in kernels.regimes)
    smooth = np.all([own.model.smooth_deviations > 0 for own in kernels.regimes], axis=0)
    if further := sum(cap > 0 for cap in caps):
        steps = min(steps, max(25, steps // 4)) if coarse else steps
        coarse_steps = _COARSE_STEPS[coarse] if coarse or smooth.any() else _ROUGH_STEPS[further]
        levels = fraction_levels(steps, limits[1], knee if knee < 1 else None)
        starts = levels[:: math.ceil(steps / coarse_steps * max(1, limits[1]))]
    else:
        levels = fraction_levels(steps, limits[1], knee if steps >= _GRADED_STEPS else None)
        every, spacing = _lattice(levels, limits, caps).portfolios, kernels.basis.spacing
        if coarse:
            return Shortlist(kernels.rows(_thinned(every, steps)))
        few = steps < max(_GRADED_STEPS, _FEW_CELLS * spacing, _FINE_GRID / spacing)
        if few or not smooth[0] or knee < 1:
            return Shortlist(kernels.rows(every))
        starts = fraction_levels(_COARSE_STEPS[coarse], limits[1])
    lattice = _lattice(starts, limits, caps)
    rows, fine = kernels.rows(lattice.portfolios), _lattice(levels, limits, caps)
    return Shortlist(rows, Ascent(kernels, fine, rows, lattice.widest_step))


def _thinned(portfolios: list[Portfolio], steps: int) -> list[Portfolio]:
    """An even selection on each side of a stock fraction of 1, where the value has a kink."""
    top = len(portfolios) - 1
    kink = top - sum(portfolio[0] > 1 for portfolio in portfolios)
    usual = 5 if steps < 50 else max(12, steps // 20)
    kept: set[int] = set()
    for first, last in ((0, kink), (kink, top)):
        gaps = max(2, math.ceil(usual * (last - first) / steps))
        kept.update(np.linspace(max(first, 0), max(last, 0), gaps + 1).round().astype(int).tolist())
    return [portfolios[place] for place in sorted(kept)]


class Ascent:
    """The part of a fine lattice that climbs have visited, as a graph that compiled code can walk.

    The points are numbered, with those of the coarse lattice first. Others are added as they are
    needed, so their numbers depend on earlier solves, but no result does.
    """

    def __init__(self, kernels: Kernels, fine: Lattice, coarse: Choices, reach: float) -> None:
        self._kernels, self._lattice, self._reach = kernels, fine, reach * (1 + 1e-6)
        self._points: list[Portfolio] = []
        self._numbers: dict[Portfolio, int] = {}
        self._rows = np.zeros(0, np.int32)
        self._neighbours = np.zeros((0, len(fine.moves)), np.int32)
        """Axes (point, move): 1 + the number of the neighbour, or `_BLOCKED` or `_UNKNOWN`."""
        for portfolio in kernels.portfolios[coarse].tolist():
            self._number(tuple(portfolio))
        self._around = _surroundings(kernels.portfolios, coarse, self._reach)

    def _number(self, portfolio: Portfolio) -> int:
        number = self._numbers.get(portfolio)
        if number is None:
            number = len(self._points)
            self._rows = with_room(self._rows, number + 1)
            self._neighbours = with_room(self._neighbours, number + 1)
            self._rows[number] = self._kernels.row(portfolio)
            self._points.append(portfolio)
            self._numbers[portfolio] = number
        return number

    def improve(self, value: Value, samples: Array, best: Array, at: Choices) -> Choices:
        """Climb at every node, raise `best` in place, and return the winners' rows of kernels.

        `at` is the number of the best coarse point at each node, and `best` its value. `samples`
        has the values of all coarse points, with the axes (every `STRIDE`-th node, point).
        """
        order, kernels = _bisection(best.size, self._kernels.basis.spacing), self._kernels
        while True:
            table = (kernels.weights, kernels.spans, kernels.means, kernels.portfolios)
            graph = (self._rows, self._neighbours, self._around, self._reach)
            settled, edge = _improve(value, table, graph, samples, order, best, at)
            if edge < 0:
                return self._rows.take(at)
            self._extend(edge)
            order = order[settled:]

    def _extend(self, edge: int) -> None:
        """Add the neighbours of a point that a climb has reached, which only Python can do.

        With two assets the lattice is a line that climbs soon cover, so all of it is added at once.
        """
        edges, is_line = [edge], len(self._points[edge]) == 1
        while edges:
            around = self._lattice.neighbours(self._points[point := edges.pop()])
            numbers = [self._number(other) + 1 if other else _BLOCKED for other in around]
            self._neighbours[point] = numbers
            if is_line:
                edges += [
                    k - 1 for k in numbers if k > 0 and self._neighbours[k - 1, 0] == _UNKNOWN
                ]


@lru_cache(maxsize=32)
def _bisection(count: int, spacing: float) -> Indices:
    """The order in which the nodes are settled.

    Each row has a node, the settled nodes below and above it, and whether those two are `_NEAR`
    each other. Where there is no settled node on one side, the row has the node itself there.
    """
    nodes = np.arange(0, count, STRIDE)
    order, step = [np.c_[nodes, np.maximum(nodes - STRIDE, 0), nodes, 0 * nodes]], STRIDE
    while step := step // 2:
        nodes = np.arange(step, count, 2 * step)
        above = np.where(nodes + step < count, nodes + step, nodes)
        near = np.full(nodes.size, 2 * step * spacing < _NEAR)
        order.append(np.c_[nodes, nodes - step, above, near])
    return np.concatenate(order)


@compiled
def _apart(portfolios: Array, first: int, second: int, reach: float) -> bool:
    """Whether two rows of `portfolios` differ by more than `reach` in some asset."""
    for asset in range(portfolios.shape[1]):
        if abs(portfolios[first, asset] - portfolios[second, asset]) > reach:
            return True
    return False


@compiled
def _surroundings(portfolios: Array, rows: Indices, reach: float) -> Indices:
    """For each coarse point, a row with the numbers of the others within reach, ended by −1."""
    around = np.full((rows.size, rows.size), -1, np.int16)
    for point in range(rows.size):
        found = 0
        for other in range(rows.size):
            if other != point and not _apart(portfolios, rows[point], rows[other], reach):
                around[point, found] = other
                found += 1
    return around


@vectorised
def _expected(value: Value, table: Table, row: int, node: int) -> float:
    """E[V(w·R_p)] − V(0) at one node, for the portfolio in one row of the kernels."""
    padded, origin, wealth, slopes, _ = value
    weights, spans, means, _ = table
    total = 0.0
    for market in range(len(slopes)):
        # This is `far_slope`, whose call would cost a tenth of a climb.
        kept, lost = 2 * market, 2 * market + 1
        slope = slopes[market, 1] * means[row, kept] - slopes[market, 0] * means[row, lost]
        total += slope * wealth[node]
        for side in (kept, lost):
            # The indices are unsigned, so that numba does not test them for being negative.
            start = np.uint64(spans[row, side, 0])
            seen = np.uint64(origin + node + spans[row, side, 2])
            for k in range(np.uint64(spans[row, side, 1])):
                total += weights[start + k] * padded[side, seen + k]
    return total


@compiled
def _local_maxima(heights: Array, around: Indices, tie: float, out: Indices) -> int:
    """Write the coarse points that beat all those around them to `out`, and return how many."""
    count = 0
    for point in range(heights.size):
        k = 0
        while around[point, k] >= 0 and heights[point] > heights[around[point, k]] + tie:
            k += 1
        if around[point, k] < 0:
            out[count] = point
            count += 1
    return count


@compiled
def _improve(
    value: Value,
    table: Table,
    graph: Graph,
    samples: Array,
    order: Indices,
    best: Array,
    at: Choices,
) -> tuple[int, int]:
    """Settle the nodes in `order`, until a climb meets a point whose neighbours are unknown.

    Returns how many nodes were settled, and that point's number, or −1 if all were.
    """
    (rows, neighbours, around, reach), tie, portfolios = graph, value[-1], table[-1]
    starts = np.empty(samples.shape[1] + 3, np.int32)
    for turn in range(len(order)):
        node, left, right = order[turn, 0], at[order[turn, 1]], at[order[turn, 2]]
        winner, highest = at[node], best[node]
        for other in (left, right):
            if other != winner:
                tried = _expected(value, table, rows[other], node)
                if tried > highest + tie:
                    winner, highest = other, tried
        starts[0], starts[1], starts[2], count = winner, left, right, 3
        if node % STRIDE == 0:
            count += _local_maxima(samples[node // STRIDE], around, tie, starts[3:])
        elif order[turn, 3] and winner == left == right:
            # Along a line a climb is cheap, so there it is spared only at the line's ends.
            spared = neighbours.shape[1] != 2 or neighbours[winner].min() == _BLOCKED
            count = 0 if spared else count

        for k in range(count):
            here, previous = starts[k], -1
            if k and not _apart(portfolios, rows[here], rows[winner], reach):
                continue  # This start is on the hill that has been climbed already.
            height = _expected(value, table, rows[here], node) if k else highest
            while here != previous:
                came_from, previous = previous, here
                for move in range(neighbours.shape[1]):
                    other = neighbours[previous, move]
                    if other == _UNKNOWN:
                        return turn, previous
                    if other != _BLOCKED and other - 1 != came_from:
                        tried = _expected(value, table, rows[other - 1], node)
                        if tried > height + tie:
                            here, height = other - 1, tried
            if k == 0 or height > highest + tie:
                winner, highest = here, height
        at[node], best[node] = winner, highest
    return len(order), -1
