"""One point's record, between its own labels and the chunks of a group, and what `keep` stores.

A group's dates, wealths and assets are those of all its points together. A point is NaN at the
dates, assets and states that it lacks. Along wealth its piecewise linear functions are interpolated
on all of the group's nodes, and a row of the chunk past the array's last date marks the nodes that
are its own.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.errors import InputError, StoreError
from ...solver.model.record import Record
from ...solver.model.variables import ONLY_ROW, POINT_DIMENSIONS, SAMPLE_STARTS, SAMPLES
from .arrays import Cell, DamagedChunk, Values, ZarrArray, trimmed
from .groups import Group

PARTS = ("controls", "distribution", "scan", "value_function")
"""What `keep` can list. `notes/kept` has a bit for each, in this order."""

_CONTENTS = {
    "controls": "policy",
    "distribution": "percentiles over time",
    "scan": "trials of W*",
    "value_function": "value function",
}
_ROUND_OFF = 1e-12  # Machines may differ in the last bits of a node.


@dataclass(kw_only=True)
class Result:
    """What became of one point of a phase."""

    cell: Cell
    numbers: Mapping[str, float] = field(default_factory=dict)
    warning: str = ""
    failure: str = ""
    unreachable: bool = False
    """Whether `failure` says that the target is out of reach. The rest is of the safest policy."""
    chunks: Mapping[str, bytes] = field(default_factory=dict)
    """The point's compressed chunks, by the path of their array."""
    kept: int = 0
    """The bits of the `PARTS` that `chunks` covers."""

    @property
    def has_failed(self) -> bool:
        return bool(self.failure) and not self.unreachable

    @property
    def size(self) -> int:
        """Roughly its bytes."""
        return 1000 + sum(map(len, self.chunks.values()))


@dataclass(frozen=True)
class Layout:
    """As much of a group as a worker needs to make or read a point's chunks."""

    arrays: Mapping[str, ZarrArray]
    labels: Mapping[str, Values]

    @classmethod
    def of(cls, group: Group, arrays: Mapping[str, ZarrArray]) -> "Layout":
        return cls(arrays, group.inner_labels)

    def chunk(self, name: str, point: Record) -> bytes:
        """The point's compressed chunk of a variable. It is all NaN if the point lacks that."""
        array = self.arrays[name]
        chunk = array.blank(array.point_chunk)
        if name not in point.values:
            return array.encode(chunk)
        values, index = np.asarray(point.values[name], float), []
        for axis, dimension in enumerate(array.inner):
            own, labels = np.asarray(point.labels.get(dimension, ())), self.labels[dimension]
            if dimension not in point.dimensions[name]:
                own, values = np.array([ONLY_ROW[dimension]]), np.expand_dims(values, axis)
            at = _positions(own, labels, dimension)
            if dimension == "wealth":
                _own_nodes(chunk, array)[at] = 1
                if at.size < labels.size:
                    values = _interpolated(values, axis, labels[at], labels, name)
                    at = np.arange(labels.size)
            index.append(at)
        chunk[_outer(index)] = values
        return array.encode(chunk)


@dataclass(frozen=True)
class Packer:
    """Makes a point's result on a worker, so that the driver has only to store its bytes."""

    groups: Mapping[str, Layout]
    """The groups that have arrays to keep."""
    kept: int

    def result(
        self,
        cell: Cell,
        numbers: Mapping[str, float],
        records: Mapping[str, Record],
        warning: str = "",
    ) -> Result:
        """`records` has one for each of `groups`."""
        chunks = {
            array.path: layout.chunk(name, records[group])
            for group, layout in self.groups.items()
            for name, array in layout.arrays.items()
        }
        return Result(cell=cell, numbers=numbers, warning=warning, chunks=chunks, kept=self.kept)


