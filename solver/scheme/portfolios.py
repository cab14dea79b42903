"""The portfolios to choose among, and what the scheme asks of the method that chooses.

A portfolio's fractions come from a finite list of levels, as in Forsyth and Labahn, "Numerical
Method for Optimal Control", where the controls are discretised and then searched.
"""

import math
from bisect import bisect_left
from functools import cached_property, lru_cache
from itertools import permutations
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...core.settings import Array
from ...markets.models.returns import ReturnModel, return_model
from ...markets.models.scenarios import PointMasses
from ..model.chain import Chain
from ..model.piecewise import dot

Portfolio = tuple[float, ...]
"""The fractions in the stock and in each further asset. The bond takes the rest."""
Choices = NDArray[np.int32]
"""Rows of a table of portfolios. As a control, its axes are (candidate, positive node)."""
Limits = tuple[float, float]
"""The least and the greatest stock fraction at one date."""

_SAME = 1e-9  # Fractions that differ by less than this differ only by round-off.
_REMEMBERED = 1 << 14  # About the number of portfolios that a solve with five assets visits.


class Resolution(NamedTuple):
    """How finely a scheme resolves its problem."""

    grid: int
    steps: int
    """The number of steps between the fractions that are tried, from 0 to 1."""
    sample: int = 0
    """Where the law of returns is sampled, which of its independent samples is used."""
    rungs: float = 0
    """The density of the ladder of spending, as a multiple of the usual. 0 if there is none."""

    def times(self, nodes: float, steps: float, rungs: float = 1) -> "Resolution":
        """With these multiples of the nodes, the steps and the rungs."""
        grid = max(16, int(nodes * self.grid))
        return Resolution(grid, max(1, round(steps * self.steps)), self.sample, rungs * self.rungs)


class Expectation(Protocol):
    """The expectation over one period's returns, which is where the two methods differ."""

    wealth: Array
    """The nodes."""
    negative_mass: float
    """The most negative weight in any kernel, summed: the δ-monotone condition bounds it."""
    wrap_around_mass: float
    """The most weight of any kernel that lies beyond the padding."""

    @property
    def portfolios(self) -> Array:
        """The table that `Choices` refer to, with a `Portfolio` in each row. It may grow."""

    def best(self, values: Array, slopes: Array, limits: Limits) -> tuple[Array, Choices]:
        """h(w) = max over portfolios p within the limits of Σ_m E[V_m(w·R_p)], and the best p.

        The sum is over the markets m that the period may have, whose chances are part of V_m. V is
        given by `values`, with the axes (candidate, market, node), and by its `slopes` beyond the
        ends, with the axes (market, end). h has the axes (candidate, node).
        """

    def carry(self, mass: Array, choices: Choices) -> tuple[Array, Array]:
        """The adjoint of `best` for one candidate: where mass at the nodes is a period later.

        Returns the `at_nodes` and the `excess` of a `Mass`, with a row for each market.
        """


class Investments(NamedTuple):
    """The assets that a plan can hold, and what holding them costs."""

    model: ReturnModel
    """The returns of all assets but the further ones that are capped at 0."""
    caps: tuple[float, ...]
    """The greatest fraction in each further asset."""
    kept: tuple[float, ...]
    spread: float
    """Both as in `Budget`."""

    @classmethod
    def by_market(cls, chain: Chain) -> "Regimes":
        """Those of each of the chain's markets, which all have the same caps."""
        per_year = chain.living[0].scenario.dates_per_year
        return tuple(
            cls(
                return_model(market, per_year, investable=True),
                tuple(asset.max_fraction for asset in market.assets.values()),
                tuple(budget.kept.tolist()),
                budget.spread,
            )
            for market, budget in zip(chain.markets, chain.budgets_by_market, strict=True)
        )

    def holdings(self, portfolio: Portfolio) -> Array:
        """The weight of each of the model's returns in R_p, after fees or the spread."""
        stock, *further = portfolio
        bond = 1 - sum(portfolio)
        bond *= self.spread if bond < -_SAME else self.kept[1] * (bond > _SAME)
        rest = zip(further, self.kept[2:], self.caps, strict=True)
        return np.array([stock * self.kept[0], bond, *(p * kept for p, kept, cap in rest if cap)])

    def growth(self, holdings: Array) -> float:
        """The mean gross return."""
        return sum((holdings * self.model.means).tolist())

    @property
    def knee(self) -> float:
        """The fraction below which the value is sharply curved: 1, or less for a wild asset.

        A small holding of one whose gross return has a deviation far above a half is as risky as a
        whole portfolio of stocks.
        """
        variance = min(float(self.model.log_variances.max()), 20.0)
        return 0.5 / max(0.5, math.sqrt(math.expm1(variance)))

    @property
    def debt_growth(self) -> float:
        return self.spread * float(self.model.means[1])


Regimes = tuple[Investments, ...]


