"""Plans with states as a user meets them: in a sweep, a store, the commands and the report."""

import io

import numpy as np
import pytest

from decumulate.markets import InputError
from decumulate.outputs import advise, load_policy, open_results, plot_heat_map
from decumulate.outputs.tables.source import open_source
from decumulate.solver import Policy, Solver, solve
from decumulate.solver.model.advice import Circumstances, decisions
from decumulate.sweeps import load_sweep

LIVES = [{"name": "he", "age": 87, "table": "us-male"}, {"age": 83, "table": "us-female"}]
HOUSE = {"owner": {"reward": 9, "options": {"<b>let": {"cash": 60}}}, "<b>let": None}
WIDOWED = {"lives": LIVES, "survivor": {"spending": 0.7}}
CASES = {
    "plain": {},
    "house": {"states": HOUSE},
    "cuts": {"scenario": {"max_cut": 0.1, "q_max": 70}},
    "accounts": {"scenario": {"tax": 0.2, "tax_free": {"initial_wealth": 40}, "estate_tax": 0.3}},
    "house and accounts": {"states": HOUSE, "scenario": {"tax": 0.2, "tax_free": True}},
    "all": {
        "states": HOUSE,
        "scenario": {**WIDOWED, "max_cut": 0.05, "required_withdrawal": "us"},
        "objective": {"lifespan": "random"},
    },
}
TESTS = {"monte_carlo": {"paths": 500}, "rolling": {}, "rules": ["arva"], "sample_paths": 2}


def advice(problem, policy):
    last = None if problem.scenario.max_cut is None else 47
    second = 25 if problem.scenario.tax_free else None
    return [
        decisions(
            problem,
            policy,
            None,
            range(-20, 300, 7),
            Circumstances(s.name or None, s.alive or None, last, second),
        )
        for s in problem._chain().living
    ]


@pytest.fixture(scope="module")
def store(quick_sweep, run_on_client, tmp_path_factory):
    """It starts with no states, and gains them, options and rungs one extension at a time."""
    store = tmp_path_factory.mktemp("states") / "store.zarr"
    for name, case in CASES.items():
        assert not run_on_client(quick_sweep(case={name: case}, evaluate=TESTS), store).failures
    return store


@pytest.mark.parametrize("case", CASES)
def test_a_policy_reads_the_same_by_every_way_out(store, case):
    at, tree = {"case": case}, open_results(store)
    problem, policy = load_policy(store, at=at)
    wanted = advice(problem, solve(problem, Solver(grid=64)).policy)
    np.testing.assert_equal(advice(problem, policy), wanted)
    (controls,) = tree["controls"].children.values()
    for read in (Policy.from_controls(controls.dataset.sel(at)), open_source(tree).policy(at)):
        assert read.states == policy.states
        for found, own in zip(advice(problem, read), wanted, strict=True):
            np.testing.assert_allclose(found["stocks"], own["stocks"], atol=1e-9)


def test_only_the_points_with_states_have_their_chances(store):
    for group in ("distribution", "evaluation/rolling", "rules/monte_carlo"):
        total = open_results(store)[group].state_probability.sum("state", min_count=1)
        np.testing.assert_allclose(total.sel(case=["house", "all"]), 1)
        assert total.sel(case=["plain", "cuts"]).isnull().all()


def test_a_policy_that_is_not_kept_is_tested_alike(store, quick_sweep, run_on_client, tmp_path):
    sweep = quick_sweep(case={"all": CASES["all"]}, evaluate=TESTS) | {"keep": []}
    run_on_client(sweep, tmp_path / "bare.zarr")
    first, second = (
        open_results(own)["evaluation/monte_carlo"].es.sel(case="all").item()
        for own in (store, tmp_path / "bare.zarr")
    )
    assert first == second


def test_the_policy_command(store, command):
    start = "policy", store, "--at", "case=all", "--age", 90, "--wealth", 5
    answer = command(*start, "--alive", "second", "--state", "Owner", "--last-spending", 40).out
    same = advise(store, 3, 5, at={"case": "all"}, alive="second", last_spending=40, outlook=True)
    assert answer.startswith(f"{same}\n")
    assert (same.option, same.alive) == ("<b>let", "second") and same.spending >= 38
    refused = command(*start)
    assert refused.status == 2 and "--last-spending" in refused.err
    table = command(*start, "--wealth", 900, "--last-spending", 0, "--format", "table").out
    assert "<b>let" in table and "surplus" in table


def test_the_report_shows_states_options_and_the_cost_of_ignoring_them(store, sketch):
    drawn = {}
    page = sketch(store, drawn=drawn, at={"case": "all"}).read_text("utf-8")
    for name in ("states", "options", "heat-maps-by-state"):
        drawn[name].savefig(picture := io.BytesIO(), format="png")
        assert picture.tell() > 10_000
    assert "What ignoring the states would cost" in page
    assert "&lt;b&gt;let, only he alive" in page and "<b>let" not in page
    ax = plot_heat_map(store, at={"case": "house"}, state="<b>let")
    assert "<b>let" in ax.get_title("left")


