"""What a cluster file would start, in words, for a dry run."""

from dask.utils import format_bytes

from .machine import local_size
from .queues import job_limits, job_script
from .scheduler import protocol
from .settings import Cluster, Local, Running, Ssh
from .ssh import remote_script
from .values import without_secrets


def describe_cluster(settings: Cluster, *, task_memory: int = 0, tasks: int | None = None) -> str:
    """A line on the workers, then the script that starts them on other machines, if any."""
    if isinstance(settings, Local):
        workers, memory = local_size(settings, task_memory, tasks)
        return f"{_count(workers, 'worker')} on this machine, with {format_bytes(memory)} each"
    if isinstance(settings, Running):
        return f"the workers of the scheduler at {settings.address}"
    settings = settings.replace(prologue=tuple(map(without_secrets, settings.prologue)))
    if isinstance(settings, Ssh):
        count = settings.workers_per_host
        each = _count(count, "worker") if count else "a worker for each CPU"
        script = remote_script(settings, f"{protocol(settings.tls)}://SCHEDULER:PORT")
        return f"{each} on {', '.join(settings.hosts)}, over SSH. Each host runs:\n\n{script}"
    settings = settings.replace(directives=tuple(map(without_secrets, settings.directives)))
    fewest, most = job_limits(settings, tasks)
    jobs = ("" if fewest == most else f"{fewest} to ") + _count(most, f"{settings.type} job")
    workers_in_job = _count(settings.workers_per_job, "worker")
    return (
        f"{jobs} of {workers_in_job}, with {format_bytes(settings.memory)} a worker. "
        f"The job script:\n\n{job_script(settings).rstrip()}"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
