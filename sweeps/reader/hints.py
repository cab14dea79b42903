"""What to suggest for a name, a choice or a number that a file gets wrong.

People follow a hint without a second thought, so none may change what they meant. A name is
corrected only for a slip of the keys, and never for mere likeness: `taxable` is not `table`. Where
a hint rests on more than spelling, it says what the setting means.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from pydantic.fields import FieldInfo

from .document import Place, spell

Fields = Mapping[Place, FieldInfo]
"""Each setting of a file, by its place."""

# What people call a setting where it has another name.
_OTHER_NAMES = {
    "initial_wealth": ("wealth", "balance", "savings", "starting_wealth", "initial_balance"),
    "first_year": ("from", "start", "start_year"),
    "last_year": ("to", "end", "until", "end_year"),
    "from": ("start", "min"),
    "to": ("stop", "end", "max"),
    "points": ("num", "n", "count"),
    "horizon": ("years", "t"),
    "jump_rate": ("lambda",),
    "risk_aversion": ("gamma", "crra"),
    "table": ("sex", "gender", "life_table", "mortality"),
    "required_withdrawal": ("rmd", "rrif", "minimum_drawdown"),
    "tax_free": ("roth", "tfsa", "isa", "second_account"),
    "second_age": ("spouse_age", "partner_age"),
    "us-male": ("male",),
    "us-female": ("female",),
    "workers": ("n_workers", "nworkers"),
    "queue": ("partition",),
    "walltime": ("time",),
    "type": ("kind", "backend"),
}
# Words that are one letter from a setting's name, and mean something else.
_NO_SLIPS = ("years", "loan")
# A short word may lack a letter, but a wrong one makes another word. A long one survives two.
_SHORT_WORD, _LONG_WORD = 3, 7

# What people look for in a sweep file under these names, and how the file has it instead.
_IDEAS = {
    r"(.*_)?(inflation|indexed|indexation|cola|nominal)(_.*)?": "All money and returns are real, "
    "so leave inflation out. A cash flow that is not indexed has minus inflation as its growth.",
    r"((first|last|start|end|from|to|until|at|max|retire\w*)_)?age(_(from|to))?": "Ages need "
    "scenario.lives. A cash flow then takes age, first_age and last_age, and the plan until_age.",
    r"(.*_)?tax(able|ed|_free|_exempt)?": "The rates of tax are scenario.tax. A cash flow's own "
    "tax says how it is taxed: deferred, income or paid. A second account is scenario.tax_free.",
    r"((min|max)\w*_)?(floor|ceiling|spending|withdrawal|drawdown)(_(min|max|rate))?": "Spending "
    "is limited by scenario.q_min and q_max, which are amounts a year, not fractions.",
    r"((annual|management|fund)_)?fees?": "The portfolio's fees are scenario.stock_fee and "
    "bond_fee, as fractions a year.",
}
# Blocks whose keys are common words, such as rate or start, that mean other things outside them.
_OWNERS = {"cash_flows", "annuity", "tontine", "assets", "fit", "resample", "markets", "rules"}
_OWNERS |= {"bootstrap", "rolling", "states", "survivor", "tax_free", "sample", "statistics"}

# The settings for which 5% is 0.05, and those for which that depends on another setting.
_FRACTIONS = {
    *("p_min", "p_max", "stock_fee", "bond_fee", "fee", "tax", "growth", "payout", "rate", "load"),
    *("alpha", "epsilon", "discount_rate", "survival", "death_rates", "delta"),
    *("mu", "sigma", "p_up", "rho", "correlations", "borrowing_spread", "max_fraction"),
    *("cut", "stock_fraction", "asset_fraction", "guardrail", "adjustment", "inflation"),
    *("floor", "ceiling", "max_cut", "required_withdrawal", "survivor", "drag", "estate_tax"),
}
_FRACTIONS_OR_NOT = {"target_risk", "from", "to", "resample"}
_MULTIPLES = {"k": 1e3, "thousand": 1e3, "m": 1e6, "mn": 1e6, "million": 1e6}
# How people write numbers, and how a file needs them.
_NUMBER_HINTS = {
    r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?": "Leave out separators of thousands (1000), and "
    "use a point for decimals (1.5).",
    r"[-+]?\d+,\d+": "Use a point for decimals, as in 0.5.",
    r"[-+]?[\d.]+(\s*[,; ]\s*[-+]?[\d.]+)+": "Several values go in brackets, under sweep: [1, 2].",
    r"[-+]?[$€£].*|[-+]?[\d.,]+\s*[a-zA-Z$€£/][a-zA-Z$€£/. ]*": "Write the number with no unit: "
    "time in years, amounts and rates for a whole year, and all money in one unit.",
    r"\d+\s*/\s*\d+": "Write it with decimals, as in 0.25.",
}


def closest(word: Any, known: Sequence[str]) -> str | None:
    """The most similar of the user's own names, such as those of files or of cases."""
    names = {_plain(name): name for name in known}
    similar = get_close_matches(_plain(word), names, n=1, cutoff=0.7)
    return meant(word, known) or (names[similar[0]] if similar else None)


