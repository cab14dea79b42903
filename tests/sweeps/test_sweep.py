"""What a sound file expands to."""

import json
import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decumulate.markets import InputError
from decumulate.solver import CashFlow, Objective, Problem, Scenario, Solver
from decumulate.sweeps import load_sweep
from decumulate.sweeps.sweepable import SWEEPABLE


def test_an_empty_file_is_one_point_of_the_base_case(load):
    sweep = load("")
    assert (sweep.name, sweep.shape, sweep.size) == ("s", (), 1)
    assert sweep.point(()) == (Problem(), Solver())
    assert not (sweep.evaluate.monte_carlo or sweep.evaluate.bootstrap or sweep.evaluate.rolling)


def test_axes_keep_the_files_order_and_replace_what_is_fixed(load):
    sweep = load(
        "scenario: {q_min: 70}\nobjective: {kappa: 9}\n"
        "sweep: {q_max: [90, 80, 90], kappa: 2, bond_mu: [0, 0.01], grid: [128, 64]}"
    )
    assert list(sweep.axes.items()) == [
        *[("q_max", (80, 90)), ("kappa", (2,)), ("bond_mu", (0, 0.01)), ("grid", (64, 128))]
    ]
    market = Problem().market
    assert sweep.point((1, 0, 1, 0)) == (
        Problem(
            scenario=Scenario(q_min=70, q_max=90),
            objective=Objective(kappa=2),
            market=market.replace(bond=market.bond.replace(mu=0.01)),
        ),
        Solver(grid=64),
    )


@pytest.mark.parametrize("name", SWEEPABLE)
def test_every_number_can_be_swept_by_its_own_name(name):
    fixed = {
        "target_risk": {"objective": {"risk": "linear_shortfall"}},
        "until_age": {"scenario": {"lives": [{"age": 30, "table": "us-male"}]}},
        "initial_spending": {"scenario": {"max_cut": 1}},
    }.get(name, {})
    for value, method in product((0.0625, 2, 40, 1e5), ("fourier1d", "fourier2d")):
        try:
            sweep = load_sweep({**fixed, "solver": {"method": method}, "sweep": {name: [value]}})
            break
        except InputError:
            continue
    problem, solver = sweep.point((0,))
    market = problem.market
    found = {**dict(problem.scenario), **dict(problem.objective), **dict(market), **dict(solver)}
    for asset in ("stock", "bond"):
        found |= {f"{asset}_{key}": number for key, number in getattr(market, asset)}
    assert found[name] == value
    assert all(sweep.axis_attributes(name)[key] for key in ("long_name", "units"))
    assert load_sweep(sweep.resolved()) == sweep


@pytest.mark.parametrize(
    ("name", "given", "labels"),
    [
        ("p_max", {"from": 0.1, "to": 0.5, "points": 5}, (0.1, 0.2, 0.3, 0.4, 0.5)),
        ("rho", {"from": 0.2, "to": -0.1, "points": 4}, (-0.1, 0, 0.1, 0.2)),
        (
            "kappa",
            {"from": 0.1, "to": 10, "points": 5, "scale": "log"},
            (0.1, 0.3162, 1, 3.162, 10),
        ),
        ("grid", {"from": 256, "to": 2048, "points": 4, "scale": "log"}, (256, 512, 1024, 2048)),
        ("horizon", range(10, 31, 10), (10, 20, 30)),
        ("kappa", np.array([2.0, 1.0]), (1, 2)),
    ],
)
def test_labels_are_the_numbers_that_a_person_would_type(name, given, labels):
    assert load_sweep({"sweep": {name: given}}).axes[name] == labels


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(1e-3, 100), st.floats(1.001, 1000), st.integers(2, 2000), st.booleans())
def test_rounding_keeps_every_point_of_a_range_in_its_place(start, ratio, points, log):
    span = {"from": start, "to": start * ratio, "points": points, "scale": ["linear", "log"][log]}
    labels = np.array(load_sweep({"sweep": {"kappa": span}}).axes["kappa"])
    exact = (np.geomspace if log else np.linspace)(start, start * ratio, points)
    assert np.all(np.abs(labels - exact) <= np.gradient(exact) / 20)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "q_min": st.sets(st.sampled_from([0, 30, 35, 50]), min_size=1),
            "q_max": st.sets(st.sampled_from([40, 50, 60]), min_size=1),
            "horizon": st.sets(st.sampled_from([5, 10, 10.5, 20]), min_size=1),
            "dates_per_year": st.sets(st.sampled_from([2, 3, 4, 12]), min_size=1),
        }
    ),
    st.sampled_from([2, 2.5, 8]),
)
def test_a_sweep_is_refused_exactly_when_one_of_its_points_would_be(axes, year):
    flows = [CashFlow(amount=1, year=year)]
    given = {"scenario": {"cash_flows": flows}, "sweep": {key: list(axes[key]) for key in axes}}
    try:
        for values in product(*axes.values()):
            Scenario(cash_flows=flows, **dict(zip(axes, values, strict=True)))
    except ValueError:
        with pytest.raises(InputError):
            load_sweep(given)
    else:
        assert load_sweep(given).size == np.prod([len(values) for values in axes.values()])


PLAN = """
scenario:
  horizon: 4
  q_min: {0: 0, 1: 30}
  q_max:
    0: 0
    1: 60
    3: 50
  cash_flows:
    - {name: saving, amount: 20, year: 0}
    - name: pension
      amount: 10
      first_year: 2
objective:
  survival: {2: 0.9, 4: 0.5}
sweep:
  target_es: [100, 0]
evaluate:
  monte_carlo:
  rules: [arva, {rule: bengen, withdrawal: 40}]
"""


def test_a_plan_means_what_it_says(load):
    problem, _ = load(PLAN).point((1,))
    assert (problem.objective.target_es, problem.objective.kappa) == (100, None)
    line = problem.budget()
    assert line.q_max.tolist() == [0, 60, 60, 50, 0]
    assert line.cash_flow.tolist() == [20, 0, 10, 10, 0]
    assert line.weight == pytest.approx([1, 0.95, 0.9, 0.7, 0.5])


def test_a_sweep_survives_json_and_pickle(load):
    sweep = load(PLAN)
    assert sweep.evaluate.monte_carlo.paths == 2_560_000
    assert load_sweep(json.loads(json.dumps(sweep.resolved()))) == sweep
    assert pickle.loads(pickle.dumps(sweep)) == sweep
