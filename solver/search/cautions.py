"""Warnings about plans that are legal and solved correctly, but are unlikely to be what was meant.

Each gives the figure that gives it away, and a remedy. They read what the solve has left behind,
and solve nothing.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...core.formatting import money_text, tagged
from ...markets.models.returns import market_warnings, return_model
from ..model.years import misread_horizon, misread_year
from ..scheme.stages import Withdraw
from ..scheme.statistics import Outcome

_TENTH = 0.1
"""A weight or an amount is taken to matter once it is this share of what it stands beside."""
_RARE = 1e-3
"""What happens to fewer retirees than this is not worth a warning."""
# A κ or a target that was chosen for another measure of risk would mean something else for this.
_SOUNDER = "risk: linear_shortfall, with a kappa of 10 to 50 in place of any other kappa or target"


def of_policy(outcome: Outcome) -> Iterator[str]:
    """All of a policy's warnings, each tagged with its kind. Causes come before their symptoms."""
    problem = outcome.scheme.problem
    terms = problem.objective.alpha, problem.scenario.dates_per_year
    of_market = (text for own in outcome.chain.markets for text in market_warnings(own, *terms))
    texts = {
        "horizon": misread_horizon(problem),
        "years": misread_year(problem),
        "short-history": next(of_market, None),
        **{kind: check(outcome) for kind, check in _CHECKS.items()},
    }
    return (tagged(text, kind) for kind, text in texts.items() if text)


def _first_choice(outcome: Outcome) -> int | None:
    """The first date at which spending is the retiree's to choose."""
    budget = outcome.chain.budgets[0]
    return next(iter(np.flatnonzero(budget.q_max > budget.q_min).tolist()), None)


def _estate_worth(outcome: Outcome, date: int) -> float:
    """What ε makes of a dollar that the richest keep at a date, in that date's utility.

    It is ε times the dollar's mean growth until the plan ends, and is read from the slope of the
    value function far out. Where the outcome is certain, κ has a part in that slope too.
    """
    scheme, optimum = outcome.scheme, outcome.optimum
    epsilon = scheme.problem.objective.epsilon
    at_end = epsilon + optimum.kappa * scheme.risk.payoff(optimum.w_star).top_slope
    if not (scale := at_end * scheme.chain.living[0].discount[date]):
        return 0.0
    return float(epsilon * optimum.steps[date][Withdraw].later.slopes[0, 1] / scale)


def _estate_matters(outcome: Outcome, date: int) -> bool:
    """Whether ε is more than a tie-breaker, beside a dollar that is spent at c₀ or at this date."""
    reward = outcome.scheme.chain.living[0].reward
    marginal = reward.marginal(outcome.mean_spending[date])
    return abs(_estate_worth(outcome, date)) > _TENTH * min(1.0, float(marginal))


def _far_reference(outcome: Outcome) -> str | None:
    """κ and ε are weighed against a dollar spent at c₀, so a c₀ far from spending rescales them."""
    objective, (state, *_) = outcome.scheme.problem.objective, outcome.scheme.chain.living
    if not objective.risk_aversion or (date := _first_choice(outcome)) is None:
        return None
    budget, reference = state.budget, state.reward.reference
    spending = float(outcome.mean_spending[date])
    if objective.reference_spending is None:
        origin, is_suspect = "by default halfway from q_min to q_max", reference > spending
    else:  # One that is given is taken to be meant, if the retiree could spend it.
        least = budget.q_min[budget.q_max > 0].min()
        origin, is_suspect = "outside q_min to q_max", not least <= reference <= budget.q_max.max()
    ratio = max(reference / spending, spending / reference)
    with np.errstate(over="ignore"):
        factor = np.power(ratio, objective.risk_aversion)
    if not (is_suspect and (ratio >= 2 or factor >= 1 / _TENTH)):
        return None
    # A target finds its own κ, which undoes any rescaling.
    rescaled = ["kappa"] * (objective.target is None and objective.risk != "none")
    rescaled += ["epsilon"] * _estate_matters(outcome, date)
    if not rescaled:
        return None
    period = budget.time[1]
    return (
        f"objective.reference_spending is {money_text(reference / period)}, {origin}, but the plan "
        f"spends {money_text(spending / period)} a year in year {budget.time[date]:g}. Beside that "
        f"spending, the weight of {' and '.join(rescaled)} is {factor:.3g} times "
        f"{'less' if reference > spending else 'more'} than it reads. Set reference_spending to "
        "what you expect to spend in a usual year."
    )


def _hoarding(outcome: Outcome) -> str | None:
    """A positive ε caps spending at any wealth: where marginal utility falls to the estate's."""
    scheme, epsilon = outcome.scheme, outcome.scheme.problem.objective.epsilon
    if (
        epsilon <= 0
        or outcome.chain.has_second
        or scheme.bequest
        or (date := _first_choice(outcome)) is None
    ):
        return None
    budget, reward = scheme.chain.budgets[0], scheme.chain.living[0].reward
    bracket = np.searchsorted(budget.tax.starts, budget.most[date]) - 1
    last_dollar = float(reward.marginal(budget.q_max[date]) * budget.tax.kept[bracket])
    worth = _estate_worth(outcome, date)
    if worth <= last_dollar or not _estate_matters(outcome, date):
        return None
    beyond_the_nodes = np.full((len(scheme.chain.living), 1), scheme.wealth[-1] + budget.most[date])
    cap = float(
        budget.spending(date, outcome.optimum.withdraw(date, beyond_the_nodes)[1].amounts[0, 0, 0])
    )
    if cap >= budget.q_max[date]:  # A required withdrawal makes the rich spend all the same.
        return None
    period, harmless = budget.time[1], max(epsilon * last_dollar / worth, np.finfo(float).tiny)
    power = 10.0 ** math.floor(math.log10(harmless))
    return (
        f"However rich, the plan spends only {money_text(cap / period)} a year of the "
        f"{money_text(budget.q_max[date] / period)} allowed in year {budget.time[date]:g}. A "
        f"dollar that is kept grows until the end, so objective.epsilon ({epsilon:g}) counts it "
        f"as {worth:.2g}. Unless the estate matters that much, lower epsilon to "
        f"{math.floor(harmless / power) * power:g} or less, and keep it above 0. Or give "
        "objective.bequest, which counts a large estate for less."
    )


