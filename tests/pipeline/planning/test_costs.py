"""Costs that are estimated from a sample of a sweep's points serve them all."""

import numpy as np
import pytest

from decumulate.markets import InputError
from decumulate.pipeline import dry_run
from decumulate.pipeline.planning import costs
from decumulate.pipeline.planning.costs import Survey
from decumulate.sweeps import load_sweep

RANGES = {
    "initial_wealth": (1, 1e5),
    "q_min": (0, 50),
    "q_max": (50, 500),
    "stock_mu": (-0.05, 0.15),
    "stock_sigma": (0.02, 0.6),
    "bond_sigma": (0.002, 0.05),
    "epsilon": (-1e-4, 1e-4),
    "p_max": (0.2, 2),
    "w_star": (-100, 1000),
    "horizon": (1, 60),
}


@pytest.mark.parametrize("seed", range(4))
def test_a_sample_finds_what_a_visit_to_every_point_would(monkeypatch, seed):
    random, axes = np.random.default_rng(seed), {}
    for name in random.choice(list(RANGES), 3, replace=False).tolist():
        labels = random.uniform(*RANGES[name], 7).round(0 if name == "horizon" else 6)
        axes[name] = np.unique(labels).tolist()
    sweep = load_sweep({"sweep": axes})
    every = costs.estimate_costs(sweep)
    monkeypatch.setattr(costs, "_MOST_VISITED", 0)
    sampled = costs.estimate_costs(sweep)
    assert sampled.memory.max() == every.memory.max()
    assert sampled.seconds.sum() == pytest.approx(every.seconds.sum(), rel=0.3)
    assert sampled.contents.keys() == every.contents.keys()
    for path, contents in every.contents.items():
        assert sampled.contents[path].variables == contents.variables
        for name, (labels, _) in contents.coordinates.items():
            assert np.isin(labels, sampled.contents[path].coordinates[name][0]).all(), name


def test_a_peak_inside_the_axes_is_climbed():
    sample = Survey((9, 9, 9), lambda at: {"x": 200.0 - np.sum(np.subtract(at, (2, 7, 1)) ** 2)})
    sample.seek_maxima(unordered=[])
    assert sample.greatest("x") == 200 and not sample.is_complete
    assert np.unravel_index(sample.everywhere("x").argmax(), (9, 9, 9)) == (2, 7, 1)


def test_a_million_points_take_few_visits(monkeypatch, tmp_path):
    visits, method_for = [], costs.method_for
    monkeypatch.setattr(costs, "method_for", lambda *point: visits.append(1) or method_for(*point))
    ends = {"initial_wealth": (500, 2000), "q_min": (20, 40), "q_max": (50, 80)}
    axes = {name: {"from": low, "to": high, "points": 100} for name, (low, high) in ends.items()}
    planned = dry_run({"sweep": axes}, tmp_path / "s.zarr")
    assert planned.to_solve == 1_000_000 and 0 < len(visits) < 1000


def test_a_plan_of_many_cash_flows_takes_few_visits(monkeypatch):
    visits, method_for = [], costs.method_for
    monkeypatch.setattr(costs, "method_for", lambda *point: visits.append(1) or method_for(*point))
    scenario = {"cash_flows": [{"amount": 0.1, "year": number % 20} for number in range(1000)]}
    axes = {"initial_wealth": {"from": 500, "to": 2000, "points": 2000}}
    costs.estimate_costs(load_sweep({"scenario": scenario, "sweep": axes}))
    assert 0 < len(visits) < 50


@pytest.mark.parametrize(
    ("points", "cause"), [(20_000, "above the limit of 1,000"), (900, "more nodes in all")]
)
def test_too_many_grids_are_refused(points, cause):
    sweep = load_sweep({"sweep": {"grid": {"from": 40_000, "to": 65_000, "points": points}}})
    with pytest.raises(InputError, match=cause):
        costs.estimate_costs(sweep)


def test_a_rule_that_one_case_cannot_follow_is_refused_at_once(quick_sweep, tmp_path):
    lives = {"scenario": {"lives": [{"age": 70, "table": "us-male"}]}}
    tests = {"monte_carlo": {"paths": 100}, "rules": [{"rule": "life_expectancy"}]}
    sweep = quick_sweep(case={"ageless": {}, "aged": lives}, evaluate=tests)
    with pytest.raises(InputError, match="needs ages"):
        dry_run(sweep, tmp_path / "s.zarr")
