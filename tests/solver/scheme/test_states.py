"""Plans with states, against plans without them that must have the same answer."""

import numpy as np
import pytest

from decumulate.markets import Market
from decumulate.solver import MonteCarlo, Solver, evaluate, solve
from decumulate.solver.methods import method_for
from decumulate.solver.scheme.statistics import Outcome
from decumulate.solver.search.frontier_point import frontier_point

SHORT = {"horizon": 8, "initial_wealth": 330}
MORTAL = {"lives": [{"age": 85, "table": "us-male"}], "lifespan": "random"}
COUPLE = {**MORTAL, "lives": [*MORTAL["lives"], {"age": 82, "table": "us-female"}]}
CHANCE = {"risk": "shortfall_probability", "w_star": 20, "kappa": 500}
FIXED = Solver(grid=256, wealth_min=0.1, wealth_max=1e5)
PLANS = {
    "plain": {},
    "death": {**MORTAL, "risk_aversion": 2, "tax": {0: 0, 35: 0.2}, "p_max": 1.3},
    "chance": {**MORTAL, **CHANCE, "final_withdrawal": True},
    "tontine": {"lives": MORTAL["lives"], "tontine": True, "discount_rate": 0.02},
}
ALIKE = {"a": {"to": {"b": 0.3}}, "b": {"to": {"a": 0.1}}}


def outcome_of(plan, solver=FIXED):
    return frontier_point(method_for(plan, solver), plan.objective.kappa).outcome


def assert_alike(first, second, rel):
    for name in ("value", "ew", "es", "debt_probability", "expected_final_wealth"):
        assert first.summary[name] == pytest.approx(second.summary[name], rel=rel, abs=1e-9), name


@pytest.mark.parametrize("solver", [Solver(grid=256), Solver(method="fourier2d", grid=64)])
@pytest.mark.parametrize("name", PLANS)
def test_like_states_are_one(problem, name, solver):
    one = outcome_of(problem(**SHORT, **PLANS[name]), solver)
    two = outcome_of(problem(**SHORT, **PLANS[name], states=ALIKE), solver)
    assert two.over_time()["state_probability"][:, -1].min() > 0.2
    assert two.optimum.value == pytest.approx(one.optimum.value, rel=1e-10)
    for variable in one.summary:
        assert two.summary[variable] == pytest.approx(one.summary[variable], rel=1e-7, abs=1e-9)
    for variable, values in one.over_time().items():
        np.testing.assert_allclose(two.over_time()[variable], values, rtol=1e-7, atol=1e-6)


def test_like_markets_are_one(problem):
    nearly = {"to": {"a": 0.1}, "market": {"rho": Market().rho + 1e-12}}
    plan = problem(**SHORT, **PLANS["death"], states=ALIKE | {"b": nearly})
    assert len(plan._markets) == 2
    assert_alike(outcome_of(plan), outcome_of(problem(**SHORT, **PLANS["death"])), rel=1e-7)


def test_regimes_that_do_not_persist_are_a_mixture(problem):
    """The state that a period ends in gives its returns, so the last regime tells nothing."""
    good, bad = ({"stock": s, "bond": [0.01, 0.02]} for s in ([0.25, 0.05], [0.02, -0.3]))
    states = {
        "good": {"market": {"resample": good}, "to": {"bad": 0.25}},
        "bad": {"market": {"resample": bad}, "to": {"good": 0.75}},
    }
    mixed = {key: good[key] + bad[key] for key in good} | {"weights": [3, 3, 1, 1]}
    regimes = solve(problem(**SHORT, **MORTAL, risk_aversion=2, states=states))
    mixture = solve(problem(Market(resample=mixed), **SHORT, **MORTAL, risk_aversion=2))
    assert regimes.value == pytest.approx(mixture.value, abs=0.01)


