"""The share of an account that the law requires to be withdrawn in a year, by age."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from ...core.settings import FROZEN, Array, Number
from .schedules import Age, values_by_age

# IRS Publication 590-B, the Uniform Lifetime Table in force from 2022: the divisors for ages 73 to
# 120. For those born in 1960 or later the requirement starts at 75.
_US_DIVISORS = (
    *(26.5, 25.5, 24.6, 23.7, 22.9, 22.0, 21.1, 20.2, 19.4, 18.5, 17.7, 16.8, 16.0, 15.2, 14.4),
    *(13.7, 12.9, 12.2, 11.5, 10.8, 10.1, 9.5, 8.9, 8.4, 7.8, 7.3, 6.8, 6.4, 6.0, 5.6, 5.2, 4.9),
    *(4.6, 4.3, 4.1, 3.9, 3.7, 3.5, 3.4, 3.3, 3.1, 3.0, 2.9, 2.8, 2.7, 2.5, 2.3, 2.0),
)
# Canada Revenue Agency's prescribed factors for a RRIF, in per cent, for ages 71 to 95 and over.
_CANADIAN_PERCENTS = (
    *(5.28, 5.40, 5.53, 5.67, 5.82, 5.98, 6.17, 6.36, 6.58, 6.82, 7.08, 7.38, 7.71, 8.08, 8.51),
    *(8.99, 9.55, 10.21, 10.99, 11.92, 13.06, 14.49, 16.34, 18.79, 20.0),
)
COUNTRIES: Mapping[str, Mapping[float, float]] = {
    "us": {age: 1 / divisor for age, divisor in enumerate(_US_DIVISORS, 73)},
    "canada": {
        **{age: 1 / (90 - age) for age in range(71)},
        **{age: percent / 100 for age, percent in enumerate(_CANADIAN_PERCENTS, 71)},
    },
    # Superannuation Industry (Supervision) Regulations 1994, Schedule 7: account-based pensions.
    "australia": {0: 0.04, 65: 0.05, 75: 0.06, 80: 0.07, 85: 0.09, 90: 0.11, 95: 0.14},
}


def _form(given: Any) -> str:
    if isinstance(given, Mapping):
        return "by age"
    return "country" if isinstance(given, str) and given[:1].isalpha() else "number"


_Share = Annotated[Number, Field(ge=0, lt=1)]
Required = Annotated[
    Annotated[_Share, Tag("number")]
    | Annotated[Literal["us", "canada", "australia"], Tag("country")]
    | Annotated[dict[Age, _Share], FROZEN, Tag("by age")],
    Discriminator(_form),
]
"""One share for all ages, a country's table, or {age: the share from that age on}."""


def required_shares(required: float | str | Mapping[float, float], ages: Array) -> Array:
    """The share a year at each age. Before a table's first age nothing is required."""
    if isinstance(required, float):
        return np.full(ages.size, required)
    return values_by_age(COUNTRIES[required] if isinstance(required, str) else required, ages)
