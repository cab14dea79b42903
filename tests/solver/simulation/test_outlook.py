"""The outlook from a later date, against the solver's own forward statistics."""

import pytest

from decumulate.solver import Problem, Solver, solve

SHORTFALL = {"risk": "linear_shortfall", "kappa": 5, "risk_aversion": 2}
TAXED = {"tax": {0: 0, 30: 0.3}}
CARE = {"well": {"to": {"care": 0.2}}, "care": {"scenario": {"q_min": 50}, "to": {"well": 0.3}}}


def solved(years, wealth, scenario=(), **blocks):
    scenario = {"horizon": years, "initial_wealth": wealth, **dict(scenario)}
    return solve(Problem(scenario=scenario, objective=SHORTFALL, **blocks), Solver(grid=256))


def assert_alike(outlook, solution):
    assert outlook.ew == pytest.approx(solution.ew, rel=2e-3)
    assert outlook.es == pytest.approx(solution.es, abs=0.4 + 4 * outlook.es_se)
    assert outlook.debt_probability == pytest.approx(
        solution.summary.debt_probability.item(), abs=0.01
    )


@pytest.mark.parametrize(
    ("first", "now", "rest"),
    [
        ({}, {}, {}),
        ({"states": CARE}, {"state": "care"}, {"states": dict(reversed(CARE.items()))}),
        (
            {"scenario": {"max_cut": 0.1}},
            {"last_spending": 55},
            {"scenario": {"max_cut": 0.1, "initial_spending": 55}},
        ),
        (
            {"scenario": {**TAXED, "tax_free": {"initial_wealth": 10}}},
            {"tax_free": 40},
            {"scenario": {**TAXED, "tax_free": {"initial_wealth": 40}}},
        ),
    ],
)
def test_it_is_the_shorter_plan_from_there_where_the_objective_is_time_consistent(first, now, rest):
    assert_alike(solved(6, 260, **first).outlook(2, 170, **now), solved(4, 170, **rest))


def test_from_the_start_it_is_the_solution_even_with_random_lifespans():
    lives = [{"age": 88, "table": "us-male"}, {"age": 85, "table": "us-female"}]
    scenario = {"horizon": 6, "initial_wealth": 220, "lives": lives, "survivor": {"spending": 0.7}}
    solution = solve(Problem(scenario=scenario, objective={"lifespan": "random"}))
    assert_alike(solution.outlook(0, 220), solution)


def test_the_last_withdrawal_leaves_nothing_to_chance():
    outlook = solved(2, 100, {"final_withdrawal": True}).outlook(2, 10)
    assert (outlook.ew, outlook.es, outlook.debt_probability) == pytest.approx((30, -20, 1))
