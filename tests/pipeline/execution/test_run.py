"""What a run stores is what the solver and the evaluation give, for any kind of sweep."""

import json
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from decumulate.core.errors import UnreachableTarget
from decumulate.markets import InputError
from decumulate.outputs import open_results, results_table
from decumulate.outputs.store.files import open_files
from decumulate.pipeline import dry_run, store_status
from decumulate.pipeline.execution import batching, tasks
from decumulate.pipeline.execution.batching import Workload
from decumulate.pipeline.execution.executing import Recorder
from decumulate.pipeline.planning.backlog import backlog_of, request
from decumulate.solver import Policy, solve
from decumulate.solver.search import solving
from decumulate.solver.search.convergence import convergence
from decumulate.solver.simulation.evaluating import evaluate
from decumulate.sweeps import load_sweep
from decumulate.sweeps.sweepable import SWEEPABLE

FEW_PATHS = {"monte_carlo": {"paths": 200}}
TESTS = {
    "monte_carlo": {"paths": 500, "seed": 3},
    "bootstrap": {"paths": 300, "block_years": [0.5, 2]},
    "rolling": {},
}


@pytest.fixture(scope="module")
def mixed(quick_sweep, run_on_client, read_tree, tmp_path_factory):
    """Points that differ in their dates, their horizon and their range of wealth."""
    axes = {"dates_per_year": [1, 2], "initial_wealth": [200, 5000], "horizon": [2, 3]}
    sweep = load_sweep(quick_sweep(**axes, evaluate=TESTS))
    store = tmp_path_factory.mktemp("mixed") / "s.zarr"
    status = run_on_client(sweep, store)
    assert (status.done, status.pending, status.failures) == (8, 0, ())
    return sweep, store, read_tree(store)


def at(sweep, cell):
    return {name: labels[k] for (name, labels), k in zip(sweep.axes.items(), cell, strict=True)}


def test_each_point_holds_its_own_solution(mixed):
    sweep, _, tree = mixed
    for cell in np.ndindex(sweep.shape):
        solution, point = solve(*sweep.point(cell)), tree.sel(at(sweep, cell))
        for name, number in solution.summary.items():
            assert point[name].item() == number.item(), name
        stored, own = Policy.from_controls(point["controls/grid_64"].dataset), solution.policy
        np.testing.assert_array_equal(stored.time, own.time)
        for name in ("withdrawal", "stock_fraction"):
            expected = [np.interp(stored.wealth, own.wealth, row) for row in getattr(own, name)]
            np.testing.assert_array_equal(getattr(stored, name), expected)
        for name, values in point["distribution"].data_vars.items():
            values = values.dropna("time", how="all") if "time" in values.dims else values
            np.testing.assert_array_equal(values, solution.distribution[name])
        scan = point["scan"].dataset.dropna("trial")
        trials = zip(*(scan[f"trial_{n}"].values for n in ("grid", "w_star", "value")), strict=True)
        assert tuple(trials) == solution.trials


@pytest.mark.parametrize("name", TESTS)
def test_evaluations_equal_those_made_directly(mixed, name):
    sweep, _, tree = mixed
    test = getattr(sweep.evaluate, name)
    for cell in [(0, 0, 0), (1, 1, 0), (1, 0, 1)]:
        problem, solver = sweep.point(cell)
        policy = solve(problem, solver).policy
        for group, strategies in (("evaluation", policy), ("rules", sweep.evaluate.rules)):
            direct = evaluate(problem, strategies, test)
            stored = tree[f"{group}/{name}"].to_dataset().sel(at(sweep, cell), drop=True)
            assert (stored["status"] == 1).all()
            xr.testing.assert_equal(stored.drop_vars("status").reindex_like(direct), direct)


def test_history_is_on_record(mixed):
    facts = mixed[2]["evaluation/bootstrap"].attrs
    assert "French" in facts["history_source"]
    assert facts["history_span"] == "1926-07 to 2018-11"
    assert len(facts["history_checksum"]) == 16
    assert facts["optimal_block_months_stock"] < 6 < 40 < facts["optimal_block_months_bond"]


