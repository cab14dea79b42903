"""The data behind the page's charts, packed small. explorer.js and policy.js read it.

It has an index with the numbers of all points, and blocks with the heat maps and fans of as many as
fit. The page unpacks a block when it is first needed.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from ...core.formatting import label_text
from ...core.settings import Array
from ..figures import style
from ..figures.policies import FAN_COLOURS
from ..figures.policy_data import FANS, PolicyData, SamplePath, path_range
from ..store.arrays import Values
from ..store.files import batched
from ..store.store import ANSWERED, FAILED, UNREACHABLE
from ..tables.advice import round_step
from ..tables.labels import (
    SYMBOLS,
    TEST_NAMES,
    ages,
    capitalised,
    exact,
    market_text,
    plain_label,
    plain_name,
    setting_text,
    shortened,
    time_label,
)
from ..tables.measures import heading, is_share, variable
from ..tables.points import evenly_spaced, frontier_axis, is_text, series_axis, varied
from ..tables.results import typical_decimals
from ..tables.source import At, Source, View
from .packing import pack
from .plans import Render, plans
from .summary import Summary

MAX_POINTS = 20_000
"""A sweep with more points than this is thinned to evenly spaced labels."""
MAX_POLICIES = 240
MAX_POLICY_BYTES = 2_000_000

_BLOCK = 24  # Policies that are packed together.

_Axes = dict[str, list[Any]]
"""The labels that the page has of each axis."""


class Explorer(NamedTuple):
    data: dict[str, Any]
    points: int
    """How many of the solved points have their numbers in the page."""
    policies: int
    """How many of them have heat maps and fans."""


def explorer(
    summary: Summary, compared: Sequence[At], paths: list[SamplePath], render: Render
) -> Explorer:
    source, point = summary.source, summary.point
    axes = _thinned(source, point)
    done = np.flatnonzero(_within(source, source.solved(""), axes, axes))
    points = [dict(zip(axes, labels, strict=True)) for labels in product(*axes.values())]
    wanted = [{name: at[name] for name in axes} for at in compared]
    featured = [flat for flat, at in enumerate(points) if at in wanted]

    def packed(flats: Sequence[int], resolution: _Resolution) -> str:
        return pack([_drawing_data(PolicyData(source, points[k]), resolution) for k in flats])

    # Pack a few policies on trial, to learn how many fit and at which resolution.
    sample = evenly_spaced(done.tolist(), _BLOCK // 3)
    for resolution in (_FINE, _COARSE):
        room = MAX_POLICY_BYTES * len(sample) // len(packed(sample, resolution))
        if room >= min(done.size, MAX_POLICIES):
            break
    drawn = sorted({*_scattered(done, min(room, MAX_POLICIES)).tolist(), *featured})
    if not any(source.has(part, point) for part in ("controls", "distribution")):
        drawn = []
    index = _index(summary, axes) | {"drawn": drawn, "block": _BLOCK}
    index["paths"] = _paths_data(summary.policy, paths)
    blocks = [packed(flats, resolution) for flats in batched(drawn, _BLOCK)]
    data = {"index": pack(index), "blocks": blocks, **plans(summary, points, drawn, render)}
    return Explorer(data, done.size, len(drawn))


def _scattered(points: Values, most: int) -> Values:
    """Up to `most` points, picked by the golden-ratio sequence.

    A fixed stride could keep in step with an axis, and so miss whole frontiers.
    """
    return points[np.argsort(np.arange(points.size) * (math.sqrt(5) - 1) / 2 % 1)[:most]]


def _thinned(source: Source, point: At) -> _Axes:
    """The page's labels. The longest axis is thinned until all the points fit."""
    sizes = {name: len(labels) for name, labels in source.axes.items()}
    while math.prod(sizes.values()) * math.ceil(len([*source.views()]) / 5) > MAX_POINTS:
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] = sizes[longest] * 9 // 10
    return {
        name: evenly_spaced(source.axes[name], size, point[name]) for name, size in sizes.items()
    }


def _page_numbers(source: Source, path: str, name: str, axes: _Axes, at: At) -> Array:
    """A variable at only those labels that the page has."""
    return _within(source, source.numbers(path, name, at), axes, source.axes_of(path))


