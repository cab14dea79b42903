"""The grid of wealth: its nodes, and the cells around them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.settings import Array


@dataclass(frozen=True, kw_only=True)
class Nodes:
    """Wealth nodes 0 and ±10^(j / per_decade) for j from `first` to `last`.

    Problems with different domains take their nodes from this one sequence. So their policies fit
    one axis of wealth, and a change of units by a power of ten changes nothing but the units.
    """

    per_decade: float
    first: int
    last: int

    @classmethod
    def covering(cls, low: float, high: float, per_decade: float) -> "Nodes":
        first = math.floor(math.log10(low) * per_decade + 1e-6)
        last = math.ceil(math.log10(high) * per_decade - 1e-6)
        return cls(per_decade=per_decade, first=first, last=last)

    @property
    def spacing(self) -> float:
        """The step in log |w|."""
        return math.log(10) / self.per_decade

    @property
    def count(self) -> int:
        """The number of nodes on each side of zero."""
        return self.last - self.first + 1

    @property
    def wealth(self) -> Array:
        return _wealth(self)


@lru_cache(maxsize=32)
def _wealth(nodes: Nodes) -> Array:
    positive = 10.0 ** (np.arange(nodes.first, nodes.last + 1) / nodes.per_decade)
    wealth = np.concatenate([-positive[::-1], [0.0], positive])
    wealth.flags.writeable = False
    return wealth


def cell_widths(nodes: Array) -> Array:
    """The width of the cell around each node. That of the middle node, which is zero, is none."""
    gaps = np.diff(nodes)
    widths = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    widths[nodes.size // 2] = 0  # Paths that spend all they have end on zero exactly.
    return widths


@dataclass(frozen=True, eq=False)
class Cells:
    """The midpoint rule for the mean of a function over the cell around each node."""

    points: Array
    """The points of all cells, in rising order."""
    shares: Array
    """Each point's weight in the mean of its cell."""
    starts: NDArray[np.intp]
    """For each cell, the index of its first point."""

    @classmethod
    def around(cls, nodes: Array, count: int, jump: float | None = None) -> Self:
        """Divide each cell into `count` parts. The part that holds a `jump` is cut in two there.

        A jump always adds one point, if need be of no weight, so that the cells of all states have
        the same number.
        """
        widths, offsets = cell_widths(nodes), (np.arange(count) + 0.5) / count - 0.5
        points = (nodes[:, None] + widths[:, None] * offsets).ravel()
        shares, starts = np.full(points.size, 1 / count), count * np.arange(nodes.size)
        if jump is not None:
            at = int(np.argmin(np.abs(points - jump)))
            width = widths[at // count] / count
            low, high = points[at] - width / 2, points[at] + width / 2
            cut, below = (jump, (jump - low) / width) if low < jump < high else (low, 0.0)
            points[at], shares[at] = (cut + high) / 2, (1 - below) / count
            points = np.insert(points, at, (low + cut) / 2)
            shares = np.insert(shares, at, below / count)
            starts[starts > at] += 1
        return cls(points, shares, starts)

    def average(self, values: Array) -> Array:
        """From values with the axes (..., point) to their means with the axes (..., node)."""
        return np.add.reduceat(values * self.shares, self.starts, axis=-1)

    def scatter(self, mass: Array) -> Array:
        """The adjoint of `average`: share each node's mass among the points of its cell."""
        return np.repeat(mass, np.diff(self.starts, append=self.points.size)) * self.shares
