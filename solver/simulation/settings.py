"""The settings under `evaluate` in a sweep file: three sources of paths, and the built-in rules.

Reading a sweep file imports this module, so it loads neither numba nor xarray.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from ...core.sampling import Sample
from ...core.settings import FROZEN, Array, Conflict, Count, FrozenDict, Number, Settings
from ...markets.history.source import HistorySource
from ...markets.models.asset import FurtherAsset
from ...markets.models.market import MarketChanges, overlaid
from ..model.problem import Problem
from ..model.schedules import MAX_MONEY, FractionSchedule, Schedule, schedule_conflicts
from ..model.variables import VARIABLES
from .code import Code

MAX_PATHS = 100_000_000
MAX_BLOCK_LENGTHS = 50
MAX_MARKETS, MAX_DRAWN_MARKETS = 50, 20_000
MAX_STATISTICS = 100
SAMPLE = "sample"
MAX_SAMPLE_PATHS = 10_000

_Paths = Annotated[Count, Field(ge=2, le=MAX_PATHS, description="paths to draw")]
_Seed = Annotated[Count, Field(ge=0, lt=2**63, description="the same seed draws the same paths")]
_Label = Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)]


class Recording(Settings):
    """The settings that all tests share, of what to record on their paths."""

    cut: Number = Field(
        default=0.2, ge=0, lt=1, description="the fall in a year's spending that counts as a cut"
    )
    sample_paths: Count = Field(
        default=0, ge=0, le=MAX_SAMPLE_PATHS, description="whole paths to keep from each test"
    )
    statistics: Annotated[dict[str, Code], FROZEN] = Field(
        default=FrozenDict(),
        max_length=MAX_STATISTICS,
        description="{name: FILE.py:FUNCTION} of numbers of your own, for each path",
    )

    def _conflicts(self) -> Iterator[Conflict]:
        for name in self.statistics:
            if mistake := statistic_mistake(name):
                yield Conflict(("statistics", name), mistake)


def statistic_mistake(name: str) -> str | None:
    """Why a statistic cannot have this name, which becomes that of an array in the store."""
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or re.fullmatch(_DEVICES, name):
        return "cannot be a name. Use up to 40 small letters, digits and _, as in lean_years."
    if name in (*VARIABLES, *_OTHER_NAMES) or name.endswith(("_se", "_error")):
        return "has a name that the results use for something else. Rename it."
    return None


_DEVICES = r"con|prn|aux|nul|com\d|lpt\d"  # Windows gives no folder these names.
_OTHER_NAMES = "status", "notes", "failure", "warning", "kept", "case", SAMPLE, "mean_spending"


class MonteCarlo(Settings):
    """Paths drawn exactly from the problem's own market, or from others in its place.

    `markets` adds the dimension `test_market`. All of them are drawn with the same random numbers.
    Its entry `sample` may draw many, as in {"points": 500, "stock_mu": {"mean": 0.08, "sd": 0.02}}.

    Examples
    --------
    >>> from decumulate.solver import MonteCarlo, Problem, RuleSettings, evaluate
    >>> test = MonteCarlo(paths=10_000, markets={"fitted": {}, "lower": {"stock": {"mu": 0.05}}})
    >>> evaluate(Problem(), RuleSettings(rule="bengen"), test).es.idxmin().item()
    'lower'
    """

    paths: _Paths = 2_560_000
    seed: _Seed = 0
    markets: Annotated[dict[_Label, MarketChanges], FROZEN] = Field(
        default=FrozenDict(),
        max_length=MAX_MARKETS,
        description="markets to test in, by name: each the changes to the plan's own, or a preset",
    )
    sample: Sample | None = Field(
        default=None, description="draws of further markets, which may also stand under markets"
    )

    @model_validator(mode="before")
    @classmethod
    def _sample_apart(cls, given: Any) -> Any:
        named = given.get("markets") if isinstance(given, Mapping) else None
        if not (isinstance(named, Mapping) and is_sample(named.get(SAMPLE))):
            return given
        others = {label: own for label, own in named.items() if label != SAMPLE}
        return {**given, "markets": others, SAMPLE: named[SAMPLE]}

    @field_validator(SAMPLE)
    @classmethod
    def _drawn(cls, sample: Sample | None) -> Sample | None:
        if sample is None:
            return None
        if unknown := [name for name in sample.laws if not _market_change(name, 0)]:
            raise ValueError(f"{unknown[0]} is no number of a market. Name one, as in stock_mu")
        if sample.size > MAX_DRAWN_MARKETS:
            raise ValueError(f"it has over {MAX_DRAWN_MARKETS:,} markets. Take fewer points")
        if sample.indices:
            raise ValueError("indices are for sweep.sample alone. Remove them")
        if sample.refit and not sample.drawn:
            raise ValueError("refit needs a sweep's market.fit. Use it in a sweep")
        return sample if sample.drawn else sample.with_draws()

    def _conflicts(self) -> Iterator[Conflict]:
        for label in filter(is_drawn, self.markets) if self.sample else ():
            yield Conflict(("markets", label), "has the label of a drawn market. Rename it.")

    @property
    def _labels(self) -> tuple[str, ...]:
        """Those along `test_market`: the named markets, and then the drawn ones."""
        drawn = range(self.sample.size if self.sample else 0)
        return *self.markets, *(f"{SAMPLE} {k}" for k in drawn)

    def _numbers(self, labels: Iterable[str]) -> dict[str, Array]:
        """Each drawn number at these labels. It is NaN at a named market."""
        places = [int(own.removeprefix(SAMPLE)) if is_drawn(own) else -1 for own in labels]
        drawn = self.sample.drawn if self.sample else {}
        return {name: np.append(draws, np.nan)[places] for name, draws in drawn.items()}

    def _changes(self, label: str) -> Mapping[str, Any]:
        if label in self.markets or not self.sample:
            return self.markets[label]
        k = int(label.removeprefix(SAMPLE))
        return market_changes({name: draws[k] for name, draws in self.sample.drawn.items()})


def is_sample(given: Any) -> bool:
    """A market may be labelled sample too, but has none of a sample's own keys."""
    if isinstance(given, Mapping):
        return any(
            key in Sample.model_fields or "_" in str(key)
            for key in given.keys() - {"borrowing_spread"}
        )
    return isinstance(given, Sample)


