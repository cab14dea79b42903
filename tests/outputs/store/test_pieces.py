"""A policy's thresholds read the same by every way out of a store."""

import numpy as np
import pytest

from decumulate.markets import MARKETS
from decumulate.outputs import load_policy, open_results, policy_table
from decumulate.outputs.tables.source import open_source
from decumulate.solver import Policy, Solver, solve
from decumulate.solver.model.policy import apply_policy

CHANCE = {"risk": "shortfall_probability", "w_star": 100, "kappa": 500}
RISKLESS = {"bond": {"mu": 0.015, "sigma": 0, "jump_rate": 0}}
CASES = {
    "plain": {},
    "riskless": {"objective": CHANCE, "market": RISKLESS, "scenario": {"final_withdrawal": True}},
    "assets": {
        "objective": CHANCE,
        "market": MARKETS["three-assets"].changed(RISKLESS).model_dump(mode="json"),
        "scenario": {"horizon": 2, "initial_wealth": 160},
        "solver": {"grid": 96},
    },
}


def choices(problem, policy):
    wealth, budget = np.linspace(-10, 300, 5000), problem.budget()
    by_date = (apply_policy(policy, budget, date, wealth) for date in range(policy.time.size))
    return np.array([[own.withdrawal, *own.fractions] for own in by_date])


def test_thresholds_survive_other_points_nodes_and_extensions(
    quick_sweep, run_on_client, tmp_path, command
):
    store, solved = tmp_path / "store.zarr", {}
    for name in CASES:
        assert not run_on_client(quick_sweep(case={name: CASES[name]}), store).failures
        problem, _ = load_policy(store, at={"case": name})
        solved[name] = problem, solve(problem, Solver(grid=96 if name == "assets" else 64)).policy
        assert bool(solved[name][1].pieces) == (name != "plain")
        tree = open_results(store)
        (controls,) = tree["controls"].children.values()
        for case, (problem, policy) in solved.items():
            at, wanted = {"case": case}, choices(problem, policy)
            np.testing.assert_array_equal(choices(*load_policy(store, at=at)), wanted)
            for read in (
                Policy.from_controls(controls.dataset.sel(at)),
                open_source(tree).policy(at),
            ):
                np.testing.assert_allclose(choices(problem, read), wanted, atol=1e-9)

    table = policy_table(store, [4], [129.999, 130, 500], at={"case": "riskless"})
    assert table["withdrawal"].tolist() == pytest.approx([60, 30, 60], rel=1e-12)
    assert table["near_threshold"].tolist() == [True, True, False]
    asked = "policy", store, "--at", "case=riskless", "--year", 4, "--wealth", 140.678
    assert "40.67\n" in command(*asked).out
    assert "yes" in command(*asked, "--wealth", 500, "--format", "table").out
