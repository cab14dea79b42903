"""What the page says in words of one point, and of how its neighbours differ from it."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.settings import Array
from ...solver.simulation.settings import MonteCarlo
from ..figures.policy_data import MEDIAN, PolicyData
from ..tables.inputs import market_changes, market_returns
from ..tables.labels import (
    SYMBOLS,
    ages,
    ages_text,
    exact,
    percent,
    point_text,
    setting_text,
    start_text,
    year_text,
)
from ..tables.measures import Measures, heading
from ..tables.points import (
    evenly_spaced,
    featured_point,
    frontier_axis,
    is_text,
    plan_axes,
    trade_offs,
    varied,
    without,
)
from ..tables.source import At, phase_of, spending_scale

_LARGE_ERROR = 0.01
_PATHS = 10_000  # For a standard error of half a percentage point.

_MOST_LISTED = 6
_MOST_SETTINGS = 3


class Tile(NamedTuple):
    """One of the large numbers under the headline."""

    number: str
    meaning: str
    error: str = ""


class Summary(Measures):
    """One point's plan in a sentence and a few numbers, in plain words."""

    @cached_property
    def policy(self) -> PolicyData:
        return PolicyData(self.source, self.point)

    def number(self, name: str) -> float:
        """One of the solver's results at this point."""
        return self.source.number("", name, self.point)

    def headline(self) -> str:
        scenario, budget, money = self.problem.scenario, self.policy.budget, self.money
        aged = f" at {ages_text(self.problem, 0, ' and ')}" * bool(ages(self.problem))
        years = f"{exact(budget.spending_years)} year{'s' * (budget.spending_years != 1)}"
        span = f"over {years}" + " of spending" * (budget.spending_years < budget.withdrawal_years)
        if self.problem.objective.lifespan == "random":
            span = f"for life, up to {years}"
        how = " on average" * (not self.policy.withdrawal_is_fixed)
        how += " after tax" * any(own.tax.is_due for own in self.policy.chain.budgets)
        es = self.number("es")
        return (
            f"Starting with {money.exact(scenario._total_wealth)}{aged}, this plan spends "
            f"{money(self.number(self.spending))} a year{how} {span}. "
            f"The worst {100 * self.problem.objective.alpha:g}% of outcomes end with "
            f"{'a debt of ' * (es < 0)}{money(abs(es))} on average."
        )

    def tiles(self) -> Iterator[Tile]:
        for name in self.outcomes(""):
            short = f" ({heading(name)})" * (name in ("ew", "es"))
            if math.isfinite(self.number(name)):  # Another point's measure of risk is NaN here.
                error = self.error_text(name, self.point)
                yield Tile(self.text(name, "", self.point), self.plainly(name) + short, error)
        if cuts := self._cuts():
            chance, where = cuts
            yield Tile(percent(chance), self.plainly("cut_probability") + where)

    def _cuts(self) -> tuple[float, str] | None:
        """The chance of a cut in spending, and words for where it comes from.

        The solver cannot give it, since it depends on whole paths. It is taken from a test, or
        simulated.
        """
        source = self.source
        for test in source.tests:
            at, phase = featured_point(source, self.point, test), phase_of(test)
            own_market = test != "monte_carlo" or source.own_market is not None
            if at is not None and own_market and source.holds(phase, "cut_probability"):
                where = ", on history" * (test != "monte_carlo")
                return source.number(phase, "cut_probability", at), where
        if not source.has("controls", self.point):
            return None
        from ...solver.simulation.evaluating import evaluate

        paths, cut = MonteCarlo(paths=_PATHS), source.sweep.evaluate.cut
        found = evaluate(self.problem, self.policy.policy, paths, cut=cut)
        return float(found["cut_probability"]), f", in {_PATHS:,} simulated retirements"

    def caution(self) -> str:
        """A warning if the numerical error is large enough to change the findings, or else ""."""
        scale = max(abs(self.number("value")), self.number("weighted_withdrawals"))
        if self.number("value_error") <= _LARGE_ERROR * scale:
            return ""
        solver = self.source.settings(self.point)[1]
        is_set = solver.grid or solver.method == "fourier2d"
        fix = "Raise solver.grid" if is_set else "Ask for less with solver.tolerance"
        size = self.error_text("value", self.point)
        return f"These numbers are rough: the value may be off by {size}. {fix}."

    def choice(self, chosen: At) -> str:
        """Which of the store's points all this is about, and why."""
        if not varied(self.source):
            return ""
        along = frontier_axis(self.source)
        why = ", whose worst outcomes end nearest zero"
        why = ", the W* with the highest value" if along == "w_star" else why
        automatic = along in trade_offs(self.source) and along not in chosen
        return f"This is the policy at {point_text(self.source, self.point)}{why * automatic}."


class Finding(NamedTuple):
    title: str
    text: str
    details: Sequence[str] = ()


