"""Stores that earlier code wrote, each extended once. Format 1's has two failed points. Format 2's
has cases, a further asset, test markets, all of `keep` and unreachable targets.

Every release must read them, resume them and write what they hold. Never make one anew: a new
format gets a file of its own.
"""

import json
import tarfile
from pathlib import Path

import pytest
import xarray as xr

from decumulate.markets import InputError
from decumulate.outputs import advise, open_results, results_table
from decumulate.pipeline import store_status
from decumulate.solver.model.variables import VARIABLES


def unpacked(version, folder):
    with tarfile.open(Path(__file__).with_name(f"format_{version}.tar.xz")) as archive:
        archive.extractall(folder / "old.zarr", filter="data")
    return folder / "old.zarr"


def test_format_1_is_read(tmp_path, command):
    store = unpacked(1, tmp_path)
    status = store_status(store, verify=True)
    assert (status.done, status.pending, status.failed, status.damage) == (2, 0, 2, ())
    assert "the best ES of any policy is 28.6091" in status.failures[0].cause
    assert results_table(store)["value"][2] == 102.97256040324329
    assert open_results(store)["es"].sel(grid=32, target_es=0) == 0.06449390470811567
    advice = advise(store, 1, 50, at={"grid": 64, "target_es": 0})
    assert advice.withdrawal == pytest.approx(49.671535643673664, rel=1e-14)
    assert "Bengen 4%, 50% stocks" in command("show", store).out


def test_format_2_is_read_and_needs_no_work(tmp_path, run_on_client, solved):
    store = unpacked(2, tmp_path)
    status = store_status(store, verify=True)
    assert (status.done, len(status.unreachable), status.damage) == (3, 3, ())
    assert results_table(store)["value"][4] == 105.18540185347854
    advice = advise(store, 1, 50, at={"case": "gold", "target_es": 0})
    assert advice.withdrawal == pytest.approx(49.19, abs=0.005)
    with pytest.raises(InputError, match="run the sweep into a new store"):
        advise(
            store,
            0,
            50,
            at=dict(part.split("=") for part in status.unreachable[0].point.split(", ")),
        )
    root = (store / "zarr.json").read_bytes()
    run_on_client(json.loads(json.loads(root)["attributes"]["sweep"]), store)
    assert not solved and (store / "zarr.json").read_bytes() == root


@pytest.mark.parametrize(("version", "new_points"), [(1, 2), (2, 3)])
def test_it_is_extended_and_its_layout_is_still_written(
    run_on_client, read_tree, solved, tmp_path, version, new_points
):
    old = read_tree(store := unpacked(version, tmp_path))
    sweep = json.loads(old.attrs["sweep"])
    sweep["sweep"]["target_es"] = [-5, 0]
    assert not run_on_client(sweep, store).failures
    assert [call.problem.objective.target_es for call in solved] == [-5] * new_points
    new = read_tree(store)
    run_on_client(sweep, tmp_path / "fresh.zarr")
    fresh = read_tree(tmp_path / "fresh.zarr")
    if "convergence" in old.children:
        # Each run works out a study anew. The old one differenced the values of unlike κ.
        coarse, fine = (old.dataset.sel(target_es=0, grid=grid) for grid in (32, 64))
        step = (fine.value - coarse.value - (fine.kappa - coarse.kappa) * coarse.es).item()
        study, at = old["convergence"], {"target_es": 0}
        study["difference"].loc[{**at, "grid": 64}] = step
        study["extrapolated"].loc[at] = fine.value.item() + step / 3
        study["error"].loc[at] = max(abs(step), fine.value_error.item())
    for node in old.subtree:
        assert node.attrs.keys() <= fresh[node.path].attrs.keys()
        for name, before in node.data_vars.items():
            kept, written = new[node.path][name], fresh[node.path][name]
            if node.name == "convergence":
                xr.testing.assert_allclose(kept.sel(before.coords), before, rtol=1e-12)
            else:
                xr.testing.assert_equal(kept.sel(before.coords).reset_coords(drop=True), before)
            assert (written.dims, written.dtype) == (before.dims, before.dtype)
            assert written.attrs["units"] == before.attrs["units"]


def test_the_reference_page_names_everything(tmp_path, read_tree):
    page = (Path(__file__).parents[3] / "docs/store.md").read_text(encoding="utf-8")
    for node in read_tree(unpacked(2, tmp_path)).subtree:
        for name in [*node.variables, *node.attrs]:
            assert f"`{name}`" in page, (node.path, name)
    assert not [name for name in VARIABLES if f"`{name}`" not in page]
