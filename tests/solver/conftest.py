import numpy as np
import pytest

from decumulate.markets import MARKETS, Market
from decumulate.solver import Objective, Problem, Scenario


@pytest.fixture
def problem():
    """Make the base case with some settings changed, whichever block they belong to."""

    def make(market=None, states=None, **settings):
        scenario = {name: settings.pop(name) for name in Scenario.model_fields if name in settings}
        return Problem(
            scenario=Scenario(**scenario),
            objective=Objective(**settings),
            market=market or Market(),
            states=states or {},
        )

    return make


def any_plan_with_states(seed):
    """A short plan that mixes states, options, survivors, limits that move and `max_cut`."""
    random = np.random.default_rng(seed)
    between = random.uniform

    def sometimes(chance=0.3, **settings):
        return settings if random.random() < chance else {}

    per_year, horizon = int(random.choice([1, 2], p=[0.8, 0.2])), int(random.integers(5, 15))
    mortality = random.choice(["ignored", "one", "couple", "tontine"], p=[0.3, 0.25, 0.35, 0.1])
    lives = [
        {"name": "older", "age": round(between(86, 96)) - horizon, "table": "us-male"},
        {"age": between(84, 94) - horizon, "table": {"modal_age": 90, "dispersion": 9}},
    ][: 1 + (mortality == "couple")]
    dies, wealth = mortality in ("one", "couple"), 80 + horizon * between(20, 45)
    pension = {
        "amount": between(5, 25),
        "first_age": lives[0]["age"] + int(random.integers(3)),
        "tax": random.choice(["deferred", "income"]),
        **sometimes(0.4, means_test={"from": wealth / 3, "rate": between(0.03, 0.15)}),
        **sometimes(0.6, life="older", survivor=between(0, 0.6)),
    }
    after_tax = {"amount": between(-40, 8), "year": int(random.integers(horizon)), "tax": "paid"}
    scenario = {
        "initial_wealth": wealth,
        "horizon": horizon,
        "dates_per_year": per_year,
        "q_min": between(28, 38),
        "q_max": between(48, 80),
        "lives": lives,
        "tontine": {"fee": 0.005} if mortality == "tontine" else None,
        "cash_flows": [*sometimes(0.6, own=pension).values(), *sometimes(own=after_tax).values()],
        **sometimes(0.5, tax={0: 0, 15: 0.12, 35: between(0.15, 0.5), 50: between(0.15, 0.4)}),
        **sometimes(required_withdrawal=random.choice(["us", "canada", "australia"])),
        **sometimes(0.25, max_cut=random.choice([0, 0.03, 0.1]), **sometimes(initial_spending=45)),
        **sometimes(0.2, p_max=between(0.5, 1.4)),
        **sometimes(0.2, final_withdrawal=True),
    }
    if mortality == "couple":
        survivor = {"spending": between(0.6, 0.9), **sometimes(0.5, tax={0: 0, 10: 0.2})}
        scenario |= sometimes(0.7, survivor=survivor)
    other = {
        "to": sometimes(0.5, first=between(0.05, 0.5)),
        "scenario": {
            "cash_flows": [{"amount": between(-25, 12), "first_year": 0}],
            **sometimes(q_min=24, q_max=44),
            **sometimes(0.2, p_max=0.5, tax=0.1),
        },
        **sometimes(0.35, market={"stock": {"mu": between(-0.03, 0.06), "sigma": 0.25}}),
        **sometimes(0.5 * dies, mortality=between(1.5, 4)),
    }
    cash = between(-0.4, 0.4) * wealth
    income = {"amount": -cash * between(0.9, 1.6) / horizon, "first_year": 0}
    chosen = {"scenario": {"cash_flows": [income]}, **sometimes(0.3 * dies, mortality=0.7)}
    first = {
        **sometimes(0.6, to={"other": between(0.03, 0.25)}),
        **sometimes(0.5, options={"chosen": {"cash": cash, **sometimes(last_year=horizon // 2)}}),
        **sometimes(reward=between(0, 5)),
    }
    states = {"first": first, **({"other": other} if "to" in first else {})}
    states |= {"chosen": chosen} if "options" in first else {}
    risks = [
        {"kappa": 10 ** between(-0.6, 0.4)},
        {"risk": "linear_shortfall", "w_star": between(-20, 60), "kappa": between(3, 30)},
        {"risk": "none", "epsilon": between(0.2, 0.7)},
        {"risk": "shortfall_probability", "w_star": between(0, 60), "kappa": between(200, 900)},
    ]
    objective = {
        "lifespan": "random" if dies else "horizon",
        **sometimes(epsilon=0.03),
        **risks[
            random.choice(
                4, p=[0.6, 0.2, 0.2, 0] if "max_cut" in scenario else [0.6, 0.15, 0.1, 0.15]
            )
        ],
        **sometimes(0.5, risk_aversion=random.choice([0.5, 1, 3])),
        **sometimes(discount_rate=0.02),
    }
    market = MARKETS[random.choice(["chapter", "ten-year", "three-assets"], p=[0.6, 0.35, 0.05])]
    return Problem(scenario=scenario, objective=objective, market=market, states=states)


@pytest.fixture
def plan_with_states():
    return any_plan_with_states


def any_plan_with_accounts(seed):
    """The same plans with a second account, and without what does not go with one."""
    plan, random = any_plan_with_states(seed), np.random.default_rng([seed, 2])
    wealth, share = plan.scenario.initial_wealth, random.choice([0, 0.1, 0.4, 0.9])
    scenario = plan.scenario.replace(
        **dict.fromkeys(("max_cut", "initial_spending", "tontine")),
        initial_wealth=(1 - share) * wealth,
        p_max=min(plan.scenario.p_max, 1),
        tax=plan.scenario.tax or {0: 0.05, 45: 0.3},
        estate_tax=random.choice([0, 0.15, 0.4]),
        tax_free={
            "initial_wealth": share * wealth,
            "max_deposit": random.choice([None, None, 0, 12]),
            "drag": random.choice([0, 0, 0.01]),
        },
    )
    first = plan.states["first"]
    tax = random.choice(["deferred", "paid"])
    first = first.replace(options={to: own.replace(tax=tax) for to, own in first.options.items()})
    return plan.replace(scenario=scenario, states={**plan.states, "first": first})


@pytest.fixture
def plan_with_accounts():
    return any_plan_with_accounts
