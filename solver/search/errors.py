"""How far a solution's numbers may be from the true ones, from other solves of its problem.

Each source of error is measured apart, since they tend to cancel. Its size follows from the change
between two solves and the order of convergence, by Richardson's extrapolation. The result is then
multiplied by one factor of safety, as in Roache's (1994) grid convergence index.

The method knows which solves show the error of its nodes and controls. The sample of returns, the
search for W* and the ends of the domain are measured here. All errors are at the point's own κ.
"""

import math
from functools import cache, cached_property, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..methods.method import KERNEL_PRECISION, Method, Probes, combined, richardson
from ..model.piecewise import dot
from ..scheme.portfolios import Resolution
from ..scheme.stages import Withdraw
from ..scheme.statistics import Measured, Outcome
from .curves import Curves
from .frontier_point import FrontierPoint
from .w_star import Peak, climb_from

SAFETY = 1.75
"""A larger factor covers the true error more often, but refines for nothing and prints errors that
are too large. tests/solver/search/test_estimates.py holds it to both sides."""

_OTHER_SAMPLES = 4
_DOMAIN_SHARE = 0.2  # Each end of the domain may take this share of the tolerance.
_MASS_FAR_OUT = 5e-4  # Less than the most extreme quantile that is reported.


class DomainErrors(NamedTuple):
    """How much the ends of the grid may move the value."""

    near_zero: float
    far_out: float
    mass_far_out: float
    """The greatest chance, over the dates, of wealth at or beyond an end of the grid."""

    def too_narrow(self, tolerance: float) -> tuple[bool, bool]:
        """Whether the domain must reach closer to zero, and whether farther out."""
        allowed = _DOMAIN_SHARE * tolerance
        return self.near_zero > allowed, self.far_out > allowed or self.mass_far_out > _MASS_FAR_OUT


class _Miss(NamedTuple):
    distance: float
    cost: float
    """In value."""
    far_peak: float | None = None
    """The W* of the peak, if it is beyond the parabola that the search has fitted."""