def test_every_way_of_opening_works_without_a_warning(mixed):
    sweep, store, tree = mixed
    for node in tree.subtree:
        for name, variable in node.variables.items():
            assert variable.attrs["long_name"] and variable.attrs["units"], (node.path, name)
    assert xr.open_zarr(store)["value"].dims == tuple(sweep.axes)
    inside = xr.open_zarr(store, group="controls/grid_64")
    xr.testing.assert_identical(inside, xr.open_zarr(store / "controls/grid_64"))
    assert set(inside.coords) == {*sweep.axes, "time", "wealth"}
    unconsolidated = xr.open_datatree(store, engine="zarr", consolidated=False)
    xr.testing.assert_identical(unconsolidated, xr.open_datatree(store, engine="zarr"))
    xr.testing.assert_identical(open_results(store), unconsolidated)
    assert tree.attrs["format_version"] == 3
    assert tree.attrs["numpy_version"] == np.__version__
    assert load_sweep(json.loads(tree.attrs["sweep"])) == sweep


def two_values(name, problem, solver):
    """The base case's value, where it has one, and another."""
    given = {"w_star": 20, "target_es": 0, "wealth_min": 1, "wealth_max": 1e4, "padding": 2}
    given |= {"fraction_nodes": 5, "withdrawal_nodes": 5, "wealth_nodes": 128}
    given |= {"target_risk": 0.1, "reference_spending": 40, "tolerance": 0.1, "tax": 0.1}
    given |= {"max_cut": 0.1, "initial_spending": 30, "until_age": 50}
    block, key = SWEEPABLE[name].block, SWEEPABLE[name].key
    owner = solver if block == ("solver",) else reduce(getattr, block, problem)
    value = given.get(name, getattr(owner, key))
    return [value, 2 * value or 0.01]


# One of each kind runs every time: the store has no way to tell the others from them.
KINDS = ("q_min", "p_max", "alpha", "w_star", "target_es", "risk_aversion", "stock_mu", "grid")
RIVALS = {"tolerance": "grid", "until_age": "horizon"}  # Only one of each pair may be given.


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in KINDS)) for name in SWEEPABLE],
)
def test_any_setting_can_be_swept(quick_sweep, run_on_client, tmp_path, name):
    values = two_values(name, *load_sweep(quick_sweep()).point(()))
    method = "fourier2d" if name in ("withdrawal_nodes", "wealth_nodes", "padding") else "fourier1d"
    tests = {"monte_carlo": {"paths": 100}, "rules": [{"rule": "arva", "stock_fraction": 1.5}]}
    blocks = {"solver": {"method": method}, "scenario": {"final_withdrawal": True}}
    if name == "target_risk":
        blocks["objective"] = {"risk": "shortfall_probability"}
    if name == "initial_spending":
        blocks["scenario"]["max_cut"] = 0.1
    if name == "until_age":
        blocks["scenario"]["lives"] = [{"age": 46, "table": "us-male"}]
    settings = quick_sweep(**blocks, evaluate=tests, **{name: values})
    if name in RIVALS:
        del settings[SWEEPABLE[name].block[0]][RIVALS[name]]
    sweep = load_sweep(settings)
    assert not run_on_client(sweep, tmp_path).failures
    problem, solver = sweep.point((1,))
    assert results_table(tmp_path)["value"][1] == solve(problem, solver).value
    rule = evaluate(problem, sweep.evaluate.rules[0], sweep.evaluate.monte_carlo)
    stored = results_table(tmp_path, "rules/monte_carlo").iloc[-1]
    assert all(stored[n] == rule[n] for n in ("ew", "es", "weighted_withdrawals"))


def test_a_single_point_has_no_axes(quick_sweep, run_on_client, read_tree, tmp_path):
    sweep = load_sweep(quick_sweep(evaluate={"monte_carlo": {"paths": 200}}))
    run_on_client(sweep, tmp_path / "s.zarr")
    tree = read_tree(tmp_path / "s.zarr")
    assert tree["value"].item() == solve(*sweep.point(())).value
    assert tree["evaluation/monte_carlo/ew"].dims == ()
    assert tree["controls/grid_64/withdrawal"].dims == ("time", "wealth")


