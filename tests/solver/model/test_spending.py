"""Risk aversion, tax and growing flows: independent values, identities and refusals."""

import numpy as np
import pytest
from pydantic import ValidationError

from decumulate.solver import Solver, solve

BRACKETS = {0: 0, 15: 0.12, 50: 0.22}
SHORT = {"horizon": 8, "initial_wealth": 350, "w_star": 20}
METHODS = pytest.mark.parametrize("method", ["fourier1d", "fourier2d"])


# From a second implementation that tries withdrawals by brute force, good to about 0.03.
@pytest.mark.parametrize(
    ("settings", "value"),
    [
        ({"risk_aversion": 2}, 1415.53),
        ({"tax": BRACKETS}, 1421.23),
        ({"p_min": 0.3, "p_max": 0.7}, 1514.62),
    ],
    ids=["risk_aversion", "tax", "p_min"],
)
def test_independent_values(problem, settings, value):
    assert solve(problem(**settings)).value == pytest.approx(value, abs=0.15)


@METHODS
@pytest.mark.parametrize("gamma", [0, 3])
def test_a_flat_tax_is_a_change_of_units(problem, method, gamma):
    """With 90% tax, ten of wealth is one of spending, and the nodes move onto each other."""
    plain = problem(**SHORT, kappa=0.5, epsilon=1e-3, risk_aversion=gamma)
    tenfold = {"horizon": 8, "initial_wealth": 3500, "w_star": 200, "kappa": 0.05, "epsilon": 1e-4}
    taxed = problem(**tenfold, tax=0.9, risk_aversion=gamma)
    first, second = (
        solve(plan, Solver(method=method, grid=128, wealth_min=0.1 * unit, wealth_max=1e5 * unit))
        for plan, unit in ((plain, 1), (taxed, 10))
    )
    assert (first.value, first.ew, 10 * first.es) == pytest.approx(
        (second.value, second.ew, second.es)
    )


def test_brackets_are_for_a_year_whatever_the_dates(problem):
    plan = problem(horizon=2, dates_per_year=4, q_min=60, q_max=60, tax=BRACKETS)
    advice = solve(plan, Solver(grid=64)).decide(1, 900)
    a_year = 50 + (60 - 15 - 35 * 0.88) / 0.78
    assert (advice.withdrawal, advice.spending, advice.tax) == pytest.approx(
        (a_year / 4, 15, a_year / 4 - 15)
    )


@pytest.mark.parametrize(("gamma", "near"), [(0, 1e-9), (1, 1 + 1e-5)])
def test_the_special_cases_of_utility_are_its_limits(problem, gamma, near):
    first, second = (
        solve(problem(**SHORT, risk_aversion=g), Solver(grid=128)) for g in (gamma, near)
    )
    assert first.value == pytest.approx(second.value, abs=1e-3)
    steady = [float(solution.summary.certainty_equivalent) for solution in (first, second)]
    assert steady[0] == pytest.approx(steady[1], abs=1e-3)
    assert steady[0] == pytest.approx(first.ew) if gamma == 0 else steady[0] < first.ew - 0.2


def test_years_of_saving_earn_nothing_and_steady_spending_is_its_own_equivalent(problem):
    steady = {0: 0, 3: 40}
    plan = problem(
        horizon=8,
        dates_per_year=2,
        q_min=steady,
        q_max=steady,
        risk="none",
        epsilon=0,
        risk_aversion=2,
        reference_spending=50,
    )
    solution = solve(plan, Solver(grid=64))
    assert solution.value == pytest.approx(5 * 50 * (2 - 50 / 40))
    assert solution.summary.certainty_equivalent == pytest.approx(40)
    assert solution.ew == pytest.approx(25)
    assert plan.budget().spending_years == 5


def test_a_flow_grows_from_its_first_year(problem):
    flows = [{"amount": 20, "first_year": 3, "growth": -0.5}]
    np.testing.assert_allclose(
        problem(horizon=6, cash_flows=flows).budget().cash_flow, [0, 0, 0, 20, 10, 5, 0]
    )


def test_the_value_function_starts_at_the_value(problem):
    solution = solve(problem(w_star=20, risk_aversion=2), Solver(grid=128))
    assert solution.value_function.sel(time=0).sel(wealth=1000) == pytest.approx(solution.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tax": dict.fromkeys(range(51), 0.1)}, "has 51 brackets"),
        ({"p_min": {0: 0, 5: 0.9}, "p_max": 0.8}, "in year 5, above p_max"),
        ({"risk_aversion": 2, "q_min": {0: 30, 9: 0}}, "each needs a floor"),
        ({"risk_aversion": 12, "q_min": 1}, "round-off would decide"),
        ({"cash_flows": [{"amount": 5, "year": 2, "growth": 0.1}]}, "cannot grow"),
    ],
)
def test_refusals(problem, settings, message):
    with pytest.raises(ValidationError, match=message):
        problem(**settings)
