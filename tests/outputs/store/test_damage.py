"""A damaged file is found, and only what it held is computed again."""

import numpy as np
import pytest
import xarray as xr
import zarr

from decumulate.markets import InputError
from decumulate.outputs import StoreError, advise
from decumulate.outputs.store.store import open_store
from decumulate.pipeline import store_status
from decumulate.pipeline.planning import backlog


@pytest.fixture(scope="module")
def sweep(quick_sweep):
    tests = {"monte_carlo": {"paths": 100}, "rules": []}
    return quick_sweep(grid=[32, 64], kappa=[1, 2], evaluate=tests)


@pytest.fixture(scope="module")
def whole(sweep, run_on_client, tmp_path_factory):
    store = tmp_path_factory.mktemp("whole") / "s.zarr"
    run_on_client(sweep, store)
    return store


def holdings(path):
    """Every file, but a shard as its chunks, which lie in the order in which they came."""
    held = {str(p.relative_to(path)): p.read_bytes() for p in path.rglob("*") if p.is_file()}
    for group in open_store(path).groups.values():
        for array in group.point_arrays.values():
            for key, _ in array.regions():
                held[key] = array.chunks_in(held[key], range(array.slots))
    return {key: own for key, own in held.items() if not key.startswith("notes/seconds/c")}


def cut(path):
    path.write_bytes(path.read_bytes()[:-5])


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def empty(path):
    path.write_bytes(b"")


def remove(path):
    path.unlink()


@pytest.mark.parametrize(
    ("key", "harm", "lost"),
    [
        ("controls/grid_64/withdrawal/c.0.0.0", cut, 1),
        ("controls/grid_32/stock_fraction/c.0.0.0", remove, 2),
        ("distribution/wealth_percentile/c.0.0.0.0", flip, 1),
        ("scan/trial_value/c.0.0.0", empty, 4),
        ("ew/c.0.0", cut, 4),
        ("value_error/c.0.0", remove, 4),
        ("status/c.0.0", cut, 4),
        ("notes/kept/c.0.0", cut, 4),
        ("evaluation/monte_carlo/es/c.0.0", cut, 0),
        ("evaluation/monte_carlo/final_wealth_quantile/c.0.0.0", remove, 0),
        ("convergence/error/c.0", cut, 0),
        ("kappa/c.0", cut, 0),
        ("controls/grid_64/wealth/c.0", remove, 0),
        ("scan/zarr.json", cut, 0),
        ("zarr.json", empty, 0),
        ("zarr.json", remove, 0),
        ("status/.spare.zip", cut, 0),
    ],
)
def test_damage_is_found_and_mended(
    sweep, whole, copy_of, run_on_client, solved, monkeypatch, key, harm, lost
):
    store = copy_of(whole)
    harm(store / key)
    status = store_status(store, verify=True)
    assert [fault.split()[0] for fault in status.damage] == [key]
    assert (status.done, status.pending) == (4 - lost, lost)
    assert np.isnan(zarr.open_group(store, mode="r")["value"][...]).sum() == lost
    monkeypatch.setattr(backlog, "_CHECKING_SECONDS", 0)  # As for a vast store.
    run_on_client(sweep, store)
    assert len(solved) == lost
    assert holdings(store) == holdings(whole)


def test_a_run_mends_a_store_with_no_metadata_left(sweep, whole, copy_of, run_on_client, solved):
    store = copy_of(whole)
    for path in [*store.rglob("zarr.json"), *store.rglob("time/c.0")]:
        empty(path)
    cut(store / "controls/grid_64/withdrawal/c.0.0.0")
    with pytest.raises(StoreError, match="status --verify"):
        store_status(store)
    run_on_client(sweep, store)
    assert len(solved) == 1 and holdings(store) == holdings(whole)


def test_a_store_with_no_root_and_no_spare_is_left_alone(sweep, whole, copy_of, run_on_client):
    store = copy_of(whole)
    empty(store / "zarr.json"), remove(store / "status/.spare.zip")
    with pytest.raises(InputError, match="json is damaged"):
        run_on_client(sweep, store)
    assert (store / "ew/c.0.0").read_bytes() == (whole / "ew/c.0.0").read_bytes()


def test_a_damaged_policy_is_not_read(whole, copy_of, command):
    store = copy_of(whole)
    empty(store / "controls/grid_64/withdrawal/c.0.0.0")
    with pytest.raises(StoreError, match="status --verify"):
        advise(store, 0, 200, at={"grid": 64, "kappa": 2})
    assert command("status", store).status == 0
    found = command("status", store, "--verify")
    assert found.status == 1 and "withdrawal/c.0.0.0 is" in found.out
    assert "2 done, 2 pending" in command("status", store).out
    assert command("status", whole, "--verify").out.endswith("Verified: whole.\n")


def test_damage_does_not_stop_an_extension(
    sweep, whole, copy_of, run_on_client, solved, monkeypatch
):
    store = copy_of(whole)
    cut(store / "scan/trial_value/c.0.0.0")
    monkeypatch.setattr(backlog, "_CHECKING_SECONDS", 0)
    run_on_client(sweep | {"sweep": {"grid": [32, 64], "kappa": [1, 1.5, 2]}}, store)
    assert len(solved) == 3 and store_status(store, verify=True).damage == ()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_what_other_programs_do_to_the_metadata_is_borne(
    sweep, whole, copy_of, run_on_client, solved
):
    store = copy_of(whole)
    xr.Dataset({"mine": ("x", [1.0, 2.0])}).to_zarr(store, group="extra", mode="a")
    assert store_status(store, verify=True).damage == ()
    root = zarr.open_group(store, use_consolidated=False)
    root.attrs["note"] = "This rewrites zarr.json without the consolidated metadata."
    assert run_on_client(sweep | {"sweep": {"grid": [32, 64], "kappa": [1, 2, 3]}}, store).done == 6
    assert len(solved) == 2
    assert xr.open_zarr(store / "extra", consolidated=False)["mine"].values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "key", ["es/c.0.0", "status/c.0.0", "evaluation/monte_carlo/ew/c.0.0", "notes/kept/c.0.0"]
)
def test_a_lost_file_is_never_read_as_blank(whole, copy_of, command, key):
    store = copy_of(whole)
    remove(store / key)
    words = ("policy", store, "--at", "grid=64,kappa=1") if "kept" in key else ("show", store)
    found = command(*words)
    assert (found.status, found.out) == (1, "")
    assert f"{key} is missing" in found.err and "status --verify" in found.err


def test_files_that_an_extension_has_just_moved_are_not_called_lost(
    sweep, whole, copy_of, run_on_client
):
    opened = open_store(store := copy_of(whole))
    run_on_client(sweep | {"sweep": {"grid": [32, 64], "kappa": [1, 2, 3]}}, store)
    with pytest.raises(StoreError, match="was extended while"):
        opened.read("", "es")
