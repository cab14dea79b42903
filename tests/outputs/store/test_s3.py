"""A store in S3, as a moto server on loopback serves it."""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import xarray as xr
from werkzeug import Request, Response
from werkzeug.serving import make_server

from decumulate.markets import InputError
from decumulate.outputs import StoreError, advise, open_results
from decumulate.outputs.store.files import open_files
from decumulate.outputs.store.lock import locked
from decumulate.pipeline import store_status

SECRET = "not-a-real-secret-7f3a"


class Faulty:
    """Stands before the server. `fault(request, server)` may answer in its place."""

    def __init__(self):
        self.server, self.fault = None, None

    def __call__(self, environment, start_response):
        answer = self.fault and self.fault(Request(environment), self.server)
        return (answer or self.server)(environment, start_response)


FRONT = Faulty()


@pytest.fixture
def with_fault(monkeypatch):
    monkeypatch.setattr("decumulate.outputs.store.lock.BEAT_SECONDS", 0.3)
    return lambda fault: monkeypatch.setattr(FRONT, "fault", fault)


def error(status, code):
    return Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)


def refuses_conditions(request, server):
    return error(501, "NotImplemented") if "If-None-Match" in request.headers else None


def ignores_conditions(request, server):
    request.environ.pop("HTTP_IF_NONE_MATCH", None)


def fails_after_storing_a_lock(request, server):
    if "If-None-Match" in request.headers:
        answer = Response.from_app(server, request.environ, buffered=True)
        return error(500, "InternalError") if answer.status_code == 200 else answer
    return None


def denies_deletes_silently(request, server):
    """As S3 does: the request succeeds, and only its body tells of the denial."""
    if "delete" in request.args:
        request.get_data()
        denial = "<Error><Key>key</Key><Code>AccessDenied</Code></Error>"
        return Response(f"<DeleteResult>{denial}</DeleteResult>")
    return error(403, "AccessDenied") if request.method == "DELETE" else None


@pytest.fixture(scope="module")
def options():
    """Every setting that could lead to another host or a real account is replaced meanwhile."""
    s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("AWS_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        FRONT.server = moto.create_backend_app("s3")
        server = make_server("127.0.0.1", 0, FRONT, threaded=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{server.port}"
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
        }.items():
            patch.setenv(name, value)
        options = {"key": "testing", "secret": SECRET, "endpoint_url": endpoint}
        try:
            s3fs.S3FileSystem(**options).mkdir("bucket")
            yield options
        finally:
            server.shutdown()


@pytest.fixture
def sweep(quick_sweep):
    return quick_sweep(kappa=[1, 2]) | {"keep": ["controls"]}


def test_a_store_equals_one_on_disk(sweep, run_on_client, read_tree, options, command, tmp_path):
    url, files = "s3://bucket/runs/s.zarr", open_files("s3://bucket/runs/s.zarr", options)
    run_on_client(sweep, url, storage_options=options)
    run_on_client(sweep, tmp_path / "s.zarr")
    stored = open_results(url, storage_options=options)["ew"].load()
    xr.testing.assert_identical(stored, read_tree(tmp_path / "s.zarr")["ew"])
    assert files.names("status") == [".spare.zip", "c.0", "zarr.json"]
    assert SECRET.encode() not in files.read(["zarr.json"])[0]
    local = advise(tmp_path / "s.zarr", 1, 150, at={"kappa": 2})
    assert advise(url, 1, 150, at={"kappa": 2}, storage_options=options) == local
    (tmp_path / "c.yaml").write_text(json.dumps({"storage_options": options}))
    assert "2 done" in command("status", url, "--cluster", tmp_path / "c.yaml").out


@pytest.mark.slow
def test_a_store_is_extended_and_mended(
    quick_sweep, run_on_client, read_tree, options, solved, tmp_path
):
    url, files = "s3://bucket/grown", open_files("s3://bucket/grown", options)
    sweep = quick_sweep(kappa=[1, 2], evaluate={"monte_carlo": {"paths": 100}, "rules": []})
    run_on_client(quick_sweep(kappa=[2]), url, storage_options=options)
    run_on_client(sweep, url, storage_options=options)
    key = "controls/grid_64/withdrawal/0.0.0"
    files.write({key: files.read([key])[0][:-5]})
    assert store_status(url, verify=True, storage_options=options).pending == 1
    run_on_client(sweep, url, storage_options=options)
    assert [call.problem.objective.kappa for call in solved] == [2, 1, 1]
    run_on_client(sweep, tmp_path)
    stored = open_results(url, storage_options=options).load()
    del stored["notes"]["seconds"]
    xr.testing.assert_identical(stored, read_tree(tmp_path))
    assert files.names("status") == [".spare.zip", "0", "zarr.json"]


def test_a_store_in_use_and_a_prefix_in_other_use_are_refused(quick_sweep, run_on_client, options):
    with locked(open_files("s3://bucket/busy", options)), pytest.raises(InputError, match="in use"):
        run_on_client(quick_sweep(), "s3://bucket/busy", storage_options=options)
    files = open_files("s3://bucket/photos", options)
    assert [files.create("cat.jpg", b"cat") for _ in range(2)] == [True, False]
    with pytest.raises(InputError, match="is not a store"):
        run_on_client(quick_sweep(), "s3://bucket/photos", storage_options=options)


def test_errors_keep_secrets(quick_sweep, run_on_client, options):
    with pytest.raises(InputError, match="bucket does not exist"):
        run_on_client(quick_sweep(), "s3://no-such-bucket/s.zarr", storage_options=options)
    with pytest.raises(InputError) as refusal:
        run_on_client(quick_sweep(), f"s3://me:{SECRET}@bucket/s.zarr", storage_options=options)
    assert SECRET not in str(refusal.value)
    assert open_files("s3://bucket/s", options).without_secrets(f"bad {SECRET}") == "bad ***"


@pytest.mark.parametrize(
    "fault", [refuses_conditions, ignores_conditions, fails_after_storing_a_lock]
)
def test_one_of_several_gets_the_lock_of_a_faulty_server(options, with_fault, fault):
    files, decided = open_files(f"s3://bucket/{fault.__name__}", options), threading.Barrier(3)
    with_fault(fault)

    def compete(_):
        with suppress(InputError), locked(files) as lock:
            decided.wait(60)
            return lock.holds()
        decided.wait(60)
        return False

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(compete, range(3))) == 1
    assert files.names("") == []


def test_denied_deletes_allow_a_run_and_stop_an_extension(
    quick_sweep, run_on_client, options, with_fault
):
    def run(**axes):
        return run_on_client(quick_sweep(**axes) | {"keep": []}, url, storage_options=options)

    url = "s3://bucket/no-deletes"
    with_fault(denies_deletes_silently)
    assert run(kappa=[1]).done == 1
    with pytest.raises(StoreError, match="s3:DeleteObject"):
        run(kappa=[1, 2])
    status = store_status(url, verify=True, storage_options=options)
    assert (status.done, status.pending, status.damage, status.running) == (1, 0, (), None)
