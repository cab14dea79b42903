"""The chapter's padded δ-monotone step, which is `fourier2d`'s expectation.

There is one grid of (log s, log |b|) for b > 0 and one for b < 0. On each, V(s + b) is padded, and
advanced by the projected Green's function G (Forsyth and Labahn, "Periodicity and the problem of
Wrap-around error"):

    v = IDFT(DFT(padded V) ∘ G)

The result is read by linear interpolation at the holdings (p·w, (1 − p)·w) for every fraction p,
and the best is kept ("Numerical Method for Optimal Control"). A logarithmic grid holds neither s =
0 nor b = 0, and reading them at its lowest node would hand out money. So those two lines are
advanced on their own.

Arrays on a grid have the axes (bond, stock). Each axis holds the nodes, then the upper padding,
then the lower. The padded array is never whole in memory: its rows are made and transformed a block
at a time, and only the stock frequencies that G passes are transformed along the bonds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.compiled import compiled
from ...core.settings import Array
from ...markets.models.market import Market
from ..model.piecewise import ValueFunction
from ..scheme.nodes import Nodes
from ..scheme.portfolios import Choices, Limits
from ..scheme.stages import spread_on
from .green import green_spectra
from .kernels import Indices
from .transforms import Spectra, Transform, cached_per_thread, fast_length

_ROWS = 8
_WRAP_AROUND_ROUND_OFF = 1e-12
_TIE = 1e-12  # A fraction must win by more than this share of the value, which is round-off.
_FARTHEST = 1e5  # The padding reads V up to this many times the highest node.
_UNTRIED = -1e300  # The value at a node for which no fraction has been tried.


@dataclass(frozen=True, kw_only=True)
class Axis:
    """One axis of the grid: every `stride`-th node of total wealth, and then the padding."""

    count: int
    stride: int
    spacing: float
    padding: float

    @property
    def length(self) -> int:
        return self.count if self.padding == 1 else fast_length(round(self.padding * self.count))

    @property
    def filled(self) -> int:
        """The count of the nodes and the upper padding, which read V. The rest repeat node 0."""
        return (self.length + self.count) // 2

    @property
    def margin(self) -> int:
        """How many more nodes of wealth are needed at each end, to hold every s + b and s − b."""
        return self.stride * int(3 + max(np.log(2), -np.log(self.spacing / 2)) / self.spacing)

    @property
    def table_length(self) -> int:
        """The length of a table of V for one sign of wealth. It starts `margin` nodes early."""
        return self.stride * self.filled + 2 * self.margin


class PaddedGrid:
    """The step on the grid for one `sign` of the bond holding."""

    def __init__(
        self, market: Market, period: float, axis: Axis, sign: int, negative_limit: float
    ) -> None:
        self._axis = axis
        self._places, self._shares = _stencil(axis, sign)
        self._rows = Transform(_ROWS, axis.length)
        self._columns = Transform(_ROWS, axis.length, real=False)
        spread = market.borrowing_spread if sign < 0 else 0.0
        for self.spectrum in green_spectra(market, period, axis.spacing, axis.length, spread):
            self.negative_mass, self.wrap_around_mass = self._measure()
            # The series goes on past δ until its ringing is round-off. The values in debt's padding
            # are so large that ringing within δ would still show.
            if (
                self.negative_mass <= negative_limit
                and self.wrap_around_mass <= _WRAP_AROUND_ROUND_OFF
            ):
                break

    def _measure(self) -> tuple[float, float]:
        """The negative mass and the mass beyond the padding, as the transforms apply them."""
        axis = self._axis
        work = np.zeros_like(self.spectrum)
        work[:, 0] = 1
        self._along_bonds(work, transposed=True)
        beyond = np.zeros(axis.length, bool)
        beyond[axis.filled - axis.count + 1 : axis.filled] = True
        negative = wrapped = 0.0
        for first, weights in self._from_frequencies(work, axis.length):
            negative -= np.minimum(weights, 0).sum()
            wrapping = beyond | beyond[first : first + len(weights), None]
            wrapped += np.abs(weights).sum(where=wrapping)
        return float(negative), float(wrapped)

    def advance(self, table: Array) -> Array:
        """E[V(s·R_stock + b·R_bond)] at the nodes, from a table of V."""
        axis, rows = self._axis, self._rows
        work = np.empty_like(self.spectrum)
        for first in range(0, axis.filled, _ROWS):
            signal = rows.signal[: axis.filled - first]
            _fill(table, self._places, self._shares, axis.stride, first, signal)
            self._to_frequencies(work, first, len(signal))
        work[:, axis.filled :] = work[:, :1]
        self._along_bonds(work, transposed=False)
        values = np.empty((axis.count, axis.count))
        for first, block in self._from_frequencies(work, axis.count):
            values[first : first + len(block)] = block[:, : axis.count]
        return values

    def carry(self, mass: Array, table: Array) -> None:
        """The transpose of `advance`: add to the table where mass at the nodes ends up."""
        axis, rows = self._axis, self._rows
        work = np.zeros_like(self.spectrum)
        for first in range(0, axis.count, _ROWS):
            block = mass[first : first + _ROWS]
            rows.signal[:] = 0
            rows.signal[: len(block), : axis.count] = block
            self._to_frequencies(work, first, len(block))
        self._along_bonds(work, transposed=True)
        work[:, 0] += work[:, axis.filled :].sum(axis=1)
        for first, block in self._from_frequencies(work, axis.filled):
            _unfill(table, self._places, self._shares, axis.stride, first, block)

    def _to_frequencies(self, work: Spectra, first: int, count: int) -> None:
        self._rows.forward()
        work[:, first : first + count] = self._rows.spectrum[:count, : len(work)].T

    def _from_frequencies(self, work: Spectra, stop: int) -> Iterator[tuple[int, Array]]:
        rows = self._rows
        for first in range(0, stop, _ROWS):
            count = min(_ROWS, stop - first)
            rows.spectrum[:, len(work) :] = 0
            rows.spectrum[:count, : len(work)] = work[:, first : first + count].T
            rows.spectrum[count:] = 0
            rows.inverse()
            yield first, rows.signal[:count]

    def _along_bonds(self, work: Spectra, transposed: bool) -> None:
        columns, scale = self._columns, 1 / self._axis.length**2
        for first in range(0, len(work), _ROWS):
            block, green = work[first : first + _ROWS], self.spectrum[first : first + _ROWS]
            columns.signal[len(block) :] = 0
            np.multiply(block, scale, out=columns.signal[: len(block)])
            columns.forward()
            columns.spectrum[: len(block)] *= green.conj() if transposed else green
            columns.inverse()
            block[:] = columns.signal[: len(block)]


def _stencil(axis: Axis, sign: int) -> tuple[Indices, Array]:
    """To interpolate V(s + sign·|b|): the table's entry below it, and the next one's weight.

    The entry is counted from that of |b|. On a logarithmic grid, both results then depend only on
    the difference between the indices of s and of |b|, and that is their axis. The table holds V
    for positive wealth, then V for negative wealth, and then as many copies of V(0).
    """
    ratio = np.exp(axis.spacing * np.arange(1 - axis.filled, axis.filled)) + sign
    step = axis.spacing / axis.stride
    position = np.log(np.abs(np.where(ratio == 0, 1.0, ratio))) / step
    below = np.floor(position)
    part = np.select([ratio > 0, ratio < 0], [0, 1], 2)
    places = below.astype(np.int64) + axis.margin + part * axis.table_length
    return places.astype(np.uint64), np.expm1((position - below) * step) / np.expm1(step)


@compiled
def _fill(
    table: Array, places: Indices, shares: Array, stride: int, first: int, out: Array
) -> None:
    """Write rows of the padded grid, from the row `first` on, by the stencil."""
    filled, one = (places.size + 1) // 2, np.uint64(1)
    for row in range(out.shape[0]):
        values, start = out[row], filled - 1 - first - row
        seen, at, share = table[stride * (first + row) :], places[start:], shares[start:]
        for i in range(filled):
            lower = seen[at[i]]
            values[i] = lower + share[i] * (seen[at[i] + one] - lower)
        values[filled:] = values[0]


@compiled
def _unfill(
    table: Array, places: Indices, shares: Array, stride: int, first: int, block: Array
) -> None:
    """The adjoint of `_fill`: add the mass in a block of rows to the table."""
    filled, one = (places.size + 1) // 2, np.uint64(1)
    for row in range(block.shape[0]):
        mass, start = block[row], filled - 1 - first - row
        seen, at, share = table[stride * (first + row) :], places[start:], shares[start:]
        mass[0] += mass[filled:].sum()
        for i in range(filled):
            upper = share[i] * mass[i]
            seen[at[i]] += mass[i] - upper
            seen[at[i] + one] += upper


class TwoHoldings:
    """The expectation, from both grids and the lines of a single asset."""

    def __init__(
        self,
        market: Market,
        period: float,
        nodes: Nodes,
        fractions: tuple[float, ...],
        axis: Axis,
        negative_limit: float,
    ) -> None:
        self.wealth = nodes.wealth
        self._fractions = p = np.array(fractions)
        # At the smallest wealths, every allowed fraction may have a holding below the grid. The
        # lowest one is then chosen, but valued as if all were in its larger asset. Such choices are
        # a second set of rows, and `_held` is the fraction by which each row is valued.
        self.portfolios, self._held = np.r_[p, p][:, None], np.r_[p, p > 0.5]
        self._axis, self._count = axis, nodes.count
        lending, borrowing = (
            PaddedGrid(market, period, axis, sign, negative_limit) for sign in (1, -1)
        )
        self.negative_mass = max(lending.negative_mass, borrowing.negative_mass)
        self.wrap_around_mass = max(lending.wrap_around_mass, borrowing.wrap_around_mass)
        self._bonds, self._debt = (
            _Line(axis, nodes, plane.spectrum[0]) for plane in (lending, borrowing)
        )
        self._stocks = _Line(axis, nodes, lending.spectrum[:, 0])
        self._planes = [
            (plane, held.astype(np.int32), np.log([p[held], abs(1 - p[held])]) / axis.spacing)
            for plane, held in (
                (lending, np.flatnonzero((p > 0) & (p < 1))),
                (borrowing, np.flatnonzero(p > 1)),
            )
            if held.size
        ]
        steps = np.arange(axis.table_length) - axis.margin
        amounts = self.wealth[self._count + 1] * np.exp(nodes.spacing * steps)
        # Round-off grows with the largest padded value, so a very wide padding levels off.
        amounts = np.minimum(amounts, self.wealth[-1] * _FARTHEST)
        self._table_wealth = np.concatenate([amounts, -amounts, 0 * amounts])

    def best(self, values: Array, slopes: Array, limits: Limits) -> tuple[Array, Choices]:
        functions = (ValueFunction(self.wealth, row, *slopes[0]) for (row,) in values)
        results, choices = zip(*(self._best(own, limits) for own in functions), strict=True)
        return np.array(results), np.array(choices)

    def _best(self, value: ValueFunction, limits: Limits) -> tuple[Array, Choices]:
        allowed = (limits[0] <= self._fractions) & (self._fractions <= limits[1])
        table = value.at(self._table_wealth)
        solvent, debt, _ = table.reshape(3, -1)
        best, choices = np.full(self._count, _UNTRIED), np.zeros(self._count, np.int32)
        if allowed[0] and self._fractions[0] == 0:
            best = self._bonds.advance(solvent)
        for plane, held, offsets in self._planes:
            if (tried := allowed[held]).any():
                values, stride = plane.advance(table), self._axis.stride
                _keep_best(values, offsets[:, tried], held[tried], stride, best, choices)
        for index in np.flatnonzero(allowed & (self._fractions == 1)):
            stocks = self._stocks.advance(solvent)
            wins = stocks > best + _TIE * np.abs(best)
            best[wins], choices[wins] = stocks[wins], index
        if (off_grid := best == _UNTRIED).any():
            lowest = allowed.size + allowed.argmax()
            line = self._stocks if self._held[lowest] else self._bonds
            best[off_grid], choices[off_grid] = line.advance(solvent)[off_grid], lowest
        at_zero = value.at_nodes[self._count]
        return np.concatenate([self._debt.advance(debt)[::-1], [at_zero], best]), choices

    def carry(self, mass: Array, choices: Choices) -> tuple[Array, Array]:
        axis, count = self._axis, self._count
        table = np.zeros(self._table_wealth.size)
        solvent, debt, zero = table.reshape(3, -1)
        invested, zero[0] = mass[count + 1 :], mass[count]
        self._debt.carry(mass[count - 1 :: -1], debt)
        self._bonds.carry(invested * (self._held[choices] == 0), solvent)
        self._stocks.carry(invested * (self._held[choices] == 1), solvent)
        for plane, held, offsets in self._planes:
            on_plane = np.zeros((axis.count, axis.count))
            _place(on_plane, offsets, held, axis.stride, invested, choices)
            plane.carry(on_plane, table)
        _, grown, *excess = spread_on(self.wealth, self._table_wealth, table)
        return grown[None], np.array([excess])


two_holdings = cached_per_thread(4)(TwoHoldings)


class _Line:
    """The step for a portfolio of one asset, by that asset's marginal of the Green's function."""

    def __init__(self, axis: Axis, nodes: Nodes, spectrum: Spectra) -> None:
        self._axis, self._transform = axis, Transform(1, axis.length)
        self._spectrum = np.zeros(axis.length // 2 + 1, complex)
        self._spectrum[: spectrum.size] = spectrum[: self._spectrum.size] / axis.length
        self._entries = slice(axis.margin, axis.margin + axis.stride * axis.filled, axis.stride)
        self._nodes = np.arange(axis.count, dtype=float)
        self._positions = np.arange(nodes.count) / axis.stride

    def _apply(self, spectrum: Spectra) -> None:
        self._transform.forward()
        self._transform.spectrum[0] *= spectrum
        self._transform.inverse()

    def advance(self, table: Array) -> Array:
        line, filled = self._transform.signal[0], self._axis.filled
        line[:filled] = table[self._entries]
        line[filled:] = line[0]
        self._apply(self._spectrum)
        return np.interp(self._positions, self._nodes, line[: self._axis.count])

    def carry(self, mass: Array, table: Array) -> None:
        line, axis = self._transform.signal[0], self._axis
        line[: axis.count] = spread_on(self._nodes, self._positions, mass).at_nodes
        line[axis.count :] = 0
        self._apply(self._spectrum.conj())
        line[0] += line[axis.filled :].sum()
        table[self._entries] += line[: axis.filled]


@compiled
def _keep_best(
    values: Array, offsets: Array, held: Choices, stride: int, best: Array, choices: Choices
) -> None:
    """Try each fraction at each wealth, unless one of its two holdings is off the grid.

    `offsets` has the axes (stock or bond, fraction): the logarithm of the holding for a wealth of
    1, in steps of the grid.
    """
    last = values.shape[0] - 1
    for node in range(best.size):
        for k in range(held.size):
            x, y = node / stride + offsets[0, k], node / stride + offsets[1, k]
            if 0 <= x < last and 0 <= y < last:
                i, j = int(x), int(y)
                lower = values[j, i] + (x - i) * (values[j, i + 1] - values[j, i])
                upper = values[j + 1, i] + (x - i) * (values[j + 1, i + 1] - values[j + 1, i])
                candidate = lower + (y - j) * (upper - lower)
                if candidate > best[node] + _TIE * abs(best[node]):
                    best[node], choices[node] = candidate, held[k]


@compiled
def _place(
    out: Array, offsets: Array, held: Choices, stride: int, mass: Array, choices: Choices
) -> None:
    """The adjoint of `_keep_best`: put each node's mass on the grid, at the holdings it chose."""
    for node in range(mass.size):
        k = choices[node] - held[0]
        if 0 <= k < held.size:
            x, y = node / stride + offsets[0, k], node / stride + offsets[1, k]
            i, j = int(x), int(y)
            for row, share in ((j, 1 - (y - j)), (j + 1, y - j)):
                out[row, i] += mass[node] * share * (1 - (x - i))
                out[row, i + 1] += mass[node] * share * (x - i)
