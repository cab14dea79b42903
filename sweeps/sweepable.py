"""Which settings can be swept and by what names, and what to say of a name that cannot be."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

from pydantic import Field
from pydantic.fields import FieldInfo

from ..core.text import as_name
from ..markets.models.market import Asset, Market
from ..solver.model.objective import Bequest
from ..solver.model.scenario import Scenario
from ..solver.model.states import State
from ..solver.model.variables import VARIABLES, attributes
from ..solver.simulation.settings import RuleSettings
from .blocks import (
    BLOCKS,
    FIELDS,
    POOLS,
    SETTINGS,
    Evaluate,
    Item,
    MarketStart,
    as_number,
    look_up,
    on_its_preset,
)
from .reader.checking import choices, keys_of, kind_of, number_type
from .reader.document import Place, spell
from .reader.hints import idea_in, meant, unknown_key

_UNITS = {
    "money": (
        *("initial_wealth", "target_es", "wealth_min", "wealth_max", "tolerance"),
        *("amount", "premium", "w_star", "cash", "from"),
    ),
    "money/year": (
        "q_min",
        "q_max",
        "reference_spending",
        "initial_spending",
        "reward",
        "max_deposit",
        "above",
    ),
    "year": (
        *("horizon", "year", "first_year", "last_year", "modal_age", "dispersion"),
        *("age", "first_age", "last_age", "until_age", "years"),
    ),
    "1/year": (
        *("dates_per_year", "stock_fee", "bond_fee", "fee", "discount_rate", "growth"),
        *("mu", "jump_rate", "borrowing_spread", "rate", "payout", "max_cut", "drag"),
    ),
    "1/sqrt(year)": ("sigma",),
    "nodes": ("grid", "fraction_nodes", "withdrawal_nodes", "wealth_nodes"),
}
_TAX_RATE = FieldInfo.from_annotated_attribute(float, Field(description="marginal rate"))
_CHANCE = FieldInfo.from_annotated_attribute(float, Field(description="chance a year"))
_WORTH = FieldInfo.from_annotated_attribute(float, Field(description="its worth"))
_TABLES = ("objective", "utility"), ("objective", "bequest"), ("objective", "risk", "payoff")
_MOST_ENTRIES = 50
_CORRELATION = Market.model_fields["rho"]


@dataclass(frozen=True)
class Sweepable:
    """A number or a choice, and its place in a sweep file."""

    block: Place
    key: Any
    field: FieldInfo
    owner: str = ""
    """The flow, asset, life or state that it belongs to."""

    @cached_property
    def place(self) -> Place:
        return (*self.block, self.key)

    @property
    def choices(self) -> list[str]:
        """The words that it may be. A number has none."""
        is_switch = self.field.annotation is bool
        return ["true", "false"] if is_switch else choices(self.field.annotation)

    def wants_choices(self, values: Iterable[Any]) -> bool:
        """Whether these are to be read as choices. A setting may take words or numbers."""
        is_word = (isinstance(value, str) and value[:1].isalpha() for value in values)
        return bool(self.choices) and (not number_type(self.field) or any(is_word))

    @property
    def units(self) -> str:
        return next((units for units, keys in _UNITS.items() if self.key in keys), "1")

    @property
    def attributes(self) -> dict[str, str]:
        if self.key in VARIABLES and not self.owner:
            return attributes(self.key)
        owner = f"{self.owner}: " if self.owner else ""
        return {"long_name": f"{owner}{self.field.description}", "units": self.units}


Named = Iterator[tuple[str, Sweepable]]


def _settings_in(kind: Any, block: Place, owner: str = "", prefix: str | None = None) -> Named:
    """The numbers and choices of a block. By default its owner's name leads theirs."""
    if prefix is None:
        prefix = owner and f"{as_name(owner)}_"
    for key, field in keys_of(kind).items():
        setting = Sweepable(block, key, field, owner)
        if number_type(field) or setting.choices:
            yield prefix + key, setting


def _always_there() -> Named:
    for block, kind in SETTINGS.items():
        yield from _settings_in(kind, (block,))
    yield "market", Sweepable(("market",), "preset", MarketStart.model_fields["preset"])
    for asset in ("stock", "bond"):
        yield from _settings_in(Asset, ("market", asset), asset)


_ALWAYS_THERE = dict(_always_there())
SWEEPABLE = {name: setting for name, setting in _ALWAYS_THERE.items() if not setting.choices}
"""The numbers that every sweep has."""


