"""From a sweep, and what its store holds already, to the work that is left.

A `Request` depends on the sweep alone, and a `Backlog` compares it with the store. Both are keyed
by phase: the path of a group of the store that has a `status` for each point. That is "" for the
solves, and a path such as "evaluation/bootstrap" or "rules/bootstrap" for a test.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...core.formatting import counted
from ...outputs.store.arrays import Cell, Values
from ...outputs.store.contents import Contents, evaluation_contents
from ...outputs.store.extending import Reshaping, reshaping_for, tidy
from ...outputs.store.files import Files
from ...outputs.store.groups import stored_bytes
from ...outputs.store.lock import Lock
from ...outputs.store.points import Layout, Packer, bit_of, bits_of
from ...outputs.store.store import ANSWERED, TESTS, UNREACHABLE, Store, has_results
from ...outputs.store.verifying import checking_seconds, find_damage, repair
from ...solver.model.variables import attributes
from ...sweeps.sweep import Sweep
from .costs import Costs, estimate_costs

if TYPE_CHECKING:
    from ...solver.simulation.preparing import Simulation

_CHECKING_SECONDS = 10.0  # A store that takes longer to check is left to `status --verify`.
_BLOCK_BYTES = 4096

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Request:
    """A sweep, with all that can be worked out from it alone."""

    sweep: Sweep
    costs: Costs
    tests: Mapping[str, "Simulation"]
    """How to simulate each test of the policies or of the rules, by phase."""
    contents: Mapping[str, Contents]
    """What each group of the store must hold, by its path."""


def request(sweep: Sweep) -> Request:
    """Estimate a sweep's costs, and prepare its tests, which reads their histories.

    A point that is not valid, or a history that does not suit, raises InputError.
    """
    costs, rules = estimate_costs(sweep), sweep.evaluate.rules
    tests, contents = {}, dict(costs.contents)
    strategies: dict[str, list[str]] = {"evaluation": []}
    if rules:
        strategies["rules"] = [rule.label for rule in rules]
    for name in TESTS:
        if test := getattr(sweep.evaluate, name):
            from ...solver.simulation.preparing import prepare_simulation  # It is slow to import.

            simulation = prepare_simulation(
                costs.problems, test, recording=sweep.evaluate, rules=rules
            )
            for kind, labels in strategies.items():
                phase = f"{kind}/{name}"
                tests[phase] = simulation
                contents |= evaluation_contents(phase, _contents(simulation, labels), sweep.keep)
    return Request(sweep=sweep, costs=costs, tests=tests, contents=contents)


def _contents(simulation: "Simulation", rules: list[str]) -> Contents:
    """What a test stores. A test of rules has their labels as a first axis, `strategy`."""
    first = {"strategy": np.array(rules, dtype=object)} if rules else {}
    coordinates = {**simulation.coordinates, **first}
    variables = simulation.variables.items()
    return Contents(
        {name: (labels, attributes(name)) for name, labels in coordinates.items()},
        {name: ((*first, *each.dimensions), each.attributes) for name, each in variables},
        simulation.facts,
    )


@dataclass(frozen=True, kw_only=True)
class Backlog:
    """The points that a request needs and the store lacks, and how to make room for them."""

    request: Request
    reshaping: Reshaping
    _packers: dict[object, Packer] = field(default_factory=dict)

    @property
    def store(self) -> Store:
        """The store as it will be after `apply`."""
        return self.reshaping.store

    def wanted(self, phase: str) -> Values:
        """A mask of the points that the sweep asks for. The store may have other labels too."""
        group, axes = self.store.groups[phase], self.request.sweep.axes
        wanted = np.ones((), bool)
        for name, labels in group.axes.items():
            swept = set(axes.get(name, labels))
            wanted = np.logical_and.outer(wanted, [label in swept for label in labels.tolist()])
        return np.asarray(wanted)

    @cached_property
    def missing(self) -> dict[str, Values]:
        """By phase, a mask of the wanted points that are not done or lack an array to be kept.

        A point that is out of reach and has no policy stays so, and has nothing to test.
        """
        carried, missing = self.reshaping.carried, {}
        states = carried("", "status")
        reachable = (states != UNREACHABLE) | has_results(states, carried("", "ew"))
        for phase in ("", *self.request.tests):
            kept = carried(self.store.groups[phase].child("notes"), "kept")
            whole = np.isin(carried(phase, "status"), ANSWERED) & (self._kept(phase) & ~kept == 0)
            missing[phase] = restricted(phase, self.wanted(phase) & ~whole, reachable)
        return missing

    def apply(self) -> Store:
        """Give the store room for the missing points. A store that needs nothing is not touched."""
        old, new = self.reshaping.old, self.store
        is_finished = not any(points.any() for points in self.missing.values())
        if old and is_finished and _is_same(old.sweep, new.sweep):
            return old
        return self.reshaping.apply()

    def packer(self, phase: str, cell: Cell) -> Packer:
        """What encodes a point's result on a worker. A phase's points on one grid share it."""
        groups = {group.path: group for group in self.store.members(phase)}
        groups = {path: group for path, group in groups.items() if not path.startswith("controls/")}
        if not phase and "controls" in self.request.sweep.keep:
            groups["controls"] = self.store.locate("controls", cell)[0]
        key = tuple(group.path for group in groups.values())
        if key not in self._packers:
            kept = self._kept(phase)
            layouts: dict[str, Layout] = {}
            for name, group in groups.items():
                arrays = {n: a for n, a in group.point_arrays.items() if not bit_of(a) & ~kept}
                layouts |= {name: Layout.of(group, arrays)} if arrays else {}
            self._packers[key] = Packer(layouts, kept)
        return self._packers[key]

    def disk_bytes(self) -> int:
        """The rough size of the finished store."""
        arrays = (array for group in self.store.groups.values() for array in group.arrays.values())
        return int(sum(3 * _BLOCK_BYTES + stored_bytes(each.name, each.shape) for each in arrays))

    def _kept(self, phase: str) -> int:
        """The bit mask of the optional arrays that the sweep keeps and this phase can have."""
        return bits_of(self.request.sweep.keep) & self.store.parts(phase)


def restricted(phase: str, points: Values, allowed: Values) -> Values:
    """A mask of a phase's points, less those whose point of the sweep is not `allowed`.

    Rules need no policy, so their phases lose nothing. A test's swept axes come after the sweep's,
    so transposing lines the two masks up for broadcasting.
    """
    return np.asarray(points if phase.startswith("rules/") else (points.T & allowed.T).T)


def _is_same(one: Sweep, other: Sweep) -> bool:
    """The order of the axes counts too, which `==` ignores."""
    return one == other and list(one.axes) == list(other.axes)


def backlog_of(asked: Request, files: Files, old: Store | None) -> Backlog:
    """Compare a request with the store in `files`, if there is one. Nothing is written."""
    return Backlog(request=asked, reshaping=reshaping_for(asked.sweep, asked.contents, files, old))


def repaired_backlog(asked: Request, lock: Lock) -> Backlog:
    """Like `backlog_of`, but mend what a crash or a damaged file has left.

    Damage is repaired only once the sweep is known to fit this store.
    """
    old = tidy(lock.files)
    backlog = backlog_of(asked, lock.files, old)
    if old:
        moved = any(path in backlog.reshaping.sources for path in backlog.reshaping.changed)
        damage = find_damage(old, point_arrays=moved or checking_seconds(old) < _CHECKING_SECONDS)
        if damage.faults:
            logger.warning(
                "Found %s in %s, such as: %s. What was lost is made again.",
                *(counted(len(damage.faults), "damaged file"), old.files.name, damage.faults[0]),
            )
        repair(old, damage, lock)
    return backlog
