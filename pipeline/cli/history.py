"""`decumulate history` and `decumulate calibrate`: the commands that read a history of returns."""

import json
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from functools import wraps
from inspect import Signature, signature
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError

if TYPE_CHECKING:
    from ...markets.history.record import History
    from ...markets.history.source import HistorySource
    from ...markets.models.market import Market


Text = str | None


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def _source_of(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE",
            help="One file with both assets, or the stock's and then the bond's: CSV, workbook or "
            "zip. With none, US stocks and bills from 1926-07 to 2018-11.",
            show_default=False,
        ),
    ] = None,
    cpi: Annotated[Text, _option("FILE", "The price index that deflates nominal returns.")] = None,
    start: Annotated[Text, _option("MONTH", "The first month, as 1950 or 1950-01.")] = None,
    end: Annotated[Text, _option("MONTH", "The last month, as 2024 or 2024-12.")] = None,
    real: Annotated[
        bool | None,
        typer.Option(
            "--real/--nominal",
            help="Whether inflation is already taken out. --nominal with no --cpi uses the US CPI.",
            show_default=False,
        ),
    ] = None,
    units: Annotated[
        Text, _option("UNITS", "What the numbers are: fraction, percent, gross, log or level.")
    ] = None,
    bond_units: Annotated[
        Text, _option("UNITS", "The bond's, if they differ. Also yield: a bill's yearly percent.")
    ] = None,
    stock_column: Annotated[Text, _option("HEADING", "The stock's column.")] = None,
    bond_column: Annotated[Text, _option("HEADING", "The bond's column.")] = None,
    asset_columns: Annotated[
        list[str] | None,
        typer.Option(
            "--asset-column",
            metavar="NAME=HEADING",
            help="A further asset and its column; NAME alone if that is the heading. Up to three.",
            show_default=False,
        ),
    ] = None,
    sheet: Annotated[Text, _option("NAME", "The sheet of a workbook.")] = None,
) -> "HistorySource":
    """The source that both commands' shared arguments describe. They are named as its fields."""
    arguments = dict(locals())

    from pydantic import ValidationError

    from ...markets.history.source import HistorySource

    if len(files := files or []) > 2:
        raise InputError(
            f"{len(files)} files are given. Give one with both assets, or the stock's and the "
            "bond's, and a price index with --cpi."
        )
    fields = {name: arguments.get(name) for name in HistorySource.model_fields}
    fields |= {"history": tuple(files), "asset_columns": _by_name(asset_columns or ())}
    try:
        return HistorySource.model_validate(fields)
    except ValidationError as error:
        raise InputError("\n".join(map(_complaint, error.errors()))) from None


def _with_source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the parameters of `_source_of` in place of a command's first, `source`."""
    shared = signature(_source_of).parameters
    _, *others = signature(command).parameters.values()

    @wraps(command, assigned=("__name__", "__doc__"))  # Typer would try to resolve annotations.
    def call(**arguments: Any) -> None:
        command(_source_of(**{name: arguments.pop(name, None) for name in shared}), **arguments)

    call.__signature__ = Signature([*shared.values(), *others])  # type: ignore[attr-defined]
    return call


def _by_name(pairs: Iterable[str]) -> dict[str, str]:
    """The heading of each further asset's column, from arguments of the form NAME=HEADING."""
    headings: dict[str, str] = {}
    for pair in pairs:
        name, _, heading = (part.strip() for part in pair.partition("="))
        if name in headings:
            raise InputError(f"--asset-column names {name!r} twice. Give each asset its own name.")
        headings[name] = heading or name
    return headings