class Errors:
    """The estimates for one point. Each is worked out when it is first asked for."""

    def __init__(self, point: FrontierPoint) -> None:
        self.point, self._method, self._optimum = point, point.method, point.outcome.optimum
        self.domain = _domain_errors(point.outcome)
        self._solved = cache(partial(_solved, point.method, self._optimum.kappa))
        # These curves are apart from the search's, so that no probe is logged as a trial of W*.
        self._curves = Curves(point.method, self._optimum.kappa)

    @cached_property
    def value(self) -> float:
        of_domain = self.domain.near_zero + self.domain.far_out
        of_kernels = KERNEL_PRECISION * max(abs(self._optimum.value), self._method.scale)
        others = self.sample + of_domain + self._of_search + of_kernels
        return combined(*self._signed.values()) + others

    @property
    def by_setting(self) -> dict[str, float]:
        """The size of the value's error by the setting that causes it. `grid` sets any rungs."""
        sizes = {name: abs(error) for name, error in self._signed.items() if name != "rungs"}
        return sizes | {"grid": combined(self._signed["grid"], self._signed.get("rungs", 0))}

    @cached_property
    def sample(self) -> float:
        """The value's error from sampling the law of returns: how far other samples are from it."""
        problem, optimum = self._method.problem, self._optimum
        if not any(model.sampled for model in problem._models):
            return 0.0
        cheap = self.point.resolution.times(1 / 4, 1 / 4, 1 / 4)
        own, *others = (
            self._method.coarse_values(cheap._replace(sample=k), optimum.kappa, [optimum.w_star])[0]
            for k in range(1 + _OTHER_SAMPLES)
        )
        return SAFETY * math.sqrt(np.mean((np.array(others) - own) ** 2))

    @property
    def ew(self) -> float:
        """It is never more than the limits on spending leave open."""
        budgets, years = self._method.chain.budgets, self._method.budget.withdrawal_years
        least = np.min([own.q_min for own in budgets], axis=0).sum() / years
        most = np.max([own.q_max for own in budgets], axis=0).sum() / years
        return min(
            self._of_statistic("ew") + KERNEL_PRECISION * self.point.outcome.ew, most - least
        )

    @property
    def es(self) -> float:
        return self._of_statistic("es") + KERNEL_PRECISION * self._method.scale

    def mended(self) -> Method | None:
        """The method to start again with, if the domain was too narrow or the parabolas failed."""
        near_zero, far_out = self.domain.too_narrow(self.point.tolerance)
        wider = self._method.widened(near_zero, far_out or self.point.at_edge)
        return wider or self._method.more_careful(self._probes)

    def finer(self) -> Resolution | None:
        """The resolution at which to solve again so as to meet the tolerance, if any."""
        mendable = dict(self._signed)
        mendable["grid"] += math.copysign(self._of_search, mendable["grid"])
        if self._method.solver.fraction_nodes:
            del mendable["fraction_nodes"]
        # No grid mends the rest. Where that alone is too much, refine only as far as still shows.
        rest, tolerance = self.value - combined(*mendable.values()), self.point.tolerance
        allowed = tolerance - rest if rest < 0.8 * tolerance else max(tolerance, rest / 4)
        return self._method.finer(self.point.resolution, mendable, allowed)

    @cached_property
    def _signed(self) -> dict[str, float]:
        return {name: SAFETY * own for name, own in self._method.value_errors(self._probes).items()}

    @property
    def _probes(self) -> Probes:
        w_star, own = self._optimum.w_star, self.point.outcome
        return Probes(
            own=own,
            solved=lambda at: (
                own.measured if at == own.scheme.resolution else self._solved(w_star, at)
            ),
            coarse=lambda resolution: self._curves.coarse(resolution)(w_star)[0],
        )

    @cached_property
    def _missed(self) -> _Miss:
        """How far W* is from the peak of J on another grid.

        One step of Newton's method tells, unless it leaves the parabola that the search has fitted.
        A peak at a kink is known exactly, and W* leaves it only to meet a target.
        """
        peak, w_star = self.point.peak, self._optimum.w_star
        if not peak or not peak.width:
            return _Miss(abs(w_star - peak.w_star) if peak else 0.0, 0.0)
        resolution = self._method.slope_probe(self.point.resolution)
        curve = self._curves.coarse(resolution)
        here, ahead = curve(w_star, w_star + (step := peak.width / 4))
        # The secant has the slope of J halfway along it.
        distance = _within(peak, (ahead - here) / step + peak.curvature * step / 2)
        # The search may have been on that grid too, and have found its best elsewhere.
        tried = {w_star: here, **self.point.curves.coarse(resolution).known}
        start = max(tried, key=tried.__getitem__)
        if max(distance, abs(start - w_star)) < peak.width:
            return _Miss(distance, peak.curvature * distance**2 / 2)
        (top,) = climb_from([start], curve, self._curves.shape)
        distance = max(distance, abs(top.w_star - w_star))
        return _Miss(distance, max(0.0, top.value - here), top.w_star)

    @cached_property
    def _of_search(self) -> float:
        """The value's error from missing the peak in W*."""
        if not (peak := self.point.peak):
            return 0.0
        # Each date spreads an atom of debt by about a cell, and that keeps the peak just below the
        # atom. J rises no faster than κ on the way there.
        periods = self._method.problem.scenario.periods
        blur = self._method.cell(self.point.resolution.grid) * math.sqrt(periods)
        near = (kink for kink in self._method.kinks if kink * (1 + blur) < peak.w_star <= kink)
        short = min(near, default=peak.w_star) - peak.w_star
        # At a sharp peak this loss falls only as the spacing does.
        lost = max(richardson(self._missed.cost, 1, 2, order=1), self.point.forgone)
        return SAFETY * lost + self._optimum.kappa * short

    def _of_statistic(self, name: str) -> float:
        """The error of EW or ES: from the method, from W*, and from the other maxima in W*."""
        point, read, w_star = self.point, attrgetter(name), self._optimum.w_star
        error = self._method.statistic_error(self._probes, read)
        missed, _, far_peak = self._missed
        if far_peak is not None:  # No slope can be trusted that far, so the policy there is found.
            there = self._solved(far_peak, self._method.slope_probe(point.resolution))
            error += abs(read(there) - read(point.outcome))
        if (peak := point.peak) and (peak.width or missed):
            # J's own error may vary by its whole size across the peak, which tilts J.
            tilt = combined(*self._signed.values()) / SAFETY / (peak.width or math.inf)
            # How fast the statistic moves with W* shows even on the cheapest grid.
            cheap = self._method.cheapest_probe(point.resolution)
            step = peak.flatter_side * point.curves.shape.spacing(w_star) / 2
            change = read(self._solved(w_star + step, cheap)) - read(self._solved(w_star, cheap))
            error += abs(change / step) * math.hypot(missed, _within(peak, tilt))
        # Another maximum may be the true one, if the errors of the two values overlap.
        close = (
            own for own in point.runners_up if own.value > point.outcome.value - 2 * self.value
        )
        return SAFETY * error + max(
            (abs(read(own) - read(point.outcome)) for own in close), default=0
        )


