"""Whether a sweep belongs in an existing store, and the sweep that the two make together."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from pydantic import ValidationError

from ..core.errors import InputError
from ..core.formatting import label_text
from ..core.sampling import Sample
from ..core.text import printable
from .axes import CASE, MAX_POINTS, Label, Labels
from .blocks import TESTS, changed, look_up
from .load import load_sweep
from .reader.document import MAX_MISTAKES_SHOWN, Place, shorten, spell
from .sweep import Sweep, as_data


def merged_sweep(
    old: Sweep, new: Sweep, *, store: str, grid: int | None = None
) -> tuple[Sweep, dict[str, Label]]:
    """The new sweep with the store's labels and tests as well as its own, and for each newly
    swept setting the label that the store's points have.

    `grid` is the one that the solver chose for all of those points, if there is one. Raises
    InputError unless each of the store's points is a point of the result.
    """
    sample = _larger_sample(old, new, store)
    axes = {name: _joined(old.axes.get(name, ()), own) for name, own in new.axes.items()}
    tests = {name: getattr(new.evaluate, name) or getattr(old.evaluate, name) for name in TESTS}
    merged = replace(
        new,
        axes=axes,
        evaluate=new.evaluate.replace(**tests),
        _cases={**old._cases, **new._cases},
        _sample=sample,
        _names=old._names | new._names,
    )
    comparison = _Comparison(old, merged, new, grid)
    if differences := comparison.differences():
        hidden = len(differences) - MAX_MISTAKES_SHOWN
        lines = differences[:MAX_MISTAKES_SHOWN] + [f"... and {hidden:,} more."] * (hidden > 0)
        relabel = " To keep both forms of a case, give one a new label." * bool(old._cases)
        raise InputError(
            f"{store} holds a sweep with other settings:\n"
            + "".join(f"  {printable(line)}\n" for line in lines)
            + "Give another --output or name, or change them back. To keep both values of a "
            f"setting in one store, list them under sweep.{relabel}"
        )
    if merged.size > MAX_POINTS:
        raise InputError(
            f"{store} would grow to {merged.size:,} points, above the limit of "
            f"{MAX_POINTS:,}. Give another --output."
        )
    if merged.size > new.size:
        try:  # Two sound sweeps can make an impossible pair: one's q_min above the other's q_max.
            load_sweep(merged.resolved())
        except InputError as error:
            raise InputError(
                f"{store} cannot hold these values beside its own:\n{error}\nGive another --output."
            ) from None
    return merged, comparison.placed


def _larger_sample(old: Sweep, new: Sweep, store: str) -> Sample | None:
    """The one that starts with all of the other's draws."""
    was, now = old._sample, new._sample
    if now is None:
        return None
    if was is None:
        raise InputError(f"{store} holds a sweep with no sample. Give another --output or name.")
    before, after = (
        {
            **own.model_dump(exclude={"points", "drawn", "laws"}),
            "the order": own.factors,
            **own.laws,
        }
        for own in (was, now)
    )
    differing = [name for name in before | after if before.get(name) != after.get(name)]
    common = min(was.size, now.size)
    differing += [
        f"the draws of {name}"
        for name in was.drawn | now.drawn
        if not differing and was.drawn.get(name, ())[:common] != now.drawn.get(name, ())[:common]
    ][:1]
    if differing:
        raise InputError(
            f"{store} holds a sample that differs in {' and '.join(differing)}. Only its points "
            "can change. Give another --output or name, or change it back."
        )
    return max(now, was, key=lambda own: own.points)


def _joined(old: Labels, new: Labels) -> Labels:
    labels = tuple(dict.fromkeys(old + new))
    return labels if isinstance(labels[0], str) else tuple(sorted(labels))


