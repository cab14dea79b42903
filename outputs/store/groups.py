"""A Zarr group of labelled arrays, how its points share files, and the metadata of a tree.

A store is filled in phases: the solve, and then each test. A phase is named by the path of the
group that holds its `status`, which for the solve is the root, "". A cell is one point's index
along the axes of its phase.
"""

import json
import math
import posixpath
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...solver.model.variables import CONTROLS, PIECES, POINT_DIMENSIONS, SCAN
from .arrays import Values, ZarrArray

Attributes = Mapping[str, Any]
Coordinates = Mapping[str, tuple[Values, Attributes]]
Variables = Mapping[str, tuple[tuple[str, ...], Attributes]]
"""By name: the dimensions and the attributes."""
Auxiliary = Mapping[str, tuple[str, Values, Attributes]]
"""Further coordinates by name: the dimension, the numbers along it and the attributes."""

DERIVED = ("convergence", "sensitivity")
"""The groups that follow from the root's numbers. Every run works them out anew."""
METADATA = "zarr.json"
# Larger files mean fewer of them, but each commit rewrites every file that it adds to.
_POINTS_A_CHUNK = 4096
_POINTS_A_SHARD = 4, 256  # The least and the most.
_BYTES_A_SHARD = 2**21
# The share of its size that an array keeps when compressed. Most of a policy lies on its bounds,
# and most of a scan is padding.
_COMPRESSION = dict.fromkeys(CONTROLS | PIECES, 0.03) | dict.fromkeys(SCAN, 0.1)
_DATA_TYPES = {"status": "int8", "kept": "int8", "warning": "string", "failure": "string"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Group:
    path: str
    labels: Mapping[str, Values]
    """The labels along each dimension, and the values of any further coordinates."""
    arrays: Mapping[str, ZarrArray]
    """The variables' arrays, and the coordinates' too."""
    attributes: Attributes

    @cached_property
    def variables(self) -> dict[str, ZarrArray]:
        return {
            name: array
            for name, array in self.arrays.items()
            if array.dimensions != (name,) and name not in self.auxiliary
        }

    @cached_property
    def auxiliary(self) -> set[str]:
        """The coordinates that are no dimension's labels, as the CF conventions list them."""
        return set(str(self.attributes.get("coordinates", "")).split())

    @cached_property
    def point_arrays(self) -> dict[str, ZarrArray]:
        """The variables in which each point has an array, and not a single value."""
        return {name: array for name, array in self.variables.items() if array.inner}

    @cached_property
    def axes(self) -> dict[str, Values]:
        """The dimensions that tell points apart, in order."""
        outer = (array.dimensions[: len(array.tile)] for array in self.variables.values())
        return {name: self.labels[name] for name in max(outer, key=len, default=())}

    @cached_property
    def inner_labels(self) -> dict[str, Values]:
        return {name: labels for name, labels in self.labels.items() if name in POINT_DIMENSIONS}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(labels.size for labels in self.axes.values())

    @property
    def phase(self) -> str:
        return owning_phase(self.path)

    def child(self, name: str) -> str:
        return posixpath.join(self.path, name)

    def has_shape_of(self, other: "Group") -> bool:
        mine, theirs = ({n: a.dimensions for n, a in g.arrays.items()} for g in (self, other))
        return mine == theirs and all(
            np.array_equal(labels, other.labels.get(name, ()), equal_nan=name in self.auxiliary)
            for name, labels in self.labels.items()
        )

    def unlike(self, old: "Group | None", used_slots: Mapping[str, Collection[int]]) -> "Group":
        """This group, in files that lie beside those of `old` and no earlier reader decodes.

        A reader that opened the store earlier keeps its metadata, and reads whatever now lies under
        its keys. So each array takes the other style of key, and its files get room for a number of
        points that is not among its `used_slots`, which makes such a reader fail to decode them.
        """
        styles = {array.key_style for array in old.arrays.values()} if old else set()
        arrays = {}
        for name, array in self.arrays.items():
            array = replace(array, key_style="v2" if "default" in styles else "default")
            while array.tile and array.slots in used_slots.get(array.path, ()):
                array = _widened(array)
            arrays[name] = array
        return replace(self, arrays=arrays)

    def label_chunks(self) -> dict[str, bytes]:
        arrays = ((self.arrays[name], labels) for name, labels in self.labels.items())
        return {array.key(): array.encode(labels) for array, labels in arrays}


def owning_phase(path: str) -> str:
    """The path of the group whose `status` says which points of a group are done."""
    parts = path.split("/")
    return "/".join(parts[:2]) if parts[0] in ("evaluation", "rules") else ""


def grid_of(path: str) -> int:
    """The N of a group named `controls/grid_N`, and 0 for any other group."""
    return int(path.rpartition("_")[2]) if path.startswith("controls/grid_") else 0


def stored_bytes(name: str, shape: Iterable[int]) -> float:
    """Roughly the bytes on disk of a part of the variable that has this shape."""
    return 8 * math.prod(shape) * _COMPRESSION.get(name, 0.7)


def _widened(array: ZarrArray) -> ZarrArray:
    shape = list(array.shards or array.chunks)
    shape[int(np.argmax(array.tile))] += 1
    return replace(array, shards=tuple(shape)) if array.shards else replace(array, chunks=(*shape,))


def make_group(
    path: str,
    coordinates: Coordinates | None = None,
    variables: Variables | None = None,
    attributes: Attributes | None = None,
    *,
    fastest_first: Iterable[str] = (),
    auxiliary: Auxiliary | None = None,
) -> Group:
    """Choose each array's chunks and shards.

    `fastest_first` lists the axes from the one that changes fastest as points are solved. Files
    are filled along them in that order, so that points solved one after another share a file.
    """
    coordinates, auxiliary = coordinates or {}, auxiliary or {}
    sizes = {name: labels.size for name, (labels, _) in coordinates.items()}
    order = [name for name in dict.fromkeys([*fastest_first, *sizes]) if name in sizes]

    def tile(outer: list[str], points: int) -> tuple[int, ...]:
        steps: dict[str, int] = {}
        for name in filter(outer.__contains__, order):
            steps[name] = min(sizes[name], points // math.prod(steps.values()))
        return tuple(steps[name] for name in outer)

    def array(name: str, dimensions: tuple[str, ...], attributes: Attributes) -> ZarrArray:
        outer = [dimension for dimension in dimensions if dimension not in POINT_DIMENSIONS]
        inner, shards = dimensions[len(outer) :], None
        data_type, chunks = _DATA_TYPES.get(name, "float64"), tile(outer, _POINTS_A_CHUNK)
        if name in coordinates:
            kinds = {"O": "string", "i": "int64", "f": "float64"}
            data_type, chunks = kinds[coordinates[name][0].dtype.kind], (sizes[name],)
        elif inner:
            # A policy's chunk has a row past the last date, which marks the point's own nodes.
            own = [sizes[each] + (each == "time" and "wealth" in inner) for each in inner]
            points = int(np.clip(_BYTES_A_SHARD / stored_bytes(name, own), *_POINTS_A_SHARD))
            chunks, shards = (*[1] * len(outer), *own), (*tile(outer, points), *own)
        return ZarrArray(
            path=posixpath.join(path, name),
            dimensions=dimensions,
            shape=tuple(sizes[dimension] for dimension in dimensions),
            chunks=chunks,
            shards=shards,
            data_type=data_type,
            attributes=attributes,
        )

    arrays = {name: array(name, (name,), given) for name, (_, given) in coordinates.items()}
    arrays |= {name: array(name, *variable) for name, variable in (variables or {}).items()}
    labels = {name: values for name, (values, _) in coordinates.items()}
    facts = {name: own for name, own in (attributes or {}).items() if name != "coordinates"}
    for name, (dimension, labels[name], given) in auxiliary.items():
        arrays[name] = replace(array(name, (dimension,), given), chunks=(sizes[dimension],))
        facts["coordinates"] = " ".join(auxiliary)
    return Group(path=path, labels=labels, arrays=arrays, attributes=facts)


def metadata_files(groups: Mapping[str, Group]) -> dict[str, bytes]:
    """Every zarr.json. A group's also has the metadata below it, so that it opens by itself."""
    nodes: dict[str, dict[str, Any]] = {}
    for path, group in groups.items():
        nodes[path] = _group_metadata(group, {})
        nodes |= {array.path: array.metadata() for array in group.arrays.values()}
    # The zarr library misreads a listing in which a group's children are not next to each other.
    nodes = {path: nodes[path] for path in sorted(nodes, key=posixpath.dirname)}
    whole = dict(nodes)
    for path, group in groups.items():
        prefix = group.child("")
        below = {
            name.removeprefix(prefix): nodes[name] for name in nodes if name.startswith(prefix)
        }
        below.pop("", None)
        whole[path] = _group_metadata(group, below)
    return {
        posixpath.join(path, METADATA): json.dumps(node, allow_nan=False).encode()
        for path, node in whole.items()
    }


def _group_metadata(group: Group, below: dict[str, Any]) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": dict(group.attributes),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": below},
    }
