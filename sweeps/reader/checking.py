"""Check a block against its Settings class, and say in plain words all that is wrong with it.

A Settings class looks for conflicts only once each of its values is sound. So what is wrong is
set aside and the rest is checked again, until nothing new turns up.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from operator import getitem
from types import UnionType
from typing import Annotated, Any, Generic, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from ...core.settings import Conflict
from .document import Document, Place, shorten
from .hints import Fields, as_percent, choose, number_fix, unknown_key

T = TypeVar("T", bound=BaseModel)

_MOST_ERRORS = 200


@dataclasses.dataclass
class Findings(Generic[T]):
    """The settings if they are sound, and else what is wrong with them, by place."""

    settings: T | None = None
    mistakes: list[Conflict] = dataclasses.field(default_factory=list)
    """Values that are wrong by themselves, so that no other setting takes part."""
    conflicts: list[Conflict] = dataclasses.field(default_factory=list)
    """Settings that are at odds with others, or missing. An axis or a case may yet mend these."""


def check(kind: type[T], given: Any, document: Document, place: Place = ()) -> T | None:
    """The settings, or None after noting each mistake in the document."""
    findings = examine(kind, given, secret=document.secret)
    for found in findings.mistakes + findings.conflicts:
        document.complain((*place, *found.path), found.text)
    return findings.settings


def examine(
    kind: type[T],
    given: Any,
    *,
    elsewhere: Fields | None = None,
    block: Place = (),
    secret: bool = False,
    make: Callable[[Any], T] | None = None,
) -> Findings[T]:
    """Build the settings from what is given, or find all that is wrong with it.

    `elsewhere` has the settings of the whole file, in which this is the `block`, so that a key in
    the wrong block can be pointed to the right one. `secret` keeps given text out of the messages.
    `make` builds the settings where what is given is only a part of them, such as the changes to a
    market.
    """
    findings: Findings[T] = Findings()
    removed: set[Place] = set()  # What is left out of the next attempt. () is the whole block.
    unsound: set[Place] = set()  # The settings that have been found at fault.
    while () not in removed:
        try:
            settings = (make or kind.model_validate)(_without(given, removed))
        except ValidationError as failure:
            errors = [(*_places(given, removed, error), error) for error in failure.errors()]
        else:
            findings.settings = None if removed else settings
            break
        root = FieldInfo.from_annotation(kind)
        before, earlier = len(removed), set(unsound)
        for place, others, error in errors[:_MOST_ERRORS]:
            sort = error["type"]
            removed.add(place[:-1] if sort in ("conflict", "missing") else place)
            if sort in ("extra_forbidden", "invalid_key"):
                keys = keys_of(field_at(root, place[:-1]).annotation)
                written = reduce(getitem, place[:-1], given)
                key, text = unknown_key(place[-1], keys, elsewhere, block + place[:-1], written)
                findings.mistakes.append(Conflict((*place[:-1], key), text))
                continue
            if sort == "conflict":
                conflict = Conflict(place, error["msg"], *others)
                if not any(_depends_on(conflict, other) for other in earlier):
                    findings.conflicts.append(conflict)
            elif not any(other[: len(place)] == place for other in unsound):
                found = findings.conflicts if sort == "missing" else findings.mistakes
                found.append(Conflict(place, explain(error, field_at(root, place), place, secret)))
            unsound.add(place)
        if len(removed) == before or len(removed) >= _MOST_ERRORS:
            break
    return findings


def _without(given: Any, removed: set[Place], place: Place = ()) -> Any:
    if not removed:
        return given
    if isinstance(given, Mapping):
        kept = (key for key in given if (*place, key) not in removed)
        return {key: _without(given[key], removed, (*place, key)) for key in kept}
    if isinstance(given, list):
        return [_without(given[i], removed, (*place, i)) for i in _kept(given, removed, place)]
    return given


def _kept(items: list[Any], removed: set[Place], place: Place) -> list[int] | range:
    everything = range(len(items))
    return [i for i in everything if (*place, i) not in removed] if removed else everything


def _places(given: Any, removed: set[Place], error: ErrorDetails) -> tuple[Place, list[Place]]:
    """An error's place in what the user wrote, and those of the other settings that take part."""
    steps, is_conflict = error["loc"], error["type"] == "conflict"
    place = _locate(given, removed, steps, may_be_absent=is_conflict or error["type"] == "missing")
    if not is_conflict:
        return place, []
    conflict = error["ctx"]
    block = _locate(given, removed, steps[: -len(conflict["path"])], may_be_absent=False)
    return place, [(*block, *other) for other in conflict["others"]]


