"""Income tax on withdrawals, by brackets.

Spending is a piecewise linear function of the withdrawal, whose slope in each bracket is one less
the marginal rate. It is concave unless a rate falls, as where a benefit's clawback ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Discriminator, Field, Tag

from ...core.settings import FROZEN, Array, Conflict, Number
from .schedules import MAX_MONEY, form_of

MAX_BRACKETS = 50

_Rate = Annotated[Number, Field(ge=0, lt=1)]
_Threshold = Annotated[Number, Field(ge=0, le=MAX_MONEY)]
TaxRates = Annotated[
    Annotated[_Rate, Tag("number")] | Annotated[dict[_Threshold, _Rate], FROZEN, Tag("by year")],
    Discriminator(form_of),
]
"""One flat rate, or {amount withdrawn in a year: the marginal rate from there on}."""


def tax_conflicts(rates: float | dict[float, float] | None) -> Iterator[Conflict]:
    if isinstance(rates, dict) and len(rates) > MAX_BRACKETS:
        yield Conflict(
            "tax", f"has {len(rates)} brackets, above the limit of {MAX_BRACKETS}. Merge some."
        )


@dataclass(frozen=True)
class Tax:
    """The brackets for one date, whose thresholds are a year's divided by the dates in a year.

    Each array has the axis (bracket,).
    """

    starts: Array
    """The withdrawal at which each bracket starts. The first is 0."""
    kept: Array
    """The share of a further unit withdrawn that is left after tax: 1 − the marginal rate."""
    spent: Array
    """The spending, after tax, that a withdrawal of `starts` pays for."""

    @classmethod
    def of(cls, rates: float | dict[float, float], dates_per_year: int) -> Self:
        table = {0.0: 0.0} | (rates if isinstance(rates, dict) else {0.0: rates})
        yearly, marginal = np.array(sorted(table.items())).T
        starts, kept = yearly / dates_per_year, 1 - marginal
        return cls(starts, kept, np.append(0, np.cumsum(np.diff(starts) * kept[:-1])))

    @cached_property
    def is_due(self) -> bool:
        """Whether any withdrawal is taxed."""
        return bool(self.kept.min() < 1)

    @cached_property
    def falls(self) -> bool:
        """Whether some bracket has a lower rate than the one before."""
        return bool(np.any(np.diff(self.kept) > 0))

    def spending(self, withdrawal: ArrayLike) -> Array:
        """What is left of a withdrawal after tax."""
        withdrawal = np.asarray(withdrawal, float)
        if not self.is_due:
            return withdrawal
        if self.falls:
            bracket = np.maximum(np.searchsorted(self.starts, withdrawal, "right") - 1, 0)
            return self.spent[bracket] + self.kept[bracket] * (withdrawal - self.starts[bracket])
        # A concave function is the minimum of the lines that extend its pieces, which is quicker.
        left = withdrawal * self.kept[0]
        for start, kept, spent in zip(self.starts[1:], self.kept[1:], self.spent[1:], strict=True):
            left = np.minimum(left, spent + kept * (withdrawal - start))
        return left

    def rate(self, withdrawal: ArrayLike) -> Array:
        """The marginal rate on the last unit of a withdrawal, which may end on a bracket's edge."""
        bracket = np.searchsorted(self.starts, np.multiply(withdrawal, 1 - 1e-6)) - 1
        return np.subtract(1, self.kept[np.maximum(bracket, 0)])

    def withdrawal(self, spending: ArrayLike) -> Array:
        """The withdrawal that leaves this much after tax: the inverse of `spending`."""
        spending = np.asarray(spending, float)
        bracket = np.maximum(np.searchsorted(self.spent, spending, "right") - 1, 0)
        return self.starts[bracket] + (spending - self.spent[bracket]) / self.kept[bracket]
