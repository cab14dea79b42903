"""An open store: what it holds, and reading it without xarray."""

import posixpath
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...core.errors import InputError, StoreError
from ...solver.model.record import Record
from ...sweeps.blocks import TESTS
from ...sweeps.sweep import Sweep
from .arrays import Cell, DamagedChunk, Values, ZarrArray, trimmed
from .files import Files, Location, Options, open_files
from .groups import DERIVED, Group, grid_of, owning_phase
from .inputs import INPUTS, sweep_of
from .metadata import read_groups
from .points import PARTS, Layout, Packed, bit_of, damaged, is_kept, not_kept

PENDING, DONE, FAILED, UNREACHABLE = range(4)
STATES = ("pending", "done", "failed", "unreachable")
ANSWERED = DONE, UNREACHABLE
"""The states that no run tries again."""

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Store:
    files: Files
    groups: Mapping[str, Group]
    """By path; the root's is ""."""
    restored: Mapping[str, bytes] = field(default_factory=dict)
    """For each damaged file of metadata or coordinates, by key, the content it should have."""

    @cached_property
    def sweep(self) -> Sweep:
        arrays = self.groups[INPUTS].labels if INPUTS in self.groups else {}
        return sweep_of(self.groups[""].attributes["sweep"], arrays)

    @property
    def format_version(self) -> int:
        return int(self.groups[""].attributes["format_version"])

    @property
    def phases(self) -> list[str]:
        """The paths of the groups that have a `status`, the root first."""
        tests = [f"{kind}/{test}" for test in TESTS for kind in ("evaluation", "rules")]
        return ["", *filter(self.groups.__contains__, tests)]

    def members(self, phase: str) -> list[Group]:
        """The groups that a phase's tasks fill in."""
        groups = (group for group in self.groups.values() if group.path not in DERIVED)
        return [group for group in groups if group.phase == phase and group.variables]

    def parts(self, phase: str) -> int:
        """The bits of the parts of `keep` that a phase has arrays for."""
        arrays = (array for group in self.members(phase) for array in group.point_arrays.values())
        return sum(set(map(bit_of, arrays)))

    def read(self, path: str, name: str, *, lenient: bool = False) -> Values:
        """The whole of an array that has one value for each point, or NaN if there is none.

        If `lenient`, a damaged or lost chunk reads as one that was never written.
        """
        group = self.groups[path]
        if name == "kept" and name not in group.arrays:  # Format 1 kept everything.
            done = self.read(group.phase, "status", lenient=lenient) == DONE
            return np.asarray(done * np.int8(self.parts(group.phase)))
        if name not in group.arrays:
            return np.full(group.shape, np.nan)
        array = group.arrays[name]
        values = array.blank(array.shape)
        missing = []
        for (key, region), content in self.files.read_each(array.regions()):
            if content is None:
                missing.append((key, region))
            else:
                with suppress(*[StoreError] * lenient):
                    self._fill(values[region], array, key, content)
        if missing and not lenient and path not in DERIVED:
            # A file is missing by right only while none of its points has a result. A run may
            # have written it since, so it is read again.
            states = None if name == "status" else self.read(group.phase, "status")
            for key, region in missing:
                if states is None or needs_value(name, states[region]).any():
                    self._fill(values[region], array, key, *self.files.read([key]))
        return values

    def point(self, group: str, cell: Cell) -> Record:
        """The arrays of a group at a done point of its phase, on that point's own coordinates."""
        return self.packed(group, cell).unpack()

    def has(self, group: str, cell: Cell) -> bool:
        return bool(self._kept_arrays(group, cell))

    def packed(self, group: str, cell: Cell) -> Packed:
        arrays = self._kept_arrays(group, cell)
        if not arrays:
            raise not_kept(self.files.name, group if group in PARTS else "distribution")
        holder, place = self.locate(group, cell)
        chunks = {name: self._chunk(array, place) for name, array in arrays.items()}
        return Packed(self.files.name, Layout.of(holder, arrays), chunks)

    def chunks(self, array: ZarrArray, cells: Values) -> list[bytes | None]:
        """The own chunks of the points in the rows of `cells`."""
        found: dict[int, bytes | None] = {}
        for place, content in self.files.read_each(array.places(cells), array.files_at_once):
            found.update(zip(place.rows, array.chunks_in(content, place.slots), strict=True))
        return [found[row] for row in range(len(cells))]

    def locate(self, group: str, cell: Cell) -> tuple[Group, Cell]:
        """The group of that name for a point of its phase, and the point's place in it."""
        axes = self.groups[""].axes
        if group != "controls":
            return self.groups[group], cell
        if "grid" not in axes:
            return next(g for p, g in self.groups.items() if grid_of(p)), cell
        at = list(axes).index("grid")
        return self.groups[f"controls/grid_{axes['grid'][cell[at]]}"], cell[:at] + cell[at + 1 :]

    def view_for(self, group: Group, over_phase: Values) -> Values:
        """The part of an array over a phase's points that lines up with one of the phase's groups.

        That is all of it, but for a group of controls in a sweep over `grid`, which has one grid.
        """
        axes = self.groups[group.phase].axes
        if "grid" not in axes or "grid" in group.arrays:
            return over_phase
        at = axes["grid"].tolist().index(grid_of(group.path))
        return over_phase[*(at if name == "grid" else slice(None) for name in axes), ...]

    def _kept_arrays(self, group: str, cell: Cell) -> dict[str, ZarrArray]:
        try:
            arrays = self.locate(group, cell)[0].point_arrays
        except (KeyError, StopIteration):
            return {}
        notes = self.groups[self.groups[owning_phase(group)].child("notes")]
        if not arrays or "kept" not in notes.arrays:
            return arrays
        flags, needed = notes.arrays["kept"], sum(set(map(bit_of, arrays.values())))

        def kept_in(content: bytes | None, key: str, slots: Values) -> int:
            if content is None:  # Unless the point is pending, reading it all raises.
                return int(self.read(notes.path, "kept")[cell])
            return int(self._decode(flags, key, content).flat[slots[0]])

        kept = self._look_up(flags, cell, kept_in, lambda found: found & needed == needed)
        return {name: array for name, array in arrays.items() if is_kept(array, kept)}

    def _chunk(self, array: ZarrArray, cell: Cell) -> bytes | None:
        return self._look_up(array, cell, lambda file, _, at: array.chunks_in(file, at)[0], bool)

    def _look_up(
        self,
        array: ZarrArray,
        cell: Cell,
        find: Callable[[bytes | None, str, Values], Found],
        is_final: Callable[[Found], bool],
    ) -> Found:
        """Call `find` on the file that holds a point, with the file's key and the point's slot.

        Points are mostly read in order, so each array's last file is held in memory. It is read
        again only if what was found is not final, because a run may have added it since.
        """
        ((key, _, _, slots),) = array.places(np.array([cell], int))
        held, content = self._last_files.get(array.path, ("", None))
        if held == key and is_final(found := find(content, key, slots)):
            return found
        (content,) = self.files.read([key])
        self._last_files[array.path] = key, content
        return find(content, key, slots)

    @cached_property
    def _last_files(self) -> dict[str, tuple[str, bytes | None]]:
        return {}

    def _fill(self, part: Values, array: ZarrArray, key: str, content: bytes | None) -> None:
        part[...] = trimmed(self._decode(array, key, content), part.shape)

    def _has_files_of(self, array: ZarrArray) -> bool:
        group = self.groups.get(posixpath.dirname(array.path))
        own = group and group.arrays.get(array.name)
        return bool(own and (own.key(), own.shape) == (array.key(), array.shape))

    def _decode(self, array: ZarrArray, key: str, content: bytes | None) -> Values:
        try:
            return array.decode(content)
        except DamagedChunk as damage:
            now = find_store(self.files) if content is None else None
            if now and not now._has_files_of(array):
                raise StoreError(
                    f"{self.files.name} was extended while it was being read. Try again."
                ) from None
            raise damaged(self.files.name, f"{key} {damage}") from None


