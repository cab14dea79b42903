"""What a policy says to do, in the terms that a retiree asks and is answered in."""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.errors import InputError
from ...core.formatting import money_decimals
from ...core.settings import Array, FrozenDict
from ...core.text import printable
from .accounts import share_of
from .budget import Amounts, Budget
from .chain import Chain, Living
from .policy import Policy, apply_policy, in_state, near_threshold, take_options
from .problem import Problem
from .scenario import BOTH
from .schedules import MAX_MONEY

MAX_ROWS = 1_000_000
# A plan may start with MAX_MONEY and grow from there, so advice must reach far beyond it.
_MOST_WEALTH = MAX_MONEY**2
# A year within this share of a period of a date means that date, so 0.08 is the second month.
_NEAR_A_DATE = 0.1
_ROUND_OFF = 1e-6  # Relative to spending, since a stored policy is in single precision.
# A user may give an asset any name, so these prefixes keep its columns apart from the others.
FRACTION_IN, HOLD_IN = "fraction_in_", "hold_in_"
_PRICE_LEVELS = 0.5, 50  # Beyond these it is likelier a rate, as 0.06, or an index, as 106.
NEAR_THRESHOLD = (
    "The policy has a threshold here. Use the exact wealth, and round withdrawals down."
)

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Advice:
    """What to do at one date. `print` it for the text of `decumulate policy`.

    Attributes
    ----------
    year
        Counted from the start of the plan.
    wealth
        The balance on reaching the date, before its cash flow and its withdrawal. With two
        accounts, this and the withdrawal are the taxed one's.
    tax_free
        The other account's balance, if the plan has one.
    tax_free_withdrawal, conversion
        What is spent out of that account, and what is moved into it, after tax. One of them is 0.
    cash_flow
        What the plan brings in at this date, or takes out if negative.
    withdrawal
        The amount for this date, which is a year's only if there is one date a year.
    stock_fraction, stocks, bonds
        How the rest is held. `bonds` is negative for money that is borrowed.
    credit
        What a tontine adds to the wealth at this date.
    spending, tax
        What the withdrawal pays for, beside any `surplus` or `conversion`.
    paid
        Money after tax. It joins or leaves the tax-free account, or else adds to spending or takes
        from it.
    surplus
        What must be withdrawn beyond the greatest spending and its tax. It leaves the plan.
    state, alive, last_spending
        The circumstances that the advice is for, where they matter to the plan.
    option, option_cash
        The state to choose, if any, and what that adds to wealth. The rest is then for that state.
    age
        The age of the first of the plan's `lives`, if it has any.
    asset_fractions, assets
        For each further asset by name, its fraction and the amount held.
    near_threshold
        Whether a little less wealth, or a little more withdrawn, may be much worse. The withdrawal
        is then printed rounded down.
    price_level
        All the amounts are at prices that are this many times those of year 0.
    ew, es, debt_probability, es_se
        In an outlook: what the policy leads to from this date on, and the standard error of `es`.

    Examples
    --------
    >>> from decumulate.outputs import advise
    >>> advise("results/plan.zarr", year=8, wealth=900_000, at={"target_es": 0}).cash_flow
    -10000.0
    """

    year: float
    wealth: float
    cash_flow: float
    withdrawal: float
    stock_fraction: float
    stocks: float
    bonds: float
    credit: float = 0.0
    spending: float | None = None
    tax: float = 0.0
    age: float | None = None
    asset_fractions: Mapping[str, float] = FrozenDict()
    assets: Mapping[str, float] = FrozenDict()
    near_threshold: bool = False
    paid: float = 0.0
    surplus: float = 0.0
    state: str | None = None
    alive: str | None = None
    last_spending: float | None = None
    option: str | None = None
    option_cash: float = 0.0
    tax_free: float | None = None
    tax_free_withdrawal: float = 0.0
    conversion: float = 0.0
    price_level: float = 1.0
    ew: float | None = None
    es: float | None = None
    es_se: float | None = None
    debt_probability: float | None = None

    @classmethod
    def _of(cls, columns: Mapping[str, Array]) -> Self:
        """From one row of `decisions`."""
        row: dict[str, Any] = {name: values.item() for name, values in columns.items()}
        names = [name.removeprefix(HOLD_IN) for name in row if name.startswith(HOLD_IN)]
        row.setdefault("spending", row["withdrawal"])
        return cls(
            assets=FrozenDict({name: row.pop(HOLD_IN + name) for name in names}),
            asset_fractions=FrozenDict({name: row.pop(FRACTION_IN + name) for name in names}),
            near_threshold=bool(row.pop("near_threshold", False)),
            option=row.pop("option", None) or None,
            **row,
        )

    def __str__(self) -> str:
        # Wealth and one-off flows are typically some thirty times a withdrawal.
        sizes = np.array([self.withdrawal, self.wealth / 30, self.cash_flow / 30])
        decimals, withdrawal = money_decimals(sizes), self.withdrawal
        money = f"z,.{decimals}f"
        if self.near_threshold:  # The inner rounding only removes round-off.
            withdrawal = math.floor(round(withdrawal * 10**decimals, 8)) / 10**decimals
        rows = [("Year", f"{self.year:.6g}")]
        if self.age is not None:
            rows.append(("Age", f"{self.age:.6g}"))
        named = ("State", self.state), ("Alive", self.alive)
        rows += [(name, text) for name, text in named if text]
        if self.last_spending:
            rows.append(("Last spending a year", format(self.last_spending, money)))
        rows.append(
            ("Wealth" if self.tax_free is None else "Taxed account", format(self.wealth, money))
        )
        if self.tax_free is not None:
            rows.append(("Tax-free account", format(self.tax_free, money)))
        if self.credit:
            rows.append(("Tontine credit", format(self.credit, f"+{money}")))
        if self.option is not None:
            rows.append(("Option to take", self.option))
        if self.option_cash:
            rows.append(("Cash from it", format(self.option_cash, f"+{money}")))
        if self.cash_flow:
            rows.append(("Cash flow", format(self.cash_flow, f"+{money}")))
        title = "Withdrawal" if self.tax_free is None else "Withdraw from taxed"
        rows.append((title, format(withdrawal, money)))
        parts = (
            ("Tax", self.tax, money),
            ("Withdraw from tax-free", self.tax_free_withdrawal, money),
            ("Convert to tax-free", self.conversion, money),
            ("Paid after tax", self.paid, f"+{money}"),
            ("Surplus", self.surplus, money),
        )
        if shown := [(name, format(amount, form)) for name, amount, form in parts if amount]:
            rows += [*shown, ("Spending", format(self.spending, money))]
        rows += [
            ("Stock fraction", f"{self.stock_fraction:.1%}"),
            *(
                (f"Fraction in {name}", f"{part:.1%}")
                for name, part in self.asset_fractions.items()
            ),
            ("Hold in stocks", format(self.stocks, money)),
            *((f"Hold in {name}", format(held, money)) for name, held in self.assets.items()),
            ("Hold in bonds" if self.bonds >= 0 else "Borrow", format(abs(self.bonds), money)),
        ]
        if self.es is not None and self.es_se is not None:
            rough = f"z,.{max(0, decimals - 1)}f"
            rows += [
                ("", ""),
                ("From here on, under this policy:", ""),
                ("Average spending a year (EW)", format(self.ew, rough)),
                ("Worst outcomes end with (ES)", f"{self.es:{rough}} ± {self.es_se:{rough}}"),
                ("Chance of ending in debt", f"{self.debt_probability:.1%}"),
            ]
        left, right = (max(len(row[side]) for row in rows) for side in (0, 1))
        lines = [f"{name:<{left + 2}}{text:>{right}}".rstrip() for name, text in rows]
        notes = [NEAR_THRESHOLD] * self.near_threshold + [whose_prices(self.price_level)]
        return "\n".join([*lines, "", *notes])


