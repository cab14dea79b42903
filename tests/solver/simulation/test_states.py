"""The simulator with states: against the solver, against closed forms, and within the limits."""

import numpy as np
import pytest

from decumulate.markets import InputError, Market
from decumulate.solver import (
    Bootstrap,
    MonteCarlo,
    Problem,
    Rolling,
    RuleSettings,
    Solver,
    evaluate,
    solve,
)

PATHS, QUICK, ALL = 100_000, 8, 120
SHORT = {"horizon": 8, "initial_wealth": 330}
LIVES = [{"name": "he", "age": 85, "table": "us-male"}, {"age": 82, "table": "us-female"}]
RULES = ["bengen", "fixed_percentage", "arva", "guyton_klinger", "floor_and_ceiling"]
RULES = [RuleSettings(rule=name) for name in (*RULES, "life_expectancy")]


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=pytest.mark.slow if k >= QUICK else ()) for k in range(ALL)]
)
def test_the_policy_does_what_the_solver_says(plan_with_states, seed):
    # 66 has many paths at an option's boundary. Its chances miss by 0.016 on 1024, 0.002 on 2048.
    assert_as_solved(plan_with_states(6 + seed), seed, grid=2048 if seed == 66 else 1024)


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=pytest.mark.slow if k >= 2 else ()) for k in range(40)]
)
def test_so_does_a_policy_for_two_accounts(plan_with_accounts, seed):
    if seed == 38:
        pytest.xfail("A quarter end on exactly 0, so the chance of debt converges only slowly.")
    # In 4, spending and leaving money nearly tie, so its miss only halves as the grid doubles.
    grid = 512 if seed < 3 else 2048 if seed == 4 else 1024
    assert_as_solved(plan_with_accounts(seed), seed, grid=grid, errors=True)


def assert_as_solved(plan, seed, grid=1024, errors=False):
    """With `errors`, the solver may also be off by what it states."""
    solution = solve(plan, Solver(grid=grid))
    solved = solution.summary
    found = evaluate(plan, solution.policy, MonteCarlo(paths=PATHS, seed=seed))
    debt = max(solved.debt_probability.item(), 1 / PATHS)
    noise = {
        name.removesuffix("_se"): found[name].item() for name in found if name.endswith("_se")
    } | {"debt_probability": np.sqrt(debt * (1 - debt) / PATHS)}
    for name, error in noise.items():
        # The nodes' own error is small beside the noise, unless there is hardly any of that.
        unseen = 5 / PATHS if name.endswith("probability") else 0.02
        unseen += solved.get(f"{name}_error", 0) * errors
        assert abs(found[name] - solved[name]) < 4 * error + unseen, name
    # A surplus comes from the few richest paths, and so has the most noise.
    shares = {"certainty_equivalent": 0.005, "weighted_withdrawals": 0.005, "surplus": 0.1}
    shares["weighted_withdrawals"] += errors * solved.ew_error / solved.ew
    for name in shares.keys() & set(solved):
        assert abs(found[name] - solved[name]) < shares[name] * solved[name] + 0.05, name
    pairs = {"debt_probability_over_time": "debt_probability"}
    pairs |= {name: name for name in {"state_probability"} & set(found)}
    for name, own in pairs.items():
        assert abs(found[name] - solution.distribution[own]).max() < 0.012, name


@pytest.mark.parametrize(("cut", "per_year"), [(0, 1), (0.05, 1), (0.1, 2)])
def test_no_path_breaks_the_limit_on_cuts(problem, cut, per_year):
    """Whoever has less than it borrows it. A survivor's floor starts from their share."""
    lives = {"lives": LIVES, "lifespan": "random", "survivor": {"spending": 0.75}}
    terms = {"max_cut": cut, "initial_spending": 52, "dates_per_year": per_year, "tax": 0.1}
    plan = problem(**SHORT, **lives, **terms)
    strategies = [solve(plan, Solver(grid=256)).policy, *RULES]
    found = evaluate(plan, strategies, MonteCarlo(paths=2000), sample_paths=2000, cut=cut)
    spending = found.sample_spending.to_numpy()[..., :-1] * per_year
    falls = spending / np.insert(spending[..., :-1], 0, 52, axis=-1) / (1 - cut) ** (1 / per_year)
    assert falls.min() == pytest.approx(0.75)
    assert np.sum(falls < 1 - 1e-12, axis=-1).max() == 1  # At the death, and at no other date.
    assert not found.cut_probability.any()
    assert found.sample_wealth.min() < 0


