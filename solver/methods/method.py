"""What the searches, the error estimates and the planning of a run ask of a method.

A `Method` belongs to one problem. It knows its nodes, defaults and costs without building a kernel,
so that a run can be planned without loading the compiler or FFTW. For that reason the modules that
do the arithmetic are imported only where a scheme is built.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ...core.errors import InputError
from ...core.settings import Array
from ..model.budget import Budget
from ..model.chain import Chain
from ..model.problem import Problem
from ..scheme.nodes import Nodes
from ..scheme.portfolios import Expectation, Investments, Regimes, Resolution
from .settings import Solver

if TYPE_CHECKING:
    from ..scheme.induction import Scheme
    from ..scheme.stages import CutCorners, Interpolate
    from ..scheme.statistics import Measured, Outcome

MAX_POLICY_CELLS = 2e8
MAX_DECADES = 30
STANDARD_GRID = 1024
KERNEL_PRECISION = 3e-8
"""The probability a year that a kernel may leave off in its tails. No grid gives a result with a
smaller relative error."""
_SCAN_TRIALS = 35  # About how many values of W* one search tries.


class Trial(NamedTuple):
    """The value on one grid with W* fixed."""

    grid: int
    w_star: float
    value: float


class Defaults(NamedTuple):
    """What a method chooses for a problem where the settings say nothing. See `Method`."""

    grid: int
    first_grid: int
    scan_grid: int
    low: float
    high: float


class Probes(NamedTuple):
    """Other solves of one point, at its own κ and W*, from which its errors are estimated."""

    own: "Outcome"
    solved: Callable[[Resolution], "Measured"]
    """By the monotone scheme."""
    coarse: Callable[[Resolution], float]
    """The value by the coarse pass."""


def richardson(change: float, first: float, second: float, order: int) -> float:
    """A result's error at a resolution of 1, with its sign, by Richardson's extrapolation.

    `change` is the result at the resolution `first` less that at `second`, where both are multiples
    of that one. The error is taken to fall as the resolution to the power of −`order`.
    """
    return change / (first**-order - second**-order)


def combined(*errors: float) -> float:
    """How large the sum of these errors may be, if none can be relied on to cancel another."""
    return max(sum(max(sign * error, 0.0) for error in errors) for sign in (-1, 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class Method(ABC):
    problem: Problem
    solver: Solver
    chain: Chain
    scale: float
    """The size of the plan's money, from which ranges and tolerances follow."""
    grid: int
    """The grid of the policy's table."""
    first_grid: int
    """The first grid that is solved on. Where its error is too large, finer ones follow."""
    scan_grid: int
    """The grid of the global search for W*."""
    low: float
    high: float
    """With `low`, the range of |wealth| that the nodes cover, apart from zero."""

    @classmethod
    def fitted(cls, problem: Problem, solver: Solver) -> Self:
        for conflict in problem._steepness_conflicts():
            text = f"{'.'.join(conflict.path)} {conflict.text}"
            raise InputError(text, paths=[conflict.path, *conflict.others])
        chain = problem._chain()
        scale = _money_scale(problem, chain)
        usual = cls._defaults(problem, chain, scale)
        # Halving keeps the scan's nodes among those of the first grid.
        scan_grid = (solver.grid or usual.first_grid) // 2
        while scan_grid > 1.5 * usual.scan_grid:
            scan_grid //= 2
        method = cls(
            problem=problem,
            solver=solver,
            chain=chain,
            scale=scale,
            grid=solver.grid or usual.grid,
            first_grid=solver.grid or usual.first_grid,
            scan_grid=scan_grid,
            low=solver.wealth_min or usual.low,
            high=solver.wealth_max or usual.high,
        )
        method._check_size()
        return method

    @staticmethod
    @abstractmethod
    def _defaults(problem: Problem, chain: Chain, scale: float) -> Defaults:
        """Raises InputError for a problem that the method cannot solve."""

    # The nodes, the portfolios and the schemes on them.

    @abstractmethod
    def nodes(self, grid: int) -> Nodes: ...

    @abstractmethod
    def _usual_steps(self, grid: int) -> int:
        """The steps between stock fractions from 0 to 1, where the settings do not give them."""

    @abstractmethod
    def scheme(self, resolution: Resolution) -> "Scheme":
        """The δ-monotone scheme, whose results may be reported."""

    @abstractmethod
    def coarse_values(
        self, resolution: Resolution, kappa: float, w_stars: Sequence[float]
    ) -> list[float]:
        """The coarse pass: nearly the scheme's value for each W*, as cheaply as the method can."""

    @property
    def budget(self) -> Budget:
        """That of the state at the start."""
        return self.chain.budgets[0]

    @property
    def time(self) -> Array:
        """The dates of the policy's table."""
        return self.budget.time[: self.budget.withdrawal_dates]

    @property
    def wealth(self) -> Array:
        """The nodes of the policy's table."""
        return self.nodes(self.grid).wealth

    def resolution(self, grid: int) -> Resolution:
        """A grid with the portfolios that go with it."""
        given = self.solver.fraction_nodes
        steps = given - 1 if given else self._usual_steps(grid)
        return Resolution(grid, steps, rungs=self._density(grid))

    def _density(self, grid: int) -> float:
        """That of the ladder. It is as fine as the grid, so that a study of grids converges."""
        usual = STANDARD_GRID if self.solver.grid else self.first_grid
        return min(grid, self.first_grid) / usual if self.chain.ladder else 0

    @cached_property
    def rungs(self) -> Array:
        """The last spending at each rung of the policy's table."""
        return self.chain.rungs(self._density(self.grid))

    @cached_property
    def _regimes(self) -> Regimes:
        return Investments.by_market(self.chain)

    @property
    def search_grids(self) -> list[int]:
        """The grids on which W* is located, from the scan's to the first that is solved on."""
        grids = [self.first_grid]
        while grids[0] > self.scan_grid:
            grids.insert(0, grids[0] // 2)
        return grids

    @property
    def kappa_grids(self) -> list[int]:
        """The grids on which coarse passes locate the κ of a target."""
        return self.search_grids[:2]

    def cell(self, grid: int) -> float:
        """The relative spacing at which a grid resolves wealth."""
        return self.nodes(grid).spacing

    @cached_property
    def atoms(self) -> tuple[float, ...]:
        """The W* at final wealths around which paths gather, in rising order. J may peak at each.

        They belong to paths that spend all they have at some date, and borrow from then on.
        """
        return tuple(sorted(self._as_w_stars(self._debts)))

    @cached_property
    def kinks(self) -> frozenset[float]:
        """The atoms that are exact. Where debt grows at a random rate, only the last date's is."""
        risky_debt = any(own.model.risky[1] for own in self._regimes)
        return self._as_w_stars(self._debts[:, : 1 if risky_debt else None])

    def _as_w_stars(self, debts: Array) -> frozenset[float]:
        """The W* that put a corner of the payoff on zero or on one of these debts."""
        at_corners = np.subtract.outer(np.append(debts, 0.0), self.problem.risk.corners)
        return frozenset(at_corners.ravel().tolist())

    @property
    def _debts(self) -> Array:
        """The mean final wealth of such paths, with the axes (state, dates of borrowing − 1)."""
        growth = np.array([[self._regimes[own.market].debt_growth] for own in self.chain.living])
        needs = np.array([b.cash_flow - np.maximum(b.least, b.taxed) for b in self.chain.budgets])
        return np.minimum(0.0, np.cumsum(needs[:, ::-1] * growth ** np.arange(needs.shape[1]), 1))

    @cached_property
    def _schemes(self) -> dict[tuple[Expectation, Resolution], "Scheme"]:
        return {}

    def _scheme(
        self,
        resolution: Resolution,
        expectation: Expectation,
        interpolation: "Interpolate | CutCorners",
        withdrawal_steps: int = 0,
    ) -> "Scheme":
        """The scheme with this expectation, which must be δ-monotone."""
        from ..scheme.induction import Scheme

        if expectation.negative_mass > self.negative_limit:
            raise InputError(
                f"solver.delta allows a negative mass of {self.negative_limit:.1e} a step, but the "
                f"kernel on grid {resolution.grid} has {expectation.negative_mass:.1e}. "
                "Raise delta."
            )
        if (key := (expectation, resolution)) not in self._schemes:
            self._schemes[key] = Scheme(
                problem=self.problem,
                chain=self.chain,
                regimes=self._regimes,
                resolution=resolution,
                expectation=expectation,
                interpolation=interpolation,
                withdrawal_steps=withdrawal_steps,
            )
        return self._schemes[key]

    @property
    def negative_limit(self) -> float:
        """The negative mass allowed in a step: δ·Δt/T (Forsyth and Labahn, "δ-Monotonicity")."""
        return self.solver.delta / self.problem.scenario.periods

    # Accuracy.

    @abstractmethod
    def value_errors(self, probes: Probes) -> dict[str, float]:
        """The value's error, with its sign, by the setting that causes it."""

    @abstractmethod
    def statistic_error(self, probes: Probes, of: Callable[["Measured"], float]) -> float:
        """The size of the error in a statistic such as EW or ES, from all settings together."""

    @abstractmethod
    def cheapest_probe(self, resolution: Resolution) -> Resolution:
        """The cheapest of the resolutions on which those estimates solve."""

    @abstractmethod
    def slope_probe(self, resolution: Resolution) -> Resolution:
        """The resolution at which coarse passes check that J is level at the W* that was found."""

    @property
    @abstractmethod
    def accurate_grid(self) -> int:
        """About the grid at which the method's error falls to the tolerance."""

    @property
    def refines(self) -> bool:
        """Whether the method goes on to finer grids until the tolerance is met."""
        return False

    def finer(
        self, resolution: Resolution, errors: dict[str, float], allowed: float
    ) -> Resolution | None:
        """What to solve on next, to bring these errors down to `allowed`. None to stop."""
        return None

    def widened(self, near_zero: bool, far_out: bool) -> Self | None:
        """The method on a domain that reaches further at those ends, if it may choose them."""
        return None

    def more_careful(self, probes: Probes) -> Self | None:
        """The method with a better coarse pass, if the probes show that its own has failed."""
        return None

    def tolerance(self, kappa: float, value: float) -> float:
        """The error in value to stay within."""
        return self.solver.tolerance or self.usual_tolerance(kappa, value)

    def usual_tolerance(self, kappa: float, value: float) -> float:
        """0.1·max(1, κ) in the base case, and more with further assets or a ladder.

        Where compounding makes the value dwarf the plan's money no grid could reach that, so the
        tolerance is also at least a share of the value.
        """
        money = 1e-4 * self.scale * max(1.0, kappa / self.usual_kappa)
        dearer = max(2 + self._further if self._further else 1, 5 if self.chain.ladder else 1)
        return max(money, 1e-5 * abs(value)) * dearer

    @cached_property
    def usual_kappa(self) -> float:
        return self.problem.risk.usual_kappa(self.scale)

    @cached_property
    def _further(self) -> int:
        """The number of further assets that may be held."""
        return sum(asset.max_fraction > 0 for asset in self.problem.market.assets.values())

    # Costs, known before the solve starts. Their constants are fitted to the benchmarks.

    @abstractmethod
    def memory(self, grid: int) -> int:
        """The peak bytes of a solve on this grid, with some room to spare."""

    @property
    @abstractmethod
    def scan_seconds(self) -> float:
        """The time of one coarse pass on the scan's grid."""

    @property
    @abstractmethod
    def _pass_seconds(self) -> float:
        """The time of one pass of the scheme that is reported."""

    @property
    def seconds(self) -> float:
        """A rough time for the whole solve, with its kernels built and no refinement."""
        searches = 3 if self.problem.objective.target is not None else self.problem.searches_w_star
        passes = 1.5 + 1.5 * max(1, searches)
        on_any_grid = 3e-3 + 5e-4 * self.budget.time.size  # Mostly the statistics and the errors.
        scan = _SCAN_TRIALS * searches * self.scan_seconds
        return on_any_grid * self._rows(self.grid) + scan + passes * self._pass_seconds

    def _check_size(self) -> None:
        low, high, initial_wealth = self.low, self.high, self.problem.scenario._total_wealth
        if not 10 <= high / low <= 10.0**MAX_DECADES or high < initial_wealth:
            raise InputError(
                f"solver.wealth_min and solver.wealth_max give wealth from {low:g} to {high:g}. "
                f"The range must span 1 to {MAX_DECADES} factors of ten and reach initial_wealth "
                f"({initial_wealth:g}). Change them, or leave them out.",
                paths=[
                    ("solver", "wealth_min"),
                    ("solver", "wealth_max"),
                    ("scenario", "initial_wealth"),
                ],
            )
        if (cells := self._policy_cells(self.grid)) <= MAX_POLICY_CELLS:
            return
        if (rows := self._rows(self.grid)) > 1:
            raise InputError(
                f"The plan is too large for memory. It has {rows:,} rows, one for each state and "
                f"each rung of max_cut or tax_free, which on grid {self.grid} make {cells:,} "
                f"cells, above the limit of {MAX_POLICY_CELLS:,.0f}. Take fewer states or "
                "dates_per_year, or a smaller solver.grid.",
                paths=[("scenario", "max_cut"), ("states",), ("scenario", "dates_per_year")],
            )
        raise InputError(
            f"solver.grid is {self.grid}, which with these dates makes a policy of {cells:,} "
            f"cells, above the limit of {MAX_POLICY_CELLS:,.0f}. Lower grid or dates_per_year.",
            paths=[("solver", "grid"), ("scenario", "dates_per_year")],
        )

    def _policy_cells(self, grid: int) -> int:
        return 2 * self.nodes(grid).count * self.budget.time.size * self._rows(grid)

    def _rows(self, grid: int) -> int:
        return len(self.chain.living) * self.chain.rungs(self._density(grid)).size

    @cached_property
    def _p_max(self) -> float:
        return float(max(own.p_max.max() for own in self.chain.budgets))

    def _fractions(self, grid: int) -> float:
        """About how many stock fractions are tried."""
        return float(self.resolution(grid).steps * self._p_max + 1)


def _money_scale(problem: Problem, chain: Chain) -> float:
    """The initial wealth and the inflows, or half of the least outflows if that is more.

    It is that of the state at the start, unless the plan has no money there.
    """
    return next(filter(None, (_scale_of(problem, budget) for budget in chain.budgets)), 1.0)


def _scale_of(problem: Problem, budget: Budget) -> float:
    flows = budget.cash_flow + budget.paid * budget.has_second
    means = problem.scenario._total_wealth + flows[flows > 0].sum()
    needs = budget.least.sum() - flows[flows < 0].sum()
    # Needs set the scale only when they dwarf the means, so that debt is the usual outcome.
    return float(max(means, needs / 2) or budget.most.sum())
