"""The errors that end a command with one message and no traceback."""

from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. Each line of the message names a place, a cause and a fix.

    Examples
    --------
    >>> from decumulate.markets import InputError
    >>> from decumulate.sweeps import load_sweep
    >>> try:
    ...     load_sweep({"scenario": {"q_min": 70}})
    ... except InputError as error:
    ...     print(error)
    scenario.q_min is 70, above q_max (60). Lower q_min or raise q_max.
    """

    def __init__(self, *args: object, paths: Iterable[tuple[str, ...]] = ()) -> None:
        super().__init__(*args)
        # The settings at fault, as in ("solver", "grid"), by which a sweep file finds the line.
        self.paths = tuple(paths)


class StoreError(OSError):
    """A full disk, a lost connection or a damaged file. The message names the cause and the fix.

    Examples
    --------
    >>> from decumulate.outputs import StoreError
    >>> issubclass(StoreError, OSError)
    True
    """


class DiskFull(StoreError):
    pass


class ClusterLost(ConnectionError):
    def __init__(self) -> None:
        super().__init__(
            "The connection to the scheduler was lost. Finished points are kept: when it is "
            "back, run the same command to go on."
        )


class UnreachableTarget(InputError):
    """No policy meets a target of risk. That is an answer.

    `best` is the least risk there is, and `solution` has the policy with that risk.
    """

    def __init__(self, message: str, best: float, solution: Any = None) -> None:
        super().__init__(message, best)
        self.best, self.solution = best, solution

    def __str__(self) -> str:
        return str(self.args[0])
