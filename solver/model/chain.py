"""The retiree's state beside wealth: a Markov chain, in which death is absorbing.

A living state is one of the plan's `states` together with who is alive. It has a budget and a
reward of its own. On reaching the state of death the plan ends, and the wealth reached is the final
wealth W_T. Arrays by state list death first, if the plan has it, and then the living states. The
first living state is the one at the start.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...core.settings import Array
from ...markets.models.market import Market
from .accounts import Shares, balances, share_of
from .budget import Amounts, Budget
from .reward import Reward
from .scenario import Scenario
from .states import State, by_date

BARELY_ALIVE = 1e-30
"""The least chance of being alive, so that even those who outlive their table have a policy."""
_RUNG = 0.0175
"""The usual step in log spending between the rungs of a ladder, which makes 40 from 30 to 60."""
_FEWEST_STEPS, _MOST_STEPS = 8, 64
_MOST_LIMITS = 8  # That get a rung of their own.
_LIKELY = 1 / 4, 2.5
"""The rungs are evenly spaced between these multiples of the spending that the plan can sustain."""
_WIDENING = 3
"""Beyond those, the step grows by this multiple of itself for each factor of e in spending."""


class Living(NamedTuple):
    """One living state."""

    name: str
    """Its name under `states`. This and the next are empty where the plan has no such choice."""
    alive: str
    """Who is alive: both, or one life's name."""
    scenario: Scenario
    budget: Budget
    reward: Reward
    discount: Array
    """By date: the weight of the reward, given that the retiree is in this state then."""
    constant: Array
    """By date: the weighted part of the reward that no withdrawal can change."""
    needs: float
    """What this household needs, as a share of what the one at the start does."""
    market: int
    """The index in `Chain.markets` of the market of a period that ends here."""

    @property
    def label(self) -> str:
        return label_of(self.name, self.alive)


def label_of(name: str, alive: str) -> str:
    """A living state's label along the dimension `state`."""
    return ", ".join(filter(None, (name, alive)))


class Switch(NamedTuple):
    """An option between two living states, which are given by their indices."""

    source: int
    target: int
    label: str
    cash: Array
    is_open: NDArray[np.bool_]
    """With `cash`, by date."""
    is_tax_free: bool
    """Whether the cash is the second account's."""

    def price(self, budget: Budget, date: int) -> float:
        """What its account must hold on reaching the date, since no price is borrowed."""
        cash = self.cash[date]
        return float(-cash / budget.credit[date]) if cash < 0 else -math.inf

    def affords(
        self, budget: Budget, date: int, reached: Array, rung: Amounts
    ) -> NDArray[np.bool_]:
        """Whether the price can be paid. With two accounts, `rung` is the tax-free share."""
        held = balances(reached, rung)[self.is_tax_free] if budget.has_second else reached
        return held >= self.price(budget, date)

    def after(
        self, budget: Budget, date: int, reached: Array, rung: Amounts = 0.0
    ) -> tuple[Array, Amounts]:
        """The wealth and the rung with which the date goes on. The cash earns no tontine's credit.

        An account that cannot pay the price is taken to hold just enough.
        """
        price, cash = self.price(budget, date), self.cash[date]
        if not budget.has_second:
            credited = budget.credited(date, np.maximum(reached, price))
            return budget.uncredited(date, credited + cash), rung
        accounts = list(balances(reached, rung))
        accounts[self.is_tax_free] = np.maximum(accounts[self.is_tax_free], price) + cash
        return np.add(*accounts), share_of(*accounts)


def switch_label(name: str, target: str, alive: str) -> str:
    """An option's label along the dimension `option`."""
    return label_of(f"{name} to {target}", alive)


