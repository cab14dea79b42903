"""Cases, choices and named things as axes."""

import json
import pickle

import numpy as np
import pytest

from decumulate.markets import MARKETS
from decumulate.solver import CashFlow, Objective, Problem, Scenario, Solver
from decumulate.sweeps import load_sweep
from decumulate.sweeps.load import recorded_sweep

STUDY = """
scenario:
  initial_wealth: 900
  cash_flows:
    - {name: state pension, amount: 10, first_year: 5}
market: {borrowing_spread: 0.01}
sweep:
  case:
    late: {scenario: {initial_wealth: 1100, horizon: 28}, market: ten-year}
    1.10: {target_es: 50, state_pension_amount: 12, market: {stock: {mu: 0.05}}}
    as it is:
    single: {scenario: {cash_flows: []}}
  state_pension_first_year: [3, 0]
  method: [Fourier2D, fourier1d]
"""


def every_point(sweep):
    return [sweep.point(index) for index in np.ndindex(sweep.shape)]


def test_labels_keep_the_files_order_and_spelling(load):
    assert load(STUDY).axes == {
        "case": ("late", "1.10", "as it is", "single"),
        "state_pension_first_year": (0, 3),
        "method": ("fourier2d", "fourier1d"),
    }


def test_a_case_changes_what_it_names_and_nothing_else(load):
    sweep, chapter = load(STUDY), MARKETS["chapter"].replace(borrowing_spread=0.01)
    pension = CashFlow(name="state pension", amount=10, first_year=3)
    expected = [
        Problem(
            scenario=Scenario(initial_wealth=1100, horizon=28, cash_flows=[pension]),
            market=MARKETS["ten-year"].replace(borrowing_spread=0.01),
        ),
        Problem(
            scenario=Scenario(initial_wealth=900, cash_flows=[pension.replace(amount=12)]),
            objective=Objective(target_es=50),
            market=chapter.replace(stock=chapter.stock.replace(mu=0.05)),
        ),
        Problem(scenario=Scenario(initial_wealth=900, cash_flows=[pension]), market=chapter),
        Problem(scenario=Scenario(initial_wealth=900), market=chapter),
    ]
    assert [sweep.point((case, 1, 0)) for case in range(4)] == [
        (problem, Solver(method="fourier2d")) for problem in expected
    ]


@pytest.mark.parametrize(
    "text",
    [
        STUDY,
        "sweep: {case: {a: {target_es: 0}, b: {}}}",
        "sweep: {case: {a: {}, b: {target_es: 0}}}",
        "market: {rho: 0.5}\nsweep: {market: [ten-year, chapter], stock_mu: [0.05, 0.06]}",
        "market: {fit: {start: 1930}}\nsweep: {case: {fitted: {}, theirs: {market: chapter}}}",
        "objective: {kappa: 2}\nsweep: {risk: [linear_shortfall, expected_shortfall]}",
        "sweep: {final_withdrawal: [true, false]}",
    ],
)
def test_the_record_gives_the_same_points_and_they_all_differ(load, text):
    sweep = load(text)
    record = json.loads(json.dumps(sweep.resolved()))
    for again in (load_sweep(record), recorded_sweep(record), pickle.loads(pickle.dumps(sweep))):
        assert again == sweep
        assert every_point(again) == every_point(sweep)
    assert every_point(sweep)[0] != every_point(sweep)[-1]


def test_presets_as_an_axis_take_the_files_changes(load):
    sweep = load("market: {rho: 0.5}\nsweep: {market: [ten-year, chapter]}")
    markets = [problem.market for problem, _ in every_point(sweep)]
    assert markets == [MARKETS[name].replace(rho=0.5) for name in ("ten-year", "chapter")]


def test_a_worker_needs_only_the_base_and_a_points_changes():
    cases = {f"member {n}": {"initial_wealth": 500 + n} for n in range(300)}
    sweep = load_sweep({"sweep": {"case": cases, "kappa": [1, 2]}})
    sent = pickle.dumps((sweep.base, sweep.changes((7, 1))))
    base, changes = pickle.loads(sent)
    assert len(sent) < 500
    assert base.point(changes) == (
        Problem(scenario=Scenario(initial_wealth=507), objective=Objective(kappa=2)),
        Solver(),
    )


def test_each_axis_says_what_it_changes(load):
    sweep = load(STUDY)
    assert sweep.axes_that_change("horizon", "solver") == ["case", "method"]
    assert sweep.axes_that_change("cash_flows") == ["case", "state_pension_first_year"]
    assert sweep.axes_that_change("alpha") == []
    assert sweep.axis_attributes("state_pension_first_year")["units"] == "year"


def test_every_case_is_checked_before_any_work(mistakes):
    assert mistakes(
        """scenario: {q_min: 35}
sweep:
  horizon: [10, 30]
  case:
    fine: {q_max: 50}
    low:
      scenario: {q_max: 20}
    typed:
      scenario:
        q_mx: 20
        p_max: 80
    late: {scenario: {p_max: {0: 1, 20: 0.5}}}
    twice: {horizon: 20}
    tested: {evaluate: {rolling: true}}"""
    ) == [
        "6: sweep.case.low has a conflict: scenario.q_min is 35, above q_max (20). Lower q_min or "
        "raise q_max.",
        "10: sweep.case.typed.scenario.q_mx is not a setting. Did you mean q_max?",
        "11: sweep.case.typed.scenario.p_max is 80, but must be at most 5 (greatest fraction of "
        "wealth in stocks; above 1 borrows). If you mean 80%, write 0.8.",
        "12: sweep.case.late.scenario.p_max changes in year 20, after the horizon (10). Count "
        "years from 0, the start of the plan, and not by age. The sweep sets horizon to 10.",
        "13: sweep.case.twice.horizon is also swept, as sweep.horizon. Remove one.",
        "14: sweep.case.tested.evaluate is the same for all cases. A case holds scenario, "
        "objective, market, solver, states and their numbers.",
    ]


def test_the_files_own_conflict_is_reported_once_unless_the_cases_mend_it(load, mistakes):
    (line,) = mistakes("scenario: {q_min: 70}\nsweep: {case: {a: {horizon: 9}, b: {}}}")
    assert line.startswith("1: scenario.q_min is 70")
    assert load("scenario: {q_min: 70}\nsweep: {case: {a: {q_max: 80}}}").size == 1


def test_an_axis_may_give_what_a_flow_lacks(load):
    sweep = load("scenario: {cash_flows: {name: gift}}\nsweep: {gift_amount: 5, gift_year: 2}")
    assert sweep.point((0, 0))[0].budget().cash_flow[:4].tolist() == [0, 0, 5, 0]


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("", ("controls", "distribution", "scan")),
        ("keep: []", ()),
        ("keep: Scan", ("scan",)),
        ("keep: [value_function]", ("controls", "value_function")),
    ],
)
def test_what_is_kept(load, given, kept):
    assert load(given).keep == recorded_sweep(load(given).resolved()).keep == kept
