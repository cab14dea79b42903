"""The page's tables: what to do, how each year may turn out, the results and their errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.settings import Array
from ...solver.model.accounts import balances, share_of
from ...solver.model.advice import AT_THE_START, NEAR_THRESHOLD, Circumstances, decide
from ..figures.policy_data import MEDIAN, P5, P95
from ..store.studies import studied_axes
from ..tables.advice import round_steps
from ..tables.inputs import Table
from ..tables.labels import (
    MISSING,
    Money,
    ages,
    ages_text,
    market_text,
    point_text,
    state_text,
    two_digits,
    year_text,
)
from ..tables.measures import ERROR_PARTS, STUDY_TITLES, Measures, heading, study_notes
from ..tables.points import without
from ..tables.source import At, Source, phase_of
from .summary import Summary

_MARKETS = {"Poor": P5, "Middling": MEDIAN, "Good": P95}
_LEAST_STEPS = 6
_REACH = 0.4  # Next year's table spans this share of wealth to either side, as stocks may move.


def next_steps(summary: Summary, *, ahead: bool = True) -> Iterator[Table]:
    """What to withdraw and hold now and, if `ahead`, a year on at each of several wealths."""
    scenario, budget = summary.problem.scenario, summary.policy.budget
    if not summary.has_advice:
        return
    policy, start = summary.policy, np.array([scenario.initial_wealth])
    yield _advice(summary, "Now", 0, start, AT_THE_START)
    if ahead and (date := scenario.dates_per_year) < budget.withdrawal_dates:
        now = decide(policy.problem, policy.policy, 0, start.item())
        left = now.stocks + now.bonds + sum(now.assets.values())
        left += budget.cash_flow[1:date].sum() - (date - 1) * now.withdrawal
        reach = _REACH * max(abs(left), now.withdrawal) or 1.0
        wealths = round_steps(left - reach, left + reach, _LEAST_STEPS)
        then = policy.circumstances(date * (now.spending or 0))._replace(state=now.option)
        if now.tax_free is not None:  # Both accounts earn the same return.
            second = max(
                0, now.tax_free + now.paid + date * (now.conversion - now.tax_free_withdrawal)
            )
            wealths, tax_free = balances(wealths, share_of(left - second, second))
            then = then._replace(tax_free=tax_free)
        yield _advice(summary, "Next year", date, wealths, then)


def _advice(summary: Summary, when: str, date: int, wealths: Array, now: Circumstances) -> Table:
    budget, money = summary.policy.budget, summary.money
    found = summary.policy.table([budget.time[date]], wealths, now)
    columns = {"Wealth": [*map(money, wealths)]}
    if "tax_free" in found:
        columns = {
            "Taxed": [*map(money.rounded, wealths)],
            "Tax-free": [*map(money.rounded, found["tax_free"])],
        }
    notes = []
    if summary.policy.chain.living[1:]:
        label = state_text(
            *(found[name][0] if name in found else "" for name in ("state", "alive"))
        )
        notes.append(f"This is for: {label}.")
    if now.last_spending:
        notes.append(f"It follows spending of {money(now.last_spending)} a year.")
    if np.ptp(found["cash_flow"]):
        columns["Comes in"] = [*map(money.rounded, found["cash_flow"])]
    elif flow := found["cash_flow"][0]:
        way = "comes in" if flow > 0 else "goes out"
        notes.append(f"Wealth is before the {money(abs(flow))} that {way} at this date.")
    columns |= summary.advice_columns(found)
    if "tax_free" in found:
        notes.append("Withdraw is from the taxed account, and Convert is what goes to the other.")
        if "paid" in found and (paid := found["paid"][0]):
            notes.append(f"{money(abs(paid))} also {'joins' if paid > 0 else 'leaves'} that one.")
    elif "paid" in found and (paid := found["paid"][0]):
        way = "Spending includes" if paid > 0 else "The withdrawal also pays"
        notes.append(f"{way} {money(abs(paid))} {'that comes in ' * int(paid > 0)}after tax.")
    if (per_year := summary.problem.scenario.dates_per_year) > 1:
        notes.append(f"Amounts are for this date, one of {per_year} in a year.")
    if np.any(near := found.get("near_threshold", False)):
        notes.append(f"At {', '.join(map(money, wealths[near]))}: {NEAR_THRESHOLD}")
    caption = f"{when}: {year_text(summary.problem, budget.time[date])}"
    return Table(
        caption, list(columns), list(zip(*columns.values(), strict=True)), note=" ".join(notes)
    )


def by_year(summary: Summary) -> Iterator[Table]:
    """Spending and wealth in each year, in poor, middling and good markets."""
    if not summary.policy.has_fans():
        return
    problem, aged = summary.problem, bool(ages(summary.problem))
    taxed = ", after tax" * summary.is_taxed
    captions = {"spending": f"Spending a year{taxed}", "wealth": "Wealth as the year begins"}
    for quantity, caption in captions.items():
        time, fan = summary.policy.dates(quantity), summary.policy.fan(quantity)
        if quantity == "spending" and summary.has_advice:
            # The fan is computed on the grid's nodes, so it may miss the first date's spending,
            # which is certain. Take that from the policy, to agree with the advice.
            now = summary.policy.first["spending"][0]
            fan = np.c_[np.full(len(fan), now * problem.scenario.dates_per_year), fan[:, 1:]]
        rows = [
            [
                f"{time[date]:g}",
                *[ages_text(problem, time[date])] * aged,
                *(summary.money.about(fan[row, date]) for row in _MARKETS.values()),
            ]
            for date in range(0, time.size, problem.scenario.dates_per_year)
        ]
        yield Table(caption, ["Year", *["Age"] * aged, *_MARKETS], rows)


def results(measures: Measures, points: Sequence[At]) -> Iterator[Table]:
    """A table for each market, with the policies and then the rules."""
    source = measures.source
    for view in source.views():
        entries = [
            (point_text(source, at, "grid") or "Optimal policy", view.phase, {**at, **view.at})
            for at in points
        ]
        if (phase := f"rules/{view.test}") in source.nodes:
            axes = source.axes_of(phase)
            others = [name for name in source.axes if name not in axes]
            cases = {point_text(source, at, *others): at for at in points}
            entries += [
                (f"{rule}; {case}" if case else rule, phase, {**at, **view.at, "strategy": rule})
                for rule in axes["strategy"]
                for case, at in cases.items()
            ]
        names = measures.outcomes(view.phase)
        rows = [
            [title, *(_cell(measures, n, path, at) for n in names)] for title, path, at in entries
        ]
        yield Table(market_text(*view), ["", *map(heading, names)], rows)


def _cell(measures: Measures, name: str, phase: str, at: At) -> str:
    """A result, with its error if the phase has one."""
    names = measures.with_errors(phase, [name]) or [name]
    texts = [measures.text(each, phase, at, name == measures.spending) for each in names]
    return "\n± ".join(text for text in texts if text != MISSING) or MISSING


def error_words(summary: Summary) -> str:
    errors = {name: summary.error_text(name, summary.point) for name in (summary.spending, "es")}
    text = (
        f"Here it is {summary.money(summary.number('value'), 1)}, with an estimated error of "
        f"{summary.error_text('value', summary.point)}."
    )
    if all(errors.values()):
        each = (f"{heading(name)} by {error}" for name, error in errors.items())
        text += f" A finer solve could move {' and '.join(each)}."
    if summary.is_rough:
        solver = summary.source.settings(summary.point)[1]
        is_set = solver.grid or solver.method == "fourier2d"
        text += " Raise solver.grid." if is_set else " Ask for less with solver.tolerance."
    return text


def errors(source: Source, point: At, money: Money) -> Iterator[Table]:
    """The solver's estimates of its errors, and any study of grids."""
    meanings = {
        "value_error": "Estimated error of the value",
        "grid_error": "The part of it from the nodes",
        "portfolio_error": "The part from the set of portfolios",
        "domain_error": "The part from the ends of the grid",
        "ew_error": "Estimated error of EW",
        "es_error": "Estimated error of ES",
        "negative_mass": "Negative mass of a kernel (the δ condition)",
        "wrap_around_mass": "Mass that wraps around the padded grid",
    }
    grid = {"grid": point["grid"]} if "grid" in point else {}
    rows = [
        (
            text,
            two_digits(source.number("", name, point)),
            two_digits(np.nanmax(source.numbers("", name, grid))),
        )
        for name, text in meanings.items()
        if np.isfinite(source.number("", name, point))
    ]
    largest = "Largest of any point" + (f" on grid {grid['grid']}" if grid else "")
    yield Table("Measured by the solver", ("", "This policy", largest), rows)
    for axis in studied_axes(source.axes):
        yield _convergence(source, axis, without(point, axis), money)


