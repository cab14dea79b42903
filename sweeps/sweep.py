"""A checked sweep: the settings that are fixed, and the axes along which the others vary."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

from ..core.sampling import Sample
from ..solver.methods.settings import Solver
from ..solver.model.problem import Problem
from ..solver.simulation.settings import SAMPLE
from .axes import CASE, COMPOUND, Label, Labels
from .blocks import BLOCKS, SETTINGS, Base, Changes, Evaluate, look_up
from .cases import Case
from .reader.checking import number_type
from .reader.document import Place
from .sources import Sources, in_words, source_of
from .sweepable import SWEEPABLE, Names, Sweepable

_UNTIL_AGE = "scenario", "until_age"


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep:
    """Settings and the axes along which they vary. Each combination of labels is a point.

    `load_sweep` makes one.

    Attributes
    ----------
    name
        Gives the default store, results/NAME.zarr.
    axes
        What is swept, in the file's order, each with its labels: rising numbers, or the texts of
        choices and cases in the file's order.
    evaluate
        The tests that each policy is put through.
    keep
        What the store keeps of each point beside its single numbers.
    currency
        The sign of money on the report's page.

    Examples
    --------
    >>> from decumulate.sweeps import load_sweep
    >>> sweep = load_sweep({"sweep": {"p_max": [1, 0.5], "kappa": [1, 2, 3]}})
    >>> sweep.axes["p_max"], sweep.shape, sweep.size
    ((0.5, 1.0), (2, 3), 6)
    """

    name: str
    axes: dict[str, Labels]
    evaluate: Evaluate = field(repr=False)
    keep: tuple[str, ...] = field(repr=False)
    currency: str = field(repr=False)
    base: Base = field(repr=False)
    _cases: Mapping[str, Case] = field(repr=False)
    _sample: Sample | None = field(default=None, repr=False)
    _names: Names = field(repr=False)
    _market_start: str | None = field(repr=False)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sweep):
            return NotImplemented
        return (self.axes, self.resolved()) == (other.axes, other.resolved())

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels on each axis."""
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    @property
    def market_source(self) -> str | None:
        """The preset or the history that the market comes from, if any, or those of each market."""
        return in_words(self._market_sources)

    def point(self, index: tuple[int, ...]) -> tuple[Problem, Solver]:
        """What to solve at one point.

        Parameters
        ----------
        index
            A position along each axis.

        Returns
        -------
        tuple of Problem and Solver
            The arguments of `solve`.

        Examples
        --------
        >>> from decumulate.sweeps import load_sweep
        >>> problem, solver = load_sweep("frontier").point((0, -1))
        >>> problem.scenario.p_max, problem.objective.kappa
        (0.5, 50.0)
        """
        return self.base.point(self.changes(index))

    def axis_attributes(self, name: str) -> dict[str, str]:
        """Describe an axis as the store's coordinate does.

        Parameters
        ----------
        name
            One of `axes`.

        Returns
        -------
        dict
            Its `long_name` and `units`.

        Examples
        --------
        >>> from decumulate.sweeps import load_sweep
        >>> load_sweep("plan").axis_attributes("target_es")["units"]
        'money'
        """
        if name == CASE:
            return {"long_name": "set of settings that change together", "units": "1"}
        if name == SAMPLE:
            return {"long_name": "number of a draw of uncertain settings", "units": "1"}
        return self._names.settings[name].attributes

    def resolved(self) -> dict[str, Any]:
        """The sweep as a file that states its defaults and needs no other file to be solved.

        A swept setting stands under `sweep` alone, so the other blocks hold just what is fixed.

        Returns
        -------
        dict
            Plain data, fit for JSON, from which `load_sweep` makes the same sweep.

        Examples
        --------
        >>> from decumulate.sweeps import load_sweep
        >>> load_sweep("plan").resolved()["market"]["borrowing_spread"]
        0.03
        """
        axes: dict[str, Any] = {name: list(labels) for name, labels in self.axes.items()}
        if CASE in axes:
            axes[CASE] = {label: self._cases[label].given for label in axes[CASE]}
        if self._sample:
            axes[SAMPLE] = self._sample.model_dump(mode="json", by_alias=True)
        settings = {
            "name": self.name,
            **self._fixed(),
            "sweep": axes,
            "evaluate": self.evaluate.model_dump(mode="json", by_alias=True),
            "keep": self.keep,
            "currency": self.currency,
        }
        return json.loads(json.dumps(settings))

    # What follows serves the pipeline and the store, and is no part of the public interface.

    def changes(self, index: tuple[int, ...]) -> Changes:
        """What a point changes in `base`: all that a worker needs to know of it."""
        axes = zip(self.axes.items(), index, strict=True)
        return self._changes_at({name: labels[position] for (name, labels), position in axes})

    def settings_of(self, axis: str) -> frozenset[Place]:
        """The block and key of each setting that an axis changes."""
        if axis == CASE:
            return self._settings_of_cases
        names = self._drawn if axis == SAMPLE else [axis]
        return frozenset(self._names.settings[name].place[:2] for name in names)

    def numbers_along(self, axis: str) -> dict[str, Sequence[float]]:
        """Each number that a compound axis changes, by its name. NaN where a case has none."""
        if axis == SAMPLE:
            return dict(self._drawn)
        settings = {n: own for n, own in self._names.settings.items() if number_type(own.field)}
        changes = [self._cases[label].changes(self._names) for label in self.axes[axis]]
        changed = {place for own in changes for place, value in own if _is_number(value)}
        first = {own.place: name for name, own in reversed(settings.items())}
        return {
            name: [self._number(settings[name], own) for own in changes]
            for name in settings
            if settings[name].place in changed and first[settings[name].place] == name
        }

    def _number(self, setting: Sweepable, changes: Changes) -> float:
        value = dict(changes).get(setting.place)
        if value is None:
            block = setting.place[0]
            holder = look_up(self.base.given(block, changes), setting.block[1:])[1]
            value = look_up(holder, (setting.key,))[1]
            if value is None and isinstance(holder, Mapping) and not holder.get("until_age"):
                value = setting.field.default
        return float(value) if _is_number(value) else math.nan

    @property
    def _drawn(self) -> Mapping[str, Sequence[float]]:
        return self._sample.drawn if self._sample else {}

    @cached_property
    def _varied(self) -> dict[str, Labels]:
        """The labels of each setting that has an axis, and the extremes of each that has a law."""
        laws = self._sample.laws if self._sample else ()
        drawn = {name: (min(self._drawn[name]), max(self._drawn[name])) for name in laws}
        return {name: own for name, own in self.axes.items() if name not in COMPOUND} | drawn

    def axes_that_change(self, *names: str) -> list[str]:
        """The axes that change any of these keys or blocks."""
        if "horizon" in names and self._plans_to_an_age:
            names = (*names, "until_age", "lives")
        return [
            axis
            for axis in self.axes
            if any(step in names for place in self.settings_of(axis) for step in place)
        ]

    @cached_property
    def _plans_to_an_age(self) -> bool:
        changed = (place for axis in self.axes for place in self.settings_of(axis))
        return _UNTIL_AGE in changed or look_up(self.base.blocks, _UNTIL_AGE)[1] is not None

    @cached_property
    def _settings_of_cases(self) -> frozenset[Place]:
        changes = (case.changes(self._names) for case in self._cases.values())
        return frozenset(place[:2] for own in changes for place, _ in own)

    @cached_property
    def _market_sources(self) -> Sources:
        names, sources = self.axes_that_change("preset", "resample"), {}
        for own in product(*(self.axes[name] for name in names)):
            labels = dict(zip(names, own, strict=True))
            changes = self._changes_at(labels)
            preset, fit = self.base.blocks["market"].get("preset"), self._market_start
            if own_preset := dict(changes).get(("market", "preset")):
                preset, fit = own_preset, None
                if CASE in labels:
                    fit = self._cases[str(labels[CASE])].market_start
            place = ", ".join(f"{name}={label}" for name, label in labels.items())
            sources[place] = source_of(self.base.given("market", changes), preset, fit)
        return sources

    def _point_at(self, labels: Mapping[str, Label]) -> tuple[Problem, Solver]:
        own = {name: labels[name] for name in self.axes}
        return self.base.point(self._changes_at(own))

    def _changes_at(self, labels: Mapping[str, Any]) -> Changes:
        """The case comes first, so that an axis can change a flow or a life that it brings."""
        settings = self._names.settings
        swept = tuple(
            (settings[name].place, labels[name]) for name in labels if name not in COMPOUND
        )
        if SAMPLE in labels:
            draw = labels[SAMPLE]
            swept += tuple((settings[name].place, own[draw]) for name, own in self._drawn.items())
        return self._cases[labels[CASE]].changes(self._names) + swept if CASE in labels else swept

    def _fixed(self) -> dict[str, Any]:
        """The blocks, less what the axes replace."""
        blocks = as_data(*self.point((0,) * len(self.axes)))
        texts = {name for name, labels in self.axes.items() if isinstance(labels[0], str)}
        for block in BLOCKS:
            if texts.intersection(self.axes_that_change(block)):
                # The first point does not speak for the others, and κ's default follows from them.
                fields = SETTINGS[block].model_fields if block in SETTINGS else {}
                defaults = {
                    key: field.default
                    for key, field in fields.items()
                    if isinstance(field.default, str | int | float)
                    if block != "market" and key != "kappa"
                    if not (key == "horizon" and self._plans_to_an_age)
                }
                blocks[block] = json.loads(json.dumps(defaults | self.base.blocks[block]))
        for name in {*self._varied, *self._drawn}:
            setting = self._names.settings[name]
            if name in SWEEPABLE or len(setting.block) == 1:
                (look_up(blocks, setting.block)[1] or {}).pop(setting.key, None)
        return blocks


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_data(problem: Problem, solver: Solver) -> dict[str, Any]:
    """A point's blocks as plain data."""
    return {**problem.model_dump(mode="json"), "solver": solver.model_dump(mode="json")}
