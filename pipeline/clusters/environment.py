"""The environment and the Dask configuration of every worker that this package starts."""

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
