"""What the page tells a plan's owner beyond its lead: a paragraph on each thing a store shows."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.settings import Array
from ...solver.simulation.settings import MonteCarlo
from ..tables.inputs import market_changes, market_returns
from ..tables.labels import percent, setting_text, start_text
from ..tables.points import featured_point, frontier_axis, trade_offs, without
from ..tables.source import At, phase_of, spending_scale
from .summary import Summary, Tile

if TYPE_CHECKING:
    import xarray as xr

_PATHS = 10_000  # For a standard error of half a percentage point.
_MOST_LISTED = 6


class Finding(NamedTuple):
    title: str
    text: str
    details: Sequence[str] = ()


class Findings(Summary):
    """The featured point's summary. Iterate over it for the paragraphs."""

    def __iter__(self) -> Iterator[Finding]:
        yield from self._sources_of_money()
        yield from self._withdrawals()
        yield from self._surplus()
        yield from self._other_markets()
        yield from self._drawn_markets()
        yield from self._history()
        yield from self._rules()

    def tiles(self) -> Iterator[Tile]:
        """With the chance of a cut, which depends on whole paths, from a test or a simulation."""
        yield from super().tiles()
        source, meaning = self.source, self.plainly("cut_probability")
        for test in source.tests:
            at, phase = featured_point(source, self.point, test), phase_of(test)
            own_market = test != "monte_carlo" or source.own_market is not None
            if at is not None and own_market and source.holds(phase, "cut_probability"):
                where = ", on history" * (test != "monte_carlo")
                yield Tile(percent(source.number(phase, "cut_probability", at), 0), meaning + where)
                return
        if self.has_advice:
            where = f", in {_PATHS:,} simulated retirements"
            yield Tile(percent(float(self._simulated["cut_probability"]), 0), meaning + where)

    @cached_property
    def _simulated(self) -> "xr.Dataset":
        from ...solver.simulation.evaluating import evaluate

        least, most = self.policy.budget.q_min, self.policy.budget.q_max

        def takes_most(paths: "xr.Dataset") -> Array:
            """The chance of living to a date with the greatest spending."""
            at_most = (most > least) & (paths.spending.values >= 0.99 * most + 0.01 * least)
            return np.asarray((paths.alive.values * at_most).max(axis=1))

        test, cut = MonteCarlo(paths=_PATHS), self.source.sweep.evaluate.cut
        own = {"takes_most": takes_most}
        return evaluate(self.problem, self.policy.policy, test, cut=cut, statistics=own)

    def _sources_of_money(self) -> Iterator[Finding]:
        budget, start = self.policy.budget, self.problem.scenario._total_wealth
        if not budget.spending_years or budget.tapers or self.policy.chain.living[1:]:
            return  # With a means test or states, the income is not known in advance.
        income = (budget.income + budget.paid.clip(0))[
            budget.q_max > 0
        ].sum() / budget.spending_years
        rest, texts = self.number(self.spending) - income, []
        if income:
            texts.append(
                f"Pensions and other income bring {self.money.about(income)} a year, on average "
                "over the years of spending."
            )
        if budget.tax.is_due:
            what = "the rest" if income else "for spending"
            texts.append(f"The portfolio pays {what}, and the tax on all that is withdrawn.")
        elif rest > 0:
            sums = np.maximum(budget.cash_flow - budget.income, 0).sum()
            end = ""
            if sums:
                end = f", helped by {self.money.about(sums)} that comes in as single sums"
            elif start and budget.q_max[0]:  # One who saves first has more than that to spend.
                end = f": {percent(rest / start)} of initial wealth"
            what = "the rest, " * bool(income)
            texts.append(f"The portfolio pays {what}{self.money.about(rest)} a year{end}.")
        if self.problem.scenario.tontine:
            texts.append(
                "A tontine adds the wealth of members who die, and keeps yours when you do. "
                "The numbers are for a member who lives to the horizon."
            )
        if texts:
            yield Finding("Where the money comes from", " ".join(texts))

    def _withdrawals(self) -> Iterator[Finding]:
        if self.policy.withdrawal_is_fixed:
            return
        share = self.number("interior_withdrawal_share")
        text = (
            f"{percent(1 - share, 0)} of withdrawals are the least or the greatest allowed, and "
            f"{percent(share, 0)} lie between."
        )
        if self.has_advice and not self.policy.chain.living[1:]:  # States have their own limits.
            chance = percent(float(self._simulated["takes_most"]), 0)
            text += f" In {chance} of retirements, spending reaches the greatest at least once."
        if cut := self.problem.scenario.max_cut:
            text += f" Spending falls by at most {100 * cut:g}% in a year, unless its limits do."
        yield Finding("How it spends", text)

    def _surplus(self) -> Iterator[Finding]:
        if self.problem._may_force and (surplus := self.number("surplus")) > 0:
            yield Finding(
                "What must be withdrawn",
                f"On average, {self.money.about(surplus)} in all must be withdrawn beyond the "
                "greatest spending, after tax. It leaves the plan, and is no part of final wealth.",
            )

    def _other_markets(self) -> Iterator[Finding]:
        phase, changes = phase_of("monte_carlo"), market_changes(self.source)
        if phase not in self.source.nodes:
            return
        names = self.source.own_axes(phase).get("test_market", [])
        places = [{**self.point, "test_market": name} for name in names if name in changes]
        places = [at for at in places if self.source.is_done(phase, at)]
        if places:
            safety = sorted(places, key=lambda at: self.safety(phase, at))
            details = [
                f"“{at['test_market']}”: {self.in_words(phase, at)}. "
                + market_returns(self.source, at["test_market"], self.point)
                for at in safety[:_MOST_LISTED]
            ]
            worst = setting_text("test_market", safety[0]["test_market"])
            text = f"Of the {len(places)} markets tried, the same plan does worst in the {worst}."
            text = text if places[1:] else f"The same plan was followed in the {worst}."
            for name in (self.spending, self.risk):
                there, planned = (
                    self.about(name, self.source.number(path, name, safety[0]))
                    for path in (phase, "")
                )
                text += f" {self.plain_title(name)}: {there}, against {planned} as planned."
            yield Finding("If the model is wrong", text, details)

    def _drawn_markets(self) -> Iterator[Finding]:
        phase, test = phase_of("monte_carlo"), self.source.sweep.evaluate.monte_carlo
        if not (phase in self.source.nodes and test and test.sample):
            return
        is_drawn = [name not in test.markets for name in self.source.axes_of(phase)["test_market"]]
        risks, spending = self.frontier(phase, without(self.point, "test_market"))[:, is_drawn]
        if count := np.isfinite(risks).sum():
            ends = {self.spending: spending, self.risk: risks}
            details = [
                "{}: {} to {}.".format(
                    self.plain_title(name),
                    *(self.about(name, x) for x in np.nanpercentile(own, [5, 95])),
                )
                for name, own in ends.items()
            ]
            text = f"The same plan was followed in {count:,} drawn markets. In nine of ten:"
            yield Finding("If the numbers are uncertain", text, details)

    def _history(self) -> Iterator[Finding]:
        texts, source = [], self.source
        if "bootstrap" in source.tests and (at := featured_point(source, self.point, "bootstrap")):
            phase = phase_of("bootstrap")
            span = source.nodes[phase].attributes["history_span"]
            blocks = setting_text("block_years", {**source.fixed, **at}["block_years"])
            texts.append(
                f"On the returns of {span}, resampled in {blocks}, the same plan gives: "
                f"{self.in_words(phase, at)}."
            )
        if "rolling" in source.tests and source.is_done(phase := phase_of("rolling"), self.point):
            gives = self.in_words(phase, self.point)
            texts.append(f"Replayed from each start in history, it gives: {gives}.")
            if self.policy.has_fans("rolling"):
                texts += self._worst_starts(phase)
        if texts:
            yield Finding("On real history", " ".join(texts))

    def _worst_starts(self, phase: str) -> Iterator[str]:
        replays = self.source.arrays(phase, self.point)
        final, starts = replays.values["final_wealth"], replays.labels["start"]
        spent = replays.values["mean_withdrawal"] * spending_scale(self.problem)
        annual = bool(np.all(starts % 1 == 0))
        worst, leanest = np.nanargmin(final), np.nanargmin(spent)
        lived = ", lived to the horizon" * (self.problem.objective.lifespan == "random")
        lived += " and averaged over what may happen to you" * self.problem._moves_by_chance
        count, in_debt = np.isfinite(final).sum(), np.sum(final < 0)
        yield f"Of {count:,} starts{lived}, {in_debt or 'none'} would end in debt."
        start, least = start_text(starts[worst], annual), self.money.about(final[worst])
        if (tied := np.sum(final == final[worst])) > 1:
            yield f"The least final wealth is {least}, which {tied:,} starts end with."
        else:
            yield f"The start with the least final wealth, {start}, ends with {least}."
        if np.nanmax(spent) > spent[leanest] * (1 + 1e-9):
            yield (
                f"The start with the least spending, {start_text(starts[leanest], annual)}, "
                f"spends {self.money.about(spent[leanest])} a year."
            )

    def safety(self, phase: str, at: At) -> float:
        """The point's risk, with the sign that makes more of it safer."""
        return self.sign * self.source.number(phase, self.risk, at)

    def at_risk(self, name: str, phase: str, at: At, risk: float) -> float:
        """A result at this risk on a point's frontier, interpolated. NaN beyond its ends."""
        if (along := frontier_axis(self.source)) not in trade_offs(self.source):
            return np.nan
        risks, own = (self.source.numbers(phase, n, without(at, along)) for n in (self.risk, name))
        if not (done := np.argsort(risks)[: np.isfinite(risks).sum()]).size:  # NaN sorts last.
            return np.nan
        return float(np.interp(risk, risks[done], own[done], np.nan, np.nan))

    def _rules(self) -> Iterator[Finding]:
        for test in self.source.tests:
            at, phase = featured_point(self.source, self.point, test), f"rules/{test}"
            if at is None or phase not in self.source.nodes:
                continue
            rules = ({**at, "strategy": rule} for rule in self.source.axes_of(phase)["strategy"])
            done = [rule for rule in rules if self.source.is_done(phase, rule)]
            if done:
                paths = "simulated paths" if test == "monte_carlo" else "historical paths"
                if "test_market" in at:
                    paths += f" of the {setting_text('test_market', at['test_market'])}"
                yield Finding(
                    "Against rules of thumb",
                    f"On {paths}, this plan gives: {self.in_words(phase_of(test), at)}. "
                    + (
                        f"The first {_MOST_LISTED} of {len(done)} rules"
                        if done[_MOST_LISTED:]
                        else "The rules"
                    )
                    + ", on the same paths:",
                    [self._against(phase_of(test), phase, rule) for rule in done[:_MOST_LISTED]],
                )
                return

    def _against(self, phase: str, rules: str, rule: At) -> str:
        risk, spending = (self.source.number(rules, n, rule) for n in (self.risk, self.spending))
        text = f"{rule['strategy']}: {self.in_words(rules, rule)}"
        gap = self.at_risk(self.spending, phase, rule, risk) - spending
        if np.isfinite(gap):
            side = "less" if gap >= 0 else "more"
            text += f"; {self.money.about(abs(gap))} a year {side} than a plan that is as safe"
        return f"{text}."
