"""The padded δ-monotone Fourier step on total wealth, which is `fourier1d`'s expectation.

    h(w) = max over portfolios p of E[V(w·R_p)],    R_p = Σ p_a·R_a over the assets a

On nodes that are even in log |w|, the expectation for one p is a discrete correlation of V with a
kernel g_p, which is computed by FFT (Forsyth and Labahn, "Efficient Computation of the Discrete
Convolution"):

    E[V(w_i·R_p)] = Σ_k g_p[k]·V(w_{i+k})

The FFT takes V to be periodic, so V is padded at both ends by as much as the kernels reach
("Periodicity and the problem of Wrap-around error"). First V(0) and V's linear asymptote on each
side of zero are subtracted, since their expectations are known exactly. What remains is bounded, so
round-off stays small. It is padded with a constant above the highest node, and falls linearly to 0
below the lowest.

A padded array has the axes (side, point). Side 0 is positive wealth and side 1 is debt, and the
points are the lower padding, the nodes by rising |w|, and the upper padding. Where a period may
have one of several markets, each has its own V and its own two sides. All products of spectra are
added before the inverse transform, so there is still only one for each portfolio.
"""

import threading
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...core.compiled import compiled, vectorised
from ...core.settings import Array
from ..scheme.nodes import Nodes
from ..scheme.portfolios import Choices, Limits, Regimes
from ..scheme.stages import CutCorners
from .ascent import STRIDE, Shortlist, shortlist
from .kernels import DEBT, Indices, Kernels, Projections, far_slope, shared_spacing
from .transforms import Spectra, Transform, fast_length, real_transform

_ROUND_OFF = 1e-14  # Of a transform, relative to the largest value in it.
_NO_MASS = 1e-20  # A smaller probability cannot show, even times the largest wealth.
_BLOCK_BYTES = 1 << 17  # Kernels are applied in blocks that stay in the processor's cache.
_BATCH_POINTS = 1 << 12  # Likewise for the candidates of a coarse pass.
_TRANSFORM_COST = 200
"""Carrying mass by FFT costs about as much as this many products for each point transformed."""
_KEPT_BYTES = 3e8
"""A table of kernels grows with each portfolio that is tried. At this size it is started afresh."""


