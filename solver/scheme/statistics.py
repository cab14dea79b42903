"""What a policy leads to: EW, ES and percentiles, from the distribution that is carried forward."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.compiled import compiled
from ...core.settings import Array
from ..model.accounts import balances
from ..model.chain import Living
from ..model.piecewise import between, dot
from ..model.risk import expected_shortfall
from ..model.variables import BOUNDS, CONTROLS, MAX_PIECES, PERCENTILES, PIECES, PROBABILITIES
from .adjoint import CertainPath, Forecast, pooled
from .induction import Optimum
from .stages import spread_on
from .thresholds import pieces_of, portfolio_curve, withdrawal_curve

_NO_MASS = 1e-13  # A smaller probability is the transforms' round-off.
_LEVELS = PERCENTILES / 100


class _Taken(NamedTuple):
    """One date in one state. The arrays are over its rungs and wealths together."""

    state: Living
    chances: Array
    withdrawals: Array
    spending: Array

    def is_interior(self, date: int) -> NDArray[np.bool_]:
        budget = self.state.budget
        if budget.has_second:
            return (self.spending > budget.q_min[date]) & (self.spending < budget.q_max[date])
        return (self.withdrawals > budget.least[date]) & (self.withdrawals < budget.most[date])


class Measured(NamedTuple):
    """All that the error estimates keep of a solve. An `Outcome` holds every array of its pass."""

    value: float
    ew: float
    es: float


class Outcome:
    """The statistics of one optimum. The forward pass runs when the first is asked for."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum, self.scheme, self.chain = optimum, optimum.scheme, optimum.scheme.chain
        self._objective = optimum.scheme.problem.objective

    @cached_property
    def forecast(self) -> Forecast:
        return (CertainPath if self.scheme.problem.certain else Forecast)(self.optimum)

    @cached_property
    def ew(self) -> float:
        """The mean spending a year of someone who is alive."""
        return float(self._spent.sum() / self.chain.budgets[0].withdrawal_years)

    @cached_property
    def es(self) -> float:
        return expected_shortfall(self.forecast.final, self._objective.alpha)

    @cached_property
    def risk(self) -> float:
        """The objective's R."""
        return self.scheme.risk.of(self.forecast.final)

    @property
    def value(self) -> float:
        """The objective under this policy.

        ES takes the best W* for the policy, so where W* is searched for, this is a little above the
        optimum's own value. It recovers part of what the search has missed.
        """
        estate = self._objective.epsilon * (self.forecast.final.mean + self._surplus)
        if self.scheme.bequest:
            estate += self.forecast.final.expectation(self.scheme.bequest)
        constants = np.column_stack([state.constant for state in self.chain.living])
        rewards = self._reward + np.sum(constants * self._chances * self.forecast.alive[:, None])
        return float(rewards + self.optimum.kappa * self.risk + estate)

    @property
    def measured(self) -> Measured:
        """With no randomness the value is that of the one exact path, which no grid blurs."""
        value = self.value if self.scheme.problem.certain else self.optimum.value
        return Measured(value, self.ew, self.es)

    @cached_property
    def summary(self) -> dict[str, float]:
        """The single numbers, by the names of their result variables."""
        risk, final, (first, *_) = self.scheme.risk, self.forecast.final, self.chain.living
        reported = self.risk if risk.sign > 0 else max(0.0, -self.risk)
        interior = sum(
            own.chances[own.is_interior(k)].sum()
            for k, by_state in enumerate(self._taken)
            for own in by_state
        )
        needs = np.column_stack([own.needs * (own.budget.q_max > 0) for own in self.chain.living])
        needed = np.sum(self._weights * self._chances * needs)
        alpha = np.array([self._objective.alpha])
        return {
            risk.variable: min(reported, 1.0) if risk.is_chance else reported,
            "value": self.value,
            "ew": self.ew,
            "es": self.es,
            "certainty_equivalent": first.reward.certainty_equivalent(self._reward, needed),
            "weighted_withdrawals": dot(self._spent.ravel(), self._weights.ravel()),
            "expected_final_wealth": final.mean,
            "surplus": self._surplus,
            "value_at_risk": float(_quantiles(final.wealth, final.at_nodes, alpha)[0]),
            "debt_probability": float(np.clip(self.forecast.debt_chances[1], 0, 1)),
            "interior_withdrawal_share": max(0.0, interior / first.budget.withdrawal_dates),
        }

    def over_time(self) -> dict[str, Array]:
        """The percentiles and the chance of debt by date, and the quantiles of final wealth."""
        forecast = self.forecast
        dates, final = forecast.dates, forecast.final
        fractions = np.array(
            [
                [_percentiles(own, date.left.at_nodes) for own in by_asset]
                for k, date in enumerate(dates)
                for by_asset in [forecast.fractions(k).swapaxes(0, 1)]
            ]
        )
        arrived = (pooled([date.arrived]) for date in dates)
        withdrawals = (_percentiles(date.withdrawals, date.arrived.at_nodes) for date in dates)
        return {
            "wealth_percentile": np.array([_quantiles(*own[:2], _LEVELS) for own in arrived]),
            "withdrawal_percentile": np.array(list(withdrawals)),
            "stock_fraction_percentile": fractions[:, 0],
            "asset_fraction_percentile": fractions[:, 1:],
            "debt_probability": np.clip(forecast.debt_chances[0], 0, 1),
            "final_wealth_quantile": _quantiles(final.wealth, final.at_nodes, PROBABILITIES),
            **(self._of_budgets() if self.chain.living[1:] or self.chain.has_second else {}),
            **(self._of_accounts() if self.chain.has_second else {}),
        }

    def _of_budgets(self) -> dict[str, Array]:
        """With several states or accounts, these do not follow from the other percentiles."""
        reached = (pooled([date.reached]) for date in self.forecast.dates)
        return {
            "state_probability": np.clip(self._chances.T, 0, 1),
            "spending_percentile": self._fan(lambda own: own.spending),
            "balance_percentile": np.array([_quantiles(*own[:2], _LEVELS) for own in reached]),
        }

    def _of_accounts(self) -> dict[str, Array]:
        """Each account's balance on reaching a date, and what the date moves between them."""
        taxed, tax_free = [], []
        for k, (wealth, chances, _) in enumerate(date.reached for date in self.forecast.dates):
            shares = np.tile(self.scheme.rungs_reached(k), len(self.chain.living))
            first, second = balances(wealth, shares[:, None])
            taxed.append(_percentiles(first, chances))
            tax_free.append(_percentiles(second, chances))
        return {
            "taxed_percentile": np.array(taxed),
            "tax_free_percentile": np.array(tax_free),
            "deposit_percentile": self._fan(
                lambda o: o.state.budget.tax.spending(o.withdrawals) - o.spending
            ),
            "marginal_rate_percentile": self._fan(lambda o: o.state.budget.tax.rate(o.withdrawals)),
        }

    def _fan(self, of: Callable[[_Taken], Array]) -> Array:
        """Percentiles over all states, with the axes (date, percentile)."""
        pairs = (
            np.hstack([(of(own), own.chances) for own in by_state]) for by_state in self._taken
        )
        return np.array([_percentiles(*pair) for pair in pairs])

    def mass_on(self, wealth: Array) -> Array:
        """The probability at these nodes before the withdrawal, with the axes (date, node)."""
        arrived = (pooled([date.arrived]) for date in self.forecast.dates)
        return np.maximum([spread_on(wealth, *own[:2]).at_nodes for own in arrived], 0)

    def controls_on(self, wealth: Array, rungs: Array, tolerance: float) -> dict[str, Array]:
        """The policy and the value function at these nodes and rungs, the scheme's or any others.

        The axes are (state, rung, date, node), and further assets have their own before the date.
        If the problem has thresholds, each control also has its `PIECES`, with (piece, bound) in
        place of the node. They lie where the table would lose more value than `tolerance` allows.
        """
        scheme, optimum = self.scheme, self.optimum
        rows, dates = (len(self.chain.living), rungs.size), self.chain.budgets[0].withdrawal_dates
        # The controls are the withdrawal, the stock's fraction and each further asset's.
        tables = np.empty((*rows, 1 + scheme.expectation.portfolios.shape[1], dates, wealth.size))
        values, arrived = np.empty((*rows, dates, wealth.size)), np.tile(wealth, (rows[0], 1))
        spending: list[Any] = []
        for date in range(dates):
            values[:, :, date], (tables[:, :, 0, date], spent, _) = optimum.withdraw(
                date, arrived, rungs
            )
            spending.append(spent)
            held = optimum.fractions(date).reshape(
                rows[0], scheme.rungs.size, -1, scheme.wealth.size
            )
            held = _resampled(_resampled(held, 1, scheme.rungs, rungs), 3, scheme.wealth, wealth)
            tables[:, :, 1:, date] = held
        # As seen from the start, so that it is the part of `value` that is still to come.
        values *= self.forecast.alive[:dates, None]
        yearly = np.outer([state.needs for state in self.chain.living], rungs)
        found = {
            **_by_control(CONTROLS, tables),
            "value_function": values,
            "option_gain": self._gains(wealth, rungs),
            "last_spending": yearly * scheme.problem.scenario.dates_per_year,
        }
        if self.chain.has_second:
            found |= {"spending": np.stack(spending, axis=2), "tax_free_share": rungs}
        if scheme.problem.has_thresholds:
            found |= _by_control(
                PIECES, self._find_pieces(wealth, tables[:, 0], tolerance)[:, None]
            )
        return found

    def _gains(self, wealth: Array, rungs: Array) -> Array:
        """With the axes (option, rung, date, node), and NaN where the option cannot be taken."""
        switches, budget = self.chain.switches, self.chain.budgets[0]
        gains = np.full((len(switches), rungs.size, budget.withdrawal_dates, wealth.size), np.nan)
        for own, switch in zip(gains, switches, strict=True):
            for date in np.flatnonzero(switch.is_open).tolist():
                # The node below the price is kept, so that the line reaches down to the price.
                first = max(0, wealth.searchsorted(switch.price(budget, date), "right") - 1)
                own[:, date, first:] = self.optimum.gain(switch, date, wealth[first:], rungs)
        return gains

    def _find_pieces(self, wealth: Array, tables: Array, tolerance: float) -> Array:
        """The pieces, with the axes (state, control, date, piece, bound) and padded with NaN.

        A node of `tables` that lies beside a jump is given the portfolio of its own side.
        """
        pieces = np.full((*tables.shape[:3], MAX_PIECES, BOUNDS.size), np.nan)
        for state, date in np.ndindex(len(tables), tables.shape[2]):
            passing = self.forecast.dates[date]
            for controls, curve_of, mass in (
                (slice(1), withdrawal_curve, passing.arrived),
                (slice(1, None), portfolio_curve, passing.left),
            ):
                curve = curve_of(self.optimum, date, state, wealth, tolerance)
                if curve.misread.size:
                    at_nodes = spread_on(wealth, *mass.of_row(state)[:2]).at_nodes
                    own = pieces_of(curve, wealth, at_nodes)
                    tables[state, controls, date] = curve.at(wealth)
                    pieces[state, controls, date, : own.shape[1]] = own
        return pieces.compress(np.isfinite(pieces).any(axis=(0, 1, 2, 4)), axis=3)

    @cached_property
    def _taken(self) -> list[list[_Taken]]:
        """By date and state."""
        living, taken = self.chain.living, []
        for k, date in enumerate(self.forecast.dates):
            chances, amounts = (
                own.reshape(len(living), -1) for own in (date.arrived.at_nodes, date.withdrawals)
            )
            spending = (
                [own.spending(k, q) for own, q in zip(self.chain.budgets, amounts, strict=True)]
                if date.spending is None
                else date.spending.reshape(amounts.shape)
            )
            taken.append(list(map(_Taken, living, chances, amounts, spending)))
        return taken

    def _expected(self, of: Callable[[_Taken, int], Array]) -> Array:
        """The mean of a function of a date's choices, in each state times its chance.

        The axes are (date, state), and all is given that the plan has not ended.
        """
        by_date = enumerate(self._taken)
        return np.array([[dot(own.chances, of(own, k)) for own in each] for k, each in by_date])

    @cached_property
    def _chances(self) -> Array:
        """The chance of each state, with the same axes."""
        return np.array([[own.chances.sum() for own in by_state] for by_state in self._taken])

    @cached_property
    def _spent(self) -> Array:
        return self._expected(lambda own, _: own.spending)

    @property
    def mean_spending(self) -> Array:
        """By date, that of someone who is alive."""
        return np.sum(self._spent, axis=1)

    @cached_property
    def _surplus(self) -> float:
        """The expected total that forced withdrawals leave unspent."""
        if not any(budget.forces.any() for budget in self.chain.budgets):
            return 0.0
        by_state = self._expected(lambda own, k: own.state.budget.surplus(k, own.withdrawals))
        beyond = [  # Beyond the top of the grid, all of a further withdrawal is surplus.
            sum(s.budget.required[k] * s.budget.tax.kept[-1] * top for s, (_, top) in rows)
            for k, date in enumerate(self.forecast.dates)
            for rows in [zip(self.scheme.rows, date.arrived.excess, strict=True)]
        ]
        return dot(by_state.sum(axis=1) + beyond, self.forecast.alive)

    @property
    def _weights(self) -> Array:
        """The discount times the chance of being alive, with the axes (date, state)."""
        return np.column_stack([own.discount * self.forecast.alive for own in self.chain.living])

    @cached_property
    def _reward(self) -> float:
        """The objective's first term, the expected sum of weighted rewards, less its constants."""
        rewards = self._expected(lambda own, date: own.state.reward.at(date, own.spending))
        return dot(rewards.ravel(), self._weights.ravel())


