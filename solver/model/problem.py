"""The decumulation problem: a retiree's scenario, an objective, a market and any states."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from pydantic import Field

from ...core.formatting import html_table
from ...core.settings import Array, Conflict, FrozenDict, SettingPath, Settings
from ...markets.models.market import Market
from ...markets.models.returns import ReturnModel, date_conflicts, return_model, yearly_returns
from .budget import Budget
from .cash_flows import CashFlow
from .chain import BARELY_ALIVE, Chain, Living, label_of, switch_label
from .lives import anyone_alive
from .objective import Bequest, Objective, OwnRisk
from .piecewise import ValueFunction
from .reward import Reward, bequest_of
from .risk import OwnPayoff, RiskMeasure
from .scenario import BOTH, Scenario
from .schedules import SAME_DATE, survival_at, values_at
from .states import (
    State,
    States,
    state_conflicts,
)
from .tables import function_of
from .tax import Tax

_ALWAYS_SHOWN = {"initial_wealth", "horizon", "q_min", "q_max", "p_max", "risk", "kappa", "alpha"}
_STEEPEST, _WIDEST = math.log(1e9), math.log(1e100)
_ONE_STATE = {"": State()}
_MAX_MOVES = 3e7
_CALM = 0.003
"""Returns that spread less than this in a period stay within a cell or so of the finest table that
a policy has by default, whose nodes are 0.22% apart."""
_NO_DEATHS = "but with lifespan: horizon nobody dies before the plan ends. Make that random"


# A solve asks often, and a table may be long.
_function_of: Callable[[Any], ValueFunction] = lru_cache(maxsize=16)(function_of)


class Problem(Settings):
    """Everything that the optimal policy depends on. The default is the chapter's base case.

    Examples
    --------
    >>> from decumulate.solver import Objective, Problem
    >>> Problem(objective=Objective(kappa=2)).scenario.horizon
    30.0
    """

    scenario: Scenario = Field(default=Scenario(), description="the retiree's wealth and limits")
    objective: Objective = Field(default=Objective(), description="what is maximised")
    market: Market = Field(default=Market(), description="the law of returns")
    states: States = FrozenDict()

    # Mappings are equal in any order, but the first state is the one at the start.
    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Problem) and list(self.states) == list(other.states)
        return is_alike and super().__eq__(other)

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def _repr_html_(self) -> str:
        rows = []
        for block in (self.scenario, self.objective):
            fields = type(block).model_fields
            rows += [
                (name, value, fields[name].description or "")
                for name, value in block
                if value is not None and (name in _ALWAYS_SHOWN or value != fields[name].default)
            ]
        meaning = "mean return, compound return and volatility a year"
        rows += [
            (name, f"{mean:.2%}, {compound:.2%}, {self.market.volatilities[name]:.2%}", meaning)
            for name, (mean, compound) in yearly_returns(self.market).items()
        ]
        if self.states:
            rows.append(("states", ", ".join(self.states), "the first holds at the start"))
        return html_table("Problem", rows)

    def _conflicts(self) -> Iterator[Conflict]:
        scenario, objective = self.scenario, self.objective
        table, random = objective.survival, objective.lifespan == "random"
        last = scenario.time[-1 if scenario.final_withdrawal or random else -2]
        if table is not None and max(table, default=0) < last - SAME_DATE:
            yield Conflict(
                ("objective", "survival"),
                f"ends in year {max(table, default=0):g}, before the "
                f"{'horizon' if random else 'last withdrawal'}. "
                f"Continue it to year {math.ceil(last)}.",
                ("scenario", "horizon"),
                ("scenario", "dates_per_year"),
            )
        if random and table is None and not scenario.lives:
            yield Conflict(
                ("objective", "lifespan"),
                "is random, but nothing says how. Give scenario.lives.",
                ("scenario", "lives"),
            )
        if random and not scenario.lives and (table or {}).get(0, 1) < 1:
            yield Conflict(
                ("objective", "survival"), "is below 1 in year 0. Start it at 1: all are alive."
            )
        if random and scenario.tontine:
            yield Conflict(
                ("objective", "lifespan"),
                "is random, but in a tontine the dead leave no final wealth. Make it horizon.",
                ("scenario", "tontine"),
            )
        yield from date_conflicts(self.market, scenario.dates_per_year)
        if scenario.max_cut is not None and objective._measure.is_chance:
            yield Conflict(
                ("scenario", "max_cut"),
                "stands beside risk: shortfall_probability, whose policy jumps at a wealth that "
                "max_cut moves, and no table holds that. Use linear_shortfall.",
                ("objective", "risk"),
            )
        if of_states := list(state_conflicts(self.states, scenario, self.market)):
            yield from of_states
            return
        states = len(self._states) * len(self._alive)
        if scenario.periods * states**2 * len(self._markets) > _MAX_MOVES:
            yield Conflict(
                "states",
                f"make over {_MAX_MOVES:,.0f} moves between {states} states in "
                f"{scenario.periods} periods, too many for memory. Take fewer states or dates.",
                ("scenario", "dates_per_year"),
            )
            return
        yield from self._death_conflicts()
        yield from self._flow_conflicts()
        if objective.risk_aversion:
            yield from self._utility_conflicts()

    def _flows(self) -> Iterator[tuple[SettingPath, CashFlow]]:
        """The plan's cash flows and those of its states, each with its place."""
        lists = {("states", name): own.scenario.cash_flows for name, own in self.states.items()}
        for place, flows in [((), self.scenario.cash_flows), *lists.items()]:
            yield from (((*place, "scenario", "cash_flows", k), own) for k, own in enumerate(flows))

    def _changed_by_a_death(self) -> Iterator[SettingPath]:
        """The settings that make it matter who is alive."""
        survivor, is_couple = self.scenario.survivor, len(self.scenario.lives) == 2
        if survivor and (survivor.spending != 1 or survivor.tax not in (None, self.scenario.tax)):
            yield "scenario", "survivor"
        for place, flow in self._flows() if is_couple else ():
            if flow.life and flow.survivor != 1:
                yield *place, "life"
        yield from (("states", n, "mortality") for n, s in self.states.items() if s.mortality != 1)

    def _death_conflicts(self) -> Iterator[Conflict]:
        places = [
            *[("scenario", "survivor")] * bool(self.scenario.survivor),
            *self._changed_by_a_death(),
        ]
        for place in dict.fromkeys(places) if self.objective.lifespan == "horizon" else ():
            fix = "give the flow survivor: 1" if place[-1] == "life" else f"remove {place[-1]}"
            text = f"says what a death changes, {_NO_DEATHS}, or {fix}."
            yield Conflict(place, text, ("objective", "lifespan"))

    def _flow_conflicts(self) -> Iterator[Conflict]:
        """Those that show only in the sum of a state's flows."""
        flows = list(self._flows())
        paid = [(*place, "tax") for place, flow in flows if flow.tax == "paid" and flow.amount > 0]
        tested = [(*place, "means_test") for place, flow in flows if flow.means_test]
        paid = [] if self.scenario.tax_free else paid
        for state in self._living() if paid or tested[1:] else ():
            budget, where = state.budget, f" ({state.label})" * bool(state.label)
            if paid and np.any(above := budget.paid > budget.q_min * (1 + 1e-12)):
                yield Conflict(
                    paid[0],
                    f"is paid, but such money is above q_min in year {budget.time[above][0]:g}"
                    f"{where}, and no account could keep what is not spent. Raise q_min, make it "
                    "deferred, or give tax_free.",
                    ("scenario", "q_min"),
                )
                return
            if np.max(sum(taper.rate for taper in budget.tapers)) >= 1:
                text = (
                    f"and the other means tests take away all further wealth{where}. Lower a rate."
                )
                yield Conflict(tested[0], text, *tested[1:])
                return

    def _utility_conflicts(self) -> Iterator[Conflict]:
        plan, gamma, lowest = self.scenario, self.objective.risk_aversion, math.inf
        time = plan.time[: plan.periods + plan.final_withdrawal]
        for name, state in self._states.items():
            own = state.scenario.within(plan)
            lowest = values_at(own.q_min, time)[values_at(own.q_max, time) > 0].min(initial=lowest)
            if not lowest:
                yield Conflict(
                    (*("states", name) * (state.scenario.q_min is not None), "scenario", "q_min"),
                    "is 0 in a year of spending, but with risk_aversion each needs a floor. "
                    "Raise it.",
                    ("objective", "risk_aversion"),
                )
                return
        if lowest < math.inf and gamma * math.log(self._reference() / lowest) > _STEEPEST:
            # With a lower c₀ the same conflict is left to the solver, since released stores hold
            # such problems, and must still open.
            yield from self._steepness_conflicts()

    def _usual_and_poorest(self) -> tuple[float, float]:
        """A year's spending that the plan can sustain, and that of someone with no wealth."""
        per_year, usual, poorest = self.scenario.dates_per_year, 0.0, math.inf
        for state in self._living():
            budget, spends = state.budget, state.budget.q_max > 0
            if spends.any():
                low, high, flows = budget.q_min[spends], budget.q_max[spends], budget.cash_flow
                of_flows = budget.tax.spending(flows[spends]) + budget.paid[spends]
                poorest = min(poorest, np.clip(of_flows, low, high).min() / state.needs)
                means = (self.scenario._total_wealth + np.sum(flows + budget.paid)) / spends.sum()
                usual = usual or max(poorest, min(means, (low[0] + high[0]) / 2))
        return (usual * per_year, poorest * per_year) if usual else (1.0, 1.0)

    def _steepness(self) -> float:
        """The logarithm of how many times more a year with no wealth weighs than a usual one."""
        if (gamma := self.objective.risk_aversion) <= 1:
            return 0.0
        usual, poorest = self._usual_and_poorest()
        return (gamma - 1) * math.log(usual / poorest)

    def _steepness_conflicts(self) -> Iterator[Conflict]:
        """Utility may span no more orders of magnitude than floating point can follow.

        A transform's round-off is relative to the value with no wealth, and the choice of portfolio
        must show above it at the usual spending. c₀ only scales both.
        """
        if (gamma := self.objective.risk_aversion) <= 1:
            return
        usual, poorest = self._usual_and_poorest()
        if self._steepness() > _STEEPEST:
            floor = usual * math.exp(-_STEEPEST / (gamma - 1)) * 1.01
            yield Conflict(
                ("objective", "risk_aversion"),
                f"is {gamma:g}, so that a year at the least spending ({poorest:.3g}) weighs over "
                f"1e9 times as much as one at a usual {usual:.3g}, and round-off would decide the "
                f"policy. Lower risk_aversion, or raise q_min to {floor:.3g}.",
                ("scenario", "q_min"),
            )
        elif gamma * abs(math.log(usual / self._reference())) > _WIDEST:
            yield Conflict(
                ("objective", "reference_spending"),
                f"is {self._reference():g}, so far from any spending that its utility is beyond "
                f"floating point. Make it about {usual:.3g}.",
                ("objective", "risk_aversion"),
            )

    def _reference(self) -> float:
        scenario = self.scenario
        low, high = (values_at(limit, scenario.time) for limit in (scenario.q_min, scenario.q_max))
        first = np.argmax(high > 0)
        return self.objective.reference_spending or float(low[first] + high[first]) / 2 or 1.0

    @property
    def _states(self) -> Mapping[str, State]:
        """A plan without states has one, with no name and nothing of its own."""
        return self.states or _ONE_STATE

    @property
    def _markets(self) -> tuple[Market, ...]:
        """The states' distinct markets, which are the regimes."""
        return tuple(dict.fromkeys(own.market_in(self.market) for own in self._states.values()))

    @property
    def _models(self) -> list[ReturnModel]:
        """For each of those, the law of the assets that may be held."""
        per_year = self.scenario.dates_per_year
        return [return_model(market, per_year, investable=True) for market in self._markets]

    @property
    def _alive(self) -> tuple[str, ...]:
        """Who may be alive. A couple's lives are told apart only if a death changes something."""
        is_couple = len(self.scenario.lives) == 2 and self.objective.lifespan == "random"
        return (
            (BOTH, *self.scenario._names)
            if is_couple and any(self._changed_by_a_death())
            else ("",)
        )

    def _labels(self) -> dict[str, list[str]]:
        """The labels of the living states, if there are several, and those of the options."""
        states = [label_of(name, alive) for name in self._states for alive in self._alive]
        options = [
            switch_label(name, target, alive)
            for name, state in self.states.items()
            for alive in self._alive
            for target in state.options
        ]
        return {"state": states if states[1:] else [], "option": options}

    @property
    def _moves_by_chance(self) -> bool:
        return bool(self._alive[1:]) or any(state.to for state in self.states.values())

    @property
    def _has_budgets(self) -> bool:
        """Whether it takes more than the withdrawal to tell what is spent."""
        return bool(self._labels()["state"] or self.scenario.tax_free)

    @property
    def _limits_cuts(self) -> bool:
        """Whether `max_cut` can ever hold spending up."""
        return self.scenario.max_cut is not None and bool(self._chain().ladder)

    @property
    def _has_ladder(self) -> bool:
        return bool(self.scenario.tax_free) or self._limits_cuts

    @property
    def _may_force(self) -> bool:
        """Whether a withdrawal may be required, with no second account to keep a surplus in."""
        is_taxed = any(flow.tax == "income" for _, flow in self._flows())
        is_required = self.scenario.required_withdrawal is not None
        return (is_taxed or is_required) and not self.scenario.tax_free

    @property
    def certain(self) -> bool:
        """Whether nothing that the retiree may hold is random, and nothing happens by chance."""
        stock, *others = np.any([model.risky for model in self._models], axis=0)
        if self.objective.lifespan == "random" or any(others) or self._moves_by_chance:
            return False
        if self.scenario.tax_free:  # Its one path is not followed exactly.
            return False
        limits = [own.scenario.within(self.scenario).p_max for own in self.states.values()]
        time = self.scenario.time[:-1]
        return not (
            stock and any(values_at(p, time).any() for p in limits or [self.scenario.p_max])
        )

    @property
    def _is_smooth(self) -> bool:
        """Whether the objective has no corner of its own, which returns would have to smooth."""
        objective = self.objective
        is_tabled = isinstance(objective.bequest, Mapping)
        return objective.risk == "none" and objective.risk_aversion > 0 and not is_tabled

    @property
    def _is_concave(self) -> bool:
        """Whether the utility, the bequest and the payoff all are."""
        tables = filter(None, (self._utility, self._bequest))
        return self.risk.is_concave and not any(own.convex_corners.size for own in tables)

    @property
    def has_thresholds(self) -> bool:
        """Whether the policy may jump, or turn sharply, at wealths where many paths land.

        It may if some asset's returns do not smooth the value's corners, or if the objective, an
        option or a falling rate of tax leaves the value far from concave. With a ladder the
        thresholds move from rung to rung, and are not looked for.
        """
        plan, states = self.scenario, self.states.values()
        if self._has_ladder:
            return False
        taxes = plan.tax, plan.survivor and plan.survivor.tax, *(s.scenario.tax for s in states)
        is_calm = any(model.smooth_deviations.min() < _CALM for model in self._models)
        return (
            not self._is_concave
            or (is_calm and not self._is_smooth)
            or any(state.options for state in states)
            or any(isinstance(rates, dict) and Tax.of(rates, 1).falls for rates in taxes)
        )

    @property
    def searches_w_star(self) -> bool:
        """Whether W* is the solver's to find, and not given."""
        return self.risk.w_star_slopes is not None

    @property
    def risk(self) -> RiskMeasure:
        """The objective's measure of risk."""
        objective = self.objective
        # The worst α of a certain outcome is all of it, so there is no W* to find.
        alpha = 1.0 if objective.w_star is None and self.certain else objective.alpha
        if isinstance(objective.risk, OwnRisk):
            return OwnPayoff(alpha, objective.w_star, _function_of(objective.risk.payoff))
        return objective._measure(alpha, objective.w_star)

    @property
    def _utility(self) -> ValueFunction | None:
        return _function_of(self.objective.utility) if self.objective.utility else None

    @property
    def _bequest(self) -> ValueFunction | None:
        """What final wealth adds to the value, beside ε·W_T and the risk."""
        bequest = self.objective.bequest
        if not isinstance(bequest, Bequest):
            return _function_of(bequest) if bequest else None
        yearly = self._utility or (self._reference(), self.objective.risk_aversion)
        return bequest_of(yearly, bequest.above).scaled(bequest.years)

    def alive(self, time: Array) -> Array:
        """The chance that anyone is alive at each time: by `lives`, or else by `survival`."""
        if self.scenario.lives:
            return anyone_alive(self.scenario.lives, time)
        return survival_at(self.objective.survival or {}, time)

    def budget(self) -> Budget:
        """The plan's cash flows and limits at each date, in the state that it starts in."""
        return next(self._living()).budget

    def reward(self, budget: Budget) -> Reward:
        """What spending is worth at each date of this problem's budget."""
        return self._reward(budget, 1.0)

    def _reward(self, budget: Budget, needs: float) -> Reward:
        """k·Δt·u(c/(k·Δt)). Power utility is homogeneous, so only its reference changes."""
        scale, table = needs / self.scenario.dates_per_year, self._utility
        reference = needs * (self._reference() / self.scenario.dates_per_year)
        return Reward(
            budget, self.objective.risk_aversion, reference, table and table.scaled(scale)
        )

    timeline = budget  # Its name in the first release.

    @lru_cache(maxsize=4)  # noqa: B019 - A solve asks often, and four problems are small.
    def _chain(self) -> Chain:
        """The states that the retiree can be in, and the chances of moving between them."""
        lives = [life.alive(self.scenario.time) for life in self.scenario.lives]
        lives = lives if self._alive[1:] else [self._weights()[1]]
        return Chain.of(tuple(self._living()), self._states, self._markets, lives)

    def _living(self) -> Iterator[Living]:
        """The living states: by the plan's state, and within that by who is alive."""
        plan, (discount, going_on) = self.scenario, self._weights()
        for (name, state), alive in product(self._states.items(), self._alive):
            scenario, needs = state.scenario.within(plan) if self.states else plan, 1.0
            if alive not in ("", BOTH):
                scenario = scenario._of_survivor(alive)
                needs = plan.survivor.spending if plan.survivor else 1.0
                if state.scenario.tax is not None:  # The survivor's tax replaces only the plan's.
                    scenario = scenario.model_copy(update={"tax": state.scenario.tax})
            market = state.market_in(self.market)
            budget = Budget.of(scenario, market, discount, going_on)
            reward = self._reward(budget, needs)
            of_state = (
                state.reward * budget.time[1] * (np.arange(discount.size) < budget.withdrawal_dates)
            )
            constant = discount * ((budget.q_max > 0) * reward.constant + of_state)
            regime = self._markets.index(market)
            yield Living(name, alive, scenario, budget, reward, discount, constant, needs, regime)

    def _weights(self) -> tuple[Array, Array]:
        """By date: the weight of the reward if the plan goes on, and the chance that it does.

        With a random lifespan a death ends the plan. Otherwise the plan runs to the horizon, and
        the chance of being alive only weights the rewards.
        """
        objective, time = self.objective, self.scenario.time
        discount = (1 + objective.discount_rate) ** -time
        if objective.lifespan == "random":
            return discount, np.maximum(self.alive(time), BARELY_ALIVE)
        return discount * survival_at(objective.survival or {}, time), np.ones(time.size)

    def market_after_fees(self) -> Market:
        """The market with the fees taken off both drifts.

        Debt pays no fee, so the bond's fee is added back to the borrowing spread.
        """
        market = self._markets[0]
        stock, bond = math.log1p(-self.scenario.stock_fee), math.log1p(-self.scenario.bond_fee)
        return market.model_copy(
            update={
                "stock": market.stock.model_copy(update={"mu": market.stock.mu + stock}),
                "bond": market.bond.model_copy(update={"mu": market.bond.mu + bond}),
                "borrowing_spread": market.borrowing_spread - bond,
            }
        )
