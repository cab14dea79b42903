"""The best withdrawal (Forsyth and Labahn, "Numerical Method for Optimal Control"):

    V(w) = max over q of r(q) + h(w − q),    floor(w) ≤ q ≤ max(floor(w), min(most, w))

Here r is the reward for what q leaves to spend, and h is the value of what is left. The floor is
the least withdrawal, unless more is required at that wealth. Only the floor may be borrowed.

The chapter tries evenly spaced values of q. The exact search uses that h is piecewise linear,
though it need not be concave. Where w − q lies inside a piece of h, the best q is the one at which
r′(q) equals that piece's slope. Where the slope of h falls at a node, a whole range of wealths
leave exactly that node. One walk along the pieces of h therefore meets every local maximum of every
wealth, and the highest of them is the global one. This is Carroll's (2006) endogenous grid method
with an upper envelope, and it adds no error of interpolation. It needs a concave r, so where a rate
of tax falls, or a table of utility steepens, there is one walk for each concave part.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.compiled import compiled
from ...core.settings import Array
from ..model.chain import Chain, Living
from ..model.reward import at_marginal, utility

# The columns of a table of tax brackets: the withdrawal at which a bracket starts, the spending and
# the reward there, the share of a further withdrawal that tax leaves, and r′ at the bracket's start
# and at its end.
_WITHDRAWAL, _SPENDING, _REWARD, _KEPT, _FIRST_SLOPE, _LAST_SLOPE = range(6)

_CONVEX = 1 + 1e-9  # A smaller rise of a slope is round-off.

_Pieces = tuple[Array, Array, Array]
"""The nodes of h, its values there, and its slope below each node and above the last."""
_Terms = tuple[float, float, float]
"""The weight of the reward, the reference spending c₀ and the risk aversion γ."""
_Found = tuple[Array, Array]
"""The best value so far at each wealth, and the withdrawal that gives it."""

_utility, _at_marginal = compiled(utility), compiled(at_marginal)


class Rewards(NamedTuple):
    """One date's reward r in each living state, in the form that the compiled search reads."""

    brackets: Array
    """Axes (state, bracket, column). The brackets are clipped to the limits of the withdrawal, so
    the first starts at the least. One more row stands for the most."""
    terms: Array
    """Axes (state, term), with the terms of `_Terms`."""


def worth(state: Living, date: int, withdrawal: Array, epsilon: float) -> Array:
    """r for any withdrawal: the weighted reward, less its constant, and ε for any surplus."""
    budget = state.budget
    reward = state.discount[date] * state.reward.at(date, budget.spending(date, withdrawal))
    return reward + epsilon * budget.surplus(date, withdrawal) if budget.forces[date] else reward


def floors_of(rows: list[Living], date: int, arrived: Array, last: Array, epsilon: float) -> Array:
    """The floor at each wealth and its reward, with the axes (those two, row, wealth).

    `last` is each row's spending at the date before.
    """
    floors = np.empty((2, *arrived.shape))
    for row, state in enumerate(rows):
        floor = np.asarray(state.budget.floor(date, arrived[row], last[row]))
        floors[0, row], floors[1, row] = floor, worth(state, date, floor, epsilon)
    return floors


@lru_cache(maxsize=4)  # Every grid of a solve asks for them.
def rewards_by_date(chain: Chain) -> list[Rewards]:
    rows = 1 + max(state.budget.tax.starts.size + _entries(state).size for state in chain.living)
    of_state = _of_table if chain.living[0].reward.table else _of_power
    tables = zip(*(of_state(state, rows) for state in chain.living), strict=True)
    brackets, terms = (np.stack(by_state, axis=1) for by_state in tables)
    return list(map(Rewards, brackets, terms))


def _of_power(state: Living, rows: int) -> tuple[Array, Array]:
    """One state's brackets with the axes (date, bracket, column), and its terms by date."""
    budget, reward, discount, tax = state.budget, state.reward, state.discount, state.budget.tax
    # A state with fewer brackets than another gets empty ones at the top.
    spare = rows - tax.starts.size
    starts, kept = (
        np.append(tax.starts, [np.inf] * spare),
        np.append(tax.kept, [tax.kept[-1]] * spare),
    )
    amounts = np.clip(starts, budget.least[:, None], budget.most[:, None])
    spends = budget.q_max[:, None] > 0
    spending = np.where(spends, tax.spending(amounts) + budget.paid[:, None], reward.reference)
    weight = discount[:, None] * spends
    slopes = weight * reward.marginal(spending)
    columns = (
        amounts,
        spending,
        weight * utility(spending, reward.reference, reward.risk_aversion),
        np.broadcast_to(kept, amounts.shape),
        kept * slopes,
        kept * np.roll(slopes, -1, axis=1),
    )
    terms = np.broadcast_arrays(weight[:, 0], reward.reference, reward.risk_aversion)
    return np.stack(columns, axis=-1), np.column_stack(terms)


