"""The stages that move money between two accounts. Their rows are the tax-free shares of wealth.

    V(D, F) = max over d and c of u(c) + h(D − d, (1 − drag)·(F + d − tax(d) − c))

h is linear between the rows, at the same total wealth. `transfers.py` has the search over d and c.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.settings import Array
from ..model.accounts import Funds, balances, bequeathed, share_of
from ..model.chain import Living, Switch
from .portfolios import Choices
from .stages import Mass, Values, Withdrawn
from .transfers import Surface, best_transfers, scatter, surface, values_at

_FINEST = 1e-5
"""The `precision` at the horizon, where the payoff's kink is sharp."""


@dataclass(frozen=True, eq=False)
class WithdrawFromAccounts:
    """In place of `Withdraw`. It leaves the mass on the points at which h is given.

    At the horizon h is the payoff, which depends on (1 − estate tax)·D + F alone. So that is read
    from two like rows, and the mass is left on the final wealths themselves.
    """

    living: tuple[Living, ...]
    date: int
    rungs: Array
    points: Array | None
    """With `rungs`, those of h. None at the horizon."""
    arrived: Array
    """Axes (row, point), with the same wealths in all of a state's rows."""
    shares: Array
    """By a state's row, the tax-free share on reaching the date."""
    precision: float
    """The least step of spending that is tried, relative to its limit."""

    def backward(self, later: Values) -> tuple[Values, Withdrawn]:
        found = np.empty((len(later.at_nodes), 3, *self.arrived.shape))
        slopes, converts = np.empty((len(self.arrived), 2)), np.empty(len(self.arrived), np.intp)
        precision = _FINEST if self.points is None else self.precision
        for k, state in enumerate(self.living):
            funds, budget, rows = self._funds(k), state.budget, self._rows(k)
            given = np.array([*funds[2:], *funds.spending_limits])
            tax = np.column_stack([budget.tax.starts, budget.tax.kept, budget.tax.spent])
            reward = _reward_terms(state, self.date)
            terms = budget.max_deposit[self.date], budget.undragged[self.date], precision
            for candidate, own in enumerate(found):
                h = self._surface(later, candidate, k)
                own[:, rows] = best_transfers(given, tax, reward, terms, h)
            far_out = np.einsum("xrh,h->xr", self._far_out(k), h[3][:, 1])
            slopes[rows, 0], slopes[rows, 1] = h[3][0, 0], far_out.max(axis=0)
            converts[rows] = far_out.argmax(axis=0)
        values, withdrawals, spending = found.swapaxes(0, 1)
        control = Withdrawn(withdrawals, spending, converts)
        return Values(self.arrived, np.ascontiguousarray(values), slopes), control

    def forward(self, earlier: Mass, control: Withdrawn) -> Mass:
        assert control.spending is not None and control.converts is not None
        parts = []
        for k, state in enumerate(self.living):
            rows = self._rows(k)
            left = self._funds(k).left(control.amounts[0, rows], control.spending[0, rows])
            taxed, tax_free = left[0], left[1] * state.budget.undragged[self.date]
            masses, (debt, top) = earlier.at_nodes[rows], earlier.excess[rows].T
            far_out = self._far_out(k)[control.converts[rows], np.arange(top.size)]
            if self.points is None:
                estate_tax, share = state.scenario.estate_tax, share_of(taxed, tax_free)
                final = bequeathed(taxed + tax_free, share, estate_tax)
                parts.append((final, masses, np.column_stack([debt, top * far_out.sum(axis=1)])))
                continue
            mass, excess = scatter(taxed, tax_free, masses, self.rungs, self.points)
            excess[0, 0] += debt.sum()
            excess[:, 1] += np.einsum("r,rh->h", top, far_out)
            parts.append((np.broadcast_to(self.points, mass.shape), mass, excess))
        return Mass(*parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True)))

    def solvent_from(self) -> list[float]:
        """By row, the wealth before the withdrawal below which even the least leaves a debt."""
        found: list[float] = []
        for k in range(len(self.living)):
            funds, arrived = self._funds(k), self.arrived[self._rows(k).start]
            least, _ = funds.spending_limits
            for left in np.add(*funds.left(funds.withdrawal(least, 0.0), least)):
                found.append(np.interp(0, left, arrived) if left[1:].size else arrived[0] - left[0])
        return found

    def after_borrowing(self, chances: Array) -> Array:
        """The rows that these chances by row go to. A debtor has nothing in the second account."""
        by_state = chances.reshape(len(self.living), -1).sum(axis=1)
        return np.outer(by_state, np.eye(1, self.rungs.size)).ravel()

    def _rows(self, state: int) -> slice:
        return slice(state * self.shares.size, (state + 1) * self.shares.size)

    def _funds(self, state: int) -> Funds:
        arrived = self.arrived[self._rows(state).start]
        return Funds.of(self.living[state].budget, self.date, arrived, self.shares[:, None])

    def _surface(self, later: Values, candidate: int, state: int) -> Surface:
        if self.points is not None:
            return _in_state(later, candidate, state, self.rungs)
        kinks, firsts = np.unique(later.wealth[candidate], return_index=True)
        values = later.at_nodes[candidate, state, firsts]
        slopes, estate_tax = later.slopes[state], self.living[state].scenario.estate_tax
        # One more point, along the top slope, makes a cell.
        points, values = np.append(kinks, kinks[-1] + 1), np.append(values, values[-1] + slopes[1])
        values, slopes = (np.tile(own, (self.rungs.size, 1)) for own in (values, slopes))
        return surface(self.rungs, points, values, slopes, 1 - estate_tax)

    def _far_out(self, state: int) -> Array:
        """What a further unit of wealth leaves in each row of h, beyond the top of the grid.

        There the best is to withdraw only what is required, or else all, if deposits are unlimited.
        The axes are (those two, row, row of h).
        """
        living, taxed = self.living[state], 1 - self.shares
        budget, rows = living.budget, np.arange(self.rungs.size)
        least = budget.required[self.date]
        moves = np.outer([least, 1.0 if budget.max_deposit[self.date] == np.inf else least], taxed)
        tax_free = (self.shares + budget.tax.kept[-1] * moves) * budget.undragged[self.date]
        taxed = (taxed - moves) * (1 - living.scenario.estate_tax if self.points is None else 1)
        places = np.interp(share_of(taxed, tax_free), self.rungs, rows)
        return np.maximum(0, 1 - np.abs(places[..., None] - rows)) * (taxed + tax_free)[..., None]