class Ladder(NamedTuple):
    """The range of the last date's spending, which `max_cut` makes a further state.

    A survivor's spending is divided by `Living.needs`, so that a death leaves it on its rung.
    """

    limits: tuple[float, ...]
    """The limits of spending that have a rung of their own, from the lowest to the highest."""
    low: float
    knee: float
    """The other rungs are even in log spending from `low` to `knee`, and then ever wider apart."""
    anchor: float
    """One of those rungs: the spending from which cuts are likeliest to start."""
    cut: float
    """The greatest fall of log spending in a period."""

    def rungs(self, density: float) -> Array:
        """With about this multiple of the usual number.

        If it can be, the greatest cut is a whole number of rungs. Otherwise each floor lies between
        two rungs, which blurs spending at every date, and the error falls only at first order.
        """
        length = self._place(self.limits[-1])
        usual = min(max(_RUNG, length / _MOST_STEPS), length / _FEWEST_STEPS)
        step = usual / density
        if self.cut > length / (2 * _MOST_STEPS):
            step = min(self.cut / math.ceil(max(1, round(self.cut / usual)) * density), length / 2)
        places = np.arange(self._place(self.anchor) % step, length, step)
        even = math.log(self.knee / self.low)
        beyond = np.expm1(_WIDENING * np.maximum(places - even, 0)) / _WIDENING
        rungs = self.low * np.exp(np.minimum(places, even) + beyond)
        is_new = ~np.isclose(rungs[:, None], self.limits, rtol=1e-9, atol=0).any(axis=1)
        return np.union1d(rungs[is_new], self.limits)

    def _place(self, spending: float) -> float:
        """The coordinate in which the rungs are even."""
        beyond = math.log1p(_WIDENING * math.log(max(spending / self.knee, 1))) / _WIDENING
        return math.log(min(spending, self.knee) / self.low) + beyond


