"""The blocks of a sweep file, and a point as those blocks with a few changes.

The blocks that the solver defines are taken as they are.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pydantic import Field, TypeAdapter, ValidationError, field_validator
from pydantic.fields import FieldInfo

from ..core.settings import Conflict, FrozenDict, Settings
from ..markets.history.source import HistorySource
from ..markets.models.market import MARKETS, Market, overlaid
from ..solver.methods.settings import Solver
from ..solver.model.cash_flows import CashFlow
from ..solver.model.objective import Objective
from ..solver.model.problem import Problem
from ..solver.model.scenario import USUAL_NAMES, Scenario
from ..solver.model.states import States
from ..solver.simulation.code import Code
from ..solver.simulation.settings import (
    DEFAULT_RULES,
    AnyRule,
    Bootstrap,
    MonteCarlo,
    Recording,
    Rolling,
)
from .reader.checking import field_at, places_in
from .reader.document import Place

MAX_NAME = 100
MAX_RULES = 100
KEPT = ("controls", "distribution", "scan", "value_function")
TESTS = ("monte_carlo", "bootstrap", "rolling")
POOLS = ("annuity", "tontine", "tax_free")
"""The blocks of a scenario that a plan may be without."""

_UNSAFE_IN_NAME = re.compile(
    r'[/\\:*?"<>|]|^[-.~\s]|[.\s]$|^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)', re.IGNORECASE
)

Changes = tuple[tuple[Place, Any], ...]
"""Each a setting's place, from its block on, and its new value."""

SETTINGS: Mapping[str, type[Settings]] = {
    "scenario": Scenario,
    "objective": Objective,
    "market": Market,
    "solver": Solver,
}
BLOCKS: Mapping[str, Any] = {**SETTINGS, "states": States}
"""What makes a point. The keys of `states` are names, and those of the others are settings."""
_STATES: TypeAdapter[Any] = TypeAdapter(States)
_PRESET, _RESAMPLE = ("market", "preset"), ("market", "resample")
LIVES = ("scenario", "lives")
NOBODY = "none"
"""As a case's value for any setting of a life, this removes that life. As its `states`, it removes
them all."""
_BLOCKS_KEPT = 256  # Enough for the fast axes of a sweep, and still little memory.


def safe_name(text: str) -> str:
    """The nearest name that every system allows for a file, and that stays in its folder."""
    visible = "".join(char if char.isprintable() else "_" for char in text)
    return _UNSAFE_IN_NAME.sub("_", visible.encode()[:MAX_NAME].decode(errors="ignore")) or "sweep"


def switched(given: Any) -> Any:
    """For a block, true is all its defaults and false is none at all."""
    word = str(given).lower() if isinstance(given, bool | str) else ""
    if word in ("true", "yes", "on"):
        return {}
    return None if word in ("false", "no", "off") else given


class Fit(HistorySource):
    """A history, and the law that is fitted to it."""

    jumps: bool = Field(default=True, description="false fits a lognormal law")


class MarketStart(Settings):
    """What a market starts from: a preset or a fit."""

    preset: Literal[tuple(MARKETS)] | None = Field(  # type: ignore[valid-type]
        default=None, description="the named market to start from"
    )
    fit: Fit | None = Field(default=None, description="the history to fit the market to")

    _switch = field_validator("fit", mode="before")(switched)

    def _conflicts(self) -> Iterator[Conflict]:
        if self.preset and self.fit is not None:
            yield Conflict(
                "fit",
                "stands beside preset, and a market starts from only one. Remove one.",
                "preset",
            )


class MarketBlock(MarketStart, Market):
    """A start, and the numbers that differ from it."""


class Evaluate(Recording):
    """How each policy is tested once it is solved, and the rules tested beside it."""

    monte_carlo: MonteCarlo | None = Field(default=None, description="paths drawn from the market")
    bootstrap: Bootstrap | None = Field(default=None, description="history, resampled in blocks")
    rolling: Rolling | None = Field(default=None, description="history, from each start in turn")
    rules: tuple[AnyRule, ...] = Field(
        default=DEFAULT_RULES, max_length=MAX_RULES, description="the rules to compare with"
    )

    _switches = field_validator(*TESTS, mode="before")(switched)

    @property
    def _code(self) -> dict[str, Code]:
        """The user's own rules and statistics, by their kind and label."""
        rules = {f"rule {own.label}": own for own in self.rules if isinstance(own, Code)}
        return rules | {f"statistic {name}": own for name, own in self.statistics.items()}

    def _conflicts(self) -> Iterator[Conflict]:
        yield from super()._conflicts()
        if not any(getattr(self, test) for test in TESTS):
            fix = "Add monte_carlo, bootstrap or rolling."
            if self.rules not in ((), DEFAULT_RULES):
                yield Conflict("rules", f"have no test to run in. {fix}", *TESTS)
            for name in ("sample_paths", "statistics"):
                if getattr(self, name):
                    yield Conflict(name, f"have no test to come from. {fix}", *TESTS)
        labels = [rule.label for rule in self.rules]
        for index, label in enumerate(labels):
            if label in labels[:index]:
                fix = (
                    "Rename its function." if isinstance(self.rules[index], Code) else "Remove one."
                )
                yield Conflict(("rules", index), f"repeats an earlier rule ({label}). {fix}")


