"""tollsplit factor"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import click

from models.records.factors import KINDS, Factor
from models.values.errors import BadRecord
from models.values.traffic import DIRECTIONS

from ..clerk.factor_acts import (
    Sought,
    add_factors,
    amend_by_sheet,
    amend_factor,
    read_sheet,
    typed_factor,
    withdraw_factor,
)
from ..console.asking import asking_options
from ..console.options import Command, kafka_options, run
from ..console.output import print_rows
from ..console.terminal import printable
from ..desk.arguments import CUSTOMER, DAY, STATE, output_option
from ..desk.factors_in_force import NAMES, report_row, rows_in_force
from ..desk.sources import Source, source_options
from ..readers import ReadOptions, file_options

_FIELDS = ("factor", "percent", "received", "kind", "effective", "through", "direction", "basis", "reference")
_OPTIONAL = ("effective", "through", "direction", "basis", "reference")


def _field_options(command: Command) -> Command:
    """Gives the command `fields`, which has those of a report that were given, `sheet` and `read_options`."""

    @click.option("--factor", metavar="NAME", help="piu, piu_toll_free, pvu (the customer's) or pvu_company.")
    @click.option("--percent", metavar="NUMBER", help="0 to 100, such as 40 or 0.4%.")
    @click.option("--received", type=DAY, help="The day on which the company got the report.")
    @click.option("--kind", type=click.Choice(KINDS, case_sensitive=False), help="A new report is an update.")
    @click.option("--effective", type=DAY, help="Its first day. A correction needs one.")
    @click.option("--through", type=DAY, help="Its last day.")
    @click.option("--direction", type=click.Choice(DIRECTIONS, case_sensitive=False), help="Without it, both.")
    @click.option("--basis", help="How it was derived, such as traffic_study.")
    @click.option("--reference", help="Where the work papers are.")
    @click.option(
        "--file", "sheet", metavar="FILE", help="Take the reports from the carriers' sheet, or any factor file."
    )
    @file_options
    @functools.wraps(command)
    def with_given_fields(**given: Any) -> Any:
        fields = {name: value for name in _FIELDS if (value := given.pop(name)) is not None}
        if str(fields.get("factor", "")).lower() == "pvu":
            fields["factor"] = "pvu_customer"
        if fields and given["sheet"]:
            raise click.UsageError(f"--file has its own fields; leave out --{next(iter(fields))}.")
        if not given["sheet"] and (unused := given["read_options"].as_arguments()):
            raise click.UsageError(
                f"{unused[0].partition('=')[0]} is for reading a file; give --file, or leave it out."
            )
        return command(fields=fields, **given)

    return with_given_fields


def _whose_options(command: Command) -> Command:
    """Gives the command `customer`, which is "" for the company, and `state`. Either may be None."""

    @click.option("--customer", type=CUSTOMER, help="Whose report it is.")
    @click.option("--company", is_flag=True, help="It is the company's own PVU.")
    @click.option("--state", type=STATE, help="The report's state.")
    @functools.wraps(command)
    def with_whose(*, customer: str | None, company: bool, **given: Any) -> Any:
        if customer and company:
            raise click.UsageError("A report is a customer's or the company's; give --customer or --company.")
        return command(customer="" if company else customer, **given)

    return with_whose


@click.group("factor")
def command() -> None:
    """Add, amend, withdraw and list PIU and PVU reports.

    Each change is shown in money before it is sent, and the worker's decision after.

    \b
    Example:
      tollsplit factor add --customer 288 --state NY --factor pvu --percent 40 --received 2026-02-10
    """


@command.command("add")
@_whose_options
@_field_options
@click.option("--id", "report_id", help="By default it is made from the factor, the direction and --received.")
@asking_options
@kafka_options
def add(
    customer: str | None,
    state: str | None,
    fields: dict[str, Any],
    sheet: str | None,
    read_options: ReadOptions,
    report_id: str | None,
    **act: Any,
) -> None:
    """Enter a report, or the carriers' sheet.

    \b
    Example:
      tollsplit factor add --customer 288 --state NY --factor pvu --percent 40 --received 2026-02-10
      tollsplit factor add --file carriers.xlsx
    """
    if sheet:
        factors = _read_sheet(sheet, read_options, customer, state, report_id)
    else:
        with _as_usage():
            factors = [typed_factor(customer, state, report_id, fields)]
    run(add_factors(factors, **act)).exit()


@command.command("amend")
@click.argument("report_id", metavar="[ID]", required=False)
@_whose_options
@_field_options
@click.option("--clear", multiple=True, type=click.Choice(_OPTIONAL), help="Empty this field; repeatable.")
@asking_options
@kafka_options
def amend(
    report_id: str | None,
    customer: str | None,
    state: str | None,
    fields: dict[str, Any],
    sheet: str | None,
    read_options: ReadOptions,
    clear: tuple[str, ...],
    **act: Any,
) -> None:
    """Change a report, and keep each field that isn't given.

    Bills are then as if it had been sent so. It brings back a report that was withdrawn. With --file, it amends each
    report that the sheet now gives differently, and adds those that are new.

    \b
    Example:
      tollsplit factor amend pvu_customer-2026-02-10 --customer 288 --percent 40
      tollsplit factor amend --file carriers.xlsx
    """
    if not (sheet or report_id):
        raise click.UsageError("Give the report's ID, which tollsplit factor list shows, or --file.")
    if sheet:
        return run(amend_by_sheet(_read_sheet(sheet, read_options, customer, state, report_id or clear), **act)).exit()
    with _as_usage():
        run(amend_factor(Sought(report_id or "", customer, state), fields | dict.fromkeys(clear), **act)).exit()


@command.command("withdraw")
@click.argument("report_id", metavar="ID")
@_whose_options
@asking_options
@kafka_options
def withdraw(report_id: str, customer: str | None, state: str | None, **act: Any) -> None:
    """Take a report back, so that bills are as if it had never been sent.

    \b
    Example:
      tollsplit factor withdraw pvu_customer-2026-02-10 --customer 222
    """
    run(withdraw_factor(Sought(report_id, customer, state), **act)).exit()


@command.command("list")
@click.option("--on", "day", type=DAY, help="The day; by default today.")
@click.option("--all", "each_one", is_flag=True, help="List every report instead, with what became of it.")
@click.option("--customer", type=CUSTOMER, help="Only this customer, and the company.")
@click.option("--state", type=STATE, help="Only this state.")
@output_option()
@source_options(config_help="Gives the default PIU, and the days that the tariff covers.", factors=True)
def list_command(
    day: date | None, each_one: bool, customer: str | None, state: str | None, output: str, source: Source
) -> None:
    """Show the factors in force on a day, and who has reported nothing.

    \b
    Example:
      tollsplit factor list --on 2026-03-15
    """
    reports, day = source.reports(), day or date.today()
    if each_one:
        ordered = sorted(reports, key=lambda each: (each.factor.customer, each.factor.state, each.factor.received))
        rows = [report_row(report, report.status) for report in ordered]
    else:
        rows = list(rows_in_force(day, reports, source.accounts(), source.config))
    wanted = [row for row in rows if row[0] in ("", customer or row[0]) and row[1] == (state or row[1])]
    title = "" if each_one else f"Factors on {day}. A row with no customer is the company's."
    print_rows(output, NAMES, wanted, title=title, customers=source.names)


@contextmanager
def _as_usage() -> Iterator[None]:
    """A field's fault, as its option's."""
    try:
        yield
    except BadRecord as fault:
        raise click.UsageError(printable(f"--{fault}")) from None


def _read_sheet(path: str, options: ReadOptions, *other_options: object) -> list[Factor]:
    if any(option is not None and option != () for option in other_options):
        raise click.UsageError("--file says whose each report is, and all about it; give it alone.")
    return read_sheet(path, options)
