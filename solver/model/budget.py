"""The plan's amounts at each date in one state, and the arithmetic of one date.

The solver, the simulator and the advice all use it, so that they cannot disagree. Wealth has three
names within a date: it has `reached` the date before the credit and the cash flow, has `arrived`
after them, and is `left` after the withdrawal.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.settings import Array
from ...markets.models.market import Market
from .cash_flows import amounts_at
from .required import required_shares
from .scenario import Scenario, TaxFree
from .schedules import values_at
from .tax import Tax

Amounts = Array | float


def within_limits(arrived: Array, withdrawal: ArrayLike, least: Amounts, most: Amounts) -> Array:
    """The withdrawal, cut to `most` and to the wealth that has arrived, but never below `least`.

    So the retiree borrows only to pay the least withdrawal. The simulator compiles this function.
    """
    return np.maximum(np.minimum(np.minimum(arrived, most), withdrawal), least)


class Taper(NamedTuple):
    """A means test of one flow. The arrays are by date, and are 0 where the flow is not paid."""

    amount: Array
    rate: Array
    start: float
    is_taxed: bool
    """Whether the flow is part of `Budget.taxed`."""

    def withheld(self, date: int, wealth: ArrayLike) -> Array:
        return np.clip(self.rate[date] * np.subtract(wealth, self.start), 0, self.amount[date])


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The plan at each date from 0 to the horizon. Every array but `kept` is over those dates.

    Amounts are for one date, not for a year. On reaching a date, wealth earns a tontine's credit
    and the cash flow is added. Then the withdrawal is taken, which pays the tax and the spending.
    What is left is invested.
    """

    time: Array
    credit: Array
    """The factor by which a tontine multiplies positive wealth. It is 1 without one."""
    cash_flow: Array
    """What joins the account, before any means test."""
    income: Array
    """The part of the cash flow that comes in year after year, from pensions and annuities."""
    taxed: Array
    """The part of the cash flow that must be withdrawn, and so taxed, when it arrives."""
    tapers: tuple[Taper, ...]
    paid: Array
    """Money after tax. It goes to a second account or comes from it. Without one it passes by the
    account, and adds to spending or takes from it."""
    has_second: bool
    max_deposit: Array
    undragged: Array
    """With `max_deposit`, the terms of a second account: the share that a date's drag leaves."""
    required: Array
    """The share of positive wealth that must be withdrawn, beside `taxed`."""
    q_min: Array
    q_max: Array
    """`q_min` and `q_max` are the limits of spending, which is after tax."""
    uncut: float
    """The share of the last date's spending that `max_cut` protects. It is 0 without one."""
    tax: Tax
    p_min: Array
    p_max: Array
    """`p_min` and `p_max` are the limits of the fraction in stocks."""
    kept: Array
    """For each asset, in the market's order, the share of a holding that a period's fees leave."""
    spread: float
    """The factor by which debt grows in a period beyond the bond's return. Debt pays no fee."""
    weight: Array
    """The weight of a date's reward: its discount factor, times any chance of being alive. This and
    the next two go by the life tables alone, and not by any state's mortality."""
    deaths: Array
    """The chance that death ends the plan on reaching each date. All are 0 for a fixed horizon."""
    survivors: float
    """The chance that the plan runs to the horizon, which is 1 less the sum of `deaths`."""
    withdrawal_dates: int
    """How many dates have a withdrawal. The horizon has one only with `final_withdrawal`."""
    withdrawal_years: float
    """The years that those dates stand for. EW is the expected total spending divided by this."""

    @classmethod
    def of(cls, scenario: Scenario, market: Market, discount: Array, going_on: Array) -> Self:
        """`discount` weights each date's reward, and `going_on` is the chance of reaching it."""
        time, per_year = scenario.time, scenario.dates_per_year
        dates = scenario.periods + scenario.final_withdrawal
        share = (np.arange(time.size) < dates) / per_year
        q_min, q_max = (values_at(q, time) * share for q in (scenario.q_min, scenario.q_max))
        p_min, p_max = (
            np.append(values_at(p, time[:-1]), 0.0) for p in (scenario.p_min, scenario.p_max)
        )
        flows, tontine = scenario.all_cash_flows, scenario.tontine
        amounts = amounts_at(flows, time, per_year)
        is_income, is_taxed, is_paid = (
            np.array(
                [
                    (f.year is None and f.amount > 0, f.tax == "income", f.tax == "paid")
                    for f in flows
                ],
                bool,
            )
            .reshape(-1, 3)
            .T
        )
        tapers = (
            Taper(own, (own > 0) * test.rate / (per_year if yearly else 1), test.from_, taxed)
            for flow, own, yearly, taxed in zip(flows, amounts, is_income, is_taxed, strict=True)
            if (test := flow.means_test) and test.rate
        )
        fees = scenario.stock_fee, scenario.bond_fee, *(a.fee for a in market.assets.values())
        second = scenario.tax_free or TaxFree()
        deposit = np.inf if second.max_deposit is None else second.max_deposit / per_year
        return cls(
            time=time,
            has_second=bool(scenario.tax_free),
            max_deposit=np.where(share, deposit, 0.0),
            undragged=np.append([(1 - second.drag) ** (1 / per_year)] * scenario.periods, 1.0),
            credit=tontine.credits(scenario.lives[0], time) if tontine else np.ones(time.size),
            cash_flow=amounts[~is_paid].sum(axis=0) + 0.0,
            income=amounts[is_income & ~is_paid].sum(axis=0),
            taxed=amounts[is_taxed].sum(axis=0),
            tapers=tuple(tapers),
            paid=amounts[is_paid].sum(axis=0) + 0.0,
            required=required_shares(scenario.required_withdrawal or 0.0, scenario._ages) * share,
            q_min=q_min,
            q_max=q_max,
            uncut=0.0 if scenario.max_cut is None else (1 - scenario.max_cut) ** (1 / per_year),
            tax=Tax.of(scenario.tax, per_year),
            p_min=p_min,
            p_max=p_max,
            kept=(1 - np.array(fees)) ** (1 / per_year),
            spread=math.exp(market.borrowing_spread / per_year),
            weight=discount * going_on,
            deaths=-np.diff(going_on, prepend=1.0) + 0.0,
            survivors=float(going_on[-1]),
            withdrawal_dates=dates,
            withdrawal_years=dates / per_year,
        )

    @cached_property
    def least(self) -> Array:
        """The withdrawal that leaves `q_min` to spend."""
        return self.withdrawal_for(slice(None), self.q_min)

    @cached_property
    def most(self) -> Array:
        """The withdrawal that leaves `q_max` to spend."""
        return self.withdrawal_for(slice(None), self.q_max)

    @cached_property
    def forces(self) -> NDArray[np.bool_]:
        """Whether a withdrawal is required, which may be more than `least`, and even `most`.

        This and the methods that take a withdrawal are for one account. `accounts.py` has two.
        """
        return ((self.required > 0) | (self.taxed > self.least)) & (not self.has_second)

    @property
    def spending_years(self) -> float:
        """`withdrawal_years` without the years in which q_max is 0, such as those of saving."""
        return float(np.count_nonzero(self.q_max) * self.time[1])

    def credited(self, date: int, wealth: Array) -> Array:
        """The wealth after a tontine's credit."""
        credit = self.credit[date]
        return wealth if credit == 1 else np.where(wealth > 0, wealth * credit, wealth)

    def uncredited(self, date: int, wealth: Array) -> Array:
        """The inverse of `credited`."""
        return np.where(wealth > 0, wealth / self.credit[date], wealth)

    def withheld(self, date: int, credited: Array) -> Array:
        """What means tests take off the cash flow."""
        return sum((own.withheld(date, credited) for own in self.tapers), np.zeros_like(credited))

    def arrive(self, date: int, wealth: Array) -> Array:
        """The wealth after the credit and the cash flow, given that on reaching the date."""
        wealth = self.credited(date, wealth)
        arrived: Array = wealth + self.cash_flow[date]
        return arrived - self.withheld(date, wealth) if self.tapers else arrived

    def on_arrival(self, date: int, arrived: ArrayLike) -> Array:
        """The inverse of `arrive`."""
        return self.uncredited(date, self.before_flows(date, arrived))

    def before_flows(self, date: int, arrived: ArrayLike) -> Array:
        """The wealth that means tests and a required withdrawal look at: after the credit alone."""
        wealth = np.subtract(arrived, self.cash_flow[date])
        if not self.tapers:
            return wealth
        withheld = self.withheld(date, corners := self._corners(date))
        return wealth + np.interp(wealth, corners - withheld, withheld)

    def cut_floor(self, date: int, last: Amounts) -> Amounts:
        """The least withdrawal that `max_cut` allows, after spending `last` at the date before."""
        if not self.uncut:
            return float(self.least[date])
        spending = np.clip(self.uncut * last, self.q_min[date], self.q_max[date])
        return self.withdrawal_for(date, spending)

    def floor(self, date: int, arrived: Array, last: Amounts = 0.0) -> Amounts:
        """The least withdrawal at each wealth: `cut_floor`, or more if that is required."""
        floor = self.cut_floor(date, last)
        if not self.forces[date]:
            return floor
        wealth = self.before_flows(date, arrived)
        return np.maximum(floor, self.forced(date, wealth, wealth))

    def forced(self, date: int, wealth: Array, in_account: Array) -> Array:
        """What must be withdrawn. A means test sees all the `wealth`, and the law the account."""
        withheld = sum(own.withheld(date, wealth) for own in self.tapers if own.is_taxed)
        return np.add(self.taxed[date] - withheld, self.required[date] * np.maximum(in_account, 0))

    def admissible(
        self, date: int, arrived: Array, withdrawal: Array, last: Amounts = 0.0
    ) -> Array:
        """The nearest withdrawal that `within_limits` allows at this date."""
        return within_limits(arrived, withdrawal, self.floor(date, arrived, last), self.most[date])

    def leaving(self, date: int, left: float, last: float = 0.0) -> float:
        """The wealth before the withdrawal of which the `floor` leaves just `left`."""
        wealth = np.array(left)
        for _ in range(100):  # This converges, since the floor rises more slowly than wealth.
            before, wealth = wealth, left + np.asarray(self.floor(date, wealth, last))
            if not self.forces[date] or abs(wealth - before) <= 1e-12 * abs(wealth):
                break
        return float(wealth)

    def withdrawal_for(self, date: int | slice, spending: ArrayLike) -> Array:
        """The withdrawal that leaves this much to spend."""
        return self.tax.withdrawal(np.maximum(np.subtract(spending, self.paid[date]), 0))

    def spending(self, date: int, withdrawal: ArrayLike) -> Array:
        """What a withdrawal leaves to spend. Where it may be forced, that is at most `q_max`."""
        spending = self.tax.spending(withdrawal)
        if self.paid[date]:
            spending = spending + self.paid[date]
        return np.minimum(spending, self.q_max[date]) if self.forces[date] else spending

    def surplus(self, date: int, withdrawal: ArrayLike) -> Array:
        """What a forced withdrawal leaves after tax beyond `q_max`. It leaves the plan."""
        beyond = self.tax.spending(withdrawal) - self.tax.spending(self.most[date])
        return np.maximum(beyond, 0) * self.forces[date]

    def _corners(self, date: int) -> Array:
        """The wealths at which a means test starts or ends, in rising order."""
        ends = (t.start + t.amount[date] / t.rate[date] for t in self.tapers if t.rate[date])
        return np.unique([*(own.start for own in self.tapers), *ends])