def meant(word: Any, known: Collection[str]) -> str | None:
    """The setting or the choice that this word misspells, or is another name for."""
    renamed = (name for name in known if _plain(word) in _OTHER_NAMES.get(name, ()))
    return next(renamed, None) or _misspelt(word, known)


def _plain(word: Any) -> str:
    return re.sub(r"[-\s]+", "_", str(word)[:100].lower())


def _misspelt(word: Any, known: Collection[str]) -> str | None:
    """The one name with the same words, in any order or run together, or else with slips."""
    parts = _plain(word).split("_")

    def is_same(own: list[str]) -> bool:
        return sorted(own) == sorted(parts) or "".join(own) == "".join(parts)

    def has_slips(own: list[str]) -> bool:
        if len(own) == len(parts):
            return all(map(_is_slip, parts, own))
        return (
            len(parts) == 1 and len(parts[0]) >= _LONG_WORD and _edits(parts[0], "".join(own)) == 1
        )

    for fits in (is_same, has_slips):
        if found := [name for name in known if fits(_plain(name).split("_"))]:
            return found[0] if len(found) == 1 else None
    return None


def _is_slip(typed: str, word: str) -> bool:
    """Whether `typed` is the word, another form of it, or the word with a letter or two wrong."""
    digits = [re.findall(r"\d", each) for each in (typed, word)]
    if typed in _NO_SLIPS or typed[:1] != word[:1] or digits[0] != digits[1]:
        return typed == word
    short, long = sorted((typed, word), key=len)
    if long in (f"{short}s", f"{short}es", f"{short}imum") or sorted(typed) == sorted(word):
        return True
    if len(typed) > _SHORT_WORD and word.startswith(typed):
        return True
    if len(long) <= _SHORT_WORD:
        return len(short) == _SHORT_WORD - 1 < len(long) and _edits(typed, word) == 1
    return _edits(typed, word) <= 1 + (len(short) >= _LONG_WORD)


def _edits(one: str, other: str) -> int:
    """Levenshtein's distance: how many letters must be added, dropped or replaced."""
    row = list(range(len(other) + 1))
    for count, letter in enumerate(one, start=1):
        above, row = row, [count]
        for at, theirs in enumerate(other):
            row.append(min(above[at] + (letter != theirs), above[at + 1] + 1, row[at] + 1))
    return row[-1]


def choose(word: Any, known: Sequence[str]) -> str:
    guess = meant(word, known)
    return f"Did you mean {guess}?" if guess else f"Choose one of {', '.join(known)}."


def idea_in(name: str) -> str | None:
    """How a sweep file gives what someone was looking for under this name, if that is known."""
    return next((text for names, text in _IDEAS.items() if re.fullmatch(names, _plain(name))), None)


