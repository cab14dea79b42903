"""The kernels of `fourier1d`: the law of each portfolio's return, projected on the nodes.

Forsyth and Labahn ("Discretization") make a Fourier step monotone by projecting the Green's
function on the linear basis functions φ_k of the grid. Here that is

    g_p[k] = E[φ_k(R_p)],

which splits each possible return between the two nodes around it and keeps its mean. The weights
are never negative. Each kernel is then narrowed by the variance that interpolation adds, and its
far tails are folded in.

Projecting is most of a kernel's cost. The basis of a coarser grid lies within that of a finer one,
so the law is projected once, on the fine basis, and coarser kernels follow from that exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.compiled import compiled, vectorised
from ...core.settings import Array
from ...markets.models.scenarios import PointMasses
from ..scheme.portfolios import Choices, Investments, Portfolio

Indices = NDArray[np.integer[Any]]

INTERPOLATION_VARIANCE = 3 / 16 + 1 / 24
"""The variance that `CutCorners` adds to log wealth, in squared spacings: 3/16 from cutting the
corners, and on average 1/24 from interpolating between the new points."""

DEBT = 0
"""The row of the kernel that debt grows by."""

_SHARED_SPACING = 0.013
"""Grids coarser than this share the projection of a finer one. It lies between the spacings of the
standard grid and of half of it."""
_LOWEST_LOG_RETURN = -14.0
_MOST_HELD = 16  # No holding is a larger multiple of wealth, even with leverage and the spread.
_CHUNK = 512
_ROOT_2, _LOG_2 = math.sqrt(2), math.log(2)
_ONE, _MANTISSA = 1023 << 52, (1 << 52) - 1
_WHOLE = np.ones(1)


class Projected(NamedTuple):
    """The chances of consecutive nodes of a basis, starting at the return exp(first·spacing)."""

    first: int
    weights: Array
    added_variance: float
    """The variance that splitting returns between nodes has added, in squared spacings."""


class Basis:
    """The gross returns exp(k·spacing), for k from `lowest` to `highest`."""

    def __init__(self, spacing: float, largest: float) -> None:
        self.spacing, self.lowest = spacing, math.floor(_LOWEST_LOG_RETURN / spacing)
        self.highest = math.ceil(math.log(largest) / spacing) + 4
        self._from_zero = np.append(0, np.exp(spacing * np.arange(self.lowest, self.highest + 1)))

    def nodes(self, law: Projected) -> Array:
        return self._from_zero[1 + law.first - self.lowest :][: law.weights.size]

    def project(self, law: PointMasses, holdings: Array) -> Projected:
        """The law of the positive part of Σ holdings·returns."""
        return Projected(*_project(*law, holdings, self._from_zero, self.lowest, self.spacing))

    def coarsen(self, law: Projected, finer: "Basis") -> Projected:
        if finer.spacing == self.spacing:
            return law
        first, weights, added = self.project(PointMasses(finer.nodes(law)[None], law[1]), _WHOLE)
        inherited = law.added_variance * (finer.spacing / self.spacing) ** 2
        return Projected(first, weights, added + inherited)


class Projections:
    """Each portfolio's return on one basis, projected when it is first asked for."""

    def __init__(self, investments: Investments, spacing: float, sample: tuple[int, int]) -> None:
        self.investments, model = investments, investments.model
        self._law, self._bond_law = model.masses(spacing, *sample), model.bond_masses(spacing)
        self.largest = _MOST_HELD * max(1.0, self._law.returns.max(), self._bond_law.returns.max())
        self.basis, self.nbytes = Basis(spacing, self.largest), 0
        self.debt = self.basis.project(self._bond_law, np.array([investments.spread]))
        self._known: dict[Portfolio, tuple[float, list[Projected]]] = {}

    def of(self, portfolio: Portfolio) -> tuple[float, list[Projected]]:
        """The mean return, and the laws of its positive and, if it borrows, its negative part."""
        if portfolio not in self._known:
            holdings = self.investments.holdings(portfolio)
            if any(portfolio):
                sides = [self.basis.project(self._law, holdings)]
            else:
                sides = [self.basis.project(self._bond_law, holdings[1:2])]
            if holdings[1] < 0:
                sides.append(self.basis.project(self._law, -holdings))
            self._known[portfolio] = self.investments.growth(holdings), sides
            self.nbytes += sum(side.weights.nbytes for side in sides)
        return self._known[portfolio]