def is_drawn(label: str) -> bool:
    return bool(re.fullmatch(rf"{SAMPLE} \d+", label))


def market_changes(numbers: Mapping[str, float]) -> Mapping[str, Any]:
    """What `Market.changed` takes, from numbers by the names that sweep them."""
    return reduce(overlaid, (_market_change(*named) for named in numbers.items()), {})


def _market_change(name: str, number: float) -> dict[str, Any]:
    if name in ("rho", "borrowing_spread"):
        return {name: number}
    if found := re.fullmatch(r"(.+)_([^_]+)_correlation", name):
        return {"correlations": {found[1]: {found[2]: number}}}
    if found := re.fullmatch(rf"(.+?)_({'|'.join(FurtherAsset.model_fields)})", name):
        change = {found[1]: {found[2]: number}}
        return change if found[1] in ("stock", "bond") else {"assets": change}
    return {}


class Bootstrap(HistorySource):
    """History resampled in blocks of random length: the stationary bootstrap.

    Each expected length of a block is a test of its own, along the dimension `block_years`.

    Examples
    --------
    >>> from decumulate.solver import Bootstrap, Problem, RuleSettings, evaluate
    >>> test = Bootstrap(paths=1000, block_years=[1, 2], start=1950)
    >>> evaluate(Problem(), RuleSettings(rule="bengen"), test).es.dims
    ('block_years',)
    """

    paths: _Paths = 1_000_000
    seed: _Seed = 0
    block_years: tuple[Annotated[Number, Field(gt=0, le=1000)], ...] = Field(
        default=(0.5, 1.0, 2.0),
        min_length=1,
        max_length=MAX_BLOCK_LENGTHS,
        description="expected lengths of a block, in years",
    )

    @field_validator("block_years", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: Any) -> Any:
        return (given,) if isinstance(given, int | float) else given

    @field_validator("block_years")
    @classmethod
    def _rising(cls, years: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(years)))

    def _conflicts(self) -> Iterator[Conflict]:
        yield from super()._conflicts()
        if self.block_years[0] < 0.08:  # A month is 1/12, which a user may round to 0.08.
            yield Conflict(
                "block_years",
                f"holds {self.block_years[0]:g}, which is less than a month. "
                "Use 0.083 to draw single months.",
            )


