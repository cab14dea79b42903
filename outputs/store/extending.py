"""Making a store, or giving it new labels and groups, in one step that a crash cannot split.

`reshaping_for` works out the store that a sweep and an existing store make together, and which
earlier results it keeps. `Reshaping.apply` then writes it.

A group that changes shape gets all its files anew under Zarr's other style of key, beside the old
ones, where no reader looks. Replacing the root's zarr.json then switches every group at once. A
journal lists the folders involved, so that after a crash the next run can remove whichever files
the root does not refer to.
"""

import json
import math
import posixpath
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...solver.methods import method_for
from ...solver.model.record import Record
from ...solver.simulation.settings import MAX_DRAWN_MARKETS, SAMPLE
from ...sweeps.merging import merged_sweep
from ...sweeps.sweep import Sweep
from .arrays import Shard, Values, ZarrArray
from .contents import Contents, store_groups
from .files import RUN_FOLDER, Files
from .groups import DERIVED, METADATA, Attributes, Group, grid_of, metadata_files
from .inputs import INPUTS
from .metadata import SPARE, UsedSlots, spare_file, used_slots
from .points import Layout, Packed, is_kept
from .store import ANSWERED, DONE, Store, find_store

_RUN_NAME = posixpath.basename(RUN_FOLDER)
_JOURNAL = f"{RUN_FOLDER}/reshaping.json"


