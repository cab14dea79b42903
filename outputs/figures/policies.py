"""Figures of one policy: heat maps of what it does, and the distributions that it leads to."""

from dataclasses import replace

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from ...core.settings import Array
from ...solver.model.advice import FRACTION_IN, MAX_ROWS, Circumstances, living_state
from ..store.files import Options
from ..tables.labels import point_text
from ..tables.measures import Measures
from ..tables.points import chosen_point
from ..tables.source import At, Results, open_source, phase_of
from . import style
from .policy_data import (
    MEDIAN,
    P5,
    P25,
    P75,
    P95,
    QUANTITIES,
    SHARES,
    Control,
    PolicyData,
    Range,
    SamplePath,
    path_range,
)

_ROWS = 400
_DASHED = (0, (4, 2))
_LINES = ((P5, "5th", _DASHED), (MEDIAN, "median", "-"), (P95, "95th", _DASHED))

FAN_COLOURS = dict(
    zip(QUANTITIES, (style.COLOURS[k] for k in (0, 1, 1, 2, 0, 2, 1, 4)), strict=True)
)
_BANDS = ((P25, P75, "25th to 75th", 0.28), (P5, P95, "5th to 95th", 0.16))
_BINS = 80


def plot_heat_map(
    store: Results,
    control: str = "stock_fraction",
    *,
    state: str | None = None,
    alive: str | None = None,
    test: str | None = None,
    at: At | None = None,
    ax: Axes | None = None,
    storage_options: Options = None,
) -> Axes:
    """Draw a control by time and wealth, under percentiles of wealth.

    Wealth is that on arriving at a date, before its cash flow. All the points of a store share
    one colour scale.

    Parameters
    ----------
    store, at, ax, storage_options
        As for `plot_frontier`.
    control
        "stock_fraction", or "withdrawal", which is drawn as (spending − q_min) / (q_max − q_min).
        With further assets also the name of each, and "bond_fraction".
    state, alive
        As for `Solution.decide`. The percentiles are over all states.
    test
        "monte_carlo", "bootstrap" or "rolling". By default the numbers are the solver's.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> from decumulate.outputs import plot_heat_map
    >>> ax = plot_heat_map("results/frontier.zarr", "withdrawal", at={"p_max": 1.3})
    >>> ax.get_xlabel()
    'Time (years)'
    """
    policy = _chosen_policy(store, at, test, storage_options)
    policy = replace(
        policy, state=living_state(policy.problem, policy.chain, Circumstances(state, alive))
    )
    names = {name.removeprefix(FRACTION_IN): name for name in policy.controls}
    style.check_choice("control", control, list(names))
    if test:
        policy.fan("wealth", test)  # Refuses if the test's percentiles were not kept.
    ax, control = style.axis_or_new(ax), names[control]
    mesh = draw_heat_map(ax, policy, control, test, policy.map_range(test))
    add_colour_bar(mesh, policy.controls[control], [ax])
    style.set_title(ax, *policy.title(test), policy.shown)
    return ax


