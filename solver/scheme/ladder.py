"""The withdrawal under `max_cut`, where the last date's spending ℓ is a further state.

    V(ℓ, w) = max over c ≥ floor(ℓ) of r(c) + h(c, w − q(c))

h has a row for each rung of a ladder of spending, and is linear between the rungs. The amounts that
are tried are the rungs, each row's own floor, the limits of spending, a required withdrawal, and
all that the retiree has. They are taken from the greatest down, so that one running maximum gives
every row its best.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...core.compiled import compiled
from ...core.settings import Array
from ..model.chain import Living
from .stages import Mass, Required, Values, Withdrawn, far_left, far_slopes
from .withdrawals import worth

_AMOUNT, _PLACE, _REWARD = range(3)
"""The rows of an array of withdrawals: the amount, its spending's place on the ladder, which is a
fraction between two rungs, and its reward."""
_FORCED, _ALL = range(2)


class _Tried(NamedTuple):
    """The withdrawals that are tried in one state."""

    amounts: Array
    """Axes (those rows, withdrawal): those that are the same at every wealth. They rise."""
    floors: NDArray[np.intp]
    """For each last spending, the index of its floor among them."""
    by_wealth: Array
    """Axes (`_FORCED` or `_ALL`, those rows, point): the least that any row may withdraw at each
    wealth, and the most."""


@dataclass(frozen=True, eq=False)
class WithdrawOnLadder:
    """In place of `Withdraw`. It leaves the mass on the points at which h is given."""

    living: tuple[Living, ...]
    date: int
    rungs: Array
    """Those of h."""
    points: Array
    arrived: Array
    """Axes (row, point), with the same wealths in all of a state's rows."""
    tried: list[_Tried]
    far: Required | None

    @classmethod
    def of(
        cls,
        living: tuple[Living, ...],
        date: int,
        after: tuple[Array, Array],
        before: tuple[Array, Array],
        epsilon: float,
        far: Required | None,
    ) -> Self:
        """`after` is the rungs and points of h. `before` is the last spending and wealth by row."""
        (rungs, points), (last, arrived) = after, before
        count, tried = len(last) // len(living), []
        for state, own, wealth in zip(
            living, last.reshape(-1, count), arrived[::count], strict=True
        ):
            budget, most = state.budget, state.budget.most[date]
            floors = np.broadcast_to(budget.cut_floor(date, own), count)
            inside = np.clip(state.needs * rungs, budget.q_min[date], budget.q_max[date])
            amounts = np.unique([*floors, *budget.withdrawal_for(date, inside), most])
            ends = [budget.admissible(date, wealth, np.full(wealth.size, q)) for q in (0, most)]
            fixed, by_wealth = (
                np.stack([q, _places(state, date, q, rungs), worth(state, date, q, epsilon)], -2)
                for q in (amounts, np.array(ends))
            )
            tried.append(_Tried(fixed, amounts.searchsorted(floors), by_wealth))
        return cls(living, date, rungs, points, arrived, tried, far)

    def backward(self, later: Values) -> tuple[Values, Withdrawn]:
        rungs, count = self.rungs.size, len(self.arrived) // len(self.living)
        values, withdrawals = np.empty((2, len(later.at_nodes), *self.arrived.shape))
        slopes = np.ascontiguousarray(later.slopes[::rungs])  # The rungs of a state share them.
        for candidate, state in np.ndindex(len(values), len(self.living)):
            h = self.points, later.at_nodes[candidate, state * rungs :][:rungs], slopes[state]
            rows = candidate, slice(state * count, (state + 1) * count)
            wealth = self.arrived[state * count]
            _best_down(wealth, *h, *self.tried[state], values[rows], withdrawals[rows])
        return Values(
            self.arrived, values, far_slopes(slopes, values.shape[1], self.far)
        ), Withdrawn(withdrawals)

    def forward(self, earlier: Mass, control: Withdrawn) -> Mass:
        mass, excess = (
            np.zeros((len(self.arrived), self.points.size)),
            np.zeros_like(earlier.excess),
        )
        for k, state in enumerate(self.living):
            rows = slice(k * self.rungs.size, (k + 1) * self.rungs.size)
            places = _places(state, self.date, control.amounts[0, rows], self.rungs)
            left = self.arrived[rows] - control.amounts[0, rows]
            _share(self.points, left, places, earlier.at_nodes[rows], mass[rows], excess[rows])
        excess += far_left(earlier.excess, self.far)
        return Mass(np.broadcast_to(self.points, mass.shape), mass, excess)

    def after_borrowing(self, chances: Array) -> Array:
        """The rows that these chances by row go to, if each withdraws its floor."""
        by_state, rungs = chances.reshape(len(self.living), -1), np.arange(self.rungs.size)
        places = np.array([own.amounts[_PLACE, own.floors] for own in self.tried])
        shares = np.maximum(0, 1 - np.abs(places[..., None] - rungs))
        return np.ravel(np.einsum("sl,slr->sr", by_state, shares))


