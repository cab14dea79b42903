"""What a policy leads to from a later date and wealth, by simulating it from there."""

import numpy as np

from ...core.settings import Array
from ..model.advice import Circumstances, decisions, position
from ..model.policy import Policy
from ..model.problem import Problem
from .preparing import Simulation
from .settings import MonteCarlo, Recording
from .simulator import Origin, Simulator, run_together

_PATH_DATES = 30_000_000  # About a second's work with one state and one account.
_FEWEST_PATHS, _MOST_PATHS = 50_000, 1_000_000


def with_outlook(
    problem: Problem, policy: Policy, year: float, wealth: float, now: Circumstances
) -> dict[str, Array]:
    """One row of `decisions`, and EW, ES and the chance of debt for someone who is alive then."""
    advice, chain = decisions(problem, policy, [year], [wealth], now), problem._chain()
    origin = Origin(*position(problem, year, wealth, now))
    periods, dates = problem.scenario.periods - origin.date, chain.budgets[0].withdrawal_dates
    effort = max(1, periods) * (4 if problem._has_budgets else 1)
    test = MonteCarlo(paths=int(np.clip(_PATH_DATES // effort, _FEWEST_PATHS, _MOST_PATHS)))
    simulation = Simulation([problem], test, None, Recording())
    simulator = Simulator(simulation, policy, "policy", origin)
    run_together(simulation, [simulator], periods)
    found = simulator.results()
    found["ew"] *= dates / (dates - origin.date)  # It was spread over all the plan's years.
    outlook = {name: found[name] * now.prices for name in ("ew", "es", "es_se")}
    outlook["debt_probability"] = found["debt_probability"]
    return advice | {name: np.array([number]) for name, number in outlook.items()}
