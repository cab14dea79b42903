"""The statistics that are gathered from the paths as they pass each date.

Each recorder gives a few of a test's variables. All arrays have one entry for each path of the
current chunk, unless their axes are stated.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.compiled import vectorised
from ...core.errors import InputError
from ...core.settings import Array
from ..model.accounts import balances, bequeathed
from ..model.budget import Amounts
from ..model.chain import Chain
from ..model.piecewise import Distribution, dot
from ..model.risk import OwnPayoff, expected_shortfall
from ..model.variables import PERCENTILES, PROBABILITIES
from .accumulators import Mean, Quantiles, Shortfall, weighted_quantiles
from .bins import count_below
from .code import called
from .households import Households
from .paths import Chunk
from .preparing import Simulation

_ROUND_OFF = 1e-6
"""The relative error that a withdrawal may have, since a policy may be in single precision."""
# A debt below this share of the plan's amounts is round-off, as where a pension just pays q_min.
_NO_DEBT = 1e-11
_NOTORIOUS_YEARS = (1929, 1966)  # Into the Great Crash, and into the inflation of the 1970s.
_SAMPLED = {
    "sample_wealth": "arrived",
    "sample_withdrawal": "withdrawal",
    "sample_spending": "spending",
    "sample_balance": "reached",
}


class Snapshot(NamedTuple):
    """One date on each path, given that someone is still alive."""

    date: int
    households: Households
    """After any option."""
    reached: Array
    """The wealth before an option's cash, the tontine's credit and the cash flow."""
    reached_rung: Amounts
    arrived: Array
    """The wealth after them, and before the withdrawal."""
    withdrawal: Array
    spending: Array
    left: Array
    """The wealth after the withdrawal. The simulator writes over it later, so keep only a copy."""
    rung: Array
    """This and `reached_rung` are as in `Choices`, after the date and before it."""
    fractions: Array
    """With the axes (asset, path): the stock, and then each further asset."""

    def total(self, amounts: Amounts) -> float:
        """The sum over the paths, each weighted by the chance that someone on it is alive."""
        alive, weights = self.households.mean_alive, self.households.weights
        if not isinstance(amounts, np.ndarray):
            return alive * amounts * self.left.size
        return alive * float(amounts.sum() if weights is None else dot(weights, amounts))


class Recorder(ABC):
    """It is told of each chunk by `start`, and then of each date in turn by `record`."""

    def __init__(self, simulation: Simulation, chain: Chain) -> None:
        [problem] = simulation.problems
        self._simulation, self._problem, self._chain = simulation, problem, chain
        self._time, self._horizon = problem.scenario.time, problem.scenario.periods
        amounts = np.abs([(own.least, own.cash_flow) for own in chain.budgets])
        self._least_debt = _NO_DEBT * amounts.max(initial=problem.scenario._total_wealth)
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Set up what is kept from chunk to chunk."""

    def start(self, chunk: Chunk) -> None:  # noqa: B027 - Overriding it is optional.
        """Set up what is kept from date to date."""

    @abstractmethod
    def record(self, now: Snapshot) -> None: ...

    @abstractmethod
    def result(self) -> dict[str, Any]:
        """The recorder's variables by name, over all the paths. `value` is its part of that."""

    def _by_start(self, chunks: Sequence[Array]) -> Array:
        """For each start of a replay, the mean over its draws of the moves between states."""
        return np.mean(np.concatenate(chunks).reshape(-1, self._simulation.starts), axis=0)