class Convolution:
    """The monotone expectation, on one set of nodes and with one table of kernels."""

    def __init__(self, kernels: Kernels, nodes: Nodes, shortlists: dict[Limits, Shortlist]) -> None:
        self.wealth, self.interpolation = nodes.wealth, CutCorners(nodes.wealth)
        self._kernels, self._count, self._shortlists = kernels, nodes.count, shortlists
        self._positive = self.wealth[nodes.count + 1 :]
        # The rows keep the shortlists' order. Their numbers depend on what was solved before, and a
        # sum in the order of those would make the last bits depend on that too.
        rows = dict.fromkeys(row for own in shortlists.values() for row in own.rows.tolist())
        self._rows = np.array([DEBT, *rows])
        self._spectra = spectra = KernelSpectra(kernels, self._rows, nodes.count)
        self.negative_mass, self.wrap_around_mass = spectra.negative_mass, spectra.wrap_around_mass
        widths = kernels.spans[self._rows, :, 1].sum(axis=1)
        self._nodes_a_transform = _TRANSFORM_COST * spectra.length / widths
        """For each of those rows, at how many nodes it costs as much directly as by FFT."""
        self._worth_transforming = self._nodes_a_transform.min() < nodes.count
        # A kernel that is applied directly may reach further than those that are transformed. It
        # gets a longer padded array, of which the transforms see a window.
        self._taper = np.exp(nodes.spacing * np.arange(kernels.basis.lowest, 0))
        """The wealth at each point of the lower padding, relative to that at the lowest node."""
        start = self._taper.size - spectra.below
        self._window, self._near_taper = slice(start, start + spectra.length), self._taper[start:]
        reach = self._taper.size + nodes.count + kernels.basis.highest
        self._shape = kernels.sides, max(self._window.stop, reach)

    @property
    def portfolios(self) -> Array:
        return self._kernels.portfolios

    def best(self, values: Array, slopes: Array, limits: Limits) -> tuple[Array, Choices]:
        (rows, ascent), count = self._shortlists[limits], self._count
        result = np.empty((len(values), self.wealth.size))
        choices = np.empty((len(values), count), np.int32)
        samples = np.empty((-(-count // STRIDE) if ascent else 0, rows.size))
        asymptotes = (self._kernels.means, slopes, self._positive)
        for candidate, (best, at) in enumerate(zip(result, choices, strict=True)):
            function = (self.wealth, values[candidate, None], slopes)
            size, at_zero = _pad(*function, self._near_taper, self._spectra.signals())
            tie = _ROUND_OFF * size
            for first, block in self._spectra.correlations(rows):
                _keep_best(block, first, rows, *asymptotes, tie, best, at, samples)
            if ascent:
                padded = np.empty(self._shape)
                _pad(*function, self._taper, padded)
                value = (padded, self._taper.size, self._positive, slopes, tie)
                at[:] = ascent.improve(value, samples, best[count + 1 :], at)
            else:
                at[:] = rows.take(at)
            best += at_zero
        return result, choices

    def carry(self, mass: Array, choices: Choices) -> tuple[Array, Array]:
        kernels, count = self._kernels, self._count
        padded, rest = np.zeros(self._shape), mass
        if self._worth_transforming:
            # A kernel that many nodes share is cheaper to apply by FFT, and the others directly.
            rest, window = mass.copy(), padded[:, self._window]
            shared = np.bincount(choices, minlength=len(kernels))
            shared[DEBT] = count
            for row in self._rows[shared[self._rows] > self._nodes_a_transform].tolist():
                own = rest[count - 1 :: -1] if row == DEBT else rest[count + 1 :]
                held = own * (row == DEBT or choices == row)
                self._spectra.convolve(held, row, window)
                own -= held
        _scatter(rest, choices, kernels.weights, kernels.spans, self._taper.size, padded)
        grown = _unpad(padded, self._taper, mass)
        return grown, _excesses(mass, grown, choices, kernels.means, self._positive)


class Parabolic(Convolution):
    """The coarse pass for two assets: a few stock fractions, and parabolas through their values.

    It is several times as fast. It is not monotone and makes no choices, so it serves only to
    locate W* and κ, and none of its values is reported as a result.
    """

    def best(self, values: Array, slopes: Array, limits: Limits) -> tuple[Array, Choices]:
        rows, spectra, kernels = self._shortlists[limits].rows, self._spectra, self._kernels
        result = np.empty((len(values), self.wealth.size))
        fixed = (rows, kernels.portfolios, kernels.means, slopes, self._positive)
        size = max(1, _BATCH_POINTS // spectra.length)
        for start in range(0, len(values), size):
            batch = values[start : start + size]
            _pad(self.wealth, batch, slopes, self._near_taper, spectra.signals(len(batch)))
            blocks = spectra.all_correlations(rows, len(batch))
            _parabolic_maxima(blocks, *fixed, batch, result[start:])
        return result, rows[:0]


def _build(
    kernels: Kernels, nodes: Nodes, limits: frozenset[Limits], steps: int, coarse: bool
) -> Convolution:
    lists = {pair: shortlist(kernels, pair, steps, coarse) for pair in sorted(limits)}
    climbs = any(own.ascent for own in lists.values())
    return (Parabolic if coarse and not climbs else Convolution)(kernels, nodes, lists)


class _Built(threading.local):
    """What one thread keeps for later solves. FFTW's plans cannot be shared between threads."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.projections = lru_cache(64)(Projections)
        self.kernels = lru_cache(16)(Kernels)
        self.convolutions = lru_cache(32)(_build)


built = _Built()


def convolution(
    regimes: Regimes,
    tail: float,
    sample: tuple[int, int],
    nodes: Nodes,
    limits: frozenset[Limits],
    steps: int,
    coarse: bool,
) -> Convolution:
    """The expectation on these nodes, from kernels that this thread has built before if it can.

    `tail` is the probability that a kernel may leave off at each end.
    """
    markets = (built.projections(own, shared_spacing(nodes.spacing), sample) for own in regimes)
    kernels = built.kernels(tuple(markets), nodes.spacing, tail)
    found = built.convolutions(kernels, nodes, limits, steps, coarse)
    if kernels.nbytes > _KEPT_BYTES:
        built.forget()
    return found


class KernelSpectra:
    """The Fourier transforms of some rows of a table of kernels, for signals of `count` nodes.

    A signal has `length` points, of which the first `below` are its lower padding.
    """

    def __init__(self, kernels: Kernels, rows: Indices, count: int) -> None:
        _, sizes, firsts = kernels.spans[rows].reshape(-1, 3).T
        self.below, self._count, self._sides = max(0, -int(firsts.min())), count, kernels.sides
        self.length = fast_length(count + self.below + max(0, int((firsts + sizes).max()) - 1))
        self._block = max(1, min(32, _BLOCK_BYTES // (8 * self.length)))
        self.negative_mass = self.wrap_around_mass = 0.0
        self._places = np.full((rows.max() + 1, self._sides), -1)
        """By row and side, the index of the spectrum, or −1 if there is no such kernel."""
        self._spectra = np.empty((np.count_nonzero(sizes), self.length // 2 + 1), complex)
        used = [(rows[k // self._sides], k % self._sides) for k in np.flatnonzero(sizes).tolist()]
        for first in range(0, len(used), self._block):
            self._transform(kernels, used[first : first + self._block], first)

    def _transform(self, kernels: Kernels, used: list[tuple[int, int]], place: int) -> None:
        """Transform a block of kernels. Then transform them back, to measure them as applied."""
        block = real_transform("block", len(used), self.length)
        block.signal[:] = 0
        for k, (row, side) in enumerate(used):
            start, size, first = kernels.spans[row, side].tolist()
            block.signal[k, self.below + first :][:size] = kernels.weights[start : start + size]
            self._places[row, side] = place + k
        block.forward()
        block.spectrum *= 1 / self.length
        np.conjugate(block.spectrum, out=self._spectra[place : place + len(used)])
        block.inverse()
        negative = -np.minimum(block.signal, 0).sum(axis=1)
        wrapping = np.abs(block.signal[:, self.length - self._count + 1 :]).sum(axis=1)
        self.negative_mass = max(self.negative_mass, float(negative.max()))
        self.wrap_around_mass = max(self.wrap_around_mass, float(wrapping.max()))

    def signals(self, count: int = 1) -> Array:
        """The buffer in which to write that many padded value functions, one after another."""
        return real_transform("sides", self._sides * count, self.length).signal

    def correlations(self, rows: Indices) -> Iterator[tuple[int, Array]]:
        """Apply debt's kernel and then those of `rows` to `signals()`, a block at a time.

        Yields the index in `rows` at which a block starts, where −1 is debt, and the block's values
        with the axes (kernel, node).
        """
        sides = real_transform("sides", self._sides, self.length)
        sides.forward()
        for first in range(-1, rows.size, self._block):
            yield first, self._apply(sides, rows, first, min(self._block, rows.size - first))

    def all_correlations(self, rows: Indices, count: int) -> Array:
        """The same for `signals(count)` in one block, with the axes (candidate, kernel, node)."""
        sides = real_transform("sides", self._sides * count, self.length)
        sides.forward()
        return self._apply(sides, rows, -1, rows.size + 1).reshape(count, -1, self.length)

    def _apply(self, sides: Transform, rows: Indices, first: int, size: int) -> Array:
        block = real_transform("block", len(sides.signal) // self._sides * size, self.length)
        _multiply(self._spectra, self._places, rows, first, sides.spectrum, block.spectrum)
        block.inverse()
        return block.signal

    def convolve(self, mass: Array, row: int, signals: Array) -> None:
        """The adjoint for one row: add to the signals where mass at the nodes ends up."""
        line = real_transform("block", 1, self.length)
        for signal, place in zip(signals, self._places[row].tolist(), strict=True):
            if place >= 0:
                line.signal[0, : mass.size], line.signal[0, mass.size :] = mass, 0
                line.forward()
                line.spectrum[0] *= self._spectra[place].conj()
                line.inverse()
                signal += line.signal[0]


@vectorised
def _multiply(
    spectra: Spectra, places: Indices, rows: Indices, first: int, sides: Spectra, out: Spectra
) -> None:
    """For each candidate and kernel, the sum over the sides of the product of their spectra."""
    count = places.shape[1]
    size = count * len(out) // len(sides)
    for line in range(len(out)):
        product, candidate, k, written = out[line], line // size, line % size, False
        for side in range(count):
            place = places[rows[first + k] if first + k >= 0 else DEBT, side]
            if place < 0:
                continue
            kernel, signal = spectra[place], sides[count * candidate + side]
            if written:
                for i in range(product.size):
                    product[i] += kernel[i] * signal[i]
            else:
                for i in range(product.size):
                    product[i] = kernel[i] * signal[i]
            written = True


@compiled
def _pad(
    wealth: Array, values: Array, slopes: Array, taper: Array, out: Array
) -> tuple[float, float]:
    """For each candidate's and market's V, write the padded sides of V − V(0) − slope·w to `out`.

    Returns the largest absolute value on the side of positive wealth, which sets the round-off in
    comparing portfolios. Debt's side is transformed apart, and may be far larger. Also returns the
    sum of all V(0).
    """
    count, size, at_zero = wealth.size // 2, 0.0, 0.0
    for line in range(len(out)):
        candidate, market = divmod(line // 2, len(slopes))
        value, below, row = values[candidate, market], out[line], out[line, taper.size :]
        direction, slope = (-1, slopes[market, 0]) if line % 2 else (1, slopes[market, 1])
        at_zero += value[count] * (line % 2)
        for i in range(count):
            node = np.uint64(count + direction * (i + 1))
            row[i] = value[node] - value[count] - slope * wealth[node]
            size = max(size, abs(row[i]) * (direction > 0))
        lowest, highest, above = row[0], row[count - 1], row[count:]
        for i in range(above.size):
            above[i] = highest
        for i in range(taper.size):
            below[i] = lowest * taper[i]
    return size, at_zero


@vectorised
def _unpad(padded: Array, taper: Array, before: Array) -> Array:
    """The adjoint of `_pad`: the mass by market and node. What it lacks of `before` is on zero."""
    masses, count = np.empty((len(padded) // 2, before.size)), before.size // 2
    for side in range(len(padded)):
        mass, row, direction = masses[side // 2], padded[side, taper.size :], 1 - 2 * (side % 2)
        for i in range(count):
            mass[count + direction * (i + 1)] = row[i]
        mass[count + direction * count] += row[count:].sum()
        mass[count + direction] += (padded[side, : taper.size] * taper).sum()
        if side % 2:
            mass[count] = before.sum() - mass[:count].sum() - mass[count + 1 :].sum()
    return masses


@compiled
def _keep_best(
    block: Array,
    first: int,
    rows: Choices,
    means: Array,
    slopes: Array,
    wealth: Array,
    tie: float,
    result: Array,
    at: Choices,
    samples: Array,
) -> None:
    """Add each portfolio's asymptote back, and keep it where it wins by more than `tie`.

    `block` is one that `KernelSpectra.correlations` yields. `result` gets h − V(0) at every node,
    and `at` the index in `rows` of the winner at each positive one. `samples` gets the value of
    every portfolio at every `STRIDE`-th positive node.
    """
    count = wealth.size
    best = result[count + 1 :]
    for k in range(block.shape[0]):
        values, index = block[k], np.int32(first + k)
        row = rows[index] if index >= 0 else DEBT
        slope = far_slope(slopes, means, row)
        if index < 0:
            result[count] = 0
            for i in range(count):
                result[count - 1 - i], best[i], at[i] = values[i] + slope * wealth[i], -np.inf, 0
            continue
        for i in range(count):
            tried, held, before = values[i] + slope * wealth[i], at[i], best[i]
            wins = tried > before + tie
            best[i], at[i] = (tried if wins else before), (index if wins else held)
        for i in range(samples.shape[0]):
            samples[i, index] = values[i * STRIDE] + slope * wealth[i * STRIDE]


@compiled
def _parabolic_maxima(
    blocks: Array,
    rows: Indices,
    portfolios: Array,
    means: Array,
    ends: Array,
    wealth: Array,
    before: Array,
    out: Array,
) -> None:
    """Write h to `out` for each candidate's V in `before`, from `all_correlations` of it.

    At each node h is the top of the parabola through the best fraction and its two neighbours. The
    borrowing spread puts a kink at a fraction of 1, so no parabola reaches across that.
    """
    count, size, owed = wealth.size, rows.size, -far_slope(ends, means, DEBT)
    fractions, slopes, at = np.empty(size), np.empty(size), np.empty(count, np.int64)
    for k in range(size):
        fractions[k] = portfolios[rows[k], 0]
        slopes[k] = far_slope(ends, means, rows[k])
    kink = int(np.sum(fractions <= 1)) - 1
    for candidate in range(len(blocks)):
        block, result, at_zero = (
            blocks[candidate],
            out[candidate],
            before[candidate, :, count].sum(),
        )
        best, values = result[count + 1 :], block[1:]
        result[count] = at_zero
        for i in range(count):
            result[count - 1 - i], best[i] = block[0, i] - owed * wealth[i] + at_zero, -np.inf
        for k in range(size):
            row, slope = values[k], slopes[k]
            for i in range(count):
                tried, held, highest = row[i] + slope * wealth[i] + at_zero, at[i], best[i]
                row[i], wins = tried, tried > highest
                best[i], at[i] = (tried if wins else highest), (k if wins else held)
        for first, last in ((0, kink), (max(kink, 0), size - 1)):
            if last - first > 1:
                _raise_to_top(values, fractions, first, last, at, best)


@compiled
def _raise_to_top(
    values: Array, fractions: Array, first: int, last: int, at: Indices, best: Array
) -> None:
    """Where the best fraction `at` is from `first` to `last`, raise `best` to its parabola's top.

    The nodes are taken in runs that have the same best fraction, so that the loop is vectorised.
    """
    start = 0
    while start < best.size:
        stop = start + 1
        while stop < best.size and at[stop] == at[start]:
            stop += 1
        if first <= at[start] <= last:
            k = min(max(at[start], first + 1), last - 1)
            left, middle = values[k - 1, start:stop], values[k, start:stop]
            right, out = values[k + 1, start:stop], best[start:stop]
            down, up = fractions[k] - fractions[k - 1], fractions[k + 1] - fractions[k]
            per_down, per_up, per_both = 1 / down, 1 / up, 1 / (down + up)
            for i in range(out.size):
                rise, fall = (middle[i] - left[i]) * per_down, (middle[i] - right[i]) * per_up
                bend = (rise + fall) * per_both
                slope = rise - bend * down
                step = min(max(slope / max(2 * bend, 1e-300), -down), up)
                out[i] = max(out[i], middle[i] + step * (slope - bend * step))
        start = stop


@vectorised
def _scatter(
    mass: Array, choices: Choices, weights: Array, spans: Indices, origin: int, padded: Array
) -> None:
    """Add each node's mass times the kernel of its own portfolio, or of debt, to `padded`."""
    count = choices.size
    for node in range(count):
        for amount, row in (
            (mass[count + 1 + node], np.int64(choices[node])),
            (mass[count - 1 - node], DEBT),
        ):
            for side in range(len(padded) if abs(amount) > _NO_MASS else 0):
                start, size, first = spans[row, side]
                kernel, out = weights[start : start + size], padded[side, origin + node + first :]
                for k in range(size):
                    out[k] += amount * kernel[k]


@vectorised
def _excesses(mass: Array, grown: Array, choices: Choices, means: Array, wealth: Array) -> Array:
    """By market, the debt and the wealth that a period's returns take beyond the ends of the grid.

    Each is the exact mean on that side after the period, less the mean that the nodes hold.
    """
    count, excess = wealth.size, np.empty((len(grown), 2))
    for market in range(len(grown)):
        own, kept, lost, owed, held = grown[market], 2 * market, 2 * market + 1, 0.0, 0.0
        for i in range(count):
            up, down, row = count + 1 + i, count - 1 - i, choices[i]
            held += wealth[i] * (mass[up] * means[row, kept] - own[up])
            owed += wealth[i] * (
                mass[up] * means[row, lost] + mass[down] * means[DEBT, lost] - own[down]
            )
        excess[market, 0], excess[market, 1] = -owed, held
    return excess
