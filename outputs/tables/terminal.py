"""A store's results as text for a terminal: the table that ends a run, and `decumulate show`."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.formatting import counted, label_text, money_decimals
from ...core.text import printable
from ..store.arrays import Values
from ..store.sensitivity import INDICES
from ..store.studies import studied_axes
from .inputs import block_lengths, market_changes, market_returns
from .labels import TEST_NAMES, compound_text, percent, volatilities_text
from .measures import (
    ERROR_PARTS,
    STUDY_TITLES,
    Measures,
    heading,
    is_error,
    is_share,
    study_notes,
    variable,
)
from .points import evenly_spaced, place_text
from .results import (
    Columns,
    columns_of,
    convergence_columns,
    has_indices,
    other_tables,
    phases,
    some_columns,
    typical_decimals,
)
from .source import Source
from .status import out_of_reach

_FORMS = {"year": ".6g", "age": ".6g", "price_level": ".6g"}
_MOST_MARKETS, _MOST_DRAWN = 4, 6


class Grid(NamedTuple):
    """A table's cells as text, by column."""

    headings: list[str]
    columns: list[Sequence[str]]
    is_left: list[bool]
    """Whether each column is aligned to the left."""

    def lines(self) -> list[str]:
        padded = []
        for title, texts, is_left in zip(*self, strict=True):
            width, pad = max(map(len, [title, *texts])), str.ljust if is_left else str.rjust
            padded.append([pad(text, width) for text in (title, "-" * width, *texts)])
        return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


Section = list[str | Grid]


def summary_text(source: Source, group: str | None = None, *, most_rows: int | None = None) -> str:
    """Every table, or that of one group. Each is cut short after `most_rows`."""
    lines = (
        [line for part in own for line in (part.lines() if isinstance(part, Grid) else [part])]
        for own in sections(source, group, most_rows)
    )
    return "\n\n".join("\n".join(map(printable, own)) for own in lines)


def sections(source: Source, group: str | None, most: int | None = None) -> list[Section]:
    if group and (path := group.strip("/")) in other_tables(source):
        if path == "convergence":
            return [_convergence(source, axis, most) for axis in studied_axes(source.axes)]
        return [_sensitivity(source, None, most) if path == "sensitivity" else _plain(source, path)]
    measures, found, shown = Measures(source, {}), [], []
    for path in phases(source, group):
        outcomes = [*dict.fromkeys([measures.spending, "ew", *measures.outcomes(path)])]
        own = source.statistics(path)
        chances = [name for name in ("debt_probability", "cut_probability") if name in outcomes]
        amounts = measures.with_errors(path, (n for n in outcomes if n not in (*chances, *own)))
        if path:
            title = _test_title(source, path, in_full=group or "rules/" not in path)
            names = [*amounts, "value_at_risk", *chances, *measures.with_errors(path, own)]
            found.append([*title, *_table(source, path, names, most)])
        else:
            found += _solved(source, amounts, chances, most)
        shown += outcomes
    found.insert(1, [*measures.legend(shown), *_markets(source)])
    return found


def _sensitivity(source: Source, results: Sequence[str] | None, most: int | None) -> Section:
    columns = columns_of(source, "sensitivity")
    is_shown = np.isin(columns["result"], results or columns["result"])
    columns = {name: own[is_shown][:most] for name, own in columns.items()}
    labels = [name for name in columns if name not in INDICES]
    return [
        "Sobol's indices",
        *_lines(columns, labels, list(INDICES), int(is_shown.sum())),
        "first_order is the share of a result's variance that a setting explains alone, and",
        "total_order the share in which it has a part. ± is a standard error.",
    ]


def _plain(source: Source, path: str) -> Section:
    columns = columns_of(source, path)
    labels = list(columns)[: len(source.axes) + 1]
    return _lines(columns, labels, [name for name in columns if name not in labels], 0)