def _complaint(mistake: Mapping[str, Any]) -> str:
    """One of pydantic's errors, told in terms of the command's flag."""
    from ...markets.history import source

    name = mistake["loc"][0]
    flag = "--real or --nominal" if name == "real" else source.flag(name)
    if mistake["type"] == "conflict":
        return f"{flag} {mistake['msg']}"
    cause = mistake["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    return f"{flag} is {mistake['input']!r}: {cause}."


class Format(StrEnum):
    table = "table"
    csv = "csv"


@_with_source_options
def history(
    source: "HistorySource",
    format: Annotated[
        Format, typer.Option(help="csv has simple returns as fractions, and reads back.")
    ] = Format.table,
    download: Annotated[
        bool,
        typer.Option(
            "--download", help="Save French's current returns and FRED's CPI here, and read them."
        ),
    ] = False,
    returns_url: Annotated[Text, _option("URL", "A mirror to download the returns from.")] = None,
    cpi_url: Annotated[Text, _option("URL", "A mirror to download the CPI from.")] = None,
    timeout: Annotated[
        int, typer.Option(min=1, max=3600, metavar="SECONDS", help="The time for each download.")
    ] = 30,
) -> None:
    """Show a history's real returns, by month or by year.

    It also says how each file was understood, so look here before using one in a sweep.
    """
    mirrors = {key: url for key, url in (("returns_url", returns_url), ("cpi_url", cpi_url)) if url}
    if download:
        source = _downloaded(source, mirrors, timeout)
    elif mirrors:
        raise InputError("--returns-url and --cpi-url are addresses for --download. Add it.")

    from ...markets.history.load import read_history

    record = read_history(source)
    if format is Format.csv:
        sys.stdout.write(record.to_csv())
        print(*_provenance(record), sep="\n", file=sys.stderr)
    else:
        print(*_table(record), "", *_provenance(record), sep="\n", flush=True)
    _print_notes(record)


def _downloaded(source: "HistorySource", mirrors: dict[str, str], timeout: int) -> "HistorySource":
    from ...markets.history.download import download_history

    if source.history or source.cpi:
        raise InputError("--download fetches both files. Give no FILE and no --cpi with it.")
    saved = download_history(timeout=timeout, **mirrors)
    print(
        f"Saved. Read them again with: decumulate history {shlex.join(saved.history)} "
        f"--cpi {saved.cpi}",
        file=sys.stderr,
    )
    return source.replace(history=saved.history, cpi=saved.cpi)


def _table(record: "History") -> list[str]:
    """A row for each period, and then a summary, which a terminal leaves in view."""
    import numpy as np

    from ...markets.history.record import optimal_block_months

    def line(label: object, cells: Iterable[str]) -> str:
        widths = (max(10, len(name) + 2) for name in record.names)
        return f"{label!s:<22}" + "".join(map(str.rjust, cells, widths))

    def figures(label: object, values: Iterable[float], style: str) -> str:
        return line(label, ("n/a" if np.isnan(value) else format(value, style) for value in values))

    returns, per_year = record.returns, record.periods_per_year
    logs, heading = np.log1p(returns), line("Real return", record.names)
    return [
        heading,
        *(figures(date, row, "z.3%") for date, row in zip(record.months, returns, strict=True)),
        "",
        heading,
        figures("Mean, a year", (1 + returns.mean(axis=0)) ** per_year - 1, "z.2%"),
        figures("Compound, a year", np.expm1(per_year * logs.mean(axis=0)), "z.2%"),
        figures("Volatility, a year", np.sqrt(per_year) * logs.std(axis=0), ".2%"),
        figures(f"Worst {record.period}", returns.min(axis=0), "z.2%"),
        figures(f"Best {record.period}", returns.max(axis=0), "z.2%"),
        figures("Optimal block, months", optimal_block_months(record).values(), ".1f"),
    ]


def _print_notes(history: "History") -> None:
    for note in history.notes:
        print(f"Note: {note}", file=sys.stderr)


def _provenance(history: "History") -> list[str]:
    return [
        f"Source: {history.source}",
        f"Span: {history.span}, {history.months.size} {history.period}s",
        f"Checksum: {history.checksum}",
        *(f"Read {line}" for line in history.reading),
    ]


@_with_source_options
def calibrate(
    source: "HistorySource",
    jumps: Annotated[
        bool, typer.Option(help="--no-jumps fits plain diffusions: for short or annual data.")
    ] = True,
) -> None:
    """Fit the market to a history.

    It prints a market: block to paste into a sweep file, and the numbers' standard errors.
    """
    from ...markets.history.load import read_history
    from ...markets.models import calibration
    from ...markets.models.returns import yearly_returns

    history = read_history(source)
    _print_notes(history)
    market = calibration.calibrate(history, jumps=jumps)
    returns = (
        f"{name}: a mean return of {mean:z.2%} a year, which is {compound:z.2%} compounded"
        for name, (mean, compound) in yearly_returns(market).items()
    )
    comments = (f"# {line}" for line in (*_provenance(history), *returns))
    print(*comments, *_market_block(market), sep="\n")
    try:
        errors = calibration.standard_errors(history, jumps)
    except InputError as error:
        print(f"Note: there are no standard errors. {error}", file=sys.stderr)
        return
    print("# Standard errors, from fits to block bootstraps of the history:")
    for name, number in calibration.numbers_of(market, jumps).items():
        size = _yaml_number(float(f"{errors[name]:.2g}"))
        print(f"#   {name}: {{mean: {_yaml_number(number)}, sd: {size}}}")


def _market_block(market: "Market") -> list[str]:
    from ...markets.models.asset import Asset

    def law(asset: Asset) -> str:
        return _yaml_mapping((key, getattr(asset, key)) for key in Asset.model_fields)

    lines = [
        "market:",
        f"  stock: {law(market.stock)}",
        f"  bond: {law(market.bond)}",
        f"  rho: {_yaml_number(market.rho)}",
        f"  borrowing_spread: {_yaml_number(market.borrowing_spread)}"
        "  # the default: it is not fitted",
    ]
    if market.assets:
        lines += ["  assets:", *(f"    {_yaml_key(n)}: {law(a)}" for n, a in market.assets.items())]
        rows = market.correlations.items()
        lines += [
            "  correlations:",
            *(f"    {_yaml_key(n)}: {_yaml_mapping(r.items())}" for n, r in rows),
        ]
    return lines


def _yaml_mapping(numbers: Iterable[tuple[str, float]]) -> str:
    return (
        "{" + ", ".join(f"{_yaml_key(key)}: {_yaml_number(value)}" for key, value in numbers) + "}"
    )


def _yaml_key(name: str) -> str:
    """The name, in quotes if YAML would otherwise not take it for text."""
    special = name.lower() in ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
    return name if name.isidentifier() and not special else json.dumps(name, ensure_ascii=False)


def _yaml_number(value: float) -> str:
    import numpy as np

    return np.format_float_positional(value + 0.0, trim="-")  # YAML 1.1 takes 1e-05 for text.
