"""Read a `sample` block, under `sweep` or among the markets of a Monte Carlo test, and draw it."""

from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError
from ..core.sampling import REFIT, Law, Refit, Sample
from .blocks import Fit, look_up, switched
from .reader.checking import as_meant, check, examine, number_type, show
from .reader.document import Document, Place
from .reader.hints import closest, meant
from .sweepable import Names, near_miss, refusal

_ON_DATES = ("horizon", "year", "first_year", "last_year")
"""These must fall on dates, so whole years are drawn."""


def read_sample(given: Any, place: Place, names: Names, document: Document) -> Sample | None:
    """The sample with its draws, or None after complaining."""
    if not isinstance(given, Mapping):
        fix = "Write it as in {points: 256, stock_mu: {mean: 0.088, sd: 0.02}}."
        document.complain(place, f"is {show(given)}, but must be a block. {fix}")
        return None
    own = {key: value for key, value in given.items() if key in Sample.model_fields}
    laws = {
        name: _law(name, law, (*place, name), names, document)
        for name, law in given.items()
        if name not in own
    }
    if None in laws.values():
        return None
    sample = check(Sample, {"laws": laws, **own}, document, place)
    if sample is None or sample.drawn:
        return sample
    settings = {name: names.settings[name] for name in laws}
    whole = [n for n, s in settings.items() if number_type(s.field) is int or s.key in _ON_DATES]
    try:
        return sample.with_draws(whole, _refit(names, document) if sample.refit else None)
    except InputError as error:
        document.complain((*place, REFIT), f"cannot be done: {error}")
        return None


def _law(name: Any, given: Any, place: Place, names: Names, document: Document) -> Law | None:
    if name not in names.settings:
        guess = closest(name, [*names.settings, *Sample.model_fields])
        miss = None if meant(name, Sample.model_fields) else near_miss(name, names)
        text = f"is not a setting. Did you mean {guess}?" if guess else refusal(name, names)[1]
        text = miss[1] if miss else text
    elif not number_type(names.settings[name].field):
        text = "is a choice, and only numbers can be drawn. Sweep it beside the sample."
    elif not isinstance(given, Mapping):
        text = f"is {show(given)}. Give its distribution: {{mean: , sd: }} or {{from: , to: }}."
    else:
        return check(Law, as_meant(Law, given), document, place)
    document.complain(place, text)
    return None


def _refit(names: Names, document: Document) -> Refit:
    """Fits to bootstraps of the history in `market.fit`, less the numbers that the file fixes."""
    from ..markets.history.load import load_history
    from ..markets.models.calibration import refitter

    given = switched(look_up(document.data, ("market", "fit"))[1])
    source = None if given is None else examine(Fit, as_meant(Fit, given)).settings
    if source is None:
        raise InputError("it needs the history of a market.fit. Give one, such as fit: true.")
    refit = refitter(load_history(source.relative_to(document.folder)), source.jumps)
    swept = look_up(document.data, ("sweep",))[1] or {}

    def is_free(name: str) -> bool:
        return name not in swept and look_up(document.data, names.settings[name].place)[1] is None

    return lambda seed: {name: own for name, own in refit(seed).items() if is_free(name)}
