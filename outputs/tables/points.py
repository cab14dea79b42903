"""The part that each axis of a sweep plays, and the choice of a point along those axes.

A user names a point by its labels. Where they name only some, or none, `featured_point` chooses the
rest.
"""

import math
import shlex
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ...core.errors import InputError
from ...core.formatting import label_text
from ...solver.simulation.settings import SAMPLE
from ...sweeps.reader.hints import closest
from ...sweeps.sweepable import SWEEPABLE
from ..store.arrays import Values
from ..store.store import DONE, FAILED, TESTS, UNREACHABLE
from .source import At, Source, phase_of

_FINEST_IS_LAST = ("grid", "fraction_nodes", "withdrawal_nodes", "wealth_nodes", "padding")
_NUMERICAL = (*_FINEST_IS_LAST, "method", "tolerance", "wealth_min", "wealth_max")
"""These axes change how a plan is solved, and not the plan itself."""

_TRADE_OFFS = ("kappa", "target_es", "target_risk")
_MOST_PLANS = 8

Item = TypeVar("Item")

_USUAL = {name: setting.field.default for name, setting in SWEEPABLE.items()} | {"block_years": 1}
_MOST_LISTED = 40
_MOST_COMPARED = 4


def evenly_spaced(items: Sequence[Item], most: int, keep: Item | None = None) -> list[Item]:
    """At most `most` items, evenly spaced and in order. `keep` replaces the nearest of them."""
    places = np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))
    if keep is not None and keep in items:
        wanted = items.index(keep)
        inner = places[1:-1] if places.size > 2 and wanted not in places else places
        inner[np.argmin(np.abs(inner - wanted))] = wanted
    return [items[place] for place in places]


def without(at: At, *names: str | None) -> dict[str, Any]:
    return {name: label for name, label in at.items() if name not in names}


def place_text(at: At) -> str:
    """A point's labels, as `--at` takes them."""
    return ", ".join(f"{name}={label_text(label)}" for name, label in at.items())


def varied(source: Source) -> list[str]:
    """The axes that have more than one label."""
    return [name for name, labels in source.axes.items() if len(labels) > 1]


def is_text(source: Source, name: str | None) -> bool:
    """Whether an axis has labels in no order. The numbers of draws are such."""
    return name in source.axes and (name == SAMPLE or isinstance(source.axes[name][0], str))


def trade_offs(source: Source) -> list[str]:
    """The varied axes that move a policy along a frontier. Under ES, W* is one of them."""
    names = [name for name in (*_TRADE_OFFS, "w_star") if name in varied(source)]
    if "w_star" in names and source.problem({}).risk.sign < 0:
        names.remove("w_star")
    return names


def plan_axes(source: Source) -> list[str]:
    """The varied axes along which the plan itself changes."""
    return [name for name in varied(source) if name not in (*_NUMERICAL, *trade_offs(source))]


def is_study(source: Source, chosen: At) -> bool:
    """Whether so many plans are left open that no single one should lead the page."""
    sizes = (len(source.axes[name]) for name in plan_axes(source) if name not in chosen)
    return math.prod(sizes) > _MOST_PLANS


def frontier_axis(source: Source) -> str | None:
    """The axis that a frontier runs along: a trade-off, or else the longest of the plan's."""
    names = trade_offs(source)[:1] or plan_axes(source) or varied(source)
    return max(names, key=lambda name: len(source.axes[name]), default=None)


def series_axis(source: Source) -> str | None:
    """The axis that has a frontier for each of its labels, when frontiers are compared."""
    others = [name for name in varied(source) if name != frontier_axis(source)]
    return min(others, key=lambda name: (name != "p_max", name in _NUMERICAL), default=None)


def all_axes(source: Source) -> dict[str, list[Any]]:
    """Every axis that `at` may name."""
    axes = {name: [label] for name, label in source.fixed.items()} | source.axes
    for test in source.tests:
        axes |= source.own_axes(phase_of(test))
    return axes


