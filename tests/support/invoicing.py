"""A company with names, and a clerk who issues in process."""

import json
from datetime import date
from decimal import Decimal

from models.invoices.book import InvoiceBook
from models.invoices.drafting import Issue, draft
from models.invoices.numbering import Numbering
from models.tariff.config_file import parse_config
from tests.support.records import CONFIG, Books
from tollsplit.desk.splits import Shelf, Split

TODAY = date(2026, 9, 21)
COMPANY_TABLE = '[company]\nname = "Téléphone Example"\naddress = "1 Example Plaza\\nAlbany, NY 12207"\n'


def customer(code, name=None, more=""):
    name = json.dumps(name or f"Carrier {code}", ensure_ascii=False)
    return f'[customers.{code}]\nname = {name}\naddress = ["PO Box {code}"]\n{more}\n'


NAMES = COMPANY_TABLE + customer("0288", "Łódź Long Lines") + customer("0222") + customer("0333")
NAMED = CONFIG + NAMES


def cents(figure):
    return int(Decimal(figure) * 100)


class Everything:
    def __contains__(self, key):
        return True


class Desk(Books):
    """`log` is the invoices topic."""

    def __init__(self, config=NAMED):
        super().__init__(config)
        self.config, self.log, self.shelf = parse_config(config.encode()), [], Shelf()

    def send(self, cdrs=(), factors=()):
        for message in super().send(cdrs, factors):
            self.shelf.add(Split.decode(json.dumps(message).encode()))

    def prepare(self, period, **asked):
        """Reads and drafts. It gives a function that writes, which may be called much later, or never."""
        book = InvoiceBook(Everything())
        for message in self.log:
            book.add(message)
        self.drafts = draft(
            Issue(period, TODAY, **asked), self.shelf.last.values(), self.shelf.final, book, self.config
        )
        numbering, read = Numbering(book, self.drafts.documents, f"attempt {id(book)}"), len(self.log)

        def write():
            for message in self.log[read:]:
                numbering.note(message)
            messages = [message for _, message in numbering.records()]
            self.log += messages
            return list(map(json.loads, messages))

        return write

    def issue(self, period="2026-03", **asked):
        return self.prepare(period, **asked)()