class Spending(Recorder):
    """EW and its standard error, the total of spending, and what that is worth."""

    def prepare(self) -> None:
        self._ew, self._by_path = Mean(), [np.zeros(0)]
        self._spent = self._utility = self._constant = self._needed = self._surplus = 0.0
        """Weighted sums over the dates and paths."""

    def start(self, chunk: Chunk) -> None:
        self._total = np.zeros(len(chunk.paths))

    def record(self, now: Snapshot) -> None:
        date, households, living = now.date, now.households, self._chain.living
        discount, spending, total = living[0].discount[date], now.spending, now.total
        if (weights := households.weights) is None:
            self._spent += discount * households.mean_alive * _add_and_sum(spending, self._total)
        else:  # A weighted mean is a ratio, and by the delta method this has its mean and variance.
            mean = dot(weights, spending) / spending.size
            self._total += mean + weights * (spending - mean)
            self._spent += discount * total(spending)
        needs = households.of_state([own.needs * (own.budget.q_max[date] > 0) for own in living])
        self._needed += discount * total(needs)
        self._constant += total(households.of_state([own.constant[date] for own in living]))
        if not living[0].reward.is_linear and discount:
            (rewards,) = households.each(lambda k, own: (living[k].reward.at(date, own),), spending)
            self._utility += discount * total(rewards)
        if any(own.budget.forces[date] for own in living):
            (surplus,) = households.each(
                lambda k, q: (living[k].budget.surplus(date, q),), now.withdrawal
            )
            self._surplus += total(surplus)
        if date == self._horizon:
            a_year = self._total / living[0].budget.withdrawal_years
            self._ew.add(a_year)
            if self._simulation.replays:
                self._by_path.append(a_year)

    def result(self) -> dict[str, Any]:
        reward, paths = self._chain.living[0].reward, self._simulation.paths
        rewards = self._spent if reward.is_linear else self._utility
        surplus = self._problem.objective.epsilon * self._surplus
        return {
            "value": (rewards + self._constant + surplus) / paths,
            "ew": self._ew.mean,
            "ew_se": self._ew.standard_error,
            "weighted_withdrawals": self._spent / paths,
            "certainty_equivalent": reward.certainty_equivalent(rewards, self._needed),
            "surplus": self._surplus / paths,
            "mean_withdrawal": self._by_start(self._by_path) if self._simulation.replays else None,
        }


@vectorised
def _add_and_sum(amounts: Array, totals: Array) -> float:
    """Add each path's amount to its total, and return the sum of the amounts, in one pass."""
    of_all = 0.0
    for i in range(amounts.size):
        totals[i] += amounts[i]
        of_all += amounts[i]
    return of_all


class Cuts(Recorder):
    """The share of paths on which a whole year's spending falls by more than `cut`.

    Only a path's first cut counts, weighted by the chance that someone lives to that year's last
    date. A year in which the plan itself, or a change of state, lowers a limit of spending is not
    compared with the last.
    """

    def prepare(self) -> None:
        self._per_year = self._problem.scenario.dates_per_year
        # A fall of exactly `cut` does not count, whatever the round-off.
        self._share_kept = (1 - self._simulation.recording.cut) * (1 - _ROUND_OFF)
        self._count = 0.0

    def start(self, chunk: Chunk) -> None:
        self._uncut = np.ones(len(chunk.paths), bool)
        self._this_year: Array = np.zeros(0)
        self._limits: dict[int, tuple[Amounts, Amounts]] = {}
        """By the date within the year, those of the last year."""

    def record(self, now: Snapshot) -> None:
        (year, part), budgets = divmod(now.date, self._per_year), self._chain.budgets
        if part:
            self._this_year = self._this_year + now.spending
        else:
            self._last_year, self._this_year = self._this_year, now.spending
        least = now.households.of_state([float(own.q_min[now.date]) for own in budgets])
        most = now.households.of_state([float(own.q_max[now.date]) for own in budgets])
        before, self._limits[part] = self._limits.get(part, (least, most)), (least, most)
        self._lowered: Any = (least < before[0]) | (most < before[1]) | (part and self._lowered)
        if year and part == self._per_year - 1 and now.date < budgets[0].withdrawal_dates:
            floors = self._last_year * (self._share_kept * (1 - self._lowered))
            cuts = _first_cuts(floors, self._this_year, now.households.weights, self._uncut)
            self._count += cuts * now.households.mean_alive

    def result(self) -> dict[str, Any]:
        return {"cut_probability": self._count / self._simulation.paths}


@vectorised
def _first_cuts(floors: Array, this_year: Array, weights: Array | None, uncut: np.ndarray) -> float:
    """Count the paths that have their first cut this year, and clear them in the mask `uncut`."""
    count = 0.0
    for i in range(uncut.size):
        first = uncut[i] & (this_year[i] < floors[i])
        uncut[i] ^= first
        count += first * (1.0 if weights is None else weights[i])
    return count


