"""A row for each member of a fund, with this year's advice beside the results."""

import numpy as np

from .advice import StoredPolicy
from .measures import Measures
from .results import Columns, some_columns
from .source import Source

_ADVICE = "option", "withdrawal", "tax", "tax_free_withdrawal", "conversion", "spending"


def has_members(source: Source) -> bool:
    return len(source.axes.get("case", ())) > 1


def member_results(measures: Measures) -> list[str]:
    """The names of the results that members and cases are compared by."""
    names = measures.spending, "certainty_equivalent", measures.risk, "es", "debt_probability"
    return [name for name in dict.fromkeys(names) if measures.source.holds("", name)]


def member_columns(source: Source) -> Columns:
    """Every point, solved or not. The advice is that of the first date."""
    results = some_columns(source, "", member_results(Measures(source, {})))
    columns = {name: results.pop(name) for name in (*source.axes, "status")}
    size = columns["status"].size
    for flat in np.flatnonzero(source.solved("")).tolist():
        if source.has("controls", at := source.labels_at("", flat)):
            for name, own in StoredPolicy(source, at).first.items():
                if name in ("wealth", "tax_free", "age", *_ADVICE) or "fraction" in name:
                    blank = "" if name == "option" else np.nan
                    columns.setdefault(name, np.full(size, blank, object))[flat] = own.item()
    return columns | results
