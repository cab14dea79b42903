"""Read the files that a sweep file names, so that its blocks become plain data.

Workers and stores then need no file of life tables or of returns to solve a point. The files' names
start from the sweep file's folder.
"""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..markets.history.source import HistorySource
from ..markets.models.market import MARKETS
from ..markets.models.scenarios import as_scenarios
from ..solver.model.life_tables import SHIPPED_TABLES
from ..solver.model.lives import Life
from ..solver.model.states import State
from ..solver.model.tables import tabulated
from ..solver.simulation.settings import SAMPLE, is_sample
from .blocks import POOLS, Evaluate, Fit, MarketStart, switched
from .reader.checking import as_meant, check, show
from .reader.document import Document, Place
from .reader.hints import choose, closest, meant
from .samples import read_sample
from .sources import described
from .sweepable import Names

_HISTORICAL = ("bootstrap", "rolling")
_FILE_KEYS = ("history", "cpi")

TEST_MARKETS = ("evaluate", "monte_carlo", "markets")


def find_file(name: str, place: Place, document: Document) -> Path | None:
    """The file, or None after complaining that it is not there."""
    (path,) = HistorySource(history=(name,)).relative_to(document.folder).history
    if os.path.exists(path):  # noqa: PTH110 - Path's raises for a name too long.
        return Path(path)
    document.complain(place, f"is {show(name)}, {_not_found(Path(path))}")
    return None


def with_part(name: str) -> tuple[str, str | None]:
    """FILE[PART] as the file's name and the part, which is a sheet or a column."""
    found = re.fullmatch(r"(.*\.\w+) ?\[(.+)\]", name)
    return (found[1], found[2]) if found else (name, None)


def find_history(given: Any, place: Place, document: Document) -> bool:
    """Whether all of a history's files are there. What is in them is its reader's to judge."""
    found = [find_file(name, at, document) for at, name in _file_names(switched(given), place)]
    return all(found)


def find_histories_of_tests(given: Any, document: Document) -> None:
    for test in _HISTORICAL if isinstance(given, Mapping) else ():
        find_history(given.get(test), ("evaluate", test), document)


def with_absolute_files(evaluate: Evaluate, folder: Path) -> Evaluate:
    """The same tests, which then find their files from any folder."""
    tests = {name: test for name in _HISTORICAL if (test := getattr(evaluate, name))}
    return evaluate.replace(**{name: test.relative_to(folder) for name, test in tests.items()})


def complain_of_file(error: InputError, place: Place, verb: str, document: Document) -> None:
    for line in str(error).splitlines():
        document.complain(place, f"cannot be {verb}: {line}")


def _file_names(given: Any, place: Place) -> Iterator[tuple[Place, str]]:
    if isinstance(given, str):
        yield place, given
    elif isinstance(given, list | Mapping):
        keys = range(len(given)) if isinstance(given, list) else set(given) & set(_FILE_KEYS)
        for key in keys:
            yield from _file_names(given[key], (*place, key))


def _not_found(path: Path) -> str:
    try:
        guess = closest(path.name, [other.name for other in path.parent.iterdir()])
    except (OSError, ValueError):
        guess = None
    fix = "Give its path from the sweep file's folder" + ", with / for \\" * ("\\" in path.name)
    fix = f"Did you mean {guess}?" if guess else f"{fix}."
    return f"but there is no such file in {path.parent}. {fix}"


def read_scenario(given: Any, place: Place, document: Document) -> Any:
    """The block with each life table's rates in place of its file's name."""
    if not isinstance(given, Mapping):
        return given
    block = {key: switched(value) if key in POOLS else value for key, value in given.items()}
    if isinstance(lives := given.get("lives"), list):
        block["lives"] = [
            {
                **life,
                "table": with_rates(life["table"], (*place, "lives", at, "table"), document),
            }
            if isinstance(life, Mapping) and "table" in life
            else life
            for at, life in enumerate(lives)
        ]
    return block


def read_objective(given: Any, place: Place, document: Document) -> Any:
    """The block with a table in place of each Python function."""
    if not isinstance(given, Mapping):
        return given
    block = dict(given)
    for key, value in given.items():
        if key == "risk":
            block[key] = read_objective(value, (*place, key), document)
        elif key in ("utility", "bequest", "payoff") and callable(value):
            try:
                block[key] = tabulated(value, debts=key != "utility")
            except ValueError as error:
                document.complain((*place, key), f"is a function, but {error}.")
                block[key] = {-1.0 * (key != "utility"): -2.0, 1.0: 1.0, 2.0: 1.0}
    return block