class _Comparison:
    """The store's points beside what the merged sweep makes of them, for each case and choice.

    Swept numbers take no part: each side has its own first labels, which are sure to be sound.
    """

    def __init__(self, old: Sweep, merged: Sweep, new: Sweep, grid: int | None) -> None:
        self.old, self.merged, self.new = old, merged, new
        self.texts = {name: own for name, own in old.axes.items() if isinstance(own[0], str)}
        self.first = as_data(*old.point((0,) * len(old.axes)))
        self.stored = {
            name: self._value(self.first, name)
            for name in new.axes
            if name not in old.axes and not isinstance(new.axes[name][0], str)
        }
        """The store's value of each newly swept number."""
        self.placed: dict[str, Any] = dict(self.stored)
        if self.stored.get("grid", 0) is None:
            self.placed["grid"] = grid

    def differences(self) -> list[str]:
        if lines := [*self._dropped_axes(), *self._place_texts()]:
            return lines
        for name in self.stored:
            if (value := self.placed[name]) not in self.new.axes[name]:
                fix = " Add that to its values." if isinstance(value, int | float) else ""
                place = self._spelt(name)
                lines.append(f"{place} is swept here, but {_shown(value)} in the store.{fix}")
        is_same_base = not self.placed and _same(self.old._fixed(), self.new._fixed())
        cases_of: dict[str, dict[str, None]] = defaultdict(dict)
        for labels in product(*self.texts.values()):
            chosen = dict(zip(self.texts, labels, strict=True))
            case = chosen.get(CASE, "")
            own = (getattr(each._cases.get(case), "given", {}) for each in (self.old, self.merged))
            if not (is_same_base and _same(*own)):
                for line in self._differences_at(chosen):
                    cases_of[line][case] = None
        for line, cases in cases_of.items():
            is_general = not self.old._cases or len(cases) == len(self.old._cases) > 1
            lines += [line] if is_general else [f"In case {case}, {line}" for case in cases]
        return lines

    def _dropped_axes(self) -> Iterator[str]:
        first = as_data(*self.new.point((0,) * len(self.new.axes)))
        for name, labels in self.old.axes.items():
            if name not in self.new.axes:
                value = self._value(first, name)
                state = "is not swept" if value is None else f"is {_shown(value)}"
                yield (
                    f"{self._spelt(name)} {state} here, but the store sweeps it over "
                    f"{_shown(labels)}. Keep it under sweep."
                )

    def _place_texts(self) -> Iterator[str]:
        """On new axes of cases or choices, find the labels that mean what the store holds."""
        added = {
            name: labels
            for name, labels in self.new.axes.items()
            if name not in self.old.axes and name not in self.stored
        }
        first = {name: labels[0] for name, labels in self.texts.items()}
        nearest: list[str] | None = None
        for labels in product(*added.values()) if added else ():
            trying = dict(zip(added, labels, strict=True))
            if not (lines := self._differences_at(first | trying, "cannot be solved.")):
                self.placed |= trying
                return
            if nearest is None or len(lines) < len(nearest) - 1:
                where = ", ".join(f"{name}={label}" for name, label in trying.items())
                nearest = [
                    f"Add a label for what it holds. The nearest is {where}:",
                    *lines,
                ]
        if nearest:
            yield f"{' and '.join(added)} is swept here, but not in the store. {nearest[0]}"
            yield from nearest[1:]

    def _differences_at(self, chosen: Mapping[str, Label], if_unsound: str = "") -> list[str]:
        texts = {name: label for name, label in self.placed.items() if name not in self.stored}
        before = as_data(*self.old._point_at(_firsts(self.old) | dict(chosen)))
        try:
            now = as_data(*self.merged._point_at(_firsts(self.new) | texts | dict(chosen)))
        except ValidationError:  # The check of the merged sweep's points says why.
            return [if_unsound] * bool(if_unsound)
        if lines := list(self._moved_axes(before, now)):
            return lines
        for name, labels in self.new._varied.items():
            if not isinstance(labels[0], str):
                value = self.stored[name] if name in self.stored else self._value(before, name)
                now = changed(now, self.merged._names.settings[name].place, value)
        was, values = dict(_leaves((), before)), dict(_leaves((), now))
        return [
            f"{spell(place)} is {_shown(values.get(place))} here, "
            f"but {_shown(was.get(place))} in the store."
            for place in {**values, **was}
            if values.get(place) != was.get(place)
        ]

    def _moved_axes(self, before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
        """The axes whose names have passed to another setting, as when two flows swap names.

        The points at the first labels may well be alike, while those at the others are not.
        """
        for name in self.old._varied:
            if name not in self.texts:
                was = look_up(before, self.old._names.settings[name].place)[0]
                place = look_up(now, self.merged._names.settings[name].place)[0]
                if place != was:
                    here, there = (spell(each) if each else "nothing" for each in (place, was))
                    yield f"{name} sweeps {here} here, but {there} in the store."

    def _value(self, data: Mapping[str, Any], axis: str) -> Any:
        setting = self.merged._names.settings.get(axis)
        return setting and look_up(data, setting.place)[1]

    def _spelt(self, axis: str) -> str:
        setting = self.merged._names.settings.get(axis)
        is_plain = setting and axis != "market" and all(isinstance(s, str) for s in setting.place)
        return spell(setting.place) if setting and is_plain else axis


def _same(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether two sets of blocks are equal, in the order of their states too."""
    return old == new and list(old.get("states", ())) == list(new.get("states", ()))


def _firsts(sweep: Sweep) -> dict[str, Label]:
    return {name: labels[0] for name, labels in sweep.axes.items()}


def _leaves(place: Place, value: Any) -> Iterator[tuple[Place, Any]]:
    """Each setting. A schedule or a list counts as one."""
    if place == ("scenario", "cash_flows"):  # What a flow is called changes no number.
        yield place, [{k: v for k, v in flow.items() if k != "name" and v} for flow in value]
    elif place == ("states",) and value:  # Their order matters, as the first holds at the start.
        yield place, list(value)
        for name, state in value.items():
            yield from _leaves((*place, name), state)
    elif isinstance(value, Mapping) and not any(key[:1].isdigit() for key in value):
        for key, inner in value.items():
            yield from _leaves((*place, key), inner)
    else:
        yield place, value


def _shown(value: Any) -> str:
    if value is None:
        return "left to its default"
    is_label = isinstance(value, str | float)
    text = label_text(value) if is_label else json.dumps(value, ensure_ascii=False).replace('"', "")
    return shorten(text, 300)
