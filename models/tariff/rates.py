"""Dated rates for the elements of access service."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Literal, TypedDict, get_args

from ..values.limits import LAST_DAY
from ..values.traffic import JURISDICTIONS, Jurisdiction, Traffic

Unit = Literal["minute", "minute_mile", "query"]
UNITS: tuple[Unit, ...] = get_args(Unit)


class ChargeLabel(TypedDict):
    """A jurisdiction, and its rate as it was written."""

    jurisdiction: Jurisdiction
    rate: str


@dataclass(frozen=True)
class Rate:
    """One row of a state's rates. Rows that charge the same are equal, whatever their dates and filters.

    `voip` is None where VoIP minutes take the interstate rate. With no `customers` or `end_offices`, it is for all.
    """

    element: str
    unit: Unit
    interstate: Decimal
    intrastate: Decimal
    effective: date = field(compare=False)
    covers: tuple[Traffic, ...] = field(compare=False)
    voip: Decimal | None = None
    count: int = 1
    through: date = field(default=LAST_DAY, compare=False)
    customers: frozenset[str] = field(default=frozenset(), compare=False)
    end_offices: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def rating_values(self) -> tuple[object, ...]:
        """All of it that bears on rating. A price counts as it is written, since that is how a charge shows it."""
        values = self.element, self.effective, self.covers, self.unit, f"{self.interstate:f}", f"{self.intrastate:f}"
        voip = "" if self.voip is None else f"{self.voip:f}"
        further = voip, self.count, self.through, sorted(self.customers), sorted(self.end_offices)
        return values if further == ("", 1, LAST_DAY, [], []) else values + further

    @property
    def ends_element(self) -> bool:
        return not (self.interstate or self.intrastate or self.voip)

    @property
    def rank(self) -> tuple[bool, bool, date]:
        """Of an element's rows in force, the highest is charged."""
        return bool(self.customers), bool(self.end_offices), self.effective

    @property
    def days_of_change(self) -> tuple[date, date]:
        return self.effective, self.through + timedelta(1)

    def is_for(self, customer: str, end_office: str) -> bool:
        return (not self.customers or customer in self.customers) and (
            not self.end_offices or end_office in self.end_offices
        )

    def rivals(self, other: "Rate") -> bool:
        """Whether some call meets both, and neither ranks higher."""
        return (
            (self.element, self.rank) == (other.element, other.rank)
            and not set(self.covers).isdisjoint(other.covers)
            and not (self.customers and self.customers.isdisjoint(other.customers))
            and not (self.end_offices and self.end_offices.isdisjoint(other.end_offices))
        )

    @cached_property
    def charges(self) -> list[tuple[int, ChargeLabel, int, int]]:
        """For each jurisdiction: its index, what its charge shows, and its rate in cents as a fraction."""
        found = []
        prices = self.interstate, self.interstate if self.voip is None else self.voip, self.intrastate
        for at, (name, price) in enumerate(zip(JURISDICTIONS, prices, strict=True)):
            numerator, denominator = price.as_integer_ratio()
            found.append((at, ChargeLabel(jurisdiction=name, rate=f"{price:f}"), 100 * numerator, denominator))
        return found


def rates_in_force(
    rows: Iterable[Rate], traffic: Traffic, day: date, customer: str = "", end_office: str = ""
) -> tuple[Rate, ...] | None:
    """The rows that charge this traffic on this day, by element. None if no row is in force at all."""
    best: dict[str, Rate] = {}
    for row in rows:
        is_in_force = row.effective <= day <= row.through and traffic in row.covers and row.is_for(customer, end_office)
        if is_in_force and best.get(row.element, row).rank <= row.rank:
            best[row.element] = row
    if not best:
        return None
    return tuple(row for _, row in sorted(best.items()) if not row.ends_element)
