"""Reading a store's groups from its root's zarr.json, which alone says what the store holds.

No solve can bring back that file or the coordinates, so a zip file, the spare, holds a copy of
them.
"""

import io
import json
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError, StoreError
from ...sweeps.load import recorded_sweep
from .arrays import DamagedChunk, ZarrArray
from .files import Files
from .groups import METADATA, Group, metadata_files

FORMAT_VERSION = 3
"""Format 3 is format 2 with policies that may have pieces, states, rungs and options, and
with further coordinates, `inputs` and `sensitivity`."""

_OURS = re.compile(
    r"|notes|distribution|scan|convergence|sensitivity|inputs|controls(/grid_\d+)?"
    r"|(evaluation|rules)(/(monte_carlo|bootstrap|rolling)(/notes)?)?"
)
_UNREADABLE = ValueError, KeyError, IndexError, TypeError, AttributeError

Groups = dict[str, Group]


class Rewritten(InputError):
    """A store that another program has laid out in its own way, such as a copy made by xarray.

    Its files would look damaged, so nothing here may read or change them.
    """

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} was copied or rewritten by another program, such as xarray, and is left as it "
            "is. `show`, `policy` and `report` read it. For `run` and `status`, give the original "
            "store, or a copy of its files, as `cp -r` makes."
        )


def read_groups(files: Files) -> tuple[Groups, dict[str, bytes]] | None:
    """The groups, and the damaged files as the spare has them. None if there is no store."""
    (content,) = files.read([METADATA])
    root = _root(content)
    version = root.get("attributes", {}).get("format_version")
    if version is not None and version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{files.name} has format_version {version!s:.20}, which is newer than this release "
            f"can read ({FORMAT_VERSION}). Upgrade decumulate to open it."
        )
    if groups := _described_by(root, files):
        return _with_labels(files, groups, {})
    spare = read_spare(files).get(METADATA)
    if spare and (groups := _described_by(_root(spare), files)):
        return _with_labels(files, groups, {METADATA: spare})
    if content is None:
        return None
    if root and version is None:
        raise InputError(f"{files.name} is not a store of decumulate's. Give another path.")
    raise InputError(
        f"{files.name} is not a store that can be read: its {METADATA} is damaged, or another "
        "program has rewritten it. Restore it from a copy, or give another path."
    )


def _root(content: bytes | None) -> dict[str, Any]:
    with suppress(*_UNREADABLE):
        root = json.loads(content or b"")
        return {**root, "attributes": dict(root.get("attributes", {}))}
    return {}


def _described_by(root: Mapping[str, Any], files: Files) -> Groups | None:
    """With no labels yet. What a user has added is passed over, and what they rewrote refused."""
    groups, foreign = _parsed(root, files)
    if foreign:
        spare = _root(read_spare(files).get(METADATA))
        own = {"status", "ew", *spare.get("consolidated_metadata", {}).get("metadata", ())}
        if own & foreign:
            raise Rewritten(files.name)
    return groups if groups and "status" in groups[""].arrays else None


def _parsed(root: Mapping[str, Any], files: Files) -> tuple[Groups, set[str]]:
    """The groups, and the paths of the arrays in them that another program wrote."""
    with suppress(*_UNREADABLE):
        if not {"format_version", "sweep"} <= root["attributes"].keys():
            return {}, set()
        separator = "/" if root["attributes"]["format_version"] == 1 else "."
        below = (root.get("consolidated_metadata") or {}).get("metadata") or _walk(files, "")
        nodes = {"": root, **below}
        arrays: dict[str, dict[str, ZarrArray]] = {p: {} for p in nodes if _OURS.fullmatch(p)}
        foreign = set()
        for path, node in nodes.items():
            group, name = posixpath.split(path)
            if node["node_type"] == "array" and group in arrays and name not in ("", ".."):
                array = ZarrArray.from_metadata(path, node)
                if array and array.separator == separator:
                    arrays[group][name] = array
                else:
                    foreign.add(path)
        groups = {
            path: Group(path=path, labels={}, arrays=named, attributes=nodes[path]["attributes"])
            for path, named in arrays.items()
        }
        return groups, foreign
    return {}, set()


def _walk(files: Files, path: str) -> dict[str, Any]:
    """The metadata below a group, for a store that another program left unconsolidated."""
    paths = [posixpath.join(path, name) for name in files.names(path)]
    contents = files.read([f"{path}/{METADATA}" for path in paths])
    nodes = {path: json.loads(text) for path, text in zip(paths, contents, strict=True) if text}
    for group in [path for path, node in nodes.items() if node["node_type"] == "group"]:
        nodes |= _walk(files, group)
    return nodes


def _with_labels(
    files: Files, groups: Groups, restored: dict[str, bytes]
) -> tuple[Groups, dict[str, bytes]]:
    coordinates = [
        array
        for group in groups.values()
        for name, array in group.arrays.items()
        if name not in group.variables
    ]
    labels: dict[str, dict[str, Any]] = {path: {} for path in groups}
    contents = files.read([array.key() for array in coordinates])
    for array, content in zip(coordinates, contents, strict=True):
        try:
            found = array.decode(content)
        except DamagedChunk:
            restored[array.key()] = _spare_labels(files, groups[""], array)
            found = array.decode(restored[array.key()])
        labels[posixpath.dirname(array.path)][array.name] = found
    return {path: replace(group, labels=labels[path]) for path, group in groups.items()}, restored


def _spare_labels(files: Files, root: Group, array: ZarrArray) -> bytes:
    """Format 1 has no spare, but its sweep still has the labels of the axes."""
    if content := read_spare(files).get(array.key()):
        return content
    labels: Any = ()
    with suppress(InputError):  # The record may need the very array that is lost.
        labels = recorded_sweep(json.loads(root.attributes["sweep"])).axes.get(array.name, ())
    if array.shape == (len(labels),):
        return array.encode(np.array(labels, array.dtype))
    raise StoreError(
        f"{files.name} is damaged: {array.key()} can be neither read nor made again. "
        "Restore that file from a copy, or run the sweep into a new store."
    )


SPARE = "status/.spare.zip"
_SLOTS = "used_slots.json"

UsedSlots = Mapping[str, list[int]]
"""By an array's path, each number of points that its files have ever had room for."""


def spare_file(groups: Mapping[str, Group], used: UsedSlots) -> bytes:
    contents = {METADATA: metadata_files(groups)[METADATA], _SLOTS: json.dumps(used).encode()}
    for path in sorted(groups):
        contents |= groups[path].label_chunks()
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for key in sorted(contents):  # With no date, so that the same store gives the same bytes.
            archive.writestr(zipfile.ZipInfo(key), contents[key], zipfile.ZIP_DEFLATED)
    return file.getvalue()


def read_spare(files: Files) -> dict[str, bytes]:
    """Its files by key, or none if it is missing or damaged."""
    (content,) = files.read([SPARE])
    errors = zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError
    with suppress(*errors), zipfile.ZipFile(io.BytesIO(content or b"")) as archive:
        return {key: archive.read(key) for key in archive.namelist()}
    return {}


def used_slots(
    files: Files, groups: Iterable[Group], earlier: UsedSlots | None = None
) -> UsedSlots:
    """Those on record, in the spare or `earlier`, and those of the groups."""
    records = [json.loads(read_spare(files).get(_SLOTS, "{}")), earlier or {}]
    records += [{array.path: [array.slots] for array in g.variables.values()} for g in groups]
    paths = sorted(set().union(*records))
    return {path: sorted({n for each in records for n in each.get(path, ())}) for path in paths}
