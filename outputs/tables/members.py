"""A row for each member of a fund, with this year's advice beside the results."""

import numpy as np

from ...solver.model.advice import FRACTION_IN
from ...solver.model.variables import Variable
from .advice import StoredPolicy
from .measures import Measures
from .results import Columns, some_columns
from .source import Source

ADVICE = {
    "age": Variable("age of the first life at the start", "year"),
    "wealth": Variable("wealth at the start; with two accounts, the taxed one's", "money"),
    "tax_free": Variable("the tax-free account at the start", "money"),
    "option": Variable("the option to take now, if any", "1"),
    "withdrawal": Variable("what to withdraw now; with two accounts, from the taxed one", "money"),
    "tax": Variable("the tax on that withdrawal", "money"),
    "tax_free_withdrawal": Variable("what to withdraw now from the tax-free account", "money"),
    "conversion": Variable("what to move now into the tax-free account", "money"),
    "spending": Variable("what to spend now, after tax", "money"),
    "stock_fraction": Variable("the fraction of the rest to hold in stocks now", "1"),
}
"""The columns of `decisions` that the table has, with the fraction in each further asset."""


def has_members(source: Source) -> bool:
    return len(source.axes.get("case", ())) > 1


def member_results(measures: Measures) -> list[str]:
    """The names of the results that members and cases are compared by."""
    names = measures.spending, "certainty_equivalent", measures.risk, "es", "debt_probability"
    return [name for name in dict.fromkeys(names) if measures.source.holds("", name)]


def member_columns(source: Source) -> Columns:
    """Every point, solved or not. The advice is that of the first date."""
    results = some_columns(source, "", member_results(Measures(source, {})))
    labels = {name: results.pop(name) for name in (*source.axes, "status")}
    advice: Columns = {}
    for flat in np.flatnonzero(source.solved("")).tolist():
        if source.has("controls", at := source.labels_at("", flat)):
            for name, own in StoredPolicy(source, at).first.items():
                if name not in advice:
                    advice[name] = np.full(labels["status"].size, np.nan, object)
                advice[name][flat] = own.item()
    names = [
        *filter(advice.__contains__, ADVICE),
        *(n for n in advice if n.startswith(FRACTION_IN)),
    ]
    return labels | {name: advice[name] for name in names} | results
