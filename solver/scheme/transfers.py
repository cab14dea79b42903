"""The search for the best withdrawal d and spending c from two accounts, and its interpolation.

The search is coordinate ascent in c and d, from the choice at the wealth below, and each line
search is a compass search. Every few wealths it also tries the whole range: spending in even steps,
and the withdrawal at its limits, at each edge of a tax bracket, and where it moves no money. What
that finds is then offered to the wealths that were passed over.
"""

import math
from functools import partial

import numpy as np

from ...core.compiled import compiled
from ...core.settings import Array
from ..model.reward import utility

_TIE = 1e-12
"""Relative to the value. Of choices that are this close, the one that was tried first is kept."""
_SCANS_EVERY = 4  # Wealths.
_SHARP, _FINER = 8, 32
"""A step of relative size p to each side costs γ·p²·c in utility. Where it costs as much as with
this γ, the value is sharply curved, and the steps may get so many times finer."""
_TURNS = 5  # Of spending and of the withdrawal, in alternation.
_START, _KEPT, _SPENT = range(3)
"""The columns of a table of tax brackets, as in `Tax`."""

# These are plain tuples, which numba takes in far faster than named ones.
Surface = tuple[Array, Array, Array, Array, float, float, float]
"""A function of both balances, as `surface` makes it."""
_Funds = tuple[float, float, float, float, float]
"""D, F, the floor of the withdrawal, the greatest deposit, and the share of F that drag leaves."""
_Reward = tuple[float, float, float, Array, Array, int]
"""The weight of the reward, c₀, γ, the entries and the values of any table of utility, and the
steps between the limits of spending that a scan tries."""

# Counting the references to their arrays would take most of these functions' time. Without that,
# none of them may return an array.
_inner = partial(compiled, _nrt=False, forceinline=True)


def surface(rungs: Array, points: Array, values: Array, slopes: Array, theta: float = 1) -> Surface:
    """A function of θ·D + F and of F's share in that. `values` and `slopes` have a row by rung."""
    return rungs, points, np.ascontiguousarray(values), slopes, float(theta), *_spacing(points)


def scatter(
    taxed: Array, tax_free: Array, masses: Array, rungs: Array, points: Array
) -> tuple[Array, Array]:
    """The adjoint of `values_at`: the mass by rung and point, and the excess by rung and end."""
    return _scatter(taxed, tax_free, masses, rungs, points, *_spacing(points))