def test_points_on_different_lattices_share_a_wealth_axis(
    quick_sweep, run_on_client, read_tree, tmp_path
):
    sweep = quick_sweep(solver={"method": "fourier2d"}, w_star=[20], wealth_max=[1e4, 3e4])
    run_on_client(sweep, tmp_path / "s.zarr")
    controls = read_tree(tmp_path / "s.zarr")["controls/grid_64"].dataset
    for k in (0, 1):
        own = solve(*load_sweep(sweep).point((0, k))).policy
        stored = controls["withdrawal"][0, k].sel(wealth=own.wealth)
        np.testing.assert_array_equal(stored, own.withdrawal)
    assert controls["wealth"].size > own.wealth.size


def test_convergence_study(quick_sweep, run_on_client, read_tree, solved, tmp_path):
    grids = [64, 128, 256]
    sweep = load_sweep(quick_sweep(grid=grids, kappa=[0.5, 2]))
    run_on_client(sweep, tmp_path / "s.zarr")
    for call in solved:
        coarser = {trial.grid for trial in call.trials}
        assert call.solver.grid == 64 or call.solver.grid // 2 in coarser
    tree = read_tree(tmp_path / "s.zarr")
    assert set(tree["controls"].children) == {f"grid_{grid}" for grid in grids}
    for k in (0, 1):
        values = [solve(*sweep.point((g, k))).value for g in range(3)]
        assert tree["value"][:, k].values.tolist() == values
        stored, study = tree["convergence"].dataset.isel(kappa=k), convergence(grids, values)
        for name in ("difference", "order", "extrapolated", "asymptotic"):
            np.testing.assert_array_equal(stored[name], getattr(study, name))
        assert stored["error"] == max(study.error, tree["value_error"][-1, k])


def test_a_costly_scan_is_shared_out(
    quick_sweep, run_on_client, assert_same_stores, monkeypatch, solved, tmp_path
):
    sweep = quick_sweep(kappa=[1])
    run_on_client(sweep, tmp_path / "whole.zarr")
    batches, scan = [], tasks.scan
    monkeypatch.setattr(tasks, "scan", lambda *given: batches.append(given[1]) or scan(*given))
    monkeypatch.setattr(batching, "_SCAN_TASK_SECONDS", 1e-9)
    planned = dry_run(sweep, tmp_path / "shared.zarr").tasks
    run_on_client(sweep, tmp_path / "shared.zarr")
    assert 1 < len(batches) == planned - 1
    assert sorted(trial.w_star for trial in solved[-1].trials) == sorted(np.concatenate(batches))
    assert_same_stores(tmp_path / "whole.zarr", tmp_path / "shared.zarr")


def test_batches_keep_kernels_together_and_shrink(quick_sweep, tmp_path):
    sweep = load_sweep(quick_sweep(kappa=list(range(1, 301)), p_max=[0.5, 1], rho=[0, 0.1, 0.2]))
    files = open_files(tmp_path)
    batcher = Workload(backlog_of(request(sweep), files, None)).solves
    batches = [task.items for task in iter(lambda: batcher.next_task(2), None)]
    order = [item.cell[:0:-1] for batch in batches for item in batch]  # By rho, then p_max.
    assert order == sorted(order)
    assert len({item.cell for batch in batches for item in batch}) == len(order) == 1800
    assert 0.9 < sum(item.seconds for item in batches[0]) <= 1
    assert sum(item.seconds for item in batches[-1]) < 0.05


