"""Rules and statistics of the user's own: on real workers, and only the code that was named."""

import importlib
import json
import logging
import subprocess
import sys

import numpy as np
import pytest

from decumulate.markets import InputError
from decumulate.outputs import open_results, stored_sweep
from decumulate.pipeline import dry_run, run_sweep
from decumulate.solver import MonteCarlo, Problem, RuleSettings, evaluate
from decumulate.solver.simulation.code import Code
from decumulate.sweeps import load_sweep

PLAN = """
scenario: {horizon: 4, initial_wealth: 200}
solver: {grid: 64}
objective: {target_es: 20}
sweep: {p_max: [0.5, 1]}
evaluate:
  monte_carlo: {paths: 400}
  rolling: true
  rules: [bengen, my_code.py:my_rule]
  statistics: {lean_years: my_code.py:lean_years}
"""
CODE = """
from pathlib import Path
from amounts import AMOUNT

Path(__file__).with_name("ran").touch()

def my_rule(state):
    return AMOUNT, state.p_max

def lean_years(paths):
    return (paths.spending.isel(time=slice(-1)) < 40).sum("time")
"""


@pytest.fixture
def plan(tmp_path):
    for name, text in {"plan.yaml": PLAN, "my_code.py": CODE, "amounts.py": "AMOUNT = 35"}.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "plan.yaml"


def test_only_run_imports_the_code_and_workers_in_other_processes_get_it(plan, command, sketch):
    store, ran = plan.with_name("store.zarr"), plan.with_name("ran")
    assert not command("run", plan, "--output", store, "--dry-run").status and not ran.exists()
    assert not command("run", plan, "--output", store).status and ran.exists()
    ran.unlink()
    tree = open_results(store)
    own = tree["rules/monte_carlo"].dataset.sel(strategy="my_rule")
    assert (own.ew == 35).all() and (own.lean_years == 4).all() and not own.lean_years_se.any()
    assert own.stock_fraction_percentile.sel(time=0, percentile=50).values.tolist() == [0.5, 1]
    assert tree["evaluation/monte_carlo"].value.values == pytest.approx(tree["value"].values, abs=4)
    assert "lean_years" in command("show", store).out
    assert "my_code.py:my_rule; checksum" in sketch(store, drawn={}).read_text("utf-8")
    for record in (stored_sweep(store), json.loads(tree.attrs["sweep"])):
        with pytest.raises(InputError, match="a store keeps no code"):
            run_sweep(record, plan.with_name("other.zarr"))
    assert not ran.exists() and not plan.with_name("other.zarr").exists()


def test_changed_code_is_named_and_never_kept(plan, run_on_client, caplog, monkeypatch):
    store = plan.with_name("store.zarr")
    run_on_client(plan, store)
    assert dry_run(plan, store).to_evaluate == 0
    plan.with_name("amounts.py").write_text("AMOUNT = 45")
    plan.write_text(PLAN.replace("  rolling: true\n", ""))
    monkeypatch.setattr(logging.getLogger("decumulate"), "propagate", True)
    run_on_client(plan, store)
    assert "The rule my_rule (my_code.py:my_rule) has changed" in caplog.text
    tree = open_results(store)
    assert (tree["rules/monte_carlo"].ew.sel(strategy="my_rule") == 45).all()
    assert "rolling" not in tree["rules"].children


def test_a_failure_names_the_users_line(plan, run_on_client):
    plan.with_name("my_code.py").write_text(CODE.replace("AMOUNT, state", "state.welth, state"))
    status = run_on_client(plan, plan.with_name("store.zarr"))
    assert status.evaluations["rules/rolling"] == (2, 0, 2)
    assert status.failures[0].cause.startswith("my_code.py:8: my_rule raised AttributeError")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("def my_rule(:", "my_code.py:1: invalid syntax"),
        ("my_rule = 1", "defines no lean_years"),
        ("my_rule = lean_years = 1", "is not a function"),
        ("import no_such_library\n" + CODE, "my_code.py:1: .* ModuleNotFoundError"),
        ("raise SystemExit\n" + CODE, "my_code.py:1: .* SystemExit"),
    ],
)
def test_code_that_cannot_run_is_refused_before_any_work(plan, run_on_client, text, words):
    plan.with_name("my_code.py").write_text(text)
    with pytest.raises(InputError, match=words):
        run_on_client(plan, plan.with_name("store.zarr"))
    assert not plan.with_name("store.zarr").exists()


