"""Frontiers of EW against ES, with the comparison rules marked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...core.errors import InputError
from ..store.files import Options
from ..tables.labels import market_text, point_text, setting_text, shortened
from ..tables.measures import Measures, is_share
from ..tables.points import (
    chosen_point,
    evenly_spaced,
    frontier_axis,
    is_text,
    series_axis,
    without,
)
from ..tables.source import At, Results, Source, View, open_source, phase_of
from . import style

_RULE_MARKERS = ("X", "P", "*", "h", "<", ">")
_MOST_MARKERS = 40
_MOST_NAMED = 12
_TEST_OF_AXIS = {"block_years": "bootstrap", "test_market": "monte_carlo"}


def plot_frontier(
    store: Results,
    *,
    by: str | None = None,
    test: str | None = None,
    at: At | None = None,
    ax: Axes | None = None,
    storage_options: Options = None,
) -> Axes:
    """Draw EW against ES, or against the plan's own measure of risk, with the rules marked.

    Parameters
    ----------
    store
        The store's path or URL, its opened tree, a `Solution`, or a list of solutions. Those
        have an axis for each setting that differs between them.
    at
        Labels of other axes, as in {"p_max": 1.3}. What it leaves open is taken from the
        featured point: the finest grid, and the ES nearest zero.
    ax
        The matplotlib axis to draw on. By default, that of a new figure.
    storage_options
        Passed to fsspec, for a URL.
    by
        The axis with a line for each label, such as "p_max", "grid", "block_years" or
        "test_market". By default p_max or another swept axis, unless `at` fixes it.
    test
        "monte_carlo", "bootstrap" or "rolling". By default the numbers are the solver's.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> from decumulate.outputs import plot_frontier
    >>> ax = plot_frontier("results/frontier.zarr", by="p_max")
    >>> len(ax.get_legend().texts)
    4
    """
    source = open_source(store, storage_options)
    test = test or _TEST_OF_AXIS.get(by or "")
    point = chosen_point(source, at, test)
    axes = source.axes_of(phase_of(test))
    if by is None:
        by = series_axis(source) if series_axis(source) not in (at or {}) else None
    elif by not in axes:
        fix = f"Choose among {', '.join(axes)}." if axes else "It has a single point: leave it out."
        raise InputError(f"by is {by!r:.80}, which {source.name} does not sweep. {fix}")
    return draw_frontier(style.axis_or_new(ax), source, point, by, test)


def draw_frontier(ax: Axes, source: Source, point: At, by: str | None, test: str | None) -> Axes:
    """Draw the frontier through `point`, or one for each of a few labels of the axis `by`."""
    phase, measures = phase_of(test), Measures(source, point)
    along = frontier_axis(source) if frontier_axis(source) != by else None
    line = without(point, along)
    series: list[tuple[At, str]] = [(line, "Optimal policy")]
    if by is not None:
        labels = evenly_spaced(source.axes_of(phase)[by], len(style.COLOURS), point[by])
        series = [(line | {by: label}, setting_text(by, label)) for label in labels]
    elif along is None:
        series = [(line, f"Optimal policy: {measures.pair(phase, point)}")]

    if by in _TEST_OF_AXIS:
        look: style.Look = {"color": style.INK, "linestyle": "--", "linewidth": 1.1, "zorder": 3}
        _plot(
            ax, measures, "", line, label=market_text(None, line), **look, marker="o" * (not along)
        )
    for number, (at, name) in enumerate(series):
        look = {"color": style.COLOURS[number], "marker": style.MARKERS[number]}
        look["markersize"] = 3.5 if along else 6
        if is_text(source, along):  # Choices and cases have no order for a line to follow.
            size = len(source.axes[along or ""])
            look |= {
                "linestyle": "",
                "markevery": None,
                "markersize": 6 if size < 100 else 2,
                "rasterized": size > 2000,
            }
        if by == "grid":  # The lines all but coincide, so each marker fits inside the one before.
            look |= {"markersize": 1 + 3 * (len(series) - number), "markerfacecolor": "none"}
        _plot(ax, measures, phase, at, label=style.legend_entry(name), linewidth=1.4, **look)
    if rules := source.rules_beside(View(test, {})):
        rules_phase, market = rules
        _mark_rules(ax, measures, rules_phase, [{**at, **market} for at, _ in series], by)
    if along is not None:
        done = [at for at, _ in series if np.isfinite(source.numbers(phase, "es", at)).any()]
        _name_ends(ax, measures, phase, done[-1], along)

    title = market_text(test, without(point, by)), point_text(source, point, along, by)
    style.label_axes(ax, *map(measures.axis_label, (measures.risk, measures.spending)), *title)
    (style.percent_ticks if is_share(measures.risk) else style.money_ticks)(ax.xaxis)
    style.money_ticks(ax.yaxis)
    _set_limits(ax, measures)
    style.legend_clear_of_data(ax)
    return ax


def _set_limits(ax: Axes, measures: Measures) -> None:
    """Leave margins wide enough that noise does not fill the figure if all points agree."""
    (left, low), (right, high) = ax.dataLim.get_points()
    least = 0.01 * abs(high) or 0.01
    least_risk = (
        10 * least if measures.risk == "es" else 1e-4 if is_share(measures.risk) else least / 100
    )
    least_risk = max(least_risk, (measures.least_span(measures.risk) - (right - left)) / 2)
    across, up = max(0.07 * (right - left), least_risk), max(0.08 * (high - low), least)
    ax.set(xlim=(left - across, right + across), ylim=(low - up, high + up))
    if left - across < 0 < right + across:
        ax.axvline(0, color=style.GREY, linewidth=0.7, zorder=1)


def _plot(ax: Axes, measures: Measures, phase: str, at: At, **look: Any) -> None:
    risk, spending = measures.frontier(phase, at)
    if (done := np.isfinite(risk)).any():
        look.setdefault("markevery", 1 + int(done.sum()) // _MOST_MARKERS)
        ax.plot(risk[done], spending[done], **look)


def _mark_rules(ax: Axes, measures: Measures, phase: str, series: list[At], by: str | None) -> None:
    """Mark each rule once, or in each line's colour if its results differ between the lines."""
    source = measures.source
    axes = source.axes_of(phase)
    colours = style.COLOURS if by in axes else (style.INK,)
    many = len(axes["strategy"]) > len(_RULE_MARKERS)
    for number, rule in enumerate(axes["strategy"]):
        marker = "X" if many else _RULE_MARKERS[number]
        look: style.Look = {
            "marker": marker,
            "markersize": 10 if marker == "*" else 7.5,
            "markeredgewidth": 0,
            "linestyle": "" if is_text(source, frontier_axis(source)) else ":",
            "linewidth": 0.8,
        }
        for at, colour in zip(series, colours, strict=False):
            _plot(ax, measures, phase, {**at, "strategy": rule}, color=colour, zorder=4, **look)
        is_drawn = np.isfinite(source.numbers(phase, "es", {"strategy": rule})).any()
        if is_drawn and not (many and number):  # Many rules share one entry in the legend.
            name = "Rules" if many else style.legend_entry(rule)
            look["linestyle"] = ""
            ax.plot([], [], label=name, color=style.INK, **look)


def _name_ends(ax: Axes, measures: Measures, phase: str, at: At, along: str) -> None:
    """Label the two ends of a frontier, or each point if they are a few unordered cases."""
    source, (risk, spending) = measures.source, measures.frontier(phase, at)
    done = np.flatnonzero(np.isfinite(risk))
    if is_text(source, along):
        named = list(done) if done.size <= _MOST_NAMED else []
    else:
        named = sorted({*done[[0, -1]]}, key=risk.__getitem__)
    for end in named:
        on_left = risk[end] <= (np.nanmin(risk) + np.nanmax(risk)) / 2
        offset, side = ((-4, 7), "left") if on_left else ((4, -13), "right")
        if is_text(source, along):  # Level with its point, as others may lie above and below.
            offset = (6 if on_left else -6, -2)
        name = style.typeset(shortened(setting_text(along, source.axes[along][end]), 30))
        look: style.Look = {"fontsize": "x-small", "color": style.GREY, "ha": side}
        ax.annotate(name, (risk[end], spending[end]), offset, textcoords="offset points", **look)
