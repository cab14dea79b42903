"""A store's tables as CSV, JSON, LaTeX or a workbook.

A file is written whole or not at all, and replaces only a table that was written here before.
"""

import csv
import io
import json
import math
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ...core.errors import InputError, StoreError
from ...core.text import printable
from ...solver.model.variables import Variable
from ..store.disk import IN_USE, replace_file
from ..store.files import Location
from ..store.groups import METADATA
from ..store.store import STATES
from . import inputs
from .labels import TEST_NAMES
from .latex import FIRST_LINE, latex_text
from .measures import is_error, is_share, variable
from .members import ADVICE, has_members, member_columns
from .points import all_axes
from .results import Columns, columns_of, has_indices, other_tables, phases, typical_decimals
from .source import Source

_CREATOR = "decumulate"

_MOST_ROWS = 1_048_575  # Excel's limit, less the row of headings.
_MOST_CHARACTERS = 32_767
_WIDEST = 60
_LONGEST_ROW = 1_000_000
_COLUMNS_OF_NOTES = {"warnings", "status", "warning", "failure"}


def _rows(columns: Mapping[str, Iterable[Any]]) -> Iterator[list[Any]]:
    """Each row as plain Python values, with None for a missing number."""
    for row in zip(*columns.values(), strict=True):
        values = (value.item() if isinstance(value, np.generic) else value for value in row)
        yield [None if isinstance(v, float) and not math.isfinite(v) else v for v in values]


def write_csv(columns: Columns, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(v) if isinstance(v, str) else v for v in r] for r in _rows(columns))


def _as_text(text: str) -> str:
    """Text on one line, after an apostrophe if a spreadsheet would take it for a formula."""
    text = printable(" ".join(text.splitlines()))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_json(columns: Columns, file: TextIO) -> None:
    """A list of objects, each on a line of its own."""
    for number, row in enumerate(_rows(columns)):
        file.write((",\n" if number else "[\n") + json.dumps(dict(zip(columns, row, strict=True))))
    file.write("\n]\n")


WRITERS = {".csv": write_csv, ".json": write_json}
_SUFFIXES = (*WRITERS, ".xlsx", ".tex")


