"""Fit jump diffusions to a history by the threshold technique.

Forsyth and Labahn fit their market in this way ("Numerical Example and Results"). Throughout, x is
one asset's log returns, with the axis (period,), and `jumped` marks the periods that held a jump.
The others are called calm.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from ...core.errors import InputError
from ...core.settings import Array
from ...core.text import as_name
from ..history.checks import correlation, is_constant
from ..history.record import History, optimal_block_months
from .asset import Asset
from .market import Market, is_semidefinite

THRESHOLD = 3.0
"""A month is a jump if it lies this many standard deviations from the mean of the others."""
MIN_PERIODS = {"month": 60, "year": 20}
MIN_JUMPS = 2
"""The fewest jumps up, and the fewest down, from which a mean size is estimated."""
_NO_JUMPS = "fit no jumps: decumulate calibrate --no-jumps, or jumps: false in market.fit"
_DIGITS = 6
_BOOTSTRAPS = 400  # For standard errors that are good to about 4%.
_TRIES = 30


def calibrate(history: History, *, jumps: bool = True) -> Market:
    """Fit a jump diffusion to each asset of a history, by iterated thresholding.

    A month with log return x is a jump if `|x − m| > 3s`, where m and s are the mean and the
    standard deviation of the months that are not. σ comes from s; λ, p_up and both η from the
    jumps' count and their sizes x − m; μ makes the mean of x the history's. Two assets'
    correlation is that of the months in which neither jumped.

    Parameters
    ----------
    history
        Real returns, as `load_history` gives them.
    jumps
        False fits lognormal laws instead. An annual history needs that.

    Returns
    -------
    Market
        Its numbers have six digits, so that a printed market is the very same market. A history
        says nothing of the borrowing spread, which keeps its default.

    Examples
    --------
    >>> from decumulate.markets import calibrate, load_history
    >>> round(calibrate(load_history()).stock.sigma, 2)
    0.14
    """
    _require_length(history, jumps)
    logs = dict(zip(history.names, np.log1p(history.returns.T.copy()), strict=True))
    jumped = {name: np.zeros(x.size, bool) for name, x in logs.items()}
    if jumps:
        jumped = {name: _jump_months(x) for name, x in logs.items()}
        _require_jumps(logs, jumped, history.span)
    fits = {name: _fit(name, x, jumped[name], history.periods_per_year) for name, x in logs.items()}
    matrix, names = _correlations(list(logs.values()), list(jumped.values())), history.names
    rows = {name: dict(zip(names[:k], matrix[k], strict=False)) for k, name in enumerate(names)}
    further = {name: fits[name] for name in history.assets}
    return Market.model_validate(
        {"stock": fits["stock"], "bond": fits["bond"], "rho": rows["bond"]["stock"]}
        | {"assets": further, "correlations": {name: rows[name] for name in further}}
    )


def _require_length(history: History, jumps: bool) -> None:
    count, period = history.months.size, history.period
    if jumps and period == "year":
        raise InputError(
            f"The history is annual ({history.span}), and a year's return does not tell jumps "
            f"from diffusion. Give monthly returns, or {_NO_JUMPS}."
        )
    if count < MIN_PERIODS[period]:
        raise InputError(
            f"The history has {count} {period}s ({history.span}), too few to fit a market. "
            f"Give at least {MIN_PERIODS[period]}, and better several decades."
        )


def _correlations(logs: list[Array], jumped: list[NDArray[np.bool_]]) -> list[list[float]]:
    """The matrix of correlations, each from the months in which neither of the pair jumped.

    Pairs then use different months, so the matrix may not be positive semidefinite. If it is not,
    all pairs use the months in which no asset jumped.
    """
    for left_out in (False, np.any(jumped, axis=0)):
        matrix = np.eye(len(logs))
        for i, j in combinations(range(len(logs)), 2):
            calm = ~(jumped[i] | jumped[j] | left_out)
            matrix[i, j] = matrix[j, i] = _rounded(correlation(logs[i][calm], logs[j][calm]))
        if is_semidefinite(matrix):
            break
    return matrix.tolist()


def _jump_months(x: Array) -> NDArray[np.bool_]:
    """Mark the outliers among the calm months until none is left. Marks only grow, so it ends."""
    jumped = np.zeros(x.size, bool)
    while not is_constant(calm := x[~jumped]):
        found = ~jumped & (np.abs(x - calm.mean()) > THRESHOLD * calm.std(ddof=1))
        if not found.any():
            break
        jumped |= found
    return jumped


def _jump_sizes(x: Array, jumped: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The log sizes of the upward jumps and of the downward ones, both positive."""
    sizes = x[jumped] - x[~jumped].mean()
    return sizes[sizes > 0], -sizes[sizes < 0]


