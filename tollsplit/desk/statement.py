"""A period's minutes and money, summed from its splits and never priced again."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, localcontext
from typing import NamedTuple

from models.records.billing import Totals
from models.tariff.config import Config
from models.values.periods import period_days
from models.values.traffic import JURISDICTIONS

from .splits import Split, added, overall_status

_Charged = tuple[str, str, str, str, date, date, str]


class JurisdictionRow(NamedTuple):
    """One jurisdiction's hundredths of a minute, and its cents."""

    jurisdiction: str
    minutes: int
    cents: int


class ElementRow(NamedTuple):
    """One rate of an element."""

    element: str
    jurisdiction: str
    rate: str
    quantity: str
    cents: int


class DatedRow(NamedTuple):
    """The same over unbroken days. `direction` is empty where it was charged in both."""

    row: ElementRow
    first: date
    through: date
    direction: str
    unit: str


class FactorRow(NamedTuple):
    direction: str
    service: str
    first: date
    through: date
    piu: str
    pvu: str
    ids: tuple[str, ...]


@dataclass(frozen=True)
class Account:
    """The splits of one customer in one state, or of one of its end offices."""

    customer: str
    state: str
    end_office: str | None
    splits: list[Split]

    @property
    def status(self) -> str:
        return overall_status(split.status for split in self.splits)

    @property
    def totals(self) -> Totals:
        return added(split.totals for split in self.splits)

    @property
    def billed(self) -> Totals | None:
        """At the close. None while the period is open."""
        return None if self.status == "running" else added(split.billed for split in self.splits if split.billed)

    def by_jurisdiction(self) -> list[JurisdictionRow]:
        cents = map(sum, zip((0, 0, 0), *[split.cents_by_jurisdiction() for split in self.splits], strict=True))
        return list(map(JurisdictionRow, JURISDICTIONS, self.totals[1:4], cents))

    def by_element(self) -> list[ElementRow]:
        return [dated.row for dated in self.by_element_and_days()]

    def by_element_and_days(self) -> list[DatedRow]:
        quantities: dict[_Charged, Decimal] = defaultdict(Decimal)
        cents: dict[_Charged, int] = defaultdict(int)
        rows: list[DatedRow] = []
        like: _Charged
        with localcontext(prec=80):
            for split in self.splits:
                for line in split.lines():
                    for charge in line.charges:
                        priced = charge.element, charge.jurisdiction, charge.rate, charge.unit or ""
                        like = *priced, line.first, line.through, line.direction
                        quantities[like] += Decimal(charge.quantity)
                        cents[like] += charge.cents
            for like in sorted(cents):
                (unit, first, through, direction), quantity, amount = like[3:], quantities[like], cents[like]
                if rows and (*rows[-1].row[:3], rows[-1].unit) == like[:4] and (first - rows[-1].through).days <= 1:
                    last = rows.pop()
                    first, through = last.first, max(last.through, through)
                    direction *= direction == last.direction
                    quantity, amount = quantity + Decimal(last.row.quantity), amount + last.row.cents
                rows.append(DatedRow(ElementRow(*like[:3], f"{quantity:f}", amount), first, through, direction, unit))
        return sorted(rows, key=_place_of)

    def factors(self) -> list[FactorRow]:
        """Runs that differ only by route or by rate are joined."""
        runs = {
            FactorRow(line.direction, line.service, line.first, line.through, line.piu, line.pvu, tuple(line.factors))
            for split in self.splits
            for line in split.lines()
        }
        rows: list[FactorRow] = []
        for run in sorted(runs):
            last = rows[-1] if rows else None
            alike = last and (last.direction, last.service, last.piu, last.pvu) == (
                run.direction,
                run.service,
                run.piu,
                run.pvu,
            )
            if last and alike and (run.first - last.through).days <= 1:
                rows[-1] = last._replace(
                    through=max(last.through, run.through), ids=tuple(sorted({*last.ids, *run.ids}))
                )
            else:
                rows.append(run)
        return rows


def _place_of(dated: DatedRow) -> tuple[str, int, date, Decimal]:
    return dated.row.element, JURISDICTIONS.index(dated.row.jurisdiction), dated.first, Decimal(dated.row.rate)


def days_of_period(splits: Sequence[Split], config: Config | None) -> tuple[date, date]:
    """Of one customer's period. With no configuration: the days that its lines cover, which is usually all of them."""
    customer, _, period, _ = splits[0].key
    if config:
        return period_days(period, config.bill_day(customer))
    first, through = date.max, date.min
    for split in splits:
        for line in split.lines():
            first, through = min(first, line.first), max(through, line.through)
        if (through - first).days == monthrange(int(period[:4]), int(period[5:]))[1] - 1:
            break
    return (first, through) if first <= through else period_days(period, 1)


def accounts(splits: Iterable[Split], *, by_office: bool = False) -> list[Account]:
    """The splits grouped by customer and state, or by end office too, in key order."""
    grouped: dict[tuple[str, str, str | None], list[Split]] = defaultdict(list)
    for split in sorted(splits, key=lambda split: split.key):
        if not split.is_empty:
            grouped[split.key.customer, split.key.state, split.key.end_office if by_office else None].append(split)
    return [Account(*key, own) for key, own in grouped.items()]