def _locate(given: Any, removed: set[Place], steps: Place, *, may_be_absent: bool) -> Place:
    """Follow pydantic's steps through what the user wrote, less the names that unions add."""
    place: Place = ()
    for count, step in enumerate(steps, start=1):
        if isinstance(given, list) and isinstance(step, int):
            key: Any = _kept(given, removed, place)[step]
        elif isinstance(given, Mapping):
            # A key that is neither text nor a whole number comes back as text.
            found = [step] if step in given else [key for key in given if str(key) == str(step)]
            if not found:
                place += (step,) if may_be_absent and count == len(steps) else ()
                continue
            key = found[0]
        else:
            continue
        place, given = (*place, key), given[key]
    return place


def _depends_on(conflict: Conflict, unsound: Place) -> bool:
    """Whether a conflict may stem from the default that stands in for an unsound setting."""
    return any(unsound[: len(path)] == path for path in (conflict.path, *conflict.others))


def alternatives(annotation: Any) -> Iterator[Any]:
    """The plain types that an annotation allows."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def blocks_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The Settings classes that an annotation allows, alone, in a list or by name."""
    for kind in alternatives(annotation):
        if get_origin(kind) in (tuple, list):
            yield from blocks_in(get_args(kind)[0])
        elif get_origin(kind) in (dict, Mapping):
            yield from blocks_in(get_args(kind)[1])
        elif isinstance(kind, type) and issubclass(kind, BaseModel):
            yield kind


def keys_of(annotation: Any) -> dict[str, FieldInfo]:
    """The keys that a file may hold where this annotation applies."""
    return {
        field.alias or name: field
        for block in blocks_in(annotation)
        for name, field in block.model_fields.items()
    }


def kind_of(annotation: Any, key: str) -> Any:
    """The annotation of one of those keys, if there is such a key."""
    return getattr(keys_of(annotation).get(key), "annotation", None)


def field_at(root: FieldInfo, place: Place) -> FieldInfo:
    """The innermost declared setting on the way to a place."""
    field = root
    for step in place:
        field = keys_of(field.annotation).get(step, field)
    return field


def places_in(annotation: Any, start: Place = ()) -> Iterator[Place]:
    """The place of every key, at any depth."""
    for key, field in keys_of(annotation).items():
        yield (*start, key)
        yield from places_in(field.annotation, (*start, key))


def as_meant(annotation: Any, given: Any) -> Any:
    """Forgive what is not in doubt: a choice in capitals, or one item or none for a list."""
    if get_origin(annotation) is tuple and given is not None:
        items = given if isinstance(given, list) else [] if given == {} else [given]
        return [as_meant(get_args(annotation)[0], item) for item in items]
    if isinstance(given, str) and given.lower() in choices(annotation):
        return given.lower()
    if get_origin(annotation) is dict:  # Its keys are names, and not settings.
        return given
    if not (isinstance(given, Mapping) and (keys := keys_of(annotation))):
        return given
    return {
        key: as_meant(keys[key].annotation, value) if key in keys else value
        for key, value in given.items()
    }


def number_type(field: FieldInfo) -> type[int] | type[float] | None:
    """int or float, for a setting that may be one number."""
    kinds = list(alternatives(field.annotation))
    return float if float in kinds else int if int in kinds else None


def takes_schedule(field: FieldInfo) -> bool:
    """Whether a setting may be {year: number}."""
    tables = (kind for kind in alternatives(field.annotation) if get_origin(kind) is dict)
    return any(float in alternatives(get_args(table)[0]) for table in tables)


def choices(annotation: Any) -> list[str]:
    """The words that a setting may be, or that the items of a list may be."""
    if get_origin(annotation) is tuple:
        return choices(get_args(annotation)[0])
    literals = (kind for kind in alternatives(annotation) if get_origin(kind) is Literal)
    return [word for literal in literals for word in get_args(literal)]