def _within(peak: Peak, slope: float) -> float:
    """How far from its vertex the peak's parabola has this slope, as far as that was sampled."""
    return abs(slope) / peak.curvature if abs(slope) < peak.curvature * peak.width else peak.width


def _solved(method: Method, kappa: float, w_star: float, resolution: Resolution) -> Measured:
    return Outcome(method.scheme(resolution).optimise(kappa, w_star, remember=False)).measured


def _domain_errors(outcome: Outcome) -> DomainErrors:
    """The scheme takes h to be linear between zero and the first node, and beyond the last.

    This measures how far from linear h is just inside those places, and weights that by the chance
    of being there.
    """
    scheme, wealth = outcome.scheme, outcome.scheme.wealth
    smallest, largest, signs = wealth[wealth.size // 2 + 1], wealth[-1], np.array([[-1], [1]])
    read = signs * [0, smallest, 2 * smallest, largest / 2, largest]
    # The ranges of wealth next to zero and at the ends, each for debt and then for positive wealth.
    near, far, tiny = np.nextafter(smallest, np.inf), largest / 1.2, np.nextafter(0, 1)
    ranges = np.array([(-near, 0), (tiny, near), (-np.inf, -far), (far, np.inf)])
    chances, values, slopes = [], [], []
    for date, steps in zip(outcome.forecast.dates[:-1], outcome.optimum.steps, strict=False):
        later = steps[Withdraw].later
        for row, (points, mass) in enumerate(zip(*date.left[:2], strict=True)):
            chances.append([mass[a:b].sum() for a, b in points.searchsorted(ranges).tolist()])
            values.append(np.interp(read, later.wealth, later.at_nodes[0, row]))
            slopes.append(later.slopes[row])
    # From here on the axes are (date and row, sign of wealth), with debt first.
    inner, outer = np.hsplit(np.abs(chances), 2)
    zero, first, second, halfway, last = np.moveaxis(np.array(values), -1, 0)
    # Half of the first cell's mass is on its outer node, and a curve with this second difference
    # strays from its chord by at most a quarter of it. The mass on zero itself has no error.
    near_zero = 2 * inner * abs(zero - 2 * first + second) / 4
    far_out = outer * abs(last - halfway - slopes * signs.T * largest / 2)
    alive = outcome.forecast.alive[:-1].repeat(len(scheme.rows))
    return DomainErrors(
        near_zero=dot(alive, near_zero.sum(axis=1)),
        far_out=dot(alive, far_out.sum(axis=1)),
        mass_far_out=outer.reshape(-1, len(scheme.rows), 2).sum(axis=1).max(),
    )
