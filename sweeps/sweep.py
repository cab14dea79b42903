"""A checked sweep: the settings that are fixed, and the axes along which the others vary."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

from ..solver.methods.settings import Solver
from ..solver.model.problem import Problem
from .axes import CASE, Label, Labels
from .blocks import BLOCKS, SETTINGS, Base, Changes, Evaluate, look_up
from .cases import Case
from .reader.document import Place
from .sources import Sources, in_words, source_of
from .sweepable import SWEEPABLE, Names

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
        return frozenset([self._names.settings[axis].place[:2]])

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
        swept = tuple((settings[name].place, labels[name]) for name in labels if name != CASE)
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
        for name in self.axes.keys() - {CASE}:
            setting = self._names.settings[name]
            if name in SWEEPABLE or len(setting.block) == 1:
                (look_up(blocks, setting.block)[1] or {}).pop(setting.key, None)
        return blocks


def as_data(problem: Problem, solver: Solver) -> dict[str, Any]:
    """A point's blocks as plain data."""
    return {**problem.model_dump(mode="json"), "solver": solver.model_dump(mode="json")}
