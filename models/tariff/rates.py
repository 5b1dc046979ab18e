"""Dated rates for the elements of access service."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Literal, TypedDict, get_args

from ..values.traffic import JURISDICTIONS, Jurisdiction, Traffic

Unit = Literal["minute", "minute_mile", "query"]
UNITS: tuple[Unit, ...] = get_args(Unit)


class ChargeLabel(TypedDict):
    """A jurisdiction, and its rate as it was written."""

    jurisdiction: Jurisdiction
    rate: str


@dataclass(frozen=True)
class Rate:
    """One row of a state's rates. Rows that charge the same are equal, whatever their dates and filters."""

    element: str
    unit: Unit
    interstate: Decimal
    intrastate: Decimal
    effective: date = field(compare=False)
    covers: tuple[Traffic, ...] = field(compare=False)

    @property
    def rating_values(self) -> tuple[str, date, tuple[Traffic, ...], str, str, str]:
        """All of it that bears on rating. A price counts as it is written, since that is how a charge shows it."""
        return self.element, self.effective, self.covers, self.unit, f"{self.interstate:f}", f"{self.intrastate:f}"

    @property
    def ends_element(self) -> bool:
        return not self.interstate and not self.intrastate

    @cached_property
    def charges(self) -> list[tuple[int, ChargeLabel, int, int]]:
        """For each jurisdiction: its index, what its charge shows, and its rate in cents as a fraction."""
        found = []
        for at, name in enumerate(JURISDICTIONS):
            price = self.intrastate if name == "intrastate" else self.interstate
            numerator, denominator = price.as_integer_ratio()
            found.append((at, ChargeLabel(jurisdiction=name, rate=f"{price:f}"), 100 * numerator, denominator))
        return found


def rates_in_force(rows: Iterable[Rate], traffic: Traffic, day: date) -> tuple[Rate, ...] | None:
    """The rows that charge this traffic on this day, by element. None if no row is in force at all."""
    latest: dict[str, Rate] = {}
    for row in rows:
        if traffic in row.covers and latest.get(row.element, row).effective <= row.effective <= day:
            latest[row.element] = row
    if not latest:
        return None
    return tuple(row for _, row in sorted(latest.items()) if not row.ends_element)
