"""What the settings of states, lives and flows mean at one date, and what is refused."""

import numpy as np
import pytest
from pydantic import ValidationError

from decumulate.markets import InputError
from decumulate.solver import Problem, Scenario, Solver, solve

HE = {"name": "he", "age": 66.5, "table": "us-male"}
SHE = {"name": "she", "age": 63, "table": "us-female"}
COUPLE = {"lives": [HE, SHE], "lifespan": "random"}


def flow(**terms):
    return {"cash_flows": [{"amount": 10, **terms}]}


@pytest.mark.parametrize(
    ("terms", "years"),
    [
        ({"age": 70}, [4]),
        ({"age": 70, "life": "she", "survivor": 1}, [7]),
        ({"first_age": 69, "last_age": 71}, [3, 4, 5]),
        ({"first_age": 60, "last_age": 64, "life": "she", "survivor": 1}, [0, 1]),
        ({"first_age": 50, "last_age": 60}, []),
        ({"first_year": 6, "last_age": 73}, [6, 7]),
    ],
    ids=str,
)
def test_ages_stand_for_years(problem, terms, years):
    budget = problem(lives=[HE, SHE], **flow(**terms)).budget()
    assert np.flatnonzero(budget.cash_flow).tolist() == years


def test_until_age_sets_the_horizon_and_follows_the_lives():
    plan = Scenario(lives=[HE, SHE], until_age=100)
    assert (plan.horizon, plan.replace(lives=[HE]).horizon) == (37, 34)
    assert plan.replace(lives=[HE], dates_per_year=2).horizon == 33.5
    assert Scenario(**plan.model_dump()) == plan


def test_a_survivor_has_a_share_of_the_limits_and_of_the_others_flows(problem):
    pension = flow(first_year=0, life="he", survivor=0.5, means_test={"from": 100, "rate": 0.04})
    chain = problem(**COUPLE, **pension, survivor={"spending": 0.7, "tax": 0.3})._chain()
    assert [own.label for own in chain.living] == ["both", "he", "she"]
    assert [own.q_min[0] for own in chain.budgets] == pytest.approx([30, 21, 21])
    assert [own.least[0] for own in chain.budgets] == pytest.approx([30, 30, 30])
    paid = [own.arrive(0, np.array(200.0)) - 200 for own in chain.budgets]
    assert paid == pytest.approx([6, 6, 3])


def test_the_chance_of_staying_is_raised_to_the_period(problem):
    states = {"a": {"to": {"b": 0.3, "c": {"by_age": {67: 0.06}}}}, "b": {}, "c": {}}
    moves = problem(lives=[HE], dates_per_year=2, states=states)._chain().transitions[:2, 0, 0]
    np.testing.assert_allclose(moves, [[0.7**0.5, 1 - 0.7**0.5, 0], [0.8, 0.2 * 5 / 6, 0.2 / 6]])


@pytest.mark.parametrize(
    ("country", "shares"),
    [
        ("us", {72: 0, 73: 1 / 26.5, 90: 1 / 12.2, 120: 0.5}),
        ("canada", {65: 0.04, 70: 0.05, 71: 0.0528, 94: 0.1879, 110: 0.2}),
        ("australia", {64: 0.04, 65: 0.05, 79: 0.06, 95: 0.14}),
    ],
)
def test_the_countries_tables(problem, country, shares):
    life = {"age": 60, "table": {"modal_age": 90, "dispersion": 9}}
    plan = problem(lives=[life], horizon=61, dates_per_year=2, required_withdrawal=country)
    for age, share in shares.items():
        assert plan.budget().required[2 * (age - 60) :][:2] == pytest.approx(share / 2)


@pytest.mark.parametrize("seed", range(5))
def test_arriving_can_be_undone_under_several_means_tests(problem, seed):
    random = np.random.default_rng(seed)
    tests = [{"from": random.uniform(0, 500), "rate": random.uniform(0, 0.3)} for _ in range(3)]
    flows = [{"amount": 30, "first_year": k, "means_test": own} for k, own in enumerate(tests)]
    budget = problem(cash_flows=flows, lives=[HE], tontine=True).budget()
    wealth = random.uniform(-200, 3000, 200)
    for date in range(4):
        np.testing.assert_allclose(budget.on_arrival(date, budget.arrive(date, wealth)), wealth)


def test_advice_adds_up(problem):
    flows = [
        {
            "amount": 29,
            "first_year": 0,
            "tax": "income",
            "means_test": {"from": 300, "rate": 0.078},
        },
        {"amount": -8, "year": 1, "tax": "paid"},
    ]
    states = {
        "owner": {"options": {"renter": {"cash": 100, "last_year": 1}}},
        "renter": {"reward": 1},
    }
    terms = {"required_withdrawal": 0.15, "tax": 0.1, "cash_flows": flows, "epsilon": 0.01}
    advice = solve(problem(horizon=3, **terms, states=states), Solver(grid=128)).decide(1, 400)
    assert (advice.state, advice.option, advice.option_cash) == ("owner", "renter", 100)
    assert advice.cash_flow == pytest.approx(29 - 0.078 * 200)
    assert advice.withdrawal == pytest.approx(13.4 + 0.15 * 500)
    assert (advice.spending, advice.paid) == (60, -8)
    assert advice.surplus == pytest.approx(0.9 * 88.4 - 8 - 60)
    assert advice.stocks + advice.bonds == pytest.approx(500 + 13.4 - 88.4)
    assert "Option to take" in str(advice) and "Surplus" in str(advice)


