"""A test before it runs: its checks, the variables that it will give, and what it will cost.

The driver of a sweep imports this module to lay out a store, so it compiles nothing.
"""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...core.errors import InputError
from ...core.settings import Settings
from ...markets.history.load import load_history
from ...markets.history.record import History, optimal_block_months
from ...markets.history.source import HistorySource
from ...markets.models.scenarios import ReturnScenarios
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.states import market_fault
from ..model.variables import (
    DRAWN,
    LEVELS,
    REPLAYED,
    SAMPLE_STARTS,
    SAMPLES,
    TEST,
    Variable,
    labels_of,
    variables_of,
)
from .code import Code
from .settings import SAMPLE, Bootstrap, MonteCarlo, Recording, Rolling, RuleSettings, Test

CHUNK_PATHS = 16384
"""How many paths are advanced together. Each chunk has its own random streams, so changing this
number would change the paths that a seed gives."""
_REPLAYED_PATHS = 100_000
"""History has no moves between states, so they are drawn, for about this many paths in all."""
BINS = 2048
"""The number of bins in each histogram that percentiles are read from."""

# Rough seconds for one date with two assets, which only have to size a task: to draw one path's
# returns, to apply one strategy on one path, and one strategy's overhead whatever the paths.
_DRAW_A_DATE, _APPLY_A_DATE, _OVERHEAD_A_DATE = 20e-9, 9e-9, 1e-4
_TIMES_ONE_STATE = 5
_USUAL = Recording()

