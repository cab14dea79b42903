"""The stages of a date. Each has a backward step on values, and its adjoint on probability.

    Choose ─▶ Arrive ─▶ Withdraw ─▶ Interpolate ─▶ Invest ─▶ Move ─▶ the next date

`backward` turns the values after a stage into the values before it, and also returns the control
that attains them. With that control held fixed, the step is a reward plus a linear map. `forward`
applies the transpose of that map, and so turns the distribution before the stage into the one
after it. The expected value is therefore the same, to round-off, whichever way it is computed.

Arrays have a row for each living state. With a ladder, of last spending or of tax-free shares,
they have one for each state and rung, with the rungs varying fastest. `Choose` and `Move` mix the
states, and the stages of `ladder.py` and `accounts.py` the rungs. The others take each row apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...core.compiled import compiled
from ...core.settings import Array
from ..model.accounts import bequeathed
from ..model.piecewise import Distribution, ValueFunction
from .nodes import Cells
from .portfolios import DEBT_GROWTH, KEPT, OWED, Choices, Expectation, Limits
from .withdrawals import Rewards, best_withdrawals


class Values(NamedTuple):
    """A piecewise linear function of wealth for each candidate for W* and each row."""

    wealth: Array
    """The nodes. The axes are (node,), or (candidate, node) for the payoff of final wealth, or
    (row, node) between `Arrive` and `Withdraw`."""
    at_nodes: Array
    """Axes (candidate, row, node)."""
    slopes: Array
    """Axes (row, end): the slope below the lowest node, and that above the highest."""


class Mass(NamedTuple):
    """The joint distribution of row and wealth: the dual of one candidate's `Values`."""

    wealth: Array
    """Axes (row, node)."""
    at_nodes: Array
    """The probability of each state and node."""
    excess: Array
    """Axes (row, end): the `debt_excess` and `top_excess` of a `Distribution`."""

    def of_row(self, row: int) -> Distribution:
        return Distribution(self.wealth[row], self.at_nodes[row], *self.excess[row].tolist())

    def times(self, chance: float) -> "Mass":
        return Mass(self.wealth, chance * self.at_nodes, chance * self.excess)


class Withdrawn(NamedTuple):
    """The control of a withdrawal. The first two have the axes (candidate, row, point)."""

    amounts: Array
    spending: Array | None = None
    """None where it follows from the amounts, as it does with one account."""
    converts: NDArray[np.intp] | None = None
    """By row, whether all is moved to the second account beyond the top of the grid."""


class Stage(Protocol):
    def backward(self, later: Values) -> tuple[Values, Any]:
        """The values before the stage, and the best control for each candidate, if it has one."""

    def forward(self, earlier: Mass, control: Any) -> Mass:
        """The distribution after the stage, under the control of the first candidate."""


class Offer(NamedTuple):
    """One option at one date."""

    source: slice
    target: slice
    """The rows that it is taken from, and those that it leads to."""
    points: Array
    """The wealth that it leaves, from each node."""
    allowed: Array
    """The share of each node's cell that can pay its price."""
    bonus: float
    """The target's `Chain.constants` less the source's, which the values leave out."""


