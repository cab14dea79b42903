"""Utilities, bequests and payoffs of the user's own, as tables and as functions."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

from decumulate.markets import InputError, Market
from decumulate.solver import MonteCarlo, Objective, Rolling, RuleSettings, Solver, evaluate, solve
from decumulate.solver.methods import method_for
from decumulate.solver.model.tables import function_of
from decumulate.solver.scheme.statistics import Outcome
from decumulate.sweeps import load_sweep

ES = {"payoff": {-1: -20, 0: 0, 1: 0}}
TWO_KINKS = {"payoff": {-200: -5000, -100: -1000, 0: 0, 100: 0}}
SHORT = {"horizon": 8, "initial_wealth": 330}
LIVES = [{"name": "he", "age": 85, "table": "us-male"}, {"age": 82, "table": "us-female"}]
FLAT = Market().changed({n: {"mu": 0, "sigma": 0, "jump_rate": 0} for n in ("stock", "bond")})
OWN = {
    "utility": {25: 10, 36: 30, 44: 34, 52: 50, 70: 58},
    "bequest": {"years": 4, "above": 38},
    "risk": TWO_KINKS,
    "kappa": 0.4,
}
FEATURES = [
    {},
    {"lives": LIVES, "lifespan": "random", "survivor": {"spending": 0.7}, "dates_per_year": 2},
    {
        "tax": {0: 0.1, 40: 0.4, 55: 0.2},
        "cash_flows": [{"amount": 5, "first_year": 2, "tax": "paid"}],
    },
    {"max_cut": 0.1, "final_withdrawal": True, "estate_tax": 0.2},
    {"tax": 0.2, "tax_free": {"initial_wealth": 60}, "estate_tax": 0.1},
]


@pytest.mark.parametrize(
    ("settings", "value", "w_star"),
    [
        ({"risk_aversion": 3, "epsilon": 0, "bequest": {"years": 5, "above": 40}}, 1463.90, 87),
        ({"utility": {30: 20, 45: 45, 60: 54}}, 1359.01, 8),
        ({"kappa": 1, "risk": TWO_KINKS}, 1522.30, 68),
    ],
)
def test_values_of_an_independent_brute_force(problem, settings, value, w_star):
    solution = solve(problem(**settings))
    assert solution.value == pytest.approx(value, abs=0.05)
    assert solution.w_star == pytest.approx(w_star, abs=3)


@pytest.mark.parametrize("weight", [{}, {"target_es": 10}, {"w_star": 25}])
@pytest.mark.parametrize("payoff", [ES["payoff"], lambda x: min(x, 0) / 0.05])
def test_a_payoff_that_spells_out_es_is_es(problem, payoff, weight):
    built_in, own = (
        solve(problem(**SHORT, **weight, **r)) for r in ({}, {"risk": {"payoff": payoff}})
    )
    assert (own.value, own.ew, own.es) == pytest.approx((built_in.value, built_in.ew, built_in.es))
    if "w_star" not in weight:
        assert own.summary.oce.item() == pytest.approx(own.es, abs=1e-5)


def test_a_function_that_spells_out_power_utility_is_that(problem):
    built_in = solve(problem(risk_aversion=3))
    own = solve(problem(utility=lambda c: 45 * (1.5 - (c / 45) ** -2 / 2)))
    assert own.value == pytest.approx(built_in.value, abs=own.summary.value_error.item())
    steady = (each.summary.certainty_equivalent.item() for each in (own, built_in))
    assert next(steady) == pytest.approx(next(steady), abs=0.01)


def test_a_target_of_risk_is_for_minus_r(problem):
    solution = solve(problem(**SHORT, risk=TWO_KINKS, target_risk=-20))
    assert 20 <= solution.summary.oce < 20.4
    with pytest.raises(InputError, match="the best −R of any policy"):
        solve(problem(**SHORT, risk=TWO_KINKS, target_risk=-900))


def test_with_no_randomness_each_term_is_what_it_says(problem):
    terms = {"horizon": 5, "q_min": 45, "q_max": 45, "initial_wealth": 425, "epsilon": 0}
    risk = {
        "payoff": {-10: -20, 10: 20, 20: 20}
    }  # W* is then 10 below the outcome, and R 10 above.
    bequest = {"years": 5, "above": 40}
    solution = solve(problem(FLAT, **terms, risk_aversion=2, bequest=bequest, risk=risk, kappa=1))
    worth = 5 * 45**2 * (1 / 40 - 1 / 80)
    assert (solution.value, solution.w_star) == pytest.approx((225 + worth + 210, 190), abs=0.005)
    poor = problem(
        FLAT.changed({"borrowing_spread": 0}),
        **terms | {"initial_wealth": 200},
        risk="none",
        risk_aversion=2,
        bequest=bequest,
    )
    assert solve(poor).value == pytest.approx(225 - 25 * (45 / 40) ** 2)


def test_a_utility_that_is_not_concave_spends_at_its_corners(problem):
    """Half the years at 60 and half at 30 beat 45 in each."""
    terms = {"horizon": 4, "initial_wealth": 180, "risk": "linear_shortfall", "kappa": 50}
    plan = problem(FLAT, **terms, utility={30: 30, 50: 35, 60: 60}, epsilon=0)
    solution = solve(plan)
    assert solution.value == pytest.approx(180, abs=0.1)
    found = evaluate(plan, solution.policy, MonteCarlo(paths=2), sample_paths=1)
    assert sorted(found.sample_withdrawal[0, :4].values) == pytest.approx([30, 30, 60, 60], abs=0.3)


@pytest.mark.parametrize("features", FEATURES)
def test_both_passes_and_the_simulator_find_the_same_value(problem, features):
    fixed = problem(**SHORT, **OWN, **features, w_star=15)
    method = method_for(fixed, Solver(grid=128))
    optimum = method.scheme(method.resolution(128)).optimise(0.4, 15.0)
    assert Outcome(optimum).value == pytest.approx(optimum.value, rel=1e-8)
    plan = problem(**SHORT, **OWN, **features)
    solution = solve(plan, Solver(grid=512))
    found = evaluate(plan, solution.policy, MonteCarlo(paths=200_000))
    assert found.value.item() == pytest.approx(solution.value, abs=1)
    assert abs(found.oce - solution.summary.oce) < 4 * found.oce_se + 0.3


def test_the_exact_search_of_withdrawals_is_fourier2ds(problem):
    plan = problem(**SHORT, **OWN, **FEATURES[2], w_star=15)
    slow = solve(plan, Solver(method="fourier2d", grid=512, withdrawal_nodes=301))
    assert solve(plan).value == pytest.approx(slow.value, abs=slow.summary.value_error.item())


@pytest.mark.parametrize("risk", ["expected_shortfall", "linear_shortfall", ES])
@pytest.mark.parametrize("test", [MonteCarlo(paths=2000), Rolling()])
def test_a_tests_value_is_the_sum_of_its_terms(problem, risk, test):
    found = evaluate(problem(risk=risk, kappa=2, epsilon=0.1), RuleSettings(rule="arva"), test)
    r = -found.linear_shortfall if risk == "linear_shortfall" else found.es
    assert found.value.item() == pytest.approx(
        (30 * found.ew + 2 * r + 0.1 * found.expected_final_wealth).item()
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"utility": {30: 20, 45: 19}}, "falls from 20 at 30 to 19 at 45"),
        ({"utility": {30: 20}}, "needs two entries"),
        ({"utility": {30: 20, 45: 30}, "risk_aversion": 2}, "stands beside risk_aversion"),
        ({"utility": {"much": 20, 45: 30}}, "utility.much is not an amount"),
        ({"utility": lambda c: -c}, "falls from"),
        ({"utility": lambda c: c.nothing}, "AttributeError"),
        ({"bequest": {0: 5, 10: 4}}, "objective.bequest falls"),
        ({"bequest": {"years": 5}}, "bequest.above is missing"),
        ({"bequest": {"years": 5, "above": 0}, "risk_aversion": 2}, "is infinite"),
        ({"risk": {"payoff": {-9: -18, 0: 0, 5: 0, 7: 1}}}, "rises from 0 to 0.5 at 5"),
        ({"risk": {"payoff": {-9: -4, 0: 0, 5: 0}}}, "so no W"),
        ({"risk": {"payof": {}}}, "Did you mean payoff"),
        ({"risk": "linear_shortfall", "target_risk": -1}, "at least 0"),
    ],
)
def test_a_table_that_is_not_allowed_is_refused_by_its_entry(settings, words):
    with pytest.raises(InputError, match=words):
        load_sweep({"objective": settings})


def test_with_w_star_given_a_payoff_may_have_any_shape(problem):
    step = {"payoff": {-2: -1, -0.01: -1, 0: 0, 1: 0}}
    with pytest.raises(ValidationError, match="not concave"):
        Objective(risk=step)
    own, built_in = (
        solve(problem(**SHORT, risk=r, w_star=40, kappa=500))
        for r in (step, "shortfall_probability")
    )
    errors = own.summary.value_error + built_in.summary.value_error
    assert own.value - 500 * 40 == pytest.approx(built_in.value, abs=errors.item())


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
def test_a_function_is_tabled_closely_in_any_unit(unit):
    def worth(wealth):
        return 50 * unit * math.log(1 + wealth / (200 * unit))

    wealths = unit * np.linspace(-150, 5000, 1001)
    tabled = function_of(Objective(bequest=worth).bequest).at(wealths)
    assert tabled == pytest.approx(list(map(worth, wealths)), abs=0.004 * unit)


def test_entries_and_a_bequests_numbers_can_be_swept():
    objective = {"utility": {30: 20, 45: 45}, "bequest": {"years": 5, "above": 40}, "risk": ES}
    axes = {"utility_45": [40, 50], "bequest_years": [2, 3], "payoff_minus_1": [-30, -10]}
    sweep = load_sweep({"objective": objective, "sweep": axes})
    for own in (sweep, load_sweep(sweep.resolved())):
        last = own.point((1, 1, 1))[0].objective
        assert (last.utility[45], last.bequest.years, last.risk.payoff[-1]) == (50, 3, -10)