def _giving_up(outcome: Outcome) -> str | None:
    """If only the chance of shortfall counts, whoever is far behind spends more than the richer."""
    scheme = outcome.scheme
    if not scheme.risk.is_chance:
        return None
    budget = scheme.chain.budgets[0]
    dates = outcome.forecast.dates[: budget.withdrawal_dates]
    chance, examples = 0.0, []
    for date, at in enumerate(dates):
        wealth, withdrawals = at.arrived.wealth[0], at.withdrawals[0]
        if at.spending is not None:  # What is converted is not given up.
            withdrawals = at.spending[0]
        least_of_richer = np.minimum.accumulate(withdrawals[::-1])[::-1]
        gives_up = withdrawals > least_of_richer + _TENTH * withdrawals
        mass = at.arrived.at_nodes[0] * gives_up * outcome.forecast.alive[date]
        chance += mass.sum()
        # The example is the likeliest of the large excesses, and the middle of those who hold back.
        excess = mass * (withdrawals - least_of_richer)
        if excess[poor := int(excess.argmax())] > 0:
            thrifty = poor + np.flatnonzero(withdrawals[poor:] <= least_of_richer[poor])
            pair = [poor, thrifty[thrifty.size // 2]]
            examples.append((excess[poor], date, wealth[pair], withdrawals[pair]))
    if chance < _RARE:
        return None
    _, date, wealth, withdrawals = max(examples, key=lambda example: example[0])
    behind, ahead = map(money_text, budget.on_arrival(date, wealth))
    more, less = map(money_text, withdrawals)
    return (
        f"The policy gives up when it is behind: in year {budget.time[date]:g} it withdraws {more} "
        f"with a wealth of {behind}, but only {less} with {ahead}. With risk: "
        "shortfall_probability, a large shortfall costs no more than a small one. "
        f"Use {_SOUNDER}."
    )


def _likely_debt(outcome: Outcome) -> str | None:
    if (chance := outcome.summary["debt_probability"]) <= 0.5:
        return None
    advice = {
        "none": f"With risk: none, debt costs nothing. Use {_SOUNDER}.",
        "expected_shortfall": (
            "ES counts only the worst outcomes, so every other debt is free. To count them "
            f"all, use w_star: 0 and {_SOUNDER}. Or lower q_min."
        ),
    }.get(
        str(outcome.scheme.problem.objective.risk),
        "Lower q_min, or raise objective.w_star or the weight of risk.",
    )
    return f"The policy is likelier than not to end in debt: the chance is {chance:.0%}. {advice}"


def _bought_to_lose(outcome: Outcome) -> str | None:
    """The richest may choose to hold an asset that is worse than another in mean and risk."""
    scheme, (market, *regimes) = outcome.scheme, outcome.chain.markets
    if scheme.problem.objective.epsilon >= 0 or regimes:
        return None
    budget, dates = scheme.chain.budgets[0], range(scheme.problem.scenario.periods)
    stock, *further = np.array([outcome.optimum.fractions(date)[0, :, -1] for date in dates]).T
    caps = [asset.max_fraction for asset in market.assets.values()]
    bond = 1 - stock - sum(further) - np.maximum(0, 1 - budget.p_max[:-1] - sum(caps))
    # Only what is held beyond what the limits force counts as a choice.
    held = np.array([stock - budget.p_min[:-1], bond, *further]).max(axis=1) > 0.01
    allowed = np.array([budget.p_max.max(), 1, *caps]) > 0
    model = return_model(market, scheme.problem.scenario.dates_per_year)
    means, risks = model.means * budget.kept, model.log_variances
    for name, is_held, mean, risk in zip(market.names, held, means, risks, strict=True):
        if is_held and np.any(allowed & (means > mean) & (risks <= risk)):
            return (
                f"The rich hold the {name}, though another asset has a higher mean and no more "
                "risk, because a negative objective.epsilon rewards losing money. Make it "
                "positive, as 1e-4."
            )
    return None


def _unused_survival(outcome: Outcome) -> str | None:
    scenario, objective = outcome.scheme.problem.scenario, outcome.scheme.problem.objective
    if objective.lifespan == "random" and scenario.lives and objective.survival:
        return "objective.survival is not used, since scenario.lives comes first. Remove one."
    return None


_CHECKS: dict[str, Callable[[Outcome], str | None]] = {
    "unused-survival": _unused_survival,
    "reference": _far_reference,
    "estate": _hoarding,
    "gives-up": _giving_up,
    "debt": _likely_debt,
    "worse-asset": _bought_to_lose,
}