@dataclass(frozen=True, eq=False)
class Choose:
    """V(s, w) = max of V′(s, w) and, over the options s → t, V′(t, w + cash).

    The control is the index of the offer that is taken, or −1, by (candidate, row, node). Beyond
    the ends of the grid a row keeps its own slopes.
    """

    nodes: Array
    later_nodes: Array
    """Those of V′. They include `nodes`, and differ from them only at the first date."""
    offers: Sequence[Offer]

    def backward(self, later: Values) -> tuple[Values, Choices]:
        staying = later.at_nodes[..., self._places]
        best, taken = staying.copy(), np.full(staying.shape, -1, np.int32)
        for k, (source, target, points, allowed, bonus) in enumerate(self.offers):
            there = self.later_nodes, later.at_nodes[:, target], later.slopes[target]
            here = staying[:, source], best[:, source], taken[:, source]
            _weigh(k, *there, points, allowed, bonus, *here)
        return Values(self.nodes, best, later.slopes), taken

    def forward(self, earlier: Mass, control: Choices) -> Mass:
        mass, excess = np.zeros((len(earlier.excess), self.later_nodes.size)), earlier.excess.copy()
        mass[:, self._places] = earlier.at_nodes
        for k, (source, target, points, allowed, _) in enumerate(self.offers):
            moved = earlier.at_nodes[source] * (allowed * (control[0, source] == k))
            mass[source, self._places] -= moved
            from_rows = np.tile(points, (len(moved), 1))
            _, arriving, excess[target] = _spread(
                self.later_nodes, from_rows, moved, excess[target]
            )
            mass[target] += arriving
        return Mass(np.broadcast_to(self.later_nodes, mass.shape), mass, excess)

    @property
    def _places(self) -> slice:
        first = int(self.later_nodes.searchsorted(self.nodes[0]))
        return slice(first, first + self.nodes.size)


@compiled
def _weigh(
    offer: int,
    nodes: Array,
    values: Array,
    slopes: Array,
    points: Array,
    allowed: Array,
    bonus: float,
    staying: Array,
    best: Array,
    taken: Choices,
) -> None:
    """Read the target's `values` at an offer's points, and raise `best` where that is higher."""
    for candidate, row in np.ndindex(len(values), len(slopes)):
        own, k = values[candidate, row], 0
        for i, z in enumerate(points):
            if z <= nodes[0]:
                there = own[0] + slopes[row, 0] * (z - nodes[0])
            elif z >= nodes[-1]:
                there = own[-1] + slopes[row, 1] * (z - nodes[-1])
            else:
                while nodes[k + 1] < z:
                    k += 1
                there = own[k] + (z - nodes[k]) / (nodes[k + 1] - nodes[k]) * (own[k + 1] - own[k])
            here = staying[candidate, row, i]
            value = here + allowed[i] * (there + bonus - here)
            if value > best[candidate, row, i]:
                best[candidate, row, i], taken[candidate, row, i] = value, offer


@dataclass(frozen=True, eq=False)
class Arrive:
    """Wealth earns a tontine's credit, and the date's cash flow is added to it."""

    nodes: Array
    cells: Sequence[Cells]
    """By row, where a node stands for the mean over its cell. Empty where it stands for
    itself."""
    arrived: Array
    """Axes (row, point): what each node, or each point of the cells, has become."""
    growth: Array
    """Axes (row, end): what multiplies wealth beyond each end of the grid."""

    def backward(self, later: Values) -> tuple[Values, None]:
        values = later.at_nodes
        if self.cells:
            values = by_row([own.average(values[:, s]) for s, own in enumerate(self.cells)])
        return Values(self.nodes, values, later.slopes * self.growth), None

    def forward(self, earlier: Mass, control: None) -> Mass:
        mass = earlier.at_nodes
        if self.cells:
            mass = np.array([own.scatter(mass[s]) for s, own in enumerate(self.cells)])
        return Mass(self.arrived, mass, earlier.excess * self.growth)


@dataclass(frozen=True, eq=False)
class Withdraw:
    """V(w) = max over q of r(q) + h(w − q)."""

    arrived: Array
    """Axes (row, point): the rising wealths w at which q is chosen."""
    floors: Array | None
    rewards: Rewards
    steps: int
    """The number of even steps between the withdrawals that are tried, or 0 to try them all."""
    far: "Required | None"

    def backward(self, later: Values) -> tuple[Values, Withdrawn]:
        nodes = later.wealth.reshape(-1, later.wealth.shape[-1])
        values, withdrawals = best_withdrawals(
            self.arrived, self.floors, nodes, *later[1:], *self.rewards, self.steps
        )
        slopes = far_slopes(later.slopes, len(self.arrived), self.far)
        return Values(self.arrived, values, slopes), Withdrawn(withdrawals)

    def forward(self, earlier: Mass, control: Withdrawn) -> Mass:
        return Mass(
            self.arrived - control.amounts[0], earlier.at_nodes, far_left(earlier.excess, self.far)
        )


