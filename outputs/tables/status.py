"""How far a store is: which points are done, pending, failed or out of reach, and why.

`Status` lists each failure, for `decumulate status` and `run_sweep`. The functions after it sum up
failures and warnings in a few lines, for `show` and the report.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.formatting import counted, kind_of_warning, point_name
from ...core.text import printable
from ..store.arrays import Values
from ..store.lock import running
from ..store.store import ANSWERED, DONE, FAILED, PENDING, UNREACHABLE, Store, cells_where
from .labels import TEST_NAMES, shortened
from .points import evenly_spaced, place_text
from .results import phases
from .source import At, Source

_MOST_FAILURES = 20

_MOST_LISTED = 10
_MOST_CHARACTERS = 1000
_NOT_COUNTED = -1  # In place of a point's status.


class Counts(NamedTuple):
    done: int
    pending: int
    failed: int


class Failure(NamedTuple):
    group: str
    """Empty for a solve, or else a test's group, such as "evaluation/bootstrap"."""
    point: str
    """As in "p_max=1, kappa=0.5"."""
    cause: str


@dataclass(frozen=True, kw_only=True)
class Status:
    """How far a store is. `print` it for the text of `decumulate status`.

    `run_sweep` and `store_status` return one.

    Parameters
    ----------
    store
        The path or URL.
    done, pending, failed
        How many points are in each state.
    evaluations
        The same three counts for each test, by its group.
    failures
        For each failed point or test: its `group`, the `point` by its labels, and the `cause`.
    running
        The run that is writing to the store, if any.
    damage
        A line for each damaged file, or None if the store was not verified.
    unreachable
        Like `failures`, each point whose target no policy reaches. Its `cause` says how near one
        comes. These are answers, with the safest policy, and are in none of the three counts.

    Examples
    --------
    >>> from decumulate.pipeline import store_status
    >>> print(store_status("results/frontier.zarr"))
    results/frontier.zarr
    points: 64 done, 0 pending, 0 failed
    """

    store: str
    done: int
    pending: int
    failed: int
    evaluations: Mapping[str, Counts]
    failures: tuple[Failure, ...]
    running: str | None = None
    damage: tuple[str, ...] | None = None
    unreachable: tuple[Failure, ...] = ()

    def __str__(self) -> str:
        phases = {"points": Counts(self.done, self.pending, self.failed), **self.evaluations}
        width = max(map(len, phases)) + 1
        lines = [f"{self.store}: in use by {self.running}" if self.running else self.store]
        lines += [
            f"{name + ':':<{width}} {done:,} done, {pending:,} pending, {failed:,} failed"
            for name, (done, pending, failed) in phases.items()
        ]
        if self.unreachable:
            lines[1] += f", {len(self.unreachable):,} unreachable"
        lines += failure_lines(self.failures) + failure_lines(self.unreachable, "Unreachable")
        if self.damage is not None:
            lines += _first_few([f"Damaged: {fault}" for fault in self.damage]) or [
                "Verified: whole."
            ]
        return "\n".join(map(printable, lines))


def failure_lines(failures: tuple[Failure, ...], word: str = "Failed") -> list[str]:
    def line(failure: Failure) -> str:
        group, point, cause = failure
        place = f" in {group}" * bool(group) + f" at {point}" * bool(point)
        return f"{word}{place}: {' '.join(cause.split())}"

    return _first_few([line(failure) for failure in failures])


def _first_few(lines: list[str]) -> list[str]:
    rest = len(lines) - _MOST_FAILURES
    return [*lines[:_MOST_FAILURES], f"... and {counted(rest, 'other')}."] if rest > 1 else lines


