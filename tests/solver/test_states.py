"""States, options and limits that move, against values that other programs found."""

import math

import pytest

from decumulate.markets import Market
from decumulate.solver import Solver, solve


def life(age, modal_age, dispersion, name=""):
    return {"name": name, "age": age, "table": {"modal_age": modal_age, "dispersion": dispersion}}


def yearly(amount, **terms):
    return {"amount": amount, "first_year": 0, **terms}


def stock(mu, sigma):
    return {"stock": {"mu": mu, "sigma": sigma, "jump_rate": 0}}


# By an independent brute-force implementation, to about 0.05, and to 0.1 with max_cut.
REFERENCES = {
    "survivor": (1843.09, {
        "lifespan": "random", "risk_aversion": 3, "horizon": 40, "q_min": 55, "q_max": 100,
        "lives": [life(67, 86, 10, "older"), life(63, 90, 9, "younger")],
        "tax": {0: 0, 30: 0.12, 90: 0.22},
        "survivor": {"spending": 0.7, "tax": {0: 0, 15: 0.12, 45: 0.22}},
        "cash_flows": [
            yearly(24, life="older", survivor=0.5), yearly(10, first_year=4, life="younger"),
        ],
    }),
    "house": (2233.44, {"states": {
        "owner": {"reward": 15, "options": {"renter": {"cash": 300}}},
        "renter": {"scenario": {"cash_flows": [yearly(-10)]}},
    }}),
    "annuity": (1535.13, {"risk_aversion": 2, "states": {
        "invested": {"options": {
            "annuitant": {"cash": {0: -500, 5: -400, 10: -310, 15: -230}, "last_year": 15},
        }},
        "annuitant": {"scenario": {"cash_flows": [yearly(22)]}},
    }}),
    "means test": (1696.93, {
        "initial_wealth": 600, "q_min": 40, "q_max": 70, "risk_aversion": 3, "kappa": 0.5,
        "cash_flows": [yearly(29, means_test={"from": 314, "rate": 0.078})],
    }),
    "required withdrawal": (1451.12, {
        "lives": [life(65, 86, 10)], "risk_aversion": 2, "epsilon": 0.05,
        "required_withdrawal": {65: 0.05, 75: 0.06, 80: 0.07, 85: 0.09, 90: 0.11},
    }),
    "cuts of 5%": (1491.69, {"max_cut": 0.05}),
    "no cuts": (1309.58, {"max_cut": 0, "risk_aversion": 2}),
    "regimes": (1680.24, {"states": {
        "calm": {"market": stock(0.11, 0.12), "to": {"crisis": 0.15}},
        "crisis": {"market": stock(0, 0.27), "to": {"calm": 0.5}},
    }}),
    "care": (760.06, {
        "horizon": 40, "lives": [life(65, 90, 9)], "lifespan": "random", "risk_aversion": 3,
        "states": {
            "well": {"to": {"care": {0: 0.005, 15: 0.04}}},
            "care": {
                "scenario": {"q_min": 15, "q_max": 25, "cash_flows": [yearly(-70)]},
                "mortality": 4,
                "to": {"well": 0.1},
            },
        },
    }),
    "taxed flows": (2389.47, {
        "risk_aversion": 2, "q_min": 50, "q_max": 90, "tax": {0: 0, 15: 0.12, 50: 0.22},
        "cash_flows": [
            yearly(70, first_year=10, tax="income"), {"amount": -80, "year": 4, "tax": "paid"},
        ],
    }),
    "falling rate": (1345.39, {
        "risk_aversion": 1, "q_max": 70, "tax": {0: 0.1, 40: 0.5, 50: 0.25},
    }),
}  # fmt: skip


@pytest.mark.parametrize("name", REFERENCES)
def test_a_brute_force_value_is_met_and_the_stated_error_covers_the_miss(problem, name):
    value, settings = REFERENCES[name]
    solution, of_reference = solve(problem(**settings)), 0.1 if "max_cut" in settings else 0.05
    assert solution.value == pytest.approx(value, abs=0.5 if "max_cut" in settings else 0.2)
    assert abs(solution.value - value) < solution.summary.value_error + of_reference
    assert not solution.warnings


LIFE_CYCLE = {
    "horizon": 29, "final_withdrawal": True, "initial_wealth": 500, "q_max": 2000, "risk": "none",
    "epsilon": 0, "risk_aversion": 4, "reference_spending": 45, "discount_rate": 1 / 0.97 - 1,
}  # fmt: skip


def income(amount):
    return [yearly(amount), {"amount": amount, "year": 29}]


def test_the_health_case_is_harks(problem):
    """The spending is from HARK 0.17.2's MarkovConsumerType, by cash with the year's income."""
    states = {
        "well": {"to": {"ill": 0.05}, "scenario": {"cash_flows": income(20)}},
        "ill": {
            "to": {"well": 0.15},
            "scenario": {"cash_flows": income(8)},
            "mortality": math.log(0.85) / math.log(0.97),
        },
    }
    survival = {year: 0.97**year for year in range(30)}
    market = Market(bond={"mu": math.log(1.02), "sigma": 0})
    solution = solve(
        problem(
            market, states, **LIFE_CYCLE, q_min=8, p_max=0, lifespan="random", survival=survival
        )
    )
    harks = {("well", 20): (24.541, 47.354, 74.102), ("ill", 8): (23.937, 50.790, 81.003)}
    for (state, pay), spending in harks.items():
        ours = [solution.decide(0, cash - pay, state=state).spending for cash in (120, 520, 1020)]
        assert ours == pytest.approx(spending, rel=0.003)


def test_the_regimes_case_is_that_of_a_plain_value_iteration(problem):
    def market(*gross):
        law = {"stock": [own - 1 for own in gross], "bond": [0.01] * 3, "weights": [1, 2, 1]}
        return {"resample": law}

    states = {
        "calm": {"market": market(0.88, 1.08, 1.28), "to": {"crisis": 0.1}},
        "crisis": {"market": market(0.65, 0.98, 1.31), "to": {"calm": 0.4}},
    }
    plan = problem(states=states, **LIFE_CYCLE, q_min=20, cash_flows=income(20))
    solution = solve(plan, Solver(grid=2048, fraction_nodes=11))
    expected = {
        "calm": ((25.40, 1.0), (47.22, 1.0), (71.54, 0.9)),
        "crisis": ((25.36, 0.3), (46.25, 0.1), (69.93, 0.1)),
    }
    for state, rows in expected.items():
        for cash, (spending, share) in zip((120, 520, 1020), rows, strict=True):
            advice = solution.decide(0, cash - 20, state=state)
            assert advice.spending == pytest.approx(spending, rel=0.003)
            assert advice.stock_fraction == pytest.approx(share, abs=1e-9)