def test_no_strategy_withdraws_less_than_is_required(problem):
    pension = {"amount": 12, "first_year": 0, "tax": "income"}
    plan = problem(**SHORT, lives=LIVES[:1], required_withdrawal="canada", cash_flows=[pension])
    found = evaluate(
        plan, [solve(plan).policy, *RULES], MonteCarlo(paths=500), sample_paths=500
    ).isel(time=slice(-1))
    shares = np.array([8.51, 8.99, 9.55, 10.21, 10.99, 11.92, 13.06, 14.49]) / 100
    spare = found.sample_withdrawal - 12 - shares * (found.sample_wealth - 12).clip(0)
    assert spare.min(["path", "time"]).to_numpy() == pytest.approx(0, abs=1e-9)
    beyond = (found.sample_withdrawal - 60).clip(0).sum("time").mean("path")
    np.testing.assert_allclose(found.surplus, beyond)
    assert beyond.max() > 1


def test_without_tax_a_rule_takes_paid_money_as_any_other(problem):
    flows = [{"amount": 9, "first_year": 1}, {"amount": -25, "year": 0}]
    plans = (
        problem(**SHORT, lives=LIVES, cash_flows=[flow | {"tax": tax} for flow in flows])
        for tax in ("deferred", "paid")
    )
    joined, apart = (evaluate(plan, RULES, MonteCarlo(paths=500)) for plan in plans)
    for name in ("ew", "es", "cut_probability"):
        np.testing.assert_allclose(apart[name], joined[name], rtol=1e-9)


@pytest.mark.parametrize(
    "test", [MonteCarlo(paths=PATHS), Bootstrap(paths=PATHS, block_years=1), Rolling()]
)
def test_the_living_are_weighted_by_their_chance_of_being_alive(problem, test):
    """Spending is fixed by the state, so its mean follows from the life tables alone."""
    lives = {"lives": LIVES, "lifespan": "random", "survivor": {"spending": 0.5}}
    plan = problem(horizon=20, q_min=40, q_max=40, **lives)
    he, she = (life.alive(np.arange(20.0)) for life in plan.scenario.lives)
    both = he * she / (he + she - he * she)
    found = evaluate(
        plan,
        lambda state: (state.q_max * state.in_state["both"] + 20 * ~state.in_state["both"], 0.5),
        test,
    ).squeeze()
    np.testing.assert_allclose(found.state_probability.sel(state="both")[:-1], both, atol=0.008)
    assert found.ew.item() == pytest.approx(20 + 20 * both.mean(), abs=0.06)
    assert found.weighted_withdrawals.item() == pytest.approx(20 * np.sum(he + she), rel=0.004)
    median = found.spending_percentile.sel(percentile=50)[:-1]
    np.testing.assert_allclose(median, np.where(both > 0.5, 40, 20))


def test_the_standard_error_of_a_weighted_mean_is_its_spread(problem):
    plan = problem(horizon=20, lives=LIVES, lifespan="random", survivor={"spending": 0.5})
    runs = [evaluate(plan, RULES[1], MonteCarlo(paths=1000, seed=seed)) for seed in range(60)]
    spread, stated = np.std([own.ew for own in runs]), np.mean([own.ew_se for own in runs])
    assert spread == pytest.approx(stated, rel=0.3)


def test_a_period_has_the_returns_of_the_state_that_it_ends_in(problem):
    flat = {"stock": {"mu": 0, "sigma": 0, "jump_rate": 0}}
    states = {"a": {"to": {"b": 1}}, "b": {"market": {"stock": {"mu": 0.1}}, "to": {"a": 1}}}
    plan = problem(Market().changed(flat), states, horizon=3, q_min=0, q_max=0, initial_wealth=1)
    found = evaluate(plan, lambda _: (0, 1), MonteCarlo(paths=2), sample_paths=1)
    np.testing.assert_allclose(np.log(found.sample_wealth[0]), [0, 0.1, 0.1, 0.2])
    for test in (Bootstrap(), Rolling()):
        with pytest.raises(InputError, match="history does not say which"):
            evaluate(plan, RULES[0], test)


def test_a_policy_without_states_can_be_followed_in_any_but_not_the_reverse(problem):
    plan = problem(**SHORT, states={"a": {"to": {"b": 0.3}}, "b": {}})
    plain, test = plan.replace(states={}), MonteCarlo(paths=1000)
    policy = solve(plain, Solver(grid=64)).policy
    assert evaluate(plan, policy, test).es == evaluate(plain, policy, test).es
    with pytest.raises(InputError, match="is for the states a; b, and has none for a plan without"):
        evaluate(Problem(scenario=plan.scenario), solve(plan, Solver(grid=64)).policy, test)