def _entries(state: Living) -> Array:
    """The entries of a table of utility that lie within the limits of spending."""
    budget, entries = state.budget, state.reward.table.wealth if state.reward.table else np.zeros(0)
    least = budget.q_min[budget.q_max > 0].min(initial=np.inf)
    return entries[(entries > least) & (entries < budget.q_max.max())]


def _of_table(state: Living, rows: int) -> tuple[Array, Array]:
    """The same for a table of utility, each of whose entries starts a bracket too.

    r is then linear in each bracket. So utility stands in for spending, with γ = 0.
    """
    budget, reward, entries, tables = state.budget, state.reward, _entries(state), []
    weights = state.discount * (budget.q_max > 0)
    for date, weight in enumerate(weights):
        starts = np.union1d(budget.tax.starts, budget.withdrawal_for(date, entries))
        starts = np.append(starts, [np.inf] * (rows - starts.size))
        amounts = np.clip(starts, budget.least[date], budget.most[date])
        middles = (amounts + np.append(amounts[1:], amounts[-1])) / 2
        spent = budget.tax.spending(middles) + budget.paid[date]
        gains = (1 - budget.tax.rate(middles)) * reward.marginal(spent)
        worth = reward.at(date, budget.tax.spending(amounts) + budget.paid[date])
        columns = amounts, worth, weight * worth, gains, weight * gains, weight * gains
        tables.append(np.column_stack(columns))
    return np.array(tables), np.column_stack(np.broadcast_arrays(weights, 1.0, 0.0))


@compiled
def best_withdrawals(
    wealths: Array,
    floors: Array | None,
    all_nodes: Array,
    later: Array,
    end_slopes: Array,
    tables: Array,
    all_terms: Array,
    steps: int,
) -> tuple[Array, Array]:
    """V and the best withdrawal, each with the axes (candidate, row, wealth).

    `wealths` has the axes (row, wealth), and rises. A state may have several rows in turn, which
    differ in their `floors`. Those are None if each is the least withdrawal. h is given by state,
    by `later` and `end_slopes` as in `Values`, on `all_nodes`, which has one row for each candidate
    or one for all. With `steps` of 0 the search is exact.
    """
    (candidates, states, size), rows = later.shape, len(wealths)
    best = np.full((candidates, rows, wealths.shape[1]), -np.inf)
    amounts, slopes = np.empty_like(best), np.empty(size + 1)
    for candidate, row in np.ndindex(candidates, rows):
        state = row * states // rows
        nodes, values = all_nodes[candidate % len(all_nodes)], later[candidate, state]
        slopes[0], slopes[-1] = end_slopes[state]
        for k in range(size - 1):
            # A payoff may have two kinks in one place.
            slopes[k + 1] = (values[k + 1] - values[k]) / max(nodes[k + 1] - nodes[k], 1e-300)
        wealth, own = wealths[row], all_terms[state]
        after, found = (nodes, values, slopes), (best[candidate, row], amounts[candidate, row])
        reward = tables[state], (own[0], own[1], own[2])
        if floors is None:
            _search(wealth, None, after, *reward, steps, found)
        else:
            _try_floors(wealth, floors[0, row], floors[1, row], after, found)
            _search(wealth, floors[0, row], after, *reward, steps, found)
    return best, amounts


@compiled
def _search(
    wealth: Array,
    floor: Array | None,
    after: _Pieces,
    table: Array,
    terms: _Terms,
    steps: int,
    found: _Found,
) -> None:
    least, most, first = table[0, _WITHDRAWAL], table[-1, _WITHDRAWAL], 0
    # Wealths from this index on are above the least withdrawal, and so have a choice.
    free = np.searchsorted(wealth, least, "right") if most > least else wealth.size
    if floor is None:
        _try(wealth, 0, wealth.size if steps else free, least, floor, after, table, terms, found)
    for step in range(1, steps + 1):
        tried = least + (most - least) * step / steps
        _try(wealth, free, wealth.size, tried, floor, after, table, terms, found)
    for k in range(1, len(table) if free < wealth.size and not steps else 0):
        if k == len(table) - 1 or table[k, _KEPT] > table[k - 1, _KEPT] * _CONVEX:  # A part ends.
            if table[k, _WITHDRAWAL] > table[first, _WITHDRAWAL]:
                _walk(wealth, floor, after, table[first : k + 1], terms, found)
            first = k


@compiled
def _try_floors(wealth: Array, floor: Array, rewards: Array, after: _Pieces, found: _Found) -> None:
    (nodes, values, slopes), (best, amounts), above = after, found, 0
    for i in range(wealth.size):
        left = wealth[i] - floor[i]
        while above < nodes.size and nodes[above] < left:
            above += 1
        while above and nodes[above - 1] >= left:
            above -= 1
        k = min(above, nodes.size - 1)
        best[i], amounts[i] = rewards[i] + values[k] + slopes[above] * (left - nodes[k]), floor[i]