class Required(NamedTuple):
    """What a required withdrawal does to a further unit of wealth beyond the top of the grid."""

    share: float
    reward: Array
    """By state: ε times the surplus that the share leaves."""


def far_slopes(later: Array, rows: int, far: Required | None) -> Array:
    """The slopes before a withdrawal, for this many rows, from those after it by state."""
    if far:
        later = np.column_stack([later[:, 0], (1 - far.share) * later[:, 1] + far.reward])
    return later if rows == len(later) else later.repeat(rows // len(later), axis=0)


def far_left(excess: Array, far: Required | None) -> Array:
    """The adjoint of `far_slopes`."""
    return excess * (1, 1 - far.share) if far else excess


@dataclass(frozen=True, eq=False)
class Bequeath:
    """At the horizon an estate tax takes its share of what one account has left."""

    estate_tax: float

    def backward(self, later: Values) -> tuple[Values, None]:
        """The payoff has a row of kinks for each candidate. The tax adds one at zero."""
        kinks = np.sort(np.pad(later.wealth, [(0, 0), (0, 1)]), axis=1)
        payoffs = zip(later.wealth, later.at_nodes[:, 0], kinks, strict=True)
        values = np.array(
            [ValueFunction(w, at, *later.slopes[0]).at(new) for w, at, new in payoffs]
        )
        kept, states = 1 - self.estate_tax, len(later.slopes)
        before = np.where(kinks > 0, kinks / kept, kinks)
        return Values(before, values[:, None].repeat(states, 1), later.slopes * (1, kept)), None

    def forward(self, earlier: Mass, control: None) -> Mass:
        final = bequeathed(earlier.wealth, 0.0, self.estate_tax)
        return Mass(final, earlier.at_nodes, earlier.excess * (1, 1 - self.estate_tax))


@dataclass(frozen=True, eq=False)
class Interpolate:
    """A withdrawal leaves wealth between the nodes, where h is read by linear interpolation.

    The adjoint splits each mass between the two nodes around it.
    """

    points: Array
    """The wealths at which it gives h, which are the nodes."""

    def backward(self, later: Values) -> tuple[Values, None]:
        return later, None

    def forward(self, earlier: Mass, control: None) -> Mass:
        return _spread_mass(self.points, earlier)


class CutCorners:
    """In place of `Interpolate`: one round of Chaikin's (1974) corner cutting, then the same.

    Linear interpolation adds a variance to log wealth that depends on where in a cell a withdrawal
    lands: from none on a node to a quarter of the squared spacing halfway between two. Once the
    corners are cut it is nearly the same everywhere, so the kernels can be narrowed to make up for
    it. The new points are averages with positive weights, so the scheme stays monotone.
    """

    def __init__(self, nodes: Array) -> None:
        self._nodes, self.points = nodes, _cut_corners(np.array(nodes)[None, None]).ravel()

    def backward(self, later: Values) -> tuple[Values, None]:
        return Values(self.points, _cut_corners(later.at_nodes), later.slopes), None

    def forward(self, earlier: Mass, control: None) -> Mass:
        _, at_points, excess = _spread(self.points, *earlier)
        return Mass(*_restore_corners(self._nodes, at_points), excess)


Holding = tuple[Choices, int]
"""The control of `Invest` in one row: the portfolios at the nodes, and the index among `far_means`
of the one that is held beyond the top of the grid."""


@dataclass(frozen=True, eq=False)
class Invest:
    """h(w) = max over portfolios p of E[V(w·R_p)]. The control is a `Holding` for each row.

    Where markets differ by state, the period's returns depend on the state that it ends in. After
    this stage each row is then split into one for each market, and the expectation sums over those.

    Debt is not invested: it grows at the bond's return plus the borrowing spread. Beyond the ends
    of the grid V is linear, so h is too, and its slopes follow from the means of the returns.
    """

    expectation: Expectation
    limits: Sequence[Limits]
    far: Sequence[Array]
    """With `limits`, by row."""

    def backward(self, later: Values) -> tuple[Values, list[Holding]]:
        values, slopes, holdings = [], np.empty((len(self.far), 2)), []
        for row, far in enumerate(self.far):
            markets = slice(row * far.shape[1], (row + 1) * far.shape[1])
            own, ends = np.ascontiguousarray(later.at_nodes[:, markets]), later.slopes[markets]
            best, choices = self.expectation.best(own, ends, self.limits[row])
            values.append(best)
            holdings.append((choices, _best_far_out(ends, far, slopes, row)))
        return Values(later.wealth, by_row(values), slopes), holdings

    def forward(self, earlier: Mass, control: list[Holding]) -> Mass:
        masses, excesses = [], []
        for row, (choices, held) in enumerate(control):
            grown, excess = self.expectation.carry(earlier.at_nodes[row], choices[0])
            _add_far_out(earlier.excess[row], self.far[row][held], excess)
            masses.append(grown)
            excesses.append(excess)
        if len(control) == len(grown) == 1:
            return Mass(earlier.wealth, grown, excess)
        mass = np.concatenate(masses)
        return Mass(np.broadcast_to(earlier.wealth[0], mass.shape), mass, np.concatenate(excesses))


@compiled
def _best_far_out(later: Array, far: Array, by_row: Array, row: int) -> int:
    """Write a row's two slopes of h, from V's by market. Return the portfolio for the top one."""
    slopes = by_row[row]
    best, slopes[0], slopes[1] = 0, 0.0, -np.inf
    for market in range(len(later)):
        slopes[0] += later[market, 0] * far[0, market, DEBT_GROWTH]
    for portfolio in range(len(far)):
        slope = 0.0
        for market in range(len(later)):
            means = far[portfolio, market]
            slope += later[market, 1] * means[KEPT] - later[market, 0] * means[OWED]
        if slope > slopes[1]:
            best, slopes[1] = portfolio, slope
    return best


@compiled
def _add_far_out(earlier: Array, far: Array, excess: Array) -> None:
    """The adjoint of those slopes: add to each market's `excess` what the `earlier` one becomes."""
    debt, top = earlier
    for market, means in enumerate(far):
        excess[market, 0] += debt * means[DEBT_GROWTH] - top * means[OWED]
        excess[market, 1] += top * means[KEPT]


@dataclass(frozen=True, eq=False)
class Move:
    """The state changes by chance, and wealth does not: V(s, w) = Σ_s′ P(s, s′)·V(s′, w)."""

    transitions: Array
    """P, with the axes (living state left, market, state reached). Death may be reached too."""
    rungs: int

    def backward(self, later: Values) -> tuple[Values, None]:
        mixed = (
            _mix(self.transitions, self.rungs, own, False) for own in (later[1], later[2][None])
        )
        return Values(later.wealth, next(mixed), next(mixed)[0]), None

    def forward(self, earlier: Mass, control: None) -> Mass:
        mass, excess = (
            _mix(self.transitions, self.rungs, own[None], True)[0] for own in earlier[1:]
        )
        return Mass(np.broadcast_to(earlier.wealth[0], mass.shape), mass, excess)


@compiled
def _mix(transitions: Array, rungs: int, given: Array, forward: bool) -> Array:
    """Apply P, or its transpose, along the second axis. Most of its chances are usually 0.

    The rows before a move are by (state, rung, market). Those after it are by (state, rung), with
    death first if that can be reached.
    """
    states, markets, reached = transitions.shape
    rows = reached * rungs if forward else states * rungs * markets
    mixed = np.zeros((len(given), rows, given.shape[2]))
    for state, market, to in np.ndindex(states, markets, reached):
        chance = transitions[state, market, to]
        for candidate, rung in np.ndindex(len(given) if chance else 0, rungs):
            before = (state * rungs + rung) * markets + market
            after = to * rungs + rung
            row = given[candidate, before if forward else after]
            out = mixed[candidate, after if forward else before]
            for i in range(out.size):
                out[i] += chance * row[i]
    return mixed


def by_row(values: Sequence[Array]) -> Array:
    """Stack arrays with the axes (candidate, node) into (candidate, row, node)."""
    return values[0][:, None] if len(values) == 1 else np.stack(values, axis=1)


def spread_on(nodes: Array, points: Array, mass: Array) -> Distribution:
    """Split the mass at each point between the nodes on either side, keeping its mean."""
    return _spread_mass(nodes, Mass(points[None], mass[None], np.zeros((1, 2)))).of_row(0)


def _spread_mass(nodes: Array, mass: Mass) -> Mass:
    return Mass(*_spread(nodes, *mass))


@compiled
def _spread(
    nodes: Array, points: Array, masses: Array, before: Array
) -> tuple[Array, Array, Array]:
    shape = len(points), nodes.size
    wealth, at_nodes, excess = np.empty(shape), np.zeros(shape), before.copy()
    for state in range(len(points)):
        mass, spread, k = masses[state], at_nodes[state], 0
        for i in range(nodes.size):
            wealth[state, i] = nodes[i]
        for i in range(mass.size):
            z = points[state, i]
            if z <= nodes[0]:
                spread[0] += mass[i]
                excess[state, 0] += mass[i] * (z - nodes[0])
            elif z >= nodes[-1]:
                spread[-1] += mass[i]
                excess[state, 1] += mass[i] * (z - nodes[-1])
            elif mass[i]:
                # The points are nearly in order, so the cell is found by walking from the last.
                while nodes[k + 1] < z:
                    k += 1
                while nodes[k] > z:
                    k -= 1
                upper = mass[i] * (z - nodes[k]) / (nodes[k + 1] - nodes[k])
                spread[k] += mass[i] - upper
                spread[k + 1] += upper
    return wealth, at_nodes, excess


@compiled
def _cut_corners(values: Array) -> Array:
    """The values a quarter of the way into each cell from both sides, at zero and at both ends.

    The axes are (candidate, row, node), and zero is the middle node.
    """
    candidates, states, size = values.shape
    result, zero = np.empty((candidates, states, 2 * size + 1)), size // 2
    for candidate, state in np.ndindex(candidates, states):
        row, out = values[candidate, state], result[candidate, state]
        out[0], out[size], out[-1] = row[0], row[zero], row[-1]
        for side in range(2):
            ends, cut = row[side * zero :], out[1 + side * size :]
            for cell in range(zero):
                quarter = (ends[cell + 1] - ends[cell]) / 4
                cut[2 * cell], cut[2 * cell + 1] = ends[cell] + quarter, ends[cell + 1] - quarter
    return result


@compiled
def _restore_corners(nodes: Array, at_points: Array) -> tuple[Array, Array]:
    """The adjoint of `_cut_corners`: the wealth and the mass by row and node."""
    size, zero = nodes.size, nodes.size // 2
    wealth, result = np.empty((len(at_points), size)), np.zeros((len(at_points), size))
    for state in range(len(at_points)):
        row, out = at_points[state], result[state]
        for node in range(size):
            wealth[state, node] = nodes[node]
        out[0], out[zero], out[-1] = row[0], row[size], row[-1]
        for side in range(2):
            lower, upper, cut = out[side * zero :], out[side * zero + 1 :], row[1 + side * size :]
            for cell in range(zero):
                lower[cell] += 0.75 * cut[2 * cell] + 0.25 * cut[2 * cell + 1]
            for cell in range(zero):
                upper[cell] += 0.25 * cut[2 * cell] + 0.75 * cut[2 * cell + 1]
    return wealth, result
