"""A policy: what to withdraw and hold in stocks, by state, date and wealth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.settings import Array
from .accounts import Funds
from .budget import Amounts, Budget
from .chain import Chain
from .piecewise import places_among
from .record import Record
from .variables import BOUNDS, CONTROLS, PIECES, POLICY

if TYPE_CHECKING:
    import xarray as xr

_NEAR = 0.005  # The share of wealth by which an amount with three digits may have been rounded.


@dataclass(frozen=True, kw_only=True, eq=False)
class Policy:
    """Controls on a table of dates by wealth: linear between nodes, constant beyond the ends.

    Parameters
    ----------
    time
        The year of each date that has a withdrawal.
    wealth
        The nodes of wealth, in rising order.
    withdrawal
        With the axes (time, wealth), where wealth is after that date's cash flow and before the
        withdrawal.
    stock_fraction
        With the axes (time, wealth), where wealth is what the withdrawal leaves.
    assets, asset_fraction
        The names of any further assets, and their fractions of that same wealth, with the axes
        (asset, time, wealth).
    pieces
        By the name of one of those three tables, what takes its place near the thresholds at which
        it jumps or turns between two nodes. The axes are the table's, with (piece, bound) in place
        of wealth. The four bounds are the wealth from which a piece holds, the wealth at which it
        no longer does, and the control at each. Pieces rise in wealth, and are padded with NaN.
        They belong to the table that they came with, and are passed over where that is changed.
    states
        The labels of the states, if the policy depends on them. The three tables, their pieces and
        `last_spending` then have an axis for the state first.
    last_spending
        Under `max_cut`, the spending a year that each rung stands for. The tables then have an axis
        for the rung, after any for the state. The withdrawal is read at the last date's spending,
        and the fractions at this date's.
    options
        By each option's label, what taking it gains, with the axes (any rung, time, wealth), where
        wealth is that on reaching the date. The one that gains most is taken, if any gains.
    tax_free_share, spending
        With two accounts, the tax-free share of wealth that each rung stands for, and a table like
        `withdrawal`, which is then that from the taxed account. Both are read at the share on
        reaching the date, and the fractions at the share that is invested.

    Examples
    --------
    >>> from decumulate.solver import Policy, solve
    >>> Policy.from_controls(solve().controls).time.size
    30
    """

    time: Array
    wealth: Array
    withdrawal: Array
    stock_fraction: Array
    assets: tuple[str, ...] = ()
    asset_fraction: Array | None = None
    pieces: Mapping[str, Array] = field(default_factory=dict)
    states: tuple[str, ...] = ()
    last_spending: Array | None = None
    options: Mapping[str, Array] = field(default_factory=dict)
    tax_free_share: Array | None = None
    spending: Array | None = None

    @classmethod
    def from_controls(cls, controls: "xr.Dataset") -> "Policy":
        """From a solution's `controls`, or one point of a store's `controls/grid_N`."""
        tables = controls[[name for name in POLICY if name in controls]]
        order = "option", "state", "rung", "asset", "time", "wealth", "piece", "bound"
        record = Record.from_xarray(tables.transpose(..., *order, missing_dims="ignore"))
        return policy_of(record.select(record.known_labels()).without_only_row())


def policy_of(controls: Record) -> Policy:
    """The policy in a record of the variables in `POLICY`, on the point's own labels."""
    tables, labels = controls.values, controls.labels
    assets = tuple(map(str, labels.get("asset", ())))
    of_rungs: dict[str, Any] = {
        name: np.asarray(tables[name], float)
        for name in ("last_spending", "tax_free_share", "spending")
        if "rung" in labels and not np.isnan(tables.get(name, np.nan)).all()
    }
    return Policy(
        time=labels["time"],
        wealth=labels["wealth"],
        withdrawal=np.asarray(tables["withdrawal"], float),
        stock_fraction=np.asarray(tables["stock_fraction"], float),
        assets=assets,
        asset_fraction=np.asarray(tables["asset_fraction"], float) if assets else None,
        pieces={
            name: np.asarray(tables[of_pieces], float)
            for name, of_pieces in zip(CONTROLS, PIECES, strict=True)
            if np.size(tables.get(of_pieces, ()))
        },
        states=tuple(map(str, labels.get("state", ()))),
        options=dict(
            zip(map(str, labels.get("option", ())), tables.get("option_gain", ()), strict=False)
        ),
        **of_rungs,
    )


def in_state(policy: Policy, label: str) -> Policy:
    """One state's part of a policy. The functions below take such a part."""
    if not policy.states:
        return policy
    k = policy.states.index(label)
    names = *CONTROLS, "last_spending", "spending"
    tables = {name: own[k] for name in names if (own := getattr(policy, name)) is not None}
    pieces = {name: own[k] for name, own in policy.pieces.items()}
    return replace(policy, states=(), pieces=pieces, **tables)


def pieces_at(policy: Policy, date: int) -> list[Array]:
    """The pieces of the withdrawal, the stock and each further asset, with the axes (piece, bound).

    Each run of pieces starts and ends on a node of the table, at the table's own control. One that
    does not was made for another table, such as one that a user has replaced, and is left out.
    """
    found: list[Array] = []
    for name in CONTROLS:
        if (table := getattr(policy, name)) is None:
            continue
        table, given = np.asarray(table), policy.pieces.get(name)
        for asset in np.ndindex(table.shape[:-2]):
            if given is None or given.shape[:-2] != table.shape[:-1]:
                found.append(np.empty((0, BOUNDS.size)))
                continue
            pieces = given[*asset, date][~np.isnan(given[*asset, date, :, 0])]
            tabled = np.interp(pieces[:, :2], policy.wealth, table[*asset, date])
            meets = np.isclose(tabled, pieces[:, 2:])
            starts_run = pieces[:, 0] != np.append(np.nan, pieces[:-1, 1])
            belongs = meets[starts_run, 0] & meets[np.roll(starts_run, -1), 1]
            found.append(pieces[belongs[starts_run.cumsum() - 1]])
    return found


