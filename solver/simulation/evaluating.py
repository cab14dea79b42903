"""The entry point of evaluation: run strategies on common paths, and label the results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.errors import InputError
from ...markets.history.record import History
from ..model.policy import Policy
from ..model.problem import Problem
from ..model.record import Record
from .preparing import Simulation, Statistic, check_rule, prepare_simulation
from .settings import (
    Bootstrap,
    MonteCarlo,
    Recording,
    Rolling,
    RuleSettings,
    Test,
    statistic_mistake,
)
from .simulator import Simulator, Strategy, run_together

if TYPE_CHECKING:
    import xarray as xr

# The memory of the strategies that run together. Further ones draw the same paths again.
_BATCH_BYTES = 200_000_000
_MONTE_CARLO, _USUAL = MonteCarlo(), Recording()


def evaluate(
    problem: Problem | Sequence[Problem],
    strategies: Strategy | Sequence[Strategy] | Mapping[str, Strategy],
    test: Test = _MONTE_CARLO,
    *,
    history: History | None = None,
    cut: float = _USUAL.cut,
    sample_paths: int = _USUAL.sample_paths,
    statistics: Mapping[str, Statistic] | None = None,
) -> "xr.Dataset":
    """Follow policies and rules along the same paths, and measure spending and risk.

    A strategy's numbers depend on its problem and the test alone, and not on its company.

    Parameters
    ----------
    problem
        The plan, or a list with one for each strategy.
    strategies
        A solution's `policy`, a `RuleSettings`, or a function from a `RuleState` to the
        withdrawal and the stock fraction. A list of them, or a dict by name, adds the dimension
        `strategy`.
    test
        Where the paths come from: `MonteCarlo`, `Bootstrap` or `Rolling`.
    history
        A history in memory, for a `Bootstrap` or `Rolling` that names no files.
    cut
        The fall in a year's spending, as a fraction, beyond which `cut_probability` counts it.
    sample_paths
        How many whole paths to keep, as `sample_wealth` and `sample_withdrawal`.
    statistics
        Functions by name. Each is given a Dataset of a batch of paths, and returns a number for
        each path. The results have its mean under that name, and its standard error.

    Returns
    -------
    xarray.Dataset
        EW and ES with their standard errors, the chances of debt and of a cut, and
        percentiles over time.

    Examples
    --------
    >>> from decumulate.solver import MonteCarlo, Problem, RuleSettings, evaluate
    >>> result = evaluate(Problem(), RuleSettings(rule="bengen"), MonteCarlo(paths=10_000))
    >>> float(result.ew), round(float(result.debt_probability), 1)
    (40.0, 0.1)
    """
    labels, listed = _listed(strategies)
    problems = list(problem) if isinstance(problem, Sequence) else [problem] * len(listed)
    _check(problems, listed, test, history)
    recording = Recording(cut=cut, sample_paths=sample_paths)
    own = _checked_statistics(statistics or {})
    simulation = replace(prepare_simulation(problems, test, history, recording), statistics=own)
    results = _empty(simulation, labels)
    # Problems may differ in their dates and assets, so each record fills only its own labels.
    positions = {
        name: {label: k for k, label in enumerate(each)}
        for name, each in simulation.coordinates.items()
    }
    for variant, narrowed in simulation.each_variant():
        records = simulate(problems, listed, narrowed, simulation.history, recording, labels, own)
        for k, record in enumerate(records):
            places = {
                d: [positions[d][label] for label in each] for d, each in record.labels.items()
            }
            for name, value in record.values.items():
                within = np.ix_(*(places[dimension] for dimension in record.dimensions[name]))
                results.variables[name].data[k, *variant, *within] = value
    several = isinstance(strategies, Sequence | Mapping)
    return results if several else results.isel(strategy=0, drop=True)


def simulate(
    problems: Sequence[Problem],
    strategies: Sequence[Strategy],
    test: Test,
    history: History | None = None,
    recording: Recording = _USUAL,
    names: Sequence[str] = (),
    statistics: Mapping[str, Statistic] | None = None,
) -> list[Record]:
    """The results of each strategy in its own problem. A sweep's workers start here.

    The test and the history come from a prepared `Simulation`, and the test is narrowed to one
    block length or market. `names` stand for the strategies in error messages.
    """
    names = names or [_name(strategy) for strategy in strategies]
    for problem, strategy in zip(problems, strategies, strict=True):
        if isinstance(strategy, RuleSettings):
            check_rule(strategy, problem)
    loaded = {name: code.load() for name, code in recording.statistics.items()}
    whole = Simulation(problems, test, history, recording, {**loaded, **(statistics or {})})
    simulations = [whole.for_problem(problem) for problem in problems]
    records: dict[int, Record] = {}
    for batch in _batches(simulations, max(1, _BATCH_BYTES // whole.memory(1))):
        simulators = [Simulator(simulations[k], strategies[k], names[k]) for k in batch]
        run_together(simulations[batch[0]], simulators, problems[batch[0]].scenario.periods)
        for k, simulator in zip(batch, simulators, strict=True):
            own = simulations[k]
            records[k] = Record.of(own.point_variables, simulator.results(), own.coordinates)
    return [records[k] for k in range(len(simulations))]


def _batches(simulations: list[Simulation], size: int) -> Iterator[list[int]]:
    """The indices of simulations that have the same paths, up to `size` at a time."""
    groups = defaultdict(list)
    for k, simulation in enumerate(simulations):
        [problem] = simulation.problems
        scenario, market = problem.scenario, problem.market
        laws = tuple(own._law for own in problem._markets if simulation.history is None)
        groups[
            scenario.dates_per_year, scenario.periods, simulation.paths, market.names, laws
        ].append(k)
    for group in groups.values():
        yield from (group[first : first + size] for first in range(0, len(group), size))


def _empty(simulation: Simulation, strategies: list[str]) -> "xr.Dataset":
    """The dataset that `evaluate` returns, with NaN for every number."""
    labels = simulation.coordinates | {"strategy": np.array(strategies, object)}
    variables = {
        name: variable._replace(dimensions=("strategy", *variable.dimensions))
        for name, variable in simulation.variables.items()
    }
    values = {
        name: np.full([labels[each].size for each in variable.dimensions], np.nan)
        for name, variable in variables.items()
    }
    dataset = Record.of(variables, values, labels).to_xarray(variables)
    if isinstance(test := simulation.test, MonteCarlo):
        dataset.coords.update(
            {n: ("test_market", own) for n, own in test._numbers(test._labels).items()}
        )
    return dataset.assign_attrs(simulation.provenance)


def _listed(strategies: Any) -> tuple[list[str], list[Strategy]]:
    """The strategies' labels and the strategies, from one, a list or a dict by name."""
    if isinstance(strategies, Mapping) and not hasattr(strategies, "data_vars"):  # Not a Dataset.
        return [str(name) for name in strategies], list(strategies.values())
    listed = list(strategies) if isinstance(strategies, list | tuple) else [strategies]
    names = [_name(strategy) for strategy in listed]
    labels = [f"{name} {k}" if names.count(name) > 1 else name for k, name in enumerate(names)]
    return labels, listed


