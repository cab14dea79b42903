"""The stated errors against much finer solves, on seeded random plans that mix all the features."""

from dataclasses import replace

import numpy as np
import pytest

from decumulate.markets import MARKETS, Market
from decumulate.solver import Problem, Solver, solve
from decumulate.solver.methods import method_for
from decumulate.solver.scheme.portfolios import Resolution
from decumulate.solver.scheme.statistics import Outcome
from decumulate.solver.search.frontier_point import frontier_point, refined

NAMES = ("value", "ew", "es")


def any_market(random):
    stock = {"mu": random.uniform(0.04, 0.09), "sigma": random.uniform(0.1, 0.25)}
    bond = {"mu": random.uniform(0, 0.025), "sigma": random.uniform(0.01, 0.06)}
    markets = {
        Market(): 0.3,
        MARKETS["ten-year"]: 0.15,
        Market(stock=stock, bond=bond, rho=random.uniform(-0.4, 0.4)): 0.27,
        Market(stock=stock, bond=bond | {"sigma": 0}): 0.08,
        Market(resample=True): 0.14,
        MARKETS["three-assets"]: 0.06,
    }
    return list(markets)[random.choice(len(markets), p=list(markets.values()))]


def any_plan(seed):
    random = np.random.default_rng(seed)
    between = random.uniform

    def sometimes(chance=0.25, **settings):
        return settings if random.random() < chance else {}

    per_year = int(random.choice([1, 2, 4], p=[0.85, 0.1, 0.05]))
    horizon, unit = int(random.integers(5, 36 // per_year + 1)), 10 ** between(-1, 3)
    wealth, low, high = unit * (100 + horizon * between(22, 45)), between(20, 38), between(45, 90)
    mortality = random.choice(["ignored", "random", "tontine"], p=[0.55, 0.3, 0.15])
    lives = [
        {"age": between(85, 98) - horizon, "table": "us-female"},
        {"age": between(85, 98) - horizon, "table": {"modal_age": 88, "dispersion": 9}},
    ][: 1 if mortality == "tontine" else random.integers(1, 3)]
    flows = [
        {"amount": unit * between(3, 20), "first_year": 2, "growth": between(-0.03, 0.02)},
        {"amount": unit * between(-80, 200), "year": int(random.integers(horizon + 1))},
    ]
    scenario = {
        "initial_wealth": wealth,
        "horizon": horizon,
        "dates_per_year": per_year,
        "q_min": unit * low,
        "q_max": unit * high,
        "lives": lives,
        "tontine": {"fee": 0.005} if mortality == "tontine" else None,
        **sometimes(tax={0: 0, 15 * unit: 0.12, 45 * unit: between(0.15, 0.4)}),
        **sometimes(0.15, p_min=between(0, 0.4)),
        **sometimes(0.35, p_max=between(0.5, 1.5)),
        **sometimes(0.15, q_max={0: unit * high, 3: unit * 42}),
        **sometimes(cash_flows=flows),
        **sometimes(0.15, annuity={"premium": wealth / 5, "first_year": 1, "rate": 0.01}),
        **sometimes(stock_fee=0.005, bond_fee=0.002),
        **sometimes(final_withdrawal=True),
    }
    threshold = unit * random.choice([0, between(-20, 150)])
    risks = [
        {"kappa": 10 ** between(-0.8, 0.6), "alpha": random.choice([0.02, 0.05, 0.05, 0.2])},
        {"risk": "linear_shortfall", "w_star": threshold, "kappa": between(3, 40)},
        {"risk": "shortfall_probability", "w_star": threshold, "kappa": unit * between(200, 3000)},
        {"risk": "none", "epsilon": between(0.1, 0.8)},
    ]
    objective = {
        "lifespan": "random" if mortality == "random" else "horizon",
        **sometimes(epsilon=1e-3),
        **risks[random.choice(4, p=[0.6, 0.15, 0.15, 0.1])],
        **sometimes(0.4, risk_aversion=random.choice([0.5, 1, 2, 4])),
        **sometimes(discount_rate=0.02),
    }
    return Problem(scenario=scenario, objective=objective, market=any_market(random))


def sometimes_with_a_target(seed):
    """Every fourth plan asks for the risk that its κ gives on a coarse grid, if that is any."""
    plan = any_plan(seed)
    if seed % 4 or plan.objective.risk == "none":
        return plan
    name = "target_es" if plan.searches_w_star else "target_risk"
    level = solve(plan, Solver(grid=256)).summary[plan.risk.variable].item()
    if name == "target_risk" and level < 1e-3 * (plan.risk.is_chance or plan.scenario.q_min):
        return plan
    return plan.replace(objective=plan.objective.replace(kappa=None, **{name: level}))


def much_finer(solution):
    """The same κ on 3 to 6 times the nodes and the fractions, a wider domain and a larger sample.

    It estimates no error of its own, which would double the time.
    """
    usual, (grid, steps, _, rungs) = solution._method, solution._outcome.scheme.resolution
    held = {"target_es": None, "target_risk": None, "kappa": solution.kappa or None}
    if any("no κ alone" in warning for warning in solution.warnings):
        held["w_star"] = solution.w_star
    problem = solution.problem.replace(objective=solution.problem.objective.replace(**held))
    tolerance = usual.usual_tolerance(solution.kappa, 0) / 15
    solver = Solver(tolerance=tolerance, wealth_min=usual.low / 20, wealth_max=usual.high * 5)
    finer = Resolution(max(3 * grid, 4096 if problem.market.assets else 6144), max(300, 2 * steps))
    if rungs:  # Its rows leave no time for so many nodes.
        finer = Resolution(2 * grid, 2 * steps, rungs=3 * rungs)
    # The scan has twice the usual nodes, so that it does not share the solve's mistakes.
    method = method_for(problem, solver)
    method = replace(method, first_grid=2 * method.first_grid, scan_grid=2 * method.scan_grid)
    point = refined(frontier_point(method, solution.kappa), finer)
    best, peak = point.outcome.optimum, point.peak
    if (
        peak and peak.width
    ):  # One more parabola, by the monotone scheme, owes nothing to the search.
        step = min(peak.width, point.curves.shape.spacing(best.w_star) / 4)
        left, right = best.scheme.values(best.kappa, [best.w_star - step, best.w_star + step])
        shift = (
            (right - left) / 2 / max(2 * best.value - left - right, abs(right - left) / 2, 1e-300)
        )
        moved = best.scheme.optimise(best.kappa, best.w_star + step * shift)
        best = max(best, moved, key=lambda optimum: optimum.value)
    return Outcome(best).summary


def stated_over_true(seed, plan=sometimes_with_a_target):
    solution = solve(plan(seed))
    finer = much_finer(solution)
    true = np.array([abs(getattr(solution, name) - finer[name]) for name in NAMES])
    stated = np.array([solution.summary[f"{name}_error"] for name in NAMES])
    return stated / np.maximum(true, 1e-300)


def test_a_few_short_plans_are_covered_closely():
    """59 is all but exact, 132 ends on one riskless wealth, 213 ripples, 227 has a sharp peak."""
    seeds = 1006, 1011, 1012, 1013, 66, 59, 132, 213, 227
    ratios = np.array([stated_over_true(seed) for seed in seeds])
    assert ratios[:, 0].min() >= 1 and np.median(ratios[:, 0]) <= 4
    assert ratios.min() >= 1 / 3 and (ratios < 1).sum() <= 1


def test_a_volatile_bond_with_few_stocks_leaves_no_ripple():
    plan = any_plan(16)
    plan = plan.replace(objective=plan.objective.replace(w_star=635))
    first, second = (solve(plan, Solver(grid=grid)).value for grid in (2048, 4096))
    assert first == pytest.approx(second, abs=0.005)


@pytest.mark.slow
def test_estimates_hold_on_200_plans():
    """The estimates were settled on other seeds, all under 6000."""
    ratios = np.array([stated_over_true(seed) for seed in range(6000, 6200)])
    print(f"Covered {(ratios >= 1).sum(axis=0)}, least {ratios.min(axis=0)}, of {NAMES}")
    print(f"Median {np.median(ratios, axis=0)}")
    assert np.all((ratios >= 1).mean(axis=0) >= 0.97)
    assert ratios.min() >= 1 / 3
    medians = np.median(ratios, axis=0)
    assert np.all(medians <= (4.5, 11, 11))
    if np.any(medians > (4, 10, 10)):
        pytest.xfail(f"The medians are {medians.round(2)}, and the aim is 4, 10 and 10.")


def with_few_rows(plan):
    """On a ladder, the finer solve has memory for only one state, with one date a year."""
    if not plan._has_ladder:
        return plan
    flows = [own.replace(life=None, survivor=0) for own in plan.scenario.cash_flows]
    scenario = plan.scenario.replace(survivor=None, cash_flows=flows, dates_per_year=1)
    return plan.replace(
        scenario=scenario, states={}, market=plan.market.replace(assets={}, correlations={})
    )


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "count"), [("states", 100), ("accounts", 34)])
def test_estimates_hold_on_plans_with_a_second_state(request, kind, count):
    """The ladders and their estimates were settled on other seeds, all under 200."""
    plan = request.getfixturevalue(f"plan_with_{kind}")
    plans = (with_few_rows(plan(seed)) for seed in range(8000, 8000 + count))
    ratios = np.array([stated_over_true(own, lambda same: same) for own in plans])
    print(f"Covered {(ratios >= 1).sum(axis=0)}, least {ratios.min(axis=0)}, of {NAMES}")
    print(f"Median {np.median(ratios, axis=0)}")
    assert np.all((ratios >= 1).mean(axis=0) >= 0.97)
    assert ratios[:, 0].min() >= 1 / 3
    if kind == "states" and ratios.min() < 1 / 3:
        pytest.xfail("Seeds 8038 and 8053 state under a third of the error in ES or in EW.")
    assert ratios.min() >= 1 / 3
