"""How long the retirees live: by a life table, or by Gompertz's law."""

import math
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag, field_validator

from ...core.settings import FROZEN, Array, Conflict, Count, Number, Settings
from .life_tables import SHIPPED_TABLES, SURVIVORS_AT_END, continued, read_life_table
from .mortality_columns import OLDEST
from .tax import TaxRates, tax_conflicts


class Gompertz(Settings):
    """The force of mortality at age x is exp((x − modal_age) / dispersion) / dispersion."""

    modal_age: Number = Field(ge=1, le=130, description="the commonest age at death")
    dispersion: Number = Field(ge=0.5, le=30, description="spread of the age at death, in years")


class LifeTable(Settings):
    """A user's table, carried as data so that workers and stores need no file."""

    death_rates: Annotated[
        dict[Annotated[Count, Field(ge=0, le=OLDEST)], Annotated[Number, Field(ge=0, le=1)]], FROZEN
    ] = Field(min_length=1, description="{age: chance of dying within the year}")
    source: str = Field(default="", max_length=500, description="where the rates come from")

    def _conflicts(self) -> Iterator[Conflict]:
        ages = self.death_rates.keys()
        if missing := set(range(min(ages), max(ages))) - ages:
            yield Conflict(
                "death_rates", f"has no rate for age {min(missing)}. Give one for every age."
            )


def _kind(table: Any) -> str:
    """Which form of `Life.table` this is, so that pydantic reports that form's mistakes alone."""
    if isinstance(table, Mapping):
        return "rates" if "death_rates" in table else "law"
    if isinstance(table, LifeTable):
        return "rates"
    return "law" if isinstance(table, Gompertz) else "name"


class Life(Settings):
    """One person. A table's force of mortality is constant within each year of age.

    Examples
    --------
    >>> from decumulate.solver import Life, Scenario
    >>> couple = [Life(age=65, table="us-male"), Life(age=63, table="us-female")]
    >>> Scenario(lives=couple).lives[1].age
    63.0
    """

    age: Number = Field(ge=0, le=120, description="age at the start of the plan")
    table: Annotated[
        Annotated[Literal[tuple(SHIPPED_TABLES)], Tag("name")]  # type: ignore[valid-type]
        | Annotated[Gompertz, Tag("law")]
        | Annotated[LifeTable, Tag("rates")],
        Discriminator(_kind),
    ] = Field(description="us-male, us-female, a file, {file, column} or {modal_age, dispersion}")
    name: str = Field(
        default="",
        max_length=200,
        coerce_numbers_to_str=True,
        description="what cash flows and advice call this person, else first or second",
    )

    @field_validator("table", mode="before")
    @classmethod
    def _read_once(cls, given: Any) -> Any:
        """Replace a file's name, or {file, column}, by the rates that the file holds."""
        column = None
        if isinstance(given, Mapping) and "file" in given and given.keys() <= {"file", "column"}:
            given, column = given["file"], given.get("column")
        if not isinstance(given, str | PathLike):
            return given
        if column is None and (name := fspath(given).lower()) in SHIPPED_TABLES:
            return name
        path = Path(given).expanduser()
        if not (path.suffix or path.exists()):
            raise ValueError(f"that is no file. Name one, or {' or '.join(SHIPPED_TABLES)}")
        rates = read_life_table(path, None if column is None else str(column))
        return LifeTable(death_rates=rates, source=path.name + (f", {column}" if column else ""))

    @property
    def _given_rates(self) -> Mapping[int, float]:
        table = self.table
        assert not isinstance(table, Gompertz)
        return table.death_rates if isinstance(table, LifeTable) else read_life_table(table)

    @property
    def _rates(self) -> Mapping[int, float]:
        """The table's rates, carried on past its end if this person may well outlive it."""
        rates = self._given_rates
        return continued(rates) if self._may_outlive(rates) else rates

    def _may_outlive(self, rates: Mapping[int, float]) -> bool:
        lived = ((rate, min(age + 1 - self.age, 1)) for age, rate in rates.items())
        return math.prod((1 - rate) ** part for rate, part in lived if part > 0) > SURVIVORS_AT_END

    def _conflicts(self) -> Iterator[Conflict]:
        if isinstance(self.table, Gompertz):
            return
        first, last = min(self._given_rates), max(self._given_rates)
        if not first <= self.age < last + 1:
            yield Conflict(
                "age",
                f"is {self.age:g}, but the table has ages {first} to {last}. Extend it.",
                "table",
            )

    def ends_early(self, years: float) -> int | None:
        """The table's last age if the table is too short for so many years, and else None.

        It is too short if it stops within them while the chance of being alive is still over 1%.
        """
        if isinstance(self.table, Gompertz) or (last := max(self._rates)) + 1 >= self.age + years:
            return None
        return last if self._may_outlive(self._rates) else None

    def alive(self, time: Array) -> Array:
        """The chance of being alive after each time. Nobody outlives a table's last year."""
        if isinstance(self.table, Gompertz):
            # With x the age, m the mode and b the dispersion: exp(−e^((x − m)/b)·(e^(t/b) − 1)).
            law = self.table
            level = np.exp((self.age - law.modal_age) / law.dispersion)
            return np.exp(-level * np.expm1(np.minimum(time / law.dispersion, 400)))
        ages, rates = np.array(sorted(self._rates.items())).T
        # The chance is Π (1 − q_age)^lived, where `lived`, with the axes (time, age), is the part
        # of each year of age that lies between the start and that time.
        lived = np.clip(self.age + time[:, None] - ages, 0, 1) - np.clip(self.age - ages, 0, 1)
        return np.prod((1 - rates) ** lived, axis=1) * (self.age + time <= ages[-1] + 1 + 1e-9)


class Survivor(Settings):
    """What changes for the one of a couple who is left, from the first date after the death."""

    spending: Number = Field(
        default=1.0, gt=0, le=2, description="what one needs, as a share of what two do"
    )
    tax: TaxRates | None = Field(default=None, description="the rates that replace the plan's")

    def _conflicts(self) -> Iterator[Conflict]:
        return tax_conflicts(self.tax)


def anyone_alive(lives: Sequence[Life], time: Array) -> Array:
    """The chance that at least one of these independent lives is alive at each time."""
    alive = np.zeros(time.size)
    for life in lives:
        alive += (1 - alive) * life.alive(time)
    return alive