def _named_things(blocks: Mapping[str, Any]) -> Named:
    for pool in POOLS:
        yield from _settings_in(kind_of(Scenario, pool), ("scenario", pool), pool)
    yield from _settings_in(kind_of(Scenario, "survivor"), ("scenario", "survivor"), "survivor")
    yield from _brackets(blocks, ("scenario", "survivor"), "survivor")
    yield from _flows(blocks, ("scenario",))
    yield from _of_objective(blocks)
    for name in _held(blocks, "states"):
        yield from _state(blocks, str(name))
    life = kind_of(Scenario, "lives")
    for number, _ in enumerate(_held(blocks, "scenario", "lives")[:2]):
        place, whose = ("scenario", "lives", Item(number)), ("first life", "second life")[number]
        prefix = "second_" * number
        yield from _settings_in(life, place, whose, prefix)
        yield from _settings_in(kind_of(life, "table"), (*place, "table"), whose, prefix)
    yield from _brackets(blocks, ("scenario",))
    market = on_its_preset(blocks.get("market"))
    assets = [name for name in _held(market, "assets") if isinstance(name, str)]
    for name in assets:
        yield from _settings_in(kind_of(Market, "assets"), ("market", "assets", Item(name)), name)
    for other, name in list(combinations(["stock", "bond", *assets], 2))[1:]:
        yield from _correlation(blocks, name, other)


def _of_objective(blocks: Mapping[str, Any]) -> Named:
    """A bequest's numbers, and the entries of any table that is short enough to have been typed."""
    yield from _settings_in(Bequest, ("objective", "bequest"), "bequest")
    for place in _TABLES:
        entries = _held(blocks, *place)
        for amount in map(as_number, entries) if len(entries) <= _MOST_ENTRIES else ():
            if amount is not None:
                entry = Sweepable(place, Item(amount), _WORTH, f"{place[-1]} at {amount:g}")
                yield as_name(f"{place[-1]} {amount:.15g}".replace("-", "minus ")), entry


def _flows(blocks: Mapping[str, Any], block: Place) -> Named:
    kind = kind_of(Scenario, "cash_flows")
    for flow in _held(blocks, *block, "cash_flows"):
        if isinstance(flow, Mapping) and isinstance(name := flow.get("name"), str) and name:
            place = (*block, "cash_flows", Item(name))
            yield from _settings_in(kind, place, name)
            if flow.get("means_test"):
                test = kind_of(kind, "means_test")
                yield from _settings_in(test, (*place, "means_test"), f"{name} means test")


def _brackets(blocks: Mapping[str, Any], block: Place, whose: str = "") -> Named:
    for start in map(as_number, _held(blocks, *block, "tax")):
        if start is not None:
            owner = f"{whose} tax from {start:g}".lstrip()
            bracket = Sweepable((*block, "tax"), Item(start), _TAX_RATE, owner)
            yield as_name(f"{whose} tax {start:.15g}"), bracket


def _state(blocks: Mapping[str, Any], name: str) -> Named:
    place = ("states", Item(name))
    yield from _settings_in(State, place, name)
    yield from _settings_in(kind_of(State, "scenario"), (*place, "scenario"), name)
    yield from _brackets(blocks, (*place, "scenario"), name)
    yield from _flows(blocks, (*place, "scenario"))
    yield from _settings_in(Market, (*place, "market"), name)
    for asset in ("stock", "bond"):
        yield from _settings_in(Asset, (*place, "market", asset), f"{name} {asset}")
    for asset in _held(blocks, *place, "market", "assets"):
        yield from _settings_in(Asset, (*place, "market", "assets", asset), f"{name} {asset}")
    for other in _held(blocks, *place, "to"):
        owner = f"{name} to {other}"
        yield as_name(owner), Sweepable((*place, "to"), other, _CHANCE, owner)
    for other in _held(blocks, *place, "options"):
        option = kind_of(State, "options")
        yield from _settings_in(option, (*place, "options", other), f"{name} to {other}")


def _correlation(blocks: Mapping[str, Any], name: str, other: str) -> Named:
    """A pair's correlation under both of its names, at the place where the file gives it."""
    row, column = (
        (other, name) if name in _held(blocks, "market", "correlations", other) else (name, other)
    )
    setting = Sweepable(("market", "correlations", row), column, _CORRELATION, f"{name}, {other}")
    for pair in (f"{name}_{other}", f"{other}_{name}"):
        yield re.sub(r"\W+", "_", pair) + "_correlation", setting


def _held(data: Any, *place: Any) -> list[Any]:
    """A list's items or a block's keys, in data that may not be sound."""
    held = look_up(data, place)[1]
    return list(held) if isinstance(held, list | Mapping) else []


def _outline(blocks: Mapping[str, Any]) -> str:
    """All of some blocks that decides which names can be swept.

    Thousands of cases may differ in their numbers alone. They share an outline, and are searched
    for names once.
    """
    flows = [
        (look_up(flow, ("name",))[1], _held(flow, "means_test"))
        for flow in _held(blocks, "scenario", "cash_flows")
    ]
    counts = [len(_held(blocks, "scenario", key)) for key in ("lives", *POOLS)]
    taxes = _held(blocks, "scenario", "tax"), _held(blocks, "scenario", "survivor", "tax")
    tables = [_held(blocks, *place)[: _MOST_ENTRIES + 1] for place in _TABLES]
    return repr((flows, counts, taxes, tables, blocks.get("market"), blocks.get("states")))


