"""Reading a policy's table at many wealths: `np.interp`, with a bin in place of a search."""

import numpy as np

from ...markets.compiled import compiled
from ...markets.errors import InputError
from ...markets.settings import Array
from ..policy import Policy
from ..problem import Timeline
from ..schedules import SAME_DATE
from .bins import Bins, bin_of, covering

_BINS_A_NODE = 4


class Lookup:
    """A policy, held within the limits of a plan."""

    def __init__(self, policy: Policy, line: Timeline, label: str) -> None:
        self._line = line
        nodes, self._withdrawal, self._fraction = _checked(policy, line, label)
        self._cells = np.column_stack([nodes, np.append(1 / np.diff(nodes), 0)])
        knee = float(np.abs(nodes[nodes != 0]).min())
        self._bins = covering(nodes[0], nodes[-1], knee, _BINS_A_NODE * nodes.size)
        self._first_cell = _first_cells(nodes, self._bins)

    def decide(self, date: int, wealth: Array, withdrawal: Array, fraction: Array) -> None:
        """Fill in the withdrawal and the stock fraction."""
        line = self._line
        limits = line.q_min[date], line.q_max[date], line.p_max[date]
        rows = self._withdrawal[date], self._fraction[date]
        _decide(
            wealth, self._cells, self._bins, self._first_cell, *rows, *limits, withdrawal, fraction
        )


def _checked(policy: Policy, line: Timeline, label: str) -> tuple[Array, Array, Array]:
    """The nodes and both tables, less the nodes that a store holds only for other points."""
    time = line.time[: line.withdrawal_dates]
    if len(policy.time) != time.size or np.abs(policy.time - time).max() > 100 * SAME_DATE:
        raise InputError(
            f"{label}: the policy's {len(policy.time)} dates are not the problem's {time.size}, "
            f"from year 0 to {time[-1]:g}. Give the problem that it was solved for."
        )
    nodes = np.asarray(policy.wealth, float)
    tables = [np.asarray(table, float) for table in (policy.withdrawal, policy.stock_fraction)]
    if all(table.shape == (time.size, nodes.size) for table in tables):
        if not (kept := ~np.isnan(tables[0]).all(axis=0)).all():
            nodes, tables = nodes[kept], [table[:, kept] for table in tables]
        finite = all(np.isfinite(array).all() for array in (nodes, *tables))
        if finite and nodes.size > 1 and (np.diff(nodes) > 0).all():
            withdrawal, fraction = map(np.ascontiguousarray, tables)
            return nodes, withdrawal, fraction
    raise InputError(
        f"{label}: the policy is not a whole table. Give it two or more rising wealths, and a "
        "finite withdrawal and stock fraction for each time and wealth."
    )


@compiled
def _first_cells(nodes: Array, bins: Bins) -> np.ndarray:
    """For each bin, the lowest cell that reaches into it."""
    first = np.empty(bins.last + 1, np.uint32)
    filled = 0
    for cell in range(nodes.size - 1):
        reached = bin_of(nodes[cell + 1], bins) + 1
        first[filled:reached] = cell
        filled = reached
    return first


@compiled
def _interpolate(values: Array, cells: Array, bins: Bins, first: np.ndarray, row: Array) -> None:
    """Replace each wealth in `values` by the row's value there."""
    # Just below the top, so that every wealth has a node above it.
    bottom, top = cells[0, 0], np.nextafter(cells[-1, 0], -np.inf)
    found = np.empty(values.size, np.uint32)
    for i in range(values.size):
        wealth = values[i] if values[i] > bottom else bottom
        values[i] = wealth if wealth < top else top
        found[i] = bin_of(values[i], bins)
    one = np.uint64(1)  # Unsigned, so that no index is tested for counting from the end.
    for i in range(values.size):
        wealth, cell = values[i], np.uint64(first[found[i]])
        cell += np.uint64(wealth >= cells[cell + one, 0])
        while wealth >= cells[cell + one, 0]:  # Only where nodes are closer than the bins.
            cell += one
        share = (wealth - cells[cell, 0]) * cells[cell, 1]
        values[i] = row[cell] + share * (row[cell + one] - row[cell])


@compiled
def _decide(
    wealth: Array,
    cells: Array,
    bins: Bins,
    first: np.ndarray,
    withdrawal_row: Array,
    fraction_row: Array,
    q_min: float,
    q_max: float,
    p_max: float,
    withdrawal: Array,
    fraction: Array,
) -> None:
    for i in range(wealth.size):
        withdrawal[i] = wealth[i]
    if q_max > q_min:
        _interpolate(withdrawal, cells, bins, first, withdrawal_row)
    for i in range(wealth.size):
        withdrawal[i] = max(min(withdrawal[i], q_max, wealth[i]), q_min)
        fraction[i] = wealth[i] - withdrawal[i]
    _interpolate(fraction, cells, bins, first, fraction_row)
    for i in range(wealth.size):
        fraction[i] = max(min(fraction[i], p_max), 0.0)
