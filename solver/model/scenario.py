"""The retiree's side of the problem: wealth, dates, limits and outside money.

At each date the retiree withdraws q and puts the fraction p of what is left in stocks, with
q_min ≤ q ≤ q_max and 0 ≤ p ≤ p_max (Forsyth and Labahn, "The Set of Controls"). Here those limits
may change with the year, p may have a floor, and with tax the limits on q apply to what is spent.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from ...core.settings import Array, Conflict, Count, Number, SettingPath, Settings
from .cash_flows import CashFlow, amounts_at, due_at, next_date
from .lives import Life, Survivor, anyone_alive
from .pooling import Annuity, Tontine
from .required import Required
from .schedules import (
    MAX_MONEY,
    Age,
    AmountSchedule,
    FractionSchedule,
    scaled,
    schedule_conflicts,
    values_at,
)
from .tax import TaxRates, tax_conflicts

MAX_DATES, MAX_HORIZON = 5000, 120
USUAL_NAMES = "first", "second"
BOTH = "both"
"""Who is alive, where the lives of a couple are told apart and neither has died."""
MAX_CREDIT = 1e9
"""The most by which a tontine's mortality credits may multiply wealth over the whole plan."""
NEEDS_A_LIFE = "goes by age, and nobody in the plan has one. Give scenario.lives."


class TaxFree(Settings):
    """A second account, with no tax on withdrawals: a Roth, a TFSA, an ISA or plain savings."""

    initial_wealth: Number = Field(
        default=0.0, ge=0, le=MAX_MONEY, description="what is in it at the start"
    )
    max_deposit: Number | None = Field(
        default=None, ge=0, le=MAX_MONEY, description="most that may be moved into it a year"
    )
    drag: Number = Field(
        default=0.0, ge=0, le=0.2, description="fraction of it that tax on its returns takes a year"
    )


