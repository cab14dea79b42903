"""What each figure draws, against the store as plain xarray reads it."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from decumulate.markets import InputError
from decumulate.outputs import (
    advise,
    open_results,
    plot_convergence,
    plot_fan,
    plot_final_wealth,
    plot_frontier,
    plot_heat_map,
    plot_mix,
    plot_w_star,
)
from decumulate.outputs.figures import style
from decumulate.solver import solve
from decumulate.sweeps import load_sweep

AT = {"p_max": 1.3, "kappa": 1, "grid": 128}


@pytest.fixture(scope="module")
def tree(store, read_tree):
    return read_tree(store("full"))


def line(ax, words):
    (found,) = [line for line in ax.lines if words in line.get_label()]
    return found.get_xydata().T


def marked(ax):
    return {tuple(point) for line in ax.lines for point in line.get_xydata()}


def test_frontiers_by_p_max_are_on_the_finest_grid_with_the_rules_marked(store, tree, ax):
    assert plot_frontier(store("full"), ax=ax) is ax
    for p_max in (0.5, 1.3):
        own = tree.dataset.sel(p_max=p_max, grid=128)
        np.testing.assert_array_equal(line(ax, f"= {p_max}"), [own.es, own.ew])
    rules = tree["rules/monte_carlo"]
    assert set(zip(rules.es.values, rules.ew.values, strict=True)) <= marked(ax)
    assert set(rules.strategy.values) <= {text.get_text() for text in ax.get_legend().texts}
    assert "money" in ax.get_xlabel() and "a year" in ax.get_ylabel()


def test_frontiers_by_grid(store, tree, ax):
    plot_frontier(store("full"), by="grid", at={"p_max": 1.3}, ax=ax)
    own = tree.dataset.sel(p_max=1.3, grid=64)
    np.testing.assert_array_equal(line(ax, "grid 64"), [own.es, own.ew])


def test_frontiers_by_block_length_have_the_synthetic_one_and_each_length_of_rule(store, tree, ax):
    plot_frontier(store("full"), by="block_years", at={"p_max": 1.3}, ax=ax)
    at = {"p_max": 1.3, "grid": 128}
    own = tree["evaluation/bootstrap"].dataset.sel(at).sel(block_years=2)
    np.testing.assert_array_equal(line(ax, "2-year"), [own.es, own.ew])
    np.testing.assert_array_equal(line(ax, "Synthetic")[0], tree.es.sel(at))
    assert set(tree["rules/bootstrap"].es.values.ravel()) <= {es for es, _ in marked(ax)}


def test_round_off_does_not_fill_a_flat_frontier(store, ax):
    low, high = plot_frontier(store("fixed"), ax=ax).get_ylim()
    assert low < 39.9 and high > 40.1


@pytest.mark.parametrize("control", ["stock_fraction", "withdrawal"])
def test_a_heat_map_shows_what_the_policy_command_says(store, tree, ax, control):
    (mesh,) = plot_heat_map(store("full"), control, at=AT, ax=ax).collections
    edges = mesh.get_coordinates()[:, 0, 1]
    assert np.ptp(mesh.get_array()) > 0.5
    for row in range(20, 400, 45):
        advice = advise(store("full"), 2, (edges[row] + edges[row + 1]) / 2, at=AT)
        expected = {
            "stock_fraction": advice.stock_fraction,
            "withdrawal": (advice.withdrawal - 30) / 30,
        }
        assert mesh.get_array()[row, 2] == pytest.approx(expected[control], abs=1e-9)
    median = tree["distribution"].wealth_percentile.sel(AT).sel(percentile=50)
    np.testing.assert_array_equal(line(ax, "median")[1], median)
    assert median.max() < ax.get_ylim()[1] < 3 * median.max()


def test_all_caps_share_one_colour_scale(store, ax):
    assert plot_heat_map(store("full"), at={"p_max": 0.5}, ax=ax).collections[0].get_clim() == (
        0,
        1.3,
    )


def test_a_withdrawal_map_is_blank_where_a_schedule_leaves_no_choice(store, ax):
    shares = plot_heat_map(store("dollars"), "withdrawal", ax=ax).collections[0].get_array()
    assert shares.mask.all(axis=0).tolist() == [True] * 4 + [False] * 5
    assert (shares.min(), shares.max()) == (0, 1)


@pytest.mark.parametrize("test", [None, "monte_carlo", "bootstrap", "rolling"])
def test_a_fan_has_that_markets_percentiles(store, tree, ax, test):
    plot_fan(store("full"), "wealth", test=test, at=AT | {"block_years": 2}, ax=ax)
    own = tree[f"evaluation/{test}" if test else "distribution"].wealth_percentile.sel(AT)
    own = own.sel(block_years=2) if test == "bootstrap" else own
    np.testing.assert_array_equal(line(ax, "Median")[1], own.sel(percentile=50))
    outer = set(ax.collections[1].get_paths()[0].vertices[:, 1])
    assert outer == set(own.sel(percentile=[5, 95]).values.ravel())


def test_withdrawals_are_drawn_a_year_and_on_the_points_own_dates(store, ax):
    time, median = line(plot_fan(store("dollars"), "withdrawal", ax=ax), "Median")
    assert time[-1] == 4 and median[0] == 0 and 20_000 <= median[4] <= 60_000
    short = plot_fan(store("markets"), at={"horizon": 3}, ax=Figure().add_subplot())
    assert line(short, "Median")[0].tolist() == [0, 1, 2, 3]


def test_the_marked_tail_of_final_wealth_holds_alpha(store, tree, ax):
    plot_final_wealth(store("full"), at=AT, ax=ax)
    tail, whole = (patch.get_data().values.sum() for patch in ax.patches[:2])
    assert tail == pytest.approx(0.05, abs=0.004) and whole > 0.945
    assert line(ax, "ES")[0, 0] == tree.es.sel(AT) > ax.get_xlim()[0]


def test_the_tail_is_alpha_where_all_outcomes_are_one(store, ax):
    tail, whole = (
        patch.get_data().values.max()
        for patch in plot_final_wealth(store("certain"), ax=ax).patches[:2]
    )
    assert (tail, whole) == pytest.approx((0.05, 1), abs=0.002)  # Quantiles stop at 0.999.


def test_convergence_is_on_logarithmic_axes(store, tree, ax):
    plot_convergence(store("full"), at=AT, ax=ax)
    change = abs(tree.value.sel(p_max=1.3, kappa=1).diff("grid").item())
    assert line(ax, "Change").tolist() == [[128], [change]]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_the_value_against_w_star_has_the_trials_and_the_best_in_view(store, tree, ax):
    scan, best = tree["scan"].dataset.sel(AT).dropna("trial"), tree.w_star.sel(AT)
    plot_w_star(store("full"), at=AT, ax=ax)
    assert set(zip(scan.trial_w_star.values, scan.trial_value.values, strict=True)) <= marked(ax)
    assert ax.get_xlim()[0] < best < ax.get_xlim()[1]


def test_a_sweep_over_w_star_is_its_own_scan(store, ax):
    plot_w_star(store("w_star"), at={"w_star": 0}, ax=ax)
    np.testing.assert_array_equal(line(ax, "swept")[1], xr.open_zarr(store("w_star")).value)
    assert line(ax, "This")[0, 0] == 0


def test_a_url_a_tree_and_a_selection_draw_what_the_path_does(store, tree):
    def drawn(source, at):
        return plot_heat_map(source, at=at, ax=Figure().add_subplot()).collections[0].get_array()

    expected = drawn(store("full"), AT)
    for source in (store("full").as_uri(), open_results(store("full"))):
        np.testing.assert_array_equal(drawn(source, AT), expected)
    np.testing.assert_array_equal(drawn(tree.sel(AT), None), expected)


def test_without_an_axis_it_makes_a_figure(store):
    from matplotlib import pyplot as plt

    plt.switch_backend("agg")
    ax = plot_frontier(xr.open_zarr(store("full")))
    assert ax.figure is plt.gcf()
    plt.close(ax.figure)


def test_a_name_is_not_read_as_mathematics(tree, ax, hostile):
    names = [hostile + "$", "_hidden", "$5 or $6"]
    renamed = tree.copy()
    renamed["rules/monte_carlo"] = (
        tree["rules/monte_carlo"].to_dataset().assign_coords(strategy=names)
    )
    plot_frontier(renamed, ax=ax).figure.draw_without_rendering()
    shown = [text._preprocess_math(text.get_text()) for text in ax.get_legend().texts[-3:]]
    assert [(" ".join(text.lstrip("\u200b").split()), is_math) for text, is_math in shown] == [
        (n, False) for n in names
    ]


@pytest.mark.parametrize(
    ("plot", "shape", "options", "message"),
    [
        (plot_fan, "single", {"test": "bootstrap"}, "has no bootstrap test. Add it"),
        (plot_fan, "full", {"test": "history"}, "Choose among monte_carlo"),
        (plot_fan, "full", {"quantity": "money"}, "Choose among wealth"),
        (plot_fan, "full", {"at": {"kapa": 1}}, "Did you mean kappa"),
        (plot_fan, "full", {"at": {"kappa": 2}}, "Choose among 0.3, 1, 3"),
        (plot_fan, "full", {"at": {"kappa": [1]}}, "Give one number"),
        (plot_fan, "bare", {}, "Add distribution to keep"),
        (plot_heat_map, "bare", {}, "Add controls to keep"),
        (plot_w_star, "bare", {}, "Add scan to keep"),
        (plot_frontier, "full", {"by": "horizon"}, "Choose among p_max, kappa, grid"),
        (plot_convergence, "single", {}, "Sweep `grid`"),
        (plot_w_star, "certain", {}, "nothing is random"),
    ],
)
def test_what_a_store_cannot_show_is_named(store, ax, plot, shape, options, message):
    with pytest.raises(InputError, match=message):
        plot(store(shape), ax=ax, **options)


def test_part_of_a_tree_is_refused_with_the_fix(tree, ax):
    for part in (tree["distribution"], tree.to_dataset()):
        with pytest.raises(InputError, match="open_results"):
            plot_fan(part, ax=ax)


def test_a_heat_maps_wealth_is_before_the_years_income(store, ax):
    (mesh,) = plot_heat_map(store("pension"), ax=ax).collections
    edges = mesh.get_coordinates()[:, 0, 1]
    for row in range(20, 400, 60):
        advice = advise(store("pension"), 2, edges[row : row + 2].mean())
        assert mesh.get_array()[row, 2] == pytest.approx(advice.stock_fraction, abs=1e-9)


def test_a_further_asset_has_a_map_and_a_share_of_the_mix(store, ax):
    at = {"market": "three-assets", "kappa": 0.3}
    (mesh,) = plot_heat_map(store("assets"), "treasuries", at=at, ax=ax).collections
    edges = mesh.get_coordinates()[:, 0, 1]
    row = mesh.get_array()[:, 1].argmax()
    advice = advise(store("assets"), 1, edges[row : row + 2].mean(), at=at)
    assert mesh.get_array()[row, 1] == pytest.approx(advice.asset_fractions["treasuries"]) != 0
    bands = plot_mix(store("assets"), at=at, ax=Figure().add_subplot()).patches
    first = advise(store("assets"), 0, 200, at=at)
    shares = [first.stock_fraction, first.stock_fraction + first.asset_fractions["treasuries"], 1]
    assert [band.get_data().values[0] for band in bands] == pytest.approx(shares, abs=0.02)


def test_one_convergence_figure_has_both_methods(store, ax):
    values = xr.open_zarr(store("methods")).value
    plot_convergence(store("methods"), ax=ax)
    for method in ("fourier1d", "fourier2d"):
        grids, errors = line(ax, method)
        limit = np.abs(
            values.sel({"method": method, "grid": grids}).values[:, None]
            + np.outer(errors, [-1, 1])
        )
        assert grids.size == 3 and any(np.isclose(limit, own).any(axis=1).all() for own in limit[0])


@pytest.fixture(scope="module")
def solutions(quick_sweep):
    sweep = load_sweep(quick_sweep(p_max=[1.3], kappa=[0.3, 1, 3], grid=[64, 128]))
    return [solve(*sweep.point((0, *index))) for index in np.ndindex(3, 2)]


@pytest.mark.parametrize(
    "plot", [plot_heat_map, plot_fan, plot_final_wealth, plot_mix, plot_w_star]
)
def test_a_solution_is_drawn_like_its_point_of_a_store(store, solutions, plot):
    axes = [
        plot(*given, at=at, ax=Figure().add_subplot())
        for *given, at in [(store("full"), AT), (solutions[3], None)]
    ]
    assert axes[0].get_ylabel() == axes[1].get_ylabel()
    assert axes[1].has_data() and axes[0].get_ylim() == pytest.approx(axes[1].get_ylim(), rel=0.05)


def test_a_list_of_solutions_is_a_frontier_or_a_convergence_study(solutions, ax):
    plot_frontier(solutions[::-1], ax=ax)
    assert line(ax, "grid 128").T.tolist() == [[own.es, own.ew] for own in solutions[1::2]]
    study = plot_convergence(solutions[:2], ax=Figure().add_subplot())
    assert line(study, "Change")[1] == abs(solutions[1].value - solutions[0].value)


@pytest.mark.parametrize("plot", [plot_frontier, plot_final_wealth])
def test_a_legend_stays_within_the_figure(store, plot):
    figure = Figure((6.4, 4.3), layout="constrained")
    ax = plot(store("owner"), test="monte_carlo", ax=figure.add_subplot())
    figure.draw_without_rendering()
    assert all(
        figure.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners()
    )


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_legend_hides_no_point_of_a_full_figure(ax, scale):
    x, y = np.meshgrid(np.linspace(0, 1, 12), np.geomspace(1, 2, 12))
    ax.set_yscale(scale)
    (dots,) = ax.plot(x.ravel(), y.ravel(), "o", label="two\nlines")
    style.legend_clear_of_data(ax)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert not box.count_contains(ax.transData.transform(dots.get_xydata()))
    assert ax.bbox.contains(box.x1, box.y1) and ax.get_ylim()[1] < 2.5
