"""Spending rules: what a rule is told at a date, the built-in ones, and the check of an answer.

A rule is any function from a `RuleState` to a withdrawal and a mix of assets, so a user can write
one. docs/evaluation.md gives the sources of the built-in rules.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.compiled import compiled
from ...core.errors import InputError
from ...core.settings import Array
from ..model.accounts import Funds
from ..model.budget import Amounts, within_limits
from ..model.chain import Chain
from ..model.policy import Choices
from ..model.problem import Problem
from ..model.schedules import SAME_DATE, values_at
from .households import Households
from .settings import RuleSettings

admissible = compiled(within_limits)


@dataclass(frozen=True, kw_only=True, eq=False)
class RuleState:
    """What a rule knows at one date, for many paths at once. Amounts are for that date.

    A rule is a function of it that returns the withdrawal and the stock fraction, and may add
    a dict with the fractions in further assets. Each is a number, or an array like `wealth`.

    Parameters
    ----------
    date, time
        The date's number from 0, and the years from the start.
    wealth
        On each path, before the withdrawal and with this date's cash flow included. With two
        accounts, this and the withdrawal are the totals of both.
    stock_return, bond_return
        On each path, the real return before fees since the last date: 0 at the first.
    asset_returns
        The same for each further asset, by name.
    income
        The part of this date's cash flow that comes every year, such as a pension.
    q_min, q_max, p_min, p_max
        The plan's limits at this date. With tax, q_min and q_max are the withdrawals that leave
        the least and the most spending, and q_min includes any withdrawal that is required. These
        and `income` are numbers, or arrays like `wealth` where they differ from path to path.
    in_state
        In a plan with several states, by each one's label, whether each path is in it.
    memory
        The rule's own notes on these paths: empty at the first date, then kept.

    Examples
    --------
    >>> from decumulate.solver import MonteCarlo, Problem, evaluate
    >>> def five_percent(state):
    ...     return state.admissible(0.05 * state.wealth), 0.6
    >>> result = evaluate(Problem(), five_percent, MonteCarlo(paths=1000))
    >>> float(result.withdrawal_percentile.sel(time=0, percentile=50))
    50.0
    """

    date: int
    time: float
    wealth: Array
    stock_return: Array
    bond_return: Array
    asset_returns: Mapping[str, Array] = field(default_factory=dict)
    income: Amounts = 0.0
    q_min: Amounts
    q_max: Amounts
    p_min: Amounts = 0.0
    p_max: Amounts
    in_state: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)
    memory: dict[str, Any]

    def admissible(self, withdrawal: ArrayLike) -> Array:
        """The nearest withdrawal from q_min to q_max that borrows only to pay q_min.

        Parameters
        ----------
        withdrawal
            What the rule would like: a number, or one for each path.

        Returns
        -------
        numpy.ndarray
            One withdrawal for each path.

        Examples
        --------
        >>> import numpy as np
        >>> from decumulate.solver import RuleState
        >>> wealth, none = np.array([10.0, 45.0, 900.0]), np.zeros(3)
        >>> state = RuleState(date=0, time=0, wealth=wealth, stock_return=none, bond_return=none,
        ...                   q_min=30, q_max=60, p_max=1, memory={})
        >>> state.admissible(100)
        array([30., 45., 60.])
        """
        amounts = (np.asarray(own, float)[()] for own in (withdrawal, self.q_min, self.q_max))
        return admissible(np.asarray(self.wealth, float), *amounts)


Answer = tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, Mapping[str, ArrayLike]]
Rule = Callable[[RuleState], Answer]


_LAST_YEARS_WITHOUT_CUTS = 15  # Guyton and Klinger make no cut this close to the horizon.
# A life expectancy is the integral of the chance of being alive, by the trapezoidal rule.
_STEPS_A_YEAR, _LONGEST_LIFE = 48, 150


class BuiltInRule:
    """The rule that the settings describe, for one plan.

    Each rule is the method of its own name, which returns the date's withdrawal. `RuleSettings`
    says what each does. A rule starts at the first date with a withdrawal, after any saving.
    """

    def __init__(self, settings: RuleSettings, problem: Problem) -> None:
        self._settings, self._scenario, self._alive = settings, problem.scenario, problem.alive
        self._budgets = {own.label: own.budget for own in problem._chain().living}
        budget = next(iter(self._budgets.values()))
        self._withdraws = np.any([own.q_max > 0 for own in self._budgets.values()], axis=0)
        self._first_date = int(np.argmax(self._withdraws))
        self._period = float(budget.time[1])
        self._stocks = values_at(settings.stock_fraction, budget.time)
        self._assets = {
            name: values_at(schedule, budget.time)
            for name, schedule in settings.asset_fraction.items()
        }

    def __call__(self, state: RuleState) -> Answer:
        date = state.date
        withdrawal = getattr(self, self._settings.rule)(state) if date >= self._first_date else 0.0
        assets = {name: fractions[date] for name, fractions in self._assets.items()}
        spends = np.greater(state.q_max, 0)
        return withdrawal if spends.all() else withdrawal * spends, self._stocks[date], assets

    def bengen(self, state: RuleState) -> ArrayLike:
        if self._settings.withdrawal is not None:
            return self._settings.withdrawal * self._period
        if state.date == self._first_date:
            state.memory["amount"] = self._at_rate(state)
        return (
            state.memory["amount"] + state.income
            if np.any(state.income)
            else state.memory["amount"]
        )

    def fixed_percentage(self, state: RuleState) -> ArrayLike:
        return state.admissible(self._at_rate(state) + state.income)

    def arva(self, state: RuleState) -> ArrayLike:
        """The annually recalculated virtual annuity, which is repriced here at every date.

        It counts on the cash flows of the path's present state, before any means test.
        """
        if not self._withdraws[state.date]:
            return 0.0
        date = state.date
        discount = (1 + (self._settings.rate or 0)) ** (state.time - self._scenario.time[date:])
        to_come = sum(
            state.in_state.get(label, 1) * (discount[1:] @ (own.cash_flow + own.paid)[date + 1 :])
            for label, own in self._budgets.items()
        )
        return state.admissible((state.wealth + to_come) / (discount @ self._withdraws[date:]))

    def guyton_klinger(self, state: RuleState) -> ArrayLike:
        memory = state.memory
        if state.date == self._first_date:
            memory.update(amount=self._at_rate(state), growth=1.0)
        else:
            memory["growth"] *= 1 + self._portfolio_return(state)
            if self._starts_a_year(state):
                memory.update(amount=self._within_guardrails(state, **memory), growth=1.0)
        return _remembered(state)

    def floor_and_ceiling(self, state: RuleState) -> ArrayLike:
        if self._starts_a_year(state):
            wanted = self._at_rate(state)
            last = state.memory.get("amount", wanted)
            floor, ceiling = self._settings.floor or 0, self._settings.ceiling or 0
            state.memory["amount"] = np.clip(wanted, (1 - floor) * last, (1 + ceiling) * last)
        return _remembered(state)

    def life_expectancy(self, state: RuleState) -> ArrayLike:
        dates_left = max(1.0, self._years_to_live[state.date] / self._period)
        return state.admissible(_savings(state) / dates_left + state.income)

    def _at_rate(self, state: RuleState) -> Array:
        """The withdrawal for one period at the rule's yearly `rate`, without the income."""
        return (self._settings.rate or 0) * self._period * _savings(state)

    def _starts_a_year(self, state: RuleState) -> bool:
        return (state.date - self._first_date) % self._scenario.dates_per_year == 0

    def _portfolio_return(self, state: RuleState) -> Array:
        """The real return of the rule's own mix since the last date, before fees."""
        last, bond = state.date - 1, state.bond_return
        total = bond + self._stocks[last] * (state.stock_return - bond)
        for name, fractions in self._assets.items():
            total += fractions[last] * (state.asset_returns[name] - bond)
        return total

    def _within_guardrails(self, state: RuleState, amount: Array, growth: Array) -> Array:
        """The next year's amount, given the last one and the portfolio's real growth in that year.

        These are Guyton and Klinger's withdrawal rule, capital preservation rule and prosperity
        rule, in that order.
        """
        settings, at_rate = self._settings, self._at_rate(state)
        prices = 1 + (settings.inflation or 0)
        guardrail, adjustment = settings.guardrail or 0, settings.adjustment or 0
        # After a nominal loss, an amount above the first rate gets no raise for inflation. So it
        # falls in real terms.
        amount = np.where((growth * prices < 1) & (amount > at_rate), amount / prices, amount)
        may_cut = self._scenario.horizon - state.time > _LAST_YEARS_WITHOUT_CUTS + SAME_DATE
        cut = may_cut & (amount > (1 + guardrail) * at_rate)
        raised = amount < (1 - guardrail) * at_rate
        return amount * (1 + adjustment * raised - adjustment * cut)

    @cached_property
    def _years_to_live(self) -> Array:
        """At each date, the expected years until the last death, given that someone is alive."""
        steps = -(-_STEPS_A_YEAR // self._scenario.dates_per_year)  # The steps in each period.
        step = self._period / steps
        alive = self._alive(np.arange(0, self._scenario.horizon + _LONGEST_LIFE, step))
        to_come = step * (np.cumsum(alive[::-1])[::-1] - alive / 2)
        return np.divide(to_come, alive, out=np.zeros(alive.size), where=alive > 0)[::steps]


def _remembered(state: RuleState) -> Array:
    """Withdraw the amount in the rule's memory, with the income on top.

    The memory is clipped to the plan's limits too, so that the next raise or cut starts from an
    amount that the limits allow.
    """
    memory, least, most = state.memory, state.q_min - state.income, state.q_max - state.income
    # An amount that was cut to 0 could never be raised again by a percentage.
    has_room = np.greater(most, 0)
    limits = np.where(has_room, least, -np.inf), np.where(has_room, most, np.inf)
    memory["amount"] = np.clip(memory["amount"], *limits)
    return state.admissible(memory["amount"] + state.income)


def _savings(state: RuleState) -> Array:
    """The wealth that a rule takes its share of. The date's income is withdrawn in full instead."""
    return np.maximum(state.wealth - state.income, 0)


class RuleStep:
    """A rule's choices at one date. It keeps the rule's memory, and checks each answer.

    A rule knows nothing of money that is `paid` after tax. It is asked as if that were a cash flow
    like any other, and the withdrawal is the one that leaves the same spending as its answer.
    """

    def __init__(self, rule: Rule, chain: Chain, assets: tuple[str, ...], label: str) -> None:
        self._rule, self._chain, self._assets, self._label = rule, chain, assets, label

    def choose(
        self, date: int, households: Households, reached: Array, rung: Amounts
    ) -> tuple[Households, Array, Amounts]:
        """A rule takes no option."""
        return households, reached, rung

    def __call__(
        self, date: int, households: Households, arrived: Array, rung: Amounts, growth: Array
    ) -> Choices:
        """`growth` is the gross returns since the last date, with the axes (asset, path)."""
        if date == 0:
            self._memory: dict[str, Any] = {}
        budgets, (stock, bond, *further) = self._chain.budgets, growth - 1
        wealth, income, q_min, q_max = households.each(partial(self._told, date), arrived, rung)
        state = RuleState(
            date=date,
            time=float(budgets[0].time[date]),
            wealth=wealth.copy(),  # A user's rule may write over it.
            stock_return=stock,
            bond_return=bond,
            asset_returns=dict(zip(self._assets, further, strict=True)),
            income=income,
            q_min=q_min,
            q_max=q_max,
            p_min=households.of_state([float(own.p_min[date]) for own in budgets]),
            p_max=households.of_state([float(own.p_max[date]) for own in budgets]),
            in_state=households.in_state,
            memory=self._memory,
        )
        answer, fractions = _ask(self._rule, state, wealth, self._label)
        withdrawal, spending, left, rung = households.each(
            partial(self._taken, date), answer, arrived, rung
        )
        held = fractions if withdrawal is answer else fractions * (left > 0)
        return Choices(withdrawal, spending, left, rung, held)

    def _told(self, date: int, state: int, arrived: Array, rung: Amounts) -> tuple[Amounts, ...]:
        """The wealth, the income and the limits of the withdrawal, as the rule is to see them."""
        budget = self._chain.budgets[state]
        income, paid = float(budget.income[date]), float(budget.paid[date])
        if budget.tapers:
            withheld = budget.withheld(date, budget.before_flows(date, arrived))
            income = np.maximum(income - withheld, 0)
        limits: Iterable[Amounts] = budget.floor(date, arrived, rung), float(budget.most[date])
        if budget.has_second:
            funds = Funds.of(budget, date, arrived, rung)
            limits = map(funds.total_for, (budget.q_min[date], budget.q_max[date]))
        elif paid:
            limits = [budget.tax.withdrawal(budget.tax.spending(own) + paid)[()] for own in limits]
        return arrived + paid if paid else arrived, income + max(paid, 0), *limits

    def _taken(
        self, date: int, state: int, answer: Array, arrived: Array, rung: Amounts
    ) -> tuple[Array, ...]:
        """`Choices` but for the fractions. Neither the law nor `max_cut` gives way to a rule."""
        budget = self._chain.budgets[state]
        if budget.has_second:
            drawn = Funds.of(budget, date, arrived, rung).drawn_in_order(answer)
            return drawn.withdrawal, drawn.spending, drawn.invested, drawn.share
        if budget.paid[date]:
            answer = budget.withdrawal_for(date, budget.tax.spending(answer))
        if budget.uncut or budget.taxed[date] or budget.required[date]:
            answer = np.maximum(answer, budget.floor(date, arrived, rung))
        spending = budget.spending(date, answer)
        return answer, spending, arrived - answer, spending


def _ask(rule: Rule, state: RuleState, wealth: Array, label: str) -> tuple[Array, Array]:
    """The rule's withdrawal and fractions, unless they are malformed, negative or not finite."""
    names, answer = list(state.asset_returns), rule(state)
    place = f"{label}: in year {state.time:g} the rule"
    rows = np.empty((2 + len(names), wealth.size))  # The withdrawal, and then the fractions.
    try:
        if not isinstance(answer, tuple | list):
            raise TypeError
        rows[0], rows[1], further = answer if len(answer) == 3 else (*answer, {})
        for row, name in zip(rows[2:], names, strict=True):
            row[:] = further.get(name, 0)
        unknown = further.keys() - names
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"{place} did not return (withdrawal, stock fraction), with or without a dict of "
            "further assets' fractions. Make each a number, or an array like state.wealth."
        ) from None
    if unknown:
        raise InputError(
            f"{place} holds {min(map(str, unknown))}, which is not a further asset of the market. "
            "Add it to market.assets."
        )
    if not _settle(rows, wealth):
        row, path = np.argwhere(~((rows >= 0) & (rows < np.inf)))[0]
        meanings = ["withdrawal", *(f"{name} fraction" for name in ("stock", *names))]
        raise InputError(
            f"{place} gave a {meanings[row]} of {rows[row, path]:g} at wealth {wealth[path]:g}. "
            "Return a finite number that is not negative."
        )
    return rows[0], rows[1:]


@compiled
def _settle(rows: Array, wealth: Array) -> bool:
    """Zero the fractions where no wealth is left, and say whether all rows are finite and ≥ 0."""
    unsound = 0
    for k in range(rows.shape[0]):
        withdrawal, row = rows[0], rows[k]
        if k:
            for i in range(wealth.size):
                row[i] = row[i] if wealth[i] > withdrawal[i] else 0.0
        for i in range(wealth.size):
            unsound += not (row[i] >= 0) & (row[i] < np.inf)
    return not unsound