def _solved(
    source: Source, amounts: list[str], chances: Sequence[str], most: int | None
) -> Iterator[Section]:
    """The solver's table, then any targets out of reach, then any convergence study."""
    objective = source.problem({}).objective
    weights = source.changing("kappa", "target_es", "target_risk")
    found = ["kappa"] * bool(objective.target is not None or weights)
    given = "target_es" not in objective._measure.targets
    given = given and not source.changing("risk", "w_star")
    names = [*amounts, "value", "value_error", *found, *["w_star"] * (not given), *chances]
    yield _table(source, "", names, most)
    if lines := out_of_reach(source):
        yield [*lines]
    for axis in studied_axes(source.axes):
        yield _convergence(source, axis, most)
    if has_indices(source):
        yield _sensitivity(source, ["ew", Measures(source, {}).risk], most)


def _markets(source: Source) -> Iterator[str]:
    """The returns and risks of each market, or of a few from one end of the sweep to the other."""
    names = source.changing("stock", "bond", "assets", "preset", "resample", "states")
    ends = (evenly_spaced(source.axes[name], _MOST_MARKETS) for name in names)
    places = [dict(zip(names, labels, strict=True)) for labels in product(*ends)]
    shown, markets = evenly_spaced(places, _MOST_MARKETS), {}
    for at in shown:
        problem = source.problem(at)
        by_state = {own.market_in(problem.market): n for n, own in [*problem._states.items()][::-1]}
        for market in problem._markets[:_MOST_MARKETS]:
            state = f"state={by_state[market]}" * (len(by_state) > 1)
            markets[", ".join(filter(None, [place_text(at), printable(state)]))] = market
    is_every_market = len(shown) == math.prod(len(source.axes[name]) for name in names)
    for title, text_of in (
        ("Compound return a year, before fees", compound_text),
        ("Total volatility a year, jumps included", volatilities_text),
    ):
        texts = {place: text_of(market) for place, market in markets.items()}
        if is_every_market and len(set(texts.values())) == 1:
            yield f"{title}: {texts.popitem()[1]}."
        else:
            yield from (f"{title}:", *(f"  at {place}: {text}" for place, text in texts.items()))


def _convergence(source: Source, axis: str, most: int | None) -> Section:
    axes = [*(name for name in source.axes if name != axis), axis]
    parts = [name for name in ERROR_PARTS if np.isfinite(source.numbers("", name)).any()]
    columns = some_columns(source, "", ["value", "ew", "es", *parts])
    columns |= convergence_columns(source, axis)
    order = [list(source.axes).index(name) for name in axes]
    rows = np.arange(columns["ew"].size).reshape(source.numbers("", "status").shape)
    rows = rows.transpose(order)
    study = {name: values[rows.ravel()] for name, values in columns.items()}
    steps = np.isfinite(columns["convergence_difference"][rows]).cumsum(axis=-1).ravel()
    doubtful = study["convergence_asymptotic"] == 0
    study["note"] = np.where(doubtful, np.where(steps > 1, "not asymptotic", "too few grids"), "")
    others = [n for n in ("ew_order", "es_order") if np.isfinite(study[f"convergence_{n}"]).any()]
    found = (f"convergence_{n}" for n in ("difference", "order", "extrapolated", "error", *others))
    names = ["value", *parts, *found, *["note"] * bool(doubtful.any())]
    notes = study_notes(study["value"], study["convergence_value"])
    study["value"] = study["convergence_value"]
    shown = {name: values[:most] for name, values in study.items()}
    lines: Section = [STUDY_TITLES[axis], *_lines(shown, axes, names, rows.size)]
    lines += [line for note in notes for line in textwrap.wrap(note, 90)]
    if parts:
        lines.append("± nodes and ± portfolios are each solve's estimates of those two errors.")
    if doubtful.any():
        lines += [
            "Where noted, the grids are not yet in the asymptotic range (three with order near 2),",
            "so the extrapolation is rough and the error is widened. "
            + ("Add finer grids." if axis == "grid" else "Add more fraction_nodes."),
        ]
    return lines


