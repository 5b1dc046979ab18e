"""tollsplit explain"""

from collections.abc import Callable, Iterator
from decimal import Decimal
from difflib import get_close_matches

import click

from models.invoices.documents import Heading
from models.records.messages import Records
from models.values.keys import SplitKey
from models.values.wording import dollars, grouped
from streams.errors import AccessDenied

from ..console.options import was_given
from ..console.output import Row, figure, print_json, print_prose, print_rows
from ..console.terminal import printable, say
from ..desk.arguments import CUSTOMER, KEY, PERIOD, output_option
from ..desk.bill import explain_bill
from ..desk.calls import CALL_FIELDS, CallsBehind, Scan, calls_behind
from ..desk.explanation import Explanation, explain
from ..desk.reading import records_of
from ..desk.sources import Source, source_options
from ..invoices.shelf import read_documents
from ..readers import CDRS, ReadOptions, file_options

_LINE_FIELDS = ("direction", "service", "route", "from", "through", "piu", "pvu")
_CHARGE_FIELDS = (*SplitKey._fields, *_LINE_FIELDS, "element", "jurisdiction", "quantity", "rate", "amount")
_STEP_WIDTH = len("  1. Call detail  ")


@click.command("explain")
@click.argument("key", required=False)
@click.argument("cdr_files", nargs=-1, metavar="[CDRFILE]...")
@click.option("--customer", type=CUSTOMER, help="With --period, in place of a KEY: this customer's whole bill.")
@click.option("--period", type=PERIOD, help="The bill period.")
@click.option("--workings", is_flag=True, help="With a whole bill: work each of its splits too.")
@click.option("--calls", is_flag=True, help="List a split's calls too, from the CDR files or else the CDR topic.")
@output_option()
@source_options(config_help="Adds the tariff's rules and paragraphs, and places calls as the worker did.", factors=True)
@file_options
def command(
    key: str | None,
    cdr_files: tuple[str, ...],
    customer: str | None,
    period: str | None,
    workings: bool,
    calls: bool,
    output: str,
    source: Source,
    read_options: ReadOptions,
) -> None:
    """Work a customer's bill, or one split, step by step in plain words.

    KEY is customer|state|period|end_office, or a customer and a period. CSV has a row for each charge, or with --calls
    for each call.

    \b
    Example:
      tollsplit explain --customer 0288 --period 2026-03
      tollsplit explain '0288|NY|2026-03|ALBYNYSSDS0' --config config.toml --broker 127.0.0.1:9092
      tollsplit explain '0288|NY|2026-03|ALBYNYSSDS0' --from splits.jsonl --calls cdrs.csv
    """
    if key and "|" not in key and not customer and len(cdr_files) + bool(period) == 1:
        key, customer, period, cdr_files = None, CUSTOMER(key), period or PERIOD(cdr_files[0]), ()
    if key and not (customer or period):
        return _explain_split(KEY(key), cdr_files, calls, output, source, read_options)
    if key or not (customer and period):
        raise click.UsageError("Give a split's KEY in quotes, or --customer and --period for a whole bill.")
    if calls:
        raise click.UsageError("--calls is for one split; give its KEY, which the whole bill's explanation lists.")
    _explain_bill(customer, period, workings, output, source)


def _explain_bill(customer: str, period: str, workings: bool, output: str, source: Source) -> None:
    shelf = source.splits(lambda key: (key.customer, key.period) == (customer, period))
    invoiced = _invoiced(customer, period, source)
    if not shelf.last or (all(split.is_empty for split in shelf.last.values()) and not invoiced):
        raise click.ClickException(printable(source.nothing_for(f"customer {customer} in {period}")))
    reports = source.reports()
    bill = explain_bill(list(shelf.last.values()), shelf.final, reports, source.config, invoiced)
    worked = (explain(split, shelf.final.get(split.key), reports, source.config) for split in bill.splits)
    if output == "json":
        print_json(bill.as_json() | ({"splits": [each.as_json() for each in worked]} if workings else {}))
    elif output == "csv":
        print_rows(output, _CHARGE_FIELDS, (row for each in worked for row in _charge_rows(each)))
    else:
        for sentence in (bill.title, *bill.summary):
            print_prose(sentence)
        for title, sentences, table in bill.parts:
            print(f"\n{title}")
            for sentence in sentences:
                print_prose(sentence, "  ")
            if table:
                table.print()
        for each in worked if workings else ():
            print()
            _print_words(each, None)
        if not workings:
            print("\n--workings works each split step by step. A split's key with --calls lists its calls.")


