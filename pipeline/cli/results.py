"""`decumulate status`, `show`, `policy` and `report`: the commands that read a store."""

import re
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError
from ...core.text import printable

if TYPE_CHECKING:
    from ...outputs.tables.source import Source

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")

_Store = Annotated[
    str, typer.Argument(metavar="STORE", help="The store's path or URL.", show_default=False)
]
_ClusterFile = Annotated[
    str | None,
    typer.Option(
        "--cluster", metavar="FILE", help="A cluster file whose storage_options reach a URL."
    ),
]


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def status(
    store: _Store,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Read every chunk, and mark points with a damaged one as pending."
        ),
    ] = False,
    cluster: _ClusterFile = None,
) -> None:
    """Count the points done, pending and failed.

    It gives the cause of each failure, and works during a run. The exit status is 1 if a point
    has failed or a file is damaged.
    """
    from ..execution.inspection import store_status

    found = store_status(store, verify=verify, storage_options=_storage_options(cluster))
    print(found, flush=True)
    if found.damage:
        print("Run the sweep again to compute what was lost.", file=sys.stderr)
    raise typer.Exit(int(bool(found.failures or found.damage)))


def show(
    store: _Store,
    form: Annotated[
        Format | None,
        typer.Option(
            "--format", case_sensitive=False, help="CSV and JSON have every digit and more columns."
        ),
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="One group's table, as in rules/bootstrap, convergence or sensitivity.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write .csv, .json or .tex, or .xlsx with a sheet for each table and the inputs.",
        ),
    ] = None,
    cluster: _ClusterFile = None,
) -> None:
    """Print a store's results, or write them to a file."""
    if output is not None and form and not output.lower().endswith(f".{form}"):
        raise InputError(f"--format {form} is not the suffix of {output}. Leave out --format.")

    from ...outputs.tables.export import WRITERS, save_tables
    from ...outputs.tables.results import columns_of
    from ...outputs.tables.status import warning_lines
    from ...outputs.tables.terminal import summary_text

    source = _open(store, cluster)
    if output is not None:
        print(printable(str(save_tables(source, output, group))))
    elif form in (Format.csv, Format.json):
        WRITERS[f".{form}"](columns_of(source, group or ""), sys.stdout)
    else:
        print(summary_text(source, group), flush=True)
        for line in warning_lines(source):
            print(printable(line), file=sys.stderr)


def policy(
    store: _Store,
    year: Annotated[
        list[str] | None,
        typer.Option(metavar="Y", help="Years since the start of the plan, from 0. Repeatable."),
    ] = None,
    age: Annotated[
        list[str] | None,
        typer.Option(metavar="A", help="Instead of --year: the age of the plan's first life."),
    ] = None,
    wealth: Annotated[
        list[str] | None,
        typer.Option(metavar="W", help="Wealth before that date's cash flow and withdrawal."),
    ] = None,
    tax_free: Annotated[
        str | None,
        typer.Option(metavar="F", help="A second account's balance. --wealth is the taxed one's."),
    ] = None,
    state: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="One of the plan's states. By default the first."),
    ] = None,
    alive: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The one of a couple who is left. By default both."),
    ] = None,
    last_spending: Annotated[
        str | None,
        typer.Option(metavar="C", help="Under max_cut: the last date's spending, as a year's."),
    ] = None,
    price_level: Annotated[
        str | None,
        typer.Option(metavar="P", help="Today's prices over year 0's. Money is then at today's."),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="The point of the sweep, once for each axis."),
    ] = None,
    form: Annotated[
        Format | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="By default table for one year and wealth, and otherwise csv.",
        ),
    ] = None,
    cluster: _ClusterFile = None,
) -> None:
    """Say what to withdraw and how to invest.

    Give one year and one wealth for a plain answer, with the outlook from there on. Leave out
    either or both, or repeat them, for a year-by-wealth table as CSV.
    """
    years = [_parse_number("--year", text) for text in year] if year else None
    wealths = [_parse_number("--wealth", text) for text in wealth] if wealth else None
    ages = [_parse_number("--age", text) for text in age or []]
    given = {"--last-spending": last_spending, "--tax-free": tax_free, "--price-level": price_level}
    last, second, level = (
        None if text is None else _parse_number(option, text) for option, text in given.items()
    )
    if years and ages:
        raise InputError("--year and --age both say when. Give one of them.")

    from ...outputs.tables.advice import stored_policy
    from ...outputs.tables.export import WRITERS
    from ...outputs.tables.terminal import decisions_text
    from ...solver.model.advice import Advice, Circumstances, whose_prices, year_at_age

    source = _open(store, cluster)
    stored = stored_policy(source, _parse_labels(at or [], source))
    years = [year_at_age(stored.problem, age) for age in ages] or years
    now = Circumstances(state, alive, last, second, level)
    if years and wealths and len(years) == len(wealths) == 1:
        columns = stored.outlook(years[0], wealths[0], now)
        if form in (None, Format.table):
            print(Advice._of(columns), *[stored.as_planned(now.prices)] * bool(years[0]), sep="\n")
            return
    else:
        columns = stored.table(years, wealths, now)
    if form is Format.table:
        print(decisions_text(columns), whose_prices(now.prices), sep="\n\n")
    else:
        WRITERS[f".{form or Format.csv}"](columns, sys.stdout)
        print(whose_prices(now.prices), file=sys.stderr)


