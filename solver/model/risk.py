"""The measures of risk in final wealth W_T that `objective.risk` can name or spell out.

Each is the expectation R = E[payoff(W_T)] of a piecewise linear payoff with a threshold W*, so that
dynamic programming applies. For expected shortfall the best W* is found by an outer search
(Forsyth and Labahn, "Risk: Expected Shortfall").
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.settings import Array
from .piecewise import Distribution, ValueFunction, dot


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """R = E[payoff(W_T)], at the threshold W* that is given or else at the best one."""

    alpha: float
    w_star: float | None

    variable: ClassVar[str]
    """The name of the result variable that reports this risk."""
    sign: ClassVar[int] = -1
    """R is `sign` times that result. It is −1 where a smaller result is safer."""
    meaning: ClassVar[str]
    """The result in words that follow "the", with {share} for α and {threshold} for W*."""
    targets: ClassVar[tuple[str, ...]] = ("target_risk",)
    """The settings that can give a target for this risk, in place of κ."""
    is_chance: ClassVar[bool] = False
    """Whether R is a probability. Then the payoff jumps at W*, and κ is an amount of money."""

    @abstractmethod
    def payoff(self, w_star: float) -> ValueFunction:
        """The function of final wealth whose expectation is R."""

    @abstractmethod
    def usual_kappa(self, scale: float) -> float:
        """Roughly the κ at which risk and spending weigh alike, for money of the size `scale`."""

    @property
    def w_star_slopes(self) -> tuple[float, float] | None:
        """The least and greatest slope of R in W*, or None if W* is not searched for."""
        return None

    @property
    def corners(self) -> list[float]:
        """The values of W_T − W* at which the payoff turns sharply, the sharpest first."""
        return [0.0]

    @property
    def is_concave(self) -> bool:
        return not self.is_chance

    def of(self, final: Distribution) -> float:
        """R for this distribution of final wealth."""
        return final.expectation(self.payoff(self.w_star or 0.0))

    def loss(self, final_wealth: Array) -> Array:
        """Minus the payoff on each path. Where `sign` is −1, its mean is the reported risk."""
        return np.subtract(0, self.payoff(self.w_star or 0.0).at(final_wealth))


class ExpectedShortfall(RiskMeasure):
    """ES = max over W* of E[W* + min(W_T − W*, 0) / α], after Rockafellar and Uryasev."""

    variable, sign = "es", 1
    meaning = "mean of the worst {share} of final wealth"
    targets = ("target_es",)

    def payoff(self, w_star: float) -> ValueFunction:
        kink = np.array([w_star])
        # With α = 1, ES is the mean of all outcomes, so the payoff is W_T itself.
        return ValueFunction(kink, kink, 1 / self.alpha, float(self.alpha == 1))

    def usual_kappa(self, scale: float) -> float:
        return 1.0

    @property
    def w_star_slopes(self) -> tuple[float, float] | None:
        """The slope is 1 − P[W_T < W*] / α."""
        return (1 - 1 / self.alpha, 1.0) if self.w_star is None and self.alpha < 1 else None

    def of(self, final: Distribution) -> float:
        return expected_shortfall(final, self.alpha) if self.w_star is None else super().of(final)


def expected_shortfall(final: Distribution, alpha: float) -> float:
    """The mean of the worst α of final wealth. `final.wealth` must be in rising order."""
    below = np.cumsum(final.at_nodes)
    edge = min(int(np.argmax(below >= alpha)), below.size - 1)
    shortfall = dot(final.at_nodes[:edge], final.wealth[:edge] - final.wealth[edge])
    return float(final.wealth[edge] + (shortfall + final.debt_excess) / alpha)


class LinearShortfall(RiskMeasure):
    """R = −E[max(W* − W_T, 0)]."""

    variable = "linear_shortfall"
    meaning = "mean amount by which final wealth falls short of {threshold}"

    def payoff(self, w_star: float) -> ValueFunction:
        return ValueFunction(np.array([w_star]), np.zeros(1), debt_slope=1.0, top_slope=0.0)

    def usual_kappa(self, scale: float) -> float:
        return 20.0  # This is κ/α, the weight of a shortfall in ES, at κ = 1 and α = 5%.


_RAMP = 1e-9
"""The jump in the payoff is a ramp of this width relative to W*, so that a wealth which misses W*
by round-off loses almost nothing."""


class ShortfallProbability(RiskMeasure):
    """R = −P[W_T < W*]. To end on W* exactly is no shortfall."""

    variable = "shortfall_probability"
    meaning = "chance that final wealth is below {threshold}"
    is_chance = True

    def payoff(self, w_star: float) -> ValueFunction:
        step = np.array([w_star - _RAMP * (abs(w_star) or _RAMP), w_star])
        return ValueFunction(step, np.array([-1.0, 0.0]), debt_slope=0.0, top_slope=0.0)

    def usual_kappa(self, scale: float) -> float:
        return 2 * scale


class NoRisk(RiskMeasure):
    """R = 0."""

    variable, sign, meaning = "es", 1, ExpectedShortfall.meaning  # ES is still reported.
    targets = ()

    def payoff(self, w_star: float) -> ValueFunction:
        return ValueFunction(np.zeros(1), np.zeros(1), debt_slope=0.0, top_slope=0.0)

    def usual_kappa(self, scale: float) -> float:
        return math.inf


@dataclass(frozen=True, eq=False)
class OwnPayoff(RiskMeasure):
    """R = max over W* of W* + E[φ(W_T − W*)], the optimised certainty equivalent.

    It is Ben-Tal and Teboulle's (2007). α is 1 where the outcome is certain, and is unused else.
    """

    phi: ValueFunction

    variable, sign = "oce", 1
    meaning = "optimised certainty equivalent of final wealth, R"
    targets = "target_risk", "target_es"

    def payoff(self, w_star: float) -> ValueFunction:
        if self.alpha == 1:  # The best W* then moves one for one with W_T.
            gain = np.max(self.phi.at_nodes - self.phi.wealth)
            return ValueFunction(np.zeros(1), np.array([gain]), 1.0, 1.0)
        return self.phi.moved(w_star, w_star)

    def usual_kappa(self, scale: float) -> float:
        return 1.0

    @property
    def w_star_slopes(self) -> tuple[float, float] | None:
        """The slope is 1 − E[φ′]."""
        is_searched = self.w_star is None and self.alpha < 1
        return (1 - self.phi.debt_slope, 1 - self.phi.top_slope) if is_searched else None

    @property
    def corners(self) -> list[float]:
        slopes = self.phi.slopes
        falls = -np.diff(slopes) / np.maximum(slopes[:-1], 1)
        sharpest = np.argsort(-falls, kind="stable")[:3]
        return list(self.phi.wealth[sharpest[falls[sharpest] > _SHARP]].tolist())

    @property
    def is_concave(self) -> bool:
        return not self.phi.convex_corners.size

    def of(self, final: Distribution) -> float:
        return final.expectation(self.payoff(self.threshold(final)))

    def threshold(self, final: Distribution) -> float:
        """The W* that is given, or else the one at which E[φ′] passes 1, by bisection."""
        if self.w_star is not None:
            return self.w_star
        phi, below = self.phi, np.append(0, np.cumsum(final.at_nodes))
        low, high = final.wealth[0] - phi.wealth[-1] - 1, final.wealth[-1] - phi.wealth[0] + 1
        falls = -np.diff(phi.slopes)
        for _ in range(100):
            middle = (low + high) / 2
            slope = phi.top_slope + dot(
                falls, below[final.wealth.searchsorted(middle + phi.wealth)]
            )
            low, high = (middle, high) if slope < 1 else (low, middle)
        return float(low)


_SHARP = 0.2  # The share of its slope that φ loses at a corner.

RISK_MEASURES: dict[str, type[RiskMeasure]] = {
    "expected_shortfall": ExpectedShortfall,
    "linear_shortfall": LinearShortfall,
    "shortfall_probability": ShortfallProbability,
    "none": NoRisk,
}
"""By the name that `objective.risk` gives."""
ALL_MEASURES: list[type[RiskMeasure]] = [*RISK_MEASURES.values(), OwnPayoff]