def draw_heat_map(
    ax: Axes, policy: PolicyData, control: str, test: str | None, wealth: Range
) -> QuadMesh:
    time, shown = policy.budget.time, policy.controls[control]
    edges = np.linspace(*wealth, min(_ROWS, MAX_ROWS // time.size) + 1)
    dates = policy.dates("stock_fraction" if shown.holding else "spending").size
    values = policy.maps((edges[1:] + edges[:-1]) / 2, np.arange(dates))[control]
    spans = np.append(time, time[-1] + time[1])[: dates + 1]
    mesh = ax.pcolormesh(
        spans,
        edges,
        values.T,
        cmap=style.COLOUR_MAPS[shown.kind].with_extremes(bad=style.PALE),
        vmin=shown.scale.low,
        vmax=shown.scale.high,
        rasterized=True,
    )
    if np.isnan(values).any():
        middle = np.median(spans[:-1][np.isnan(values[:, 0])]) + time[1] / 2
        look: style.Look = {"ha": "center", "va": "top", "fontsize": "x-small"}
        ax.text(middle, 0.98, "no choice", transform=ax.get_xaxis_transform(), **look)
    if policy.has_fans(test):
        _draw_percentiles(ax, policy, shown, test, wealth)
    style.label_over_time(
        ax,
        policy.problem,
        policy.label("wealth"),
        point_text(policy.source, policy.at),
        policy.shown,
        grid=False,
    )
    style.money_ticks(ax.yaxis)
    ax.set(xlim=(0, spans[-1]), ylim=wealth)
    return mesh


def _draw_percentiles(
    ax: Axes, policy: PolicyData, control: Control, test: str | None, wealth: Range
) -> None:
    fan, time = policy.fan("wealth", test), policy.budget.time
    colour, outline = style.OVERLAYS[control.kind]
    halo = [patheffects.withStroke(linewidth=2, foreground=outline)] * (outline != "none")
    height = (fan - wealth.low) / (wealth.high - wealth.low)
    # Each line gets its name at a date where it is in view and well apart from the others.
    room = np.minimum(height[MEDIAN] - height[P5], height[P95] - height[MEDIAN])
    inner = (time > 0.12 * time[-1]) & (time < 0.8 * time[-1])
    for row, name, dashes in _LINES:
        look: style.Look = {"color": colour, "path_effects": halo}
        ax.plot(time, fan[row], linestyle=dashes, linewidth=1.1, label=name, **look)
        fit = np.where(inner & (height[row] > 0) & (height[row] < 0.9), np.minimum(room, 0.15), 0)
        date = int(np.argmax(fit - 0.01 * np.abs(time / time[-1] - 0.5)))
        if fit[date] > 0.09:
            place = time[date], fan[row, date]
            ax.annotate(name, place, (3, 3), textcoords="offset points", fontsize="small", **look)


def add_colour_bar(
    mesh: QuadMesh, control: Control, axes: list[Axes], *, below: bool = False
) -> None:
    shape: style.Look = (
        {"location": "bottom", "pad": 0.03 / len(axes), "shrink": 0.9} if below else {"pad": 0.025}
    )
    bar = axes[0].figure.colorbar(
        mesh,
        ax=axes,
        label=style.legend_entry(control.label) if control.holding else control.label,
        aspect=30,
        **shape,
    )
    bar.outline.set_visible(False)
    bar.ax.tick_params(color=style.GREY, length=3)
    if control.holding:
        style.percent_ticks(bar.ax.xaxis if below else bar.ax.yaxis)


def plot_fan(
    store: Results,
    quantity: str = "wealth",
    *,
    test: str | None = None,
    at: At | None = None,
    ax: Axes | None = None,
    storage_options: Options = None,
) -> Axes:
    """Draw the median and two bands of percentiles over time.

    Parameters
    ----------
    store, at, ax, storage_options
        As for `plot_frontier`.
    quantity
        "wealth" (before a date's cash flow), "withdrawal", "spending" (after tax) or
        "stock_fraction". With two accounts also "taxed", "tax_free", "deposit" or "marginal_rate".
    test
        "monte_carlo", "bootstrap" or "rolling". By default the numbers are the solver's.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> from decumulate.outputs import plot_fan
    >>> ax = plot_fan("results/plan.zarr", "wealth", test="bootstrap")
    >>> ax.lines[0].get_label()
    'Median'
    """
    style.check_choice("quantity", quantity, list(QUANTITIES))
    policy = _chosen_policy(store, at, test, storage_options)
    ax = draw_fan(style.axis_or_new(ax), policy, quantity, test)
    style.set_title(ax, *policy.title(test))
    style.legend(ax, loc="best")
    return ax


def draw_fan(ax: Axes, policy: PolicyData, quantity: str, test: str | None) -> Axes:
    time, fan, colour = policy.dates(quantity), policy.fan(quantity, test), FAN_COLOURS[quantity]
    limits = policy.fan_range(quantity, fan)
    if time.size == 1:  # A single date is drawn across its period.
        time, fan = policy.budget.time, fan.repeat(2, axis=1)
    ax.plot(time, fan[MEDIAN], color=colour, linewidth=1.7, label="Median", zorder=3)
    for low, high, name, alpha in _BANDS:
        look: style.Look = {"color": colour, "alpha": alpha, "linewidth": 0}
        ax.fill_between(time, fan[low], fan[high], label=f"{name} percentile", **look)
    style.label_over_time(ax, policy.problem, policy.label(quantity))
    if quantity in SHARES:
        style.percent_ticks(ax.yaxis)
    else:
        style.money_ticks(ax.yaxis)
    if quantity == "wealth" or limits.low < 0:
        ax.axhline(0, color=style.GREY, linewidth=0.7)
    ax.set(xlim=(0, policy.budget.time[-1]), ylim=limits)
    return ax


def plot_mix(
    store: Results,
    *,
    test: str | None = None,
    at: At | None = None,
    ax: Axes | None = None,
    storage_options: Options = None,
) -> Axes:
    """Draw the mix of assets over time, for a retiree who has the median wealth at each date.

    Parameters
    ----------
    store, at, ax, storage_options
        As for `plot_frontier`.
    test
        "monte_carlo", "bootstrap" or "rolling". By default the median is the solver's.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> from decumulate.outputs import plot_mix
    >>> [text.get_text() for text in plot_mix("results/plan.zarr").get_legend().texts]
    ['bonds', 'stocks']
    """
    policy = _chosen_policy(store, at, test, storage_options)
    return draw_mix(style.axis_or_new(ax), policy, test)


def draw_mix(ax: Axes, policy: PolicyData, test: str | None) -> Axes:
    time, base = policy.budget.time, np.zeros(())
    for (name, share), colour in zip(policy.mix(test).items(), _mix_colours(policy), strict=True):
        floor = np.where(share < 0, 0, base)  # What is borrowed hangs below zero.
        look: style.Look = {"color": colour, "fill": True, "label": style.legend_entry(name)}
        ax.stairs(floor + share, time, baseline=floor, **look)
        base = base + share
    style.label_over_time(
        ax, policy.problem, "Holdings at the median wealth", *policy.title(test), grid=False
    )
    style.percent_ticks(ax.yaxis)
    ax.margins(0)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    return ax


def _mix_colours(policy: PolicyData) -> list[str]:
    """The colours of the stock, of any further assets, and of the bond."""
    further = [style.COLOURS[k] for k in (4, 2, 3)][: len(policy.problem.market.assets)]
    return [style.COLOURS[0], *further, style.PALE]


def plot_final_wealth(
    store: Results,
    *,
    test: str | None = None,
    at: At | None = None,
    ax: Axes | None = None,
    storage_options: Options = None,
) -> Axes:
    """Draw the distribution of final wealth, with its worst α, ES and the value at risk.

    Parameters
    ----------
    store, at, ax, storage_options
        As for `plot_frontier`.
    test
        "monte_carlo", "bootstrap" or "rolling". By default the numbers are the solver's.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> from decumulate.outputs import plot_final_wealth
    >>> ax = plot_final_wealth("results/plan.zarr", at={"target_es": 0})
    >>> ax.get_legend().texts[0].get_text()
    'Worst 5%'
    """
    policy = _chosen_policy(store, at, test, storage_options)
    return draw_final_wealth(style.axis_or_new(ax), policy, test)


def draw_final_wealth(ax: Axes, policy: PolicyData, test: str | None) -> Axes:
    source, phase, money = policy.source, phase_of(test), Measures(policy.source, policy.at).money
    quantiles, labels = source.kept(phase or "distribution", "final_wealth_quantile", policy.at)
    levels = labels["probability"]
    es, at_risk = (source.number(phase, name, policy.at) for name in ("es", "value_at_risk"))
    edges = _bin_edges(quantiles, levels, es, at_risk, 10.0**-money.decimals)
    below = np.interp(edges, quantiles, levels, left=0, right=1)
    alpha = policy.problem.objective.alpha
    chances, tail = np.diff(below), np.diff(np.minimum(below, alpha))
    ax.stairs(tail, edges, fill=True, color=style.COLOURS[1], label=f"Worst {100 * alpha:g}%")
    ax.stairs(chances, edges, baseline=tail, fill=True, color=style.COLOURS[0], label="The rest")
    ax.axvspan(edges[0], at_risk, color=style.COLOURS[1], alpha=0.08, linewidth=0, zorder=0)
    marks = ((es, "--", "ES, the mean of the worst"), (at_risk, ":", "Value at risk"))
    for amount, dashes, name in marks:
        label = style.typeset(f"{name}: {money(amount)}")
        ax.axvline(amount, linestyle=dashes, label=label, color=style.INK, linewidth=1)

    width = f"{edges[1] - edges[0]:,.12g}"
    style.label_axes(
        ax, f"Final wealth ({money.unit})", f"Chance in each bin of {width}", *policy.title(test)
    )
    style.money_ticks(ax.xaxis)
    style.percent_ticks(ax.yaxis)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.1 * chances.max()))
    beyond = f"Out of view: {below[0]:.1%} below, {1 - below[-1]:.1%} above"
    style.legend(ax, loc="best", title=beyond, title_fontsize="x-small", alignment="left")
    return ax