@dataclass(frozen=True, eq=False)
class ChooseWithAccounts:
    """In place of `Choose`. An option's cash changes the share, so V′ is read between the rows.

    Staying is read so too, since the first date's wealth and share are not on the grid.
    """

    living: tuple[Living, ...]
    date: int
    switches: Sequence[Switch]
    bonuses: Sequence[float]
    """By option, as in `Offer`."""
    rungs: Array
    later_nodes: Array
    """With `rungs`, those of V′."""
    shares: Array
    nodes: Array

    def read(self, later: Values, state: int, switch: Switch | None = None) -> Array:
        """V′ in a state after any option, with the axes (candidate, share, node)."""
        later, candidates = later._replace(wealth=self.later_nodes), range(len(later.at_nodes))
        surfaces = (_in_state(later, own, state, self.rungs) for own in candidates)
        return np.array([values_at(*self._balances(switch), own) for own in surfaces])

    def backward(self, later: Values) -> tuple[Values, Choices]:
        best = np.stack([self.read(later, k) for k in range(len(self.living))], axis=1)
        taken, budget = np.full(best.shape, -1, np.int32), self.living[0].budget
        for k, (switch, bonus) in enumerate(zip(self.switches, self.bonuses, strict=True)):
            there = self.read(later, switch.target, switch) + bonus
            wins = there > best[:, switch.source]
            wins &= switch.affords(budget, self.date, self.nodes, self.shares[:, None])
            best[:, switch.source][wins], taken[:, switch.source][wins] = there[wins], k
        return Values(self.nodes, best.reshape(len(best), -1, self.nodes.size), later.slopes), taken

    def forward(self, earlier: Mass, control: Choices) -> Mass:
        shape = len(self.living), self.rungs.size, -1
        by_state, excess = earlier.at_nodes.reshape(shape), earlier.excess.reshape(shape).copy()
        mass = np.zeros((*shape[:2], self.later_nodes.size))
        staying = ((-1, k, k, None) for k in range(len(self.living)))
        moving = ((k, own.source, own.target, own) for k, own in enumerate(self.switches))
        for choice, source, target, switch in (*staying, *moving):
            moved = by_state[source] * (control[0, source] == choice)
            arriving, beyond = scatter(*self._balances(switch), moved, self.rungs, self.later_nodes)
            mass[target] += arriving
            excess[target] += beyond
        rows = mass.reshape(-1, self.later_nodes.size)
        return Mass(np.broadcast_to(self.later_nodes, rows.shape), rows, excess.reshape(-1, 2))

    def _balances(self, switch: Switch | None) -> tuple[Array, Array]:
        reached = self.nodes, self.shares[:, None]
        budget = self.living[0].budget
        return balances(*switch.after(budget, self.date, *reached) if switch else reached)


def _reward_terms(state: Living, date: int) -> tuple[float, float, float, Array, Array, int]:
    """As `best_transfers` takes them. A utility that is not concave needs a finer scan."""
    reward, budget = state.reward, state.budget
    entries: Array = np.zeros(0)
    values, steps = entries, 4
    if table := reward.table:
        entries = np.union1d(table.wealth, [0, budget.q_max[date]])
        values, steps = table.at(entries), 24 if table.convex_corners.size else steps
    weight = state.discount[date] * (budget.q_max[date] > 0)
    return weight, reward.reference, reward.risk_aversion, entries, values, steps


def _in_state(values: Values, candidate: int, state: int, rungs: Array) -> Surface:
    rows = slice(state * rungs.size, (state + 1) * rungs.size)
    return surface(rungs, values.wealth, values.at_nodes[candidate, rows], values.slopes[rows])
