"""Find what is wrong at some point of a sweep, without visiting every point.

A conflict lies within one block or between two. Between numbers it is an inequality, which shows
at the ends of the axes if it shows at all. Years are the exception: each must fall on a date, so
each is tried with every dates_per_year. Every choice and every case is tried.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, islice, product
from typing import Any, NamedTuple

from ..core.errors import InputError
from ..core.formatting import point_name
from ..core.settings import Conflict
from ..markets.models.market import Market
from ..solver.methods import method_for
from ..solver.model.problem import Problem
from ..solver.simulation.settings import SAMPLE, RuleSettings
from .axes import Label, Labels
from .blocks import (
    BLOCKS,
    FIELDS,
    POOLS,
    TESTS,
    Changes,
    Evaluate,
    Item,
    MarketBlock,
    look_up,
    removes_life,
    within,
)
from .cases import Case
from .files import TEST_MARKETS
from .reader.checking import examine, show
from .reader.document import Document, Place, spell
from .sweep import Sweep

_MAX_FAILURES = 50  # Past this many, further combinations only repeat the same conflicts.
_MAX_CORNERS = 256  # Past this many, three axes leave their first label at a time.

Values = Mapping[str, Label]
"""A label on each of some axes."""


class _Fault(NamedTuple):
    """What is wrong, by its places in the file, and the swept values at which it was seen."""

    conflict: Conflict
    values: Values


class _Trial(NamedTuple):
    """What came of trying one block along the axes that change it."""

    corners: list[tuple[Values, Any]]
    """Each sound combination of the axes' ends, with the block's settings there."""
    faults: list[_Fault]


def check_points(sweep: Sweep, document: Document) -> None:
    """Complain of what is wrong in any case, at any combination of the other axes."""
    cases = list(sweep._cases.values()) or [Case("", {})]
    trials: dict[tuple[str, str], _Trial] = {}
    found: dict[tuple[Place, str], list[tuple[Case, _Fault]]] = defaultdict(list)
    for case in cases:
        changes, own = case.changes(sweep._names), {}
        for block in BLOCKS:
            key = block, repr(within(block, changes))
            own[block] = trials.get(key) or _try_block(sweep, block, changes)
            if len(trials) < 1000:  # The first cases show which blocks are shared.
                trials[key] = own[block]
        faults = [fault for trial in own.values() for fault in trial.faults]
        faults += _between_blocks(own, sweep.evaluate)
        for place, fault in {fault.conflict.path: fault for fault in reversed(faults)}.items():
            found[place, fault.conflict.text].append((case, fault))
    for hits in found.values():
        for case, fault in hits:
            _complain(sweep, fault, case, len(hits) == len(cases), document)


def check_sizes(sweep: Sweep, document: Document) -> None:
    """Complain of points that pass the solver's limits of size, which depend on all the blocks.

    The swept numbers are tried all at their lowest and all at their highest, for the first few
    hundred cases and choices. That finds most such points while the file's lines are still at
    hand. The rest are refused when a run is planned.
    """
    texts = {name: own for name, own in sweep.axes.items() if isinstance(own[0], str)}
    swept = _swept_places(sweep)
    for positions in islice(product(*(range(len(own)) for own in texts.values())), _MAX_CORNERS):
        chosen = dict(zip(texts, positions, strict=True))
        for end in (0, -1) if len(texts) < len(sweep.axes) else (0,):
            try:
                method_for(*sweep.point(tuple(chosen.get(name, end) for name in sweep.axes)))
            except InputError as error:
                paths = _with_preset(error.paths)
                places = [_written(sweep, swept[path]) for path in paths if path in swept] + paths
                where = f"At {point_name(texts, positions)}: " if texts else ""
                document.complain_at(_first_line(places, document) or 1, f"{where}{error}")
                break


def _try_block(sweep: Sweep, block: str, changes: Changes) -> _Trial:
    settings = sweep._names.settings
    # An axis with a mistake counts as an unsound value, so that no conflict is blamed on it.
    axes = {
        name: labels or (math.nan,)
        for name, labels in sweep._varied.items()
        if settings[name].block[0] == block
    }
    years = [name for name in axes if settings[name].key in ("horizon", "year", "first_year")]
    keys = MarketBlock if block == "market" else BLOCKS[block]
    trial, failures = _Trial([], []), 0
    for is_corner, values in _telling_values(axes, years):
        swept = tuple((settings[name].place, label) for name, label in values.items())
        own = within(block, changes + swept)
        data = sweep.base.given(block, own)
        make = partial(sweep.base.validate, block)
        findings = examine(keys, data, elsewhere=FIELDS, block=(block,), make=make)
        unsound = [look_up({block: data}, place)[0] for place, value in own if value is math.nan]
        for found in findings.mistakes + findings.conflicts:
            if (block, *found.path) not in unsound:
                trial.faults.append(_Fault(found.under(block), values))
        if findings.settings is not None and is_corner:
            trial.corners.append((values, findings.settings))
            if isinstance(findings.settings, Market):
                trial.faults.extend(_in_test_markets(findings.settings, sweep.evaluate, values))
        failures += findings.settings is None
        if failures > _MAX_FAILURES:
            break
    return trial


def _telling_values(axes: Mapping[str, Labels], years: list[str]) -> Iterator[tuple[bool, Values]]:
    """The combinations of labels to try, each with whether it is a corner.

    The corners come first, and then every label of each of `years` with every dates_per_year.
    """
    for values in _corners([_ends(name, labels) for name, labels in axes.items()]):
        yield True, dict(zip(axes, values, strict=True))
    for year in years:
        dates = (own if name in (year, "dates_per_year") else own[:1] for name, own in axes.items())
        for values in product(*dates):
            yield False, dict(zip(axes, values, strict=True))


def _ends(name: str, labels: Labels) -> Labels:
    is_choice = isinstance(labels[0], str) or name == "dates_per_year"
    return labels if is_choice else tuple(dict.fromkeys((labels[0], labels[-1])))


def _corners(ends: list[Labels]) -> Iterable[Labels]:
    """Every combination of the axes' ends.

    If there are too many, three axes vary at a time, with the rest all lowest or all highest.
    """
    if math.prod(map(len, ends)) <= _MAX_CORNERS or len(ends) <= 3:
        return product(*ends)
    return dict.fromkeys(
        corner
        for rest in (0, -1)
        for free in combinations(range(len(ends)), 3)
        for corner in product(*(own if i in free else [own[rest]] for i, own in enumerate(ends)))
    )


def _in_test_markets(market: Market, evaluate: Evaluate, values: Values) -> Iterator[_Fault]:
    for label, changes in evaluate.monte_carlo.markets.items() if evaluate.monte_carlo else ():
        findings = examine(Market, changes, make=market.changed)
        for found in findings.mistakes + findings.conflicts:
            # The settings that take part are those of the plan's market, which the test changes.
            others = (("market", *path) for path in (found.path[:1], *found.others) if path)
            yield _Fault(Conflict((*TEST_MARKETS, label, *found.path), found.text, *others), values)


def _in_states_markets(problem: Problem) -> Iterator[Conflict]:
    """What the problem would find in them itself, in a file's words."""
    for name, state in problem.states.items():
        findings = examine(Market, state.market, make=problem.market.changed)
        for found in findings.mistakes + findings.conflicts:
            yield found.under("states", name, "market")