def checked_labels(source: Source, at: At | None) -> dict[str, Any]:
    """The store's own labels for those that a user gave."""
    axes = all_axes(source)
    for name in (at or {}).keys() - axes.keys():
        guess = closest(str(name), list(axes))
        choices = f"It has {', '.join(axes)}." if axes else "It has a single point."
        fix = f"Did you mean {guess}?" if guess else choices
        raise InputError(f"{source.name} has no axis {name!s:.80}. {fix}")
    return {
        name: (_text_label if isinstance(axes[name][0], str) else _number_label)(
            name, axes[name], wanted
        )
        for name, wanted in (at or {}).items()
    }


def _number_label(axis: str, labels: list[Any], wanted: Any) -> Any:
    try:
        number = float(wanted)
    except (TypeError, ValueError):
        raise InputError(f"{axis} is {wanted!r:.80}. Give one number.") from None
    nearest = min(labels, key=lambda label: abs(label - number))
    if not np.isclose(nearest, number, rtol=1e-9, atol=0):
        raise InputError(
            f"There is no point at {axis}={label_text(number)}. Choose among {_listed(labels)}."
        )
    return nearest


def _text_label(axis: str, labels: list[str], wanted: Any) -> str:
    """The label that a user's text means. Case matters only if labels differ by it alone."""
    if (text := str(wanted)) in labels:
        return text
    alike = [label for label in labels if label.casefold() == text.strip().casefold()]
    if len(alike) == 1:
        return alike[0]
    guess = len(labels) > _MOST_LISTED and closest(text, labels)
    fix = f"Did you mean {guess}?" if guess else f"Choose among {_listed(alike or labels)}."
    raise InputError(f"There is no point at {axis}={text:.200}. {fix}")


def _listed(labels: list[Any]) -> str:
    texts = [label_text(label) for label in labels]
    if len(texts) > _MOST_LISTED:
        texts[_MOST_LISTED - 2 : -1] = ["..."]
    return ", ".join(texts)


def named_point(source: Source, at: At | None) -> dict[str, Any]:
    """The point that `at` names, which must be done. An axis with one label needs no choice."""
    axes, given = source.axes, checked_labels(source, at)
    for name in given.keys() - axes.keys():
        raise InputError(f"{name} belongs to a test, and changes no policy. Leave it out.")
    if unsettled := [name for name in varied(source) if name not in given]:
        choices = (shlex.quote(place_text({name: axes[name][0]})) for name in unsettled)
        raise InputError(
            f"{source.name} has several points. Choose one, as in --at {' --at '.join(choices)}"
            + "".join(f"\n  {name}: {_listed(axes[name])}" for name in unsettled)
        )
    point = {name: given.get(name, labels[0]) for name, labels in axes.items()}
    _refuse_unless_done(source, point)
    return point


def _refuse_unless_done(source: Source, point: At) -> None:
    if source.is_done("", point):
        return
    subject = f"The point at {place_text(point)}" if point else "The point"
    state, cause = source.numbers("", "status", point), failure_at(source, point)
    if state == FAILED:
        raise InputError(f"{subject} has no policy, as it failed: {cause}")
    if state == UNREACHABLE:
        raise InputError(
            f"{subject} has no policy, as none reaches its target: {cause} To keep the safest "
            "policy, run the sweep into a new store."
        )
    raise InputError(f"{subject} is not solved yet. Run the sweep again to finish it.")


def failure_at(source: Source, point: At) -> str:
    """Why a point failed, or how far it is from its target."""
    return str(source.notes("", "failure", FAILED, UNREACHABLE)[source.cell("", point)])


def chosen_point(source: Source, at: At | None = None, test: str | None = None) -> dict[str, Any]:
    """The featured point for a user's labels and test, or an InputError if there is none."""
    if test is not None and test not in source.tests:
        if test not in TESTS:
            raise InputError(f"test is {test!r:.80}. Choose among {', '.join(TESTS)}.")
        raise InputError(
            f"{source.name} has no {test} test. Add it under `evaluate` in a sweep file, "
            "and run that."
        )
    given = checked_labels(source, at)
    if (point := featured_point(source, given, test)) is None:
        if given.keys() >= set(varied(source)):
            _refuse_unless_done(source, {n: given.get(n, own[0]) for n, own in source.axes.items()})
        where = " at those labels" * bool(at) + f" in its {test} test" * bool(test)
        raise InputError(
            f"{source.name} has no point that is done{where}. `decumulate status` says why."
        )
    return point