def whose_prices(level: float) -> str:
    if level == 1:
        return "Money is at the prices of year 0. If they have risen since, give --price-level."
    return f"Money is at today's prices, which are {level:g} times those of year 0."


class Circumstances(NamedTuple):
    """What advice may depend on beside the year and the wealth. None is as at the start."""

    state: str | None = None
    alive: str | None = None
    last_spending: float | None = None
    """A year's, at the rate of the date before."""
    tax_free: Amounts | None = None
    """The second account's balance: one for all, or an array with the axes (year, wealth)."""
    price_level: float | None = None
    """Today's prices over those of year 0. All money, given and answered, is at today's."""

    @property
    def prices(self) -> float:
        level = 1.0 if self.price_level is None else self.price_level
        if not _PRICE_LEVELS[0] <= level <= _PRICE_LEVELS[1]:
            raise InputError(
                f"price_level is {level:g}. Give today's prices over those of year 0, from "
                f"{_PRICE_LEVELS[0]:g} to {_PRICE_LEVELS[1]:g}: 1.06 after a rise of 6%."
            )
        return level


AT_THE_START = Circumstances()


def decide(
    problem: Problem, policy: Policy, year: float, wealth: float, now: Circumstances = AT_THE_START
) -> Advice:
    """The advice for one year and one balance."""
    return Advice._of(decisions(problem, policy, [year], [wealth], now))


