"""The page's section on states: what to do in each, and what ignoring them would cost."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError, UnreachableTarget
from ...solver.model.problem import Problem
from ...solver.search.solution import record_of
from ...solver.simulation.settings import MonteCarlo
from ..figures.states import state_chances
from ..tables.inputs import Table
from ..tables.labels import MISSING, percent, state_text
from ..tables.measures import plain_heading
from .summary import Summary

_PATHS = 200_000

logger = logging.getLogger(__name__)


def state_tables(summary: Summary) -> Iterator[Table]:
    """None unless the plan has several states, and the store has its policy."""
    if summary.policy.chain.living[1:] and summary.has_advice:
        yield _in_each_state(summary)
        try:
            yield _cost_of_ignoring(summary)
        except InputError as error:
            logger.warning("The plan cannot be solved without its states, to compare. %s", error)


def _in_each_state(summary: Summary) -> Table:
    policy, plan = summary.policy, summary.problem.scenario
    each = [replace(policy, state=state) for state in range(len(policy.chain.living))]
    tables = [policy.table([0], [plan.initial_wealth], own.circumstances()) for own in each]
    found = {name: np.concatenate([own[name] for own in tables]) for name in tables[0]}
    columns = {"State": [state_text(own.name, own.alive) for own in policy.chain.living]}
    if policy.has_fans():
        chances = np.array(list(state_chances(policy).values()))[:, :-1]
        columns["Share of the years"] = [percent(own, 0) for own in chances.mean(axis=1)]
    columns |= summary.advice_columns(found)
    return Table(
        f"In each state, if it held now with {summary.money(plan._total_wealth)}",
        list(columns),
        list(zip(*columns.values(), strict=True)),
        note="The years are those of a household that lives to the end of the plan.",
    )


def _cost_of_ignoring(summary: Summary) -> Table:
    """Solve the plan as if nothing could happen, and follow that policy where it does."""
    from ...solver import evaluate, solve

    problem, names = summary.problem, [n for n in summary.outcomes("") if n != "mean_spending"]
    try:
        simple = solve(_ignoring_states(problem))
    except UnreachableTarget as answer:
        simple = answer.solution
    tested = evaluate(problem, [summary.policy.policy, simple.policy], MonteCarlo(paths=_PATHS))
    numbers: dict[str, Any] = {
        "This plan's policy": tested.isel(strategy=0),
        "Ignoring them: what happens": tested.isel(strategy=1),
        "Ignoring them: what it claims": record_of(simple, "summary").numbers,
    }
    rows = [
        [title, *(summary.about(n, float(own[n])) if n in own else MISSING for n in names)]
        for title, own in numbers.items()
    ]
    return Table(
        "What ignoring the states would cost",
        ["", *map(plain_heading, names)],
        rows,
        note="The other policy is solved as if the first state lasted, in the plan's own market. "
        "It then meets the states that do come, keeps within their limits and takes no option. The "
        f"first two rows are of the same {_PATHS:,} simulated retirements, which give the worst "
        f"outcomes to about ± {summary.money.about(float(tested.es_se.max()))}.",
    )


def _ignoring_states(problem: Problem) -> Problem:
    """The plan in its first state for good, and with nothing changed by a death."""
    first = next(iter(problem.states.values()), None)
    scenario = first.scenario.within(problem.scenario) if first else problem.scenario
    flows = tuple(own.replace(survivor=1) if own.life else own for own in scenario.cash_flows)
    return problem.replace(scenario=scenario.replace(cash_flows=flows, survivor=None), states={})
