"""Which numbers say what a store's policies achieve, and how each is named and written."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...solver.model.advice import FRACTION_IN, HOLD_IN
from ...solver.model.problem import Problem
from ...solver.model.risk import ALL_MEASURES
from ...solver.model.variables import VARIABLES, Variable
from ..store.arrays import Values
from ..store.sensitivity import INDICES
from ..store.store import DONE
from ..store.studies import OF_ALL_SOLVES, OF_EACH_SOLVE, PREFIXES
from .labels import SYMBOLS, Money, capitalised, four_digits, percent, two_digits
from .points import plan_axes
from .source import At, Source

_RISKS = {measure.variable: measure for measure in ALL_MEASURES}
_SPENDING = ("ew", "mean_spending")
_OVER_SPENDING_YEARS = "over the years of spending alone"
_OF_STUDIES = {
    f"convergence_{prefix}{name}": own
    for prefix in PREFIXES
    for name, own in (OF_EACH_SOLVE | OF_ALL_SOLVES).items()
}
_VARIABLES = {
    **VARIABLES,
    **_OF_STUDIES,
    **INDICES,
    "mean_spending": Variable(
        f"expected spending a year, {_OVER_SPENDING_YEARS}", "money/year", "spending"
    ),
    "mean_spending_error": Variable("numerical error of mean_spending", "money/year", "± spending"),
    "mean_spending_se": Variable("standard error of mean_spending", "money/year", "± spending"),
}
ERROR_PARTS = {"grid_error": "± nodes", "portfolio_error": "± portfolios"}
"""The errors that a study of grids shows separately, because they may cancel in the value."""
STUDY_TITLES = {"grid": "Convergence", "fraction_nodes": "Convergence in fraction_nodes"}
_TITLES = {
    "ew": "Expected withdrawal, EW",
    "es": "Expected shortfall, ES",
    "oce": "Certainty equivalent of final wealth, R",
    "mean_spending": "Mean spending after saving",
}
_PLAIN_HEADINGS = {
    "ew": "Average spending",
    "mean_spending": "Average spending",
    "certainty_equivalent": "Steady spending",
    "es": "Worst outcomes",
    "oce": "Worth of the estate",
    "linear_shortfall": "Average shortfall",
    "shortfall_probability": "Chance of shortfall",
    "debt_probability": "Chance of debt",
    "cut_probability": "Chance of a cut",
    "expected_final_wealth": "Average estate",
    "value": "Score",
}


def variable(name: str) -> Variable | None:
    return _VARIABLES.get(name)


def heading(name: str) -> str:
    own = ERROR_PARTS.get(name) or getattr(variable(name), "heading", "")
    is_own_error = name.endswith("_se") and not variable(name)
    return own or (f"± {name[:-3]}" if is_own_error else name.removeprefix("convergence_"))


def plain_heading(name: str) -> str:
    return _PLAIN_HEADINGS.get(name, name)


def study_notes(solved: Values, studied: Values) -> list[str]:
    """Why the values in a convergence study are not those of the solves, if they are not."""
    notes = []
    if np.any(np.abs(studied - solved) > 0):
        notes.append(
            "Each solve found its own κ for the target. So the values are brought to the finest "
            "solve's κ, and EW's order is at that solve's risk."
        )
    if np.any(np.isfinite(solved) & np.isnan(studied)):
        notes.append("Solves that chose another grid than the last are left out. Set solver.grid.")
    return notes


def is_share(name: str) -> bool:
    """Whether a column is written as a percentage: a chance, a fraction or its standard error."""
    if name.startswith((FRACTION_IN, HOLD_IN)):  # The rest is a user's name for an asset.
        return name.startswith(FRACTION_IN)
    return name.removesuffix("_se").endswith(("_probability", "_fraction", "_share"))


def is_error(name: str) -> bool:
    return name.endswith(("_error", "_se"))


@dataclass(frozen=True, eq=False)
class Measures:
    """The results that a store is judged by, and the words for them, as they suit one point.

    `point` may leave axes open. The words then cover all the points along those axes.
    """

    source: Source
    point: At

    @cached_property
    def problem(self) -> Problem:
        return self.source.problem(self.point)

    @cached_property
    def money(self) -> Money:
        return Money.of(self.problem, self.source.currency)

    @cached_property
    def spending(self) -> str:
        """The name of the result that a frontier has on its vertical axis."""
        return "mean_spending" if self.source.saves_first else "ew"

    @cached_property
    def risk(self) -> str:
        """The name of the result on a frontier's horizontal axis.

        Points with different measures of risk are compared by ES, which all of them have.
        """
        return "es" if self.source.changing("risk") else self.problem.risk.variable or "es"

    @property
    def sign(self) -> int:
        """1 where more of `risk` is safer, and −1 where less is."""
        return _RISKS[self.risk].sign

    def outcomes(self, phase: str) -> list[str]:
        """The names of the results that every table of this phase shows."""
        objective, changing = (
            self.problem.objective,
            self.source.changing("risk_aversion", "utility"),
        )
        has_utility = bool(objective.risk_aversion or objective.utility or changing)
        names = [self.spending, *["certainty_equivalent"] * has_utility, self.risk, *_RISKS]
        names += ["debt_probability", "cut_probability", *self.source.statistics(phase)]
        return [name for name in dict.fromkeys(names) if self.source.holds(phase, name)]

    def with_errors(self, phase: str, names: Iterable[str]) -> list[str]:
        """Each name, followed by that of its numerical or standard error if the phase has one."""
        every = (name + end for name in names for end in ("", "_error", "_se"))
        return [name for name in every if self.source.holds(phase, name)]

    def frontier(self, phase: str, at: At) -> Values:
        """Two rows, the risk and the spending, along the axis that `at` leaves open."""
        names = (self.risk, self.spending)
        return np.array([self.source.numbers(phase, name, at) for name in names]).reshape(2, -1)

    def meaning(self, name: str) -> str:
        """What a result is, in words that follow "EW is"."""
        if name in _SPENDING:
            what = "spending" if self.is_taxed else "withdrawal"
            return f"the expected {what} {self._spending_terms(name)}"
        term = "the certainty equivalent: " * (name == "certainty_equivalent")
        return f"{term}the {self._definition(name)}"

    def plainly(self, name: str) -> str:
        """What a result is, for a reader who knows no statistics."""
        if name in _SPENDING:
            return f"average spending {self._spending_terms(name)}"
        if name == "es":
            return f"left at the end, on average, in the worst {self._alpha} of outcomes"
        if name == "debt_probability":
            return "chance of running out of money and ending in debt"
        return self._definition(name)

    def plain_title(self, name: str) -> str:
        return capitalised(self.plainly(name))

    def _spending_terms(self, name: str) -> str:
        """What an average of spending is taken over, as in "a year, after tax"."""
        span = "over all years, with those of saving" if name == "ew" else _OVER_SPENDING_YEARS
        words = "a year" + ", after tax" * self.is_taxed + f", {span}" * self.source.saves_first
        return words + ", if alive to the horizon" * (self.problem.objective.lifespan == "random")

    def _definition(self, name: str) -> str:
        """Of a result other than spending, in words that follow "the"."""
        if name in _RISKS:
            w_star = self.money.exact(self.problem.objective.w_star or 0)
            threshold = self._unless_varied("w_star", w_star)
            return _RISKS[name].meaning.format(share=self._alpha, threshold=threshold)
        if name == "cut_probability":
            size = f"{100 * self.source.sweep.evaluate.cut:g}%"
            return f"chance that spending ever falls by more than {size} in a year"
        if name == "certainty_equivalent":
            return "steady spending a year that is worth as much"
        return _VARIABLES[name].long_name if name in _VARIABLES else "mean of your own statistic"

    @property
    def is_taxed(self) -> bool:
        is_due = any(budget.tax.is_due for budget in self.problem._chain().budgets)
        return is_due or bool(self.source.changing("tax"))

    @property
    def _alpha(self) -> str:
        return self._unless_varied("alpha", f"{100 * self.problem.objective.alpha:g}%")

    def _unless_varied(self, name: str, text: str) -> str:
        """A setting's value as `text`, or its symbol if the points in question differ in it."""
        is_one_point = self.source.axes.keys() <= self.point.keys()
        return text if is_one_point or not self.source.changing(name) else SYMBOLS[name]

    def legend(self, names: Iterable[str]) -> list[str]:
        return [f"{heading(name)} is {self.meaning(name)}." for name in dict.fromkeys(names)]

    def axis_label(self, name: str) -> str:
        if name not in _VARIABLES:
            return name
        words = _TITLES.get(name, name.replace("_", " ").capitalize())
        if name == "ew" and self.is_taxed:
            words = "Spending after tax, EW"
        yearly = " a year" * (_VARIABLES[name].units == "money/year")
        return words if is_share(name) else f"{words} ({self.money.unit}{yearly})"

    def text(self, name: str, phase: str, at: At, more: int = 0) -> str:
        """A point's result as text. See `written`."""
        return self.written(name, self.source.number(phase, name, at), more)

    def written(self, name: str, number: float, more: int = 0) -> str:
        """A number as a percentage, or as money with `more` decimals than usual."""
        if name not in _VARIABLES and not is_share(name):  # A statistic has no known unit.
            return four_digits(number)
        return percent(number, 1 + is_error(name)) if is_share(name) else self.money(number, more)

    def about(self, name: str, number: float) -> str:
        """Like `written`, with no more digits than a plan's owner can use."""
        is_money = name in _VARIABLES and not is_share(name)
        return self.money.about(number) if is_money else self.written(name, number)

    def noise(self, name: str) -> float:
        """How far two points' results may differ for no reason but the solver's own."""
        source = self.source
        results, errors = source.numbers("", name), source.numbers("", f"{name}_error")
        size = float(np.nanmax(np.abs(results), initial=0))
        # A result that states no error is taken to be good to 1%.
        noise = np.nanmedian(errors) if np.isfinite(errors).any() else 1e-2 * size
        if name == self.risk and self._shares_a_target:  # Each point stops anywhere near it.
            warned = source.notes("", "warning", DONE)
            is_slack = np.reshape(["[easy-target]" in text for text in warned.flat], warned.shape)
            meets = (source.numbers("", "status") == DONE) & ~is_slack
            noise = max(noise, np.ptp(results[meets]) if meets.any() else 0)
        return float(max(noise, 1e-9 * size))

    @property
    def _shares_a_target(self) -> bool:
        varies = self.source.changing("target_es", "target_risk", "kappa", "risk")
        return self.problem.objective.target is not None and not varies

    @cached_property
    def is_pinned(self) -> bool:
        """Whether one target holds several plans at the same risk, which leaves no frontier."""
        risks = self.source.numbers("", self.risk)
        if not (self._shares_a_target and plan_axes(self.source) and np.isfinite(risks).sum() > 1):
            return False
        return bool(np.nanmax(risks) - np.nanmin(risks) <= self.noise(self.risk))

    def least_span(self, name: str) -> float:
        """The shortest axis on which the noise in a result does not show."""
        return 10 * self.noise(name)

    def error_text(self, name: str, at: At) -> str:
        """The solver's numerical error in a result, to two digits. Empty if it states none."""
        error = self.source.number("", f"{name}_error", at)
        return self.money.prefix + two_digits(error) if np.isfinite(error) else ""

    def pair(self, phase: str, at: At) -> str:
        """As in "EW 50.9 and ES 0.1"."""
        names = (self.spending, self.risk)
        return " and ".join(f"{heading(n)}\u00a0{self.text(n, phase, at)}" for n in names)
