"""Figures of a plan with states: how likely each is, and where an option is taken."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ...core.settings import Array
from ...solver.model.advice import MAX_ROWS
from ..tables.labels import plain_point
from . import style
from .policy_data import MEDIAN, PolicyData

_ROWS = 400
_MOST_NAMED = 2 * len(style.COLOURS)  # The colours come plain and then hatched.


def state_chances(policy: PolicyData) -> dict[str, Array]:
    """By each living state's label, its chance at each date, given that someone is alive."""
    chances, labels = policy.source.kept("distribution", "state_probability", policy.at)
    stored = dict(zip(labels["state"].tolist(), chances, strict=True))
    return {own.label: stored[own.label] for own in policy.chain.living}


def likeliest_states(policy: PolicyData, most: int) -> list[int]:
    """The indices of up to so many states, in order. The first is always among them."""
    states = list(range(len(policy.chain.living)))
    if len(states) > most and policy.has_fans():
        years = [own.sum() for own in state_chances(policy).values()]
        states[1:] = sorted(states[1:], key=lambda state: -years[state])
    return sorted(states[:most])


def draw_state_chances(ax: Axes, policy: PolicyData) -> Axes:
    chances, time = list(state_chances(policy).items()), policy.budget.time
    named = dict(chances[state] for state in likeliest_states(policy, _MOST_NAMED))
    base = np.zeros(time.size - 1)
    for k, ((label, own), colour) in enumerate(zip(named.items(), cycle(style.COLOURS))):
        hatch = "///" if k >= len(style.COLOURS) else None
        look: style.Look = {"facecolor": colour, "hatch": hatch, "label": style.legend_entry(label)}
        ax.stairs(
            base + own[:-1], time, baseline=base, fill=True, edgecolor="white", linewidth=0, **look
        )
        base = base + own[:-1]
    if len(named) < len(chances):
        ax.stairs(
            np.ones(base.size), time, baseline=base, fill=True, color=style.PALE, label="others"
        )
    if_alive = ", if anyone is alive" * bool(policy.chain.absorbing)
    style.label_over_time(
        ax,
        policy.problem,
        f"Chance of each state{if_alive}",
        plain_point(policy.source, policy.at),
        grid=False,
    )
    style.percent_ticks(ax.yaxis)
    ax.margins(0)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    return ax


def draw_options(ax: Axes, policy: PolicyData) -> Axes:
    """Where, by date and wealth, the options out of the policy's own state are taken."""
    chain, years, wealth = policy.chain, policy.dates("spending"), policy.map_range()
    targets = [
        chain.living[own.target].name for own in chain.switches if own.source == policy.state
    ]
    edges = np.linspace(*wealth, min(_ROWS, MAX_ROWS // years.size) + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    taken = policy.at_wealths(np.arange(years.size), middles, options=True)["option"]
    codes = sum(k * (taken == name) for k, name in enumerate(targets, 1))
    colours = [style.FAINT, *(own for own, _ in zip(cycle(style.COLOURS[1:]), targets))]
    spans = np.append(years, years[-1] + policy.budget.time[1])
    look: style.Look = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
    ax.pcolormesh(spans, edges, np.transpose(codes), rasterized=True, **look)
    names = ["Stay", *(f"Choose {name}" for name in targets)]
    keys: list[object] = [
        Patch(color=c, label=style.legend_entry(n)) for c, n in zip(colours, names, strict=True)
    ]
    if policy.has_fans():
        keys += ax.plot(
            policy.budget.time,
            policy.fan("wealth")[MEDIAN],
            color=style.INK,
            linewidth=1.1,
            label="Median wealth",
        )
    style.label_over_time(
        ax,
        policy.problem,
        policy.label("wealth"),
        plain_point(policy.source, policy.at),
        policy.shown,
        grid=False,
    )
    style.money_ticks(ax.yaxis)
    ax.set(xlim=(0, spans[-1]), ylim=wealth)
    style.legend(ax, handles=keys, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
