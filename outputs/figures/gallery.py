"""The figures of a report: which of them a store supports, their panels, and their files.

A figure of several panels has a row for each policy that is compared.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..tables.labels import market_text, point_text, shortened
from ..tables.measures import STUDY_TITLES, Measures
from ..tables.points import featured_point, frontier_axis, series_axis, varied
from ..tables.source import At, Source, phase_of
from . import style
from .accuracy import convergence_axes, draw_convergence, draw_w_star, has_w_star
from .frontiers import draw_frontier
from .policies import (
    add_colour_bar,
    draw_fan,
    draw_final_wealth,
    draw_heat_map,
    draw_mix,
    draw_paths,
)
from .policy_data import ACCOUNTS, FANS, PolicyData, Range, SamplePath
from .states import draw_options, draw_state_chances, likeliest_states

FORMATS = ("png", "pdf")
Draw = Callable[[Figure], object]

_SETTINGS = {
    "font.size": 9.5,
    "text.color": style.INK,
    "axes.labelcolor": style.INK,
    "pdf.fonttype": 42,  # Publishers refuse matplotlib's default, Type 3.
    "svg.hashsalt": "decumulate",
}
_NO_DATE: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}

_PAGE_WIDTH = 7.4
_MOST_STATES = 12  # That get heat maps.
_MOST_SHARED = 4
"""Panels share an axis of money unless their ranges differ by more than this factor."""


@dataclass(frozen=True)
class Picture:
    """A figure that is not drawn yet. Its files take its `name`."""

    name: str
    caption: str
    draw: Draw

    def render(self, *formats: str) -> dict[str, bytes]:
        """The same bytes for the same store, whatever the user's matplotlib settings are."""
        files = {}
        with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
            # A label in a script that the font lacks is drawn as boxes. The page has it as text.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = Figure(style.SIZE, layout="constrained")
            FigureCanvasAgg(figure)
            self.draw(figure)
            figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
            figure.set_layout_engine(None)  # With one, saving draws each format twice.
            for form in formats:
                content = BytesIO()
                figure.savefig(content, format=form, dpi=200, metadata=_NO_DATE[form])
                files[form] = content.getvalue()
        return files


def pictures(
    source: Source, point: At, compared: Sequence[At], paths: list[SamplePath]
) -> Iterator[Picture]:
    """The figures about one point, with a panel for each of the `compared` points."""
    for test in (None, *source.tests):
        # A test that is half done may lack this point, and then shows another.
        found = (featured_point(source, at, test) for at in (point, {}))
        if (main := next((at for at in found if at is not None), None)) is None:
            continue
        found = (featured_point(source, at, test) for at in compared)
        tested = [at for at in found if at is not None] or [main]
        if test not in (None, "monte_carlo") or not Measures(source, main).is_pinned:
            yield from _frontiers(source, main, tested, test)
        if test != "monte_carlo":  # The solver has the same percentiles, with no noise.
            yield from _policies(source, main, tested, test)
    yield from _states(policy := PolicyData(source, point))
    if policy.chain.has_second and policy.has_fans():
        yield Picture("accounts", "The two accounts over time", partial(_accounts, policy))
    if paths:
        yield Picture("paths", "Whole paths", partial(_paths, policy, paths))
    names = ("convergence", "convergence-fractions")
    for name, axis in zip(names, convergence_axes(source, point), strict=False):
        yield Picture(name, STUDY_TITLES[axis], _single(draw_convergence, source, point, axis))
    if has_w_star(source, point):
        yield Picture("w-star", "The value against W*", _single(draw_w_star, source, point))


def _frontiers(
    source: Source, main: At, tested: Sequence[At], test: str | None
) -> Iterator[Picture]:
    by, market = series_axis(source), market_text(test, main)
    draw = _single(draw_frontier, source, main, by, test)
    yield Picture(_named("frontier", test), f"{market}: frontiers", draw)
    if test is None and "grid" in varied(source) and "grid" not in (by, frontier_axis(source)):
        draw = _single(draw_frontier, source, main, "grid", None)
        yield Picture("frontier-by-grid", f"{market}: frontiers by grid", draw)
    test_axes = source.own_axes(phase_of(test))
    if "test_market" in test_axes:
        draw = _single(draw_frontier, source, main, "test_market", test)
        yield Picture("frontier-by-market", "Monte Carlo: frontiers in other markets", draw)
    if "block_years" in test_axes:
        draw = partial(_block_frontiers, source, tested if by else [main])
        yield Picture(
            "frontier-by-block-length", "Bootstrapped history: frontiers by block length", draw
        )


