"""`sweep.case`: named sets of settings that change together.

They are written in the sweep file, or in a table, which `case_tables.py` reads.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, get_origin

from .axes import CASE, MAX_AXIS_POINTS
from .blocks import BLOCKS, FILE, NOBODY, SETTINGS, Changes, SweepFile
from .files import read_market, read_objective, read_scenario, read_states, with_rates
from .reader.checking import alternatives, as_meant, field_at, keys_of, show
from .reader.document import Document, Place, shorten, spell
from .sweepable import Names, refusal

MAX_LABEL = 200

PLACE = ("sweep", CASE)
LIFE_TABLES = ("table", "second_table")
_JOINERS = dict.fromkeys((0x200C, 0x200D))  # Unseen, but part of Persian names and of emoji.


class TableRow(NamedTuple):
    number: int
    name: str
    """With its file and its label."""

    def complain(self, text: str, document: Document) -> None:
        document.complain_at(document.lines.get(PLACE, 1), f"{self.name}: {text}", row=self.number)


@dataclass(frozen=True)
class Case:
    """What one case changes."""

    label: str
    given: Mapping[str, Any]
    """Blocks, and settings by the names that sweep them, as plain data that needs no file."""
    row: TableRow | None = field(default=None, compare=False)
    """Where it stands, if it is a table's row."""
    market_start: str | None = field(default=None, compare=False)
    """What its own market starts from, in words, since `given` has only a fit's numbers."""

    def written(self, names: Names) -> Iterator[tuple[Place, Place, Any]]:
        """For each change: its place in the case, the place that it changes, and the value."""
        for block in BLOCKS:
            for place, value in _leaves((block,), self.given.get(block, {})):
                yield place, place, {} if (place, value) == (("states",), NOBODY) else value
        for name, value in self.given.items():
            if name not in BLOCKS and (setting := names.settings.get(name)):
                yield (name,), setting.place, value.lower() if isinstance(value, str) else value

    def changes(self, names: Names) -> Changes:
        return tuple((place, value) for _, place, value in self.written(names))

    def complain(self, place: Place, text: str, document: Document) -> None:
        if self.row is None:
            document.complain((*PLACE, self.label, *place), text)
        else:
            self.row.complain(f"{spell(place) or 'this row'} {text}", document)


def read_cases(given: Any, document: Document) -> list[Case]:
    """The cases in the file's order. Their values are checked with the points that they make."""
    if not (isinstance(given, Mapping) and given):
        fix = "Write labels and their settings, as in early: {horizon: 35}, or name a table."
        document.complain(PLACE, f"is {show(given)}. {fix}")
        return []
    if len(given) > MAX_AXIS_POINTS:
        text = f"has {len(given):,} cases, above the limit of {MAX_AXIS_POINTS:,}. Take fewer."
        document.complain(PLACE, text)
        return []
    cases = (_named_case(str(label), own, document) for label, own in given.items())
    return [case for case in cases if case]


def check_names(cases: list[Case], names: Names, document: Document) -> None:
    for case in cases:
        for name in case.given:
            if name not in BLOCKS and name not in names.settings:
                case.complain((name,), _refusal(name, names), document)


def label_mistake(label: str) -> str | None:
    visible = label.translate(_JOINERS)
    if not visible.strip() or not visible.isprintable():
        return f"has the label {show(label)}, which cannot be read or typed. Give it another."
    if len(label) > MAX_LABEL:
        return f"has a label of over {MAX_LABEL} characters ({shorten(label)}). Shorten it."
    return None


def _named_case(label: str, given: Any, document: Document) -> Case | None:
    place = (*PLACE, label)
    if mistake := label_mistake(label):
        document.complain(PLACE, mistake, line=document.lines.get(place))
        return None
    if not isinstance(given, Mapping | None):
        fix = "Write its settings as in {scenario: {horizon: 35}}."
        document.complain(place, f"is {show(given)}, but must be a block. {fix}")
        return None
    own, start = as_meant(SweepFile, given or {}), None
    if "market" in own:
        own["market"], start = read_market(own["market"], (*place, "market"), document)
        if start:  # It also takes the place of a history that the file resamples.
            own["market"] = {"resample": None, **own["market"]}
    if "scenario" in own:
        own["scenario"] = read_scenario(own["scenario"], (*place, "scenario"), document)
    if "objective" in own:
        own["objective"] = read_objective(own["objective"], (*place, "objective"), document)
    if "states" in own:
        own["states"] = read_states(own["states"], (*place, "states"), document)
    for name in own.keys() & LIFE_TABLES:
        if str(own[name]).lower() != NOBODY:
            own[name] = with_rates(own[name], (*place, name), document)
    changes = {key: value for key, value in own.items() if key not in BLOCKS or value}
    return Case(label, changes, market_start=start)


def _refusal(name: Any, names: Names) -> str:
    if name in keys_of(SweepFile) or name == CASE:
        return f"is the same for all cases. A case holds {', '.join(BLOCKS)} and their numbers."
    homes = [block for block, kind in SETTINGS.items() if name in kind.model_fields]
    return f"is in the wrong block. Move it under {homes[0]}." if homes else refusal(name, names)[1]


def _leaves(place: Place, given: Any) -> Iterator[tuple[Place, Any]]:
    """A block changes setting by setting. A list, a schedule or a market's start changes whole."""
    if isinstance(given, Mapping) and (len(place) == 1 or (given and _is_block(place, given))):
        for key, value in given.items():
            yield from _leaves((*place, key), value)
    else:
        yield place, given


def _is_block(place: Place, given: Mapping[Any, Any]) -> bool:
    if place[0] == "objective":
        return place[1:] == ("bequest",) and all(str(key)[:1].isalpha() for key in given)
    if place[0] == "market":
        return place[1] not in ("preset", "resample")
    if place[0] == "states" and place[2:3] == ("market",):
        return len(place) == 3 or _is_block(place[2:], given)
    if place[0] == "states" and (place[2:3], len(place)) in ((("to",), 4), (("options",), 5)):
        return False
    annotation = field_at(FILE, place).annotation
    is_list = any(get_origin(kind) is tuple for kind in alternatives(annotation))
    return bool(keys_of(annotation)) and not is_list