def _between_blocks(trials: Mapping[str, _Trial], evaluate: Evaluate) -> Iterator[_Fault]:
    """A conflict lies between two blocks at most, so two vary at a time over their corners."""
    rules = evaluate.rules if any(getattr(evaluate, test) for test in TESTS) else ()
    corners = {block: trials[block].corners for block in Problem.model_fields}
    if not all(corners.values()):
        return
    picks = {
        positions: None
        for pair in combinations(corners, 2)
        for positions in product(*(range(len(corners[b]) if b in pair else 1) for b in corners))
    }
    for positions in picks:
        picked = {block: corners[block][at] for block, at in zip(corners, positions, strict=True)}
        problem = Problem.model_construct(**{block: own[1] for block, own in picked.items()})
        conflicts = list(_in_states_markets(problem)) or list(problem._conflicts())
        for number, rule in enumerate(rules):
            if not isinstance(rule, RuleSettings):
                continue
            conflicts += [
                Conflict(("evaluate", "rules", number, *found.path), found.text, *found.others)
                for found in rule._conflicts_with(problem)
            ]
        for conflict in conflicts:
            values = {name: label for own, _ in picked.values() for name, label in own.items()}
            yield _Fault(conflict, values)


def _complain(
    sweep: Sweep, fault: _Fault, case: Case, is_general: bool, document: Document
) -> None:
    """Point at what the user wrote, and name the swept values that take part.

    Those are the values of the conflict's other settings, and of any part of the setting that is
    blamed, such as an annuity's. `is_general` says that every case has this fault.
    """
    place, text, values = fault.conflict.path, fault.conflict.text, fault.values
    data = {block: sweep.base.given(block, case.changes(sweep._names)) for block in BLOCKS}
    taking_part = [place[:2], *_with_preset(fault.conflict.others)] if place[1:] else []
    settings = {name: sweep._names.settings[name] for name in values}
    own = next((name for name in values if look_up(data, settings[name].place)[0] == place), None)
    others = [
        name
        for name in values
        if name != own and any(settings[name].place[: len(path)] == path for path in taking_part)
    ]
    if others:
        text += f" The sweep sets {' and '.join(f'{n} to {show(values[n])}' for n in others)}."
    for written, changed, value in reversed([] if own else list(case.written(sweep._names))):
        changed = look_up(data, changed)[0] or changed
        if place[: len(changed)] == changed and not removes_life(changed, value):
            return case.complain((*written, *place[len(changed) :]), text, document)
    place = _written(sweep, own) if own else place
    if own and own not in sweep.axes:
        text += " That is one of its draws, which from and to can bound."
    if not is_general:
        return case.complain((), f"has a conflict: {spell(place)} {text}", document)
    written_too = [*(_written(sweep, name) for name in others), *taking_part]
    line = None if place[:2] in document.lines else _first_line(written_too, document)
    return document.complain(place, text, line=line)


