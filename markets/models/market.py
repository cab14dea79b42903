"""The market: a stock index, a bond index and up to three further assets, in real terms.

Each asset follows a jump diffusion of its own (see `asset`). As in Forsyth and Labahn, "The
Diffusion Processes", the Brownian motions are correlated, dZ_stock·dZ_bond = ρ·dt, and the jumps
are independent of each other and of them. Debt grows as the bond does, with its drift raised by the
borrowing spread, which the chapter calls μ_c. A market may instead draw its returns from a table
(see `scenarios`).
"""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from types import MappingProxyType
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from ...core.settings import FROZEN, Array, Conflict, FrozenDict, Number, Settings
from .asset import Asset, FurtherAsset
from .scenarios import (
    MAX_FURTHER_ASSETS,
    AssetName,
    ResampledHistory,
    ReturnScenarios,
    as_scenarios,
)

_Row = Annotated[dict[str, Annotated[Number, Field(ge=-1, le=1)]], FROZEN]

_ROUNDING = 1e-5  # What writing a singular matrix with six digits may do to an eigenvalue.


def is_semidefinite(matrix: Array) -> bool:
    """Whether a matrix of correlations is positive semidefinite, as any true one is."""
    return bool(np.linalg.eigvalsh(matrix)[0] > -_ROUNDING)


def cholesky(matrix: Array) -> Array:
    """The lower triangular L with L·Lᵀ = matrix, for a matrix of correlations.

    Unlike NumPy's, this accepts a singular matrix, such as that of perfect correlation. Entries are
    clipped so that round-off leaves no row longer than 1.
    """
    lower = np.zeros_like(matrix)
    for i, row in enumerate(lower):
        for j in range(i):
            rest = matrix[i, j] - (row[:j] * lower[j, :j]).sum()
            room = math.sqrt(max(0.0, 1 - (row[:j] ** 2).sum()))
            row[j] = np.clip(rest / lower[j, j], -room, room) if lower[j, j] else 0.0
        row[i] = math.sqrt(max(0.0, 1 - (row[:i] ** 2).sum()))
    return lower


# The fit to real CRSP stocks and 30-day bills, 1926 to 2024, in Forsyth and Labahn, "Numerical
# Example and Results".
_STOCKS = Asset(
    mu=0.088241, sigma=0.147361, jump_rate=0.31313, p_up=0.22581, eta_up=4.3608, eta_down=5.5309
)
_BILLS = Asset(
    mu=0.0034, sigma=0.0139, jump_rate=0.3838, p_up=0.3947, eta_up=61.510, eta_down=53.356
)
# Forsyth's earlier fit to stocks and ten-year Treasuries.
_EARLIER_STOCKS = _STOCKS.replace(
    mu=0.0877, sigma=0.1459, jump_rate=0.3191, p_up=0.2333, eta_down=5.504
)
_TREASURIES = Asset(
    mu=0.0239, sigma=0.0538, jump_rate=0.3830, p_up=0.6111, eta_up=16.19, eta_down=17.27
)

_RESAMPLED = "has no effect beside resample, whose returns are used as they are. Remove one."


