"""The simulator: it takes one strategy through the stages of each date, on many paths at once.

The stages are the solver's. Where the solver carries values backward or probabilities forward, the
simulator carries each path's wealth, and its place on any ladder:

    Choose      a policy may take an option
    Arrive      a tontine's credit and the date's cash flow are added
    Withdraw    the strategy chooses the withdrawal, which pays the tax and the spending
    Invest      it chooses the fractions of what is left, which earn the period's returns
    Move        the state may change, and the retiree may die

Every path runs on to the horizon as if someone were alive, as `households.py` explains. The
recorders of final wealth read it at the date of death.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...core.compiled import compiled
from ...core.errors import InputError
from ...core.settings import Array
from ..model.accounts import Funds
from ..model.budget import Amounts
from ..model.policy import Choices, Policy
from .households import Households
from .paths import Chunk, chunks
from .policies import PolicySteps
from .preparing import Simulation
from .recorders import Snapshot, recorders_for
from .rules import BuiltInRule, Rule, RuleStep
from .settings import RuleSettings

Strategy = Policy | RuleSettings | Rule


class Origin(NamedTuple):
    """Where every path begins: the date, the living state, and the wealth and rung on arrival."""

    date: int
    state: int
    wealth: float
    rung: float


class Simulator:
    """For one chunk of paths after another, call `start` and then `advance` for each period.

    `simulation` is for a single problem, and `label` names the strategy in error messages. Paths
    that have an `origin` of their own give only the single numbers.
    """

    def __init__(
        self, simulation: Simulation, strategy: Strategy, label: str, origin: Origin | None = None
    ) -> None:
        [problem] = simulation.problems
        chain, assets = problem._chain(), tuple(problem.market.assets)
        self._chain, self._label = chain, label
        self._origin = origin or Origin(0, 0, problem.scenario._total_wealth, chain.first_rung)
        self._assets = 2 + len(assets)
        if isinstance(strategy, RuleSettings):
            strategy = BuiltInRule(strategy, problem)
        self._strategy = (
            PolicySteps(strategy, chain, assets, label)
            if isinstance(strategy, Policy)
            else RuleStep(strategy, chain, assets, label)
        )
        self._recorders = recorders_for(simulation, chain, whole=origin is None)
        self._last: Snapshot  # The date last visited, whose portfolio has been held since.

    def start(self, chunk: Chunk) -> None:
        """Take a new chunk of paths through the first date."""
        for recorder in self._recorders:
            recorder.start(chunk)
        chain, paths, self._random = self._chain, len(chunk.paths), chunk.moves()
        date, state, wealth, rung = self._origin
        households = Households(chain, np.full(paths, state, np.intp) if chain.living[1:] else None)
        self._visit(date, households, np.full(paths, wealth), rung, np.ones((self._assets, paths)))

    def advance(self, growths: Sequence[Array]) -> None:
        """Move, earn a period's gross returns, and visit the next date.

        `growths` has the returns of each of the chain's markets, with the axes (asset, path).
        """
        chain, last = self._chain, self._last
        households = last.households.moved(last.date, self._random)

        def earn(
            state: int, wealth: Array, fractions: Array, *growths: Array
        ) -> tuple[Array, Array]:
            growth, budget = growths[chain.living[state].market], chain.budgets[state]
            _earn(
                wealth,
                np.ascontiguousarray(fractions),
                np.ascontiguousarray(growth),
                budget.kept,
                budget.spread,
            )
            return wealth, growth

        by_market = households.each if growths[1:] else lambda work, *given: work(0, *given)
        wealth, growth = by_market(earn, last.left, last.fractions, *growths)
        rung, needs = last.rung, [state.needs for state in chain.living]
        if min(needs) < max(needs) and not chain.has_second:
            # A survivor's floor starts from that share of what the two spent.
            rung = rung * households.of_state(needs) / last.households.of_state(needs)
        self._visit(last.date + 1, households, wealth, rung, growth)

    def results(self) -> dict[str, Any]:
        """The statistics of all the paths, once the last chunk has reached the horizon."""
        parts = [each.result() for each in self._recorders]
        values = {name: value for own in parts for name, value in own.items()}
        return values | {"value": sum(own.get("value", 0) for own in parts)}

    def _visit(
        self, date: int, households: Households, reached: Array, rung: Amounts, growth: Array
    ) -> None:
        """Go from the wealth on reaching a date to the portfolio that is held until the next."""
        budgets = self._chain.budgets
        households, wealth, then = self._strategy.choose(date, households, reached, rung)
        (arrived,) = households.each(lambda state, own: (budgets[state].arrive(date, own),), wealth)
        choices = self._withdraw_and_invest(date, households, arrived, then, growth)
        if date == budgets[0].time.size - 1:  # Nothing is invested at the horizon.
            self._refuse_runaway(choices.left)
            choices = choices._replace(fractions=np.zeros_like(choices.fractions))
        self._last = Snapshot(date, households, reached, rung, arrived, *choices)
        for recorder in self._recorders:
            recorder.record(self._last)

    def _withdraw_and_invest(
        self, date: int, households: Households, arrived: Array, rung: Amounts, growth: Array
    ) -> Choices:
        budgets = self._chain.budgets
        if date >= budgets[0].withdrawal_dates:  # The horizon has no last withdrawal.
            share = none = np.zeros_like(arrived)
            if self._chain.has_second:  # Its cash flow still changes the share.
                (share,) = households.each(
                    lambda k, *own: (Funds.of(budgets[k], date, *own).drawn(0, 0).share,),
                    arrived,
                    rung,
                )
            return Choices(none, none, arrived, share, self._last.fractions)
        try:
            return self._strategy(date, households, arrived, rung, growth)
        except InputError:
            self._refuse_runaway(arrived)  # If wealth has overflowed, the rule is not to blame.
            raise

    def _refuse_runaway(self, wealth: Array) -> None:
        if not np.abs(wealth).max() < 1e150:  # A variance needs the square to be finite too.
            raise InputError(
                f"{self._label}: wealth or debt grows past 1e150. "
                "Lower the leverage, the withdrawals or the horizon."
            ) from None


def run_together(simulation: Simulation, simulators: Sequence[Simulator], periods: int) -> None:
    """Use common random numbers: each period's returns are drawn once, for all the simulators."""
    for chunk, growth in chunks(simulation):
        for simulator in simulators:
            simulator.start(chunk)
        for gross in islice(zip(*growth, strict=True), periods):
            for simulator in simulators:
                simulator.advance(gross)


@compiled
def _earn(wealth: Array, fractions: Array, growth: Array, after_fees: Array, spread: float) -> None:
    """Multiply each path's wealth, in place, by its portfolio's gross return after fees.

    `growth` and `after_fees` have the stock, the bond and then the further assets. `fractions` has
    no row for the bond, which takes the rest. Bonds that are owed pay the spread and no fee.
    """
    stock, bond, stock_kept, bond_kept = growth[0], growth[1], after_fees[0], after_fees[1]
    in_stock, further = fractions[0], fractions.shape[0] - 1
    for i in range(wealth.size):
        stocks = wealth[i] * in_stock[i]
        bonds, rest = wealth[i] - stocks, stocks * stock[i] * stock_kept
        if further:
            for k in range(further):
                held = wealth[i] * fractions[1 + k, i]
                bonds -= held
                rest += held * growth[2 + k, i] * after_fees[2 + k]
        wealth[i] = rest + bonds * (bond[i] * (spread if bonds < 0 else bond_kept))
