"""What spending is worth: the user's table, or power utility scaled so that it stays in money.

With a risk aversion γ of 0 the reward is the spending itself, as in Forsyth and Labahn, "Reward:
Expected Total Withdrawals".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.settings import Array
from .budget import Budget
from .piecewise import ValueFunction

_LOGARITHMIC = 1e-7
"""Where γ is this close to 1, the logarithm is closer to the power than round-off leaves it."""
_STEEP = 1.5
"""From this γ on, the constant term of u is kept apart. Far above c₀ it would swallow the part that
varies. Nearer to γ = 1 the two nearly cancel, and are better kept together."""


def utility(spending: Any, reference: float, gamma: float) -> Any:
    """u(c) = c₀·((c/c₀)^(1−γ) − γ) / (1 − γ), less `Reward.constant`. u(c₀) is c₀, and u′(c₀) 1."""
    if gamma == 0:
        return spending
    if abs(gamma - 1) < _LOGARITHMIC:
        return reference * (1 + np.log(spending / reference))
    return (
        reference * ((spending / reference) ** (1 - gamma) - gamma * (gamma < _STEEP)) / (1 - gamma)
    )


def at_marginal(marginal: float, reference: float, gamma: float) -> tuple[float, float]:
    """The spending c at which u′(c) is `marginal`, and its `utility`, with one power for both."""
    log_ratio = -math.log(marginal) / gamma
    ratio = math.exp(log_ratio)
    if abs(gamma - 1) < _LOGARITHMIC:
        return reference * ratio, reference * (1 + log_ratio)
    return reference * ratio, reference * (ratio * marginal - gamma * (gamma < _STEEP)) / (
        1 - gamma
    )


@dataclass(frozen=True)
class Reward:
    """The reward Δt·u(c/Δt) for spending c at a date, where Δt is the time between dates.

    That equals u(c) with the reference c₀·Δt in place of c₀, which is how it is computed.
    """

    budget: Budget
    risk_aversion: float
    reference: float
    """The reference spending for one date, c₀·Δt."""
    table: ValueFunction | None = None
    """The user's own u, already scaled to one date. γ is then 0."""

    @property
    def is_linear(self) -> bool:
        """Whether the reward is the spending itself."""
        return not self.risk_aversion and self.table is None

    @property
    def constant(self) -> float:
        """What `at` leaves out of each reward. No policy can change it."""
        gamma = self.risk_aversion
        return self.reference * gamma / (gamma - 1) if gamma >= _STEEP else 0.0

    def at(self, date: int, spending: Array) -> Array:
        """The reward less `constant`, not yet discounted. A date whose q_max is 0 earns none."""
        if not self.is_linear and not self.budget.q_max[date]:
            return np.zeros_like(spending)
        if self.table:
            return self.table.at(spending)
        with np.errstate(divide="ignore", over="ignore"):  # A rule may spend nothing.
            return utility(spending, self.reference, self.risk_aversion)

    def marginal(self, spending: Array) -> Array:
        if self.table:
            return self.table.slopes[self.table.wealth.searchsorted(spending)]
        return (spending / self.reference) ** -self.risk_aversion

    def certainty_equivalent(self, total: float, weights: float | None = None) -> float:
        """The steady spending a year whose weighted values of `at` add up to `total`.

        `weights` is the sum of the weights of the dates with spending, by default the budget's.
        """
        budget, gamma = self.budget, self.risk_aversion
        if not (weights := budget.weight[budget.q_max > 0].sum() if weights is None else weights):
            return 0.0
        if self.table:
            return _least_with(self.table, total / weights) / float(budget.time[1])
        mean = total / weights / self.reference
        if abs(gamma - 1) < _LOGARITHMIC:
            ratio = np.exp(mean - 1)
        else:
            power = gamma * (gamma < _STEEP) + (1 - gamma) * mean
            ratio = max(power, 1e-300) ** (1 / (1 - gamma)) if gamma else mean
        return float(ratio * self.reference / budget.time[1])


def _least_with(table: ValueFunction, worth: float) -> float:
    """The least spending that is worth this much, apart from round-off."""
    worth -= 1e-12 * abs(worth)
    above = int(table.at_nodes.searchsorted(worth))
    node, slope = min(above, table.wealth.size - 1), table.slopes[above]
    return float(table.wealth[node] + (worth - table.at_nodes[node]) / (slope or np.inf))


def bequest_of(yearly: ValueFunction | tuple[float, float], above: float) -> ValueFunction:
    """x ↦ u(above + x) − u(above), and below zero the line with the slope u′(above).

    u is a table, or power utility with a c₀ and a γ. That is read ever more sparsely as it levels.
    """
    if isinstance(yearly, ValueFunction):
        spending = np.append(above, yearly.wealth[yearly.wealth > above])
        worth, slopes = yearly.at(spending), yearly.slopes[[-spending.size, -1]]
    else:
        reference, gamma = yearly
        spending = above * np.exp(16 * np.linspace(0, 1, 1200 if gamma else 1) ** 2)
        worth = utility(spending, reference, gamma)
        slopes = (spending[[0, -1]] / reference) ** -gamma
    return ValueFunction(spending - above, worth - worth[0], *slopes.tolist())