class Fans(Recorder):
    """By date: the chance of debt, and percentiles of wealth, withdrawal and fractions."""

    def prepare(self) -> None:
        # A date's rows are the wealth, the withdrawal, the stock and then each further asset.
        rows, dates = range(3 + len(self._problem.market.assets)), self._time
        self._fans = [
            [Quantiles(PERCENTILES / 100, self._simulation.paths) for _ in rows] for _ in dates
        ]
        self._in_debt = np.zeros(dates.size)

    def record(self, now: Snapshot) -> None:
        rows = list(map(now.households.resampled, (now.arrived, now.withdrawal, *now.fractions)))
        self._in_debt[now.date] += count_below(rows[0], -self._least_debt)
        for fan, values in zip(self._fans[now.date], rows, strict=True):
            fan.add(values)

    def result(self) -> dict[str, Any]:
        by_date = np.array([[fan.result() for fan in fans] for fans in self._fans])
        wealth, withdrawal, stock, *further = by_date.swapaxes(0, 1)  # Each is (time, percentile).
        return {
            "debt_probability_over_time": self._in_debt / self._simulation.paths,
            "wealth_percentile": wealth,
            "withdrawal_percentile": withdrawal,
            "stock_fraction_percentile": stock,
            "asset_fraction_percentile": np.stack(further, axis=1) if further else None,
        }


class Budgets(Recorder):
    """By date: the chance of each state, and the percentiles of several states or accounts."""

    def prepare(self) -> None:
        self._fans: dict[str, list[Quantiles]] = defaultdict(
            lambda: [Quantiles(PERCENTILES / 100, self._simulation.paths) for _ in self._time]
        )
        self._counts = np.zeros((len(self._chain.living), self._time.size))

    def record(self, now: Snapshot) -> None:
        households, taxes = now.households, [own.tax for own in self._chain.budgets]
        if households.state is not None:
            counts = np.bincount(households.state, households.weights, len(self._counts))
            self._counts[:, now.date] += counts
        found = {"spending": now.spending, "balance": now.reached}
        if self._chain.has_second:
            found["taxed"], found["tax_free"] = balances(now.reached, now.reached_rung)
            after_tax, found["marginal_rate"] = households.each(
                lambda k, q: (taxes[k].spending(q), taxes[k].rate(q)), now.withdrawal
            )
            found["deposit"] = after_tax - now.spending
        for name, values in found.items():
            self._fans[f"{name}_percentile"][now.date].add(households.resampled(values))

    def result(self) -> dict[str, Any]:
        fans = {name: np.array([fan.result() for fan in own]) for name, own in self._fans.items()}
        return fans | {"state_probability": self._counts / self._simulation.paths}


class Samples(Recorder):
    """A few whole paths: the first that are drawn, or replays that start all over history."""

    def prepare(self) -> None:
        simulation, count = self._simulation, self._simulation.recording.sample_paths
        self._paths, self._starts = np.arange(count), np.full(count, np.nan)
        if simulation.replays:
            self._paths = _sample_starts(simulation.coordinates["start"], count)
            self._starts[: self._paths.size] = simulation.coordinates["start"][self._paths]
        self._series = {name: np.full((count, self._time.size), np.nan) for name in _SAMPLED}

    def start(self, chunk: Chunk) -> None:
        places = self._paths - chunk.paths.start
        self._rows = np.flatnonzero((places >= 0) & (places < len(chunk.paths)))
        self._places = places[self._rows]

    def record(self, now: Snapshot) -> None:
        for name, field in _SAMPLED.items() if self._rows.size else ():
            self._series[name][self._rows, now.date] = getattr(now, field)[self._places]

    def result(self) -> dict[str, Any]:
        return {**self._series, "sample_start": self._starts}


def _sample_starts(starts: Array, count: int) -> np.ndarray:
    """The indices of up to `count` starts: the first in each notorious year, then evenly spaced."""
    years, firsts = np.unique(np.floor(starts), return_index=True)
    notorious = firsts[np.isin(years, _NOTORIOUS_YEARS)][:count]
    others = np.setdiff1d(np.arange(starts.size), notorious)
    spread = np.linspace(0, others.size - 1, min(count - notorious.size, others.size))
    return np.append(notorious, others[np.rint(spread).astype(int)])


