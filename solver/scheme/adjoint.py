"""The adjoint of backward induction, which carries the distribution of wealth forward.

This is the Kolmogorov forward equation of the discrete scheme under its own policy. It takes the
place of the Monte Carlo simulation by which Forsyth and Labahn find percentiles, and has no noise.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.settings import Array
from ...markets.models.returns import return_model
from ..model.accounts import bequeathed
from ..model.piecewise import Distribution
from .accounts import WithdrawFromAccounts
from .induction import Optimum
from .ladder import WithdrawOnLadder
from .stages import Arrive, Choose, Invest, Mass, Move, Withdraw

_TINY = np.finfo(float).tiny


class Date(NamedTuple):
    """The distribution at one date as it passes the stages, given that the plan has not ended."""

    reached: Mass
    """On reaching the date."""
    chosen: Mass
    """After any option."""
    arrived: Mass
    """Before the withdrawal."""
    withdrawals: Array
    spending: Array | None
    """Both at each row and wealth of `arrived`, as in `Withdrawn`."""
    left: Mass
    """After the withdrawal."""
    grown: Mass
    """After the period's returns, and before any move. At the horizon it is `left`."""


class Forecast:
    """Where an optimum's policy takes the initial wealth."""

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, self._scheme = optimum, optimum.scheme
        self.dates: list[Date] = []
        self.alive = np.ones(len(optimum.steps))
        """By date, the chance that the plan has not ended. An option may change it."""
        self.final = pooled(self._forward())
        """The distribution of final wealth W_T, whenever the plan ends."""

    def _forward(self) -> list[Mass]:
        """The one forward loop. It fills `dates`, and returns the ways in which the plan ends.

        The mass is kept conditional on being alive, so that it never underflows.
        """
        scheme, alive, rows = self._scheme, self.alive, len(self._scheme.rows)
        start = np.full((rows, 1), scheme.problem.scenario._total_wealth)
        mass = Mass(start, np.eye(rows, 1), np.zeros((rows, 2)))
        rungs = scheme.rungs.size
        dead, dead_excess = np.zeros((rungs, scheme.wealth.size)), np.zeros((rungs, 2))
        for date, steps in enumerate(self._optimum.steps):
            reached, before = mass, {}
            for kind, stage in scheme.dates[date].items():
                before[kind], mass = mass, stage.forward(mass, steps[kind].control)
            amounts, spending, _ = steps[Withdraw].control
            choices = (
                before[Arrive],
                before[Withdraw],
                amounts[0],
                spending if spending is None else spending[0],
            )
            self.dates.append(
                Date(reached, *choices, before.get(Invest, mass), before.get(Move, mass))
            )
            if len(mass.at_nodes) > rows:  # The first rows are of death, which absorbs its mass.
                dead += alive[date] * mass.at_nodes[:rungs]
                dead_excess += alive[date] * mass.excess[:rungs]
                surviving = mass.at_nodes[rungs:].sum()
                mass = Mass(*(part[rungs:] for part in mass)).times(1 / surviving)
                alive[date + 1] = alive[date] * surviving
        if not scheme.chain.absorbing:
            return [mass]
        final, growth = scheme.at_death
        dead, dead_excess = (
            own.reshape(len(final), -1, own.shape[1]).sum(axis=1) for own in (dead, dead_excess)
        )
        at_death = Mass(
            final, np.array(list(map(scheme.death_cells.scatter, dead))), dead_excess * growth
        )
        return [at_death, mass.times(alive[-1])]

    def fractions(self, date: int) -> Array:
        """The portfolio at each wealth of the date's `left`, as in `Optimum.fractions`."""
        fractions = self._optimum.fractions(date)
        if date + 1 < len(self.dates):
            return fractions
        return np.zeros((*fractions.shape[:2], self.dates[date].left.wealth.shape[1]))

    @cached_property
    def debt_chances(self) -> tuple[Array, float]:
        """The chance of debt before each date's withdrawal, and P[W_T < 0].

        The nodes cannot tell a small debt from no wealth, so the chance of each row with a debt is
        carried forward beside them. Only the floor of the withdrawal is ever borrowed, so a
        withdrawal leaves a debt exactly where less than that has arrived.
        """
        scheme, zero = self._scheme, self._scheme.wealth.size // 2
        in_debt: Array = np.zeros(len(scheme.rows))
        by_date, at_death = [], 0.0
        for k, date in enumerate(self.dates):
            stages, stage = scheme.dates[k], scheme.dates[k][Withdraw]
            if k and Choose in stages:
                # What the nodes below zero miss lies on zero, and stays only if that does.
                hidden = np.zeros_like(date.reached.at_nodes)
                hidden[:, zero] = in_debt - date.reached.at_nodes[:, :zero].sum(axis=1)
                taken = self._optimum.steps[k][Choose].control
                stays = stages[Choose].forward(date.reached._replace(at_nodes=hidden), taken)
                in_debt = date.chosen.at_nodes[:, :zero].sum(axis=1) + stays.at_nodes[:, zero]
            by_date.append(self._arriving_below(k, [0.0] * len(in_debt), in_debt).sum())
            if isinstance(stage, WithdrawFromAccounts):
                floors = stage.solvent_from()
            else:
                pairs = product(scheme.chain.living, scheme.rungs_reached(k).tolist())
                floors = [state.budget.leaving(k, 0.0, state.needs * own) for state, own in pairs]
            in_debt = self._arriving_below(k, floors, in_debt)
            if Invest not in stages:
                break
            if isinstance(stage, WithdrawOnLadder | WithdrawFromAccounts):
                in_debt = stage.after_borrowing(in_debt)
            # With leverage, a period's returns can turn wealth into debt.
            before, after = (own.at_nodes[:, :zero].sum(axis=1) for own in (date.left, date.grown))
            ruined = np.maximum(0, after.reshape(before.size, -1) - before[:, None])
            in_debt = (in_debt[:, None] + ruined).ravel()
            if Move in stages:
                owing = Mass(in_debt[:, None], in_debt[:, None], date.grown.excess)
                moved, dead = (
                    stages[Move].forward(owing, None).at_nodes[:, 0],
                    scheme.chain.absorbing * scheme.rungs.size,
                )
                at_death += self.alive[k] * moved[:dead].sum()
                in_debt = moved[dead:] * (self.alive[k] / max(self.alive[k + 1], _TINY))
        return np.array(by_date), at_death + self.alive[-1] * in_debt.sum()

    def _arriving_below(self, date: int, amounts: Sequence[float], in_debt: Array) -> Array:
        """By row, the chance of being there with less than its amount before the withdrawal."""
        _, chosen, arrived, *_ = self.dates[date]
        if not date:  # There are no cells around its few wealths.
            return np.sum(arrived.at_nodes * (arrived.wealth < np.c_[amounts]), axis=1)
        return np.array(
            [
                chosen.of_row(row).chance_below(
                    float(state.budget.on_arrival(date, amounts[row])), in_debt[row]
                )
                for row, state in enumerate(self._scheme.rows)
            ]
        )