def _within(source: Source, values: Values, axes: _Axes, phase_axes: At) -> Values:
    """Cut `values`, which has the `phase_axes`, down to the page's labels in `axes`."""
    for place, axis in enumerate(axis for axis in axes if axis in phase_axes):
        shown = set(axes[axis])
        values = values.compress([label in shown for label in source.axes[axis]], place)
    return values


def _index(measures: Summary, axes: _Axes) -> dict[str, Any]:
    """The axes, and every point's numbers. A point is known by its flat index in those axes."""
    source, point, names = measures.source, measures.point, list(axes)
    sizes = {name: source.numbers("", name).ravel() for name in ("ew", "es")}
    decimals = max(measures.money.decimals, typical_decimals(sizes) - 1)

    def numbers(path: str, shown: Sequence[str], at: At) -> dict[str, Any]:
        found = {}
        for name in shown:
            values = _page_numbers(source, path, name, axes, at)
            values = values.round(
                6 if is_share(name) or name == "kappa" or not variable(name) else decimals + 3
            )
            found[name] = np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
        return found

    def rules(view: View) -> dict[str, Any] | None:
        if (beside := source.rules_beside(view)) is None:
            return None
        phase, market = beside
        phase_axes = source.axes_of(phase)
        return {
            "names": phase_axes["strategy"],
            "axes": [place for place, name in enumerate(axes) if name in phase_axes],
            "numbers": numbers(phase, (measures.risk, measures.spending), market),
        }

    def notes(name: str, *states: int) -> dict[int, str]:
        texts = _within(source, source.notes("", name, *states), axes, axes).ravel().tolist()
        return {k: shortened(text) for k, text in enumerate(texts) if text}

    solved = ["value", "value_error", "w_star", f"{measures.spending}_error", "es_error"]
    solved += ["kappa"] * (measures.problem.objective.kappa is None and "kappa" not in axes)
    along, by = frontier_axis(source), series_axis(source)
    outcomes = {name: None for view in source.views() for name in measures.outcomes(view.phase)}
    return {
        "axes": [
            {
                "key": name,
                "name": SYMBOLS.get(name, name),
                "plain": capitalised(plain_name(name)),
                "values": [label_text(label) for label in labels],
                "varied": name in varied(source),
                "ordered": not is_text(source, name),
                "labels": [plain_label(name, label) for label in labels],
                "texts": [setting_text(name, label) for label in labels],
            }
            for name, labels in axes.items()
        ],
        "start": [labels.index(point[name]) for name, labels in axes.items()],
        "along": names.index(along) if along else None,
        "by": names.index(by) if by else None,
        "grid": names.index("grid") if "grid" in varied(source) else None,
        "status": _page_numbers(source, "", "status", axes, {}).tolist(),
        "warnings": notes("warning", *ANSWERED),
        "failures": notes("failure", FAILED, UNREACHABLE),
        "solved": numbers("", solved, {}),
        "views": [
            {
                "name": market_text(*view),
                "short": TEST_NAMES.get(view.test or "", "Synthetic")
                + "".join(
                    f", {exact(label)}{' y' * (n == 'block_years')}" for n, label in view.at.items()
                ),
                "numbers": numbers(view.phase, measures.outcomes(view.phase), view.at),
                "rules": rules(view),
            }
            for view in source.views()
        ],
        "risk": measures.risk,
        "least_span": measures.least_span(measures.risk),
        "pinned": measures.is_pinned,
        "spending": measures.spending,
        "measures": {
            name: {
                "heading": heading(name),
                "label": measures.axis_label(name),
                "share": is_share(name),
                "plain": not variable(name),
            }
            for name in outcomes
        },
        "decimals": decimals,
        "currency": measures.money.prefix,
        "look": _look(measures.policy),
    }


def _look(policy: PolicyData) -> dict[str, Any]:
    shades = np.linspace(0, 1, 128)
    return {
        "colours": style.COLOURS,
        "fans": FAN_COLOURS,
        "overlays": style.OVERLAYS,
        "maps": {n: [*map(to_hex, m(shades))] for n, m in style.COLOUR_MAPS.items()},
        "quantities": {name: policy.label(name) for name in FANS},
    }


