"""The record of a store's sweep: JSON in an attribute, with any long lists of numbers as arrays.

Those are large laws of scenarios, or the draws of a large sample. An attribute is read whenever the
store is opened, and is repeated in its consolidated metadata.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...sweeps.load import recorded_sweep
from ...sweeps.sweep import Sweep
from .groups import Coordinates

INPUTS = "inputs"
_MOST_CHARACTERS, _LONG = 100_000, 200
_REFERENCE = "stored_as"


def recorded(sweep: Sweep) -> tuple[str, Coordinates]:
    """The attribute, and the arrays of the group `inputs`."""
    if len(text := json.dumps(record := sweep.resolved())) <= _MOST_CHARACTERS:
        return text, {}
    arrays: dict[str, Any] = {}
    names: dict[bytes, str] = {}

    def apart(data: Any, place: str) -> Any:
        if isinstance(data, dict):
            return {key: apart(own, f"{place}.{key}") for key, own in data.items()}
        if not (isinstance(data, list) and len(data) > _LONG and isinstance(data[0], int | float)):
            return data
        numbers = np.array(data)
        name = names.setdefault(numbers.tobytes(), f"numbers_{len(names)}")
        arrays.setdefault(name, (numbers, {"long_name": place[1:], "units": "1"}))
        return {_REFERENCE: f"{INPUTS}/{name}"}

    return json.dumps(apart(record, "")), arrays


def sweep_of(text: str, arrays: Mapping[str, Any]) -> Sweep:
    """The inverse of `recorded`."""

    def whole(data: dict[str, Any]) -> Any:
        if data.keys() != {_REFERENCE} or not isinstance(data[_REFERENCE], str):
            return data
        if (name := data[_REFERENCE].removeprefix(f"{INPUTS}/")) not in arrays:
            raise InputError(f"These results lack their group {INPUTS}. Give the whole store.")
        return np.asarray(arrays[name]).tolist()

    return recorded_sweep(json.loads(text, object_hook=whole))
