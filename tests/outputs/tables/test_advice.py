import csv
import io
import json

import numpy as np
import pytest

from decumulate.outputs import advise, load_policy, policy_table, results_table
from decumulate.pipeline import store_status
from decumulate.solver import solve
from decumulate.sweeps import load_sweep

AT = {"p_max": 1.5, "dates_per_year": 2}
OPTIONS = ["--at", "p_max=1.5", "--at", "dates_per_year=2"]


@pytest.fixture(scope="module")
def sweep(quick_sweep):
    plan = {"q_min": {0: 30, 2: 20}, "cash_flows": [{"amount": 50, "year": 1}]}
    axes = {"p_max": [0.5, 1.5], "dates_per_year": [2, 3], "kappa": [0.05]}
    return load_sweep(quick_sweep(scenario=plan, **axes))


@pytest.fixture(scope="module")
def store(sweep, run_on_client, tmp_path_factory):
    return run_on_client(sweep, tmp_path_factory.mktemp("advice") / "s.zarr").store


def test_advice_follows_the_solved_policy(sweep, store):
    policy = solve(*sweep.point((1, 0, 0))).policy
    for date, flow in [(0, 0), (2, 50), (7, 0)]:
        for wealth in (90, 140, 777):
            advice = advise(store, date / 2, wealth, at=AT)
            withdrawal = np.interp(wealth + flow, policy.wealth, policy.withdrawal[date])
            left = wealth + flow - withdrawal
            fraction = np.interp(left, policy.wealth, policy.stock_fraction[date])
            assert (advice.cash_flow, advice.withdrawal) == (flow, pytest.approx(withdrawal))
            assert advice.stocks == pytest.approx(fraction * left)
            assert advice.stocks + advice.bonds == pytest.approx(left)
    problem, loaded = load_policy(store, at=AT)
    assert problem == sweep.point((1, 0, 0))[0]
    np.testing.assert_array_equal(loaded.withdrawal, policy.withdrawal)


def test_every_row_of_the_table_is_admissible(store):
    table = policy_table(store, wealths=np.linspace(-100, 300, 1601), at=AT)
    assert sorted(set(table["year"])) == [k / 2 for k in range(8)]
    least, arrived = np.where(table["year"] < 2, 15, 10), table["wealth"] + table["cash_flow"]
    assert table["withdrawal"].between(least, np.maximum(least, np.minimum(30, arrived))).all()
    assert table["stock_fraction"].between(0, 1.5).all()
    assert (table["stocks"][arrived <= table["withdrawal"]] == 0).all()
    assert (table["bonds"][table["stock_fraction"] > 1] < 0).all()
    assert table["stock_fraction"].max() > 1


def test_the_command_gives_one_answer_or_a_table(store, command):
    one = command("policy", store, "--year", 1, "--wealth", "$1,400.0", *OPTIONS)
    advice = advise(store, 1, 1400, at=AT, outlook=True)
    assert one.status == 0 and one.out.startswith(f"{advice}\nAt the start, ES was ")
    assert "Cash flow" in one.out and f"{advice.withdrawal:.2f}" in one.out
    as_json = command("policy", store, "--year=1", "--wealth=1400", "--format=json", *OPTIONS)
    (record,) = json.loads(as_json.out)
    assert len(record) == 11 and record == {name: getattr(advice, name) for name in record}
    in_debt = command(
        "policy", store, "--year", 0, "--wealth", -5, "--at", "p_max=.5,dates_per_year=3"
    )
    assert ["Borrow", "15.00"] in [line.split() for line in in_debt.out.splitlines()]

    rows = list(csv.DictReader(io.StringIO(command("policy", store, *OPTIONS).out)))
    table = policy_table(store, at=AT)
    assert [[float(cell) for cell in row.values()] for row in rows] == table.values.tolist()
    wealths = sorted(set(table["wealth"]))
    assert wealths[0] == 0 and wealths[-1] >= 400 and 20 < len(wealths) < 52


def test_a_date_may_be_rounded(store):
    assert advise(store, 0.33, 200, at={"p_max": 0.5, "dates_per_year": 3}).year == 1 / 3


def test_wealth_in_another_unit_draws_a_warning(store, command):
    result = command("policy", store, "--year", 0, "--wealth", 2e7, *OPTIONS)
    assert result.status == 0 and "in the same unit?" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--at p_max=0.5 --at dates_per_year=2\n  p_max: 0.5, 1.5\n  dates_per_year: 2, 3\n"),
        (["--at", "pmax=1"], "Did you mean p_max?"),
        (["--at", "p_max=1", "--at", "dates_per_year=2"], "Choose among 0.5, 1.5"),
        (["--at", "p_max=nan", "--at", "dates_per_year=2"], "Choose among 0.5, 1.5"),
        (["--at", "p_max"], "Write it as NAME=VALUE"),
        ([*OPTIONS, "--at", "p_max=0.5"], "twice"),
        ([*OPTIONS, "--year", "65"], "from year 0 to 3.5. Count years from the start"),
        ([*OPTIONS, "--year", "nan"], "from year 0 to 3.5"),
        ([*OPTIONS, "--year", "1.2"], "Take 1 or 1.5"),
        ([*OPTIONS, "--price-level", "0.06"], "1.06 after a rise of 6%"),
        ([*OPTIONS, "--price-level", "106"], "price_level is 106"),
        ([*OPTIONS, "--wealth", "inf"], "wealth is inf"),
        ([*OPTIONS, "--wealth", "1,200"], "Write 1200 or 1.200"),
        ([*OPTIONS, "--wealth", "\x1b[2Jlots"], r"\x1b[2Jlots', which is not a number"),
    ],
)
def test_bad_questions_are_explained(store, command, arguments, message):
    result = command("policy", store, *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_a_target_out_of_reach_keeps_its_safest_policy(
    quick_sweep, run_on_client, command, tmp_path
):
    run_on_client(quick_sweep(target_es=[1e6]), tmp_path)
    run_on_client(quick_sweep(target_es=[0, 1e6]), tmp_path)  # Extending moves its arrays.
    assert store_status(tmp_path, verify=True).damage == ()
    result = command("policy", tmp_path, "--year=0", "--wealth=200", "--at=target_es=1e6")
    assert result.status == 0 and "out of reach, so this is the safest policy" in result.err
    safest = solve(*load_sweep(quick_sweep(kappa=[1e3])).point((0,)))
    assert results_table(tmp_path)["es"][1] == pytest.approx(safest.es, abs=0.3)
    assert advise(tmp_path, 0, 200, at={"target_es": 1e6}).withdrawal == 30


def test_a_price_level_changes_the_unit_of_money_and_nothing_else(store, command):
    then = advise(store, 1, 140, at=AT, outlook=True)
    today = advise(store, 1, 140 * 1.25, at=AT, outlook=True, price_level=1.25)
    for name in ("wealth", "cash_flow", "withdrawal", "stocks", "bonds", "ew", "es"):
        assert getattr(today, name) == pytest.approx(1.25 * getattr(then, name))
    assert (today.year, today.stock_fraction) == (1, pytest.approx(then.stock_fraction))
    assert "prices of year 0" in str(then) and "1.25 times those of year 0" in str(today)
    table = command("policy", store, "--price-level=1.25", *OPTIONS)
    assert "1.25 times" in table.err and table.out.splitlines()[0].endswith("price_level")
