"""Gives drafts their numbers, after whatever has been issued since they were made."""

import zlib
from collections.abc import Iterator
from datetime import timedelta

from msgspec.structs import replace

from ..values import limits
from ..values.figures import hundredths
from .book import InvoiceBook
from .documents import Document, Heading, encode

# Gzipped, a message must stay under the megabyte that a broker takes by default.
_GZIPPED_BYTES = 880 * 2**10


def fitting(document: Document) -> Iterator[Document]:
    """The document, or where one message can't hold it, several that add up to it."""
    size = len(message := encode(document))
    fits = size < _GZIPPED_BYTES or (
        size < limits.MESSAGE_BYTES - 2**10 and len(zlib.compress(message, 1)) < _GZIPPED_BYTES
    )
    if fits or len(document.items) == 1:
        yield document
        return
    half = len(document.items) // 2
    for items in (document.items[:half], document.items[half:]):
        part = replace(document, items=items, amount=hundredths(cents := sum(item.cents for item in items)))
        if document.kind != "opening_balance":
            due = document.date + timedelta(document.company.payment_days)
            part = replace(part, kind="credit_memo", due=None) if cents < 0 else replace(part, kind="invoice", due=due)
        yield from fitting(part)


class Numbering:
    """One attempt after another to append some drafts to the book from which they were made.

    A customer that gets a document meanwhile is `overtaken`, and its drafts are dropped: they may rest on older
    splits than that document does.
    """

    def __init__(self, book: InvoiceBook, drafts: list[Document], at: str) -> None:
        self.issued: list[Heading] = []
        self.overtaken: set[str] = set()
        self._book = book
        self._drafts = [replace(draft, at=at) for draft in drafts]
        self._offered: set[bytes] = set()
        self._strays = book.strays

    def note(self, message: bytes) -> None:
        """Takes each message that follows the book's, our own too."""
        if (heading := self._book.add(message)) is None:
            return
        if message in self._offered:
            self.issued.append(heading)
        elif any(draft.customer == heading.customer for draft in self._drafts):
            self.overtaken.add(heading.customer)
        self._drafts = [draft for draft in self._drafts if draft.customer != heading.customer]

    def records(self) -> list[tuple[bytes, bytes]]:
        """The keys and messages that are still to be written, all or none."""
        is_sound = not self._book.fault and self._book.strays == self._strays
        numbered = enumerate(self._drafts if is_sound else [], self._book.next_number)
        records = [(b"%d" % number, encode(replace(draft, number=number))) for number, draft in numbered]
        self._offered.update(message for _, message in records)
        return records