def with_rates(given: Any, place: Place, document: Document) -> Any:
    """A life's `table`, with a file's rates in place of its name.

    After a complaint it gives a shipped table, so that the rest of the plan can still be checked.
    """
    shipped = list(SHIPPED_TABLES)
    if isinstance(given, Mapping) and given.keys() & {"file", "column"}:
        if given.keys() - {"column"} != {"file"}:
            fix = "Write it as {file: deaths.csv, column: female}."
            document.complain(place, f"has the keys {', '.join(map(str, given))}. {fix}")
            return shipped[0]
    elif not isinstance(given, str) or given.lower() in shipped:
        return given
    elif (named := with_part(given))[1]:
        given = {"file": named[0], "column": named[1]}
    elif Path(given).suffix or os.path.exists(document.folder / given):  # noqa: PTH110
        given = {"file": given}
    else:
        choices = f"Name a file, or {' or '.join(shipped)}, or give modal_age and dispersion."
        guess = meant(given, shipped)
        fix = f"Did you mean {guess}?" if guess else choices
        document.complain(place, f"is {show(given)}. {fix}")
        return shipped[0]
    if path := find_file(str(given["file"]), place, document):
        try:
            return Life._read_once({**given, "file": path}).model_dump(mode="json")
        except InputError as error:
            complain_of_file(error, place, "read", document)
    return shipped[0]


def read_market(given: Any, place: Place, document: Document) -> tuple[Any, str | None]:
    """A `market` block that needs no file, and a description of where its numbers start from.

    A `fit` is made here, and its numbers become the `preset`. A history under `resample` is
    replaced by its returns.
    """
    if isinstance(given, str):
        if given.lower() in MARKETS:
            return {"preset": given.lower()}, given.lower()
        fix = f"Write {{{given}: true}}." if given in ("fit", "resample") else None
        document.complain(place, f"is {show(given)}. {fix or choose(given, list(MARKETS))}")
        return {}, None
    if not isinstance(given, Mapping) or isinstance(given.get("preset"), Mapping):
        return given, None
    changes = {key: given[key] for key in given if key not in MarketStart.model_fields}
    named = as_meant(MarketStart, {key: given[key] for key in given if key not in changes})
    start = check(MarketStart, named, document, place) or MarketStart()
    has_files = find_history(given.get("fit"), (*place, "fit"), document)
    if "resample" in changes:
        changes["resample"] = _returns(changes["resample"], (*place, "resample"), document)
    if changes.get("resample"):
        if start.fit or start.preset not in (None, "chapter"):
            text = "stands beside resample, whose returns are used as they are. Remove one."
            document.complain((*place, "fit" if start.fit else "preset"), text)
        return changes, described("resampled from", changes["resample"])
    if start.preset:
        return {"preset": start.preset, **changes}, start.preset
    if start.fit and has_files:
        try:
            fitted, source = _fit(start.fit.relative_to(document.folder))
        except InputError as error:
            complain_of_file(error, (*place, "fit"), "made", document)
        else:
            return {"preset": fitted, **changes}, source
    return changes, None


def read_states(given: Any, place: Place, document: Document) -> Any:
    """The block with each state's market as changes that need no file."""
    if not isinstance(given, Mapping):
        return given
    states = {}
    for name, own in given.items():
        state = states[str(name)] = as_meant(State, {} if own is None else own)
        if isinstance(state, dict) and "market" in state:
            state["market"], _ = read_market(state["market"], (*place, name, "market"), document)
    return states


def with_test_markets(evaluate: Any, names: Names, document: Document) -> Any:
    """The block with each of `monte_carlo.markets` as changes that need no file."""
    test = evaluate.get("monte_carlo") if isinstance(evaluate, Mapping) else None
    named = test.get("markets") if isinstance(test, Mapping) else None
    if isinstance(named, list) and all(isinstance(preset, str) for preset in named):
        named = {preset: preset for preset in named}
    if not isinstance(named, Mapping):
        return evaluate
    markets = {}
    for label, given in named.items():
        if label != SAMPLE or not is_sample(given):
            markets[label] = read_market(given, (*TEST_MARKETS, label), document)[0]
        elif sample := read_sample(given, (*TEST_MARKETS, label), names, document):
            markets[label] = sample.model_dump(by_alias=True)
    return {**evaluate, "monte_carlo": {**evaluate["monte_carlo"], "markets": markets}}


def _returns(given: Any, place: Place, document: Document) -> Any:
    """What `resample` draws from. Returns that are written out are checked with the market."""
    given = switched(given)
    if given is None or (isinstance(given, Mapping) and isinstance(given.get("stock"), list)):
        return given
    source = check(HistorySource, as_meant(HistorySource, given), document, place)
    if find_history(given, place, document) and source:
        try:
            returns = as_scenarios(source.relative_to(document.folder))
        except InputError as error:
            complain_of_file(error, place, "read", document)
        else:
            return returns and returns.model_dump(mode="json")
    return None


def _fit(source: Fit) -> tuple[dict[str, Any], str | None]:
    from ..markets.history.load import load_history
    from ..markets.models.calibration import calibrate

    history = load_history(source)
    facts = {"source": history.source, "span": history.span, "checksum": history.checksum}
    words = described("fitted to" if source.jumps else "fitted without jumps to", facts)
    return calibrate(history, jumps=source.jumps).model_dump(mode="json"), words
