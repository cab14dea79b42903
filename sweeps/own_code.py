"""Read the rules and statistics that `evaluate` names as FILE.py:NAME, or gives as functions."""

from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError
from ..solver.simulation.code import Code
from ..solver.simulation.settings import names_code
from .files import complain_of_file, find_file
from .reader.checking import show
from .reader.document import Document, Place


def with_code(evaluate: Any, document: Document) -> Any:
    """The block with a `Code` for each. Nothing is run."""
    if not isinstance(evaluate, Mapping):
        return evaluate
    block = dict(evaluate)
    if isinstance(rules := evaluate.get("rules"), list):
        block["rules"] = [
            _read(rule, ("evaluate", "rules", k), document) if names_code(rule) else rule
            for k, rule in enumerate(rules)
        ]
    if isinstance(statistics := evaluate.get("statistics"), Mapping):
        block["statistics"] = {
            name: _read(own, ("evaluate", "statistics", name), document)
            for name, own in statistics.items()
        }
    return block


def _read(given: Any, place: Place, document: Document) -> Any:
    """After a complaint it gives a stand-in, so that the rest can still be checked."""
    if isinstance(given, Mapping) and "checksum" in given:  # As a store records it.
        return given
    file, _, name = (part.strip() for part in str(given).rpartition(":"))
    try:
        if callable(given):
            return Code.from_function(given)
        if not (file.lower().endswith(".py") and name.isidentifier()):
            fix = "Name a file and a function in it, as in my_code.py:my_function."
            document.complain(place, f"is {show(given)}. {fix}")
        elif path := find_file(file, place, document):
            return Code.from_file(path, name)
    except InputError as error:
        complain_of_file(error, place, "used", document)
    return Code(function=str(place), checksum="")
