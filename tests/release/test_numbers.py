"""The shipped sweeps keep the numbers of earlier releases, point by point.

numbers.json was written by release 0.1.0, and numbers-0.2.0.json by release 0.2.0 (commit f86806f).
They may never be changed. Every tolerance here comes from those files, and none from the code that
is tested.

With W*, κ, the grid, its ends and the fractions all held, nothing is left to search for, and the
scheme must give the same numbers to six digits. With a sweep's own settings the solver makes those
choices itself, and any that keep it within its default tolerance are correct: see `allowances`.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from decumulate.solver import solve
from decumulate.sweeps import load_sweep

FIRST, SECOND = (
    json.loads(Path(__file__).with_name(name).read_text("utf-8"))
    for name in ("numbers.json", "numbers-0.2.0.json")
)
QUICK = {
    "frontier": range(0, 64, 5),
    "plan": [0],
    "couple": [1],
    "tontine": [2, 7, 19],
    "assets": [12],
    "chapter": [0, 100],
    "convergence": [],
}
TARGET_WINDOW = 1e-3  # ES may pass its target by this share of the plan's money.
SIX_DIGITS = 1e-6


def points(sweeps, *, held=False):
    """The fourier2d solve on 2048 nodes takes minutes, so it is not made again with W* held."""
    return [
        pytest.param(name, row, marks=() if row in QUICK[name] else pytest.mark.slow)
        for name in sweeps
        for row, released in enumerate(SECOND[name])
        if "held" in released or not held
    ]


@pytest.fixture
def point(name, row, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep = load_sweep(name)
    return sweep.point(np.unravel_index(row, sweep.shape))


def of_first_release(name, row):
    return {variable: column[row] for variable, column in FIRST[name].items()}


def holding(problem, released):
    """The problem with the W* and the κ that a release found."""
    kappa = released.get("kappa", problem.objective.kappa)
    objective = problem.objective.replace(kappa=kappa, target_es=None, w_star=released["w_star"])
    return problem.replace(objective=objective)


def allowances(problem, released):
    """How far a correct solver's EW and ES may lie from those of release 0.2.0.

    `tolerance`, τ, is the default for the value: 1e-4 of the plan's `money` times max(1, κ), and
    three times that with a third asset. The value is flat at its optimum, so ES moves further than
    the value does. A policy whose ES is off by d along the frontier loses d²/(2s) of value, where s
    is dES/dκ, so d is at most √(2τs). `es_slope` is s between κ/1.1 and 1.1κ, which makes it large
    where the frontier jumps. With a target, d is the target's window instead. EW follows from
    value ≈ horizon·EW + κ·ES. Where the errors that the release stated are larger, they hold.
    """
    tolerance = released["tolerance"]
    if problem.objective.target is None:
        es = math.sqrt(2 * tolerance * released["es_slope"])
    else:
        es = TARGET_WINDOW * released["money"]
    ew = (released["kappa"] * es + tolerance) / problem.scenario.horizon
    return {"ew": max(ew, released["ew_error"]), "es": max(es, released["es_error"])}


@pytest.mark.parametrize(("name", "row"), points(SECOND))
def test_a_point_keeps_its_numbers(name, row, point):
    (problem, solver), second = point, SECOND[name][row]
    solution = solve(problem, solver)
    for released in (second, *([of_first_release(name, row)] if name in FIRST else [])):
        for variable, allowed in allowances(problem, second).items():
            assert getattr(solution, variable) == pytest.approx(released[variable], abs=allowed)
        if problem.objective.target is None:  # Values at unlike κ cannot be compared.
            # The release was within its stated error of the truth, and the solver is within τ.
            allowed = released["value_error"] + second["tolerance"]
            assert solution.value == pytest.approx(released["value"], abs=allowed)


@pytest.mark.parametrize(("name", "row"), points(SECOND, held=True))
def test_the_scheme_keeps_six_digits_when_nothing_is_left_to_choose(name, row, point):
    (problem, solver), released = point, SECOND[name][row]
    held = released["held"]
    summary = solve(holding(problem, released), solver.replace(**held["solver"])).summary
    # These three may be near zero, so their digits are counted from a scale.
    scales = dict.fromkeys(("es", "expected_final_wealth"), released["money"])
    scales["debt_probability"] = 1
    for variable in ("value", "ew", *scales):
        allowed = SIX_DIGITS * scales.get(variable, abs(held[variable]))
        assert summary[variable].item() == pytest.approx(held[variable], abs=allowed), variable


@pytest.mark.parametrize(("name", "row"), points(FIRST, held=True))
def test_the_first_releases_w_star_and_kappa_give_its_value(name, row, point):
    (problem, solver), released = point, of_first_release(name, row)
    allowed = released["value_error"]
    if solver.grid is None:  # The solver may choose any grid that meets its tolerance.
        allowed += SECOND[name][row]["tolerance"]
    held = holding(problem, released)
    found, objective = solve(held, solver).summary, held.objective
    # A search reports its policy's own ES. With W* held, `value` has only a lower bound on that.
    value = (
        found.weighted_withdrawals
        + objective.kappa * found.es
        + objective.epsilon * found.expected_final_wealth
    ).item()
    assert value == pytest.approx(released["value"], abs=allowed)
