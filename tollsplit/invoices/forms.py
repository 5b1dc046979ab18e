"""A document in each form that it can be asked for."""

import io
import re
from collections.abc import Iterator
from decimal import Decimal

from models.invoices.documents import Document, Heading, Item, decode_document
from models.values.errors import quoted

from ..console.output import Row, figure, write_csv
from ..console.terminal import say
from .layout import CHARGE_HEADER, NOTES, Layout

MEDIA_TYPES = {"pdf": "application/pdf", "html": "text/html", "csv": "text/csv", "json": "application/json"}

_COLUMNS = (
    *("number", "kind", "date", "customer", "name", "account", "state", "period", "end_office", "reasons"),
    *("direction", "service", "route", "from", "through", "piu", "pvu"),
    *("element", "jurisdiction", "unit", "count", "miles", "billing_percent", "quantity", "rate", "amount"),
)


def file_name(heading: Heading, form: str) -> str:
    """It sorts by number, and no customer's code can take it out of its folder."""
    customer = re.sub(r"[^A-Za-z0-9]+", "_", heading.customer)[:40]
    return f"{heading.number:06}-{heading.kind.replace('_', '-')}-{customer}-{heading.period}.{form}"


def rendered(message: bytes, form: str) -> bytes:
    """In one of MEDIA_TYPES. The libraries are slow to import, so each is loaded only for its own form."""
    if form == "json":
        return message + b"\n"
    document = decode_document(message)
    if form == "pdf":
        from .pdf import Pdf

        if (pdf := Pdf(document)).unprintable:
            lacking = quoted("".join(sorted(pdf.unprintable)))
            say(f"Warning: the PDF's font lacks {lacking}, so {document.title.lower()} has ? there. Its HTML has them.")
        return pdf.content
    if form == "html":
        from ..page.rendering import render

        page = render("invoice.html", layout=Layout(document), charge_header=CHARGE_HEADER, notes=NOTES)
        return page.encode(errors="replace") + b"\n"
    write_csv(_COLUMNS, (row for item in document.items for row in _rows(document, item)), text := io.StringIO())
    return text.getvalue().encode(errors="replace")


def _rows(document: Document, item: Item) -> Iterator[Row]:
    """A row for each charge, so that the amounts add up to the document's."""
    whose = document.customer, document.bill_to.name, document.bill_to.account
    lead: Row = [document.number, document.kind, str(document.date), *whose]
    lead = [*lead, item.state, item.period, item.end_office, " ".join(item.reasons)]
    for sign, line in item.signed_lines:
        terms: Row = [*line.traffic, str(line.first), str(line.through), Decimal(line.piu), Decimal(line.pvu)]
        for charge in line.charges:
            by_mile = line.miles and charge.unit == "minute_mile"
            miles: Row = [Decimal(line.miles or 0), Decimal(line.billing_percent)] if by_mile else [None, None]
            figures = Decimal("-" * (sign < 0) + charge.quantity), Decimal(charge.rate), figure(sign * charge.cents)
            yield [*lead, *terms, charge.element, charge.jurisdiction, charge.unit, charge.count, *miles, *figures]
    if rest := item.unitemised_cents:
        yield [*lead, None, None, None, str(item.first), str(item.through), *[None] * 10, figure(rest)]
