"""The solver's entry point: solve, measure the error, and correct or flag what is too large."""

from collections.abc import Iterable

from ...core.errors import InputError, UnreachableTarget
from ...markets.models.market import Market
from ..methods import method_for
from ..methods.method import Method, Trial
from ..methods.settings import Solver
from ..model.objective import Objective
from ..model.problem import Problem
from ..model.risk import OwnPayoff
from ..model.scenario import Scenario
from .cautions import of_policy
from .errors import Errors
from .frontier_point import FrontierPoint, frontier_point, refined
from .solution import Solution
from .target import meet_target
from .warnings import of_numerics

_MAX_RESTARTS, _MAX_REFINEMENTS = 4, 3


def solve(
    problem: Problem | None = None, solver: Solver | None = None, *, trials: Iterable[Trial] = ()
) -> Solution:
    """Find the withdrawals q and stock fractions p, by date and wealth, that maximise

        E[Σ u(q)] + κ·R + ε·E[W_T],

    where u is the utility of spending, by default the spending itself, and R is the objective's
    measure of risk in final wealth W_T, by default its ES.

    Parameters
    ----------
    problem
        The retiree, the objective and the market. By default the chapter's base case.
    solver
        The method, and its grid or the error to aim at. By default they follow from the problem.
    trials
        The `trials` of a solution of the same problem on a coarser grid. They save work and
        change no number.

    Returns
    -------
    Solution
        The policy, and what it leads to. Look at its `warnings`: nothing is printed.

    Raises
    ------
    InputError
        If no policy meets the objective's target. The error's `solution` is then the safest.

    Examples
    --------
    >>> from decumulate.solver import solve
    >>> solution = solve()
    >>> round(solution.value, 1), round(solution.ew)
    (1525.5, 51)
    """
    _check(problem, solver)
    return solve_by(method_for(problem or Problem(), solver or Solver()), trials)


def solve_by(method: Method, trials: Iterable[Trial] = ()) -> Solution:
    """Solve, then start again or go on to finer grids for as long as the errors ask for that."""
    errors = Errors(_point(method, trials))
    for _ in range(_MAX_RESTARTS):
        if not (mended := errors.mended()):
            break
        errors = Errors(_point(mended))
    for _ in range(_MAX_REFINEMENTS):
        if not (finer := errors.finer()):
            break
        point, has_target = errors.point, method.problem.objective.target is not None
        errors = Errors(
            meet_target(point.method, point, finer) if has_target else refined(point, finer)
        )
    point = errors.point
    warnings = (*point.warnings, *of_numerics(errors), *of_policy(point.outcome))
    solution = Solution(point, method, _numbers(errors), warnings)
    if point.out_of_reach:
        raise UnreachableTarget(*point.out_of_reach, solution)
    return solution


def _check(problem: object, solver: object) -> None:
    if isinstance(problem, Scenario | Objective | Market):
        name = type(problem).__name__
        raise InputError(
            f"solve: a {name} is only part of a Problem. Give Problem({name.lower()}=...)."
        )
    for place, given, kind in (("first", problem, Problem), ("second", solver, Solver)):
        if not isinstance(given, kind | None):
            raise InputError(
                f"solve: the {place} argument is a {type(given).__name__}. Give a {kind.__name__} "
                "there, as in solve(Problem(...), Solver(...))."
            )


def _point(method: Method, trials: Iterable[Trial] = ()) -> FrontierPoint:
    objective = method.problem.objective
    if objective.target is not None:
        return meet_target(method)
    return frontier_point(method, objective.kappa or 0.0, trials)


def _numbers(errors: Errors) -> dict[str, float]:
    outcome, domain = errors.point.outcome, errors.domain
    scheme, optimum = outcome.scheme, outcome.optimum
    w_star, risk, method = optimum.w_star, scheme.risk, errors.point.method
    if "target_es" in risk.targets and risk.alpha == 1:
        # A certain outcome was solved with no threshold. Under ES it is its own W*.
        w_star = (
            risk.threshold(outcome.forecast.final) if isinstance(risk, OwnPayoff) else outcome.es
        )
    return {
        **outcome.summary,
        "w_star": w_star,
        "kappa": optimum.kappa,
        "value_error": errors.value,
        "ew_error": errors.ew,
        "es_error": errors.es,
        "grid_error": errors.by_setting["grid"],
        "portfolio_error": errors.by_setting.get("fraction_nodes", 0.0) + errors.sample,
        "domain_error": domain.near_zero + domain.far_out,
        "finest_grid": scheme.resolution.grid,
        "reference_spending": method.problem._reference(),
        "tolerance": errors.point.tolerance,
        "wealth_min": method.low,
        "wealth_max": method.high,
        "negative_mass": scheme.expectation.negative_mass,
        "wrap_around_mass": scheme.expectation.wrap_around_mass,
    }