def _require_jumps(logs: dict[str, Array], jumped: dict[str, NDArray[np.bool_]], span: str) -> None:
    counts = []
    for name, x in logs.items():
        up, down = _jump_sizes(x, jumped[name])
        if min(up.size, down.size) < MIN_JUMPS and not is_constant(x):
            counts.append(f"the {name} has {up.size} up and {down.size} down")
    if counts:
        raise InputError(
            f"Too few jumps to fit from {span}: {', and '.join(counts)}, where {MIN_JUMPS} each "
            f"way are needed. Use a longer span, or {_NO_JUMPS}."
        )


def _fit(name: str, x: Array, jumped: NDArray[np.bool_], per_year: int) -> Asset:
    calm = x[~jumped]
    sigma = 0.0 if is_constant(calm) else calm.std(ddof=1) * np.sqrt(per_year)
    numbers = {"mu": 0.0, "sigma": sigma}
    if jumped.any():
        up, down = _jump_sizes(x, jumped)
        numbers["jump_rate"] = jumped.mean() * per_year
        numbers["p_up"] = up.size / (up.size + down.size)
        numbers |= {"eta_up": 1 / up.mean(), "eta_down": 1 / down.mean()}
    try:
        asset = Asset(**{key: _rounded(value) for key, value in numbers.items()})
        # The calm months' mean estimates μ − λγ − σ²/2. With μ still 0, log_drift is −λγ − σ²/2.
        return asset.replace(mu=_rounded(calm.mean() * per_year - asset.log_drift))
    except ValidationError as error:
        mistake = error.errors()[0]
        raise InputError(
            f"The {name}'s fitted {mistake['loc'][0]} is {mistake['input']:g}, which the model "
            "does not allow. Check the returns and their units with decumulate history."
        ) from None


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


def refitter(history: History, jumps: bool) -> Callable[[tuple[int, ...]], dict[str, float]]:
    """A function from a seed to the `numbers_of` a fit to a stationary bootstrap of the history.

    All assets share the blocks, which are as long as the most persistent asset needs.
    """
    size, months = history.months.size, np.nan_to_num([*optimal_block_months(history).values()])
    length = np.clip(months.max() * history.periods_per_year / 12, 1, size / 10)

    def refit(seed: tuple[int, ...]) -> dict[str, float]:
        random, steps = np.random.default_rng(seed), np.arange(size)
        for _ in range(_TRIES):
            starts = np.maximum.accumulate(steps * (random.random(size) < 1 / length))
            rows = history.returns[
                (random.integers(size, size=size)[starts] + steps - starts) % size
            ]
            assets = dict(zip(history.assets, rows.T[2:], strict=True))
            with suppress(InputError):  # It may have too few jumps.
                resampled = replace(history, stock=rows[:, 0], bond=rows[:, 1], assets=assets)
                return numbers_of(calibrate(resampled, jumps=jumps), jumps)
        raise InputError(
            f"Most bootstraps of {history.span} have no fit. Use a longer span, or {_NO_JUMPS}."
        )

    return refit


def numbers_of(market: Market, jumps: bool) -> dict[str, float]:
    """What a fit estimates, by the names that sweep it."""
    keys = list(Asset.model_fields)[: None if jumps else 2]
    assets = zip(market.names, (market.stock, market.bond, *market.assets.values()), strict=True)
    numbers = {f"{name}_{key}": getattr(own, key) for name, own in assets for key in keys}
    rows = market.correlations.items()
    numbers |= {f"{name}_{to}_correlation": row[to] for name, row in rows for to in row}
    return {as_name(name): own for name, own in (numbers | {"rho": market.rho}).items()}


def standard_errors(history: History, jumps: bool) -> dict[str, float]:
    """Of each fitted number, from the spread of fits to bootstraps."""
    refit = refitter(history, jumps)
    fits = [refit((0, k)) for k in range(_BOOTSTRAPS)]
    return {name: float(np.std([own[name] for own in fits], ddof=1)) for name in fits[0]}