def _invoiced(customer: str, period: str, source: Source) -> list[tuple[Heading, int]]:
    try:
        if not source.files:
            return source.ask(lambda cluster: read_documents(cluster, source.topics)).documents_for(customer, period)
    except AccessDenied:
        say(f"What was invoiced isn't shown: that needs Read on {source.topics.invoices}.")
    return []


def _explain_split(
    key: SplitKey, cdr_files: tuple[str, ...], calls: bool, output: str, source: Source, read_options: ReadOptions
) -> None:
    if cdr_files and not calls:
        raise click.UsageError("CDR files are read for --calls; add it, or leave them out.")
    if calls and source.files and not cdr_files and not was_given("broker"):
        raise click.UsageError("With --from, --calls needs the CDR files that were rated, or a --broker that has them.")
    shelf = source.splits(lambda other: other[:3] == key[:3])
    if key not in shelf.last:
        raise click.ClickException(printable(_not_found(key, [other.end_office for other in shelf.last], source)))
    explanation = explain(shelf.last[key], shelf.final.get(key), source.reports(), source.config)
    behind = None
    if calls:
        behind = calls_behind(
            shelf.last[key], _scan(cdr_files, read_options) if cdr_files else source.scan_cdrs, source.config
        )

    if output == "json":
        detail = behind and {
            "adds_up": not behind.differences,
            "verdict": behind.verdict,
            "records": list(behind.rows()),
        }
        print_json(explanation.as_json() | ({"call_detail": detail} if detail else {}))
    elif output == "table":
        _print_words(explanation, behind)
    elif behind:
        print_rows(output, CALL_FIELDS, _call_rows(behind))
        for sentence in behind.verdict:
            say(sentence)
    else:
        print_rows(output, _CHARGE_FIELDS, _charge_rows(explanation))


def _not_found(key: SplitKey, offices: list[str], source: Source) -> str:
    if not offices:
        return source.nothing_for(f"customer {key.customer} in {key.state} in {key.period}")
    by_capitals = {office.upper(): office for office in offices}
    nearest = get_close_matches(key.end_office.upper(), by_capitals, n=5, cutoff=0)
    keys = ", ".join(f"'{key._replace(end_office=by_capitals[office])}'" for office in nearest)
    return f"{source} has no split {key}. The nearest: {keys}."


def _scan(paths: tuple[str, ...], options: ReadOptions) -> Scan:
    def scan(take: Callable[[Records], None]) -> None:
        for path in paths:
            for records in records_of(path, CDRS, options):
                take(records)

    return scan


def _print_words(explanation: Explanation, behind: CallsBehind | None) -> None:
    for sentence in (explanation.title, *explanation.summary):
        print_prose(sentence)
    for worked in explanation.lines:
        print(f"\n{worked.heading}: {dollars(worked.line.cents)}")
        for number, (title, sentences) in enumerate(worked.steps, 1):
            for at, sentence in enumerate(sentences):
                print_prose(sentence, (f"  {number}. {title}" * (at == 0)).ljust(_STEP_WIDTH))
        for charge, unit, exact in worked.charges:
            quantity, amount = f"{grouped(charge.quantity)} {unit}".strip(), dollars(charge.cents)
            result = amount if f"${exact}" == amount else f"${exact}, so {amount}"
            what = f"{charge.element}, {charge.jurisdiction.replace('voip', 'VoIP')}"
            print_prose(f"{what}: {quantity} × ${charge.rate} = {result}", " " * _STEP_WIDTH)
    _print_section("Since the close", explanation.since_close)
    if behind:
        print()
        print_rows("table", CALL_FIELDS, _call_rows(behind), title="Calls")
        _print_section("Against the split", behind.verdict)
    _print_section("Not shown", explanation.notes)


def _print_section(title: str, sentences: list[str]) -> None:
    if sentences:
        print(f"\n{title}")
    for sentence in sentences:
        print_prose(sentence, "  ")


def _call_rows(behind: CallsBehind) -> Iterator[Row]:
    for row in behind.rows():
        yield [Decimal(value) if name == "seconds" else value for name, value in row.items()]


def _charge_rows(explanation: Explanation) -> Iterator[Row]:
    for line in (worked.line for worked in explanation.lines):
        terms: Row = [*line.traffic, str(line.first), str(line.through), Decimal(line.piu), Decimal(line.pvu)]
        for charge in line.charges:
            figures = Decimal(charge.quantity), Decimal(charge.rate), figure(charge.cents)
            yield [*explanation.split.key, *terms, charge.element, charge.jurisdiction, *figures]
