"""The documents that were issued, read back."""

from collections.abc import Callable, Iterable

from models.invoices.book import InvoiceBook
from models.invoices.documents import KIND_NAMES, Heading
from models.values.wording import beside_name, counted
from streams.kafka.cluster import Cluster
from streams.topics.invoices import InvoiceLog
from streams.topics.names import Topics

from ..console.output import Row, Table, figure
from ..console.terminal import say

LIST_NAMES = ("number", "customer", "kind", "amount", "period", "date", "due", "name", "account", "by", "at")


async def read_documents(
    cluster: Cluster, topics: Topics, take: Callable[[Heading, bytes], None] = lambda heading, message: None
) -> InvoiceBook:
    """`take` is given each one's heading and its whole message."""
    book = InvoiceBook()

    def note(message: bytes) -> None:
        if heading := book.add(message):
            take(heading, message)

    await InvoiceLog(cluster, topics).read(note)
    if book.fault:
        say(f"Warning: {topics.invoices} {book.fault}.")
    if book.strays:
        say(f"Passed over {counted(book.strays, 'message')} of {topics.invoices} in some other form than a document's.")
    return book


def list_row(each: Heading) -> Row:
    dates = each.period, str(each.date), str(each.due) if each.due else None
    whose = each.bill_to.name, each.bill_to.account
    return [each.number, each.customer, each.kind, figure(each.cents), *dates, *whose, each.by, each.at]


def documents_table(headings: Iterable[Heading]) -> Table:
    """Each has the name that it was sent to."""
    listed = list(headings)
    rows: list[Row] = [
        [
            str(each.number),
            beside_name(each.customer, each.names),
            *(KIND_NAMES[each.kind], each.period, str(each.date), str(each.due or ""), figure(each.cents), each.by),
        ]
        for each in listed
    ]
    footer: Row = ["Total", *[""] * 5, figure(sum(each.cents for each in listed)), ""]
    return Table("", ("Number", "Customer", "Document", "Period", "Date", "Due", "Amount", "By"), rows, footer)