class Rolling(HistorySource):
    """History as it happened, from every month (or year) that leaves room for the whole plan.

    Examples
    --------
    >>> from decumulate.solver import Problem, Rolling, RuleSettings, evaluate
    >>> result = evaluate(Problem(), RuleSettings(rule="bengen"), Rolling())
    >>> int(result.final_wealth.idxmin()) // 10 * 10  # The decade of the worst start.
    1960
    """


Test = MonteCarlo | Bootstrap | Rolling


_DEFAULTS: dict[str, dict[str, float | None]] = {
    "bengen": {"rate": 0.04, "withdrawal": None},
    "fixed_percentage": {"rate": 0.04},
    "arva": {"rate": 0.02},
    "guyton_klinger": {"rate": 0.05, "guardrail": 0.2, "adjustment": 0.1, "inflation": 0.03},
    "floor_and_ceiling": {"rate": 0.04, "floor": 0.025, "ceiling": 0.05},
    "life_expectancy": {},
}
"""The settings that each rule has, beside its mix of assets, with their defaults."""
_TITLES = {
    "bengen": "Bengen {}",
    "fixed_percentage": "Fixed {} of wealth",
    "arva": "ARVA {}",
    "guyton_klinger": "Guardrails {}",
    "floor_and_ceiling": "Floor and ceiling {}",
    "life_expectancy": "Wealth over life expectancy",
}

_Share = Annotated[Number, Field(ge=0, le=1)]