def test_a_worker_that_lacks_a_library_refuses_the_run(plan, tmp_path):
    from distributed import LocalCluster

    (folder := tmp_path / "library").mkdir()
    (folder / "only_here.py").touch()
    plan.with_name("amounts.py").write_text("import only_here\nAMOUNT = 35")
    with (
        LocalCluster(n_workers=1, dashboard_address=None, host="127.0.0.1") as cluster,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.syspath_prepend(folder)
        with pytest.raises(InputError, match=r"cannot run your code: amounts\.py:1"):
            run_sweep(plan, tmp_path / "store.zarr", cluster=cluster, progress=False)


def test_a_function_travels_with_what_it_uses_of_the_users_modules(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("import helper\ndef rule(x):\n    return helper.twice(x)")
    (tmp_path / "helper.py").write_text("def twice(x):\n    return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    code = Code.from_function(importlib.import_module("mine").rule)
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(21))"
    found = subprocess.run([sys.executable, "-c", script], input=code._carried, capture_output=True)
    assert found.stdout.strip() == b"42"
    monkeypatch.setattr(sys.modules["helper"], "twice", lambda x: 3 * x)
    assert Code.from_function(sys.modules["mine"].rule).checksum != code.checksum


def test_a_checksum_follows_what_a_function_does_and_not_where_it_stands():
    def checksum(text, file="cell-1"):
        names = {"__name__": "__main__", "np": np}
        exec(compile(text, file, "exec"), names)
        return Code.from_function(names["rule"]).checksum

    text = "RATE = np.ones(2)\ndef rule(s):\n    return rule(RATE) if s in {'a', 'b'} else 1"
    assert checksum(text) == checksum("\n\n" + text, "cell-2")
    assert len({checksum(own) for own in (text, text.replace("(2)", "(3)"), text + "0")}) == 3


def test_functions_serve_a_sweep_and_evaluate_alike(quick_sweep, run_on_client, tmp_path):
    def final(paths):
        return paths.wealth.isel(time=-1)

    def steady(state):
        return 40, 0.5

    tests = {"monte_carlo": {"paths": 300}, "rules": [steady], "statistics": {"final": final}}
    sweep = load_sweep(quick_sweep(kappa=[1, 2], evaluate=tests))
    run_on_client(sweep, tmp_path / "store.zarr")
    stored = open_results(tmp_path / "store.zarr")["rules/monte_carlo"].dataset.sel(
        strategy="steady"
    )
    found = evaluate(
        sweep.point((0,))[0], steady, MonteCarlo(paths=300), statistics={"final": final}
    )
    assert stored.final == found.final == pytest.approx(found.expected_final_wealth.item())
    assert "value" not in stored  # It would depend on κ, which a rule's results lack.


@pytest.mark.parametrize(
    ("statistics", "words"),
    [
        ({"ew": len}, "use for something else"),
        ({"../x": len}, "cannot be a name"),
        ({"x": lambda paths: paths.wealth}, r"returned the shape \(5, 31\)"),
        ({"x": lambda paths: paths.wealth[:, 0] * np.nan}, "returned NaN"),
        ({"x": lambda paths: 1 / 0}, r"test_own_code.py:\d+: x raised ZeroDivisionError"),
    ],
)
def test_a_statistic_that_is_unsound_is_refused(statistics, words):
    with pytest.raises(InputError, match=words):
        evaluate(Problem(), RuleSettings(rule="bengen"), MonteCarlo(paths=5), statistics=statistics)
