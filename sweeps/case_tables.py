"""A table of cases, such as a fund's members.

It has a row for each case, with its label first, and a heading for each setting.
"""

import logging
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ..core.errors import InputError
from ..core.formatting import counted
from ..core.settings import Settings
from ..core.tables.numbers import NO_VALUE, error_cause, is_error, read_numbers
from ..core.tables.sheets import Row, Sheet, heading_row, read_sheets
from ..core.text import listed, printable, quoted, words
from .axes import MAX_AXIS_POINTS
from .blocks import LIVES, NOBODY, Item, is_of_life, look_up
from .cases import LIFE_TABLES, PLACE, Case, TableRow, label_mistake
from .files import find_file, with_part, with_rates
from .reader.checking import as_meant, check
from .reader.document import Document, is_frame
from .reader.hints import choose
from .sweepable import Names, Sweepable, near_miss

_SUMS = ("total", "totals", "sum", "average", "mean")
_FRAME = "The DataFrame"
_SWITCHES = {"yes": "true", "1": "true", "no": "false", "0": "false"}
# These are keys of a sweep file too, but no table's heading is meant as that key.
_COMMON_WORDS = ("name", "source", "start", "end", "currency", "units", "history", "assets")
_SECOND_LIFE = (*LIVES, Item(1))
# The form that a refusal of a file of several life tables asks for.
_FILE_AND_COLUMN = re.compile(r"""\{ *file: *["']?(.+?)["']? *, *column: *(.+?) *\}""")


class TableOfCases(Settings):
    """A table of cases, and which of its columns to pass over."""

    file: str = Field(description="the table's file, or FILE[SHEET]")
    ignore: tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...] = Field(
        default=(), description="headings of the columns that are no settings"
    )


def names_table(given: Any) -> bool:
    """Whether `sweep.case` names a table. A case that is labelled file would hold a block."""
    table = given.get("file") if isinstance(given, Mapping) else given
    return isinstance(table, str) or is_frame(table)


def read_table(given: Any, names: Names, document: Document) -> list[Case]:
    """The cases in the table's order. Their values are checked with the points that they make."""
    given = as_meant(TableOfCases, given if isinstance(given, Mapping) else {"file": given})
    frame, path = given["file"] if is_frame(given["file"]) else None, None
    source = check(
        TableOfCases, given | ({} if frame is None else {"file": _FRAME}), document, PLACE
    )
    if source and frame is None:
        path = find_file(with_part(source.file)[0], PLACE, document)
    if not source or (frame is None and not path):
        return []
    try:
        sheets = read_sheets(path) if path else [_as_sheet(frame, names)]
        table = _Table(sheets, source, names, document)
        cases = table.cases()
    except InputError as error:
        document.complain(PLACE, f"cannot be read: {error}")
        return []
    doubts = (
        [*_doubts(cases, path), *table.blanks(cases), *table.percentages(cases)]
        if not document.mistakes
        else ()
    )
    for case, doubt in doubts:
        warning = printable(f"{case.row and case.row.name}: {doubt}")
        logging.getLogger(__name__).warning("%s", warning)
    return cases


def _as_sheet(frame: Any, names: Names) -> Sheet:
    """The labels are its index, or a first column of names if the index only counts the rows."""
    known = {_plain(name) for name in names.settings}
    is_counted = frame.index.name is None and frame.index.dtype.kind == "i"
    has_labels = is_counted and frame.columns.size and _plain(str(frame.columns[0])) not in known
    cells = frame.astype(object).where(frame.notna(), "").itertuples(index=not has_labels)
    rows = [[*["case"] * (not has_labels), *frame.columns], *cells]
    return Sheet(_FRAME, None, [Row(k, list(map(str, row))) for k, row in enumerate(rows)])


def _doubts(cases: list[Case], path: Path | None) -> Iterator[tuple[Case, str]]:
    """What is sound as it was read, but may not be what was meant."""
    if not cases[-1].given or _plain(cases[-1].label) in _SUMS:
        yield cases[-1], "this row is solved as a case. If it is a note or a total, remove it."
    accented = next((case for case in cases if not case.label.isascii()), None)
    if (
        path
        and accented
        and accented.label.encode("cp1252", "xmlcharrefreplace") in path.read_bytes()
    ):
        yield accented, "this was read as Windows-1252. If it is garbled, save the file as UTF-8."


def _first_blank(cases: list[Case], name: str, outcome: str) -> Iterator[tuple[Case, str]]:
    if blank := [case for case in cases if name not in case.given]:
        others = f" here and in {counted(len(blank) - 1, 'more row')}" * (len(blank) > 1)
        yield blank[0], f"{name} is empty{others}, so {outcome}"


def _plain(heading: str) -> str:
    """Initial Wealth and initial-wealth are initial_wealth."""
    return "_".join(words(heading))


