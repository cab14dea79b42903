"""Backward induction (Forsyth and Labahn, "Formulation as a Dynamic Program").

For a fixed W*, with V the value on reaching a date in the state s and h that of what is invested,

    h(s, w) = max over p of Σ_s′ P(s, s′)·E[V_next(s′, w·R_p)]
    U(s, w) = max over q of r(s, q) + h(s, w + cash flow − q)
    V(s, w) = max of U(s, w) and, over the options s → t, U(t, w + the option's cash)

With one state these are the chapter's two successive maximisations, over p and then over q. The
plan ends with the payoff κ·payoff(W_T) + ε·W_T and any bequest. That is h at the horizon, and V at
every date in the absorbing state of death.

Each operation is a stage, and `stages.py` describes them and their arrays. Values are conditional
on the state, and are discounted to the start of the plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...core.settings import Array
from ..model.accounts import bequeathed
from ..model.chain import Chain, Switch
from ..model.piecewise import ValueFunction
from ..model.problem import Problem
from .accounts import ChooseWithAccounts, WithdrawFromAccounts
from .ladder import WithdrawOnLadder
from .nodes import Cells, cell_widths
from .portfolios import Expectation, Limits, Regimes, Resolution, far_means
from .stages import (
    Arrive,
    Bequeath,
    Choose,
    CutCorners,
    Interpolate,
    Invest,
    Move,
    Offer,
    Required,
    Stage,
    Values,
    Withdraw,
    Withdrawn,
)
from .withdrawals import floors_of, rewards_by_date

_CELL_POINTS = 8
"""The payoff is averaged over this many points of each cell. Read at the nodes alone, its kink
would make the value ripple as W* moves through a cell, and the search would find false peaks."""


class Step(NamedTuple):
    """A stage as the backward pass left it."""

    stage: Any
    later: Values
    """The values after the stage."""
    control: Any


class _Solved(NamedTuple):
    """An `Optimum` without its scheme, which can keep it without a cycle of references."""

    kappa: float
    w_star: float
    value: float
    steps: list[dict[type, Step]]


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best policy of a scheme for one κ and W*."""

    scheme: "Scheme"
    kappa: float
    w_star: float
    value: float
    steps: list[dict[type, Step]]
    """By date, and then by the kind of stage."""

    def withdraw(
        self, date: int, arrived: Array, rungs: Array | None = None
    ) -> tuple[Array, Withdrawn]:
        """U and the best withdrawal at other wealths, with the axes (state, rung, wealth).

        `arrived` has the axes (state, wealth). The `rungs` rise, and are the scheme's by default.
        """
        scheme, (stage, later, control) = self.scheme, self.steps[date][Withdraw]
        rungs, values = scheme.rungs if rungs is None else rungs, self.steps[date][Arrive].later
        by_row = arrived.repeat(rungs.size, axis=0)
        if not (np.array_equal(by_row, stage.arrived) and np.array_equal(rungs, scheme.rungs)):
            values, control = scheme.withdrawing(date, by_row, rungs).backward(later)
        shape, constants = (len(arrived), rungs.size, -1), scheme.chain.constants[date]
        spending = None if control.spending is None else control.spending.reshape(shape)
        control = Withdrawn(control.amounts.reshape(shape), spending)
        return values.at_nodes.reshape(shape) + constants[:, None, None], control

    def gain(self, switch: Switch, date: int, reached: Array, rungs: Array) -> Array:
        """What taking an option adds to the value, with the axes (rung, wealth).

        Where its price cannot be paid, it is taken as if with just that much wealth.
        """
        chain, (stage, later, _) = self.scheme.chain, self.steps[date][Choose]
        if chain.has_second:  # Its cash leaves each wealth on a rung of its own.
            read = replace(stage, nodes=reached, shares=rungs).read
            gain = read(later, switch.target, switch) - read(later, switch.source)
            return np.add(gain[0], chain.bonus(switch, date))
        wealths = [reached] * len(chain.budgets)
        wealths[switch.target], _ = switch.after(chain.budgets[0], date, reached)
        arrived = [own.arrive(date, w) for own, w in zip(chain.budgets, wealths, strict=True)]
        values, _ = self.withdraw(date, np.array(arrived), rungs)
        return np.subtract(values[switch.target], values[switch.source])

    def fractions(self, date: int) -> Array:
        """The portfolio, with the axes (row, asset but the bond, node).

        It is all zeros where there is nothing to invest, and at the horizon.
        """
        portfolios, size = self.scheme.expectation.portfolios, self.scheme.wealth.size
        fractions = np.zeros((len(self.scheme.rows), portfolios.shape[1], size))
        if step := self.steps[date].get(Invest):
            for row, (choices, _) in enumerate(step.control):
                fractions[row, :, size // 2 + 1 :] = portfolios.take(choices[0], axis=0).T
        return fractions


@dataclass(kw_only=True, eq=False)
class Scheme:
    """One problem on one grid: the stages of each date, and the backward loop over them."""

    problem: Problem
    chain: Chain
    regimes: Regimes
    resolution: Resolution
    expectation: Expectation
    interpolation: Interpolate | CutCorners
    withdrawal_steps: int

    def __post_init__(self) -> None:
        self.risk, self.wealth = self.problem.risk, self.expectation.wealth
        self.bequest = self.problem._bequest
        self.rungs = self.chain.rungs(self.resolution.rungs)
        self.rows = [state for state in self.chain.living for _ in self.rungs]
        """The living state of each row."""
        self._best: _Solved | None = None

    @cached_property
    def dates(self) -> list[dict[type, Stage]]:
        """Each date's stages by their kind, in the order in which the retiree meets them."""
        chain, horizon, dates = self.chain, len(self.chain.transitions), []
        start = np.array([self.problem.scenario._total_wealth])
        # Most dates are like others, and share their stages.
        arrivals: dict[int, Arrive] = {}
        investing: dict[object, Invest] = {}
        for date, (alike, limits) in enumerate(_terms_by_date(chain)):
            stages: dict[type, Stage] = {}
            nodes = self.wealth if date else start
            rungs = self.rungs_reached(date)
            if chain.switches and (choose := self._choose(date, nodes, rungs)):
                stages[Choose], nodes = choose, choose.later_nodes
                rungs = self.rungs if chain.has_second else rungs
            stages[Arrive] = arrivals[alike] = arrive = arrivals.get(alike) or self._arrive(
                date, nodes
            )
            stages[Withdraw] = self.withdrawing(date, arrive.arrived, rungs)
            if date < horizon:
                if limits not in investing:
                    by_row = [own for own in limits for _ in self.rungs]
                    far = [far_means(self.regimes, own) for own in by_row]
                    investing[limits] = Invest(self.expectation, by_row, far)
                stages |= {Interpolate: self.interpolation, Invest: investing[limits]}
                if chain.transitions[date].size > 1:  # One state has nowhere to move.
                    stages[Move] = Move(chain.transitions[date], self.rungs.size)
            elif (estate_tax := self.problem.scenario.estate_tax) and not chain.has_second:
                stages[Bequeath] = Bequeath(estate_tax)
            dates.append(stages)
        return dates

    def rungs_reached(self, date: int) -> Array:
        """What each rung stands for on reaching a date. At the first, all stand for the plan's."""
        return self.rungs if date else np.full(self.rungs.size, self.chain.first_rung)

    def withdrawing(self, date: int, arrived: Array, rungs: Array) -> Stage:
        """The stage for these wealths, with a row for each state and each of these rungs."""
        chain, epsilon = self.chain, self.problem.objective.epsilon
        far, floors, is_last = None, None, date == len(chain.transitions)
        if chain.has_second:
            shares = np.array([0.0, 1.0]) if is_last else self.rungs
            points = None if is_last else self.interpolation.points
            precision = float(self.wealth[-1] / self.wealth[-2] - 1) / 2
            return WithdrawFromAccounts(
                chain.living, date, shares, points, arrived, rungs, precision
            )
        if chain.has_floors[date]:
            own = np.multiply.outer([state.needs for state in chain.living], rungs).ravel()
            if share := float(chain.budgets[0].required[date]):
                kept = np.array([budget.tax.kept[-1] for budget in chain.budgets])
                far = Required(share, epsilon * share * kept)
            if chain.ladder and not is_last:
                after = self.rungs, self.interpolation.points
                return WithdrawOnLadder.of(chain.living, date, after, (own, arrived), epsilon, far)
            rows = [state for state in chain.living for _ in rungs]
            floors = floors_of(rows, date, arrived, own, epsilon)
        # At the horizon h has a node or two, so the exact search is also the cheaper one.
        steps = 0 if is_last else self.withdrawal_steps
        return Withdraw(arrived, floors, rewards_by_date(chain)[date], steps, far)

    def values(self, kappa: float, w_stars: Sequence[float]) -> list[float]:
        """The value for each W*. They are solved together, and their policies are not kept."""
        return self._backward(kappa, w_stars, None)

    def optimise(self, kappa: float, w_star: float, remember: bool = True) -> Optimum:
        """Maximise E[Σ rewards + κ·payoff(W_T) + ε·W_T] over the policies, with W* fixed.

        The highest optimum so far is remembered, since a search for W* ends by asking for it again.
        """
        best = self._best if self._best and self._best.kappa == kappa else None
        if best and best.w_star == w_star:
            return Optimum(self, *best)
        steps: list[dict[type, Step]] = [{} for _ in self.dates]
        (value,) = self._backward(kappa, [w_star], steps)
        if remember and (not best or value > best.value):
            self._best = _Solved(kappa, w_star, value, steps)
        return Optimum(self, kappa, w_star, value, steps)

    def _backward(
        self, kappa: float, w_stars: Sequence[float], steps: list[dict[type, Step]] | None
    ) -> list[float]:
        """The one backward loop. It notes each stage's step in `steps`, if that is given."""
        values, dead = self._payoffs(kappa, w_stars)
        for date in reversed(range(len(self.dates))):
            for kind, stage in reversed(self.dates[date].items()):
                later, (values, control) = values, stage.backward(values)
                if steps:
                    steps[date][kind] = Step(stage, later, control)
            if dead and date:  # An absorbing state has the same value at every date.
                at_nodes = np.concatenate([dead.at_nodes, values.at_nodes], axis=1)
                values = Values(self.wealth, at_nodes, np.concatenate([dead.slopes, values.slopes]))
        return (values.at_nodes[:, 0, 0] + self.chain.constants[0, 0]).tolist()

    def _payoffs(self, kappa: float, w_stars: Sequence[float]) -> tuple[Values, Values | None]:
        """What the plan ends with: exactly for the living states, and on the nodes for death."""
        living = len(self.chain.living)
        payoffs = [self._payoff(kappa, w_star) for w_star in w_stars]
        kinks, at_kinks = (np.array([own[part] for own in payoffs]) for part in (0, 1))
        slopes = np.array([payoffs[0][2:]])
        at_horizon = Values(kinks, at_kinks[:, None].repeat(living, 1), slopes.repeat(living, 0))
        if not self.chain.absorbing:
            return at_horizon, None
        cells, (final, growth) = self.death_cells, self.at_death
        at_nodes = np.array([cells.average(own.at(final)) for own in payoffs])
        copies = self.rungs.size // len(final)
        return at_horizon, Values(
            self.wealth, at_nodes.repeat(copies, 1), (slopes * growth).repeat(copies, 0)
        )

    def _payoff(self, kappa: float, w_star: float) -> ValueFunction:
        """κ·payoff(W_T) + ε·W_T + bequest(W_T). It has as many nodes whatever W* is."""
        risk, epsilon = self.risk.payoff(w_star), self.problem.objective.epsilon
        kinks, at_kinks = risk.wealth, kappa * risk.at_nodes
        slopes = kappa * np.array(risk[2:]) + epsilon
        if self.bequest:
            kinks = np.sort(np.append(kinks, self.bequest.wealth))
            at_kinks = kappa * risk.at(kinks) + self.bequest.at(kinks)
            slopes += self.bequest[2:]
        return ValueFunction(kinks, at_kinks + epsilon * kinks, *slopes.tolist())

    @cached_property
    def at_death(self) -> tuple[Array, Array]:
        """W_T at the points of `death_cells`, and what multiplies wealth beyond each end for it.

        Each has a row for every rung, or one for all where the rungs are alike.
        """
        estate_tax = self.problem.scenario.estate_tax
        shares = self.rungs[:, None] if self.chain.has_second and estate_tax else np.zeros((1, 1))
        points, ends = (
            np.tile(self.death_cells.points, (len(shares), 1)),
            np.tile([-1.0, 1.0], (len(shares), 1)),
        )
        return bequeathed(points, shares, estate_tax), np.abs(bequeathed(ends, shares, estate_tax))

    @property
    def _safe(self) -> float:
        """The wealth at the end that just avoids a shortfall, after any estate tax."""
        w_star = self.risk.w_star or 0.0
        return max(w_star, w_star / (1 - self.problem.scenario.estate_tax))

    @cached_property
    def death_cells(self) -> Cells:
        """Where the payoff is read when a death ends the plan."""
        jump = self._safe if self.risk.is_chance else None
        return Cells.around(self.wealth, _CELL_POINTS, jump)

    def _choose(self, date: int, nodes: Array, rungs: Array) -> Choose | ChooseWithAccounts | None:
        """None if no option is open. At the start, the wealths that options leave become nodes."""
        chain, size, offers = self.chain, self.rungs.size, []
        if not (switches := [own for own in chain.switches if own.is_open[date]]):
            return None
        if chain.has_second:
            bonuses, grid = [chain.bonus(own, date) for own in switches], (self.rungs, self.wealth)
            return ChooseWithAccounts(chain.living, date, switches, bonuses, *grid, rungs, nodes)
        for switch in switches:
            source, target = (slice(k * size, (k + 1) * size) for k in switch[:2])
            # The value may jump at the price, so a node counts by the part of its cell above that.
            beyond, widths = nodes - switch.price(chain.budgets[0], date), cell_widths(nodes)
            share = np.divide(beyond, widths, out=(beyond >= 0) - 0.5, where=widths > 0)
            (points, _), bonus = (
                switch.after(chain.budgets[0], date, nodes),
                chain.bonus(switch, date),
            )
            offers.append(Offer(source, target, points, np.clip(share + 0.5, 0, 1), bonus))
        later = nodes if date else np.unique([nodes, *(offer.points for offer in offers)])
        return Choose(nodes, later, offers)

    def _arrive(self, date: int, nodes: Array) -> Arrive:
        """A node stands for itself, or for the cell around it.

        The horizon needs cells for the payoff's kink. A payoff that jumps needs them at every date
        but the first, since the value then jumps at the wealth from which the least withdrawal just
        avoids the shortfall: W* at the horizon, and debt before it.
        """
        at_horizon, budgets = date == self.problem.scenario.periods, [s.budget for s in self.rows]
        count, cells = _CELL_POINTS if at_horizon else 1, []
        if date and self.risk.is_chance:
            left = self._safe if at_horizon else 0.0
            jumps = (own.on_arrival(date, own.leaving(date, left)) for own in budgets)
            cells = [Cells.around(nodes, count, float(jump)) for jump in jumps]
        elif at_horizon:
            cells = [Cells.around(nodes, count)] * len(budgets)
        arrived = [
            budget.arrive(date, cells[row].points if cells else nodes)
            for row, budget in enumerate(budgets)
        ]
        growth = [(1.0, budget.credit[date]) for budget in budgets]
        return Arrive(nodes, cells, np.array(arrived), np.array(growth))


@lru_cache(maxsize=4)  # Every grid of a solve asks for them.
def _terms_by_date(chain: Chain) -> list[tuple[int, tuple[Limits, ...]]]:
    """For each date: the first at which wealth arrives alike, and the limits on stocks by state."""
    firsts: dict[object, int] = {}
    terms, horizon = [], len(chain.transitions)
    for date in range(horizon + 1):
        flows = tuple((b.credit[date], b.cash_flow[date], b.least[date]) for b in chain.budgets)
        is_own = date in (0, horizon) or any(b.tapers or b.forces[date] for b in chain.budgets)
        limits = tuple((float(b.p_min[date]), float(b.p_max[date])) for b in chain.budgets)
        terms.append((date if is_own else firsts.setdefault(flows, date), limits))
    return terms