def status_of(
    store: Store,
    *,
    wanted: Mapping[str, Values] | None = None,
    lost: Mapping[str, Values] | None = None,
) -> Status:
    """Count the points in each state.

    `wanted` and `lost` have a mask of points for each phase. Only the wanted points are counted, by
    default all. The lost ones count as pending.
    """
    counts, reachable = {}, np.ones((), bool)
    causes: dict[int, list[Failure]] = {FAILED: [], UNREACHABLE: []}
    for phase in store.phases if wanted is None else wanted:
        group, states = store.groups[phase], store.read(phase, "status", lenient=lost is not None)
        if lost is not None:
            states[lost[phase]] = PENDING
        if not phase:
            reachable = (states != UNREACHABLE) | np.isfinite(store.read("", "ew", lenient=True))
        elif phase.startswith("evaluation/"):  # Where there is no policy, no test is pending.
            states.T[..., ~reachable.T] = _NOT_COUNTED
        if wanted is not None:
            states[~wanted[phase]] = _NOT_COUNTED
        counts[phase] = _counts(states)
        for state, found in causes.items():
            if (states == state).any():
                texts = store.read(group.child("notes"), "failure", lenient=True)
                cells = cells_where(states == state)
                found += [Failure(phase, point_name(group.axes, at), texts[at]) for at in cells]
    points = counts.pop("")
    return Status(
        store=store.files.name,
        **points._asdict(),
        evaluations=counts,
        failures=tuple(causes[FAILED]),
        unreachable=tuple(causes[UNREACHABLE]),
        running=running(store.files),
    )


def _counts(states: Values) -> Counts:
    return Counts(*(int(np.sum(states == state)) for state in (DONE, PENDING, FAILED)))


def unfinished(source: Source) -> list[str]:
    """A line for each phase that has pending or failed points."""
    lines = []
    for phase in phases(source):
        states = source.numbers(phase, "status")
        done, pending, failed = _counts(states)
        if rest := [f"{pending:,} pending"] * bool(pending) + [f"{failed:,} failed"] * bool(failed):
            lines.append(
                f"{_phase_name(phase)}: {done:,} of {states.size:,} done, {', '.join(rest)}."
            )
    return lines


def failure_causes(source: Source) -> list[str]:
    return [
        line
        for phase in phases(source)
        for line in _grouped_notes(
            source, phase, "failure", (FAILED,), f"{_phase_name(phase)} failed"
        )
    ]


def out_of_reach(source: Source) -> list[str]:
    return _grouped_notes(source, "", "failure", (UNREACHABLE,), "Out of reach")


def warning_lines(source: Source) -> list[str]:
    return _grouped_notes(source, "", "warning", ANSWERED, "Warning")


def left_out(source: Source, point: At) -> list[str]:
    """What a report lacks because the sweep's `keep` did not list it."""
    needs = {
        "controls": "heat maps, advice and whole paths",
        "distribution": "percentiles over time",
    }
    return [
        f"The report has no {shown}, as the sweep's keep left out {part}. "
        f"Add {part} to keep, and run the sweep again."
        for part, shown in needs.items()
        if not source.has(part, point)
    ]


def pending_points(source: Source) -> list[str]:
    """The labels of a few pending points, from across the sweep."""
    flats = np.flatnonzero(source.numbers("", "status") == PENDING).tolist() if source.axes else []
    return [place_text(source.labels_at("", flat)) for flat in evenly_spaced(flats, _MOST_LISTED)]


def _grouped_notes(
    source: Source, phase: str, name: str, states: tuple[int, ...], opening: str
) -> list[str]:
    """The commonest kinds of warning or causes of failure, as the first point with each has it."""
    texts, lines = source.notes(phase, name, *states), []
    counts: Counter[str] = Counter()
    first: dict[str, tuple[int, str]] = {}
    for flat in np.flatnonzero(texts != "").tolist():
        text = texts.flat[flat]
        for part in text.splitlines() if name == "warning" else [" ".join(text.split())]:
            kind = kind_of_warning(part)
            counts[kind] += 1
            first.setdefault(kind, (flat, part))
    for kind, count in counts.most_common(_MOST_LISTED):
        flat, text = first[kind]
        place = place_text(source.labels_at(phase, flat))
        others = f" and {counted(count - 1, 'other point')}" * (count > 1)
        where = f" at {place}{others}" * bool(place)
        lines.append(f"{opening}{where}: {shortened(text, _MOST_CHARACTERS)}")
    if len(counts) > _MOST_LISTED:
        lines.append(f"... and {len(counts) - _MOST_LISTED:,} more, in `show --format csv`.")
    return lines


def _phase_name(phase: str) -> str:
    kind, _, test = phase.partition("/")
    return (
        f"{TEST_NAMES[test]} of {'rules' if kind == 'rules' else 'policies'}" if test else "Solving"
    )
