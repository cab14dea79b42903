"""The featured plan beside its neighbours along each axis, and what should decide among them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.settings import Array
from ..tables.inputs import Table
from ..tables.labels import plain_label, plain_name, setting_text
from ..tables.measures import plain_heading
from ..tables.members import member_results
from ..tables.points import evenly_spaced, is_text, plan_axes, trade_offs, without
from ..tables.source import At
from .findings import Findings

_MOST_ROWS = 12
_MOST_SETTINGS = 3
_NO_VERDICT = "These plans start from other means or aim at other things, so none is best."


def comparisons(findings: Findings) -> Iterator[Table]:
    """Many cases have the table of members instead, and draws stand for no choice."""
    source = findings.source
    for name in [name for name in plan_axes(source) if name != "sample"][:_MOST_SETTINGS]:
        line = _solved_along(findings, name)
        if line[1:] and not (is_text(source, name) and line[_MOST_ROWS:]):
            yield _comparison(findings, name, evenly_spaced(line, _MOST_ROWS, dict(findings.point)))


def frontier_ends(findings: Findings) -> str:
    for along in trade_offs(findings.source)[:1]:
        line = sorted(_solved_along(findings, along), key=lambda at: findings.safety("", at))
        span = findings.safety("", line[-1]) - findings.safety("", line[0])
        if span > findings.noise(findings.risk):
            ends = (line[0], line[-1])
            texts = (f"{findings.pair('', at)} at {setting_text(along, at[along])}" for at in ends)
            return f"The featured frontier runs from {', to '.join(texts)}."
    return ""


def _solved_along(findings: Findings, name: str) -> list[At]:
    solved = np.flatnonzero(findings.source.solved("", without(findings.point, name)))
    return [{**findings.point, name: findings.source.axes[name][k]} for k in solved]


def _comparison(findings: Findings, axis: str, line: Sequence[At]) -> Table:
    """At equal risk where the frontiers overlap, since the same κ gives each a different risk."""
    source, names = findings.source, member_results(findings)
    columns, notes = _at_equal_risk(findings, names, line), ["Each is read off at the same risk."]
    is_level = bool(columns)
    if not is_level:
        columns = {n: np.array([source.number("", n, at) for at in line]) for n in names}
        is_level, notes = bool(np.ptp(columns[findings.risk]) <= findings.noise(findings.risk)), []
    labels = [plain_label(axis, at[axis]) for at in line]
    if is_level:
        decides = "certainty_equivalent"
        why = "the risk is the same, and it allows for lean years and for when they come"
    else:
        decides, why = "value", "it weighs spending against risk, as the plan asks"
    if _ask_the_same(findings, axis, line, decides):
        columns.setdefault(decides, np.array([source.number("", decides, at) for at in line]))
        notes.append(f"{plain_heading(decides)} should decide: {why}.")
        notes.append(_verdict(findings, decides, columns[decides], labels))
    else:
        notes.append(_NO_VERDICT)
    if (count := len(source.axes[axis])) > len(line):
        notes.append(f"These are {len(line)} of the {count:,} that were asked for.")
    flags = (" (misses its target)" * source.is_out_of_reach(at) for at in line)
    rows = [
        [label + flag, *(findings.about(name, own[row]) for name, own in columns.items())]
        for row, (label, flag) in enumerate(zip(labels, flags, strict=True))
    ]
    caption = "The cases compared" if axis == "case" else f"Compared by {plain_name(axis)}"
    return Table(caption, ["", *map(plain_heading, columns)], rows, note=" ".join(notes))


def _at_equal_risk(findings: Findings, names: list[str], line: Sequence[At]) -> dict[str, Array]:
    """The results at the first risk that all the frontiers reach. Empty if there is none."""
    levels = [0.0] * (findings.risk == "es") + [findings.number(findings.risk)]
    for risk in (*levels, *(findings.source.number("", findings.risk, at) for at in line)):
        found = {n: np.array([findings.at_risk(n, "", at, risk) for at in line]) for n in names}
        if np.isfinite(found[findings.spending]).all():
            return found
    return {}


def _ask_the_same(findings: Findings, axis: str, line: Sequence[At], measure: str) -> bool:
    """Whether a measure ranks them. A value does so only at one κ and one c₀."""
    source = findings.source
    if axis in source.changing("objective", "initial_wealth", "lives") or not source.holds(
        "", measure
    ):
        return False
    shared = ["kappa", *["reference_spending"] * bool(findings.problem.objective.risk_aversion)]
    numbers = np.array([[source.number("", name, at) for name in shared] for at in line])
    return measure != "value" or bool(np.allclose(numbers, numbers[0]))


def _verdict(findings: Findings, measure: str, numbers: Array, labels: Sequence[str]) -> str:
    noise = findings.noise(findings.spending if measure != "value" else measure)
    best = [labels[k] for k in np.flatnonzero(numbers >= numbers.max() - 2 * noise).tolist()]
    if len(best) == len(labels):
        return "They differ by no more than the error of the calculation."
    if best[1:]:
        return f"By that, these are ahead, and too close to rank: {'; '.join(best)}."
    return f"By that, {best[0]} is ahead."