def unknown_key(
    key: Any,
    known: Mapping[str, FieldInfo],
    elsewhere: Fields | None = None,
    block: Place = (),
    written: Collection[Any] = (),
) -> tuple[str, str]:
    """What to say of a key that is no setting: the key as it may be shown, and the text after.

    The key stands in `block`, whose settings are `known`, beside the keys `written`. `elsewhere`
    has all the settings of a sweep file.
    """
    name, *glued = re.split(r"\s*[:=]", str(key), maxsplit=1)
    if glued:
        return name, "needs a colon and a space before its value. Add them."
    if (
        block[:1] == ("states",)
        and ("states", "scenario", name) in (elsewhere or {})
        and not block[2:]
    ):
        return name, "is in the wrong block. Move it under the state's own scenario."
    homes = {
        place: field
        for place, field in (elsewhere or {}).items()
        if _may_belong(place, block, written)
    }
    guess, is_elsewhere = meant(name, known), any(place[-1] == name for place in homes)
    if guess and (not is_elsewhere or name in _OTHER_NAMES.get(guess, ())):
        meaning = "" if _misspelt(name, [guess]) else _meaning(known[guess])
        meaning += " Years count from 0, the start of the plan." * guess.endswith("_year")
        return name, f"is not a setting. Did you mean {guess}?{meaning}"
    idea = idea_in(name) if elsewhere else None
    if is_elsewhere and not (idea and _is_owned(name, homes)):
        return name, f"is in the wrong block. {_move(name, homes)}"
    if idea:
        return name, f"is not a setting. {idea}"
    if guess := _misspelt(name, {place[-1] for place in homes}):
        return name, f"is not a setting. Did you mean {guess}? {_move(guess, homes)}"
    return name, f"is not a setting. Choose one of {', '.join(known)}."


def _may_belong(place: Place, block: Place, written: Collection[Any]) -> bool:
    """Whether a key in `block` may have been meant for this place.

    None leaves a cash flow or the like, and one enters it only from just outside, as if it had been
    indented too little.
    """
    if _OWNERS.intersection(block):
        return False
    is_just_outside = place[:-2] == block and place[-2:-1] in ((key,) for key in written)
    return is_just_outside or not _OWNERS.intersection(place[:-1])


def _is_owned(name: str, homes: Fields) -> bool:
    return any(place[-1] == name and _OWNERS.intersection(place[:-1]) for place in homes)


def _move(name: str, homes: Fields) -> str:
    places = [place for place in homes if place[-1] == name]
    where = (f"under {spell(place[:-1])}" if place[1:] else "to the top level" for place in places)
    return f"Move it {' or '.join(where)}.{_meaning(homes[places[0]])}"


def _meaning(field: FieldInfo) -> str:
    return f" That means: {field.description}." if field.description else ""


def as_percent(value: Any, limit: float, place: Place) -> str | None:
    """The fix for a fraction that is so far above its limit that it may be a percentage."""
    is_far_above = isinstance(value, int | float) and value >= 2 * limit
    if _FRACTIONS.intersection(place) and is_far_above and value <= 100 * limit <= 500:
        return f"If you mean {value:g}%, write {value / 100:g}."
    return None


def number_fix(value: Any, place: Place) -> str:
    """How to write what should be a number, for the setting at this place."""
    if isinstance(value, float) and math.isfinite(value):
        return "Round it."
    text = value.strip()[:100] if isinstance(value, str) else ""
    if percent := re.fullmatch(r"([-+]?\d+([.,]\d+)?)\s*%", text):
        fraction = f"{float(percent[1].replace(',', '.')) / 100:g}"
        if _FRACTIONS.intersection(place):
            return f"Write it as a fraction: {fraction}."
        if _FRACTIONS_OR_NOT.intersection(place):
            return f"For a chance or a rate write {fraction}, and for money the amount itself."
        return "It cannot be a share of wealth or of anything else. Give the amount itself."
    if (short := re.fullmatch(r"[$€£]?(-?\d+(\.\d+)?) ?([a-z]+)", text.lower())) and (
        multiple := _MULTIPLES.get(short[3])
    ):
        return f"Write it in full, as {float(short[1]) * multiple:.15g}, and all money in one unit."
    hints = (hint for pattern, hint in _NUMBER_HINTS.items() if re.fullmatch(pattern, text))
    return next(hints, "Write one in digits.")
