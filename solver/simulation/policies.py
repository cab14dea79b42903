"""A policy's choices on many paths at once: `take_options`, and `apply_policy` compiled."""

import numpy as np

from ...core.compiled import compiled
from ...core.errors import InputError
from ...core.settings import Array
from ..model.accounts import Funds
from ..model.budget import Amounts, Budget
from ..model.chain import Chain
from ..model.policy import (
    Choices,
    Policy,
    held_fraction,
    in_state,
    pieces_at,
    rungs_of,
    take_options,
)
from ..model.schedules import SAME_DATE
from ..model.variables import BOUNDS
from .bins import Bins, bin_count, bin_of, covering, few_between, places_between
from .households import Households
from .rules import admissible

_BINS_A_NODE = 6  # Enough that no bin holds two of the solver's nodes.

_CellIndex = tuple[Array, Bins, np.ndarray]
"""Finds a wealth's cell, the interval between two nodes, without a search. It holds the inverse of
each cell's width, the bins of wealth, and the lowest cell that reaches into each bin."""
_Pieces = tuple[Array, np.ndarray]
"""One date's pieces of all controls, with the axes (piece, bound), and the index at which each
control's pieces start. One more index ends the last control's."""


class PolicySteps:
    """The policy in each of a chain's states. One that has no states does the same in all."""

    def __init__(self, policy: Policy, chain: Chain, assets: tuple[str, ...], label: str) -> None:
        if policy.states and (unknown := {own.label for own in chain.living} - {*policy.states}):
            raise InputError(
                f"{label}: the policy is for the states {'; '.join(policy.states)}, and has none "
                f"for {min(unknown) or 'a plan without states'}. Give the problem that it was "
                "solved for."
            )
        if chain.has_second != (policy.spending is not None):
            raise InputError(
                f"{label}: the policy is for {('two accounts', 'one account')[chain.has_second]}, "
                "and the problem is not. Give the problem that it was solved for."
            )
        self._chain, self._parts = chain, [in_state(policy, own.label) for own in chain.living]
        pairs = zip(self._parts, chain.budgets, strict=True)
        self._steps = [PolicyStep(part, budget, assets, label) for part, budget in pairs]

    def choose(
        self, date: int, households: Households, reached: Array, rung: Amounts
    ) -> tuple[Households, Array, Amounts]:
        """The states, the wealth and the rung after any options."""
        if not any(own.is_open[date] for own in self._chain.switches):
            return households, reached, rung
        states, wealth, rung = households.each(
            lambda k, *own: take_options(self._parts[k], self._chain, k, date, *own), reached, rung
        )
        return Households(self._chain, states, households.alive), wealth, rung

    def __call__(
        self, date: int, households: Households, arrived: Array, rung: Amounts, growth: Array
    ) -> Choices:
        """The last period's `growth` is for rules."""
        return Choices(*households.each(lambda k, *own: self._steps[k](date, *own), arrived, rung))


class PolicyStep:
    """One state's choices at one date.

    It refuses a policy that does not fit the budget's dates or the market's further `assets`.
    """

    def __init__(self, policy: Policy, budget: Budget, assets: tuple[str, ...], label: str) -> None:
        self._budget = budget
        self._nodes, self._amounts, self._fractions = _tables(policy, budget, assets, label)
        self._index, self._rungs = _cell_index(self._nodes), rungs_of(policy, budget)
        self._pieces = [_pieces(policy, date, assets) for date in range(len(policy.time))]

    def __call__(self, date: int, arrived: Array, rung: Amounts = 0.0) -> Choices:
        """`left` is after any drag."""
        budget, pieces, cells = self._budget, self._pieces[date], (self._nodes, self._index)
        places = self._places(rung, arrived)
        wanted = [_control(arrived, places, own[date], pieces, 0, *cells) for own in self._amounts]
        if budget.has_second:
            funds = Funds.of(budget, date, arrived, rung)
            withdrawal, spending, _, left, rung = funds.drawn(wanted[1], wanted[0])
        else:
            limits = budget.floor(date, arrived, rung), budget.most[date]
            withdrawal = admissible(arrived, wanted[0], *limits)
            left = arrived - withdrawal
            spending = rung = budget.spending(date, withdrawal)
        places, stocks = self._places(rung, left), (budget.p_min[date], budget.p_max[date])
        fractions = _invest(left, places, self._fractions[date], pieces, *cells, stocks)
        return Choices(withdrawal, spending, left, rung, fractions)

    def _places(self, rung: Amounts, wealth: Array) -> Array | None:
        """Where each path lies on the ladder, counted in rungs. None if there is no ladder."""
        if self._rungs is None:
            return None
        places = np.arange(self._rungs.size)
        return np.interp(np.broadcast_to(rung, wealth.shape), self._rungs, places)


