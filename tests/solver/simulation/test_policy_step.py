from dataclasses import replace

import numpy as np
import pytest

from decumulate.markets import InputError
from decumulate.solver import Policy, Problem, Scenario
from decumulate.solver.model.policy import apply_policy
from decumulate.solver.simulation.policies import PolicyStep

BUDGET = Problem(scenario=Scenario(horizon=2, p_max=1.2)).budget()
LATTICE = np.geomspace(0.1, 3e4, 700)
NODES = {
    "lattice": np.r_[-LATTICE[::-1], 0, LATTICE],
    "two": np.array([0.0, 500.0]),
    "positive": LATTICE,
    "debt": -LATTICE[::-1],
    "even": np.linspace(-1000, 5000, 61),
    "crowded": np.r_[-50, 99 + np.arange(100) / 1e6, 2000],
    "crowded at the top": np.array([1, 2000, 2000.001, 2000.002]),
    **{
        f"random {seed}": np.sort(np.random.default_rng(seed).normal(200, 500, 3 + seed))
        for seed in range(8)
    },
}


def random_policy(nodes):
    random = np.random.default_rng(0)
    return Policy(
        time=np.arange(2.0),
        wealth=nodes,
        withdrawal=random.uniform(20, 70, (2, nodes.size)),
        stock_fraction=random.uniform(-0.1, 1.5, (2, nodes.size)),
    )


def decisions(policy, wealth):
    withdrawal, *_, (fraction,) = PolicyStep(policy, BUDGET, (), "mine")(1, wealth)
    return withdrawal, fraction


def assert_interpolates(policy):
    nodes = policy.wealth
    between = np.linspace(nodes[:-1], nodes[1:], 6).ravel()
    edges = [np.nextafter(nodes, -np.inf), np.nextafter(nodes, np.inf), [-1e300, -0.0, 1e300]]
    wealth = np.concatenate([between, between + 45, np.linspace(0, 100, 401), *edges])
    withdrawal, fraction = decisions(policy, wealth)
    most = np.clip(wealth, 30, 60)
    wanted = np.clip(np.interp(wealth, nodes, policy.withdrawal[1]), 30, most)
    assert np.allclose(withdrawal, wanted, rtol=1e-6)
    assert np.all((withdrawal >= 30) & (withdrawal <= most))
    wanted = np.clip(np.interp(wealth - withdrawal, nodes, policy.stock_fraction[1]), 0, 1.2)
    assert np.allclose(fraction, wanted * (wealth > withdrawal), atol=1e-6)


@pytest.mark.parametrize("name", NODES)
def test_a_policy_is_interpolated_and_kept_admissible(name):
    assert_interpolates(random_policy(NODES[name]))


@pytest.mark.parametrize("name", ["lattice", "crowded"])
def test_the_simulator_chooses_what_the_advice_says(name):
    policy, wealth = random_policy(NODES[name]), np.linspace(-200, 3000, 999)
    policy = replace(policy, assets=("gold",), asset_fraction=policy.stock_fraction[None, ::-1])
    simulated = PolicyStep(policy, BUDGET, ("gold",), "mine")(1, wealth)
    for own, advised in zip(simulated, apply_policy(policy, BUDGET, 1, wealth), strict=True):
        np.testing.assert_allclose(own, advised, atol=1e-9)


def with_a_threshold():
    """From a wealth of 123, it withdraws down to 93 and holds no stocks. Gold has no pieces."""
    nodes, padding = np.array([0.0, 50, 100, 150, 500]), [np.nan] * 4
    withdrawals = [[100, 123, 60, 60], [123, 150, 30, 57], padding]
    fractions = [[50, 93, 1, 1], [93, 100, 0, 0], padding]
    return Policy(
        time=np.arange(2.0),
        wealth=nodes,
        withdrawal=np.array([[60.0, 60, 60, 57, 60]] * 2),
        stock_fraction=np.array([[1.0, 1, 0, 0, 0]] * 2),
        assets=("gold",),
        asset_fraction=np.zeros((1, 2, 5)),
        pieces={
            "withdrawal": np.array([[padding] * 3, withdrawals]),
            "stock_fraction": np.array([[padding] * 3, fractions]),
        },
    )


@pytest.mark.parametrize("simulated", [False, True])
def test_pieces_take_the_place_of_the_table_that_they_came_with(simulated):
    def choices(policy, date):
        wealth = np.array([99, np.nextafter(123, 0), 123, 140, 150, 500])
        step = PolicyStep(policy, BUDGET, ("cash", "gold"), "mine")
        found = step(date, wealth) if simulated else apply_policy(policy, BUDGET, date, wealth)
        return found.withdrawal.tolist(), found.fractions[0].tolist()

    policy = with_a_threshold()
    assert choices(policy, 1) == ([60, 60, 30, 47, 57, 60], [1, 1, 0, 0, 0, 0])
    assert choices(policy, 0) == choices(replace(policy, pieces={}), 1)
    steady = replace(policy, stock_fraction=np.ones((2, 5)))
    assert choices(steady, 1) == ([60, 60, 30, 47, 57, 60], [1] * 6)


@pytest.mark.parametrize("ramp", [(-1e9, -1e8), (0, 50), (400, 430), (430, 400), (1e8, 1e9)])
def test_withdrawals_that_are_flat_at_both_ends(ramp):
    nodes = NODES["lattice"]
    row = np.clip(30 + 30 * (nodes - ramp[0]) / (ramp[1] - ramp[0]), 30, 60)
    assert_interpolates(replace(random_policy(nodes), withdrawal=np.array([row, row])))


def test_a_stored_policy_may_be_single_precision_and_padded_with_nan():
    policy, wealth = random_policy(NODES["even"]), np.linspace(-3000, 9000, 999)
    padded = {
        name: np.pad(table, [(0, 0), (1, 2)], constant_values=np.nan).astype("f4", order="F")
        for name, table in vars(policy).items()
        if np.ndim(table) == 2
    }
    stored = replace(policy, wealth=np.r_[-2000, policy.wealth, 6000, 7000], **padded)
    assert np.allclose(decisions(stored, wealth), decisions(policy, wealth), atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": np.arange(3.0)}, "3 dates are not the problem's 2"),
        ({"time": np.array([0, 0.5])}, "dates are not the problem's"),
        ({"wealth": np.array([500.0, 0.0])}, "not a whole table"),
        ({"withdrawal": np.full((2, 2), np.nan)}, "not a whole table"),
        ({"stock_fraction": np.array([[0, 1], [np.nan, 1]])}, "not a whole table"),
        ({"stock_fraction": np.zeros((2, 3))}, "not a whole table"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(change, message):
    with pytest.raises(InputError, match=f"mine: .*{message}"):
        PolicyStep(replace(random_policy(NODES["two"]), **change), BUDGET, (), "mine")
