"""Meeting a target of risk: the policy with the highest EW among those that are safe enough.

This module measures policies against the target, and `kappa.py` searches among them. κ is first
located by coarse passes on coarse grids, and then found with the monotone scheme.
"""

import math
from dataclasses import replace
from functools import cache, partial

from ...core.formatting import tagged
from ..methods.method import Method
from ..model.years import misread_horizon, misread_year
from ..scheme.portfolios import Resolution
from ..scheme.statistics import Outcome
from .curves import Curves
from .frontier_point import FrontierPoint, solve_at
from .kappa import Tangent, find_kappa
from .w_star import Maxima, Shape, best_between, climb_from, maximise, refine

KAPPA_RANGE = (1e-3, 1e3)
"""In units of the risk measure's usual κ, where a unit of spending is worth 1."""
ES_WINDOW = 1e-3
"""ES may exceed its target by this share of the plan's scale."""
RISK_WINDOW = 5e-3
"""Another risk may stay under its target by this share of the target."""

_COARSE_WINDOWS = (-4, 5), (-1, 2)
"""On the first two grids, the coarse pass is off by about this many windows."""
_FIRST_SLOPE = 0.2 / ES_WINDOW
"""A first guess: ES rises by a fifth of the plan's scale when κ rises by a factor of e."""
_NEAR, _VERY_NEAR = 0.3, 0.03
"""Within this distance in log κ of a global search for W*, its maxima are only tracked. The first
is for the scan's grid, and the second for finer ones."""
_SPIKE_REACH = 4
"""A spike within this many candidates of a maximum may become the maximum at a nearby κ."""
_LEAST_WORTH = 1e-9  # A year that nobody lives to see would make it 0.
_JUMP_REACH = 10
"""Inside a jump, κ is looked for within this factor of where its two sides tie."""
_FAR_BEHIND = 8
"""A maximum that is this many tolerances below the best is no longer tracked. That is about twice
the error of the scan's grid."""


def meet_target(
    method: Method, start: FrontierPoint | None = None, resolution: Resolution | None = None
) -> FrontierPoint:
    """The point that meets the target, or else the safest. Or `start` at a finer `resolution`."""
    frontier, slope = _Frontier(method, start), _FIRST_SLOPE
    bounds = frontier.bounds
    kappa = start.curves.kappa if start else method.usual_kappa
    for grid, window in zip(() if start else method.kappa_grids, _COARSE_WINDOWS, strict=False):
        coarse = partial(frontier.coarse, method.resolution(grid))
        guess, slope, _ = find_kappa(coarse, window, bounds, kappa, slope)
        kappa = guess.kappa
        if not window[0] <= guess.safety <= window[1]:
            break
    resolution = resolution or method.resolution(method.first_grid)
    solved = partial(frontier.solved, resolution)
    found, slope, risky = find_kappa(solved, (0, 1), bounds, kappa, slope)
    inside = None
    if found.safety > 1 and risky and method.problem.searches_w_star:
        inside = frontier.inside_jump(resolution, found, risky, slope)
        found = inside or found

    point, level, name = found.policy, frontier.level, frontier.name
    stated, variable = frontier.stated(point.outcome), method.problem.risk.variable
    symbol = (
        "ES" if name == "target_es" else {"oce": "−R"}.get(variable, variable.replace("_", " "))
    )
    if found.safety < 0:
        causes = (misread_horizon(method.problem), misread_year(method.problem))
        words = (
            f"objective.{name} is {level:.6g}, but the best {symbol} of any policy is "
            f"{stated:.6g}. {'Lower' if name == 'target_es' else 'Raise'} {name}, or lower q_min."
            + "".join(f" {cause}" for cause in causes if cause)
        )
        return replace(point, out_of_reach=(words, stated))
    if inside:
        warning = (
            f"The frontier jumps over {name} ({level:.6g}), so no κ alone gives this policy. To "
            "reproduce it, give its w_star as well as its kappa."
        )
        return replace(point, warnings=(tagged(warning, "inside-jump"),))
    if found.safety <= 1:
        return point
    if found.kappa <= bounds[0]:
        reason, kind = "Even the policy that all but ignores risk does better than", "easy-target"
    else:
        reason, kind = "The frontier jumps over", "jump"
    warning = f"{reason} {name} ({level:.6g}). This is the safe side, with {symbol} {stated:.6g}."
    return replace(point, warnings=(tagged(warning, kind),))


