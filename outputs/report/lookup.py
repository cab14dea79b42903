"""A policy's advice as tables that the page can read at any date, state and wealth.

The page has no copy of the rules of tax, limits or options. `decisions` is asked at many wealths,
and only the knots of its answer are kept, between which it is linear to within the rounding.
advice.js interpolates between them, and between the rungs of any ladder.
"""

import math
from typing import Any

import numpy as np

from ...core.compiled import compiled
from ...core.settings import Array
from ...solver.model.accounts import balances
from ...solver.model.advice import NEAR_THRESHOLD, Circumstances, decisions
from ...solver.model.policy import in_state
from ...solver.model.tax import Tax
from ..figures.policy_data import shares_held
from ..tables.labels import ages, state_text
from .summary import AMOUNTS, Summary

MOST_CURVES = 8000
"""For one plan. A curve is the advice against wealth, for one state, date and rung."""
_PARTS = 3, 8, 16  # Those of each cell of the policy, then twice of each cell that hides a bend.
_UNITS_A_STEP, _UNITS_A_PERCENT = 4, 4  # A curve is kept to within one unit.
_FEWEST_STEPS = 16
_REACH = 3  # The tables go to this multiple of the greatest wealth on the heat maps.


class Lookup:
    def __init__(self, summary: Summary) -> None:
        self._summary, self._data = summary, summary.policy
        policy, living = self._data.policy, self._data.chain.living
        parts = (in_state(policy, own.label) for own in living)
        ladders = (
            own.last_spending if own.spending is None else own.tax_free_share for own in parts
        )
        self._rungs = [[0.0] if own is None else _close_rungs(own) for own in ladders]
        plan = summary.problem.scenario
        if summary.problem._limits_cuts:  # Spending from above the ladder still sets a floor.
            rises = np.linspace(1, (1 - (plan.max_cut or 0)) ** (-1 / plan.dates_per_year), 5)[1:]
            self._rungs = [own + (own[-1] * rises).tolist() for own in self._rungs]
        self._dates = range(self._data.budget.withdrawal_dates)
        if self.curves > MOST_CURVES:
            self._dates = self._dates[:: plan.dates_per_year]

    @property
    def curves(self) -> int:
        return len(self._dates) * sum(map(len, self._rungs))

    def data(self) -> dict[str, Any]:
        """`curves` is nested by state, date and rung. Each has the wealths and then `columns`."""
        problem, chain, money = self._summary.problem, self._data.chain, self._summary.money
        plan, (low, high) = problem.scenario, self._data.map_range()
        top = float(self._data.policy.wealth[-1])
        span = 0.0 if chain.has_second else max(low, -top), min(_REACH * high, top)
        ladder = "tax_free" if chain.has_second else "last_spending" * problem._limits_cuts
        second = plan.tax_free.initial_wealth if plan.tax_free else plan.initial_spending or 0
        return {
            "years": self._data.budget.time[self._dates].round(4).tolist(),
            "ages": ages(problem),
            "dates_per_year": plan.dates_per_year,
            "states": [state_text(own.name, own.alive) for own in chain.living],
            "choices": list(problem.states),
            "ladder": ladder,
            "rungs": self._rungs,
            "taxes": [self._tax(own.tax) for own in chain.budgets],
            "start": [plan.initial_wealth, second],
            "span": span,
            "columns": list(self._columns(0, 0, self._rungs[0][0], np.zeros(1))),
            "units": {"money": money.step / _UNITS_A_STEP, "percent": 1 / _UNITS_A_PERCENT},
            "step": money.step,
            "decimals": money.decimals,
            "rounds_up": bool(problem._may_force),
            "near": NEAR_THRESHOLD,
            "curves": [
                [[self._curve(state, date, rung, span) for rung in rungs] for date in self._dates]
                for state, rungs in enumerate(self._rungs)
            ],
        }

    def _tax(self, tax: Tax) -> list[list[float]]:
        """The withdrawals at which it bends, and the tax on each, in units."""
        withdrawals = np.append(tax.starts, tax.starts[-1] + self._data.policy.wealth[-1])
        rows = np.array([withdrawals, withdrawals - tax.spending(withdrawals)])
        return list((rows * _UNITS_A_STEP / self._summary.money.step).round(1).tolist())

    def _curve(self, state: int, date: int, rung: float, span: tuple[float, float]) -> list[Any]:
        nodes = self._data.chain.budgets[state].on_arrival(date, self._data.policy.wealth)
        nodes = nodes[(span[0] < nodes) & (nodes < span[1])]
        # The nodes crowd round zero, far closer than the rounding can tell.
        apart = np.unique(nodes // self._summary.money.step, return_index=True)[1]
        wealth = np.unique(np.r_[span, nodes[apart]])
        cells, rows = np.arange(wealth.size - 1), None
        for parts in _PARTS:
            if not cells.size:
                break
            more = np.linspace(wealth[cells], wealth[cells + 1], parts + 1).ravel()
            found = np.array(list(self._columns(state, date, rung, more).values()), float)
            if rows is not None:
                more, found = np.r_[wealth, more], np.c_[rows, found]
            wealth, first = np.unique(more, return_index=True)
            rows = np.ascontiguousarray(found[:, first])
            knots = _knots(wealth, rows)
            cells = knots[:-1][np.diff(knots) == 1]
        assert rows is not None
        digits = 1 - math.floor(math.log10(self._summary.money.step / 10))
        steps = np.diff(rows[:, knots].round().astype(np.int64), prepend=0)
        return [wealth[knots].round(digits).tolist(), *steps.tolist()]

    def _columns(self, state: int, date: int, rung: float, wealth: Array) -> dict[str, Array]:
        """By heading, in units. The two that are not numbers step by many, to be sure of a knot."""
        data, own = self._data, self._data.chain.living[state]
        now = Circumstances(own.name or None, own.alive or None)
        if data.chain.has_second:
            wealth, second = balances(wealth, rung)
            now = now._replace(tax_free=second)
        elif data.problem._limits_cuts:
            now = now._replace(last_spending=rung)
        found = decisions(data.problem, data.policy, [own.budget.time[date]], wealth, now)
        if "conversion" in found:  # One signed amount, so that between rungs never both are made.
            found["conversion"] = found["conversion"] - found.pop("tax_free_withdrawal")
        unit, shares = self._summary.money.step / _UNITS_A_STEP, shares_held(found)
        columns = {title: found[name] / unit for name, title in AMOUNTS.items() if name in found}
        for name, holding in data.holdings.items():
            columns[f"% {holding}"] = 100 * _UNITS_A_PERCENT * shares[name]
        if "option" in found:
            codes = (k * (found["option"] == n) for k, n in enumerate(data.problem.states, 1))
            columns["Choose"] = 1000 * np.sum(list(codes), axis=0)
        if "near_threshold" in found:
            columns["Near"] = 1000 * found["near_threshold"]
        return columns


def _close_rungs(rungs: Array) -> list[float]:
    """The policy's own, with more between if they are few: not all advice is linear there."""
    parts = math.ceil(_FEWEST_STEPS / max(1, rungs.size - 1))
    places = np.linspace(0, rungs.size - 1, parts * (rungs.size - 1) + 1)
    return list(np.interp(places, np.arange(rungs.size), rungs).tolist())


@compiled
def _knots(x: Array, rows: Array) -> np.ndarray:
    """The indices of points whose chords stay within 1 of all `rows`: the swinging door method."""
    knots, count = np.zeros(x.size, np.int64), 1
    low, high = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    for i in range(1, x.size):
        start = knots[count - 1]
        for k in range(len(rows)):
            if not low[k] <= (rows[k, i] - rows[k, start]) / (x[i] - x[start]) <= high[k]:
                knots[count], count, start = i - 1, count + 1, i - 1
                low[:], high[:] = -np.inf, np.inf
                break
        for k in range(len(rows)):
            rise, run = rows[k, i] - rows[k, start], x[i] - x[start]
            low[k], high[k] = max(low[k], (rise - 1) / run), min(high[k], (rise + 1) / run)
    knots[count] = x.size - 1
    return knots[: count + 1]
