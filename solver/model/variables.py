"""The table of results: the name, meaning, unit and dimensions of every labelled variable.

`Solution`, `evaluate` and the store all lay out their arrays from this table. A new dimension of a
point's results needs an entry in `COORDINATES` and a place in the dimensions of its variables, and
`labels_of` gives its labels if they follow from the problem.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.settings import Array
from .problem import Problem
from .risk import ALL_MEASURES

PERCENTILES: Array = np.array([1.0, 5.0, 25.0, 50.0, 75.0, 95.0, 99.0])
PROBABILITIES: Array = np.r_[0.001, 0.002, np.arange(1, 200) / 200, 0.998, 0.999].round(3)
LEVELS = {"percentile": PERCENTILES, "probability": PROBABILITIES}
"""The labels of the dimensions that are the same for every problem."""
MAX_TRIALS = 256
"""How many of the last trials of W* a solution keeps."""
MAX_PIECES = 256
"""The most pieces that a control has at one date. A store is laid out for so many in advance."""
BOUNDS = np.array(["from_wealth", "to_wealth", "from_control", "to_control"], object)
"""A piece runs from a wealth up to, but not including, another. The control is linear on it."""


class Variable(NamedTuple):
    long_name: str
    units: str
    heading: str = ""
    """A short title for a table's column or a figure's axis, if the name is not a good one."""
    dimensions: tuple[str, ...] = ()
    """The axes of one point's array. A store puts the sweep's axes before them."""

    @property
    def attributes(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


_BY_WEALTH, _FAN, _BY_PATH = ("time", "wealth"), ("time", "percentile"), ("path", "time")
_ROWS = "state", "rung"
ONLY_ROW: dict[str, Any] = {"state": "any", "rung": 0}
"""A policy lacks these dimensions where it has one row. In a store that has them for other points,
it lies at these labels."""

COORDINATES = {
    "time": Variable("time from the start of the plan", "year"),
    "wealth": Variable("total wealth; debt is negative", "money"),
    "percentile": Variable("percentile", "percent"),
    "probability": Variable("cumulative probability", "1"),
    "start": Variable("start of the period; 1966.5 is July 1966", "year"),
    "asset": Variable("further asset", "1"),
    "state": Variable("state, and who is alive", "1"),
    "rung": Variable("number of a level of the last spending, or of the tax-free share", "1"),
    "option": Variable("option, from one state to another", "1"),
    "path": Variable("number of a sample path", "1"),
    "trial": Variable("number of the trial, by grid and then by W*", "1"),
    "piece": Variable("number of a linear piece of a control, by rising wealth", "1"),
    "bound": Variable("wealth or control at one end of a piece", "1"),
    "test_market": Variable("market that the test draws from", "1", "market"),
    "block_years": Variable("expected length of a block", "year"),
    "strategy": Variable("policy or rule", "1", "rule"),
}
OUTCOMES = {
    "ew": Variable("expected spending a year, after tax", "money/year", "EW"),
    "es": Variable("expected shortfall: mean of the worst α of final wealth", "money", "ES"),
    "weighted_withdrawals": Variable(
        "expected total spending, discounted and survival-weighted", "money"
    ),
    "expected_final_wealth": Variable("expected final wealth", "money"),
    "value_at_risk": Variable("α-quantile of final wealth", "money", "VaR"),
    "debt_probability": Variable("chance that final wealth is negative", "1", "P(debt)"),
    "linear_shortfall": Variable("mean shortfall of final wealth below W*", "money", "shortfall"),
    "shortfall_probability": Variable("chance that final wealth is below W*", "1", "P(short)"),
    "oce": Variable("optimised certainty equivalent of final wealth, by risk.payoff", "money", "R"),
    "certainty_equivalent": Variable("steady spending that is as good", "money/year", "steady"),
    "surplus": Variable("expected total that must be withdrawn and is not spent", "money"),
}
"""The single numbers that both the solver and every test give for a policy."""
_OF_ACCOUNTS = {
    "taxed": ("the taxed account's balance on reaching the date", "money"),
    "tax_free": ("the tax-free account's balance on reaching the date", "money"),
    "deposit": ("what goes into the tax-free account, or out if negative", "money"),
    "marginal_rate": ("the rate of tax on the last unit withdrawn", "1"),
}
FANS = {
    "wealth_percentile": Variable("percentile of wealth before the withdrawal", "money", "", _FAN),
    "withdrawal_percentile": Variable(
        "percentile of the amount withdrawn at this date", "money", "", _FAN
    ),
    "stock_fraction_percentile": Variable("percentile of the fraction in stocks", "1", "", _FAN),
    "asset_fraction_percentile": Variable(
        "percentile of the fraction in a further asset", "1", "", ("time", "asset", "percentile")
    ),
    "final_wealth_quantile": Variable("quantile of final wealth", "money", "", ("probability",)),
    "state_probability": Variable("chance of the state, if alive", "1", "", ("state", "time")),
    "spending_percentile": Variable("percentile of the spending at this date", "money", "", _FAN),
    "balance_percentile": Variable("percentile of wealth on reaching the date", "money", "", _FAN),
    **{
        f"{name}_percentile": Variable(f"percentile of {meaning}", units, "", _FAN)
        for name, (meaning, units) in _OF_ACCOUNTS.items()
    },
}
"""Percentiles at each date, as a fan chart shows them, and the quantiles of final wealth."""
SUMMARY = {
    "value": Variable(
        "expected total utility of spending + κ·R + E[ε·W_T + bequest], for the risk R", "money"
    ),
    **{name: OUTCOMES[name] for name in ("ew", "es")},
    "w_star": Variable("W*, the wealth below which shortfall counts", "money", "W*"),
    "kappa": Variable("weight κ of risk", "1"),
    **OUTCOMES,
    "interior_withdrawal_share": Variable(
        "share of withdrawals strictly between q_min and q_max", "1"
    ),
    "value_error": Variable("estimate of the value's numerical error", "money", "± value"),
    "ew_error": Variable("estimate of EW's numerical error", "money/year", "± EW"),
    "es_error": Variable("estimate of ES's numerical error", "money", "± ES"),
    "grid_error": Variable("estimate of the value's error from the nodes", "money"),
    "portfolio_error": Variable(
        "fourier1d's estimate of the value's error from the portfolios", "money"
    ),
    "domain_error": Variable("estimate of the value's error from the ends of the grid", "money"),
    "finest_grid": Variable("finest grid solved on", "nodes"),
    "reference_spending": Variable("c₀, the spending whose utility is itself", "money/year"),
    "tolerance": Variable("error in value that was aimed at", "money"),
    "wealth_min": Variable("smallest amount on the grid, apart from zero", "money"),
    "wealth_max": Variable("largest amount on the grid", "money"),
    "negative_mass": Variable("largest negative mass of a kernel as applied", "1"),
    "wrap_around_mass": Variable("largest mass of a kernel beyond the padding", "1"),
}
CONTROLS = {
    "withdrawal": Variable(
        "amount withdrawn at this date, by wealth before it", "money", "", (*_ROWS, *_BY_WEALTH)
    ),
    "stock_fraction": Variable(
        "fraction of wealth in stocks, by wealth after the withdrawal",
        "1",
        "",
        (*_ROWS, *_BY_WEALTH),
    ),
    "asset_fraction": Variable(
        "fraction of wealth in a further asset, by wealth after the withdrawal",
        "1",
        "",
        (*_ROWS, "asset", *_BY_WEALTH),
    ),
}
PIECES = {
    f"{name}_pieces": Variable(
        f"linear pieces that take the place of {name} near its thresholds",
        "money" if control.units == "money" else "money and 1",
        "",
        (*control.dimensions[:-1], "piece", "bound"),
    )
    for name, control in CONTROLS.items()
}
POLICY = {
    **CONTROLS,
    **PIECES,
    "option_gain": Variable(
        "what taking the option adds to the value, by wealth on reaching the date",
        "money",
        "",
        ("option", "rung", *_BY_WEALTH),
    ),
    "last_spending": Variable("spending that a rung stands for", "money/year", "", _ROWS),
    "spending": Variable(
        "spending at this date, by wealth before the withdrawal", "money", "", (*_ROWS, *_BY_WEALTH)
    ),
    "tax_free_share": Variable(
        "tax-free share of wealth that a rung stands for", "1", "", ("rung",)
    ),
}
VALUE_FUNCTION = {
    "value_function": Variable(
        "value still to come, by wealth before the withdrawal", "money", "", (*_ROWS, *_BY_WEALTH)
    )
}
DISTRIBUTION = {
    **FANS,
    "debt_probability": Variable("chance that wealth is negative", "1", "", ("time",)),
}
MASS = {
    "mass": Variable(
        "probability at this node of wealth, before the withdrawal", "1", "", _BY_WEALTH
    )
}
SCAN = {
    "trial_grid": Variable("grid of a trial of W*", "nodes", "", ("trial",)),
    "trial_w_star": Variable("W* tried", "money", "", ("trial",)),
    "trial_value": Variable("value with W* fixed", "money", "", ("trial",)),
}
TEST = {
    **OUTCOMES,
    "value": SUMMARY["value"],
    "cut_probability": Variable(
        "chance that some year's spending falls by more than the cut", "1", "P(cut)"
    ),
    "debt_probability_over_time": Variable(
        "chance that wealth is negative before the withdrawal", "1", "", ("time",)
    ),
    **FANS,
}
DRAWN = {
    "ew_se": Variable("standard error of EW", "money/year", "± EW"),
    "es_se": Variable("standard error of ES", "money", "± ES"),
    "oce_se": Variable("standard error of R", "money", "± R"),
    "linear_shortfall_se": Variable("standard error of the shortfall", "money", "± shortfall"),
    "shortfall_probability_se": Variable(
        "standard error of the chance of a shortfall", "1", "± P(short)"
    ),
}
"""What a test adds if its paths are drawn at random: Monte Carlo and the bootstrap."""
REPLAYED = {
    "final_wealth": Variable("wealth at the period's horizon", "money", "", ("start",)),
    "mean_withdrawal": Variable(
        "mean spending a year over the period, after tax", "money/year", "", ("start",)
    ),
}
"""What a test adds if it replays history from each start."""
SAMPLES = {
    "sample_wealth": Variable("wealth before the withdrawal on one path", "money", "", _BY_PATH),
    "sample_withdrawal": Variable(
        "amount withdrawn at this date on one path", "money", "", _BY_PATH
    ),
    "sample_spending": Variable("spending at this date on one path", "money", "", _BY_PATH),
    "sample_balance": Variable("wealth on reaching the date on one path", "money", "", _BY_PATH),
}
SAMPLE_STARTS = {
    "sample_start": Variable("start of a sample path; 1966.5 is July 1966", "year", "", ("path",))
}
_OF_TESTS = TEST | DRAWN | REPLAYED | SAMPLES | SAMPLE_STARTS
VARIABLES = COORDINATES | POLICY | VALUE_FUNCTION | SCAN | _OF_TESTS | SUMMARY
SOLUTION_GROUPS = {
    "summary": SUMMARY,
    "controls": POLICY | VALUE_FUNCTION,
    "distribution": DISTRIBUTION,
    "mass": MASS,
    "scan": SCAN,
}
"""The records of a solution. A store can hold all but `mass`."""
POINT_DIMENSIONS = frozenset(name for each in VARIABLES.values() for name in each.dimensions)
"""The dimensions within one point's results. Any other dimension tells points apart."""


