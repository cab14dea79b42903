"""Money, settings, dates and markets in words, the same in tables, figures and the page."""

import calendar
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.formatting import label_text, money_decimals
from ...markets.models.market import Market
from ...markets.models.returns import yearly_returns
from ...solver.model.chain import label_of
from ...solver.model.problem import Problem
from ...solver.model.scenario import BOTH
from .points import varied
from .source import At, Source

SYMBOLS = {
    "kappa": "κ",
    "w_star": "W*",
    "alpha": "α",
    "epsilon": "ε",
    "target_es": "target ES",
    "target_risk": "target risk",
}
TEST_NAMES = {"monte_carlo": "Monte Carlo", "bootstrap": "Bootstrap", "rolling": "Rolling periods"}
MISSING = "–"

_PLAIN_NAMES = {
    "kappa": "weight on safety",
    "w_star": "threshold of shortfall",
    "alpha": "share of worst outcomes",
    "epsilon": "weight on the estate",
    "target_es": "target for the worst outcomes",
    "target_risk": "target for the risk",
    "p_min": "floor on stocks",
    "p_max": "cap on stocks",
    "q_min": "least spending",
    "q_max": "greatest spending",
    "max_cut": "greatest cut",
    "rho": "correlation",
    "sample": "draw",
}
_PLAIN_ENDINGS = {"_mu": " return", "_sigma": " volatility"}
_OWN_FORMS = {
    "block_years": "{}-year blocks",
    "test_market": "market “{}”",
    "grid": "grid {}",
    "sample": "draw {}",
}


def signed(text: str) -> str:
    """The text of a number, with a true minus sign in place of a hyphen."""
    return "−" + text[1:] if text.startswith("-") else text


@dataclass(frozen=True)
class Money:
    """Writes amounts with the decimals that suit a plan: 50.7 in thousands, $50,740 in dollars."""

    decimals: int
    currency: str = ""
    step: float = 0.0
    """The least amount that matters in one date's advice, such as $100."""

    @classmethod
    def of(cls, problem: Problem, currency: str = "") -> Self:
        """The decimals that suit the size of this problem's yearly spending."""
        budget, scenario = problem.budget(), problem.scenario
        most = max(scenario._total_wealth / 10, 2 * budget.q_min.max() * scenario.dates_per_year)
        yearly = min(budget.q_max.max() * scenario.dates_per_year, most or np.inf)
        sizes = [yearly or np.abs(budget.cash_flow).max(), scenario._total_wealth / 30]
        decimals, a_date = max(0, money_decimals(sizes) - 1), sizes[0] / scenario.dates_per_year
        power = math.floor(math.log10(a_date / 300)) if a_date else 0
        return cls(decimals, currency, 10.0 ** max(power, -decimals))

    def __call__(self, amount: float, more: int = 0) -> str:
        """The amount as text. `more` adds decimals, unless amounts are written with none."""
        return self._marked(amount, f"z,.{self.decimals + more * (self.decimals > 0)}f")

    def rounded(self, amount: float, how: Callable[[float], int] = round) -> str:
        """To a whole `step`: the nearest, or as `how` takes it, such as `math.floor`."""
        return self(how(round(amount / self.step, 4)) * self.step)

    def about(self, amount: float) -> str:
        """To three digits and no finer than `step`, as suits a forecast."""
        if not math.isfinite(amount):
            return MISSING
        amount = float(f"{amount:.3g}")
        needed = max(0, 2 - math.floor(math.log10(abs(amount) or 1e-9)))
        return replace(self, decimals=min(self.decimals, needed)).rounded(amount)

    def exact(self, amount: float) -> str:
        return self._marked(amount, ",.12g")

    @property
    def prefix(self) -> str:
        return self.currency + "\u00a0" * self.currency[-1:].isalpha()

    @property
    def unit(self) -> str:
        return f"real {self.currency or 'money'}"

    def _marked(self, amount: float, form: str) -> str:
        if not math.isfinite(amount):
            return MISSING
        text = format(amount, form)
        return "−" * text.startswith("-") + self.prefix + text.removeprefix("-")


def exact(label: Any) -> str:
    """A setting's value, with all the digits that it was given."""
    return signed(f"{label:,.12g}") if isinstance(label, int | float) else str(label)


