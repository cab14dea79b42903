"""What each method's step between two dates must satisfy."""

import math

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from decumulate.markets import Asset, InputError, Market
from decumulate.markets.models.joint_law import joint_law
from decumulate.solver import Solver, solve
from decumulate.solver.methods import kernels, method_for
from decumulate.solver.model.piecewise import ValueFunction
from decumulate.solver.scheme.stages import Invest, Mass, Values

BASE = Market()
MARKETS = {
    "chapter": BASE,
    "no jumps": Market(stock=Asset(mu=0.07, sigma=0.2), bond=Asset(mu=0.01, sigma=0.03), rho=-0.6),
    "riskless bond": BASE.replace(bond=Asset(mu=0.01, sigma=0)),
    "bond of jumps alone": BASE.replace(bond=BASE.bond.replace(sigma=0)),
    "perfect correlation": BASE.replace(rho=1),
}


@pytest.fixture(params=["fourier1d", "fourier2d"])
def method(request):
    return request.param


def scheme_of(plan, solver):
    method = method_for(plan, solver)
    return method.scheme(method.resolution(method.grid))


@pytest.fixture(params=MARKETS)
def scheme(request, problem, method):
    return scheme_of(problem(MARKETS[request.param], p_max=1.5), Solver(method=method, grid=128))


def advance(scheme, at_nodes, slopes=(0.0, 0.0)):
    """Backward through the two stages between a withdrawal and the next date."""
    invest = Invest(scheme.expectation, [(0, 1.5)], [np.array([[[1.0, 0.0, 1.0]]])])
    values, choices = invest.backward(
        Values(scheme.wealth, at_nodes[None, None], np.array([slopes]))
    )
    values, _ = scheme.interpolation.backward(values)
    return ValueFunction(values.wealth, values.at_nodes[0, 0], *slopes), invest, choices


def test_kernels_are_positive_and_do_not_wrap_around(scheme):
    assert scheme.expectation.negative_mass < 1e-6 / 30
    assert scheme.expectation.wrap_around_mass < 1e-11


def test_a_higher_value_stays_higher(scheme):
    random = np.random.default_rng(0)
    for _ in range(5):
        lower = random.normal(size=scheme.wealth.size)
        higher = lower + 10 * (random.random(lower.size) < 0.05)
        gain = advance(scheme, higher)[0].at_nodes - advance(scheme, lower)[0].at_nodes
        assert gain.min() > -1e-9
        assert 1 < gain.max() < 10 + 1e-9


def test_carrying_mass_is_the_transpose(scheme):
    random = np.random.default_rng(1)
    at_nodes, slopes = random.normal(size=scheme.wealth.size), (2e-3, -1e-4)
    invested, invest, choices = advance(scheme, at_nodes, slopes)
    points = random.uniform(-3000, 9000, 200) * random.random(200) ** 3
    left = Mass(points[None], np.full((1, 200), 1 / 200), np.zeros((1, 2)))
    mass = invest.forward(scheme.interpolation.forward(left, None), choices).of_row(0)
    forward = mass.at_nodes @ at_nodes + slopes[0] * mass.debt_excess + slopes[1] * mass.top_excess
    assert np.unique(choices[0][0]).size > 3
    assert forward == pytest.approx(invested.at(points).mean(), abs=1e-7)
    assert mass.at_nodes.sum() == pytest.approx(1)


@pytest.mark.parametrize("fraction", [0, 0.3, 1, 1.5])
def test_kernels_have_the_moments_of_the_portfolio(problem, fraction):
    plan = problem(BASE.replace(rho=0.7), p_max=1.5, epsilon=1e-4)
    step = scheme_of(plan, Solver()).expectation
    start = np.searchsorted(step.wealth, 9.999)
    _, (choices,) = step.best(step.wealth[None, None].copy(), np.ones((1, 2)), (0, 1.5))
    choices[:] = 1 + np.argmax(step.portfolios[1:, 0] == fraction)  # The first row is debt.
    grown, excess = step.carry(1.0 * (np.arange(step.wealth.size) == start), choices)
    mass = Mass(step.wealth[None], grown, excess).of_row(0)
    stock, bond = BASE.stock, BASE.bond
    s, b = fraction, (1 - fraction) * math.exp(0.03 * (fraction > 1))
    mean = s * math.exp(stock.mu) + b * math.exp(bond.mu)
    square = s**2 * math.exp(stock.exponent(2)) + b**2 * math.exp(bond.exponent(2))
    square += 2 * s * b * math.exp(stock.mu + bond.mu + 0.7 * stock.sigma * bond.sigma)
    # The kernel is narrower by what reading the result after a withdrawal will add.
    narrowing = (3 / 16 + 1 / 24) * math.log(step.wealth[-1] / step.wealth[-2]) ** 2 * square
    assert mass.mean / 10 == pytest.approx(mean, rel=1e-9)
    variance = mass.at_nodes @ (step.wealth / 10) ** 2 - mean**2 + narrowing
    assert variance == pytest.approx(square - mean**2, rel=3e-3)


@pytest.mark.parametrize("spacing", [0.14, 0.07, 0.009])
def test_the_law_does_not_depend_on_the_number_of_threads(spacing):
    masses = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            masses.append(joint_law(BASE.stock, BASE.bond, BASE.rho, 1, spacing).mass)
    np.testing.assert_array_equal(*masses)


def test_a_kernel_with_negative_mass_is_refused(problem, monkeypatch):
    write = kernels._write

    def dented(*arguments):
        written = write(*arguments)
        arguments[-1][0] = -1e-6
        return written

    monkeypatch.setattr(kernels, "_write", dented)
    with pytest.raises(InputError, match=r"solver.delta allows .* has 1.0e-06"):
        solve(problem(Market(rho=0.123456), w_star=0), Solver(grid=64))
