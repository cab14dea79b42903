"""Problems whose answer is known by hand."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from decumulate.markets import Asset, Market
from decumulate.solver import Solver, solve

SOLVERS = [Solver(), Solver(method="fourier2d", grid=256, wealth_min=10, wealth_max=1e5)]


def riskless(stock, bond, spread=0.03):
    return Market(
        stock=Asset(mu=stock, sigma=0), bond=Asset(mu=bond, sigma=0), borrowing_spread=spread
    )


def final_wealth(wealth, withdrawals, growth, debt_growth):
    for withdrawal in withdrawals:
        wealth -= withdrawal
        wealth *= growth if wealth > 0 else debt_growth
    return wealth


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.method)
@pytest.mark.parametrize(
    ("p_max", "q", "growth"),
    [
        (0, 30, math.exp(0.01)),
        (0, 70, math.exp(0.01)),  # Runs into debt.
        (0.5, 40, (math.exp(0.06) + math.exp(0.01)) / 2),
        (1.5, 50, 1.5 * math.exp(0.06) - 0.5 * math.exp(0.04)),
    ],
)
def test_no_randomness_and_fixed_spending(problem, solver, p_max, q, growth):
    plan = problem(riskless(0.06, 0.01), horizon=20, p_max=p_max, q_min=q, q_max=q, kappa=2)
    solution = solve(plan, solver)
    final = final_wealth(1000, [q] * 20, growth, math.exp(0.04))
    assert (solution.ew, solution.es) == pytest.approx((q, final))
    assert solution.value == pytest.approx(20 * q + (2 - 1e-4) * final)


def test_no_randomness_spends_once_saving_earns_too_little(problem):
    """A unit saved with n years to go is worth κ·e^(rn): spend it when that falls below 1."""
    kappa, rate = 0.7, 0.04
    solution = solve(problem(riskless(0, rate), horizon=20, p_max=0, kappa=kappa, epsilon=0))
    withdrawals = [30 if kappa * math.exp(rate * n) > 1 else 60 for n in range(20, 0, -1)]
    assert solution.ew == pytest.approx(np.mean(withdrawals))
    assert solution.es == pytest.approx(final_wealth(1000, withdrawals, math.exp(rate), 0))


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.5])
@pytest.mark.parametrize("dates_per_year", [1, 4])
def test_lognormal_shortfall(problem, alpha, dates_per_year):
    mu, sigma, years = 0.03, 0.1, 10
    market = Market(bond=Asset(mu=mu, sigma=sigma))
    settings = {"p_max": 0, "q_min": 0, "q_max": 0, "kappa": 1, "dates_per_year": dates_per_year}
    solution = solve(problem(market, horizon=years, alpha=alpha, **settings))
    mean, spread, z = 1000 * math.exp(mu * years), sigma * math.sqrt(years), norm.ppf(alpha)
    assert solution.es == pytest.approx(mean * norm.cdf(z - spread) / alpha, abs=0.1)
    assert solution.w_star == pytest.approx(mean * math.exp(spread * z - spread**2 / 2), rel=2e-3)
    assert solution.summary.expected_final_wealth == pytest.approx(mean, rel=1e-6)
    final = solution.distribution.wealth_percentile.isel(time=-1)
    expected = mean * np.exp(spread * norm.ppf(final.percentile / 100) - spread**2 / 2)
    np.testing.assert_allclose(final, expected, rtol=1e-3)


@pytest.mark.parametrize("p_max", [0.6, 1.0])
def test_a_linear_objective_holds_all_the_stock_it_may(problem, p_max):
    """With W* out of reach below, only ε·E[W_T] depends on the policy, jumps or not."""
    settings = {"q_min": 0, "q_max": 0, "w_star": -10, "kappa": 1, "epsilon": 0.5}
    solution = solve(problem(horizon=10, p_max=p_max, **settings))
    growth = p_max * math.exp(0.088241) + (1 - p_max) * math.exp(0.0034)
    assert solution.value == pytest.approx(-10 + 500 * growth**10, rel=1e-6)
    assert np.all(solution.controls.stock_fraction.sel(wealth=slice(10, None)) == p_max)


def test_debt_grows_at_the_bond_rate_plus_the_spread(problem):
    solution = solve(problem(initial_wealth=10, horizon=10))
    growth = math.exp(0.0034 + 0.03)
    expected = final_wealth(10, [30] * 10, 0, growth)
    assert solution.ew == pytest.approx(30)
    assert solution.summary.expected_final_wealth == pytest.approx(expected, rel=1e-6)
    assert solution.summary.debt_probability == pytest.approx(1)