@dataclass(frozen=True, kw_only=True, eq=False)
class Reshaping:
    """The change from an old store, or from none, to one with these groups."""

    files: Files
    old: Store | None
    groups: Mapping[str, Group]
    sources: Mapping[str, str]
    """For each group that keeps earlier results, the path that they have in the old store."""
    placed: Mapping[str, Any]
    """For each axis that the old store lacks, the label that its points take."""
    redefined: Mapping[str, Collection[str]]
    """By phase, the rules and markets whose labels now mean something else."""

    @cached_property
    def changed(self) -> list[str]:
        """The groups whose files must be made anew."""

        def stays(group: Group) -> bool:
            if not self.old or self.old.format_version == 1:
                return False
            is_same = self.sources.get(group.path) == group.path and not self._redefined(group)
            return is_same and group.has_shape_of(self.old.groups[group.path])

        return [path for path, group in self.groups.items() if group.arrays and not stays(group)]

    @cached_property
    def store(self) -> Store:
        """The store as it will be."""
        before, groups = self.old.groups if self.old else {}, {}
        for path, group in self.groups.items():
            if path in self.changed:
                groups[path] = group.unlike(before.get(path), self._used_slots)
            else:
                groups[path] = replace(before.get(path, group), attributes=group.attributes)
        return Store(self.files, groups)

    def carried(self, path: str, name: str) -> Values:
        """What an array of single values will hold, once the old points are carried over."""
        array = self.groups[path].arrays[name]
        if not self.old or path not in self.sources:
            return array.blank(array.shape)
        before = self.old.read(self.sources[path], name)
        if path not in self.changed:
            return before
        values, origins = array.blank(array.shape), self._origins(path)
        values[origins >= 0] = before.ravel()[origins[origins >= 0]]
        return values

    def apply(self) -> Store:
        files, store = self.files, self.store
        before = self.old.groups if self.old else {}
        if not self.changed and metadata_files(before) == metadata_files(store.groups):
            return store
        involved = [*self.changed, *(before.keys() - store.groups.keys())]
        old, new = (_arrays_in(tree, involved) for tree in (before, store.groups))
        if old:  # Old files will have to be deleted, so first check that deletes are allowed.
            files.write({_JOURNAL: b""})
            files.remove([_JOURNAL])
        journal = {
            "arrays": sorted(old | new),
            "groups": sorted({*before, *store.groups}),
            "used_slots": self._used_slots,
        }
        files.write({_JOURNAL: json.dumps(journal).encode()})
        files.write_all(file for path in self.changed for file in self._filled(store.groups[path]))
        files.write({METADATA: metadata_files(store.groups)[METADATA]})
        _settle(files, store, {**journal, "arrays": sorted(old)})  # Only the old files must go.
        return store

    @cached_property
    def _used_slots(self) -> UsedSlots:
        return used_slots(self.files, self.old.groups.values()) if self.old else {}

    def _redefined(self, group: Group) -> Collection[str]:
        return self.redefined.get(group.phase, ())

    def _origins(self, path: str) -> Values:
        """For each point of a group, its flat position in the old one, or -1."""
        assert self.old
        old, new = self.old.groups[self.sources[path]], self.groups[path]
        strides = {name: math.prod(old.shape[k + 1 :]) for k, name in enumerate(old.axes)}
        origins, known = np.zeros((), int), np.ones((), bool)
        for name, labels in new.axes.items():
            had = old.axes[name].tolist() if name in old.axes else [self.placed.get(name)]
            gone = () if name in self.groups[""].axes else self._redefined(new)
            positions = {label: at for at, label in enumerate(had) if label not in gone}
            found = np.array([positions.get(label, -1) for label in labels.tolist()])
            origins = np.add.outer(origins, found * strides.get(name, 0))
            known = np.logical_and.outer(known, found >= 0)
        return np.where(known, origins, -1)

    def _filled(self, group: Group) -> Iterator[tuple[str, bytes]]:
        """The key and content of each new file of a group that changes."""
        yield from group.label_chunks().items()
        keeps = group.path in self.sources
        for name, array in group.variables.items():
            if not array.inner and (keeps or name == "status"):
                yield from array.encode_all(self.carried(group.path, name))
        if keeps and group.point_arrays:
            done = np.isin(self.carried(group.phase, "status"), ANSWERED)
            kept = self.carried(self.groups[group.phase].child("notes"), "kept")
            for array in group.point_arrays.values():
                has = self.store.view_for(group, np.asarray(done & is_kept(array, kept)))
                yield from self._moved(group, array, np.argwhere(has))

    def _moved(self, group: Group, array: ZarrArray, cells: Values) -> Iterator[tuple[str, bytes]]:
        """The new shards of an array. A chunk is decoded only if its own labels change."""
        assert self.old
        old, origins = self.old.groups[self.sources[group.path]], self._origins(group.path)
        layout, source = Layout.of(group, {array.name: array}), old.arrays.get(array.name)
        blank = layout.chunk(array.name, Record({}, {}, {}))

        def relabelled(chunk: bytes | None) -> bytes:
            assert source
            packed = Packed(
                self.files.name, Layout.of(old, {array.name: source}), {array.name: chunk}
            )
            return layout.chunk(array.name, packed.unpack())

        is_alike = source and source.point_chunk == array.point_chunk
        is_alike = is_alike and all(
            np.array_equal(old.labels[n], group.labels[n]) for n in array.inner
        )
        for place in array.places(cells):
            chunks: list[Any] = [blank] * len(place.rows)
            if source:
                flat = np.atleast_1d(origins[tuple(cells[place.rows].T)])
                were = np.column_stack(np.unravel_index(flat, (1, *old.shape)))[:, 1:]
                chunks = self.old.chunks(source, were)
                chunks = chunks if is_alike else list(map(relabelled, chunks))
            filled = dict(zip(place.slots.tolist(), chunks, strict=True))
            yield place.key, Shard(None, array.slots).with_chunks(filled)


def _arrays_in(groups: Mapping[str, Group], paths: Collection[str]) -> set[str]:
    return {array.path for path in groups.keys() & paths for array in groups[path].arrays.values()}


def is_being_reshaped(files: Files) -> bool:
    """Whether a reshaping is under way, or was cut short."""
    return any(files.read([_JOURNAL]))


def tidy(files: Files) -> Store | None:
    """Clean up after a run that died, and return the store. The lock must be held.

    A reshaping that was cut short is finished if the root's zarr.json was replaced, and is
    otherwise undone.
    """
    (content,), store = files.read([_JOURNAL]), find_store(files)
    if content:
        _settle(files, store, json.loads(content))
    groups = store.groups.values() if store else ()
    arrays = [array.path for group in groups for array in group.arrays.values()]
    files.remove_unfinished([*(group.path for group in groups), *arrays])
    return store


