"""tollsplit statement"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import groupby

import click

from models.values.keys import SplitKey
from models.values.wording import days, listed
from streams.memory import quieten_collector

from ..console.output import Cell, figure, print_rows
from ..console.terminal import say
from ..desk.arguments import CUSTOMER, PERIOD, STATE, output_option
from ..desk.reading import tracked
from ..desk.sources import Source, source_options
from ..desk.splits import added
from ..desk.statement import Account, accounts, days_of_period


@click.command("statement")
@click.option("--period", type=PERIOD, required=True, help="The bill period.")
@click.option("--customer", type=CUSTOMER, help="Only this customer.")
@click.option("--state", type=STATE, help="Only this state.")
@click.option(
    "--by",
    type=click.Choice(["end-office", "element"], case_sensitive=False),
    multiple=True,
    help="Go down to it; may be given twice.",
)
@output_option("html")
@click.option("--company", default="", metavar="NAME", help="Heads the HTML statement, in place of company.name.")
@source_options(config_help="Adds the customers' names, and the tariff's paragraph.")
def command(
    period: str, customer: str | None, state: str | None, by: tuple[str, ...], output: str, company: str, source: Source
) -> None:
    """Show a period's minutes and money by customer, state and jurisdiction.

    --output html is one printable page that needs no other file, and could go to the carrier.

    \b
    Example:
      tollsplit statement --period 2026-03 --by end-office --broker 127.0.0.1:9092
      tollsplit statement --period 2026-03 --customer 0288 --output html --from splits.jsonl > 0288.html
    """

    def is_wanted(key: SplitKey) -> bool:
        return key.period == period and customer in (None, key.customer) and state in (None, key.state)

    quieten_collector()
    by_office, by_element = "end-office" in by, "element" in by
    # With no configuration, a table's title has its days from the lines.
    needs_lines = by_element or output == "html" or (output == "table" and not source.config)
    splits = source.splits(is_wanted, keeps_lines=needs_lines).last.values()
    found = accounts(splits, by_office=by_office)
    if not found:
        say(source.nothing_for(" in ".join(filter(None, (customer and f"customer {customer}", state, period)))))
    if output == "html":
        # Jinja2 is slow to import, and only this form needs it.
        from ..page.rendering import render_statement

        if len(customers := {account.customer for account in found}) > 1:
            say(f"This holds {len(customers):,} customers, a sheet each; give --customer for one to send to a carrier.")
        page = render_statement(
            period,
            splits,
            source.config,
            date.today(),
            company=company,
            by_office=by_office,
            stale=source.loss or source.stale,
        )
        sys.stdout.buffer.write(page.encode(errors="replace") + b"\n")
        return

    names = ["period", "customer", "state", *["end_office"] * by_office]
    names += ["element", "jurisdiction", "quantity", "rate"] if by_element else ["jurisdiction", "mou"]
    names += ["amount", "status", *["from", "through"] * by_element]
    rows = [
        [row[name] for name in names] for each in tracked("Summing", found) for row in _rows(period, each, by_element)
    ]
    totals = added(account.totals for account in found)
    sums: dict[str, Cell] = {"period": "Total", "mou": figure(sum(totals[1:4])), "amount": figure(totals.cents)}
    title = _dates(found, source) if output == "table" else ""
    print_rows(output, names, rows, title=title, total=[sums.get(name) for name in names], customers=source.names)


def _dates(found: list[Account], source: Source) -> str:
    """The period's days, and who has others."""
    whose: dict[tuple[date, date], list[str]] = defaultdict(list)
    for customer, own in groupby(found, lambda account: account.customer):
        whose[days_of_period([split for account in own for split in account.splits], source.config)].append(customer)
    spans = sorted(whose, key=lambda span: (-len(whose[span]), span))
    said = (days(*span) + f" for {listed(whose[span])}" * (at > 0) for at, span in enumerate(spans))
    return f"Usage from {'; '.join(said)}" * bool(found)


def _rows(period: str, account: Account, by_element: bool) -> Iterator[dict[str, Cell]]:
    common: dict[str, Cell] = {
        "period": period,
        "customer": account.customer,
        "state": account.state,
        "end_office": account.end_office,
        "status": account.status,
    }
    if by_element:
        for (element, jurisdiction, rate, quantity, cents), first, through, *_ in account.by_element_and_days():
            figures = {"quantity": Decimal(quantity), "rate": Decimal(rate), "amount": figure(cents)}
            dates = {"from": str(first), "through": str(through)}
            yield common | {"element": element, "jurisdiction": jurisdiction} | figures | dates
    else:
        for jurisdiction, minutes, cents in account.by_jurisdiction():
            yield common | {"jurisdiction": jurisdiction, "mou": figure(minutes), "amount": figure(cents)}