@pytest.mark.parametrize("settings", [{"w_star": 10}, {**MORTAL, **CHANCE}], ids=["es", "chance"])
def test_a_sure_move_is_a_schedule(problem, settings):
    fees = {"amount": -8, "first_year": 0}
    later = {"q_min": 20, "q_max": 45, "p_max": 0.4, "cash_flows": [fees]}
    states = {"early": {"to": {"late": {0: 0, 2: 1}}}, "late": {"scenario": later}}
    scheduled = {"q_min": {0: 30, 3: 20}, "q_max": {0: 60, 3: 45}, "p_max": {0: 1, 3: 0.4}}
    same = problem(**SHORT, **settings, **scheduled, cash_flows=[fees | {"first_year": 3}])
    chain = outcome_of(problem(**SHORT, **settings, states=states))
    assert abs(chain.value - outcome_of(problem(**SHORT, **settings)).value) > 10
    assert_alike(chain, outcome_of(same), rel=1e-8)


def test_a_move_by_chance_before_any_choice_averages_two_plans(problem):
    forced = {"q_max": {0: 30, 1: 60}, "p_min": {0: 0.5, 1: 0}, "p_max": {0: 0.5, 1: 1}}
    common, tax = {**SHORT, **MORTAL, **forced, "w_star": 10}, {0: 0, 32: 0.1, 45: 0.3}
    states = {"free": {"to": {"taxed": {0: 0.75, 1: 0}}}, "taxed": {"scenario": {"tax": tax}}}
    chain = outcome_of(problem(**common, states=states))
    first, second = (outcome_of(problem(**common, tax=own)) for own in (0, tax))
    assert first.value > second.value + 10
    assert chain.optimum.value == pytest.approx((first.value + 3 * second.value) / 4, rel=1e-10)
    assert chain.ew == pytest.approx((first.ew + 3 * second.ew) / 4, rel=1e-10)


def test_a_states_mortality_is_another_life_table(problem):
    """Under Gompertz's law, multiplying the force by m lowers the modal age by b·log m."""
    laws = [{"modal_age": age, "dispersion": 10} for age in (90, 90 - 10 * np.log(3))]
    own, other = ({**SHORT, **MORTAL, "lives": [{"age": 80, "table": law}]} for law in laws)
    ill = problem(**own, states={"ill": {"mortality": 3}})
    assert_alike(outcome_of(ill), outcome_of(problem(**other)), rel=1e-8)


@pytest.mark.parametrize("cash", [-120, 60])
def test_an_option_at_the_start_alone_is_the_better_of_two_plans(problem, cash):
    common, flows = {"horizon": 8, "w_star": 10, "risk_aversion": 3}, [{"first_year": 0}]
    for amount in (-cash / 6, -cash / 9):
        flows[0]["amount"] = amount
        states = {
            "before": {"reward": 1, "options": {"after": {"cash": cash, "last_year": 0}}},
            "after": {"scenario": {"cash_flows": flows}},
        }
        kept = outcome_of(problem(**common, initial_wealth=330)).value + 8
        taken = outcome_of(problem(**common, initial_wealth=330 + cash, cash_flows=flows)).value
        free = solve(problem(**common, initial_wealth=330, states=states), FIXED)
        assert free.value == pytest.approx(max(kept, taken), rel=1e-10)
        assert free.decide(0, 330).option == ("after" if taken > kept else None)


def test_a_price_is_never_borrowed(problem):
    gift = {"scenario": {"cash_flows": [{"amount": 200, "first_year": 0}]}}
    states = {"poor": {"options": {"rich": {"cash": -400}}}, "rich": gift}
    solution = solve(problem(**SHORT, epsilon=0.5, states=states), Solver(grid=512))
    assert [solution.decide(2, w).option for w in (-50, 399.999, 400)] == [None, None, "rich"]
    assert solution.decide(0, 330).option is None


