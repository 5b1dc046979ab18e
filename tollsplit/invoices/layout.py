"""A document as words and tables, in the order in which PDF and HTML set them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from models.invoices.documents import KIND_NAMES, BilledLine, Document, Item, by_jurisdiction, reasons_named
from models.records.billing import Charge
from models.values.wording import (
    JURISDICTION_NAMES,
    UNIT_NAMES,
    counted,
    days,
    dollars,
    grouped,
    listed,
    minutes,
    month_name,
    reports_named,
)

CHARGE_HEADER = ("Element", "Dates", "Jurisdiction", "Unit", "Quantity", "Miles", "Rate", "Amount")
NOTES = (
    "Call detail shows whether a call crossed a state line. Where it can't, the PIU (percent interstate usage) "
    "decides. The PVU (percent VoIP usage) share of the minutes within a state is billed as VoIP.",
    "Minutes are rounded once for each kind of traffic and run of days at an end office. Each charge is its quantity "
    "times its rate, rounded half up to the cent. A quantity includes the miles, the share of them and the count "
    "that its row shows.",
    "To query a charge, quote the document's number, the period and the end office.",
)

Cells = Sequence[str]


class Summary(NamedTuple):
    """A small table. Its last `figures` columns are set flush right."""

    header: Cells
    rows: list[Cells]
    total: Cells
    figures: int


class Charges(NamedTuple):
    """One line's charges, under the traffic and the factors that it was priced with."""

    caption: str
    factors: str
    rows: list[Cells]


class Block(NamedTuple):
    """One end office in one direction."""

    heading: str
    reason: str
    lines: list[Charges]
    amount: str
    tariff: str


class Section(NamedTuple):
    heading: str
    dates: str
    offices: Summary | None
    blocks: list[Block]


@dataclass(frozen=True)
class Layout:
    document: Document

    @property
    def kind(self) -> str:
        return KIND_NAMES[self.document.kind]

    @property
    def facts(self) -> list[tuple[str, str]]:
        document = self.document
        facts = [
            (f"{self.kind} number", str(document.number)),
            ("Account", document.bill_to.account or document.customer),
            ("Date of issue", str(document.date)),
            ("Date due", str(document.due or "")),
            ("Bill period", days(document.first, document.through)),
        ]
        return [fact for fact in facts if fact[1]]

    @property
    def parties(self) -> list[tuple[str, str, list[str]]]:
        """Each one's role, name and further lines."""
        company, payer, kind = self.document.company, self.document.bill_to, self.document.kind
        codes = [f"Customer {self.document.customer}", *[f"ACNA {payer.acna}"] * bool(payer.acna)]
        remit_to = company.remit_to or company.address
        # A payee's name has no digit, and a street or a box has.
        if not (company.remit_to and (remit_to[0] == company.name or not re.search("[0-9]", remit_to[0]))):
            remit_to = company.name, *remit_to
        parties = [
            ("From", company.name, [*company.address, *[f"OCN {company.ocn}"] * bool(company.ocn)]),
            ("Credit to" if kind == "credit_memo" else "Bill to", payer.name, [*payer.address, ", ".join(codes)]),
        ]
        return parties + [("Remit to", remit_to[0], list(remit_to[1:]))] * (kind == "invoice")

    @property
    def headline(self) -> str:
        document, amount = self.document, dollars(abs(self.document.cents))
        if document.due:
            return f"{amount} due {document.due:%B} {document.due.day}, {document.due.year}"
        return f"{amount} {'credited to your account' if document.kind == 'credit_memo' else 'billed earlier'}"

    @property
    def advice(self) -> list[str]:
        document = self.document
        said = {
            "invoice": f"For switched access service. Please quote invoice {document.number} with your payment.",
            "credit_memo": "For switched access service. No payment is due.",
            "opening_balance": "This records what was billed by other means. It is not to be sent or paid.",
        }
        contact = ", ".join(document.company.contact)
        return [said[document.kind], *[f"Questions: {contact}"] * bool(contact)]

    @property
    def contents(self) -> Summary:
        """With many earlier periods they share a row, so that the first page holds all of this."""
        groups = [(self._heading(items[0]), items) for items in self._groups]
        if len(prior := [group for group in groups if group[1][0].period != self.document.period]) > 3:
            merged = f"Prior-period usage, {counted(len(prior), 'period')}", [e for _, items in prior for e in items]
            groups = [*groups[: -len(prior)], merged]
        rows: list[Cells] = [
            (heading, _dates(items), _reasons(items), dollars(sum(item.cents for item in items)))
            for heading, items in groups
        ]
        label = {"invoice": "Amount due", "credit_memo": "Total credit", "opening_balance": "Opening balance"}
        total = label[self.document.kind], "", "", dollars(self.document.cents)
        return Summary(("Description", "Dates", "Reason" * any(row[2] for row in rows), "Amount"), rows, total, 1)

    @property
    def jurisdictions(self) -> Summary:
        found = by_jurisdiction(self.document.items)
        rows: list[Cells] = [(JURISDICTION_NAMES[name], minutes(mou), dollars(cents)) for name, mou, cents in found]
        if rest := self.document.cents - sum(each.cents for each in found):
            rows.append(("Billed earlier, not itemised", "", dollars(rest)))
        total = "Total", minutes(sum(each.minutes for each in found)), dollars(self.document.cents)
        return Summary(("Jurisdiction", "Minutes", "Amount"), rows, total, 2)

    @property
    def sections(self) -> list[Section]:
        return [
            Section(
                self._heading(items[0]),
                _dates(items),
                _offices(items) if len(items) > 1 or items[0].reasons else None,
                [block for item in items for block in _blocks(item, self.document.tariffs.get(item.state, ""))],
            )
            for items in self._groups
        ]

    @property
    def _groups(self) -> list[list[Item]]:
        return [list(items) for _, items in groupby(self.document.items, self._heading)]

    def _heading(self, item: Item) -> str:
        if item.period != self.document.period:
            return f"Prior-period usage, {month_name(item.period)}"
        return f"{'Adjustments to' if item.reasons else 'Usage in'} {month_name(item.period)}"


