"""Recording results. Only the driver writes, so a worker that comes back late damages nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .arrays import DamagedChunk, Place, Shard, Values, ZarrArray
from .groups import Group, grid_of
from .lock import Lock
from .points import Result, damaged
from .sensitivity import sensitivity
from .store import ANSWERED, DONE, FAILED, PENDING, UNREACHABLE, Store
from .studies import studied_axes, study_along

_CELLS_AT_ONCE = 100_000
_SHARDS_AT_ONCE = 16


class Writer:
    """Writes points' arrays, then their single values, and then their `status`.

    Each step is on disk before the next begins. So a point that is done is whole, even after a
    power cut.
    """

    def __init__(self, store: Store, lock: Lock) -> None:
        self._store, self._lock = store, lock
        self._states: dict[str, Values] = {}

    def commit(self, phase: str, results: Sequence[Result]) -> None:
        """A point that was done already keeps the arrays that its new result lacks."""
        if not results:
            return
        cells = np.array([result.cell for result in results], int)
        states = np.array([_state(result) for result in results])
        was_done = np.isin(self._status(phase)[tuple(cells.T)], ANSWERED)
        if (undone := was_done & (states == FAILED)).any():
            self._write_status(phase, cells[undone], PENDING)
        self._write_results(phase, cells, results, adding=was_done & ~undone)
        self._write_status(phase, cells, states)

    def reset(self, phase: str, points: Values) -> None:
        """Make the marked points pending, and blank."""
        cells = np.argwhere(points)
        if len(cells):
            self._write_status(phase, cells, PENDING)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            some = cells[start : start + _CELLS_AT_ONCE]
            self._write_results(phase, some, [None] * len(some), adding=np.zeros(len(some), bool))

    def _status(self, phase: str) -> Values:
        if phase not in self._states:
            self._states[phase] = self._store.read(phase, "status", lenient=True)
        return self._states[phase]

    def _write_status(self, phase: str, cells: Values, states: Values | int) -> None:
        array, status = self._store.groups[phase].arrays["status"], self._status(phase).copy()
        status.flat[np.ravel_multi_index(cells.T, status.shape) if status.ndim else [0]] = states
        self._write(
            (place.key, array.encode(status[place.region])) for place in array.places(cells)
        )
        self._states[phase] = status

    def _write_results(
        self, phase: str, cells: Values, results: Sequence[Result | None], *, adding: Values
    ) -> None:
        """The arrays are written before the single values, since `kept` says that they exist."""
        members = self._store.members(phase)
        self._write(file for g in members for file in self._shards(g, cells, results))
        given = [result or Result(cell=()) for result in results]
        self._write(file for g in members for file in self._single_values(g, cells, given, adding))

    def _write(self, contents: Iterator[tuple[str, bytes]]) -> None:
        self._store.files.write_all(contents, self._lock.check)

    def _shards(
        self, group: Group, cells: Values, results: Sequence[Result | None]
    ) -> Iterator[tuple[str, bytes]]:
        axes = self._store.groups[group.phase].axes
        own = np.ones(len(cells), bool)
        if "grid" in axes and "grid" not in group.axes:
            at = list(axes).index("grid")
            own = axes["grid"][cells[:, at]] == grid_of(group.path)
            cells = np.delete(cells, at, axis=1)
        chunks = [result.chunks if result and not result.has_failed else None for result in results]
        changes = []
        for array in group.point_arrays.values():
            rows = np.flatnonzero(own & [each is None or array.path in each for each in chunks])
            for place in array.places(cells[rows]):
                new = ((chunks[row] or {}).get(array.path) for row in rows[place.rows])
                changes += [(place.key, array, dict(zip(place.slots.tolist(), new, strict=True)))]
        if self._store.format_version == 1:  # It has no shards, and its points are only reset.
            self._store.files.remove(key for key, _, _ in changes)
            return
        for (key, array, slots), content in self._store.files.read_each(changes, _SHARDS_AT_ONCE):
            if content is not None or any(slots.values()):
                yield key, Shard(content, array.slots).with_chunks(slots)

    def _single_values(
        self, group: Group, cells: Values, results: Sequence[Result], adding: Values
    ) -> Iterator[tuple[str, bytes]]:
        changes = []
        for name, array in group.variables.items():
            if not array.inner and name != "status":
                values = np.array(_column(name, results), array.dtype)
                changes += [(place.key, array, place, values) for place in array.places(cells)]
        for (key, array, place, values), content in self._store.files.read_each(changes):
            chunk, new = self._chunk(group, array, place, content), values[place.rows]
            if array.name == "kept":
                new |= chunk[place.slots] * adding[place.rows]
            chunk[place.slots] = new
            yield key, array.encode(chunk)

    def _chunk(self, group: Group, array: ZarrArray, place: Place, content: bytes | None) -> Values:
        try:
            return array.decode(content).flatten()
        except DamagedChunk as damage:
            # Starting from a blank chunk would hide that done points have lost their numbers.
            if np.isin(self._status(group.phase)[place.region], ANSWERED).any():
                raise damaged(self._store.files.name, f"{place.key} {damage}") from None
            return array.blank([array.slots])


def _state(result: Result) -> int:
    return UNREACHABLE if result.unreachable else FAILED if result.failure else DONE


def _column(name: str, results: Sequence[Result]) -> list[Any]:
    if name in ("warning", "failure", "kept"):
        return [getattr(result, name) for result in results]
    return [result.numbers.get(name, np.nan) for result in results]


def record_derived(store: Store) -> None:
    """Bring the `DERIVED` groups, which follow from the root's numbers, up to date."""
    root, found = store.groups[""], {}

    def read(name: str) -> Values:
        done = np.isin(store.read("", "status"), ANSWERED)
        return np.where(done, store.read("", name) if name in root.variables else np.nan, np.nan)

    if "convergence" in store.groups:
        found["convergence"] = {
            prefix + name: values
            for axis, prefix in studied_axes(root.axes).items()
            for name, values in study_along(axis, root.axes, read).items()
        }
    if group := store.groups.get("sensitivity"):
        results = group.labels["result"].tolist()
        found["sensitivity"] = sensitivity(store.sweep, list(root.axes), results, read)
    for path, variables in found.items():
        arrays = store.groups[path].variables
        for name in variables.keys() & arrays:  # An older store has fewer, until it has more work.
            if not np.array_equal(variables[name], store.read(path, name), equal_nan=True):
                store.files.write_all(arrays[name].encode_all(variables[name]))