class Names:
    """All that a sweep can vary, given the blocks of its file and of its cases."""

    def __init__(self, files: Iterable[Mapping[str, Any]]) -> None:
        self._files = list({_outline(blocks): blocks for blocks in files}.values())
        self.settings = dict(_ALWAYS_THERE)
        self.shared: set[str] = set()
        """Names that two settings would have, so that neither can be swept."""
        for blocks in self._files:
            own: dict[str, Sweepable] = {}
            for name, setting in _named_things(blocks):
                # A flow may be called annuity, so long as none is bought.
                if name in own and _held(blocks, *own[name].block[:2]):
                    self.shared.add(name)
                own[name] = setting
            self.settings = own | self.settings
        for name in self.shared:
            del self.settings[name]

    def __or__(self, other: "Names") -> "Names":
        """Where the two give a name different places, the other's holds."""
        return Names(other._files + self._files)

    def __reduce__(self) -> tuple[Any, ...]:
        return Names, (self._files,)  # The settings' validators do not pickle.


def refusal(name: Any, names: Names) -> tuple[Any, str]:
    """Why a name cannot be swept: the name as it may be shown, and the text that follows."""
    plain = f"is not a setting. Name a number or a choice of {', '.join(BLOCKS)}."
    return near_miss(name, names) or (name, plain)


def near_miss(name: Any, names: Names) -> tuple[Any, str] | None:
    """The refusal of a name that may have been meant as a setting, and None for any other."""
    homes = [place for place in FIELDS if place[-1] == name]
    owned = [other for other, setting in names.settings.items() if setting.key == name]
    instead = " or ".join(owned)
    if name in names.shared:
        return (
            name,
            "could mean more than one setting. Give each cash flow and state a name of its own.",
        )
    if (last := str(name).rpartition(".")[2]) in names.settings:
        return name, f"needs no block before its name. Write {last}."
    if name not in ("age", "tax") and (idea := idea_in(str(name))):
        own = f" A part of the plan has its own, as in {owned[0]}." if owned else ""
        return name, f"is not a setting. {idea}{own}"
    if name in keys_of(kind_of(Scenario, "cash_flows")) and name not in ("name", "age"):
        fix = f"Give the cash flow a name, and write it first, as in pension_{name}."
        if any("cash_flows" in names.settings[other].block for other in owned):
            fix = f"Write {instead}."
        return name, f"does not say whose it is. {fix}"
    if name in RuleSettings.model_fields:
        annuity = f" For an annuity's, write {instead}." * bool(owned)
        fix = f"List the rule once for each value, under evaluate.rules.{annuity}"
        return name, f"is a setting of a rule, which cannot be swept. {fix}"
    if owned:
        return name, f"does not say whose it is. Write {instead}."
    if any(home[:2] == ("scenario", "lives") for home in homes):
        return name, "belongs to a life, and the plan has none. Add scenario.lives."
    if name in keys_of(Evaluate) or (homes and homes[-1][0] == "evaluate"):
        where = " or ".join(spell(home[:-1]) for home in homes)
        return name, f"is a setting of a test, which cannot be swept. Give it under {where}."
    if homes:
        part = next((n for n, s in names.settings.items() if name in s.block[1:]), None)
        fix = f", or name one of its numbers, as in {part}" if part else ""
        if homes[0][0] in BLOCKS:
            return name, f"is not a number or a choice. Vary it under sweep.case{fix}."
        return name, "cannot be swept: at the top level, it is the same for all points."
    known = {other: setting.field for other, setting in names.settings.items()} | dict.fromkeys(
        ("case", "sample"), Field()
    )
    if text := _lack_of_owner(str(name), names):
        return name, text
    if meant(name, known) or re.search("[:=]", str(name)):
        return unknown_key(name, known)
    return None


def _lack_of_owner(name: str, names: Names) -> str | None:
    """For pension_amount in a plan that has no pension, and the like."""
    if name.startswith("second_") and "second_age" not in names.settings:
        return "belongs to a second life, and the plan has none. Add one to scenario.lives."
    if meant(name, names.settings):
        return None
    owners = ("a cash flow", "scenario.cash_flows", Scenario), ("an asset", "market.assets", Market)
    for what, home, kind in owners:
        keys = [key for key in keys_of(kind_of(kind, home.partition(".")[2])) if key != "name"]
        if found := re.fullmatch(rf"(.+?)_({'|'.join(keys)})", name):
            return f"is not a setting. Is {found[1]} {what}? Add it to {home} if so."
    return None