@dataclass(frozen=True)
class Packed:
    """A point's arrays of one group as they are stored, which is small enough to send."""

    store_name: str
    layout: Layout
    chunks: Mapping[str, bytes | None]

    @property
    def size(self) -> int:
        """Roughly its bytes."""
        labels = sum(labels.nbytes for labels in self.layout.labels.values())
        return labels + sum(len(chunk or b"") for chunk in self.chunks.values())

    def unpack(self) -> Record:
        """On the point's own labels, without the variables that it lacks."""
        arrays, values, own = self.layout.arrays, {}, {}
        for name, array in arrays.items():
            try:
                chunk = array.decode(self.chunks[name]).reshape(array.point_chunk)
            except DamagedChunk as damage:
                raise damaged(self.store_name, f"a point of {array.path} {damage}") from None
            values[name] = trimmed(chunk, array.shape[len(array.tile) :])
            has_marks = chunk.shape != values[name].shape  # Format 1 has no row of them.
            if has_marks and (marks := _own_nodes(chunk, array) == 1).any():
                own["wealth"] = marks
        dimensions = {name: array.inner for name, array in arrays.items()}
        return Record(dimensions, values, self.layout.labels).without_padding(own)


def damaged(store_name: str, what: str) -> StoreError:
    return StoreError(
        f"{store_name} is damaged: {what}. Check it with `decumulate status --verify`, "
        "then run its sweep again to solve what was lost."
    )


def _own_nodes(chunk: Values, array: ZarrArray) -> Values:
    """A view of the row that is 1 at a point's own nodes of wealth."""
    index: dict[str, Any] = {"time": -1, "wealth": slice(None)}
    return chunk[tuple(index.get(dimension, 0) for dimension in array.inner)]


def _positions(own: Values, labels: Values, dimension: str) -> Values:
    """The index in the group's `labels` of each of the point's `own`."""
    if np.array_equal(own, labels):
        return np.arange(labels.size)
    if labels.dtype == object:
        return np.array([labels.tolist().index(label) for label in own.tolist()], int)
    # A store that another machine extended may hold a node twice, so an exact match comes first.
    slack = np.where(np.isin(own, labels), 0, _ROUND_OFF * np.abs(own))
    at = np.searchsorted(labels, own - slack).clip(max=labels.size - 1)
    if not np.allclose(labels[at], own, rtol=2 * _ROUND_OFF, atol=0):
        raise ValueError(f"the store was not laid out for this point's {dimension}")
    return at


def _interpolated(values: Values, axis: int, own: Values, nodes: Values, name: str) -> Values:
    """Interpolate along `axis`, from the point's `own` nodes of wealth to the group's.

    Beyond the point's nodes its controls are constant, and its value function is unknown.
    """
    end = np.nan if name == "value_function" else None
    return np.apply_along_axis(lambda row: np.interp(nodes, own, row, end, end), axis, values)


def _outer(index: list[Values]) -> tuple[Any, ...]:
    """`np.ix_`, but slices where each dimension's positions are a run, which is much quicker."""
    if all(at.size and (np.diff(at) == 1).all() for at in index):
        return tuple(slice(at[0], at[-1] + 1) for at in index)
    return np.ix_(*index)


class NotKept(InputError):
    """Asked for arrays that the sweep's `keep` left out."""


def not_kept(store_name: str, part: str) -> NotKept:
    return NotKept(
        f"{store_name} has no {_CONTENTS[part]} for this point, as its sweep's keep left out "
        f"{part}. Add {part} to keep, and run the sweep again."
    )


def keep_part(path: str, name: str, dimensions: Iterable[str]) -> str | None:
    """What `keep` must list for a variable of a group to be stored. None if it always is."""
    top = path.partition("/")[0]
    if top in PARTS:
        return name if name in PARTS else top
    # Sample paths have a setting of their own. A test's other arrays go with the distribution.
    is_array = not POINT_DIMENSIONS.isdisjoint(dimensions)
    return "distribution" if is_array and name not in SAMPLES | SAMPLE_STARTS else None


def bit_of(array: ZarrArray) -> int:
    """The bit of `notes/kept` that stands for an array, or 0 if the array is always stored."""
    return bits_of([keep_part(array.path, array.name, array.dimensions)])


def is_kept(array: ZarrArray, kept: Any) -> Any:
    """Whether points with these values of `notes/kept`, a number or an array, have this array."""
    return bit_of(array) & ~kept == 0


def bits_of(parts: Iterable[str | None]) -> int:
    return sum(1 << PARTS.index(part) for part in set(parts) if part)
