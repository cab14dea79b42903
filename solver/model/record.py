"""The labelled arrays of one point, in the form that everything reads them.

The solver and the simulator give their results as records, workers pack them for the store, and
the store and an xarray tree give them back for the tables and the report. A record is the small
part of an `xarray.Dataset` that these need, because a worker should not pay to import xarray.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from .variables import ONLY_ROW, Variable, attributes

if TYPE_CHECKING:
    import xarray as xr

Masks = Mapping[str, NDArray[np.bool_]]
"""For each of some dimensions, whether each of its labels is chosen."""


@dataclass(frozen=True, eq=False)
class Record:
    """One group of a point's variables, such as its controls or the results of a test."""

    dimensions: Mapping[str, tuple[str, ...]]
    """The names of each variable's axes. A single number has none."""
    values: Mapping[str, Any]
    """Each variable's array or number."""
    labels: Mapping[str, NDArray[Any]]
    """The coordinates along each dimension."""

    @classmethod
    def of(
        cls, variables: Mapping[str, Variable], values: Mapping[str, Any], labels: Mapping[str, Any]
    ) -> Self:
        """The record of these variables. Other values, and labels that none uses, are left out."""
        dimensions = {name: variable.dimensions for name, variable in variables.items()}
        used = set().union(*dimensions.values())
        return cls(
            dimensions,
            {name: values[name] for name in variables},
            {name: own for name, own in labels.items() if name in used},
        )

    @classmethod
    def from_xarray(cls, dataset: "xr.Dataset") -> Self:
        """The arrays of a dataset, read into memory. Its single values are left out."""
        arrays = {str(name): array for name, array in dataset.data_vars.items() if array.dims}
        return cls(
            {name: tuple(map(str, array.dims)) for name, array in arrays.items()},
            {name: array.to_numpy() for name, array in arrays.items()},
            {str(name): dataset[name].to_numpy() for name in dataset.dims},
        )

    def to_xarray(self, variables: Mapping[str, Variable]) -> "xr.Dataset":
        """Those of the variables that the record has, with their long names and units."""
        import xarray as xr

        held = {name: variable for name, variable in variables.items() if name in self.values}
        return xr.Dataset(
            {
                name: (self.dimensions[name], self.values[name], v.attributes)
                for name, v in held.items()
            },
            {name: (name, own, attributes(name)) for name, own in self.labels.items()},
        )

    @property
    def numbers(self) -> dict[str, float]:
        """The variables that are single numbers."""
        return {name: float(self.values[name]) for name, own in self.dimensions.items() if not own}

    def known_labels(self) -> Masks:
        """The labels at which at least one variable has a value that is not NaN."""
        known = {name: np.zeros(len(labels), bool) for name, labels in self.labels.items()}
        for name, array in self.values.items():
            is_number = ~np.isnan(array)
            for axis, dimension in enumerate(self.dimensions[name]):
                others = tuple(k for k in range(is_number.ndim) if k != axis)
                known[dimension] |= is_number.any(axis=others)
        return known

    def select(self, chosen: Masks) -> Self:
        """A copy with only the chosen labels. A dimension without a mask keeps all of its own."""

        def part(array: NDArray[Any], dimensions: tuple[str, ...]) -> NDArray[Any]:
            for axis, dimension in enumerate(dimensions):
                if dimension in chosen and not chosen[dimension].all():
                    array = array.compress(chosen[dimension], axis)
            return np.array(array)

        return type(self)(
            self.dimensions,
            {name: part(array, self.dimensions[name]) for name, array in self.values.items()},
            {name: part(labels, (name,)) for name, labels in self.labels.items()},
        )

    def without_padding(self, own: Masks | None = None) -> Self:
        """The point alone, out of arrays that it shares with other points.

        A store has the variables, dates, nodes and assets of all its points together, and a point
        is NaN at those that only others have. `own` gives the point's labels along any dimension
        where NaN does not tell.
        """
        values = {name: array for name, array in self.values.items() if not np.isnan(array).all()}
        held = type(self)({name: self.dimensions[name] for name in values}, values, self.labels)
        return held.select({**held.known_labels(), **(own or {})}).without_only_row()

    def without_only_row(self) -> Self:
        """Without each dimension of `ONLY_ROW` that has just that label."""
        gone = {d for d, only in ONLY_ROW.items() if list(self.labels.get(d, ())) == [only]}
        places = {
            name: tuple(0 if d in gone else slice(None) for d in own)
            for name, own in self.dimensions.items()
        }
        return type(self)(
            {name: tuple(d for d in own if d not in gone) for name, own in self.dimensions.items()},
            {name: np.asarray(self.values[name])[place] for name, place in places.items()},
            {name: labels for name, labels in self.labels.items() if name not in gone},
        )
