"""Cases, choices, further assets, test markets and `keep`: a point stores what it gives alone."""

import numpy as np
import pytest
import xarray as xr

from decumulate.outputs import load_policy
from decumulate.solver import evaluate, solve
from decumulate.sweeps import load_sweep

LIFE = {"age": 85, "table": "us-male"}
CASES = {
    "plain": {},
    "couple": {
        "scenario": {
            "horizon": 5,
            "lives": [LIFE, {"age": 80, "table": {"modal_age": 90, "dispersion": 9}}],
            "tax": {0: 0, 15: 0.12, 50: 0.22},
            "cash_flows": [{"name": "pension", "amount": 9, "first_year": 1, "growth": -0.02}],
            "annuity": {"premium": 30, "payout": 0.1},
        },
        "objective": {"lifespan": "random", "risk_aversion": 2},
    },
    "pooled": {"scenario": {"lives": [LIFE], "tontine": {"fee": 0.005}, "p_min": 0.2}},
    "chance": {"objective": {"risk": "shortfall_probability", "target_risk": 0.05}},
    "thousandfold": {"scenario": {"initial_wealth": 2e5, "q_min": 3e4, "q_max": 6e4}},
    "gold": {"market": {"assets": {"gold": {"mu": 0.03, "sigma": 0.15}}}},
    "both axes": {"solver": {"method": "fourier2d"}, "objective": {"w_star": 20}},
}
TESTS = {
    "monte_carlo": {"paths": 400, "markets": {"own": {}, "poor": {"stock": {"mu": 0.03}}}},
    "sample_paths": 3,
    "cut": 0.1,
    "rules": [{"rule": "guyton_klinger"}],
}
EVERYTHING = ["controls", "distribution", "scan", "value_function"]


@pytest.fixture(scope="module")
def study(quick_sweep, run_on_client, tmp_path_factory):
    sweep = load_sweep(quick_sweep(case=CASES, evaluate=TESTS) | {"keep": EVERYTHING})
    store = tmp_path_factory.mktemp("study") / "s.zarr"
    status = run_on_client(sweep, store)
    assert (status.done, status.failures) == (len(CASES), ())
    return sweep, store


def assert_holds(stored, own):
    """All of `own`, on its own labels."""
    stored = stored[list(own.data_vars)].sel({name: own[name].values for name in own.dims})
    xr.testing.assert_equal(stored.reset_coords(drop=True), own.reset_coords(drop=True))


@pytest.mark.parametrize(("number", "case"), list(enumerate(CASES)))
def test_each_case_holds_its_own_solution_and_tests(study, read_tree, number, case):
    sweep, store = study
    problem, solver = sweep.point((number,))
    solution, point = solve(problem, solver), read_tree(store).sel(case=case)
    (controls,) = point["controls"].children.values()
    assert_holds(point.to_dataset(), solution.summary)
    assert_holds(
        controls.to_dataset(), solution.controls.assign(solution.value_function.to_dataset())
    )
    assert_holds(point["distribution"].to_dataset(), solution.distribution.drop_dims("wealth"))
    _, policy = load_policy(store, at={"case": case})
    np.testing.assert_array_equal(policy.wealth, solution.policy.wealth)
    for group, strategies in (("evaluation", solution.policy), ("rules", sweep.evaluate.rules)):
        direct = evaluate(problem, strategies, sweep.evaluate.monte_carlo, cut=0.1, sample_paths=3)
        assert {"test_market", "path"} <= set(direct.dims)
        if problem.objective.target is not None:  # Only the sweep knows the κ that was found.
            direct = direct.drop_vars("value")
        assert_holds(point[f"{group}/monte_carlo"].to_dataset(), direct)


def test_with_nothing_kept_the_single_numbers_are_the_same(
    study, quick_sweep, run_on_client, read_tree, solved, tmp_path
):
    assert not run_on_client(
        quick_sweep(case=CASES, evaluate=TESTS) | {"keep": []}, tmp_path
    ).failures
    assert len(solved) == len(CASES)
    bare, whole = read_tree(tmp_path), read_tree(study[1])
    assert not {"controls", "distribution", "scan"} & set(bare.children)
    for path in ("/", "evaluation/monte_carlo", "rules/monte_carlo"):
        assert "es" in bare[path]
        assert_holds(whole[path].to_dataset(), bare[path].to_dataset())


def test_choices_are_axes(quick_sweep, run_on_client, read_tree, tmp_path):
    axes = {"method": ["fourier2d", "fourier1d"], "grid": [32, 64]}
    risks = ["linear_shortfall", "expected_shortfall"]
    sweep = load_sweep(quick_sweep(risk=risks, **axes, objective={"kappa": 2}))
    assert not run_on_client(sweep, tmp_path).failures
    tree = read_tree(tmp_path)
    assert tree["method"].values.tolist() == axes["method"]
    for cell in np.ndindex(sweep.shape):
        assert tree["value"][cell] == solve(*sweep.point(cell)).value