def with_pieces(controls: Array, wealth: Array, pieces: Array) -> Array:
    """Overwrite, in place, the `controls` of each wealth that lies on one of the pieces."""
    if len(pieces):
        piece = pieces[:, 0].searchsorted(wealth, "right") - 1
        on = (piece >= 0) & (wealth < pieces[piece, 1])
        start, stop, first, last = pieces[piece[on]].T
        controls[on] = first + (wealth[on] - start) / (stop - start) * (last - first)
    return controls


class Choices(NamedTuple):
    """What a strategy does at one date, at each of some wealths."""

    withdrawal: Array
    spending: Array
    left: Array
    rung: Array
    """Where that leaves the retiree on any ladder: the spending, or the tax-free share."""
    fractions: Array
    """With the axes (asset, wealth): the stock, and then each further asset."""


def rungs_of(policy: Policy, budget: Budget) -> Array | None:
    """What each rung stands for, in the terms of `Choices.rung`. None if there is no ladder."""
    if policy.last_spending is None:
        return policy.tax_free_share
    return policy.last_spending * float(budget.time[1])


def take_options(
    policy: Policy, chain: Chain, state: int, date: int, reached: Array, rung: Amounts
) -> tuple[NDArray[np.intp], Array, Amounts]:
    """The living state, wealth and rung with which the date goes on, from those on reaching it."""
    states, best, budget = (
        np.full(reached.size, state),
        np.zeros(reached.size),
        chain.budgets[state],
    )
    wealth, then = reached, rung
    for own in chain.switches:
        if own.source == state and own.is_open[date] and own.label in policy.options:
            gain = _read(policy, budget, policy.options[own.label], date, reached, rung)
            takes = (gain > best) & own.affords(budget, date, reached, rung)
            states[takes], best[takes] = own.target, gain[takes]
            after = own.after(budget, date, reached, rung)
            wealth, then = np.where(takes, after[0], wealth), np.where(takes, after[1], then)
    return states, wealth, then


def apply_policy(
    policy: Policy, budget: Budget, date: int, arrived: Array, rung: Amounts = 0.0
) -> Choices:
    """The choices at each wealth before the withdrawal. `left` is before any drag.

    The limits are applied again here, because a line between two nodes that keep them can pass
    just outside them.
    """
    further = () if policy.asset_fraction is None else np.moveaxis(policy.asset_fraction, -3, 0)
    tables = policy.withdrawal, policy.stock_fraction, *further
    pieces = pieces_at(policy, date) if policy.pieces else []

    def read(control: int, wealth: Array, rung: Amounts) -> Array:
        tabled = _read(policy, budget, tables[control], date, wealth, rung)
        return with_pieces(tabled, wealth, pieces[control]) if pieces else tabled

    if policy.spending is None:
        withdrawal = budget.admissible(date, arrived, read(0, arrived, rung), rung)
        left: Array = arrived - withdrawal
        invested = left
        spending = rung = budget.spending(date, withdrawal)
    else:
        wanted = _read(policy, budget, policy.spending, date, arrived, rung), read(0, arrived, rung)
        funds = Funds.of(budget, date, arrived, rung)
        withdrawal, spending, left, invested, rung = funds.drawn(*wanted)
    stock = held_fraction(read(1, invested, rung), left, budget.p_min[date], budget.p_max[date])
    others = (held_fraction(read(own, invested, rung), left) for own in range(2, len(tables)))
    return Choices(withdrawal, spending, left, rung, np.array([stock, *others]))


def _read(
    policy: Policy, budget: Budget, table: Array, date: int, wealth: Array, rung: Amounts
) -> Array:
    """Interpolate in wealth, and on a ladder between its rungs too."""
    if (rungs := rungs_of(policy, budget)) is None:
        return np.interp(wealth, policy.wealth, table[date])
    (row, up), (node, right) = places_among(rungs, rung), places_among(policy.wealth, wealth)
    low, high = (
        table[own, date, node] * (1 - right) + table[own, date, node + 1] * right
        for own in (row, row + 1)
    )
    return np.add(low, up * (high - low))


def near_threshold(policy: Policy, date: int, arrived: Array, left: Array) -> NDArray[np.bool_]:
    """Whether the wealth `left` is so near a jump that rounding the advice could cross it."""
    leaves = []
    for control, pieces in enumerate(pieces_at(policy, date)):
        (_, stop, _, below), (start, _, above, _) = pieces[:-1].T, pieces[1:].T
        if control:
            leaves.append(start[(start == stop) & (above != below)])
        else:  # Where the withdrawal drops, the retiree starts to save for a higher aim.
            drops = (start == stop) & (above < below)
            leaves += [(start - below)[drops], (start - above)[drops]]
    thresholds, reach = np.sort(np.concatenate(leaves)), _NEAR * np.abs(arrived)
    return thresholds.searchsorted(left - reach) < thresholds.searchsorted(left + reach)


def held_fraction(
    fraction: Array, left: Array, least: float = -np.inf, most: float = np.inf
) -> Array:
    """A fraction within its limits, or 0 where no wealth is left. The simulator compiles this."""
    return np.minimum(np.maximum(fraction, least), most) * (left > 0)