def year_at_age(problem: Problem, age: float) -> float:
    """The year of the plan in which the first of `lives` has this age."""
    scenario = problem.scenario
    if not scenario.lives:
        raise InputError("age is given, but the plan has no lives. Give the year, counted from 0.")
    budget, start = problem.budget(), scenario.lives[0].age
    whose = " of the first of lives" * (len(scenario.lives) > 1)
    return float(budget.time[_date(budget, age, "age", start, f"{whose}. Give one of those.")])


def decisions(
    problem: Problem,
    policy: Policy,
    years: Iterable[float] | None,
    wealths: Iterable[float],
    now: Circumstances = AT_THE_START,
) -> dict[str, Array]:
    """A table of advice, as columns by name, with a row for each year and wealth.

    If `years` is None, it has every date. Columns that mean nothing in this plan, such as the tax
    where none is due, are left out.
    """
    chain, wealth = problem._chain(), _checked(problem, policy, wealths, now.prices)
    state = living_state(problem, chain, now)
    dates = [_date_of(chain, year) for year in (policy.time if years is None else years)]
    if not 0 < len(dates) * wealth.size <= MAX_ROWS:
        raise InputError(
            f"The table would have {len(dates) * wealth.size:,} rows. "
            f"Give years and wealths for 1 to {MAX_ROWS:,}."
        )
    parts = [in_state(policy, own.label) for own in chain.living]
    seconds = np.broadcast_to(_tax_free(problem, now, dates), (len(dates), wealth.size))
    rows = [
        _at_date(chain, parts, state, date, wealth, _last_spending(problem, now, date), second)
        for date, second in zip(dates, seconds, strict=True)
    ]
    columns = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    applies = _applies(problem, chain, policy)
    columns = {name: own for name, own in columns.items() if applies.get(name, True)}
    if now.price_level is None:
        return columns
    columns |= {name: own * now.prices for name, own in columns.items() if is_amount(name)}
    return columns | {"price_level": np.full(len(dates) * wealth.size, now.prices)}


def is_amount(column: str) -> bool:
    """Whether a column of `decisions` is money."""
    others = "year", "age", "state", "alive", "option", "stock_fraction", "near_threshold"
    return not (column in (*others, "price_level") or column.startswith(FRACTION_IN))


def position(
    problem: Problem, year: float, wealth: float, now: Circumstances
) -> tuple[int, int, float, float]:
    """The date, the living state, the total wealth and the rung that a question is about."""
    chain, wealth = problem._chain(), wealth / now.prices
    date = _date_of(chain, year)
    second, last = _tax_free(problem, now, [date]), _last_spending(problem, now, date)
    rung = share_of(np.array(wealth), np.array(second)) if chain.has_second else last
    return date, living_state(problem, chain, now), float(wealth + second), float(rung)


def _applies(problem: Problem, chain: Chain, policy: Policy) -> dict[str, object]:
    """Whether each column that only some plans have means anything in this one."""
    taxed, paid = any(b.tax.is_due for b in chain.budgets), any(b.paid.any() for b in chain.budgets)
    return {
        "age": problem.scenario.lives,
        "state": problem.states,
        "alive": chain.living[0].alive,
        "last_spending": problem._limits_cuts,
        **dict.fromkeys(("tax_free", "tax_free_withdrawal", "conversion"), chain.has_second),
        "credit": problem.scenario.tontine,
        **dict.fromkeys(("option", "option_cash"), chain.switches),
        "tax": taxed,
        "paid": paid,
        "surplus": problem._may_force,
        "spending": taxed or paid or problem._may_force or chain.has_second,
        "near_threshold": policy.pieces,
    }