def _places(state: Living, date: int, withdrawals: Array, rungs: Array) -> Array:
    spending = state.budget.spending(date, withdrawals) / state.needs
    return np.interp(spending, rungs, np.arange(rungs.size))


@compiled
def _best_down(
    wealth: Array,
    points: Array,
    later: Array,
    slopes: Array,
    amounts: Array,
    floors: NDArray[np.intp],
    by_wealth: Array,
    values: Array,
    withdrawals: Array,
) -> None:
    """Fill one state's `values` and `withdrawals`, which have the axes (last spending, wealth)."""
    forced, best = np.empty(wealth.size), np.empty(wealth.size)
    _try(wealth, by_wealth[_FORCED], points, later, slopes, forced)
    _try(wealth, by_wealth[_ALL], points, later, slopes, best)
    least, chosen = by_wealth[_FORCED, _AMOUNT], by_wealth[_ALL, _AMOUNT].copy()
    tried, row = np.empty(wealth.size), floors.size - 1
    for k in range(amounts.shape[1] - 1, floors[0] - 1, -1):
        amount = amounts[_AMOUNT, k]
        _try(wealth, amounts[:, k : k + 1], points, later, slopes, tried)
        for i in range(wealth.size):
            value = tried[i] = tried[i] if amount >= least[i] else forced[i]
            wins = (amount <= wealth[i]) & (value > best[i])
            best[i], chosen[i] = (
                (value if wins else best[i]),
                (max(amount, least[i]) if wins else chosen[i]),
            )
        while row >= 0 and floors[row] == k:
            for i in range(
                wealth.size
            ):  # Whoever cannot pay the floor has no choice, and borrows it.
                has_choice = amount <= wealth[i]
                values[row, i] = best[i] if has_choice else tried[i]
                withdrawals[row, i] = chosen[i] if has_choice else max(amount, least[i])
            row -= 1


@compiled
def _try(
    wealth: Array, withdrawals: Array, points: Array, later: Array, slopes: Array, out: Array
) -> None:
    """Write r + h at each wealth, for its own withdrawal, or for the only one that is given."""
    k, each = 0, withdrawals.shape[1] > 1
    for i in range(wealth.size):
        own = i * each
        left, place = wealth[i] - withdrawals[_AMOUNT, own], withdrawals[_PLACE, own]
        k, right, beyond = _cell(points, left, k)
        rung = min(int(place), len(later) - 2)
        low = later[rung, k] + right * (later[rung, k + 1] - later[rung, k])
        high = later[rung + 1, k] + right * (later[rung + 1, k + 1] - later[rung + 1, k])
        far = beyond * slopes[int(beyond > 0)]
        out[i] = withdrawals[_REWARD, own] + low + (place - rung) * (high - low) + far


@compiled
def _share(
    points: Array, left: Array, places: Array, masses: Array, out: Array, excess: Array
) -> None:
    """The adjoint of `_try`: share each mass among the two rungs and the two points around it."""
    for row in range(len(masses)):
        k = 0
        for i in range(masses.shape[1]):
            mass = masses[row, i]
            if not mass:
                continue
            k, right, beyond = _cell(points, left[row, i], k)
            rung = min(int(places[row, i]), len(out) - 2)
            upper = mass * (places[row, i] - rung)
            for to, part in enumerate((mass - upper, upper), rung):
                out[to, k] += part * (1 - right)
                out[to, k + 1] += part * right
            excess[rung, int(beyond > 0)] += mass * beyond


@compiled
def _cell(points: Array, wealth: float, k: int) -> tuple[int, float, float]:
    """Walk from cell `k` to the wealth's. Also return its share of the way across that cell, and
    how far it lies beyond an end of the points."""
    inside = min(max(wealth, points[0]), points[-1])
    while points[k + 1] < inside:
        k += 1
    while points[k] > inside:
        k -= 1
    return k, (inside - points[k]) / (points[k + 1] - points[k]), wealth - inside