def _tables(
    policy: Policy, budget: Budget, assets: tuple[str, ...], label: str
) -> tuple[Array, list[Array], Array]:
    """The nodes, the amounts (time, rung, node) and the fractions (time, asset, rung, node).

    The amounts are the withdrawal and, with two accounts, the spending.
    The assets are the stock and then `assets`, of which the policy holds none that it does not
    name. Nodes at which it has no withdrawal at any date are left out.
    """
    time = budget.time[: budget.withdrawal_dates]
    if len(policy.time) != time.size or np.abs(policy.time - time).max() > 100 * SAME_DATE:
        raise InputError(
            f"{label}: the policy's {len(policy.time)} dates are not the problem's {time.size}, "
            f"from year 0 to {time[-1]:g}. Give the problem that it was solved for."
        )
    if unknown := [name for name in policy.assets if name not in assets]:
        raise InputError(
            f"{label}: the policy holds {unknown[0]}, which the problem's market lacks. "
            "Give the problem that it was solved for."
        )
    nodes, rungs = np.asarray(policy.wealth, float), getattr(rungs_of(policy, budget), "shape", ())
    amounts = [own for own in (policy.withdrawal, policy.spending) if own is not None]
    further = (
        () if policy.asset_fraction is None else np.moveaxis(policy.asset_fraction, len(rungs), 0)
    )
    given = [np.asarray(t, float) for t in (*amounts, policy.stock_fraction, *further)]
    shaped = all(table.shape == (*rungs, time.size, nodes.size) for table in given)
    if shaped and len(further) == len(policy.assets):
        given = [table.reshape(-1, time.size, nodes.size).swapaxes(0, 1) for table in given]
        kept = ~np.isnan(given[0]).all(axis=(0, 1))
        nodes, tables = nodes[kept], [table.compress(kept, axis=2) for table in given]
        finite = all(np.isfinite(array).all() for array in (nodes, *tables))
        if finite and nodes.size > 1 and (np.diff(nodes) > 0).all():
            stock, *others = tables[len(amounts) :]
            held = dict(zip(policy.assets, others, strict=True))
            fractions = [stock, *(held.get(name, np.zeros_like(stock)) for name in assets)]
            amounts = list(map(np.ascontiguousarray, tables[: len(amounts)]))
            return nodes, amounts, np.stack(fractions, axis=1)
    raise InputError(
        f"{label}: the policy is not a whole table. Give it two or more rising wealths, and a "
        "finite withdrawal and fractions for each time and wealth."
    )


def _pieces(policy: Policy, date: int, assets: tuple[str, ...]) -> _Pieces:
    """In the order of the withdrawal, the stock and then `assets`."""
    if not policy.pieces:
        return np.empty((0, BOUNDS.size)), np.zeros(len(assets) + 3, np.int64)
    withdrawal, stock, *others = pieces_at(policy, date)
    held = dict(zip(policy.assets, others, strict=True))
    controls = [withdrawal, stock, *(held.get(name, stock[:0]) for name in assets)]
    return np.concatenate(controls, dtype=float), np.cumsum([0, *map(len, controls)])


def _cell_index(nodes: Array) -> _CellIndex | None:
    """None if some bin holds two inner nodes, so that one comparison would not settle the cell.

    That never happens to the solver's own nodes, which are evenly spaced in log |w|.
    """
    knee = float(np.abs(nodes[nodes != 0]).min())
    bins = covering(nodes[0], nodes[-1], knee, _BINS_A_NODE * nodes.size)
    cells = _first_cells(nodes, bins)
    crowded = np.diff(cells, append=nodes.size - 2).max() > 1
    return None if crowded else (1 / np.diff(nodes), bins, cells)


@compiled
def _first_cells(nodes: Array, bins: Bins) -> np.ndarray:
    """For each bin, the lowest cell that reaches into it."""
    tops = np.array([bin_of(node, bins) for node in nodes[1:]])
    return np.searchsorted(tops, np.arange(bin_count(bins))).astype(np.uint32)


_held_fraction = compiled(held_fraction)