class _FinalWealth(Recorder):
    """Final wealth is the wealth on reaching the first date after the last death, or the horizon's.

    Many paths may end exactly at 0 or at W*. Those within round-off of either are put on it, so
    that round-off does not decide whether they count as in debt or as short.
    """

    def _at_death(self, wealth: Array, rung: Amounts) -> Array:
        share = rung if self._chain.has_second else 0.0
        final = bequeathed(wealth, share, self._problem.scenario.estate_tax)
        return np.where((final < 0) & (final >= -self._least_debt), 0.0, final)

    def _at_horizon(self, now: Snapshot) -> Array:
        risk, final = self._problem.risk, self._at_death(now.left, now.rung)
        if risk.is_chance and risk.w_star:  # The last withdrawal may aim to leave exactly W*.
            final[np.abs(final - risk.w_star) < _ROUND_OFF * now.withdrawal] = risk.w_star
        return final

    def _value(self, risk: float, estate: float) -> float:
        """Final wealth's part of the value. It is NaN with a target, whose κ only a solve finds."""
        objective = self._problem.objective
        return (math.nan if objective.target is not None else objective.kappa or 0) * risk + estate

    def _estate(self, final: Array) -> Array:
        bequest = self._problem._bequest
        return self._problem.objective.epsilon * final + (bequest.at(final) if bequest else 0)


class DrawnFinalWealth(_FinalWealth):
    """The risk in final wealth on random paths, each of which draws its own date of death."""

    def prepare(self) -> None:
        paths, self._risk = self._simulation.paths, self._problem.risk
        self._mean, self._loss, self._estates, self._in_debt = Mean(), Mean(), Mean(), 0
        self._finals: list[Array] = []
        """A payoff of one's own needs them all, to find its W*."""
        self._quantiles = Quantiles(PROBABILITIES, paths)
        self._shortfall = Shortfall(self._problem.objective.alpha, paths)
        self._mortal = bool(self._chain.absorbing)

    def start(self, chunk: Chunk) -> None:
        if self._mortal:  # Inverse transform sampling of the first date at which no one is alive.
            self._draws, self._final = chunk.death_draws(), np.empty(len(chunk.paths))

    def record(self, now: Snapshot) -> None:
        if self._mortal:
            died = np.flatnonzero(self._draws >= now.households.alive)
            rung = np.broadcast_to(now.reached_rung, now.reached.shape)[died]
            self._final[died], self._draws[died] = self._at_death(now.reached[died], rung), -1
        if now.date < self._horizon:
            return
        final = self._at_horizon(now)
        if self._mortal:
            final = np.where(self._draws >= 0, final, self._final)
        self._in_debt += int(np.count_nonzero(final < 0))
        for accumulator in (self._mean, self._quantiles, self._shortfall):
            accumulator.add(final)
        self._estates.add(self._estate(final))
        if isinstance(self._risk, OwnPayoff):
            self._finals.append(final)
        elif not self._risk.w_star_slopes:
            self._loss.add(self._risk.loss(final))

    def result(self) -> dict[str, Any]:
        names = "value_at_risk", "es", "es_se"
        numbers = dict(zip(names, self._shortfall.statistics(), strict=True))
        risk = self._risk
        if isinstance(risk, OwnPayoff):
            final = np.sort(np.concatenate(self._finals))
            w_star = risk.threshold(Distribution(final, np.full(final.size, 1 / final.size), 0, 0))
            self._loss.add(-risk.payoff(w_star).at(final))
        if (name := risk.variable) != "es":
            numbers[name], numbers[f"{name}_se"] = (
                -risk.sign * self._loss.mean,
                self._loss.standard_error,
            )
        is_es = risk.w_star_slopes and name == "es"
        return numbers | {
            "value": self._value(numbers["es"] if is_es else -self._loss.mean, self._estates.mean),
            "expected_final_wealth": self._mean.mean,
            "debt_probability": self._in_debt / self._simulation.paths,
            "final_wealth_quantile": self._quantiles.result(),
        }


