"""A store's results as labelled data: the whole tree, or columns with a row for each point."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.errors import InputError
from ...core.formatting import label_text, money_decimals
from ...solver.simulation.settings import SAMPLE
from ...sweeps.sweep import Sweep
from ..store.arrays import Values
from ..store.files import Location, Options, open_files
from ..store.metadata import Rewritten
from ..store.sensitivity import labels_of_indices, sensitivity
from ..store.store import ANSWERED, FAILED, STATES, UNREACHABLE, open_store
from ..store.studies import OF_ALL_SOLVES, studied_axes
from .measures import Measures
from .source import MEAN_SPENDING, Source, open_source, open_tree

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Columns = dict[str, Values]

_ROWS = {"distribution": "time", "scan": "trial"}
_MOST_POINTS = 10_000


def open_results(store: Location, *, storage_options: Options = None) -> "xr.DataTree":
    """Open every group of a store, lazily.

    This is `xarray.open_datatree`, with plain errors for what is no store or is of a newer format.
    Any selection from the tree can be saved with `to_zarr`.

    Parameters
    ----------
    store
        The store's path or URL.
    storage_options
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.DataTree

    Examples
    --------
    >>> from decumulate.outputs import open_results
    >>> open_results("results/frontier.zarr")["ew"].dims
    ('p_max', 'kappa')
    """
    with suppress(Rewritten):
        open_store(store, storage_options)
    return open_tree(open_files(store, storage_options), storage_options)


def stored_sweep(store: Location, *, storage_options: Options = None) -> Sweep:
    """The sweep that a store holds. It names any code of the user's, and cannot run it.

    Parameters
    ----------
    store
        The store's path or URL.
    storage_options
        Passed to fsspec, for a URL.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> from decumulate.outputs import stored_sweep
    >>> stored_sweep("results/frontier.zarr").shape
    (4, 16)
    """
    return open_source(store, storage_options).sweep


def results_table(
    store: Location, group: str = "", *, storage_options: Options = None
) -> "pd.DataFrame":
    """Tabulate a store's single numbers, as `decumulate show --format csv` prints them.

    Parameters
    ----------
    store
        The store's path or URL.
    group
        One test's group, such as "rules/bootstrap", or "convergence", "sensitivity", "distribution"
        or "scan". By default the table has the solver's numbers, and the main ones of each test.
    storage_options
        Passed to fsspec, for a URL.

    Returns
    -------
    pandas.DataFrame
        A row for each point.

    Examples
    --------
    >>> from decumulate.outputs import results_table
    >>> results_table("results/plan.zarr")["target_es"].tolist()
    [0.0, 100000.0, 200000.0]
    """
    import pandas as pd

    return pd.DataFrame(columns_of(open_source(store, storage_options), group))


def phases(source: Source, group: str | None = None) -> list[str]:
    """The solver's group and each test's of policies and of rules, or only the one a user names."""
    paths = (f"{kind}/{test}" for test in source.tests for kind in ("evaluation", "rules"))
    tests = [path for path in paths if path in source.nodes]
    if group is None:
        return ["", *tests]
    if (path := group.strip("/")) and path not in tests:
        choices = ", ".join([*tests, *other_tables(source)])
        fix = f"Choose among {choices}." if choices else "It has no evaluations: leave that out."
        fix = "`decumulate policy` tabulates it." if path.startswith("controls") else fix
        raise InputError(f"{source.name} has no table {path!r:.80}. {fix}")
    return [path]


def other_tables(source: Source) -> list[str]:
    """The groups that have a table, though not one row for each point of a phase."""
    found = ["convergence"] * bool(studied_axes(source.axes)) + ["sensitivity"] * has_indices(
        source
    )
    return found + [path for path in _ROWS if path in source.nodes]


def has_indices(source: Source) -> bool:
    sample = source.sweep._sample if SAMPLE in source.axes else None
    return bool(sample and sample.indices and sample.size == len(source.axes[SAMPLE]))


def columns_of(source: Source, path: str = "") -> Columns:
    """A phase's labels and numbers. The solver's table also has the tests' and convergence's."""
    if (path := path.strip("/")) in other_tables(source):
        of_study = {"convergence": _study_columns, "sensitivity": _index_columns}.get(path)
        return of_study(source) if of_study else _array_columns(source, path)
    (path,) = phases(source, path)
    axes, held = source.axes_of(path), source.nodes[path].dimensions
    names = [name for name in held if name != "status" and held[name] == tuple(axes)]
    names += [name for name in MEAN_SPENDING if source.saves_first and source.holds(path, name)]
    columns = some_columns(source, path, names)
    if not path:
        for axis, prefix in studied_axes(axes).items():
            columns |= convergence_columns(source, axis, prefix)
        columns |= dict(_test_columns(source))
        columns["warning"] = source.notes("", "warning", *ANSWERED)
    columns["failure"] = source.notes(path, "failure", FAILED, UNREACHABLE)
    return {name: values.ravel() for name, values in columns.items()}


def some_columns(
    source: Source, path: str, names: Iterable[str], most: int | None = None
) -> Columns:
    """The labels, the named numbers and the status, of the first `most` points or of all."""
    axes, states = source.axes_of(path), source.numbers(path, "status")
    rows = np.arange(min(states.size, most or states.size))
    places = np.unravel_index(rows, states.shape) if axes else ()
    columns = _labels(axes, rows)
    columns |= {
        name: draws[places[list(axes).index(axis)]]
        for name, (axis, draws) in source.drawn(path).items()
    }
    columns |= {name: source.numbers(path, name).flat[rows] for name in names if name not in axes}
    return columns | {"status": np.array(STATES, object)[states.flat[rows]]}


def _labels(axes: Mapping[str, Sequence[Any]], rows: Values) -> Columns:
    """Those of the points at these flat indices."""
    places = np.unravel_index(rows, [len(own) for own in axes.values()]) if axes else ()
    return {
        name: np.array(labels, object if isinstance(labels[0], str) else None)[place]
        for (name, labels), place in zip(axes.items(), places, strict=True)
    }


def _study_columns(source: Source) -> Columns:
    columns = some_columns(source, "", ["value", "value_error", "ew", "es"])
    for axis, prefix in studied_axes(source.axes).items():
        columns |= convergence_columns(source, axis, prefix)
    return columns


def _index_columns(source: Source) -> Columns:
    """A row for each result and setting."""
    labels = labels_of_indices(source.sweep, source.nodes[""].dimensions)
    read = partial(source.numbers, "")
    found = sensitivity(source.sweep, list(source.axes), labels["result"], read)
    axes = {name: own for name, own in source.axes.items() if name != SAMPLE}
    axes |= {name: labels[name] for name in ("result", "setting")}
    numbers = {name: own.swapaxes(-1, -2).ravel() for name, own in found.items()}
    return _labels(axes, np.arange(numbers["first_order"].size)) | numbers


def _array_columns(source: Source, path: str) -> Columns:
    """A row for each point and date or trial, and a column for each label of another dimension."""
    done = np.flatnonzero(source.solved(""))
    if done.size > _MOST_POINTS:
        raise InputError(
            f"{source.name} has over {_MOST_POINTS:,} points, too many for a table of {path}. "
            "Open it with xarray."
        )
    along, parts = _ROWS[path], []
    for flat in done.tolist():
        record = source.arrays(path, source.labels_at("", flat))
        own = _labels(source.axes, np.full(record.labels[along].size, flat)) | {
            along: record.labels[along]
        }
        for name, dimensions in record.dimensions.items():
            if along in dimensions:
                array = np.moveaxis(record.values[name], dimensions.index(along), -1)
                others = product(*(record.labels[d].tolist() for d in dimensions if d != along))
                titles = ("_".join([name, *map(label_text, labels)]) for labels in others)
                own |= dict(zip(titles, array.reshape(-1, array.shape[-1]), strict=True))
        parts.append(own)
    names = dict.fromkeys(name for own in parts for name in own)
    return {
        name: np.concatenate([own.get(name, own[along] * np.nan) for own in parts])
        for name in names
    } or {along: np.zeros(0)}


def typical_decimals(columns: Columns) -> int:
    """The decimals that suit the smallest plan, ignoring any that is tiny beside the largest."""
    if "ew" not in columns:
        return 3
    sizes = np.fmax(np.abs(columns["ew"]), np.abs(columns["es"]) / 30)
    sizes = sizes[sizes > np.nanmax(sizes, initial=0) / 1e5]
    return money_decimals(np.sort(sizes)[:1])


def convergence_columns(source: Source, axis: str, prefix: str = "") -> Columns:
    """The study along an axis, as columns.

    A number of the whole study, such as the extrapolated value, is in the row of the finest solve.
    """
    position, study = list(source.axes).index(axis), source.study(axis)
    has_difference = np.flip(np.isfinite(study["difference"]), position)
    finest = np.flip(has_difference & (np.cumsum(has_difference, position) == 1), position)
    for name in OF_ALL_SOLVES:
        study[name] = np.where(finest, np.expand_dims(study[name], position), np.nan)
    return {f"convergence_{prefix}{name}": values.ravel() for name, values in study.items()}


def _test_columns(source: Source) -> Iterator[tuple[str, Values]]:
    """The main results of each test, named as in bootstrap_2y_es and monte_carlo_lower_es."""
    measures = Measures(source, {})
    for view in list(source.views())[1:]:
        labels = (label_text(label) + "y" * (n == "block_years") for n, label in view.at.items())
        prefix = "_".join([str(view.test), *labels])
        names = dict.fromkeys(["ew", *measures.outcomes(view.phase)])
        for name in measures.with_errors(view.phase, names):
            yield f"{prefix}_{name}", source.numbers(view.phase, name, view.at)
