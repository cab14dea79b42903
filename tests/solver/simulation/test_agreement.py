"""Simulation of a solved policy against the solver, and against published and outside figures."""

import numpy as np
import pytest

from decumulate.markets.history.record import History
from decumulate.solver import (
    Bootstrap,
    MonteCarlo,
    Objective,
    Problem,
    Rolling,
    RuleSettings,
    Scenario,
    Solver,
    evaluate,
    solve,
)

BENGEN = RuleSettings(rule="bengen", withdrawal=40, stock_fraction=0.5)
LIFE = {"age": 85, "table": "us-male"}

# Changes to the scenario and to the objective of a short plan.
FEATURES = {
    "plain": ({}, {}),
    "leverage": ({"p_max": 2}, {"kappa": 0.05}),
    "schedules": ({"q_min": {0: 45, 3: 10}, "q_max": {0: 80, 4: 40}, "p_max": {0: 0, 2: 1.3}}, {}),
    "cash flows": (
        {"cash_flows": [{"amount": 20, "first_year": 2}, {"amount": -60, "year": 1}]},
        {},
    ),
    "recovery from debt": ({"initial_wealth": 70, "cash_flows": [{"amount": 250, "year": 4}]}, {}),
    "fees": ({"stock_fee": 0.02, "bond_fee": 0.03, "p_max": 1.5}, {"kappa": 0.2}),
    "discounting": ({}, {"discount_rate": 0.08}),
    "survival": ({}, {"survival": {3: 0.9, 6: 0.3}}),
    "several dates": ({"dates_per_year": 2}, {}),
    "final withdrawal": ({"final_withdrawal": True}, {}),
    "smooth, after tax": ({"tax": {15: 0.1, 45: 0.3}, "p_min": 0.2}, {"risk_aversion": 2}),
    "random lifespan": ({"lives": [LIFE, LIFE]}, {"lifespan": "random"}),
    "tontine": ({"lives": [LIFE], "tontine": {"fee": 0.01}, "initial_wealth": 220}, {}),
}


def short_plan(feature, **objective):
    scenario, changes = FEATURES[feature]
    return Problem(
        scenario=Scenario(**{"initial_wealth": 280, "horizon": 6, **scenario}),
        objective=Objective(**{"kappa": 0.5, **changes, **objective}),
    )


def assert_agrees(problem, method, grid, paths):
    """Within four standard errors plus the grid's error, which must halve as the grid doubles."""
    coarse, fine = (solve(problem, Solver(method=method, grid=size)) for size in (grid // 2, grid))
    simulated = evaluate(problem, [coarse.policy, fine.policy], MonteCarlo(paths=paths))
    ew_se, es_se = simulated.ew_se[1].item(), simulated.es_se[1].item()
    total_se = ew_se * problem.budget().withdrawal_years
    for name, error in [("ew", ew_se), ("es", es_se), ("weighted_withdrawals", total_se)]:
        solved = [coarse.summary[name].item(), fine.summary[name].item()]
        coarse_gap, fine_gap = np.abs(simulated[name].to_numpy() - solved)
        assert fine_gap <= 4 * error + coarse_gap / 2, name


@pytest.mark.parametrize(("method", "grid"), [("fourier1d", 1024), ("fourier2d", 256)])
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_agrees_with_the_solver(feature, method, grid):
    assert_agrees(short_plan(feature, w_star=10), method, grid, paths=200_000)


def test_a_target_is_met_in_simulation():
    problem = short_plan("plain", kappa=None, target_es=5)
    solution = solve(problem)
    simulated = evaluate(problem, solution.policy, MonteCarlo(paths=200_000))
    assert abs(simulated.es - solution.es) < 4 * simulated.es_se
    assert simulated.es > 5 - 4 * simulated.es_se


@pytest.mark.slow
@pytest.mark.parametrize("p_max", [1.0, 1.3])
def test_the_base_case_agrees_with_fourier2d(p_max):
    problem = Problem(scenario=Scenario(p_max=p_max), objective=Objective(w_star=60))
    assert_agrees(problem, "fourier2d", 1024, paths=2_560_000)


@pytest.mark.parametrize("p_max", [1.0, 1.3])
def test_the_base_case_agrees_with_the_default_solver(p_max):
    problem = Problem(scenario=Scenario(p_max=p_max))
    solution = solve(problem)
    simulated = evaluate(problem, solution.policy, MonteCarlo(paths=500_000))
    assert abs(simulated.ew - solution.ew) < 4 * simulated.ew_se
    assert abs(simulated.es - solution.es) < 4 * simulated.es_se
    inner = {"percentile": slice(5, 95), "time": slice(1, None)}
    # The solver's percentiles are as fine as its nodes of wealth and its stock fractions.
    nodes = solution.policy.wealth
    cell = np.diff(nodes)[np.searchsorted(nodes, 1000)]
    for name, tolerance in [
        ("wealth", cell / 2),
        ("withdrawal", cell / 2),
        ("stock_fraction", 0.021),
    ]:
        fans = [source[f"{name}_percentile"] for source in (simulated, solution.distribution)]
        assert abs(fans[0] - fans[1]).sel(inner).max() < tolerance, name


def test_bengen_in_the_synthetic_market():
    result = evaluate(Problem(), BENGEN, MonteCarlo(paths=1_000_000))
    assert result.ew == 40
    assert abs(result.es - -418) < 4 * result.es_se + 0.5


def test_bengen_outlasts_most_but_not_all_of_the_offline_history():
    result = evaluate(Problem(), BENGEN, Rolling())
    assert result.sizes["start"] == 750
    assert 0 < result.debt_probability < 0.05
    assert 1965 <= result.final_wealth.idxmin() < 1970  # Into the inflation of the 1970s.


def test_bootstrap_of_the_us_history_to_2024(us_histories):
    file = us_histories / "us_real_monthly.csv"
    table = np.genfromtxt(file, delimiter=",", names=True, dtype=None)
    history = History(
        months=table["date"].astype("datetime64[M]"),
        stock=table["stock"],
        bond=table["bond"],
        source="French and CPIAUCNS",
    )
    problems = [
        Problem(scenario=Scenario(p_max=p_max), objective=Objective(kappa=kappa))
        for p_max, kappa in [(1.3, 0.8583), (0.5, 1.0)]
    ]
    strategies = [*(solve(problem).policy for problem in problems), BENGEN]
    test = Bootstrap(block_years=1)
    result = evaluate([*problems, Problem()], strategies, test, history=history).squeeze()
    assert result.ew.to_numpy() == pytest.approx([51.33, 50.59, 40], abs=0.15)
    assert result.es.to_numpy() == pytest.approx([22.7, 8.2, -374], abs=6)
