"""Two accounts: published values, identities, closed forms and a search by brute force."""

import numpy as np
import pytest
from pydantic import ValidationError

from decumulate.markets import InputError, Market
from decumulate.solver import MonteCarlo, RuleSettings, Solver, evaluate, solve
from decumulate.solver.methods import method_for
from decumulate.solver.model.accounts import Funds
from decumulate.solver.scheme.stages import Withdraw
from decumulate.solver.scheme.statistics import Outcome
from decumulate.solver.scheme.transfers import surface, values_at

LATE_PENSION = {
    "initial_wealth": 2000,
    "q_min": 70,
    "q_max": 110,
    "tax": {0: 0, 30: 0.1, 54: 0.12, 127: 0.22, 237: 0.24},
    "estate_tax": 0.3,
    "cash_flows": [{"amount": 60, "first_year": 7, "tax": "income"}],
    "risk_aversion": 3,
    "kappa": 0.3,
    "epsilon": 0.1,
}
MORTAL = {
    "horizon": 35,
    "lifespan": "random",
    "lives": [{"age": 65, "table": {"modal_age": 90, "dispersion": 9}}],
    "required_withdrawal": {65: 0, 73: 0.04, 80: 0.05, 85: 0.065, 90: 0.085},
}
SHORT = {"horizon": 6, "w_star": 20, "risk_aversion": 2, "epsilon": 0.05}
TAX = {0: 0, 20: 0.15, 70: 0.35}
FLAT = Market().changed({n: {"mu": 0, "sigma": 0, "jump_rate": 0} for n in ("stock", "bond")})
FIXED = Solver(grid=512, wealth_min=0.5, wealth_max=1e5)


@pytest.mark.parametrize(
    ("second", "changes", "value", "w_star"),
    [
        ({}, {}, 4516.5, 775),
        pytest.param({"max_deposit": 0}, {}, 4337.1, 551, marks=pytest.mark.slow),
        pytest.param({"drag": 0.006}, MORTAL, 3110.7, 567, marks=pytest.mark.slow),
    ],
)
def test_values_of_an_independent_brute_force(problem, second, changes, value, w_star):
    """Those are extrapolated from 161 rows, and are good to about 0.4."""
    solution = solve(problem(**LATE_PENSION, **changes, tax_free={"initial_wealth": 100, **second}))
    assert abs(solution.value - value) < solution.summary.value_error + 0.4 < 1.5
    assert solution.w_star == pytest.approx(w_star, abs=10)


@pytest.mark.parametrize("second", [0, 90, 300])
def test_with_no_tax_any_split_is_one_account(problem, second):
    one = solve(problem(**SHORT, initial_wealth=300), FIXED)
    split = {"initial_wealth": 300 - second, "tax_free": {"initial_wealth": second}}
    two = solve(problem(**SHORT, **split), FIXED)
    assert two.value == pytest.approx(one.value, abs=0.02)
    advice = two.decide(3, 70, tax_free=80)
    assert advice.spending == pytest.approx(one.decide(3, 150).withdrawal, abs=0.5)
    assert advice.conversion == 0  # Nothing is moved for no gain.


@pytest.mark.parametrize("estate_tax", [0, 0.3])
def test_an_empty_account_that_takes_no_deposits_is_one_account(problem, estate_tax):
    terms = {**SHORT, "initial_wealth": 330, "tax": TAX, "estate_tax": estate_tax}
    one, two = (solve(problem(**terms, tax_free=own), FIXED) for own in (None, {"max_deposit": 0}))
    assert two.value == pytest.approx(one.value, abs=0.02)
    assert two.ew == pytest.approx(one.ew, abs=0.05)
    assert not two.distribution.tax_free_percentile.any()


def test_a_larger_limit_on_deposits_never_lowers_the_value(problem):
    terms = {**SHORT, "initial_wealth": 500, "tax": TAX, "estate_tax": 0.4}
    plans = (problem(**terms, tax_free={"max_deposit": own}) for own in (0, 3, 10, 40, None))
    values = [solve(plan, FIXED).value for plan in plans]
    assert np.diff(values).min() > -1e-6
    assert values[-1] > values[0] + 0.5


def test_with_no_returns_conversions_fill_the_brackets_below_the_estate_tax(problem):
    """Five withdrawals of 70 pay 7.5 each, and what stays behind loses 30%."""
    terms = {"horizon": 5, "q_min": 30, "q_max": 30, "tax": TAX, "estate_tax": 0.3}
    plan = problem(FLAT, **terms, risk="none", epsilon=1, tax_free=True)
    solution, estate = solve(plan), 5 * (70 - 7.5 - 30) + 0.7 * (1000 - 5 * 70)
    assert solution.value == pytest.approx(150 + estate, abs=0.05)
    advice = solution.decide(0, 1000)
    assert (advice.withdrawal, advice.tax, advice.conversion) == pytest.approx((70, 7.5, 32.5))
    found = evaluate(plan, solution.policy, MonteCarlo(paths=2))
    assert found.expected_final_wealth.item() == pytest.approx(estate)
    for own in (found, solution.distribution):
        assert own.marginal_rate_percentile.sel(percentile=50)[:-1].values == pytest.approx(0.15)


def test_an_estate_tax_takes_its_share_of_one_account_and_none_of_a_debt(problem):
    for wealth, estate in ((1000, 0.7 * 850), (100, -50)):
        terms = {"horizon": 5, "q_max": 30, "initial_wealth": wealth, "estate_tax": 0.3}
        plan = problem(FLAT.changed({"borrowing_spread": 0}), **terms)
        solution = solve(plan)
        found = evaluate(plan, solution.policy, MonteCarlo(paths=2))
        assert (solution.es, found.es.item()) == pytest.approx((estate, estate))


