"""A store's results as text for a terminal: the table that ends a run, and `decumulate show`."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from ...core.formatting import counted, label_text, money_decimals
from ...core.text import printable
from ..store.arrays import Values
from ..store.store import DONE
from ..store.studies import studied_axes
from .inputs import block_lengths, market_changes, market_returns
from .labels import TEST_NAMES, compound_text, percent, volatilities_text
from .measures import ERROR_PARTS, STUDY_TITLES, Measures, heading, is_error, is_share, study_notes
from .points import evenly_spaced, place_text
from .results import Columns, convergence_columns, phases, some_columns, typical_decimals
from .source import Source
from .status import out_of_reach

_FORMS = {"year": ".6g", "age": ".6g"}
_MOST_MARKETS = 4


def summary_text(source: Source, group: str | None = None, *, most_rows: int | None = None) -> str:
    """Every table, or that of one group. Each is cut short after `most_rows`."""
    measures, sections, shown = Measures(source, {}), [], []
    for path in phases(source, group):
        outcomes = [*dict.fromkeys([measures.spending, "ew", *measures.outcomes(path)])]
        chances = [name for name in ("debt_probability", "cut_probability") if name in outcomes]
        amounts = measures.with_errors(path, (n for n in outcomes if n not in chances))
        if path:
            title = _test_title(source, path, in_full=group or "rules/" not in path)
            names = [*amounts, "value_at_risk", *chances]
            sections.append([*title, *_table(source, path, names, most_rows)])
        else:
            sections += _solved(source, amounts, chances, most_rows)
        shown += outcomes
    sections.insert(1, [*measures.legend(shown), *_markets(source)])
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections)


def _solved(
    source: Source, amounts: list[str], chances: Sequence[str], most: int | None
) -> Iterator[list[str]]:
    """The solver's table, then any targets out of reach, then any convergence study."""
    objective = source.problem({}).objective
    weights = source.changing("kappa", "target_es", "target_risk")
    found = ["kappa"] * bool(objective.target is not None or weights)
    given = objective.risk != "expected_shortfall" and not source.changing("risk", "w_star")
    names = [*amounts, "value", "value_error", *found, *["w_star"] * (not given), *chances]
    yield _table(source, "", names, most)
    if lines := out_of_reach(source):
        yield lines
    for axis in studied_axes(source.axes):
        yield _convergence(source, axis, most)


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


def _convergence(source: Source, axis: str, most: int | None) -> list[str]:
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
    lines = [STUDY_TITLES[axis], *_lines(shown, axes, names, rows.size)]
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


def _table(source: Source, path: str, names: list[str], most: int | None) -> list[str]:
    """A phase's table. A column that is empty for every point is left out."""
    axes, states = list(source.axes_of(path)), source.numbers(path, "status")
    names = [name for name in names if name not in axes]
    if np.any(states == DONE):
        names = [name for name in names if np.isfinite(source.numbers(path, name)).any()]
    return _lines(some_columns(source, path, ["ew", "es", *names], most), axes, names, states.size)


def _lines(columns: Columns, axes: list[str], names: list[str], size: int) -> list[str]:
    """The columns as aligned text, with a last line if they have fewer than `size` rows."""
    decimals, status = typical_decimals(columns), columns["status"]
    cells = {name: [printable(label_text(label)) for label in columns[name]] for name in axes}
    cells |= {name: _formatted(name, columns[name], decimals) for name in names}
    if (status != "done").any():
        cells["status"] = list(status)
    lines = _aligned(cells, [name for name in cells if columns[name].dtype.kind in "OU"], axes)
    if hidden := size - status.size:
        lines.append(f"... and {counted(hidden, 'more row')}, which `decumulate show` prints.")
    return lines


def _formatted(name: str, values: Values, decimals: int) -> list[str]:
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
    if is_share(name):
        return [
            percent(share, 1 + is_error(name)) if math.isfinite(share) else "" for share in values
        ]
    if name == "kappa":  # Four digits, however large: it is money where the risk is a chance.
        return [
            f"{float(f'{kappa:.4g}'):,.10g}" if math.isfinite(kappa) else "" for kappa in values
        ]
    return [format(value, form) if math.isfinite(value) else "" for value in values]


def _aligned(
    cells: Mapping[str, Sequence[str]], words: Sequence[str] = (), plain: Sequence[str] = ()
) -> list[str]:
    """Columns under their headings, with `words` aligned to the left and the rest to the right.

    The `plain` columns are headed by their names, as a user types them.
    """
    padded = []
    for name, texts in cells.items():
        title = name if name in plain and name != "strategy" else printable(heading(name))
        width = max(map(len, [title, *texts]))
        pad = str.ljust if name in words else str.rjust
        padded.append([pad(text, width) for text in (title, "-" * width, *texts)])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def decisions_text(columns: Columns) -> str:
    decimals = money_decimals(columns["withdrawal"])
    return "\n".join(_aligned({n: _formatted(n, columns[n], decimals) for n in columns}))
