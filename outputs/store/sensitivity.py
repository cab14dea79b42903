"""Sobol's indices: what share of the variance of each result is owed to each drawn setting.

Like a convergence study, they follow from the root's numbers alone.
"""

from collections.abc import Collection, Sequence

import numpy as np

from ...core.sampling import sobol_indices
from ...solver.model.variables import Variable
from ...solver.simulation.settings import SAMPLE
from ...sweeps.sweep import Sweep
from .arrays import Values
from .studies import Read

INDICES = {
    "first_order": Variable("share of the variance that the setting explains alone", "1"),
    "first_order_error": Variable("standard error of first_order", "1", "± first_order"),
    "total_order": Variable("share of the variance in which the setting has a part", "1"),
    "total_order_error": Variable("standard error of total_order", "1", "± total_order"),
}
DIMENSIONS = {
    "setting": Variable("drawn setting; refit is all of the fitted market", "1"),
    "result": Variable("variable of the root", "1"),
}
_RESULTS = (
    *("value", "ew", "es", "linear_shortfall", "shortfall_probability", "oce"),
    *("certainty_equivalent", "expected_final_wealth", "debt_probability"),
)


def labels_of_indices(sweep: Sweep, variables: Collection[str]) -> dict[str, list[str]]:
    """Those of the `DIMENSIONS`, for a root with these variables. None unless there are indices."""
    if not (sweep._sample and sweep._sample.indices):
        return {}
    return {"setting": sweep._sample.factors, "result": [n for n in _RESULTS if n in variables]}


def sensitivity(
    sweep: Sweep, axes: Sequence[str], results: Sequence[str], read: Read
) -> dict[str, Values]:
    """The `INDICES`, along the root's other `axes` and then the `DIMENSIONS`."""
    assert sweep._sample
    numbers = np.stack([np.moveaxis(read(name), axes.index(SAMPLE), -1) for name in results], -2)
    found = sobol_indices(numbers.reshape(*numbers.shape[:-1], -1, sweep._sample.rows))
    return {name: own.swapaxes(-1, -2) for name, own in found._asdict().items()}