def _bin_edges(quantiles: Array, levels: Array, es: float, at_risk: float, least: float) -> Array:
    """Edges of bins of a round width, with one edge at the value at risk.

    They stop short of a long upper tail, which would squeeze the lower tail out of sight.
    """
    low, middle, most, high = np.interp([0.003, 0.5, 0.95, 0.99], levels, quantiles).tolist()
    low, high = min(low, es), max(at_risk, min(high, most + middle - low))
    narrowest = max((high - low) / _BINS, least)
    power = 10.0 ** np.floor(np.log10(narrowest))
    width = min(step * power for step in (1, 2, 2.5, 5, 10) if step * power >= narrowest)
    first, last = np.floor((low - at_risk) / width) - 2, np.ceil((high - at_risk) / width) + 2
    return at_risk + width * np.arange(first, last + 1)


def draw_paths(ax: Axes, policy: PolicyData, paths: list[SamplePath], quantity: str) -> Axes:
    for path in paths:
        look: style.Look = {"color": path.colour, "linewidth": 1.8 if path.is_history else 1.0}
        ax.plot(policy.dates(quantity), path.series[quantity], label=path.name, **look)
    style.label_over_time(ax, policy.problem, policy.label(quantity))
    style.money_ticks(ax.yaxis)
    ax.set(xlim=(0, policy.budget.time[-1]), ylim=path_range(policy, paths, quantity))
    return ax


def _chosen_policy(store: Results, at: At | None, test: str | None, options: Options) -> PolicyData:
    source = open_source(store, options)
    return PolicyData(source, chosen_point(source, at, test))