class Market(Settings):
    """The law of the assets' real returns: jump diffusions, or scenarios that are resampled.

    The diffusions are correlated and the jumps are independent.

    Examples
    --------
    >>> from decumulate.markets import Asset, Market
    >>> Market(stock=Asset(mu=0.06, sigma=0.2)).bond.mu  # The rest is the chapter's.
    0.0034
    >>> Market(
    ...     assets={"gold": {"mu": 0.02, "sigma": 0.15, "max_fraction": 0.2}},
    ...     correlations={"gold": {"stock": 0.05}},
    ... ).names
    ('stock', 'bond', 'gold')
    >>> Market(resample=True).resample.span
    '1926-07 to 2018-11'
    """

    stock: Asset = Field(default=_STOCKS, description="the stock index")
    bond: Asset = Field(default=_BILLS, description="the bond index, which is also what is owed")
    rho: Number = Field(default=0.096279, ge=-1, le=1, description="correlation of the diffusions")
    borrowing_spread: Number = Field(
        default=0.03, ge=0, le=1, description="what debt costs a year above the bond, as a fraction"
    )
    resample: ResampledHistory | ReturnScenarios | None = Field(
        default=None, description="a history or scenarios to draw from, instead of jump diffusions"
    )
    assets: Annotated[dict[AssetName, FurtherAsset], FROZEN] = Field(
        default={},
        validate_default=True,
        description="further assets by name: numbers as the stock's, max_fraction and fee",
    )
    correlations: Annotated[dict[str, _Row], FROZEN] = Field(
        default=FrozenDict(),
        description="{further asset: {other asset: correlation of the diffusions}}, else 0",
    )

    @field_validator("resample", mode="before")
    @classmethod
    def _read_once(cls, given: Any) -> Any:
        return as_scenarios(given)

    @field_validator("assets", mode="before")
    @classmethod
    def _list_resampled_assets_too(cls, given: Any, info: ValidationInfo) -> Any:
        """A further asset that the scenarios have can be held, even if it is not listed here."""
        if not isinstance(given, Mapping):
            return given
        resampled = getattr(info.data.get("resample"), "assets", ())
        return {name: {} for name in resampled} | {
            name: dict(asset) if isinstance(asset, Asset) else asset
            for name, asset in given.items()
        }

    def _conflicts(self) -> Iterator[Conflict]:
        if len(self.assets) > MAX_FURTHER_ASSETS:
            yield Conflict(
                "assets",
                f"has {len(self.assets)} assets, above the limit of {MAX_FURTHER_ASSETS} beside "
                "the stock and the bond. Remove some.",
            )
        elif self.resample:
            yield from self._resampling_conflicts(self.resample)
        else:
            for name, asset in self.assets.items():
                for key in ("mu", "sigma"):
                    if getattr(asset, key) is None:
                        text = "is missing. Give each asset mu and sigma."
                        yield Conflict(("assets", name, key), text)
            yield from list(self._misnamed_correlations()) or self._impossible_correlations()

    def _misnamed_correlations(self) -> Iterator[Conflict]:
        names, given = self.names, self.correlations
        unknown = f"is not an asset of the market, which has {', '.join(names)}. Use one of those."
        for first, row in given.items():
            if first not in names:
                yield Conflict(("correlations", first), unknown, "assets")
                continue
            for second, value in row.items():
                place, mirrored = ("correlations", first, second), given.get(second, {}).get(first)
                if second not in names:
                    yield Conflict(place, unknown, "assets")
                elif first == second and value != 1:
                    text = f"is {value:g}, but an asset's own correlation is 1. Remove it."
                    yield Conflict(place, text)
                elif {first, second} == {"stock", "bond"}:
                    text = "pairs the stock with the bond. Give that correlation as rho."
                    yield Conflict(place, text, "rho")
                elif mirrored not in (None, value) and first < second:
                    text = f"is {value:g}, but {second}.{first} is {mirrored:g}. Remove one."
                    yield Conflict(place, text)

    def _impossible_correlations(self) -> Iterator[Conflict]:
        """Name the smallest group of assets whose correlations cannot all hold."""
        names, matrix = self.names, self._correlation_matrix
        for size in range(3, len(names) + 1):
            for group in combinations(range(len(names)), size):
                if not is_semidefinite(matrix[np.ix_(group, group)]):
                    pairs = ", ".join(
                        f"{names[i]} with {names[j]} {matrix[i, j]:g}"
                        for i, j in combinations(group, 2)
                    )
                    yield Conflict(
                        "correlations",
                        "cannot all hold at once, as their matrix is not positive semidefinite: "
                        f"{pairs}. Bring the largest nearer to 0, or give a pair that was left "
                        "at 0.",
                    )
                    return

    def _resampling_conflicts(self, resample: ReturnScenarios) -> Iterator[Conflict]:
        for key in ("stock", "bond", "rho", "correlations"):
            if getattr(self, key) != Market.model_fields[key].default:
                yield Conflict(key, _RESAMPLED, "resample")
        for name, asset in self.assets.items():
            if name not in resample.assets:
                yield Conflict(
                    ("assets", name),
                    f"has no returns in resample, which has {', '.join(resample.names)}. "
                    "Name its column in resample.asset_columns, or remove it.",
                    "resample",
                )
                continue
            for key in Asset.model_fields:
                if getattr(asset, key) != FurtherAsset.model_fields[key].default:
                    yield Conflict(("assets", name, key), _RESAMPLED, "resample")

    @property
    def names(self) -> tuple[str, ...]:
        """The stock, the bond and each further asset: the order of every array by asset."""
        return ("stock", "bond", *self.assets)

    @property
    def volatilities(self) -> dict[str, float]:
        """By asset, the standard deviation of a year's log return, jumps included."""
        if self.resample:
            return dict(zip(self.names, self.resample._volatilities(), strict=True))
        return {name: asset.volatility for name, asset in self._diffusions.items()}

    @property
    def _diffusions(self) -> dict[str, Asset]:
        """Every asset's jump diffusion, in the order of `names`."""
        return {"stock": self.stock, "bond": self.bond, **self.assets}

    @property
    def _correlation_matrix(self) -> Array:
        """The correlations of the Brownian motions, with the axes (asset, asset)."""
        matrix = np.eye(len(self.names))
        matrix[0, 1] = matrix[1, 0] = self.rho
        for first, row in self.correlations.items():
            for second, value in row.items():
                i, j = self.names.index(first), self.names.index(second)
                matrix[i, j] = matrix[j, i] = value
        return matrix

    @property
    def _law(self) -> "Market":
        """This market without its spread, caps and fees, which do not change what is drawn.

        Markets for which this is equal can share their simulated paths.
        """
        free = {"max_fraction": 1.0, "fee": 0.0}
        assets = FrozenDict({name: a.model_copy(update=free) for name, a in self.assets.items()})
        return self.model_copy(update={"assets": assets, "borrowing_spread": 0.0})

    def changed(self, changes: Mapping[str, Any]) -> "Market":
        """A checked copy with some numbers changed, however deep they lie.

        Parameters
        ----------
        changes
            Keys as in a sweep file's `market` block. A new `resample` replaces the whole law,
            and keeps the spread and the caps and fees.

        Returns
        -------
        Market

        Examples
        --------
        >>> from decumulate.markets import Market
        >>> Market().changed({"stock": {"mu": 0.05}}).stock.sigma
        0.147361
        """
        start = dict(self)
        if changes.get("resample"):
            terms = {
                n: a.model_dump(include={"max_fraction", "fee"}) for n, a in self.assets.items()
            }
            start = {"borrowing_spread": self.borrowing_spread, "assets": terms}
        return Market.model_validate(overlaid(start, changes))

    # Mappings are equal in any order, but the order of the assets is that of the results.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and super().__eq__(other) and self.names == other.names

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))