def _policies(
    source: Source, main: At, tested: Sequence[At], test: str | None
) -> Iterator[Picture]:
    """The figures of single policies, for those whose arrays were kept."""
    market, featured = market_text(test, main), PolicyData(source, main)
    policies = [PolicyData(source, at) for at in tested]
    with_fans = [policy for policy in policies if policy.has_fans(test)]
    with_maps = [p for p in (with_fans if test else policies) if source.has("controls", p.at)]
    if with_maps and test != "rolling":
        draw: Draw = partial(_heat_maps, with_maps, test)
        yield Picture(_named("heat-maps", test), f"{market}: heat maps of the controls", draw)
    mixed = [policy for policy in with_maps if policy in with_fans]
    if test is None and any(policy.problem.market.assets for policy in mixed):
        yield Picture(
            "mix",
            f"{market}: the mix over time",
            partial(_stacked, partial(draw_mix, test=None), mixed),
        )
    if test != "rolling" and featured.has_fans(test):
        draw = _single(draw_final_wealth, featured, test)
        yield Picture(_named("final-wealth", test), f"{market}: final wealth", draw)
    if with_fans:
        draw = partial(_fans, with_fans, test)
        yield Picture(_named("fans", test), f"{market}: percentiles over time", draw)


def _states(policy: PolicyData) -> Iterator[Picture]:
    if len(policy.chain.living) == 1:
        return
    if policy.has_fans():
        yield Picture("states", "The chance of each state", _single(draw_state_chances, policy))
    if policy.source.has("controls", policy.at):
        each = [replace(policy, state=state) for state in likeliest_states(policy, _MOST_STATES)]
        yield Picture(
            "heat-maps-by-state", "Heat maps for each state", partial(_heat_maps, each, None)
        )
        sources = {own.source for own in policy.chain.switches}
        if choosing := [own for own in each if own.state in sources]:
            yield Picture(
                "options", "Where each option is taken", partial(_stacked, draw_options, choosing)
            )


def _named(figure: str, test: str | None) -> str:
    """A figure's file name. It holds no label, because a user's text may be no valid name."""
    return f"{figure}-{test}".replace("_", "-") if test else figure


def _single(draw: Callable[..., object], *arguments: Any) -> Draw:
    return lambda figure: draw(figure.add_subplot(), *arguments)


def _block_frontiers(source: Source, points: Sequence[At], figure: Figure) -> None:
    if len(points) == 1:
        draw_frontier(figure.add_subplot(), source, points[0], "block_years", "bootstrap")
        return
    rows = (len(points) + 1) // 2
    figure.set_size_inches(_PAGE_WIDTH, 1.5 + 2.7 * rows)
    axes = figure.subplots(rows, 2, squeeze=False).ravel().tolist()
    for ax, point in zip(axes, points, strict=False):
        draw_frontier(ax, source, point, "block_years", "bootstrap")
        style.set_title(ax, point_text(source, point, frontier_axis(source)))
        ax.locator_params(axis="x", nbins=6)
        labels = ax.get_xlabel(), ax.get_ylabel()
        ax.set(xlabel="", ylabel="")
        ax.get_legend().remove()
    for ax in axes[len(points) :]:
        ax.remove()
    _share_limits(axes[: len(points)], "x")
    _share_limits(axes[: len(points)], "y")
    figure.supxlabel(labels[0], fontsize="medium")
    figure.supylabel(labels[1], fontsize="medium")
    _legend_on_top(figure, axes[0], 4)