def shared_spacing(spacing: float) -> float:
    """The spacing to project on. It follows from the grid alone, and not from earlier solves."""
    while spacing > _SHARED_SPACING:
        spacing /= 2
    return spacing


@vectorised
def _log(x: float) -> float:
    """The logarithm to 1e-9, by the series of artanh. Unlike the library's, it is vectorised."""
    bits = np.float64(x).view(np.int64)
    mantissa = np.int64(bits & _MANTISSA | _ONE).view(np.float64)
    z = (mantissa - _ROOT_2) / (mantissa + _ROOT_2)
    y = z * z
    series = 2 * z * (1 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * (1 / 9)))))
    return float((np.int32(bits >> 52) - 1022.5) * _LOG_2 + series)


@vectorised
def _project(
    returns: Array, chances: Array, holdings: Array, nodes: Array, lowest: int, spacing: float
) -> tuple[int, Array, float]:
    """Split each scenario's return between the nodes either side, keeping its mean.

    `returns` has the axes (asset, scenario). `nodes` starts with 0, whose weight is left out.
    Returns the fields of `Projected`.
    """
    sums = np.zeros(2 * nodes.size)  # Each cell's mass and first moment, side by side.
    amounts, cells = np.empty(_CHUNK), np.empty(_CHUNK, np.uint32)
    added, per_node, one = 0.0, 1 / spacing, np.uint64(1)
    for start in range(0, chances.size, _CHUNK):
        chance = chances[start : start + _CHUNK]
        amounts[:] = 0
        for asset in range(holdings.size):
            holding, gross = holdings[asset], returns[asset, start : start + _CHUNK]
            for i in range(chance.size if holding else 0):
                amounts[i] += holding * gross[i]
        for i in range(chance.size):
            amount = max(amounts[i], 0.0)
            place = max(_log(amount) * per_node + (1 - lowest), 0.0)
            cell = np.int32(place)
            added += chance[i] * (place - cell) * (1 - (place - cell))
            cells[i], amounts[i] = 2 * cell, chance[i] * amount
        for i in range(chance.size):
            pair = np.uint64(cells[i])
            sums[pair] += chance[i]
            sums[pair + one] += amounts[i]

    low, high = 0, nodes.size - 2
    while high and not sums[2 * high + 1]:
        high -= 1
    while low < high and not sums[2 * low + 1]:
        low += 1
    weights = np.zeros(high - low + 2)
    for k in range(low, high + 1):
        mass, moment = sums[2 * k], sums[2 * k + 1]
        upper = min(max((moment - mass * nodes[k]) / (nodes[k + 1] - nodes[k]), 0.0), mass)
        weights[k - low] += mass - upper
        weights[k - low + 1] = upper
    weights = weights if low else weights[1:]
    return lowest + max(low - 1, 0), weights, added / max(weights.sum(), added, 1e-300)


