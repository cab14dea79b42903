"""Finding damaged files, and making the points that they belonged to pending again."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .arrays import DamagedChunk, Shard, Values, ZarrArray, trimmed
from .extending import is_being_reshaped
from .groups import DERIVED, metadata_files
from .lock import Lock
from .metadata import SPARE, read_spare, spare_file, used_slots
from .points import is_kept
from .store import ANSWERED, DONE, PENDING, Store, needs_value
from .writing import Writer


@dataclass
class Damage:
    faults: list[str] = field(default_factory=list)
    """A line for each file."""
    points: dict[str, Values] = field(default_factory=dict)
    """By phase, which points are no longer whole."""
    restored: dict[str, bytes] = field(default_factory=dict)
    """Files that can be made again without solving."""


def find_damage(store: Store, *, point_arrays: bool = True) -> Damage:
    """Read every file of every done point: each chunk carries a checksum of its contents.

    Without `point_arrays`, read only the single values, which is little even for a vast sweep.
    """
    damage = Damage(restored=_lost_metadata(store))
    damage.faults += [f"{key} is missing or cut short" for key in damage.restored]
    for phase in store.phases:
        status = store.groups[phase].arrays["status"]
        states, lost = status.blank(status.shape), np.zeros(status.shape, bool)
        for region, values in _single_values(store, status, np.ones_like(lost), damage):
            states[region], lost[region] = PENDING if values is None else values, values is None
        done = np.isin(states, ANSWERED)
        kept = store.read(store.groups[phase].child("notes"), "kept", lenient=True)
        for group in store.members(phase):
            for name, array in group.variables.items():
                if array.inner and point_arrays:
                    has = store.view_for(group, np.asarray(done & is_kept(array, kept)))
                    _check_points(store, array, has, store.view_for(group, lost), damage)
                elif not array.inner and name != "status":
                    _check_values(store, array, states, lost, damage)
        damage.points[phase] = lost
    for path in store.groups.keys() & DERIVED:
        for array in store.groups[path].variables.values():
            list(_single_values(store, array, np.zeros(array.shape, bool), damage))
    return damage


def repair(store: Store, damage: Damage, lock: Lock) -> None:
    store.files.write(damage.restored)
    writer = Writer(store, lock)
    for phase, lost in damage.points.items():
        writer.reset(phase, lost)


def checking_seconds(store: Store) -> float:
    """Roughly how long it takes to read and decode the arrays of all points."""
    a_file = 3e-3 if "://" in store.files.address else 1e-4
    return sum(
        math.prod(group.shape) * (a_file / array.slots + 2e-5 + 4e-9 * math.prod(array.chunks))
        for group in store.groups.values()
        for array in group.point_arrays.values()
    )


def _lost_metadata(store: Store) -> dict[str, bytes]:
    if is_being_reshaped(store.files):  # Only the root's is due yet. `tidy` writes the rest.
        return dict(store.restored)
    expected = metadata_files(store.groups)
    contents = zip(expected, store.files.read(list(expected)), strict=True)
    lost = {key: expected[key] for key, content in contents if not _is_metadata(content)}
    if store.format_version > 1 and not read_spare(store.files):
        lost[SPARE] = spare_file(store.groups, used_slots(store.files, store.groups.values()))
    return {**lost, **store.restored}


def _is_metadata(content: bytes | None) -> bool:
    try:
        return "node_type" in json.loads(content or b"")
    except (ValueError, TypeError):
        return False


def _check_values(
    store: Store, array: ZarrArray, states: Values, lost: Values, damage: Damage
) -> None:
    """Mark in `lost` the points whose single values in this array are damaged or missing."""
    needed = needs_value(array.name, states)
    for region, values in _single_values(store, array, needed, damage):
        if values is None:
            lost[region] |= needed[region]
        elif array.name == "ew" and (gaps := (states[region] == DONE) & np.isnan(values)).any():
            # A run that was stopped while it wrote has overwritten what a later run stored.
            damage.faults.append(f"{array.path} has no number for {gaps.sum()} done points")
            lost[region] |= gaps


def _single_values(
    store: Store, array: ZarrArray, needed: Values, damage: Damage
) -> Iterator[tuple[tuple[slice, ...], Values | None]]:
    """Each file's region and values, or None if it is damaged."""
    for (key, region), content in store.files.read_each(array.regions()):
        if content is None and not needed[region].any():
            continue
        if content is None and array.may_lack_chunks:  # New metadata would no longer excuse it.
            damage.restored[key] = array.encode(array.blank(array.chunks))
        try:
            yield region, trimmed(array.decode(content), needed[region].shape)
        except DamagedChunk as fault:
            damage.faults.append(f"{key} {fault}")
            if not needed[region].any():
                damage.restored[key] = array.encode(array.blank(array.chunks))
            yield region, None


def _check_points(
    store: Store, array: ZarrArray, has: Values, lost: Values, damage: Damage
) -> None:
    """Mark in `lost` each point of the mask `has` whose chunk of this array does not decode."""
    regions = (each for each in array.regions() if array.shards or has[each[1]].any())
    for (key, region), content in store.files.read_each(regions, array.files_at_once):
        within = np.zeros(array.tile, bool)
        trimmed(within, has[region].shape)[...] = has[region]
        slots, fault = np.flatnonzero(within), ""
        for slot, chunk in zip(slots, array.chunks_in(content, slots), strict=True):
            try:
                array.decode(chunk)
                within.flat[slot] = False
            except DamagedChunk as found:
                fault = "is cut short or changed" if content else str(found)
        lost[region] |= trimmed(within, has[region].shape)
        shard = Shard(content, array.slots)
        if not fault and array.shards and content is not None and not shard.is_whole:
            fault, damage.restored[key] = "is cut short or changed", shard.with_chunks({})
        if fault:
            damage.faults.append(f"{key} {fault}")
