"""What went in, for the page and the workbook: the settings, and the sources of the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...core.settings import Settings
from ...markets.models.asset import FurtherAsset
from ...markets.models.returns import yearly_returns
from ...markets.models.scenarios import ResampledHistory
from ...solver.model.cash_flows import CashFlow
from ...solver.model.lives import Gompertz, Life, LifeTable
from ...solver.model.problem import Problem
from ...sweeps.sources import OWN_NUMBERS, places_by_source, recorded_sources
from .labels import MISSING, TEST_NAMES, compound_text, exact, percent, point_text
from .points import place_text
from .source import At, Source, phase_of

_MOST_LISTED = 24
_BY_MONEY = "utility", "bequest", "payoff"
_PRESETS = {
    "chapter": "Forsyth and Labahn's fit to real CRSP stocks and 30-day bills, 1926 to 2024",
    "ten-year": "Forsyth's fit to real US stocks and ten-year Treasuries",
    "three-assets": "the chapter's stocks and bills, with Forsyth's ten-year Treasuries",
}
_BLOCKS = {
    "annuity": "Annuity",
    "tontine": "Tontine",
    "survivor": "Survivor",
    "tax_free": "Tax-free account",
}
_IN_OWN_TABLE = "stock", "bond", "assets", "cash_flows", "lives", *_BLOCKS


@dataclass(frozen=True)
class Table:
    """A table of the page or of the workbook."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    numeric: bool = True
    """Whether the columns after the first hold numbers."""
    note: str = ""


def inputs(source: Source, point: At | None = None) -> Iterator[Table]:
    """The settings of one point, by default the first. Those that a sweep changes are marked."""
    point = point or source.labels_at("", 0)
    if swept := source.sweep.axes:
        rows = [
            (name, _labels(labels), source.sweep.axis_attributes(name)["long_name"])
            for name, labels in swept.items()
        ]
        if sample := source.sweep._sample:
            rows += [
                (name, _value(name, law), source.sweep.axis_attributes(name)["long_name"])
                for name, law in sample.laws.items()
            ]
            rows += [("refit", "true", "fits to bootstraps of the history")] * sample.refit
        place = point_text(source, point)
        note = f"What varies is given below as at {place}." * bool(place)
        yield Table("Swept", ("Setting", "Values", "Meaning"), rows, numeric=False, note=note)
    problem, solver = source.settings(point)
    scenario = problem.scenario
    yield _block(source, "Scenario", scenario)
    if lives := scenario.lives:
        people = [(life.name or k, life.age, _mortality(life)) for k, life in enumerate(lives, 1)]
        headings = ("Person", "Age at the start", "Life table")
        yield Table(_caption(source, "Lives", "lives"), headings, people, numeric=False)
    for name, title in _BLOCKS.items():
        if product := getattr(scenario, name):
            yield _block(source, _caption(source, title, name), product)
    if flows := scenario.all_cash_flows:
        amounts = [(flow.name or MISSING, round(flow.amount, 4), _terms(flow)) for flow in flows]
        caption = _caption(source, "Cash flows", "cash_flows", "annuity")
        yield Table(caption, ("Name", "Amount", "When"), amounts, numeric=False)
    if problem.states:
        rows = [
            (name, place, exact(value))
            for name, state in problem.states.items()
            for place, value in list(
                _flattened(state.model_dump(mode="json", exclude_defaults=True))
            )
            or [("", "as the plan")]
            if value is not None
        ]
        note = "The first is the state at the start."
        caption = _caption(source, "States", "states")
        yield Table(caption, ("State", "Setting", "Value"), rows, numeric=False, note=note)
    yield _block(source, "Objective", problem.objective)
    yield _block(source, "Market", problem.market, *["rho"] * bool(problem.market.resample))
    yield _assets(source, problem)
    yield _block(source, "Solver", solver)


def _caption(source: Source, caption: str, *settings: str) -> str:
    """The caption, marked if the sweep changes any of these settings."""
    return caption + " (varies)" * bool(source.changing(*settings))


