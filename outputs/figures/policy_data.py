"""One policy's controls, percentiles and sample paths, ready to draw in a figure or on the page.

Every wealth here is that on arriving at a date, before its cash flow, as `decumulate policy` takes
it. A fan is an array with the axes (percentile, date), for the FAN_PERCENTILES.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...core.errors import InputError
from ...core.settings import Array
from ...solver.model.accounts import balances, share_of
from ...solver.model.advice import FRACTION_IN, HOLD_IN, Circumstances, decisions
from ...solver.model.budget import Budget
from ...solver.model.problem import Problem
from ...solver.simulation.settings import MonteCarlo
from ..store.arrays import Values
from ..tables.advice import StoredPolicy
from ..tables.labels import Money, market_text, point_text, start_text
from ..tables.source import At, phase_of
from . import style

FAN_PERCENTILES = (5, 25, 50, 75, 95)
P5, P25, MEDIAN, P75, P95 = range(5)
"""The rows of a fan."""
QUANTITIES = {
    "wealth": "Wealth ({unit})",
    "spending": "Spending ({unit} a year)",
    "withdrawal": "Withdrawal ({unit} a year)",
    "stock_fraction": "Fraction in stocks",
    "taxed": "Taxed account ({unit})",
    "tax_free": "Tax-free account ({unit})",
    "deposit": "Moved to tax-free ({unit} a year)",
    "marginal_rate": "Marginal rate of tax",
}
ACCOUNTS = ("taxed", "tax_free", "deposit", "marginal_rate")
"""The quantities that only a plan with two accounts has."""
BALANCES, SHARES = ("wealth", "taxed", "tax_free"), ("stock_fraction", "marginal_rate")
"""The other quantities are amounts a year."""
FANS = ("wealth", "spending", "stock_fraction")
"""The quantities whose fans the report shows."""

_NEW_PATHS = 100
_FEWEST_PATHS = 20  # With fewer, the path at the 10th percentile says little of poor markets.
_QUANTILES = {"Simulated, poor": 0.1, "Simulated, middling": 0.5, "Simulated, good": 0.9}
_STARTS = 2  # A rolling test's first sample paths are those of 1929 and 1966, if it has them.

logger = logging.getLogger(__name__)


class Range(NamedTuple):
    low: float
    high: float


class Control(NamedTuple):
    """What a heat map shows, and the ends of its colour scale."""

    label: str
    scale: Range
    holding: str = ""
    """The name of the asset. It is empty for the map of spending."""

    @property
    def kind(self) -> str:
        return "fraction" if self.holding else "spending"


@dataclass(frozen=True, eq=False)
class PolicyData(StoredPolicy):
    """A stored policy, in the terms of a figure.

    A method that takes `test` and `at` gives the solver's own distribution by default. Otherwise it
    gives that test's, at its own labels, such as a block length.
    """

    state: int = 0
    """The index of the living state whose controls are drawn. Percentiles are over all states."""

    @property
    def budget(self) -> Budget:
        return self.chain.budgets[self.state]

    def circumstances(self, last_spending: float | None = 0.0) -> Circumstances:
        """By default, those of someone whom `max_cut` does not hold back."""
        own = self.chain.living[self.state]
        last_spending = last_spending if self.problem._limits_cuts else None
        return Circumstances(own.name or None, own.alive or None, last_spending)

    def at_wealths(self, dates: Values, wealth: Array, options: bool) -> dict[str, Array]:
        """The columns of `decisions`, with the axes (date, wealth), with options or without.

        Two accounts share the wealth as their medians do at each date.
        """
        wealth, now = np.clip(wealth, *self.policy.wealth[[0, -1]]), self.circumstances()
        policy, years = (
            self.policy if options else replace(self.policy, options={}),
            self.budget.time[dates],
        )
        if self.chain.has_second:
            shares = np.full(self.budget.time.size, self.chain.first_rung)
            if self.has_fans():
                shares = share_of(self.fan("taxed")[MEDIAN], self.fan("tax_free")[MEDIAN])
            split = (balances(wealth, share) for share in shares[dates])
            rows = [
                decisions(self.problem, policy, [year], taxed, now._replace(tax_free=tax_free))
                for year, (taxed, tax_free) in zip(years, split, strict=True)
            ]
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        table = decisions(self.problem, policy, years, wealth, now)
        return {name: values.reshape(dates.size, -1) for name, values in table.items()}

    @property
    def shown(self) -> str:
        """Whom the heat maps are for, where that needs saying."""
        state = self.chain.living[self.state].label * (len(self.chain.living) > 1)
        ladder = "before max_cut's floor" * self.problem._limits_cuts
        ladder += "at the usual tax-free share" * self.chain.has_second
        return "; ".join(filter(None, [state, ladder]))

    def label(self, quantity: str) -> str:
        return QUANTITIES[quantity].format(unit=Money(0, self.source.currency).unit)

    def title(self, test: str | None) -> tuple[str, str]:
        """The market and the point, in words."""
        return market_text(test, self.at), point_text(self.source, self.at)

    @property
    def withdrawal_is_fixed(self) -> bool:
        return all(np.all(own.q_min == own.q_max) for own in self.chain.budgets)

    def has_fans(self, test: str | None = None, at: At | None = None) -> bool:
        group, point = phase_of(test) or "distribution", {**self.at, **(at or {})}
        kept = self.source.is_done(phase_of(test), point) and self.source.has(group, point)
        return kept and "wealth_percentile" in self.source.arrays(group, point).values

    def dates(self, quantity: str) -> Array:
        """The dates at which a quantity exists. The horizon has wealth, but no investing."""
        ends = {**dict.fromkeys(BALANCES), "stock_fraction": -1}
        return self.budget.time[: ends.get(quantity, self.budget.withdrawal_dates)]

    def fan(self, quantity: str, test: str | None = None, at: At | None = None) -> Array:
        """The percentiles of one of QUANTITIES, with the axes (percentile, date)."""
        if quantity in ACCOUNTS and not self.chain.has_second:
            raise InputError(f"quantity is {quantity}, but the plan has one account. Take another.")
        name = f"{self.stored_as(quantity)}_percentile"
        stored, labels = self.source.kept(
            phase_of(test) or "distribution", name, {**self.at, **(at or {})}
        )
        return self.as_shown(quantity, stored[:, np.isin(labels["percentile"], FAN_PERCENTILES)].T)

    def stored_as(self, quantity: str) -> str:
        """With one budget, a quantity is worked out from another. With several, it is stored."""
        names = {"wealth": "balance"} if self.problem._has_budgets else {"spending": "withdrawal"}
        return names.get(quantity, quantity)

    def as_shown(self, quantity: str, stored: Array) -> Array:
        """Convert stored rows, with the axes (row, date), to one of QUANTITIES.

        Wealth becomes that on arrival, and amounts become yearly. Spending is the withdrawal after
        tax.
        """
        rows, budget = stored[:, : self.dates(quantity).size], self.budget
        convert = {"wealth": budget.on_arrival, "spending": budget.spending}.get(quantity)
        if convert and not self.problem._has_budgets:
            rows = np.transpose([convert(*dated) for dated in enumerate(rows.T)])
        return rows * (1 if quantity in BALANCES + SHARES else self.problem.scenario.dates_per_year)

    @property
    def controls(self) -> dict[str, Control]:
        """The heat maps by name: stocks, any further assets and then bonds, and spending."""
        top = _greatest_fraction(self)
        found = {"stock_fraction": Control("Fraction in stocks", Range(0, top), "stocks")}
        for name in self.problem.market.assets:
            found[FRACTION_IN + name] = Control(f"Fraction in {name}", Range(0, max(1, top)), name)
        if len(found) > 1:
            found["bond_fraction"] = Control(
                "Fraction in bonds", Range(min(0, 1 - top), 1), "bonds"
            )
        spending = Control("Spending, from least (0) to greatest (1)", Range(0, 1))
        return found | {"withdrawal": spending}

    @property
    def holdings(self) -> dict[str, str]:
        """For each asset, the key of its fraction in `maps`, and its name for a reader."""
        further = {FRACTION_IN + name: name for name in self.problem.market.assets}
        return {"stock_fraction": "stocks", **further, "bond_fraction": "bonds"}

    def maps(self, wealth: Array, dates: Values) -> dict[str, Array]:
        """Each control of someone who takes no option, with the axes (date, wealth).

        Spending is NaN at a date with no choice.
        """
        columns = self.at_wealths(dates, wealth, options=False)
        maps = shares_held(columns)
        least, most = self.budget.q_min[dates, None], self.budget.q_max[dates, None]
        spent = columns.get("spending", columns["withdrawal"])
        share = (spent - least) / np.where(most > least, most - least, np.nan)
        return maps | {"withdrawal": np.clip(share, 0, 1)}

    def mix(self, test: str | None = None) -> dict[str, Array]:
        """What the policy holds of each asset at each date, at the median wealth."""
        median, dates = self.fan("wealth", test)[MEDIAN], self.dates("stock_fraction").size
        rows = [self.maps(median[[date]], np.array([date])) for date in range(dates)]
        return {asset: np.ravel([row[key] for row in rows]) for key, asset in self.holdings.items()}

    def map_range(self, test: str | None = None) -> Range:
        """The wealths that a heat map spans. With no fan, they are guessed from the cash flows."""
        if self.has_fans(test):
            return self.wealth_range(self.fan("wealth", test))
        start = self.problem.scenario._total_wealth
        likely = start + max(0, np.cumsum(self.budget.cash_flow - self.budget.least).max())
        return self.wealth_range(np.array([[0], [0], [1], [1], [2]]) * likely)

    def wealth_range(self, fan: Array) -> Range:
        """Round limits around the wealths that are likely, leaving out a long upper tail."""
        usual = max(fan[MEDIAN].max(), self.budget.q_min.max(), np.abs(fan).max() / 50) or 1.0
        high = np.clip(
            1.04 * fan[P95].max(), 1.25 * usual, max(2.5 * usual, min(fan[P75].max(), 5 * usual))
        )
        low = max(min(fan[P5].min(), 0), min(-0.3 * high, 1.1 * fan[MEDIAN].min()))
        ticks = np.asarray(MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(low, high))
        return Range(float(ticks[0]) if low < -1e-3 * high else 0.0, float(ticks[-1]))

    def fan_range(self, quantity: str, fan: Array) -> Range:
        if quantity in BALANCES:
            return self.wealth_range(fan)
        if quantity in SHARES:
            return Range(0.0, float(1.06 * fan.max()) or 1.0)
        if quantity != "spending" and self.chain.has_second:  # The rich may convert any amount.
            top = min(fan.max(), 1.5 * max(np.quantile(fan[P95], 0.8), self.budget.most.max()))
            return Range(
                float(1.06 * min(fan.min(), 0)), float(1.06 * max(top, -fan.min() / 4)) or 1.0
            )
        limits = [
            (b.q_min, b.q_max) if quantity == "spending" else (b.least, b.most)
            for b in self.chain.budgets
        ]
        bounds = np.array(limits)[..., : fan.shape[1]] * self.problem.scenario.dates_per_year
        bounds = np.append(bounds, fan.max()) if self.problem._may_force else bounds
        low, high = float(bounds.min()), float(min(bounds.max(), 2 * fan.max()))
        margin = 0.08 * (high - low or high or 1)
        return Range(low - margin, high + margin)


def shares_held(advice: Mapping[str, Array]) -> dict[str, Any]:
    """The fraction in each asset, the bond too, from the columns of `decisions`."""
    shares = {n: own for n, own in advice.items() if n.startswith((FRACTION_IN, "stock_fraction"))}
    held = sum(
        own for n, own in advice.items() if n.startswith(HOLD_IN) or n in ("stocks", "bonds")
    )
    return shares | {"bond_fraction": (1 - sum(shares.values())) * (held > 0)}


def _greatest_fraction(policy: StoredPolicy) -> float:
    """The top of the stock's colour scale, which all the points of a store share."""
    return float(policy.source.over(policy.source.changing("p_max", "states"), _p_max).max()) or 1.0