def test_a_failed_point_spares_the_rest(
    quick_sweep, run_on_client, read_tree, monkeypatch, solved, tmp_path
):
    sweep, working = quick_sweep(kappa=[1, 2], evaluate=FEW_PATHS), solving.solve

    def broken(problem, solver, **options):
        return working(problem, solver, **options) if problem.objective.kappa == 1 else 1 / 0

    monkeypatch.setattr(solving, "solve", broken)
    status = run_on_client(sweep, tmp_path)
    assert status.failures == (("", "kappa=2", "ZeroDivisionError: division by zero"),)
    assert status.evaluations["evaluation/monte_carlo"] == (1, 1, 0)
    tree = read_tree(tmp_path)
    assert tree["status"].values.tolist() == [1, 2]
    assert tree["value"][1].isnull() and tree["controls/grid_64/withdrawal"][1].isnull().all()
    monkeypatch.setattr(solving, "solve", working)
    solved.clear()
    assert not run_on_client(sweep, tmp_path).failures
    assert [call.problem.objective.kappa for call in solved] == [2]


def test_a_result_that_is_no_number_is_a_failure(quick_sweep, run_on_client, monkeypatch, tmp_path):
    lost = SimpleNamespace(value=1.0, ew=1.0, es=np.nan)
    monkeypatch.setattr(solving, "solve", lambda *_, **__: lost)
    (failure,) = run_on_client(quick_sweep(), tmp_path).failures
    assert "not a finite number" in failure.cause


def test_an_interrupted_run_keeps_what_it_has_not_yet_written(
    quick_sweep, run_on_client, monkeypatch, tmp_path
):
    def interrupt(recorder):
        if recorder._results:
            raise KeyboardInterrupt

    monkeypatch.setattr(Recorder, "commit_if_due", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_on_client(quick_sweep(), tmp_path)
    assert store_status(tmp_path).done == 1


def test_a_target_out_of_reach_is_an_answer(quick_sweep, run_on_client, solved, tmp_path):
    sweep = load_sweep(quick_sweep(target_es=[0, 1e6], evaluate=FEW_PATHS))
    status = run_on_client(sweep, tmp_path)
    assert (status.done, status.pending, status.failures) == (1, 0, ())
    assert status.evaluations["evaluation/monte_carlo"] == (2, 0, 0)
    with pytest.raises(UnreachableTarget) as answer:
        solve(*sweep.point((1,)))
    assert results_table(tmp_path)["es"][1] == answer.value.solution.es == answer.value.best
    assert status.unreachable == (("", "target_es=1000000", str(answer.value)),)
    solved.clear()
    assert run_on_client(sweep, tmp_path) == status and not solved
    assert dry_run(sweep, tmp_path).tasks == 0


def test_warnings_are_stored(quick_sweep, run_on_client, read_tree, command, tmp_path):
    run_on_client(quick_sweep(wealth_max=[210, 1e5]), tmp_path / "s.zarr")
    tree = read_tree(tmp_path / "s.zarr")
    assert "Raise solver.wealth_max" in tree["notes/warning"].values[0]
    assert (tree["warnings"] > 0).values.tolist() == [True, False]
    assert "Warning at wealth_max=210: " in command("show", tmp_path / "s.zarr").err


@pytest.mark.parametrize("name", ["notes.txt", "zarr.json", ".zgroup", "status/report.txt"])
def test_another_folder_is_left_alone(quick_sweep, run_on_client, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"zarr_format": 3, "node_type": "group"}')
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="is not a store"):
        run_on_client(quick_sweep(), tmp_path)
    with pytest.raises(InputError, match="is a file"):
        run_on_client(quick_sweep(), tmp_path / name)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_dry_run_writes_nothing_and_knows_what_is_done(quick_sweep, run_on_client, tmp_path):
    store, tests = tmp_path / "s.zarr", {"bootstrap": {"paths": 100, "block_years": [1, 2]}}
    first = dry_run(quick_sweep(kappa=[1, 2], evaluate=tests), store)
    assert (first.points, first.to_solve, first.to_evaluate) == (2, 2, 2 * (2 + 3))
    assert not store.exists()
    run_on_client(quick_sweep(kappa=[1, 2], evaluate=tests), store)
    used = sum(path.stat().st_blocks * 512 for path in store.rglob("*"))
    assert used / 3 < first.disk < 3 * used
    later = dry_run(quick_sweep(kappa=[1, 2, 3], evaluate=tests), store)
    assert (later.points, later.to_solve, later.to_evaluate, later.tasks) == (3, 1, 2, 3)
    assert "2 done, 1 to solve" in str(later)
