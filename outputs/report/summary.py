"""The lead of a plan's page: what to do this year, and what it leads to, in plain words."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.settings import Array
from ..figures.policy_data import PolicyData, shares_held
from ..tables.labels import MISSING, ages, ages_text, exact, plain_point, signed
from ..tables.measures import Measures, plain_heading
from ..tables.source import At

_LARGE_ERROR = 0.01
_AMOUNTS = {"withdrawal": "Withdraw", "tax": "Tax", "spending": "Spend"}
_IF_ANY = {"tax_free_withdrawal": "From tax-free", "conversion": "Convert", "surplus": "Surplus"}
AMOUNTS = _AMOUNTS | _IF_ANY
"""The headings of the columns of `decisions` that are money to act on."""


class Tile(NamedTuple):
    """One of the large numbers under the headline."""

    number: str
    meaning: str


class Summary(Measures):
    """One point's plan, for its owner."""

    @cached_property
    def policy(self) -> PolicyData:
        return PolicyData(self.source, self.point)

    @cached_property
    def has_advice(self) -> bool:
        return self.source.has("controls", self.point)

    @cached_property
    def whose(self) -> str:
        return plain_point(self.source, self.point)

    def number(self, name: str) -> float:
        """One of the solver's results at this point."""
        return self.source.number("", name, self.point)

    def advice_columns(self, found: Mapping[str, Array]) -> dict[str, list[str]]:
        """The columns of `decisions` that a retiree acts on, as text by their headings."""
        columns = {}
        if any(found.get("option", ())):
            columns["Choose"] = [name or MISSING for name in found["option"]]
        for name, title in AMOUNTS.items():
            if name in found and (name in _AMOUNTS or found[name].any()):
                columns[title] = [*map(self.money.rounded, found[name])]
        # A little too much may cross a threshold, and a little too little may break the law.
        near = np.broadcast_to(found.get("near_threshold", False), found["withdrawal"].shape)
        usual = math.ceil if self.problem._may_force else round
        columns["Withdraw"] = [
            self.money.rounded(amount, math.floor if is_near else usual)
            for amount, is_near in zip(found["withdrawal"], near, strict=True)
        ]
        shares = shares_held(found)
        for name, holding in self.policy.holdings.items():
            columns[f"% {holding}"] = [signed(f"{100 * share:z.0f}") for share in shares[name]]
        return columns

    @cached_property
    def now(self) -> dict[str, str]:
        """The advice for the start of the plan."""
        return {title: own[0] for title, own in self.advice_columns(self.policy.first).items()}

    def headline(self) -> str:
        if not self.has_advice:
            return self.outlook()
        now, dates = self.now, self.problem.scenario.dates_per_year
        spend = f"spend {now['Spend']}" if self.policy.budget.q_max[0] else "keep saving"
        if now.get("Tax", MISSING) not in (MISSING, self.money(0)):
            spend += " after tax"
        elif now["Withdraw"] != now["Spend"] and not self.policy.chain.has_second:
            spend = f"withdraw {now['Withdraw']}, {spend}"
        spend += f" at each of {dates} dates" * bool(dates > 1 and self.policy.budget.q_max[0])
        risky = [name for name in self.policy.holdings.values() if name != "bonds"]
        held = [f"{now[f'% {name}']}% in {name}" for name in risky if now[f"% {name}"] != "0"]
        hold = f", and hold {' and '.join(held)}" if held else ", and hold no stocks"
        choose = f"choose “{now.get('Choose')}”, " * ("Choose" in now)
        return f"This year, {choose}{spend}{hold}."

    def outlook(self) -> str:
        scenario, budget, money = self.problem.scenario, self.policy.budget, self.money
        aged = f" at {ages_text(self.problem, 0, ' and ')}" * bool(ages(self.problem))
        years = f"{exact(budget.spending_years)} year{'s' * (budget.spending_years != 1)}"
        span = f"over {years}" + " of spending" * (budget.spending_years < budget.withdrawal_years)
        if self.problem.objective.lifespan == "random":
            span = f"for life, up to {years}"
        how = " on average" * (not self.policy.withdrawal_is_fixed)
        how += " after tax" * any(own.tax.is_due for own in self.policy.chain.budgets)
        left = money.about(abs(es := self.number("es")))
        return (
            f"Starting with {money.exact(scenario._total_wealth)}{aged}, this plan spends "
            f"{money.about(self.number(self.spending))} a year{how} {span}. "
            f"The worst {100 * self.problem.objective.alpha:g}% of outcomes end with "
            f"{'a debt of ' * (es < 0 and left != money(0))}{left} on average."
        )

    def tiles(self) -> Iterator[Tile]:
        for name in self.outcomes(""):
            if math.isfinite(number := self.number(name)):  # Another point's risk is NaN here.
                yield Tile(self.about(name, number), self.plainly(name))

    @property
    def is_rough(self) -> bool:
        """Whether the numerical error is large enough to change the findings."""
        scale = max(abs(self.number("value")), self.number("weighted_withdrawals"))
        return self.number("value_error") > _LARGE_ERROR * scale

    def cautions(self) -> Iterator[str]:
        if self.source.is_out_of_reach(self.point):
            yield (
                "No way to spend and invest is as safe as this plan asks. This is the safest there "
                "is. To meet the target, the least spending must be lower."
            )
        if self.is_rough:
            yield "These numbers are rough. “Numerical error”, below, says how to get better ones."

    def in_words(self, phase: str, at: At) -> str:
        """As in "average spending 50.9, worst outcomes 0.1"."""
        numbers = {name: self.source.number(phase, name, at) for name in (self.spending, self.risk)}
        return ", ".join(
            f"{plain_heading(name).lower()} {self.about(name, number)}"
            for name, number in numbers.items()
        )
