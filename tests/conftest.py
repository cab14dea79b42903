"""A real cluster, the command line, reports and stores, for the tests that run sweeps."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="module")
def client():
    """Two workers in threads of this process, which start at once and which a test can watch."""
    from distributed import Client, LocalCluster

    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            memory_limit=0,
            scheduler_kwargs={"dashboard": False},
            **loopback,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def quick_sweep():
    """quick_sweep(kappa=[1, 2], evaluate={...}) has cheap points, with those axes and blocks."""

    def make(*, scenario=None, objective=None, solver=None, evaluate=None, **axes):
        def fixed(block):
            return {name: value for name, value in block.items() if name not in axes}

        return {
            "scenario": fixed({"initial_wealth": 200, "horizon": 4}) | (scenario or {}),
            "objective": objective or {},
            "solver": fixed({"grid": 64}) | (solver or {}),
            "sweep": axes,
            "evaluate": evaluate or {},
        }

    return make


@pytest.fixture(scope="module")
def run_on_client(client):
    from decumulate.pipeline import run_sweep

    def run(sweep, store, **options):
        return run_sweep(sweep, store, cluster=client, progress=False, **options)

    return run


@pytest.fixture
def solved(monkeypatch):
    """Each solve that `client`'s workers are asked for from now on."""
    from decumulate.solver.search import solving

    calls, solve = [], solving.solve

    def watched(problem, solver, *, trials=()):
        calls.append(SimpleNamespace(problem=problem, solver=solver, trials=trials))
        return solve(problem, solver, trials=trials)

    monkeypatch.setattr(solving, "solve", watched)
    return calls


@pytest.fixture(scope="session")
def read_tree():
    """A whole store, as plain xarray reads it, less the times that no two runs share."""
    import xarray as xr

    def read(store, **options):
        with xr.open_datatree(str(store), engine="zarr", **options) as tree:
            tree = tree.load()
        if "seconds" in tree.children.get("notes", ()):
            del tree["notes"]["seconds"]
        return tree

    return read


@pytest.fixture(scope="session")
def assert_same_stores(read_tree):
    """Every group, label, attribute and bit of every number."""
    import xarray as xr

    return lambda one, other: xr.testing.assert_identical(read_tree(one), read_tree(other))


@pytest.fixture
def copy_of(tmp_path):
    return lambda store: shutil.copytree(store, tmp_path / "copy.zarr")


@pytest.fixture
def command(monkeypatch, capsys):
    """Call the command line in this process. It gives the exit status and both outputs."""
    import logging

    from decumulate.pipeline.cli import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["decumulate", *map(str, arguments)])
        monkeypatch.setattr(logging.getLogger("decumulate"), "handlers", [])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ending.value.code, out=out, err=err)

    return call


@pytest.fixture
def start_command(tmp_path):
    """Start the command line in tmp_path, in a process group that ends with the test."""

    def end(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    def start(*arguments, before=()):
        words = [*before, sys.executable, "-m", "decumulate.pipeline", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(words, cwd=tmp_path, start_new_session=True, **pipes)
        stack.enter_context(process)
        stack.callback(end, process)
        return process

    with ExitStack() as stack:
        yield start


@pytest.fixture
def sketch(monkeypatch, tmp_path):
    """`write_report` without saving figures, which is most of its time. If `drawn` is a dict,
    they are still drawn, and kept in it."""
    from matplotlib.figure import Figure

    from decumulate.outputs import write_report
    from decumulate.outputs.figures.gallery import Picture

    def write(store, output=None, *, drawn=None, **options):
        def render(picture, *formats):
            if drawn is not None:
                picture.draw(drawn.setdefault(picture.name, Figure()))
            return dict.fromkeys(formats, b"<svg xmlns='http://www.w3.org/2000/svg'/>")

        monkeypatch.setattr(Picture, "render", render)
        return write_report(store, output or tmp_path / "report", **options)

    return write


@pytest.fixture
def us_histories():
    """The folder of monthly US returns to 2024, which are not the project's to publish."""
    if not (folder := os.environ.get("DECUMULATE_US_HISTORIES")):
        pytest.skip("Set DECUMULATE_US_HISTORIES to the folder with us_real_monthly.csv.")
    return Path(folder)