class Kernels:
    """A table with a row for each portfolio, which is built when it is first asked for.

    A row has two kernels for each market: side 2m for its returns R > 0, and side 2m + 1 for R < 0,
    which leverage makes possible. Whatever probability the two leave is that of R = 0.

    All kernels lie end to end in `weights`. With `spans[row, side]` = (start, size, first),
    `weights[start + k]` is the chance that |R| = exp((first + k)·spacing), for k < size.
    `means[row, side]` is the expectation of |R| over that side, before the tails were folded in.
    """

    def __init__(self, markets: tuple[Projections, ...], spacing: float, tail: float) -> None:
        self._markets, self._tail, self.sides = markets, tail, 2 * len(markets)
        self.basis = Basis(spacing, max(own.largest for own in markets))
        self.regimes = tuple(own.investments for own in markets)
        self.portfolios = np.zeros((128, 1 + len(self.regimes[0].caps)))
        self.spans = np.zeros((128, self.sides, 3), np.int64)
        self.means = np.zeros((128, self.sides))
        self.weights, self._filled = np.empty(1 << 16), 0
        self._rows: dict[Portfolio, int] = {}
        for market, own in enumerate(markets):
            self._add(DEBT, 2 * market + 1, own.debt)
            self.means[DEBT, 2 * market + 1] = own.investments.debt_growth

    def __len__(self) -> int:
        return len(self._rows) + 1

    @property
    def nbytes(self) -> int:
        return self.weights.nbytes + sum(own.nbytes for own in self._markets)

    def row(self, portfolio: Portfolio) -> int:
        if portfolio not in self._rows:
            self._build(len(self), portfolio)
            self._rows[portfolio] = len(self)
        return self._rows[portfolio]

    def rows(self, portfolios: list[Portfolio]) -> Choices:
        return np.array([self.row(portfolio) for portfolio in portfolios], np.int32)

    def _build(self, row: int, portfolio: Portfolio) -> None:
        if row == len(self.spans):
            self.portfolios, self.spans, self.means = (
                with_room(table, row + 1) for table in (self.portfolios, self.spans, self.means)
            )
        self.portfolios[row] = portfolio
        for side, market in zip(range(0, self.sides, 2), self._markets, strict=True):
            growth, (solvent, *ruined) = market.of(portfolio)
            self._add(row, side, solvent)
            for law in ruined:
                if (owed := self._add(row, side + 1, law)) > self._tail:
                    self.means[row, side + 1] = owed
                    growth += owed
                else:
                    self.spans[row, side + 1] = 0
            self.means[row, side] = growth

    def _add(self, row: int, side: int, fine: Projected) -> float:
        """Append one kernel to the table, and return its mean."""
        law, start = self.basis.coarsen(fine, self._markets[side // 2].basis), self._filled
        self.weights = with_room(self.weights, start + law.weights.size)
        skipped, size, mean = _write(
            law.weights, law.added_variance, self.basis.nodes(law), self._tail, self.weights[start:]
        )
        self._filled += size
        self.spans[row, side] = start, size, law.first + skipped
        return mean


@compiled
def far_slope(slopes: Array, means: Array, row: int) -> float:
    """The slope of E[V(w·R_p)] in w, for a V that is linear with `slopes` by (market, end)."""
    total = 0.0
    for market in range(len(slopes)):
        total += (
            slopes[market, 1] * means[row, 2 * market]
            - slopes[market, 0] * means[row, 2 * market + 1]
        )
    return total


def with_room(table: NDArray[Any], rows: int) -> NDArray[Any]:
    """The table if it has that many rows, and otherwise a longer copy, filled up with zeros."""
    if rows <= len(table):
        return table
    larger = np.zeros((2 * rows, *table.shape[1:]), table.dtype)
    larger[: len(table)] = table
    return larger


@compiled
def _write(
    projected: Array, added_variance: float, nodes: Array, tail: float, out: Array
) -> tuple[int, int, float]:
    """Narrow a projected law, fold in its tails and write it to `out`.

    Returns how many nodes were left off below, how many were written, and the mean.
    """
    weights = _narrowed(projected, (added_variance + INTERPOLATION_VARIANCE) / 2, nodes)
    mean = 0.0
    for k in range(weights.size):
        mean += weights[k] * nodes[k]
    first, last = _fold_tails(weights, nodes, tail)
    for k in range(first, last + 1):
        out[k - first] = weights[k]
    return first, last + 1 - first, mean


@compiled
def _narrowed(before: Array, share: float, nodes: Array) -> Array:
    """Take 2·share squared spacings off the variance, and keep the mass and the mean.

    This is one step of limited anti-diffusion, as in flux-corrected transport. Each node draws mass
    from both neighbours, but never more than half of what either holds, so no weight turns
    negative. It undoes the spreading by linear interpolation, which is most of the scheme's error.
    """
    weights, ratio = before.copy(), nodes[min(1, nodes.size - 1)] / nodes[0]
    from_below, from_above = 2 * ratio / (1 + ratio), 2 / (1 + ratio)
    of_below, of_above = 0.5 / from_below, 0.5 / from_above
    for k in range(1, weights.size - 1):
        drawn = min(share * before[k], before[k - 1] * of_below, before[k + 1] * of_above)
        weights[k - 1] -= from_below * drawn
        weights[k] += 2 * drawn
        weights[k + 1] -= from_above * drawn
    return weights


@compiled
def _fold_tails(weights: Array, nodes: Array, tail: float) -> tuple[int, int]:
    """Move each tail into the node where it starts, and return those two nodes.

    The lower tail keeps its mean, by giving some of its mass to a return of 0.
    """
    last, above = weights.size - 1, 0.0
    while last and above + weights[last] <= tail:
        above += weights[last]
        last -= 1
    first, below, moment = 0, weights[0], weights[0] * nodes[0]
    while first < last and below * nodes[first] <= tail:
        first += 1
        below, moment = below + weights[first], moment + weights[first] * nodes[first]
    weights[first] = moment / nodes[first]
    weights[last] += above
    return first, last