def featured_point(source: Source, at: At, test: str | None = None) -> dict[str, Any] | None:
    """Complete `at` to a point that is done, in the test too if one is named. None if none is.

    The open axes are settled one by one, each among its labels that still have a point done. First
    comes the finest grid, then the usual label of each other axis, and last the trade-offs.
    """
    phase, point, last = phase_of(test), dict(at), trade_offs(source)
    if test == "monte_carlo":
        point = {**(source.own_market or {}), **point}
    axes = source.axes_of(phase)
    ranks = {name: (name not in _FINEST_IS_LAST, name in last, name == "w_star") for name in axes}
    for name in sorted((name for name in axes if name not in point), key=ranks.__getitem__):
        # A point that meets its target comes before the safest policy of one that does not.
        merit = source.solved(phase, point) * 1 + (source.numbers(phase, "status", point) == DONE)
        merits = _greatest(merit, axes, point, name)
        if not (best := max(merits.values())):
            return None
        labels = [label for label in merits if merits[label] == best]
        if name in last:
            point[name] = _best_trade_off(source, name, labels, point)
        elif len(labels) <= _MOST_COMPARED and name in source.changing("assets", "preset"):
            point[name] = _with_most_assets(source, name, labels)
        else:
            point[name] = _usual_label(name, labels)
    if not source.is_done(phase, point):
        return None
    return {name: point[name] for name in axes} | point


def _greatest(values: Values, axes: At, point: At, name: str) -> dict[Any, Any]:
    """The greatest value at each label of one axis. `values` has the axes that `point` lacks."""
    place = [other for other in axes if other not in point].index(name)
    rows = np.moveaxis(values, place, 0).reshape(len(axes[name]), -1)
    return dict(zip(axes[name], rows.max(axis=1), strict=True))


def _usual_label(name: str, labels: list[Any]) -> Any:
    """The finest grid, the first of some choices, or else the default or the middle number."""
    if name in _FINEST_IS_LAST:
        return labels[-1]
    if isinstance(labels[0], str) or name in ("tolerance", SAMPLE):
        return labels[0]
    usual = _USUAL.get(name)
    return labels[labels.index(usual) if usual in labels else (len(labels) - 1) // 2]


def _with_most_assets(source: Source, name: str, labels: list[Any]) -> Any:
    counts = {label: len(source.problem({name: label}).market.assets) for label in labels}
    return _usual_label(name, [label for label in labels if counts[label] == max(counts.values())])


def _best_trade_off(source: Source, name: str, labels: list[Any], point: At) -> Any:
    """The W* with the highest value, or along any other trade-off, the ES nearest zero."""
    merit = source.numbers("", "value" if name == "w_star" else "es", point)
    merit = np.nan_to_num(merit if name == "w_star" else -np.abs(merit), nan=-np.inf)
    return max(labels, key=_greatest(merit, source.axes, point, name).__getitem__)


def compared_points(source: Source, point: At, chosen: At) -> list[dict[str, Any]]:
    """The point, and the points that match it at a few other values of p_max or another axis.

    Each is at its own ES nearest zero, unless a user has `chosen` the place on the frontier.
    """
    name: str | None = "p_max" if "p_max" in varied(source) else series_axis(source)
    name = name or frontier_axis(source)
    if name is None or name in (*chosen, *_NUMERICAL, *trade_offs(source)):
        return [dict(point)]
    if is_text(source, name) and len(source.axes[name]) > _MOST_COMPARED:
        return [dict(point)]  # Cases have no order, so a few do not stand for the rest.
    rest = without(point, *trade_offs(source)) | dict(chosen)
    labels = evenly_spaced(source.axes[name], _MOST_COMPARED, point[name])
    found = (featured_point(source, rest | {name: label}) for label in labels)
    return [other for other in found if other is not None]
