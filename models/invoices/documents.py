"""The message of the invoices topic: one document, with all that is printed on it."""

import datetime
from collections.abc import Sequence
from typing import Literal, NamedTuple

import msgspec
from msgspec import Raw, Struct
from xxhash import xxh3_128_intdigest

from ..rating.line_changes import Cause
from ..records.billing import Figures, Line
from ..records.field_types import Count, Figure, Period, SignedHundredths
from ..tariff.parties import Company, Customer
from ..values.errors import NewerFormat
from ..values.figures import units
from ..values.keys import SplitKey
from ..values.traffic import JURISDICTIONS

SCHEMA = 1

Kind = Literal["invoice", "credit_memo", "opening_balance"]
Reason = Literal[Cause, "not_invoiced"]

KIND_NAMES = {"invoice": "Invoice", "credit_memo": "Credit memo", "opening_balance": "Opening balance"}
REASON_NAMES: dict[Reason, str] = {
    "late_calls": "late calls",
    "corrected_calls": "corrected calls",
    "factor": "a factor changed",
    "rate": "a rate changed",
    "not_invoiced": "not invoiced before",
}


class BilledLine(Line, gc=False, omit_defaults=True):
    """A line of a split. It has `miles` if a charge is by the mile."""

    miles: Figure | None = None
    billing_percent: Figure = "100"

    @property
    def identity(self) -> tuple[object, ...]:
        """All that bears on its amount. Which reports gave its factors doesn't."""
        charges = tuple((each.element, each.jurisdiction, each.quantity, each.rate) for each in self.charges)
        return self.traffic, self.first, self.through, self.calls, self.evidence_ms, self.piu, self.pvu, charges


class _Balance(Struct, gc=False, kw_only=True, rename={"first": "from"}):
    state: str
    period: Period
    first: datetime.date
    through: datetime.date
    end_office: str
    revision: Count
    amount: SignedHundredths
    reasons: list[Reason]
    invoiced: Figures
    now: Figures

    def key(self, customer: str) -> SplitKey:
        return SplitKey(customer, self.state, self.period, self.end_office)

    @property
    def cents(self) -> int:
        return units(self.amount)


class Item(_Balance, gc=False, kw_only=True):
    """One split: what it comes to `now`, less what was `invoiced`. It bills `lines`, and takes back the `reversed`."""

    lines: list[BilledLine]
    reversed: list[BilledLine]

    @property
    def signed_lines(self) -> list[tuple[int, BilledLine]]:
        return [*((-1, line) for line in self.reversed), *((1, line) for line in self.lines)]

    @property
    def unitemised_cents(self) -> int:
        """An opening balance may be known only as a total."""
        return self.cents - sum(sign * line.cents for sign, line in self.signed_lines)


class PackedItem(_Balance, gc=False, kw_only=True):
    """An Item whose lines stay JSON."""

    lines: Raw
    reversed: Raw


class Heading(Struct, gc=False, kw_only=True, rename={"first": "from"}):
    """All of a document but its items."""

    schema: int = SCHEMA
    number: Count
    kind: Kind
    customer: str
    period: Period
    first: datetime.date
    through: datetime.date
    amount: SignedHundredths
    date: datetime.date
    due: datetime.date | None
    company: Company
    bill_to: Customer
    tariffs: dict[str, str]
    by: str
    at: str
    for_every_customer: bool

    @property
    def cents(self) -> int:
        return units(self.amount)

    @property
    def names(self) -> dict[str, str]:
        """The customer's, as it was then."""
        return {self.customer: self.bill_to.name} if self.bill_to.name else {}

    @property
    def title(self) -> str:
        return f"{KIND_NAMES[self.kind]} {self.number}"


class JurisdictionTotal(NamedTuple):
    """Hundredths of a minute, and cents."""

    jurisdiction: str
    minutes: int
    cents: int


class Document(Heading, gc=False, kw_only=True):
    """An invoice, a credit memo or an opening balance. Its `amount` is the sum of its items'."""

    items: list[Item]


class PackedDocument(Heading, gc=False, kw_only=True):
    """A Document whose lines stay JSON."""

    items: list[PackedItem]


def reasons_named(items: Sequence[Item]) -> str:
    found = {reason for item in items for reason in item.reasons}
    return ", ".join(name for reason, name in REASON_NAMES.items() if reason in found)


def by_jurisdiction(items: Sequence[Item]) -> list[JurisdictionTotal]:
    minutes, cents = dict.fromkeys(JURISDICTIONS, 0), dict.fromkeys(JURISDICTIONS, 0)
    for item in items:
        for name, now, before in zip(JURISDICTIONS, item.now.mou.shares, item.invoiced.mou.shares, strict=True):
            minutes[name] += now - before
        for sign, line in item.signed_lines:
            for charge in line.charges:
                cents[charge.jurisdiction] += sign * charge.cents
    return [JurisdictionTotal(name, minutes[name], cents[name]) for name in JURISDICTIONS]


class _Versioned(Struct):
    schema: int
    number: int


encode = msgspec.json.Encoder().encode
decode_heading = msgspec.json.Decoder(Heading).decode
decode_document = msgspec.json.Decoder(Document).decode
decode_lines = msgspec.json.Decoder(list[BilledLine]).decode
_decode_packed = msgspec.json.Decoder(PackedDocument).decode
_decode_version = msgspec.json.Decoder(_Versioned).decode


def digest_of(documents: Sequence[Document]) -> list[int]:
    return [xxh3_128_intdigest(encode(document)) for document in documents]


def read_packed(message: bytes) -> PackedDocument | None:
    """None for a message that is no document."""
    try:
        if (schema := _decode_version(message).schema) > SCHEMA:
            raise NewerFormat(f"A document has schema {schema}, and this tollsplit reads up to {SCHEMA}; upgrade it.")
        return _decode_packed(message)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