def _block(source: Source, caption: str, block: Settings, *unused: str) -> Table:
    """A block's settings that are set, but for the `unused` and those with a table of their own."""
    rows = [
        (_caption(source, key, key), _value(key, value), type(block).model_fields[key].description)
        for key, value in block
        if value is not None and value != {} and key not in (*_IN_OWN_TABLE, *unused)
    ]
    return Table(caption, ("Setting", "Value", "Meaning"), rows, numeric=False)


def _value(key: str, value: Any) -> Any:
    if key == "resample":
        is_history = isinstance(value, ResampledHistory)
        return f"{value.source}; {value.span}" if is_history else f"{len(value.stock):,} scenarios"
    if key == "correlations":
        return "; ".join(f"{name}: {exact(number)}" for name, number in _flattened(value))
    if isinstance(value, Settings):
        given = value.model_dump(by_alias=True, exclude_defaults=True).items()
        return "; ".join(f"{name} {exact(_value(name, own))}" for name, own in given)
    if isinstance(value, Mapping) and len(value) > 2 * _MOST_LISTED and key in _BY_MONEY:
        return f"a table of {len(value):,} entries from {exact(min(value))} to {exact(max(value))}"
    if isinstance(value, Mapping):
        starts = {"tax": "from", "required_withdrawal": "age", **dict.fromkeys(_BY_MONEY, "at")}
        start = starts.get(key, "year")
        return "; ".join(f"{start} {exact(at)}: {exact(value[at])}" for at in sorted(value))
    return str(value).lower() if isinstance(value, bool) else value


def _assets(source: Source, problem: Problem) -> Table:
    market = problem.market
    assets = [dict(asset) for asset in (market.stock, market.bond, *market.assets.values())]
    rows: list[Sequence[Any]] = [
        (key, *(asset.get(key, MISSING) for asset in assets), field.description)
        for key, field in FurtherAsset.model_fields.items()
        if (market.assets if key not in assets[0] else not market.resample)
    ]
    means, compounds = zip(*yearly_returns(market).values(), strict=True)
    rows.append(("mean return", *map(percent, means), "the average of single years, before fees"))
    rows.append(("compound return", *map(percent, compounds), "a year, over many years"))
    volatilities = map(percent, market.volatilities.values())
    rows.append(("total volatility", *volatilities, "of a year's log return, jumps included"))
    caption = _caption(source, "Assets", "stock", "bond", "assets", "preset", "resample")
    return Table(caption, ("Setting", *market.names, "Meaning"), rows, numeric=False)


def _mortality(life: Life) -> str:
    if isinstance(table := life.table, Gompertz):
        return f"Gompertz's law: modal age {table.modal_age:g}, dispersion {table.dispersion:g}"
    if not isinstance(table, LifeTable):
        return table
    last = max(table.death_rates)
    carried_on = f", carried on past {last} by Gompertz's law" * (max(life._rates) > last)
    return (table.source or "death rates as given") + carried_on


def _labels(labels: Sequence[Any]) -> str:
    if len(labels) > _MOST_LISTED:
        return f"{len(labels):,} values from {exact(labels[0])} to {exact(labels[-1])}"
    return "; ".join(map(exact, labels))


def _terms(flow: CashFlow) -> str:
    terms = [_when(flow)]
    if flow.life:
        after = f", then {100 * flow.survivor:g}% of it" * bool(flow.survivor)
        terms.append(f"while {flow.life} lives{after}")
    if test := flow.means_test:
        terms.append(f"less {100 * test.rate:g}% of wealth above {exact(test.from_)}")
    taxes = {"income": "taxed when it arrives", "paid": "after tax"}
    return "; ".join([*terms, *filter(None, [taxes.get(flow.tax)])])


def _when(flow: CashFlow) -> str:
    if (flow.last_year or 0) < 0:
        return "ended before the start"
    if flow.year is not None:
        return f"once, in year {flow.year:g}"
    end = "" if flow.last_year is None else f" to year {flow.last_year:g}"
    change = (
        f", {'growing' if flow.growth > 0 else 'shrinking'} by {100 * abs(flow.growth):g}% a year"
    )
    return f"each year from year {flow.first_year:g}{end}{change * bool(flow.growth)}"


