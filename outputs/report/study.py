"""The lead of a large study's page: how far its results spread, and what moves them most."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...solver.simulation.settings import SAMPLE
from ..store.store import UNREACHABLE
from ..tables.inputs import Table
from ..tables.labels import MISSING, percent, point_text, shortened
from ..tables.measures import Measures, heading
from ..tables.results import columns_of, has_indices
from .effects import Effect, effects

_MOST_EFFECTS, _MOST_NAMED = 8, 3
_LEVELS = {"Least": 0, "5th": 5, "Median": 50, "95th": 95, "Greatest": 100}


class Bar(NamedTuple):
    setting: str
    text: str
    start: float
    width: float
    """This and `start` are in percent of the range that all the bars span."""


class Study(Measures):
    @cached_property
    def effects(self) -> dict[str, list[Effect]]:
        return {
            name: effects(self.source, name)[:_MOST_EFFECTS] for name in (self.spending, self.risk)
        }

    def headline(self) -> str:
        spending = self.source.numbers("", self.spending)
        low, high = self.money.about(np.nanmin(spending)), self.money.about(np.nanmax(spending))
        text = f"Across {np.isfinite(spending).sum():,} plans, average spending "
        if low == high:
            text, most = f"{text}is {low} a year.", self.risk
        else:
            text, most = f"{text}runs from {low} to {high} a year.", self.spending
        subject = "It" if most == self.spending else "Risk"
        greatest = (effect for effect in self.effects[most][:1] if effect.size)
        return text + "".join(f" {subject} varies most with {each.setting}." for each in greatest)

    def out_of_reach(self) -> str:
        states = self.source.numbers("", "status")
        if not (count := int(np.sum(states == UNREACHABLE))):
            return ""
        text = f"{count:,} of the {states.size:,} plans cannot meet their target."
        if self.source.solved("")[states == UNREACHABLE].all():
            return f"{text} Each is counted with the safest policy that it has."
        return f"{text} This store kept no policy for them, so these figures leave them out."

    def bars(self) -> Iterator[tuple[str, list[Bar]]]:
        for name, found in self.effects.items():
            if not found:
                continue
            low = min(effect.low.mean for effect in found)
            span = max(effect.high.mean for effect in found) - low or 1.0
            bars = []
            for effect in found:
                ends = (
                    f"{self.written(name, mean)} at {shortened(label, 60)}"
                    for label, mean in (effect.low, effect.high)
                )
                start, width = 100 * (effect.low.mean - low) / span, 100 * effect.size / span
                text = "; ".join(ends)
                if effect.error:
                    text += f". The gap is good to ± {self.written(name, effect.error)}"
                bars.append(Bar(effect.setting, text, round(start, 1), round(width, 1)))
            yield f"{self.plain_title(name)} ({heading(name)})", bars

    def tables(self) -> Iterator[Table]:
        spreads, ends = [], []
        for name in self.outcomes(""):
            values = self.source.numbers("", name)
            if not np.isfinite(values).any():
                continue
            levels = np.nanpercentile(values, list(_LEVELS.values()))
            spreads.append([heading(name), *(self.written(name, level) for level in levels)])
            if np.ptp(levels) > self.noise(name):
                ends.append([heading(name), *(self._at(name, end) for end in levels[[0, -1]])])
        note = " ".join(self.legend(self.outcomes("")))
        headings, *rows = zip(["", *_LEVELS], *spreads, strict=True)
        yield Table("How far the plans differ", headings, rows, note=note)
        if ends:
            yield Table("The plans at either end", ["", "Least", "Greatest"], ends, numeric=False)
        if has_indices(self.source):
            yield self._indices()

    def _at(self, name: str, level: float) -> str:
        """The plan with this result, or the count of those that the solver cannot tell apart."""
        flats = np.flatnonzero(np.abs(self.source.numbers("", name) - level) <= self.noise(name))
        if flats.size > _MOST_NAMED:
            return f"{flats.size:,} plans alike"
        return "; ".join(point_text(self.source, self.source.labels_at("", int(k))) for k in flats)

    def _indices(self) -> Table:
        found = columns_of(self.source, "sensitivity")
        here = np.all([found[n] == at for n, at in self.point.items() if n in found], axis=0)
        columns = {"Setting": list(dict.fromkeys(found["setting"]))}
        for name in ("ew", self.risk):
            for order, title in (("first_order", "alone"), ("total_order", "in all")):
                rows = here & (found["result"] == name)
                pairs = zip(found[order][rows], found[f"{order}_error"][rows], strict=True)
                columns[f"{heading(name)}, {title}"] = [
                    f"{percent(own, 0)} ± {percent(error, 0)}" if own > 2 * error else MISSING
                    for own, error in pairs
                ]
        place = point_text(self.source, self.point, SAMPLE)
        return Table(
            "Shares of the variance" + f", at {place}" * bool(place),
            list(columns),
            list(zip(*columns.values(), strict=True)),
            note=f"Sobol's indices of first and total order, ± a standard error. {MISSING} is "
            "within two of those of nothing.",
        )
