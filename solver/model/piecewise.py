"""Piecewise linear functions of wealth, and the distributions that are their duals.

A function is given by its values at nodes and its slopes beyond the two ends. A distribution is
given by its mass at nodes and its first moments beyond the two ends, which is all that the
expectation of such a function depends on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.settings import Array


def dot(first: Array, second: Array) -> float:
    """A dot product without BLAS, whose threads wake slowly and change the last bits."""
    return float(np.einsum("i,i", first, second))


def places_among(nodes: Array, points: Array | float) -> tuple[NDArray[np.intp], Array]:
    """The index of the node below each point, and the point's share of the way to the next.

    A point beyond an end of the nodes counts as on that end.
    """
    place = np.asarray(np.interp(points, nodes, np.arange(nodes.size)))
    below = np.minimum(place.astype(np.intp), nodes.size - 2)
    return below, place - below


def between(values: Array, nodes: Array, points: Array) -> Array:
    """`np.interp` along the last axis of `values`."""
    below, share = places_among(nodes, points)
    return np.add(values[..., below] * (1 - share), values[..., below + 1] * share)


class ValueFunction(NamedTuple):
    """A function of wealth: linear between the nodes, and beyond each end with a known slope."""

    wealth: Array
    at_nodes: Array
    debt_slope: float
    top_slope: float

    def at(self, wealth: Array) -> Array:
        below = np.minimum(wealth - self.wealth[0], 0)
        above = np.maximum(wealth - self.wealth[-1], 0)
        inside = np.interp(wealth, self.wealth, self.at_nodes)
        return inside + self.debt_slope * below + self.top_slope * above

    @property
    def slopes(self) -> Array:
        """Below each node, and above the last."""
        inner = np.diff(self.at_nodes) / np.diff(self.wealth)
        return np.concatenate([[self.debt_slope], inner, [self.top_slope]])

    @property
    def convex_corners(self) -> NDArray[np.intp]:
        """The nodes at which the slope rises by more than round-off."""
        slopes = self.slopes
        return np.flatnonzero(np.diff(slopes) > 1e-6 * np.abs(slopes[:-1]) + 1e-9 * slopes.max())

    def scaled(self, factor: float) -> "ValueFunction":
        """w ↦ factor·f(w / factor)."""
        return self._replace(wealth=factor * self.wealth, at_nodes=factor * self.at_nodes)

    def moved(self, right: float, up: float) -> "ValueFunction":
        return self._replace(wealth=self.wealth + right, at_nodes=self.at_nodes + up)


class Distribution(NamedTuple):
    """A distribution of wealth W, with the probability `at_nodes[k]` at `wealth[k]`.

    Wealth beyond an end of the grid counts at the end node. The mean is still exact, because
    `debt_excess` is E[min(W − lowest node, 0)] and `top_excess` is E[max(W − highest node, 0)].
    """

    wealth: Array
    at_nodes: Array
    debt_excess: float
    top_excess: float

    def expectation(self, value: ValueFunction) -> float:
        beyond = value.debt_slope * self.debt_excess + value.top_slope * self.top_excess
        return dot(self.at_nodes, value.at(self.wealth)) + beyond

    def chance_below(self, wealth: float, debt: float) -> float:
        """P[W < wealth], taking each node's mass to be spread over its cell.

        The node at zero holds part of the small debts too, so the nodes cannot tell P[W < 0].
        It is given as `debt`.
        """
        nodes, zero = self.wealth, self.wealth.size // 2
        if abs(wealth) < 1e-9 * nodes[zero + 1]:
            return debt
        near = min(max(int(nodes.searchsorted(wealth)), 2), nodes.size - 2)
        edges = (nodes[near - 2 : near + 1] + nodes[near - 1 : near + 2]) / 2
        below = self.at_nodes[: near - 2].sum() + self.at_nodes[near - 2 : near + 1].cumsum()
        if wealth > 0:
            return float(np.interp(wealth, edges[edges > 0], below[edges > 0]))
        # A cell that reaches across zero is cut off there, where the answer is `debt`.
        return float(np.interp(wealth, np.minimum(edges, 0), np.where(edges < 0, below, debt)))

    @property
    def mean(self) -> float:
        return dot(self.at_nodes, self.wealth) + self.debt_excess + self.top_excess