def _at_date(
    chain: Chain,
    parts: list[Policy],
    state: int,
    date: int,
    wealth: Array,
    last: float,
    tax_free: Array,
) -> dict[str, Array]:
    """The rows of `decisions` for one date. The balances are those on reaching it."""
    own, budget = chain.living[state], chain.budgets[state]
    rung = share_of(wealth, tax_free) if chain.has_second else np.full(wealth.size, last)
    states, chosen, rungs = take_options(parts[state], chain, state, date, wealth + tax_free, rung)
    credited = budget.credited(date, wealth)
    given = {
        "year": budget.time[date],
        "age": own.scenario._ages[date],
        "state": own.name,
        "alive": own.alive,
        "last_spending": last / budget.time[1],
    }
    columns = {
        **{name: np.full(wealth.size, value) for name, value in given.items()},
        "wealth": wealth,
        "tax_free": tax_free,
        "credit": credited - wealth,
        "option": np.array([each.name * (each is not own) for each in chain.living])[states],
        "option_cash": np.zeros(wealth.size),
    }
    for switch in (each for each in chain.switches if each.source == state):
        columns["option_cash"][states == switch.target] = switch.cash[date]
    for after in np.unique(states).tolist():
        there = states == after
        for name, values in _in_state(
            chain.living[after], parts[after], date, chosen[there], np.asarray(rungs)[there]
        ).items():
            columns.setdefault(name, np.empty(wealth.size, values.dtype))[there] = values
    return columns


def _in_state(
    state: Living, policy: Policy, date: int, wealth: Array, rung: Array
) -> dict[str, Array]:
    """The columns for the rest of the date, once any option has been taken."""
    budget = state.budget
    arrived = budget.arrive(date, wealth)
    withdrawal, spending, left, _, (fraction, *others) = apply_policy(
        policy, budget, date, arrived, rung
    )
    deposit = budget.tax.spending(withdrawal) - spending
    deposit[np.abs(deposit) < _ROUND_OFF * spending] = 0
    further, invested = dict(zip(policy.assets, others, strict=True)), np.maximum(left, 0)
    bonds = left - (fraction + sum(further.values())) * invested
    is_near = near_threshold(policy, date, arrived, left) if policy.pieces else False
    return {
        "cash_flow": budget.cash_flow[date] - budget.withheld(date, budget.credited(date, wealth)),
        "withdrawal": withdrawal,
        "tax": withdrawal - budget.tax.spending(withdrawal),
        "tax_free_withdrawal": np.maximum(-deposit, 0) + 0.0,
        "conversion": np.maximum(deposit, 0),
        "paid": np.full(wealth.size, budget.paid[date]),
        "surplus": budget.surplus(date, withdrawal),
        "spending": spending,
        "stock_fraction": fraction,
        **{FRACTION_IN + name: part for name, part in further.items()},
        "stocks": fraction * invested,
        **{HOLD_IN + name: part * invested for name, part in further.items()},
        # If the fractions add up to 1, their round-off must not show as borrowing.
        "bonds": np.where(np.abs(bonds) < 1e-12 * invested, 0.0, bonds),
        # A withdrawal that is rounded down must not fall below what is required.
        "near_threshold": is_near
        & ~(budget.forces[date] & (withdrawal == budget.floor(date, arrived))),
    }


def living_state(problem: Problem, chain: Chain, now: Circumstances) -> int:
    """The index of the living state that is meant."""
    names = problem.scenario._names
    name = _one_of("state", now.state, list(problem.states), "the plan has no states")
    alive = _one_of(
        "alive", now.alive, [BOTH, *names] if names[1:] else [], "the plan is not a couple's"
    )
    return next(
        k for k, own in enumerate(chain.living) if own.name == name and own.alive in ("", alive)
    )


