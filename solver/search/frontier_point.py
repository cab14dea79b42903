"""One point of the efficient frontier: the best W* and policy for a κ, and what they lead to."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..methods.method import Method, Trial
from ..scheme.portfolios import Resolution
from ..scheme.statistics import Outcome
from .curves import Curves
from .w_star import Maxima, Peak, contenders, maximise, refine


@dataclass(frozen=True, kw_only=True, eq=False)
class FrontierPoint:
    outcome: Outcome
    curves: Curves
    maxima: Maxima | None = None
    """What the search for W* found. None where W* is given."""
    peak: Peak | None = None
    """The one of those maxima at which this point was solved."""
    runners_up: tuple[Outcome, ...] = ()
    """The policies at the other maxima that come close."""
    forgone: float = 0.0
    """The value that was lost by moving W* off the peak to meet a target."""
    warnings: tuple[str, ...] = ()
    out_of_reach: tuple[str, float] | None = None
    """If even this, the safest policy, misses the target: words for that, and its risk."""

    @property
    def method(self) -> Method:
        return self.curves.method

    @property
    def resolution(self) -> Resolution:
        return self.outcome.scheme.resolution

    @property
    def tolerance(self) -> float:
        return self.method.tolerance(self.curves.kappa, self.outcome.optimum.value)

    @property
    def at_edge(self) -> bool:
        return bool(self.maxima and self.maxima.at_edge)


def frontier_point(method: Method, kappa: float, trials: Iterable[Trial] = ()) -> FrontierPoint:
    """Locate W* on ever finer grids, and solve on the method's first grid."""
    curves, maxima = Curves(method, kappa, trials), None
    if method.problem.searches_w_star:
        coarse, finer, *rest = (curves.coarse(method.resolution(g)) for g in method.search_grids)
        maxima = maximise(coarse, finer, curves.shape)
        for curve in rest:
            maxima = refine(maxima, curve, curves.shape)
    return solve_at(maxima, curves, method.resolution(method.first_grid))


def refined(point: FrontierPoint, resolution: Resolution) -> FrontierPoint:
    """The same point at a finer resolution."""
    curves, maxima = point.curves, point.maxima
    if maxima:
        # An error in W* costs value only as its square, so fewer nodes locate it well enough.
        locating = point.method.slope_probe(resolution).times(1 / 2, 1)
        maxima = refine(maxima, curves.coarse(locating), curves.shape)
    return solve_at(maxima, curves, resolution)


def solve_at(maxima: Maxima | None, curves: Curves, resolution: Resolution) -> FrontierPoint:
    """Solve with the monotone scheme at each of the maxima that may be the highest."""
    if not maxima:
        optimum = curves.optimum(resolution, curves.method.problem.objective.w_star or 0.0)
        return FrontierPoint(outcome=Outcome(optimum), curves=curves)
    first = curves.optimum(resolution, maxima.peaks[0].w_star)
    close = contenders(maxima, first.value, curves.shape)
    solved = [(first, maxima.peaks[0]), *((curves.optimum(resolution, p.w_star), p) for p in close)]
    (best, peak), *others = sorted(solved, key=lambda pair: -pair[0].value)
    point = FrontierPoint(outcome=Outcome(best), curves=curves, maxima=maxima, peak=peak)
    return replace(point, runners_up=tuple(Outcome(optimum) for optimum, _ in others))