class RuleSettings(Settings):
    """A built-in rule, which rebalances to a given mix whatever the plan's limits on it are.

    bengen
        The same real amount every year: `withdrawal`, or `rate` times wealth at the first
        withdrawal. It alone ignores q_min and q_max, unless q_max is 0.
    fixed_percentage
        `rate` times current wealth.
    arva
        The payment of an annuity to the horizon that current wealth and the cash flows to come
        would buy at the real interest `rate`.
    guyton_klinger
        Starts at `rate`. Once a year the amount is cut or raised by `adjustment` if its share of
        wealth has moved from `rate` by more than `guardrail`.
    floor_and_ceiling
        `rate` times current wealth, but at most `floor` less and `ceiling` more than the year
        before.
    life_expectancy
        Current wealth over the years that `lives` can still expect.

    A rule that takes a share of wealth withdraws the plan's yearly income, such as a pension, on
    top of it. Tax is paid out of what a rule withdraws.

    Examples
    --------
    >>> from decumulate.solver import RuleSettings
    >>> RuleSettings(rule="bengen", rate=0.035, stock_fraction=0.6).label
    'Bengen 3.5%, 60% stocks'
    >>> RuleSettings(rule="guyton_klinger", stock_fraction={0: 0.4, 10: 0.7}).label
    'Guardrails 5%, 40% stocks (70% from year 10)'
    """

    rule: Literal[
        "bengen", "fixed_percentage", "arva", "guyton_klinger", "floor_and_ceiling",
        "life_expectancy",
    ] = Field(description="which rule it is")  # fmt: skip
    rate: Number | None = Field(
        default=None, ge=-0.2, le=1, description="fraction withdrawn a year; for arva, the interest"
    )
    withdrawal: Number | None = Field(
        default=None, ge=0, le=MAX_MONEY, description="bengen's amount a year, instead of rate"
    )
    stock_fraction: FractionSchedule = Field(
        default=0.5, description="fraction of wealth in stocks, or {year: fraction} to glide"
    )
    asset_fraction: Annotated[dict[str, FractionSchedule], FROZEN] = Field(
        default=FrozenDict(),
        description="the same for further assets, by name; bonds take the rest",
    )
    guardrail: _Share | None = Field(
        default=None, description="guyton_klinger's leeway, as a fraction of the first rate"
    )
    adjustment: _Share | None = Field(
        default=None, description="guyton_klinger's cut or raise, as a fraction"
    )
    inflation: _Share | None = Field(
        default=None, description="inflation a year, which guyton_klinger forgoes after a loss"
    )
    floor: _Share | None = Field(
        default=None, description="floor_and_ceiling's greatest fall in a year, as a fraction"
    )
    ceiling: _Share | None = Field(
        default=None, description="floor_and_ceiling's greatest rise in a year, as a fraction"
    )

    @model_validator(mode="before")
    @classmethod
    def _a_name_is_enough(cls, given: Any) -> Any:
        return {"rule": given} if isinstance(given, str) else given

    def model_post_init(self, context: Any) -> None:
        """Fill in the rule's own defaults. They do not count as given, so `replace` drops them."""
        for name, default in _DEFAULTS[self.rule].items():
            if getattr(self, name) is None and self.withdrawal is None:
                self.__dict__[name] = default
                self.model_fields_set.discard(name)

    def _conflicts(self) -> Iterator[Conflict]:
        own = _DEFAULTS[self.rule]
        for name, value in self:
            owners = [rule for rule, settings in _DEFAULTS.items() if name in settings]
            if owners and name not in own and value is not None:
                fix = f"{self.rule} has {', '.join(own)}" if own else f"{self.rule} needs none"
                yield Conflict(name, f"is a setting of {', '.join(owners)}. Remove it: {fix}.")
        if "withdrawal" in own and None not in (self.withdrawal, self.rate):
            yield Conflict(
                "withdrawal", "stands beside rate, and both set the amount. Remove one.", "rate"
            )
        elif self.rule != "arva" and (self.rate or 0) < 0:
            yield Conflict("rate", f"is {self.rate:g}, a negative withdrawal. Write 4% as 0.04.")

    def _conflicts_with(self, problem: Problem) -> Iterator[Conflict]:
        """Yield each of the rule's settings that does not fit this plan.

        The paths of the other settings in a conflict are relative to the problem.
        """
        scenario, known = problem.scenario, list(problem.market.assets)
        horizon = scenario.horizon, ("scenario", "horizon")
        yield from schedule_conflicts("stock_fraction", self.stock_fraction, *horizon)
        for name, schedule in self.asset_fraction.items():
            yield from schedule_conflicts(("asset_fraction", name), schedule, *horizon)
            if name not in known:
                fix = f"Use {' or '.join(known)}" if known else "Add it under market.assets"
                yield Conflict(
                    ("asset_fraction", name),
                    f"is not a further asset of the market. {fix}.",
                    ("market", "assets"),
                )
        if self.rule != "life_expectancy":
            return
        if not scenario.lives:
            yield Conflict(
                "rule",
                "is life_expectancy, which needs ages. Give scenario.lives.",
                ("scenario", "lives"),
            )
        for last in filter(None, (life.ends_early(math.inf) for life in scenario.lives)):
            yield Conflict(
                "rule",
                f"is life_expectancy, but a table of scenario.lives stops at age {last} with many "
                "still alive. Extend it.",
                ("scenario", "lives"),
            )

    @property
    def label(self) -> str:
        """The rule's name in results, as in "Bengen 4%, 50% stocks"."""
        amount = _percent(self.rate or 0)
        if self.withdrawal is not None:
            amount = f"{self.withdrawal:.12g} a year"
        unusual = [
            f"{name} {_percent(getattr(self, name))}"
            for name, default in _DEFAULTS[self.rule].items()
            if name not in ("rate", "withdrawal") and getattr(self, name) != default
        ]
        held = [("stocks", self.stock_fraction), *self.asset_fraction.items()]
        mix = [_holding(name, schedule) for name, schedule in held]
        return ", ".join([_TITLES[self.rule].format(amount), *unusual, *mix])


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.12g}%"


def _holding(name: str, schedule: Schedule) -> str:
    (_, first), *later = sorted(schedule.items()) if isinstance(schedule, dict) else [(0, schedule)]
    changes = ", ".join(f"{_percent(fraction)} from year {year:g}" for year, fraction in later)
    return f"{_percent(first)} {name}" + (f" ({changes})" if later else "")


DEFAULT_RULES = tuple(map(RuleSettings.model_validate, ("bengen", "fixed_percentage", "arva")))


def names_code(rule: Any) -> bool:
    """Whether an entry of `rules` is the user's own."""
    if isinstance(rule, str):
        return ".py" in rule.lower() or ":" in rule
    return (
        callable(rule)
        or isinstance(rule, Code)
        or (isinstance(rule, Mapping) and "checksum" in rule)
    )


AnyRule = Annotated[
    Annotated[RuleSettings, Tag("built in")] | Annotated[Code, Tag("code")],
    Discriminator(lambda rule: "code" if names_code(rule) else "built in"),
]