def test_advice_needs_circumstances_that_the_plan_has(problem):
    plan = problem(horizon=3, **COUPLE, survivor={"spending": 0.5}, max_cut=0.1, initial_wealth=90)
    solution = solve(plan, Solver(grid=128))
    assert solution.decide(1, 20, last_spending=50).spending == pytest.approx(45)
    assert solution.decide(1, 20, last_spending=50, alive="SHE").spending == pytest.approx(30)
    for circumstances, text in [
        ({}, "--last-spending"),
        ({"last_spending": -1}, "Give an amount from 0"),
        ({"alive": "it"}, "Use both or he or she"),
        ({"state": "care"}, "the plan has no states"),
    ]:
        with pytest.raises(InputError, match=text):
            solution.decide(1, 20, **circumstances)


def two(**first):
    return {"states": {"a": first, "b": {}, "c": {}}}


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        (two(to={"d": 0.1}), "is not a state. Add it under states, or use b or c"),
        (two(options={"a": {}}), "is the state itself"),
        (two(to={"b": 0.6, "c": {0: 0, 4: 0.5}}), "add up to 1.1 in year 4"),
        (two(to={"b": {65: 0.1}}), "If its keys are ages"),
        (two(to={"b": {"by_age": {65: 0.1}}}), "Give scenario.lives"),
        (two(options={"b": {"first_year": 30}}), "is open at no date"),
        (two(mortality=2), "nobody dies before the plan ends"),
        (two(scenario={"q_min": 70}), "is 70, above q_max"),
        (two(scenario={"q_max": 20}), "does not fit the plan, whose q_min is 30"),
        (two(scenario={"q_min": 0}) | {"risk_aversion": 2}, "states.a.scenario.q_min"),
        (two(scenario=flow(year=99)), "falls on no date"),
        (two(market={"stok": {}}), "is not a setting of a market"),
        (two(market={"assets": {"gold": {"mu": 0, "sigma": 0.1}}}), "has other assets"),
        ({"survivor": {}, "lives": [HE], "lifespan": "random"}, "Give two lives"),
        ({"survivor": {}, "lives": [HE, SHE]}, "nobody dies"),
        ({"lives": [HE, SHE], **flow(year=1, life="he")}, "give the flow survivor: 1"),
        ({**COUPLE, **flow(year=1, life="it")}, "Use he or she"),
        ({"lives": [HE, HE]}, "says no one person"),
        ({"lives": [HE], **flow(age=60)}, "from age 66.5 to 96.5"),
        ({"lives": [HE], "until_age": 60}, "the youngest is 66.5"),
        ({"lives": [HE], "until_age": 90, "horizon": 20}, "stands beside horizon"),
        (flow(year=1, age=70), "says the same"),
        (flow(year=1, survivor=0.5), "Give its life"),
        (flow(year=30, tax="income"), "comes at the horizon"),
        (flow(year=1, amount=31, tax="paid"), "above q_min in year 1"),
        (flow(year=1, amount=-5, tax="income"), "is for money that comes in"),
        (flow(year=1, tax="paid", means_test={"from": 0, "rate": 0.1}), "Make it tax: income"),
        (
            {"cash_flows": flow(year=1, means_test={"from": 0, "rate": 0.5})["cash_flows"] * 2},
            "take away all",
        ),
        ({"required_withdrawal": "us"}, "Give scenario.lives"),
        ({"initial_spending": 50}, "there is no max_cut"),
        ({"max_cut": 0.1, "risk": "shortfall_probability", "kappa": 9}, "Use linear_shortfall"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_refusals(problem, settings, text):
    with pytest.raises(ValidationError, match=text):
        problem(**settings)


def test_what_a_method_or_memory_cannot_hold_is_refused_before_any_work(problem):
    regimes = two(market={"rho": 0})
    for settings, solver, text in [
        (regimes, Solver(method="fourier2d"), "one market for all states"),
        ({"max_cut": 0.05}, Solver(method="fourier2d"), "no ladder"),
        ({"max_cut": 0.05, "dates_per_year": 12, **regimes}, Solver(), "too large for memory"),
    ]:
        with pytest.raises(InputError, match=text):
            solve(problem(**settings), solver)


def test_the_first_state_tells_two_problems_apart():
    first, second = (Problem(states=dict.fromkeys(names)) for names in ("ab", "ba"))
    assert first != second
    assert first == Problem(**first.model_dump())