@compiled
def _try(
    wealth: Array,
    start: int,
    stop: int,
    tried: float,
    floor: Array | None,
    after: _Pieces,
    table: Array,
    terms: _Terms,
    found: _Found,
) -> None:
    """Try one withdrawal at the wealths from `start` to `stop`. Who has less withdraws all."""
    (nodes, values, slopes), (best, amounts) = after, found
    least, full, above = table[0, _WITHDRAWAL], _reward(tried, table, terms), 0
    for i in range(start, stop):
        amount = min(tried, max(least, wealth[i]))
        left = wealth[i] - amount
        while above < nodes.size and nodes[above] < left:
            above += 1
        k = min(above, nodes.size - 1)
        reward = full if amount == tried else _reward(amount, table, terms)
        value = reward + values[k] + slopes[above] * (left - nodes[k])
        if value >= best[i] and (floor is None or amount >= floor[i]):
            best[i], amounts[i] = value, amount


@compiled
def _walk(
    wealth: Array, floor: Array | None, after: _Pieces, table: Array, terms: _Terms, found: _Found
) -> None:
    """The exact search: visit the pieces of h from zero upwards, and the wealths that lead to each.

    Of withdrawals that are equally good, the largest is met first and is kept. `table` has brackets
    over which r is concave. A local maximum below the `floor`, if there is one, is passed over.
    """
    (nodes, values, slopes), (best, amounts) = after, found
    first = int(np.searchsorted(nodes, 0.0, "right"))
    near = min(first, nodes.size - 1)
    left, at_left = 0.0, values[near] - slopes[first] * nodes[near]
    if first and nodes[first - 1] == 0:
        at_left = values[first - 1]
    least, most = table[0], table[-1]
    steepest, flattest = least[_FIRST_SLOPE], table[-2, _LAST_SLOPE]
    before = least[_WITHDRAWAL]
    i = free = np.searchsorted(wealth, before, "right")
    for k in range(first, nodes.size + 1):
        slope = slopes[k]
        if slope > steepest:
            amount, reward = least[_WITHDRAWAL], least[_REWARD]
        elif slope <= flattest:
            amount, reward = most[_WITHDRAWAL], most[_REWARD]
        else:
            amount, reward = _at_slope(slope, table, terms)
        if amount > before:  # The slope has fallen, so these wealths leave the node itself.
            while i < wealth.size and wealth[i] < left + amount:
                value = _reward(wealth[i] - left, table, terms) + at_left
                if value > best[i] and (floor is None or wealth[i] - left >= floor[i]):
                    best[i], amounts[i] = value, wealth[i] - left
                i += 1
        elif amount < before:  # The slope has risen, so these wealths have another local maximum.
            while i > free and wealth[i - 1] >= left + amount:
                i -= 1
        right = nodes[k] if k < nodes.size else np.inf
        while i < wealth.size and wealth[i] < right + amount:
            value = reward + at_left + slope * (wealth[i] - amount - left)
            if value > best[i] and (floor is None or amount >= floor[i]):
                best[i], amounts[i] = value, amount
            i += 1
        left, at_left, before = right, values[min(k, nodes.size - 1)], amount


@compiled
def _at_slope(slope: float, table: Array, terms: _Terms) -> tuple[float, float]:
    """The withdrawal at which r′ falls through `slope`, and its reward."""
    weight, reference, gamma = terms
    k, end = 0, len(table) - 1
    while k < end:  # Bisection, for the first bracket at whose end r′ is below the slope.
        middle = (k + end) // 2
        k, end = (k, middle) if slope > table[middle, _LAST_SLOPE] else (middle + 1, end)
    if k == len(table) - 1 or slope > table[k, _FIRST_SLOPE]:
        return table[k, _WITHDRAWAL], table[k, _REWARD]
    marginal = slope / (weight * table[k, _KEPT])
    spending, worth = _at_marginal(marginal, reference, gamma)
    amount = table[k, _WITHDRAWAL] + (spending - table[k, _SPENDING]) / table[k, _KEPT]
    return min(max(amount, table[k, _WITHDRAWAL]), table[-1, _WITHDRAWAL]), weight * worth


@compiled
def _reward(amount: float, table: Array, terms: _Terms) -> float:
    weight, reference, gamma = terms
    k, end = 0, len(table) - 2
    while k < end:  # Bisection, for the last bracket that starts at or below the amount.
        middle = (k + end + 1) // 2
        k, end = (middle, end) if table[middle, _WITHDRAWAL] <= amount else (k, middle - 1)
    spending = table[k, _SPENDING] + table[k, _KEPT] * (amount - table[k, _WITHDRAWAL])
    return float(weight * _utility(spending, reference, gamma))