def _heat_maps(policies: list[PolicyData], test: str | None, figure: Figure) -> None:
    """A column for each control that any of the policies has a choice of."""
    controls = {n: c for policy in policies for n, c in policy.controls.items() if c.holding}
    if not all(policy.withdrawal_is_fixed for policy in policies):
        controls["withdrawal"] = policies[0].controls["withdrawal"]
    ranges = _shared([policy.map_range(test) for policy in policies])
    height = 1.6 + 2.1 * len(policies) + 0.4 * (len(policies) == 1)
    figure.set_size_inches(max(_PAGE_WIDTH, 3.1 * len(controls)), height)
    axes = figure.subplots(len(policies), len(controls), sharey="row", squeeze=False)
    for column, (name, control) in zip(axes.T, controls.items(), strict=True):
        for ax, policy, wealth in zip(column, policies, ranges, strict=True):
            if name not in policy.controls:
                ax.set_axis_off()
                continue
            mesh = draw_heat_map(ax, policy, name, test, wealth)
            ax.set(ylabel="", xlabel=ax.get_xlabel() * (ax is column[-1]))
        add_colour_bar(mesh, control, list(column), below=True)
    figure.supylabel(style.typeset(policies[0].label("wealth")), fontsize="medium")
    lines = ": wealth at its 5th, 50th and 95th percentiles" * policies[0].has_fans(test)
    figure.suptitle(market_text(test, policies[0].at) + lines, fontsize="medium")


def _stacked(
    draw: Callable[[Axes, PolicyData], Axes], policies: list[PolicyData], figure: Figure
) -> None:
    figure.set_size_inches(style.SIZE[0], 1.3 + 2.3 * len(policies))
    axes = figure.subplots(len(policies), squeeze=False)
    for ax, policy in zip(axes.flat, policies, strict=True):
        draw(ax, policy)


def _paths(policy: PolicyData, shown: list[SamplePath], figure: Figure) -> None:
    figure.set_size_inches(_PAGE_WIDTH, 3.9)
    for ax, quantity in zip(figure.subplots(1, 2), ("wealth", "spending"), strict=True):
        draw_paths(ax, policy, shown, quantity)
    _legend_on_top(figure, ax, 3)


def _accounts(policy: PolicyData, figure: Figure) -> None:
    figure.set_size_inches(_PAGE_WIDTH, 5.8)
    for ax, quantity in zip(figure.subplots(2, 2).flat, ACCOUNTS, strict=True):
        draw_fan(ax, policy, quantity, None)
        ax.set_ylabel(ax.get_ylabel().replace(" (", "\n("))
    _legend_on_top(figure, ax, 3)


def _fans(policies: list[PolicyData], test: str | None, figure: Figure) -> None:
    row_height = 1.9 + 0.15 * len(policies[0].problem.scenario.lives)
    figure.set_size_inches(_PAGE_WIDTH, 1.1 + row_height * len(policies))
    rows = figure.subfigures(len(policies), squeeze=False)[:, 0]
    axes = [row.subplots(1, len(FANS)) for row in rows]
    for column, quantity in zip(zip(*axes, strict=True), FANS, strict=True):
        for ax, policy in zip(column, policies, strict=True):
            draw_fan(ax, policy, quantity, test)
            ax.set_ylabel(ax.get_ylabel().replace(" (", "\n("))
        _share_limits(column, "y")
    for row, policy in zip(rows, policies, strict=True):
        title = style.typeset(shortened("; ".join(filter(None, policy.title(test))), 200))
        row.suptitle(title, x=0.01, horizontalalignment="left", fontsize="medium", wrap=True)
    _legend_on_top(figure, axes[0][0], 3)


def _share_limits(axes: Sequence[Axes], name: str) -> None:
    ranges = _shared([Range(*getattr(ax, f"get_{name}lim")()) for ax in axes])
    for ax, limits in zip(axes, ranges, strict=True):
        ax.set(**{f"{name}lim": limits})


def _shared(ranges: list[Range]) -> list[Range]:
    """A range that holds them all, for every panel, unless they differ too much to share one."""
    lows, highs = zip(*ranges, strict=True)
    spans = [high - low for low, high in ranges]
    alike = max(spans) <= _MOST_SHARED * min(spans)
    return [Range(min(lows), max(highs))] * len(ranges) if alike else ranges


def _legend_on_top(figure: Figure, ax: Axes, columns: int) -> None:
    look: style.Look = {"loc": "outside upper center", "frameon": False, "fontsize": "small"}
    handles, labels = ax.get_legend_handles_labels()
    # Before 3.11, matplotlib cannot take a band from a subfigure into its parent's legend.
    keys = [
        Patch(color=to_rgba_array(key.get_facecolor())[0], linewidth=0)
        if isinstance(key, PolyCollection)
        else key
        for key in handles
    ]
    for fewer in range(columns, 0, -1):  # As many side by side as the figure has room for.
        legend = figure.legend(keys, labels, ncols=fewer, **look)
        if fewer == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            break
        legend.remove()