def _settle(files: Files, store: Store | None, journal: Mapping[str, Any]) -> None:
    """Write the metadata below the root, and delete the journal's files that the store lacks."""
    groups = store.groups if store else {}
    kept = {array.path: array for group in groups.values() for array in group.arrays.values()}
    metadata = metadata_files(groups)
    if store and store.format_version > 1:
        used = used_slots(files, groups.values(), journal.get("used_slots"))
        metadata[SPARE] = spare_file(groups, used)
    files.write(metadata)
    for path in filter(_is_inside, journal["arrays"]):
        files.clear(path, keep=kept[path].owns if path in kept else _RUN_NAME.__eq__)
    for path in sorted(filter(_is_inside, set(journal["groups"]) - set(groups)), reverse=True):
        files.remove_unfinished([path])
        files.remove([posixpath.join(path, METADATA)])
        files.remove_if_empty(path)
    files.remove_or_empty(_JOURNAL)


def _is_inside(path: str) -> bool:
    return not path or not {"", ".", ".."}.intersection(path.replace("\\", "/").split("/"))


def refuse_other_folder(files: Files) -> None:
    """A store is made only where there is nothing, or only the start of one."""
    names = files.names("")
    if not names or METADATA in names or any(files.read([_JOURNAL, SPARE])):
        return
    if names != ["status"] or files.names("status") not in ([], [_RUN_NAME]):
        raise InputError(
            f"{files.name} exists and is not a store, so it is left as it is. "
            "Give a new or empty folder as --output."
        )


_SAME_PATHS = ("paths", "seed", "history_checksum", "sample_paths", "statistics")
_DEFINITIONS = ("rules", "markets")
"""A test's attributes that give, as JSON, what each of its labels means."""


def reshaping_for(
    sweep: Sweep, asked: Mapping[str, Contents], files: Files, old: Store | None
) -> Reshaping:
    """Raises InputError if the sweep does not belong in the store."""
    contents = {path: _with_rules(path, held, sweep) for path, held in asked.items()}
    if old is None:
        groups = store_groups(sweep, contents, {})
        return Reshaping(files=files, old=None, groups=groups, sources={}, placed={}, redefined={})
    contents = {path: _later_markets_last(held, old) for path, held in contents.items()}
    grid = _chosen_grid(old) if "grid" in sweep.axes.keys() - old.sweep.axes.keys() else None
    sweep, placed = merged_sweep(old.sweep, sweep, store=files.name, grid=grid)
    phases = [
        phase
        for phase in old.phases
        if not phase or _still_holds(old.groups[phase], contents, sweep)
    ]
    redefined = {
        phase: _redefined(old.groups[phase].attributes, contents[phase].attributes)
        for phase in phases
        if phase in contents
    }
    if _rules_ignored_income(old):
        of_rules = (phase for phase in phases if phase.startswith("rules/"))
        redefined |= {phase: set(old.groups[phase].labels["strategy"]) for phase in of_rules}
    sources = {}
    for group in (group for phase in phases for group in old.members(phase)):
        target = _room_for(group.path, contents, sweep)
        earlier = Contents.of(group, old.sweep)
        contents[target] = contents[target].joined(earlier) if target in contents else earlier
        sources[target] = group.path
    for phase in phases:  # Format 1 lacks `kept`, also in a test that is no longer asked for.
        notes = old.groups[phase].child("notes")
        contents[notes] = _with_kept(contents[notes], contents["notes"])
    groups = store_groups(sweep, contents, old.groups[""].attributes)
    for path in groups.keys() & old.groups.keys() & {*DERIVED, INPUTS}:  # Else they are made anew.
        if old.format_version > 1 and groups[path].has_shape_of(old.groups[path]):
            sources[path] = path
    return Reshaping(
        files=files, old=old, groups=groups, sources=sources, placed=placed, redefined=redefined
    )


