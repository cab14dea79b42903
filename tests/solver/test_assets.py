"""Solving with further assets, on a resampled history, and on scenarios that are given."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from decumulate.markets import MARKETS, Asset, InputError, Market, ReturnScenarios, load_history
from decumulate.solver import MonteCarlo, Solver, evaluate, solve
from decumulate.solver.methods import method_for
from decumulate.solver.scheme.portfolios import Resolution

TREASURIES = MARKETS["ten-year"].bond
SHORT = {"horizon": 8, "initial_wealth": 400, "w_star": 50}


def number(solution, name):
    return solution.summary[name].item()


def test_treasuries_give_the_reference_value(problem):
    market = Market(assets={"t": TREASURIES}, correlations={"t": {"stock": 0.05, "bond": 0.3}})
    solution = solve(problem(market))
    assert solution.value == pytest.approx(1656.48, abs=0.2)
    assert solution.w_star == pytest.approx(271, abs=3)
    assert solution.summary.negative_mass < 1e-6 / 30


def test_a_least_stock_fraction_gives_the_reference_value(problem):
    assert solve(problem(p_min=0.3, p_max=0.7)).value == pytest.approx(1514.62, abs=0.05)


def test_both_methods_keep_limits_that_change(problem):
    plan = problem(p_min={0: 0.45, 4: 0.2}, p_max={0: 0.8, 6: 0.25}, **SHORT)
    domain = {"wealth_min": 0.2, "wealth_max": 2e5}
    coarse, fine = (solve(plan, Solver(method="fourier2d", grid=g, **domain)) for g in (256, 512))
    default = solve(plan)
    assert fine.value + (fine.value - coarse.value) / 3 == pytest.approx(default.value, abs=0.3)
    for solution in (fine, default):
        held = solution.controls.stock_fraction.sel(wealth=slice(1e-9, None))
        np.testing.assert_allclose(held.min("wealth"), [0.45] * 4 + [0.2] * 4, atol=1e-6)
        np.testing.assert_allclose(held.max("wealth"), [0.8] * 6 + [0.25] * 2, atol=1e-6)


def test_an_asset_capped_at_zero_changes_nothing(problem):
    market = Market(assets={"gold": {"mu": 0.2, "sigma": 0.1, "max_fraction": 0}})
    solution = solve(problem(market, **SHORT))
    assert solution.value == solve(problem(**SHORT)).value
    assert not solution.controls.asset_fraction.any()


@pytest.mark.parametrize(
    "asset",
    [{"mu": -0.1, "sigma": 0.3}, dict(Market().bond), {"mu": 0.06, "sigma": 0.1, "fee": 0.2}],
    ids=["poor", "like the bond", "dear"],
)
def test_a_further_asset_never_lowers_the_value(problem, asset):
    two, three = (solve(problem(m, **SHORT)) for m in (Market(), Market(assets={"x": asset})))
    assert three.value > two.value - number(three, "value_error") - number(two, "value_error")


def test_a_fee_is_a_lower_drift(problem):
    charged, lower = (
        solve(problem(Market(assets={"x": {"sigma": 0.08, **terms}}), **SHORT), Solver(grid=256))
        for terms in ({"mu": 0.05, "fee": 0.01}, {"mu": 0.05 + np.log(0.99)})
    )
    assert charged.value == pytest.approx(lower.value, abs=1e-6)


def test_lognormal_assets_under_power_utility_hold_the_one_period_optimum(problem):
    mu, sigma, gamma = np.array([0.06, 0.01, 0.035]), np.array([0.2, 0.02, 0.11]), 4
    market = Market(
        stock=Asset(mu=mu[0], sigma=sigma[0]),
        bond=Asset(mu=mu[1], sigma=sigma[1]),
        rho=0.1,
        assets={"x": Asset(mu=mu[2], sigma=sigma[2])},
        correlations={"x": {"stock": 0.3, "bond": -0.2}},
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    normals = np.array(np.meshgrid(nodes, nodes, nodes)).reshape(3, -1).T
    chances = np.einsum("i,j,k", weights, weights, weights).ravel() / weights.sum() ** 3
    mixed = normals @ np.linalg.cholesky([[1, 0.1, 0.3], [0.1, 1, -0.2], [0.3, -0.2, 1]]).T
    returns = np.exp(mu - sigma**2 / 2 + sigma * mixed)
    best = optimize.minimize(
        lambda p: chances @ (returns @ [p[0], 1 - p.sum(), p[1]]) ** (1 - gamma), [0.3, 0.3]
    ).x
    assert best.min() > 0.1 and best.sum() < 0.9

    spending = {"q_min": 5, "q_max": 1e4, "final_withdrawal": True, "reference_spending": 200}
    plan = problem(market, horizon=4, risk="none", risk_aversion=gamma, epsilon=0, **spending)
    held = solve(plan).controls.sel(wealth=[400, 1000], time=[0, 3], method="nearest")
    np.testing.assert_allclose(held.stock_fraction, best[0], atol=0.011)
    np.testing.assert_allclose(held.asset_fraction, best[1], atol=0.011)


def test_one_period_of_scenarios_is_a_linear_programme(problem):
    """Rockafellar and Uryasev's, in the stock, the further asset, W* and each shortfall."""
    random, count, alpha = np.random.default_rng(0), 200, 0.2
    stock, bond, gold = ([0.07, 0.0, 0.04] + random.normal(size=(count, 3)) * [0.2, 0.05, 0.1]).T
    chances = random.dirichlet(np.full(count, 5))
    excess = 1000 * np.c_[stock - bond, gold - bond]
    programme = optimize.linprog(
        np.r_[0, 0, -1, chances / alpha],
        np.c_[-excess, np.ones(count), -np.eye(count)],
        1000 * (1 + bond),
        bounds=[(0, 1), (0, 0.15), (None, None)] + [(0, None)] * count,
    )
    law = ReturnScenarios(stock=stock, bond=bond, assets={"gold": gold}, weights=7 * chances)
    market = Market(resample=law, assets={"gold": {"max_fraction": 0.15}})
    plan = problem(market, horizon=1, q_min=0, q_max=0, alpha=alpha, kappa=1, epsilon=0)
    assert solve(plan, Solver(grid=4096)).value == pytest.approx(-programme.fun, abs=0.05)