Statistic = Callable[[Any], Any]
"""From a Dataset of a batch of paths to a number for each."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """One test, for some problems and whatever strategies are tried in them.

    `history` is None for Monte Carlo. A test has variants if it lists block lengths or markets,
    and each variant is run by itself, as a narrowed test.
    """

    problems: Sequence[Problem]
    test: Test
    history: History | None
    recording: Recording
    statistics: Mapping[str, Statistic] = field(default_factory=dict)
    """Those that are at hand. The `recording` has any that a sweep has yet to load."""

    @property
    def replays(self) -> bool:
        """Whether the paths are history itself. They are then labelled by start, and overlap."""
        return isinstance(self.test, Rolling)

    @cached_property
    def paths(self) -> int:
        """The number of paths. Replays take each start once for each draw of the moves."""
        if not isinstance(self.test, Rolling):
            return self.test.paths
        by_chance = (problem._moves_by_chance for problem in self.problems)
        return self.starts * (-(-_REPLAYED_PATHS // self.starts) if any(by_chance) else 1)

    @cached_property
    def starts(self) -> int:
        """The number of starts of a replay. It depends on the horizon, and this is the greatest."""
        assert self.history is not None
        return max(count_starts(problem.scenario, self.history) for problem in self.problems)

    @cached_property
    def variants(self) -> dict[str, tuple[Any, ...]]:
        """The labels of the variants, if there are any, under the name of their dimension."""
        if isinstance(self.test, Bootstrap):
            return {"block_years": self.test.block_years}
        if isinstance(self.test, MonteCarlo) and (labels := self.test._labels):
            return {"test_market": labels}
        return {}

    def narrowed(self, labels: Mapping[str, Any]) -> Test:
        """The test with only the block length or the market that `labels` names."""
        if isinstance(self.test, Bootstrap):
            return self.test.replace(block_years=labels["block_years"])
        if isinstance(self.test, MonteCarlo) and self.variants:
            name = labels["test_market"]
            return self.test.replace(markets={name: self.test._changes(name)}, sample=None)
        return self.test

    def each_variant(self) -> Iterator[tuple[tuple[int, ...], Test]]:
        """The index of each variant along its dimension, with its narrowed test."""
        if not self.variants:
            yield (), self.test
        for name, labels in self.variants.items():
            yield from (((k,), self.narrowed({name: label})) for k, label in enumerate(labels))

    def for_problem(self, problem: Problem) -> "Simulation":
        """This narrowed simulation for one problem, put in the test's market if there is one."""
        if isinstance(self.test, MonteCarlo) and self.test.markets:
            [changes] = self.test.markets.values()
            problem = problem.replace(market=problem.market.changed(changes))
        return replace(self, problems=[problem])

    @cached_property
    def point_variables(self) -> dict[str, Variable]:
        """The variables that any of the problems has, for one strategy and one variant."""
        group = TEST | (REPLAYED if self.replays else DRAWN)
        if self.recording.sample_paths:
            group |= SAMPLES | (SAMPLE_STARTS if self.replays else {})
        variables = variables_of(group, self.problems)
        for name in (*self.recording.statistics, *self.statistics):
            variables[name] = Variable(f"mean of the statistic {name}", "1")
            if not self.replays:
                variables[f"{name}_se"] = Variable(f"standard error of {name}", "1")
        return variables

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The same variables, with the dimension of `variants` before their own."""
        return {
            name: variable._replace(dimensions=(*self.variants, *variable.dimensions))
            for name, variable in self.point_variables.items()
        }

    @cached_property
    def coordinates(self) -> dict[str, np.ndarray]:
        """The labels of each dimension, for all of the problems together."""
        labels: dict[str, Any] = {
            "time": np.unique(np.concatenate([each.scenario.time for each in self.problems])),
            **LEVELS,
            **labels_of(self.problems),
            "path": np.arange(self.recording.sample_paths),
        }
        for name, variants in self.variants.items():
            labels[name] = np.array(variants, object if name == "test_market" else float)
        if self.history is not None and self.replays:
            months = np.asarray(self.history.months)[: self.starts].astype("datetime64[M]")
            labels["start"] = np.round(1970 + months.astype(int) / 12, 3)
        used = {name for variable in self.variables.values() for name in variable.dimensions}
        return {name: values for name, values in labels.items() if name in used}

    @property
    def provenance(self) -> dict[str, Any]:
        """What the numbers depend on, beside the problem and the strategy."""
        facts: dict[str, Any] = {"paths": self.paths}
        if not isinstance(self.test, Rolling):
            facts["seed"] = self.test.seed
        facts |= {"cut": self.recording.cut, "sample_paths": self.recording.sample_paths}
        if self.recording.statistics:
            facts["statistics"] = json.dumps(self.recording.statistics, default=_as_json)
        if isinstance(self.test, MonteCarlo) and self.variants:
            markets = dict(self.test.markets)
            if sample := self.test.sample:  # Its first draws tell whether a refit's history is new.
                firsts = {name: draws[0] for name, draws in sample.drawn.items()}
                laws = sample.model_dump(mode="json", by_alias=True, exclude={"points", "drawn"})
                markets[SAMPLE] = laws | {"first": firsts}
            facts["markets"] = json.dumps(markets, default=_as_json)
        if self.history is not None:
            for name in ("source", "span", "checksum"):
                facts[f"history_{name}"] = getattr(self.history, name)
        return facts

    @property
    def facts(self) -> dict[str, Any]:
        """The attributes of the test's group in a store, which hold for all of its points."""
        facts = self.provenance
        if self.replays:
            del facts["paths"]  # It follows from each point's horizon.
        elif self.history is not None:
            for asset, months in optimal_block_months(self.history).items():
                if np.isfinite(months):
                    facts[f"optimal_block_months_{asset}"] = round(months, 3)
        return facts

    def seconds(self, strategies: int) -> float:
        """Roughly the time on one core for that many strategies on the same paths."""
        a_date = self.paths * (_DRAW_A_DATE + strategies * _APPLY_A_DATE) * self._assets / 2
        dates = self.coordinates["time"].size * max(map(len, self.variants.values()), default=1)
        by_state = max(
            _TIMES_ONE_STATE if own._labels()["state"] or own._has_ladder else 1
            for own in self.problems
        )
        return float(by_state * dates * (a_date + strategies * _OVERHEAD_A_DATE))

    def memory(self, strategies: int) -> int:
        """Roughly the bytes for that many strategies at once, apart from their policies."""
        alpha = max(problem.objective.alpha for problem in self.problems)
        # The worst α of final wealths, one chunk's working arrays, and each date's statistics.
        tail, chunk = 3 * 8 * alpha * self.paths, (7 + self._assets) * 8 * CHUNK_PATHS
        if any(problem.risk.variable == "oce" for problem in self.problems):
            tail += 5 * 8 * self.paths
        fans = 5 * 8 * self.paths if self.replays else (1 + self._assets) * 4 * BINS
        a_date = fans + 2 * 8 * self.recording.sample_paths
        a_date += 8 * 8 * CHUNK_PATHS * bool(self.recording.statistics or self.statistics)
        return int(strategies * (tail + chunk + a_date * self.coordinates["time"].size))

    @property
    def _assets(self) -> int:
        return max(len(problem.market.names) for problem in self.problems)


def _as_json(part: Any) -> Any:
    """A JSON form for a part of a market that has none. Scenarios become their checksum."""
    if not isinstance(part, Settings):
        return str(part)
    if not isinstance(part, ReturnScenarios):
        return part.model_dump(mode="json")
    return f"checksum {hashlib.sha256(part.model_dump_json().encode()).hexdigest()[:16]}"


def prepare_simulation(
    problems: Sequence[Problem],
    test: Test,
    history: History | None = None,
    recording: Recording = _USUAL,
    rules: Sequence[RuleSettings | Code] = (),
) -> Simulation:
    """Read the test's history unless it is given, and refuse what cannot be tested together."""
    test, history = history_of(test, history, problems)
    check_markets(test, problems)
    check_recording(test, recording)
    for rule in (own for own in rules if isinstance(own, RuleSettings)):
        for problem in problems:
            check_rule(rule, problem)
    return Simulation(problems, test, history, recording)


