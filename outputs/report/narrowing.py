"""A store cut down to some of its cases, so that a member's page can hold nobody else's."""

from dataclasses import replace
from functools import cached_property

from ...solver.model.record import Record
from ...sweeps.sweep import Sweep
from ..store.arrays import Values
from ..tables.source import At, Source


def narrowed(source: Source, chosen: At) -> Source:
    """With only the case that is `chosen`, or those that a selection from a tree has kept."""
    one = {**source.fixed, **chosen}.get("case")
    labels = source.axes.get("case", []) if one is None else [one]
    is_whole = len(labels) == len(source.sweep.axes.get("case", ()))
    return source if is_whole else _Cases(source, labels)


class _Cases(Source):
    def __init__(self, whole: Source, labels: list[str]) -> None:
        nodes = {
            path: replace(node, labels={**node.labels, "case": labels})
            if "case" in node.labels
            else node
            for path, node in whole.nodes.items()
        }
        super().__init__(whole.name, nodes, whole.fixed)
        self._every, self._labels = whole, labels

    @cached_property
    def sweep(self) -> Sweep:
        whole = self._every.sweep
        cases = {label: whole._cases[label] for label in self._labels}
        return replace(whole, axes=whole.axes | {"case": tuple(cases)}, _cases=cases)

    def read(self, path: str, name: str) -> Values:
        values, dimensions = self._every.read(path, name), self.nodes[path].dimensions[name]
        if "case" not in dimensions:
            return values
        places = [self._every.nodes[""].positions["case"][label] for label in self._labels]
        return values.take(places, dimensions.index("case"))

    def has(self, group: str, at: At) -> bool:
        return self._every.has(group, at)

    def arrays(self, group: str, at: At) -> Record:
        return self._every.arrays(group, at)
