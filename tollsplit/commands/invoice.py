"""tollsplit invoice"""

import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path

import click

from models.invoices.documents import Heading
from models.invoices.drafting import Issue
from models.tariff.config_file import load_config
from models.values.wording import counted
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.spool import Spool
from streams.topics.names import Topics

from ..clerk.acts import clerk_at
from ..cli import BAD_USAGE, SOME_REJECTED
from ..console.asking import Asking, asking_options
from ..console.options import Command, config_option, kafka_options, run
from ..console.output import print_rows
from ..console.terminal import progress, say
from ..desk.arguments import CUSTOMER, PERIOD, output_option
from ..invoices.files import write_file
from ..invoices.forms import MEDIA_TYPES, rendered
from ..invoices.issuing import Outcome, issue_documents
from ..invoices.shelf import LIST_NAMES, documents_table, list_row, read_documents

Wanted = Callable[[Heading], bool]


def _to_option(about: str) -> Callable[[Command], Command]:
    return click.option(
        "--to", "folder", type=click.Path(file_okay=False, path_type=Path), metavar="FOLDER", help=about
    )


@click.group("invoice")
def command() -> None:
    """Issue invoices and credit memos, list them, and show one as it was sent.

    \b
    Example:
      tollsplit invoice issue --period 2026-03 --to invoices/2026-03
    """


@command.command("issue")
@click.option("--period", type=PERIOD, required=True, help="The bill period, which must be closed.")
@click.option("--customer", type=CUSTOMER, help="Only this customer. By default every one.")
@click.option("--already-billed", is_flag=True, help="Record what it was billed at its close as an opening balance.")
@click.option("--already-credited", is_flag=True, help="The same, with its adjustments so far.")
@click.option("--ignore-strays", is_flag=True, help="Go on though the topic ends with messages that are no documents.")
@_to_option("Write the period's PDFs here.")
@config_option(required=False, help="Has the names and addresses. By default, the one that the workers run.")
@asking_options
@kafka_options
def issue(
    period: str,
    customer: str | None,
    already_billed: bool,
    already_credited: bool,
    ignore_strays: bool,
    folder: Path | None,
    config_file: Path | None,
    asking: Asking,
    connection: Connection,
    topics: Topics,
) -> None:
    """Bill each closed split what it comes to now, less what has been invoiced for it.

    That covers the period, and each earlier one that was invoiced here. Each customer gets one document: an invoice, or
    a credit memo if it is negative. Running it again bills nothing twice. A document can't be taken back.

    \b
    Example:
      tollsplit invoice issue --period 2026-03 --dry-run
      tollsplit invoice issue --period 2026-02 --already-billed
    """
    config = load_config(config_file) if config_file else None
    asked = Issue(period, date.today(), customer or "", by=asking.by, ignores_strays=ignore_strays)
    if already_billed or already_credited:
        asked = asked._replace(opening="owed" if already_credited else "billed")
    if folder and not asking.dry_run:
        # Before anything is issued, in case it can't be made.
        folder.mkdir(parents=True, exist_ok=True)

    async def issuing() -> Outcome:
        async with clerk_at(connection, topics) as clerk:
            return await issue_documents(clerk, asked, config, asking)

    outcome = run(issuing())
    if folder and not asking.dry_run:
        _write_files(connection, topics, _to_be_sent(period, customer), folder, "pdf")
        new = [str(each.number) for each in outcome.issued if each.kind != "opening_balance"]
        say(f"New, and so to be sent: {' to '.join(dict.fromkeys(new[:1] + new[-1:])) or 'none'}.")
    if outcome.lacking:
        sys.exit(SOME_REJECTED if outcome.has_drafts else BAD_USAGE)


@command.command("list")
@click.option("--period", type=PERIOD, help="Only those issued for this period.")
@click.option("--customer", type=CUSTOMER, help="Only this customer's.")
@_to_option("Write their PDFs here too.")
@output_option()
@kafka_options
def list_command(
    period: str | None, customer: str | None, folder: Path | None, output: str, connection: Connection, topics: Topics
) -> None:
    """List the documents, oldest first. A credit is negative.

    \b
    Example:
      tollsplit invoice list --period 2026-03 --output csv
    """
    headings = list(filter(_of(period, customer), _read(connection, topics)))
    if output == "table":
        documents_table(headings).print()
    else:
        print_rows(output, LIST_NAMES, map(list_row, headings))
    if folder:
        _write_files(connection, topics, _to_be_sent(period, customer), folder, "pdf")


@command.command("show")
@click.argument("number", type=click.IntRange(1), required=False)
@click.option("--period", type=PERIOD, help="With --to, in place of a number: all that were issued for it.")
@click.option(
    "--output",
    type=click.Choice(list(MEDIA_TYPES), case_sensitive=False),
    default="pdf",
    show_default=True,
    help="csv has a row for each charge.",
)
@_to_option("Write it here, and not to standard output.")
@kafka_options
def show(
    number: int | None, period: str | None, output: str, folder: Path | None, connection: Connection, topics: Topics
) -> None:
    """Give a document as it was sent, whatever has changed since.

    \b
    Example:
      tollsplit invoice show 17 > invoice-17.pdf
      tollsplit invoice show --period 2026-03 --to invoices/2026-03
    """
    if period and folder and not number:
        return _write_files(connection, topics, _to_be_sent(period, None), folder, output)
    if period or not number:
        raise click.UsageError("Give a document's NUMBER, or --period with --to FOLDER.")
    found: list[tuple[Heading, bytes]] = []
    headings = _read(connection, topics, lambda *each: found.extend([each] * (each[0].number == number)))
    if not found:
        held = f"1 to {headings[-1].number}" if headings else "none"
        raise click.UsageError(f"There is no document {number}: {topics.invoices} has {held}.")
    ((heading, message),) = found
    if folder or (output == "pdf" and sys.stdout.isatty()):
        say(f"Wrote {write_file(folder or Path(), heading, message, output)}.")
    else:
        sys.stdout.buffer.write(rendered(message, output))


def _of(period: str | None, customer: str | None) -> Wanted:
    return lambda each: period in (None, each.period) and customer in (None, each.customer)


def _to_be_sent(period: str | None, customer: str | None) -> Wanted:
    return lambda each: each.kind != "opening_balance" and _of(period, customer)(each)


def _read(
    connection: Connection, topics: Topics, take: Callable[[Heading, bytes], None] = lambda heading, message: None
) -> list[Heading]:
    async def reading() -> list[Heading]:
        async with connected(connection) as cluster:
            if not cluster.partitions(topics.invoices):
                # A mistyped prefix mustn't pass for one that has issued nothing.
                cluster.existing_partitions(topics.billing)
            return (await read_documents(cluster, topics, take)).headings

    return run(reading())


def _write_files(connection: Connection, topics: Topics, wanted: Wanted, folder: Path, form: str) -> None:
    with Spool[tuple[Heading, bytes]]() as chosen:
        _read(connection, topics, lambda heading, message: chosen.add((heading, message)) if wanted(heading) else None)
        with progress("Writing", len(chosen)) as advance:
            for done, (heading, message) in enumerate(chosen, 1):
                write_file(folder, heading, message, form)
                advance(done)
        say(f"Wrote {counted(len(chosen), 'document')} to {folder}.")
