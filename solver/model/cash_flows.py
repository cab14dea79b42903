"""Outside money: pensions, wages, bills and gifts, by year or by age."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, model_serializer

from ...core.settings import Array, Conflict, Number, Settings
from .schedules import MAX_MONEY, SAME_DATE, Age, Year

_NEAR_DATE = 1e-3
"""A single amount's year may be rounded, as a month is in 2.083."""
_AGE_FOR = {"year": "age", "first_year": "first_age", "last_year": "last_age"}


class MeansTest(Settings):
    """Pay max(0, amount − rate·max(0, W − from)), where W is the wealth on reaching the date."""

    model_config = ConfigDict(populate_by_name=True)

    from_: Number = Field(
        alias="from", ge=0, le=MAX_MONEY, description="wealth above which the amount is cut"
    )
    rate: Number = Field(ge=0, lt=1, description="what each further unit of wealth takes off it")

    @model_serializer
    def _as_in_a_file(self) -> dict[str, float]:
        return {"from": self.from_, "rate": self.rate}


class CashFlow(Settings):
    """Money into (positive) or out of (negative) the portfolio that is not a withdrawal.

    Give `year` for a single amount. Give `first_year`, and `last_year` if it ends, for an amount
    a year, which is shared equally among that year's dates. An age may stand for each of those.

    Examples
    --------
    >>> from decumulate.solver import CashFlow, Scenario
    >>> pension = CashFlow(name="pension", amount=20, first_year=5)
    >>> Scenario(cash_flows=[pension, {"amount": -40, "year": 8}]).cash_flows[1].amount
    -40.0
    """

    amount: Number = Field(ge=-MAX_MONEY, le=MAX_MONEY, description="money in, or out if negative")
    year: Year | None = Field(default=None, description="when a single amount arrives")
    first_year: Year | None = Field(default=None, description="first year of a yearly amount")
    last_year: Year | None = Field(default=None, description="last year of a yearly amount")
    growth: Number = Field(
        default=0.0, gt=-1, le=1, description="real rate a year at which a yearly amount grows"
    )
    name: str = Field(default="", max_length=200, description="what the money is")
    age: Age | None = Field(default=None, description="age at which a single amount arrives")
    first_age: Age | None = Field(default=None, description="first age of a yearly amount")
    last_age: Age | None = Field(default=None, description="last age of a yearly amount")
    life: str | None = Field(
        default=None, max_length=200, description="the life that it lasts for, and whose ages count"
    )
    survivor: Number = Field(
        default=0.0, ge=0, le=1, description="share that is still paid after that life"
    )
    means_test: MeansTest | None = Field(default=None, description="how wealth cuts the amount")
    tax: Literal["deferred", "income", "paid"] = Field(
        default="deferred", description="deferred: joins the account; income: taxed now; or paid"
    )

    def _conflicts(self) -> Iterator[Conflict]:
        twice = [
            Conflict(age, f"stands beside {year}, which says the same. Remove one.", year)
            for year, age in _AGE_FOR.items()
            if None not in (getattr(self, year), getattr(self, age))
        ]
        yield from twice or self._timing_conflicts()
        if self.survivor and self.life is None:
            text = "is the share that outlasts a life, but the flow has none. Give its life."
            yield Conflict("survivor", text, "life")
        if self.amount < 0 and (self.means_test or self.tax == "income"):
            yield Conflict(
                "means_test" if self.means_test else "tax",
                f"is for money that comes in, but amount is {self.amount:g}. Remove it.",
                "amount",
            )
        elif self.means_test and self.tax == "paid":
            yield Conflict(
                "means_test",
                "stands beside tax: paid, and spending can follow the wealth only through the "
                "withdrawal. Make it tax: income, which is the same where no tax is due.",
                "tax",
            )

    def _timing_conflicts(self) -> Iterator[Conflict]:
        once, first, last = map(self.key_for, _AGE_FOR)
        at, start, end = (getattr(self, key) for key in (once, first, last))
        fix = "Give year for a single amount, or first_year for an amount every year."
        if at is None and start is None:
            yield Conflict("amount", f"has no date. {fix}", "year", "first_year")
        elif at is not None and (start, end) != (None, None):
            yield Conflict(once, f"stands beside {first} or {last}. {fix}", first, last)
        elif at is not None and self.growth:
            text = f"stands beside {once}, and a single amount cannot grow. Remove it."
            yield Conflict("growth", text, once)
        elif end is not None and (first in _AGE_FOR) == (last in _AGE_FOR) and end < start:
            yield Conflict(last, f"is {end:g}, before {first} ({start:g}). Swap them.", first)

    def key_for(self, year: str) -> str:
        """The key by which this flow gives `year`, `first_year` or `last_year`: it or its age."""
        return year if getattr(self, _AGE_FOR[year]) is None else _AGE_FOR[year]

    @property
    def by_age(self) -> bool:
        """Whether any of its dates is given as an age."""
        return (self.age, self.first_age, self.last_age) != (None, None, None)

    def in_years(self, age: float, dates_per_year: int) -> Self:
        """With years in place of ages, for someone who has this `age` at the start.

        A single amount comes at the first date at which its age is reached. A yearly one whose
        first age has passed is paid from the start.
        """
        years: dict[str, float | None] = dict.fromkeys(_AGE_FOR.values())
        if self.age is not None:
            years["year"] = next_date(self.age - age, dates_per_year)
        if self.first_age is not None:
            years["first_year"] = max(0.0, self.first_age - age)
        if self.last_age is not None:
            years["last_year"] = self.last_age - age
        return self.model_copy(update=years)

    def times(self, share: float) -> Self:
        """This share of every payment."""
        test = self.means_test and self.means_test.replace(rate=share * self.means_test.rate)
        return self.model_copy(update={"amount": share * self.amount, "means_test": test})

    def amounts_at(self, time: Array, dates_per_year: int) -> Array:
        """The money that arrives at each of a plan's dates, `time`."""
        return amounts_at([self], time, dates_per_year)[0]


def next_date(years: float, dates_per_year: int) -> float:
    """The first date at or after this time."""
    return math.ceil((years - SAME_DATE) * dates_per_year) / dates_per_year


def due_at(flows: Sequence[CashFlow], time: Array) -> NDArray[np.bool_]:
    """Whether each flow is paid at each of a plan's dates, with the axes (flow, date).

    The last date is the horizon. A single amount may arrive then, but a yearly one does not.
    """
    # A year that a flow does not have is NaN, with which every comparison is false.
    year, first, last = (_column(flows, key) for key in ("year", "first_year", "last_year"))
    is_yearly = (time > first - SAME_DATE) & (time < np.fmin(time[-1], last + 1) - SAME_DATE)
    return is_yearly | ((time > year - _NEAR_DATE) & (time < year + _NEAR_DATE))


def amounts_at(flows: Sequence[CashFlow], time: Array, dates_per_year: int) -> Array:
    """The money that each flow brings at each date, with the axes (flow, date)."""
    amount, first, growth = (_column(flows, key) for key in ("amount", "first_year", "growth"))
    due = due_at(flows, time)
    amounts = amount / np.where(np.isnan(first), 1, dates_per_year) * due
    grows = np.flatnonzero(growth)
    amounts[grows] *= (1 + growth[grows]) ** np.where(due[grows], time - first[grows], 0)
    return amounts


def _column(flows: Sequence[CashFlow], key: str) -> Array:
    return np.array([getattr(flow, key) for flow in flows], float)[:, None]
