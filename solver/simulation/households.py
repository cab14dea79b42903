"""The state that each path is in, and the chance that someone on it is still alive.

No path is ended by a death. Each moves among the living states, given that someone survives, and
carries the chance of that. Where mortality differs by state, so does that chance, and a statistic
of the living weights the paths by it. This is importance sampling, and keeps all the paths in use
at ages that few reach.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.settings import Array
from ..model.budget import Amounts
from ..model.chain import Chain

_TINY = 1e-250


class Households:
    """One chunk's paths at one date. `state` is None if the plan has only one."""

    def __init__(self, chain: Chain, state: NDArray[np.intp] | None, alive: Amounts = 1.0) -> None:
        self.chain, self.state, self.alive = chain, state, alive
        self.mean_alive = float(alive.mean() if isinstance(alive, np.ndarray) else alive)
        self.weights = alive / self.mean_alive if isinstance(alive, np.ndarray) else None
        """Each path's weight among the living, with a mean of 1. None if all have the same."""

    def moved(self, period: int, random: np.random.Generator) -> "Households":
        """After the period's moves by chance, each drawn by inverting its distribution."""
        chain = self.chain
        if self.state is None:
            return Households(chain, None, self.alive * float(chain.transitions[period, 0, 0, -1]))
        living = chain.transitions[period, :, :, chain.absorbing :].sum(axis=1)
        surviving = living.sum(axis=1) if chain.absorbing else np.ones(len(living))
        # Each state's distribution is put on an interval of its own, so that one search serves all.
        below = (living / living.sum(axis=1)[:, None]).cumsum(axis=1).clip(max=1)
        below += np.arange(len(below))[:, None]
        drawn = below.ravel().searchsorted(self.state + random.random(self.state.size), "right")
        state = (drawn - self.state * len(below)).clip(0, len(below) - 1)
        alike = np.ptp(surviving) < 1e-12 * surviving[0]
        alive = self.alive * (surviving[0] if alike else surviving[self.state])
        return Households(chain, state, np.maximum(alive, _TINY))

    def each(self, work: Callable[..., tuple[Any, ...]], *given: Amounts) -> tuple[Any, ...]:
        """Call `work` with each state's index and its paths' part of the arrays that are `given`.

        Returns its results for all the paths. The last axis of every array is the path, and a
        number stands for all of a state's paths.
        """
        if self.state is None:
            return work(0, *given)
        whole: list[Array] = []
        for state, paths in self._groups.items():
            parts = work(
                state,
                *(own.take(paths, -1) if isinstance(own, np.ndarray) else own for own in given),
            )
            whole = whole or [
                np.empty((*np.shape(own)[:-1], self.state.size), np.result_type(own))
                for own in parts
            ]
            for array, own in zip(whole, parts, strict=True):
                array[..., paths] = own
        return tuple(whole)

    def of_state(self, values: list[float]) -> Amounts:
        """Each path's value, from those of the states. It is one number if they are all alike."""
        return (
            values[0] if self.state is None or not np.ptp(values) else np.take(values, self.state)
        )

    @property
    def in_state(self) -> dict[str, NDArray[np.bool_]]:
        """By each state's label, whether each path is in it. It is empty for a single state."""
        if (state := self.state) is None:
            return {}
        return {own.label: state == k for k, own in enumerate(self.chain.living)}

    def resampled(self, values: Array) -> Array:
        """As many values, drawn in proportion to the weights by systematic resampling."""
        return values if self.weights is None else values.take(self._drawn)

    @cached_property
    def _drawn(self) -> NDArray[np.intp]:
        assert self.weights is not None
        ends = np.rint(self.weights.cumsum()).astype(np.intp)
        return np.repeat(np.arange(ends.size), np.diff(ends, prepend=0))

    @cached_property
    def _groups(self) -> dict[int, NDArray[np.intp]]:
        assert self.state is not None
        present = np.flatnonzero(np.bincount(self.state)).tolist()
        return {state: np.flatnonzero(self.state == state) for state in present}