class Scenario(Settings):
    """The retiree's wealth and limits. All money is real, in any one unit.

    Examples
    --------
    >>> from decumulate.solver import Scenario
    >>> Scenario(horizon=25, dates_per_year=4, q_max={0: 60, 15: 50}).periods
    100
    """

    initial_wealth: Number = Field(
        default=1000.0, ge=0, le=MAX_MONEY, description="wealth at the start"
    )
    horizon: Number = Field(
        default=30.0, gt=0, le=MAX_HORIZON, description="length of the plan in years"
    )
    dates_per_year: Count = Field(
        default=1, ge=1, le=365, description="withdrawals and rebalancings a year"
    )
    q_min: AmountSchedule = Field(default=30.0, description="least spending a year, after tax")
    q_max: AmountSchedule = Field(default=60.0, description="greatest spending a year, after tax")
    p_min: FractionSchedule = Field(default=0.0, description="least fraction of wealth in stocks")
    p_max: FractionSchedule = Field(
        default=1.0, description="greatest fraction of wealth in stocks; above 1 borrows"
    )
    final_withdrawal: bool = Field(default=False, description="one more withdrawal at the horizon")
    cash_flows: tuple[CashFlow, ...] = Field(
        default=(), max_length=1000, description="outside money, which is not a withdrawal"
    )
    stock_fee: Number = Field(
        default=0.0, ge=0, le=0.2, description="fraction of the stocks held that fees take a year"
    )
    bond_fee: Number = Field(
        default=0.0, ge=0, le=0.2, description="fraction of the bonds held that fees take a year"
    )

    tax: TaxRates = Field(
        default=0.0, description="{withdrawn in a year: marginal rate from there}, or one fraction"
    )
    lives: tuple[Life, ...] = Field(
        default=(), max_length=2, description="one or two people, each with an age and a table"
    )
    annuity: Annuity | None = Field(default=None, description="a premium that buys an income")
    tontine: Tontine | None = Field(default=None, description="a pool that pays mortality credits")
    until_age: Age | None = Field(
        default=None, description="instead of horizon: until the youngest is this old"
    )
    survivor: Survivor | None = Field(default=None, description="what changes at a first death")
    required_withdrawal: Required | None = Field(
        default=None, description="{age: least share withdrawn a year}, or us, canada or australia"
    )
    max_cut: Number | None = Field(
        default=None, ge=0, le=1, description="greatest fraction by which spending falls in a year"
    )
    initial_spending: Number | None = Field(
        default=None, ge=0, le=MAX_MONEY, description="spending in the year before, for max_cut"
    )
    tax_free: TaxFree | None = Field(
        default=None, description="a second account, which is not taxed"
    )
    estate_tax: Number = Field(
        default=0.0, ge=0, lt=1, description="fraction of the taxed account that is lost at the end"
    )

    def model_post_init(self, context: Any) -> None:
        if self.until_age is not None and self.lives and "horizon" not in self.model_fields_set:
            years = self.until_age - min(life.age for life in self.lives)
            self.__dict__["horizon"] = next_date(years, self.dates_per_year)

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A horizon that follows from `until_age` is left out, so that this can be read back."""
        data: dict[str, Any] = dump(self)
        return {key: data[key] for key in data if key != "horizon" or self.until_age is None}

    @field_validator("tontine", "tax_free", mode="before")
    @classmethod
    def _switched(cls, given: Any) -> Any:
        """True is the block with its defaults, and false is none."""
        return ({} if given else None) if isinstance(given, bool) else given

    @property
    def all_cash_flows(self) -> tuple[CashFlow, ...]:
        """`cash_flows` with years for ages, then an annuity's premium and income."""
        bought = self.annuity.cash_flows(self.lives, self.dates_per_year) if self.annuity else ()
        return (*map(self._in_years, self.cash_flows), *bought)

    def _in_years(self, flow: CashFlow) -> CashFlow:
        if not flow.by_age:
            return flow
        whose = self.lives[self._names.index(flow.life) if flow.life else 0]
        return flow.in_years(whose.age, self.dates_per_year)

    @property
    def _total_wealth(self) -> float:
        """At the start, in both accounts."""
        return self.initial_wealth + (self.tax_free.initial_wealth if self.tax_free else 0.0)

    @property
    def _names(self) -> list[str]:
        """What the lives are called."""
        return [life.name or name for life, name in zip(self.lives, USUAL_NAMES, strict=False)]

    @property
    def _ages(self) -> Array:
        """The first life's age at each date, or the years themselves if there is no life."""
        return self.time + (self.lives[0].age if self.lives else 0)

    def _of_survivor(self, alive: str) -> Self:
        """This scenario for the one of the two lives who is left."""
        survivor = self.survivor or Survivor()
        flows = (f if f.life in (None, alive) else f.times(f.survivor) for f in self.cash_flows)
        return self.model_copy(
            update={
                "q_min": scaled(self.q_min, survivor.spending),
                "q_max": scaled(self.q_max, survivor.spending),
                "tax": self.tax if survivor.tax is None else survivor.tax,
                "cash_flows": tuple(flows),
            }
        )

    @property
    def periods(self) -> int:
        """The number of steps from the first date to the horizon."""
        return round(self.horizon * self.dates_per_year)

    @property
    def time(self) -> Array:
        """Every date in years, the horizon included."""
        return np.arange(self.periods + 1) / self.dates_per_year

    def _conflicts(self) -> Iterator[Conflict]:
        """Later checks need sound dates and schedules, and are left out without them."""
        if until := list(self._until_conflicts()):
            yield from until
            return
        timing = list(self._timing_conflicts())
        schedules = [
            conflict
            for name in ("q_min", "q_max", "p_min", "p_max")
            for conflict in schedule_conflicts(name, getattr(self, name), self.horizon, "horizon")
        ]
        yield from timing + schedules
        yield from tax_conflicts(self.tax)
        if not schedules:
            yield from self._bound_conflicts()
        if not timing:
            flows = list(self._whose_conflicts()) or list(self._flow_conflicts())
            yield from flows
            yield from self._life_conflicts()
            if not flows:
                yield from self._annuity_conflicts()
        yield from self._account_conflicts() if self.tax_free and not schedules else ()
        if self.initial_spending is not None and self.max_cut is None:
            text = (
                "only sets the floor for a cut, and there is no max_cut. Give that, or remove it."
            )
            yield Conflict("initial_spending", text, "max_cut")

    def _account_conflicts(self) -> Iterator[Conflict]:
        if values_at(self.p_max, self.time).max() > 1:
            text = "borrows, which could leave both accounts of tax_free in debt. Lower it to 1."
            yield Conflict("p_max", text, "tax_free")
        reasons = {
            "max_cut": "each adds a ladder of rows, and the two together are too many",
            "tontine": "a pool's credits are for one account",
        }
        for name, reason in reasons.items():
            if getattr(self, name) is not None:
                yield Conflict(
                    name, f"stands beside tax_free, but {reason}. Remove one.", "tax_free"
                )

    def _until_conflicts(self) -> Iterator[Conflict]:
        if self.until_age is None:
            return
        if "horizon" in self.model_fields_set:
            yield Conflict(
                "until_age", "stands beside horizon, which it sets. Remove one.", "horizon"
            )
        elif not self.lives:
            yield Conflict("until_age", NEEDS_A_LIFE, "lives")
        elif not 0 < self.horizon <= MAX_HORIZON:
            youngest = min(life.age for life in self.lives)
            yield Conflict(
                "until_age",
                f"is {self.until_age:g}, but the youngest is {youngest:g}. Give an age that is up "
                f"to {MAX_HORIZON} years later.",
                "lives",
            )

    def _whose_conflicts(self) -> Iterator[Conflict]:
        """A flow's life must be one of the plan's, and its ages need one."""
        for index, flow in enumerate(self.cash_flows):
            if flow.life is not None and flow.life not in self._names:
                fix = f"Use {' or '.join(self._names)}" if self.lives else "Give scenario.lives"
                text = f"is {flow.life}, which is not a life of the plan. {fix}."
                yield Conflict(("cash_flows", index, "life"), text, "lives")
            elif flow.by_age and not self.lives:
                key = next(
                    k for k in ("age", "first_age", "last_age") if getattr(flow, k) is not None
                )
                yield Conflict(("cash_flows", index, key), NEEDS_A_LIFE, "lives")

    def _flow_conflicts(self) -> Iterator[Conflict]:
        flows = list(map(self._in_years, self.cash_flows))
        for index in self._never_paid(flows):
            # One that has ended before the start is no mistake: a table's members differ in age.
            if (flows[index].last_year or 0) >= 0:
                yield self._off_the_dates(("cash_flows", index), self.cash_flows[index])
        for index, flow in enumerate(flows):
            if flow.tax != "deferred" and flow.year == self.horizon and not self.final_withdrawal:
                yield Conflict(
                    ("cash_flows", index, "tax"),
                    f"is {flow.tax}, but the flow comes at the horizon, where nothing is withdrawn "
                    "or spent. Remove it, or set final_withdrawal.",
                    "horizon",
                    "final_withdrawal",
                )

    def _timing_conflicts(self) -> Iterator[Conflict]:
        dates = self.horizon * self.dates_per_year
        if abs(dates - self.periods) > 1e-3 or self.periods == 0:
            yield Conflict(
                "horizon",
                f"is {self.horizon:g} years, which is {dates:g} periods at {self.dates_per_year} "
                "a year. Make that a whole number.",
                "dates_per_year",
            )
        elif self.periods > MAX_DATES:
            yield Conflict(
                "dates_per_year",
                f"gives {self.periods} dates, above the limit of {MAX_DATES}. "
                "Lower it or the horizon.",
                "horizon",
            )

    def _bound_conflicts(self) -> Iterator[Conflict]:
        time = self.time
        for least, most in (("q_min", "q_max"), ("p_min", "p_max")):
            low, high = values_at(getattr(self, least), time), values_at(getattr(self, most), time)
            if np.any(low > high):
                first = int(np.argmax(low > high))
                when = f" in year {time[first]:g}" if first else ""
                yield Conflict(
                    least,
                    f"is {low[first]:g}{when}, above {most} ({high[first]:g}). "
                    f"Lower {least} or raise {most}.",
                    most,
                )
        flows = any(flow.amount for flow in self.cash_flows)
        if not (self._total_wealth or flows or values_at(self.q_max, time).any()):
            text = "is 0 and no money comes or goes. Give the plan some wealth."
            yield Conflict("initial_wealth", text)

    def _never_paid(self, flows: Sequence[CashFlow]) -> list[int]:
        return np.flatnonzero(~due_at(flows, self.time).any(axis=1)).tolist() if flows else []

    def _off_the_dates(self, place: SettingPath, flow: CashFlow) -> Conflict:
        name = flow.key_for("year" if (flow.year, flow.age) != (None, None) else "first_year")
        start = f"is {getattr(flow, name):g}, which falls on no date of the plan."
        if name.endswith("age"):
            age = self.lives[self._names.index(flow.life) if flow.life else 0].age
            text = f"{start} That runs from age {age:g} to {age + self.horizon:g}. Change it."
            return Conflict((*place, name), text, "horizon", "lives")
        return Conflict(
            (*place, name),
            f"{start} Dates come {self.dates_per_year} a year from year 0 to the horizon "
            f"({self.horizon:g}): count years from 0, and not by age.",
            "horizon",
            "dates_per_year",
        )

    def _life_conflicts(self) -> Iterator[Conflict]:
        if len({*self._names, BOTH}) <= len(self.lives):
            index = self._names.index(BOTH) if BOTH in self._names else 1
            text = f"is {self._names[index]}, which says no one person. Give another name."
            yield Conflict(("lives", index, "name"), text)
        if self.survivor and len(self.lives) != 2:
            text = "is the one of a couple who is left. Give two lives, or remove it."
            yield Conflict("survivor", text, "lives")
        if not (self.lives or isinstance(self.required_withdrawal, float | None)):
            yield Conflict("required_withdrawal", NEEDS_A_LIFE, "lives")
        # Without a payout, an annuity is priced from the life tables, far beyond the horizon.
        if self.annuity is not None and self.annuity.payout is None:
            years, other, need = np.inf, "annuity", "an annuity's price counts all of a life"
        else:
            years, other, need = self.horizon, "horizon", "the horizon is later"
        for index, life in enumerate(self.lives):
            if last := life.ends_early(years):
                text = f"stops at age {last} with many still alive, but {need}. Extend it."
                yield Conflict(("lives", index, "table"), text, other)
        if self.tontine and len(self.lives) != 1:
            text = "takes its credits from one person's mortality. Give one of lives."
            yield Conflict("tontine", text, "lives")
        elif self.tontine and anyone_alive(self.lives, self.time[-1:])[0] < 1 / MAX_CREDIT:
            yield Conflict(
                "horizon",
                f"is {self.horizon:g} years, by when next to nobody is alive to share a tontine. "
                "Lower it.",
                "tontine",
                "lives",
            )

    def _annuity_conflicts(self) -> Iterator[Conflict]:
        if not (annuity := self.annuity):
            return
        payments = [CashFlow(amount=1, year=annuity.year)]
        if annuity.first_year is not None:
            payments.append(CashFlow(amount=1, first_year=annuity.start))
        for index in self._never_paid(payments):
            yield self._off_the_dates(("annuity",), payments[index])
        own = list(map(self._in_years, self.cash_flows))
        flows = amounts_at(own, self.time, self.dates_per_year)[:, 0]
        if annuity.year == 0 and annuity.premium > (means := self._total_wealth + sum(flows)):
            yield Conflict(
                ("annuity", "premium"),
                f"is {annuity.premium:g}, above initial_wealth and what arrives with it "
                f"({means:g}). Lower it.",
                "initial_wealth",
            )
        if annuity.payout is None and not self.lives:
            text = "has no price. Give its payout, or lives to work that out from."
            yield Conflict("annuity", text, "lives")
        elif annuity.price(self.lives, self.dates_per_year) < 1e-3:
            text = "starts when next to nobody is alive. Lower its first_year."
            yield Conflict("annuity", text, "lives")
