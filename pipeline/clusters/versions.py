"""Refuse workers that have another version of this package, whose numbers might differ.

The scheduler is not asked: tasks pass through it as bytes, so it needs Dask alone.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pkgutil import resolve_name
from typing import Any

from distributed import Client, WorkerPlugin

from ... import __version__
from ...core.errors import InputError
from ...core.text import printable

# The version is imported, because pip's record of it goes stale in an editable installation.
_VERSION = "decumulate:__version__"
_MOST_NAMED = 10


@contextmanager
def same_version_only(client: Client, refuse: Callable[[str], None]) -> Iterator[None]:
    """Raise InputError if a worker has another version of this package, or none.

    Such a worker that joins later is closed before it takes a task, and `refuse` is told why.
    """
    # Check first, or the plugin would close workers that are already there and serve other users.
    check_versions(client)
    topic = f"decumulate-refused-{client.id}"
    client.subscribe_topic(topic, lambda event: refuse(_refusal(**event[1])))
    # Dask raises if a worker dies as it is told, but by then the scheduler has the plugin.
    with suppress(OSError):
        client.register_plugin(_gatekeeper(client.id, topic), name=topic)
    try:
        yield
    finally:
        with suppress(OSError, ValueError):  # The scheduler may be gone.
            client.unregister_worker_plugin(topic)


def check_versions(client: Client) -> None:
    """Raises InputError, naming each worker that has another version or none."""
    # A worker may lack this package, so it is asked with a function of Python's own.
    answers = client.run(resolve_name, _VERSION, on_error="return")
    refusals = [
        _refusal(worker, answer if isinstance(answer, str) else None)
        for worker, answer in sorted(answers.items())
        # Any other answer is the error of a worker that has just left.
        if isinstance(answer, str | ImportError | AttributeError) and answer != __version__
    ]
    if len(refusals) > _MOST_NAMED:
        refusals[_MOST_NAMED:] = [f"... and {len(refusals) - _MOST_NAMED:,} more."]
    if refusals:
        raise InputError("\n".join(refusals))


def _refusal(address: str, version: str | None) -> str:
    has = f"decumulate {version}" if version else "no decumulate, or an old one"
    return printable(
        f"The worker at {address} is refused: it has {has}, and this run has {__version__}. "
        f"Install decumulate {__version__} there, and start it again."
    )


def _gatekeeper(client_id: str, topic: str) -> WorkerPlugin:
    # A local class is pickled by value, so it also reaches workers that lack this package.
    class Gatekeeper(WorkerPlugin):
        async def setup(self, worker: Any) -> None:
            try:
                version = resolve_name(_VERSION)
            except (ImportError, AttributeError):
                version = None
            if version == __version__:
                return
            # A driver that was killed leaves this plugin behind, and it must then do nothing.
            history = await worker.scheduler.events(topic=client_id)
            if history and not any(event["action"] == "remove-client" for _, event in history):
                refusal = {"address": worker.address, "version": version}
                await worker.scheduler.log_event(topic=topic, msg=refusal)
                await worker.close(reason=f"decumulate {__version__} is needed")

    return Gatekeeper()