def test_a_history_is_the_scenarios_of_its_windows(problem):
    history = load_history()
    stock, bond = (
        [np.prod(1 + np.r_[series, series][first : first + 3]) - 1 for first in range(series.size)]
        for series in (history.stock, history.bond)
    )
    windows = ReturnScenarios(stock=stock, bond=bond, dates_per_year=4)
    given, resampled = (
        solve(problem(Market(resample=law), dates_per_year=4, **SHORT), Solver(grid=256))
        for law in (windows, True)
    )
    assert resampled.value == pytest.approx(given.value, rel=1e-9)


FIVE = MARKETS["three-assets"].changed(
    {
        "assets": {
            "gold": {"mu": 0.04, "sigma": 0.16, "max_fraction": 0.1, "fee": 0.005},
            "property": {"mu": 0.06, "sigma": 0.1, "jump_rate": 0.2, "max_fraction": 0.2},
        },
        "correlations": {"property": {"stock": 0.5, "gold": -0.2}},
    }
)


@pytest.mark.parametrize(
    ("market", "settings"),
    [
        (MARKETS["three-assets"], {"p_max": 1.5, "kappa": 0.2, "bond_fee": 0.01}),
        (FIVE, {"p_min": 0.1}),
        (Market(resample=True), {"p_max": 1.3, "stock_fee": 0.01, "dates_per_year": 2}),
    ],
    ids=["three", "five", "resampled"],
)
def test_the_simulator_agrees(problem, market, settings):
    plan = problem(market, **SHORT, **settings)
    solution = solve(plan, Solver(grid=1024, fraction_nodes=21))
    simulated = evaluate(plan, solution.policy, MonteCarlo(paths=200_000))
    for name in ("ew", "es"):
        noise = 4 * simulated[f"{name}_se"].item()
        assert simulated[name].item() == pytest.approx(number(solution, name), abs=noise)


@pytest.mark.parametrize(
    ("market", "reason"),
    [(MARKETS["three-assets"], "none for market.assets"), (Market(resample=True), "resample")],
)
def test_fourier2d_says_why_it_cannot(problem, market, reason):
    with pytest.raises(InputError, match=f"{reason}.*Use fourier1d"):
        solve(problem(market), Solver(method="fourier2d"))


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=pytest.mark.slow if k else ()) for k in range(12)]
)
def test_the_error_covers_that_of_the_portfolios_and_of_the_sample(problem, seed):
    random = np.random.default_rng(seed)
    assets = {
        name: {
            "mu": sigma * random.uniform(0.2, 0.5),
            "sigma": sigma,
            "jump_rate": random.choice([0, 0.3]),
            "max_fraction": random.uniform(0.2, 1),
            "fee": random.uniform(0, 0.005),
        }
        for name, sigma in zip("ab"[: 1 + seed % 2], random.uniform(0.03, 0.2, 2), strict=False)
    }
    market = Market(assets=assets, correlations={"a": {"stock": random.uniform(-0.3, 0.7)}})
    limits = {"p_min": random.choice([0, 0.13]), "p_max": random.choice([0.7, 1, 1.3])}
    plan = problem(market, **SHORT, **limits, kappa=random.uniform(0.5, 3))
    solution, method = solve(plan), method_for(plan, Solver())
    with_larger_samples = replace(method, solver=Solver(tolerance=1e-6))

    def value(steps, method=method, sample=0):
        scheme = method.scheme(Resolution(256, steps, sample))
        return scheme.optimise(plan.objective.kappa, SHORT["w_star"]).value

    of_steps, of_sample = value(250) - value(100), value(20, with_larger_samples, 99) - value(20)
    assert of_steps > 0 and of_sample != 0
    assert of_steps + abs(of_sample) < number(solution, "portfolio_error") < 0.3


@pytest.mark.parametrize(
    ("file", "columns", "value", "w_star"),
    [
        ("us_real_monthly.csv", {}, 1557.39, 96),
        ("us_four_assets_real_monthly.csv", {"a": "treasuries", "b": "corporates"}, 1650.70, 249),
    ],
)
def test_resampled_histories_give_the_reference_values(
    problem, us_histories, file, columns, value, w_star
):
    solution = solve(
        problem(Market(resample={"history": us_histories / file, "asset_columns": columns}))
    )
    assert solution.value == pytest.approx(value, abs=0.1)
    assert solution.w_star == pytest.approx(w_star, abs=3)