class Lattice:
    """The portfolios within one date's limits in which all assets, or all but one, are on a level.

    An asset's levels are its two bounds and the given fractions between them. The bond takes the
    rest, so its levels are those of the total in the other assets. One asset may be off its levels
    so that the lattice has points on every face of the limits, and at every corner.
    """

    def __init__(
        self, fractions: tuple[float, ...], limits: Limits, caps: tuple[float, ...]
    ) -> None:
        low, high = limits
        most = min(max(1.0, high), high + sum(caps))
        bounds = [limits, *((0.0, min(cap, most - low)) for cap in caps), (low, most)]
        # The value has a kink where the total is 1 and borrowing starts, so 1 is always a level.
        self._levels = [
            sorted({a, b, *(p for p in (*fractions, 1.0) if a + _SAME < p < b - _SAME)})
            for a, b in bounds
        ]
        self.moves = list(permutations([k for k, r in enumerate(self._levels) if len(r) > 1], 2))
        """The trades, as pairs (asset sold, asset bought). The last index is the bond's."""
        self.neighbours = lru_cache(_REMEMBERED)(self._neighbours)

    @property
    def widest_step(self) -> float:
        return max(float(np.diff(levels).max(initial=0)) for levels in self._levels)

    @cached_property
    def portfolios(self) -> list[Portfolio]:
        """Every point of the lattice, in lexicographic order."""
        found: set[Portfolio] = set()
        signs = np.append(np.ones(len(self._levels) - 1), -1)
        for free, levels in enumerate(self._levels):
            axes = [[0.0] if k == free else other for k, other in enumerate(self._levels)]
            rows = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
            rows[:, free] = -signs[free] * (rows * signs).sum(axis=1)
            inside = (levels[0] - _SAME < rows[:, free]) & (rows[:, free] < levels[-1] + _SAME)
            found.update(map(self._snapped, rows[inside, :-1].tolist()))
        return sorted(found)

    def _neighbours(self, portfolio: Portfolio) -> list[Portfolio | None]:
        """The portfolio after each of `moves`, or None where a bound forbids it.

        A trade goes on until either of its two assets reaches its next level.
        """
        gaps = [
            _gaps(levels, held)
            for levels, held in zip(self._levels, (*portfolio, sum(portfolio)), strict=True)
        ]
        gaps[-1] = gaps[-1][::-1]
        found: list[Portfolio | None] = []
        for seller, buyer in self.moves:
            amount, moved = min(gaps[seller][0], gaps[buyer][1]), [*portfolio, 0.0]
            moved[seller] -= amount
            moved[buyer] += amount
            found.append(self._snapped(moved[:-1]) if amount else None)
        return found

    def _snapped(self, fractions: list[float]) -> Portfolio:
        return tuple(map(_snap, self._levels, fractions))


def _snap(levels: list[float], fraction: float) -> float:
    level = levels[bisect_left(levels, fraction - _SAME, hi=len(levels) - 1)]
    return level if level - fraction < _SAME else round(fraction, 11)


def _gaps(levels: list[float], held: float) -> tuple[float, float]:
    """The distances to the next level below and above, or 0 where there is none."""
    below, above = bisect_left(levels, held - _SAME) - 1, bisect_left(levels, held + _SAME)
    down = held - levels[below] if below >= 0 else 0.0
    return down, levels[above] - held if above < len(levels) else 0.0


KEPT, OWED, DEBT_GROWTH = range(3)
"""What a period does to a unit of wealth beyond the ends of the grid, on average. For a portfolio,
`KEPT` is E[max(R_p, 0)] and `OWED` is E[max(−R_p, 0)], the debt that leverage can turn it into."""


@lru_cache(maxsize=256)
def far_means(regimes: Regimes, limits: Limits) -> Array:
    """Those means, for the portfolios that may be best where the value is linear on each side.

    The axes are (portfolio, market, mean), and the portfolios rise in mean. Without leverage they
    are the corners of the limits. With it, the mean gained is weighed against the debt after a
    ruin, so every tenth above 1 is a candidate too.
    """

    def means(investments: Investments, portfolio: Portfolio) -> tuple[float, float, float]:
        holdings, owed = investments.holdings(portfolio), 0.0
        if holdings[1] < 0:
            returns, chances = _law(investments.model)
            owed = dot(chances, np.maximum(0, -np.einsum("a,as->s", holdings, returns)))
        return investments.growth(holdings) + owed, owed, investments.debt_growth

    borrowed = tuple(level for level in fraction_levels(10, limits[1]) if level > 1)
    portfolios = Lattice(borrowed, limits, regimes[0].caps).portfolios
    return np.array(sorted([means(own, portfolio) for own in regimes] for portfolio in portfolios))


@lru_cache(maxsize=16)
def _law(model: ReturnModel) -> PointMasses:
    """The chance of ruin is small, and a coarse law of the returns shows it well enough."""
    return model.masses(spacing=0.05)


@lru_cache(maxsize=64)
def fraction_levels(steps: int, top: float, knee: float | None = None) -> tuple[float, ...]:
    """Fractions that divide 0 to 1 into `steps` steps, continued as far as `top`.

    Without a `knee` they are even. With one they are about even in log(1 + p/knee), and so are
    closer near 0, where the value is most curved in p. They then include every tenth that is a
    whole step from the one before.
    """
    top = max(1.0, top)
    if knee is None:
        levels = np.arange(math.ceil(top * steps) + 1) / steps
    else:
        # The levels are even between these marks. A low knee needs more marks below a tenth.
        below = 0.1 / 2 ** np.arange(1, math.log2(1 / knee) + 1)
        marks = np.union1d(np.arange(math.ceil(top * 10) + 1) / 10, below)
        places = np.round(steps * np.log1p(marks / knee) / math.log1p(1 / knee))
        # Of marks that fall on one place the last is kept, but 0 and 1 always are.
        kept = np.append(np.diff(places) > 0, True) & ~np.isin(places, (0, steps)) | np.isin(
            marks, (0, 1)
        )
        levels = np.interp(np.arange(places[-1] + 1), places[kept], marks[kept])
    return tuple(np.round(levels, 12).tolist())
