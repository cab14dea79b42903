"""A function of money that the user gives as a table: a utility, a bequest or a payoff.

A table is linear between its entries and beyond its ends, and never falls. A Python function is
turned into one at once, so that no worker or store needs its code.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ...core.settings import FROZEN, Array, Conflict, Number, SettingPath
from .piecewise import ValueFunction
from .schedules import MAX_MONEY

MAX_ENTRIES = 20_000
_DECADES = -3, 10
"""A function is read at sizes between these powers of ten, since the unit of money is unknown."""
_PRECISION = 2e-5
"""A chord may miss a function by what this share of the amount is worth."""
_STEEPEST = 1e4
"""A function of wealth is followed into debt until it is this many times as steep as at zero.
Steeper losses would leave the values that matter to round-off."""
_ROUND_OFF = 1e-12


def tabulated(function: Callable[[float], float], debts: bool) -> dict[float, float]:
    """Halve each interval until its chord is close to the function."""
    sizes = np.logspace(*_DECADES, 1 + 8 * (_DECADES[1] - _DECADES[0])).tolist()
    amounts = [*(-size for size in reversed(sizes)), 0.0, *sizes] if debts else sizes
    table = {x: y for x in amounts if math.isfinite(y := _at(function, x))}
    if len(table) < 2:
        raise ValueError("it gives no finite number. Make it take one amount, and return a number")
    if debts:
        table = _not_too_steep(table)
    pending = list(zip(table, list(table)[1:], strict=False))
    while pending and len(table) <= MAX_ENTRIES:
        low, high = pending.pop()
        rise, size = table[high] - table[low], max(abs(low), abs(high))
        allowed = _PRECISION * size * abs(rise) / (high - low) + _ROUND_OFF * abs(table[low])
        # Two points, since a bend like an S may cross its chord in the middle.
        inside = {x: _at(function, x) for x in (low + (high - low) * at for at in (0.5, 0.25))}
        misses = (abs(y - table[low] - rise * (x - low) / (high - low)) for x, y in inside.items())
        if high - low > 1e-9 * max(size, sizes[0]) and any(miss > allowed for miss in misses):
            middle, table[middle] = next(iter(inside.items()))
            pending += [(low, middle), (middle, high)]
    return _corners(dict(sorted(table.items())))


def _at(function: Callable[[float], float], amount: float) -> float:
    """NaN where the function is not defined, as a logarithm is not for a debt."""
    try:
        with np.errstate(all="ignore"):
            found = function(amount)
        return math.nan if isinstance(found, complex) else float(found)
    except (ArithmeticError, ValueError):
        return math.nan
    except Exception as error:
        raise ValueError(f"at {amount:g} it raised {type(error).__name__}: {error}") from None


def _not_too_steep(table: dict[float, float]) -> dict[float, float]:
    amounts, slopes = _with_slopes(table)
    zero = min(int(amounts.searchsorted(0.0)), slopes.size - 1)
    usual = np.abs(slopes[max(0, zero - 1) : zero + 1]).max()
    steep = np.flatnonzero(np.abs(slopes[:zero]) > _STEEPEST * (usual or np.inf))
    return dict(list(table.items())[steep.max(initial=-1) + 1 :])


def _corners(table: dict[float, float]) -> dict[float, float]:
    """Without the entries that lie on a straight line, or that fall by round-off."""
    kept = list(table.items())[:1]
    for amount, value in list(table.items())[1:]:
        if abs(value - kept[-1][1]) <= _ROUND_OFF * abs(value):
            value = kept[-1][1]
        if kept[1:]:
            (x0, y0), (x1, y1) = kept[-2:]
            if math.isclose((y1 - y0) / (x1 - x0), (value - y1) / (amount - x1), rel_tol=1e-7):
                kept.pop()
        kept.append((amount, value))
    return dict(kept)


def _table(debts: bool) -> BeforeValidator:
    return BeforeValidator(lambda given: tabulated(given, debts) if callable(given) else given)


_Spending = Annotated[Number, Field(ge=0, le=MAX_MONEY)]
_Wealth = Annotated[Number, Field(ge=-MAX_MONEY, le=MAX_MONEY)]
_Size = Field(max_length=MAX_ENTRIES)
BySpending = Annotated[dict[_Spending, Number], _Size, _table(debts=False), FROZEN]
ByWealth = Annotated[dict[_Wealth, Number], _Size, _table(debts=True), FROZEN]


def _with_slopes(table: Mapping[float, float]) -> tuple[Array, Array]:
    amounts, values = np.array(sorted(table.items())).T
    return amounts, np.diff(values) / np.diff(amounts)


def function_of(table: Mapping[float, float]) -> ValueFunction:
    amounts, slopes = _with_slopes(table)
    values = np.array([table[amount] for amount in amounts.tolist()])
    return ValueFunction(amounts, values, float(slopes[0]), float(slopes[-1]))


def table_conflicts(path: SettingPath, table: Any) -> Iterator[Conflict]:
    if not isinstance(table, Mapping):
        return
    if len(table) < 2:
        yield Conflict(path, "needs two entries or more. Write it as in {30: 20, 60: 45}.")
        return
    amounts, slopes = _with_slopes(table)
    for k in np.flatnonzero(slopes < 0)[:1]:
        low, high = amounts[k : k + 2].tolist()
        yield Conflict(
            path,
            f"falls from {table[low]:.9g} at {low:g} to {table[high]:.9g} at {high:g}, but more "
            f"money is never worth less. Raise the entry at {high:g}.",
        )
