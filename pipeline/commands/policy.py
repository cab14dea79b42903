"""`decumulate policy`: what to withdraw and how to invest."""

import re
import sys
from typing import Annotated

import typer

from ...markets.errors import InputError
from .options import CredentialsOption, Format, StoreArgument, storage_options_in

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def policy(
    store: StoreArgument,
    year: Annotated[
        list[str] | None,
        typer.Option(metavar="Y", help="Years since the start of the plan, from 0. Repeatable."),
    ] = None,
    wealth: Annotated[
        list[str] | None,
        typer.Option(metavar="W", help="Wealth before that date's cash flow and withdrawal."),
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
    cluster: CredentialsOption = None,
) -> None:
    """Say what to withdraw and how to invest.

    Give one year and one wealth for a plain answer. Leave out either or both, or repeat them, for
    a year-by-wealth table as CSV.
    """
    years = [_number("--year", text) for text in year] if year else None
    wealths = [_number("--wealth", text) for text in wealth] if wealth else None
    labels = _labels(at or [])

    from ...outputs.advice import Advice, StoredPolicy
    from ...outputs.store.store import open_store
    from ...outputs.summary import decisions_text
    from ...outputs.tables import write_csv, write_json

    stored = StoredPolicy(open_store(store, storage_options_in(cluster)), labels)
    columns = stored.decisions(years, wealths)
    if columns["year"].size == 1 and form in (None, Format.table):
        print(Advice(**{name: values.item() for name, values in columns.items()}))
    elif form is Format.table:
        print(decisions_text(columns))
    else:
        (write_json if form is Format.json else write_csv)(columns, sys.stdout)


def _labels(choices: list[str]) -> dict[str, float]:
    labels: dict[str, float] = {}
    for choice in (part for text in choices for part in re.split(r"[,\s]+(?=[a-z_]+\s*=)", text)):
        name, equals, text = (part.strip() for part in choice.partition("="))
        if not (name and equals):
            raise InputError(f"--at is {choice!r:.80}. Write it as NAME=VALUE, as in kappa=0.5.")
        if name in labels:
            raise InputError(f"--at gives {name:.80} twice. Keep one.")
        labels[name] = _number(f"--at {name:.80}", text)
    return labels


def _number(option: str, text: str) -> float:
    """Commas are taken as thousands only where they cannot be a decimal comma."""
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