@pytest.mark.parametrize("seed", range(10))
def test_the_forward_pass_earns_what_the_backward_pass_promised(plan_with_accounts, seed):
    plan = plan_with_accounts(100 + seed)
    plan = plan.replace(objective=plan.objective.replace(w_star=15))
    method = method_for(plan, Solver(grid=128))
    optimum = method.scheme(method.resolution(128)).optimise(plan.objective.kappa or 0, 15.0)
    assert Outcome(optimum).value == pytest.approx(optimum.value, rel=1e-8)


@pytest.mark.parametrize("tax", [TAX, {0: 0.1, 40: 0.5, 60: 0.2}])
def test_the_search_finds_what_a_fine_lattice_of_choices_does(problem, tax):
    plan = problem(**SHORT, tax=tax, estate_tax=0.3, tax_free={"drag": 0.01}, initial_wealth=400)
    method, date = method_for(plan, Solver(grid=512)), 2
    scheme, state = method.scheme(method.resolution(512)), method.chain.living[0]
    optimum = scheme.optimise(1.0, 20.0)
    later = optimum.steps[date][Withdraw].later
    h = surface(scheme.rungs, later.wealth, later.at_nodes[0], later.slopes)
    wealth = scheme.wealth[(scheme.wealth > 20) & (scheme.wealth < 1500)]
    found = optimum.withdraw(date, wealth[None])[0][0] - method.chain.constants[date, 0]
    spending, wanted = np.meshgrid(np.linspace(30, 60, 61), np.linspace(0, 20, 401) ** 2)
    lost = []
    for rung in range(0, scheme.rungs.size, 2):
        for node in range(0, wealth.size, 3):
            funds = Funds.of(state.budget, date, wealth[[node]], scheme.rungs[rung])
            drawn = funds.drawn(spending, wanted)
            tax_free = drawn.share * np.maximum(drawn.invested, 0)
            tried = values_at(drawn.invested - tax_free, tax_free, h)
            lost.append(np.max(tried + state.reward.at(date, drawn.spending)) - found[rung, node])
    # Coordinate ascent is late to a peak that only a jump in both choices at once can reach.
    assert np.quantile(lost, 0.99) < 0.03 and max(lost) < 1


def test_what_must_be_withdrawn_and_what_is_inherited_go_to_the_second_account(problem):
    lives = {"lives": [{"age": 80, "table": "us-male"}], "required_withdrawal": 0.2}
    flows = [{"amount": 500, "year": 0, "tax": "paid"}]
    terms = {"horizon": 3, "tax": 0.25, "cash_flows": flows, "tax_free": {"max_deposit": 0}}
    solution = solve(problem(FLAT, **lives, **terms, w_star=0), FIXED)
    advice = solution.decide(0, 1000)
    assert (advice.withdrawal, advice.spending, advice.conversion) == pytest.approx((200, 60, 90))
    assert advice.stocks + advice.bonds == pytest.approx(800 + 90 + 500)
    assert "surplus" not in solution.summary


@pytest.mark.parametrize(
    ("drag", "withdrawals", "spending"),
    [(0, [40, 20, 0, 0], [30, 35, 40, 40]), (1e-9, [0, 0, 20, 40], [40, 40, 35, 30])],
)
def test_a_rule_empties_the_taxed_account_first_unless_the_other_has_drag(
    problem, drag, withdrawals, spending
):
    second = {"initial_wealth": 100, "drag": drag}
    plan = problem(FLAT, horizon=4, initial_wealth=60, tax=0.25, tax_free=second)
    rule = RuleSettings(rule="bengen", withdrawal=40)
    found = evaluate(plan, rule, MonteCarlo(paths=2), sample_paths=1).isel(path=0, time=slice(-1))
    assert found.sample_withdrawal.values == pytest.approx(withdrawals, abs=1e-5)
    assert found.sample_spending.values == pytest.approx(spending, abs=1e-5)


def test_a_rules_limits_leave_the_plans_spending_from_either_account(problem):
    flows = [{"amount": 9, "first_year": 0, "tax": "paid"}]
    plan = problem(
        horizon=12, initial_wealth=200, tax=TAX, cash_flows=flows, tax_free={"initial_wealth": 200}
    )
    rules = {"least": lambda state: (state.q_min, 0.5), "most": lambda state: (state.q_max, 0.5)}
    assert evaluate(plan, rules, MonteCarlo(paths=200)).ew.values == pytest.approx([30, 60])


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"p_max": 1.2}, "borrows"),
        ({"max_cut": 0.1}, "ladder"),
        ({"tontine": True, "lives": [{"age": 65, "table": "us-male"}]}, "credits"),
    ],
)
def test_what_does_not_go_with_a_second_account_is_refused(problem, other, reason):
    with pytest.raises(ValidationError, match=reason):
        problem(tax_free=True, **other)


def test_advice_and_tests_need_the_accounts_that_the_plan_has(problem):
    plans = [problem(**SHORT, tax_free=own) for own in (None, True)]
    one, two = (solve(plan, Solver(grid=64)) for plan in plans)
    with pytest.raises(InputError, match="the plan has one account"):
        one.decide(1, 100, tax_free=5)
    with pytest.raises(InputError, match="the other with --tax-free"):
        two.decide(1, 100)
    with pytest.raises(InputError, match="tax_free is -5"):
        two.decide(1, 100, tax_free=-5)
    with pytest.raises(InputError, match="the policy is for one account"):
        evaluate(plans[1], one.policy)
    with pytest.raises(InputError, match="the policy is for two accounts"):
        evaluate(plans[0], two.policy)
    with pytest.raises(InputError, match="tax_free"):
        solve(plans[1], Solver(method="fourier2d"))
