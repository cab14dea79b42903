"""A file of settings as plain data, with the line of each setting and the mistakes found so far."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from ...core.errors import InputError
from ...core.text import printable

Place = tuple[Any, ...]
"""The keys and list positions that lead to a setting."""

MAX_RANGE = 1_000_000
MAX_DEPTH = 20
MAX_MISTAKES_SHOWN = 50


@dataclass
class Document:
    """What a user wrote. Mistakes gather here, so that all of them are reported at once."""

    data: Any = None
    path: Path | None = None
    secret: bool = False
    """Whether any text in it may be a password, which no message may then repeat."""
    base_folder: Path | None = None
    """For what has no file of its own, where its file names start from."""
    lines: dict[Place, int] = field(default_factory=dict)
    mistakes: dict[str, tuple[int, int]] = field(default_factory=dict)
    """Each message, with its line and its row in a table that the line names."""

    @property
    def folder(self) -> Path:
        """Where the file names in it start from."""
        return self.path.absolute().parent if self.path else self.base_folder or Path.cwd()

    def complain(self, place: Place, text: str, *, line: int | None = None) -> None:
        """Note a mistake in a setting. The text follows the setting's name."""
        whole = "The file" if self.path else "The settings"
        self.complain_at(line or self._line(place), f"{spell(place) or whole} {text}")

    def complain_at(self, line: int, text: str, *, row: int = 0) -> None:
        where = f"{self.path}:{line}: " if self.path else ""
        self.mistakes[printable(where + text)] = line, row

    def fatal(self, line: int, text: str) -> InputError:
        """The error for a mistake past which no others can be looked for."""
        self.complain_at(line, text)
        return self.error()

    def error(self) -> InputError:
        """Every mistake, in the order of the file."""
        messages = sorted(self.mistakes, key=self.mistakes.__getitem__)
        if (hidden := len(messages) - MAX_MISTAKES_SHOWN) > 0:
            messages[MAX_MISTAKES_SHOWN:] = [f"... and {hidden:,} more."]
        return InputError("\n".join(messages))

    def _line(self, place: Place) -> int:
        """The setting's line; for one that is left out, its block's."""
        while place and place not in self.lines:
            place = place[:-1]
        return self.lines.get(place, 1)


def spell(place: Place) -> str:
    """("scenario", "cash_flows", 0, "year") as scenario.cash_flows[0].year."""
    parts = (f".{shorten(step)}" if isinstance(step, str) else f"[{step}]" for step in place)
    return "".join(parts).removeprefix(".")


def shorten(text: str, length: int = 60) -> str:
    return text if len(text) <= length else text[:length] + "..."


def python_document(given: Mapping[str, Any], *, secret: bool = False) -> Document:
    """A Python caller's settings, with arrays, ranges and Settings turned into plain data."""
    return Document(data=_plain(given, 0), secret=secret)


def is_frame(value: Any) -> bool:
    """Whether it is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "itertuples")


def _plain(value: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(f"The settings are nested more than {MAX_DEPTH} deep. Flatten them.")
    if is_frame(value):
        return value
    if isinstance(value, BaseModel):
        value = value.model_dump()
    if isinstance(value, Mapping):
        return {_plain(key, depth): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, range) and value[MAX_RANGE:]:
        raise InputError(f"{value} has more than {MAX_RANGE:,} values. Take fewer.")
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
