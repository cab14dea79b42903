"""The schema of a sweep's store. docs/store.md describes each group.

`Contents` is what a group holds for one point, whatever the sweep's axes. `store_groups` lays
those contents out along the axes.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Self

import numpy as np

from ... import __version__
from ...core.errors import InputError
from ...solver.methods.method import MAX_POLICY_CELLS
from ...solver.model import variables as results
from ...solver.model.problem import Problem
from ...solver.model.record import Record
from ...solver.model.variables import Variable, variables_of
from ...solver.simulation.code import Code
from ...solver.simulation.settings import SAMPLE
from ...sweeps.axes import COMPOUND
from ...sweeps.sources import as_attributes
from ...sweeps.sweep import Sweep
from .arrays import Values
from .groups import Attributes, Auxiliary, Coordinates, Group, Variables, grid_of, make_group
from .inputs import INPUTS, recorded
from .metadata import FORMAT_VERSION
from .points import PARTS, Layout, Packed, keep_part
from .sensitivity import DIMENSIONS, INDICES, labels_of_indices
from .store import STATES
from .studies import OF_ALL_SOLVES, OF_EACH_SOLVE, studied_axes

_STATUS = Variable(", ".join(f"{code} {state}" for code, state in enumerate(STATES)), "1")
_WARNINGS = Variable("number of warnings, whose text is in notes/warning", "1")
_WARNING = Variable("what may be wrong with the numbers, a line for each", "1")
_SECONDS = Variable("time that a worker took to solve the point", "s")
_NOTES = {
    "failure": Variable("why the point has no result", "1"),
    "kept": Variable("sum of the flags of the arrays that the point has", "1"),
}
_FLAGS = {
    "status": {"flag_values": list(range(len(STATES))), "flag_meanings": " ".join(STATES)},
    "kept": {"flag_masks": [1 << k for k in range(len(PARTS))], "flag_meanings": " ".join(PARTS)},
}


@dataclass(frozen=True)
class Contents:
    """A group's coordinates, variables and attributes, without the sweep's axes."""

    coordinates: Coordinates
    variables: Variables
    attributes: Attributes

    @classmethod
    def of(cls, group: Group, sweep: Sweep) -> Self:
        """The contents of a group of an existing store, whose sweep this is."""
        own = [name for name in group.labels if name not in (*sweep.axes, *group.auxiliary)]
        variables = {
            name: (tuple(d for d in array.dimensions if d in own), array.attributes)
            for name, array in group.variables.items()
        }
        coordinates = {name: (group.labels[name], group.arrays[name].attributes) for name in own}
        return cls(coordinates, variables, group.attributes)

    def joined(self, old: "Contents") -> "Contents":
        """With room for the variables, dates, wealths and assets of earlier points too."""
        coordinates = {**old.coordinates, **self.coordinates}
        if "state" in coordinates and any(own._lacks_states for own in (self, old)):
            labels, attributes = coordinates["state"]
            coordinates["state"] = _distinct([*labels, results.ONLY_ROW["state"]]), attributes
        for name in results.POINT_DIMENSIONS.intersection(old.coordinates):
            (labels, attributes), (earlier, _) = coordinates[name], old.coordinates[name]
            is_text = labels.dtype == object
            both = _distinct([*earlier, *labels]) if is_text else np.union1d(labels, earlier)
            coordinates[name] = both, attributes
        variables = {**self.variables, **old.variables, **self.variables}
        for name in self.variables.keys() & old.variables.keys():  # Either may lack some rows.
            (own, attributes), (were, _) = self.variables[name], old.variables[name]
            rows = [row for row in results.ONLY_ROW if (row in own) != (row in were)]
            if rows:
                every = results.VARIABLES[name].dimensions
                variables[name] = tuple(d for d in every if d in (*own, *were)), attributes
        return _checked(Contents(coordinates, variables, self.attributes))

    @property
    def _lacks_states(self) -> bool:
        return "withdrawal" in self.variables and "state" not in self.coordinates

    def kept(self, path: str, keep: Iterable[str]) -> "Contents":
        """Without the variables that `keep` leaves out, and the coordinates that only they have."""
        variables = {
            name: variable
            for name, variable in self.variables.items()
            if keep_part(path, name, variable[0]) in (None, *keep)
        }
        used = {name for dimensions, _ in variables.values() for name in dimensions}
        coordinates = {name: own for name, own in self.coordinates.items() if name in used}
        return _checked(Contents(coordinates, variables, self.attributes))


def solution_contents(
    sweep: Sweep,
    problems: Sequence[Problem],
    time: Values,
    withdrawal_time: Values,
    wealths: Mapping[int, Values],
    rungs: int,
) -> dict[str, Contents]:
    """Everything that solving fills in, by the group's path.

    Between them, `problems` have all of the sweep's variables and assets. `wealths` is by grid.
    """
    summary = variables_of(results.SUMMARY, problems)
    numbers = {name: variable for name, variable in summary.items() if name not in sweep.axes}
    named = results.labels_of(problems)

    def arrays_of(group: str, labels: Mapping[str, Values]) -> Contents:
        return _contents(variables_of(results.SOLUTION_GROUPS[group], problems), labels)

    groups = {
        "": _contents(numbers | {"warnings": _WARNINGS, "status": _STATUS}, {}),
        "notes": _contents({"warning": _WARNING, "seconds": _SECONDS, **_NOTES}, {}),
        "distribution": arrays_of("distribution", {"time": time, **named, **results.LEVELS}),
        "scan": arrays_of("scan", {"trial": np.arange(results.MAX_TRIALS)}),
    }
    for grid, wealth in wealths.items():
        labels = {**named, "time": withdrawal_time, "wealth": wealth, "rung": np.arange(rungs)}
        groups[f"controls/grid_{grid}"] = arrays_of("controls", labels)
    kept = {path: contents.kept(path, sweep.keep) for path, contents in groups.items()}
    return {path: contents for path, contents in kept.items() if contents.variables}


def evaluation_contents(path: str, test: Contents, keep: Iterable[str]) -> dict[str, Contents]:
    """A test's results, with their status and their notes."""
    own = {name: test.coordinates[name] for name in test.variables["ew"][0]}
    variables = {**test.variables, **described({"status": _STATUS}, own)}
    return {
        path: Contents(test.coordinates, variables, test.attributes).kept(path, keep),
        f"{path}/notes": Contents(own, described(_NOTES, own), {}),
    }


