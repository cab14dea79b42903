"""How far each setting of a study moves a result, and how sure that is.

Along a plain axis every other setting takes all its values, so the means there tell at once. Cases
and draws change several settings together. Their results are fitted by least squares as a sum of
one term for each setting, with standard errors that allow for unequal scatter (MacKinnon and
White's HC3). An effect within its uncertainty, or within the solver's error, is left out.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.settings import Array
from ...solver.simulation.settings import SAMPLE
from ..tables.inputs import case_settings
from ..tables.labels import SYMBOLS, exact, four_digits
from ..tables.measures import Measures
from ..tables.points import evenly_spaced, varied
from ..tables.source import Source

_SURE = 3.5  # Standard errors. It is over 2, since the widest gap of many settings is picked.
_FEW_VALUES, _MOST_CHOICES = 5, 50
_ROWS_A_TERM = 3  # With fewer, a fit says more of the cases than of their settings.
_MOST_ROWS = 20_000


class End(NamedTuple):
    label: str
    mean: float

    def within(self, least: float, most: float) -> "End":
        return End(self.label, min(max(self.mean, least), most))


class Effect(NamedTuple):
    setting: str
    low: End
    high: End
    """The setting's values at which the result is least and greatest, with the others as usual."""
    error: float = 0.0
    """Twice the standard error of `size`."""

    @property
    def size(self) -> float:
        return self.high.mean - self.low.mean


def effects(source: Source, name: str) -> list[Effect]:
    """Those on one result, with the greatest first."""
    results = source.numbers("", name)
    found: list[Effect] = []
    for axis in varied(source):
        means = _means_along(results, list(source.axes).index(axis))
        own = _fitted(_settings(source, axis), means)
        if own is None and axis != SAMPLE:
            own = _between(SYMBOLS.get(axis, axis), list(map(exact, source.axes[axis])), means)
        found += own or ()
    # A fit can pass what any plan has, such as a chance of 0.
    ends = np.nanmin(results), np.nanmax(results)
    found = [own._replace(low=own.low.within(*ends), high=own.high.within(*ends)) for own in found]
    noise = Measures(source, {}).noise(name)
    sure = (own for own in found if own.size > max(_SURE * own.error / 2, noise))
    return sorted(sure, key=lambda own: -own.size)


def _means_along(results: Array, axis: int) -> Array:
    """Over the other axes, and if possible only where all of this one's labels are done."""
    rows = np.moveaxis(results, axis, 0).reshape(results.shape[axis], -1)
    is_done = np.isfinite(rows)
    whole = is_done[is_done.any(axis=1)].all(axis=0)
    is_done &= whole | ~whole.any()
    return np.where(is_done, rows, 0).sum(axis=1) / np.where(
        is_done.any(axis=1), is_done.sum(axis=1), np.nan
    )


def _between(setting: str, labels: Sequence[str], means: Array, errors: Any = None) -> list[Effect]:
    if np.isfinite(means).sum() < 2:
        return []
    low, high = int(np.nanargmin(means)), int(np.nanargmax(means))
    ends = (End(labels[k], float(means[k])) for k in (low, high))
    return [Effect(setting, next(ends), next(ends), errors(low, high) if errors else 0.0)]


def _settings(source: Source, axis: str) -> Mapping[str, Sequence[Any]]:
    """What changes together along an axis, with each setting's value at each label."""
    if axis == SAMPLE:
        return {name: draws.tolist() for name, (_, draws) in source.drawn("").items()}
    if axis != "case":
        return {}
    in_sweep = {label: k for k, label in enumerate(source.sweep.axes[axis])}
    places = [in_sweep[label] for label in source.axes[axis]]
    numbers = {
        name: np.array(own)[places].tolist()
        for name, own in source.sweep.numbers_along(axis).items()
    }
    others = case_settings(source).items()
    return numbers | {
        name: own for name, own in others if any(isinstance(v, str | bool) for v in own)
    }


class _Term(NamedTuple):
    """One setting in the fit."""

    columns: Array
    """With the axes (row, coefficient)."""
    labels: list[str]
    at_labels: Array
    """The same columns at some of the setting's values, with the axes (label, coefficient)."""


def _fitted(settings: Mapping[str, Sequence[Any]], results: Array) -> list[Effect] | None:
    """None if there are too few rows to tell the settings apart."""
    rows = evenly_spaced(np.flatnonzero(np.isfinite(results)).tolist(), _MOST_ROWS)
    terms = dict(_terms({name: [own[k] for k in rows] for name, own in settings.items()}))
    design = np.column_stack([np.ones(len(rows)), *(own.columns for own in terms.values())])
    if not terms or len(rows) < _ROWS_A_TERM * design.shape[1]:
        return None
    inverse = np.linalg.pinv(design, rcond=1e-8)
    coefficients, leverage = inverse @ results[rows], np.einsum("rc,cr->r", design, inverse)
    residuals = results[rows] - design @ coefficients
    # A row that alone has some value is fitted exactly, and is as uncertain as the others scatter.
    scatter = np.where(leverage < 0.99, residuals / np.maximum(1 - leverage, 0.01), residuals.std())
    known, first, found = inverse @ design, 1, []
    for name, term in terms.items():
        contrasts = np.zeros((len(term.labels), design.shape[1]))
        own, first = slice(first, first + term.columns.shape[1]), first + term.columns.shape[1]
        contrasts[:, own] = term.at_labels - term.columns.mean(axis=0)
        if np.allclose(contrasts @ known, contrasts, atol=1e-6):  # Else it goes with another.
            spread = contrasts @ inverse * scatter

            def error(low: int, high: int, spread: Array = spread) -> float:
                return 2 * float(np.linalg.norm(spread[high] - spread[low]))

            means = results[rows].mean() + contrasts @ coefficients
            found += _between(SYMBOLS.get(name, name), term.labels, means, error)
    return found or None


def _terms(settings: Mapping[str, Sequence[Any]]) -> Iterator[tuple[str, _Term]]:
    """A parabola for a number with many values, and otherwise a level for each value."""
    for name, values in settings.items():
        is_number = all(isinstance(own, float | int) and math.isfinite(own) for own in values)
        if is_number and len(set(values)) > _FEW_VALUES:
            shown = np.quantile(values, np.linspace(0.05, 0.95, 7), method="nearest")
            x, at = ((np.array(own) - np.mean(values)) / np.std(values) for own in (values, shown))
            columns, at_labels = (np.column_stack([own, own**2]) for own in (x, at))
            yield name, _Term(columns, list(map(four_digits, shown)), at_labels)
            continue
        texts = np.array(
            ["the file's own" if own is None or own != own else exact(own) for own in values]
        )
        if 1 < (labels := np.unique(texts)).size <= _MOST_CHOICES:
            columns = 1.0 * (texts[:, None] == labels[1:])
            yield name, _Term(columns, labels.tolist(), np.eye(labels.size)[:, 1:])
