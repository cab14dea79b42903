import pytest
from plain import plain_value

from decumulate.markets import Asset, Market
from decumulate.solver import Solver, solve
from decumulate.solver.search.convergence import convergence

DOMAIN = {"wealth_min": 0.1, "wealth_max": 1e7}


def fourier2d(grid, **settings):
    return Solver(method="fourier2d", grid=grid, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({}, marks=pytest.mark.slow),
        {"p_max": 1.3},
        pytest.param({"p_max": 0.55, "dates_per_year": 2}, marks=pytest.mark.slow),
        {"q_max": 30, "final_withdrawal": True},
    ],
    ids=str,
)
def test_equals_the_plain_version(problem, settings):
    plan = problem(initial_wealth=450, horizon=10, w_star=55, **settings)
    plain = plain_value(plan, 256, tuple(DOMAIN.values()), delta=1e-10)
    # They differ in how the horizon is read, by far less than this grid's error of about 10.
    assert solve(plan, fourier2d(256, **DOMAIN)).value == pytest.approx(plain, abs=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"p_max": 1.5, "kappa": 0.1},
        {"market": Market(stock=Asset(mu=0.06, sigma=0.2), bond=Asset(mu=0.02, sigma=0.06), rho=1)},
    ],
    ids=["base", "leverage", "perfect correlation"],
)
def test_converges_at_second_order_to_the_one_dimensional_value(problem, settings):
    plan, grids = problem(initial_wealth=450, horizon=10, w_star=55, **settings), [256, 512, 1024]
    values = [solve(plan, fourier2d(grid, wealth_min=0.2, wealth_max=2e5)).value for grid in grids]
    study = convergence(grids, values)
    assert study.asymptotic
    assert study.extrapolated == pytest.approx(solve(plan).value, abs=0.1)


def test_without_padding_the_answer_is_corrupt_and_flagged(problem):
    plan = problem(w_star=55)
    padded, wider, bare = (solve(plan, fourier2d(256, padding=size)) for size in (2, 3, 1))
    assert wider.value == pytest.approx(padded.value, abs=1e-4)
    assert abs(bare.value - padded.value) > 3
    assert padded.warnings == ()
    assert "Raise solver.padding" in bare.warnings[-1]


@pytest.mark.parametrize(
    "fewer", [{"fraction_nodes": 3}, {"withdrawal_nodes": 2}, {"wealth_nodes": 128}], ids=str
)
def test_each_numerical_parameter_can_be_set(problem, fewer):
    plan = problem(horizon=10, initial_wealth=450, w_star=55)
    assert solve(plan, fourier2d(128, **fewer)).value < solve(plan, fourier2d(128)).value - 0.01
