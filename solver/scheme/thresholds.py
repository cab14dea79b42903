"""The parts of a policy that a table, which is linear between its nodes, cannot hold.

Where the value has a cliff or a corner, so has the policy. Just below the wealth from which bonds
alone reach W*, the retiree gambles on stocks, and just above it holds none. The line across that
cell is worse than either. Paths do not merely pass through such a cell: each withdrawal aims at
the least wealth that is still safe, so with riskless or few returns most of them land in it.

So in each cell of the table that would lose value, the policy is given as linear pieces, which may
end anywhere and need not meet. Arrays of pieces have the axes (control, piece, bound), with the
bounds of `BOUNDS`. The functions here take one date and one state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.compiled import compiled
from ...core.settings import Array
from ..model.piecewise import ValueFunction
from ..model.variables import MAX_PIECES
from .induction import Optimum
from .stages import Interpolate, Withdraw
from .withdrawals import worth

_PARTS, _ROUNDS = 16, 9
"""An interval that loses value is cut into this many parts, and so on for this many rounds. That
narrows a cell down to the round-off of wealth."""
_ROUND_OFF = 1e-12  # Relative to a control's size.
_LEAST_JUMP = 0.1
"""A smaller change of a fraction between two nodes may be only a few steps between its levels."""


class Curve(NamedTuple):
    """Controls that are linear between points. A wealth that comes twice is a jump."""

    wealth: Array
    controls: Array
    """Axes (control, point)."""
    misread: Array
    """A wealth within each cell of the table that does not hold the curve well enough."""

    def at(self, wealth: Array) -> Array:
        return np.array([np.interp(wealth, self.wealth, row) for row in self.controls])


def withdrawal_curve(
    optimum: Optimum, date: int, state: int, nodes: Array, tolerance: float
) -> Curve:
    """The best withdrawal at the nodes, and at as many wealths between them as it takes.

    Between two wealths the withdrawal is a line if, at the middle, that loses no more value than a
    date's share of `tolerance`. Otherwise it is a step: the lower wealth's withdrawal is kept up to
    the higher one, which errs towards saving. An interval where both lose too much is cut up.
    """
    living, later = optimum.scheme.chain.living, optimum.steps[date][Withdraw].later
    budget, epsilon = living[state].budget, optimum.scheme.problem.objective.epsilon
    allowed = tolerance / budget.withdrawal_dates
    h = ValueFunction(later.wealth.ravel(), later.at_nodes[0, state], *later.slopes[state])

    def value(arrived: Array, withdrawal: Array) -> Array:
        return worth(living[state], date, withdrawal, epsilon) + h.at(arrived - withdrawal)

    def falls_short(arrived: Array, withdrawal: Array, best: Array) -> NDArray[np.bool_]:
        withdrawal = budget.admissible(date, arrived, withdrawal)
        short = withdrawal != best
        at = arrived[short]
        short[short] = value(at, best[short]) - value(at, withdrawal[short]) > allowed
        return short

    steps: list[list[Array]] = []
    ends, found, misread = nodes[None], [], []  # `ends` has the axes (interval, point).
    for rounds_left in reversed(range(_ROUNDS + 1)):
        tried = np.empty((len(ends), 2 * ends.shape[1] - 1))
        tried[:, ::2], tried[:, 1::2] = ends, (ends[:, :-1] + ends[:, 1:]) / 2
        _, best = optimum.withdraw(date, np.tile(tried.ravel(), (len(living), 1)))
        best = best.amounts[state].reshape(tried.shape)
        found.append([ends.ravel(), best[:, ::2].ravel()])
        at_low, at_middle, at_high = best[:, :-1:2], best[:, 1::2], best[:, 2::2]
        loses = falls_short(tried[:, 1::2], (at_low + at_high) / 2, at_middle)
        low, high = ends[:, :-1][loses], ends[:, 1:][loses]
        at_low, at_high = at_low[loses], at_high[loses]
        misread.append(low)
        again = falls_short(high, at_low, at_high) & bool(rounds_left)
        # A step lies just inside its interval, so that a cell's pieces end where its table does.
        steps += [[np.nextafter(high, low)[~again], side[~again]] for side in (at_low, at_high)]
        if not again.any():
            break
        ends = np.linspace(low[again], high[again], _PARTS + 1, axis=1)
    wealth, withdrawals = np.concatenate([*steps, *found], axis=1)
    order = wealth.argsort(kind="stable")  # The lower side of each step stays first.
    return Curve(wealth[order], withdrawals[None, order], misread[0])


def portfolio_curve(
    optimum: Optimum, date: int, state: int, nodes: Array, tolerance: float
) -> Curve:
    """The scheme's portfolios, which are linear between its own nodes unless they jump there.

    A jump is a change that stands out from those of the cells on both sides. Each node stands for
    the cell around it, so the threshold is halfway between the two.

    The table's `nodes` may be coarser than the scheme's. They can then pass over a corner of h, at
    which paths aim, so a cell is also misread where its line misses both h and the portfolio.
    """
    scheme = optimum.scheme
    wealth, held = scheme.wealth, optimum.fractions(date)[state]
    changes = np.abs(np.diff(held)).max(axis=0)
    changes[wealth.size // 2] = 0  # With no wealth there is no portfolio to change from.
    around = np.convolve(changes, [1, 0, 1], "same")
    (below,) = np.nonzero(changes - around > max(_LEAST_JUMP, 2 / scheme.resolution.steps))
    thresholds, twice = (wealth[below] + wealth[below + 1]) / 2, np.repeat(below + 1, 2)
    sides = held[:, np.column_stack([below, below + 1]).ravel()]
    points = np.insert(wealth, twice, np.repeat(thresholds, 2))
    curve = Curve(points, np.insert(held, twice, sides, axis=1), thresholds)
    step = optimum.steps[date].get(Interpolate)
    if not step or np.array_equal(nodes, wealth):
        return curve
    h = step.later.at_nodes[0, state]
    bends = np.abs(h - np.interp(wealth, nodes, np.interp(nodes, wealth, h))) > tolerance
    tabled = Curve(nodes, curve.at(nodes), thresholds).at(wealth[bends])
    misses = np.abs(tabled - held[:, bends]).max(axis=0) > _ROUND_OFF
    return curve._replace(misread=np.append(thresholds, wealth[bends][misses]))


def pieces_of(curve: Curve, nodes: Array, mass: Array) -> Array:
    """The curve's pieces in the cells that the table on these nodes misreads.

    If they are more than `MAX_PIECES`, the cells with the most of the nodes' `mass` come first.
    """
    misread = np.zeros(nodes.size, bool)  # By the cell's lower node. The last stands for no cell.
    misread[nodes.searchsorted(curve.misread, "right") - 1] = True
    cells = np.flatnonzero(misread[:-1])
    edges = nodes[np.append(cells, cells + 1)]
    firsts, lasts = (curve.wealth.searchsorted(nodes[own], "right") for own in (cells, cells + 1))
    inside = np.concatenate([cells[:0], *map(np.arange, firsts, lasts)])
    wealth = np.append(curve.wealth[inside], edges)
    order = wealth.argsort(kind="stable")
    controls = np.hstack([curve.controls[:, inside], curve.at(edges)]).take(order, axis=1)
    corners = _corners(wealth[order], controls, order >= inside.size)
    wealth, controls = wealth[order][corners], controls[:, corners]
    # Each piece runs from one corner to the next, within one cell.
    cell = nodes.searchsorted(wealth[:-1], "right") - 1
    (kept,) = np.nonzero(misread[cell] & (wealth[:-1] < wealth[1:]))
    if kept.size > MAX_PIECES:
        by_mass = cell[kept][np.argsort(-(mass[:-1] + mass[1:])[cell[kept]], kind="stable")]
        whole = np.setdiff1d(by_mass[:MAX_PIECES], by_mass[MAX_PIECES:])
        kept = kept[np.isin(cell[kept], whole)]
    bounds = wealth[kept], wealth[kept + 1], controls[:, kept], controls[:, kept + 1]
    return np.stack(np.broadcast_arrays(*bounds), axis=-1)


@compiled
def _corners(wealth: Array, controls: Array, given: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The `given` points, and each that is off the line from the last corner to the next point."""
    corners, last = given.copy(), 0
    for i in range(1, wealth.size - 1):
        part, whole = wealth[i] - wealth[last], wealth[i + 1] - wealth[last]
        for row in controls:
            off = (row[i] - row[last]) * whole - (row[i + 1] - row[last]) * part
            corners[i] |= abs(off) > _ROUND_OFF * abs(row[i]) * whole
        if corners[i]:
            last = i
    return corners