_OF_SOME: dict[str, Callable[..., bool]] = {
    "surplus": lambda problem: problem._may_force,
    "last_spending": lambda problem: problem._limits_cuts,
    "state_probability": lambda problem: bool(problem._labels()["state"]),
    **dict.fromkeys(
        ("spending_percentile", "balance_percentile", "sample_spending", "sample_balance"),
        lambda problem: problem._has_budgets,
    ),
    **dict.fromkeys(
        ("spending", "tax_free_share", *(f"{name}_percentile" for name in _OF_ACCOUNTS)),
        lambda problem: bool(problem.scenario.tax_free),
    ),
    **{
        name + end: lambda problem, measure=measure: problem.objective._measure is measure
        for measure in ALL_MEASURES
        if (name := measure.variable) != "es"
        for end in ("", "_se")
    },
}
"""The variables that only some problems have, with the test for that. Every problem has ES, but no
other measure of risk than its own. With one budget, the spending and the wealth on reaching a date
follow from the withdrawal and the wealth before it."""


def labels_of(problems: Sequence[Problem]) -> dict[str, NDArray[Any]]:
    """The labels that the problems name, for all of them together and in order of appearance.

    A policy's own pieces are the first few of those here. How many rungs it has is the method's
    to say, and two here stand for any number.
    """
    named = [{"asset": list(problem.market.assets), **problem._labels()} for problem in problems]
    if any(own["state"] for own in named):
        named = [own | {"state": own["state"] or [ONLY_ROW["state"]]} for own in named]
    return {
        **{
            name: np.array(
                list(dict.fromkeys(label for own in named for label in own[name])), object
            )
            for name in ("asset", "state", "option")
        },
        "rung": np.arange(2 * any(problem._has_ladder for problem in problems)),
        "piece": np.arange(MAX_PIECES * any(problem.has_thresholds for problem in problems)),
        "bound": BOUNDS,
    }


def variables_of(group: Mapping[str, Variable], problems: Sequence[Problem]) -> dict[str, Variable]:
    """The variables of a group that at least one of the problems has.

    No problem has a variable along a dimension for which it has no labels, such as `asset` with
    stock and bond alone. But it has a policy without the dimensions of `ONLY_ROW`.
    """
    empty = {name for name, labels in labels_of(problems).items() if not labels.size}
    return {
        name: own._replace(dimensions=tuple(d for d in own.dimensions if d not in empty))
        for name, own in group.items()
        if name not in _OF_SOME or any(map(_OF_SOME[name], problems))
        if empty.intersection(own.dimensions) <= ONLY_ROW.keys()
    }


def attributes(name: str) -> dict[str, str]:
    return VARIABLES[name].attributes
