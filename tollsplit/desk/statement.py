"""A period's minutes and money, summed from its splits and never priced again."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, localcontext
from typing import NamedTuple

from models.records.billing import Totals
from models.values.traffic import JURISDICTIONS

from .splits import Split, added, overall_status


class JurisdictionRow(NamedTuple):
    """One jurisdiction's hundredths of a minute, and its cents."""

    jurisdiction: str
    minutes: int
    cents: int


class ElementRow(NamedTuple):
    element: str
    jurisdiction: str
    rate: str
    quantity: str
    cents: int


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
        cents = dict.fromkeys(map(str, JURISDICTIONS), 0)
        for split in self.splits:
            for name, own in split.cents_by_jurisdiction().items():
                cents[name] += own
        totals = self.totals
        return [JurisdictionRow(name, getattr(totals, name), cents[name]) for name in JURISDICTIONS]

    def by_element(self) -> list[ElementRow]:
        quantities: dict[tuple[str, str, str], Decimal] = defaultdict(Decimal)
        cents: dict[tuple[str, str, str], int] = defaultdict(int)
        with localcontext(prec=80):
            for split in self.splits:
                for line in split.lines():
                    for charge in line.charges:
                        like = charge.element, charge.jurisdiction, charge.rate
                        quantities[like] += Decimal(charge.quantity)
                        cents[like] += charge.cents
        return [
            ElementRow(*like, f"{quantities[like]:f}", cents[like])
            for like in sorted(cents, key=lambda like: (like[0], JURISDICTIONS.index(like[1]), Decimal(like[2])))
        ]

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


def accounts(splits: Iterable[Split], *, by_office: bool = False) -> list[Account]:
    """The splits grouped by customer and state, or by end office too, in key order."""
    grouped: dict[tuple[str, str, str | None], list[Split]] = defaultdict(list)
    for split in sorted(splits, key=lambda split: split.key):
        if not split.is_empty:
            grouped[split.key.customer, split.key.state, split.key.end_office if by_office else None].append(split)
    return [Account(*key, own) for key, own in grouped.items()]