def test_a_store_refuses_other_states_and_another_first_one(quick_sweep, run_on_client, tmp_path):
    states, store = {"a": {"to": {"b": 0.1}}, "b": {}}, tmp_path / "store.zarr"
    run_on_client(quick_sweep() | {"states": states}, store)
    for other, text in [
        (states | {"b": {"reward": 1}}, "states.b.reward is 1 here"),
        (dict(reversed(states.items())), r"states is \[b, a\] here"),
    ]:
        with pytest.raises(InputError, match=text):
            run_on_client(quick_sweep() | {"states": other}, store)
    assert run_on_client(quick_sweep(a_to_b=[0.1, 0.3]) | {"states": states}, store).done == 2


PLAN = {
    "scenario": {
        **WIDOWED,
        "until_age": 95,
        "survivor": {"spending": 0.7, "tax": {0: 0, 15: 0.1}},
        "cash_flows": [
            {"name": "his", "amount": 9, "first_age": 80, "life": "he"},
            {"name": "hers", "amount": 5, "first_age": 85, "life": "second"},
            {"name": "aid", "amount": 5, "first_year": 0, "means_test": {"from": 9, "rate": 0.1}},
        ],
    },
    "objective": {"lifespan": "random"},
    "states": {
        "in care": {"to": {"home": 0.1}, "options": {"home": None}, "market": "ten-year"},
        "home": {"scenario": {"cash_flows": [{"name": "rent", "amount": -3, "first_year": 0}]}},
    },
}


@pytest.mark.parametrize(
    ("name", "value", "path"),
    [
        ("in_care_to_home", 0.5, ("states", "in care", "to", "home")),
        ("in_care_to_home_cash", -7, ("states", "in care", "options", "home", "cash")),
        ("in_care_stock_mu", 0.02, ("states", "in care", "market", "stock", "mu")),
        ("home_mortality", 2, ("states", "home", "mortality")),
        ("home_q_min", 20, ("states", "home", "scenario", "q_min")),
        ("rent_amount", -4, ("states", "home", "scenario", "cash_flows", 0, "amount")),
        ("survivor_spending", 0.6, ("scenario", "survivor", "spending")),
        ("survivor_tax_15", 0.3, ("scenario", "survivor", "tax", 15)),
        ("his_survivor", 0.5, ("scenario", "cash_flows", 0, "survivor")),
        ("his_tax", "income", ("scenario", "cash_flows", 0, "tax")),
        ("aid_means_test_from", 50, ("scenario", "cash_flows", 2, "means_test", "from")),
        ("required_withdrawal", "canada", ("scenario", "required_withdrawal")),
        ("required_withdrawal", 0.04, ("scenario", "required_withdrawal")),
        ("until_age", 90, ("scenario", "until_age")),
    ],
)
def test_every_new_number_can_be_swept(name, value, path):
    sweep = load_sweep(PLAN | {"sweep": {name: [value]}})
    found = sweep.point((0,))[0].model_dump()
    for step in path:
        found = found[step]
    assert found == value
    assert load_sweep(sweep.resolved()).point((0,)) == sweep.point((0,))


def test_members_differ_in_age_and_a_single_one_loses_the_others_flows(tmp_path, run_on_client):
    table = tmp_path / "members.csv"
    table.write_text(
        "member,age,second_age,in_care_to_home\npair,88,91,0.2\nhe,90,none,0\nshe,none,92,0\n"
    )
    sweep = load_sweep(PLAN | {"sweep": {"case": str(table)}, "solver": {"grid": 32}})
    plans = [sweep.point((k,))[0].scenario for k in range(3)]
    assert [own.horizon for own in plans] == [7, 5, 3]
    assert [[flow.name for flow in own.cash_flows][:-1] for own in plans] == [
        ["his", "hers"],
        ["his"],
        ["hers"],
    ]
    assert run_on_client(sweep, tmp_path / "store.zarr").done == 3


def test_a_case_changes_states_setting_by_setting_or_removes_them():
    cases = {
        "later": {"states": {"in care": {"to": {"home": {0: 0, 2: 1}}, "market": {"rho": 0}}}},
        "without": {"states": "none"},
    }
    sweep = load_sweep(PLAN | {"sweep": {"case": cases}})
    later, without = (load_sweep(sweep.resolved()).point((k,))[0] for k in range(2))
    own = later.states["in care"]
    assert own.to == {"home": {0: 0, 2: 1}} and list(own.options) == ["home"]
    assert (own.market_in(later.market).rho, own.market_in(later.market).borrowing_spread) == (0, 0)
    assert not without.states
