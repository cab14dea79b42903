"""The page's tables: results, inputs, numerical error, sources, and what is missing."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...markets.models import Asset
from ...markets.settings import Settings
from ...solver.schedules import CashFlow
from ...sweeps.axes import BLOCKS
from ..store.store import DONE, FAILED, PENDING
from ..wording import counted, point_name
from .points import spread, varied, without
from .source import At, Source, stage_of
from .words import MISSING, Money, exact, market_text, percent, point_text, rough, views

_MOST_LISTED = 12
_MOST_CHARACTERS = 500
_TESTS = {"monte_carlo": "Monte Carlo", "bootstrap": "bootstrap", "rolling": "rolling periods"}


@dataclass(frozen=True)
class Table:
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: bool = True
    """Whether the columns after the first hold numbers."""
    note: str = ""


def results(source: Source, points: Sequence[At], money: Money) -> Iterator[Table]:
    """For each market, the policies and then the rules."""
    for test, blocks in views(source):
        entries = [
            (point_text(source, at, "grid") or "Optimal policy", stage_of(test), {**at, **blocks})
            for at in points
        ]
        if (stage := f"rules/{test}") in source.nodes:
            axes = source.axes_of(stage)
            others = [name for name in source.axes if name not in axes]
            cases = {point_text(source, at, *others): at for at in points}
            entries += [
                (f"{rule}; {case}" if case else rule, stage, {**at, **blocks, "strategy": rule})
                for rule in axes["strategy"]
                for case, at in cases.items()
            ]
        rows = [[name, *_outcome(source, path, at, money)] for name, path, at in entries]
        headings = ("", "EW", "ES", "± ES", "In debt")
        kept = [k for k in range(5) if k != 3 or any(row[k] != MISSING for row in rows)]
        yield Table(
            market_text(test, blocks),
            [headings[k] for k in kept],
            [[row[k] for k in kept] for row in rows],
        )


def _outcome(source: Source, stage: str, at: At, money: Money) -> list[str]:
    ew, es, error, debt = (
        source.number(stage, name, at) for name in ("ew", "es", "es_se", "debt_probability")
    )
    return [money(ew, 1), money(es), money(error), percent(debt)]


def inputs(source: Source) -> Iterator[Table]:
    resolved, swept = source.sweep.resolved(), source.sweep.axes
    if swept:
        rows = [
            (name, _labels(labels), source.sweep.axis_attributes(name)["long_name"])
            for name, labels in swept.items()
        ]
        yield Table("Swept", ("Setting", "Values", "Meaning"), rows, numeric=False)
    for block in ("scenario", "objective", "market", "solver"):
        rows = _settings(resolved[block], BLOCKS[block,])
        yield Table(block.capitalize(), ("Setting", "Value", "Meaning"), rows, numeric=False)
        if block == "market":
            assets = [resolved["market"][asset] for asset in ("stock", "bond")]
            both = [
                (
                    key,
                    *(_value(asset.get(key, "swept")) for asset in assets),
                    str(field.description),
                )
                for key, field in Asset.model_fields.items()
            ]
            yield Table("Assets", ("Setting", "Stock", "Bond", "Meaning"), both, numeric=False)
    if flows := [CashFlow.model_validate(flow) for flow in resolved["scenario"]["cash_flows"]]:
        rows = [(flow.name or MISSING, exact(flow.amount), _when(flow)) for flow in flows]
        yield Table("Cash flows", ("Name", "Amount", "When"), rows, numeric=False)


def _settings(values: dict[str, Any], block: type[Settings]) -> list[tuple[str, str, str]]:
    return [
        (key, _value(value), str(block.model_fields[key].description))
        for key, value in values.items()
        if value is not None and key not in ("stock", "bond", "cash_flows")
    ]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        years = sorted(value, key=float)
        return "; ".join(f"year {float(year):g}: {exact(value[year])}" for year in years)
    return str(value).lower() if isinstance(value, bool | str) else exact(value)


def _labels(labels: Sequence[float]) -> str:
    if len(labels) > 2 * _MOST_LISTED:
        return f"{len(labels):,} values from {exact(labels[0])} to {exact(labels[-1])}"
    return "; ".join(map(exact, labels))


def _when(flow: CashFlow) -> str:
    if flow.year is not None:
        return f"once, in year {flow.year:g}"
    end = "" if flow.last_year is None else f" to year {flow.last_year:g}"
    return f"each year from year {flow.first_year:g}{end}"


def errors(source: Source, point: At, money: Money) -> Iterator[Table]:
    measures = {
        "value_error": "Estimated error of the value",
        "domain_error": "The part of it from the ends of the grid",
        "negative_mass": "Negative mass of a kernel (the δ condition)",
        "wrap_around_mass": "Mass that wraps around the padded grid",
    }
    grid = {"grid": point["grid"]} if "grid" in point else {}
    rows = [
        (
            text,
            rough(source.number("", name, point)),
            rough(np.nanmax(source.numbers("", name, grid))),
        )
        for name, text in measures.items()
    ]
    largest = "Largest of any point" + (f" on grid {grid['grid']}" if grid else "")
    yield Table("Measured by the solver", ("", "This policy", largest), rows)
    if "convergence" in source.nodes and "grid" in varied(source):
        yield _convergence(source, without(point, "grid"), money)


def _convergence(source: Source, study: At, money: Money) -> Table:
    simulated = [stage_of("monte_carlo")] * ("monte_carlo" in source.tests)
    rows = []
    for grid in source.axes["grid"]:
        at = {**study, "grid": grid}
        change, order = (source.number("convergence", n, at) for n in ("difference", "order"))
        row = [f"{grid:,}", money(source.number("", "value", at), 2), money(change, 2)]
        row.append(f"{order:.2f}" if np.isfinite(order) else MISSING)
        for stage in ("", *simulated):
            row += [
                money(source.number(stage, "ew", at), 2),
                money(source.number(stage, "es", at), 1),
            ]
        rows.append(row)
    limit, error, asymptotic = (
        source.number("convergence", name, study)
        for name in ("extrapolated", "error", "asymptotic")
    )
    note = f"Extrapolated value {money(limit, 2)}; the finest grid's error is about {rough(error)}."
    if asymptotic != 1:
        note += " Both are rough: the grids are not in the asymptotic range, where the order is 2."
    headings = ["Grid", "Value", "Change", "Order", "EW", "ES"]
    headings += ["Monte Carlo EW", "Monte Carlo ES"] * len(simulated)
    caption = " at ".join(filter(None, ["Convergence", point_text(source, study)]))
    return Table(caption, headings, rows, note=note if np.isfinite(limit) else "")


def sources(source: Source) -> Iterator[Table]:
    facts = source.nodes[""].attributes
    rows = [("Synthetic market", facts.get("market_source", "The sweep file's own numbers"))]
    for test in source.tests:
        given = source.nodes[stage_of(test)].attributes
        parts = [f"{given['paths']:,} paths, seed {given['seed']}"] if "paths" in given else []
        if "history_source" in given:
            parts += [given["history_source"], given["history_span"]]
            parts.append(f"checksum {given['history_checksum']}")
        rows.append((_TESTS[test][0].upper() + _TESTS[test][1:], "; ".join(parts)))
    versions = (name for name in facts if name.endswith("_version") and name != "format_version")
    rows.append(
        ("Software", ", ".join(f"{n.removesuffix('_version')} {facts[n]}" for n in versions))
    )
    yield Table("", (), rows, numeric=False)
    if "bootstrap" in source.tests:
        given = source.nodes[stage_of("bootstrap")].attributes
        keys = {asset: f"optimal_block_months_{asset.lower()}" for asset in ("Stock", "Bond")}
        if rows := [(asset, f"{given[key]:.1f}") for asset, key in keys.items() if key in given]:
            yield Table("Optimal expected block length", ("Series", "Months"), rows)


def missing(source: Source) -> list[str]:
    """A line for each stage that is not whole."""
    lines = []
    for stage, name in _stages(source).items():
        states = source.numbers(stage, "status")
        done, pending, failed = (int(np.sum(states == state)) for state in (DONE, PENDING, FAILED))
        if done < states.size:
            rest = [f"{pending:,} pending"] * bool(pending) + [f"{failed:,} failed"] * bool(failed)
            lines.append(f"{name}: {done:,} of {states.size:,} done, {', '.join(rest)}.")
    return lines


def failures(source: Source) -> list[str]:
    return [
        line
        for stage, name in _stages(source).items()
        for line in _notes(source, stage, "failure", FAILED, f"{name} failed")
    ]


def warnings(source: Source) -> list[str]:
    return list(_notes(source, "", "warning", DONE, "Warning"))


def pending_points(source: Source) -> list[str]:
    cells = np.argwhere(source.numbers("", "status") == PENDING) if source.axes else []
    return [point_name(source.axes, cell) for cell in spread(cells, _MOST_LISTED)]  # type: ignore[arg-type]


def _stages(source: Source) -> dict[str, str]:
    stages = {"": "Solving"}
    for test in source.tests:
        stages[stage_of(test)] = f"Policies by {_TESTS[test]}"
        stages[f"rules/{test}"] = f"Rules by {_TESTS[test]}"
    return {stage: name for stage, name in stages.items() if stage in source.nodes}


def _notes(source: Source, stage: str, name: str, state: int, opening: str) -> Iterator[str]:
    """The commonest texts, each with the first point that has it."""
    if (path := f"{stage}/notes".lstrip("/")) not in source.nodes:
        return
    texts = np.where(source.numbers(stage, "status") == state, source.numbers(path, name), "")
    counts = Counter(text for text in texts.ravel().tolist() if text)
    for text, count in counts.most_common(_MOST_LISTED):
        first = np.unravel_index(np.argmax(texts == text), texts.shape)
        place = point_name(source.axes_of(stage), first)
        others = f" and {counted(count - 1, 'other')}" * (count > 1)
        yield f"{opening}{f' at {place}{others}' * bool(place)}: {shortened(text)}"
    if len(counts) > _MOST_LISTED:
        yield f"… and {len(counts) - _MOST_LISTED:,} more, which `show --format csv` lists."


def shortened(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"