def _one_of(keyword: str, given: str | None, known: list[str], if_none: str) -> str:
    if given is None:
        return next(iter(known), "")
    alike = (
        [given] if given in known else [n for n in known if n.casefold() == str(given).casefold()]
    )
    if len(alike) != 1:
        fix = (
            f"which is not in the plan. Use {' or '.join(known)}."
            if known
            else f"but {if_none}. Leave it out."
        )
        raise InputError(printable(f"{keyword} is {given}, {fix}"))
    return alike[0]


def _tax_free(problem: Problem, now: Circumstances, dates: list[int]) -> Amounts:
    second = problem.scenario.tax_free
    if now.tax_free is None:
        if second and any(dates):
            raise InputError(
                "The plan has two accounts, so the advice after the first date depends on both. "
                "Give the taxed one as the wealth, and the other with --tax-free (tax_free in "
                "Python)."
            )
        return second.initial_wealth if second else 0.0
    if not second:
        raise InputError("tax_free is given, but the plan has one account. Leave it out.")
    given = np.ravel(now.tax_free)
    for amount in given[~((given >= 0) & (given <= _MOST_WEALTH))][:1]:
        raise InputError(f"tax_free is {amount:g}. Give an amount from 0 to {_MOST_WEALTH:g}.")
    return now.tax_free / now.prices


def _last_spending(problem: Problem, now: Circumstances, date: int) -> float:
    """For one date."""
    if now.last_spending is None:
        if date and problem._limits_cuts:
            raise InputError(
                "Under max_cut the advice after the first date depends on what was spent at the "
                "date before. Give that, as an amount a year, with --last-spending "
                "(last_spending in Python)."
            )
        return (problem.scenario.initial_spending or 0.0) / problem.scenario.dates_per_year
    if problem.scenario.max_cut is None:
        raise InputError("last_spending is given, but the plan has no max_cut. Leave it out.")
    if not 0 <= now.last_spending <= MAX_MONEY:
        raise InputError(
            f"last_spending is {now.last_spending:g}. Give an amount from 0 to {MAX_MONEY:g}."
        )
    return now.last_spending / now.prices / problem.scenario.dates_per_year


def _date_of(chain: Chain, year: float) -> int:
    advice = ". Count years from the start of the plan, and not by age."
    return _date(chain.budgets[0], year, "year", 0, advice)


def _date(budget: Budget, when: float, unit: str, start: float, advice: str) -> int:
    """The index of the date with a withdrawal that a year or an age stands for.

    The plan begins when that `unit` is `start`. `advice` ends the refusal of one beyond the plan.
    """
    period, dates = budget.time[1], start + budget.time[: budget.withdrawal_dates]
    if not start - _NEAR_A_DATE * period <= when <= dates[-1] + _NEAR_A_DATE * period:
        raise InputError(
            f"{unit} is {when:g}, but the plan's withdrawals run from {unit} {start:g} to "
            f"{dates[-1]:.6g}{advice}"
        )
    periods = (when - start) / period
    if abs(periods - round(periods)) > _NEAR_A_DATE:
        before = math.floor(periods)
        raise InputError(
            f"{unit} is {when:g}, which is not a date of the plan. "
            f"Take {dates[before]:.6g} or {dates[before + 1]:.6g}."
        )
    return round(periods)


def _checked(problem: Problem, policy: Policy, wealths: Iterable[float], prices: float) -> Array:
    """The wealths at year 0's prices, with a warning if any lies beyond the policy's nodes."""
    wealth = np.array(wealths if isinstance(wealths, np.ndarray) else [*wealths], float) / prices
    for amount in wealth[~(np.abs(wealth) <= _MOST_WEALTH)][:1]:
        raise InputError(f"wealth is {amount:g}. Give an amount of at most {_MOST_WEALTH:g}.")
    if np.abs(wealth).max(initial=0) > policy.wealth[-1]:
        logger.warning(
            "Warning: the policy was solved for wealth up to %s, and is taken to stay the same "
            "beyond that. The plan starts with %s: is this wealth in the same unit?",
            *(f"{policy.wealth[-1]:,.0f}", f"{problem.scenario._total_wealth:,.12g}"),
        )
    return wealth
