"""Sharing the risk of a long life with others: an annuity, or a tontine."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from ...core.settings import Array, Conflict, Number, Settings
from .cash_flows import CashFlow
from .lives import Life, anyone_alive
from .mortality_columns import OLDEST
from .schedules import MAX_MONEY, SAME_DATE, Year


class Annuity(Settings):
    """A premium that buys a level real income for as long as anyone lives.

    Examples
    --------
    >>> from decumulate.solver import Annuity, Scenario
    >>> Scenario(annuity=Annuity(premium=200, payout=0.05)).all_cash_flows[-1].amount
    10.0
    """

    premium: Number = Field(ge=0, le=MAX_MONEY, description="what is paid for the annuity")
    year: Year = Field(default=0.0, description="when the premium is paid")
    first_year: Year | None = Field(default=None, description="first year of income, if not year")
    payout: Number | None = Field(
        default=None, gt=0, le=10, description="income a year, as a fraction of the premium"
    )
    rate: Number | None = Field(
        default=None, ge=-0.2, le=1, description="real rate a year that prices it, else 0"
    )
    load: Number | None = Field(
        default=None, ge=0, lt=1, description="fraction of the premium that the insurer keeps"
    )

    @property
    def start(self) -> float:
        """The first year of income."""
        return self.year if self.first_year is None else self.first_year

    def _conflicts(self) -> Iterator[Conflict]:
        if self.start < self.year:
            yield Conflict(
                "first_year", f"is {self.start:g}, before year ({self.year:g}). Raise it.", "year"
            )
        # A payout above 1 is a percentage by mistake, unless the income is deferred for decades.
        if (self.payout or 0) > 1 and self.start - self.year < 20:
            yield Conflict("payout", f"is {self.payout:g}, but is a fraction. Write 5.5% as 0.055.")
        for name in ("rate", "load"):
            if self.payout is not None and getattr(self, name) is not None:
                yield Conflict(
                    name, "stands beside payout, which is the price already. Remove one.", "payout"
                )

    def price(self, lives: Sequence[Life], dates_per_year: int) -> float:
        """The premium for an income of 1 a year, for as long as any of `lives` lasts.

        Unless `payout` gives it, this is the actuarial present value in `year`, over 1 − `load`:

            Σ_t Δt · S(t)/S(year) · (1 + rate)^(year − t),

        where t runs over the dates from `start` on, Δt is their spacing, and S is the chance that
        anyone is alive. The sum goes on past the plan's horizon, since the payments do.
        """
        if self.payout is not None:
            return 1 / self.payout
        years = OLDEST - min(life.age for life in lives)
        time = np.arange(round(years * dates_per_year)) / dates_per_year
        time = np.append(self.year, time[time > self.start - SAME_DATE])
        worth = anyone_alive(lives, time) * (1 + (self.rate or 0.0)) ** (self.year - time)
        fair = worth[1:].sum() / worth[0] / dates_per_year if worth[0] else 0.0
        return float(fair / (1 - (self.load or 0.0)))

    def cash_flows(self, lives: Sequence[Life], dates_per_year: int) -> tuple[CashFlow, CashFlow]:
        """The premium, as a single flow out, and the income, as a yearly flow in."""
        income = self.premium / self.price(lives, dates_per_year)
        return (
            CashFlow(name="annuity premium", amount=-self.premium, year=self.year),
            CashFlow(name="annuity income", amount=income, first_year=self.start),
        )


class Tontine(Settings):
    """A large pool of like members, in which those who live share the wealth of those who die.

    Examples
    --------
    >>> from decumulate.solver import Life, Scenario, Tontine
    >>> Scenario(lives=[Life(age=65, table="us-male")], tontine=Tontine(fee=0.005)).tontine.fee
    0.005
    """

    fee: Number = Field(default=0.0, ge=0, le=0.2, description="fraction of wealth it costs a year")

    def credits(self, life: Life, time: Array) -> Array:
        """The factor by which a survivor's positive wealth grows on reaching each date.

        The wealth of those who died in the period is shared, so with S the chance of being alive
        the factor is S(t − Δt)/S(t) · exp(−fee·Δt). At the first date it is 1.
        """
        alive = life.alive(time)
        return np.append(1.0, np.exp(-self.fee * np.diff(time)) * alive[:-1] / alive[1:])