def report(
    store: _Store,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="By default NAME-report, beside NAME.zarr."
        ),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="The point to feature. With a case, no other is shown."
        ),
    ] = None,
    cluster: _ClusterFile = None,
) -> None:
    """Draw a store's figures and a page to explore them.

    The figures are PNG and PDF files. The page, index.html, needs no network and no other file.
    """
    from ...outputs.report.page import write_report

    source = _open(store, cluster)
    index = write_report(source, output, at=_parse_labels(at or [], source))
    print(printable(str(index)))


def _open(store: str, cluster_file: str | None) -> "Source":
    from ...outputs.tables.source import open_source

    return open_source(store, _storage_options(cluster_file))


def _storage_options(cluster_file: str | None) -> dict[str, Any]:
    if cluster_file is None:
        return {}
    from ..clusters.settings import load_cluster

    return load_cluster(cluster_file).storage_options


def _parse_labels(choices: list[str], source: "Source") -> dict[str, Any]:
    """The label for each axis that the values of --at name, each as NAME=VALUE.

    One --at may hold several pairs. It is not split if all that follows its first = is a label.
    """
    from ...outputs.tables.points import all_axes

    axes = all_axes(source)

    def parts(choice: str) -> list[str]:
        name, _, text = choice.partition("=")
        is_label = text in axes.get(name.strip(), ())
        return [choice] if is_label else re.split(r"[,\s]+(?=[^\W\d]\w*\s*=)", choice)

    labels: dict[str, Any] = {}
    for choice in (part for text in choices for part in parts(text)):
        name, equals, text = (part.strip() for part in choice.partition("="))
        if not (name and equals):
            raise InputError(f"--at is {choice!r:.80}. Write it as NAME=VALUE, as in kappa=0.5.")
        if name in labels:
            raise InputError(f"--at gives {name:.80} twice. Keep one.")
        is_number = name in axes and not isinstance(axes[name][0], str)
        labels[name] = _parse_number(f"--at {name}", text) if is_number else text
    return labels


def _parse_number(option: str, text: str) -> float:
    """A number as a user types it. A comma that might be a decimal comma is refused."""
    plain = text.strip().replace("$", "", 1)
    if _GROUPED.fullmatch(plain):
        if plain.count(",") == 1 and "." not in plain:
            raise InputError(
                f"{option} is {plain}, where the comma may mark thousands or decimals. "
                f"Write {plain.replace(',', '')} or {plain.replace(',', '.')}."
            )
        plain = plain.replace(",", "")
    try:
        return float(plain)
    except ValueError:
        raise InputError(
            f"{option} is {text!r:.80}, which is not a number. Write it as in 10 or 1250.5."
        ) from None
