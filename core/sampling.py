"""A sample of uncertain settings: a scrambled Sobol sequence, alone or in Saltelli's design.

A *factor* is what the indices tell apart: one drawn setting, or all of a market that is fitted
anew. With `indices`, each point of the sequence gives two independent draws A and B of all factors,
and then A again with one factor at a time taken from B. These rows follow each other, so that more
points only add rows at the end.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from .settings import FROZEN, Array, Conflict, Count, FrozenDict, Number, Settings

MAX_DRAWS = 1_000_000
REFIT = "refit"
_DIGITS = 8  # So that a draw does not depend on the last bits of a library's arithmetic.

Refit = Callable[[tuple[int, ...]], Mapping[str, float]]
"""From a seed, the numbers of one fit by name."""


class Law(Settings):
    """A normal distribution, a uniform one, or a normal one that is cut off at from and to."""

    mean: Number | None = Field(default=None, description="of a normal distribution")
    sd: Number | None = Field(default=None, gt=0, description="its standard deviation")
    start: Number | None = Field(default=None, alias="from", description="the least value")
    to: Number | None = Field(default=None, description="the greatest value")
    scale: Literal["linear", "log"] = Field(default="linear", description="on which it is uniform")

    def _conflicts(self) -> Iterator[Conflict]:
        low, high, is_normal = self.start, self.to, (self.mean, self.sd) != (None, None)
        pair = {"mean": self.mean, "sd": self.sd} if is_normal else {"from": low, "to": high}
        if lacking := [name for name, given in pair.items() if given is None]:
            yield Conflict(lacking[0], "is missing. Give mean and sd, or from and to.")
        elif low is not None and high is not None and low >= high:
            yield Conflict("to", f"is {high:g}, which is not above from. Raise it.", "from")
        elif self.scale == "log" and (is_normal or (low or 0) * (high or 0) <= 0):
            text = "is log, which is for from and to alone, on one side of 0. Use linear."
            yield Conflict("scale", text)

    def at(self, levels: Array, whole: bool) -> Array:
        """The quantiles. `whole` rounds them, and gives the ends of a range their full share."""
        low = -np.inf if self.start is None else self.start - 0.499 * whole
        high = np.inf if self.to is None else self.to + 0.499 * whole
        if self.mean is not None and self.sd is not None:
            from scipy.stats import truncnorm

            ends = (np.array([low, high]) - self.mean) / self.sd
            found = truncnorm.ppf(levels, *ends, self.mean, self.sd)
        else:
            found = (
                low * (high / low) ** levels if self.scale == "log" else low + (high - low) * levels
            )
        return np.array([round(own) if whole else float(f"{own:.{_DIGITS}g}") for own in found])


class Sample(Settings):
    """Draws of uncertain settings. Any other key names one, with its distribution."""

    points: Count = Field(
        ge=2, le=MAX_DRAWS, description="of the sequence; more can be added later"
    )
    seed: Count = Field(default=0, ge=0, lt=2**63, description="the same seed gives the same draws")
    indices: bool = Field(default=False, description="draw Saltelli's design, for Sobol's indices")
    refit: bool = Field(
        default=False, description="fit the market anew to bootstraps of its history"
    )
    laws: Annotated[dict[str, Law], FROZEN] = Field(
        default=FrozenDict(), description="the distributions, which may also stand beside points"
    )
    drawn: Annotated[dict[str, tuple[Count | Number, ...]], FROZEN] = Field(
        default=FrozenDict(),
        repr=False,
        description="the draws by setting, as a store records them",
    )

    @model_validator(mode="before")
    @classmethod
    def _laws_apart(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "laws" in given:
            return given
        own = {key: value for key, value in given.items() if key in cls.model_fields}
        return own | {"laws": {key: value for key, value in given.items() if key not in own}}

    def _conflicts(self) -> Iterator[Conflict]:
        if not self.factors:
            text = "are of nothing. Name a setting, as in stock_mu: {mean: 0.088, sd: 0.02}."
            yield Conflict("points", text, "laws")
        elif self.size > MAX_DRAWS:
            text = f"make {self.size:,} solves, above the limit of {MAX_DRAWS:,}. Take fewer."
            yield Conflict("points", text, "indices")
        elif any(len(own) != self.size for own in self.drawn.values()):
            yield Conflict("drawn", f"is not of {self.size:,} draws. Remove it.", "points")

    @property
    def factors(self) -> list[str]:
        return [*self.laws, *[REFIT] * self.refit]

    @property
    def rows(self) -> int:
        """The draws that each point of the sequence gives."""
        return len(self.factors) + 2 if self.indices else 1

    @property
    def size(self) -> int:
        return self.points * self.rows

    def with_draws(self, whole: Collection[str] = (), refit: Refit | None = None) -> Self:
        """Fill in `drawn`, with whole numbers for those settings."""
        from scipy.stats import qmc  # It is slow to import, and a store has its draws already.

        # A is read from the even dimensions, so that `indices` only adds to a sample's draws.
        count, sequence = len(self.factors), qmc.Sobol(2 * len(self.factors), seed=self.seed)
        levels = sequence.random_base2((self.points - 1).bit_length())[: self.points]
        levels = levels.reshape(self.points, count, 2).clip(1e-12, None)
        # By row and factor, whether it is B's.
        sides = np.vstack([np.zeros(count), np.ones(count), np.eye(count)])[: self.rows].astype(int)
        drawn = {
            name: law.at(levels[:, k, sides[:, k]].ravel(), name in whole)
            for k, (name, law) in enumerate(self.laws.items())
        }
        if refit:
            both = range(min(2, self.rows))
            fits = [
                [refit((self.seed, point, side)) for side in both] for point in range(self.points)
            ]
            for name in fits[0][0].keys() - drawn.keys():
                drawn[name] = np.array([own[side][name] for own in fits for side in sides[:, -1]])
        order = [*self.laws, *(fits[0][0] if refit else ())]
        draws = FrozenDict({name: tuple(drawn[name].tolist()) for name in order})
        return self.model_copy(update={"drawn": draws})


class Indices(NamedTuple):
    """Each has the axes (..., factor). The errors are standard errors."""

    first_order: Array
    first_order_error: Array
    total_order: Array
    total_order_error: Array


def sobol_indices(results: Array) -> Indices:
    """The estimators of Saltelli and others (2010), from results with the axes (..., point, row).

    SciPy has the same, but only for a power of two of points, none of which has failed. The errors
    are by the delta method, as if the points were independent, which errs on the safe side.
    """
    is_whole = np.isfinite(results).all(axis=-1, keepdims=True)
    count = is_whole.sum(axis=-2, keepdims=True)

    def mean(terms: Array) -> Array:
        return np.divide(np.where(is_whole, terms, 0).sum(axis=-2, keepdims=True), count)

    with np.errstate(divide="ignore", invalid="ignore"):
        centre = mean(results[..., :2].mean(axis=-1, keepdims=True))
        a, b, mixed = np.split(results - centre, [1, 2], axis=-1)
        squares = (a**2 + b**2) / 2
        variance = np.where(mean(squares) > (1e-12 * centre) ** 2, mean(squares), np.nan)
        found = []
        for terms in (b * (mixed - a), (mixed - a) ** 2 / 2):
            index = mean(terms) / variance
            found += [index, np.sqrt(mean((terms - index * squares) ** 2) / (count - 1)) / variance]
    return Indices(*(np.where(count > 1, own, np.nan)[..., 0, :] for own in found))
