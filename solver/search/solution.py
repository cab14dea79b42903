"""What `solve` returns: the main numbers, and records of arrays that are built on first use.

`_build_record` is the one place that turns the solver's working objects into labelled results.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.formatting import html_table
from ..methods.method import Method, Trial
from ..model.advice import Advice, Circumstances, decide
from ..model.policy import Policy, policy_of
from ..model.record import Record
from ..model.variables import (
    DISTRIBUTION,
    LEVELS,
    MASS,
    MAX_TRIALS,
    PIECES,
    POLICY,
    SCAN,
    SOLUTION_GROUPS,
    SUMMARY,
    VALUE_FUNCTION,
    labels_of,
    variables_of,
)

if TYPE_CHECKING:
    import xarray as xr

    # For annotations alone, so that the readers of a store load no compiled code.
    from ..scheme.statistics import Outcome
    from .frontier_point import FrontierPoint


class Solution:
    """The optimal policy for one problem, and what it leads to. `solve` makes one.

    Attributes
    ----------
    value, ew, es, w_star, kappa
        The main numbers. `summary` has the others.
    warnings
        What may be wrong with them, each with its remedy.
    problem, solver
        What was solved, and how.
    trials
        Each grid and W* that the search tried, with its value.

    Examples
    --------
    >>> from decumulate.solver import solve
    >>> median = solve().distribution.wealth_percentile.sel(percentile=50)
    >>> float(median.sel(time=0))
    1000.0
    """

    def __init__(
        self,
        point: "FrontierPoint",
        method: Method,
        numbers: dict[str, float],
        warnings: tuple[str, ...],
    ) -> None:
        numbers = {name: float(number) for name, number in numbers.items()}
        self.value, self.ew, self.es = numbers["value"], numbers["ew"], numbers["es"]
        self.w_star, self.kappa = numbers["w_star"], numbers["kappa"]
        self.problem, self.solver = method.problem, method.solver
        self.trials, self.warnings = point.curves.trials[-MAX_TRIALS:], warnings
        # The copy of the method leaves behind the schemes that the search has built.
        self._outcome, self._method = point.outcome, replace(method)
        self._records = {"summary": Record.of(variables_of(SUMMARY, [self.problem]), numbers, {})}

    def __getstate__(self) -> dict[str, Any]:
        """The scheme's transforms cannot be pickled, so build every record and drop the point."""
        records = {group: record_of(self, group) for group in SOLUTION_GROUPS}
        return {**vars(self), "_records": records, "_outcome": None}

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{name}={getattr(self, name):.6g}" for name in ("value", "ew", "es", "w_star", "kappa")
        )
        return f"Solution({shown}" + (f", warnings={self.warnings})" if self.warnings else ")")

    def _repr_html_(self) -> str:
        risk, numbers = self.problem.risk.variable, record_of(self, "summary").numbers
        rows = [
            (name, numbers[name], SUMMARY[name].long_name + _give_or_take(numbers, name))
            for name in dict.fromkeys(
                ("ew", "es", risk, "debt_probability", "value", "w_star", "kappa")
            )
        ]
        return html_table("Solution", [*rows, *(("warning", "", text) for text in self.warnings)])

    def decide(
        self,
        year: float,
        wealth: float,
        *,
        state: str | None = None,
        alive: str | None = None,
        last_spending: float | None = None,
        tax_free: float | None = None,
        price_level: float | None = None,
    ) -> Advice:
        """What to withdraw and how to invest the rest: the answer of `decumulate policy`.

        Parameters
        ----------
        year
            Counted from 0, the start of the plan.
        wealth
            On arriving at that date, before its cash flow and its withdrawal.
        state
            One of the plan's `states`. By default the first.
        alive
            For a couple: "both", the default, or the name of the life who is left.
        last_spending
            Under `max_cut`, what was spent at the date before, as an amount a year.
        tax_free
            With two accounts, the second one's balance. `wealth` is then the taxed one's.
        price_level
            Today's prices over those of year 0. Money is then given and answered at today's.

        Returns
        -------
        Advice
            With the `withdrawal`, and the `stock_fraction` of what is left, after any `option`.

        Examples
        --------
        >>> from decumulate.solver import solve
        >>> advice = solve().decide(year=10, wealth=400)
        >>> advice.withdrawal, round(advice.stock_fraction, 1)
        (30.0, 0.7)
        """
        now = Circumstances(state, alive, last_spending, tax_free, price_level)
        return decide(self.problem, self.policy, year, wealth, now)

    def outlook(
        self,
        year: float,
        wealth: float,
        *,
        state: str | None = None,
        alive: str | None = None,
        last_spending: float | None = None,
        tax_free: float | None = None,
        price_level: float | None = None,
    ) -> Advice:
        """The advice, and what this same policy leads to from there on, by simulation.

        Parameters
        ----------
        year, wealth, state, alive, last_spending, tax_free, price_level
            As for `decide`.

        Returns
        -------
        Advice
            With `ew` over the years that are left, `es` and `debt_probability`.

        Examples
        --------
        >>> from decumulate.solver import solve
        >>> solution = solve()
        >>> solution.outlook(year=1, wealth=700).es < solution.es - 100
        True
        """
        from ..simulation.outlook import with_outlook

        now = Circumstances(state, alive, last_spending, tax_free, price_level)
        return Advice._of(with_outlook(self.problem, self.policy, year, wealth, now))

    @cached_property
    def policy(self) -> Policy:
        """The controls as plain arrays."""
        return policy_of(record_of(self, "controls"))

    @cached_property
    def value_function(self) -> "xr.DataArray":
        """What is still to come of the objective, by time and the wealth before the withdrawal.

        It is weighted as seen from the start, and so equals `value` at the start's wealth.
        """
        return record_of(self, "controls").to_xarray(VALUE_FUNCTION)["value_function"]

    @cached_property
    def summary(self) -> "xr.Dataset":
        """The value, EW, ES and the measures of numerical error."""
        return record_of(self, "summary").to_xarray(SUMMARY)

    @cached_property
    def controls(self) -> "xr.Dataset":
        """The policy by time and wealth. To read it at a retiree's wealth, use `decide`."""
        return record_of(self, "controls").to_xarray(POLICY)

    @cached_property
    def distribution(self) -> "xr.Dataset":
        """Where the policy takes wealth, withdrawals and the stock fraction over time."""
        percentiles = record_of(self, "distribution").to_xarray(DISTRIBUTION)
        return percentiles.assign(record_of(self, "mass").to_xarray(MASS))