def case_settings(source: Source) -> dict[str, list[Any]]:
    """What the cases change: for each setting, every case's value, or None if it has none."""
    if "case" not in source.axes:
        return {}
    given = {label: case.given for label, case in source.sweep._cases.items()}
    cases = [
        {place.removeprefix("scenario."): value for place, value in _flattened(given[label])}
        for label in source.axes["case"]
    ]
    names = dict.fromkeys(name for case in cases for name in case)
    return {name: [case.get(name) for case in cases] for name in names}


def _flattened(data: Any, *place: str) -> Iterator[tuple[str, Any]]:
    """Each value with its place, as in scenario.q_min. Tables of data are named and not listed."""
    if place and place[-1] in ("resample", "death_rates") and isinstance(data, Mapping):
        yield ".".join(place), data.get("source", "as given")
    elif isinstance(data, Mapping | list):
        for key, value in data.items() if isinstance(data, Mapping) else enumerate(data, 1):
            yield from _flattened(value, *place, str(key))
    else:
        yield ".".join(place), data


def market_changes(source: Source) -> dict[str, str]:
    """How each market of the Monte Carlo test differs from the one that the policy assumes."""
    test = source.sweep.evaluate.monte_carlo
    return {
        name: ", ".join(
            f"{key} = {exact(value)}" for key, value in _flattened(changes) if value is not None
        )
        or "the policy's own model"
        for name, changes in (test.markets if test else {}).items()
    }


def market_returns(source: Source, name: str, point: At | None = None) -> str:
    """The compound returns in one of those markets, at a point: by default the first."""
    test, point = source.sweep.evaluate.monte_carlo, point or source.labels_at("", 0)
    assert test
    market = source.problem(point).market.changed(test.markets[name])
    place = place_text({axis: point[axis] for axis in source.changing("market")})
    return f"Compound return a year{f' at {place}' * bool(place)}: {compound_text(market)}."


def sources(source: Source) -> Iterator[Table]:
    """Tables of where the market and the histories came from, and of the software's versions."""
    facts = source.nodes[""].attributes
    rows = list(_markets(source))
    for test in source.tests:
        given = source.nodes[phase_of(test)].attributes
        parts = [f"{given['paths']:,} paths, seed {given['seed']}"] if "seed" in given else []
        if "history_source" in given:
            parts += [given["history_source"], given["history_span"]]
            parts.append(f"checksum {given['history_checksum']}")
        rows.append((TEST_NAMES[test], "; ".join(parts)))
    for name, changes in market_changes(source).items():
        rows.append((f"Market “{name}”", f"{changes}. {market_returns(source, name)}"))
    for label, code in source.sweep.evaluate._code.items():
        rows.append((f"The {label}", f"{code.function}; checksum {code.checksum}"))
    versions = (name for name in facts if name.endswith("_version") and name != "format_version")
    software = ", ".join(f"{name.removesuffix('_version')} {facts[name]}" for name in versions)
    yield Table("Data and software", (), [*rows, ("Software", software)], numeric=False)
    if lengths := block_lengths(source):
        rows = [(asset, f"{months:.1f}") for asset, months in lengths.items()]
        yield Table("Optimal expected block length", ("Series", "Months"), rows)


def _markets(source: Source) -> Iterator[tuple[str, str]]:
    """A row for each source of the synthetic market, with the points that have it."""
    recorded = recorded_sources(source.nodes[""].attributes)
    # An older store tells only of the file's own market, but its sweep has the cases' histories.
    places = places_by_source(
        {
            place: recorded.get(place) or own or recorded.get("")
            for place, own in source.sweep._market_sources.items()
        }
    )
    for origin, own in places.items():
        if origin and origin.start in _PRESETS:
            origin = origin._replace(start=f"The preset {origin.start} ({_PRESETS[origin.start]})")
        where = f" at {_labels(own)}" * (len(places) > 1)
        yield f"Synthetic market{where}", str(origin or OWN_NUMBERS.capitalize())


def block_lengths(source: Source) -> dict[str, float]:
    """The bootstrap's optimal block length in months, by asset."""
    facts = source.nodes[phase_of("bootstrap")].attributes if "bootstrap" in source.tests else {}
    start = "optimal_block_months_"
    return {key.removeprefix(start): facts[key] for key in facts if key.startswith(start)}