def packed_policy(policy: Record) -> Packed:
    """A policy that no store keeps, made small to wait for its tests."""
    held = ((name, own) for name, own in results.POLICY.items() if name in policy.values)
    variables = {name: own._replace(dimensions=policy.dimensions[name]) for name, own in held}
    contents = _contents(variables, policy.labels).kept("controls", PARTS)
    group = make_group("controls", contents.coordinates, contents.variables)
    layout = Layout.of(group, group.point_arrays)
    return Packed("The policy", layout, {name: layout.chunk(name, policy) for name in variables})


def described(variables: Mapping[str, Variable], axes: Iterable[str]) -> Variables:
    """Each variable's dimensions, with `axes` before its own, and its attributes."""
    return {
        name: ((*axes, *own.dimensions), {**own.attributes, **_FLAGS.get(name, {})})
        for name, own in variables.items()
    }


def _contents(variables: Mapping[str, Variable], labels: Mapping[str, Values]) -> Contents:
    coordinates = {name: (own, results.attributes(name)) for name, own in labels.items()}
    return Contents(coordinates, described(variables, ()), {})


def _distinct(texts: Iterable[str]) -> Values:
    return np.array(list(dict.fromkeys(texts)), object)


def _checked(contents: Contents) -> Contents:
    sizes = {name: labels.size for name, (labels, _) in contents.coordinates.items()}
    rows = sizes.get("state", 1) * sizes.get("rung", 1)
    if "wealth" in sizes and rows * sizes["time"] * sizes["wealth"] > MAX_POLICY_CELLS:
        of_rows = f"{rows:,} states and rungs, " * (rows > 1)
        raise InputError(
            f"The sweep's points have {of_rows}{sizes['time']:,} dates and {sizes['wealth']:,} "
            f"wealths in all, above the limit of {MAX_POLICY_CELLS:,.0f} cells for a policy. "
            "Split the sweep."
        )
    return contents


_LIBRARIES = ("numpy", "scipy", "numba", "pyfftw", "dask", "xarray", "zarr")
# Beside the solver's own, the settings that change none of a built-in rule's results.
_NOTHING_TO_A_RULE = {"kappa", "epsilon", "target_es", "target_risk"}
# Settings by what a worker must rebuild when they change, from the dearest: its kernels, its
# portfolios, and its budget.
_SLOWEST_FIRST = (
    ("market", "solver", "dates_per_year", "stock_fee", "bond_fee"),
    ("states", "p_min", "p_max"),
    ("scenario",),
)


