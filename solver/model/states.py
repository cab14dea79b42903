"""The `states` block: what can happen to the retiree, by chance or by choice.

These are the settings and their conflicts. `chain.py` turns them into a Markov chain.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationError

from ...core.settings import FROZEN, Array, Conflict, FrozenDict, Number, SettingPath, Settings
from ...markets.models.market import Market, MarketChanges
from ...markets.models.returns import date_conflicts
from .cash_flows import CashFlow
from .scenario import NEEDS_A_LIFE, Scenario
from .schedules import (
    MAX_MONEY,
    SAME_DATE,
    Age,
    AmountSchedule,
    FractionSchedule,
    Year,
    form_of,
    schedule_conflicts,
    values_at,
    values_by_age,
)
from .tax import TaxRates

MAX_STATES = 100

StateName = Annotated[str, Field(min_length=1, max_length=60, coerce_numbers_to_str=True)]
_Chance = Annotated[Number, Field(ge=0, le=1)]
_Money = Annotated[Number, Field(ge=-MAX_MONEY, le=MAX_MONEY)]
BLANK_IS_DEFAULT = BeforeValidator(lambda given: {} if given is None else given)
"""For a block that may be only a name, as in `renter:`."""


class ChanceByAge(Settings):
    """A chance that changes with the first life's age. It is 0 before the first that is given."""

    by_age: Annotated[dict[Age, _Chance], FROZEN] = Field(description="{age: chance from then on}")


class CashByAge(Settings):
    """Cash that changes with the first life's age. The option opens at the first that is given."""

    by_age: Annotated[dict[Age, _Money], FROZEN] = Field(description="{age: cash from then on}")


def _form(given: Any) -> str:
    is_by_age = isinstance(given, Mapping) and "by_age" in given
    return "by age" if is_by_age or isinstance(given, Settings) else form_of(given)


_Chances = Annotated[
    Annotated[_Chance, Tag("number")]
    | Annotated[dict[Year, _Chance], FROZEN, Tag("by year")]
    | Annotated[ChanceByAge, Tag("by age")],
    Discriminator(_form),
]
_Cash = Annotated[
    Annotated[_Money, Tag("number")]
    | Annotated[dict[Year, _Money], FROZEN, Tag("by year")]
    | Annotated[CashByAge, Tag("by age")],
    Discriminator(_form),
]
_Changing = float | dict[float, float] | ChanceByAge | CashByAge


def by_date(setting: _Changing, plan: Scenario, before: float = 0.0) -> Array:
    """Its value at each of the plan's dates. `before` is that before a table's first age."""
    if isinstance(setting, ChanceByAge | CashByAge):
        return values_by_age(setting.by_age, plan._ages, before)
    return values_at(setting, plan.time)


class Option(Settings):
    """A move that the retiree may choose on reaching a date."""

    cash: _Cash = Field(default=0.0, description="added to wealth, or its price if negative")
    first_year: Year | None = Field(default=None, description="first year in which it is open")
    last_year: Year | None = Field(default=None, description="last year in which it is open")
    first_age: Age | None = Field(default=None, description="first age at which it is open")
    last_age: Age | None = Field(default=None, description="last age at which it is open")
    tax: Literal["deferred", "paid"] = Field(
        default="deferred", description="deferred, or paid if the cash is the tax-free account's"
    )

    def is_open(self, plan: Scenario) -> NDArray[np.bool_]:
        """By date. An option can be taken only at a date with a withdrawal."""
        is_open = np.arange(plan.periods + 1) < plan.periods + plan.final_withdrawal
        for when, first, last in (
            (plan.time, self.first_year, self.last_year),
            (plan._ages, self.first_age, self.last_age),
        ):
            end = np.inf if last is None else last + 1
            is_open &= (when > (first or 0) - SAME_DATE) & (when < end - SAME_DATE)
        return is_open & ~np.isnan(by_date(self.cash, plan, before=np.nan))


class StateScenario(Settings):
    """A state's own limits and tax, and the cash flows that it has beside the plan's."""

    q_min: AmountSchedule | None = Field(default=None, description="least spending a year there")
    q_max: AmountSchedule | None = Field(default=None, description="greatest spending a year there")
    p_min: FractionSchedule | None = Field(default=None, description="least fraction in stocks")
    p_max: FractionSchedule | None = Field(default=None, description="greatest fraction in stocks")
    tax: TaxRates | None = Field(default=None, description="the rates that replace the plan's")
    cash_flows: tuple[CashFlow, ...] = Field(
        default=(), max_length=1000, description="outside money there, beside the plan's"
    )

    def within(self, plan: Scenario) -> Scenario:
        """The plan's scenario in this state. It is not checked."""
        own = {name: value for name, value in self if value is not None}
        return plan.model_copy(update=own | {"cash_flows": plan.cash_flows + self.cash_flows})


class State(Settings):
    """A condition that the retiree or the market can be in, and the ways out of it.

    Examples
    --------
    >>> from decumulate.solver import Problem, State
    >>> states = {
    ...     "owner": State(reward=15, options={"renter": {"cash": 300}}),
    ...     "renter": State(scenario={"cash_flows": [{"amount": -10, "first_year": 0}]}),
    ... }
    >>> list(Problem(states=states).states)
    ['owner', 'renter']
    """

    scenario: Annotated[StateScenario, BLANK_IS_DEFAULT] = Field(
        default=StateScenario(), description="its own limits, tax and further cash flows"
    )
    market: MarketChanges = Field(
        default=FrozenDict(),
        description="changes to the plan's market, for a period that ends here",
    )
    to: Annotated[dict[StateName, _Chances], FROZEN] = Field(
        default=FrozenDict(), description="{state: chance a year of moving there}"
    )
    mortality: Number = Field(
        default=1.0, ge=0, le=100, description="multiplies each life's force of mortality"
    )
    reward: _Money = Field(default=0.0, description="added to the utility of a year here")
    options: Annotated[dict[StateName, Annotated[Option, BLANK_IS_DEFAULT]], FROZEN] = Field(
        default=FrozenDict(), description="{state: the terms on which one may choose to move there}"
    )

    def market_in(self, plan: Market) -> Market:
        """This state's market, in a plan with that one."""
        return _changed(plan, FrozenDict(self.market)) if self.market else plan


