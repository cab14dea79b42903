"""What the policy maximises.

Forsyth and Labahn ("Maximizing Conflicting Measures: Problem EW-ES") maximise

    E[Σ q_i + κ·(W* + min(W_T − W*, 0)/α) + ε·W_T]

over the policy and the number W*, where q_i is the withdrawal at date i and W_T is final wealth. At
the best W*, the term that κ multiplies has the mean ES, the average of the worst α of W_T
(Rockafellar and Uryasev, 2000). Those are the defaults here. The settings can also replace q by a
weighted utility of spending, ES by another measure of risk, and κ by a target for that risk, and
can add a bequest.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Discriminator, Field, Tag

from ...core.settings import FROZEN, Conflict, Number, Settings
from .risk import RISK_MEASURES, OwnPayoff, RiskMeasure
from .schedules import MAX_MONEY, Year
from .tables import BySpending, ByWealth, function_of, table_conflicts

MAX_KAPPA = 1e6
"""The limit on κ where it is a pure number. Where the risk is a probability, κ is money."""


class OwnRisk(Settings):
    """A measure of risk of your own: R = max over W* of W* + E[φ(W_T − W*)]."""

    payoff: ByWealth = Field(description="φ, as {final wealth less W*: its worth}")


class Bequest(Settings):
    """An estate is worth as much as some years of spending above a level."""

    years: Number = Field(gt=0, le=1000, description="years of spending that an estate pays for")
    above: Number = Field(ge=0, le=MAX_MONEY, description="spending a year that it comes on top of")


def _form_of_risk(given: Any) -> str:
    return "block" if isinstance(given, Mapping | OwnRisk) else "name"


def _form_of_bequest(given: Any) -> str:
    is_named = isinstance(given, Mapping) and any(str(key)[:1].isalpha() for key in given)
    return "block" if is_named or isinstance(given, Bequest) else "by wealth"


_Name: TypeAlias = Literal[tuple(RISK_MEASURES)]  # type: ignore[valid-type]
_Risk = Annotated[
    Annotated[_Name, Tag("name")] | Annotated[OwnRisk, Tag("block")],
    Discriminator(_form_of_risk),
]
_Bequest = Annotated[
    Annotated[Bequest, Tag("block")] | Annotated[ByWealth, Tag("by wealth")],
    Discriminator(_form_of_bequest),
]


class Objective(Settings):
    """Maximise E[Σ weight·u(spending)] + κ·R + E[ε·W_T + bequest], where R measures W_T's risk.

    Each table may also be a function of one amount, which is turned into a table at once.

    Examples
    --------
    >>> from decumulate.solver import Objective
    >>> Objective(risk="linear_shortfall", w_star=100, kappa=30).kappa
    30.0
    """

    risk: _Risk = Field(
        default="expected_shortfall", description="the measure of risk in final wealth"
    )
    kappa: Number | None = Field(
        default=0.8583, gt=0, le=MAX_MONEY, description="weight of risk against total spending"
    )
    alpha: Number = Field(
        default=0.05, ge=1e-4, lt=1, description="the worst fraction of outcomes that ES averages"
    )
    epsilon: Number = Field(
        default=-1e-4,
        ge=-1,
        le=1,
        description="small weight of final wealth; above 0 keeps an estate",
    )
    w_star: Number | None = Field(
        default=None, ge=-MAX_MONEY, le=MAX_MONEY, description="the threshold of shortfall, W*"
    )
    target_es: Number | None = Field(
        default=None, ge=-MAX_MONEY, le=MAX_MONEY, description="least ES wanted, instead of kappa"
    )
    target_risk: Number | None = Field(
        default=None,
        ge=-MAX_MONEY,
        le=MAX_MONEY,
        description="most shortfall or chance of it, instead of kappa",
    )
    risk_aversion: Number = Field(
        default=0.0, ge=0, le=20, description="γ: the more, the smoother spending is"
    )
    reference_spending: Number | None = Field(
        default=None, gt=0, le=MAX_MONEY, description="spending a year whose utility is itself"
    )
    lifespan: Literal["horizon", "random"] = Field(
        default="horizon", description="horizon, or random: the plan ends with the last death"
    )
    discount_rate: Number = Field(
        default=0.0, ge=-0.2, le=1, description="real rate a year that discounts withdrawals"
    )
    survival: Annotated[dict[Year, Annotated[Number, Field(ge=0, le=1)]], FROZEN] | None = Field(
        default=None, description="{year: chance of being alive}, which weights withdrawals"
    )
    utility: BySpending | None = Field(
        default=None, description="{spending a year: its worth}, instead of risk_aversion"
    )
    bequest: _Bequest | None = Field(
        default=None,
        description="what an estate is worth: years and above, or {final wealth: worth}",
    )

    def model_post_init(self, context: Any) -> None:
        # The default κ is the chapter's, and suits neither a target nor a measure unlike ES.
        chapters = self.target is None and "target_es" in self._measure.targets
        if not chapters and "kappa" not in self.model_fields_set:
            self.__dict__["kappa"] = None

    @property
    def target(self) -> float | None:
        """The target for the risk, `target_es` or `target_risk`, or None if κ is given instead."""
        return self.target_risk if self.target_es is None else self.target_es

    @property
    def _measure(self) -> type[RiskMeasure]:
        return OwnPayoff if isinstance(self.risk, OwnRisk) else RISK_MEASURES[self.risk]

    def _weight_conflicts(self) -> Iterator[Conflict]:
        """The weight of risk is set once: by κ, or by a kind of target that the measure has."""
        measure = self._measure
        given = [name for name in ("target_es", "target_risk") if getattr(self, name) is not None]
        own = next((name for name in (*given, *measure.targets) if name in measure.targets), "")
        for name in given:
            if name not in measure.targets:
                fix = f"Give {own} instead, or another risk." if own else "Remove one."
                others = ("risk", own) if own else ("risk",)
                yield Conflict(name, f"is no target for risk: {self.risk}. {fix}", *others)
                return
        if own and self.target is None and self.kappa is None:
            yield Conflict("kappa", f"is empty. Give kappa or {own}.", own)
        if given[1:]:
            yield Conflict("target_risk", "stands beside target_es. Remove one.", "target_es")
        for other in ("kappa", "w_star") if measure.targets == ("target_es",) else ("kappa",):
            if self.target is not None and getattr(self, other) is not None:
                text = f"stands beside {other}, which it finds itself. Remove one."
                yield Conflict(own, text, other)
        if measure.sign < 0 and (self.target_risk or 0) < 0:
            text = f"is {self.target_risk:g}, but a shortfall is at least 0. Raise it."
            yield Conflict("target_risk", text, "risk")
        if measure.is_chance and (self.target_risk or 0) > 1:
            text = f"is {self.target_risk:g}, but is a chance. Write 5% as 0.05."
            yield Conflict("target_risk", text)
        if not measure.is_chance and (self.kappa or 0) > MAX_KAPPA:
            text = f"is {self.kappa:g}, but must be at most {MAX_KAPPA:.0f}. Lower it."
            yield Conflict("kappa", text)

    def _table_conflicts(self) -> Iterator[Conflict]:
        yield from table_conflicts(("utility",), self.utility)
        yield from table_conflicts(("bequest",), self.bequest)
        if self.utility is not None and self.risk_aversion:
            text = "stands beside risk_aversion, and both say what spending is worth. Remove one."
            yield Conflict("utility", text, "risk_aversion")
        if isinstance(self.bequest, Bequest) and self.risk_aversion and not self.bequest.above:
            text = "is 0, where the slope of utility is infinite. Raise it."
            yield Conflict(("bequest", "above"), text, "risk_aversion")
        if isinstance(self.risk, OwnRisk):
            unsound = list(table_conflicts(("risk", "payoff"), self.risk.payoff))
            yield from unsound or (_without_a_best_w_star(self.risk) if self.w_star is None else ())

    def _conflicts(self) -> Iterator[Conflict]:
        yield from self._weight_conflicts()
        yield from self._table_conflicts()
        table = sorted({0.0: 1.0, **(self.survival or {})}.items())
        for (_, earlier), (year, later) in pairwise(table):
            if later > earlier:
                yield Conflict(
                    "survival",
                    f"rises from {earlier:g} to {later:g} in year {year:g}. "
                    "Give the chance of living from the start to each year.",
                )
                break


def _without_a_best_w_star(risk: OwnRisk) -> Iterator[Conflict]:
    phi = function_of(risk.payoff)
    if (corners := phi.convex_corners).size:
        below, above = phi.slopes[corners[0] :][:2]
        cause = f"is not concave: its slope rises from {below:.6g} to {above:.6g} at "
        cause += f"{phi.wealth[corners[0]]:g}. Raise that entry"
    elif not phi.debt_slope > 1 > phi.top_slope:
        cause = f"has slopes from {phi.debt_slope:.6g} at {phi.wealth[0]:g} to {phi.top_slope:.6g} "
        cause += (
            f"at {phi.wealth[-1]:g}, so no W* is best. Make the first above 1 and the last below"
        )
    else:
        return
    yield Conflict(("risk", "payoff"), f"{cause}, or give w_star.", "w_star")