def store_groups(
    sweep: Sweep, contents: Mapping[str, Contents], earlier: Attributes
) -> dict[str, Group]:
    """Every group of the store, by path. `earlier` has the root's attributes so far, if any."""
    record, inputs = recorded(sweep)
    groups, provenance = {}, _provenance(sweep, record, earlier)
    along = {axis: sweep.numbers_along(axis) for axis in COMPOUND if axis in sweep.axes}
    for path, held in contents.items():
        if "/" in path and (parent := path.partition("/")[0]) not in groups:
            groups[parent] = make_group(parent)
        axes = _axes(sweep, path)
        variables = {name: ((*axes, *own), given) for name, (own, given) in held.variables.items()}
        if any(_weighs_a_rule(sweep, name) for name in sweep.axes.keys() - axes.keys()):
            variables.pop("value", None)  # It would differ along an axis that the group lacks.
        has_numbers = "status" in variables or path == "distribution"
        groups[path] = make_group(
            path,
            {**axes, **held.coordinates},
            {name: variable for name, variable in variables.items() if name not in axes},
            held.attributes if path else provenance,
            fastest_first=reversed(solving_order(sweep)),
            auxiliary=_auxiliary(sweep, along, held) if has_numbers else {},
        )
    studies: dict[str, tuple[tuple[str, ...], Attributes]] = {}
    for axis, prefix in studied_axes(sweep.axes).items():
        others = [name for name in sweep.axes if name != axis]
        study = {**described(OF_EACH_SOLVE, sweep.axes), **described(OF_ALL_SOLVES, others)}
        studies |= {prefix + name: variable for name, variable in study.items()}
    if studies:
        groups["convergence"] = make_group("convergence", _axes(sweep, "convergence"), studies)
    if labels := labels_of_indices(sweep, groups[""].variables):
        axes = {name: own for name, own in _axes(sweep, "").items() if name != SAMPLE}
        axes |= {n: (_distinct(labels[n]), own.attributes) for n, own in DIMENSIONS.items()}
        groups["sensitivity"] = make_group("sensitivity", axes, described(INDICES, axes))
    if inputs:
        groups[INPUTS] = make_group(INPUTS, inputs)
    return groups


def _auxiliary(
    sweep: Sweep, along: Mapping[str, Mapping[str, Sequence[float]]], held: Contents
) -> Auxiliary:
    """The numbers of the cases, draws and drawn markets, unless results have their names."""
    found = {
        name: (axis, np.array(own, float), sweep.axis_attributes(name))
        for axis, numbers in along.items()
        for name, own in numbers.items()
        if name not in (*held.variables, *results.COORDINATES, *sweep.axes)
    }
    test = sweep.evaluate.monte_carlo
    if test and test.sample and "test_market" in held.coordinates:
        for name, own in test._numbers(held.coordinates["test_market"][0]).items():
            meaning = {"long_name": f"{name} in the market that the test draws from", "units": "1"}
            found["test_" * (name in (*found, *sweep.axes)) + name] = "test_market", own, meaning
    return found


def solving_order(sweep: Sweep) -> list[str]:
    """The axes from the slowest to the fastest, so that points in a row share their kernels."""
    ranked = [name for keys in _SLOWEST_FIRST for name in sweep.axes_that_change(*keys)]
    return list(dict.fromkeys([*ranked, *sweep.axes]))


def _axes(sweep: Sweep, path: str) -> Coordinates:
    def matters(name: str) -> bool:
        if path.startswith("rules/"):
            return _matters_to_a_rule(sweep, name)
        return name != "grid" or not grid_of(path)

    return {
        name: (
            np.array(own, object if isinstance(own[0], str) else None),
            sweep.axis_attributes(name),
        )
        for name, own in sweep.axes.items()
        if matters(name)
    }


def _matters_to_a_rule(sweep: Sweep, axis: str) -> bool:
    """Whether rules' results vary along an axis. `case` counts, as a later case may matter."""
    if axis in COMPOUND:
        return True
    ((block, key),) = sweep.settings_of(axis)
    if key == "w_star":  # A rule's risk is measured against it, unless that is ES.
        first, _ = sweep.point((0,) * len(sweep.axes))
        return bool(sweep.axes_that_change("risk")) or first.risk.variable != "es"
    if key in ("p_min", "p_max"):  # A rule of one's own is told of them.
        return any(isinstance(rule, Code) for rule in sweep.evaluate.rules)
    return block != "solver" and key not in _NOTHING_TO_A_RULE


def _weighs_a_rule(sweep: Sweep, axis: str) -> bool:
    return any(block == "objective" for block, _ in sweep.settings_of(axis))


def _provenance(sweep: Sweep, record: str, earlier: Attributes) -> Attributes:
    """The root's attributes. They are only numbers and texts, which netCDF can hold too."""
    facts = {"format_version": FORMAT_VERSION, "sweep": record}
    facts |= as_attributes(sweep._market_sources, earlier)
    for library, version in {"decumulate": __version__, **_library_versions()}.items():
        name = f"{library}_version"
        facts[name] = " ".join(dict.fromkeys([*earlier.get(name, "").split(), version]))
    return facts


@cache
def _library_versions() -> dict[str, str]:
    versions = {}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