class Findings(Summary):
    """The summary, and when iterated, a paragraph for each thing that the store shows."""

    def __iter__(self) -> Iterator[Finding]:
        yield from self._sources_of_money()
        yield from self._withdrawals()
        yield from self._surplus()
        yield from self._other_markets()
        yield from self._drawn_markets()
        yield from self._history()
        yield from self._trade_off()
        for name in plan_axes(self.source)[:_MOST_SETTINGS]:
            yield from self._effect_of(name)
        yield from self._rules()
        yield self._numerical_error()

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
                f"Pensions and other income bring {self.money(income)} a year, on average over "
                "the years of spending."
            )
        if budget.tax.is_due:
            what = "the rest" if income else "for spending"
            texts.append(f"The portfolio pays {what}, and the tax on all that is withdrawn.")
        elif rest > 0:
            sums = np.maximum(budget.cash_flow - budget.income, 0).sum()
            end = ""
            if sums:
                end = f", helped by {self.money(sums)} that comes in as single sums"
            elif start and budget.q_max[0]:  # One who saves first has more than that to spend.
                end = f": {percent(rest / start)} of initial wealth"
            what = "the rest, " * bool(income)
            texts.append(f"The portfolio pays {what}{self.money(rest)} a year{end}.")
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
        share, budget = self.number("interior_withdrawal_share"), self.policy.budget
        text = (
            f"{percent(1 - share, 0)} of withdrawals are the least or the greatest allowed, and "
            f"{percent(share, 0)} lie between."
        )
        if self.policy.has_fans() and not self.policy.chain.living[1:]:
            median = self.policy.fan("spending")[MEDIAN] / self.problem.scenario.dates_per_year
            least, most = budget.q_min[: median.size], budget.q_max[: median.size]
            at_most = budget.time[: median.size][
                (most > least) & (median >= 0.99 * most + 0.01 * least)
            ]
            when = "never takes the greatest"
            if at_most.size:
                when = f"first takes the greatest in {year_text(self.problem, at_most[0])}"
            text += f" In middling markets, the plan {when}."
        if cut := self.problem.scenario.max_cut:
            text += f" Spending falls by at most {100 * cut:g}% in a year, unless its limits do."
        yield Finding("How it spends", text)

    def _surplus(self) -> Iterator[Finding]:
        if self.problem._may_force and (surplus := self.number("surplus")) > 0:
            yield Finding(
                "What must be withdrawn",
                f"On average, {self.money(surplus)} in all must be withdrawn beyond the greatest "
                "spending, after tax. It leaves the plan, and is no part of final wealth.",
            )

    def _other_markets(self) -> Iterator[Finding]:
        phase, changes = phase_of("monte_carlo"), market_changes(self.source)
        if phase not in self.source.nodes:
            return
        names = self.source.own_axes(phase).get("test_market", [])
        places = [{**self.point, "test_market": name} for name in names if name in changes]
        places = [at for at in places if self.source.is_done(phase, at)]
        if places:
            safety = sorted(places, key=lambda at: self._safety(phase, at))
            details = [
                f"{at['test_market']} ({changes[at['test_market']]}): {self.pair(phase, at)}. "
                + market_returns(self.source, at["test_market"], self.point)
                for at in safety[:_MOST_LISTED]
            ]
            worst = setting_text("test_market", safety[0]["test_market"])
            text = f"Of the markets tried, the same policy does worst in the {worst}."
            for name in (self.spending, self.risk):
                there, planned = (self.text(name, path, safety[0]) for path in (phase, ""))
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
                    *(self.written(name, x) for x in np.nanpercentile(own, [5, 95])),
                )
                for name, own in ends.items()
            ]
            text = f"The same policy was followed in {count:,} drawn markets. In nine of ten:"
            yield Finding("If the numbers are uncertain", text, details)

    def _history(self) -> Iterator[Finding]:
        texts, source = [], self.source
        if "bootstrap" in source.tests and (at := featured_point(source, self.point, "bootstrap")):
            phase = phase_of("bootstrap")
            span = source.nodes[phase].attributes["history_span"]
            blocks = setting_text("block_years", {**source.fixed, **at}["block_years"])
            texts.append(
                f"On the returns of {span}, resampled in {blocks}, the same policy has "
                f"{self.pair(phase, at)}."
            )
        if "rolling" in source.tests and source.is_done(phase := phase_of("rolling"), self.point):
            texts.append(
                f"Replayed from each start in history, it has {self.pair(phase, self.point)}."
            )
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
        start, least = start_text(starts[worst], annual), self.money(final[worst])
        if (tied := np.sum(final == final[worst])) > 1:
            yield f"The least final wealth is {least}, which {tied:,} starts end with."
        else:
            yield f"The start with the least final wealth, {start}, ends with {least}."
        if np.nanmax(spent) > spent[leanest] * (1 + 1e-9):
            yield (
                f"The start with the least spending, {start_text(starts[leanest], annual)}, "
                f"spends {self.money(spent[leanest])} a year."
            )

    def _safety(self, phase: str, at: At) -> float:
        """The point's risk, with the sign that makes more of it safer."""
        return self.sign * self.source.number(phase, self.risk, at)

    def _spending_at(self, phase: str, at: At, risk: float) -> float:
        """The spending at this risk on a point's frontier, interpolated. NaN beyond its ends."""
        if (along := frontier_axis(self.source)) not in trade_offs(self.source):
            return np.nan
        risks, spending = self.frontier(phase, without(at, along))
        if not (done := np.argsort(risks)[: np.isfinite(risks).sum()]).size:  # NaN sorts last.
            return np.nan
        return float(np.interp(risk, risks[done], spending[done], np.nan, np.nan))

    def _done_along(self, name: str) -> list[At]:
        """The points that are done and differ from this one only along that axis."""
        done = np.isfinite(self.source.numbers("", "es", without(self.point, name)))
        labels = self.source.axes[name]
        return [{**self.point, name: labels[k]} for k in np.flatnonzero(done)]

    def _trade_off(self) -> Iterator[Finding]:
        for along in trade_offs(self.source)[:1]:
            if len(line := self._done_along(along)) > 1:
                bold, *_, safe = sorted(line, key=lambda at: self._safety("", at))
                ends = (
                    f"{self.pair('', at)} at {setting_text(along, at[along])}"
                    for at in (bold, safe)
                )
                yield Finding(
                    "Spending against safety", f"The frontier runs from {', to '.join(ends)}."
                )

    def _effect_of(self, name: str) -> Iterator[Finding]:
        """Compare the labels of one axis at equal risk, where their frontiers overlap.

        Comparing at equal κ would mislead, because the same κ gives each a different risk.
        """
        line = self._done_along(name)
        if len(line) < 2 or (is_text(self.source, name) and len(line) > 2 * _MOST_LISTED):
            return
        line = evenly_spaced(line, _MOST_LISTED, dict(self.point))
        names = [setting_text(name, at[name]) for at in line]
        title = {"p_max": "The cap on stocks", "case": "The cases compared"}.get(name)
        title = title or f"The effect of {SYMBOLS.get(name, name)}"
        risk, spending = self._at_equal_risk(line)
        if np.isfinite(spending).all():
            level = f"{heading(self.risk)}\u00a0{self.written(self.risk, risk)}"
            text = f"Interpolated at {level}, a year's spending is:"
            details = [f"{n}: {self.money(q)}." for n, q in zip(names, spending, strict=True)]
        else:
            text = "With the other settings held:"
            details = [f"{n}: {self.pair('', at)}." for n, at in zip(names, line, strict=True)]
        yield Finding(title, text, details)

    def _at_equal_risk(self, points: Sequence[At]) -> tuple[float, Array]:
        """The first risk that all the frontiers reach, and each one's spending there."""
        levels = [0.0] * (self.risk == "es") + [self.number(self.risk)]
        for risk in (*levels, *(self.source.number("", self.risk, at) for at in points)):
            spending = np.array([self._spending_at("", at, risk) for at in points])
            if np.isfinite(spending).all():
                break
        return risk, spending

    def _rules(self) -> Iterator[Finding]:
        for test in self.source.tests:
            at, phase = featured_point(self.source, self.point, test), f"rules/{test}"
            if at is None or phase not in self.source.nodes:
                continue
            rules = ({**at, "strategy": rule} for rule in self.source.axes_of(phase)["strategy"])
            done = [rule for rule in rules if self.source.is_done(phase, rule)][:_MOST_LISTED]
            if done:
                paths = "simulated paths" if test == "monte_carlo" else "historical paths"
                if "test_market" in at:
                    paths += f" of the {setting_text('test_market', at['test_market'])}"
                yield Finding(
                    "Against rules of thumb",
                    f"The policy has {self.pair(phase_of(test), at)} on {paths}. "
                    "On the same paths:",
                    [self._against(phase_of(test), phase, rule) for rule in done],
                )
                return

    def _against(self, phase: str, rules: str, rule: At) -> str:
        risk, spending = (self.source.number(rules, n, rule) for n in (self.risk, self.spending))
        text = f"{rule['strategy']}: {self.pair(rules, rule)}"
        gap = self._spending_at(phase, rule, risk) - spending
        if np.isfinite(gap):
            side = "below" if gap >= 0 else "above"
            text += f", about {self.money(abs(gap))} a year {side} the frontier"
        return f"{text}."

    def _numerical_error(self) -> Finding:
        errors = {name: self.error_text(name, self.point) for name in (self.spending, "es")}
        text = (
            f"The value that the policy maximises is {self.money(self.number('value'), 1)}, with "
            f"an estimated error of {self.error_text('value', self.point)}."
        )
        if all(errors.values()):
            each = (f"{heading(name)} by {error}" for name, error in errors.items())
            text += f" A finer solve could move {' and '.join(each)}."
        else:
            text += (
                " EW and ES are less exact, as one can be traded for the other at almost no cost."
            )
        warned = " The solver warned about this point: see below." * (self.number("warnings") > 0)
        return Finding("Numerical error", text + warned)