def _p_max(problem: Problem) -> float:
    limits = problem.scenario.p_max, *(own.scenario.p_max or 0 for own in problem.states.values())
    return max(max(own.values()) if isinstance(own, Mapping) else own for own in limits)


class SamplePath(NamedTuple):
    """One whole retirement under a policy."""

    name: str
    series: dict[str, Array]
    """Wealth and spending, by date."""
    colour: str
    is_history: bool


def sample_paths(policy: PolicyData) -> list[SamplePath]:
    """Simulated paths of poor, middling and good markets, then those of history's hard starts.

    The simulated paths are ranked by all that they withdraw plus their final wealth.
    """
    found = []
    if (sample := _sample(policy, "monte_carlo", _FEWEST_PATHS)) is not None:
        total = np.nansum(sample["sample_withdrawal"], axis=1) + sample["sample_wealth"][:, -1]
        ranks = [round(share * (total.size - 1)) for share in _QUANTILES.values()]
        colours = (style.COLOURS[4], style.COLOURS[0], style.COLOURS[2])
        for name, row, colour in zip(_QUANTILES, np.argsort(total)[ranks], colours, strict=True):
            found.append(SamplePath(name, _series(policy, sample, row), colour, False))
    if "rolling" in policy.source.tests and (sample := _sample(policy, "rolling", _STARTS)):
        starts = sample["sample_start"][:_STARTS]
        for row, colour in zip(
            np.flatnonzero(np.isfinite(starts)), (style.INK, style.COLOURS[1]), strict=False
        ):
            in_january = round(12 * starts[row]) % 12 == 0
            name = f"Begun in {start_text(starts[row], annual=in_january)}"
            found.append(SamplePath(name, _series(policy, sample, row), colour, True))
    return found