def save_tables(source: Source, file: Location, group: str | None = None) -> Path:
    """Write a workbook of every table, or one table as CSV, JSON or LaTeX, as the suffix says."""
    path = local_path(file)
    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise InputError(f"{path} has no known suffix. End its name in {', '.join(_SUFFIXES)}.")
    with write_errors_explained(path):
        if suffix in WRITERS:
            text = io.StringIO()
            WRITERS[suffix](columns_of(source, group or ""), text)
            content = text.getvalue().encode()
        else:
            content = (
                latex_text(source, group or "").encode()
                if suffix == ".tex"
                else _workbook(source, group)
            )
        is_taken = path.is_dir() or (path.exists() and path.stat().st_size)
        if is_taken and (path.is_dir() or not _is_earlier_table(path, content)):
            raise InputError(
                f"{path} exists, and is no table that `show` wrote. Move it, or give another name."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    return path


def _is_earlier_table(path: Path, new: bytes) -> bool:
    """Whether `show` wrote this file, so that the `new` content may replace it."""
    if zipfile.is_zipfile(path):
        with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as book:
            # A spreadsheet program that saves the file again records its own user here.
            facts = book.read("docProps/core.xml")
            return f">{_CREATOR}</cp:lastModifiedBy>".encode() in facts
        return False
    with suppress(ValueError, TypeError, csv.Error), path.open(encoding="utf-8") as file:
        first, second = file.readline(_LONGEST_ROW), file.readline(_LONGEST_ROW)
        if first == FIRST_LINE:
            return True
        row = _first_row(first, second)
        if _is_our_row(row):
            return True
        return list(row) == list(_first_row(*new.decode().splitlines(keepends=True)[:2]))
    return False


def _first_row(first: str, second: str) -> dict[str, Any]:
    if first == "[\n":
        return dict(json.loads(second.rstrip(",\n")))
    return dict(zip(*csv.reader([first, second]), strict=True))


def _is_our_row(row: Mapping[str, Any]) -> bool:
    """Whether these are the columns of `columns_of`, with none that a user has added.

    The axes come first, and may have any names.
    """
    names = list(row)
    if not {"ew", "es"} <= set(names) or names[-1] != "failure" or row.get("status") not in STATES:
        return False
    return all(
        name in _COLUMNS_OF_NOTES or name.startswith("convergence_") or _variable_of(name)[1]
        for name in names[names.index("ew") :]
    )


def local_path(location: Location) -> Path:
    """The path for some output, which must be on this machine and outside every store."""
    name = os.fspath(location).removeprefix("file://")
    if "://" in name or not name.strip() or "\0" in name:
        raise InputError(f"Output cannot go to {name!r:.200}. Give a path on this machine.")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path's raises for ~nobody.
    with write_errors_explained(path):
        for place in (path.resolve(), *path.resolve().parents):
            if (place / METADATA).exists():
                raise InputError(f"{name} is inside a store. Give a path outside {place}.")
    return path


@contextmanager
def write_errors_explained(path: Path) -> Iterator[None]:
    """Turn an OSError into a StoreError that names the path."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        close = "Close any program that has it open. " * (error.errno in IN_USE)
        raise StoreError(
            f"{path} cannot be written: {error.strerror}. {close}"
            "Check the space and the permissions, or give another path with --output."
        ) from None


def _workbook(source: Source, group: str | None = None) -> bytes:
    """A sheet for each table, one of the inputs, and one of the columns' meanings."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    paths = [group.strip("/")] if group and group.strip("/") in other_tables(source) else []
    sizes = [source.numbers(path, "status").size for path in phases(source, "" if paths else group)]
    paths = paths or phases(source, group) + ["sensitivity"] * (has_indices(source) and not group)
    if (size := max(sizes)) > _MOST_ROWS:
        raise InputError(
            f"{source.name} has a table of {size:,} rows, and a sheet holds {_MOST_ROWS:,}. "
            "Write a .csv file instead."
        )
    book = Workbook(write_only=True)
    book.properties.creator = book.properties.lastModifiedBy = _CREATOR
    meanings: dict[str, tuple[str, str]] = {}
    tables = {_sheet_title(path): partial(columns_of, source, path) for path in paths}
    if has_members(source) and not group:
        tables["Members"] = partial(member_columns, source)
    for title, made in tables.items():
        columns = made()
        described = {name: _described(source, name) for name in columns}
        formats = [_number_format(source, n, unit, columns) for n, (_, unit) in described.items()]
        sheet = _sheet(
            book,
            title,
            _widths(columns),
            frozen=len(columns.keys() & {*all_axes(source), "strategy"}),
        )
        last = get_column_letter(len(columns)), 1 + len(next(iter(columns.values())))
        sheet.auto_filter.ref = "A1:{}{}".format(*last)  # So that it can be searched and sorted.
        _fill(sheet, list(columns), _rows(columns), formats)
        meanings |= described

    sheet = _sheet(book, "Inputs", [24, 30, 30, 30, 30, 30])
    for table in (*inputs.inputs(source), *inputs.sources(source)):
        _fill(sheet, [table.caption], [])
        _fill(sheet, table.headings, [*table.rows, *[[table.note]] * bool(table.note), []])
    if settings := inputs.case_settings(source):
        cases = {"case": source.axes["case"], **settings}
        _fill(_sheet(book, "Cases", _widths(cases), frozen=1), list(cases), _rows(cases))
    sheet = _sheet(book, "Columns", [36, 90, 14], frozen=1)
    known = ([name, text, unit] for name, (text, unit) in meanings.items() if text)
    _fill(sheet, ["Column", "Meaning", "Unit"], known)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _sheet_title(path: str) -> str:
    kind, _, test = path.partition("/")
    return TEST_NAMES[test] + ", rules" * (kind == "rules") if test else (path or "results").title()


def _described(source: Source, column: str) -> tuple[str, str]:
    """A column's meaning and unit."""
    if column in (*source.axes, *source.drawn("")):
        given = source.sweep.axis_attributes(column)
        return given["long_name"], given["units"]
    test, known = ("", ADVICE[column]) if column in ADVICE else _variable_of(column)
    return (known.long_name + f" ({test})" * bool(test), known.units) if known else ("", "1")


def _variable_of(column: str) -> tuple[str, Variable | None]:
    """The words for a column's test, and the variable whose name the column ends in."""
    words = column.split("_")
    for first in range(len(words)):
        if known := variable("_".join(words[first:])):
            return " ".join(words[:first]), known
    return "", None


def _number_format(source: Source, name: str, units: str, columns: Columns) -> str:
    if name in all_axes(source) and not units.startswith("money"):
        return "General"
    if is_share(name):
        return "0.00%" if is_error(name) else "0.0%"
    if not units.startswith("money"):
        return "0.0E+00" if name.endswith("_mass") else "General"
    decimals = typical_decimals(columns)
    decimals += decimals and (is_error(name) or name.startswith("convergence"))
    sign = "".join(f"\\{letter}" for letter in printable(source.currency))
    return f"{sign}#,##0" + "." * bool(decimals) + "0" * decimals


def _widths(columns: Any) -> list[int]:
    def width(name: str, values: Sequence[Any]) -> int:
        texts = (len(value) for value in values[:1000] if isinstance(value, str))
        return min(_WIDEST, 3 + max(len(name), 10, *texts))

    return [width(*column) for column in columns.items()]


def _sheet(book: Any, title: str, widths: Sequence[int], frozen: int | None = None) -> Any:
    """A new sheet. If `frozen` is given, so many columns and the headings stay in view."""
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    if frozen is not None:
        sheet.freeze_panes = f"{get_column_letter(frozen + 1)}2"
    return sheet


def _fill(
    sheet: Any, headings: Sequence[str], body: Iterable[Sequence[Any]], formats: Sequence[str] = ()
) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    def cell(value: Any, form: str = "General", font: Any = None) -> Any:
        if isinstance(value, str):
            made = WriteOnlyCell(sheet, printable(" ".join(value.splitlines()))[:_MOST_CHARACTERS])
            made.data_type, form = "s", "@"  # Or =1+1 would be a formula, and #N/A an error.
        else:
            made = WriteOnlyCell(sheet, value)
        made.number_format = form
        if font:
            made.font = font
        return made

    if headings:
        sheet.append([cell(heading, font=Font(bold=True)) for heading in headings])
    for row in body:
        forms = formats or ["General"] * len(row)
        sheet.append(
            [None if v in ("", None) else cell(v, f) for v, f in zip(row, forms, strict=True)]
        )