_BOUNDS = {
    "greater_than": ("gt", "above", "Raise"),
    "greater_than_equal": ("ge", "at least", "Raise"),
    "less_than": ("lt", "below", "Lower"),
    "less_than_equal": ("le", "at most", "Lower"),
}
# What was wanted, by the first word of the kind of error.
_WANTED = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "a file's name",
    "tuple": "a list, as in [a, b]",
    "list": "a list, as in [a, b]",
    "dict": "a block of name: value lines",
    "model": "a block of name: value lines",
}
# What the keys of a setting's table are, and an example. Those of the rest are years.
_TABLES = {
    "tax": ("an amount", "{0: 0, 50: 0.2}"),
    "required_withdrawal": ("an age", "{65: 0.05, 75: 0.06}"),
    "utility": ("an amount", "{30: 20, 60: 45}"),
    "bequest": ("an amount", "{0: 0, 500: 100}"),
    "payoff": ("an amount", "{-100: -2000, 0: 0, 100: 0}"),
    "by_age": ("an age", "{65: 0.01, 80: 0.04}"),
    "death_rates": ("an age", "{65: 0.016, 66: 0.017}"),
}


def explain(error: ErrorDetails, field: FieldInfo, place: Place, secret: bool = False) -> str:
    """One of pydantic's errors in plain words, as the text that follows the setting's name."""
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    meaning = f" ({field.description})" if field.description else ""
    start = f"is {show(value, secret)}"
    if error["loc"][-1:] == ("[key]",):
        return _key_mistake(error)
    if kind == "missing":
        return f"is missing{meaning}. Add it."
    if kind in _BOUNDS:
        name, relation, verb = _BOUNDS[kind]
        fix = as_percent(value, context[name], place) if verb == "Lower" else None
        fix = fix or f"{verb} it."
        return f"{start}, but must be {relation} {show(context[name])}{meaning}. {fix}"
    if kind == "literal_error":
        # The error may lie deeper than the field, as a rule's does if it is given by name alone.
        words = choices(field.annotation) or choices(field_at(field, error["loc"]).annotation)
        return f"{start}. {choose(value, words)}"
    if kind.endswith("too_long"):
        return f"is longer than the limit of {context['max_length']:,}. Shorten it."
    if kind.endswith("too_short"):
        return f"is empty{meaning}. Fill it in."
    if wanted := _WANTED.get(kind.split("_")[0]):
        fix = _fix(value, wanted, field, place, secret)
        return f"{start}, but must be {wanted}{meaning}. {fix}"
    return f"{start}: {error['msg'].removeprefix('Value error, ').rstrip('.')}."


def _key_mistake(error: ErrorDetails) -> str:
    if error["type"] == "value_error":
        return f"cannot be used: {error['msg'].removeprefix('Value error, ')}."
    if error["type"].startswith("string"):
        return "cannot be a name. Give a short one that starts with a letter."
    for name, (what, example) in _TABLES.items():
        if name in error["loc"]:
            return f"is not {what}. Write it in digits, as in {example}."
    return "is not a year. Give one year, counted from 0, as in {0: 1, 10: 0.8}."


def show(value: Any, secret: bool = False) -> str:
    """A value as a file would spell it."""
    if value is None or (isinstance(value, Mapping | list | str) and not value):
        return "empty"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.12g}".replace("nan", "NaN") if not abs(value) > 1e300 else "infinite"
    if callable(value):
        return "a function"
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "a block"
    return "text" if secret else f'"{shorten(str(value))}"'


def _fix(value: Any, wanted: str, field: FieldInfo, place: Place, secret: bool) -> str:
    if show(value) == "empty":
        return "Fill it in, or remove it."
    if "block" in wanted:
        if isinstance(value, str) and re.match(r"\w+\s*[:=]", value):
            return "Put a colon and a space after each name."
        if takes_schedule(field):
            return "Write it as in {10: 0.9, 20: 0.6}."
        keys = ", ".join(keys_of(field.annotation))
        if keys == "by_age":
            return "Write it as in {care: 0.1}."
        if keys and get_origin(field.annotation) is dict:
            return f"Give each a name, and under that its settings: {keys}."
        return f"Its settings are {keys}." if keys else "Write it so."
    if "number" in wanted and isinstance(value, list) and not secret:
        by_year = " To change it by year, write {0: 1, 10: 0.8}." * takes_schedule(field)
        by_year *= "{" not in (field.description or "")  # Else that shows the table's own form.
        return f"To try several values, list them under sweep.{by_year}"
    if "number" in wanted:
        return number_fix(value, place)
    return "Put it in quotes." if wanted == "text" and show(value)[0] != "a" else "Write it so."
