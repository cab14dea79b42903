"""`fourier2d`: the chapter's own algorithm, on grids of the two holdings (log s, log |b|).

The defaults are those of Forsyth and Labahn, "Results: Convergence". The grid is never refined and
the domain never widened, so that their tables can be reproduced. This module chooses the nodes and
the controls, and `padded_grid.py` does the arithmetic.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import InputError
from ..model.chain import Chain
from ..model.problem import Problem
from ..scheme.nodes import Nodes
from ..scheme.portfolios import Resolution, fraction_levels
from .method import Defaults, Method, Probes, richardson

if TYPE_CHECKING:
    from ..scheme.induction import Scheme
    from ..scheme.statistics import Measured


class Fourier2D(Method):
    @staticmethod
    def _defaults(problem: Problem, chain: Chain, scale: float) -> Defaults:
        market, *regimes = chain.markets
        if regimes or chain.ladder:
            cause = "one market for all states" if regimes else "no ladder for max_cut or tax_free"
            raise InputError(
                f"solver.method is fourier2d, which has {cause}. Use fourier1d, the default.",
                paths=[
                    ("solver", "method"),
                    ("states",),
                    ("scenario", "max_cut"),
                    ("scenario", "tax_free"),
                ],
            )
        if market.assets or market.resample:
            cause = (
                "needs a characteristic function, and market.resample has only scenarios"
                if market.resample
                else "has an axis for the stock and one for the bond, and none for market.assets"
            )
            raise InputError(
                f"solver.method is fourier2d, which {cause}. Use fourier1d, the default.",
                paths=[("solver", "method"), ("market", "resample"), ("market", "assets")],
            )
        # The chapter's domain is 100·e^−7.5 to 100·e^10, for a wealth of 1000.
        return Defaults(512, 512, 256, scale / 10 * math.exp(-7.5), scale / 10 * math.exp(10))

    def nodes(self, grid: int) -> Nodes:
        per_decade = round(self._stride * grid / math.log10(self.high / self.low))
        # The top stays clear of the grid's edge, so that a leveraged holding is on the grid too.
        return Nodes.covering(self.low, self.high / 8, per_decade)

    def cell(self, grid: int) -> float:
        return self._stride * self.nodes(grid).spacing

    @property
    def _stride(self) -> int:
        """The number of nodes of total wealth for each node along an axis of the grid."""
        return math.ceil((self.solver.wealth_nodes or 4 * self.grid) / self.grid)

    @property
    def _padding(self) -> float:
        return self.solver.padding or 2.0

    def _usual_steps(self, grid: int) -> int:
        """The chapter tries a tenth as many values of each control as an axis has nodes."""
        return max(3, grid // 10) - 1

    def scheme(self, resolution: Resolution) -> "Scheme":
        from ..scheme.stages import Interpolate
        from .padded_grid import Axis, two_holdings

        (grid, steps, *_), stride = resolution, self._stride
        nodes, period = self.nodes(grid), 1 / self.problem.scenario.dates_per_year
        axis = Axis(
            count=grid, stride=stride, spacing=stride * nodes.spacing, padding=self._padding
        )
        # The even fractions, and every limit that any state has at any date.
        limits = np.ravel([(own.p_min, own.p_max) for own in self.chain.budgets])
        even = np.array(fraction_levels(steps, limits.max()))
        fractions = tuple(np.union1d(even[even < limits.max()], limits).tolist())
        market = self.problem.market_after_fees()
        expectation = two_holdings(market, period, nodes, fractions, axis, self.negative_limit)
        given = self.solver.withdrawal_nodes
        withdrawal_steps = given - 1 if given else self._usual_steps(grid)
        return self._scheme(resolution, expectation, Interpolate(nodes.wealth), withdrawal_steps)

    def coarse_values(
        self, resolution: Resolution, kappa: float, w_stars: Sequence[float]
    ) -> list[float]:
        """Nearly all the time goes to transforms that all fractions share, so nothing is spared."""
        scheme = self.scheme(resolution)
        return [scheme.optimise(kappa, w_star).value for w_star in w_stars]

    @property
    def kappa_grids(self) -> list[int]:
        return [self.scan_grid]

    @property
    def accurate_grid(self) -> int:
        return 4096

    def value_errors(self, probes: Probes) -> dict[str, float]:
        """Coarser grids have fewer controls too, unless the settings fix their number."""
        errors = {"grid": self._of_grid(probes, lambda own: own.value, order=2)}
        return errors | self._of_fixed_controls(probes, lambda own: own.value)

    def statistic_error(self, probes: Probes, of: Callable[["Measured"], float]) -> float:
        errors = self._of_grid(probes, of, order=1), *self._of_fixed_controls(probes, of).values()
        return sum(map(abs, errors))

    def slope_probe(self, resolution: Resolution) -> Resolution:
        """W* was located on the grid itself, and half of it shows how far that moves."""
        return self.resolution(resolution.times(1 / 2, 1).grid)

    def cheapest_probe(self, resolution: Resolution) -> Resolution:
        return self.resolution(resolution.times(1 / 4, 1).grid)

    def _of_grid(self, probes: Probes, of: Callable[["Measured"], float], order: int) -> float:
        """From half the grid and a quarter of it. Either change may be small by luck."""
        own = probes.own.scheme.resolution
        half = of(probes.solved(self.slope_probe(own)))
        quarter = of(probes.solved(self.cheapest_probe(own)))
        return max(
            richardson(of(probes.own.measured) - half, 1, 1 / 2, order),
            richardson(half - quarter, 1 / 2, 1 / 4, order=2),
            key=abs,
        )

    def _of_fixed_controls(
        self, probes: Probes, of: Callable[["Measured"], float]
    ) -> dict[str, float]:
        """Halving a handful of controls may change nothing, so many more are tried instead."""
        from ..scheme.statistics import Outcome

        errors, optimum, grid = {}, probes.own.optimum, max(16, self.grid // 2)
        usual = {"fraction_nodes": 21, "withdrawal_nodes": 21, "wealth_nodes": 4 * self.grid}
        for name, least in usual.items():
            if given := getattr(self.solver, name):
                count = max(least, 2 * given - 1)
                more = replace(self, solver=self.solver.model_copy(update={name: count}))
                many = more.scheme(more.resolution(grid)).optimise(optimum.kappa, optimum.w_star)
                change = of(probes.solved(self.resolution(grid))) - of(Outcome(many).measured)
                errors[name] = richardson(change, 1, count / given, order=2)
        return errors

    def memory(self, grid: int) -> int:
        tables = 6e7 + 80 * self._policy_cells(grid)
        choices = 30 * self.nodes(grid).count * self._fractions(grid)
        return int(tables + choices + (75 if self._borrows else 45) * (self._padding * grid) ** 2)

    @property
    def scan_seconds(self) -> float:
        return self._seconds(self.scan_grid)

    @property
    def _pass_seconds(self) -> float:
        return self._seconds(self.grid)

    def _seconds(self, grid: int) -> float:
        return (
            (3e-4 + 6e-8 * grid**2 * (1 + self._borrows)) * self.budget.time.size * self._rows(grid)
        )

    @property
    def _borrows(self) -> bool:
        """Leverage needs a second grid, for negative holdings of the bond."""
        return self._p_max > 1