@compiled
def _invest(
    left: Array,
    places: Array | None,
    fractions: Array,
    pieces: _Pieces,
    nodes: Array,
    index: _CellIndex | None,
    limits: tuple[float, float],
) -> Array:
    """Read one date's `fractions` (asset, rung, node) at each path's wealth."""
    held = np.empty((fractions.shape[0], left.size))
    for asset in range(fractions.shape[0]):
        low, high = limits if asset == 0 else (-np.inf, np.inf)  # The limits are the stock's.
        wanted, row = (
            _control(left, places, fractions[asset], pieces, 1 + asset, nodes, index),
            held[asset],
        )
        for i in range(left.size):
            row[i] = _held_fraction(wanted[i], left[i], low, high)
    return held


@compiled
def _control(
    wealth: Array,
    places: Array | None,
    table: Array,
    pieces: _Pieces,
    control: int,
    nodes: Array,
    index: _CellIndex | None,
) -> Array:
    """One control on each path, from its `table` (rung, node) and its pieces."""
    if places is None:
        wanted = _read(wealth, table[0], nodes, index)
        _read_pieces(wealth, pieces, control, wanted)
        return wanted
    wanted = _read(
        wealth, np.arange(nodes.size) * 1.0, nodes, index
    )  # Each wealth's place, at first.
    for i in range(wealth.size):
        node, rung = min(int(wanted[i]), nodes.size - 2), min(int(places[i]), len(table) - 2)
        right, below, above = wanted[i] - node, table[rung], table[rung + 1]
        low = below[node] + right * (below[node + 1] - below[node])
        high = above[node] + right * (above[node + 1] - above[node])
        wanted[i] = low + (places[i] - rung) * (high - low)
    return wanted


@compiled
def _read_pieces(wealth: Array, pieces: _Pieces, control: int, out: Array) -> None:
    """`with_pieces` for one control. The bisection has no branch that depends on wealth."""
    bounds, starts = pieces
    own = bounds[starts[control] : starts[control + 1]]
    if not len(own):
        return
    for i in places_between(wealth, np.nextafter(own[0, 0], -np.inf), own[-1, 1]):
        k, count = 0, len(own)
        while count > 1:
            half = count // 2
            k, count = k + half * (own[k + half, 0] <= wealth[i]), count - half
        start, stop, first, last = own[k, 0], own[k, 1], own[k, 2], own[k, 3]
        if wealth[i] < stop:
            out[i] = first + (wealth[i] - start) / (stop - start) * (last - first)


@compiled
def _read(wealth: Array, row: Array, nodes: Array, index: _CellIndex | None) -> Array:
    """`np.interp(wealth, nodes, row)`, but faster.

    Withdrawals are nearly bang-bang, so their row is flat from each end up to a short ramp. If few
    paths are on that ramp, only those are interpolated.
    """
    if index is None:
        return np.interp(wealth, nodes, row)
    low, high = 0, row.size - 1
    while low < high and row[low + 1] == row[0]:
        low += 1
    while low < high and row[high - 1] == row[-1]:
        high -= 1
    bottom, top, first, last = nodes[low], nodes[high], row[0], row[-1]
    if not few_between(wealth, bottom, top):
        return _interpolate(wealth, row, nodes, index)
    out, on_ramp = np.empty(wealth.size), places_between(wealth, bottom, top)
    for i in range(wealth.size):
        out[i] = first if wealth[i] <= bottom else last
    values = _interpolate(wealth[on_ramp], row, nodes, index)
    for k in range(values.size):
        out[on_ramp[k]] = values[k]
    return out


@compiled
def _interpolate(wealth: Array, row: Array, nodes: Array, index: _CellIndex) -> Array:
    """Linear interpolation, with each wealth's cell found from its bin.

    Finding the bins is a loop of its own, because the compiler can vectorise that one and not the
    loop that reads the table.
    """
    inverse_widths, bins, cells = index
    bottom, top = nodes[0], np.nextafter(nodes[-1], -np.inf)  # Every wealth has a node above it.
    inside, found = np.empty(wealth.size), np.empty(wealth.size, np.uint32)
    for i in range(wealth.size):
        above = wealth[i] if wealth[i] > bottom else bottom
        inside[i] = above if above < top else top
        found[i] = bin_of(inside[i], bins)
    slopes = (row[1:] - row[:-1]) * inverse_widths
    one = np.uint64(1)  # With unsigned indices, numba does not test for negative ones.
    for i in range(wealth.size):
        cell = np.uint64(cells[found[i]])
        cell += np.uint64(inside[i] >= nodes[cell + one])
        inside[i] = row[cell] + (inside[i] - nodes[cell]) * slopes[cell]
    return inside