def history_of(
    test: Test, given: History | None, problems: Sequence[Problem]
) -> tuple[Test, History | None]:
    """The test and the history that it runs on, which is read from the test's files unless given.

    The test that is returned names no files, so that a worker has nothing to read.
    """
    if isinstance(test, MonteCarlo):
        if given is not None:
            _warn(
                "history is not used: MonteCarlo draws from the problem's market. Give Bootstrap() "
                "or Rolling() as the test, or put the history in the market, as its resample."
            )
        return test, None
    blank = dict(HistorySource())
    if given is None:
        history = load_history(test)
    else:
        named = [name for name in blank if getattr(test, name) != blank[name]]
        if unused := [name for name in named if name not in ("start", "end")]:
            _warn(
                f"the history given stands in for the test's {' and '.join(unused)}. "
                "Remove one or the other."
            )
        history = given._between(test.start, test.end) if test.start or test.end else given
    test = test.replace(**blank)
    for problem in problems:
        _check_history(test, history, problem)
    return (_in_whole_periods(test, history) if isinstance(test, Bootstrap) else test), history


def _warn(text: str) -> None:
    warnings.warn(f"evaluate: {text}", stacklevel=5)  # It points at the call of `evaluate`.


def _check_history(test: Test, history: History, problem: Problem) -> None:
    place = "evaluate.rolling" if isinstance(test, Rolling) else "evaluate.bootstrap"
    scenario = problem.scenario
    if problem._markets[1:]:
        raise InputError(
            f"{place}: the states have markets of their own, and history does not say which of "
            "them held when. Test this plan by monte_carlo, or give all states one market."
        )
    if missing := [name for name in problem.market.assets if name not in history.assets]:
        columns = ", ".join(f"{name}: HEADING" for name in missing)
        raise InputError(
            f"{place}: the history has no returns of {' or '.join(missing)}, which the market "
            f"holds. Give a history that does, with asset_columns: {{{columns}}}."
        )
    if history.periods_per_year == 1 < scenario.dates_per_year:
        raise InputError(
            f"{place}: the history ({history.span}) is annual, and a plan with "
            f"{scenario.dates_per_year} dates a year needs months. Give a monthly history, or set "
            "dates_per_year to 1."
        )
    if isinstance(test, Rolling) and count_starts(scenario, history) < 1:
        raise InputError(
            f"{place}: the history ({history.span}) is shorter than the horizon "
            f"of {scenario.horizon:g} years. Give a longer history, or use the bootstrap."
        )


def count_starts(scenario: Scenario, history: History) -> int:
    """The number of starts from which the whole plan fits in the history."""
    needed = -(-history.periods_per_year * scenario.periods // scenario.dates_per_year)
    return len(history.stock) - needed + 1


def _in_whole_periods(test: Bootstrap, history: History) -> Bootstrap:
    """The test without blocks of under a year, if the history is annual.

    Such blocks are dropped from the defaults, and refused if the user asked for them.
    """
    if history.periods_per_year > 1 or test.block_years[0] >= 1:
        return test
    if test.block_years == Bootstrap().block_years:
        return test.replace(block_years=[years for years in test.block_years if years >= 1])
    raise InputError(
        f"evaluate.bootstrap.block_years: holds {test.block_years[0]:g}, which needs months, and "
        f"the history ({history.span}) is annual. Use 1 or more, or give a monthly history."
    )


def check_markets(test: Test, problems: Sequence[Problem]) -> None:
    """Refuse a test market that is not valid for some problem, or that has other assets."""
    if not isinstance(test, MonteCarlo):
        return
    for label in test._labels:
        place, changes = f"evaluate.monte_carlo.markets.{label}", test._changes(label)
        for problem in problems:
            try:
                names = problem.replace(market=problem.market.changed(changes)).market.names
            except ValidationError as error:
                lines = [
                    f"{'.'.join(map(str, (place, *fault['loc'])))}: {market_fault(fault)}"
                    for fault in error.errors()
                ]
                raise InputError("\n".join(lines)) from None
            if names != problem.market.names:
                raise InputError(
                    f"{place}: has the assets {', '.join(names)}, and the plan's market has "
                    f"{', '.join(problem.market.names)}. Change only the numbers of those."
                )


def check_recording(test: Test, recording: Recording) -> None:
    if not isinstance(test, Rolling) and recording.sample_paths > test.paths:
        raise InputError(
            f"evaluate.sample_paths: is {recording.sample_paths}, and a test draws only "
            f"{test.paths} paths. Lower it, or raise paths."
        )


def check_rule(rule: RuleSettings, problem: Problem) -> None:
    conflicts = rule._conflicts_with(problem)
    if lines := [f"{rule.label}: {'.'.join(map(str, c.path))} {c.text}" for c in conflicts]:
        raise InputError("\n".join(lines))
