"""The numerical settings: the `solver` block of a sweep file."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from ...core.settings import Conflict, Count, Number, Settings

MAX_GRID = {"fourier1d": 65536, "fourier2d": 8192}


class Solver(Settings):
    """Which method solves a problem, and how finely. What is left out follows from the problem.

    Examples
    --------
    >>> from decumulate.solver import Solver, solve
    >>> int(solve(solver=Solver(grid=256)).summary.finest_grid)
    256
    """

    method: Literal["fourier1d", "fourier2d"] = Field(
        default="fourier1d", description="fourier1d, or the chapter's own fourier2d"
    )
    grid: Count | None = Field(default=None, ge=32, description="nodes of log wealth")
    tolerance: Number | None = Field(
        default=None, gt=0, description="the error in value to aim at, in money"
    )
    delta: Number = Field(
        default=1e-6, ge=1e-10, le=0.1, description="negative mass allowed over the whole plan"
    )
    fraction_nodes: Count | None = Field(
        default=None, ge=2, le=2001, description="stock fractions tried from 0 to 1"
    )
    wealth_min: Number | None = Field(
        default=None, gt=0, description="smallest amount on the grid, apart from zero"
    )
    wealth_max: Number | None = Field(default=None, gt=0, description="largest amount on the grid")
    withdrawal_nodes: Count | None = Field(
        default=None, ge=2, le=10001, description="withdrawals tried (fourier2d)"
    )
    wealth_nodes: Count | None = Field(
        default=None, ge=32, le=131072, description="nodes of total wealth (fourier2d)"
    )
    padding: Number | None = Field(
        default=None, ge=1, le=4, description="size of the padded grid over the grid's (fourier2d)"
    )

    def _conflicts(self) -> Iterator[Conflict]:
        limit = MAX_GRID[self.method]
        if self.grid is not None and self.grid > limit:
            yield Conflict(
                "grid", f"is {self.grid}, above the limit of {limit} for {self.method}. Lower it."
            )
        if self.tolerance and self.method == "fourier2d":
            yield Conflict(
                "tolerance",
                "needs fourier1d: each halving of fourier2d's error takes twice the memory. "
                "Remove one of the two, and choose fourier2d's accuracy by grid.",
                "grid",
            )
        elif self.tolerance and self.grid:
            yield Conflict(
                "tolerance",
                "chooses the grid, but grid is given too. Remove one of the two.",
                "grid",
            )
        if self.wealth_min and self.wealth_max and self.wealth_max < 10 * self.wealth_min:
            yield Conflict(
                "wealth_max",
                f"is {self.wealth_max:g}, less than ten times wealth_min ({self.wealth_min:g}). "
                "Move them apart.",
                "wealth_min",
            )
        for name in ("withdrawal_nodes", "wealth_nodes", "padding"):
            if self.method == "fourier1d" and getattr(self, name) is not None:
                yield Conflict(
                    name,
                    "is a setting of fourier2d. Remove it, or set method: fourier2d.",
                    "method",
                )