def _test_title(source: Source, path: str, *, in_full: object) -> Iterator[str]:
    kind, _, test = path.partition("/")
    facts = source.nodes[path].attributes
    title = f"{TEST_NAMES[test]}: " + ("rules on the same paths" if kind == "rules" else "policies")
    if not in_full:
        yield title
        return
    yield title + (f" ({facts['paths']:,} paths, seed {facts['seed']})" if "seed" in facts else "")
    if "history_source" in facts:
        yield f"History: {facts['history_source']}"
        yield f"Span: {facts['history_span']}, checksum {facts['history_checksum']}"
    if test == "monte_carlo":
        for name, changes in market_changes(source).items():
            yield f"Market {name}: {changes}. {market_returns(source, name)}"
    if test == "bootstrap" and (lengths := block_lengths(source)):
        texts = (f"{months:.1f} months for the {asset}" for asset, months in lengths.items())
        yield f"Optimal block lengths: {', '.join(texts)}"


def _table(source: Source, path: str, names: list[str], most: int | None) -> Section:
    """A phase's table. A column that is empty for every point is left out."""
    axes, states = list(source.axes_of(path)), source.numbers(path, "status")
    names = [name for name in names if name not in axes]
    if source.solved(path).any():
        names = [name for name in names if np.isfinite(source.numbers(path, name)).any()]
    drawn = [name for name in source.drawn(path) if name not in names]
    names = [*drawn * (len(drawn) <= _MOST_DRAWN), *names]
    columns = some_columns(source, path, ["ew", "es", *(n for n in names if n not in drawn)], most)
    return _lines(columns, axes, names, states.size)


def _lines(columns: Columns, axes: list[str], names: list[str], size: int) -> Section:
    """The columns as text, with a last line if they have fewer than `size` rows."""
    decimals, status = typical_decimals(columns), columns.get("status", np.array("done"))
    cells = {name: [printable(label_text(label)) for label in columns[name]] for name in axes}
    cells |= {name: _formatted(name, columns[name], decimals) for name in names}
    if (status != "done").any():
        cells["status"] = list(status)
    lines: Section = [_grid(cells, [n for n in cells if columns[n].dtype.kind in "OU"], axes)]
    if (hidden := size - len(columns[names[0]])) > 0:
        lines.append(f"... and {counted(hidden, 'more row')}, which `decumulate show` prints.")
    return lines


def _formatted(name: str, values: Values, decimals: int, is_money: bool = False) -> list[str]:
    if name == "note":
        return list(values)
    if name in ("state", "alive", "option"):
        return list(map(printable, values.tolist()))
    if name == "near_threshold":
        return ["yes" if near else "no" for near in values]
    finer = name.startswith("convergence") or (is_error(name) and not name.startswith("es"))
    form = _FORMS.get(name, f"z,.{decimals + (finer and decimals > 0)}f")
    if name.startswith("convergence") and name.endswith("order"):
        form = ".2f"
    if name in INDICES:
        form = "z.3f"
    if is_share(name):
        return [
            percent(share, 1 + is_error(name)) if math.isfinite(share) else "" for share in values
        ]
    # Four digits, however large: κ is money where the risk is a chance, and the rest have no unit.
    if name == "kappa" or not (is_money or variable(name)):
        return [f"{float(f'{own:.4g}'):,.10g}" if math.isfinite(own) else "" for own in values]
    return [format(value, form) if math.isfinite(value) else "" for value in values]


def _grid(
    cells: Mapping[str, Sequence[str]], words: Sequence[str] = (), plain: Sequence[str] = ()
) -> Grid:
    """`words` are aligned to the left. The `plain` columns are headed as a user types them."""
    titles = [n if n in plain and n != "strategy" else printable(heading(n)) for n in cells]
    return Grid(titles, list(cells.values()), [name in words for name in cells])


def decisions_text(columns: Columns) -> str:
    decimals = money_decimals(columns.get("spending", columns["withdrawal"]))
    cells = {name: _formatted(name, own, decimals, is_money=True) for name, own in columns.items()}
    return "\n".join(_grid(cells).lines())