def record_of(solution: Solution, group: str) -> Record:
    """One of a solution's `SOLUTION_GROUPS`, for readers that do without xarray."""
    if group not in solution._records:
        parts = solution._outcome, solution._method, solution.trials
        solution._records[group] = _build_record(group, *parts)
    return solution._records[group]


def _give_or_take(numbers: Mapping[str, float], name: str) -> str:
    error = numbers.get(f"{name}_error")
    return "" if error is None else f", ± {float(f'{error:.2g}'):,.10g}"


def _build_record(
    group: str, outcome: "Outcome", method: Method, trials: Sequence[Trial]
) -> Record:
    """Any of `SOLUTION_GROUPS` but the summary.

    The controls have the dates with a withdrawal, and the other groups have the horizon too.
    Wealth is on the nodes that were chosen before solving, even if the solve went on to a finer or
    wider grid, because a store is laid out for those nodes in advance.
    """
    problems, wealth = [method.problem], method.wealth
    labels = {"time": method.budget.time, "wealth": wealth, **LEVELS, **labels_of(problems)}
    variables = variables_of(SOLUTION_GROUPS[group], problems)
    if group == "controls":
        tolerance = method.tolerance(outcome.optimum.kappa, outcome.optimum.value)
        values = outcome.controls_on(wealth, method.rungs, tolerance)
        labels |= {"time": method.time, "rung": np.arange(method.rungs.size)}
        for name, variable in variables.items():  # A problem with one row has no axis for it.
            every = SOLUTION_GROUPS[group][name].dimensions
            values[name] = values[name][
                *(slice(None) if d in variable.dimensions else 0 for d in every)
            ]
        for name in PIECES.keys() & variables.keys():
            labels["piece"] = np.arange(values[name].shape[-2])
            if np.isnan(values[name]).all():
                del variables[name]
    elif group == "distribution":
        values = outcome.over_time()
    elif group == "mass":
        values = {"mass": outcome.mass_on(wealth)}
    else:
        columns = np.array(trials, float).reshape(-1, len(SCAN)).T
        values, labels["trial"] = dict(zip(SCAN, columns, strict=True)), np.arange(len(trials))
    return Record.of(variables, values, labels)
