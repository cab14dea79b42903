"""Convergence studies: how the results change along an axis that refines the solver.

A study follows from the root's numbers alone. A run records it in the group `convergence`, and the
tables and figures work it out again, so that they also serve an older store, a selection from a
tree and a list of solutions.

With a target, each solve finds a κ of its own, and stops anywhere in a window around the target.
Neither the value nor EW then converges as it stands. The value V is E[Σ u] + κ·R + ε·E[W_T], so to
first order along the frontier

    dV = R·dκ,    dE[Σ u] = −κ·dR.

By those, a study takes every value at the finest solve's κ, and every EW at its risk R. It
leaves ES out, whose changes then show only where in the window each search stopped.
"""

from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np

from ...solver.model.risk import ALL_MEASURES
from ...solver.model.variables import Variable
from ...solver.search.convergence import at_finest, convergence
from .arrays import Values

REFINING_AXES = ("grid", "fraction_nodes")
PREFIXES = ("", "fraction_")
"""Of the variables of a sweep's first study, and of its second if it has both axes."""
OF_EACH_SOLVE = {
    "value": Variable("value at the finest solve's κ", "money"),
    "difference": Variable("that value less the one of the solve before", "money"),
    "order": Variable("order of convergence observed on this solve and the two before", "1"),
    "ew_difference": Variable("EW less that of the solve before", "money/year"),
    "ew_order": Variable("order of convergence of EW", "1", "EW order"),
    "es_difference": Variable("ES less that of the solve before", "money"),
    "es_order": Variable("order of convergence of ES", "1", "ES order"),
}
OF_ALL_SOLVES = {
    "extrapolated": Variable("value extrapolated to infinitely many nodes", "money"),
    "error": Variable("estimate of the error of the finest solve's value", "money"),
    "asymptotic": Variable("1 if the solves are in the asymptotic range, else 0", "1"),
}

Read = Callable[[str], Values]
"""Gives one of the root's numbers by name. It is NaN where it is missing or a point is not done."""


def studied_axes(axes: Mapping[str, Sized]) -> dict[str, str]:
    """The axes that have a study, each with the prefix of that study's variables."""
    refined = (name for name in REFINING_AXES if len(axes.get(name, ())) > 1)
    return dict(zip(refined, PREFIXES, strict=False))


def intervals(axis: str, labels: Any) -> Values:
    """The numbers to whose square the error is inversely proportional."""
    return np.asarray(labels, float) - (axis == "fraction_nodes")


def study_along(
    axis: str, axes: Mapping[str, Any], read: Read, kappa: float | None = None
) -> dict[str, Values]:
    """The variables of a study, by name. `axes` has the labels of each axis of what `read` gives.

    Those `OF_ALL_SOLVES` lack the studied axis. With `kappa`, the values are taken at that κ.
    """
    position, sizes = list(axes).index(axis), intervals(axis, axes[axis])

    def along(name: str) -> Values:
        return np.moveaxis(read(name), position, -1)

    known = np.isfinite(along("value"))
    if axis != "grid":  # A solve that chose another grid has another error from the nodes.
        grids = np.nan_to_num(along("finest_grid"))
        known &= grids == at_finest(grids, known)[..., None]
    numbers = _comparable(lambda name: np.where(known, along(name), np.nan), known, kappa)
    of_value, of_ew, of_es = (convergence(sizes, numbers[name]) for name in ("value", "ew", "es"))
    of_each = {
        "value": numbers["value"],
        "difference": of_value.difference,
        "order": of_value.order,
        "ew_difference": of_ew.difference,
        "ew_order": of_ew.order,
        "es_difference": of_es.difference,
        "es_order": of_es.order,
    }
    of_all = {
        "extrapolated": of_value.extrapolated,
        # A solve's own estimate also holds the errors that this axis does not reduce.
        "error": np.fmax(of_value.error, at_finest(along("value_error"), known)),
        "asymptotic": of_value.asymptotic,
    }
    return {name: np.moveaxis(own, -1, position) for name, own in of_each.items()} | {
        name: np.where(known.sum(axis=-1) > 1, own, np.nan) for name, own in of_all.items()
    }


def _comparable(read: Read, known: Values, kappa: float | None) -> dict[str, Values]:
    """The value, EW and ES, brought to one point of the frontier. The solves are the last axis."""
    kappas, value, ew, es = map(read, ("kappa", "value", "ew", "es"))
    common = at_finest(kappas, known)[..., None] if kappa is None else kappa
    # A κ that is swept is a label and no variable, so it reads as NaN and passes for the same.
    differs = (np.abs(common - kappas) > 0).any(axis=-1, keepdims=True)
    risk = es
    for measure in ALL_MEASURES:
        if measure.variable != "es":  # Every point has ES, but no other measure than its own.
            own = measure.sign * read(measure.variable)
            risk = np.where(np.isnan(own), risk, own)
    # EW is taken to move in proportion to E[Σ u], which is exact for plain, unweighted spending.
    total = read("weighted_withdrawals")
    slope = -common * ew / np.where(total > 0, total, np.inf)
    return {
        "value": np.where(differs, value + (common - kappas) * risk, value),
        "ew": np.where(differs, ew + slope * (at_finest(risk, known)[..., None] - risk), ew),
        "es": np.where(differs, np.nan, es),
    }
