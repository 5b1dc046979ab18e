"""What has been invoiced, as the documents themselves tell it."""

from collections import Counter, defaultdict
from collections.abc import Container

import msgspec
from xxhash import xxh3_64_intdigest

from ..records.billing import Totals
from ..values.keys import SplitKey
from .documents import BilledLine, Heading, decode_lines, read_packed


class InvoiceBook:
    """Give it the invoices topic in order. It keeps lines only for the splits that are `itemised`.

    `fault` says why it can't be trusted, if it can't. `strays` are messages that are no documents. The
    `last_strays` follow the last document, so no gap in the numbers would show that one is a damaged document.
    """

    def __init__(self, itemised: Container[SplitKey] = ()) -> None:
        self.headings: list[Heading] = []
        self.invoiced: dict[SplitKey, Totals] = {}
        self.lines: dict[SplitKey, list[BilledLine]] = {}
        # By customer and period: the cents that each document has for it.
        self._shares: dict[tuple[str, str], Counter[int]] = defaultdict(Counter)
        # By period: the customers that have a document for it.
        self.customers: dict[str, set[str]] = defaultdict(set)
        self.opened_periods: set[str] = set()
        # By customer: the first period that it was sent a document for.
        self.first_sent: dict[str, str] = {}
        self.fault = ""
        self.strays = self.last_strays = 0
        self._itemised = itemised
        self._whole_periods: set[str] = set()
        self._accounts: set[tuple[str, str, str]] = set()
        self._digests: dict[int, int] = {}

    @property
    def next_number(self) -> int:
        return self.headings[-1].number + 1 if self.headings else 1

    def add(self, message: bytes) -> Heading | None:
        """The document's heading, unless the message is none, or a copy of an earlier one."""
        if (document := read_packed(message)) is None:
            self.strays, self.last_strays = self.strays + 1, self.last_strays + 1
            return None
        number, digest = document.number, xxh3_64_intdigest(message)
        if number < self.next_number:
            if self._digests.get(number) != digest:
                self.fault = self.fault or f"has a second, different document {number}"
            return None
        if number > self.next_number:
            lost = f"s {self.next_number} to {number - 1}" if number > self.next_number + 1 else f" {number - 1}"
            self.fault = self.fault or f"has lost document{lost}"
        self._digests[number], self.last_strays = digest, 0
        self.headings.append(heading := msgspec.convert(document, Heading, from_attributes=True))
        if document.kind == "opening_balance":
            self.opened_periods.add(document.period)
        else:
            self.first_sent[document.customer] = min(document.period, self.first_sent.get(document.customer, "9"))
            self._whole_periods.update([document.period] * document.for_every_customer)
        self.customers[document.period].add(document.customer)
        for item in document.items:
            key = item.key(document.customer)
            self.invoiced[key] = item.now.totals
            self._accounts.add(key[:3])
            self._shares[document.customer, item.period][len(self.headings) - 1] += item.cents
            self.customers[item.period].add(document.customer)
            if key in self._itemised:
                gone = {line.identity for line in decode_lines(item.reversed)}
                kept = [line for line in self.lines.get(key, ()) if line.identity not in gone]
                self.lines[key] = kept + decode_lines(item.lines)
        return heading

    def documents_for(self, customer: str, period: str) -> list[tuple[Heading, int]]:
        """Each that bills some of the period, with those cents."""
        return [(self.headings[at], cents) for at, cents in self._shares.get((customer, period), Counter()).items()]

    def has(self, customer: str, period: str) -> bool:
        return customer in self.customers.get(period, ())

    def takes_in(self, split: SplitKey, *, was_billed: bool) -> bool:
        """Whether a split of an earlier period counts as invoiced here, and so as billed nowhere else.

        `was_billed` unless its account came to nothing at the close, and so can't have been billed elsewhere.
        """
        if split[:3] in self._accounts or (split.period in self.customers and not was_billed):
            return True
        is_ours = self.has(split.customer, split.period) or split.period in self._whole_periods
        return is_ours and split.period not in self.opened_periods