def _spacing(points: Array) -> tuple[float, float]:
    """Where even steps in log wealth would put the first positive point, and the steps for each
    factor of e. The points next to zero are not in step, and neither are a payoff's kinks."""
    zero = points.size // 2
    if points.size < 16 or points[zero]:
        return 0.0, 0.0
    per_log = (zero // 2) / math.log(points[-1] / points[-1 - zero // 2])
    return float(points[-1]) * math.exp((1 - zero) / per_log), per_log


@_inner
def _rung(rungs: Array, wealth: float, tax_free: float, k: int) -> tuple[int, float]:
    """Walk from rung `k` to that below the share. Also return the part of the way to the next."""
    if tax_free <= 0:
        return 0, 0.0
    share, k = min(tax_free / wealth, 1.0), min(k, rungs.size - 2)
    while rungs[k + 1] < share:
        k += 1
    while rungs[k] > share:
        k -= 1
    return k, (share - rungs[k]) / (rungs[k + 1] - rungs[k])


@_inner
def _cell(points: Array, wealth: float, first: float, per_log: float) -> tuple[int, float, float]:
    """As in `ladder.py`, but from a guess if the points are even in log |w|, or by bisection."""
    inside, zero, steps = min(max(wealth, points[0]), points[-1]), points.size // 2, 0
    if per_log and abs(inside) > first:
        steps = int(math.log(abs(inside) / first) * per_log) + 1
    k = min(max(zero + steps if inside >= 0 else zero - 1 - steps, 0), points.size - 2)
    if not per_log:
        k, end = 0, points.size - 2
        while k < end:
            middle = (k + end + 1) // 2
            k, end = (middle, end) if points[middle] <= inside else (k, middle - 1)
    while points[k + 1] < inside:
        k += 1
    while points[k] > inside:
        k -= 1
    return k, (inside - points[k]) / (points[k + 1] - points[k]), wealth - inside


@_inner
def _value(taxed: float, tax_free: float, h: Surface, near: int) -> float:
    """h at these balances, whose share is near that of the rung `near`."""
    rungs, points, values, slopes, theta, first, per_log = h
    wealth = (theta * taxed if taxed > 0 else taxed) + tax_free
    row, up = _rung(rungs, wealth, tax_free, near)
    k, right, beyond = _cell(points, wealth, first, per_log)
    low = values[row, k] + right * (values[row, k + 1] - values[row, k])
    high = values[row + 1, k] + right * (values[row + 1, k + 1] - values[row + 1, k])
    if beyond:
        low += beyond * slopes[row, int(beyond > 0)]
        high += beyond * slopes[row + 1, int(beyond > 0)]
    return float(low + up * (high - low))


@compiled
def values_at(taxed: Array, tax_free: Array, h: Surface) -> Array:
    """The arrays have the axes (share, wealth)."""
    out = np.empty(taxed.shape)
    for row, i in np.ndindex(len(taxed), taxed.shape[1]):
        out[row, i] = _value(float(taxed[row, i]), float(tax_free[row, i]), h, row)
    return out


@compiled
def _scatter(
    taxed: Array,
    tax_free: Array,
    masses: Array,
    rungs: Array,
    points: Array,
    first: float,
    per_log: float,
) -> tuple[Array, Array]:
    out, excess, row = np.zeros((rungs.size, points.size)), np.zeros((rungs.size, 2)), 0
    for at in np.ndindex(*taxed.shape):
        if not masses[at]:
            continue
        wealth = float(taxed[at] + tax_free[at])
        row, up = _rung(rungs, wealth, float(tax_free[at]), row)
        k, right, beyond = _cell(points, wealth, first, per_log)
        for own, mass in enumerate(((1 - up) * masses[at], up * masses[at]), row):
            out[own, k] += mass * (1 - right)
            out[own, k + 1] += mass * right
            excess[own, int(beyond > 0)] += mass * beyond
    return out, excess


@compiled
def best_transfers(
    given: Array, tax: Array, reward: _Reward, terms: tuple[float, float, float], h: Surface
) -> Array:
    """The value, the withdrawal and the spending, with the axes (those three, share, wealth).

    `given` has the balances and the floor of `Funds`, and then its limits of spending. `terms` is
    the greatest deposit, the share that drag leaves, and the precision of the search.
    """
    found, tried = np.empty((3, *given.shape[1:])), np.empty(len(tax) + reward[5] + 3)
    for row in range(given.shape[1]):
        c = aim = 0.0
        for i in range(given.shape[2]):
            funds, limits = _given(given, row, i, terms)
            case = funds, tax, reward, h, row
            if row and funds == _given(given, 0, i, terms)[0]:  # A debtor's rows are alike.
                best, d, c = found[0, 0, i], found[1, 0, i], found[2, 0, i]
                found[0, row, i], found[1, row, i], found[2, row, i] = best, d, c
                continue
            scans = i % _SCANS_EVERY == 0 or i < _SCANS_EVERY
            best, d, c, aim = _ascend(case, limits, c, aim, scans, terms[2], tried)
            found[0, row, i], found[1, row, i], found[2, row, i] = best, d, c
            for k in range(i - 1, max(i - _SCANS_EVERY, -1) if scans else i, -1):
                funds, limits = _given(given, row, k, terms)
                case = funds, tax, reward, h, row
                best = _at_spending(case, min(max(c, limits[0]), limits[1]), aim)[0]
                if best <= found[0, row, k] + _TIE * abs(best):
                    break
                best, d, spent, _ = _ascend(case, limits, c, aim, False, terms[2], tried)
                found[0, row, k], found[1, row, k], found[2, row, k] = best, d, spent
    return found


_Case = tuple[_Funds, Array, _Reward, Surface, int]
"""One wealth and share: its funds, the tax, the reward, h, and a rung near the share."""
_Point = tuple[float, float, float, float]
"""Where the search stands: the value, the withdrawal, the spending, and the reward for that."""


@_inner
def _given(
    given: Array, row: int, i: int, terms: tuple[float, float, float]
) -> tuple[_Funds, tuple[float, float]]:
    """The funds and the limits of spending at one share and wealth of `best_transfers`."""
    funds = given[0, row, i], given[1, row, i], given[2, row, i], terms[0], terms[1]
    return funds, (given[3, row, i], given[4, row, i])


@_inner
def _ascend(
    case: _Case,
    limits: tuple[float, float],
    c: float,
    aim: float,
    scans: bool,
    precision: float,
    tried: Array,
) -> tuple[float, float, float, float]:
    """The best value, d and c, from this `c` and `aim`, and the `aim` for the next wealth.

    While c moves, d is an `aim`, cut to what each c allows. An infinite aim stays on a limit.
    """
    funds, tax, (least, most) = case[0], case[1], limits
    sharp = _SHARP * precision**2 * most
    point = _at_spending(case, min(max(c, least), most), aim)
    for turn in range(_TURNS):
        before = point[0]
        if turn % 2 == 0:
            count = case[2][5] + 1 if scans and not turn else 0
            for k in range(count):
                tried[k] = most - (most - least) * k / case[2][5]
            point = _search(case, point, aim, limits, precision * most, sharp, tried[:count])
        else:
            low, high = _limits(point[2], funds, tax)
            step = min(precision * (most + abs(funds[0] + funds[1]) / 2), (high - low) / 4)
            count, tried[0], tried[1], tried[2] = 3 * scans, _before_tax(point[2], tax), low, high
            for start in tax[:, _START]:
                if low < start < high and (scans or abs(start - point[1]) < 2 * step):
                    tried[count], count = start, count + 1
            point = _search(case, point, np.nan, (low, high), step, step / 4, tried[:count])
            for k in range(1, len(tax) if scans else 0):
                if tax[k, _KEPT] > tax[k - 1, _KEPT] and low < tax[k, _START] < high:
                    # Where the rate falls there is a valley, with another peak beyond it.
                    edge = _at(case, tax[k, _START], point[2], point[3])
                    beyond = _search(case, edge, np.nan, (edge[1], high), step, step / 4, tried[:0])
                    point = beyond if beyond[0] > point[0] + _TIE * abs(point[0]) else point
            if low < high:
                aim = -np.inf if point[1] <= low else np.inf if point[1] >= high else point[1]
        if turn and point[0] == before:
            break
    return point[0], point[1], point[2], aim


@_inner
def _search(
    case: _Case,
    best: _Point,
    aim: float,
    limits: tuple[float, float],
    step: float,
    sharp: float,
    tried: Array,
) -> _Point:
    """Move c towards this `aim` for d, or move d alone if `aim` is NaN.

    After the amounts that are to be `tried`, the steps double while they gain, and then halve down
    to `step`. They halve further while a step to each side loses more than `sharp` in all.
    """
    (low, high), moves_d = limits, np.isnan(aim)
    k, way, size, is_growing, misses = 0, 1.0, step, True, 0
    lost = 0.0
    while low < high and size >= step / _FINER:
        x, is_climbing = best[1] if moves_d else best[2], k >= tried.size
        y, other = min(max(x + way * size if is_climbing else tried[k], low), high), best
        if y != x:
            other = _at(case, y, best[2], best[3]) if moves_d else _at_spending(case, y, aim)
        if other[0] > best[0] + _TIE * abs(best[0]):
            best, misses, lost = other, 0, 0.0
            size *= 2 if is_growing and is_climbing else 1
        elif is_climbing:
            misses, way = misses + 1, -way
            lost += (
                best[0] - other[0] if y != x else -np.inf
            )  # On a limit, the loss is no curvature.
            if misses == 2:
                if size <= step and lost <= sharp:
                    break
                size, is_growing, misses, lost = size / 2, False, 0, 0.0
        k += 1
    return best


_utility = _inner(utility)


@_inner
def _at_spending(case: _Case, spending: float, aim: float) -> _Point:
    low, high = _limits(spending, case[0], case[1])
    weight, reference, gamma, entries, values, _ = case[2]
    if entries.size:
        k, right, _ = _cell(entries, spending, 0.0, 0.0)
        reward = weight * (values[k] + right * (values[k + 1] - values[k]))
    else:
        reward = weight * _utility(spending, reference, gamma) if weight else 0.0
    return _at(case, min(max(aim, low), high), spending, reward)


@_inner
def _at(case: _Case, withdrawal: float, spending: float, reward: float) -> _Point:
    """It reads h at `Funds.left`, after the drag."""
    (taxed, tax_free, _, _, undragged), tax, _, h, row = case
    k = len(tax) - 1
    while k and tax[k, _START] > withdrawal:
        k -= 1
    after_tax = tax[k, _SPENT] + tax[k, _KEPT] * (withdrawal - tax[k, _START])
    taxed, tax_free = taxed - withdrawal, max(tax_free + after_tax - spending, 0.0)
    repaid = max(min(-taxed, tax_free), 0.0)
    later = _value(taxed + repaid, (tax_free - repaid) * undragged, h, row)
    return reward + later, withdrawal, spending, reward


@_inner
def _limits(spending: float, funds: _Funds, tax: Array) -> tuple[float, float]:
    """Those of `Funds.withdrawal`."""
    taxed, tax_free, floor, deposit, _ = funds
    least = max(floor, _before_tax(max(spending - tax_free, 0.0), tax))
    return least, max(least, min(taxed, _before_tax(spending + deposit, tax)))


@_inner
def _before_tax(spending: float, tax: Array) -> float:
    k = len(tax) - 1
    while k and tax[k, _SPENT] > spending:
        k -= 1
    return float(tax[k, _START] + (spending - tax[k, _SPENT]) / tax[k, _KEPT])