class SweepFile(Settings):
    """A whole sweep file."""

    name: str = Field(default="sweep", coerce_numbers_to_str=True, description="the store's name")
    scenario: Scenario = Scenario()
    objective: Objective = Objective()
    market: MarketBlock = MarketBlock()
    states: States = FrozenDict()
    solver: Solver = Solver()
    sweep: dict[Any, Any] = Field(default={}, description="each swept setting and its values")
    evaluate: Evaluate = Evaluate()
    keep: tuple[Literal[KEPT], ...] = Field(  # type: ignore[valid-type]
        default=KEPT[:3], description="what the store keeps of a point beside its single numbers"
    )
    currency: str = Field(default="", max_length=8, description="the sign of money on the page")

    @field_validator("keep")
    @classmethod
    def _in_order(cls, keep: tuple[str, ...]) -> tuple[str, ...]:
        needed = {*keep, "controls"} if "value_function" in keep else set(keep)
        return tuple(name for name in KEPT if name in needed)

    @field_validator("name")
    @classmethod
    def _is_safe(cls, name: str) -> str:
        if name != safe_name(name):
            raise ValueError(f"a file cannot have that name. Try {safe_name(name)}")
        return name


FILE = FieldInfo.from_annotation(SweepFile)
FIELDS = {place: field_at(FILE, place) for place in places_in(SweepFile)}
"""Every setting of a sweep file, by its place."""


@dataclass(frozen=True)
class Item:
    """A step in a place that picks a flow, an asset, a life or a bracket by its name or number.

    Unlike a plain key it is never created: a change to an item that a plan lacks does nothing.
    """

    key: str | float

    def find(self, among: Any) -> Any:
        """Its position in a list or its key in a block, if it is there."""
        if isinstance(among, Mapping):
            return next((key for key in among if self.key in (key, as_number(key))), None)
        for position, item in enumerate(among if isinstance(among, list) else ()):
            if isinstance(item, Mapping) and self.key in (position, item.get("name")):
                return position
        return None