def _swept_places(sweep: Sweep) -> dict[Place, str]:
    """The name of each setting that is swept or drawn, by its place."""
    return {sweep._names.settings[name].place: name for name in (*sweep._varied, *sweep._drawn)}


def _written(sweep: Sweep, name: str) -> Place:
    return ("sweep", name) if name in sweep.axes else ("sweep", SAMPLE, name)


def _with_preset(paths: Sequence[Place]) -> list[Place]:
    """A market's preset says which assets it has and what their law is, so it takes part too."""
    is_of_law = ("market", "assets") in paths or ("market", "resample") in paths
    return [*paths, ("market", "preset")] if is_of_law else list(paths)


def _first_line(places: Iterable[Place], document: Document) -> int | None:
    return next((document.lines[place] for place in places if place in document.lines), None)


def check_overlaps(sweep: Sweep, document: Document) -> None:
    """Complain where an axis or a case would silently replace or drop what the user wrote."""
    swept = _swept_places(sweep)
    for place, name in swept.items():
        if text := _replaces_schedule(sweep, place, None):
            document.complain(_written(sweep, name), text)
        if place[0] == "scenario" and place[1] in POOLS and (case := _left_out(sweep, place[1])):
            cause = f"has no {place[1]}, but sweep.{name} would give it one."
            case.complain((), f"{cause} Make each value a case.", document)
    for name in sweep._drawn.keys() & sweep.axes.keys():
        document.complain(("sweep", SAMPLE, name), f"is also swept, as sweep.{name}. Remove one.")
    for case in sweep._cases.values():
        for written, text in _overlaps_of(case, sweep, swept):
            case.complain(written, text, document)


def _overlaps_of(
    case: Case, sweep: Sweep, swept: Mapping[Place, str]
) -> Iterator[tuple[Place, str]]:
    first: dict[Place, Place] = {}
    changes = case.changes(sweep._names)
    gone = {place[:3] for place, value in changes if removes_life(place, value)}
    for written, place, value in case.written(sweep._names):
        if place[:3] in gone:
            if place[-1] == "age" and not removes_life(place, value):
                yield written, "is the age of a life that none removes elsewhere. Keep one."
        elif place in swept:
            yield written, f"is also swept, as {spell(_written(sweep, swept[place]))}. Remove one."
        elif first.setdefault(place, written) != written:
            yield written, f"is also given as {spell(first[place])}. Remove one."
        elif written != place and (text := _replaces_schedule(sweep, place, value)):
            yield written, text
        elif Item in map(type, place) and case.given.keys() & BLOCKS:
            block = sweep.base.given(place[0], tuple(c for c in changes if not removes_life(*c)))
            if look_up(block, place[1:])[0] is None:
                owner = sweep._names.settings[written[0]].owner
                yield written, f"belongs to {owner}, which this case lacks. Remove it."


def _replaces_schedule(sweep: Sweep, place: Place, value: Any) -> str | None:
    may_be_schedule = place[0] == "states" or (place[0] == "scenario" and place[1] != "lives")
    if not may_be_schedule or isinstance(value, Mapping):
        return None
    found, fixed = look_up(sweep.base.blocks, place)
    if found and isinstance(fixed, Mapping) and fixed:
        return f"would replace the schedule in {spell(found)} by one number. Remove one."
    return None


def _left_out(sweep: Sweep, pool: str) -> Case | None:
    """A case that has no annuity or tontine, where the file or another case has one."""
    cases = sweep._cases.values()
    without = [
        case
        for case in cases
        if look_up(sweep.base.given("scenario", case.changes(sweep._names)), (pool,))[1] is None
    ]
    in_file = look_up(sweep.base.blocks, ("scenario", pool))[1] is not None
    return without[0] if without and (in_file or len(without) < len(cases)) else None