_changed = lru_cache(maxsize=256)(Market.changed)
States = Annotated[
    dict[StateName, Annotated[State, BLANK_IS_DEFAULT]],
    Field(
        max_length=MAX_STATES, description="what can happen, by name; the first holds at the start"
    ),
    FROZEN,
]


def state_conflicts(
    states: Mapping[str, State], plan: Scenario, market: Market
) -> Iterator[Conflict]:
    """Each state's conflicts with the others and with the plan. Paths start from the problem."""
    for name, state in states.items():
        place = "states", name
        yield from _scenario_conflicts((*place, "scenario"), state.scenario, plan)
        yield from _market_conflicts((*place, "market"), state, market, plan)
        moves = [
            conflict
            for kind in ("to", "options")
            for target, terms in getattr(state, kind).items()
            for conflict in _move_conflicts((*place, kind, target), terms, list(states), plan)
        ]
        yield from moves
        total = 0 if moves else sum(by_date(own, plan) for own in state.to.values())
        if np.max(total) > 1 + 1e-9:
            date = int(np.argmax(total))
            yield Conflict(
                (*place, "to"),
                f"has chances that add up to {np.max(total):g} in year {plan.time[date]:g}. Lower "
                "them to 1 in all. What is left is the chance of staying.",
            )


def _scenario_conflicts(
    place: SettingPath, own: StateScenario, plan: Scenario
) -> Iterator[Conflict]:
    """The plan's own checks, on the plan with the state's limits and the state's flows alone."""
    if own == StateScenario():
        return

    def located(path: SettingPath) -> SettingPath:
        is_own = getattr(own, path[0], None) not in (None, ())
        return (*place, *path) if is_own else ("scenario", *path)

    alone = own.within(plan.model_copy(update={"cash_flows": (), "annuity": None}))
    for found in alone._conflicts():
        paths = [located(path) for path in (found.path, *found.others)]
        if paths[0][0] == "states":
            yield Conflict(paths[0], found.text, *paths[1:])
        elif blamed := next((path for path in paths if path[0] == "states"), None):
            yield Conflict(
                blamed, f"does not fit the plan, whose {found.path[0]} {found.text}", *paths
            )


def _market_conflicts(
    place: SettingPath, state: State, market: Market, plan: Scenario
) -> Iterator[Conflict]:
    try:
        own = state.market_in(market)
    except ValidationError as error:
        for fault in error.errors():
            yield Conflict((*place, *fault["loc"]), market_fault(fault), ("market",))
        return
    caps = [{name: a.max_fraction for name, a in each.assets.items()} for each in (own, market)]
    if caps[0] != caps[1] or own.names != market.names:
        yield Conflict(
            place,
            "has other assets or caps than the plan's market, but a portfolio is chosen before the "
            "next state is known. Give them under market, and change only their numbers here.",
            ("market", "assets"),
        )
    for found in date_conflicts(own, plan.dates_per_year) if state.market.get("resample") else ():
        yield Conflict(found.path, found.text, (*place, "resample"))


def market_fault(fault: Mapping[str, Any]) -> str:
    """What pydantic has found wrong with the changes to a market."""
    unknown = fault["type"] == "extra_forbidden"
    return "is not a setting of a market. Correct or remove it." if unknown else fault["msg"]


def _move_conflicts(
    place: SettingPath, terms: _Changing | Option, names: list[str], plan: Scenario
) -> Iterator[Conflict]:
    _, source, _, target = place
    if target == source:
        yield Conflict(
            place, "is the state itself, in which one stays unless one moves. Remove it."
        )
        return
    if target not in names:
        others = " or ".join(name for name in names if name != source)
        yield Conflict(
            place, f"is not a state. Add it under states{f', or use {others}' * bool(others)}."
        )
        return
    option = terms if isinstance(terms, Option) else None
    setting, at = (terms.cash, (*place, "cash")) if isinstance(terms, Option) else (terms, place)
    has_ages = option and (option.first_age, option.last_age) != (None, None)
    if option and option.tax == "paid" and not plan.tax_free:
        text = "is paid, but the plan has no account for such money. Give scenario.tax_free."
        yield Conflict((*place, "tax"), text, ("scenario", "tax_free"))
    elif (has_ages or isinstance(setting, Settings)) and not plan.lives:
        yield Conflict(place, NEEDS_A_LIFE, ("scenario", "lives"))
    elif isinstance(setting, dict) and min(setting, default=0) > plan.horizon:
        text = "starts after the horizon. If its keys are ages, write it as {by_age: {65: ...}}."
        yield Conflict(at, text, ("scenario", "horizon"))
    elif isinstance(setting, dict) and (
        found := list(schedule_conflicts(at, setting, plan.horizon, ("scenario", "horizon")))
    ):
        yield from found
    elif option and not (has_ages or isinstance(setting, Settings) or option.is_open(plan).any()):
        yield Conflict(
            place,
            "is open at no date with a withdrawal. Count first_year and last_year from 0, or give "
            "first_age and last_age.",
            ("scenario", "horizon"),
        )
