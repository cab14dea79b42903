"""What a stored policy says to do: in one year at one wealth, or as a table of both."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...core.settings import Array
from ...solver.model.advice import AT_THE_START, Advice, Circumstances, decisions
from ...solver.model.budget import Budget
from ...solver.model.chain import Chain
from ...solver.model.policy import Policy
from ...solver.model.problem import Problem
from ..store.files import Location, Options
from ..store.store import ANSWERED
from .labels import Money, percent
from .points import failure_at, named_point
from .results import Columns
from .source import At, Source, open_source

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


def advise(
    store: Location,
    year: float,
    wealth: float,
    *,
    state: str | None = None,
    alive: str | None = None,
    last_spending: float | None = None,
    tax_free: float | None = None,
    price_level: float | None = None,
    outlook: bool = False,
    at: At | None = None,
    storage_options: Options = None,
) -> Advice:
    """Look up what a stored policy withdraws and holds, in one year at one wealth.

    Parameters
    ----------
    store
        The store's path or URL.
    year
        Years since the start of the plan, from 0.
    wealth
        Wealth on arriving at that date, before its cash flow and its withdrawal.
    state, alive, last_spending, tax_free, price_level
        As for `Solution.decide`.
    outlook
        Whether to add what the policy leads to from there on, as `Solution.outlook` does.
    at
        A label for each swept axis, as in {"p_max": 1, "kappa": 0.5}.
    storage_options
        Passed to fsspec, for a URL.

    Returns
    -------
    Advice
        What `decumulate policy` prints.

    Examples
    --------
    After a poor start, the policy spends the least that it may:

    >>> from decumulate.outputs import advise
    >>> advise("results/plan.zarr", year=8, wealth=600_000, at={"target_es": 100_000}).withdrawal
    60000.0
    """
    stored = stored_policy(store, at, storage_options)
    now = Circumstances(state, alive, last_spending, tax_free, price_level)
    row = stored.outlook(year, wealth, now) if outlook else stored.table([year], [wealth], now)
    return Advice._of(row)


def policy_table(
    store: Location,
    years: Iterable[float] | None = None,
    wealths: Iterable[float] | None = None,
    *,
    state: str | None = None,
    alive: str | None = None,
    last_spending: float | None = None,
    tax_free: float | None = None,
    price_level: float | None = None,
    at: At | None = None,
    storage_options: Options = None,
) -> "pd.DataFrame":
    """Tabulate a stored policy by year and wealth.

    Parameters
    ----------
    store, state, alive, last_spending, tax_free, price_level, at, storage_options
        As for `advise`.
    years
        By default, all the plan's dates.
    wealths
        Wealths on arriving at a date. By default, round steps over the plan's likely range.

    Returns
    -------
    pandas.DataFrame
        The fields of `Advice`, in a row for each year and wealth.

    Examples
    --------
    >>> from decumulate.outputs import policy_table
    >>> table = policy_table("results/plan.zarr", [0], [5e5, 5e6], at={"target_es": 0})
    >>> table["withdrawal"].tolist()
    [60000.0, 110000.0]
    """
    import pandas as pd

    now = Circumstances(state, alive, last_spending, tax_free, price_level)
    return pd.DataFrame(stored_policy(store, at, storage_options).table(years, wealths, now))


def load_policy(
    store: Location, *, at: At | None = None, storage_options: Options = None
) -> tuple[Problem, Policy]:
    """Read one point's problem and policy from a store.

    Parameters
    ----------
    store, at, storage_options
        As for `advise`.

    Returns
    -------
    tuple of Problem and Policy
        The first two arguments of `evaluate`.

    Examples
    --------
    >>> from decumulate.outputs import load_policy
    >>> problem, policy = load_policy("results/frontier.zarr", at={"p_max": 1, "kappa": 1})
    >>> problem.objective.kappa, policy.time.size
    (1.0, 30)
    """
    stored = stored_policy(store, at, storage_options)
    return stored.problem, stored.policy


def stored_policy(
    store: Location | Source, at: At | None, storage_options: Options = None
) -> "StoredPolicy":
    """The policy at the point that `at` names. Its solve's warnings are logged."""
    source = open_source(store, storage_options)
    point = named_point(source, at)
    if source.is_out_of_reach(point):
        cause = failure_at(source, point)
        logger.warning(
            "Warning: the target is out of reach, so this is the safest policy. %s", cause
        )
    for warning in source.notes("", "warning", *ANSWERED)[source.cell("", point)].splitlines():
        logger.warning("Warning: %s", warning)
    return StoredPolicy(source, point)


@dataclass(frozen=True, eq=False)
class StoredPolicy:
    """One point's problem and policy, each read when it is first needed."""

    source: Source
    at: At

    @cached_property
    def problem(self) -> Problem:
        return self.source.problem(self.at)

    @cached_property
    def chain(self) -> Chain:
        return self.problem._chain()

    @property
    def budget(self) -> Budget:
        return self.chain.budgets[0]

    @cached_property
    def policy(self) -> Policy:
        return self.source.policy(self.at)

    def table(
        self,
        years: Iterable[float] | None,
        wealths: Iterable[float] | None,
        now: Circumstances = AT_THE_START,
    ) -> Columns:
        wealths = self._likely_wealths(now.prices) if wealths is None else wealths
        return decisions(self.problem, self.policy, years, wealths, now)

    @cached_property
    def first(self) -> Columns:
        """The row of advice for the start of the plan. It always has `spending`."""
        row = self.table([0], [self.problem.scenario.initial_wealth])
        return row | {"spending": row.get("spending", row["withdrawal"])}

    def outlook(self, year: float, wealth: float, now: Circumstances) -> Columns:
        from ...solver.simulation.outlook import with_outlook  # It loads compiled code.

        return with_outlook(self.problem, self.policy, year, wealth, now)

    def as_planned(self, prices: float) -> str:
        """What the outlook was at the start, to judge a later one by."""
        money, objective = Money.of(self.problem), self.problem.objective
        es, debt = (self.source.number("", name, self.at) for name in ("es", "debt_probability"))
        text = f"At the start, ES was {money(es * prices)}"
        if objective.target_es is not None:
            text += f" against a target of {money(objective.target_es * prices)}"
        text += f", and the chance of debt {percent(debt)}."
        if objective.target_risk is not None:
            text += f" The plan's target_risk, {objective.target_risk:g}, was for then."
        return text.replace("−", "-")

    def _likely_wealths(self, prices: float) -> Array:
        """From 0 to twice the start or the highest median, in 20 to 50 round steps."""
        sizes = [self.problem.scenario.initial_wealth, self.budget.cash_flow.max()]
        if self.source.has("distribution", self.at):
            fan = self.source.arrays("distribution", self.at).values["wealth_percentile"]
            median = fan[:, fan.shape[1] // 2]  # The axes are (date, percentile).
            sizes.append(np.nanmax(median))
        else:
            sizes.append(np.cumsum(self.budget.cash_flow - self.budget.least).max())
        top = 2 * max(*sizes, self.budget.q_min.max())
        return round_steps(0, top * prices or 1, 20)


def round_steps(low: float, high: float, least: int) -> Array:
    """Round amounts that span a range, in at least `least` steps."""
    step = round_step((high - low) / least)
    ends = math.floor(low / step), math.ceil(high / step)
    return np.array([float(f"{k * step:.12g}") for k in range(ends[0], ends[1] + 1)])


def round_step(most: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is at most `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(size * power for size in (1, 2, 5) if size * power <= most * 1.001)
