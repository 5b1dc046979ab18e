"""An end office, and its dated miles to the tandem."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from math import isqrt

# A place on the telephone industry's grid: its vertical and horizontal coordinates.
VH = tuple[int, int]


def airline_miles(one: VH, other: VH) -> int:
    """A tenth of the squared distance, rounded up, and then its root, rounded up."""
    tenth = -(-((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2) // 10)
    return isqrt(tenth - 1) + 1 if tenth else 0


@dataclass(frozen=True)
class EndOffice:
    """An office as it is before its `changes`, each of which is the whole office from its day on, in order."""

    state: str = ""
    miles: Decimal | None = None
    billing_bp: int = 10_000
    vh: VH | None = None
    tandem_vh: VH | None = None
    changes: tuple[tuple[date, "EndOffice"], ...] = ()

    @cached_property
    def billed_miles_e8(self) -> int | None:
        """Miles × billing percent, in 10^-8 of a mile."""
        return None if self.miles is None else int(self.miles.scaleb(4)) * self.billing_bp

    @property
    def measured_miles(self) -> int | None:
        return airline_miles(self.vh, self.tandem_vh) if self.vh and self.tandem_vh else None

    @property
    def rating_values(self) -> tuple[object, ...]:
        return self.state, self.billed_miles_e8, *((day, office.billed_miles_e8) for day, office in self.changes)

    def on(self, day: date) -> "EndOffice":
        for first, office in reversed(self.changes):
            if first <= day:
                return office
        return self