def _room_for(path: str, contents: dict[str, Contents], sweep: Sweep) -> str:
    """The path that an old group takes in the new store.

    Unless `grid` is swept, the one group of controls is named after the finest grid that the solver
    chose, so its entry in `contents` may have to be renamed.
    """
    new = next(filter(grid_of, contents), None)
    if not grid_of(path) or "grid" in sweep.axes or new is None:
        return path
    target = max(path, new, key=grid_of)
    contents[target] = contents.pop(new)
    return target


def _chosen_grid(store: Store) -> int | None:
    """The grid that the solver chose, if it was the same for every point."""
    named = filter(None, map(grid_of, store.groups))
    grid = next(named, None) or method_for(*store.sweep.point((0,) * len(store.sweep.axes))).grid
    finest = store.read("", "finest_grid", lenient=True)
    return grid if (finest[store.read("", "status", lenient=True) == DONE] == grid).all() else None


def _with_rules(path: str, held: Contents, sweep: Sweep) -> Contents:
    if not path.startswith("rules/") or path.endswith("/notes"):
        return held
    rules = {rule.label: rule.model_dump(mode="json") for rule in sweep.evaluate.rules}
    return replace(held, attributes={**held.attributes, "rules": json.dumps(rules)})


def _later_markets_last(held: Contents, old: Store) -> Contents:
    if "test_market" not in held.coordinates or "evaluation/monte_carlo" not in old.groups:
        return held
    labels, attributes = held.coordinates["test_market"]
    earlier = list(old.groups["evaluation/monte_carlo"].labels.get("test_market", ()))
    order = sorted(labels, key=[*earlier, *labels].index)
    coordinates = {**held.coordinates, "test_market": (np.array(order, object), attributes)}
    return replace(held, coordinates=coordinates)


def _with_kept(notes: Contents, of_root: Contents) -> Contents:
    kept = notes.variables["failure"][0], of_root.variables["kept"][1]
    return replace(notes, variables={**notes.variables, "kept": kept})


def _still_holds(phase: Group, contents: Mapping[str, Contents], sweep: Sweep) -> bool:
    """A test's results stay unless the sweep now runs it in another way, or without rules."""
    now = contents.get(phase.path.replace("rules/", "evaluation/"))
    if now is None:  # It is not run again, so it must not keep what other code has found.
        current = [code.model_dump() for code in sweep.evaluate._code.values()]
        used = (json.loads(phase.attributes.get(name, "{}")) for name in ("rules", "statistics"))
        return all(own in current for each in used for own in each.values() if "checksum" in own)
    new, old = now.attributes, phase.attributes
    return (
        phase.path in contents
        and all((new.get(name) or None) == (old.get(name) or None) for name in _SAME_PATHS)
        and old.get("cut") in (None, new.get("cut"))  # Format 1 has no results that depend on it.
        and ("test_market" in phase.labels) == ("test_market" in now.coordinates)
    )


def _rules_ignored_income(store: Store) -> bool:
    """Whether the store's rules were tested under format 1's meaning of a rate, and it matters.

    In format 1, a rule's rate had to cover what a pension pays as well. Now that comes on top, and
    the two must not stand side by side under one label.
    """
    if store.format_version > 1:
        return False
    problem, _ = store.sweep.point((0,) * len(store.sweep.axes))
    return any(flow.amount > 0 and flow.year is None for flow in problem.scenario.cash_flows)


def _redefined(old: Attributes, new: Attributes) -> set[str]:
    """The labels of rules and markets that the new attributes define otherwise than the old."""

    def meanings(attributes: Attributes, name: str) -> dict[str, Any]:
        return dict(json.loads(attributes.get(name, "{}")))

    labels = {
        label
        for name in _DEFINITIONS
        for label, meaning in meanings(old, name).items()
        if meanings(new, name).get(label, meaning) != meaning
    }
    return labels | {f"{SAMPLE} {k}" for k in range(MAX_DRAWN_MARKETS * (SAMPLE in labels))}