class _Resolution(NamedTuple):
    """The most dates and wealths that a chart has, and the levels of its colours and heights."""

    dates: int
    wealths: int
    colours: int
    heights: int


_FINE, _COARSE = _Resolution(121, 160, 200, 1000), _Resolution(31, 48, 40, 150)


def _time_axis(policy: PolicyData, dates: Values) -> dict[str, Any]:
    time = policy.budget.time[dates].round(4).tolist()
    return {"time": time, "ages": ages(policy.problem), "time_label": time_label(policy.problem)}


def _paths_data(policy: PolicyData, paths: list[SamplePath]) -> dict[str, Any] | None:
    if not paths:
        return None
    lines = [
        path._asdict()
        | {"series": {n: [float(f"{x:.5g}") for x in row] for n, row in path.series.items()}}
        for path in paths
    ]
    ranges = {name: path_range(policy, paths, name) for name in paths[0].series}
    dates = np.arange(policy.budget.time.size)
    return _time_axis(policy, dates) | {"lines": lines, "ranges": ranges}


def _drawing_data(policy: PolicyData, resolution: _Resolution) -> dict[str, Any]:
    """One policy's fans in each market and its heat maps, as small whole numbers."""
    last = policy.budget.time.size - 1
    dates = np.unique([*range(0, last, math.ceil(last / (resolution.dates - 1))), last])
    fans = [
        {name: _fan(policy, name, view, dates, resolution) for name in FANS}
        if policy.has_fans(*view)
        else None
        for view in policy.source.views()
    ]
    maps = _maps(policy, dates, resolution) if policy.source.has("controls", policy.at) else {}
    return _time_axis(policy, dates) | {"fans": fans, "maps": []} | maps


def _maps(policy: PolicyData, dates: Values, resolution: _Resolution) -> dict[str, Any]:
    budget, wealth = policy.budget, policy.map_range()
    edges = np.linspace(*wealth, resolution.wealths + 1)
    deciding = dates[dates < budget.withdrawal_dates]
    values, maps = policy.maps((edges[1:] + edges[:-1]) / 2, deciding), []
    for name, control in policy.controls.items():
        if control.holding or not policy.withdrawal_is_fixed:
            rows = values[name][: dates.size - 1] if control.holding else values[name]
            levels = (rows - control.scale.low) / np.ptp(control.scale) * resolution.colours
            levels = np.nan_to_num(levels.clip(0), nan=-1)
            maps.append(control._asdict() | {"kind": control.kind, "rows": _delta_encoded(levels)})
    limits = np.array([budget.q_min, budget.q_max]).T * policy.problem.scenario.dates_per_year
    return {
        "note": _maps_note(policy),
        "limits": limits[deciding].round(9).tolist(),
        "wealth": wealth,
        "colours": resolution.colours,
        "maps": maps,
    }


def _maps_note(policy: PolicyData) -> str:
    chain, limits_cuts = policy.chain, policy.problem._limits_cuts
    notes = {
        "The maps are for the state at the start, with no option taken.": chain.living[1:],
        "Spend more than they show where that would be too great a cut.": limits_cuts,
        "Wealth is that of both accounts, at each year's usual split.": chain.has_second,
    }
    return " ".join(note for note, applies in notes.items() if applies)


def _fan(
    policy: PolicyData, name: str, view: View, dates: Values, resolution: _Resolution
) -> dict[str, Any]:
    fan = policy.fan(name, *view)
    low, high = (float(f"{end:.6g}") for end in policy.fan_range(name, fan))
    # A round unit, so that round amounts such as q_max come back as they are.
    unit = round_step((high - low) / resolution.heights)
    rows = fan[:, dates[dates < fan.shape[1]]] / unit
    return {"range": (low, high), "unit": float(f"{unit:.1g}"), "rows": _delta_encoded(rows)}


def _delta_encoded(rows: Array) -> list[list[int]]:
    """Round each row and store its differences, which are mostly small and so deflate well."""
    return np.diff(rows.round().astype(np.int64), prepend=0).tolist()