@dataclass(frozen=True, eq=False)
class Chain:
    living: tuple[Living, ...]
    transitions: Array
    """The chance of each move, with the axes (period, living state left, market, state reached).
    A period's market is that of the state that it ends in, or would have ended in but for death."""
    markets: tuple[Market, ...]
    switches: tuple[Switch, ...]
    first_rung: float
    """Where the plan starts on its ladder: the last date's spending, or the tax-free share."""

    @classmethod
    def of(
        cls,
        living: tuple[Living, ...],
        states: Mapping[str, State],
        markets: tuple[Market, ...],
        lives: Sequence[Array],
    ) -> Self:
        """`lives` has the chance of reaching each date, for each life that is told apart."""
        plan = living[0].scenario
        moves = _moves(states, plan)
        fates = np.array([_fates(lives, state.mortality) for state in states.values()])
        # p is the period and m the market. The state s moves to t, and who is alive from a to b.
        regimes = np.eye(len(markets))[[own.market for own in living[:: fates.shape[2]]]]
        lives_on = np.einsum("pst,tm,spab->psamtb", moves, regimes, fates[..., 1:])
        dies = np.einsum("pst,tm,spa->psam", moves, regimes, fates[..., 0])
        shape = plan.periods, len(living), len(markets), -1
        parts = [dies.reshape(shape)] * bool(dies.any()) + [lives_on.reshape(shape)]
        place = {(own.name, own.alive): k for k, own in enumerate(living)}
        switches = (
            Switch(
                source=k,
                target=place[target, own.alive],
                label=switch_label(own.name, target, own.alive),
                cash=by_date(option.cash, plan),
                is_open=option.is_open(plan),
                is_tax_free=option.tax == "paid",
            )
            for k, own in enumerate(living)
            for target, option in states[own.name].options.items()
        )
        start = (plan.initial_spending or 0.0) / plan.dates_per_year
        if plan.tax_free:
            start = float(share_of(plan.initial_wealth, plan.tax_free.initial_wealth))
        return cls(living, np.concatenate(parts, axis=3), markets, tuple(switches), start)

    @property
    def absorbing(self) -> int:
        """The number of absorbing states: 1 if a death can end the plan, and otherwise 0."""
        return self.transitions.shape[3] - len(self.living)

    @cached_property
    def budgets(self) -> list[Budget]:
        return [own.budget for own in self.living]

    @property
    def has_second(self) -> bool:
        """Whether the plan has a second account."""
        return self.budgets[0].has_second

    @property
    def budgets_by_market(self) -> list[Budget]:
        """For each market, that of a state which has it, for its fees and its spread."""
        return [
            next(own.budget for own in self.living if own.market == market)
            for market in range(len(self.markets))
        ]

    @cached_property
    def constants(self) -> Array:
        """The expected sum of `Living.constant` from each date on, if no option is taken.

        The axes are (date, living state). The scheme's values leave it out, since with a steep
        utility it would swallow the part that varies.
        """
        to_come = np.column_stack([own.constant for own in self.living])
        for date in reversed(range(len(self.transitions))) if to_come.any() else ():
            moves = self.transitions[date, :, :, self.absorbing :]
            to_come[date] += np.einsum("smt,t->s", moves, to_come[date + 1])
        return to_come

    def bonus(self, switch: Switch, date: int) -> float:
        """What an option adds to those `constants`."""
        return float(self.constants[date, switch.target] - self.constants[date, switch.source])

    @cached_property
    def has_floors(self) -> list[bool]:
        """By date, whether the least withdrawal may depend on wealth or on the last spending."""
        forces = np.any([own.forces for own in self.budgets], axis=0)
        return [bool(self.ladder or own) for own in forces]

    def rungs(self, density: float) -> Array:
        """Those of the ladder. Without one, a single rung stands for no floor at all."""
        return self.ladder.rungs(density) if self.ladder else np.zeros(1)

    @cached_property
    def ladder(self) -> Ladder | Shares | None:
        """None with one account, unless `max_cut` can ever hold spending above `q_min`."""
        budget = self.budgets[0]
        if budget.has_second:
            return Shares()
        if not budget.uncut:
            return None
        limits = [np.array([own.budget.q_min, own.budget.q_max]) / own.needs for own in self.living]
        least, most = np.hstack([own[:, : budget.withdrawal_dates] for own in limits])
        if not np.any((least < most) & (least < budget.uncut * max(*most, self.first_rung))):
            return None
        wealth = self.living[0].scenario.initial_wealth + np.sum(budget.cash_flow + budget.paid)
        bottom, *inner, top = np.unique([least, most]).tolist()
        sustained = min(max(wealth / budget.withdrawal_dates, least.max(), top / 1e6), top)
        low = min(max(bottom, _LIKELY[0] * sustained), top / 1.01)
        knee = min(max(_LIKELY[1] * sustained, low), top)
        return Ladder(
            limits=(bottom, *inner[:: 1 + len(inner) // _MOST_LIMITS], top),
            low=low,
            knee=knee,
            anchor=float(np.clip(self.first_rung or budget.q_max.max(), low, knee)),
            cut=-math.log(budget.uncut),
        )


def _moves(states: Mapping[str, State], plan: Scenario) -> Array:
    """The chances between the plan's own states, with the axes (period, state left, state reached).

    The chance of staying a year is raised to Δt, and the ways out share the rest as they do a year.
    """
    moves, names = np.zeros((plan.periods, len(states), len(states))), list(states)
    for source, state in enumerate(states.values()):
        for target, chance in state.to.items():
            moves[:, source, names.index(target)] = by_date(chance, plan)[:-1]
    a_year = moves.sum(axis=2, keepdims=True)
    staying = np.maximum(1 - a_year, 0) ** (1 / plan.dates_per_year)
    return moves * (1 - staying) / np.where(a_year, a_year, 1) + staying * np.eye(moves.shape[1])


def _fates(lives: Sequence[Array], mortality: float) -> Array:
    """With the axes (period, who is alive at its start, nobody and then who is at its end)."""
    alive = np.maximum(lives, BARELY_ALIVE)
    a, *second = np.maximum((alive[:, 1:] / alive[:, :-1]) ** mortality, BARELY_ALIVE)
    if not second:
        return np.column_stack([1 - a, a])[:, None]
    (b,) = second
    never = np.zeros_like(a)
    fates = [
        [(1 - a) * (1 - b), a * b, a * (1 - b), (1 - a) * b],
        [1 - a, never, a, never],
        [1 - b, never, never, b],
    ]
    return np.moveaxis(np.array(fates), -1, 0)
