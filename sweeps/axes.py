"""The `sweep` block: the labels that each axis takes."""

import math
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ..core.settings import Conflict, Count, Number, Settings
from ..solver.simulation.settings import SAMPLE
from .reader.checking import check, explain, number_type, show
from .reader.document import Document, Place
from .reader.hints import choose
from .sweepable import Names, Sweepable, refusal

MAX_POINTS = 10_000_000
MAX_AXIS_POINTS = 100_000
CASE = "case"
COMPOUND = CASE, SAMPLE
"""The axes along which several settings change together."""

Label = float | int | str
Labels = tuple[Any, ...]
"""Rising numbers, or texts in the file's order."""


class Range(Settings):
    """Evenly spaced values, both ends included."""

    start: Number = Field(alias="from", description="the first value")
    to: Number = Field(description="the last value")
    points: Count = Field(ge=2, le=MAX_AXIS_POINTS, description="how many values")
    scale: Literal["linear", "log"] = Field(default="linear", description="equal steps or ratios")

    def _conflicts(self) -> Iterator[Conflict]:
        if self.start == self.to:
            yield Conflict("to", f"is {self.to:g}, the same as from. Move them apart.", "from")
        elif self.scale == "log" and np.sign(self.start) * np.sign(self.to) <= 0:
            yield Conflict(
                "scale", "is log, which cannot reach or cross 0. Use linear, or move an end."
            )

    def labels(self, kind: type | None) -> list[float]:
        """Values short enough to type: a point is solved with its label, so `.sel` finds it."""
        spaced = np.geomspace if self.scale == "log" else np.linspace
        exact = spaced(self.start, self.to, self.points)
        if kind is int:
            return [round(value) for value in exact]
        steps = np.abs(np.gradient(exact))
        if self.scale == "linear":
            exact[np.abs(exact) < 1e-9 * steps] = 0
        for digits in count(4 if self.scale == "log" else 6):
            rounded = [float(f"{value:.{digits}g}") for value in exact.tolist()]
            if np.all(np.abs(rounded - exact) <= steps / 20):
                break
        return [self.start, *rounded[1:-1], self.to]


def read_axes(
    given: Mapping[Any, Any], names: Names, compound: Mapping[str, Labels], document: Document
) -> dict[str, Labels]:
    """The labels of each axis. Those of an axis with a mistake are empty.

    `compound` has those of the `COMPOUND` axes, which are read elsewhere.
    """
    specifications: dict[str, Range | list[Any] | None] = {}
    for name, values in given.items():
        if name in COMPOUND:
            specifications[name] = list(compound[name])
        elif name in names.settings:
            specifications[name] = _specification(name, values, names.settings[name], document)
        else:
            name, text = refusal(name, names)
            document.complain(("sweep", name), text)
    sizes = [s.points if isinstance(s, Range) else len(s or [1]) for s in specifications.values()]
    if math.prod(sizes) > MAX_POINTS:
        document.complain(
            ("sweep",),
            f"has {math.prod(sizes):,} points ({' × '.join(f'{size:,}' for size in sizes)}), "
            f"above the limit of {MAX_POINTS:,}. Take fewer values, or split the sweep.",
        )
        return dict.fromkeys(specifications, ())
    return {
        name: compound[name]
        if name in COMPOUND
        else _labels(name, own, names.settings[name], document)
        for name, own in specifications.items()
    }


def _specification(
    name: str, given: Any, setting: Sweepable, document: Document
) -> Range | list[Any] | None:
    place = ("sweep", name)
    example = f"[{', '.join(setting.choices[:2] or '12')}]"
    if show(given) == "empty":
        document.complain(place, f"is empty. List its values, as in {example}, or remove it.")
    elif isinstance(given, Mapping) and not number_type(setting.field):
        fix = f"List its choices, as in {example}, or put blocks under sweep.case."
        document.complain(place, f"is a block. {fix}")
    elif isinstance(given, Mapping):
        return check(Range, given, document, place)
    elif isinstance(given, list) and len(given) > MAX_AXIS_POINTS:
        text = f"has {len(given):,} values, above the limit of {MAX_AXIS_POINTS:,}. Take fewer."
        document.complain(place, text)
    else:
        return given if isinstance(given, list) else [given]
    return None


def _labels(
    name: str, given: Range | list[Any] | None, setting: Sweepable, document: Document
) -> Labels:
    if given is None:
        return ()
    if isinstance(given, list):
        listed = isinstance(document.data["sweep"][name], list)
        places = [("sweep", name, i)[: 3 if listed else 2] for i in range(len(given))]
        if setting.wants_choices(given):
            return _sound_choices(given, places, setting.choices, document)
        values = _sound_numbers(given, places, setting, document)
    else:
        ends = [("sweep", name, "from"), ("sweep", name, "to")]
        sound = _sound_numbers([given.start, given.to], ends, setting, document)
        values = given.labels(number_type(setting.field)) if sound else []
    return tuple(sorted({value + 0 for value in values}))  # Adding 0 turns -0.0 into 0.0.


def _sound_choices(
    values: list[Any], places: list[Place], choices: list[str], document: Document
) -> Labels:
    words = [str(value).lower() for value in values]
    for value, word, place in zip(values, words, places, strict=True):
        if isinstance(value, Mapping | list):
            document.complain(place, f"is {show(value)}, not a choice. Vary it under sweep.case.")
        elif value is None or word not in choices:
            document.complain(place, f"is {show(value)}. {choose(value, choices)}")
    return tuple(dict.fromkeys(words)) if set(words) <= set(choices) else ()


def _sound_numbers(
    values: list[Any], places: list[Place], setting: Sweepable, document: Document
) -> list[Any]:
    """The values as the setting reads them, or none if it refuses any."""
    field = setting.field
    own: Any = Annotated[field.annotation, Field(), *field.metadata]
    errors: dict[int, Any] = {}
    # The first kind refuses a null or a schedule, which the setting itself might take.
    for kind in (Number, own):
        adapter = TypeAdapter(list[kind], config=ConfigDict(allow_inf_nan=False))  # type: ignore[valid-type]
        try:
            sound = adapter.validate_python(values)
        except ValidationError as failure:
            errors = {int(error["loc"][0]): error for error in failure.errors()} | errors
    for index, error in errors.items():
        document.complain(places[index], explain(error, field, setting.place))
    return [] if errors else sound