class ReplayedFinalWealth(_FinalWealth):
    """The risk in final wealth on replayed history.

    Each start is paired with every date of death, weighted by its chance, so no death is drawn.
    """

    def prepare(self) -> None:
        self._outcomes: list[tuple[Array, Amounts]] = []
        """The final wealths of a chunk for one date of death, with the chance of that date."""
        self._at_the_end: list[Array] = []

    def start(self, chunk: Chunk) -> None:
        self._alive: Amounts = 1.0

    def record(self, now: Snapshot) -> None:
        chance, self._alive = self._alive - now.households.alive, now.households.alive
        if np.any(chance):
            self._outcomes.append((self._at_death(now.reached, now.reached_rung), chance))
        if now.date == self._horizon:
            final = self._at_horizon(now)
            self._outcomes.append((final, self._alive))
            self._at_the_end.append(final)

    def result(self) -> dict[str, Any]:
        final = np.concatenate([wealth for wealth, _ in self._outcomes])
        chance = np.concatenate([np.full(wealth.size, each) for wealth, each in self._outcomes])
        order = np.argsort(final)
        final, chance = final[order], chance[order] / self._simulation.paths
        risk, alpha = self._problem.risk, self._problem.objective.alpha
        measured = risk.of(outcomes := Distribution(final, chance, 0, 0))
        return {
            "value": self._value(measured, dot(chance, self._estate(final))),
            risk.variable: risk.sign * measured + 0.0,  # If that is ES, the next line replaces it.
            "es": expected_shortfall(outcomes, alpha),
            "value_at_risk": weighted_quantiles(final, chance, alpha),
            "expected_final_wealth": dot(chance, final),
            "debt_probability": min(1, chance[final < 0].sum()),
            "final_wealth_quantile": weighted_quantiles(final, chance, PROBABILITIES),
            "final_wealth": self._by_start(self._at_the_end),
        }


class Statistics(_FinalWealth):
    """The user's own statistics, which are given each chunk's whole paths."""

    def prepare(self) -> None:
        self._means = {name: Mean() for name in self._simulation.statistics}

    def start(self, chunk: Chunk) -> None:
        names = "wealth", "withdrawal", "spending", "stock_fraction", "alive"
        self._paths = chunk.paths
        self._series = {name: np.empty((self._time.size, len(chunk.paths))) for name in names}

    def record(self, now: Snapshot) -> None:
        wealth = self._at_horizon(now) if now.date == self._horizon else now.arrived
        rows = wealth, now.withdrawal, now.spending, now.fractions[0], now.households.alive
        for series, row in zip(self._series.values(), rows, strict=True):
            series[now.date] = row
        if now.date < self._horizon:
            return
        import xarray as xr

        for series in self._series.values():
            series.flags.writeable = False  # Each statistic must see the same paths.
        arrays = {name: (("path", "time"), own.T) for name, own in self._series.items()}
        for name, function in self._simulation.statistics.items():
            paths = xr.Dataset(arrays, {"path": np.array(self._paths), "time": self._time})
            self._means[name].add(self._checked(name, called(function, name, paths)))

    def _checked(self, name: str, answer: Any) -> Array:
        try:
            numbers = np.asarray(answer, float)
        except (TypeError, ValueError):
            numbers = np.zeros(0)
        if numbers.shape != (len(self._paths),):
            found = (
                f"the shape {np.shape(answer)}" if numbers.size else f"a {type(answer).__name__}"
            )
            raise InputError(
                f"The statistic {name} returned {found} for {len(self._paths):,} paths. Return one "
                'number for each, as paths.spending.min("time") does.'
            )
        if not np.isfinite(numbers).all():
            raise InputError(
                f"The statistic {name} returned NaN or infinity. Return finite numbers."
            )
        return numbers

    def result(self) -> dict[str, Any]:
        errors = {f"{name}_se": own.standard_error for name, own in self._means.items()}
        return errors | {name: own.mean for name, own in self._means.items()}


def recorders_for(simulation: Simulation, chain: Chain, *, whole: bool) -> list[Recorder]:
    """The recorders for a simulation of one problem. Most need `whole` paths, from the start."""
    final_wealth = ReplayedFinalWealth if simulation.replays else DrawnFinalWealth
    kinds: list[type[Recorder]] = [Spending, final_wealth]
    if whole:
        kinds += [Cuts, Fans, Samples, *[Budgets] * simulation.problems[0]._has_budgets]
        kinds += [Statistics] * bool(simulation.statistics)
    return [kind(simulation, chain) for kind in kinds]
