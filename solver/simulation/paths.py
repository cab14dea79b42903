"""The returns along a test's paths: drawn from the market, bootstrapped, or replayed from history.

Paths come in chunks, and each chunk has random streams of its own. A chunk's returns are an
iterator, `Growth`, that gives each period's gross returns with the axes (asset, path). The assets
are the stock, the bond and then any further ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.compiled import compiled
from ...core.settings import Array
from ...markets.history.record import History
from ...markets.models.sampling import Growth, generator, sampled_growth
from .preparing import CHUNK_PATHS, Simulation
from .settings import Bootstrap, Rolling

_LIVES_STREAM = 2**16  # The number of the random stream of deaths, far from those of the returns.


class Chunk(NamedTuple):
    """The paths that are advanced together, by their numbers in the test, and their seed."""

    paths: range
    seed: np.random.SeedSequence

    def death_draws(self) -> Array:
        """A uniform number for each path. Someone is alive while the chance of that exceeds it."""
        return generator(self.seed, _LIVES_STREAM).random(len(self.paths))

    def moves(self) -> np.random.Generator:
        """The source of the moves between states. Every strategy gets the same numbers."""
        return generator(self.seed, _LIVES_STREAM + 1)


def chunks(simulation: Simulation) -> Iterator[tuple[Chunk, list[Growth]]]:
    """Each chunk of a simulation of one problem, with its returns in each state's market."""
    [problem], test, history = simulation.problems, simulation.test, simulation.history
    per_year, market = problem.scenario.dates_per_year, problem.market
    entropy = 0 if isinstance(test, Rolling) else test.seed
    for number, first in enumerate(range(0, simulation.paths, CHUNK_PATHS)):
        paths = range(first, min(first + CHUNK_PATHS, simulation.paths))
        seed = np.random.SeedSequence(entropy, spawn_key=(number,))
        if history is None:
            growth = [sampled_growth(own, per_year, len(paths), seed) for own in problem._markets]
        elif isinstance(test, Bootstrap):
            [years] = test.block_years
            growth = [bootstrapped_growth(history, market.names, years, per_year, len(paths), seed)]
        else:
            starts = np.array(paths) % simulation.starts
            growth = [replayed_growth(history, market.names, per_year, starts)]
        yield Chunk(paths, seed), growth


def bootstrapped_growth(
    history: History,
    assets: Sequence[str],
    block_years: float,
    dates_per_year: int,
    paths: int,
    seed: np.random.SeedSequence,
) -> Growth:
    """The stationary bootstrap of Politis and Romano, of all the assets' returns together.

    A block starts at a month drawn uniformly and runs on, wrapping from the last month to the
    first. After each month it ends with chance 1 / (12·block_years). In an annual history, read
    years for months here and in the functions below.
    """
    random, levels = generator(seed, 0), _log_levels(history, assets)
    goes_on = 1 - 1 / (history.periods_per_year * block_years)
    # A block's length is geometric: 1 plus the whole part of an exponential with this mean.
    mean = -1 / math.log(goes_on) if goes_on > 0 else 0.0
    position, left = np.zeros((2, paths), np.int64)

    def draw(months: int) -> Array:
        logs = np.zeros((len(assets), paths))
        _walk_blocks(random, levels, len(history.stock), mean, months, position, left, logs)
        return logs

    return _by_period(draw, history.periods_per_year, dates_per_year)


def replayed_growth(
    history: History, assets: Sequence[str], dates_per_year: int, starts: ArrayLike
) -> Growth:
    """History as it happened, from each month whose index is in `starts`, while it lasts."""
    levels, position = _log_levels(history, assets), np.array(starts)

    def draw(months: int) -> Array:
        position[:] += months
        return np.ascontiguousarray((levels[position] - levels[position - months]).T)

    return _by_period(draw, history.periods_per_year, dates_per_year)


def _log_levels(history: History, assets: Sequence[str]) -> Array:
    """The cumulative log returns up to the start of each month, with the axes (month, asset).

    They wrap round for a year past the end, so that the return over any run of up to a year is the
    difference of two rows.
    """
    logs = np.log1p(history.returns[:, [history.names.index(name) for name in assets]])
    circled = np.resize(logs, (len(logs) + history.periods_per_year, len(assets)))
    return np.cumsum(np.vstack([np.zeros(len(assets)), circled]), axis=0)


def _by_period(draw: Callable[[int], Array], months_a_year: int, dates_per_year: int) -> Growth:
    """The gross returns between dates, from the log returns of whole months.

    `draw(n)` gives the log returns of the next n months together, with the axes (asset, path). A
    month with a date inside it is taken to grow at a steady rate.
    """
    last_month: Array | float = 0.0
    # Time is counted in parts, of which a month has `dates_per_year` and a period `months_a_year`.
    spare = 0  # The parts of `last_month` that no period has used yet.
    while True:
        used = min(spare, months_a_year)
        whole, part = divmod(months_a_year - used, dates_per_year)
        logs = draw(whole) if whole else 0.0
        if used:
            logs, spare = logs + last_month * (used / dates_per_year), spare - used
        if part:
            last_month, spare = draw(1), dates_per_year - part
            logs = logs + last_month * (part / dates_per_year)
        yield np.exp(logs)


@compiled
def _walk_blocks(
    random: np.random.Generator,
    levels: Array,
    size: int,
    mean: float,
    months: int,
    position: np.ndarray,
    left: np.ndarray,
    logs: Array,
) -> None:
    """Advance every path by `months`, and add its log returns to `logs` (asset, path).

    `position` is each path's month among the `size` of the history, and `left` counts the months
    left in its block. Both are updated in place. A path whose block ends too soon draws a new one
    and is queued for another round, so that the loop has no branch that depends on chance.
    """
    wanted = np.full(position.size, months)
    queue = np.arange(position.size)
    waiting = queue.size
    while waiting:
        queued = 0
        for k in range(waiting):
            i = queue[k]
            start, run = position[i], min(left[i], wanted[i])
            end = start + run
            logs[0, i] += levels[end, 0] - levels[start, 0]
            logs[1, i] += levels[end, 1] - levels[start, 1]
            for asset in range(2, logs.shape[0]):  # The first two are unrolled, for speed.
                logs[asset, i] += levels[end, asset] - levels[start, asset]
            position[i] = end if end < size else end % size
            left[i] -= run
            wanted[i] -= run
            queue[queued] = i
            queued += wanted[i] > 0
        waiting = queued
        for k in range(waiting):
            position[queue[k]] = int(random.random() * size)
            left[queue[k]] = 1 + int(random.standard_exponential() * mean)
