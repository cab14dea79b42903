"""What the page needs to follow the choice of a plan: its lead, its advice and its member's row."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..store.files import batched
from ..store.store import FAILED, PENDING, UNREACHABLE
from ..tables.labels import MISSING, plain_point
from ..tables.measures import plain_heading
from ..tables.members import has_members, member_results
from ..tables.points import without
from ..tables.source import At
from .lookup import MOST_CURVES, Lookup
from .packing import pack
from .summary import Summary

MAX_LOOKUP_BYTES = 1_500_000
_ENOUGH_CURVES = 2000  # They take some seconds to make, and hold a whole usual frontier.
_BLOCK = 100  # Leads that are packed together.
_FLAGS = {PENDING: "not solved yet", FAILED: "failed", UNREACHABLE: "out of reach"}

Render = Callable[[Summary, bool], dict[str, str]]
"""The HTML of a plan's parts by their ids, with next year's advice or without."""


def plans(
    featured: Summary, points: Sequence[At], drawn: list[int], render: Render
) -> dict[str, Any]:
    """`points` are the page's, by flat index. Members and those that are `drawn` get a lead."""
    source, here = featured.source, points.index({name: featured.point[name] for name in points[0]})
    rest = without(points[here], "case")
    members = [
        k for k, at in enumerate(points) if has_members(source) and without(at, "case") == rest
    ]
    # The lookups go to the points nearest the featured one, for as long as there is room.
    led = sorted({here, *drawn, *members}, key=lambda k: (k not in drawn, abs(k - here)))
    leads: dict[int, dict[str, str]] = {}
    lookups: dict[int, str] = {}
    rows, curves, size = {}, 0, 0
    for flat in led:
        summary = featured if flat == here else Summary(source, points[flat])
        if is_solved := source.is_done("", summary.point):
            leads[flat] = render(summary, flat in drawn)
        rows[flat] = _member(summary, is_solved) if members else {}
        if is_solved and summary.has_advice and curves < _ENOUGH_CURVES and size < MAX_LOOKUP_BYTES:
            curves += (lookup := Lookup(summary)).curves
            if lookup.curves <= MOST_CURVES:
                lookups[flat] = pack(lookup.data())
                size += len(lookups[flat])
    order = sorted(leads)
    return {
        "led": order,
        "block": _BLOCK,
        "leads": [pack([leads[flat] for flat in some]) for some in batched(order, _BLOCK)],
        "lookups": lookups,
        "members": pack(_table({flat: rows[flat] for flat in members})) if members else None,
        "held": plain_point(source, rest),
    }


def _member(summary: Summary, is_solved: bool) -> dict[str, str]:
    """A row of the table of members, by heading."""
    state = int(summary.source.numbers("", "status", summary.point))
    row = {"Name": summary.point["case"], "Note": _FLAGS.get(state, "")}
    if not is_solved:
        return row
    row["Wealth"] = summary.money.rounded(summary.problem.scenario._total_wealth)
    if summary.has_advice:
        row |= {title: text for title, text in summary.now.items() if title != "% bonds"}
    results = member_results(summary)
    return row | {plain_heading(n): summary.about(n, summary.number(n)) for n in results}


def _table(rows: Mapping[int, Mapping[str, str]]) -> dict[str, Any]:
    """Columns that say nothing are left out, as is Withdraw where it is the same as Spend."""
    fullest = sorted(rows.values(), key=len, reverse=True)
    columns = {
        title: [row.get(title, MISSING) for row in rows.values()]
        for title in dict.fromkeys(title for row in fullest for title in row)
    }
    if "Withdraw" in columns and columns["Withdraw"] == columns["Spend"]:
        del columns["Withdraw"]
    columns = {title: own for title, own in columns.items() if any(own)}
    return {"points": list(rows), "headings": list(columns), "columns": list(columns.values())}