class CertainPath(Forecast):
    """The one exact path of a problem with no randomness, which the grid would blur.

    It is in the first row of its state, and every other row has its wealths and no mass.
    """

    def _forward(self) -> list[Mass]:
        scheme, chain, scenario = self._scheme, self._scheme.chain, self._scheme.problem.scenario
        wealth, last = np.array([scenario.initial_wealth]), np.array([chain.first_rung])
        state, self._held = 0, []
        for date in range(len(scheme.dates)):
            reached = self._at(state, wealth)
            state, wealth = self._after_options(date, state, wealth, last)
            own, budget = chain.living[state], chain.budgets[state]
            arrived = budget.arrive(date, wealth)
            withdrawals = self._optimum.withdraw(
                date, np.tile(arrived, (len(chain.living), 1)), last
            )[1].amounts
            left, last = (
                arrived - withdrawals[state, 0],
                budget.spending(date, withdrawals[state, 0]),
            )
            node = min(int(np.searchsorted(scheme.wealth, left.item())), scheme.wealth.size - 1)
            row = state * scheme.rungs.size + np.abs(scheme.rungs - last).argmin()
            self._held.append(fractions := self._optimum.fractions(date)[row, :, node] * (left > 0))
            means = return_model(chain.markets[own.market], scenario.dates_per_year).means
            stock, bond, *further = means * budget.kept
            bonds = (1 - fractions.sum()) * left
            grown = np.array([stock, *further]) @ fractions * left
            grown += bonds * np.where(bonds < 0, means[1] * budget.spread, bond)
            chosen, before, after, later = (
                self._at(state, w) for w in (wealth, arrived, left, grown)
            )
            by_row = withdrawals[:, 0].repeat(scheme.rungs.size, axis=0)
            self.dates.append(Date(reached, chosen, before, by_row, None, after, later))
            wealth = grown
        return [self._at(state, bequeathed(left, 0.0, scenario.estate_tax))]

    def _at(self, state: int, wealth: Array) -> Mass:
        rows, first = len(self._scheme.rows), state * self._scheme.rungs.size
        return Mass(np.tile(wealth, (rows, 1)), np.eye(rows, 1, -first), np.zeros((rows, 2)))

    def _after_options(
        self, date: int, state: int, wealth: Array, last: Array
    ) -> tuple[int, Array]:
        best, after, budget = 0.0, (state, wealth), self._scheme.chain.budgets[0]
        for own in self._scheme.chain.switches:
            may = own.source == state and own.is_open[date] and wealth >= own.price(budget, date)
            if may and (gain := self._optimum.gain(own, date, wealth, last).item()) > best:
                best, after = gain, (own.target, own.after(budget, date, wealth)[0])
        return after

    def fractions(self, date: int) -> Array:
        return np.tile(self._held[date][:, None], (len(self._scheme.rows), 1, 1))

    @cached_property
    def debt_chances(self) -> tuple[Array, float]:
        by_date = [float(date.arrived.wealth[0, 0] < 0) for date in self.dates]
        return np.array(by_date), float(self.final.wealth[0] < 0)


def pooled(parts: Sequence[Mass]) -> Distribution:
    """The distribution of wealth over all the rows of all the parts, in rising order."""
    if len(parts) == len(parts[0].wealth) == 1:
        only = parts[0].of_row(0)
        if (only.wealth[:-1] <= only.wealth[1:]).all():
            return only
    # Rows with the same wealths are added up, since quantiles interpolate between neighbours.
    masses: dict[bytes, Array] = {}
    for part in parts:
        for points, at_points in zip(part.wealth, part.at_nodes, strict=True):
            masses[points.tobytes()] = masses.get(points.tobytes(), 0) + at_points
    wealth, mass = np.frombuffer(b"".join(masses)), np.concatenate(list(masses.values()))
    order = np.argsort(wealth, kind="stable")
    excess = np.concatenate([part.excess for part in parts]).sum(axis=0)
    return Distribution(wealth[order], mass[order], *excess.tolist())
