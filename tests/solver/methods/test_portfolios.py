"""The portfolios that are tried, and the search among them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from decumulate.markets import MARKETS, Market, ReturnScenarios
from decumulate.solver import Solver, solve
from decumulate.solver.methods import method_for
from decumulate.solver.methods.ascent import Shortlist
from decumulate.solver.methods.convolution import Convolution, built
from decumulate.solver.scheme.portfolios import Lattice, Resolution, fraction_levels
from decumulate.solver.scheme.stages import Invest

THREE = MARKETS["three-assets"]
TWIN = Market(assets={"twin": {"mu": 0.085, "sigma": 0.22}}, correlations={"twin": {"stock": 0.3}})
LOTTERY = {"mu": 0, "sigma": 0.05, "jump_rate": 0.3, "p_up": 1, "eta_up": 2.5}
SHORTFALL = {"kappa": 1, "w_star": 50}
GAMBLE = {"risk": "shortfall_probability", "kappa": 2000, "w_star": 200}


def few_scenarios(count):
    normals = np.random.default_rng(2).normal(size=(count, 3))
    stock, bond, other = np.expm1([0.05, 0.005, 0.03] + normals * [0.2, 0.02, 0.15]).T
    return Market(resample=ReturnScenarios(stock=stock, bond=bond, assets={"other": other}))


def choices_of(optimum):
    return np.array([steps[Invest].control[0][0][0] for steps in optimum.steps[:-1]])


@pytest.mark.parametrize(
    ("market", "settings", "steps", "rivals"),
    [
        (THREE, SHORTFALL, 40, False),
        (TWIN, GAMBLE, 40, True),
        (TWIN, {**GAMBLE, "p_max": 2}, 20, True),
        (Market(assets={"lottery": LOTTERY}), {**GAMBLE, "p_max": 1.5, "p_min": 0.07}, 30, True),
        (
            TWIN.changed({"assets": {"lottery": {**LOTTERY, "max_fraction": 0.33}}}),
            GAMBLE,
            20,
            True,
        ),
        (few_scenarios(12), GAMBLE, 60, True),
    ],
    ids=["treasuries", "twin stocks", "leverage", "lottery", "four assets", "twelve scenarios"],
)
def test_the_search_finds_what_an_exhaustive_lattice_does(problem, market, settings, steps, rivals):
    plan = problem(market, horizon=5, initial_wealth=300, **settings)
    method = method_for(plan, Solver(fraction_nodes=steps + 1, wealth_min=5, wealth_max=3000))
    scheme, terms = method.scheme(Resolution(256, steps)), (settings["kappa"], settings["w_star"])
    found, kernels = scheme.optimise(*terms), scheme.expectation._kernels
    limits = plan.scenario.p_min, plan.scenario.p_max
    levels = fraction_levels(steps, limits[1])
    rows = kernels.rows(Lattice(levels, limits, kernels.regimes[0].caps).portfolios)
    exhaustive = Convolution(kernels, method.nodes(256), {limits: Shortlist(rows)})
    best = replace(scheme, expectation=exhaustive).optimise(*terms)
    coarser = method.scheme(Resolution(256, steps // 2)).optimise(*terms)
    # A climb applies its kernels as they are, with no transform.
    assert kernels.weights[: kernels._filled].min() >= 0
    # What the search misses is small beside the lattice's own error, which is stated.
    assert best.value - found.value < 0.03 * (best.value - coarser.value)
    # It gains only by leaving the lattice, as a climb may from a limit that is no level.
    on_lattice = np.isin(choices_of(found), rows).all()
    assert best.value - found.value > -1e-9 or not on_lattice
    if rivals:  # The best portfolio leaps from one peak to another as wealth rises.
        assert np.abs(np.diff(kernels.portfolios[choices_of(best)[-1]], axis=0)).max() > 0.3


@pytest.mark.parametrize(
    ("limits", "caps"), [((0, 1), (1,)), ((0.13, 0.58), (0.27, 1)), ((0, 1.35), (0.5, 0, 2))]
)
def test_a_lattice_keeps_the_limits_and_holds_their_corners(limits, caps):
    lattice = Lattice(fraction_levels(5, limits[1]), limits, caps)
    points, most = lattice.portfolios, max(1, limits[1])
    reached = np.array([*points, *(n for point in points for n in lattice.neighbours(point) if n)])
    assert np.all(reached >= (limits[0], *[0] * len(caps)))
    assert np.all(reached <= (limits[1], *caps))
    assert reached.sum(axis=1).max() == pytest.approx(most)
    corners = product(limits, *((0, cap) for cap in caps))
    assert {corner for corner in corners if sum(corner) <= most} <= set(points)


@pytest.mark.parametrize("market", [Market(), THREE], ids=["two", "three"])
@pytest.mark.parametrize("limits", [(0, 1), (0.2, 1.4), (0.5, 0.5)], ids=str)
def test_the_coarse_pass_is_close_to_the_full_step_for_each_candidate(problem, market, limits):
    plan = problem(market, p_min=limits[0], p_max=limits[1], horizon=2)
    method = method_for(plan, Solver())
    step, coarse = (
        method._convolving(Resolution(512, 50), own).expectation for own in (False, True)
    )
    wealth = step.wealth
    rows = np.array([np.sqrt(1 + np.clip(wealth, 0, top)) for top in np.linspace(200, 900, 7)])
    rows += 0.5 * np.minimum(wealth, 0)
    rows, slopes = rows[:, None], np.array([[0.5, 0.0]])
    full = [step.best(row[None], slopes, limits)[0][0] for row in rows]
    np.testing.assert_allclose(coarse.best(rows, slopes, limits)[0], full, atol=0.01)


@pytest.mark.parametrize("market", [Market(), THREE], ids=["two", "three"])
def test_a_result_does_not_depend_on_what_was_solved_before(problem, market):
    plan, solver = problem(market, horizon=4, initial_wealth=250), Solver(grid=256)
    built.forget()
    first = solve(plan, solver)
    built.forget()
    solve(problem(market, horizon=4, initial_wealth=200, p_min=0.43, kappa=3), solver)
    second = solve(plan, solver)
    assert first.value == second.value
    assert first.controls.identical(second.controls)
    assert first.distribution.identical(second.distribution)