class _Frontier:
    """The best policies at each κ, measured against the target.

    It remembers the maxima in W* at every κ that it was asked for, to start from them at the next.
    """

    def __init__(self, method: Method, start: FrontierPoint | None) -> None:
        assert method.problem.objective.target is not None
        self._method, self._risk = method, method.problem.risk
        self.level = method.problem.objective.target
        self.name = "target_risk" if method.problem.objective.target_es is None else "target_es"
        self._sign = 1 if self.name == "target_es" else -1
        """The target is for this times R. With a payoff of one's own, ES is only near R."""
        self._located: dict[float, tuple[Curves, Maxima]] = {}
        self._searched: list[float] = []
        """The values of κ at which the search for W* was global."""
        if start and start.maxima:
            self._located[start.curves.kappa] = start.curves, start.maxima
            self._searched.append(start.curves.kappa)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest κ, at which risk counts for next to nothing and for all.

        They follow the worth of a unit of spending, which under risk aversion is far less at q_max
        than at q_min. No policy has an R that is higher than the best policy's at some κ by more
        than the range of the rewards over κ. At the greatest κ that is about a tenth of the window.
        """
        method, worths = self._method, [1.0]
        for state in method.chain.living:
            budget, reward, discount = state.budget, state.reward, state.discount
            spends = budget.q_max > 0
            for limit in (budget.q_min, budget.q_max) if not reward.is_linear else ():
                worths += (discount[spends] * reward.marginal(limit[spends])).tolist()
        low, high = (method.usual_kappa * end for end in KAPPA_RANGE)
        return low * max(min(worths), _LEAST_WORTH), 10 * high * max(worths)

    def coarse(self, resolution: Resolution, kappa: float) -> list[Tangent]:
        """By coarse passes alone. R is the value's slope in κ, so no forward pass is needed."""
        curves, maxima = self._locate(resolution, kappa)
        step, given = 1e-4 * kappa, self._method.problem.objective.w_star or 0.0
        w_stars = [peak.w_star for peak in maxima.peaks[:2]] if maxima else [given]
        values = curves.coarse(resolution)(*w_stars)
        ahead = self._method.coarse_values(resolution, kappa + step, w_stars)
        risks = [(later - value) / step for value, later in zip(values, ahead, strict=True)]
        return [
            Tangent(kappa, value, risk, self._safety(self._sign * risk))
            for value, risk in zip(values, risks, strict=True)
        ]

    def solved(self, resolution: Resolution, kappa: float) -> list[Tangent]:
        """By the monotone scheme. Each tangent holds its `FrontierPoint`."""
        curves, maxima = self._locate(resolution, kappa)
        point = self._into_window(solve_at(maxima, curves, resolution))
        others = (FrontierPoint(outcome=own, curves=curves) for own in point.runners_up)
        return [self._tangent(own) for own in (point, *others)]

    def inside_jump(
        self, resolution: Resolution, safe: Tangent, risky: Tangent, slope: float
    ) -> Tangent | None:
        """A policy that meets the target with more reward than the safe side of a jump, if any.

        The two sides have their maxima at different W*. With W* held fixed between them there is no
        such jump, so each W* has a κ that meets the target. The best of those is searched for on
        a coarser grid.
        """

        first_grid = self._method.first_grid

        def held(resolution: Resolution, w_star: float, kappa: float) -> list[Tangent]:
            curves = Curves(self._method, kappa)
            outcome = Outcome(curves.optimum(resolution, w_star))
            return [self._tangent(FrontierPoint(outcome=outcome, curves=curves))]

        @cache
        def meeting(w_star: float, resolution: Resolution) -> Tangent:
            frontier = partial(held, resolution, w_star)
            bounds = safe.kappa / _JUMP_REACH, safe.kappa * _JUMP_REACH
            return find_kappa(frontier, (0, 1), bounds, safe.kappa, slope).tangent

        def reward(tangent: Tangent) -> float:
            """The other terms of the value, with any ES to spare traded for them at the rate κ."""
            spare = min(tangent.risk - self._sign * self.level, ES_WINDOW * self._method.scale)
            return tangent.value - tangent.kappa * (tangent.risk - spare)

        def reward_at(w_star: float) -> float:
            found = meeting(w_star, resolution.times(min(1 / 2, first_grid / resolution.grid), 1))
            return reward(found) if found.safety >= 0 else -math.inf

        ends = (own.policy.outcome.optimum.w_star for own in (risky, safe))
        found = meeting(best_between(reward_at, *ends), resolution)
        return found if found.safety >= 0 and reward(found) > reward(safe) else None

    def _tangent(self, point: FrontierPoint) -> Tangent:
        own = point.outcome
        safety = self._safety(self.stated(own))
        return Tangent(point.curves.kappa, own.optimum.value, own.risk, safety, point)

    def stated(self, outcome: Outcome) -> float:
        """The result that the target is for."""
        if self.name == "target_es":
            return outcome.es
        return -outcome.risk if self._risk.sign > 0 else outcome.summary[self._risk.variable]

    def _safety(self, stated: float) -> float:
        """How far a stated risk is on the safe side of the target, in windows."""
        if self._risk.sign > 0:
            return self._sign * (stated - self.level) / (ES_WINDOW * self._method.scale)
        # A shortfall falls about as a power of κ, so secant steps work on its logarithm.
        nil = 1e-9 * (1 if self._risk.is_chance else self._method.scale)
        return math.log(max(self.level, nil) / max(stated, nil)) / RISK_WINDOW

    def _locate(self, resolution: Resolution, kappa: float) -> tuple[Curves, Maxima | None]:
        """The maxima in W*. A global search is dear, so near an earlier one they are tracked."""
        method, curves = self._method, Curves(self._method, kappa)
        if not method.problem.searches_w_star:
            return curves, None
        scan, finer = map(method.resolution, method.search_grids[:2])
        radius = _NEAR if resolution == scan else _VERY_NEAR
        if all(abs(math.log(kappa / other)) > radius for other in self._searched):
            climbed = scan if resolution == scan else finer
            maxima = maximise(curves.coarse(scan), curves.coarse(climbed), curves.shape)
            self._searched.append(kappa)
        elif kappa in self._located:
            curves, maxima = self._located[kappa]
        else:
            below = max((other for other in self._located if other < kappa), default=0)
            above = min((other for other in self._located if other > kappa), default=0)
            nearest = sorted(filter(None, (below, above)), key=lambda k: abs(math.log(k / kappa)))
            sides = [self._located[other][1] for other in nearest]
            starts = _starts(sides, curves.shape)
            if resolution != scan:
                values = curves.coarse(scan)(*starts)
                floor = max(values) - _FAR_BEHIND * method.usual_tolerance(kappa, max(values))
                starts = [w for w, value in zip(starts, values, strict=True) if value >= floor]
            curve = curves.coarse(resolution)
            maxima = sides[0]._replace(peaks=climb_from(starts, curve, curves.shape), curve=curve)
        if maxima.curve is not curves.coarse(resolution):
            maxima = refine(maxima, curves.coarse(resolution), curves.shape)
        self._located[kappa] = curves, maxima
        return curves, maxima

    def _into_window(self, point: FrontierPoint) -> FrontierPoint:
        """Move W* until ES is within the window, if that costs next to no value.

        The value is so flat at its peak that the grid leaves W*, and with it ES, open by about the
        window's width. A change of κ cannot settle that, so secant steps in W* do.
        """
        if not (peak := point.peak) or self.name != "target_es":
            return point
        aim = self.level + ES_WINDOW * self._method.scale / 2
        # ES is a little below W*, and moves nearly one for one with it.
        moved, slope, allowed = point.outcome, 0.8, point.tolerance / 10
        for _ in range(4):
            if 0 <= self._safety(moved.es) <= 1:
                forgone = max(0.0, point.outcome.value - moved.value)
                return replace(point, outcome=moved, forgone=forgone)
            w_star = moved.optimum.w_star + (step := (aim - moved.es) / slope)
            cost = peak.curvature * (w_star - peak.w_star) ** 2 / 2
            if cost > allowed or point.curves.shape.distinct(w_star, peak.w_star):
                break
            earlier, moved = moved, Outcome(point.curves.optimum(point.resolution, w_star))
            if moved.optimum.value < point.outcome.optimum.value - allowed:
                break
            slope = max(0.1, (moved.es - earlier.es) / step)
        return point


def _starts(sides: list[Maxima], shape: Shape) -> list[float]:
    """Where to climb from, given the maxima at the nearest κ on each side, the nearer first."""
    known = [peak.w_star for side in sides for peak in side.peaks]
    reach = _SPIKE_REACH * shape.spacing(known[0])
    spikes = [spike for spike in shape.spikes if abs(spike - known[0]) < reach]
    starts: list[float] = []
    for w_star in (*known, *spikes, *sides[0].seen):
        if all(abs(w_star - start) > shape.spacing(start) for start in starts):
            starts.append(w_star)
    return starts
