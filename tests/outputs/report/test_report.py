"""The report's files, its folder and its findings."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import image, rc_context

from decumulate.markets import InputError
from decumulate.outputs.report.folder import MANIFEST, default_folder

BASIC = {"frontier", "heat-maps", "fans", "final-wealth", "paths", "w-star"}
TESTED = {"frontier-monte-carlo", "frontier-bootstrap", "frontier-rolling", "fans-rolling"}
TESTED |= {f"{name}-bootstrap" for name in ("heat-maps", "fans", "final-wealth")}


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_command_writes_real_files_beside_the_store(store, copy_of, command, tmp_path):
    with rc_context({"text.usetex": True, "figure.facecolor": "red"}):  # A user's own settings.
        result = command("report", copy_of(store("single")))
    folder = tmp_path / "copy-report"
    assert (result.status, result.out) == (0, f"{folder / 'index.html'}\n")
    assert all(line.startswith("Compiling") for line in result.err.splitlines())
    expected = {f"{name}.{form}" for name in BASIC for form in ("png", "pdf")}
    assert files(folder).keys() == expected | {"index.html", MANIFEST}
    for name in BASIC:
        pixels = image.imread(folder / f"{name}.png")
        assert pixels.shape[1] > 1200 and pixels[-1, -1].min() == 1 and pixels.std() > 0.05
        assert b"/FontFile2" in (folder / f"{name}.pdf").read_bytes()


@pytest.mark.parametrize(
    ("shape", "names"),
    [
        ("full", BASIC | TESTED | {"frontier-by-grid", "frontier-by-block-length", "convergence"}),
        ("markets", BASIC | {"frontier-monte-carlo"}),
        ("dollars", BASIC),
        ("fixed", BASIC),
        ("w_star", BASIC),
        ("study", BASIC | {"convergence"}),
        ("certain", BASIC - {"w-star"}),
        ("unreachable", BASIC),
        ("assets", BASIC | {"mix"}),
        ("members", BASIC - {"w-star"}),
        ("bare", {"frontier", "frontier-rolling"}),
    ],
)
def test_each_shape_of_store_gets_the_figures_that_it_supports(store, sketch, words, shape, names):
    drawn = {}
    text = words(sketch(store(shape), drawn=drawn))
    assert drawn.keys() == names
    assert not re.search(r"\b(nan|None|inf)\b", text)
    for name, figure in drawn.items():
        limits = [[*ax.get_xlim(), *ax.get_ylim()] for ax in figure.axes]
        assert limits and np.isfinite(limits).all(), name


def test_a_sweep_of_grids_and_fractions_has_both_studies(
    quick_sweep, run_on_client, sketch, words, tmp_path
):
    run_on_client(quick_sweep(grid=[32, 64], fraction_nodes=[3, 5]), tmp_path / "s.zarr")
    drawn = {}
    text = words(sketch(tmp_path / "s.zarr", drawn=drawn))
    assert "fractions" in drawn["convergence-fractions"].axes[0].get_xlabel()
    assert drawn["convergence"].axes[0].get_xlabel() == "Grid (nodes)"
    assert "Grid Value Change" in text and "Fractions Value Change" in text


def test_the_findings_have_the_stores_numbers(store, sketch, words, read_tree):
    tree, text = read_tree(store("full")), words(sketch(store("full"), at={"p_max": 1.3}))
    line = tree.dataset.sel(p_max=1.3, grid=128)
    at = {"p_max": 1.3, "grid": 128, "kappa": abs(line.es).idxmin().item()}
    own, history = (
        tree.dataset.sel(at),
        tree["evaluation/bootstrap"].dataset.sel(at).sel(block_years=1),
    )
    bengen = tree["rules/monte_carlo"].dataset.isel(strategy=0)
    rolling = tree["evaluation/rolling"].final_wealth.sel(at)
    for part in (
        f"Starting with 200, this plan spends {own.ew:.1f} a year on average over 4 ",
        f"end with {'a debt of ' * bool(own.es < 0)}{abs(own.es):.1f} on average",
        f"runs from EW {line.ew[0]:.1f} and ES {line.es[0]:.1f} at κ = 0.3",
        f"stocks: average spending {bengen.ew:.1f}, worst outcomes {bengen.es:.0f}",
        f"1-year blocks, the same plan gives: average spending {history.ew:.1f}",
        f"is {rolling.min():.1f}, which {int((rolling == rolling.min()).sum()):,} starts end",
        f"{own.interior_withdrawal_share:.0%} lie between",
        history.attrs["history_checksum"],
        f"bond {history.attrs['optimal_block_months_bond']:.1f}",
    ):
        assert part in text
    order = ["Starting with", "The frontier The", "Swept Setting", "Measured by", "Software"]
    assert sorted(order, key=text.index) == order
    assert "not finished" not in text


def test_caps_are_compared_at_the_same_es(store, sketch, words):
    text = words(sketch(store("full"), at={"kappa": 1}))
    said = re.search(r"by cap on stocks .*? 50% (\S+) \S+ (\S+) \S+ 130% (\S+) \S+ \2 ", text)
    low, es, high = map(float, said.groups())
    results = xr.open_zarr(store("full")).sel(grid=128)
    lines = (results.sel(p_max=p_max) for p_max in (0.5, 1.3))
    assert [low, high] == pytest.approx([np.interp(es, one.es, one.ew) for one in lines], abs=0.08)


def test_a_large_error_is_said_beside_the_findings(store, sketch, words, read_tree):
    tree = read_tree(store("single"))
    for share in (0.001, 0.1):
        tree["value_error"] = share * tree.value
        caution = re.search(r"These numbers are rough.*? Raise solver\.grid", words(sketch(tree)))
        assert bool(caution) == (share == 0.1)


def test_a_selection_from_a_tree_is_reported_on(store, sketch, words, read_tree):
    tree = read_tree(store("full")).sel(p_max=1.3, grid=64, block_years=2)
    text = words(sketch(tree))
    assert "resampled in 2-year blocks" in text and f"runs from EW {tree.ew[0]:.1f}" in text


def test_dollars_and_schedules_are_written_as_people_do(store, sketch, words):
    text = words(sketch(store("dollars")))
    assert re.search(r"spends \d\d,\d{3} a year", text)
    assert "year 0: 0; year 2: 20,000" in text and "50,000 each year from year 0 to year 1" in text


def test_a_target_out_of_reach_is_an_answer(store, sketch, words, command, caplog):
    text, shown = words(sketch(store("targets"))), command("show", store("targets")).out
    for said in (text, shown):
        assert re.search("Out of reach at target_es=9000: .* the best ES", said)
        assert not re.search(r"again\b|failed|not finished", said + caplog.text)
    assert "This is the safest there is" in words(sketch(store("unreachable")))


def test_failed_points_are_named_with_their_cause(store, sketch, words, read_tree, caplog):
    tree = read_tree(store("targets"))
    tree.status[2] = 2
    text = words(sketch(tree))
    assert "2 of 3 done, 1 failed" in text and "2 of 3 done, 1 failed" in caplog.text
    assert "Solving failed at target_es=9000: objective.target_es" in text


def test_what_was_not_kept_is_named(store, sketch, words, command):
    text = words(sketch(store("bare")))
    assert "keep left out controls" in text and "keep left out distribution" in text
    result = command("policy", store("bare"), "--at", "kappa=1")
    assert result.status == 2 and "Add controls to keep" in result.err


def test_a_point_that_is_not_done_is_never_drawn_whatever_its_cells_hold(
    store, sketch, words, read_tree
):
    tree, drawn = read_tree(store("full")).copy(deep=True), {}
    tree.status.loc[{"grid": 128}] = 0
    tree.status.loc[{"p_max": 1.3, "kappa": 3}] = 0
    tree["evaluation/bootstrap"].status[:] = 0
    tree["evaluation/monte_carlo"].status[0] = 0
    text = words(sketch(tree, drawn=drawn))
    assert "Solving: 5 of 12 done, 7 pending" in text and "p_max=0.5, kappa=1, grid=128" in text
    assert "Bootstrap of policies: 0 of 24 done" in text
    assert not {"convergence", "frontier-bootstrap"} & drawn.keys()
    shown = {es for line in drawn["frontier"].axes[0].lines for es in line.get_xdata()}
    assert shown & set(tree.es.values.ravel()) == set(tree.es.values[tree.status == 1])


def test_a_new_report_replaces_the_old_and_leaves_other_files(store, sketch):
    folder = sketch(store("study")).parent
    (folder / "notes.txt").write_text("mine")
    (folder / "convergence.pdf").write_text("retouched")
    sketch(store("single"))
    kept = files(folder)
    assert (kept["notes.txt"], kept["convergence.pdf"]) == (b"mine", b"retouched")
    assert "convergence.png" not in kept and b">fourier2d<" not in kept["index.html"]


@pytest.mark.parametrize("after_a_report", [False, True])
def test_a_file_that_is_not_its_own_stops_it_with_nothing_changed(
    store, sketch, tmp_path, after_a_report
):
    folder = sketch(store("study")).parent if after_a_report else tmp_path
    (folder / "frontier.png").write_text("mine")
    before = files(folder)
    with pytest.raises(InputError, match=r"frontier\.png\. Move them"):
        sketch(store("single"), folder)
    assert files(folder) == before


def test_a_manifest_cannot_reach_outside_its_folder(store, sketch, tmp_path):
    manifest = sketch(store("single")).with_name(MANIFEST)
    (tmp_path / "index.html").write_bytes(manifest.with_name("index.html").read_bytes())
    listed = json.loads(manifest.read_text())["sha256"]
    manifest.write_text(json.dumps({"sha256": listed | {"../index.html": listed["index.html"]}}))
    sketch(store("single"))
    assert (tmp_path / "index.html").exists()


def test_bad_places_get_a_message(store, command, tmp_path):
    (tmp_path / "file").touch()
    for arguments, message in [
        ([tmp_path / "none.zarr"], "does not exist"),
        ([store("single"), "--output", tmp_path / "file"], "is a file"),
        ([store("single"), "--output", store("single") / "report"], "inside a store"),
        ([store("single"), "--output", "memory://report"], "path on this machine"),
        ([store("full"), "--at", "kappa=7"], "Choose among"),
    ]:
        result = command("report", *arguments)
        assert result.status == 2 and message in result.err


def test_the_default_folder():
    assert default_folder("results/a.b.zarr/") == Path("results/a.b-report")
    assert default_folder("memory://bucket/runs/plan.zarr") == Path("plan-report")


def test_another_risk_measure_takes_the_place_of_es(store, sketch, words, read_tree, command):
    tree, drawn = read_tree(store("shortfall")), {}
    text, risk = words(sketch(store("shortfall"), drawn=drawn)), tree.linear_shortfall.values
    assert f"runs from EW {tree.ew[0]:.1f} and shortfall {risk[0]:.1f} at κ = 1," in text
    assert "further left is safer" in text
    np.testing.assert_array_equal(drawn["frontier"].axes[0].lines[0].get_xdata(), risk)
    shown = command("show", store("shortfall")).out
    assert f"  {risk[0]:.2f}  " in shown.splitlines()[2] and "falls short of 0." in shown