def _by_control(names: Iterable[str], arrays: Array) -> dict[str, Array]:
    """Name the withdrawal, the stock and the further assets, which lie along the third axis."""
    return dict(zip(names, (arrays[:, :, 0], arrays[:, :, 1], arrays[:, :, 2:]), strict=True))


def _resampled(values: Array, axis: int, own: Array, points: Array) -> Array:
    """Interpolate along an axis, from its `own` labels to these points."""
    if np.array_equal(own, points):
        return values
    return np.moveaxis(between(np.moveaxis(values, axis, -1), own, points), -1, axis)


def _quantiles(values: Array, chances: Array, levels: Array) -> Array:
    """Quantiles of rising values, where each value's chance is spread halfway to its neighbours."""
    return np.interp(levels, *_midranks(values, chances))


@compiled
def _midranks(values: Array, chances: Array) -> tuple[Array, Array]:
    """The cumulative chance at the middle of each value that has any, and those values."""
    ranks, held, count, total = np.empty(values.size), np.empty(values.size), 0, 0.0
    for i in range(values.size):
        if chances[i] > _NO_MASS:
            total += chances[i]
            ranks[count], held[count] = total - chances[i] / 2, values[i]
            count += 1
    return ranks[:count], held[:count]


def _percentiles(controls: Array, chances: Array) -> Array:
    """Percentiles of a control. Its limits have mass of their own, so nothing is interpolated."""
    controls, chances = _runs(controls.ravel(), chances.ravel())
    order = controls.argsort(kind="stable")
    rank = chances[order[:-1]].cumsum().searchsorted(_LEVELS)
    return controls[order[rank]]


@compiled
def _runs(controls: Array, chances: Array) -> tuple[Array, Array]:
    """The control and the chance of each run of nodes that choose alike. Few are left to sort."""
    chosen, totals, count = np.empty(controls.size), np.empty(controls.size), 0
    for i in range(controls.size):
        if chances[i] > _NO_MASS:
            if not count or controls[i] != chosen[count - 1]:
                chosen[count], totals[count] = controls[i], 0.0
                count += 1
            totals[count - 1] += chances[i]
    return chosen[:count], totals[:count]