def overlaid(start: Any, changes: Any) -> Any:
    """Merge nested `changes` into `start`, key by key. The result is plain data, and unchecked."""
    if not (isinstance(start, Mapping | Asset) and isinstance(changes, Mapping)):
        return changes
    kept = dict(start)
    return kept | {key: overlaid(kept.get(key), change) for key, change in changes.items()}


_TEN_YEAR = Market(stock=_EARLIER_STOCKS, bond=_TREASURIES, rho=0.04554, borrowing_spread=0.0)
# Neither fit pairs bills with Treasuries. Their 0.22 is that of real Rfree and ltr in Goyal and
# Welch's data, 1926 to 2018, over the months in which `calibrate` finds a jump in neither.
_THREE_ASSETS = Market().changed(
    {
        "assets": {"treasuries": _TREASURIES},
        "correlations": {"treasuries": {"stock": _TEN_YEAR.rho, "bond": 0.22}},
    }
)
MARKETS: Mapping[str, Market] = MappingProxyType(
    {"chapter": Market(), "ten-year": _TEN_YEAR, "three-assets": _THREE_ASSETS}
)


def _as_changes(given: Any) -> Any:
    """A test's or a state's market, as a mapping of changes to the plan's own.

    A `Market` or a preset changes every number, and an empty entry changes none. Any file that the
    entry names is read now.
    """
    if isinstance(given, str):
        given = {"preset": given}
    changes = given.model_dump() if isinstance(given, Market) else {} if given is None else given
    if not isinstance(changes, Mapping):
        return changes
    changes = dict(changes)
    if (preset := changes.pop("preset", None)) is not None:
        whole = MARKETS.get(preset) if isinstance(preset, str) else preset
        if not isinstance(whole, Market | Mapping):
            raise ValueError(f"there is no such preset. Use {' or '.join(MARKETS)}")
        changes = overlaid(_as_changes(whole), changes)
    if "resample" in changes:
        changes["resample"] = as_scenarios(changes["resample"])
    return changes


def _frozen(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return tuple(map(_frozen, given)) if isinstance(given, list) else given
    return FrozenDict({key: _frozen(value) for key, value in given.items()})


MarketChanges = Annotated[dict[str, Any], BeforeValidator(_as_changes), AfterValidator(_frozen)]
"""What `Market.changed` takes, as a setting."""