def _name(strategy: Strategy) -> str:
    if isinstance(strategy, RuleSettings):
        return strategy.label
    return "policy" if isinstance(strategy, Policy) else getattr(strategy, "__name__", "rule")


def _checked_statistics(statistics: Any) -> Mapping[str, Statistic]:
    if not (isinstance(statistics, Mapping) and all(map(callable, statistics.values()))):
        raise InputError("evaluate: statistics is not a dict of functions. Give {name: function}.")
    for name in statistics:
        if mistake := statistic_mistake(str(name)):
            raise InputError(f"evaluate: the statistic {name} {mistake}")
    return statistics


def _check(problems: list[Problem], strategies: list[Strategy], test: Test, history: Any) -> None:
    if not all(isinstance(problem, Problem) for problem in problems):
        raise InputError("evaluate: the first argument is not a Problem. Give the problem first.")
    if not strategies:
        raise InputError("evaluate: there are no strategies. Give a policy or a rule.")
    for strategy in strategies:
        if not (isinstance(strategy, Policy | RuleSettings) or callable(strategy)):
            raise InputError(
                f"evaluate: a {type(strategy).__name__} is not a strategy. Give a solution's "
                ".policy, Policy.from_controls(...), a RuleSettings or a function."
            )
    if len(problems) != len(strategies):
        raise InputError(
            f"evaluate: there are {len(problems)} problems for {len(strategies)} strategies. "
            "Give one problem, or one for each strategy."
        )
    if not isinstance(test, MonteCarlo | Bootstrap | Rolling):
        raise InputError(
            f"evaluate: {test!r:.60} is not a test. Give MonteCarlo(), Bootstrap() or Rolling()."
        )
    if not isinstance(history, History | None):
        raise InputError(
            f"evaluate: history is a {type(history).__name__}, not a History. Give what "
            "load_history returns, or name the file in the test, as in Rolling(history=FILE)."
        )