@pytest.mark.parametrize("seed", range(16))
def test_an_option_never_lowers_the_value(plan_with_states, seed):
    plan = plan_with_states(seed)
    first = plan.states["first"]
    free = first.replace(options={**first.options, "same": {"cash": -3}})
    more = plan.replace(states={**plan.states, "first": free, "same": first.replace(reward=0.7)})
    solver = Solver(grid=128, wealth_min=0.1, wealth_max=1e5)
    methods = (method_for(own, solver) for own in (plan, more))
    less, more = (
        m.scheme(m.resolution(128)).optimise(plan.objective.kappa or 0, 20) for m in methods
    )
    assert more.value >= less.value - 1e-9 * abs(less.value)


@pytest.mark.parametrize("seed", range(24))
def test_the_forward_pass_earns_what_the_backward_pass_promised(plan_with_states, seed):
    plan = plan_with_states(100 + seed)
    plan = plan.replace(objective=plan.objective.replace(w_star=15))
    method, kappa = method_for(plan, Solver(grid=128)), plan.objective.kappa or 0
    scheme = method.scheme(method.resolution(128))
    optimum = scheme.optimise(kappa, 15.0)
    assert Outcome(optimum).value == pytest.approx(optimum.value, rel=1e-9)
    assert scheme.values(kappa, [-30.0, 15.0])[1] == pytest.approx(optimum.value, rel=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        {"max_cut": 1},
        {"max_cut": 0.5, "initial_spending": 60},
        {"survivor": {"spending": 1}},
        {"required_withdrawal": {100: 0.5}},
        {"cash_flows": [{"amount": 0, "year": 1, "life": "first", "survivor": 1}]},
    ],
    ids=str,
)
def test_what_changes_nothing_is_the_plan_without_it(problem, settings):
    plain, same = (solve(problem(**SHORT, **COUPLE, **own), FIXED) for own in ({}, settings))
    assert (same.value, same.ew, same.es) == (plain.value, plain.ew, plain.es)
    assert same.controls.equals(plain.controls)


def test_the_three_states_of_a_couple_add_only_the_knowledge_of_who_is_alive(problem):
    """With every choice forced, that knowledge is worth nothing."""
    forced = {"q_min": 40, "q_max": 40, "p_min": 0.5, "p_max": 0.5}
    for limits, least, most in ((forced, -1e-6, 1e-6), ({}, 1e-3, 5)):
        one, three = (
            outcome_of(problem(**SHORT, **COUPLE, **limits, w_star=50, survivor=own))
            for own in (None, {"spending": 1 + 1e-13})
        )
        assert len(three.chain.living) == 3
        assert least < three.value - one.value < most


def test_a_ladder_that_never_binds_is_the_plan_without_it(problem):
    """The rich spend the most at every date, so the limit on cuts costs them nothing."""
    free, held = (outcome_of(problem(horizon=8, max_cut=own, w_star=-1e4)) for own in (None, 0.05))
    assert held.scheme.rungs.size > 8
    assert held.value == pytest.approx(free.value, abs=1e-3)


def test_a_certain_plan_follows_its_one_path(problem):
    """With no returns and a concave utility, the best spending is level: (330 + 60 + 10) / 8."""
    still = Market(stock={"mu": 0, "sigma": 0}, bond={"mu": 0, "sigma": 0})
    states = {"owner": {"options": {"renter": {"cash": {0: 30, 3: 70, 4: 50}}}}, "renter": {}}
    goal = {"risk": "linear_shortfall", "kappa": 30, "risk_aversion": 2, "epsilon": 0}
    plan = problem(still, **SHORT, **goal, p_max=0, max_cut=0.02, states=states)
    solution = solve(plan, Solver(grid=2048))
    found = evaluate(plan, solution.policy, MonteCarlo(paths=2))
    assert solution.ew == pytest.approx(50, abs=0.1)
    assert found.ew.item() == pytest.approx(50, abs=0.1)
    for own in (solution.distribution, found):
        assert own.state_probability.sel(state="renter").values.tolist() == [0] * 3 + [1] * 6