def two_digits(number: float) -> str:
    """A number to two significant digits, as suits an error."""
    if not math.isfinite(number):
        return MISSING
    short = f"{number:.2g}"
    return signed(f"{float(short):,.0f}" if abs(float(short)) >= 10 else short)


def four_digits(number: float) -> str:
    return signed(f"{float(f'{number:.4g}'):,.10g}") if math.isfinite(number) else MISSING


def percent(share: float, decimals: int = 1) -> str:
    """A share as a percentage. A tiny one reads as in <0.1%, and never as zero."""
    if 1e-9 < share < (least := 10.0 ** -(decimals + 2)) / 2:
        return f"<{least:.{decimals}%}"
    return signed(f"{share:z.{decimals}%}") if math.isfinite(share) else MISSING


def shortened(text: str, most: int = 500) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def setting_text(name: str, label: Any) -> str:
    if name in _OWN_FORMS:
        return _OWN_FORMS[name].format(label_text(label))
    return label if name == "case" else f"{SYMBOLS.get(name, name)} = {exact(label)}"


def plain_name(name: str) -> str:
    """A setting's name, for a reader who has not seen the sweep file."""
    for ending, words in _PLAIN_ENDINGS.items():
        name = name.removesuffix(ending) + words * name.endswith(ending)
    return _PLAIN_NAMES.get(name, name.replace("_", " "))


def plain_label(name: str, label: Any) -> str:
    return f"{100 * label:g}%" if name in ("p_min", "p_max", "alpha", "max_cut") else exact(label)


def plain_point(source: Source, at: At) -> str:
    """Whose plan this is, and what tells it from the store's others, in plain words."""
    case = {**source.fixed, **at}.get("case", "")
    names = [name for name in varied(source) if name in at and name != "case"]
    others = (f"{plain_name(name)} {plain_label(name, at[name])}" for name in names)
    text = ", ".join([*[case] * bool(case), *others])
    return text if case else capitalised(text)


def state_text(name: str, alive: str) -> str:
    """As in "care, only Ann alive"."""
    return label_of(name, alive and f"{'only ' * (alive != BOTH)}{alive} alive")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def point_text(source: Source, at: At, *left_out: str | None) -> str:
    """The labels that tell this point from the store's others."""
    names = [name for name in varied(source) if name in at and name not in left_out]
    return ", ".join(setting_text(name, at[name]) for name in names)


def market_text(test: str | None, at: At) -> str:
    """The name of the market that a test, or else the solver, takes its returns from."""
    if test == "monte_carlo" and "test_market" in at:
        return f"Monte Carlo, {setting_text('test_market', at['test_market'])}"
    if test == "bootstrap" and "block_years" in at:
        return f"Bootstrapped history, {setting_text('block_years', at['block_years'])}"
    names = {
        "monte_carlo": "Synthetic market, Monte Carlo",
        "bootstrap": "Bootstrapped history",
        "rolling": "Rolling periods of history",
    }
    return names[test] if test else "Synthetic market"


def ages(problem: Problem) -> list[float]:
    """The age of each life at the start of the plan."""
    return [life.age for life in problem.scenario.lives]


def ages_text(problem: Problem, year: float, between: str = "/") -> str:
    return between.join(f"{age + year:.4g}" for age in ages(problem))


def time_label(problem: Problem) -> str:
    return ("Time (years)", "Year, and age", "Year, and the two ages")[len(ages(problem))]


def year_text(problem: Problem, year: float) -> str:
    """As in "year 5 (age 70)"."""
    count = len(ages(problem))
    aged = f" (age{'s' * (count > 1)}\u00a0{ages_text(problem, year, ' and ')})" * bool(count)
    return f"year\u00a0{year:.4g}{aged}"


def start_text(start: float, annual: bool = False) -> str:
    """The start of a rolling period: 1966.5 is July 1966. If `annual`, the year alone."""
    year, month = divmod(round(12 * start), 12)
    return f"{year}" if annual else f"{calendar.month_name[month + 1]} {year}"


def volatilities_text(market: Market) -> str:
    return ", ".join(f"{name} {size:.1%}" for name, size in market.volatilities.items())


def compound_text(market: Market) -> str:
    return ", ".join(f"{name} {own.compound:z.1%}" for name, own in yearly_returns(market).items())
