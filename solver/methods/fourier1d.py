"""`fourier1d`, the default method: the chapter's scheme reduced exactly to total wealth.

Trading is free, so the value at a date depends only on the total w of the holdings. For each
portfolio the expectation is then a convolution in log |w|. This module chooses the nodes and the
portfolios, and `convolution.py` does the arithmetic.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from operator import attrgetter
from typing import TYPE_CHECKING, Self

import numpy as np

from ..model.chain import Chain
from ..model.problem import Problem
from ..scheme.nodes import Nodes
from ..scheme.portfolios import Resolution
from .method import (
    KERNEL_PRECISION,
    MAX_POLICY_CELLS,
    STANDARD_GRID,
    Defaults,
    Method,
    Probes,
    combined,
    richardson,
)
from .settings import MAX_GRID

if TYPE_CHECKING:
    from ..scheme.induction import Scheme
    from ..scheme.statistics import Measured

DECADES_PER_GRID = 4
"""`grid` nodes span this many factors of ten, however wide the domain is."""
STANDARD_STEPS = 100
"""Between the stock fractions from 0 to 1."""
MAX_KERNEL_CELLS = 4e7
"""Nodes times fractions. A refinement stops there, at about 2 GB."""
_MOST_REFINED_CELLS = 2.5e7
"""Rows times dates times nodes. With several rows, a refinement that nobody asked for stops there,
at about 2 GB."""

_SMOOTHING_NODES = 1.4
"""A period's returns smooth the value's kinks if their deviation spans this many nodes. With less,
the order of convergence was seen to drop from 2 to 1."""
_CHEAP_GRID = 2 * STANDARD_GRID
"""Up to this grid, with two assets and no ladder, the error estimates can afford a coarse pass on
twice as many nodes."""
_COARSE_TAIL = 1e-5
"""The probability a year that a kernel of the coarse pass leaves off in its tails. They set the
padding, and so the length of every transform."""
_LEAST_TAIL = 1e-14  # Further out, a law of returns is round-off.
_MISS = 3
"""The parabolas are usually within a tolerance of the monotone value. Past this many, they are not
trusted to rank the maxima in W*."""
_FEW_STEPS = 20
"""With fewer steps between the fractions, their error is not yet of second order."""
_FACTORS = sorted({1.0} | {step * 2**k for step in (1.5, 2) for k in range(6)})
"""By which a refinement multiplies the nodes or the fractions. They are few, so that the points of
a sweep share their kernels."""
_RUNG_FACTORS = 1, 2, 4  # Whole numbers keep the rungs in step with the greatest cut.
_AIM = 0.85
"""A refinement aims at this share of the error allowed. More would often need a second one."""
_TIMES_TWO_ASSETS, _BYTES = (1, 4, 15, 60), (6e7, 2e8, 5e8, 1.2e9)  # By further assets.
_TRANSFERS = 1e-6  # Seconds a node for the search with two accounts, and for its probes.


@dataclass(frozen=True, kw_only=True, eq=False)
class Fourier1D(Method):
    parabolas_fail: bool = False
    """Whether the value is too sharply curved in the stock fraction for the usual coarse pass."""

    @staticmethod
    def _defaults(problem: Problem, chain: Chain, scale: float) -> Defaults:
        """The policy's grid resolves the calmest asset. The first is as fine as the dates need."""
        grid = STANDARD_GRID
        while grid < 4 * STANDARD_GRID and not _smooths(problem, grid):
            grid *= 2
        doublings = math.ceil(math.log2(problem.scenario.dates_per_year) / 2)
        first = min(grid, STANDARD_GRID << doublings)
        return Defaults(grid, first, first // 4, *_domain(problem, chain, scale))

    def nodes(self, grid: int) -> Nodes:
        return Nodes.covering(self.low, self.high, grid / DECADES_PER_GRID)

    def _usual_steps(self, grid: int) -> int:
        # A study of grids keeps the fractions fixed, or their error would hide that of the nodes.
        if grid >= STANDARD_GRID // (1 if self.refines else 2):
            return STANDARD_STEPS
        return STANDARD_STEPS * max(grid, 64) // STANDARD_GRID

    @property
    def search_grids(self) -> list[int]:
        """An error in W* costs value only as its square, so half the nodes will do to locate it."""
        grids = super().search_grids
        return sorted({*grids[:2], grids[-2]})

    def scheme(self, resolution: Resolution) -> "Scheme":
        return self._convolving(resolution, coarse=False)

    def coarse_values(
        self, resolution: Resolution, kappa: float, w_stars: Sequence[float]
    ) -> list[float]:
        if self.parabolas_fail:
            resolution = resolution._replace(steps=max(resolution.steps, STANDARD_STEPS))
        return self._convolving(resolution, coarse=not self.parabolas_fail).values(kappa, w_stars)

    def _convolving(self, resolution: Resolution, coarse: bool) -> "Scheme":
        from .convolution import convolution

        (grid, steps, sample, _), period = resolution, 1 / self.problem.scenario.dates_per_year
        size = min(16, 2 ** math.ceil(1.5 * math.log2(self._refinement)))
        tail = (_COARSE_TAIL if coarse else KERNEL_PRECISION) * period * self._tail_share
        law = self._regimes, max(tail, _LEAST_TAIL), (sample, size)
        expectation = convolution(*law, self.nodes(grid), self._limits, steps, coarse)
        return self._scheme(resolution, expectation, expectation.interpolation)

    @cached_property
    def _tail_share(self) -> float:
        """Part of a kernel's lower tail counts as ruin, so a steep utility needs it to be smaller.

        It falls by powers of 100, so that the points of a sweep share their kernels.
        """
        return 100.0 ** -(self.problem._steepness() // math.log(100))

    @cached_property
    def _limits(self) -> frozenset[tuple[float, float]]:
        """The limits on the stock fraction that any state has at any date."""
        pairs = (np.column_stack([b.p_min, b.p_max])[:-1].tolist() for b in self.chain.budgets)
        return frozenset((low, high) for own in pairs for low, high in own)

    @property
    def accurate_grid(self) -> int:
        return 4 * self.scan_grid

    @property
    def refines(self) -> bool:
        return self.solver.grid is None

    def value_errors(self, probes: Probes) -> dict[str, float]:
        """The nodes' error shows on twice the grid or half of it, and the fractions' on a quarter.

        Half the standard grid is a poor guide, since it may no longer resolve the calmest asset.
        Any one change can be small by luck, so it is taken to be at least what third order would
        leave of the change between the next coarser pair of grids.
        """
        own, certain = probes.own.scheme.resolution, self.problem.certain
        value = attrgetter("value")
        whole, half, quarter = map(value, self._on_fewer_nodes(probes))
        change, coarser, other = whole - half, half - quarter, 1 / 2
        if own.grid <= _CHEAP_GRID and not (certain or self._further or own.rungs):
            usual = self.slope_probe(own)
            to_finer = probes.coarse(usual) - probes.coarse(usual.times(2, 1))
            change, coarser, other = to_finer, -change, 2
        change = max(change, coarser / 2**3, key=abs)
        return {
            "grid": richardson(change, 1, other, self._order(own.grid)),
            "fraction_nodes": self._of_fractions(probes, value, order=2),
            **({"rungs": self._of_rungs(probes, value, order=2)} if own.rungs else {}),
        }

    def statistic_error(self, probes: Probes, of: Callable[["Measured"], float]) -> float:
        """A policy can switch only at a node or a level, so a statistic converges at first order.

        Any one change may be small by luck, so the two from a quarter of the grid are both counted.
        """
        whole, half, quarter = map(of, self._on_fewer_nodes(probes))
        of_nodes = math.hypot(
            richardson(whole - half, 1, 1 / 2, order=1),
            richardson(half - quarter, 1 / 2, 1 / 4, order=1),
        )
        return (
            of_nodes
            + abs(self._of_fractions(probes, of, order=1))
            + abs(self._of_rungs(probes, of, order=1))
        )

    def slope_probe(self, resolution: Resolution) -> Resolution:
        """W* is located on half the grid, so the grid itself shows by how much it was missed.

        Any ladder keeps the half of its rungs that it had there.
        """
        return resolution._replace(steps=min(resolution.steps, STANDARD_STEPS)).times(1, 1, 1 / 2)

    def cheapest_probe(self, resolution: Resolution) -> Resolution:
        """A quarter of the steps, on a quarter of the nodes but no more than the standard grid.

        Where those steps would be too few to show their order, it has at least four times as many.
        Any ladder has a quarter of the rungs.
        """
        steps = (
            1 / 4
            if resolution.steps >= 4 * _FEW_STEPS
            else max(4, STANDARD_STEPS / resolution.steps)
        )
        return resolution.times(min(1 / 4, STANDARD_GRID / resolution.grid), steps, 1 / 4)

    def _on_fewer_nodes(self, probes: Probes) -> list["Measured"]:
        """On the grid, on half of it and on a quarter, all with the same portfolios.

        Each grid needs a kernel for each portfolio that it visits. With further assets that is most
        of the time, so there the probes have the fewer portfolios of `cheapest_probe`. They
        always have its fewer rungs.
        """
        own = probes.own.scheme.resolution.times(1, 1, 1 / 4)
        if self._further:
            own = own._replace(steps=min(own.steps, self.cheapest_probe(own).steps))
        return [probes.solved(own.times(nodes, 1)) for nodes in (1, 1 / 2, 1 / 4)]

    def _of_fractions(self, probes: Probes, of: Callable[["Measured"], float], order: int) -> float:
        own = probes.own.scheme.resolution
        other = self.cheapest_probe(own)
        if self._further and other.steps < own.steps:  # `_on_fewer_nodes` has solved both.
            other = other._replace(grid=own.grid)
        change = of(probes.solved(other._replace(steps=own.steps))) - of(probes.solved(other))
        return richardson(change, 1, other.steps / own.steps, order)

    def _of_rungs(self, probes: Probes, of: Callable[["Measured"], float], order: int) -> float:
        """From twice the rungs, since fewer may no longer be in step with the greatest cut."""
        if not (own := probes.own.scheme.resolution).rungs:
            return 0.0
        cheap = self.cheapest_probe(own)._replace(rungs=own.rungs)
        change = of(probes.solved(cheap)) - of(probes.solved(cheap.times(1, 1, 2)))
        return richardson(change, 1, 2, order)

    def _order(self, grid: int) -> int:
        """The value's order of convergence in the nodes. Sharp kinks and jumps lower it to 1."""
        is_smooth = self.problem._is_smooth or _smooths(self.problem, grid)
        return 2 if is_smooth and self.problem.risk.is_concave else 1

    def finer(
        self, resolution: Resolution, errors: dict[str, float], allowed: float
    ) -> Resolution | None:
        """The cheapest resolution that is expected to meet `allowed`, or else to come nearest."""
        if not self.refines or combined(*errors.values()) <= allowed:
            return None
        orders = {"grid": self._order(resolution.grid), "fraction_nodes": 2, "rungs": 2}

        def left(factors: tuple[float, ...]) -> float:
            parts = zip(orders.items(), factors, strict=True)
            return combined(*(errors.get(name, 0) / own**order for (name, order), own in parts))

        every = product(_FACTORS, _FACTORS, _RUNG_FACTORS if resolution.rungs else [1])
        choices = [own for own in every if self._allows(resolution.times(*own))]
        best = min(
            choices,
            key=lambda own: (max(left(own), _AIM * allowed), math.prod(own)),
            default=(1, 1, 1),
        )
        # A refinement that would not even take a third off the error is not worth its time.
        worthwhile = left(best) <= max(allowed, left((1, 1, 1)) / 1.5)
        return resolution.times(*best) if worthwhile else None

    def _allows(self, resolution: Resolution) -> bool:
        """Whether a refinement may go this far. It may go further for a tolerance that is given."""
        (grid, steps, _, rungs), asked = resolution, bool(self.solver.tolerance)
        cells = MAX_POLICY_CELLS if asked or self._rows(grid) == 1 else _MOST_REFINED_CELLS
        density = steps / self.resolution(grid).steps
        return (
            grid <= (MAX_GRID["fourier1d"] if asked else 4 * self.grid)
            and density <= (20 if asked else 4) / 2**self._further + 1
            and self._policy_cells(grid) * (rungs / self._density(grid) if rungs else 1) <= cells
            and self.nodes(grid).count * steps * max(1, self._p_max) <= MAX_KERNEL_CELLS
        )

    def more_careful(self, probes: Probes) -> Self | None:
        """With few fractions the monotone value is itself too low to judge the parabolas by."""
        optimum = probes.own.optimum
        if (
            self._further
            or self.parabolas_fail
            or self.resolution(self.first_grid).steps < STANDARD_STEPS
        ):
            return None
        own = optimum.scheme.resolution.times(1, 1, 1 / 4)
        coarse = probes.coarse(self.slope_probe(own)._replace(rungs=own.rungs))
        miss = abs(coarse - probes.solved(own).value)
        allowed = _MISS * self.usual_tolerance(optimum.kappa, optimum.value)
        return replace(self, parabolas_fail=True) if miss > allowed else None

    def widened(self, near_zero: bool, far_out: bool) -> Self | None:
        low = self.solver.wealth_min or self.low / (10 if near_zero else 1)
        high = self.solver.wealth_max or self.high * (30 if far_out else 1)
        return None if (low, high) == (self.low, self.high) else replace(self, low=low, high=high)

    @property
    def _refinement(self) -> float:
        """About the factor by which a given tolerance will multiply the nodes and the fractions."""
        usual = self.usual_tolerance(0, 0)
        return min(20.0, max(1.0, math.sqrt(usual / (self.solver.tolerance or usual))))

    def memory(self, grid: int) -> int:
        a_cell = 110 if self.chain.has_second else 80
        tables = _BYTES[self._further] + a_cell * self._policy_cells(grid) * self._refinement
        cells = self.nodes(grid).count * self._fractions(grid) * self._refinement**2
        cells *= len(self.chain.markets)
        return int(tables + 60 * min(cells, MAX_KERNEL_CELLS))

    @property
    def scan_seconds(self) -> float:
        return self._seconds(self.scan_grid, 1) / 2

    @property
    def _pass_seconds(self) -> float:
        return self._seconds(self.grid, self._refinement)

    def _seconds(self, grid: int, refinement: float) -> float:
        nodes, fractions = self.nodes(grid).count * refinement, self._fractions(grid) * refinement
        a_date = (2e-5 + 5e-9 * nodes * (fractions + 6)) * _TIMES_TWO_ASSETS[self._further]
        a_date += _TRANSFERS * nodes * self.chain.has_second
        return a_date * self.budget.time.size * self._rows(grid)


def _smooths(problem: Problem, grid: int) -> bool:
    """Whether even the calmest asset's returns smooth the value's kinks on this grid."""
    spacing = DECADES_PER_GRID * math.log(10) / grid
    return all(own.smooth_deviations.min() > _SMOOTHING_NODES * spacing for own in problem._models)


def _domain(problem: Problem, chain: Chain, scale: float) -> tuple[float, float]:
    """The range of |wealth| outside which the value is linear: next to zero, and far out.

    Both ends follow from the plan's own money, so that its units do not matter. The error estimates
    measure how well they were chosen, and the domain is widened if need be.
    """
    years, budgets = problem.scenario.horizon, chain.budgets
    # With ε < 0 the rich leave stocks, so their wealth spreads less.
    deviations = 1.0 if problem.objective.epsilon < 0 and not problem.objective.bequest else 3.2
    growth = np.ravel(
        [
            m.log_means * years + deviations * np.sqrt(m.log_variances * years)
            for m in problem._models
        ]
    )
    spending = max(own.most.sum() + np.abs(own.cash_flow).sum() for own in budgets)
    spending += sum(np.abs(own.cash).max() for own in chain.switches)
    out_of_danger = 8 * (min(spending, 100 * scale) + abs(problem.objective.w_star or 0))
    high = max(out_of_danger, scale * math.exp(min(max(*growth, 2.0), 12.0)))
    high *= budgets[0].credit.prod()
    if problem.risk.is_chance:  # The smallest debt counts in full, so the first cell must be tiny.
        return scale / 1e6, high
    # Near zero the value is curved only on the scale of W*, or of the least withdrawal.
    curved = min(own.least[: own.withdrawal_dates].min() for own in budgets)
    if problem.objective.risk != "none" and not (problem.searches_w_star or problem.certain):
        curved = min(curved, abs(problem.objective.w_star or 0))
    return scale / (1000 if curved > scale / 100 else 10000), high
