"""Two accounts: one whose withdrawals are taxed, with D in it, and a tax-free one with F.

A date withdraws d from D and spends c, so F changes by d − tax(d) − c. Both accounts hold the same
portfolio, so returns leave the tax-free share F/(D + F) alone. The solver, the simulator and the
advice therefore all carry the total wealth and that share. A debt is D's, and whatever reaches F
pays it off, so with no wealth the share is 0.
"""

from typing import NamedTuple, Self

import numpy as np

from ...core.settings import Array
from .budget import Amounts, Budget

_USUAL_STEPS = 32


class Shares:
    """The ladder of tax-free shares."""

    def rungs(self, density: float) -> Array:
        """From 0 to 1, and closer at both ends, where an account is about to run out."""
        even = np.linspace(0, 1, max(2, round(_USUAL_STEPS * density)) + 1)
        return (even + np.sin(np.pi / 2 * even) ** 2) / 2


def share_of(taxed: Amounts, tax_free: Amounts) -> Array:
    """The tax-free share, once `tax_free` has paid off any debt."""
    total = np.add(taxed, tax_free)
    return np.clip(tax_free / np.where(total > 0, total, np.inf), 0, 1)


def balances(wealth: Array, share: Amounts) -> tuple[Array, Array]:
    """D and F."""
    tax_free = share * np.maximum(wealth, 0)
    return wealth - tax_free, tax_free


def bequeathed(wealth: Array, share: Amounts, estate_tax: float) -> Array:
    """Final wealth W_T: the total, less the estate tax on what is in the taxed account."""
    return wealth - estate_tax * (1 - share) * np.maximum(wealth, 0) if estate_tax else wealth


class Drawn(NamedTuple):
    """What a date has done with both accounts."""

    withdrawal: Array
    spending: Array
    left: Array
    invested: Array
    """The total that is `left`, after the drag."""
    share: Array
    """The tax-free share of that."""


class Funds(NamedTuple):
    """What a date has to draw on, after its cash flows."""

    budget: Budget
    date: int
    taxed: Array
    tax_free: Array
    """It is negative where a bill is more than that account holds."""
    floor: Array
    """The least withdrawal from the taxed account."""

    @classmethod
    def of(cls, budget: Budget, date: int, arrived: Array, share: Amounts) -> Self:
        """`arrived` is as `Budget.arrive` gives it. `share` is that before the cash flows."""
        wealth = budget.before_flows(date, arrived)
        taxed, tax_free = balances(wealth, share)
        floor = budget.forced(date, wealth, taxed)
        return cls(budget, date, *_netted(arrived - tax_free, tax_free + budget.paid[date]), floor)

    @property
    def spending_limits(self) -> tuple[Array, Array]:
        """Only `q_min` is borrowed. What must be withdrawn is spent if it may not be deposited."""
        budget, date = self.budget, self.date
        least = np.maximum(self._forced_spending, budget.q_min[date])
        emptying = np.maximum(self.taxed, self.floor)
        means = self.tax_free + budget.tax.spending(emptying) - (emptying - self.taxed)
        return least, np.clip(means, least, budget.q_max[date])

    @property
    def _forced_spending(self) -> Array:
        budget, date = self.budget, self.date
        room = np.maximum(budget.max_deposit[date], -self.tax_free)
        return np.minimum(budget.tax.spending(self.floor) - room, budget.q_max[date])

    def withdrawal(self, spending: Array, wanted: Amounts) -> Array:
        """The nearest to `wanted` that leaves F at or above 0, and deposits no more than it may."""
        before_tax, deposit = self.budget.tax.withdrawal, self.budget.max_deposit[self.date]
        least = np.maximum(self.floor, before_tax(np.maximum(spending - self.tax_free, 0)))
        most = np.minimum(self.taxed, before_tax(spending + deposit))
        return np.maximum(np.minimum(wanted, most), least)

    def left(self, withdrawal: Array, spending: Array) -> tuple[Array, Array]:
        """D and F after the withdrawal and the spending, and before any drag."""
        tax_free = self.tax_free + self.budget.tax.spending(withdrawal) - spending
        # An account that is emptied must not keep its round-off.
        tax_free = np.where(tax_free > 1e-12 * spending, tax_free, 0.0)
        return _netted(self.taxed - withdrawal, tax_free)

    def drawn(self, spending: Amounts, withdrawal: Amounts) -> Drawn:
        """The nearest to a policy's choices that all the limits allow."""
        return self._drawn(np.clip(spending, *self.spending_limits), withdrawal)

    def drawn_in_order(self, total: Array) -> Drawn:
        """A rule's `total` from both accounts, before tax. It converts only what it must."""
        second = self._from_second(total, self._taxed_first)
        spending = self.budget.tax.spending(total - second) + second
        return self._drawn(np.maximum(spending, self._forced_spending), total - second)

    def total_for(self, spending: float) -> Array:
        """The total that `drawn_in_order` needs for this spending."""
        second = self._from_second(spending, self.budget.tax.spending(self._taxed_first))
        return self.budget.tax.withdrawal(spending - second) + second

    @property
    def _taxed_first(self) -> Array:
        """What a rule takes from D before it turns to F. An F that loses to drag goes first."""
        return self.floor if self.budget.undragged[0] < 1 else np.maximum(self.taxed, self.floor)

    def _from_second(self, amount: Amounts, after: Array) -> Array:
        """F's part of an amount: what has just been `paid` in, and all beyond a further `after`."""
        paid = max(self.budget.paid[self.date], 0)
        wanted = np.minimum(amount, paid) + np.maximum(amount - paid - after, 0)
        return np.minimum(wanted, np.maximum(self.tax_free, 0))

    def _drawn(self, spending: Array, wanted: Amounts) -> Drawn:
        withdrawal = self.withdrawal(spending, wanted)
        taxed, tax_free = self.left(withdrawal, spending)
        kept = tax_free * self.budget.undragged[self.date]
        return Drawn(withdrawal, spending, taxed + tax_free, taxed + kept, share_of(taxed, kept))


def _netted(taxed: Array, tax_free: Array) -> tuple[Array, Array]:
    repaid = np.maximum(np.minimum(-taxed, tax_free), 0)
    return taxed + repaid, tax_free - repaid