class _Table:
    def __init__(
        self, sheets: list[Sheet], source: TableOfCases, names: Names, document: Document
    ) -> None:
        file, wanted = with_part(source.file)
        self.source, self.ignored = source, {_plain(heading) for heading in source.ignore}
        self.names, self.document = names, document
        self.known = {_plain(name): name for name in names.settings}
        self.sheet = self._choose(sheets, file, wanted)
        self.place = f"{file}[{self.sheet.name}]" if len(sheets) > 1 else file
        rows = [row for row in self.sheet.rows if row.cells != ["```"]]  # As pasted from a page.
        headings = heading_row(rows, self._is_known)
        if headings is None or headings is rows[-1]:
            raise InputError(
                f"{file} holds no cases. It needs a row of headings, such as member and horizon, "
                "and below it a row for each case."
            )
        self.headings = headings
        self.rows = [row for row in rows if row.line > headings.line]
        if len(self.rows) > MAX_AXIS_POINTS:
            raise InputError(f"{file} has over {MAX_AXIS_POINTS:,} cases. Split it.")
        self.sheet.check_widths(self.rows, len(headings.cells))
        filled = (next(i for i, cell in enumerate(row.cells) if cell) for row in self.rows)
        self.labels = min(next(i for i, cell in enumerate(headings.cells) if cell), *filled)
        """The first column that holds anything."""

    def cases(self) -> list[Case]:
        given: list[dict[str, Any]] = [{} for _ in self.rows]
        for column, name in self.columns.items():
            for index, value in self._values(column, name):
                given[index][name] = {"preset": value} if name == "market" else value
        cases = []
        first_rows: dict[str, int] = {}
        for row, own in zip(self.rows, given, strict=True):
            label = unicodedata.normalize("NFC", " ".join(row.cell(self.labels).split()))
            if not label:
                self._complain(row, "this row has no label. Give it one in the first column.")
            elif is_error(label):
                self._complain(row, f"the label {error_cause(label)}.")
            elif mistake := label_mistake(label):
                self._complain(row, f"this row {mistake}")
            elif first_rows.setdefault(label, row.line) != row.line:
                self._complain(row, f"row {first_rows[label]} has this label too. Change one.")
            cases.append(Case(label or f"row {row.line}", own, self._where(row)))
        return cases

    def blanks(self, cases: list[Case]) -> Iterator[tuple[Case, str]]:
        """Where an empty cell keeps a value that may well be someone else's."""
        settings = {name: self.names.settings[name] for name in self.columns.values()}
        if second := [name for name in settings if settings[name].place[:3] == _SECOND_LIFE]:
            fix = f"For someone single, write {NOBODY}."
            name = "second_age" if "second_age" in second else second[0]
            paired = [case for case in cases if NOBODY not in map(case.given.get, second)]
            yield from _first_blank(paired, name, f"the file's second life is kept. {fix}")
            if baby := next((case for case in cases if case.given.get("second_age") == 0), None):
                yield baby, f"second_age is 0, which is a baby's. {fix}"
        cases = cases if cases[-1].given else cases[:-1]  # That one is doubted as a footer.
        for name, setting in settings.items():
            default, stated = setting.field.default, look_up(self.document.data, setting.place)[1]
            if setting.units.startswith("money") and stated is None and isinstance(default, float):
                fix = "Fill it in, or give it in the sweep file."
                yield from _first_blank(cases, name, f"it is the default, {default:g}. {fix}")

    def percentages(self, cases: list[Case]) -> Iterator[tuple[Case, str]]:
        """Where only the heading has a percent sign. A workbook holds 0.05 where it shows 5%."""
        for column, name in self.columns.items():
            is_marked = any("%" in row.cell(column) for row in self.rows)
            case = next((case for case in cases if isinstance(case.given.get(name), float)), None)
            if case and "%" in self.headings.cell(column) and not is_marked:
                value = case.given[name]
                fix = f"If you mean {value:g}%, put the sign in each cell."
                yield case, f"{name} is read as {value:g}, which is {100 * value:g}%. {fix}"

    def _is_known(self, heading: str) -> bool:
        return _plain(heading) in self.known and _plain(heading) not in self.ignored

    def _choose(self, sheets: list[Sheet], file: str, wanted: str | None) -> Sheet:
        def has_settings(sheet: Sheet) -> bool:
            row = heading_row(sheet.rows, self._is_known)
            return row is not None and any(map(self._is_known, row.cells))

        if wanted is None:
            found = [sheet for sheet in sheets if has_settings(sheet)] or sheets[:1]
        else:
            found = [sheet for sheet in sheets if str(sheet.name).lower() == wanted.lower()]
        if len(found) != 1:
            titles = [sheet.name for sheet in found or sheets if sheet.name]
            cause = "has cases on several sheets" if found else "has no such sheet"
            fix = (
                f"Name one of {listed(titles)}, as in {file}[{titles[0]}]"
                if titles
                else "Remove it"
            )
            raise InputError(f"{file} {cause}. {fix}.")
        return found[0]

    @cached_property
    def columns(self) -> Mapping[int, str]:
        """The setting that each column holds."""
        columns: dict[int, str] = {}
        unknown = []
        if self._is_known(first := self.headings.cell(self.labels)):
            fix = "Put a column of labels before it."
            self._complain(self.headings, f"the first column is {first}, not the labels. {fix}")
        for column in range(
            self.labels + 1, max(len(r.cells) for r in [self.headings, *self.rows])
        ):
            heading = self.headings.cell(column)
            if not heading:
                if row := next((row for row in self.rows if row.cell(column)), None):
                    self._complain(row, f"{quoted(row.cell(column))} has no heading. Give it one.")
            elif _plain(heading) in self.ignored:
                continue
            elif (name := self.known.get(_plain(heading))) is None:
                unknown.append(heading)
            elif name in columns.values():
                self._complain(self.headings, f"{name} heads two columns. Keep one.")
            else:
                columns[column] = name
        self._refuse_headings(unknown)
        return columns

    def _refuse_headings(self, headings: list[str]) -> None:
        """A heading that may be a misspelt setting is never among those offered for `ignore`."""
        strange = []
        for heading in headings:
            name = _plain(heading)
            if name not in _COMMON_WORDS and (miss := near_miss(name, self.names)):
                fix = "If the column is no setting, list it under case.ignore."
                self._complain(self.headings, f"the heading {quoted(heading)} {miss[1]} {fix}")
            else:
                strange.append(heading)
        if strange:
            ignore = ", ".join(_plain(text) or "''" for text in [*self.source.ignore, *strange])
            file = self.source.file.replace("'", "''")
            self._complain(
                self.headings,
                f"no setting has the heading {listed(strange)}. Rename each column that holds one. "
                f"To pass over the rest, write case: {{file: '{file}', ignore: [{ignore}]}}.",
            )

    def _values(self, column: int, name: str) -> Iterator[tuple[int, Any]]:
        """The value of each filled cell of a column, with its position among the rows."""
        setting, heading, cells = self.names.settings[name], self.headings.cell(column), {}
        for index, row in enumerate(self.rows):
            text = row.cell(column)
            if is_of_life(setting.place) and text.lower() == NOBODY:
                yield index, NOBODY
            elif is_error(text) and setting.choices:
                self._complain(row, f"{heading} {quoted(text)} {error_cause(text)}.")
            elif text:
                cells[index] = text
        if name in LIFE_TABLES:
            yield from self._life_tables(cells, heading)
        else:
            read = self._choices if setting.wants_choices(cells.values()) else self._numbers
            yield from read(cells, heading, setting)

    def _life_tables(self, cells: Mapping[int, str], heading: str) -> Iterator[tuple[int, Any]]:
        """Each table is read once, and its mistakes are told at the first row that has it."""
        tables: dict[str, Any] = {}
        for index, text in cells.items():
            if text not in tables:
                own = Document(base_folder=self.document.folder)
                block = _FILE_AND_COLUMN.fullmatch(text)
                given = {"file": block[1], "column": block[2].strip("'\"")} if block else text
                tables[text] = with_rates(given, (heading,), own)
                for mistake in own.mistakes:
                    self._complain(self.rows[index], mistake)
            yield index, tables[text].lower() if isinstance(tables[text], str) else tables[text]

    def _choices(
        self, cells: Mapping[int, str], heading: str, setting: Sweepable
    ) -> Iterator[tuple[int, Any]]:
        for index, text in cells.items():
            if (word := _SWITCHES.get(text.lower(), text.lower())) in setting.choices:
                yield index, word
            else:
                cause = f"{quoted(text)} is not a choice. {choose(word, setting.choices)}"
                self._complain(self.rows[index], f"{heading} {cause}")

    def _numbers(
        self, cells: Mapping[int, str], heading: str, setting: Sweepable
    ) -> Iterator[tuple[int, float]]:
        numbers = read_numbers(list(cells.items()), mark=self.sheet.decimal_mark)
        faults = numbers.doubts | numbers.flaws
        for at, (index, value) in enumerate(zip(cells, numbers.values.tolist(), strict=True)):
            text, cause = cells[index], faults.get(at, "")
            if numbers.percent_signs and setting.units.startswith(("money", "year")) and value > 0:
                cause = f"{quoted(text)} cannot be a percentage. Give the number itself"
            if cause:
                if is_of_life(setting.place) and re.fullmatch(NO_VALUE, text, re.IGNORECASE):
                    cause += f". If there is no such life, write {NOBODY}"
                self._complain(self.rows[index], f"{heading} {cause}.")
                yield index, math.nan  # So that no conflict is blamed on the file's own value.
            elif not math.isnan(value):
                yield index, float(f"{value / 100:.15g}") if numbers.percent_signs else value

    def _where(self, row: Row) -> TableRow:
        label = row is not self.headings and row.cell(self.labels)
        whose = f" ({quoted(label)})" if label else ""
        return TableRow(row.line, f"{self.place}, row {row.line}{whose}")

    def _complain(self, row: Row, text: str) -> None:
        self._where(row).complain(text, self.document)
