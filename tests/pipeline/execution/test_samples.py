"""Uncertain inputs as a researcher meets them: samples, indices, drawn markets and their tables."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from decumulate.markets import InputError
from decumulate.outputs import load_policy, open_results, results_table, stored_sweep
from decumulate.outputs.report.effects import effects
from decumulate.outputs.tables.source import open_source
from decumulate.pipeline import dry_run, run_sweep, store_status
from decumulate.solver import MonteCarlo, Problem, RuleSettings, evaluate, solve
from decumulate.sweeps import load_sweep

LAWS = {"stock_mu": {"mean": 0.07, "sd": 0.03}, "rho": {"from": 0, "to": 0.2}}
FIXED = {"scenario": {"horizon": 3, "initial_wealth": 140}, "solver": {"grid": 128}}
FIXED |= {"objective": {"w_star": 10}}


def sampled(points, **more):
    return FIXED | {"sweep": {"sample": {"points": points, "indices": True, **LAWS}}} | more


@pytest.fixture(scope="module")
def store(run_on_client, tmp_path_factory):
    """It is made in two runs."""
    store = tmp_path_factory.mktemp("sample") / "store.zarr"
    for points in (5, 24):
        assert not run_on_client(sampled(points, keep=["controls"]), store).failures
    return store


def test_a_sample_extends_to_what_one_run_gives(store, run_on_client, tmp_path, assert_same_stores):
    run_on_client(sampled(24, keep=["controls"]), tmp_path / "whole.zarr")
    assert_same_stores(store, tmp_path / "whole.zarr")
    assert dry_run(sampled(3), store).points == 12
    assert dry_run(sampled(30, keep=[]), store).to_solve == 24
    assert store_status(store, verify=True).damage == ()


def test_each_draw_is_a_coordinate_and_is_what_was_solved(store):
    root = xr.open_zarr(store)
    assert root.es.coords.keys() == {"sample", *LAWS}
    problem, _ = load_policy(store, at={"sample": 41})
    assert (problem.market.stock.mu, problem.market.rho) == (root.stock_mu[41], root.rho[41])
    assert solve(*stored_sweep(store).point((41,))).value == root.value[41]
    assert list(results_table(store))[:3] == ["sample", *LAWS]


def test_the_store_has_the_indices_what_was_resolved_and_the_times(store, command):
    tree = open_results(store)
    total = tree["sensitivity"].total_order.sel(result="value")
    assert total.sel(setting="stock_mu") > 0.7 and total.sel(setting="rho") < 0.01
    assert tree["sensitivity"].first_order_error.dims == ("setting", "result")
    assert (tree["reference_spending"] == 45).all()
    assert (xr.open_zarr(store, group="notes").seconds > 0).all()
    assert (tree["wealth_min"] < 1).all() and (tree["tolerance"] > 0).all()
    assert "Sobol's indices" in command("show", store).out
    table = results_table(store, "sensitivity").set_index(["result", "setting"])
    assert table.total_order["value", "rho"] == total.sel(setting="rho")


def test_the_page_has_no_bar_for_what_is_within_the_noise(store, sketch):
    assert [own.setting for own in effects(open_source(store), "expected_final_wealth")][:1] == [
        "stock_mu"
    ]
    assert "rho" not in [own.setting for own in effects(open_source(store), "es")]
    assert "Shares of the variance" in sketch(store, drawn={}).read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed"),
        ({"rho": {"from": 0, "to": 0.3}}, "rho"),
        ({"indices": False}, "indices"),
    ],
)
def test_another_sample_is_refused(store, change, words):
    sweep = sampled(30)
    sweep["sweep"]["sample"] |= change
    with pytest.raises(InputError, match=f"a sample that differs in {words}"):
        dry_run(sweep, store)


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ({"stock_sigma": {"mean": 0.1, "sd": 0.1}}, "sample.stock_sigma is -0.*one of its draws"),
        ({"stock_mew": {"from": 0, "to": 1}}, "Did you mean stock_mu"),
        ({"kappa": {"from": 1, "to": 2}}, "is also swept"),
        ({"rho": {"mean": 0}}, "rho.sd is missing"),
        ({"rho": [0, 1]}, "Give its distribution"),
        ({"risk": {"from": 0, "to": 1}}, "only numbers can be drawn"),
        ({"q_min": {"from": 20, "to": 80}}, "above q_max"),
        ({"refit": True}, "needs the history of a market.fit"),
        ({"points": 10**7, **LAWS}, "at most 1000000"),
        ({}, "are of nothing"),
    ],
)
def test_a_sample_that_cannot_be_drawn_is_refused(sample, words):
    with pytest.raises(InputError, match=words):
        load_sweep({"sweep": {"kappa": [1, 2], "sample": {"points": 64, **sample}}})


def test_refits_scatter_as_calibrate_says_and_leave_what_the_file_fixes(command):
    market = {"fit": True, "bond": {"mu": 0.01}}
    sweep = load_sweep({"market": market, "sweep": {"sample": {"points": 200, "refit": True}}})
    markets = [sweep.point((k,))[0].market for k in range(200)]
    assert {own.bond.mu for own in markets} == {0.01}
    mean, stated = map(
        float, re.search(r"stock_mu: {mean: (.*), sd: (.*)}", command("calibrate").out).groups()
    )
    drifts = [own.stock.mu for own in markets]
    assert (np.mean(drifts), np.std(drifts)) == pytest.approx((mean, stated), abs=0.004)
    assert stated == pytest.approx(0.185 / np.sqrt(92), rel=0.2)  # The textbook σ/√T.
    assert load_sweep(sweep.resolved()) == sweep


def test_one_policy_is_tested_in_drawn_markets(run_on_client, tmp_path, command, sketch):
    def sweep(points):
        markets = {"own": {}, "sample": {"points": points, **LAWS}}
        return FIXED | {
            "evaluate": {"monte_carlo": {"paths": 300, "markets": markets}, "rules": []}
        }

    store = tmp_path / "store.zarr"
    run_on_client(sweep(4), store)
    assert dry_run(sweep(60), store).to_evaluate == 56
    run_on_client(sweep(60), store)
    found = open_results(store)["evaluation/monte_carlo"].expected_final_wealth
    assert np.isnan(found.stock_mu.sel(test_market="own"))
    assert xr.corr(found, found.stock_mu) > 0.95
    one = found.sel(test_market="sample 7")
    market = {"stock": {"mu": one.stock_mu.item()}, "rho": one.rho.item()}
    test = MonteCarlo(paths=300, markets={"it": market})
    assert evaluate(*load_policy(store), test).expected_final_wealth.item() == one.item()
    assert "in 60 drawn markets" in sketch(store, drawn={}).read_text("utf-8")
    assert "sample 59" in command("show", store).out


def test_python_draws_markets_too_and_a_market_may_still_be_called_sample():
    rule, drawn = RuleSettings(rule="bengen"), {"sample": {"points": 3, **LAWS}}
    assert evaluate(Problem(), rule, MonteCarlo(paths=9, markets=drawn)).es.stock_mu.size == 3
    named = MonteCarlo(paths=9, markets={"sample": {"rho": 0.5, "borrowing_spread": 0}})
    assert evaluate(Problem(), rule, named).test_market.values.tolist() == ["sample"]


def test_a_frame_gives_cases_whose_numbers_are_coordinates(client, tmp_path):
    frame = pd.DataFrame({"name": ["a", "b"], "Initial wealth": [1.234, 150], "q_max": [None, 50]})
    store = tmp_path / "store.zarr"
    run_sweep(FIXED | {"sweep": {"case": frame}}, store, cluster=client.cluster, progress=False)
    root = xr.open_zarr(store)
    assert root.ew.initial_wealth.values.tolist() == [1.234, 150]
    assert root.ew.q_max.sel(case="a") == 60
    assert client.status == "running"
    for same, labels in ((frame.set_index("name"), "ab"), (frame.drop(columns="name"), "01")):
        assert load_sweep({"sweep": {"case": same}}).axes["case"] == tuple(labels)
    with pytest.raises(InputError, match=r"row 2 \('b'\): .* above q_max"):
        load_sweep({"sweep": {"case": frame.assign(q_max=[60, 5])}})


def test_a_large_law_is_stored_as_arrays(run_on_client, tmp_path):
    stock, bond = np.random.default_rng(0).normal([0.06, 0.01], [0.15, 0.02], (20_000, 2)).T
    sweep = FIXED | {"market": {"resample": {"stock": stock, "bond": bond}}}
    store = tmp_path / "store.zarr"
    for kappas in ([1], [1, 2]):
        run_on_client(sweep | {"sweep": {"kappa": kappas}}, store)
    tree = open_results(store)
    assert len(tree.attrs["sweep"]) < 5000
    path = json.loads(tree.attrs["sweep"])["market"]["resample"]["stock"]["stored_as"]
    np.testing.assert_array_equal(tree[path], stock)
    assert load_policy(store, at={"kappa": 2})[0].market.resample.bond == tuple(bond)
    assert open_source(tree).sweep == stored_sweep(store)


def test_tables_go_to_latex_and_a_users_text_stays_text(run_on_client, tmp_path, command):
    cases = {r"[a] 5% & \input{x}_$": {}}
    store, file = tmp_path / "store.zarr", tmp_path / "table.tex"
    run_on_client(FIXED | {"solver": {}, "sweep": {"case": cases, "grid": [64, 128, 256]}}, store)
    for group in ("", "convergence", "distribution"):
        assert not command("show", store, "--output", file, "--group", group).status
        rows = [line for line in file.read_text("utf-8").splitlines() if line.endswith(r"\\")]
        assert rows[1].startswith(r"{[}a] 5\% \& \textbackslash{}input\{x\}\_\$ & 64 &")
        assert len({row.count(" & ") for row in rows}) == 1
        assert ("extrapolated" in rows[0]) == (group == "convergence")
        for _ in range(2):
            assert not command(
                "show", store, "-o", tmp_path / f"t{group}.csv", "--group", group
            ).status
    file.write_text("My paper")
    assert command("show", store, "--output", file).status == 2
