"""How a worker is started, wherever it runs: its environment and its command line."""

import shlex
import sys

from .scheduler import LOOPBACK, security
from .settings import Remote

# Workers already fill the CPUs, so threads inside a library would only get in each other's way.
_THREADS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in _THREADS},
    "VECLIB_MAXIMUM_THREADS": "1",
    # Dask's own value hands each freed array back to the system, to be faulted in again.
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}
CONFIGURATION = {
    # A solve's memory cannot be spilled to disk, so a worker that paused for it would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
}


def prologue(settings: Remote) -> list[str]:
    """The shell commands that come before a worker's."""
    as_variables = {
        f"DASK_{key.upper().replace('.', '__')}": value for key, value in CONFIGURATION.items()
    }
    exports = [
        "export " + " ".join(f"{name}={value}" for name, value in variables.items())
        for variables in (ENVIRONMENT, as_variables)
    ]
    return [*exports, *settings.prologue]


def python(settings: Remote) -> str:
    """The workers' interpreter, quoted for a shell. A leading ~/ is their home folder."""
    path = settings.python or sys.executable
    return f"~/{shlex.quote(path[2:])}" if path.startswith("~/") else shlex.quote(path)


def worker_arguments(settings: Remote) -> list[str]:
    """The arguments of `dask worker` for the network, quoted for a shell."""
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if settings.interface:
        arguments += ["--interface", settings.interface]
    certificates = security(settings.tls)
    if certificates.require_encryption:
        files = certificates.get_tls_config_for_role("worker")
        for name in ("ca_file", "cert", "key"):
            arguments += [f"--tls-{name.replace('_', '-')}", files[name]] if files[name] else []
    return [shlex.quote(argument) for argument in arguments]