def _dates(items: Sequence[Item]) -> str:
    return days(min(item.first for item in items), max(item.through for item in items))


def _reasons(items: Sequence[Item]) -> str:
    return reasons_named(items).capitalize()


def _office(item: Item) -> str:
    return f"{item.end_office or 'No end office'}, {item.state}"


def _offices(items: list[Item]) -> Summary:
    if items[0].reasons:
        cents = [(item.invoiced.totals.cents, item.now.totals.cents, item.cents) for item in items]
        rows: list[Cells] = [
            (_office(e), _reasons([e]), *map(dollars, own)) for e, own in zip(items, cents, strict=True)
        ]
        total = "Total", "", *(dollars(sum(column)) for column in zip(*cents, strict=True))
        return Summary(("End office", "Reason", "Invoiced before", "Now", "Amount"), rows, total, 3)

    def row(name: str, calls: int, *figures: int) -> Cells:
        return name, f"{calls:,}", *map(minutes, figures[:3]), dollars(figures[3])

    total_row = row("Total", *map(sum, zip(*(item.now.totals for item in items), strict=True)))
    header = "End office", "Calls", "Interstate min", "VoIP min", "Intrastate min", "Amount"
    return Summary(header, [row(_office(item), *item.now.totals) for item in items], total_row, 5)


def _blocks(item: Item, tariff: str) -> Iterator[Block]:
    ordered = sorted(item.signed_lines, key=lambda each: (each[1].traffic, each[0], each[1].first))
    for direction, found in groupby(ordered, lambda each: each[1].direction):
        lines = list(found)
        charges = [_charges(line, sign, is_adjusted=bool(item.reversed)) for sign, line in lines]
        amount = dollars(sum(sign * line.cents for sign, line in lines))
        yield Block(f"{_office(item)}: {direction}", _reasons([item]), charges, amount, tariff)
    if rest := item.unitemised_cents:
        row = "Billed earlier", days(item.first, item.through), *[""] * 5, dollars(rest)
        yield Block(f"{_office(item)}: both directions", "", [Charges("Not itemised", "", [row])], dollars(rest), "")


def _charges(line: BilledLine, sign: int, *, is_adjusted: bool) -> Charges:
    traffic = f"{line.route}{', toll-free' * (line.service == 'toll_free')}"
    lead = "As invoiced, reversed: " if sign < 0 else "As revised: " * is_adjusted
    caption = f"{lead}{traffic}, {counted(line.calls, 'call')}, {counted(sum(line.mou.shares) // 100, 'minute')}"
    return Charges(
        caption[0].upper() + caption[1:], _factors(line), [_charge(line, each, sign) for each in line.charges]
    )


def _factors(line: BilledLine) -> str:
    is_default = line.spans and not any(span.piu_report for span in line.spans)
    said = f"PIU {line.piu}%{' (default)' * bool(is_default)}, PVU {line.pvu}%"
    if len(parts := {(span.pvu_customer, span.pvu_company) for span in line.spans}) == 1 and any(pair := parts.pop()):
        sides = [f"{side} {value}%" for side, value in zip(("customer", "company"), pair, strict=True) if value]
        said += f" ({listed(sides)})"
    return f"{said}, from {reports_named(line.factors)}" if line.factors else said


def _charge(line: BilledLine, charge: Charge, sign: int) -> Cells:
    miles = line.miles or "" if charge.unit == "minute_mile" else ""
    return (
        charge.element,
        days(line.first, line.through),
        JURISDICTION_NAMES[charge.jurisdiction],
        UNIT_NAMES[charge.unit or ""] + f" × {charge.count}" * (charge.count > 1),
        "-" * (sign < 0) + grouped(charge.quantity),
        miles + f" × {line.billing_percent}%" * (bool(miles) and line.billing_percent != "100"),
        f"${charge.rate}",
        dollars(sign * charge.cents),
    )
