"""The page's section on two accounts: what conversions are worth."""

from collections.abc import Iterator

from ...solver.search.solution import record_of
from ..tables.inputs import Table
from ..tables.labels import two_digits
from ..tables.measures import plain_heading
from .summary import Summary

_COMPARED = "certainty_equivalent", "expected_final_wealth", "es", "value"


def account_tables(summary: Summary) -> Iterator[Table]:
    """Solve the plan again with no deposits, and at the same κ so that the values compare."""
    from ...solver import solve

    problem, money = summary.problem, summary.money
    if not (second := problem.scenario.tax_free) or second.max_deposit == 0:
        return
    objective = problem.objective
    if objective.target is not None:
        objective = objective.replace(
            target_es=None, target_risk=None, kappa=summary.number("kappa")
        )
    scenario = problem.scenario.replace(tax_free=second.replace(max_deposit=0))
    solver = summary.source.settings(summary.point)[1]
    solution = solve(problem.replace(scenario=scenario, objective=objective), solver)
    without = record_of(solution, "summary").numbers
    own = {name: summary.number(name) for name in without.keys() & {*_COMPARED, "value_error"}}
    gain = {name: own[name] - without[name] for name in _COMPARED}
    rows = {"This plan": own, "With no conversions": without, "Difference": gain}
    yield Table(
        "What conversions are worth",
        ["", *map(plain_heading, _COMPARED)],
        [
            [
                title,
                *(
                    money.about(row[name]) if row is gain else money.rounded(row[name])
                    for name in _COMPARED
                ),
            ]
            for title, row in rows.items()
        ],
        note="The other plan is the best one that moves no money unless it must. The score weighs "
        "the other columns together, and so decides. The difference in it has an error of about "
        f"{two_digits(own['value_error'] + without['value_error'])}.",
    )