class Base:
    """The blocks as plain data that needs no file. Small enough to send with every task.

    The market's `preset` is a name, or the numbers to start from.
    """

    def __init__(self, blocks: Mapping[str, Any]) -> None:
        self.blocks = {name: blocks.get(name, {}) for name in BLOCKS}
        self._built: dict[tuple[str, str], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Base, (self.blocks,)

    def point(self, changes: Changes) -> tuple[Problem, Solver]:
        blocks = {name: self._build(name, within(name, changes)) for name in BLOCKS}
        solver = blocks.pop("solver")
        return Problem(**blocks), solver

    def given(self, block: str, changes: Changes = ()) -> Any:
        """What a block's class is given, with those of the changes that are its own."""
        data, own = self.blocks, within(block, changes)
        if block == "market":
            data = {block: _started(data[block], dict(own))}
        for place, value in own:
            data = data if place in (_PRESET, _RESAMPLE) else changed(data, place, value)
        # Lives are removed last, since the other changes find them by their positions.
        gone = [look_up(data, place[:3])[0] for place, value in own if removes_life(place, value)]
        if any(gone):
            return _without_lives(data[block], {place[-1] for place in gone if place})
        return data[block]

    def validate(self, block: str, given: Any) -> Any:
        """The block's settings. Cash flows that are the file's own are not checked again."""
        if block == "states":
            return _STATES.validate_python(given)
        flows = look_up(given, ("cash_flows",))[1]
        if block == "scenario" and isinstance(flows, list):
            checked = self._checked_flows
            given = {**given, "cash_flows": [checked.get(id(flow), flow) for flow in flows]}
        return SETTINGS[block].model_validate(given)

    @cached_property
    def _checked_flows(self) -> dict[int, CashFlow]:
        """The file's sound cash flows, by the identity of their data, which `changed` keeps."""
        checked, flows = {}, look_up(self.blocks, ("scenario", "cash_flows"))[1]
        for flow in flows if isinstance(flows, list) else ():
            with suppress(ValidationError):
                checked[id(flow)] = CashFlow.model_validate(flow)
        return checked

    def _build(self, block: str, changes: Changes) -> Any:
        key = block, repr(changes)
        if (built := self._built.get(key)) is None:
            if len(self._built) >= _BLOCKS_KEPT:
                self._built.clear()
            built = self._built[key] = self.validate(block, self.given(block, changes))
        return built


def _without_lives(scenario: Mapping[str, Any], gone: set[int]) -> dict[str, Any]:
    """Without the lives at these positions, their own cash flows and any `survivor`."""
    lives = list(enumerate(scenario["lives"]))
    names = [look_up(life, ("name",))[1] or USUAL_NAMES[at % 2] for at, life in lives]
    kept = {**scenario, "lives": [life for at, life in lives if at not in gone], "survivor": None}
    if isinstance(flows := scenario.get("cash_flows"), list):
        owners, theirs = [look_up(flow, ("life",))[1] for flow in flows], [names[at] for at in gone]
        kept["cash_flows"] = [f for f, own in zip(flows, owners, strict=True) if own not in theirs]
        if any(owners):  # The second life is now the first, and keeps the name that flows know.
            kept["lives"] = [{**life, "name": names[at]} for at, life in lives if at not in gone]
    return kept


def is_of_life(place: Place) -> bool:
    return place[:2] == LIVES and len(place) > 3


def removes_life(place: Place, value: Any) -> bool:
    return is_of_life(place) and value == NOBODY


def within(block: str, changes: Changes) -> Changes:
    return tuple(change for change in changes if change[0][0] == block)


def look_up(data: Any, place: Place) -> tuple[Place | None, Any]:
    """The place in plain keys and positions, or None if it lacks an item; and the value there."""
    found: Place = ()
    for step in place:
        if isinstance(step, Item):
            if (step := step.find(data)) is None:
                return None, None
            data = data[step]
        else:
            data = data.get(step) if isinstance(data, Mapping) else None
        found += (step,)
    return found, data


def changed(data: Any, place: Place, value: Any) -> Any:
    """A copy with one value changed. A plan that lacks the place's item stays as it is."""

    def put(inner: Any, steps: Place) -> Any:
        if not steps:
            return value
        step, rest = steps[0], steps[1:]
        if isinstance(inner, list) and isinstance(step, int):
            return [*inner[:step], put(inner[step], rest), *inner[step + 1 :]]
        block = inner if isinstance(inner, Mapping) else {}
        return {**block, step: put(block.get(step), rest)}

    found = look_up(data, place)[0] if Item in map(type, place) else place
    return data if found is None else put(data, found)


def on_its_preset(market: Any) -> Any:
    """The preset's numbers wherever the block gives none."""
    if not isinstance(market, Mapping):
        return market
    start = market.get("preset", "chapter")
    if not isinstance(start, Mapping):
        start = MARKETS.get(str(start), MARKETS["chapter"]).model_dump(mode="json")
    whole = overlaid(start, {key: value for key, value in market.items() if key != "preset"})
    resampled = look_up(whole, ("resample", "assets"))[1]
    if isinstance(resampled, Mapping) and isinstance(whole.get("assets"), Mapping):
        whole["assets"] = {name: {} for name in resampled} | whole["assets"]
    return whole


def _started(market: Any, changes: Mapping[Place, Any]) -> Any:
    """The file's market, with a point's own `preset` or `resample` already in place.

    Those decide which assets there are, so they must come before the point's other changes.
    """
    if not isinstance(market, Mapping):
        return market
    if changes.get(_RESAMPLE):
        market = _without_law(on_its_preset(market))
    start = {place[1]: changes[place] for place in (_PRESET, _RESAMPLE) if place in changes}
    return on_its_preset({**market, **start})


def _without_law(market: Mapping[str, Any]) -> dict[str, Any]:
    """What stays of the file's market in a case that resamples: the spread, caps and fees."""
    assets = market["assets"] if isinstance(market["assets"], Mapping) else {}
    terms = {
        name: {key: asset[key] for key in ("max_fraction", "fee") if key in asset}
        for name, asset in assets.items()
        if isinstance(asset, Mapping)
    }
    return {"borrowing_spread": market["borrowing_spread"], "assets": terms}


def as_number(key: Any) -> float | None:
    """A key as a number, which JSON turns into text."""
    try:
        return float(key)
    except (TypeError, ValueError):
        return None