def needs_value(name: str, states: Values) -> Values:
    """Which points in these states have a value of a variable. A failed one has only its cause."""
    return np.asarray(states != PENDING if name == "failure" else np.isin(states, ANSWERED))


def has_results(states: Values, ew: Values) -> Values:
    """Which points have a policy. Format 2 kept none where the target is out of reach."""
    return np.asarray((states == DONE) | ((states == UNREACHABLE) & np.isfinite(ew)))


def cells_where(mask: Values) -> Iterator[Cell]:
    return (tuple(map(int, np.unravel_index(flat, mask.shape))) for flat in np.flatnonzero(mask))


def open_store(location: Location, options: Options = None, *, whole: bool = True) -> Store:
    """The store at a path or a URL, or an error that says what is there instead.

    Damaged metadata is an error too if `whole` is set, and is otherwise read from the spare.
    """
    files = open_files(location, options)
    store = None
    with suppress(StoreError):
        store = find_store(files)
    if store is None or store.restored:  # A run may just have switched to new coordinates.
        store = find_store(files)
    if store is None:
        found = "holds no store" if files.names("") else "does not exist"
        raise InputError(
            f"{files.name} {found}. Give the path that `decumulate run` printed, "
            "such as results/frontier.zarr."
        )
    if whole and store.restored:
        raise damaged(files.name, f"{next(iter(store.restored))} cannot be read")
    return store


def find_store(files: Files) -> Store | None:
    found = read_groups(files)
    return Store(files, *found) if found else None