def _convergence(source: Source, axis: str, point: At, money: Money) -> Table:
    study, rows = source.study(axis, point), []
    simulated = [phase_of("monte_carlo")] * (source.own_market is not None)
    others = {"ew_order": "EW order", "es_order": "ES order"}
    others = {name: text for name, text in others.items() if np.isfinite(study[name]).any()}
    for k, label in enumerate(source.axes[axis]):
        at = {**point, **(source.own_market or {}), axis: label}
        row = [f"{label:,}", *(money(study[name][k], 2) for name in ("value", "difference"))]
        orders = (study[name][k] for name in ("order", *others))
        row += [f"{order:.2f}" if np.isfinite(order) else MISSING for order in orders]
        row += [two_digits(source.number("", name, at)) for name in ERROR_PARTS]
        for phase in ("", *simulated):
            row += [
                money(source.number(phase, "ew", at), 2),
                money(source.number(phase, "es", at), 1),
            ]
        rows.append(row)
    notes = study_notes(source.numbers("", "value", point), study["value"])
    if np.isfinite(limit := float(study["extrapolated"])):
        notes.append(f"Extrapolated value {money(limit, 2)};")
        notes.append(f"the finest grid's error is about {two_digits(float(study['error']))}.")
    if study["asymptotic"] == 0:
        notes.append(
            "Both are rough: the grids are not in the asymptotic range, where the order is 2."
        )
    headings = ["Grid" if axis == "grid" else "Fractions", "Value", "Change", "Order"]
    headings += [*others.values(), *ERROR_PARTS.values(), "EW", "ES"]
    headings += ["Monte Carlo EW", "Monte Carlo ES"] * len(simulated)
    caption = " at ".join(filter(None, [STUDY_TITLES[axis], point_text(source, point)]))
    return Table(caption, headings, rows, note=" ".join(notes))
