"""From a sweep file or a shipped sweep's name to a Sweep, or to all that is wrong with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.text import printable
from ..markets.models.market import MARKETS
from ..solver.simulation.settings import SAMPLE
from .axes import CASE, COMPOUND, read_axes
from .blocks import BLOCKS, FIELDS, Base, SweepFile, safe_name
from .case_tables import names_table, read_table
from .cases import check_names, read_cases
from .conflicts import check_overlaps, check_points, check_sizes
from .files import (
    find_histories_of_tests,
    read_market,
    read_objective,
    read_scenario,
    read_states,
    with_absolute_files,
    with_test_markets,
)
from .own_code import with_code
from .reader.checking import as_meant, examine, show
from .reader.document import Document, python_document, shorten
from .reader.hints import closest
from .reader.parsing import read_document
from .samples import read_sample
from .sweep import Sweep
from .sweepable import Names

TEMPLATE = Path(__file__).with_name("_template.yaml")


def load_sweep(source: str | Path | Mapping[str, Any] | Sweep) -> Sweep:
    """Read and check a sweep, before any work is done.

    Parameters
    ----------
    source
        A YAML file, a shipped sweep's name, or a dict with a file's keys. A `Sweep` is returned
        as it is.

    Returns
    -------
    Sweep
        The fixed settings and the axes.

    Raises
    ------
    InputError
        With a line for each mistake, also for settings that conflict at just some points.

    Examples
    --------
    >>> from decumulate.sweeps import load_sweep
    >>> load_sweep("frontier").shape
    (4, 16)
    >>> load_sweep({"sweep": {"kappa": {"from": 1, "to": 2, "points": 3}}}).axes
    {'kappa': (1.0, 1.5, 2.0)}
    """
    if isinstance(source, Sweep):
        return source
    if isinstance(source, Mapping):
        document = python_document(source)
    else:
        document = read_document(find_sweep(source))
    sweep = _read(document)
    check_points(sweep, document)
    check_overlaps(sweep, document)
    if not document.mistakes:
        check_sizes(sweep, document)
    if document.mistakes:
        raise document.error()
    return sweep


def recorded_sweep(record: Mapping[str, Any]) -> Sweep:
    """The sweep that gave `resolved()`. Its points were checked then, and are not tried again."""
    document = Document(data=record)
    sweep = _read(document)
    if document.mistakes:
        raise document.error()
    return sweep


def _read(document: Document) -> Sweep:
    """As much of the sweep as is sound, so that its points can be tried whatever else is wrong."""
    data = _blocks(document)
    data["market"], start = read_market(data.get("market", {}), ("market",), document)
    data["scenario"] = read_scenario(data.get("scenario", {}), ("scenario",), document)
    data["objective"] = read_objective(data.get("objective", {}), ("objective",), document)
    data["states"] = read_states(data.get("states", {}), ("states",), document)
    base = Base(data)
    evaluate = with_code(data.get("evaluate", {}), document)
    data["evaluate"] = with_test_markets(evaluate, Names([base.blocks]), document)
    rest = _check_values({**data, "market": base.given("market")}, document)
    if document.path:  # A store's own record of its sweep must load where the files are not.
        find_histories_of_tests(document.data.get("evaluate"), document)

    swept = data["sweep"] if isinstance(data.get("sweep"), Mapping) else {}
    presets = [{"market": {"preset": name}} for name in MARKETS if name in _listed(swept, "market")]
    names = Names([base.blocks, *presets])
    if names_table(swept.get(CASE)):
        cases = read_table(swept[CASE], names, document)
    else:
        cases = read_cases(swept[CASE], document) if CASE in swept else []
    names = Names([*(case.given for case in cases if case.given.keys() & BLOCKS)]) | names
    check_names(cases, names, document)
    sample = (
        read_sample(swept[SAMPLE], ("sweep", SAMPLE), names, document) if SAMPLE in swept else None
    )
    compound = {
        CASE: tuple(case.label for case in cases),
        SAMPLE: tuple(range(sample.size if sample else 0)),
    }
    for name in rest.evaluate.statistics.keys() & {*swept, *names.settings}:
        document.complain(("evaluate", "statistics", name), "has the name of a setting. Rename it.")
    return Sweep(
        name=str(data.get("name", safe_name(document.path.stem if document.path else ""))),
        axes=read_axes(swept, names, compound, document),
        evaluate=with_absolute_files(rest.evaluate, document.folder),
        keep=rest.keep,
        currency=rest.currency,
        base=base,
        _cases={case.label: case for case in cases},
        _sample=sample,
        _names=names,
        _market_start=start,
    )


def _listed(swept: Mapping[str, Any], axis: str) -> list[str]:
    given = swept.get(axis)
    return [str(label).lower() for label in (given if isinstance(given, list) else [given])]


def _blocks(document: Document) -> dict[str, Any]:
    if not isinstance(document.data, Mapping):
        what = "a list" if isinstance(document.data, list) else "text"
        text = f"holds {what}, not settings. `decumulate init` writes a sweep file to start from."
        document.complain((), text)
        raise document.error()
    given = {key: value for key, value in document.data.items() if value is not None}
    if given.get("keep") in ({}, False, "none"):  # A wrong guess would throw every policy away.
        text = f"is {show(given.pop('keep'))}. Remove it, or write [] for single numbers alone."
        document.complain(("keep",), text)
    for name in given.keys() & COMPOUND:
        document.complain((name,), "is in the wrong block. Move it under sweep.")
        del given[name]
    return as_meant(SweepFile, given)


def _check_values(data: Mapping[str, Any], document: Document) -> SweepFile:
    """All but the conflicts that depend on what is swept. Returns the keys that no axis changes."""
    findings = examine(SweepFile, data, elsewhere=FIELDS)
    conflicts = [found for found in findings.conflicts if found.path[0] not in BLOCKS]
    for found in findings.mistakes + conflicts:
        document.complain(found.path, found.text)
    rest = {key: value for key, value in data.items() if key not in BLOCKS}
    return examine(SweepFile, rest).settings or SweepFile()


def shipped_sweeps() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("[!_]*.yaml"))}


def find_sweep(source: str | Path) -> Path:
    """The file of that name, or else the shipped sweep."""
    name, shipped = str(source), shipped_sweeps()
    if name in shipped and not Path(name).is_file():
        own = Path(f"{name}.yaml")
        if own.is_file() and own.read_bytes() != shipped[name].read_bytes():
            raise InputError(
                f"{name} is a shipped sweep, but {own} here differs from it. Write {own} to run "
                "yours, or rename yours to run the shipped one."
            )
        return shipped[name]
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path's raises for an unknown user.
    if os.path.lexists(path):
        return path
    known = {path.stem: path.name for path in Path().glob("*.y*ml")}
    stem = closest(Path(name).stem, [*known, *shipped])
    guess = known.get(stem or "", stem)
    raise InputError(
        printable(f"{shorten(name, 300)}: there is no such file. ")
        + printable(f"Did you mean {guess}? " if guess else "")
        + f"Name a sweep file or a shipped sweep ({', '.join(shipped)}), "
        "or start one with `decumulate init`."
    )
