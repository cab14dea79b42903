"""Settings that change with the year: schedules and survival tables."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from ...core.settings import FROZEN, Array, Conflict, FrozenDict, Number, SettingPath

MAX_MONEY = 1e15
SAME_DATE = 1e-6
"""Times that differ by less than this many years count as the same date."""

Year = Annotated[Number, Field(ge=0)]
Age = Annotated[Number, Field(ge=0, le=150)]
Schedule = float | dict[float, float]
"""One value for all years, or {year: the value from that year on}."""


def form_of(value: Any) -> str:
    """Which form a setting has, so that pydantic reports that form's mistakes alone."""
    return "by year" if isinstance(value, Mapping) else "number"


_Amount = Annotated[Number, Field(ge=0, le=MAX_MONEY)]
_Fraction = Annotated[Number, Field(ge=0, le=5)]
AmountSchedule = Annotated[
    Annotated[_Amount, Tag("number")] | Annotated[dict[Year, _Amount], FROZEN, Tag("by year")],
    Discriminator(form_of),
]
FractionSchedule = Annotated[
    Annotated[_Fraction, Tag("number")] | Annotated[dict[Year, _Fraction], FROZEN, Tag("by year")],
    Discriminator(form_of),
]


def values_at(schedule: Schedule, time: Array) -> Array:
    """The schedule's value at each time."""
    if not isinstance(schedule, dict):
        return np.full(time.size, schedule)
    years = sorted(schedule)
    latest = np.searchsorted(years, time + SAME_DATE) - 1
    return np.array([schedule[year] for year in years])[latest]


def values_by_age(table: Mapping[float, float], ages: Array, before: float = 0.0) -> Array:
    """The value at each age of {age: the value from that age on}, or `before` its first."""
    return values_at({-np.inf: before, **table}, ages)


def scaled(schedule: Schedule, factor: float) -> Schedule:
    if isinstance(schedule, dict):
        return FrozenDict({year: factor * value for year, value in schedule.items()})
    return factor * schedule


def schedule_conflicts(
    path: str | SettingPath, schedule: Schedule, horizon: float, horizon_at: str | SettingPath
) -> Iterator[Conflict]:
    """A schedule must start in year 0, and not change after the horizon.

    `path` leads to the schedule's setting, and `horizon_at` to the horizon's.
    """
    if not isinstance(schedule, dict):
        return
    if 0 not in schedule:
        yield Conflict(path, "has no value for year 0. Write it as in {0: 40, 10: 30}.")
    if max(schedule, default=0) > horizon:
        yield Conflict(
            path,
            f"changes in year {max(schedule):g}, after the horizon ({horizon:g}). "
            "Count years from 0, the start of the plan, and not by age.",
            horizon_at,
        )


def survival_at(table: dict[float, float], time: Array) -> Array:
    """The chance of being alive at each time: 1 at the start, then linear between the years."""
    years, chances = zip(*sorted({0.0: 1.0, **table}.items()), strict=True)
    return np.interp(time, years, chances)