def _series(policy: PolicyData, sample: dict[str, Values], row: Any) -> dict[str, Array]:
    stored = {name: sample[f"sample_{policy.stored_as(name)}"] for name in ("wealth", "spending")}
    return {name: policy.as_shown(name, rows[[row]])[0] for name, rows in stored.items()}


def _sample(policy: PolicyData, test: str, least: int) -> dict[str, Values] | None:
    """The stored sample paths, or new ones if fewer than `least` are stored. None if neither."""
    source, phase = policy.source, phase_of(test)
    market = source.own_market if test == "monte_carlo" else {}
    at = {**policy.at, **(market or {})}
    if market is not None and source.is_done(phase, at) and source.has(phase, at):
        stored = source.arrays(phase, at).values
        if len(stored.get("sample_wealth", ())) >= least:
            return dict(stored)
    if not source.has("controls", at):
        return None
    from ...solver.simulation.evaluating import evaluate

    rolling = source.sweep.evaluate.rolling if test == "rolling" else None
    settings, paths = (rolling, _STARTS) if rolling else (MonteCarlo(paths=_NEW_PATHS), _NEW_PATHS)
    try:
        results = evaluate(policy.problem, policy.policy, settings, sample_paths=paths)
        facts = source.nodes[phase].attributes if rolling else {}
        if rolling and results.history_checksum != facts["history_checksum"]:
            raise InputError("Its history has changed since.")
    except InputError as error:
        logger.warning(
            "The %s test cannot be followed again, so its paths are left out. %s", test, error
        )
        return None
    return {str(name): values.to_numpy() for name, values in results.items()}


def path_range(policy: PolicyData, paths: list[SamplePath], quantity: str) -> Range:
    rows = np.array([path.series[quantity] for path in paths])
    if quantity != "wealth":
        return policy.fan_range(quantity, rows)
    low, high = min(0.0, rows.min()), min(rows.max(), 3 * np.median(rows.max(axis=1)))
    return Range(1.05 * low, 1.05 * max(high, -0.1 * low) or 1.0)
